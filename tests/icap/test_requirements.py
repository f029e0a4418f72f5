"""Sections 2.17, 5.10 and 5.11."""

import pytest

from arr_core.icap.inputs.calendars import capability_period
from tests.icap.studies import BASE, SPOT, column, market, offers, paid, prices, warned

SHIFT = "shift,date,area,district,from_lse,to_lse,peak_mw\n"


@pytest.mark.parametrize(
    ("month", "calendar", "period"),
    [
        ("2003-05", "tariff", "2003-05 to 2003-09"),
        ("2003-10", "tariff", "2003-10 to 2004-05"),
        ("2004-05", "tariff", "2003-10 to 2004-05"),
        ("2004-09", "tariff", "2004-06 to 2004-09"),
        ("2003-04", "tariff", "2002-10 to 2003-04"),
        ("2023-10", "current", "2023-05 to 2023-10"),
        ("2024-04", "current", "2023-11 to 2024-04"),
    ],
)
def test_capability_periods(month, calendar, period):
    assert str(capability_period(month, calendar)) == period


def test_forecast_margin_and_shares(tmp_path):
    run = market(
        tmp_path,
        settings={"installed_reserve_margin": 0.18},
        areas=BASE["areas"].replace("NYCA,,1000,1.25", "NYCA,,,").replace("NYCA,400", "NYCA,"),
        districts="district,peak_mw,growth_factor\nNorth,500,1.02\nCity,400,1.05\nIsland,100,",
    )
    # The peak is 510 + 420 + 100 = 1,030. UCAP is 1,030 × 1.18 × 0.8 and 420 × 0.625 × 0.8.
    required = column(run, "area_requirements", "area", "requirement_mw")
    assert required == {"NYCA": 972.32, "NYC": 210, "LI": 100}
    state, city = (
        column(run, "lse_requirements", "lse", "requirement_mw", month="2004-06", area=area)
        for area in ("NYCA", "NYC")
    )
    # Each MW of forecast load carries 1.18 × 0.8 = 0.944 MW.
    assert state == {"Up": 481.44, "A": 297.36, "B": 99.12, "Isle": 94.4}
    assert city == {"A": 157.5, "B": 52.5}


def test_shift_and_departure_keep_the_district_total(tmp_path):
    shifts = "move,2004-06-21,NYC,City,A,B,60\ngone,2004-07-05,NYC,City,A,,80"
    run = market(tmp_path, load_shifts=SHIFT + shifts)
    june, july, august = (
        column(run, "lse_requirements", "lse", "requirement_mw", month=month, area="NYCA")
        for month in ("2004-06", "2004-07", "2004-08")
    )
    assert june == {"Up": 500, "A": 300, "B": 100, "Isle": 100}
    assert july == {"Up": 500, "A": 240, "B": 160, "Isle": 100}
    # A and B are left with 160 MW each, scaled by 400 ÷ 320. Other districts are untouched.
    assert august == {"Up": 500, "A": 200, "B": 200, "Isle": 100}


def test_gaining_lse_pays_by_the_day(tmp_path):
    run = market(tmp_path, load_shifts=SHIFT + "move,2004-06-21,NYC,City,A,B,60")
    # 60 MW of load needs 30 MW In-City at 8.00 and 30 more at 2.50, for 10 of 30 days.
    assert paid(run, "load_shift") == {"A": 105_000, "B": -105_000}
    # 10% more cleared in both areas: (3 × 8.00 + 3 × 2.50) × 1,000 ÷ 3.
    assert paid(run, "load_shift_excess") == {"A": 10_500, "B": -10_500}
    # The Excess Amount is 150,000 kW × (8 − 6); the load's part is 60 ÷ 400, for a third of June.
    assert paid(run, "load_shift_rebate") == {"A": -15_000, "B": 15_000}


def test_shift_after_the_monthly_auction_is_paid_for_another_month(tmp_path):
    monthly = {"name": "July", "type": "monthly", "month": "2004-07", "held": "2004-06-15"}
    run = market(
        tmp_path,
        [monthly, SPOT],
        {"month": "2004-07"},
        load_shifts=SHIFT
        + "late,2004-06-21,NYCA,North,Up,New,50\nearly,2004-06-15,NYCA,North,Up,A,20",
    )
    assert column(run, "shifted_loads", ["shift", "month"], "days") == {
        ("early", "2004-06"): 16,
        ("late", "2004-06"): 10,
        ("late", "2004-07"): 31,
    }
    needs = column(run, "lse_requirements", "month", "requirement_mw", lse="Up")
    assert (needs["2004-07"], needs["2004-08"]) == (480, 430)
    # 50,000 kW × 2.50 for all of July.
    assert paid(run, "load_shift") == {"New": -125_000, "Up": 125_000}


def test_only_certified_capacity_counts(tmp_path):
    run = market(
        tmp_path,
        resources=BASE["resources"] + "\nOwn,Up,NYCA,40,,",
        bilaterals="lse,resource,mw,certified\nUp,Own,40,yes\nUp,North,60,yes\nA,North,70,no",
        offers=offers(north=670),
    )
    assert column(run, "certifications", "kind", "mw", month="2004-06", certified=True) == {
        "self_supply": 40,
        "bilateral": 60,
    }
    assert column(run, "positions", "holder", "held_mw")["A"] == 0
    # 40 + 60 + 670 + 220 + 110 = 1,100.
    assert prices(run)["NYCA"] == 2.5
    assert warned(run, "was not certified")


@pytest.mark.parametrize(("deliverable", "price"), [("yes", 2.4), ("no", 4.8)])
def test_udrs_make_outside_capacity_local(tmp_path, deliverable, price):
    run = market(
        tmp_path,
        resources=f"""resource,supplier,area,ucap_mw,udr,deliverable
            North,NorthCo,NYCA,900,,
            Free,FreeCo,NYC,220,,
            Bay,BayCo,LI,150,,
            Cable,FarCo,East,20,Sound,{deliverable}""",
        external_areas="area,limit_mw\nEast,",
        udrs="udr,area,mw\nSound,LI,25",
        offers=offers(north=830, capped=0, free=220) + "\nCable,Cable,20,0",
    )
    # LI clears 130 MW, at 6 × 20 ÷ 50, or 110 MW. Its requirement stays 100 MW.
    assert prices(run)["LI"] == price
    assert column(run, "spot_prices", "area", "requirement_mw")["LI"] == 100


def test_cheapest_external_offers_fill_the_limits(tmp_path):
    run = market(
        tmp_path,
        settings={"external_limit_mw": 70},
        resources=BASE["resources"] + "\nE1,X,East,90,,\nE2,X,East,90,,\nW,X,West,90,,",
        external_areas="area,limit_mw\nEast,50\nWest,",
        bilaterals="lse,resource,mw\nUp,E1,10",
        offers=offers(north=700) + "\ne1,E1,30,0.1\ne2,E2,30,0.2\nw,W,60,0.3",
    )
    sold = column(run, "awards", "offer", "awarded_mw")
    # East has 50 − 10 = 40 MW of room. That leaves 70 − 50 = 20 MW for West.
    assert (sold["e1"], sold["e2"], sold["w"]) == (30, 10, 20)
    assert column(run, "sales", "offer", "barred_mw", barred_by="external limit") == {
        "e2": 20,
        "w": 40,
    }


def test_a_peak_that_differs_from_the_loads_is_shared_in_full(tmp_path):
    run = market(tmp_path, areas=BASE["areas"].replace("NYCA,400", "NYCA,440"))
    needs = column(run, "lse_requirements", "lse", "requirement_mw", month="2004-06", area="NYC")
    assert needs == {"A": 165, "B": 55}
    assert warned(run, "The peak of NYC is 440.0 MW")
