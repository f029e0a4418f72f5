"""A study's tables as DataFrames. One that is given becomes a CSV file, which a run stores."""

import re
from collections.abc import Collection, Mapping, Sequence

import pandas as pd

from arr_core.app.files.cell_values import squash
from arr_core.app.files.key_types import Section, file_keys
from arr_core.app.files.overlays import add_changes, put_change_first
from arr_core.app.files.parsing import no_rows
from arr_core.app.files.schema import Schema
from arr_core.app.files.tables import Table
from arr_core.app.files.yaml_file import Document, Key
from arr_core.engine.arrays import stack
from arr_core.engine.errors import InputError, Problem, did_you_mean
from arr_core.engine.periods import EARLIEST, LATEST

# These keys name files that are not tables, so a DataFrame cannot stand in for them.
_NOT_TABLES = {
    ("network", "file"),
    ("network", "monitored"),
    ("network", "subsystems"),
    ("changes", "*", "replace"),
    ("runs", "*"),
}


def as_frame(schema: Schema, parts: Sequence[Table]) -> pd.DataFrame:
    """Return a copy of a checked table, with the data dictionary's columns.

    A term with no start or no end has an empty cell there, as in a file.
    """
    if all(part.rows.empty for part in parts):
        return no_rows(schema)
    frame = stack(part.rows for part in parts).reindex(columns=schema.merged.names)
    for column in schema.columns:
        if column.kind == "month" and column.default in (EARLIEST, LATEST):
            months = frame[column.name]
            frame[column.name] = months.mask(months == column.default, "")
    return frame


def replace_with_frames(
    document: Document,
    current: Mapping[str, tuple[Schema, Sequence[Table]]],
    frames: Mapping[str, pd.DataFrame],
    taken: Collection[str],
) -> dict[str, bytes]:
    """Add a change that replaces each table with its frame, and return the frames' files.

    `current` has the study's tables, and `taken` has the names of its files.
    """
    new_files: dict[str, bytes] = {}
    problems = []
    for name, frame in frames.items():
        try:
            frame = flat_frame(frame)
        except ValueError as error:
            problems.append(Problem(f"tables[{name!r}]", str(error)))
            continue
        if not frame.equals(as_frame(*current[name])):
            file = _unused_file_name(name, [*taken, *new_files])
            new_files[file] = as_csv(frame)
            add_changes(document, Document("", {"changes": [{"table": name, "replace": file}]}))
    if problems:
        raise InputError(problems)
    return new_files


def hold_frames(
    document: Document,
    model: type[Section],
    frames: Mapping[str, pd.DataFrame],
    taken: Collection[str] = (),
) -> dict[str, bytes]:
    """Point the study's keys at the frames, as its own files, and return those files."""
    new_files: dict[str, bytes] = {}
    problems = []
    table_keys = _table_keys(document, model)
    network = document.data.get("network")
    has_grid_file = isinstance(network, dict) and network.get("file")
    for name, frame in frames.items():
        try:
            frame = flat_frame(frame)
            keys = _keys_for_frame(str(name), frame, table_keys, document)
        except ValueError as error:
            problems.append(Problem(f"tables[{name!r}]", str(error)))
            continue
        file = _unused_file_name(name, [*taken, *new_files])
        new_files[file] = as_csv(frame)
        first_key = keys[0]
        if has_grid_file and keys == [("network", "branches")]:
            # A study cannot name both a grid file and a table of branches.
            put_change_first(document, {"table": "branches", "replace": file})
        elif first_key[-1] == "*":  # a list of files
            document.override({str(first_key[0]): [file]})
        else:
            document.override({".".join(map(str, key)): file for key in keys})
    if problems:
        raise InputError(problems)
    return new_files


def _table_keys(document: Document, model: type[Section]) -> dict[str, Key]:
    """Return the key of each table that the study could have, by its dotted name."""
    keys: dict[str, Key] = {}
    for key in set(file_keys(model)) - _NOT_TABLES:
        if "*" not in key:
            keys[".".join(key)] = key
        elif key[1:] == ("*",):  # a list of files, such as `day_ahead`
            keys[key[0]] = key
        elif len(key) == 3:  # a table of each item of a list, such as an auction's bids
            list_name, _, table = key
            items = document.data.get(list_name)
            if not isinstance(items, list):
                continue
            for position, item in enumerate(items):
                if isinstance(item, dict):
                    dotted = f"{list_name}.{item.get('name', position)}.{table}"
                    keys[dotted] = (list_name, position, table)
    return dict(sorted(keys.items()))


def _keys_for_frame(
    name: str, frame: pd.DataFrame, table_keys: dict[str, Key], document: Document
) -> list[Key]:
    """Return the keys that are to name a frame's file.

    A frame called `bids` is for every auction that has bids, and for any that it names.
    """
    if name in table_keys:
        return [table_keys[name]]
    candidates = {dotted: key for dotted, key in table_keys.items() if key[-1] == name}
    if not candidates:
        tables = sorted({dotted.rpartition(".")[2] for dotted in table_keys})
        hint = did_you_mean(name, table_keys if "." in name else tables)
        raise ValueError(f"the study has no such table{hint}; its tables are {', '.join(tables)}")
    if len(candidates) == 1:
        return list(candidates.values())

    auction_columns = [column for column in frame.columns if squash(str(column)) == "auction"]
    named_in_frame = set(frame[auction_columns].astype(str).to_numpy().ravel())
    keys = []
    replaced_files = set()
    for key in candidates.values():
        if len(key) < 3:
            continue
        auction = document.data[str(key[0])][key[1]]
        if auction.get(name):
            replaced_files.add(str(auction[name]))
            keys.append(key)
        elif str(auction.get("name")) in named_in_frame:
            keys.append(key)
    if not keys or (len(replaced_files) > 1 and not auction_columns):
        raise ValueError(f"say which is meant: {', '.join(candidates)}")
    return keys


def _unused_file_name(name: str, taken: Collection[str]) -> str:
    stem = "dataframes/" + re.sub(r"[^\w.-]", "_", name, flags=re.ASCII)
    file = f"{stem}.csv"
    copy = 1
    while file in taken:
        copy += 1
        file = f"{stem}_{copy}.csv"
    return file


def flat_frame(frame: pd.DataFrame) -> pd.DataFrame:
    """Return the frame with a named index as a column. An index with no name is not data."""
    if not isinstance(frame, pd.DataFrame):
        raise ValueError(f"must be a DataFrame, not {type(frame).__name__}")
    if frame.columns.nlevels > 1:
        raise ValueError("must have one level of column names")
    named = [name for name in frame.index.names if name is not None and name not in frame.columns]
    return frame.reset_index(named) if named else frame


def as_csv(frame: pd.DataFrame) -> bytes:
    """Return the bytes of the CSV file that stands for a frame."""
    frame = frame.copy(deep=False)
    for position, (_, column) in enumerate(frame.items()):
        # pandas turns whole numbers into floats beside a blank, but the name 1 is not 1.0.
        if column.dtype.kind == "f" and column.hasnans and column.abs().max() < 1e15:
            frame.isetitem(position, column.convert_dtypes())
    return frame.to_csv(index=False, lineterminator="\n").encode(errors="replace")
