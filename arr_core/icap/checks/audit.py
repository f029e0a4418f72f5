"""What the checks are made of: tables as records, sums by key, and comparisons of those."""

import math
from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import wraps
from operator import attrgetter
from types import SimpleNamespace as Record
from typing import Any, TypeVar
from weakref import WeakKeyDictionary

import numpy as np

from arr_core.app.run.results import Run
from arr_core.app.verify.check import Check, Finding, not_checked
from arr_core.engine.arrays import records
from arr_core.icap.inputs.settings import Auction

TOLERANCE_MW = 1e-4
# A price is rounded to the cent.
HALF_CENT = 0.005 + 1e-7

# Sums by key. The key is a value if it comes from one column, and a tuple if from several.
Tally = dict[Any, float]
_Made = TypeVar("_Made")
# For each run that is being checked, what the `once_per_run` functions have given.
_KEPT: WeakKeyDictionary[Run, dict[object, Any]] = WeakKeyDictionary()


def once_per_run(make: Callable[..., _Made]) -> Callable[..., _Made]:
    """Have the checks of a run share a function's result, which none of them may then change."""

    @wraps(make)
    def kept(run: Run, *names: str) -> _Made:
        made = _KEPT.setdefault(run, {})
        if (make, names) not in made:
            made[make, names] = make(run, *names)
        return made[make, names]

    return kept


def run_each(checks: Iterable[Callable[[Run], Check]], run: Run) -> list[Check]:
    """Return each check's outcome, and free the memory of what the checks shared."""
    outcomes = [check(run) for check in checks]
    _KEPT.pop(run, None)
    return outcomes


@once_per_run
def stored(run: Run, name: str) -> list[Record]:
    """Return the rows of a result table."""
    return records(run.table(name))


def _getter(by: str | list[str]) -> Callable[[Any], Any]:
    return attrgetter(by) if isinstance(by, str) else attrgetter(*by)


def tally(rows: Iterable[Any], by: str | list[str], value: str | Callable[[Any], float]) -> Tally:
    """Return a column, or a function of each row, summed by key. An absent key gives 0."""
    key_of = _getter(by)
    value_of = attrgetter(value) if isinstance(value, str) else value
    sums: Tally = defaultdict(float)
    for row in rows:
        sums[key_of(row)] += value_of(row)
    return sums


def count_rows(rows: Iterable[Record], by: list[str]) -> Tally:
    """Return the number of rows that have each key."""
    return tally(rows, by, lambda _: 1)


def grouped(rows: Iterable[Record], by: str | list[str]) -> dict[Any, list[Record]]:
    """Return the rows by key. An absent key gives an empty list."""
    key_of = _getter(by)
    groups = defaultdict(list)
    for row in rows:
        groups[key_of(row)].append(row)
    return groups


def column(rows: Iterable[Record], name: str) -> list[Any]:
    """Return each row's value in one column."""
    return list(map(attrgetter(name), rows))


def or_else(figure: float, default: float) -> float:
    """Return a figure, or the default if it is blank."""
    return default if math.isnan(figure) else figure


def has_rows(run: Run, *names: str) -> bool:
    """Return whether any of these result tables has a row."""
    return any(stored(run, name) for name in names)


def day_held(auction: Auction) -> str:
    """Return an auction's day: the one given, or else the last before its month."""
    return str(auction.held or np.datetime64(auction.month, "D") - 1)


def label(*parts: object) -> str:
    """Return the parts, and those inside any tuple, as one name for a row at fault."""
    names: list[object] = []
    for part in parts:
        names += part if isinstance(part, tuple) else [part]
    return " / ".join(str(name) for name in names if name != "")


def _is_figure(value: object) -> bool:
    return not isinstance(value, str | bool | np.bool_)


def _sums(rows: Iterable[Record], keys: list[str], name: str) -> Tally:
    """Return a column summed by key. A blank counts as −1, so that it differs from 0."""
    return tally(rows, keys, lambda row: or_else(getattr(row, name), -1))


class Audit(Finding):
    """A finding that also compares tallies and tables."""

    def __init__(self, name: str, section: str, claim: str) -> None:
        super().__init__(name, section, claim)
        self.name = name
        self.section = section

    def agree(
        self, found: Mapping, expected: Mapping, fault: str, tolerance: float = TOLERANCE_MW
    ) -> None:
        """Record the fault unless two tallies agree. A key that one of them lacks counts as 0."""
        keys = list(dict.fromkeys([*expected, *found]))
        found_values = [found.get(key, 0.0) for key in keys]
        expected_values = [expected.get(key, 0.0) for key in keys]
        self.equal(found_values, expected_values, tolerance, map(label, keys), fault)

    def same_rows(
        self,
        found: Sequence[Record],
        rows: Sequence[dict],
        fault: str,
        tolerance: float = TOLERANCE_MW,
    ) -> None:
        """Record the fault unless the table has these rows, in any order.

        Rows are matched by their text, and the figures of rows with the same text are added up.
        """
        if not rows:
            self.require(not found, "every row", fault)
            return
        figures = [name for name, value in rows[0].items() if _is_figure(value)]
        keys = [name for name in rows[0] if name not in figures]
        expected = [Record(**row) for row in rows]
        wrong_row = f"{fault}, a row is wrong or missing"
        self.agree(count_rows(found, keys), count_rows(expected, keys), wrong_row, 0)
        for name in figures:
            found_sums, expected_sums = _sums(found, keys, name), _sums(expected, keys, name)
            self.agree(found_sums, expected_sums, f"{fault}, {name}", tolerance)

    def fail_each(self, wrong: Iterable[object], fault: str) -> None:
        """Record the fault for each of the things listed, if there are any."""
        names = [label(key) for key in wrong]
        self.require(np.zeros(len(names), bool), names, fault)

    def check_if(self, has_something: bool, why_not: str) -> Check:
        """Return the outcome, as not checked if it passed with nothing to compare.

        A check runs even then, since rows may be missing that should be there.
        """
        outcome = self.check()
        if outcome.passed and not has_something:
            return not_checked(self.name, self.section, why_not)
        return outcome
