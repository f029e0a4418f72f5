"""Checks of the Spot Market Auctions and of each holder's position in them."""

import math
from collections import defaultdict

import numpy as np

from arr_core.app.run.results import Run
from arr_core.icap.checks.auctions import check_orders, passes_gate
from arr_core.icap.checks.audit import HALF_CENT, MW, Audit, check, label
from arr_core.icap.checks.capacity import auction_names, first_hand, holdings
from arr_core.icap.checks.shares import shares
from arr_core.icap.checks.tally import Record, Tally, grouped, tally
from arr_core.icap.inputs.model import Inputs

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
    held = {key: mw for key, mw in held.items() if key[0] in inputs.spot_auctions}
    finding.agree(tally(lots, "month holder resource", "mw"), held, "wrong holding")
    placed = lots.assign(area=[inputs.units[name].area for name in lots["resource"]])
    finding.agree(tally(positions, _PLACE, "held_mw"), tally(placed, _PLACE, "mw"), "wrong MW held")
    sold = first_hand(run, auction_names(inputs, False), uncertified=False)
    oversold: Tally = defaultdict(float)
    for month in inputs.spot_auctions:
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
    for month in inputs.spot_auctions:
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
            finding.require(row.auction == inputs.spot_auctions[month].name, at, "wrong auction")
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
    required = tally(
        needs[needs["month"].isin(inputs.spot_auctions)], "month lse area", "requirement_mw"
    )
    finding.agree(tally(table, _PLACE, "requirement_mw"), required, "wrong requirement")
    obligation, short = (tally(table, _PLACE, name) for name in ("obligation_mw", "deficient_mw"))
    net = tally(table, _PLACE, table["held_mw"] - table["oversold_mw"])
    cleared = tally(run.table("period_spot_prices"), "month area", "cleared_mw")
    for (month,), rows in grouped(table, "month").items():
        holders = list(dict.fromkeys(row.holder for row in rows))
        needs_mw, net_mw, owed_mw, short_mw = (
            {a: np.array([mw.get((month, h, a), 0.0) for h in holders]) for a in tree.parent}
            for mw in (required, net, obligation, short)
        )
        cleared_mw = {area: cleared[month, area] for area in tree.parent}
        due_owed, due_short = shares(tree, needs_mw, net_mw, cleared_mw)
        for area in tree.parent:
            at, total_mw = label(month, area), owed_mw[area].sum()
            finding.equal(
                total_mw, cleared_mw[area], MW, at, "obligations differ from what cleared"
            )
            finding.equal(owed_mw[area], due_owed[area], MW, at, "wrong obligation")
            finding.equal(short_mw[area], due_short[area], MW, at, "wrong deficiency")
        for row in rows:
            inner_mw = sum(obligation[month, row.holder, a] for a in tree.children(row.area))
            over_mw = row.held_mw - row.oversold_mw - row.due_mw
            found = [row.due_mw, row.surplus_mw - row.bought_mw, row.surplus_mw]
            due = [row.obligation_mw - inner_mw, over_mw, min(max(over_mw, 0), row.held_mw)]
            finding.equal(found, due, MW, label(month, row.area), "a position does not add up")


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
