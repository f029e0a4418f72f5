"""Each rule against written-out arithmetic."""

import pytest

from arr_core import load_study
from arr_core.portfolio.rules.hours import in_class
from tests.portfolio.studies import (
    NODES,
    checked,
    figures,
    study_file,
    warnings,
    write_awards,
    write_prices,
)


def test_iso_ne_on_peak_hours_of_2012():
    """The counts are those in the tests of github.com/thumbert/elec."""
    found = [in_class(f"2012-{m:02d}", "on_peak", "isone").sum() for m in range(1, 13)]
    assert found == [336, 336, 352, 336, 352, 336, 336, 368, 304, 368, 336, 320]


@pytest.mark.parametrize(
    ("iso", "month", "last", "on_peak", "total"),
    [
        ("isone", "2024-03", 31, 21 * 16, 31 * 24 - 1),
        ("nyiso", "2024-03", 31, 21 * 16, 31 * 24 - 1),
        ("isone", "2024-11", 30, 20 * 16, 30 * 24 + 1),  # Thanksgiving
        ("nyiso", "2024-11", 30, 21 * 16, 30 * 24 + 1),
        ("isone", "2021-07", 31, 21 * 16, 31 * 24),  # the 4th is a Sunday, so Monday is off
        ("isone", "2021-12", 31, 23 * 16, 31 * 24),  # Christmas is a Saturday, and does not move
    ],
)
def test_signs_classes_holidays_and_clock_changes(tmp_path, iso, month, last, on_peak, total):
    write_prices(tmp_path / "prices", f"{month}-01", f"{month}-{last}", iso=iso)
    rights = [f"{c},H,1,3,{c},{month},{month},10,0" for c in ("on_peak", "off_peak", "all")]
    run = checked(tmp_path, "\n".join(rights), month, iso)
    hours = {"on_peak": on_peak, "off_peak": total - on_peak, "all": total}
    assert figures(run, "valuation", "congestion_usd") == {c: 10 * 2 * n for c, n in hours.items()}
    assert warnings(run) == ""


@pytest.mark.parametrize("iso", ["isone", "nyiso"])
def test_the_edges_of_on_peak_and_both_repeated_hours(tmp_path, iso):
    spikes = {(4, "07"): 1, (4, "08"): 10, (4, "23"): 100, (4, "24"): 1000}
    spikes |= {(3, "02"): 0.1, (3, "02X"): 0.02}

    def congestion(day, hour, node):
        return spikes.get((day.day, hour), 0) * (node == 2)

    write_prices(tmp_path / "prices", "2024-11-01", "2024-11-30", congestion, iso)
    rights = "on,H,1,2,on_peak,2024-11,2024-11,1,0\noff,H,1,2,off_peak,2024-11,2024-11,-1,0"
    run = checked(tmp_path, rights, "2024-11", iso)
    assert figures(run, "valuation", "congestion_usd") == {"on": 110, "off": -1001.12}


@pytest.mark.parametrize(
    ("split", "costs"),
    [
        ("days", [34.07, 31.87, 34.06]),  # 31, 29 and 31 of 91
        ("hours", [34.38, 32.81, 32.81]),  # 22, 21 and 21 working days of 64
        ("months", [33.34, 33.33, 33.33]),
    ],
)
def test_cost_is_split_in_whole_cents(tmp_path, split, costs):
    rights = "buy,H,1,2,on_peak,2024-01,2024-03,2,50\nsell,H,1,2,on_peak,2024-01,2024-03,-2,50"
    run = checked(tmp_path, rights, "2024-03", more=f"cost_split: {split}")
    assert run.table("unvalued")["cost_usd"].tolist() == costs + [-cost for cost in costs]
    assert "No day-ahead prices are given for 2024-01, 2024-02, 2024-03" in warnings(run)


def test_a_missing_day_hour_or_node_is_named_and_never_counts_as_zero(tmp_path):
    def congestion(day, hour, node):
        return None if (day.day, hour, node) == (6, "12", 3) else node

    write_prices(tmp_path / "prices", "2024-02-01", "2024-02-29", congestion)
    (tmp_path / "prices/20240204.csv").unlink()  # a Sunday, which on-peak rights do not need
    paths = {"whole": "2,on_peak", "day": "2,off_peak", "hour": "3,on_peak", "node": "Z,on_peak"}
    run = checked(tmp_path, "\n".join(f"{r},H,1,{p},2024-02,2024-02,1,9" for r, p in paths.items()))
    assert figures(run, "valuation", "profit_usd") == {"whole": 21 * 16 - 9}
    assert set(run.table("unvalued")["right"]) == {"day", "hour", "node"}
    for named in ("lack 2024-02-04.", "'C' for 2024-02-06 hour ending 12.", "these nodes: 'Z'"):
        assert named in warnings(run)


def test_nodes_match_by_id_or_name(tmp_path):
    write_prices(tmp_path / "prices", "2024-02-01", "2024-02-29")
    # Node 1 has since been renamed, and C has been renumbered.
    old = {1: "OLD NAME", 33: "C"}
    write_awards(tmp_path, "a", ("FEB 2024 FEB", "G", 1, 33, "ONPEAK", 1, 0), nodes=old)
    sources = ["1", "un.a 115", "OLD NAME", "Plant"]
    rights = "\n".join(f"{s},H,{s},C,on_peak,2024-02,2024-02,1,0" for s in sources)
    run = checked(tmp_path, rights, nodes="location,node\nPlant,1")
    assert run.table("valuation")["congestion_usd"].tolist() == [2 * 21 * 16] * 5
    assert set(run.table("rights")["source"]) == {NODES[1]}


@pytest.fixture
def auctions(tmp_path):
    """March is sold three times. In the last, node 4 is not linked to nodes 1 and 2."""
    write_awards(tmp_path, "annual", ("LT1 2024", "G", 1, 2, "ONPEAK", 1, 9999))
    write_awards(
        tmp_path,
        "january",
        ("JAN 2024 MAR", "G", 1, 2, "ONPEAK", 1, 10),
        ("JAN 2024 MAR", "G", 2, 4, "ONPEAK", 1, 5),
    )
    write_awards(
        tmp_path,
        "a_february",
        ("FEB 2024 MAR", "G", 1, 2, "ONPEAK", 1, 12),
        ("FEB 2024 MAR", "G", 3, 2, "ONPEAK", -1, 4),
        ("FEB 2024 MAR", "G", 1, 3, "OFFPEAK", 1, 0.5),
    )
    return """chain,H,1,3,on_peak,2024-03,2024-04,10,6.1
        both,H,1,3,all,2024-03,2024-03,10,0
        sold,H,1,2,on_peak,2024-03,2024-03,-2,11
        apart,H,1,4,on_peak,2024-03,2024-03,3,0"""


def test_marks_follow_chains_in_the_latest_auction(tmp_path, auctions):
    run = checked(tmp_path, auctions)
    marks = run.table("marks").query("holder == 'H'").set_index("right")
    assert marks["marked_usd"].to_dict() == {"both": 85, "chain": 80, "sold": -24}
    assert marks["gain_usd"].to_dict() == {"both": 85, "chain": 80 - 31, "sold": -2}
    left = run.table("unmarked").query("holder == 'H'")
    assert left[["right", "month"]].to_numpy().tolist() == [
        ["apart", "2024-03"],
        ["chain", "2024-04"],
    ]
    shares = run.exhibit("marked_share", by="holder").table.set_index("holder")
    assert shares.at["H", "mw_share"] == 13 / 35
    # Only the sale is marked by both auctions: −2 MW × (12 − 10).
    assert figures(run, "mark_history", "change_usd", "holder")["H"] == -4


def test_an_earlier_auction_marks_only_by_choice(tmp_path, auctions):
    run = checked(tmp_path, auctions, more="mark_at: latest_linked")
    assert figures(run, "marks", "marked_usd")["apart"] == 3 * 15
    assert figures(run, "marks", "marked_usd")["chain"] == 80


def test_awards_that_fit_no_nodal_prices_are_flagged(tmp_path):
    write_awards(tmp_path, "a", *(("MAR 2024 MAR", "G", 1, 2, "ONPEAK", 1, p) for p in (10, 12)))
    run = checked(tmp_path)
    assert run.table("marks")["price"].tolist() == [11, 11]
    assert "misses by up to 1.00" in warnings(run)


def test_replay_sets_todays_book_against_each_past_month(tmp_path):
    def congestion(day, hour, node):
        return node * (1 if day.month == 1 else -2)

    write_prices(tmp_path / "prices", "2024-01-01", "2024-02-29", congestion)
    rights = """ended,H,1,4,all,2024-01,2024-02,99,0
        open,H,1,2,all,2024-03,2024-03,10,100
        against,G,2,1,all,2024-03,2024-03,4,0"""
    run = checked(tmp_path, rights)
    january, february = 10 * 744 - 1000, -20 * 696 - 1000
    assert run.table("replay").query("holder == 'H'")["profit_usd"].tolist() == [january, february]
    risk = run.table("risk").set_index("holder")
    assert risk.loc["H", ["worst_month", "spread_usd"]].tolist() == [
        "2024-02",
        (january - february) / 2,
    ]
    assert risk.at["(all holders)", "worst_usd"] == february + 8 * 696
    assert "history, not a forecast" in run.exhibit("risk").note


def test_arr_cover(tmp_path):
    nodes = {4008: ".Z.NEMASSBOST", 4001: ".Z.MAINE"}
    prices = tmp_path / "prices"
    write_prices(prices, "2024-02-01", "2024-02-29", lambda d, h, n: n / 2 - 2002, nodes=nodes)
    run = checked(
        tmp_path,
        arr_payments="holder,month,amount_usd\nCity,2024-02,25800\nTown,2024-02,5\nNone,2024-02,1",
        lse_loads="""holder,month,zone,hours,load_mw
            City,2024-02,NEMA,on_peak,100
            City,2024-02,NEMA,off_peak,50
            Town,2024-02,ME,all,10""",
    )
    cover = run.table("arr_cover").set_index("holder")
    assert cover["congestion_cost_usd"].tolist() == [2 * (100 * 336 + 50 * 360), -1.5 * 10 * 696]
    assert cover["covered_share"].fillna(-1).tolist() == [0.25, -1]
    assert "no load: None in 2024-02" in warnings(run)


def test_competitors_on_a_shared_path(tmp_path):
    held = {"F": (30, 4), "G": (10, 8), "H": (5, 1)}
    rights = [f"{h},{h},1,2,all,2024-03,2024-03,{mw},{price}" for h, (mw, price) in held.items()]
    run = load_study(study_file(tmp_path, "\n".join(rights))).run()
    table = run.exhibit("competitors").table.set_index("holder")
    assert table["rival"].to_dict() == {"F": "G", "G": "F", "H": "F"}
    assert table.loc["H", ["others_mw", "others_price"]].tolist() == [40, 5]
