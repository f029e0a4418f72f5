"""Capability Periods, classes of hours, and the stretches of time in which nothing changes."""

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
# The round loop asks these questions of its own kind of table too.
Rights: TypeAlias = pd.DataFrame | Rows


def capability_period(month: str) -> Term:
    """May to October, or November to April."""
    start = add_months(month, -((first_day(month).month - _MAY) % PERIOD_MONTHS))
    return Term(start, add_months(start, PERIOD_MONTHS - 1))


def season(month: str) -> str:
    return SEASONS[first_day(capability_period(month).start).month != _MAY]


def begins_period(month: str) -> bool:
    return capability_period(month).start == month


def ends_period(month: str) -> bool:
    return capability_period(month).end == month


def by_period(term: Term) -> list[Term]:
    """The term, cut where a Capability Period begins."""
    starts = [month for month in term.months if month == term.start or begins_period(month)]
    return [Term(start, min(capability_period(start).end, term.end)) for start in starts]


def stretches(term: Term, *dated: Rights) -> list[Term]:
    """The term, cut wherever a row of the tables starts or ends."""
    cuts = {term.start, add_months(term.end, 1)}
    for rows in dated:
        cuts |= {month for month in set(rows["start"].tolist()) if month in term}
        cuts |= {add_months(month, 1) for month in set(rows["end"].tolist()) if month in term}
    return [Term(start, add_months(after, -1)) for start, after in pairwise(sorted(cuts))]


def in_force(rows: Rights, month: str, hours: str) -> Bools:
    """Which rights are valid then. `all` asks about a time whose two classes are alike."""
    start, end, classes = (np.asarray(rows[c], dtype=object) for c in ("start", "end", "hours"))
    in_class = (classes == ALL) | (classes == (PEAK if hours == ALL else hours))
    return (start <= month) & (end >= month) & in_class


def class_suffix(hours: str) -> str:
    """For the end of a name."""
    return {ALL: "", PEAK: ", peak", OFF_PEAK: ", off-peak"}[hours]


def term_name(term: Term) -> str:
    """`Summer 2000`, `Winter 2000-01`, `July 2000`, or the first and last month."""
    if term.start == term.end:
        return month_name(term.start)
    if term != capability_period(term.start):
        return str(term)
    year = term.start[:4]
    return f"Summer {year}" if season(term.start) == "summer" else f"Winter {year}-{term.end[2:4]}"
