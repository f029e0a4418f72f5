"""The price rule where far more constraints bind than there are bids.

That happens when the rights held exceed a limit after many outages and nothing more can be sold.
Working on the shadow prices themselves is then far quicker than working on their freedom.
"""

from collections.abc import Iterable

import numpy as np
from scipy import sparse

from arr_core.arrays import Floats
from arr_core.auction.highs import add_rows, new_solver, optimum
from arr_core.errors import ComputationError


def crowded_shadow_prices(
    factors: Floats, low: Floats, high: Floats, aims: Iterable[Floats], tolerance: float
) -> Floats:
    """With low ≤ factors · shadow ≤ high, make each aim greatest in turn; then least Σ shadow²."""
    import cvxpy as cp

    open_ = np.ones(factors.shape[1], dtype=bool)
    for aim in aims:
        if aim[open_].any():
            solver = new_solver(-aim, np.zeros(len(aim)), np.where(open_, np.inf, 0))
            add_rows(solver, sparse.csr_array(factors), low, high)
            best = optimum(solver, "the price rule")
            open_ &= np.abs(best.col_dual) <= tolerance
            holding = np.abs(best.row_dual) > tolerance
            low, high = (np.where(holding, best.row_value, side) for side in (low, high))
    shadow = np.zeros(len(open_))
    scale = max(np.maximum(low, -high).max(initial=0), 0)
    if not scale or not open_.any():
        return shadow
    x = cp.Variable(open_.sum(), nonneg=True)
    rows, fixed = factors[:, open_], low == high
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
    shadow[open_] = scale * x.value
    return shadow
