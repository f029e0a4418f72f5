"""The totals and prices that an award file shows, worked out for the checks without the rules."""

from collections import Counter
from math import fsum

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import spsolve

from arr_core.app.verify.check import Finding
from arr_core.engine.network.locations import Locations
from arr_core.engine.rows import Rows, among
from arr_core.isone.checks.in_force import description
from arr_core.isone.checks.stored import Row
from arr_core.isone.inputs.model import Inputs
from arr_core.isone.inputs.settings import Auction

# Two prices that were each rounded to the cent.
_TWO_ROUNDINGS = 0.0101


def published_totals(inputs: Inputs, auction: Auction) -> Row:
    """Return the row due in `auctions` for an auction with no bids."""
    row = description(auction)
    if not auction.awarded:
        return row | {"basis": "published prices", "revenue_usd": auction.revenue_usd}
    awards = inputs.awards_of(auction)
    mw = awards["mw"].to_numpy(float)
    return row | {
        "basis": "published awards",
        "bought_mw": fsum(mw[mw > 0]),
        "sold_mw": -fsum(mw[mw < 0]),
        "revenue_usd": fsum(mw * awards["price"].to_numpy(float)),
    }


def fitted_prices(inputs: Inputs, auction: Auction) -> pd.DataFrame:
    """Return each node's `price`, and the `group` of nodes that it is linked to.

    The posted nodes are fixed, and so is one node of each group that has none. The normal
    equations of the awards give the rest.
    """
    awards, posted = inputs.awards_of(auction), inputs.posted_of(auction)
    nodes = pd.Index(sorted({*awards["source"], *awards["sink"], *posted.index}), dtype=object)
    # Each award is a row, with 1 at its sink and −1 at its source.
    identity = sparse.eye_array(len(nodes), format="csr")
    paths = (
        identity[nodes.get_indexer(awards["sink"])] - identity[nodes.get_indexer(awards["source"])]
    )
    normal = (paths.T @ paths).tocsr()
    _, group = connected_components(normal, directed=False)
    fixed = nodes.isin(posted.index)
    with_posted = np.isin(group, group[fixed])
    fixed |= ~with_posted & ~pd.Series(group).duplicated().to_numpy()
    price = posted.reindex(nodes).fillna(0.0).to_numpy(float, copy=True)
    free = np.flatnonzero(~fixed)
    if len(free):
        unexplained = paths.T @ (awards["price"].to_numpy(float) - paths @ price)
        price[free] = spsolve(normal[free][:, free].tocsc(), unexplained[free])
    return pd.DataFrame({"price": price, "group": np.where(with_posted, -1, group)}, nodes)


def check_differences(finding: Finding, name: str, used: pd.Series, fitted: pd.DataFrame) -> None:
    """Check that, within each group, `used` differs from the fitted prices by one constant."""
    due = fitted.reindex(used.index)
    gap = pd.Series(used.to_numpy(float) - due["price"].to_numpy())
    by_group = gap.groupby(due["group"].to_numpy())
    spread = by_group.max() - by_group.min()
    agree = gap.notna().all() and (spread <= _TWO_ROUNDINGS).all()
    finding.require(agree, name, "the prices do not follow from the awards")


def named_nodes(inputs: Inputs) -> Rows:
    """Return the `location` and `bus` of each named location that is at just one bus."""
    named = Rows.of(inputs.network.named_locations)
    bus_count = Counter(named["location"])
    return named[among(named["location"], {name for name in bus_count if bus_count[name] == 1})]


def model_prices(inputs: Inputs, auction: Auction, locations: Locations) -> Rows:
    """Return each `location` of the model that is due a price, with its `price` and `group`.

    Typed prices are one group. A bus with no price takes the mean of its named nodes in their
    largest group. Any other location takes the mean of its buses, if they are all in one group.
    """
    rows = Rows.of(inputs.prices[auction.name])
    if not auction.awarded:
        rows = rows.assign(group=1.0)
    given = dict(zip(rows["location"], rows.keys("price", "group"), strict=True))

    at_bus: dict[str, list[tuple[float, float]]] = {}
    for node, bus in named_nodes(inputs).keys("location", "bus"):
        if node in given:
            at_bus.setdefault(bus, []).append(given[node])
    for bus, priced_nodes in at_bus.items():
        # The largest group has the lowest number.
        largest = min(group for _, group in priced_nodes)
        prices = [price for price, group in priced_nodes if group == largest]
        given.setdefault(bus, (sum(prices) / len(prices), largest))
    # Each location's price and group, or two blanks.
    due = np.array([given.get(name, (np.nan, np.nan)) for name in locations.names], float)

    weights = locations.weights
    bus_price, bus_group = due[: weights.shape[0]].T
    lowest = np.minimum.reduceat(bus_group[weights.indices], weights.indptr[:-1])
    highest = np.maximum.reduceat(bus_group[weights.indices], weights.indptr[:-1])
    means = np.column_stack([locations.average(bus_price), lowest])
    due = np.where(np.isnan(due) & (lowest == highest)[:, None], means, due)
    priced = Rows({"location": locations.names, "price": due[:, 0], "group": due[:, 1]})
    return priced[~np.isnan(due).any(axis=1)]
