"""Checks of any transmission auction, from its bids and its stored result tables."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.optimize import linprog

from arr_core.arrays import Bools, Floats
from arr_core.money import to_cents
from arr_core.network.limits import BASE_CASE
from arr_core.network.locations import Locations
from arr_core.verify.check import Check, Finding
from arr_core.verify.resolve import Resolver

TOLERANCE_MW = 2e-3
_CENT = 0.0101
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
        self.feasible = Finding(
            "Auction feasibility",
            section,
            "awards and held rights fit every limit, with each outage solved afresh",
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
                same = (
                    ours == theirs
                    if stored == given
                    else np.isclose(ours.astype(float), theirs.astype(float), 0, 1e-6, True)
                )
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
        spans = np.ones((len(periods), len(bids)), dtype=bool) if covers is None else covers
        sign = np.where(bids["side"] == "sell", -1.0, 1.0)
        most_mw = bids["mw"].to_numpy(float)
        true_mw, price = (awards[name].to_numpy(float) for name in ("awarded_mw", "price"))
        # Stored MW have eight decimals, and the scale multiplies their rounding.
        whole = np.abs(true_mw * scale - most_mw) < 1e-8 * scale
        awarded_mw = np.where(whole, most_mw, true_mw * scale)
        # A step may go from each award, and what that leaves unpaid from those who are paid.
        step_mw, paid = (award_step_mw or 0.0) * scale, sign * price < 0
        steps = 1 + paid * np.abs(price).sum() / np.maximum(np.abs(price), 0.01)
        rounding_mw = np.minimum(step_mw * steps, most_mw - awarded_mw).clip(min=0)
        labels, value = (
            [f"{auction} {bid}" for bid in bids["bid"]],
            sign * bids["price"].to_numpy(float),
        )
        orders = _Orders(bids, labels, sign, most_mw, awarded_mw, value, rounding_mw)
        within = (awarded_mw >= 0) & (awarded_mw <= most_mw + 1e-6)
        self.feasible.require(within, labels, "an award is outside its bid")

        self._check_flows(auction, orders, periods, spans)
        each = zip(periods, spans, strict=True)
        found = [self._constraints(auction, orders, *one, scale) for one in each]
        derived, loads, room_mw, shadow = map(np.concatenate, zip(*found, strict=True))
        exact = shadow @ loads
        posted = self._posted(auction, bids, periods, covers, derived)
        # Where the periods' rounded prices add up to over a cent too much, a cent comes off.
        moved = (np.abs(posted - sign * exact) > 0.0099) * (len(periods) > 1)
        self.priced.equal(
            price,
            posted,
            1e-6 + moved * 0.01 * len(periods),
            labels,
            "a price is not sink less source",
        )
        self.priced.equal(price, sign * exact, _CENT, labels, "rounding moved a price over a cent")
        bills = to_cents(awards["amount_usd"].fillna(0)) == to_cents(
            np.nan_to_num(sign * true_mw * price)
        )
        self.priced.require(
            bills & awards["amount_usd"].notna(), labels, "a bill is not MW × price"
        )

        stated = ~orders.takes_price
        margin = np.where(stated, value - sign * price, 0)
        won = awarded_mw > 1e-5
        self.optimal.require(
            ~orders.short | (margin <= _CENT), labels, "a losing bid is in the money"
        )
        self.optimal.require(~won | (margin >= -_CENT), labels, "a winner is out of the money")
        surplus = np.where(stated, value - exact, 0)
        gap_usd = shadow @ (room_mw - loads @ awarded_mw) + surplus.clip(min=0) @ most_mw
        noise_usd = 0.01 + 1e-6 * (most_mw.sum() + shadow.sum()) + 1e-9 * np.abs(exact) @ most_mw
        lost_usd = rounding_mw @ (np.abs(exact) + np.abs(surplus))
        self.optimal.equal(
            gap_usd, surplus @ awarded_mw, noise_usd + lost_usd, auction, "there is a duality gap"
        )
        self.optimal.require(exact @ awarded_mw >= -noise_usd, auction, "more is paid out than in")
        if price_rule and not step_mw:
            gain_usd = _gain_by_other_prices(orders, loads, room_mw, shadow, price_rule)
            fault = "other prices would follow the price rule better"
            self.optimal.require(gain_usd <= noise_usd + 0.01 * awarded_mw.sum(), auction, fault)

    def _check_flows(
        self, auction: str, orders: _Orders, periods: Sequence[StoredPeriod], spans: Bools
    ) -> None:
        """Awards fit. An offer without a reserve is cut only by an overload, and by no less than
        its share of it, or held back because a full limit needs its counterflow."""
        bids, rounding_mw = orders.table, orders.rounding_mw.sum()
        offered_mw = np.asarray(bids.get("offered_mw", np.full(len(bids), np.nan)), dtype=float)
        free, kept = np.flatnonzero(offered_mw > 0), np.zeros(len(bids))
        withheld = orders.takes_price & (
            orders.awarded_mw < orders.most_mw - orders.rounding_mw - TOLERANCE_MW
        )
        needed = np.zeros(len(bids), dtype=bool)
        for period, covered in zip(periods, spans, strict=True):
            per_mw = period.locations.weights @ period.locations.paths(bids)
            after_mw = period.held_mw + per_mw @ (orders.sign * orders.awarded_mw * covered)
            states, over = np.c_[period.held_mw, after_mw, period.held_mw - period.idle_mw], False
            for case, flows, limits in period.resolver.cases(states[:, :2]):
                scaled_mw = period.share * limits[..., 0]
                allowed = np.maximum(scaled_mw, flows[..., 0]) + rounding_mw + TOLERANCE_MW
                fits = (flows[..., 1] <= allowed).all(axis=0)
                self.feasible.require(
                    fits, period.resolver.elements, f"{auction} overloads, {case}"
                )
                over = over or bool((flows[..., 0] > scaled_mw + 1e-3).any())
            own = free[covered[free]] if over else np.flatnonzero(withheld & covered)
            states = np.c_[states, per_mw[:, own].toarray()]
            for _, flows, limits in period.resolver.cases(states) if len(own) else ():
                (held, after, counted), factors = np.moveaxis(flows[..., :3], 2, 0), flows[..., 3:]
                scaled_mw = period.share * limits[..., 0]
                full = after >= np.maximum(scaled_mw, held) - rounding_mw - TOLERANCE_MW
                needed[own] |= (factors[full] < -1e-9).any(axis=0)
                excess_mw = np.minimum(held, counted) - scaled_mw
                for mw, row in zip(
                    excess_mw[excess_mw > 1e-3], factors[excess_mw > 1e-3], strict=True
                ):
                    adding = own[row > 1e-6]
                    flow_mw = row[row > 1e-6] @ offered_mw[adding]
                    kept[adding] = np.maximum(kept[adding], mw / max(mw, flow_mw))
        right = np.abs(orders.most_mw - offered_mw * (1 - kept)) <= TOLERANCE_MW + 1e-5 * offered_mw
        self.optimal.require(
            right | ~(offered_mw > 0), orders.labels, "an offer is not cut to the room it makes"
        )
        wanted = orders.short & (orders.sign > 0)
        for at in np.flatnonzero(withheld):
            same = (bids[["source", "sink"]] == bids[["source", "sink"]].iloc[at]).all(axis=1)
            needed[at] &= not (wanted & same & (spans == spans[:, [at]]).all(axis=0)).any()
        self.optimal.require(
            ~withheld | needed, orders.labels, "an offer is withheld without cause"
        )

    def _constraints(
        self, auction: str, orders: _Orders, period: StoredPeriod, covered: Bools, scale: float
    ) -> tuple[Floats, Floats, Floats, Floats]:
        """Tests each row's figures. Gives the period's exact prices; then each constraint's flow
        per MW of each order, its room before any sale, and its shadow price."""
        rows = period.constraints
        at_bus, limits = period.resolver.constraints(rows)
        factors = at_bus @ period.locations.weights
        loads = (factors @ period.locations.paths(orders.table)) * (orders.sign * covered)
        shadow, before_mw = rows["shadow_price"].to_numpy(float), at_bus @ period.held_mw
        self.optimal.require(shadow > 0, auction, "a shadow price is not positive")
        limit_mw = np.maximum(period.share * limits, before_mw)
        held_mw = before_mw + loads @ (orders.awarded_mw * orders.takes_price)
        flow_mw = before_mw + loads @ orders.awarded_mw
        sold_mw, names = (flow_mw - held_mw) / scale, rows["constraint"]
        figures = {"limit_mw": limit_mw, "held_mw": held_mw, "flow_mw": flow_mw, "sold_mw": sold_mw}
        for column in filter(rows.__contains__, figures):
            fault = f"{auction} has a wrong {column} for"
            self.priced.equal(rows[column], figures[column], TOLERANCE_MW, names, fault)
        fault = f"{auction} has a wrong rent for"
        self.priced.equal(rows["rent_usd"], shadow * sold_mw, 0.01 + 1e-5 * shadow, names, fault)
        ways = {"forward": "", "reverse": " (reverse)"}
        named = [
            element + ways.get(way, "?") + f" after {case}" * (case != BASE_CASE)
            for element, way, case in zip(
                rows["element"], rows["direction"], rows["contingency"], strict=True
            )
        ]
        self.priced.require(names.to_numpy() == named, names, f"{auction} misnames")
        return -(shadow @ factors)[None], loads, limit_mw - before_mw, shadow

    def _posted(
        self,
        auction: str,
        bids: pd.DataFrame,
        periods: Sequence[StoredPeriod],
        covers: Bools | None,
        derived: Floats,
    ) -> Floats:
        """Tests the location prices against the exact ones, and gives each bid's from them."""
        if covers is None:
            periods, covers = periods[:1], np.ones((1, len(bids)), dtype=bool)
            derived = derived.sum(axis=0, keepdims=True)
        posted = np.zeros(len(bids))
        for period, covered, exact in zip(periods, covers, derived, strict=True):
            names, rows = period.locations.names, period.prices
            self.priced.require(len(rows) == len(names), auction, "a price is missing or invented")
            stored = rows.drop_duplicates("location").set_index("location")["price"].reindex(names)
            fault = f"{auction} prices differ from the shadow prices"
            self.priced.equal(stored, exact, 0.0052 * min(len(periods), 2), names, fault)
            posted -= covered * (stored.to_numpy(float) @ period.locations.paths(bids))
        return posted

    def checks(self) -> list[Check]:
        return [self.feasible.check(), self.priced.check(), self.optimal.check()]


def _gain_by_other_prices(
    orders: _Orders, loads: Floats, room_mw: Floats, shadow: Floats, price_rule: str
) -> float:
    """How much more buyers could pay, for no less net revenue, under other shadow prices on the
    same constraints that support the same awards. For `least_revenue`, how much less."""
    mw, stated = orders.awarded_mw, ~orders.takes_price
    won, short = stated & (mw > 5e-7), stated & (mw < orders.most_mw - 5e-7)
    if not (np.isfinite(mw).all() and (shadow > 0).all() and np.isfinite(room_mw).all()):
        return np.inf
    marginal = loads[:, won & short]
    if not len(shadow) or (marginal.size and np.linalg.matrix_rank(marginal, 1e-9) == len(shadow)):
        return 0.0
    # A charge for counterflow to a seller without a reserve has no bound, so it does not count.
    charged_mw = (loads @ (mw * ~stated)).clip(min=0)
    way = 1.0 if price_rule == "most_revenue" else -1.0
    net_mw = room_mw - charged_mw
    counted_mw = net_mw if way > 0 else net_mw.clip(min=0)
    bought_mw = loads @ (mw * (orders.sign > 0)) + counted_mw - net_mw
    net, bought = (way * np.where(np.abs(x) > 1e-5, x, 0) for x in (counted_mw, bought_mw))
    surplus = orders.value - shadow @ loads
    best = linprog(
        -bought,
        np.vstack([loads.T[won], -loads.T[short], -net]),
        np.r_[surplus[won].clip(min=0), (-surplus[short]).clip(min=0), 0],
        bounds=np.c_[-shadow, shadow + 1],
    )
    return -float(best.fun or 0)
