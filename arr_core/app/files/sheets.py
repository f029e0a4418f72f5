"""A table's bytes, in any format, as rows of text under a heading row."""

import csv
import io
import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace
from itertools import islice
from statistics import median_high

from arr_core.app.files import limits
from arr_core.app.files.cell_values import squash, tidy
from arr_core.app.files.sources import (
    OLD_EXCEL,
    PARQUET,
    ZIP,
    decode,
    encoding_warnings,
    split_sheet,
)
from arr_core.app.files.workbooks import Grid, Row, Sought
from arr_core.app.files.xlsx import read_xlsx
from arr_core.engine.arrays import name_a_few
from arr_core.engine.errors import InputError, Problem

# How far down a file the headings may be.
_TITLE_ROWS = 30
_SEPARATORS = ",;\t|"


@dataclass(frozen=True)
class Sheet:
    """Rows with their line numbers. `titles` is the text above the headings.

    A workbook or Parquet file has numbers as a CSV file has, so its `separator` is the comma.
    """

    titles: list[Row]
    headings: Row
    rows: list[Row]
    separator: str = ","
    warnings: list[str] = field(default_factory=list)
    merged: list[tuple[int, int, str]] = field(default_factory=list)
    from_1904: bool = False


def read_sheet(
    content: bytes, label: str, names: Iterable[str], table: str = "", least: int = 2
) -> Sheet:
    """A file that has one table."""
    sheet, *others = read_sections(content, label, names, table, least)
    if others:
        cause = "begins with 'H' where D was expected; a table has one section"
        raise InputError(Problem(label, cause, others[0].headings[0]))
    return sheet


def read_sections(
    content: bytes, label: str, names: Iterable[str], table: str = "", least: int = 2
) -> list[Sheet]:
    """The format is told by the content. The separator and heading row are those that show the
    most of the expected `names`. `label` may name a workbook's sheet, as `book.xlsx#Bids`;
    if it does not, any sheet with `least` of the names could be the one."""
    wanted = set(map(squash, names))
    sought = Sought(
        label, split_sheet(label)[1], table, lambda rows: _best(rows, wanted)[0] >= least
    )
    if content.startswith(OLD_EXCEL):
        from arr_core.app.files.xls import read_xls

        sheet = _workbook(read_xls(content, sought), wanted)
    elif content.startswith(ZIP) or sought.sheet is not None:
        sheet = _workbook(read_xlsx(content, sought), wanted)
    elif content.startswith(PARQUET):
        from arr_core.app.files.parquet import read_parquet

        headings, *rows = read_parquet(content, label)
        sheet = Sheet([], headings, rows)
    else:
        sheet = _delimited(content, label, wanted)
    return _iso_report(sheet, label) if sheet.headings[1][:1] == ["H"] else [sheet]


def _best(rows: Iterable[Row], wanted: set[str]) -> tuple[int, int]:
    """How well the likeliest heading row fits, and minus its position.

    It is the first with the most known headings. With none to speak of, it is the first that is
    as full as the table's rows, and the fuller those are the better.
    """
    top = [list(filter(None, row[: limits.MOST_COLUMNS])) for _, row in islice(rows, _TITLE_ROWS)]
    if not top:
        return -limits.MOST_COLUMNS, 0
    known, at = max((len(wanted & set(map(squash, row))), -at) for at, row in enumerate(top))
    usual = median_high(map(len, top))
    if known > 1 or (known and len(top[-at]) >= min(usual, 2)):
        return known, at
    return usual - limits.MOST_COLUMNS, -next(at for at, row in enumerate(top) if len(row) >= usual)


def _split(rows: list[Row], label: str, wanted: set[str], separator: str = ",") -> Sheet:
    if not rows:
        raise InputError(Problem(label, "is empty"))
    at = -_best(rows, wanted)[1]
    limits.check_size(label, len(rows), len(rows[at][1]))
    return Sheet(rows[:at], rows[at], rows[at + 1 :], separator)


def _delimited(content: bytes, label: str, wanted: set[str]) -> Sheet:
    text = decode(content, label)
    limits.check_size(label, text.count("\n"), 1)
    top = "".join(islice(io.StringIO(text[:1_000_000]), 50 * _TITLE_ROWS))
    separator = max(_SEPARATORS, key=lambda mark: _best(_rows(top, mark, label), wanted))
    if text.count(separator) > limits.MOST_CELLS:
        raise InputError(Problem(label, f"has more than {limits.MOST_CELLS:,} cells"))
    sheet = _split(list(_rows(text, separator, label, strict=True)), label, wanted, separator)
    return replace(sheet, warnings=encoding_warnings(content, text))


def _rows(text: str, separator: str, label: str, strict: bool = False) -> Iterator[Row]:
    if '"' in text:  # spaces after a closing quote are not a stray quote
        text = re.sub(rf'(?m)(?<!")" +(?=[{separator}]|$)', '"', text)
    reader = csv.reader(
        io.StringIO(text), delimiter=separator, skipinitialspace=True, strict=strict
    )
    clean = str.strip if text.isascii() else tidy
    line = 1
    try:
        for cells in reader:
            if strict and len(cells) > limits.MOST_COLUMNS and any(cells[limits.MOST_COLUMNS :]):
                limits.check_size(label, 0, len(cells))
            if any(cells := list(map(clean, cells))):
                yield line, cells
            line = reader.line_num + 1
    except csv.Error as error:
        if strict:
            long = f"has a cell of more than {csv.field_size_limit():,} characters, or "
            cause = f"{long}a stray quote" if "field limit" in str(error) else None
            raise InputError(
                Problem(label, cause or f"has a stray quote ({error})", line)
            ) from None


def _workbook(grid: Grid, wanted: set[str]) -> Sheet:
    sheet = _split(grid.rows, grid.label, wanted)
    width = max(len(row) for _, row in grid.rows)
    for _, row in grid.rows:
        row.extend([""] * (width - len(row)))
    lines = {line for line, _ in sheet.rows}
    hidden = [line for line in grid.hidden_rows if line in lines]
    warnings = [f"hidden rows are read too: {name_a_few(hidden)}."] if hidden else []
    return replace(sheet, warnings=warnings, merged=grid.merged, from_1904=grid.from_1904)


def _iso_report(sheet: Sheet, label: str) -> list[Sheet]:
    """ISO-NE's layout: C comments; for each section H headings, H types and D data; and T, the
    count of all D rows."""
    rows = [*sheet.titles, sheet.headings, *sheet.rows]
    coded = [at for at, (_, cells) in enumerate(rows[: len(sheet.titles) + 1]) if cells[0] == "H"]
    titles = [(line, cells[1:] if cells[0] == "C" else cells) for line, cells in rows[: coded[0]]]
    sections: list[Sheet] = []
    counts, after_headings = [], False
    for line, (code, *cells) in rows[coded[0] :]:
        if after_headings := code == "H" and not after_headings:
            sections.append(replace(sheet, titles=titles, headings=(line, cells), rows=[]))
        elif code == "D":
            sections[-1].rows.append((line, cells))
        elif code == "T":
            counts.append((line, re.match("[0-9]*", cells[0].replace(",", "") if cells else "")))
        elif code not in ("C", "H"):
            raise InputError(Problem(label, f"begins with '{code}' where D was expected", line))
    if not counts:
        raise InputError(Problem(label, "has no closing T row, so it may be cut short"))
    (line, count), data = counts[-1], sum(len(section.rows) for section in sections)
    if not count or count[0] != str(data):
        stated = (count and count[0]) or "no"
        cause = f"the T row counts {stated} rows, but the file has {data} D rows"
        raise InputError(Problem(label, cause, line))
    return sections
