"""One day-ahead price file, as a table of hours by nodes.

pyarrow reads a file that is just as the ISO wrote it. Any other goes through the common table
reader, which takes what spreadsheets save and names the row of each fault.
"""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime, time
from functools import lru_cache, reduce
from typing import NoReturn, SupportsIndex
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from arr_core.app.files import cells, limits
from arr_core.app.files.schema import Column
from arr_core.app.files.sheets import read_sheet
from arr_core.engine.arrays import Floats, Ints
from arr_core.engine.errors import InputError, Problem
from arr_core.portfolio.inputs.settings import ISO_NAMES
from arr_core.portfolio.rules.hours import CLOCK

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
_PRICE = Column("price", "number", "")

# Ids and names.
NodeNames = tuple[tuple[str, str], ...]


@dataclass(frozen=True, eq=False)
class Block:
    """`values` has a row for each of `hours`, counted from 1970 in UTC, and a column for each of
    `nodes`. A price that the file lacks is NaN."""

    hours: Ints
    nodes: NodeNames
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
    types = dict.fromkeys(at, pa.binary()) | {price: pa.float64()}
    keys = {place: key for key, place in at.items()}
    names = [keys.get(place, str(place)) for place in range(len(headings))]
    try:
        table = pa.csv.read_csv(
            pa.BufferReader(pa.py_buffer(content)[top.end() : end]),
            pa.csv.ReadOptions(column_names=names, use_threads=False, block_size=len(content)),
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
    mark, prices, problems = cells.decimal_mark(texts[price], sheet.separator), [], []
    for line, text in zip(lines, texts.pop(price), strict=True):
        try:
            prices.append(cells.parse(text, _PRICE, mark))
        except ValueError as error:
            problems.append(Problem(label, str(error), line, wanted[price]))
    if problems:
        raise InputError(problems[: limits.MOST_PROBLEMS])
    columns = {key: pa.array(own, pa.binary()) for key, own in texts.items()}
    return pa.table({**columns, price: prices}), lines


@dataclass(frozen=True)
class _Rows:
    table: pa.Table
    lines: Sequence[int]
    label: str
    iso: str

    def block(self, prices: Floats) -> Block:
        # A date and hour repeat for every node, so only the rows where they change are looked at.
        stamps = [
            self.table[key].chunk(0) for key in ("date", "hour") if key in _HEADINGS[self.iso]
        ]
        changes = reduce(pc.or_, (pc.not_equal(texts[1:], texts[:-1]) for texts in stamps))
        firsts = np.append(0, pc.indices_nonzero(changes).to_numpy().astype(np.int64) + 1)
        lengths = np.diff(firsts, append=len(prices))
        node, nodes = self._nodes(int(lengths[0]))
        hour, hours = self._hours([texts.take(firsts) for texts in stamps], lengths, node)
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

    def _nodes(self, in_first_hour: int) -> tuple[Ints, NodeNames]:
        ids = self.table["id"].chunk(0)
        repeating = ids[in_first_hour:].equals(ids[:-in_first_hour])
        coded = (ids[:in_first_hour] if repeating else ids).dictionary_encode()
        codes, rows = coded.indices.to_numpy(), np.zeros(len(coded.dictionary), dtype=np.int64)
        rows[codes] = np.arange(len(codes))
        texts = (tuple(self.table[key].take(rows).to_numpy()) for key in ("id", "name"))
        places, nodes = _as_nodes(*texts)
        if (places < 0).any():
            self._refuse(rows[places.argmin()], "id", cells.EMPTY)
        return np.resize(places[codes], len(ids)), nodes

    def _hours(self, stamps: list[pa.Array], lengths: Ints, node: Ints) -> tuple[Ints, Ints]:
        """Each of `stamps` holds for as many rows as `lengths` gives."""
        coded = pc.binary_join_element_wise(*stamps, b"\0").dictionary_encode()
        codes, starts = coded.indices.to_numpy(), []
        for code, stamp in enumerate(coded.dictionary.to_pylist()):
            try:
                starts.append(_starts(*map(str.strip, stamp.decode().split("\0")[:2])))
            except ValueError as error:
                self._refuse(np.argmax(codes.repeat(lengths) == code), "date", str(error))
        hours, places = np.unique(starts, return_inverse=True)
        early, late = places.reshape(-1, 2).T
        hour = early[codes].repeat(lengths)
        # NYISO gives the repeated hour one stamp twice, so only their order tells them apart.
        for twice in set(early[early != late]):
            rows = np.flatnonzero(hour == twice)
            hour[rows] += pd.Series(rows).groupby(node[rows]).cumcount().to_numpy() % 2
        return hour, hours

    def _refuse(self, row: SupportsIndex, column: str, cause: str) -> NoReturn:
        raise InputError(
            Problem(self.label, cause, self.lines[int(row)], _HEADINGS[self.iso][column])
        )


@lru_cache(maxsize=8)
def _as_nodes(ids: tuple[bytes, ...], names: tuple[bytes, ...]) -> tuple[Ints, NodeNames]:
    """Each id's place among the nodes, or -1 if it is empty. Cached, since nearly every day has
    the nodes of the day before."""
    numbers = [re.sub(r"^([0-9]+)[.,]00?$", r"\1", cell.decode().strip()) for cell in ids]
    numbers = [re.sub("[,. ']", "", n) if _GROUPED.fullmatch(n) else n for n in numbers]
    nodes = {
        number: name.decode().strip() for number, name in zip(numbers, names, strict=True) if number
    }
    return pd.Index(list(nodes), dtype=object).get_indexer(numbers), tuple(nodes.items())


_day = lru_cache(maxsize=64)(cells.day)


def _starts(stamp: str, ending: str | None = None) -> tuple[int, int]:
    """The hours that a label can mean, which are the same but for NYISO's repeated one."""
    if ending is None:
        parts = re.fullmatch(r"(?i)(.*?)(?:[ t]+([0-9]{1,2}):00(?::00)? ?([ap]m)?)?", stamp)
        if not parts or ":" in parts[1]:
            raise ValueError(f"'{stamp}' is not the start of an hour")
        date, hour, folds = parts[1], int(parts[2] or 0), (0, 1)
        hour = hour % 12 + 12 * (parts[3].lower() == "pm") if parts[3] else hour
    else:
        if not (parts := re.fullmatch(r"(?i)([0-9]{1,2})(?:\.0)?(x?)", ending)):
            raise ValueError(f"'{ending}' is not an hour ending")
        date, hour, folds = stamp, int(parts[1]) - 1, (len(parts[2]),) * 2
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
