"""Lists of jobs, each in a process of its own, which keeps what its jobs have in common."""

import multiprocessing
import os
import signal
import sys
import threading
from collections.abc import Callable, Generator, Iterable, Sequence
from contextlib import suppress
from contextvars import Context
from multiprocessing.connection import Connection, wait
from multiprocessing.process import BaseProcess
from typing import Any, TypeVar

from arr_core.app.run.kernel import spare_kernel

T = TypeVar("T")


def cores() -> int:
    return len(os.sched_getaffinity(0)) if sys.platform == "linux" else os.cpu_count() or 1


def side_by_side(
    work: Callable[[str], T], lanes: Iterable[Sequence[str]]
) -> Generator[tuple[str, T | None], None, None]:
    """Each job and its result, as it finishes. The result is None if its process died."""
    # A fork starts with all that this process has imported. It is safe only on Linux.
    context: Any = multiprocessing.get_context("fork" if sys.platform == "linux" else "spawn")
    running: dict[Connection, tuple[BaseProcess, list[str]]] = {}

    def begin(jobs: list[str]) -> None:
        if jobs:
            ours, theirs = context.Pipe(duplex=False)
            process = context.Process(target=_serve, args=(work, jobs, theirs))
            process.start()
            running[ours] = process, jobs
            theirs.close()

    try:
        for lane in lanes:
            begin(list(lane))
        while running:
            pipe: Any = wait(list(running))[0]
            process, jobs = running[pipe]
            job, result = jobs.pop(0), None
            with suppress(EOFError, OSError):
                result = pipe.recv()
            if result is None or not jobs:
                process.join()
                del running[pipe]
                begin(jobs)
            yield job, result
    finally:
        for process, _ in running.values():
            process.terminate()
        for process, _ in running.values():
            process.join()


def _serve(work: Callable[[str], object], jobs: list[str], pipe: Connection) -> None:
    def each_job() -> None:
        with suppress(KeyboardInterrupt, BrokenPipeError), spare_kernel(keep=True):
            for job in jobs:
                pipe.send(work(job))

    threading.Thread(target=_end_with_the_command, daemon=True).start()
    # In a new context, jupyter_core makes an event loop and does not share a forked parent's.
    Context().run(each_job)


def _end_with_the_command() -> None:
    """A command that is killed cannot end its workers, so each watches for that itself."""
    command = multiprocessing.parent_process()
    assert command
    command.join()
    os.kill(os.getpid(), signal.SIGTERM)
