"""Buses, zones, hubs and named nodes as weighted sets of buses."""

from collections.abc import Iterable

import numpy as np
import pandas as pd
from scipy import sparse

from arr_core.arrays import Bools, Floats, Ints, name_order
from arr_core.network.grid import Grid


class Locations:
    """`weights` is buses × locations; each column adds to 1. The buses come first, in order."""

    def __init__(self, buses: pd.DataFrame, load_mw: Floats, named: pd.DataFrame) -> None:
        bus_names = pd.Index(buses["bus"])
        # A zone that is one bus of the same name is already a location.
        zoned = ((buses["zone"] != "") & ~buses["zone"].isin(bus_names)).to_numpy()
        zone = buses["zone"].to_numpy()[zoned]
        load = pd.Series(load_mw[zoned])
        # A zone with no load has no load weights, so its buses count equally.
        load = load.where(load.groupby(zone).transform("sum") > 0, 1.0)
        zones = sorted(set(zone), key=name_order)
        sizes = named.groupby("location", sort=False).size()
        self.names = pd.Index([*bus_names, *zones, *sizes.index], dtype=object)
        self.kinds = np.array(
            ["bus"] * len(buses)
            + ["zone"] * len(zones)
            + ["hub" if n > 1 else "node" for n in sizes]
        )
        rows = np.r_[
            np.arange(len(buses)), np.flatnonzero(zoned), bus_names.get_indexer(named["bus"])
        ]
        columns = self.index([*bus_names, *zone, *named["location"]])
        weight = np.r_[np.ones(len(buses)), load, named["weight"].to_numpy(float)]
        weight /= np.bincount(columns, weight)[columns]
        self.weights = sparse.csc_array(
            (weight, (rows, columns)), shape=(len(buses), len(self.names))
        )
        self.weights.eliminate_zeros()

    def index(self, names: Iterable[str]) -> Ints:
        """Positions of locations that are known to exist."""
        names = list(names)
        positions = self.names.get_indexer(pd.Index(names, dtype=object))
        if (positions < 0).any():
            raise KeyError(names[int(positions.argmin())])
        return positions.astype(np.int64)

    def paths(self, rights: pd.DataFrame) -> sparse.csc_array:
        """Locations × rows of a table with `source` and `sink`: +1 at the one, −1 at the other."""
        count = len(rights)
        ends = np.r_[self.index(rights["source"]), self.index(rights["sink"])]
        return sparse.csc_array(
            (np.repeat([1.0, -1.0], count), (ends, np.tile(np.arange(count), 2))),
            shape=(len(self.names), count),
        )

    def injection(self, rights: pd.DataFrame, column: str = "mw") -> Floats:
        """Net MW into each bus from a table of rights."""
        return self.weights @ (self.paths(rights) @ rights[column].to_numpy(float))

    def spread(self, names: Iterable[str], mw: Iterable[float]) -> Floats:
        """MW at locations, as MW at buses."""
        return self.weights[:, self.index(names)] @ np.fromiter(mw, dtype=float)

    def between_islands(self, rights: pd.DataFrame, grid: Grid) -> Bools:
        """Which paths would need power to pass from one island to another."""
        if grid.island_count == 1:
            return np.zeros(len(rights), dtype=bool)
        buses = np.arange(grid.bus_count)
        by_island = sparse.csr_array((np.ones(len(buses)), (grid.island, buses)))
        imbalance = abs(by_island @ self.weights @ self.paths(rights)).sum(axis=0)
        return np.asarray(imbalance).ravel() > 1e-9
