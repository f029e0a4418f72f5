import shutil

import pandas as pd
import pytest

from arr_core import InputError, Run, compare, load_study, open_run
from arr_core.app.explore.regression import _moved
from arr_core.engine.money import to_cents
from tests.support import CASES, ROOT, arr_here, without_pictures

PUBLISHED = CASES / "isone_published_prices" / "study.yaml"
FIVE_BUS = CASES / "isone_five_bus" / "study.yaml"
EFFECTS = ["revenue", "price", "mw", "load_share"]


@pytest.fixture(scope="module")
def stored(tmp_path_factory):
    """The five-bus study's tables. Copy the folder before changing it."""
    folder = tmp_path_factory.mktemp("stored") / "run"
    load_study(FIVE_BUS).run().write(folder, tables_only=True)
    return folder


@pytest.fixture(scope="module")
def published():
    return load_study(PUBLISHED).run()


def effects(before, after):
    table = compare(before, after).tables.effects.set_index("holder")
    cents = pd.DataFrame(
        {name: to_cents(table[f"{name}_effect_usd"]) for name in EFFECTS}, table.index
    )
    assert list(cents.sum(axis=1)) == list(to_cents(table["change_usd"]))
    return cents


@pytest.mark.parametrize(
    ("effect", "changes", "overrides"),
    [
        ("revenue", [], {"auctions.monthly.revenue_usd": 900_000}),
        (
            "price",
            [{"table": "prices", "where": {"location": "N06"}, "scale": {"price": 1.001}}],
            {},
        ),
        (
            "mw",
            [
                {
                    "table": "generators",
                    "where": {"generator": "Unit 5"},
                    "scale": {"winter_mw": 0.9},
                }
            ],
            {},
        ),
        (
            "load_share",
            [{"table": "peak_loads", "where": {"holder": "West LSE 1"}, "scale": {"peak_mw": 2}}],
            {},
        ),
    ],
)
def test_one_cause_has_one_effect(published, effect, changes, overrides):
    cents = effects(published, published.study.change(changes, overrides=overrides))
    assert [name for name in EFFECTS if cents[name].any()] == [effect]


def test_two_causes_share_their_interaction_equally(published):
    study = published.study.change(
        overrides={"auctions.annual": None, "auctions.0.revenue_usd": 1e6}
    )
    change = {"table": "peak_loads", "where": {"holder": "North LSE 1"}, "set": {"peak_mw": 230}}
    cents = effects(study, study.change([change], overrides={"auctions.0.revenue_usd": 2e6}))
    # NORTH has 302,349.81 of each 867,264.12 dollars. The LSE's share goes from 418.2/648.2 to 1/2.
    north, before = (195067.40 + 107282.41) / 867264.12, 418.2 / 648.2
    expected = 1e6 * north * (before + 0.5) / 2, 1.5e6 * north * (0.5 - before)
    assert list(cents.loc["North LSE 1", ["revenue", "load_share"]] / 100) == pytest.approx(
        expected, abs=0.1
    )


def test_two_months_add_up_and_reverse():
    study = load_study(ROOT / "parameters/isone/study.yaml")
    july, march = study.run(), study.change(month="2013-03").run()
    forward = effects(july, march)
    assert forward.any().all()
    assert (forward + effects(march, july)).abs().max().max() <= 3


@without_pictures(pdf=True)
def test_the_command_writes_a_report(stored, tmp_path):
    shutil.copytree(stored, tmp_path / "a")
    study = load_study(FIVE_BUS).change(overrides={"auctions.monthly.capacity_share": 0.6})
    study.run().write(tmp_path / "b", tables_only=True)
    result = arr_here("compare", tmp_path / "a", tmp_path / "b", "--out", tmp_path / "c")
    assert result.returncode == 0
    assert "Constraints whose shadow prices moved" in result.stdout
    assert {"report.pdf", "exhibits.xlsx", "notebooks"} < {
        p.name for p in (tmp_path / "c").iterdir()
    }
    assert str(tmp_path) not in (tmp_path / "c/notebooks/compare.ipynb").read_text(encoding="utf-8")
    change = pd.read_csv(tmp_path / "c/tables/holders.csv").set_index("holder")["change_usd"]
    html = (tmp_path / "c/report.html").read_text(encoding="utf-8")
    assert f"{change.idxmin()} loses most, ${-change.min():,.2f}." in html


@pytest.fixture(scope="module")
def tcc_july():
    return load_study(CASES / "tcc_ties" / "study.yaml", month="2000-07").run()


def test_other_markets(tcc_july):
    doubled = tcc_july.study.change([{"table": "bids", "scale": {"price": 2}}])
    moved = compare(tcc_july, doubled).tables.prices
    assert moved.query("location == 'Y'")[["before", "after"]].values.tolist() == [[6, 12], [5, 10]]
    spot = load_study(CASES / "icap_spot" / "study.yaml")
    assert (
        compare(spot, spot.change([{"scale_load": 1.01}])).tables.spot_prices["change"] > 0
    ).all()
    with pytest.raises(InputError, match="two runs of one market"):
        compare(tcc_july, spot)


@pytest.mark.parametrize(("price", "awarded_mw", "cleared"), [(4, 0, 6), (7, 20, 6), (10, 50, 9)])
def test_a_quote(tcc_july, price, awarded_mw, cleared):
    """July has 60 MW at $9 and 40 MW at $6 on a 100 MW line; the quote is for 20 or 50 MW."""
    table = tcc_july.quote("july", "X", "Y", mw=max(awarded_mw, 20), price=price).table
    assert table[["shift_factor", "price", "awarded_mw"]].values.tolist() == [
        pytest.approx([1, cleared, awarded_mw])
    ]


def test_the_check_finds_any_figure_and_allows_a_tolerance(stored, tmp_path):
    other = load_study(FIVE_BUS).change(overrides={"title": "Other"})
    other.run().write(tmp_path / "b", tables_only=True)
    before = open_run(stored)
    arrs = before.table("arrs")

    def moved(altered_arrs, tolerance=None):
        after = Run(other, {**before.tables, "arrs": altered_arrs.reset_index(drop=True)})
        return "\n".join(_moved(before, after, tolerance, only=None))

    def check(*options):
        return arr_here("compare", stored, tmp_path / "b", "--check", *options)

    assert moved(arrs[::-1]) == ""
    assert "is absent" in moved(arrs[1:], 0.01)
    arrs.loc[0, "stage1_mw"] += 0.01
    arrs.to_csv(tmp_path / "b/tables/arrs.csv", index=False)
    result = check()
    assert (result.returncode, result.stdout.splitlines()[0]) == (1, "arrs: 1 moved")
    assert "stage1_mw was" in result.stdout
    assert [check("--tolerance", most).returncode for most in (0.009, 0.01)] == [1, 0]


def test_the_check_takes_no_warnings_size_for_a_result(stored, tmp_path):
    shutil.copytree(stored, tmp_path / "a")
    with (tmp_path / "a/tables/warnings.csv").open("a") as file:
        file.write("An old warning.,100.00,5.0,2004-07,2004-07\n")
    result = arr_here("compare", tmp_path / "a", FIVE_BUS, "--check")
    assert (result.returncode, result.stdout) == (0, "No dollar, MW or price moved.\n")


def test_editing_a_comparisons_prices_leaves_their_exhibit_as_it_was():
    study = load_study(CASES / "tcc_section_9_9" / "study.yaml")
    comparison = compare(study, study.change([{"table": "bids", "scale": {"price": 2}}]))
    shown = comparison.exhibit("prices").table["change"].tolist()
    assert any(shown)
    comparison.tables.prices["change"] = 0.0
    assert comparison.exhibit("prices").table["change"].tolist() == shown
