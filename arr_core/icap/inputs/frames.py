"""Small operations on tables, which the inputs, the rules and the checks share.

A study has many small tables. Where a description names a pandas call, the function here is several
times quicker than that call on such a table.
"""

import math
from collections.abc import Mapping
from types import SimpleNamespace as Record
from typing import Any

import numpy as np
import pandas as pd

from arr_core.engine.demand_curves import TINY_MW


def row_dicts(table: pd.DataFrame) -> list[dict[str, Any]]:
    """Return a dictionary for each row, as `to_dict("records")` does."""
    if not len(table):
        return []
    names = table.columns.tolist()
    return [dict(zip(names, row, strict=True)) for row in table.to_numpy(object).tolist()]


def records(table: pd.DataFrame) -> list[Record]:
    """Return the rows with their values as attributes, as `itertuples(index=False)` does."""
    return [Record(**row) for row in row_dicts(table)]


def indexed_records(table: pd.DataFrame) -> list[Record]:
    """Return the `records`, each with its `Index`, as `itertuples` does."""
    rows = zip(table.index.tolist(), row_dicts(table), strict=True)
    return [Record(Index=index, **row) for index, row in rows]


def keys_of(table: pd.DataFrame, columns: list[str]) -> list[tuple[Any, ...]]:
    """Return each row's values in some columns."""
    return list(zip(*(table[name].tolist() for name in columns), strict=True))


def by_key(table: pd.DataFrame, keys: list[str], column: str) -> dict[Any, Any]:
    """Return a column by several keys, as `set_index(keys)[column].to_dict()` does."""
    return dict(zip(keys_of(table, keys), table[column].tolist(), strict=True))


def look_up(
    table: pd.DataFrame, keys: list[str], figures: Mapping[Any, float], missing: float = math.nan
) -> pd.Series:
    """Return the figure for each row's keys, as a `join` does."""
    found = [figures.get(key, missing) for key in keys_of(table, keys)]
    return pd.Series(np.array(found, float), table.index)


def by_month(table: pd.DataFrame, months: list[str]) -> pd.DataFrame:
    """Return each row once for each of the months in its term, as a cross `merge` and a mask do.

    A table with no `start` and `end` covers every month. The rows keep their index as `row`.
    """
    each_month = np.array(months, object)[:, np.newaxis]
    in_term = np.ones((len(months), len(table)), bool)
    if "start" in table:
        start, end = table["start"].to_numpy(object), table["end"].to_numpy(object)
        in_term = (start <= each_month) & (each_month <= end)
    month_at, row_at = np.nonzero(in_term)
    rows = table.take(row_at).reset_index(names="row")
    rows.insert(0, "month", each_month[month_at, 0])
    return rows


def pro_rata(mw: pd.Series, group: pd.Series, room_mw: pd.Series) -> pd.Series:
    """Return the MW, scaled down together in each group that adds up to more than its room."""
    total_mw = mw.groupby(group).transform("sum")
    is_over = total_mw > room_mw + TINY_MW
    if not is_over.any():
        return mw
    return mw.mask(is_over, mw * room_mw.clip(lower=0) / total_mw)
