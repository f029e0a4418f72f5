"""Sections 2.0 and 9.7: capacity that is not on offer is withheld from buyers, not from sellers.

Giving up a TCC moves a branch's flow the other way, and needs only the branch's real room there. So
a limit on offer rises to the flow that a round's sales alone would leave, as far as the real limit.

A "side" is one direction of one branch or interface. A side is "lifted" when it may rise to its
real limit, and a lifted side is "bounded" when it may rise only to the flow that the sales leave.
"""

from collections.abc import Callable, Sequence
from copy import copy
from dataclasses import replace
from functools import cached_property, partial
from typing import Literal, NamedTuple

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
# This many passes must move the sales in one direction before the limits skip ahead.
_DRIFT_PASSES = 4


class Rise(NamedTuple):
    """Which sides of the limits rise, and what they rise to."""

    lifted: Bools
    bounded: Bools
    # The branch flows of the rights held, before and after the round's sales alone.
    held_flows_mw: Floats
    sold_flows_mw: Floats
    # Offers that enter the program at this many times their size use real room as fast.
    pace: float


class LimitsOnOffer(Limits):
    """A network's limits, for flows that are net of `kept_flows_mw`.

    Stage 2 leaves `kept_share` of the opening room to later sub-auctions. Where the auction
    opened with no room, it leaves none, and the limit is the auction's own.
    """

    def __init__(self, real: Limits, kept_share: float, kept_flows_mw: Floats) -> None:
        # Share the real limits' grid and outage factors, which are slow to compute.
        self.__dict__.update(real.__dict__)
        self._real = real
        self._kept_share = kept_share
        self._kept_flows_mw = kept_flows_mw
        self._rise: Rise | None = None

    def with_rise(self, rise: Rise) -> "LimitsOnOffer":
        """Return a copy in which some sides have risen."""
        limits = copy(self)
        limits._rise = rise
        return limits

    def limit_mw(self, constraints: Ints, share: float = 1.0) -> Floats:
        sides = constraints // self.case_count
        real_mw = self._real.limit_mw(constraints)
        return self._on_offer_mw(sides, real_mw, share, partial(self.flow_mw, constraints))

    def _case_limits(self, sides: Ints, factors: Floats, share: float) -> Floats:
        real_mw = super()._case_limits(sides, factors, 1.0)
        return self._on_offer_mw(sides[:, None], real_mw, share, partial(self.case_flows, sides))

    def _on_offer_mw(
        self, sides: Ints, real_mw: Floats, share: float, flow_of: Callable[[Floats], Floats]
    ) -> Floats:
        """Return the limits that apply. `flow_of` turns branch flows into flows on those limits."""
        kept_mw = flow_of(self._kept_flows_mw) if self._kept_share else 0.0
        auctioned_mw = share / (1 - self._kept_share) * real_mw - kept_mw
        on_offer_mw = np.minimum(share * real_mw, auctioned_mw)
        rise = self._rise
        if rise is None or not rise.lifted[sides].any():
            return on_offer_mw

        lifted_mw = real_mw - kept_mw
        if rise.pace > 1:
            room_mw = (lifted_mw - flow_of(rise.held_flows_mw)).clip(min=0)
            lifted_mw = lifted_mw + (rise.pace - 1) * room_mw
        bounded_mw = np.minimum(lifted_mw, flow_of(rise.sold_flows_mw))
        risen_mw = np.where(rise.bounded[sides], bounded_mw, lifted_mw)
        return np.where(rise.lifted[sides], np.maximum(on_offer_mw, risen_mw), on_offer_mw)

    def suspects(self, flows_mw: Floats, share: float, margin_mw: float) -> tuple[Ints, Floats]:
        """Return the sides that may exceed either the round's share or the whole auction's."""
        sides, loading = self._real.suspects(flows_mw, share, margin_mw)
        if not self._kept_share:
            return sides, loading
        whole_flows_mw = flows_mw + self._kept_flows_mw
        auction_share = share / (1 - self._kept_share)
        others, others_loading = self._real.suspects(whole_flows_mw, auction_share, margin_mw)
        is_new = ~np.isin(others, sides)
        return np.r_[sides, others[is_new]], np.r_[loading, others_loading[is_new]]

    @cached_property
    def shortlist(self) -> tuple[Ints, sparse.csr_array]:
        return self._real.shortlist


def overloaded_sides(period: Period, injection_mw: Floats) -> Ints:
    """Return the sides that these injections, added to the rights held, would newly overload."""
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
    """Clear until each limit is what is on offer, or the flow that the sales leave (2.0, 9.7).

    A limit that the sales alone would fill is first lifted to the real one. Where buyers then take
    some of that room, it is bounded by the flow of the last pass's sales. Return the clearing, and
    whether every limit settled.
    """
    searches = [
        _RiseSearch(period, orders, covered, pace)
        for period, covered in zip(periods, covers, strict=True)
    ]
    selling = orders["side"] == "sell"
    recent_sales_mw: list[Floats] = []
    passes = 0
    while True:
        risen = [search.period() for search in searches]
        cleared = clear(orders, risen, covers, price_rule)
        awarded_mw = cleared.awards["awarded_mw"]
        moves = {search.follow(awarded_mw, give_up=passes >= _MOST_PASSES) for search in searches}
        if moves == {"none"}:
            break
        passes += 1

        if "lifted" in moves:
            # The bounds came from sales that were held back, so they are found again.
            recent_sales_mw = []
            for search in searches:
                search.clear_bounds()
            continue
        recent_sales_mw.append(awarded_mw * selling)
        final_sales_mw = _end_of_drift(recent_sales_mw[-_DRIFT_PASSES:], orders["mw"])
        if final_sales_mw is not None:
            recent_sales_mw = []
            for search in searches:
                search.bound_by(final_sales_mw)

    if award_step_mw:
        cleared = clear(orders, risen, covers, price_rule, award_step_mw)
    # A limit counts as raised only where the rights held exceed it, not where sales made it rise.
    raised = [
        period.limits.overloads(period.held_flows_mw, period.share).assign(period=period.name)
        for period in periods
    ]
    return replace(cleared, raised_limits=Rows.stack(raised)), passes <= _MOST_PASSES


def _end_of_drift(sales_mw: list[Floats], offered_mw: Floats) -> Floats | None:
    """Return where the sales will end, if the last passes moved them one way by one ratio.

    Without this, a bid of 0.1 MW that outbids a reserve takes only 0.1 MW from that sale in each
    pass.
    """
    if len(sales_mw) < _DRIFT_PASSES:
        return None
    steps_mw = np.diff(sales_mw, axis=0)
    first_step_mw, last_step_mw = steps_mw[0], steps_mw[-1]
    moving = abs(last_step_mw) > TOLERANCE_MW
    if not moving.any() or not first_step_mw.any():
        return None
    ratio = steps_mw[1] @ first_step_mw / (first_step_mw @ first_step_mw)
    if ratio <= 0 or abs(steps_mw[1:] - ratio * steps_mw[:-1]).max() > 1e-7:
        return None

    # The drift ends when a sale reaches 0 or its whole offer, or when its steps die away.
    to_go_mw = np.where(last_step_mw < 0, sales_mw[-1], offered_mw - sales_mw[-1])
    step_count = (to_go_mw[moving] / abs(last_step_mw[moving])).min()
    if ratio < 1:
        step_count = min(step_count, ratio / (1 - ratio))
    return sales_mw[-1] + step_count * last_step_mw * moving


class _RiseSearch:
    """Finds, pass by pass, which limits of one Power Flow rise for the sales, and how far."""

    def __init__(self, period: Period, orders: Rows, covered: Bools, pace: float) -> None:
        limits = period.limits
        if not isinstance(limits, LimitsOnOffer):
            limits = LimitsOnOffer(limits, 0.0, np.zeros(len(period.held_flows_mw)))
        self._period = period
        self._limits = limits
        self._pace = pace
        self._orders = orders
        self._selling = orders["side"] == "sell"
        # This is 1 for a bid, −1 for a sale, and 0 for an order that is not valid in this period.
        self._sign = np.where(self._selling, -1.0, 1.0) * covered
        takes_price = np.isnan(orders["price"])
        self._sales_with_reserve = orders[(self._sign < 0) & ~takes_price & (orders["mw"] > 0)]

        side_count = 2 * len(limits.elements)
        self._lifted = np.zeros(side_count, dtype=bool)
        self._bounded = np.zeros(side_count, dtype=bool)
        self._sold_flows_mw = period.held_flows_mw
        # Start by lifting what the sure sales would overload, and what all the sales would.
        for sells in (takes_price, self._selling):
            self._lifted[overloaded_sides(period, self._injection_mw(orders["mw"] * sells))] = True

    def period(self, bounded: Bools | None = None) -> Period:
        """Return the Power Flow with its limits as they stand, or with other sides bounded."""
        if not self._lifted.any():
            return self._period
        if bounded is None:
            bounded = self._bounded
        rise = Rise(
            lifted=self._lifted.copy(),
            bounded=bounded.copy(),
            held_flows_mw=self._period.held_flows_mw,
            sold_flows_mw=self._sold_flows_mw,
            pace=self._pace,
        )
        return replace(self._period, limits=self._limits.with_rise(rise))

    def bound_by(self, sold_mw: Floats) -> None:
        """Set the bounds to the flows that these sales leave."""
        self._sold_flows_mw = self._flows_mw(sold_mw)

    def clear_bounds(self) -> None:
        self._bounded[:] = False

    def follow(self, awarded_mw: Floats, give_up: bool) -> Literal["none", "lifted", "bounded"]:
        """Move the limits after a pass, and return how they moved.

        With `give_up`, a limit whose room the buyers still take goes back to what is on offer.
        """
        if not self._lifted.any() and not len(self._sales_with_reserve):
            return "none"
        as_cleared = self.period()
        self.bound_by(awarded_mw * self._selling)
        taken = self._taken_by_buyers(awarded_mw)
        if give_up:
            self._lifted[taken] = False
            return "bounded" if len(taken) else "none"

        blocking, a_bound_was_too_low = self._holding_back_sales(as_cleared, awarded_mw)
        if len(blocking):
            self._lifted[blocking] = True
            return "lifted"
        self._bounded[taken] = True
        return "bounded" if len(taken) or a_bound_was_too_low else "none"

    def _injection_mw(self, mw: Floats) -> Floats:
        return self._period.locations.injection(self._orders.assign(mw=self._sign * mw))

    def _flows_mw(self, mw: Floats) -> Floats:
        return self._period.held_flows_mw + self._limits.grid.flows(self._injection_mw(mw))

    def _taken_by_buyers(self, awarded_mw: Floats) -> Ints:
        """Return the lifted sides that must be bounded.

        On these, buyers took room that is not on offer, or filled what is, so it needs a price.
        """
        limits, share, held_mw = self._limits, self._period.share, self._period.held_flows_mw
        all_bounded = self.period(bounded=self._lifted)
        overfilled = overloaded_sides(all_bounded, self._injection_mw(awarded_mw))
        full = limits.exceeded(self._flows_mw(awarded_mw), share, -TOLERANCE_MW, held_mw)
        risen = limits.exceeded(self._sold_flows_mw, share, _OVERLOAD_MW, held_mw)
        filled = np.setdiff1d(full, risen) // limits.case_count
        return np.r_[overfilled, filled[self._lifted[filled] & ~self._bounded[filled]]]

    def _holding_back_sales(self, as_cleared: Period, awarded_mw: Floats) -> tuple[Ints, bool]:
        """Look at the limits that the pass filled.

        Return the sides, not yet lifted, that the sales alone fill. Return also whether any was
        bounded below the flow that the sales now leave.
        """
        limits, held_mw = as_cleared.limits, as_cleared.held_flows_mw
        full = limits.exceeded(self._flows_mw(awarded_mw), as_cleared.share, -TOLERANCE_MW, held_mw)
        sides = full // limits.case_count
        room_mw = as_cleared.headroom_mw(full)
        needed_mw = limits.flow_mw(full, self._sold_flows_mw - held_mw)
        blocking = (needed_mw > room_mw - _OVERLOAD_MW) & self._loaded_by_a_reserve(full)
        too_low = self.period().headroom_mw(full) > room_mw + _OVERLOAD_MW
        return sides[blocking & ~self._lifted[sides]], bool(too_low.any())

    def _loaded_by_a_reserve(self, constraints: Ints) -> Bools:
        """Return the constraints to whose flow some sale with a reserve would add."""
        locations = self._period.locations
        paths = locations.weights @ locations.paths(self._sales_with_reserve)
        factors = self._limits.rows(constraints) @ self._limits.grid.flows(paths.toarray())
        return (factors < -1e-6).any(axis=1)
