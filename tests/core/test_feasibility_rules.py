"""Outages that cut off buses, phase shifters, terms and zone weights: alone, then all at once."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from arr_core import InputError, load_study
from arr_core.app.verify import resolve, wiring
from arr_core.app.verify.outages import outage_check
from arr_core.app.verify.resolve import Resolver
from arr_core.engine.network.model import network_warnings
from arr_core.engine.periods import Term
from tests import reference
from tests.support import ROOT, write_study

HEAD = "format: 1\nmarket: isone\ntitle: Illustrative\nmonth: 2004-07\n"
BRANCHES = "branch,from_bus,to_bus,reactance_pu,normal_mw,emergency_mw,phase_shifter\n"
YEAR = Term("2004-01", "2004-12")


def small(folder, branches, buses=None, bid=None, keys="", **tables):
    """Power from A to B. `keys` are more of the network's, and `bid` is a path of 1,000 MW."""
    named = sorted({bus for row in branches.split() for bus in row.split(",")[1:3]})
    buses = buses or "\n".join(f"{bus},Town,{100 * (bus == 'B')}" for bus in named)
    files = "".join(f"{name}: {name}.csv, " for name in ["buses", "branches", *tables])
    study = HEAD + f"network: {{{files}{keys}}}\n"
    if bid:
        study += "tables: {generators: units.csv, peak_loads: peaks.csv}\nauctions:\n"
        study += "- {name: year, start: 2004-01, end: 2004-12, hours: on_peak, bids: bids.csv}"
    path = write_study(
        folder,
        study,
        buses="bus,zone,load_mw\n" + buses,
        branches=BRANCHES + "\n".join(branches.split()),
        units="generator,location,summer_mw,winter_mw\nG,A,900,900",
        peaks="holder,zone,peak_mw\nCity,Town,100",
        bids=f"bid,bidder,source,sink,mw,price\nb,Trader,{bid},1000,10",
        **tables,
    )
    return load_study(path)


def awarded_mw(study):
    run = study.run()
    assert run.checks()["passed"].all()
    return run.table("awards")["awarded_mw"].sum()


def shares(locations, name):
    column = locations.weights[:, locations.index([name])].toarray()[:, 0]
    return {bus: share for bus, share in zip(locations.names, column, strict=False) if share}


@pytest.mark.parametrize(
    ("rows", "choice", "months_out"),
    [
        ("2004-01,2004-06 2004-07,2004-12", "left_out", 12),
        ("2003-01,2004-08 2004-03,2004-04 2004-03,2004-04 2004-05,2005-02", "left_out", 12),
        ("2004-01,2004-06 2004-08,2004-12", "left_out", 0),
        ("2004-01,2004-06 2004-08,2004-12", "counted", 11),
        ("2003-01,2003-12", "counted", 0),
    ],
)
def test_a_planned_outage_in_any_rows(tmp_path, rows, choice, months_out):
    network = (
        small(
            tmp_path,
            "one,A,B,1,,, two,A,B,1,,,",
            keys=f"part_term_outages: {choice}",
            planned_outages="branch,start,end\n" + "\n".join(f"two,{row}" for row in rows.split()),
        )
        .run()
        .inputs.network
    )
    mw = np.array([100.0, -100.0])
    ours = [network.during(YEAR, month).grid().flows(mw)[0] for month in YEAR.months]
    theirs = [next(Resolver(network, YEAR, m).cases(mw[:, None]))[1][0, 0, 0] for m in YEAR.months]
    assert sorted(ours) == pytest.approx([50] * (12 - months_out) + [100] * months_out)
    assert theirs == pytest.approx(ours)


def test_a_term_is_cut_only_where_a_value_changes(tmp_path):
    ratings = (
        "branch,normal_mw,emergency_mw,start,end\none,5,,2004-06,2004-07\none,5,,2004-08,2004-09"
    )
    network = small(tmp_path, "one,A,B,1,9,,", ratings=ratings).run().inputs.network
    found = [(str(term), own.branches["normal_mw"][0]) for term, own in network.stretches(YEAR)]
    assert found == [
        ("2004-01 to 2004-05", 9),
        ("2004-06 to 2004-09", 5),
        ("2004-10 to 2004-12", 9),
    ]


@pytest.mark.parametrize(
    ("choice", "contingencies", "expected_mw"),
    [
        # Three equal circuits, rated 100 MW normally and 110 MW after an outage.
        ("free", "none", 300),
        ("free", "all", 220),
        # The two lines carry everything. When one goes, the shifter takes half of its flow, and
        # the other line has 1/2 + 1/4 of the award.
        ("hold", "none", 200),
        ("hold", "all", 110 / 0.75),
    ],
)
def test_a_shifter_beside_two_lines(tmp_path, choice, contingencies, expected_mw):
    branches = "one,A,B,1,100,110,no two,A,B,1,100,110,no par,A,B,1,100,110,yes"
    keys = f"phase_shifters: {choice}, contingencies: {contingencies}"
    study = small(tmp_path, branches, bid="A,B", keys=keys)
    assert awarded_mw(study) == pytest.approx(expected_mw)
    assert any("phase" in text for text in study.warnings) == (choice == "free")
    assert study.run().table("arrs")["final_mw"].sum() == pytest.approx(expected_mw, abs=0.01)


@pytest.mark.parametrize("reactance", ["0", "1e-14", "-1e-14", "1e-9", "1e-300"])
def test_a_tiny_reactance_is_a_bus_tie(tmp_path, reactance):
    """After the tie's outage, the line carries everything."""
    lines = f"tie,M,B,{reactance},,, feed,A,M,0.1,,, line,A,B,0.1,900,100, spare,A,M,0.1,,,"
    outage = "contingency,branch\nlost,tie"
    study = small(tmp_path, lines, bid="A,B", contingencies=outage)
    assert "Zero reactance counts" in study.warnings[-1]
    assert awarded_mw(study) == pytest.approx(100, abs=1e-4)


def test_a_contingency_may_be_named_like_the_base_case(tmp_path):
    outage = "contingency,branch\nbase case,two"
    study = small(tmp_path, "one,A,B,1,80,90, two,A,B,1,,,", bid="A,B", contingencies=outage)
    assert awarded_mw(study) == pytest.approx(90)


def test_a_held_shifter_is_the_limit_after_an_outage(tmp_path):
    """It takes all of the line's flow, so its 80 MW bind and the bid sets the price."""
    branches = "line,A,B,1,100,100,no par,A,B,3,10,80,yes"
    study = small(tmp_path, branches, bid="A,B", keys="phase_shifters: hold")
    assert awarded_mw(study) == pytest.approx(80)
    bound = study.run().table("constraints")[["constraint", "shadow_price"]]
    assert bound.to_numpy().tolist() == [["par after loss of line", pytest.approx(10)]]


@pytest.mark.parametrize(
    ("branches", "flows_mw", "free"),
    [
        ("p,A,B,1,,,yes", [100], "p"),
        ("p,A,B,1,,,yes q,B,A,3,,,yes", [75, -25], "p, q"),
        # In series, one of the two is enough to hold the path at 0.
        ("line,A,B,1,,,no p,A,C,2,,,yes q,C,B,1,,,yes", [100, 0, 0], "q"),
        ("line,A,C,1,,,no p,A,B,2,,,yes q,C,B,1,,,yes", [100, 0, 100], "q"),
    ],
)
def test_shifters_that_are_the_only_way_to_a_bus(tmp_path, branches, flows_mw, free):
    network = small(tmp_path, branches, keys="phase_shifters: hold").run().inputs.network
    mw = np.array([100.0, -100.0, 0.0])[: len(network.buses)]
    assert network.grid().flows(mw) == pytest.approx(flows_mw)
    assert next(Resolver(network).cases(mw[:, None]))[1][0, :, 0] == pytest.approx(flows_mw)
    assert network_warnings([(network, "2004-07")])[-1].endswith(f"cut off buses: {free}.")


@pytest.mark.parametrize(("load_mw", "town"), [(100, {"B": 1}), (0, {"A": 0.5, "B": 0.5})])
def test_a_zone_and_a_hub_lose_a_bus_that_is_cut_off(tmp_path, load_mw, town):
    """The reference bus is the one cut off. Taking out its spur by any means is the same."""
    network = (
        small(
            tmp_path,
            "line,A,B,1,,, spur,B,C,1,,,",
            buses=f"A,Town,0\nB,Town,{load_mw}\nC,Town,300",
            keys="reference_bus: C",
            locations="location,bus,weight\nHub,A,1\nHub,C,4\nPlant,C,1",
            planned_outages="branch,start,end\nspur,2004-07,2004-07",
        )
        .run()
        .inputs.network
    )
    assert shares(network.locations("2004-07"), "Hub") == {"A": 0.2, "C": 0.8}
    removed = replace(network, branches=network.branches.assign(in_service=[True, False]))
    for own in (network.during("2004-07"), removed, Resolver(network, "2004-07")):
        found = [shares(own.locations("2004-07"), name) for name in ("Town", "Hub", "Plant")]
        assert found == [town, {"A": 1}, {"C": 1}]
    assert network_warnings([(removed, "2004-07")])[-1].endswith("hub: C in Town, C in Hub.")


def test_a_path_that_an_outage_cuts_wins_nothing_and_one_to_a_given_island_is_refused(tmp_path):
    def study(bid):
        outage = "branch,start,end\nspur,2004-01,2004-12"
        return small(tmp_path, "line,A,B,1,70,, spur,B,C,1,,,", bid=bid, planned_outages=outage)

    assert awarded_mw(study("A,Town")) == pytest.approx(70)
    assert awarded_mw(study("A,C")) == 0
    with pytest.raises(InputError, match="'A' and 'C' are not in one island"):
        small(tmp_path, "line,A,B,1,70,,", buses="A,Town,0\nB,Town,100\nC,Town,0", bid="A,C")


def test_the_lists_of_outages_are_checked_both_ways(tmp_path):
    network = (
        small(
            tmp_path,
            "one,A,B,2,,, two,A,B,1,,, spur,B,C,1,,,",
            contingencies="contingency,branch\nboth,one\nboth,two\nend,spur\nsingle,one",
        )
        .run()
        .inputs.network
    )

    def check(skipped, kept):
        skipped = [("july", name, "splits the network") for name in skipped]
        return outage_check(
            "III.7",
            [("july", Resolver(network))],
            pd.DataFrame(skipped, columns=["period", "contingency", "reason"]),
            pd.DataFrame(
                [("july", "both", name) for name in kept],
                columns=["period", "contingency", "branch"],
            ),
        )

    assert check(["end"], ["two"]).passed
    assert check(["end", "single"], ["two"]).detail.startswith("skipped without cause: single")
    assert check([], ["two"]).detail.startswith("skipped but not listed: end")
    assert check(["end"], ["one", "two"]).detail.startswith("kept closed without cause: both")
    assert check(["end"], []).detail.startswith("kept closed but not listed: both")


def test_a_stored_constraint_may_follow_the_loss_of_one_winding():
    """Winding 1 is out, so line 1-2 (0.1 pu) shares with 1-3 and then 3-2 beside two windings."""
    network = (
        load_study(ROOT / "tests/faults/grid_three_winding_outage/study.yaml").run().inputs.network
    )
    stored = {
        "element": "1-2-1",
        "contingency": "loss of 1-2-3-1 winding 1",
        "direction": "forward",
    }
    [factors], [limit_mw] = Resolver(network).constraints(pd.DataFrame([stored]))
    by_bus = dict(zip(network.buses["bus"], factors, strict=True))
    assert (by_bus["1"] - by_bus["2"], limit_mw) == pytest.approx((0.15 / 0.25, 60))


def tangled(seed, choice):
    """A thin mesh with spurs, shifters, odd reactances, wide contingencies and dated rows."""
    rng = np.random.default_rng(seed)
    tables = reference.random_tables(seed, size=8)
    extra = [f"N{i}" for i in range(8, 13)]
    old = tables["buses"]["bus"].tolist()
    ends = [(bus, rng.choice(old + extra[:at])) for at, bus in enumerate(extra)]
    ends += [ends[0][::-1], (extra[-1], "N1")]
    added = pd.DataFrame(ends, columns=["from_bus", "to_bus"]).assign(
        branch=[f"L{20 + i}" for i in range(len(ends))],
        reactance_pu=rng.choice([0.02, 0.02, 0.05, -0.003, 1e-5], len(ends)),
        normal_mw=150.0,
        emergency_mw=180.0,
    )
    branches = pd.concat([tables["branches"], added], ignore_index=True)
    names = branches["branch"].to_numpy()
    groups = [rng.choice(names, size, replace=False) for size in rng.integers(2, 7, 8)]
    wide = [(f"group {i}", name) for i, group in enumerate(groups) for name in group]
    dates = [("2004-01", "2004-06"), ("2004-06", "2004-12"), ("2004-07", "2004-07")]
    planned = [(name, *dates[i]) for name in names[-8::2] for i in rng.permutation(3)[:2]]
    buses = pd.DataFrame({"bus": extra, "zone": rng.choice(["WEST", "NEMA"], 5), "external": False})
    tables |= {
        "buses": pd.concat([tables["buses"], buses.assign(load_mw=rng.choice([0, 60], 5))]),
        "branches": branches.assign(phase_shifter=rng.random(len(names)) < 0.3),
        "contingencies": pd.DataFrame(
            [(f"loss of {name}", name) for name in names] + wide, columns=["contingency", "branch"]
        ),
        "planned_outages": pd.DataFrame(planned, columns=["branch", "start", "end"]),
        "ratings": pd.DataFrame({"branch": names[:3], "normal_mw": 90, "emergency_mw": 95}).assign(
            start="2004-06", end="2004-09"
        ),
    }
    keys = "  planned_outages: planned_outages.csv\n  ratings: ratings.csv\n"
    keys += "  part_term_outages: {}\n  phase_shifters: {}\n".format(*choice)
    return tables, reference.STUDY.replace("  reference_bus", keys + "  reference_bus")


CHOICES = [("counted", "hold"), ("left_out", "hold"), ("counted", "free"), ("left_out", "free")]


def network_alone(folder, tables, study):
    study = study[: study.index("tables:")]
    return load_study(reference.write_tables(folder, tables, study)).run().inputs.network


@pytest.mark.parametrize("seed", range(8))
def test_both_routes_equal_a_brute_force_re_solve(tmp_path, monkeypatch, seed):
    choice = CHOICES[seed % 4]
    monkeypatch.setattr(wiring, "_BATCH", 5)
    monkeypatch.setattr(resolve, "_SMALL_NETWORK_BUSES", 100 * (seed < 4))
    tables, study = tangled(seed, choice)
    whole = network_alone(tmp_path, tables, study)
    network, resolver = whole.during(YEAR, "2004-07"), Resolver(whole, YEAR, "2004-07")

    planned = tables["planned_outages"]
    lasting = ["2004-07"] if choice[0] == "counted" else YEAR.months
    out = [set(planned["branch"][(planned["start"] <= m) & (planned["end"] >= m)]) for m in lasting]
    branches = tables["branches"][~tables["branches"]["branch"].isin(set.intersection(*out))]
    buses = network.buses["bus"]
    main = max(reference.islands(branches), key=len)
    mw = pd.Series(np.random.default_rng(seed).normal(0, 100, len(buses)), buses)
    mw = ((mw - mw[list(main)].mean()) * mw.index.isin(main)).to_numpy()
    expected = reference.re_solved(
        buses, branches, tables["contingencies"], mw, hold=choice[1] == "hold"
    ).reindex(network.branches["branch"], fill_value=0)

    limits, flows = network.limits(), network.grid().flows(mw)
    sides, names = 2 * np.arange(len(flows)), ["base case", *limits.outages.names]
    assert sorted(names) == sorted(expected) and len(network.kept_closed())
    exact = pytest.approx(expected[names].to_numpy(), abs=1e-4)
    assert limits.case_flows(sides, flows) == exact
    cases = {case: found[0, : len(flows), 0] for case, found, _ in resolver.cases(mw[:, None])}
    found = np.array(list(cases.values())).T
    assert list(cases) == names and found == exact

    every = np.arange(len(limits.elements) * 2 * len(names))
    every = every[np.isfinite(limits.limit_mw(every))][seed::13]
    factors, limits_mw = resolver.constraints(limits.describe(every).frame())
    assert factors == pytest.approx(limits.shift_factors(every), abs=1e-6)
    assert factors @ mw == pytest.approx(limits.flow_mw(every, flows), abs=1e-4)
    assert limits_mw.tolist() == limits.limit_mw(every).tolist()

    ours, theirs = network.locations("2004-01"), resolver.locations("2004-01")
    assert ours.names.equals(theirs.names) and ours.kinds.tolist() == theirs.kinds.tolist()
    assert ours.weights.toarray() == pytest.approx(theirs.weights.toarray())
    west = tables["buses"].query("zone == 'WEST' and load_mw > 0").set_index("bus")["load_mw"]
    west = west[west.index.isin(main)]
    assert shares(ours, "WEST") == pytest.approx((west / west.sum()).to_dict())
    paths = pd.DataFrame({"source": ours.names, "sink": "WEST"})
    stranded = ours.between_islands(paths, network.grid())
    assert stranded.tolist() == resolver.between_islands(paths, "2004-01").tolist()

    listed = [table.assign(use="year") for table in (network.skipped(), network.kept_closed())]
    assert outage_check("", [("year", resolver)], *(t.iloc[:, ::-1] for t in listed)).passed


def test_a_wrong_guess_at_the_angles_changes_no_flow(tmp_path, monkeypatch):
    network = network_alone(tmp_path, *tangled(0, CHOICES[0]))
    limits, unit = network.limits(), np.eye(len(network.buses))
    named = limits.describe(np.arange(0, 200, 7)).frame()

    def results():
        resolver = Resolver(network)
        flows = [flows.ravel() for _, flows, _ in resolver.cases(unit)]
        return np.concatenate([*flows, resolver.constraints(named)[0].ravel()])

    right = results()
    for owner, name in ((Resolver, "_angles"), (resolve, "_sent_mw")):
        guess = getattr(owner, name)
        monkeypatch.setattr(owner, name, lambda *given, guess=guess: 1.001 * guess(*given))
        assert np.abs(results() - right).max() < 1e-7
        monkeypatch.setattr(owner, name, guess)


@pytest.mark.parametrize("seed", range(4))
def test_names_labels_and_row_order_change_nothing(tmp_path, seed):
    tables, study = tangled(seed, CHOICES[seed])
    # Only equal reactances are told apart by name. Stage 1 needs all load in one island.
    tables["branches"]["reactance_pu"] *= 1 + np.arange(len(tables["branches"])) / 100
    tables["planned_outages"] = tables["planned_outages"].assign(branch="L8")
    first = load_study(reference.write_tables(tmp_path / "first", tables, study)).run()
    assert first.checks()["passed"].all()

    rng = np.random.default_rng(seed)
    names = {}
    for table, column in (
        ("buses", "bus"),
        ("branches", "branch"),
        ("contingencies", "contingency"),
    ):
        old = tables[table][column].unique()
        names |= {
            name: f"{column}{n}" for name, n in zip(old, rng.permutation(len(old)), strict=True)
        }
    tables["branches"]["transformer"] = rng.random(len(tables["branches"])) < 0.5
    other = {
        name: table.map(lambda cell: names.get(cell, cell)).sample(frac=1, random_state=seed)
        for name, table in tables.items()
    }
    study = study.replace("N0", names["N0"])
    second = load_study(reference.write_tables(tmp_path / "second", other, study)).run()
    for table, keys, values in (
        ("awards", ["auction", "bid"], ["awarded_mw", "price"]),
        ("settlement", ["auction", "holder", "kind"], ["amount_usd"]),
    ):
        one, two = (run.table(table).groupby(keys)[values].sum() for run in (first, second))
        pd.testing.assert_frame_equal(one, two, atol=0.0101, rtol=0)
