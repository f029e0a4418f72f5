"""Tables read against their schemas, with every problem collected before any is raised."""

from collections.abc import Callable, Collection
from dataclasses import dataclass, field, replace
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from arr_core.arrays import sort_by_name
from arr_core.errors import InputError, Problem, did_you_mean, near_match
from arr_core.study import cells
from arr_core.study.changes import Editor
from arr_core.study.files import Files
from arr_core.study.schema import REQUIRED, Column, Schema
from arr_core.study.sheets import Sheet, read_sheet
from arr_core.study.yaml_file import Document, Key

_DTYPES = {"number": float, "integer": float, "boolean": bool}
# What stands in a cell that was refused, so that the remaining checks can still run.
_STAND_INS: dict[str, Any] = {"number": np.nan, "integer": np.nan, "boolean": False}


@dataclass(frozen=True, eq=False)
class Table:
    """`rows` has every column of the schema, in key order. Its index is the file's row number."""

    file: str
    rows: pd.DataFrame
    problems: list[Problem]
    given: frozenset[str] = frozenset()
    titles: tuple[str, ...] = ()
    readable: bool = True

    def refuse(self, where: Any, column: str | None, cause: str | Callable[[Any], str]) -> None:
        """Record a problem for each row that the mask selects. A function gets the row."""
        for row in self.rows[np.asarray(where, dtype=bool)].itertuples():
            text = cause if isinstance(cause, str) else cause(row)
            self.problems.append(Problem(self.file, text, row.Index, column))

    def known(self, column: str, names: Collection[str], what: str) -> None:
        """Refuse each value, other than an empty one, that is not among `names`."""
        values = self.rows[column]
        unknown = (values != "") & ~values.isin(names)
        # Near matches are slow to find, and few are needed when a whole file is wrong.
        hints = {name: did_you_mean(name, names) for name in values[unknown].unique()[:50]}
        for row, name in values[unknown].items():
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
    files: Files = field(init=False)
    _tables: dict[tuple[str, str], Table] = field(default_factory=dict)
    # Tables for which a grid file stands in, so that changes go to the grid file's rows.
    from_grid: set[str] = field(default_factory=set)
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
        """The table after the study's `changes`, with its keys checked again."""
        if self.editor is None:
            return table
        if not table.readable:
            self.editor.excuse(schema.name)
            return table
        self._before_changes.update(p for p in self.problems if p.file == table.file)
        rows = self.editor.apply(table.file, table.rows, schema, self.problems)
        if rows is table.rows:
            return table
        given = table.given | self.editor.columns(schema.name)
        table = replace(table, rows=_in_key_order(rows, schema), given=given)
        _check_keys(table, schema)
        return table

    def refuse(self, key: Key, cause: str) -> None:
        """Record a problem with a key of the study file, such as `("auctions", 0, "end")`."""
        assert self.document is not None
        self.problems.append(self.document.problem(key, cause))

    def warn(self, file: str, text: str) -> None:
        """Warnings go into the report, which must not show where the files were kept."""
        self.warnings.append(f"{Path(file).name}: {text}")

    def stop_on_problems(self) -> None:
        if self.problems:
            unique = dict.fromkeys(
                self.editor.cite(p) if self.editor and p not in self._before_changes else p
                for p in self.problems
            )
            files = list(dict.fromkeys(problem.file for problem in unique))
            raise InputError(sorted(unique, key=lambda p: (files.index(p.file), p.row or 0)))

    def _read(self, file: str | None, schema: Schema) -> Table:
        if file is not None:
            try:
                sheet = read_sheet(self.files.read(file), file, schema.names)
                return self._parse(file, sheet, schema)
            except InputError as error:
                self.problems.extend(error.problems)
        empty = {c.name: pd.Series([], dtype=_DTYPES.get(c.kind, object)) for c in schema.columns}
        return Table(file or schema.name, pd.DataFrame(empty), self.problems, readable=not file)

    def _parse(self, file: str, sheet: Sheet, schema: Schema) -> Table:
        positions = self._match_headings(file, sheet, schema)
        headings = sheet.headings[1]
        needed = 1 + max((positions[c.name] for c in schema.columns if c.expected), default=0)
        rows = []
        for line, row in sheet.rows:
            stray = any(row[len(headings) :]) or (
                "" in headings and any(v for v, h in zip(row, headings, strict=False) if not h)
            )
            if stray or len(row) < needed:
                cause = "has a value under no heading" if stray else "has too few cells"
                self.problems.append(Problem(file, cause, line))
            else:
                rows.append((line, row + [""] * (len(headings) - len(row))))
        lines = [line for line, _ in rows]
        texts = {name: [row[at] for _, row in rows] for name, at in positions.items()}
        numeric = [c.name for c in schema.columns if c.kind == "number" and c.name in texts]
        mark = cells.decimal_mark((t for name in numeric for t in texts[name]), sheet.separator)
        values = {
            c.name: self._column(file, c, lines, texts.get(c.name, [""] * len(rows)), mark)
            for c in schema.columns
        }
        frame = pd.DataFrame(values, index=pd.Index(lines, dtype=int))
        titles = tuple(" ".join(filter(None, row)) for _, row in sheet.titles)
        rows_in_order = _in_key_order(frame, schema)
        table = Table(file, rows_in_order, self.problems, frozenset(positions), titles)
        _check_keys(table, schema)
        return table

    def _match_headings(self, file: str, sheet: Sheet, schema: Schema) -> dict[str, int]:
        line, headings = sheet.headings
        names = {cells.squash(name): name for name in schema.names}
        positions: dict[str, int] = {}
        problems = []
        for position, heading in enumerate(headings):
            name = names.get(cells.squash(heading))
            if name in positions:
                problems.append(Problem(file, "appears twice", line, heading))
            elif name:
                positions[name] = position
        absent = [name for name in schema.names if name not in positions]
        for heading in headings:
            if heading and cells.squash(heading) not in names:
                # Ignoring a misspelt optional column would change the result without a word.
                if meant := near_match(heading, absent, cutoff=0.75):
                    absent.remove(meant)
                    cause = f"unknown column (did you mean {meant}?)"
                    problems.append(Problem(file, cause, line, heading))
                else:
                    self.warn(file, f"the column '{heading}' is not used.")
        problems += [
            Problem(file, "this column is required", line, column.name)
            for column in schema.columns
            if column.expected and column.name in absent
        ]
        if problems:
            raise InputError(problems)
        for line, row in sheet.titles:
            if sum(map(bool, row)) > 1:
                self.warn(file, f"row {line} is above the headings and is not used.")
        return positions

    def _column(
        self, file: str, column: Column, lines: list[int], texts: list[str], mark: cells.Mark
    ) -> pd.Series:
        values, causes = {}, {}
        for text in set(texts):
            try:
                values[text] = cells.parse(text, column, mark)
            except ValueError as error:
                causes[text] = str(error)
                stand_in = _STAND_INS.get(column.kind, "")
                values[text] = stand_in if column.default is REQUIRED else column.default
        if causes:
            self.problems.extend(
                Problem(file, causes[text], line, column.name)
                for line, text in zip(lines, texts, strict=True)
                if text in causes
            )
        dtype = _DTYPES.get(column.kind, object)
        parsed = pd.Series([values[text] for text in texts], index=lines, dtype=dtype)
        whole = column.kind == "integer" and parsed.notna().all()
        return parsed.astype(int) if whole else parsed


def _in_key_order(rows: pd.DataFrame, schema: Schema) -> pd.DataFrame:
    order = [*schema.key, *(["start"] if schema.dated else [])]
    return sort_by_name(rows, *order) if order else rows


def _check_keys(table: Table, schema: Schema) -> None:
    rows = table.rows
    if {"start", "end"} <= set(rows):
        backwards = (rows["end"] < rows["start"]) & (rows["end"] != "")
        table.refuse(backwards, "end", lambda row: f"{row.end} is before the start, {row.start}")
    if not schema.key:
        return
    key = list(schema.key)
    repeated = rows[rows.duplicated(key, keep=False)]
    for values, group in repeated.groupby(key, sort=False, dropna=False):
        name = ", ".join(f"{k} '{v}'" for k, v in zip(key, values, strict=True) if v != "")
        order = group.index if schema.dated else group.index.sort_values()
        for earlier, later in pairwise(order):
            if name and not (schema.dated and group.at[earlier, "end"] < group.at[later, "start"]):
                cause = f"duplicate {name}, also in row {earlier}"
                table.problems.append(Problem(table.file, cause, later, key[0]))
