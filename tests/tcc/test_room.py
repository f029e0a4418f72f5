"""What an offer can sell, on a line of 100 MW. Each case's docstring has its arithmetic."""

import numpy as np
import pytest

from arr_core import load_study
from arr_core.tcc.rules import limits_on_offer, room
from tests.tcc.studies import (
    BIDS,
    HOLDINGS,
    OFFERS,
    TRADES,
    awards,
    held,
    initial,
    monthly,
    paid,
    run,
    staged,
    write,
)

YEAR, SUMMER, WINTER = "2000-05,2001-04", "2000-05,2000-10", "2000-11,2001-04"
TWO_TERMS = initial(("2001-04", 0.3, [1]), ("2000-10", 0.7, [1]))
BRANCHES = "branch,from_bus,to_bus,reactance_pu,normal_mw,emergency_mw\n"
NAMED_OFFERS = "round,holder,source,sink,mw,reserve_price,start,end,holding,up_to\n"
F_FILLS_IT = HOLDINGS + "G,F,grandfathered_tcc,X,Y,100,,,no"
# 90 MW go one way and 50 the other, so 40 are on the line.
BOTH_WAYS = HOLDINGS + "A,A,purchased,X,Y,90,,,no\nB,B,purchased,Y,X,50,,,no"


@pytest.mark.parametrize("reserve", ["", -1000])
def test_counterflow_is_given_up_into_capacity_that_is_not_on_offer(tmp_path, reserve):
    """Half of the line is on offer, but A's 90 MW alone fit the whole, so B pays nothing."""
    result = run(
        tmp_path,
        [monthly(capacity_share=0.5)],
        holdings=BOTH_WAYS,
        offers=OFFERS + f"1,B,Y,X,50,{reserve},,",
        bids=BIDS + "low,,L,Y,X,60,-500,,",
    )
    assert held(result, "2000-06") == {"A": 90}
    assert paid(result) == {"B": 0}


@pytest.mark.parametrize(("reserve", "won_mw"), [("", 0), (1, 10)])
def test_buyers_get_none_of_the_capacity_that_a_sale_may_use(tmp_path, reserve, won_mw):
    """10 MW are on offer. B's 30 MW of counterflow take them and more, unless they stay unsold."""
    result = run(
        tmp_path,
        [monthly(capacity_share=0.5)],
        holdings=BOTH_WAYS,
        offers=OFFERS + f"1,B,Y,X,30,{reserve},,",
        bids=BIDS + "b,,C,X,Y,500,4,,",
    )
    assert awards(result)["b"][0] == won_mw


def test_a_sale_with_a_reserve_is_not_charged_for_the_line_that_it_empties(tmp_path):
    """F's 100 MW from X to Z go to a bid for X to Y at $5. Y-Z is then empty, and has no price."""
    result = run(
        tmp_path,
        [TWO_TERMS],
        buses="bus\nX\nY\nZ",
        branches=BRANCHES + "1,X,Y,1,100,\n2,Y,Z,1,100,",
        holdings=HOLDINGS + "G,F,grandfathered_tcc,X,Z,100,,,no",
        offers=OFFERS + f"2a,F,X,Z,100,2,{YEAR}",
        bids=BIDS + f"b,2a,B,X,Y,500,5,{YEAR}",
    )
    assert paid(result) == {"B": -500, "F": 500}


def test_an_offer_sold_within_its_sub_auction_pays_nothing_on_an_empty_line(tmp_path):
    """At scale the offer is 333 MW, but only 100 MW leave the line."""
    result = run(
        tmp_path,
        [TWO_TERMS],
        {"stage_1_offers": "own_sub_auction"},
        holdings=F_FILLS_IT,
        offers=OFFERS + f"1,F,X,Y,100,,{YEAR}",
        bids=BIDS + f"low,1a,L,X,Y,100,-500,{YEAR}",
    )
    assert held(result, "2000-06") == {}
    assert paid(result) == {"F": 0}


def test_stage_2_of_a_long_sub_auction_sells_no_more_than_is_on_offer(tmp_path):
    """The first 50 MW that F gives up only bring the flow down to the half that is on offer."""
    result = run(
        tmp_path,
        [TWO_TERMS | {"capacity_share": 0.5}],
        holdings=F_FILLS_IT,
        offers=OFFERS + f"2a,F,X,Y,100,,{YEAR}",
        bids=BIDS + f"b,2a,B,X,Y,500,10,{YEAR}",
    )
    assert paid(result) == {"B": -500, "F": 500}


def test_etcnl_that_waits_for_a_later_sub_auction_does_not_block_a_resale(tmp_path):
    """Of the 50 MW on offer F holds 30. Stage 1 sells 30% of the other 20, and Stage 2 F's 30."""
    result = run(
        tmp_path,
        [TWO_TERMS | {"capacity_share": 0.5}],
        holdings=HOLDINGS + "E,O,etcnl,X,Y,70,,,no\nH,F,purchased,X,Y,30,,,no",
        offers=OFFERS + f"2a,F,X,Y,30,,{YEAR}",
        bids=BIDS + f"a,1a,A,X,Y,500,4,{YEAR}\nb,2a,B,X,Y,500,6,{YEAR}\nc,1a,C,X,Y,500,2,{SUMMER}",
    )
    assert awards(result) == {"a": (6, 4), "b": (30, 6), "c": (14, 2)}


@pytest.mark.parametrize(("reserve", "winter_mw"), [("", 100), (1, 50)])
def test_an_end_state_offer_has_each_periods_own_room(tmp_path, reserve, winter_mw):
    """In summer 50 of F's 100 MW make room. A reserve is for the whole year, so it ties the two."""
    result = run(
        tmp_path,
        [staged("end_state", "2000-05", "2001-04", [0.5, 0.5])],
        {"network": {"buses": "buses.csv", "branches": "branches.csv", "contingencies": "none",
                     "planned_outages": "planned_outages.csv", "part_term_outages": "counted"}},
        branches=BRANCHES + "1,X,Y,1,50,\n2,X,Y,1,50,",
        planned_outages="branch,start,end\n2,2000-07,2000-07",
        holdings=F_FILLS_IT,
        offers=OFFERS + f"1,F,X,Y,100,{reserve},{YEAR}",
        bids=BIDS + "\n".join(
            f"s{r},1{r},S,X,Y,500,3,{SUMMER}\nw{r},1{r},W,X,Y,500,10,{WINTER}" for r in "ab"
        ),
    )  # fmt: skip
    assert paid(result)["F"] == 50 * 3 + winter_mw * 10


def test_what_remains_of_an_offer_stays_bound_to_its_holding(tmp_path):
    """F buys 10 MW in round 1a. Round 1b still sells the rest of G, and not those."""
    result = run(
        tmp_path,
        [initial(("2000-10", 1, [0.5, 0.5]))],
        holdings=F_FILLS_IT,
        offers=OFFERS + "1,F,X,Y,100,,,",
        bids=BIDS + "f,1a,F,X,Y,10,5,,",
    )
    assert result.table("holdings")[["holding", "peak_mw"]].values.tolist() == [["spring f", 10]]


def test_an_offer_spares_the_holding_that_a_later_auction_sells(tmp_path):
    """The first offer takes B, though A comes first, so July's offer of A has all 40 MW."""
    july = monthly("2000-07", name="july", offers="july_offers.csv")
    result = run(
        tmp_path,
        [initial(("2000-10", 1, [1])), july],
        holdings=HOLDINGS + "A,F,purchased,X,Y,40,,,no\nB,F,purchased,X,Y,40,,,no",
        offers=OFFERS + "1,F,X,Y,40,,,",
        july_offers=NAMED_OFFERS + "1,F,X,Y,40,,,,A,no",
    )
    assert held(result, "2000-07") == {}


def test_stage_2_may_sell_what_a_carried_offer_is_bound_to(tmp_path):
    """Stage 1 sells 30 MW and Stage 2 sells 50, which leaves 20 of the 70 that were carried."""
    result = run(
        tmp_path,
        [TWO_TERMS],
        holdings=F_FILLS_IT,
        offers=OFFERS + f"1,F,X,Y,100,,{YEAR}\n2a,F,X,Y,50,,{YEAR}",
    )
    assert list(result.table("sales")["sold_mw"]) == [30, 50, 20]


def test_a_firm_offer_is_served_before_one_up_to_a_size(tmp_path):
    offers = NAMED_OFFERS + "1,F,X,Y,100,1,,,G,yes\n1,F,X,Y,60,9,,,,no"
    sales = run(tmp_path, [monthly()], holdings=F_FILLS_IT, offers=offers).table("sales")
    assert dict(zip(sales["reserve_price"], sales["offered_mw"], strict=True)) == {1: 40, 9: 60}


def test_a_check_finds_an_offer_that_sells_more_than_its_room(tmp_path, monkeypatch):
    monkeypatch.setattr(room, "share_with_room", lambda lines, *_: np.ones(len(lines)))
    with pytest.raises(AssertionError, match="an offer is not cut to the room"):
        offers = OFFERS + "1,F,X,Y,100,,,"
        run(tmp_path, [monthly(capacity_share=0.5)], holdings=F_FILLS_IT, offers=offers)


def outbid_by_a_sliver(folder):
    """On each of two lines 10 MW are on offer, and the sales alone would need more."""
    return write(
        folder,
        [monthly(capacity_share=0.5)],
        buses="bus\nX\nY\nZ",
        branches=BRANCHES + "1,X,Y,1,100,\n2,Y,Z,1,100,",
        holdings=BOTH_WAYS + "\nC,C,purchased,Y,Z,90,,,no\nD,D,purchased,Z,Y,50,,,no",
        offers=OFFERS + "1,B,Y,X,20,,,\n1,B,Y,X,30,-3,,\n1,D,Z,Y,50,,,",
        bids=BIDS + "sliver,,Q,X,Y,0.1,4,,\nlow,,L,Z,Y,60,-500,,\nrelief,,L,Y,X,60,-500,,",
    )


def test_a_small_bid_that_outbids_a_reserve_moves_no_other_sale(tmp_path):
    """Q's $4 beat the $3 that B would pay, so only B's other 20 MW sell. D pays nothing."""
    result = load_study(outbid_by_a_sliver(tmp_path)).run()
    assert list(result.table("sales")["sold_mw"]) == pytest.approx([20, 0, 50])
    assert paid(result) == {"B": -20 * 4, "D": 0, "(unallocated)": 20 * 4}
    assert result.checks()["passed"].all()


def test_a_limit_that_does_not_settle_alone_stays_down_and_says_so(tmp_path, monkeypatch):
    """L must then take over 10 MW of B's 20, and the checks do not pass that."""
    monkeypatch.setattr(limits_on_offer, "_MOST_PASSES", 1)
    result = load_study(outbid_by_a_sliver(tmp_path)).run()
    assert (awards(result)["relief"][0], paid(result)["D"]) == (10, 0)
    assert "did not settle" in " ".join(result.table("warnings")["warning"])
    assert not result.checks()["passed"].all()


def test_a_limit_rises_for_whichever_reserves_are_met(tmp_path):
    """A and B give up 30 MW each, which takes the flow from 0 to 60, past the 50 on offer."""
    rights = "A,A,purchased,Y,X,30,,,no\nB,B,purchased,Z,X,30,,,no\nC,C,purchased,X,Y,60,,,no"
    result = run(
        tmp_path,
        [monthly(capacity_share=0.5)],
        buses="bus\nX\nY\nZ",
        branches=BRANCHES + "1,X,Y,1,100,\n2,Y,Z,1,100,",
        holdings=HOLDINGS + rights,
        offers=OFFERS + "1,A,Y,X,30,-9,,\n1,B,Z,X,30,-9,,\n1,C,X,Y,60,5,,",
    )
    assert held(result, "2000-06") == {"C": 60}
    assert paid(result) == {"A": 0, "B": 0}


@pytest.mark.parametrize(
    ("offers", "choice", "exposure_usd"),
    [
        (f"1,F,X,Y,100,,{YEAR}", "released", [0, 0]),
        (f"1,F,X,Y,100,,{YEAR}", "kept", [60 * 1000, 0]),
        (f"1,F,X,Y,100,2,{YEAR}", "released", [60 * 1000, 40 * 2]),
        (f"1,F,X,Y,100,2,{SUMMER}\n1,F,X,Y,100,3,{WINTER}", "released", [60 * 2, 40 * (2 + 3)]),
    ],
)
def test_an_offer_that_another_period_can_hold_back_gives_no_credit(
    tmp_path, offers, choice, exposure_usd
):
    """A negative winter price could leave the year unsold, while F's summer bid wins."""
    result = run(
        tmp_path,
        [staged("end_state", "2000-05", "2001-04")],
        {"unbought_offers": choice},
        holdings=F_FILLS_IT,
        offers=OFFERS + offers,
        bids=BIDS + f"summer,1a,F,X,Y,60,1000,{SUMMER}\nyear,1a,F,X,Y,40,900,{YEAR}",
    )
    assert list(result.table("audit").query("side == 'buy'")["exposure_usd"]) == exposure_usd


@pytest.mark.parametrize("named", "AB")
def test_a_trade_spares_the_holdings_that_later_sales_name(tmp_path, named):
    """The first trade must take the third holding, whatever the names."""
    other = "AB".replace(named, "")
    result = run(
        tmp_path,
        [monthly()],
        holdings=HOLDINGS + "\n".join(f"{name},F,purchased,X,Y,30,,,no" for name in "ABC"),
        trades=TRADES.replace("\n", ",holding\n")
        + f"T1,secondary,,F,P,X,Y,30,2,{SUMMER},\nT2,secondary,,F,Q,X,Y,30,2,{SUMMER},{other}",
        offers=NAMED_OFFERS + f"1,F,X,Y,30,,,,{named},no",
    )
    assert held(result, "2000-06") == {"P": 30, "Q": 30}


def test_a_check_with_nothing_to_check_says_so(tmp_path):
    assert not run(tmp_path / "empty").checks()["checked"].any()
    result = run(tmp_path / "sold", [monthly()], bids=BIDS + "b,,B,X,Y,500,4,,")
    unchecked = set(result.checks().query("not checked")["check"])
    assert {"Reduction", "Residual TCCs"} <= unchecked and len(unchecked) == 3


@pytest.mark.parametrize("share", [1, 0.6])
def test_each_point_of_the_supply_curve_is_a_rerun(tmp_path, share):
    """On a loop, with a reserve, a rival path and counterflow on sale."""
    study = load_study(
        write(
            tmp_path,
            [initial(("2000-10", 1, [0.4, 0.6]), capacity_share=share)],
            buses="bus\nX\nY\nZ",
            branches=BRANCHES + "XY,X,Y,1,60,\nXZ,X,Z,1,60,\nZY,Z,Y,1,60,",
            holdings=HOLDINGS + "A,A,purchased,X,Y,100,,,no\nB,B,purchased,Y,X,60,,,no",
            offers=OFFERS + "1,A,X,Y,70,6,,\n1,B,Y,X,20,,,",
            bids=BIDS
            + "p,1a,P,X,Y,20,9,,\nq,1a,P,X,Y,20,4,,\nr,1a,R,X,Z,30,1,,\ns,1a,S,Y,X,9,-8,,",
        )
    )
    supply = study.run().exhibit("supply_and_demand", source="X", sink="Y").table
    supply = supply.query("curve == 'Supply'")
    assert supply["mw"].nunique() > 2
    for point in supply.drop_duplicates("mw").itertuples():
        probe = {"table": "bids", "where": {"bid": "p"}, "set": {"mw": 60, "price": point.price}}
        rerun = study.change([probe, {"table": "bids", "remove": {"bid": "q"}}]).run()
        assert awards(rerun)["p"][0] == pytest.approx(point.mw, abs=0.006)
