"""Outage factors for single and multi-branch contingencies."""

from collections.abc import Mapping
from functools import cached_property

import numpy as np
from scipy import sparse

from arr_core.arrays import Floats, Ints
from arr_core.errors import ComputationError
from arr_core.network.grid import Grid

# Factors below this are left out of the screen, which then adds the most that they could carry.
SCREEN = 1e-3
# A factor this small is rounding noise around a true zero.
NOISE = 1e-10
_BLOCK = 128
_CACHE_BYTES = 200_000_000


class Outages:
    """The contingencies that one grid can withstand in one piece.

    Each branch of each contingency is a column. After a contingency, a branch carries its own
    flow plus, for each of that contingency's columns, its factor × the opened branch's flow.
    No branch × contingency matrix is kept whole: a sparse screen bounds every branch's flow, and
    exact rows are worked out for the branches that the screen cannot clear.
    """

    def __init__(self, grid: Grid, contingencies: Mapping[str, Ints]) -> None:
        self.grid = grid
        self.names: list[str] = []
        self.skipped: dict[str, str] = {}
        groups = []
        for name, branches in contingencies.items():
            closed = branches[grid.closed[branches]]
            if not len(closed):
                self.skipped[name] = "already out of service"
            elif grid.splits(closed):
                self.skipped[name] = "splits the network"
            else:
                self.names.append(name)
                groups.append(closed)
        self.opened: Ints = np.concatenate([np.zeros(0, dtype=np.int64), *groups])
        self.starts: Ints = np.cumsum([0, *map(len, groups)])
        self._rows: dict[int, Floats] = {}
        blocks = [self._block(first) for first in range(0, len(groups), _BLOCK)]
        if blocks:
            self._compensation = sparse.block_diag([block[0] for block in blocks], format="csr")
            self._screen = sparse.hstack([block[1] for block in blocks]).tocsr()
            self._screen.sort_indices()

    def _block(self, first: int) -> tuple[sparse.csr_array, sparse.csr_array]:
        """For some contingencies: (I − H)⁻¹ of each, and their large outage factors."""
        starts = self.starts[first : first + _BLOCK + 1]
        opened = self.opened[starts[0] : starts[-1]]
        transfer = self.grid.flows(self.grid.incidence[opened].T.toarray())
        owner = np.repeat(np.arange(len(starts) - 1), np.diff(starts))
        together = owner[:, None] == owner
        remainder = np.eye(len(opened)) - transfer[opened] * together
        try:
            compensation = sparse.csr_array(np.linalg.inv(remainder) * together)
        except np.linalg.LinAlgError:
            name = self.names[first + owner[np.abs(np.diag(remainder)).argmin()]]
            raise ComputationError(f"the network has no DC solution after {name}") from None
        factors = transfer @ compensation
        row, column = np.nonzero(together)
        factors[opened[row], column] = -1.0 * (opened[row] == opened[column])
        factors[np.abs(factors) < SCREEN] = 0
        return compensation, sparse.csr_array(factors)

    def factors(self, branches: Ints) -> Floats:
        """Exact outage factors: branches × columns."""
        if not len(branches) or not self.names:
            return np.zeros((len(branches), len(self.opened)))
        return np.array(self._exact(branches))

    def factors_at(self, branches: Ints, columns: Ints) -> Floats:
        """The exact factor of each pair of a branch and a column."""
        found: list[float] = []
        for first in range(0, len(branches), _BLOCK):
            block = slice(first, first + _BLOCK)
            rows = self._exact(branches[block])
            found += [row[at] for row, at in zip(rows, columns[block].tolist(), strict=True)]
        return np.array(found, dtype=float)

    def _exact(self, branches: Ints) -> list[Floats]:
        if len(self._rows) * self.opened.nbytes > _CACHE_BYTES:
            self._rows.clear()
        new = [branch for branch in dict.fromkeys(branches.tolist()) if branch not in self._rows]
        if new:
            angles = self.grid.angles(self.grid.flow_matrix[new].T.toarray())
            across = angles[self.grid.from_bus[self.opened]] - angles[self.grid.to_bus[self.opened]]
            rows = across.T @ self._compensation
            rows[np.abs(rows) < NOISE] = 0
            for branch, row in zip(new, rows, strict=True):
                for column in np.flatnonzero(self.opened == branch):
                    owner = np.searchsorted(self.starts, column, side="right") - 1
                    row[self.starts[owner] : self.starts[owner + 1]] = 0
                    row[column] = -1
                self._rows[branch] = np.ascontiguousarray(row)
        return [self._rows[branch] for branch in branches.tolist()]

    def by_contingency(self, columns: Floats) -> Floats:
        """Sum the last axis over each contingency's columns."""
        if len(self.opened) == len(self.names):
            return columns
        return np.add.reduceat(columns, self.starts[:-1], axis=-1)

    def flow_bounds(self, flows_mw: Floats) -> tuple[Floats, Floats]:
        """Proven lowest and highest flow on each branch over all contingencies."""
        if not self.names:
            return np.full(len(flows_mw), np.inf), np.full(len(flows_mw), -np.inf)
        lost_mw = flows_mw[self.opened]
        unseen_mw = SCREEN * self.by_contingency(np.abs(lost_mw)).max()
        low, high = flows_mw - unseen_mw, flows_mw + unseen_mw
        if self._screen.nnz:
            cases, branches, first = self._runs
            moved_mw = self._screen.data * lost_mw[self._screen.indices]
            if len(cases) < len(moved_mw):
                moved_mw = np.add.reduceat(moved_mw, cases)
            low[branches] += np.minimum(np.minimum.reduceat(moved_mw, first), 0)
            high[branches] += np.maximum(np.maximum.reduceat(moved_mw, first), 0)
        return low, high

    @cached_property
    def _runs(self) -> tuple[Ints, Ints, Ints]:
        """Where in the screen each branch's entries for one contingency begin; then the branches
        that have entries, and the first such run of each."""
        starts = self._screen.indptr
        owner = np.repeat(np.arange(len(self.names), dtype=np.int32), np.diff(self.starts))
        begins = np.diff(owner[self._screen.indices], prepend=np.int32(-1)) != 0
        branches = np.flatnonzero(np.diff(starts))
        begins[starts[branches]] = True
        cases = np.flatnonzero(begins)
        return cases, branches, np.searchsorted(cases, starts[branches])
