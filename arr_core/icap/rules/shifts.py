"""When a load shift takes effect, and who carries the load until then (5.11.1, 5.11.3)."""

from collections import defaultdict
from types import SimpleNamespace as Record

import pandas as pd

from arr_core.engine.arrays import records, sort_by_name
from arr_core.engine.demand_curves import TINY_MW
from arr_core.engine.periods import add_months, days_in
from arr_core.icap.inputs.model import Inputs
from arr_core.icap.tables import LSE_FORECASTS, SHIFT_DATES, SHIFTED_LOADS

# MW by LSE, innermost area and Transmission District.
Loads = dict[tuple[str, str, str], float]


def shift_dates(inputs: Inputs) -> pd.DataFrame:
    """Return the shifts by date, each with the first month whose requirements reflect it (5.11.3).

    That is the month after the next Monthly Auction is held. A departure waits for no auction.
    """
    if inputs.load_shifts.empty:
        return SHIFT_DATES.empty()
    shifts = sort_by_name(inputs.load_shifts, "shift").sort_values("date", kind="stable")
    effective = []
    for shift in records(shifts):
        day = _next_monthly_auction(inputs, shift.date) if shift.to_lse else shift.date
        effective.append(add_months(day[:7], 1))
    return SHIFT_DATES.from_frames(shifts.assign(effective=effective))


def _next_monthly_auction(inputs: Inputs, day: str) -> str:
    """Return the day of the first Monthly Auction on or after this day.

    A month with no auction in the study is taken to have one on the last day before it.
    """
    listed_months = {month for month, _ in inputs.monthly_days}
    month = day[:7]
    while add_months(month, 1) in listed_months:
        month = add_months(month, 1)
    assumed_day = f"{month}-{days_in(month)}"
    listed_days = [held for _, held in inputs.monthly_days if held >= day]
    return min([assumed_day, *listed_days])


def carried_loads(
    inputs: Inputs, shifts: list[Record], month: str
) -> tuple[Loads, dict[str, float]]:
    """Return the forecast load whose requirement each LSE carries in a month (5.11.1).

    Also return the forecast load of each shift whose requirement has not yet moved.
    """
    loads: Loads = defaultdict(float, inputs.loads_mw)
    in_effect = [shift for shift in shifts if shift.effective <= month]
    for shift in in_effect:
        loads[shift.from_lse, shift.area, shift.district] -= shift.peak_mw
        if shift.to_lse:
            loads[shift.to_lse, shift.area, shift.district] += shift.peak_mw

    waiting = [shift for shift in shifts if shift.effective > month and shift.to_lse]
    waiting_mw = {shift.shift: shift.peak_mw for shift in waiting}
    _relieve_of_departures(loads, waiting_mw, [shift for shift in waiting if shift.date < month])

    loads = {key: max(mw, 0.0) for key, mw in loads.items()}
    growth = growth_factors(inputs, loads)
    forecasts = {
        (lse, area, district): mw * growth[district] for (lse, area, district), mw in loads.items()
    }
    for shift in waiting:
        waiting_mw[shift.shift] *= growth[shift.district]
    return forecasts, waiting_mw


def _relieve_of_departures(loads: Loads, waiting_mw: dict[str, float], begun: list[Record]) -> None:
    """Take a departure off the LSE that still carries the customer's requirement (5.11.1).

    A customer may leave before its requirement has followed it, which makes its new LSE's load
    negative. Those MW come off that LSE's waiting shifts, latest first, and so off the losing LSE.
    """
    latest_first = begun[::-1]
    # The losing LSE may in turn be waiting on a shift of the same day, so one pass is not enough.
    for _ in latest_first:
        for shift in latest_first:
            gainer = (shift.to_lse, shift.area, shift.district)
            departed_mw = min(-loads.get(gainer, 0.0), waiting_mw[shift.shift])
            if departed_mw > TINY_MW:
                waiting_mw[shift.shift] -= departed_mw
                loads[gainer] += departed_mw
                loads[shift.from_lse, shift.area, shift.district] -= departed_mw


def growth_factors(inputs: Inputs, loads: Loads) -> dict[str, float]:
    """Return the factor that turns each district's loads into forecasts (5.10, 5.11.1).

    It is the district's growth, raised after a departure so that its forecast stays what it was.
    """
    factors = {}
    for name, forecast_mw in inputs.district_forecasts_mw.items():
        served_mw = sum(mw for (_, _, district), mw in loads.items() if district == name)
        factors[name] = forecast_mw / served_mw if served_mw else 1.0
    return factors


def forecast_loads(inputs: Inputs, shifts: list[Record], month: str) -> pd.DataFrame:
    """Return each LSE's forecast load in a month, given these shifts (5.11.1)."""
    loads, _ = carried_loads(inputs, shifts, month)
    return LSE_FORECASTS.from_records(
        {"month": month, "lse": lse, "area": area, "district": district, "load_mw": mw}
        for (lse, area, district), mw in loads.items()
    )


def shifted_loads(inputs: Inputs, shifts: list[Record]) -> pd.DataFrame:
    """Return the load and the days that each Load-gaining LSE pays for, by month (5.11.3)."""
    if not shifts:
        return SHIFTED_LOADS.empty()
    rows = []
    for month in inputs.period.months:
        _, waiting_mw = carried_loads(inputs, shifts, month)
        for shift in shifts:
            if shift.shift not in waiting_mw or shift.date[:7] > month:
                continue
            days = days_in(month)
            if shift.date[:7] == month:
                days -= int(shift.date[8:]) - 1
            load_mw = waiting_mw[shift.shift]
            rows.append(vars(shift) | {"month": month, "load_mw": load_mw, "days": days})
    return SHIFTED_LOADS.from_records(rows)
