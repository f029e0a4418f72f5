"""Where two features meet, with written-out arithmetic."""

import shutil
import zipfile

import pytest

from arr_core import InputError, load_study, open_run
from arr_core.app.run.verification import verify_run
from tests.portfolio.published import days, isone_day, nyiso_day
from tests.portfolio.studies import (
    NODES,
    checked,
    figures,
    study_file,
    warnings,
    write_awards,
    write_prices,
)
from tests.support import ROOT, edit, write_study

RIGHT = "R,H,1,2,all,2024-02,2024-02,1,0"
LINE = "branch,from_bus,to_bus,reactance_pu,normal_mw,emergency_mw\nL,1,2,0.1,100,100"


def test_a_holder_with_no_prices_counts_in_the_whole_books_unpriced_mw(tmp_path):
    write_prices(tmp_path / "prices", "2024-02-01", "2024-02-29")
    run = checked(tmp_path, f"{RIGHT}\nS,G,1,Nowhere,all,2024-02,2024-02,70,0")
    risk = run.table("risk").set_index("holder")
    assert risk["unpriced_mw"].to_dict() == {"(all holders)": 70, "H": 0}
    assert run.exhibit("replay").table[["profit_usd", "unpriced_mw"]].sum().tolist() == [696, 70]
    assert run.exhibit("replay", holder="G").table.empty


def test_a_sale_whose_annual_file_is_missing_is_flagged(tmp_path):
    write_awards(tmp_path, "a", ("MAR 2024 MAR", "G", 1, 2, "ONPEAK", -5, 10))
    assert "more MW are sold than the study shows as held, by G" in warnings(checked(tmp_path))
    assert "more MW" not in warnings(checked(tmp_path, "R,G,1,2,all,2024-01,2024-12,5,0"))


def test_arr_cover_names_load_and_dollars_that_were_not_given(tmp_path):
    write_prices(tmp_path / "prices", "2024-02-01", "2024-02-29")
    run = checked(
        tmp_path,
        arr_payments="holder,month,amount_usd\nCity,2024-02,5",
        lse_loads="holder,month,zone,hours,load_mw\nCity,2024-02,2,on_peak,9\nTown,2024-02,2,all,1",
    )
    assert "only one class of hours, and none in the other, for: City in 2024-02" in warnings(run)
    assert "no ARR dollars given: Town in 2024-02" in warnings(run)


@pytest.mark.parametrize("iso", ["isone", "nyiso"])
def test_row_order_quotes_and_commas_do_not_move_a_repeated_hour(tmp_path, iso):
    def congestion(day, hour, node):
        return node * {"02": 10, "02X": 100}.get(hour, 0)

    comma = "C, D" if iso == "isone" else '"C, D"'
    (day,), layout = days("2024-11-03", "2024-11-03"), isone_day if iso == "isone" else nyiso_day
    (tmp_path / "prices").mkdir()
    for nodes in ({"010": "A", "10": "B"}, {"3": comma, "4": "E"}):
        lines = layout(day, nodes, lambda d, h, n: congestion(d, h, int(n))).splitlines()
        top, end = (4, -1) if iso == "isone" else (1, None)
        lines[top:end] = lines[top:end][::2] + lines[top:end][1::2]  # node by node
        (tmp_path / f"prices/{min(nodes)}.csv").write_text("\r\n".join([*lines, ""]), newline="")
    rights = 'R,H,010,"C, D",all,2024-11,2024-11,1,0'
    hourly = load_study(study_file(tmp_path, rights, "2024-11", iso)).run().inputs.congestion
    assert hourly[:4].to_dict("list") == {"A": [0, 100, 1000, 0], "C, D": [0, 30, 300, 0]}


def nyiso_posting(kind, posted, headings, *rows):
    top = f'{kind}\nSummer 2024\nJune 2024\nVersion #1\n"Posted: May {posted}, 2024"\n'
    period = "Period ID,Period Name,Start Date,End Date"
    body = "".join(f"1,Period 1,06/01/2024,06/30/2024,{row}\n" for row in rows)
    return f"{top}{period},{headings}\n{body}Report Created:,05/30/2024\n"


def test_awards_posted_after_a_rounds_nodal_prices_do_not_hide_them(tmp_path):
    (results := tmp_path / "results").mkdir()
    nodal = "PTID,PTID Name,Nodal Price ($/TCC-Period Duration)"
    awarded = "POI,POI Name,POW,POW Name,Award Type,TCCs Awarded,MCP ($/TCC-Period Duration)"
    (results / "a.csv").write_text(
        nyiso_posting("Nodal Price", 20, nodal, "1,X,0", "2,Y,7", "3,Z,9")
    )
    (results / "b.csv").write_text(
        nyiso_posting("Summary of Awards", 21, awarded, "1,X,2,Y,Bid,5,7")
    )
    run = checked(tmp_path, "R,H,X,Z,all,2024-06,2024-06,2,0", "2024-05", "nyiso")
    assert figures(run, "marks", "marked_usd", "holder") == {"(not named)": 35, "H": 18}


def isone_run(folder, month, hours, bid_price=10):
    """One bid of 150 MW wins the line's 100 MW at its own price. City has all the load."""
    text = f"""format: 1
market: isone
title: Illustrative
month: {month}
network: {{buses: buses.csv, branches: branches.csv, contingencies: none}}
tables: {{generators: generators.csv, peak_loads: peak_loads.csv}}
auctions:
- {{name: monthly, hours: {hours}, start: {month}, end: {month}, bids: bids.csv}}
"""
    folder.mkdir()
    study = write_study(
        folder,
        text,
        buses="bus,zone,load_mw\n1,CT,10\n2,NH,90",
        branches=LINE,
        generators="generator,location,summer_mw,winter_mw\nG,1,100,100",
        peak_loads="holder,zone,peak_mw\nCity,NH,90\nTown,CT,10",
        bids=f"bid,bidder,source,sink,mw,price\nB,H,1,2,150,{bid_price}",
    )
    load_study(study).run().write(folder / "run", tables_only=True)
    return folder / "run"


def test_runs_that_name_their_auctions_alike(tmp_path):
    zones = NODES | {4002: ".Z.NEWHAMPSHIRE", 4004: ".Z.CONNECTICUT"}
    write_prices(
        tmp_path / "prices", "2024-02-01", "2024-02-29", lambda d, h, n: n % 10, nodes=zones
    )
    isone_run(tmp_path / "on", "2024-02", "on_peak")
    shutil.copytree(isone_run(tmp_path / "off", "2024-02", "off_peak", 4), tmp_path / "all/2024-02")
    shutil.copytree(isone_run(tmp_path / "next", "2024-03", "on_peak", 7), tmp_path / "all/2024-03")
    run = checked(tmp_path, more="runs: [on/run, off/run, all]")

    assert run.table("valuation")["profit_usd"].tolist() == [100 * (336 - 10), 100 * (360 - 4)]
    assert run.table("marks")["marked_usd"].tolist() == [700]
    # Town is at the generator's bus, so its ARRs are worth nothing.
    assert figures(run, "arr_cover", "arr_usd", "holder") == {"City": 1000 + 400, "Town": 0}
    assert "A run's buses are read as the ISO's ids: 1 as UN.A  115, 2 as LD.B" in warnings(run)
    run.write(tmp_path / "out", tables_only=True)
    assert [str(check) for check in verify_run(tmp_path / "out") if not check.passed] == []

    isone_run(tmp_path / "other", "2024-02", "on_peak", 11)
    with pytest.raises(InputError, match="has other results for 'monthly' than on/run"):
        load_study(study_file(tmp_path, more="runs: [on/run, other/run]"))


def test_a_range_has_only_the_months_that_it_lists(tmp_path):
    """The range lists July and August, whose auctions are published and so have no awards."""
    folder = shutil.copytree(ROOT / "tests/fixtures/release_0_2_0/range", tmp_path / "range")
    shutil.copytree(isone_run(tmp_path / "left", "2012-09", "on_peak"), folder / "2012-09")
    run = checked(tmp_path, month="2012-09", more="runs: [range]")
    assert run.table("rights").empty
    assert set(run.inputs.arr_payments["month"]) == {"2012-07", "2012-08"}
    run.write(tmp_path / "out", tables_only=True)
    assert "their range does not list: range/2012-09." in warnings(open_run(tmp_path / "out"))
    assert [str(check) for check in verify_run(tmp_path / "out") if not check.passed] == []


def test_a_folder_that_keeps_every_node_stands_alone(tmp_path):
    source = tmp_path / "source"
    write_prices(source / "prices", "2024-02-01", "2024-02-29")
    write_awards(source, "a", ("LT1 2024", "G", 1, 2, "OFFPEAK", 2, 366))
    write_awards(source, "b", ("DEC 2023 FEB", "G", 1, 2, "OFFPEAK", -1, 30))
    with zipfile.ZipFile(source / "results/again.zip", "w") as archive:
        archive.write(source / "results/a.csv", "2024/a.csv")
    edit(source / "results/a.csv", '"G"', ' "G"')
    load_study(study_file(source, more="keep_every_node: true")).run().write(
        tmp_path / "out", tables_only=True
    )
    shutil.rmtree(source)

    assert [str(check) for check in verify_run(tmp_path / "out") if not check.passed] == []
    moved = open_run(tmp_path / "out").study.change([{"table": "rights", "set": {"sink": "D"}}])
    # A net MW earns $3 in 360 hours. February is 29 of the year's 366 days.
    profit = moved.run().table("valuation")["profit_usd"].sum()
    assert profit == 3 * 360 - (2 * 29 - 30)


def test_a_tcc_run_gives_its_trades_and_a_price_summed_over_power_flows(tmp_path):
    """Peak and off-peak holdings differ, so the month has a Power Flow for each."""
    text = """format: 1
market: nyiso_tcc
title: Illustrative
month: 2001-06
alias_key: k
network: {buses: buses.csv, branches: branches.csv, contingencies: none}
tables: {holdings: holdings.csv, trades: trades.csv}
auctions:
- {name: June, type: reconfiguration, start: 2001-06, end: 2001-06,
   bids: bids.csv, offers: offers.csv}
"""
    (folder := tmp_path / "tcc").mkdir()
    study = write_study(
        folder,
        text,
        buses="bus,zone,load_mw\nX,WEST,100\nY,EAST,200",
        branches=LINE.replace("1,2", "X,Y"),
        holdings="""holding,holder,kind,source,sink,mw,hours,start,end
            old,Seller,purchased,X,Y,60,all,2001-06,2001-06
            peak,Other,purchased,X,Y,10,peak,2001-06,2001-06""",
        offers="offer,holder,source,sink,mw\nO,Seller,X,Y,30",
        bids="bid,bidder,source,sink,mw,price\nB,Buyer,X,Y,200,10",
        trades="""trade,type,after,seller,buyer,source,sink,mw,price,start,end
            T,secondary,June,Buyer,Last,X,Y,5,12,2001-06,2001-06""",
    )
    source = load_study(study).run()
    source.write(folder / "run", tables_only=True)
    assert source.table("prices")["period"].nunique() == 2

    run = checked(tmp_path, month="2001-05", iso="nyiso", more="runs: [tcc/run]")
    bought_mw = source.table("awards")["awarded_mw"].item()
    marked = {"Buyer": (bought_mw - 5) * 10, "Last": 5 * 10, "Seller": -30 * 10}
    assert figures(run, "marks", "marked_usd", "holder") == marked
    assert figures(run, "marks", "gain_usd", "holder") == {"Buyer": 10, "Last": -10, "Seller": 0}
    assert "gives no cost for the rights held before its auctions" in warnings(run)
