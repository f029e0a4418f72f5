"""Sections 5.14.1(b) and 5.14.2: deficiency charges."""

import math
from dataclasses import dataclass

import numpy as np
import pandas as pd

from arr_core.engine.arrays import name_a_few, stack
from arr_core.engine.demand_curves import SATISFIED_MW, TINY_MW
from arr_core.engine.periods import covering, days_in, first_day
from arr_core.engine.run_warnings import warning_table
from arr_core.icap.inputs.study import Inputs, failure_spans
from arr_core.icap.rules.book import Book, Forward
from arr_core.icap.rules.post_spot import post_spot_purchases
from arr_core.icap.rules.requirements import Requirements
from arr_core.icap.rules.spot import Spot
from arr_core.icap.rules.tables import frame

_CHARGES = "month deficient_month holder kind area resource mw:f price:f hours:f"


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
    rates = requirements.area_requirements.set_index("area")["deficiency_price"]
    suppliers = supplier_deficiencies(inputs, book)
    parts = [spot_charges(inputs, spot, rates), supplier_charges(suppliers, rates)]
    warnings = []
    if len(inputs.external_failures):
        failures = failure_months(inputs, book, stack([period.sales, monthly.sales, spot.sales]))
        parts.append(external_charges(inputs, failures, rates))
        warnings += _later_terms(failures) + _from_earlier_periods(inputs, failures)
    charges = stack(parts).sort_values("month", kind="stable", ignore_index=True)
    purchases = post_spot_purchases(inputs, book, spot.sales, charges, rates)
    warnings += _warnings(inputs, charges)
    return Deficiencies(suppliers, charges, purchases, warning_table(warnings))


def spot_charges(inputs: Inputs, spot: Spot, rates: pd.Series) -> pd.DataFrame:
    """5.14.1(b), 5.14.2: whoever the auction leaves deficient pays the charge ÷ 12 on each MW.

    An LSE that is also a supplier is deficient as a supplier on what was not bought back for it.
    """
    short = spot.positions[spot.positions["deficient_mw"] > 0]
    short = short.merge(spot.period_spot_prices[["month", "area", "price"]])
    short = short.assign(deficient_month=short["month"], resource="", hours=math.nan)
    unbought_mw = (short["oversold_mw"] - short["bought_mw"].clip(lower=0)).clip(lower=0)
    supplier_mw = np.minimum(short["deficient_mw"], unbought_mw)
    supplier_mw = supplier_mw.where(short["requirement_mw"] > 0, short["deficient_mw"])
    rate = short["area"].map(rates)
    lse_mw = short["deficient_mw"] - supplier_mw
    as_lse = short.assign(kind="deficiency_charge", mw=lse_mw, price=rate)
    as_supplier = short.assign(kind="supplier_deficiency_charge", mw=supplier_mw)
    if inputs.settings.unbought_supplier_mw == "deficiency_charge":
        as_supplier["price"] = rate
    both = pd.concat([as_lse, as_supplier]).sort_index(kind="stable")
    return frame(both[both["mw"] > TINY_MW / 100], _CHARGES)


def supplier_deficiencies(inputs: Inputs, book: Book) -> pd.DataFrame:
    """5.14.2: what a resource sold for a month beyond what it is authorized to supply."""
    rows = inputs.deratings[inputs.deratings["month"].isin(inputs.spots)]
    rows = _with_commitments(inputs, book, rows)
    rows["billed"] = rows["billed"].where(rows["billed"] != "", rows["month"])
    short_mw = rows["committed_mw"] - rows["authorized_mw"]
    return frame(
        rows.assign(deficient_mw=short_mw.where(short_mw > TINY_MW, 0.0)),
        "month resource supplier area cause found billed committed_mw:f authorized_mw:f "
        "deficient_mw:f",
    )


def supplier_charges(deficiencies: pd.DataFrame, rates: pd.Series) -> pd.DataFrame:
    """5.14.2: a deficiency found too late for the spot auction pays the monthly charge."""
    kinds = {"after_spot": "supplier_deficiency_charge", "retrospective": "retrospective_charge"}
    late = deficiencies[deficiencies["found"].isin(kinds) & (deficiencies["deficient_mw"] > 0)]
    names = {"month": "deficient_month", "billed": "month", "supplier": "holder"}
    late = late.rename(columns=names).assign(mw=late["deficient_mw"], hours=math.nan)
    late = late.assign(kind=late["found"].map(kinds), price=late["area"].map(rates))
    return frame(late, _CHARGES)


def failure_months(inputs: Inputs, book: Book, sales: pd.DataFrame) -> pd.DataFrame:
    """5.14.2: each failure's `hours` in each month, and the MW whose term it has not outlasted.

    A failure belongs to the terms that were running at the last delivery or, if none was, to the
    first after it. An import that never delivered fails in every term.
    """
    months = pd.DataFrame({"month": list(inputs.spots)})
    months["opens"] = [first_day(month).toordinal() * 24 for month in inputs.spots]
    months["closes"] = months["opens"] + months["month"].map(days_in) * 24
    failures = inputs.external_failures
    rows = failure_spans(failures[failures["resource"].isin(inputs.units)])
    rows = _with_commitments(inputs, book, rows.merge(months, how="cross"))
    rows["hours"] = rows[["ends", "closes"]].min(axis=1) - rows[["begins", "opens"]].max(axis=1)
    rows = rows[rows["hours"] > 0]
    terms, in_term_mw = _terms(inputs, sales), []
    for row in rows.itertuples():
        own = terms[(terms["resource"] == row.resource) & (terms["end"] >= row.begins_in)]
        if row.begins_in and len(own):
            own = own[own["term_start"] <= max(own["term_start"].min(), row.begins_in)]
        in_term_mw.append(covering(own, row.month)["mw"].sum())
    return rows.assign(in_term_mw=np.array(in_term_mw, float))


def _terms(inputs: Inputs, sales: pd.DataFrame) -> pd.DataFrame:
    """Each block that a supplier certified from `start` to `end`, with its whole term's first
    month. An offer in another period is taken to have sold."""
    sold = sales[~sales["resale"] & (sales["awarded_mw"] > TINY_MW)]
    for_period = sold["auction"].isin([a.name for a in inputs.of_type("capability_period")])
    sold = sold.assign(start=sold["month"], end=sold["month"], mw=sold["awarded_mw"])
    sold["term_start"] = sold["month"].mask(for_period, inputs.period.start)
    contracts = inputs.bilaterals[inputs.bilaterals["certified"] & (inputs.bilaterals["mw"] > 0)]
    other = inputs.offered_in_other_periods
    parts = [sold, contracts, other.assign(term_start=other["start"], mw=0.0)]
    return stack(frame(part, "resource term_start start end mw:f") for part in parts)


def external_charges(inputs: Inputs, failures: pd.DataFrame, rates: pd.Series) -> pd.DataFrame:
    """5.14.2: the charge ÷ 6 ÷ the month's hours × the hours deficient, in each month for which
    the capacity was sold. MW that a derating has already made deficient are not charged again."""
    rows = failures.merge(inputs.deratings[["resource", "month", "authorized_mw"]], how="left")
    scale = inputs.settings.monthly_charge_divisor / inputs.settings.external_charge_divisor
    rows = rows.assign(
        deficient_month=rows["month"],
        holder=rows["supplier"],
        kind="external_charge",
        mw=rows[["mw", "in_term_mw", "authorized_mw"]].min(axis=1),
        price=rows["area"].map(rates) * scale,
    )
    return frame(rows[rows["mw"] > TINY_MW], _CHARGES)


def _later_terms(failures: pd.DataFrame) -> list[str]:
    spared = failures[["mw", "committed_mw"]].min(axis=1) > failures["in_term_mw"] + SATISFIED_MW
    return [
        f"The failure of {resource} after {day} ends with the term for which it was certified "
        f"(5.14.2), so what it sold afresh for {name_a_few(months)} is not charged. If it failed then "
        "too, give each term a row of its own."
        for (resource, day), months in failures[spared].groupby(["resource", "last_delivery"])[
            "month"
        ]
    ]


def _from_earlier_periods(inputs: Inputs, failures: pd.DataFrame) -> list[str]:
    is_open = (failures["last_delivery"] != "") & (failures["next_delivery"] == "")
    is_charged = failures["in_term_mw"] > TINY_MW
    carried = failures[is_open & is_charged & (failures["begins_in"] < inputs.period.start)]
    return [
        f"{resource} last delivered on {day}, before this Capability Period, and is charged for "
        f"{name_a_few(rows['month'])} as it has no next delivery (5.14.2). If the term in which it "
        "failed was over by then, list that term's contract or auction."
        for (resource, day), rows in carried.groupby(["resource", "last_delivery"])
    ]


def _with_commitments(inputs: Inputs, book: Book, rows: pd.DataFrame) -> pd.DataFrame:
    committed_mw = np.array(list(map(book.committed_mw, rows["month"], rows["resource"])), float)
    return rows.join(inputs.unit_table, "resource").assign(committed_mw=committed_mw)


def _warnings(inputs: Inputs, charges: pd.DataFrame) -> list[str]:
    settings = inputs.settings
    warnings = [
        f"A retrospective charge for {row.deficient_month} is billed in {row.month}, which has no "
        "spot auction in the study and is not settled (5.14.2)."
        for row in charges[~charges["month"].isin(inputs.spots)].itertuples()
    ]
    deratings, months = inputs.deratings, inputs.period.months
    warnings += [
        f"The derating of {row.resource} in {row.month} is not billed in {row.billed}, since a "
        "retrospective charge is billed in its own Capability Period (5.14.2)."
        for row in deratings[deratings["billed"].isin(months)].itertuples()
        if row.month not in months
    ]
    listed = {auction.name for auction in settings.auctions}
    for month in charges["month"][charges["kind"] == "deficiency_charge"].unique():
        name = inputs.spots[month].name
        if name in listed and inputs.offers[name].rows.empty:
            warnings.append(
                f"The spot auction '{name}' has no offers, so in {month} an LSE pays the "
                "deficiency charge on all that it lacks (5.14.1(b))."
            )
    if len(charges) and settings.monthly_charge_divisor != settings.external_charge_divisor:
        warnings.append(
            f"Section 5.14.1(b) divides the deficiency charge by {settings.monthly_charge_divisor} "
            f"for a month, and 5.14.2 by {settings.external_charge_divisor} for an external "
            "supplier. Each is followed as written, in the charges of "
            f"{', '.join(charges['month'].unique())}."
        )
    return warnings
