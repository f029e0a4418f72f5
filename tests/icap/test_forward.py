"""Section 5.13: the Capability Period Auction and the Monthly Auctions."""

import pytest

from arr_core.engine.demand_curves import Tree
from arr_core.icap.rules.two_sided import Order, clear
from tests.icap.studies import BASE, SPOT, column, market, offers, paid, refusal, warned

TREE = Tree({"state": "", "city": "state"})
OFFERS, BIDS = "offer,resource,mw,price,seller,area,month\n", "bid,bidder,area,mw,price,month\n"
STRIP = {"name": "strip", "type": "capability_period", "offers": "o1.csv", "bids": "b1.csv"}
MONTHLY = {"name": "monthly", "type": "monthly", "offers": "o2.csv", "bids": "b2.csv"}
JULY = {"month": "2004-07"}
# Both City LSEs hold their In-City requirements.
SATISFIED = {
    "resources": BASE["resources"].replace("FreeCo,NYC,150", "FreeCo,NYC,300"),
    "bilaterals": "lse,resource,mw\nA,Free,150\nB,Free,50",
}


def test_equal_offers_share_pro_rata_across_areas():
    sellers = [Order("state", 3, 100), Order("city", 3, 50), Order("city", 3, 150)]
    cleared = clear(TREE, sellers, [Order("state", 5, 150)], "highest")
    assert cleared.sold_mw == pytest.approx([50, 25, 75], abs=1e-8)
    assert cleared.prices == {"state": 3, "city": 3}


def test_a_tie_gives_way_to_a_locational_bid():
    sellers = [Order("state", 3, 100), Order("city", 3, 100)]
    cleared = clear(TREE, sellers, [Order("city", 5, 80), Order("state", 5, 20)], "highest")
    assert cleared.sold_mw == pytest.approx([20, 80], abs=1e-8)


def test_a_bid_equal_to_an_offer_trades():
    cleared = clear(TREE, [Order("state", 4, 60)], [Order("state", 4, 100)], "highest")
    assert (cleared.sold_mw, cleared.bought_mw) == ([60], [60])


def test_a_locational_bid_sets_a_higher_price():
    sellers = [Order("state", 1, 500), Order("city", 7, 100)]
    cleared = clear(TREE, sellers, [Order("city", 9, 40), Order("state", 2, 50)], "highest")
    assert cleared.sold_mw == [50, 40]
    assert cleared.prices == {"state": 1, "city": 7}


@pytest.mark.parametrize(("rule", "price"), [("highest", 6), ("lowest", 4)])
def test_price_rule(rule, price):
    # Any price from the losing bid, 4, to the losing offer, 6, supports selling 100 MW.
    sellers = [Order("state", 2, 100), Order("state", 6, 100)]
    cleared = clear(TREE, sellers, [Order("state", 9, 100), Order("state", 4, 100)], rule)
    assert (cleared.prices["state"], cleared.unique["state"]) == (price, False)


def strip(folder, b_mw, **tables):
    return market(
        folder,
        [STRIP],
        o1=OFFERS + "c,Capped,150,2\nf,Free,150,1\nn,North,500,3",
        b1=BIDS + f"a,A,NYC,160,9\nb,B,NYC,{b_mw},9\nu,Up,NYCA,200,7",
        **tables,
    )


def test_in_city_phase_caps_mitigated_units_and_rebates_the_rest(tmp_path):
    run = market(
        tmp_path,
        [STRIP],
        o1=OFFERS + "c,Capped,100,2\nf,Free,150,7.5",
        b1=BIDS + "a,A,NYC,120,9",
    )
    # 100 MW at the cap of 6.00 and 20 MW at 7.50. A pays 7.50 for all 120.
    assert paid(run, "auction_sale") == {"CappedCo": 600_000, "FreeCo": 150_000}
    assert paid(run, "auction_purchase") == {"A": -900_000}
    # 5.15: 100,000 kW × 1.50, of which B gets a quarter though it did not bid.
    assert paid(run, "excess_rebate") == {"A": 112_500, "B": 37_500}
    months = column(run, "purchases", "month", "mitigated_mw")
    assert months == dict.fromkeys(["2004-06", "2004-07", "2004-08", "2004-09"], 100)


def test_gate_stays_shut_while_one_city_lse_is_short(tmp_path):
    # The City has 205 MW of its 200, but B has 45 of its 50.
    run = strip(tmp_path, 45)
    assert column(run, "sales", "offer", "awarded_mw", month="2004-06", phase=2) == {
        "c": 0,
        "n": 200,
    }
    assert column(run, "sales", "barred_by", "barred_mw", month="2004-06")["mitigation gate"] == 95


def test_gate_opens_when_all_are_satisfied(tmp_path):
    # Phase 1 takes Free's 150 MW and 60 of Capped's. Its other 90 undercut North.
    run = strip(tmp_path, 50)
    assert column(run, "sales", "offer", "awarded_mw", month="2004-06", phase=2) == {
        "c": 90,
        "n": 110,
    }
    # 60 MW at 2.00 and 90 MW at 3.00 average 2.60.
    assert column(run, "awards", "offer", "paid_price")["c"] == 2.6


def test_second_phase_gap_is_a_named_line(tmp_path):
    run = market(
        tmp_path,
        [MONTHLY],
        JULY,
        o2=OFFERS + "c,Capped,40,2\nn,North,100,7",
        b2=BIDS + "u,Up,NYCA,100,9",
        **SATISFIED,
    )
    assert not run.table("phases")["phased"].any()
    # Both sellers get 7.00. Up pays 6.00 for the 40 mitigated MW and 7.00 for the other 60.
    assert paid(run, "auction_sale") == {"CappedCo": 280_000, "NorthCo": 420_000}
    assert paid(run, "auction_purchase") == {"Up": -660_000}
    assert paid(run, "phase_2_gap") == {"(ISO)": -40_000}
    assert warned(run, "$40,000.00 less")


def test_the_auction_before_the_period_is_always_phased(tmp_path):
    run = market(tmp_path, [MONTHLY], o2=OFFERS, b2=BIDS, **SATISFIED)
    assert run.table("phases")["phased"].tolist() == [True]


def test_monthly_auction_trades_any_remaining_month(tmp_path):
    run = market(
        tmp_path,
        [MONTHLY | JULY],
        {"month": "2004-09"},
        o2=OFFERS + "n,North,100,2,,,2004-07\nn,North,100,3,,,2004-09",
        b2=BIDS + "u,Up,NYCA,50,9,2004-07\nu,Up,NYCA,80,9,2004-09",
    )
    assert column(run, "purchases", "month", "awarded_mw") == {"2004-07": 50, "2004-09": 80}
    assert column(run, "awards", "offer", "paid_price") == {"n": 3}
    assert paid(run, "auction_purchase") == {"Up": -240_000}


RESOLD = {
    "o1": OFFERS + "c,Capped,60,2\nf,Free,40,3",
    "b1": BIDS + "t,Trader,NYC,100,5",
    "o2": OFFERS + "r,,50,1,Trader,NYC",
    "b2": BIDS + "s,Second,NYC,80,12",
}


def test_cap_follows_capacity_through_two_resales(tmp_path):
    spot = offers(capped=90, free=30).replace("price", "price,seller") + "\nz,Capped,30,0,Second"
    run = market(tmp_path, [STRIP, MONTHLY, SPOT], offers=spot, **RESOLD)
    # Trader holds 60% mitigated, so resells 30 MW at the cap of 6.00 and 20 MW at 12.00.
    assert paid(run, "auction_sale")["Trader"] == 420_000
    assert paid(run, "auction_purchase")["Second"] == -600_000
    # The spot price is 8.00. Second's mitigated 30 MW get 6.00; its unoffered 20 MW get 8.00.
    assert paid(run, "spot_sale")["Second"] == 180_000
    # Trader's last 50 MW are again 30 at 6.00 and 20 at 8.00.
    assert paid(run, "surplus_sale") == {"Second": 160_000, "Trader": 340_000}
    # 30 MW × 6.00 in the monthly auction, and (90 + 30 + 30) MW × 2.00 in the spot auction.
    excess = column(run, "pools", "auction", "left_usd")
    assert excess == {"monthly": 180_000, "spot": 300_000}


def test_a_reseller_is_capped_in_the_second_phase_too(tmp_path):
    run = market(tmp_path, [STRIP, MONTHLY], JULY, **RESOLD, **SATISFIED)
    # 30 MW at 6.00 and 20 MW at 12.00 on both sides, so there is no gap and no Excess Amount.
    assert paid(run, "auction_sale")["Trader"] == 420_000
    assert paid(run, "auction_purchase")["Second"] == -420_000
    assert not paid(run, "phase_2_gap")
    assert "monthly" not in set(run.table("pools")["auction"])


def test_capacity_sold_in_one_auction_cannot_be_offered_in_the_next(tmp_path):
    assert refusal(tmp_path, [STRIP, MONTHLY, SPOT], **RESOLD) == (
        "offers.csv, row 3, column mw: in 'spot', 'Capped' would be sold twice: this is 150.00 MW, "
        "but other contracts, awards and offers leave 90.00 MW of its UCAP in 2004-06 (5.13.1)"
    )


def test_nobody_resells_more_than_they_hold(tmp_path):
    message = refusal(tmp_path, [STRIP, MONTHLY], **RESOLD | {"o2": OFFERS + "r,,101,1,Trader,NYC"})
    assert "o2.csv, row 2, column mw" in message
    assert "'Trader' has only 100.00 MW of 'NYC' left in 2004-06" in message


def test_an_offer_may_shrink_to_what_is_unsold(tmp_path):
    spot = "offer,resource,mw,price,if_unsold\nc,Capped,150,0,yes"
    run = market(tmp_path, [STRIP, MONTHLY, SPOT], offers=spot, **RESOLD)
    assert column(run, "awards", "offer", "offered_mw", auction="spot") == {"c": 90}
