"""An outlook's dollars. In `studies`, 1,100, 220 and 140 MW give 2.50, 8.00 and 2.50."""

import pytest

from arr_core import compare, load_study
from arr_core.app.explore.months import months_here
from arr_core.icap.checks.outlook_bills import dollars_per_mw, holders_bills
from tests.icap.studies import BASE, checked, column, market, offers, paid, refusal, warned, write
from tests.icap.test_outlook import totals
from tests.tampering import stop_at_the_first_fault, uncaught

OWNED = "supplier,area,ucap_mw\n"
CONTRACTS = "lse,supplier,area,mw,price\n"
# B has a quarter of the City's load, and a tenth of the state's.
HOLDERS = {
    "lse_loads": "lse,area,peak_mw\nB,NYC,100",
    "supplier_ucap": OWNED + "FreeCo,NYC,70",
    "contracts": CONTRACTS + "B,FreeCo,NYC,20,7",
}


def test_an_lse_buys_its_share_of_all_the_supply(tmp_path):
    run = market(tmp_path, **totals(**HOLDERS))
    # It owes 55 MW in the City and 110 in the state, and has 20 by contract.
    assert paid(run, "spot_purchase") == {"B": -(35_000 * 8 + 55_000 * 2.5)}
    assert paid(run, "contract_purchase") == {"B": -140_000}
    assert paid(run, "spot_sale") == {"FreeCo": 50_000 * 8}
    season = run.exhibit("bills").table.set_index("holder")["season_usd"]
    assert season.to_dict() == {"B": 4 * -557_500, "FreeCo": 4 * 540_000}
    above = run.exhibit("positions").table.set_index("area")["above_usd"]
    assert above.to_dict() == {"NYC": 5_000 * (8 - 2.5), "NYCA": 10_000 * 2.5}
    assert run.explain("B")[0].table["running_usd"].iloc[-1] == -557_500


@pytest.mark.parametrize(
    ("north", "free", "bay", "month"),
    [(740, 70, 140, "2004-06"), (600, 30, 90, "2004-07"), (700, 30, 170, "2005-04")],
    ids=["a surplus", "short everywhere", "the City short after its rebates end"],
)
def test_the_dollars_equal_a_full_studys_with_the_same_totals(tmp_path, north, free, bay, month):
    """The outlook lists only some of the LSEs, and one supplier's contract with another LSE."""
    (tmp_path / "full").mkdir()
    full = market(
        tmp_path / "full",
        settings={"month": month},
        resources=BASE["resources"].replace("150,6,", "150,,").replace("LI,150", "LI,170"),
        bilaterals="lse,resource,mw\nB,Free,20\nA,Capped,100\nIsle,North,45",
        offers=offers(north - 45, 50, free - 20, bay),
    )
    outlook = totals(
        north + 150 + free + bay,
        150 + free,
        bay,
        settings={"month": month},
        lse_loads="lse,area,peak_mw\nB,NYC,100\nIsle,LI,100\nUp,NYCA,500",
        supplier_ucap=OWNED + f"FreeCo,NYC,{free}\nCappedCo,NYC,150\nBayCo,LI,{bay}",
        contracts=CONTRACTS + "B,FreeCo,NYC,20,\n,CappedCo,NYC,100,\nIsle,,NYCA,45,",
    )
    due, found = (
        column(run, "settlement", ["holder", "kind"], "amount_usd")
        for run in (full, market(tmp_path, **outlook))
    )
    listed = ("B", "Isle", "Up", "FreeCo", "CappedCo", "BayCo")
    assert found == pytest.approx({k: usd for k, usd in due.items() if k[0] in listed}, abs=0.021)


def test_each_step_equals_a_rerun_in_every_month_of_the_season(tmp_path):
    study = load_study(write(tmp_path, **totals(**HOLDERS)))
    change = {"table": "supply_changes", "add": [{"name": "x", "area": "NYC", "mw": -100}]}
    run, rerun = study.run(), study.change([change]).run()
    assert warned(rerun, "The supply of NYC is below its requirement")
    for steps, table in (("bill_steps", "ledger"), ("per_mw_steps", "per_mw")):
        keys = ["month", "holder"]
        said = column(run, steps, keys, "amount_usd", changed_area="NYC", change_mw=-100)
        assert said == column(rerun, table, keys, "amount_usd")


def test_a_suppliers_retirement_moves_the_price_and_shrinks_its_contract(tmp_path):
    row = {"name": "x", "area": "NYC", "mw": -60, "supplier": "FreeCo"}
    study = load_study(write(tmp_path, **totals(city=280, **HOLDERS)))
    run = checked(study.change([{"table": "supply_changes", "add": [row]}]).run())
    assert paid(run, "contract_sale") == {"FreeCo": 10_000 * 7} and not paid(run, "spot_sale")
    assert warned(run, "a contract of FreeCo with B shrinks from 20.00 MW to 10.00 MW")


def test_with_no_holders_a_comparison_follows_the_dollars_for_one_mw(tmp_path):
    run = market(tmp_path, **totals())
    more = run.study.change(
        [{"table": "supply_changes", "add": [{"name": "x", "area": "NYC", "mw": 20}]}]
    )
    moved = compare(run, more).tables.holders.set_index("holder")
    # 220 ÷ 400 MW at 8.00 and the rest of 1.1 MW at 2.50; then 0.6 at 6.00 and 0.52 at 2.00.
    assert moved.loc["1 MW of peak load in NYC"].tolist() == [-5775, -4640, 1135]
    assert moved.loc["1 MW of UCAP in NYC"].tolist() == [8000, 6000, -2000]
    assert run.explain("1 MW of peak load in NYC")[0].total("amount_usd") == -5775
    assert "area's own derating" in run.exhibit("demand_curves").note


@pytest.mark.parametrize(
    ("tables", "said"),
    [
        ({"contracts": CONTRACTS + "B,FreeCo,NYC,71,"}, "row 2, column mw: 'FreeCo' would sell"),
        ({"contracts": CONTRACTS + "Bee,,NYC,1,"}, "row 2, column lse: unknown LSE"),
        ({"contracts": CONTRACTS + ",,NYC,1,"}, "row 2, column lse: give it or a supplier"),
        ({"supplier_ucap": OWNED + "FreeCo,City,70"}, "column area: unknown area 'City'"),
        ({"supply_changes": "name,area,mw,supplier\nx,NYC,-71,FreeCo"}, "'FreeCo' would retire"),
    ],
)
def test_holdings_that_cannot_be_are_refused(tmp_path, tables, said):
    assert said in refusal(tmp_path, **totals(**HOLDERS | tables))


def test_with_nobody_billed_the_bills_are_not_checked(tmp_path):
    later = "supplier,area,ucap_mw,start\nFreeCo,NYC,70,2009-06"
    checks = market(tmp_path, **totals(supplier_ucap=later)).checks().set_index("check")
    assert not checks.at["Holders' bills", "checked"]


def test_altered_dollars_are_caught(tmp_path, monkeypatch):
    areas = BASE["areas"].splitlines()[0] + ",supply_mw,start,end"
    areas += "\nNYCA,,1000,1.25,0.2,4,8,1.2,1100,2004-06,2004-07"
    areas += "\nNYC,NYCA,400,0.625,0.2,8,16,1.5,190,2004-06,2004-07"
    run = market(tmp_path, **totals(areas=areas, **HOLDERS))
    # The checks of the dollars must catch these alone, and the first fault is enough.
    monkeypatch.setattr("arr_core.icap.checks.OUTLOOK_CHECKS", (holders_bills, dollars_per_mw))
    stop_at_the_first_fault(monkeypatch)
    assert uncaught(run, ["settlement", "bill_steps", "per_mw"]) == []


def test_a_range_has_each_months_own_bill(tmp_path):
    changes = "name,area,mw,start\nnew,NYC,20,2004-07"
    path = write(tmp_path, **totals(supply_changes=changes, **HOLDERS))
    lines = months_here(path, "2004-06:2004-07").tables["settlement"]
    sales = lines[lines["kind"] == "spot_sale"].set_index("month")["amount_usd"]
    assert sales.to_dict() == {"2004-06": 50_000 * 8, "2004-07": 50_000 * 6}
