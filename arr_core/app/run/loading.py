"""A study file, read and checked."""

import gc
import hashlib
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field, replace
from functools import cache
from pathlib import Path, PurePosixPath, PureWindowsPath
from typing import Any

import pandas as pd
import yaml

from arr_core.app.files.base_study import base_of, with_base
from arr_core.app.files.editor import Editor, reaches
from arr_core.app.files.frames import hold_frames, replace_with_frames
from arr_core.app.files.headings import heading_faults
from arr_core.app.files.key_types import InputFile, as_yaml_data
from arr_core.app.files.overlays import add_changes, changing_keys, override, read_study_file
from arr_core.app.files.schema import Schema
from arr_core.app.files.settings import FORMAT, Settings
from arr_core.app.files.sources import Files, split_sheet
from arr_core.app.files.tables import Reader, Table
from arr_core.app.files.tariff import add_tariff_values
from arr_core.app.files.validation import validate
from arr_core.app.files.yaml_file import Document, Place, Yaml, parse_document
from arr_core.app.grids.network_tables import NETWORK_SCHEMAS
from arr_core.app.run.bad_keys import each_table_alone, mended
from arr_core.app.run.market import MARKETS, InputsT, Market, R, market_named
from arr_core.engine.errors import InputError, Problem, Unbacked, did_you_mean

STUDY_FILE = "study.yaml"
_IN_EVERY_REPORT = ("checks", "readings", "changes", "inputs", "analyst", "last_month")


@dataclass(frozen=True, eq=False, repr=False)
class Loaded:
    """All that is known of a checked study. `Study` is its public face."""

    market: Market[Any, Any]
    settings: Settings
    inputs: Any
    warnings: tuple[str, ...]
    # The study as a run's folder stores it: resolved settings first, then each file it names.
    files: dict[str, bytes]
    # Where to look for a file that a scenario names for the first time.
    folder: Path | None = None
    # Whether it changes another study, and so may reuse that study's results.
    scenario: bool = False
    # Files that are sound only when their headings' synonyms are not tried.
    literal: frozenset[str] = frozenset()
    # Whether it is the study of a folder that another version wrote.
    other_version: bool = False
    # By name, each table as checked. One that belongs to auctions has a part for each.
    tables: Mapping[str, tuple[Schema, list[Table]]] = field(default_factory=dict)
    # Gives the study that this one changes, or None if there is none that loads.
    base: Callable[[], "Loaded | None"] = lambda: None


def load_path(
    path: Path,
    month: str | None,
    overrides: Mapping[str, object] | None,
    frames: Mapping[str, pd.DataFrame] | None = None,
    lenient: bool = False,
) -> Loaded:
    """A `lenient` load takes what an earlier release took, so that its folders open."""
    document = _in_month(read_study_file(path, overrides or {}), month)
    held = {}
    if frames:
        model = _resolve(document).settings
        held = hold_frames(document, model, frames)
        if document.before is not None:  # the frames are the study's own, and so its base's too
            with suppress(InputError):
                held |= hold_frames(Document(document.file, document.before), model, frames)
    return _load(document, Files(document.folder, held), lenient)


def load_keys(keys: Yaml, label: str, month: str | None, overrides: Mapping[str, object]) -> Loaded:
    """A study that has no file. Its paths start from the working folder."""
    document = Document(label, keys)
    document.override(overrides)
    return _load(_in_month(document, month), Files(Path()))


def load_files(
    files: Mapping[str, bytes],
    changes: Iterable[Mapping[str, object]] = (),
    *,
    month: str | None = None,
    overrides: Mapping[str, object] | None = None,
    folder: Path | None = None,
) -> Loaded:
    """A study from another's `files`, changed further. With no `folder` it reads no disk."""
    document = parse_document(files[STUDY_FILE], f"resolved {STUDY_FILE}")
    override(document, overrides or {})
    _in_month(document, month)
    listed = [changes] if isinstance(changes, Mapping | str) else list(changes)
    add_changes(document, Document("", {"changes": listed}))
    return _load(document, Files(folder, dict(files), shared=True))


def files_with_frames(study: Loaded, frames: Mapping[str, pd.DataFrame]) -> dict[str, bytes]:
    """A study's `files`, with a change for each table that a frame replaces."""
    if not isinstance(frames, Mapping):
        raise InputError(Problem("tables", "must give each frame under its table's name"))
    document = parse_document(study.files[STUDY_FILE], f"resolved {STUDY_FILE}")
    tables = {name: frame for name, frame in frames.items() if name in study.tables}
    files = study.files | replace_with_frames(document, study.tables, tables, study.files)
    # What is left is named by its key, as `day_ahead` is, or is a mistake.
    others = {name: frame for name, frame in frames.items() if name not in tables}
    for key in others:
        name = str(key).rpartition(".")[2]
        changes = study.settings.changes if name in study.tables else ()
        if any(reaches(change, study.tables[name][0]) for change in changes):
            cause = f"earlier changes would be made to it again; give the whole table as {name!r}"
            raise InputError(Problem(f"tables[{key!r}]", cause))
    with changing_keys(document):
        files |= hold_frames(document, study.market.settings, others, files)
    settings = with_base(document, validate(document, study.market.settings), Files(None, files))
    return stored_files(Files(None, files), settings)


def checked_study(
    market: Market[R, InputsT], settings: Settings, reader: Reader, inputs: InputsT
) -> Loaded:
    if reader.editor:
        reader.problems.extend(reader.editor.unmatched())
    reader.stop_on_problems()
    warnings = tuple(dict.fromkeys(reader.warnings))
    settings = market.resolved(inputs) if market.resolved else settings
    files = stored_files(reader.files, settings)
    named = {schema.name for schema in (*market.schemas, *NETWORK_SCHEMAS)}
    tables = {name: found for name, found in reader.checked.items() if name in named}
    return Loaded(market, settings, inputs, warnings, files, tables=tables)


def preflight(study: Loaded) -> None:
    """Raises the InputError that a step would, as far as the inputs alone show it."""
    try:
        study.market.preflight(study.inputs)
    except InputError as error:
        others = [problem for problem in error.problems if not isinstance(problem, Unbacked)]
        base = study.base()
        if base is None:
            raise
        if others:
            raise InputError(others) from None
        try:
            preflight(base)
        except InputError:
            raise error from None


def read_settings(
    path: Path, month: str | None, overrides: Mapping[str, object] | None
) -> tuple[Document, Market[Any, Any], Settings]:
    document = _in_month(read_study_file(path, overrides or {}), month)
    market = _resolve(document)
    settings = validate(document, market.settings)
    return document, market, with_base(document, settings, Files(document.folder))


def _in_month(document: Document, month: str | None) -> Document:
    if month is not None:
        document.override({"month": month})
        document.places["month",] = Place("--month", None, ())
    return document


@contextmanager
def _without_collection() -> Iterator[None]:
    """A list for each row sets off Python's collector, which then rescans every library."""
    enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if enabled:
            gc.enable()


@_without_collection()
def _load(document: Document, files: Files, lenient: bool = False) -> Loaded:
    market = _resolve(document)
    try:
        settings = validate(document, market.settings)
    except InputError as invalid:
        hidden = _behind_bad_keys(document, market, files, invalid.problems)
        raise InputError(dict.fromkeys([*invalid.problems, *hidden])) from None
    return _read(document, market, with_base(document, settings, files), files, lenient)


def _load_base(settings: Settings, files: Files) -> Loaded | None:
    try:
        base = _load(base_of(settings), files)
    except InputError:
        return None
    return replace(base, scenario=True)


def _behind_bad_keys(
    document: Document, market: Market[R, InputsT], files: Files, bad: Iterable[Problem]
) -> list[Problem]:
    """The study's other problems, less those that only follow from the bad keys."""
    usable, invented = mended(document, market.settings)
    if usable is None:
        return each_table_alone(document, market.settings, market.schemas, files)
    try:
        preflight(_read(document, market, usable, files))
    except InputError as error:
        own = {place.file for place in document.places.values()}
        # A problem with a key may be of the mending's making, if it is in the same section.
        doubtful = {(problem.column or "month").partition(".")[0] for problem in bad}
        return [
            problem
            for problem in error.problems
            if not any(name in problem.cause for name in invented)
            and not (problem.file in own and (problem.column or "month").split(".")[0] in doubtful)
        ]
    return []


def _read(
    document: Document,
    market: Market[R, InputsT],
    settings: Settings,
    files: Files,
    lenient: bool = False,
) -> Loaded:
    """A column that only a synonym placed must not stop a study that is sound without it."""
    reader = Reader(document.folder, document)
    try:
        return _read_with(reader, market, settings, files, lenient)
    except InputError as error:
        blamed = reader.guessed & {problem.file for problem in error.problems}
        for literal in dict.fromkeys(map(frozenset, filter(None, (blamed, reader.guessed)))):
            again = Reader(document.folder, document, literal=literal)
            for problem in error.problems[:3]:
                cause = replace(problem, file=Path(problem.file).name)
                again.warnings.append(f"A column is left unused, since with it: {cause}.")
            with suppress(InputError):
                return replace(_read_with(again, market, settings, files, lenient), literal=literal)
        raise


def _read_with(
    reader: Reader, market: Market[R, InputsT], settings: Settings, files: Files, lenient: bool
) -> Loaded:
    document = reader.document
    assert document is not None
    reader.files, reader.headings = files, settings.headings or {}
    for below, cause in heading_faults(reader.headings, (*market.schemas, *NETWORK_SCHEMAS)):
        reader.refuse(("headings", *below), cause)
    reader.stop_on_problems()
    if settings.changes:
        names = [schema.name for schema in market.schemas]
        reader.editor = Editor(document, settings, names, reader.problems, reader.warnings, lenient)
    reader.removed = settings.removed_auctions or ()
    reader.changed_keys = list(settings.base or ())
    reader.what_if = is_what_if = bool(settings.changes or settings.base)
    base = cache(lambda: _load_base(settings, files) if is_what_if else None)
    reader.base = lambda: getattr(base(), "inputs", None)
    for change in settings.changes:
        if change.scale_load is not None and not 0.5 <= change.scale_load <= 2:
            reader.warnings.append(f"Load is multiplied by {change.scale_load:g}; 3% more is 1.03.")
    grid_file = getattr(getattr(settings, "network", None), "file", None)
    if grid_file and getattr(getattr(settings, "tables", None), "generators", "") is None:
        reader.from_grid.add("generators")
    inputs = market.read(reader, settings)
    market = market.variant(inputs) or market
    named = [*market.exhibits, *_IN_EVERY_REPORT]
    for position, entry in enumerate(settings.filing.exhibits):
        if (name := entry.partition(":")[0]) not in named:
            hint = did_you_mean(name, named) or f"; choose from {', '.join(named)}"
            key = ("filing", "exhibits", position)
            reader.problems.append(document.problem(key, f"no exhibit is named '{name}'{hint}"))
    study = checked_study(market, settings, reader, inputs)
    folder = files.folder and files.folder.absolute()
    scenario = files.shared or bool(settings.changes)
    return replace(study, folder=folder, scenario=scenario, base=base)


def _resolve(document: Document) -> Market[Any, Any]:
    """The study's market. The document gains the tariff's values for its month."""
    data = document.data
    if "study" in data and "market" not in data:
        cause = f"is a sweep, not a study; run it with `arr sweep {document.file} --out DIR`"
        raise InputError(Problem(document.file, cause))
    if str(data.get("format")) != str(FORMAT):
        found = f"this is format {data['format']}" if data.get("format") else "this key is required"
        cause = f"{found}; this version of arr reads format {FORMAT}"
        raise InputError(document.problem(("format",), cause))
    name = str(data.get("market") or "")
    if name not in MARKETS:
        cause = f"must be one of {', '.join(MARKETS)}{did_you_mean(name, MARKETS)}"
        raise InputError(document.problem(("market",), cause))
    add_tariff_values(document)
    return market_named(name)


def stored_files(files: Files, settings: Settings) -> dict[str, bytes]:
    """A copy that stands alone: files from outside the study's folder move to `external/`."""
    contents: dict[str, bytes] = {}

    def store(table: InputFile) -> str:
        file, sheet = split_sheet(table)
        content, given = files.read(file), PurePosixPath(file)
        outside = PureWindowsPath(file).anchor or ".." in given.parts
        name, copy = f"external/{given.name}" if outside else str(given), 1
        while contents.setdefault(name, content) != content:
            copy += 1
            name = f"external/{copy}/{given.name}"
        return name if sheet is None else f"{name}#{sheet}"

    resolved = yaml.safe_dump(as_yaml_data(settings, store), sort_keys=False, allow_unicode=True)
    return {STUDY_FILE: resolved.encode(), **dict(sorted(contents.items()))}


def checksum(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()
