"""How much of each offer may be sold where a limit has less room than is released."""

from collections.abc import Sequence

import numpy as np

from arr_core.engine.arrays import Bools, Floats
from arr_core.engine.auction.program import Period
from arr_core.engine.rows import Rows

# An offer with a smaller shift factor does not load a constraint.
_LOADS = 1e-6
_OVERLOAD_MW = 1e-3
_BLOCK = 20_000


def share_with_room(
    offers: Rows, periods: Sequence[Period], covers: Bools, without_idle: Sequence[Period] = ()
) -> Floats:
    """Return the share of each offer that makes room for a buyer.

    Where the rights held exceed a limit, the first MW released only bring the flow down to it. The
    offers that load the limit keep that overload between them, pro rata. Each keeps the largest
    fraction that any limit asks of it.

    `without_idle` has each period again, less the rights held that may not be counted against the
    offers. Only an overload that is in both versions of a period counts.
    """
    kept = np.zeros(len(offers))
    if not len(offers):
        return kept
    for at, period in enumerate(periods):
        limits, locations, held_mw = period.limits, period.locations, period.held_flows_mw
        over = limits.exceeded(held_mw, period.share, _OVERLOAD_MW)
        if not len(over):
            continue
        offered_mw = offers["mw"] * covers[at]
        per_mw = limits.grid.flows((locations.weights @ locations.paths(offers)).toarray())
        states = [period, *without_idle[at : at + 1]]
        for first in range(0, len(over), _BLOCK):
            block = over[first : first + _BLOCK]
            rows = limits.rows(block)
            excesses = [rows @ p.held_flows_mw - p.limits.limit_mw(block, p.share) for p in states]
            excess_mw = np.min(excesses, axis=0)
            factors = rows @ per_mw
            loads = (factors > _LOADS) & (offered_mw > 0) & (excess_mw > _OVERLOAD_MW)[:, None]
            fraction = excess_mw / np.maximum((factors * loads) @ offered_mw, 1e-12)
            kept = np.maximum(kept, (loads * fraction[:, None]).max(axis=0))
    return 1 - kept.clip(max=1)
