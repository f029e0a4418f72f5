"""The tables of a NYISO ICAP study. MW are Unforced Capacity (UCAP) unless they are load."""

from arr_core.app.files.schema import END, NO_NUMBER, REQUIRED, START, Column, Kind, Schema, mw


def _text(name: str, about: str, *, optional: bool = False) -> Column:
    return Column(name, "text", about, "" if optional else REQUIRED)


def _price(name: str, about: str, *, optional: bool = False) -> Column:
    default = NO_NUMBER if optional else REQUIRED
    return Column(name, "number", about, default, minimum=0, maximum=1e6)


def _may_be_empty(name: str, kind: Kind, about: str) -> Column:
    """Return a column that must be in the file, because an empty cell in it means something."""
    return Column(name, kind, about, "", must_appear=True)


def _table(
    name: str, about: str, *columns: Column, key: tuple[str, ...] = (), heads: str = ""
) -> Schema:
    """Return a table's schema. Rows with terms may share a key if the terms do not overlap."""
    dated = bool(key) and START in columns
    return Schema(name, about, columns, key, dated=dated, heads=heads)


_RESOURCE = _text("resource", "The resource")
_AUCTION = _text(
    "auction",
    "Which auction the row is for, if several share the file; empty for all",
    optional=True,
)
_MONTH_TRADED = Column(
    "month", "month", "In a Monthly Auction, the month traded; by default the next one", ""
)

AREAS = _table(
    "areas",
    "The whole state and its Localities, as a tree. A row spans whole Capability Periods, or in "
    "an outlook any months",
    _text("area", "The area's name"),
    _may_be_empty("parent", "text", "The area around it; empty for the state"),
    Column(
        "peak_mw",
        "number",
        "Forecast peak load, inner areas included; empty for the sum of its LSEs' forecasts",
        NO_NUMBER,
        positive=True,
    ),
    Column(
        "requirement_ratio",
        "number",
        "ICAP required ÷ peak: 1 + the Installed Reserve Margin for the state (5.10), the "
        "locational percentage as a fraction for a Locality (5.11.4)",
        NO_NUMBER,
        maximum=5,
        positive=True,
        must_appear=True,
    ),
    Column("derating", "number", "The fraction by which UCAP is less than ICAP", minimum=0),
    Column(
        "price_derating",
        "number",
        "The derating for prices: UCAP price = ICAP price ÷ (1 − this). Empty to use `derating`",
        NO_NUMBER,
        minimum=0,
    ),
    Column(
        "reference_price",
        "number",
        "The Demand Curve's price at the requirement, $/kW-month of ICAP",
        maximum=1e6,
        positive=True,
    ),
    Column(
        "max_price",
        "number",
        "The Demand Curve's highest price, $/kW-month of ICAP; empty for no limit",
        NO_NUMBER,
        positive=True,
        must_appear=True,
    ),
    Column(
        "zero_crossing",
        "number",
        "The supply at which the price reaches 0, ÷ the requirement; above 1",
    ),
    _price(
        "deficiency_charge",
        "The charge in $/kW of ICAP, if it is not that of 5.14.1(b)",
        optional=True,
    ),
    mw("supply_mw", "For an outlook: all UCAP in the area, inner areas included", NO_NUMBER),
    START,
    END,
    key=("area",),
)
DISTRICTS = _table(
    "districts",
    "Transmission Districts, whose forecasts add up to the state's peak (5.10, 5.11.1)",
    _text("district", "The Transmission District"),
    mw("peak_mw", "Last year's Adjusted Actual Peak Load; its LSEs' loads add up to this"),
    Column(
        "growth_factor",
        "number",
        "Forecast ÷ last year's peak: 1.02 for growth of 2%",
        1.0,
        minimum=0.5,
        maximum=2,
    ),
    key=("district",),
)
LSE_LOADS = _table(
    "lse_loads",
    "Each LSE's customers, before any load shift (5.11.1)",
    _text("lse", "The Load Serving Entity"),
    _text("area", "The innermost area that the load is in"),
    _text(
        "district", "The Transmission District; needed with districts or load shifts", optional=True
    ),
    mw("peak_mw", "Load at the district's peak, before growth"),
    key=("lse", "area", "district"),
)
LOAD_SHIFTS = _table(
    "load_shifts",
    "Customers who change LSE or leave their district (5.11.1, 5.11.3)",
    _text("shift", "A name that no other row has"),
    Column("date", "date", "The first day with the new LSE, or the day of departure"),
    _text("area", "The innermost area that the load is in"),
    _text("district", "The Transmission District"),
    _text("from_lse", "The LSE that loses the load"),
    _may_be_empty(
        "to_lse", "text", "The LSE that gains it; empty if the customer leaves the district"
    ),
    mw("peak_mw", "The customers' load at the district's peak, before growth"),
    key=("shift",),
)
RESOURCES = _table(
    "resources",
    "Capacity that may be sold. A row spans whole Capability Periods",
    _text("resource", "The resource's name"),
    _text("supplier", "The Installed Capacity Supplier"),
    _text("area", "The innermost area that it is in, or an external area"),
    mw("ucap_mw", "UCAP as certified; its sales may not add up to more"),
    _price("price_cap", "A mitigated unit's price cap, $/kW-month of UCAP", optional=True),
    _price(
        "annual_price_cap", "Its cap for a year; a twelfth applies in each month", optional=True
    ),
    _text(
        "udr", "The UDRs that it is combined with, so that it counts in their area", optional=True
    ),
    Column("deliverable", "boolean", "Whether it can reach the UDR facility (5.11.4)", True),
    Column(
        "qualified",
        "date",
        "The day it qualified, if late. It joins the auctions held from that day on, and can "
        "sell after a spot auction that it missed",
        "",
    ),
    START,
    END,
    key=("resource",),
)
EXTERNAL_AREAS = _table(
    "external_areas",
    "Neighbouring control areas. Their capacity counts for the whole state only (5.10)",
    _text("area", "The control area"),
    mw(
        "limit_mw",
        "The most UCAP from it, UDRs aside; empty for no limit",
        NO_NUMBER,
        must_appear=True,
    ),
    key=("area",),
)
UDRS = _table(
    "udrs",
    "Rights that let outside capacity count inside a Locality (5.11.4)",
    _text("udr", "The facility's name"),
    _text("area", "The Locality that it delivers to"),
    mw("mw", "The most UCAP that may be combined with it"),
    key=("udr",),
)
BILATERALS = _table(
    "bilaterals",
    "Capacity bought outside the auctions, or self-supplied (5.11.2). Its price is not settled",
    _text("lse", "The buyer: an LSE, a bidder, or a supplier that covers a deficiency"),
    _RESOURCE,
    mw("mw", "UCAP"),
    Column("certified", "boolean", "Whether it was certified in time, and so counts", True),
    START,
    END,
)
DERATINGS = _table(
    "deratings",
    "Months in which a resource is authorized for less than its `ucap_mw` (5.14.2)",
    _RESOURCE,
    Column("month", "month", "The month"),
    mw("authorized_mw", "The UCAP that it may supply"),
    Column(
        "cause",
        "choice",
        "Why it may supply less. This changes no figure",
        "derating",
        choices=("derating", "over_certified"),
    ),
    Column(
        "found",
        "choice",
        "When the ISO knew: in time to bid in the spot auction, in time to buy after it, or "
        "too late to buy",
        "before_spot",
        choices=("before_spot", "after_spot", "retrospective"),
    ),
    Column("billed", "month", "When a retrospective charge is billed; by default `month`", ""),
    key=("resource", "month"),
)
EXTERNAL_FAILURES = _table(
    "external_failures",
    "An external supplier is deficient from its last delivery to its next (5.14.2)",
    _RESOURCE,
    _may_be_empty(
        "last_delivery",
        "date",
        "The day of the last demonstrated delivery; empty if there was none",
    ),
    Column(
        "last_hour",
        "integer",
        "The hour at which the last delivery ended",
        24,
        minimum=0,
        maximum=24,
    ),
    _may_be_empty("next_delivery", "date", "The day of the next delivery; empty if there is none"),
    Column(
        "next_hour",
        "integer",
        "The hour at which the next delivery began",
        0,
        minimum=0,
        maximum=24,
    ),
    mw("mw", "The UCAP that failed; empty for all that the resource sold", NO_NUMBER),
)
POST_SPOT_OFFERS = _table(
    "post_spot_offers",
    "Offers to cover a deficiency that the spot auction left (5.14.1(b))",
    _text("offer", "The offer's name"),
    Column("month", "month", "The month"),
    _RESOURCE,
    mw("mw", "UCAP offered"),
    _price("price", "$/kW-month of UCAP"),
    key=("offer", "month"),
)
SURPLUS_FORECASTS = _table(
    "surplus_forecasts",
    "Forecasts that end a Locality's rebates (5.14.3(b))",
    _text("area", "New York City's area or Long Island's"),
    Column("year", "integer", "The year of the summer", minimum=1900, maximum=9000),
    Column("surplus", "boolean", "Whether a UCAP surplus was forecast at its start"),
    key=("area", "year"),
)
SUPPLY_CHANGES = _table(
    "supply_changes",
    "For an outlook: capacity that retires or enters. It counts in the areas around its own too",
    _text("name", "A name that no other row has"),
    _text("area", "The innermost area that it is in"),
    Column("mw", "number", "UCAP that enters; negative if it retires"),
    _text(
        "supplier", "Its owner in `supplier_ucap`, whose revenue then changes too", optional=True
    ),
    START,
    END,
    key=("name",),
)
POSTED_PRICES = _table(
    "posted_prices",
    "For an outlook: spot prices as NYISO posted them, to be worked back to supply. "
    "In place of `area` and `price`, it may have a column of prices for each area",
    Column("month", "month", "The month"),
    _text("area", "The area"),
    _price("price", "$/kW-month of UCAP"),
    key=("month", "area"),
    heads="area",
)
SUPPLIER_UCAP = _table(
    "supplier_ucap",
    "For an outlook: a supplier's part of an area's supply. It does not add to that supply",
    _text("supplier", "The Installed Capacity Supplier"),
    _text("area", "The innermost area that the capacity is in; the state for an import"),
    mw("ucap_mw", "UCAP, before `supply_changes`. Rows for one supplier and area add up"),
    START,
    END,
)
CONTRACTS = _table(
    "contracts",
    "For an outlook: capacity bought before the spot auction, or self-supplied, by area",
    _text("lse", "The buyer; empty for an LSE that is not in `lse_loads`", optional=True),
    _text(
        "supplier", "The seller; empty for a supplier that is not in `supplier_ucap`", optional=True
    ),
    _text("area", "The innermost area that the capacity is in"),
    mw("mw", "UCAP"),
    _price("price", "$/kW-month of UCAP; empty to leave the contract's dollars out", optional=True),
    START,
    END,
)
# These are named under `tables`. An auction names its own offers and bids.
TABLES = (
    AREAS,
    DISTRICTS,
    LSE_LOADS,
    LOAD_SHIFTS,
    RESOURCES,
    EXTERNAL_AREAS,
    UDRS,
    BILATERALS,
    DERATINGS,
    EXTERNAL_FAILURES,
    POST_SPOT_OFFERS,
    SURPLUS_FORECASTS,
    SUPPLY_CHANGES,
    POSTED_PRICES,
    SUPPLIER_UCAP,
    CONTRACTS,
)
OFFERS = _table(
    "offers",
    "Offers to sell in an auction",
    _text("offer", "The offer's name"),
    _may_be_empty("resource", "text", "The resource; a resale may give `area` instead"),
    mw("mw", "UCAP offered"),
    _price("price", "The least that the seller takes, $/kW-month of UCAP"),
    _text("seller", "For a resale, who holds the capacity; by default the supplier", optional=True),
    _text(
        "area", "Resell, pro rata, whatever the seller holds in this innermost area", optional=True
    ),
    Column(
        "if_unsold",
        "boolean",
        "Whether to shrink the offer to what the seller has left. If not, an excess is an error",
        False,
    ),
    _MONTH_TRADED,
    _AUCTION,
    key=("offer", "month", "auction"),
)
BIDS = _table(
    "bids",
    "Bids to buy in a Capability Period Auction or a Monthly Auction",
    _text("bid", "The bid's name"),
    _text("bidder", "An LSE, a marketer, or a supplier that covers a deficiency"),
    _text("area", "The capacity must lie within this area; the state's name for anywhere"),
    mw("mw", "UCAP wanted"),
    _price("price", "The most that the bidder pays, $/kW-month of UCAP"),
    _MONTH_TRADED,
    _AUCTION,
    key=("bid", "month", "auction"),
)
