"""Each choice of reading, with its arithmetic written out. The checks must pass under each."""

import pytest
from pytest import approx

from arr_core.isone.market import MARKET
from tests.isone.conftest import BIDS, CONTRACTS, PUBLISHED, TABLES, UPGRADES, mw, paid, warned

TRIANGLE = TABLES["branches"] + "\nWN,W,N,0.1,,"


@pytest.mark.parametrize(
    ("choice", "limit", "to_e", "to_n"),
    [
        # 450 MW to E put 2/3 on WE and 150 MW to N put 1/3: 350 MW, so 70 too many, or a fifth.
        ("one_fraction", 280, 360, 120),
        # The rate is 70 ÷ (450 × 4/9 + 150 × 1/9) = 21/65, and each loses MW × factor × rate.
        ("by_impact", 280, 450 - 300 * 21 / 65, 150 - 50 * 21 / 65),
        # Those to E run out, and 14 MW of room carry 42 MW to N.
        ("by_impact", 14, 0, 42),
    ],
)
def test_cut_rule(chain, choice, limit, to_e, to_n):
    run = chain(branches=TRIANGLE, limits={"WE": limit}, keys={"cut_rule": choice})
    kept = run.table("arrs").groupby("sink")["final_mw"].sum()
    assert kept.to_dict() == approx({"E": to_e, "N": to_n})


def counterflow(chain, **keys):
    """Stage 2 keeps 60 MW from TIE to E on the 40 MW line WE, thanks to 50 MW from E to W."""
    return chain(
        buses="bus,zone,external,load_mw\nTIE,OUT,yes,0\nW,NEMA,no,100\nE,EAST,no,200\nN,NEMA,no,100",
        generators="generator,location,summer_mw,winter_mw\nTie,TIE,400,400\nUnit,E,200,200",
        prices="location,price\nTIE,0\nW,5\nE,2\nN,3",
        nema_contracts=f"{CONTRACTS}\nTown,Tie,N,,10,",
        auctions=[PUBLISHED | {"revenue_usd": 1792}],
        limits={"WE": 40},
        keys=keys,
    )


def test_an_overload_by_the_fixed_arrs_takes_the_contracts_and_says_what_it_cost(chain):
    run = counterflow(chain)
    assert mw(run, "final_mw", "nema_contract") == {}
    assert mw(run, "final_mw")["TIE>N"] == approx(30 * 0.9)
    # Values are 500 + 120 + 81 + 150 + 45 = 896, paid twice over. The contract's was 10 × 3.
    assert warned(run, r"overload WE on their own.* 10\.0 MW in A, worth \$60\.00 for the month")
    assert run.table("warnings").loc[0, ["amount_usd", "mw"]].tolist() == [60, 10]
    assert not warned(run, "fixed_overload")
    for name, options in (("contract_awards", {}), ("statement", {"holder": "Town"})):
        shown = run.exhibit(name, **options).table
        assert shown[["capped_mw", "awarded_mw"]].values.tolist() == [[10, 0]]


def test_an_overload_by_the_fixed_arrs_may_cause_no_cut(chain):
    run = counterflow(chain, fixed_overload="no_cut")
    assert mw(run, "final_mw", "nema_contract") == {"TIE>N": 10}
    # Stage 4 has the counterflow again: 60 + 10 + 27 − 50 is 7 too many, which a cut relieves.
    assert mw(run, "final_mw")["TIE>N"] == approx(20)
    # At Stage 3 the fixed ARRs put 60 MW on the 40 MW line, and the contract adds the last 10.
    overloaded = "With the contract ARRs, they overloaded WE by as much as 30.000 MW"
    assert warned(run, f"no overload after Stage 4.* {overloaded}")
    overloads = run.exhibit("remaining_overloads", stage=3).table
    assert overloads[["excess_mw", "remaining_mw"]].values.tolist() == [[approx(30), 0]]


@pytest.mark.parametrize(("choice", "served_mw"), [("before_cuts", 10), ("as_awarded", 0)])
def test_contract_load(chain, choice, served_mw):
    run = counterflow(chain, contract_load=choice)
    assert mw(run, "final_mw")["TIE>N"] == approx(30 * (1 - served_mw / 100))
    town = run.table("load_shares").set_index("holder").loc["Town"]
    assert town["share"] == approx((30 - served_mw) / (100 - served_mw))


@pytest.mark.parametrize(("choice", "kept_mw"), [("full", 120), ("auction_share", 30)])
def test_arr_limits(chain, choice, kept_mw):
    quarter = [PUBLISHED | {"capacity_share": 0.25}]
    run = chain(limits={"EN": 120}, auctions=quarter, keys={"arr_limits": choice})
    assert run.table("arrs").query("sink == 'N'")["final_mw"].sum() == approx(kept_mw)


@pytest.mark.parametrize(
    ("choice", "east_usd"),
    [
        # Only EAST's ARRs have value in A, and only NEMA's in B, which gives July 31 of 62 days.
        ("each_auction", 1000),
        # July's values are 450 × 1 and 150 × 2 ÷ 2, so EAST has 3/4 of 1,000 + 3,000 ÷ 2.
        ("whole_month", 1875),
    ],
)
def test_adjustment(chain, choice, east_usd):
    run = chain(
        prices="auction,location,price\nA,TIE,0\nA,W,0\nA,E,1\nA,N,0\nB,TIE,0\nB,W,0\nB,E,0\nB,N,2",
        auctions=[
            PUBLISHED | {"revenue_usd": 1000},
            PUBLISHED | {"name": "B", "end": "2004-08", "revenue_usd": 3000},
        ],
        keys={"adjustment": choice},
    )
    by_area = run.table("distribution").groupby("area")["amount_usd"].sum()
    assert by_area.to_dict() == approx({"EAST": east_usd, "NEMA": 2500 - east_usd})
    rates = {"each_auction": [1000 / 450, 1500 / 150], "whole_month": [2500 / 600] * 2}
    assert list(run.exhibit("revenue").table["paid_ratio"]) == approx(rates[choice])


@pytest.mark.parametrize(
    ("choice", "hours", "share"),
    [
        ("days", "on_peak", 31 / 61),
        ("equal", "on_peak", 1 / 2),
        # September 2004 has 22 weekdays less Labor Day, and October 21.
        ("hours", "on_peak", 21 / 42),
        # October has 745 hours, since the clocks go back.
        ("hours", "off_peak", (745 - 336) / (745 - 336 + 720 - 336)),
    ],
)
def test_month_share(chain, choice, hours, share):
    run = chain(
        "2004-10",
        auctions=[PUBLISHED | {"start": "2004-09", "hours": hours, "revenue_usd": 10000}],
        upgrade_awards="auction,upgrade,holder,amount_usd\nA,U,Sponsor,1000",
        keys={"month_share": choice},
    )
    assert sum(paid(run).values()) == approx(10000 * share, abs=0.01)
    assert paid(run)["Sponsor upgrade_award"] == approx(1000 * share, abs=0.01)


@pytest.mark.parametrize(
    ("choice", "awards_usd"),
    [
        # The rounds sell 50 + 50 MW at $10. On the old 100 MW line they would sell 25 + 25.
        ("whole_sequence", [250, 250]),
        # With round 1's real 50 MW held, round 2 would sell nothing on the old line.
        ("same_rights", [250, 500]),
    ],
)
def test_without_upgrade(chain, choice, awards_usd):
    rounds = [{"name": str(s), "capacity_share": s} for s in (0.25, 0.5)]
    run = chain(
        limits={"EN": 200},
        auctions=[{"hours": "on_peak", "bids": "bids.csv"} | each for each in rounds],
        bids=f"{BIDS}\nB,Trader,buy,W,N,500,10",
        upgrades=f"{UPGRADES}\nU,Sponsor,1,participant,2000-01-01,EN,100",
        keys={"without_upgrade": choice},
    )
    assert list(run.table("upgrade_awards")["award_usd"]) == awards_usd


@pytest.mark.parametrize(("choice", "price"), [("most_revenue", 10), ("least_revenue", 4)])
def test_price_rule(chain, choice, price):
    run = chain(
        limits={"EN": 100},
        auctions=[{"name": "A", "hours": "on_peak", "bids": "bids.csv", "price_rule": choice}],
        bids=f"{BIDS}\nWins,Trader,buy,W,N,100,10\nLoses,Trader,buy,W,N,100,4",
    )
    assert sum(paid(run).values()) == approx(100 * price)


def test_each_key_defaults_to_its_first_choice(chain):
    settings = chain().inputs.settings
    keyed = [reading for reading in MARKET.readings if reading.key]
    assert len(keyed) >= 10
    assert [r.chosen(settings) for r in keyed] == [[r.default] for r in keyed]
