"""What is in service, what is connected and what each outage opens, for the independent checks.

Each rule here is written a second time, apart from `arr_core.engine.network`.
"""

from collections import Counter
from collections.abc import Iterator
from functools import cached_property

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from arr_core.engine.arrays import Bools, Ints, name_order, records
from arr_core.engine.network.limits import BASE_CASE
from arr_core.engine.network.locations import Locations
from arr_core.engine.network.model import LEAST_REACTANCE_PU, ZERO_REACTANCE_PU, Network
from arr_core.engine.periods import Term
from arr_core.engine.rows import Rows, positions

# One search of the whole graph serves this many contingencies.
_BATCH = 32


def dated_tables(network: Network, term: Term | str | None, month: str | None) -> tuple[Rows, Rows]:
    """Return the branches and interfaces, with a term's planned outages and a month's limits.

    With no `month`, the limits are those that hold for the whole term. With no `term`, nothing
    that is dated applies.
    """
    branches, interfaces = Rows.of(network.branches), Rows.of(network.interfaces)
    given_pu = branches["reactance_pu"].astype(float)
    counted_pu = np.where(abs(given_pu) >= LEAST_REACTANCE_PU, given_pu, ZERO_REACTANCE_PU)
    branches = branches.assign(reactance_pu=counted_pu)
    if term is None:
        return branches, interfaces

    term_months = [term] if isinstance(term, str) else term.months
    months = [month] if month else term_months
    outage_months = months if network.part_term_outages == "counted" else term_months
    out = _out_throughout(network, outage_months)
    is_out = np.array([name in out for name in branches["branch"]], dtype=bool)
    branches = branches.assign(in_service=branches["in_service"] & ~is_out)

    ratings = ["normal_mw", "emergency_mw"]
    limits = ["limit_mw", "reverse_limit_mw"]
    return (
        _with_dated_limits(branches, network.ratings, "branch", ratings, months),
        _with_dated_limits(interfaces, network.interface_limits, "interface", limits, months),
    )


def _out_throughout(network: Network, months: list[str]) -> set[str]:
    """Return the branches that have a planned outage in every one of these months."""
    months_out: dict[str, set[str]] = {}
    for outage in records(network.planned_outages):
        covered = [month for month in months if outage.start <= month <= outage.end]
        months_out.setdefault(outage.branch, set()).update(covered)
    return {branch for branch, covered in months_out.items() if len(covered) == len(months)}


def _with_dated_limits(
    table: Rows, dated: pd.DataFrame, key: str, columns: list[str], months: list[str]
) -> Rows:
    """Return the table with the `columns` of each dated row that covers all of the months."""
    if dated.empty:
        return table
    rows = Rows.of(dated)
    in_force = rows[(rows["start"] <= months[0]) & (rows["end"] >= months[-1])]
    for column in columns:
        dated_mw = dict(zip(in_force[key], in_force[column], strict=True))
        given = zip(table[key], table[column], strict=True)
        limit_mw = [dated_mw.get(name, given_mw) for name, given_mw in given]
        table = table.assign(**{column: np.array(limit_mw, dtype=float)})
    return table


class Wiring:
    """The network as a graph.

    `names` has the branches, `ends` their buses' positions (2 × branches), and `island` the number
    of each bus's island.
    """

    def __init__(self, network: Network, branches: Rows) -> None:
        self._network = network
        self._branches = branches
        self._closed = branches["in_service"].astype(bool)
        self.buses = pd.Index(network.buses["bus"], dtype=object)
        self.names = pd.Index(branches["branch"], dtype=object)
        self.reference = self.buses.get_loc(network.reference_bus)
        from_bus = positions(branches["from_bus"], self.buses)
        to_bus = positions(branches["to_bus"], self.buses)
        self.ends = np.array([from_bus, to_bus])
        self.island = self._islands_without([])

    @cached_property
    def rank(self) -> dict[int, int]:
        """Rank the islands from the most buses to the fewest. The reference bus's wins a tie."""
        bus_count = Counter(self.island.tolist())  # in the order of each island's first bus
        reference_island = int(self.island[self.reference])
        ranked = sorted(
            bus_count, key=lambda island: (-bus_count[island], island != reference_island)
        )
        return {island: place for place, island in enumerate(ranked)}

    @cached_property
    def stranded(self) -> Bools:
        """Mark the buses outside the largest piece that is left of their island as given."""
        given_island = self._network.given_island
        if given_island is None:
            given_island = self.island
        place = pd.Series([self.rank[island] for island in self.island.tolist()])
        return (place != place.groupby(given_island).transform("min")).to_numpy()

    @cached_property
    def held(self) -> Bools:
        """Mark the phase shifters that hold their flow.

        One that a bus needs to stay connected cannot hold it, nor can one in parallel with that.
        """
        held = np.zeros(len(self.names), dtype=bool)
        shifters = np.flatnonzero(self._closed & self._branches["phase_shifter"]).tolist()
        if self._network.phase_shifters != "hold" or not shifters:
            return held
        [needed] = self._needed([shifters])
        needed_ends = [set(self.ends[:, branch]) for branch in needed]
        for shifter in shifters:
            held[shifter] = set(self.ends[:, shifter]) not in needed_ends
        return held

    @cached_property
    def outages(self) -> dict[str, tuple[list[int], list[int]]]:
        """Return, for each contingency, the branches that open and those that must stay closed."""
        table = self._network.contingencies
        branches = positions(table["branch"], self._branches["branch"]).tolist()
        listed: dict[str, list[int]] = {}
        for contingency, branch in zip(table["contingency"].tolist(), branches, strict=True):
            group = listed.setdefault(contingency, [])
            if self._closed[branch]:
                group.append(branch)

        groups = list(listed.values())
        needed_by_group: list[list[int]] = []
        for first in range(0, len(groups), _BATCH):
            needed_by_group += self._needed(groups[first : first + _BATCH])
        outages = {}
        for contingency, group, needed in zip(listed, groups, needed_by_group, strict=True):
            outages[contingency] = [branch for branch in group if branch not in needed], needed
        return outages

    def opened(self) -> Iterator[tuple[str, Ints]]:
        """Yield the base case and each contingency that opens a branch, with those branches."""
        yield BASE_CASE, self.opened_in(BASE_CASE)
        for contingency, (opened, _) in self.outages.items():
            if opened:
                yield contingency, self.opened_in(contingency)

    def opened_in(self, case: str) -> Ints:
        """Return the positions of the branches that a case opens."""
        if case == BASE_CASE:
            return np.zeros(0, dtype=np.int64)
        if case not in self.outages:  # a run of 0.1.0 took out a transformer's windings singly
            return np.array([self.names.get_loc(case.removeprefix("loss of "))])
        opened, _ = self.outages[case]
        return np.array(opened, dtype=np.int64)

    def _needed(self, groups: list[list[int]]) -> Iterator[list[int]]:
        """Yield, for each group of branches, those that must stay closed when it alone is opened.

        The group is opened, and then each of its branches that joins two pieces is closed again.
        """
        from scipy.cluster.hierarchy import DisjointSet

        # With every group open at once, find the branches whose ends lie in different pieces.
        branches = sorted({branch for group in groups for branch in group})
        end_pieces = self._islands_without(branches)[self.ends[:, branches]].T.tolist()
        joins = {
            branch: (one, other)
            for branch, (one, other) in zip(branches, end_pieces, strict=True)
            if one != other
        }
        all_pieces = {piece for pair in joins.values() for piece in pair}
        for group in groups:
            candidates = sorted(joins.keys() & group, key=self._closing_order)
            needed = []
            if candidates:
                pieces = DisjointSet(all_pieces)
                # The other groups are closed.
                for pair in {joins[branch] for branch in joins.keys() - candidates}:
                    pieces.merge(*pair)
                for branch in candidates:
                    if pieces.merge(*joins[branch]):
                        needed.append(branch)
            yield needed

    def _closing_order(self, branch: int) -> tuple[float, str]:
        return abs(self._branches["reactance_pu"][branch]), name_order(self.names[branch])

    def _islands_without(self, opened: list[int]) -> Ints:
        """Return the number of each bus's island once these branches are opened."""
        closed = self._closed.copy()
        closed[opened] = False
        from_bus, to_bus = self.ends[:, closed]
        shape = (len(self.buses), len(self.buses))
        links = sparse.csr_array((np.ones(len(from_bus)), (from_bus, to_bus)), shape=shape)
        return connected_components(links, directed=False)[1]


def weighted_locations(network: Network, wiring: Wiring, month: str) -> Locations:
    """Return every bus, zone, hub and node.

    One with several buses is weighted over those in the largest island that it reaches.
    """
    buses = Rows.of(network.buses)
    zones = _load_by_zone(network, buses, month)
    members = dict(zones)
    for row in records(network.named_locations):
        members.setdefault(row.location, {})[row.bus] = row.weight

    bus_count = len(buses)
    position = {bus: number for number, bus in enumerate(buses["bus"])}
    island = dict(zip(buses["bus"], wiring.island.tolist(), strict=True))
    # The matrix of weights is buses × locations. The first locations are the buses themselves.
    shares, rows, columns = [1.0] * bus_count, list(range(bus_count)), list(range(bus_count))
    kinds = ["bus"] * bus_count
    for column, (name, sizes) in enumerate(members.items(), bus_count):
        if name in zones:
            kinds.append("zone")
        else:
            kinds.append("hub" if len(sizes) > 1 else "node")
        home = min((island[bus] for bus in sizes), key=lambda number: wiring.rank[number])
        inside = {bus: size for bus, size in sizes.items() if island[bus] == home}
        total = sum(inside.values())
        for bus, size in inside.items():
            share = size / total if total else 1 / len(inside)
            if share:
                shares.append(share)
                rows.append(position[bus])
                columns.append(column)
    weights = sparse.csc_array((shares, (rows, columns)), shape=(bus_count, len(kinds)))
    return Locations(pd.Index([*buses["bus"], *members], dtype=object), np.array(kinds), weights)


def _load_by_zone(network: Network, buses: Rows, month: str) -> dict[str, dict[str, float]]:
    """Return each zone's buses with their MW of load. A zone named like a bus is left out."""
    load_mw = dict(zip(buses["bus"], buses["load_mw"], strict=True))
    loads = Rows.of(network.loads)
    for when in ("", month):  # the month's own rows replace those for every month
        for row in loads[loads["month"] == when].records():
            load_mw[row.bus] = row.load_mw
    zones = {}
    for zone in sorted(set(buses["zone"]) - {"", *buses["bus"]}, key=name_order):
        zones[zone] = {bus: load_mw[bus] for bus in buses["bus"][buses["zone"] == zone]}
    return zones
