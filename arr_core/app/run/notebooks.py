"""A report's notebooks, executed in order in one kernel.

The package's come first, and all that the report vouches for has left the kernel before any of an
analyst's code runs in it.
"""

import logging
import shutil
from collections.abc import Callable, Collection, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from arr_core.app.bundled import NOTEBOOKS
from arr_core.app.report.files import prepare_documents
from arr_core.app.run import analyst
from arr_core.app.run.executed import LESSON, Cell, packaged_cells, read_cells, source_of, tags_of
from arr_core.app.run.handover import handed_over
from arr_core.app.run.kernel import Kernel, report_kernel
from arr_core.app.run.loading import STUDY_FILE, Loaded
from arr_core.app.run.manifest import checksums
from arr_core.app.run.steps import Results, checks_of, study_of
from arr_core.app.verify.check import Check
from arr_core.engine.errors import ComputationError, InputError, Problem

# Ends every run, and is always the package's own.
REPORT_NOTEBOOK = "report.ipynb"
# The `study` that a run's notebooks are given: its own, from its notebooks folder.
STORED_STUDY = f"../inputs/{STUDY_FILE}"


def compute_in_notebooks(study: Loaded, folder: Path) -> list[Cell]:
    """Have the notebooks compute a study. Its tables and the notebooks are stored in `folder`."""
    with report_kernel() as kernel:
        kernel.send("compute_run", handed_over(study), folder.absolute())
        own = _run_ours(kernel, study, folder)
        require_passing(kernel.call("finish_run"))
        _run_theirs(kernel, study, own, folder)
    return own


def show_in_notebooks(
    run: Results,
    computed: Results | None,
    folder: Path | None = None,
    *,
    without: Collection[str] = (),
    charts: bool = True,
) -> list[Cell]:
    """Run the notebooks on the tables that `run` has, and on the steps of `computed`.

    Only with a `folder` are they stored, and are any of the analyst's run. Cells with a tag in
    `without` are left out.
    """
    with report_kernel() as kernel:
        steps = {name: dict(computed.step(name)) for name in computed.steps} if computed else {}
        study, tables = study_of(run), dict(run.tables)
        kernel.send("show_run", handed_over(study), tables, steps, checks_of(run), charts)
        own = _run_ours(kernel, study, folder, without)
        if folder:
            _run_theirs(kernel, study, own, folder)
    return own


def report_in_notebook(
    name: str,
    parameters: Mapping[str, object],
    function: Callable[..., object],
    result: object,
    folder: Path,
) -> list[Cell]:
    """Run and store the notebook that reports on the `result` that `function` has given."""
    with report_kernel() as kernel:
        kernel.send("provide", function.__name__, handed_over(result))
        return _run_packaged(kernel, name, parameters, folder)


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
    failed = [str(check) for check in checks if not check.passed]
    if failed:
        raise ComputationError("\n".join(["no report was written, since a check failed:", *failed]))


def _run_ours(
    kernel: Kernel, study: Loaded, folder: Path | None, without: Collection[str] = ()
) -> list[Cell]:
    """A notebook that the analyst replaced still runs, to show which of their cells are ours."""
    names = [*study.market.notebooks, REPORT_NOTEBOOK]
    stored = []
    if folder:
        order = [*analyst.in_order(folder, study.market.notebooks), REPORT_NOTEBOOK]
        stored = [name for name in order if not analyst.differs(folder, name)]
    own = []
    with ThreadPoolExecutor(1) as meanwhile:  # this process would only wait for the kernel
        for name in names:
            home = folder if name in stored else None
            own += _run_packaged(kernel, name, {"study": STORED_STUDY}, home, without)
            if name == names[0]:
                meanwhile.submit(prepare_documents, _markdown(names))
    return own


def _markdown(names: Sequence[str]) -> list[str]:
    cells = (cell for name in names for cell in read_cells(NOTEBOOKS / name))
    filed = (cell for cell in cells if LESSON not in tags_of(cell))
    return [source_of(cell) for cell in filed if cell["cell_type"] == "markdown"]


def _run_packaged(
    kernel: Kernel,
    name: str,
    parameters: Mapping[str, object],
    folder: Path | None,
    without: Collection[str] = (),
) -> list[Cell]:
    # papermill takes seconds to import, which pass while the kernel loads the study.
    from arr_core.app.run.execution import execute_notebook, save

    # In an empty folder, no file of a run's can be imported by mistake.
    notebook = execute_notebook(
        kernel, NOTEBOOKS / name, parameters, folder=kernel.scratch, packaged=True, without=without
    )
    cells = packaged_cells(name, notebook, kernel.call("shown"))
    if folder:
        save(notebook, folder / "notebooks" / Path(name).name)
    return cells


def _run_theirs(kernel: Kernel, study: Loaded, own: Sequence[Cell], folder: Path) -> None:
    from arr_core.app.run.execution import execute_notebook, save

    order = analyst.in_order(folder, study.market.notebooks)
    names = [name for name in order if analyst.differs(folder, name)]
    if not names:
        return
    home = folder / "notebooks"
    for beside in (folder / analyst.KEPT / names[0]).parent.iterdir():
        if beside.suffix != ".ipynb":
            shutil.copy(beside, home)
    before = checksums(folder)
    # A month or overrides left in a copy's first cell must not make it report another study.
    parameters: dict[str, object] = {"study": STORED_STUDY, "month": None, "overrides": {}}
    for name in names:
        path = folder / analyst.KEPT / name
        notebook = execute_notebook(kernel, path, parameters, folder=home, packaged=False)
        analyst.recognise(notebook, name, own)
        save(notebook, home / path.name)
        if analyst.starts_another_study(notebook):
            logging.getLogger(__name__).warning("warning: %s %s", path.name, _ANOTHER_STUDY)
    after = checksums(folder)
    for name, checksum in before.items():
        if after.get(name) != checksum:
            raise ComputationError(f"a notebook changed {name}, which belongs to the run")


_ANOTHER_STUDY = (
    "starts a study that differs from the run's, so its chapter may disagree with the others, and "
    "says so. To change the whole report, put the change in a scenario file that extends the "
    "study, and run that."
)
