"""Writing a run's folder."""

from collections.abc import Mapping
from pathlib import Path

import yaml

from arr_core.app.report.files import write_documents
from arr_core.app.run.analyst import KEPT
from arr_core.app.run.documents import full_report
from arr_core.app.run.loading import STUDY_FILE, Loaded
from arr_core.app.run.manifest import write_manifest
from arr_core.app.run.staging import DOCUMENTS, kind_of, staged
from arr_core.app.run.steps import (
    Results,
    checks_of,
    study_of,
    table_names,
    with_tables,
)
from arr_core.app.run.stored_tables import TYPES_FILE, read_tables, write_tables
from arr_core.engine.errors import ComputationError


def write_run(
    run: Results,
    out: Path,
    *,
    tables_only: bool = False,
    word: bool = False,
    papermill: bool = False,
    notebooks: Mapping[str, bytes] | None = None,
    force: bool = False,
) -> None:
    """`papermill` stores the notebooks as executed. Only `notebooks` runs code from outside."""
    study = study_of(run)
    names = [TYPES_FILE, *DOCUMENTS * (not tables_only), *["report.docx"] * word]
    names += [f"inputs/{name}" for name in study.files]
    names += [f"tables/{name}.csv" for name in table_names(study.market.steps)]
    with staged(out, kind_of(description(study)), force, names) as folder:
        write_inputs(study, folder)
        _write_files(notebooks or {}, folder / KEPT)
        write_tables(run.tables, folder)
        if not tables_only:
            # The documents follow from the tables as stored, so they can be held to them.
            _write_report(with_tables(run, read_tables(folder)), folder, word, papermill)
        write_manifest(folder, description(study))


def _write_report(run: Results, folder: Path, word: bool, papermill: bool) -> None:
    if failed := [str(check) for check in checks_of(run) if not check.passed]:
        raise ComputationError("\n".join(["no report was written, since a check failed:", *failed]))
    own = None
    if papermill:
        from arr_core.app.run.notebooks import run_notebooks

        own = run_notebooks(run, folder)
    write_documents(full_report(run, own, folder), folder, word)


def write_inputs(study: Loaded, folder: Path) -> None:
    _write_files(study.files, folder / "inputs")


def _write_files(files: Mapping[str, bytes], folder: Path) -> None:
    for name, content in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_bytes(content)


def description(study: Loaded) -> dict[str, object]:
    return {
        "kind": "run",
        "market": study.settings.market,
        "title": study.settings.title,
        "month": study.settings.month,
        "parameters": yaml.safe_load(study.files[STUDY_FILE]),
    }
