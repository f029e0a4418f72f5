"""A report's notebooks, executed in order in one kernel.

The package's notebooks come first. All that the report vouches for has left the kernel before any
of an analyst's code runs in it.

The kernel runs every cell. Two slow jobs are no part of any cell, and a helper process does them
meanwhile: saving each chart as SVG and PNG, and checking the stored tables. Where there can be no
helper, the kernel saves the charts and this process makes the checks.
"""

import logging
import shutil
import sys
from collections.abc import Callable, Collection, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from dataclasses import dataclass
from functools import cache, partial
from pathlib import Path
from typing import TYPE_CHECKING

from arr_core.app.bundled import NOTEBOOKS
from arr_core.app.report.capture import Captured, Charts, fill_in_pictures
from arr_core.app.report.charts import Picture, picture_of_sketch
from arr_core.app.report.files import prepare_documents
from arr_core.app.run import analyst
from arr_core.app.run.executed import LESSON, Cell, packaged_cells, read_cells, source_of, tags_of
from arr_core.app.run.handover import handed_over
from arr_core.app.run.kernel import Kernel, report_kernel
from arr_core.app.run.loading import STUDY_FILE, Loaded
from arr_core.app.run.manifest import checksums
from arr_core.app.run.steps import Results, checks_of, study_of, uncopied_tables
from arr_core.app.run.stored_tables import read_tables
from arr_core.app.run.workers import Helper, Job
from arr_core.app.verify.check import Check
from arr_core.engine.errors import ComputationError, InputError, Problem

# The `execution` module imports papermill, which takes over a second. Each function imports it
# only once the kernel has something to do.
if TYPE_CHECKING:
    from nbformat import NotebookNode

# Ends every run, and is always the package's own.
REPORT_NOTEBOOK = "report.ipynb"
# The `study` that a run's notebooks are given: its own, from its notebooks folder.
STORED_STUDY = f"../inputs/{STUDY_FILE}"

_ANOTHER_STUDY = (
    "starts a study that differs from the run's, so its chapter may disagree with the others, and "
    "says so. To change the whole report, put the change in a scenario file that extends the "
    "study, and run that."
)


def compute_in_notebooks(study: Loaded, folder: Path) -> list[Cell]:
    """Have the notebooks compute a study, and return the cells of the package's own.

    The tables and the executed notebooks are stored in `folder`.
    """
    check_tables = partial(_check_stored_tables, study)
    with report_kernel() as kernel:
        with closing(Helper(picture_of_sketch, check_tables)) as helper:
            kernel.send("compute_run", handed_over(study), folder.absolute(), _charts_for(helper))
            packaged = _PackagedNotebooks(kernel, helper)
            checking: Job[list[Check]] | None = None
            for name in study.market.notebooks:
                packaged.execute_for(study, name)
                # The checks can start once every step is computed, often after the summary.
                is_last = name == study.market.notebooks[-1]
                if not checking and (is_last or kernel.call("is_computed")):
                    kernel.call("write_remaining_tables")
                    checking = helper.submit(check_tables, folder)
            assert checking
            checks = checking.result()
            require_passing(checks)
            kernel.send("use_checks", checks)
            packaged.execute_for(study, REPORT_NOTEBOOK)
            own = packaged.finish(folder, _notebooks_to_store(study, folder))
        _run_analysts_notebooks(kernel, study, own, folder)
    return own


def show_in_notebooks(
    run: Results,
    computed: Results | None,
    folder: Path | None = None,
    *,
    without: Collection[str] = (),
    charts: bool = True,
) -> list[Cell]:
    """Run the package's notebooks on results that exist already, and return their cells.

    They are given the tables of `run` and the steps of `computed`. Cells with a tag in `without`
    are left out. With a `folder`, the notebooks are stored there, and the analyst's are run too.
    """
    study = study_of(run)
    with report_kernel() as kernel:
        steps = {name: dict(computed.step(name)) for name in computed.steps} if computed else {}
        results = uncopied_tables(run), steps, checks_of(run)
        with closing(Helper(picture_of_sketch)) as helper:
            drawing = _charts_for(helper) if charts else "leave out"
            kernel.send("show_run", handed_over(study), *results, drawing)
            packaged = _PackagedNotebooks(kernel, helper, without, for_documents=charts)
            for name in [*study.market.notebooks, REPORT_NOTEBOOK]:
                packaged.execute_for(study, name)
            own = packaged.finish(folder, _notebooks_to_store(study, folder) if folder else [])
        if folder:
            _run_analysts_notebooks(kernel, study, own, folder)
    return own


def report_in_notebook(
    name: str,
    parameters: Mapping[str, object],
    function: Callable[..., object],
    result: object,
    folder: Path,
) -> list[Cell]:
    """Run and store the notebook that reports on the `result` that `function` has given."""
    with report_kernel() as kernel, closing(Helper(picture_of_sketch)) as helper:
        kernel.send("provide", function.__name__, handed_over(result), _charts_for(helper))
        packaged = _PackagedNotebooks(kernel, helper)
        packaged.execute(name, parameters, report=[name])
        return packaged.finish(folder, [name])


def store_outputs(folder: Path, paths: Sequence[Path] = ()) -> None:
    """Run a folder's notebooks as Jupyter would, and leave their outputs in them."""
    paths = paths or sorted(folder.glob("[!.]*.ipynb"))
    if not paths:
        raise InputError(Problem(str(folder), "has no notebook"))
    with report_kernel() as kernel:
        from arr_core.app.run.execution import execute_notebook, save

        for path in paths:
            save(execute_notebook(kernel, path, {}, folder=folder, packaged=False), path)


def require_passing(checks: Sequence[Check]) -> None:
    """Raise a ComputationError that lists the checks that failed, if any did."""
    failed = [str(check) for check in checks if not check.passed]
    if failed:
        raise ComputationError("\n".join(["no report was written, since a check failed:", *failed]))


@dataclass(frozen=True)
class _Executed:
    """A notebook that has run, and whose pictures may not be made yet."""

    name: str
    notebook: "NotebookNode"
    captured: Captured
    # By position in `captured.shown`.
    pictures: dict[int, Job[Picture]]


class _PackagedNotebooks:
    """Executes the package's notebooks for one report, and gives their charts to the helper."""

    def __init__(
        self,
        kernel: Kernel,
        helper: Helper,
        without: Collection[str] = (),
        for_documents: bool = True,
    ) -> None:
        self._kernel = kernel
        self._helper = helper
        self._without = without
        self._for_documents = for_documents
        self._executed: list[_Executed] = []

    def execute_for(self, study: Loaded, name: str) -> None:
        """Execute one of the notebooks of a study's report."""
        report = [*study.market.notebooks, REPORT_NOTEBOOK]
        self.execute(name, {"study": STORED_STUDY}, report)

    def execute(self, name: str, parameters: Mapping[str, object], report: Sequence[str]) -> None:
        """Execute one notebook. `report` names all those that the documents will be made of."""
        from arr_core.app.run.execution import execute_notebook

        with ThreadPoolExecutor(1) as meanwhile:
            # The first notebook's cells are the slow ones, so this process has time to spare.
            if self._for_documents and not self._executed:
                meanwhile.submit(_prepare_documents_of, tuple(report))
            notebook = execute_notebook(
                self._kernel,
                NOTEBOOKS / name,
                parameters,
                # In an empty folder, no file of a run's can be imported by mistake.
                folder=self._kernel.scratch,
                packaged=True,
                without=self._without,
            )
            captured = self._kernel.call("captured")
        pictures = {
            position: self._helper.submit(picture_of_sketch, sketch)
            for position, sketch in captured.sketches.items()
        }
        self._executed.append(_Executed(name, notebook, captured, pictures))

    def finish(self, folder: Path | None, to_store: Collection[str]) -> list[Cell]:
        """Put the pictures in, store some of the notebooks, and return the cells of them all."""
        from arr_core.app.run.execution import save

        cells: list[Cell] = []
        # The helper works forward from the first chart, and this process back from the last.
        for executed in reversed(self._executed):
            jobs = reversed(executed.pictures.items())
            pictures = {position: job.result() for position, job in jobs}
            shown = fill_in_pictures(executed.notebook, executed.captured, pictures)
            cells = packaged_cells(executed.name, executed.notebook, shown) + cells
            if folder and executed.name in to_store:
                save(executed.notebook, folder / "notebooks" / Path(executed.name).name)
        return cells


def _charts_for(helper: Helper) -> Charts:
    """Return what the kernel is to do with charts. Handing one over pays only on a second core.

    A program that has loaded matplotlib may have changed how it draws, as importing pandapower
    does. Then the kernel draws, so that the files are those that `arr run` would write.
    """
    may_hand_over = helper.is_available() and "matplotlib" not in sys.modules
    return "sketch" if may_hand_over else "draw"


@cache
def _prepare_documents_of(names: tuple[str, ...]) -> None:
    """Set the formulas in these notebooks' Markdown cells, but for their lessons."""
    texts = []
    for name in names:
        for cell in read_cells(NOTEBOOKS / name):
            if cell["cell_type"] == "markdown" and LESSON not in tags_of(cell):
                texts.append(source_of(cell))
    prepare_documents(texts)


def _check_stored_tables(study: Loaded, folder: Path) -> list[Check]:
    """Return the independent checks, made on the tables as they read back from a run's folder."""
    return checks_of(Results(study, read_tables(folder)))


def _notebooks_to_store(study: Loaded, folder: Path) -> list[str]:
    """Return the package's notebooks that the analyst has neither replaced nor left out.

    The others still run, to show which of the analyst's cells are the package's.
    """
    names = [*analyst.in_order(folder, study.market.notebooks), REPORT_NOTEBOOK]
    return [name for name in names if not analyst.differs(folder, name)]


def _run_analysts_notebooks(
    kernel: Kernel, study: Loaded, own: Sequence[Cell], folder: Path
) -> None:
    """Run and store each notebook that the analyst changed or added. `own` are the package's cells.

    Raise a ComputationError if one of them changes a file of the run.
    """
    from arr_core.app.run.execution import execute_notebook, save

    in_order = analyst.in_order(folder, study.market.notebooks)
    names = [name for name in in_order if analyst.differs(folder, name)]
    if not names:
        return
    working_folder = folder / "notebooks"
    for file in (folder / analyst.KEPT / names[0]).parent.iterdir():
        if file.suffix != ".ipynb":
            shutil.copy(file, working_folder)
    before = checksums(folder)
    # A month or overrides left in a copy's first cell must not make it report another study.
    parameters: dict[str, object] = {"study": STORED_STUDY, "month": None, "overrides": {}}
    for name in names:
        path = folder / analyst.KEPT / name
        notebook = execute_notebook(kernel, path, parameters, folder=working_folder, packaged=False)
        analyst.recognise(notebook, name, own)
        save(notebook, working_folder / path.name)
        if analyst.starts_another_study(notebook):
            logging.getLogger(__name__).warning("warning: %s %s", path.name, _ANOTHER_STUDY)
    after = checksums(folder)
    for name, checksum in before.items():
        if after.get(name) != checksum:
            raise ComputationError(f"a notebook changed {name}, which belongs to the run")
