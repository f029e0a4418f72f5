"""DataFrames given in place of a study's files. Each becomes a CSV file that the run stores."""

import re
from collections.abc import Mapping

import pandas as pd

from arr_core.app.files.settings import Section, file_keys
from arr_core.app.files.yaml_file import Document, Key
from arr_core.engine.errors import InputError, Problem, did_you_mean

# Keys for files that are not tables.
_GRID_FILES = {("network", "file"), ("network", "monitored"), ("network", "subsystems")}


def hold_frames(
    document: Document, model: type[Section], frames: Mapping[str, pd.DataFrame]
) -> dict[str, bytes]:
    """Point the study's keys at the frames, and return their files."""
    held: dict[str, bytes] = {}
    problems = []
    places = _places(document, model)
    for name, frame in frames.items():
        try:
            content, keys = _csv(frame), _keys(str(name), frame, places, document)
        except ValueError as error:
            problems.append(Problem(f"tables[{name!r}]", str(error)))
            continue
        stem = "dataframes/" + re.sub(r"[^\w.-]", "_", name, flags=re.ASCII)
        file = f"{stem}_{len(held)}.csv" if f"{stem}.csv" in held else f"{stem}.csv"
        held[file] = content
        document.override({".".join(map(str, key)): file for key in keys})
    if problems:
        raise InputError(problems)
    return held


def _places(document: Document, model: type[Section]) -> dict[str, Key]:
    """The key of each table that the study could have, by its dotted name."""
    places: dict[str, Key] = {}
    for key in set(file_keys(model)) - _GRID_FILES:
        if "*" not in key:
            places[".".join(key)] = key
        elif isinstance(items := document.data.get(key[0]), list):
            for at, item in enumerate(items):
                if isinstance(item, dict) and len(key) == 3:
                    places[f"{key[0]}.{item.get('name', at)}.{key[2]}"] = (key[0], at, key[2])
    return dict(sorted(places.items()))


def _keys(name: str, frame: pd.DataFrame, places: dict[str, Key], document: Document) -> list[Key]:
    if name in places:
        return [places[name]]
    found = {dotted: key for dotted, key in places.items() if key[-1] == name}
    if not found:
        known = sorted({str(key[-1]) for key in places.values()})
        hint = did_you_mean(name, places if "." in name else known)
        raise ValueError(f"the study has no such table{hint}; its tables are {', '.join(known)}")
    if len(found) == 1:
        return list(found.values())
    files = {key: document.data[str(key[0])][key[1]].get(name) for key in found.values() if key[2:]}
    files = {key: str(file) for key, file in files.items() if file}
    by_auction = any(str(column).casefold() == "auction" for column in frame.columns)
    if not files or (len(set(files.values())) > 1 and not by_auction):
        raise ValueError(f"say which is meant: {', '.join(found)}")
    return list(files)


def _csv(frame: pd.DataFrame) -> bytes:
    """A named index is a column of the table. Any other index is not."""
    if not isinstance(frame, pd.DataFrame):
        raise ValueError(f"must be a DataFrame, not {type(frame).__name__}")
    if frame.columns.nlevels > 1:
        raise ValueError("must have one level of column names")
    named = [name for name in frame.index.names if name is not None and name not in frame.columns]
    frame = frame.reset_index(named) if named else frame
    return frame.to_csv(index=False, lineterminator="\n").encode(errors="replace")
