"""The illustrative study: it is what the docs say, and every rule acts in it."""

import re

import pytest

from arr_core import load_study
from arr_core.engine.money import to_cents
from arr_core.engine.periods import Term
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


@pytest.mark.parametrize("month", MONTHS)
def test_the_checks_pass(year, month):
    assert year[month].checks()["passed"].all()


def test_an_annual_auction_clears_the_same_whichever_month_is_settled(year):
    runs = year["2012-07"], load_study(STUDY, month="2012-11").run()  # which reuses nothing
    july, november = (r.table("awards").query("auction.str.startswith('2012')") for r in runs)
    assert july.equals(november)


def test_every_rule_acts(year):
    assert seen(year, "excepted", "kind") == {"internal", "external_purchase", "external_sale"}
    assert seen(year, "excepted", "status") == {
        "elected", "not_elected", "terminated", "right_expired", "physical_scheduling",
    }  # fmt: skip
    assert seen(year, "contracts", "status") == {"in_effect", "expired", "out_of_season"}
    assert seen(year, "upgrade_awards", "status") == {
        "qualified", "pool_funded", "built_too_early", "support_ended",
    }  # fmt: skip
    july = year["2012-07"].tables
    assert {(2, "cut"), (2, "scale_up"), (3, "cut"), (4, "cut")} <= set(
        zip(july.cuts["stage"], july.cuts["kind"], strict=True)
    )
    assert set(july.settlement.query("amount_usd > 0")["kind"]) == {
        "load_share", "excepted", "nema_contract", "through_or_out", "upgrade_award",
    }  # fmt: skip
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
