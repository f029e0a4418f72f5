"""A day-ahead price file's rows, in whichever layout and format.

pyarrow reads a CSV file that is wholly in order. Any other goes through the common table reader,
which takes what spreadsheets save and names the row of each fault.
"""

import csv
import re
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import islice
from typing import NoReturn, SupportsIndex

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
    """`table` has the layout's columns that the file has: figures as numbers, the rest as bytes.

    Of a daily file that is just as its ISO wrote it, the only figure read is the congestion.
    `body` then has the text of its rows.
    """

    label: str
    layout: Layout
    headings: Sequence[str]
    positions: dict[str, int]
    table: pa.Table
    lines: Sequence[int]
    body: memoryview | None = None

    def texts(self, column: str) -> pa.Array:
        return self.table[column].chunk(0)

    def figures(self, column: str) -> Floats:
        """NaN where the file has none."""
        if column not in self.table.column_names:
            return np.full(len(self.table), np.nan)
        return self.table[column].to_numpy()

    def price_less_losses(self, rows: Ints) -> Floats | None:
        """For a few rows of `body`, if they can be read."""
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
        heading = self.headings[self.positions[column]]
        raise InputError(Problem(self.label, cause, self.lines[int(row)], heading))


def read_rows(content: bytes, label: str, iso: str, every_figure: bool = False) -> PriceRows:
    top = content[:1000].replace(b"\0", b"").decode("latin1")
    other_markets.check_titles(label, re.findall(r'(?m)^"?C"?[,;\t].*', top))
    rows = _in_order(content, label, iso, every_figure) or _as_saved(content, label, iso)
    if "market" in rows.positions:
        markets = rows.texts("market").dictionary_encode()
        for code, market in enumerate(markets.dictionary.to_pylist()):
            if not other_markets.is_day_ahead(market.decode()):
                cause = f"'{market.decode()}' is not the day-ahead market, on which rights settle"
                rows.refuse(np.argmax(markets.indices.to_numpy() == code), "market", cause)
    elif rows.layout is not NYISO_CUSTOM:
        other_markets.check_path(label)
    return rows


def _in_order(content: bytes, label: str, iso: str, every_figure: bool) -> PriceRows | None:
    """None unless the whole file is in order."""
    if top := re.match(rb'(?:"C",.*\n)*("H",.*)\n(?:"H",.*\n)?(?="D",)', content):
        end = content.rfind(b'\n"T",') + 1
        foot = re.fullmatch(rb'"T","?([0-9]+)[ a-z"]*\s*', content[end:]) if end else None
        if not foot:
            return None
        stated = int(foot[1])
    elif content.endswith(b"\n") and (top := re.match(rb'(?!"?H"?,)(.{1,2000})\n', content)):
        stated, end = None, len(content)
    else:
        return None
    headings = tuple(text.strip('" \r') for text in top[1].decode("latin1").split(","))
    layout, positions = layout_of(headings, iso)
    if not set(layout.required) <= set(positions) or not content.isascii():
        return None
    if not layout.daily_file:
        limits.check_size(label, content.count(b"\n"), len(headings))
    partly = layout.daily_file and not every_figure
    types = {
        column: pa.float64() if column in FIGURES else pa.binary()
        for column in positions
        if column == CONGESTION or column not in FIGURES or not partly
    }
    columns = {place: column for column, place in positions.items()}
    names = [columns.get(place, str(place)) for place in range(len(headings))]
    body = memoryview(content)[top.end() : end]
    try:
        table = pa.csv.read_csv(
            pa.BufferReader(pa.py_buffer(body)),
            pa.csv.ReadOptions(column_names=names, use_threads=False, block_size=len(content)),
            pa.csv.ParseOptions(ignore_empty_lines=False),
            pa.csv.ConvertOptions(column_types=types, include_columns=list(types), null_values=[]),
        ).combine_chunks()
    except pa.ArrowException:
        return None
    if not len(table) or stated not in (None, len(table)):
        return None
    if not np.abs(table[CONGESTION].to_numpy()).max() <= cell_values.LARGEST:
        return None
    first = content.count(b"\n", 0, top.end()) + 1
    lines = range(first, first + len(table))
    return PriceRows(label, layout, headings, positions, table, lines, body if partly else None)


def _as_saved(content: bytes, label: str, iso: str) -> PriceRows:
    if is_json(content):
        sheet = read_records(content, label, ["BeginDate", "CongestionComponent", "Congestion"])
    else:
        sheet = read_sheet(content, label, KNOWN_HEADINGS, "day_ahead")
    headings = sheet.headings[1]
    layout, positions = layout_of(tuple(headings), iso)
    if CONGESTION not in positions:
        other_markets.check_headings(label, sheet.headings)
    other_markets.check_titles(label, (" ".join(title) for _, title in sheet.titles))
    absent = [layout.headings[c][0].strip("*") for c in layout.required if c not in positions]
    if absent:
        cause = (
            f"is not a day-ahead price file of {ISO_NAMES[iso]}. To be read as {layout.name}, "
            f"it needs one column of each of {', '.join(absent).replace('*', ' ')}"
        )
        raise InputError(Problem(label, cause))
    if not sheet.rows:
        raise InputError(Problem(label, "has no prices"))
    needed = max(positions[column] for column in layout.required)
    for line, row in sheet.rows:
        if len(row) <= needed or any(row[len(headings) :]):
            cause = f"has {len(row)} cells under {len(headings)} headings"
            raise InputError(Problem(label, cause, line))
        row.extend([""] * (len(headings) - len(row)))
    texts = {column: [row[at] for _, row in sheet.rows] for column, at in positions.items()}
    columns = {
        name: pa.array(own, pa.binary()) for name, own in texts.items() if name not in FIGURES
    }
    figures = {name: own for name, own in texts.items() if name in FIGURES}
    columns |= _numbers(figures, sheet, label, headings[positions[CONGESTION]])
    lines = [line for line, _ in sheet.rows]
    return PriceRows(label, layout, headings, positions, pa.table(columns), lines)


def _numbers(
    texts: dict[str, list[str]], sheet: Sheet, label: str, heading: str
) -> dict[str, Floats]:
    """Only the congestion must be there, under `heading`. The other figures just test its sign."""
    columns = {}
    for name, own in texts.items():
        mark = cell_values.decimal_mark(set(own), sheet.separator)
        values, causes = {}, {}
        for text in set(own):
            try:
                values[text] = cell_values.parse(text, _PRICE, mark)
            except ValueError as error:
                causes[text] = str(error)
        if causes and name == CONGESTION:
            faulty = [
                (line, text)
                for (line, _), text in zip(sheet.rows, own, strict=True)
                if text in causes
            ]
            problems = (Problem(label, causes[text], line, heading) for line, text in faulty)
            raise InputError(islice(problems, limits.MOST_PROBLEMS))
        columns[name] = np.array([values.get(text, np.nan) for text in own])
    return columns
