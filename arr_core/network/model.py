"""A study's network tables, and the grid and limits that they give for a term."""

from collections.abc import Iterable
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from arr_core.arrays import Floats
from arr_core.network.grid import Grid
from arr_core.network.limits import Limits
from arr_core.network.locations import Locations
from arr_core.network.topologies import Topology, topology
from arr_core.periods import Term, covering
from arr_core.rows import Rows, among, positions

# A branch with no reactance (a switch or a bus tie) keeps its own flow and rating this way.
ZERO_REACTANCE_PU = 1e-5


@dataclass(frozen=True, eq=False)
class Network:
    """Checked tables, in name order. `docs/data.md` gives their columns."""

    buses: pd.DataFrame
    branches: pd.DataFrame
    contingencies: pd.DataFrame
    interfaces: pd.DataFrame
    named_locations: pd.DataFrame
    planned_outages: pd.DataFrame
    ratings: pd.DataFrame
    interface_limits: pd.DataFrame
    loads: pd.DataFrame
    reference_bus: str
    # By month and by loads. Copies share it, since they differ only in their branches and limits.
    _locations: dict[str | bytes, Locations] = field(default_factory=dict, repr=False)

    def during(self, term: Term | str, limits_in: str | None = None) -> "Network":
        """The network with the planned outages and ratings that last the whole term, or with the
        ratings of the month `limits_in`. Terms with the same changes share one network."""
        terms = term, limits_in or term, limits_in or term
        changes = [covering(*pair) for pair in zip(self._dated, terms, strict=True)]
        key = tuple(rows["row"].tobytes() for rows in changes)
        if key not in self._during:
            outages, ratings, interface_limits = changes
            branches = _override(self.branches, ratings, "branch")
            if len(outages):
                out = among(branches["branch"], outages["branch"])
                branches = branches.assign(in_service=branches["in_service"] & ~out)
            interfaces = _override(self.interfaces, interface_limits, "interface")
            self._during[key] = replace(self, branches=branches, interfaces=interfaces)
        return self._during[key]

    @cached_property
    def _dated(self) -> list[Rows]:
        tables = self.planned_outages, self.ratings, self.interface_limits
        return [Rows.of(table).assign(row=np.arange(len(table))) for table in tables]

    @cached_property
    def _during(self) -> dict[object, "Network"]:
        return {}

    def susceptance(self) -> Floats:
        """1 ÷ (reactance × tap) for each branch, and 0 for one out of service."""
        reactance = self.branches["reactance_pu"].to_numpy(float)
        reactance = np.where(reactance == 0, ZERO_REACTANCE_PU, reactance)
        closed = self.branches["in_service"].to_numpy(bool)
        return closed / (reactance * self.branches["tap"].to_numpy(float))

    def grid(self) -> Grid:
        return self._topology.grid

    def limits(self) -> Limits:
        """The constraints of the tables as they stand; call `during` first for a term."""
        return self._limits

    @cached_property
    def _limits(self) -> Limits:
        outages = self.contingencies
        opened = positions(outages["branch"], self.branches["branch"])
        names = tuple(outages["contingency"].tolist())
        return Limits(self._topology.outages(names, opened), self.branches, self.interfaces)

    @cached_property
    def _topology(self) -> Topology:
        buses = self.buses["bus"]
        first, second = (positions(self.branches[end], buses) for end in ("from_bus", "to_bus"))
        reference = buses.tolist().index(self.reference_bus)
        return topology(len(buses), first, second, self.susceptance(), reference)

    def load_mw(self, month: str) -> Floats:
        """Model load at each bus in a month."""
        load_mw = self.buses["load_mw"].to_numpy(float, copy=True)
        loads = Rows.of(self.loads)
        # A row of the month comes after, and so replaces, one that serves every month.
        for when in ("", month):
            rows = loads[loads["month"] == when]
            load_mw[positions(rows["bus"], self.buses["bus"])] = rows["load_mw"]
        return load_mw

    def locations(self, month: str) -> Locations:
        """The locations, with zones weighted by that month's load. Like months share them."""
        if month not in self._locations:
            load_mw = self.load_mw(month)
            if (key := load_mw.tobytes()) not in self._locations:
                self._locations[key] = Locations(self.buses, load_mw, self.named_locations)
            self._locations[month] = self._locations[key]
        return self._locations[month]

    def without_load(self, months: Iterable[str]) -> list[Any]:
        """All that bears on an auction: load only weights zones, here in the months given."""
        tables = {f.name: getattr(self, f.name) for f in fields(self) if f.name != "_locations"}
        tables |= {"buses": self.buses.drop(columns="load_mw"), "loads": None}
        each = list(map(self.locations, months))
        distinct = list(dict.fromkeys(each))
        weights = [(own.weights.data, own.weights.indices) for own in distinct]
        return [tables, weights, list(map(distinct.index, each))]


def _override(table: pd.DataFrame, changes: Rows, key: str) -> pd.DataFrame:
    if not len(changes):
        return table
    at = positions(table[key], changes[key])
    columns = [name for name in table if name.endswith("_mw") and name in changes]
    return table.assign(**{c: np.where(at < 0, table[c], changes[c][at]) for c in columns})
