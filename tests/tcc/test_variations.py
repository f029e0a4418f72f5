"""Rules that meet, on one 100 MW line. Each case's comment has its arithmetic."""

import pytest

from tests.tcc.studies import BIDS, HOLDINGS, TRADES, awards, initial, monthly, paid, run, staged

TERM = "2001-05,2001-10"
SUMMER, JULY = staged("end_state", "2001-05", "2001-10"), monthly("2001-07")
OFFERS = "round,holder,source,sink,mw,reserve_price,holding\n"
BRANCHES = "branch,from_bus,to_bus,reactance_pu,normal_mw,emergency_mw\n"
OUTAGE = {
    "branches": BRANCHES + "one,X,Y,0.01,100,100\ntwo,X,Y,0.01,100,100",
    "planned_outages": "branch,start,end\ntwo,2001-07,2001-07",
}


def holdings(*lots, reducible=False):
    """Each lot is a holder, a kind and MW. It is named after the first two."""
    rows = (f"{h} {k},{h},{k},X,Y,{mw},{TERM},{reducible and k == 'etcnl'}" for h, k, mw in lots)
    return HOLDINGS + "\n".join(rows)


def settled(folder, auction=SUMMER, bids="b,1a,Buyer,X,Y,200,10,,", **tables):
    tables = {"bids": BIDS + bids, "owner_shares": "owner,share\nTO,1"} | tables
    return run(folder, [auction], {"month": "2001-07"}, **tables)


def dollars(result):
    return {holder: usd for holder, usd in paid(result).items() if usd}


def test_two_owners_share_the_part_of_a_line_that_is_on_sale(tmp_path):
    # 30 MW at $10, shared 60 to 40.
    lots = holdings(("A", "etcnl", 60), ("B", "residual", 40))
    result = settled(tmp_path, SUMMER | {"capacity_share": 0.3}, holdings=lots)
    assert dollars(result) == {"A": 180, "B": 120, "Buyer": -300}


@pytest.mark.parametrize(
    ("kind", "offer", "sold_mw"),
    [
        ("purchased", "40,50,", 60),  # The reserve keeps the 40 MW that are not ETCNL,
        ("purchased", "70,50,", 60),  # and no more than those.
        ("purchased", "70,,", 100),
        ("purchased", "40,,A etcnl", 60),  # An offer of the ETCNL adds nothing,
        ("purchased", "40,50,A etcnl", 60),  # and holds nothing back.
        ("grandfathered_tcc", "25,4,", 85),
        ("grandfathered_tcc", "25,,A grandfathered_tcc", 85),
    ],
)
def test_an_offer_on_the_path_of_60_mw_of_etcnl(tmp_path, kind, offer, sold_mw):
    lots = holdings(("A", "etcnl", 60), ("A", kind, 40))
    result = settled(tmp_path, holdings=lots, offers=OFFERS + f"1,A,X,Y,{offer}")
    assert dollars(result) == {"A": 10 * sold_mw, "Buyer": -10 * sold_mw}


def test_stage_2_leaves_the_short_terms_their_share(tmp_path):
    # 30% of 100 MW go for two years at $40, and 70% for six months at $5.
    result = run(
        tmp_path,
        [initial(("2002-04", 0.3, [1.0]), ("2000-10", 0.7, [1.0]))],
        holdings=HOLDINGS + "e,A,etcnl,X,Y,50,2000-05,2002-04,false\n"
        "r,B,residual,X,Y,30,2000-05,2002-04,false",
        offers="round,holder,source,sink,mw,end\n2a,A,X,Y,35,2002-04\n2a,B,X,Y,20,2002-04",
        bids=BIDS + "long,1a,L,X,Y,200,40,,2002-04\nmore,2a,L,X,Y,200,40,,2002-04\n"
        "short,1a,S,X,Y,200,5,,2000-10",
    )
    assert {bid: mw for bid, (mw, _) in awards(result).items() if mw} == {"long": 30, "short": 70}


@pytest.mark.parametrize(
    ("reserve", "limit_usd", "won_mw"),
    [
        ("", 200, 50),  # 30 of the 50 MW buy back the offer, and 20 × $10 need credit.
        ("", 199, 0),
        (999, 499, 0),  # The offer will not sell, so all 50 × $10 need credit.
    ],
)
def test_a_bid_that_buys_back_in_part(tmp_path, reserve, limit_usd, won_mw):
    result = settled(
        tmp_path,
        bids="b,1a,A,X,Y,50,10,,",
        holdings=holdings(("A", "purchased", 50)),
        offers=OFFERS + f"1,A,X,Y,30,{reserve},",
        participants=f"participant,credit_limit_usd\nA,{limit_usd}",
    )
    assert awards(result)["b"][0] == won_mw


@pytest.mark.parametrize(
    ("offer", "usd"), [("150,", 500), ("150,2", 500), ("150,11", 0), ("70,", 0), ("70,2", 0)]
)
def test_a_sale_in_an_outage_is_paid_only_for_the_room_it_makes(tmp_path, offer, usd):
    # 200 MW are held on the 100 MW that are left, so the first 100 MW offered make no room.
    lots, offers = holdings(("A", "purchased", 200)), OFFERS + f"1,A,X,Y,{offer},"
    result = settled(tmp_path, JULY, holdings=lots, offers=offers, **OUTAGE)
    assert dollars(result) == ({"A": usd, "Buyer": -usd} if usd else {})


def test_the_lowest_winning_bid_prices_two_sellers_with_reserves(tmp_path):
    # 25 MW each at $12.
    result = settled(
        tmp_path,
        JULY,
        "high,1a,Buyer,X,Y,30,20,,\nlow,1a,Buyer,X,Y,20,12,,",
        holdings=holdings(("A", "purchased", 50), ("B", "purchased", 50)),
        offers=OFFERS + "1,A,X,Y,25,1,\n1,B,X,Y,25,3,",
    )
    assert dollars(result) == {"A": 300, "B": 300, "Buyer": -600}


def test_etcnl_is_paid_the_price_of_its_own_period(tmp_path):
    # $8 for the summer and $5 for the winter beat $12 for both. Nobody holds the winter.
    bids = f"s,1a,S,X,Y,200,8,{TERM}\nw,1a,W,X,Y,200,5,2001-11,2002-04\nb,1a,B,X,Y,200,12,,"
    lots = holdings(("A", "etcnl", 100))
    result = settled(tmp_path, SUMMER | {"end": "2002-04"}, bids, holdings=lots)
    assert dollars(result) == {"A": 800, "TO": 500, "S": -800, "W": -500}


def test_seven_periods_round_a_price_by_a_cent_at_most(tmp_path):
    result = settled(tmp_path, SUMMER | {"end": "2004-10"}, "b,1a,Buyer,X,Y,200,3.47,,")
    assert awards(result)["b"] == (100, pytest.approx(3.47, abs=0.0101))


def test_two_direct_sales_count_once(tmp_path):
    # 70 + 30 MW fit, and 50 + 40 of them are sold directly. The last 10 go at $10.
    sales = (f"t{mw},direct_sale,,TO,D,X,Y,{mw},3,{TERM}" for mw in (50, 40))
    lots = holdings(("TO", "etcnl", 70), ("TO", "residual", 30), reducible=True)
    result = settled(tmp_path, holdings=lots, trades=TRADES + "\n".join(sales))
    assert dollars(result) == {"TO": 100, "Buyer": -100}


@pytest.mark.parametrize("typed", [True, False])
def test_typed_and_computed_residuals_are_cut_alike(tmp_path, typed):
    # 130 − 40 = 90 MW are shared 1 to 2, and 60 of them fit.
    residuals = [("A", "residual", 30), ("B", "residual", 60)] * typed
    study = {
        "operating_study": "interface,season,from_zone,to_zone,flow_mw\nI,summer,WEST,EAST,130"
    }
    result = settled(
        tmp_path,
        holdings=holdings(("G", "grandfathered_right", 40), *residuals),
        interfaces="interface,branch,limit_mw\nI,X-Y,",
        mw_miles="interface,owner,mw_miles\nI,A,1\nI,B,2",
        **({} if typed else study),
    )
    assert dollars(result) == {"A": 200, "B": 400, "Buyer": -600}


def test_a_quote_clears_the_auction_again_with_one_more_bid(tmp_path):
    # 70 MW are taken at $10, so a bid for 50 at $6 gets the other 30 and sets the price.
    limits = "participant,credit_limit_usd\nBuyer,700"
    result = settled(tmp_path, bids="b,1a,Buyer,X,Y,70,10,,", participants=limits)
    table = result.quote("end_state", "X", "Y", mw=50, price=6).table
    figures = table[["awarded_mw", "shift_factor", "shadow_price", "price"]]
    assert figures.to_numpy().tolist() == [pytest.approx([30, 1, 6, 6])]
