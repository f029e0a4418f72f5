"""A study file, read and checked."""

import hashlib
import os
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path, PurePosixPath, PureWindowsPath
from typing import TYPE_CHECKING, Any

import yaml

from arr_core.errors import InputError, did_you_mean
from arr_core.run.market import MARKETS, Market, market_named
from arr_core.study import cells
from arr_core.study.settings import FORMAT, InputFile, Settings, plain, tariff_values, validate
from arr_core.study.sheets import read_bytes
from arr_core.study.tables import Reader
from arr_core.study.yaml_file import Document, read_document

if TYPE_CHECKING:
    from arr_core.run.results import Run

STUDY_FILE = "study.yaml"


@dataclass(frozen=True, eq=False, repr=False)
class Study:
    """A checked study. Get one from `load_study`."""

    title: str
    market: str
    month: str
    warnings: tuple[str, ...]
    _market: Market
    _settings: Settings
    _inputs: Any
    # The study as a run's folder stores it: resolved settings first, then each file it names.
    _files: dict[str, bytes]

    def run(self) -> "Run":
        """The study's results. Each step is computed when something first needs it."""
        from arr_core.run.results import Run

        return Run(self)

    def __repr__(self) -> str:
        return f"<Study {self.title!r}: {self.market}, {self.month}>"


def load_study(
    path: str | os.PathLike[str],
    *,
    month: str | None = None,
    overrides: Mapping[str, Any] | None = None,
) -> Study:
    """Read a study file and all its tables. An InputError lists every problem found.

    `overrides` sets dotted keys, such as `{"auctions.monthly.capacity_share": 0.9}`.
    """
    document, market, settings = read_settings(Path(path), month, overrides)
    reader = Reader(Path(path).parent, document)
    return checked_study(market, settings, reader, market.read(reader, settings))


def checked_study(market: Market, settings: Settings, reader: Reader, inputs: Any) -> Study:
    reader.stop_on_problems()
    warnings = tuple(dict.fromkeys(reader.warnings))
    files = stored_files(reader.folder, settings)
    return Study(
        settings.title, settings.market, settings.month, warnings, market, settings, inputs, files
    )


def read_settings(
    path: Path, month: str | None, overrides: Mapping[str, Any] | None
) -> tuple[Document, Market, Settings]:
    document = read_document(path)
    document.override({**(overrides or {}), **({} if month is None else {"month": month})})
    data = document.data
    if str(data.get("format")) != str(FORMAT):
        found = f"this is format {data['format']}" if data.get("format") else "this key is required"
        cause = f"{found}; this version of arr reads format {FORMAT}"
        raise InputError(document.problem(("format",), cause))
    name = str(data.get("market") or "")
    if name not in MARKETS:
        cause = f"must be one of {', '.join(MARKETS)}{did_you_mean(name, MARKETS)}"
        raise InputError(document.problem(("market",), cause))
    try:
        in_force = tariff_values(name, cells.month(str(data.get("month"))))
    except ValueError:
        in_force = tariff_values(name, "")  # `validate` reports the month
    document.data = in_force | {key: value for key, value in data.items() if value is not None}
    market = market_named(name)
    return document, market, validate(document, market.settings)


def stored_files(folder: Path, settings: Settings) -> dict[str, bytes]:
    """A copy that stands alone: files from outside the study's folder move to `external/`."""
    contents: dict[str, bytes] = {}

    def store(file: InputFile) -> str:
        content, given = read_bytes(folder / file, file), PurePosixPath(file)
        outside = PureWindowsPath(file).anchor or ".." in given.parts
        name, copy = f"external/{given.name}" if outside else str(given), 1
        while contents.setdefault(name, content) != content:
            copy += 1
            name = f"external/{copy}/{given.name}"
        return name

    resolved = yaml.safe_dump(plain(settings, store), sort_keys=False, allow_unicode=True)
    return {STUDY_FILE: resolved.encode(), **dict(sorted(contents.items()))}


def checksum(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()
