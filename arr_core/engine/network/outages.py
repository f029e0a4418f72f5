"""Outage factors for single and multi-branch contingencies."""

import threading
from collections.abc import Mapping
from concurrent.futures import ThreadPoolExecutor
from functools import cached_property

import numpy as np
from scipy import sparse

from arr_core.engine.arrays import Floats, Ints
from arr_core.engine.errors import ComputationError
from arr_core.engine.network.grid import Grid

# Why a contingency is skipped.
SPLITS = "splits the network"
ALREADY_OUT = "already out of service"
# Factors below this are left out of the screen, which then adds the most that they could carry.
SCREEN = 1e-3
# A factor this small is rounding noise around a true zero.
NOISE = 1e-10
# Factors are worked out for this many contingencies at a time.
_BLOCK = 128
_THREADS = 2
# Exact rows of factors are kept until they take this much memory.
_CACHE_BYTES = 200_000_000
# A grid whose rows all fit in this much gets them all at once.
_WHOLE_BYTES = 16_000_000
# Studies in different threads may share one grid, and so its kept rows.
_ROWS_LOCK = threading.Lock()


class Outages:
    """The contingencies of one grid, each as far as it leaves the grid in one piece.

    Where one would cut off buses, the fewest of its branches stay closed: those with the lowest
    `keep_order`. One that is left with nothing to open is skipped.

    Each branch of each contingency is a column. After a contingency, a branch carries its own
    flow plus, for each of that contingency's columns, its factor × the opened branch's flow.
    A large grid never has all of its factors at once: a sparse screen bounds every branch's flow,
    and exact rows are worked out for the branches that the screen cannot clear.
    """

    def __init__(self, grid: Grid, contingencies: Mapping[str, Ints], keep_order: Ints) -> None:
        self.grid = grid
        self.names: list[str] = []
        self.skipped: dict[str, str] = {}
        self.kept_closed: dict[str, Ints] = {}
        groups = self._sort_out(contingencies, keep_order)
        self.opened: Ints = np.concatenate([np.zeros(0, dtype=np.int64), *groups])
        self.starts: Ints = np.cumsum([0, *map(len, groups)])

        branch_count, row_bytes = len(grid.closed), max(self.opened.nbytes, 1)
        whole = branch_count * row_bytes <= _WHOLE_BYTES
        self._whole = whole
        # `_slot` has each branch's row in `_exact`, or −1. The first `_used` rows are filled.
        self._exact = np.empty((min(branch_count, _CACHE_BYTES // row_bytes), len(self.opened)))
        self._slot = np.arange(branch_count) if whole else np.full(branch_count, -1)
        self._used = branch_count if whole else 0
        # (I − H)⁻¹ of each contingency: its entries, and their rows and columns.
        self._inverses: list[tuple[Floats, Ints, Ints]] = []
        self.screen = sparse.csr_array((branch_count, 0))
        if groups:
            firsts = range(0, len(groups), _BLOCK)
            if whole:
                blocks = [self._screened(first) for first in firsts]
            else:
                # Blocks are independent, so threads change no digit.
                with ThreadPoolExecutor(_THREADS) as pool:
                    blocks = list(pool.map(self._screened, firsts))
            self._inverses = [inverse for inverse, _ in blocks]
            self.screen = sparse.hstack([screen for _, screen in blocks], format="csr")

    def _sort_out(self, contingencies: Mapping[str, Ints], keep_order: Ints) -> list[Ints]:
        """Note each contingency as tested or skipped, and return what each tested one opens."""
        grid = self.grid
        groups = []
        in_service, bridge = grid.closed.tolist(), grid.bridges.tolist()
        for name, branches in contingencies.items():
            if len(branches) == 1 and in_service[branches[0]]:  # as most are
                if bridge[branches[0]]:
                    self.skipped[name] = SPLITS
                else:
                    self.names.append(name)
                    groups.append(branches)
                continue
            closed = branches[grid.closed[branches]]
            closed = closed[np.argsort(keep_order[closed])]
            needed = grid.needed(closed)
            if needed.all():
                self.skipped[name] = SPLITS if len(closed) else ALREADY_OUT
                continue
            if needed.any():
                self.kept_closed[name] = np.sort(closed[needed])
            self.names.append(name)
            groups.append(np.sort(closed[~needed]))
        return groups

    def _screened(self, first: int) -> tuple[tuple[Floats, Ints, Ints], sparse.csr_array]:
        """Return a block's inverses and its part of the screen. A small grid keeps all factors."""
        inverse, factors = self._block(first)
        size = np.abs(factors)
        if self._whole:
            own = slice(self.starts[first], self.starts[first] + factors.shape[1])
            np.multiply(factors, size >= NOISE, out=self._exact[:, own])
        kept = np.flatnonzero(size >= SCREEN)
        starts = np.searchsorted(kept, factors.shape[1] * np.arange(len(factors) + 1))
        columns = kept.astype(np.int32) % np.int32(factors.shape[1])
        entries = factors.ravel()[kept], columns, starts.astype(np.int32)
        return inverse, sparse.csr_array(entries, factors.shape)

    def _block(self, first: int) -> tuple[tuple[Floats, Ints, Ints], Floats]:
        """Return the inverses and outage factors of the block of contingencies from `first`."""
        grid, starts = self.grid, self.starts[first : first + _BLOCK + 1]
        opened = self.opened[starts[0] : starts[-1]]
        factors = grid.flow_matrix @ grid.transfer_angles(opened)
        owner = np.repeat(np.arange(len(starts) - 1), np.diff(starts))
        together = owner[:, None] == owner
        remainder = np.eye(len(opened)) - factors[opened] * together
        row, column = np.nonzero(together)
        if len(row) == len(opened) and remainder.diagonal().all():
            entries = 1 / remainder.diagonal()
            factors *= entries
        else:
            try:
                entries = np.linalg.inv(remainder)[together]
            except np.linalg.LinAlgError:
                name = self.names[first + owner[np.abs(remainder.diagonal()).argmin()]]
                raise ComputationError(f"the network has no DC solution after {name}") from None
            factors = np.ascontiguousarray(factors @ sparse.csc_array((entries, (row, column))))
        # An opened branch loses its own flow, and takes none from the others opened with it.
        factors[opened[row], column] = np.where(opened[row] == opened[column], -1.0, 0.0)
        return (entries, starts[0] + row, starts[0] + column), factors

    @cached_property
    def _compensation(self) -> sparse.csr_array:
        """Return all the contingencies' inverses as one block-diagonal matrix."""
        entries, rows, columns = map(np.concatenate, zip(*self._inverses, strict=True))
        return sparse.csr_array((entries, (rows, columns)))

    def factors(self, branches: Ints) -> Floats:
        """Return the exact outage factors of some branches: branches × columns."""
        if len(branches) > len(self._exact):
            return np.vstack([self.factors(half) for half in np.array_split(branches, 2)])
        with _ROWS_LOCK:
            return self._exact[self._slots(branches)]

    def factors_at(self, branches: Ints, columns: Ints) -> Floats:
        """Return the exact factor of each pair of a branch and a column."""
        found = np.zeros(len(branches))
        # The screen's entries are exact too, and save working out whole rows.
        if len(branches) and not self._whole:
            found = self.screen[branches, columns]
        missing = np.flatnonzero(found == 0)
        step = min(_BLOCK, len(self._exact))
        for first in range(0, len(missing), step):
            block = missing[first : first + step]
            with _ROWS_LOCK:
                found[block] = self._exact[self._slots(branches[block]), columns[block]]
        return found

    def _slots(self, branches: Ints) -> Ints:
        """Work out the rows that these branches lack, and return where each is in `_exact`."""
        slots = self._slot[branches]
        if slots.min(initial=0) >= 0:
            return slots
        new = np.unique(branches[slots < 0])
        if self._used + len(new) > len(self._exact):
            # The store is full, so it is emptied and begun again.
            self._slot[:] = -1
            self._used = 0
            new = np.unique(branches)
        grid, angles = self.grid, self.grid.transfer_angles(new)
        across = angles[grid.from_bus[self.opened]] - angles[grid.to_bus[self.opened]]
        rows = (across * grid.susceptance[new]).T @ self._compensation
        rows[np.abs(rows) < NOISE] = 0
        for row, column in zip(*np.nonzero(new[:, None] == self.opened), strict=True):
            owner = np.searchsorted(self.starts, column, side="right") - 1
            rows[row, self.starts[owner] : self.starts[owner + 1]] = 0
            rows[row, column] = -1
        self._exact[self._used : self._used + len(new)] = rows
        self._slot[new] = self._used + np.arange(len(new))
        self._used += len(new)
        return self._slot[branches]

    def by_contingency(self, columns: Floats) -> Floats:
        """Sum the last axis over each contingency's columns."""
        if len(self.opened) == len(self.names):
            return columns
        return np.add.reduceat(columns, self.starts[:-1], axis=-1)

    def flows_after(self, flows_mw: Floats) -> Floats:
        """Return every branch's flow after each contingency. This suits only a few of them."""
        factors = self.factors(np.arange(len(flows_mw)))
        return flows_mw[:, None] + self.by_contingency(factors * flows_mw[self.opened])

    def flow_bounds(self, flows_mw: Floats) -> tuple[Floats, Floats]:
        """Return proven bounds on each branch's lowest and highest flow over all contingencies."""
        if not self.names:
            return np.full(len(flows_mw), np.inf), np.full(len(flows_mw), -np.inf)
        lost_mw = flows_mw[self.opened]
        unseen_mw = SCREEN * self.by_contingency(np.abs(lost_mw)).max()
        low, high = flows_mw - unseen_mw, flows_mw + unseen_mw
        if self.screen.nnz and lost_mw.any():
            cases, branches, first = self._runs
            moved_mw = self.screen.data * lost_mw[self.screen.indices]
            if len(cases) < len(moved_mw):
                moved_mw = np.add.reduceat(moved_mw, cases)
            low[branches] += np.minimum(np.minimum.reduceat(moved_mw, first), 0)
            high[branches] += np.maximum(np.maximum.reduceat(moved_mw, first), 0)
        return low, high

    @cached_property
    def _runs(self) -> tuple[Ints, Ints, Ints]:
        """Return three arrays that let `flow_bounds` sum the screen by branch and contingency.

        A run is one branch's entries for one contingency. The arrays give where each run begins in
        the screen, the branches that have entries, and each such branch's first run.
        """
        starts = self.screen.indptr
        owner = np.repeat(np.arange(len(self.names), dtype=np.int32), np.diff(self.starts))
        begins = np.diff(owner[self.screen.indices], prepend=np.int32(-1)) != 0
        branches = np.flatnonzero(np.diff(starts))
        begins[starts[branches]] = True
        cases = np.flatnonzero(begins)
        return cases, branches, np.searchsorted(cases, starts[branches])
