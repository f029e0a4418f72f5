"""Makes a study's `changes` to each table, once the table is in its one form.

A change is known by its `number`, its position in the study's list. A `key` here is the path to a
value within one change, such as `("where", "zone")`.
"""

from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple, TypeVar

import numpy as np
import pandas as pd

from arr_core.app.files import cell_values
from arr_core.app.files.change_log import ChangeLog
from arr_core.app.files.changes import Change, RemovedAuction
from arr_core.app.files.forms import (
    FILE,
    LINE,
    SHARED,
    WHOLE_STUDY,
    Form,
    rows_of_auction,
    without_auctions,
)
from arr_core.app.files.headings import Naming, column_named
from arr_core.app.files.layout import line_of
from arr_core.app.files.schema import Column, Schema
from arr_core.app.files.settings import Settings
from arr_core.app.files.yaml_file import Document, Key
from arr_core.engine.arrays import stack
from arr_core.engine.errors import Problem, did_you_mean
from arr_core.engine.run_warnings import RunWarning

T = TypeVar("T")
# Gives the form of a file that replaces a table. Its rows may name the removed auctions given.
ReadReplacement = Callable[[str, Sequence[RemovedAuction]], Form]

# `scale_load` scales these columns, in whichever table has them.
LOAD_COLUMNS = ("load_mw", "peak_mw")


class _Refused(Exception):
    """A change cannot be made, because of its value at `key`."""

    def __init__(self, key: Key, cause: str) -> None:
        super().__init__(key, cause)
        self.key = key
        self.cause = cause


class _NewValue(NamedTuple):
    """What a change puts in one column, and the key at which it says so."""

    key: Key
    value: object


class Editor:
    """Applies a study's changes to each table that the reader hands it.

    A `lenient` editor only warns of a row for an unknown auction, which earlier releases left out.
    """

    def __init__(
        self,
        document: Document,
        settings: Settings,
        names: Iterable[str],
        problems: list[Problem],
        warnings: list[str | RunWarning],
        lenient: bool = False,
    ) -> None:
        self.changes = settings.changes
        self._headings = settings.headings or {}
        self._auctions = [auction.name for auction in getattr(settings, "auctions", ())]
        self._removed = settings.removed_auctions or ()
        self._problems = problems
        self._warnings = warnings
        self._lenient = lenient
        self.log = ChangeLog(document, self.changes, self._removed, names)
        # An added row takes the next line after its file's last.
        self._last_line: dict[str, int] = defaultdict(lambda: 1)
        # For each `scale_load` by zone, this has the zone that each bus is in when it is made.
        self._zone_of_bus: dict[int, pd.Series] = {}

    def concerns(self, schema: Schema) -> bool:
        """Return whether any change is to this table."""
        return any(reaches(change, schema) for change in self.changes)

    def added(self, schema: Schema, *columns: str) -> set[tuple[str, ...]]:
        """Return the texts of some columns in each row that the changes add to a table."""
        added = set()
        for change in self.changes:
            if change.table == schema.name and change.add:
                for row in change.add:
                    texts = {self._column_name(name, schema): text for name, text in row.items()}
                    added.add(tuple(texts.get(column, "") for column in columns))
        return added

    def sought(self, schema: Schema, column: str) -> set[str]:
        """Return the values of a column by which the changes choose rows of a table."""
        sought = set()
        for change in self.changes:
            if change.table == schema.name:
                sought.update(self._sought_by(change, schema, column))
        return sought

    def unmatched(self) -> list[Problem]:
        """Return the problems of the changes that matched nothing. Call it after the last table."""
        problems, warnings = self.log.unmatched()
        self._warnings += warnings
        return problems

    def apply(self, form: Form, schema: Schema, read: ReadReplacement) -> Form:
        """Return the table after every change, and without the rows of the removed auctions."""
        self.log.note_table(schema)
        self._note_last_lines(form)
        to_remove = list(self._removed)
        for number, change in enumerate(self.changes):
            if not reaches(change, schema):
                continue
            while to_remove and not self._is_still_needed(to_remove[0], number, schema):
                form = form.with_rows(without_auctions(form.rows, schema, [to_remove.pop(0)]))
            if schema.name == "buses" and change.scale_load is not None and change.where:
                self._zone_of_bus[number] = form.rows.drop_duplicates("bus").set_index("bus")[
                    "zone"
                ]
            try:
                if change.replace:
                    form = read(change.replace, to_remove)
                    self._note_last_lines(form)
                    self.log.note_settled(number)
                elif change.add:
                    form = self._add(number, change.add, form, schema)
                    self.log.note_settled(number)
                else:
                    form = self._edit(number, change, form, schema)
            except _Refused as refused:
                self._problems.append(self.log.problem(number, refused.key, refused.cause))
                self.log.note_settled(number)
        return form.with_rows(without_auctions(form.rows, schema, to_remove)) if to_remove else form

    def _is_still_needed(self, auction: RemovedAuction, number: int, schema: Schema) -> bool:
        """Return whether a removed auction's rows must stay for this change and the later ones.

        They must if it was removed later. They also stay for a change that removes them itself or
        gives them another auction.
        """
        if auction.changes_before > number:
            return True
        following = [column.name for column in schema.columns if column.follows_auction]
        for change in self.changes[number:]:
            if change.table != schema.name:
                continue
            edited = {self._column_name(name, schema) for name in change.set or ()}
            if "auction" in schema.names and (change.remove or "auction" in edited):
                return True
            for column in following:
                names_it = auction.name in self._sought_by(change, schema, column)
                if names_it and (change.remove or column in edited):
                    return True
        return False

    def _sought_by(self, change: Change, schema: Schema, column: str) -> list[str]:
        sought: list[str] = []
        for name, texts in (change.where or change.remove or {}).items():
            if self._column_name(name, schema) == column:
                sought += texts
        return sought

    def _edit(self, number: int, change: Change, form: Form, schema: Schema) -> Form:
        """Return the table after a change that edits or removes some of its rows."""
        rows = form.rows
        chosen = self._chosen_rows(number, change, form, schema)
        chosen_rows = rows[chosen]
        # This comes first, so that a faulty value is refused even if no row is chosen.
        new_values = self._new_values(change, chosen_rows, schema)
        if chosen_rows.empty:
            return form
        self.log.note_matched(number)
        if change.remove:
            return form.with_rows(rows[~chosen])
        for name, (key, value) in new_values.items():
            self.log.note_edit(number, key, schema.name, chosen_rows[[FILE, LINE]], name)
            rows = rows.assign(**{name: rows[name].mask(chosen, value)})
        given = form.given.union(new_values) if change.set else form.given
        form = replace(form, rows=rows, given=given)
        if form.belongs_to_auctions and "auction" in new_values:
            return self._move_to_other_auction(number, chosen, form, schema)
        return form

    def _chosen_rows(self, number: int, change: Change, form: Form, schema: Schema) -> pd.Series:
        """Return a mask of the rows that a change is to."""
        rows = form.rows
        if change.take_out:
            chosen = self._find(number, ("take_out",), rows["branch"], change.take_out)
            already_out = rows.loc[chosen & ~rows["in_service"], "branch"]
            if len(already_out):
                raise _Refused(("take_out",), f"'{already_out.iloc[0]}' is already out of service")
            return chosen
        if change.remove:
            return self._matching(number, "remove", change.remove, form, schema)
        if change.scale_load is not None and change.where and "bus" in rows and "zone" not in rows:
            zones = rows["bus"].map(self._zone_of_bus.get(number, {}))
            return self._find(number, ("where", "zone"), zones, change.where["zone"])
        return self._matching(number, "where", change.where or {}, form, schema)

    def _matching(
        self,
        number: int,
        under: str,
        match: Mapping[str, Sequence[str]],
        form: Form,
        schema: Schema,
    ) -> pd.Series:
        """Return a mask of the rows that meet every condition under `where` or `remove`."""
        rows = form.rows
        chosen = pd.Series(True, index=rows.index)
        for name, texts in match.items():
            key = (under, name)
            column = self._column(key, schema)
            if form.belongs_to_auctions and column.name == "auction" and "" in texts:
                # An empty auction stands for the rows that were written without one.
                auctions = [text for text in texts if text]
                chosen &= rows[SHARED] | self._find(number, key, rows["auction"], auctions)
            else:
                chosen &= self._find(number, key, rows[column.name], texts, column)
        return chosen

    def _find(
        self,
        number: int,
        key: Key,
        values: pd.Series,
        texts: Sequence[str],
        column: Column | None = None,
    ) -> pd.Series:
        """Return a mask of the values that are among the texts, read as cells of any `column`."""
        wanted = {text: _cell_value(key, text, column) if column else text for text in texts}
        chosen = values.isin(wanted.values())
        present = pd.Series(list(wanted.values())).isin(values[chosen])
        for text, found in zip(wanted, present, strict=True):
            self.log.note_search(number, key, text, values, found)
        return chosen

    def _new_values(
        self, change: Change, rows: pd.DataFrame, schema: Schema
    ) -> dict[str, _NewValue]:
        """Return what a change puts in the chosen rows, by column."""
        new_values = {}
        key: Key
        if change.take_out:
            new_values["in_service"] = _NewValue(("take_out",), False)
        elif change.scale_load is not None:
            key = ("scale_load",)
            for column in _load_columns(schema):
                scaled = _scaled(key, rows, change.scale_load, column)
                new_values[column.name] = _NewValue(key, scaled)
        elif change.set:
            for name, (key, text) in self._by_column(("set",), change.set, schema).items():
                new_values[name] = _NewValue(key, _cell_value(key, text, schema.column(name)))
        elif change.scale:
            for name, (key, factor) in self._by_column(("scale",), change.scale, schema).items():
                new_values[name] = _NewValue(key, _scaled(key, rows, factor, schema.column(name)))
        return new_values

    def _add(
        self, number: int, added: Iterable[Mapping[str, str]], form: Form, schema: Schema
    ) -> Form:
        """Return the table with the rows of an `add`."""
        columns = schema.merged.columns
        parts = [form.rows]
        given = set(form.given)
        for position, written in enumerate(added):
            row_key: Key = ("add", position)
            cells = self._by_column(row_key, written, schema)
            absent = [
                column.name for column in columns if column.expected and column.name not in cells
            ]
            if absent:
                raise _Refused(row_key, f"the row needs {', '.join(absent)}")
            row = {}
            for column in columns:
                key, text = cells.get(column.name, (row_key, ""))
                row[column.name] = _cell_value(key, text, column)
            parts += self._as_new_rows(number, row_key, pd.DataFrame([row]), form, schema)
            given.update(cells)
        return replace(form, rows=stack(parts), given=frozenset(given))

    def _move_to_other_auction(
        self, number: int, chosen: pd.Series, form: Form, schema: Schema
    ) -> Form:
        """Return the table with the rows that `set` gave another auction moved to that one's file.

        Rows that now name no auction are in every auction that shares their file.
        """
        parts = [form.rows[~chosen]]
        for file, moved in form.rows[chosen].drop_duplicates().groupby(FILE):
            sharing = tuple(auction for auction in form.files if form.files[auction] == file)
            form_of_file = replace(form, default_auctions=sharing)
            parts += self._as_new_rows(number, ("set",), moved, form_of_file, schema)
        return replace(form, rows=stack(parts))

    def _as_new_rows(
        self, number: int, key: Key, rows: pd.DataFrame, form: Form, schema: Schema
    ) -> list[pd.DataFrame]:
        """Return the rows on new lines of their file, once for each auction that they go to.

        The rows all name the same auction, or none.
        """
        named = rows["auction"].iloc[0] if form.belongs_to_auctions else ""
        removed = [auction.name for auction in self.log.removed_after(number)]
        if named in removed or (removed and not form.files):
            return []
        auctions = self._auctions_for(named, key, form, schema)
        if not auctions:
            return []
        file = form.files[auctions[0]]
        lines = self._last_line[file] + 1 + np.arange(len(rows))
        self._last_line[file] += len(rows)
        rows = rows.assign(**{FILE: file, LINE: lines, SHARED: not named})
        self.log.note_edit(number, key, schema.name, rows, column=None)
        if not form.belongs_to_auctions:
            return [rows]
        return [rows_of_auction(rows, auction) for auction in auctions]

    def _auctions_for(self, named: str, key: Key, form: Form, schema: Schema) -> tuple[str, ...]:
        """Return the auctions that get a new row, which names the auction `named` or none."""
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
        self, under: Key, given: Mapping[str, T], schema: Schema
    ) -> dict[str, tuple[Key, T]]:
        """Return a change's values by their columns' own names, each with its key.

        A column may be given under two names if the values agree, or one is empty.
        """
        found: dict[str, tuple[Key, T]] = {}
        for written, value in given.items():
            key = (*under, written)
            name = self._column(key, schema).name
            earlier_key, earlier_value = found.get(name, ((), ""))
            if earlier_value == "":
                found[name] = key, value
            elif value not in ("", earlier_value):
                raise _Refused(key, f"this and {earlier_key[-1]} are one column")
        return found

    def _column(self, key: Key, schema: Schema) -> Column:
        """Return the column that the last part of a key names."""
        written = str(key[-1])
        name = self._column_name(written, schema)
        if name is None:
            hint = did_you_mean(written, schema.names)
            raise _Refused(key, f"{schema.name} has no such column{hint}")
        return schema.column(name)

    def _column_name(self, written: str, schema: Schema) -> str | None:
        own_headings = tuple(self._headings.get(schema.name, {}).items())
        return column_named(written, schema, Naming(own_headings))

    def _note_last_lines(self, form: Form) -> None:
        files, lines = form.rows[FILE].to_numpy(), form.rows[LINE].to_numpy()
        for file in set(files):
            self._last_line[file] = max(self._last_line[file], int(lines[files == file].max()))


def reaches(change: Change, schema: Schema) -> bool:
    """Return whether a change is to this table."""
    if change.scale_load is not None:
        return bool(_load_columns(schema))
    return change.target == schema.name


def _load_columns(schema: Schema) -> list[Column]:
    # A dispatch must stay in balance, so its load cannot be scaled alone.
    if "generation_mw" in schema.names:
        return []
    return [column for column in schema.columns if column.name in LOAD_COLUMNS]


def _cell_value(key: Key, text: str, column: Column) -> object:
    try:
        value = cell_values.parse(text, column)
    except ValueError as error:
        raise _Refused(key, str(error)) from None
    return int(value) if column.kind == "integer" and text else value


def _scaled(key: Key, rows: pd.DataFrame, factor: float, column: Column) -> pd.Series:
    """Return a column's values times a factor, and refuse any that the column would not allow."""
    if column.kind != "number":
        raise _Refused(key, "only a column of numbers can be scaled")
    old = rows[column.name]
    # Round to 15 digits, so that 100 × 1.1 ties with a bid of 110. Adding 0 turns −0 into 0.
    rounded = [float(f"{value:.15g}") + 0.0 for value in old * factor]
    new = pd.Series(rounded, old.index, dtype=float)
    if not np.isfinite(old).any():
        return new
    for extreme in (new.idxmin(), new.idxmax()):
        try:
            cell_values.parse(repr(float(new[extreme])), column)
        except ValueError as error:
            place = f"{rows.at[extreme, FILE]}, row {line_of(rows.at[extreme, LINE])}"
            raise _Refused(key, f"{error} ({place})") from None
    return new
