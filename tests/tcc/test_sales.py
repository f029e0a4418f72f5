"""Sellers are paid from what buyers pay, to the cent, and only for MW that make room."""

import pytest

from tests.tcc.studies import BIDS, HOLDINGS, OFFERS, awards, monthly, paid, run

BRANCHES = "branch,from_bus,to_bus,reactance_pu,normal_mw,emergency_mw\n"
OWNER = "owner,share\nTO,1"


@pytest.mark.parametrize("reserves", [("", ""), ("", 1), (0.01, 1)])
def test_a_reserve_does_not_sell_what_an_outage_leaves_no_room_for(tmp_path, reserves):
    # 200 MW are held on the 100 MW that are left. Of 160 offered, 60 make room: 3/8 of each.
    result = run(
        tmp_path,
        [monthly()],
        branches=BRANCHES + "one,X,Y,0.01,100,100\ntwo,X,Y,0.01,100,100",
        planned_outages="branch,start,end\ntwo,2000-06,2000-06",
        holdings=HOLDINGS + "a,A,purchased,X,Y,120,2000-05,2000-10,false\n"
        "b,B,purchased,X,Y,80,2000-05,2000-10,false",
        offers=OFFERS + "1,A,X,Y,80,{},,\n1,B,X,Y,80,{},,".format(*reserves),
        bids=BIDS + "bid,1a,Buyer,X,Y,160,10,,",
        owner_shares=OWNER,
    )
    assert awards(result) == {"bid": (60, 10)}
    assert paid(result) == {"A": 300, "B": 300, "Buyer": -600}
    assert set(result.table("sales")["basis"]) == {"no_room"}


def test_the_rounding_of_bills_bills_no_owner(tmp_path):
    # Three buyers share $1,000, so one of them pays $333.34.
    result = run(
        tmp_path,
        [monthly()],
        holdings=HOLDINGS + "h,Seller,purchased,X,Y,100,2000-05,2000-10,false",
        offers=OFFERS + "1,Seller,X,Y,100,,,",
        bids=BIDS + "\n".join(f"{name},1a,{name},X,Y,50,10,," for name in "ABC"),
        owner_shares=OWNER,
    )
    assert sorted(paid(result).values()) == [-333.34, -333.33, -333.33, 1000]
    assert not result.exhibit("awards").formulas


@pytest.mark.parametrize(("bid", "price"), [(10.01, 5.00), (10.03, 5.01)])
def test_the_rounding_of_prices_bills_no_owner(tmp_path, bid, price):
    # X to Y puts 2/3 MW on the full line, and X to Z 1/3, so Z's exact price ends in half a cent.
    # Rounded up, the seller's 300 MW would get $1.50 more than the buyer pays for 150.
    result = run(
        tmp_path,
        [monthly()],
        buses="bus\nX\nY\nZ",
        branches=BRANCHES + "XY,X,Y,0.01,100,100\nXZ,X,Z,0.01,,\nZY,Z,Y,0.01,,",
        holdings=HOLDINGS + "h,Seller,purchased,X,Z,300,2000-05,2000-10,false",
        offers=OFFERS + "1,Seller,X,Z,300,,,",
        bids=BIDS + f"bid,1a,Buyer,X,Y,200,{bid},,",
        owner_shares=OWNER,
    )
    expected = {"Buyer": -150 * bid, "Seller": 300 * price, "TO": 1.5}
    assert paid(result) == pytest.approx(expected)
