"""The keys of a NYISO ICAP study file."""

from typing import Annotated, Literal

from pydantic import Field

from arr_core.app.files.key_types import Day, File, Month, Name, Section, choice_of, one_of
from arr_core.app.files.settings import Settings
from arr_core.icap.rules.readings import READING_BY_KEY

# The types of auction, in the order in which they sell a month, and the section of each.
AUCTION_SECTIONS = {"capability_period": "5.13.2", "monthly": "5.13.3", "spot": "5.14.1(a)"}
AUCTION_TYPES = tuple(AUCTION_SECTIONS)
Charge = Annotated[float, Field(ge=0, le=1e6)]
Megawatts = Annotated[float, Field(ge=0, le=1e7)]


class Auction(Section):
    name: Name
    """A name that no other auction has"""
    type: Annotated[Literal["capability_period", "monthly", "spot"], one_of(*AUCTION_TYPES)]
    """`capability_period`, `monthly` or `spot`"""
    month: Month | None = None
    """The first month that the auction trades; for a Capability Period Auction, any month of its
    period. By default the month reported"""
    offers: File | None = None
    """The offers to sell"""
    bids: File | None = None
    """The bids to buy; not for a spot auction, where the Demand Curves bid"""
    held: Day | None = None
    """The day of the auction; by default the last that the tariff allows. It sets the order of
    clearing, and which load shifts and resources are in time"""
    collected: Day | None = None
    """When the ISO collects the money, for interest; by default the first day of each month sold"""
    price_rule: str = choice_of(READING_BY_KEY["auctions.*.price_rule"])


class TableFiles(Section):
    areas: File
    """The whole state and its Localities, with their requirements and Demand Curves"""
    districts: File | None = None
    """Transmission Districts' peaks and growth; without it, LSE loads are already forecasts"""
    lse_loads: File | None = None
    """Each LSE's load at its district's peak"""
    load_shifts: File | None = None
    """Customers who change LSE or leave their district"""
    resources: File | None = None
    """Qualified capacity"""
    external_areas: File | None = None
    """Neighbouring control areas and the most that each may supply"""
    udrs: File | None = None
    """Unforced Capacity Deliverability Rights"""
    bilaterals: File | None = None
    """Bilateral and self-supplied capacity"""
    deratings: File | None = None
    """Months in which a resource may supply less than it certified"""
    external_failures: File | None = None
    """Times when an external supplier failed to deliver"""
    post_spot_offers: File | None = None
    """Capacity offered to the ISO after a Spot Market Auction"""
    surplus_forecasts: File | None = None
    """Whether a surplus was forecast for a Locality at the start of each summer"""
    supply_changes: File | None = None
    """For an outlook: capacity that retires or enters"""
    posted_prices: File | None = None
    """For an outlook: spot prices as posted"""
    supplier_ucap: File | None = None
    """For an outlook: each supplier's UCAP, by area"""
    contracts: File | None = None
    """For an outlook: capacity bought or sold before the spot auction, by area"""


class IcapSettings(Settings):
    tables: TableFiles
    """The market's tables"""
    auctions: tuple[Auction, ...] = ()
    """The auctions. Those of the reported month's Capability Period are cleared"""
    calendar: str = choice_of(READING_BY_KEY["calendar"])
    new_york_city: str | None = None
    """The area that is the New York City Locality, if its name does not say so"""
    long_island: str | None = None
    """The area that is the Long Island Locality, if its name does not say so"""
    installed_reserve_margin: Annotated[float, Field(ge=0, le=1)] | None = None
    """As a fraction, such as 0.18. One plus this replaces the whole state's `requirement_ratio`"""
    external_limit_mw: Megawatts | None = None
    """The most UCAP that all external areas together may supply, UDRs aside"""
    enclosing_price_floor: bool = choice_of(READING_BY_KEY["enclosing_price_floor"])
    must_offer: str = choice_of(READING_BY_KEY["must_offer"])
    mitigated_outside_city: str = choice_of(READING_BY_KEY["mitigated_outside_city"])
    derated_import: str = choice_of(READING_BY_KEY["derated_import"])
    unbought_supplier_mw: str = choice_of(READING_BY_KEY["unbought_supplier_mw"])
    post_spot_above_charge: str = choice_of(READING_BY_KEY["post_spot_above_charge"])
    city_rebate: str = choice_of(READING_BY_KEY["city_rebate"])
    island_rebate: str = choice_of(READING_BY_KEY["island_rebate"])
    interest_rate: Annotated[float, Field(ge=0, le=1)] = 0.0
    """Simple interest for a year of 365 days, as a fraction, on money that the ISO holds"""
    after_rebates_end: str = choice_of(READING_BY_KEY["after_rebates_end"])
    sensitivity_mw: Annotated[float, Field(gt=0, le=1e7)] = 100.0
    """The report shows the spot price with this much more and less supply; an outlook, with up to
    ten times as much"""
    city_deficiency_charge: Charge
    """New York City's deficiency charge, $/kW of ICAP"""
    island_deficiency_charge: Charge
    """Long Island's deficiency charge, $/kW of ICAP"""
    other_deficiency_charge: Charge
    """The deficiency charge everywhere else, $/kW of ICAP"""
    monthly_charge_divisor: Annotated[int, Field(ge=1, le=12)]
    """The monthly deficiency charge is the charge divided by this"""
    external_charge_divisor: Annotated[int, Field(ge=1, le=12)]
    """An external supplier's charge for a whole month is the charge divided by this"""
    last_city_rebate_month: Annotated[int, Field(ge=1, le=12)]
    """The last month of a Capability Period, counted from 1, with a New York City rebate"""
    surplus_summers: Annotated[int, Field(ge=1, le=100)]
    """A Locality's rebates end after this many summers in a row with a surplus forecast"""
