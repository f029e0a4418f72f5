"""`arr run --months`: a run's folder for each month, and beside them the range's report."""

from collections.abc import Collection, Mapping, Sequence
from contextlib import closing, suppress
from dataclasses import dataclass, field
from functools import partial
from importlib import import_module
from pathlib import Path

import numpy as np
from rich.console import Console
from rich.progress import MofNCompleteColumn, Progress

from arr_core.app.explore.months_report import Months, Outcome, outcome_of
from arr_core.app.explore.side_report import write_side_report
from arr_core.app.explore.trends import calendar_of
from arr_core.app.files import cell_values
from arr_core.app.run.analyst import KEPT
from arr_core.app.run.edited_parameters import read_notebooks
from arr_core.app.run.loading import STUDY_FILE, Loaded, checksum, load_files
from arr_core.app.run.manifest import (
    MANIFEST,
    changed_files,
    read_manifest,
    versions,
    write_manifest,
)
from arr_core.app.run.opening import month_of_study
from arr_core.app.run.results import Run, Study, loaded
from arr_core.app.run.session import unless_provided
from arr_core.app.run.staging import DOCUMENTS, check_out, staged
from arr_core.app.run.stored_tables import read_tables, write_tables
from arr_core.app.run.workers import cores, side_by_side
from arr_core.app.run.writing import write_study
from arr_core.engine.errors import ComputationError, InputError, Problem
from arr_core.engine.periods import Term

KIND = "months"
_MOST_MONTHS = 240
# What every month's report needs, imported once for all the workers.
_SLOW_IMPORTS = (
    "arr_core.app.run.execution", "arr_core.app.report.pdf", "arr_core.app.report.workbook",
    "matplotlib.figure", "matplotlib.backends.backend_svg",
)  # fmt: skip


@dataclass(frozen=True)
class Job:
    """The options of `arr run`."""

    study: Path
    out: Path
    overrides: Mapping[str, object] = field(default_factory=dict)
    tables_only: bool = False
    word: bool = False
    notebooks: Path | None = None
    force: bool = False


@dataclass(frozen=True)
class _Inputs:
    """The study's files and the analyst's notebooks, as every month of a range is given them."""

    files: Mapping[str, bytes]
    notebooks: Mapping[str, bytes]

    def study(self, month: str) -> Study:
        return Study(load_files(self.files, month=month))


def months_in(span: str, path: Path, overrides: Mapping[str, object] | None = None) -> list[str]:
    """`all` is the study's own month, and each other that it describes as fully."""
    if span == "all":
        run = month_of_study(path, None, overrides).run()
        calendar, offered = calendar_of(run), loaded(run.study).market.months
        others = (month for month in offered(run.inputs) if calendar.has(run, month))
        return sorted({run.study.month, *others})
    first, colon, last = span.partition(":")
    try:
        if not (first and colon and last):
            raise ValueError(f"'{span}' is not a range; write it as 2012-07:2013-06, or all")
        months = Term(cell_values.month(first.strip()), cell_values.month(last.strip())).months
        if not months:
            raise ValueError(f"{last} is before {first}; the earlier month comes first")
        if len(months) > _MOST_MONTHS:
            raise ValueError(f"{span} is {len(months):,} months; the limit is {_MOST_MONTHS}")
    except ValueError as error:
        raise InputError(Problem("--months", str(error))) from None
    return months


def run_months(job: Job, span: str, workers: int | None = None) -> Months:
    """Each worker takes consecutive months, which have the most in common."""
    months = months_in(span, job.study, job.overrides)
    check_out(job.out, KIND, job.force, DOCUMENTS * (not job.tables_only))
    for month in months:
        check_out(job.out / month, "run", job.force, ())
    inputs = _read_once(job, months)
    if not job.tables_only:
        for name in _SLOW_IMPORTS:
            import_module(name)
    # Months that may be finished already are dealt out apart, since they take no time.
    begun = [month for month in months if (job.out / month / MANIFEST).exists()]
    fresh = [month for month in months if month not in begun]
    dealt = (np.array_split(part, workers or cores()) for part in (begun, fresh))
    lanes = [[*one.tolist(), *other.tolist()] for one, other in zip(*dealt, strict=True)]

    outcomes: dict[str, Outcome] = {}
    console = Console(stderr=True)
    columns = *Progress.get_default_columns(), MofNCompleteColumn()
    # The bar is redrawn by hand, since a process with threads cannot safely fork.
    bar = Progress(*columns, console=console, auto_refresh=False, redirect_stderr=False)
    results = side_by_side(partial(_one_month, job, inputs), lanes)
    with bar, closing(results):
        task = bar.add_task("Months", total=len(months))
        for month, result in results:
            outcomes[month], word = result or (Outcome(month, {}, "its process died"), "failed")
            console.print(f"{month}: {word}", highlight=False)
            bar.update(task, advance=1, refresh=True)
    done = [month for month in months if not outcomes[month].cause]
    if not done:
        causes = dict.fromkeys(line for m in months for line in outcomes[m].cause.splitlines())
        if all(outcome.bad_input for outcome in outcomes.values()):
            raise InputError(Problem("every month", cause) for cause in causes)
        raise ComputationError("\n".join(["every month failed:", *causes]))
    first = inputs.study(done[0]).run()
    whole = Months(first, outcomes)
    with staged(job.out, KIND, job.force, DOCUMENTS * (not job.tables_only)) as folder:
        write_range(whole, first, folder, job.tables_only, job.word)
    return whole


def _read_once(job: Job, months: Sequence[str]) -> _Inputs:
    """A file that is edited while the months run must not give them different inputs."""
    study = _first_that_loads(job.study, months, job.overrides)
    return _Inputs(study.files, read_notebooks(job.notebooks, study, job.study, job.overrides))


def _first_that_loads(path: Path, months: Sequence[str], overrides: Mapping[str, object]) -> Loaded:
    problems: list[Problem] = []
    for month in months:
        try:
            return loaded(month_of_study(path, month, overrides))
        except InputError as error:
            problems += error.problems
    raise InputError(dict.fromkeys(problems))


def leftover_folders(folder: Path, done: Collection[str]) -> list[str]:
    """The months' folders that a range does not count. They may hold someone's work, and stay."""
    found = folder.glob(f"[0-9][0-9][0-9][0-9]-[0-9][0-9]/{MANIFEST}")
    return sorted(path.parent.name for path in found if path.parent.name not in done)


@unless_provided
def months_here(path: Path, span: str | None) -> Months:
    """In this process, with nothing written. By default, the study's first three months."""
    months = months_in(span, path) if span else months_in("all", path)[:3]
    inputs, outcomes = _Inputs(_first_that_loads(path, months, {}).files, {}), {}
    for month in months:
        try:
            run = inputs.study(month).run()
            outcomes[month] = outcome_of(run)
        except (InputError, ComputationError) as error:
            outcomes[month], failure = Outcome(month, {}, str(error)), error
    if all(outcome.cause for outcome in outcomes.values()):
        raise failure
    return Months(run, outcomes)


def _one_month(job: Job, inputs: _Inputs, month: str) -> tuple[Outcome, str]:
    try:
        study, folder = inputs.study(month), job.out / month
        kept = _finished(job, study, inputs.notebooks, folder)
        if not kept:
            write_study(
                loaded(study), folder, tables_only=job.tables_only, word=job.word, force=job.force,
                notebooks=inputs.notebooks,
            )  # fmt: skip
        return outcome_of(Run(study, read_tables(folder))), "already done" if kept else "done"
    except Exception as error:  # whatever it is, the other months go on
        plain = isinstance(error, InputError | ComputationError)
        cause = str(error) if plain else f"{type(error).__name__}: {error}"
        return Outcome(month, {}, cause, isinstance(error, InputError)), "failed"


def _finished(job: Job, study: Study, notebooks: Mapping[str, bytes], folder: Path) -> bool:
    """Whether the folder is whole, and from the same inputs, options and versions."""
    files = {f"inputs/{name}": content for name, content in loaded(study).files.items()}
    files |= {f"{KEPT.as_posix()}/{name}": content for name, content in notebooks.items()}
    with suppress(InputError):
        manifest = read_manifest(folder)
        written = [
            name in manifest["outputs"] for name in ("notebooks/report.ipynb", "report.docx")
        ]
        return (
            not job.force
            and manifest["inputs"] == {name: checksum(content) for name, content in files.items()}
            and manifest.get("versions") == versions()
            and written == [not job.tables_only, job.word]
            and not changed_files(folder)
        )
    return False


def write_range(whole: Months, first: Run, folder: Path, tables_only: bool, word: bool) -> None:
    """Write the range's own tables and documents. `first` is the run of its first month."""
    months, title = list(whole.tables["months"]["month"]), f"{first.study.title}, {whole.span}"
    if tables_only:
        write_tables(whole.tables, folder)
        about = {"market": first.study.market, "title": title, "month": first.study.month}
        return write_manifest(folder, {"kind": KIND, **about})
    parameters = {
        "study": f"../{first.study.month}/inputs/{STUDY_FILE}",
        "months": f"{months[0]}:{months[-1]}",
    }
    return write_side_report(
        folder, "explore/months.ipynb", parameters, (months_here, whole), whole.tables, [first],
        kind=KIND, title=title, word=word,
    )  # fmt: skip
