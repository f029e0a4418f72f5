"""What the notebooks in one kernel share, and the kernel's side of `Kernel.call`."""

import gc
import os
import pickle
import sys
import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import wraps
from importlib import import_module
from pathlib import Path
from typing import Any, ParamSpec, TypeVar

import pandas as pd

from arr_core.app.report.capture import Capture, Captured, Charts
from arr_core.app.report.display import fragments
from arr_core.app.run.results import Run, Study
from arr_core.app.run.steps import Tables, has_computed_every_step, uncopied_tables
from arr_core.app.run.stored_tables import read_table, write_table, write_types
from arr_core.app.verify.check import Check
from arr_core.engine.errors import ComputationError, InputError

P = ParamSpec("P")
T = TypeVar("T")
Frames = Mapping[str, pd.DataFrame]

# What the notebooks of every report import.
_REPORT_MODULES = (
    "arr_core.notebook",
    "arr_core.app.explore.last_month",
    "matplotlib.figure",
    "matplotlib.style",
    "matplotlib.backends.backend_agg",
)
# A full collection of garbage takes as long as a small report's cells do. So a kernel that makes
# many reports has one only after this much work, and so after each large study.
_SECONDS_BETWEEN_COLLECTIONS = 10


class _ComputedHere(Run):
    """A run whose steps are computed as the notebooks call for them.

    Each table is written when it is first asked for, and the notebooks are given it as it reads
    back. So the documents follow from the tables as stored, and can be held to them.
    """

    def __init__(self, study: Study, folder: Path) -> None:
        super().__init__(study)
        self._folder = folder
        self._types: dict[str, dict[str, str]] = {}

    def _as_kept(self, name: str, table: pd.DataFrame) -> pd.DataFrame:
        self._types[name] = write_table(name, table, self._folder)
        return read_table(name, self._types[name], self._folder)

    def write_remaining_tables(self) -> None:
        """Write the tables that no notebook has asked for, and then the list of all of them."""
        names = list(uncopied_tables(self))  # asking for a table writes it
        write_types({name: self._types[name] for name in names}, self._folder)

    def use_checks(self, checks: list[Check]) -> None:
        self._checks = checks


class _ComputedBefore(Run):
    """A run whose tables, checks and perhaps steps the caller has, so that none is made twice."""

    def __init__(
        self, study: Study, tables: Frames, steps: Mapping[str, Frames], checks: list[Check]
    ) -> None:
        super().__init__(study, tables)
        self._given_steps = steps
        self._checks = checks

    def step(self, name: str) -> Tables:
        if name not in self._given_steps:
            return super().step(name)
        return Tables({key: table.copy() for key, table in self._given_steps[name].items()})


@dataclass
class Session:
    """The state that outlasts a notebook, since its names are cleared before the next one runs."""

    # The run that `notebook.start` last gave, or the one that a report is being made of.
    run: Run | None = None
    # Set only while a report is being made.
    capture: Capture | None = None
    # By function name, what the command has computed for the notebook that reports on it.
    provided: dict[str, Any] = field(default_factory=dict)
    # The processor time that the kernel had used at its last full collection of garbage.
    collected_at: float = 0


current = Session()


def unless_provided(function: Callable[P, T]) -> Callable[P, T]:
    """Make a function return what the command has just computed, when a report's notebook calls it.

    The command runs a sweep, say, by itself, since it shows progress, uses workers and can resume.
    """

    @wraps(function)
    def call(*arguments: P.args, **options: P.kwargs) -> T:
        if function.__name__ in current.provided:
            return current.provided[function.__name__]
        return function(*arguments, **options)

    return call


def answer(request: str) -> None:
    """Call the function that a request's file names, and leave its result or error beside it."""
    path = Path(request)
    result = None
    failure = None
    try:
        with path.open("rb") as file:
            function, arguments = pickle.load(file)
        path.unlink()
        result = _FUNCTIONS[function](*arguments)
    except (InputError, ComputationError, OSError, MemoryError) as error:
        failure = error
    except Exception as error:
        failure = ComputationError(f"the notebook kernel failed: {type(error).__name__}: {error}")
    with path.with_suffix(".answer").open("wb") as file:
        pickle.dump((result, failure), file)


def prepare() -> None:
    """Load what every report needs, while the command is still reading the study."""
    for name in _REPORT_MODULES:
        import_module(name)
    fragments()  # compiles the templates that display an exhibit
    # From here on, no cache of an analyst's module may land in a run's folder.
    sys.dont_write_bytecode = True
    gc.freeze()


def compute_run(study: bytes, folder: Path, charts: Charts) -> None:
    """Begin a report whose notebooks compute this study. Its tables will go into `folder`."""
    _begin_report(charts)
    current.run = _ComputedHere(Study(pickle.loads(study)), folder)


def show_run(
    study: bytes, tables: Frames, steps: Mapping[str, Frames], checks: list[Check], charts: Charts
) -> None:
    """Begin a report whose notebooks show results that the command already has."""
    _begin_report(charts)
    current.run = _ComputedBefore(Study(pickle.loads(study)), tables, steps, checks)


def provide(function: str, result: bytes, charts: Charts) -> None:
    """Begin a report whose notebook gets this result from a function marked `unless_provided`."""
    _begin_report(charts)
    current.provided[function] = pickle.loads(result)


def _begin_report(charts: Charts) -> None:
    # A step's list of tables has their code names, which mean nothing in a filing.
    current.capture = Capture(_shell(), charts, unfiled=Tables)


def begin_notebook(folder: Path, lessons: list[str], packaged: bool) -> None:
    """Clear the last notebook's names, and work in `folder`. `lessons` has each lesson's source."""
    _shell().reset(new_session=False)
    # Clearing the names collects garbage. The next time, it need not look through what is left.
    gc.freeze()
    os.chdir(folder)
    sys.last_value = None
    if current.capture:
        current.capture.begin_notebook(lessons, packaged)


def captured() -> Captured:
    """Return the text and exhibits that the last notebook displayed."""
    assert current.capture
    return current.capture.captured


def last_error() -> BaseException | None:
    """Return what stopped the last notebook, if the fault is with the inputs or the machine."""
    error = sys.last_value
    return error if isinstance(error, InputError | OSError | MemoryError) else None


def is_computed() -> bool:
    """Return whether the notebooks have by now called for every step."""
    return has_computed_every_step(_run_being_computed())


def write_remaining_tables() -> None:
    _run_being_computed().write_remaining_tables()


def use_checks(checks: list[Check]) -> None:
    """Give the run the checks that the command has made on its stored tables."""
    _run_being_computed().use_checks(checks)


def end_report() -> None:
    """Let go of a report's results, since this kernel will make another."""
    if current.capture:
        current.capture.end()
    current.run = None
    current.capture = None
    current.provided = {}
    if time.process_time() - current.collected_at > _SECONDS_BETWEEN_COLLECTIONS:
        current.collected_at = time.process_time()
        gc.unfreeze()
    _shell().reset(new_session=False)
    gc.freeze()


def _run_being_computed() -> _ComputedHere:
    assert isinstance(current.run, _ComputedHere)
    return current.run


def _shell() -> Any:
    from IPython.core.getipython import get_ipython

    return get_ipython()


# What `Kernel.send` and `Kernel.call` may ask for.
_FUNCTIONS: dict[str, Callable[..., object]] = {
    "prepare": prepare,
    "compute_run": compute_run,
    "show_run": show_run,
    "provide": provide,
    "begin_notebook": begin_notebook,
    "captured": captured,
    "last_error": last_error,
    "is_computed": is_computed,
    "write_remaining_tables": write_remaining_tables,
    "use_checks": use_checks,
    "end_report": end_report,
}
