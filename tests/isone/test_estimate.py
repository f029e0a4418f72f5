"""The estimate with no network, on award files small enough to work by hand."""

import shutil
import zipfile
from types import SimpleNamespace

import pandas as pd
import pytest

from arr_core import InputError, compare, load_study, open_run, price_readings
from arr_core.app.run.steps import with_tables
from arr_core.notebook import explorer
from arr_core.review.statement import against
from arr_core.review.statement.model import KINDS
from tests.isone.award_files import award_file
from tests.support import ROOT, arr_here, assert_matches_case, public, without_pictures, write_study

JULY, JUNE = "JUL 2024 JUL", "JUN 2024 JUL"
# Prices: wind 0, ME 2, gas 5, NEMA 10. Nodes 3 and 4 are linked only to each other.
# Revenue: 100 × 2 + 100 × 8 + 50 × 5 − 10 × 5 + 30 × 10 = 1,500.
LINKING = [
    (JULY, "ONPEAK", "1", "4001", 100, 2),
    (JULY, "ONPEAK", "4001", "4008", 100, 8),
    (JULY, "ONPEAK", "2", "4008", 50, 5),
    (JULY, "ONPEAK", "2", "4008", -10, 5),
    (JULY, "ONPEAK", "3", "4", 30, 10),
]
STUDY = """
format: 1
market: isone
title: Illustrative estimate
month: 2024-07
results: results
tables: {generators: generators.csv, peak_loads: peak_loads.csv}
"""
TABLES = {
    "generators": """
        generator,location,summer_mw,winter_mw
        Wind,un.wind 34.5,200,300
        Gas,2,400,400
        Far,3,70,70""",
    "peak_loads": """
        holder,zone,peak_mw
        Pine,.Z.MAINE,100
        City,4008,200
        Town,NEMA,100""",
}
# ME has a quarter of the load. Into ME: wind 50 × 2, and gas has no positive price.
# Into NEMA: wind 150 × 10 + gas 300 × 5. So ME has 100 of 3,100.
SHARES = {"Pine": 1 / 31, "City": 20 / 31, "Town": 10 / 31}


def study_file(folder, awards=LINKING, **tables):
    path = write_study(folder, STUDY, **TABLES | tables)
    (folder / "results").mkdir(exist_ok=True)
    (folder / "results" / "awards.csv").write_text(award_file(*awards))
    return path


def checked(study):
    run = study.run()
    assert run.checks()["passed"].all(), list(run.checks()["detail"])
    return run


def paid(run):
    return run.table("settlement").groupby("holder")["amount_usd"].sum().to_dict()


def shares_of(usd):
    return {holder: usd * share for holder, share in SHARES.items()}


def warnings(run):
    return "\n".join(run.table("warnings")["warning"])


@pytest.fixture(scope="module")
def small(tmp_path_factory):
    return checked(load_study(study_file(tmp_path_factory.mktemp("estimate"))))


def test_july_2024_from_the_real_files():
    case = public("cases/public_isone_2024_no_network")
    run = checked(load_study(case / "study.yaml"))
    assert_matches_case({"settlement": run.table("settlement")}, case)
    revenue_usd = run.table("auctions").set_index("auction")["revenue_usd"]
    assert (len(revenue_usd), revenue_usd["LT1 2024 on-peak"]) == (18, 4_467_213.16)


def test_the_estimate_by_hand(small):
    assert paid(small) == pytest.approx(shares_of(1500), abs=0.01)
    assert small.exhibit("unpriced_capacity").table["generator"].tolist() == ["Far"]
    assert "No auction prices 70.0 MW of the 670.0 MW" in warnings(small)
    assert "lack the annual auction for 2024" in warnings(small)
    assert not small.checks().set_index("check").at["ARR feasibility", "checked"]


def test_an_auction_borrows_from_the_richest_of_its_class(tmp_path):
    # The annual round has more revenue, 7,320, but only 620 for July. At its prices ME gets all.
    annual = [
        ("LT 2024", "ONPEAK", "4008", "2", 1, 20),
        ("LT 2024", "ONPEAK", "2", "4001", 73, 100),
    ]
    apart = [(JUNE, "ONPEAK", "1", "4001", 31, 10), (JUNE, "OFFPEAK", "1", "4001", 9, 10)]
    study = load_study(study_file(tmp_path, LINKING + annual + apart))
    run = checked(study)
    due = shares_of(1500 + 310) | {"(undistributed)": 90}
    assert paid(run) == pytest.approx(due | {"Pine": due["Pine"] + 620}, abs=0.02)
    assert "$310.00 of the month's revenue is shared by another auction's prices" in warnings(run)
    assert run.explain("(undistributed)")[0].total("amount_usd") == 90

    # At one rate, the month's ARR value is 3,100 + 100 MW × 100 × 31/366.
    pooled = checked(study.change(overrides={"adjustment": "whole_month"}))
    assert paid(pooled)["Town"] == pytest.approx(2520 * 1000 / (3100 + 1e4 * 31 / 366), abs=0.02)


def test_the_isos_own_prices_link_more_nodes(tmp_path):
    path = study_file(tmp_path)
    (tmp_path / "results" / "prices.csv").write_text(
        "AuctionName,ClassType,LocationID,ClearingPrice\n"
        f"{JULY},ONPEAK,4008,110\n{JULY},ONPEAK,4,114\n"
    )
    # Node 3 is at 104, so Far adds 52.5 MW × 6 to NEMA.
    assert paid(checked(load_study(path)))["Pine"] == pytest.approx(1500 * 100 / 3415, abs=0.01)


def test_an_auction_spelt_two_ways_counts_once(tmp_path):
    path, copy = study_file(tmp_path), tmp_path / "results" / "copy.csv"
    respelt = [("Jul 2024", *award[1:]) for award in LINKING]
    copy.write_text(award_file(*respelt))
    study = load_study(path)
    assert paid(checked(study)) == pytest.approx(shares_of(1500), abs=0.01)

    award = {"auction": "jul 2024", "hours": "on_peak", "holder": "New", "mw": 31, "price": 10}
    more = study.change([{"table": "ftr_awards", "add": award | {"source": 1, "sink": 4008}}])
    assert more.run().table("auctions")["revenue_usd"].tolist() == [1810]

    typed = {"name": "JUL 2024", "start": "2024-07", "end": "2024-07", "hours": "on_peak"}
    with pytest.raises(InputError, match="the results have this auction already"):
        study.change(overrides={"auctions": [typed | {"prices": "x", "revenue_usd": 1}]})

    copy.write_text(award_file(*respelt[:2]))
    with pytest.raises(InputError, match="other results for 'JUL 2024 JUL'"):
        load_study(path)


def test_a_change_cannot_miss_part_of_a_zone(small):
    with pytest.raises(InputError, match=r"written 4008.*zone: \[4008, NEMA\]"):
        small.study.change([{"scale_load": 2, "where": {"zone": "NEMA"}}])
    one = {"table": "peak_loads", "remove": {"holder": "Town", "zone": "NEMA"}}
    assert "Town" not in paid(small.study.change([one]).run())
    # ME then has a seventh of the load: wind 200 × 2, against 6 × (200 × 10 + 400 × 5).
    both = small.study.change([{"scale_load": 2, "where": {"zone": [4008, "NEMA"]}}])
    assert paid(both.run())["Pine"] == pytest.approx(1500 * 400 / 24400, abs=0.01)


def test_a_stored_run_moves_to_a_winter_month(tmp_path):
    annual = [("LT 2024", *award[1:]) for award in LINKING]
    loads = "holder,zone,peak_mw,month\nPine,ME,100,\nPine,4001,300,2024-12\nCity,NEMA,300,"
    path, out = study_file(tmp_path / "study", annual, peak_loads=loads), tmp_path / "out"
    assert arr_here("run", path, "--out", out, "--tables-only").returncode == 0
    shutil.rmtree(tmp_path / "study")
    december = checked(open_run(out).study.change(overrides={"month": "2024-12"}))
    # The zones are now equal. ME: wind 300 × 2. NEMA: wind 300 × 10 + gas 400 × 5.
    assert paid(december)["Pine"] == pytest.approx(1500 * 31 / 366 * 600 / 5600, abs=0.01)


def test_typed_prices_and_upgrade_awards(tmp_path):
    path = study_file(
        tmp_path,
        prices="location,price\nUN.GAS,0\nMaine,1\nNEMA,0",
        awards_given=f"auction,upgrade,holder,amount_usd\n{JULY} on-peak,Line,Sponsor,260",
    )
    typed = {"name": "Next", "start": "2024-07", "end": "2024-07", "hours": "on_peak"}
    keys = {
        "auctions": [typed | {"prices": "prices.csv", "revenue_usd": 77}],
        "tables.upgrade_awards": "awards_given.csv",
    }
    due = shares_of(1240) | {"Sponsor": 260, "Pine": 40 + 77}
    assert paid(checked(load_study(path, overrides=keys))) == pytest.approx(due, abs=0.01)


def test_scenarios_and_tables(small):
    assert set(small.study.tables) == {"ftr_awards", "generators", "peak_loads"}
    doubled = small.study.change([{"table": "ftr_awards", "scale": {"price": 2}}])
    assert paid(checked(doubled)) == pytest.approx(shares_of(3000), abs=0.01)
    effects = compare(small, doubled).tables["effects"].set_index("holder")
    assert effects.at["City", "revenue_effect_usd"] == pytest.approx(1500 * 20 / 31, abs=0.02)
    again = small.study.change(tables=dict(small.study.tables))
    assert paid(again.run()) == paid(small)
    no_gas = small.study.change([{"table": "generators", "remove": {"generator": "Gas"}}])
    assert paid(no_gas.run())["Pine"] == 1500 * 100 / 1600
    assert set(price_readings(small).tables["choices"]["key"]) == {"adjustment", "month_share"}


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"tables.nema_contracts": "x.csv"}, "NEMA Contracts in Stages 3 and 4.*needs a network"),
        ({"tables.excepted_transactions": "x.csv"}, "Excepted Transactions.*needs a network"),
        ({"tables.upgrades": "x.csv"}, "valuing upgrades.*needs a network"),
        ({"cut_rule": "by_impact"}, "cut_rule.*needs a network"),
        ({"changes": [{"take_out": "A-B"}]}, "an outage.*needs a network"),
        ({"changes": [{"table": "peak_loads", "remove": {"holder": "Pine"}}]}, "load.* in ME"),
        ({"changes": [{"table": "peak_loads", "set": {"zone": "Hub"}}]}, "not a Load Zone"),
        ({"changes": [{"table": "generators", "set": {"location": "X"}}]}, "no generator is at"),
        ({"results": None}, "network.*required, unless the study gives results"),
    ],
)
def test_refusals(small, keys, message):
    with pytest.raises(InputError, match=message):
        small.study.change(overrides=keys)


def test_bids_and_an_auction_typed_twice_are_refused(small):
    typed = {"name": JULY, "start": "2024-07", "end": "2024-07", "hours": "on_peak"}
    with pytest.raises(InputError, match="clearing bids needs a network"):
        small.study.change(overrides={"auctions": [typed | {"bids": "x.csv"}]})
    with pytest.raises(InputError, match="the results have this auction already"):
        small.study.change(overrides={"auctions": [typed | {"prices": "x", "revenue_usd": 1}]})


@pytest.mark.parametrize(
    ("table", "column", "check"),
    [
        ("auctions", "revenue_usd", "Auction totals"),
        ("prices", "price", "Nodal prices"),
        ("pricing", "priced_mw", "Whose prices"),
        ("capacity", "auctions", "Whose prices"),
        ("arrs", "final_mw", "Estimated ARRs"),
        ("distribution", "amount_usd", "Distribution"),
        ("settlement", "amount_usd", "Balance of money"),
    ],
)
def test_a_changed_figure_fails_its_check(small, table, column, check):
    tables = dict(small.tables)
    tables[table].loc[0, column] += 1
    assert not with_tables(small, tables).checks().set_index("check").at[check, "passed"]


def test_a_folder_from_a_zip_stands_alone(tmp_path):
    path = study_file(tmp_path / "study")
    with zipfile.ZipFile(tmp_path / "study" / "all.zip", "w") as archive:
        archive.writestr("july.csv", award_file(*LINKING))
        archive.writestr("notes.txt", "to do")
    out = tmp_path / "out"
    options = "--set", "results=all.zip", "--out", out, "--tables-only"
    assert arr_here("run", path, *options).returncode == 0
    shutil.rmtree(tmp_path / "study")
    assert arr_here("verify", out).returncode == 0
    assert "notes.txt" in warnings(open_run(out))
    first_table = arr_here("explain", out, "--holder", "City").stdout.split("\n\n")[0]
    assert "This is an estimate" in first_table
    assert "$967.74" in first_table


@without_pictures()
def test_the_examples_documents_say_that_it_is_an_estimate(tmp_path):
    study = ROOT / "parameters/isone/estimate/study.yaml"
    result = arr_here("run", study, "--out", tmp_path / "run", "--word")
    assert result.returncode == 0, result.stderr
    header = (tmp_path / "run/report.html").read_text("utf-8").partition("</header>")[0]
    assert "This is an estimate" in header
    for name, part in (
        ("report.docx", "word/document.xml"),
        ("exhibits.xlsx", "xl/sharedStrings.xml"),
    ):
        assert b"This is an estimate" in zipfile.ZipFile(tmp_path / "run" / name).read(part)


def test_init_lists_the_nodes_and_starts_a_study(tmp_path):
    study_file(tmp_path)
    assert arr_here("init", tmp_path / "new", "--results", tmp_path / "results").returncode == 0
    folder = tmp_path / "new" / "estimate"
    assert set(pd.read_csv(folder / "nodes.csv")["location"]) == {"1", "2", "3", "4", "ME", "NEMA"}
    with pytest.raises(InputError, match="peak_mw"):
        load_study(folder / "study.yaml")
    frames = {
        "generators": pd.read_csv(folder / "generators.csv").assign(summer_mw=[70, 400, 200]),
        "peak_loads": pd.read_csv(folder / "peak_loads.csv").assign(peak_mw=[100, 300]),
    }
    run = load_study(folder / "study.yaml", tables=frames).run()
    assert paid(run)["Rest of ME"] == pytest.approx(1500 / 31, abs=0.01)
    assert arr_here("init", tmp_path / "new", "--results", tmp_path / "results").returncode == 2


def test_the_explorer_opens_and_the_network_is_refused(small):
    assert paid(explorer(small.study).study.run()) == paid(small)
    with pytest.raises(InputError, match="this study has none"):
        _ = small.study.network


def test_a_statement_is_not_set_beside_another_round_or_month():
    markets = ["2024 Annual Round 1", "2024 Annual Round 2", JULY]
    stated = {"hours": "on_peak", "location": ".Z.MAINE", "location_id": "4001", "row": 1}
    lines = pd.DataFrame({"auction": markets, "share_percent": 100.0} | stated)
    lines = lines.assign(**dict.fromkeys(KINDS, 0.0) | {"load_share_usd": 5.0})
    settled = pd.DataFrame(
        {"auction": ["LT2 2024 on-peak", f"{JUNE} on-peak"], "months": [12, 1]}
        | {"hours": "on_peak", "area": "ME", "kind": "load_share", "share": 1.0, "amount_usd": 5.0}
    )
    beside = against.set_beside(SimpleNamespace(lines=lines), settled, {}).beside
    assert beside.set_index("auction")["difference_usd"].to_dict() == {
        "2024 Annual Round 1": 5,
        "LT2 2024 on-peak": 0,
        JULY: 5,
        f"{JUNE} on-peak": -5,
    }


def test_a_statement_is_set_beside_the_same_auction_under_its_other_name():
    """ISO-NE writes July's own auction both as `JUL 2024` and as `JUL 2024 JUL`."""
    stated = {"hours": "on_peak", "location": ".Z.MAINE", "location_id": "4001", "row": 1}
    lines = pd.DataFrame({"auction": ["JUL 2024 JUL"], "share_percent": 100.0} | stated)
    lines = lines.assign(**dict.fromkeys(KINDS, 0.0) | {"load_share_usd": 5.0})
    settled = pd.DataFrame(
        {"auction": ["Jul 2024 on-peak"], "months": 1, "hours": "on_peak", "area": "ME"}
        | {"kind": "load_share", "share": 1.0, "amount_usd": 4.0}
    )
    beside = against.set_beside(SimpleNamespace(lines=lines), settled, {}).beside
    assert beside.set_index("auction")["difference_usd"].to_dict() == {"Jul 2024 on-peak": 1}
