"""Many solves at once with one sparse factorisation."""

from itertools import pairwise

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import SuperLU

from arr_core.engine.arrays import Floats, Ints

# Rows `first` to `last` lose this matrix times the rows already solved.
_Level = tuple[int, int, sparse.csr_array]


class Substitution:
    """Forward and back substitution by levels, for a matrix with a symmetric pattern.

    The rows of a level do not depend on each other, so each level is one sparse product over all
    right-hand sides. That is several times quicker than SuperLU's own solve, and no column's digits
    depend on which others are solved with it.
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
        """In place: right-hand sides by `equations` become solutions by `unknowns`."""
        for first, last, matrix in self._forward:
            work[first:last] -= matrix @ work
        work *= self._scale
        for first, last, matrix in self._back:
            work[first:last] -= matrix @ work


def _levels(needs: sparse.csr_array) -> Ints:
    """For each row, the length of the longest chain of earlier rows that it needs."""
    starts, columns = needs.indptr.tolist(), needs.indices.tolist()
    level: list[int] = []
    for first, last in pairwise(starts):
        level.append(1 + max(map(level.__getitem__, columns[first:last]), default=-1))
    return np.array(level)
