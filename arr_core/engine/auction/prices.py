"""The price rule: of all the prices that support the awards, take those with the most revenue."""

from contextlib import suppress
from dataclasses import dataclass
from typing import Literal

import numpy as np
from scipy import sparse

from arr_core.engine.arrays import Bools, Floats
from arr_core.engine.auction import polytope
from arr_core.engine.auction.crowded_prices import crowded_shadow_prices, other_shadow_prices
from arr_core.engine.auction.program import TOLERANCE_MW, Constraints, Program, Vertex
from arr_core.engine.errors import ComputationError

PriceRule = Literal["most_revenue", "least_revenue"]

# Revenue that changes by less than this per $/MW of shadow price does not change: the awards
# held from earlier auctions are not exact to fewer MW.
_LEVEL_MW = 10 * TOLERANCE_MW
# With this many more binding constraints than bids, their freedom is too wide to work on.
_CROWD = 150
# Prices that are further than this on the wrong side of a bid, in $/MW, are found afresh, if that
# takes no more than so many shift factors.
_MOST_MISS = 2e-3
_MOST_FACTORS = 5_000_000


@dataclass(frozen=True)
class Prices:
    """An auction's exact prices, before they are rounded to the cent.

    `location_prices` and the rows of `freedom` run over each period's locations in turn. `freedom`
    spans the ways in which other supporting prices differ from these.
    """

    constraints: Constraints
    shadow_prices: Floats
    location_prices: Floats
    freedom: Floats


def set_prices(program: Program, vertex: Vertex, full: Constraints, rule: PriceRule) -> Prices:
    """Choose, in three steps, among the prices that support the awards.

    Prices do so when only binding constraints have a shadow price, no winner pays more than it
    bid, and no loser bid more than the price. Net revenue decides first, then what buyers pay.
    Last comes the least Σ shadow price² ÷ months, which has one answer.
    """
    awards_mw = vertex.awards_mw
    binding = list(map(np.union1d, full, vertex.constraints))
    # The solver's shadow prices, and zero for the other binding constraints.
    offsets = np.cumsum([0, *map(len, binding)])
    places = [
        first + np.searchsorted(of_period, priced)
        for first, of_period, priced in zip(offsets[:-1], binding, vertex.constraints, strict=True)
    ]
    shadow = np.zeros(offsets[-1])
    shadow[np.concatenate(places)] = vertex.shadow_prices

    aims = _aims(program, binding, awards_mw, rule)
    unit = shadow_price_units(program, binding)
    won = awards_mw > program.least_mw + TOLERANCE_MW
    short = awards_mw < program.most_mw - TOLERANCE_MW
    # A bid that is not filled puts a floor under its price, and one that won puts a cap on it.
    low = np.where(short, program.value, -np.inf)
    high = np.where(won, program.value, np.inf)

    def priced(chosen: Floats, freedom: Floats) -> Prices:
        chosen = np.maximum(chosen, 0)
        return Prices(binding, chosen, program.location_prices(binding, chosen), freedom)

    def miss(prices: Prices) -> float:
        """Return the most by which any price is on the wrong side of its bid."""
        charged = program.charges @ prices.location_prices
        return np.maximum(low - charged, charged - high).max(initial=0)

    def afresh() -> Prices:
        factors = program.path_factors(binding, np.arange(len(awards_mw))).T * unit
        others = other_shadow_prices(factors, low, high, shadow / unit)
        chosen = unit * crowded_shadow_prices(factors, low, high, aims * unit, _LEVEL_MW)
        return priced(chosen, program.location_prices(binding, unit[:, None] * others))

    if len(shadow) > _CROWD + len(awards_mw):
        return afresh()
    prices = priced(*_along_freedom(program, binding, shadow, unit, won, short, aims))
    # On a sold-out limit the solver's shadow price can be so vast that moving from it loses cents.
    if miss(prices) > _MOST_MISS and len(shadow) * len(awards_mw) <= _MOST_FACTORS:
        with suppress(ComputationError):
            return min(prices, afresh(), key=miss)
    return prices


def shadow_price_units(program: Program, constraints: Constraints) -> Floats:
    """Return a unit for each shadow price, by the months that its period stands for.

    In these units, the rule's last step asks for the point nearest the origin.
    """
    months = np.repeat([period.months for period in program.periods], list(map(len, constraints)))
    return np.sqrt(months / months.max(initial=0))


def _aims(program: Program, binding: Constraints, awards_mw: Floats, rule: PriceRule) -> Floats:
    """Return what the rule makes greatest, as two rows of dollars per $/MW of shadow price.

    The first is net revenue, and the second is the rest of what buyers pay. What a seller that
    takes the price is charged for counterflow is no revenue here: having no reserve, it could be
    charged without end.
    """
    released_mw = -program.used_mw(binding, awards_mw * program.takes_price)
    sold_mw = -program.used_mw(binding, awards_mw * ((program.sign < 0) & ~program.takes_price))
    net_mw = program.headroom_mw(binding) + released_mw.clip(max=0)
    paid_mw = sold_mw + released_mw.clip(min=0)
    if rule == "most_revenue":
        aims = np.array([net_mw, paid_mw])
    else:
        aims = np.array([-net_mw.clip(min=0), -paid_mw])
    return np.where(np.abs(aims) > _LEVEL_MW, aims, 0)


def _along_freedom(
    program: Program,
    binding: Constraints,
    shadow: Floats,
    unit: Floats,
    won: Bools,
    short: Bools,
    aims: Floats,
) -> tuple[Floats, Floats]:
    """Return the shadow prices that the rule chooses, and the `freedom` that it had.

    They move only in the few directions that keep each marginal bid's price.
    """
    marginal = program.path_factors(binding, np.flatnonzero(won & short)).T
    directions = unit[:, None] * polytope.null_space(marginal * unit)
    freedom = program.location_prices(binding, directions)
    if not directions.shape[1]:
        return shadow, freedom
    surplus = program.surplus(binding, shadow)
    moves = program.charges @ polytope.without_noise(freedom)
    lost, whole = np.flatnonzero(short & ~won), np.flatnonzero(won & ~short)
    rows, bounds = polytope.unit_rows(
        sparse.vstack([sparse.csr_array(directions), moves[lost], -moves[whole]]),
        np.r_[-shadow, surplus[lost], -surplus[whole]],
    )
    span = polytope.open_directions(rows, bounds)
    freedom, directions = freedom @ span, directions @ span
    rows, bounds = polytope.unit_rows(rows @ polytope.without_noise(span), bounds)
    for aim in aims:
        gain = directions.T @ aim
        if (np.abs(gain) > _LEVEL_MW).any():
            best, span = polytope.highest(gain, rows, bounds, _LEVEL_MW)
            shadow, directions = shadow + directions @ best, directions @ span
            moved = rows @ polytope.without_noise(span)
            rows, bounds = polytope.unit_rows(moved, bounds - rows @ best)
    origin = -directions.T @ (shadow / unit**2)
    return shadow + directions @ polytope.nearest(origin, rows, bounds), freedom
