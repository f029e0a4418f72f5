"""Power flows solved afresh after each outage. Shares no maths with `arr_core.network`."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import splu

from arr_core.arrays import Floats
from arr_core.network.limits import BASE_CASE
from arr_core.network.model import Network

# Up to this size, each outage is solved once for 1 MW at every bus, and the flows are kept.
_SMALL_NETWORK_BUSES = 100


class Resolver:
    """Takes the branches out and factorises again: slow, and plain enough to audit."""

    def __init__(self, network: Network) -> None:
        buses, branches = pd.Index(network.buses["bus"]), network.branches
        self._branches = pd.Index(branches["branch"])
        self._ends = np.array([buses.get_indexer(branches[end]) for end in ("from_bus", "to_bus")])
        self._susceptance = network.susceptance()
        self._bus_count, self._reference = len(buses), buses.get_loc(network.reference_bus)
        positions = self._branches.get_indexer(network.contingencies["branch"])
        groups = network.contingencies.groupby("contingency", sort=False).indices
        self._opens = {BASE_CASE: positions[:0]} | {n: positions[at] for n, at in groups.items()}
        self._island_count, island = self._islands(self._susceptance)
        slack = np.unique(island, return_index=True)[1]
        slack[island[self._reference]] = self._reference
        self._grounded = np.zeros(len(buses))
        self._grounded[slack] = 1.0

        interfaces = network.interfaces.drop_duplicates("interface")
        self.elements = pd.Index([*self._branches, *interfaces["interface"]])
        members = network.interfaces
        entries = (
            self.elements.get_indexer(members["interface"]),
            self._branches.get_indexer(members["branch"]),
        )
        shape = (len(self.elements), len(branches))
        self._members = sparse.eye_array(*shape, format="csr") + sparse.csr_array(
            (members["direction"].to_numpy(float), entries), shape=shape
        )
        self._normal_mw = np.array(
            [np.r_[branches["normal_mw"], interfaces[c]] for c in ("limit_mw", "reverse_limit_mw")],
            dtype=float,
        )
        emergency_mw = np.r_[branches["emergency_mw"], np.full(len(interfaces), np.nan)]
        self._emergency_mw = np.array([emergency_mw, emergency_mw], dtype=float)
        self._constraints: dict[tuple[str, str, str], tuple[Floats, float]] = {}

    def cases(self, injections_mw: Floats) -> Iterator[tuple[str, Floats, Floats]]:
        """For injections (buses × k), each case's name, flows and limits.

        Flows are 2 × elements × k and limits 2 × elements × 1: forward, then reverse.
        """
        if self._bus_count > _SMALL_NETWORK_BUSES:
            return self._solved(injections_mw)
        return ((case, unit @ injections_mw, limits) for case, unit, limits in self._unit_flows)

    @cached_property
    def _unit_flows(self) -> list[tuple[str, Floats, Floats]]:
        return list(self._solved(np.eye(self._bus_count)))

    def _solved(self, injections_mw: Floats) -> Iterator[tuple[str, Floats, Floats]]:
        for case in self._opens:
            susceptance = self._after(case)
            if self._islands(susceptance)[0] == self._island_count:
                angles = self._solve(susceptance, injections_mw)
                drop = angles[self._ends[0]] - angles[self._ends[1]]
                flows = self._members @ (susceptance[:, None] * drop)
                yield case, np.array([flows, -flows]), self._limits(case)[:, :, None]

    def constraints(self, named: pd.DataFrame) -> tuple[Floats, Floats]:
        """Shift factors (rows × buses) and full limits by `element`, `contingency`, `direction`."""
        factors, limits = np.zeros((len(named), self._bus_count)), np.zeros(len(named))
        keys = zip(named["element"], named["contingency"], named["direction"], strict=True)
        for i, key in enumerate(keys):
            if key not in self._constraints:
                self._constraints[key] = self._constraint(*key)
            factors[i], limits[i] = self._constraints[key]
        return factors, limits

    def _constraint(self, name: str, case: str, direction: str) -> tuple[Floats, float]:
        susceptance, reverse = self._after(case), int(direction == "reverse")
        element = self.elements.get_loc(name)
        weight = (1 - 2 * reverse) * self._members[[element]].toarray()[0] * susceptance
        start, end = (np.bincount(ends, weight, self._bus_count) for ends in self._ends)
        factors = self._solve(susceptance, (start - end).astype(float))
        return factors, self._limits(case)[reverse, element]

    def _after(self, case: str) -> Floats:
        susceptance = self._susceptance.copy()
        susceptance[self._opens[case]] = 0
        return susceptance

    def _limits(self, case: str) -> Floats:
        limits = self._normal_mw if case == BASE_CASE else self._emergency_mw
        return np.where(np.isnan(limits), np.inf, limits)

    def _islands(self, susceptance: Floats) -> tuple[int, np.ndarray]:
        start, end = self._ends[:, susceptance != 0]
        links = sparse.coo_array((np.ones(len(start)), (start, end)), shape=(self._bus_count,) * 2)
        return connected_components(links, directed=False)

    def _solve(self, susceptance: Floats, injections: Floats) -> Floats:
        order, back, gather, pattern = self._layout
        values = (
            gather @ np.r_[susceptance, susceptance, -susceptance, -susceptance, self._grounded]
        )
        matrix = sparse.csc_array((values, pattern.indices, pattern.indptr), pattern.shape)
        factors = splu(matrix, "NATURAL", diag_pivot_thresh=0.01, relax=1, panel_size=1)
        return factors.solve(injections[back])[order]

    @cached_property
    def _layout(self) -> tuple[np.ndarray, np.ndarray, sparse.csr_array, sparse.csc_array]:
        """An order of the buses that keeps the factors sparse, and where each value then goes.

        Tying each slack bus to ground makes the matrix regular and changes no flow.
        """
        (start, end), size = self._ends, self._bus_count
        rows = np.r_[start, end, start, end, np.arange(size)]
        columns = np.r_[start, end, end, start, np.arange(size)]
        regular = sparse.csc_array((np.where(rows == columns, 1.0, -1.0), (rows, columns)))
        order = splu(regular, "MMD_AT_PLUS_A", options={"SymmetricMode": True}).perm_c.astype(int)
        cells, cell = np.unique(order[columns] * size + order[rows], return_inverse=True)
        gather = sparse.csr_array((np.ones(len(cell)), (cell, np.arange(len(cell)))))
        pattern = sparse.csc_array((np.ones(len(cells)), (cells % size, cells // size)))
        return order, np.argsort(order), gather, pattern
