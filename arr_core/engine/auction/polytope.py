"""Exact answers on a set {z : G z ≥ h} that contains z = 0.

The tie and price rules need more digits than an interior-point solver gives on a set with no
interior, since a price is then rounded to the cent. These use active-set methods.
"""

import highspy
import numpy as np
from scipy import linalg, sparse

from arr_core.engine.arrays import Floats
from arr_core.engine.auction.highs import add_rows, new_solver, optimum
from arr_core.engine.errors import ComputationError

ZERO = 1e-9


def without_noise(matrix: Floats | sparse.sparray) -> sparse.csr_array:
    """Return the matrix as a sparse one, without the entries that are only rounding error."""
    kept = sparse.csr_array(matrix)
    kept.data[np.abs(kept.data) < ZERO] = 0
    kept.eliminate_zeros()
    return kept


def null_space(matrix: Floats) -> Floats:
    """Return orthonormal columns that span the directions which the matrix sends to zero.

    Each starts as one dependent column written in terms of the independent ones. That keeps
    unrelated freedoms in separate directions, so what is built on them stays sparse.
    """
    size = matrix.shape[1]
    if not matrix.size:
        return np.eye(size)
    r, order = linalg.qr(matrix, mode="r", pivoting=True)
    rank = int((np.abs(np.diag(r)) > ZERO).sum())
    basis = np.zeros((size, size - rank))
    basis[order[rank:]] = np.eye(size - rank)
    if 0 < rank < size:
        basis[order[:rank]] = -linalg.solve_triangular(r[:rank, :rank], r[:rank, rank:])
        basis[np.abs(basis) < ZERO] = 0
        basis = linalg.solve_triangular(linalg.cholesky(basis.T @ basis), basis.T, trans="T").T
    return basis


def unit_rows(rows: Floats | sparse.sparray, bounds: Floats) -> tuple[sparse.csr_array, Floats]:
    """Return the same set with rows of length 1, less the rows that no direction moves."""
    kept = without_noise(rows)
    length = np.sqrt(kept.power(2).sum(axis=1))
    moves = np.flatnonzero(length > 100 * ZERO)
    scaled = sparse.csr_array(kept[moves].multiply(1 / length[moves, None]))
    # A bound above zero is solver noise: z = 0 is the optimum already found.
    return scaled, np.minimum(bounds[moves], 0) / length[moves]


def nearest(target: Floats, rows: Floats | sparse.sparray, bounds: Floats) -> Floats:
    """Return the point of the set that is nearest to `target`, by least-distance programming."""
    scale = max(float(np.linalg.norm(target)), 1.0)
    # A set that is flat only up to rounding error needs a little more room.
    for room in (1e-12, 1e-10, 1e-8):
        step = _least_distance(sparse.csr_array(rows), (bounds - rows @ target) / scale - room)
        if step is not None:
            return target + scale * step
    raise ComputationError("the tie or price rule did not converge")


def _least_distance(rows: sparse.csr_array, needed: Floats) -> Floats | None:
    """Return the shortest step with rows · step ≥ needed, or None if none is found.

    This is Lawson and Hanson's method, with each row added only once the step breaks it.
    """
    used, step = np.zeros(len(needed), dtype=bool), np.zeros(rows.shape[1])
    unit = np.r_[step, 1.0]
    while True:
        broken = ~used & (rows @ step < needed - 1e-12)
        if not broken.any():
            break
        from scipy.optimize import nnls  # slow to import, and most auctions never get here

        used |= broken
        system = np.vstack([rows[np.flatnonzero(used)].toarray().T, needed[used]])
        try:
            weights = nnls(system, unit, maxiter=50 * sum(system.shape))[0]
        except RuntimeError:
            return None
        residual = system @ weights - unit
        if residual[-1] > -1e-12 or weights.max() > 1e6:
            return None
        step = -residual[:-1] / residual[-1]
    return step if (rows @ step >= needed - 1e-9).all() else None


def highest(
    gain: Floats, rows: sparse.csr_array, bounds: Floats, tolerance: float
) -> tuple[Floats, Floats]:
    """Return a point with the greatest `gain` · z, and columns that span all such points.

    A slope below `tolerance` counts as level, so that noise cannot choose a corner.
    """
    free = np.full(len(gain), np.inf)
    best = _maximise(np.where(np.abs(gain) > tolerance, gain, 0), rows, bounds, -free, free)
    holding = np.flatnonzero(np.abs(best.row_dual) > tolerance)
    return np.array(best.col_value), null_space(rows[holding].toarray())


def open_directions(rows: sparse.csr_array, bounds: Floats) -> Floats:
    """Return columns that span the set: the directions in which its points really differ."""
    tight = rows[np.flatnonzero(bounds > -1e-7)]
    count, size = tight.shape
    if not count:
        return np.eye(size)
    # Loosen as many tight rows as possible at once. Those that stay tight hold everywhere.
    slack = _maximise(
        np.r_[np.zeros(size), np.ones(count)],
        sparse.hstack([tight, -sparse.eye_array(count)], format="csr"),
        np.zeros(count),
        np.r_[np.full(size, -1e5), np.zeros(count)],
        np.r_[np.full(size, 1e5), np.ones(count)],
    ).col_value[size:]
    return null_space(tight[np.flatnonzero(np.array(slack) < 0.5)].toarray())


def _maximise(
    gain: Floats, rows: sparse.csr_array, least: Floats, low: Floats, high: Floats
) -> highspy.HighsSolution:
    solver = new_solver(-gain, low, high)
    # Presolve can call a set with no interior infeasible.
    solver.setOptionValue("presolve", "off")
    add_rows(solver, rows, least, np.full(len(least), np.inf))
    return optimum(solver, "the price rule")
