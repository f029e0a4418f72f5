"""A run fails its checks once a figure is altered."""

import pandas as pd
import pytest

from arr_core import Run
from arr_core.app.run.manifest import read_manifest, write_manifest
from arr_core.app.run.verification import verify_run
from arr_core.icap.checks import CHECKS

AUGUST = "month == '2003-08' and "
# The table, the row, the column, the change, and the check that must notice.
ALTERATIONS = [
    ("awards", "offer == 'S16'", "awarded_mw", -1, "Offers and awards"),
    ("awards", "offer == 'P01'", "paid_price", 0.01, "Offers and awards"),
    ("sales", AUGUST + "offer == 'S16'", "awarded_mw", -1, "Spot prices"),
    ("sales", AUGUST + "offer == 'P12'", "awarded_mw", 1, "Two-sided auctions: locations"),
    ("sales", AUGUST + "offer == 'P10'", "offer_price", -1, "Offers and awards"),
    ("sales", AUGUST + "offer == 'P01'", "paid_price", 0.01, "Price caps"),
    ("sales", AUGUST + "offer == 'P05'", "awarded_mw", 200, "Capacity sold once"),
    ("purchases", AUGUST + "bid == 'B01'", "awarded_mw", -1, "Two-sided auctions: optimality"),
    ("forward_prices", AUGUST + "area == 'LI'", "price", 0.01, "Two-sided auctions: optimality"),
    ("spot_prices", "area == 'NYC'", "price", 0.01, "Spot prices"),
    ("period_spot_prices", "area == 'LI'", "price", -0.01, "Spot prices"),
    ("area_requirements", "area == 'LI'", "requirement_mw", 0.1, "Area requirements"),
    ("lse_requirements", AUGUST + "area == 'NYC'", "requirement_mw", 0.1, "LSE requirements"),
    ("positions", "deficient_mw > 0", "deficient_mw", 0.1, "Spot positions"),
    ("charges", "hours > 0", "hours", 1, "Deficiencies"),
    ("post_spot_purchases", "bought_mw > 0", "paid_price", 0.01, "Deficiencies"),
    ("pools", AUGUST + "area == 'LI'", "interest_usd", 0.02, "Rebates"),
    ("ledger", "kind == 'load_shift'", "part", 1, "Load-shift payments"),
    ("ledger", "kind == 'spot_purchase'", "amount_usd", 0.01, "Balance of money"),
    ("settlement", "kind == 'excess_rebate'", "amount_usd", 0.01, "Balance of money"),
]


@pytest.fixture(scope="module")
def checks_by_name(shipped):
    return {check(shipped).name: check for check in CHECKS}


@pytest.fixture
def copy(shipped, tmp_path):
    shipped.write(tmp_path / "run", tables_only=True)
    return tmp_path / "run"


def alter(folder, name, row, column, change):
    """Change the first matching row, and refresh the checksums as a forger would."""
    path = folder / "tables" / f"{name}.csv"
    table = pd.read_csv(path)
    table.loc[table.query(row).index[0], column] += change
    table.to_csv(path, index=False)
    manifest = read_manifest(folder)
    (folder / "manifest.json").unlink()
    kept = ("kind", "market", "title", "month", "parameters")
    write_manifest(folder, {key: manifest[key] for key in kept})


def failed(folder):
    return [check.name for check in verify_run(folder) if not check.passed]


@pytest.mark.parametrize(("name", "row", "column", "change", "check"), ALTERATIONS)
def test_an_altered_figure_is_caught(shipped, checks_by_name, name, row, column, change, check):
    tables = dict(shipped.tables)
    tables[name].loc[tables[name].query(row).index[0], column] += change
    assert not checks_by_name[check](Run(shipped.study, tables)).passed


def test_a_cent_moved_between_holders_is_caught_though_money_balances(copy):
    for holder, change in (("Narrows Power", 0.01), ("Northern Hydro", -0.01)):
        for name in ("ledger", "settlement"):
            row = f"{AUGUST}kind == 'spot_sale' and holder == '{holder}'"
            alter(copy, name, row, "amount_usd", change)
    assert failed(copy) == ["Computed again", "Bills"]
