"""Power flows after each outage, each proven by its bus balance.

This takes the network's tables and nothing else: no rule or maths of `arr_core.network` is used.
"""

from collections.abc import Iterator
from functools import cached_property

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse.linalg import SuperLU, splu

from arr_core.arrays import Bools, Floats, Ints
from arr_core.network.limits import BASE_CASE
from arr_core.network.locations import Locations
from arr_core.network.model import Network
from arr_core.periods import Term
from arr_core.rows import Rows
from arr_core.verify.wiring import Wiring, dated_tables, own_locations

# Up to this size, each outage is solved once for 1 MW at every bus, and the flows are kept.
_SMALL_NETWORK_BUSES = 100
# Flows are proven if no bus is out of balance by more than this share of the largest injection.
_IMBALANCE = 1e-9
_MOST_KEPT_FACTORS = 10_000_000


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
        self._constraints: dict[tuple[str, str, str], tuple[Floats, float]] = {}
        self._locations: dict[str, Locations] = {}

    @cached_property
    def wiring(self) -> Wiring:
        return Wiring(self._network, self._tables[0])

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
        return list(self._solved(np.eye(len(self._grounded))))

    def _solved(self, injections_mw: Floats) -> Iterator[tuple[str, Floats, Floats]]:
        """Each set of injections is a row here: numpy is slow along a short last axis."""
        sent_mw, free = injections_mw.T.copy(), ~self._grounded
        drops = (self._incidence @ self._base.solve(injections_mw)).T.copy()
        # A held shifter's own angle cancels the drop across it, and stays so after an outage.
        shifts = drops * self.wiring.held
        drops = drops - shifts
        allowed = _IMBALANCE * np.abs(sent_mw).max(axis=1, initial=0, keepdims=True)
        branches, interfaces = len(self._susceptance), self._members[len(self._susceptance) :]
        for case, opened in self.wiring.opened():
            closed, both = self._without(opened), np.empty((len(drops), 2, len(self.elements)))
            angles, mw = self._transfers(opened, drops[:, opened].T)
            flows = closed * (drops + mw.T.dot((self._incidence @ angles).T))
            imbalance = (_times(self._leaving, flows) - sent_mw) * free
            if not (np.abs(imbalance) <= allowed).all():
                pushed = injections_mw + self._leaving @ (closed * shifts).T
                angles = self._factorised(closed).solve(pushed)
                flows = closed * ((self._incidence @ angles).T - shifts)
            both[:, 0, :branches] = flows
            if interfaces.shape[0]:
                both[:, 0, branches:] = _times(interfaces, flows)
            np.negative(both[:, 0], out=both[:, 1])
            yield case, both.transpose(1, 2, 0), self._limits(case)[:, :, None]

    def constraints(self, named: pd.DataFrame) -> tuple[Floats, Floats]:
        """Shift factors (rows × buses) and full limits by `element`, `contingency`, `direction`."""
        factors, limits = np.zeros((len(named), len(self._grounded))), np.zeros(len(named))
        keys = zip(named["element"], named["contingency"], named["direction"], strict=True)
        for i, key in enumerate(keys):
            factors[i], limits[i] = found = self._constraints.get(key) or self._constraint(*key)
            if len(self._constraints) * len(self._grounded) < _MOST_KEPT_FACTORS:
                self._constraints[key] = found
        return factors, limits

    def _constraint(self, name: str, case: str, direction: str) -> tuple[Floats, float]:
        """The matrices are symmetric, so one solve with the flow's weights gives every bus's."""
        opened, reverse = self.wiring.opened_in(case), int(direction == "reverse")
        element, closed = self.elements.get_loc(name), self._without(opened)
        weight = (1 - 2 * reverse) * closed * self._members[[element]].toarray()[0]
        pushed = self._leaving @ weight
        factors = self._whole.solve(pushed)
        factors += np.dot(*self._transfers(opened, (self._incidence @ factors)[opened]))
        flows = closed * (self._incidence @ factors)
        imbalance = (self._leaving @ flows - pushed) * ~self._grounded
        if not (np.abs(imbalance) <= _IMBALANCE * np.abs(pushed).max()).all():
            factors = self._factorised(closed).solve(pushed)
            flows = closed * (self._incidence @ factors)
        if self.wiring.held.any():
            factors += self._base.solve(self._leaving @ ((flows - weight) * self.wiring.held))
        return factors, self._limits(case)[reverse, element]

    def _transfers(self, opened: Ints, drops: Floats) -> tuple[Floats, Floats]:
        """A quick guess at what opening branches with these drops does: the bus angles for 1 MW
        sent along each, and the MW so sent.

        Nothing rests on it: if the buses do not then balance, the outage is factorised afresh.
        """
        start, end = self.wiring.ends[:, opened]
        transfers, each = np.zeros((len(self._grounded), len(opened))), np.arange(len(opened))
        transfers[start, each], transfers[end, each] = 1, -1
        angles = self._whole.solve(transfers) if len(opened) else transfers
        rest = np.diag(1 / self._susceptance[opened]) - angles[start] + angles[end]
        try:
            return angles, np.linalg.solve(rest, drops)
        except np.linalg.LinAlgError:
            return angles, drops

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


def _times(matrix: sparse.csr_array, rows: Floats) -> Floats:
    """The matrix times each row. For a few rows, one at a time is quicker."""
    return np.array([matrix @ row for row in rows]) if 0 < len(rows) <= 8 else (matrix @ rows.T).T
