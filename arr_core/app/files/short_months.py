"""Whether a study's other dates show that a cell such as `Nov-20` is a month of 2020."""

import re
from collections.abc import Iterable, Iterator, Sequence

from arr_core.engine.errors import Problem

# A term of two years may end this long after anything else in the study.
_MOST_YEARS_APART = 2
_DATE_KEYS = ("month", "start", "end", "date")


def in_doubt(
    short_months: Sequence[tuple[Problem, str]], years: Iterable[int], keys: object
) -> list[Problem]:
    """The problems of the months that are far from every other date, and so may be days.

    `years` are those of the study's files, and `keys` are the study file's. A month that is borne
    out bears out the next, so a long history may be written this way.
    """
    if not short_months:
        return []
    known = {*years, *_years_in(keys)}
    doubtful = {int(month[:4]) for _, month in short_months}
    while near := {y for y in doubtful if any(abs(y - k) <= _MOST_YEARS_APART for k in known)}:
        known |= near
        doubtful -= near
    return [problem for problem, month in short_months if int(month[:4]) in doubtful]


def _years_in(keys: object) -> Iterator[int]:
    if isinstance(keys, list):
        for item in keys:
            yield from _years_in(item)
    elif isinstance(keys, dict):
        for key, value in keys.items():
            if isinstance(value, dict | list):
                yield from _years_in(value)
            elif key in _DATE_KEYS and (year := re.search(r"\b[0-9]{4}\b", str(value))):
                yield int(year[0])
