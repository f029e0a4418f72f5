"""Sections 5.14.3 and 5.15."""

import pytest

from tests.icap.studies import BASE, SPOT, market, offers, paid, warned

# The City lacks 40 MW, charged 2,750,000, and Long Island 10 MW, charged 578,125.
SHORT = offers(free=10, bay=90)
FORECASTS = "area,year,surplus\n"


def test_first_month_rebates_go_by_locational_share(tmp_path):
    run = market(
        tmp_path, bilaterals="lse,resource,mw\nB,Free,50", offers=offers(capped=110, free=0, bay=90)
    )
    # A paid all the City's charges, and B still gets its quarter.
    assert paid(run, "deficiency_rebate") == {"A": 2_062_500, "B": 687_500, "Isle": 578_125}
    assert not paid(run, "schedule_1")


def test_other_charges_reduce_schedule_1_with_interest(tmp_path):
    run = market(tmp_path, settings={"interest_rate": 0.073}, offers=offers(north=654))
    # 16,000 kW × 27.8125, and 7.3% × 30 ÷ 365 = 0.6% of that.
    assert paid(run, "schedule_1") == {"(Rate Schedule 1)": 445_000}
    assert paid(run, "interest")["(Rate Schedule 1)"] == 2_670


def test_interest_runs_from_collection_to_payment(tmp_path):
    run = market(tmp_path, [SPOT | {"collected": "2004-05-22"}], {"interest_rate": 0.073})
    # 7.3% × 40 ÷ 365 = 0.8% of the Excess Amount of 300,000.
    assert paid(run, "interest") == {"A": 1_800, "B": 600}
    assert paid(run, "interest_earned") == {"(ISO)": -2_400}


def test_a_split_adds_up_by_largest_remainders(tmp_path):
    loads = BASE["lse_loads"].replace("A,NYC,City,300", "A,NYC,City,100\nC,NYC,City,100")
    run = market(tmp_path, lse_loads=loads, offers=offers(capped=50, free=150))
    # 50,000 kW × (10 − 6) in three equal parts.
    assert sorted(paid(run, "excess_rebate").values()) == [66_666.66, 66_666.67, 66_666.67]


def later_month(folder, **tables):
    """B gains 40 MW of load, and so 20 MW of In-City requirement, before a short July."""
    strip = {"name": "strip", "type": "capability_period", "offers": "o.csv", "bids": "b.csv"}
    june = SPOT | {"name": "June", "month": "2004-06", "offers": "june.csv"}
    return market(
        folder,
        [strip, june, SPOT],
        {"month": "2004-07"},
        o="offer,resource,mw,price\nf,Free,150,5",
        b="bid,bidder,area,mw,price\na,A,NYC,130,9",
        june=offers(capped=60, free=0),
        offers=offers(capped=30, free=0),
        load_shifts="shift,date,area,district,from_lse,to_lse,peak_mw\ns,2004-06-30,NYC,City,A,B,40",
        **tables,
    )


def test_load_gaining_lses_come_first_in_later_months(tmp_path):
    run = later_month(tmp_path)
    # The benchmark: 130 MW at 5.00 in the strip, and June's 60 MW at 11.00 and 10 MW at 68.75,
    # is (650 + 660 + 687.5) ÷ 200 = 9.9875. B is 40 MW deficient, of which it gained 20.
    assert paid(run, "deficiency_charge") == {"B": -2_750_000}
    assert paid(run, "load_gain_rebate") == {"B": 1_175_250}  # 20,000 × (68.75 − 9.9875)
    # The other 1,574,750 go by July's shares, 65% and 35%.
    assert paid(run, "deficiency_rebate") == {"A": 1_023_587.5, "B": 551_162.5}


def test_a_later_month_in_which_only_a_supplier_is_charged_has_no_claims(tmp_path):
    deratings = "resource,month,authorized_mw,found\nFree,2004-07,20,after_spot"
    run = market(tmp_path, settings={"month": "2004-07"}, deratings=deratings)
    # Free sold 70 MW, so it pays 68.75 on 50. The City's LSEs share that 75% and 25%.
    assert list(run.table("pools").query("auction == ''")["rule"]) == ["city_later_month"]
    assert paid(run, "deficiency_rebate") == {"A": 2_578_125, "B": 859_375}
    assert run.table("load_gain_claims").empty


def test_a_gainer_gets_no_more_than_is_left(tmp_path):
    run = later_month(
        tmp_path,
        resources=BASE["resources"] + "\nNew,NewCo,NYC,30,,2004-07-01",
        post_spot_offers="offer,month,resource,mw,price\nn,2004-07,New,30,70",
    )
    # 30 of the 40 MW are bought at the charge, which leaves 10,000 × 68.75.
    assert paid(run, "load_gain_rebate") == {"B": 687_500}
    assert not paid(run, "deficiency_rebate")


@pytest.mark.parametrize(("month", "schedule_1"), [("2005-03", 0), ("2005-04", 2_750_000)])
def test_city_rebates_stop_after_the_sixth_month(tmp_path, month, schedule_1):
    run = market(tmp_path, settings={"month": month}, offers=SHORT)
    assert sum(paid(run, "schedule_1").values()) == schedule_1
    assert paid(run, "deficiency_rebate")["Isle"] == 578_125


@pytest.mark.parametrize(
    ("forecasts", "schedule_1"),
    [
        ("NYC,2003,yes\nNYC,2004,yes", 2_750_000),
        ("LI,2003,yes\nLI,2004,yes", 578_125),
        ("NYC,2002,yes\nNYC,2003,yes\nNYC,2004,no", 2_750_000),
        ("NYC,2002,yes\nNYC,2003,no\nNYC,2004,yes", 0),
        ("NYC,2002,yes\nNYC,2004,yes", 0),
        ("NYC,2004,yes\nNYC,2005,yes", 0),
        ("NYC,2003,yes\nLI,2004,yes", 0),
    ],
)
def test_rebates_end_after_two_surplus_summers(tmp_path, forecasts, schedule_1):
    run = market(tmp_path, offers=SHORT, surplus_forecasts=FORECASTS + forecasts)
    assert sum(paid(run, "schedule_1").values()) == schedule_1
    assert sum(paid(run, "deficiency_rebate").values()) == 2_750_000 + 578_125 - schedule_1
    # Excess Amounts go on: 150,000 kW × (14 − 6).
    assert paid(run, "excess_rebate") == {"A": 900_000, "B": 300_000}


def test_ended_rebates_may_follow_section_5_15(tmp_path):
    run = market(
        tmp_path,
        settings={"after_rebates_end": "section_5_15"},
        offers=offers(bay=90),
        surplus_forecasts=FORECASTS + "LI,2003,yes\nLI,2004,yes",
    )
    assert paid(run, "deficiency_rebate") == {"A": 433_593.75, "B": 144_531.25}


def test_money_with_no_one_to_take_it_is_shown(tmp_path):
    run = market(tmp_path, lse_loads=None)
    assert paid(run, "undistributed") == {"(ISO)": 300_000}
    assert paid(run, "spot_purchase") == {"(no LSE)": -(770_000 * 2.5 + 220_000 * 8 + 528_000)}
    assert warned(run, "$300,000.00 is due to a Locality that has no LSE")
