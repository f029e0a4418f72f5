"""Checks of any transmission auction, from its bids and its stored result tables."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from arr_core.app.verify.check import Check, Finding, not_checked
from arr_core.app.verify.orders import (
    OrderFactors,
    Orders,
    Paths,
    as_rows,
    awards_by_bid,
    orders_as_cleared,
    paths_in_period,
)
from arr_core.app.verify.price_rule import gain_from_other_prices_usd
from arr_core.app.verify.resolve import Constraint, Resolver, constraint_keys, constraint_name
from arr_core.engine.arrays import Bools, Floats
from arr_core.engine.money import round_usd
from arr_core.engine.network.locations import Locations
from arr_core.engine.rows import Rows

TOLERANCE_MW = 2e-3
# Held rights overload a limit only if they exceed it by more than this.
_OVERLOAD_MW = 1e-3
# A cent and half a cent, each with room for binary noise.
_CENT = 0.0101
_HALF_CENT = 0.0052
_CONSTRAINTS_PER_BLOCK = 256
# The price rule is also tried on constraints that are within this of full and have no price.
_FULL_MW = 5e-7
_MOST_FULL_PER_DIRECTION = 2
_MOST_FULL = 500
_DIRECTIONS = ("forward", "reverse")
# The columns that an award repeats from its bid. Two figures have other names in the bid.
_REPEATED_FIGURES = {"bid_mw": "mw", "bid_price": "price"}
_REPEATED_TEXT = ("bidder", "side", "source", "sink", "start", "end", "hours")


@dataclass(frozen=True)
class StoredPeriod:
    """One period of an auction: its inputs, and its rows of `prices` and `constraints`.

    `held_mw` is the injection of the rights held, those on offer included. `idle_mw` is the part
    of it that does not count against offers. `share` is the share of each limit that is sold.
    """

    resolver: Resolver
    locations: Locations
    held_mw: Floats
    share: float
    prices: pd.DataFrame | Rows
    constraints: pd.DataFrame | Rows
    idle_mw: Floats | float = 0.0


@dataclass(frozen=True)
class _Binding:
    """One period's priced constraints, followed by some that are full and have no price."""

    # Constraints × locations.
    factors: Floats
    # The room that each constraint has before any sale.
    room_mw: Floats
    shadow_prices: Floats


class AuctionChecks:
    """Three checks over several auctions. Call `match` and `add` for each, then `checks`."""

    def __init__(self, section: str) -> None:
        self._bid_count = 0
        self.feasible = Finding(
            "Auction feasibility",
            section,
            "the awards and the rights already held fit every limit, before and after each outage",
        )
        self.priced = Finding(
            "Auction prices",
            section,
            "each price follows from the shadow prices, each constraint has the flow and rent "
            "reported, and each bidder is billed MW × price once for each award",
        )
        self.optimal = Finding(
            "Auction optimality",
            section,
            "no other awards would be worth more at the prices bid, no bid above its path's price "
            "lost, no winner pays more than it bid, no offer is withheld without cause, and the "
            "auction pays out no more than it takes in",
        )

    def match(self, auction: str, bids: pd.DataFrame | Rows, awards: pd.DataFrame | Rows) -> Rows:
        """Check that the awards repeat each bid once, and return them in the bids' order."""
        bids, awards = as_rows(bids), as_rows(awards)
        same_bids = sorted(map(str, awards["bid"].tolist())) == sorted(bids["bid"].tolist())
        self.priced.require(same_bids, auction, "a bid is missing or invented")
        matched = awards_by_bid(bids, awards)
        for column, bid_column in _REPEATED_FIGURES.items():
            if column in matched and bid_column in bids:
                stored, given = matched[column].astype(float), bids[bid_column].astype(float)
                same = np.isclose(stored, given, rtol=0, atol=1e-6, equal_nan=True)
                self.priced.require(same, bids["bid"], f"{auction} has another {column} for")
        for column in _REPEATED_TEXT:
            if column in matched and column in bids:
                same = matched[column] == bids[column]
                self.priced.require(same, bids["bid"], f"{auction} has another {column} for")
        return matched

    def add(
        self,
        auction: str,
        bids: pd.DataFrame | Rows,
        awards: pd.DataFrame | Rows,
        periods: Sequence[StoredPeriod],
        covers: Bools | None = None,
        award_step_mw: float | None = None,
        price_rule: str = "",
        scale: float = 1.0,
    ) -> None:
        """Check one auction's flows, prices, bills and optimality.

        `bids` is as the engine got it, at `scale` times the true MW, and `awards` has the same
        rows. An offer with no price sells at any. One that was cut to the room that it makes has
        its whole size in `offered_mw`.

        `covers` (periods × bids) marks the periods that each bid is for. Without it, every bid is
        for every period, and each period's `prices` are those of the whole term.
        """
        bids, awards = as_rows(bids), as_rows(awards)
        self._bid_count += len(bids)
        in_period = np.ones((len(periods), len(bids)), dtype=bool) if covers is None else covers
        orders = orders_as_cleared(auction, bids, awards, award_step_mw or 0.0, scale)
        paths = [
            paths_in_period(orders, period.locations, covered)
            for period, covered in zip(periods, in_period, strict=True)
        ]

        unpriced_by_period = self._check_flows(auction, orders, periods, paths, in_period)
        binding = [
            self._check_constraints(auction, orders, period, its_paths, unpriced, scale)
            for period, its_paths, unpriced in zip(periods, paths, unpriced_by_period, strict=True)
        ]
        factors = OrderFactors([part.factors for part in binding], paths)
        shadow_prices = np.concatenate([part.shadow_prices for part in binding])
        room_mw = np.concatenate([part.room_mw for part in binding])
        cost = factors.prices(shadow_prices)

        # Prices may leave the nearest cent only where rounding could take all of the revenue.
        revenue_is_thin = cost @ orders.awarded_mw < 0.01 * orders.awarded_mw.sum()
        rounding = _CENT if revenue_is_thin else _HALF_CENT
        exact_prices = np.array([-part.shadow_prices @ part.factors for part in binding])
        if covers is None:
            exact_prices = exact_prices.sum(axis=0, keepdims=True)
        posted = self._check_prices(auction, periods, paths, exact_prices, rounding)
        self._check_bills(orders, awards, orders.sign * posted, orders.sign * cost, len(periods))

        noise_usd = _noise_usd(orders, cost, shadow_prices)
        self._check_optimum(auction, orders, cost, shadow_prices @ room_mw, noise_usd)
        if price_rule and not award_step_mw:
            gain_usd = gain_from_other_prices_usd(
                orders, factors, room_mw, shadow_prices, price_rule
            )
            allowed_usd = noise_usd + 0.01 * orders.awarded_mw.sum()
            self.optimal.require(gain_usd <= allowed_usd, auction, "the price rule is not met")

    def checks(self) -> list[Check]:
        """Return the three checks. With no bids at all, one that did not fail is not checked."""
        checks = [self.feasible.check(), self.priced.check(), self.optimal.check()]
        if self._bid_count:
            return checks
        why = "no bid or offer was cleared"
        return [
            not_checked(check.name, check.section, why) if check.passed else check
            for check in checks
        ]

    def _check_flows(
        self,
        auction: str,
        orders: Orders,
        periods: Sequence[StoredPeriod],
        paths: list[Paths],
        in_period: Bools,
    ) -> list[list[Constraint]]:
        """Check that the awards fit, and return each period's full constraints that have no price.

        Also check that an offer is cut by just its share of an overload, and that one with no
        price is withheld only where a full limit needs its counterflow.
        """
        labels, offered_mw = orders.labels, orders.offered_mw
        within_bid = (orders.awarded_mw >= 0) & (orders.awarded_mw <= orders.entered_mw + 1e-6)
        self.feasible.require(within_bid, labels, "an award is outside its bid")
        margin_mw = orders.rounding_mw.sum() + TOLERANCE_MW
        unsold_mw = orders.entered_mw - orders.awarded_mw - orders.rounding_mw
        withheld = orders.takes_price & (unsold_mw > TOLERANCE_MW)

        cut_share = np.zeros(len(labels))
        needed = np.zeros(len(labels), dtype=bool)
        unpriced_by_period = []
        for period, its_paths, covered in zip(periods, paths, in_period, strict=True):
            awarded_mw = period.locations.weights @ its_paths.sent_mw(orders.awarded_mw)
            after_mw = period.held_mw + awarded_mw
            held_overloads, unpriced = self._check_fit(auction, period, after_mw, margin_mw)
            unpriced_by_period.append(unpriced)
            in_question = offered_mw > 0 if held_overloads else withheld
            offers = np.flatnonzero(covered & in_question)
            if len(offers):
                per_mw = orders.sign[offers] * its_paths[offers].injections()
                cut_here, needed_here = _causes_not_to_sell(
                    period, after_mw, per_mw, offered_mw[offers], margin_mw
                )
                cut_share[offers] = np.maximum(cut_share[offers], cut_here)
                needed[offers] |= needed_here

        due_mw = offered_mw * (1 - cut_share)
        error_mw = np.nan_to_num(np.abs(orders.entered_mw - due_mw) - 1e-5 * offered_mw)
        self.optimal.require(error_mw <= TOLERANCE_MW, labels, "an offer is not cut to the room")
        has_cause = needed & ~_has_waiting_buyer(orders, withheld, in_period)
        self.optimal.require(~withheld | has_cause, labels, "an offer is withheld without cause")
        return unpriced_by_period

    def _check_fit(
        self, auction: str, period: StoredPeriod, after_mw: Floats, margin_mw: float
    ) -> tuple[bool, list[Constraint]]:
        """Check one period's flows in every case.

        Return whether the rights held overload a limit by themselves, and some of the constraints
        that are full and have no price.
        """
        elements = period.resolver.elements
        held_overloads = False
        full: list[Constraint] = []
        times_full = np.zeros((2, len(elements)), dtype=int)
        injections_mw = np.column_stack([period.held_mw, after_mw])
        for case, flows, limits in period.resolver.cases(injections_mw):
            if (flows - period.share * limits < -_FULL_MW).all():
                continue  # every limit has room, as in most cases
            held_flow_mw, flow_mw = flows[..., 0], flows[..., 1]
            limit_mw = period.share * limits[..., 0]
            excess_mw = flow_mw - np.maximum(limit_mw, held_flow_mw)
            fits = (excess_mw <= margin_mw).all(axis=0)
            self.feasible.require(fits, elements, f"{auction} overloads, {case}")
            held_overloads = held_overloads or bool((held_flow_mw > limit_mw + _OVERLOAD_MW).any())
            is_full = (excess_mw > -_FULL_MW) & (times_full < _MOST_FULL_PER_DIRECTION)
            if is_full.any():
                times_full += is_full
                for direction, element in np.argwhere(is_full):
                    full.append((elements[element], case, _DIRECTIONS[direction]))
        priced = set(constraint_keys(period.constraints))
        unpriced = [constraint for constraint in full if constraint not in priced]
        return held_overloads, unpriced[:_MOST_FULL]

    def _check_constraints(
        self,
        auction: str,
        orders: Orders,
        period: StoredPeriod,
        paths: Paths,
        unpriced: list[Constraint],
        scale: float,
    ) -> _Binding:
        """Check the figures in one period's rows of `constraints`, and return what binds in it."""
        rows = as_rows(period.constraints)
        names, priced = rows["constraint"], constraint_keys(rows)
        shadow_prices = rows["shadow_price"].astype(float)
        self.optimal.require(shadow_prices > 0, auction, "a shadow price is not positive")

        factors, full_limit_mw, before_mw = _location_factors(period, priced + unpriced)
        # A limit that the rights held already exceed rises to their flow.
        limit_mw = np.maximum(period.share * full_limit_mw, before_mw)
        held_mw = before_mw + factors @ paths.sent_mw(orders.awarded_mw * orders.takes_price)
        flow_mw = before_mw + factors @ paths.sent_mw(orders.awarded_mw)
        sold_mw = (flow_mw - held_mw) / scale

        due = {"limit_mw": limit_mw, "held_mw": held_mw, "flow_mw": flow_mw, "sold_mw": sold_mw}
        for column, due_mw in due.items():
            if column in rows:
                fault = f"{auction} has a wrong {column} for"
                self.priced.equal(rows[column], due_mw[: len(rows)], TOLERANCE_MW, names, fault)
        rent_usd = shadow_prices * sold_mw[: len(rows)]
        fault = f"{auction} has a wrong rent for"
        self.priced.equal(rows["rent_usd"], rent_usd, 0.01 + 1e-5 * shadow_prices, names, fault)
        well_named = [
            name == constraint_name(*key) for name, key in zip(names, priced, strict=True)
        ]
        self.priced.require(well_named, names, f"{auction} misnames")
        return _Binding(
            factors=factors,
            room_mw=limit_mw - before_mw,
            shadow_prices=np.append(shadow_prices, np.zeros(len(unpriced))),
        )

    def _check_prices(
        self,
        auction: str,
        periods: Sequence[StoredPeriod],
        paths: list[Paths],
        exact_prices: Floats,
        rounding: float,
    ) -> Floats:
        """Check the posted location prices against the exact ones.

        Those have a row for each period, or one for the whole term, which the first period posts.
        Return what each order pays for 1 MW at the posted prices.
        """
        # Over several periods, a posted price is the difference of two rounded running totals.
        tolerance = rounding * min(len(exact_prices), 2)
        cost = np.zeros(len(paths[0].sign))
        for period, its_paths, exact in zip(periods, paths, exact_prices, strict=False):
            names, rows = period.locations.names, period.prices
            self.priced.require(len(rows) == len(names), auction, "a price is missing or invented")
            by_location = dict(zip(rows["location"].tolist(), rows["price"].tolist(), strict=True))
            posted = np.array([by_location.get(name, np.nan) for name in names.tolist()], float)
            fault = f"{auction} prices differ from the shadow prices"
            self.priced.equal(posted, exact, tolerance, names, fault)
            cost -= its_paths.across(posted)
        return cost

    def _check_bills(
        self, orders: Orders, awards: Rows, posted: Floats, exact: Floats, period_count: int
    ) -> None:
        """Check each award's price against its `posted` and `exact` path prices, and its bill."""
        labels = orders.labels
        price = awards["price"].astype(float)
        billed_usd = awards["amount_usd"].astype(float)
        # A price may leave the sum of its periods' prices only where that sum is a cent out.
        is_a_cent_out = np.abs(posted - exact) > 0.0099
        leeway = 1e-6 + 0.01 * (period_count - 1) * is_a_cent_out
        self.priced.equal(price, posted, leeway, labels, "a price is not sink less source")
        self.priced.equal(price, exact, _CENT, labels, "rounding moved a price over a cent")

        exact_usd = np.nan_to_num(orders.sign * awards["awarded_mw"].astype(float) * price)
        due_usd = round_usd(exact_usd)
        # Bills that were rounded down may go up a cent, just so far that the auction balances.
        if due_usd.sum() < 0 and abs(billed_usd.sum()) < 1e-4:
            was_raised = (due_usd < exact_usd) & (billed_usd > due_usd + 1e-4)
            due_usd[was_raised] += 0.01
        self.priced.equal(billed_usd, due_usd, 1e-4, labels, "a bill is not MW × price")

    def _check_optimum(
        self, auction: str, orders: Orders, cost: Floats, room_value_usd: float, noise_usd: float
    ) -> None:
        """Check that the prices prove the awards optimal.

        `cost` is each order's price for 1 MW, and `room_value_usd` is all the room for sale at its
        shadow prices.
        """
        require = self.optimal.require
        awarded_mw, labels = orders.awarded_mw, orders.labels
        surplus = np.where(orders.takes_price, 0, orders.value - cost)
        require(~orders.unfilled | (surplus <= _CENT), labels, "a losing bid is in the money")
        require((awarded_mw <= 1e-5) | (surplus >= -_CENT), labels, "a winner is out of the money")

        revenue_usd = cost @ awarded_mw
        forgone_surplus_usd = surplus.clip(min=0) @ orders.entered_mw - surplus @ awarded_mw
        gap_usd = room_value_usd - revenue_usd + forgone_surplus_usd
        rounding_usd = orders.rounding_mw @ (np.abs(cost) + np.abs(surplus))
        require(abs(gap_usd) <= noise_usd + rounding_usd, auction, "there is a duality gap")
        require(revenue_usd >= -noise_usd, auction, "more is paid out than in")


def _noise_usd(orders: Orders, cost: Floats, shadow_prices: Floats) -> float:
    """Return how far the last digits of the stored figures can move an auction's totals."""
    from_decimals_usd = 1e-6 * (orders.entered_mw.sum() + shadow_prices.sum())
    return float(0.01 + from_decimals_usd + 1e-9 * np.abs(cost) @ orders.entered_mw)


def _location_factors(
    period: StoredPeriod, keys: list[Constraint]
) -> tuple[Floats, Floats, Floats]:
    """Return constraints' shift factors by location, their limits, and the held rights' flows.

    They are made in blocks and stored by column, so that a large grid's are never copied whole.
    """
    factors = np.empty((len(keys), len(period.locations.names)), order="F")
    limit_mw = np.empty(len(keys))
    held_flow_mw = np.empty(len(keys))
    for first in range(0, len(keys), _CONSTRAINTS_PER_BLOCK):
        block = slice(first, first + _CONSTRAINTS_PER_BLOCK)
        by_bus, limit_mw[block] = period.resolver.constraints(keys[block])
        factors[block] = period.locations.average(by_bus.T).T
        held_flow_mw[block] = by_bus @ period.held_mw
    return factors, limit_mw, held_flow_mw


def _causes_not_to_sell(
    period: StoredPeriod, after_mw: Floats, per_mw: Floats, offered_mw: Floats, margin_mw: float
) -> tuple[Floats, Bools]:
    """Return two causes for each of some offers, whose injections for 1 MW are `per_mw`.

    The first is the share of the offer that would only take up an overload. The second is whether
    a limit that is full after the auction needs the offered right's counterflow.
    """
    cut_share = np.zeros(len(offered_mw))
    needed = np.zeros(len(offered_mw), dtype=bool)
    injections_mw = np.c_[period.held_mw, after_mw, period.held_mw - period.idle_mw, per_mw]
    for _, flows, limits in period.resolver.cases(injections_mw):
        held_flow_mw, flow_mw, counted_flow_mw = flows[..., 0], flows[..., 1], flows[..., 2]
        factors = flows[..., 3:]
        limit_mw = period.share * limits[..., 0]
        is_full = flow_mw >= np.maximum(limit_mw, held_flow_mw) - margin_mw
        needed |= (factors[is_full] < -1e-9).any(axis=0)

        excess_mw = np.minimum(held_flow_mw, counted_flow_mw) - limit_mw
        overloaded = excess_mw > _OVERLOAD_MW
        for overload_mw, row in zip(excess_mw[overloaded], factors[overloaded], strict=True):
            adds_flow = row > 1e-6
            offered_flow_mw = row[adds_flow] @ offered_mw[adds_flow]
            share = overload_mw / max(overload_mw, offered_flow_mw)
            cut_share[adds_flow] = np.maximum(cut_share[adds_flow], share)
    return cut_share, needed


def _has_waiting_buyer(orders: Orders, offers: Bools, in_period: Bools) -> Bools:
    """Mark those of the `offers` whose own path and periods an unfilled bid asks for."""
    waiting = orders.unfilled & (orders.sign > 0)
    source, sink = orders.table["source"], orders.table["sink"]
    has_buyer = np.zeros(len(offers), dtype=bool)
    for offer in np.flatnonzero(offers):
        same_path = (source == source[offer]) & (sink == sink[offer])
        same_periods = (in_period == in_period[:, [offer]]).all(axis=0)
        has_buyer[offer] = (waiting & same_path & same_periods).any()
    return has_buyer
