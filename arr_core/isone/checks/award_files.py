"""For the checks: what an auction's award file shows, worked apart from the rules."""

from math import fsum

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import spsolve

from arr_core.app.verify.check import Finding
from arr_core.engine.network.locations import Locations
from arr_core.isone.checks.in_force import Row
from arr_core.isone.inputs.model import Inputs
from arr_core.isone.inputs.settings import Auction

# Two prices that were each rounded to the cent.
_TWO_ROUNDINGS = 0.0101


def published_totals(inputs: Inputs, auction: Auction) -> Row:
    """What the `auctions` table must say of an auction with no bids."""
    row: Row = {key: getattr(auction, key) for key in ("kind", "hours", "start", "end")}
    row["auction"] = auction.name
    if not auction.awarded:
        return row | {"basis": "published prices", "revenue_usd": auction.revenue_usd}
    awards = inputs.awards_of(auction)
    mw, price = awards["mw"].tolist(), awards["price"].tolist()
    return row | {
        "basis": "published awards",
        "bought_mw": fsum(own for own in mw if own > 0),
        "sold_mw": -fsum(own for own in mw if own < 0),
        "revenue_usd": fsum(one * other for one, other in zip(mw, price, strict=True)),
    }


def fitted_prices(inputs: Inputs, auction: Auction) -> pd.DataFrame:
    """By node, its `price` and the `group` of nodes that it is linked to.

    The posted nodes are fixed, and so is one node of each group that has none. The normal
    equations of the awards give the rest.
    """
    awards, posted = inputs.awards_of(auction), inputs.posted_of(auction)
    nodes = pd.Index(sorted({*awards["source"], *awards["sink"], *posted.index}), dtype=object)
    one_each = sparse.eye_array(len(nodes), format="csr")
    paths = one_each[nodes.get_indexer(awards["sink"])]
    paths = paths - one_each[nodes.get_indexer(awards["source"])]
    normal = (paths.T @ paths).tocsr()
    group = connected_components(normal, directed=False)[1]
    fixed = nodes.isin(posted.index)
    with_posted = np.isin(group, group[fixed])
    fixed |= ~with_posted & ~pd.Series(group).duplicated().to_numpy()
    price = posted.reindex(nodes).fillna(0.0).to_numpy(float, copy=True)
    free = np.flatnonzero(~fixed)
    if len(free):
        rest = paths.T @ (awards["price"].to_numpy(float) - paths @ price)
        price[free] = spsolve(normal[free][:, free].tocsc(), rest[free])
    return pd.DataFrame({"price": price, "group": np.where(with_posted, -1, group)}, nodes)


def check_differences(finding: Finding, name: str, used: pd.Series, fitted: pd.DataFrame) -> None:
    """Within each group, the prices `used` differ from the fitted ones by one constant."""
    due = fitted.reindex(used.index)
    gap = pd.Series(used.to_numpy(float) - due["price"].to_numpy())
    by_group = gap.groupby(due["group"].to_numpy())
    spread = by_group.max() - by_group.min()
    agree = gap.notna().all() and (spread <= _TWO_ROUNDINGS).all()
    finding.require(agree, name, "the prices do not follow from the awards")


def model_prices(inputs: Inputs, auction: Auction, locations: Locations) -> pd.DataFrame:
    """By location of the model, the `price` and `group` that are due. Typed prices are one group.

    A price that was not given is the mean of a bus's named nodes in their largest group, or of a
    location's buses if they are all in one.
    """
    rows = inputs.prices[auction.name]
    groups = rows["group"] if auction.awarded else [1.0] * len(rows)
    given = dict(zip(rows["location"], zip(rows["price"], groups, strict=True), strict=True))
    nodes = inputs.network.named_locations.drop_duplicates("location", keep=False)
    at_bus: dict[str, list[tuple[float, float]]] = {}
    for node, bus in nodes.loc[nodes["location"].isin(given), ["location", "bus"]].to_numpy():
        at_bus.setdefault(bus, []).append(given[node])
    for bus, own in at_bus.items():
        first = min(group for _, group in own)
        prices = [price for price, group in own if group == first]
        given.setdefault(bus, (sum(prices) / len(prices), first))
    due = pd.DataFrame(list(given.values()), list(given), ["price", "group"], float)
    due = due.reindex(locations.names)
    weights = locations.weights
    price, group = (due[name].to_numpy()[: weights.shape[0]] for name in due)
    members, first_member = group[weights.indices], weights.indptr[:-1]
    lowest = np.minimum.reduceat(members, first_member)
    means = pd.DataFrame({"price": price @ weights, "group": lowest}, locations.names)
    return due.fillna(means[lowest == np.maximum.reduceat(members, first_member)]).dropna()
