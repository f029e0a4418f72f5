"""A file's bytes as rows of text under a heading row."""

import csv
import io
import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import islice

from arr_core.errors import InputError, Problem
from arr_core.study.cells import squash, tidy
from arr_core.study.files import decode

# How far down a file the headings may be.
_TITLE_ROWS = 30
_SEPARATORS = ",;\t|"

Row = tuple[int, list[str]]


@dataclass(frozen=True)
class Sheet:
    """Rows with their line numbers. `titles` is the text above the headings."""

    titles: list[Row]
    headings: Row
    rows: list[Row]
    separator: str


def read_sheet(content: bytes, label: str, names: Iterable[str]) -> Sheet:
    """The separator and heading row are those that show the most of the expected `names`."""
    text = decode(content, label)
    wanted = set(map(squash, names))
    candidates = [
        (len(wanted & set(map(squash, cells))), -position, separator)
        for separator in _SEPARATORS
        for position, (_, cells) in enumerate(islice(_rows(text, separator, label), _TITLE_ROWS))
    ]
    if not candidates:
        raise InputError(Problem(label, "is empty"))
    _, above, separator = max(candidates, key=lambda candidate: candidate[:2])
    rows = list(_rows(text, separator, label, strict=True))
    sheet = Sheet(rows[:-above], rows[-above], rows[1 - above :], separator)
    return _iso_report(sheet, label) if sheet.headings[1][0] == "H" else sheet


def _rows(text: str, separator: str, label: str, strict: bool = False) -> Iterator[Row]:
    lines = io.StringIO(text, newline=None)
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True, strict=strict)
    line = 1
    try:
        for cells in reader:
            if any(cells := [tidy(cell) for cell in cells]):
                yield line, cells
            line = reader.line_num + 1
    except csv.Error as error:
        if strict:
            raise InputError(Problem(label, f"has a stray quote ({error})", line)) from None


def _iso_report(sheet: Sheet, label: str) -> Sheet:
    """ISO-NE's layout: C comments, H headings then types, D data, and T, the count of D rows."""
    data, counts = [], []
    for position, (line, (code, *cells)) in enumerate(sheet.rows):
        if code == "D":
            data.append((line, cells))
        elif code == "T":
            counts.append((line, re.match("[0-9]*", cells[0] if cells else "")))
        elif code != "C" and (code, position) != ("H", 0):
            raise InputError(Problem(label, f"begins with '{code}' where D was expected", line))
    if not counts:
        raise InputError(Problem(label, "has no closing T row, so it may be cut short"))
    line, count = counts[-1]
    if not count or count[0] != str(len(data)):
        stated = (count and count[0]) or "no"
        cause = f"the T row counts {stated} rows, but the file has {len(data)} D rows"
        raise InputError(Problem(label, cause, line))
    titles = [(line, cells[1:]) for line, cells in sheet.titles]
    return Sheet(titles, (sheet.headings[0], sheet.headings[1][1:]), data, sheet.separator)
