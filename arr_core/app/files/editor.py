"""A study's `changes`, applied to each table in its one form."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TypeVar

import numpy as np
import pandas as pd

from arr_core.app.files import cell_values
from arr_core.app.files.changes import Change, RemovedAuction
from arr_core.app.files.forms import (
    FILE,
    LINE,
    SHARED,
    WHOLE_STUDY,
    Form,
    rows_of_auction,
    stack_parts,
    without_auctions,
)
from arr_core.app.files.headings import Naming, column_named
from arr_core.app.files.layout import line_of
from arr_core.app.files.schema import Column, Schema
from arr_core.app.files.settings import Settings
from arr_core.app.files.yaml_file import Document, Key
from arr_core.engine.errors import Problem, did_you_mean

T = TypeVar("T")

# What `scale_load` scales, in whichever table has them.
LOAD_COLUMNS = ("load_mw", "peak_mw")


class _Refused(Exception):
    """Holds a key below the change, and the cause."""


@dataclass(frozen=True, eq=False)
class _Edit:
    """Which rows a change reached, so that a later problem with them can cite it."""

    table: str
    rows: pd.DataFrame
    key: Key
    column: str | None  # None for an added row

    @cached_property
    def places(self) -> set[tuple[str, int]]:
        return set(zip(self.rows[FILE], self.rows[LINE], strict=True))


class Editor:
    """`scale_load` reaches several tables, so whether a change matched anything is known only when
    all have been read: `unmatched` tells.

    A `lenient` editor only warns of a row for an unknown auction, which earlier releases left out.
    """

    def __init__(
        self,
        document: Document,
        settings: Settings,
        names: Iterable[str],
        problems: list[Problem],
        warnings: list[str],
        lenient: bool = False,
    ) -> None:
        self._document, self._changes, self._names = document, settings.changes, set(names)
        self._headings, self._lenient = settings.headings or {}, lenient
        self._auctions = [auction.name for auction in getattr(settings, "auctions", ())]
        self._removed = settings.removed_auctions or ()
        self._problems, self._warnings = problems, warnings
        self._read: dict[str, Schema] = {}
        self._matched: set[int] = set()
        # For each value that a change looks for, the values that its column has.
        self._sought: dict[tuple[Key, str], list[pd.Series]] = defaultdict(list)
        self._found: set[tuple[Key, str]] = set()
        self._settled: set[int] = set()
        self._edits: list[_Edit] = []
        self._last_line: dict[str, int] = defaultdict(lambda: 1)
        # For each `scale_load` by zone, the zone that each bus is in when it is made.
        self._zones: dict[int, pd.Series] = {}

    def concerns(self, schema: Schema) -> bool:
        """Whether any change is to this table."""
        return any(reaches(change, schema) for change in self._changes)

    def apply(
        self, form: Form, schema: Schema, read: Callable[[str, Sequence[RemovedAuction]], Form]
    ) -> Form:
        """The table after every change, and without the rows of the auctions removed.

        `read` gives the form of a file that replaces it, which may have rows of some of those.
        """
        self._read[schema.name] = schema
        self._note_lines(form)
        waiting = list(self._removed)
        for number, change in enumerate(self._changes):
            if not reaches(change, schema):
                continue
            while waiting and not self._needed(waiting[0], number, schema):
                form = form.with_rows(without_auctions(form.rows, schema, [waiting.pop(0)]))
            if schema.name == "buses" and change.scale_load is not None and change.where:
                self._zones[number] = form.rows.drop_duplicates("bus").set_index("bus")["zone"]
            try:
                if change.replace:
                    form = read(change.replace, waiting)
                    self._note_lines(form)
                    self._settled.add(number)
                elif change.add:
                    form = self._add(number, change.add, form, schema)
                    self._settled.add(number)
                else:
                    form = self._edit(number, change, form, schema)
            except _Refused as refused:
                key, cause = refused.args
                self._problems.append(self._document.problem(("changes", number, *key), cause))
                self._settled.add(number)
        return form.with_rows(without_auctions(form.rows, schema, waiting))

    def _needed(self, auction: RemovedAuction, number: int, schema: Schema) -> bool:
        """Whether a removed auction's rows are still there for this change and the later ones.

        They are if it was removed later. They also stay for a change that removes them itself or
        gives them another auction.
        """
        if auction.changes_before > number:
            return True
        for change in (c for c in self._changes[number:] if c.table == schema.name):
            edited = {self._named(name, schema) for name in change.set or ()}
            if "auction" in schema.names and (change.remove or "auction" in edited):
                return True
            for column in (c.name for c in schema.columns if c.follows_auction):
                named = auction.name in self._looked_for(change, schema, column)
                if named and (change.remove or column in edited):
                    return True
        return False

    def excuse(self, table: str) -> None:
        """A table could not be read, so its changes cannot be blamed for matching nothing."""
        self._settled |= {n for n, c in enumerate(self._changes) if c.target in (table, None)}

    def changed(self, table: str, column: str) -> list[pd.Series]:
        """The lines that each `set` or `scale` of a column reached."""
        return [e.rows[LINE] for e in self._edits if (e.table, e.column) == (table, column)]

    def taken_out(self) -> list[str]:
        """The branches that `take_out` opens."""
        return [branch for change in self._changes for branch in change.take_out or ()]

    def may_cut_otherwise(self) -> bool:
        """Whether any other change could open, move or remove a branch."""
        return any(change.table == "branches" and not change.add for change in self._changes)

    def added(self, schema: Schema, *columns: str) -> set[tuple[str, ...]]:
        """Some columns' values in each row that changes add."""
        rows = (row for c in self._changes if c.table == schema.name for row in c.add or ())
        named = ({self._named(name, schema): row[name] for name in row} for row in rows)
        return {tuple(row.get(name, "") for name in columns) for row in named}

    def sought(self, schema: Schema, column: str) -> set[str]:
        """The values of a column by which changes choose rows."""
        changes = [change for change in self._changes if change.table == schema.name]
        return {text for change in changes for text in self._looked_for(change, schema, column)}

    def _looked_for(self, change: Change, schema: Schema, column: str) -> list[str]:
        match = change.where or change.remove or {}
        names = [name for name in match if self._named(name, schema) == column]
        return [text for name in names for text in match[name]]

    def unmatched(self) -> list[Problem]:
        """A change that only an auction since removed could have matched gets a warning instead."""
        problems = []
        for number, change in enumerate(self._changes):
            faults = [] if number in self._settled else self._faults(number, change)
            schema, removed = self._read.get(change.table or ""), self._removed_after(number)
            if faults and removed and schema and _names_auctions(schema):
                without = " and ".join(f"'{auction.name}'" for auction in removed)
                # The change itself is not quoted, since it may state a bid's price.
                self._warnings.append(
                    f"Without {without}, change {number + 1} does not find all that it looks for "
                    f"in {schema.name}."
                )
            else:
                key = ("changes", number)
                problems += [self._document.problem((*key, *at), cause) for at, cause in faults]
        return problems

    def cite(self, problem: Problem) -> Problem:
        """A problem with a changed or added row, told at the change that caused it."""
        edits = [edit for edit in self._edits if (problem.file, problem.row) in edit.places]
        for edit in reversed(edits):
            if edit.column is None:
                column = (problem.column,) if problem.column else ()
                return self._document.problem((*edit.key, *column), problem.cause)
            if problem.column == edit.column:
                cause = f"{problem.cause} ({problem.file}, row {line_of(problem.row or 0)})"
                return self._document.problem(edit.key, cause)
        if not edits:
            return problem
        place = str(self._document.problem(edits[-1].key, "")).removesuffix(": ")
        return replace(problem, cause=f"{problem.cause} (the row is changed by {place})")

    def _faults(self, number: int, change: Change) -> list[tuple[Key, str]]:
        table = change.target
        if table and table not in self._read:
            known = self._names | set(self._read)
            if change.table and table not in known:
                return [(("table",), f"unknown table '{table}'{did_you_mean(table, known)}")]
            return [((), f"this study has no {table} table")]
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

    def _edit(self, number: int, change: Change, form: Form, schema: Schema) -> Form:
        """Any change to the rows that are there."""
        rows, action = form.rows, change.action
        if change.take_out:
            chosen = self._among((number, action), rows["branch"], change.take_out, None)
            if len(already := rows.loc[chosen & ~rows["in_service"], "branch"]):
                raise _Refused((action,), f"'{already.iloc[0]}' is already out of service")
        elif change.remove:
            chosen = self._where((number, action), change.remove, form, schema)
        elif (
            change.scale_load is not None and change.where and "bus" in rows and "zone" not in rows
        ):
            zones = rows["bus"].map(self._zones.get(number, {}))
            chosen = self._among((number, "where", "zone"), zones, change.where["zone"], None)
        else:
            chosen = self._where((number, "where"), change.where or {}, form, schema)
        values = self._new_values(change, rows[chosen], schema)
        if not chosen.any():
            return form
        self._matched.add(number)
        if change.remove:
            return form.with_rows(rows[~chosen])
        for name, (key, value) in values.items():
            places = rows.loc[chosen, [FILE, LINE]]
            self._edits.append(_Edit(schema.name, places, ("changes", number, *key), name))
            rows = rows.assign(**{name: rows[name].mask(chosen, value)})
        form = replace(form, rows=rows, given=form.given.union(values if change.set else ()))
        if form.belongs_to_auctions and "auction" in values:
            return self._move(number, values["auction"][0], chosen, form, schema)
        return form

    def _new_values(
        self, change: Change, rows: pd.DataFrame, schema: Schema
    ) -> dict[str, tuple[Key, object]]:
        """For each column that changes in these rows, the change's key and the new value."""
        if change.take_out:
            return {"in_service": (("take_out",), False)}
        if change.scale_load is not None:
            key, factor = ("scale_load",), change.scale_load
            return {c.name: (key, _scaled(key, rows, factor, c)) for c in _load_columns(schema)}
        values: dict[str, tuple[Key, object]] = {}
        for name, (at, text) in self._by_column(("set",), change.set or {}, schema).items():
            values[name] = at, _value(at, text, schema.column(name))
        for name, (at, factor) in self._by_column(("scale",), change.scale or {}, schema).items():
            values[name] = at, _scaled(at, rows, factor, schema.column(name))
        return values

    def _where(
        self, key: Key, where: Mapping[str, tuple[str, ...]], form: Form, schema: Schema
    ) -> pd.Series:
        rows = form.rows
        chosen = pd.Series(True, index=rows.index)
        for written, texts in where.items():
            column = self._column((*key[1:], written), schema)
            if form.belongs_to_auctions and column.name == "auction" and "" in texts:
                # No auction stands for the rows that were written without one.
                named = tuple(filter(None, texts))
                chosen &= rows[SHARED] | self._among((*key, written), rows["auction"], named, None)
            else:
                chosen &= self._among((*key, written), rows[column.name], texts, column)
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

    def _add(
        self, number: int, added: Iterable[Mapping[str, str]], form: Form, schema: Schema
    ) -> Form:
        parts, given = [form.rows], set(form.given)
        for position, written in enumerate(added):
            key: Key = ("add", position)
            texts = self._by_column(key, written, schema)
            columns = schema.merged.columns
            if absent := [c.name for c in columns if c.expected and c.name not in texts]:
                raise _Refused(key, f"the row needs {', '.join(absent)}")
            row = {c.name: _value(*texts.get(c.name, (key, "")), c) for c in columns}
            parts += self._as_new_rows(number, key, pd.DataFrame([row]), form, schema)
            given.update(texts)
        return replace(form, rows=stack_parts(parts, form.rows), given=frozenset(given))

    def _move(self, number: int, key: Key, chosen: pd.Series, form: Form, schema: Schema) -> Form:
        """Rows that were given another auction leave their file, and are added to that one's.

        Those that now name none are in every auction that shares their file.
        """
        parts = [form.rows[~chosen]]
        for file, moved in form.rows[chosen].drop_duplicates().groupby(FILE):
            users = tuple(name for name in form.files if form.files[name] == file)
            parts += self._as_new_rows(
                number, key[:1], moved, replace(form, default_auctions=users), schema
            )
        return form.with_rows(stack_parts(parts, form.rows[:0]))

    def _as_new_rows(
        self, number: int, key: Key, rows: pd.DataFrame, form: Form, schema: Schema
    ) -> list[pd.DataFrame]:
        """Rows that all name one auction or none, on new lines of the files that they go to."""
        named = rows["auction"].iloc[0] if form.belongs_to_auctions else ""
        removed = [auction.name for auction in self._removed_after(number)]
        if named in removed or (removed and not form.files):
            return []
        auctions = self._auctions_for(named, key, form, schema)
        if not auctions:
            return []
        file = form.files[auctions[0]]
        lines = self._last_line[file] + 1 + np.arange(len(rows))
        self._last_line[file] += len(rows)
        rows = rows.assign(**{FILE: file, LINE: lines, SHARED: not named})
        self._edits.append(_Edit(schema.name, rows, ("changes", number, *key), None))
        return (
            [rows_of_auction(rows, auction) for auction in auctions]
            if form.belongs_to_auctions
            else [rows]
        )

    def _auctions_for(self, named: str, key: Key, form: Form, schema: Schema) -> tuple[str, ...]:
        """The auctions that a new row goes to."""
        if not form.belongs_to_auctions:
            return (WHOLE_STUDY,)
        if named in form.files:
            return (named,)
        if not named and form.default_auctions:
            return form.default_auctions
        if not named:
            raise _Refused(key, "needs an 'auction', to say where the row goes")
        if self._lenient:
            self._warnings.append(f"A row of {schema.name} for '{named}' is in no auction.")
            return ()
        if named in self._auctions:
            raise _Refused((*key, "auction"), f"'{named}' takes no {schema.name}")
        hint = did_you_mean(named, self._auctions)
        raise _Refused((*key, "auction"), f"unknown auction '{named}'{hint}")

    def _by_column(
        self, key: Key, given: Mapping[str, T], schema: Schema
    ) -> dict[str, tuple[Key, T]]:
        """A change's values under their columns' own names, each with its key."""
        found: dict[str, tuple[Key, T]] = {}
        for written, value in given.items():
            name = self._column((*key, written), schema).name
            if name not in found or found[name][1] == "":
                found[name] = (*key, written), value
            elif value not in ("", found[name][1]):
                raise _Refused((*key, written), f"this and {found[name][0][-1]} are one column")
        return found

    def _column(self, key: Key, schema: Schema) -> Column:
        written = str(key[-1])
        name = self._named(written, schema)
        if name is None:
            hint = did_you_mean(written, schema.names)
            raise _Refused(key, f"{schema.name} has no such column{hint}")
        return schema.column(name)

    def _named(self, written: str, schema: Schema) -> str | None:
        own = tuple(self._headings.get(schema.name, {}).items())
        return column_named(written, schema, Naming(own))

    def _removed_after(self, number: int) -> list[RemovedAuction]:
        return [auction for auction in self._removed if auction.changes_before > number]

    def _note_lines(self, form: Form) -> None:
        for file, last in form.rows.groupby(FILE)[LINE].max().items():
            self._last_line[file] = max(self._last_line[file], int(last))


def reaches(change: Change, schema: Schema) -> bool:
    """Whether a change is to this table."""
    if change.scale_load is not None:
        return bool(_load_columns(schema))
    return change.target == schema.name


def _load_columns(schema: Schema) -> list[Column]:
    # A dispatch must stay in balance, so its load cannot be scaled alone.
    if "generation_mw" in schema.names:
        return []
    return [column for column in schema.columns if column.name in LOAD_COLUMNS]


def _names_auctions(schema: Schema) -> bool:
    return any(column.name == "auction" or column.follows_auction for column in schema.columns)


def _value(key: Key, text: str, column: Column) -> object:
    try:
        value = cell_values.parse(text, column)
    except ValueError as error:
        raise _Refused(key, str(error)) from None
    return int(value) if column.kind == "integer" and text else value


def _scaled(key: Key, rows: pd.DataFrame, factor: float, column: Column) -> pd.Series:
    if column.kind != "number":
        raise _Refused(key, "only a column of numbers can be scaled")
    old = rows[column.name]
    # To 15 digits, so that 100 × 1.1 ties with a bid of 110.
    new = pd.Series([float(f"{v:.15g}") + 0.0 for v in old * factor], old.index, dtype=float)
    for at in (new.idxmin(), new.idxmax()) if np.isfinite(old).any() else ():
        try:
            cell_values.parse(repr(float(new[at])), column)
        except ValueError as error:
            place = f"{rows.at[at, FILE]}, row {line_of(rows.at[at, LINE])}"
            raise _Refused(key, f"{error} ({place})") from None
    return new
