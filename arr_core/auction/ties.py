"""The tie rule: of all the best awards, take those with the least Σ award² ÷ bid MW."""

import numpy as np

from arr_core.arrays import Floats
from arr_core.auction import polytope
from arr_core.auction.program import Program, Vertex

# A bid this close to its path's price, in $/MW, is at the margin.
MARGINAL = 1e-6


def share_ties(program: Program, vertex: Vertex) -> Floats:
    """Awards that no row order or solver changes; equal bids share pro rata.

    The best awards are those that move only marginal bids and keep every priced constraint at its
    limit. In units of award ÷ √MW, the rule asks for the one nearest the origin.
    """
    surplus = program.surplus(vertex.constraints, vertex.shadow_prices)
    tied = np.flatnonzero((np.abs(surplus) < MARGINAL) & (program.most_mw > program.least_mw))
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
