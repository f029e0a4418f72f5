"""Whether cells such as `Nov-20` are months, as judged by the study's other dates."""

import re
from collections.abc import Iterable, Iterator, Sequence

from arr_core.engine.errors import Problem

# A term of two years may end this long after anything else in the study.
_MOST_YEARS_APART = 2


def unconfirmed_short_months(
    short_months: Sequence[tuple[Problem, str]], years: Iterable[int], study_keys: object
) -> list[Problem]:
    """Return the problems of cells such as `Nov-20` that are far from every other date.

    Those may be days, not months. `years` are those of the dates in the study's tables. A month
    that is confirmed confirms the next, so a long history may be written this way.
    """
    if not short_months:
        return []
    known_years = {*years, *_years_in(study_keys)}
    unconfirmed = {int(month[:4]) for _, month in short_months}
    while True:
        confirmed = {
            year
            for year in unconfirmed
            if any(abs(year - known) <= _MOST_YEARS_APART for known in known_years)
        }
        if not confirmed:
            return [problem for problem, month in short_months if int(month[:4]) in unconfirmed]
        known_years |= confirmed
        unconfirmed -= confirmed


def _years_in(keys: object) -> Iterator[int]:
    """Yield the year of each date in a study file's keys."""
    if isinstance(keys, list):
        for item in keys:
            yield from _years_in(item)
    elif isinstance(keys, dict):
        for key, value in keys.items():
            if isinstance(value, dict | list):
                yield from _years_in(value)
            elif key in ("month", "start", "end", "date"):
                year = re.search(r"\b[0-9]{4}\b", str(value))
                if year:
                    yield int(year[0])
