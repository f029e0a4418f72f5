"""The `arr` process: its messages, its exit status, and what it does when it is interrupted."""

import atexit
import gc
import os
import signal
import sys
from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import NoReturn

from arr_core.engine.errors import ComputationError, InputError, Problem

FAILED = 1
BAD_INPUT = 2
# A problem names the argument of a Python call. The command's user gave it as an option.
_OPTIONS = {"holder": "--holder"}


def run_command(command: Callable[[], object]) -> None:
    """Run a command, and turn each way in which it can fail into a message and an exit status."""
    signals_received = _unwind_on_signals()
    for stream in (sys.stdout, sys.stderr):
        stream.reconfigure(errors="backslashreplace")  # type: ignore[union-attr]
    # Imports and charts make many objects that last, and frequent collections only rescan them.
    gc.set_threshold(100_000)
    atexit.register(gc.freeze)
    try:
        command()
    except InputError as error:
        _exit_with("\n".join(map(_as_typed, error.problems)), BAD_INPUT)
    except ComputationError as error:
        _exit_with(str(error), FAILED)
    except MemoryError:
        _exit_with("there is not enough memory for this study", FAILED)
    except OSError as error:
        _exit_with(f"{error.filename or 'the output'}: {error.strerror or error}", FAILED)
    finally:
        if signals_received:
            sys.exit(128 + signals_received[0])


def print_warnings(warnings: Iterable[str]) -> None:
    for warning in warnings:
        print(f"warning: {warning}", file=sys.stderr)


def _unwind_on_signals() -> list[int]:
    """Make Ctrl-C and SIGTERM raise KeyboardInterrupt. Return the list that records them.

    Unwinding ends the kernel and removes the unfinished folder.
    """
    received: list[int] = []

    def unwind(number: int, _frame: object) -> None:
        received.append(number)
        # Libraries that are cut short complain, or raise errors of their own. None of it is news.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stderr.fileno())
        raise KeyboardInterrupt

    signal.signal(signal.SIGTERM, unwind)
    if signal.getsignal(signal.SIGINT) != signal.SIG_IGN:
        signal.signal(signal.SIGINT, unwind)
    return received


def _as_typed(problem: Problem) -> str:
    return str(replace(problem, file=_OPTIONS.get(problem.file, problem.file)))


def _exit_with(message: str, status: int) -> NoReturn:
    for line in message.splitlines():
        print(f"error: {line}", file=sys.stderr)
    sys.exit(status)
