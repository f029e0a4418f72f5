"""ISO-NE's on-peak and off-peak hours."""

import numpy as np
import pandas as pd

from arr_core.engine.periods import Term, add_months, first_day, nerc_holidays


def hours_in(term: Term, hours: str) -> int:
    """On-peak is hours ending 8 to 23 on weekdays other than NERC holidays.

    Off-peak gains or loses the hour of a change of the clocks.
    """
    begin, end = first_day(term.start), first_day(add_months(term.end, 1))
    holidays = [day for year in range(begin.year, end.year + 1) for day in nerc_holidays(year)]
    on_peak = 16 * int(np.busday_count(begin, end, holidays=holidays))
    opens, closes = (pd.Timestamp(day, tz="America/New_York") for day in (begin, end))
    return on_peak if hours == "on_peak" else (closes - opens) // pd.Timedelta(hours=1) - on_peak
