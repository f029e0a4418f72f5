"""What is in service, what is connected and what each outage opens, for the independent checks.

Each rule here is written a second time, apart from `arr_core.engine.network`.
"""

from collections import Counter
from collections.abc import Iterable, Iterator
from functools import cached_property

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from arr_core.engine.arrays import Bools, Ints, name_order
from arr_core.engine.network.limits import BASE_CASE
from arr_core.engine.network.locations import Locations
from arr_core.engine.network.model import LEAST_REACTANCE_PU, ZERO_REACTANCE_PU, Network
from arr_core.engine.periods import Term
from arr_core.engine.rows import Rows

# One search of the whole graph serves this many contingencies.
_BATCH = 32


def dated_tables(network: Network, term: Term | str | None, month: str | None) -> tuple[Rows, Rows]:
    """The branches and interfaces, with a term's planned outages and a month's limits."""
    branches, interfaces = Rows.of(network.branches), Rows.of(network.interfaces)
    given = branches["reactance_pu"].astype(float)
    counted = np.where(abs(given) >= LEAST_REACTANCE_PU, given, ZERO_REACTANCE_PU)
    branches = branches.assign(reactance_pu=counted)
    if term is None:
        return branches, interfaces
    whole = [term] if isinstance(term, str) else term.months
    months = [month] if month else whole
    lasting = months if network.part_term_outages == "counted" else whole
    planned = Rows.of(network.planned_outages).records()
    out = {(row.branch, m) for row in planned for m in lasting if row.start <= m <= row.end}
    months_out = Counter(branch for branch, _ in out)
    back = np.array([months_out[name] < len(lasting) for name in branches["branch"]])

    def replaced(table: Rows, dated: pd.DataFrame, key: str, *columns: str) -> Rows:
        rows = Rows.of(dated).records()
        new = {getattr(r, key): r for r in rows if r.start <= months[0] and months[-1] <= r.end}
        for column in columns if new else ():
            pairs = zip(table[key], table[column], strict=True)
            values = [getattr(new[name], column) if name in new else mw for name, mw in pairs]
            table = table.assign(**{column: np.array(values, dtype=float)})
        return table

    branches = branches.assign(in_service=branches["in_service"] & back)
    return (
        replaced(branches, network.ratings, "branch", "normal_mw", "emergency_mw"),
        replaced(interfaces, network.interface_limits, "interface", "limit_mw", "reverse_limit_mw"),
    )


class Wiring:
    """The network as a graph. `ends` is 2 × branches, and `island` numbers each bus's."""

    def __init__(self, network: Network, branches: Rows) -> None:
        self._network, self._branches = network, branches
        self.buses, self.names = pd.Index(network.buses["bus"]), pd.Index(branches["branch"])
        self.reference = self.buses.get_loc(network.reference_bus)
        self.ends = np.array([self.buses.get_indexer(branches[c]) for c in ("from_bus", "to_bus")])
        self._closed = branches["in_service"].astype(bool)
        self.island = self._pieces([])

    @cached_property
    def rank(self) -> dict[int, int]:
        """Each island's place by its number of buses. The reference bus's wins a tie."""
        island = self.island.tolist()
        bus_count = Counter(island)  # in the order of each island's first bus
        ranked = sorted(bus_count, key=lambda i: (-bus_count[i], i != island[self.reference]))
        return {number: place for place, number in enumerate(ranked)}

    @cached_property
    def stranded(self) -> Bools:
        """The buses outside the largest piece that is left of their island as given."""
        given = self.island if self._network.given_island is None else self._network.given_island
        place = pd.Series(self.island).map(self.rank)
        return (place != place.groupby(given).transform("min")).to_numpy()

    @cached_property
    def held(self) -> Bools:
        """The phase shifters that hold their flow: not those that a bus needs, nor their twins."""
        held = np.zeros(len(self.names), dtype=bool)
        if self._network.phase_shifters == "hold":
            shifters = np.flatnonzero(self._closed & self._branches["phase_shifter"]).tolist()
            [needed] = self._needed([shifters])
            free = [set(self.ends[:, branch]) for branch in needed]
            held[[b for b in shifters if set(self.ends[:, b]) not in free]] = True
        return held

    @cached_property
    def outages(self) -> dict[str, tuple[list[int], list[int]]]:
        """For each contingency, the branches that open and those that have to stay closed."""
        table, listed = self._network.contingencies, dict[str, list[int]]()
        positions = self.names.get_indexer(table["branch"]).tolist()
        for name, branch in zip(table["contingency"], positions, strict=True):
            listed.setdefault(name, []).extend([branch] if self._closed[branch] else [])
        groups = list(listed.values())
        batches = (groups[first : first + _BATCH] for first in range(0, len(groups), _BATCH))
        kept = (needed for batch in batches for needed in self._needed(batch))
        return {
            name: ([branch for branch in group if branch not in needed], needed)
            for name, group, needed in zip(listed, groups, kept, strict=True)
        }

    def opened(self) -> Iterator[tuple[str, Ints]]:
        """The base case and each contingency that opens a branch."""
        tested = [name for name, (opened, _) in self.outages.items() if opened]
        return ((case, self.opened_in(case)) for case in [BASE_CASE, *tested])

    def opened_in(self, case: str) -> Ints:
        if case == BASE_CASE:
            return np.zeros(0, dtype=np.int64)
        if case not in self.outages:  # a run of 0.1.0 took out a transformer's windings singly
            return np.array([self.names.get_loc(case.removeprefix("loss of "))])
        return np.array(self.outages[case][0], dtype=np.int64)

    def _needed(self, groups: list[list[int]]) -> Iterator[list[int]]:
        """For each group alone: open it, then close again each branch that joins two pieces."""
        from scipy.cluster.hierarchy import DisjointSet

        every = sorted({branch for group in groups for branch in group})
        joins = dict(zip(every, self._pieces(every)[self.ends[:, every]].T.tolist(), strict=True))
        joins = {branch: pair for branch, pair in joins.items() if pair[0] != pair[1]}
        for group in groups:
            own = sorted(joins.keys() & group, key=self._preference)
            if own:
                pieces = DisjointSet(piece for pair in joins.values() for piece in pair)
                for branch in joins.keys() - own:
                    pieces.merge(*joins[branch])
            yield [branch for branch in own if pieces.merge(*joins[branch])]

    def _preference(self, branch: int) -> tuple[float, str]:
        return abs(self._branches["reactance_pu"][branch]), name_order(self.names[branch])

    def _pieces(self, opened: list[int]) -> Ints:
        closed = self._closed.copy()
        closed[opened] = False
        start, end = self.ends[:, closed]
        links = sparse.coo_array((np.ones(len(start)), (start, end)), shape=(len(self.buses),) * 2)
        return connected_components(links, directed=False)[1]


def own_locations(network: Network, wiring: Wiring, month: str) -> Locations:
    """Each zone and hub, weighted over its buses in the largest island that it reaches."""
    buses, loads = Rows.of(network.buses), Rows.of(network.loads)
    load_mw = dict(zip(buses["bus"], buses["load_mw"], strict=True))
    for when in ("", month):
        load_mw |= {row.bus: row.load_mw for row in loads[loads["month"] == when].records()}
    zones = sorted(set(buses["zone"]) - {"", *buses["bus"]}, key=name_order)
    sizes = {z: {bus: load_mw[bus] for bus in buses["bus"][buses["zone"] == z]} for z in zones}
    for row in Rows.of(network.named_locations).records():
        sizes.setdefault(row.location, {})[row.bus] = row.weight
    kinds = ["zone" if n in zones else "hub" if len(sizes[n]) > 1 else "node" for n in sizes]

    count, at = len(buses), {bus: position for position, bus in enumerate(buses["bus"])}
    island = wiring.island.tolist()
    cells = [(1.0, bus, bus) for bus in range(count)]
    for column, size in enumerate(sizes.values(), count):
        home = min((island[at[bus]] for bus in size), key=wiring.rank.__getitem__)
        inside = {at[bus]: mw for bus, mw in size.items() if island[at[bus]] == home}
        cells += [(share, bus, column) for bus, share in _shares(inside) if share]
    values, *where = zip(*cells, strict=True)
    weights = sparse.csc_array((values, tuple(where)), shape=(count, count + len(sizes)))
    names = pd.Index([*buses["bus"], *sizes], dtype=object)
    return Locations(names, np.array(["bus"] * count + kinds), weights)


def _shares(sizes: dict[int, float]) -> Iterable[tuple[int, float]]:
    total = sum(sizes.values())
    return ((bus, size / total if total else 1 / len(sizes)) for bus, size in sizes.items())
