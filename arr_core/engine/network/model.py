"""A study's network tables, and the grid and limits that they give for a term."""

from collections.abc import Iterable
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from itertools import groupby

import numpy as np
import pandas as pd

from arr_core.engine.arrays import Bools, Floats, Ints, name_a_few
from arr_core.engine.errors import Problem
from arr_core.engine.network.grid import Grid
from arr_core.engine.network.limits import Limits
from arr_core.engine.network.locations import Locations, members, weighted
from arr_core.engine.network.outages import SPLITS, Outages
from arr_core.engine.network.topologies import Topology, topology
from arr_core.engine.periods import EARLIEST, Term, covering, throughout
from arr_core.engine.rows import Rows, positions

# A branch with no reactance (a switch or a bus tie) keeps its own flow and rating this way.
ZERO_REACTANCE_PU = 1e-5
# Any smaller is taken for none: an outage factor's rounding error grows as 1 ÷ reactance².
LEAST_REACTANCE_PU = 1e-6
_LIMITS = {"branch": ("normal_mw", "emergency_mw"), "interface": ("limit_mw", "reverse_limit_mw")}


@dataclass(frozen=True, eq=False)
class Network:
    """The checked network tables, each in name order. `docs/data.md` gives their columns."""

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
    # The study's choices: see `readings.py`.
    part_term_outages: str = "left_out"
    phase_shifters: str = "free"
    # The grid file, and its branches whose rating is NaN.
    file: str = ""
    unrated: tuple[str, ...] = ()
    # Each bus's island before any change or planned outage. With none, they are this network's.
    given_island: Ints | None = None
    # By loads and islands. Copies share it, since they differ only in their branches and limits.
    _locations: dict[bytes, Locations] = field(default_factory=dict, repr=False)

    def during(self, term: Term | str, month: str | None = None) -> "Network":
        """Return the network that a term's rights must fit in one of its months.

        It has that month's limits, and the planned outages that last the whole term (or the month,
        if `part_term_outages` are counted). With no month, it has the limits that span the term.
        Terms and months with the same changes share one network.
        """
        if not any(map(len, self._dated)):
            term, month = EARLIEST, None  # nothing is dated, so any month stands for all
        if (term, month) in self._during:
            return self._during[term, month]
        outages, all_ratings, all_interface_limits = self._dated
        outage_term = month if month and self.part_term_outages == "counted" else term
        out = throughout(outages, outage_term, "branch")
        ratings = covering(all_ratings, month or term)
        interface_limits = covering(all_interface_limits, month or term)
        key = frozenset(out), _as_key(ratings, "branch"), _as_key(interface_limits, "interface")
        if key not in self._during:
            branches = _with_limits(self.branches, ratings, "branch")
            if out:
                closed = branches["in_service"] & ~branches["branch"].isin(out)
                branches = branches.assign(in_service=closed)
            interfaces = _with_limits(self.interfaces, interface_limits, "interface")
            self._during[key] = replace(self, branches=branches, interfaces=interfaces)
        self._during[term, month] = self._during[key]
        return self._during[key]

    def stretches(self, term: Term) -> list[tuple[Term, "Network"]]:
        """Cut a term where its network changes, and return each stretch with its network."""
        runs = groupby(term.months, lambda month: self.during(term, month))
        listed = [(list(months), network) for network, months in runs]
        return [(Term(months[0], months[-1]), network) for months, network in listed]

    @cached_property
    def change_terms(self) -> Rows:
        """Return the `start` and `end` of each row that can change the network within a term."""
        outages, *limits = self._dated
        tables = [outages, *limits] if self.part_term_outages == "counted" else limits
        return Rows.stack(tables, ["start", "end"])

    @cached_property
    def _dated(self) -> list[Rows]:
        """Return the planned outages, the dated ratings and the dated interface limits."""
        return list(map(Rows.of, (self.planned_outages, self.ratings, self.interface_limits)))

    @cached_property
    def _during(self) -> dict[object, "Network"]:
        """Return the store in which `during` keeps the networks that it has made."""
        return {}

    def susceptance(self) -> Floats:
        """Return 1 ÷ (reactance × tap) for each branch, and 0 for one out of service."""
        closed = self.branches["in_service"].to_numpy(bool)
        return closed / (self._reactance_pu * self.branches["tap"].to_numpy(float))

    @property
    def _reactance_pu(self) -> Floats:
        given = self.branches["reactance_pu"].to_numpy(float)
        return np.where(np.abs(given) < LEAST_REACTANCE_PU, ZERO_REACTANCE_PU, given)

    def grid(self) -> Grid:
        """Return the grid that carries rights in the base case."""
        return self._base_topology.grid

    def limits(self) -> Limits:
        """Return the constraints of the tables as they stand. For a term, call `during` first."""
        return self._limits

    def outage_of(self, branches: Ints) -> Outages:
        """Return the loss of some branches together, whether or not it is a contingency."""
        return Outages(self._topology.grid, {"outage": branches}, self._keep_order)

    def skipped(self) -> pd.DataFrame:
        """Return the contingencies that test nothing, and why."""
        rows = list(self._limits.outages.skipped.items())
        return pd.DataFrame(rows, columns=["contingency", "reason"])

    def kept_closed(self) -> pd.DataFrame:
        """Return the branches that stay closed in a contingency so that no bus is cut off."""
        names, kept = self.branches["branch"].to_numpy(), self._limits.outages.kept_closed
        rows = [(contingency, name) for contingency in kept for name in names[kept[contingency]]]
        return pd.DataFrame(rows, columns=["contingency", "branch"])

    @cached_property
    def held_shifters(self) -> Bools:
        """Return which branches are phase shifters on which rights put no base-case flow.

        Where the only way to a bus is through shifters, the fewest of them flow freely, and so does
        any between the same two buses as one of those.
        """
        if self.phase_shifters != "hold":
            return np.zeros(len(self.branches), dtype=bool)
        held = self.branches["phase_shifter"].to_numpy(bool, copy=True)
        if held.any():
            grid = self._topology.grid
            held &= grid.closed
            shifters = np.flatnonzero(held)[np.argsort(self._keep_order[held])]
            low, high = np.sort([grid.from_bus[shifters], grid.to_bus[shifters]], axis=0)
            pair = low * grid.bus_count + high
            held[shifters] = ~np.isin(pair, pair[grid.needed(shifters)])
        return held

    @cached_property
    def _keep_order(self) -> Ints:
        """Return each branch's place by the size of its reactance, and then by name."""
        return np.argsort(np.argsort(np.abs(self._reactance_pu), kind="stable"))

    @cached_property
    def _limits(self) -> Limits:
        opened = positions(self.contingencies["branch"], self.branches["branch"])
        names = tuple(self.contingencies["contingency"].tolist())
        outages = self._topology.outages(names, opened, self._keep_order)
        return Limits(
            self.grid(), outages, self.branches, self.interfaces, self._nan_rating_problem()
        )

    def _nan_rating_problem(self) -> Problem | None:
        """Return the problem to raise if a branch in service has a rating of NaN.

        NaN does not mean "no limit", so no rights may be tested against it.
        """
        if not self.unrated:
            return None
        rows = self.branches[self.branches["branch"].isin(self.unrated)]
        lacking = rows["in_service"] & rows[list(_LIMITS["branch"])].isna().any(axis=1)
        names = rows.loc[lacking, "branch"]
        return Problem(self.file, nan_rating_cause(names)) if len(names) else None

    @cached_property
    def _topology(self) -> Topology:
        return self._topology_of(self.susceptance())

    @cached_property
    def _base_topology(self) -> Topology:
        held = self.held_shifters
        if not held.any():
            return self._topology
        return self._topology_of(np.where(held, 0.0, self.susceptance()))

    def _topology_of(self, susceptance: Floats) -> Topology:
        buses = self.buses["bus"]
        first, second = (positions(self.branches[end], buses) for end in ("from_bus", "to_bus"))
        reference = buses.tolist().index(self.reference_bus)
        return topology(len(buses), first, second, susceptance, reference)

    def load_mw(self, month: str) -> Floats:
        """Return the model's load at each bus in a month."""
        load_mw = self.buses["load_mw"].to_numpy(float, copy=True)
        loads = Rows.of(self.loads)
        # A row of the month comes after, and so replaces, one that serves every month.
        for when in ("", month):
            rows = loads[loads["month"] == when]
            load_mw[positions(rows["bus"], self.buses["bus"])] = rows["load_mw"]
        return load_mw

    def locations(self, month: str) -> Locations:
        """Return the locations, weighted over the buses that this network connects.

        Zones are weighted by that month's load. Months and networks with equal weights share one
        object.
        """
        if month not in self._by_month:
            self._by_month[month] = self._weighted(month, self.grid().island_rank)
        return self._by_month[month]

    def cut_off(self, month: str) -> list[tuple[str, str]]:
        """Return (location, bus) for each bus that loses its weight by being cut off."""
        if self.grid().island_count == 1:
            return []
        rank = self.grid().island_rank
        parts = members(self.buses, self.load_mw(month), self.named_locations, rank)
        parts = parts[~parts["connected"] & (parts["size"] > 0)]
        return list(zip(parts["location"], self.buses["bus"].to_numpy()[parts["bus"]], strict=True))

    @cached_property
    def stranded(self) -> Bools:
        """Return which buses a change or an outage parts from the bulk of their given island."""
        rank = self.grid().island_rank
        if self.given_island is None:
            return np.zeros(len(rank), dtype=bool)
        main = np.full(self.given_island.max() + 1, len(rank))
        np.minimum.at(main, self.given_island, rank)
        return rank != main[self.given_island]

    def cuts_off(self, rights: pd.DataFrame | Rows, locations: Locations) -> Bools:
        """Return which paths have their ends parted, or lie among the stranded buses."""
        parted = locations.between_islands(rights, self.grid())
        if not self.stranded.any():
            return parted
        return parted | locations.begins_among(rights, self.stranded)

    def between_given_islands(self, rights: pd.DataFrame | Rows, month: str) -> Bools:
        """Return which paths neither this network nor the network as given can carry."""
        grid, locations = self.grid(), self.locations(month)
        given = grid.island if self.given_island is None else self.given_island
        return locations.between_islands(rights, grid) & locations.crossing(rights, given)

    @cached_property
    def _by_month(self) -> dict[str, Locations]:
        return {}

    def _weighted(self, month: str, island_rank: Ints) -> Locations:
        load_mw = self.load_mw(month)
        key = load_mw.tobytes() + island_rank.tobytes()
        if key not in self._locations:
            parts = members(self.buses, load_mw, self.named_locations, island_rank)
            self._locations[key] = weighted(self.buses, self.named_locations, parts)
        return self._locations[key]

    def without_load(self, months: Iterable[str]) -> list[object]:
        """Return all of the network that bears on an auction, to tell when one can be reused.

        Load bears on an auction only as the weights of zones, which are given for these months.
        """
        tables = {f.name: getattr(self, f.name) for f in fields(self) if f.name != "_locations"}
        tables |= {"buses": self.buses.drop(columns="load_mw"), "loads": None}
        # Weights over all buses settle those over any part of them.
        whole = np.zeros(len(self.buses), dtype=np.int64)
        each = [self._weighted(month, whole) for month in months]
        distinct = list(dict.fromkeys(each))
        weights = [(own.weights.data, own.weights.indices) for own in distinct]
        return [tables, weights, list(map(distinct.index, each))]


def network_warnings(used: Iterable[tuple[Network, str]]) -> list[str]:
    """Return what a reader should know about the networks on which rights were tested.

    Each network comes with the month whose load weights its zones.
    """
    untested, in_part, cut_off, free = [], [], [], []
    for network, month in dict.fromkeys(used):
        outages, branches = network.limits().outages, network.branches
        untested += [name for name, reason in outages.skipped.items() if reason == SPLITS]
        in_part += list(outages.kept_closed)
        cut_off += [f"{bus} in {location}" for location, bus in network.cut_off(month)]
        if network.phase_shifters == "hold":
            shifters = branches["phase_shifter"] & branches["in_service"]
            free += branches.loc[shifters & ~network.held_shifters, "branch"].tolist()
    texts = {
        "Contingencies that open only radial branches would split the network, and are not "
        "tested": untested,
        "Contingencies that would cut off buses are tested with the fewest of their branches kept "
        "closed": in_part,
        "Buses that are cut off get no weight in their zone or hub": cut_off,
        "These phase shifters flow freely, since holding them would cut off buses": free,
    }
    return [
        f"{text}: {name_a_few(dict.fromkeys(names), 3)}." for text, names in texts.items() if names
    ]


def nan_rating_cause(branches: Iterable[str]) -> str:
    """Return the message that refuses ratings of NaN."""
    return (
        f"no rights can be tested against a rating of NaN: {name_a_few(branches)}. Write the MW "
        "or 0 for no limit, or set both ratings by a change."
    )


def _as_key(changes: Rows, key: str) -> tuple[object, ...]:
    """Return dated limits in a form that can be a dictionary's key."""
    limits = (changes[name].astype(float).tobytes() for name in _LIMITS[key])
    return tuple(changes[key]), *limits


def _with_limits(table: pd.DataFrame, changes: Rows, key: str) -> pd.DataFrame:
    """Return the branches or interfaces with their limits replaced by the dated ones."""
    if not len(changes):
        return table
    at = positions(table[key], changes[key])
    return table.assign(**{c: np.where(at < 0, table[c], changes[c][at]) for c in _LIMITS[key]})
