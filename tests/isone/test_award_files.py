"""Award files beside a network: the chain TIE - W - E - N, with ISO-NE's nodes on its buses."""

import pytest

from arr_core import InputError
from tests.isone.award_files import award_file
from tests.isone.conftest import BIDS, mw, paid, warned

JULY = "JUL 2004 JUL"
NAME = f"{JULY} on-peak"
# Node 2 is on W and node 5 on E. The zone NEMA is the one bus N, which has node 4.
LOCATIONS = "location,bus\n2,W\nLD.EAST,E\n4,N\n3,TIE"
# Prices: W 0, E 2 and N 5, through the Hub, which the model lacks. Revenue is 550.
AWARDS = [
    (JULY, "ONPEAK", "2", "5", 100, 2),
    (JULY, "ONPEAK", "5", "4000", 50, 1),
    (JULY, "ONPEAK", "4000", "4", 150, 2),
]


@pytest.fixture
def with_results(chain, tmp_path):
    def run(awards=AWARDS, auctions=(), locations=LOCATIONS, **more):
        (tmp_path / "awards.csv").write_text(award_file(*awards))
        typed = [{"start": "2004-07", "end": "2004-07", "hours": "on_peak"} | a for a in auctions]
        return chain(keys={"results": "awards.csv", "auctions": typed}, locations=locations, **more)

    return run


def test_an_unlinked_source_is_left_out_and_the_rest_are_cut(with_results):
    run = with_results(limits={"EN": 60})
    assert mw(run, "final_mw", auction=NAME) == pytest.approx({"W>E": 300, "W>N": 60})
    assert warned(run, "200.0 MW of ARRs have no price")
    # Values are 600 for EAST and 300 for NEMA.
    assert paid(run)["City load_share"] == pytest.approx(550 / 3 * 0.7, abs=0.01)
    assert run.explain("City")[0].total("total_usd") == pytest.approx(128.33, abs=0.011)


def test_two_groups_are_each_priced_but_never_compared(with_results):
    run = with_results([(JULY, "ONPEAK", "2", "5", 100, 2), (JULY, "ONPEAK", "3", "4", 10, 9)])
    assert mw(run, "final_mw", auction=NAME) == pytest.approx({"W>E": 300, "TIE>N": 50})
    assert warned(run, "250.0 MW of ARRs have no price")


def test_a_node_is_not_linked_by_sharing_a_bus_and_a_price(with_results):
    """Nodes 1 and 2 are both on W, and each is at 0 in a group of its own."""
    run = with_results(
        [*AWARDS[:2], (JULY, "ONPEAK", "1", "4", 10, 9), (JULY, "ONPEAK", "5", "3", 1, -2)],
        locations=LOCATIONS + "\n1,W",
        generators="generator,location,summer_mw,winter_mw\nWind,1,40,40\nGas,2,400,400",
    )
    assert mw(run, "final_mw", auction=NAME) == pytest.approx({"W>E": 300, "1>N": 10})


def test_a_typed_auction_takes_the_awards_as_held(with_results):
    run = with_results(
        auctions=[{"name": "B", "bids": "bids.csv"}],
        limits={"WE": 130},
        bids=f"{BIDS}\nbuy,Other,buy,W,E,500,4\nsell,Trader,sell,2,LD.EAST,20,1",
        holdings="holder,source,sink,mw,hours\nOld,W,E,5,on_peak",
    )
    # 130 MW less 100 awarded and 5 typed, and 20 more that the holder sells.
    awarded_mw = run.table("awards").set_index("bid")["awarded_mw"].to_dict()
    assert awarded_mw == pytest.approx({"buy": 45, "sell": 20})
    assert warned(run, "200.0 MW of earlier awards are not held.*no node Hub")


@pytest.mark.parametrize(("holder", "term"), [("Trader", "2004-07,2004-07"), ("TRADER", ",")])
def test_a_right_that_is_typed_too_is_flagged(with_results, holder, term):
    run = with_results(
        auctions=[{"name": "B", "bids": "bids.csv"}],
        bids=f"{BIDS}\nbuy,Other,buy,W,E,5,4",
        holdings=f"holder,source,sink,mw,hours,start,end\n{holder},2,LD.EAST,100,on_peak,{term}",
    )
    assert warned(run, f"100.0 MW of {holder} are in the award files too")


def test_a_network_with_none_of_the_nodes_is_refused(with_results):
    with pytest.raises(InputError, match="the network has none of the nodes"):
        with_results(locations="location,bus\nOther,W")
