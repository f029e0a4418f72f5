"""Checks of the Spot Market Auctions and of each holder's position in them."""

import math
from collections import defaultdict

import numpy as np

from arr_core.app.run.results import Run
from arr_core.app.verify.check import Check
from arr_core.icap.checks.auctions import check_orders, obeys_gate, offer_order
from arr_core.icap.checks.audit import (
    HALF_CENT,
    TOLERANCE_MW,
    Audit,
    Record,
    Tally,
    grouped,
    label,
    or_else,
    stored,
    tally,
)
from arr_core.icap.checks.capacity import first_hand_sales, holdings, two_sided_auctions
from arr_core.icap.checks.shares import ByArea, shares
from arr_core.icap.inputs.model import Inputs

_POSITION = ["month", "holder", "area"]


def _net_held_mw(positions: list[Record], by: list[str]) -> Tally:
    return tally(positions, by, lambda row: row.held_mw - row.oversold_mw)


def _spot_sales(run: Run) -> list[Record]:
    return [sale for sale in stored(run, "sales") if sale.phase == 0]


def spot_prices(run: Run) -> Check:
    """Check each area's MW, price and awards in every spot auction."""
    claim = (
        "each price lies on its Demand Curve or is the enclosing area's, and every cheaper offer "
        "that may be sold is sold"
    )
    audit = Audit("Spot prices", "5.14.1(a)", claim)
    inputs: Inputs = run.inputs
    table = stored(run, "period_spot_prices")
    rows = grouped(table, ["month", "area"])
    offers_by_month = grouped(_spot_sales(run), "month")
    held_mw = _net_held_mw(stored(run, "positions"), ["month", "area"])
    curves = {row.area: row for row in stored(run, "area_requirements")}
    for month, auction in inputs.spot_auctions.items():
        results = {area: rows[month, area][0] for area in inputs.tree.parent}
        offers = offers_by_month[month]
        for area, result in results.items():
            inside_mw = sum(held_mw[month, inner] for inner in inputs.tree.inside(area))
            _check_mw_and_price(inputs, results, curves[area], inside_mw, offers, audit)
            _check_areas_auction(inputs, area, results, offers, audit)
            audit.require(result.auction == auction.name, label(month, area), "wrong auction")
    reported = [vars(row) for row in table if row.month == inputs.month]
    audit.same_rows(stored(run, "spot_prices"), reported, "spot_prices is not the month's")
    return audit.check()


def _check_mw_and_price(
    inputs: Inputs,
    results: dict[str, Record],
    curve: Record,
    held_mw: float,
    offers: list[Record],
    audit: Audit,
) -> None:
    """Check that one area's MW add up, and that its price follows from them."""
    result = results[curve.area]
    where = label(result.month, curve.area)
    inside = inputs.tree.inside(curve.area)
    has_floor = inputs.settings.enclosing_price_floor
    own_mw = held_mw + sum(offer.awarded_mw for offer in offers if offer.market in inside)
    located_mw = held_mw + sum(offer.awarded_mw for offer in offers if offer.area in inside)
    cleared_mw = located_mw if has_floor else own_mw
    found = [
        result.requirement_mw,
        result.held_mw,
        result.own_mw,
        result.cleared_mw,
        result.sold_mw,
    ]
    expected = [curve.requirement_mw, held_mw, own_mw, cleared_mw, cleared_mw - held_mw]
    audit.equal(found, expected, TOLERANCE_MW, where, "the MW do not add up")

    slope = curve.reference_price / (curve.zero_mw - curve.requirement_mw)
    on_curve = min(max(slope * (curve.zero_mw - own_mw), 0), or_else(curve.max_price, math.inf))
    audit.equal(result.own_price, on_curve, HALF_CENT, where, "off the Demand Curve")
    parent = inputs.tree.parent[curve.area]
    floor_price = results[parent].price if has_floor and parent else 0
    audit.equal(result.price, max(result.own_price, floor_price), 1e-9, where, "wrong price")


def _check_areas_auction(
    inputs: Inputs, area: str, results: dict[str, Record], offers: list[Record], audit: Audit
) -> None:
    """Check which offers took part in one area's own auction, and which of them it bought."""
    result = results[area]
    where = label(result.month, area)
    city = results.get(inputs.city)
    city_is_short = city is not None and city.own_mw < city.requirement_mw - 1e-3
    audit.require(result.gate_open != city_is_short, where, "the gate is wrongly set")

    here = [offer for offer in offers if offer.market == area]
    just_inside = [offer for offer in offers if inputs.tree.parent[offer.market] == area]
    left_mw = sum(offer.offered_mw - offer.awarded_mw for offer in just_inside)
    passed_on_mw = sum(offer.offered_mw for offer in here if offer.area != area)
    fault = "what inner areas left unsold is not offered"
    audit.equal(passed_on_mw, left_mw, 10 * TOLERANCE_MW, where, fault)

    is_shut = city_is_short and area not in inputs.in_city
    for offer in here:
        paid_in = offer.area if inputs.settings.enclosing_price_floor else area
        is_priced = offer.clearing_price == results[paid_in].price
        audit.require(is_priced, label(where, offer.offer), "not at its area's price")
        obeys = obeys_gate(inputs, offer, is_shut)
        audit.require(obeys, label(where, offer.offer), "on the wrong side of the gate")
    # An offer is taken or left at the area's own price, whatever it is paid in the end.
    orders = [
        offer_order(offer)._replace(area=area, clearing_price=result.own_price) for offer in here
    ]
    check_orders(orders, result.month, audit)


def spot_positions(run: Run) -> Check:
    """Check what each holder brought to the spot auction, owed in it, and kept from it."""
    claim = "holdings, purchases and deficiencies add up to each holder's share"
    audit = Audit("Spot positions", "5.14.1", claim)
    _check_held(run, audit)
    _check_oversold(run, audit)
    _check_obligations(run, audit)
    _check_kept(run, audit)
    return audit.check()


def _check_held(run: Run, audit: Audit) -> None:
    """Check what each holder brings to the auction and does not offer there."""
    inputs: Inputs = run.inputs
    held_mw = holdings(run, two_sided_auctions(inputs))
    for row in _spot_sales(run):
        if row.resale and row.market == row.area:
            held_mw[row.month, row.seller, row.resource] -= row.offered_mw - row.barred_mw
    settled_mw = {key: mw for key, mw in held_mw.items() if key[0] in inputs.spot_auctions}
    rows = stored(run, "holdings")
    audit.agree(tally(rows, ["month", "holder", "resource"], "mw"), settled_mw, "wrong holding")
    placed_mw: Tally = defaultdict(float)
    for row in rows:
        placed_mw[row.month, row.holder, inputs.units[row.resource].area] += row.mw
    audit.agree(tally(stored(run, "positions"), _POSITION, "held_mw"), placed_mw, "wrong MW held")


def _check_oversold(run: Run, audit: Audit) -> None:
    """Check what each derated supplier had oversold before the auction."""
    inputs: Inputs = run.inputs
    committed_mw = first_hand_sales(run, two_sided_auctions(inputs), with_uncertified=False)
    oversold_mw: Tally = defaultdict(float)
    for month in inputs.spot_auctions:
        for name, most_mw in inputs.authorized_mw(month).items():
            unit = inputs.units[name]
            oversold_mw[month, unit.supplier, unit.area] += max(
                committed_mw[month, name] - most_mw, 0
            )
    found_mw = tally(stored(run, "positions"), _POSITION, "oversold_mw")
    audit.agree(found_mw, oversold_mw, "wrong MW oversold")


def _check_obligations(run: Run, audit: Audit) -> None:
    """Check each holder's share of what cleared and of any shortage, and what it bought or sold."""
    inputs: Inputs = run.inputs
    positions = stored(run, "positions")
    requirements = stored(run, "lse_requirements")
    settled = [row for row in requirements if row.month in inputs.spot_auctions]
    required_mw = tally(settled, ["month", "lse", "area"], "requirement_mw")
    audit.agree(tally(positions, _POSITION, "requirement_mw"), required_mw, "wrong requirement")

    held_mw = _net_held_mw(positions, _POSITION)
    obligation_mw = tally(positions, _POSITION, "obligation_mw")
    deficient_mw = tally(positions, _POSITION, "deficient_mw")
    every_cleared_mw = tally(stored(run, "period_spot_prices"), ["month", "area"], "cleared_mw")
    for month, rows in grouped(positions, "month").items():
        holders = list(dict.fromkeys(row.holder for row in rows))
        cleared_mw = {area: every_cleared_mw[month, area] for area in inputs.tree.parent}
        expected_obligation, expected_deficient = shares(
            inputs.tree,
            required=_by_area(inputs, required_mw, month, holders),
            held=_by_area(inputs, held_mw, month, holders),
            cleared_mw=cleared_mw,
        )
        obligation = _by_area(inputs, obligation_mw, month, holders)
        deficient = _by_area(inputs, deficient_mw, month, holders)
        for area in inputs.tree.parent:
            for found, expected, fault in (
                (obligation[area].sum(), cleared_mw[area], "obligations differ from what cleared"),
                (obligation[area], expected_obligation[area], "wrong obligation"),
                (deficient[area], expected_deficient[area], "wrong deficiency"),
            ):
                audit.equal(found, expected, TOLERANCE_MW, label(month, area), fault)
        for row in rows:
            children = inputs.tree.children(row.area)
            inner_mw = sum(obligation_mw[month, row.holder, child] for child in children)
            _check_position(row, inner_mw, audit)


def _by_area(inputs: Inputs, mw: Tally, month: str, holders: list[str]) -> ByArea:
    """Return one month of a tally by month, holder and area as an array for each area."""
    return {
        area: np.array([mw.get((month, holder, area), 0.0) for holder in holders])
        for area in inputs.tree.parent
    }


def _check_position(row: Record, inner_obligation_mw: float, audit: Audit) -> None:
    over_mw = row.held_mw - row.oversold_mw - row.due_mw
    found = [row.due_mw, row.surplus_mw - row.bought_mw, row.surplus_mw]
    expected = [row.obligation_mw - inner_obligation_mw, over_mw, min(max(over_mw, 0), row.held_mw)]
    where = label(row.month, row.area)
    audit.equal(found, expected, TOLERANCE_MW, where, "a position does not add up")


def _check_kept(run: Run, audit: Audit) -> None:
    """Check that a reseller keeps the unsold MW that it needs, and no others."""
    tree = run.inputs.tree
    positions = stored(run, "positions")
    held_mw = _net_held_mw(positions, _POSITION)
    required_mw = tally(positions, _POSITION, "requirement_mw")
    resales = [sale for sale in _spot_sales(run) if sale.resale]
    for key, rows in grouped(resales, ["month", "seller", "offer", "resource"]).items():
        first = rows[0]
        spare_mw = math.inf
        for area in tree.around[first.area]:
            has_mw = sum(held_mw[first.month, first.seller, inner] for inner in tree.inside(area))
            spare_mw = min(spare_mw, has_mw - required_mw[first.month, first.seller, area])
        unsold_mw = first.offered_mw - first.barred_mw - sum(row.awarded_mw for row in rows)
        if unsold_mw > TOLERANCE_MW:
            audit.require(spare_mw >= -TOLERANCE_MW, label(key), "needed but not kept")
        if first.barred_mw > TOLERANCE_MW:
            audit.require(spare_mw <= TOLERANCE_MW, label(key), "kept needlessly")
