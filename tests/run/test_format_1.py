"""tests/fixtures/format_1 is never regenerated: every later version must read it."""

import pandas as pd
import pytest

from arr_core import compare, load_study, open_run
from arr_core.app.run.stored_tables import read_tables
from arr_core.app.run.verification import verify_run
from tests.support import ROOT, computed_once

FIXTURES = ROOT / "tests" / "fixtures" / "format_1"
# The tables in which release 0.1.0 had a fault. docs/upgrading.md gives the causes.
CORRECTED = {
    "isone": {"settlement", "upgrade_awards", "distribution", "monthly_revenue"},
    "nyiso_tcc": {"sales", "audit"},
    "nyiso_icap": set(),
}


@pytest.mark.parametrize("market", CORRECTED)
def test_format_1_folders_still_open_whole(market):
    stored, on_disk = open_run(FIXTURES / market), read_tables(FIXTURES / market)
    assert set(on_disk) == {path.stem for path in (FIXTURES / market / "tables").iterdir()}
    for name, table in on_disk.items():
        # Release 0.1.0 stored every column of an empty table as text; opening it restores types.
        opened = stored.table(name)[list(table)]
        pd.testing.assert_frame_equal(opened, table, check_dtype=len(table) > 0)
    assert stored.explain(stored.holders[0])


@pytest.mark.parametrize("market", CORRECTED)
@computed_once()
def test_verify_lists_only_the_corrected_figures(market):
    checks = {check.name: check for check in verify_run(FIXTURES / market, most=None)}
    assert checks["Checksums"].passed
    assert checks["Contents"].passed
    head, *lines = checks["Computed again"].detail.splitlines()
    assert "written by version 0.1.0" in head
    assert {line.split(",")[0].strip() for line in lines} == CORRECTED[market]
    assert all(check.passed for check in checks.values()) == (not CORRECTED[market])


@pytest.mark.parametrize("market", CORRECTED)
@computed_once()
def test_format_1_studies_give_the_same_dollars_under_their_readings(market):
    overrides = {"without_upgrade": "same_rights"} if market == "isone" else {}
    again = load_study(FIXTURES / market / "inputs" / "study.yaml", overrides=overrides)
    assert compare(FIXTURES / market, again).tables.holders["change_usd"].abs().max() < 0.011
