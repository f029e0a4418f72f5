"""Positions across nested areas, the days on which auctions are held, and Localities' names."""

from dataclasses import replace

import pytest

from tests.icap.studies import BASE, SPOT, column, market, offers, paid, prices, refusal, warned

SHIFT = "shift,date,area,district,from_lse,to_lse,peak_mw\n"
DERATINGS = "resource,month,authorized_mw,found\n"
OFFERS, BIDS = "offer,resource,mw,price,if_unsold\n", "bid,bidder,area,mw,price\n"
MONTHLY = {"name": "m", "type": "monthly", "offers": "o.csv", "bids": "b.csv"}
JULY = {"month": "2004-07"}
SATISFIED = {
    "resources": BASE["resources"].replace("FreeCo,NYC,150", "FreeCo,NYC,300"),
    "bilaterals": "lse,resource,mw\nA,Free,150\nB,Free,50",
}


def test_a_suppliers_cover_in_a_locality_counts_for_the_state(tmp_path):
    run = market(
        tmp_path,
        bilaterals="lse,resource,mw\nUp,North,500\nNorthCo,Bay,40",
        deratings=DERATINGS + "North,2004-06,460,",
        offers=offers(north=0, free=50, bay=100),
    )
    # 460 + 200 + 140 = 800 MW clear. Only A and B lack any: 150 and 50.
    assert column(run, "charges", "holder", "mw") == {"A": 150, "B": 50}


def test_a_shortage_follows_capacity_that_a_locality_bought(tmp_path):
    run = market(
        tmp_path,
        bilaterals="lse,resource,mw\nUp,North,400\nUp,Bay,100\nA,North,150\nB,North,50"
        "\nA,Capped,150\nB,Free,50",
        offers=offers(north=0, capped=0, free=0, bay=0),
    )
    # Isle buys 100 MW of Up's on Long Island, but Up needs them for the state. Only Isle came
    # uncovered, so the state's missing 100 MW are its own.
    assert column(run, "charges", ["holder", "area"], "mw") == {("Isle", "NYCA"): 100}


def test_whoever_bought_enough_from_offers_is_not_deficient(tmp_path):
    run = market(
        tmp_path,
        bilaterals="lse,resource,mw\nUp,North,400\nUp,Bay,100\nA,North,150\nB,North,50",
        offers=offers(north=0, free=50, bay=0),
    )
    # A and B come uncovered too, but buy their 200 MW from the City's generators.
    assert column(run, "charges", ["holder", "area"], "mw") == {("Isle", "NYCA"): 100}


def test_buyers_share_the_capacity_that_its_holder_needs(tmp_path):
    run = market(
        tmp_path,
        bilaterals="lse,resource,mw\nUp,North,420\nUp,Free,80\nIsle,Bay,100"
        "\nA,North,150\nB,North,50",
        offers=offers(north=0, capped=120, free=0, bay=0),
    )
    # The City clears 200 MW, of which Up needs 80 for the state. A buys three quarters of them.
    assert column(run, "charges", ["holder", "area"], "mw") == {
        ("A", "NYCA"): 60,
        ("B", "NYCA"): 20,
    }


def test_a_holder_that_sells_in_one_locality_and_buys_in_another(tmp_path):
    run = market(
        tmp_path,
        bilaterals="lse,resource,mw\nUp,North,400\nUp,Bay,100\nA,North,150\nB,North,50"
        "\nIsle,Capped,150\nIsle,Free,50",
        offers=offers(north=0, capped=0, free=0, bay=0),
    )
    # Up and Isle come covered. The state's missing 100 MW fall on those who buy Isle's.
    assert column(run, "charges", "holder", "mw") == {"A": 75, "B": 25}


@pytest.mark.parametrize(("held_mw", "kept_mw"), [(500, 60), (540, 20), (560, 0)])
def test_an_unsold_resale_is_kept_as_far_as_it_is_needed(tmp_path, held_mw, kept_mw):
    run = market(
        tmp_path,
        bilaterals=f"lse,resource,mw\nUp,North,{held_mw}",
        offers=offers(north=100).replace("price", "price,seller") + "\nr,North,60,11,Up",
    )
    # The curve stops at 10.00. Up keeps its 500 MW, and 930 clear.
    assert column(run, "sales", "offer", "barred_mw")["r"] == kept_mw
    assert column(run, "spot_prices", "area", "cleared_mw")["NYCA"] == 930
    assert "Up" not in paid(run, "deficiency_charge")


def test_an_lse_that_oversold_is_deficient_as_a_supplier(tmp_path):
    run = market(
        tmp_path,
        resources=BASE["resources"] + "\nOwn,Isle,LI,100,,",
        bilaterals="lse,resource,mw\nIsle,Own,100",
        deratings=DERATINGS + "Own,2004-06,80,",
        offers=offers(bay=12),
    )
    assert paid(run, "supplier_deficiency_charge") == {"Isle": -8_000 * 57.8125}


def test_a_derating_limits_a_monthly_auction(tmp_path):
    run = market(
        tmp_path,
        [MONTHLY],
        o=OFFERS + "n,North,90,2,",
        b=BIDS + "u,Up,NYCA,90,3",
        deratings=DERATINGS + "North,2004-06,40,",
    )
    assert paid(run, "auction_sale") == {"NorthCo": 40_000 * 3}
    assert warned(run, "In 2004-06, offers were cut")


def test_auctions_for_different_months_clear_as_held(tmp_path):
    early = MONTHLY | {"name": "early", "month": "2004-08", "held": "2004-06-05", "bids": "e.csv"}
    run = market(
        tmp_path,
        [MONTHLY | JULY | {"held": "2004-06-20"}, early],
        {"month": "2004-08"},
        o="offer,resource,mw,price,if_unsold,month\nn,North,900,1,yes,2004-08",
        b="bid,bidder,area,mw,price,month\nu,Up,NYCA,900,8,2004-08",
        e=BIDS + "a,A,NYCA,900,2",
    )
    assert paid(run, "auction_purchase") == {"A": -900_000 * 2}
    shown = run.exhibit("auction_offers", kind="monthly").table
    assert shown[["submitted_mw", "offered_mw"]].to_numpy().tolist() == [[900, 900], [900, 0]]


@pytest.mark.parametrize(("held", "phased"), [("2004-05-20", True), ("2004-06-20", False)])
def test_an_auction_held_before_the_period_is_phased(tmp_path, held, phased):
    run = market(tmp_path, [MONTHLY | {"held": held}], JULY, o=OFFERS, b=BIDS, **SATISFIED)
    assert run.table("phases")["phased"].tolist() == [phased]


@pytest.mark.parametrize(("day", "short_mw"), [("2004-06-10", 12.5), ("2004-06-25", 0)])
def test_the_gate_knows_only_earlier_departures(tmp_path, day, short_mw):
    # With 80 MW gone, B has 100 of 320 MW of load, so needs 62.5 MW and holds 50.
    run = market(
        tmp_path,
        [MONTHLY | {"held": "2004-06-15"}],
        JULY,
        o=OFFERS,
        b=BIDS,
        load_shifts=SHIFT + f"gone,{day},NYC,City,A,,80",
        **SATISFIED,
    )
    assert run.table("phases")["short_before_mw"].tolist() == [short_mw]


def test_a_resource_that_misses_an_auction_sells_after_it(tmp_path):
    tables = {"resources": BASE["resources"] + "\nNew,NewCo,LI,50,,2004-06-27"}
    spot = SPOT | {"held": "2004-06-25"}
    message = refusal(tmp_path, [spot], JULY, offers=offers() + "\nn,New,50,0", **tables)
    assert "qualified on 2004-06-27, after the auction was held on 2004-06-25" in message
    late = "offer,month,resource,mw,price\nn,2004-07,New,50,20"
    run = market(tmp_path, [spot], JULY, offers=offers(bay=90), post_spot_offers=late, **tables)
    assert paid(run, "post_spot_sale") == {"NewCo": 10_000 * 20}


def test_dates_against_the_tariffs_order_are_refused(tmp_path):
    auctions = [MONTHLY | {"held": "2004-05-28"}, SPOT | {"held": "2004-05-25"}]
    assert "'m' is held on 2004-05-28, after 'spot'" in refusal(
        tmp_path, auctions, o=OFFERS, b=BIDS
    )


def test_a_customer_leaves_before_its_requirement_has_moved(tmp_path):
    run = market(
        tmp_path,
        [{"name": "m", "type": "monthly", "held": "2004-06-15"}, SPOT],
        JULY,
        load_shifts=SHIFT + "in,2004-06-20,NYC,City,A,New,100\nout,2004-06-25,NYC,City,New,,80",
    )
    # A still carries the customer, so has 220 of 320 MW. New pays for 20 MW, scaled by 400 ÷ 320.
    needs = column(run, "lse_requirements", "lse", "requirement_mw", area="NYC", **JULY)
    assert (needs["A"], needs["B"]) == (137.5, 62.5)
    assert column(run, "shifted_loads", "shift", "load_mw", **JULY) == {"in": 25}


def test_a_later_gain_gives_no_claim_today(tmp_path):
    shifts = "gone,2004-06-10,NYC,City,A,,80\nlater,2004-08-10,NYC,City,A,B,10"
    run = market(
        tmp_path,
        [SPOT | {"name": "June", "month": "2004-06"}, SPOT],
        JULY,
        offers=offers(free=10),
        load_shifts=SHIFT + shifts,
    )
    # B's requirement has grown by the departure alone.
    assert not paid(run, "load_gain_rebate")


@pytest.mark.parametrize(
    ("name", "rate"),
    [("Long Island (Zone K)", 57.8125), ("zone_k", 57.8125), ("Paumanok", 27.8125)],
)
def test_a_locality_is_known_by_its_name_or_flagged(tmp_path, name, rate):
    renamed = {table: text.replace("LI,", f"{name},") for table, text in BASE.items()}
    run = market(tmp_path, offers=offers(bay=90), **renamed)
    assert prices(run)[name] == 7.2
    assert paid(run, "deficiency_charge") == {"Isle": -10_000 * rate}
    assert warned(run, "under new_york_city or long_island") == (name == "Paumanok")


def test_only_the_first_monthly_auction_is_in_the_benchmark(tmp_path):
    second = MONTHLY | {"name": "second", "held": "2004-05-20"}
    run = market(
        tmp_path,
        [second, MONTHLY | {"held": "2004-05-05"}, SPOT],
        JULY,
        o=OFFERS + "f,Free,20,5,",
        b=BIDS + "a,A,NYC,10,9",
        offers=offers(free=10),
    )
    assert column(run, "rebate_benchmarks", "source", "mw") == {"m": 10}


@pytest.mark.parametrize("name", ["area_months", "supplier_months", "contract_months"])
def test_no_rule_or_check_changes_an_outlooks_shared_tables(shipped_outlook, name):
    assert shipped_outlook.checks()["passed"].all()
    shared, afresh = shipped_outlook.inputs, replace(shipped_outlook.inputs)
    assert len(getattr(shared, name)) and getattr(shared, name).equals(getattr(afresh, name))
