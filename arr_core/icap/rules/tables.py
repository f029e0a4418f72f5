"""Result tables with fixed columns and types, whether or not they have rows."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

# One row of a result table, while an auction is clearing.
Row = dict[str, Any]
_KINDS = {"": object, "f": float, "i": int, "b": bool}


def frame(rows: pd.DataFrame | Iterable[Row], columns: str) -> pd.DataFrame:
    """`columns` lists names with spaces between, as `name:f`, `name:i` or `name:b` if not text."""
    types = {n: _KINDS[kind] for n, _, kind in (part.partition(":") for part in columns.split())}
    if not isinstance(rows, pd.DataFrame):
        listed = list(rows)
        return pd.DataFrame({n: np.array([r[n] for r in listed], t) for n, t in types.items()})
    return pd.DataFrame({name: rows[name].to_numpy(kind) for name, kind in types.items()})


def in_order(table: pd.DataFrame, column: str, order: Iterable[str]) -> pd.DataFrame:
    """Sorted so that `column` follows `order`. Equal rows keep their places."""
    rank = {name: position for position, name in enumerate(order)}
    return table.sort_values(column, key=lambda names: names.map(rank), kind="stable")
