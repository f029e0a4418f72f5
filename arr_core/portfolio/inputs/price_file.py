"""One day-ahead price file, as a table of hours by nodes."""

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

# A file with under one price in this many of its hours and nodes is no table of prices.
_MOST_SPARSE = 30
# Congestion that is no larger than the rounding of the prices.
_TOO_SMALL_TO_TEST_USD = 0.05
# An id to which a spreadsheet has given thousands separators.
_GROUPED = re.compile("[0-9]{1,3}([,. '][0-9]{3})+")

# Ids and names. Where a file has no ids, a node's name is its id.
NodeNames = tuple[tuple[str, str], ...]


@dataclass(frozen=True, eq=False)
class Block:
    """`values` has a row for each of `hours`, counted from 1970 in UTC, and a column for each of
    `nodes`. A price that the file lacks is NaN.

    `warnings` say what had to be assumed. `energy` lets other files test its sign, and
    `if_untested` is the warning to give if neither they nor its own nodes do.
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
    """Congestion is signed so that it adds to the price, which reverses NYISO's own."""
    rows = read_rows(content, label, iso, every_figure=price != CONGESTION)
    # A date and hour repeat for every node, so only the rows where they change are looked at.
    labels = [rows.texts(key) for key in ("date", "hour", "zone") if key in rows.positions]
    changes = reduce(pc.or_, (pc.not_equal(texts[1:], texts[:-1]) for texts in labels))
    firsts = np.append(0, pc.indices_nonzero(changes).to_numpy().astype(np.int64) + 1)
    lengths = np.diff(firsts, append=len(rows.table))
    node, nodes = _nodes(rows, int(lengths[0]))
    hour, hours = _hours(rows, [texts.take(firsts) for texts in labels], lengths, node)
    if len(hours) * len(nodes) > _MOST_SPARSE * len(hour):
        cause = f"has only {len(hour):,} prices for {len(hours):,} hours at {len(nodes):,} nodes"
        raise InputError(Problem(label, cause))

    prices = rows.figures(price) * (rows.layout.sign if price == CONGESTION else 1) + 0.0
    values, place = np.full(len(hours) * len(nodes), np.nan), hour * len(nodes) + node
    values[place] = prices
    block = Block(hours, nodes, values.reshape(len(hours), -1))
    if price != CONGESTION:
        return block
    if len(clashes := np.flatnonzero(values[place] != prices)):
        row = clashes[0]
        again = rows.lines[np.flatnonzero(place == place[row])[-1]]
        cause = f"'{nodes[node[row]][1]}' has another price for this hour in row {again}"
        rows.refuse(row, "name", cause)
    if rows.body is not None:
        if len(nodes) > 1 and signs.sample_agrees(rows, firsts):
            return block
        rows = read_rows(content, label, iso, every_figure=True)
    return _tested(block, rows, hour)


def _tested(block: Block, rows: PriceRows, hour: Ints) -> Block:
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
    """A spreadsheet may have put the day first, which only a day after the 12th would show."""
    if rows.layout.daily_file:
        return []
    unsure = cell_values.unsure_order(
        stamp.decode() for stamp in rows.texts("date").unique().to_pylist()
    )
    return [f"dates such as {unsure} are read month first."] if unsure else []


def _clock_warnings(rows: PriceRows) -> list[str]:
    """gridstatus and the web service give each stamp a time zone, which a workbook drops."""
    if rows.layout not in (GRIDSTATUS, ISONE_WEB_SERVICE):
        return []
    first = rows.texts("date")[0].as_py().decode().strip()
    if stamps.has_time_zone(first) or _in_utc(rows):
        return []
    return ["the times have no time zone, and are read on the Eastern clock."]


def _in_utc(rows: PriceRows) -> bool:
    return rows.headings[rows.positions["date"]].lower().endswith("utc")


def _nodes(rows: PriceRows, in_first_hour: int) -> tuple[Ints, NodeNames]:
    column = "id" if "id" in rows.positions else "name"
    ids = rows.texts(column)
    repeating = ids[in_first_hour:].equals(ids[:-in_first_hour])
    coded = (ids[:in_first_hour] if repeating else ids).dictionary_encode()
    codes, at = coded.indices.to_numpy(), np.zeros(len(coded.dictionary), dtype=np.int64)
    at[codes] = np.arange(len(codes))
    texts = (tuple(rows.table[key].take(at).to_numpy()) for key in (column, "name"))
    places, nodes = _as_nodes(*texts)
    if (places < 0).any():
        rows.refuse(at[places.argmin()], column, cell_values.EMPTY)
    return np.resize(places[codes], len(ids)), nodes


def _hours(rows: PriceRows, labels: list[pa.Array], lengths: Ints, node: Ints) -> tuple[Ints, Ints]:
    """Each row's place among the hours, and the hours. A label holds for `lengths` rows."""
    coded = pc.binary_join_element_wise(*labels, b"\0").dictionary_encode()
    codes, starts, in_utc = coded.indices.to_numpy(), [], _in_utc(rows)
    for code, label in enumerate(coded.dictionary.to_pylist()):
        parts = [part.strip() for part in label.decode().split("\0")]
        if in_utc and not stamps.has_time_zone(parts[0]):
            parts.append("UTC")
        try:
            if "hour" in rows.positions:
                starts.append(stamps.starts_by_ending(*parts[:2]))
            else:
                starts.append(stamps.starts(" ".join(parts).strip()))
        except ValueError as error:
            rows.refuse(np.argmax(codes.repeat(lengths) == code), "date", str(error))
    hours, places = np.unique(starts, return_inverse=True)
    early, late = places.reshape(-1, 2).T
    hour = early[codes].repeat(lengths)
    # With no time zone the repeated hour has one stamp twice, so only their order tells them apart.
    for twice in set(early[early != late]):
        both = np.flatnonzero(hour == twice)
        hour[both] += pd.Series(both).groupby(node[both]).cumcount().to_numpy() % 2
    return hour, hours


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
