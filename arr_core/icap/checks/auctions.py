"""Checks of the Capability Period and Monthly Auctions, from their prices alone."""

from collections import defaultdict
from typing import NamedTuple

from arr_core.app.run.results import Run
from arr_core.app.verify.check import Check
from arr_core.icap.checks.audit import (
    HALF_CENT,
    TOLERANCE_MW,
    Audit,
    Record,
    Tally,
    count_rows,
    day_held,
    grouped,
    has_rows,
    label,
    stored,
    tally,
)
from arr_core.icap.checks.capacity import deliveries_to_bids, holdings
from arr_core.icap.checks.requirements import loads_in
from arr_core.icap.inputs.model import Inputs
from arr_core.icap.inputs.settings import Auction

GATE = "mitigation gate"
SELL, BUY = 1, -1
_PHASE = ["month", "auction", "phase"]
_SECTION = "5.13.2, 5.13.3"
_NO_ORDERS = "no Capability Period Auction or Monthly Auction has a bid or an offer"


class Order(NamedTuple):
    """An offer or a bid with its award. `open_mw` is what it was allowed to trade."""

    side: int
    name: str
    area: str
    price: float
    open_mw: float
    awarded_mw: float
    clearing_price: float


def offer_order(sale: Record) -> Order:
    """Return a row of `sales` as an order."""
    open_mw = sale.offered_mw - sale.barred_mw
    return Order(
        SELL, sale.offer, sale.area, sale.offer_price, open_mw, sale.awarded_mw, sale.clearing_price
    )


def _bid_order(bid: Record) -> Order:
    return Order(
        BUY, bid.bid, bid.area, bid.bid_price, bid.bid_mw, bid.awarded_mw, bid.clearing_price
    )


def _two_sided_sales(run: Run) -> list[Record]:
    return [sale for sale in stored(run, "sales") if sale.phase > 0]


def _has_orders(run: Run) -> bool:
    return bool(stored(run, "purchases") or _two_sided_sales(run))


def locations(run: Run) -> Check:
    """Check that the deliveries match the sales and the purchases, area by area."""
    claim = "all that is sold is bought, and each bid is filled from within its area"
    audit = Audit("Two-sided auctions: locations", _SECTION, claim)
    sales = _two_sided_sales(run)
    bids = stored(run, "purchases")
    deliveries = stored(run, "deliveries")

    by_resource = [*_PHASE, "resource"]
    sold_mw = tally(sales, by_resource, "awarded_mw")
    audit.agree(tally(deliveries, by_resource, "mw"), sold_mw, "deliveries differ from a sale")
    by_bid = [*_PHASE, "bid", "buyer"]
    bought_mw = tally(bids, by_bid, "awarded_mw")
    audit.agree(tally(deliveries, by_bid, "mw"), bought_mw, "deliveries differ from a purchase")
    _check_deliveries(run, audit)

    prices = stored(run, "forward_prices")
    by_area = [*_PHASE, "area"]
    for awards, name in ((sales, "sold_mw"), (bids, "bought_mw")):
        awarded_mw = tally(awards, by_area, "awarded_mw")
        audit.agree(tally(prices, by_area, name), awarded_mw, f"wrong {name}")
    return audit.check_if(_has_orders(run), _NO_ORDERS)


def _check_deliveries(run: Run, audit: Audit) -> None:
    """Check that a bid gets a pro rata slice of what its area sold and inner areas did not buy."""
    bids = stored(run, "purchases")
    deliveries = stored(run, "deliveries")
    by_bid = [*_PHASE, "bid"]
    sold = grouped(stored(run, "sales"), _PHASE)
    delivered = grouped(deliveries_to_bids(run), _PHASE)
    winners = grouped([bid for bid in bids if bid.awarded_mw > 0], [*_PHASE, "area"])
    expected_mw: Tally = {}
    for (month, auction, phase, area), area_winners in winners.items():
        inside = run.inputs.tree.inside(area)
        available_mw: Tally = defaultdict(float)
        for sale in sold[month, auction, phase]:
            if sale.area in inside:
                available_mw[sale.resource] += sale.awarded_mw
        for delivery in delivered[month, auction, phase]:
            if delivery.area in inside and delivery.area != area:
                available_mw[delivery.resource] -= delivery.mw
        total_mw = max(sum(available_mw.values()), 1e-9)
        for bid in area_winners:
            for resource, mw in available_mw.items():
                key = (month, auction, phase, bid.bid, resource)
                expected_mw[key] = bid.awarded_mw * mw / total_mw
    found_mw = tally(deliveries, [*by_bid, "resource"], "mw")
    audit.agree(found_mw, expected_mw, "filled from the wrong resources")


def optimality(run: Run) -> Check:
    """Check from its prices that each phase's awards are the best possible."""
    claim = (
        "no losing order is in the money, the duality gap is nil, and the tie and price rules hold"
    )
    audit = Audit("Two-sided auctions: optimality", _SECTION, claim)
    offers = grouped(_two_sided_sales(run), _PHASE)
    bids = grouped(stored(run, "purchases"), _PHASE)
    priced = grouped(stored(run, "forward_prices"), _PHASE)
    rules = {auction.name: auction.price_rule for auction in run.inputs.auctions}
    for key in dict.fromkeys([*priced, *offers, *bids]):
        _, auction, _ = key
        prices = {row.area: row.price for row in priced[key]}
        orders = [offer_order(sale) for sale in offers[key]]
        orders += [_bid_order(bid) for bid in bids[key]]
        _check_awards(prices, orders, label(key), audit)
        _check_prices(run.inputs, prices, orders, rules[auction], label(key), audit)
    return audit.check_if(_has_orders(run), _NO_ORDERS)


def check_orders(orders: list[Order], where: str, audit: Audit) -> None:
    """Check that orders in the money are filled, others are not, and equal ones share pro rata."""
    filled_shares = defaultdict(list)
    for order in orders:
        gain = order.side * (order.clearing_price - order.price)
        if gain > HALF_CENT and order.awarded_mw < order.open_mw - TOLERANCE_MW:
            audit.require(False, label(where, order.name), "in the money but not filled")
        if gain < -HALF_CENT and order.awarded_mw > TOLERANCE_MW:
            audit.require(False, label(where, order.name), "filled at a loss")
        if order.open_mw > 0.01:
            share = order.awarded_mw / order.open_mw
            filled_shares[order.side, order.area, order.price].append(share)
    for (_, area, _), shares in filled_shares.items():
        if max(shares) - min(shares) > 1e-4:
            audit.require(False, label(where, area), "equal orders do not share pro rata")


def _check_awards(prices: dict[str, float], orders: list[Order], where: str, audit: Audit) -> None:
    """Check that one phase's awards are worth as much as its prices allow any awards to be."""
    at_area_price = all(order.clearing_price == prices.get(order.area) for order in orders)
    audit.require(at_area_price, where, "an order is not at its area's price")
    check_orders(orders, where, audit)
    value = most_value = open_mw = 0.0
    for order in orders:
        value -= order.side * order.price * order.awarded_mw
        most_value += max(order.side * (order.clearing_price - order.price), 0) * order.open_mw
        open_mw += order.open_mw
    tolerance = HALF_CENT * open_mw + TOLERANCE_MW
    audit.equal(value, most_value, tolerance, where, "there is a duality gap")


def _check_prices(
    inputs: Inputs,
    prices: dict[str, float],
    orders: list[Order],
    rule: str,
    where: str,
    audit: Audit,
) -> None:
    """Check each area's price against that of the area around it, and against the price rule."""
    tree = inputs.tree
    for area, price in prices.items():
        inside = [order for order in orders if area in tree.around[order.area]]
        export_mw = sum(order.side * order.awarded_mw for order in inside)
        is_outermost = tree.parent[area] not in prices
        outer_price = prices.get(tree.parent[area], 0.0)
        may_be_higher = is_outermost or export_mw <= TOLERANCE_MW
        fits = price == outer_price or (price > outer_price and may_be_higher)
        audit.require(fits, label(where, area), "the price does not fit the enclosing area's")
        if price > outer_price:
            has_winning_bid = any(
                order.side == BUY and order.awarded_mw and order.area == area for order in inside
            )
            is_highest = rule == "highest" and has_winning_bid
            is_held = any(_holds_price(order, price, is_highest) for order in inside)
            audit.require(is_held, label(where, area), f"not the {rule} supporting price")


def _holds_price(order: Order, price: float, from_rising: bool) -> bool:
    """Return whether this order would trade differently at a higher price, or else at a lower."""
    if abs(order.price - price) > HALF_CENT:
        return False
    would_want_more = order.side == (SELL if from_rising else BUY)
    if would_want_more:
        return order.awarded_mw < order.open_mw
    return order.awarded_mw > 0


def phases(run: Run) -> Check:
    """Check which phases each auction had, and whether mitigated capacity joined the second."""
    claim = "phases and the gate for mitigated capacity follow the City LSEs' positions"
    audit = Audit("Two-sided auctions: phases", _SECTION, claim)
    inputs: Inputs = run.inputs
    two_sided = [auction for auction in inputs.auctions if auction.type != "spot"]
    two_sided.sort(key=lambda auction: (auction.type == "monthly", day_held(auction)))
    expected = []
    for position, auction in enumerate(two_sided):
        earlier = [other.name for other in two_sided[:position]]
        expected += _expected_phases(run, auction, earlier)

    sales = grouped(stored(run, "sales"), ["month", "auction"])
    bids = grouped(stored(run, "purchases"), ["month", "auction"])
    price_rows: Tally = {}
    for due in expected:
        month, name = due["month"], due["auction"]
        _check_orders_phases(inputs, due, sales[month, name], bids[month, name], audit)
        if due["phased"]:
            price_rows |= {(month, name, 1, area): 1 for area in inputs.in_city}
        price_rows |= {(month, name, 2, area): 1 for area in inputs.tree.parent}
    audit.same_rows(stored(run, "phases"), expected, "wrong phases or gate", 2e-3)
    found_rows = count_rows(stored(run, "forward_prices"), [*_PHASE, "area"])
    audit.agree(found_rows, price_rows, "a phase is missing")
    return audit.check_if(has_rows(run, "phases"), "the period has no two-sided auction")


def _expected_phases(run: Run, auction: Auction, earlier: list[str]) -> list[dict]:
    """Return the rows that `phases` should have for one auction."""
    inputs: Inputs = run.inputs
    required_mw = _city_requirements_mw(run, auction)
    before = _city_shortfalls_mw(inputs, required_mw, holdings(run, earlier))
    after = _city_shortfalls_mw(inputs, required_mw, holdings(run, earlier, (auction.name, 1)))
    if auction.type == "capability_period":
        months = inputs.period.months
        before = dict.fromkeys(months, max(before.values()))
        after = dict.fromkeys(months, max(after.values()))
    else:
        offers, bids = inputs.offers[auction.name].rows, inputs.bids[auction.name].rows
        months = sorted({str(auction.month), *offers["month"], *bids["month"]})
    is_before_period = day_held(auction) < inputs.period.start
    return [
        {
            "month": month,
            "auction": auction.name,
            "phased": bool(inputs.in_city) and (is_before_period or before[month] > 0),
            "short_before_mw": before[month],
            "short_after_mw": after[month],
            "gate_open": after[month] == 0,
        }
        for month in months
    ]


def _city_requirements_mw(run: Run, auction: Auction) -> Tally:
    """Return each LSE's In-City requirement, as it was known on the auction's day."""
    inputs: Inputs = run.inputs
    city_mw = tally(stored(run, "area_requirements"), "area", "requirement_mw")[inputs.city]
    shifts = [shift for shift in stored(run, "shift_dates") if shift.date <= day_held(auction)]
    loads, _ = loads_in(inputs, shifts, str(auction.month))
    city_load_mw: Tally = defaultdict(float)
    for (lse, area, _), mw in loads.items():
        if mw and area in inputs.in_city:
            city_load_mw[lse] += mw
    if not city_load_mw:
        return {"": city_mw}
    total_mw = sum(city_load_mw.values())
    return {lse: city_mw * mw / total_mw for lse, mw in city_load_mw.items()}


def _city_shortfalls_mw(inputs: Inputs, required_mw: Tally, held_mw: Tally) -> Tally:
    """Return, by month, what the City's LSEs lack of their own requirements."""
    in_city_mw: Tally = defaultdict(float)
    for (month, holder, resource), mw in held_mw.items():
        if inputs.units[resource].area in inputs.in_city:
            in_city_mw[month, holder] += mw
    shortfalls_mw: Tally = {}
    for month in inputs.period.months:
        lacking_mw = [mw - in_city_mw[month, lse] for lse, mw in required_mw.items()]
        shortfalls_mw[month] = sum(mw for mw in lacking_mw if mw > 1e-3)
    return shortfalls_mw


def _check_orders_phases(
    inputs: Inputs, due: dict, sales: list[Record], bids: list[Record], audit: Audit
) -> None:
    """Check that each order began in the right phase, and that offers stopped at a shut gate."""
    where = label(due["month"], due["auction"])
    fault = "in the wrong phase or past the gate"

    def due_phase(area: str) -> int:
        return 1 if due["phased"] and area in inputs.in_city else 2

    offers_first_phase: dict[str, int] = {}
    for sale in sales:
        market = inputs.city if sale.phase == 1 else inputs.tree.state
        is_right = (
            offers_first_phase.setdefault(sale.offer, sale.phase) == due_phase(sale.area)
            and sale.market == market
            and obeys_gate(inputs, sale, is_shut=sale.phase == 2 and not due["gate_open"])
        )
        audit.require(is_right, label(where, sale.offer), fault)
    bids_first_phase: dict[str, int] = {}
    for bid in bids:
        is_right = bids_first_phase.setdefault(bid.bid, bid.phase) == due_phase(bid.area)
        audit.require(is_right, label(where, bid.bid), fault)


def obeys_gate(inputs: Inputs, sale: Record, is_shut: bool) -> bool:
    """Return whether a row of `sales` was barred by the gate exactly when it should be."""
    if is_shut and inputs.units[sale.resource].mitigated and sale.area in inputs.in_city:
        return sale.barred_mw >= sale.offered_mw - TOLERANCE_MW
    return sale.barred_by != GATE
