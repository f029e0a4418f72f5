"""A solved auction's last digits, worked out again so that they do not depend on the solver's path.

The tie and price rules each end at the point nearest the origin on a face of their set. Which face
that is does not depend on the path, so solving its equations afresh gives the same digits.
"""

from dataclasses import replace

import numpy as np
from scipy import linalg

from arr_core.engine.arrays import Floats
from arr_core.engine.auction.prices import Prices, units
from arr_core.engine.auction.program import TOLERANCE_MW, Constraints, Program, among
from arr_core.engine.auction.ties import MARGINAL

# An answer that moves further than this, in MW or $/MW, came from the wrong face.
_NOISE = 1e-4


def exact_awards(program: Program, awards_mw: Floats, binding: Constraints) -> Floats | None:
    """Bids at a bound stay there, and the others just fill the binding constraints."""
    lost = awards_mw <= program.least_mw + TOLERANCE_MW
    whole = awards_mw >= program.most_mw - TOLERANCE_MW
    exact_mw = np.select([lost, whole], [program.least_mw, program.most_mw], 0.0)
    partly = np.flatnonzero(~lost & ~whole)
    room_mw = program.headroom_mw(binding) - program.used_mw(binding, exact_mw)
    root = np.sqrt(program.most_mw[partly])
    exact_mw[partly] = root * _shortest(program.path_factors(binding, partly) * root, room_mw)
    return exact_mw if np.allclose(exact_mw, awards_mw, 0, _NOISE) else None


def exact_prices(program: Program, awards_mw: Floats, prices: Prices) -> Prices | None:
    """The constraints with a shadow price just charge each marginal bid what it bid."""
    binding, priced = prices.constraints, prices.shadow_prices > MARGINAL
    surplus = program.value - program.charges @ prices.location_prices
    partly = (program.least_mw < awards_mw) & (awards_mw < program.most_mw)
    tied = np.flatnonzero(
        partly | (np.abs(surplus) < MARGINAL) & (program.most_mw > program.least_mw)
    )
    unit, shadow = units(program, binding)[priced], np.zeros(len(priced))
    factors = program.path_factors(among(binding, priced), tied)
    shadow[priced] = unit * _shortest(factors.T * unit, program.value[tied])
    at_locations = program.location_prices(binding, shadow)
    # Nearly parallel constraints can trade more than noise between them and move no price.
    if (shadow < 0).any() or not np.allclose(at_locations, prices.location_prices, 0, _NOISE):
        return None
    return replace(prices, shadow_prices=shadow, location_prices=at_locations)


def _shortest(matrix: Floats, target: Floats) -> Floats:
    if not np.abs(matrix).max(initial=0) > 1e-9:
        return np.zeros(matrix.shape[1])
    return linalg.lstsq(matrix, target, cond=1e-10, lapack_driver="gelsy", check_finite=False)[0]
