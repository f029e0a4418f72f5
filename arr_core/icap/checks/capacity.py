"""Checks that every MW sold was offered, existed, and was paid no more than its cap."""

import math
from collections import defaultdict

import numpy as np

from arr_core.app.run.results import Run
from arr_core.app.verify.check import Check
from arr_core.engine.arrays import records
from arr_core.icap.checks.audit import (
    TOLERANCE_MW,
    Audit,
    Record,
    Tally,
    column,
    day_held,
    grouped,
    has_rows,
    once_per_run,
    or_else,
    stored,
    tally,
)
from arr_core.icap.inputs.model import Inputs

_ENTERED_OFFER = "(must offer) "
_BID = ["month", "auction", "phase", "bid"]


def holdings(run: Run, auctions: list[str], and_phase: tuple[str, int] | None = None) -> Tally:
    """Return the MW by month, holder and resource after these auctions.

    `and_phase` names one more auction, and the one phase of it that also counts.
    """
    held_mw: Tally = defaultdict(float)
    for row in stored(run, "certifications"):
        if row.certified:
            held_mw[row.month, row.holder, row.resource] += row.mw
    for row in stored(run, "deliveries"):
        if row.auction in auctions or (row.auction, row.phase) == and_phase:
            held_mw[row.month, row.buyer, row.resource] += row.mw
    for row in stored(run, "sales"):
        if row.resale and (row.auction in auctions or (row.auction, row.phase) == and_phase):
            held_mw[row.month, row.seller, row.resource] -= row.awarded_mw
    return held_mw


def first_hand_sales(run: Run, auctions: list[str], with_uncertified: bool) -> Tally:
    """Return, by month and resource, what its supplier sold by contract and in these auctions."""
    sold_mw: Tally = defaultdict(float)
    for row in stored(run, "certifications"):
        if row.certified or with_uncertified:
            sold_mw[row.month, row.resource] += row.mw
    for row in stored(run, "sales"):
        if not row.resale and row.auction in auctions:
            sold_mw[row.month, row.resource] += row.awarded_mw
    return sold_mw


def every_auction(inputs: Inputs) -> list[str]:
    """Return the names of all the period's auctions."""
    return [auction.name for auction in inputs.auctions]


def two_sided_auctions(inputs: Inputs) -> list[str]:
    """Return the names of the period's Capability Period and Monthly Auctions."""
    return [auction.name for auction in inputs.auctions if auction.type != "spot"]


def offers_and_awards(run: Run) -> Check:
    """Check the stored offers and bids against the study's, and `awards` against `sales`."""
    claim = "each order is as submitted, no award exceeds it, and the must-offer record is right"
    audit = Audit("Offers and awards", "5.13.1", claim)
    # Bids take the offers' column names, so that one function checks both.
    bids = [
        Record(
            **vars(bid),
            offer=bid.bid,
            seller=bid.buyer,
            offered_mw=bid.bid_mw,
            offer_price=bid.bid_price,
            barred_mw=0.0,
            market="",
        )
        for bid in stored(run, "purchases")
    ]
    _check_side(run.inputs, "offer", stored(run, "sales"), audit)
    _check_side(run.inputs, "bid", bids, audit)
    _check_awards_table(run, audit)
    _check_must_offer(run, audit)
    has_orders = has_rows(run, "sales", "purchases", "must_offer")
    return audit.check_if(has_orders, "nothing is bid or offered")


def _check_side(inputs: Inputs, side: str, table: list[Record], audit: Audit) -> None:
    """Check that the table has each offer, or each bid, as it was submitted, and no others."""
    fits = [0 <= row.awarded_mw <= row.offered_mw - row.barred_mw + TOLERANCE_MW for row in table]
    audit.require(fits, column(table, "offer"), "an award exceeds its order")

    submitted = inputs.offers if side == "offer" else inputs.bids
    unmatched = grouped(table, ["month", "auction", "offer"])
    wrong = []
    for auction in inputs.auctions:
        for order in records(submitted[auction.name].rows):
            name = order.offer if side == "offer" else order.bid
            # Whether an offer shrank only for want of capacity is left to the check of limits.
            may_shrink = side == "offer" and (order.if_unsold or inputs.what_if)
            months = inputs.period.months if auction.type == "capability_period" else [order.month]
            for month in months:
                rows = unmatched.pop((month, auction.name, name), [])
                is_as_submitted = all(_is_as_submitted(inputs, side, order, row) for row in rows)
                if not (is_as_submitted and _passes_on_its_mw(inputs, order.mw, rows, may_shrink)):
                    wrong.append((month, auction.name, name))
    for month, auction_name, name in unmatched:
        if not (inputs.settings.must_offer == "enter" and name.startswith(_ENTERED_OFFER)):
            wrong.append((month, auction_name, name))
    audit.fail_each(wrong, f"differs from the {side} submitted")


def _is_as_submitted(inputs: Inputs, side: str, order: Record, row: Record) -> bool:
    """Return whether a stored row has its order's price, party and place."""
    if not abs(row.offer_price - order.price) <= 1e-7:
        return False
    if side == "bid":
        return (row.seller, row.area) == (order.bidder, order.area)
    if not order.resource:
        return (row.seller, row.area, row.resale) == (order.seller, order.area, True)
    supplier = inputs.units[order.resource].supplier
    seller = order.seller or supplier
    return (row.seller, row.resource, row.resale) == (seller, order.resource, seller != supplier)


def _passes_on_its_mw(
    inputs: Inputs, order_mw: float, rows: list[Record], may_shrink: bool
) -> bool:
    """Return whether each phase or area got what the one before left, up to the whole state."""
    if not rows:
        return may_shrink or order_mw <= TOLERANCE_MW
    stages = defaultdict(list)
    for row in rows:
        stages[row.phase, row.market].append(row)
    left_mw = order_mw
    for stage in stages.values():
        offered_mw = sum(row.offered_mw for row in stage)
        has_shrunk = offered_mw < left_mw - TOLERANCE_MW
        if offered_mw > left_mw + TOLERANCE_MW or (has_shrunk and not may_shrink):
            return False
        left_mw = offered_mw - sum(row.awarded_mw for row in stage)
        may_shrink = False
    last_phase, last_market = list(stages)[-1]
    return left_mw <= TOLERANCE_MW or last_phase == 2 or last_market == inputs.tree.state


def _check_awards_table(run: Run, audit: Audit) -> None:
    """Check `awards` against the reported month's `sales`."""
    sales = [sale for sale in stored(run, "sales") if sale.month == run.inputs.month]
    by_offer = grouped(sales, ["auction", "offer"])
    expected = [_expected_award(rows) for rows in by_offer.values()]
    awards = stored(run, "awards")
    audit.same_rows(awards, expected, "an award differs from its sales", 1e-3)
    submitted_mw = run.inputs.submitted_mw(run.table("awards"))
    found_mw, names = column(awards, "submitted_mw"), column(awards, "offer")
    audit.equal(found_mw, submitted_mw, TOLERANCE_MW, names, "wrong MW submitted")


def _expected_award(rows: list[Record]) -> dict:
    first = rows[0]
    first_stage = [row for row in rows if (row.phase, row.market) == (first.phase, first.market)]
    awarded_mw = sum(row.awarded_mw for row in rows)
    clearing_price, paid_price = first.clearing_price, first.paid_price
    if awarded_mw:
        clearing_price = sum(row.clearing_price * row.awarded_mw for row in rows) / awarded_mw
        paid_price = sum(row.paid_price * row.awarded_mw for row in rows) / awarded_mw
    return {
        "month": first.month,
        "auction": first.auction,
        "offer": first.offer,
        "seller": first.seller,
        "resource": first.resource if len(first_stage) == 1 else "",
        "area": first.area,
        "resale": first.resale,
        "offer_price": first.offer_price,
        "clearing_price": clearing_price,
        "paid_price": paid_price,
        "awarded_mw": awarded_mw,
        "offered_mw": sum(row.offered_mw for row in first_stage),
    }


def _check_must_offer(run: Run, audit: Audit) -> None:
    """Check what each mitigated In-City unit failed to offer, and any offer entered for it."""
    inputs: Inputs = run.inputs
    sold_mw = first_hand_sales(run, two_sided_auctions(inputs), with_uncertified=True)
    offers, entered = [], []
    for sale in stored(run, "sales"):
        if sale.phase == 0 and not sale.resale and sale.market == sale.area:
            if sale.offer.startswith(_ENTERED_OFFER):
                entered.append(sale)
            else:
                offers.append(sale)
    offered_mw = tally(offers, ["month", "resource"], "offered_mw")
    enters = inputs.settings.must_offer == "enter"

    expected, entered_mw = [], {}
    for month, auction in inputs.spot_auctions.items():
        authorized_mw = inputs.authorized_mw(month)
        for name, unit in inputs.units.items():
            is_qualified = unit.qualified <= day_held(auction)
            if not (unit.mitigated and unit.area in inputs.in_city and is_qualified):
                continue
            unsold_mw = max(authorized_mw.get(name, unit.ucap_mw) - sold_mw[month, name], 0)
            missing_mw = max(unsold_mw - offered_mw[month, name], 0)
            if enters:
                entered_mw[month, name, unit.supplier, 0.0] = missing_mw
            expected.append(
                {
                    "month": month,
                    "resource": name,
                    "supplier": unit.supplier,
                    "unsold_mw": unsold_mw,
                    "offered_mw": offered_mw[month, name],
                    "missing_mw": missing_mw,
                    "entered": enters and missing_mw > 1e-3,
                }
            )
    audit.same_rows(stored(run, "must_offer"), expected, "wrong must-offer record", 2e-3)
    found_mw = tally(entered, ["month", "resource", "seller", "offer_price"], "offered_mw")
    audit.agree(found_mw, entered_mw, "wrong offer entered", 2e-3)


def sold_once(run: Run) -> Check:
    """Check the contracts, the area that each resource counts in, and everyone's total sales."""
    claim = "nobody sells more than they have, and each resource counts in its own area"
    audit = Audit("Capacity sold once", "5.10, 5.11.2", claim)
    inputs: Inputs = run.inputs
    resources = {row.resource: row for row in records(inputs.resources)}
    bilaterals = records(inputs.bilaterals)
    contracts = []
    for month in inputs.period.months:
        for row in bilaterals:
            if not row.start <= month <= row.end:
                continue
            is_own = resources[row.resource].supplier == row.lse
            contracts.append(
                {
                    "month": month,
                    "holder": row.lse,
                    "resource": row.resource,
                    "mw": row.mw,
                    "kind": "self_supply" if is_own else "bilateral",
                    "certified": row.certified,
                }
            )
    audit.same_rows(stored(run, "certifications"), contracts, "a bilateral differs from its input")

    udr_areas = {row.udr: row.area for row in records(inputs.udrs)}
    state_areas = set(inputs.areas["area"])
    counted_in = {}
    for name, resource in resources.items():
        counted_in[name] = resource.area if resource.area in state_areas else inputs.tree.state
        if resource.deliverable and resource.udr in udr_areas:
            counted_in[name] = udr_areas[resource.udr]
    for name in ("certifications", "sales", "holdings", "supplier_deficiencies"):
        rows = stored(run, name)
        is_placed = [row.area == counted_in.get(row.resource) for row in rows]
        audit.require(is_placed, column(rows, "resource"), f"counted in the wrong area in {name}")

    sold_mw = first_hand_sales(run, every_auction(inputs), with_uncertified=True)
    for row in stored(run, "post_spot_purchases"):
        sold_mw[row.month, row.resource] += row.bought_mw
    oversold = [
        (month, resource)
        for (month, resource), mw in sold_mw.items()
        if mw > inputs.units[resource].ucap_mw + TOLERANCE_MW
    ]
    audit.fail_each(oversold, "oversold")
    held_mw = holdings(run, every_auction(inputs))
    audit.fail_each(
        [key for key, mw in held_mw.items() if mw < -TOLERANCE_MW], "resold but not held"
    )
    has_sales = has_rows(run, "certifications", "sales", "post_spot_purchases")
    return audit.check_if(has_sales, "nothing is contracted or offered")


def price_caps(run: Run) -> Check:
    """Check what sellers of mitigated capacity get, and what its buyers pay."""
    claim = "mitigated capacity is paid as its cap requires, resold or not"
    audit = Audit("Price caps", "5.11.4", claim)
    inputs: Inputs = run.inputs
    # A resource that the study lacks has a cap of NaN, which no price agrees with.
    caps: Tally = defaultdict(lambda: math.nan)
    for resource in records(inputs.resources):
        twelfth = np.floor(np.round(resource.annual_price_cap / 12 * 100, 7)) / 100
        caps[resource.resource] = or_else(np.fmin(resource.price_cap, twelfth), math.inf)

    sales = stored(run, "sales")
    offers = column(sales, "offer")
    stored_caps = [or_else(sale.price_cap, math.inf) for sale in sales]
    is_close = np.isclose(stored_caps, [caps[sale.resource] for sale in sales])
    audit.require(is_close, offers, "wrong cap")
    most = [math.inf if _is_free_of_cap(inputs, sale) else caps[sale.resource] for sale in sales]
    due = np.minimum(column(sales, "clearing_price"), most)
    audit.equal(column(sales, "paid_price"), due, 1e-7, offers, "wrong price paid to a seller")

    bought = deliveries_to_bids(run)
    most = [caps[row.resource] if row.phase == 2 else math.inf for row in bought]
    due = np.minimum(column(bought, "clearing_price"), most)
    bids = column(bought, "bid")
    audit.equal(column(bought, "price"), due, 1e-7, bids, "wrong price paid by a buyer")
    mitigated_mw = tally([row for row in bought if caps[row.resource] < math.inf], _BID, "mw")
    found_mw = tally(stored(run, "purchases"), _BID, "mitigated_mw")
    audit.agree(found_mw, mitigated_mw, "wrong mitigated MW")
    has_caps = any(not math.isnan(sale.price_cap) for sale in sales)
    return audit.check_if(has_caps, "nothing mitigated is offered")


def _is_free_of_cap(inputs: Inputs, sale: Record) -> bool:
    """Return whether a sale is a generator's, in a phase or an area that pays it in full."""
    left_the_city = sale.area in inputs.in_city and sale.market not in inputs.in_city
    is_paid_outside = left_the_city and inputs.settings.mitigated_outside_city == "clearing_price"
    return not sale.resale and (sale.phase == 2 or is_paid_outside)


@once_per_run
def deliveries_to_bids(run: Run) -> list[Record]:
    """Return each delivery with its bid's `area` and `clearing_price`, blank if it has no bid."""
    bids = grouped(stored(run, "purchases"), _BID)
    no_bid = Record(area="", clearing_price=math.nan)
    return [
        Record(**vars(row), area=bid.area, clearing_price=bid.clearing_price)
        for row in stored(run, "deliveries")
        for bid in bids[row.month, row.auction, row.phase, row.bid] or [no_bid]
    ]
