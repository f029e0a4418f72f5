"""Checks of the Spot Market Auctions and of the deficiencies that they leave."""

import math
from collections import defaultdict
from typing import Any

import numpy as np
import pandas as pd

from arr_core.icap.checks.auctions import check_orders, passes_gate
from arr_core.icap.checks.capacity import first_hand, holdings
from arr_core.icap.checks.tally import HALF_CENT, MW, Tally, agree, grouped, label, none, tally
from arr_core.icap.inputs import Inputs
from arr_core.periods import days_in, first_day
from arr_core.run.results import Run
from arr_core.verify.check import Check, Finding

_PLACE = "month holder area"


def spot_checks(run: Run) -> list[Check]:
    prices = Finding(
        "Spot prices",
        "5.14.1(a)",
        "each price lies on its Demand Curve or is the enclosing area's, and every cheaper offer "
        "that may be sold is sold",
    )
    shares = Finding(
        "Spot positions",
        "5.14.1",
        "holdings, purchases and deficiencies add up to each holder's share",
    )
    charged = Finding(
        "Deficiencies",
        "5.14.1(b), 5.14.2",
        "each deficiency is charged, and later purchases keep to their limits",
    )
    _check_brought(run, shares)
    _check_prices(run, prices)
    _check_positions(run, shares)
    _check_charges(run, charged)
    _check_late_purchases(run, charged)
    return [prices.check(), shares.check(), charged.check()]


def _check_brought(run: Run, finding: Finding) -> None:
    """What each holder brings to the auction, and what each supplier has oversold."""
    inputs: Inputs = run.inputs
    sales, positions, lots = (run.table(name) for name in ("sales", "positions", "holdings"))
    held = holdings(run, [auction.name for auction in inputs.auctions if auction.type != "spot"])
    offered = sales[(sales["phase"] == 0) & sales["resale"] & (sales["market"] == sales["area"])]
    for key, mw in tally(offered, "month seller resource", "offered_mw").items():
        held[key] -= mw
    held = {key: mw for key, mw in held.items() if key[0] in inputs.spots}
    agree(finding, tally(lots, "month holder resource", "mw"), held, "wrong holding")
    placed = lots.assign(area=[inputs.units[name].area for name in lots["resource"]])
    agree(
        finding, tally(positions, _PLACE, "held_mw"), tally(placed, _PLACE, "mw"), "wrong MW held"
    )
    sold = first_hand(run, spot=False, uncertified=False)
    oversold: Tally = defaultdict(float)
    for month in inputs.spots:
        for name, mw in inputs.authorized_mw(month).items():
            unit = inputs.units[name]
            oversold[month, unit.supplier, unit.area] += max(sold[month, name] - mw, 0)
    agree(finding, tally(positions, _PLACE, "oversold_mw"), oversold, "wrong MW oversold")


def _check_prices(run: Run, finding: Finding) -> None:
    inputs: Inputs = run.inputs
    tree, floor = inputs.tree, inputs.settings.enclosing_price_floor
    table, positions, sales = (run.table(n) for n in ("period_spot_prices", "positions", "sales"))
    fixed = tally(positions, "month area", positions["held_mw"] - positions["oversold_mw"])
    curves = run.table("area_requirements").set_index("area").fillna({"max_price": math.inf})
    offers, rows = grouped(sales[sales["phase"] == 0], "month"), grouped(table, "month area")
    for month in inputs.spots:
        found, own = {area: rows[month, area][0] for area in tree.parent}, offers[month,]
        for area, row in found.items():
            at, curve, inside = label(month, area), curves.loc[area], tree.inside(area)
            held_mw = sum(fixed[month, inner] for inner in inside)
            own_mw = held_mw + sum(o.awarded_mw for o in own if o.market in inside)
            all_mw = held_mw + sum(o.awarded_mw for o in own if o.area in inside)
            cleared_mw = all_mw if floor else own_mw
            stated = [row.requirement_mw, row.held_mw, row.own_mw, row.cleared_mw, row.sold_mw]
            due = [curve.requirement_mw, held_mw, own_mw, cleared_mw, cleared_mw - held_mw]
            finding.equal(stated, due, MW, at, "the MW do not add up")
            slope = curve.reference_price / (curve.zero_mw - curve.requirement_mw)
            price = np.clip(slope * (curve.zero_mw - own_mw), 0, curve.max_price)
            finding.equal(row.own_price, price, HALF_CENT, at, "off the Demand Curve")
            outer = found[tree.parent[area]].price if floor and tree.parent[area] else 0
            finding.equal(row.price, max(row.own_price, outer), 1e-9, at, "wrong price")
            _check_market(inputs, area, found, own, finding)
    reported, names = (
        table[table["month"] == inputs.month],
        ("requirement_mw", "cleared_mw", "price"),
    )
    for name in names:
        shown = tally(run.table("spot_prices"), "area", name)
        agree(finding, shown, tally(reported, "area", name), f"spot_prices has a wrong {name}")


def _check_market(
    inputs: Inputs, area: str, found: dict[str, Any], offers: list[Any], finding: Finding
) -> None:
    """One area's own auction: who took part, and who was taken at its own price."""
    row, city = found[area], found.get(inputs.city)
    at, here = label(row.month, area), [offer for offer in offers if offer.market == area]
    shut = city is not None and city.own_mw < city.requirement_mw - 1e-3
    finding.require(row.gate_open != shut, at, "the gate is wrongly set")
    passed_up = (o for o in offers if inputs.tree.parent[o.market] == area)
    finding.equal(
        sum(o.offered_mw for o in here if o.area != area),
        sum(o.offered_mw - o.awarded_mw for o in passed_up),
        MW * 10,
        at,
        "what inner areas left unsold is not offered",
    )
    for offer in here:
        paid_in = offer.area if inputs.settings.enclosing_price_floor else area
        holds = offer.clearing_price == found[paid_in].price
        finding.require(holds, label(at, offer.offer), "not at its area's price")
        holds = passes_gate(inputs, offer, shut and area not in inputs.in_city)
        finding.require(holds, label(at, offer.offer), "on the wrong side of the gate")
    orders = [
        (
            1,
            o._replace(clearing_price=row.own_price, area=area),
            o.offer_price,
            o.offered_mw - o.barred_mw,
        )
        for o in here
    ]
    check_orders(orders, row.month, finding)


def _check_positions(run: Run, finding: Finding) -> None:
    inputs: Inputs = run.inputs
    tree, table, needs = inputs.tree, run.table("positions"), run.table("lse_requirements")
    required = tally(needs[needs["month"].isin(inputs.spots)], "month lse area", "requirement_mw")
    agree(finding, tally(table, _PLACE, "requirement_mw"), required, "wrong requirement")
    obligation, short = (tally(table, _PLACE, name) for name in ("obligation_mw", "deficient_mw"))
    places = grouped(table, "month area")
    for spot in run.table("period_spot_prices").itertuples():
        month, area, rows = spot.month, spot.area, places[spot.month, spot.area]
        at, inner = label(month, area), tree.inside(area)[1:]
        total_mw = sum(row.obligation_mw for row in rows)
        finding.equal(total_mw, spot.cleared_mw, MW, at, "obligations differ from what cleared")
        gap_mw = max(spot.requirement_mw - spot.cleared_mw, 0)
        inner_mw = sum(mw for key, mw in short.items() if key[0] == month and key[2] in inner)
        new_mw, repeated = max(gap_mw - inner_mw, 0), min(gap_mw / inner_mw, 1) if inner_mw else 0
        found, due, lacks = [], [], []
        for row in rows:
            bought_in = sum(obligation[month, row.holder, a] for a in tree.children(area))
            short_in = sum(short.get((month, row.holder, a), 0) for a in inner)
            net_mw = row.held_mw - row.oversold_mw
            share_mw = row.requirement_mw * max(spot.cleared_mw / spot.requirement_mw, 1)
            found += [row.obligation_mw, row.due_mw, row.bought_mw - row.surplus_mw, row.surplus_mw]
            due += [
                share_mw - row.deficient_mw - repeated * short_in,
                row.obligation_mw - bought_in,
                row.due_mw - net_mw,
                np.clip(net_mw - row.due_mw, 0, row.held_mw),
            ]
            lacks.append(max(row.requirement_mw - bought_in - short_in - net_mw, 0))
        finding.equal(found, due, MW, at, "a position does not add up")
        spread = np.array(lacks) * (new_mw / sum(lacks) if sum(lacks) else 0)
        finding.equal([row.deficient_mw for row in rows], spread, MW, at, "wrong deficiency")


def _check_charges(run: Run, finding: Finding) -> None:
    """Compares MW × price × the share of the month, by holder and area."""
    inputs: Inputs = run.inputs
    settings, positions, charges = inputs.settings, run.table("positions"), run.table("charges")
    rate = tally(run.table("area_requirements"), "area", "deficiency_price")
    sold, authorized = first_hand(run, spot=True, uncertified=False), {}
    due, deficient = tally(positions, _PLACE, "deficient_mw"), {}
    for row in inputs.deratings[inputs.deratings["month"].isin(inputs.spots)].itertuples():
        unit, key = inputs.units[row.resource], (row.month, row.resource)
        authorized[key], deficient[key] = row.authorized_mw, max(sold[key] - row.authorized_mw, 0)
        if row.found != "before_spot":
            due[row.billed or row.month, unit.supplier, unit.area] += deficient[key]
    stated = tally(run.table("supplier_deficiencies"), "month resource", "deficient_mw")
    agree(finding, stated, deficient, "wrong supplier deficiency")
    scale = settings.monthly_charge_divisor / settings.external_charge_divisor
    failures = inputs.external_failures
    for row in failures[failures["resource"].isin(inputs.units)].itertuples():
        for month in inputs.spots:
            # Count the month's hours one by one.
            hours = np.datetime64(first_day(month), "h") + np.arange(days_in(month) * 24)
            out = hours >= np.datetime64(row.last_delivery or "0001-01-01", "h") + row.last_hour
            out &= hours < np.datetime64(row.next_delivery or "9999-01-01", "h") + row.next_hour
            key, unit = (month, row.resource), inputs.units[row.resource]
            mw = np.nanmin([row.mw, sold[key], authorized.get(key, math.inf)])
            due[month, unit.supplier, unit.area] += mw * out.mean() * scale
    expected = {key: mw * rate[key[2]] for key, mw in due.items()}
    found = tally(charges, _PLACE, charges["mw"] * charges["price"] * month_share(charges))
    agree(finding, found, expected, "wrong charge")


def month_share(charges: pd.DataFrame) -> pd.Series:
    return (charges["hours"] / (24 * charges["month"].map(days_in).astype(float))).fillna(1)


def _check_late_purchases(run: Run, finding: Finding) -> None:
    inputs: Inputs = run.inputs
    table, charges = run.table("post_spot_purchases"), run.table("charges")
    rate = tally(run.table("area_requirements"), "area", "deficiency_price")
    kinds = ["deficiency_charge", "supplier_deficiency_charge"]
    wanted = tally(charges[charges["kind"].isin(kinds)], "month area", "mw")
    bought, sold = (tally(table, keys, "bought_mw") for keys in ("month area", "month offer"))
    none(finding, [key for key, mw in bought.items() if mw > wanted[key] + MW], "bought too much")
    offers = grouped(inputs.post_spot_offers, "month offer")
    for row in table.itertuples():
        offer, at = offers[row.month, row.offer][0], label(row.month, row.offer)
        unit = inputs.units[offer.resource]
        late, places = unit.qualified[:7] == row.month, inputs.tree.around[unit.area]
        if row.bought_mw:
            fits = late and row.area in places and sold[row.month, row.offer] <= offer.mw + MW
            finding.require(fits, at, "this capacity may not be bought")
            days = days_in(row.month) + 1 - int(unit.qualified[8:] or 1)
            due = [min(offer.price, rate[row.area], unit.price_cap), days]
            finding.equal([row.paid_price, row.days], due, 1e-6, at, "wrong price or days")
        if late and not unit.source and sold[row.month, row.offer] < offer.mw - MW:
            covered = all(bought[row.month, a] >= wanted[row.month, a] - MW for a in places)
            finding.require(covered, at, "left unbought while a deficiency remains")
