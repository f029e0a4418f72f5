"""Sections 5.11.1 and 5.11.3: when a load shift takes effect, and who carries the load."""

from collections import defaultdict

import pandas as pd

from arr_core.engine.arrays import sort_by_name
from arr_core.engine.demand_curves import TINY_MW
from arr_core.engine.periods import add_months, days_in
from arr_core.icap.inputs.study import Inputs
from arr_core.icap.rules.tables import frame

# Load by LSE, innermost area and Transmission District.
Loads = dict[tuple[str, str, str], float]


def shift_dates(inputs: Inputs) -> pd.DataFrame:
    """5.11.3: the shifts by date, each with the month from which the requirements reflect it.

    That is the month after the next Monthly Auction is held. A departure waits for no auction.
    """
    shifts = sort_by_name(inputs.load_shifts, "shift").sort_values("date", kind="stable")
    days = [
        _next_monthly_auction(inputs, row.date) if row.to_lse else row.date
        for row in shifts.itertuples()
    ]
    effective = pd.Series([add_months(day[:7], 1) for day in days], shifts.index, dtype=object)
    return shifts.assign(effective=effective).reset_index(drop=True)


def _next_monthly_auction(inputs: Inputs, day: str) -> str:
    """A month with no auction in the study is taken to have one on the last day before it."""
    listed = inputs.monthly_days
    month = day[:7]
    while add_months(month, 1) in dict(listed):
        month = add_months(month, 1)
    return min([f"{month}-{days_in(month)}", *(held for _, held in listed if held >= day)])


def carried_loads(
    inputs: Inputs, shifts: pd.DataFrame, month: str
) -> tuple[Loads, dict[str, float]]:
    """5.11.1: the forecast load whose requirement each LSE carries in a month; and that of each
    shift which its gainer is still paying for by the day."""
    loads: Loads = defaultdict(float)
    for row in inputs.lse_loads.itertuples():
        loads[row.lse, row.area, row.district] = row.peak_mw
    for row in shifts[shifts["effective"] <= month].itertuples():
        loads[row.from_lse, row.area, row.district] -= row.peak_mw
        if row.to_lse:
            loads[row.to_lse, row.area, row.district] += row.peak_mw
    waiting = shifts[(shifts["effective"] > month) & (shifts["to_lse"] != "")]
    paid_for = dict(zip(waiting["shift"], waiting["peak_mw"], strict=True))
    # A customer may leave before its requirement has followed it. The LSE that still carries it
    # is relieved, and may in turn be waiting on a shift of the same day.
    begun = list(waiting[waiting["date"] < month].itertuples())[::-1]
    for row in begun * len(begun):
        gainer = (row.to_lse, row.area, row.district)
        if (gone_mw := min(-loads.get(gainer, 0.0), paid_for[row.shift])) > TINY_MW:
            paid_for[row.shift] -= gone_mw
            loads[gainer] += gone_mw
            loads[row.from_lse, row.area, row.district] -= gone_mw
    loads = {key: max(mw, 0.0) for key, mw in loads.items()}
    growth = growth_factors(inputs, loads)
    moving = {row.shift: paid_for[row.shift] * growth[row.district] for row in waiting.itertuples()}
    return {key: mw * growth[key[2]] for key, mw in loads.items()}, moving


def growth_factors(inputs: Inputs, loads: Loads) -> dict[str, float]:
    """5.10, 5.11.1: what each district's loads are multiplied by. It is growth, raised after a
    departure so that the district's forecast stays what it was."""
    factors = {}
    for district, forecast_mw in inputs.district_forecasts_mw.items():
        served_mw = sum(mw for key, mw in loads.items() if key[2] == district)
        factors[district] = forecast_mw / served_mw if served_mw else 1.0
    return factors


def forecast_loads(inputs: Inputs, shifts: pd.DataFrame, month: str) -> pd.DataFrame:
    """5.11.1: each LSE's forecast load in a month, given these shifts."""
    loads, _ = carried_loads(inputs, shifts, month)
    names = ("month", "lse", "area", "district", "load_mw")
    rows = (dict(zip(names, (month, *key, mw), strict=True)) for key, mw in loads.items())
    return frame(rows, "month lse area district load_mw:f")


def shifted_loads(inputs: Inputs, shifts: pd.DataFrame) -> pd.DataFrame:
    """5.11.3: the forecast load and the days that each gaining LSE pays for in each month."""
    rows = []
    for month in inputs.period.months if len(shifts) else ():
        _, paid_for = carried_loads(inputs, shifts, month)
        for row in shifts.itertuples():
            if row.shift in paid_for and row.date[:7] <= month:
                days = days_in(month) - (int(row.date[8:]) - 1 if row.date[:7] == month else 0)
                load_mw = paid_for[row.shift]
                rows.append(row._asdict() | {"month": month, "load_mw": load_mw, "days": days})
    return frame(rows, "month shift date effective area from_lse to_lse load_mw:f days:i")
