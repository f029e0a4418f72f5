"""Sections 5.14.1(b) and 5.14.2."""

import pytest

from tests.icap.studies import BASE, SPOT, column, market, offers, paid, prices, warned

DERATINGS = "resource,month,authorized_mw,cause,found,billed\n"
LATE = "offer,month,resource,mw,price\n"
FAILURES = "resource,last_delivery,last_hour,next_delivery,next_hour,mw\n"


def test_lses_pay_a_twelfth_of_the_charge(tmp_path):
    run = market(tmp_path, offers=offers(free=10, bay=90))
    # The City lacks 40 MW at 68.75, and Long Island 10 MW at 57.8125. The state has 1,020.
    assert paid(run, "deficiency_charge") == {"A": -2_062_500, "B": -687_500, "Isle": -578_125}


def test_a_covered_lse_is_never_deficient(tmp_path):
    run = market(
        tmp_path, bilaterals="lse,resource,mw\nB,Free,55", offers=offers(capped=105, free=0)
    )
    # B keeps its 50 MW and sells 5 at 14.00. A gets 110 of its 150.
    assert paid(run, "deficiency_charge") == {"A": -40_000 * 68.75}
    assert paid(run, "surplus_sale") == {"B": 70_000}


def test_a_mw_short_in_the_city_is_not_charged_again_for_the_state(tmp_path):
    run = market(tmp_path, offers=offers(north=630, free=10, bay=100))
    # The state lacks 110 MW, 40 of them in the City. The other 70 fall on the 700 MW still needed:
    # Up 500, A 150 and B 50.
    assert column(run, "charges", "holder", "mw", area="NYCA") == {"Up": 50, "A": 15, "B": 5}
    assert paid(run, "deficiency_charge")["A"] == -30_000 * 68.75 - 15_000 * 27.8125


def test_purchases_after_the_auction(tmp_path):
    run = market(
        tmp_path,
        resources=BASE["resources"]
        + "\nNew,NewCo,NYC,50,,2004-06-16\nNewCap,CapCo,NYC,10,7,2004-06-01"
        + "\nCheap,CheapCo,NYC,5,,2004-06-21\nFar,FarCo,NYCA,50,,2004-06-02"
        + "\nNext,NextCo,NYC,50,,2004-07-01",
        offers=offers(free=10),
        post_spot_offers=LATE
        + """new,2004-06,New,50,90
            cap,2004-06,NewCap,10,20
            cheap,2004-06,Cheap,5,30
            far,2004-06,Far,50,1
            next,2004-06,Next,50,1
            held,2004-06,Free,100,1
            sold,2004-06,Capped,1,1""",
    )
    # 40 MW are wanted: 10 at a cap of 7.00, 5 as offered for 10 days, 25 at the charge for 15.
    assert paid(run, "post_spot_sale") == {"CapCo": 70_000, "CheapCo": 50_000, "NewCo": 859_375}
    outcomes = run.table("post_spot_purchases").set_index("offer")["status"]
    assert outcomes[["held", "sold", "far", "next"]].tolist() == [
        "withheld",
        "already_qualified",
        "not_needed",
        "not_yet_qualified",
    ]
    # 2,750,000 − 979,375 = 1,770,625 is left for the City's LSEs.
    assert paid(run, "deficiency_rebate") == {"A": 1_327_968.75, "B": 442_656.25}


@pytest.mark.parametrize("cause", ["derating", "over_certified"])
def test_the_iso_bids_for_a_deficient_supplier(tmp_path, cause):
    run = market(
        tmp_path,
        bilaterals="lse,resource,mw\nUp,North,770",
        offers=offers(north=0),
        deratings=DERATINGS + f"North,2004-06,730,{cause},before_spot,",
    )
    # 40 MW leave the supply, so 1,060 clear at 3.50, which the supplier pays on those 40.
    assert prices(run)["NYCA"] == 3.5
    assert paid(run, "supplier_spot_purchase") == {"NorthCo": -140_000}


def test_a_supplier_may_cover_its_deficiency(tmp_path):
    run = market(
        tmp_path,
        resources=BASE["resources"] + "\nSpare,SpareCo,NYCA,30,,",
        bilaterals="lse,resource,mw\nUp,North,770\nNorthCo,Spare,30",
        offers=offers(north=50),
        deratings=DERATINGS + "North,2004-06,730,,,",
    )
    # It is 10 MW short after its cover, and may sell nothing more. 1,090 MW clear at 2.75.
    assert paid(run, "supplier_spot_purchase") == {"NorthCo": -27_500}
    assert column(run, "awards", "offer", "awarded_mw")["North"] == 0
    assert warned(run, "cut to what a derated resource may supply")


def test_a_deficient_supplier_shares_a_shortage_like_an_lse(tmp_path):
    run = market(
        tmp_path,
        bilaterals="lse,resource,mw\nA,Free,150",
        offers=offers(capped=60, free=0),
        deratings=DERATINGS + "Free,2004-06,100,,,",
    )
    # B and FreeCo each lack 50 MW and 60 are sold, at 14.00. Each is left 20 MW short.
    assert paid(run, "supplier_spot_purchase") == {"FreeCo": -30_000 * 14}
    assert paid(run, "supplier_deficiency_charge") == {"FreeCo": -20_000 * 68.75}
    assert paid(run, "deficiency_charge") == {"B": -20_000 * 68.75}


def test_a_deficiency_found_after_the_auction_is_bought_after_it(tmp_path):
    run = market(
        tmp_path,
        resources=BASE["resources"] + "\nNew,NewCo,LI,50,,2004-06-01",
        deratings=DERATINGS + "North,2004-06,750,,after_spot,",
        post_spot_offers=LATE + "new,2004-06,New,50,40",
    )
    # The price is untouched. Island capacity may stand in, at the state's charge of 27.8125.
    assert prices(run)["NYCA"] == 2.5
    assert paid(run, "supplier_deficiency_charge") == {"NorthCo": -556_250}
    assert paid(run, "post_spot_sale") == {"NewCo": 556_250}


def test_a_retrospective_charge_is_billed_when_found(tmp_path):
    run = market(
        tmp_path,
        [SPOT | {"name": "June", "month": "2004-06"}, SPOT],
        {"month": "2004-08"},
        deratings=DERATINGS + "Bay,2004-06,102,over_certified,retrospective,2004-08",
    )
    # It sold 110 MW: 8,000 kW × 57.8125.
    assert paid(run, "retrospective_charge") == {"BayCo": -462_500}
    assert column(run, "ledger", "month", "amount_usd", kind="retrospective_charge") == {
        "2004-08": -462_500
    }


@pytest.mark.parametrize(
    ("failure", "hours", "mw"),
    [
        ("2004-06-10,6,2004-06-13,6,", 72, 40),
        ("2004-06-10,6,2004-06-13,6,10", 72, 10),
        ("2004-06-28,24,,,", 48, 40),
        ("2004-04-01,0,2004-06-02,12,", 36, 40),
        (",,,,", 720, 40),
    ],
)
def test_an_external_supplier_pays_by_the_hour(tmp_path, failure, hours, mw):
    run = market(
        tmp_path,
        [SPOT | {"name": "July", "month": "2004-07"}, SPOT],
        resources=BASE["resources"] + "\nImport,FarCo,East,90,,",
        external_areas="area,limit_mw\nEast,",
        bilaterals="lse,resource,mw,start,end\nUp,Import,40,2004-06,2004-06",
        external_failures=FAILURES + f"Import,{failure}",
    )
    # 267 ÷ 0.8 ÷ 6 = 55.625 for June's 720 hours. Nothing is certified for July.
    assert paid(run, "external_charge") == {"FarCo": round(-55.625 * hours * mw * 1000 / 720, 2)}
    assert set(run.table("charges")["month"]) == {"2004-06"}
    assert warned(run, "by 12 for a month, and 5.14.2 by 6")
