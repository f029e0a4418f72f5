"""A study's `changes`, applied to each table as it is read."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from arr_core.app.files import cells
from arr_core.app.files.layout import line_of
from arr_core.app.files.schema import Column, Schema
from arr_core.app.files.settings import Change, Settings, plain
from arr_core.app.files.yaml_file import Document, Key
from arr_core.engine.errors import Problem, did_you_mean

# What `scale_load` scales, in whichever table has them.
LOAD_COLUMNS = ("load_mw", "peak_mw")


class _Refused(Exception):
    """Holds a key below the change, and the cause."""


@dataclass(frozen=True)
class _Edit:
    """Which rows a change reached, so that a later problem with them can cite it."""

    file: str
    table: str
    rows: pd.Index
    key: Key
    columns: tuple[str, ...] | None  # None for an added row


class Editor:
    """A table such as `bids` can come from several files, so whether a change matched anything
    is known only when all have been read: `unmatched` tells."""

    def __init__(self, document: Document, settings: Settings, names: Iterable[str]) -> None:
        self._document, self._changes, self._names = document, settings.changes, set(names)
        self._auctions: dict[str, set[str]] = defaultdict(set)
        for auction in getattr(settings, "auctions", ()) if self._changes else ():
            files: list[str] = []
            plain(auction, files.append)  # type: ignore[arg-type]
            for file in files:
                self._auctions[file].add(auction.name)
        self._read: set[str] = set()
        self._matched: set[int] = set()
        self._added: Counter[Key] = Counter()
        # For each value that a change looks for, the values that its column has.
        self._sought: dict[tuple[Key, str], list[pd.Series]] = defaultdict(list)
        self._found: set[tuple[Key, str]] = set()
        self._settled: set[int] = set()
        self._edits: list[_Edit] = []
        self._zones = pd.Series([], dtype=object)

    def apply(
        self, file: str, rows: pd.DataFrame, schema: Schema, problems: list[Problem]
    ) -> pd.DataFrame:
        """The changed rows, or the same object if no change concerns the table."""
        self._read.add(schema.name)
        for number, change in enumerate(self._changes):
            if schema.name == "buses":
                self._zones = rows.drop_duplicates("bus").set_index("bus")["zone"]
            try:
                rows = self._apply(number, change, file, rows, schema)
            except _Refused as refused:
                key, cause = refused.args
                problems.append(self._document.problem(("changes", number, *key), cause))
                self._settled.add(number)
        return rows

    def excuse(self, table: str) -> None:
        """A table could not be read, so its changes cannot be blamed for matching nothing."""
        self._settled |= {n for n, c in enumerate(self._changes) if c.target in (table, None)}

    def changed(self, table: str, column: str) -> list[tuple[Key, pd.Index]]:
        """The key and rows of each `set` or `scale` of a column."""
        edits = (edit for edit in self._edits if edit.table == table)
        return [(edit.key, edit.rows) for edit in edits if column in (edit.columns or ())]

    def columns(self, table: str) -> set[str]:
        """The columns to which changes give values."""
        changes = [change for change in self._changes if change.table == table]
        rows = [row for change in changes for row in (change.set or {}, *(change.add or ()))]
        return {name for row in rows for name in row}

    def added(self, table: str, *columns: str) -> set[tuple[str, ...]]:
        """Some columns' values in each row that changes add."""
        rows = (row for c in self._changes if c.table == table for row in c.add or ())
        return {tuple(row.get(name, "") for name in columns) for row in rows}

    def sought(self, table: str, column: str) -> set[str]:
        """The values of a column by which changes choose rows."""
        matches = (c.where or c.remove or {} for c in self._changes if c.table == table)
        return {text for match in matches for text in match.get(column, ())}

    def unmatched(self) -> list[Problem]:
        return [
            self._document.problem(("changes", number, *key), cause)
            for number, change in enumerate(self._changes)
            if number not in self._settled
            for key, cause in self._faults(number, change)
        ]

    def cite(self, problem: Problem) -> Problem:
        """A problem with a changed or added row, told at the change that caused it."""
        edits = [e for e in self._edits if e.file == problem.file and problem.row in e.rows]
        for edit in reversed(edits):
            if edit.columns is None:
                column = (problem.column,) if problem.column else ()
                return self._document.problem((*edit.key, *column), problem.cause)
            if problem.column in edit.columns:
                cause = f"{problem.cause} ({problem.file}, row {line_of(problem.row or 0)})"
                return self._document.problem(edit.key, cause)
        if not edits:
            return problem
        place = str(self._document.problem(edits[-1].key, "")).removesuffix(": ")
        cause = f"{problem.cause} (the row is changed by {place})"
        return Problem(problem.file, cause, problem.row, problem.column)

    def _faults(self, number: int, change: Change) -> list[tuple[Key, str]]:
        table = change.target
        if table and table not in self._read:
            known = self._names | self._read
            if change.table and table not in known:
                return [(("table",), f"unknown table '{table}'{did_you_mean(table, known)}")]
            return [((), f"this study has no {table} table")]
        if change.add:
            counts = [self._added[number, row] for row in range(len(change.add))]
            cause = f"needs an 'auction' that has a {table} table, to say where the row goes"
            return [(("add", row), cause) for row, count in enumerate(counts) if count != 1]
        faults = []
        for (key, text), columns in self._sought.items():
            if key[0] == number and (key, text) not in self._found:
                values = pd.concat(columns).dropna().unique()
                name = "branch" if change.take_out else key[-1]
                cause = f"no row of {table or 'a load table'} has {name} '{text}'"
                faults.append((key[1:], cause + did_you_mean(text, values)))
        if not faults and number not in self._matched:
            faults.append(((), f"matches no row of {table or 'a load table'}"))
        return faults

    def _apply(
        self, number: int, change: Change, file: str, rows: pd.DataFrame, schema: Schema
    ) -> pd.DataFrame:
        # A dispatch must stay in balance, so its load cannot be scaled alone.
        dispatch = "generation_mw" in schema.names
        loads = [name for name in schema.names if name in LOAD_COLUMNS and not dispatch]
        if schema.name != change.target and not (change.target is None and loads):
            return rows
        if change.add:
            return self._add(number, change, file, rows, schema)
        action, values = change.action, dict[str, object]()
        if change.take_out:
            chosen = self._among((number, action), rows["branch"], change.take_out, None)
            if len(already := rows.loc[chosen & ~rows["in_service"], "branch"]):
                raise _Refused((action,), f"'{already.iloc[0]}' is already out of service")
            values["in_service"] = False
        elif change.remove:
            chosen = self._where((number, action), change.remove, file, rows, schema)
        else:
            if change.scale_load is not None and "zone" not in rows and "bus" in rows:
                rows = rows.assign(zone=rows["bus"].map(self._zones))
            chosen = self._where((number, "where"), change.where or {}, file, rows, schema)
            rows = rows.drop(columns="zone") if "zone" in set(rows) - set(schema.names) else rows
        for name, text in (change.set or {}).items():
            values[name] = _value((action, name), text, _column((action, name), schema))
        factors = change.scale or {}
        if change.scale_load is not None:
            factors = dict.fromkeys(loads, change.scale_load)
        for name, factor in factors.items():
            key: Key = (action, name) if change.scale else (action,)
            column = _column((action, name), schema)
            values[name] = _scaled(key, rows.loc[chosen, name], factor, column, file)
        if not chosen.any():
            return rows
        self._matched.add(number)
        if change.remove:
            return rows[~chosen]
        for name, value in values.items():
            key = ("changes", number, action, *([name] if change.table else []))
            self._edits.append(_Edit(file, schema.name, rows.index[chosen], key, (name,)))
            rows = rows.assign(**{name: rows[name].mask(chosen, value)})
        return rows

    def _where(
        self,
        key: Key,
        where: Mapping[str, tuple[str, ...]],
        file: str,
        rows: pd.DataFrame,
        schema: Schema,
    ) -> pd.Series:
        chosen = pd.Series(True, index=rows.index)
        for name, texts in where.items():
            if name == "auction" and (users := self._sole_users(file, rows)):
                if users & set(texts) and users - set(texts):
                    raise _Refused((*key[1:], name), _shared(file, users))
                named = self._among((*key, name), pd.Series(sorted(users)), texts, None)
                chosen &= named.all()
            else:
                added = name in rows and name not in schema.names
                column = None if added else _column((*key[1:], name), schema)
                chosen &= self._among((*key, name), rows[name], texts, column)
        return chosen

    def _among(
        self, key: Key, values: pd.Series, texts: tuple[str, ...], column: Column | None
    ) -> pd.Series:
        wanted = {text: _value(key[1:], text, column) if column else text for text in texts}
        chosen = values.isin(wanted.values())
        present = pd.Series(list(wanted.values())).isin(values[chosen])
        for text, found in zip(wanted, present, strict=True):
            self._sought[key, text].append(values)
            if found:
                self._found.add((key, text))
        return chosen

    def _sole_users(self, file: str, rows: pd.DataFrame) -> set[str]:
        """The auctions that name a file whose rows do not name their auction."""
        named = "auction" in rows and (rows["auction"] != "").any()
        return set() if named else self._auctions[file]

    def _add(
        self, number: int, change: Change, file: str, rows: pd.DataFrame, schema: Schema
    ) -> pd.DataFrame:
        users, unnamed = self._auctions[file], self._sole_users(file, rows)
        taken = [rows.index, *(edit.rows for edit in self._edits if edit.file == file)]
        last = max([1, *(int(index.max()) for index in taken if len(index))])
        added = {}
        for position, given in enumerate(change.add or ()):
            texts, key = dict(given), ("add", position)
            if users and texts.get("auction"):
                if texts["auction"] not in users:
                    continue
                if len(unnamed) > 1 and len(rows):
                    raise _Refused((*key, "auction"), _shared(file, unnamed))
                if len(unnamed) == 1:
                    del texts["auction"]
            for name in texts:
                _column((*key, name), schema)
            if absent := [c.name for c in schema.columns if c.expected and c.name not in texts]:
                raise _Refused(key, f"the row needs {', '.join(absent)}")
            last += 1
            added[last] = [_value((*key, c.name), texts.get(c.name, ""), c) for c in schema.columns]
            self._added[number, position] += 1
            edit = _Edit(file, schema.name, pd.Index([last]), ("changes", number, *key), None)
            self._edits.append(edit)
        if not added:
            return rows
        new = pd.DataFrame.from_dict(added, orient="index", columns=schema.names)
        return pd.concat([rows, new]) if len(rows) else new


def _shared(file: str, users: set[str]) -> str:
    return f"{' and '.join(sorted(users))} share every row of {file}, so one cannot change alone"


def _column(key: Key, schema: Schema) -> Column:
    name = str(key[-1])
    if name not in schema.names:
        raise _Refused(key, f"{schema.name} has no such column{did_you_mean(name, schema.names)}")
    return schema.columns[schema.names.index(name)]


def _value(key: Key, text: str, column: Column) -> object:
    try:
        value = cells.parse(text, column)
    except ValueError as error:
        raise _Refused(key, str(error)) from None
    return int(value) if column.kind == "integer" and text else value


def _scaled(key: Key, old: pd.Series, factor: float, column: Column, file: str) -> pd.Series:
    if column.kind != "number":
        raise _Refused(key, "only a column of numbers can be scaled")
    # To 15 digits, so that 100 × 1.1 ties with a bid of 110.
    new = pd.Series([float(f"{v:.15g}") + 0.0 for v in old * factor], old.index, dtype=float)
    for row in (new.idxmin(), new.idxmax()) if np.isfinite(old).any() else ():
        try:
            cells.parse(repr(float(new[row])), column)
        except ValueError as error:
            raise _Refused(key, f"{error} ({file}, row {line_of(row)})") from None
    return new
