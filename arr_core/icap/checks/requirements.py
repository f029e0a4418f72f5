"""Checks of the requirements, worked again from the inputs."""

import math
from collections import defaultdict

import numpy as np

from arr_core.app.run.results import Run
from arr_core.app.verify.check import Check
from arr_core.engine.arrays import name_order, records
from arr_core.engine.periods import days_in
from arr_core.icap.checks.audit import (
    TOLERANCE_MW,
    Audit,
    Record,
    Tally,
    column,
    has_rows,
    or_else,
    stored,
    tally,
)
from arr_core.icap.inputs.model import NO_LSE, Inputs
from arr_core.icap.tables import SHIFT_DATES


def _growth_factors(inputs: Inputs, served_mw: Tally) -> Tally:
    """Return, by district, its forecast ÷ the load that its LSEs serve."""
    forecast_mw = tally(records(inputs.lse_loads), "district", "peak_mw")
    for row in records(inputs.districts):
        forecast_mw[row.district] = row.peak_mw * row.growth_factor
    return {
        district: mw / served_mw[district] if served_mw[district] else 1.0
        for district, mw in forecast_mw.items()
    }


def _dated_shifts(inputs: Inputs) -> list[Record]:
    """Return each shift with its first month, by stepping through the days to a Monthly Auction."""
    auction_days = {day for _, day in inputs.monthly_days}
    first_days_traded = {f"{month}-01" for month, _ in inputs.monthly_days}

    def has_auction(day: np.datetime64) -> bool:
        # A month with no auction listed is taken to have one on the day before it.
        tomorrow = str(day + 1)
        is_assumed = tomorrow.endswith("-01") and tomorrow not in first_days_traded
        return is_assumed or str(day) in auction_days

    shifts = records(inputs.load_shifts)
    for shift in shifts:
        day = np.datetime64(shift.date)
        while shift.to_lse and not has_auction(day):
            day += 1
        shift.effective = str(day.astype("datetime64[M]") + 1)
    return shifts


def loads_in(inputs: Inputs, shifts: list[Record], month: str) -> tuple[Tally, Tally]:
    """Return a month's forecast load by LSE, area and district, and that of each waiting shift."""
    load_mw = tally(records(inputs.lse_loads), ["lse", "area", "district"], "peak_mw")

    def move(shift: Record, mw: float) -> None:
        load_mw[shift.from_lse, shift.area, shift.district] -= mw
        if shift.to_lse:
            load_mw[shift.to_lse, shift.area, shift.district] += mw

    waiting = []
    for shift in shifts:
        if shift.effective <= month:
            move(shift, shift.peak_mw)
        elif shift.to_lse:
            waiting.append(shift)
    waiting_mw: Tally = defaultdict(float)
    for shift in waiting:
        waiting_mw[shift.shift] += shift.peak_mw

    # A departure can leave an LSE with negative load. Its waiting shifts then move early, latest
    # first, and that can in turn leave the losing LSE negative.
    begun = [shift for shift in waiting if shift.date < month]
    begun.sort(key=lambda shift: (shift.date, name_order(shift.shift)), reverse=True)
    for _ in begun:
        for shift in begun:
            gainers_mw = load_mw[shift.to_lse, shift.area, shift.district]
            mw = min(max(-gainers_mw, 0), waiting_mw[shift.shift])
            waiting_mw[shift.shift] -= mw
            move(shift, mw)

    served_mw: Tally = defaultdict(float)
    for (_, _, district), mw in load_mw.items():
        served_mw[district] += mw
    growth = _growth_factors(inputs, served_mw)
    forecast_mw = {
        (lse, area, district): mw * growth[district]
        for (lse, area, district), mw in load_mw.items()
    }
    shifted_mw = {
        shift.shift: waiting_mw[shift.shift] * growth[shift.district] for shift in waiting
    }
    return forecast_mw, shifted_mw


def area_requirements(run: Run) -> Check:
    """Check each area's row of `area_requirements`."""
    claim = "each requirement, Demand Curve and deficiency charge follows from the inputs"
    audit = Audit("Area requirements", "5.10, 5.11.4", claim)
    given = records(run.inputs.areas)
    names = column(given, "area")
    # An area that is missing has every column blank.
    found = records(run.table("area_requirements").set_index("area").reindex(names))
    has_parent = [row.parent == area.parent for row, area in zip(found, given, strict=True)]
    audit.require(has_parent, names, "wrong parent")
    forecast_mw = _area_forecasts_mw(run.inputs)
    expected = [_area_figures(run.inputs, area, forecast_mw[area.area]) for area in given]
    for name in expected[0]:
        # A blank counts as −1, so that it matches only another blank.
        found_figures = [or_else(figure, -1) for figure in column(found, name)]
        expected_figures = [or_else(figures[name], -1) for figures in expected]
        audit.equal(found_figures, expected_figures, 1e-6, names, f"wrong {name}")
    return audit.check()


def _area_forecasts_mw(inputs: Inputs) -> Tally:
    """Return, by area, the forecasts of the LSEs in it."""
    loads = records(inputs.lse_loads)
    growth = _growth_factors(inputs, tally(loads, "district", "peak_mw"))
    forecast_mw: Tally = defaultdict(float)
    for load in loads:
        for area in inputs.tree.around[load.area]:
            forecast_mw[area] += load.peak_mw * growth[load.district]
    return forecast_mw


def icap_charge(inputs: Inputs, area: str, given_charge: float) -> float:
    """Return an area's deficiency charge per kW of ICAP: the one given, or else the tariff's."""
    around = inputs.tree.around[area]
    if not math.isnan(given_charge):
        return given_charge
    if inputs.city in around:
        return inputs.settings.city_deficiency_charge
    if inputs.island in around:
        return inputs.settings.island_deficiency_charge
    return inputs.settings.other_deficiency_charge


def _area_figures(inputs: Inputs, given: Record, forecast_mw: float) -> dict[str, float]:
    """Return the figures that follow from a row of the study's `areas`."""
    settings = inputs.settings
    peak_mw = or_else(given.peak_mw, forecast_mw)
    ratio = given.requirement_ratio
    if settings.installed_reserve_margin is not None and given.area == inputs.tree.state:
        ratio = 1 + settings.installed_reserve_margin
    requirement_mw = peak_mw * ratio * (1 - given.derating)
    charge = icap_charge(inputs, given.area, given.deficiency_charge)
    price_derating = or_else(given.price_derating, given.derating)
    return {
        "price_derating": price_derating,
        "peak_mw": peak_mw,
        "requirement_ratio": ratio,
        "derating": given.derating,
        "icap_charge": charge,
        "icap_mw": peak_mw * ratio,
        "requirement_mw": requirement_mw,
        "zero_mw": requirement_mw * given.zero_crossing,
        "reference_price": given.reference_price / (1 - price_derating),
        "max_price": given.max_price / (1 - price_derating),
        "deficiency_price": charge / settings.monthly_charge_divisor / (1 - price_derating),
    }


def lse_requirements(run: Run) -> Check:
    """Check each shift's dates, and each LSE's forecast and share in every month."""
    claim = "each LSE has its share after load shifts, and every district's total stays fixed"
    audit = Audit("LSE requirements", "5.11.1", claim)
    inputs: Inputs = run.inputs
    shifts = _dated_shifts(inputs)
    expected = [{name: getattr(shift, name) for name in SHIFT_DATES.columns} for shift in shifts]
    audit.same_rows(stored(run, "shift_dates"), expected, "wrong shift")

    forecast_mw: Tally = {}
    shifted_loads = []
    for month in inputs.period.months:
        carried_mw, waiting_mw = loads_in(inputs, shifts, month)
        for (lse, area, district), mw in carried_mw.items():
            forecast_mw[month, lse, area, district] = mw
        shifted_loads += _shifted_loads(shifts, waiting_mw, month)
    found_mw = tally(stored(run, "lse_forecasts"), ["month", "lse", "area", "district"], "load_mw")
    audit.agree(found_mw, forecast_mw, "wrong forecast")
    _check_shares(run, forecast_mw, audit)
    audit.same_rows(stored(run, "shifted_loads"), shifted_loads, "wrong shifted load")
    return audit.check_if(has_rows(run, "lse_forecasts"), "the study has no LSE")


def _shifted_loads(shifts: list[Record], waiting_mw: Tally, month: str) -> list[dict]:
    """Return a month's rows of `shifted_loads`, counting each shift's days one by one."""
    dates = [f"{month}-{day + 1:02d}" for day in range(days_in(month))]
    rows = []
    for shift in shifts:
        days = sum(date >= shift.date for date in dates)
        if days and shift.shift in waiting_mw:
            rows.append(
                {
                    "month": month,
                    "shift": shift.shift,
                    "date": shift.date,
                    "effective": shift.effective,
                    "area": shift.area,
                    "from_lse": shift.from_lse,
                    "to_lse": shift.to_lse,
                    "load_mw": waiting_mw[shift.shift],
                    "days": days,
                }
            )
    return rows


def _check_shares(run: Run, forecast_mw: Tally, audit: Audit) -> None:
    """Check each LSE's load, share and requirement in every area that holds some of its load."""
    lse_load_mw: Tally = defaultdict(float)
    area_load_mw: Tally = defaultdict(float)
    for (month, lse, innermost, _), mw in forecast_mw.items():
        for area in run.inputs.tree.around[innermost]:
            lse_load_mw[month, lse, area] += mw
            area_load_mw[month, area] += mw

    area_required_mw = tally(stored(run, "area_requirements"), "area", "requirement_mw")
    shares: Tally = {}
    for (month, lse, area), mw in lse_load_mw.items():
        if area_load_mw[month, area] > TOLERANCE_MW:
            shares[month, lse, area] = mw / area_load_mw[month, area]
    for month in run.inputs.period.months:
        for area in area_required_mw:
            if area_load_mw[month, area] <= TOLERANCE_MW:
                shares[month, NO_LSE, area] = 1.0
    required_mw = {
        (month, lse, area): share * area_required_mw[area]
        for (month, lse, area), share in shares.items()
    }

    found = stored(run, "lse_requirements")
    keys = ["month", "lse", "area"]
    audit.agree(tally(found, keys, "load_mw"), lse_load_mw, "wrong load")
    audit.agree(tally(found, keys, "share"), shares, "wrong share", 1e-7)
    audit.agree(tally(found, keys, "requirement_mw"), required_mw, "wrong requirement")
