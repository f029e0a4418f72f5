"""A Jupyter kernel of this environment, which never outlives the process that started it.

This module imports little, so that a command can start a kernel while it loads everything else.
"""

import os
import pickle
import shutil
import site
import subprocess
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from queue import Empty
from tempfile import TemporaryDirectory
from typing import Any

from arr_core.engine.errors import ComputationError

_ROOT = Path(__file__).absolute().parents[3]
# A socket's path has a limit of about 100 bytes.
_LONGEST_SOCKET_FOLDER = 80


class Kernel:
    """A running kernel. `send` and `call` reach the functions of `session` in it."""

    def __init__(self) -> None:
        from jupyter_client.kernelspec import KernelSpecManager
        from jupyter_client.manager import AsyncKernelManager
        from jupyter_core.utils import run_sync

        self.reusable = True
        self._ready, self._unanswered = False, list[Path]()
        with ExitStack() as stack:
            self.scratch = Path(stack.enter_context(TemporaryDirectory(prefix="arr-kernel-")))
            # With no directories to search, a stale user kernel cannot stand in for this one.
            specs = KernelSpecManager(kernel_dirs=[])
            self.manager = AsyncKernelManager(kernel_name="python3", kernel_spec_manager=specs)
            self.manager.connection_file = str(self.scratch / "connection.json")
            arguments = ["--HistoryManager.enabled=False", "--IPKernelApp.log_level=ERROR"]
            options: dict[str, Any] = {"cwd": self.scratch, "env": _environment(self.scratch)}
            if os.name == "posix":
                watch = f"from {__name__} import end_with_parent; end_with_parent()"
                arguments.append(f"--IPKernelApp.exec_lines={watch}")
                options |= {"stdin": subprocess.PIPE, "independent": True}
                # Kernels that start together can be given the same port, but not the same file.
                if len(os.fsencode(self.scratch)) <= _LONGEST_SOCKET_FOLDER:
                    self.manager.transport, self.manager.ip = "ipc", str(self.scratch / "socket")
            with (self.scratch / "log").open("wb") as log:
                start = run_sync(self.manager.start_kernel)
                start(extra_arguments=arguments, stdout=log, stderr=log, **options)
            stack.callback(run_sync(self.manager.shutdown_kernel), now=True)
            self.client = self.manager.client()
            stack.callback(self.client.stop_channels)
            self.client.start_channels(stdin=False, hb=False)
            self.client.allow_stdin = False
            self.stop = stack.pop_all().close
        self.send("prepare")

    def send(self, function: str, *arguments: object) -> None:
        """Start a function and do not wait. If it fails, the next `call` raises its error."""
        path = self.scratch / f"request-{len(self._unanswered)}"
        with path.open("wb") as file:
            pickle.dump((function, arguments), file)
        self._unanswered.append(path)
        session = "__import__('importlib').import_module('arr_core.app.run.session')"
        self.client.execute(f"{session}.answer({str(path)!r})", silent=True, stop_on_error=False)

    def call(self, function: str, *arguments: object) -> Any:
        self.send(function, *arguments)
        self.run("")
        answers, self._unanswered = self._unanswered, []
        for path in answers:
            try:
                with path.with_suffix(".answer").open("rb") as file:
                    result, error = pickle.load(file)
            except FileNotFoundError:
                raise ComputationError("the notebook kernel cannot import arr_core") from None
            path.with_suffix(".answer").unlink()
            if error:
                raise error
        return result

    def run(self, code: str) -> None:
        """Execute code, and wait for it and for all that was sent before."""
        from jupyter_core.utils import run_sync

        if not self._ready:
            with suppress(RuntimeError):  # it died, as the loop below reports
                run_sync(self.client.wait_for_ready)()
            self._ready = True
        request = self.client.execute(code, silent=True, stop_on_error=False)
        while run_sync(self.manager.is_alive)():
            with suppress(Empty):
                reply = run_sync(self.client.get_shell_msg)(timeout=1)
                if reply["parent_header"].get("msg_id") == request:
                    return
        last_words = (self.scratch / "log").read_text(errors="replace").strip().splitlines()[-1:]
        raise ComputationError(": ".join(["the notebook kernel died", *last_words]))


@dataclass
class _Spare:
    """The kernel that the next report will use, and whether a report leaves its kernel for it."""

    kernel: Kernel | None = None
    kept: bool = False

    def take(self) -> Kernel | None:
        kernel, self.kernel = self.kernel, None
        return kernel


# By process, since a forked worker must not touch its parent's kernel.
_spares: dict[int, _Spare] = {}


def _spare() -> _Spare:
    return _spares.setdefault(os.getpid(), _Spare())


@contextmanager
def report_kernel() -> Iterator[Kernel]:
    """The kernel that the notebooks of one report share."""
    spare = _spare()
    kernel = spare.take() or Kernel()
    with ExitStack() as stack:
        stack.callback(kernel.stop)
        yield kernel
        if spare.kept and kernel.reusable and not spare.kernel:
            kernel.call("end_report")
            spare.kernel = kernel
            stack.pop_all()


@contextmanager
def spare_kernel(*, start: bool = False, keep: bool = False) -> Iterator[None]:
    """Save the seconds that a kernel takes to start.

    With `start`, one starts now for the first report in the block. With `keep`, each report in
    the block leaves its kernel to the next.
    """
    spare = _spare()
    kept_before = spare.kept
    try:
        spare.kept = kept_before or keep
        if start and not spare.kernel:
            spare.kernel = Kernel()
        yield
    finally:
        spare.kept = kept_before
        left = None if kept_before else spare.take()
        if left:
            left.stop()


def end_with_parent() -> None:
    """Run in the kernel. Its input is a pipe that closes when its parent ends, even by SIGKILL.

    ipykernel's own watch can miss a parent that is killed while the kernel is still starting, and
    would leave the scratch folder.
    """
    pipe, scratch = os.dup(0), Path.cwd()
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)

    def watch() -> None:
        os.read(pipe, 1)
        shutil.rmtree(scratch, ignore_errors=True)
        os._exit(1)

    threading.Thread(target=watch, daemon=True).start()


def _environment(scratch: Path) -> dict[str, str]:
    """The empty `scratch` folder stands in for the user's own settings and start-up files."""
    (scratch / "matplotlibrc").touch()
    given = os.environ.get("PYTHONPATH", "").split(os.pathsep)
    paths = [Path(path).absolute() for path in given if path]
    # The kernel works in another folder, and must still import this very copy of the package.
    if str(_ROOT) not in (*site.getsitepackages(), site.getusersitepackages()):
        paths.insert(0, _ROOT)
    left_out = ("MPLBACKEND", "PYTHONSTARTUP", "JPY_PARENT_PID")
    return {name: value for name, value in os.environ.items() if name not in left_out} | {
        "IPYTHONDIR": str(scratch),
        "MATPLOTLIBRC": str(scratch),
        "PYTHONPATH": os.pathsep.join(map(str, paths)),
        # The order of a set must not vary between runs.
        "PYTHONHASHSEED": "0",
    }
