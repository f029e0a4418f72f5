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

from arr_core.engine.errors import ComputationError, InputError

# The folder that holds the arr_core package.
_ROOT = Path(__file__).absolute().parents[3]
# A socket's path has a limit of about 100 bytes.
_LONGEST_SOCKET_FOLDER = 80
# Code that reaches the `session` module in the kernel, and leaves no name defined there.
_SESSION = "__import__('importlib').import_module('arr_core.app.run.session')"


class Kernel:
    """A running kernel. `send` and `call` reach the functions of the `session` module in it."""

    def __init__(self) -> None:
        from jupyter_core.utils import run_sync

        # False once an analyst's code has run in it.
        self.reusable = True
        self._is_connected = False
        self._unanswered: list[Path] = []
        # If a step fails, the earlier ones are undone. If none does, `stop` undoes them all.
        with ExitStack() as undo:
            self.scratch = Path(undo.enter_context(TemporaryDirectory(prefix="arr-kernel-")))
            self.manager = _start_kernel(self.scratch)
            undo.callback(run_sync(self.manager.shutdown_kernel), now=True)
            self.client = self.manager.client()
            undo.callback(self.client.stop_channels)
            self.client.start_channels(stdin=False, hb=False)
            self.client.allow_stdin = False
            self.stop = undo.pop_all().close
        # Imports and charts make many objects that last, and frequent collections only rescan them.
        self._execute("__import__('gc').set_threshold(100_000)")
        self.send("prepare")

    def send(self, function: str, *arguments: object) -> str:
        """Start a function and return at once, with the id of the message that asked for it.

        If the function fails, the next `call` raises its error.
        """
        request = self.scratch / f"request-{len(self._unanswered)}"
        with request.open("wb") as file:
            pickle.dump((function, arguments), file)
        self._unanswered.append(request)
        return self._execute(f"{_SESSION}.answer({str(request)!r})")

    def call(self, function: str, *arguments: object) -> Any:
        """Return a function's result, after waiting for it and for all that was sent before."""
        self._connect()
        self._wait_for(self.send(function, *arguments))
        requests = self._unanswered
        self._unanswered = []
        for request in requests:
            result = _read_answer(request.with_suffix(".answer"))
        return result

    def run(self, code: str) -> None:
        """Execute code, and wait for it and for all that was sent before."""
        self._connect()
        self._wait_for(self._execute(code))

    def _execute(self, code: str) -> str:
        return self.client.execute(code, silent=True, stop_on_error=False)

    def _connect(self) -> None:
        """Wait until the kernel's outputs reach us, since any that it sends before are lost."""
        from jupyter_core.utils import run_sync

        # A message that has already come proves it, and `wait_for_ready` always takes 0.2 s.
        if not self._is_connected and not run_sync(self.client.iopub_channel.msg_ready)():
            with suppress(RuntimeError):  # the kernel died, which `_wait_for` reports
                run_sync(self.client.wait_for_ready)()
        self._is_connected = True

    def _wait_for(self, message_id: str) -> None:
        from jupyter_core.utils import run_sync

        while run_sync(self.manager.is_alive)():
            with suppress(Empty):
                reply = run_sync(self.client.get_shell_msg)(timeout=1)
                if reply["parent_header"].get("msg_id") == message_id:
                    return
        log = (self.scratch / "log").read_text(errors="replace").strip()
        last_words = f": {log.splitlines()[-1]}" if log else ""
        raise ComputationError(f"the notebook kernel died{last_words}")


def _start_kernel(scratch: Path) -> Any:
    """Start a kernel that works in `scratch`, and return its manager."""
    from jupyter_client.kernelspec import KernelSpecManager
    from jupyter_client.manager import AsyncKernelManager
    from jupyter_core.utils import run_sync

    # With no directories to search, a stale user kernel cannot stand in for this one.
    specs = KernelSpecManager(kernel_dirs=[])
    manager = AsyncKernelManager(kernel_name="python3", kernel_spec_manager=specs)
    manager.connection_file = str(scratch / "connection.json")
    arguments = ["--HistoryManager.enabled=False", "--IPKernelApp.log_level=ERROR"]
    options: dict[str, Any] = {"cwd": scratch, "env": _environment(scratch)}
    if os.name == "posix":
        watch = f"from {__name__} import end_with_parent; end_with_parent()"
        arguments.append(f"--IPKernelApp.exec_lines={watch}")
        options |= {"stdin": subprocess.PIPE, "independent": True}
        # Kernels that start together can be given the same port, but not the same file.
        if len(os.fsencode(scratch)) <= _LONGEST_SOCKET_FOLDER:
            manager.transport = "ipc"
            manager.ip = str(scratch / "socket")
    with (scratch / "log").open("wb") as log:
        run_sync(manager.start_kernel)(extra_arguments=arguments, stdout=log, stderr=log, **options)
    return manager


def _environment(scratch: Path) -> dict[str, str]:
    """Return the kernel's environment, where `scratch` stands in for the user's own settings."""
    (scratch / "matplotlibrc").touch()
    given = os.environ.get("PYTHONPATH", "").split(os.pathsep)
    paths = [Path(path).absolute() for path in given if path]
    # The kernel works in another folder, and must still import this very copy of the package.
    if str(_ROOT) not in (*site.getsitepackages(), site.getusersitepackages()):
        paths.insert(0, _ROOT)
    left_out = ("MPLBACKEND", "PYTHONSTARTUP", "JPY_PARENT_PID")
    inherited = {name: value for name, value in os.environ.items() if name not in left_out}
    return inherited | {
        "IPYTHONDIR": str(scratch),
        "MATPLOTLIBRC": str(scratch),
        "PYTHONPATH": os.pathsep.join(map(str, paths)),
        # The order of a set must not vary between runs.
        "PYTHONHASHSEED": "0",
    }


def _read_answer(path: Path) -> Any:
    """Return the result that `session.answer` left in a file, or raise its error."""
    try:
        with path.open("rb") as file:
            result, error = pickle.load(file)
    except FileNotFoundError:
        raise ComputationError("the notebook kernel cannot import arr_core") from None
    path.unlink()
    if error:
        raise error
    return result


def end_with_parent() -> None:
    """In the kernel, start a thread that ends it as soon as the process that started it ends.

    The kernel's input is a pipe that closes then, even after SIGKILL. ipykernel's own watch can
    miss a parent that is killed while the kernel is starting, and would leave the scratch folder.
    """
    pipe = os.dup(0)
    scratch = Path.cwd()
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)

    def watch() -> None:
        os.read(pipe, 1)
        shutil.rmtree(scratch, ignore_errors=True)
        os._exit(1)

    threading.Thread(target=watch, daemon=True).start()


@dataclass
class _Spare:
    """The kernel that the next report will use, if one is waiting."""

    kernel: Kernel | None = None
    # Whether each report leaves its kernel to the next.
    keep: bool = False

    def take(self) -> Kernel | None:
        kernel = self.kernel
        self.kernel = None
        return kernel


# By process id, since a forked worker must not touch its parent's kernel.
_spares: dict[int, _Spare] = {}


def _spare() -> _Spare:
    return _spares.setdefault(os.getpid(), _Spare())


@contextmanager
def report_kernel() -> Iterator[Kernel]:
    """Yield the kernel that the notebooks of one report share, and then stop it or keep it."""
    spare = _spare()
    kernel = spare.take() or Kernel()

    def keep_if_wanted() -> None:
        if spare.keep and kernel.reusable and not spare.kernel:
            kernel.call("end_report")
            spare.kernel = kernel

    try:
        yield kernel
    except InputError:  # bad input does the kernel no harm
        keep_if_wanted()
        raise
    else:
        keep_if_wanted()
    finally:
        if spare.kernel is not kernel:
            kernel.stop()


@contextmanager
def spare_kernel(*, start: bool = False, keep: bool = False) -> Iterator[None]:
    """Save the reports in this block the seconds that a kernel takes to start.

    With `start`, a kernel starts now for the first of them. With `keep`, each leaves its kernel to
    the next.
    """
    spare = _spare()
    outer_block_keeps = spare.keep
    try:
        spare.keep = outer_block_keeps or keep
        if start and not spare.kernel:
            spare.kernel = Kernel()
        yield
    finally:
        spare.keep = outer_block_keeps
        unused = None if outer_block_keeps else spare.take()
        if unused:
            unused.stop()
