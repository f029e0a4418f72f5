"""The tables of a portfolio study."""

from arr_core.app.files.schema import Column, Schema, mw
from arr_core.portfolio.rules.hours import ALL, CLASSES

_LSE = Column("holder", "text", "The LSE")
_MONTH = Column("month", "month", "The month")

RIGHTS = Schema(
    "rights",
    "FTRs or TCCs. A scenario's changes to this table reach those from `results` and `runs` too.",
    (
        Column("right", "text", "Name of the right"),
        Column("holder", "text", "Who holds it"),
        Column("source", "location", "The node where the power enters, by id or name"),
        Column("sink", "location", "The node where it leaves, by id or name"),
        Column("hours", "choice", "Class of hours", choices=CLASSES),
        Column("start", "month", "First month"),
        Column("end", "month", "Last month"),
        Column("mw", "number", "MW bought; negative for a sale"),
        Column("price", "number", "$/MW for the whole term"),
        Column("auction", "text", "Where it was bought or sold", ""),
    ),
    ("right",),
)
NODES = Schema(
    "nodes",
    "Other names for the ISO's nodes, such as the buses of a run's network.",
    (
        Column("location", "location", "The name in a table or run"),
        Column("node", "location", "The ISO's id or name"),
    ),
    ("location",),
)
ARR_PAYMENTS = Schema(
    "arr_payments",
    "ARR dollars, as on an LSE's statement. A row replaces a run's for that LSE and month.",
    (_LSE, _MONTH, Column("amount_usd", "number", "Paid for the month")),
    ("holder", "month"),
)
LSE_LOADS = Schema(
    "lse_loads",
    "Day-ahead load. An LSE's rows for a month replace its peak loads in a run.",
    (
        _LSE,
        _MONTH,
        Column("zone", "location", "The Load Zone or node, by id or name"),
        Column("hours", "choice", "Class of hours", ALL, choices=CLASSES),
        mw("load_mw", "Mean load in those hours"),
    ),
    ("holder", "month", "zone", "hours"),
)
AVERAGES = Schema(
    "congestion",
    "Average day-ahead congestion. It is used where `day_ahead` lacks any of a period's hours.",
    (
        Column("node", "location", "The node, by id or name"),
        Column("period", "text", "A day, as 2022-03-01, or a month, as 2022-03"),
        Column("hours", "choice", "Class of hours", choices=CLASSES),
        Column(
            "average_usd_per_mwh",
            "number",
            "The mean over those hours. It is positive where congestion raises the price",
        ),
    ),
    ("node", "period", "hours"),
)
TABLES = (RIGHTS, NODES, ARR_PAYMENTS, LSE_LOADS, AVERAGES)

# A quote is a path's price for an auction's term. `held` sorts the auctions in order. A nodal price
# that the ISO posted is quoted as a path from `REFERENCE`.
QUOTE_COLUMNS = ["auction", "held", "start", "end", "hours", "source", "sink", "price"]
