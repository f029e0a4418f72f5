"""Writing a run's folder."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import yaml

from arr_core.errors import ComputationError
from arr_core.report.files import write_documents
from arr_core.run.analyst import KEPT, given_files
from arr_core.run.documents import full_report, own_cells
from arr_core.run.loading import STUDY_FILE, Loaded
from arr_core.run.manifest import write_manifest
from arr_core.run.staging import DOCUMENTS, check_out, staged
from arr_core.run.steps import Results, checks_of, holder_named, study_of, table_names, with_tables
from arr_core.run.stored_tables import TYPES_FILE, read_tables, write_tables


def write_run(
    run: Results,
    out: Path,
    *,
    tables_only: bool = False,
    word: bool = False,
    papermill: bool = False,
    notebooks: Path | None = None,
    force: bool = False,
) -> None:
    """`papermill` stores the notebooks as executed. Only `notebooks` runs code from outside."""
    study = study_of(run)
    theirs = notebooks and given_files(notebooks, study.settings.market, study.market.notebooks)
    names = [TYPES_FILE, *DOCUMENTS * (not tables_only), *["report.docx"] * word]
    names += [f"inputs/{name}" for name in study.files]
    names += [f"tables/{name}.csv" for name in table_names(study.market.steps)]
    kind = "review" if study.settings.market == "review" else "run"
    with staged(out, kind, force, names) as folder:
        write_inputs(study, folder)
        _write_files(theirs or {}, folder / KEPT)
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
        from arr_core.run.notebooks import run_notebooks

        own = run_notebooks(run, folder)
    write_documents(full_report(run, own, folder), folder, word)


def write_inputs(study: Loaded, folder: Path) -> None:
    _write_files(study.files, folder / "inputs")


def _write_files(files: Mapping[str, bytes], folder: Path) -> None:
    for name, content in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_bytes(content)


def description(study: Loaded) -> dict[str, Any]:
    return {
        "kind": "run",
        "market": study.settings.market,
        "title": study.settings.title,
        "month": study.settings.month,
        "parameters": yaml.safe_load(study.files[STUDY_FILE]),
    }


def write_public_edition(
    run: Results,
    out: Path,
    holder: str | None,
    posted_bids: bool = False,
    *,
    source: Path | None = None,
    word: bool = False,
    force: bool = False,
) -> None:
    """The documents alone: the inputs, tables and notebooks all show bid prices.

    `source` is the run's folder, for what the analyst's stored notebooks show.
    """
    check_out(out, "public edition", force)
    holder = holder and holder_named(run, holder)
    report = full_report(run, own_cells(run, public=True), source).public(holder, posted_bids)
    with staged(out, "public edition", force) as folder:
        write_documents(report, folder, word)
        about = {key: description(study_of(run))[key] for key in ("market", "title", "month")}
        write_manifest(folder, {"kind": "public edition", **about})
