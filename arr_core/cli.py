"""The `arr` command. Exit status: 0 success, 1 a failed check or computation, 2 bad input."""

from collections.abc import Mapping
from importlib.metadata import version
from math import isnan
from os.path import realpath
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

import arr_core
from arr_core.app.cli_options import (
    Assignments,
    Force,
    Month,
    Out,
    RunFolder,
    StudyFile,
    TablesOnly,
    Word,
    matches_given,
    month_given,
    overrides_given,
    refuse_report_options,
    study_given,
)
from arr_core.app.console import FAILED, print_warnings, run_command
from arr_core.app.run.kernel import spare_kernel
from arr_core.engine.errors import ComputationError, InputError, Problem

if TYPE_CHECKING:
    from arr_core.app.explore.months import Job

# Each command imports what it uses, so that `arr --help` is quick. One that writes a report starts
# its kernel first, so that the kernel's imports and the command's go on side by side.
app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)


def _print_version(asked: bool) -> None:
    if asked:
        print(f"arr {version('arr-workbook')}")
        raise typer.Exit


@app.callback()
def options(
    _: Annotated[
        bool,
        typer.Option(
            "--version", callback=_print_version, is_eager=True, help="Print the version and exit."
        ),
    ] = False,
) -> None:
    """Auction Revenue Rights, FTR, TCC and ICAP auctions, from a study file to a report."""


@app.command()
def run(
    study: StudyFile,
    out: Out,
    month: Month = None,
    months: Annotated[
        list[str] | None,
        typer.Option(metavar="FIRST:LAST", help="Run each month, or `all`, and report on them."),
    ] = None,
    workers: Annotated[
        int | None, typer.Option(min=1, help="Months run at once; by default one for each core.")
    ] = None,
    assignments: Assignments = None,
    tables_only: TablesOnly = False,
    word: Word = False,
    notebooks: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="Run your own notebooks, DIR/isone/*.ipynb and so on."),
    ] = None,
    force: Force = False,
) -> None:
    """Run a study through its notebooks to a report."""
    refuse_report_options(tables_only, word, notebooks)
    if months:
        from arr_core.app.explore.months import Job

        overrides = overrides_given(assignments)
        if month or len(months) > 1 or "month" in overrides:
            cause = "takes one range and no other month, as in --months 2012-07:2013-06"
            raise InputError(Problem("--months", cause))
        job = Job(study, out, overrides, tables_only, word, notebooks, force)
        _write_range(job, months[0], workers)
        return
    if workers:
        raise InputError(Problem("--workers", "goes with --months"))
    with spare_kernel(start=not tables_only):
        from arr_core.app.run.edited_parameters import read_notebooks
        from arr_core.app.run.results import loaded

        checked = study_given(study, month, assignments)
        files = read_notebooks(notebooks, loaded(checked), study, overrides_given(assignments))
        _write_run(checked, out, tables_only, word, force, files)


@app.command()
def check(study: StudyFile, month: Month = None, assignments: Assignments = None) -> None:
    """List every problem with a study's inputs, and compute nothing."""
    from arr_core.app.run.loading import preflight
    from arr_core.app.run.results import loaded

    checked = study_given(study, month, assignments)
    print_warnings(checked.warnings)
    preflight(loaded(checked))
    print(f"{study}: no problems found")


@app.command()
def review(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="A file as the ISO issued it.")],
    out: Out,
    against: Annotated[
        Path | None,
        typer.Option(metavar="RUN", help="Set an ARR statement beside this run or study."),
    ] = None,
    holder: Annotated[
        str | None, typer.Option(metavar="NAME", help="The customer's name in that run.")
    ] = None,
    match: Annotated[
        list[str] | None,
        typer.Option(metavar="THEIRS=OURS", help="Its name for a market or location; repeatable."),
    ] = None,
    tables_only: TablesOnly = False,
    word: Word = False,
    force: Force = False,
) -> None:
    """Report on an ISO's published auction results, or check an ARR Award Summary."""
    from arr_core.app.run.staging import check_out
    from arr_core.app.run.stored_tables import read_tables

    refuse_report_options(tables_only, word)
    matches = matches_given(match)
    check_out(out, "review", force, names=())
    with spare_kernel(start=not tables_only):
        reviewed = arr_core.review_file(file, against=against, holder=holder, match=matches)
        _write_run(reviewed.study, out, tables_only, word, force)
    table_of_faults = "misfits" if reviewed.study.market == "review" else "disagreements"
    if len(read_tables(out, only=table_of_faults)[table_of_faults]):
        raise typer.Exit(FAILED)


@app.command()
def portfolio(
    files: Annotated[
        list[Path],
        typer.Argument(
            metavar="FILE...",
            help="Award and day-ahead price files as published, or folders or zip files of them; "
            "a table of rights or of average congestion; the folders of runs.",
        ),
    ],
    out: Out,
    month: Annotated[
        list[str] | None, typer.Option(metavar="YYYY-MM", help="The last month settled.")
    ] = None,
    assignments: Assignments = None,
    tables_only: TablesOnly = False,
    word: Word = False,
    force: Force = False,
) -> None:
    """Value FTRs or TCCs from an ISO's published files, with no study file."""
    from arr_core.app.run.loading import load_keys
    from arr_core.app.run.staging import check_out
    from arr_core.portfolio.inputs.downloads import study_keys

    refuse_report_options(tables_only, word)
    check_out(out, "run", force, names=())
    overrides = overrides_given(assignments)
    with spare_kernel(start=not tables_only):
        keys = study_keys(files, str(overrides.get("iso", "")))
        study = load_keys(keys, "arr portfolio", month_given(month, assignments), overrides)
        _write_run(arr_core.Study(study), out, tables_only, word, force)


@app.command()
def verify(
    folder: RunFolder,
    every: Annotated[bool, typer.Option("--all", help="List every cell that differs.")] = False,
) -> None:
    """Compute a finished run again, compare every cell, and repeat the independent checks."""
    with spare_kernel(start=(folder / "report.html").exists()):
        from arr_core.app.explore.months import KIND
        from arr_core.app.explore.months_check import verify_months
        from arr_core.app.run.manifest import read_manifest
        from arr_core.app.run.verification import MOST_LISTED, verify_run

        most_listed = None if every else MOST_LISTED
        if read_manifest(folder).get("kind") == KIND:
            checks = verify_months(folder, most_listed)
        else:
            checks = verify_run(folder, most_listed)
    print(*checks, sep="\n")
    if not all(check.passed for check in checks):
        raise typer.Exit(FAILED)


@app.command()
def explain(
    folder: RunFolder, holder: Annotated[str, typer.Option(metavar="NAME", help="Whose dollars.")]
) -> None:
    """Trace one holder's dollars back to the tariff, step by step."""
    print(*arr_core.open_run(folder).explain(holder), sep="\n\n")


@app.command()
def public(
    folder: RunFolder,
    out: Out,
    holder: Annotated[str | None, typer.Option(metavar="NAME", help="Keep one statement.")] = None,
    posted_bids: Annotated[
        bool, typer.Option("--posted-bids", help="Keep the bids that are posted under aliases.")
    ] = False,
    word: Word = False,
    force: Force = False,
) -> None:
    """Write a run's documents without bid prices, losing bidders or holders' statements."""
    if realpath(out) == realpath(folder):
        raise InputError(Problem("--out", "the public edition needs a folder of its own"))
    with spare_kernel(start=True):
        from arr_core.app.run.public_edition import write_public_edition

        run = arr_core.open_run(folder)
        write_public_edition(run, out, holder, posted_bids, source=folder, word=word, force=force)
    print(f"Wrote {out / 'report.html'}")


@app.command("compare")
def compare_runs(
    before: Annotated[Path, typer.Argument(metavar="DIR", help="A run's folder, or a study file.")],
    after: Annotated[Path, typer.Argument(metavar="DIR", help="The one to compare with it.")],
    out: Annotated[Path | None, typer.Option(metavar="DIR", help="Also write a report.")] = None,
    check: Annotated[
        bool, typer.Option("--check", help="Exit 1 if any dollar, MW or price differs.")
    ] = False,
    tolerance: Annotated[
        float | None, typer.Option(min=0, help="With --check, how far a figure may move.")
    ] = None,
    force: Force = False,
) -> None:
    """Show who gains and who loses between two runs, and what moved."""
    from arr_core.app.explore.comparison import write_comparison
    from arr_core.app.explore.regression import moved_between
    from arr_core.app.run.staging import check_out

    if tolerance is not None and (not check or isnan(tolerance)):
        raise InputError(Problem("--tolerance", "takes a number, and goes with --check"))
    if out is not None:
        if realpath(out) in (realpath(before), realpath(after)):
            raise InputError(Problem("--out", "the comparison needs a folder of its own"))
        check_out(out, "comparison", force)
    differences: list[str] = []
    with spare_kernel(start=out is not None):
        if check:
            differences = moved_between(before, after, tolerance)
            print("\n".join(differences) or "No dollar, MW or price moved.")
        if out is not None or not check:
            comparison = arr_core.compare(before, after)
        if not check:
            print(*(comparison.exhibit(name) for name in comparison.exhibits), sep="\n\n")
        if out is not None:
            write_comparison(comparison, {"before": before, "after": after}, out, force)
            print(f"Wrote {out / 'report.html'}")
    if differences:
        raise typer.Exit(FAILED)


@app.command()
def readings(
    study: StudyFile,
    out: Out,
    holder: Annotated[str | None, typer.Option(metavar="NAME", help="One party's stake.")] = None,
    month: Month = None,
    assignments: Assignments = None,
    force: Force = False,
) -> None:
    """Show what each other reading of the tariff would move, and for whom."""
    from arr_core.app.explore.stakes import write_stakes
    from arr_core.app.run.staging import check_out

    check_out(out, "readings", force)
    with spare_kernel(start=True):
        checked = study_given(study, month, assignments)
        stakes = arr_core.price_readings(checked, holder=holder, progress=True)
        write_stakes(stakes, out, force)
    exhibits = [stakes.exhibit("ranking"), stakes.exhibit("refused")]
    print(*(exhibit for exhibit in exhibits if len(exhibit.table)), sep="\n\n")
    print(f"Wrote {out / 'report.html'}")


@app.command()
def sweep(
    file: Annotated[Path, typer.Argument(metavar="FILE.yaml", help="The sweep file.")],
    out: Out,
    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="A dask scheduler to use.")
    ] = None,
    workers: Annotated[
        int | None, typer.Option(min=0, help="Local workers; 0 runs in this process.")
    ] = None,
    force: Force = False,
) -> None:
    """Run a range of months, a grid of values or random draws. Run it again to resume."""
    from arr_core.app.explore.sweep import run_sweep

    failures = run_sweep(file, out, scheduler, workers, force)
    print(f"Wrote {out / 'report.html'}")
    if failures:
        raise ComputationError("\n".join(failures))


@app.command()
def init(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="The folder to fill.")],
    excel: Annotated[
        str | None, typer.Option(metavar="MARKET", help="Work on its example as a workbook.")
    ] = None,
    minimal: Annotated[
        bool, typer.Option("--minimal", help="Start from a small ISO-NE study of published prices.")
    ] = False,
    results: Annotated[
        list[Path] | None,
        typer.Option(
            metavar="FILE",
            help="ISO-NE's award files, or a folder or zip file of them. Starts an estimate from "
            "them, and lists the nodes that they price.",
        ),
    ] = None,
) -> None:
    """Start a folder with the notebooks, the example studies and a regression check."""
    from arr_core.app.run.examples import start_folder
    from arr_core.isone.inputs.starter import starter_files

    # The award files are read first, so that nothing is copied if they are refused.
    estimate = starter_files(results, folder / "estimate") if results else {}
    study = start_folder(folder, excel, minimal)
    for path, text in estimate.items():
        path.parent.mkdir(exist_ok=True)
        path.write_text(text, encoding="utf-8", newline="\n")
    if estimate:
        study = folder / "estimate" / "study.yaml"
        print(f"{study.parent / 'nodes.csv'} lists the nodes that your files price.")
        print("Fill in the capacities in generators.csv and the loads in peak_loads.csv beside it.")
    print(f"Wrote {folder}. Try: arr run {study} --out {folder / 'reports' / 'first'}")


@app.command()
def refresh(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="A folder of your notebooks.")],
) -> None:
    """Run the notebooks in a folder, and store their outputs in them for nbval."""
    from arr_core.app.run.notebooks import store_outputs

    store_outputs(folder)
    print(f"Stored the outputs of the notebooks in {folder}")


@app.command()
def index(folder: Annotated[Path, typer.Argument(metavar="DIR", help="A folder of runs.")]) -> None:
    """Write index.html, which lists the reports below a folder."""
    from arr_core.app.run.index import write_index

    print(f"Wrote {write_index(folder)}")


def main() -> None:
    run_command(app)


def _write_run(
    study: "arr_core.Study",
    out: Path,
    tables_only: bool,
    word: bool,
    force: bool,
    notebooks: Mapping[str, bytes] | None = None,
) -> None:
    """Write a study's run, and print its warnings with the largest first."""
    from arr_core.app.run.results import loaded
    from arr_core.app.run.stored_tables import read_tables
    from arr_core.app.run.writing import write_study

    write_study(
        loaded(study), out, tables_only=tables_only, word=word, force=force, notebooks=notebooks
    )
    print_warnings(read_tables(out, only="warnings")["warnings"]["warning"])
    _print_written(out, tables_only)


def _write_range(job: "Job", months: str, workers: int | None) -> None:
    """Write a range of months, and print its warnings. A month that failed fails the command."""
    from arr_core.app.explore.months import leftover_folders, run_months

    whole_range = run_months(job, months, workers)
    warnings = whole_range.warnings().table.to_numpy()
    print_warnings(f"{text} (Months: {when})" for text, when in warnings)
    print_warnings(
        f"{job.out / name} is left from an earlier run, and is no part of this range."
        for name in leftover_folders(job.out, whole_range.done)
    )
    _print_written(job.out, job.tables_only)
    if whole_range.failed:
        lines = []
        for month, cause in whole_range.failed.items():
            lines += [f"{month}: {line}" for line in cause.splitlines()]
        raise ComputationError("\n".join([*lines, "run the command again to retry those months"]))


def _print_written(out: Path, tables_only: bool) -> None:
    print(f"Wrote {out / ('tables' if tables_only else 'report.html')}")
