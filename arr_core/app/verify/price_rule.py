"""A search for other prices that support an auction's awards and meet its price rule better."""

import numpy as np
from scipy import linalg, sparse

from arr_core.app.verify.orders import OrderFactors, Orders
from arr_core.engine.arrays import Bools, Floats

# Each pass of the search takes in this many of the orders whose awards its prices contradict.
_ORDERS_PER_PASS = 50


def gain_from_other_prices_usd(
    orders: Orders, factors: OrderFactors, room_mw: Floats, shadow_prices: Floats, price_rule: str
) -> float:
    """Return how much more buyers could pay under other shadow prices that support the awards.

    The net revenue may not fall. Under `least_revenue` the directions are reversed, and the result
    is how much less they could pay.
    """
    awarded_mw = orders.awarded_mw
    usable = np.isfinite(awarded_mw).all() and np.isfinite(room_mw).all()
    if not (usable and (shadow_prices >= 0).all()):
        return np.inf
    has_price = ~orders.takes_price
    won = has_price & (awarded_mw > 5e-7)
    unfilled = has_price & (awarded_mw < orders.entered_mw - 5e-7)

    # A charge for counterflow to a seller without a reserve has no bound, so it does not count.
    charged_mw = factors.flows_mw(awarded_mw * orders.takes_price).clip(min=0)
    net_mw = room_mw - charged_mw
    if price_rule == "most_revenue":
        direction, counted_mw = 1.0, net_mw
    else:
        direction, counted_mw = -1.0, net_mw.clip(min=0)
    bought_mw = factors.flows_mw(np.where(orders.sign > 0, awarded_mw, 0.0)) + counted_mw - net_mw
    return _greatest_gain_usd(
        factors,
        shadow_prices,
        orders.value,
        won,
        unfilled,
        objective_mw=direction * _without_noise(bought_mw),
        protected_mw=direction * _without_noise(counted_mw),
    )


def _without_noise(mw: Floats) -> Floats:
    return np.where(np.abs(mw) > 1e-5, mw, 0)


def _greatest_gain_usd(
    factors: OrderFactors,
    shadow_prices: Floats,
    value: Floats,
    won: Bools,
    unfilled: Bools,
    objective_mw: Floats,
    protected_mw: Floats,
) -> float:
    """Return the most that the rent on `objective_mw` can rise while that on `protected_mw` holds.

    No order that `won` MW may come to pay more than its value, and none that is `unfilled` less.
    """
    moves = _free_moves(factors.columns(won & unfilled), len(shadow_prices))
    if not (np.abs(objective_mw @ moves) > 1e-5).any():
        return 0.0
    from scipy.optimize import linprog

    # A filled order's price may rise to its value (1), and a losing order's may fall to it (-1).
    side = np.where(won, 1.0, -1.0) * (won != unfilled)
    slack = np.nan_to_num(side * (value - factors.prices(shadow_prices))).clip(min=0)
    # No shadow price goes below 0, and the search needs a ceiling.
    most_rise = shadow_prices + np.abs(value[won | unfilled]).max(initial=0) + 1
    rows = np.vstack([moves, -moves, -protected_mw @ moves])
    row_limits = np.r_[most_rise, shadow_prices, 0]
    has_row = np.zeros(len(value), dtype=bool)
    while True:
        best = linprog(
            -objective_mw @ moves, sparse.csr_array(rows), row_limits, bounds=(None, None)
        )
        if not best.success:
            return 0.0
        excess = np.where(has_row, 0, side * factors.prices(moves @ best.x) - slack)
        least_taken = np.sort(excess)[-_ORDERS_PER_PASS:][0]
        contradicted = excess > max(1e-7, least_taken * (1 - 1e-9))
        if not contradicted.any():
            return -float(best.fun)
        rows = np.vstack([rows, (factors.columns(contradicted) * side[contradicted]).T @ moves])
        row_limits = np.r_[row_limits, slack[contradicted]]
        has_row |= contradicted


def _free_moves(marginal_factors: Floats, constraint_count: int) -> Floats:
    """Return a basis of the changes of shadow prices that move no marginal order's price."""
    moves = np.eye(constraint_count)
    if marginal_factors.size:
        vectors, triangle, _ = linalg.qr(marginal_factors, pivoting=True)
        rank = (np.abs(triangle.diagonal()) > 1e-9).sum()
        moves = vectors[:, rank:]
    moves[np.abs(moves) < 1e-10] = 0
    return moves
