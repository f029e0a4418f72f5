"""Falsified tables against the independent checks alone. docs/isone.md lists what they miss."""

from functools import cache

import numpy as np
import pytest

from arr_core import Run
from arr_core.app.verify.check import Finding
from arr_core.engine.cut_search import CutSearch
from arr_core.isone.checks.networks import Networks
from tests.isone.combined import AUCTIONS, run_of, tables_for
from tests.tampering import stop_at_the_first_fault, uncaught

# Each group of checks must catch a change to its own tables, unaided by the others.
TABLES = {
    "auction_checks": ["auctions", "awards", "prices", "constraints"],
    "allocation_checks": [
        "excepted",
        "arr_sources",
        "arr_sinks",
        "cuts",
        "stage_totals",
        "contracts",
        "arrs",
        "nema_nodes",
    ],
    "without_upgrades_check": ["awards_without", "prices_without", "constraints_without"],
    "money_checks": [
        "upgrade_awards",
        "load_shares",
        "monthly_revenue",
        "distribution",
        "settlement",
    ],
}
UNCAUGHT = [
    "arr_sinks.auction: swap",  # of two rows that are otherwise the same, so nothing changes
    "cuts.arr_count: swap",
    "prices.kind: stranger",
    "prices.kind: swap",
]


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    return run_of(tmp_path_factory.mktemp("s"), tables_for(18), auctions=AUCTIONS[1:])


def test_the_study_has_something_of_everything(run):
    assert set(run.table("cuts")["stage"]) == {2, 3, 4}
    assert "scale_up" in set(run.table("cuts")["kind"])
    assert set(run.table("settlement").query("amount_usd > 0")["kind"]) == {
        "load_share",
        "excepted",
        "nema_contract",
        "through_or_out",
        "upgrade_award",
    }
    assert run.table("awards").query("side == 'sell'")["awarded_mw"].any()


@pytest.mark.parametrize("group", TABLES)
def test_every_other_falsification_is_caught(run, group, monkeypatch):
    stop_at_the_first_fault(monkeypatch)
    # The networks are the same for every falsification.
    monkeypatch.setattr("arr_core.isone.checks.Networks", cache(Networks))
    monkeypatch.setattr(
        "arr_core.isone.checks.outage_check", lambda *_: Finding("", "", "").check()
    )
    for other in set(TABLES) - {group}:
        nothing = [] if other.endswith("checks") else Finding("", "", "").check()
        monkeypatch.setattr(f"arr_core.isone.checks.{other}", lambda *_, found=nothing: found)
    expected = [label for label in UNCAUGHT if label.split(".")[0] in TABLES[group]]
    assert uncaught(run, TABLES[group]) == expected


def failed(run, tables):
    checks = Run(run.study, dict(tables)).checks()
    return " ".join(checks["detail"][~checks["passed"]])


def test_an_award_paid_to_a_stranger_in_every_table(run):
    sponsor = run.table("settlement").query("kind == 'upgrade_award'")["holder"].iloc[0]
    tables = {name: table.replace(sponsor, "A Stranger") for name, table in run.tables.items()}
    assert "A Stranger" in failed(run, tables)


@pytest.mark.parametrize(
    ("keys", "fault"),
    [
        ({"nema_constrained": False}, "stages are missing"),
        ({"cut_rule": "by_impact"}, "do not follow from the cuts"),
        ({"contract_load": "as_awarded"}, "a row is not due"),
        ({"adjustment": "whole_month"}, "payments differ from revenue"),
        ({"month_share": "equal"}, "month_share is wrong"),
    ],
)
def test_a_whole_run_made_under_other_rules(run, keys, fault):
    """Every table agrees with every other, but not with the study."""
    tables = dict(run.study.change(overrides=keys).run().tables)
    assert fault in failed(run, tables | {"contracts": run.table("contracts")})


def test_a_cut_without_cause(chain):
    tables = chain(limits={"EN": 100}).tables
    assert "a cut has no cause" in failed(chain(limits={"EN": 150}), tables)


def test_real_cuts_made_in_another_order(chain, monkeypatch):
    """TW needs 60% and EN 40%. After EN's cut, TW still needs one, and the result is feasible."""
    honest = chain(limits={"TW": 80, "EN": 90})

    def smallest_first(self, mw):
        over = self.limits.exceeded(self.flows_of(mw))
        return min(over, key=lambda c: -self.limits.limit_mw(np.array([c]))[0], default=None)

    monkeypatch.setattr(CutSearch, "needing_largest_cut", smallest_first)
    assert "a larger cut was due first" in failed(honest, honest.study.run().tables)


def test_a_scale_up_that_is_skipped(chain, monkeypatch):
    honest = chain(limits={"TW": 80, "EN": 90})
    monkeypatch.setattr("arr_core.engine.proration.Proration.scale_up", lambda *_: None)
    assert "an ARR was not scaled up" in failed(honest, honest.study.run().tables)
