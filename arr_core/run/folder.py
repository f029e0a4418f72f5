"""Writing a run's folder, and reading one back."""

import os
from pathlib import Path
from typing import Any

import yaml

from arr_core.arrays import some
from arr_core.errors import ComputationError, InputError, Problem
from arr_core.run.documents import full_report, write_documents
from arr_core.run.manifest import read_manifest, write_manifest, written_by
from arr_core.run.results import Run
from arr_core.run.staging import staged
from arr_core.run.stored_tables import read_tables, write_tables
from arr_core.run.study import STUDY_FILE, Study, load_study


def write_run(run: Run, out: Path, *, tables_only: bool = False) -> None:
    with staged(out) as folder:
        write_inputs(run.study, folder)
        write_results(run, folder, tables_only=tables_only)
        write_manifest(folder, description(run.study))


def write_inputs(study: Study, folder: Path) -> None:
    for name, content in study._files.items():
        path = folder / "inputs" / name
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(content)


def write_results(run: Run, folder: Path, *, tables_only: bool = False) -> None:
    """The tables and, if every check passes, the documents."""
    write_tables(run.tables, folder)
    if tables_only:
        return
    if failed := [str(check) for check in run._checks if not check.passed]:
        raise ComputationError("\n".join(["no report was written, since a check failed:", *failed]))
    write_documents(full_report(run), folder)


def description(study: Study) -> dict[str, Any]:
    return {
        "kind": "run",
        "market": study.market,
        "title": study.title,
        "month": study.month,
        "parameters": yaml.safe_load(study._files[STUDY_FILE]),
    }


def open_run(folder: str | os.PathLike[str]) -> Run:
    """A finished run, with its tables as stored. Nothing is recomputed unless `step` is called."""
    path = Path(folder)
    manifest = read_manifest(path)
    if manifest.get("kind") != "run":
        raise InputError(Problem(str(path), "was not written by 'arr run'"))
    study = load_study(path / "inputs" / STUDY_FILE)
    try:
        tables = read_tables(path)
        if study._market.migrate and written_by(manifest) == "0.1.0":
            tables = study._market.migrate(study._inputs, tables)
    except (OSError, ValueError, KeyError) as error:
        raise InputError(Problem(str(path), f"a result table cannot be read: {error}")) from None
    if absent := [name for name in Run(study)._table_names if name not in tables]:
        raise InputError(Problem(str(path), f"lacks these result tables: {some(absent)}"))
    return Run(study, tables)


def write_public_edition(
    run: Run, out: Path, holder: str | None, posted_bids: bool = False
) -> None:
    """The documents alone: the inputs, tables and notebooks all show bid prices."""
    report = full_report(run).public(holder and run._holder(holder), posted_bids)
    with staged(out) as folder:
        write_documents(report, folder)
        about = {key: description(run.study)[key] for key in ("market", "title", "month")}
        write_manifest(folder, {"kind": "public edition", **about})
