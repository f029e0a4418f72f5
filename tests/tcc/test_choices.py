"""Each reading that a study may choose, both ways, on a line of 100 MW."""

import pytest

from arr_core import load_study
from arr_core.app import reuse
from tests.tcc.studies import (
    BIDS,
    HOLDINGS,
    OFFERS,
    awards,
    held,
    initial,
    monthly,
    paid,
    run,
    write,
)

YEAR, SUMMER = "2000-05,2001-04", "2000-05,2000-10"
F_HOLDS_50 = HOLDINGS + "H,F,grandfathered_tcc,X,Y,50,,,no"
BRANCHES = "branch,from_bus,to_bus,reactance_pu,normal_mw,emergency_mw\n"


def explained(result, holder):
    return sum(
        step.total("amount_usd") for step in result.explain(holder) if "amount_usd" in step.totals
    )


@pytest.mark.parametrize(
    ("choice", "for_a_year_mw", "for_summer_mw"), [("carried", 20, 30), ("own_sub_auction", 50, 0)]
)
def test_a_stage_1_offer(tmp_path, choice, for_a_year_mw, for_summer_mw):
    """The 50 MW that are free go 20 for a year at $9, and 30 for the summer at $5."""
    result = run(
        tmp_path,
        [initial(("2001-04", 0.4, [0.5, 0.5]), ("2000-10", 0.6, [1]))],
        {"stage_1_offers": choice},
        holdings=F_HOLDS_50,
        bids=BIDS + f"a,1a,A,X,Y,500,9,{YEAR}\nb,1b,A,X,Y,500,9,{YEAR}\ns,1a,B,X,Y,500,5,{SUMMER}",
        offers=OFFERS + f"1,F,X,Y,50,,{YEAR}",
    )
    assert held(result, "2000-06") == {"A": 20 + for_a_year_mw, "B": 30 + for_summer_mw}
    assert paid(result)["F"] == explained(result, "F") == 9 * for_a_year_mw + 5 * for_summer_mw


@pytest.mark.parametrize(("choice", "left"), [("released", {}), ("kept", {"F": 30})])
def test_an_offer_with_no_buyer(tmp_path, choice, left):
    """The bid for 70 MW takes the 50 that are free, and 20 of F's."""
    result = run(
        tmp_path,
        [monthly()],
        {"unbought_offers": choice},
        holdings=F_HOLDS_50,
        bids=BIDS + "b,,B,X,Y,70,4,,",
        offers=OFFERS + "1,F,X,Y,50,,,",
    )
    assert awards(result) == {"b": (70, 0)}
    assert held(result, "2000-06") == {"B": 70, **left}


@pytest.mark.parametrize(("choice", "mw", "owner_usd"), [("released", 100, -80), ("kept", 120, 0)])
def test_etcnl_with_a_negative_price(tmp_path, choice, mw, owner_usd):
    """20 MW of counterflow at −$4 either cost their owner $80, or make room for 20 MW more."""
    result = run(
        tmp_path,
        [monthly()],
        {"negative_etcnl": choice},
        holdings=HOLDINGS + "E,O,etcnl,Y,X,20,,,no",
        bids=BIDS + "b,,B,X,Y,500,4,,",
    )
    assert awards(result) == {"b": (mw, 4)}
    assert paid(result).get("O", 0) == explained(result, "O") == owner_usd
    assert result.exhibit("owner_revenue").total("negative_usd") == owner_usd
    assert "differs by $0.00" in result.exhibit("binding_constraints").note


@pytest.mark.parametrize(
    ("choice", "exposure_usd", "mw"), [("no_credit", 50, 10), ("at_size", 130, 0)]
)
def test_a_bid_at_a_negative_price(tmp_path, choice, exposure_usd, mw):
    """10 × $5, and 20 × $4 more if the other bid counts, against a limit of $100."""
    result = run(
        tmp_path,
        [monthly()],
        {"negative_bids": choice},
        bids=BIDS + "a,,A,X,Y,10,5,,\nc,,A,Y,X,20,-4,,",
        participants="participant,credit_limit_usd\nA,100",
    )
    assert list(result.table("submissions")["exposure_usd"]) == [exposure_usd]
    assert awards(result)["a"][0] == mw


@pytest.mark.parametrize(
    ("choice", "shares"),
    [("awards", {"P": 160, "Q": 240}), ("awards_less_sales", {"P": 100, "Q": 300})],
)
def test_the_congestion_value_of_an_interface(tmp_path, choice, shares):
    """Awards put $200 across West and $300 across East. F's sale takes $100 off West, so $400
    remain, to be split 2:3 or 1:3."""
    result = run(
        tmp_path,
        [monthly()],
        {"interface_values": choice},
        buses="bus\nX\nY\nZ",
        branches=BRANCHES + "1,X,Y,1,100,\n2,Y,Z,1,50,",
        interfaces="interface,branch,limit_mw\nWest,1,\nEast,2,",
        mw_miles="interface,owner,mw_miles\nWest,P,1\nEast,Q,1",
        holdings=F_HOLDS_50,
        offers=OFFERS + "1,F,X,Y,50,,,",
        bids=BIDS + "a,,A,X,Y,500,2,,\nb,,B,Y,Z,500,6,,",
    )
    assert paid(result, "owner_revenue") == shares
    assert explained(result, "P") == shares["P"]


@pytest.mark.parametrize(("choice", "mw"), [("left_out", 70), ("counted", 20)])
def test_an_outage_for_part_of_a_term(tmp_path, choice, mw):
    """30 MW are held on two lines of 50, one of which is out in July."""
    study = write(
        tmp_path,
        [initial(("2000-10", 1, [1]))],
        branches=BRANCHES + "1,X,Y,1,50,\n2,X,Y,1,50,",
        planned_outages="branch,start,end\n2,2000-07,2000-07",
        holdings=HOLDINGS + "H,F,grandfathered_tcc,X,Y,30,,,yes",
        bids=BIDS + "b,,B,X,Y,500,4,,",
    )
    result = load_study(study, overrides={"network.part_term_outages": choice}).run()
    assert result.checks()["passed"].all()
    assert awards(result) == {"b": (mw, 4)}
    assert explained(result, "B") == -4 * mw


@pytest.mark.parametrize(("choice", "price"), [("most_revenue", 5), ("least_revenue", 3)])
def test_the_price_rule(tmp_path, choice, price):
    bids = BIDS + "a,,A,X,Y,100,5,,\nb,,B,X,Y,100,3,,"
    assert awards(run(tmp_path, [monthly(price_rule=choice)], bids=bids))["a"] == (100, price)


@pytest.mark.parametrize("key", ["negative_etcnl=kept", "auctions.*.price_rule=least_revenue"])
def test_a_choice_about_rounds_reuses_the_reduction_and_not_the_auctions(tmp_path, key):
    reuse.forget()
    study = load_study(write(tmp_path, [monthly()], holdings=F_HOLDS_50))
    first, other = study.run(), study.change(overrides=dict([key.split("=")])).run()
    steps = ("reduction", "residuals", "auctions")
    assert [first._result(step) is other._result(step) for step in steps] == [True, True, False]


def test_another_month_reuses_the_auctions(tmp_path):
    study = load_study(write(tmp_path, [initial(("2000-10", 1, [1]))], holdings=F_HOLDS_50))
    first, other = study.run(), study.change(month="2001-03").run()
    assert first._result("settlement") is other._result("settlement")
