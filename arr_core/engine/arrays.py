"""Array types, and the small table helpers that every layer uses."""

import re
from collections.abc import Iterable, Sequence
from types import SimpleNamespace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Bools = NDArray[np.bool_]

_DIGITS = re.compile(r"([0-9]+)")


def sums_by(group: Ints, values: Floats, count: int = 0) -> Floats:
    """Return the sum of the values in each group, for groups numbered from 0."""
    return np.bincount(group, values, count).astype(float, copy=False)


def name_order(name: str) -> str:
    """Return a sort key that puts bus 2 before bus 10 and never ties two different names."""
    return _padded(name) + "\0" + name


def _padded(text: str) -> str:
    """Return the text in lower case, with each run of digits padded to one width."""
    parts = _DIGITS.split(text)
    parts[1::2] = [digits.zfill(12) for digits in parts[1::2]]
    return "".join(parts).casefold()


def order_by_name(*columns: np.ndarray | pd.Series) -> Ints:
    """Return the rows' positions in name order, so that a file's order changes no result."""
    return np.lexsort([_ranks(list(map(str, column.tolist()))) for column in reversed(columns)])


def _ranks(texts: list[str]) -> Ints:
    """Return each text's place in name order. Equal texts have the same place."""
    names = list(dict.fromkeys(texts))
    # All at once is several times quicker, unless a name has the separator in it.
    padded = _padded("\0".join(names)).split("\0")
    if len(padded) == len(names):
        keys = list(map("\0".join, zip(padded, names, strict=True)))
    else:
        keys = list(map(name_order, names))
    ranks = np.argsort(np.array(sorted(range(len(keys)), key=keys.__getitem__), np.int64))
    if len(names) == len(texts):
        return ranks
    rank_of = dict(zip(names, ranks.tolist(), strict=True))
    return np.fromiter(map(rank_of.get, texts), np.int64)


def sort_by_name(table: pd.DataFrame, *columns: str) -> pd.DataFrame:
    """Return the rows in the name order of some columns."""
    return table.take(order_by_name(*(table[name] for name in columns)))


def stack(tables: Iterable[pd.DataFrame], columns: Sequence[str] = ()) -> pd.DataFrame:
    """Return the tables one below another. With no rows at all, the result still has `columns`."""
    tables = list(tables)
    filled = [table for table in tables if len(table)]
    if filled:
        if len(filled) == 1:
            joined = filled[0].reset_index(drop=True)
        else:
            joined = pd.concat(filled, ignore_index=True)
        return joined if not columns or list(joined) == list(columns) else joined[list(columns)]
    if columns:
        return pd.DataFrame(np.empty((0, len(columns)), object), columns=columns, dtype=object)
    return tables[0].reset_index(drop=True) if tables else pd.DataFrame()


def row_dicts(table: pd.DataFrame) -> list[dict[str, Any]]:
    """Return the rows as dictionaries. On a small table, `to_dict` takes several times as long."""
    if not len(table):
        return []
    columns = table.columns.tolist()
    return [dict(zip(columns, row, strict=True)) for row in table.to_numpy(object).tolist()]


def records(table: pd.DataFrame) -> list[SimpleNamespace]:
    """Return the `row_dicts` with their values as attributes."""
    return [SimpleNamespace(**row) for row in row_dicts(table)]


def name_a_few(names: Iterable[object], most: int = 5) -> str:
    """Return the first few names and a count of the rest, for use in a message."""
    listed = [str(name) for name in names]
    rest = f" and {len(listed) - most:,} more" if len(listed) > most else ""
    return ", ".join(listed[:most]) + rest
