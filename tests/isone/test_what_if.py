"""A what-if has an answer: offers shrink, and what an outage cuts off is left out."""

import pytest
from pytest import approx

from arr_core import InputError, Run, load_study
from arr_core.engine.money import to_cents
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

OUTAGE = "branch,start,end\n{},2004-07,2004-07"
ROUNDS = [FROM_BIDS[0] | {"name": "First", "capacity_share": 0.5}, *FROM_BIDS]
RESALE = f"""auction,{BIDS}
    First,Buy,Trader,buy,W,N,50,10
    A,Cheap,Trader,sell,W,N,20,1
    A,Dear,Trader,sell,W,N,30,2
    A,More,Other,buy,W,N,500,4"""
AT_THE_TIE = {
    "excepted_transactions": f"{EXCEPTED}\nImport,City,TIE,N,20,yes",
    "nema_contracts": f"{CONTRACTS}\nTown,Tie,N,5,,",
    "through_or_out": "holder,location,mw\nExporter,TIE,50",
}


def sound(run):
    checks = run.checks()
    assert checks["passed"].all(), list(checks["detail"])
    revenue = to_cents(run.table("monthly_revenue")["month_revenue_usd"]).sum()
    assert to_cents(run.table("settlement")["amount_usd"]).sum() == revenue
    return run


def test_a_later_offer_shrinks_to_what_is_then_held(chain):
    base = chain(limits={"EN": 100}, auctions=ROUNDS, bids=RESALE)
    derated = {"table": "branches", "where": {"branch": "EN"}, "set": {"normal_mw": 60}}
    run = sound(base.study.change([derated]).run())
    # The first round sells half of 60 MW. The cheaper offer keeps its 20, and the dearer gets 10.
    awards = run.table("awards").set_index("bid")["awarded_mw"].to_dict()
    assert awards == approx({"Buy": 30, "Cheap": 20, "Dear": 10, "More": 60})
    assert warned(run, "Trader's offer Dear, from W to N, shrinks from 30.0 MW to the 10.0 MW")
    assert not warned(run, "offer Cheap")


def test_the_checks_refuse_a_sale_of_more_than_is_held(chain):
    given = {"auctions": FROM_BIDS, "limits": {"EN": 100}}
    given["bids"] = f"{BIDS}\nS,Owner,sell,W,N,50,1\nB,Other,buy,W,N,500,4"
    run = chain(**given, holdings="holder,source,sink,mw,hours\nOwner,W,N,50,on_peak")
    renamed = run.study.change([{"table": "holdings", "set": {"holder": "Stranger"}}])
    checks = Run(renamed, dict(run.tables)).checks().set_index("check")
    assert "an award is outside its bid" in checks["detail"]["Auction feasibility"]


def test_an_unbacked_offer_in_the_files_is_an_error(chain):
    with pytest.raises(InputError, match=r"offers 50 MW from W to N in 'A' but holds 30 MW"):
        chain(limits={"EN": 60}, auctions=ROUNDS, bids=RESALE)


@pytest.mark.parametrize("reference", ["W", "TIE"])
@pytest.mark.parametrize("planned", [True, False])
def test_all_that_an_outage_strands_is_left_out(chain, planned, reference):
    given = AT_THE_TIE | {
        "limits": {"EN": 100},
        "auctions": FROM_BIDS,
        "bids": f"{BIDS}\nFar,Trader,buy,TIE,N,70,20\nNear,Trader,buy,W,N,500,10\n"
        "Sale,Owner,sell,TIE,N,15,1",
        "holdings": "holder,source,sink,mw,hours\nOwner,TIE,N,40,on_peak",
        "keys": {"network.reference_bus": reference},
    }
    if planned:
        run = sound(chain(**given, planned_outages=OUTAGE.format("TW")))
    else:
        run = sound(chain(**given).study.change([{"take_out": "TW"}]).run())
    # The 40 MW held load nothing, so 100 MW sell at $10. Only W to N has value, shared 70 to 30.
    assert mw(run, "stage1_mw") == approx({"W>E": 300, "W>N": 100})
    assert paid(run) == {"City load_share": 700, "Town load_share": 300}
    for message in (
        r"85.0 MW of bids and offers .*: TIE to N",
        r"40.0 MW of rights held",
        r"cuts off TIE.* 200.0 MW of generation .* 50.0 MW of through-or-out service",
        r"20.0 MW of Excepted Transactions .*: Import",
        r"10.0 MW of NEMA Contracts .*: Town: Tie",
    ):
        assert warned(run, message), message


def test_stranded_load_needs_no_published_price_and_leaves_its_dollars_to_the_rest(chain):
    prices = TABLES["prices"].replace("N,5", "")
    run = sound(chain(prices=prices, planned_outages=OUTAGE.format("EN"), **AT_THE_TIE))
    # All of $1,850 goes to EAST, 2 to 1: the ARRs into TIE have no positive price.
    assert paid(run) == {"East 1 load_share": 1233.33, "East 2 load_share": 616.67}
    assert warned(run, "cuts off N, so these have no ARRs: 100.0 MW of load")


def test_with_all_load_stranded_the_revenue_is_shown_as_undistributed(chain):
    run = sound(chain(planned_outages=OUTAGE.format("WE"), auctions=[PUBLISHED]))
    assert paid(run) == {"(undistributed) undistributed": 1850}


def test_a_planned_outage_strands_a_purchase_and_its_resale_together(chain):
    run = chain(auctions=ROUNDS, bids=RESALE, planned_outages=OUTAGE.format("EN"))
    assert list(run.table("awards")["awarded_mw"]) == [0, 0, 0, 0]


def test_a_contract_between_islands_as_given_is_an_error(chain):
    with pytest.raises(InputError, match=r"nema_contracts.csv, row 2, .* not in one island"):
        chain(
            buses=TABLES["buses"] + "\nFar,WEST,no,0",
            nema_contracts="holder,resource,sink,mw,source\nTown,Purchase,N,10,Far",
        )


def test_the_shipped_study_without_the_cable_to_long_island():
    study = load_study(ROOT / "parameters/isone/study.yaml")
    run = sound(study.change([{"take_out": "Long Island-Norwalk"}]).run())
    assert warned(run, "cuts off Long Island.* 180.0 MW of through-or-out service")
    assert warned(run, r"ET7 \(80.0 MW\)")
    assert not run.table("settlement").query("holder == 'Island Exports'")["amount_usd"].any()


# P and Q hang off N by one line, and both are in NEMA.
POCKET = {
    "buses": TABLES["buses"] + "\nP,NEMA,no,0\nQ,NEMA,no,40",
    "branches": TABLES["branches"] + "\nNP,N,P,0.1,,\nPQ,P,Q,0.1,30,",
    "generators": TABLES["generators"] + "\nLocal,P,50,50",
    "planned_outages": OUTAGE.format("NP"),
}


def test_rights_wholly_inside_what_is_cut_off_are_left_out(chain):
    run = chain(
        **POCKET,
        prices=TABLES["prices"] + "\nP,0\nQ,9",
        excepted_transactions=f"{EXCEPTED}\nInside,City,P,Q,20,yes",
        nema_contracts=f"{CONTRACTS}\nTown,Local,Q,,10,",
    )
    # As with no pocket: 300 × $2 + 150 × $3 into EAST, and 100 × $5 + 50 × $6 into NEMA.
    assert paid(run) == {
        "City load_share": 560,
        "Town load_share": 240,
        "East 1 load_share": 700,
        "East 2 load_share": 350,
    }
    assert warned(run, r"Excepted Transactions are cut off .*: Inside \(20.0 MW\)")
    assert warned(run, r"NEMA Contracts are cut off .*: Town: Local \(10.0 MW\)")


def test_a_bid_wholly_inside_what_is_cut_off_wins_nothing(chain):
    bids = f"{BIDS}\nInside,Trader,buy,P,Q,80,7\nNear,Trader,buy,W,N,500,10"
    run = chain(**POCKET, limits={"EN": 100}, auctions=FROM_BIDS, bids=bids)
    assert run.table("awards")[["bid_mw", "awarded_mw"]].values.tolist() == [[80, 0], [500, 100]]
    assert paid(run) == {"City load_share": 700, "Town load_share": 300}
    assert warned(run, r"80.0 MW of bids and offers are cut off .*: P to Q")


def test_a_holding_in_two_rows_is_warned_of_once(chain):
    run = chain(
        auctions=[FROM_BIDS[0] | {"start": "2004-06"}],
        bids=f"{BIDS}\nB,Trader,buy,W,N,10,1",
        planned_outages="branch,start,end\nTW,2004-06,2004-07",
        holdings="holding,holder,source,sink,mw,hours,start,end\n"
        "June,Owner,TIE,N,40,on_peak,2004-06,2004-06\nJuly,Owner,TIE,N,40,on_peak,2004-07,2004-07",
    )
    assert warned(run, "A: 40.0 MW of rights held")


def test_a_line_that_is_not_yet_built_does_not_change_what_an_outage_cuts_off(chain):
    given = {
        "buses": TABLES["buses"].replace("N,NEMA,no,100", "N,NEMA,no,400"),
        "planned_outages": OUTAGE.format("EN"),
    }
    planned = {
        "branches": TABLES["branches"] + "\nSecond,E,N,0.1,,",
        "upgrades": f"{UPGRADES}\nLine,Sponsor,1,participant,2009-01-01,Second,",
    }
    # N has most of the load but no generator. EAST gets all of $1,850, 2 to 1.
    for run in (chain(**given), chain(**given, **planned)):
        assert paid(run) == {"East 1 load_share": 1233.33, "East 2 load_share": 616.67}
        assert warned(run, "N, so these have no ARRs: 400.0 MW of load")


def test_load_at_an_external_node_that_is_cut_off_is_not_said_to_get_arrs(chain):
    buses = TABLES["buses"].replace("yes,0", "yes,40")
    run = chain(buses=buses, planned_outages=OUTAGE.format("TW"))
    assert "gets ARRs too" not in " ".join(run.study.warnings)
    assert warned(run, "cuts off TIE.* 40.0 MW of load")
