"""Turns a table's bytes, in any format, into rows of text under a heading row."""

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
from arr_core.app.files.workbooks import MergedCells, Row, SheetWanted, Worksheet
from arr_core.app.files.xlsx import read_xlsx
from arr_core.engine.arrays import name_a_few
from arr_core.engine.errors import InputError, Problem

# The headings must be within this many filled rows of the top.
_TITLE_ROWS = 30
# They are nearly always within this many.
_USUAL_TITLE_ROWS = 8
_SEPARATORS = ",;\t|"


@dataclass(frozen=True)
class Sheet:
    """A table's cells as text, each row with its line number."""

    # The rows above the headings.
    titles: list[Row]
    headings: Row
    rows: list[Row]
    # A workbook or Parquet file writes numbers as a CSV file does, so it counts as having commas.
    separator: str = ","
    warnings: list[str] = field(default_factory=list)
    merged: list[MergedCells] = field(default_factory=list)
    # Whether it comes from a workbook that counts its days from 1904.
    from_1904: bool = False

    def texts_under(self, position: int) -> set[str]:
        """Return the distinct texts in one column, other than the empty one."""
        return {cells[position] for _, cells in self.rows if position < len(cells)} - {""}


def read_sheet(
    content: bytes, label: str, names: Iterable[str], table: str = "", least: int = 2
) -> Sheet:
    """Return the one table in a file. The arguments are those of `read_sections`."""
    sheet, *others = read_sections(content, label, names, table, least)
    if others:
        cause = "begins with 'H' where D was expected; a table has one section"
        raise InputError(Problem(label, cause, others[0].headings[0]))
    return sheet


def read_sections(
    content: bytes, label: str, names: Iterable[str], table: str = "", least: int = 2
) -> list[Sheet]:
    """Return the tables in a file. Only an ISO-NE report can have more than one.

    The content shows the format. The separator and the heading row are those that show the most
    of the expected `names`. `label` may name a workbook's sheet, as `book.xlsx#Bids`. If it does
    not, the sheet is the one named after the `table`, or the one with `least` of the names.
    """
    expected = set(map(squash, names))

    def has_headings(rows: list[Row]) -> bool:
        score, _ = _heading_row(rows, expected)
        return score >= least

    _, sheet_name = split_sheet(label)
    wanted = SheetWanted(label, sheet_name, table, has_headings)
    # xlrd and pyarrow are slow to import, so each waits until a file needs it.
    if content.startswith(OLD_EXCEL):
        from arr_core.app.files.xls import read_xls

        sheet = _from_worksheet(read_xls(content, wanted), expected)
    elif content.startswith(ZIP) or sheet_name is not None:
        sheet = _from_worksheet(read_xlsx(content, wanted), expected)
    elif content.startswith(PARQUET):
        from arr_core.app.files.parquet import read_parquet

        headings, *rows = read_parquet(content, label)
        sheet = Sheet([], headings, rows)
    else:
        sheet = _from_delimited_text(content, label, expected)
    if sheet.headings[1][:1] == ["H"]:
        return _report_sections(sheet, label)
    return [sheet]


def _heading_row(rows: Iterable[Row], expected: set[str]) -> tuple[int, int]:
    """Return a score for the likeliest heading row, and its position.

    That row is the first with the most expected headings, and their count is its score. If no row
    has any to speak of, it is the first that is as full as the table's rows. Its score is then
    at most 0, and higher the fuller they are.
    """
    top_rows = [
        list(filter(None, cells[: limits.MOST_COLUMNS])) for _, cells in islice(rows, _TITLE_ROWS)
    ]
    if not top_rows:
        return -limits.MOST_COLUMNS, 0
    counts = [len(expected & set(map(squash, cells))) for cells in top_rows]
    most = max(counts)
    position = counts.index(most)
    usual_width = median_high(map(len, top_rows))
    # One expected word alone on its line is more likely a title.
    if most > 1 or (most == 1 and len(top_rows[position]) >= min(usual_width, 2)):
        return most, position
    first_full = next(at for at, cells in enumerate(top_rows) if len(cells) >= usual_width)
    return usual_width - limits.MOST_COLUMNS, first_full


def _split_at_headings(
    rows: list[Row], label: str, expected: set[str], separator: str = ","
) -> Sheet:
    if not rows:
        raise InputError(Problem(label, "is empty"))
    _, position = _heading_row(rows, expected)
    limits.check_size(label, len(rows), len(rows[position][1]))
    return Sheet(rows[:position], rows[position], rows[position + 1 :], separator)


def _from_delimited_text(content: bytes, label: str, expected: set[str]) -> Sheet:
    text = decode(content, label)
    limits.check_size(label, text.count("\n"), 1)
    separator = _best_separator(text, label, expected)
    if text.count(separator) > limits.MOST_CELLS:
        raise InputError(Problem(label, f"has more than {limits.MOST_CELLS:,} cells"))
    rows = list(_delimited_rows(text, separator, label, strict=True))
    sheet = _split_at_headings(rows, label, expected, separator)
    return replace(sheet, warnings=encoding_warnings(content, text))


def _best_separator(text: str, label: str, expected: set[str]) -> str:
    """Return the separator that gives the best heading row, or the earlier of two as good."""
    top = "".join(islice(io.StringIO(text[:1_000_000]), 50 * _TITLE_ROWS))

    def merit(separator: str) -> tuple[int, int]:
        score, position = _heading_row(_delimited_rows(top, separator, label), expected)
        return score, -position

    # A separator that the text lacks gives rows of one cell, so it finds one heading at the most.
    present = [separator for separator in _SEPARATORS if separator in top]
    if len(present) == 1:
        first_rows = islice(_delimited_rows(top, present[0], label), _USUAL_TITLE_ROWS)
        score, _ = _heading_row(first_rows, expected)
        if score > 1:
            return present[0]
    return max(_SEPARATORS, key=merit)


def _delimited_rows(text: str, separator: str, label: str, strict: bool = False) -> Iterator[Row]:
    """Yield the filled rows. A fault raises an InputError if `strict`, or else just ends them."""
    if '" ' in text:  # spaces after a closing quote are not a stray quote
        text = re.sub(rf'(?m)(?<!")" +(?=[{separator}]|$)', '"', text)
    reader = csv.reader(
        io.StringIO(text), delimiter=separator, skipinitialspace=True, strict=strict
    )
    is_tidy = _has_only_tidy_cells(text, separator)
    clean = str.strip if text.isascii() else tidy
    line = 1
    try:
        for fields in reader:
            if strict and len(fields) > limits.MOST_COLUMNS and any(fields[limits.MOST_COLUMNS :]):
                limits.check_size(label, 0, len(fields))
            cells = fields if is_tidy else list(map(clean, fields))
            if any(cells):
                yield line, cells
            line = reader.line_num + 1
    except csv.Error as error:
        if not strict:
            return
        if "field limit" in str(error):
            cause = (
                f"has a cell of more than {csv.field_size_limit():,} characters, or a stray quote"
            )
        else:
            cause = f"has a stray quote ({error})"
        raise InputError(Problem(label, cause, line)) from None


def _has_only_tidy_cells(text: str, separator: str) -> bool:
    """Return True if no cell can need tidying, which is much quicker to tell for a whole file."""
    if not text.isascii() or '"' in text:
        return False
    other_spaces = [space for space in "\t\v\f\r\x1c\x1d\x1e\x1f" if space != separator]
    if any(space in text for space in other_spaces):
        return False
    # The CSV reader itself skips the spaces before a cell.
    return f" {separator}" not in text and " \n" not in text and not text.endswith(" ")


def _from_worksheet(worksheet: Worksheet, expected: set[str]) -> Sheet:
    sheet = _split_at_headings(worksheet.rows, worksheet.label, expected)
    # A workbook does not store a row's last empty cells, so they are not missing.
    width = max(len(cells) for _, cells in worksheet.rows)
    for _, cells in worksheet.rows:
        cells.extend([""] * (width - len(cells)))
    lines = {line for line, _ in sheet.rows}
    hidden = [line for line in worksheet.hidden_rows if line in lines]
    warnings = [f"hidden rows are read too: {name_a_few(hidden)}."] if hidden else []
    return replace(sheet, warnings=warnings, merged=worksheet.merged, from_1904=worksheet.from_1904)


def _report_sections(sheet: Sheet, label: str) -> list[Sheet]:
    """Return the sections of an ISO-NE report, in which each row begins with a code.

    C is a comment. Each section has an H row of headings, an H row of types and D rows of data.
    A last T row counts all the D rows.
    """
    rows = [*sheet.titles, sheet.headings, *sheet.rows]
    start = next(position for position, (_, cells) in enumerate(rows) if cells[0] == "H")
    titles = [(line, cells[1:] if cells[0] == "C" else cells) for line, cells in rows[:start]]
    sections: list[Sheet] = []
    closing_row: Row | None = None
    follows_headings = False
    for line, (code, *cells) in rows[start:]:
        is_headings = code == "H" and not follows_headings
        if is_headings:
            sections.append(replace(sheet, titles=titles, headings=(line, cells), rows=[]))
        elif code == "D":
            sections[-1].rows.append((line, cells))
        elif code == "T":
            closing_row = line, cells
        elif code not in ("C", "H"):
            raise InputError(Problem(label, f"begins with '{code}' where D was expected", line))
        follows_headings = is_headings
    _check_row_count(closing_row, sum(len(section.rows) for section in sections), label)
    return sections


def _check_row_count(closing_row: Row | None, data_rows: int, label: str) -> None:
    if closing_row is None:
        raise InputError(Problem(label, "has no closing T row, so it may be cut short"))
    line, cells = closing_row
    digits = re.match("[0-9]+", cells[0].replace(",", "")) if cells else None
    stated = digits[0] if digits else "no"
    if stated != str(data_rows):
        cause = f"the T row counts {stated} rows, but the file has {data_rows} D rows"
        raise InputError(Problem(label, cause, line))
