"""A table's bytes, in any format, as rows of text under a heading row."""

import csv
import io
import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace
from itertools import islice

from arr_core.arrays import some
from arr_core.errors import InputError, Problem
from arr_core.study import limits
from arr_core.study.cells import squash, tidy
from arr_core.study.files import decode, encoding_warnings, split_sheet
from arr_core.study.workbooks import read_workbook

# How far down a file the headings may be.
_TITLE_ROWS = 30
_SEPARATORS = ",;\t|"

Row = tuple[int, list[str]]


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


def read_sheet(content: bytes, label: str, names: Iterable[str], table: str = "") -> Sheet:
    """The format is told by the content. The separator and heading row are those that show the
    most of the expected `names`. `label` may name a workbook's sheet, as `book.xlsx#Bids`."""
    wanted = set(map(squash, names))
    if content.startswith(b"\xd0\xcf\x11\xe0"):
        cause = "is an old or password-protected Excel file; save it as a plain .xlsx"
        raise InputError(Problem(label, cause))
    if content.startswith(b"PK\x03\x04") or split_sheet(label)[1] is not None:
        sheet = _workbook(content, label, wanted, table)
    elif content.startswith(b"PAR1"):
        sheet = _parquet(content, label)
    else:
        sheet = _delimited(content, label, wanted)
    return _iso_report(sheet, label) if sheet.headings[1][:1] == ["H"] else sheet


def _best(rows: Iterable[Row], wanted: set[str]) -> tuple[int, int]:
    """The most headings that a row has, and minus the position of the first such row."""
    scores = (
        (len(wanted & set(map(squash, cells[: limits.MOST_COLUMNS]))), -position)
        for position, (_, cells) in enumerate(islice(rows, _TITLE_ROWS))
    )
    return max(scores, default=(0, 0))


def _split(rows: list[Row], label: str, wanted: set[str], separator: str = ",") -> Sheet:
    if not rows:
        raise InputError(Problem(label, "is empty"))
    at = -_best(rows, wanted)[1]
    limits.check_size(label, len(rows), len(rows[at][1]))
    return Sheet(rows[:at], rows[at], rows[at + 1 :], separator)


def _delimited(content: bytes, label: str, wanted: set[str]) -> Sheet:
    text = decode(content, label)
    limits.check_size(label, text.count("\n"), 1)
    top = text[:1_000_000]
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
            if any(cells := list(map(clean, cells))):
                yield line, cells
            line = reader.line_num + 1
    except csv.Error as error:
        if strict:
            raise InputError(Problem(label, f"has a stray quote ({error})", line)) from None


def _workbook(content: bytes, label: str, wanted: set[str], table: str) -> Sheet:
    grid = read_workbook(content, label, split_sheet(label)[1], table)
    sheet = _split([row for row in enumerate(grid.rows, 1) if any(row[1])], label, wanted)
    lines = {line for line, _ in sheet.rows}
    if problems := [
        Problem(label, f"the cells {cells} are merged; give each its own value", first)
        for first, last, cells in grid.merged
        if first in lines or last in lines
    ]:
        raise InputError(problems)
    hidden = [line for line in grid.hidden_rows if line in lines]
    return replace(sheet, warnings=[f"hidden rows are read too: {some(hidden)}."] if hidden else [])


def _parquet(content: bytes, label: str) -> Sheet:
    import pyarrow as pa
    import pyarrow.parquet as pq

    def texts(column: pa.ChunkedArray) -> list[str]:
        if pa.types.is_nested(column.type):
            return [str(value) for value in column.to_pylist()]
        empty = (None, "nan") if pa.types.is_floating(column.type) else (None,)
        return ["" if v in empty else tidy(v) for v in column.cast(pa.string()).to_pylist()]

    try:
        file = pq.ParquetFile(io.BytesIO(content))
        about = file.metadata
        limits.check_size(label, about.num_rows, about.num_columns)
        size = sum(about.row_group(n).total_byte_size for n in range(about.num_row_groups))
        if size > limits.MOST_UNPACKED_BYTES:
            cause = f"unpacks to {size:,} bytes; the limit is {limits.MOST_UNPACKED_BYTES:,}"
            raise InputError(Problem(label, cause))
        data = file.read()
        kept = [n for n, name in enumerate(data.column_names) if not name.startswith("__index")]
        columns = [texts(data.column(n)) for n in kept]
    except (pa.ArrowException, OSError):
        raise InputError(Problem(label, "is damaged, or is not a Parquet table")) from None
    records = enumerate(zip(*columns, strict=True), 2)
    headings = [tidy(data.column_names[n]) for n in kept]
    return Sheet([], (1, headings), [(line, list(row)) for line, row in records if any(row)])


def _iso_report(sheet: Sheet, label: str) -> Sheet:
    """ISO-NE's layout: C comments, H headings then types, D data, and T, the count of D rows."""
    data, counts = [], []
    for position, (line, (code, *cells)) in enumerate(sheet.rows):
        if code == "D":
            data.append((line, cells))
        elif code == "T":
            counts.append((line, re.match("[0-9]*", cells[0].replace(",", "") if cells else "")))
        elif code != "C" and (code, position) != ("H", 0):
            raise InputError(Problem(label, f"begins with '{code}' where D was expected", line))
    if not counts:
        raise InputError(Problem(label, "has no closing T row, so it may be cut short"))
    line, count = counts[-1]
    if not count or count[0] != str(len(data)):
        stated = (count and count[0]) or "no"
        cause = f"the T row counts {stated} rows, but the file has {len(data)} D rows"
        raise InputError(Problem(label, cause, line))
    titles = [(line, cells[1:] if cells[0] == "C" else cells) for line, cells in sheet.titles]
    headings = sheet.headings[0], sheet.headings[1][1:]
    return replace(sheet, titles=titles, headings=headings, rows=data)
