"""The Nodes at which load-share ARRs begin and end (III.C.2.2; III.C.6, Step 1)."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from arr_core.engine.arrays import Floats, name_a_few, sums_by
from arr_core.engine.money import round_usd
from arr_core.engine.run_warnings import RunWarning
from arr_core.isone.inputs.model import Inputs
from arr_core.isone.inputs.settings import Auction
from arr_core.isone.rules.prices import priced_nodes, published_prices


class Nodes:
    """An auction's Nodes: every bus, then each named node whose price is not that of its bus.

    `names` has their locations, and `bus` the position of each one's bus.
    """

    def __init__(self, inputs: Inputs, auction: Auction) -> None:
        buses = inputs.network.buses["bus"]
        separate = _separately_priced_nodes(inputs, auction)
        self._locations = inputs.locations
        self._separate = pd.Index(separate["location"])
        self.names = np.r_[buses.to_numpy(), self._separate.to_numpy()]
        self.bus = np.r_[np.arange(len(buses)), self._locations.index(separate["bus"])]

    def spread(self, locations: pd.Series, mw: pd.Series) -> Floats:
        """Return MW at any locations as MW at the Nodes."""
        position = self._separate.get_indexer(locations)
        is_separate = position >= 0
        at_buses = self._locations.spread(locations[~is_separate], mw[~is_separate])
        at_named_nodes = sums_by(
            position[is_separate], mw.to_numpy(float)[is_separate], len(self._separate)
        )
        return np.r_[at_buses, at_named_nodes]

    def from_buses(self, mw: Floats) -> Floats:
        """Return MW by bus as MW at the Nodes."""
        return np.r_[mw, np.zeros(len(self._separate))]

    def by_bus(self, mw: Floats) -> Floats:
        """Return MW at the Nodes as a sum for each bus."""
        return sums_by(self.bus, mw)

    def by_location(self, mw: Floats) -> Floats:
        """Return MW at the Nodes in the order of all the month's locations."""
        return sums_by(self._locations.index(self.names), mw, len(self._locations.names))

    def subtract(self, whole_mw: Floats, taken_mw: Floats) -> Floats:
        """Return what each Node has left. A shortfall comes off the rest of its bus pro rata."""
        left_mw = _at_least_zero(whole_mw - taken_mw)
        bus_left_mw = self.by_bus(left_mw)
        bus_net_mw = _at_least_zero(self.by_bus(whole_mw - taken_mw))
        share_kept = np.divide(
            bus_net_mw, bus_left_mw, out=np.zeros(len(bus_net_mw)), where=bus_left_mw > 0
        )
        return left_mw * share_kept[self.bus]


def _separately_priced_nodes(inputs: Inputs, auction: Auction) -> pd.DataFrame:
    """Return the `location` and `bus` of each named node priced apart from its bus."""
    if not auction.prices:
        return pd.DataFrame(columns=["location", "bus"], dtype=object)
    nodes = priced_nodes(inputs, auction)
    if nodes.empty:
        return nodes
    prices = published_prices(inputs, auction).set_index("location")
    other_price = round_usd(nodes["price"]) != nodes["bus"].map(prices["price"])
    other_group = nodes["group"] != nodes["bus"].map(prices["group"])
    return nodes[other_price | other_group]


def mean_price_warnings(
    inputs: Inputs, auction: Auction, used_mw: pd.Series
) -> Iterator[RunWarning]:
    """Warn of the buses whose price is a mean of differing prices.

    `used_mw` has the MW of the ARRs that begin or end at each Node, by name.
    """
    if not auction.prices:
        return
    nodes = priced_nodes(inputs, auction)
    if nodes.empty:
        return
    nodes = nodes[nodes["bus"].isin(used_mw.index[used_mw > 0])]
    nodes = nodes[~nodes["bus"].isin(inputs.prices[auction.name]["location"])]
    differing = nodes[nodes.groupby("bus")["price"].transform("nunique") > 1]
    buses = [
        f"{bus} ({used_mw[bus]:,.1f} MW; {name_a_few(rows['location'])})"
        for bus, rows in differing.groupby("bus")
    ]
    if buses:
        yield RunWarning(
            f"{auction.name}: these buses have no published price and their nodes' prices differ, "
            f"so ARRs at the bus itself take the mean: {name_a_few(buses)} (III.C.6, Step 1).",
            mw=used_mw[differing["bus"].unique()].sum(),
        )


def _at_least_zero(mw: Floats) -> Floats:
    return np.where(mw > 1e-9, mw, 0.0)
