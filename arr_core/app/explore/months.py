"""`arr run --months`: a run's folder for each month, and beside them the range's report."""

from collections.abc import Collection, Mapping, Sequence
from contextlib import closing
from dataclasses import dataclass, field
from functools import partial
from importlib import import_module
from pathlib import Path

import numpy as np
from rich.console import Console
from rich.progress import MofNCompleteColumn, Progress

from arr_core.app.explore.months_report import MonthResult, Months, month_result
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
    "arr_core.app.run.execution",
    "arr_core.app.report.pdf",
    "arr_core.app.report.workbook",
    "matplotlib.figure",
    "matplotlib.backends.backend_svg",
)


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
    """The study's files and the analyst's notebooks, as every month of a range is given them.

    They are read once, so that editing a file while the months run cannot set them apart.
    """

    files: Mapping[str, bytes]
    notebooks: Mapping[str, bytes]

    def study(self, month: str) -> Study:
        return Study(load_files(self.files, month=month))


def run_months(job: Job, span: str, workers: int | None = None) -> Months:
    """Write each month's folder and then the range's report, and return the range."""
    months = months_in(span, job.study, job.overrides)
    documents = () if job.tables_only else DOCUMENTS
    check_out(job.out, KIND, job.force, documents)
    for month in months:
        check_out(job.out / month, "run", job.force, ())
    study = _first_that_loads(job.study, months, job.overrides)
    inputs = _Inputs(study.files, read_notebooks(job.notebooks, study, job.study, job.overrides))
    if not job.tables_only:
        for name in _SLOW_IMPORTS:
            import_module(name)

    results = _write_months(job, inputs, months, workers or cores())
    done = [month for month in months if not results[month].cause]
    if not done:
        raise _every_month_failed([results[month] for month in months])
    first = (Study(study) if done[0] == study.settings.month else inputs.study(done[0])).run()
    whole = Months(first, results)
    with staged(job.out, KIND, job.force, documents) as folder:
        write_range(whole, first, folder, job.tables_only, job.word)
    return whole


@unless_provided
def months_here(path: Path, span: str | None) -> Months:
    """Run a range in this process and write nothing. By default it is the first three months."""
    months = months_in(span, path) if span else months_in("all", path)[:3]
    inputs = _Inputs(_first_that_loads(path, months, {}).files, notebooks={})
    results = {}
    errors: list[Exception] = []
    for month in months:
        try:
            run = inputs.study(month).run()
            results[month] = month_result(run)
        except (InputError, ComputationError) as error:
            results[month] = MonthResult(month, cause=str(error))
            errors.append(error)
    if len(errors) == len(months):
        raise errors[-1]
    return Months(run, results)


def months_in(span: str, path: Path, overrides: Mapping[str, object] | None = None) -> list[str]:
    """Return the months of a range such as `2012-07:2013-06`.

    The range `all` is the study's own month, and each other that it describes as fully.
    """
    if span == "all":
        run = month_of_study(path, None, overrides).run()
        calendar = calendar_of(run)
        offered = loaded(run.study).market.months(run.inputs)
        described = [month for month in offered if calendar.has(run, month)]
        return sorted({run.study.month, *described})
    try:
        return _parse_range(span)
    except ValueError as error:
        raise InputError(Problem("--months", str(error))) from None


def _parse_range(span: str) -> list[str]:
    first, _, last = span.partition(":")
    if not (first and last):
        raise ValueError(f"'{span}' is not a range; write it as 2012-07:2013-06, or all")
    months = Term(cell_values.month(first.strip()), cell_values.month(last.strip())).months
    if not months:
        raise ValueError(f"{last} is before {first}; the earlier month comes first")
    if len(months) > _MOST_MONTHS:
        raise ValueError(f"{span} is {len(months):,} months; the limit is {_MOST_MONTHS}")
    return months


def leftover_folders(folder: Path, done: Collection[str]) -> list[str]:
    """Return the months' folders that a range does not count.

    They are never removed, since they may hold someone's work.
    """
    manifests = folder.glob(f"[0-9][0-9][0-9][0-9]-[0-9][0-9]/{MANIFEST}")
    return sorted(path.parent.name for path in manifests if path.parent.name not in done)


def write_range(whole: Months, first: Run, folder: Path, tables_only: bool, word: bool) -> None:
    """Write the range's own tables, documents and manifest. `first` is its first month's run."""
    study = first.study
    if tables_only:
        write_tables(whole.tables, folder)
    else:
        months = list(whole.tables["months"]["month"])
        write_side_report(
            folder,
            notebook="explore/months.ipynb",
            parameters={
                "study": f"../{study.month}/inputs/{STUDY_FILE}",
                "months": f"{months[0]}:{months[-1]}",
            },
            function=months_here,
            result=whole,
            tables=whole.tables,
            studies=[study],
            title=study.title,
            warnings=whole.warning_lines(),
            about_other_months=whole.warnings_about_other_months(),
            word=word,
        )
    title = f"{study.title}, {whole.span}"
    write_manifest(
        folder, {"kind": KIND, "market": study.market, "title": title, "month": study.month}
    )


def _first_that_loads(path: Path, months: Sequence[str], overrides: Mapping[str, object]) -> Loaded:
    """Return the study in the first month for which its inputs are good."""
    problems: list[Problem] = []
    for month in months:
        try:
            return loaded(month_of_study(path, month, overrides))
        except InputError as error:
            problems += error.problems
    raise InputError(dict.fromkeys(problems))


def _write_months(
    job: Job, inputs: _Inputs, months: list[str], worker_count: int
) -> dict[str, MonthResult]:
    """Write the months' folders side by side, showing the progress, and return their results."""
    console = Console(stderr=True)
    columns = [*Progress.get_default_columns(), MofNCompleteColumn()]
    # The bar is redrawn by hand, since a process with threads cannot safely fork.
    bar = Progress(*columns, console=console, auto_refresh=False, redirect_stderr=False)
    months_by_worker = _share_out(job.out, months, worker_count)
    answers = side_by_side(partial(_write_month, job, inputs), months_by_worker)
    results = {}
    with bar, closing(answers):
        task = bar.add_task("Months", total=len(months))
        for month, answer in answers:
            if answer is None:
                answer = MonthResult(month, cause="its process died"), "failed"
            results[month], status = answer
            console.print(f"{month}: {status}", highlight=False)
            bar.update(task, advance=1, refresh=True)
    return results


def _share_out(out: Path, months: list[str], worker_count: int) -> list[list[str]]:
    """Give each worker consecutive months, since those have the most auctions in common.

    Months that already have a folder are shared out separately, since they may take no time.
    """
    begun = [month for month in months if (out / month / MANIFEST).exists()]
    fresh = [month for month in months if month not in begun]
    begun_shares = np.array_split(begun, worker_count)
    fresh_shares = np.array_split(fresh, worker_count)
    return [
        begun_share.tolist() + fresh_share.tolist()
        for begun_share, fresh_share in zip(begun_shares, fresh_shares, strict=True)
    ]


def _write_month(job: Job, inputs: _Inputs, month: str) -> tuple[MonthResult, str]:
    """Write one month's folder unless it is finished. Return its result and a word for the log."""
    folder = job.out / month
    try:
        study = inputs.study(month)
        status = "already done"
        if job.force or not _is_finished(job, study, inputs.notebooks, folder):
            write_study(
                loaded(study),
                folder,
                tables_only=job.tables_only,
                word=job.word,
                force=job.force,
                notebooks=inputs.notebooks,
            )
            status = "done"
        return month_result(Run(study, read_tables(folder))), status
    except InputError as error:
        return MonthResult(month, cause=str(error), bad_input=True), "failed"
    except ComputationError as error:
        return MonthResult(month, cause=str(error)), "failed"
    except Exception as error:  # whatever it is, the other months go on
        return MonthResult(month, cause=f"{type(error).__name__}: {error}"), "failed"


def _is_finished(job: Job, study: Study, notebooks: Mapping[str, bytes], folder: Path) -> bool:
    """Return whether the folder is whole, and from the same inputs, options and versions."""
    checksums = {}
    for name, content in loaded(study).files.items():
        checksums[f"inputs/{name}"] = checksum(content)
    for name, content in notebooks.items():
        checksums[f"{KEPT.as_posix()}/{name}"] = checksum(content)
    try:
        manifest = read_manifest(folder)
        has_only_tables = "notebooks/report.ipynb" not in manifest["outputs"]
        has_word = "report.docx" in manifest["outputs"]
        return (
            manifest["inputs"] == checksums
            and manifest.get("versions") == versions()
            and has_only_tables == job.tables_only
            and has_word == job.word
            and not changed_files(folder)
        )
    except InputError:  # there is no run in the folder
        return False


def _every_month_failed(results: Sequence[MonthResult]) -> Exception:
    """Return the error to raise, with each cause once."""
    causes = dict.fromkeys(line for result in results for line in result.cause.splitlines())
    if all(result.bad_input for result in results):
        return InputError(Problem("every month", cause) for cause in causes)
    return ComputationError("\n".join(["every month failed:", *causes]))
