"""The nodal prices that an auction's awards imply."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from arr_core.engine.arrays import stack, warning_table
from arr_core.engine.network.grid import Grid
from arr_core.portfolio.inputs.model import Inputs
from arr_core.portfolio.rules.hours import ALL, OFF_PEAK, ON_PEAK

# One month and class, as sold in one auction. `held` puts auctions in order.
SALE = ["month", "hours", "held", "auction"]
_COLUMNS = [*SALE, "node", "group", "price"]
# Prices that were each rounded to the cent can miss the best fit by about this much.
_ROUNDING = 0.015


@dataclass(frozen=True)
class AuctionPrices:
    """Nodes share a `group` if a chain of awards links them. Prices compare only within one."""

    auction_prices: pd.DataFrame
    warnings: pd.DataFrame


def imply_prices(inputs: Inputs) -> AuctionPrices:
    """An award's price is its sink's less its source's. Least squares finds those prices, as a DC
    flow on the graph of awards."""
    parts, warnings = [], []
    for sale, awards in inputs.quotes[inputs.quotes["month"] > inputs.month].groupby(SALE):
        codes, nodes = pd.factorize(pd.concat([awards["sink"], awards["source"]]), sort=True)
        sinks, sources = np.split(codes, 2)
        graph = Grid(len(nodes), sinks, sources, np.ones(len(awards)), 0)
        price = graph.angles(graph.incidence.T @ awards["price"].to_numpy(float))
        values = *sale, nodes, graph.island + 1, price.round(8)
        parts.append(pd.DataFrame(dict(zip(_COLUMNS, values, strict=True))))
        if (gap := (price[sinks] - price[sources] - awards["price"]).abs().max()) > _ROUNDING:
            warnings.append(
                f"{sale[3]}, {sale[1]}: no one set of nodal prices gives every award's price. "
                f"Marks use the best fit, which misses by up to {gap:,.2f} $/MW."
            )
    prices = stack(parts, _COLUMNS).astype({"group": int, "price": float})
    if (inputs.rights["hours"] == ALL).any():
        prices = stack([prices, _both_classes(prices)])
    return AuctionPrices(prices, warning_table(warnings))


def _both_classes(prices: pd.DataFrame) -> pd.DataFrame:
    """All hours are worth the on-peak and off-peak prices of the same auction together."""
    on, off = (prices[prices["hours"] == hours] for hours in (ON_PEAK, OFF_PEAK))
    both = on.merge(off, on=["month", "held", "node"], suffixes=("", "_off"))
    named_alike = both["auction"] == both["auction_off"]
    return both.assign(
        hours=ALL,
        auction=both["auction"].where(named_alike, both["auction"] + " + " + both["auction_off"]),
        group=both.groupby(["group", "group_off"]).ngroup() + 1,
        price=both["price"] + both["price_off"],
    )[_COLUMNS]
