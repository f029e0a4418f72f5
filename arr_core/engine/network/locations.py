"""Buses, zones, hubs and named nodes as weighted sets of buses."""

from collections import Counter, defaultdict
from collections.abc import Iterable
from decimal import Context, Decimal, localcontext
from functools import cached_property

import numpy as np
import pandas as pd
from scipy import sparse

from arr_core.engine.arrays import Bools, Floats, Ints, name_order, sums_by
from arr_core.engine.network.grid import Grid
from arr_core.engine.rows import Rows, among, positions


class Locations:
    """Every location that a right can begin or end at, with its weight at each bus.

    `weights` is buses × locations, and each column adds to 1. The buses come first, in order.
    """

    def __init__(self, names: pd.Index, kinds: np.ndarray, weights: sparse.csc_array) -> None:
        self.names, self.kinds, self.weights = names, kinds, weights
        self._positions = {name: position for position, name in enumerate(names)}

    def index(self, names: Iterable[str]) -> Ints:
        """Return the positions of locations that are known to exist."""
        listed = names.tolist() if hasattr(names, "tolist") else names
        return np.fromiter(map(self._positions.__getitem__, listed), np.int64)

    def average(self, by_bus: Floats) -> Floats:
        """Return each location's weighted average of a value, or a row of values, by bus."""
        return self._by_location @ by_bus

    @cached_property
    def _by_location(self) -> sparse.csr_array:
        return self.weights.T

    def paths(self, rights: pd.DataFrame | Rows) -> sparse.csc_array:
        """Return a matrix of locations × rights, with +1 at each source and −1 at each sink."""
        return self.between(self.index(rights["source"]), self.index(rights["sink"]))

    def between(self, sources: Ints, sinks: Ints) -> sparse.csc_array:
        """Return the matrix of `paths` for sources and sinks that are given by position."""
        count, ends = len(sources), np.stack([sources, sinks], axis=1, dtype=np.int32)
        starts = np.arange(0, 2 * count + 1, 2, dtype=np.int32)
        entries = np.tile([1.0, -1.0], count), ends.ravel(), starts
        paths = sparse.csc_array(entries, shape=(len(self.names), count))
        paths.sum_duplicates()
        return paths

    def injection(self, rights: pd.DataFrame | Rows, column: str = "mw") -> Floats:
        """Return the net MW that a table of rights puts into each bus."""
        mw = np.asarray(rights[column], dtype=float)
        return self.net_mw(self.index(rights["source"]), mw, self.index(rights["sink"]), mw)

    def net_mw(self, sources: Ints, sent_mw: Floats, sinks: Ints, taken_mw: Floats) -> Floats:
        """Return the net MW into each bus, for MW sent and taken at locations by position."""
        count = len(self.names)
        return self.weights @ (sums_by(sources, sent_mw, count) - sums_by(sinks, taken_mw, count))

    def spread(self, names: Iterable[str], mw: Iterable[float]) -> Floats:
        """Return MW at named locations as MW at buses."""
        return self.weights @ sums_by(self.index(names), np.fromiter(mw, float), len(self.names))

    def between_islands(self, rights: pd.DataFrame | Rows, grid: Grid) -> Bools:
        """Return which paths would need power to pass from one of the grid's islands to another."""
        return self.crossing(rights, grid.island)

    def begins_among(self, rights: pd.DataFrame | Rows, buses: Bools) -> Bools:
        """Return which paths begin among `buses`, which must make up whole islands.

        A location's weight lies in one island, so it is either all among them or not at all.
        """
        return (self.average(buses.astype(float)) > 0.5)[self.index(rights["source"])]

    def crossing(self, rights: pd.DataFrame | Rows, island: Ints) -> Bools:
        """Return which paths cross between islands. `island` has a number for each bus."""
        if not island.any():
            return np.zeros(len(rights), dtype=bool)
        buses = np.arange(len(island))
        by_island = sparse.csr_array((np.ones(len(buses)), (island, buses)))
        imbalance = abs(by_island @ self.weights @ self.paths(rights)).sum(axis=0)
        return np.asarray(imbalance).ravel() > 1e-9


def members(buses: pd.DataFrame, load_mw: Floats, named: pd.DataFrame, island_rank: Ints) -> Rows:
    """Return the buses of each zone, hub and named node, by position and with their `size`.

    A location's `connected` buses are those in the main island, or else the next that it reaches.
    """
    # A zone that is one bus of the same name is already a location.
    zone = buses["zone"].to_numpy()
    zoned = np.flatnonzero((zone != "") & ~among(zone, buses["bus"].tolist()))
    location = np.r_[zone[zoned], named["location"].to_numpy()]
    bus = np.r_[zoned, positions(named["bus"], buses["bus"])]
    group = pd.factorize(location)[0]
    best = np.full(len(group), len(buses))
    np.minimum.at(best, group, island_rank[bus])
    size = np.r_[load_mw[zoned], named["weight"].to_numpy(float)]
    return Rows({"location": location, "bus": bus, "size": size}).assign(
        group=group, connected=island_rank[bus] == best[group]
    )


def weighted(buses: pd.DataFrame, named: pd.DataFrame, parts: Rows) -> Locations:
    """Return all the locations, from their `members`. Only connected buses get weight."""
    sizes = Counter(named["location"])
    zones = sorted(set(parts["location"]) - set(sizes), key=name_order)
    names = pd.Index([*buses["bus"], *zones, *sizes], dtype=object)
    kinds = ["bus"] * len(buses) + ["zone"] * len(zones)
    kinds += ["hub" if count > 1 else "node" for count in sizes.values()]
    parts = parts[parts["connected"]]
    group, size = parts["group"], parts["size"]
    # A zone with no load has no load weights, so its buses count equally.
    size = np.where(sums_by(group, size)[group] > 0, size, 1.0)
    own = np.arange(len(buses))
    cells = np.r_[own, parts["bus"]], np.r_[own, names.get_indexer(parts["location"])]
    weight = np.r_[np.ones(len(buses)), _shares(group.tolist(), size.tolist())]
    weights = sparse.csc_array((weight, cells), shape=(len(buses), len(names)))
    weights.eliminate_zeros()
    return Locations(names, np.array(kinds), weights)


def _shares(groups: list[int], sizes: list[float]) -> list[float]:
    """Return each size ÷ its group's total.

    The arithmetic is decimal, so that a zone whose load a scenario scales has exactly the weights
    that it had, and the auctions need not clear again.
    """
    with localcontext(Context(prec=50)):
        written = [Decimal(f"{size:.15g}") for size in sizes]
        totals: dict[int, Decimal] = defaultdict(Decimal)
        for group, size in zip(groups, written, strict=True):
            totals[group] += size
        return [float(size / totals[group]) for group, size in zip(groups, written, strict=True)]
