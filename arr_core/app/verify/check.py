"""The outcome of one check."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from arr_core.app.report.exhibit import Exhibit
from arr_core.engine.arrays import name_a_few


@dataclass(frozen=True)
class Check:
    """One that is not `checked` compared nothing. It is no failure, and never shows as a pass."""

    name: str
    section: str
    passed: bool
    detail: str
    checked: bool = True

    @property
    def result(self) -> str:
        if not self.passed:
            return "FAIL"
        return "Pass" if self.checked else "Not checked"

    def __str__(self) -> str:
        return f"{self.result.upper()}  {self.name}: {self.detail}"


def not_checked(name: str, section: str, why: str) -> Check:
    """A check that had nothing to compare. `why` says what is absent."""
    return Check(name, section, True, why, checked=False)


class Finding:
    """Gathers comparisons into one check, which fails if any of them does."""

    def __init__(self, name: str, section: str, claim: str) -> None:
        self._name, self._section, self._claim = name, section, claim
        self._faults: list[str] = []

    def require(self, holds: ArrayLike, labels: Iterable[object] | str, fault: str) -> None:
        """`labels` names each comparison, or all of them at once."""
        failed = np.flatnonzero(~np.asarray(holds, dtype=bool))
        if len(failed):
            names = [labels] if isinstance(labels, str) else np.array(list(labels))[failed]
            self._faults.append(f"{fault}: {name_a_few(names, 3)}")

    def equal(
        self,
        found: ArrayLike,
        expected: ArrayLike,
        tolerance: ArrayLike,
        labels: Iterable[object] | str,
        fault: str,
    ) -> None:
        """A missing value never equals anything."""
        gap = np.abs(np.asarray(found, dtype=float) - np.asarray(expected, dtype=float))
        self.require(gap <= np.asarray(tolerance), labels, fault)

    def check(self) -> Check:
        detail = "; ".join(self._faults[:4]) or self._claim
        return Check(self._name, self._section, not self._faults, detail)


def checks_exhibit(checks: Sequence[Check], about: str = "") -> Exhibit:
    """`about` keeps the checks whose names contain it."""
    rows = [
        (c.name, c.section, c.passed, c.checked, c.result, c.detail)
        for c in checks
        if about.lower() in c.name.lower()
    ]
    names = ["check", "section", "passed", "checked", "result", "detail"]
    table = pd.DataFrame(rows, columns=names)
    note = "A check that is shown as not checked had nothing to compare. It has not passed."
    return Exhibit(
        title="Independent checks",
        section="as listed",
        units="",
        source="the inputs and all result tables",
        table=table,
        note="" if table["checked"].all() else note,
        columns={"check": "Check", "section": "Section", "result": "Result", "detail": "Finding"},
        top=None,
    )
