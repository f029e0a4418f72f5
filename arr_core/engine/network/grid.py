"""Lossless DC power flow on one topology."""

from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components, depth_first_order
from scipy.sparse.linalg import splu

from arr_core.engine.arrays import Bools, Floats, Ints
from arr_core.engine.errors import ComputationError
from arr_core.engine.network.substitution import Substitution

# From this size on, substitution by levels repays the time that it takes to set up.
_LARGE_BUSES = 1_000


def islands(bus_count: int, from_bus: Ints, to_bus: Ints) -> tuple[int, Ints]:
    """The number of islands that these branches make, and each bus's island."""
    shape = bus_count, bus_count
    links = sparse.coo_array((np.ones(len(from_bus)), (from_bus, to_bus)), shape=shape)
    return connected_components(links, directed=False)


class Grid:
    """Buses and branches by position, with one sparse factorisation.

    An injection is MW into the grid. A flow is positive from a branch's first bus to its second.
    An open branch has susceptance 0, so positions stay the same from one topology to the next.
    Each island has a slack bus: the reference bus in its own island, the first bus in any other.
    """

    def __init__(
        self, bus_count: int, from_bus: Ints, to_bus: Ints, susceptance: Floats, reference: int
    ) -> None:
        self.bus_count, self.reference = bus_count, reference
        self.from_bus, self.to_bus, self.susceptance = from_bus, to_bus, susceptance
        self.closed: Bools = susceptance != 0
        rows = np.tile(np.arange(len(from_bus)), 2)
        self.incidence = sparse.csr_array(
            (np.repeat([1.0, -1.0], len(from_bus)), (rows, np.concatenate([from_bus, to_bus]))),
            shape=(len(from_bus), bus_count),
        )
        self.flow_matrix = sparse.csr_array(self.incidence.multiply(susceptance[:, None]))
        self.bus_matrix = sparse.csc_array(self.incidence.T @ self.flow_matrix)
        self.island_count, self.island = self._islands(self.closed)
        slack = np.unique(self.island, return_index=True)[1]
        slack[self.island[reference]] = reference
        self.free: Ints = np.setdiff1d(np.arange(bus_count), slack)
        try:
            self._factors = splu(
                self.bus_matrix[self.free][:, self.free].tocsc(),
                permc_spec="MMD_AT_PLUS_A",
                diag_pivot_thresh=0.01,
                options={"SymmetricMode": True},
            )
        except RuntimeError as error:
            raise ComputationError(
                "the network has no DC solution: positive and negative reactances cancel"
            ) from error

    def angles(self, injection_mw: Floats) -> Floats:
        """Bus angles (buses, or buses × k) for injections of the same shape."""
        angles = np.zeros(injection_mw.shape)
        if angles.size and self.free.size:
            angles[self.free] = self._factors.solve(injection_mw[self.free])
        return angles

    def flows(self, injection_mw: Floats) -> Floats:
        """Branch flows (branches, or branches × k)."""
        return self.flow_matrix @ self.angles(injection_mw)

    def many_angles(self, buses: Ints, columns: Ints, mw: Floats, count: int) -> Floats:
        """Bus angles (buses × count) for sets of a few injections, each given as three entries."""
        if self.bus_count < _LARGE_BUSES:
            injections = np.zeros((self.bus_count, count))
            np.add.at(injections, (buses, columns), mw)
            return self.angles(injections)
        substitution, equation, unknown = self._substitution
        # The last row stands for every slack bus.
        work = np.zeros((len(self.free) + 1, count))
        np.add.at(work, (equation[buses], columns), mw)
        substitution.solve(work[:-1])
        work[-1] = 0
        return work[unknown]

    @cached_property
    def _substitution(self) -> tuple[Substitution, Ints, Ints]:
        substitution = Substitution(self._factors)
        equation, unknown = np.full((2, self.bus_count), -1)
        equation[self.free], unknown[self.free] = substitution.equations, substitution.unknowns
        return substitution, equation, unknown

    def transfer_angles(self, branches: Ints) -> Floats:
        """Bus angles for 1 MW from each branch's first bus to its second: buses × branches."""
        count, ends = len(branches), np.append(self.from_bus[branches], self.to_bus[branches])
        return self.many_angles(
            ends, np.tile(np.arange(count), 2), np.repeat([1.0, -1.0], count), count
        )

    def needed(self, branches: Ints) -> Bools:
        """Of some closed branches, the fewest that must stay so if no bus is to be cut off.

        Earlier ones are preferred. This comes from the graph, since factors do not show it.
        """
        if len(branches) <= 1:
            return self.bridges[branches]
        closed = self.closed.copy()
        closed[branches] = False
        piece = self._islands(closed)[1]
        first, second = ends = piece[np.array([self.from_bus[branches], self.to_bus[branches]])]
        needed = np.zeros(len(branches), dtype=bool)
        for at in np.flatnonzero(first != second):
            needed[at] = first[at] != second[at]
            ends[ends == first[at]] = second[at]
        return needed

    @cached_property
    def island_rank(self) -> Ints:
        """For each bus, 0 in the main island, 1 in the next, and so on.

        The main one has the most buses. Among equals it has the reference bus, or the first bus.
        """
        first, size = np.unique(self.island, return_index=True, return_counts=True)[1:]
        first[self.island[self.reference]] = -1
        return np.argsort(np.lexsort((first, -size)))[self.island]

    def _islands(self, closed: Bools) -> tuple[int, Ints]:
        return islands(self.bus_count, self.from_bus[closed], self.to_bus[closed])

    @cached_property
    def bridges(self) -> Bools:
        """The branches on no loop: in a depth-first tree, those that no other branch spans."""
        root, slack = self.bus_count, np.setdiff1d(np.arange(self.bus_count), self.free)
        first = np.r_[self.from_bus[self.closed], np.full(len(slack), root)]
        second = np.r_[self.to_bus[self.closed], slack]
        links = sparse.csr_array((np.ones(len(first)), (first, second)), shape=(root + 1,) * 2)
        order, parent = depth_first_order(links + links.T, root)
        rank = np.argsort(order)
        lower = np.where(rank[first] > rank[second], first, second)
        upper = first + second - lower
        # Summed over a bus and all below it, this counts the branches that leave that subtree.
        leaving = (np.bincount(lower, None, root + 1) - np.bincount(upper, None, root + 1)).tolist()
        for bus, above in zip(order[:0:-1].tolist(), parent[order[:0:-1]].tolist(), strict=True):
            leaving[above] += leaving[bus]
        bridges = self.closed.copy()
        bridges[self.closed] = ((np.array(leaving)[lower] == 1) & (parent[lower] == upper))[
            : -len(slack)
        ]
        return bridges
