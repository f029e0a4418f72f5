"""Turns a file's bytes into the rows of a schema."""

import threading
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from functools import cache, cached_property
from operator import itemgetter

import numpy as np
import pandas as pd

from arr_core.app.files import cell_values
from arr_core.app.files.cell_values import Mark
from arr_core.app.files.headings import ColumnMap, Naming, known_headings, match_headings
from arr_core.app.files.input_warnings import input_warnings
from arr_core.app.files.layout import bare_table, line_of, wide_to_long
from arr_core.app.files.schema import REQUIRED, Column, Schema
from arr_core.app.files.sheets import Sheet, read_sheet
from arr_core.app.files.total_rows import is_total
from arr_core.app.files.workbooks import Row
from arr_core.engine.arrays import Ints, name_a_few, order_by_name
from arr_core.engine.errors import Problem
from arr_core.engine.rows import Rows

# A last row that begins with one of these, squashed, is refused.
_TOTAL_LABELS = {"total", "totals", "grandtotal", "sum"}
# Every other kind of column holds Python strings, under pandas 3 too.
_DTYPES = {"number": float, "integer": float, "boolean": bool}
# These stand in a cell that was refused, so that the remaining checks can still run.
_STAND_INS: dict[str, float | bool] = {"number": np.nan, "integer": np.nan, "boolean": False}
# The oldest tables leave the cache once it has this many, or their files have this many bytes.
_MOST_CACHED_TABLES = 256
_MOST_CACHED_BYTES = 16_000_000


@dataclass(frozen=True, eq=False)
class Parsed:
    """One file's table, with all that was wrong or doubtful in it."""

    schema: Schema
    # The rows are in key order, and indexed by line.
    rows: pd.DataFrame
    # The columns that the file has.
    given: frozenset[str] = frozenset()
    # The text above the headings, line by line.
    titles: tuple[str, ...] = ()
    problems: tuple[Problem, ...] = ()
    warnings: tuple[str, ...] = ()
    # Whether synonyms found some columns, none of them a required one.
    guessed: bool = False
    # Each month that was read from a cell such as `Nov-20`, with the problem to raise unless the
    # study's other dates confirm it.
    short_months: tuple[tuple[Problem, str], ...] = ()
    # The years of the table's other dates.
    years: frozenset[int] = frozenset()

    @cached_property
    def doubtful_values(self) -> list[str]:
        """Return the warnings about the values, for a study that takes the rows as they are."""
        return input_warnings(self.rows, self.schema.merged, from_a_table=True)


def parse_table(content: bytes, file: str, schema: Schema, naming: Naming) -> Parsed:
    """Return the table in a file. Raise an InputError if it is no table of this schema at all."""
    # Beside a column for each name, `month` is the only heading that is ours.
    least_headings = 1 if schema.heads else 2
    sheet = read_sheet(content, file, known_headings(schema, naming), schema.name, least_headings)
    return parse_sheet(sheet, file, schema, naming)


def parse_sheet(sheet: Sheet, file: str, schema: Schema, naming: Naming) -> Parsed:
    """Return the table in a sheet. Raise an InputError if its headings do not fit the schema."""
    sheet = bare_table(sheet, file, schema)
    return _Parser(file, sheet, schema, match_headings(file, sheet, schema, naming)).parse()


_cache: dict[tuple[bytes, str, Schema, Naming], Parsed] = {}
_CACHE_LOCK = threading.Lock()


def parse_cached(content: bytes, file: str, schema: Schema, naming: Naming) -> Parsed:
    """Return what `parse_table` would, but parse a file only once when many scenarios read it.

    They all get the same rows, so each must take a copy.
    """
    key = content, file, schema, naming
    with _CACHE_LOCK:
        if key in _cache:
            _cache[key] = _cache.pop(key)  # now the newest
            return _cache[key]
        parsed = _cache[key] = parse_table(content, file, schema, naming)
        while len(_cache) > _MOST_CACHED_TABLES or _cached_bytes() > _MOST_CACHED_BYTES:
            oldest = next(iter(_cache))
            del _cache[oldest]
    return parsed


def _cached_bytes() -> int:
    return sum(len(content) for content, _, _, _ in _cache)


def no_rows(schema: Schema) -> pd.DataFrame:
    """Return a table with the schema's columns and types, and no rows."""
    return _empty_table(schema).copy()


@cache
def _empty_table(schema: Schema) -> pd.DataFrame:
    columns = schema.merged.columns
    return pd.DataFrame({column.name: np.empty(0, _dtype(column)) for column in columns})


def _dtype(column: Column) -> type:
    return _DTYPES.get(column.kind, object)


def in_key_order(rows: pd.DataFrame, schema: Schema) -> pd.DataFrame:
    """Return the rows sorted by the schema's key, so that a file's order cannot change a result."""
    return rows.take(_key_order(rows, schema))


def _key_order(rows: Rows | pd.DataFrame, schema: Schema) -> Ints:
    """Return the rows' positions in the order of the schema's key."""
    names = list(schema.key)
    if schema.dated:
        names.append("start")
    # Sorting by name is slow, so skip a column that has one value throughout.
    varying = [rows[name] for name in names if _varies(np.asarray(rows[name]))]
    return order_by_name(*varying) if varying else np.arange(len(rows))


def _varies(values: np.ndarray) -> bool:
    return bool((values != values[:1]).any())


@dataclass
class _Parser:
    """Reads the cells of one sheet, whose headings have been matched."""

    file: str
    sheet: Sheet
    schema: Schema
    columns: ColumnMap
    problems: list[Problem] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    short_months: list[tuple[Problem, str]] = field(default_factory=list)
    years: set[int] = field(default_factory=set)

    def parse(self) -> Parsed:
        self.warnings += self.sheet.warnings + self.columns.warnings
        for line, cells in self.sheet.titles:
            if sum(1 for cell in cells if cell) > 1:  # a title has one cell
                self.warnings.append(f"row {line} is above the headings and is not used.")
        if not self.sheet.rows:
            self.warnings.append("has headings but no rows.")

        rows = self._whole_rows()
        lines, texts = self._texts_by_column(rows)
        values = self._values(lines, texts)
        if self.problems:
            subtotals = self._refuse_subtotals(rows)
            is_kept = np.array([line_of(label) not in subtotals for label in lines.tolist()], bool)
            lines, values = lines[is_kept], values[is_kept]
        values = self._with_twins_merged(lines, values)

        given = [column for column in self.schema.columns if column.name in texts]
        return Parsed(
            schema=self.schema,
            rows=self._frame(lines, values),
            given=frozenset(column.same_as or column.name for column in given),
            titles=tuple(" ".join(filter(None, cells)) for _, cells in self.sheet.titles),
            problems=tuple(self.problems),
            warnings=tuple(self.warnings),
            guessed=self.columns.guessed,
            short_months=tuple(self.short_months),
            years=frozenset(self.years),
        )

    def _whole_rows(self) -> list[Row]:
        """Return the rows that fit the headings, padded to their width. The rest are problems."""
        headings = self.sheet.headings[1]
        width = len(headings)
        unheaded = [position for position, heading in enumerate(headings) if not heading]
        least_cells = min(width, 2)
        for name, position in self.columns.positions.items():
            if self.schema.column(name).expected:
                least_cells = max(least_cells, position + 1)

        rows = []
        for row in self.sheet.rows:
            line, cells = row
            if len(cells) == width and not unheaded:
                rows.append(row)
            elif any(cells[width:]) or any(cells[at] for at in unheaded if at < len(cells)):
                self._refuse(line, "has a value under no heading")
            elif len(cells) < least_cells:
                self._refuse(line, "has too few cells")
            else:
                rows.append((line, cells + [""] * (width - len(cells))))

        if rows:
            line, cells = rows[-1]
            first_text = next((cell for cell in cells if cell), "")
            if cell_values.squash(first_text) in _TOTAL_LABELS:
                self._refuse(line, "is a row of totals; take it out")
                rows.pop()
        return rows

    def _texts_by_column(self, rows: list[Row]) -> tuple[Ints, dict[str, list[str]]]:
        """Return the rows' labels, and the texts of each column that the sheet has."""
        headings = self.sheet.headings[1]
        positions = dict(self.columns.positions)
        if self.columns.wide_positions:
            rows = wide_to_long(rows, self.columns.wide_positions, self.file, self.warnings)
            for position, name in enumerate(self.columns.wide_columns, len(headings)):
                positions[name] = position
        lines = np.fromiter(map(itemgetter(0), rows), int, len(rows))
        cells = [cells for _, cells in rows]
        texts = {name: list(map(itemgetter(at), cells)) for name, at in positions.items()}
        for name, position in self.columns.positions.items():
            if "%" in headings[position]:  # then 4.5 below it means 4.5%
                texts[name] = [text.removesuffix("%") + "%" if text else "" for text in texts[name]]
        return lines, texts

    def _values(self, lines: Ints, texts: dict[str, list[str]]) -> Rows:
        """Return the values of every column of the schema."""
        numbers = (
            text
            for column in self.schema.columns
            if column.kind == "number"
            for text in texts.get(column.name, ())
        )
        mark = cell_values.decimal_mark(numbers, self.sheet.separator)
        values = {}
        for column in self.schema.columns:
            own = texts[column.name] if column.name in texts else [""] * len(lines)
            if self.sheet.from_1904 and column.kind in ("month", "date"):
                own = [_counted_from_1900(text) for text in own]
            is_term_end = column.kind == "month" and column.name in ("start", "end")
            if is_term_end and column.name in self.columns.renamed:
                own = self._days_as_months(column, own, mark)
            values[column.name] = self._column(column, lines, own, mark)
        return Rows(values)

    def _frame(self, lines: Ints, values: Rows) -> pd.DataFrame:
        """Return the values in key order, indexed by line."""
        order = _key_order(values, self.schema)
        index = pd.Index(lines[order])
        columns = {name: values[name][order] for name in self.schema.merged.names}
        for name, cells in columns.items():
            if cells.dtype == object:  # or pandas 3 would turn the text into its own strings
                columns[name] = pd.Series(cells, index, object, copy=False)
        return pd.DataFrame(columns, index)

    def _days_as_months(self, column: Column, texts: list[str], mark: Mark) -> list[str]:
        """Return the texts with each day as its month, as a heading such as `End Date` allows."""
        as_days = replace(column, kind="date")
        months: dict[str, str] = {}
        for text in sorted(set(texts)):
            if _value_or_none(text, column, mark):
                continue
            day = _value_or_none(text, as_days, mark)
            if day:
                months[text] = day[:7]
        if months:
            examples = name_a_few((f"{text} is {month}" for text, month in months.items()), 3)
            self.warnings.append(f"{column.name} is read as a whole month: {examples}.")
        return [months.get(text, text) for text in texts]

    def _column(self, column: Column, lines: Ints, texts: list[str], mark: Mark) -> np.ndarray:
        """Return one column's values. Each distinct text is parsed only once."""
        values, causes = _parse_distinct(texts, column, mark)
        if column.kind in ("month", "date"):
            self._note_dates(column, values, causes)
        if causes:
            self._refuse_cells(column, zip(lines.tolist(), texts, strict=True), values, causes)
        dtype = _dtype(column)
        parsed: np.ndarray
        if len(values) == 1:  # as in every column that the file leaves out
            parsed = np.array(list(values.values()), dtype).repeat(len(texts))
        else:
            parsed = np.fromiter(map(values.get, texts), dtype, len(texts))
        if column.kind == "integer" and not np.isnan(parsed).any():
            return parsed.astype(int)
        return parsed

    def _note_dates(
        self, column: Column, values: dict[str, object], causes: dict[str, str]
    ) -> None:
        """Note the years of a column's dates, and warn if their days could come first."""
        for text, value in values.items():
            if text and text not in causes:
                self.years.add(int(str(value)[:4]))
        if column.kind == "date":
            unsure = [text for text in values if cell_values.could_be_day_first(text)]
            if unsure:
                text = min(unsure)
                self.warnings.append(
                    f"{column.name} is read month first: {text} is {values[text]}."
                )

    def _refuse_cells(
        self,
        column: Column,
        cells: Iterable[tuple[int, str]],
        values: dict[str, object],
        causes: dict[str, str],
    ) -> None:
        """Record a problem for each cell that has a cause. `Nov-20` may yet pass as a month."""
        for line, text in cells:
            if text not in causes:
                continue
            problem = Problem(self.file, causes[text], line, column.name)
            month = cell_values.short_month(text) if column.kind == "month" else None
            if month:
                values[text] = month
                self.short_months.append((problem, month))
            else:
                self.problems.append(problem)

    def _refuse_subtotals(self, rows: list[Row]) -> set[int]:
        """Return the lines of the rows that lack values and are named like totals.

        Each is refused as a total, since to ask for its missing values would be the wrong advice.
        """
        incomplete = {
            line_of(problem.row or 0)
            for problem in self.problems
            if problem.cause == cell_values.EMPTY
        }
        totals = {}
        for line, cells in rows:
            if line in incomplete:
                names = [cell for cell in cells if is_total(cell)]
                if names:
                    totals[line] = names[0]
        self.problems = [
            problem for problem in self.problems if line_of(problem.row or 0) not in totals
        ]
        for line, name in totals.items():
            self._refuse(line, f"'{name}' is a row of totals; take it out")
        return set(totals)

    def _with_twins_merged(self, lines: Ints, values: Rows) -> Rows:
        """Make one column of two that are names for the same figure. A row may fill only one."""
        for twin in self.schema.columns:
            if not twin.same_as:
                continue
            figures, twins = values[twin.same_as], values[twin.name]
            for line in lines[pd.notna(figures) & pd.notna(twins)].tolist():
                self._refuse(line, f"give either {twin.name} or {twin.same_as}", twin.name)
            values = values.assign(**{twin.same_as: np.where(pd.isna(figures), twins, figures)})
        return values

    def _refuse(self, line: int, cause: str, column: str | None = None) -> None:
        self.problems.append(Problem(self.file, cause, line, column))


def _parse_distinct(
    texts: list[str], column: Column, mark: Mark
) -> tuple[dict[str, object], dict[str, str]]:
    """Return the value of each distinct text, and the cause for each one that is refused."""
    distinct = dict.fromkeys(texts)
    values = cell_values.parse_plain(distinct, column, mark)
    causes: dict[str, str] = {}
    if len(values) == len(distinct):
        return values, causes
    for text in distinct.keys() - values.keys():
        try:
            values[text] = cell_values.parse(text, column, mark)
        except ValueError as error:
            causes[text] = str(error)
            if column.default is REQUIRED:
                values[text] = _STAND_INS.get(column.kind, "")
            else:
                values[text] = column.default
    return values, causes


def _value_or_none(text: str, column: Column, mark: Mark) -> str | None:
    try:
        return cell_values.parse(text, column, mark)
    except ValueError:
        return None


def _counted_from_1900(text: str) -> str:
    """Return a 1904 workbook's day number, not formatted as a date, in Excel's usual system."""
    if cell_values.DAY_NUMBER.fullmatch(text):
        return str(int(text[:5]) + cell_values.DAYS_TO_1904)
    return text
