"""The cases with expected results, and a full Initial Auction on a public model of New York."""

import numpy as np
import pandas as pd
import pytest

from arr_core import load_study, open_run
from arr_core.app.run.results import loaded
from arr_core.app.run.writing import write_run
from tests.support import CASES, ROOT, assert_matches_case, public, read_tables, without_pictures
from tests.tcc.studies import initial, run

NAMES = ["tcc_end_state", "tcc_reduction", "tcc_rounds", "tcc_section_9_9", "tcc_ties"]


@pytest.mark.parametrize("name", NAMES)
def test_case_matches_and_verifies_from_its_folder(name, tmp_path):
    """Two go through the notebooks, though they lack most types of auction."""
    whole = name in ("tcc_reduction", "tcc_section_9_9")
    study = load_study(CASES / name / "study.yaml")
    with without_pictures():
        write_run(study.run(), tmp_path / "out", tables_only=not whole)
    assert not loaded(study).warnings
    assert_matches_case(read_tables(tmp_path / "out"), CASES / name)
    assert open_run(tmp_path / "out").checks()["passed"].all()


def test_the_shipped_example_of_section_9_9_has_the_tariffs_figures():
    result = load_study(ROOT / "parameters/nyiso_tcc/section_9_9/study.yaml").run()
    assert_matches_case(result.tables, CASES / "tcc_section_9_9")
    assert list(result.table("rounds")["scaling_factor"]) == [4, 3, 2, 1, 1]
    assert list(result.exhibit("round_bids", round="1c").table["scaled_mw"]) == [20, 80, 20, 20]
    assert (result.table("round_revenue")["remaining_usd"] == 0).all()


def test_supply_and_demand_in_round_1a_of_section_9_9():
    result = load_study(CASES / "tcc_section_9_9" / "study.yaml").run()
    curves = result.exhibit("supply_and_demand").table.groupby("curve")
    demand, supply = curves.get_group("Demand"), curves.get_group("Supply")
    assert demand[["price", "mw"]].values.tolist() == [[5, 50], [4, 100], [2, 120], [1, 130]]
    assert set(supply["mw"][supply["price"] > 0]) == {25}


def test_a_full_initial_auction_on_the_public_new_york_model(tmp_path):
    bus, branch, members, limits = (
        pd.read_csv(public(f"data/new_york_57/{name}_prop.csv"))
        for name in ("bus", "branch", "if_map", "if_lims")
    )
    rating = branch["RATE_A"].replace(0, np.nan)
    limits = limits.set_index("IF_I").loc[members["IF_I"]].reset_index()
    network = {
        "buses": {"bus": bus["BUS_I"], "zone": bus["BUS_ZONE"], "load_mw": bus["PD"].clip(lower=0)},
        "branches": {
            "branch": "L" + branch.index.astype(str),
            "from_bus": branch["F_BUS"],
            "to_bus": branch["T_BUS"],
            "reactance_pu": branch["BR_X"],
            "normal_mw": rating,
            "emergency_mw": branch["RATE_B"].replace(0, np.nan).fillna(rating),
            "tap": branch["TAP"].replace(0, 1),
        },
        "interfaces": {
            "interface": limits["FROM_ZONE"] + "-" + limits["TO_ZONE"],
            "branch": "L" + members["BR_IDX"].astype(str),
            "direction": members["BR_DIR"],
            "limit_mw": limits["IF_MAX"],
            "reverse_limit_mw": -limits["IF_MIN"].replace(-9999, np.nan) + 0.0,
        },
    }
    random, zones = np.random.default_rng(57), list("ABCDEFGHIJK")
    ends = {"2002-04": 24, "2001-04": 12, "2000-10": 6}
    rows = []
    for end, months in ends.items():
        for name in ("1a", "1b", "1c", "1d", "2a"):
            for hours in ("peak", "off_peak"):
                for _ in range(25):
                    source, sink = random.choice(11, 2, replace=False)
                    price = round(months * 80 * (sink - source) * random.uniform(0.5, 1.5), 2)
                    about = (f"T{random.integers(5)}", zones[source], zones[sink])
                    rows.append(
                        (len(rows), name, *about, random.integers(20, 400), price, end, hours)
                    )
    columns = ["bid", "round", "bidder", "source", "sink", "mw", "price", "end", "hours"]
    offers = "round,holder,source,sink,mw,end,hours\n" + "\n".join(
        f"2a,Holder,G,J,50,{end},{hours}" for end in ends for hours in ("peak", "off_peak")
    )
    quarters = [0.25] * 4
    parts = ("2002-04", 0.3, quarters), ("2001-04", 0.3, quarters), ("2000-10", 0.4, quarters)
    result = run(
        tmp_path,
        [initial(*parts, peak_and_off_peak=True, owners_consent_to_fewer_rounds=False)],
        bids=pd.DataFrame(rows, columns=columns).to_csv(index=False),
        offers=offers,
        holdings="holding,holder,kind,source,sink,mw\nH,Holder,grandfathered_tcc,G,J,150",
        contingencies="contingency,branch\n" + "\n".join(f"loss {n},L{n}" for n in branch.index),
        **{name: pd.DataFrame(table).to_csv(index=False) for name, table in network.items()},
    )
    assert (result.table("rounds")["status"] == "held").sum() == 30
    assert set(result.table("constraints")["element"]) & set(network["interfaces"]["interface"])

    # A DC power flow of the summer's peak holdings, from the published files alone.
    at = {number: position for position, number in enumerate(bus["BUS_I"])}
    incidence = (
        np.eye(len(bus))[branch["F_BUS"].map(at)] - np.eye(len(bus))[branch["T_BUS"].map(at)]
    )
    weighted = incidence / (branch["BR_X"] * branch["TAP"].replace(0, 1)).to_numpy()[:, None]
    injection = np.zeros(len(bus))
    for right in result.table("holdings").itertuples():
        for zone, sign in ((right.source, 1), (right.sink, -1)):
            inside = bus["BUS_ZONE"] == zone
            load = bus["PD"].clip(lower=0) * inside
            load = load if load.sum() else inside * 1.0
            injection += sign * right.peak_mw * (load / load.sum()).to_numpy()
    flows = weighted @ np.linalg.pinv(incidence.T @ weighted) @ injection
    across = pd.Series(flows[members["BR_IDX"]] * members["BR_DIR"]).groupby(members["IF_I"]).sum()
    bounds = limits.drop_duplicates("IF_I").set_index("IF_I")
    assert across.between(bounds["IF_MIN"] - 0.01, bounds["IF_MAX"] + 0.01).all()
    assert (np.abs(flows) <= rating.fillna(np.inf) + 0.01).all()
    assert across.abs().max() > 100
