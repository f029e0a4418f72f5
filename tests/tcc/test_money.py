"""Sections 6.0, 7.0 and 9.2 to 9.6: trades, credit and settlement."""

import pytest

from arr_core import InputError
from arr_core.tcc.exhibits.totals import headlines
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
)

LIMITS = "participant,credit_limit_usd,eligible\n"
RESIDUAL = HOLDINGS + "R,Owner,residual,X,Y,100,,,no"
SALE = TRADES + "D,direct_sale,,Owner,Buyer,X,Y,40,5,2000-06,2000-07"


def test_a_direct_sale_is_fixed_in_the_auction_and_the_rest_is_released(tmp_path):
    result = run(
        tmp_path, [monthly()], holdings=RESIDUAL, trades=SALE, bids=BIDS + "b,,B,X,Y,500,3,,"
    )
    assert held(result, "2000-06") == {"B": 60, "Buyer": 40}
    assert held(result, "2000-08") == {"Owner": 100}
    assert paid(result) == {"B": -180, "Owner": 180}
    assert list(result.table("trades")["amount_usd"]) == [200]


@pytest.mark.parametrize(
    ("standing", "holders", "reason"),
    [
        ("Buyer,200,yes", {"Buyer": 40, "Owner": 60}, "is eligible"),
        ("Buyer,199.99,yes", {"Owner": 100}, "exceeds the buyer's credit limit"),
        ("Buyer,,no", {"Owner": 100}, "not eligible"),
    ],
)
def test_an_ineligible_buyer_leaves_the_seller_as_primary_holder(
    tmp_path, standing, holders, reason
):
    result = run(tmp_path, holdings=RESIDUAL, trades=SALE, participants=LIMITS + standing)
    assert held(result, "2000-06") == holders
    assert reason in result.table("trades")["reason"].iloc[0]


@pytest.mark.parametrize("seller", ["Owner", "Buyer"])
def test_neither_side_may_offer_a_tcc_whose_buyer_is_not_primary_holder(tmp_path, seller):
    tables = {"holdings": RESIDUAL, "trades": SALE, "participants": LIMITS + "Buyer,,no"}
    assert held(run(tmp_path, [monthly()], **tables), "2000-06") == {"Owner": 40}
    mw = {"Owner": 61, "Buyer": 1}[seller]
    with pytest.raises(InputError, match=r"offers.csv, row 2, column mw: .* \(section 9.1\)"):
        run(tmp_path, [monthly()], offers=OFFERS + f"1,{seller},X,Y,{mw},,,", **tables)


def test_an_ineligible_buyer_can_sell_on_to_one_that_becomes_primary_holder(tmp_path):
    trades = SALE + "\nE,secondary,,Buyer,Bank,X,Y,15,6,2000-07,2000-07"
    standing = LIMITS + "Buyer,,no\nBank,,yes"
    result = run(tmp_path, holdings=RESIDUAL, trades=trades, participants=standing)
    assert held(result, "2000-07") == {"Bank": 15, "Owner": 85}


def test_a_secondary_buyer_can_offer_in_the_next_auction(tmp_path):
    result = run(
        tmp_path,
        [initial(("2000-10", 1, [1])), monthly("2000-07", offers="july_offers.csv")],
        trades=TRADES + "S,secondary,spring,B,C,X,Y,30,1,2000-07,2000-08",
        bids=BIDS + "b,,B,X,Y,500,3,,",
        july_offers=OFFERS + "1,C,X,Y,20,,,",
    )
    assert paid(result, "sale") == {"C": 60}
    assert held(result, "2000-08") == {"B": 70, "C": 30}


@pytest.mark.parametrize(("limit", "mw"), [("250", 10), ("249.99", 0)])
def test_a_submission_over_the_limit_is_rejected_whole(tmp_path, limit, mw):
    """10 × 5 + 20 × 10 = 250. The bid at a negative price neither adds nor offsets."""
    bids = BIDS + "a,,A,X,Y,10,5,,\nb,,A,X,Y,20,10,,\nc,,A,Y,X,99,-4,,\nd,,B,X,Y,5,1,,"
    result = run(tmp_path, [monthly()], bids=bids, participants=LIMITS + f"A,{limit},yes\nB,,yes")
    assert (awards(result)["a"][0], awards(result)["d"][0]) == (mw, 5)
    reasons = result.table("audit").set_index("bid")["reason"]
    assert ("exceeds its credit limit" in reasons["c"]) == (mw == 0)


def test_earlier_awards_and_direct_sales_use_up_credit(tmp_path):
    """The sale takes $200 and round 1a wins 30 × $4, which leaves $80 of the $400."""
    bids = "a,1a,Buyer,X,Z,50,4,,\nb,1b,Buyer,X,Z,27,3,,\nc,1c,Buyer,X,Z,20,4,,"
    result = run(
        tmp_path,
        [initial(("2000-10", 1, [0.5, 0.25, 0.25]))],
        locations="location,bus\nZ,Y",
        holdings=RESIDUAL,
        trades=SALE,
        bids=BIDS + bids,
        participants=LIMITS + "Buyer,400,yes",
    )
    submissions = result.table("submissions")[["exposure_usd", "status"]].values.tolist()
    assert submissions == [[400, "accepted"], [401, "rejected"], [400, "accepted"]]


@pytest.mark.parametrize(
    ("shares", "offer", "exposure_usd"),
    [
        ([1], "", 30 * 9 + 30 * 2),
        ([1], "1,A,X,Y,50,,,", 10 * 2),
        ([0.5, 0.5], "1,A,X,Y,50,,,", 5 * 9 + 30 * 2),
        ([1], "1,A,X,Y,50,3,,", 30 * 3 + 30 * 2),
        ([1], "2a,A,X,Y,50,,,", 30 * 9 + 30 * 2),
    ],
    ids=["no offer", "offered", "half is this round's", "a reserve", "another round"],
)
def test_only_a_bid_that_buys_back_an_offer_needs_no_credit(tmp_path, shares, offer, exposure_usd):
    """The MW offered cover the $9 bid first. Below a reserve the bid could win and the offer not
    sell, so those MW count at the reserve."""
    result = run(
        tmp_path,
        [initial(("2000-10", 1, shares))],
        holdings=HOLDINGS + "H,A,purchased,X,Y,50,,,no",
        bids=BIDS + "low,1a,A,X,Y,30,2,,\nhigh,1a,A,X,Y,30,9,,",
        offers=OFFERS + offer,
        participants=LIMITS + "A,20,yes",
    )
    status = "accepted" if exposure_usd <= 20 else "rejected"
    assert result.table("submissions")[["exposure_usd", "status"]].values.tolist() == [
        [exposure_usd, status]
    ]


def test_a_bidder_with_no_credit_may_buy_back_in_every_round(tmp_path):
    """Each round sells 25 MW of the offer and 25 that are free, so A's 25 win at B's $4. The bills
    count as earlier awards, which stops the bid for more in Stage 2."""
    bids = [f"a{r},1{r},A,X,Y,25,9,,\nb{r},1{r},B,X,Y,99,4,," for r in "ab"]
    result = run(
        tmp_path,
        [initial(("2000-10", 1, [0.5, 0.5]))],
        holdings=HOLDINGS + "H,A,purchased,X,Y,50,,,no",
        bids=BIDS + "\n".join([*bids, "more,2a,A,X,Y,1,9,,"]),
        offers=OFFERS + "1,A,X,Y,50,,,\n2a,B,X,Y,5,,,",
        participants=LIMITS + "A,0,yes\nB,,yes",
    )
    assert [awards(result)[bid][0] for bid in ("aa", "ab", "more")] == [25, 25, 0]
    assert paid(result)["A"] == 0


@pytest.mark.parametrize(("seller", "warned"), [("Owner", True), ("Town", False)])
def test_an_owners_secondary_sale_of_grandfathered_tccs_is_warned_of(tmp_path, seller, warned):
    result = run(
        tmp_path,
        holdings=HOLDINGS + f"G,{seller},grandfathered_tcc,X,Y,50,,,no",
        owner_shares="owner,share\nOwner,1",
        trades=TRADES + f"S,secondary,,{seller},B,X,Y,20,1,2000-06,2000-07",
    )
    assert held(result, "2000-06") == {seller: 30, "B": 20}
    assert ("section 1.0" in " ".join(result.table("warnings")["warning"])) == warned


def test_the_headline_for_owners_is_all_that_they_get(tmp_path):
    """At $4 on the line, O is paid for 60 MW and pays for 10 of counterflow. F sells 20, and the
    other 30 MW that the line carries are the remainder."""
    rows = "E,O,etcnl,X,Y,60,,,no\nC,O,etcnl,Y,X,10,,,no\nH,F,purchased,X,Y,20,,,no"
    result = run(
        tmp_path,
        [monthly()],
        holdings=HOLDINGS + rows,
        offers=OFFERS + "1,F,X,Y,20,,,",
        owner_shares="owner,share\nO,1",
        bids=BIDS + "b,,B,X,Y,500,4,,",
    )
    assert list(headlines(result).values()) == ["$400.00", "$320.00", "$40.00", "$80.00"]
    assert list(result.exhibit("revenue_totals").table["amount_usd"]) == [
        400, 0, 240, -40, 0, 120, 80, 0,
    ]  # fmt: skip
    assert result.exhibit("owner_revenue").total("total_usd") == 320
    assert result.exhibit("mw_totals").table.values.tolist() == [["2000-06", 100, 20, 80, 10, 90]]


def test_a_price_that_is_not_unique_is_marked(tmp_path):
    """A bid that just fills the line is supported by any price from 0 to its own."""
    exact, over = (
        run(tmp_path, [monthly()], bids=BIDS + f"b,,B,X,Y,{mw},4,,") for mw in (100, 101)
    )
    marks = exact.exhibit("zone_prices").table.set_index("location")["not_unique"]
    assert marks.to_dict() == {"EAST": "2000-06, June 2000", "WEST": ""}
    assert "not_unique" not in over.exhibit("zone_prices").columns


def test_eligibility_can_differ_for_one_auction(tmp_path):
    standing = "participant,auction,credit_limit_usd,eligible\nA,,,yes\nA,2000-07,,no"
    auctions = [monthly("2000-06"), monthly("2000-07")]
    result = run(tmp_path, auctions, bids=BIDS + "a,,A,X,Y,10,5,,", participants=standing)
    assert list(result.table("audit")["status"]) == ["accepted", "rejected"]
    assert "not eligible" in result.explain("A")[-1].table["reason"].iloc[0]


def test_revenue_goes_to_interfaces_by_congestion_then_to_owners_by_mw_miles(tmp_path):
    """X-Y carries 100 MW at $2 and Y-Z 50 MW at $6: $200 and $300. Q has 2/3 and all."""
    result = run(
        tmp_path,
        [monthly()],
        buses="bus\nX\nY\nZ",
        branches="branch,from_bus,to_bus,reactance_pu,normal_mw,emergency_mw\n1,X,Y,1,100,\n2,Z,Y,1,50,",
        interfaces="interface,branch,direction,limit_mw\nWest,1,1,\nEast,2,-1,",
        mw_miles="interface,owner,mw_miles\nWest,P,1\nWest,Q,2\nEast,Q,5",
        bids=BIDS + "a,,A,X,Y,500,2,,\nb,,B,Y,Z,500,6,,",
    )
    assert paid(result, "owner_revenue") == {"P": 66.67, "Q": 433.33}


def test_given_shares_split_to_the_cent(tmp_path):
    shares = "owner,share\nP,0.3333333\nQ,0.3333333\nR,0.3333334"
    result = run(tmp_path, [monthly()], owner_shares=shares, bids=BIDS + "a,,A,X,Y,500,1,,")
    assert paid(result) == {"A": -100, "P": 33.33, "Q": 33.33, "R": 33.34}


def test_revenue_with_no_owner_is_shown_as_unallocated(tmp_path):
    result = run(tmp_path, [monthly()], bids=BIDS + "a,,A,X,Y,500,1,,")
    assert paid(result, "unallocated") == {"(unallocated)": 100}
    assert "$100.00 is unallocated" in result.table("warnings")["warning"].iloc[0]
