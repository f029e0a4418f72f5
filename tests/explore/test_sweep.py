import json
import os
import shutil
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack

import pandas as pd
import pytest

from arr_core import InputError, load_study
from arr_core.app.explore import sweep as sweeps
from arr_core.app.explore.sweep_file import read_sweep
from arr_core.app.run.manifest import changed_files
from arr_core.app.run.results import loaded
from arr_core.app.run.stored_tables import write_tables
from arr_core.engine.network import topologies
from arr_core.engine.periods import month_name
from tests.support import ROOT, arr_here, copy_case, without_pictures

HEAD = "format: 1\ntitle: Illustrative sweep\nstudy: study.yaml\n"
DRAWS = "vary:\n- {name: Load, change: {scale_load: $value}, normal: [1, 0.03]}\ndraws: "
GRID = "vary:\n- {name: Share, key: auctions.annual.capacity_share, values: [0.5, 0.6, 60]}\n"


@pytest.fixture
def sweep_file(tmp_path):
    path = copy_case("isone_five_bus", tmp_path).with_name("sweep.yaml")

    def write(text):
        path.write_text(HEAD + text)
        return path

    return write


def results(folder):
    return (folder / "tables" / "results.csv").read_bytes()


@pytest.fixture(scope="module")
def serial(tmp_path_factory):
    """The results of six draws, run one after another in this process."""
    folder = tmp_path_factory.mktemp("serial")
    path = copy_case("isone_five_bus", folder).with_name("sweep.yaml")
    path.write_text(HEAD + DRAWS + "6")
    write_tables(sweeps.sweep_here(path).tables, folder)
    return results(folder)


def test_a_failing_scenario_does_not_stop_the_rest(sweep_file, tmp_path, capfd):
    path = sweep_file(GRID + "months: {start: 2004-07, end: 2004-08}")
    result = arr_here("sweep", path, "--out", tmp_path / "out", "--workers", 1)
    assert result.returncode == 1
    assert "error: scenario 3: " in result.stderr
    assert "Traceback" not in result.stderr + capfd.readouterr().err  # the latter is the worker's
    table = pd.read_csv(tmp_path / "out/tables/results.csv")
    assert set(table["scenario"]) == {1, 2, 4, 5}
    single = load_study(
        path.with_name("study.yaml"), month="2004-08", overrides={"auctions.0.capacity_share": 0.6}
    )
    own = table.query("month == '2004-08' and Share == 0.6")
    assert sorted(own["amount_usd"]) == sorted(single.run().table("settlement")["amount_usd"])
    html = (tmp_path / "out/report.html").read_text(encoding="utf-8")
    assert all(f"Chart: {title}" in html for title in ("Trend", "Tornado", "Distribution"))
    paid = table.groupby("scenario")["amount_usd"].sum()
    assert f"paid between ${paid.min():,.2f} and ${paid.max():,.2f}" in html
    lowest = table.set_index("scenario").loc[paid.idxmin()].iloc[0]
    assert f"The lowest is for {month_name(lowest['month'])}, Share at {lowest['Share']}." in html


@without_pictures()
def test_an_interrupted_sweep_resumes_with_factors_computed_once(
    sweep_file, serial, tmp_path, monkeypatch
):
    path, settled, factored = sweep_file(DRAWS + "6"), [], []

    def counted(files, scenario, settle=sweeps.settle):
        settled.append(scenario.number)
        if settled == [1, 2, 3, 4]:
            raise KeyboardInterrupt
        return settle(files, scenario)

    def noted(*arguments, outages=topologies.Outages):
        factored.append(1)
        return outages(*arguments)

    topologies.forget()
    monkeypatch.setattr(sweeps, "settle", counted)
    monkeypatch.setattr(topologies, "Outages", noted)
    with pytest.raises(KeyboardInterrupt):
        sweeps.run_sweep(path, tmp_path / "out", None, 0)
    assert not (tmp_path / "out").exists()
    assert sweeps.run_sweep(path, tmp_path / "out", None, 0) == []
    assert (settled, factored) == ([1, 2, 3, 4, 4, 5, 6], [1])
    assert not list(tmp_path.glob(".*"))
    assert results(tmp_path / "out") == serial
    # A result follows from the study's files and the scenario, and the stored sweep has the same.
    given, stored = read_sweep(path), read_sweep(tmp_path / "out/inputs/sweep.yaml")
    assert loaded(stored.study).files == loaded(given.study).files
    assert stored.scenarios == given.scenarios


def test_draws_follow_the_seed(sweep_file):
    def loads(text):
        return [
            scenario.values["Load"] for scenario in read_sweep(sweep_file(DRAWS + text)).scenarios
        ]

    assert loads("5")[:3] == loads("3") != loads("3\nseed: 1")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("vary:\n- {name: A, values: [1]}", "line 5, key vary.0: give either a key or a change"),
        ("vary:\n- {name: A, change: {scale_load: 1}, values: [1]}", "has no $value"),
        ("vary:\n- {name: A, key: title, uniform: [0, 1]}", "goes together with a random variable"),
        ("vary:\n- {name: month, key: title, values: [1]}", "the name 'month' is taken"),
        (DRAWS + "100001", "the limit is 100,000"),
    ],
)
def test_a_bad_sweep_file(sweep_file, text, message):
    with pytest.raises(InputError) as refusal:
        read_sweep(sweep_file(text))
    assert message in str(refusal.value)


def test_results_of_other_code_are_not_resumed(sweep_file, tmp_path, monkeypatch):
    sweep, settled = read_sweep(sweep_file(DRAWS + "2")), []
    monkeypatch.setattr(sweeps, "settle", lambda *_: settled.append(1) or {"rows": []})
    for code, count in ((sweeps.CODE, 2), (sweeps.CODE, 2), ("altered", 4)):
        monkeypatch.setattr(sweeps, "CODE", code)
        sweeps._run_or_resume(sweep, tmp_path, None, 0)
        assert len(settled) == count


def test_altered_source_is_other_code(tmp_path, monkeypatch):
    compiled = shutil.ignore_patterns("__pycache__")
    copy = shutil.copytree(ROOT / "arr_core", tmp_path / "arr_core", ignore=compiled)
    monkeypatch.setattr("arr_core.__file__", str(copy / "__init__.py"))
    assert sweeps._identify_code() == sweeps.CODE
    with (copy / "engine" / "money.py").open("a") as file:
        file.write("CENTS = 10\n")
    assert sweeps._identify_code() != sweeps.CODE


@without_pictures()
def test_two_sweeps_to_one_folder_take_turns(sweep_file, tmp_path):
    path, out = sweep_file(""), tmp_path / "out"
    with ThreadPoolExecutor() as pool:
        assert list(pool.map(lambda _: sweeps.run_sweep(path, out, None, 0), "12")) == [[], []]
    assert not changed_files(out)
    assert not list(tmp_path.glob(".*"))
    html = (out / "report.html").read_text(encoding="utf-8")
    assert "Tariff text followed" in html
    assert "Abbreviations: ARR" in html


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    """The address of a dask scheduler of this test's own, and its two workers' processes."""
    import distributed

    file = tmp_path_factory.mktemp("cluster") / "scheduler.json"
    local = "--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"
    environment = os.environ | {"DASK_DISTRIBUTED__WORKER__PROFILE__ENABLED": "False"}
    with ExitStack() as stack:

        def start(program, *options):
            command = [sys.executable, "-m", program, *local, "--scheduler-file", file, *options]
            process = subprocess.Popen(command, stderr=subprocess.DEVNULL, env=environment)
            stack.callback(process.wait)
            stack.callback(process.kill)
            return process

        scheduler = start("distributed.cli.dask_scheduler", "--port", "0")
        workers = [start("distributed.cli.dask_worker", "--nthreads=1", "--no-nanny") for _ in "12"]
        while not (file.exists() and file.read_text().rstrip().endswith("}")):
            assert scheduler.poll() is None
            time.sleep(0.05)
        address = json.loads(file.read_text())["address"]
        with distributed.Client(address, set_as_default=False) as client:
            client.wait_for_workers(2, timeout=120)
        yield address, workers


@without_pictures()
def test_a_real_cluster_that_loses_a_worker_equals_a_serial_run(
    sweep_file, serial, cluster, tmp_path, monkeypatch
):
    path, (address, workers) = sweep_file(DRAWS + "6"), cluster

    def lose_a_worker_at_the_first_result(data, file, write_json=sweeps.write_json):
        if path.exists():
            shutil.rmtree(path.parent)  # the workers have no use for this disk
            workers[0].kill()
        write_json(data, file)

    monkeypatch.setattr(sweeps, "write_json", lose_a_worker_at_the_first_result)
    assert (
        arr_here("sweep", path, "--out", tmp_path / "out", "--scheduler", address).returncode == 0
    )
    assert [worker.poll() is None for worker in workers] == [False, True]
    assert results(tmp_path / "out") == serial


def test_a_worker_with_other_code_is_refused(sweep_file, cluster, tmp_path, monkeypatch):
    (address, _), their_code = cluster, sweeps.CODE
    monkeypatch.setattr(sweeps, "CODE", "altered")
    with pytest.raises(InputError) as refusal:
        sweeps.run_sweep(sweep_file(""), tmp_path / "out", address, None)
    assert f"a worker has other code: {their_code}" in str(refusal.value)
    assert [path.name for path in tmp_path.iterdir()] == ["isone_five_bus"]
