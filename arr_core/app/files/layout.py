"""What people put around and across a table: notes below, an index beside, a column a month."""

import re
from dataclasses import replace
from itertools import takewhile

from arr_core.app.files import limits
from arr_core.app.files.schema import Schema
from arr_core.app.files.sheets import Sheet
from arr_core.app.files.workbooks import Row
from arr_core.engine.arrays import name_a_few
from arr_core.engine.errors import InputError, Problem

# With months across, one line gives several rows. Their labels differ by multiples of this.
_MONTH_STRIDE = 10_000_000
_LABELLED = re.compile(r"(?i)(foot)?notes?( ?[0-9]+)? ?:|(foot)?notes$|(data )?sources? ?:")
_MARKED = re.compile(r"[*†‡¹²³©]|# |[(\[][0-9a-z][)\]] |[0-9][.)] ")


def line_of(label: int) -> int:
    """The file's line that a row of a table came from."""
    return label % _MONTH_STRIDE


def bare_table(sheet: Sheet, file: str, schema: Schema) -> Sheet:
    """The headings and rows alone. Whatever else is left out has a warning."""
    sheet = _without_index(_without_notes(sheet, schema))
    lines = {line for line, _ in sheet.rows} if sheet.merged else set()
    if problems := [
        Problem(file, f"the cells {cells} are merged; give each its own value", first)
        for first, last, cells in sheet.merged
        if first in lines or last in lines
    ]:
        raise InputError(problems)
    return sheet


def _without_notes(sheet: Sheet, schema: Schema) -> Sheet:
    """Notes are lone texts below the last row, from the first that could not be a row cut short."""
    width = sum(map(bool, sheet.headings[1]))
    one_cell_is_a_row = sum(column.expected for column in schema.columns) < 2
    merged = {first for first, _, _ in sheet.merged}

    def could_be_note(entry: Row) -> bool:
        first, *others = filter(None, entry[1])
        if _LABELLED.match(first) or (_MARKED.match(first) and len(entry[1]) < width):
            return True
        # Commas split a sentence into cells that go on in lower case.
        if len(entry[1]) < width and len(first.split()) > 3:
            others = [other for other in others if not other[0].islower()]
        return not others and any(map(str.isalpha, first)) and not first.startswith("#UNC")

    def is_note(at: int) -> bool:
        line, row = sheet.rows[at]
        text = next(filter(None, row))
        if line in merged or _LABELLED.match(text) or _MARKED.match(text):
            return True
        apart = line > 1 + (sheet.rows[at - 1] if at else sheet.headings)[0]
        prose = len(text.split()) > 3 or ": " in text
        return (apart and prose) if one_cell_is_a_row else (apart or prose)

    count = len(sheet.rows)
    lone = sum(1 for _ in takewhile(could_be_note, reversed(sheet.rows)))
    end = next(filter(is_note, range(count - lone, count)), count)
    notes = [
        f"row {line} is taken for a note and is not used: '{' '.join(filter(None, row))[:60]}'."
        for line, row in sheet.rows[end:][: limits.MOST_PROBLEMS]
    ]
    return replace(sheet, rows=sheet.rows[:end], warnings=sheet.warnings + notes)


def _without_index(sheet: Sheet) -> Sheet:
    """pandas and R write row numbers first, under no heading or under `Unnamed: 0`."""
    line, headings = sheet.headings
    unnamed = takewhile(lambda heading: re.fullmatch(r"(Unnamed: [0-9.]+)?", heading), headings)
    for at, _ in enumerate(list(unnamed)):
        labels = [row[at] if at < len(row) else "" for _, row in sheet.rows]
        if not labels or not all(label.isdecimal() and len(label) < 10 for label in labels):
            continue
        numbers = list(map(int, labels))
        counts = numbers[0] < 2 and numbers == list(range(numbers[0], numbers[0] + len(numbers)))
        told = [] if counts else [f"column {at + 1} is taken for row numbers and is not used."]
        headings = [*headings[:at], "", *headings[at + 1 :]]
        rows = [(n, [*row[:at], "", *row[at + 1 :]]) for n, row in sheet.rows]
        sheet = replace(sheet, headings=(line, headings), rows=rows, warnings=sheet.warnings + told)
    return sheet


def wide_to_long(
    rows: list[Row], wide: dict[str, int], file: str, warnings: list[str]
) -> list[Row]:
    """A row for each filled cell under a month or name: its line's cells, that, and the value."""
    limits.check_size(file, len(rows) * len(wide), 2 + len(rows[0][1]) if rows else 0)
    if empty := [f"row {n} in {m}" for n, row in rows for m, at in wide.items() if not row[at]]:
        warnings.append(f"has no value for {name_a_few(empty)}.")
    return [
        (line + _MONTH_STRIDE * order, [*row, label, row[at]])
        for line, row in rows
        for order, (label, at) in enumerate(wide.items())
        if row[at]
    ]
