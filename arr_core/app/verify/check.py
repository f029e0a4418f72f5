"""The outcome of one check."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from arr_core.app.report.exhibit import Exhibit
from arr_core.engine.arrays import some


@dataclass(frozen=True)
class Check:
    name: str
    section: str
    passed: bool
    detail: str

    def __str__(self) -> str:
        return f"{'PASS' if self.passed else 'FAIL'}  {self.name}: {self.detail}"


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
            self._faults.append(f"{fault}: {some(names, 3)}")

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
        (c.name, c.section, c.passed, "Pass" if c.passed else "FAIL", c.detail)
        for c in checks
        if about.lower() in c.name.lower()
    ]
    return Exhibit(
        title="Independent checks",
        section="as listed",
        units="",
        source="the inputs and all result tables",
        table=pd.DataFrame(rows, columns=["check", "section", "passed", "result", "detail"]),
        columns={"check": "Check", "section": "Section", "result": "Result", "detail": "Finding"},
        top=None,
    )
