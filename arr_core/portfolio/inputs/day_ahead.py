"""Read many price files into one table, and write the extract that a run's folder keeps."""

import hashlib
import io
import json
import sys
from collections import defaultdict
from collections.abc import Iterable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from datetime import datetime
from functools import partial
from typing import NamedTuple
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
from rich.console import Console
from rich.progress import track

from arr_core.app.published.members import Member
from arr_core.app.published.nodes import ids_for_names
from arr_core.app.published.results import ISO_NAMES
from arr_core.engine.arrays import Floats, Ints, name_a_few
from arr_core.engine.errors import InputError, Problem
from arr_core.portfolio.inputs.price_file import Block, NodeNames, read_block
from arr_core.portfolio.inputs.price_layouts import LMP
from arr_core.portfolio.inputs.signs import check_between_files
from arr_core.portfolio.rules.hours import CLOCK, hour_name

EXTRACT = "day_ahead.parquet"
# The limit on hours × nodes. Ten years of ISO-NE's nodes fit.
MOST_PRICES = 120_000_000
# This is more than a laptop has cores, because some threads are always waiting for Python's lock.
_THREADS = 6
# Files smaller than this are read one at a time, since threads would only wait for that lock.
_LEAST_BYTES_FOR_THREADS = 100_000
_HOUR = "hour_beginning"


class PriceFile(NamedTuple):
    """A row of the table `price_files`."""

    file: str
    first_day: str
    last_day: str
    prices: int
    sha256: str


@dataclass(frozen=True, eq=False)
class DayAhead:
    """A study's hourly prices. `congestion` has a row for each hour and a column for each node id.

    `nodes` lists every id and name in the files, even if `congestion` is only an extract.
    `warnings` say what was assumed about the files.
    """

    congestion: pd.DataFrame
    nodes: NodeNames
    files: tuple[PriceFile, ...]
    warnings: tuple[str, ...]


@dataclass(frozen=True, eq=False)
class _Part:
    """What was read from one file. An extract stands for all the `files` that it was made from."""

    member: Member
    block: Block
    nodes: NodeNames
    files: tuple[PriceFile, ...]
    is_extract: bool = False


def is_extract(member: Member) -> bool:
    """Return whether a file is the extract that a run's folder keeps.

    A user's own prices may have the same file name, but not the same first column.
    """
    if not (member.named and member.name.endswith(EXTRACT)):
        return False
    try:
        return pq.read_schema(pa.BufferReader(member.read())).names[:1] == [_HOUR]
    except (pa.ArrowException, OSError, ValueError):
        return True  # it will be refused as a damaged extract


def read_day_ahead(members: Sequence[Member], iso: str) -> DayAhead:
    """Return the hourly congestion in all these files. They may overlap only where they agree."""
    parts = _with_ids(_read_parts(members, iso), iso)
    congestion = _joined(parts, iso)
    # Nearly every file has the same nodes, so each distinct list is looked at once.
    node_lists = dict.fromkeys(part.nodes for part in parts)
    nodes = dict.fromkeys(node for node_list in node_lists for node in node_list)
    files = sorted({file for part in parts for file in part.files})
    return DayAhead(congestion, tuple(nodes), tuple(files), _warnings(parts))


def _read_parts(members: Sequence[Member], iso: str) -> list[_Part]:
    """Read the files at the same time, and return them in the order of their first hours."""
    parts: list[_Part] = []
    problems: list[Problem] = []
    any_is_large = any(member.size >= _LEAST_BYTES_FOR_THREADS for member in members)
    with ThreadPoolExecutor(_THREADS if any_is_large else 1) as pool:
        outcomes: Iterable[_Part | InputError] = pool.map(partial(_read_part, iso), members)
        if len(members) > 1 and sys.stderr.isatty():
            outcomes = track(outcomes, "Price files", len(members), console=Console(stderr=True))
        for outcome in outcomes:
            if isinstance(outcome, InputError):
                problems += outcome.problems
            else:
                parts.append(outcome)
    if problems:
        raise InputError(problems)
    return sorted(parts, key=lambda part: part.block.hours[0] if len(part.block.hours) else 0)


def _joined(parts: Sequence[_Part], iso: str) -> pd.DataFrame:
    """Return the parts as one table of hours by node ids."""
    hours = np.unique(np.concatenate([np.zeros(0, int), *(part.block.hours for part in parts)]))
    blocks = {part.block.nodes: part.block for part in parts}
    ids = pd.Index(sorted(set().union(*(block.ids for block in blocks.values()))), dtype=object)
    rows_of_nodes = {nodes: ids.get_indexer(block.ids) for nodes, block in blocks.items()}
    _check_size("day_ahead", len(hours), len(ids))
    _check_overlaps(parts, iso)
    values = np.full((len(ids), len(hours)), np.nan)
    for part in parts:
        rows = rows_of_nodes[part.block.nodes]
        columns = np.searchsorted(hours, part.block.hours)
        # A slice is much quicker than a list of columns.
        is_unbroken = len(columns) and columns[-1] - columns[0] + 1 == len(columns)
        place = (rows, slice(columns[0], columns[-1] + 1)) if is_unbroken else np.ix_(rows, columns)
        values[place] = np.fmax(values[place], part.block.values.T)  # fmax ignores NaN
    return pd.DataFrame(values.T, _clock(hours), ids, copy=False)


def _with_ids(parts: list[_Part], iso: str) -> list[_Part]:
    """Return the parts with an id for each node that one file gives by name alone."""
    ids = ids_for_names(iso, dict.fromkeys(part.nodes for part in parts))
    if not ids:
        return parts

    def numbered(nodes: NodeNames) -> NodeNames:
        return tuple((ids.get(number, number), name) for number, name in nodes)

    renumbered = []
    for part in parts:
        block = replace(part.block, nodes=numbered(part.block.nodes))
        renumbered.append(replace(part, nodes=numbered(part.nodes), block=block))
    return renumbered


def _warnings(parts: Sequence[_Part]) -> tuple[str, ...]:
    """Return each warning once, after the names of the files that it is true of.

    An extract's warnings already have their files' names.
    """
    confirmed = check_between_files([p.block.energy for p in parts if p.block.energy])
    files: dict[str, list[str]] = defaultdict(list)
    stored: list[str] = []
    for part in parts:
        if part.is_extract:
            stored += part.block.warnings
            continue
        for text in part.block.warnings:
            files[text].append(part.member.name)
        if part.block.energy and part.block.if_untested and part.member.path not in confirmed:
            files[part.block.if_untested].append(part.member.name)
    return (*stored, *(f"{name_a_few(names)}: {text}" for text, names in files.items()))


def extract(prices: DayAhead, ids: Iterable[str], iso: str) -> bytes:
    """Return a Parquet file of the hourly congestion at these nodes.

    Its metadata has every node's id and name, and each price file's name and checksum.
    """
    kept = sorted(set(ids).intersection(prices.congestion.columns))
    by_node = dict(zip(prices.congestion.columns, prices.congestion.to_numpy().T, strict=True))
    columns = {_HOUR: prices.congestion.index} | {number: by_node[number] for number in kept}
    about = {"iso": iso, "nodes": prices.nodes, "files": prices.files, "warnings": prices.warnings}
    table = pa.table(columns, metadata={"arr": json.dumps(about)})
    stream = io.BytesIO()
    pq.write_table(table, stream, use_dictionary=False, write_statistics=False)
    return stream.getvalue()


def _read_part(iso: str, member: Member) -> _Part | InputError:
    """Read one file. An error is returned, so that one bad file does not hide the next."""
    try:
        content = member.read()
        if is_extract(member):
            return _read_extract(member, content, iso)
        block = read_block(content, member.path, iso)
    except InputError as error:
        return error
    file = PriceFile(
        file=member.name,
        first_day=f"{_local(block.hours[0]):%Y-%m-%d}",
        last_day=f"{_local(block.hours[-1]):%Y-%m-%d}",
        prices=block.values.size - int(np.count_nonzero(np.isnan(block.values))),
        sha256=hashlib.sha256(content).hexdigest(),
    )
    return _Part(member, block, block.nodes, (file,))


def _read_extract(member: Member, content: bytes, iso: str) -> _Part:
    try:
        file = pq.ParquetFile(io.BytesIO(content))
        about = json.loads(file.schema_arrow.metadata[b"arr"])
        hours, ids, values = _extract_columns(file, member.path)
        nodes = tuple((str(number), str(name)) for number, name in about["nodes"])
        files = tuple(
            PriceFile(str(name), str(first_day), str(last_day), int(prices), str(sha256))
            for name, first_day, last_day, prices, sha256 in about["files"]
        )
        warnings = tuple(str(warning) for warning in about.get("warnings", ()))
        iso_name = ISO_NAMES[about["iso"]]
    except InputError:
        raise
    except (pa.ArrowException, OSError, ValueError, LookupError, TypeError):
        cause = "is not an extract of prices that arr wrote"
        raise InputError(Problem(member.path, cause)) from None
    if about["iso"] != iso:
        raise InputError(Problem(member.path, f"has {iso_name}'s prices, not {ISO_NAMES[iso]}'s"))
    block = Block(hours, tuple((number, "") for number in ids), values, warnings)
    return _Part(member, block, nodes, files, is_extract=True)


def _extract_columns(file: pq.ParquetFile, label: str) -> tuple[Ints, list[str], Floats]:
    """Return an extract's hours, its node ids, and its prices by hour and node."""
    hour_field, *node_fields = file.schema_arrow
    if not pa.types.is_timestamp(hour_field.type):
        raise ValueError("the first column is not of times")
    if any(field.type != pa.float64() for field in node_fields):
        raise ValueError("a node's column is not of numbers")
    _check_size(label, file.metadata.num_rows, len(node_fields) + 1)
    stamps, *columns = file.read().columns
    hours = stamps.to_numpy().astype("datetime64[h]").astype(np.int64)
    by_node = np.array([column.to_numpy() for column in columns]).reshape(len(columns), len(hours))
    if (np.diff(hours) <= 0).any() or np.isinf(by_node).any():
        raise ValueError("the hours are out of order, or a price is infinite")
    return hours, [field.name for field in node_fields], by_node.T


def _check_overlaps(parts: Sequence[_Part], iso: str) -> None:
    """Refuse files that give different prices for the same hour and node."""
    parts_by_hour: dict[int, list[_Part]] = defaultdict(list)
    problems = []
    for part in parts:
        hours = part.block.hours.tolist()
        overlapping = dict.fromkeys(other for hour in hours for other in parts_by_hour[hour])
        if any(_is_copy(part, other) for other in overlapping):
            continue  # the original has been compared already
        for other in overlapping:
            cause = _clash(part, other, iso)
            if cause:
                problems.append(Problem(part.member.path, cause))
        for hour in hours:
            parts_by_hour[hour].append(part)
    if problems:
        raise InputError(problems)


def _is_copy(part: _Part, other: _Part) -> bool:
    return not part.is_extract and [file.sha256 for file in other.files] == [part.files[0].sha256]


def _clash(part: _Part, other: _Part, iso: str) -> str | None:
    """Return the first disagreement between two files, or None if they have none."""
    if set(part.block.ids).isdisjoint(other.block.ids):
        return None
    pairs = {"congestion": (part.block, other.block)}
    if not part.is_extract and not other.is_extract:
        # The whole price must agree too. It was not kept, so both files are read again.
        pairs["price"] = _whole_prices(part, iso), _whole_prices(other, iso)
    for figure, blocks in pairs.items():
        ours, theirs = (pd.DataFrame(block.values, block.hours, block.ids) for block in blocks)
        ours, theirs = ours.align(theirs, "inner")
        differing = np.argwhere(((ours - theirs).abs() > 1e-6).to_numpy())
        if len(differing):
            row, column = differing[0]
            hour = hour_name(pd.Timestamp(_local(ours.index[row])), iso)
            node = dict(part.nodes)[ours.columns[column]]
            return (
                f"gives {hour} again, with other prices than {other.member.path}: the {figure} at "
                f"'{node}' differs. Keep one of the two"
            )
    return None


def _whole_prices(part: _Part, iso: str) -> Block:
    block = read_block(part.member.read(), part.member.path, iso, LMP)
    return replace(block, nodes=part.block.nodes)


def _check_size(label: str, hours: int, nodes: int) -> None:
    if hours * nodes > MOST_PRICES:
        cause = f"spans {hours:,} hours at {nodes:,} nodes; the limit is {MOST_PRICES:,} prices"
        raise InputError(Problem(label, cause))


def _local(hour: int) -> datetime:
    """Return an hour that is counted from 1970 in UTC as a time on the Eastern clock."""
    return datetime.fromtimestamp(int(hour) * 3600, ZoneInfo(CLOCK))


def _clock(hours: np.ndarray) -> pd.DatetimeIndex:
    """Return many such hours as times on the Eastern clock."""
    return pd.DatetimeIndex((hours * 3600).astype("datetime64[s]"), tz="UTC").tz_convert(CLOCK)
