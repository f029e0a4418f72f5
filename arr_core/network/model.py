"""A study's network tables, and the grid and limits that they give for a term."""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
import pandas as pd

from arr_core.arrays import Floats
from arr_core.network.grid import Grid
from arr_core.network.limits import Limits
from arr_core.network.locations import Locations
from arr_core.network.topologies import Topology, topology
from arr_core.periods import Term, covering, for_month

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
    # By month. Copies share it, since they differ only in their branches and limits.
    _locations: dict[str, Locations] = field(default_factory=dict, repr=False)

    def during(self, term: Term | str) -> "Network":
        """The network with the planned outages and ratings that last the whole term."""
        if term not in self._during:
            self._during[term] = self._changed(term)
        return self._during[term]

    @cached_property
    def _during(self) -> dict[Term | str, "Network"]:
        return {}

    def _changed(self, term: Term | str) -> "Network":
        out = self.branches["branch"].isin(covering(self.planned_outages, term)["branch"])
        branches = _override(self.branches, covering(self.ratings, term), "branch")
        return replace(
            self,
            branches=branches.assign(in_service=branches["in_service"] & ~out),
            interfaces=_override(
                self.interfaces, covering(self.interface_limits, term), "interface"
            ),
        )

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
        outages = self.contingencies
        opened = pd.Index(self.branches["branch"]).get_indexer(outages["branch"])
        names = tuple(outages["contingency"])
        return Limits(self._topology.outages(names, opened), self.branches, self.interfaces)

    @cached_property
    def _topology(self) -> Topology:
        buses = pd.Index(self.buses["bus"])
        ends = (buses.get_indexer(self.branches[end]) for end in ("from_bus", "to_bus"))
        return topology(
            len(buses),
            next(ends),
            next(ends),
            self.susceptance(),
            buses.get_loc(self.reference_bus),
        )

    def load_mw(self, month: str) -> Floats:
        """Model load at each bus in a month."""
        loads = for_month(self.loads, month, ["bus"]).set_index("bus")["load_mw"]
        monthly = loads.reindex(self.buses["bus"]).to_numpy(float)
        return np.where(np.isnan(monthly), self.buses["load_mw"].to_numpy(float), monthly)

    def locations(self, month: str) -> Locations:
        """The locations, with zones weighted by that month's load."""
        if month not in self._locations:
            self._locations[month] = Locations(
                self.buses, self.load_mw(month), self.named_locations
            )
        return self._locations[month]


def _override(table: pd.DataFrame, changes: pd.DataFrame, key: str) -> pd.DataFrame:
    if changes.empty:
        return table
    table = table.copy()
    changed = table[key].isin(changes[key])
    columns = [column for column in changes if column.endswith("_mw")]
    values = changes.set_index(key).loc[table.loc[changed, key], columns]
    table.loc[changed, columns] = values.to_numpy()
    return table
