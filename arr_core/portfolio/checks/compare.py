"""Compare a result table with the rows that it should have: none missing, extra or wrong."""

from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from arr_core.app.verify.check import Check, Finding, not_checked

# An amount that is rounded to the cent once is this close to the exact amount.
HALF_CENT = 0.00501

Key = tuple[str, ...]
K = TypeVar("K", bound=tuple[object, ...])


def verdict(finding: Finding, compared: object, absent: str) -> Check:
    """Return the finding's check.

    If nothing was `compared` and no fault was found, it is "not checked", and `absent` says why.
    """
    check = finding.check()
    if check.passed and not compared:
        return not_checked(check.name, check.section, absent)
    return check


def rows_of(table: pd.DataFrame, *columns: str) -> Iterator[Any]:
    """Return each row as a tuple of these columns' values."""
    if table.empty:
        return iter(())
    return zip(*(table[name].tolist() for name in columns), strict=True)


def sums_of(table: pd.DataFrame, keys: list[str], column: str) -> pd.DataFrame:
    """Return a row for each value of the keys, with the sum of the column."""
    return table.groupby(keys, as_index=False)[column].sum() if len(table) else table


def labels(keys: Iterable[Sequence[object]]) -> Iterator[str]:
    """Return each key as words, to name a row in a fault."""
    return (" ".join(map(str, key)) for key in keys)


def same_keys(finding: Finding, name: str, found: Iterable[K], expected: Iterable[K]) -> bool:
    """Require each expected key once and no other, and return whether that holds."""
    # Without `iter`, a Counter would take a dictionary's values for its counts.
    stored, wanted = Counter(iter(found)), Counter(iter(expected))
    if stored.items() == wanted.items():
        return True
    for keys, fault in ((wanted - stored, "lacks"), (stored - wanted, "should not have")):
        finding.require([False] * len(keys), labels(keys), f"{name} {fault}")
    return False


def same_rows(
    finding: Finding,
    name: str,
    table: pd.DataFrame,
    *,
    keys: Sequence[str],
    figures: Sequence[str],
    expected: Mapping[K, Sequence[float]],
    tolerance: float = HALF_CENT,
) -> None:
    """Require the table to have exactly the expected rows. A figure expected as NaN must be blank.

    `expected` gives the values of the columns `figures` for each value of the columns `keys`.
    """
    found: list[K] = list(rows_of(table, *keys))
    if not same_keys(finding, name, found, expected) or not found:
        return
    wanted = np.array([expected[key] for key in found], dtype=float)
    for column, values in zip(figures, wanted.T, strict=True):
        stored = table[column].to_numpy(float)
        agrees = np.isclose(stored, values, rtol=1e-12, atol=tolerance, equal_nan=True)
        finding.require(agrees, labels(found), f"{name} has another {column}")
