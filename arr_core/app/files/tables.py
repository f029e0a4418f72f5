"""Tables read against their schemas, with every problem collected before any is raised."""

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import groupby, pairwise
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from arr_core.app.files import limits
from arr_core.app.files.cell_values import squash
from arr_core.app.files.changes import RemovedAuction
from arr_core.app.files.editor import Editor
from arr_core.app.files.forms import (
    SHARED,
    WHOLE_STUDY,
    Form,
    rows_of_auction,
    stack_parts,
    with_place_columns,
    without_auctions,
)
from arr_core.app.files.headings import Naming
from arr_core.app.files.input_warnings import doubts, slips
from arr_core.app.files.layout import line_of
from arr_core.app.files.parsing import no_rows, parse_once, parse_table
from arr_core.app.files.schema import Schema
from arr_core.app.files.short_months import in_doubt
from arr_core.app.files.sources import Files, split_sheet
from arr_core.app.files.yaml_file import Document, Key
from arr_core.engine.errors import InputError, Problem, did_you_mean
from arr_core.engine.rows import among


@dataclass(frozen=True, eq=False)
class Table:
    """`rows` has every column of the schema, in key order. Its index is the file's row number;
    with months across, `line_of` gives that from it."""

    file: str
    rows: pd.DataFrame
    problems: list[Problem]
    given: frozenset[str] = frozenset()
    titles: tuple[str, ...] = ()
    readable: bool = True

    def refuse(
        self, where: ArrayLike, column: str | None, cause: str | Callable[[Any], str]
    ) -> None:
        """Record a problem for each row that the mask selects. A function gets the row."""
        chosen = np.asarray(where, dtype=bool)
        for row in self.rows[chosen].itertuples() if chosen.any() else ():
            text = cause if isinstance(cause, str) else cause(row)
            self.problems.append(Problem(self.file, text, row.Index, column))

    def known(self, column: str, names: Collection[str], what: str) -> None:
        """Refuse each value, other than an empty one, that is not among `names`."""
        values = self.rows[column]
        unknown = set(values.tolist()).difference(names, [""])
        if not unknown:
            return
        values = values[among(values, unknown)]
        # Near matches are slow to find, and few are needed when a whole file is wrong.
        hints = {name: did_you_mean(name, names) for name in values.unique()[:20]}
        for row, name in values.items():
            cause = f"unknown {what} '{name}'{hints.get(name, '')}"
            self.problems.append(Problem(self.file, cause, row, column))


@dataclass
class Reader:
    """Opens the files that a study names, and gathers their problems and warnings."""

    folder: Path
    document: Document | None = None
    problems: list[Problem] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    editor: Editor | None = None
    # The study's own headings, by table.
    headings: Mapping[str, Mapping[str, str]] = field(default_factory=dict)
    # Files in which synonyms placed optional columns only, and files in which they are not tried.
    guessed: set[str] = field(default_factory=set)
    literal: Collection[str] = ()
    files: Files = field(init=False)
    _tables: dict[tuple[str, str], Table] = field(default_factory=dict)
    # By file and name, each table as its file has it.
    read_from_files: dict[tuple[str, str], tuple[Table, Schema]] = field(default_factory=dict)
    # By name, each table after the changes. One that belongs to auctions has a part for each.
    checked: dict[str, tuple[Schema, list[Table]]] = field(default_factory=dict)
    # The auctions that a scenario removed.
    removed: tuple[RemovedAuction, ...] = ()
    # Whether the study changes another. If so, `base` gives that one's inputs, or None if it does
    # not load. It is read only when asked for.
    what_if: bool = False
    base: Callable[[], Any] = lambda: None
    # The keys of the study file in which that one differs.
    changed_keys: Collection[str] = ()
    # Tables for which a grid file stands in, so that changes go to the grid file's rows.
    from_grid: set[str] = field(default_factory=set)
    # Months read from cells such as `Nov-20`, and the years of the dates that may bear them out.
    short_months: list[tuple[Problem, str]] = field(default_factory=list)
    years: set[int] = field(default_factory=set)
    # Problems that a file has of itself, whatever the changes then did to it.
    _before_changes: set[Problem] = field(default_factory=set)

    def __post_init__(self) -> None:
        self.files = Files(self.folder)

    def table(self, file: str | None, schema: Schema) -> Table:
        """The table in `file`, as changed. With no file, or an unreadable one, it has no rows
        but those that changes add."""
        key = (file or "", schema.name)
        if key not in self._tables:
            table = self._read(file, schema)
            self._tables[key] = (
                table if schema.name in self.from_grid else self.changed(table, schema)
            )
        return self._tables[key]

    def changed(self, table: Table, schema: Schema) -> Table:
        """The table after the study's `changes`, with a warning for each doubtful value."""

        def form_of(table: Table) -> Form:
            return Form(
                with_place_columns(table.rows, table.file),
                {WHOLE_STUDY: table.file},
                (),
                table.given,
            )

        def read(file: str, _removed: Sequence[RemovedAuction]) -> Form:
            return form_of(self._read(file, schema, replaces=True))

        editor = self._editor_of([table], schema)
        if editor:
            form = editor.apply(form_of(table), schema, read)
            rows = form.parts(schema)[WHOLE_STUDY]
            table = replace(table, file=form.files[WHOLE_STUDY], rows=rows, given=form.given)
            _check_keys(table, schema, editor)
        else:
            table = replace(table, rows=without_auctions(table.rows, schema, self.removed))
        self._warn_of_doubts(table.file, table.rows, schema)
        self.checked[schema.name] = schema, [table]
        return table

    def auction_tables(
        self, schema: Schema, files: Mapping[str, str | None], mixed: bool = False
    ) -> dict[str, Table]:
        """Each auction's rows of a table such as `bids`, as changed, with `auction` filled.

        `files` has every auction that may have rows, and its file if it has one. A row that names
        no auction is in all that share its file. A `mixed` file may have such rows beside others.
        """

        def read(file: str, removed: Sequence[RemovedAuction]) -> Form:
            table = self._read(file, schema, replaces=True)
            _check_auctions(table, files, schema, removed, mixed)
            return _form({file: table}, dict.fromkeys(files, file), schema, mixed)

        given = {}
        for file in dict.fromkeys(files.values()):
            users = [name for name in files if files[name] == file]
            given[file] = self._read(file, schema)
            _check_auctions(given[file], users, schema, self.removed, mixed)
        editor = self._editor_of(given.values(), schema) if files or self.removed else None
        if editor:
            form = editor.apply(_form(given, files, schema, mixed), schema, read)
            tables = {
                name: Table(form.files[name], rows, self.problems, form.given)
                for name, rows in form.parts(schema).items()
            }
            # Two rows of a mixed file may meet in one auction, which its market has to judge.
            within = replace(schema, key=tuple(name for name in schema.key if name != "auction"))
            for table in () if mixed else tables.values():
                _check_keys(table, within, editor)
            written = {
                file: form.as_written(file, schema) for file in dict.fromkeys(form.files.values())
            }
        else:
            tables = {
                name: replace(given[file], rows=rows_of_auction(given[file].rows, name))
                for name, file in files.items()
            }
            written = {
                table.file: without_auctions(table.rows, schema, self.removed)
                for table in given.values()
            }
        for file, rows in written.items():
            self._warn_of_doubts(file, rows, schema)
        self.checked[schema.name] = schema, list(tables.values())
        return tables

    def _editor_of(self, tables: Collection[Table], schema: Schema) -> Editor | None:
        """The editor, if it has changes to make to these tables."""
        if self.editor is None or not self.editor.concerns(schema):
            return None
        if not all(table.readable for table in tables):
            self.editor.excuse(schema.name)
            return None
        files = {table.file for table in tables}
        self._before_changes.update(p for p in self.problems if p.file in files)
        return self.editor

    def _warn_of_doubts(self, file: str, rows: pd.DataFrame, schema: Schema) -> None:
        if rows.empty:
            return
        found = list(doubts(rows, schema.merged))
        # Nobody types totals into a grid file, and its figures span every size.
        if (file, schema.name) in self.read_from_files:
            told = {doubt.split()[0] for doubt in found}
            found += [slip for slip in slips(rows, schema.merged) if slip.split()[0] not in told]
        for doubt in found:
            self.warn(file, doubt)

    def refuse(self, key: Key, cause: str) -> None:
        """Record a problem with a key of the study file, such as `("auctions", 0, "end")`."""
        assert self.document is not None
        self.problems.append(self.document.problem(key, cause))

    def warn(self, file: str, text: str) -> None:
        """Warnings go into the report, which must not show where the files were kept."""
        self.warnings.append(f"{Path(file).name}: {text}")

    def stop_on_problems(self) -> None:
        doubtful = in_doubt(self.short_months, self.years, self.document and self.document.data)
        self.problems.extend(doubtful)
        self._before_changes.update(doubtful)
        if self.problems:
            unique = dict.fromkeys(
                self.editor.cite(p) if self.editor and p not in self._before_changes else p
                for p in self.problems
            )
            unique = dict.fromkeys(replace(p, row=p.row and line_of(p.row)) for p in unique)
            files = list(dict.fromkeys(problem.file for problem in unique))
            ordered = sorted(unique, key=lambda p: (files.index(p.file), p.row or 0))
            raise InputError(
                problem
                for _, group in groupby(ordered, key=lambda p: p.file)
                for problem in _first_problems(list(group))
            )

    def _read(self, file: str | None, schema: Schema, replaces: bool = False) -> Table:
        """In a file that `replaces` a table, our column names outrank the study's `headings`."""
        if file is None:
            return Table(schema.name, no_rows(schema), self.problems)
        parse = parse_once if self.files.shared else parse_table
        own = self.headings.get(schema.name, {})
        if replaces:
            ours = set(map(squash, schema.names))
            own = {theirs: own[theirs] for theirs in own if squash(theirs) not in ours}
        try:
            naming = Naming(tuple(own.items()), file in self.literal)
            parsed = parse(self.files.read(split_sheet(file)[0]), file, schema, naming)
        except InputError as error:
            self.problems.extend(error.problems)
            return Table(file, no_rows(schema), self.problems, readable=False)
        self.problems.extend(parsed.problems)
        self.short_months += parsed.short_months
        self.years |= parsed.years
        if parsed.guessed:
            self.guessed.add(file)
        for text in parsed.warnings:
            self.warn(file, text)
        table = Table(file, parsed.rows, self.problems, parsed.given, parsed.titles)
        _check_keys(table, schema)
        self.read_from_files[file, schema.name] = table, schema
        return table


def _check_auctions(
    table: Table,
    auctions: Collection[str],
    schema: Schema,
    removed: Sequence[RemovedAuction],
    mixed: bool,
) -> None:
    """A file's rows may name the `auctions` that share it, and those removed."""
    table = replace(table, rows=without_auctions(table.rows, schema, removed))
    table.known("auction", auctions, "auction for this file")
    unnamed = table.rows["auction"] == ""
    if not mixed and not unnamed.all():
        table.refuse(unnamed, "auction", "a value is required, since other rows have one")


def _form(
    tables: Mapping[str | None, Table], files: Mapping[str, str | None], schema: Schema, mixed: bool
) -> Form:
    """The auctions' files as one table. It has the rows that name a removed auction too."""
    rows = {file: with_place_columns(table.rows, table.file) for file, table in tables.items()}
    parts = [own[~own[SHARED]] for own in rows.values()]
    shared = {file: own[own[SHARED]] for file, own in rows.items()}
    parts += [
        shared[file].assign(auction=name) for name, file in files.items() if len(shared[file])
    ]
    # A row that names no auction needs one file to go to, in which such a row could be written.
    named = [file for file in tables if file]
    file = named[0] if named else None
    users = tuple(name for name in files if files[name] == file)
    may_be_shared = mixed or len(users) < 2 or rows[file][SHARED].all()
    return Form(
        rows=stack_parts(parts, with_place_columns(no_rows(schema), schema.name)),
        files={name: tables[file].file for name, file in files.items()},
        default_auctions=users if may_be_shared and len(named) < 2 else (),
        given=frozenset().union(*(table.given for table in tables.values())),
    )


def _first_problems(problems: list[Problem]) -> list[Problem]:
    rest = len(problems) - limits.MOST_PROBLEMS
    more = [Problem(problems[0].file, f"has {rest:,} more problems")] if rest > 0 else []
    return problems[: limits.MOST_PROBLEMS] + more


def _check_keys(table: Table, schema: Schema, editor: Editor | None = None) -> None:
    rows = table.rows
    if {"start", "end"} <= set(rows):
        start, end = rows["start"].to_numpy(), rows["end"].to_numpy()
        backwards = (end < start) & (end != "")
        table.refuse(backwards, "end", lambda row: f"{row.end} is before the start, {row.start}")
    key = list(schema.key)
    if not key or len(set(zip(*(rows[name].tolist() for name in key), strict=True))) == len(rows):
        return
    edits = [lines for name in key for lines in editor.changed(schema.name, name)] if editor else []
    edited = set().union(*edits)
    repeated = rows[rows.duplicated(key, keep=False)]
    for values, group in repeated.groupby(key, sort=False, dropna=False):
        name = ", ".join(f"{k} '{v}'" for k, v in zip(key, values, strict=True) if v != "")
        order = group.index if schema.dated else group.index.sort_values()
        for earlier, later in pairwise(order):
            if name and not (schema.dated and group.at[earlier, "end"] < group.at[later, "start"]):
                blamed, other = (earlier, later) if earlier in edited else (later, earlier)
                cause = f"duplicate {name}, also in row {line_of(other)}"
                table.problems.append(Problem(table.file, cause, blamed, key[0]))
