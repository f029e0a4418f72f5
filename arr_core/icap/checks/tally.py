"""What the checks are made of: sums by key, and their comparison."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping
from functools import partial
from types import SimpleNamespace as Record
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from arr_core.icap.inputs.settings import Auction
from arr_core.icap.inputs.study import Inputs
from arr_core.run.results import Run
from arr_core.verify.check import Check, Finding

MW = 1e-4
# A price is rounded to the cent.
HALF_CENT = 0.005 + 1e-7

Tally = dict[Any, float]
Rows = pd.DataFrame | list[dict]
Body = Callable[[Run, Inputs, "Audit"], None]
_STORED: WeakKeyDictionary[Run, dict[str, list[Record]]] = WeakKeyDictionary()


def tally(table: pd.DataFrame, keys: str, values: str | ArrayLike) -> Tally:
    """`values`, or the column of that name, summed by the columns in `keys`. Absent keys are 0."""
    sums: Tally = defaultdict(float)
    names, amounts = keys.split(), table[values] if isinstance(values, str) else values
    columns = [table[name].tolist() for name in names]
    labels = zip(*columns, strict=True) if len(names) > 1 else columns[0]
    for key, amount in zip(labels, np.asarray(amounts).tolist(), strict=True):
        sums[key] += amount
    return sums


def records(table: pd.DataFrame) -> list[Record]:
    """Like `itertuples`, which is several times slower on a small table."""
    names = list(table)
    return [Record(**dict(zip(names, row, strict=True))) for row in table.to_numpy(object).tolist()]


def stored(run: Run, name: str) -> list[Record]:
    """The `records` of a result table, kept for the checks that go through it many times."""
    tables = _STORED.setdefault(run, {})
    if name not in tables:
        tables[name] = records(run.table(name))
    return tables[name]


def grouped(table: pd.DataFrame, keys: str) -> dict[tuple[Any, ...], list[Record]]:
    groups = defaultdict(list)
    for row in records(table):
        groups[tuple(getattr(row, name) for name in keys.split())].append(row)
    return groups


def label(*parts: object) -> str:
    flat = [p for part in parts for p in (part if isinstance(part, tuple) else (part,))]
    return " / ".join(str(part) for part in flat if part != "")


def day_held(auction: Auction, month: str = "") -> str:
    return str(auction.held or np.datetime64(auction.month or month, "D") - 1)


class Audit(Finding):
    """A finding that also compares tallies and tables."""

    def agree(self, found: Mapping, expected: Mapping, fault: str, tolerance: float = MW) -> None:
        keys = list(dict.fromkeys([*expected, *found]))
        values = ([side.get(key, 0.0) for key in keys] for side in (found, expected))
        self.equal(next(values), next(values), tolerance, map(label, keys), fault)

    def same(self, found: pd.DataFrame, due: Rows, fault: str, tolerance: float = MW) -> None:
        """The table has the rows due: the same names, and figures that add up to the same."""
        due = pd.DataFrame(due)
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


def check(name: str, section: str) -> Callable[[Body], Callable[[Run], Check]]:
    """Makes a check of a function. Its docstring, after "That", is the claim that reports show."""

    def checked(body: Body, run: Run) -> Check:
        claim = " ".join((body.__doc__ or "").split()).removeprefix("That ").removesuffix(".")
        body(run, run.inputs, finding := Audit(name, section, claim))
        return finding.check()

    return lambda body: partial(checked, body)
