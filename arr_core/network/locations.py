"""Buses, zones, hubs and named nodes as weighted sets of buses."""

from collections import Counter, defaultdict
from collections.abc import Iterable
from decimal import Context, Decimal, localcontext
from functools import cached_property

import numpy as np
import pandas as pd
from scipy import sparse

from arr_core.arrays import Bools, Floats, Ints, name_order, sums_by
from arr_core.network.grid import Grid
from arr_core.rows import Rows, among


class Locations:
    """`weights` is buses × locations; each column adds to 1. The buses come first, in order."""

    def __init__(self, buses: pd.DataFrame, load_mw: Floats, named: pd.DataFrame) -> None:
        bus_names = buses["bus"].tolist()
        # A zone that is one bus of the same name is already a location.
        zone = buses["zone"].to_numpy()
        zoned = (zone != "") & ~among(zone, bus_names)
        zone, load = zone[zoned], load_mw[zoned]
        # A zone with no load has no load weights, so its buses count equally.
        group = pd.factorize(zone)[0]
        load = np.where(sums_by(group, load)[group] > 0, load, 1.0)
        zones = sorted(set(zone), key=name_order)
        sizes = Counter(named["location"])
        self.names = pd.Index([*bus_names, *zones, *sizes], dtype=object)
        self._positions = {name: position for position, name in enumerate(self.names)}
        self.kinds = np.array(
            ["bus"] * len(buses)
            + ["zone"] * len(zones)
            + ["hub" if n > 1 else "node" for n in sizes.values()]
        )
        rows = np.r_[np.arange(len(buses)), np.flatnonzero(zoned), self.index(named["bus"])]
        columns = self.index([*bus_names, *zone, *named["location"]])
        weight = np.r_[np.ones(len(buses)), load, named["weight"].to_numpy(float)]
        weight[len(buses) :] = _shares(
            columns[len(buses) :].tolist(), weight[len(buses) :].tolist()
        )
        self.weights = sparse.csc_array(
            (weight, (rows, columns)), shape=(len(buses), len(self.names))
        )
        self.weights.eliminate_zeros()

    def index(self, names: Iterable[str]) -> Ints:
        """Positions of locations that are known to exist."""
        listed = names.tolist() if hasattr(names, "tolist") else names
        return np.fromiter(map(self._positions.__getitem__, listed), np.int64)

    def average(self, by_bus: Floats) -> Floats:
        """Values by bus (buses, or buses × k) as each location's weighted average."""
        return self._by_location @ by_bus

    @cached_property
    def _by_location(self) -> sparse.csr_array:
        return self.weights.T

    def paths(self, rights: pd.DataFrame | Rows) -> sparse.csc_array:
        """Locations × rows of a table with `source` and `sink`: +1 at the one, −1 at the other."""
        count = len(rights)
        ends = np.r_[self.index(rights["source"]), self.index(rights["sink"])]
        return sparse.csc_array(
            (np.repeat([1.0, -1.0], count), (ends, np.tile(np.arange(count), 2))),
            shape=(len(self.names), count),
        )

    def injection(self, rights: pd.DataFrame | Rows, column: str = "mw") -> Floats:
        """Net MW into each bus from a table of rights."""
        mw = np.asarray(rights[column], dtype=float)
        return self.net_mw(self.index(rights["source"]), mw, self.index(rights["sink"]), mw)

    def net_mw(self, sources: Ints, sent_mw: Floats, sinks: Ints, taken_mw: Floats) -> Floats:
        """Net MW into each bus, from MW sent and taken at locations given by position."""
        count = len(self.names)
        return self.weights @ (sums_by(sources, sent_mw, count) - sums_by(sinks, taken_mw, count))

    def spread(self, names: Iterable[str], mw: Iterable[float]) -> Floats:
        """MW at locations, as MW at buses."""
        return self.weights @ sums_by(self.index(names), np.fromiter(mw, float), len(self.names))

    def between_islands(self, rights: pd.DataFrame | Rows, grid: Grid) -> Bools:
        """Which paths would need power to pass from one island to another."""
        if grid.island_count == 1:
            return np.zeros(len(rights), dtype=bool)
        buses = np.arange(grid.bus_count)
        by_island = sparse.csr_array((np.ones(len(buses)), (grid.island, buses)))
        imbalance = abs(by_island @ self.weights @ self.paths(rights)).sum(axis=0)
        return np.asarray(imbalance).ravel() > 1e-9


def _shares(groups: list[int], sizes: list[float]) -> list[float]:
    """Each size ÷ its group's total. In decimal, so that a zone's load, scaled as a scenario
    scales it, has exactly the weights that it had, and the auctions need not clear again."""
    with localcontext(Context(prec=50)):
        written = [Decimal(f"{size:.15g}") for size in sizes]
        totals: dict[int, Decimal] = defaultdict(Decimal)
        for group, size in zip(groups, written, strict=True):
            totals[group] += size
        return [float(size / totals[group]) for group, size in zip(groups, written, strict=True)]
