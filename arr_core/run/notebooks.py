"""Running notebooks under papermill, all in one kernel of this environment."""

import logging
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import nbformat
import papermill
from jupyter_client.kernelspec import KernelSpecManager
from jupyter_client.manager import AsyncKernelManager
from jupyter_core.utils import run_sync
from nbclient.exceptions import DeadKernelError
from papermill.clientwrap import PapermillNotebookClient
from papermill.engines import Engine, papermill_engines

from arr_core.bundled import NOTEBOOKS
from arr_core.errors import ComputationError, InputError
from arr_core.run.loading import STUDY_FILE
from arr_core.run.manifest import write_manifest
from arr_core.run.results import Study, loaded
from arr_core.run.staging import staged
from arr_core.run.writing import description, write_inputs

REPORT_NOTEBOOK = "report.ipynb"


class _KernelInputError(InputError):
    """Bad input that a step found inside the kernel; only its text comes back."""

    def __init__(self, text: str) -> None:
        super().__init__(())
        self._text = text

    def __str__(self) -> str:
        return self._text


class _SharedKernel(Engine):
    """A papermill engine that uses the kernel and client it is given."""

    @classmethod
    def execute_managed_notebook(cls, nb_man: Any, kernel_name: str, **options: Any) -> None:
        manager, connection = options["kernel"]
        client = PapermillNotebookClient(
            nb_man, km=manager, kernel_name=kernel_name, record_timing=False, timeout=None
        )
        client.kc = connection
        client.execute()


papermill_engines.register("arr", _SharedKernel)


def run_notebooks(study: Study, out: Path, parameters: Mapping[str, Any] | None = None) -> None:
    """Each of the market's notebooks, then the one that writes the tables and documents.

    `parameters` are for a market whose notebooks take something other than the study.
    """
    with staged(out) as folder:
        write_inputs(loaded(study), folder)
        stored = {"study": f"../inputs/{STUDY_FILE}"}
        jobs = dict.fromkeys(loaded(study).market.notebooks, parameters or stored)
        (folder / "notebooks").mkdir()
        execute(jobs | {REPORT_NOTEBOOK: stored | {"out": ".."}}, folder / "notebooks")
        write_manifest(folder, description(loaded(study)))


def execute(jobs: Mapping[str, Mapping[str, Any]], folder: Path) -> None:
    """Run each notebook with its parameters in `folder`, and leave it there as executed."""
    with _kernel(folder) as kernel:
        for name, parameters in jobs.items():
            # papermill only warns of a parameter that the notebook does not have.
            if unknown := set(parameters) - set(papermill.inspect_notebook(str(NOTEBOOKS / name))):
                raise ComputationError(f"{name} has no parameter {', '.join(sorted(unknown))}")
            kernel[1].execute("%reset -f", silent=True)
            try:
                notebook = papermill.execute_notebook(
                    nbformat.read(NOTEBOOKS / name, as_version=4),
                    None,
                    dict(parameters),
                    engine_name="arr",
                    kernel_name="python3",
                    progress_bar=False,
                    kernel=kernel,
                )
            except papermill.PapermillExecutionError as error:
                if error.ename == "InputError":
                    raise _KernelInputError(error.evalue) from None
                own = error.ename == "ComputationError"
                text = error.evalue if own else f"{name} failed: {error.ename}: {error.evalue}"
                raise ComputationError(text) from None
            except DeadKernelError:
                raise ComputationError(f"the kernel died while running {name}") from None
            _save(notebook, name, folder / Path(name).name)


@contextmanager
def _kernel(folder: Path) -> Iterator[tuple[AsyncKernelManager, Any]]:
    # With no directories to search, a stale user kernel cannot stand in for this environment's.
    specs = KernelSpecManager(kernel_dirs=[])
    manager = AsyncKernelManager(kernel_name="python3", kernel_spec_manager=specs)
    logging.getLogger("papermill").setLevel(logging.CRITICAL)
    quiet = ["--HistoryManager.enabled=False", "--IPKernelApp.log_level=ERROR"]
    run_sync(manager.start_kernel)(cwd=str(folder), extra_arguments=quiet)
    connection = manager.client()
    try:
        connection.start_channels()
        try:
            run_sync(connection.wait_for_ready)(timeout=120)
        except RuntimeError as error:
            raise ComputationError(f"the notebook kernel did not start: {error}") from None
        connection.allow_stdin = False
        yield manager, connection
    finally:
        connection.stop_channels()
        run_sync(manager.shutdown_kernel)(now=True)


def _save(notebook: Any, name: str, path: Path) -> None:
    """Without times, random ids or the kernel's counts, so the same inputs give the same file."""
    notebook.metadata.pop("papermill")
    notebook.metadata.pop("widgets", None)  # they need a live kernel, and their ids are random
    notebook.metadata["language_info"] = {"name": "python"}
    code = [cell for cell in notebook.cells if cell.cell_type == "code"]
    for number, cell in enumerate(code, 1):
        for part in (cell, *cell.outputs):
            part.get("data", {}).pop("application/vnd.jupyter.widget-view+json", None)
            if "execution_count" in part:
                part["execution_count"] = number
    for position, cell in enumerate(notebook.cells):
        # A call to sys.exit(0) makes papermill skip the remaining cells and report success.
        if cell.metadata.pop("papermill")["status"] != "completed":
            raise ComputationError(f"{name} stopped before its last cell")
        cell["id"] = f"cell-{position}"
    path.write_text(nbformat.writes(notebook) + "\n", encoding="utf-8", newline="\n")
