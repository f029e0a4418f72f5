"""Whether other prices would support an auction's awards and meet its price rule better."""

from dataclasses import dataclass

import numpy as np
from scipy import linalg, sparse

from arr_core.engine.arrays import Bools, Floats

# So many of the bids that new prices would turn are added to the search at a time.
_BIDS_A_PASS = 50


@dataclass(frozen=True)
class Loads:
    """Each constraint's flow per MW of each order. On a large grid that matrix would not fit.

    For each period: `factors` is constraints × locations, and `paths` locations × orders.
    """

    factors: list[Floats]
    paths: list[sparse.csc_array]

    def flows_mw(self, mw: Floats | sparse.csc_array) -> Floats:
        """For MW by order (orders, or orders × k)."""
        each = zip(self.factors, self.paths, strict=True)
        return np.concatenate([factors @ (paths @ mw) for factors, paths in each])

    def of(self, orders: Bools) -> Floats:
        """Constraints × those orders."""
        return self.flows_mw(sparse.eye_array(len(orders), format="csc")[:, orders])

    def prices(self, shadow: Floats) -> Floats:
        """What each order pays for 1 MW."""
        parts = np.split(shadow, np.cumsum([len(factors) for factors in self.factors])[:-1])
        each = zip(parts, self.factors, self.paths, strict=True)
        return np.sum([part @ factors @ paths for part, factors, paths in each], axis=0)


def most_gain_usd(
    loads: Loads, shadow: Floats, value: Floats, won: Bools, short: Bools, aim: Floats, kept: Floats
) -> float:
    """The greatest rise in `aim` · shadow prices that does not lower `kept` · shadow prices.

    No order that `won` MW may come to pay above its value, and none that is `short` below it.
    """
    marginal = loads.of(won & short)
    free = np.eye(len(shadow))
    if marginal.size:
        vectors, triangle, _ = linalg.qr(marginal, pivoting=True)
        free = vectors[:, (np.abs(triangle.diagonal()) > 1e-9).sum() :]
    free[np.abs(free) < 1e-10] = 0
    if not (np.abs(aim @ free) > 1e-5).any():
        return 0.0
    from scipy.optimize import linprog

    side = np.where(won, 1.0, -1.0) * (won != short)
    slack = np.nan_to_num(side * (value - loads.prices(shadow))).clip(min=0)
    # No shadow price goes below 0, and the search needs a ceiling.
    most = shadow + np.abs(value[won | short]).max(initial=0) + 1
    rows = np.vstack([free, -free, -kept @ free])
    bounds, tested = np.r_[most, shadow, 0], np.zeros(len(value), dtype=bool)
    while True:
        best = linprog(-aim @ free, sparse.csr_array(rows), bounds, bounds=(None, None))
        if not best.success:
            return 0.0
        excess = np.where(tested, 0, side * loads.prices(free @ best.x) - slack)
        turned = excess > max(1e-7, np.sort(excess)[-_BIDS_A_PASS:][0] * (1 - 1e-9))
        if not turned.any():
            return -float(best.fun)
        rows = np.vstack([rows, (loads.of(turned) * side[turned]).T @ free])
        bounds, tested = np.r_[bounds, slack[turned]], tested | turned
