"""A portfolio's result tables. Prices are in $/MW."""

from arr_core.engine.result_tables import ResultTable

# A row is a right, typed or awarded. A sale has negative MW.
RIGHTS = ResultTable(
    "rights",
    right=str,
    holder=str,
    source=str,
    sink=str,
    hours=str,
    start=str,
    end=str,
    mw=float,
    price=float,
    auction=str,
    source_id=str,
    sink_id=str,
    cost_usd=float,
)
# A row is a node's congestion over one month's hours of one class. It is blank if any is missing.
NODE_CONGESTION = ResultTable(
    "node_congestion", month=str, hours=str, node=str, hour_count=int, congestion_price=float
)
# A row is a day-ahead price file that was read.
PRICE_FILES = ResultTable(
    "price_files", file=str, first_day=str, last_day=str, prices=int, sha256=str
)
# A row is a settled month of a right that has all its prices.
VALUATION = ResultTable(
    "valuation",
    right=str,
    holder=str,
    month=str,
    cost_usd=float,
    congestion_usd=float,
    profit_usd=float,
)
# A row is a settled month of a right that lacks a price.
UNVALUED = ResultTable("unvalued", right=str, holder=str, month=str, cost_usd=float, reason=str)
# A row is an unbroken stretch of hours with no price, at one node or at every node.
GAPS = ResultTable("gaps", month=str, node=str, missing=str, hour_count=int)
# A row is a holder's day. It is `partial` unless all the holder's rights are in it and in the
# settled totals. `partial_usd` is outside those totals, and `unpriced_mw` had no price that day.
DAILY = ResultTable(
    "daily",
    holder=str,
    date=str,
    congestion_usd=float,
    partial=bool,
    partial_usd=float,
    unpriced_mw=float,
)
# A row is a node's price for one month in one auction. `price` is the month's part of
# `term_price`. Prices compare only within a `group`: nodes that are posted or that awards link.
AUCTION_PRICES = ResultTable(
    "auction_prices",
    month=str,
    hours=str,
    held=str,
    auction=str,
    node=str,
    group=int,
    price=float,
    start=str,
    end=str,
    term_price=float,
    posted=bool,
)
# A row is an open month of a right that an auction prices.
MARKS = ResultTable(
    "marks",
    right=str,
    holder=str,
    month=str,
    cost_usd=float,
    auction=str,
    price=float,
    marked_usd=float,
    gain_usd=float,
)
# A row is an open month of a right that no auction prices.
UNMARKED = ResultTable("unmarked", right=str, holder=str, month=str, cost_usd=float, reason=str)
# A row is a holder's rights of one open month and class, marked at one auction. The last three
# columns count only the rights that this auction and the one before it both mark.
MARK_HISTORY = ResultTable(
    "mark_history",
    holder=str,
    month=str,
    hours=str,
    held=str,
    auction=str,
    marked_mw=float,
    marked_usd=float,
    compared_mw=float,
    change_usd=float,
    compared_usd=float,
)
# A row is a holder's book of today, at one past month's prices.
REPLAY = ResultTable(
    "replay",
    holder=str,
    month=str,
    unpriced_mw=float,
    cost_usd=float,
    congestion_usd=float,
    profit_usd=float,
)
# A row is the range of a holder's replayed profits, or of all holders' together.
RISK = ResultTable(
    "risk",
    holder=str,
    months=int,
    worst_month=str,
    unpriced_mw=float,
    worst_usd=float,
    mean_usd=float,
    best_usd=float,
    spread_usd=float,
)
# A row is one of the paths on which a holder's replayed profit ranges most widely.
RISK_PATHS = ResultTable(
    "risk_paths",
    holder=str,
    source=str,
    sink=str,
    hours=str,
    mw=float,
    worst_usd=float,
    mean_usd=float,
    best_usd=float,
    range_usd=float,
)
# A row is an LSE's month. It is `estimated` if the load was taken from the peak.
ARR_COVER = ResultTable(
    "arr_cover",
    holder=str,
    month=str,
    congestion_cost_usd=float,
    estimated=bool,
    arr_usd=float,
    covered_share=float,
)
# A row is a holder's settled profit to date, or its gain on marks.
SETTLEMENT = ResultTable("settlement", holder=str, kind=str, amount_usd=float)
