"""A result table against the rows that it should have: none missing, none extra, none wrong."""

from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from arr_core.app.verify.check import Check, Finding, not_checked

# An amount is rounded to the cent once.
HALF_CENT = 0.00501

Key = tuple[str, ...]
K = TypeVar("K", bound=tuple[object, ...])


def verdict(finding: Finding, compared: object, absent: str) -> Check:
    """With nothing `compared`, a finding that has no fault is not checked, for what is `absent`."""
    check = finding.check()
    if check.passed and not compared:
        return not_checked(check.name, check.section, absent)
    return check


def rows_of(table: pd.DataFrame, names: str) -> Iterator[Any]:
    return zip(*(table[name].tolist() for name in names.split()), strict=True)


def labels(keys: Iterable[Sequence[object]]) -> Iterator[str]:
    return (" ".join(map(str, key)) for key in keys)


def same_keys(finding: Finding, name: str, found: Iterable[K], expected: Iterable[K]) -> bool:
    stored, wanted = Counter(iter(found)), Counter(iter(expected))
    for keys, fault in ((wanted - stored, "lacks"), (stored - wanted, "should not have")):
        finding.require([False] * len(keys), labels(keys), f"{name} {fault}")
    return stored == wanted


def same_rows(
    finding: Finding,
    name: str,
    table: pd.DataFrame,
    keys: str,
    figures: str,
    expected: Mapping[K, Sequence[float]],
    tolerance: float = HALF_CENT,
) -> None:
    """A figure that is expected to be empty must be empty."""
    found: list[K] = list(rows_of(table, keys))
    if not same_keys(finding, name, found, expected) or not found:
        return
    wanted = np.array([expected[key] for key in found], dtype=float)
    for column, values in zip(figures.split(), wanted.T, strict=True):
        agree = np.isclose(table[column].to_numpy(float), values, 1e-12, tolerance, equal_nan=True)
        finding.require(agree, labels(found), f"{name} has another {column}")
