"""Running a report's notebooks under papermill, and storing them as executed.

The package's notebooks run in this process, where they share the computed steps and draw each
chart once. An analyst's run in a kernel, apart from the results that the report vouches for.
"""

import multiprocessing
import shutil
import sys
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import nbformat
from papermill.engines import Engine, NotebookExecutionManager, papermill_engines

from arr_core.app.bundled import NOTEBOOKS
from arr_core.app.report import charts
from arr_core.app.report.exhibit import Exhibit
from arr_core.app.report.formulas import formula
from arr_core.app.run import analyst
from arr_core.app.run.cells import Cell, run_cells, tags_of
from arr_core.app.run.documents import REPORT_NOTEBOOK
from arr_core.app.run.kernel import kernel, milled, save, steady
from arr_core.app.run.loading import STUDY_FILE
from arr_core.app.run.manifest import checksums
from arr_core.app.run.steps import Results, study_of
from arr_core.app.run.workers import cores, side_by_side
from arr_core.engine.errors import ComputationError, InputError, Problem

_STORED = {"study": f"../inputs/{STUDY_FILE}"}


class _ThisProcess(Engine):
    """A papermill engine with no kernel. It adds the cells to the list that it is given."""

    @classmethod
    def execute_managed_notebook(
        cls, nb_man: NotebookExecutionManager, kernel_name: str, **options: Any
    ) -> None:
        name, given, done = options["job"]
        done += run_cells(name, nb_man.nb.cells, given)


papermill_engines.register("arr-here", _ThisProcess)


def run_here(
    name: str, parameters: Mapping[str, object], given: Mapping[str, object], folder: Path | None
) -> list[Cell]:
    """One of the package's notebooks, stored in the output `folder` if there is one."""
    notebook, cells = _milled_here(name, parameters, given)
    if folder:
        _store(name, notebook, cells, folder)
    return cells


def _milled_here(
    name: str, parameters: Mapping[str, object], given: Mapping[str, object]
) -> tuple[nbformat.NotebookNode, list[Cell]]:
    cells: list[Cell] = []
    return milled(NOTEBOOKS / name, parameters, "arr-here", job=(name, given, cells)), cells


def _store(name: str, notebook: nbformat.NotebookNode, cells: list[Cell], folder: Path) -> None:
    own = (cell for cell in notebook.cells if "injected-parameters" not in tags_of(cell))
    for cell, ran in zip(own, cells, strict=True):
        if cell.cell_type == "code":
            cell.outputs = nbformat.from_dict(ran.outputs)
    save(notebook, name, folder / "notebooks")


def _draw_side_by_side(cells: Sequence[Cell]) -> None:
    """Charts are a third of a report's time. A chart can reach another process only by a fork."""
    exhibits = (thing for cell in cells for thing in cell.shown if isinstance(thing, Exhibit))
    waiting = {str(n): e.chart for n, e in enumerate(exhibits) if e.chart and len(e.table)}
    count = min(cores(), len(waiting) // 4)
    if sys.platform == "linux" and count > 1 and not multiprocessing.parent_process():
        formula("x", False)  # loads matplotlib once for all; the documents need it here too
        lanes = (list(waiting)[first::count] for first in range(count))
        for job, picture in side_by_side(lambda job: charts.picture(waiting[job]), lanes):
            if picture:
                charts.drawn[waiting[job]] = picture


def run_notebooks(run: Results, folder: Path) -> list[Cell]:
    """Stores each notebook of a run whose tables are written, and gives the package's cells."""
    study = study_of(run)
    packaged, file = study.market.notebooks, getattr(study.settings, "file", None)
    order = [*analyst.in_order(folder, packaged), REPORT_NOTEBOOK]
    theirs = [name for name in order if analyst.differs(folder, name)]
    done = {}
    for name in (*packaged, REPORT_NOTEBOOK):
        # A review's notebook takes the published file itself.
        parameters = {"file": f"../inputs/{file}"} if file and name in packaged else _STORED
        done[name] = _milled_here(name, parameters, {"run": run})
    own = [cell for _, cells in done.values() for cell in cells]
    _draw_side_by_side(own)
    for name, (notebook, cells) in done.items():
        if name in order and name not in theirs:
            _store(name, notebook, cells, folder)
    if theirs:
        _run_theirs(theirs, own, folder)
    return own


def store_outputs(folder: Path) -> None:
    """Runs a folder's notebooks as Jupyter would, and leaves their outputs in them."""
    if not (paths := sorted(folder.glob("[!.]*.ipynb"))):
        raise InputError(Problem(str(folder), "has no notebook"))
    with kernel(folder) as connection:
        for path in paths:
            save(milled(path, {}, "arr", kernel=connection), path.name, folder)


def _run_theirs(names: Sequence[str], own: Sequence[Cell], folder: Path) -> None:
    for beside in (folder / analyst.KEPT / names[0]).parent.iterdir():
        if beside.suffix != ".ipynb":
            shutil.copy(beside, folder / "notebooks")
    before = checksums(folder)
    # A month or overrides left in a copy's first cell must not make it report another study.
    parameters: dict[str, object] = {**_STORED, "month": None, "overrides": {}}
    setup = "from arr_core.app.run.session import serve_a_run; serve_a_run(get_ipython())"
    with kernel(folder / "notebooks", setup) as connection:
        for name in names:
            notebook = milled(folder / analyst.KEPT / name, parameters, "arr", kernel=connection)
            for cell in (cell for cell in notebook.cells if cell.cell_type == "code"):
                cell.outputs = steady(cell.outputs)
            analyst.recognise(notebook, name, own)
            save(nbformat.from_dict(notebook), name, folder / "notebooks")
    after = checksums(folder)
    for name, checksum in before.items():
        if after.get(name) != checksum:
            raise ComputationError(f"a notebook changed {name}, which belongs to the run")
