"""What both kinds of Excel workbook share: choosing a sheet, and a number as its cell shows it."""

import re
from collections.abc import Callable
from dataclasses import dataclass, field
from datetime import datetime, timedelta
from functools import lru_cache

from arr_core.app.files import limits
from arr_core.app.files.cell_values import DAYS_TO_1904, squash
from arr_core.engine.errors import InputError, Problem, did_you_mean

# A line's number and its cells.
Row = tuple[int, list[str]]

# The formats that a workbook gives by number alone, where they change what a cell means.
BUILT_IN_FORMATS = {9: "0%", 10: "0.00%"} | dict.fromkeys(
    [*range(14, 23), *range(27, 37), *range(45, 48), *range(50, 59)], "yyyy-mm-dd"
)


@dataclass
class Grid:
    """A sheet's filled rows. `merged` has the first and last row, and the name, of each range."""

    label: str
    from_1904: bool
    rows: list[Row] = field(default_factory=list)
    merged: list[tuple[int, int, str]] = field(default_factory=list)
    hidden_rows: list[int] = field(default_factory=list)
    _width: int = 0
    _characters: int = 0

    def add(self, line: int, filled: dict[int, str]) -> None:
        """A row, from its texts by position. It is measured before any room is made for it."""
        if not filled:
            return
        last = max(filled)
        self._width = max(self._width, last + 1)
        self._characters += sum(map(len, filled.values()))
        limits.check_size(self.label, line, self._width, lambda: cell_name(line, last))
        limits.check_text(self.label, self._characters)
        self.rows.append((line, [filled.get(position, "") for position in range(last + 1)]))


def cell_name(line: int, position: int) -> str:
    letters = ""
    while position >= 0:
        letters, position = chr(65 + position % 26) + letters, position // 26 - 1
    return f"{letters}{line}"


@dataclass(frozen=True)
class Sought:
    """The sheet that the study names, if any, and what else tells which sheet is meant."""

    label: str
    sheet: str | None
    table: str
    has_headings: Callable[[list[Row]], bool]


def choose_sheet(names: list[str], read: Callable[[str], Grid], sought: Sought) -> Grid:
    """With none named: the one named after the table, the only one that is not blank, or the only
    one with any of the table's headings."""
    label, sheet, table = sought.label, sought.sheet, sought.table
    found = [name for name in names if squash(name) == squash(sheet or table)]
    if sheet in names or len(found) == 1:
        return read(sheet if sheet in names else found[0])
    if not sheet:
        filled, fitting = 0, 0
        chosen = Grid(label, False)
        for grid in (grid for grid in map(read, names) if grid.rows):
            fits = sought.has_headings(grid.rows)
            chosen = grid if fits or not filled else chosen
            filled, fitting = filled + 1, fitting + fits
        if filled < 2 or fitting == 1:
            return chosen
    if sheet:
        cause = f"has no sheet '{sheet}'{did_you_mean(sheet, names)}"
    else:
        cause = f"has no sheet named {table}; say which to read, as in {label}#{names[0]}"
    raise InputError(Problem(label, f"{cause}. Its sheets are {', '.join(names)}"))


@lru_cache(maxsize=4096)
def shown(value: float, number_format: str, from_1904: bool) -> str:
    """A percentage, a date and leading zeros are kept. Rounding for display is not."""
    code = re.sub(r'"[^"]*"|[\\_*].|\[[^\]]*\]', "", number_format) if number_format else ""
    text = repr(value).removesuffix(".0")
    if "%" in code:
        return f"{value * 100:.15g}%"
    # In `0.0 MW` the M follows a digit, so it is no month.
    if code and re.match("[^0#;]*[dmyhs]", code.lower()) and 0 <= value < 2_950_000:
        days = value + DAYS_TO_1904 * from_1904
        moment = datetime(1899, 12, 30) + timedelta(seconds=round(days * 86_400))
        return str(moment.time() if value < 1 else moment).removesuffix(" 00:00:00")
    return text.zfill(len(code)) if set(code) == {"0"} and text.isdecimal() else text
