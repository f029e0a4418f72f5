"""A check, and the comparisons that it is made of."""

from collections.abc import Callable, Iterable, Mapping
from functools import partial
from typing import TypeAlias

import pandas as pd

from arr_core.app.run.results import Run
from arr_core.app.verify.check import Check, Finding, not_checked
from arr_core.icap.checks.tally import tally
from arr_core.icap.inputs.model import Inputs

MW = 1e-4
# A price is rounded to the cent.
HALF_CENT = 0.005 + 1e-7

Rows: TypeAlias = pd.DataFrame | list[dict]
Body = Callable[[Run, Inputs, "Audit"], None]


def label(*parts: object) -> str:
    flat = [p for part in parts for p in (part if isinstance(part, tuple) else (part,))]
    return " / ".join(str(part) for part in flat if part != "")


class Audit(Finding):
    """A finding that also compares tallies and tables."""

    def agree(self, found: Mapping, expected: Mapping, fault: str, tolerance: float = MW) -> None:
        keys = list(dict.fromkeys([*expected, *found]))
        values = ([side.get(key, 0.0) for key in keys] for side in (found, expected))
        self.equal(next(values), next(values), tolerance, map(label, keys), fault)

    def same(self, found: pd.DataFrame, rows: Rows, fault: str, tolerance: float = MW) -> None:
        """The table has these rows: the same names, and figures that add up to the same."""
        due = pd.DataFrame(rows)
        if due.empty:
            self.require(found.empty, "every row", fault)
            return
        figures = [name for name in due if found[name].dtype.kind in "fi"]
        keys = " ".join(name for name in due if name not in figures)
        counts = (tally(side, keys, [1] * len(side)) for side in (found, due))
        self.agree(next(counts), next(counts), f"{fault}, a row is wrong or missing", 0)
        for name in figures:
            sums = (tally(side, keys, side[name].astype(float).fillna(-1)) for side in (found, due))
            self.agree(next(sums), next(sums), f"{fault}, {name}", tolerance)

    def none(self, wrong: Iterable[object], fault: str) -> None:
        """Fails for each of the things listed."""
        names = [label(key) for key in wrong]
        self.require([False] * len(names), names, fault)


# Gives the reason why a run has nothing for a check to compare, or "" if it has something.
Lacks = Callable[[Run], str]


def without(why: str, *tables: str) -> Lacks:
    """A check has nothing to compare if none of these result tables has a row."""
    return lambda run: "" if any(len(run.table(name)) for name in tables) else why


def check(
    name: str, section: str, lacks: Lacks = lambda run: ""
) -> Callable[[Body], Callable[[Run], Check]]:
    """Makes a check of a function. Its docstring, after "That", is the claim that reports show.

    It runs even with nothing to compare, since rows may be missing that should be there.
    """

    def checked(body: Body, run: Run) -> Check:
        claim = " ".join((body.__doc__ or "").split()).removeprefix("That ").removesuffix(".")
        body(run, run.inputs, finding := Audit(name, section, claim))
        outcome, why = finding.check(), lacks(run)
        return not_checked(name, section, why) if outcome.passed and why else outcome

    return lambda body: partial(checked, body)
