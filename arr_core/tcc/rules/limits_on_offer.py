"""Sections 2.0 and 9.7: capacity that is not on offer is withheld from buyers, not from sellers.

Giving up a TCC moves a line's flow the other way, and needs only the line's real room there. So a
limit on offer rises to the flow that a round's sales alone would leave, as far as the real limit.
"""

from collections.abc import Callable, Sequence
from copy import copy
from dataclasses import replace
from functools import cached_property, partial
from itertools import count
from typing import Literal

import numpy as np
from scipy import sparse

from arr_core.engine.arrays import Bools, Floats, Ints
from arr_core.engine.auction.clearing import Clearing, clear
from arr_core.engine.auction.prices import PriceRule
from arr_core.engine.auction.program import TOLERANCE_MW, Period
from arr_core.engine.network.limits import Limits
from arr_core.engine.rows import Rows

_OVERLOAD_MW = 1e-5
# A limit that has not settled by then does not rise.
_MOST_PASSES = 60


class LimitsOnOffer(Limits):
    """A network's limits, for flows that are net of `kept_flows_mw`.

    Stage 2 leaves `kept_share` of the opening room to later sub-auctions. Where the auction
    opened with no room, it leaves none, and the limit is the auction's own.
    """

    def __init__(self, real: Limits, kept_share: float, kept_flows_mw: Floats) -> None:
        # The grid and its outage factors are the real limits' own.
        vars(self).update(vars(real))
        self._real, self._kept_share, self._kept_flows_mw = real, kept_share, kept_flows_mw
        self._lifted = self._bounded = np.zeros(2 * len(real.elements), dtype=bool)
        self._held_flows_mw = self._sold_flows_mw = kept_flows_mw
        self._pace = 1.0

    def lifted(
        self, lifted: Bools, bounded: Bools, held_mw: Floats, sold_mw: Floats, pace: float
    ) -> "LimitsOnOffer":
        """With the `lifted` sides at their real limits, or if `bounded`, at most at the flows
        `sold_mw`. Offers that enter at `pace` times their size use real room at that pace too."""
        limits = copy(self)
        limits._lifted, limits._bounded, limits._pace = lifted, bounded, pace
        limits._held_flows_mw, limits._sold_flows_mw = held_mw, sold_mw
        return limits

    def _limit_mw(
        self, sides: Ints, real_mw: Floats, share: float, flow_of: Callable[[Floats], Floats]
    ) -> Floats:
        kept_mw = flow_of(self._kept_flows_mw) if self._kept_share else 0.0
        auctioned_mw = share / (1 - self._kept_share) * real_mw - kept_mw
        on_offer_mw = np.minimum(share * real_mw, auctioned_mw)
        if not self._lifted[sides].any():
            return on_offer_mw
        most_mw = real_mw - kept_mw
        if self._pace > 1:
            room_mw = (most_mw - flow_of(self._held_flows_mw)).clip(min=0)
            most_mw = most_mw + (self._pace - 1) * room_mw
        bounded_mw = np.minimum(most_mw, flow_of(self._sold_flows_mw))
        risen_mw = np.where(self._bounded[sides], bounded_mw, most_mw)
        return np.where(self._lifted[sides], np.maximum(on_offer_mw, risen_mw), on_offer_mw)

    def limit_mw(self, constraints: Ints, share: float = 1.0) -> Floats:
        sides, real_mw = constraints // self.case_count, self._real.limit_mw(constraints)
        return self._limit_mw(sides, real_mw, share, lambda mw: self.flow_mw(constraints, mw))

    def _case_limits(self, sides: Ints, factors: Floats, share: float) -> Floats:
        real_mw = super()._case_limits(sides, factors, 1.0)
        return self._limit_mw(sides[:, None], real_mw, share, partial(self.case_flows, sides))

    def suspects(self, flows_mw: Floats, share: float, margin_mw: float) -> tuple[Ints, Floats]:
        sides, loading = self._real.suspects(flows_mw, share, margin_mw)
        if not self._kept_share:
            return sides, loading
        whole = flows_mw + self._kept_flows_mw, share / (1 - self._kept_share)
        others, others_loading = self._real.suspects(*whole, margin_mw)
        new = ~np.isin(others, sides)
        return np.r_[sides, others[new]], np.r_[loading, others_loading[new]]

    @cached_property
    def shortlist(self) -> tuple[Ints, sparse.csr_array]:
        return self._real.shortlist


def overloaded_sides(period: Period, injection_mw: Floats) -> Ints:
    """The sides of limits that the rights held would exceed with these injections, and not
    without."""
    limits, held_mw = period.limits, period.held_flows_mw
    flows_mw = held_mw + limits.grid.flows(injection_mw)
    blocks = limits.worst_exceeded(flows_mw, period.share, _OVERLOAD_MW, held_mw)
    return np.concatenate([np.zeros(0, dtype=np.int64), *blocks]) // limits.case_count


def clear_on_offer(
    orders: Rows,
    periods: Sequence[Period],
    covers: Bools,
    price_rule: PriceRule,
    award_step_mw: float | None,
    pace: float,
) -> tuple[Clearing, bool]:
    """2.0, 9.7: clear until each limit is what is on offer, or the flow that the sales alone leave.

    A limit that the sales alone would fill is first lifted to the real one. Where buyers then take
    some of that room, it is bounded by the flow of the last pass's sales. Also says whether every
    limit settled.
    """
    rises = [_Rise(p, orders, covered, pace) for p, covered in zip(periods, covers, strict=True)]
    selling, sales_mw = orders["side"] == "sell", []
    for passes in count():
        risen = [rise.period() for rise in rises]
        cleared = clear(orders, risen, covers, price_rule)
        awarded_mw, give_up = cleared.awards["awarded_mw"], passes >= _MOST_PASSES
        moves = {rise.follow(awarded_mw, give_up) for rise in rises}
        if moves == {"none"}:
            break
        sales_mw.append(awarded_mw * selling)
        if "lifted" in moves:
            # The bounds came from sales that were held back, so they are found again.
            sales_mw = []
            for rise in rises:
                rise.unbound()
        elif (end_mw := _end_of_drift(sales_mw[-4:], orders["mw"])) is not None:
            sales_mw = []
            for rise in rises:
                rise.expect(end_mw)
    if award_step_mw:
        cleared = clear(orders, risen, covers, price_rule, award_step_mw)
    raised = (p.limits.overloads(p.held_flows_mw, p.share).assign(period=p.name) for p in periods)
    return replace(cleared, raised_limits=Rows.stack(raised)), passes <= _MOST_PASSES


def _end_of_drift(sales_mw: list[Floats], most_mw: Floats) -> Floats | None:
    """Where the sales end, if four passes moved them in one direction by one ratio.

    A bid of 0.1 MW that outbids a reserve takes only 0.1 MW from that sale in each pass.
    """
    if len(sales_mw) < 4:
        return None
    steps_mw = np.diff(sales_mw, axis=0)
    first_mw, last_mw = steps_mw[0], steps_mw[-1]
    moving = abs(last_mw) > TOLERANCE_MW
    if not moving.any() or not first_mw.any():
        return None
    ratio = steps_mw[1] @ first_mw / (first_mw @ first_mw)
    if ratio <= 0 or abs(steps_mw[1:] - ratio * steps_mw[:-1]).max() > 1e-7:
        return None
    left_mw = np.where(last_mw < 0, sales_mw[-1], most_mw - sales_mw[-1])
    steps = (left_mw[moving] / abs(last_mw[moving])).min()
    if ratio < 1:
        steps = min(steps, ratio / (1 - ratio))
    return sales_mw[-1] + steps * last_mw * moving


class _Rise:
    """Which limits of one Power Flow rise for the round's sales, and how far."""

    def __init__(self, period: Period, orders: Rows, covered: Bools, pace: float) -> None:
        limits = period.limits
        if not isinstance(limits, LimitsOnOffer):
            limits = LimitsOnOffer(limits, 0.0, np.zeros(len(period.held_flows_mw)))
        self._period, self._limits, self._pace = period, limits, pace
        self._orders, self._selling = orders, orders["side"] == "sell"
        self._sign = np.where(self._selling, -1.0, 1.0) * covered
        self._reserved = orders[(self._sign < 0) & ~np.isnan(orders["price"]) & (orders["mw"] > 0)]
        self._lifted, self._bounded = np.zeros((2, 2 * len(limits.elements)), dtype=bool)
        self._sold_flows_mw = period.held_flows_mw
        for likely in (np.isnan(orders["price"]), self._selling):
            self._lifted[overloaded_sides(period, self._injection_mw(orders["mw"] * likely))] = True

    def _injection_mw(self, mw: Floats) -> Floats:
        return self._period.locations.injection(self._orders.assign(mw=self._sign * mw))

    def _flows_mw(self, mw: Floats) -> Floats:
        return self._period.held_flows_mw + self._limits.grid.flows(self._injection_mw(mw))

    def period(self, bounded: Bools | None = None) -> Period:
        """With the limits as they stand, or with other sides `bounded`."""
        if not self._lifted.any():
            return self._period
        sides = self._lifted.copy(), (self._bounded if bounded is None else bounded).copy()
        flows = self._period.held_flows_mw, self._sold_flows_mw
        return replace(self._period, limits=self._limits.lifted(*sides, *flows, self._pace))

    def expect(self, sold_mw: Floats) -> None:
        """Bounds the limits by these sales."""
        self._sold_flows_mw = self._flows_mw(sold_mw)

    def unbound(self) -> None:
        self._bounded[:] = False

    def follow(self, awarded_mw: Floats, give_up: bool) -> Literal["none", "lifted", "bounded"]:
        """Moves the limits after a pass, and says how.

        With `give_up`, a limit whose room the buyers still take goes back to what is on offer.
        """
        if not self._lifted.any() and not len(self._reserved):
            return "none"
        before = self.period()
        self.expect(awarded_mw * self._selling)
        taken = self._taken_by_buyers(awarded_mw)
        if give_up:
            self._lifted[taken] = False
            return "bounded" if len(taken) else "none"
        blocked, too_low = self._holding_back_sales(before, awarded_mw)
        if len(blocked):
            self._lifted[blocked] = True
            return "lifted"
        self._bounded[taken] = True
        return "bounded" if len(taken) or too_low else "none"

    def _taken_by_buyers(self, awarded_mw: Floats) -> Ints:
        """The lifted sides on which buyers took room that is not on offer, or filled what is, so
        that it must have a price."""
        limits, share, held_mw = self._limits, self._period.share, self._period.held_flows_mw
        over = overloaded_sides(self.period(self._lifted), self._injection_mw(awarded_mw))
        full = limits.exceeded(self._flows_mw(awarded_mw), share, -TOLERANCE_MW, held_mw)
        risen = limits.exceeded(self._sold_flows_mw, share, _OVERLOAD_MW, held_mw)
        filled = np.setdiff1d(full, risen) // limits.case_count
        return np.r_[over, filled[self._lifted[filled] & ~self._bounded[filled]]]

    def _holding_back_sales(self, before: Period, awarded_mw: Floats) -> tuple[Ints, bool]:
        """Of the limits that the pass filled: the sides not yet lifted that the sales alone fill,
        and whether any is bounded below the flow that the sales now leave."""
        limits, share, held_mw = before.limits, before.share, before.held_flows_mw
        full = limits.exceeded(self._flows_mw(awarded_mw), share, -TOLERANCE_MW, held_mw)
        sides, room_mw = full // limits.case_count, before.headroom_mw(full)
        needed_mw = limits.flow_mw(full, self._sold_flows_mw - held_mw)
        blocked = (needed_mw > room_mw - _OVERLOAD_MW) & self._loaded_by_a_reserve(full)
        too_low = self.period().headroom_mw(full) > room_mw + _OVERLOAD_MW
        return sides[blocked & ~self._lifted[sides]], bool(too_low.any())

    def _loaded_by_a_reserve(self, constraints: Ints) -> Bools:
        """The constraints to which some sale with a reserve would add."""
        locations = self._period.locations
        paths = locations.weights @ locations.paths(self._reserved)
        factors = self._limits.rows(constraints) @ self._limits.grid.flows(paths.toarray())
        return (factors < -1e-6).any(axis=1)
