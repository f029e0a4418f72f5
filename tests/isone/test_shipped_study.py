"""The illustrative study: it is what the docs say, and every rule acts in it."""

import pickle
import re

import pandas as pd
import pytest

from arr_core import load_study
from arr_core.engine.money import to_cents
from arr_core.engine.periods import Term
from arr_core.isone.checks import upgrades
from tests.support import ROOT, public

STUDY = ROOT / "parameters/isone/study.yaml"
MONTHS = Term("2012-07", "2013-06").months


@pytest.fixture(scope="module")
def year():
    july = load_study(STUDY)
    return {"2012-07": july.run()} | {m: july.change(month=m).run() for m in MONTHS[1:]}


def seen(year, table, column):
    return {value for run in year.values() for value in run.table(table)[column]}


def test_the_network(year):
    buses = year["2012-07"].step("network").buses
    assert 40 <= len(buses) <= 80
    assert set(buses.query("not external")["zone"]) == {
        "ME",
        "NH",
        "VT",
        "CT",
        "RI",
        "SEMA",
        "WCMA",
        "NEMA",
    }
    assert buses["external"].sum() == 5
    assert all("NEMA import" in set(run.table("constraints")["element"]) for run in year.values())


def test_every_month_settles(year):
    for run in year.values():
        assert len(run.table("monthly_revenue")) == 6
        revenue = to_cents(run.table("monthly_revenue")["month_revenue_usd"]).sum()
        assert to_cents(run.table("settlement")["amount_usd"]).sum() == revenue > 0


@pytest.fixture(scope="module")
def check_auction_once():
    """Six months share each annual auction, so the very same rows are proved only once."""
    check_auction, proved = upgrades.check_auction, {}

    def once(checks, label, stored, auction, rights, resolvers, *rows):
        key = label, pickle.dumps((rights, rows))
        if key not in proved:
            proved[key] = check_auction(checks, label, stored, auction, rights, resolvers, *rows)
        return proved[key]

    return once


@pytest.mark.parametrize("month", MONTHS)
def test_the_checks_pass(year, month, check_auction_once, monkeypatch):
    monkeypatch.setattr(upgrades, "check_auction", check_auction_once)
    assert year[month].checks()["passed"].all()


def test_an_annual_auction_clears_the_same_whichever_month_is_settled(year):
    runs = year["2012-07"], load_study(STUDY, month="2012-11").run()  # which reuses nothing
    july, november = (r.table("awards").query("auction.str.startswith('2012')") for r in runs)
    assert july.equals(november)


def test_every_rule_acts(year):
    assert seen(year, "excepted", "kind") == {"internal", "external_purchase", "external_sale"}
    assert seen(year, "excepted", "status") == {
        "elected",
        "not_elected",
        "terminated",
        "right_expired",
        "physical_scheduling",
    }
    assert seen(year, "contracts", "status") == {"in_effect", "expired", "out_of_season"}
    assert seen(year, "upgrade_awards", "status") == {
        "qualified",
        "pool_funded",
        "built_too_early",
        "support_ended",
    }
    july = year["2012-07"].tables
    assert {(2, "cut"), (2, "scale_up"), (3, "cut"), (4, "cut")} <= set(
        zip(july.cuts["stage"], july.cuts["kind"], strict=True)
    )
    assert set(july.settlement.query("amount_usd > 0")["kind"]) == {
        "load_share",
        "excepted",
        "nema_contract",
        "through_or_out",
        "upgrade_award",
    }
    assert len(july.contracts.query("capped_mw < entitled_mw"))
    assert len(july.contracts.query("holder != lse"))
    assert len(july.excepted.query("holder != buyer and arr_mw > 0"))
    assert len(july.awards.query("side == 'sell' and awarded_mw > 0"))


def test_the_entitlements_are_those_of_exhibit_1(year):
    text = public("tariffs/isone_appendix_c_nepool.txt").read_text(encoding="utf-8")
    contracts = year["2012-07"].inputs.nema_contracts.sort_index()
    printed = re.findall(r"([\d.]+) ?(%|MW)", text[text.index("\nDanvers") :])
    ours = contracts["percent"].fillna(contracts["mw"])
    assert list(ours) == [float(number) for number, _ in printed]
    assert list(contracts["percent"].notna()) == [unit == "%" for _, unit in printed]
    assert contracts["holder"].nunique() == 12
    assert (contracts["season"] == "winter").sum() == text.count("(winter)")


def test_the_upgrade_exhibit_adds_up_to_what_sponsors_are_paid_for_the_month(year):
    july = year["2012-07"]
    exhibit = july.exhibit("upgrade_awards")
    paid_usd = july.table("settlement").query("kind == 'upgrade_award'")["amount_usd"].sum()
    assert exhibit.totals == ("month_award_usd",)
    assert to_cents(exhibit.total("month_award_usd")) == to_cents(paid_usd)
    annual = exhibit.table[exhibit.table["auction"].str.startswith("2012 round")]
    due_usd = annual["award_usd"] * 31 / 366
    assert list(annual["month_award_usd"]) == pytest.approx(list(due_usd), abs=0.01)
    # The pool-funded cable adds most revenue, but gets nothing, so it has no bar.
    assert b"Shoreline uprate" in exhibit.picture.svg
    assert b"Boston south cable" not in exhibit.picture.svg


def test_an_explanation_has_the_reports_adjustment_and_names_each_cuts_constraint(year):
    july = year["2012-07"]
    revenue = july.exhibit("revenue")
    assert revenue.columns["paid_ratio"] == "Proportional adjustment"
    steps = pd.concat(each.table for each in july.explain("Reading") if "step" in each.table)
    adjustments = steps[steps["step"].str.startswith("Proportional adjustment")]
    assert list(adjustments["auction"]) == list(revenue.table["auction"])
    stated = adjustments["step"].str.rpartition("= ")[2].astype(float)
    assert list(stated) == pytest.approx(list(revenue.table["paid_ratio"]), abs=5e-5)

    is_cut = steps["step"].str.contains(r", cut \d")
    assert is_cut.any()
    assert list(steps["constraint"] != "") == list(is_cut)
    cuts = july.table("cuts").set_index(["auction", "constraint"]).index
    assert steps[is_cut].set_index(["auction", "constraint"]).index.isin(cuts).all()


def test_the_list_of_arrs_gives_one_count_of_its_rows(year):
    exhibit = year["2012-07"].exhibit("largest_arrs")
    counts = re.findall(r"\d,\d{3}", f"{exhibit.title} {exhibit.footnote()}")
    assert set(counts) == {f"{len(exhibit.table):,}"}


def test_a_cut_list_of_bidders_keeps_the_one_that_is_paid_most(year):
    exhibit = year["2012-07"].exhibit("bidders", kind="annual")
    paid_most = exhibit.table.set_index("bidder")["amount_usd"].idxmin()
    assert paid_most in [row[0] for row in exhibit.cells(11).rows]


def test_exhibits_of_one_name_have_titles_of_their_own(year):
    july = year["2012-07"]
    by_kind = [
        "auction_results",
        "zone_prices",
        "binding_constraints",
        "raised_limits",
        "bidders",
        "awards",
    ]
    titles = [
        july.exhibit(name, kind=kind).title for name in by_kind for kind in ("annual", "monthly")
    ]
    by_stage = ["stage_totals", "cuts", "remaining_overloads"]
    titles += [july.exhibit(name, stage=stage).title for name in by_stage for stage in (2, 3, 4)]
    assert len(set(titles)) == len(titles)


def test_the_warnings_say_what_overload_remains_in_the_end(year):
    july = year["2012-07"]
    (last,) = july.table("arr_overloads").query("stage == 4").itertuples()
    excess_mw = last.flow_mw - last.limit_mw
    warnings = july.table("warnings")
    (told,) = warnings[warnings["warning"].str.startswith("After the last stage")].itertuples()
    assert f"{last.constraint} remains overloaded by {excess_mw:.3f} MW" in told.warning
    assert told.mw == pytest.approx(excess_mw)


def test_a_statement_does_not_repeat_a_column(year):
    july = year["2012-07"]
    # Its load is not adjusted, and the auctions' names give their classes.
    assert not {"hours", "adjusted_mw"} & set(
        july.exhibit("statement", holder="Berkshire Light").columns
    )
    assert "adjusted_mw" in july.exhibit("statement", holder="Danvers").columns
