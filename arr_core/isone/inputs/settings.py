"""The keys of an ISO-NE study file."""

from typing import Annotated, Literal

from pydantic import BeforeValidator, Field

from arr_core.app.files.key_types import (
    Day,
    Dollars,
    File,
    Month,
    Name,
    Section,
    Share,
    choice_of,
    one_of,
)
from arr_core.app.files.settings import NetworkSettings, Settings
from arr_core.engine.auction.prices import PriceRule
from arr_core.engine.periods import Term, first_day
from arr_core.isone.rules import readings

HOURS = ("on_peak", "off_peak")
# A list of files, or one file on its own.
Paths = Annotated[
    tuple[File, ...], BeforeValidator(lambda given: [given] if isinstance(given, str) else given)
]


class Auction(Section):
    """One round of an FTR auction, for one class of hours."""

    name: Name
    """The auction's name. List each round and each class of hours as an auction of its own"""
    start: Month
    """First month of the term"""
    end: Month
    """Last month of the term"""
    hours: Annotated[Literal["on_peak", "off_peak"], one_of(*HOURS)]
    """`on_peak` or `off_peak`"""
    capacity_share: Share = 1.0
    """The share of every limit that this auction and those before it may fill"""
    bids: File | None = None
    """The bids and offers"""
    prices: File | None = None
    """Published prices, in place of bids"""
    revenue_usd: Dollars | None = None
    """With `prices`: the revenue for the whole term, net of payments to sellers"""
    price_rule: PriceRule = "most_revenue"
    """`most_revenue` or `least_revenue`, where several prices support the awards"""
    award_step_mw: Annotated[float, Field(gt=0)] | None = None
    """Round awards down to a multiple of this"""

    @property
    def term(self) -> Term:
        return Term(self.start, self.end)

    @property
    def kind(self) -> str:
        """Return `monthly` for a term of one month, and `annual` for any longer one."""
        return "monthly" if self.start == self.end else "annual"

    @property
    def awarded(self) -> bool:
        """Return whether the auction comes from an award file."""
        return False

    def overlaps(self, other: "Auction") -> bool:
        """Return whether both auctions sell the same class of hours in some month."""
        return self.hours == other.hours and self.term.overlaps(other.term)


class AwardedAuction(Auction):
    """An auction from the award files. The rules treat it as one with published prices."""

    held: str
    """When it was held, as text that sorts auctions in that order"""

    @property
    def awarded(self) -> bool:
        return True


class TableFiles(Section):
    """The `tables` section of the study file."""

    generators: File | None = None
    """Generators and tie lines; by default those of the grid file"""
    peak_loads: File | None = None
    """Each LSE's load at the month's coincident peak"""
    excepted_transactions: File | None = None
    """Excepted Transactions"""
    elections: File | None = None
    """Elections that differ for one auction"""
    through_or_out: File | None = None
    """Long-Term Firm Through or Out Service"""
    nema_contracts: File | None = None
    """NEMA Contracts"""
    upgrades: File | None = None
    """Transmission upgrades"""
    upgrade_sponsors: File | None = None
    """The sponsors of upgrades that have several"""
    upgrade_awards: File | None = None
    """Qualified Upgrade Awards, for auctions with published prices"""
    holdings: File | None = None
    """FTRs held from auctions that the study does not clear"""


class IsoneSettings(Settings):
    """The keys of an ISO-NE study file."""

    network: NetworkSettings | None = None
    """The network model, with every upgrade in it. With none, the run is an estimate"""
    results: Paths | None = None
    """ISO-NE's award files and nodal auction prices, as published: files, folders or zip files"""
    left_out: tuple[str, ...] | None = None
    """The files in those folders that are neither awards nor prices. A run writes this key"""
    tables: TableFiles = TableFiles()
    """The allocation's tables"""
    auctions: tuple[Auction, ...] = ()
    """The FTR auctions, in the order in which they are held, after any in `results`"""
    nema_zone: str | None = None
    """The model's name for the NEMA Load Zone, if it is not `NEMA`"""
    nema_constrained: bool = choice_of(readings.NEMA_CONSTRAINED)
    arr_limits: str = choice_of(readings.ARR_LIMITS)
    cut_rule: str = choice_of(readings.CUT_RULE)
    fixed_overload: str = choice_of(readings.FIXED_OVERLOAD)
    contract_load: str = choice_of(readings.CONTRACT_LOAD)
    excepted_in_stage_4: str = choice_of(readings.EXCEPTED_IN_STAGE_4)
    adjustment: str = choice_of(readings.ADJUSTMENT)
    month_share: str = choice_of(readings.MONTH_SHARE)
    upgrade_value: str = choice_of(readings.UPGRADE_VALUE)
    without_upgrade: str = choice_of(readings.WITHOUT_UPGRADE)
    arr_capacity_share: Share = 1.0
    """The share of every limit against which ARRs are tested"""
    shift_factor_threshold: Annotated[float, Field(gt=0, le=0.1)] = 1e-6
    """An ARR adds to a constraint when its shift factor exceeds this"""
    overload_tolerance_mw: Annotated[float, Field(ge=1e-6)] = 1e-3
    """A constraint this close to its limit is binding, not overloaded"""
    smd_effective_date: Day
    """When Standard Market Design began"""
    excepted_transaction_years: Annotated[int, Field(ge=0, le=1000)]
    """How long after that date Excepted Transactions may ask for ARRs"""
    summer_months: tuple[Annotated[int, Field(ge=1, le=12)], ...]
    """The months of the summer capability period, as numbers"""
    earliest_qualified_upgrade: Day
    """Upgrades in service before this date earn no award"""

    @property
    def is_whole(self) -> bool:
        """Return whether there is a network, or enough for an estimate without one."""
        return bool(
            self.network or self.results or any(auction.prices for auction in self.auctions)
        )

    @property
    def season(self) -> str:
        """Return the settled month's capability period (III.C.4.2.2)."""
        return "summer" if first_day(self.month).month in self.summer_months else "winter"

    @property
    def nema(self) -> str:
        """Return the name of the NEMA Load Zone in this study."""
        return self.nema_zone or "NEMA"
