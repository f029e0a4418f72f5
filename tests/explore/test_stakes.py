"""`arr readings`: what each other choice moves."""

from unittest.mock import patch

import pandas as pd
import pytest

from arr_core import InputError, load_study, price_readings
from arr_core.app.explore.stakes import _other_choices
from arr_core.app.run.market import market_named
from tests.support import ROOT, arr_here, computed_once, read_tables, without_pictures

TWO_ROUNDS = ROOT / "tests" / "faults" / "isone_upgrade_two_rounds" / "study.yaml"
ICAP_SPOT = ROOT / "tests" / "cases" / "icap_spot" / "study.yaml"


def only_readings(*keys):
    """Price the choices of these readings alone, since each choice is a run."""

    def choices(run):
        return [(reading, choice) for reading, choice in _other_choices(run) if reading.key in keys]

    return patch("arr_core.app.explore.stakes._other_choices", choices)


@pytest.fixture(scope="module")
def stakes():
    with computed_once():
        return price_readings(TWO_ROUNDS)


@pytest.fixture(scope="module")
def departing():
    """The stakes of the same study with equal months, and with a contract that is not in force.

    The contract is from a bus that nothing joins, which matters only if NEMA is constrained.
    """
    buses = pd.DataFrame({"bus": ["A", "B", "Far"], "zone": "EAST", "load_mw": [0, 100, 0]})
    contract = {"holder": "LSE", "resource": "Purchase", "source": "Far", "sink": "B", "mw": 10}
    tables = {"buses": buses, "nema_contracts": pd.DataFrame([contract])}
    keys = {"month_share": "equal", "nema_zone": "EAST", "nema_constrained": False}
    with only_readings("month_share", "nema_constrained"):
        return price_readings(load_study(TWO_ROUNDS, tables=tables, overrides=keys))


def paid(study, **overrides):
    settlement = load_study(study, overrides=overrides).run().table("settlement")
    return settlement.groupby("holder")["amount_usd"].sum()


def test_equal_months_move_what_the_arithmetic_gives(stakes):
    # Each round raises $500, of which the upgrade earns $250. July gets 1/12 and not 31/366:
    # 20.83 in place of 21.17 or 21.18, in each of two rounds.
    rows = stakes.tables.readings.query("key == 'month_share' and choice == 'equal'")
    change = rows.set_index("holder")["change_usd"]
    assert change["Sponsor"] == pytest.approx(500 / 12 - 500 * 31 / 366, abs=0.02)


def assert_setting_each_key_gives_the_same_dollars(study, priced):
    readings, before = priced.tables.readings, paid(study)
    assert readings["key"].nunique() >= 6
    for (key, choice), rows in readings.groupby(["key", "choice"]):
        change = paid(study, **{key: choice}).sub(before, fill_value=0).round(2)
        listed = rows.set_index("holder")["change_usd"]
        assert dict(listed[listed != 0]) == dict(change[change != 0])


def test_setting_a_key_gives_the_same_dollars_from_a_cold_start(stakes):
    assert_setting_each_key_gives_the_same_dollars(TWO_ROUNDS, stakes)


@computed_once()
def test_setting_an_icap_key_gives_the_same_dollars():
    # A step that was wrongly reused would be shared too, and so would pass for a cold start.
    assert not any(step.reads for step in market_named("nyiso_icap").steps)
    assert_setting_each_key_gives_the_same_dollars(ICAP_SPOT, price_readings(ICAP_SPOT))


def test_every_other_choice_has_a_row_and_the_largest_comes_first(stakes):
    declared = market_named("isone").readings
    choices, readings = stakes.tables.choices, stakes.tables.readings
    assert len(choices) == sum(len(r.choices) - 1 for r in declared if r.key)
    assert choices["moved_usd"].is_monotonic_decreasing
    idle = readings.query("key == 'network.phase_shifters'")
    assert idle[["choice", "holder", "change_usd"]].to_numpy().tolist() == [["hold", "", 0]]


def test_the_other_choice_of_a_study_that_departs_is_the_default(stakes, departing):
    back = departing.tables.readings.query("key == 'month_share' and choice == 'days'")
    there = stakes.tables.readings.query("key == 'month_share' and choice == 'equal'")
    assert (pd.concat([back, there]).groupby("holder")["change_usd"].sum() == 0).all()


def test_a_choice_that_cannot_run_is_listed_with_its_cause(departing):
    refused = departing.exhibit("refused").table.set_index("key")["cause"]
    assert "not in one island" in refused["nema_constrained"]
    assert "nema_constrained" not in set(departing.tables.readings["key"])


def test_each_choice_has_a_title_of_its_own_in_words(stakes):
    rows = stakes.tables.choices.itertuples()
    titles = [stakes.exhibit("holders", key=row.key, choice=row.choice).title for row in rows]
    assert len(set(titles)) == len(titles)
    assert [title for title in titles if "_" in title or "=" in title] == []


@without_pictures()
@computed_once()
def test_the_command_writes_one_holders_stake(tmp_path, stakes):
    result = arr_here("readings", TWO_ROUNDS, "--holder", "Sponsor", "--out", tmp_path / "out")
    assert result.returncode == 0, result.stderr
    assert "What is at stake for Sponsor" in result.stdout
    stored = read_tables(tmp_path / "out")["readings"]
    assert set(stored["holder"]) == {"Sponsor"}
    assert len(stored) == len(stakes.tables.choices)
    html = (tmp_path / "out" / "report.html").read_text(encoding="utf-8")
    assert "month_share=equal" in html
    assert f"Sponsor would lose most, ${-stored['change_usd'].astype(float).min():,.2f}" in html
    with only_readings("month_share"), pytest.raises(InputError, match="did you mean Sponsor"):
        price_readings(TWO_ROUNDS, holder="Sponser")
