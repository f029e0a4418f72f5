"""Exact answers on a small set {z : G z ≥ h} that contains z = 0.

The tie and price rules need more digits than an interior-point solver gives on a set with no
interior, since a price is then rounded to the cent. These use active-set methods.
"""

import numpy as np
from scipy import linalg, optimize, sparse

from arr_core.arrays import Floats
from arr_core.errors import ComputationError

ZERO = 1e-9


def null_space(matrix: Floats) -> Floats:
    """Orthonormal columns that span the directions which the matrix sends to zero."""
    if not matrix.size:
        return np.eye(matrix.shape[1])
    q, r, _ = linalg.qr(matrix.T, pivoting=True)
    return q[:, int((np.abs(np.diag(r)) > ZERO).sum()) :]


def unit_rows(rows: Floats, bounds: Floats) -> tuple[Floats, Floats]:
    """The same set with rows of length 1, less the rows that no direction moves."""
    length = np.linalg.norm(rows, axis=1)
    moves = length > 10 * ZERO
    # A bound above zero is solver noise: z = 0 is the optimum already found.
    return rows[moves] / length[moves, None], np.minimum(bounds[moves], 0) / length[moves]


def nearest(target: Floats, rows: Floats, bounds: Floats) -> Floats:
    """The point of the set nearest to `target`, by least-distance programming."""
    scale = max(float(np.linalg.norm(target)), 1.0)
    needed = (bounds - rows @ target) / scale - 1e-12
    used = np.zeros(len(rows), dtype=bool)
    step = np.zeros(len(target))
    while (broken := ~used & (rows @ step < needed - 1e-12)).any():
        used |= broken
        system = np.vstack([rows[used].T, needed[used]])
        unit = np.r_[np.zeros(len(target)), 1.0]
        residual = system @ optimize.nnls(system, unit, maxiter=50 * sum(system.shape))[0] - unit
        if residual[-1] > -1e-12:
            raise ComputationError("the tie or price rule found no solution")
        step = -residual[:-1] / residual[-1]
    if (rows @ step < needed - 1e-7).any():
        raise ComputationError("the tie or price rule did not converge")
    return target + scale * step


def highest(gain: Floats, rows: Floats, bounds: Floats) -> Floats:
    """A point of the set with the greatest `gain` · z."""
    return _solve(-gain, -rows, -bounds, [(None, None)] * len(gain))


def open_directions(rows: Floats, bounds: Floats) -> Floats:
    """Columns that span the set: the directions in which its points really differ."""
    tight = rows[bounds > -1e-7]
    count, size = tight.shape
    if not count:
        return np.eye(size)
    # Loosen as many tight rows as possible at once. Those that stay tight hold everywhere.
    slack = _solve(
        np.r_[np.zeros(size), -np.ones(count)],
        sparse.hstack([sparse.csr_array(-tight), sparse.eye_array(count)]),
        np.zeros(count),
        [(-1e6, 1e6)] * size + [(0, 1)] * count,
    )[size:]
    return null_space(tight[slack < 0.5])


def _solve(cost: Floats, rows: Floats, most: Floats, ranges: list[tuple]) -> Floats:
    result = optimize.linprog(cost, A_ub=rows, b_ub=most, bounds=ranges, method="highs-ds")
    if result.status != 0:
        raise ComputationError(f"the price rule did not solve: {result.message}")
    return result.x
