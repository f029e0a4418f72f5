"""Every cell of one table against another's."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

TOLERANCE = "0.000001 plus a billionth of the figure, and always under half a cent"
# A table's first row is the second line of its file.
_FIRST_ROW = 2


def differences(name: str, stored: pd.DataFrame, computed: pd.DataFrame) -> Iterator[str]:
    """Each cell that differs, in the columns that both have. Rows are paired by position."""
    for column in stored.columns.intersection(computed.columns):
        old, new = stored[column], computed[column]
        for at in np.flatnonzero(~_agree(old, new)):
            yield (
                f"{name}, row {stored.index[at] + _FIRST_ROW}, column {column}: "
                f"stored {_shown(old.iloc[at])}, computed {_shown(new.iloc[at])}"
            )


def differences_by_name(
    name: str, stored: pd.DataFrame, computed: pd.DataFrame, keys: list[str]
) -> Iterator[str]:
    """The same, with rows paired by `keys`; then the rows that only one side has."""
    old, new = _identities(stored, keys), _identities(computed, keys)
    partner = new.get_indexer(old)
    yield from differences(name, stored[partner >= 0], computed.iloc[partner[partner >= 0]])
    for row in stored.index[partner < 0]:
        yield f"{name}, row {row + _FIRST_ROW}: stored but not computed: {_row(stored, row)}"
    for row in computed.index[~new.isin(old)]:
        yield f"{name}, row {row + _FIRST_ROW}: computed but not stored: {_row(computed, row)}"


def _identities(table: pd.DataFrame, keys: list[str]) -> pd.MultiIndex:
    """Rows with equal keys are told apart by their order."""
    names = table[keys].astype(str).assign(_table="")
    return pd.MultiIndex.from_frame(names.assign(_nth=names.groupby(list(names)).cumcount()))


def _agree(stored: pd.Series, computed: pd.Series) -> np.ndarray:
    if not {stored.dtype.kind, computed.dtype.kind} <= set("fi"):
        return _text(stored) == _text(computed)
    old, new = stored.to_numpy(float), computed.to_numpy(float)
    with np.errstate(invalid="ignore"):
        near = np.abs(old - new) <= np.minimum(1e-6 + 1e-9 * np.abs(new), 0.004)
    return near | (old == new) | (np.isnan(old) & np.isnan(new))


def _text(values: pd.Series) -> np.ndarray:
    return values.astype(object).where(values.notna(), "").astype(str).to_numpy()


def _shown(value: object) -> str:
    if pd.isna(value) or value == "":
        return "nothing"
    return f"'{value}'" if isinstance(value, str) else str(value)


def _row(table: pd.DataFrame, row: int) -> str:
    return ", ".join(f"{column} {_shown(table.at[row, column])}" for column in table)
