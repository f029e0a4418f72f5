"""What both kinds of Excel workbook share: choosing a sheet, and a number as its cell shows it."""

import re
from collections.abc import Callable
from dataclasses import dataclass, field
from datetime import datetime, timedelta
from functools import lru_cache
from typing import NamedTuple

from arr_core.app.files import limits
from arr_core.app.files.cell_values import DAYS_TO_1904, squash
from arr_core.engine.errors import InputError, Problem, did_you_mean

# A line's number and its cells.
Row = tuple[int, list[str]]

# A workbook gives some formats by number alone. These are the ones that change what a cell means.
_DATE_FORMAT_NUMBERS = [*range(14, 23), *range(27, 37), *range(45, 48), *range(50, 59)]
BUILT_IN_FORMATS = {9: "0%", 10: "0.00%"} | dict.fromkeys(_DATE_FORMAT_NUMBERS, "yyyy-mm-dd")

# Quoted text, escaped characters, padding and colours do not say what kind of value a format shows.
_FORMAT_DECORATION = re.compile(r'"[^"]*"|[\\_*].|\[[^\]]*\]')
# In `0.0 MW` the M follows a digit, so it is no month.
_DATE_FORMAT = re.compile("[^0#;]*[dmyhs]")
# Python's dates end with the year 9999, a little after this day.
_LAST_DAY_NUMBER = 2_950_000


class MergedCells(NamedTuple):
    """A range of merged cells: its first and last line, and its name, such as `A1:D1`."""

    top: int
    bottom: int
    name: str


@dataclass
class Worksheet:
    """The filled rows of one sheet of a workbook."""

    label: str
    from_1904: bool
    rows: list[Row] = field(default_factory=list)
    merged: list[MergedCells] = field(default_factory=list)
    hidden_rows: list[int] = field(default_factory=list)
    _width: int = 0
    _characters: int = 0

    def add(self, line: int, filled: dict[int, str]) -> None:
        """Add a row from its texts by position. It is measured before any room is made for it."""
        if not filled:
            return
        last = max(filled)
        self._width = max(self._width, last + 1)
        self._characters += sum(map(len, filled.values()))
        limits.check_size(self.label, line, self._width, lambda: cell_name(line, last))
        limits.check_text(self.label, self._characters)
        self.rows.append((line, [filled.get(position, "") for position in range(last + 1)]))


def cell_name(line: int, position: int) -> str:
    """Return a cell's name in Excel. Line 7 and position 0 give `A7`."""
    letters = ""
    while position >= 0:
        letters = chr(ord("A") + position % 26) + letters
        position = position // 26 - 1
    return f"{letters}{line}"


@dataclass(frozen=True)
class SheetWanted:
    """What tells which of a workbook's sheets is meant."""

    label: str
    # The sheet that the study names, if any.
    sheet: str | None
    table: str
    has_headings: Callable[[list[Row]], bool]


def choose_sheet(
    names: list[str], read: Callable[[str], Worksheet], wanted: SheetWanted
) -> Worksheet:
    """Return the sheet that the study names.

    If it names none, return the one named after the table, the only one that is not blank, or the
    only one with the table's headings.
    """
    if wanted.sheet in names:
        return read(wanted.sheet)
    alike = [name for name in names if squash(name) == squash(wanted.sheet or wanted.table)]
    if len(alike) == 1:
        return read(alike[0])
    if wanted.sheet:
        cause = f"has no sheet '{wanted.sheet}'{did_you_mean(wanted.sheet, names)}"
    else:
        only_one = _only_possible_sheet(names, read, wanted)
        if only_one:
            return only_one
        example = f"{wanted.label}#{names[0]}"
        cause = f"has no sheet named {wanted.table}; say which to read, as in {example}"
    raise InputError(Problem(wanted.label, f"{cause}. Its sheets are {', '.join(names)}"))


def _only_possible_sheet(
    names: list[str], read: Callable[[str], Worksheet], wanted: SheetWanted
) -> Worksheet | None:
    # Sheets may be large, so only the best so far is kept.
    chosen = Worksheet(wanted.label, from_1904=False)
    filled_count = 0
    fitting_count = 0
    for name in names:
        worksheet = read(name)
        if not worksheet.rows:
            continue
        filled_count += 1
        if wanted.has_headings(worksheet.rows):
            fitting_count += 1
            chosen = worksheet
        elif filled_count == 1:
            chosen = worksheet
    return chosen if filled_count < 2 or fitting_count == 1 else None


@lru_cache(maxsize=4096)
def shown(value: float, number_format: str, from_1904: bool) -> str:
    """Return a number as its format shows it: as a percentage, a date, or with leading zeros.

    The format's rounding is not applied.
    """
    text = repr(value).removesuffix(".0")
    if not number_format:
        return text
    code = _FORMAT_DECORATION.sub("", number_format)
    if "%" in code:
        return f"{value * 100:.15g}%"
    if _DATE_FORMAT.match(code.lower()) and 0 <= value < _LAST_DAY_NUMBER:
        days = value + DAYS_TO_1904 if from_1904 else value
        moment = datetime(1899, 12, 30) + timedelta(seconds=round(days * 86_400))
        if value < 1:
            return str(moment.time())
        return str(moment).removesuffix(" 00:00:00")
    if set(code) == {"0"} and text.isdecimal():
        return text.zfill(len(code))
    return text
