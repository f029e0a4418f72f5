"""Each auction's nodal prices: the ISO's own, and those that its awards imply."""

from dataclasses import dataclass

import pandas as pd

from arr_core.app.published.nodal_prices import REFERENCE, ROUNDING, nodal_prices
from arr_core.engine.arrays import stack
from arr_core.engine.periods import Term
from arr_core.engine.run_warnings import warning_table
from arr_core.portfolio.inputs.model import Inputs
from arr_core.portfolio.rules.book import month_weights, open_terms
from arr_core.portfolio.rules.hours import ALL, OFF_PEAK, ON_PEAK

# One term and class, as sold in one auction. `held` puts auctions in order.
_SALE = ["start", "end", "hours", "held", "auction"]
_FOR_TERM = [*_SALE, "node", "group", "term_price", "posted"]
_COLUMNS = [
    "month", "hours", "held", "auction", "node", "group", "price", "start", "end", "term_price",
    "posted",
]  # fmt: skip


@dataclass(frozen=True)
class AuctionPrices:
    """Nodes share a `group` if they are posted, or a chain of awards links them. Prices compare
    only within one. `price` is the month's part of `term_price`."""

    auction_prices: pd.DataFrame
    warnings: pd.DataFrame


def imply_prices(inputs: Inputs) -> AuctionPrices:
    """For the auctions that could mark a right: those of one open month, and those whose term is
    some right's open months."""
    open_months = open_terms(inputs.rights, inputs.month)
    terms = set(zip(open_months["start"], open_months["end"], strict=True))
    parts, warnings = [], []
    for sale, quotes in inputs.quotes[inputs.quotes["start"] > inputs.month].groupby(_SALE):
        start, end, hours, _, auction = sale
        if start != end and (start, end) not in terms:
            continue
        posted = quotes["source"] == REFERENCE
        nodes, miss = nodal_prices(quotes[~posted], quotes[posted].groupby("sink")["price"].mean())
        nodes = nodes.rename(columns={"price": "term_price"}).reset_index()
        parts.append(nodes.assign(**dict(zip(_SALE, sale, strict=True))))
        if miss > ROUNDING:
            used = (
                "the posted prices, with the best fit to them" if posted.any() else "the best fit"
            )
            warnings.append(
                f"{auction}, {hours}: no one set of nodal prices gives every award's price. "
                f"Marks use {used}, which misses by up to {miss:,.2f} $/MW."
            )
    types = {"group": int, "term_price": float, "posted": bool}
    prices = stack(parts, _FOR_TERM).astype(types)
    if (inputs.rights["hours"] == ALL).any():
        prices = stack([prices, _both_classes(prices)])
    return AuctionPrices(_by_month(inputs, prices), warning_table(warnings))


def _both_classes(prices: pd.DataFrame) -> pd.DataFrame:
    """All hours are worth the on-peak and off-peak prices of the same auction together."""
    on, off = (prices[prices["hours"] == hours] for hours in (ON_PEAK, OFF_PEAK))
    both = on.merge(off, on=["start", "end", "held", "node"], suffixes=("", "_off"))
    named_alike = both["auction"] == both["auction_off"]
    return both.assign(
        hours=ALL,
        auction=both["auction"].where(named_alike, both["auction"] + " + " + both["auction_off"]),
        group=both.groupby(["group", "group_off"]).ngroup() + 1,
        term_price=both["term_price"] + both["term_price_off"],
        posted=both["posted"] & both["posted_off"],
    )[_FOR_TERM]


def _by_month(inputs: Inputs, prices: pd.DataFrame) -> pd.DataFrame:
    """The months of a term share its price as they share a cost."""
    shares = []
    for start, end, hours in prices[["start", "end", "hours"]].drop_duplicates().to_numpy():
        weights = month_weights(inputs, Term(start, end), hours)
        months = zip(Term(start, end).months, weights / weights.sum(), strict=True)
        shares += [(start, end, hours, month, share) for month, share in months]
    names = ["start", "end", "hours", "month", "share"]
    rows = prices.merge(pd.DataFrame(shares, columns=names).astype({"share": float}))
    return rows.assign(price=(rows["term_price"] * rows["share"]).round(8))[_COLUMNS]
