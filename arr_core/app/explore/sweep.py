"""`arr sweep`: many scenarios, run here or on a dask cluster, with each result kept as it comes."""

import json
import logging
import os
import pickle
import signal
import threading
from collections.abc import Iterator, Mapping
from concurrent.futures import CancelledError
from contextlib import ExitStack, contextmanager, suppress
from functools import partial
from importlib.metadata import version
from multiprocessing import resource_tracker
from pathlib import Path
from typing import TYPE_CHECKING

import pandas as pd
from rich.console import Console
from rich.progress import MofNCompleteColumn, Progress

import arr_core
from arr_core.app.bundled import PARAMETERS
from arr_core.app.explore.side_report import write_side_report
from arr_core.app.explore.stakes import in_one_line
from arr_core.app.explore.sweep_file import Scenario, Sweep, read_sweep
from arr_core.app.explore.sweep_report import Result, SweepResults, sweep_tables
from arr_core.app.files.key_types import as_yaml_data
from arr_core.app.run.loading import checksum, load_files
from arr_core.app.run.manifest import write_manifest
from arr_core.app.run.results import Study, loaded
from arr_core.app.run.session import unless_provided
from arr_core.app.run.staging import check_out, progress_folder, staged
from arr_core.app.run.stored_tables import write_json
from arr_core.app.run.writing import write_inputs
from arr_core.engine.errors import ComputationError, InputError, Problem

if TYPE_CHECKING:
    from distributed import Client

# A worker's threads share its network factors, so they take turns.
_ONE_AT_A_TIME = threading.Lock()
_SOLVERS = ("clarabel", "cvxpy", "highspy", "numpy", "pandas", "scipy")


def _identify_code() -> str:
    """Return the package's version, with a checksum of its source and tariff values."""
    paths = [*Path(arr_core.__file__).parent.rglob("*.py"), *PARAMETERS.glob("**/tariff/**/*.yaml")]
    checksums = sorted(checksum(path.read_bytes().replace(b"\r\n", b"\n")) for path in paths)
    overall = checksum("".join(checksums).encode())
    return f"{version('arr-workbook')} ({overall[:12]})"


# This is taken as the code is loaded: a worker goes on running that code if its files are updated.
CODE = _identify_code()


def run_sweep(
    path: Path, out: Path, scheduler: str | None, workers: int | None, force: bool = False
) -> list[str]:
    """Write the sweep's folder, and return a line for each scenario that failed."""
    sweep = read_sweep(path)
    check_out(out, "sweep", force)
    with progress_folder(out) as saved:
        tables = sweep_tables(sweep, _run_or_resume(sweep, saved, scheduler, workers))
        with staged(out, "sweep", force) as folder:
            _write_folder(sweep, tables, folder)
        failed = tables["scenarios"].query("status == 'failed'")
        if failed.empty:  # there is nothing left to resume
            for file in saved.glob("[!.]*"):
                with suppress(OSError):
                    file.unlink()
    return [f"scenario {row.scenario}: {row.error}" for row in failed.itertuples()]


@unless_provided
def sweep_here(path: Path) -> SweepResults:
    """Run every scenario in this process, and write nothing."""
    sweep = read_sweep(path)
    results = settle_all(loaded(sweep.study).files, sweep.scenarios, scheduler=None, workers=0)
    return SweepResults(sweep, sweep_tables(sweep, dict(results)))


def _run_or_resume(
    sweep: Sweep, saved: Path, scheduler: str | None, workers: int | None
) -> dict[int, Result]:
    """Return every scenario's result. Those not yet in `saved` are run, and are added to it."""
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
                with suppress(PermissionError):  # another user left the folder
                    write_json(result, files[number])
            bar.advance(task)
    return results


def _result_files(sweep: Sweep, saved: Path) -> dict[int, Path]:
    """Return the file that keeps each scenario's result.

    Its name is a checksum of all that the result depends on, so an edited sweep reuses only the
    results that still hold.
    """
    solvers = [version(name) for name in _SOLVERS]
    inputs = [checksum(content) for content in loaded(sweep.study).files.values()]
    common = [CODE, *solvers, *inputs]
    files = {}
    for scenario in sweep.scenarios:
        depends_on = json.dumps([common, scenario.month, scenario.overrides, scenario.changes])
        files[scenario.number] = saved / checksum(depends_on.encode())
    return files


def _write_folder(sweep: Sweep, tables: Mapping[str, pd.DataFrame], folder: Path) -> None:
    results = SweepResults(sweep, tables)
    write_inputs(loaded(sweep.study), folder)
    settings = as_yaml_data(sweep.settings) | {"study": "study.yaml"}
    write_json(settings, folder / "inputs" / "sweep.yaml")  # JSON is YAML
    write_side_report(
        folder,
        notebook="explore/sweep.ipynb",
        parameters={"file": "../inputs/sweep.yaml"},
        function=sweep_here,
        result=results,
        tables=tables,
        studies=[sweep.study],
        title=sweep.settings.title,
        warnings=results.warnings,
    )
    about = {"market": sweep.study.market, "title": sweep.settings.title, "month": ""}
    write_manifest(folder, {"kind": "sweep", **about, "parameters": settings})


def settle(files: Mapping[str, bytes], scenario: Scenario) -> Result:
    """Run one scenario from the bytes of the study's files, so a worker needs no shared disk."""
    try:
        with _ONE_AT_A_TIME:
            study = load_files(
                files, scenario.changes, month=scenario.month, overrides=scenario.overrides
            )
            lines = study.market.dollars(Study(study).run())
            paid_usd = lines.groupby(["holder", "kind"])["amount_usd"].sum()
    except (InputError, ComputationError) as error:
        return {"error": in_one_line(error)}
    except Exception as error:  # whatever it is, the other scenarios go on
        return {"error": f"{type(error).__name__}: {error}"}
    rows = [[holder, kind, round(float(usd), 2)] for (holder, kind), usd in paid_usd.items()]
    return {"rows": rows}


def settle_all(
    files: Mapping[str, bytes],
    scenarios: list[Scenario],
    scheduler: str | None,
    workers: int | None,
) -> Iterator[tuple[int, Result]]:
    """Yield each scenario's number and result as it finishes. With 0 workers, all run here."""
    if not scenarios or (workers == 0 and not scheduler):
        for scenario in scenarios:
            yield scenario.number, settle(files, scenario)
        return
    worker_count = min(workers or os.cpu_count() or 1, len(scenarios))
    with _dask_client(scheduler, worker_count) as client:
        yield from _settle_on_cluster(client, files, scenarios)


@contextmanager
def _dask_client(scheduler: str | None, worker_count: int) -> Iterator["Client"]:
    """Connect to the `scheduler` or, without one, to a new cluster on this machine."""
    try:
        import dask.config
        import distributed
    except ImportError:
        cause = "needs dask.distributed: install arr-workbook[sweep], or give --workers 0"
        raise InputError(Problem("arr sweep", cause)) from None
    with ExitStack() as stack:
        cluster: object = scheduler
        if not scheduler:
            # A worker's profiler slows it, and only the dashboard would show the profile.
            with _ctrl_c_blocked(), dask.config.set({"distributed.worker.profile.enabled": False}):
                local = distributed.LocalCluster(
                    n_workers=worker_count,
                    threads_per_worker=1,
                    host="127.0.0.1",
                    dashboard_address=None,
                    scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
                    memory_limit=0,
                    silence_logs=logging.CRITICAL,
                )
                cluster = stack.enter_context(local)
        try:
            client = stack.enter_context(distributed.Client(cluster, set_as_default=False))
        except (OSError, ValueError) as error:
            raise InputError(Problem("--scheduler", f"no scheduler answers: {error}")) from None
        yield client


def _settle_on_cluster(
    client: "Client", files: Mapping[str, bytes], scenarios: list[Scenario]
) -> Iterator[tuple[int, Result]]:
    """Yield each scenario's number and result. A worker with other code stops the sweep."""
    import distributed

    our_code = CODE

    # A local function travels whole, so a worker of any version can answer it.
    def task(files: Mapping[str, bytes], scenario: bytes) -> tuple[str, Result]:
        try:
            from arr_core.app.explore import sweep
        except ImportError:
            return "no arr-workbook", {}
        their_code = getattr(sweep, "CODE", "an earlier version")
        if their_code != our_code:
            return their_code, {}
        return their_code, sweep.settle(files, pickle.loads(scenario))

    # The files go as a task, not as scattered data, so the scheduler can replace a lost copy.
    shared_files = client.submit(partial(dict, files))
    numbers = {}
    for scenario in scenarios:
        future = client.submit(task, shared_files, pickle.dumps(scenario), pure=False)
        numbers[future] = scenario.number
    for future in distributed.as_completed(numbers, loop=client.loop):
        try:
            code, result = future.result()
        except distributed.KilledWorker:
            code, result = our_code, {"error": "each worker that tried it died"}
        except (CancelledError, OSError):
            cause = "the cluster was lost; run the command again to resume"
            raise ComputationError(cause) from None
        if code != our_code:
            cause = f"a worker has other code: {code}, where this is version {our_code}"
            raise InputError(Problem("arr sweep", f"{cause}. Install the same on each"))
        yield numbers[future], result


@contextmanager
def _ctrl_c_blocked() -> Iterator[None]:
    """Keep Ctrl-C from the workers that start meanwhile, so that this process can end them."""
    if not hasattr(signal, "pthread_sigmask"):  # Windows
        yield
        return
    resource_tracker.ensure_running()  # starting it later would clear the mask
    mask_before = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, mask_before)
