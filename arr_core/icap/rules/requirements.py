"""Sections 5.10 and 5.11: what the state, each Locality and each LSE must hold."""

from dataclasses import dataclass

import pandas as pd

from arr_core.engine.arrays import name_a_few, sort_by_name, stack
from arr_core.engine.demand_curves import TINY_MW
from arr_core.engine.run_warnings import warning_table
from arr_core.icap.inputs.study import NO_LSE, Inputs
from arr_core.icap.rules.shifts import forecast_loads, shift_dates, shifted_loads
from arr_core.icap.rules.tables import frame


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
    months, areas, shifts = inputs.period.months, area_requirements(inputs), shift_dates(inputs)
    forecasts = stack(forecast_loads(inputs, shifts, month) for month in months)
    shares, contracts = allocate(inputs, areas, forecasts), certify(inputs)
    warnings = [
        f"No LSE has load in {area}. Its requirement is shown under {NO_LSE}."
        for area in shares["area"][shares["lse"] == NO_LSE]
    ]
    warnings += [
        f"A contract for {resource} was not certified for {name_a_few(missed.unique())}, so it meets no "
        "requirement and cannot be sold again (5.11.2)."
        for resource, missed in contracts[~contracts["certified"]].groupby("resource")["month"]
    ]
    shifted = shifted_loads(inputs, shifts)
    return Requirements(
        areas, forecasts, shares, shifts, shifted, contracts, warning_table(warnings)
    )


def in_ucap(areas: pd.DataFrame) -> pd.DataFrame:
    """5.10, 5.11.4: UCAP requirement = peak × ratio × (1 − derating). UDRs do not change it.
    Prices in ICAP terms are divided by (1 − derating), unless they have a factor of their own."""
    icap_mw = areas["peak_mw"] * areas["requirement_ratio"]
    requirement_mw = icap_mw * (1 - areas["derating"])
    price_derating = areas["price_derating"].fillna(areas["derating"])
    return areas.assign(
        price_derating=price_derating,
        icap_mw=icap_mw,
        requirement_mw=requirement_mw,
        zero_mw=requirement_mw * areas["zero_crossing"],
        reference_price=areas["reference_price"] / (1 - price_derating),
        max_price=areas["max_price"] / (1 - price_derating),
    )


def with_charges(inputs: Inputs, areas: pd.DataFrame) -> pd.DataFrame:
    """5.14.1(b): each row's deficiency charge, per kW of ICAP and for a month of UCAP."""
    settings = inputs.settings
    charge = dict.fromkeys(inputs.tree.parent, settings.other_deficiency_charge)
    charge |= dict.fromkeys(inputs.tree.inside(inputs.island), settings.island_deficiency_charge)
    charge |= dict.fromkeys(inputs.in_city, settings.city_deficiency_charge)
    icap_charge = areas["deficiency_charge"].fillna(areas["area"].map(charge))
    ucap_charge = icap_charge / (1 - areas["price_derating"])
    monthly = ucap_charge / settings.monthly_charge_divisor
    return areas.assign(icap_charge=icap_charge, deficiency_price=monthly)


def area_requirements(inputs: Inputs) -> pd.DataFrame:
    """Each area's requirement and Demand Curve, and its monthly charge under 5.14.1(b)."""
    return frame(
        with_charges(inputs, in_ucap(inputs.area_figures.reset_index())),
        "area parent peak_mw:f requirement_ratio:f icap_mw:f derating:f requirement_mw:f zero_mw:f "
        "reference_price:f max_price:f icap_charge:f deficiency_price:f price_derating:f",
    )


def allocate(inputs: Inputs, areas: pd.DataFrame, forecasts: pd.DataFrame) -> pd.DataFrame:
    """5.11.1, 5.11.4: an LSE's requirement in an area is its share of the area's forecast load."""
    within = forecasts.assign(area=forecasts["area"].map(inputs.tree.around)).explode("area")
    loads = within.groupby(["month", "area", "lse"], as_index=False)["load_mw"].sum()
    loads["area_mw"] = loads.groupby(["month", "area"])["load_mw"].transform("sum")
    loads = sort_by_name(loads[loads["area_mw"] >= TINY_MW], "lse")

    table = pd.DataFrame({"month": inputs.period.months}).merge(
        areas[["area", "requirement_mw"]], how="cross"
    )
    table = table.merge(loads.astype({"area": object}), on=["month", "area"], how="left")
    table["share"] = (table["load_mw"] / table["area_mw"]).fillna(1.0)
    table["requirement_mw"] *= table["share"]
    table = table.fillna({"lse": NO_LSE, "load_mw": 0.0})
    return frame(table, "month lse area load_mw:f share:f requirement_mw:f")


def certify(inputs: Inputs) -> pd.DataFrame:
    """5.11.2: bilateral and self-supplied capacity counts only if it is certified."""
    contracts = inputs.bilaterals.sort_values(["lse", "resource", "certified", "mw"])
    contracts = contracts.join(inputs.unit_table, "resource").rename(columns={"lse": "holder"})
    own = contracts["holder"] == contracts["supplier"]
    contracts["kind"] = own.map({True: "self_supply", False: "bilateral"})
    table = pd.DataFrame({"month": inputs.period.months}).merge(contracts, how="cross")
    table = table[(table["start"] <= table["month"]) & (table["month"] <= table["end"])]
    return frame(table, "month holder resource area kind mw:f certified:b")
