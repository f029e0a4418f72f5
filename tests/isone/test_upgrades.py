"""Upgrades, terms and NEMA where they meet other rules, with the arithmetic written out."""

import pytest
from pytest import approx

from arr_core import InputError, Run, open_run, price_readings
from tests.isone.conftest import (
    BIDS,
    CONTRACTS,
    EXCEPTED,
    FROM_BIDS,
    PUBLISHED,
    TABLES,
    UPGRADES,
    mw,
    paid,
    warned,
)
from tests.support import ROOT

BUY = f"{BIDS}\nB,Trader,buy,W,N,500,10"
YEAR = FROM_BIDS[0] | {"name": "Year", "start": "2004-01", "end": "2004-12"}
RATINGS = "branch,normal_mw,emergency_mw,start,end"
SPONSORS = "upgrade,holder,support_share,support_end"
UPRATE = f"{UPGRADES}\nU,Sponsor,1,participant,2000-01-01,EN,70"


def uprated(chain, **more):
    given = {"limits": {"EN": 100}, "auctions": FROM_BIDS, "bids": BUY, "upgrades": UPRATE}
    return chain(**given | more)


def awards(run):
    return run.table("upgrade_awards").groupby("holder")["award_usd"].sum().to_dict()


@pytest.mark.parametrize("priorities", [(1, 2), (2, 1)])
@pytest.mark.parametrize("rating", [100, 160])
def test_an_upgrade_is_its_own_mw_in_any_priority_and_season(chain, priorities, rating):
    rows = "Old,A,{},participant,2000-01-01,EN,50\nNew,B,{},participant,2001-01-01,EN,70"
    run = uprated(
        chain,
        upgrades=f"{UPGRADES}\n{rows.format(*priorities)}",
        ratings=f"{RATINGS}\nEN,{rating},,2004-06,2004-09",
    )
    assert awards(run) == {"A": (70 - 50) * 10, "B": (100 - 70) * 10}


def test_a_dated_interface_limit_below_the_networks_own_is_scaled(chain):
    run = chain(
        auctions=FROM_BIDS,
        bids=BUY,
        interfaces="interface,branch,direction,limit_mw\nImport,EN,1,100",
        interface_limits="interface,limit_mw,reverse_limit_mw,start,end\nImport,60,,2004-07,2004-07",
        upgrades="upgrade,holder,priority,funding,in_service,interface,prior_limit_mw\n"
        "U,Sponsor,1,participant,2000-01-01,Import,75",
    )
    assert paid(run)["Sponsor upgrade_award"] == (60 - 60 * 75 / 100) * 10


@pytest.mark.parametrize(
    ("rating", "award_usd"),
    [
        # Scaled by 70 ÷ 100, not left with 20 − 30 MW.
        ("20,,2004-07,2004-07", (20 - 14) * 10),
        ("100,,2004-07,2004-07", (100 - 70) * 10),
    ],
)
def test_a_derated_line_keeps_a_limit_without_its_upgrade(chain, rating, award_usd):
    assert awards(uprated(chain, ratings=f"{RATINGS}\nEN,{rating}")) == {"Sponsor": award_usd}


@pytest.mark.parametrize(("end", "sold_mw"), [("2004-09", 120), ("2004-10", 120 - 30)])
def test_a_rating_that_ends_before_an_upgrade_is_built_is_not_cut(chain, end, sold_mw):
    later = UPRATE.replace("2000-01-01", "2004-10-01")
    run = uprated(chain, upgrades=later, ratings=f"{RATINGS}\nEN,120,,2004-06,{end}")
    assert run.table("awards")["awarded_mw"].item() == sold_mw


def test_a_prior_rating_of_zero_is_a_new_branch(chain):
    run = uprated(
        chain,
        branches=TABLES["branches"] + "\nSecond,E,N,0.1,100,",
        upgrades=f"{UPGRADES}\nU,Sponsor,1,participant,2000-01-01,Second,0",
    )
    # The old line alone carries 100 MW of the 200.
    assert awards(run) == {"Sponsor": 1000}


def test_a_revenue_without_the_upgrade_that_is_lowered_in_every_table(chain):
    """The tables of a line that was rated 40 MW agree with each other, and pay $600 for $300."""
    honest = uprated(chain)
    forged = dict(uprated(chain, upgrades=UPRATE.replace(",70", ",40")).tables)
    assert forged["upgrade_awards"]["revenue_without_usd"].item() == 400
    true_rows = {name: table for name, table in honest.tables.items() if name.endswith("_without")}
    at_true_limit = forged["constraints_without"].assign(limit_mw=70.0)
    for tables, fault in (
        (forged | true_rows, "the revenue on record is not that of the awards"),
        (forged | {"constraints_without": at_true_limit}, "there is a duality gap"),
        (forged | {name: rows.iloc[:0] for name, rows in true_rows.items()}, "a bid is missing"),
    ):
        failed = Run(honest.study, tables).checks().query("not passed")
        assert list(failed["check"]) == ["Auctions without the upgrades"]
        assert fault in failed["detail"].item()


def test_a_folder_that_kept_only_the_revenues_is_not_checked():
    run = open_run(ROOT / "tests/fixtures/release_0_2_0/isone")
    check = run.checks().set_index("check").loc["Auctions without the upgrades"]
    assert not check["checked"] and "kept only their revenues" in check["detail"]


@pytest.mark.parametrize(
    ("choice", "share", "award_usd"),
    [
        # 100 MW reach the $4 bid and raise $400. Without the upgrade, 70 MW at $10 raise $700.
        ("revenue_rise", 1, 0),
        ("shadow_price", 1, 30 * 4),
        # Half of each limit is offered, and only the $10 bid is reached.
        ("shadow_price", 0.5, 15 * 10),
    ],
)
def test_what_an_upgrade_earns(chain, choice, share, award_usd):
    run = uprated(
        chain,
        auctions=[FROM_BIDS[0] | {"capacity_share": share}],
        bids=f"{BIDS}\nHigh,Trader,buy,W,N,80,10\nLow,Trader,buy,W,N,500,4",
        keys={"upgrade_value": choice},
    )
    assert awards(run) == {"Sponsor": award_usd}


def test_a_new_branch_and_its_uprate_each_earn_their_own_mw_at_the_shadow_price(chain):
    rows = "Line,A,1,participant,2000-01-01,EN,\nUprate,B,2,participant,2001-01-01,EN,70"
    run = uprated(chain, upgrades=f"{UPGRADES}\n{rows}", keys={"upgrade_value": "shadow_price"})
    assert awards(run) == {"A": 70 * 10, "B": 30 * 10}


def test_an_upgrade_that_lifts_a_limit_altogether(chain):
    # The line has no limit now. WE stops the bid at 90 MW, and the old rating would at 70.
    assert awards(uprated(chain, limits={"WE": 90})) == {"Sponsor": (90 - 70) * 10}


def test_a_prior_limit_above_todays_is_flagged(chain):
    run = uprated(chain, limits={"EN": 60})
    assert warned(run, "prior_normal_mw is above the network's own normal_mw for U")
    assert awards(run) == {"Sponsor": 0}


def test_an_upgrade_that_changes_a_reactance(chain):
    run = uprated(
        chain,
        branches=TABLES["branches"] + "\nWN,W,N,0.1,,",
        upgrades="upgrade,holder,priority,funding,in_service,branch,prior_reactance_pu\n"
        "U,Sponsor,1,participant,2000-01-01,WN,0.2",
    )
    # EN takes a third of the path, and took half: 300 MW against 200.
    assert awards(run) == {"Sponsor": 1000}


@pytest.mark.parametrize(
    ("built", "year_mw", "july_mw", "award_usd"),
    [("2004-01-01", 50, 50, 150), ("2004-07-01", 35, 65, 300), ("2004-07-02", 35, 35, 0)],
)
def test_a_term_has_the_upgrades_of_its_first_day(chain, built, year_mw, july_mw, award_usd):
    run = uprated(
        chain,
        auctions=[YEAR | {"capacity_share": 0.5}, *FROM_BIDS],
        upgrades=UPRATE.replace("2000-01-01", built),
    )
    assert list(run.table("awards")["awarded_mw"]) == [year_mw, july_mw]
    assert run.table("upgrade_awards")["award_usd"].iloc[-1] == award_usd
    into_nema = run.table("arrs").query("auction == 'A' and sink == 'N'")["final_mw"].sum()
    assert into_nema == approx(year_mw + july_mw)


def test_a_bus_that_waits_for_its_line_has_no_rights(chain):
    run = uprated(
        chain,
        limits={"WE": 80},
        bids=f"{BUY}\nC,Trader,buy,W,E,500,2",
        upgrades=f"{UPGRADES}\nSpur,Sponsor,1,participant,2009-01-01,EN,",
    )
    assert list(run.table("awards")["awarded_mw"]) == [0, 80]
    assert mw(run, "stage1_mw") == {"W>E": 400, "TIE>E": 200}
    assert warned(run, "not yet in service reaches N")
    assert warned(run, "500.0 MW of bids and offers .* win nothing: W to N")


@pytest.mark.parametrize(
    "offers", ["A,S,Trader,sell,W,N,50,3", "A,S,Trader,sell,W,N,20,3\nA,T,Trader,sell,W,N,30,3"]
)
def test_without_the_upgrade_nobody_sells_what_it_would_not_hold(chain, offers):
    run = uprated(
        chain,
        auctions=[FROM_BIDS[0] | {"name": "First", "capacity_share": 0.5}, *FROM_BIDS],
        bids=f"auction,{BIDS}\nFirst,B,Trader,buy,W,N,500,10\nA,High,Other,buy,W,N,80,10\n"
        f"A,Low,Other,buy,W,N,500,4\n{offers}",
    )
    # With it, 50 new MW and 50 resold reach the $4 bid. Without, 35 + 35 do not: 35 × $10.
    second = run.table("upgrade_awards").iloc[1]
    assert (second["revenue_without_usd"], second["revenue_with_usd"]) == (350, 200)
    assert "A negative rise" in run.exhibit("upgrade_awards").note


def test_sponsors_share_by_their_support(chain):
    rows = "U,One,0.5,\nU,Two,0.3,2004-07\nU,Gone,0.1,2004-06"
    run = uprated(chain, upgrade_sponsors=f"{SPONSORS}\n{rows}")
    assert awards(run) == {"One": 150, "Two": 90, "Gone": 0}
    assert run.table("monthly_revenue")["arr_revenue_usd"].item() == 1000 - 240
    with pytest.raises(InputError, match="row 2, column support_share: the upgrade's shares add"):
        uprated(chain, upgrade_sponsors=f"{SPONSORS}\nU,One,60%,\nU,Two,50%,")


@pytest.mark.parametrize(
    ("row", "status"),
    [
        ("participant,2000-01-01,,", "as_published"),
        ("pool,2000-01-01,,", "pool_funded"),
        ("participant,1997-02-28,,", "built_too_early"),
        ("participant,2004-08-01,,", "not_yet_in_service"),
        ("participant,2000-01-01,2004-06,", "support_ended"),
        ("participant,2000-01-01,,2004-06", "life_ended"),
    ],
)
def test_the_dates_bind_with_published_prices(chain, row, status):
    run = chain(
        upgrades="upgrade,holder,priority,branch,prior_normal_mw,funding,in_service,support_end,"
        f"life_end\nU,Sponsor,1,EN,999,{row}",
        upgrade_awards="auction,upgrade,holder,amount_usd\nA,U,Sponsor,925",
    )
    assert list(run.table("upgrade_awards")["status"]) == [status]
    assert awards(run) == {"Sponsor": 925 * (status == "as_published")}
    assert warned(run, "do not qualify") == (status != "as_published")


def test_awards_fit_the_tightest_month(chain):
    run = chain(
        limits={"EN": 100},
        auctions=[YEAR],
        bids=BUY,
        ratings=f"{RATINGS}\nEN,80,,2004-02,2004-02\nEN,130,,2004-11,2004-12",
        holdings="holder,source,sink,mw,hours,start,end\nOwner,W,N,55,on_peak,2004-12,2004-12",
    )
    # February has room for 80 MW, and December for 130 − 55.
    assert run.table("awards")[["awarded_mw", "price"]].values.tolist() == [[75, 10]]
    assert list(run.table("constraints")["month"]) == ["2004-12"]
    assert run.explain("Trader")[0].table["amount_usd"].tolist() == [750]
    assert run.quote("Year", "W", "N", mw=5, price=11).table["price"].tolist() == [10]


@pytest.mark.parametrize(("choice", "awarded_mw"), [("left_out", 200), ("counted", 100)])
def test_an_outage_for_part_of_a_term(chain, choice, awarded_mw):
    run = chain(
        branches=TABLES["branches"] + "\nSecond,E,N,0.1,100,",
        limits={"EN": 100},
        auctions=[YEAR],
        bids=BUY,
        planned_outages="branch,start,end\nSecond,2004-03,2004-03",
        keys={"network.part_term_outages": choice},
    )
    assert run.table("awards")["awarded_mw"].item() == awarded_mw


@pytest.mark.parametrize(("holder", "kept_mw"), [("Seller", 20), ("East 1", 20), ("City", 14)])
def test_stages_3_and_4_change_only_the_arrs_of_nema_lses(chain, holder, kept_mw):
    run = chain(
        excepted_transactions=f"{EXCEPTED},buyer\nT,{holder},W,N,20,yes,City",
        nema_contracts=f"{CONTRACTS}\nTown,Unit,N,,30,",
    )
    assert mw(run, "final_mw", "excepted") == approx({"W>N": kept_mw})  # X is 0.7


@pytest.mark.parametrize(("choice", "kept_mw"), [("times_x", 20 * 0.7), ("whole", 20)])
def test_x_for_an_excepted_arr(chain, choice, kept_mw):
    run = chain(
        excepted_transactions=f"{EXCEPTED}\nT,City,W,N,20,yes",
        nema_contracts=f"{CONTRACTS}\nTown,Unit,N,,30,",
        keys={"excepted_in_stage_4": choice},
    )
    assert mw(run, "final_mw", "excepted") == approx({"W>N": kept_mw})
    assert mw(run, "final_mw")["W>N"] == approx(380 * 80 / 380 * 0.7)


def test_arr_readings_prices_x_and_what_an_upgrade_earns(chain):
    run = uprated(
        chain,
        bids=f"{BIDS}\nHigh,Trader,buy,W,N,80,10\nLow,Trader,buy,W,N,500,4",
        generators="generator,location,summer_mw,winter_mw\nUnit,W,210,210",
        excepted_transactions=f"{EXCEPTED}\nT,City,W,N,20,yes",
        nema_contracts=f"{CONTRACTS}\nTown,Unit,N,,30,",
    )
    rows = price_readings(run.study).tables.readings
    moved = rows.groupby(["key", "holder"])[["change_usd"]].sum()
    assert moved["change_usd"]["upgrade_value", "Sponsor"] == 30 * 4
    # $400 go to Town's 30 MW contract, and to City's 40 × 0.7 MW and 20 × 0.7 MW, or all 20 MW.
    due_usd = 400 * 30 / 78 - 400 * 30 / 72
    assert moved["change_usd"]["excepted_in_stage_4", "Town"] == approx(due_usd, abs=0.011)


def test_contracts_give_way_to_a_sellers_arr_into_nema(chain):
    run = chain(
        limits={"EN": 30},
        excepted_transactions=f"{EXCEPTED},buyer\nT,Seller,W,N,100,yes,City",
        nema_contracts=f"{CONTRACTS}\nTown,Unit,N,,30,",
        auctions=[PUBLISHED],
    )
    # The transaction serves all of N's load, so after Stage 2 it fills the line alone.
    assert mw(run, "final_mw", "excepted") == approx({"W>N": 30})
    assert sum(mw(run, "final_mw", "nema_contract").values()) == approx(0)


@pytest.mark.parametrize("reference", ["W", "E", "N"])
def test_an_arr_on_a_spur_built_after_the_term_began_has_no_price_in_it(chain, reference):
    """The annual auction could sell nothing from TIE, whose price of 0 there means nothing."""
    run = chain(
        limits={"EN": 200},
        auctions=[FROM_BIDS[0] | {"start": "2004-01", "end": "2004-12"}],
        bids=f"{BIDS}\nB,Trader,buy,W,N,500,366",
        upgrades=f"{UPGRADES}\nSpur,Sponsor,1,participant,2004-04-01,TW,",
        excepted_transactions=f"{EXCEPTED}\nImport,City,TIE,N,20,yes",
        keys={"network.reference_bus": reference},
    )
    # July has 31 days of 200 MW × $366. Only W to N has value, shared 70 − 20 to 30.
    assert paid(run) == {"City load_share": 3875, "Town load_share": 2325}
    assert warned(run, "200.0 MW of ARRs have no price")
