"""Months and terms. A month is the text `YYYY-MM`, which sorts in time order."""

import calendar
from dataclasses import dataclass
from datetime import date, timedelta
from functools import lru_cache

import numpy as np
import pandas as pd

from arr_core.engine.rows import Tabular

# The ends of a term that a table leaves open.
EARLIEST = "0001-01"
LATEST = "9999-12"

MONTH_NAMES = (
    "January",
    "February",
    "March",
    "April",
    "May",
    "June",
    "July",
    "August",
    "September",
    "October",
    "November",
    "December",
)


def month_of(day: date) -> str:
    return f"{day.year:04d}-{day.month:02d}"


def first_day(month: str) -> date:
    return date(int(month[:4]), int(month[5:]), 1)


def days_in(month: str) -> int:
    day = first_day(month)
    return calendar.monthrange(day.year, day.month)[1]


@lru_cache(maxsize=4096)
def add_months(month: str, count: int) -> str:
    day = first_day(month)
    year, index = divmod(day.year * 12 + day.month - 1 + count, 12)
    return month_of(date(year, index + 1, 1))


def month_name(month: str) -> str:
    """Return a month as `July 2004`, whatever the locale."""
    day = first_day(month)
    return f"{MONTH_NAMES[day.month - 1]} {day.year}"


def nerc_holidays(year: int) -> list[date]:
    """Return a year's six NERC holidays.

    A holiday on a Sunday moves to the Monday. One on a Saturday does not move.
    """

    def on_or_after(month: int, day: int, weekday: int) -> date:
        start = date(year, month, day)
        return start + timedelta((weekday - start.weekday()) % 7)

    holidays = []
    for day in (date(year, 1, 1), date(year, 7, 4), date(year, 12, 25)):
        holidays.append(day + timedelta(days=1) if day.weekday() == calendar.SUNDAY else day)
    memorial_day = on_or_after(5, 25, calendar.MONDAY)
    labor_day = on_or_after(9, 1, calendar.MONDAY)
    thanksgiving = on_or_after(11, 22, calendar.THURSDAY)
    return [*holidays, memorial_day, labor_day, thanksgiving]


@dataclass(frozen=True, order=True)
class Term:
    """A span of whole months, from the first day of `start` to the last day of `end`."""

    start: str
    end: str

    @property
    def months(self) -> list[str]:
        first, last = first_day(self.start), first_day(self.end)
        count = (last.year - first.year) * 12 + last.month - first.month + 1
        return [add_months(self.start, step) for step in range(count)]

    def __contains__(self, month: str) -> bool:
        return self.start <= month <= self.end

    def overlaps(self, other: "Term") -> bool:
        return self.start <= other.end and other.start <= self.end

    def __str__(self) -> str:
        return self.start if self.start == self.end else f"{self.start} to {self.end}"


def covering(table: Tabular, term: Term | str) -> Tabular:
    """Return the rows whose `start` and `end` span the whole of a term or month."""
    start, end = (term, term) if isinstance(term, str) else (term.start, term.end)
    return _reaching(table, start, end)


def throughout(table: Tabular, term: Term | str, key: str) -> set[str]:
    """Return the values of `key` whose rows, taken together, cover every month of a term."""
    months = [term] if isinstance(term, str) else term.months
    return set.intersection(*(set(covering(table, month)[key]) for month in months))


def overlapping(table: Tabular, term: Term) -> Tabular:
    """Return the rows whose `start` and `end` share a month with the term."""
    return _reaching(table, term.end, term.start)


def _reaching(table: Tabular, latest_start: str, earliest_end: str) -> Tabular:
    start, end = (np.asarray(table[name], dtype=object) for name in ("start", "end"))
    return table[(start <= latest_start) & (end >= earliest_end)]


def for_month(table: pd.DataFrame, month: str, key: list[str]) -> pd.DataFrame:
    """Return each key's row for that `month`, or else its row with no month."""
    rows = pd.concat([table[table["month"] == month], table[table["month"] == ""]])
    return rows.drop_duplicates(key)
