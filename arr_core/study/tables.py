"""Tables read against their schemas, with every problem collected before any is raised."""

from collections.abc import Callable, Collection
from dataclasses import dataclass, field, replace
from itertools import groupby, pairwise
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from arr_core.arrays import sort_by_name
from arr_core.errors import InputError, Problem, did_you_mean
from arr_core.study import cells, limits
from arr_core.study.changes import Editor
from arr_core.study.files import Files, split_sheet
from arr_core.study.headings import longer_names, match_headings
from arr_core.study.plausibility import doubts
from arr_core.study.schema import REQUIRED, Column, Schema
from arr_core.study.sheets import Row, Sheet, read_sheet
from arr_core.study.yaml_file import Document, Key

_TOTALS = {"total", "totals", "grandtotal", "sum"}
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
        chosen = np.asarray(where, dtype=bool)
        for row in self.rows[chosen].itertuples() if chosen.any() else ():
            text = cause if isinstance(cause, str) else cause(row)
            self.problems.append(Problem(self.file, text, row.Index, column))

    def known(self, column: str, names: Collection[str], what: str) -> None:
        """Refuse each value, other than an empty one, that is not among `names`."""
        values = self.rows[column]
        unknown = (values != "") & ~values.isin(names)
        # Near matches are slow to find, and few are needed when a whole file is wrong.
        hints = {name: did_you_mean(name, names) for name in values[unknown].unique()[:20]}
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
    _schemas: dict[str, Schema] = field(default_factory=dict)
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
            table, self._schemas[schema.name] = self._read(file, schema), schema
            self._tables[key] = (
                table if schema.name in self.from_grid else self.changed(table, schema)
            )
        return self._tables[key]

    def tables_read(self) -> list[tuple[Table, Schema]]:
        """Those that came from a file."""
        return [(t, self._schemas[name]) for (file, name), t in self._tables.items() if file]

    def changed(self, table: Table, schema: Schema) -> Table:
        """The table after the study's `changes`, with a warning for each doubtful value."""
        table = self._edited(table, schema)
        for doubt in doubts(table.rows, schema) if len(table.rows) else ():
            self.warn(table.file, doubt)
        return table

    def _edited(self, table: Table, schema: Schema) -> Table:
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
            ordered = sorted(unique, key=lambda p: (files.index(p.file), p.row or 0))
            raise InputError(
                problem
                for _, group in groupby(ordered, key=lambda p: p.file)
                for problem in _first_problems(list(group))
            )

    def _read(self, file: str | None, schema: Schema) -> Table:
        if file is not None:
            try:
                content = self.files.read(split_sheet(file)[0])
                sheet = read_sheet(content, file, longer_names(schema), schema.name)
                return self._parse(file, sheet, schema)
            except InputError as error:
                self.problems.extend(error.problems)
        empty = {c.name: pd.Series([], dtype=_DTYPES.get(c.kind, object)) for c in schema.columns}
        return Table(file or schema.name, pd.DataFrame(empty), self.problems, readable=not file)

    def _parse(self, file: str, sheet: Sheet, schema: Schema) -> Table:
        positions, unused = match_headings(file, sheet, schema)
        above = [line for line, row in sheet.titles if sum(map(bool, row)) > 1]
        for text in (
            *sheet.warnings,
            *(f"the column '{heading}' is not used." for heading in unused),
            *(f"row {line} is above the headings and is not used." for line in above),
        ):
            self.warn(file, text)
        needed = 1 + max((positions[c.name] for c in schema.columns if c.expected), default=0)
        rows = self._whole_rows(file, sheet, needed)
        if not sheet.rows:
            self.warn(file, "has headings but no rows.")
        lines = pd.Index([line for line, _ in rows], dtype=int)
        texts = {name: [row[at] for _, row in rows] for name, at in positions.items()}
        for name, at in positions.items():
            if "%" in sheet.headings[1][at]:
                texts[name] = [text and text.removesuffix("%") + "%" for text in texts[name]]
        numeric = [c.name for c in schema.columns if c.kind == "number" and c.name in texts]
        mark = cells.decimal_mark((t for name in numeric for t in texts[name]), sheet.separator)
        values = {
            c.name: self._column(file, c, lines, texts.get(c.name, [""] * len(rows)), mark)
            for c in schema.columns
        }
        frame = pd.DataFrame(values, index=lines)
        titles = tuple(" ".join(filter(None, row)) for _, row in sheet.titles)
        rows_in_order = _in_key_order(frame, schema)
        table = Table(file, rows_in_order, self.problems, frozenset(positions), titles)
        _check_keys(table, schema)
        return table

    def _whole_rows(self, file: str, sheet: Sheet, needed: int) -> list[Row]:
        """The rows that fit the headings, each as long as they are. The rest are problems."""
        width = len(sheet.headings[1])
        unnamed = [at for at, heading in enumerate(sheet.headings[1]) if not heading]
        rows = []
        for entry in sheet.rows:
            line, row = entry
            if len(row) == width and not unnamed:
                rows.append(entry)
            elif any(row[width:]) or any(row[at] for at in unnamed if at < len(row)):
                self.problems.append(Problem(file, "has a value under no heading", line))
            elif len(row) < max(needed, min(width, 2)):
                self.problems.append(Problem(file, "has too few cells", line))
            else:
                rows.append((line, row + [""] * (width - len(row))))
        if rows and cells.squash(next(filter(None, rows[-1][1]), "")) in _TOTALS:
            self.problems.append(Problem(file, "is a row of totals; take it out", rows.pop()[0]))
        return rows

    def _column(
        self, file: str, column: Column, lines: pd.Index, texts: list[str], mark: cells.Mark
    ) -> pd.Series:
        values, causes = {}, {}
        for text in set(texts):
            try:
                values[text] = cells.parse(text, column, mark)
            except ValueError as error:
                causes[text] = str(error)
                stand_in = _STAND_INS.get(column.kind, "")
                values[text] = stand_in if column.default is REQUIRED else column.default
        if column.kind == "date" and (unsure := sorted(filter(cells.either_order, values))):
            self.warn(
                file, f"{column.name} is read month first: {unsure[0]} is {values[unsure[0]]}."
            )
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


def _first_problems(problems: list[Problem]) -> list[Problem]:
    rest = len(problems) - limits.MOST_PROBLEMS
    more = [Problem(problems[0].file, f"has {rest:,} more problems")] if rest > 0 else []
    return problems[: limits.MOST_PROBLEMS] + more


def _in_key_order(rows: pd.DataFrame, schema: Schema) -> pd.DataFrame:
    order = [*schema.key, *(["start"] if schema.dated else [])]
    order = [name for name in order if (rows[name].to_numpy() != rows[name].to_numpy()[:1]).any()]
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
