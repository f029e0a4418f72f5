"""`arr verify`: a run's folder against its checksums, a new run and the independent checks."""

import csv
import json
import re
from collections.abc import Iterable, Iterator, Mapping
from importlib.metadata import version
from itertools import islice
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import pandas as pd
import pyarrow.parquet
import yaml

from arr_core.app.run.analyst import KEPT
from arr_core.app.run.document_check import check_documents
from arr_core.app.run.loading import STUDY_FILE
from arr_core.app.run.manifest import changed_files, files_in, read_manifest, written_by
from arr_core.app.run.market import Frames
from arr_core.app.run.opening import open_run
from arr_core.app.run.results import Run, Study, loaded
from arr_core.app.run.steps import checks_of, uncopied_tables
from arr_core.app.run.stored_tables import TYPES_FILE, alike_tables, read_tables, write_tables
from arr_core.app.run.writing import description
from arr_core.app.verify.check import Check, not_checked
from arr_core.app.verify.table_differences import TOLERANCE, differences, differences_by_name
from arr_core.engine.arrays import name_a_few
from arr_core.engine.errors import ComputationError, InputError, Problem

MOST_LISTED = 10
# Tables that were tampered with can be wrong in ways that no check can work on.
_UNWORKABLE = (InputError, LookupError, ValueError, TypeError, ArithmeticError, AttributeError)
# Columns of sentences, which another version may word differently.
_PROSE = ("warning", "reason", "note", "detail")
# The kinds of folder that have nothing to verify but their checksums.
_MADE_FROM_RUNS = ("public edition", "comparison", "readings", "sweep")
# Sets each difference on a line of its own, below the name of its check.
_NEXT_LINE = "\n      "


def verify_run(folder: Path, most: int | None = MOST_LISTED) -> list[Check]:
    """Return every check of a run's folder. Nothing in the folder is executed.

    `most` is how many differences to list for each table; None lists them all.
    """
    return verified(folder, _run_checks(folder, most))


def verified(folder: Path, more: Iterable[Check]) -> list[Check]:
    """Return the check of a folder's checksums, and then as many `more` as can be made."""
    changed = changed_files(folder)
    detail = f"changed or missing: {name_a_few(changed)}" if changed else "every file matches"
    checks = [Check("Checksums", "", not changed, detail)]
    kind = read_manifest(folder).get("kind")
    if not changed and kind in _MADE_FROM_RUNS:
        cause = f"is no run ({kind}). Its checksums match; for more, verify the run or study itself"
        raise InputError(Problem(str(folder), cause))
    try:
        checks.extend(more)
    except _UNWORKABLE as error:
        checks.append(Check("The tables fit the inputs", "", False, str(error)))
    return checks


def _run_checks(folder: Path, most: int | None) -> Iterator[Check]:
    run = open_run(folder)
    yield _check_contents(folder, run.study)
    again = run.study.run()
    yield from _check_against_new_run(folder, run, again, most)
    yield from checks_of(run)
    yield check_documents(run, folder, again)
    if (folder / KEPT).exists():
        why = "they are never run here, so whatever the documents mark as theirs is taken as stored"
        yield not_checked("The analyst's notebooks", "", why)


def _check_contents(folder: Path, study: Study) -> Check:
    """Check that what a person finds in the folder is what the other checks read."""
    manifest = read_manifest(folder)
    files = set(files_in(folder))
    faults = [
        f"{name} is read from outside the folder"
        for name in loaded(study).files
        if f"inputs/{name}" not in files
    ]
    faults += _manifest_faults(folder, manifest, study)
    faults += _table_file_faults(folder, manifest, files)
    claim = "the manifest describes the stored study, which reads only the stored inputs"
    return Check("Contents", "", not faults, "; ".join(faults) or claim)


def _manifest_faults(folder: Path, manifest: Mapping[str, Any], study: Study) -> Iterator[str]:
    """Yield each claim of the manifest that the folder does not bear out."""
    stored_keys = yaml.safe_load((folder / "inputs" / STUDY_FILE).read_bytes())
    expected = description(loaded(study)) | {"parameters": stored_keys}
    for key, value in expected.items():
        if manifest.get(key) != value:
            yield f"manifest.json has another {key}"
    # Another version's documents are checked only in part, so a forger might claim one.
    release = written_by(manifest)
    is_a_version = re.match(r"\d+\.\d", release)
    has_files_added_after_0_1_0 = any(
        name.startswith(("figures/", "report.docx")) for name in manifest["outputs"]
    )
    if not is_a_version or (release == "0.1.0" and has_files_added_after_0_1_0):
        yield f"manifest.json names a version that did not write this folder: {release}"


def _table_file_faults(folder: Path, manifest: Mapping[str, Any], files: set[str]) -> Iterator[str]:
    """Yield each way in which a file in tables/ could show a person what the checks do not read."""
    columns = json.loads((folder / TYPES_FILE).read_bytes())
    for file in sorted(name for name in files if name.startswith("tables/")):
        path = folder / file
        if file not in manifest["outputs"] and path.stem not in columns:
            continue  # the user's own
        if path.suffix == ".csv" and path.with_suffix(".parquet").exists():
            yield f"{file} is there as Parquet too"
        elif _headings(path) != list(columns.get(path.stem, ())):
            yield f"{file} does not have the columns that {TYPES_FILE} lists"


def _headings(path: Path) -> list[str]:
    """Return a table's headings, or none if a row has more or fewer cells than there are."""
    if path.suffix == ".parquet":
        return pyarrow.parquet.read_schema(path).names
    with path.open(encoding="utf-8", newline="") as file:
        rows = csv.reader(file)
        headings = next(rows, [])
        # pandas would take a row's extra first cell as an index, and read the rest as sound.
        return headings if all(len(row) == len(headings) for row in rows) else []


def _check_against_new_run(folder: Path, run: Run, again: Run, most: int | None) -> list[Check]:
    """Compare the stored tables with those of the same study, computed again."""
    release = written_by(read_manifest(folder))
    today = version("arr-workbook")
    versions = ""
    if release != today:
        versions = f"written by version {release}, computed again by {today}: "
    try:
        with TemporaryDirectory() as scratch:  # so that they are rounded as the stored ones were
            write_tables(uncopied_tables(again), Path(scratch))
            # Only the tables that differ in their bytes need to be compared cell by cell.
            alike = alike_tables(folder, Path(scratch))
            computed = read_tables(Path(scratch), but=alike)
    except (InputError, ComputationError) as error:
        return [Check("Computed again", "", False, f"{versions}the study does not run: {error}")]
    stored = read_tables(folder, but=alike)
    if release == today:
        return [_compare_with_this_version(run, stored, computed, most)]
    return _compare_with_another_version(stored, computed, most, versions)


def _compare_with_this_version(
    run: Run, stored: Frames, computed: Frames, most: int | None
) -> Check:
    """Every table, column and cell must be the same. `stored` has those that may not be."""
    faults = []
    for name in _settlement_first(computed | stored):
        lines = _exact_differences(name, stored.get(name), computed.get(name))
        faults += _first_few(name, lines, most)
    tables = uncopied_tables(run)
    cells = sum(table.size for table in tables.values())
    claim = f"all {cells:,} cells of {len(tables)} tables agree, to {TOLERANCE}"
    return _computed_again(faults, claim)


def _compare_with_another_version(
    stored: Frames, computed: Frames, most: int | None, versions: str
) -> list[Check]:
    """Every stored name and figure must be the same. Warnings that differ are only listed."""
    faults = []
    reworded = []
    for name in _settlement_first(computed | stored):
        if name not in stored:
            continue  # a table that was added since
        lines = _differences_in_figures(name, stored[name], computed.get(name))
        if name == "warnings":
            reworded += _first_few(name, lines, most)
        else:
            faults += _first_few(name, lines, most)
    note = _NEXT_LINE.join(["versions word their warnings and notes differently", *reworded])
    return [
        _computed_again(faults, f"every name and figure agrees, to {TOLERANCE}", versions),
        not_checked("Warnings and notes", "", note),
    ]


def _computed_again(faults: list[str], claim: str, versions: str = "") -> Check:
    verdict = "these differ" if faults else claim
    return Check("Computed again", "", not faults, _NEXT_LINE.join([versions + verdict, *faults]))


def _settlement_first(names: Iterable[str]) -> list[str]:
    """Return the tables' names with `settlement` first, since who is paid matters most."""
    return sorted(names, key=lambda name: name != "settlement")


def _exact_differences(
    name: str, stored: pd.DataFrame | None, computed: pd.DataFrame | None
) -> Iterator[str]:
    """Yield a line for each way in which a stored table differs from the computed one."""
    if stored is None:
        yield f"{name}: this table is not stored"
        return
    if computed is None:
        yield f"{name}: this table is not one of the results"
        return
    if list(stored) != list(computed):
        yield f"{name}: stored columns {', '.join(stored)}; computed {', '.join(computed)}"
    if len(stored) == len(computed):
        yield from differences(name, stored, computed)
    else:
        yield from differences_by_name(name, stored, computed, _key_columns(stored, computed))


def _differences_in_figures(
    name: str, stored: pd.DataFrame, computed: pd.DataFrame | None
) -> Iterator[str]:
    """Yield the differences but for the order of rows, reworded sentences and added columns."""
    if computed is None or not set(stored) <= set(computed):
        yield from _exact_differences(name, stored, computed)
        return
    if name != "warnings":
        stored = stored.drop(columns=list(_PROSE), errors="ignore")
    computed = computed[list(stored)]
    yield from differences_by_name(name, stored, computed, _key_columns(stored, computed))


def _key_columns(stored: pd.DataFrame, computed: pd.DataFrame) -> list[str]:
    """Return the shared columns that say what a row is about: all but floats and booleans."""
    keys = []
    for column in stored.columns.intersection(computed.columns):
        kinds = {stored[column].dtype.kind, computed[column].dtype.kind}
        if kinds.isdisjoint({"f", "b"}):
            keys.append(column)
    return keys


def _first_few(name: str, lines: Iterable[str], most: int | None) -> list[str]:
    """Return the first `most` lines about a table, and one that counts the rest."""
    rest = iter(lines)
    listed = list(islice(rest, most))
    more = sum(1 for _ in rest)
    if more:
        listed.append(f"{name}: {more:,} more; --all lists them")
    return listed
