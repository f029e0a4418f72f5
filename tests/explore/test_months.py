"""A range of months, and a month against the one before."""

import json
import os
import shutil
from dataclasses import replace

import pandas as pd
import pytest

from arr_core import Run, Study, load_study, open_run
from arr_core.app.explore import months
from arr_core.app.explore.last_month import LastMonth
from arr_core.app.explore.months_check import _check_shared_inputs, verify_months
from arr_core.app.explore.months_report import MonthResult, Months, month_result
from arr_core.app.explore.trends import calendar_of
from arr_core.app.report.columns import COMMON
from arr_core.app.run.documents import full_report, own_cells
from arr_core.app.run.manifest import files_in
from arr_core.app.run.results import loaded
from arr_core.app.run.workers import side_by_side
from arr_core.engine.run_warnings import RunWarning, warning_table
from arr_core.notebook import last_month, month_range
from tests.portfolio import studies
from tests.portfolio.published import customer_id
from tests.support import CASES, ROOT, arr_here, edit, without_pictures, write_study

MINIMAL = ROOT / "parameters" / "isone" / "minimal"
# Both auctions' $3,300,000 for 2012, shared by days.
A_DAY_USD = 3_300_000 / 366


def contents(folder):
    return {name: (folder / name).read_bytes() for name in files_in(folder)}


def table(folder, name):
    return pd.read_csv(folder / "tables" / f"{name}.csv")


@pytest.fixture
def study(tmp_path):
    return shutil.copytree(MINIMAL, tmp_path / "study") / "study.yaml"


def june_and_july(study, year, folder, *options):
    months = "--months", f"{year}-06:{year}-07", "--workers", 1
    result = arr_here("run", study, *months, *options, "--out", folder / "range")
    assert result.returncode == 0, result.stderr
    assert "left from" not in result.stderr
    return folder / "range"


@pytest.fixture(scope="module")
def outlook(tmp_path_factory):
    """The study with the shortest report. Owner sells 600 MW at $2.50/kW-month in each month."""
    return write_study(
        tmp_path_factory.mktemp("outlook"),
        "format: 1\nmarket: nyiso_icap\ntitle: One area\nmonth: 2004-07\n"
        "tables: {areas: areas.csv, supplier_ucap: ucap.csv}",
        areas="area,parent,peak_mw,requirement_ratio,derating,reference_price,max_price,"
        "zero_crossing,supply_mw\nNYCA,,1000,1,0,5,10,1.2,1100",
        ucap="supplier,area,ucap_mw\nOwner,NYCA,600",
    )


@pytest.fixture(scope="module")
def reported(outlook, tmp_path_factory):
    with without_pictures():
        return june_and_july(outlook, 2004, tmp_path_factory.mktemp("reported"))


@pytest.fixture(scope="module")
def tables_only(tmp_path_factory):
    folder = tmp_path_factory.mktemp("tables")
    return june_and_july(MINIMAL / "study.yaml", 2012, folder, "--tables-only")


@pytest.fixture(scope="module")
def whole():
    return month_range(MINIMAL / "study.yaml", "2012-06:2012-07")


def closing_report(run, public=False):
    """A report of the last notebook alone, which has the comparison with last month."""
    study = loaded(run.study)
    shortened = replace(study, market=replace(study.market, notebooks=()))
    cells = own_cells(Run(Study(shortened), run.tables), public)
    return full_report(run, cells)


@without_pictures()
def test_each_month_is_a_single_run_and_the_whole_verifies(reported, outlook, tmp_path):
    out, single = shutil.copytree(reported, tmp_path / "range"), tmp_path / "single"
    assert arr_here("run", outlook, "--out", single).returncode == 0
    assert contents(out / "2004-07") == contents(single)
    assert "This month against last" in (single / "report.html").read_text(encoding="utf-8")
    edit(out / "report.html", "Statement for Owner", "Statement for Stranger")
    lines = arr_here("verify", out).stdout.splitlines()
    verdicts = ["FAIL  Checksums", "PASS  2004-06", "PASS  2004-07", "PASS  The months' inputs"]
    verdicts += ["PASS  The range's tables", "FAIL  The range's documents"]
    assert [line.partition(":")[0] for line in lines if "NOT CHECKED" not in line] == verdicts
    assert lines[-1].startswith("FAIL  The range's documents: report.html")
    assert "where the tables give 'Statement for Owner" in lines[-1]


def test_a_month_that_follows_another_has_a_single_runs_tables(tables_only, study, tmp_path):
    load_study(study).run().write(tmp_path / "single", tables_only=True)
    assert contents(tables_only / "2012-07") == contents(tmp_path / "single")


@pytest.mark.parametrize("name", ["settlement", "holders", "zones", "auctions"])
def test_a_ranges_table_has_each_months_days_of_revenue(tables_only, name):
    paid = table(tables_only, name).groupby("month")["amount_usd"].sum()
    assert list(paid) == pytest.approx([30 * A_DAY_USD, 31 * A_DAY_USD], abs=0.02)


@without_pictures()
def test_a_range_opens_with_its_dollars(whole, study, tmp_path):
    first, out = load_study(study, month="2012-06").run(), tmp_path / "range"
    out.mkdir()
    months.write_range(whole, first, out, tables_only=False, word=False)
    html = (out / "report.html").read_text(encoding="utf-8")
    assert f"Over 2 months, holders are paid ${61 * A_DAY_USD:,.0f}"[:-1] in html
    assert "They are paid most in July 2012" in html


def test_a_short_range_repeats_no_column(whole):
    assert list(whole.trend("holders").columns.values()) == [
        "Holder",
        "June 2012",
        "July 2012",
        "Total",
    ]
    assert list(whole.statement("Town Electric").columns.values()) == ["Month", "Load share"]


def test_a_ranges_warnings_come_largest_first(study):
    run = load_study(study).run()
    given = {
        "2012-06": [
            RunWarning("MW", mw=500),
            RunWarning("In May", amount_usd=7, start="2012-05", end="2012-05"),
            "No size",
        ],
        "2012-07": [RunWarning("Dollars", amount_usd=-2), RunWarning("MW", mw=500)],
    }
    results = {}
    for month, warnings in given.items():
        tables = month_result(run).tables
        tables["warnings"] = warning_table(warnings).assign(month=month)
        results[month] = MonthResult(month, tables)
    whole = Months(run, results)
    assert whole.warnings().table.to_numpy().tolist() == [
        ["In May", "Outside the range"],
        ["Dollars", "2012-07"],
        ["MW", "All"],
        ["No size", "2012-06"],
    ]
    assert whole.warning_lines()[:3] == ["In May", "Dollars (Months: 2012-07)", "MW"]
    assert whole.warnings_about_other_months() == ["In May"]
    assert list(whole.tables["warnings"]["warning"]) == ["In May", "Dollars", "MW", "MW", "No size"]


@without_pictures()
def test_other_versions_spare_no_figure_of_a_range_in_silence(reported, tmp_path, monkeypatch):
    def claim(**versions):
        stated = manifest | {"versions": manifest["versions"] | versions}
        (out / "manifest.json").write_text(json.dumps(stated), encoding="utf-8")
        return verify_months(out, None)[-1]

    out = shutil.copytree(reported, tmp_path / "range")
    manifest = json.loads((out / "manifest.json").read_bytes())
    # The first test verifies the months' own folders.
    monkeypatch.setattr("arr_core.app.explore.months_check.verify_run", lambda folder, most: [])
    assert claim(typst="0").result == "Pass"  # the pages look the same, whatever drew them
    for name in ("report.html", "notebooks/months.ipynb"):
        edit(out / name, "$1,500,000", "$9,999,999")
    (out / "exhibits.xlsx").write_text("no workbook")
    forged = claim(typst="0", numpy="0").detail
    assert "exhibits.xlsx, cannot be read" in forged
    assert "report.html" in forged
    assert "notebooks/months.ipynb, cell" in forged
    assert "did not write the months: 0.1.9" in claim(**{"arr-workbook": "0.1.9"}).detail


def test_a_failed_month_is_listed_and_the_next_run_does_only_that(study, tmp_path):
    out = tmp_path / "range"
    command = "run", study, "--months", "2012-11:2013-01", "--tables-only", "--out", out
    edit(study, "end: 2012-12, hours: off_peak", "end: 2013-01, hours: off_peak")
    (out / "2012-12").mkdir(parents=True)
    result = arr_here(*command)
    assert result.returncode == 1
    assert "error: 2013-01: " in result.stderr
    assert list(table(out, "months")["status"]) == ["done", "done", "failed"]
    assert set(table(out, "settlement")["month"]) == {"2012-11", "2012-12"}
    before = contents(out)
    shutil.rmtree(out / "2012-12")
    said = arr_here(*command).stderr
    assert "2012-11: already done" in said
    assert "2012-12: done" in said
    assert contents(out) == before
    edit(study.parent / "peak_loads.csv", "2012-11,200", "2012-11,201")
    moved = arr_here("compare", out, study, "--check")
    assert moved.returncode == 1
    assert "2012-11, settlement" in moved.stdout
    assert "2012-12" not in moved.stdout
    assert "already done" not in arr_here(*command).stderr


def test_an_input_edited_while_a_range_runs_reaches_no_month(study, tmp_path, monkeypatch):
    def edit_after_june(*arguments, finished=months._is_finished):
        if arguments[1].month == "2012-06":
            edit(study.parent / "peak_loads.csv", "2012-07,220", "2012-07,221")
        return finished(*arguments)

    out, before = tmp_path / "range", (study.parent / "peak_loads.csv").read_bytes()
    monkeypatch.setattr(months, "_is_finished", edit_after_june)
    options = "--months", "2012-06:2012-07", "--workers", 1, "--tables-only"
    assert arr_here("run", study, *options, "--out", out).returncode == 0
    assert (study.parent / "peak_loads.csv").read_bytes() != before
    assert {path.read_bytes() for path in out.glob("*/inputs/peak_loads.csv")} == {before}


def test_months_from_different_inputs_do_not_verify(tables_only, study, tmp_path):
    out = shutil.copytree(tables_only, tmp_path / "range")
    # Neither moves a dollar of July's.
    edit(study.parent / "peak_loads.csv", "2012-01,", "2011-01,")
    edit(study, "title: ", "title: Another ")
    load_study(study).run().write(out / "2012-07", tables_only=True)
    failed = [str(check) for check in verify_months(out, None) if not check.passed]
    fault = "2012-07 has another peak_loads.csv, study.yaml than 2012-06"
    assert failed[:1] == [f"FAIL  The months' inputs: {fault}"]


def test_a_month_cannot_pass_off_its_own_value_as_the_tariffs(tables_only, tmp_path):
    out = shutil.copytree(tables_only, tmp_path / "range")
    stored = shutil.copytree(out / "2012-07" / "inputs", tmp_path / "inputs") / "study.yaml"
    edit(stored, "excepted_transaction_years: 10", "excepted_transaction_years: 11")
    load_study(stored).run().write(out / "2012-07", tables_only=True)
    check = _check_shared_inputs(out, ["2012-06", "2012-07"])
    assert str(check) == "FAIL  The months' inputs: 2012-07 has another study.yaml than 2012-06"


def test_a_shorter_range_names_the_leftover_month_and_keeps_it(tables_only, study, tmp_path):
    out = shutil.copytree(tables_only, tmp_path / "range")
    command = "run", study, "--tables-only", "--out", out, "--months"
    (out / "2012-07" / "mine.txt").write_text("my notes")
    july = contents(out / "2012-07")
    result = arr_here(*command, "2012-06:2012-06")
    assert f"warning: {out / '2012-07'} is left from an earlier run" in result.stderr
    assert contents(out / "2012-07") == july
    assert set(table(out, "settlement")["month"]) == {"2012-06"}
    verified = arr_here("verify", out)
    assert verified.returncode == 0
    assert "NOT CHECKED  2012-07: this folder is no part of the range" in verified.stdout
    assert "NOT CHECKED  2012-06, Documents: the folder has none" in verified.stdout


def _dies_on_b(job):
    return os._exit(1) if job == "b" else job.upper()


def test_a_worker_that_dies_loses_one_job():
    results = dict(side_by_side(_dies_on_b, ["abc", "d", ""]))
    assert results == {"a": "A", "b": None, "c": "C", "d": "D"}


def test_a_tcc_auction_counts_once():
    study = CASES / "tcc_ties" / "study.yaml"
    whole = month_range(study, "2000-06:2000-08")
    lines = whole.tables["settlement"]
    assert lines.drop(columns="month").equals(load_study(study).run().table("settlement"))
    # Each auction sells the line's 100 MW, at $5 in June and at $6 in July.
    assert list(whole.totals().table["charged_usd"]) == [500, 600, 0]


def test_a_portfolio_is_not_added_up_again_each_month():
    study = ROOT / "parameters" / "portfolio" / "study.yaml"
    whole = month_range(study, "2024-01:2024-02")
    so_far = load_study(study, month="2024-02").run().table("settlement")
    so_far = so_far.query("kind == 'settled_profit'").set_index("holder")["amount_usd"]
    totals = {holder: whole.statement(holder).total("total_usd") for holder in whole.holders}
    assert totals == pytest.approx(so_far.to_dict(), abs=0.011)


def test_an_icap_run_has_last_month_as_that_month_reports_it():
    study = load_study(ROOT / "parameters" / "nyiso_icap" / "study.yaml")
    july = study.change(month="2003-07").run()
    own, later = (calendar_of(run).tables(run, "2003-07") for run in (july, study.run()))
    for name in own.keys() - {"settlement"}:
        pd.testing.assert_frame_equal(own[name], later[name])


def test_what_changed_from_last_month_and_why(study):
    run = load_study(study, month="2012-08").run()
    why = last_month(run).exhibits["why"].table.set_index("holder")
    # July and August have the same days, prices and ratings, so only SOUTH's shares move.
    south = run.table("distribution").query("area == 'SOUTH'")["amount_usd"].sum()
    gain = south * (225 / 695 - 220 / 700)
    assert why["load_share_effect_usd"].to_dict() == pytest.approx(
        {"Town Electric": gain, "Harbor Power": -gain}, abs=0.02
    )
    public = closing_report(run, public=True).public()
    titles = [exhibit.title for exhibit in public.exhibits]
    assert "Dollars by holder, against last month" in titles
    assert "Why each holder's amount changed" not in titles


def test_a_month_that_the_study_does_not_describe_is_not_compared(study):
    assert last_month(load_study(study, month="2012-01").run()) is None
    assert last_month(load_study(CASES / "isone_five_bus" / "study.yaml").run()) is None


def test_another_versions_figures_are_not_set_against_this_ones(tables_only, tmp_path):
    shutil.copytree(tables_only / "2012-07", tmp_path / "run")
    assert last_month(open_run(tmp_path / "run")).month == "2012-06"
    edit(tmp_path / "run" / "manifest.json", '"arr-workbook": "', '"arr-workbook": "1')
    assert last_month(open_run(tmp_path / "run")) is None


def test_last_month_failing_does_not_fail_this_one(study):
    (study.parent / "june.csv").write_text("location,price\nFalls,0\n")
    june = "- {name: June, start: 2012-06, end: 2012-06, hours: on_peak, prices: june.csv"
    edit(study, "auctions:\n", f"auctions:\n{june}, revenue_usd: 1}}\n")
    chapters = {c.title: c for c in closing_report(load_study(study).run()).chapters}
    said, cause = chapters["This month against last"].blocks
    assert said.text == "June 2012 cannot be run, so there is no comparison."
    assert "june.csv" in cause.text
    assert cause.private


def test_a_month_with_no_value_is_unknown_and_not_zero(tmp_path):
    """Node 3 has no prices after January, and March has none at all. Gone held only January."""
    studies.write_prices(tmp_path / "prices", "2024-01-01", "2024-01-31")
    two_nodes = {node: studies.NODES[node] for node in (1, 2)}
    studies.write_prices(tmp_path / "prices", "2024-02-01", "2024-02-29", nodes=two_nodes)
    rights = (
        "a,Known,1,2,all,2024-01,2024-03,1,0\n"
        "b,Waiting,1,3,all,2024-01,2024-03,1,0\n"
        "c,Gone,1,2,all,2024-01,2024-01,1,0\n"
    )
    study, unknown = studies.study_file(tmp_path, rights), float("nan")

    def same(found, due):
        return list(found) == pytest.approx(due, nan_ok=True)

    # $1 or $2 in each of January's 744 hours and February's 696.
    moved = last_month(load_study(study).run()).exhibits["holders"].table.set_index("holder")
    assert same(moved.loc["Known"], [744, 696, -48])
    assert same(moved.loc["Gone"], [744, 0, -744])
    assert same(moved.loc["Waiting"], [1488, unknown, unknown])
    whole = month_range(study, "2024-01:2024-03")
    assert same(whole.totals().table["paid_usd"], [2976, 696, unknown])
    assert same(whole.statement("Waiting").table["total_usd"], [1488, unknown, unknown])
    assert same(whole.statement("Gone").table["total_usd"], [744, 0, 0])
    for name in ("holders", "congestion"):
        trend = whole.trend(name).table.set_index("holder")
        assert same(trend.loc["Waiting"], [1488, unknown, 1488, 1488, 1488])
        assert same(trend.loc["Gone"], [744, 0, 0, 744, 744])


def test_a_renamed_customer_is_one_holder_of_a_range(tmp_path):
    studies.write_prices(tmp_path / "prices", "2024-01-01", "2024-02-29")
    studies.write_awards(tmp_path, "a", ("JAN 2024 JAN", "Old", 1, 2, "ONPEAK", 1, 0))
    studies.write_awards(tmp_path, "b", ("MAR 2024 MAR", "New", 1, 2, "ONPEAK", 1, 0))
    studies.write_awards(tmp_path, "c", ("FEB 2024 FEB", "Old", 1, 2, "ONPEAK", 1, 0))
    edit(tmp_path / "results/b.csv", str(customer_id("New")), str(customer_id("Old")))
    whole = month_range(studies.study_file(tmp_path), "2024-01:2024-02")
    assert whole.holders == ["New"]
    # $1 in 16 hours of January's 22 working days, and of February's 21.
    assert list(whole.statement("New").table["total_usd"]) == [352, 336]


@pytest.mark.parametrize(
    ("changes_usd", "words"),
    [
        ([3, 4], "the holders who gain are $7.00 better off, and no holder loses."),
        ([0, -2], "no holder gains, and the holders who lose are $2.00 worse off."),
        ([0, 0], "No holder gains or loses against last month."),
    ],
)
def test_nobody_is_said_to_gain_or_lose_nothing(changes_usd, words):
    table = pd.DataFrame({"before_usd": 10, "change_usd": changes_usd})
    holders = COMMON.exhibit("Dollars by holder", "settlement", table, list(table))
    assert LastMonth("2012-06", "", {"holders": holders}).gains_and_losses.endswith(words)
