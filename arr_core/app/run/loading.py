"""Loading a study: its keys are validated, then its market reads and checks its tables."""

import gc
import hashlib
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field, replace
from functools import cache
from pathlib import Path, PurePosixPath, PureWindowsPath
from typing import Any

import pandas as pd

from arr_core.app.files import yaml_text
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
from arr_core.app.run.bad_keys import problems_of_each_table, with_valid_keys
from arr_core.app.run.market import MARKETS, InputsT, Market, R, market_named
from arr_core.engine.errors import InputError, Problem, Unbacked, did_you_mean
from arr_core.engine.run_warnings import RunWarning

STUDY_FILE = "study.yaml"
# The names that `filing.exhibits` takes in every market, beside those of its own exhibits.
_IN_EVERY_REPORT = ("checks", "readings", "changes", "inputs", "analyst", "last_month")
# A `scale_load` outside this range was probably meant as a percentage.
_LEAST_LOAD_FACTOR, _MOST_LOAD_FACTOR = 0.5, 2


@dataclass(frozen=True, eq=False, repr=False)
class Loaded:
    """All that is known of a checked study. `Study` is its public face."""

    market: Market[Any, Any]
    settings: Settings
    inputs: Any
    warnings: tuple[str | RunWarning, ...]
    # The study as a run's folder stores it: resolved settings first, then each file it names.
    files: dict[str, bytes]
    # Where to look for a file that a scenario names for the first time.
    folder: Path | None = None
    # Whether it changes another study, and so may reuse that study's results.
    scenario: bool = False
    # Files whose headings are taken literally, since a synonym made one of their columns fail.
    literal: frozenset[str] = frozenset()
    # Whether it is the study of a folder that another version wrote.
    other_version: bool = False
    # By name, each table as checked. One that belongs to auctions has a part for each.
    tables: Mapping[str, tuple[Schema, list[Table]]] = field(default_factory=dict)
    # Returns the study that this one changes, or None if there is none or it does not load.
    base: Callable[[], "Loaded | None"] = lambda: None


def load_path(
    path: Path,
    month: str | None,
    overrides: Mapping[str, object] | None,
    frames: Mapping[str, pd.DataFrame] | None = None,
    lenient: bool = False,
) -> Loaded:
    """Return the study in a file. `frames` are DataFrames that take the place of its tables.

    A `lenient` load accepts what an earlier release accepted, so that its folders open.
    """
    document = _in_month(read_study_file(path, overrides or {}), month)
    held = {}
    if frames:
        model = _market_of(document).settings
        held = hold_frames(document, model, frames)
        if document.before is not None:  # the frames are the study's own, and so its base's too
            with suppress(InputError):
                held |= hold_frames(Document(document.file, document.before), model, frames)
    return _load(document, Files(document.folder, held), lenient)


def load_keys(keys: Yaml, label: str, month: str | None, overrides: Mapping[str, object]) -> Loaded:
    """Return a study that has no file, only keys. Its paths start from the working folder."""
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
    """Return a study made from another's `files`, and changed further.

    A file that is not among them is looked for in `folder`. With no `folder`, no disk is read.
    """
    document = parse_document(files[STUDY_FILE], f"resolved {STUDY_FILE}")
    override(document, overrides or {})
    _in_month(document, month)
    # One change may be given without a list. So may a string, which is then refused by name.
    listed = [changes] if isinstance(changes, Mapping | str) else list(changes)
    add_changes(document, Document("", {"changes": listed}))
    return _load(document, Files(folder, dict(files), shared=True))


def files_with_frames(study: Loaded, frames: Mapping[str, pd.DataFrame]) -> dict[str, bytes]:
    """Return a study's `files`, with a change added for each table that a frame replaces."""
    if not isinstance(frames, Mapping):
        raise InputError(Problem("tables", "must give each frame under its table's name"))
    document = parse_document(study.files[STUDY_FILE], f"resolved {STUDY_FILE}")
    tables = {name: frame for name, frame in frames.items() if name in study.tables}
    files = study.files | replace_with_frames(document, study.tables, tables, study.files)
    # What is left is named by its key, as `day_ahead` is, or is a mistake.
    others = {name: frame for name, frame in frames.items() if name not in tables}
    for key in others:
        _refuse_if_changed_before(study, key)
    with changing_keys(document):
        files |= hold_frames(document, study.market.settings, others, files)
    settings = with_base(document, validate(document, study.market.settings), Files(None, files))
    return stored_files(Files(None, files), settings)


def _refuse_if_changed_before(study: Loaded, key: str) -> None:
    """Refuse a frame for one file of a table, if the study's changes already edit that table."""
    name = str(key).rpartition(".")[2]
    if name not in study.tables:
        return
    schema, _ = study.tables[name]
    if any(reaches(change, schema) for change in study.settings.changes):
        cause = f"earlier changes would be made to it again; give the whole table as {name!r}"
        raise InputError(Problem(f"tables[{key!r}]", cause))


def checked_study(
    market: Market[R, InputsT], settings: Settings, reader: Reader, inputs: InputsT
) -> Loaded:
    """Return the study that `reader` has read, or raise an InputError with all its problems."""
    if reader.editor:
        reader.problems.extend(reader.editor.unmatched())
    reader.stop_on_problems()
    warnings = tuple(dict.fromkeys(reader.warnings))
    if market.resolved:
        settings = market.resolved(inputs)
    files = stored_files(reader.files, settings)
    names = {schema.name for schema in (*market.schemas, *NETWORK_SCHEMAS)}
    tables = {name: table for name, table in reader.checked.items() if name in names}
    return Loaded(market, settings, inputs, warnings, files, tables=tables)


def preflight(study: Loaded) -> None:
    """Raise the InputError that a step would raise, as far as the inputs alone show it.

    In a what-if, an offer of more than is held shrinks and is no problem. It is still one if the
    study that the what-if changes does not pass either.
    """
    try:
        study.market.preflight(study.inputs)
    except InputError as error:
        base = study.base()
        if base is None:
            raise
        others = [problem for problem in error.problems if not isinstance(problem, Unbacked)]
        if others:
            raise InputError(others) from None
        try:
            preflight(base)
        except InputError:
            raise error from None


def read_settings(
    path: Path, month: str | None, overrides: Mapping[str, object] | None
) -> tuple[Document, Market[Any, Any], Settings]:
    """Return a study file's document, market and checked keys, without reading its tables."""
    document = _in_month(read_study_file(path, overrides or {}), month)
    market = _market_of(document)
    settings = validate(document, market.settings)
    return document, market, with_base(document, settings, Files(document.folder))


def _in_month(document: Document, month: str | None) -> Document:
    """Set the document's month, if one is given. A problem with it then names `--month`."""
    if month is not None:
        document.override({"month": month})
        document.places[("month",)] = Place("--month", None, ())
    return document


@contextmanager
def _without_collection() -> Iterator[None]:
    """Pause Python's garbage collector.

    Reading makes a list for each row. That sets the collector off, and it rescans every library.
    """
    enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if enabled:
            gc.enable()


@_without_collection()
def _load(document: Document, files: Files, lenient: bool = False) -> Loaded:
    """Return the checked study, or raise an InputError for its keys and its tables together."""
    market = _market_of(document)
    try:
        settings = validate(document, market.settings)
    except InputError as invalid:
        others = _problems_behind_bad_keys(document, market, files, invalid.problems)
        raise InputError(dict.fromkeys([*invalid.problems, *others])) from None
    return _read(document, market, with_base(document, settings, files), files, lenient)


def _load_base(settings: Settings, files: Files) -> Loaded | None:
    """Return the study that a what-if changes, or None if that one does not load."""
    try:
        base = _load(base_of(settings), files)
    except InputError:
        return None
    return replace(base, scenario=True)


def _problems_behind_bad_keys(
    document: Document, market: Market[R, InputsT], files: Files, bad_keys: Iterable[Problem]
) -> list[Problem]:
    """Return the study's other problems, without those that only follow from its bad keys."""
    settings, made_up = with_valid_keys(document, market.settings)
    if settings is None:
        return problems_of_each_table(document, market.settings, market.schemas, files)
    try:
        preflight(_read(document, market, settings, files))
    except InputError as error:
        problems = error.problems
    else:
        return []
    study_files = {place.file for place in document.places.values()}
    bad_sections = {_section_of(problem) for problem in bad_keys}

    def follows_from_a_bad_key(problem: Problem) -> bool:
        if any(name in problem.cause for name in made_up):
            return True
        # Leaving a bad key out can make another key of its section wrong.
        return problem.file in study_files and _section_of(problem) in bad_sections

    return [problem for problem in problems if not follows_from_a_bad_key(problem)]


def _section_of(problem: Problem) -> str:
    """Return the top-level key that a problem is about. One from `--month` names no key."""
    return (problem.column or "month").partition(".")[0]


def _read(
    document: Document,
    market: Market[R, InputsT],
    settings: Settings,
    files: Files,
    lenient: bool = False,
) -> Loaded:
    """Read the study's tables.

    A column that was recognised only by a synonym must not stop a study that is sound without it.
    So after a failure the tables are read again with their headings taken literally: first in the
    files that had problems, and then in every file where a synonym was used.
    """
    reader = Reader(document.folder, document)
    try:
        return _read_with(reader, market, settings, files, lenient)
    except InputError as error:
        with_synonyms = frozenset(reader.guessed)
        with_problems = with_synonyms & {problem.file for problem in error.problems}
        attempts = []
        if with_problems:
            attempts.append(with_problems)
        if with_synonyms != with_problems:
            attempts.append(with_synonyms)
        for literal in attempts:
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
    """Make one attempt to read the study's tables."""
    is_what_if = bool(settings.changes or settings.base)

    @cache
    def base() -> Loaded | None:
        return _load_base(settings, files) if is_what_if else None

    def base_inputs() -> Any:
        study = base()
        return study.inputs if study else None

    reader.files = files
    reader.what_if = is_what_if
    reader.base = base_inputs
    _prepare_reader(reader, market, settings, lenient)
    inputs = market.read(reader, settings)
    market = market.variant(inputs) or market
    _check_exhibit_names(reader, market, settings)
    return replace(
        checked_study(market, settings, reader, inputs),
        folder=files.folder.absolute() if files.folder else None,
        scenario=files.shared or bool(settings.changes),
        base=base,
    )


def _prepare_reader(
    reader: Reader, market: Market[R, InputsT], settings: Settings, lenient: bool
) -> None:
    """Give the reader the study's headings and changes, which apply to each table that it reads."""
    assert reader.document is not None
    reader.headings = settings.headings or {}
    for key, cause in heading_faults(reader.headings, (*market.schemas, *NETWORK_SCHEMAS)):
        reader.refuse(("headings", *key), cause)
    reader.stop_on_problems()
    if settings.changes:
        names = [schema.name for schema in market.schemas]
        reader.editor = Editor(
            reader.document, settings, names, reader.problems, reader.warnings, lenient
        )
    reader.removed = settings.removed_auctions or ()
    reader.changed_keys = list(settings.base or ())
    for change in settings.changes:
        factor = change.scale_load
        if factor is not None and not _LEAST_LOAD_FACTOR <= factor <= _MOST_LOAD_FACTOR:
            reader.warnings.append(f"Load is multiplied by {factor:g}; 3% more is 1.03.")
    if _takes_generators_from_grid_file(settings):
        reader.from_grid.add("generators")


def _takes_generators_from_grid_file(settings: Settings) -> bool:
    """Return whether the market has a table of generators, and a grid file stands in for it."""
    # Not every market has these keys.
    network = getattr(settings, "network", None)
    tables: Any = getattr(settings, "tables", None)
    has_grid_file = bool(getattr(network, "file", None))
    return has_grid_file and hasattr(tables, "generators") and tables.generators is None


def _check_exhibit_names(reader: Reader, market: Market[R, InputsT], settings: Settings) -> None:
    """Add a problem for each entry of `filing.exhibits` that names no exhibit."""
    assert reader.document is not None
    names = [*market.exhibits, *_IN_EVERY_REPORT]
    for position, entry in enumerate(settings.filing.exhibits):
        name = entry.partition(":")[0]  # an entry may be "statement:Town"
        if name not in names:
            hint = did_you_mean(name, names) or f"; choose from {', '.join(names)}"
            key = ("filing", "exhibits", position)
            cause = f"no exhibit is named '{name}'{hint}"
            reader.problems.append(reader.document.problem(key, cause))


def _market_of(document: Document) -> Market[Any, Any]:
    """Return the study's market, and add the tariff's values for its month to the document."""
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
    """Return the study file and every file that it names, as a copy that stands alone.

    Files from outside the study's folder move to `external/`.
    """
    contents: dict[str, bytes] = {}

    def store(table: InputFile) -> str:
        """Keep a table's file, and return the name that the stored study has for the table."""
        file, sheet = split_sheet(table)
        content = files.read(file)
        path = PurePosixPath(file)
        is_outside = PureWindowsPath(file).anchor or ".." in path.parts
        name = f"external/{path.name}" if is_outside else str(path)
        copy = 1
        while name in contents and contents[name] != content:
            copy += 1
            name = f"external/{copy}/{path.name}"
        contents[name] = content
        return name if sheet is None else f"{name}#{sheet}"

    resolved = yaml_text.dump(as_yaml_data(settings, store))
    return {STUDY_FILE: resolved.encode(), **dict(sorted(contents.items()))}


def checksum(content: bytes) -> str:
    """Return the SHA-256 of a file's content, in hexadecimal."""
    return hashlib.sha256(content).hexdigest()
