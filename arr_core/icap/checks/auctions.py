"""Checks of the Capability Period and Monthly Auctions, from their prices alone."""

from collections import defaultdict
from typing import Any

from arr_core.icap.book import GATE
from arr_core.icap.checks.capacity import holdings
from arr_core.icap.checks.tally import HALF_CENT, MW, agree, grouped, label, none, tally
from arr_core.icap.inputs import Inputs
from arr_core.run.results import Run
from arr_core.verify.check import Check, Finding

_PHASE = "month auction phase"


def forward_checks(run: Run) -> list[Check]:
    inputs: Inputs = run.inputs
    feasible = Finding(
        "Two-sided auctions: locations",
        "5.13.2, 5.13.3",
        "all that is sold is bought, and each bid is filled from within its area",
    )
    optimal = Finding(
        "Two-sided auctions: optimality",
        "5.13.2, 5.13.3",
        "no losing order is in the money, the duality gap is nil, and the tie and price rules hold",
    )
    gate = Finding(
        "Two-sided auctions: phases",
        "5.13.2, 5.13.3",
        "phases and the gate for mitigated capacity follow the City LSEs' positions",
    )
    sales, bids, deliveries = (run.table(name) for name in ("sales", "purchases", "deliveries"))
    sales = sales[sales["phase"] > 0]
    for table, key, fault in ((sales, "resource", "a sale"), (bids, "bid buyer", "a purchase")):
        keys = f"{_PHASE} {key}"
        found = tally(deliveries, keys, "mw")
        agree(feasible, found, tally(table, keys, "awarded_mw"), f"deliveries differ from {fault}")
    wanted = dict(
        zip(
            zip(bids["month"], bids["auction"], bids["bid"], strict=True), bids["area"], strict=True
        )
    )
    outside = [
        (row.month, row.bid)
        for row in deliveries.itertuples()
        if wanted.get((row.month, row.auction, row.bid))
        not in inputs.tree.around[inputs.units[row.resource].area]
    ]
    none(feasible, outside, "filled from outside its area")
    prices = run.table("forward_prices")
    for table, name in ((sales, "sold_mw"), (bids, "bought_mw")):
        keys = f"{_PHASE} area"
        agree(
            feasible, tally(prices, keys, name), tally(table, keys, "awarded_mw"), f"wrong {name}"
        )
    offers, purchases, priced = (grouped(table, _PHASE) for table in (sales, bids, prices))
    rules = {auction.name: auction.price_rule for auction in inputs.auctions}
    for key in dict.fromkeys([*priced, *offers, *purchases]):
        price = {row.area: row.price for row in priced[key]}
        orders = [(1, o, o.offer_price, o.offered_mw - o.barred_mw) for o in offers[key]]
        orders += [(-1, b, b.bid_price, b.bid_mw) for b in purchases[key]]
        _check_phase(inputs, label(key), price, orders, rules[key[1]], optimal)
    _check_gates(run, gate)
    return [feasible.check(), optimal.check(), gate.check()]


def check_orders(orders: list[tuple[int, Any, float, float]], name: str, finding: Finding) -> None:
    """Each order is (1 to sell or −1 to buy, its row, its price, its open MW). One in the money is
    filled, one out of it is not, and equal ones get equal shares."""
    shares = defaultdict(list)
    for side, row, price, open_mw in orders:
        gain, at = (
            side * (row.clearing_price - price),
            label(name, getattr(row, "offer", None) or row.bid),
        )
        if gain > HALF_CENT and row.awarded_mw < open_mw - MW:
            finding.require(False, at, "in the money but not filled")
        if gain < -HALF_CENT and row.awarded_mw > MW:
            finding.require(False, at, "filled at a loss")
        if open_mw > 0.01:
            shares[side, row.area, price].append(row.awarded_mw / open_mw)
    uneven = [(name, key[1]) for key, parts in shares.items() if max(parts) - min(parts) > 1e-4]
    none(finding, uneven, "equal orders do not share pro rata")


def _check_phase(
    inputs: Inputs,
    name: str,
    prices: dict[str, float],
    orders: list[tuple[int, Any, float, float]],
    rule: str,
    finding: Finding,
) -> None:
    tree = inputs.tree
    off = [name for _, row, _, _ in orders if row.clearing_price != prices.get(row.area)]
    none(finding, off[:1], "an order is not at its area's price")
    check_orders(orders, name, finding)
    value = sum(-side * price * row.awarded_mw for side, row, price, _ in orders)
    bound = sum(max(side * (row.clearing_price - p), 0) * mw for side, row, p, mw in orders)
    allowed = HALF_CENT * sum(mw for *_, mw in orders) + MW
    finding.equal(value, bound, allowed, name, "there is a duality gap")
    for area, price in prices.items():
        inner = [order for order in orders if area in tree.around[order[1].area]]
        export_mw = sum(side * row.awarded_mw for side, row, _, _ in inner)
        outer = prices.get(tree.parent[area], 0.0)
        top = tree.parent[area] not in prices
        holds = price >= outer and (top or export_mw <= MW or price == outer)
        finding.require(holds, label(name, area), "the price does not fit the enclosing area's")
        if price > outer:
            # A higher price would fail some order; under the other rule, a lower one would.
            buying = any(
                side < 0 and row.awarded_mw and row.area == area for side, row, *_ in inner
            )
            upwards = rule == "highest" and buying
            pinned = any(
                abs(limit - price) <= HALF_CENT
                and (row.awarded_mw < mw if (side > 0) == upwards else row.awarded_mw > 0)
                for side, row, limit, mw in inner
            )
            finding.require(pinned, label(name, area), f"not the {rule} supporting price")


def _check_gates(run: Run, finding: Finding) -> None:
    inputs: Inputs = run.inputs
    needs, sales = run.table("lse_requirements"), run.table("sales")
    needs, records = needs[needs["area"] == inputs.city], grouped(run.table("phases"), "auction")
    rows_of = grouped(sales, "month auction")
    earlier: list[str] = []
    for auction in inputs.auctions[: len(inputs.auctions) - len(inputs.spots)]:
        required = tally(needs[needs["month"] == auction.month], "lse", "requirement_mw")
        short = []
        for phase in (0, 1):
            held: dict[tuple[str, str], float] = defaultdict(float)
            for (month, lse, name), mw in holdings(run, earlier, (auction.name, phase)).items():
                held[month, lse] += mw * (inputs.units[name].area in inputs.in_city)
            months = inputs.period.months
            short.append(
                {m for m in months for k, mw in required.items() if held[m, k] < mw - 1e-3}
            )
        finding.require(bool(records[auction.name,]), auction.name, "the auction was not held")
        for record in records[auction.name,]:
            term = set(months if auction.type == "capability_period" else [record.month])
            at, shut = label(record.month, auction.name), bool(term & short[1])
            early = auction.month == inputs.period.start
            phased = bool(inputs.in_city) and (early or bool(term & short[0]))
            finding.require(record.phased == phased, at, "wrongly phased")
            finding.require(record.gate_open != shut, at, "the gate is wrongly set")
            for row in rows_of[record.month, auction.name]:
                if row.phase == 1:
                    holds = phased and row.area in inputs.in_city and row.barred_by != GATE
                else:
                    holds = passes_gate(inputs, row, shut)
                finding.require(holds, label(at, row.offer), "in the wrong phase or past the gate")
        earlier.append(auction.name)


def passes_gate(inputs: Inputs, sale: Any, shut: bool) -> bool:
    """Whether a row beyond the In-City phase or auction was barred exactly when it should be."""
    if shut and inputs.units[sale.resource].mitigated and sale.area in inputs.in_city:
        return sale.barred_mw >= sale.offered_mw - MW
    return sale.barred_by != GATE
