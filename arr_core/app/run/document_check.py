"""Whether the figures in a folder's documents are those of its tables.

The documents are made again from the stored tables, by the package's own notebooks, and compared.
What an analyst's cells showed is taken from their stored outputs, and must be marked as theirs.
"""

import json
from collections.abc import Callable, Iterator, Sequence
from importlib.metadata import version
from pathlib import Path, PurePosixPath
from tempfile import TemporaryDirectory

from arr_core.app.report import reading_back
from arr_core.app.report.display import Json
from arr_core.app.report.files import write_documents
from arr_core.app.run import analyst
from arr_core.app.run.documents import full_report
from arr_core.app.run.executed import Cell, given_cells, read_cells, source_of
from arr_core.app.run.manifest import files_in, read_manifest, written_by
from arr_core.app.run.notebooks import REPORT_NOTEBOOK, STORED_STUDY, show_in_notebooks
from arr_core.app.run.other_version_check import compare_in_part
from arr_core.app.run.steps import Results, study_of
from arr_core.app.verify.check import Check, not_checked
from arr_core.engine.arrays import name_a_few
from arr_core.engine.errors import ComputationError

# Lists how files differ from those made again. Given True it compares their layout too, and given
# False only their text.
Faults = Callable[[bool], list[str]]

_NAME = "Documents"
_DOCUMENTS = ("report.html", "report.pdf", "exhibits.xlsx", "report.docx")
_DRAWING_LIBRARIES = ("matplotlib", "typst", "xlsxwriter", "python-docx")
# The cell that papermill adds to the package's notebooks, and to an analyst's.
_STUDY_GIVEN = f'# Parameters\nstudy = "{STORED_STUDY}"'
_INJECTED_SOURCES = (_STUDY_GIVEN, f"{_STUDY_GIVEN}\nmonth = None\noverrides = {{}}")


def check_documents(run: Results, folder: Path, computed: Results | None = None) -> Check:
    """Check that a folder's documents follow from its tables. Nothing in the folder is executed.

    `run` is the folder as `open_run` gives it. `computed` is the same study's run, if its steps
    have just been computed again.
    """
    manifest = read_manifest(folder)
    files = [
        name
        for name in files_in(folder)
        if name in _DOCUMENTS
        or (name.startswith(("figures/", "notebooks/")) and name in manifest["outputs"])
    ]
    if not files:
        return not_checked(_NAME, "", "the folder has none")
    try:
        if written_by(manifest) == version("arr-workbook"):
            own = show_in_notebooks(run, computed)
            return compared(_NAME, manifest, _made_again(run, own, folder, files), len(files))
        faults, in_part = compare_in_part(run, folder)
    except ComputationError as error:
        return Check(_NAME, "", False, f"they cannot be made from the tables: {error}")
    if faults:
        return Check(_NAME, "", False, name_a_few(faults, 8))
    why = f"written by version {written_by(manifest)}, so compared only in part: {in_part}"
    return not_checked(_NAME, "", why)


def compared(name: str, manifest: Json, faults: Faults, files: int) -> Check:
    """Return the verdict on some documents, which pass only if they also look as they should.

    That holds whatever versions the manifest names. A page can hold the right words in white and
    show others in a picture, so documents that agree only in their words have not been checked.
    """
    found = faults(True)
    if not found:
        claim = f"the words, figures and charts in {files} files follow from the tables"
        return Check(name, "", True, claim)
    named = manifest["versions"]
    others = [library for library in _DRAWING_LIBRARIES if named.get(library) != version(library)]
    if others:
        found = faults(False)
    if found:
        return Check(name, "", False, name_a_few(found, 8))
    why = (
        f"the manifest names another version of {name_a_few(others)}, and the pages or charts look "
        f"different here. The text held in {files} files follows from the tables, but what they "
        "show is not compared"
    )
    return not_checked(name, "", why)


def _made_again(run: Results, own: Sequence[Cell], folder: Path, files: list[str]) -> Faults:
    """Write the documents again, and return the function that compares `files` with them."""
    market = study_of(run).market
    with TemporaryDirectory() as scratch:
        again = Path(scratch)
        write_documents(full_report(run, own, folder), again, "report.docx" in files)
        expected = {name: (again / name).read_bytes() for name in files_in(again)}
    order = [*analyst.in_order(folder, market.notebooks), REPORT_NOTEBOOK]
    notebooks = {f"notebooks/{PurePosixPath(name).name}": name for name in order}

    def fault_in(name: str, layout: bool) -> str | None:
        content = (folder / name).read_bytes()
        if name in expected:
            return reading_back.difference(content, expected[name], name.rpartition(".")[2], layout)
        if name in notebooks:
            found = _notebook_faults(folder, json.loads(content), notebooks[name], own, layout)
            return next(found, None)
        if name.startswith("figures/") or not (folder / analyst.KEPT).exists():
            return "is no part of this report"
        return None

    def faults(layout: bool) -> list[str]:
        found = [f"{name} is missing" for name in (*expected, *notebooks) if name not in files]
        for name in files:
            try:
                fault = fault_in(name, layout)
            except Exception as error:  # each reader has its own errors for a damaged file
                fault = f"cannot be read ({error})"
            if fault:
                found.append(f"{name}, {fault}")
        return found

    return faults


def _notebook_faults(
    folder: Path, notebook: Json, name: str, own: Sequence[Cell], layout: bool
) -> Iterator[str]:
    """Yield each way in which a stored notebook differs from the one that has just been run."""
    cells = given_cells(notebook)
    ours: list[Cell | None] = [cell for cell in own if cell.notebook == name]
    injected = [cell for cell in notebook["cells"] if cell not in cells]
    if any(cell.get("outputs", True) for cell in injected):
        yield "its cell of parameters shows something"
    if any(source_of(cell).strip() not in _INJECTED_SOURCES for cell in injected):
        yield "its cell of parameters is not the run's"
    sources = [cell.source for cell in ours if cell]
    kept = folder / analyst.KEPT / name
    if analyst.MARK in notebook["metadata"] and kept.exists():
        ours = [analyst.own_cell(cell, own) for cell in cells]
        sources = list(map(source_of, read_cells(kept)))
    if list(map(source_of, cells)) != sources:
        yield "its cells are not those that were run"
    for number, (cell, our_cell) in enumerate(zip(cells, ours, strict=False), 1):
        if our_cell is None:  # the analyst's own, which nothing here can check
            continue
        fault = reading_back.output_difference(cell, our_cell.outputs, layout)
        if fault:
            yield f"cell {number}: {fault}"
