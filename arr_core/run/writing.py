"""Writing a run's folder."""

from pathlib import Path
from typing import Any

import yaml

from arr_core.errors import ComputationError
from arr_core.run.documents import full_report, write_documents
from arr_core.run.loading import STUDY_FILE, Loaded
from arr_core.run.manifest import write_manifest
from arr_core.run.staging import staged
from arr_core.run.steps import Results, checks_of, holder_named, study_of
from arr_core.run.stored_tables import write_tables


def write_run(run: Results, out: Path, *, tables_only: bool = False) -> None:
    with staged(out) as folder:
        write_inputs(study_of(run), folder)
        write_results(run, folder, tables_only=tables_only)
        write_manifest(folder, description(study_of(run)))


def write_inputs(study: Loaded, folder: Path) -> None:
    for name, content in study.files.items():
        path = folder / "inputs" / name
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(content)


def write_results(run: Results, folder: Path, *, tables_only: bool = False) -> None:
    """The tables and, if every check passes, the documents."""
    write_tables(run.tables, folder)
    if tables_only:
        return
    if failed := [str(check) for check in checks_of(run) if not check.passed]:
        raise ComputationError("\n".join(["no report was written, since a check failed:", *failed]))
    write_documents(full_report(run), folder)


def description(study: Loaded) -> dict[str, Any]:
    return {
        "kind": "run",
        "market": study.settings.market,
        "title": study.settings.title,
        "month": study.settings.month,
        "parameters": yaml.safe_load(study.files[STUDY_FILE]),
    }


def write_public_edition(
    run: Results, out: Path, holder: str | None, posted_bids: bool = False
) -> None:
    """The documents alone: the inputs, tables and notebooks all show bid prices."""
    report = full_report(run).public(holder and holder_named(run, holder), posted_bids)
    with staged(out) as folder:
        write_documents(report, folder)
        about = {key: description(study_of(run))[key] for key in ("market", "title", "month")}
        write_manifest(folder, {"kind": "public edition", **about})
