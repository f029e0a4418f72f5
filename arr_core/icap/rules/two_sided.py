"""One phase of a Capability Period or Monthly Auction: awards, ties and prices (5.13).

A bid for an area can be filled only from within it, so in every area the MW sold are at least the
MW bought, and in the outermost they are equal.
"""

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from arr_core.engine.arrays import Floats
from arr_core.engine.auction.polytope import nearest, unit_rows
from arr_core.engine.demand_curves import TINY_MW, Tree
from arr_core.engine.errors import ComputationError
from arr_core.engine.money import round_usd

_SAME_PRICE = 1e-7


class Order(NamedTuple):
    """A bid or an offer."""

    area: str
    price: float
    mw: float


@dataclass(frozen=True)
class Cleared:
    sold_mw: list[float]
    bought_mw: list[float]
    prices: dict[str, float]
    # Whether one price alone supports the awards in the area.
    unique: dict[str, bool]


def clear(tree: Tree, offers: Sequence[Order], bids: Sequence[Order], rule: str) -> Cleared:
    """The awards of greatest bid value less offer cost, and each area's Market-Clearing Price."""
    # Orders of one side, area and price are one variable, so they share exactly pro rata.
    sizes: dict[tuple[int, str, float], float] = defaultdict(float)
    for side, orders in ((1, offers), (-1, bids)):
        for order in orders:
            sizes[side, order.area, order.price] += order.mw
    levels = sorted(key for key in sizes if sizes[key] > TINY_MW)
    size = np.array([sizes[key] for key in levels])
    # One row for each area: the MW sold in it less the MW bought.
    surplus = np.array(
        [[s * (area in tree.around[at]) for s, at, _ in levels] for area in tree.outside_in], float
    )
    awards = np.zeros(len(levels))
    if len({side for side, _, _ in levels}) == 2:
        awards = _awards(np.array([side * price for side, _, price in levels]), size, surplus)
    filled = dict(zip(levels, (awards / size).tolist(), strict=True))
    exports = dict(zip(tree.outside_in, surplus @ awards > 10 * TINY_MW, strict=True))
    sold, bought = (
        [order.mw * filled.get((side, order.area, order.price), 0.0) for order in orders]
        for side, orders in ((1, offers), (-1, bids))
    )
    return Cleared(sold, bought, *_prices(tree, filled, exports, rule))


def _awards(cost: Floats, size: Floats, surplus: Floats) -> Floats:
    import cvxpy as cp

    award = cp.Variable(len(size), bounds=[np.zeros(len(size)), size])
    # The last row, with the first, makes the outermost area balance.
    rows = np.vstack([surplus, -surplus[0]])
    locational = rows @ award >= 0
    program = cp.Problem(cp.Minimize(cost @ award), [locational])
    try:
        program.solve(solver=cp.HIGHS, highs_options={"solver": "simplex"})
    except cp.SolverError:
        raise ComputationError("the auction did not solve: HiGHS failed") from None
    if program.status != cp.OPTIMAL:
        raise ComputationError(f"the auction did not solve: {program.status}")
    best, shadow = np.array(award.value), np.array(locational.dual_value)
    marginal = np.abs(cost - shadow @ rows) < _SAME_PRICE
    if marginal.any():
        rows = np.vstack([rows, -rows[shadow > _SAME_PRICE]])
        best[marginal] += _tie_step(best[marginal], size[marginal], rows[:, marginal], rows @ best)
    return np.where(best < TINY_MW, 0, np.where(best > size - TINY_MW, size, best.round(8)))


def _tie_step(award: Floats, size: Floats, rows: Floats, slack: Floats) -> Floats:
    """The tie rule. Among equally good awards take those with the least Σ unfilled² ÷ MW: they
    trade the most, and equal prices share pro rata as far as their locations allow."""
    root, each = np.sqrt(size), np.eye(len(size))
    limits = unit_rows(np.vstack([rows, each, -each]) * root, np.r_[-slack, -award, award - size])
    return root * nearest((size - award) / root, *limits)


def _prices(
    tree: Tree, filled: dict[tuple[int, str, float], float], exports: dict[str, bool], rule: str
) -> tuple[dict[str, float], dict[str, bool]]:
    """The price rule: the highest, or lowest, prices at which nobody would trade differently.

    An area's price is at least its parent's, and equal to it if the area's capacity goes to bids
    from outside. An area in which no bid wins takes its lowest price.
    """
    low, high = dict.fromkeys(tree.parent, 0.0), dict.fromkeys(tree.parent, math.inf)
    buying = set()
    for (side, area, price), part in filled.items():
        wins, loses = part > 0, part < 1
        if wins if side > 0 else loses:
            low[area] = max(low[area], price)
        if loses if side > 0 else wins:
            high[area] = min(high[area], price)
        if side < 0 and wins:
            buying.add(area)
    for area in tree.inside_out[:-1]:
        parent = tree.parent[area]
        high[parent] = min(high[parent], high[area])
        if exports[area]:
            low[parent] = max(low[parent], low[area])
    least, most = {"": 0.0}, {"": 0.0}
    for area in tree.outside_in:
        parent = tree.parent[area]
        least[area] = max(low[area], least[parent])
        free = area in buying and not exports[area]
        most[area] = high[area] if free else max(low[area], most[parent])
    chosen = most if rule == "highest" else least
    return (
        {area: float(round_usd(chosen[area])) for area in tree.outside_in},
        {area: most[area] - least[area] < _SAME_PRICE for area in tree.outside_in},
    )
