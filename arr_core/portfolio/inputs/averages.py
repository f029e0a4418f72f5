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
    """Return the table with each period written as a month, 2022-03, or a day, 2022-03-01."""
    if table.rows.empty:
        return table
    texts = [text for text in table.rows["period"].unique() if text]
    periods = _read_periods(reader, table, texts)
    ambiguous_date = cell_values.unsure_order(texts)
    if ambiguous_date:
        reader.warn(table.file, f"dates such as {ambiguous_date} are read month first.")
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


def _read_periods(reader: Reader, table: Table, texts: list[str]) -> dict[str, str]:
    """Return the period that each text means, and refuse the rows of any that means none."""
    # Among days, `Mar-22` could be the 22nd of March. Among months it can only be March 2022.
    only_months = not any(_is_day(text) for text in texts)
    periods = {}
    for text in texts:
        try:
            periods[text] = _period(text)
        except ValueError as error:
            has_text = table.rows["period"] == text
            month = cell_values.short_month(text) if only_months else None
            if month:
                periods[text] = month
                problem = Problem(table.file, str(error), has_text.idxmax(), "period")
                reader.short_months.append((problem, month))
            else:
                table.refuse(has_text, "period", str(error))
    return periods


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
    days_off = [
        day
        for day in sorted(set(on_peak["period"]))
        if not hours_by_day(day[:7], ON_PEAK, iso)[day]
    ]
    if days_off:
        names = name_a_few(days_off)
        reader.warn(file, f"on-peak averages are not used for days with no such hours: {names}.")
