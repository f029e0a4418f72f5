"""The keys of a TCC study file."""

from datetime import date, timedelta
from string import ascii_lowercase
from typing import Annotated, Literal, NamedTuple, get_args

from pydantic import Field

from arr_core.app.files.key_types import Day, File, Month, Name, Section, Share, choice_of, one_of
from arr_core.app.files.settings import NetworkSettings, Settings
from arr_core.engine.auction.prices import PriceRule
from arr_core.engine.periods import Term, add_months, first_day
from arr_core.tcc.inputs.terms import ALL, CLASSES
from arr_core.tcc.rules import readings

AuctionType = Literal[
    "transitional", "initial", "autumn", "end_state", "semi_annual", "reconfiguration"
]


class TariffType(NamedTuple):
    """A type of auction as the tariff names it, and its section."""

    name: str
    section: str


TYPES = {
    "transitional": TariffType("Transitional", "8.2"),
    "initial": TariffType("Initial", "8.4"),
    "autumn": TariffType("Autumn", "8.4"),
    "end_state": TariffType("End-State", "8.5"),
    "semi_annual": TariffType("Semi-annual", "8.5"),
    "reconfiguration": TariffType("Reconfiguration", "8.6"),
}
Count = Annotated[int, Field(ge=1, le=120)]
# Rounds are lettered a to z.
RoundShares = Annotated[tuple[Share, ...], Field(max_length=26)]
STAGE_1 = [f"1{letter}" for letter in ascii_lowercase]
STAGE_2 = [f"2{letter}" for letter in ascii_lowercase]


class SubAuction(Section):
    start: Month
    """First month of its TCCs: the start of a Capability Period, the same in every sub-auction"""
    end: Month
    """Last month of its TCCs"""
    share: Share
    """Its share of the capacity that the auction sells; the shares add to 1"""
    round_shares: RoundShares
    """Each Stage 1 round's share of this sub-auction; they add to 1"""

    @property
    def term(self) -> Term:
        return Term(self.start, self.end)


class Auction(Section):
    name: Name
    """The auction's name, which no other auction of the study may have"""
    type: Annotated[AuctionType, one_of(*get_args(AuctionType))]
    """`transitional`, `initial`, `autumn`, `end_state`, `semi_annual` or `reconfiguration`"""
    start: Month | None = None
    """First month on sale; an Initial Auction takes it from its sub-auctions"""
    end: Month | None = None
    """Last month on sale"""
    held_on: Day | None = None
    """The auction's date, from which the bids' secrecy runs; by default the day before `start`"""
    sub_auctions: tuple[SubAuction, ...] = ()
    """An Initial Auction's sub-auctions, longest first"""
    round_shares: RoundShares = ()
    """Each Stage 1 round's share, in an autumn, End-State or semi-annual auction; they add to 1"""
    owners_consent_to_fewer_rounds: bool = False
    """Whether all Transmission Owners accept fewer than four Stage 1 rounds (2.0)"""
    most_stage_2_rounds: Annotated[int, Field(ge=0)] | None = None
    """The ISO's own limit on the rounds of each Stage 2 (9.1)"""
    peak_and_off_peak: bool = False
    """Whether peak and off-peak TCCs are sold apart, in place of TCCs for all hours"""
    shortest_periods: Count | None = None
    """End-State: the fewest Capability Periods that a bid may span (8.5)"""
    longest_periods: Count | None = None
    """End-State: the most Capability Periods that a bid may span (8.5)"""
    bids: File | None = None
    """The bids to buy"""
    offers: File | None = None
    """The offers to sell; ETCNL and Residual TCCs are released without one"""
    capacity_share: Share = 1.0
    """The share of every limit that the auction and the rights already held may fill"""
    price_rule: PriceRule = "most_revenue"
    """Which prices to take where several support the awards: `most_revenue` or `least_revenue`"""
    award_step_mw: Annotated[float, Field(gt=0)] | None = None
    """Round awards down to a multiple of this"""

    @property
    def single_round(self) -> bool:
        return self.type in ("transitional", "reconfiguration")

    @property
    def type_name(self) -> str:
        return TYPES[self.type].name

    @property
    def section(self) -> str:
        return TYPES[self.type].section

    @property
    def parts(self) -> tuple[SubAuction, ...]:
        """An Initial Auction's parts are its sub-auctions. Any other has one, which sells all."""
        if self.type == "initial":
            return self.sub_auctions
        whole = SubAuction.model_construct(
            start=self.start, end=self.end, share=1.0, round_shares=self.round_shares or (1.0,)
        )
        return (whole,)

    @property
    def term(self) -> Term:
        if self.type == "initial":
            return self.sub_auctions[0].term
        return Term(self.start or "", self.end or "")

    @property
    def classes(self) -> tuple[str, ...]:
        """The auction sells these classes of hours."""
        return CLASSES if self.peak_and_off_peak else (ALL,)

    @property
    def day(self) -> date:
        """The auction is held on this day."""
        return self.held_on or first_day(self.term.start) - timedelta(days=1)


class TableFiles(Section):
    holdings: File | None = None
    """Rights that exist before the study's first auction"""
    trades: File | None = None
    """Direct Sales and secondary trades"""
    participants: File | None = None
    """Eligibility and credit limits; without it, everyone is eligible and has no limit"""
    operating_study: File | None = None
    """The interfaces across which Residual TCCs are allocated"""
    operating_dispatch: File | None = None
    """The operating study's generation and load, where it does not state its flows"""
    mw_miles: File | None = None
    """Each Transmission Owner's MW-miles on each interface"""
    owner_shares: File | None = None
    """Fixed shares of auction revenue, in place of the MW-mile method"""
    lbmp_history: File | None = None
    """Past components of the LBMP, for the postings"""
    flow_history: File | None = None
    """Past interface flows, for the postings"""
    constraint_history: File | None = None
    """Past hours in which facilities were constrained, for the postings"""


class TccSettings(Settings):
    network: NetworkSettings
    """The network model; its `ratings` and `interface_limits` give the seasons"""
    tables: TableFiles = TableFiles()
    """The tables that all auctions share"""
    auctions: tuple[Auction, ...] = ()
    """The auctions, in the order in which they are held; all are run, whatever the month"""
    lbmp_transition_end: Month | None = None
    """Last month of the LBMP Transition Period, when Residual TCCs end; by default they go on"""
    published_on: Day | None = None
    """The report's date, which decides whose bids are posted; by default the month's last day"""
    alias_key: str = ""
    """A secret from which bidders' aliases are made; the same key gives the same aliases"""
    stage_1_offers: str = choice_of(readings.STAGE_1_OFFERS)
    unbought_offers: str = choice_of(readings.UNBOUGHT_OFFERS)
    negative_etcnl: str = choice_of(readings.NEGATIVE_ETCNL)
    negative_bids: str = choice_of(readings.NEGATIVE_BIDS)
    interface_values: str = choice_of(readings.INTERFACE_VALUES)
    first_initial_month: Month
    """When the TCCs of the first Initial Auction become valid"""
    least_short_term_share: Annotated[float, Field(ge=0, le=1)]
    """The least share that the first Initial Auction sells for six months or one year"""
    sub_auction_months: tuple[Count, ...]
    """The durations, in months, that a sub-auction may sell"""
    fewest_stage_1_rounds: Count
    """The fewest Stage 1 rounds without the Transmission Owners' consent"""
    quiet_rounds_to_end_stage_2: Count
    """Stage 2 ends after this many rounds in a row with nothing bought or sold"""
    peak_begins_hour: Annotated[int, Field(ge=0, le=23)]
    """The hour at which the peak period begins, Monday to Friday"""
    peak_ends_hour: Annotated[int, Field(ge=1, le=24)]
    """The hour at which the peak period ends"""
    bid_secrecy_months: Annotated[int, Field(ge=0, le=1200)]
    """For how many months after an auction its Bid Prices stay secret"""
    lbmp_history_periods: Count
    """How many past Capability Periods of LBMP components are posted"""
    flow_history_periods: Count
    """How many past Capability Periods of flows and constrained hours are posted"""

    @property
    def publication_day(self) -> date:
        """The report bears this date, which decides whose bids are posted (9.2)."""
        return self.published_on or first_day(add_months(self.month, 1)) - timedelta(days=1)
