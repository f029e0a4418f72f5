"""A scenario that reuses a step must give exactly what a run from a cold start gives."""

import re
import shutil
from functools import cache

import pandas as pd
import pytest
import yaml

from arr_core import load_study
from arr_core.app import reuse
from arr_core.engine.auction import clearing
from tests.support import ROOT


def scale(table, column, factor, **where):
    return {"table": table, "scale": {column: factor}} | ({"where": where} if where else {})


# Each has the arguments of `Study.change`, and whether the auctions must clear again.
ISONE = {
    "load": ({"changes": [{"scale_load": 1.03}]}, False),
    "zone_load": ({"changes": [{"scale_load": 1.07, "where": {"zone": "NEMA"}}]}, False),
    "contract": (
        {"changes": [{"table": "nema_contracts", "remove": {"holder": "Danvers"}}]},
        False,
    ),
    "capacity": ({"changes": [scale("generators", "summer_mw", 1.1)]}, False),
    "bus_load": ({"changes": [scale("buses", "load_mw", 1.5, bus="Boston")]}, True),
    "month": ({"month": "2012-08"}, True),
    "outage": ({"changes": [{"take_out": "Tewksbury-Wakefield"}]}, True),
    "rating": ({"changes": [scale("branches", "emergency_mw", 1.05)]}, True),
    "interface": ({"changes": [scale("interfaces", "limit_mw", 0.9)]}, True),
    "hub": ({"changes": [scale("locations", "weight", 3, bus="Ayer")]}, True),
    "bids": ({"changes": [scale("bids", "price", 1.1)]}, True),
    "holdings": ({"changes": [scale("holdings", "mw", 2)]}, True),
    "upgrades": ({"changes": [scale("upgrades", "prior_limit_mw", 0.9)]}, True),
    "share": ({"overrides": {"auctions.Jul 2012 on-peak.capacity_share": 0.8}}, True),
    "allocation_readings": (
        {"overrides": {"cut_rule": "by_impact", "month_share": "equal", "nema_constrained": False}},
        False,
    ),
    "upgrade_reading": ({"overrides": {"without_upgrade": "same_rights"}}, True),
}
TCC = {
    "load": ({"changes": [{"scale_load": 1.03}]}, False),
    "month": ({"month": "2000-08"}, False),
    "beyond_the_horizon": ({"month": "2004-06"}, True),
    "bus_load": ({"changes": [scale("buses", "load_mw", 1.5, bus="Buffalo")]}, True),
    "outage": ({"changes": [{"take_out": "Albany-Gilboa"}]}, True),
    "mw_miles": ({"changes": [scale("mw_miles", "mw_miles", 2, owner="NYPA")]}, True),
    "credit": ({"changes": [scale("participants", "credit_limit_usd", 2)]}, True),
}
KEPT = {
    "isone": "(2012 round 1|Jul 2012|Aug 2012) on-peak",
    "nyiso_tcc": "Transitional|June 2000|August 2000",
}
CASES = {("isone", name): case for name, case in ISONE.items()}
CASES |= {("nyiso_tcc", name): case for name, case in TCC.items()}


@pytest.fixture
def cleared(monkeypatch):
    programs = []

    def noted(program, rule, optimum=clearing.optimum):
        programs.append(program)
        return optimum(program, rule)

    monkeypatch.setattr(clearing, "optimum", noted)
    reuse.forget()
    return programs


@pytest.fixture
def taken(monkeypatch):
    """What each look for a kept result has found: that result, or None."""
    found = []

    def noted(step, read, kept_for=reuse._kept_for):
        found.append(kept_for(step, read))
        return found[-1]

    monkeypatch.setattr(reuse, "_kept_for", noted)
    return found


def shortened(market, folder):
    """The shipped study with three of its auctions, and at most one upgrade."""
    path = shutil.copytree(ROOT / "parameters" / market, folder / market) / "study.yaml"
    keys = yaml.safe_load(path.read_text(encoding="utf-8"))
    dropped = [a["name"] for a in keys["auctions"] if not re.fullmatch(KEPT[market], a["name"])]
    keys["auctions"] = [a for a in keys["auctions"] if a["name"] not in dropped]
    # Each upgrade clears every auction again.
    dropped += ["Maine stability scheme", "Boston south cable", "NEMA voltage support"]
    path.write_text(yaml.safe_dump(keys), encoding="utf-8")
    for table in path.parent.glob("*.csv"):
        lines = table.read_text(encoding="utf-8").splitlines(keepends=True)
        kept = (line for line in lines if set(dropped).isdisjoint(line.strip().split(",")))
        table.write_text("".join(kept), encoding="utf-8")
    return load_study(path, month={"isone": "2012-07", "nyiso_tcc": "2000-06"}[market])


@pytest.fixture(scope="module")
def after_one_run(tmp_path_factory):
    """A market's study, and what its run leaves for a scenario to reuse."""

    @cache
    def ran(market):
        study = shortened(market, tmp_path_factory.mktemp("reuse"))
        study.run().table("settlement")
        return study, dict(reuse._kept)

    return ran


@pytest.mark.parametrize(("market", "name"), CASES)
def test_a_scenario_clears_again_only_if_it_must(cleared, taken, after_one_run, market, name):
    arguments, must = CASES[market, name]
    study, kept = after_one_run(market)
    reuse._kept.update(kept)
    cleared.clear()
    scenario = study.change(**arguments)
    warm = scenario.run().tables
    assert bool(cleared) == must
    assert taken
    if not any(taken):
        return  # it reused nothing, and so was itself a cold start

    reuse.forget()
    cleared.clear()
    cold = scenario.run().tables
    assert cleared
    for table in cold:
        pd.testing.assert_frame_equal(warm[table], cold[table], check_exact=True)


def test_a_study_that_is_no_scenario_is_always_computed(cleared):
    study = load_study(ROOT / "tests/cases/isone_five_bus/study.yaml")
    study.run().step("auctions")
    study.run().step("auctions")
    assert len(cleared) == 2 * 2  # an annual and a monthly auction


def test_changing_a_result_or_a_scenario_leaves_the_next_alone():
    study = load_study(ROOT / "tests/cases/isone_five_bus/study.yaml")
    expected = study.run().table("awards")
    spoilt = study.change().run()
    for table in (spoilt.step("auctions").awards, spoilt.table("awards")):
        table["awarded_mw"] *= 0
    study.change([scale("bids", "mw", 2)]).run().table("awards")
    pd.testing.assert_frame_equal(study.change().run().table("awards"), expected)
