"""An auction's published prices, and each ARR's price (III.C.3.2, Step 3(a); III.C.6, Step 1).

An award file fixes only the differences between the prices of nodes that its awards link. Nodes
that are linked form a `group`, and prices can be compared only within one.
"""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from arr_core.app.published.nodal_prices import REFERENCE, ROUNDING, nodal_prices
from arr_core.engine.arrays import Bools, Floats, name_a_few
from arr_core.engine.errors import InputError, Problem
from arr_core.engine.money import round_usd
from arr_core.engine.result_tables import ResultTable
from arr_core.engine.run_warnings import RunWarning
from arr_core.isone.inputs.iso_nodes import HUB
from arr_core.isone.inputs.model import Inputs
from arr_core.isone.inputs.settings import Auction
from arr_core.isone.rules.arrs import Arrs

_PRICED_NODES = ResultTable("priced_nodes", location=str, bus=str, price=float, group=float)


def implied_prices(inputs: Inputs, auction: Auction) -> tuple[pd.DataFrame, list[str]]:
    """Return each node's `price` and `group` in an auction of the award files, and any warnings.

    ISO-NE's own nodal prices come first, and the awards give the rest. The largest group is
    group 1. The Hub is put at 0, unless ISO-NE's own prices set the level.
    """
    nodes, largest_miss = nodal_prices(inputs.awards_of(auction), inputs.posted_of(auction))
    if HUB in nodes.index:
        with_hub = nodes["group"] == nodes.at[HUB, "group"]
        if not nodes.loc[with_hub, "posted"].any():
            nodes.loc[with_hub, "price"] -= nodes.at[HUB, "price"]
    nodes = nodes.drop(REFERENCE, errors="ignore")
    group_sizes = nodes.groupby("group").size()
    group = nodes["group"].map(group_sizes.rank(method="first", ascending=False))
    warnings = []
    if largest_miss > ROUNDING:
        warnings.append(
            f"{auction.name}: no one set of nodal prices gives every award's price. The prices "
            f"used miss an award by up to ${largest_miss:,.2f} per MW."
        )
    return pd.DataFrame({"price": round_usd(nodes["price"]), "group": group}), warnings


def published_prices(inputs: Inputs, auction: Auction) -> pd.DataFrame:
    """Return the published price of each location of the network.

    A bus with no price takes the mean of its named nodes' prices. Any other location with no price
    takes the mean of its buses'. No mean mixes two groups.
    """
    locations = inputs.term_networks(auction)[0].locations(auction.start)
    given = _given_prices(inputs, auction)
    nodes = priced_nodes(inputs, auction)
    if len(nodes):
        nodes = nodes[nodes["group"] == nodes.groupby("bus")["group"].transform("min")]
        given = given.combine_first(nodes.groupby("bus")[["price", "group"]].mean())
    given = given.reindex(locations.names)
    price = given["price"].to_numpy(float)
    group = given["group"].to_numpy(float)

    is_bus = locations.kinds == "bus"
    mean_group = locations.average(group[is_bus])
    # A location's buses are all in one group if their group numbers have no variance.
    in_one_group = locations.average(group[is_bus] ** 2) - mean_group**2 < 1e-9
    mean_price = np.where(in_one_group, locations.average(price[is_bus]), np.nan)
    group = np.where(np.isnan(price), mean_group.round(), group)
    price = np.where(np.isnan(price), mean_price, price)
    has_price = ~np.isnan(price)
    return pd.DataFrame(
        {
            "auction": auction.name,
            "location": locations.names[has_price],
            "kind": locations.kinds[has_price],
            "price": round_usd(price[has_price]),
            "group": group[has_price],
            # Outside the largest group, any other level of prices would serve as well.
            "unique": group[has_price] == 1,
        }
    )


def priced_nodes(inputs: Inputs, auction: Auction) -> pd.DataFrame:
    """Return the `location`, `bus`, `price` and `group` of each named node that has a price."""
    if inputs.network.named_locations.empty:
        return _PRICED_NODES.empty()
    # A location that is listed on several buses is a hub, not a node.
    nodes = inputs.network.named_locations.drop_duplicates("location", keep=False)
    priced = nodes.join(_given_prices(inputs, auction), on="location", how="inner")
    return _PRICED_NODES.from_frames(priced)


def _given_prices(inputs: Inputs, auction: Auction) -> pd.DataFrame:
    """Return each location's `price` and `group` as given. Typed prices are all in one group."""
    rows = inputs.prices[auction.name]
    group = rows["group"] if auction.awarded else 1
    given = pd.DataFrame({"price": rows["price"], "group": group}, dtype=float)
    return given.set_axis(rows["location"])


def path_prices(inputs: Inputs, auction: Auction, prices: pd.DataFrame, arrs: Arrs) -> Floats:
    """Return each ARR's sink price less its source price, in whole cents (III.C.6, Step 1).

    `prices` may have the rows of other auctions too.
    """
    rows = prices[prices["auction"].to_numpy() == auction.name]
    names = arrs.locations.names
    price = np.full(len(names), np.nan)
    price[arrs.locations.index(rows["location"])] = rows["price"].to_numpy()

    ends = np.union1d(arrs.sources, arrs.sinks)
    unpriced = names[ends[np.isnan(price[ends])]]
    if len(unpriced) and not auction.awarded:
        cause = f"'{auction.name}' has no price for {name_a_few(unpriced)}, where ARRs begin or end"
        raise InputError(Problem(inputs.file_of("prices", auction.name), cause, column="location"))
    differences = np.round(price[arrs.sinks] - price[arrs.sources, None], 2)
    differences[not_for_sale(inputs, auction, arrs)] = 0.0
    return differences


def not_for_sale(inputs: Inputs, auction: Auction, arrs: Arrs) -> Bools:
    """Mark the ARRs whose ends the auction's network did not join throughout its term.

    No FTR on such a path could be sold. The gap between two islands' prices is not a price, since
    it depends on the reference bus. For an award file, these are the ARRs with unlinked ends.
    """
    if auction.awarded:
        groups = published_prices(inputs, auction).set_index("location")["group"]
        group = groups.reindex(arrs.locations.names).to_numpy()
        return group[arrs.sources, None] != group[arrs.sinks]
    apart = np.zeros(arrs.mw.shape, dtype=bool)
    if auction.bids:
        for network in inputs.term_networks(auction):
            grid = network.grid()
            if grid.island_count > 1:
                island = network.locations(auction.start).average(grid.island.astype(float)).round()
                apart |= island[arrs.sources, None] != island[arrs.sinks]
    return apart


def unpriced_warnings(
    inputs: Inputs, auction: Auction, arrs: Arrs, kind: str
) -> Iterator[RunWarning]:
    """Warn of the ARRs that are `not_for_sale`. `kind` is what the warning calls them."""
    unpriced_mw = arrs.mw[not_for_sale(inputs, auction, arrs)].sum()
    if not unpriced_mw:
        return
    text = f"{auction.name}: {unpriced_mw:,.1f} MW of {kind} have no price and are eliminated, "
    if auction.awarded:
        text += (
            "since no chain of its awards links their ends (III.C.3.2). That is out of "
            f"{arrs.mw.sum():,.1f} MW. Add ISO-NE's nodal prices to the result files to price them."
        )
    else:
        text += "since their ends are not connected throughout the auction's term (III.C.3.2)."
    yield RunWarning(text, mw=unpriced_mw)
