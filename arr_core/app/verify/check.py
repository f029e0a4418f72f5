"""The outcome of a check, how one is built from many comparisons, and the exhibit of them all."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from arr_core.app.report.columns import COMMON
from arr_core.app.report.exhibit import Exhibit
from arr_core.engine.arrays import name_a_few

# A failed check lists this many faults, and each fault this many names.
_MOST_FAULTS = 4
_MOST_NAMES = 3


@dataclass(frozen=True)
class Check:
    """The outcome of one check.

    One that is not `checked` had nothing to compare. It is no failure, and never shows as a pass.
    """

    name: str
    section: str
    passed: bool
    detail: str
    checked: bool = True

    @property
    def result(self) -> str:
        """Return the verdict as a report prints it."""
        if not self.passed:
            return "FAIL"
        return "Pass" if self.checked else "Not checked"

    def __str__(self) -> str:
        return f"{self.result.upper()}  {self.name}: {self.detail}"


def not_checked(name: str, section: str, why: str) -> Check:
    """Return a check that had nothing to compare. `why` says what is absent."""
    return Check(name, section, True, why, checked=False)


class Finding:
    """Gathers comparisons into one check, which fails if any of them does.

    `claim` is what the check says when it passes.
    """

    def __init__(self, name: str, section: str, claim: str) -> None:
        self._name = name
        self._section = section
        self._claim = claim
        self._faults: list[str] = []

    def require(self, holds: ArrayLike, labels: Iterable[object] | str, fault: str) -> None:
        """Record the `fault` unless all of `holds` is true.

        `labels` has a name for each item of `holds`, or is one name for them all.
        """
        held = _array(holds, bool)
        if not held.all():
            failed = np.flatnonzero(~held)
            names = [labels] if isinstance(labels, str) else np.array(list(labels))[failed]
            self._faults.append(f"{fault}: {name_a_few(names, _MOST_NAMES)}")

    def equal(
        self,
        found: ArrayLike,
        expected: ArrayLike,
        tolerance: ArrayLike,
        labels: Iterable[object] | str,
        fault: str,
    ) -> None:
        """Record the `fault` unless the figures agree. A missing value never equals anything."""
        gap = np.abs(_array(found, float) - _array(expected, float))
        self.require(gap <= _array(tolerance, float), labels, fault)

    def check(self) -> Check:
        """Return the outcome: the first few faults, or the claim if there are none."""
        detail = "; ".join(self._faults[:_MOST_FAULTS]) or self._claim
        return Check(self._name, self._section, not self._faults, detail)


def _array(values: ArrayLike, kind: type) -> np.ndarray:
    # numpy is slow to find the array inside a Series.
    return values.to_numpy(kind) if isinstance(values, pd.Series) else np.asarray(values, kind)


def checks_exhibit(checks: Sequence[Check], about: str = "") -> Exhibit:
    """List the checks with their verdicts, or only those whose names contain `about`."""
    rows = [
        (check.name, check.section, check.passed, check.checked, check.result, check.detail)
        for check in checks
        if about.lower() in check.name.lower()
    ]
    table = pd.DataFrame(
        rows, columns=["check", "section", "passed", "checked", "result", "detail"]
    )
    title = "Independent checks"
    if about and rows:
        # A report may show these beside the whole list, so they get a title of their own.
        title += f": {name_a_few(table['check'], _MOST_NAMES)}"
    note = ""
    if not table["checked"].all():
        note = "A check that is shown as not checked had nothing to compare. It has not passed."
    return COMMON.exhibit(
        title=title,
        source="the inputs and all result tables",
        table=table,
        columns=["check", "section", "result", "detail"],
        section="as listed",
        redefine={"detail": "Finding"},
        note=note,
        top=None,
    )
