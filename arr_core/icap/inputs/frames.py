"""Small operations on tables, which the inputs, the rules and the checks share.

A study has many small tables. Where a description names a pandas call, the function here is several
times quicker than that call on such a table.
"""

from types import SimpleNamespace as Record

import numpy as np
import pandas as pd

from arr_core.engine.arrays import records
from arr_core.engine.demand_curves import TINY_MW


def indexed_records(table: pd.DataFrame) -> list[Record]:
    """Return the `records`, each with its `Index`, as `itertuples` does."""
    rows = zip(table.index.tolist(), records(table), strict=True)
    return [Record(Index=index, **vars(row)) for index, row in rows]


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
