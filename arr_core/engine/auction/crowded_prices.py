"""The price rule where far more constraints bind than there are bids.

That happens when the rights held exceed a limit after many outages and nothing more can be sold.
Working on the shadow prices themselves is then far quicker than working on their freedom.
"""

from collections.abc import Iterable

import numpy as np
from scipy import linalg, sparse

from arr_core.engine.arrays import Floats
from arr_core.engine.auction.highs import add_rows, new_solver, optimum
from arr_core.engine.errors import ComputationError


def crowded_shadow_prices(
    factors: Floats, low: Floats, high: Floats, aims: Iterable[Floats], tolerance: float
) -> Floats:
    """Return the shadow prices that the price rule chooses.

    They must keep low ≤ factors · shadow ≤ high. Each aim is made greatest in turn, and then Σ
    shadow² is made least.
    """
    import cvxpy as cp

    may_be_priced = np.ones(factors.shape[1], dtype=bool)
    for aim in aims:
        if aim[may_be_priced].any():
            solver = new_solver(-aim, np.zeros(len(aim)), np.where(may_be_priced, np.inf, 0))
            add_rows(solver, sparse.csr_array(factors), low, high)
            best = optimum(solver, "the price rule")
            may_be_priced &= np.abs(best.col_dual) <= tolerance
            holding = np.abs(best.row_dual) > tolerance
            low = np.where(holding, best.row_value, low)
            high = np.where(holding, best.row_value, high)
    shadow = np.zeros(len(may_be_priced))
    scale = max(np.maximum(low, -high).max(initial=0), 0)
    if not scale or not may_be_priced.any():
        return shadow
    x = cp.Variable(may_be_priced.sum(), nonneg=True)
    rows, fixed = factors[:, may_be_priced], low == high
    above, below = np.isfinite(low) & ~fixed, np.isfinite(high) & ~fixed
    limits = [
        rows[fixed] @ x == low[fixed] / scale,
        rows[above] @ x >= low[above] / scale,
        rows[below] @ x <= high[below] / scale,
    ]
    problem = cp.Problem(cp.Minimize(cp.sum_squares(x)), [limit for limit in limits if limit.size])
    try:
        problem.solve(solver=cp.CLARABEL, tol_gap_abs=1e-10, tol_gap_rel=1e-10, tol_feas=1e-10)
    except cp.SolverError:
        raise ComputationError("the price rule did not solve: Clarabel failed") from None
    if problem.status != cp.OPTIMAL:
        raise ComputationError(f"the price rule did not solve: Clarabel ended '{problem.status}'")
    shadow[may_be_priced] = scale * _polished(x.value, rows, low / scale, high / scale)
    return shadow


def _polished(x: Floats, rows: Floats, low: Floats, high: Floats) -> Floats:
    """Return the exact point near an interior-point answer, since half a cent may hang on it."""
    level = rows @ x
    bound = np.where(level - low < high - level, low, high)
    for near in (1e-4, 1e-6, 1e-8):
        used, tight, exact = x > near * x.max(), np.abs(level - bound) < near, np.zeros(len(x))
        if used.any() and tight.any():
            exact[used] = linalg.lstsq(rows[tight][:, used], bound[tight], cond=1e-9)[0]
        slack = np.r_[exact, rows @ exact - low, high - rows @ exact]
        if slack.min() > -1e-10 and exact @ exact <= x @ x + 1e-9:
            return exact
    return x


def other_shadow_prices(factors: Floats, low: Floats, high: Floats, shadow: Floats) -> Floats:
    """Return three directions in which `shadow` can move within the same bounds.

    They are drawn at random from all such directions, so they move every price that any direction
    can.
    """
    level = factors @ shadow
    at_low, at_high = level < low + 1e-7, level > high - 1e-7
    side = at_low != at_high
    signed = factors[side] * np.where(at_low[side], 1.0, -1.0)[:, None]
    rows, zero = np.vstack([signed, factors[at_low & at_high]]), shadow <= 0
    # Loosen as many zero shadow prices and tight bids as possible at once, each by up to 1.
    # Those that stay tight hold everywhere.
    matrix = sparse.hstack(
        [sparse.csr_array(np.c_[rows, rows[:, zero]]), -sparse.eye_array(len(rows), len(signed))],
        format="csr",
    )
    count, loose = len(shadow), np.ones(zero.sum() + len(signed))
    solver = new_solver(
        np.r_[np.zeros(count), -loose],
        np.r_[np.where(zero, 0, -1e5), np.zeros(len(loose))],
        np.r_[np.full(count, 1e5), loose],
    )
    solver.setOptionValue("presolve", "off")
    most = np.where(np.arange(len(rows)) < len(signed), np.inf, 0)
    add_rows(solver, matrix, np.zeros(len(rows)), most)
    moved = np.array(optimum(solver, "the price rule").col_value[count:]) > 0.5
    free = ~zero
    free[zero] = moved[: zero.sum()]
    holding = np.vstack([signed[~moved[zero.sum() :]], rows[len(signed) :]])[:, free]
    drawn = np.random.default_rng(0).standard_normal((count, 3)) * free[:, None]
    if holding.size:
        drawn[free] -= linalg.lstsq(holding, holding @ drawn[free], cond=1e-9)[0]
    return drawn
