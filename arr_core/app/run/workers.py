"""Other processes that work for a command, and that never outlive it.

`side_by_side` shares the months of a range or a sweep's scenarios among workers. A `Helper` takes
slow jobs off one report.
"""

import gc
import multiprocessing
import os
import signal
import sys
import threading
from collections.abc import Callable, Generator, Iterable, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from contextvars import Context
from dataclasses import dataclass
from multiprocessing.connection import Connection, wait
from multiprocessing.process import BaseProcess
from typing import Any, Generic, TypeVar

from arr_core.app.run.kernel import spare_kernel

A = TypeVar("A")
T = TypeVar("T")


def cores() -> int:
    """Return the number of cores that this process may use."""
    if sys.platform == "linux":
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def side_by_side(
    work: Callable[[str], T], lanes: Iterable[Sequence[str]]
) -> Generator[tuple[str, T | None], None, None]:
    """Yield each job with its result, as it finishes. The result is None if its process died.

    Each lane of jobs has a process of its own, which keeps what those jobs have in common.
    """
    # A fork starts with all that this process has imported. It is safe only on Linux.
    context: Any = multiprocessing.get_context("fork" if sys.platform == "linux" else "spawn")
    running: dict[Connection, tuple[BaseProcess, list[str]]] = {}

    def start_worker(jobs: list[str]) -> None:
        if not jobs:
            return
        our_end, their_end = context.Pipe(duplex=False)
        process = context.Process(target=_work_through_lane, args=(work, jobs, their_end))
        process.start()
        running[our_end] = process, jobs
        their_end.close()

    try:
        for lane in lanes:
            start_worker(list(lane))
        while running:
            pipe: Any = wait(list(running))[0]
            process, jobs = running[pipe]
            job = jobs.pop(0)
            try:
                result = pipe.recv()
            except (EOFError, OSError):
                result = None
            if result is None or not jobs:
                process.join()
                del running[pipe]
                start_worker(jobs)  # for the jobs that a dead worker left
            yield job, result
    finally:
        for process, _ in running.values():
            process.terminate()
        for process, _ in running.values():
            process.join()


def _work_through_lane(work: Callable[[str], object], jobs: list[str], pipe: Connection) -> None:
    def do_each_job() -> None:
        with suppress(KeyboardInterrupt, BrokenPipeError), spare_kernel(keep=True):
            for job in jobs:
                pipe.send(work(job))

    threading.Thread(target=_end_with_the_command, daemon=True).start()
    # In a new context, jupyter_core makes an event loop and does not share a forked parent's.
    Context().run(do_each_job)


@dataclass(frozen=True)
class Job(Generic[T]):
    """A call that was given to a `Helper`."""

    function: Callable[[Any], T]
    argument: object
    # The helper's answer, or None where there is no second process.
    answer: Future[T] | None

    def result(self) -> T:
        """Return the call's result. If the helper has not begun it or fails, make the call here.

        So an error is always raised in this process, by the call itself.
        """
        if self.answer and not self.answer.cancel():
            with suppress(EOFError, OSError):
                return self.answer.result()
        return self.function(self.argument)


class Helper:
    """A second process that does jobs in order, while this one attends to the notebook kernel.

    It is forked at the first job, so it has the `functions` with all that they refer to, and only
    arguments and results are pickled. Where there can be no second process, each job is done when
    its result is asked for.
    """

    def __init__(self, *functions: Callable[[Any], object]) -> None:
        self._functions = functions
        self._process: BaseProcess | None = None
        # This thread only hands over a job and waits, so it never holds up the main one.
        self._queue = ThreadPoolExecutor(1)

    def is_available(self) -> bool:
        """Return whether there is a second process, or may be one."""
        return self._process is not None or _may_fork_a_helper()

    def submit(self, function: Callable[[A], T], argument: A) -> Job[T]:
        """Queue a call to one of the helper's functions."""
        if self._process is None and _may_fork_a_helper():
            with suppress(OSError):  # there is no memory for another process
                self._start()
        if self._process is None:
            return Job(function, argument, None)
        answer = self._queue.submit(self._ask, self._functions.index(function), argument)
        return Job(function, argument, answer)

    def close(self) -> None:
        """End the second process, whatever it is doing."""
        if self._process:
            self._process.kill()
            self._process.join()
            self._queue.shutdown(cancel_futures=True)
            self._pipe.close()

    def _start(self) -> None:
        context: Any = multiprocessing.get_context("fork")
        self._pipe, their_end = context.Pipe()
        process = context.Process(target=_help, args=(self._functions, their_end), daemon=True)
        process.start()
        self._process = process
        their_end.close()

    def _ask(self, function_number: int, argument: object) -> Any:
        self._pipe.send((function_number, argument))
        return self._pipe.recv()


def _may_fork_a_helper() -> bool:
    """Return whether a fork is safe, and would have a core to itself."""
    if sys.platform != "linux" or cores() < 2:
        return False
    # The other workers of a range or a sweep already have the other cores.
    is_worker = multiprocessing.parent_process() is not None
    # A fork would inherit any lock that another thread holds, as in a Jupyter kernel.
    has_other_threads = threading.active_count() > 1
    return not is_worker and not has_other_threads


def _help(functions: Sequence[Callable[[Any], object]], pipe: Connection) -> None:
    """Do a `Helper`'s jobs. After any error it ends in silence, and the command does the rest."""
    # A collection would write to every inherited object, and so copy the command's memory.
    gc.freeze()
    with suppress(Exception, KeyboardInterrupt):
        threading.Thread(target=_end_with_the_command, daemon=True).start()
        signal.signal(signal.SIGTERM, signal.SIG_DFL)
        while True:
            function_number, argument = pipe.recv()
            pipe.send(functions[function_number](argument))


def _end_with_the_command() -> None:
    """Wait until the command's process ends, and then end this one.

    A command that is killed cannot end its workers, so each watches for that itself.
    """
    command = multiprocessing.parent_process()
    assert command
    command.join()
    os.kill(os.getpid(), signal.SIGTERM)
