"""Checks of any transmission auction, from its bids and its stored result tables."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import sparse

from arr_core.app.verify.check import Check, Finding, not_checked
from arr_core.app.verify.price_rule import Loads, most_gain_usd
from arr_core.app.verify.resolve import Constraint, Resolver, constraint_keys, constraint_name
from arr_core.engine.arrays import Bools, Floats
from arr_core.engine.money import round_usd
from arr_core.engine.network.locations import Locations

TOLERANCE_MW = 2e-3
_OVERLOAD_MW = 1e-3
_CENT = 0.0101
_BLOCK = 256
# The price rule is also tried on full constraints with no price: so many a side, and in all.
_FULL_MW, _FULL_A_SIDE, _MOST_FULL = 5e-7, 2, 500
_WAYS = "forward", "reverse"
# Columns that an award repeats from its bid, by their name in each.
_REPEATED = {"bid_mw": "mw", "bid_price": "price"} | {
    name: name for name in ("bidder", "side", "source", "sink", "start", "end", "hours")
}


@dataclass(frozen=True)
class StoredPeriod:
    """One period of an auction: its inputs, and its rows of `prices` and `constraints`.

    `held_mw` includes what is offered. `idle_mw` is the part that does not count against offers.
    """

    resolver: Resolver
    locations: Locations
    held_mw: Floats
    share: float
    prices: pd.DataFrame
    constraints: pd.DataFrame
    idle_mw: Floats | float = 0.0


@dataclass(frozen=True)
class _Orders:
    """Bids and offers at the scale at which they cleared. A sale buys the reverse path."""

    table: pd.DataFrame
    labels: list[str]
    sign: Floats
    offered_mw: Floats
    most_mw: Floats
    awarded_mw: Floats
    value: Floats
    # How far rounding to a step may have cut each award.
    rounding_mw: Floats

    @property
    def takes_price(self) -> Bools:
        return np.isnan(self.value)

    @property
    def short(self) -> Bools:
        return self.awarded_mw < self.most_mw - self.rounding_mw - 1e-5


class AuctionChecks:
    """Call `match` and `add` for each auction, then `checks`."""

    def __init__(self, section: str) -> None:
        self._bid_count = 0
        self.feasible = Finding(
            "Auction feasibility",
            section,
            "awards and held rights fit every limit, before and after each outage",
        )
        self.priced = Finding(
            "Auction prices",
            section,
            "each price follows from the shadow prices, each constraint's figures are true, and "
            "each bid has one bill, of MW × price, to its bidder",
        )
        self.optimal = Finding(
            "Auction optimality",
            section,
            "the duality gap is nil, no losing bid is in the money, no winner overpays, no offer "
            "is withheld without cause, and only buyers pay sellers",
        )

    def match(self, auction: str, bids: pd.DataFrame, awards: pd.DataFrame) -> pd.DataFrame:
        """The awards in the order of the input bids, each of which they must repeat once."""
        listed = sorted(awards["bid"].astype(str)) == sorted(bids["bid"])
        self.priced.require(listed, auction, "a bid is missing or invented")
        found = awards.drop_duplicates("bid").set_index("bid").reindex(bids["bid"])
        for stored, given in _REPEATED.items():
            if stored in found and given in bids:
                ours, theirs = found[stored].to_numpy(), bids[given].to_numpy()
                if stored == given:
                    same = ours == theirs
                else:
                    same = np.isclose(ours.astype(float), theirs.astype(float), 0, 1e-6, True)
                self.priced.require(same, bids["bid"], f"{auction} has another {stored} for")
        return found

    def add(
        self,
        auction: str,
        bids: pd.DataFrame,
        awards: pd.DataFrame,
        periods: Sequence[StoredPeriod],
        covers: Bools | None = None,
        award_step_mw: float | None = None,
        price_rule: str = "",
        scale: float = 1.0,
    ) -> None:
        """`bids` is as the engine got it, at `scale` times the true MW. `awards` has its rows.

        An offer with no price takes the price. One that is cut to the room that it makes has its
        whole size in `offered_mw`. Without `covers`, each period's `prices` are the term's.
        """
        self._bid_count += len(bids)
        spans = np.ones((len(periods), len(bids)), dtype=bool) if covers is None else covers
        orders = _scaled(auction, bids, awards, award_step_mw or 0.0, scale)
        rule = "" if award_step_mw else price_rule
        full = self._check_flows(auction, orders, periods, spans)
        each = zip(periods, spans, full, strict=True)
        factors, paths, rooms_mw, shadows = zip(
            *(self._constraints(auction, orders, *one, scale) for one in each), strict=True
        )
        loads, shadow = Loads(list(factors), list(paths)), np.concatenate(shadows)
        derived = np.array([-own @ rows for own, rows in zip(shadows, factors, strict=True)])
        cost = loads.prices(shadow)
        # Prices may leave the nearest cent only where rounding could take all of the revenue.
        thin = cost @ orders.awarded_mw < 0.01 * orders.awarded_mw.sum()
        posted = self._posted(auction, bids, periods, covers, derived, _CENT if thin else 0.0052)
        self._check_bills(orders, awards, posted, orders.sign * cost, len(periods))
        self._check_optimum(auction, orders, loads, np.concatenate(rooms_mw), shadow, rule)

    def _check_bills(
        self, orders: _Orders, awards: pd.DataFrame, posted: Floats, exact: Floats, periods: int
    ) -> None:
        labels = orders.labels
        mw, price, usd = (awards[c].to_numpy(float) for c in ("awarded_mw", "price", "amount_usd"))
        # A bill may leave the sum of its periods' prices only where that sum is a cent out.
        leeway = 1e-6 + 0.01 * (periods - 1) * (np.abs(posted - exact) > 0.0099)
        self.priced.equal(price, posted, leeway, labels, "a price is not sink less source")
        self.priced.equal(price, exact, _CENT, labels, "rounding moved a price over a cent")
        exact_usd = np.nan_to_num(orders.sign * mw * price)
        due_usd = round_usd(exact_usd)
        # Bills that were rounded down may go up a cent, just so far that the auction balances.
        if due_usd.sum() < 0 and abs(usd.sum()) < 1e-4:
            due_usd += 0.01 * ((due_usd < exact_usd) & (usd > due_usd + 1e-4))
        self.priced.equal(usd, due_usd, 1e-4, labels, "a bill is not MW × price")

    def _check_optimum(
        self,
        auction: str,
        orders: _Orders,
        loads: Loads,
        room_mw: Floats,
        shadow: Floats,
        price_rule: str,
    ) -> None:
        require, mw, most_mw = self.optimal.require, orders.awarded_mw, orders.most_mw
        cost = loads.prices(shadow)
        surplus = np.where(orders.takes_price, 0, orders.value - cost)
        require(~orders.short | (surplus <= _CENT), orders.labels, "a losing bid is in the money")
        require((mw <= 1e-5) | (surplus >= -_CENT), orders.labels, "a winner is out of the money")
        gap_usd = shadow @ room_mw - cost @ mw + surplus.clip(min=0) @ most_mw - surplus @ mw
        noise_usd = 0.01 + 1e-6 * (most_mw.sum() + shadow.sum()) + 1e-9 * np.abs(cost) @ most_mw
        rounded_usd = orders.rounding_mw @ (np.abs(cost) + np.abs(surplus))
        require(abs(gap_usd) <= noise_usd + rounded_usd, auction, "there is a duality gap")
        require(cost @ mw >= -noise_usd, auction, "more is paid out than in")
        if price_rule:
            gain_usd = _gain_by_other_prices(orders, loads, room_mw, shadow, price_rule)
            require(gain_usd <= noise_usd + 0.01 * mw.sum(), auction, "the price rule is not met")

    def _check_flows(
        self, auction: str, orders: _Orders, periods: Sequence[StoredPeriod], spans: Bools
    ) -> list[list[Constraint]]:
        """Awards fit. An offer is cut by just its share of an overload, and held back only where
        a full limit needs its counterflow. Gives each period's full constraints."""
        bids, labels, offered_mw = orders.table, orders.labels, orders.offered_mw
        within = (orders.awarded_mw >= 0) & (orders.awarded_mw <= orders.most_mw + 1e-6)
        self.feasible.require(within, labels, "an award is outside its bid")
        margin_mw = orders.rounding_mw.sum() + TOLERANCE_MW
        unsold_mw = orders.most_mw - orders.awarded_mw - orders.rounding_mw
        withheld = orders.takes_price & (unsold_mw > TOLERANCE_MW)
        kept, needed = np.zeros(len(bids)), np.zeros(len(bids), dtype=bool)
        full = []
        for period, covered in zip(periods, spans, strict=True):
            per_mw = period.locations.weights @ period.locations.paths(bids)
            after_mw = period.held_mw + per_mw @ (orders.sign * orders.awarded_mw * covered)
            over, unpriced = self._check_fit(auction, period, after_mw, margin_mw)
            full.append(unpriced)
            if len(own := np.flatnonzero(covered & (offered_mw > 0 if over else withheld))):
                about = after_mw, per_mw[:, own].toarray(), offered_mw[own], margin_mw
                share, relied_on = _causes_to_keep(period, *about)
                kept[own], needed[own] = np.maximum(kept[own], share), needed[own] | relied_on
        error_mw = np.nan_to_num(
            np.abs(orders.most_mw - offered_mw * (1 - kept)) - 1e-5 * offered_mw
        )
        self.optimal.require(error_mw <= TOLERANCE_MW, labels, "an offer is not cut to the room")
        wanted, ends = orders.short & (orders.sign > 0), np.c_[bids["source"], bids["sink"]]
        for at in np.flatnonzero(withheld):
            alike = (ends == ends[at]).all(axis=1) & (spans == spans[:, [at]]).all(axis=0)
            needed[at] &= not (wanted & alike).any()
        self.optimal.require(~withheld | needed, labels, "an offer is withheld without cause")
        return full

    def _check_fit(
        self, auction: str, period: StoredPeriod, after_mw: Floats, margin_mw: float
    ) -> tuple[bool, list[Constraint]]:
        """Also gives whether the rights held alone exceed a limit, and some full constraints."""
        names, over, full = period.resolver.elements, False, []
        seen = np.zeros((2, len(names)), dtype=int)
        for case, flows, limits in period.resolver.cases(np.c_[period.held_mw, after_mw]):
            held, after, limit_mw = flows[..., 0], flows[..., 1], period.share * limits[..., 0]
            excess_mw = after - np.maximum(limit_mw, held)
            fits = (excess_mw <= margin_mw).all(axis=0)
            self.feasible.require(fits, names, f"{auction} overloads, {case}")
            over = over or bool((held > limit_mw + _OVERLOAD_MW).any())
            if (new := (excess_mw > -_FULL_MW) & (seen < _FULL_A_SIDE)).any():
                seen += new
                full += [(names[at], case, _WAYS[way]) for way, at in np.argwhere(new)]
        priced = set(constraint_keys(period.constraints))
        return over, [constraint for constraint in full if constraint not in priced][:_MOST_FULL]

    def _constraints(
        self,
        auction: str,
        orders: _Orders,
        period: StoredPeriod,
        covered: Bools,
        unpriced: list[Constraint],
        scale: float,
    ) -> tuple[Floats, sparse.csc_array, Floats, Floats]:
        """Tests each row's figures. Gives the period's part of `Loads`; then the room before any
        sale and the shadow price, of each row and then of each `unpriced` constraint."""
        rows, count, priced = (
            period.constraints,
            len(period.constraints),
            constraint_keys(period.constraints),
        )
        factors, limits, before_mw = _factors(period, priced + unpriced)
        paths = period.locations.paths(orders.table) @ sparse.diags_array(orders.sign * covered)
        shadow = rows["shadow_price"].to_numpy(float)
        self.optimal.require(shadow > 0, auction, "a shadow price is not positive")
        risen_mw = np.maximum(period.share * limits, before_mw)
        limit_mw, held_mw, flow_mw = (
            mw[:count]
            for mw in (
                risen_mw,
                before_mw + factors @ (paths @ (orders.awarded_mw * orders.takes_price)),
                before_mw + factors @ (paths @ orders.awarded_mw),
            )
        )
        sold_mw, names = (flow_mw - held_mw) / scale, rows["constraint"]
        figures = {"limit_mw": limit_mw, "held_mw": held_mw, "flow_mw": flow_mw, "sold_mw": sold_mw}
        for column in filter(rows.__contains__, figures):
            fault = f"{auction} has a wrong {column} for"
            self.priced.equal(rows[column], figures[column], TOLERANCE_MW, names, fault)
        fault = f"{auction} has a wrong rent for"
        self.priced.equal(rows["rent_usd"], shadow * sold_mw, 0.01 + 1e-5 * shadow, names, fault)
        right = [name == constraint_name(*key) for name, key in zip(names, priced, strict=True)]
        self.priced.require(right, names, f"{auction} misnames")
        return factors, paths, risen_mw - before_mw, np.r_[shadow, np.zeros(len(unpriced))]

    def _posted(
        self,
        auction: str,
        bids: pd.DataFrame,
        periods: Sequence[StoredPeriod],
        covers: Bools | None,
        derived: Floats,
        rounding: float,
    ) -> Floats:
        """Tests the location prices against the exact ones, and gives each bid's from them."""
        if covers is None:
            periods, covers = periods[:1], np.ones((1, len(bids)), dtype=bool)
            derived = derived.sum(axis=0, keepdims=True)
        posted = np.zeros(len(bids))
        for period, covered, exact in zip(periods, covers, derived, strict=True):
            names, rows = period.locations.names, period.prices
            self.priced.require(len(rows) == len(names), auction, "a price is missing or invented")
            prices = dict(zip(rows["location"], rows["price"], strict=True))
            stored = np.array([prices.get(name, np.nan) for name in names], dtype=float)
            fault = f"{auction} prices differ from the shadow prices"
            self.priced.equal(stored, exact, rounding * min(len(periods), 2), names, fault)
            posted -= covered * (stored @ period.locations.paths(bids))
        return posted

    def checks(self) -> list[Check]:
        checks = [self.feasible.check(), self.priced.check(), self.optimal.check()]
        if self._bid_count:
            return checks
        why = "no bid or offer was cleared"
        return [not_checked(c.name, c.section, why) if c.passed else c for c in checks]


def _factors(period: StoredPeriod, keys: list[Constraint]) -> tuple[Floats, Floats, Floats]:
    """Constraints' shift factors by location, their limits, and the flows of the rights held.

    In blocks, and stored by column, so that a large grid's factors are never copied whole.
    """
    factors = np.empty((len(keys), len(period.locations.names)), order="F")
    limits, held_mw = np.empty((2, len(keys)))
    for first in range(0, len(keys), _BLOCK):
        block = slice(first, first + _BLOCK)
        at_bus, limits[block] = period.resolver.constraints(keys[block])
        factors[block], held_mw[block] = at_bus @ period.locations.weights, at_bus @ period.held_mw
    return factors, limits, held_mw


def _scaled(
    auction: str, bids: pd.DataFrame, awards: pd.DataFrame, step_mw: float, scale: float
) -> _Orders:
    sign, most_mw = np.where(bids["side"] == "sell", -1.0, 1.0), bids["mw"].to_numpy(float)
    mw, price = (awards[name].to_numpy(float) for name in ("awarded_mw", "price"))
    # A step may go from each award. If that leaves no revenue, those who are paid lose more.
    steps_usd = step_mw * np.abs(price).sum()
    paid = (sign * price < 0) & ((sign * price) @ mw <= steps_usd + 0.01 * mw.sum())
    lost_mw = scale * (step_mw + paid * steps_usd / np.maximum(np.abs(price), 0.01))
    # Stored MW have eight decimals, and the scale multiplies their rounding.
    mw = np.where(np.abs(mw * scale - most_mw) < 1e-8 * scale, most_mw, mw * scale)
    return _Orders(
        table=bids,
        labels=[f"{auction} {bid}" for bid in bids["bid"]],
        sign=sign,
        offered_mw=np.asarray(bids.get("offered_mw", np.nan * most_mw), dtype=float),
        most_mw=most_mw,
        awarded_mw=mw,
        value=sign * bids["price"].to_numpy(float),
        rounding_mw=np.minimum(lost_mw, most_mw - mw).clip(min=0),
    )


def _causes_to_keep(
    period: StoredPeriod, after_mw: Floats, per_mw: Floats, offered_mw: Floats, margin_mw: float
) -> tuple[Floats, Bools]:
    """For some offers, with their injections per MW: the share of each that only takes up an
    overload, and whether a limit that is full after the auction needs its counterflow."""
    kept, needed = np.zeros(len(offered_mw)), np.zeros(len(offered_mw), dtype=bool)
    states = np.c_[period.held_mw, after_mw, period.held_mw - period.idle_mw, per_mw]
    for _, flows, limits in period.resolver.cases(states):
        (held, after, counted), factors = np.moveaxis(flows[..., :3], 2, 0), flows[..., 3:]
        limit_mw = period.share * limits[..., 0]
        needed |= (factors[after >= np.maximum(limit_mw, held) - margin_mw] < -1e-9).any(axis=0)
        excess_mw = np.minimum(held, counted) - limit_mw
        over = excess_mw > _OVERLOAD_MW
        for mw, row in zip(excess_mw[over], factors[over], strict=True):
            adds = row > 1e-6
            kept[adds] = np.maximum(kept[adds], mw / max(mw, row[adds] @ offered_mw[adds]))
    return kept, needed


def _gain_by_other_prices(
    orders: _Orders, loads: Loads, room_mw: Floats, shadow: Floats, price_rule: str
) -> float:
    """How much more buyers could pay, for no less net revenue, under other shadow prices that
    support the same awards. For `least_revenue`, how much less."""
    mw, stated = orders.awarded_mw, ~orders.takes_price
    won, short = stated & (mw > 5e-7), stated & (mw < orders.most_mw - 5e-7)
    if not (np.isfinite(mw).all() and (shadow >= 0).all() and np.isfinite(room_mw).all()):
        return np.inf
    # A charge for counterflow to a seller without a reserve has no bound, so it does not count.
    charged_mw = loads.flows_mw(mw * ~stated).clip(min=0)
    way = 1.0 if price_rule == "most_revenue" else -1.0
    net_mw = room_mw - charged_mw
    counted_mw = net_mw if way > 0 else net_mw.clip(min=0)
    bought_mw = loads.flows_mw(mw * (orders.sign > 0)) + counted_mw - net_mw
    net, bought = (way * np.where(np.abs(x) > 1e-5, x, 0) for x in (counted_mw, bought_mw))
    return most_gain_usd(loads, shadow, orders.value, won, short, bought, net)
