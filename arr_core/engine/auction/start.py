"""A guess at a large auction's optimum, from a few hundred first-order steps (PDHG).

Simplex spends most of its time learning which limits bind and which bids are marginal. These steps
learn nearly all of that for two sparse solves each. A poor guess costs time and changes no result.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from arr_core.engine.arrays import Floats, Ints
from arr_core.engine.auction.program import Constraints, Period, Program
from arr_core.engine.errors import ComputationError

# The watched constraints are chosen again after each round of so many steps.
_STEPS = 40
_MOST_ROUNDS = 24
# A side's worst case is watched once it is loaded this far.
_WATCHED = 0.97
# So many sets of random awards estimate the size of each row.
_SAMPLES = 24
# Each step goes this much further than plain PDHG would. Any factor below 2 converges.
_RELAX = 1.8
# Shadow prices move on the scale of this many mean Bid Prices.
_PRICE_SCALE = 2.5
# The steps end at this error × priced rows. More rows make simplex dearer, and so steps worth more.
_GOOD_ENOUGH = 1.0


@dataclass(frozen=True)
class Guess:
    """Awards and shadow prices that are near the optimum.

    `constraints` are those with a shadow price, and others that are nearly full.
    """

    awards_mw: Floats
    constraints: Constraints
    shadow_prices: Floats


class _WatchedConstraints:
    """The constraints of one period that the steps work on, with their shadow prices."""

    def __init__(self, period: Period, charges: sparse.csr_array, draws: Floats) -> None:
        limits, self._period, self._grid = period.limits, period, period.limits.grid
        forward, self._rough = limits.shortlist
        self._listed = np.r_[forward, forward + limits.case_count]
        held_mw = self._both_ways(period.held_flows_mw)
        limit_mw = limits.limit_mw(self._listed, period.share)
        self._room_mw = np.maximum(limit_mw - held_mw, 0)
        self._near_mw = self._room_mw - (1 - _WATCHED) * np.minimum(limit_mw, 1e9)
        self._charges, self._sends = charges, sparse.csr_array(-charges.T)
        self._drawn = self._angles(draws)
        self._at: Ints = np.zeros(0, dtype=np.int64)
        self.shadow: Floats = np.zeros(0)

    def _both_ways(self, flows_mw: Floats) -> Floats:
        forward = self._rough @ flows_mw
        return np.concatenate([forward, -forward])

    def _angles(self, awards_mw: Floats) -> Floats:
        return self._grid.angles(self._period.locations.weights @ (self._sends @ awards_mw))

    def renew(self, awards_mw: Floats) -> None:
        """Keep the constraints with a price, and add each loaded side's worst case."""
        used_mw = self._both_ways(self._grid.flow_matrix @ self._angles(awards_mw))
        near = np.flatnonzero(used_mw > self._near_mw)
        near = near[np.argsort(self._room_mw[near] - used_mw[near], kind="stable")]
        sides = self._listed[near] // self._period.limits.case_count
        priced = self.shadow > 0
        new = np.setdiff1d(near[np.unique(sides, return_index=True)[1]], self._at[priced])
        self._at = np.r_[self._at[priced], new]
        self.shadow = np.r_[self.shadow[priced], np.zeros(len(new))]
        self.constraints, self.room_mw = self._listed[self._at], self._room_mw[self._at]
        reverse, row = np.divmod(self._at, self._rough.shape[0])
        signed = sparse.diags_array(1.0 - 2 * reverse) @ self._rough[row]
        self._rows = sparse.csr_array(signed @ self._grid.flow_matrix)
        self._columns = self._rows.T
        # Each row's Σ MW bid × shift factor², estimated from the random awards.
        self.size = np.maximum(np.mean((self._rows @ self._drawn) ** 2, axis=1), 1e-6)

    def used_mw(self, awards_mw: Floats) -> Floats:
        return self._rows @ self._angles(awards_mw)

    def path_prices(self, shadow: Floats) -> Floats:
        at_bus = self._grid.angles(self._columns @ -shadow)
        return self._charges @ self._period.locations.average(at_bus)


def first_order(program: Program) -> Guess:
    """Return a guess at the optimum, starting from half of every bid with a positive value."""
    span_mw, random = program.most_mw - program.least_mw, np.random.default_rng(0)
    draws = np.sqrt(span_mw)[:, None] * random.choice([-1.0, 1.0], (len(span_mw), _SAMPLES))
    ends = np.cumsum([0, *(len(period.locations.names) for period in program.periods)])
    watches = [
        _WatchedConstraints(period, program.charges[:, first:last], draws)
        for period, first, last in zip(program.periods, ends, ends[1:], strict=False)
    ]
    awards_mw = program.least_mw + np.where(program.value > 0, span_mw / 2, 0.0)
    for done in range(_MOST_ROUNDS + 1):
        for watch in watches:
            watch.renew(awards_mw)
        shadow = np.concatenate([watch.shadow for watch in watches])
        # Until the second round, many rows that matter have not been seen.
        if done == _MOST_ROUNDS or (done > 1 and _good_enough(program, watches, awards_mw)):
            break
        awards_mw = _steps(
            program, watches, awards_mw, _estimate_norm(watches, span_mw, draws[:, 0])
        )
    if not np.isfinite(np.r_[awards_mw, shadow]).all():
        raise ComputationError("the first-order steps diverged")
    return Guess(awards_mw, [watch.constraints for watch in watches], shadow)


def _steps(
    program: Program, watches: list[_WatchedConstraints], awards_mw: Floats, norm: float
) -> Floats:
    """Take one round of steps, and return the new awards.

    Each step raises the bids that have a surplus and lowers the others. It then raises the shadow
    prices of overloaded constraints and lowers the others.
    """
    least_mw, most_mw, value = program.least_mw, program.most_mw, program.value
    scale = _PRICE_SCALE * max(np.abs(value[~program.takes_price]).sum() / len(value), 1e-6)
    bid_step = (most_mw - least_mw) / (scale * norm)
    row_steps = [scale / (norm * watch.size) for watch in watches]
    # The last step is plain, so that it ends within the bounds.
    for step in range(1, _STEPS + 1):
        relax = _RELAX if step < _STEPS else 1.0
        wanted_mw = awards_mw + bid_step * _surplus(program, watches)
        moved_mw = np.minimum(np.maximum(wanted_mw, least_mw), most_mw)
        change_mw = moved_mw - awards_mw
        ahead_mw, awards_mw = moved_mw + change_mw, awards_mw + relax * change_mw
        for watch, row_step in zip(watches, row_steps, strict=True):
            excess_mw = watch.used_mw(ahead_mw) - watch.room_mw
            watch.shadow += relax * np.maximum(row_step * excess_mw, -watch.shadow)
    return moved_mw


def _surplus(program: Program, watches: list[_WatchedConstraints]) -> Floats:
    surplus = program.value
    for watch in watches:
        surplus = surplus - watch.path_prices(watch.shadow)
    return surplus


def _estimate_norm(watches: list[_WatchedConstraints], span_mw: Floats, awards_mw: Floats) -> float:
    """Return an estimate, by power iteration, of the norm of the scaled shift factors.

    The steps stay stable because their sizes are divided by it.
    """
    for _ in range(5):
        pushed = np.sum([w.path_prices(w.used_mw(awards_mw) / w.size) for w in watches], axis=0)
        squared = max(float(np.sqrt(span_mw @ pushed**2)), 1.0)
        awards_mw = span_mw * pushed / squared
    return 1.1 * squared**0.5


def _good_enough(program: Program, watches: list[_WatchedConstraints], awards_mw: Floats) -> bool:
    """Return whether the guess is near enough for simplex to take over.

    Its error is the dollars of the duality gap and of overloads, as a share of those billed. An
    overload of more than a usual bid must go too, however cheap, since the bids near the margin
    could not relieve it.
    """
    surplus = _surplus(program, watches)
    best_mw = np.where(surplus > 0, program.most_mw, program.least_mw)
    shadow = np.concatenate([watch.shadow for watch in watches])
    excess_mw = np.concatenate([watch.used_mw(awards_mw) - watch.room_mw for watch in watches])
    usual = shadow.sum() / max(np.count_nonzero(shadow), 1)
    off_usd = shadow @ np.abs(excess_mw) + usual * excess_mw[shadow == 0].clip(min=0).sum()
    billed_usd = np.abs(program.value - surplus) @ awards_mw
    error = (surplus @ (best_mw - awards_mw) + off_usd) / max(billed_usd, 1e-9)
    usual_mw = np.mean(program.most_mw - program.least_mw)
    return np.count_nonzero(shadow) * error < _GOOD_ENOUGH and not (excess_mw > usual_mw).any()
