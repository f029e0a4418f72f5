"""Section 5.14.1(a), and the must-offer rule of 5.13.1."""

import pandas as pd
import pytest

from arr_core import load_study
from tests.icap.studies import (
    BASE,
    SHIPPED,
    checked,
    column,
    market,
    offers,
    paid,
    prices,
    warned,
)
from tests.support import CASES, assert_matches_case, public

FOUR_AREAS = SHIPPED.with_name("four_areas.yaml")


def test_case_with_nested_localities():
    run = checked(load_study(CASES / "icap_spot" / "study.yaml").run())
    assert_matches_case(run.tables, CASES / "icap_spot")


def test_lses_buy_their_share_of_all_that_clears(tmp_path):
    run = market(tmp_path)
    # 1,100, 220 and 110 MW clear: 5 × 100 ÷ 200, 10 × 80 ÷ 100 and 6 × 40 ÷ 50.
    assert prices(run) == {"NYCA": 2.5, "NYC": 8, "LI": 4.8}
    assert paid(run, "spot_purchase") == {
        "Up": -550_000 * 2.5,
        "A": -165_000 * 8 - (330_000 - 165_000) * 2.5,
        "B": -55_000 * 8 - (110_000 - 55_000) * 2.5,
        "Isle": -110_000 * 4.8,
    }
    assert paid(run, "spot_sale") == {
        "NorthCo": 770_000 * 2.5,
        "CappedCo": 150_000 * 6,
        "FreeCo": 70_000 * 8,
        "BayCo": 110_000 * 4.8,
    }
    # 150,000 kW × (8 − 6), shared 75 to 25.
    assert paid(run, "excess_rebate") == {"A": 225_000, "B": 75_000}


def test_equal_marginal_offers_share_pro_rata(tmp_path):
    run = market(tmp_path, offers=offers(north=700) + "\nx,North,50,3\ny,North,150,3")
    # At 3.00 the curve buys 1,080 MW, which is 50 more than the 1,030 offered at 0.
    sold = column(run, "awards", "offer", "awarded_mw")
    assert (sold["x"], sold["y"], prices(run)["NYCA"]) == (12.5, 37.5, 3)


@pytest.mark.parametrize(
    ("floor", "price", "cleared_mw", "usd"),
    [(True, 4, 150, 150_000 * 4), (False, 3, 125, 125_000 * 3 + 25_000 * 4)],
)
def test_a_locality_passes_on_what_it_leaves(tmp_path, floor, price, cleared_mw, usd):
    # LI's own curve buys 125 MW at 3.00. The state buys the other 25, and clears 1,040 at 4.00.
    spot = offers(north=670, bay=0) + "\nb,Bay,150,3"
    run = market(tmp_path, settings={"enclosing_price_floor": floor}, offers=spot)
    assert prices(run) == {"NYCA": 4, "NYC": 8, "LI": price}
    assert column(run, "spot_prices", "area", "cleared_mw")["LI"] == cleared_mw
    assert paid(run, "spot_sale")["BayCo"] == usd


@pytest.mark.parametrize(
    ("price", "sold_mw", "usd"), [(11, 90, 90_000 * 6), (10, 150, 100_000 * 6 + 50_000 * 20)]
)
def test_gate_bars_mitigated_capacity_while_the_city_is_short(tmp_path, price, sold_mw, usd):
    # The state is short and pays 20.00. At 11.00 the City buys 190 MW of its 200; at 10.00, all.
    run = market(
        tmp_path,
        areas=BASE["areas"].replace("0.2,4,8,", "0.2,12,16,"),
        offers=offers(north=300, capped=0, free=100) + f"\nc,Capped,150,{price}",
    )
    assert column(run, "awards", "offer", "awarded_mw")["c"] == sold_mw
    assert paid(run, "spot_sale")["CappedCo"] == usd
    assert warned(run, "offered above its cap")


def test_an_annual_cap_is_a_twelfth_a_month(tmp_path):
    resources = BASE["resources"].replace("price_cap", "annual_price_cap").replace(",6,", ",65,")
    # 65 ÷ 12 = 5.4166…, and twelve payments of 5.42 would pass the cap.
    assert paid(market(tmp_path, resources=resources), "spot_sale")["CappedCo"] == 811_500


def test_a_surplus_is_sold_at_the_spot_price(tmp_path):
    run = market(tmp_path, bilaterals="lse,resource,mw\nUp,North,600", offers=offers(north=170))
    # Up holds 600 MW and needs half of 1,100.
    assert paid(run, "surplus_sale") == {"Up": 50_000 * 2.5}
    assert "Up" not in paid(run, "spot_purchase")


def test_a_glut_clears_at_zero(tmp_path):
    run = market(tmp_path, offers=offers(north=900))
    assert prices(run)["NYCA"] == 0
    assert column(run, "spot_prices", "area", "cleared_mw")["NYCA"] == 1200


@pytest.mark.parametrize(
    "nothing", [{"auctions": []}, {"offers": "offer,resource,mw,price"}], ids=["auction", "offers"]
)
def test_a_month_with_no_offers_still_clears(tmp_path, nothing):
    run = market(tmp_path, **nothing)
    assert prices(run) == {"NYCA": 10, "NYC": 20, "LI": 15}
    # Each MW is charged once: 200 in the City, 100 on Long Island and the other 700 statewide.
    assert column(run, "charges", "area", "mw") == {"NYC": 200, "LI": 100, "NYCA": 700}


@pytest.mark.parametrize(("rule", "price"), [("report", 10), ("enter", 8)])
def test_must_offer(tmp_path, rule, price):
    run = market(tmp_path, settings={"must_offer": rule}, offers=offers(capped=130))
    assert column(run, "must_offer", "resource", "missing_mw") == {"Capped": 20}
    assert prices(run)["NYC"] == price
    assert warned(run, "20.0 MW of mitigated capacity was not offered")


def test_price_for_100_mw_more_or_less(tmp_path):
    moved = column(
        market(tmp_path), "price_sensitivity", ["changed_area", "area", "change_mw"], "price"
    )
    # 1,000 and 1,200 MW on the state's curve; 120 MW on the City's, and then its zero crossing.
    assert (moved["NYCA", "NYCA", -100], moved["NYCA", "NYCA", 100]) == (5, 0)
    assert (moved["NYC", "NYC", -100], moved["NYC", "NYC", 100]) == (18, 0)
    assert moved["NYC", "LI", -100] == 5


def test_four_areas_on_todays_calendar():
    run = checked(load_study(FOUR_AREAS).run())
    assert sorted(set(run.table("ledger")["month"])) == [f"2023-{m:02d}" for m in range(5, 11)]
    # All 9,250 MW in the City clear, against a requirement of 11,200 × 0.82 × 0.97 = 8,908.48.
    assert prices(run)["NYC"] == round(21.20 / 0.97 * (1.18 - 9250 / 8908.48) / 0.18, 2)
    assert "unverified" in run.study.title


def test_four_area_curves_are_the_transcribed_ones():
    source = pd.read_csv(public("data/nyiso_results/icap_demand_curves_secondhand.csv"))
    source = source[source["capability_year"] == "2023-2024"].set_index("area").iloc[:, -3:]
    ours = pd.read_csv(FOUR_AREAS.parent / "four_areas" / "areas.csv").set_index("area")
    assert ours.iloc[:, -3:].to_numpy().tolist() == source.loc[ours.index].to_numpy().tolist()


def test_published_prices_never_fall_below_the_enclosing_area():
    posted = pd.read_csv(public("data/nyiso_results/icap_spot_prices_2017-05_2022-11.csv"))
    assert len(posted) == 67
    for inner, outer in (("NYC", "GHIJ"), ("GHIJ", "NYCA"), ("LI", "NYCA")):
        assert (posted[inner] >= posted[outer]).all()
