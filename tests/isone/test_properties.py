"""Seeded random studies, half of them full of ties."""

import numpy as np
import pandas as pd
import pytest

from arr_core import load_study
from arr_core.engine.money import to_cents
from tests import reference

SEEDS = [(seed, ties) for seed in range(10) for ties in (False, True)]


@pytest.fixture(scope="module", params=SEEDS, ids=str)
def case(request, tmp_path_factory):
    tables = reference.random_tables(request.param[0], ties=request.param[1])
    return tables, load_study(reference.write_tables(tmp_path_factory.mktemp("s"), tables)).run()


def test_each_stage_equals_brute_force(case):
    tables, run = case
    full, load_mw = reference.dense(tables), tables["buses"].set_index("bus")["load_mw"]
    contracts = tables["contracts"].set_index("resource")
    entitled = contracts["percent"] / 100 * tables["generators"].set_index("generator")["summer_mw"]
    entitled = entitled.dropna() * min(1, tables["peak_loads"]["peak_mw"].iloc[-1] / entitled.sum())
    ratio = (1 - entitled.groupby(contracts["sink"]).sum() / load_mw).fillna(1).clip(lower=0)
    for _, arrs in run.table("arrs").groupby("auction"):
        factors, valued = full.paths(arrs), (arrs["price"] > 0).to_numpy()
        contract = (arrs["kind"] == "nema_contract").to_numpy()
        nema = arrs["sink"].isin(["N6", "N7", "N8"]).to_numpy()

        def prorated(mw, fixed, factors=factors, valued=valued):
            return fixed + reference.prorate(factors, full.limits, mw * valued, factors @ fixed)[0]

        stage2 = prorated(arrs["stage1_mw"].to_numpy(), np.zeros(len(arrs)))
        assert (factors @ stage2 <= full.limits + 1.001e-3).all()
        assert arrs["stage2_mw"].to_numpy() == pytest.approx(stage2, abs=1e-4)
        stage3 = np.zeros(len(arrs))
        stage3[contract] = entitled
        fixed = prorated(stage3, stage2 * ~nema)
        final = prorated(stage2 * nema * ratio[arrs["sink"]].to_numpy(), fixed)
        assert arrs["final_mw"].to_numpy() == pytest.approx(final, abs=1e-4)


def test_every_cent_of_revenue_is_paid_out(case):
    _, run = case
    bills = run.table("awards").groupby("auction")["amount_usd"].sum()
    paid = run.table("settlement").groupby("auction")["amount_usd"].sum()
    assert to_cents(paid["monthly"]) == to_cents(bills["monthly"])
    assert abs(paid["annual"] - bills["annual"] * 31 / 366) < 0.01


def test_the_independent_checks_pass(case):
    checks = case[1].checks()
    assert checks["passed"].all(), checks["detail"].tolist()


def test_row_order_changes_nothing(case, tmp_path):
    tables, run = case
    shuffled = {name: table.sample(frac=1, random_state=1) for name, table in tables.items()}
    again = load_study(reference.write_tables(tmp_path, shuffled)).run()
    for name, table in run.tables.items():
        pd.testing.assert_frame_equal(again.table(name), table, check_exact=True)


def test_renaming_bids_and_branches_changes_nothing(case, tmp_path):
    """Rows are sorted by name, so new names give the solver another order."""
    tables, run = case

    def renamed(table):
        columns = [column for column in ("bid", "branch", "contingency") if column in table]
        return table.assign(**{column: table[column].str[::-1] for column in columns})

    again = load_study(
        reference.write_tables(tmp_path, {k: renamed(t) for k, t in tables.items()})
    ).run()
    awards = renamed(again.table("awards")).merge(run.table("awards"), on=["auction", "bid"])
    assert len(awards) == 50
    assert awards["awarded_mw_x"].to_numpy() == pytest.approx(awards["awarded_mw_y"], abs=1e-5)
    pd.testing.assert_frame_equal(again.table("prices"), run.table("prices"), check_exact=True)
