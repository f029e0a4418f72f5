"""Checks of the Spot Market Auctions and of each holder's position in them."""

import math
from collections import defaultdict

import numpy as np

from arr_core.app.run.results import Run
from arr_core.engine.arrays import Floats
from arr_core.icap.checks.auctions import check_orders, passes_gate
from arr_core.icap.checks.audit import HALF_CENT, MW, Audit, check, label
from arr_core.icap.checks.capacity import auction_names, first_hand, holdings
from arr_core.icap.checks.tally import Record, Tally, grouped, records, tally
from arr_core.icap.inputs.study import Inputs

_PLACE = "month holder area"


@check("Spot positions", "5.14.1")
def spot_positions(run: Run, inputs: Inputs, finding: Audit) -> None:
    """That holdings, purchases and deficiencies add up to each holder's share."""
    _check_brought(run, inputs, finding)
    _check_positions(run, inputs, finding)
    _check_kept(run, finding)


def _check_brought(run: Run, inputs: Inputs, finding: Audit) -> None:
    """What each holder brings to the auction, and what each supplier has oversold."""
    sales, positions, lots = (run.table(name) for name in ("sales", "positions", "holdings"))
    held = holdings(run, auction_names(inputs, False))
    offered = sales[(sales["phase"] == 0) & sales["resale"] & (sales["market"] == sales["area"])]
    open_mw = offered["offered_mw"] - offered["barred_mw"]
    for key, mw in tally(offered, "month seller resource", open_mw).items():
        held[key] -= mw
    held = {key: mw for key, mw in held.items() if key[0] in inputs.spots}
    finding.agree(tally(lots, "month holder resource", "mw"), held, "wrong holding")
    placed = lots.assign(area=[inputs.units[name].area for name in lots["resource"]])
    finding.agree(tally(positions, _PLACE, "held_mw"), tally(placed, _PLACE, "mw"), "wrong MW held")
    sold = first_hand(run, auction_names(inputs, False), uncertified=False)
    oversold: Tally = defaultdict(float)
    for month in inputs.spots:
        for name, mw in inputs.authorized_mw(month).items():
            unit = inputs.units[name]
            oversold[month, unit.supplier, unit.area] += max(sold[month, name] - mw, 0)
    finding.agree(tally(positions, _PLACE, "oversold_mw"), oversold, "wrong MW oversold")


@check("Spot prices", "5.14.1(a)")
def spot_prices(run: Run, inputs: Inputs, finding: Audit) -> None:
    """That each price lies on its Demand Curve or is the enclosing area's, and every cheaper offer
    that may be sold is sold."""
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
            finding.require(row.auction == inputs.spots[month].name, at, "wrong auction")
    reported = table[table["month"] == inputs.month]
    finding.same(run.table("spot_prices"), reported, "spot_prices is not the month's")


def _check_market(
    inputs: Inputs, area: str, found: dict[str, Record], offers: list[Record], finding: Audit
) -> None:
    """One area's own auction: who took part, and who was taken at its own price."""
    row, city = found[area], found.get(inputs.city)
    at, here = label(row.month, area), [offer for offer in offers if offer.market == area]
    shut = city is not None and city.own_mw < city.requirement_mw - 1e-3
    finding.require(row.gate_open != shut, at, "the gate is wrongly set")
    inner = (o for o in offers if inputs.tree.parent[o.market] == area)
    left_mw = sum(o.offered_mw - o.awarded_mw for o in inner)
    passed_mw = sum(o.offered_mw for o in here if o.area != area)
    finding.equal(passed_mw, left_mw, MW * 10, at, "what inner areas left unsold is not offered")
    for offer in here:
        paid_in = offer.area if inputs.settings.enclosing_price_floor else area
        holds = offer.clearing_price == found[paid_in].price
        finding.require(holds, label(at, offer.offer), "not at its area's price")
        holds = passes_gate(inputs, offer, shut and area not in inputs.in_city)
        finding.require(holds, label(at, offer.offer), "on the wrong side of the gate")
    own = {"clearing_price": row.own_price, "area": area}
    orders = [(1, Record(**vars(o) | own), o.offer_price, o.offered_mw - o.barred_mw) for o in here]
    check_orders(orders, row.month, finding)


def _check_positions(run: Run, inputs: Inputs, finding: Audit) -> None:
    tree, table, needs = inputs.tree, run.table("positions"), run.table("lse_requirements")
    required = tally(needs[needs["month"].isin(inputs.spots)], "month lse area", "requirement_mw")
    finding.agree(tally(table, _PLACE, "requirement_mw"), required, "wrong requirement")
    obligation, short = (tally(table, _PLACE, name) for name in ("obligation_mw", "deficient_mw"))
    places = grouped(table, "month area")
    net = tally(table, _PLACE, table["held_mw"] - table["oversold_mw"])

    def within(mw: Tally, month: str, holder: str, area: str) -> float:
        return sum(mw.get((month, holder, inner), 0) for inner in tree.inside(area))

    def paid_for(month: str, holder: str, area: str) -> float:
        return obligation[month, holder, area] + within(short, month, holder, area)

    def covered(month: str, holder: str, area: str) -> float:
        """Its own MW here, and in each inner area the more of what it held and what it paid for."""
        return net[month, holder, area] + sum(
            max(covered(month, holder, child), paid_for(month, holder, child))
            for child in tree.children(area)
        )

    def borrowed(month: str, rows: list[Record], area: str, lacks: Floats) -> Floats:
        """The MW that each bought in inner areas from holders who need them in this one."""
        keys = [[(month, row.holder, child) for child in tree.children(area)] for row in rows]
        had, paid, came = (
            np.array([[figure(*key) for key in own] for own in keys])
            for figure in (covered, paid_for, lambda *k: within(net, *k) + within(short, *k))
        )
        sold, bought = np.maximum(had - paid, 0), np.maximum(np.maximum(had, paid) - came, 0)
        spare = np.clip(-lacks - bought.sum(axis=1), 0, sold.sum(axis=1))
        needed = (1 - spare / np.maximum(sold.sum(axis=1), 1e-9)) @ sold
        return bought @ (needed / np.maximum(bought.sum(axis=0), 1e-9))

    for spot in records(run.table("period_spot_prices")):
        month, area, rows = spot.month, spot.area, places[spot.month, spot.area]
        at, inner = label(month, area), tree.inside(area)[1:]
        total_mw = sum(row.obligation_mw for row in rows)
        finding.equal(total_mw, spot.cleared_mw, MW, at, "obligations differ from what cleared")
        gap_mw = max(spot.requirement_mw - spot.cleared_mw, 0)
        inner_mw = sum(mw for key, mw in short.items() if key[0] == month and key[2] in inner)
        new_mw, repeated = max(gap_mw - inner_mw, 0), min(gap_mw / inner_mw, 1) if inner_mw else 0
        found, due = [], []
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
        finding.equal(found, due, MW, at, "a position does not add up")
        spread = np.zeros(len(rows))
        lacks = np.array([row.requirement_mw - covered(month, row.holder, area) for row in rows])
        short_of = np.maximum(lacks + borrowed(month, rows, area, lacks), 0) - np.maximum(lacks, 0)
        for weights in (np.maximum(lacks, 0), short_of):
            if weights.any():
                spread += weights * min((new_mw - spread.sum()) / weights.sum(), 1)
        finding.equal([row.deficient_mw for row in rows], spread, MW, at, "wrong deficiency")
        finding.equal(spread.sum(), new_mw, MW, at, "a shortage falls on nobody")


def _check_kept(run: Run, finding: Audit) -> None:
    """A reseller keeps MW only if it needs them, and leaves none unsold that it needs."""
    tree, positions, sales = run.inputs.tree, run.table("positions"), run.table("sales")
    net = tally(positions, _PLACE, positions["held_mw"] - positions["oversold_mw"])
    required = tally(positions, _PLACE, "requirement_mw")
    resales = sales[(sales["phase"] == 0) & sales["resale"]]
    for key, rows in grouped(resales, "month seller offer resource").items():
        spare_mw = min(
            sum(net[key[0], key[1], a] for a in tree.inside(area)) - required[key[0], key[1], area]
            for area in tree.around[rows[0].area]
        )
        left_mw = rows[0].offered_mw - rows[0].barred_mw - sum(row.awarded_mw for row in rows)
        finding.require(left_mw <= MW or spare_mw >= -MW, label(key), "needed but not kept")
        finding.require(rows[0].barred_mw <= MW or spare_mw <= MW, label(key), "kept needlessly")
