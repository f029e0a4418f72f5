"""`arr verify`: a run's folder against its checksums, a new run and the independent checks."""

import csv
import json
import re
from collections.abc import Iterable, Iterator
from importlib.metadata import version
from itertools import islice
from pathlib import Path
from tempfile import TemporaryDirectory

import pandas as pd
import pyarrow.parquet
import yaml

from arr_core.app.run.analyst import KEPT
from arr_core.app.run.document_check import check_documents
from arr_core.app.run.loading import STUDY_FILE
from arr_core.app.run.manifest import changed_files, files_in, read_manifest, written_by
from arr_core.app.run.opening import open_run
from arr_core.app.run.results import Run, Study, loaded
from arr_core.app.run.steps import checks_of
from arr_core.app.run.stored_tables import TYPES_FILE, read_tables, write_tables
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
_MADE_FROM_RUNS = ("public edition", "comparison", "readings", "sweep")


def verify_run(folder: Path, most: int | None = MOST_LISTED) -> list[Check]:
    """Nothing in the folder is executed. `most` is how many differences to list for a table."""
    return verified(folder, _run_checks(folder, most))


def verified(folder: Path, more: Iterable[Check]) -> list[Check]:
    """The folder's checksums, then as many more checks as can be made."""
    changed = changed_files(folder)
    detail = f"changed or missing: {name_a_few(changed)}" if changed else "every file matches"
    checks = [Check("Checksums", "", not changed, detail)]
    if not changed and (kind := read_manifest(folder).get("kind")) in _MADE_FROM_RUNS:
        cause = f"is no run ({kind}). Its checksums match; for more, verify the run or study itself"
        raise InputError(Problem(str(folder), cause))
    try:
        checks.extend(more)
    except _UNWORKABLE as error:
        checks.append(Check("The tables fit the inputs", "", False, str(error)))
    return checks


def _run_checks(folder: Path, most: int | None) -> Iterator[Check]:
    run = open_run(folder)
    yield _contents(folder, run.study)
    again = run.study.run()
    yield from _recomputed(folder, again, most)
    yield from checks_of(run)
    yield check_documents(run, folder, again)
    if (folder / KEPT).exists():
        why = "they are never run here, so whatever the documents mark as theirs is taken as stored"
        yield not_checked("The analyst's notebooks", "", why)


def _contents(folder: Path, study: Study) -> Check:
    """What a reader finds in the folder must be what the other checks read."""
    manifest, files = read_manifest(folder), set(files_in(folder))
    faults = [
        f"{name} is read from outside the folder"
        for name in loaded(study).files
        if f"inputs/{name}" not in files
    ]
    stored = yaml.safe_load((folder / "inputs" / STUDY_FILE).read_bytes())
    about = description(loaded(study)) | {"parameters": stored}
    faults += [
        f"manifest.json has another {key}" for key in about if manifest.get(key) != about[key]
    ]
    then = written_by(manifest)
    # Another version's documents are checked only in part, so the claim is worth making falsely.
    since = [name for name in manifest["outputs"] if name.startswith(("figures/", "report.docx"))]
    if not re.match(r"\d+\.\d", then) or (then == "0.1.0" and since):
        faults.append(f"manifest.json names a version that did not write this folder: {then}")
    columns = json.loads((folder / TYPES_FILE).read_bytes())
    for file in sorted(name for name in files if name.startswith("tables/")):
        path = folder / file
        if file not in manifest["outputs"] and path.stem not in columns:
            continue  # the user's own
        if path.suffix == ".csv" and path.with_suffix(".parquet").exists():
            faults.append(f"{file} is there as Parquet too")
        elif _headings(path) != list(columns.get(path.stem, ())):
            faults.append(f"{file} does not have the columns that {TYPES_FILE} lists")
    claim = "the manifest describes the stored study, which reads only the stored inputs"
    return Check("Contents", "", not faults, "; ".join(faults) or claim)


def _headings(path: Path) -> list[str]:
    if path.suffix == ".parquet":
        return pyarrow.parquet.read_schema(path).names
    with path.open(encoding="utf-8", newline="") as file:
        rows = csv.reader(file)
        headings = next(rows, [])
        # pandas would take a row's extra first cell as an index, and read the rest as sound.
        return headings if all(len(row) == len(headings) for row in rows) else []


def _recomputed(folder: Path, again: Run, most: int | None) -> list[Check]:
    then, now = written_by(read_manifest(folder)), version("arr-workbook")
    versions = f"written by version {then}, computed again by {now}: " * (then != now)
    try:
        with TemporaryDirectory() as scratch:
            write_tables(again.tables, Path(scratch))
            computed = read_tables(Path(scratch))
    except (InputError, ComputationError) as error:
        return [Check("Computed again", "", False, f"{versions}the study does not run: {error}")]
    stored = read_tables(folder)
    faults: list[str] = []
    notes: list[str] = []
    # Who is paid matters most, so it comes first.
    for name in sorted(computed | stored, key=lambda name: name != "settlement"):
        if then == now:
            faults += _listed(name, _against_own(name, stored.get(name), computed.get(name)), most)
        elif name in stored:
            found = _listed(name, _against_other(name, stored[name], computed.get(name)), most)
            (notes if name == "warnings" else faults).extend(found)
    cells = sum(table.size for name, table in stored.items() if then == now or name != "warnings")
    agree = f"all {cells:,} cells of {len(stored)} tables agree, to {TOLERANCE}"
    if then != now:
        agree = f"every name and figure agrees, to {TOLERANCE}"
    lines = [versions + ("these differ" if faults else agree), *faults]
    checks = [Check("Computed again", "", not faults, "\n      ".join(lines))]
    if then != now:
        lines = ["versions word their warnings and notes differently", *notes]
        checks.append(not_checked("Warnings and notes", "", "\n      ".join(lines)))
    return checks


def _against_own(
    name: str, stored: pd.DataFrame | None, computed: pd.DataFrame | None
) -> Iterator[str]:
    if stored is None or computed is None:
        yield f"{name}: this table is not {'stored' if stored is None else 'one of the results'}"
        return
    if list(stored) != list(computed):
        yield f"{name}: stored columns {', '.join(stored)}; computed {', '.join(computed)}"
    if len(stored) == len(computed):
        yield from differences(name, stored, computed)
    else:
        yield from differences_by_name(name, stored, computed, _names(stored, computed))


def _against_other(name: str, stored: pd.DataFrame, computed: pd.DataFrame | None) -> Iterator[str]:
    """Another version may order rows, word sentences and add columns as it likes."""
    if computed is None or not set(stored) <= set(computed):
        yield from _against_own(name, stored, computed)
        return
    if name != "warnings":
        stored = stored.drop(columns=list(_PROSE), errors="ignore")
    yield from differences_by_name(name, stored, computed[list(stored)], _names(stored, computed))


def _names(stored: pd.DataFrame, computed: pd.DataFrame) -> list[str]:
    """The columns that say what a row is about."""
    shared = stored.columns.intersection(computed.columns)
    return [c for c in shared if not {stored[c].dtype.kind, computed[c].dtype.kind} & set("fb")]


def _listed(name: str, lines: Iterable[str], most: int | None) -> list[str]:
    rest = iter(lines)
    first = list(islice(rest, most))
    more = sum(1 for _ in rest)
    return first + [f"{name}: {more:,} more; --all lists them"] * bool(more)
