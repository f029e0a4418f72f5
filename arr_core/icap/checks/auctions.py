"""Checks of the Capability Period and Monthly Auctions, from their prices alone."""

from collections import defaultdict

from arr_core.app.run.results import Run
from arr_core.icap.checks.audit import HALF_CENT, MW, Audit, check, label, without
from arr_core.icap.checks.capacity import holdings
from arr_core.icap.checks.requirements import loads_in
from arr_core.icap.checks.tally import Record, Tally, day_held, grouped, tally
from arr_core.icap.inputs.model import Inputs

_PHASE = "month auction phase"
GATE = "mitigation gate"
# 1 to sell or −1 to buy, its row, its price and its open MW.
Order = tuple[int, Record, float, float]


def _without_orders(run: Run) -> str:
    if len(run.table("purchases")) or (run.table("sales")["phase"] > 0).any():
        return ""
    return "no Capability Period Auction or Monthly Auction has a bid or an offer"


@check("Two-sided auctions: locations", "5.13.2, 5.13.3", _without_orders)
def locations(run: Run, inputs: Inputs, finding: Audit) -> None:
    """That all that is sold is bought, and each bid is filled from within its area."""
    sales, bids, deliveries = (run.table(name) for name in ("sales", "purchases", "deliveries"))
    sales = sales[sales["phase"] > 0]
    for table, by, fault in ((sales, "resource", "a sale"), (bids, "bid buyer", "a purchase")):
        keys = f"{_PHASE} {by}"
        found = tally(deliveries, keys, "mw")
        finding.agree(found, tally(table, keys, "awarded_mw"), f"deliveries differ from {fault}")
    _check_deliveries(run, finding)
    prices, keys = run.table("forward_prices"), f"{_PHASE} area"
    for table, name in ((sales, "sold_mw"), (bids, "bought_mw")):
        finding.agree(tally(prices, keys, name), tally(table, keys, "awarded_mw"), f"wrong {name}")


@check("Two-sided auctions: optimality", "5.13.2, 5.13.3", _without_orders)
def optimality(run: Run, inputs: Inputs, finding: Audit) -> None:
    """That no losing order is in the money, the duality gap is nil, and the tie and price rules
    hold."""
    tables = run.table("sales").query("phase > 0"), *map(run.table, ("purchases", "forward_prices"))
    offers, purchases, priced = (grouped(table, _PHASE) for table in tables)
    rules = {auction.name: auction.price_rule for auction in inputs.auctions}
    for key in dict.fromkeys([*priced, *offers, *purchases]):
        price = {row.area: row.price for row in priced[key]}
        orders = [(1, o, o.offer_price, o.offered_mw - o.barred_mw) for o in offers[key]]
        orders += [(-1, b, b.bid_price, b.bid_mw) for b in purchases[key]]
        _check_phase(inputs, label(key), price, orders, rules[key[1]], finding)


def _check_deliveries(run: Run, finding: Audit) -> None:
    """A bid gets a pro rata slice of what was sold within its area and not bought further in."""
    tree, keys = run.inputs.tree, [*_PHASE.split(), "bid"]
    bids, deliveries = run.table("purchases"), run.table("deliveries")
    sold = grouped(run.table("sales"), _PHASE)
    taken = grouped(deliveries.merge(bids[[*keys, "area"]], on=keys), _PHASE)
    due: Tally = {}
    for (*phase, area), winners in grouped(bids[bids["awarded_mw"] > 0], f"{_PHASE} area").items():
        pool: Tally = defaultdict(float)
        inside = tree.inside(area)
        for row in sold[tuple(phase)]:
            pool[row.resource] += row.awarded_mw * (row.area in inside)
        for row in taken[tuple(phase)]:
            pool[row.resource] -= row.mw * (row.area in inside[1:])
        pool_mw = max(sum(pool.values()), 1e-9)
        for bid in winners:
            due |= {(*phase, bid.bid, n): bid.awarded_mw * mw / pool_mw for n, mw in pool.items()}
    found = tally(deliveries, f"{_PHASE} bid resource", "mw")
    finding.agree(found, due, "filled from the wrong resources")


def check_orders(orders: list[Order], name: str, finding: Audit) -> None:
    """An order in the money is filled, one out of it is not, and equal ones get equal shares."""
    shares = defaultdict(list)
    for side, row, price, open_mw in orders:
        gain = side * (row.clearing_price - price)
        at = label(name, getattr(row, "offer", None) or row.bid)
        if gain > HALF_CENT and row.awarded_mw < open_mw - MW:
            finding.require(False, at, "in the money but not filled")
        if gain < -HALF_CENT and row.awarded_mw > MW:
            finding.require(False, at, "filled at a loss")
        if open_mw > 0.01:
            shares[side, row.area, price].append(row.awarded_mw / open_mw)
    uneven = [(name, key[1]) for key, parts in shares.items() if max(parts) - min(parts) > 1e-4]
    finding.none(uneven, "equal orders do not share pro rata")


def _check_phase(
    inputs: Inputs,
    name: str,
    prices: dict[str, float],
    orders: list[Order],
    rule: str,
    finding: Audit,
) -> None:
    tree = inputs.tree
    off = [name for _, row, _, _ in orders if row.clearing_price != prices.get(row.area)]
    finding.none(off[:1], "an order is not at its area's price")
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
            buying = any(s < 0 and row.awarded_mw and row.area == area for s, row, *_ in inner)
            upwards = rule == "highest" and buying
            pinned = any(
                abs(limit - price) <= HALF_CENT
                and (row.awarded_mw < mw if (side > 0) == upwards else row.awarded_mw > 0)
                for side, row, limit, mw in inner
            )
            finding.require(pinned, label(name, area), f"not the {rule} supporting price")


@check(
    "Two-sided auctions: phases",
    "5.13.2, 5.13.3",
    without("the period has no two-sided auction", "phases"),
)
def phases(run: Run, inputs: Inputs, finding: Audit) -> None:
    """That phases and the gate for mitigated capacity follow the City LSEs' positions."""
    sales, shifts = run.table("sales"), run.table("shift_dates")
    city_mw = tally(run.table("area_requirements"), "area", "requirement_mw")[inputs.city]
    rows_of, bids_of = (grouped(t, "month auction") for t in (sales, run.table("purchases")))
    prices: Tally = {}
    due_rows, earlier, state = [], list[str](), inputs.tree.state
    forward = [auction for auction in inputs.auctions if auction.type != "spot"]
    for auction in sorted(forward, key=lambda a: (a.type == "monthly", day_held(a))):
        known = shifts[shifts["date"] <= day_held(auction)]
        load: Tally = defaultdict(float)
        for (lse, area, _), mw in loads_in(inputs, known, str(auction.month))[0].items():
            load[lse] += mw * (area in inputs.in_city)
        shares = {k: mw / sum(load.values()) for k, mw in load.items() if mw} or {"": 1.0}
        short: list[Tally] = []
        for phase in (0, 1):
            held: Tally = defaultdict(float)
            for (month, lse, name), mw in holdings(run, earlier, (auction.name, phase)).items():
                held[month, lse] += mw * (inputs.units[name].area in inputs.in_city)
            gaps = {
                m: [city_mw * share - held[m, lse] for lse, share in shares.items()]
                for m in inputs.period.months
            }
            short.append({m: sum(gap for gap in gaps[m] if gap > 1e-3) for m in gaps})
        whole = auction.type == "capability_period"
        orders = (inputs.offers[auction.name].rows, inputs.bids[auction.name].rows)
        traded = {auction.month, *orders[0]["month"], *orders[1]["month"]}
        for month in inputs.period.months if whole else traded:
            before_mw, after_mw = (max(mw.values()) if whole else mw[month] for mw in short)
            early = day_held(auction) < inputs.period.start
            phased = bool(inputs.in_city) and (early or before_mw > 0)
            due_rows.append(
                {"month": month, "auction": auction.name, "phased": phased}
                | {"short_before_mw": before_mw, "short_after_mw": after_mw}
                | {"gate_open": not after_mw}
            )
            prices |= {(month, auction.name, 1, a): phased for a in inputs.in_city}
            prices |= {(month, auction.name, 2, a): True for a in inputs.tree.parent}
            for name, rows in (("offer", rows_of), ("bid", bids_of)):
                first: dict[str, int] = {}
                for row in rows[month, auction.name]:
                    order = getattr(row, name)
                    begins = 1 if phased and row.area in inputs.in_city else 2
                    holds = first.setdefault(order, row.phase) == begins
                    if name == "offer":
                        holds &= row.market == (inputs.city if row.phase == 1 else state)
                        holds &= passes_gate(inputs, row, row.phase == 2 and after_mw > 0)
                    at = label(month, auction.name, order)
                    finding.require(holds, at, "in the wrong phase or past the gate")
        earlier.append(auction.name)
    finding.same(run.table("phases"), due_rows, "wrong phases or gate", 2e-3)
    table = run.table("forward_prices")
    finding.agree(tally(table, f"{_PHASE} area", [1] * len(table)), prices, "a phase is missing")


def passes_gate(inputs: Inputs, sale: Record, shut: bool) -> bool:
    """Whether a row beyond the In-City phase or auction was barred exactly when it should be."""
    if shut and inputs.units[sale.resource].mitigated and sale.area in inputs.in_city:
        return sale.barred_mw >= sale.offered_mw - MW
    return sale.barred_by != GATE
