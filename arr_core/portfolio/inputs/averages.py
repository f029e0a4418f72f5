"""The `congestion` table: daily or monthly averages that stand in for hourly prices."""

from dataclasses import replace

import pandas as pd

from arr_core.app.files import cell_values
from arr_core.app.files.tables import Reader, Table
from arr_core.engine.arrays import name_a_few
from arr_core.engine.errors import Problem
from arr_core.engine.periods import month_of
from arr_core.portfolio.rules.hours import ON_PEAK, hours_by_day


def with_periods(reader: Reader, table: Table, iso: str) -> Table:
    """Each period as 2022-03 or 2022-03-01."""
    texts = [text for text in table.rows["period"].unique() if text]
    periods = {}
    # Among days, `Mar-22` could be the 22nd of March.
    only_months = not any(map(_is_day, texts))
    for text in texts:
        try:
            periods[text] = _period(text)
        except ValueError as error:
            rows = table.rows["period"] == text
            if only_months and (month := cell_values.short_month(text)):
                periods[text] = month
                problem = Problem(table.file, str(error), rows.idxmax(), "period")
                reader.short_months.append((problem, month))
            else:
                table.refuse(rows, "period", str(error))
    if unsure := cell_values.unsure_order(texts):
        reader.warn(table.file, f"dates such as {unsure} are read month first.")
    days = sorted(period for period in periods.values() if len(period) > len("2022-03"))
    if days and all(day.endswith("-01") for day in days):
        reader.warn(
            table.file,
            f"{days[0]} is read as one day. For the month, write the text {days[0][:7]}.",
        )
    rows = table.rows[table.rows["period"].isin(list(periods))]
    rows = rows.assign(period=rows["period"].map(periods).astype(object))
    _warn_of_days_off(reader, table.file, rows[rows["period"].isin(days)], iso)
    return replace(table, rows=rows)


def _period(text: str) -> str:
    found = cell_values.day(text, whole_month=True)
    if not 1990 <= found.year < 2200:
        raise ValueError(f"'{text}' is not in the years 1990 to 2199")
    return found.isoformat() if _is_day(text) else month_of(found)


def _is_day(text: str) -> bool:
    try:
        cell_values.day(text)
    except ValueError:
        return False
    return True


def _warn_of_days_off(reader: Reader, file: str, days: pd.DataFrame, iso: str) -> None:
    on_peak = days[(days["hours"] == ON_PEAK) & (days["average_usd_per_mwh"] != 0)]
    off = [d for d in sorted(set(on_peak["period"])) if not hours_by_day(d[:7], ON_PEAK, iso)[d]]
    if off:
        reader.warn(
            file, f"on-peak averages are not used for days with no such hours: {name_a_few(off)}."
        )
