"""Writing a run's folder."""

import re
from collections.abc import Iterator, Mapping
from dataclasses import replace
from pathlib import Path

import yaml

from arr_core.app.files.settings import plain
from arr_core.app.report.files import write_documents
from arr_core.app.report.formats import count
from arr_core.app.run.analyst import KEPT, given_files
from arr_core.app.run.documents import full_report, own_cells
from arr_core.app.run.loading import STUDY_FILE, Loaded
from arr_core.app.run.manifest import write_manifest
from arr_core.app.run.staging import DOCUMENTS, check_out, kind_of, staged
from arr_core.app.run.steps import (
    Results,
    checks_of,
    holder_named,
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
    notebooks: Path | None = None,
    force: bool = False,
) -> None:
    """`papermill` stores the notebooks as executed. Only `notebooks` runs code from outside."""
    study = study_of(run)
    theirs = notebooks and given_files(notebooks, study.settings.market, study.market.notebooks)
    names = [TYPES_FILE, *DOCUMENTS * (not tables_only), *["report.docx"] * word]
    names += [f"inputs/{name}" for name in study.files]
    names += [f"tables/{name}.csv" for name in table_names(study.market.steps)]
    with staged(out, kind_of(description(study)), force, names) as folder:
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
    report = replace(report, warnings=_public_warnings(study_of(run), report.warnings))
    with staged(out, "public edition", force) as folder:
        write_documents(report, folder, word)
        about = {key: description(study_of(run))[key] for key in ("market", "title", "month")}
        write_manifest(folder, {"kind": "public edition", **about})


def _public_warnings(study: Loaded, warnings: tuple[str, ...]) -> tuple[str, ...]:
    """A warning about a file of bids or offers, or about a reserve price, may quote the price."""
    files = {re.escape(Path(file).name) for file in _bid_files(plain(study.settings))}
    private = re.compile("|".join([r"\w_price\b", *(f"(^|: ){file}[:,]" for file in files)]))
    kept = tuple(warning for warning in warnings if not private.search(warning))
    left = f"Left out, as they may show prices: {count(len(warnings) - len(kept), 'warning')}."
    return kept + (left,) * (kept != warnings)


def _bid_files(settings: object, key: str = "") -> Iterator[str]:
    if isinstance(settings, dict):
        for name, value in settings.items():
            yield from _bid_files(value, name)
    elif isinstance(settings, list):
        for value in settings:
            yield from _bid_files(value, key)
    elif isinstance(settings, str) and key.endswith(("bids", "offers")):
        yield settings
