"""Exact answers on a set {z : G z ≥ h} that contains z = 0.

The tie and price rules need more digits than an interior-point solver gives on a set with no
interior, since a price is then rounded to the cent. These use active-set methods.
"""

import numpy as np
from scipy import linalg, sparse
from scipy.optimize import nnls

from arr_core.arrays import Floats
from arr_core.auction.highs import add_rows, new_solver, optimum
from arr_core.errors import ComputationError

ZERO = 1e-9


def without_noise(matrix: Floats | sparse.sparray) -> sparse.csr_array:
    kept = sparse.csr_array(matrix)
    kept.data[np.abs(kept.data) < ZERO] = 0
    kept.eliminate_zeros()
    return kept


def null_space(matrix: Floats) -> Floats:
    """Orthonormal columns that span the directions which the matrix sends to zero.

    Each starts as one dependent column written in terms of the independent ones. Unrelated
    freedoms so stay in separate directions, and what is built on them stays sparse.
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
    """The same set with rows of length 1, less the rows that no direction moves."""
    kept = without_noise(rows)
    length = np.sqrt(kept.power(2).sum(axis=1))
    moves = np.flatnonzero(length > 100 * ZERO)
    scaled = sparse.csr_array(kept[moves].multiply(1 / length[moves, None]))
    # A bound above zero is solver noise: z = 0 is the optimum already found.
    return scaled, np.minimum(bounds[moves], 0) / length[moves]


def nearest(target: Floats, rows: Floats | sparse.sparray, bounds: Floats) -> Floats:
    """The point of the set nearest to `target`, by least-distance programming."""
    scale = max(float(np.linalg.norm(target)), 1.0)
    needed = (bounds - rows @ target) / scale - 1e-12
    used = np.zeros(len(bounds), dtype=bool)
    step = np.zeros(len(target))
    while (broken := ~used & (rows @ step < needed - 1e-12)).any():
        used |= broken
        system = np.vstack([sparse.csr_array(rows)[np.flatnonzero(used)].toarray().T, needed[used]])
        unit = np.r_[np.zeros(len(target)), 1.0]
        residual = system @ nnls(system, unit, maxiter=50 * sum(system.shape))[0] - unit
        if residual[-1] > -1e-12:
            raise ComputationError("the tie or price rule found no solution")
        step = -residual[:-1] / residual[-1]
    if (rows @ step < needed - 1e-7).any():
        raise ComputationError("the tie or price rule did not converge")
    return target + scale * step


def highest(gain: Floats, rows: sparse.csr_array, bounds: Floats) -> Floats:
    """A point of the set with the greatest `gain` · z."""
    free = np.full(len(gain), np.inf)
    return _maximise(gain, rows, bounds, -free, free)


def open_directions(rows: sparse.csr_array, bounds: Floats) -> Floats:
    """Columns that span the set: the directions in which its points really differ."""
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
    )[size:]
    return null_space(tight[np.flatnonzero(slack < 0.5)].toarray())


def _maximise(
    gain: Floats, rows: sparse.csr_array, least: Floats, low: Floats, high: Floats
) -> Floats:
    solver = new_solver(-gain, low, high)
    # Presolve can call a set with no interior infeasible.
    solver.setOptionValue("presolve", "off")
    add_rows(solver, rows, least, np.full(len(least), np.inf))
    return np.array(optimum(solver, "the price rule").col_value)
