"""A file's bytes as the rows of a schema."""

import threading
from dataclasses import dataclass, field, replace
from operator import itemgetter

import numpy as np
import pandas as pd

from arr_core.app.files import cell_values
from arr_core.app.files.headings import Naming, Placed, known_headings, match_headings
from arr_core.app.files.input_warnings import is_total
from arr_core.app.files.layout import bare_table, line_of, wide_to_long
from arr_core.app.files.schema import REQUIRED, Column, Schema
from arr_core.app.files.sheets import Sheet, read_sheet
from arr_core.app.files.workbooks import Row
from arr_core.engine.arrays import name_a_few, sort_by_name
from arr_core.engine.errors import Problem

_TOTALS = {"total", "totals", "grandtotal", "sum"}
_DTYPES = {"number": float, "integer": float, "boolean": bool}
# What stands in a cell that was refused, so that the remaining checks can still run.
_STAND_INS: dict[str, float | bool] = {"number": np.nan, "integer": np.nan, "boolean": False}
# The oldest tables go once there are this many, or their files have this many bytes in all.
_MOST_KEPT, _MOST_BYTES = 256, 16_000_000


@dataclass(frozen=True, eq=False)
class Parsed:
    """`rows` is in key order, indexed by line. `given` are the columns that the file has.

    `guessed` says that some were placed by synonyms, none of them a required one.

    `short_months` has each month that was read from a cell such as `Nov-20`, with the problem to
    raise unless the study's other dates bear it out. `years` are those of the table's other dates.
    """

    rows: pd.DataFrame
    given: frozenset[str] = frozenset()
    titles: tuple[str, ...] = ()
    problems: tuple[Problem, ...] = ()
    warnings: tuple[str, ...] = ()
    guessed: bool = False
    short_months: tuple[tuple[Problem, str], ...] = ()
    years: frozenset[int] = frozenset()


def parse_table(content: bytes, file: str, schema: Schema, naming: Naming) -> Parsed:
    """Raises an InputError if the file is no table of this schema at all."""
    least = 1 if schema.heads else 2  # beside a column for each name, only `month` is ours
    sheet = read_sheet(content, file, known_headings(schema, naming), schema.name, least)
    return parse_sheet(sheet, file, schema, naming)


def parse_sheet(sheet: Sheet, file: str, schema: Schema, naming: Naming) -> Parsed:
    sheet = bare_table(sheet, file, schema)
    return _Parser(file).parse(sheet, schema, match_headings(file, sheet, schema, naming))


_kept: dict[tuple[bytes, str, Schema, Naming], Parsed] = {}
_TURNS = threading.Lock()


def parse_once(content: bytes, file: str, schema: Schema, naming: Naming) -> Parsed:
    """`parse_table` for a file that many scenarios read."""
    key = content, file, schema, naming
    with _TURNS:
        parsed = _kept.pop(key, None) or parse_table(*key)
        _kept[key] = parsed
        while len(_kept) > _MOST_KEPT or sum(len(kept[0]) for kept in _kept) > _MOST_BYTES:
            del _kept[next(iter(_kept))]
    return replace(parsed, rows=parsed.rows.copy())


def no_rows(schema: Schema) -> pd.DataFrame:
    columns = schema.merged.columns
    return pd.DataFrame({c.name: np.empty(0, _DTYPES.get(c.kind, object)) for c in columns})


def in_key_order(rows: pd.DataFrame, schema: Schema) -> pd.DataFrame:
    order = [*schema.key, *(["start"] if schema.dated else [])]
    order = [name for name in order if (rows[name].to_numpy() != rows[name].to_numpy()[:1]).any()]
    return sort_by_name(rows, *order) if order else rows


@dataclass
class _Parser:
    file: str
    problems: list[Problem] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    short_months: list[tuple[Problem, str]] = field(default_factory=list)
    years: set[int] = field(default_factory=set)

    def parse(self, sheet: Sheet, schema: Schema, placed: Placed) -> Parsed:
        above = [line for line, row in sheet.titles if sum(map(bool, row)) > 1]
        self.warnings += [
            *sheet.warnings,
            *placed.warnings,
            *(f"row {line} is above the headings and is not used." for line in above),
        ]
        positions, headings = dict(placed.positions), sheet.headings[1]
        expected = (positions.get(c.name, 0) for c in schema.columns if c.expected)
        rows = whole = self._whole_rows(sheet, 1 + max(expected, default=0))
        if placed.wide:
            rows = wide_to_long(rows, placed.wide, self.file, self.warnings)
            positions |= {name: at for at, name in enumerate(placed.across, len(headings))}
        if not sheet.rows:
            self.warnings.append("has headings but no rows.")
        lines = pd.Index(np.fromiter(map(itemgetter(0), rows), int, len(rows)))
        across = [row for _, row in rows]
        texts = {name: list(map(itemgetter(at), across)) for name, at in positions.items()}
        for name, at in placed.positions.items():
            if "%" in headings[at]:
                texts[name] = [text and text.removesuffix("%") + "%" for text in texts[name]]
        numeric = [c.name for c in schema.columns if c.kind == "number" and c.name in texts]
        mark = cell_values.decimal_mark(
            (t for name in numeric for t in texts[name]), sheet.separator
        )
        values = {}
        for column in schema.columns:
            own = texts.get(column.name, [""] * len(rows))
            if sheet.from_1904 and column.kind in ("month", "date"):
                own = list(map(_from_1904, own))
            if column.name in ("start", "end") and column.name in placed.renamed:
                own = self._as_months(column, own, mark) if column.kind == "month" else own
            values[column.name] = self._column(column, lines, own, mark)
        frame = pd.DataFrame(values, index=lines)
        if self.problems:
            frame = self._without_broken_totals(frame, whole)
        frame = self._merged(frame, schema)
        given = {c.same_as or c.name for c in schema.columns if c.name in positions}
        titles = tuple(" ".join(filter(None, row)) for _, row in sheet.titles)
        found = tuple(self.problems), tuple(self.warnings), placed.guessed
        dates = tuple(self.short_months), frozenset(self.years)
        return Parsed(in_key_order(frame, schema), frozenset(given), titles, *found, *dates)

    def _merged(self, frame: pd.DataFrame, schema: Schema) -> pd.DataFrame:
        """A column of numbers may be given under either of two names, row by row."""
        for other in (column for column in schema.columns if column.same_as):
            values = frame.pop(other.name)
            cause = f"give either {other.name} or {other.same_as}"
            both = frame.index[values.notna() & frame[other.same_as].notna()]
            self.problems += [Problem(self.file, cause, line, other.name) for line in both]
            frame[other.same_as] = frame[other.same_as].fillna(values)
        return frame

    def _as_months(self, column: Column, texts: list[str], mark: cell_values.Mark) -> list[str]:
        """Under a heading such as `End Date`, any day stands for its month."""
        months: dict[str, str] = {}
        for text in sorted(set(texts)):
            if not _reads(text, column, mark):
                day = _reads(text, replace(column, kind="date"), mark)
                months |= {text: day[:7]} if day else {}
        if months:
            days = name_a_few((f"{text} is {month}" for text, month in months.items()), 3)
            self.warnings.append(f"{column.name} is read as a whole month: {days}.")
        return [months.get(text, text) for text in texts]

    def _without_broken_totals(self, frame: pd.DataFrame, rows: list[Row]) -> pd.DataFrame:
        """A subtotal leaves cells empty. To ask for their values would be the wrong advice."""
        broken = {line_of(p.row or 0) for p in self.problems if p.cause == cell_values.EMPTY}
        names = {line: next(filter(is_total, row), "") for line, row in rows if line in broken}
        totals = {line: name for line, name in names.items() if name}
        self.problems = [p for p in self.problems if line_of(p.row or 0) not in totals] + [
            Problem(self.file, f"'{name}' is a row of totals; take it out", line)
            for line, name in totals.items()
        ]
        return frame[~frame.index.map(line_of).isin(list(totals))]

    def _whole_rows(self, sheet: Sheet, needed: int) -> list[Row]:
        """The rows that fit the headings, each as long as they are. The rest are problems."""
        width = len(sheet.headings[1])
        unnamed = [at for at, heading in enumerate(sheet.headings[1]) if not heading]
        rows = []
        for entry in sheet.rows:
            line, row = entry
            if len(row) == width and not unnamed:
                rows.append(entry)
            elif any(row[width:]) or any(row[at] for at in unnamed if at < len(row)):
                self.problems.append(Problem(self.file, "has a value under no heading", line))
            elif len(row) < max(needed, min(width, 2)):
                self.problems.append(Problem(self.file, "has too few cells", line))
            else:
                rows.append((line, row + [""] * (width - len(row))))
        if rows and cell_values.squash(next(filter(None, rows[-1][1]), "")) in _TOTALS:
            self.problems.append(
                Problem(self.file, "is a row of totals; take it out", rows.pop()[0])
            )
        return rows

    def _column(
        self, column: Column, lines: pd.Index, texts: list[str], mark: cell_values.Mark
    ) -> pd.Series:
        distinct, causes = dict.fromkeys(texts), {}
        values = cell_values.parse_plain(distinct, column, mark)
        for text in distinct.keys() - values.keys() if len(values) < len(distinct) else ():
            try:
                values[text] = cell_values.parse(text, column, mark)
            except ValueError as error:
                causes[text] = str(error)
                stand_in = _STAND_INS.get(column.kind, "")
                values[text] = stand_in if column.default is REQUIRED else column.default
        if column.kind == "date" and (unsure := sorted(filter(cell_values.either_order, values))):
            self.warnings.append(
                f"{column.name} is read month first: {unsure[0]} is {values[unsure[0]]}."
            )
        if column.kind in ("month", "date"):
            self.years.update(
                int(str(values[text])[:4]) for text in values if text and text not in causes
            )
        for line, text in zip(lines, texts, strict=True) if causes else ():
            if text not in causes:
                continue
            problem = Problem(self.file, causes[text], line, column.name)
            if column.kind == "month" and (month := cell_values.short_month(text)):
                values[text] = month
                self.short_months.append((problem, month))
            else:
                self.problems.append(problem)
        dtype = _DTYPES.get(column.kind, object)
        parsed = np.fromiter(map(values.get, texts), dtype, len(texts))
        whole = column.kind == "integer" and not np.isnan(parsed).any()
        return pd.Series(parsed, lines, int if whole else dtype, copy=False)


def _reads(text: str, column: Column, mark: cell_values.Mark) -> str | None:
    try:
        return cell_values.parse(text, column, mark)
    except ValueError:
        return None


def _from_1904(text: str) -> str:
    """A day number that no format marked as a date."""
    return (
        str(int(text[:5]) + cell_values.DAYS_TO_1904)
        if cell_values.DAY_NUMBER.fullmatch(text)
        else text
    )
