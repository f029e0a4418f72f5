"""A table as plain arrays, for work that is repeated on every round or auction.

A pandas operation costs about as much on ten rows as on ten thousand, and a round has hundreds.
"""

from collections.abc import Collection, Hashable, Iterable, Iterator, Mapping, Sequence
from types import SimpleNamespace
from typing import Any, TypeVar, overload

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from arr_core.engine.arrays import Bools, Ints, order_by_name, stack, sums_by

Column = NDArray[Any]


class Rows:
    """Columns of one length, with no index. Copies share their arrays, so never write to one."""

    def __init__(self, columns: Mapping[str, object]) -> None:
        self._columns = {name: _column(values) for name, values in columns.items()}

    @classmethod
    def of(cls, table: pd.DataFrame) -> "Rows":
        """Return a DataFrame's columns, without its index."""
        return cls(dict(table.items()))

    @classmethod
    def numbered(cls, table: pd.DataFrame) -> "Rows":
        """Return an input table with its index as the column `row`, for a problem to cite."""
        return cls.of(table).assign(row=table.index)

    @classmethod
    def from_tuples(cls, rows: Sequence[Sequence[object]], columns: Sequence[str]) -> "Rows":
        return cls({name: [row[at] for row in rows] for at, name in enumerate(columns)})

    @classmethod
    def stack(cls, parts: Iterable["Rows"], columns: Sequence[str] = ()) -> "Rows":
        """Return one or more tables, one below another, with `columns` or those of the first."""
        parts = list(parts)
        filled = [part._columns for part in parts if len(part)] or [parts[0]._columns]
        names = columns or filled[0]
        return _wrap({name: np.concatenate([part[name] for part in filled]) for name in names})

    def __len__(self) -> int:
        return len(next(iter(self._columns.values()), ()))

    def __contains__(self, name: str) -> bool:
        return name in self._columns

    @overload
    def __getitem__(self, key: str) -> Column: ...
    @overload
    def __getitem__(self, key: list[str] | Column | slice) -> "Rows": ...
    def __getitem__(self, key: str | list[str] | Column | slice) -> "Column | Rows":
        """Return a column, a list of columns, or the rows of a mask, positions or a slice."""
        if isinstance(key, str):
            return self._columns[key]
        if isinstance(key, list):
            return _wrap({name: self._columns[name] for name in key})
        return _wrap({name: values[key] for name, values in self._columns.items()})

    def assign(self, **columns: object) -> "Rows":
        """Return a copy with these columns added or replaced. A single value fills a column."""
        size, added = len(self), {}
        for name, values in columns.items():
            if isinstance(values, str | int | float | np.generic):
                added[name] = np.empty(size, object if isinstance(values, str) else type(values))
                added[name].fill(values)
            else:
                added[name] = _column(values)
                if len(added[name]) != size:
                    raise ValueError(f"{name} has {len(added[name])} values for {size} rows")
        return _wrap(self._columns | added)

    def rename(self, **names: str) -> "Rows":
        return _wrap({names.get(name, name): values for name, values in self._columns.items()})

    def keys(self, *columns: str) -> Iterator[tuple[Any, ...]]:
        """Yield each row's values in some columns, as a tuple."""
        return zip(*(self._columns[name].tolist() for name in columns), strict=True)

    def records(self) -> Iterator[SimpleNamespace]:
        """Yield each row, with its values as attributes."""
        for values in self.keys(*self._columns):
            yield SimpleNamespace(**dict(zip(self._columns, values, strict=True)))

    def groups(self, *columns: str) -> tuple["Rows", Ints]:
        """Return the distinct values of some columns, and each row's position among them.

        The distinct values are in the order in which they first appear.
        """
        places: dict[Hashable, int] = {}
        group = np.array([places.setdefault(key, len(places)) for key in self.keys(*columns)], int)
        return self[list(columns)][np.unique(group, return_index=True)[1]], group

    def totals(self, values: str, *columns: str) -> "Rows":
        """Return the distinct values of some columns, with the sum of `values` for each."""
        distinct, group = self.groups(*columns)
        sums = sums_by(group, self[values].astype(float))
        return distinct.assign(**{values: sums})

    def lookup(self, values: str, *columns: str) -> dict[tuple[Any, ...], Any]:
        """Return a dictionary from the values of `columns` to those of the column `values`."""
        return dict(zip(self.keys(*columns), self[values].tolist(), strict=True))

    def sorted(self, *columns: str) -> "Rows":
        keys = list(self.keys(*columns))
        return self[np.array(sorted(range(len(keys)), key=keys.__getitem__), dtype=int)]

    def sorted_by_name(self, *columns: str) -> "Rows":
        return self[order_by_name(*(self[name] for name in columns))]

    def frame(self, index: Column | pd.Index | None = None) -> pd.DataFrame:
        return pd.DataFrame(self._columns, index)

    def pop(self, name: str) -> Column:
        """Take a column out and return it, so that its memory can be freed."""
        return self._columns.pop(name)


# For a function that takes either kind of table.
Tabular = TypeVar("Tabular", pd.DataFrame, Rows)


def stacked_frame(parts: Iterable[Rows], columns: Sequence[str]) -> pd.DataFrame:
    """Return the parts one below another as a DataFrame, as `arrays.stack` does."""
    filled = [part for part in parts if len(part)]
    if not filled:
        return stack([], columns)
    return pd.DataFrame(Rows.stack(filled, columns)._columns, copy=False)


def among(values: Column | pd.Series | list[str], names: Collection[Hashable]) -> Bools:
    """Return, for each value, whether it is among the names."""
    known = names if isinstance(names, set | frozenset | dict) else set(names)
    listed = values if isinstance(values, list) else values.tolist()
    return np.fromiter(map(known.__contains__, listed), bool, len(listed))


def positions(values: Column | pd.Series, names: Column | pd.Series) -> Ints:
    """Return where each value stands among the names, or −1 if it is not there."""
    places = {name: at for at, name in enumerate(names.tolist())} if len(values) else {}
    return np.fromiter((places.get(value, -1) for value in values.tolist()), np.int64, len(values))


def _column(values: object) -> Column:
    if isinstance(values, list) and (not values or isinstance(values[0], str)):
        return np.array(values, dtype=object)
    array = values.to_numpy() if isinstance(values, pd.Series | pd.Index) else np.asarray(values)
    return array.astype(object) if array.dtype.kind == "U" else array


def _wrap(columns: dict[str, Column]) -> Rows:
    """Return `Rows` of columns that are already arrays, without converting them again."""
    rows = Rows.__new__(Rows)
    rows._columns = columns
    return rows
