"""Executing one notebook with papermill, and saving it the same way each time."""

import logging
import re
from collections.abc import Collection, Mapping
from pathlib import Path
from textwrap import shorten
from typing import Any

import nbformat.reader
import papermill
from nbclient.exceptions import DeadKernelError
from nbformat import NotebookNode
from papermill.clientwrap import PapermillNotebookClient
from papermill.engines import Engine, NotebookExecutionManager, papermill_engines

from arr_core.app.run.executed import INJECTED, LESSON, tags_of
from arr_core.app.run.kernel import Kernel
from arr_core.engine.errors import ComputationError, InputError, Problem

# How long a cell's output may lag behind its end. papermill's 4 s is short on a busy machine.
_OUTPUT_SECONDS = 600
_WIDGET_VIEW = "application/vnd.jupyter.widget-view+json"


class _SharedKernel(Engine):
    """papermill's own client, on a kernel that is already running and that it leaves running."""

    @classmethod
    def execute_managed_notebook(
        cls, nb_man: NotebookExecutionManager, kernel_name: str, **options: Any
    ) -> None:
        client = PapermillNotebookClient(
            nb_man,
            km=options["kernel"].manager,
            kernel_name=kernel_name,
            record_timing=False,
            timeout=None,
            iopub_timeout=_OUTPUT_SECONDS,
            on_cell_start=options["on_cell_start"],
        )
        client.kc = options["kernel"].client
        client.execute()


papermill_engines.register("arr", _SharedKernel)


def execute_notebook(
    kernel: Kernel,
    path: Path,
    parameters: Mapping[str, object],
    *,
    folder: Path,
    packaged: bool,
    without: Collection[str] = (),
) -> NotebookNode:
    """Execute a notebook with papermill in `folder`, with no names defined, and return it.

    A kernel that has run a notebook which is not `packaged` is never used for another report.
    Cells with a tag in `without` are taken out first.
    """
    notebook = _to_execute(path, without)
    lessons = [cell.source for cell in notebook.cells if LESSON in tags_of(cell)]
    if not packaged:
        kernel.reusable = False
    kernel.call("begin_notebook", folder.absolute(), lessons, packaged)
    started: list[NotebookNode] = []
    logging.getLogger("papermill").setLevel(logging.CRITICAL)
    try:
        notebook = papermill.execute_notebook(
            notebook,
            None,
            dict(parameters),
            engine_name="arr",
            kernel_name="python3",
            language="python",
            progress_bar=False,
            kernel=kernel,
            on_cell_start=lambda cell, cell_index: started.append(cell),
        )
    except papermill.PapermillExecutionError as error:
        place = _place(path, started[: error.cell_index + 1])
        raised = kernel.call("last_error") if packaged else None
        # Bad input or a full disk is no fault of the cell that met it.
        raise raised or _failure(error, place) from None
    except DeadKernelError:
        raise ComputationError(f"{_place(path, started)}: the kernel died") from None
    # A call to sys.exit(0) makes papermill skip the remaining cells and report success.
    if any(cell.metadata["papermill"]["status"] != "completed" for cell in notebook.cells):
        raise ComputationError(f"{_place(path, started)}: it stopped before its last cell")
    return _without_run_details(notebook)


def _to_execute(path: Path, without: Collection[str]) -> NotebookNode:
    """Return a notebook without its old outputs, which papermill would copy and validate too."""
    notebook = nbformat.convert(nbformat.reader.reads(path.read_text(encoding="utf-8")), 4)
    notebook.cells = [cell for cell in notebook.cells if tags_of(cell).isdisjoint(without)]
    for cell in notebook.cells:
        if cell.cell_type == "code":
            cell.outputs = []
    return notebook


def _place(path: Path, started: list[NotebookNode]) -> str:
    """Name the notebook and the last cell started, numbered as in the author's file."""
    own = [cell for cell in started if INJECTED not in tags_of(cell)]
    if not own:
        return path.name
    first_line = own[-1].source.strip().partition("\n")[0]
    return f"{path.name}, cell {len(own)} ('{shorten(first_line, 60, placeholder='…')}')"


def _failure(error: papermill.PapermillExecutionError, place: str) -> Exception:
    """Return the error to raise for a cell that failed."""
    if error.ename == "InputError":
        return InputError(Problem(place, line) for line in error.evalue.splitlines())
    if error.ename == "ComputationError":
        return ComputationError(f"{place} failed: {error.evalue}")
    return ComputationError(f"{place} failed: {error.ename}: {error.evalue}")


def _without_run_details(notebook: NotebookNode) -> NotebookNode:
    """Remove times, random ids and the kernel's counts, so the same inputs give the same file."""
    notebook.metadata.pop("papermill")
    notebook.metadata.pop("widgets", None)  # they need a live kernel, and their ids are random
    notebook.metadata["language_info"] = {"name": "python"}
    code_cells = [cell for cell in notebook.cells if cell.cell_type == "code"]
    for number, cell in enumerate(code_cells, 1):
        cell.execution_count = number
        cell.outputs = _repeatable(cell.outputs)
        for output in cell.outputs:
            output.get("data", {}).pop(_WIDGET_VIEW, None)
            if "execution_count" in output:
                output.execution_count = number
    for position, cell in enumerate(notebook.cells):
        del cell.metadata["papermill"]
        cell["id"] = f"cell-{position}"
    return notebook


def _repeatable(outputs: list[NotebookNode]) -> list[NotebookNode]:
    """Return a cell's outputs with printed text in one piece, and no addresses in memory."""
    kept: list[NotebookNode] = []
    for output in outputs:
        if output.get("name") == "stderr":
            continue  # Python's warnings have this machine's paths in them
        data = output.get("data", {})
        if "text/plain" in data:
            data["text/plain"] = re.sub(r" at 0x[0-9a-fA-F]+>", ">", data["text/plain"])
        if kept and output.output_type == kept[-1].output_type == "stream":
            kept[-1].text += output.text
        else:
            kept.append(output)
    return kept


def save(notebook: NotebookNode, path: Path) -> None:
    """Write a notebook, with the same line ends on every system."""
    path.parent.mkdir(exist_ok=True)
    text = nbformat.writes(nbformat.from_dict(notebook)) + "\n"
    path.write_text(text, encoding="utf-8", newline="\n")
