"""Sections 5.10 and 5.11: what the state, each Locality and each LSE must hold."""

import math
from collections import defaultdict
from dataclasses import dataclass

import pandas as pd

from arr_core.arrays import name_order, some, warning_table
from arr_core.icap.inputs.areas import Curve
from arr_core.icap.inputs.study import NO_LSE, TINY_MW, Inputs, Row, frame
from arr_core.icap.rules.shifts import Loads, forecast_loads, shift_dates, shifted_loads
from arr_core.periods import covering


@dataclass(frozen=True)
class Requirements:
    area_requirements: pd.DataFrame
    lse_forecasts: pd.DataFrame
    lse_requirements: pd.DataFrame
    shift_dates: pd.DataFrame
    shifted_loads: pd.DataFrame
    certifications: pd.DataFrame
    warnings: pd.DataFrame


def set_requirements(inputs: Inputs) -> Requirements:
    warnings: list[str] = []
    shifts, forecasts, shares, shifted = shift_dates(inputs), [], [], []
    areas = area_requirements(inputs, forecast_loads(inputs, shifts[:0], inputs.month), warnings)
    for month in inputs.period.months:
        loads = forecast_loads(inputs, shifts, month)
        forecasts += [
            {"month": month, "lse": lse, "area": area, "district": district, "load_mw": load_mw}
            for (lse, area, district), load_mw in loads.items()
        ]
        shares += [{"month": month, **row} for row in allocate(inputs, areas, loads, warnings)]
        shifted += shifted_loads(inputs, shifts, month)
    return Requirements(
        areas,
        frame(forecasts, "month lse area district load_mw:f"),
        frame(shares, "month lse area load_mw:f share:f requirement_mw:f"),
        shifts,
        frame(shifted, "month shift date effective area from_lse to_lse load_mw:f days:i"),
        certify(inputs, warnings),
        warning_table(warnings),
    )


def area_requirements(inputs: Inputs, loads: Loads, warnings: list[str]) -> pd.DataFrame:
    """5.10, 5.11.4: UCAP requirement = peak × ratio × (1 − derating). UDRs do not change it.
    Prices in ICAP terms are divided by (1 − derating)."""
    settings, tree = inputs.settings, inputs.tree
    given = inputs.areas.set_index("area")
    rows = []
    for area in tree.outside_in:
        row = given.loc[area]
        load_mw = sum(mw for key, mw in loads.items() if area in tree.around[key[1]])
        peak_mw = load_mw if math.isnan(row.peak_mw) else row.peak_mw
        ratio, unforced = row.requirement_ratio, 1 - row.derating
        if area == tree.state and settings.installed_reserve_margin is not None:
            ratio = 1 + settings.installed_reserve_margin
        charge = row.deficiency_charge
        if math.isnan(charge):
            charge = settings.other_deficiency_charge
            if inputs.city in tree.around[area]:
                charge = settings.city_deficiency_charge
            elif inputs.island in tree.around[area]:
                charge = settings.island_deficiency_charge
        rows.append(
            {
                "area": area,
                "parent": row.parent,
                "peak_mw": peak_mw,
                "requirement_ratio": ratio,
                "icap_mw": peak_mw * ratio,
                "derating": row.derating,
                "requirement_mw": peak_mw * ratio * unforced,
                "zero_mw": peak_mw * ratio * unforced * row.zero_crossing,
                "reference_price": row.reference_price / unforced,
                "max_price": row.max_price / unforced,
                "icap_charge": charge,
                "deficiency_price": charge / unforced / settings.monthly_charge_divisor,
            }
        )
    return pd.DataFrame(rows)


def demand_curves(areas: pd.DataFrame) -> dict[str, Curve]:
    """2.38a1: each area's curve, from the `area_requirements` table."""
    return {
        row.area: Curve(row.requirement_mw, row.zero_mw, row.reference_price, row.max_price)
        for row in areas.fillna({"max_price": math.inf}).itertuples()
    }


def allocate(inputs: Inputs, areas: pd.DataFrame, loads: Loads, warnings: list[str]) -> list[Row]:
    """5.11.1, 5.11.4: an LSE's requirement in an area is its share of the area's forecast load."""
    rows = []
    for area, requirement_mw in zip(areas["area"], areas["requirement_mw"], strict=True):
        within: dict[str, float] = defaultdict(float)
        for (lse, place, _), load_mw in loads.items():
            if area in inputs.tree.around[place]:
                within[lse] += load_mw
        total_mw = sum(within.values())
        if total_mw < TINY_MW:
            warnings.append(f"No LSE has load in {area}. Its requirement is shown under {NO_LSE}.")
            within = {NO_LSE: 0.0}
        for lse in sorted(within, key=name_order):
            share = 1.0 if total_mw < TINY_MW else within[lse] / total_mw
            row = {"lse": lse, "area": area, "load_mw": within[lse], "share": share}
            rows.append(row | {"requirement_mw": share * requirement_mw})
    return rows


def certify(inputs: Inputs, warnings: list[str]) -> pd.DataFrame:
    """5.11.2: bilateral and self-supplied capacity counts only if it is certified."""
    rows = []
    contracts = inputs.bilaterals.sort_values(["lse", "resource", "certified", "mw"])
    for month in inputs.period.months:
        for row in covering(contracts, month).itertuples():
            unit = inputs.units[row.resource]
            kind = "self_supply" if unit.supplier == row.lse else "bilateral"
            rows.append(
                row._asdict() | {"month": month, "holder": row.lse, "area": unit.area, "kind": kind}
            )
    table = frame(rows, "month holder resource area kind mw:f certified:b")
    warnings += [
        f"A contract for {resource} was not certified for {some(months.unique())}, so it meets no "
        "requirement and cannot be sold again (5.11.2)."
        for resource, months in table[~table["certified"]].groupby("resource")["month"]
    ]
    return table
