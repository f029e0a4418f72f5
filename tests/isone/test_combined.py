"""What Appendix C promises, on seeded studies that combine its features."""

import numpy as np
import pandas as pd
import pytest

from arr_core.app.run.documents import own_cells
from arr_core.engine.money import to_cents
from arr_core.isone.market import MARKET
from tests import reference
from tests.isone.combined import AUCTIONS, LIMITS, run_of, tables_for


@pytest.fixture(scope="module", params=range(3))
def case(request, tmp_path_factory):
    tables = tables_for(request.param)
    return tables, run_of(tmp_path_factory.mktemp("s"), tables), request.param


def never_built(tables, names):
    """The study typed as if some upgrades had never been planned."""
    rows, tables = tables["upgrades"].set_index("upgrade"), dict(tables)
    base = tables["branches"].set_index("branch")[LIMITS]
    prior = rows[[f"prior_{limit}" for limit in LIMITS]].set_axis(LIMITS, axis=1)
    added = {
        "First": prior.loc["Second"] - prior.loc["First"],
        "Second": base.loc[rows["branch"]["Second"]] - prior.loc["Second"],
        "Later": base.loc[rows["branch"]["Later"]] - prior.loc["Later"],
    }
    for table in ("branches", "ratings"):
        tables[table] = tables[table].copy()
        for name in set(names) & set(added):
            own = tables[table]["branch"] == rows["branch"][name]
            tables[table].loc[own, LIMITS] -= added[name].to_numpy(float)
    if "Line" in names:
        out = pd.DataFrame({"branch": ["L9"], "start": "2004-01", "end": "2004-12"})
        tables["planned_outages"] = pd.concat([tables["planned_outages"], out])
    kept = rows.drop(list(names)).reset_index()
    if "First" in names:
        kept.loc[kept["upgrade"] == "Second", [f"prior_{c}" for c in LIMITS]] -= added[
            "First"
        ].values
    del tables["upgrade_sponsors"]
    return tables | {"upgrades": kept}


@pytest.mark.parametrize(
    "absent", [["Second", "First", "Line", "Later"], ["First", "Line", "Later"]]
)
def test_the_revenue_without_upgrades_is_that_of_a_study_without_them(case, tmp_path, absent):
    tables, run, _ = case
    due = run_of(tmp_path, never_built(tables, absent)).table("auctions")["revenue_usd"]
    rows = run.table("upgrade_awards").query("upgrade == @absent[0]").drop_duplicates("auction")
    assert list(rows["revenue_without_usd"]) == pytest.approx(list(due), abs=0.011)


@pytest.mark.parametrize("month", ["2004-01", "2004-06", "2004-09", "2004-11"])
def test_annual_awards_fit_every_month(case, month):
    tables, run, _ = case
    tables = never_built(tables, ["Second", "Later"])
    branches = tables["branches"].set_index("branch").drop("L10")
    branches.update(tables["ratings"].query("start <= @month <= end").set_index("branch")[LIMITS])
    full = reference.dense(tables | {"branches": branches.reset_index()})
    won, held = run.table("awards").query("auction != 'monthly'"), tables["holdings"]
    held = held.query("start <= @month <= end")
    held_mw = full.paths(held) @ held["mw"].to_numpy()
    flows = held_mw + full.paths(won) @ won["awarded_mw"].to_numpy()
    assert (flows <= np.maximum(AUCTIONS[1]["capacity_share"] * full.limits, held_mw) + 2e-3).all()


def test_splitting_rows_and_offers_changes_no_dollar(case, tmp_path):
    tables, run, _ = case

    def in_two(table, month, next_month):
        return pd.concat([table.assign(end=month), table.assign(start=next_month)])

    def halves(table, name):
        return pd.concat(
            [table.assign(mw=table["mw"] / 2, **{name: table[name] + x}) for x in "ab"]
        )

    summer, winter = tables["ratings"].iloc[:1], tables["ratings"].iloc[1:]
    split = tables | {
        "planned_outages": in_two(tables["planned_outages"], "2004-02", "2004-03"),
        "ratings": pd.concat(
            [in_two(summer, "2004-07", "2004-08"), in_two(winter, "2004-10", "2004-11")]
        ),
        "holdings": in_two(tables["holdings"], "2004-06", "2004-07").assign(holding=list("abcd")),
        "m": halves(tables["m"], "bid"),
        "excepted": halves(tables["excepted"], "transaction"),
    }
    again = run_of(tmp_path, {name: table[::-1] for name, table in split.items()})
    # Each half of a bid is billed to the cent on its own.
    pd.testing.assert_frame_equal(
        again.table("settlement"), run.table("settlement"), atol=0.3, rtol=0
    )
    pd.testing.assert_frame_equal(again.table("prices"), run.table("prices"))


def assert_promises(run):
    checks = run.checks()
    assert checks["passed"].all(), checks["detail"][~checks["passed"]].tolist()
    revenue, awards = run.table("monthly_revenue"), run.table("upgrade_awards")
    paid_cents = to_cents(run.table("settlement")["amount_usd"])
    assert paid_cents.sum() == to_cents(revenue["month_revenue_usd"]).sum()
    assert (paid_cents >= 0).all()
    assert not awards.query("holder in ('Pool', 'Cy')")["award_usd"].any()
    others = run.table("arrs").query("area != 'NEMA' or holder == 'Seller'")
    assert others["final_mw"].equals(others["stage2_mw"])
    assert len(own_cells(run)) > 20  # the notebooks' worked examples assert their own figures
    for holder in ("Town", "Ann"):
        for exhibit in run.explain(holder)[2:] if holder in run.holders else []:
            rounding = exhibit.table.query("step == 'Rounding to whole cents'")
            assert (rounding["amount_usd"].abs() < 0.1).all()


def test_the_promises_hold(case):
    assert_promises(case[1])


def test_the_promises_hold_under_other_readings(case):
    _, run, seed = case
    keyed = [
        r for r in MARKET.readings if r.key and "*" not in r.key and r.key != "nema_constrained"
    ]
    # Between them, the seeds take each other choice alone in its half, and all together.
    others = keyed[seed % 2 :: 2] if seed < 2 else keyed
    chosen = {
        reading.key: list(reading.choices)[1:][-seed % (len(reading.choices) - 1)]
        for reading in others
    }
    assert_promises(run.study.change(overrides=chosen).run())
