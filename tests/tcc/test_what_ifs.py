"""A what-if has an answer: what it leaves unbacked shrinks, and what it cuts off is left out."""

import pytest

from arr_core import InputError, load_study
from arr_core.app.run.loading import preflight
from arr_core.app.run.results import loaded
from arr_core.app.run.steps import with_tables
from tests.support import ROOT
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
    staged,
    write,
)

BRANCHES = "branch,from_bus,to_bus,reactance_pu,normal_mw,emergency_mw\n"
# Z hangs on one line, and shares its zone with Y.
SPUR = {
    "buses": "bus,zone,load_mw\nX,WEST,0\nY,EAST,200\nZ,EAST,70",
    "branches": BRANCHES + "X-Y,X,Y,0.01,100,100\nY-Z,Y,Z,0.01,500,500",
}


def checked(study):
    preflight(loaded(study))
    result = study.run()
    checks = result.checks()
    assert checks["passed"].all(), checks.loc[~checks["passed"], "detail"].tolist()
    return result


def warnings(result):
    return " ".join(result.table("warnings")["warning"])


def resales(folder):
    """A wins 60 MW for the summer, sells 40 of them to C, and C offers those in July."""
    july = monthly("2000-07", name="july", bids="july_bids.csv", offers="july_offers.csv")
    return write(
        folder,
        [initial(("2000-10", 1, [1])), july],
        bids=BIDS + "a,,A,X,Y,60,9,,\nb,,B,X,Y,500,5,,",
        trades=TRADES + "T,secondary,spring,A,C,X,Y,40,2,2000-05,2000-10",
        july_bids=BIDS + "d,,D,X,Y,500,3,,",
        july_offers=OFFERS + "1,C,X,Y,40,,,",
    )


@pytest.mark.parametrize("mw", [25, 0])
def test_a_trade_and_then_an_offer_shrink_to_what_is_held(tmp_path, mw):
    change = {"table": "bids", "where": {"bid": "a"}, "set": {"mw": mw}}
    result = checked(load_study(resales(tmp_path)).change([change]))
    assert result.table("trades")[["mw", "amount_usd"]].values.tolist() == [[mw, 2 * mw]]
    assert awards(result)["d"][0] == mw
    assert paid(result).get("C", 0) == 3 * mw
    for what in ("Trade T", "july: the offer 'offer 1'"):
        assert f"{what}, from X to Y, shrinks from 40.00 MW to the {mw:.2f} MW" in warnings(result)


def test_a_what_if_does_not_excuse_the_studys_own_files(tmp_path):
    study = resales(tmp_path)
    (tmp_path / "july_offers.csv").write_text(OFFERS + "1,C,X,Y,40,,,\n1,C,X,Y,1,,,")
    with pytest.raises(InputError, match=r"july_offers.csv, row 2.*has 39 MW"):
        load_study(study).change([{"scale_load": 1.1}]).run().table("sales")


def test_an_offer_of_a_holding_that_a_change_removes_sells_nothing(tmp_path):
    study = write(
        tmp_path,
        [monthly()],
        holdings=HOLDINGS + "H,F,purchased,X,Y,50,,,no",
        offers=OFFERS + "1,F,X,Y,50,,,",
        bids=BIDS + "b,,B,X,Y,500,4,,",
    )
    result = checked(load_study(study).change([{"table": "holdings", "remove": {"holding": "H"}}]))
    assert paid(result) == {"B": -400, "(unallocated)": 400}


def test_a_direct_sale_that_no_reduction_makes_room_for_shrinks(tmp_path):
    """One line of 50 MW is left for 80 MW of Residual TCCs. In the files that is an error."""
    tables = {
        "holdings": HOLDINGS + "R,O,residual,X,Y,80,,,no",
        "trades": TRADES + "T,direct_sale,,O,C,X,Y,80,2,2000-05,2000-10",
    }
    one_line = BRANCHES + "1,X,Y,1,50,"
    both = write(tmp_path / "two", [monthly()], branches=one_line + "\n2,X,Y,1,50,", **tables)
    result = checked(load_study(both).change([{"take_out": "2"}]))
    assert held(result, "2000-06") == {"C": 50}
    assert "Trade T, from X to Y, shrinks from 80.00 MW to the 50.00 MW" in warnings(result)
    edited = write(tmp_path / "one", [monthly()], branches=one_line, **tables)
    with pytest.raises(InputError, match=r"trades.csv, row 2.*80.00 MW on 1, whose limit is 50"):
        load_study(edited).run().table("reduction")


def test_a_trade_that_shrinks_without_cause_fails_a_check(tmp_path):
    result = load_study(resales(tmp_path)).run()
    trades = result.table("trades").assign(mw=30.0, amount_usd=60.0, exposure_usd=60.0)
    altered = with_tables(result, dict(result.tables) | {"trades": trades})
    assert "a trade shrank without cause" in " ".join(altered.checks()["detail"])


@pytest.mark.parametrize(
    ("auction", "outage"),
    [
        (initial(("2000-10", 1, [1])), None),
        (monthly(), "Y-Z,2000-06,2000-06"),
        (staged("end_state", "2000-05", "2000-10"), "Y-Z,2000-05,2000-07\nY-Z,2000-08,2000-10"),
    ],
    ids=["take_out", "one row", "two rows"],
)
def test_what_an_outage_cuts_off_is_left_out(tmp_path, auction, outage):
    """The rights to Z free their 50 MW of X-Y, so the other bid wins all 100 at $4."""
    tables = {
        "holdings": HOLDINGS + "E,O,etcnl,X,Z,30,,,yes\nH,F,purchased,X,Z,20,,,no",
        "offers": OFFERS + "1,F,X,Z,15,,,",
        "bids": BIDS + "z,,B,X,Z,45,9,,\ny,,B,X,EAST,500,4,,",
        "operating_dispatch": "season,location,generation_mw,load_mw\nsummer,Z,12,12",
        # Just enough for the bid that can win.
        "participants": "participant,credit_limit_usd\nB,2000",
    }
    if outage:
        tables["planned_outages"] = "branch,start,end\n" + outage
    study = load_study(write(tmp_path, [auction], **SPUR, **tables))
    result = checked(study if outage else study.change([{"take_out": ["Y-Z"]}]))
    assert {bid: mw for bid, (mw, _) in awards(result).items()} == {"y": 100, "z": 0}
    assert paid(result) == {"B": -400, "(unallocated)": 400}
    assert held(result, "2000-06") == {"B": 100, "F": 20, "O": 30}
    assert set(result.table("sales")["basis"]) == {"cut_off"}
    said = warnings(result)
    assert "cuts off Z, with 12.0 MW of generation and 70.0 MW of load" in said
    assert "50.0 MW of rights (E, H); 45.0 MW in 1 bid; 15.0 MW in 1 offer" in said


def test_a_path_within_the_part_that_is_cut_off_is_left_out_too(tmp_path):
    """Z and W stay joined to each other, but not to the network. Only X-Y sells: 100 MW at $4."""
    lines = "V-X,V,X,0.01,500,500\nX-Y,X,Y,0.01,100,100\nY-Z,Y,Z,0.01,500,500\nZ-W,Z,W,0.01,10,10"
    tables = {
        "buses": "bus\nV\nX\nY\nZ\nW",
        "branches": BRANCHES + lines,
        "bids": BIDS + "w,,B,Z,W,45,9,,\ny,,B,X,Y,500,4,,",
    }
    study = load_study(write(tmp_path, [monthly()], **tables))
    result = checked(study.change([{"take_out": "Y-Z"}]))
    assert {bid: mw for bid, (mw, _) in awards(result).items()} == {"y": 100, "w": 0}
    assert paid(result) == {"B": -400, "(unallocated)": 400}
    assert "45.0 MW in 1 bid" in warnings(result)


def test_the_load_that_is_cut_off_follows_a_change_of_load(tmp_path):
    study = load_study(write(tmp_path, [monthly()], **SPUR)).change([{"take_out": ["Y-Z"]}])
    assert "70.0 MW of load" in warnings(study.run())
    assert "84.0 MW of load" in warnings(study.change([{"scale_load": 1.2}]).run())


def test_the_dispatch_that_remains_serves_the_load_that_remains(tmp_path):
    """Without Z's 30 MW of load, X makes only the 60 MW that Y uses."""
    study = write(
        tmp_path,
        [monthly()],
        **SPUR,
        interfaces="interface,branch,limit_mw\nI,X-Y,",
        mw_miles="interface,owner,mw_miles\nI,O,1",
        operating_study="interface,season,from_zone,to_zone,flow_mw\nI,summer,WEST,EAST,",
        operating_dispatch="season,location,generation_mw,load_mw\n"
        "summer,X,90,0\nsummer,Y,0,60\nsummer,Z,0,30",
    )
    for reference in "XY":
        changed = load_study(study, overrides={"network.reference_bus": reference})
        tccs = checked(changed.change([{"take_out": ["Y-Z"]}])).table("residual_tccs")
        assert tccs[["sink", "mw"]].values.tolist() == [["Y", 60]]


def test_a_zone_that_is_cut_off_whole_sells_no_residual_tccs(tmp_path):
    study = write(
        tmp_path,
        [monthly()],
        interfaces="interface,branch,limit_mw\nI,X-Y,",
        mw_miles="interface,owner,mw_miles\nI,O,1",
        operating_study="interface,season,from_zone,to_zone,flow_mw\nI,summer,WEST,EAST,80",
    )
    result = checked(load_study(study).change([{"take_out": ["X-Y"]}]))
    assert result.table("sales")["sold_mw"].tolist() == [0]
    assert "An outage cuts off 80.0 MW of rights (Residual I)" in warnings(result)


def test_added_participants_mean_what_a_file_of_them_would(tmp_path):
    bids = BIDS + "a,,A,X,Y,10,5,,\nb,,B,X,Y,10,5,,"
    study = load_study(write(tmp_path, [monthly()], bids=bids))
    rows = [
        {"participant": "A", "credit_limit_usd": 49},
        {"participant": "B", "credit_limit_usd": 50},
    ]
    result = checked(study.change([{"table": "participants", "add": rows}]))
    assert awards(result) == {"a": (0, 0), "b": (10, 0)}
    with pytest.raises(InputError, match="unknown participant 'B'"):
        study.change([{"table": "participants", "add": rows[:1]}])


def test_an_overload_in_a_month_that_is_not_sold_is_warned_of(tmp_path):
    """In January the fixed 100 MW exceed 80, so the reservation keeps nothing then."""
    study = write(
        tmp_path,
        [monthly()],
        branches=BRANCHES + "X-Y,X,Y,0.01,130,130",
        ratings="branch,normal_mw,emergency_mw,start,end\nX-Y,80,80,2001-01,2001-01",
        holdings=HOLDINGS + "H,F,purchased,X,Y,100,,,no\nE,O,etcnl,X,Y,30,,,yes",
    )
    result = checked(load_study(study))
    assert (held(result, "2000-12"), held(result, "2001-01")) == ({"F": 100, "O": 30}, {"F": 100})
    assert "January 2001 the rights that cannot be reduced exceed X-Y (20.00" in warnings(result)


def test_the_shipped_study_runs_with_long_island_cut_off():
    study = load_study(ROOT / "parameters" / "nyiso_tcc" / "study.yaml")
    cables = ["Dunwoodie-Shore Road", "Queens-Shore Road"]
    result = checked(study.change([{"take_out": cables}]))
    assert "cuts off Shore Road, with 4,400.0 MW of load" in warnings(result)
    assert set(result.table("awards").query("sink == 'K'")["awarded_mw"]) == {0}
