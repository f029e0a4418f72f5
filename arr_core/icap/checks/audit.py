"""What the checks are made of: tables as records, sums by key, and comparisons of those."""

from collections import defaultdict
from collections.abc import Iterable, Mapping
from types import SimpleNamespace as Record
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from arr_core.app.run.results import Run
from arr_core.app.verify.check import Check, Finding, not_checked
from arr_core.icap.inputs.settings import Auction

TOLERANCE_MW = 1e-4
# A price is rounded to the cent.
HALF_CENT = 0.005 + 1e-7

# Sums by key. The key is a value if it comes from one column, and a tuple if from several.
Tally = dict[Any, float]
_STORED: WeakKeyDictionary[Run, dict[str, list[Record]]] = WeakKeyDictionary()


def _row_keys(table: pd.DataFrame, by: str | list[str]) -> list[Any]:
    if isinstance(by, str):
        return list(table[by].tolist())
    return list(zip(*(table[column].tolist() for column in by), strict=True))


def tally(table: pd.DataFrame, by: str | list[str], values: str | ArrayLike) -> Tally:
    """Return `values`, or the column of that name, summed by key. An absent key gives 0."""
    amounts = table[values] if isinstance(values, str) else values
    sums: Tally = defaultdict(float)
    for key, amount in zip(_row_keys(table, by), np.asarray(amounts).tolist(), strict=True):
        sums[key] += amount
    return sums


def count_rows(table: pd.DataFrame, by: list[str]) -> Tally:
    """Return the number of rows that have each key."""
    return tally(table, by, np.ones(len(table)))


def records(table: pd.DataFrame) -> list[Record]:
    """Return the rows as `itertuples` would, but several times faster on a small table."""
    names = list(table)
    return [Record(**dict(zip(names, row, strict=True))) for row in table.to_numpy(object).tolist()]


def stored_records(run: Run, name: str) -> list[Record]:
    """Return a result table's `records`, kept for the checks that go through it many times."""
    tables = _STORED.setdefault(run, {})
    if name not in tables:
        tables[name] = records(run.table(name))
    return tables[name]


def grouped(table: pd.DataFrame, by: str | list[str]) -> dict[Any, list[Record]]:
    """Return the table's `records` by key. An absent key gives an empty list."""
    groups = defaultdict(list)
    for key, row in zip(_row_keys(table, by), records(table), strict=True):
        groups[key].append(row)
    return groups


def has_rows(run: Run, *names: str) -> bool:
    """Return whether any of these result tables has a row."""
    return any(len(run.table(name)) for name in names)


def day_held(auction: Auction) -> str:
    """Return an auction's day: the one given, or else the last before its month."""
    return str(auction.held or np.datetime64(auction.month, "D") - 1)


def label(*parts: object) -> str:
    """Return the parts, and those inside any tuple, as one name for a row at fault."""
    names: list[object] = []
    for part in parts:
        names += part if isinstance(part, tuple) else [part]
    return " / ".join(str(name) for name in names if name != "")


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
        found: pd.DataFrame,
        rows: pd.DataFrame | list[dict],
        fault: str,
        tolerance: float = TOLERANCE_MW,
    ) -> None:
        """Record the fault unless the table has these rows, in any order.

        Rows are matched by their text, and the figures of rows with the same text are added up.
        """
        expected = pd.DataFrame(rows)
        if expected.empty:
            self.require(found.empty, "every row", fault)
            return
        figures = [column for column in expected if found[column].dtype.kind in "fi"]
        keys = [column for column in expected if column not in figures]
        wrong_row = f"{fault}, a row is wrong or missing"
        self.agree(count_rows(found, keys), count_rows(expected, keys), wrong_row, 0)
        for column in figures:
            # A blank counts as −1, so that it differs from 0.
            found_sums = tally(found, keys, found[column].astype(float).fillna(-1))
            expected_sums = tally(expected, keys, expected[column].astype(float).fillna(-1))
            self.agree(found_sums, expected_sums, f"{fault}, {column}", tolerance)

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
