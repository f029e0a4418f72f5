"""Power flows after each outage, each proven by its bus balance.

This takes the network's tables and nothing else: no rule or maths of the engine is used.
"""

from collections.abc import Iterator
from functools import cached_property
from itertools import islice

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse.linalg import SuperLU, splu

from arr_core.app.verify.wiring import Wiring, dated_tables, own_locations
from arr_core.engine.arrays import Bools, Floats, Ints
from arr_core.engine.network.limits import BASE_CASE
from arr_core.engine.network.locations import Locations
from arr_core.engine.network.model import Network
from arr_core.engine.periods import Term
from arr_core.engine.rows import Rows

# Up to this size, each outage is solved once for 1 MW at every bus, and the flows are kept.
_SMALL_NETWORK_BUSES = 100
# Flows are proven if no bus is out of balance by more than this share of the largest injection.
_IMBALANCE = 1e-9
_MOST_KEPT_FACTORS = 10_000_000
# So many outages share one solve.
_BLOCK = 32

# An element, a contingency and a direction.
Constraint = tuple[str, str, str]


def constraint_keys(rows: pd.DataFrame) -> list[Constraint]:
    """The constraint in each row of a table."""
    return list(zip(rows["element"], rows["contingency"], rows["direction"], strict=True))


def constraint_name(element: str, case: str, direction: str) -> str:
    way = {"forward": "", "reverse": " (reverse)", "": ""}.get(direction, "?")
    return f"{element}{way}" + f" after {case}" * (case not in ("", BASE_CASE))


class Resolver:
    """The network of a term in one of its months, or with no term, its tables as they stand."""

    def __init__(
        self, network: Network, term: Term | str | None = None, month: str | None = None
    ) -> None:
        self._network = network
        branches, members = self._tables = dated_tables(network, term, month)
        interfaces = members[np.sort(np.unique(members["interface"], return_index=True)[1])]
        self.elements = pd.Index([*branches["branch"], *interfaces["interface"]])
        normal_mw = [
            np.r_[branches["normal_mw"], interfaces[c]] for c in ("limit_mw", "reverse_limit_mw")
        ]
        emergency_mw = np.r_[branches["emergency_mw"], np.full(len(interfaces), np.nan)]
        limits = np.array([normal_mw, [emergency_mw, emergency_mw]], dtype=float)
        self._normal_mw, self._emergency_mw = limits = np.where(np.isnan(limits), np.inf, limits)
        reactance = branches["reactance_pu"]
        self._susceptance = np.where(branches["in_service"], 1 / (reactance * branches["tap"]), 0)
        # Equal for two terms or months of one study in which the network is the same.
        self.state = self._susceptance.tobytes(), limits.tobytes()
        self._constraints: dict[Constraint, Floats] = {}
        self._locations: dict[str, Locations] = {}
        self._twin: Resolver | None = None

    def share_flows(self, twin: "Resolver") -> None:
        """Take what is solved from a network of the same study that differs only in its limits."""
        if twin is not self:
            self._twin = twin
            self._constraints, self._locations = twin._constraints, twin._locations

    @cached_property
    def wiring(self) -> Wiring:
        return self._twin.wiring if self._twin else Wiring(self._network, self._tables[0])

    def locations(self, month: str) -> Locations:
        """With zones weighted by that month's load."""
        if month not in self._locations:
            self._locations[month] = own_locations(self._network, self.wiring, month)
        return self._locations[month]

    def between_islands(self, rights: pd.DataFrame | Rows, month: str) -> Bools:
        """Which paths begin in one island and end in another."""
        locations = self.locations(month)
        island = self.wiring.island[locations.weights.indices[locations.weights.indptr[:-1]]]
        return island[locations.index(rights["source"])] != island[locations.index(rights["sink"])]

    def cases(self, injections_mw: Floats) -> Iterator[tuple[str, Floats, Floats]]:
        """For injections (buses × k), each case's name, flows and limits. The base case is first.

        Flows are 2 × elements × k and limits 2 × elements × 1: forward, then reverse.
        """
        if len(injections_mw) <= _SMALL_NETWORK_BUSES:
            return ((case, unit @ injections_mw, limits) for case, unit, limits in self._unit_flows)
        if injections_mw.any():
            return self._solved(injections_mw)
        none = np.zeros((2, len(self.elements), injections_mw.shape[1]))
        return ((case, none, self._limits(case)[:, :, None]) for case, _ in self.wiring.opened())

    @cached_property
    def _unit_flows(self) -> list[tuple[str, Floats, Floats]]:
        if self._twin:
            solved = self._twin._unit_flows
            return [(case, unit, self._limits(case)[:, :, None]) for case, unit, _ in solved]
        return list(self._solved(np.eye(len(self._grounded))))

    def _solved(self, injections_mw: Floats) -> Iterator[tuple[str, Floats, Floats]]:
        """An outage's flows are those before it, plus those of some MW sent along each branch that
        it opens. No bus is then further out of balance than in those parts together, and by what
        the opened branches carry beyond the MW sent. Each set of injections is a row here.
        """
        drops = (self._incidence @ self._base.solve(injections_mw)).T.copy()
        # A held shifter's own angle cancels the drop across it, and stays so after an outage.
        shifts = drops * self.wiring.held
        before_mw = self._susceptance * (drops - shifts)
        allowed_mw = _IMBALANCE * np.abs(injections_mw).max(axis=0, initial=0)
        allowed_mw -= self._imbalance_mw(before_mw.T, injections_mw)
        branches, interfaces = len(self._susceptance), self._members[len(self._susceptance) :]
        for case, opened, per_mw, error in self._outages():
            both = np.empty((2, len(drops), len(self.elements)))
            sent_mw = _sent_mw(per_mw[:, opened].T, before_mw[:, opened].T)
            flows = np.add(before_mw, sent_mw.T.dot(per_mw), out=both[0, :, :branches])
            off_mw = error @ np.abs(sent_mw) + np.abs(flows[:, opened].T - sent_mw).sum(axis=0)
            flows[:, opened] = 0
            if not (off_mw <= allowed_mw).all():
                closed = self._without(opened)
                pushed = injections_mw + self._leaving @ (closed * shifts).T
                angles = self._factorised(closed).solve(pushed)
                flows[:] = closed * ((self._incidence @ angles).T - shifts)
            if interfaces.shape[0]:
                both[0, :, branches:] = (interfaces @ flows.T).T
            np.negative(both[0], out=both[1])
            yield case, both.transpose(0, 2, 1), self._limits(case)[:, :, None]

    def _outages(self) -> Iterator[tuple[str, Ints, Floats, Floats]]:
        """Each case and the branches that it opens. For 1 MW sent along each of those: the flows
        (opened × branches), and the most by which they leave a bus out of balance."""
        cases = self.wiring.opened()
        while block := list(islice(cases, _BLOCK)):
            transfers = self._transfers(np.concatenate([opened for _, opened in block]))
            flows = self._flows @ self._angles(transfers)
            error, per_mw, first = self._imbalance_mw(flows, transfers), flows.T.copy(), 0
            for case, opened in block:
                own = slice(first, first := first + len(opened))
                yield case, opened, per_mw[own], error[own]

    def _imbalance_mw(self, flows_mw: Floats, injections_mw: Floats) -> Floats:
        """At the worst bus, for each column."""
        off_mw = self._leaving @ flows_mw - injections_mw
        off_mw[self._grounded] = 0
        return np.abs(off_mw, out=off_mw).max(axis=0)

    def constraints(self, rows: pd.DataFrame | list[Constraint]) -> tuple[Floats, Floats]:
        """Shift factors (constraints × buses) and full limits."""
        keys = rows if isinstance(rows, list) else constraint_keys(rows)
        factors = np.zeros((len(keys), len(self._grounded)))
        for i, key in enumerate(keys):
            found = self._constraints.get(key)
            if found is None:
                found = (self._twin or self)._shift_factors(*key)
            if len(self._constraints) * len(self._grounded) < _MOST_KEPT_FACTORS:
                self._constraints[key] = found
            factors[i] = found
        return factors, self.limits_mw(keys)

    def limits_mw(self, keys: list[Constraint]) -> Floats:
        """The constraints' full limits."""
        limits = [
            self._limits(case)[int(direction == "reverse"), self.elements.get_loc(name)]
            for name, case, direction in keys
        ]
        return np.array(limits, dtype=float)

    @property
    def has_limits(self) -> bool:
        return bool(np.isfinite([self._normal_mw, self._emergency_mw]).any())

    def is_open(self, element: str) -> bool:
        """Whether the element is a branch that is out of service."""
        at = self.elements.get_loc(element)
        return bool(at < len(self._susceptance) and self._susceptance[at] == 0)

    def _shift_factors(self, name: str, case: str, direction: str) -> Floats:
        """The matrices are symmetric, so one solve with the flow's weights gives every bus's."""
        opened, reverse = self.wiring.opened_in(case), int(direction == "reverse")
        element, closed = self.elements.get_loc(name), self._without(opened)
        weight = (1 - 2 * reverse) * closed * self._members[element : element + 1].toarray()[0]
        pushed = self._leaving @ weight
        factors = self._whole.solve(pushed)
        angles = self._angles(self._transfers(opened))
        factors += angles @ _sent_mw(*((self._flows @ own)[opened] for own in (angles, factors)))
        flows = closed * (self._incidence @ factors)
        if not self._imbalance_mw(flows, pushed) <= _IMBALANCE * np.abs(pushed).max():
            factors = self._factorised(closed).solve(pushed)
            flows = closed * (self._incidence @ factors)
        if self.wiring.held.any():
            factors += self._base.solve(self._leaving @ ((flows - weight) * self.wiring.held))
        return factors

    def _transfers(self, branches: Ints) -> Floats:
        """The injections that send 1 MW along each branch: buses × branches."""
        start, end = self.wiring.ends[:, branches]
        transfers, each = np.zeros((len(self._grounded), len(branches))), np.arange(len(branches))
        transfers[start, each] += 1
        transfers[end, each] -= 1
        return transfers

    def _angles(self, transfers: Floats) -> Floats:
        return self._whole.solve(transfers) if transfers.size else transfers

    def _without(self, opened: Ints | Bools) -> Floats:
        susceptance = self._susceptance.copy()
        susceptance[opened] = 0
        return susceptance

    def _limits(self, case: str) -> Floats:
        return self._normal_mw if case == BASE_CASE else self._emergency_mw

    def _factorised(self, susceptance: Floats) -> SuperLU:
        """Tying a bus of each island to ground makes the matrix regular and changes no flow."""
        matrix = self._leaving @ sparse.diags_array(susceptance.ravel()) @ self._incidence
        matrix = sparse.csc_array(matrix + sparse.diags_array(1.0 * self._grounded))
        return splu(matrix, "MMD_AT_PLUS_A", 0.01, options={"SymmetricMode": True})

    @cached_property
    def _whole(self) -> SuperLU:
        return self._factorised(self._susceptance)

    @cached_property
    def _base(self) -> SuperLU:
        held = self.wiring.held
        return self._factorised(self._without(held)) if held.any() else self._whole

    @cached_property
    def _grounded(self) -> Bools:
        island, reference = self.wiring.island, self.wiring.reference
        slack = np.unique(island, return_index=True)[1]
        slack[island[reference]] = reference
        return np.isin(np.arange(len(island)), slack)

    @cached_property
    def _incidence(self) -> sparse.csr_array:
        """Times bus angles, the drop along each branch."""
        start, end = self.wiring.ends
        buses = sparse.eye_array(len(self._grounded), format="csr")
        return buses[start] - buses[end]

    @cached_property
    def _flows(self) -> sparse.csr_array:
        """Times bus angles, the flow on each branch."""
        return sparse.diags_array(self._susceptance, format="csr") @ self._incidence

    @cached_property
    def _leaving(self) -> sparse.csr_array:
        """Times branch flows, the MW that leave each bus."""
        return self._incidence.T.tocsr()

    @cached_property
    def _members(self) -> sparse.csr_array:
        """Times branch flows, the flow on each element."""
        branches, members = self._tables
        entries = tuple(self.elements.get_indexer(members[c]) for c in ("interface", "branch"))
        shape = len(self.elements), len(branches)
        sums = sparse.csr_array((members["direction"].astype(float), entries), shape=shape)
        return sparse.eye_array(*shape, format="csr") + sums


def _sent_mw(per_mw: Floats, before_mw: Floats) -> Floats:
    """The MW to send along some branches so that they carry just that, and might as well be open.

    Nothing rests on it: if the buses do not then balance, the outage is factorised afresh.
    """
    try:
        return np.linalg.solve(np.eye(len(per_mw)) - per_mw, before_mw).astype(float, copy=False)
    except np.linalg.LinAlgError:
        return before_mw
