"""Each auction's nodal prices: the ISO's own, and those that its awards imply."""

from dataclasses import dataclass

import pandas as pd

from arr_core.app.published.nodal_prices import REFERENCE, ROUNDING, nodal_prices
from arr_core.engine.arrays import stack
from arr_core.engine.periods import Term
from arr_core.engine.run_warnings import warning_table
from arr_core.portfolio.inputs.model import Inputs
from arr_core.portfolio.rules.book import month_weights, open_terms
from arr_core.portfolio.rules.hours import ALL, CLASS_NAMES, OFF_PEAK, ON_PEAK
from arr_core.portfolio.tables import AUCTION_PRICES

# One term and class, as sold in one auction. `held` puts auctions in order.
_AUCTION = ["start", "end", "hours", "held", "auction"]
_TERM_COLUMNS = [*_AUCTION, "node", "group", "term_price", "posted"]


@dataclass(frozen=True)
class AuctionPrices:
    """The nodal prices that can mark a right."""

    auction_prices: pd.DataFrame
    warnings: pd.DataFrame


def find_auction_prices(inputs: Inputs) -> AuctionPrices:
    """Return the nodal prices of each auction that could mark a right (Marks).

    Such an auction sold either one open month, or exactly the open months of some right.
    """
    open_quotes = inputs.quotes[inputs.quotes["start"] > inputs.month]
    if open_quotes.empty:
        return AuctionPrices(AUCTION_PRICES.empty(), warning_table([]))
    open_rights = open_terms(inputs.rights, inputs.month)
    terms_held = set(zip(open_rights["start"], open_rights["end"], strict=True))
    parts, warnings = [], []
    for (start, end, hours, held, auction), quotes in open_quotes.groupby(_AUCTION):
        if start != end and (start, end) not in terms_held:
            continue
        is_posted = quotes["source"] == REFERENCE
        posted = quotes[is_posted].groupby("sink")["price"].mean()
        nodes, largest_miss = nodal_prices(quotes[~is_posted], posted)
        nodes = nodes.rename(columns={"price": "term_price"}).reset_index()
        parts.append(nodes.assign(start=start, end=end, hours=hours, held=held, auction=auction))
        if largest_miss > ROUNDING:
            used = "the posted prices, with the best fit to them" if len(posted) else "the best fit"
            warnings.append(
                f"{auction}, {CLASS_NAMES[hours]}: no one set of nodal prices gives every award's "
                f"price. Marks use {used}, which misses by up to {largest_miss:,.2f} $/MW. Check "
                "the file against the ISO's."
            )
    prices = stack(parts, _TERM_COLUMNS).astype({"group": int, "term_price": float, "posted": bool})
    if (inputs.rights["hours"] == ALL).any():
        prices = stack([prices, _for_all_hours(prices)])
    return AuctionPrices(_by_month(inputs, prices), warning_table(warnings))


def _for_all_hours(prices: pd.DataFrame) -> pd.DataFrame:
    """Return prices for all hours: an auction's on-peak and off-peak prices added together."""
    on_peak = prices[prices["hours"] == ON_PEAK]
    off_peak = prices[prices["hours"] == OFF_PEAK]
    if on_peak.empty or off_peak.empty:
        return prices.head(0)
    both = on_peak.merge(off_peak, on=["start", "end", "held", "node"], suffixes=("", "_off"))
    named_alike = both["auction"] == both["auction_off"]
    return both.assign(
        hours=ALL,
        auction=both["auction"].where(named_alike, both["auction"] + " + " + both["auction_off"]),
        group=both.groupby(["group", "group_off"]).ngroup() + 1,
        term_price=both["term_price"] + both["term_price_off"],
        posted=both["posted"] & both["posted_off"],
    )[_TERM_COLUMNS]


def _by_month(inputs: Inputs, prices: pd.DataFrame) -> pd.DataFrame:
    """Return a row for each month of each term. The months share a price as they share a cost."""
    records = []
    for start, end, hours in prices[["start", "end", "hours"]].drop_duplicates().to_numpy():
        term = Term(start, end)
        weights = month_weights(inputs, term, hours)
        for month, share in zip(term.months, weights / weights.sum(), strict=True):
            records.append((start, end, hours, month, share))
    shares = pd.DataFrame(records, columns=["start", "end", "hours", "month", "share"])
    rows = prices.merge(shares.astype({"share": float}))
    rows["price"] = (rows["term_price"] * rows["share"]).round(8)
    return AUCTION_PRICES.from_frames(rows)
