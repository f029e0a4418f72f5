"""Each rule of Appendix C on the chain of conftest.py, with its arithmetic written out."""

import pytest
from pytest import approx

from arr_core import InputError
from tests.isone.conftest import (
    BIDS,
    CONTRACTS,
    EXCEPTED,
    FROM_BIDS,
    PUBLISHED,
    UPGRADES,
    mw,
    paid,
    warned,
)


def test_stage_1_shares_generators_and_tie_lines_by_load(chain):
    assert mw(chain(), "stage1_mw") == {"W>E": 300, "W>N": 100, "TIE>E": 150, "TIE>N": 50}


@pytest.mark.parametrize(
    ("month", "capacity"), [("05", 480), ("06", 400), ("09", 400), ("10", 480)]
)
def test_summer_is_june_to_september(chain, month, capacity):
    assert mw(chain(f"2004-{month}"), "stage1_mw")["W>N"] == capacity / 4


def test_an_elected_transaction_leaves_capacity_and_load(chain):
    run = chain(excepted_transactions=f"{EXCEPTED}\nT,East 1,W,E,100,yes\nU,East 2,W,E,50,no")
    assert mw(run, "stage1_mw", "excepted") == {"W>E": 100}
    assert mw(run, "stage1_mw") == approx(
        {"W>E": 200, "W>N": 100, "TIE>E": 400 / 3, "TIE>N": 200 / 3}
    )
    # Values: excepted 200; EAST 200 × 2 + 400/3 × 3 = 800, shared 100:100; NEMA 500 + 400.
    assert paid(run)["East 1 excepted"] == approx(1850 * 200 / 1900, abs=0.01)
    assert paid(run)["East 1 load_share"] == approx(1850 * 400 / 1900, abs=0.01)


def test_a_seller_holds_the_arr_and_the_buyers_load_is_adjusted(chain):
    run = chain(excepted_transactions=f"{EXCEPTED},buyer\nT,Seller,W,E,100,yes,East 2")
    assert {key for key in paid(run) if "East" in key or "Seller" in key} == {
        "Seller excepted",
        "East 1 load_share",
    }
    assert warned(
        chain(excepted_transactions=f"{EXCEPTED}\nT,Seller,W,E,100,yes"), "name the buyer"
    )


def test_elections_are_made_for_each_auction(chain):
    run = chain(
        auctions=[PUBLISHED, PUBLISHED | {"name": "B"}],
        excepted_transactions=f"{EXCEPTED}\nT,East 1,W,E,100,no",
        elections="transaction,auction,elected\nT,B,yes",
    )
    assert [mw(run, "stage1_mw", "excepted", name) for name in "AB"] == [{}, {"W>E": 100}]


@pytest.mark.parametrize(
    ("month", "end", "status"),
    [
        ("2013-02", "", "elected"),
        ("2013-03", "", "right_expired"),
        ("2004-07", "2004-07", "elected"),
        ("2004-08", "2004-07", "terminated"),
    ],
)
def test_the_right_ends_with_the_transaction_or_after_ten_years(chain, month, end, status):
    run = chain(month, excepted_transactions=f"{EXCEPTED},end\nT,East 1,W,E,100,yes,{end}")
    assert list(run.table("excepted")["status"]) == [status]
    assert bool(mw(run, "stage1_mw", "excepted")) == (status == "elected")


def test_an_external_purchase_has_no_arr_while_it_is_scheduled_physically(chain):
    table = f"{EXCEPTED},irrevocable_from\nT,East 1,TIE,E,100,yes,2004-08"
    assert mw(chain("2004-07", excepted_transactions=table), "stage1_mw")["TIE>N"] == 50
    later = chain("2004-08", excepted_transactions=table)
    assert list(later.table("excepted")["kind"]) == ["external_purchase"]
    assert mw(later, "stage1_mw")["TIE>N"] == approx((200 - 100) * 100 / 300)


def test_an_external_sale_and_through_or_out_service(chain):
    run = chain(
        prices="location,price\nTIE,4\nW,0\nE,0\nN,0",
        excepted_transactions=f"{EXCEPTED}\nT,Exporter,W,TIE,50,yes",
        through_or_out="holder,location,mw\nOne,TIE,75\nTwo,TIE,25",
    )
    # (400 − 50) × 100 / (400 + 100) = 70 MW to the node, beside the sale's 50.
    assert mw(run, "final_mw") == approx({"W>TIE": 70})
    assert paid(run) == approx(
        {
            "Exporter excepted": 1850 * 50 / 120,
            "One through_or_out": 1850 * 70 / 120 * 0.75,
            "Two through_or_out": 1850 * 70 / 120 * 0.25,
        },
        abs=0.01,
    )


def test_stage_2_keeps_only_positive_prices(chain):
    run = chain(prices="location,price\nTIE,3\nW,0\nE,0\nN,3.01")
    assert mw(run, "stage2_mw") == {"W>N": 100, "TIE>N": 50}


def test_stage_2_takes_the_largest_cut_first(chain):
    run = chain(limits={"WE": 400, "EN": 75})
    # EN: 150 against 75 needs 1/2. WE then carries 525 against 400, and needs 125/525.
    cuts = run.table("cuts")
    assert list(cuts["constraint"]) == ["EN", "WE"]
    assert list(cuts["fraction"]) == approx([1 / 2, 125 / 525])
    assert mw(run, "stage2_mw")["W>N"] == approx(100 / 2 * 400 / 525)


def test_scale_up_after_a_cut_proves_too_deep(chain):
    run = chain(limits={"TW": 80, "EN": 90})
    # TW: 200 to 80 leaves TIE>E 60 and TIE>N 20. EN: 120 to 90 leaves TIE>N 15, so TW carries 75.
    # TIE>E adds to nothing that binds, and grows until TW binds again.
    assert list(run.table("cuts")["kind"]) == ["cut", "cut", "scale_up"]
    assert mw(run, "stage2_mw") == approx({"W>E": 300, "W>N": 75, "TIE>E": 65, "TIE>N": 15})


def test_arr_capacity_share(chain):
    run = chain(limits={"EN": 150}, keys={"arr_capacity_share": 0.5})
    assert mw(run, "final_mw")["W>N"] == approx(50)


@pytest.mark.parametrize(("month", "expected"), [("2004-07", 20 + 4), ("2004-12", 24 + 4 + 1.5)])
def test_entitlements_follow_the_season(chain, month, expected):
    table = f"{CONTRACTS}\nTown,Unit,N,5,,all\nTown,Tie,N,,4,all\nTown,Tie,N,,1.5,winter"
    assert (
        sum(mw(chain(month, nema_contracts=table), "final_mw", "nema_contract").values())
        == expected
    )


def test_contracts_are_capped_at_peak_load_and_come_before_stage_4(chain):
    run = chain(limits={"EN": 75}, nema_contracts=f"{CONTRACTS}\nTown,Unit,N,10,,\nTown,Tie,N,,20,")
    # 40 + 20 is halved to the 30 MW peak. X = 0.7 leaves 52.5 of Stage 2's 75; 45 MW are free.
    assert mw(run, "final_mw", "nema_contract") == {"W>N": 20, "TIE>N": 10}
    assert run.table("nema_nodes")["ratio"].tolist() == [0.7]
    assert mw(run, "final_mw") == approx({"W>E": 300, "TIE>E": 150, "W>N": 30, "TIE>N": 15})
    assert "Town load_share" not in paid(run)


def test_stage_3_cuts_only_contracts(chain):
    run = chain(limits={"WE": 60}, nema_contracts=f"{CONTRACTS}\nTown,Unit,N,,30,")
    # Stage 2 keeps a tenth: 45 MW sink in EAST, which leaves 15 for the contract and none after.
    assert mw(run, "final_mw", "nema_contract") == approx({"W>N": 15})
    assert sum(mw(run, "final_mw").values()) == approx(45)


def test_a_contract_expires_or_is_transferred(chain):
    table = (
        f"{CONTRACTS},end,transferred_to,transferred_from\nTown,Unit,N,,20,,2004-08,Buyer,2004-08"
    )
    june, august, later = (chain(f"2004-0{month}", nema_contracts=table) for month in (6, 8, 9))
    assert paid(june)["Town nema_contract"] == paid(august)["Buyer nema_contract"]
    assert paid(june)["Town load_share"] == paid(august)["Town load_share"]
    assert not mw(later, "final_mw", "nema_contract")


def test_the_allocation_ends_at_stage_2_if_nema_is_not_constrained(chain):
    run = chain(nema_contracts=f"{CONTRACTS}\nTown,Unit,N,,20,", keys={"nema_constrained": False})
    assert paid(run) == paid(chain())


def test_distribution_by_zone_value_and_peak_load(chain):
    # EAST 300 × 2 + 150 × 3 = 1,050 and NEMA 100 × 5 + 50 × 6 = 800; revenue is twice their sum.
    assert paid(chain(auctions=[PUBLISHED | {"revenue_usd": 3700}])) == {
        "East 1 load_share": 1400,
        "East 2 load_share": 700,
        "City load_share": 1120,
        "Town load_share": 480,
    }


def test_money_with_no_holder_is_shown(chain):
    run = chain(peak_loads="holder,zone,peak_mw\nEast 1,EAST,200")
    assert paid(run) == {"East 1 load_share": 1050, "(undistributed) undistributed": 800}
    assert warned(run, "800.00 has no eligible holder")
    flat = chain(prices="location,price\nTIE,0\nW,0\nE,0\nN,0")
    assert paid(flat) == {"(undistributed) undistributed": 1850}


def test_an_annual_auction_is_split_by_days_and_adds_up(chain):
    auction = PUBLISHED | {"start": "2004-01", "end": "2004-03", "revenue_usd": 1000}
    months = [sum(paid(chain(f"2004-0{m}", auctions=[auction])).values()) for m in (1, 2, 3, 4)]
    # 31, 29 and 31 of 91 days: 340.659, 318.681, 340.659.
    assert months == approx([340.66, 318.68, 340.66, 0], abs=1e-9)


def upgraded(chain, rows, bids="B,Trader,buy,W,N,500,10", header=UPGRADES, **more):
    more = {"limits": {"EN": 100}} | more
    return chain(auctions=FROM_BIDS, bids=f"{BIDS}\n{bids}", upgrades=f"{header}\n{rows}", **more)


def test_upgrades_earn_in_priority_order_and_pool_rises_stay_with_the_arrs(chain):
    run = upgraded(
        chain, "Late,Sponsor,2,participant,2001-01-01,EN,70\nFirst,Pool,1,pool,2000-01-01,EN,50"
    )
    assert list(run.table("upgrade_awards")["rise_usd"]) == [20 * 10, 30 * 10]
    assert paid(run)["Sponsor upgrade_award"] == 300
    assert sum(paid(run).values()) == approx(1000)


@pytest.mark.parametrize(
    ("dates", "status"),
    [
        ("1997-03-01,2004-07,2004-07", "qualified"),
        ("1997-02-28,,", "built_too_early"),
        ("2004-08-01,,", "not_yet_in_service"),
        ("2000-01-01,2004-06,", "support_ended"),
        ("2000-01-01,,2004-06", "life_ended"),
    ],
)
def test_which_upgrades_qualify(chain, dates, status):
    header = (
        "upgrade,holder,priority,funding,branch,prior_normal_mw,in_service,support_end,life_end"
    )
    awards = upgraded(chain, f"U,Sponsor,1,participant,EN,70,{dates}", header=header).table(
        "upgrade_awards"
    )
    assert awards[["status", "award_usd"]].values.tolist() == [
        [status, 300 * (status == "qualified")]
    ]


def test_a_new_branch_earns_all_that_it_carries(chain):
    run = upgraded(chain, "Line,Sponsor,1,participant,2000-01-01,EN,")
    assert paid(run) == {"Sponsor upgrade_award": 1000}


def test_awards_are_never_negative_and_never_exceed_revenue(chain):
    rows = "One,A,1,participant,2000-01-01,EN,10\nTwo,B,2,participant,2001-01-01,EN,50"
    run = upgraded(chain, rows, "High,T,buy,W,N,60,10\nLow,T,buy,W,N,60,1")
    # Revenue is 10 × 10, then 50 × 10, then 100 × 1.
    assert list(run.table("upgrade_awards")["rise_usd"]) == [400, -400]
    assert paid(run) == {"A upgrade_award": 100}


def test_with_published_prices_upgrade_awards_are_an_input(chain):
    run = chain(upgrade_awards="auction,upgrade,holder,amount_usd\nA,U,Sponsor,925")
    assert paid(run)["Sponsor upgrade_award"] == 925
    assert paid(run)["East 1 load_share"] == 350


def test_rounds_hold_earlier_awards_and_classes_clear_apart(chain):
    year = {"start": "2004-01", "end": "2004-12", "bids": "bids.csv", "hours": "on_peak"}
    run = chain(
        limits={"EN": 100},
        bids=f"{BIDS}\nB,Trader,buy,W,N,500,10",
        auctions=[
            year | {"name": "1", "capacity_share": 0.25},
            year | {"name": "2", "capacity_share": 0.6},
            year | {"name": "off", "capacity_share": 0.6, "hours": "off_peak"},
            FROM_BIDS[0] | {"capacity_share": 0.95},
            FROM_BIDS[0] | {"name": "August", "start": "2004-08", "end": "2004-08"},
        ],
    )
    awards = run.table("awards").set_index("auction")["awarded_mw"]
    assert awards.to_dict() == {"1": 25, "2": 35, "off": 60, "A": 35}


def test_revenue_is_net_of_sales_and_nobody_sells_more_than_they_hold(chain):
    def sell(offers):
        return chain(
            limits={"EN": 100},
            auctions=FROM_BIDS,
            holdings="holder,source,sink,mw,hours\nOwner,W,N,40,on_peak\nOwner,W,N,9,off_peak",
            bids=f"{BIDS}\nB,Trader,buy,W,N,500,10\n{offers}",
        )

    assert sum(paid(sell("S,Owner,sell,W,N,40,3")).values()) == approx(100 * 10 - 40 * 10)
    with pytest.raises(
        InputError, match=r"bids.csv, row 4, column mw: Owner offers 41 MW .* holds 40"
    ):
        sell("S,Owner,sell,W,N,40,3\nT,Owner,sell,W,N,1,3")
