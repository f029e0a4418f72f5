"""Lossless DC power flow on one topology."""

from functools import cached_property
from itertools import pairwise

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components, depth_first_order
from scipy.sparse.linalg import SuperLU, splu

from arr_core.engine.arrays import Bools, Floats, Ints
from arr_core.engine.errors import ComputationError

# From this size on, substitution by levels repays the time that it takes to set up.
_LARGE_BUSES = 1_000


def islands(bus_count: int, from_bus: Ints, to_bus: Ints) -> tuple[int, Ints]:
    """Return the number of islands that these branches make, and each bus's island."""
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
        """Return the bus angles for injections by bus, or for a column of them for each case."""
        angles = np.zeros(injection_mw.shape)
        if angles.size and self.free.size:
            angles[self.free] = self._factors.solve(injection_mw[self.free])
        return angles

    def flows(self, injection_mw: Floats) -> Floats:
        """Return the branch flows for injections by bus, or for a column of them for each case."""
        return self.flow_matrix @ self.angles(injection_mw)

    def many_angles(self, buses: Ints, columns: Ints, mw: Floats, count: int) -> Floats:
        """Return bus angles (buses × `count`) for many cases that each have a few injections.

        Injection i puts `mw[i]` into `buses[i]` in the case `columns[i]`.
        """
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
    def _substitution(self) -> tuple["Substitution", Ints, Ints]:
        substitution = Substitution(self._factors)
        equation, unknown = np.full((2, self.bus_count), -1)
        equation[self.free], unknown[self.free] = substitution.equations, substitution.unknowns
        return substitution, equation, unknown

    def transfer_angles(self, branches: Ints) -> Floats:
        """Return the bus angles for 1 MW between each branch's two ends: buses × branches."""
        count, ends = len(branches), np.append(self.from_bus[branches], self.to_bus[branches])
        return self.many_angles(
            ends, np.tile(np.arange(count), 2), np.repeat([1.0, -1.0], count), count
        )

    def needed(self, branches: Ints) -> Bools:
        """Return which of these closed branches must stay closed if no bus is to be cut off.

        They are as few as can be, and earlier ones are preferred. The answer comes from the graph,
        since outage factors do not show islanding.
        """
        if len(branches) <= 1:
            return self.bridges[branches]
        closed = self.closed.copy()
        closed[branches] = False
        piece = self._islands(closed)[1]
        ends = piece[np.array([self.from_bus[branches], self.to_bus[branches]])]
        first, second = ends  # views, which change as pieces are joined below
        needed = np.zeros(len(branches), dtype=bool)
        for at in np.flatnonzero(first != second):
            needed[at] = first[at] != second[at]
            ends[ends == first[at]] = second[at]
        return needed

    @cached_property
    def island_rank(self) -> Ints:
        """Return, for each bus, 0 in the main island, 1 in the next, and so on.

        The main one has the most buses. Among equals it has the reference bus, or the first bus.
        """
        first, size = np.unique(self.island, return_index=True, return_counts=True)[1:]
        first[self.island[self.reference]] = -1
        return np.argsort(np.lexsort((first, -size)))[self.island]

    def _islands(self, closed: Bools) -> tuple[int, Ints]:
        return islands(self.bus_count, self.from_bus[closed], self.to_bus[closed])

    @cached_property
    def bridges(self) -> Bools:
        """Return which branches are on no loop, so that losing one cuts off buses.

        In a depth-first tree, they are the branches that no other branch spans.
        """
        root, slack = self.bus_count, np.setdiff1d(np.arange(self.bus_count), self.free)
        # An extra root bus joins the islands, so that one search reaches them all.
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
        only_way_out = (np.array(leaving)[lower] == 1) & (parent[lower] == upper)
        bridges[self.closed] = only_way_out[: -len(slack)]
        return bridges


# Rows `first` to `last` lose this matrix times the rows already solved.
_Level = tuple[int, int, sparse.csr_array]


class Substitution:
    """Many solves at once, by forward and back substitution in levels.

    The matrix must have a symmetric pattern. The rows of a level do not depend on each other, so
    each level is one sparse product over all right-hand sides. That is several times quicker than
    SuperLU's own solve, and no column's digits depend on which others are solved with it.
    """

    def __init__(self, factors: SuperLU) -> None:
        pivots = factors.U.diagonal()
        lower = sparse.csr_array(sparse.tril(factors.L, -1))
        upper = sparse.csr_array(sparse.diags_array(1 / pivots) @ sparse.triu(factors.U, 1))
        level = _levels(sparse.csr_array(abs(lower) + abs(upper).T))
        order = np.argsort(level, kind="stable")
        place = np.argsort(order)
        # Where each equation goes in the work array, and where each unknown comes out.
        self.equations: Ints = place[factors.perm_r]
        self.unknowns: Ints = place[factors.perm_c]
        self._scale = 1 / pivots[order, None]
        ends = np.cumsum(np.bincount(level)).tolist()
        spans = list(zip([0, *ends], ends, strict=False))
        lower, upper = lower[order][:, order], upper[order][:, order]
        self._forward: list[_Level] = [(a, b, lower[a:b]) for a, b in spans[1:]]
        self._back: list[_Level] = [(a, b, upper[a:b]) for a, b in spans[-2::-1]]

    def solve(self, work: Floats) -> None:
        """Solve in place: `work` comes ordered by `equations` and ends ordered by `unknowns`."""
        for first, last, matrix in self._forward:
            work[first:last] -= matrix @ work
        work *= self._scale
        for first, last, matrix in self._back:
            work[first:last] -= matrix @ work


def _levels(needs: sparse.csr_array) -> Ints:
    """Return, for each row, the length of the longest chain of earlier rows that it needs."""
    starts, columns = needs.indptr.tolist(), needs.indices.tolist()
    level: list[int] = []
    for first, last in pairwise(starts):
        level.append(1 + max(map(level.__getitem__, columns[first:last]), default=-1))
    return np.array(level)
