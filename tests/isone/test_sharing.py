"""Other months and other choices compute only what they change, and get the same tables."""

from dataclasses import replace

import pandas as pd
import pytest

from arr_core.app import reuse
from arr_core.isone import market
from arr_core.isone.rules import auctions
from tests.isone.combined import AUCTIONS, run_of, tables_for

ALLOCATION = ["stage2", "stage3", "stage4"]
AUGUST = AUCTIONS[2] | {"name": "August", "start": "2004-08", "end": "2004-08"}


def assert_as_from_a_cold_start(scenario, warm):
    reuse.forget()
    for name, table in scenario.run().tables.items():
        pd.testing.assert_frame_equal(warm[name], table, check_exact=True)


def test_another_month_clears_only_its_own_auction(tmp_path, monkeypatch):
    tables = tables_for(0)
    tables["upgrades"] = tables["upgrades"][:2]
    july = run_of(tmp_path, tables, auctions=[*AUCTIONS, AUGUST])
    july.table("settlement")
    cleared = []

    def noted(inputs, auction, *rest, clear=auctions.clear_auction):
        cleared.append(auction.name)
        return clear(inputs, auction, *rest)

    monkeypatch.setattr(auctions, "clear_auction", noted)
    august = july.study.change(month="2004-08")
    warm = august.run().tables
    assert cleared == ["August"] * 3  # as built, and without each of two upgrades
    assert_as_from_a_cold_start(august, warm)


@pytest.fixture(scope="module")
def after_one_run(tmp_path_factory):
    """A study that has run, what it left to reuse, and a market that notes the steps computed."""
    computed = []

    def noted(step):
        return replace(step, compute=lambda *a: computed.append(step.name) or step.compute(*a))

    noting = replace(market.MARKET, steps=tuple(map(noted, market.MARKET.steps)))
    tables = tables_for(18)
    tables["upgrades"] = tables["upgrades"][:1]
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(market, "MARKET", noting)
        base = run_of(tmp_path_factory.mktemp("base"), tables, auctions=AUCTIONS[2:])
        assert base.tables
    return base.study, dict(reuse._kept), noting, computed


@pytest.mark.parametrize(
    ("key", "choice", "steps"),
    [
        ("arr_limits", "auction_share", ALLOCATION),
        ("cut_rule", "by_impact", ALLOCATION),
        ("fixed_overload", "no_cut", ALLOCATION[1:]),
        ("contract_load", "as_awarded", ALLOCATION[1:]),
        ("nema_constrained", False, ALLOCATION[1:]),
        ("without_upgrade", "same_rights", ["upgrades"]),
        ("adjustment", "whole_month", []),
        ("month_share", "equal", []),
    ],
)
def test_a_choice_computes_only_the_steps_it_can_change(
    after_one_run, monkeypatch, key, choice, steps
):
    study, kept, noting, computed = after_one_run
    monkeypatch.setattr(market, "MARKET", noting)
    reuse.forget()
    reuse._kept.update(kept)
    computed.clear()
    scenario = study.change(overrides={key: choice})
    warm = scenario.run().tables
    assert sorted(computed) == sorted([*steps, "settlement"])
    assert_as_from_a_cold_start(scenario, warm)
