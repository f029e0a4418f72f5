"""Handles what people put around a table: notes below, an index beside, a column for each month."""

import re
from dataclasses import replace

from arr_core.app.files import limits
from arr_core.app.files.cell_values import UNCOMPUTED
from arr_core.app.files.schema import Schema
from arr_core.app.files.sheets import Sheet
from arr_core.app.files.workbooks import Row
from arr_core.engine.arrays import name_a_few
from arr_core.engine.errors import InputError, Problem

# With months across, one line gives several rows. Their labels differ by multiples of this.
_MONTH_STRIDE = 10_000_000
# A note may begin with a label such as `Note 1:` or `Source:`, or with a mark such as `*` or `(a)`.
_NOTE_LABEL = re.compile(r"(?i)(foot)?notes?( ?[0-9]+)? ?:|(foot)?notes$|(data )?sources? ?:")
_NOTE_MARK = re.compile(r"[*†‡¹²³©]|# |[(\[][0-9a-z][)\]] |[0-9][.)] ")
# pandas and R write row numbers first, under no heading or under `Unnamed: 0`.
_INDEX_HEADING = re.compile(r"(Unnamed: [0-9.]+)?")


def line_of(label: int) -> int:
    """Return the line of the file that a row came from, given the row's label in its table."""
    return label % _MONTH_STRIDE


def bare_table(sheet: Sheet, file: str, schema: Schema) -> Sheet:
    """Return the sheet without its notes and row numbers, with warnings of what was left out."""
    sheet = _without_row_numbers(_without_notes(sheet, schema))
    if sheet.merged:
        _refuse_merged_cells(sheet, file)
    return sheet


def _refuse_merged_cells(sheet: Sheet, file: str) -> None:
    lines = {line for line, _ in sheet.rows}
    problems = [
        Problem(file, f"the cells {cells.name} are merged; give each its own value", cells.top)
        for cells in sheet.merged
        if cells.top in lines or cells.bottom in lines
    ]
    if problems:
        raise InputError(problems)


def _without_notes(sheet: Sheet, schema: Schema) -> Sheet:
    """Return the sheet without the notes below its last row.

    Notes are lone texts at the end. They begin with the first that could not be a row cut short.
    """
    width = sum(1 for heading in sheet.headings[1] if heading)
    end = len(sheet.rows)
    while end > 0 and _is_lone_text(sheet.rows[end - 1][1], width):
        end -= 1
    while end < len(sheet.rows) and not _is_surely_a_note(sheet, end, schema):
        end += 1
    warnings = list(sheet.warnings)
    for line, cells in sheet.rows[end : end + limits.MOST_PROBLEMS]:
        text = " ".join(filter(None, cells))
        warnings.append(f"row {line} is taken for a note and is not used: '{text[:60]}'.")
    return replace(sheet, rows=sheet.rows[:end], warnings=warnings)


def _is_lone_text(cells: list[str], table_width: int) -> bool:
    first, *others = filter(None, cells)
    is_short = len(cells) < table_width
    if _NOTE_LABEL.match(first) or (is_short and _NOTE_MARK.match(first)):
        return True
    # Commas split a sentence into cells that go on in lower case.
    if is_short and len(first.split()) > 3:
        others = [other for other in others if not other[0].islower()]
    return not others and any(map(str.isalpha, first)) and first != UNCOMPUTED


def _is_surely_a_note(sheet: Sheet, position: int, schema: Schema) -> bool:
    """Return whether a lone text is a note, and not a row whose other cells are missing."""
    line, cells = sheet.rows[position]
    text = next(cell for cell in cells if cell)
    if _NOTE_LABEL.match(text) or _NOTE_MARK.match(text):
        return True
    if any(merged.top == line for merged in sheet.merged):
        return True
    line_above, _ = sheet.rows[position - 1] if position else sheet.headings
    follows_a_gap = line > line_above + 1
    is_prose = len(text.split()) > 3 or ": " in text
    one_cell_is_a_row = sum(column.expected for column in schema.columns) < 2
    if one_cell_is_a_row:
        return follows_a_gap and is_prose
    return follows_a_gap or is_prose


def _without_row_numbers(sheet: Sheet) -> Sheet:
    """Return the sheet with any first columns of row numbers blanked out."""
    heading_line, headings = sheet.headings
    for position, heading in enumerate(headings):
        if not _INDEX_HEADING.fullmatch(heading):
            break
        texts = [cells[position] if position < len(cells) else "" for _, cells in sheet.rows]
        if not texts or not all(text.isdecimal() and len(text) < 10 for text in texts):
            continue
        numbers = [int(text) for text in texts]
        first = numbers[0]
        counts_from_the_top = first < 2 and numbers == list(range(first, first + len(numbers)))
        warnings = list(sheet.warnings)
        if not counts_from_the_top:
            warnings.append(f"column {position + 1} is taken for row numbers and is not used.")
        sheet = replace(
            sheet,
            headings=(heading_line, _blanked(sheet.headings[1], position)),
            rows=[(line, _blanked(cells, position)) for line, cells in sheet.rows],
            warnings=warnings,
        )
    return sheet


def _blanked(cells: list[str], position: int) -> list[str]:
    return [*cells[:position], "", *cells[position + 1 :]]


def wide_to_long(
    rows: list[Row], wide_positions: dict[str, int], file: str, warnings: list[str]
) -> list[Row]:
    """Return a row for each filled cell under a month or a name.

    Each has its line's cells, then the month or name, then the figure.
    """
    width = len(rows[0][1]) + 2 if rows else 0
    limits.check_size(file, len(rows) * len(wide_positions), width)
    long_rows = []
    empty_cells = []
    for line, cells in rows:
        for order, (heading, position) in enumerate(wide_positions.items()):
            if cells[position]:
                long_rows.append((line + _MONTH_STRIDE * order, [*cells, heading, cells[position]]))
            else:
                empty_cells.append(f"row {line} in {heading}")
    if empty_cells:
        warnings.append(f"has no value for {name_a_few(empty_cells)}.")
    return long_rows
