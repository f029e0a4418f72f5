"""Sections 8 and 9.1, 9.5 and 9.7, on a line of 100 MW."""

import pytest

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
    staged,
)

YEAR, SUMMER = "2000-05,2001-04", "2000-05,2000-10"
F_HOLDS_50 = HOLDINGS + "H,F,grandfathered_tcc,X,Y,50,,,no"


def test_the_transitional_auction_sells_all_but_the_grandfathered_rights(tmp_path):
    rows = HOLDINGS + "R,Town,grandfathered_right,X,Y,30,,,no\nE,Owner,etcnl,X,Y,45,,,no"
    auction = {"name": "first", "type": "transitional", "start": "1999-12", "end": "2000-04"}
    result = run(tmp_path, [auction], holdings=rows, bids=BIDS + "b,,B,X,Y,500,4,,")
    assert awards(result) == {"b": (70, 4)}
    assert paid(result) == {"B": -280, "Owner": 180, "(unallocated)": 100}


def test_an_expiring_agreement_releases_its_capacity(tmp_path):
    result = run(
        tmp_path,
        [monthly("2000-06"), monthly("2000-07")],
        holdings=HOLDINGS + "R,Town,grandfathered_right,X,Y,30,,2000-06,no",
        bids=BIDS + "b,,B,X,Y,500,4,,",
    )
    assert list(result.table("awards")["awarded_mw"]) == [70, 100]


def test_counterflow_that_ends_within_a_term_is_not_counted_after_it(tmp_path):
    rows = HOLDINGS + "R,Town,grandfathered_right,Y,X,30,,2000-07,no"
    result = run(
        tmp_path, [initial(("2000-10", 1, [1]))], holdings=rows, bids=BIDS + "b,,B,X,Y,500,4,,"
    )
    assert awards(result) == {"b": (100, 4)}


def test_the_scaling_factor_carries_across_sub_auctions(tmp_path):
    """Shares 0.1, 0.2, 0.35 and 0.35 of the whole give 1/0.1, 0.9/0.2, 0.7/0.35 and 1."""
    bids = [f"y{r},1{r},B,X,Y,500,9,{YEAR}\ns{r},1{r},B,X,Y,500,5,{SUMMER}" for r in "ab"]
    auction = initial(("2001-04", 0.3, [1 / 3, 2 / 3]), ("2000-10", 0.7, [0.5, 0.5]))
    result = run(tmp_path, [auction], bids=BIDS + "\n".join(bids))
    assert list(result.table("rounds")["scaling_factor"]) == pytest.approx([10, 4.5, 2, 1])
    assert awards(result) == {"ya": (10, 9), "yb": (20, 9), "sa": (35, 5), "sb": (35, 5)}


def test_capacity_that_a_round_leaves_passes_to_the_later_ones(tmp_path):
    bids = BIDS + "a,1a,B,X,Y,10,5,,\nb,1b,B,X,Y,500,5,,\nc,1c,B,X,Y,500,5,,"
    result = run(tmp_path, [initial(("2000-10", 1, [0.5, 0.25, 0.25]))], bids=bids)
    assert awards(result) == {"a": (10, 0), "b": (45, 5), "c": (45, 5)}


def test_a_long_tcc_is_priced_once_where_its_periods_are_alike(tmp_path):
    auction = initial(("2004-04", 1, [1]), start="2001-05")
    assert awards(run(tmp_path, [auction], bids=BIDS + "b,,B,X,Y,500,5.01,,")) == {"b": (100, 5.01)}


def test_a_long_tcc_must_fit_the_tightest_season(tmp_path):
    ratings = "branch,normal_mw,emergency_mw,start,end\nX-Y,80,80,2000-11,2001-04"
    result = run(
        tmp_path, [initial(("2001-04", 1, [1]))], ratings=ratings, bids=BIDS + "b,,B,X,Y,500,5,,"
    )
    assert awards(result) == {"b": (80, 5)}


def test_the_autumn_auction_sells_what_the_six_month_tccs_held(tmp_path):
    result = run(
        tmp_path,
        [
            initial(("2001-04", 0.3, [1]), ("2000-10", 0.7, [1])),
            staged("autumn", "2000-11", "2001-04", bids="autumn_bids.csv"),
        ],
        holdings=HOLDINGS + "E,Owner,etcnl,X,Y,100,,,no",
        bids=BIDS + f"y,,A,X,Y,500,9,{YEAR}\ns,,B,X,Y,500,5,{SUMMER}",
        autumn_bids=BIDS + "w,,C,X,Y,500,3,,",
    )
    assert awards(result) == {"y": (30, 9), "s": (70, 5), "w": (70, 3)}
    assert paid(result)["Owner"] == 30 * 9 + 70 * 5 + 70 * 3
    assert held(result, "2001-01") == {"A": 30, "C": 70}


def test_a_repeated_initial_auction_is_free_of_the_65_percent_rule(tmp_path):
    auction = initial(("2003-04", 0.9, [1]), ("2001-10", 0.1, [1]), start="2001-05")
    assert awards(run(tmp_path, [auction], bids=BIDS + "b,,B,X,Y,500,5,,2003-04")) == {"b": (90, 5)}


def test_part_of_a_term_is_resold_in_a_later_sub_auction(tmp_path):
    result = run(
        tmp_path,
        [initial(("2001-04", 0.4, [1]), ("2000-10", 0.6, [1]))],
        bids=BIDS + f"y,,A,X,Y,500,9,{YEAR}\ns,,B,X,Y,500,5,{SUMMER}",
        offers=OFFERS + f"1,A,X,Y,15,,{SUMMER}",
    )
    assert held(result, "2000-10") == {"A": 25, "B": 75}
    assert held(result, "2000-11") == {"A": 40}
    assert paid(result, "sale") == {"A": 75}


def test_an_offers_unsold_share_passes_to_the_next_sub_auction(tmp_path):
    """The reserve of $8 for a year is $4 for six months."""
    result = run(
        tmp_path,
        [initial(("2001-04", 0.4, [1]), ("2000-10", 0.6, [1]))],
        holdings=F_HOLDS_50,
        bids=BIDS + f"y,,A,X,Y,500,9,{YEAR}\ns,,B,X,Y,500,5,{SUMMER}",
        offers=OFFERS + f"1,F,X,Y,50,8,{YEAR}",
    )
    sales = result.table("sales")[["reserve_price", "sold_mw", "amount_usd"]]
    assert sales.values.tolist() == [[8, 20, 180], [4, 30, 150]]
    assert held(result, "2000-11") == {"A": 40, "F": 30}


def test_stage_2_leaves_later_sub_auctions_their_share(tmp_path):
    """Of the 50 MW free, 20 go for a year. Stage 2 adds only F's 10, so 30 are left."""
    result = run(
        tmp_path,
        [initial(("2001-04", 0.4, [1]), ("2000-10", 0.6, [1]))],
        holdings=F_HOLDS_50,
        bids=BIDS + f"y,1a,A,X,Y,500,9,{YEAR}\nz,2a,A,X,Y,500,8,{YEAR}\ns,1a,B,X,Y,500,5,{SUMMER}",
        offers=OFFERS + f"2a,F,X,Y,10,,{YEAR}",
    )
    assert awards(result) == {"y": (20, 9), "z": (10, 8), "s": (30, 5)}


def test_peak_and_off_peak_clear_apart(tmp_path):
    result = run(
        tmp_path,
        [initial(("2000-10", 1, [1]), peak_and_off_peak=True)],
        holdings=F_HOLDS_50,
        bids="bid,bidder,source,sink,mw,price,hours\np,A,X,Y,500,7,peak\no,B,X,Y,500,2,off_peak",
        offers="holder,source,sink,mw,hours\nF,X,Y,20,peak",
    )
    assert awards(result) == {"p": (70, 7), "o": (50, 2)}
    assert held(result, "2000-06", "off_peak") == {"B": 50, "F": 50}


def test_a_tcc_for_all_hours_must_fit_in_both_classes(tmp_path):
    rows = """holding,holder,kind,source,sink,mw,hours
        P,F,purchased,X,Y,30,peak
        O,F,purchased,Y,X,10,off_peak"""
    result = run(tmp_path, [monthly()], holdings=rows, bids=BIDS + "b,,B,X,Y,500,4,,")
    assert awards(result) == {"b": (70, 4)}


@pytest.mark.parametrize(
    ("offered_in", "reserve", "more", "last_held", "clause"),
    [
        ("acd", 1, {}, "2a", "9.1(i)"),
        ("abcd", 99, {}, "2b", "9.1(ii)"),
        ("abcd", 1, {"most_stage_2_rounds": 3}, "2c", "9.1(iii)"),
    ],
)
def test_stage_2_ends(tmp_path, offered_in, reserve, more, last_held, clause):
    result = run(
        tmp_path,
        [initial(("2000-10", 1, [1]), **more)],
        holdings=F_HOLDS_50,
        bids=BIDS + "\n".join(f"{r},{r},B,X,Y,500,5,," for r in ("1a", "2a", "2b", "2c", "2d")),
        offers=OFFERS + "\n".join(f"2{r},F,X,Y,10,{reserve},," for r in offered_in),
    )
    assert result.table("rounds").query("status == 'held'")["round"].iloc[-1] == last_held
    record = result.table("audit").set_index("bid").loc["2d"]
    assert (record["status"], clause in record["reason"]) == ("rejected", True)
    assert awards(result)["2d"][0] == 0


def test_a_reserve_is_respected_and_may_set_the_price(tmp_path):
    bids = BIDS + "high,,A,X,Y,70,9,,\nlow,,B,X,Y,70,3,,"
    result = run(
        tmp_path, [monthly()], holdings=F_HOLDS_50, bids=bids, offers=OFFERS + "1,F,X,Y,50,6,,"
    )
    assert awards(result) == {"high": (70, 6), "low": (0, 6)}
    assert held(result, "2000-06") == {"A": 70, "F": 30}


def test_an_offers_price_is_its_reserve(tmp_path):
    offer = "holder,source,sink,mw,price\nF,X,Y,50,6"
    assert held(run(tmp_path, [monthly()], holdings=F_HOLDS_50, offers=offer), "2000-06") == {
        "F": 50
    }


@pytest.mark.parametrize(("named", "left_mw"), [("", 30), ("H", 30), ("R", 50)])
def test_an_offer_of_another_holding_never_draws_on_residual_tccs(tmp_path, named, left_mw):
    """All 30 MW of R are released in any case."""
    rows = F_HOLDS_50 + "\nR,F,residual,X,Y,30,,,no"
    offer = f"holder,source,sink,mw,holding\nF,X,Y,20,{named}"
    result = run(tmp_path, [monthly()], holdings=rows, offers=offer)
    assert held(result, "2000-06") == {"F": left_mw}


@pytest.mark.parametrize("offer", [f"1,O,X,Y,100,999,{YEAR}", f"2a,O,X,Y,60,,{YEAR}"])
def test_no_offer_moves_etcnl_from_its_sub_auctions(tmp_path, offer):
    result = run(
        tmp_path,
        [initial(("2001-04", 0.3, [1]), ("2000-10", 0.7, [1]))],
        holdings=HOLDINGS + "E,O,etcnl,X,Y,100,,,no",
        bids=BIDS + f"y,1a,A,X,Y,500,9,{YEAR}\nz,2a,A,X,Y,500,9,{YEAR}\ns,1a,B,X,Y,500,5,{SUMMER}",
        offers=OFFERS + offer,
    )
    assert paid(result) == {"A": -30 * 9, "B": -70 * 5, "O": 30 * 9 + 70 * 5}
    assert "go to Stage 1 whole" in " ".join(result.table("warnings")["warning"])


def test_stage_2_may_sell_the_etcnl_that_stage_1_left(tmp_path):
    """Only 20 MW of the counterflow can go in Stage 1. In Stage 2, C takes over the other 30."""
    result = run(
        tmp_path,
        [initial(("2000-10", 1, [1]))],
        holdings=HOLDINGS + "A,A,purchased,X,Y,130,,,no\nE,O,etcnl,Y,X,50,,,no",
        bids=BIDS + "c,2a,C,Y,X,40,-3,,",
        offers="round,holder,source,sink,mw,up_to\n2a,O,Y,X,50,yes",
    )
    assert awards(result) == {"c": (30, -3)}


def test_etcnl_left_for_lack_of_room_does_not_block_a_resale(tmp_path):
    """Half of the line is on offer and F holds 30 MW, so Stage 1 has room for 20 MW of the 70 of
    ETCNL. The other 50 stay with O, and F can still sell its 30 in Stage 2."""
    result = run(
        tmp_path,
        [initial(("2000-10", 1, [1]), capacity_share=0.5)],
        holdings=HOLDINGS + "E,O,etcnl,X,Y,70,,,no\nH,F,purchased,X,Y,30,,,no",
        bids=BIDS + "a,1a,A,X,Y,500,4,,\nb,2a,B,X,Y,500,6,,",
        offers=OFFERS + "2a,F,X,Y,30,,,",
    )
    assert paid(result) == {"A": -80, "O": 80, "B": -180, "F": 180}


def test_an_offer_with_nothing_behind_it_ends_stage_2(tmp_path):
    result = run(
        tmp_path,
        [initial(("2000-10", 1, [1]))],
        holdings=F_HOLDS_50,
        bids=BIDS + "a,2a,B,X,Y,500,5,,\nb,2b,B,X,Y,500,5,,",
        offers="round,holder,source,sink,mw,up_to\n2a,F,X,Y,50,yes\n2b,F,X,Y,50,yes",
    )
    assert list(result.table("rounds")["status"]) == ["held", "held", "not_held"]
    assert "no TCCs behind it" in result.table("audit")["reason"].iloc[-1]


def test_an_offer_up_to_a_size_sells_what_is_held(tmp_path):
    offer = "holder,source,sink,mw,up_to\nF,X,Y,80,yes\nNobody,X,Y,5,yes"
    result = run(tmp_path, [monthly()], holdings=F_HOLDS_50, offers=offer)
    assert list(result.table("sales")["sold_mw"]) == [50, 0]


COUNTERFLOW = {
    "holdings": HOLDINGS + "A,A,purchased,X,Y,130,,,no\nB,B,purchased,Y,X,50,,,no",
    "offers": OFFERS + "1,B,Y,X,50,,,",
}


def test_needed_counterflow_is_sold_when_a_bidder_takes_it_over(tmp_path):
    result = run(tmp_path, [monthly()], bids=BIDS + "c,,C,Y,X,40,-3,,", **COUNTERFLOW)
    assert awards(result) == {"c": (30, -3)}
    assert paid(result) == {"B": -150, "C": 90, "(unallocated)": 60}


def test_needed_counterflow_that_nobody_takes_stays_with_its_holder(tmp_path):
    result = run(tmp_path, [monthly()], bids=BIDS + "c,,C,Y,X,10,-3,,", **COUNTERFLOW)
    assert awards(result) == {"c": (10, -3)}
    assert held(result, "2000-06") == {"A": 130, "B": 20, "C": 10}
    assert any("partly unsold" in text for text in result.table("warnings")["warning"])


def test_each_end_state_period_has_its_own_rating_and_held_rights(tmp_path):
    """Summer has 100 − 50 free and winter 80. The year's bid beats 7 + 2 and takes 40 of each."""
    result = run(
        tmp_path,
        [staged("end_state", "2001-05", "2002-04")],
        holdings=HOLDINGS + "H,F,grandfathered_tcc,X,Y,50,,2001-10,no",
        ratings="branch,normal_mw,emergency_mw,start,end\nX-Y,80,80,2001-11,2002-04",
        bids=BIDS + "y,,A,X,Y,40,10,,\ns,,B,X,Y,99,7,,2001-10\nw,,C,X,Y,99,2,2001-11,",
    )
    assert awards(result) == {"y": (40, 9), "s": (10, 7), "w": (40, 2)}
    prices = result.exhibit("period_prices").table.set_index("location").loc["EAST"]
    assert list(prices) == [7, 2, 9]


def test_end_state_stage_2_and_the_semi_annual_auction_resell_part_of_a_term(tmp_path):
    semi = staged(
        "semi_annual", "2001-11", "2002-04", bids="semi_bids.csv", offers="semi_offers.csv"
    )
    result = run(
        tmp_path,
        [staged("end_state", "2001-05", "2003-04", [0.5, 0.5]), semi],
        bids=BIDS + "a,1a,A,X,Y,500,20,,\nb,1b,A,X,Y,500,20,,\nc,2a,C,X,Y,500,6,2002-05,2002-10",
        offers=OFFERS + "2a,A,X,Y,30,,2002-05,2002-10",
        semi_bids=BIDS + "d,,D,X,Y,500,3,,",
        semi_offers=OFFERS + "1,A,X,Y,25,,,",
    )
    assert awards(result) == {"a": (50, 20), "b": (50, 20), "c": (30, 6), "d": (25, 3)}
    months = ("2001-05", "2001-11", "2002-05", "2002-11")
    assert [held(result, month)["A"] for month in months] == [100, 75, 70, 100]


def test_a_reconfiguration_auction_sees_the_months_outage(tmp_path):
    branches = (
        "branch,from_bus,to_bus,reactance_pu,normal_mw,emergency_mw\n1,X,Y,1,50,\n2,X,Y,1,50,"
    )
    result = run(
        tmp_path,
        [initial(("2000-10", 1, [1])), monthly("2000-07", name="july")],
        branches=branches,
        planned_outages="branch,start,end\n2,2000-07,2000-07",
        bids=BIDS + "b,,B,X,Y,80,4,,",
    )
    assert list(result.table("awards")["awarded_mw"]) == [80, 0]
    raised = result.table("raised_limits")[["auction", "limit_mw", "flow_mw"]]
    assert raised.values.tolist() == [["july", 50, 80]]
    assert "rose to their flow: 1 (30.00 MW over)" in " ".join(result.table("warnings")["warning"])


def test_an_outage_in_two_rows_that_cuts_off_a_holding_is_warned_of(tmp_path):
    result = run(
        tmp_path,
        [initial(("2000-10", 1, [1]))],
        holdings=F_HOLDS_50 + "\nE,O,etcnl,X,Y,90,,2000-10,yes",
        planned_outages="branch,start,end\nX-Y,2000-05,2000-07\nX-Y,2000-08,2000-10",
        bids=BIDS + "b,,B,X,Y,80,4,,",
    )
    assert held(result, "2000-06") == {"F": 50, "O": 90}
    assert "Power Flow: 140.0 MW of rights (E, H); 80.0 MW in 1 bid" in " ".join(
        result.table("warnings")["warning"]
    )


def test_a_zone_is_its_buses_weighted_by_load(tmp_path):
    """A quarter of EAST's load is beyond a line of 10 MW."""
    result = run(
        tmp_path,
        [monthly()],
        buses="bus,zone,load_mw\nX,WEST,1\nY,EAST,300\nZ,EAST,100",
        branches="branch,from_bus,to_bus,reactance_pu,normal_mw,emergency_mw\n1,X,Y,1,100,\n2,Y,Z,1,10,",
        bids=BIDS + "b,,B,WEST,EAST,500,4,,",
    )
    assert awards(result) == {"b": (40, 4)}


def test_awards_can_be_rounded_down_and_capacity_held_back(tmp_path):
    auction = initial(("2000-10", 1, [1 / 3, 2 / 3]), award_step_mw=1, capacity_share=0.8)
    result = run(tmp_path, [auction], bids=BIDS + "a,1a,A,X,Y,500,4,,\nb,1b,A,X,Y,500,4,,")
    assert awards(result) == {"a": (26, 4), "b": (54, 4)}
