"""papermill, a kernel of this environment for it, and notebooks saved the same way each time."""

import logging
import os
import re
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import nbformat
import papermill
from jupyter_client.asynchronous import AsyncKernelClient
from jupyter_client.kernelspec import KernelSpecManager
from jupyter_client.manager import AsyncKernelManager
from jupyter_core.utils import run_sync
from nbclient.exceptions import DeadKernelError
from nbformat import NotebookNode
from papermill.clientwrap import PapermillNotebookClient
from papermill.engines import Engine, NotebookExecutionManager, papermill_engines

from arr_core.engine.errors import ComputationError, InputError, Problem

# How long a cell's output may lag behind its end. papermill's 4 s is short on a busy machine.
_OUTPUT_SECONDS = 600


class _SharedKernel(Engine):
    """A papermill engine that uses the kernel and client it is given."""

    @classmethod
    def execute_managed_notebook(
        cls, nb_man: NotebookExecutionManager, kernel_name: str, **options: Any
    ) -> None:
        manager, connection = options["kernel"]
        client = PapermillNotebookClient(
            nb_man,
            km=manager,
            kernel_name=kernel_name,
            record_timing=False,
            timeout=None,
            iopub_timeout=_OUTPUT_SECONDS,
        )
        client.kc = connection
        connection.execute("%reset -f", silent=True)
        client.execute()


papermill_engines.register("arr", _SharedKernel)


def milled(
    path: Path, parameters: Mapping[str, object], engine: str, **options: object
) -> NotebookNode:
    """The notebook as papermill executes it."""
    logging.getLogger("papermill").setLevel(logging.CRITICAL)
    try:
        return papermill.execute_notebook(
            nbformat.read(path, as_version=4),
            None,
            dict(parameters),
            engine_name=engine,
            kernel_name="python3",
            progress_bar=False,
            **options,
        )
    except papermill.PapermillExecutionError as error:
        if error.ename == "InputError":
            raise InputError(Problem(path.name, error.evalue)) from None
        line = error.source.strip().partition("\n")[0][:60]
        failed = f"{path.name} failed: {error.ename}: {error.evalue}, in the cell '{line}'"
        raise ComputationError(
            error.evalue if error.ename == "ComputationError" else failed
        ) from None
    except DeadKernelError:
        raise ComputationError(f"the kernel died while running {path.name}") from None


@contextmanager
def kernel(folder: Path, setup: str = "") -> Iterator[tuple[AsyncKernelManager, AsyncKernelClient]]:
    # With no directories to search, a stale user kernel cannot stand in for this environment's.
    specs = KernelSpecManager(kernel_dirs=[])
    manager = AsyncKernelManager(kernel_name="python3", kernel_spec_manager=specs)
    quiet = ["--HistoryManager.enabled=False", "--IPKernelApp.log_level=ERROR"]
    with ExitStack() as stack:
        environment = _environment(Path(stack.enter_context(TemporaryDirectory())))
        run_sync(manager.start_kernel)(cwd=str(folder), extra_arguments=quiet, env=environment)
        stack.callback(run_sync(manager.shutdown_kernel), now=True)
        connection = manager.client()
        stack.callback(connection.stop_channels)
        connection.start_channels()
        try:
            run_sync(connection.wait_for_ready)(timeout=120)
        except RuntimeError as error:
            raise ComputationError(f"the notebook kernel did not start: {error}") from None
        connection.allow_stdin = False
        # Each `%reset` collects garbage twice, and need not look through the libraries.
        setup += "\nimport gc; gc.freeze()"
        execute = run_sync(connection.execute_interactive)
        reply = execute(setup, output_hook=lambda _: None)["content"]
        if reply["status"] != "ok":
            raise ComputationError(f"the notebook kernel did not start: {reply.get('evalue')}")
        yield manager, connection


def _environment(profile: Path) -> dict[str, str]:
    """An empty `profile` stands in for the user's own settings and start-up files."""
    (profile / "matplotlibrc").touch()
    personal = ("MPLBACKEND", "PYTHONSTARTUP")
    return {name: value for name, value in os.environ.items() if name not in personal} | {
        "IPYTHONDIR": str(profile),
        "MATPLOTLIBRC": str(profile),
        # The order of a set must not vary between runs, and no cache may land in the folder.
        "PYTHONHASHSEED": "0",
        "PYTHONDONTWRITEBYTECODE": "1",
    }


def save(notebook: NotebookNode, name: str, folder: Path) -> None:
    """Without times, random ids or the kernel's counts, so the same inputs give the same file."""
    notebook.metadata.pop("papermill")
    notebook.metadata.pop("widgets", None)  # they need a live kernel, and their ids are random
    notebook.metadata["language_info"] = {"name": "python"}
    code = [cell for cell in notebook.cells if cell.cell_type == "code"]
    for number, cell in enumerate(code, 1):
        cell.outputs = steady(cell.outputs)
        for part in (cell, *cell.outputs):
            part.get("data", {}).pop("application/vnd.jupyter.widget-view+json", None)
            if "execution_count" in part:
                part["execution_count"] = number
    for position, cell in enumerate(notebook.cells):
        # A call to sys.exit(0) makes papermill skip the remaining cells and report success.
        if cell.metadata.pop("papermill")["status"] != "completed":
            raise ComputationError(f"{name} stopped before its last cell")
        cell["id"] = f"cell-{position}"
    folder.mkdir(exist_ok=True)
    text = nbformat.writes(notebook) + "\n"
    (folder / Path(name).name).write_text(text, encoding="utf-8", newline="\n")


def steady(outputs: list[NotebookNode]) -> list[NotebookNode]:
    """Printed text in one piece, and no addresses in memory or warnings with their paths."""
    kept: list[NotebookNode] = []
    for output in (output for output in outputs if output.get("name") != "stderr"):
        if "text/plain" in (data := output.get("data", {})):
            data["text/plain"] = re.sub(r" at 0x[0-9a-fA-F]+>", ">", data["text/plain"])
        if kept and output.output_type == kept[-1].output_type == "stream":
            kept[-1].text += output.text
        else:
            kept.append(output)
    return kept
