"""Many price files as one table, and the extract of it that a run's folder keeps."""

import hashlib
import io
import json
import sys
from collections import defaultdict
from collections.abc import Iterable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
from rich.console import Console
from rich.progress import track

from arr_core.app.published.members import Member
from arr_core.app.published.nodes import ids_for_names
from arr_core.app.published.results import ISO_NAMES
from arr_core.engine.arrays import name_a_few
from arr_core.engine.errors import InputError, Problem
from arr_core.portfolio.inputs.price_file import Block, NodeNames, read_block
from arr_core.portfolio.inputs.price_layouts import LMP
from arr_core.portfolio.inputs.signs import check_between_files
from arr_core.portfolio.rules.hours import CLOCK, hour_name

EXTRACT = "day_ahead.parquet"
FILE_COLUMNS = ["file", "first_day", "last_day", "prices", "sha256"]
# Hours × nodes. Ten years of ISO-NE's nodes fit.
MOST_PRICES = 120_000_000
# More than a laptop has cores, since some are always waiting for their turn at Python.
_THREADS = 6
_HOUR = "hour_beginning"


@dataclass(frozen=True, eq=False)
class DayAhead:
    """`congestion` has a column for each node id. `nodes` lists every id and name in the files,
    even if `congestion` is only an extract. `warnings` say what was assumed of the files."""

    congestion: pd.DataFrame
    nodes: NodeNames
    files: tuple[tuple[str | int, ...], ...]
    warnings: tuple[str, ...]


@dataclass(frozen=True, eq=False)
class _Part:
    member: Member
    block: Block
    nodes: NodeNames
    files: tuple[tuple[str | int, ...], ...]
    is_extract: bool = False


def is_extract(member: Member) -> bool:
    """A user's own prices may have the same name, but not the same first column."""
    if not (member.named and member.name.endswith(EXTRACT)):
        return False
    try:
        return pq.read_schema(pa.BufferReader(member.read())).names[:1] == [_HOUR]
    except (pa.ArrowException, OSError, ValueError):
        return True  # so that it is refused as a damaged one


def read_day_ahead(members: Sequence[Member], iso: str) -> DayAhead:
    """Files may overlap only where they agree."""
    with ThreadPoolExecutor(_THREADS) as pool:
        coming: Iterable[_Part | InputError] = pool.map(partial(_part, iso), members)
        if len(members) > 1 and sys.stderr.isatty():
            coming = track(coming, "Price files", len(members), console=Console(stderr=True))
        read = list(coming)
    if problems := [p for part in read if isinstance(part, InputError) for p in part.problems]:
        raise InputError(problems)
    parts = sorted((p for p in read if isinstance(p, _Part)), key=lambda p: p.block.hours[:1].sum())
    parts = _with_ids(parts, iso)
    hours = np.unique(np.concatenate([np.zeros(0, int), *(part.block.hours for part in parts)]))
    blocks = {part.block.nodes: part.block for part in parts}
    ids = pd.Index(sorted(set().union(*(block.ids for block in blocks.values()))), dtype=object)
    places = {nodes: ids.get_indexer(block.ids) for nodes, block in blocks.items()}
    _check_size("day_ahead", len(hours), len(ids))
    _check_overlaps(parts, iso)
    values = np.full((len(ids), len(hours)), np.nan)
    for block in (part.block for part in parts):
        rows, at = places[block.nodes], np.searchsorted(hours, block.hours)
        unbroken = len(at) and at[-1] - at[0] + 1 == len(at)
        place = (rows, slice(at[0], at[-1] + 1)) if unbroken else np.ix_(rows, at)
        values[place] = np.fmax(values[place], block.values.T)  # fmax passes over NaN
    nodes = dict.fromkeys(node for each in dict.fromkeys(p.nodes for p in parts) for node in each)
    files = sorted({file for part in parts for file in part.files})
    congestion = pd.DataFrame(values.T, _clock(hours), ids, copy=False)
    return DayAhead(congestion, tuple(nodes), tuple(files), _warnings(parts))


def _with_ids(parts: list[_Part], iso: str) -> list[_Part]:
    """A node that one file gives by name alone is the node of that name in another."""
    ids = ids_for_names(iso, dict.fromkeys(part.nodes for part in parts))
    if not ids:
        return parts

    def numbered(nodes: NodeNames) -> NodeNames:
        return tuple((ids.get(number, number), name) for number, name in nodes)

    return [
        replace(p, nodes=numbered(p.nodes), block=replace(p.block, nodes=numbered(p.block.nodes)))
        for p in parts
    ]


def _warnings(parts: Sequence[_Part]) -> tuple[str, ...]:
    """Each once, with the files that it is true of. An extract's have their files' names."""
    borne_out = check_between_files([p.block.energy for p in parts if p.block.energy])
    files: dict[str, list[str]] = defaultdict(list)
    stored: list[str] = []
    for part in parts:
        if part.is_extract:
            stored += part.block.warnings
            continue
        for text in part.block.warnings:
            files[text].append(part.member.name)
        if part.block.energy and part.block.if_untested and part.member.path not in borne_out:
            files[part.block.if_untested].append(part.member.name)
    return (*stored, *(f"{name_a_few(names)}: {text}" for text, names in files.items()))


def extract(prices: DayAhead, ids: Iterable[str], iso: str) -> bytes:
    """The hourly congestion at these nodes, with each price file's name and checksum."""
    kept = sorted(set(ids).intersection(prices.congestion.columns))
    by_node = dict(zip(prices.congestion.columns, prices.congestion.to_numpy().T, strict=True))
    columns = {_HOUR: prices.congestion.index} | {number: by_node[number] for number in kept}
    about = {"iso": iso, "nodes": prices.nodes, "files": prices.files, "warnings": prices.warnings}
    table = pa.table(columns, metadata={"arr": json.dumps(about)})
    pq.write_table(table, stream := io.BytesIO(), use_dictionary=False, write_statistics=False)
    return stream.getvalue()


def _part(iso: str, member: Member) -> _Part | InputError:
    try:
        content = member.read()
        if is_extract(member):
            return _extracted(member, content, iso)
        block = read_block(content, member.path, iso)
    except InputError as error:
        return error
    first, last = (f"{_local(hour):%Y-%m-%d}" for hour in block.hours[[0, -1]])
    count = int(np.count_nonzero(block.values == block.values))
    file = member.name, first, last, count, hashlib.sha256(content).hexdigest()
    return _Part(member, block, block.nodes, (file,))


def _extracted(member: Member, content: bytes, iso: str) -> _Part:
    try:
        file = pq.ParquetFile(io.BytesIO(content))
        about, (hour, *ids) = json.loads(file.schema_arrow.metadata[b"arr"]), file.schema_arrow
        if not pa.types.is_timestamp(hour.type) or any(c.type != pa.float64() for c in ids):
            raise ValueError
        _check_size(member.path, file.metadata.num_rows, len(ids) + 1)
        stamps, *columns = file.read().columns
        hours = stamps.to_numpy().astype("datetime64[h]").astype(np.int64)
        values = np.array([c.to_numpy() for c in columns]).reshape(len(ids), len(hours)).T
        nodes = tuple((str(number), str(name)) for number, name in about["nodes"])
        files = tuple((str(a), str(b), str(c), int(n), str(s)) for a, b, c, n, s in about["files"])
        if (np.diff(hours) <= 0).any() or np.isinf(values).any():
            raise ValueError
        warnings = tuple(map(str, about.get("warnings", ())))
        whose = ISO_NAMES[about["iso"]]
    except InputError:
        raise
    except (pa.ArrowException, OSError, ValueError, LookupError, TypeError):
        raise InputError(
            Problem(member.path, "is not an extract of prices that arr wrote")
        ) from None
    if about["iso"] != iso:
        raise InputError(Problem(member.path, f"has {whose}'s prices, not {ISO_NAMES[iso]}'s"))
    block = Block(hours, tuple((column.name, "") for column in ids), values, warnings)
    return _Part(member, block, nodes, files, is_extract=True)


def _check_overlaps(parts: Sequence[_Part], iso: str) -> None:
    seen: dict[int, list[_Part]] = defaultdict(list)
    problems = []
    for part in parts:
        hours = part.block.hours.tolist()
        for other in dict.fromkeys(other for hour in hours for other in seen[hour]):
            if not part.is_extract and [f[-1] for f in other.files] == [part.files[0][-1]]:
                break  # a copy, which has been compared already
            if cause := _clash(part, other, iso):
                problems.append(Problem(part.member.path, cause))
        else:
            for hour in hours:
                seen[hour].append(part)
    if problems:
        raise InputError(problems)


def _clash(part: _Part, other: _Part, iso: str) -> str | None:
    """The whole price must agree as well as its congestion, so such files are read again."""
    if set(part.block.ids).isdisjoint(other.block.ids):
        return None
    pairs = {"congestion": [part.block, other.block]}
    if not part.is_extract and not other.is_extract:
        pairs["price"] = [
            replace(read_block(p.member.read(), p.member.path, iso, LMP), nodes=p.block.nodes)
            for p in (part, other)
        ]
    for what, blocks in pairs.items():
        first, second = (pd.DataFrame(b.values, b.hours, b.ids) for b in blocks)
        first, second = first.align(second, "inner")
        if len(differing := np.argwhere(((first - second).abs() > 1e-6).to_numpy())):
            hour, node = differing[0]
            when = hour_name(_local(first.index[hour]), iso)
            return (
                f"gives {when} again, with other prices than {other.member.path}: the {what} at "
                f"'{dict(part.nodes)[first.columns[node]]}' differs. Keep one of the two"
            )
    return None


def _check_size(label: str, hours: int, nodes: int) -> None:
    if hours * nodes > MOST_PRICES:
        cause = f"spans {hours:,} hours at {nodes:,} nodes; the limit is {MOST_PRICES:,} prices"
        raise InputError(Problem(label, cause))


def _local(hour: int) -> pd.Timestamp:
    return pd.Timestamp(int(hour) * 3600, unit="s", tz=CLOCK)


def _clock(hours: np.ndarray) -> pd.DatetimeIndex:
    return pd.DatetimeIndex((hours * 3600).astype("datetime64[s]"), tz="UTC").tz_convert(CLOCK)
