"""Deficiency charges on LSEs and suppliers (5.14.1(b), 5.14.2)."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd

from arr_core.engine.arrays import name_a_few, records, stack
from arr_core.engine.demand_curves import SATISFIED_MW, TINY_MW
from arr_core.engine.money import round_usd, total_usd
from arr_core.engine.periods import covering, days_in, first_day
from arr_core.engine.run_warnings import RunWarning, warning_table
from arr_core.icap.inputs.model import KW_PER_MW, Inputs
from arr_core.icap.rules.book import Book, Forward
from arr_core.icap.rules.post_spot import post_spot_purchases
from arr_core.icap.rules.requirements import Requirements
from arr_core.icap.rules.spot import Spot
from arr_core.icap.tables import CHARGES, SUPPLIER_DEFICIENCIES


@dataclass(frozen=True)
class Deficiencies:
    """Who is deficient, what each is charged, and what the ISO buys with the charges."""

    supplier_deficiencies: pd.DataFrame
    charges: pd.DataFrame
    post_spot_purchases: pd.DataFrame
    warnings: pd.DataFrame


def assess_deficiencies(
    inputs: Inputs, requirements: Requirements, period: Forward, monthly: Forward, spot: Spot
) -> Deficiencies:
    """Charge whoever is deficient, and buy capacity with the money (5.14.1(b), 5.14.2)."""
    book = Book(inputs, requirements.certifications, period, monthly)
    book.record(spot.sales.to_dict("records"))
    charge_prices = requirements.area_requirements.set_index("area")["deficiency_price"]
    suppliers = supplier_deficiencies(inputs, book)

    parts = [spot_charges(inputs, spot, charge_prices), supplier_charges(suppliers, charge_prices)]
    warnings: list[RunWarning] = []
    if len(inputs.external_failures):
        failures = failure_months(inputs, book, stack([period.sales, monthly.sales, spot.sales]))
        parts.append(external_charges(inputs, failures, charge_prices))
        warnings += _later_term_warnings(failures)
        warnings += _earlier_period_warnings(inputs, failures)
    charges = stack(parts).sort_values("month", kind="stable", ignore_index=True)

    warnings += _unbilled_warnings(inputs, charges)
    if len(charges):
        warnings += _no_offer_warnings(inputs, charges)
        warnings += _divisor_warning(inputs, charges)
    return Deficiencies(
        supplier_deficiencies=suppliers,
        charges=charges,
        post_spot_purchases=post_spot_purchases(inputs, book, spot.sales, charges, charge_prices),
        warnings=warning_table(warnings),
    )


def spot_charges(inputs: Inputs, spot: Spot, charge_prices: pd.Series) -> pd.DataFrame:
    """Return the monthly charge on each MW that the spot auction leaves deficient (5.14.1(b)).

    An LSE that is also a supplier is charged as a supplier on the oversold MW that were not bought
    back for it (5.14.2), and as an LSE on the rest.
    """
    short = spot.positions[spot.positions["deficient_mw"] > 0]
    if short.empty:
        return CHARGES.empty()
    short = short.merge(spot.period_spot_prices[["month", "area", "price"]])
    short = short.assign(deficient_month=short["month"], resource="", hours=math.nan)
    unbought_mw = (short["oversold_mw"] - short["bought_mw"].clip(lower=0)).clip(lower=0)
    is_lse = short["requirement_mw"] > 0
    supplier_mw = np.minimum(short["deficient_mw"], unbought_mw).where(
        is_lse, short["deficient_mw"]
    )

    charge_price = short["area"].map(charge_prices)
    lse_mw = short["deficient_mw"] - supplier_mw
    as_lse = short.assign(kind="deficiency_charge", mw=lse_mw, price=charge_price)
    as_supplier = short.assign(kind="supplier_deficiency_charge", mw=supplier_mw)
    if inputs.settings.unbought_supplier_mw == "deficiency_charge":
        as_supplier["price"] = charge_price
    charges = pd.concat([as_lse, as_supplier]).sort_index(kind="stable")
    return CHARGES.from_frames(charges[charges["mw"] > TINY_MW / 100])


def supplier_deficiencies(inputs: Inputs, book: Book) -> pd.DataFrame:
    """Return what each derated resource sold for a month beyond what it may supply (5.14.2)."""
    if inputs.deratings.empty:
        return SUPPLIER_DEFICIENCIES.empty()
    rows = inputs.deratings[inputs.deratings["month"].isin(inputs.spot_auctions)]
    rows = _with_committed_mw(inputs, book, rows)
    oversold_mw = rows["committed_mw"] - rows["authorized_mw"]
    rows["deficient_mw"] = oversold_mw.where(oversold_mw > TINY_MW, 0.0)
    rows["billed"] = rows["billed"].where(rows["billed"] != "", rows["month"])
    return SUPPLIER_DEFICIENCIES.from_frames(rows)


def supplier_charges(deficiencies: pd.DataFrame, charge_prices: pd.Series) -> pd.DataFrame:
    """Return the monthly charge on each deficiency found too late for the spot auction (5.14.2)."""
    if deficiencies.empty:
        return CHARGES.empty()
    kinds = {"after_spot": "supplier_deficiency_charge", "retrospective": "retrospective_charge"}
    late = deficiencies[deficiencies["found"].isin(kinds) & (deficiencies["deficient_mw"] > 0)]
    charges = late.assign(
        month=late["billed"],
        deficient_month=late["month"],
        holder=late["supplier"],
        kind=late["found"].map(kinds),
        mw=late["deficient_mw"],
        price=late["area"].map(charge_prices),
        hours=math.nan,
    )
    return CHARGES.from_frames(charges)


def failure_months(inputs: Inputs, book: Book, sales: pd.DataFrame) -> pd.DataFrame:
    """Return each failure to deliver by month, with its `hours` and its `in_term_mw` (5.14.2).

    A failure counts only against the terms that were running at the last delivery or, if none was,
    the first term after it. `in_term_mw` is what those terms sold for the month. An import that
    never delivered fails in every term.
    """
    months = pd.DataFrame({"month": list(inputs.spot_auctions)})
    months["month_begins"] = [first_day(month).toordinal() * 24 for month in months["month"]]
    months["month_ends"] = months["month_begins"] + months["month"].map(days_in) * 24
    rows = _with_committed_mw(inputs, book, inputs.failure_spans.merge(months, how="cross"))
    first_hour = rows[["begins", "month_begins"]].max(axis=1)
    rows["hours"] = rows[["ends", "month_ends"]].min(axis=1) - first_hour
    rows = rows[rows["hours"] > 0]

    terms = _certified_terms(inputs, sales)
    in_term_mw = []
    for row in records(rows):
        own = terms[(terms["resource"] == row.resource) & (terms["end"] >= row.begins_in)]
        if row.begins_in and len(own):
            latest_start = max(own["term_start"].min(), row.begins_in)
            own = own[own["term_start"] <= latest_start]
        in_term_mw.append(covering(own, row.month)["mw"].sum())
    return rows.assign(in_term_mw=np.array(in_term_mw, float))


def _certified_terms(inputs: Inputs, sales: pd.DataFrame) -> pd.DataFrame:
    """Return the MW that each resource certified from `start` to `end`, by sale or contract.

    `term_start` is the first month of the whole term. An offer in another period is taken to have
    sold, so it is a term too.
    """
    sold = sales[~sales["resale"] & (sales["awarded_mw"] > TINY_MW)]
    period_auctions = [auction.name for auction in inputs.auctions_of_type("capability_period")]
    sold = sold.assign(
        term_start=sold["month"].mask(sold["auction"].isin(period_auctions), inputs.period.start),
        start=sold["month"],
        end=sold["month"],
        mw=sold["awarded_mw"],
    )
    contracts = inputs.bilaterals[inputs.bilaterals["certified"] & (inputs.bilaterals["mw"] > 0)]
    offered = inputs.offered_in_other_periods
    offered = offered.assign(term_start=offered["start"], mw=0.0)
    columns = ["resource", "term_start", "start", "end", "mw"]
    return stack([sold[columns], contracts[columns], offered[columns]])


def external_charges(
    inputs: Inputs, failures: pd.DataFrame, charge_prices: pd.Series
) -> pd.DataFrame:
    """Return an external supplier's charge for each month in which it failed to deliver (5.14.2).

    A whole month costs a sixth of the charge, and the ledger pro-rates that by the hours deficient.
    MW that a derating has already made deficient are not charged again.
    """
    rows = failures.merge(inputs.deratings[["resource", "month", "authorized_mw"]], how="left")
    scale = inputs.settings.monthly_charge_divisor / inputs.settings.external_charge_divisor
    charges = rows.assign(
        deficient_month=rows["month"],
        holder=rows["supplier"],
        kind="external_charge",
        mw=rows[["mw", "in_term_mw", "authorized_mw"]].min(axis=1),
        price=rows["area"].map(charge_prices).astype(float) * scale,
    )
    return CHARGES.from_frames(charges[charges["mw"] > TINY_MW])


def _with_committed_mw(inputs: Inputs, book: Book, rows: pd.DataFrame) -> pd.DataFrame:
    """Return the rows with each one's unit, and the MW that the unit committed for its month."""
    keys = zip(rows["month"], rows["resource"], strict=True)
    committed_mw = np.array([book.committed_mw(month, name) for month, name in keys], float)
    return rows.join(inputs.unit_table, "resource").assign(committed_mw=committed_mw)


def _charged_usd(charges: pd.DataFrame) -> float:
    """Return what these charges come to, to size a warning about them."""
    share_of_month = (charges["hours"] / (24 * charges["month"].map(days_in))).fillna(1.0)
    return total_usd(round_usd(charges["mw"] * KW_PER_MW * charges["price"] * share_of_month))


def _later_term_warnings(failures: pd.DataFrame) -> Iterator[RunWarning]:
    """Warn of a failure that runs on into a later term, whose MW are not charged."""
    spared_mw = failures[["mw", "committed_mw"]].min(axis=1) - failures["in_term_mw"]
    spared = failures.assign(spared_mw=spared_mw)[spared_mw > SATISFIED_MW]
    for (resource, day), rows in spared.groupby(["resource", "last_delivery"]):
        months = list(rows["month"])
        text = (
            f"The failure of {resource} after {day} ends with the term for which it was certified "
            f"(5.14.2), so what it sold afresh for {name_a_few(months)} is not charged. If it "
            "failed then too, give each term a row of its own."
        )
        yield RunWarning(text, mw=rows["spared_mw"].max(), start=min(months), end=max(months))


def _earlier_period_warnings(inputs: Inputs, failures: pd.DataFrame) -> Iterator[RunWarning]:
    """Warn of a charge for a failure that has been open since an earlier Capability Period."""
    is_open = (failures["last_delivery"] != "") & (failures["next_delivery"] == "")
    charged = failures[is_open & (failures["in_term_mw"] > TINY_MW)]
    for (resource, day), rows in charged.groupby(["resource", "last_delivery"]):
        if day[:7] >= inputs.period.start:
            continue
        months = list(rows["month"])
        text = (
            f"{resource} last delivered on {day}, before this Capability Period, and is charged "
            f"for {name_a_few(months)} as it has no next delivery (5.14.2). If the term in which "
            "it failed was over by then, list that term's contract or auction."
        )
        failed_mw = rows[["mw", "in_term_mw"]].min(axis=1).max()
        yield RunWarning(text, mw=failed_mw, start=min(months), end=max(months))


def _unbilled_warnings(inputs: Inputs, charges: pd.DataFrame) -> Iterator[RunWarning]:
    """Warn of retrospective charges that no month of this study bills."""
    unsettled = charges[~charges["month"].isin(inputs.spot_auctions)]
    for (deficient_month, month), rows in unsettled.groupby(["deficient_month", "month"]):
        amount_usd = _charged_usd(rows)
        text = (
            f"A retrospective charge for {deficient_month} is billed in {month}, which has no "
            f"spot auction in the study and is not settled (5.14.2). To bill its "
            f"${amount_usd:,.2f}, list that auction."
        )
        yield RunWarning(text, amount_usd, rows["mw"].sum(), start=deficient_month, end=month)

    months = inputs.period.months
    for row in records(inputs.deratings):
        if row.billed in months and row.month not in months:
            text = (
                f"The derating of {row.resource} in {row.month} is not billed in {row.billed}, "
                "since a retrospective charge is billed in its own Capability Period (5.14.2)."
            )
            yield RunWarning(text, start=row.billed, end=row.billed)


def _no_offer_warnings(inputs: Inputs, charges: pd.DataFrame) -> Iterator[RunWarning]:
    """Warn of LSEs that are charged after a listed spot auction that had no offers."""
    listed = {auction.name for auction in inputs.settings.auctions}
    for month, rows in charges[charges["kind"] == "deficiency_charge"].groupby("month"):
        name = inputs.spot_auctions[month].name
        if name in listed and inputs.offers[name].rows.empty:
            amount_usd = _charged_usd(rows)
            text = (
                f"The spot auction '{name}' has no offers, so in {month} an LSE pays the "
                f"deficiency charge on all that it lacks (5.14.1(b)): ${amount_usd:,.2f} in all. "
                "List the auction's offers."
            )
            yield RunWarning(text, amount_usd, rows["mw"].sum(), start=month, end=month)


def _divisor_warning(inputs: Inputs, charges: pd.DataFrame) -> Iterator[RunWarning]:
    """Warn that the tariff's two sections divide the charge differently, if anyone is charged."""
    monthly = inputs.settings.monthly_charge_divisor
    external = inputs.settings.external_charge_divisor
    if inputs.settings.unbought_supplier_mw == "clearing_price":
        # A supplier that the spot auction leaves deficient then pays a price with no divisor.
        is_suppliers = charges["kind"] == "supplier_deficiency_charge"
        charges = charges[~(is_suppliers & (charges["resource"] == ""))]
    if charges.empty or monthly == external:
        return
    months = list(charges["month"].unique())
    amount_usd = _charged_usd(charges)
    text = (
        f"Section 5.14.1(b) divides the deficiency charge by {monthly} for a month, and 5.14.2 by "
        f"{external} for an external supplier. The ${amount_usd:,.2f} charged in "
        f"{', '.join(months)} follows each section as written. Some or all of it would change if "
        "one divisor were meant for both."
    )
    yield RunWarning(text, amount_usd=amount_usd, start=months[0], end=months[-1])
