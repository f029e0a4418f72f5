"""Prices from area totals. The curves are those of `studies`, where NYCA is 5 × (1,200 − Q) ÷ 200,
NYC 10 × (300 − Q) ÷ 100 and LI 6 × (150 − Q) ÷ 50."""

import json

import pandas as pd
import pytest

from arr_core import InputError, compare, load_study, open_run
from arr_core.app.run.documents import full_report
from arr_core.app.run.verification import verify_run
from tests.icap.studies import (
    BASE,
    SHIPPED,
    checked,
    column,
    market,
    offers,
    prices,
    refusal,
    warned,
    write,
)
from tests.support import ROOT, edit
from tests.tampering import stop_at_the_first_fault, uncaught

CASE = ROOT / "tests" / "cases" / "icap_outlook"
OUTLOOK = SHIPPED.with_name("outlook.yaml")
POSTED = "month,area,price\n"


def totals(state=1100, city=220, island=140, **tables):
    header, *rows = BASE["areas"].splitlines()
    rows = [f"{row},{mw}" for row, mw in zip(rows, (state, city, island), strict=True)]
    areas = "\n".join([f"{header},supply_mw", *rows])
    return {"auctions": [], "areas": areas, "lse_loads": None, "resources": None, **tables}


def test_the_case_and_nyisos_example_for_new_york_city():
    study = load_study(CASE / "study.yaml")
    run, expected = checked(study.run()), pd.read_csv(CASE / "expected" / "spot_prices.csv")
    found = run.table("spot_prices").set_index("area").loc[expected["area"]].reset_index()
    pd.testing.assert_frame_equal(found[list(expected)], expected, rtol=0, atol=0.01)
    city = run.table("outlook").query("area == 'NYC'").iloc[0]
    assert (round(city.requirement_mw, 1), round(city.zero_mw, 1)) == (8191.1, 9665.5)
    assert (city.price, round(city.max_price, 2)) == (27.43, 65.23)
    short = study.change([{"table": "areas", "where": {"area": "NYC"}, "set": {"supply_mw": 6000}}])
    assert prices(short.run())["NYC"] == 65.23
    assert run.table("warnings").empty and run.table("settlement").empty


def test_who_sets_each_price_and_what_separates_a_locality(tmp_path):
    rows = (
        market(tmp_path, **totals()).table("outlook").query("month == '2004-06'").set_index("area")
    )
    assert rows["price"].to_dict() == {"NYCA": 2.5, "LI": 2.5, "NYC": 8}
    assert rows["set_by"].to_dict() == {"NYCA": "NYCA", "LI": "NYCA", "NYC": "NYC"}
    # 1.2 + 0.12 x passes 2.5 + 0.025 x at 13.7 MW, and 8 − 0.1 x meets 2.5 − 0.025 x at 73.3.
    assert (rows.at["LI", "retire_mw"], rows.at["NYC", "enter_mw"]) == (14, 74)


def test_mw_that_retire_in_a_locality_leave_the_state_too(tmp_path):
    changes = "name,area,mw,start,end\nold,NYC,-40,2004-07,2004-08"
    run = market(tmp_path, **totals(supply_changes=changes, settings={"sensitivity_mw": 10}))
    moved = {"NYCA": 3.5, "LI": 3.5, "NYC": 12}
    assert column(run, "outlook", "area", "price", month="2004-08") == moved
    assert column(run, "outlook", "area", "price", month="2004-09") == prices(run)
    steps = column(run, "price_steps", "area", "price", changed_area="LI", change_mw=-20)
    assert steps == {"NYCA": 3, "LI": 3.6, "NYC": 8}


def test_without_the_floor_each_area_has_its_own_price(tmp_path):
    assert (
        prices(market(tmp_path, **totals(settings={"enclosing_price_floor": False})))["LI"] == 1.2
    )


def test_each_season_has_its_curve(shipped_outlook):
    run = checked(shipped_outlook)
    city = column(run, "outlook", "month", "price", area="NYC")
    summer, winter = 11000 * 0.785 * 0.95, 11000 * 0.785 * 0.96
    assert len(city) == 12
    assert city["2025-07"] == round(17 / 0.65 * (1.18 - 8950 / summer) / 0.18, 2)
    assert city["2025-11"] == round(14.5 / 0.65 * (1.18 - (9450 - 180) / winter) / 0.18, 2)
    assert run.table("warnings").empty


@pytest.mark.parametrize(
    ("posted", "implied"),
    [
        ((2.5, 8, 2.5), [("about", 1100), ("at least", 129.17), ("about", 220)]),
        ((0, 20, 16), [("at least", 1200), ("none", -1), ("at most", 100)]),
        ((4, 3, 6), [("about", 1040), ("about", 100), ("none", -1)]),
    ],
)
def test_posted_prices_are_worked_back_to_supply(tmp_path, posted, implied):
    rows = "2004-06,NYCA,{}\n2004-06,NYC,{}\n2004-06,LI,{}".format(*posted)
    run = market(tmp_path, **totals(posted_prices=POSTED + rows))
    table = run.table("implied_supply")
    assert (
        list(zip(table["bound"], table["implied_mw"].round(2).fillna(-1), strict=True)) == implied
    )
    assert warned(run, "No supply gives") == (("none", -1) in implied)


def test_posted_prices_may_have_a_column_for_each_area(tmp_path):
    run = market(tmp_path, **totals(posted_prices="Month,NYCA,NYC,LI\n2004-06,2.5,8,"))
    implied = run.table("implied_supply").set_index("area")["implied_mw"]
    assert implied.to_dict() == pytest.approx({"NYCA": 1100, "NYC": 220})
    assert warned(run, "has no value for row 2 in LI")
    said = refusal(tmp_path, **totals(posted_prices="month,NYCA,City\n2004-06,2.5,8"))
    assert "row 2, column area: unknown area 'City'" in said


def test_a_long_table_under_other_headings_is_not_taken_for_a_wide_one(tmp_path):
    said = refusal(tmp_path, **totals(posted_prices="Month,Region name,MCP\n2004-06,NYCA,2.5"))
    assert "this column is required" in said and "unknown area" not in said


def test_a_sheet_with_a_column_for_each_area_is_not_passed_over(tmp_path):
    path = write(tmp_path, **totals(posted_prices=POSTED))
    edit(path, "posted_prices.csv", "prices.xlsx")
    with pd.ExcelWriter(tmp_path / "prices.xlsx") as book:
        sheets = {"Spot": {"NYCA": [2.5], "NYC": [8]}, "Strip": {"Area": ["NYCA"], "Price": [1]}}
        for name, columns in sheets.items():
            pd.DataFrame({"Month": "2004-06"} | columns).to_excel(
                book, sheet_name=name, index=False
            )
    with pytest.raises(InputError, match="say which to read"):
        load_study(path)


def test_posted_prices_stand_in_for_totals(tmp_path):
    posted = POSTED + "2004-06,NYCA,2.5\n2004-06,NYC,8\n2004-06,LI,2.5"
    changes = "name,area,mw\nnew,NYC,20"
    run = market(tmp_path, **totals("", "", "", posted_prices=posted, supply_changes=changes))
    # Long Island has at least 129.17 MW, so its price is at most 2.50.
    assert prices(run) == {"NYCA": 2, "LI": 2.5, "NYC": 6}
    assert warned(run, "only bounds the supply of LI")
    assert column(run, "outlook", "area", "price", month="2004-09") == prices(run)


def test_nyisos_posted_prices_come_back_from_the_supply_that_they_imply():
    file = ROOT.parent / "shared/data/nyiso_results/icap_spot_prices_2017-05_2022-11.csv"
    if not file.exists():
        pytest.skip("NYISO's posted prices are not distributed with the project")
    posted = pd.read_csv(file).rename(columns={"GHIJ": "G-J"})
    areas = pd.read_csv(CASE / "areas.csv").drop(columns="supply_mw")
    tables = {"areas": areas, "posted_prices": posted}
    run = checked(load_study(CASE / "study.yaml", month="2021-07", tables=tables).run())
    table = run.table("implied_supply")
    assert len(table) == 67 * 4
    assert table["price"].tolist() == table["posted_price"].tolist()


@pytest.mark.parametrize(
    ("study", "said"),
    [
        (
            totals(state=300),
            "row 2, column supply_mw: NYCA has 300.0 MW in 2004-06, less than the 360",
        ),
        (totals(island=""), "LI needs one for 2004-06"),
        (totals(supply_changes="name,area,mw\nold,LI,-150"), "more retires in LI"),
        (totals(posted_prices=POSTED + "2004-06,NY,3"), "unknown area 'NY'"),
    ],
)
def test_totals_that_cannot_be_are_refused(tmp_path, study, said):
    assert said in refusal(tmp_path, **study)


@pytest.mark.parametrize(
    ("study", "said"),
    [
        (totals(state=1100 + 220 + 140), "price of NYCA is $0.00"),
        (totals(state=1100 - 220 - 140), "includes the inner areas"),
        ({"offers": offers(north=900, free=150, bay=150)}, "give such totals as supply_mw"),
        ({"areas": totals()["areas"]}, "cleared without supply_mw"),
    ],
)
def test_totals_that_are_wrongly_nested_are_flagged(tmp_path, study, said):
    assert warned(market(tmp_path, **study), said)


@pytest.mark.parametrize(
    ("winter", "said"),
    [("112,", "zero_crossing of NYCA is 112"), ("1.2,0.65", "price_derating of NYCA is 0.65")],
)
def test_a_slip_in_another_seasons_curve_is_flagged_once(tmp_path, winter, said):
    areas = BASE["areas"].splitlines()[0] + ",price_derating,supply_mw,start,end"
    areas += "\nNYCA,,1000,1.25,0.2,4,8,1.2,,1100,2004-06,2004-09"
    areas += f"\nNYCA,,1000,1.25,0.2,4,8,{winter},1100,2004-10,2005-05"
    (warning,) = load_study(write(tmp_path, **totals(areas=areas))).warnings
    assert said in warning


def test_an_outlook_may_list_only_some_lses(tmp_path):
    loads = "lse,area,district,peak_mw\nUp,NYCA,North,500"
    assert not load_study(write(tmp_path, **totals(lse_loads=loads))).warnings


def test_three_levels_of_areas(tmp_path):
    study = totals(state=1100, city=270, island=140)
    areas = study["areas"].replace("NYC,NYCA", "NYC,G-J")
    areas += "\nG-J,NYCA,500,1,0.2,8,16,1.5,480"
    run = market(tmp_path, **study | {"areas": areas})
    rows = run.table("outlook").query("month == '2004-06'").set_index("area")
    # G-J is 10 × (600 − Q) ÷ 200, so 6.00. The City's 3 + 0.1 x passes 6 + 0.05 x after 60 MW.
    assert rows.loc["NYC", ["price", "set_by", "retire_mw"]].tolist() == [6, "G-J", 61]
    # 6 − 0.05 x stays above the state's 2.5 − 0.025 x until it reaches 0.
    assert rows.at["G-J", "enter_mw"] == 120


def test_price_derating_also_applies_where_offers_clear(tmp_path):
    areas = BASE["areas"].replace("zero_crossing", "zero_crossing,price_derating")
    # The reference price of the state is 4 ÷ 0.5, and 1,100 MW are halfway down its curve.
    assert prices(market(tmp_path, areas=areas.replace("8,1.2", "8,1.2,0.5")))["NYCA"] == 4


def test_a_folder_of_the_first_release_is_never_an_outlook(tmp_path):
    """That release left `supply_mw` unused, and stored an auction with no offers."""
    market(tmp_path, auctions=[], resources=None).write(tmp_path / "run", tables_only=True)
    manifest = json.loads((tmp_path / "run" / "manifest.json").read_bytes())
    manifest["versions"]["arr-workbook"] = "0.1.0"
    (tmp_path / "run" / "manifest.json").write_text(json.dumps(manifest))
    (tmp_path / "run" / "inputs" / "areas.csv").write_text(totals()["areas"])
    run = checked(open_run(tmp_path / "run"))
    assert run.exhibit("statement", holder="Up").total("amount_usd") == -500_000 * 27.8125


def test_altered_tables_are_caught(tmp_path, monkeypatch):
    posted = POSTED + "2004-06,NYCA,3\n2004-06,NYC,7\n2004-06,LI,3"
    run = market(
        tmp_path,
        **totals(
            posted_prices=posted,
            supply_changes="name,area,mw\nx,LI,-45",
            settings={"sensitivity_mw": 1},
        ),
    )
    stop_at_the_first_fault(monkeypatch)
    assert uncaught(run, ["outlook", "spot_prices", "price_steps", "implied_supply"]) == []


def test_a_stored_outlook_verifies_explains_and_compares(shipped_outlook, tmp_path):
    shipped_outlook.write(tmp_path / "run", tables_only=True)
    assert all(check.passed for check in verify_run(tmp_path / "run"))
    run = open_run(tmp_path / "run")
    report = full_report(run)
    assert [e.name for e in report.exhibits][:2] == ["bills", "spot_results"]
    assert len({e.title for e in report.exhibits}) == len(report.exhibits)
    steps = run.explain("LI")[0].table
    assert steps["result"].iloc[-1] == f"${prices(run)['LI']:.2f}"
    assert steps["arithmetic"].iloc[-1].endswith("that of NYCA")
    moved = compare(run, OUTLOOK.parent / "scenarios" / "city_retirement.yaml").tables
    assert set(moved["spot_prices"]["area"]) == {"NYCA", "G-J", "NYC"}
    assert set(moved["spot_prices"]["change"]) == {-500}
    change_usd = moved["holders"].set_index("holder")["change_usd"]
    # Its 1,420 MW that are not under contract go from $12.93 to $21.78.
    assert change_usd["Harbor Generating"] == round(1_420_000 * (21.78 - 12.93))
    with pytest.raises(InputError, match="compare"):
        compare(run, SHIPPED)
