"""The checks' own power flows, before and after each outage, each proven by its bus balance.

This takes the network's tables and nothing else: no rule or maths of the engine is used.
"""

from collections.abc import Iterator
from functools import cached_property

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse.linalg import SuperLU, splu

from arr_core.app.verify.wiring import Wiring, dated_tables, weighted_locations
from arr_core.engine.arrays import Bools, Floats, Ints
from arr_core.engine.network.limits import BASE_CASE
from arr_core.engine.network.locations import Locations
from arr_core.engine.network.model import Network
from arr_core.engine.periods import Term
from arr_core.engine.rows import Rows, positions

# Up to this size, each outage is solved once for 1 MW at every bus, and the flows are kept.
_SMALL_NETWORK_BUSES = 100
# Flows are proven if no bus is out of balance by more than this share of the largest injection.
_IMBALANCE = 1e-9
_MOST_KEPT_FACTORS = 10_000_000
_OUTAGES_PER_SOLVE = 32

# An element, a contingency and a direction.
Constraint = tuple[str, str, str]


def constraint_keys(rows: pd.DataFrame | Rows) -> list[Constraint]:
    """Return the constraint in each row of a result table."""
    columns = (rows[name].tolist() for name in ("element", "contingency", "direction"))
    return list(zip(*columns, strict=True))


def constraint_name(element: str, case: str, direction: str) -> str:
    """Return the name that a result table should give a constraint."""
    name = str(element)
    if direction == "reverse":
        name += " (reverse)"
    elif direction not in ("forward", ""):
        name += "?"  # so that a row with an unknown direction matches no name
    if case not in ("", BASE_CASE):
        name += f" after {case}"
    return name


class Resolver:
    """Solves again the network of a term in one of its months.

    With no term, it solves the network's tables as they stand. `elements` has the names of the
    branches and then of the interfaces.
    """

    def __init__(
        self, network: Network, term: Term | str | None = None, month: str | None = None
    ) -> None:
        self._network = network
        branches, members = dated_tables(network, term, month)
        self._branches, self._interface_members = branches, members
        _, first_rows = np.unique(members["interface"], return_index=True)
        interfaces = members[np.sort(first_rows)]
        self.elements = pd.Index([*branches["branch"], *interfaces["interface"]], dtype=object)

        # Each set of limits is 2 × elements: forward, then reverse. An interface has no limit
        # after an outage.
        forward_mw = np.append(branches["normal_mw"], interfaces["limit_mw"])
        reverse_mw = np.append(branches["normal_mw"], interfaces["reverse_limit_mw"])
        emergency_mw = np.append(branches["emergency_mw"], np.full(len(interfaces), np.nan))
        limits = np.array([[forward_mw, reverse_mw], [emergency_mw, emergency_mw]], dtype=float)
        limits[np.isnan(limits)] = np.inf
        self._normal_mw, self._emergency_mw = limits

        susceptance = 1 / (branches["reactance_pu"] * branches["tap"])
        self._susceptance = np.where(branches["in_service"], susceptance, 0)
        # This is equal for two terms or months of one study in which the network is the same.
        self.state = self._susceptance.tobytes(), limits.tobytes()
        self._kept_factors: dict[Constraint, Floats] = {}
        self._locations: dict[str, Locations] = {}
        self._twin: Resolver | None = None

    def share_flows(self, twin: "Resolver") -> None:
        """Take what is solved from a network of the same study that differs only in its limits."""
        if twin is not self:
            self._twin = twin
            self._kept_factors = twin._kept_factors
            self._locations = twin._locations

    @cached_property
    def wiring(self) -> Wiring:
        """Return the network's graph."""
        return self._twin.wiring if self._twin else Wiring(self._network, self._branches)

    def locations(self, month: str) -> Locations:
        """Return the locations, with zones weighted by that month's load."""
        if month not in self._locations:
            self._locations[month] = weighted_locations(self._network, self.wiring, month)
        return self._locations[month]

    def between_islands(self, rights: pd.DataFrame | Rows, month: str) -> Bools:
        """Mark the paths that begin in one island and end in another."""
        locations = self.locations(month)
        first_bus = locations.weights.indices[locations.weights.indptr[:-1]]
        island = self.wiring.island[first_bus]
        return island[locations.index(rights["source"])] != island[locations.index(rights["sink"])]

    def cases(self, injections_mw: Floats) -> Iterator[tuple[str, Floats, Floats]]:
        """Yield each case's name, flows and limits for k sets of injections (buses × k).

        The base case is first. Flows are 2 × elements × k and limits 2 × elements × 1: forward,
        then reverse.
        """
        if len(injections_mw) <= _SMALL_NETWORK_BUSES:
            for case, unit_flows in self._unit_flows:
                yield case, unit_flows @ injections_mw, self._limits(case)[:, :, None]
        elif injections_mw.any():
            for case, flows_mw in self._solve_cases(injections_mw):
                yield case, flows_mw, self._limits(case)[:, :, None]
        else:
            no_flows = np.zeros((2, len(self.elements), injections_mw.shape[1]))
            for case, _ in self.wiring.opened():
                yield case, no_flows, self._limits(case)[:, :, None]

    def constraints(self, rows: pd.DataFrame | list[Constraint]) -> tuple[Floats, Floats]:
        """Return the constraints' shift factors (constraints × buses) and their full limits."""
        keys = rows if isinstance(rows, list) else constraint_keys(rows)
        solver = self._twin or self
        factors = np.zeros((len(keys), self._bus_count))
        for row, key in enumerate(keys):
            found = self._kept_factors.get(key)
            if found is None:
                found = solver._shift_factors(*key)
            if len(self._kept_factors) * self._bus_count < _MOST_KEPT_FACTORS:
                self._kept_factors[key] = found
            factors[row] = found
        return factors, self.limits_mw(keys)

    def limits_mw(self, keys: list[Constraint]) -> Floats:
        """Return the constraints' full limits."""
        limits = [
            self._limits(case)[int(direction == "reverse"), self.elements.get_loc(name)]
            for name, case, direction in keys
        ]
        return np.array(limits, dtype=float)

    @property
    def has_limits(self) -> bool:
        """Return whether any branch or interface has a limit."""
        return bool(np.isfinite([self._normal_mw, self._emergency_mw]).any())

    def is_open(self, element: str) -> bool:
        """Return whether the element is a branch that is out of service."""
        position = self.elements.get_loc(element)
        is_branch = position < len(self._susceptance)
        return bool(is_branch and self._susceptance[position] == 0)

    @cached_property
    def _unit_flows(self) -> list[tuple[str, Floats]]:
        """Return each case's flows for 1 MW at each bus."""
        if self._twin:
            return self._twin._unit_flows
        return list(self._solve_cases(np.eye(self._bus_count)))

    def _solve_cases(self, injections_mw: Floats) -> Iterator[tuple[str, Floats]]:
        """Yield each case's name and flows, as `cases` does.

        An outage's flows are those before it, plus those of some MW sent along each branch that it
        opens. That is only a guess until the buses are shown to balance. Their imbalance is at most
        that of the two parts together, plus what the opened branches carry beyond the MW sent. If
        that bound is too large, the network is factorised afresh without those branches.

        Within this method, each set of injections is a row.
        """
        drops = (self._incidence @ self._base_solver.solve(injections_mw)).T.copy()
        # A held shifter's own angle cancels the drop across it, and stays so after an outage.
        shifts = drops * self.wiring.held
        before_mw = self._susceptance * (drops - shifts)
        allowed_mw = _IMBALANCE * np.abs(injections_mw).max(axis=0, initial=0)
        allowed_mw -= self._imbalance_mw(before_mw.T, injections_mw)
        branch_count = len(self._susceptance)
        has_interfaces = len(self.elements) > branch_count
        interfaces = self._element_sums[branch_count:] if has_interfaces else None
        for case, opened, per_mw, imbalance_per_mw in self._outage_transfers():
            both_ways = np.empty((2, len(drops), len(self.elements)))
            forward, reverse = both_ways
            flows_mw = forward[:, :branch_count]  # a view, which is filled in place for speed
            sent_mw = _sent_mw(per_mw[:, opened].T, before_mw[:, opened].T)
            np.add(before_mw, sent_mw.T.dot(per_mw), out=flows_mw)
            beyond_sent_mw = np.abs(flows_mw[:, opened].T - sent_mw).sum(axis=0)
            imbalance_mw = imbalance_per_mw @ np.abs(sent_mw) + beyond_sent_mw
            flows_mw[:, opened] = 0
            if not (imbalance_mw <= allowed_mw).all():
                flows_mw[:] = self._flows_afresh(opened, injections_mw, shifts)
            if interfaces is not None:
                forward[:, branch_count:] = (interfaces @ flows_mw.T).T
            np.negative(forward, out=reverse)
            yield case, both_ways.transpose(0, 2, 1)

    def _flows_afresh(self, opened: Ints, injections_mw: Floats, shifts: Floats) -> Floats:
        """Return the branches' flows (k × branches) from a new factorisation without `opened`."""
        susceptance = self._susceptance_without(opened)
        with_shifts_mw = injections_mw + self._leaving @ (susceptance * shifts).T
        angles = self._factorise(susceptance).solve(with_shifts_mw)
        return susceptance * ((self._incidence @ angles).T - shifts)

    def _outage_transfers(self) -> Iterator[tuple[str, Ints, Floats, Floats]]:
        """Yield each case, the branches that it opens, and the effects of 1 MW sent along each.

        Those are the flows (opened × branches) and the most that they leave a bus out of balance.
        """
        cases = list(self.wiring.opened())
        for first_case in range(0, len(cases), _OUTAGES_PER_SOLVE):
            block = cases[first_case : first_case + _OUTAGES_PER_SOLVE]
            transfers = self._transfers(np.concatenate([opened for _, opened in block]))
            flows_mw = self._branch_flows @ self._angles(transfers)
            imbalance_mw = self._imbalance_mw(flows_mw, transfers)
            per_mw = flows_mw.T.copy()
            start = 0
            for case, opened in block:
                end = start + len(opened)
                yield case, opened, per_mw[start:end], imbalance_mw[start:end]
                start = end

    def _imbalance_mw(self, flows_mw: Floats, injections_mw: Floats) -> Floats:
        """Return, for each column, how far the worst bus is out of balance."""
        imbalance_mw = self._leaving @ flows_mw - injections_mw
        imbalance_mw[self._grounded] = 0
        return np.abs(imbalance_mw, out=imbalance_mw).max(axis=0)

    def _shift_factors(self, name: str, case: str, direction: str) -> Floats:
        """Return one constraint's shift factor at each bus.

        The matrices are symmetric, so the factors are the angles that result when the weights of
        the constraint's flow are taken as injections. One solve then serves every bus.
        """
        opened = self.wiring.opened_in(case)
        susceptance = self._susceptance_without(opened)
        element = self.elements.get_loc(name)
        sign = -1 if direction == "reverse" else 1
        weights = sign * susceptance * self._branches_in(element)
        injections = self._leaving @ weights

        factors = self._intact_solver.solve(injections)
        angles = self._angles(self._transfers(opened))
        per_mw = (self._branch_flows @ angles)[opened]
        factors += angles @ _sent_mw(per_mw, (self._branch_flows @ factors)[opened])
        flows = susceptance * (self._incidence @ factors)
        balanced = self._imbalance_mw(flows, injections) <= _IMBALANCE * np.abs(injections).max()
        if not balanced:
            factors = self._factorise(susceptance).solve(injections)
            flows = susceptance * (self._incidence @ factors)
        if self.wiring.held.any():
            through_shifters = (flows - weights) * self.wiring.held
            factors += self._base_solver.solve(self._leaving @ through_shifters)
        return factors

    def _branches_in(self, element: int) -> Floats:
        """Return the weight of each branch's flow in an element's."""
        if element < len(self._branches):
            return np.eye(1, len(self._branches), element)[0]
        return self._element_sums[element : element + 1].toarray()[0]

    def _transfers(self, branches: Ints) -> Floats:
        """Return the injections that send 1 MW along each branch: buses × branches."""
        from_bus, to_bus = self.wiring.ends[:, branches]
        columns = np.arange(len(branches))
        transfers = np.zeros((self._bus_count, len(branches)))
        transfers[from_bus, columns] += 1
        transfers[to_bus, columns] -= 1
        return transfers

    def _angles(self, transfers: Floats) -> Floats:
        return self._intact_solver.solve(transfers) if transfers.size else transfers

    def _susceptance_without(self, opened: Ints | Bools) -> Floats:
        susceptance = self._susceptance.copy()
        susceptance[opened] = 0
        return susceptance

    def _limits(self, case: str) -> Floats:
        return self._normal_mw if case == BASE_CASE else self._emergency_mw

    def _factorise(self, susceptance: Floats) -> SuperLU:
        """Return the solver that gives the buses' angles from their injections.

        Tying one bus of each island to ground makes the matrix regular and changes no flow.
        """
        matrix = self._leaving @ sparse.diags_array(susceptance.ravel()) @ self._incidence
        matrix = sparse.csc_array(matrix + sparse.diags_array(self._grounded.astype(float)))
        return splu(matrix, "MMD_AT_PLUS_A", 0.01, options={"SymmetricMode": True})

    @cached_property
    def _intact_solver(self) -> SuperLU:
        """Return the solver with every branch that is in service."""
        return self._factorise(self._susceptance)

    @cached_property
    def _base_solver(self) -> SuperLU:
        """Return the base case's solver, in which a held phase shifter takes no new flow."""
        held = self.wiring.held
        if held.any():
            return self._factorise(self._susceptance_without(held))
        return self._intact_solver

    @property
    def _bus_count(self) -> int:
        return len(self.wiring.buses)

    @cached_property
    def _grounded(self) -> Bools:
        """Mark the reference bus, and the first bus of each other island."""
        island, reference = self.wiring.island, self.wiring.reference
        _, slack_buses = np.unique(island, return_index=True)
        slack_buses[island[reference]] = reference
        return np.isin(np.arange(len(island)), slack_buses)

    @cached_property
    def _incidence(self) -> sparse.csr_array:
        """Return the matrix that turns the buses' angles into the drop along each branch."""
        count = len(self._branches)
        cells = np.tile(np.arange(count), 2), self.wiring.ends.ravel()
        return sparse.csr_array((np.repeat([1.0, -1.0], count), cells), (count, self._bus_count))

    @cached_property
    def _branch_flows(self) -> sparse.csr_array:
        """Return the matrix that turns the buses' angles into the flow on each branch."""
        return sparse.diags_array(self._susceptance, format="csr") @ self._incidence

    @cached_property
    def _leaving(self) -> sparse.csr_array:
        """Return the matrix that turns the branches' flows into the MW that leave each bus."""
        return self._incidence.T.tocsr()

    @cached_property
    def _element_sums(self) -> sparse.csr_array:
        """Return the matrix that turns the branches' flows into the flow on each element."""
        members, names = self._interface_members, self._branches["branch"]
        own = np.arange(len(names))
        rows = np.append(own, positions(members["interface"], self.elements))
        columns = np.append(own, positions(members["branch"], names))
        signs = np.append(np.ones(len(names)), members["direction"].astype(float))
        return sparse.csr_array((signs, (rows, columns)), (len(self.elements), len(names)))


def _sent_mw(per_mw: Floats, before_mw: Floats) -> Floats:
    """Return the MW to send along some branches so that they carry exactly that much.

    The rest of the network then has the flows that it would have with those branches open. No
    result rests on this: if the buses do not balance, the outage is factorised afresh.
    """
    try:
        return np.linalg.solve(np.eye(len(per_mw)) - per_mw, before_mw).astype(float, copy=False)
    except np.linalg.LinAlgError:
        return before_mw
