"""`arr check` lists every problem, and a message names the next step."""

import pandas as pd
import pytest

from arr_core import load_study, open_run
from arr_core.app.run.verification import verify_run
from arr_core.notebook import step_warnings
from tests.support import CASES, ROOT, arr_here, computed_once, copy_case, edit

STUDY = CASES / "isone_five_bus" / "study.yaml"


@pytest.mark.parametrize(
    ("old", "new", "key"),
    [
        ("title: Five-bus month\n", "", "title"),
        ("month: 2004-07", "month: Juky", "month"),
        ("  peak_loads:", "  peak_load:", "tables.peak_load"),
        ("  branches:", "  branchs:", "network.branchs"),
        ("network:\n", "network:\n  colour: red\n", "network.colour"),
        ("network:\n", "network:\n  phase_shifters: maybe\n", "network.phase_shifters"),
        ("  hours: on_peak\n", "", "auctions.0.hours"),
        ("  hours: on_peak\n", "  hours: noon\n", "auctions.0.hours"),
        ("tables:\n", "changes: [{scale: 2}]\ntables:\n", "changes.0.scale"),
    ],
)
def test_a_bad_key_hides_no_other_problem_and_invents_none(tmp_path, old, new, key):
    study = copy_case("isone_five_bus", tmp_path)
    edit(study, old, new)
    edit(study.parent / "monthly_bids.csv", "sell,C,D,10", "sell,C,Nowhere,10")
    result = arr_here("check", study)
    *keys, last = result.stderr.splitlines()
    assert result.returncode == 2
    assert any(f"key {key}:" in line for line in keys)
    assert all(f"key {key.partition('.')[0]}" in line for line in keys)
    assert "monthly_bids.csv, row 5, column sink: unknown location 'Nowhere'" in last


def test_without_its_network_each_table_is_still_read(tmp_path):
    study = copy_case("isone_five_bus", tmp_path)
    edit(study, "buses: buses.csv", "buses: [a, b]")
    edit(study.parent / "monthly_bids.csv", "sell,C,D,10", "sell,C,D,ten")
    first, second = arr_here("check", study).stderr.splitlines()
    assert "key network.buses" in first
    assert "monthly_bids.csv, row 5, column mw" in second


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--month 2004-13", "error: --month: '2004-13'"),
        ("--month 2004-07 --month 2004-08", "use `arr run --months"),
        ("--month 2004-07:2004-08", "use `arr run --months"),
        ("--month 2004-07 --set month=2004-08", "differs from --set month"),
        ("--months 2004-07", "error: --months: '2004-07' is not a range"),
        ("--months 2004-08:2004-07", "the earlier month comes first"),
        ("--months 2004-07:2004-08 --month 2004-07", "takes one range and no other month"),
        ("--months 2004-07:2004-08 --set tables.peak_loads=absent.csv", "absent.csv: no such file"),
    ],
)
def test_a_bad_month_names_its_option(tmp_path, options, message):
    result = arr_here("run", STUDY, "--tables-only", "--out", tmp_path / "out", *options.split())
    assert result.returncode == 2
    assert result.stderr.count(message) == 1
    assert not (tmp_path / "out").exists()


def test_a_run_from_a_dataframe_verifies(tmp_path):
    peaks = pd.read_csv(STUDY.parent / "peak_loads.csv").eval("peak_mw = peak_mw + 1")
    load_study(STUDY, tables={"peak_loads": peaks}).run().write(tmp_path / "run", tables_only=True)
    assert pd.read_csv(tmp_path / "run/inputs/dataframes/peak_loads.csv").equals(peaks)
    assert all(check.passed for check in verify_run(tmp_path / "run"))


def test_warnings_are_printed_and_shown_with_the_largest_first(tmp_path):
    study = ROOT / "parameters" / "isone" / "study.yaml"
    with computed_once():
        result = arr_here("run", study, "--tables-only", "--out", tmp_path / "run")
        run = load_study(study).run()
        in_notebook = step_warnings(run, *run.steps).paragraphs[0].rows
    stored = open_run(tmp_path / "run").table("warnings")
    assert result.stderr.splitlines() == [f"warning: {text}" for text in stored["warning"]]
    dollars = stored["amount_usd"].abs().fillna(-1)
    assert dollars.iloc[0] > 0
    assert dollars.is_monotonic_decreasing
    of_steps = [text for text in stored["warning"] if text not in run.study.warnings]
    assert [cell[0].text for (cell,) in in_notebook] == of_steps
