"""Sections 3.0 and 5.0, against written-out arithmetic."""

import pytest

from arr_core import InputError
from tests.tcc.studies import BIDS, HOLDINGS, TRADES, awards, held, monthly, paid, run

BRANCHES = "branch,from_bus,to_bus,reactance_pu,normal_mw,emergency_mw\n"
TRIANGLE = {
    "buses": "bus\nX\nY\nZ",
    "branches": BRANCHES + "X-Y,X,Y,0.01,100,100\nX-Z,X,Z,0.01,,\nZ-Y,Z,Y,0.01,,",
}
# Two buses in each zone, and one tie between the zones.
ZONES = {
    "buses": "bus,zone,load_mw\nW1,WEST,100\nW2,WEST,300\nE1,EAST,50\nE2,EAST,50",
    "branches": BRANCHES + "W,W1,W2,0.01,,\nTie,W2,E1,0.01,,\nE,E1,E2,0.01,,",
    "interfaces": "interface,branch,limit_mw\nCentral,Tie,500",
    "mw_miles": "interface,owner,mw_miles\nCentral,North,3000\nCentral,South,1000",
    "holdings": HOLDINGS + "G,Town,grandfathered_right,W1,E1,100,,,no",
}
STUDY = "interface,season,from_zone,to_zone,flow_mw\n"


def kept(result, period="Summer 2000"):
    rows = result.table("reduction")
    return rows[rows["period"] == period].set_index("holding")["kept_mw"].to_dict()


def test_reservations_on_one_line_lose_the_same_share(tmp_path):
    rows = "F,T,grandfathered_right,X,Y,40,,,no\nA,O,etcnl,X,Y,90,,,yes\nB,O,etcnl,X,Y,30,,,yes"
    assert kept(run(tmp_path, holdings=HOLDINGS + rows)) == pytest.approx({"A": 45, "B": 15})


def test_a_reservation_loses_in_proportion_to_its_shift_factor(tmp_path):
    """Flow is 150 × 2/3 + 150 × 1/3 = 150. With A = 1 − μ × factor, the 50 MW of relief is
    150 μ (4/9 + 1/9), so μ = 0.6 and A is 0.6 and 0.8. Counterflow is never cut."""
    rows = "A,O,etcnl,X,Y,150,,,yes\nB,O,etcnl,X,Z,150,,,yes"
    result = run(tmp_path, holdings=HOLDINGS + rows, **TRIANGLE)
    assert kept(result) == pytest.approx({"A": 90, "B": 120})
    assert result.table("reduction_constraints")["shadow_price"].iloc[0] == pytest.approx(0.6)
    cuts = result.explain("O")[1].table.query("period == 'Summer 2000'")
    assert list(cuts["reduced_mw"]) == pytest.approx([60, 30])
    rows += "\nC,O,etcnl,Z,X,30,,,yes"
    assert kept(run(tmp_path, holdings=HOLDINGS + rows, **TRIANGLE))["C"] == 30


def test_summer_and_winter_have_their_own_ratings_and_reservations(tmp_path):
    result = run(
        tmp_path,
        holdings="holding,holder,kind,source,sink,mw,winter_mw,reducible\n"
        "A,O,etcnl,X,Y,100,50,yes\nB,O,etcnl,X,Y,100,,yes",
        ratings="branch,normal_mw,emergency_mw,start,end\nX-Y,120,120,2000-11,2001-04",
    )
    assert kept(result) == pytest.approx({"A": 50, "B": 50})
    assert kept(result, "Winter 2000-01") == pytest.approx({"A": 40, "B": 80})


def test_an_agreement_that_ends_gives_the_reservations_their_room_back(tmp_path):
    rows = "F,T,grandfathered_right,X,Y,40,,2000-10,no\nA,O,etcnl,X,Y,90,,,yes"
    result = run(tmp_path, holdings=HOLDINGS + rows)
    assert (kept(result)["A"], kept(result, "Winter 2000-01")["A"]) == pytest.approx((60, 90))


def test_a_peak_right_reduces_only_the_peak_hours(tmp_path):
    rows = "F,T,grandfathered_right,X,Y,40,peak,no\nA,O,etcnl,X,Y,90,all,yes"
    result = run(tmp_path, holdings="holding,holder,kind,source,sink,mw,hours,reducible\n" + rows)
    assert held(result, "2000-06") == {"O": 60, "T": 40}
    assert held(result, "2000-06", "off_peak") == {"O": 90}


def test_only_residual_tccs_that_were_sold_count_in_the_reduction(tmp_path):
    rows = HOLDINGS + "A,O,etcnl,X,Y,90,,,yes\nR,P,residual,X,Y,50,,,no"
    assert kept(run(tmp_path, holdings=rows)) == {"A": 90}
    sale = TRADES + "D,direct_sale,,P,Buyer,X,Y,30,1,2000-05,2000-10"
    result = run(tmp_path, holdings=rows, trades=sale)
    assert held(result, "2000-06") == {"Buyer": 30, "O": 70}
    assert held(result, "2000-11") == {"O": 90, "P": 10}
    assert "P sold more Residual TCCs" in " ".join(result.table("warnings")["warning"])


def test_a_sale_of_reduced_etcnl_and_residual_tccs_counts_each_mw_once(tmp_path):
    """With r MW of R sold, each reservation keeps (100 − r) ÷ 2, so 60 = 50 − r/2 + r."""
    rows = "A,O,etcnl,X,Y,100,,,yes\nB,T,grandfathered_tcc,X,Y,100,,,yes\nR,O,residual,X,Y,30,,,no"
    sale = TRADES + "D,direct_sale,,O,Buyer,X,Y,60,1,2000-05,2000-10"
    assert held(run(tmp_path, holdings=HOLDINGS + rows, trades=sale), "2000-06") == {
        "Buyer": 60,
        "T": 40,
    }


def test_a_direct_sale_does_not_change_the_other_owners_allocation(tmp_path):
    """800 MW are cut to 400 before North sells 300 of its 300, in bus pairs."""
    pairs = [("W1,E1", 37.5), ("W1,E2", 37.5), ("W2,E1", 112.5), ("W2,E2", 112.5)]
    sales = [f"D{path},direct_sale,,North,B,{path},{mw},1,2000-06,2000-07" for path, mw in pairs]
    result = run(
        tmp_path,
        operating_study=STUDY + "Central,summer,WEST,EAST,900",
        trades=TRADES + "\n".join(sale.replace(",", "", 1) for sale in sales),
        **ZONES,
    )
    assert held(result, "2000-06") == {"B": 300, "South": 100, "Town": 100}


def test_only_typed_residual_tccs_that_load_an_overload_are_cut(tmp_path):
    """X-Y carries 150 × 2/3 + 90 × 1/3 − 30 × 1/3 = 120, so A and B lose 20 ÷ 130 each."""
    rows = "A,P,residual,X,Y,150,,,no\nB,Q,residual,X,Z,90,,,no\nC,R,residual,Z,X,30,,,no"
    result = run(tmp_path, holdings=HOLDINGS + rows, **TRIANGLE)
    left = {"P": round(150 * 11 / 13, 2), "Q": round(90 * 11 / 13, 2), "R": 30}
    assert held(result, "2000-06") == left
    cuts = result.exhibit("residual_cuts").table.query("when == 'Summer 2000'")
    assert list(cuts["cut_mw"]) == pytest.approx([150 * 2 / 13, 90 * 2 / 13])
    assert set(cuts["cut_by"]) == {"X-Y"}


def test_typed_residual_tccs_end_with_the_transition(tmp_path):
    rows = HOLDINGS + "R,P,residual,X,Y,50,,,no"
    result = run(tmp_path, settings={"lbmp_transition_end": "2000-06"}, holdings=rows)
    assert (held(result, "2000-06"), held(result, "2000-07")) == ({"P": 50}, {})


@pytest.mark.parametrize("reducible", ["", "\nA,O,etcnl,X,Y,10,,,yes"])
def test_infeasible_fixed_rights_are_named_with_their_constraint(tmp_path, reducible):
    rows = "F,T,grandfathered_right,X,Y,70,,,no\nG,U,grandfathered_tcc,X,Y,50,,,no" + reducible
    with pytest.raises(InputError) as error:
        run(tmp_path, holdings=HOLDINGS + rows)
    for part in ("holdings.csv, row 2", "120.00 MW on X-Y", "3.0", "F (70.00 MW), G (50.00 MW)"):
        assert part in str(error.value)


def test_residual_tccs_by_mw_miles_and_load_ratios(tmp_path):
    flows = STUDY + "Central,summer,WEST,EAST,420\nCentral,winter,WEST,EAST,80"
    result = run(tmp_path, operating_study=flows, **ZONES)
    assert list(result.table("residual_capacity")["residual_mw"]) == [320, 0]
    tccs = result.table("residual_tccs").set_index(["holder", "source", "sink"])["mw"]
    assert tccs["North", "W2", "E1"] == 320 * 0.75 * 0.75 * 0.5
    assert tccs["South", "W1", "E2"] == 320 * 0.25 * 0.25 * 0.5
    assert (len(tccs), tccs.sum()) == (8, 320)


def test_the_operating_studys_flow_can_come_from_its_dispatch(tmp_path):
    dispatch = "season,location,generation_mw,load_mw\nsummer,W1,650,0\nsummer,WEST,0,400\n"
    result = run(
        tmp_path,
        operating_study=STUDY + "Central,summer,WEST,EAST,",
        operating_dispatch=dispatch + "summer,EAST,0,250",
        **ZONES,
    )
    assert list(result.table("residual_capacity")["residual_mw"]) == [250 - 100]


def test_infeasible_residual_tccs_are_cut_pro_rata(tmp_path):
    result = run(tmp_path, operating_study=STUDY + "Central,summer,WEST,EAST,900", **ZONES)
    assert held(result, "2000-06") == {"North": 300, "South": 100, "Town": 100}
    assert set(result.table("residual_tccs")["feasible_share"]) == {400 / 800}
    assert "cut pro rata" in result.table("warnings")["warning"].iloc[0]


def test_residual_tccs_are_sold_for_their_owners_until_the_transition_ends(tmp_path):
    result = run(
        tmp_path,
        [monthly("2000-06"), monthly("2000-07")],
        {"lbmp_transition_end": "2000-06"},
        operating_study=STUDY + "Central,summer,WEST,EAST,420",
        bids=BIDS + "b,,Buyer,WEST,EAST,1000,2,,",
        **ZONES,
    )
    assert awards(result) == {"b": (400, 2)}
    assert paid(result, "sale") == {"North": 240 * 2, "South": 80 * 2}
    assert paid(result, "owner_revenue") == {"North": (80 + 400) * 1.5, "South": (80 + 400) * 0.5}


def test_rights_beyond_the_operating_studys_flow_are_warned_of(tmp_path):
    result = run(
        tmp_path,
        holdings=HOLDINGS + "G,T,grandfathered_right,X,Y,70,,,no",
        interfaces="interface,branch,limit_mw\nI,X-Y,",
        mw_miles="interface,owner,mw_miles\nI,O,1",
        operating_study="interface,season,from_zone,to_zone,flow_mw\nI,summer,WEST,EAST,55",
    )
    assert "I in summer (15.00 MW)" in " ".join(result.table("warnings")["warning"])
