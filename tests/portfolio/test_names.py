"""What the names of files, nodes, customers and auctions decide, with and without changes."""

import json
import zipfile

import pandas as pd
import pytest

from arr_core import load_study, open_run
from arr_core.app.run.verification import verify_run
from tests.portfolio.published import customer_id
from tests.portfolio.studies import checked, figures, study_file, warnings, write_awards
from tests.portfolio.test_book import AVERAGES
from tests.portfolio.test_layouts import (
    EARNED,
    RIGHT,
    custom_report,
    gridstatus,
    loaded,
    refusal,
    save,
    web_service,
)
from tests.portfolio.test_together import nyiso_posting
from tests.support import edit

TYPED = {"source": 1, "sink": 2, "hours": "on_peak", "start": "2024-04", "end": "2024-04"}


def test_a_users_prices_may_be_named_as_the_extract_is(tmp_path):
    gridstatus("UTC").to_parquet(tmp_path / "day_ahead.parquet")
    run = checked(tmp_path, RIGHT, "2024-11", "nyiso", "day_ahead: day_ahead.parquet")
    assert figures(run, "valuation", "congestion_usd") == EARNED
    run.write(tmp_path / "out", tables_only=True)
    assert [str(check) for check in verify_run(tmp_path / "out") if not check.passed] == []


@pytest.mark.parametrize("name", ["report_lmp.json", "Alpha_LMP.json", "rt/hourlylmp_da.json"])
def test_names_that_only_look_like_another_markets(tmp_path, name):
    (tmp_path / "prices/rt").mkdir(parents=True)
    save(tmp_path, name, web_service()["HourlyLmps"]["HourlyLmp"][:4])
    assert len(loaded(tmp_path, "isone").run().inputs.congestion) == 2


def test_a_folder_zip_file_sheet_or_title_shows_real_time_prices(tmp_path):
    (tmp_path / "prices/rt").mkdir(parents=True)
    file = save(tmp_path, "rt/a.json", web_service()["HourlyLmps"]["HourlyLmp"][:4])
    assert "a.json: has real-time prices, as 'rt' shows" in refusal(tmp_path, "isone")
    with zipfile.ZipFile(packed := tmp_path / "prices/RT_LMP.zip", "w") as archive:
        archive.write(file, "2024/11/a.json")
    file.unlink()
    assert "as 'RT_LMP' shows" in refusal(tmp_path, "isone")
    packed.unlink()

    rows = gridstatus()[:4].drop(columns="Market").astype(str)
    (tmp_path / "prices/a.csv").write_text(f"Hour-ahead prices\n{rows.to_csv(index=False)}")
    assert "as 'Hour-ahead' shows" in refusal(tmp_path)

    with pd.ExcelWriter(tmp_path / "da_and_rt.xlsx", engine="xlsxwriter") as book:
        for sheet in ("DA", "RT"):
            rows.to_excel(book, sheet_name=sheet, index=False)
    assert loaded(tmp_path, overrides={"day_ahead": "da_and_rt.xlsx#DA"}).month == "2024-11"
    with pytest.raises(ValueError, match="as 'RT' shows"):
        loaded(tmp_path, overrides={"day_ahead": "da_and_rt.xlsx#RT"})


def test_the_reversed_file_is_named_and_not_the_uncongested_one_beside_it(tmp_path):
    rows = custom_report()[:48]
    rows["DAM Zonal Congestion"] *= -1
    save(tmp_path, "a.csv", rows[1::2])
    save(tmp_path, "b.csv", rows[::2])
    assert refusal(tmp_path).startswith("prices/a.csv: the sign of its congestion is reversed")


def test_prices_with_no_ids_reach_a_node_by_any_of_its_names(tmp_path):
    save(tmp_path, "a.csv", gridstatus())
    for name, nodes in {"SEP": {1: "ASH", 2: "OAK"}, "OCT": {1: "ELM", 2: "OAK"}}.items():
        write_awards(tmp_path, name, (f"{name} 2024 NOV", "G", 1, 2, "ONPEAK", 1, 0), nodes=nodes)
    unnamed = {"AuctionName": "NOV 2024 DEC", "ClassType": "ONPEAK", "ClearingPrice": 0}
    (tmp_path / "results/a.json").write_text(json.dumps([unnamed | {"LocationID": 2}]))
    run = checked(tmp_path, month="2024-11")
    assert run.table("valuation")["congestion_usd"].tolist() == [320, 320]


@pytest.fixture(scope="module")
def renamed(tmp_path_factory):
    """Customer Old buys 1 MW, and then 2 MW as New in an auction that is held in March."""
    tmp_path = tmp_path_factory.mktemp("renamed")
    write_awards(tmp_path, "a", ("MAR 2024 APR", "Old", 1, 2, "ONPEAK", 1, 10))
    write_awards(tmp_path, "b", ("APR 2024 APR", "New", 1, 2, "ONPEAK", 2, 30))
    edit(tmp_path / "results/b.csv", str(customer_id("New")), str(customer_id("Old")))
    return load_study(study_file(tmp_path, "Mine,New,1,3,all,2024-04,2024-04,4,0"))


def held_mw(study):
    return figures(study.run(), "rights", "mw", "holder")


@pytest.mark.parametrize("name", ["Old", "New", customer_id("Old")])
def test_a_change_reaches_a_customer_by_any_name_in_any_month(renamed, name):
    added = TYPED | {"right": "More", "holder": name, "mw": 100, "price": 0}
    changes = [
        {"table": "rights", "where": {"holder": name}, "scale": {"mw": 2}},
        {"table": "rights", "add": [added]},
    ]
    assert held_mw(renamed.change(changes)) == {"Old": 2 * (1 + 4) + 100}
    assert held_mw(renamed.change(changes, month="2024-03")) == {"New": 2 * (1 + 2 + 4) + 100}


def test_changes_neither_look_ahead_nor_fail_on_a_later_award(renamed):
    added = TYPED | {"right": "More", "holder": "H", "mw": 9, "price": 0, "auction": "APR 2024 APR"}
    study = renamed.change(
        [
            {"table": "rights", "where": {"right": "APR 2024 APR row 4"}, "set": {"mw": 20}},
            {"table": "rights", "add": [added]},
        ]
    )
    assert held_mw(study) == {"Old": 1 + 4}
    assert "the last month settled: More." in warnings(study.run())
    assert held_mw(study.change(month="2024-03")) == {"H": 9, "New": 1 + 20 + 4}


def test_an_edited_table_of_rights_serves_for_other_months_too(renamed, tmp_path):
    for first, then, mw in (("2024-02", "2024-03", 1 + 2 + 4), ("2024-03", "2024-02", 1 + 4)):
        study = renamed.change(month=first)
        rights = study.table("rights").eval("mw = 10 * mw")
        study.change(tables={"rights": rights}).run().write(tmp_path / first, tables_only=True)
        reopened = open_run(tmp_path / first).study
        assert list(held_mw(reopened.change(month=then)).values()) == [10 * mw]


def test_a_double_is_looked_for_after_the_changes(renamed):
    def doubled(study):
        return "Twice and MAR 2024 APR row 4" in " ".join(study.warnings)

    # At another price, as when the bid was typed.
    added = TYPED | {"right": "Twice", "holder": "New", "mw": 1, "price": 12}
    study = renamed.change([{"table": "rights", "add": [added]}])
    assert doubled(study)
    assert not doubled(study.change([{"table": "rights", "remove": {"right": "Twice"}}]))
    assert not doubled(
        study.change(
            [{"table": "rights", "where": {"right": "Twice"}, "set": {"auction": "FEB 2024 APR"}}]
        )
    )


def test_a_month_as_excel_shows_it_beside_other_months_of_averages(tmp_path):
    rows = AVERAGES + "A,2024-02,all,0\nB,Feb-24,all,2"
    run = checked(tmp_path, "R,H,A,B,all,2024-02,2024-02,1,0", congestion=rows)
    assert figures(run, "valuation", "congestion_usd") == {"R": 2 * 696}


def test_averages_may_spell_a_node_in_two_ways(tmp_path):
    rows = "Ash,2024-02,all,0\nB,2024-02,all,1\nASH,2024-03,all,0\nB,2024-03,all,1"
    run = checked(
        tmp_path, "R,H,Ash,B,all,2024-02,2024-03,1,0", "2024-03", congestion=AVERAGES + rows
    )
    assert figures(run, "valuation", "congestion_usd") == {"R": 696 + 743}


def test_posted_prices_join_the_awards_of_an_auction_that_is_spelt_otherwise(tmp_path):
    write_awards(tmp_path, "a", ("MAR 2024 MAR", "G", 1, 2, "ONPEAK", 1, 10))
    auction = {"AuctionName": "Mar 2024", "ClassType": "On Peak"}
    posted = [auction | {"LocationID": n, "ClearingPrice": p} for n, p in ((2, 10), (3, 7))]
    (tmp_path / "results/prices.json").write_text(json.dumps(posted))
    run = checked(tmp_path, "R,H,1,3,on_peak,2024-03,2024-03,2,0")
    assert figures(run, "marks", "marked_usd", "holder") == {"G": 10, "H": 2 * 7}


def test_prices_of_two_periods_join_awards_of_one_that_excel_has_saved(tmp_path):
    (results := tmp_path / "results").mkdir()
    nodal = "PTID,PTID Name,Nodal Price ($/TCC-Period Duration)"
    july = "2,Period 2,07/01/2024,07/31/2024"
    text = nyiso_posting("Nodal Price", 20, nodal, "1,X,0", "2,Y,7", "3,Z,9")
    (results / "a.csv").write_text(text.replace("Report", f"{july},1,X,0\n{july},3,Z,4\nReport"))
    awarded = "POI,POI Name,POW,POW Name,Award Type,TCCs Awarded,MCP ($/TCC-Period Duration)"
    text = nyiso_posting("Summary of Awards", 21, awarded, "1,X,2,Y,Bid,5,7")
    (results / "b.csv").write_text(text.replace("06/01/2024,06/30/2024", "6/1/24,6/30/24"))
    run = checked(tmp_path, "R,H,X,Z,all,2024-06,2024-07,2,0", "2024-05", "nyiso")
    assert figures(run, "marks", "marked_usd", "holder") == {"(not named)": 35, "H": 2 * (9 + 4)}
