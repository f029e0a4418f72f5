"""Checks of the requirements, worked again from the inputs."""

from collections import defaultdict

import numpy as np
import pandas as pd

from arr_core.app.run.results import Run
from arr_core.engine.arrays import name_order
from arr_core.engine.periods import days_in, first_day
from arr_core.icap.checks.audit import MW, Audit, check, without
from arr_core.icap.checks.tally import Record, Tally, records, tally
from arr_core.icap.inputs.model import NO_LSE, Inputs

_SHIFT = "shift date effective area from_lse to_lse"


def _forecasts(inputs: Inputs) -> Tally:
    given = inputs.districts
    grown = tally(given, "district", given["peak_mw"] * given["growth_factor"])
    return tally(inputs.lse_loads, "district", "peak_mw") | grown


def _effective(inputs: Inputs) -> pd.Series:
    """Steps through the days from each shift to a Monthly Auction."""
    held = {day for _, day in inputs.monthly_days}
    listed = {f"{month}-01" for month, _ in inputs.monthly_days}
    months = []
    for shift in records(inputs.load_shifts):
        day = np.datetime64(shift.date)
        while shift.to_lse and str(day) not in held:
            if str(day + 1).endswith("-01") and str(day + 1) not in listed:
                break
            day += 1
        months.append(str(day.astype("datetime64[M]") + 1))
    return pd.Series(months, inputs.load_shifts.index, dtype=object)


def loads_in(inputs: Inputs, shifts: pd.DataFrame, month: str) -> tuple[Tally, Tally]:
    """Forecast load by LSE, area and district, and by shift that is still paid for by the day."""
    raw, forecast = tally(inputs.lse_loads, "lse area district", "peak_mw"), _forecasts(inputs)

    def move(shift: Record, mw: float) -> None:
        raw[shift.from_lse, shift.area, shift.district] -= mw
        raw[shift.to_lse, shift.area, shift.district] += mw * bool(shift.to_lse)

    for shift in records(shifts[shifts["effective"] <= month]):
        move(shift, shift.peak_mw)
    waiting = shifts[(shifts["effective"] > month) & (shifts["to_lse"] != "")]
    moving = tally(waiting, "shift", "peak_mw")
    begun = waiting[waiting["date"] < month].itertuples()
    latest = sorted(begun, key=lambda s: (s.date, name_order(s.shift)), reverse=True)
    for shift in latest * len(latest):
        mw = np.clip(-raw[shift.to_lse, shift.area, shift.district], 0, moving[shift.shift])
        moving[shift.shift] -= mw
        move(shift, mw)
    served = {d: sum(mw for key, mw in raw.items() if key[2] == d) for d in forecast}
    factor = {d: forecast[d] / served[d] if served[d] else 1.0 for d in forecast}
    return (
        {key: mw * factor[key[2]] for key, mw in raw.items()},
        {s.shift: moving[s.shift] * factor[s.district] for s in records(waiting)},
    )


@check("Area requirements", "5.10, 5.11.4")
def area_requirements(run: Run, inputs: Inputs, finding: Audit) -> None:
    """That each requirement, Demand Curve and deficiency charge follows from the inputs."""
    loads, forecast = inputs.lse_loads, _forecasts(inputs)
    served = tally(loads, "district", "peak_mw")
    growth = loads["district"].map(lambda d: forecast[d] / served[d] if served[d] else 1.0)
    load_mw = tally(loads, "area", loads["peak_mw"] * growth)
    settings, tree, given = inputs.settings, inputs.tree, inputs.areas.set_index("area")
    found = run.table("area_requirements").set_index("area").reindex(given.index)
    peak = given["peak_mw"].fillna(
        {a: sum(load_mw[i] for i in tree.inside(a)) for a in tree.parent}
    )
    ratio, unforced = given["requirement_ratio"].copy(), 1 - given["derating"]
    if settings.installed_reserve_margin is not None:
        ratio[tree.state] = 1 + settings.installed_reserve_margin
    charge = given["deficiency_charge"].fillna(
        dict.fromkeys(tree.parent, settings.other_deficiency_charge)
        | dict.fromkeys(tree.inside(inputs.island), settings.island_deficiency_charge)
        | dict.fromkeys(inputs.in_city, settings.city_deficiency_charge)
    )
    for_prices = 1 - given["price_derating"].fillna(given["derating"])
    expected = {
        "price_derating": 1 - for_prices,
        "peak_mw": peak,
        "requirement_ratio": ratio,
        "derating": given["derating"],
        "icap_charge": charge,
        "icap_mw": peak * ratio,
        "requirement_mw": peak * ratio * unforced,
        "zero_mw": peak * ratio * unforced * given["zero_crossing"],
        "reference_price": given["reference_price"] / for_prices,
        "max_price": given["max_price"] / for_prices,
        "deficiency_price": charge / settings.monthly_charge_divisor / for_prices,
    }
    finding.require(found["parent"] == given["parent"], given.index, "wrong parent")
    for name, values in expected.items():
        finding.equal(found[name].fillna(-1), values.fillna(-1), 1e-6, given.index, f"wrong {name}")


@check("LSE requirements", "5.11.1", without("the study has no LSE", "lse_forecasts"))
def lse_requirements(run: Run, inputs: Inputs, finding: Audit) -> None:
    """That each LSE has its share after load shifts, and every district's total stays fixed."""
    shifts = inputs.load_shifts.assign(effective=_effective(inputs))
    finding.same(run.table("shift_dates"), shifts[list(run.table("shift_dates"))], "wrong shift")
    required = tally(run.table("area_requirements"), "area", "requirement_mw")
    loads: Tally = {}
    within: Tally = defaultdict(float)
    totals: Tally = defaultdict(float)
    paid = []
    for month in inputs.period.months:
        carried, moving = loads_in(inputs, shifts, month)
        for (lse, area, district), mw in carried.items():
            loads[month, lse, area, district] = mw
            for outer in inputs.tree.around[area]:
                within[month, lse, outer] += mw
                totals[month, outer] += mw
        dates = [str(first_day(month).replace(day=d + 1)) for d in range(days_in(month))]
        for shift in shifts[shifts["shift"].isin(moving)].to_dict("records"):
            if days := sum(day >= shift["date"] for day in dates):
                row = {name: shift[name] for name in _SHIFT.split()} | {"month": month}
                paid.append(row | {"days": days, "load_mw": moving[shift["shift"]]})
    shares = {k: mw / totals[k[0], k[2]] for k, mw in within.items() if totals[k[0], k[2]] > MW}
    for month in inputs.period.months:
        shares |= {(month, NO_LSE, area): 1.0 for area in required if totals[month, area] <= MW}
    found, shifted = run.table("lse_requirements"), run.table("shifted_loads")
    needs = {key: share * required[key[2]] for key, share in shares.items()}
    forecasts = tally(run.table("lse_forecasts"), "month lse area district", "load_mw")
    finding.agree(forecasts, loads, "wrong forecast")
    finding.agree(tally(found, "month lse area", "load_mw"), within, "wrong load")
    finding.agree(tally(found, "month lse area", "share"), shares, "wrong share", 1e-7)
    finding.agree(tally(found, "month lse area", "requirement_mw"), needs, "wrong requirement")
    finding.same(shifted, paid, "wrong shifted load")
