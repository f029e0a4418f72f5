"""The hours of a month on the Eastern clock, and the class of each."""

from functools import cache

import numpy as np
import pandas as pd

from arr_core.engine.arrays import Bools
from arr_core.engine.periods import add_months, first_day, nerc_holidays

CLOCK = "America/New_York"
ON_PEAK = "on_peak"
OFF_PEAK = "off_peak"
ALL = "all"
CLASSES = (ON_PEAK, OFF_PEAK, ALL)
# The classes as a sentence names them.
CLASS_NAMES = {ON_PEAK: "on-peak", OFF_PEAK: "off-peak", ALL: "all hours"}


@cache
def hours_of(month: str) -> pd.DatetimeIndex:
    """Return the start of each hour of a month. A change of the clocks adds or removes one."""
    begin, end = first_day(month), first_day(add_months(month, 1))
    return pd.date_range(begin, end, freq="h", tz=CLOCK, inclusive="left", unit="s")


@cache
def in_class(month: str, hours: str, iso: str) -> Bools:
    """Return whether each hour of the month is in the class (Congestion).

    On-peak is 07:00 to 23:00 on weekdays. Only ISO-NE leaves out the NERC holidays.
    """
    starts = hours_of(month)
    holidays = nerc_holidays(starts[0].year) if iso == "isone" else []
    working = (starts.day_of_week < 5) & ~np.isin(starts.date, np.array(holidays, dtype=object))
    on_peak = working & (starts.hour >= 7) & (starts.hour < 23)
    return {ON_PEAK: on_peak, OFF_PEAK: ~on_peak, ALL: np.full(len(starts), True)}[hours]


@cache
def hours_by_day(month: str, hours: str, iso: str) -> pd.Series:
    """Return how many hours of the class each day has, indexed by date."""
    chosen = pd.Series(in_class(month, hours, iso))
    return chosen.groupby(dates_of(month)).sum()


@cache
def dates_of(month: str) -> np.ndarray:
    """Return the date of each of the month's hours, such as "2024-03-01"."""
    return np.array([f"{month}-{day:02d}" for day in hours_of(month).day], dtype=object)


def hour_name(start: pd.Timestamp, iso: str) -> str:
    """Return an hour's name as the ISO's files number it."""
    is_repeated = start.hour == (start - pd.Timedelta(hours=1)).hour
    if iso == "isone":
        name = f"{start:%Y-%m-%d} hour ending {start.hour + 1:02d}"
        return f"{name}X" if is_repeated else name
    name = f"{start:%Y-%m-%d %H:%M}"
    return f"{name} (the second)" if is_repeated else name
