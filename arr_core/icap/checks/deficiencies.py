"""Checks of the deficiency charges, and of the purchases after the spot auction."""

import math

import numpy as np
import pandas as pd

from arr_core.app.run.results import Run
from arr_core.engine.periods import Term, add_months, days_in, first_day
from arr_core.icap.checks.audit import MW, Audit, check, label, without
from arr_core.icap.checks.capacity import auction_names, first_hand
from arr_core.icap.checks.limits import rooms
from arr_core.icap.checks.tally import Record, day_held, grouped, records, stored, tally
from arr_core.icap.inputs.model import Inputs

_CHARGE = "month deficient_month holder kind area resource"
_LSE, _SUPPLIER = "deficiency_charge", "supplier_deficiency_charge"
# Why an offer may go unbought, by whether its resource qualified late but within the month.
_UNBOUGHT = {
    True: ("not_needed", "derated", "external_limit", "above_charge"),
    False: ("withheld", "already_qualified", "not_yet_qualified"),
}


@check(
    "Deficiencies",
    "5.14.1(b), 5.14.2",
    without(
        "nobody is deficient or derated, and nothing is offered after the spot auction",
        "charges",
        "supplier_deficiencies",
        "post_spot_purchases",
    ),
)
def deficiencies(run: Run, inputs: Inputs, finding: Audit) -> None:
    """That each deficiency is charged to whoever has it, and later purchases take the cheapest
    capacity that may be bought."""
    _check_charges(run, inputs, finding)
    for month in inputs.spot_auctions:
        _check_late_purchases(run, inputs, month, finding)
    late = run.table("post_spot_purchases")
    finding.require(late["month"].isin(inputs.spot_auctions), late["offer"], "in no month settled")


def month_share(charges: pd.DataFrame) -> pd.Series:
    return (charges["hours"] / (24 * charges["month"].map(days_in).astype(float))).fillna(1)


def _check_charges(run: Run, inputs: Inputs, finding: Audit) -> None:
    settings, charges = inputs.settings, run.table("charges")
    rate = tally(run.table("area_requirements"), "area", "deficiency_price")
    spot = tally(run.table("period_spot_prices"), "month area", "price")
    sold, authorized = first_hand(run, auction_names(inputs, True), uncertified=False), {}
    # The columns of _CHARGE, then MW, price and the share of the month.
    due: list[tuple[object, ...]] = []
    for row in records(run.table("positions")):
        unbought_mw = np.clip(row.oversold_mw - max(row.bought_mw, 0), 0, row.deficient_mw)
        mw = unbought_mw if row.requirement_mw else row.deficient_mw
        price, who = rate[row.area], (row.month, row.month, row.holder)
        due.append((*who, _LSE, row.area, "", row.deficient_mw - mw, price, 1))
        if settings.unbought_supplier_mw == "clearing_price":
            price = spot[row.month, row.area]
        due.append((*who, _SUPPLIER, row.area, "", mw, price, 1))
    due_rows = []
    for row in records(inputs.deratings[inputs.deratings["month"].isin(inputs.spot_auctions)]):
        unit, key = inputs.units[row.resource], (row.month, row.resource)
        authorized[key], mw = row.authorized_mw, max(sold[key] - row.authorized_mw, 0)
        billed = row.billed or row.month
        due_rows.append(
            {name: getattr(row, name) for name in ("month", "resource", "cause", "found")}
            | {"supplier": unit.supplier, "billed": billed, "authorized_mw": row.authorized_mw}
            | {"committed_mw": sold[key], "deficient_mw": mw}
        )
        if row.found != "before_spot":
            kind = _SUPPLIER if row.found == "after_spot" else "retrospective_charge"
            who = (billed, row.month, unit.supplier)
            due.append((*who, kind, unit.area, row.resource, mw, rate[unit.area], 1))
    finding.same(run.table("supplier_deficiencies"), due_rows, "wrong supplier deficiency")
    scale = settings.monthly_charge_divisor / settings.external_charge_divisor
    failures = inputs.external_failures
    for row in records(failures[failures["resource"].isin(inputs.units)]):
        for month in inputs.spot_auctions:
            # Count the month's hours one by one.
            hours = np.datetime64(first_day(month), "h") + np.arange(days_in(month) * 24)
            out = hours >= np.datetime64(row.last_delivery or "0001-01-01", "h") + row.last_hour
            out &= hours < np.datetime64(row.next_delivery or "9999-01-01", "h") + row.next_hour
            for other in records(failures[failures["resource"] == row.resource]):
                if not row.next_delivery and other.last_delivery[:7] > row.last_delivery[:7]:
                    out &= hours < np.datetime64(other.last_delivery, "h") + other.last_hour
            key, unit = (month, row.resource), inputs.units[row.resource]
            in_term_mw = sold[key] - _sold_afresh_mw(run, row, month)
            mw = np.nanmin([row.mw, in_term_mw, authorized.get(key, math.inf)]) * out.any()
            what = (month, month, unit.supplier, "external_charge", unit.area, row.resource)
            due.append((*what, mw, rate[unit.area] * scale, out.mean()))
    expected = pd.DataFrame(due, columns=[*_CHARGE.split(), "mw", "price", "share"])
    sides = (charges.assign(share=month_share(charges)), expected)
    for columns in (["mw"], ["mw", "price"], ["mw", "price", "share"]):
        found, wanted = (tally(side, _CHARGE, side[columns].prod(axis=1)) for side in sides)
        finding.agree(found, wanted, "wrong charge")


def _sold_afresh_mw(run: Run, failure: Record, month: str) -> float:
    """What the resource sold for a month, in terms that began after the failure's own."""
    inputs: Inputs = run.inputs
    strips = [auction.name for auction in inputs.auctions_of_type("capability_period")]
    # Each with the first month of its term, the months that it is for, and its MW.
    blocks = [
        (row.term_start, Term(row.start, row.end), row.mw)
        for row in records(inputs.bilaterals)
        if row.resource == failure.resource and row.certified and row.mw
    ]
    for row in stored(run, "sales"):
        if row.resource == failure.resource and not row.resale and row.awarded_mw > 1e-7:
            first = inputs.period.start if row.auction in strips else row.month
            blocks.append((first, Term(row.month, row.month), row.awarded_mw))
    for row in records(inputs.offered_in_other_periods):
        if row.resource == failure.resource:
            blocks.append((row.start, Term(row.start, row.end), 0.0))
    failed_in = failure.last_delivery[:7] or month
    while failed_in < month and not any(failed_in in months for _, months, _ in blocks):
        failed_in = add_months(failed_in, 1)
    return sum(mw for first, months, mw in blocks if month in months and first > failed_in)


def _check_late_purchases(run: Run, inputs: Inputs, month: str, finding: Audit) -> None:
    results = map(run.table, ("post_spot_purchases", "charges"))
    table, charges, offers, derated = (
        t[t["month"] == month] for t in (*results, inputs.post_spot_offers, inputs.deratings)
    )
    rate = tally(run.table("area_requirements"), "area", "deficiency_price")
    at_spot = inputs.settings.unbought_supplier_mw == "clearing_price"
    in_full = (charges["resource"] != "") | (not at_spot)
    funded = (charges["kind"] == _LSE) | ((charges["kind"] == _SUPPLIER) & in_full)
    wanted, bought = tally(charges[funded], "area", "mw"), tally(table, "area", "bought_mw")
    finding.none([(month, a) for a, mw in bought.items() if mw > wanted[a] + MW], "bought too much")
    sold = first_hand(run, auction_names(inputs, True), uncertified=True)
    most = {name: inputs.units[name].ucap_mw for name in offers["resource"]}
    most |= tally(derated, "resource", "authorized_mw")
    before = {name: [sold[month, name]] for name in inputs.units}
    limits = rooms(inputs, before, most, inputs.authorized_mw(month))
    rows_of = grouped(table, "offer")
    for names, room_mw in limits:
        mw = table["bought_mw"][table["resource"].isin(names)].sum()
        finding.require(mw <= max(room_mw, 0) + MW, label(month, *sorted(names)), "beyond a limit")
    for offer in records(offers):
        unit, at = inputs.units[offer.resource], label(month, offer.offer)
        rows = rows_of.pop((offer.offer,), [])
        late = day_held(inputs.spot_auctions[month]) < unit.qualified <= f"{month}-31"
        places, mw = inputs.tree.around[unit.area], sum(row.bought_mw for row in rows)
        if inputs.settings.post_spot_above_charge == "declined":
            for row in rows:
                too_dear = row.bought_mw and offer.price > rate[row.area] + 1e-6
                finding.require(not too_dear, at, "bought though offered above the charge")
            takers = [area for area in places if offer.price <= rate[area] + 1e-7]
        else:
            takers = places
        given = (unit.supplier, offer.resource, round(offer.mw, 6), round(offer.price, 6))
        stated = {
            (r.supplier, r.resource, round(r.offered_mw, 6), round(r.offer_price, 6)) for r in rows
        }
        finding.require(stated == {given}, at, "differs from the offer submitted")
        for row in rows:
            outcomes = ("bought",) if row.bought_mw else _UNBOUGHT[late]
            finding.require(row.status in outcomes, at, "wrong outcome")
            finding.require(row.area in places and row.bought_mw >= 0, at, "covers the wrong area")
            if row.bought_mw:
                finding.require(late and mw <= offer.mw + MW, at, "this may not be bought")
                days = sum(f"{month}-{d + 1:02d}" >= unit.qualified for d in range(days_in(month)))
                ceiling = min(rate[row.area], unit.price_cap)
                found = [row.paid_price, row.limit_price, row.days]
                due = [min(offer.price, ceiling), ceiling, days]
                finding.equal(found, due, 1e-6, at, "wrong price or days")
        cheap = table[table["offer_price"] <= offer.price]
        full = any(
            cheap["bought_mw"][cheap["resource"].isin(names)].sum() >= room_mw - MW
            for names, room_mw in limits
            if offer.resource in names
        )
        if late and mw < offer.mw - MW and not full:
            filled = tally(cheap, "area", "bought_mw")
            covered = all(filled[area] >= wanted[area] - MW for area in takers)
            finding.require(covered, at, "passed over for a dearer offer, or left unbought")
    finding.none(rows_of, "no such offer was submitted")
