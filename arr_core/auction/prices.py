"""The price rule: of all the prices that support the awards, take those with the most revenue."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
from scipy import sparse

from arr_core.arrays import Bools, Floats
from arr_core.auction import polytope
from arr_core.auction.crowded_prices import crowded_shadow_prices
from arr_core.auction.program import TOLERANCE_MW, Constraints, Program, Vertex

PriceRule = Literal["most_revenue", "least_revenue"]

# Revenue that changes by less than this per $/MW of shadow price does not change: the awards
# held from earlier auctions are not exact to fewer MW.
_LEVEL_MW = 10 * TOLERANCE_MW
# With this many more binding constraints than bids, their freedom is too wide to work on.
_CROWD = 150


@dataclass(frozen=True)
class Prices:
    """`location_prices` and the rows of `freedom` run over each period's locations in turn.

    `freedom` spans the ways in which other supporting prices differ from these.
    """

    constraints: Constraints
    shadow_prices: Floats
    location_prices: Floats
    freedom: Floats


def set_prices(program: Program, vertex: Vertex, rule: PriceRule) -> Prices:
    """Choose, in three steps, among the prices that support the awards.

    Prices do so when only binding constraints have a shadow price, no winner pays more than it
    bid, and no loser bid more than the price. First comes the revenue rule. Next, since a line
    and a transformer in series give the same outage twice, the line's outage takes the shadow
    price. Last comes the least Σ shadow price², which has one answer.
    """
    awards_mw = vertex.awards_mw
    binding = list(map(np.union1d, program.binding(awards_mw), vertex.constraints))
    offsets = np.cumsum([0, *map(len, binding)])
    found = zip(offsets, binding, vertex.constraints, strict=False)
    shadow = np.zeros(offsets[-1])
    shadow[np.concatenate([first + np.searchsorted(all_, some) for first, all_, some in found])] = (
        vertex.shadow_prices
    )

    headroom_mw = program.headroom_mw(binding)
    revenue = np.where(headroom_mw > _LEVEL_MW, headroom_mw, 0)
    pairs = zip(program.periods, binding, strict=True)
    transformer = np.concatenate([p.limits.after_transformer(chosen) for p, chosen in pairs])
    aims = revenue if rule == "most_revenue" else -revenue, -1.0 * transformer
    won = awards_mw > TOLERANCE_MW
    short = awards_mw < program.most_mw - TOLERANCE_MW
    if len(shadow) > _CROWD + len(awards_mw):
        factors = program.path_factors(binding, np.arange(len(awards_mw))).T
        low, high = np.where(short, program.value, -np.inf), np.where(won, program.value, np.inf)
        chosen = crowded_shadow_prices(factors, low, high, aims, _LEVEL_MW)
        # The solver's own prices support the awards too, so they show where others exist.
        freedom = program.location_prices(binding, (chosen - shadow)[:, None]).round(2)
    else:
        chosen, freedom = _along_freedom(program, binding, shadow, won, short, aims)
    chosen = np.maximum(chosen, 0)
    return Prices(binding, chosen, program.location_prices(binding, chosen), freedom)


def _along_freedom(
    program: Program,
    binding: Constraints,
    shadow: Floats,
    won: Bools,
    short: Bools,
    aims: tuple[Floats, Floats],
) -> tuple[Floats, Floats]:
    """Move the shadow prices only in the few directions that keep each marginal bid's price."""
    directions = polytope.null_space(program.path_factors(binding, np.flatnonzero(won & short)).T)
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
    return shadow + directions @ polytope.nearest(-directions.T @ shadow, rows, bounds), freedom
