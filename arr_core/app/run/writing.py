"""Writing a run's folder."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path

import yaml

from arr_core.app.report.files import write_documents
from arr_core.app.run.analyst import KEPT
from arr_core.app.run.documents import full_report
from arr_core.app.run.handover import write_files
from arr_core.app.run.loading import STUDY_FILE, Loaded
from arr_core.app.run.manifest import write_manifest
from arr_core.app.run.notebooks import compute_in_notebooks, require_passing, show_in_notebooks
from arr_core.app.run.staging import DOCUMENTS, kind_of, staged
from arr_core.app.run.steps import (
    Results,
    checks_of,
    study_of,
    table_names,
    uncopied_tables,
    with_tables,
)
from arr_core.app.run.stored_tables import TYPES_FILE, read_tables, write_tables
from arr_core.engine.errors import InputError


def write_run(
    run: Results, out: Path, *, tables_only: bool = False, word: bool = False, force: bool = False
) -> None:
    """Write the folder of a run that this process computes. Its notebooks only show the results."""
    with _run_folder(study_of(run), out, tables_only, word, force) as folder:
        write_tables(uncopied_tables(run), folder)
        if not tables_only:
            # The documents follow from the tables as stored, so they can be held to them.
            stored = with_tables(run, read_tables(folder))
            require_passing(checks_of(stored))
            own = show_in_notebooks(stored, run, folder)
            write_documents(full_report(stored, own, folder), folder, word)


def write_study(
    study: Loaded,
    out: Path,
    *,
    tables_only: bool = False,
    word: bool = False,
    force: bool = False,
    notebooks: Mapping[str, bytes] | None = None,
) -> None:
    """Write the folder of a run that its notebooks compute.

    `notebooks` are the analyst's files, by name. No other code from outside the package is run.
    """
    if tables_only:
        write_run(Results(study), out, tables_only=True, force=force)
        return
    with _run_folder(study, out, False, word, force) as folder:
        write_files(notebooks or {}, folder / KEPT)
        try:
            own = compute_in_notebooks(study, folder)
        except InputError:
            # The kernel has the study as it is stored, so its message names the stored files. If a
            # step failed, computing it here raises the error with the user's own files and lines.
            if not (folder / TYPES_FILE).exists():
                dict(Results(study).tables)
            raise
        # Only a short filing can ask for an exhibit that no notebook has shown.
        is_short_filing = bool(study.settings.filing.exhibits)
        tables = read_tables(folder, only=None if is_short_filing else "warnings")
        write_documents(full_report(Results(study, tables), own, folder), folder, word)


@contextmanager
def _run_folder(
    study: Loaded, out: Path, tables_only: bool, word: bool, force: bool
) -> Iterator[Path]:
    """Yield a staged folder that has the study's inputs. Its manifest is written last."""
    names = [TYPES_FILE, *(f"inputs/{name}" for name in study.files)]
    names += [f"tables/{name}.csv" for name in table_names(study.market.steps)]
    if not tables_only:
        names += DOCUMENTS
    if word:
        names.append("report.docx")
    about = description(study)
    with staged(out, kind_of(about), force, names) as folder:
        write_inputs(study, folder)
        yield folder
        write_manifest(folder, about)


def write_inputs(study: Loaded, folder: Path) -> None:
    """Write the study file and the files that it names to the folder's inputs/."""
    write_files(study.files, folder / "inputs")


def description(study: Loaded) -> dict[str, object]:
    """Return what the manifest of a study's run says about the study."""
    return {
        "kind": "run",
        "market": study.settings.market,
        "title": study.settings.title,
        "month": study.settings.month,
        "parameters": yaml.safe_load(study.files[STUDY_FILE]),
    }
