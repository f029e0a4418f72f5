"""What an auction pays for each ARR's path (III.C.3.2, Step 3(a); III.C.6, Step 1)."""

import numpy as np
import pandas as pd

from arr_core.engine.arrays import Bools, Floats, some
from arr_core.engine.errors import InputError, Problem
from arr_core.engine.money import round_usd
from arr_core.isone.inputs.model import Inputs
from arr_core.isone.inputs.settings import Auction
from arr_core.isone.rules.arrs import Arrs


def published_prices(inputs: Inputs, auction: Auction) -> pd.DataFrame:
    """As published. A bus with none takes the mean of its named nodes' prices, and any other
    location with none that of its buses."""
    locations = inputs.term_networks(auction)[0].locations(auction.start)
    given = inputs.prices[auction.name].set_index("location")["price"]
    of_nodes = priced_nodes(inputs, auction).groupby("bus")["price"].mean()
    prices = given.combine_first(of_nodes).reindex(locations.names).to_numpy(float)
    at_buses = prices[locations.kinds == "bus"]
    prices = np.where(np.isnan(prices), locations.average(at_buses), prices)
    table = pd.DataFrame({"location": locations.names, "kind": locations.kinds, "price": prices})
    table = table.dropna()
    return table.assign(auction=auction.name, price=round_usd(table["price"]), unique=True)


def priced_nodes(inputs: Inputs, auction: Auction) -> pd.DataFrame:
    """The named nodes that have a published price: `location`, `bus` and `price`."""
    given = inputs.prices[auction.name].set_index("location")["price"]
    nodes = inputs.network.named_locations.drop_duplicates("location", keep=False)
    nodes = nodes.loc[nodes["location"].isin(given.index), ["location", "bus"]]
    return nodes.assign(price=nodes["location"].map(given).astype(float))


def path_prices(inputs: Inputs, auction: Auction, prices: pd.DataFrame, arrs: Arrs) -> Floats:
    """Sink price less source price, in whole cents. `prices` may have other auctions' rows."""
    own, names = prices[prices["auction"].to_numpy() == auction.name], arrs.locations.names
    price = np.full(len(names), np.nan)
    price[arrs.locations.index(own["location"])] = own["price"]
    ends = np.union1d(arrs.sources, arrs.sinks)
    if len(absent := names[ends[np.isnan(price[ends])]]):
        cause = f"'{auction.name}' has no price for {some(absent)}, where ARRs begin or end"
        raise InputError(Problem(inputs.file_of("prices", auction.name), cause, column="location"))
    differences = np.round(price[arrs.sinks] - price[arrs.sources, None], 2)
    differences[not_for_sale(inputs, auction, arrs)] = 0.0
    return differences


def not_for_sale(inputs: Inputs, auction: Auction, arrs: Arrs) -> Bools:
    """The ARRs whose ends the auction's own network did not join throughout its term.

    No FTR on such a path could be sold. The gap between two islands' prices is no price: it
    depends on the reference bus.
    """
    apart = np.zeros(arrs.mw.shape, dtype=bool)
    for network in inputs.term_networks(auction) if auction.bids else ():
        if (grid := network.grid()).island_count > 1:
            island = network.locations(auction.start).average(grid.island.astype(float)).round()
            apart |= island[arrs.sources, None] != island[arrs.sinks]
    return apart
