"""The shipped study, run folders, scenarios and the commands."""

import hashlib
import shutil

import pandas as pd
import pytest
from typer.testing import CliRunner

from arr_core import InputError, compare, load_study, open_run
from arr_core.app.run.documents import full_report
from arr_core.app.run.examples import start_folder
from arr_core.app.run.verification import verify_run
from arr_core.cli import app
from tests.portfolio.studies import (
    checked,
    figures,
    study_file,
    warnings,
    write_awards,
    write_prices,
)
from tests.support import CASES, ROOT, edit, read_tables, without_pictures
from tests.tampering import stop_at_the_first_fault, uncaught

SHIPPED = ROOT / "parameters/portfolio"
TO_NODE_4 = {"table": "rights", "set": {"sink": "4"}}


@pytest.fixture(scope="module")
def shipped():
    return load_study(SHIPPED / "study.yaml").run()


def test_the_checks_catch_tampering_with_any_table(tmp_path, monkeypatch):
    def congestion(day, hour, node):
        price = node**2 * (day.month - 1.4 + day.day / 100)
        return None if (day.day, hour, node) == (6, "12", 4) else price

    write_prices(tmp_path / "prices", "2024-01-01", "2024-02-29", congestion)
    for month, rise in (("JAN", 1), ("FEB", 2)):
        paths = [(1, 2, "ONPEAK", 10), (2, 3, "ONPEAK", 7), (1, 3, "OFFPEAK", 4)]
        awards = [(f"{month} 2024 MAR", "G", a, b, c, 5, p * rise) for a, b, c, p in paths]
        write_awards(tmp_path, month, *awards)
    run = checked(
        tmp_path,
        """A,H,1,3,all,2024-01,2024-04,10,600
        B,G,2,4,on_peak,2023-12,2024-03,-3,250
        C,F,2,1,off_peak,2024-02,2024-03,7,90""",
        arr_payments="holder,month,amount_usd\nH,2024-02,900\nG,2024-01,50",
        lse_loads="holder,month,zone,load_mw\nH,2024-02,2,5\nG,2024-01,3,8",
    )
    stop_at_the_first_fault(monkeypatch)
    missed = uncaught(run, [name for name in run.tables if name != "warnings"])
    # Sentences are compared when `arr verify` computes the run again.
    assert [label for label in missed if ".reason" not in label and ".missing" not in label] == []


def test_every_explanation_adds_up_to_the_holders_result(shipped):
    assert shipped.checks()["passed"].all()
    for holder, total in figures(shipped, "settlement", "amount_usd", "holder").items():
        statement = shipped.explain(holder)[-1]
        assert statement.total("profit_usd") + statement.total("gain_usd") == pytest.approx(total)


def test_the_shipped_scenario_moves_one_holder(shipped):
    holders = compare(shipped, SHIPPED / "scenarios/summer_hedge.yaml").tables["holders"]
    assert holders.query("change_usd != 0")["holder"].tolist() == ["Harbor Electric"]


def test_the_shipped_study_gives_the_same_from_a_workbook(shipped, tmp_path):
    run = load_study(start_folder(tmp_path, "portfolio")).run()
    assert run.table("settlement").equals(shipped.table("settlement"))


def test_a_folder_keeps_the_nodes_in_use_and_the_checksums_of_the_files(tmp_path):
    source, out = tmp_path / "source", tmp_path / "out"
    write_prices(source / "prices", "2024-02-01", "2024-02-29")
    (source / "prices/notes.txt").write_text("Not prices")
    sha = hashlib.sha256((source / "prices/20240201.csv").read_bytes()).hexdigest()
    study = load_study(study_file(source, "R,H,1,2,all,2024-02,2024-02,1,0"))
    study.run().write(out, tables_only=True)
    shutil.rmtree(source)

    assert {p.name for p in (out / "inputs").iterdir()} == {
        "study.yaml",
        "rights.csv",
        "day_ahead.parquet",
    }
    assert list(pd.read_parquet(out / "inputs/day_ahead.parquet")) == ["hour_beginning", "1", "2"]
    assert read_tables(out)["price_files"]["sha256"][0] == sha
    assert [str(check) for check in verify_run(out) if not check.passed] == []

    # The study in memory still has every node, and so the scenario's folder gains one.
    study.change([TO_NODE_4]).run().write(tmp_path / "other", tables_only=True)
    del study
    assert figures(open_run(tmp_path / "other"), "valuation", "congestion_usd") == {"R": 3 * 696}
    assert all(check.passed for check in verify_run(tmp_path / "other"))


def test_a_scenario_on_a_folder_refuses_a_node_that_it_did_not_keep(tmp_path, monkeypatch):
    write_prices(tmp_path / "prices", "2023-02-01", "2023-02-28")
    study_file(tmp_path, "R,H,1,2,all,2023-02,2023-02,1,0")
    monkeypatch.chdir(tmp_path)
    made = CliRunner().invoke(app, "portfolio rights.csv prices --out out --tables-only")
    assert made.exit_code == 0, made.exception
    study = open_run(tmp_path / "out").study
    assert (study.title, study.month) == ("ISO-NE FTRs", "2023-02")
    with pytest.raises(InputError, match="has no prices at D, which its run did not use"):
        study.change([TO_NODE_4])


def test_one_command_takes_a_folder_of_awards_or_a_book_and_nyisos_zip_files(tmp_path, monkeypatch):
    def made(*given):
        result = CliRunner().invoke(app, ["portfolio", *given, "--tables-only", "--out", "out"])
        assert result.exit_code == 0, result.exception
        return open_run(tmp_path / "out")

    monkeypatch.chdir(tmp_path)
    write_awards(tmp_path, "a", ("MAR 2024 MAR", "G", 1, 2, "ONPEAK", 5, 10))
    assert made("results").table("marks")["marked_usd"].tolist() == [5 * 10]
    write_prices(tmp_path / "prices", "2023-02-01", "2023-02-28", iso="nyiso")
    shutil.make_archive(tmp_path / "zips" / "20230201damlbmp_zone_csv", "zip", tmp_path / "prices")
    study_file(tmp_path, "R,H,1,3,all,2023-02,2023-02,1,0")
    assert made("rights.csv", "zips").table("valuation")["profit_usd"].tolist() == [2 * 24 * 28]


def test_a_terminal_sees_the_price_files_progress(tmp_path, monkeypatch, capsys):
    write_prices(tmp_path / "prices", "2023-02-01", "2023-02-02")
    monkeypatch.setattr("sys.stderr.isatty", lambda: True)
    load_study(study_file(tmp_path, "R,H,1,2,all,2023-02,2023-02,1,0"))
    assert "Price files" in capsys.readouterr().err


def test_changes_reach_published_awards_but_not_the_prices_that_mark_them(tmp_path):
    write_awards(tmp_path, "a", ("MAR 2024 MAR", "G", 1, 2, "ONPEAK", 5, 10))
    study = load_study(study_file(tmp_path, month="null"))
    assert study.month == "2024-02"
    run = study.change([{"table": "rights", "where": {"holder": "G"}, "set": {"price": 4}}]).run()
    assert run.table("marks")[["marked_usd", "gain_usd"]].to_numpy().tolist() == [[50, 30]]


def test_a_month_that_the_prices_do_not_finish_is_open(tmp_path):
    write_prices(tmp_path / "prices", "2024-02-01", "2024-03-02")
    run = checked(tmp_path, "R,H,1,2,all,2024-02,2024-03,1,0", month="null")
    assert figures(run, "valuation", "congestion_usd", "month") == {"2024-02": 696}
    assert "Prices run to 2024-03-02, but those after 2024-02" in warnings(run)


def test_rights_and_arr_cover_from_an_iso_ne_run(tmp_path):
    source = load_study(CASES / "isone_five_bus/study.yaml").run()
    source.write(tmp_path / "run", tables_only=True)
    month, peaks = source.study.month, source.inputs.peaks
    nodes = dict(enumerate(sorted(set(source.table("prices")["location"])), 1001))
    write_prices(tmp_path / "prices", f"{month}-01", f"{month}-31", lambda *_: 2, nodes=nodes)
    run = checked(tmp_path, month=month, more="runs: [run]\nload_factor: 0.5")

    revenue = source.table("auctions")["revenue_usd"].sum()
    assert run.table("rights")["cost_usd"].sum() == pytest.approx(revenue, abs=0.1)
    assert run.table("unvalued").query("month == @month").empty
    cover = run.table("arr_cover").set_index("holder")
    load = peaks.groupby("holder")["peak_mw"].sum()
    assert cover["congestion_cost_usd"].to_dict() == pytest.approx((load * 0.5 * 2 * 744).to_dict())
    paid = source.table("settlement").query("kind != 'upgrade_award'").groupby("holder")
    assert cover["arr_usd"].tolist() == pytest.approx(
        paid["amount_usd"].sum()[cover.index].tolist()
    )

    run.write(tmp_path / "out", tables_only=True)
    edit(tmp_path / "run/tables/awards.csv", "buy", "sell")
    assert all(check.passed for check in verify_run(tmp_path / "out"))
    with pytest.raises(InputError, match="has changed since the run wrote it"):
        load_study(tmp_path / "study.yaml")


def test_rights_from_a_tcc_run(tmp_path):
    source = load_study(CASES / "tcc_section_9_9/study.yaml").run()
    source.write(tmp_path / "run", tables_only=True)
    rights = checked(tmp_path, month="1999-01", iso="nyiso", more="runs: [run]").table("rights")
    bills = source.table("awards").query("awarded_mw > 0").groupby("bidder")["amount_usd"].sum()
    assert rights.query("mw > 0").groupby("holder")["cost_usd"].sum().to_dict() == bills.to_dict()
    assert rights["right"].is_unique


@pytest.mark.parametrize("month", ["2024-01", "2024-02", "2024-03"])
@without_pictures()
def test_the_notebooks_report_on_a_book_with_little_or_nothing_priced(tmp_path, month):
    write_prices(tmp_path / "prices", "2024-02-01", "2024-02-27")
    run = checked(tmp_path, "R,H,1,Nowhere,all,2024-02,2024-02,1,5", month)
    report = full_report(run)
    assert report.headlines == (("Share of cost valued or marked", "0.0%"),)
    titles = [chapter.title for chapter in report.chapters]
    assert "Statements" in titles
    assert "ARR cover" not in titles
    assert run.explain("H")[-1].total("left_usd") == 5


@without_pictures()
def test_the_first_page_leads_with_the_months_own_profit(tmp_path):
    averages = "node,period,hours,average_usd_per_mwh\n"
    averages += "A,2024-01,all,0\nB,2024-01,all,2\nA,2024-02,all,0\nB,2024-02,all,1"
    path = study_file(tmp_path, "R,H,A,B,all,2024-01,2024-02,1,60", congestion=averages)
    report = full_report(load_study(path).run())
    # February earns $696 and costs $29. January earns 2 × $744 and costs $31.
    assert report.headlines[:2] == (
        ("Settled profit in February 2024", "$667.00"),
        ("Settled profit to date", "$2,124.00"),
    )
    titles = [exhibit.title for exhibit in report.exhibits]
    assert len(titles) == len(set(titles))
