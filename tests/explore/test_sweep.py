import json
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
def test_an_interrupted_sweep_resumes_with_factors_computed_once(sweep_file, tmp_path, monkeypatch):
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
    sweeps.run_sweep(tmp_path / "out/inputs/sweep.yaml", tmp_path / "again", None, 0)
    assert results(tmp_path / "again") == results(tmp_path / "out")


@without_pictures()
def test_a_real_cluster_that_loses_a_worker_equals_a_serial_run(sweep_file, tmp_path):
    path, address = sweep_file(DRAWS + "24"), tmp_path / "scheduler.json"
    (tmp_path / "serial").mkdir()
    write_tables(sweeps.sweep_here(path).tables, tmp_path / "serial")
    with ThreadPoolExecutor() as pool, ExitStack() as stack:

        def start(*command):
            process = subprocess.Popen(
                [sys.executable, "-m", *map(str, command)], stderr=subprocess.DEVNULL
            )
            stack.callback(process.wait)
            stack.callback(process.kill)
            return process

        def wait_for(condition, is_running):
            while not condition():
                assert is_running()
                time.sleep(0.05)

        local = "--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"
        scheduler = start(
            "distributed.cli.dask_scheduler", *local, "--port", 0, "--scheduler-file", address
        )
        wait_for(
            lambda: address.exists() and address.read_text().rstrip().endswith("}"),
            lambda: scheduler.poll() is None,
        )
        url = json.loads(address.read_text())["address"]
        workers = [
            start("distributed.cli.dask_worker", url, *local, "--nthreads", 1, "--no-nanny")
            for _ in "12"
        ]
        sweep = pool.submit(arr_here, "sweep", path, "--out", tmp_path / "out", "--scheduler", url)
        wait_for(lambda: len(list(tmp_path.glob(".out.progress/*"))) >= 4, lambda: not sweep.done())
        shutil.rmtree(path.parent)  # the workers have no use for this disk
        workers[0].kill()
        assert len(list(tmp_path.glob(".out.progress/*"))) < 24
        assert sweep.result().returncode == 0
    assert results(tmp_path / "out") == results(tmp_path / "serial")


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


def test_a_worker_with_altered_code_is_refused(sweep_file, tmp_path, monkeypatch):
    copy = shutil.copytree(ROOT / "arr_core", tmp_path / "other" / "arr_core")
    shutil.copytree(ROOT / "parameters/tariff", copy.parent / "parameters/tariff")
    with (copy / "money.py").open("a") as file:
        file.write("CENTS = 10\n")
    monkeypatch.syspath_prepend(copy.parent)  # a new process imports the package from there
    with pytest.raises(InputError, match="a worker has other code"):
        sweeps.run_sweep(sweep_file(""), tmp_path / "out", None, 1)
    assert sorted(path.name for path in tmp_path.iterdir()) == ["isone_five_bus", "other"]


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
