"""One phase of a Capability Period or Monthly Auction: its awards, ties and prices (5.13.4).

A bid for an area can be filled only from within it. So in every area the MW sold are at least the
MW bought, and in the outermost area they are equal.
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
# The sign with which an order's MW count toward its area's surplus.
_SELL, _BUY = 1, -1


class Order(NamedTuple):
    """A bid or an offer."""

    area: str
    price: float
    mw: float


class _Level(NamedTuple):
    """All orders of one side, area and price. They are one variable, so they share pro rata."""

    side: int
    area: str
    price: float


@dataclass(frozen=True)
class PhaseAwards:
    """The MW of each offer and each bid, in the order given, and each area's price."""

    sold_mw: list[float]
    bought_mw: list[float]
    prices: dict[str, float]
    # Whether one price alone supports the awards in the area.
    unique: dict[str, bool]


def clear(tree: Tree, offers: Sequence[Order], bids: Sequence[Order], rule: str) -> PhaseAwards:
    """Return the awards with the most bid value less offer cost, and their prices (5.13.4)."""
    level_mw: dict[_Level, float] = defaultdict(float)
    for side, orders in ((_SELL, offers), (_BUY, bids)):
        for order in orders:
            level_mw[_Level(side, order.area, order.price)] += order.mw
    levels = sorted(level for level in level_mw if level_mw[level] > TINY_MW)
    size_mw = np.array([level_mw[level] for level in levels])

    # `surplus @ awards` is each area's MW sold less its MW bought, inner areas included.
    surplus = np.zeros((len(tree.outside_in), len(levels)))
    for column, level in enumerate(levels):
        for area in tree.around[level.area]:
            surplus[tree.outside_in.index(area), column] = level.side

    awarded_mw = np.zeros(len(levels))
    if {level.side for level in levels} == {_SELL, _BUY}:
        cost = np.array([level.side * level.price for level in levels])
        awarded_mw = _best_awards(cost, size_mw, surplus)
    filled = dict(zip(levels, (awarded_mw / size_mw).tolist(), strict=True))
    exports = dict(zip(tree.outside_in, surplus @ awarded_mw > 10 * TINY_MW, strict=True))

    def awards(side: int, orders: Sequence[Order]) -> list[float]:
        return [mw * filled.get(_Level(side, area, price), 0.0) for area, price, mw in orders]

    lowest, highest = _supporting_prices(tree, filled, exports)
    chosen = highest if rule == "highest" else lowest
    return PhaseAwards(
        sold_mw=awards(_SELL, offers),
        bought_mw=awards(_BUY, bids),
        prices={area: float(round_usd(chosen[area])) for area in tree.outside_in},
        unique={area: highest[area] - lowest[area] < _SAME_PRICE for area in tree.outside_in},
    )


def _best_awards(cost: Floats, size_mw: Floats, surplus: Floats) -> Floats:
    """Solve the linear program, then apply the tie rule to the levels that are at the margin."""
    # cvxpy is slow to import, and a study with only spot auctions does not need it.
    import cvxpy as cp

    award = cp.Variable(len(size_mw), bounds=[np.zeros(len(size_mw)), size_mw])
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

    best_mw = np.array(award.value)
    shadow_prices = np.array(locational.dual_value)
    is_marginal = np.abs(cost - shadow_prices @ rows) < _SAME_PRICE
    if is_marginal.any():
        # A row with a shadow price must stay binding, so it is limited from both sides.
        rows = np.vstack([rows, -rows[shadow_prices > _SAME_PRICE]])
        best_mw[is_marginal] += _tie_step(
            best_mw[is_marginal], size_mw[is_marginal], rows[:, is_marginal], rows @ best_mw
        )
    # Remove the solver's noise, so that a level that is filled or empty is exactly so.
    awarded_mw = np.where(best_mw > size_mw - TINY_MW, size_mw, best_mw.round(8))
    return np.where(best_mw < TINY_MW, 0, awarded_mw)


def _tie_step(awarded_mw: Floats, size_mw: Floats, rows: Floats, slack_mw: Floats) -> Floats:
    """Return the change to the marginal awards that the tie rule calls for.

    Among equally good awards, the rule takes those with the least Σ unfilled² ÷ MW. They trade the
    most, and equal prices share pro rata as far as their locations allow.
    """
    # Measured in units of √MW, that sum is the squared distance from filling every level.
    scale = np.sqrt(size_mw)
    identity = np.eye(len(size_mw))
    limits = unit_rows(
        np.vstack([rows, identity, -identity]) * scale,
        np.concatenate([-slack_mw, -awarded_mw, awarded_mw - size_mw]),
    )
    return scale * nearest((size_mw - awarded_mw) / scale, *limits)


def _supporting_prices(
    tree: Tree, filled: dict[_Level, float], exports: dict[str, bool]
) -> tuple[dict[str, float], dict[str, float]]:
    """Return each area's lowest and highest price at which nobody would trade differently.

    An area's price is at least that of the area around it, and equal to it if the area's capacity
    goes to bids from outside. An area in which no bid wins takes its lowest price.
    """
    floor = dict.fromkeys(tree.parent, 0.0)
    ceiling = dict.fromkeys(tree.parent, math.inf)
    with_winning_bid = set()
    for (side, area, price), fraction in filled.items():
        wins, loses = fraction > 0, fraction < 1
        if (side == _SELL and wins) or (side == _BUY and loses):
            floor[area] = max(floor[area], price)
        if (side == _SELL and loses) or (side == _BUY and wins):
            ceiling[area] = min(ceiling[area], price)
        if side == _BUY and wins:
            with_winning_bid.add(area)

    for area in tree.inside_out[:-1]:
        parent = tree.parent[area]
        ceiling[parent] = min(ceiling[parent], ceiling[area])
        if exports[area]:
            floor[parent] = max(floor[parent], floor[area])

    # The outermost area's parent is "".
    lowest, highest = {"": 0.0}, {"": 0.0}
    for area in tree.outside_in:
        parent = tree.parent[area]
        lowest[area] = max(floor[area], lowest[parent])
        if area in with_winning_bid and not exports[area]:
            highest[area] = ceiling[area]
        else:
            highest[area] = max(floor[area], highest[parent])
    return lowest, highest
