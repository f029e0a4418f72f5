"""`arr run --months`: a run's folder for each month, and beside them the range's report."""

from collections.abc import Iterator, Mapping
from contextlib import closing, suppress
from dataclasses import dataclass, field
from functools import partial
from importlib import import_module
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
from rich.console import Console
from rich.progress import MofNCompleteColumn, Progress

from arr_core.app.explore.months_report import Months, Outcome, outcome_of
from arr_core.app.explore.side_report import write_side_report
from arr_core.app.explore.trends import calendar_of
from arr_core.app.files import cells
from arr_core.app.report import reading_back
from arr_core.app.run.analyst import KEPT, given_files
from arr_core.app.run.document_check import charts_not_compared
from arr_core.app.run.folder import open_run
from arr_core.app.run.loading import STUDY_FILE, checksum, read_settings
from arr_core.app.run.manifest import (
    MANIFEST,
    PRODUCT,
    changed_files,
    files_in,
    read_manifest,
    versions,
    write_manifest,
    written_by,
)
from arr_core.app.run.results import Run, Study, loaded
from arr_core.app.run.staging import DOCUMENTS, check_out, staged
from arr_core.app.run.stored_tables import read_tables, write_tables
from arr_core.app.run.study import month_of_study
from arr_core.app.run.verification import verified, verify_run
from arr_core.app.run.workers import cores, side_by_side
from arr_core.app.run.writing import write_run
from arr_core.app.verify.check import Check
from arr_core.engine.arrays import some
from arr_core.engine.errors import ComputationError, InputError, Problem
from arr_core.engine.periods import Term

KIND = "months"
_MOST_MONTHS = 240
# What every month's report needs, imported once for all the workers.
_SLOW_IMPORTS = (
    "arr_core.app.run.notebooks", "arr_core.app.report.pdf", "arr_core.app.report.workbook",
    "matplotlib.figure", "matplotlib.backends.backend_svg", "scipy.optimize",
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
        months = Term(cells.month(first.strip()), cells.month(last.strip())).months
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
    try:  # this imports the market, too
        read_settings(job.study, months[0], job.overrides)
    except InputError:  # loading lists the tables' problems as well
        month_of_study(job.study, months[0], job.overrides)
    for name in _SLOW_IMPORTS * (not job.tables_only):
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
    results = side_by_side(partial(_one_month, job), lanes)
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
    first = month_of_study(job.study, done[0], job.overrides).run()
    whole = Months(first, outcomes)
    with staged(job.out, KIND, job.force, DOCUMENTS * (not job.tables_only)) as folder:
        _write_range(whole, first, folder, job.tables_only, job.word)
    return whole


def months_here(path: Path, span: str | None) -> Months:
    """In this process, with nothing written. By default, the study's first three months."""
    outcomes = {}
    for month in months_in(span, path) if span else months_in("all", path)[:3]:
        try:
            outcomes[month] = outcome_of(run := month_of_study(path, month).run())
        except (InputError, ComputationError) as error:
            outcomes[month], failure = Outcome(month, {}, str(error)), error
    if all(outcome.cause for outcome in outcomes.values()):
        raise failure
    return Months(run, outcomes)


def verify_months(folder: Path, most: int | None) -> list[Check]:
    """Each month's folder, and then the range's files, made again from those folders."""
    return verified(folder, _range_checks(folder, most))


def _range_checks(folder: Path, most: int | None) -> Iterator[Check]:
    listed, outcomes, runs = read_tables(folder, "months")["months"], {}, []
    for month, cause in zip(listed["month"], listed["cause"], strict=True):
        outcomes[month] = Outcome(month, {}, cause)
        if not cause:
            faults = [str(c) for c in verify_run(folder / cells.month(month), most) if not c.passed]
            yield Check(month, "", not faults, "\n      ".join(faults) or "every check passes")
            runs.append(open_run(folder / month))
            outcomes[month] = outcome_of(runs[-1])
    yield _made_again(folder, Months(runs[0], outcomes), runs[0])


def _made_again(folder: Path, whole: Months, first: Run) -> Check:
    manifest, faults = read_manifest(folder), []
    documents = (*DOCUMENTS, "report.docx")
    names = set(manifest["outputs"]) | {name for name in documents if (folder / name).exists()}
    unlike = charts_not_compared(manifest)
    if (then := written_by(manifest)) != versions()[PRODUCT]:
        names = {name for name in names if name.startswith("tables")}
        unlike = f"; its documents are not compared, as version {then} wrote them"
        # Such a claim would spare forged documents, so the months must bear it out.
        if any(written_by(read_manifest(folder / month)) != then for month in whole.done):
            faults.append(f"manifest.json names a version that did not write the months: {then}")
    with TemporaryDirectory() as scratch:
        again = Path(scratch)
        _write_range(whole, first, again, names.isdisjoint(DOCUMENTS), "report.docx" in names)
        for name in sorted(names.union(files_in(again)) - {MANIFEST}):
            if not ((again / name).exists() and (folder / name).exists()):
                faults.append(f"{name} is missing, or is no part of this report")
                continue
            found, due = ((root / name).read_bytes() for root in (folder, again))
            if name.startswith("tables"):
                faults += [f"{name} differs"] * (found != due)
            elif fault := reading_back.difference(found, due, name.rpartition(".")[2], not unlike):
                faults.append(f"{name}, {fault}")
    claim = f"{len(names)} files follow from the months' tables{unlike}"
    return Check("The range", "", not faults, some(faults, 8) or claim)


def _one_month(job: Job, month: str) -> tuple[Outcome, str]:
    try:
        study, folder = month_of_study(job.study, month, job.overrides), job.out / month
        if not (kept := _finished(job, study, folder)):
            write_run(
                study.run(), folder, tables_only=job.tables_only, word=job.word, papermill=True,
                notebooks=job.notebooks, force=job.force,
            )  # fmt: skip
        return outcome_of(Run(study, read_tables(folder))), "already done" if kept else "done"
    except Exception as error:  # whatever it is, the other months go on
        plain = isinstance(error, InputError | ComputationError)
        cause = str(error) if plain else f"{type(error).__name__}: {error}"
        return Outcome(month, {}, cause, isinstance(error, InputError)), "failed"


def _finished(job: Job, study: Study, folder: Path) -> bool:
    """Whether the folder is whole, and from the same inputs, options and versions."""
    files = {f"inputs/{name}": content for name, content in loaded(study).files.items()}
    if job.notebooks:
        theirs = given_files(job.notebooks, study.market, loaded(study).market.notebooks)
        files |= {f"{KEPT.as_posix()}/{name}": content for name, content in theirs.items()}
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


def _write_range(whole: Months, first: Run, folder: Path, tables_only: bool, word: bool) -> None:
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
        folder, "explore/months.ipynb", parameters, {"whole": whole}, whole.tables, [first],
        kind=KIND, title=title, word=word,
    )  # fmt: skip
