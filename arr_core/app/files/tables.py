"""Reads tables against their schemas, and collects every problem before it raises any."""

import math
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import pairwise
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
    with_place_columns,
    without_auctions,
)
from arr_core.app.files.headings import Naming
from arr_core.app.files.input_warnings import input_warnings
from arr_core.app.files.layout import line_of
from arr_core.app.files.parsing import Parsed, no_rows, parse_cached, parse_table
from arr_core.app.files.schema import Schema
from arr_core.app.files.short_months import unconfirmed_short_months
from arr_core.app.files.sources import Files, split_sheet
from arr_core.app.files.yaml_file import Document, Key
from arr_core.engine.arrays import stack
from arr_core.engine.errors import InputError, Problem, did_you_mean
from arr_core.engine.rows import among
from arr_core.engine.run_warnings import RunWarning

# Near matches are slow to find, and few are needed when a whole file is wrong.
_MOST_HINTS = 20


@dataclass(frozen=True, eq=False)
class Table:
    """A table's checked rows, and the means to refuse some of them."""

    file: str
    # The rows have every column of the schema, and are in key order. Their index is the line in
    # the file. With months across, `line_of` gives the line from it.
    rows: pd.DataFrame
    # This is the reader's own list, which `refuse` and `known` add to.
    problems: list[Problem]
    # The columns that the file or a change gave.
    given: frozenset[str] = frozenset()
    # The text above the headings.
    titles: tuple[str, ...] = ()
    # A file that could not be read gives no rows, so other tables cannot be checked against it.
    readable: bool = True

    def refuse(
        self, where: ArrayLike, column: str | None, cause: str | Callable[[Any], str]
    ) -> None:
        """Record a problem for each row that the mask selects. A function gets the row."""
        chosen = where.to_numpy(bool) if isinstance(where, pd.Series) else np.asarray(where, bool)
        if not chosen.any():
            return
        for row in self.rows[chosen].itertuples():
            text = cause if isinstance(cause, str) else cause(row)
            self.problems.append(Problem(self.file, text, row.Index, column))

    def known(self, column: str, names: Collection[str], what: str) -> None:
        """Refuse each value, other than an empty one, that is not among `names`."""
        if self.rows.empty:
            return
        values = self.rows[column]
        unknown = set(values.tolist()).difference(names, [""])
        if not unknown:
            return
        values = values[among(values, unknown)]
        hints = {name: did_you_mean(name, names) for name in values.unique()[:_MOST_HINTS]}
        for line, name in values.items():
            cause = f"unknown {what} '{name}'{hints.get(name, '')}"
            self.problems.append(Problem(self.file, cause, line, column))


@dataclass
class Reader:
    """Opens the files that a study names, and gathers their problems and warnings."""

    folder: Path
    document: Document | None = None
    problems: list[Problem] = field(default_factory=list)
    warnings: list[str | RunWarning] = field(default_factory=list)
    files: Files = field(init=False)

    # The study's loader sets the next fields before it reads a table.
    editor: Editor | None = None
    # The study's own headings, by table.
    headings: Mapping[str, Mapping[str, str]] = field(default_factory=dict)
    # The files in which synonyms are not tried.
    literal: Collection[str] = ()
    # The auctions that a scenario removed.
    removed: tuple[RemovedAuction, ...] = ()
    # Whether the study changes another, its base.
    what_if: bool = False
    # This gives the base's inputs, or None if it does not load. It is read only when asked for.
    base: Callable[[], Any] = lambda: None
    # The keys of the study file in which the base differs.
    changed_keys: Collection[str] = ()
    # Tables for which a grid file stands in, so that changes go to the grid file's rows.
    from_grid: set[str] = field(default_factory=set)

    # The reader fills the remaining fields as it goes.
    # Each table as its file has it, by file and name.
    read_from_files: dict[tuple[str, str], tuple[Table, Schema]] = field(default_factory=dict)
    # Each table after the changes, by name. One that belongs to auctions has a part for each.
    checked: dict[str, tuple[Schema, list[Table]]] = field(default_factory=dict)
    # The files in which synonyms found optional columns only.
    guessed: set[str] = field(default_factory=set)
    # Months read from cells such as `Nov-20`, and the years of the dates that may confirm them.
    short_months: list[tuple[Problem, str]] = field(default_factory=list)
    years: set[int] = field(default_factory=set)
    # What `table` has returned, by file and name.
    _tables: dict[tuple[str, str], Table] = field(default_factory=dict)
    # What the parser found in each of `read_from_files`.
    _parsed: dict[tuple[str, str], Parsed] = field(default_factory=dict)
    # Problems that a file has of itself, whatever the changes then did to it.
    _problems_before_changes: set[Problem] = field(default_factory=set)

    def __post_init__(self) -> None:
        self.files = Files(self.folder)

    def table(self, file: str | None, schema: Schema) -> Table:
        """Return the table in a file, after the study's changes.

        With no file, it has only the rows that changes add. With an unreadable one, it has none.
        """
        key = (file or "", schema.name)
        if key not in self._tables:
            table = self._read(file, schema)
            if schema.name not in self.from_grid:
                table = self.changed(table, schema)
            self._tables[key] = table
        return self._tables[key]

    def changed(self, table: Table, schema: Schema) -> Table:
        """Return the table after the study's changes, and warn of each doubtful value in it."""

        def read_replacement(file: str, _removed: Sequence[RemovedAuction]) -> Form:
            return _form_of_table(self._read(file, schema, is_replacement=True))

        editor = self._editor_of([table], schema)
        if editor:
            form = editor.apply(_form_of_table(table), schema, read_replacement)
            rows = form.parts(schema)[WHOLE_STUDY]
            table = replace(table, file=form.files[WHOLE_STUDY], rows=rows, given=form.given)
            _check_terms_and_keys(table, schema, editor)
        elif self.removed:
            table = replace(table, rows=without_auctions(table.rows, schema, self.removed))
        self._warn_of_values(table.file, table.rows, schema)
        self.checked[schema.name] = schema, [table]
        return table

    def auction_tables(
        self, schema: Schema, files: Mapping[str, str | None], mixed: bool = False
    ) -> dict[str, Table]:
        """Return each auction's rows of a table such as `bids`, as changed, with `auction` filled.

        `files` has every auction that may have rows, and its file if it has one. A row that names
        no auction is in all that share its file. A `mixed` file may have such rows beside others.
        """
        by_file = {}
        for file in dict.fromkeys(files.values()):
            by_file[file] = self._read(file, schema)
            sharing = [auction for auction in files if files[auction] == file]
            _check_auctions(by_file[file], sharing, schema, self.removed, mixed)

        editor = self._editor_of(by_file.values(), schema) if files or self.removed else None
        if editor:
            form = _form_of_auctions(by_file, files, schema, mixed)
            tables = self._changed_auction_tables(editor, form, schema, mixed)
        else:
            tables = {
                auction: replace(by_file[file], rows=rows_of_auction(by_file[file].rows, auction))
                for auction, file in files.items()
            }
            for table in by_file.values():
                rows = without_auctions(table.rows, schema, self.removed)
                self._warn_of_values(table.file, rows, schema)
        self.checked[schema.name] = schema, list(tables.values())
        return tables

    def _changed_auction_tables(
        self, editor: Editor, form: Form, schema: Schema, mixed: bool
    ) -> dict[str, Table]:
        auctions = list(form.files)

        def read_replacement(file: str, removed: Sequence[RemovedAuction]) -> Form:
            table = self._read(file, schema, is_replacement=True)
            _check_auctions(table, auctions, schema, removed, mixed)
            return _form_of_auctions({file: table}, dict.fromkeys(auctions, file), schema, mixed)

        form = editor.apply(form, schema, read_replacement)
        tables = {
            auction: Table(form.files[auction], rows, self.problems, form.given)
            for auction, rows in form.parts(schema).items()
        }
        # Two rows of a mixed file may meet in one auction, which its market has to judge.
        if not mixed:
            key_in_one_auction = tuple(name for name in schema.key if name != "auction")
            for table in tables.values():
                _check_terms_and_keys(table, replace(schema, key=key_in_one_auction), editor)
        for file in dict.fromkeys(form.files.values()):
            self._warn_of_values(file, form.as_written(file, schema), schema)
        return tables

    def _editor_of(self, tables: Collection[Table], schema: Schema) -> Editor | None:
        """Return the editor, if it has changes to make to these tables."""
        if self.editor is None or not self.editor.concerns(schema):
            return None
        if not all(table.readable for table in tables):
            self.editor.log.note_unreadable(schema.name)
            return None
        files = {table.file for table in tables}
        self._problems_before_changes.update(
            problem for problem in self.problems if problem.file in files
        )
        return self.editor

    def _warn_of_values(self, file: str, rows: pd.DataFrame, schema: Schema) -> None:
        if rows.empty:
            return
        key = file, schema.name
        as_filed, _ = self.read_from_files.get(key, (None, None))
        if as_filed and rows is as_filed.rows:
            texts = self._parsed[key].doubtful_values
        else:
            texts = input_warnings(rows, schema.merged, from_a_table=as_filed is not None)
        for text in texts:
            self.warn(file, text)

    def refuse(self, key: Key, cause: str) -> None:
        """Record a problem with a key of the study file, such as `("auctions", 0, "end")`."""
        assert self.document is not None
        self.problems.append(self.document.problem(key, cause))

    def warn(self, file: str, text: str, mw: float = math.nan) -> None:
        """Record a warning about a file, without its folder, which the report must not show."""
        warning = f"{Path(file).name}: {text}"
        self.warnings.append(warning if math.isnan(mw) else RunWarning(warning, mw=mw))

    def stop_on_problems(self) -> None:
        """Raise an InputError with every problem so far, by file and row, if there are any."""
        study_keys = self.document.data if self.document else None
        unconfirmed = unconfirmed_short_months(self.short_months, self.years, study_keys)
        self.problems.extend(unconfirmed)
        self._problems_before_changes.update(unconfirmed)
        if not self.problems:
            return
        by_file: dict[str, list[Problem]] = {}
        for problem in dict.fromkeys(map(self._as_reported, self.problems)):
            by_file.setdefault(problem.file, []).append(problem)
        reported = []
        for file, problems in by_file.items():
            problems.sort(key=lambda problem: problem.row or 0)
            reported += problems[: limits.MOST_PROBLEMS]
            unlisted = len(problems) - limits.MOST_PROBLEMS
            if unlisted > 0:
                reported.append(Problem(file, f"has {unlisted:,} more problems"))
        raise InputError(reported)

    def _as_reported(self, problem: Problem) -> Problem:
        """Return the problem at its line in the file, or at the change that caused it."""
        if self.editor and problem not in self._problems_before_changes:
            problem = self.editor.log.cite(problem)
        return replace(problem, row=line_of(problem.row)) if problem.row else problem

    def _read(self, file: str | None, schema: Schema, is_replacement: bool = False) -> Table:
        """Return the table as its file has it."""
        if file is None:
            return Table(schema.name, no_rows(schema), self.problems)
        headings = list(self.headings.get(schema.name, {}).items())
        if is_replacement:
            # The study's `headings` describe its own file, so here our column names outrank them.
            our_names = set(map(squash, schema.names))
            headings = [
                (theirs, ours) for theirs, ours in headings if squash(theirs) not in our_names
            ]
        naming = Naming(tuple(headings), literal=file in self.literal)
        parse = parse_cached if self.files.shared else parse_table
        try:
            path, _sheet = split_sheet(file)
            parsed = parse(self.files.read(path), file, schema, naming)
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
        rows = parsed.rows.copy() if self.files.shared else parsed.rows
        table = Table(file, rows, self.problems, parsed.given, parsed.titles)
        _check_terms_and_keys(table, schema)
        self.read_from_files[file, schema.name] = table, schema
        self._parsed[file, schema.name] = parsed
        return table


def _form_of_table(table: Table) -> Form:
    """Return the form of a table that belongs to no auction."""
    return Form(
        rows=with_place_columns(table.rows, table.file),
        files={WHOLE_STUDY: table.file},
        default_auctions=(),
        given=table.given,
    )


def _form_of_auctions(
    by_file: Mapping[str | None, Table],
    files: Mapping[str, str | None],
    schema: Schema,
    mixed: bool,
) -> Form:
    """Return the auctions' files as one table. It has the rows that name a removed auction too."""
    parts = []
    shared_rows = {}
    for file, table in by_file.items():
        rows = with_place_columns(table.rows, table.file)
        is_shared = rows[SHARED].to_numpy()
        parts.append(rows[~is_shared])
        shared_rows[file] = rows[is_shared]
    for auction, file in files.items():
        if len(shared_rows[file]):
            parts.append(shared_rows[file].assign(auction=auction))

    # A new row that names no auction needs one file to go to, in which such a row could be written.
    default_auctions: tuple[str, ...] = ()
    named_files = [file for file in by_file if file]
    if len(named_files) < 2:
        only_file = named_files[0] if named_files else None
        sharing = tuple(auction for auction in files if files[auction] == only_file)
        if mixed or len(sharing) < 2 or len(shared_rows[only_file]) == len(by_file[only_file].rows):
            default_auctions = sharing
    if all(part.empty for part in parts):
        parts = [with_place_columns(no_rows(schema), schema.name)]
    return Form(
        rows=stack(parts),
        files={auction: by_file[file].file for auction, file in files.items()},
        default_auctions=default_auctions,
        given=frozenset().union(*(table.given for table in by_file.values())),
    )


def _check_auctions(
    table: Table,
    auctions: Collection[str],
    schema: Schema,
    removed: Sequence[RemovedAuction],
    mixed: bool,
) -> None:
    """Refuse each row that names an auction other than those that share its file or are removed."""
    if table.rows.empty:
        return
    table = replace(table, rows=without_auctions(table.rows, schema, removed))
    table.known("auction", auctions, "auction for this file")
    unnamed = table.rows["auction"].to_numpy() == ""
    if not mixed and not unnamed.all():
        table.refuse(unnamed, "auction", "a value is required, since other rows have one")


def _check_terms_and_keys(table: Table, schema: Schema, editor: Editor | None = None) -> None:
    """Refuse each term that ends before it starts, and each row that repeats another's key."""
    rows = table.rows
    if "start" in rows and "end" in rows:
        start, end = rows["start"].to_numpy(), rows["end"].to_numpy()
        backwards = (end < start) & (end != "")
        table.refuse(backwards, "end", lambda row: f"{row.end} is before the start, {row.start}")
    if schema.key and len(rows) > 1:
        distinct_keys = set(zip(*(rows[name].tolist() for name in schema.key), strict=True))
        if len(distinct_keys) < len(rows):
            _refuse_duplicates(table, schema, editor)


def _refuse_duplicates(table: Table, schema: Schema, editor: Editor | None) -> None:
    """Refuse the later of two rows with one key, or the earlier if a change gave it that key."""
    key = list(schema.key)
    edited: set[int] = set()
    if editor:
        for name in key:
            edited.update(*editor.log.edited_lines(schema.name, name))
    repeated = table.rows[table.rows.duplicated(key, keep=False)]
    for values, group in repeated.groupby(key, sort=False, dropna=False):
        filled = [
            f"{name} '{value}'" for name, value in zip(key, values, strict=True) if value != ""
        ]
        if not filled:
            continue
        # A dated table's rows are in order of their start.
        lines = group.index if schema.dated else group.index.sort_values()
        for earlier, later in pairwise(lines):
            if schema.dated and group.at[earlier, "end"] < group.at[later, "start"]:
                continue
            blamed, other = (earlier, later) if earlier in edited else (later, earlier)
            cause = f"duplicate {', '.join(filled)}, also in row {line_of(other)}"
            table.problems.append(Problem(table.file, cause, blamed, key[0]))
