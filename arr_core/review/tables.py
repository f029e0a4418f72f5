"""A review's result tables. Prices are in $/MW, and they and dollars are for an auction's term."""

from arr_core.engine.result_tables import ResultTable

# A row is an award. `row` is its line in the file, and a sale has a negative `amount_usd`.
AWARDS = ResultTable(
    "awards",
    row=int,
    auction=str,
    hours=str,
    participant=str,
    source_id=str,
    source=str,
    sink_id=str,
    sink=str,
    side=str,
    mw=float,
    price=float,
    amount_usd=float,
)
# A row is one class of hours in one auction.
REVENUE = ResultTable(
    "revenue",
    auction=str,
    hours=str,
    awards=int,
    bought_mw=float,
    sold_mw=float,
    purchases_usd=float,
    sales_usd=float,
    net_revenue_usd=float,
)
# A row is a participant, over all the file's auctions.
PARTICIPANTS = ResultTable(
    "participants",
    participant=str,
    awards=int,
    bought_mw=float,
    sold_mw=float,
    counterflow_mw=float,
    net_revenue_usd=float,
)
# A row is a path, over all the file's auctions.
PATHS = ResultTable(
    "paths",
    source_id=str,
    source=str,
    sink_id=str,
    sink=str,
    awards=int,
    bought_mw=float,
    sold_mw=float,
    net_revenue_usd=float,
)
# A row is the buyers' shares of the MW bought in one auction and class.
CONCENTRATION = ResultTable(
    "concentration",
    auction=str,
    hours=str,
    buyers=int,
    largest_share=float,
    top_four_share=float,
    hhi=float,
)
# A row is what was bought at a negative price in one auction and class.
COUNTERFLOW = ResultTable(
    "counterflow",
    auction=str,
    hours=str,
    bought_mw=float,
    counterflow_mw=float,
    counterflow_usd=float,
    counterflow_share=float,
)
# A row is a location in NYISO's posting of nodal prices.
POSTED_PRICES = ResultTable(
    "posted_prices", row=int, auction=str, location_id=str, location=str, zone=str, price=float
)
# A row is a zone in that posting.
ZONE_PRICES = ResultTable(
    "zone_prices",
    auction=str,
    zone=str,
    locations=int,
    lowest_price=float,
    mean_price=float,
    highest_price=float,
)
# A row is how well one set of nodal prices fits the awards of one auction and class.
PRICE_FIT = ResultTable(
    "price_fit",
    auction=str,
    hours=str,
    awards=int,
    locations=int,
    loops=int,
    largest_price_gap=float,
    fits=bool,
)
# A row is a location's fitted price. Prices compare only within a `group` that awards join.
NODAL_PRICES = ResultTable(
    "nodal_prices", auction=str, hours=str, location_id=str, location=str, group=int, price=float
)
# A row is an award whose price is not its sink's fitted price less its source's.
MISFITS = ResultTable(
    "misfits",
    row=int,
    auction=str,
    hours=str,
    source=str,
    sink=str,
    price=float,
    fitted_price=float,
    price_gap=float,
)
