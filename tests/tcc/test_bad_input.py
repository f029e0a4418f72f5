"""Each mistake gets an error with its file, row, column and, where one applies, tariff section."""

import re

import pytest

from arr_core import InputError, load_study
from arr_core.app.run.results import loaded
from arr_core.tcc.rules.preflight import preflight
from tests.tcc.studies import BIDS, HOLDINGS, OFFERS, TRADES, initial, monthly, run, staged, write

SIX = initial(("2000-10", 1, [0.5, 0.5]))
TWO = initial(("2001-04", 0.5, [1]), ("2000-10", 0.5, [1]))
END_STATE = staged("end_state", "2001-05", "2003-04", shortest_periods=2, longest_periods=3)
FIRST = {"name": "first", "type": "transitional", "start": "1999-11", "end": "2000-04"}
HELD = HOLDINGS + "T,F,grandfathered_tcc,X,Y,50,,2000-10,no\nR,Town,grandfathered_right,X,Y,9,,,no"
INTERFACE = {"interfaces": "interface,branch,limit_mw\nI,X-Y,"}
STUDY = "interface,season,from_zone,to_zone,flow_mw\n"


def refused(pattern):
    return pytest.raises(InputError, match=".*".join(map(re.escape, pattern.split("…"))))


@pytest.mark.parametrize(
    ("auctions", "message"),
    [
        ([initial(("2000-10", 1, [0.5, 0.4]))], "sub_auctions.0.round_shares: …add to 0.9…9.1"),
        ([staged("end_state", "2001-05", "2002-04", [0.6, 0.6])], "round_shares: …add to 1.2…9.1"),
        ([SIX | {"owners_consent_to_fewer_rounds": False}], "round_shares: …at least 4 rounds…8.4"),
        ([initial(("2001-04", 0.5, [1]), ("2000-10", 0.4, [1]))], "sub_auctions: …add to 0.9…8.4"),
        (
            [initial(("2000-10", 0.5, [1]), ("2001-04", 0.5, [1]))],
            "1.end: …longest to shortest…8.4",
        ),
        ([initial(("2002-04", 0.36, [1]), ("2000-10", 0.64, [1]))], "at least 65%…sells 64%…8.4"),
        ([initial(("2001-10", 1, [1]))], "0.end: 18 months is not one of the durations…8.4"),
        ([initial(("2000-09", 1, [1]))], "0.end: 2000-09 does not end a Capability Period…8.4"),
        ([staged("end_state", "2001-06", "2002-04")], "start: 2001-06 does not begin…8.5"),
        ([staged("autumn", "2000-05", "2000-10")], "start: …Winter Capability Period…8.4"),
        ([staged("semi_annual", "2001-05", "2002-04")], "end: …one Capability Period…8.5"),
        ([monthly() | {"end": "2000-07"}], "end: …sells one month…8.6"),
        ([monthly(round_shares=[0.5, 0.5])], "round_shares: …does not take this key…8.6"),
        ([{"name": "a", "type": "initial"}], "sub_auctions: …needs this key…8.4"),
        ([{"name": "a", "type": "end_state"}], "start: …needs this key…8.5"),
        ([monthly(), monthly()], "1.name: duplicate auction"),
        ([monthly(), FIRST], "1.type: …the first auction…2.0"),
        (
            [FIRST | {"held_on": "1999-10-01"}, monthly(held_on="1999-09-01")],
            "1.held_on: is before",
        ),
    ],
)
def test_a_bad_auction(tmp_path, auctions, message):
    with refused("study.yaml, line …" + message):
        load_study(write(tmp_path, auctions))


def test_exactly_65_percent_is_enough(tmp_path):
    auction = initial(("2002-04", 0.35, [1]), ("2001-04", 0.3, [1]), ("2000-10", 0.35, [1]))
    assert len(run(tmp_path, [auction]).table("rounds")) == 3


@pytest.mark.parametrize(
    ("auction", "row", "message"),
    [
        (END_STATE, "b,1a,B,X,Y,1,1,2001-06,2002-04", "start: 2001-06 does not begin…8.5"),
        (END_STATE, "b,1a,B,X,Y,1,1,2001-05,2002-03", "end: 2002-03 does not end…8.5"),
        (END_STATE, "b,1a,B,X,Y,1,1,2002-11,2003-10", "end: …is not within…9.4"),
        (END_STATE, "b,1a,B,X,Y,1,1,2001-05,2001-10", "end: a bid spans at least 2…8.5"),
        (END_STATE, "b,1a,B,X,Y,1,1,,", "end: a bid spans at most 3…8.5"),
        (SIX, "b,1a,B,X,Y,1,1,2000-05,2001-04", "end: 'spring' sells 2000-05 to 2000-10…8.4"),
        (TWO, "b,1a,B,X,Y,1,1,,", "end: a value is required, to pick the sub-auction"),
        (SIX, "b,1c,B,X,Y,1,1,,", "round: the round must be 1a, 1b, or 2a…9.1"),
        (SIX, "b,,B,X,Y,1,1,,", "round: the round must be 1a, 1b"),
        (monthly(), "b,2a,B,X,Y,1,1,,", "round: the round must be 1a (section 9.1)"),
        (monthly(), "b,,B,X,Y,1,1,2000-07,2000-07", "start: '2000-06' sells 2000-06…8.6"),
        (monthly(peak_and_off_peak=True), "b,,B,X,Y,1,1,,", "hours: …apart…9.4"),
        (monthly(), "b,,B,X,EASTT,1,1,,", "sink: unknown location 'EASTT' (did you mean EAST?)"),
        (monthly(), "b,,B,X,Y,-1,1,,", "mw: -1 cannot be negative"),
    ],
)
def test_a_bad_bid(tmp_path, auction, row, message):
    with refused("bids.csv, row 2, column " + message):
        load_study(write(tmp_path, [auction], bids=BIDS + row))


@pytest.mark.parametrize(
    ("auction", "row", "message"),
    [
        (SIX, "1,F,X,Y,51,,,", "mw: 'F' sells 51 MW from X to Y…at most 50 MW…9.1"),
        (SIX, "1,F,Y,X,1,,,", "mw: …at most 0 MW…9.1"),
        (SIX, "1,Town,X,Y,1,,,", "mw: …a Grandfathered Right is never sold…9.1"),
        (SIX, "1b,F,X,Y,1,,,", "round: …made before it begins…9.1"),
        (monthly("2000-11"), "1,F,X,Y,1,,,", "mw: …at most 0 MW…9.1"),
    ],
)
def test_a_bad_offer_is_found_without_computing(tmp_path, auction, row, message):
    with refused("offers.csv, row 2, column " + message):
        load_study(write(tmp_path, [auction], holdings=HELD, offers=OFFERS + row))


@pytest.mark.parametrize(
    ("auction", "rows", "message"),
    [
        (SIX, "1,F,X,Y,30,,,\n2a,F,X,Y,30,,,", "row 3, column mw: …has 20 MW…9.1"),
        (SIX, "1,F,X,Y,30,,,\n1,F,X,Y,31,,,", "row 3, column mw: …has 20 MW…9.1"),
        (SIX, "2a,B,X,Y,30,,,", "row 2, column mw: …has 20.5 MW…9.1"),
        (TWO, "1,F,X,Y,1,,2000-05,2001-04", "row 2, column mw: …has 0 MW…9.1"),
    ],
)
def test_an_offer_of_what_earlier_rounds_did_not_leave(tmp_path, auction, rows, message):
    bids = BIDS + "b,1a,B,X,Y,99,5,2000-05,2000-10"
    with refused("offers.csv, " + message):
        run(tmp_path, [auction], holdings=HELD, bids=bids, offers=OFFERS + rows)


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ("direct_sale,,F,B,X,Y,1,1,2000-05,2000-10", "after: …no Direct Sale before the Trans…7.0"),
        ("direct_sale,first,F,B,X,Y,1,1,2000-04,2000-10", "start: …not valid before 2000-05…7.0"),
        ("direct_sale,first,F,B,X,Y,1,1,2000-05,2000-11", "mw: …has 0 MW…7.0"),
        ("secondary,first,Town,B,X,Y,1,1,2000-05,2000-10", "mw: …never sold…6.0"),
        ("secondary,frist,F,B,X,Y,1,1,2000-05,2000-10", "after: unknown auction 'frist'"),
        ("secondary,first,F,F,X,Y,1,1,2000-05,2000-10", "buyer: the buyer is the seller"),
    ],
)
def test_a_bad_trade(tmp_path, row, message):
    with refused("trades.csv, row 2, column " + message):
        run(tmp_path, [FIRST], holdings=HELD, trades=TRADES + "D," + row)


def test_residual_tccs_are_not_sold_beyond_the_transition_period(tmp_path):
    with refused("trades.csv, row 2, column mw: …7.0…LBMP Transition Period"):
        run(
            tmp_path,
            settings={"lbmp_transition_end": "2000-09"},
            holdings=HOLDINGS + "R,O,residual,X,Y,9,,,no",
            trades=TRADES + "D,direct_sale,,O,B,X,Y,1,1,2000-05,2000-10",
        )


@pytest.mark.parametrize(
    ("tables", "message"),
    [
        ({"holdings": HOLDINGS + "P,F,purchased,X,Y,1,,,yes"}, "row 2, column reducible: …3.0"),
        ({"owner_shares": "owner,share\nP,0.5\nQ,0.4"}, "row 3, column share: …add to 0.9"),
        (
            {"operating_study": STUDY + "I,summer,WEST,EAST,5"} | INTERFACE,
            "row 2, column interface: no owner has MW-miles…5.0",
        ),
        (
            {"operating_study": STUDY + "I,summer,WEST,EAST,"} | INTERFACE,
            "row 2, column flow_mw: give a flow, or the season's dispatch…5.0",
        ),
        (
            {"operating_dispatch": "season,location,generation_mw,load_mw\nsummer,X,9,0"},
            "row 2, column generation_mw: …9.0 MW and load 0.0 MW",
        ),
        (
            {
                "participants": "participant,credit_limit_usd\nAsh,1",
                "bids": BIDS + "b,,Ashe,X,Y,1,1,,",
            },
            "bids.csv, row 2, column bidder: unknown participant 'Ashe' (did you mean Ash?)",
        ),
        (
            {
                "owner_shares": "owner,share\nP,1",
                "trades": TRADES + "D,direct_sale,,F,B,X,Y,1,1,2000-05,2000-10",
            },
            "row 2, column seller: 'F' is not a Transmission Owner…7.0",
        ),
        (
            {
                "buses": "bus\nX\nY\nZ",
                "bids": BIDS + "b,,B,X,Z,1,1,,",
            },
            "bids.csv, row 2, column sink: 'X' and 'Z' are not in one island",
        ),
    ],
)
def test_tables_that_disagree(tmp_path, tables, message):
    with refused(message):
        load_study(write(tmp_path, [monthly()], **tables))


@pytest.mark.parametrize(
    ("tables", "message"),
    [
        ({"offers": OFFERS + "1,F,X,Y,30,,,\n1,F,X,Y,31,,,"}, "offers.csv, row 3, …has 20 MW"),
        (
            {"offers": OFFERS + "1,B,X,Y,5,,,", "bids": BIDS + "b,1a,B,X,Y,9,1,,"},
            "offers.csv, row 2, …has 0 MW",
        ),
        (
            {"trades": TRADES + "D,direct_sale,,F,B,X,Y,1,1,2000-05,2000-11"},
            "trades.csv, row 2, …has 0 MW",
        ),
        (
            {
                "trades": TRADES + "T2,secondary,,F,B,X,Y,9,1,2000-05,2000-10\n"
                "T1,secondary,,B,C,X,Y,9,1,2000-05,2000-10"
            },
            "trades.csv, row 3, …in the order of their names",
        ),
        (
            {"holdings": HELD + "\nP,P,purchased,X,Y,50,,,no\nE,O,etcnl,Y,X,8,,,yes"},
            "holdings.csv, …109.00 MW on X-Y",
        ),
    ],
    ids=["two offers", "not yet bought", "a month too long", "order of trades", "overload"],
)
def test_preflight_finds_what_the_run_would(tmp_path, tables, message):
    result = load_study(write(tmp_path, [SIX], **{"holdings": HELD} | tables)).run()
    with refused(message):
        preflight(result.inputs)
    with refused(message):
        result.table("settlement")


OWNED = {
    "interfaces": "interface,branch,limit_mw\nI,X-Y,100\nJ,X-Y,100",
    "mw_miles": "interface,owner,mw_miles\nI,Con Ed,1\nJ,Con Ed,1",
}
ETCNL = HOLDINGS + "E,Con Ed,etcnl,X,Y,5,,,no"


@pytest.mark.parametrize(
    ("auction", "tables", "doubt"),
    [
        (SIX, {"holdings": ETCNL, "operating_study": STUDY + "I,summer,WEST,EAST,90"}, ""),
        (SIX, {"holdings": ETCNL.replace("Con Ed", "ConEd")}, "another party than 'Con Ed'"),
        (SIX, {"operating_study": STUDY + "I,summer,WEST,EAST,900"}, "(row 2) carries 900 MW"),
        (SIX, {"operating_study": STUDY + "I,summer,EAST,WEST,90"}, "runs from WEST to EAST"),
        (
            SIX,
            {
                "operating_study": STUDY
                + "I,summer,WEST,EAST,9\nI,winter,WEST,EAST,9\nJ,summer,WEST,EAST,9"
            },
            "J (row 4) has no winter row",
        ),
        (
            SIX,
            {"holdings": ETCNL, "bids": BIDS + "b,1a,B,X,Y,9,1,,"},
            "no bid for Summer 2000 in round 1b",
        ),
        (monthly(held_on="2001-05-15"), {}, "is held after its TCCs begin"),
    ],
)
def test_an_input_that_does_not_fit_the_others_is_doubted(tmp_path, auction, tables, doubt):
    said = loaded(load_study(write(tmp_path, [auction], **OWNED, **tables))).warnings
    assert [doubt in text for text in said] == [True] * bool(doubt)


def test_every_problem_is_listed_at_once(tmp_path):
    auctions = [initial(("2000-10", 1, [0.5])), monthly()]
    with pytest.raises(InputError) as error:
        load_study(write(tmp_path, auctions, bids=BIDS + "b,,B,X,Q,1,1,,", holdings=HELD + "?"))
    assert {problem.file for problem in error.value.problems} == {
        "study.yaml",
        "bids.csv",
        "holdings.csv",
    }
