"""Factors are worked out once in a process for each topology, whichever study asks for them."""

import numpy as np

from arr_core.engine.arrays import Floats, Ints
from arr_core.engine.network.grid import Grid
from arr_core.engine.network.outages import Outages

# The oldest topologies go once there are this many, or this many buses in all.
_MOST_KEPT = 64
_MOST_BUSES = 25_000


class Topology:
    """A grid, and the outage factors of the contingencies that were last asked for."""

    def __init__(self, grid: Grid) -> None:
        self.grid = grid
        self._latest: tuple[object, Outages] | None = None

    def outages(self, names: tuple[str, ...], opened: Ints, keep_order: Ints) -> Outages:
        """Return the contingencies' factors. `names` and `opened` have one entry per branch."""
        key = names, opened.tobytes(), keep_order.tobytes()
        if self._latest is None or self._latest[0] != key:
            groups: dict[str, list[int]] = {}
            for name, branch in zip(names, opened.tolist(), strict=True):
                groups.setdefault(name, []).append(branch)
            contingencies = {name: np.array(group) for name, group in groups.items()}
            self._latest = key, Outages(self.grid, contingencies, keep_order)
        return self._latest[1]


_kept: dict[object, Topology] = {}


def topology(
    bus_count: int, from_bus: Ints, to_bus: Ints, susceptance: Floats, reference: int
) -> Topology:
    """Return the topology of these branches, which is made only if it is not already kept."""
    key = bus_count, from_bus.tobytes(), to_bus.tobytes(), susceptance.tobytes(), reference
    found = _kept.pop(key, None)
    if found is None:
        found = Topology(Grid(bus_count, from_bus, to_bus, susceptance, reference))
    _kept[key] = found  # last, as the newest
    while _too_many_kept():
        oldest = next(iter(_kept))
        del _kept[oldest]
    return found


def _too_many_kept() -> bool:
    bus_count = sum(kept.grid.bus_count for kept in _kept.values())
    return len(_kept) > 2 and (len(_kept) > _MOST_KEPT or bus_count > _MOST_BUSES)


def forget() -> None:
    """Drop every kept topology, so that work can be measured from a cold start."""
    _kept.clear()
