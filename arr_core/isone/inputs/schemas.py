"""The tables of an ISO-NE study."""

from arr_core.app.files.schema import END, MONTH, NO_NUMBER, SINK, SOURCE, START, Column, Schema, mw
from arr_core.engine.periods import EARLIEST, LATEST
from arr_core.isone.inputs.settings import HOURS

_AUCTION = Column("auction", "text", "Name of the auction")
_TRANSACTION = Column("transaction", "text", "Name of the transaction")
_UPGRADE = Column("upgrade", "text", "Name of the upgrade")
_SPONSOR = Column("holder", "text", "Who pays for the upgrade")

BIDS = Schema(
    "bids",
    "Bids to buy FTRs, and offers to sell those held.",
    (
        Column("auction", "text", "The auction, when several share the file", ""),
        Column("bid", "text", "Name of the bid"),
        Column("bidder", "text", "Who bids"),
        Column("side", "choice", "Buy or sell", "buy", choices=("buy", "sell")),
        SOURCE,
        SINK,
        mw("mw", "The most to buy or sell"),
        Column(
            "price",
            "number",
            "$/MW for the whole term: the most that a buyer pays, or the least that a seller takes",
        ),
    ),
    ("bid", "auction"),
)
PRICES = Schema(
    "prices",
    "An auction's published prices. Each bus with capacity or load needs one.",
    (
        Column("auction", "text", "The auction, when several share the file", ""),
        Column("location", "location", "A bus, zone, hub or named node"),
        Column("price", "number", "$/MW for the whole term"),
    ),
    ("location", "auction"),
)
FTR_AWARDS = Schema(
    "ftr_awards",
    "The awards of all the files in `results`, as one table. You do not supply it, but "
    "`Study.table` returns it and a scenario can change it.",
    (
        Column("auction", "text", "ISO-NE's name for the auction, such as `JAN 2024 APR`"),
        Column("hours", "choice", "Class of hours", choices=HOURS),
        Column("holder", "text", "The customer, under its latest name"),
        Column("source", "location", "A Location ID, or the short name of a Load Zone or the Hub"),
        Column("sink", "location", "The sink, named in the same way"),
        Column("mw", "number", "MW awarded; negative for a sale"),
        Column("price", "number", "$/MW for the whole term"),
    ),
)
HOLDINGS = Schema(
    "holdings",
    "FTRs held before the study's first auction.",
    (
        Column("holding", "text", "Name of the FTR", ""),
        Column("holder", "text", "Who holds it"),
        SOURCE,
        SINK,
        mw("mw", "MW held"),
        Column("hours", "choice", "Class of hours", choices=HOURS),
        START,
        END,
    ),
    ("holding",),
)
GENERATORS = Schema(
    "generators",
    "Generators and tie lines. Enter a tie line as a generator at an External Node.",
    (
        Column("generator", "location", "Name of the unit or tie line"),
        Column("location", "location", "Where it is"),
        mw("summer_mw", "Rated capacity in summer"),
        mw("winter_mw", "Rated capacity in winter"),
        START,
        END,
    ),
    ("generator",),
    dated=True,
)
PEAK_LOADS = Schema(
    "peak_loads",
    "Each LSE's Real-Time Load Obligation, less external sales, at the month's coincident peak.",
    (
        Column("holder", "text", "The LSE"),
        Column("zone", "location", "Load Zone"),
        mw("peak_mw", "The LSE's load in that zone"),
        MONTH,
    ),
    ("holder", "zone", "month"),
)
EXCEPTED_TRANSACTIONS = Schema(
    "excepted_transactions",
    "Excepted Transactions. One from an External Node is an external purchase, and one to an "
    "External Node is an external sale.",
    (
        _TRANSACTION,
        Column("holder", "text", "Who pays the Congestion Cost, and so holds the ARR"),
        SOURCE,
        SINK,
        mw("mw", "MW delivered"),
        Column("elected", "boolean", "Whether the holder asks for its own ARR"),
        Column("buyer", "text", "The LSE served, when the holder is the seller", ""),
        Column(
            "irrevocable_from",
            "month",
            "For an External Transaction, the first month without physical scheduling rights",
            EARLIEST,
        ),
        START,
        END,
    ),
    ("transaction",),
    dated=True,
)
ELECTIONS = Schema(
    "elections",
    "Elections for one auction, which override a transaction's own `elected`.",
    (_TRANSACTION, _AUCTION, Column("elected", "boolean", "Whether the holder asks for its ARR")),
    ("transaction", "auction"),
)
THROUGH_OR_OUT = Schema(
    "through_or_out",
    "Reservations of Long-Term Firm Through or Out Service.",
    (
        Column("holder", "text", "The Transmission Customer"),
        Column("location", "location", "Point of Delivery: an External Node"),
        mw("mw", "Reserved Capacity"),
        Column("reservation", "text", "Tells apart one customer's reservations at a node", ""),
        START,
        END,
    ),
    ("holder", "location", "reservation"),
    dated=True,
)
NEMA_CONTRACTS = Schema(
    "nema_contracts",
    "The NEMA LSEs' contracts. Give each entitlement a row, with either `percent` or `mw`.",
    (
        Column("holder", "text", "The NEMA LSE"),
        Column("resource", "location", "A generator or tie line; any name if `source` is given"),
        Column("sink", "location", "Where the LSE's load is, in NEMA"),
        Column("percent", "number", "Percent of the unit's seasonal capacity", NO_NUMBER, 0, 100),
        mw("mw", "A fixed entitlement", NO_NUMBER),
        Column(
            "season",
            "choice",
            "The season in which it applies",
            "all",
            choices=("all", "summer", "winter"),
        ),
        Column("source", "location", "Where the energy is bought, if not at the resource", ""),
        Column("transferred_to", "text", "Who took over the Congestion Cost", ""),
        Column("transferred_from", "month", "First month of that transfer", EARLIEST),
        START,
        END,
    ),
    ("holder", "resource", "sink", "season"),
    dated=True,
)
UPGRADES = Schema(
    "upgrades",
    "Transmission upgrades, with a row for each branch or interface that one changed. Prior values "
    "are those just before it was built, comparable with the network's own undated limits. Leave "
    "a prior value empty if it did not change. For a new branch, leave them all empty or give a "
    "prior rating of 0.",
    (
        _UPGRADE,
        _SPONSOR,
        Column("priority", "integer", "Order of service and study priority, lowest first"),
        Column(
            "funding",
            "choice",
            "`pool` if its cost is in the Pool PTF Rate",
            choices=("pool", "participant"),
        ),
        Column("in_service", "date", "When first placed in service"),
        Column("branch", "text", "The branch built or uprated", ""),
        mw("prior_normal_mw", "Normal rating before", NO_NUMBER),
        mw("prior_emergency_mw", "Emergency rating before", NO_NUMBER),
        Column("prior_reactance_pu", "number", "Reactance before", NO_NUMBER),
        Column("interface", "text", "The interface whose limit rose", ""),
        mw("prior_limit_mw", "Its limit before", NO_NUMBER),
        mw("prior_reverse_limit_mw", "Its reverse limit before", NO_NUMBER),
        Column("support_end", "month", "Last month in which the holder supports it", LATEST),
        Column("life_end", "month", "Last month of its life", LATEST),
    ),
    ("upgrade", "branch", "interface"),
)
UPGRADE_SPONSORS = Schema(
    "upgrade_sponsors",
    "The sponsors of an upgrade that has several. They replace its `holder`. If their shares add "
    "up to less than 1, the rest of its award stays with the ARRs.",
    (
        _UPGRADE,
        _SPONSOR,
        Column("support_share", "number", "Its share of the cost", maximum=1, positive=True),
        Column("support_end", "month", "Last month in which this sponsor supports it", LATEST),
    ),
    ("upgrade", "holder"),
)
UPGRADE_AWARDS = Schema(
    "upgrade_awards",
    "Qualified Upgrade Awards from auctions given by published prices.",
    (
        _AUCTION,
        _UPGRADE,
        _SPONSOR,
        Column("amount_usd", "number", "The award for the auction's whole term", minimum=0),
    ),
    ("auction", "upgrade", "holder"),
)

# The tables that the study's `tables` section names.
TABLES = (
    GENERATORS,
    PEAK_LOADS,
    EXCEPTED_TRANSACTIONS,
    ELECTIONS,
    THROUGH_OR_OUT,
    NEMA_CONTRACTS,
    UPGRADES,
    UPGRADE_SPONSORS,
    UPGRADE_AWARDS,
    HOLDINGS,
)
