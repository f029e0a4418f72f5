"""The tie rule: of all the best awards, take those with the least Σ award² ÷ bid MW."""

from dataclasses import replace

import numpy as np

from arr_core.engine.arrays import Floats, Ints
from arr_core.engine.auction import polytope
from arr_core.engine.auction.program import Program, Vertex, chosen_among

# A bid this close to its path's price, in $/MW, is at the margin.
MARGINAL = 1e-6
# Or within so many times the rounding error seen in the prices, up to a tenth of a cent.
_ERRORS = 4
_MOST_MARGINAL = 1e-3


def share_ties(program: Program, vertex: Vertex) -> Vertex:
    """Return the optimum that no row order or solver changes. Equal bids share pro rata.

    The best awards are those that move only marginal bids and keep every priced constraint at its
    limit. In units of award ÷ √MW, the rule asks for the one nearest the origin. A shadow price
    that is only rounding error holds no constraint, and is dropped.
    """
    surplus = program.surplus(vertex.constraints, vertex.shadow_prices)
    # A small shift factor on a sold-out limit makes its shadow price huge, and the error with it.
    error = np.fmax.reduce(np.abs(surplus - vertex.solver_surplus), initial=0)
    margin = np.clip(_ERRORS * error, MARGINAL, _MOST_MARGINAL)
    tied = np.flatnonzero((np.abs(surplus) < margin) & (program.most_mw > program.least_mw))
    priced = vertex.shadow_prices > MARGINAL
    found = Vertex(
        vertex.awards_mw, chosen_among(vertex.constraints, priced), vertex.shadow_prices[priced]
    )
    return replace(found, awards_mw=_shared(program, found, tied))


def _shared(program: Program, vertex: Vertex, tied: Ints) -> Floats:
    """Return the awards with the `tied` bids shared, adding limits as the sharing breaks them."""
    root = np.sqrt(program.most_mw[tied])
    directions = polytope.null_space(program.path_factors(vertex.constraints, tied) * root)
    if not directions.shape[1]:
        return vertex.awards_mw

    start_mw = vertex.awards_mw[tied]
    moves_mw = root[:, None] * directions
    target = -directions.T @ (start_mw / root)
    rows = np.vstack([moves_mw, -moves_mw])
    bounds = np.r_[-start_mw, start_mw - program.most_mw[tied]]
    known = vertex.constraints
    while True:
        awards_mw = vertex.awards_mw.copy()
        awards_mw[tied] += moves_mw @ polytope.nearest(target, *polytope.unit_rows(rows, bounds))
        found = program.violated(awards_mw, known)
        if not any(map(len, found)):
            return np.clip(awards_mw, 0, program.most_mw)
        known = [np.r_[old, new] for old, new in zip(known, found, strict=True)]
        rows = np.vstack([rows, -program.path_factors(found, tied) @ moves_mw])
        used_mw = program.used_mw(found, vertex.awards_mw)
        bounds = np.r_[bounds, used_mw - program.headroom_mw(found)]
