from functools import cache

import numpy as np
import pandas as pd
import pytest

from arr_core import load_study
from arr_core.engine.network import outages, topologies
from tests import reference
from tests.support import ROOT, public, write_study

HEAD = "format: 1\nmarket: isone\ntitle: Illustrative\nmonth: 2004-07\nnetwork:\n"
TABLES = HEAD + "  buses: buses.csv\n  branches: branches.csv\n"
MESH = ROOT / "tests/cases/isone_mesh/study.yaml"
BRANCH_COLUMNS = "branch,from_bus,to_bus,reactance_pu,normal_mw,emergency_mw\n"


def network_of(path):
    return load_study(path).run().inputs.network


def balanced(count, seed=0):
    injection = np.random.default_rng(seed).normal(0, 100, count)
    return injection - injection.mean()


def pandapower_flows(network, injection, outages=((),)):
    """With each group of branches open in turn."""
    import pandapower

    net = pandapower.create_empty_network(sn_mva=100)
    names = pd.Index(network.buses["bus"])
    pandapower.create_buses(net, len(names), vn_kv=100)
    pandapower.create_loads(net, range(len(names)), p_mw=-injection)
    pandapower.create_ext_grid(net, 0)
    branches = network.branches
    pandapower.create_lines_from_parameters(
        net,
        names.get_indexer(branches["from_bus"]),
        names.get_indexer(branches["to_bus"]),
        length_km=1,
        r_ohm_per_km=0,
        x_ohm_per_km=(100 * branches["reactance_pu"] * branches["tap"]).to_numpy(),
        c_nf_per_km=0,
        max_i_ka=1,
    )
    for opened in outages:
        net.line["in_service"] = ~branches["branch"].isin(opened).to_numpy()
        pandapower.rundcpp(net, numba=False)
        yield net.res_line["p_from_mw"].fillna(0).to_numpy()


def case_flows(limits, flows):
    return limits.case_flows(2 * np.arange(len(flows)), flows)


@pytest.mark.parametrize("model", ["shipped", "public"])
def test_flows_equal_pandapower(model):
    network = network_of(
        ROOT / "parameters/isone/study.yaml"
        if model == "shipped"
        else public("cases/isone_new_england_250/study.yaml")
    )
    injection = balanced(len(network.buses))
    [expected] = pandapower_flows(network, injection)
    assert network.grid().flows(injection) == pytest.approx(expected, abs=1e-6)


@pytest.fixture(params=["whole", "on demand", "few rows kept"])
def storage(request, monkeypatch):
    """Small grids, with their factors kept as those of each size of grid are."""
    if request.param != "whole":
        monkeypatch.setattr(outages, "_WHOLE_BYTES", 0)
        monkeypatch.setattr(outages, "_BLOCK", 7)
    if request.param == "few rows kept":
        monkeypatch.setattr(outages, "_CACHE_BYTES", 2_000)
    topologies.forget()
    yield
    topologies.forget()


@pytest.fixture(scope="module")
def re_solved():
    """pandapower's flows after each contingency of the mesh."""
    network = network_of(MESH)
    injection = balanced(len(network.buses))
    names, outages = zip(*network.contingencies.groupby("contingency")["branch"], strict=True)
    return dict(zip(names, pandapower_flows(network, injection, outages), strict=True))


def test_outage_flows_equal_a_real_re_solve(storage, re_solved):
    network = network_of(MESH)
    limits, injection = network.limits(), balanced(len(network.buses))
    after = case_flows(limits, limits.grid.flows(injection))
    assert {"tower 1", "tower 2", "tower 3"} < set(limits.outages.names)
    for case, name in enumerate(limits.outages.names, 1):
        assert after[:, case] == pytest.approx(re_solved[name], abs=1e-6)


@cache
def with_every_limit(seed):
    tables = reference.random_tables(seed, size=30)
    return tables, reference.dense(tables)


@pytest.mark.parametrize("screen", [1e-3, 0.3])
@pytest.mark.parametrize("seed", range(5))
def test_the_screen_misses_no_overload(tmp_path, monkeypatch, storage, seed, screen):
    monkeypatch.setattr(outages, "SCREEN", screen)
    tables, every = with_every_limit(seed)
    network = network_of(reference.write_tables(tmp_path, tables))
    limits, injection = network.limits(), 2 * balanced(31, seed)
    flows = limits.grid.flows(injection)
    low, high = limits.outages.flow_bounds(flows)
    after = case_flows(limits, flows)[:, 1:]
    assert (low <= after.min(axis=1) + 1e-9).all()
    assert (high >= after.max(axis=1) - 1e-9).all()

    factors = every.factors[network.buses["bus"]].to_numpy()
    over = factors @ injection > every.limits + 1e-3
    found = limits.exceeded(flows)
    assert over.any()
    # Each overloaded row of the full matrix is one that was found, at that limit or a lower one.
    ours, our_limits = limits.shift_factors(found), limits.limit_mw(found)
    for row, limit in zip(factors[over], every.limits[over], strict=True):
        assert ((np.abs(ours - row).max(axis=1) < 1e-8) & (our_limits <= limit + 1e-9)).any()
    assert (ours @ injection > our_limits).all()


def test_islanding_outages_are_found_from_the_graph(tmp_path):
    path = write_study(
        tmp_path,
        TABLES + "  contingencies: outages.csv\n",
        buses="bus\nA\nB\nC\nD\nE",
        branches=BRANCH_COLUMNS
        + "AB,A,B,1,,\nBC,B,C,1,,\nCA,C,A,1,,\nCD,C,D,1,,\nDE1,D,E,1,,\nDE2,E,D,1,,",
        outages="contingency,branch\nring,AB\nspur,CD\none,DE1\nboth,DE1\nboth,DE2\ncut,AB\ncut,BC",
    )
    network = network_of(path)
    assert network.limits().outages.names == ["both", "cut", "one", "ring"]
    assert network.skipped().to_numpy().tolist() == [["spur", "splits the network"]]
    assert network.kept_closed().to_numpy().tolist() == [["both", "DE1"], ["cut", "AB"]]


@pytest.mark.parametrize(
    ("reactance", "share"),
    # In parallel with 0.1 pu, a branch of reactance x carries 0.1 / (0.1 + x).
    [(0.3, 0.25), (-0.05, 2.0), (0, 0.1 / (0.1 + 1e-5))],
)
def test_negative_and_zero_reactance(tmp_path, reactance, share):
    branches = BRANCH_COLUMNS + f"one,A,B,{reactance},,\ntwo,A,B,0.1,,"
    network = network_of(write_study(tmp_path, TABLES, buses="bus\nA\nB", branches=branches))
    assert network.grid().flows(np.array([100.0, -100.0]))[0] == pytest.approx(100 * share)


def test_outages_ratings_and_loads_follow_the_month():
    network = network_of(ROOT / "parameters/isone/study.yaml")

    def branch(month, name):
        return network.during(month).branches.set_index("branch").loc[name]

    assert not branch("2012-10", "Ayer-Tewksbury")["in_service"]
    assert branch("2012-12", "Ayer-Tewksbury")["in_service"]
    assert branch("2012-11", "Seabrook-Haverhill")["normal_mw"] == 1300
    assert branch("2012-12", "Seabrook-Haverhill")["normal_mw"] == 1450
    boston = list(network.buses["bus"]).index("Boston")
    assert [network.load_mw(month)[boston] for month in ("2012-07", "2012-10")] == [1450, 986]


def test_zones_hubs_and_named_nodes(tmp_path):
    path = write_study(
        tmp_path,
        TABLES + "  locations: named.csv\n",
        buses="bus,zone,load_mw\n010,East,30\n10,East,10\n2,West,0\n3,West,0",
        branches=BRANCH_COLUMNS + "a,010,10,1,,\nb,10,2,1,,\nc,2,3,1,,",
        named="location,bus,weight\nHub,2,1\nHub,10,4\nPlant,3,",
    )
    locations = network_of(path).locations("2004-07")
    weights = pd.DataFrame(locations.weights.toarray(), locations.names[:4], locations.names)
    shares = {name: column[column > 0].to_dict() for name, column in weights.iloc[:, 4:].items()}
    assert shares == {
        "East": {"010": 0.75, "10": 0.25},
        "West": {"2": 0.5, "3": 0.5},
        "Hub": {"2": 0.2, "10": 0.8},
        "Plant": {"3": 1.0},
    }
