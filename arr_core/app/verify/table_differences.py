"""The cells in which a stored table differs from the same table computed again."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from arr_core.engine.arrays import Bools, Floats

# `last_digits`, in words.
TOLERANCE = "0.000001 plus a billionth of the figure, and always under half a cent"
# A table's first row is the second line of its file.
_FIRST_ROW = 2


def last_digits(figures: Floats) -> Floats:
    """Return how far each figure may differ from another and still count as the same."""
    return np.minimum(1e-6 + 1e-9 * np.abs(figures), 0.004)


def differences(name: str, stored: pd.DataFrame, computed: pd.DataFrame) -> Iterator[str]:
    """Describe each cell that differs, in the columns that both have. Rows pair by position."""
    if stored.equals(computed):
        return
    for column in stored.columns.intersection(computed.columns):
        old, new = stored[column], computed[column]
        for position in np.flatnonzero(~_agree(old, new)):
            yield (
                f"{name}, row {stored.index[position] + _FIRST_ROW}, column {column}: "
                f"stored {_cell_text(old.iloc[position])}, "
                f"computed {_cell_text(new.iloc[position])}"
            )


def differences_by_name(
    name: str, stored: pd.DataFrame, computed: pd.DataFrame, keys: list[str]
) -> Iterator[str]:
    """Describe each cell that differs, with rows paired by `keys`, and then each unpaired row."""
    if stored.equals(computed):
        return
    stored_names, computed_names = row_names(stored, keys), row_names(computed, keys)
    partner = computed_names.get_indexer(stored_names)
    paired = partner >= 0
    yield from differences(name, stored[paired], computed.iloc[partner[paired]])
    for row in stored.index[~paired]:
        yield f"{name}, row {row + _FIRST_ROW}: stored but not computed: {_row_text(stored, row)}"
    for row in computed.index[~computed_names.isin(stored_names)]:
        yield f"{name}, row {row + _FIRST_ROW}: computed but not stored: {_row_text(computed, row)}"


def row_names(table: pd.DataFrame, keys: list[str]) -> pd.MultiIndex:
    """Return a unique name for each row: its `keys` as text, and its place among equal rows."""
    names = pd.DataFrame({key: _as_text(table[key]) for key in keys}, index=table.index)
    names["_table"] = ""  # so that a table with no keys still has something to group by
    names["_place"] = names.groupby(list(names)).cumcount()
    return pd.MultiIndex.from_frame(names)


def _agree(stored: pd.Series, computed: pd.Series) -> Bools:
    both_numeric = stored.dtype.kind in "fi" and computed.dtype.kind in "fi"
    if not both_numeric:
        return _as_text(stored) == _as_text(computed)
    old, new = stored.to_numpy(float), computed.to_numpy(float)
    with np.errstate(invalid="ignore"):  # infinity less infinity
        near = np.abs(old - new) <= last_digits(new)
    return near | (old == new) | (np.isnan(old) & np.isnan(new))


def _as_text(values: pd.Series) -> np.ndarray:
    cells = values.to_numpy(object)
    return np.fromiter(map(str, np.where(pd.isna(cells), "", cells)), object, len(cells))


def _cell_text(value: object) -> str:
    if pd.isna(value) or value == "":
        return "nothing"
    return f"'{value}'" if isinstance(value, str) else str(value)


def _row_text(table: pd.DataFrame, row: int) -> str:
    return ", ".join(f"{column} {_cell_text(table.at[row, column])}" for column in table)
