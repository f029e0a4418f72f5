"""The schemas of a TCC study's tables."""

from arr_core.app.files.schema import END, NO_NUMBER, START, Column, Schema, mw
from arr_core.tcc.inputs.terms import ALL, CLASSES, SEASONS

_POI = Column("source", "location", "Point of Injection: a bus, Load Zone or named location")
_POW = Column("sink", "location", "Point of Withdrawal")
_HOURS = Column("hours", "choice", "The hours in which it is valid", ALL, choices=(ALL, *CLASSES))
_AUCTION = Column("auction", "text", "The auction, when several share the file", "")
_TERM = (
    Column("start", "month", "First month; by default the auction's", ""),
    Column(
        "end",
        "month",
        "Last month; by default the auction's. In an Initial Auction it picks the sub-auction",
        "",
    ),
)
_OFFERED = "The holding to sell from; by default purchased TCCs go before Grandfathered TCCs"
_TRADED = (
    "The holding to sell from; by default ETCNL goes first, then Residual TCCs, then purchased "
    "TCCs, then Grandfathered TCCs"
)
_INTERFACE = Column("interface", "text", "An interface of the network")
_OWNER = Column("owner", "text", "The Transmission Owner")
_SEASON = Column("season", "choice", "The Capability Period", choices=SEASONS)
_PAST_MONTH = Column("month", "month", "The month")
_PAST_HOURS = Column("hours", "choice", "The hours measured", ALL, choices=(ALL, *CLASSES))

KINDS = ("grandfathered_right", "grandfathered_tcc", "etcnl", "residual", "purchased")
# These are released into Stage 1 of every auction, whether or not the owner offers them (8.1).
RELEASED_KINDS = ("etcnl", "residual")
PATH = ["source", "sink"]

HOLDINGS = Schema(
    "holdings",
    "Rights that exist before the study's first auction. Each frees its capacity when it ends.",
    (
        Column("holding", "text", "Name of the holding"),
        Column("holder", "text", "Its Primary Holder or Primary Owner"),
        Column(
            "kind",
            "choice",
            "A Grandfathered Right is never sold; ETCNL and Residual TCCs are released into "
            "every auction (8.1)",
            choices=KINDS,
        ),
        _POI,
        _POW,
        mw("mw", "The holding's size"),
        mw("winter_mw", "Its size in Winter Capability Periods, if that differs", NO_NUMBER),
        START,
        END,
        _HOURS,
        Column("reducible", "boolean", "Whether it is a Table 1 reservation (3.0)", False),
    ),
    ("holding",),
)
BIDS = Schema(
    "bids",
    "Bids to buy TCCs (9.4).",
    (
        _AUCTION,
        Column("bid", "text", "Name of the bid"),
        Column(
            "round",
            "location",
            "1a, 1b… in Stage 1 and 2a, 2b… in Stage 2; empty if Stage 1 has one round",
            "",
        ),
        Column("bidder", "text", "The participant that bids"),
        _POI,
        _POW,
        mw("mw", "The number of TCCs wanted, before scaling"),
        Column("price", "number", "Bid Price in $/MW for the whole term; may be negative"),
        *_TERM,
        _HOURS,
    ),
    ("auction", "bid"),
)
OFFERS = Schema(
    "offers",
    "Offers to sell TCCs in an auction (9.1).",
    (
        _AUCTION,
        Column("offer", "text", "Name of the offer; numbered if empty", ""),
        Column("round", "location", "1 for all of Stage 1, or a Stage 2 round: 2a, 2b…", "1"),
        Column("holder", "text", "The Primary Holder that sells"),
        _POI,
        _POW,
        mw("mw", "The number of TCCs offered"),
        Column(
            "reserve_price",
            "number",
            "The least price accepted, in $/MW for the whole term; empty to accept any price",
            NO_NUMBER,
        ),
        Column(
            "price",
            "number",
            "Another name for `reserve_price`, as in the bids",
            NO_NUMBER,
            same_as="reserve_price",
        ),
        *_TERM,
        _HOURS,
        Column("holding", "text", _OFFERED, ""),
        Column(
            "up_to", "boolean", "Whether to offer what is held when that is less than `mw`", False
        ),
    ),
)
TRADES = Schema(
    "trades",
    "Direct Sales (7.0) and secondary trades (6.0). Trades that follow the same auction are made "
    "in the order of their names.",
    (
        Column("trade", "text", "Name of the trade"),
        Column(
            "type",
            "choice",
            "A Direct Sale by an owner, or a secondary trade",
            choices=("direct_sale", "secondary"),
        ),
        Column(
            "after",
            "text",
            "The auction that it follows; empty for before the first",
            "",
            follows_auction=True,
        ),
        Column("seller", "text", "The party that sells"),
        Column("buyer", "text", "The party that buys"),
        _POI,
        _POW,
        mw("mw", "The number of TCCs sold"),
        Column("price", "number", "$/MW for the whole term, paid outside the ISO's settlement"),
        Column("start", "month", "First month sold"),
        Column("end", "month", "Last month sold"),
        _HOURS,
        Column("holding", "text", _TRADED, ""),
        Column("elects_primary", "boolean", "Whether the buyer asks to be Primary Holder", True),
        Column(
            "obligations_usd",
            "number",
            "The estimate of Congestion Rents that the buyer will owe, for the credit test",
            0.0,
            minimum=0,
        ),
    ),
    ("trade",),
)
PARTICIPANTS = Schema(
    "participants",
    "Every bidder and buyer, with the ISO's finding on its ability to pay (9.2).",
    (
        Column("participant", "text", "The bidder or buyer"),
        Column(
            "auction",
            "text",
            "The auction; if empty, the row applies to every auction that has no row of its own",
            "",
        ),
        Column(
            "credit_limit_usd",
            "number",
            "The credit limit for one auction and the trades before it; empty for no limit",
            NO_NUMBER,
            minimum=0,
            must_appear=True,
        ),
        Column("eligible", "boolean", "Whether it meets the criteria and has signed (9.4)", True),
    ),
    ("participant", "auction"),
)
OPERATING_STUDY = Schema(
    "operating_study",
    "One row for each interface and season in which Residual TCCs are allocated (5.0).",
    (
        _INTERFACE,
        _SEASON,
        Column("from_zone", "location", "The Load Zone in which its Residual TCCs inject"),
        Column("to_zone", "location", "The Load Zone in which they withdraw"),
        Column(
            "flow_mw",
            "number",
            "The Operating Study Power Flow across it; empty to work it out from the dispatch",
            NO_NUMBER,
        ),
    ),
    ("interface", "season"),
)
OPERATING_DISPATCH = Schema(
    "operating_dispatch",
    "The dispatch of the Operating Study Power Flow. Each season's generation equals its load.",
    (
        _SEASON,
        Column("location", "location", "A bus, Load Zone or named location"),
        mw("generation_mw", "Generation and imports there", 0.0, True),
        mw("load_mw", "Load and exports there", 0.0, True),
    ),
    ("season", "location"),
)
MW_MILES = Schema(
    "mw_miles",
    "The MW-miles by which owners share an interface's Residual TCCs (5.0) and revenue (9.2).",
    (
        _INTERFACE,
        _OWNER,
        Column("mw_miles", "number", "The owner's MW-miles on the interface", positive=True),
    ),
    ("interface", "owner"),
)
OWNER_SHARES = Schema(
    "owner_shares",
    "Each Transmission Owner's share of the revenue that remains in a round. They add to 1.",
    (_OWNER, Column("share", "number", "The owner's share", minimum=0, maximum=1)),
    ("owner",),
)
LBMP_HISTORY = Schema(
    "lbmp_history",
    "Monthly averages of the LBMP's components (9.8(i)). The Reference Bus's own rows, if "
    "there are any, are subtracted from the others.",
    (
        Column("location", "location", "A generator bus, external bus or Load Zone"),
        _PAST_MONTH,
        _PAST_HOURS,
        Column("congestion_price", "number", "Congestion Component, $/MWh"),
        Column("losses_price", "number", "Marginal Losses Component, $/MWh"),
    ),
    ("location", "month", "hours"),
)
FLOW_HISTORY = Schema(
    "flow_history",
    "Hourly flows across the closed interfaces (9.8(ii)).",
    (
        _INTERFACE,
        Column("date", "date", "The day"),
        Column("hour", "integer", "Hour beginning, Eastern Prevailing Time", minimum=0, maximum=23),
        Column("flow_mw", "number", "The flow in that hour"),
    ),
)
CONSTRAINT_HISTORY = Schema(
    "constraint_history",
    "The hours in which facilities were physically constrained (9.8(ii)).",
    (
        Column("facility", "text", "A branch, an interface or any other facility"),
        _PAST_MONTH,
        _PAST_HOURS,
        Column("constrained_hours", "number", "Hours at its limit", minimum=0, maximum=745),
    ),
    ("facility", "month", "hours"),
)

TABLES = (
    HOLDINGS,
    TRADES,
    PARTICIPANTS,
    OPERATING_STUDY,
    OPERATING_DISPATCH,
    MW_MILES,
    OWNER_SHARES,
    LBMP_HISTORY,
    FLOW_HISTORY,
    CONSTRAINT_HISTORY,
)
