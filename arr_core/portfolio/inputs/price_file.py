"""One day-ahead price file, as a table of hours by nodes.

pyarrow reads a file that is just as the ISO wrote it. Any other goes through the common table
reader, which takes what spreadsheets save and names the row of each fault.
"""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime, time
from functools import lru_cache
from typing import NoReturn, SupportsIndex
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from arr_core.arrays import Floats, Ints
from arr_core.errors import InputError, Problem
from arr_core.portfolio.inputs.settings import ISO_NAMES
from arr_core.portfolio.rules.hours import CLOCK
from arr_core.study import cells, limits
from arr_core.study.schema import Column
from arr_core.study.sheets import read_sheet

CONGESTION, LMP = "congestion", "lmp"
# The start of each column's heading. NYISO's older files cut the last one short.
_HEADINGS = {
    "isone": {
        "date": "Date",
        "hour": "Hour Ending",
        "id": "Location ID",
        "name": "Location Name",
        LMP: "Locational Marginal Price",
        CONGESTION: "Congestion Component",
    },
    "nyiso": {
        "date": "Time Stamp",
        "id": "PTID",
        "name": "Name",
        LMP: "LBMP",
        CONGESTION: "Marginal Cost Congestion",
    },
}
# Real-time prices come in the same layouts.
_REAL_TIME = re.compile(r"(?i)real.?time|rtlbmp|rtlmp|lmp_rt_")
# A file with under one price in this many of its hours and nodes is no table of prices.
_MOST_SPARSE = 30
# An id to which a spreadsheet has given thousands separators.
_GROUPED = re.compile("[0-9]{1,3}([,. '][0-9]{3})+")
_TEXT = Column("id", "location", "")
_PRICE = Column("price", "number", "")


@dataclass(frozen=True, eq=False)
class Block:
    """`values` has a row for each of `hours`, counted from 1970 in UTC, and a column for each of
    `nodes`, which are ids and names. A price that the file lacks is NaN."""

    hours: Ints
    nodes: tuple[tuple[str, str], ...]
    values: Floats

    @property
    def ids(self) -> list[str]:
        return [number for number, _ in self.nodes]


def read_block(content: bytes, label: str, iso: str, price: str = CONGESTION) -> Block:
    """Congestion is signed so that it adds to the price, which reverses NYISO's."""
    titles = re.findall(r'(?m)^"?C"?[,;\t].*', content[:1000].replace(b"\0", b"").decode("latin1"))
    if any(map(_REAL_TIME.search, [label.rpartition("/")[2], *titles])):
        raise InputError(Problem(label, "has real-time prices; rights settle on day-ahead ones"))
    wanted = {k: v for k, v in _HEADINGS[iso].items() if k == price or k not in (LMP, CONGESTION)}
    table, lines = _as_published(content, wanted, price) or _as_saved(
        content, label, iso, wanted, price
    )
    sign = -1 if (iso, price) == ("nyiso", CONGESTION) else 1
    return _Rows(table, lines, label, iso).block(sign * table[price].to_numpy() + 0.0)


def _positions(headings: Sequence[str], wanted: dict[str, str]) -> dict[str, int]:
    squashed = list(map(cells.squash, headings))
    found = {
        key: [at for at, text in enumerate(squashed) if text.startswith(cells.squash(heading))]
        for key, heading in wanted.items()
    }
    return {key: places[0] for key, places in found.items() if len(places) == 1}


def _as_published(
    content: bytes, wanted: dict[str, str], price: str
) -> tuple[pa.Table, Sequence[int]] | None:
    """None unless the whole file is in order."""
    if "hour" in wanted:
        top = re.match(rb'(?:"C",.*\n)*"H",(.*)\n(?:"H",.*\n)?(?="D",)', content)
        end = content.rfind(b'\n"T",') + 1
        foot = re.fullmatch(rb'"T","?([0-9]+)[ a-z"]*\s*', content[end:]) if end else None
        if not top or not foot:
            return None
        headings, stated = ["", *top[1].decode("latin1").split(",")], int(foot[1])
    else:
        if not (top := re.match(rb'("?Time Stamp.*)\n', content)) or not content.endswith(b"\n"):
            return None
        headings, stated, end = top[1].decode("latin1").split(","), None, len(content)
    at = _positions(headings, wanted)
    if len(at) < len(wanted) or not content.isascii():
        return None
    types = dict.fromkeys(at, pa.binary()) | {"id": pa.uint32(), price: pa.float64()}
    names = {place: key for key, place in at.items()}
    try:
        table = pa.csv.read_csv(
            pa.BufferReader(pa.py_buffer(content)[top.end() : end]),
            pa.csv.ReadOptions(
                column_names=[names.get(place, str(place)) for place in range(len(headings))],
                use_threads=False,
                block_size=len(content),
            ),
            pa.csv.ParseOptions(ignore_empty_lines=False),
            pa.csv.ConvertOptions(column_types=types, include_columns=list(types), null_values=[]),
        ).combine_chunks()
    except pa.ArrowException:
        return None
    if not len(table) or stated not in (None, len(table)):
        return None
    if not np.abs(table[price].to_numpy()).max() <= cells.LARGEST:
        return None
    first = content.count(b"\n", 0, top.end()) + 1
    return table, range(first, first + len(table))


def _as_saved(
    content: bytes, label: str, iso: str, wanted: dict[str, str], price: str
) -> tuple[pa.Table, Sequence[int]]:
    sheet = read_sheet(content, label, wanted.values())
    headings = sheet.headings[1]
    at = _positions(headings, wanted)
    if absent := [heading for key, heading in wanted.items() if key not in at]:
        cause = f"is not a day-ahead price file of {ISO_NAMES[iso]}: it needs one column of each of"
        raise InputError(Problem(label, f"{cause} {', '.join(absent)}"))
    if not sheet.rows:
        raise InputError(Problem(label, "has no prices"))
    for line, row in sheet.rows:
        if len(row) <= max(at.values()) or any(row[len(headings) :]):
            cause = f"has {len(row)} cells under {len(headings)} headings"
            raise InputError(Problem(label, cause, line))
    texts = {key: [row[place] for _, row in sheet.rows] for key, place in at.items()}
    lines = [line for line, _ in sheet.rows]
    mark, problems = cells.decimal_mark(texts[price], sheet.separator), []
    columns = {key: pa.array(own, pa.binary()) for key, own in texts.items()}
    texts["id"] = [re.sub("[,. ']", "", t) if _GROUPED.fullmatch(t) else t for t in texts["id"]]
    for key, column in (("id", _TEXT), (price, _PRICE)):
        values = []
        for line, text in zip(lines, texts[key], strict=True):
            try:
                values.append(cells.parse(text, column, mark))
            except ValueError as error:
                problems.append(Problem(label, str(error), line, wanted[key]))
        columns[key] = pa.array(values)
    if problems:
        raise InputError(problems[: limits.MOST_PROBLEMS])
    return pa.table(columns), lines


@dataclass(frozen=True)
class _Rows:
    table: pa.Table
    lines: Sequence[int]
    label: str
    iso: str

    def block(self, prices: Floats) -> Block:
        node, nodes = self._nodes()
        hour, hours = self._hours(node)
        if len(hours) * len(nodes) > _MOST_SPARSE * len(prices):
            cause = (
                f"has only {len(prices):,} prices for {len(hours):,} hours at {len(nodes):,} nodes"
            )
            raise InputError(Problem(self.label, cause))
        values, place = np.full(len(hours) * len(nodes), np.nan), hour * len(nodes) + node
        values[place] = prices
        if len(clashes := np.flatnonzero(values[place] != prices)):
            row = clashes[0]
            again = self.lines[np.flatnonzero(place == place[row])[-1]]
            cause = f"'{nodes[node[row]][1]}' has another price for this hour in row {again}"
            self._refuse(row, "name", cause)
        return Block(hours, nodes, values.reshape(len(hours), -1))

    def _nodes(self) -> tuple[Ints, tuple[tuple[str, str], ...]]:
        codes, ids = pd.factorize(self.table["id"].to_numpy())
        rows = np.zeros(len(ids), dtype=np.int64)
        rows[codes] = np.arange(len(codes))
        names = self.table["name"].take(rows).to_numpy()
        return codes, _as_text(tuple(ids.tolist()), tuple(names))

    def _coded(self, column: str) -> tuple[Ints, list[str]]:
        """A label repeats for every node, so only the rows at which it changes are looked at."""
        texts = self.table[column].chunk(0)
        changes = pc.not_equal(texts[1:], texts[:-1]).to_numpy(zero_copy_only=False)
        firsts = np.flatnonzero(np.r_[True, changes])
        codes, labels = pd.factorize(texts.take(firsts).to_numpy(zero_copy_only=False))
        lengths = np.diff(firsts, append=len(texts))
        return codes.repeat(lengths), [label.decode() for label in labels]

    def _hours(self, node: Ints) -> tuple[Ints, Ints]:
        day, days = self._coded("date")
        ending, endings = self._coded("hour") if self.iso == "isone" else (0, [None])
        codes, stamps = pd.factorize(day * len(endings) + ending)
        starts = np.zeros((2, len(stamps)), dtype=np.int64)
        for code, stamp in enumerate(stamps):
            try:
                starts[:, code] = _starts(
                    days[stamp // len(endings)], endings[stamp % len(endings)]
                )
            except ValueError as error:
                self._refuse(np.argmax(codes == code), "date", str(error))
        # NYISO gives the repeated hour one stamp twice, so only their order tells them apart.
        second = np.zeros(len(codes), dtype=np.int64)
        for hour in set(starts[0, starts[0] != starts[1]]):
            rows = np.flatnonzero(starts[0, codes] == hour)
            second[rows] = pd.Series(rows).groupby(node[rows]).cumcount() % 2
        hours, places = np.unique(starts, return_inverse=True)
        return places.reshape(starts.shape)[second, codes], hours

    def _refuse(self, row: SupportsIndex, column: str, cause: str) -> NoReturn:
        raise InputError(
            Problem(self.label, cause, self.lines[int(row)], _HEADINGS[self.iso][column])
        )


@lru_cache(maxsize=8)
def _as_text(ids: tuple[object, ...], names: tuple[bytes, ...]) -> tuple[tuple[str, str], ...]:
    """Cached, since nearly every day has the nodes of the day before."""
    texts = (name.decode().strip() for name in names)
    return tuple(zip(map(str, ids), texts, strict=True))


_day = lru_cache(maxsize=64)(cells.day)


def _starts(stamp: str, ending: str | None) -> tuple[int, int]:
    """The hours that a label can mean, which are the same but for NYISO's repeated one."""
    if ending is None:
        parts = re.fullmatch(r"(?i)(.*?)(?:[ t]+([0-9]{1,2}):00(?::00)? ?([ap]m)?)?", stamp.strip())
        if not parts or ":" in parts[1]:
            raise ValueError(f"'{stamp}' is not the start of an hour")
        date, hour, folds = parts[1], int(parts[2] or 0), (0, 1)
        hour = hour % 12 + 12 * (parts[3].lower() == "pm") if parts[3] else hour
    else:
        if not (parts := re.fullmatch(r"(?i)([0-9]{1,2})(?:\.0)?(x?)", ending.strip())):
            raise ValueError(f"'{ending}' is not an hour ending")
        date, hour, folds = stamp.strip(), int(parts[1]) - 1, (len(parts[2]),) * 2
    day = _day(date)
    if 0 <= hour < 24 and 1990 <= day.year < 2200:
        early, late = (
            int(datetime.combine(day, time(hour, fold=fold), ZoneInfo(CLOCK)).timestamp()) // 3600
            for fold in (0, 1)
        )
        # In the hour that spring skips, the second reading is the earlier.
        if early < late or (early == late and folds != (1, 1)):
            return (early, late)[folds[0]], (early, late)[folds[1]]
    raise ValueError(f"{date} has no hour {f'ending {ending}' if ending else f'{hour:02d}:00'}")
