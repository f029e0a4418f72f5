"""Read one day-ahead price file into a table of hours by nodes."""

import re
from dataclasses import dataclass, replace
from functools import lru_cache, reduce

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from arr_core.app.files import cell_values
from arr_core.engine.arrays import Floats, Ints
from arr_core.engine.errors import InputError, Problem
from arr_core.portfolio.inputs import signs, stamps
from arr_core.portfolio.inputs.price_layouts import CONGESTION, GRIDSTATUS, ISONE_WEB_SERVICE
from arr_core.portfolio.inputs.price_rows import PriceRows, read_rows

# A file is refused if it fills fewer than one in this many cells of its table of hours by nodes.
_MOST_SPARSE = 30
# Congestion this small is within the rounding of the prices, so its sign cannot be tested.
_TOO_SMALL_TO_TEST_USD = 0.05
# An id to which a spreadsheet has given thousands separators.
_GROUPED = re.compile("[0-9]{1,3}([,. '][0-9]{3})+")
# No UTF-8 text has this byte.
_BETWEEN_CELLS = b"\xff"

# Ids and names. Where a file has no ids, a node's name is its id.
NodeNames = tuple[tuple[str, str], ...]


@dataclass(frozen=True, eq=False)
class Block:
    """One file's prices. `values` has a row for each of `hours` and a column for each of `nodes`.

    Hours are counted from 1970 in UTC. A price that the file lacks is NaN. `warnings` say what had
    to be assumed. `energy` lets other files test this one's sign, and `if_untested` is the warning
    to give if neither they nor its own nodes do.
    """

    hours: Ints
    nodes: NodeNames
    values: Floats
    warnings: tuple[str, ...] = ()
    energy: signs.Energy | None = None
    if_untested: str = ""

    @property
    def ids(self) -> list[str]:
        return [number for number, _ in self.nodes]


def read_block(content: bytes, label: str, iso: str, price: str = CONGESTION) -> Block:
    """Return one figure of a price file, by default its congestion, for each hour and node.

    Congestion is signed so that it adds to the price, which reverses NYISO's own sign.
    """
    rows = read_rows(content, label, iso, every_figure=price != CONGESTION)
    # A date and hour repeat for every node, so only the rows where they change are looked at.
    stamp_columns = [rows.texts(key) for key in ("date", "hour", "zone") if key in rows.positions]
    first_rows = _where_any_changes(stamp_columns)
    lengths = np.diff(first_rows, append=len(rows.table))
    node_of_row, nodes = _nodes(rows, int(lengths[0]))
    stamp_parts = [texts.take(first_rows) for texts in stamp_columns]
    hour_of_row, hours = _hours(rows, stamp_parts, lengths, node_of_row)
    count = len(hour_of_row)
    if len(hours) * len(nodes) > _MOST_SPARSE * count:
        cause = f"has only {count:,} prices for {len(hours):,} hours at {len(nodes):,} nodes"
        raise InputError(Problem(label, cause))

    sign = rows.layout.sign if price == CONGESTION else 1
    prices = rows.figures(price) * sign + 0.0  # adding 0 turns −0 into 0
    cell_of_row = hour_of_row * len(nodes) + node_of_row
    values = np.full(len(hours) * len(nodes), np.nan)
    values[cell_of_row] = prices
    block = Block(hours, nodes, values.reshape(len(hours), -1))
    if price != CONGESTION:
        return block

    overwritten = np.flatnonzero(values[cell_of_row] != prices)
    if len(overwritten):
        row = overwritten[0]
        _, name = nodes[node_of_row[row]]
        later_line = rows.lines[np.flatnonzero(cell_of_row == cell_of_row[row])[-1]]
        rows.refuse(row, "name", f"'{name}' has another price for this hour in row {later_line}")

    only_congestion_was_read = rows.body is not None
    if only_congestion_was_read:
        if len(nodes) > 1 and signs.sample_agrees(rows, first_rows):
            return block
        rows = read_rows(content, label, iso, every_figure=True)
    return _with_sign_tested(block, rows, hour_of_row)


def _where_any_changes(columns: list[pa.Array]) -> Ints:
    """Return the first row, and each row that differs from the one above in any column."""
    changes = reduce(pc.or_, (pc.not_equal(texts[1:], texts[:-1]) for texts in columns))
    return np.append(0, pc.indices_nonzero(changes).to_numpy().astype(np.int64) + 1)


def _with_sign_tested(block: Block, rows: PriceRows, hour: Ints) -> Block:
    """Test the sign on every row, and return the block with what had to be assumed."""
    warnings = [
        *_order_warnings(rows),
        *_clock_warnings(rows),
        *signs.check_sign(rows, hour, len(block.nodes)),
    ]
    energy = signs.energy_of(rows, hour, block.hours, block.ids)
    if len(block.nodes) == 1:
        untested = f"one node alone cannot show the congestion's sign. {signs.assumption(rows)}"
    elif np.nanmax(np.abs(block.values)) > _TOO_SMALL_TO_TEST_USD:
        untested = f"no hour's nodes differ enough to show the sign. {signs.assumption(rows)}"
    else:
        untested = ""
    return replace(block, warnings=tuple(warnings), energy=energy, if_untested=untested)


def _order_warnings(rows: PriceRows) -> list[str]:
    """Warn if no date shows whether the day or the month comes first.

    A spreadsheet may have swapped them, and only a day after the 12th would show that.
    """
    if rows.layout.daily_file:
        return []
    unsure = cell_values.unsure_order(
        stamp.decode() for stamp in rows.texts("date").unique().to_pylist()
    )
    return [f"dates such as {unsure} are read month first."] if unsure else []


def _clock_warnings(rows: PriceRows) -> list[str]:
    """Warn if a workbook has dropped the time zone that gridstatus or the web service gave."""
    if rows.layout not in (GRIDSTATUS, ISONE_WEB_SERVICE):
        return []
    first = rows.texts("date")[0].as_py().decode().strip()
    if stamps.has_time_zone(first) or _in_utc(rows):
        return []
    return ["the times have no time zone, and are read on the Eastern clock."]


def _in_utc(rows: PriceRows) -> bool:
    return rows.headings[rows.positions["date"]].lower().endswith("utc")


def _nodes(rows: PriceRows, rows_in_first_hour: int) -> tuple[Ints, NodeNames]:
    """Return each row's position among the file's nodes, and those nodes."""
    column = "id" if "id" in rows.positions else "name"
    ids = rows.texts(column)
    # Where every hour lists the same nodes in the same order, the first hour is enough.
    every_hour_alike = ids[rows_in_first_hour:].equals(ids[:-rows_in_first_hour])
    coded = (ids[:rows_in_first_hour] if every_hour_alike else ids).dictionary_encode()
    codes = coded.indices.to_numpy()
    row_of_code = np.zeros(len(coded.dictionary), dtype=np.int64)
    row_of_code[codes] = np.arange(len(codes))
    positions, nodes = _as_nodes(
        _as_one_text(coded.dictionary), _as_one_text(rows.texts("name").take(row_of_code))
    )
    if (positions < 0).any():
        rows.refuse(row_of_code[positions.argmin()], column, cell_values.EMPTY)
    return np.resize(positions[codes], len(ids)), nodes


def _hours(
    rows: PriceRows, stamp_parts: list[pa.Array], lengths: Ints, node_of_row: Ints
) -> tuple[Ints, Ints]:
    """Return each row's position among the file's hours, and those hours.

    `stamp_parts` are the date, hour and time zone, as far as the file has them. Each stamp holds
    for as many rows as `lengths` gives.
    """
    coded = pc.binary_join_element_wise(*stamp_parts, b"\0").dictionary_encode()
    codes = coded.indices.to_numpy()
    in_utc = _in_utc(rows)
    starts = []
    for code, stamp in enumerate(coded.dictionary.to_pylist()):
        parts = list(map(str.strip, stamp.decode().split("\0")))
        if in_utc and not stamps.has_time_zone(parts[0]):
            parts.append("UTC")
        try:
            if "hour" in rows.positions:
                starts.append(stamps.starts_by_ending(day=parts[0], ending=parts[1]))
            else:
                starts.append(stamps.starts(" ".join(parts).strip()))
        except ValueError as error:
            rows.refuse(np.argmax(codes.repeat(lengths) == code), "date", str(error))
    hours, positions = np.unique(starts, return_inverse=True)
    earlier, later = positions.reshape(-1, 2).T
    hour_of_row = earlier[codes].repeat(lengths)
    # With no time zone, autumn's repeated hour has one stamp twice. A node's second row is later.
    for repeated in set(earlier[earlier != later]):
        both = np.flatnonzero(hour_of_row == repeated)
        hour_of_row[both] += pd.Series(both).groupby(node_of_row[both]).cumcount().to_numpy() % 2
    return hour_of_row, hours


def _as_one_text(cells: pa.Array) -> bytes:
    """Return the cells joined together, which is quick to look up in a cache."""
    as_list = pa.ListArray.from_arrays([0, len(cells)], cells)
    return pc.binary_join(as_list, _BETWEEN_CELLS)[0].as_py()


@lru_cache(maxsize=8)
def _as_nodes(ids: bytes, names: bytes) -> tuple[Ints, NodeNames]:
    """Return each id's position among the nodes, or -1 if it is blank, and those nodes.

    The result is cached, because nearly every day has the same nodes as the day before.
    """
    numbers = [_without_number_format(cell.decode().strip()) for cell in ids.split(_BETWEEN_CELLS)]
    nodes = {}
    for number, name in zip(numbers, names.split(_BETWEEN_CELLS), strict=True):
        if number:
            nodes[number] = name.decode().strip()
    return pd.Index(list(nodes), dtype=object).get_indexer(numbers), tuple(nodes.items())


def _without_number_format(number: str) -> str:
    """Return an id without the decimals or thousands separators that a spreadsheet gave it."""
    number = re.sub(r"^([0-9]+)[.,]00?$", r"\1", number)
    return re.sub("[,. ']", "", number) if _GROUPED.fullmatch(number) else number
