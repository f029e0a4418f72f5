"""A study's tables as DataFrames. One that is given becomes a CSV file, which a run stores."""

import re
from collections.abc import Collection, Mapping, Sequence

import pandas as pd

from arr_core.app.files.cell_values import squash
from arr_core.app.files.forms import stack_parts
from arr_core.app.files.key_types import Section, file_keys
from arr_core.app.files.overlays import add_changes, put_change_first
from arr_core.app.files.parsing import no_rows
from arr_core.app.files.schema import Schema
from arr_core.app.files.tables import Table
from arr_core.app.files.yaml_file import Document, Key
from arr_core.engine.errors import InputError, Problem, did_you_mean
from arr_core.engine.periods import EARLIEST, LATEST

# Keys for files that are not tables.
_NO_TABLES = {
    ("network", "file"),
    ("network", "monitored"),
    ("network", "subsystems"),
    ("changes", "*", "replace"),
    ("runs", "*"),
}


def as_frame(schema: Schema, parts: Sequence[Table]) -> pd.DataFrame:
    """A copy of a checked table, with the data dictionary's columns. An open end is empty."""
    frame = stack_parts((part.rows for part in parts), no_rows(schema))[schema.merged.names].copy()
    for column in schema.columns:
        if column.kind == "month" and column.default in (EARLIEST, LATEST):
            frame[column.name] = frame[column.name].mask(frame[column.name] == column.default, "")
    return frame


def replace_with_frames(
    document: Document,
    current: Mapping[str, tuple[Schema, Sequence[Table]]],
    frames: Mapping[str, pd.DataFrame],
    taken: Collection[str],
) -> dict[str, bytes]:
    """Add a change that replaces each table with its frame, and return the frames' files.

    `current` has the study's tables, and `taken` the names of its files.
    """
    held: dict[str, bytes] = {}
    problems = []
    for name, frame in frames.items():
        try:
            frame = flat_frame(frame)
        except ValueError as error:
            problems.append(Problem(f"tables[{name!r}]", str(error)))
            continue
        if not frame.equals(as_frame(*current[name])):
            file = _free_name(name, [*taken, *held])
            held[file] = as_csv(frame)
            add_changes(document, Document("", {"changes": [{"table": name, "replace": file}]}))
    if problems:
        raise InputError(problems)
    return held


def hold_frames(
    document: Document,
    model: type[Section],
    frames: Mapping[str, pd.DataFrame],
    taken: Collection[str] = (),
) -> dict[str, bytes]:
    """Point the study's keys at the frames, as its own files, and return those files."""
    held: dict[str, bytes] = {}
    problems = []
    places = _places(document, model)
    network = document.data.get("network")
    has_grid_file = isinstance(network, dict) and network.get("file")
    for name, frame in frames.items():
        try:
            frame = flat_frame(frame)
            keys = _keys(str(name), frame, places, document)
        except ValueError as error:
            problems.append(Problem(f"tables[{name!r}]", str(error)))
            continue
        file = _free_name(name, [*taken, *held])
        held[file] = as_csv(frame)
        if has_grid_file and keys == [("network", "branches")]:
            put_change_first(document, {"table": "branches", "replace": file})
        elif keys[0][-1] == "*":
            document.override({str(keys[0][0]): [file]})
        else:
            document.override({".".join(map(str, key)): file for key in keys})
    if problems:
        raise InputError(problems)
    return held


def _places(document: Document, model: type[Section]) -> dict[str, Key]:
    """The key of each table that the study could have, by its dotted name."""
    places: dict[str, Key] = {}
    for key in set(file_keys(model)) - _NO_TABLES:
        if "*" not in key:
            places[".".join(key)] = key
        elif key[1:] == ("*",):  # a list of files, such as `day_ahead`
            places[key[0]] = key
        elif isinstance(items := document.data.get(key[0]), list):
            for at, item in enumerate(items):
                if isinstance(item, dict) and len(key) == 3:
                    places[f"{key[0]}.{item.get('name', at)}.{key[2]}"] = (key[0], at, key[2])
    return dict(sorted(places.items()))


def _keys(name: str, frame: pd.DataFrame, places: dict[str, Key], document: Document) -> list[Key]:
    """The keys that are to name a frame. That of `bids` is named by every auction that has bids."""
    if name in places:
        return [places[name]]
    found = {dotted: key for dotted, key in places.items() if key[-1] == name}
    if not found:
        known = sorted({dotted.rpartition(".")[2] for dotted in places})
        hint = did_you_mean(name, places if "." in name else known)
        raise ValueError(f"the study has no such table{hint}; its tables are {', '.join(known)}")
    if len(found) == 1:
        return list(found.values())
    auctions = {key: document.data[str(key[0])][key[1]] for key in found.values() if key[2:]}
    files = {str(auction[name]) for auction in auctions.values() if auction.get(name)}
    columns = [column for column in frame.columns if squash(str(column)) == "auction"]
    named = set(frame[columns].astype(str).to_numpy().ravel())
    keys = [key for key, a in auctions.items() if a.get(name) or str(a.get("name")) in named]
    if not keys or (len(files) > 1 and not columns):
        raise ValueError(f"say which is meant: {', '.join(found)}")
    return keys


def _free_name(name: str, taken: Collection[str]) -> str:
    stem = "dataframes/" + re.sub(r"[^\w.-]", "_", name, flags=re.ASCII)
    file, copy = f"{stem}.csv", 1
    while file in taken:
        copy += 1
        file = f"{stem}_{copy}.csv"
    return file


def flat_frame(frame: pd.DataFrame) -> pd.DataFrame:
    """A named index is a column of the table. Any other index is not."""
    if not isinstance(frame, pd.DataFrame):
        raise ValueError(f"must be a DataFrame, not {type(frame).__name__}")
    if frame.columns.nlevels > 1:
        raise ValueError("must have one level of column names")
    named = [name for name in frame.index.names if name is not None and name not in frame.columns]
    return frame.reset_index(named) if named else frame


def as_csv(frame: pd.DataFrame) -> bytes:
    return frame.to_csv(index=False, lineterminator="\n").encode(errors="replace")
