"""Tables as plain records, and as sums by key."""

from collections import defaultdict
from types import SimpleNamespace as Record
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from arr_core.app.run.results import Run
from arr_core.icap.inputs.settings import Auction

Tally = dict[Any, float]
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


def day_held(auction: Auction) -> str:
    return str(auction.held or np.datetime64(auction.month, "D") - 1)
