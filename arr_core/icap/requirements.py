"""Sections 5.10 and 5.11: what the state, each Locality and each LSE must hold."""

import math
from collections import defaultdict
from dataclasses import dataclass

import pandas as pd

from arr_core.arrays import name_order, warning_table
from arr_core.icap.areas import Curve
from arr_core.icap.inputs import NO_LSE, TINY_MW, Inputs, Row, frame
from arr_core.periods import add_months, covering, days_in

# Load by LSE, innermost area and Transmission District.
Loads = dict[tuple[str, str, str], float]


@dataclass(frozen=True)
class Requirements:
    area_requirements: pd.DataFrame
    lse_forecasts: pd.DataFrame
    lse_requirements: pd.DataFrame
    shifted_loads: pd.DataFrame
    certifications: pd.DataFrame
    warnings: pd.DataFrame


def set_requirements(inputs: Inputs) -> Requirements:
    warnings: list[str] = []
    areas = area_requirements(inputs, warnings)
    shifts, forecasts, shares, shifted = ordered_shifts(inputs), [], [], []
    for month in inputs.period.months:
        loads, factors = forecast_loads(inputs, shifts[shifts["effective"] <= month])
        forecasts += [
            {"month": month, "lse": lse, "area": area, "district": district, "load_mw": load_mw}
            for (lse, area, district), load_mw in loads.items()
        ]
        shares += [{"month": month, **row} for row in allocate(inputs, areas, loads, warnings)]
        for row in shifts[shifts["to_lse"] != ""].itertuples():
            if row.date[:7] <= month < row.effective:
                before = int(row.date[8:]) - 1 if row.date[:7] == month else 0
                load_mw = row.peak_mw * factors[row.district]
                days = days_in(month) - before
                shifted.append(row._asdict() | {"month": month, "load_mw": load_mw, "days": days})
    return Requirements(
        areas,
        frame(forecasts, "month lse area district load_mw:f"),
        frame(shares, "month lse area load_mw:f share:f requirement_mw:f"),
        frame(shifted, "month shift date effective area from_lse to_lse load_mw:f days:i"),
        certify(inputs, warnings),
        warning_table(warnings),
    )


def ordered_shifts(inputs: Inputs) -> pd.DataFrame:
    """5.11.3: the shifts by date, each with the month from which the requirements reflect it.

    That is the month after the next Monthly Auction, when the daily payment ends. A departure
    waits for no auction, only for any shift that brought its LSE the load.
    """
    shifts = inputs.load_shifts.sort_values("date", kind="stable")
    held: dict[str, list[str]] = defaultdict(list)
    for auction in inputs.settings.auctions:
        if auction.type == "monthly" and auction.held:
            held[auction.month or inputs.month].append(auction.held.isoformat())
    months, gained = [], dict[tuple[str, str, str], str]()
    for row in shifts.itertuples():
        month = add_months(row.date[:7], 1)
        if row.to_lse and max(held[month], default=row.date) < row.date:
            month = add_months(month, 1)
        months.append(max(month, gained.get((row.from_lse, row.area, row.district), "")))
        gainer = (row.to_lse, row.area, row.district)
        gained[gainer] = max(months[-1], gained.get(gainer, ""))
    return shifts.assign(effective=pd.Series(months, shifts.index, dtype=object))


def forecast_loads(inputs: Inputs, shifts: pd.DataFrame) -> tuple[Loads, dict[str, float]]:
    """5.10, 5.11.1: each LSE's load after these shifts, and the factor that each district's loads
    were multiplied by. The factor is growth, raised after a departure so that the district's
    forecast stays what it was."""
    loads: Loads = {(r.lse, r.area, r.district): r.peak_mw for r in inputs.lse_loads.itertuples()}
    forecast = inputs.lse_loads.groupby("district")["peak_mw"].sum().to_dict()
    forecast |= {r.district: r.peak_mw * r.growth_factor for r in inputs.districts.itertuples()}
    for row in shifts.itertuples():
        loser, gainer = ((lse, row.area, row.district) for lse in (row.from_lse, row.to_lse))
        loads[loser] = max(loads[loser] - row.peak_mw, 0.0)
        if row.to_lse:
            loads[gainer] = loads.get(gainer, 0.0) + row.peak_mw
    factors = {}
    for district, forecast_mw in forecast.items():
        served_mw = sum(mw for key, mw in loads.items() if key[2] == district)
        factors[district] = forecast_mw / served_mw if served_mw else 1.0
    return {key: mw * factors[key[2]] for key, mw in loads.items()}, factors


def area_requirements(inputs: Inputs, warnings: list[str]) -> pd.DataFrame:
    """5.10, 5.11.4: UCAP requirement = peak × ratio × (1 − derating). UDRs do not change it.
    Prices in ICAP terms are divided by (1 − derating)."""
    settings, tree = inputs.settings, inputs.tree
    loads, given = forecast_loads(inputs, inputs.load_shifts[:0])[0], inputs.areas.set_index("area")
    rows = []
    for area in tree.outside_in:
        row = given.loc[area]
        load_mw = sum(mw for key, mw in loads.items() if area in tree.around[key[1]])
        peak_mw = load_mw if math.isnan(row.peak_mw) else row.peak_mw
        if load_mw and abs(peak_mw - load_mw) > 0.05:
            warnings.append(
                f"The peak of {area} is {peak_mw:,.1f} MW, but its LSEs' forecasts add up to "
                f"{load_mw:,.1f} MW. They share the whole requirement in proportion (5.11.1)."
            )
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
            if not row.certified:
                warnings.append(
                    f"A contract for {row.resource} was not certified, so it meets no "
                    "requirement and cannot be sold again (5.11.2)."
                )
    return frame(rows, "month holder resource area kind mw:f certified:b")
