"""Runs a sweep's scenarios, here or on a dask cluster, and keeps each result as it comes."""

import json
import logging
import os
import pickle
import signal
import threading
from collections.abc import Iterator, Mapping
from concurrent.futures import CancelledError
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import replace
from functools import partial
from importlib.metadata import version
from multiprocessing import resource_tracker
from pathlib import Path

import pandas as pd
from rich.console import Console
from rich.progress import MofNCompleteColumn, Progress

import arr_core
from arr_core.app.bundled import PARAMETERS
from arr_core.app.explore.sweep_file import Scenario, Sweep, read_sweep
from arr_core.app.explore.sweep_report import Result, SweepResults, sweep_tables
from arr_core.app.files.key_types import as_yaml_data
from arr_core.app.report.files import write_documents
from arr_core.app.run.documents import report_of
from arr_core.app.run.loading import checksum, load_files
from arr_core.app.run.manifest import write_manifest
from arr_core.app.run.notebooks import report_in_notebook
from arr_core.app.run.results import Study, loaded
from arr_core.app.run.session import unless_provided
from arr_core.app.run.staging import check_out, progress_folder, staged
from arr_core.app.run.stored_tables import write_json, write_tables
from arr_core.app.run.writing import write_inputs
from arr_core.engine.errors import ComputationError, InputError, Problem

# A worker's threads share its factors, so they take turns.
_ONE_AT_A_TIME = threading.Lock()
_SOLVERS = ("clarabel", "cvxpy", "highspy", "numpy", "pandas", "scipy")


def _code() -> str:
    """The package's version, and a checksum of its source and tariff values."""
    paths = [*Path(arr_core.__file__).parent.rglob("*.py"), *PARAMETERS.glob("**/tariff/**/*.yaml")]
    sums = sorted(checksum(path.read_bytes().replace(b"\r\n", b"\n")) for path in paths)
    return f"{version('arr-workbook')} ({checksum(''.join(sums).encode())[:12]})"


# Taken as the code is loaded: a worker goes on running that code when its files are updated.
CODE = _code()


def run_sweep(
    path: Path, out: Path, scheduler: str | None, workers: int | None, force: bool = False
) -> list[str]:
    """Writes the sweep's folder, and returns a line for each scenario that failed."""
    sweep = read_sweep(path)
    check_out(out, "sweep", force)
    with progress_folder(out) as saved:
        tables = sweep_tables(sweep, _resumed(sweep, saved, scheduler, workers))
        with staged(out, "sweep", force) as folder:
            _write(sweep, tables, folder)
        failed = tables["scenarios"].query("status == 'failed'")
        if failed.empty:
            for file in saved.glob("[!.]*"):
                with suppress(OSError):
                    file.unlink()
    return [f"scenario {row.scenario}: {row.error}" for row in failed.itertuples()]


def _resumed(
    sweep: Sweep, saved: Path, scheduler: str | None, workers: int | None
) -> dict[int, Result]:
    """Every scenario's result: those in `saved`, and the rest as they are added to it."""
    files = _result_files(sweep, saved)
    results: dict[int, Result] = {}
    for number, file in files.items():
        with suppress(OSError, ValueError):  # not run yet, or cut short while it was written
            results[number] = json.loads(file.read_bytes())
    waiting = [scenario for scenario in sweep.scenarios if scenario.number not in results]
    console = Console(stderr=True)
    if results:
        console.print(f"Resuming: {len(results)} of {len(files)} scenarios are done.")
    with Progress(*Progress.get_default_columns(), MofNCompleteColumn(), console=console) as bar:
        task = bar.add_task("Scenarios", total=len(files), completed=len(results))
        for number, result in settle_all(loaded(sweep.study).files, waiting, scheduler, workers):
            results[number] = result
            if "error" not in result:
                with suppress(PermissionError):  # left by another user
                    write_json(result, files[number])
            bar.advance(task)
    return results


def _write(sweep: Sweep, tables: Mapping[str, pd.DataFrame], folder: Path) -> None:
    study, swept = loaded(sweep.study), SweepResults(sweep, tables)
    write_inputs(study, folder)
    settings = as_yaml_data(sweep.settings) | {"study": "study.yaml"}
    write_json(settings, folder / "inputs" / "sweep.yaml")  # JSON is YAML
    write_tables(tables, folder)
    parameters = {"file": "../inputs/sweep.yaml"}
    cells = report_in_notebook("explore/sweep.ipynb", parameters, sweep_here, swept, folder)
    report = replace(
        report_of(cells, sweep.settings.title),
        warnings=tuple(swept.warnings),
        illustrative=study.settings.illustrative,
        tariff=study.market.tariff,
        caveat=study.market.caveat(study.inputs),
        abbreviations=tuple(sorted(study.market.abbreviations.items())),
    )
    write_documents(report, folder)
    about = {"market": sweep.study.market, "title": sweep.settings.title, "month": ""}
    write_manifest(folder, {"kind": "sweep", **about, "parameters": settings})


@unless_provided
def sweep_here(path: Path) -> SweepResults:
    """Every scenario in this process, with nothing written."""
    sweep = read_sweep(path)
    results = dict(settle_all(loaded(sweep.study).files, sweep.scenarios, None, 0))
    return SweepResults(sweep, sweep_tables(sweep, results))


def settle(files: Mapping[str, bytes], scenario: Scenario) -> Result:
    """One scenario, from the study's bytes: a worker needs no shared disk."""
    try:
        with _ONE_AT_A_TIME:
            study = load_files(
                files, scenario.changes, month=scenario.month, overrides=scenario.overrides
            )
            amounts = study.market.dollars(Study(study).run())
            paid = amounts.groupby(["holder", "kind"])["amount_usd"].sum()
    except (InputError, ComputationError) as error:
        return {"error": " ".join(str(error).splitlines()[:3])}
    except Exception as error:
        return {"error": f"{type(error).__name__}: {error}"}
    return {"rows": [[*key, round(float(amount), 2)] for key, amount in paid.items()]}


def settle_all(
    files: Mapping[str, bytes],
    scenarios: list[Scenario],
    scheduler: str | None,
    workers: int | None,
) -> Iterator[tuple[int, Result]]:
    """Each scenario's number and result, as it finishes. No workers means this process."""
    if not scenarios or (workers == 0 and not scheduler):
        yield from ((scenario.number, settle(files, scenario)) for scenario in scenarios)
        return
    try:
        import distributed
    except ImportError:
        cause = "needs dask.distributed: install arr-workbook[sweep], or give --workers 0"
        raise InputError(Problem("arr sweep", cause)) from None
    ours = CODE
    with ExitStack() as stack:
        with _deaf_to_ctrl_c():
            cluster = scheduler or stack.enter_context(
                distributed.LocalCluster(
                    n_workers=min(workers or os.cpu_count() or 1, len(scenarios)),
                    threads_per_worker=1,
                    host="127.0.0.1",
                    dashboard_address=None,
                    scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
                    memory_limit=0,
                    silence_logs=logging.CRITICAL,
                )
            )
        try:
            client = stack.enter_context(distributed.Client(cluster, set_as_default=False))
        except (OSError, ValueError) as error:
            raise InputError(Problem("--scheduler", f"no scheduler answers: {error}")) from None
        # As a task, not scattered data, so that the scheduler can make it again if a worker dies.
        shared = client.submit(partial(dict, files))

        # A local function travels whole, so a worker of any version can answer it.
        def task(files: Mapping[str, bytes], scenario: bytes) -> tuple[str, Result]:
            try:
                from arr_core.app.explore import sweep
            except ImportError:
                return "no arr-workbook", {}
            if (theirs := getattr(sweep, "CODE", "an earlier version")) != ours:
                return theirs, {}
            return theirs, sweep.settle(files, pickle.loads(scenario))

        futures = {client.submit(task, shared, pickle.dumps(s), pure=False): s for s in scenarios}
        for future in distributed.as_completed(futures, loop=client.loop):
            try:
                code, result = future.result()
            except distributed.KilledWorker:
                code, result = ours, {"error": "each worker that tried it died"}
            except (CancelledError, OSError):
                raise ComputationError(
                    "the cluster was lost; run the command again to resume"
                ) from None
            if code != ours:
                cause = f"a worker has other code: {code}, where this is version {ours}"
                raise InputError(Problem("arr sweep", f"{cause}. Install the same on each"))
            yield futures[future].number, result


@contextmanager
def _deaf_to_ctrl_c() -> Iterator[None]:
    """Workers started meanwhile never hear it, and this process ends them."""
    with ExitStack() as stack:
        if hasattr(signal, "pthread_sigmask"):
            resource_tracker.ensure_running()  # starting it later would clear the mask
            before = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
            stack.callback(signal.pthread_sigmask, signal.SIG_SETMASK, before)
        yield


def _result_files(sweep: Sweep, saved: Path) -> dict[int, Path]:
    """Named by all that a result depends on: an edited sweep reuses only what still holds."""
    study = [CODE, *map(version, _SOLVERS), *map(checksum, loaded(sweep.study).files.values())]
    return {
        s.number: saved / checksum(json.dumps([study, s.month, s.overrides, s.changes]).encode())
        for s in sweep.scenarios
    }
