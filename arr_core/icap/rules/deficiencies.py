"""Sections 5.14.1(b) and 5.14.2: deficiency charges, and purchases after the spot auction."""

import math
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import date
from typing import Any

import pandas as pd

from arr_core.arrays import warning_table
from arr_core.icap.inputs.study import TINY_MW, Inputs, Row, frame
from arr_core.icap.rules.book import DERATING, Block, Book, cheapest_first, limit
from arr_core.icap.rules.forward import SATISFIED_MW, Forward
from arr_core.icap.rules.requirements import Requirements
from arr_core.icap.rules.spot import Spot
from arr_core.periods import days_in, first_day


@dataclass(frozen=True)
class Deficiencies:
    """A charge is billed in `month` for `deficient_month`. An external one is for its `hours`."""

    supplier_deficiencies: pd.DataFrame
    charges: pd.DataFrame
    post_spot_purchases: pd.DataFrame
    warnings: pd.DataFrame


def assess_deficiencies(
    inputs: Inputs, requirements: Requirements, period: Forward, monthly: Forward, spot: Spot
) -> Deficiencies:
    book = Book(inputs, requirements.certifications, period, monthly)
    book.record(spot.sales.to_dict("records"))
    rates = requirements.area_requirements.set_index("area")["deficiency_price"].to_dict()
    suppliers = list(supplier_deficiencies(inputs, book))
    charges = [
        *spot_charges(inputs, spot, rates),
        *supplier_charges(suppliers, rates),
        *external_charges(inputs, book, rates),
    ]
    purchases = [
        row
        for month in inputs.spots
        for row in post_spot_purchases(inputs, book, spot, month, charges, rates)
    ]
    warnings = [
        f"A retrospective charge for {row['deficient_month']} is billed in {row['month']}, which "
        "has no spot auction in the study and is not settled (5.14.2)."
        for row in charges
        if row["month"] not in inputs.spots
    ]
    settings = inputs.settings
    if charges and settings.monthly_charge_divisor != settings.external_charge_divisor:
        warnings.append(
            f"Section 5.14.1(b) divides the deficiency charge by {settings.monthly_charge_divisor} "
            f"for a month, and 5.14.2 by {settings.external_charge_divisor} for an external "
            "supplier. Each is followed as written, in the charges of "
            f"{', '.join(sorted({row['month'] for row in charges}))}."
        )
    return Deficiencies(
        frame(
            suppliers,
            "month resource supplier area cause found billed committed_mw:f authorized_mw:f "
            "deficient_mw:f",
        ),
        frame(
            sorted(charges, key=lambda row: row["month"]),
            "month deficient_month holder kind area resource mw:f price:f hours:f",
        ),
        frame(
            purchases,
            "month offer supplier resource area status offered_mw:f offer_price:f bought_mw:f "
            "limit_price:f paid_price:f days:i",
        ),
        warning_table(warnings),
    )


def _charge(month: str, holder: str, kind: str, area: str, mw: float, price: float) -> Row:
    return {
        **{"month": month, "deficient_month": month, "holder": holder, "kind": kind, "area": area},
        **{"resource": "", "mw": mw, "price": price, "hours": math.nan},
    }


def spot_charges(inputs: Inputs, spot: Spot, rates: dict[str, float]) -> Iterator[Row]:
    """5.14.1(b), 5.14.2: whoever the auction leaves deficient pays the charge ÷ 12 on each MW.

    An LSE that is also a supplier is deficient as a supplier on what was not bought back for it.
    """
    prices = spot.period_spot_prices.set_index(["month", "area"])["price"]
    at_spot_price = inputs.settings.unbought_supplier_mw == "clearing_price"
    for row in spot.positions[spot.positions["deficient_mw"] > 0].itertuples():
        supplier_mw = row.deficient_mw
        if row.requirement_mw:
            supplier_mw = min(supplier_mw, max(row.oversold_mw - max(row.bought_mw, 0.0), 0.0))
        supplier_price = prices[row.month, row.area] if at_spot_price else rates[row.area]
        for kind, mw, price in (
            ("deficiency_charge", row.deficient_mw - supplier_mw, rates[row.area]),
            ("supplier_deficiency_charge", supplier_mw, supplier_price),
        ):
            if mw > TINY_MW / 100:
                yield _charge(row.month, row.holder, kind, row.area, mw, price)


def supplier_deficiencies(inputs: Inputs, book: Book) -> Iterator[Row]:
    """5.14.2: what a resource sold for a month beyond what it is authorized to supply."""
    for row in inputs.deratings[inputs.deratings["month"].isin(inputs.spots)].itertuples():
        unit, committed_mw = inputs.units[row.resource], book.committed_mw(row.month, row.resource)
        short_mw = committed_mw - row.authorized_mw
        yield row._asdict() | {
            "supplier": unit.supplier,
            "area": unit.area,
            "billed": row.billed or row.month,
            "committed_mw": committed_mw,
            "deficient_mw": short_mw if short_mw > TINY_MW else 0.0,
        }


def supplier_charges(deficiencies: list[Row], rates: dict[str, float]) -> Iterator[Row]:
    """5.14.2: a deficiency found too late for the spot auction pays the monthly charge."""
    kinds = {"after_spot": "supplier_deficiency_charge", "retrospective": "retrospective_charge"}
    for row in deficiencies:
        if row["found"] in kinds and row["deficient_mw"]:
            kind, area = kinds[row["found"]], row["area"]
            charge = _charge(
                row["month"], row["supplier"], kind, area, row["deficient_mw"], rates[area]
            )
            yield charge | {"month": row["billed"], "resource": row["resource"]}


def failure_span(failure: Any) -> tuple[float, float]:
    """When a failure to deliver begins and ends, in hours from the calendar's first day."""

    def hours(day: str, hour: int, default: float) -> float:
        return date.fromisoformat(day).toordinal() * 24 + hour if day else default

    return (
        hours(failure.last_delivery, failure.last_hour, -math.inf),
        hours(failure.next_delivery, failure.next_hour, math.inf),
    )


def external_charges(inputs: Inputs, book: Book, rates: dict[str, float]) -> Iterator[Row]:
    """5.14.2: the charge ÷ 6 ÷ the month's hours × the hours deficient, in each month for which
    the capacity was sold. MW that a derating has already made deficient are not charged again."""
    settings, failures = inputs.settings, inputs.external_failures
    scale = settings.monthly_charge_divisor / settings.external_charge_divisor
    derated = inputs.deratings.set_index(["resource", "month"])["authorized_mw"].to_dict()
    rows = failures[failures["resource"].isin(inputs.units)].itertuples()
    for row in sorted(rows, key=lambda row: (row.resource, failure_span(row))):
        unit, (begin, end) = inputs.units[row.resource], failure_span(row)
        for month in inputs.spots:
            start, month_hours = first_day(month).toordinal() * 24, days_in(month) * 24
            hours = min(end, start + month_hours) - max(begin, start)
            mw = min(
                book.committed_mw(month, row.resource),
                derated.get((row.resource, month), math.inf),
                math.inf if math.isnan(row.mw) else row.mw,
            )
            if hours > 0 and mw > TINY_MW:
                price = rates[unit.area] * scale
                yield _charge(month, unit.supplier, "external_charge", unit.area, mw, price) | {
                    "resource": row.resource,
                    "hours": hours,
                }


def post_spot_purchases(
    inputs: Inputs, book: Book, spot: Spot, month: str, charges: list[Row], rates: dict[str, float]
) -> list[Row]:
    """5.14.1(b): buy the deficient MW, cheapest first, from resources that qualified too late for
    the auction, up to what they may supply. None is paid more than the deficiency charge or its
    cap, pro-rated by days.

    A row's `area` is the one whose deficiency it covers.
    """
    offers = inputs.post_spot_offers
    rows = [_late_offer(inputs, book, spot, o) for o in offers.itertuples() if o.month == month]
    wanted: dict[str, float] = defaultdict(float)
    for charge in charges:
        if charge["month"] == month and _funds_a_purchase(inputs, charge):
            wanted[charge["area"]] += charge["mw"]
    eligible = [row for row in rows if row["status"] == "not_needed"]
    blocks = [
        Block(r["offer"], "", r["resource"], r["area"], False, r["mw"], r["price"], math.inf)
        for r in eligible
    ]
    # A derating bars a sale here whenever it is found, but frees room only if known in time.
    derated = inputs.deratings[inputs.deratings["month"] == month].set_index("resource")
    for name in {block.resource for block in blocks}:
        most_mw = derated["authorized_mw"].get(name, inputs.units[name].ucap_mw)
        blocks = limit(blocks, {name}, most_mw - book.sold[month][name], DERATING)
    blocks = book.within_limits(blocks, [month], inputs.authorized_mw(month))
    left = {block.offer: block.open_mw for block in blocks}
    for offer, block in zip(eligible, blocks, strict=True):
        if block.mw and block.open_mw < TINY_MW:
            offer["status"] = "derated" if block.barred_by == DERATING else "external_limit"
    bought = []
    for area in inputs.tree.inside_out:
        able = [row for row in eligible if area in inputs.tree.around[row["area"]]]
        steps = [(row["offer_price"], left[row["offer"]]) for row in able]
        for row, mw in zip(able, cheapest_first(steps, wanted[area]), strict=True):
            if mw > TINY_MW:
                left[row["offer"]] -= mw
                most = min(rates[area], inputs.units[row["resource"]].price_cap)
                bought.append(
                    row
                    | {"area": area, "status": "bought", "bought_mw": mw, "limit_price": most}
                    | {"paid_price": min(row["offer_price"], most)}
                )
    taken = {row["offer"] for row in bought}
    return bought + [row for row in rows if row["offer"] not in taken]


def _funds_a_purchase(inputs: Inputs, charge: Row) -> bool:
    """Whether the ISO collects the full charge on these MW while there is time to buy them."""
    if charge["kind"] == "supplier_deficiency_charge":
        found_late = bool(charge["resource"])
        return found_late or inputs.settings.unbought_supplier_mw == "deficiency_charge"
    return bool(charge["kind"] == "deficiency_charge")


def _late_offer(inputs: Inputs, book: Book, spot: Spot, offer: Any) -> Row:
    """An offer that has not been bought, with the reason that would keep it so."""
    unit, month, sales = inputs.units[offer.resource], offer.month, spot.sales
    status, days = "not_needed", days_in(month)
    if unit.qualified_for(inputs.spots[month]):
        own = sales[(sales["month"] == month) & (sales["resource"] == offer.resource)]
        own = own[~own["resale"]]
        unsold_mw = own["offered_mw"][own["market"] == unit.area].sum() - own["awarded_mw"].sum()
        most_mw = inputs.authorized_mw(month).get(offer.resource, unit.ucap_mw)
        withheld_mw = most_mw - book.sold[month][offer.resource] - unsold_mw
        status = "withheld" if withheld_mw > SATISFIED_MW else "already_qualified"
    elif unit.qualified[:7] > month:
        status, days = "not_yet_qualified", 0
    elif unit.qualified[:7] == month:
        days -= int(unit.qualified[8:]) - 1
    return offer._asdict() | {
        **{"supplier": unit.supplier, "area": unit.area, "status": status},
        **{"offered_mw": offer.mw, "offer_price": offer.price, "bought_mw": 0.0},
        **{"limit_price": math.nan, "paid_price": math.nan, "days": days},
    }
