"""Checks of the deficiency charges, and of the purchases after the spot auction."""

import math
from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from arr_core.app.run.results import Run
from arr_core.app.verify.check import Check
from arr_core.engine.arrays import records
from arr_core.engine.periods import Term, add_months, days_in, first_day
from arr_core.icap.checks.audit import (
    TOLERANCE_MW,
    Audit,
    Record,
    Tally,
    column,
    day_held,
    grouped,
    has_rows,
    label,
    or_else,
    stored,
    tally,
)
from arr_core.icap.checks.capacity import every_auction, first_hand_sales
from arr_core.icap.checks.limits import Limit, limits_on_sales
from arr_core.icap.inputs.model import Inputs

_LSE_CHARGE = "deficiency_charge"
_SUPPLIER_CHARGE = "supplier_deficiency_charge"
# The reasons for which an offer after the spot auction may go unbought.
_IF_ELIGIBLE = ("not_needed", "derated", "external_limit", "above_charge")
_IF_NOT_ELIGIBLE = ("withheld", "already_qualified", "not_yet_qualified")


class _Charge(NamedTuple):
    """A row that `charges` should have. `share` is the part of the month that it is for."""

    month: str
    deficient_month: str
    holder: str
    kind: str
    area: str
    resource: str
    mw: float
    price: float
    share: float = 1.0


def deficiencies(run: Run) -> Check:
    """Check every deficiency charge, and what the ISO bought with the money."""
    claim = (
        "each deficiency is charged to whoever has it, and later purchases take the cheapest "
        "capacity that may be bought"
    )
    audit = Audit("Deficiencies", "5.14.1(b), 5.14.2", claim)
    _check_charges(run, audit)
    for month in run.inputs.spot_auctions:
        _check_late_purchases(run, month, audit)
    late = stored(run, "post_spot_purchases")
    is_settled = [row.month in run.inputs.spot_auctions for row in late]
    audit.require(is_settled, column(late, "offer"), "in no month settled")
    return audit.check_if(
        has_rows(run, "charges", "supplier_deficiencies", "post_spot_purchases"),
        "nobody is deficient or derated, and nothing is offered after the spot auction",
    )


def month_share(charge: Record) -> float:
    """Return the share of its month that a charge is for."""
    return or_else(charge.hours / (24 * days_in(charge.month)), 1)


def _charge_prices(run: Run) -> Tally:
    return tally(stored(run, "area_requirements"), "area", "deficiency_price")


def _check_charges(run: Run, audit: Audit) -> None:
    committed_mw = first_hand_sales(run, every_auction(run.inputs), with_uncertified=False)
    derated = _expected_supplier_deficiencies(run.inputs, committed_mw)
    audit.same_rows(stored(run, "supplier_deficiencies"), derated, "wrong supplier deficiency")

    prices = _charge_prices(run)
    due = [
        *_spot_charges(run, prices),
        *_late_charges(run.inputs, derated, prices),
        *_external_charges(run, committed_mw, prices),
    ]
    found = [Record(**vars(row), share=month_share(row)) for row in stored(run, "charges")]
    # Comparing products lets an expected charge of 0 MW match a row that is absent.
    for factors in (["mw"], ["mw", "price"], ["mw", "price", "share"]):
        audit.agree(_products(found, factors), _products(due, factors), "wrong charge")


def _products(charges: list[Record] | list[_Charge], factors: list[str]) -> Tally:
    """Return the product of some columns, summed by all of a charge's text."""
    keys = ["month", "deficient_month", "holder", "kind", "area", "resource"]
    return tally(charges, keys, lambda row: math.prod(getattr(row, name) for name in factors))


def _expected_supplier_deficiencies(inputs: Inputs, committed_mw: Tally) -> list[dict]:
    return [
        {
            "month": row.month,
            "resource": row.resource,
            "cause": row.cause,
            "found": row.found,
            "supplier": inputs.units[row.resource].supplier,
            "billed": row.billed or row.month,
            "authorized_mw": row.authorized_mw,
            "committed_mw": committed_mw[row.month, row.resource],
            "deficient_mw": max(committed_mw[row.month, row.resource] - row.authorized_mw, 0),
        }
        for row in records(inputs.deratings)
        if row.month in inputs.spot_auctions
    ]


def _spot_charges(run: Run, prices: Tally) -> Iterator[_Charge]:
    """Give the charges on the MW that the spot auction left deficient."""
    spot_prices = tally(stored(run, "period_spot_prices"), ["month", "area"], "price")
    pays_spot_price = run.inputs.settings.unbought_supplier_mw == "clearing_price"
    for row in stored(run, "positions"):
        supplier_mw = row.deficient_mw
        if row.requirement_mw:
            supplier_mw = min(max(row.oversold_mw - max(row.bought_mw, 0), 0), row.deficient_mw)
        as_lse = _Charge(
            month=row.month,
            deficient_month=row.month,
            holder=row.holder,
            kind=_LSE_CHARGE,
            area=row.area,
            resource="",
            mw=row.deficient_mw - supplier_mw,
            price=prices[row.area],
        )
        yield as_lse
        price = spot_prices[row.month, row.area] if pays_spot_price else as_lse.price
        yield as_lse._replace(kind=_SUPPLIER_CHARGE, mw=supplier_mw, price=price)


def _late_charges(inputs: Inputs, derated: list[dict], prices: Tally) -> Iterator[_Charge]:
    """Give the charges on deratings that were found after the spot auction."""
    for row in derated:
        if row["found"] == "before_spot":
            continue
        area = inputs.units[row["resource"]].area
        yield _Charge(
            month=row["billed"],
            deficient_month=row["month"],
            holder=row["supplier"],
            kind=_SUPPLIER_CHARGE if row["found"] == "after_spot" else "retrospective_charge",
            area=area,
            resource=row["resource"],
            mw=row["deficient_mw"],
            price=prices[area],
        )


def _external_charges(run: Run, committed_mw: Tally, prices: Tally) -> Iterator[_Charge]:
    """Give the charges on imports that failed to deliver."""
    inputs: Inputs = run.inputs
    scale = inputs.settings.monthly_charge_divisor / inputs.settings.external_charge_divisor
    authorized_mw = tally(records(inputs.deratings), ["month", "resource"], "authorized_mw")
    failures = [row for row in records(inputs.external_failures) if row.resource in inputs.units]
    for failure in failures:
        unit = inputs.units[failure.resource]
        for month in inputs.spot_auctions:
            share = _share_of_hours_out(failure, failures, month)
            if not share:
                continue
            key = (month, failure.resource)
            in_term_mw = committed_mw[key] - _sold_afresh_mw(run, failure, month)
            yield _Charge(
                month=month,
                deficient_month=month,
                holder=unit.supplier,
                kind="external_charge",
                area=unit.area,
                resource=failure.resource,
                mw=np.nanmin([failure.mw, in_term_mw, authorized_mw.get(key, math.inf)]),
                price=prices[unit.area] * scale,
                share=share,
            )


def _share_of_hours_out(failure: Record, failures: list[Record], month: str) -> float:
    """Return the share of a month that a failure covers, by counting its hours one by one."""
    hours = np.datetime64(first_day(month), "h") + np.arange(days_in(month) * 24)
    begins = np.datetime64(failure.last_delivery or "0001-01-01", "h") + failure.last_hour
    ends = np.datetime64(failure.next_delivery or "9999-01-01", "h") + failure.next_hour
    is_out = (hours >= begins) & (hours < ends)
    if not failure.next_delivery:
        for other in failures:
            is_later = other.last_delivery[:7] > failure.last_delivery[:7]
            if other.resource == failure.resource and is_later:
                is_out &= hours < np.datetime64(other.last_delivery, "h") + other.last_hour
    return float(is_out.mean())


def _sold_afresh_mw(run: Run, failure: Record, month: str) -> float:
    """Return what the resource sold for a month, in terms that began after the failure's own."""
    inputs: Inputs = run.inputs
    period_auctions = [auction.name for auction in inputs.auctions_of_type("capability_period")]
    # Each sale has the first month of its term, the months that it is for, and its MW.
    sales = []
    for row in records(inputs.bilaterals):
        if row.resource == failure.resource and row.certified and row.mw:
            sales.append((row.term_start, Term(row.start, row.end), row.mw))
    for row in stored(run, "sales"):
        if row.resource == failure.resource and not row.resale and row.awarded_mw > 1e-7:
            term_start = inputs.period.start if row.auction in period_auctions else row.month
            sales.append((term_start, Term(row.month, row.month), row.awarded_mw))
    for row in records(inputs.offered_in_other_periods):
        if row.resource == failure.resource:
            sales.append((row.start, Term(row.start, row.end), 0.0))

    failed_in = failure.last_delivery[:7] or month
    while failed_in < month and not any(failed_in in months for _, months, _ in sales):
        failed_in = add_months(failed_in, 1)
    return sum(mw for start, months, mw in sales if month in months and start > failed_in)


def _check_late_purchases(run: Run, month: str, audit: Audit) -> None:
    """Check one month's purchases after the spot auction."""
    inputs: Inputs = run.inputs
    table = [row for row in stored(run, "post_spot_purchases") if row.month == month]
    offers = [offer for offer in records(inputs.post_spot_offers) if offer.month == month]
    if not table and not offers:
        return
    wanted_mw = _wanted_mw(run, month)
    for area, mw in tally(table, "area", "bought_mw").items():
        audit.require(mw <= wanted_mw[area] + TOLERANCE_MW, label(month, area), "bought too much")
    limits = _late_limits(run, month, offers)
    for resources, room_mw in limits:
        bought_mw = sum(row.bought_mw for row in table if row.resource in resources)
        is_within = bought_mw <= max(room_mw, 0) + TOLERANCE_MW
        audit.require(is_within, label(month, *sorted(resources)), "beyond a limit")

    prices = _charge_prices(run)
    unmatched = grouped(table, "offer")
    for offer in offers:
        rows = unmatched.pop(offer.offer, [])
        _check_late_offer(inputs, offer, rows, prices, audit)
        has_mw_left = sum(row.bought_mw for row in rows) < offer.mw - TOLERANCE_MW
        if _is_eligible(inputs, offer) and has_mw_left:
            as_cheap = [row for row in table if row.offer_price <= offer.price]
            covered_mw = tally(as_cheap, "area", "bought_mw")
            is_unwanted = all(
                covered_mw[area] >= wanted_mw[area] - TOLERANCE_MW
                for area in _areas_that_may_buy(inputs, offer, prices)
            )
            audit.require(
                is_unwanted or _meets_a_full_limit(offer, as_cheap, limits),
                label(month, offer.offer),
                "passed over for a dearer offer, or left unbought",
            )
    audit.fail_each(unmatched, "no such offer was submitted")


def _wanted_mw(run: Run, month: str) -> Tally:
    """Return, by area, the MW that pay the full charge in time for the ISO to buy them."""
    pays_spot_price = run.inputs.settings.unbought_supplier_mw == "clearing_price"
    wanted_mw: Tally = defaultdict(float)
    for row in stored(run, "charges"):
        is_suppliers = row.kind == _SUPPLIER_CHARGE and (row.resource or not pays_spot_price)
        if row.month == month and (row.kind == _LSE_CHARGE or is_suppliers):
            wanted_mw[row.area] += row.mw
    return wanted_mw


def _late_limits(run: Run, month: str, offers: list[Record]) -> list[Limit]:
    inputs: Inputs = run.inputs
    sold_mw = first_hand_sales(run, every_auction(inputs), with_uncertified=True)
    most_mw = {name: inputs.units[name].ucap_mw for name in column(offers, "resource")}
    derated = [row for row in records(inputs.deratings) if row.month == month]
    most_mw |= tally(derated, "resource", "authorized_mw")
    return limits_on_sales(inputs, [month], sold_mw, most_mw, inputs.authorized_mw(month))


def _is_eligible(inputs: Inputs, offer: Record) -> bool:
    """Return whether the offer's resource missed the spot auction, but qualified in its month."""
    qualified = inputs.units[offer.resource].qualified
    return day_held(inputs.spot_auctions[offer.month]) < qualified <= f"{offer.month}-31"


def _areas_that_may_buy(inputs: Inputs, offer: Record, prices: Tally) -> list[str]:
    areas = inputs.tree.around[inputs.units[offer.resource].area]
    if inputs.settings.post_spot_above_charge == "declined":
        return [area for area in areas if offer.price <= prices[area] + 1e-7]
    return list(areas)


def _meets_a_full_limit(offer: Record, as_cheap: list[Record], limits: list[Limit]) -> bool:
    """Return whether offers at least as cheap have filled a limit that this offer is under."""
    for resources, room_mw in limits:
        if offer.resource in resources:
            bought_mw = sum(row.bought_mw for row in as_cheap if row.resource in resources)
            if bought_mw >= room_mw - TOLERANCE_MW:
                return True
    return False


def _check_late_offer(
    inputs: Inputs, offer: Record, rows: list[Record], prices: Tally, audit: Audit
) -> None:
    """Check one offer's rows: that they are as submitted, and their outcome, price and days."""
    unit = inputs.units[offer.resource]
    where = label(offer.month, offer.offer)
    submitted = (unit.supplier, offer.resource, round(offer.mw, 6), round(offer.price, 6))
    stated = {
        (row.supplier, row.resource, round(row.offered_mw, 6), round(row.offer_price, 6))
        for row in rows
    }
    audit.require(stated == {submitted}, where, "differs from the offer submitted")

    is_eligible = _is_eligible(inputs, offer)
    is_within_offer = sum(row.bought_mw for row in rows) <= offer.mw + TOLERANCE_MW
    for row in rows:
        covers_its_area = row.area in inputs.tree.around[unit.area] and row.bought_mw >= 0
        audit.require(covers_its_area, where, "covers the wrong area")
        if not row.bought_mw:
            reasons = _IF_ELIGIBLE if is_eligible else _IF_NOT_ELIGIBLE
            audit.require(row.status in reasons, where, "wrong outcome")
            continue
        audit.require(row.status == "bought", where, "wrong outcome")
        audit.require(is_eligible and is_within_offer, where, "this may not be bought")
        if inputs.settings.post_spot_above_charge == "declined":
            is_cheap_enough = offer.price <= prices[row.area] + 1e-6
            audit.require(is_cheap_enough, where, "bought though offered above the charge")
        dates = [f"{offer.month}-{day + 1:02d}" for day in range(days_in(offer.month))]
        days = sum(date >= unit.qualified for date in dates)
        limit_price = min(prices[row.area], unit.price_cap)
        found = [row.paid_price, row.limit_price, row.days]
        expected = [min(offer.price, limit_price), limit_price, days]
        audit.equal(found, expected, 1e-6, where, "wrong price or days")
