"""Each choice of each reading. `market` also requires the independent checks to follow it."""

import pytest

from arr_core.icap.rules.readings import READINGS
from tests.icap.studies import BASE, SPOT, column, market, offers, paid, prices, warned

DERATINGS = "resource,month,authorized_mw,found,billed\n"
SCHEDULE_1 = "(Rate Schedule 1)"
# The state's curve is 15 × (1,200 − Q) ÷ 200.
DEAR_STATE = BASE["areas"].replace("0.2,4,8,", "0.2,12,16,")


def test_the_first_choice_is_the_default(tmp_path):
    settings = market(tmp_path).inputs.settings
    keyed = [reading for reading in READINGS if reading.key]
    assert [reading.chosen(settings) for reading in keyed] == [[r.default] for r in keyed]


@pytest.mark.parametrize(
    ("choice", "usd"), [("clearing_price", 100_000 * 6 + 50_000 * 15), ("cap", 150_000 * 6)]
)
def test_a_mitigated_generator_outside_the_city(tmp_path, choice, usd):
    # At 5.00 the City buys 250 MW, 100 of them Capped's. The state takes the other 50, and clears
    # 1,000 MW at 15.00.
    spot = offers(north=600, capped=0, free=150, bay=100) + "\nc,Capped,150,5"
    settings = {"mitigated_outside_city": choice}
    run = market(tmp_path, settings=settings, areas=DEAR_STATE, offers=spot)
    assert paid(run, "spot_sale")["CappedCo"] == usd
    assert sum(paid(run, "excess_rebate").values()) == 150_000 * 15 - usd
    reasons = " ".join(run.explain("CappedCo")[-1].table["why"])
    assert ("does not bind" in reasons) == (choice == "clearing_price")


def test_a_reseller_is_capped_outside_the_city(tmp_path):
    spot = offers(north=600, capped=0, free=150, bay=100).replace("price", "price,seller")
    run = market(
        tmp_path,
        areas=DEAR_STATE,
        bilaterals="lse,resource,mw\nBayCo,Capped,150",
        offers=spot + "\nc,Capped,150,5,BayCo",
    )
    assert column(run, "awards", "offer", "paid_price")["c"] == 6


@pytest.mark.parametrize(
    ("choice", "authorized_mw", "holder"),
    [("when_short", 102, SCHEDULE_1), ("always", 102, "Isle"), ("when_short", 94, "Isle")],
)
def test_long_islands_rebate(tmp_path, choice, authorized_mw, holder):
    # Bay sold 110 MW, and Long Island needs 100.
    deratings = DERATINGS + f"Bay,2004-06,{authorized_mw},retrospective,"
    run = market(tmp_path, settings={"island_rebate": choice}, deratings=deratings)
    usd = (110 - authorized_mw) * 57_812.5
    assert paid(run, "deficiency_rebate") | paid(run, "schedule_1") == {holder: usd}


@pytest.mark.parametrize(
    ("choice", "usd"),
    [("when_short", {SCHEDULE_1: 687_500}), ("always", {"A": 515_625, "B": 171_875})],
)
def test_the_citys_rebate(tmp_path, choice, usd):
    # Free is 10 MW short at 68.75, which leaves the City 210 MW against 200.
    deratings = DERATINGS + "Free,2004-06,60,after_spot,"
    run = market(tmp_path, settings={"city_rebate": choice}, deratings=deratings)
    assert paid(run, "deficiency_rebate") | paid(run, "schedule_1") == usd


def test_a_retrospective_charge_follows_the_month_that_it_is_for(tmp_path):
    run = market(
        tmp_path,
        [SPOT | {"name": "June", "month": "2004-06", "offers": "june.csv"}, SPOT],
        {"month": "2004-07"},
        june=offers(),
        offers=offers(bay=90),
        deratings=DERATINGS + "Bay,2004-06,102,retrospective,2004-07",
    )
    # June was not short, so its 8 MW go to Schedule 1. July's 10 MW are rebated.
    assert paid(run, "schedule_1") == {SCHEDULE_1: 8 * 57_812.5}
    assert paid(run, "deficiency_rebate") == {"Isle": 10 * 57_812.5}


@pytest.mark.parametrize(
    ("choice", "price", "bought_mw"), [("deficiency_charge", 68.75, 40), ("clearing_price", 14, 20)]
)
def test_mw_that_cannot_be_bought_for_a_supplier(tmp_path, choice, price, bought_mw):
    run = market(
        tmp_path,
        settings={"unbought_supplier_mw": choice},
        resources=BASE["resources"] + "\nNew,NewCo,NYC,50,,2004-06-01",
        bilaterals="lse,resource,mw\nA,Free,150",
        offers=offers(capped=60, free=0),
        deratings=DERATINGS + "Free,2004-06,100,,",
        post_spot_offers="offer,month,resource,mw,price\nn,2004-06,New,50,60",
    )
    # B and FreeCo each lack 50 MW and 60 are sold, at 14.00. Each is left 20 MW short.
    assert paid(run, "supplier_deficiency_charge") == {"FreeCo": -20_000 * price}
    assert paid(run, "post_spot_sale") == {"NewCo": bought_mw * 60_000}
    # The warning about the divisors counts only the MW that pay the charge.
    assert warned(run, f"The ${bought_mw * 68_750:,.2f} charged in 2004-06")


@pytest.mark.parametrize(("choice", "mw"), [("keeps_room", 0), ("frees_room", 50 - 20)])
def test_a_derated_import(tmp_path, choice, mw):
    run = market(
        tmp_path,
        settings={"derated_import": choice},
        resources=BASE["resources"] + "\nE1,X,East,50,,\nE2,Y,East,40,,",
        external_areas="area,limit_mw\nEast,50",
        bilaterals="lse,resource,mw\nUp,E1,50",
        deratings=DERATINGS + "E1,2004-06,20,,",
        offers=offers(north=750) + "\ne2,E2,40,0",
    )
    assert column(run, "awards", "offer", "awarded_mw")["e2"] == mw
    assert prices(run)["NYCA"] == 5 * (1200 - 1100 - mw) / 200


@pytest.mark.parametrize(("monthly", "external"), [(12, 6), (6, 12)])
def test_the_divisors(tmp_path, monthly, external):
    run = market(
        tmp_path,
        settings={"monthly_charge_divisor": monthly, "external_charge_divisor": external},
        resources=BASE["resources"] + "\nImport,FarCo,East,40,,",
        external_areas="area,limit_mw\nEast,",
        bilaterals="lse,resource,mw\nUp,Import,40",
        external_failures="resource,last_delivery,next_delivery\nImport,,",
        offers=offers(bay=90),
    )
    assert paid(run, "deficiency_charge") == {"Isle": -10_000 * 555 / 0.8 / monthly}
    assert paid(run, "external_charge") == {"FarCo": -40_000 * 267 / 0.8 / external}


@pytest.mark.parametrize(
    ("settings", "rebated_usd"),
    [({}, 0), ({"last_city_rebate_month": 8}, 2_750_000), ({"calendar": "current"}, 2_750_000)],
)
def test_april_is_the_seventh_month_or_the_sixth(tmp_path, settings, rebated_usd):
    # The City lacks 40 MW at 68.75. Winter begins in October, or on today's calendar in November.
    run = market(tmp_path, settings={"month": "2005-04", **settings}, offers=offers(free=10))
    assert sum(paid(run, "deficiency_rebate").values()) == rebated_usd


@pytest.mark.parametrize(("choice", "price"), [("highest", 9), ("lowest", 2)])
def test_the_price_rule(tmp_path, choice, price):
    auction = {"name": "m", "type": "monthly", "offers": "o.csv", "bids": "b.csv"}
    run = market(
        tmp_path,
        [auction | {"price_rule": choice}],
        o="offer,resource,mw,price\nn,North,100,2",
        b="bid,bidder,area,mw,price\nu,Up,NYCA,100,9",
    )
    assert paid(run, "auction_sale") == {"NorthCo": 100_000 * price}
