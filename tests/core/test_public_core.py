"""`Network`, `clear_auction` and `prorate`, as an analyst calls them in a cell."""

import io
import pickle

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal
from scipy.optimize import linprog

from arr_core import InputError, Network, clear_auction, load_study, prorate
from tests import reference
from tests.core.test_network import pandapower_flows
from tests.support import CASES, ROOT, public


def table(text):
    return pd.read_csv(io.StringIO(text.replace(" ", "\n")))


def rights(*rows):
    return pd.DataFrame(rows, columns=["source", "sink", "mw"])


def bids(*rows):
    return pd.DataFrame(rows, columns=["source", "sink", "mw", "price"])


BUSES = table("bus,zone,load_mw A,West,0 B,East,10 C,East,30")
BRANCHES = table(
    "branch,from_bus,to_bus,reactance_pu,normal_mw,emergency_mw "
    "AB,A,B,0.1,100,120 AC,A,C,0.1,60,90 BC,B,C,0.1,100,120"
)


@pytest.fixture
def triangle():
    """Equal reactances, so two thirds of a transfer go direct. AC allows 90 MW from A to C."""
    return Network(BUSES, BRANCHES, "none")


@pytest.fixture
def with_spur():
    """D hangs on C, and E and F are an island."""
    more = table(",".join(BRANCHES) + " CD,C,D,0.1,50,50 EF,E,F,0.1,10,10")
    return Network(pd.DataFrame({"bus": list("ABCDEF")}), pd.concat([BRANCHES, more]))


def random_network(seed):
    tables = reference.random_tables(seed)
    given = (tables[name] for name in ("buses", "branches", "contingencies", "interfaces"))
    return tables, Network(*given, reference_bus="N0")


def test_shift_factors_by_hand(triangle):
    found = triangle.shift_factors("A", "C")
    assert found.to_dict() == pytest.approx({"AB": 1 / 3, "AC": 2 / 3, "BC": 1 / 3})
    assert triangle.shift_factors("C", "A", outage="AC").tolist() == [-1, 0, -1]
    # East is a quarter B and three quarters C.
    assert triangle.shift_factors("A", "East")["AC"] == pytest.approx(1 / 12 + 1 / 2)


def test_a_hub_and_buses_named_by_number():
    numbers = {"A": 1, "B": 2, "C": 10}
    branches = BRANCHES.assign(
        branch=[1, 2, 3],
        from_bus=BRANCHES["from_bus"].map(numbers),
        to_bus=BRANCHES["to_bus"].map(numbers),
    )
    hub = pd.DataFrame({"location": "Hub", "bus": [2, 10]})
    network = Network(pd.DataFrame({"bus": [10, 2, 1]}), branches, locations=hub, reference_bus=10)
    assert network.shift_factors(1, "Hub").to_dict() == {"1": 0.5, "2": 0.5, "3": 0}
    assert network.flows(rights((1, 10.0, 30)), outage=2).tolist() == [30, 0, 30]
    prices = clear_auction(network, bids((1, 10, 200, 6))).prices.set_index("location")["price"]
    assert (prices["1"], prices["10"]) == (-6, 0)


def test_flows_equal_pandapower_under_each_kind_of_outage():
    tables, network = random_network(1)
    held = tables["a"][tables["a"]["source"].str[0].eq("N") & tables["a"]["sink"].str[0].eq("N")]
    held = held[~held["source"].eq("NEMA") & ~held["sink"].eq("NEMA")]
    net = held.groupby("source")["mw"].sum().sub(held.groupby("sink")["mw"].sum(), fill_value=0)
    injection = net.reindex(network.buses["bus"], fill_value=0).to_numpy()
    tower = tables["contingencies"].query("contingency == 'tower'")["branch"].tolist()
    outages = {None: [], "L2": ["L2"], "loss of L3": ["L3"], "tower": tower}
    outages["L9", "loss of L10"] = ["L9", "L10"]
    expected = pandapower_flows(network, injection, outages.values())
    for outage, flows_mw in zip(outages, expected, strict=True):
        assert network.flows(held, outage).to_numpy() == pytest.approx(flows_mw, abs=1e-6)


@pytest.mark.parametrize("seed", range(3))
def test_overloads_equal_brute_force(seed):
    tables, network = random_network(seed)
    dense, held = reference.dense(tables), tables["a"].assign(mw=tables["a"]["mw"] * 2)
    excess = dense.paths(held) @ held["mw"].to_numpy() - dense.limits
    found = network.overloads(held)
    found_excess = (found["flow_mw"] - found["limit_mw"]).to_numpy()
    assert found_excess[0] == pytest.approx(excess.max())
    # An outage that leaves a flow as it was is not listed again, so each excess counts once.
    listed = np.abs(excess[excess > 1e-3, None] - found_excess) < 1e-6
    assert listed.any(axis=0).all()
    worst = network.overloads(held, worst_only=True)
    by_side = found.drop_duplicates(["element", "direction"], ignore_index=True)
    assert worst["flow_mw"].tolist() == pytest.approx(by_side["flow_mw"].tolist())


def test_overloads_by_hand():
    network = Network(BUSES, BRANCHES)
    assert network.overloads(rights(("A", "C", 90))).empty
    found = network.overloads(rights(("A", "C", 105)))
    assert found[["constraint", "flow_mw", "limit_mw"]].values.tolist() == [
        ["AC after loss of AB", 105, 90],
        ["AC after loss of BC", 105, 90],
        ["AC", 70, 60],
    ]
    assert len(network.overloads(rights(("A", "C", 46)), capacity_share=0.5)) == 3


def test_an_auction_by_hand(triangle):
    """The first bid uses 40 of AC's 60 MW. The second gets 20 ÷ ⅓, and prices AC at 2 × 3."""
    result = clear_auction(triangle, bids(("A", "C", 60, 9), ("B", "C", 100, 2)))
    assert result.awards[["bid", "awarded_mw", "price"]].values.tolist() == [
        ["0", 60, 4],
        ["1", 60, 2],
    ]
    assert result.prices["price"].tolist()[:3] == [0, 2, 4]
    assert result.constraints["shadow_price"].tolist() == pytest.approx([6])
    assert result.revenue_usd == 360
    half = clear_auction(triangle, bids(("A", "C", 60, 9)), rights(("A", "C", 15)), 0.5)
    assert half.awards["awarded_mw"].tolist() == [30]


@pytest.mark.parametrize("seed", range(3))
def test_an_auction_has_the_value_of_the_dense_program(seed):
    tables, network = random_network(seed)
    dense, given, held = reference.dense(tables), tables["m"], tables["a"].assign(mw=2)
    room = 0.8 * dense.limits - dense.paths(held) @ held["mw"].to_numpy()
    bounds = [(0, mw) for mw in given["mw"]]
    best = linprog(-given["price"], dense.paths(given), room, bounds=bounds)
    awards = clear_auction(network, given, held, 0.8).awards
    assert awards["awarded_mw"] @ awards["bid_price"] == pytest.approx(-best.fun)


@pytest.mark.parametrize("seed", range(6))
def test_proration_equals_brute_force(seed):
    tables, network = random_network(seed)
    dense, fixed = reference.dense(tables), tables["m"].head(4)
    given = pd.concat([tables["a"], tables["a"].head(3)]).assign(mw=lambda rows: rows["mw"] * 3)
    background = dense.paths(fixed) @ fixed["mw"].to_numpy()
    mw = given["mw"].to_numpy()
    expected = reference.prorate(dense.paths(given), dense.limits, mw, background)[0]
    result = prorate(network, given, fixed)
    assert_frame_equal(result.arrs, given.assign(kept_mw=expected), atol=1e-4)
    assert result.cuts["change_mw"].sum() == pytest.approx((expected - mw).sum(), abs=1e-3)
    assert len(result.cuts)


def test_proration_by_hand(triangle):
    """AC carries 80 + 20 − 10 against 60, so the two rights that add each lose 30%."""
    given = rights(("A", "C", 120), ("B", "C", 60), ("C", "A", 15), ("B", "B", 5))
    result = prorate(triangle, given)
    assert result.arrs["kept_mw"].tolist() == pytest.approx([84, 42, 15, 5])
    assert result.cuts[["constraint", "arr_count"]].values.tolist() == [["AC", 2]]
    # By impact they lose 2x and x of their MW, where 160x + 20x = 30.
    by_impact = prorate(triangle, given, cut_rule="by_impact").arrs["kept_mw"]
    assert by_impact.tolist() == pytest.approx([80, 50, 15, 5])
    swamped = prorate(triangle, given.head(1), fixed=rights(("A", "C", 99)))
    assert swamped.arrs["kept_mw"].tolist() == [0]
    assert swamped.overloads["flow_mw"].tolist() == pytest.approx([66])
    assert "stay overloaded: AC" in swamped.warnings[0]


def test_the_core_gives_a_run_s_own_tables(tmp_path):
    tables = reference.random_tables(3)
    keys = {"auctions.annual.start": "2004-07", "auctions.annual.end": "2004-07"}
    study = load_study(reference.write_tables(tmp_path, tables), overrides=keys)
    run = study.run()

    def of_run(name, auction):
        rows = run.table(name).query("auction == @auction")
        return rows.drop(columns="auction").reset_index(drop=True)

    held = None
    for auction, file, share in (("annual", "a", 0.5), ("monthly", "m", 0.9)):
        result = clear_auction(study.network, tables[file], held, share)
        for name in ("awards", "prices", "constraints"):
            assert_frame_equal(getattr(result, name), of_run(name, auction), rtol=1e-9)
        held = result.awards.assign(mw=result.awards["awarded_mw"])

    arrs = of_run("arrs", "monthly").query("price > 0 and kind != 'nema_contract'")
    result = prorate(study.network, arrs.assign(mw=arrs["stage1_mw"]))
    assert result.arrs["kept_mw"].tolist() == pytest.approx(arrs["stage2_mw"].tolist())
    cuts = of_run("cuts", "monthly").query("stage == 2")
    assert len(cuts)
    assert_frame_equal(result.cuts, cuts.drop(columns=["stage", "change_usd"]))


def test_an_offer_sells_what_is_held(triangle):
    held = rights(("A", "C", 90))
    given = bids(("A", "C", 30, 5), ("A", "C", 20, 8)).assign(side=["sell", "buy"])
    named = given.assign(bidder=["Ann", "Bo"])
    for offered, owned in ((given, held), (named, held), (named, held.assign(holder="Ann"))):
        awards = clear_auction(triangle, offered, owned).awards
        assert awards["amount_usd"].tolist() == [-100, 100]
    with pytest.raises(InputError, match=r"row 2, column mw: 30 MW .* has 0 MW for 'Ann'"):
        clear_auction(triangle, named, held.assign(holder="Bo"))
    with pytest.raises(InputError, match=r"row 3, .* 50 MW from A to C .* has 40 MW"):
        clear_auction(triangle, given.assign(side="sell"), held.assign(mw=40))
    with pytest.raises(InputError, match="has 0 MW"):
        clear_auction(triangle, given)


@pytest.mark.parametrize("nothing", [pd.DataFrame(), bids()])
def test_tables_with_no_rows(triangle, nothing):
    result = clear_auction(triangle, nothing, nothing)
    assert (len(result.awards), result.revenue_usd, result.warnings) == (0, 0, ())
    assert result.prices["price"].tolist() == [0] * 5
    assert "None." in repr(result)
    assert triangle.flows(nothing).tolist() == [0, 0, 0]
    assert triangle.overloads(nothing)["flow_mw"].empty
    assert prorate(triangle, nothing, nothing).arrs["kept_mw"].empty
    assert Network(BUSES, BRANCHES, nothing, nothing, nothing).contingencies.empty


def test_islands_and_outages_that_make_them(with_spur):
    assert with_spur.shift_factors("E", "F")["EF"] == 1
    assert with_spur.shift_factors("A", "C", outage="CD")["AC"] == pytest.approx(2 / 3)
    assert "loss of CD" in with_spur.warnings[0]
    for outage in ("CD", "loss of CD", ["AB", "AC"]):
        with pytest.raises(InputError, match="splits the network"):
            with_spur.shift_factors("A", "D", outage)
    across = bids(("A", "B", 1, 1), ("A", "E", 1, 1))
    for call in (Network.flows, Network.overloads, clear_auction, prorate):
        with pytest.raises(InputError, match=r"row 3, .*'A' and 'E' are not in one island"):
            call(with_spur, across)


def test_what_a_study_s_outage_strands_is_left_out(tmp_path):
    tables = reference.random_tables(0)
    for name in ("a", "m"):
        tables[name] = tables[name].query("source != 'TIE' and sink != 'TIE'")
    study = load_study(reference.write_tables(tmp_path, tables))
    network = study.change([{"take_out": tables["branches"]["branch"].iloc[-1]}]).network
    given = bids(("TIE", "N1", 7, 3), ("N2", "N1", 5, 3))
    auction, prorated = clear_auction(network, given), prorate(network, given)
    assert auction.awards["awarded_mw"].tolist() == prorated.arrs["kept_mw"].tolist() == [0, 5]
    assert "7.0 MW of bids win nothing" in auction.warnings[0]
    assert "7.0 MW of rights are eliminated" in prorated.warnings[0]


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda n: Network(BUSES, BRANCHES.replace("C", "Z")), "row 3, column to_bus: unknown bus"),
        (lambda n: Network(BUSES, BRANCHES.iloc[:, :-1]), "emergency_mw: this column is required"),
        (lambda n: Network(BUSES.replace("B", "A"), BRANCHES), "duplicate bus 'A'"),
        (lambda n: Network(BUSES.head(0), BRANCHES), "buses: has no rows"),
        (lambda n: Network(["A", "B"], BRANCHES), "buses: must be a DataFrame, not list"),
        (lambda n: Network(BUSES, BRANCHES, "n-1"), "must be 'all', 'none' or a DataFrame"),
        (lambda n: Network(BUSES, BRANCHES, reference_bus="Z"), "^reference_bus: unknown bus"),
        (lambda n: Network.read("absent.m"), "absent.m: no such file"),
        (lambda n: n.shift_factors("A", "Easst"), r"sink: .* \(did you mean East\?\)"),
        (lambda n: n.flows(rights(("A", "B", 1)), "ABB"), r"outage: .* \(did you mean AB\?\)"),
        (lambda n: n.flows(rights(("A", "B", -1)).set_axis(["x"])), r"row 2, .* \(at index x\)"),
        (lambda n: n.overloads(rights(("A", "B", np.nan))), "column mw: a value is required"),
        (lambda n: n.draw(prices=pd.Series({"Z": 1})), "prices: the network has no Z"),
        (lambda n: clear_auction(n, rights(("A", "B", 1))), "price: this column is required"),
        (lambda n: clear_auction(n, bids(("A", "A", 1, 1))), "begins and ends at 'A'"),
        (lambda n: clear_auction(n, bids(("A", "B", 1, np.inf))), "row 2, column price"),
        (lambda n: clear_auction(n, bids(), capacity_share=50), "^capacity_share: "),
        (lambda n: clear_auction(BUSES, bids()), "network: must be a Network"),
        (lambda n: clear_auction(n, TWO.assign(bid="x")), "row 3, column bid: duplicate"),
        (lambda n: clear_auction(n, TWO.assign(auction=["a", "b"])), "several auctions"),
        (lambda n: prorate(n, rights(), rights(("Z", "A", 1))), "^fixed, row 2, column source"),
        (lambda n: prorate(n, rights(), cut_rule="impact"), "^cut_rule: .*by_impact"),
        (lambda n: load_study(CASES / "icap_spot/study.yaml").network, "this study has none"),
    ],
)
def test_bad_input_is_refused_with_its_row_and_cause(triangle, call, message):
    with pytest.raises(InputError, match=message):
        call(triangle)


TWO = bids(("A", "C", 60, 9), ("B", "C", 100, 2))


def test_nothing_given_or_returned_is_shared():
    buses, branches, given = BUSES.copy(), BRANCHES.copy(), TWO.copy()
    network = Network(buses, branches)
    before = repr(clear_auction(network, given))
    arrs = prorate(network, given).arrs
    for frame, original in ((buses, BUSES), (branches, BRANCHES), (given, TWO)):
        assert_frame_equal(frame, original)
    result = clear_auction(network, given)
    for frame in (branches, arrs, network.branches, network.buses, network.contingencies):
        frame.iloc[:, 0] = "edited"
    result.prices.iloc[:, 0] = "edited"
    assert repr(clear_auction(network, given)) == before
    assert repr(pickle.loads(pickle.dumps(result))) == repr(result)


@pytest.mark.parametrize("study", ["isone", "nyiso_tcc"])
def test_a_study_s_network_can_be_built_again_from_its_tables(study):
    own = load_study(ROOT / "parameters" / study / "study.yaml").network
    tables = own.buses, own.branches, own.contingencies, own.interfaces, own.locations
    again = Network(*tables, own.reference_bus)
    loaded = own.buses.query("load_mw > 0 and zone != ''")
    given = rights((own.buses["bus"].iloc[0], loaded["zone"].iloc[-1], 9_000))
    assert len(own.overloads(given))
    assert_frame_equal(again.overloads(given), own.overloads(given))


def test_a_study_s_network_is_that_of_its_month(tmp_path):
    study = load_study(reference.write_tables(tmp_path, reference.random_tables(0)))
    july = {"start": "2004-07", "end": "2004-07"}
    seven = {"normal_mw": 7, "emergency_mw": 7}
    dated = study.change(
        [
            {"table": "planned_outages", "add": {"branch": "L1", **july}},
            {"table": "ratings", "add": {"branch": "L2", **seven, **july}},
        ]
    )
    branches = dated.network.branches.set_index("branch")
    assert (branches.at["L1", "in_service"], branches.at["L2", "normal_mw"]) == (False, 7)
    assert_frame_equal(dated.change(month="2004-06").network.branches, study.network.branches)


def test_a_grid_file_gives_the_network_of_its_study():
    study = load_study(path := public("cases/isone_new_england_250/study.yaml"))
    network = Network.read(path.parent / study.run().inputs.settings.network.file)
    assert_frame_equal(network.branches, study.network.branches)


def test_results_show_as_tables_and_as_text(triangle):
    result = clear_auction(triangle, TWO.assign(bidder="<b>"))
    assert "Awards: revenue of $360.00" in repr(result)
    assert result._repr_html_().count("<table>") == 3
    assert "<b>" not in result._repr_html_()
    assert "kept_mw" in prorate(triangle, TWO)._repr_html_()
    assert repr(triangle).startswith("Network of 3 buses, 3 branches, 0 contingencies")
    assert "<img" in triangle._repr_html_()


def test_a_diagram_has_the_flows_and_prices(triangle, tmp_path):
    prices = clear_auction(triangle, TWO).prices
    diagram = triangle.draw(triangle.flows(rights(("C", "A", 100)), outage="AB"), prices)
    diagram.save(tmp_path / "network.svg")
    drawn = (tmp_path / "network.svg").read_text()
    for words in ("100 of 90 MW", "$4.00", "Over its rating", "Out of service"):
        assert words in drawn
