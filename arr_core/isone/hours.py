"""ISO-NE's on-peak and off-peak hours."""

from datetime import date, timedelta

import numpy as np
import pandas as pd

from arr_core.periods import Term, add_months, first_day


def hours_in(term: Term, hours: str) -> int:
    """On-peak is hours ending 8 to 23 on weekdays other than NERC holidays.

    Off-peak gains or loses the hour of a change of the clocks.
    """
    begin, end = first_day(term.start), first_day(add_months(term.end, 1))
    holidays = [day for year in range(begin.year, end.year + 1) for day in nerc_holidays(year)]
    on_peak = 16 * int(np.busday_count(begin, end, holidays=holidays))
    opens, closes = (pd.Timestamp(day, tz="America/New_York") for day in (begin, end))
    return on_peak if hours == "on_peak" else (closes - opens) // pd.Timedelta(hours=1) - on_peak


def nerc_holidays(year: int) -> list[date]:
    """A holiday on a Sunday moves to the Monday; one on a Saturday does not move."""

    def on_or_after(month: int, day: int, weekday: int) -> date:
        start = date(year, month, day)
        return start + timedelta((weekday - start.weekday()) % 7)

    fixed = [date(year, 1, 1), date(year, 7, 4), date(year, 12, 25)]
    memorial, labor, thanksgiving = (
        on_or_after(5, 25, 0),
        on_or_after(9, 1, 0),
        on_or_after(11, 22, 3),
    )
    return [day + timedelta(day.weekday() == 6) for day in fixed] + [memorial, labor, thanksgiving]
