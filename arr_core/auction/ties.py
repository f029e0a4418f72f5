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
    factors = program.location_factors(vertex.constraints)
    path_prices = (vertex.shadow_prices @ factors) @ program.all_paths
    tied = np.flatnonzero((np.abs(program.value - path_prices) < MARGINAL) & (program.most_mw > 0))
    root = np.sqrt(program.most_mw[tied])
    tied_paths = program.all_paths[:, tied]
    directions = polytope.null_space((factors @ tied_paths) * root)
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
        factors = program.location_factors(found)
        used_mw = factors @ (program.all_paths @ vertex.awards_mw)
        rows = np.vstack([rows, -(factors @ tied_paths) @ moves_mw])
        bounds = np.r_[bounds, used_mw - program.headroom_mw(found)]
