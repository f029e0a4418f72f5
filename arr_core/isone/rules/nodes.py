"""The Nodes at which load-share ARRs begin and end (III.C.2.2; III.C.6, Step 1)."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from arr_core.engine.arrays import Floats, name_a_few, sums_by
from arr_core.engine.money import round_usd
from arr_core.isone.inputs.model import Inputs
from arr_core.isone.inputs.settings import Auction
from arr_core.isone.rules.prices import priced_nodes, published_prices


class Nodes:
    """Every bus, then each named node that an auction publishes at another price than its bus.

    `names` are their locations, and `bus` has the position of each one's bus.
    """

    def __init__(self, inputs: Inputs, auction: Auction) -> None:
        self._locations, buses = inputs.locations, inputs.network.buses["bus"]
        apart = pd.DataFrame(columns=["location", "bus"], dtype=object)
        if auction.prices and len(nodes := priced_nodes(inputs, auction)):
            prices = published_prices(inputs, auction).set_index("location")
            differs = round_usd(nodes["price"]) != nodes["bus"].map(prices["price"])
            apart = nodes[differs | (nodes["group"] != nodes["bus"].map(prices["group"]))]
        self._apart = pd.Index(apart["location"])
        self.names = np.r_[buses.to_numpy(), self._apart.to_numpy()]
        self.bus = np.r_[np.arange(len(buses)), self._locations.index(apart["bus"])]

    def spread(self, locations: pd.Series, mw: pd.Series) -> Floats:
        """MW at any locations, as MW at the Nodes."""
        own = self._apart.get_indexer(locations)
        at_buses = self._locations.spread(locations[own < 0], mw[own < 0])
        at_nodes = sums_by(own[own >= 0], mw.to_numpy(float)[own >= 0], len(self._apart))
        return np.r_[at_buses, at_nodes]

    def at_buses(self, mw: Floats) -> Floats:
        """MW by bus, as MW at the Nodes."""
        return np.r_[mw, np.zeros(len(self._apart))]

    def by_bus(self, mw: Floats) -> Floats:
        """MW at the Nodes, summed for each bus."""
        return sums_by(self.bus, mw)

    def by_location(self, mw: Floats) -> Floats:
        """MW at the Nodes, in the order of all the month's locations."""
        return sums_by(self._locations.index(self.names), mw, len(self._locations.names))

    def less(self, whole_mw: Floats, taken_mw: Floats) -> Floats:
        """What each Node has left. MW that it cannot give come off the rest of its bus pro rata."""
        left_mw = _at_least_zero(whole_mw - taken_mw)
        found_mw = self.by_bus(left_mw)
        due_mw = _at_least_zero(self.by_bus(whole_mw - taken_mw))
        kept = np.divide(due_mw, found_mw, out=np.zeros(len(due_mw)), where=found_mw > 0)
        return left_mw * kept[self.bus]


def unpriced_bus_warnings(inputs: Inputs, auction: Auction, used_mw: pd.Series) -> Iterator[str]:
    """Of buses whose price had to be a mean. `used_mw` has the MW of ARRs that end at each name."""
    if not auction.prices:
        return
    nodes = priced_nodes(inputs, auction)
    nodes = nodes[nodes["bus"].isin(used_mw.index[used_mw > 0])]
    nodes = nodes[~nodes["bus"].isin(inputs.prices[auction.name]["location"])]
    differing = nodes[nodes.groupby("bus")["price"].transform("nunique") > 1]
    found = [
        f"{bus} ({used_mw[bus]:,.1f} MW; {name_a_few(own['location'])})"
        for bus, own in differing.groupby("bus")
    ]
    if found:
        yield (
            f"{auction.name}: these buses have no published price and their nodes' prices differ, "
            f"so ARRs at the bus itself take the mean: {name_a_few(found)} (III.C.6, Step 1)."
        )


def _at_least_zero(mw: Floats) -> Floats:
    return np.where(mw > 1e-9, mw, 0.0)
