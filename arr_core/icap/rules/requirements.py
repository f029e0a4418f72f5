"""What the state, each Locality and each LSE must hold (5.10, 5.11)."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import pandas as pd

from arr_core.engine.arrays import name_a_few, records, sort_by_name, stack
from arr_core.engine.demand_curves import TINY_MW
from arr_core.engine.run_warnings import RunWarning, warning_table
from arr_core.icap.inputs.frames import by_month
from arr_core.icap.inputs.model import NO_LSE, Inputs
from arr_core.icap.rules.shifts import forecast_loads, shift_dates, shifted_loads
from arr_core.icap.tables import AREA_REQUIREMENTS, CERTIFICATIONS, LSE_REQUIREMENTS


@dataclass(frozen=True)
class Requirements:
    """The period's requirements, and the capacity that is certified before any auction."""

    area_requirements: pd.DataFrame
    lse_forecasts: pd.DataFrame
    lse_requirements: pd.DataFrame
    shift_dates: pd.DataFrame
    shifted_loads: pd.DataFrame
    certifications: pd.DataFrame
    warnings: pd.DataFrame


def set_requirements(inputs: Inputs) -> Requirements:
    """Set each area's requirement, and share it among the LSEs for each month (5.10, 5.11)."""
    areas = area_requirements(inputs)
    shifts = shift_dates(inputs)
    each_shift = records(shifts)
    forecasts = stack(forecast_loads(inputs, each_shift, month) for month in inputs.period.months)
    shares = allocate(inputs, areas, forecasts)
    certifications = certify(inputs)
    return Requirements(
        area_requirements=areas,
        lse_forecasts=forecasts,
        lse_requirements=shares,
        shift_dates=shifts,
        shifted_loads=shifted_loads(inputs, each_shift),
        certifications=certifications,
        warnings=warning_table(_warnings(shares, certifications)),
    )


def in_ucap(areas: pd.DataFrame) -> pd.DataFrame:
    """Return the areas with their requirements and Demand Curves in UCAP terms (5.10, 5.11.4).

    The requirement is peak × ratio × (1 − derating), and UDRs do not change it. A price in ICAP
    terms is divided by (1 − derating), unless the area has another derating for prices.
    """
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
    """Return the areas with their deficiency charges (5.14.1(b)).

    `icap_charge` is per kW of ICAP, and `deficiency_price` is per kW-month of UCAP.
    """
    settings = inputs.settings
    tariff_charge = dict.fromkeys(inputs.tree.parent, settings.other_deficiency_charge)
    for area in inputs.tree.inside(inputs.island):
        tariff_charge[area] = settings.island_deficiency_charge
    for area in inputs.in_city:
        tariff_charge[area] = settings.city_deficiency_charge
    icap_charge = areas["deficiency_charge"].fillna(areas["area"].map(tariff_charge))
    ucap_charge = icap_charge / (1 - areas["price_derating"])
    return areas.assign(
        icap_charge=icap_charge, deficiency_price=ucap_charge / settings.monthly_charge_divisor
    )


def area_requirements(inputs: Inputs) -> pd.DataFrame:
    """Return each area's requirement, Demand Curve and monthly charge (5.10, 5.14.1(b))."""
    areas = in_ucap(inputs.area_figures.reset_index())
    return AREA_REQUIREMENTS.from_frames(with_charges(inputs, areas))


def allocate(inputs: Inputs, areas: pd.DataFrame, forecasts: pd.DataFrame) -> pd.DataFrame:
    """Share each area's requirement among LSEs by their forecast load in it (5.11.1, 5.11.4)."""
    loads = inputs.in_every_area_around(forecasts)
    loads = loads.groupby(["month", "area", "lse"], as_index=False)["load_mw"].sum()
    loads["area_load_mw"] = loads.groupby(["month", "area"])["load_mw"].transform("sum")
    loads = sort_by_name(loads[loads["area_load_mw"] >= TINY_MW], "lse")

    shares = by_month(areas[["area", "requirement_mw"]], inputs.period.months)
    shares = shares.merge(loads, on=["month", "area"], how="left")
    # An area with no load keeps its whole requirement, under `NO_LSE`.
    shares["share"] = (shares["load_mw"] / shares["area_load_mw"]).fillna(1.0)
    shares["requirement_mw"] *= shares["share"]
    return LSE_REQUIREMENTS.from_frames(shares.fillna({"lse": NO_LSE, "load_mw": 0.0}))


def certify(inputs: Inputs) -> pd.DataFrame:
    """Return the bilaterals and self-supply by month. Each counts only if certified (5.11.2)."""
    if inputs.bilaterals.empty:
        return CERTIFICATIONS.empty()
    contracts = inputs.bilaterals.sort_values(["lse", "resource", "certified", "mw"])
    contracts = contracts.join(inputs.unit_table, "resource").rename(columns={"lse": "holder"})
    is_own = contracts["holder"] == contracts["supplier"]
    contracts["kind"] = is_own.map({True: "self_supply", False: "bilateral"})
    return CERTIFICATIONS.from_frames(by_month(contracts, inputs.period.months))


def _warnings(shares: pd.DataFrame, certifications: pd.DataFrame) -> Iterator[RunWarning]:
    yield from warn_by_area(
        f"No LSE has load in {{area}}. Its requirement is shown under {NO_LSE}.",
        shares[shares["lse"] == NO_LSE],
        size_mw=shares["requirement_mw"],
    )
    if certifications["certified"].all():
        return
    for resource, rows in certifications[~certifications["certified"]].groupby("resource"):
        monthly_mw = rows.groupby("month")["mw"].sum()
        months = list(monthly_mw.index)
        text = (
            f"A contract for {resource} was not certified for {name_a_few(months)}, so it meets no "
            "requirement and cannot be sold again (5.11.2)."
        )
        yield RunWarning(text, mw=monthly_mw.max(), start=months[0], end=months[-1])


def warn_by_area(
    template: str, rows: pd.DataFrame, size_mw: pd.Series | None = None
) -> Iterator[RunWarning]:
    """Give one warning for each area in `rows`, with its `{area}` and `{months}` filled in.

    Its size is the largest of `size_mw` in the area's rows.
    """
    if rows.empty:
        return
    for area, months in rows.groupby("area", sort=False)["month"]:
        text = template.format(area=area, months=name_a_few(months))
        mw = math.nan if size_mw is None else size_mw.loc[months.index].max()
        yield RunWarning(text, mw=mw, start=min(months), end=max(months))
