"""How a market declares a result table: its name, and the name and type of each column."""

from collections.abc import Iterable, Mapping
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from arr_core.engine.arrays import stack
from arr_core.engine.rows import Rows, stacked_frame


class ResultTable:
    """A result table, such as `ResultTable("settlement", holder=str, amount_usd=float)`.

    A column is `str`, `float`, `int` or `bool`. Each method returns a DataFrame with exactly these
    columns, in this order and of these types, whether or not it has rows.
    """

    def __init__(self, name: str, /, **types: type) -> None:
        self.name = name
        self.types = types
        self.columns = list(types)

    def empty(self) -> pd.DataFrame:
        """Return the table with no rows."""
        return self._no_rows.copy()

    def from_frames(self, *parts: pd.DataFrame) -> pd.DataFrame:
        """Return the parts one below another. A column that they lack is left blank."""
        if not any(len(part) for part in parts):
            return self.empty()
        table = stack(parts)
        if list(table) != self.columns:
            table = table.reindex(columns=self.columns)
        return self._with_types(table)

    def from_rows(self, *parts: Rows) -> pd.DataFrame:
        """Return the engine's `Rows` one below another."""
        if not any(len(part) for part in parts):
            return self.empty()
        return self._with_types(stacked_frame(parts, self.columns))

    def from_records(self, records: Iterable[Mapping[str, Any]]) -> pd.DataFrame:
        """Return a row for each dictionary. Keys that are not columns are ignored."""
        listed = list(records)
        return self._frame_of(listed) if listed else self.empty()

    @cached_property
    def _no_rows(self) -> pd.DataFrame:
        return self._frame_of([]).copy()  # the copy joins its columns, so later ones are quick

    def _frame_of(self, records: list[Mapping[str, Any]]) -> pd.DataFrame:
        columns: dict[str, np.ndarray] = {}
        for name, kind in self.types.items():
            values = [record[name] for record in records]
            columns[name] = np.array(values, object if kind is str else kind)
        return pd.DataFrame(columns, copy=False)

    def _with_types(self, table: pd.DataFrame) -> pd.DataFrame:
        for name, found in table.dtypes.items():
            kind = self.types[name]
            if kind is str or found == np.dtype(kind):
                continue
            # Whole numbers with blanks among them can only be held as floats.
            has_blanks = kind is int and table[name].hasnans
            table[name] = table[name].astype(float if has_blanks else kind)
        return table

    def __repr__(self) -> str:
        return f"<ResultTable {self.name}: {', '.join(self.columns)}>"
