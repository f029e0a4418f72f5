"""The awards and exact prices of a program, by the route that suits its size."""

from contextlib import suppress
from copy import copy
from dataclasses import replace

import numpy as np
from scipy import linalg

from arr_core.engine.arrays import Floats
from arr_core.engine.auction.prices import PriceRule, Prices, set_prices, shadow_price_units
from arr_core.engine.auction.program import TOLERANCE_MW, Constraints, Program, Vertex, chosen_among
from arr_core.engine.auction.simplex import finish, solve
from arr_core.engine.auction.start import first_order
from arr_core.engine.auction.ties import MARGINAL, share_ties
from arr_core.engine.errors import ComputationError

# With fewer bids, or fewer bids × buses, simplex alone is quicker than a start.
_LARGE_BIDS = 3_000
_LARGE_SIZE = 5_000_000
# An exact answer that moves further than this, in MW or $/MW, came from the wrong face.
_NOISE = 1e-4


def optimum(program: Program, rule: PriceRule) -> tuple[Floats, Prices]:
    """Return the awards under the tie rule, and the prices under the price rule."""
    offered_mw = program.most_mw * program.takes_price
    # Offers that take the price are sold whole, unless other rights need their counterflow.
    if not offered_mw.any() or program.fits(offered_mw):
        program.release(offered_mw)
    return _apply_rules(program, any_optimum(program), rule, polish=_is_large(program))


def any_optimum(program: Program) -> Vertex:
    """Return one optimum, before the tie and price rules."""
    if _is_large(program):
        with suppress(ComputationError):
            return finish(program, first_order(program))
    return solve(program)


def _is_large(program: Program) -> bool:
    bids = int((program.most_mw > program.least_mw).sum())
    buses = sum(period.limits.grid.bus_count for period in program.periods)
    return bids >= max(_LARGE_BIDS, 1) and bids * buses >= _LARGE_SIZE


def _apply_rules(
    program: Program, vertex: Vertex, rule: PriceRule, polish: bool
) -> tuple[Floats, Prices]:
    """Return the awards and prices that the tie and price rules choose, from any optimum.

    With `polish`, the last digits are worked out again so that they do not depend on the solver's
    path. Each rule ends at the point nearest the origin on a face of its set. Which face that is
    does not depend on the path, so solving its equations afresh always gives the same digits.
    """
    shared = share_ties(program, vertex)
    awards_mw = shared.awards_mw
    # Whether the offers that take the price were left free to sell less than their whole.
    withheld = (program.most_mw > program.least_mw)[program.takes_price].any()
    binding = program.binding(awards_mw if polish or withheld else vertex.awards_mw)
    exact_mw = _exact_awards(program, awards_mw, binding) if polish else None
    if exact_mw is not None:
        awards_mw = exact_mw
    if polish or withheld:
        vertex = replace(shared, awards_mw=awards_mw)
        program = copy(program)
        program.release(awards_mw)
    prices = set_prices(program, vertex, binding, rule)
    if exact_mw is not None:
        prices = _exact_prices(program, awards_mw, prices) or prices
    return awards_mw, prices


def _exact_awards(program: Program, awards_mw: Floats, binding: Constraints) -> Floats | None:
    """Return the awards worked out afresh, or None if they do not match the solver's.

    Bids at a bound stay there, and the others just fill the binding constraints.
    """
    lost = awards_mw <= program.least_mw + TOLERANCE_MW
    whole = awards_mw >= program.most_mw - TOLERANCE_MW
    exact_mw = np.select([lost, whole], [program.least_mw, program.most_mw], 0.0)
    partly = np.flatnonzero(~lost & ~whole)
    room_mw = program.headroom_mw(binding) - program.used_mw(binding, exact_mw)
    root = np.sqrt(program.most_mw[partly])
    exact_mw[partly] = root * _shortest(program.path_factors(binding, partly) * root, room_mw)
    return exact_mw if np.allclose(exact_mw, awards_mw, 0, _NOISE) else None


def _exact_prices(program: Program, awards_mw: Floats, prices: Prices) -> Prices | None:
    """Return the prices worked out afresh, or None if they do not match the solver's.

    The constraints with a shadow price just charge each marginal bid what it bid.
    """
    binding, priced = prices.constraints, prices.shadow_prices > MARGINAL
    surplus = program.value - program.charges @ prices.location_prices
    partly = (program.least_mw < awards_mw) & (awards_mw < program.most_mw)
    tied = np.flatnonzero(
        partly | (np.abs(surplus) < MARGINAL) & (program.most_mw > program.least_mw)
    )
    unit, shadow = shadow_price_units(program, binding)[priced], np.zeros(len(priced))
    factors = program.path_factors(chosen_among(binding, priced), tied)
    shadow[priced] = unit * _shortest(factors.T * unit, program.value[tied])
    at_locations = program.location_prices(binding, shadow)
    # Nearly parallel constraints can trade more than noise between them and move no price.
    if (shadow < 0).any() or not np.allclose(at_locations, prices.location_prices, 0, _NOISE):
        return None
    return replace(prices, shadow_prices=shadow, location_prices=at_locations)


def _shortest(matrix: Floats, target: Floats) -> Floats:
    """Return the shortest x that best fits matrix · x = target."""
    if not np.abs(matrix).max(initial=0) > 1e-9:
        return np.zeros(matrix.shape[1])
    return linalg.lstsq(matrix, target, cond=1e-10, lapack_driver="gelsy", check_finite=False)[0]
