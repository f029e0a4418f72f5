"""Capability Periods, classes of hours, and the stretches of time in which nothing changes."""

from functools import lru_cache
from itertools import pairwise
from typing import TypeAlias

import numpy as np
import pandas as pd

from arr_core.engine.arrays import Bools
from arr_core.engine.periods import Term, add_months, first_day, month_name
from arr_core.engine.rows import Rows

ALL, PEAK, OFF_PEAK = "all", "peak", "off_peak"
CLASSES = (PEAK, OFF_PEAK)
SEASONS = ("summer", "winter")
PERIOD_MONTHS = 6
_MAY = 5
# A table of rights is a DataFrame or, in the loop over rounds, `Rows`.
Rights: TypeAlias = pd.DataFrame | Rows


@lru_cache(maxsize=4096)
def capability_period(month: str) -> Term:
    """Return the Capability Period of a month: May to October, or November to April."""
    months_into_period = (first_day(month).month - _MAY) % PERIOD_MONTHS
    start = add_months(month, -months_into_period)
    return Term(start, add_months(start, PERIOD_MONTHS - 1))


def season(month: str) -> str:
    """Return `summer` or `winter`, by the month's Capability Period."""
    begins_in_may = first_day(capability_period(month).start).month == _MAY
    return "summer" if begins_in_may else "winter"


def begins_period(month: str) -> bool:
    return capability_period(month).start == month


def ends_period(month: str) -> bool:
    return capability_period(month).end == month


def by_period(term: Term) -> list[Term]:
    """Return the parts of a term, cut wherever a Capability Period begins."""
    parts, start = [], term.start
    while start <= term.end:
        period = capability_period(start)
        parts.append(Term(start, min(period.end, term.end)))
        start = add_months(period.end, 1)
    return parts


def stretches(term: Term, *dated: Rights) -> list[Term]:
    """Return the parts of a term, cut wherever a row of these tables starts or ends."""
    cuts = {term.start, add_months(term.end, 1)}
    for rows in dated:
        cuts |= {month for month in set(rows["start"].tolist()) if month in term}
        cuts |= {add_months(month, 1) for month in set(rows["end"].tolist()) if month in term}
    return [Term(start, add_months(after, -1)) for start, after in pairwise(sorted(cuts))]


def in_force(rows: Rights, month: str, hours: str) -> Bools:
    """Return which rights are valid in a month and class of hours.

    Ask for `all` hours only where peak and off-peak are alike. It gives the answer for peak.
    """
    start = np.asarray(rows["start"], dtype=object)
    end = np.asarray(rows["end"], dtype=object)
    own_hours = np.asarray(rows["hours"], dtype=object)
    wanted_hours = PEAK if hours == ALL else hours
    in_class = (own_hours == ALL) | (own_hours == wanted_hours)
    return (start <= month) & (end >= month) & in_class


def distinct_classes(*tables: Rights) -> tuple[str, ...]:
    """Return peak and off-peak, or just `all` if no row of these tables tells them apart."""
    return CLASSES if any((rows["hours"] != ALL).any() for rows in tables) else (ALL,)


def most_at_one_time_mw(rows: pd.DataFrame, mw: pd.Series) -> float:
    """Return the largest total of `mw` over the rows that are valid at any one time."""
    return max(
        mw[in_force(rows, month, hours)].sum() for month in set(rows["start"]) for hours in CLASSES
    )


def class_suffix(hours: str) -> str:
    """Return the words that end a name for one class of hours, such as ", peak"."""
    return {ALL: "", PEAK: ", peak", OFF_PEAK: ", off-peak"}[hours]


def term_name(term: Term) -> str:
    """Return a name such as `Summer 2000`, `July 2000` or `2000-05 to 2002-04`."""
    if term.start == term.end:
        return month_name(term.start)
    if term != capability_period(term.start):
        return str(term)
    year = term.start[:4]
    if season(term.start) == "summer":
        return f"Summer {year}"
    return f"Winter {year}-{term.end[2:4]}"
