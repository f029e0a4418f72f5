"""Which auctions count, whose the rights are, averages, days, and what the report claims."""

import json

import pytest

from arr_core import InputError, load_study
from tests.portfolio.published import customer_id, days
from tests.portfolio.studies import (
    checked,
    figures,
    study_file,
    warnings,
    write_awards,
    write_prices,
)
from tests.support import edit

AVERAGES = "node,period,hours,average_usd_per_mwh\n"


def test_only_auctions_held_by_the_end_of_the_month_count(tmp_path):
    write_awards(tmp_path, "a", ("MAR 2024 APR", "G", 1, 2, "ONPEAK", 1, 10))
    write_awards(tmp_path, "b", ("APR 2024 APR", "G", 1, 2, "ONPEAK", 1, 99))
    write_awards(tmp_path, "c", ("LT1 2025", "G", 1, 2, "ONPEAK", 1, 5))
    run = checked(tmp_path)
    assert run.table("marks")[["right", "marked_usd"]].to_numpy().tolist() == [
        ["MAR 2024 APR row 4", 10]
    ]
    assert "February 2024, the last month settled: APR 2024 APR, LT1 2025" in warnings(run)
    later = run.study.change(month="2024-03").run()
    assert later.table("marks")["marked_usd"].tolist() == [99, 99]


def test_a_typed_right_from_a_later_auction_is_left_out_by_name(tmp_path):
    rights = (
        "right,holder,source,sink,hours,start,end,mw,price,auction\n"
        "Now,H,1,2,all,2024-04,2024-04,1,0,MAR 2024 APR\n"
        "Later,H,1,2,all,2024-04,2024-04,1,0,APR 2024 APR"
    )
    path = study_file(tmp_path, "R")
    (tmp_path / "rights.csv").write_text(rights)
    run = load_study(path).run()
    assert run.table("rights")["right"].tolist() == ["Now"]
    assert "the last month settled: Later." in warnings(run)


def test_a_right_whose_open_months_are_an_auctions_term(tmp_path):
    write_awards(tmp_path, "a", ("LT1 2024", "G", 1, 2, "ONPEAK", 1, 366))
    write_awards(tmp_path, "b", ("LT2 2024", "F", 1, 2, "ONPEAK", 1, 732))
    rights = """longer,H,1,2,on_peak,2023-06,2024-12,3,0
        shorter,H,1,2,on_peak,2024-01,2024-11,1,0"""
    run = checked(tmp_path, rights, "2023-12")
    assert figures(run, "marks", "gain_usd", "holder") == {"F": 0, "G": 366, "H": 3 * 732}
    assert run.table("marks").query("holder == 'H'")["marked_usd"][:2].tolist() == [186, 174]
    assert set(run.table("unmarked")["right"]) == {"shorter"}
    assert "$732.00 are at the auction in which" in run.exhibit("marks").note

    write_awards(tmp_path, "c", ("JAN 2024 JAN", "F", 1, 2, "ONPEAK", 1, 50))
    assert set(checked(tmp_path, rights, "2023-12").table("marks")["month"]) == {"2024-01"}


def test_posted_nodal_prices_come_before_those_that_awards_imply(tmp_path):
    awards = [("MAR 2024 MAR", "G", a, b, "ONPEAK", 1, p) for a, b, p in ((1, 2, 10), (2, 3, 4))]
    write_awards(tmp_path, "a", *awards)
    posted = [
        {"AuctionName": "MAR 2024 MAR", "ClassType": "ONPEAK", "LocationID": n, "ClearingPrice": p}
        for n, p in ((1, 5), (2, 16), (4, 25))
    ]
    text = json.dumps({"FtrAuctionClearingPrices": {"FtrAuctionClearingPrice": posted}})
    (tmp_path / "results/prices.json").write_text(text)
    run = checked(tmp_path, "\n".join(f"to {n},H,1,{n},on_peak,2024-03,2024-03,2,0" for n in "234"))
    marks = run.table("marks").query("holder == 'H'").set_index("right")["price"]
    assert marks.to_dict() == {"to 2": 16 - 5, "to 3": 16 + 4 - 5, "to 4": 25 - 5}
    assert "misses by up to 1.00" in warnings(run)


def test_the_customer_id_is_the_holder(tmp_path):
    for file, auction, name in (("b", "JAN", "Old"), ("a", "FEB", "New"), ("c", "MAR", "Other")):
        write_awards(tmp_path, file, (f"{auction} 2024 MAR", name, 1, 2, "ONPEAK", 1, 10))
    edit(tmp_path / "results/a.csv", str(customer_id("New")), str(customer_id("Old")))
    run = checked(tmp_path, "R,Old,1,3,all,2024-03,2024-03,5,0")
    assert figures(run, "rights", "mw", "holder") == {"New": 7, "Other": 1}

    edit(tmp_path / "results/c.csv", "Other", "New")
    assert set(checked(tmp_path).holders) == {f"New ({customer_id(n)})" for n in ("Old", "Other")}


def test_an_id_with_two_names_in_one_auction_joins_nobody(tmp_path):
    write_awards(tmp_path, "a", *(("MAR 2024 MAR", name, 1, 2, "ONPEAK", 1, 10) for name in "FG"))
    edit(tmp_path / "results/a.csv", str(customer_id("F")), str(customer_id("G")))
    run = checked(tmp_path)
    assert run.holders == ["F", "G"]
    assert "has several names in one auction" in warnings(run)


@pytest.mark.parametrize(
    ("holder", "mw", "flagged"),
    [
        ("G", 5, True),
        ("g", 8, True),
        ("Our desk", 5, True),
        ("Our desk", 8, False),
        ("F", 5, False),
    ],
)
def test_a_right_that_is_typed_and_awarded_is_flagged(tmp_path, holder, mw, flagged):
    rival = ("MAR 2024 MAR", "F", 1, 3, "ONPEAK", 5, 10)
    write_awards(tmp_path, "a", ("MAR 2024 MAR", "G", 1, 2, "ONPEAK", 5, 10), rival)
    path = study_file(tmp_path, f"Mine,{holder},un.a 115,2,on_peak,2024-03,2024-03,{mw},10")
    assert ("Mine and MAR 2024 MAR row 4" in " ".join(load_study(path).warnings)) == flagged


def test_a_month_as_excel_shows_it_needs_another_date_nearby(tmp_path):
    right = "R,H,1,2,all,Nov-20,Oct-22,1,0"
    rights = load_study(study_file(tmp_path, right, "2020-11")).run().table("rights")
    assert rights.loc[0, ["start", "end"]].tolist() == ["2020-11", "2022-10"]
    for month in ("2025-11", "null"):
        with pytest.raises(InputError, match="column start: 'Nov-20' needs a year of four digits"):
            load_study(study_file(tmp_path, right, month))
    write_prices(tmp_path / "prices", "2020-11-30", "2020-11-30")
    assert load_study(study_file(tmp_path, right, "null")).month == "2020-11"


def test_monthly_averages_are_multiplied_by_the_hours_of_their_class(tmp_path):
    rows = "Hub,2024-11,all,0\n4000,2024-11,on_peak,0\n.h.internal_hub,2024-11,off_peak,0\n"
    rows += "A,Nov 2024,on_peak,2\nA,2024-11,off_peak,1\nB,2024-11,all,3"
    paths = {"on": "A,on_peak", "both": "a,all", "flat": "B,all", "class": "B,on_peak"}
    rights = "\n".join(f"{name},H,Hub,{path},2024-11,2024-11,1,0" for name, path in paths.items())
    run = checked(tmp_path, rights, "null", congestion=AVERAGES + rows)
    # Thanksgiving leaves 20 working days, and the clocks add an hour.
    earned = {"on": 2 * 320, "both": 2 * 320 + 401, "flat": 3 * 721}
    assert figures(run, "valuation", "congestion_usd") == earned
    assert "An average over all hours cannot value an on-peak" in warnings(run)
    assert run.table("daily").empty


def test_a_days_average_fills_only_what_the_hourly_prices_lack(tmp_path):
    write_prices(tmp_path / "prices", "2024-03-01", "2024-03-31")
    (tmp_path / "prices/20240310.csv").unlink()
    rows = "1,2024-03-10,all,0\n2,3/10/2024,all,10\n2,2024-03-11,all,50\n2,2024-03-09,on_peak,1"
    run = checked(
        tmp_path, "R,H,1,2,all,2024-03,2024-03,1,0", "2024-03", congestion=AVERAGES + rows
    )
    assert figures(run, "valuation", "congestion_usd") == {"R": 30 * 24 + 10 * 23}
    assert "which are used in their place: LD.B 13.8 in 2024-03-11" in warnings(run)
    assert "days with no such hours: 2024-03-09" in warnings(run)
    assert run.table("gaps").empty


@pytest.mark.parametrize(
    ("rows", "said"),
    [
        ("1,soon,all,1", "congestion.csv, row 2, column period: 'soon' is not a month"),
        ("1,2024-02-01,all,1\n1,Feb-24,all,1", "row 3, column period: 'Feb-24' needs a year"),
        ("1,2024-02,all,1\n1,Feb 2024,all,2", "another row gives this node, period and class"),
    ],
)
def test_faulty_averages_are_refused(tmp_path, rows, said):
    path = study_file(tmp_path, "R,H,1,2,all,2024-02,2024-02,1,0", congestion=AVERAGES + rows)
    with pytest.raises(InputError, match=said):
        load_study(path)


def test_whole_days_are_shown_as_partial_outside_the_settled_totals(tmp_path):
    def congestion(day, hour, node):
        return None if (day.month, day.day, hour, node) == (2, 6, "12", 3) else node

    write_prices(tmp_path / "prices", "2024-02-01", "2024-03-02", congestion)
    rights = "whole,G,1,2,all,2024-02,2024-03,1,0\nbroken,H,1,3,all,2024-02,2024-02,1,0"
    run = checked(tmp_path, rights, "null")
    assert figures(run, "settlement", "amount_usd", "holder") == {"G": 696}
    daily = run.table("daily").set_index(["holder", "date"])
    assert list(daily.loc["H"].index) == [
        str(d) for d in days("2024-02-01", "2024-02-29") if d.day != 6
    ]
    assert daily.loc["H", "partial"].all()
    assert daily.loc["G", "partial"].tolist() == [False] * 29 + [True] * 2
    so_far = run.exhibit("month_to_date").table
    assert so_far[["month", "holder", "days", "partial_usd"]].to_numpy().tolist() == [
        ["2024-02", "H", 28, 28 * 24 * 2],
        ["2024-03", "G", 2, 2 * 24],
    ]


def test_with_no_prices_nothing_passes_is_zero_or_is_ranked(tmp_path):
    write_awards(tmp_path, "a", ("MAR 2024 MAR", "G", 1, 2, "ONPEAK", 1, 10))
    rights = "R,Z,1,2,on_peak,2024-03,2024-03,1,1\nS,Z,1,2,all,2024-01,2024-01,1,89"
    run = checked(tmp_path, f"{rights}\nT,A,1,2,all,2024-01,2024-01,1,100")
    unchecked = run.checks().query("not checked")["check"].tolist()
    assert unchecked == ["Congestion", "Daily congestion", "Replay", "ARR cover"]
    assert run.exhibit("coverage").table["cost_share"].tolist() == [189 / 200, 11 / 200]
    totals = run.exhibit("holder_totals")
    assert (totals.table["holder"].tolist(), totals.chart) == (["A", "G", "Z"], None)
    assert "profit_usd" not in {**totals.columns, **run.exhibit("statement", holder="A").columns}


def test_each_level_and_change_is_of_the_same_rights(tmp_path):
    write_awards(tmp_path, "a", ("FEB 2024 MAR", "G", 1, 2, "ONPEAK", 2, 10))
    later = [
        ("MAR 2024 MAR", "G", 1, node, "ONPEAK", 1, price) for node, price in ((2, 12), (3, 50))
    ]
    write_awards(tmp_path, "b", *later)
    moves = checked(tmp_path).exhibit("mark_moves").table
    assert moves[["before_usd", "compared_usd", "change_usd"]].to_numpy().tolist() == [[30, 36, 6]]


def test_on_peak_averages_make_a_month_whole_by_its_last_working_day(tmp_path):
    right = "R,H,A,B,on_peak,2024-03,2024-03,1,0"
    working = [day for day in days("2024-03-01", "2024-03-29") if day.weekday() < 5]
    rows = [f"A,{day},on_peak,0\nB,{day},on_peak,1" for day in working]
    run = checked(tmp_path, right, "null", congestion=AVERAGES + "\n".join(rows))
    assert figures(run, "valuation", "congestion_usd") == {"R": 21 * 16}
    path = study_file(tmp_path, right, "null", congestion=AVERAGES + "\n".join(rows[:-1]))
    assert load_study(path).month == "2024-02"


def test_averages_of_other_months_are_not_blamed_for_an_unvalued_right(tmp_path):
    write_prices(tmp_path / "prices", "2024-02-01", "2024-02-01")
    averages = AVERAGES + "1,2024-01,all,0"
    run = checked(tmp_path, "R,H,1,2,on_peak,2024-02,2024-02,1,0", congestion=averages)
    assert len(run.table("unvalued")) == 1
    assert "An average over all hours" not in warnings(run)


def test_warnings_of_unknown_worth_come_first_by_their_cost(tmp_path):
    rights = """settled,H,1,2,all,2024-02,2024-02,1,30
        bought,H,1,2,all,2024-03,2024-03,1,50
        sold,H,1,2,all,2024-03,2024-03,-1,40"""
    table = load_study(study_file(tmp_path, rights)).run().table("warnings")
    assert table["amount_usd"][:2].tolist() == [50 + 40, 30]
    assert "could not be marked" in table["warning"][0]


def test_a_statement_sets_each_months_worth_beside_its_own_cost(tmp_path):
    write_awards(tmp_path, "a", ("MAR 2024 MAR", "G", 1, 2, "ONPEAK", 1, 10))
    averages = AVERAGES + "1,2024-02,on_peak,0\n2,2024-02,on_peak,1"
    rights = "R,H,1,2,on_peak,2024-02,2024-04,1,90"
    run = load_study(study_file(tmp_path, rights, congestion=averages)).run()
    statement = run.exhibit("statement", holder="H")
    # The months have 29, 31 and 30 of the term's 90 days, and February has 336 on-peak hours.
    assert statement.shown.rows == [
        ["2024-02", "Settled", "$29.00", "$336.00", "$307.00", "", ""],
        ["2024-03", "Open", "$31.00", "$10.00", "", "−$21.00", ""],
        ["2024-04", "Open", "", "", "", "", "$30.00"],
    ]
    for column, name in (("profit_usd", "profit"), ("gain_usd", "marks")):
        exhibits = statement, run.exhibit("holder_totals"), run.exhibit(name)
        assert len({exhibit.columns[column] for exhibit in exhibits}) == 1


def test_a_cut_table_keeps_the_largest_result_even_if_it_cost_nothing(tmp_path):
    averages = f"{AVERAGES}1,2024-02,all,0\n2,2024-02,all,1"
    rights = [f"R{n},Small {n},1,2,all,2024-02,2024-02,1,{600 + n}" for n in range(5)]
    rights.append("Free,Winner,1,2,all,2024-02,2024-02,100,0")
    run = checked(tmp_path, "\n".join(rights), congestion=averages)
    # February 2024 has 696 hours: $69,600 for the winner, and under $100 for each other holder.
    kept, rest = run.exhibit("holder_totals").cells(1).rows
    assert (kept[0], rest[0]) == ("Winner", "5 others")


def test_an_open_month_is_not_said_to_lack_prices_for_arr_cover(tmp_path):
    run = checked(
        tmp_path,
        congestion=f"{AVERAGES}1,2024-03,all,1",
        arr_payments="holder,month,amount_usd\nL,2024-02,5\nL,2024-03,5",
        lse_loads="holder,month,zone,load_mw\nL,2024-02,1,10\nL,2024-03,1,10",
    )
    assert "not yet settled: 2024-03." in warnings(run)
    assert "where prices are lacking: 1 in 2024-02." in warnings(run)
