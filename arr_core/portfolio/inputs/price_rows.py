"""Read the rows of a day-ahead price file, in whichever layout and format it has.

pyarrow reads a clean CSV file, which is quick. Any other file goes through the common table reader,
which takes what spreadsheets save and names the row of each fault.
"""

import csv
import re
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import islice
from typing import NamedTuple, NoReturn, SupportsIndex

import numpy as np
import pyarrow as pa
import pyarrow.csv

from arr_core.app.files import cell_values, limits
from arr_core.app.files.schema import Column
from arr_core.app.files.sheets import Sheet, read_sheet
from arr_core.app.published.results import ISO_NAMES
from arr_core.app.published.web_service import is_json, read_records
from arr_core.engine.arrays import Floats, Ints
from arr_core.engine.errors import InputError, Problem
from arr_core.portfolio.inputs import other_markets
from arr_core.portfolio.inputs.price_layouts import (
    CONGESTION,
    FIGURES,
    KNOWN_HEADINGS,
    LMP,
    LOSS,
    NYISO_CUSTOM,
    Layout,
    layout_of,
)

_PRICE = Column("price", "number", "")


@dataclass(frozen=True, eq=False)
class PriceRows:
    """A price file's rows. `table` has its figures as numbers, and its other columns as bytes.

    `positions` says where each column is among the `headings`, and `lines` gives each row's line in
    the file. If a daily file is just as its ISO wrote it, the only figure read is the congestion,
    and `body` has the text of the rows.
    """

    label: str
    layout: Layout
    headings: Sequence[str]
    positions: dict[str, int]
    table: pa.Table
    lines: Sequence[int]
    body: memoryview | None = None

    def texts(self, column: str) -> pa.Array:
        """Return a column that is not a figure, as bytes."""
        return self.table[column].chunk(0)

    def figures(self, column: str) -> Floats:
        """Return a column of figures, which is all NaN if the file lacks it."""
        if column not in self.table.column_names:
            return np.full(len(self.table), np.nan)
        return self.table[column].to_numpy()

    def price_less_losses(self, rows: Ints) -> Floats | None:
        """Return the price less losses in a few rows of `body`, or None if they cannot be read."""
        if self.body is None:
            return None
        # Rows are of much the same length, so there is no need to look far beyond the last.
        reach = 2 * len(self.body) * (int(rows.max()) + 10) // len(self.table)
        ends = np.flatnonzero(np.frombuffer(self.body[:reach], np.uint8) == ord("\n"))
        begins = np.append(0, ends + 1)
        try:
            found = csv.reader(bytes(self.body[begins[n] : ends[n]]).decode() for n in rows)
            lmp, loss = self.positions[LMP], self.positions[LOSS]
            return np.array([float(row[lmp]) - float(row[loss]) for row in found])
        except (LookupError, ValueError, csv.Error):
            return None

    def refuse(self, row: SupportsIndex, column: str, cause: str) -> NoReturn:
        """Raise an error that names the file, and the line and heading of this cell."""
        heading = self.headings[self.positions[column]]
        raise InputError(Problem(self.label, cause, self.lines[int(row)], heading))


def read_rows(content: bytes, label: str, iso: str, every_figure: bool = False) -> PriceRows:
    """Return a price file's rows, and refuse a file of any market but the day-ahead one."""
    top = content[:1000].replace(b"\0", b"").decode("latin1")
    other_markets.check_titles(label, re.findall(r'(?m)^"?C"?[,;\t].*', top))
    rows = _read_clean_csv(content, label, iso, every_figure) or _read_any_format(
        content, label, iso
    )
    if "market" in rows.positions:
        markets = rows.texts("market").dictionary_encode()
        for code, market in enumerate(markets.dictionary.to_pylist()):
            if not other_markets.is_day_ahead(market.decode()):
                cause = f"'{market.decode()}' is not the day-ahead market, on which rights settle"
                rows.refuse(np.argmax(markets.indices.to_numpy() == code), "market", cause)
    elif rows.layout is not NYISO_CUSTOM:
        other_markets.check_path(label)
    return rows


class _Outline(NamedTuple):
    """A CSV file's line of headings, where its rows start and end, and how many it says it has."""

    headings: bytes
    start: int
    end: int
    stated_rows: int | None


def _outline(content: bytes) -> _Outline | None:
    """Return the outline of an ISO-NE report or a plain CSV file, or None if it is not whole."""
    report = re.match(rb'(?:"C",.*\n)*("H",.*)\n(?:"H",.*\n)?(?="D",)', content)
    if report:
        end = content.rfind(b'\n"T",') + 1
        total = re.fullmatch(rb'"T","?([0-9]+)[ a-z"]*\s*', content[end:]) if end else None
        return _Outline(report[1], report.end(), end, int(total[1])) if total else None
    plain = re.match(rb'(?!"?H"?,)(.{1,2000})\n', content)
    if plain and content.endswith(b"\n"):
        return _Outline(plain[1], plain.end(), len(content), None)
    return None


def _read_clean_csv(content: bytes, label: str, iso: str, every_figure: bool) -> PriceRows | None:
    """Return the rows as pyarrow reads them, or None if anything in the file is out of order."""
    outline = _outline(content)
    if outline is None:
        return None
    headings = tuple(text.strip('" \r') for text in outline.headings.decode("latin1").split(","))
    layout, positions = layout_of(headings, iso)
    if not set(layout.required) <= set(positions) or not content.isascii():
        return None
    if not layout.daily_file:
        limits.check_size(label, content.count(b"\n"), len(headings))

    only_congestion = layout.daily_file and not every_figure
    types = {}
    for column in positions:
        if column not in FIGURES:
            types[column] = pa.binary()
        elif column == CONGESTION or not only_congestion:
            types[column] = pa.float64()
    columns = {place: column for column, place in positions.items()}
    names = [columns.get(place, str(place)) for place in range(len(headings))]
    body = memoryview(content)[outline.start : outline.end]
    try:
        table = pa.csv.read_csv(
            pa.BufferReader(pa.py_buffer(body)),
            pa.csv.ReadOptions(column_names=names, use_threads=False, block_size=len(content)),
            pa.csv.ParseOptions(ignore_empty_lines=False),
            pa.csv.ConvertOptions(column_types=types, include_columns=list(types), null_values=[]),
        ).combine_chunks()
    except pa.ArrowException:
        return None
    if not len(table) or outline.stated_rows not in (None, len(table)):
        return None
    largest = np.abs(table[CONGESTION].to_numpy()).max()
    if np.isnan(largest) or largest > cell_values.LARGEST:
        return None
    first_line = content.count(b"\n", 0, outline.start) + 1
    lines = range(first_line, first_line + len(table))
    kept_body = body if only_congestion else None
    return PriceRows(label, layout, headings, positions, table, lines, kept_body)


def _read_any_format(content: bytes, label: str, iso: str) -> PriceRows:
    """Return the rows as the common table reader reads them, or raise the faults found."""
    if is_json(content):
        sheet = read_records(content, label, ["BeginDate", "CongestionComponent", "Congestion"])
    else:
        sheet = read_sheet(content, label, KNOWN_HEADINGS, "day_ahead")
    headings = sheet.headings[1]
    layout, positions = layout_of(tuple(headings), iso)
    if CONGESTION not in positions:
        other_markets.check_headings(label, sheet.headings)
    other_markets.check_titles(label, (" ".join(title) for _, title in sheet.titles))
    absent = [
        layout.headings[column][0].strip("*").replace("*", " ")
        for column in layout.required
        if column not in positions
    ]
    if absent:
        cause = (
            f"is not a day-ahead price file of {ISO_NAMES[iso]}. To be read as {layout.name}, "
            f"it needs one column of each of {', '.join(absent)}"
        )
        raise InputError(Problem(label, cause))
    if not sheet.rows:
        raise InputError(Problem(label, "has no prices"))

    last_required = max(positions[column] for column in layout.required)
    for line, row in sheet.rows:
        if len(row) <= last_required or any(row[len(headings) :]):
            cause = f"has {len(row)} cells under {len(headings)} headings"
            raise InputError(Problem(label, cause, line))
        row.extend([""] * (len(headings) - len(row)))

    lines = [line for line, _ in sheet.rows]
    columns = {}
    for column, place in positions.items():
        texts = [row[place] for _, row in sheet.rows]
        if column not in FIGURES:
            columns[column] = pa.array(texts, pa.binary())
            continue
        columns[column], causes = _numbers(texts, sheet)
        # Only the congestion has to be there. The other figures just test its sign.
        if causes and column == CONGESTION:
            problems = (
                Problem(label, causes[text], line, headings[place])
                for line, text in zip(lines, texts, strict=True)
                if text in causes
            )
            raise InputError(islice(problems, limits.MOST_PROBLEMS))
    return PriceRows(label, layout, headings, positions, pa.table(columns), lines)


def _numbers(texts: list[str], sheet: Sheet) -> tuple[Floats, dict[str, str]]:
    """Return a column as numbers, with NaN for each text that is not one, and why it is not."""
    distinct = set(texts)
    mark = cell_values.decimal_mark(distinct, sheet.separator)
    values, causes = {}, {}
    for text in distinct:
        try:
            values[text] = cell_values.parse(text, _PRICE, mark)
        except ValueError as error:
            causes[text] = str(error)
    return np.array([values.get(text, np.nan) for text in texts]), causes
