"""What an auction pays for each ARR's path (III.C.3.2, Step 3(a); III.C.6, Step 1)."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from arr_core.engine.arrays import Bools, Floats, name_a_few
from arr_core.engine.errors import InputError, Problem
from arr_core.engine.money import round_usd
from arr_core.isone.inputs.model import Inputs
from arr_core.isone.inputs.settings import Auction
from arr_core.isone.rules.arrs import Arrs


def published_prices(inputs: Inputs, auction: Auction) -> pd.DataFrame:
    """As published. A bus with none takes the mean of its named nodes' prices, and any other
    location with none that of its buses.

    Prices from an award file compare only within a `group`, so no mean mixes two.
    """
    locations = inputs.term_networks(auction)[0].locations(auction.start)
    nodes = priced_nodes(inputs, auction)
    nodes = nodes[nodes["group"] == nodes.groupby("bus")["group"].transform("min")]
    of_nodes = nodes.groupby("bus")[["price", "group"]].mean()
    given = _given(inputs, auction).combine_first(of_nodes).reindex(locations.names)
    price, group = given["price"].to_numpy(float), given["group"].to_numpy(float)
    is_bus = locations.kinds == "bus"
    mean_group = locations.average(group[is_bus])
    one_group = locations.average(group[is_bus] ** 2) - mean_group**2 < 1e-9
    mean_price = np.where(one_group, locations.average(price[is_bus]), np.nan)
    table = pd.DataFrame(
        {
            "location": locations.names,
            "kind": locations.kinds,
            "price": np.where(np.isnan(price), mean_price, price),
            "group": np.where(np.isnan(price), mean_group.round(), group),
        }
    ).dropna()
    # Outside the largest group, any other level would serve as well.
    unique = table["group"] == 1
    return table.assign(auction=auction.name, price=round_usd(table["price"]), unique=unique)


def priced_nodes(inputs: Inputs, auction: Auction) -> pd.DataFrame:
    """The named nodes that have a published price: `location`, `bus`, `price` and `group`."""
    given = _given(inputs, auction)
    nodes = inputs.network.named_locations.drop_duplicates("location", keep=False)
    nodes = nodes.loc[nodes["location"].isin(given.index), ["location", "bus"]]
    return nodes.assign(
        **{name: nodes["location"].map(given[name]).astype(float) for name in given}
    )


def _given(inputs: Inputs, auction: Auction) -> pd.DataFrame:
    """By location, its `price` and `group`. Typed prices are all in one."""
    rows = inputs.prices[auction.name].set_index("location")
    return (rows if auction.awarded else rows.assign(group=1))[["price", "group"]].astype(float)


def path_prices(inputs: Inputs, auction: Auction, prices: pd.DataFrame, arrs: Arrs) -> Floats:
    """Sink price less source price, in whole cents. `prices` may have other auctions' rows."""
    own, names = prices[prices["auction"].to_numpy() == auction.name], arrs.locations.names
    price = np.full(len(names), np.nan)
    price[arrs.locations.index(own["location"])] = own["price"]
    ends = np.union1d(arrs.sources, arrs.sinks)
    absent = names[ends[np.isnan(price[ends])]]
    if len(absent) and not auction.awarded:
        cause = f"'{auction.name}' has no price for {name_a_few(absent)}, where ARRs begin or end"
        raise InputError(Problem(inputs.file_of("prices", auction.name), cause, column="location"))
    differences = np.round(price[arrs.sinks] - price[arrs.sources, None], 2)
    differences[not_for_sale(inputs, auction, arrs)] = 0.0
    return differences


def not_for_sale(inputs: Inputs, auction: Auction, arrs: Arrs) -> Bools:
    """The ARRs whose ends the auction's own network did not join throughout its term.

    No FTR on such a path could be sold. The gap between two islands' prices is no price: it
    depends on the reference bus. In an award file, they are the ARRs whose ends are not linked.
    """
    if auction.awarded:
        groups = published_prices(inputs, auction).set_index("location")["group"]
        group = groups.reindex(arrs.locations.names).to_numpy()
        return group[arrs.sources, None] != group[arrs.sinks]
    apart = np.zeros(arrs.mw.shape, dtype=bool)
    for network in inputs.term_networks(auction) if auction.bids else ():
        if (grid := network.grid()).island_count > 1:
            island = network.locations(auction.start).average(grid.island.astype(float)).round()
            apart |= island[arrs.sources, None] != island[arrs.sinks]
    return apart


def unpriced_warnings(inputs: Inputs, auction: Auction, arrs: Arrs, what: str) -> Iterator[str]:
    """The MW of the ARRs that are `not_for_sale`. `what` says which kind they are."""
    unpriced_mw = arrs.mw[not_for_sale(inputs, auction, arrs)].sum()
    cause = "their ends are not connected throughout the auction's term"
    if auction.awarded:
        cause = f"no chain of its awards links their ends. All {what} have {arrs.mw.sum():,.1f} MW"
    if unpriced_mw:
        yield (
            f"{auction.name}: {unpriced_mw:,.1f} MW of {what} have no price and are eliminated, "
            f"since {cause} (III.C.3.2)."
        )
