"""Each question notebook, run on a study so small that its answer is worked out here by hand."""

import matplotlib
import nbformat
import pytest

from arr_core.app.report import charts
from tests.support import ROOT, write_study

matplotlib.use("agg")

# Two equal lines join A to B. The small one allows 120 MW from A to B in the base case, and 100 MW
# after the loss of the big one. So 100 MW sell at $8. The only ARR with a price is the 200 MW from
# A to B, so East is paid all of the $800.
TWO_LINES = {
    "buses": "bus,zone,load_mw\nA,WEST,100\nB,EAST,200",
    "branches": """
        branch,from_bus,to_bus,reactance_pu,normal_mw,emergency_mw
        small,A,B,0.1,60,100
        big,A,B,0.1,500,500""",
    "generators": "generator,location,summer_mw,winter_mw\nUnit,A,300,300",
    "peak_loads": "holder,zone,peak_mw\nWest,WEST,100\nEast,EAST,200",
    "bids": "bid,bidder,source,sink,mw,price\n1,One,A,B,50,10\n2,Two,A,B,100,8",
}
RATINGS = "branch,normal_mw,emergency_mw,start,end\nsmall,60,{},2012-07,2012-07"
UPGRADES = """
    upgrade,holder,priority,funding,in_service,branch,prior_normal_mw,prior_emergency_mw
    Earlier,Sponsor,1,participant,{},small,60,90"""
# At most 70 MW from A to B, which is this interface's reverse.
INTERFACES = (
    "interface,branch,direction,limit_mw,reverse_limit_mw\nB-A,small,-1,,70\nB-A,big,-1,,70"
)


@pytest.fixture(autouse=True)
def blank_pictures(monkeypatch):
    """These tests read the notebooks' figures and words. nbval saves their charts as pictures."""
    monkeypatch.setattr(charts, "saved", lambda *_, **__: b"")


def two_lines(folder, **extra):
    def listed(*names):
        return ", ".join(f"{name}: {name}.csv" for name in names if name in TWO_LINES | extra)

    study = f"""
format: 1
market: isone
title: Two lines
month: 2012-07
network: {{{listed("buses", "branches", "ratings", "interfaces")}}}
tables: {{{listed("generators", "peak_loads", "upgrades")}}}
auctions:
- {{name: July, start: 2012-07, end: 2012-07, hours: on_peak, capacity_share: 1, bids: bids.csv}}
"""
    return write_study(folder, study, **TWO_LINES | extra)


def ask(name, until=None, **parameters):
    """The names that a notebook defines, and `said`, the text of its last cell."""
    cells = nbformat.read(ROOT / "notebooks" / f"{name}.ipynb", 4).cells
    names, shown = {}, []
    for cell in cells:
        if until and until in cell.source:
            break
        if cell.cell_type != "code":
            continue
        exec(cell.source, names)
        if "parameters" in cell.metadata.get("tags", []):
            assert parameters.keys() <= names.keys()
            names.update(parameters)
        if "text" in names and not isinstance(names["text"], Recorded):
            names["text"] = Recorded(names["text"], shown)
    return names | {"said": shown[-1] if shown else ""}


class Recorded:
    """`notebook.text`, keeping each sentence that it makes."""

    def __init__(self, text, shown):
        self.text, self.shown = text, shown

    def __call__(self, markdown, **values):
        self.shown.append(repr(self.text(markdown, **values)))
        return self.text(markdown, **values)


def test_start_here_has_the_figures_that_its_text_works_out():
    found = ask("start_here", until="## 5.")
    awards = found["auction"].awards
    assert list(awards["awarded_mw"]) == pytest.approx([50, 30, 35, 0, 10])
    assert list(awards["price"]) == pytest.approx([6, 8, 4, 4, -8])
    assert list(found["arrs"]["value_usd"]) == pytest.approx([360, 120, 120])
    stronger = found["Network"](found["buses"], found["stronger"], contingencies="none")
    assert found["clear_auction"](stronger, found["bids"]).revenue_usd == 350


def test_the_costliest_outage(tmp_path):
    found = ask(
        "questions/costliest_outage", study=two_lines(tmp_path), holder="East", branches=None
    )
    # The small line alone sells 60 MW at $8. The big one alone has room for all, at a price of 0.
    assert found["table"]["change_usd"].to_dict() == {"small": -800, "big": 60 * 8 - 800}
    assert "losing small costs East most: $800.00" in found["said"]


def test_an_outage_that_cannot_be_run_is_named(tmp_path, capsys):
    study = two_lines(tmp_path)
    found = ask("questions/costliest_outage", study=study, holder="East", branches=["big", "bug"])
    assert "bug was not run" in capsys.readouterr().out
    assert "Of the 1 outage tried" in found["said"]


def test_the_best_bid_is_below_the_paths_value(tmp_path):
    path = {"auction": "July", "source": "A", "sink": "B", "bid_mw": 80}
    study = two_lines(tmp_path)
    found = ask("questions/what_to_bid", study=study, value=11, bid_prices=[11, 7, 9], **path)
    # At $9 it displaces only the $8 bid. At $11 it takes 30 MW from the $10 bid too.
    assert found["table"].to_numpy().tolist() == [
        [7, 0, 8, 0, 0],
        [9, 50, 9, 450, 50 * (11 - 9)],
        [11, 80, 10, 800, 80 * (11 - 10)],
    ]
    assert "is $9.00: it wins 50.0 MW" in found["said"]


@pytest.mark.parametrize(
    ("tables", "parameters", "earned_usd", "lost_usd"),
    [
        ({"upgrades": UPGRADES.format("2010-01-01")}, {}, 10 * 8, 0),
        ({"ratings": RATINGS.format(105)}, {}, 10 * 8, 0),
        ({"ratings": RATINGS.format(90)}, {}, 9 * 8, 0),
        ({}, {"in_service": "2012-07-02"}, 0, 0),
        ({}, {"added_mw": {"normal_mw": 60, "emergency_mw": 60}}, 0, 800),
        (
            {"interfaces": INTERFACES},
            {"element": "B-A", "added_mw": {"reverse_limit_mw": 5}},
            40,
            0,
        ),
    ],
    ids=["after another", "seasonal", "derated", "too late", "ends the congestion", "interface"],
)
def test_what_an_upgrade_earns(tmp_path, tables, parameters, earned_usd, lost_usd):
    parameters = {"element": "small", "added_mw": {"emergency_mw": 10}} | parameters
    found = ask("questions/upgrade_earnings", study=two_lines(tmp_path, **tables), **parameters)
    assert (found["earned_usd"], found["losses_usd"].sum()) == (earned_usd, lost_usd)
    assert ("East would lose most" in found["said"]) == (lost_usd > 0)
    # Without the upgrade, the auction is the study's own.
    revenue_usd = found["run"].table("auctions")["revenue_usd"]
    assert list(found["awards"]["revenue_without_usd"]) == list(revenue_usd)


def test_published_prices_are_refused_rather_than_shown_to_earn_nothing():
    study = ROOT / "parameters/isone/minimal/study.yaml"
    with pytest.raises(ValueError, match="only published prices"):
        ask("questions/upgrade_earnings", study=study)


def test_an_upgrade_cannot_come_before_one_that_it_builds_on(tmp_path):
    study = two_lines(tmp_path, upgrades=UPGRADES.format("2012-09-01"))
    with pytest.raises(ValueError, match="must not come before"):
        ask("questions/upgrade_earnings", study=study, element="small", added_mw={"normal_mw": 5})


@pytest.mark.parametrize(
    ("tables", "constraint", "limit_mw"),
    [
        ({"upgrades": UPGRADES.format("2010-01-01")}, "small after loss of big", 100),
        ({"ratings": RATINGS.format(90)}, "small after loss of big", 90),
        ({"ratings": RATINGS.format(0)}, "small", 120),
        ({"interfaces": INTERFACES}, "B-A (reverse)", 70),
    ],
    ids=["with a sponsor", "seasonal", "base case", "interface"],
)
def test_what_more_mw_on_a_constraint_are_worth(tmp_path, tables, constraint, limit_mw):
    study = two_lines(tmp_path, **tables)
    found = ask("questions/constraint_worth", study=study, holder="East", added_mw=10)
    # In the base case the small line carries half of each MW, so 10 MW on it sell 20.
    sold_mw = 20 if constraint == "small" else 10
    expected = {"cut_usd": (200 - limit_mw) * 8, "worth_usd": sold_mw * 8}
    assert found["table"].to_dict("index") == {constraint: expected}


def test_a_holder_whose_arrs_are_not_cut_is_told_so(tmp_path, monkeypatch):
    monkeypatch.undo()  # nbval has no chart that is empty
    generators = "generator,location,summer_mw,winter_mw\nUnit,A,90,90\nLocal,B,210,210"
    study = two_lines(tmp_path, generators=generators)
    found = ask("questions/constraint_worth", study=study, holder="East")
    assert found["said"] == "No constraint cuts the ARRs of East."


AREAS = "area,parent,peak_mw,requirement_ratio,derating,reference_price,max_price,zero_crossing"
ICAP = "format: 1\nmarket: nyiso_icap\ntitle: One area\nmonth: 2004-07\n"
LOADS = "lse,area,district,peak_mw\nMine,NYCA,All,100\nRest,NYCA,All,900"
# The curve falls from $5 at 1,000 MW to 0 at 1,200. Mine buys a tenth of all that clears.
BEFORE_USD, AFTER_USD = 110_000 * 2.5, 104_000 * 4.0


def test_a_retirement_in_an_outlook(tmp_path):
    study = write_study(
        tmp_path,
        ICAP + "tables: {areas: areas.csv, lse_loads: loads.csv}",
        areas=f"{AREAS},supply_mw\nNYCA,,1000,1,0,5,10,1.2,1100",
        loads=LOADS,
    )
    found = ask("questions/retirement_bill", study=study, holder="Mine", area="NYCA", retired_mw=60)
    assert list(found["table"]["before_usd"]) == [BEFORE_USD] * 4  # June to September
    assert list(found["table"]["after_usd"]) == [BEFORE_USD, AFTER_USD, AFTER_USD, AFTER_USD]
    assert "by $423,000.00" in found["said"]


def test_a_retirement_in_a_study_with_resources(tmp_path):
    study = write_study(
        tmp_path,
        ICAP + "tables: {areas: areas.csv, lse_loads: loads.csv, resources: resources.csv}\n"
        "auctions: [{name: July, type: spot, offers: offers.csv}]",
        areas=f"{AREAS}\nNYCA,,1000,1,0,5,10,1.2",
        loads=LOADS,
        resources="resource,supplier,area,ucap_mw\nNew,Owner,NYCA,1040\nOld,Owner,NYCA,60",
        offers="offer,resource,mw,price\n1,New,1040,0\n2,Old,60,0",
    )
    found = ask("questions/retirement_bill", study=study, holder="Mine", resource="Old")
    assert found["table"].loc["2004-07"].tolist() == [BEFORE_USD, AFTER_USD, 141_000]
