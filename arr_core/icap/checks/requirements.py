"""Checks of the requirements, worked again from the inputs."""

from collections import defaultdict

from arr_core.icap.checks.tally import MW, Tally, agree, tally
from arr_core.icap.inputs import NO_LSE, Inputs
from arr_core.icap.requirements import ordered_shifts
from arr_core.periods import days_in, first_day
from arr_core.run.results import Run
from arr_core.verify.check import Check, Finding


def requirement_checks(run: Run) -> list[Check]:
    inputs: Inputs = run.inputs
    areas = Finding(
        "Area requirements",
        "5.10, 5.11.4",
        "each requirement, Demand Curve and deficiency charge follows from the inputs",
    )
    shares = Finding(
        "LSE requirements",
        "5.11.1",
        "each LSE has its share after load shifts, and every district's total stays fixed",
    )
    loads, given = inputs.lse_loads, inputs.districts
    served = tally(loads, "district", "peak_mw")
    forecast = served | tally(given, "district", given["peak_mw"] * given["growth_factor"])
    growth = loads["district"].map(lambda d: forecast[d] / served[d] if served[d] else 1.0)
    _check_areas(run, tally(loads, "area", loads["peak_mw"] * growth), areas)
    _check_shares(run, forecast, shares)
    return [areas.check(), shares.check()]


def _check_areas(run: Run, load_mw: Tally, finding: Finding) -> None:
    inputs: Inputs = run.inputs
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
    expected = {
        "peak_mw": peak,
        "icap_mw": peak * ratio,
        "requirement_mw": peak * ratio * unforced,
        "zero_mw": peak * ratio * unforced * given["zero_crossing"],
        "reference_price": given["reference_price"] / unforced,
        "max_price": given["max_price"] / unforced,
        "deficiency_price": charge / settings.monthly_charge_divisor / unforced,
    }
    for name, values in expected.items():
        finding.equal(found[name].fillna(-1), values.fillna(-1), 1e-6, given.index, f"wrong {name}")


def _check_shares(run: Run, forecast: Tally, finding: Finding) -> None:
    inputs: Inputs = run.inputs
    shifts, keys = ordered_shifts(inputs), "lse area district"
    required = tally(run.table("area_requirements"), "area", "requirement_mw")
    loads: Tally = {}
    within: Tally = defaultdict(float)
    moving: Tally = {}
    days: Tally = {}
    for month in inputs.period.months:
        raw = tally(inputs.lse_loads, keys, "peak_mw")
        for shift in shifts[shifts["effective"] <= month].itertuples():
            raw[shift.from_lse, shift.area, shift.district] -= shift.peak_mw
            raw[shift.to_lse, shift.area, shift.district] += shift.peak_mw * bool(shift.to_lse)
        served = {d: sum(mw for key, mw in raw.items() if key[2] == d) for d in forecast}
        factor = {d: forecast[d] / served[d] if served[d] else 1.0 for d in forecast}
        for (lse, area, district), mw in raw.items():
            loads[month, lse, area, district] = mw * factor[district]
            for outer in inputs.tree.around[area]:
                within[month, lse, outer] += mw * factor[district]
        dates = [str(first_day(month).replace(day=d + 1)) for d in range(days_in(month))]
        for shift in shifts[(shifts["to_lse"] != "") & (shifts["effective"] > month)].itertuples():
            days[month, shift.shift] = sum(day >= shift.date for day in dates)
            if days[month, shift.shift]:
                moving[month, shift.shift] = shift.peak_mw * factor[shift.district]
    totals: Tally = defaultdict(float)
    for (month, _, area), mw in within.items():
        totals[month, area] += mw
    shares = {k: mw / totals[k[0], k[2]] for k, mw in within.items() if totals[k[0], k[2]] > MW}
    for month in inputs.period.months:
        shares |= {(month, NO_LSE, area): 1.0 for area in required if totals[month, area] <= MW}
    found, shifted = run.table("lse_requirements"), run.table("shifted_loads")
    needs = {key: share * required[key[2]] for key, share in shares.items()}
    forecasts = tally(run.table("lse_forecasts"), f"month {keys}", "load_mw")
    agree(finding, forecasts, loads, "wrong forecast")
    agree(finding, tally(found, "month lse area", "load_mw"), within, "wrong load")
    agree(finding, tally(found, "month lse area", "share"), shares, "wrong share", 1e-7)
    agree(finding, tally(found, "month lse area", "requirement_mw"), needs, "wrong requirement")
    agree(finding, tally(shifted, "month shift", "load_mw"), moving, "wrong shifted load")
    agree(finding, tally(shifted, "month shift", "days"), days, "wrong days")
