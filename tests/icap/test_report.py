"""The shipped study, and the documents and explanations of any study."""

import ast
import re
from decimal import ROUND_HALF_UP, Decimal

import nbformat
import openpyxl
import pandas as pd
import pytest
from matplotlib.figure import Figure
from pypdf import PdfReader

import arr_core.notebook
from arr_core import load_study, open_run
from arr_core.app.run.documents import full_report, own_cells
from arr_core.app.run.verification import verify_run
from arr_core.engine.money import total_usd
from tests.icap.studies import BASE, SHIPPED, SPOT, checked, column, market, offers, paid
from tests.support import ROOT, without_pictures


@pytest.fixture(scope="module")
def shipped_folder(shipped, tmp_path_factory):
    """The shipped study's tables and documents."""
    folder = tmp_path_factory.mktemp("icap") / "run"
    with without_pictures(pdf=True):  # nbval draws each chart
        shipped.write(folder)
    return folder


def test_shipped_study_has_a_cap_a_shift_and_one_short_month(shipped):
    spot = shipped.table("period_spot_prices")
    short = spot[spot["cleared_mw"] < spot["requirement_mw"]]
    assert short[["month", "area"]].to_numpy().tolist() == [["2003-08", "NYC"]]
    # 8,600 MW less 550 on outage and 40 withheld, against 10,850 × 1.015 × 0.8 × 0.95.
    assert short[["cleared_mw", "requirement_mw"]].iloc[0].tolist() == pytest.approx(
        [8010, 8369.69]
    )
    assert short["price"].item() == round(11.20 / 0.95 * (1.18 - 8010 / 8369.69) / 0.18, 2)
    # The strip sold 3,200 mitigated MW at 9.80, against a cap of 105 ÷ 12 = 8.75.
    excess = column(shipped, "pools", "month", "left_usd", auction="Summer strip")
    assert excess == {f"2003-0{month}": 3_360_000 for month in range(5, 10)}
    assert set(paid(shipped, "load_shift")) == {
        "Metro Electric",
        "Civic Power",
        "Island Light",
        "Beacon Retail",
    }
    assert column(shipped, "phases", "auction", "phased")["September monthly"] == 0


def test_the_month_reported_does_not_change_any_month(shipped):
    june = checked(load_study(SHIPPED, month="2003-06").run())
    assert june.table("ledger").equals(shipped.table("ledger"))
    assert set(june.table("awards")["auction"]) == {"Summer strip", "June monthly", "June spot"}
    assert not june.table("awards").duplicated(["auction", "offer"]).any()
    assert june.table("spot_prices")["area"].tolist() == ["NYCA", "LI", "NYC"]


@without_pictures(pdf=True)
def test_the_stored_run_passes(shipped_folder):
    lines = list(map(str, verify_run(shipped_folder)))
    assert all(line.startswith("PASS") for line in lines), lines
    assert any(line.startswith("PASS  Balance of money") for line in lines)


def test_explained_steps_add_up_and_can_be_worked_again(shipped_folder):
    run = open_run(shipped_folder)
    settlement = run.table("settlement")
    assert len(run.holders) == 18
    for holder in run.holders:
        steps = run.explain(holder)[0].table
        due = total_usd(settlement["amount_usd"][settlement["holder"] == holder])
        assert total_usd(steps["amount_usd"]) == steps["running_usd"].iloc[-1] == due
        assert steps["section"].str.match(r"5\.1[1345]").all()
        for step in steps.itertuples():
            text = re.sub(
                r"[^0-9.*/]", "", step.arithmetic.split(", ")[0].replace("×", "*").replace("÷", "/")
            )
            assert eval(text) == pytest.approx(abs(step.amount_usd), abs=0.015)


def test_explain_names_what_set_each_price(shipped_folder):
    text = "\n".join(map(str, open_run(shipped_folder).explain("Harbor Generating")))
    assert "The price of bid B02" in text
    assert "The Demand Curve of NYC at 8,010.0 MW" in text
    assert "The cap on Harbor 1, below the clearing price of $9.80" in text


def evaluate(formula, sheet):
    """The few spreadsheet functions that the exhibits use, on the sheet's stored values."""

    def rounded(value, digits):
        return float(Decimal(f"{value:.6f}").quantize(Decimal(10) ** -digits, ROUND_HALF_UP))

    class Blank(int):
        pass

    def cell(name):
        return Blank() if sheet[name].value is None else sheet[name].value

    names = {
        "cell": cell,
        "SUM": lambda cells: sum(row[0].value or 0 for row in sheet[cells]),
        "ROUND": rounded,
        "IF": lambda test, yes, no: yes if test else no,
        "ISNUMBER": lambda value: not isinstance(value, Blank),
        "MAX": max,
        "MIN": min,
    }
    text = re.sub(
        r"([A-Z]+\d+)(:[A-Z]+\d+)?",
        lambda m: f"'{m[0]}'" if m[2] else f"cell('{m[0]}')",
        formula[1:],
    )
    return eval(text.replace("=", "=="), names)


def test_every_workbook_formula_gives_its_stored_value(shipped_folder):
    path, count = shipped_folder / "exhibits.xlsx", 0
    values = openpyxl.load_workbook(path, data_only=True)
    for sheet in openpyxl.load_workbook(path):
        for cell in (cell for row in sheet.iter_rows() for cell in row if cell.data_type == "f"):
            stored = values[sheet.title]
            worked = evaluate(cell.value, stored)
            assert worked == pytest.approx(stored[cell.coordinate].value, abs=1e-4), cell.value
            count += 1
    assert count > 300


def test_chart_shows_stack_curve_and_clearing_point(tmp_path):
    run, figure = market(tmp_path, offers=offers(north=700) + "\nx,North,200,3"), Figure()
    run.exhibit("supply_stacks").chart(figure)
    supply, curve, requirement, point = figure.axes[0].lines
    # 1,030 MW at 0, then 200 MW at 3.00, which the curve meets at 1,080.
    assert supply.get_xydata()[-4:-1].tolist() == [[1030, 0], [1030, 3], [1230, 3]]
    assert [1200, 0] in curve.get_xydata().tolist()
    assert (requirement.get_xdata()[0], point.get_xydata().tolist()) == (1000, [[1080, 3]])
    assert [axes.get_title(loc="center") for axes in figure.axes] == ["NYCA", "LI", "NYC"]


def test_public_edition_has_no_offer_prices_and_one_statement(shipped):
    public = full_report(shipped, own_cells(shipped, public=True)).public("Civic Power")
    exhibits = [exhibit for chapter in public.chapters for exhibit in chapter.exhibits]
    assert not {name for exhibit in exhibits for name in exhibit.columns} & {
        "offer_price",
        "bid_price",
    }
    titles = " ".join(exhibit.title for exhibit in exhibits)
    assert re.findall("Statement for ([^,]+)", titles) == ["Civic Power"]
    assert "bill" not in titles and "Supply against" not in titles
    assert "is paid or pays" not in titles


def test_public_edition_names_no_bidder_who_won_nothing(tmp_path):
    run = market(
        tmp_path,
        [{"name": "m", "type": "monthly", "offers": "o.csv", "bids": "b.csv"}, SPOT],
        o="offer,resource,mw,price\nn,North,100,2",
        b="bid,bidder,area,mw,price\nu,Up,NYCA,100,9\nq,Quillfeather,NYCA,50,1",
    )
    assert "Quillfeather" in str(run.exhibit("auction_bids", kind="monthly"))
    public = full_report(run, own_cells(run, public=True)).public()
    assert not [exhibit.title for exhibit in public.exhibits if "Quillfeather" in str(exhibit)]
    assert len(public.picked("auction_bids")) == 1
    figure = Figure()
    run.exhibit("auction_bids", kind="monthly").chart(figure)
    assert [label.get_text() for label in figure.axes[0].get_yticklabels()] == ["Up"]


def summary_text(run, notebook, without=()):
    """What a summary notebook's own cells show for a run, as text."""
    shown = []

    def show(*things):
        shown.extend(map(str, things))

    names = {**vars(arr_core.notebook), "run": run, "show": show}
    cells = nbformat.read(ROOT / "notebooks" / notebook / "00_summary.ipynb", 4).cells
    for cell in cells[3:]:
        if cell.cell_type == "markdown" or 'run.exhibit("spot_results")' in cell.source:
            break
        if not set(without) & set(cell.metadata.get("tags", [])):
            *statements, last = ast.parse(cell.source).body
            exec(compile(ast.Module(statements, []), "cell", "exec"), names)
            if isinstance(last, ast.Expr):
                show(eval(ast.unparse(last), names))
            else:
                exec(ast.unparse(last), names)
    return " ".join(" ".join(shown).split())


def test_the_summary_opens_with_the_months_dollars(tmp_path):
    # 770 MW sell at 2.50, 220 at 8.00 and 110 at 4.80. The cap of 6.00 on 150 MW is rebated.
    text = summary_text(market(tmp_path), "icap")
    assert "For June 2004, the LSEs' net bill is $3,913,000.00" in text
    assert "Sellers are paid $3,913,000.00" in text and "Price caps keep $300,000.00" in text


def test_capacity_sold_includes_an_lses_surplus(tmp_path):
    # Up holds North's 770 MW and owes 550 of the state's 1,100, so it sells 220 MW at 2.50.
    # The other sellers get 150 MW at 6.00, 70 at 8.00 and 110 at 4.80.
    run = market(tmp_path, bilaterals="lse,resource,mw\nUp,North,770", offers=offers(north=0))
    assert paid(run, "surplus_sale") == {"Up": 550_000}
    assert "Sellers are paid $2,538,000.00" in summary_text(run, "icap")


def test_an_outlooks_summary_names_its_holders_only_in_private(shipped_outlook):
    due = shipped_outlook.table("settlement").query("holder == 'Beacon Retail'")["amount_usd"].sum()
    assert f"Beacon Retail pays ${-due:,.2f}" in summary_text(shipped_outlook, "icap_outlook")
    public = summary_text(shipped_outlook, "icap_outlook", without=["private"])
    assert "Beacon" not in public and "1 MW of peak load pays" in public


def test_warnings_come_largest_first_with_their_months(shipped):
    warnings = shipped.table("warnings")
    assert warnings["amount_usd"][0] == shipped.exhibit("charges").total("amount_usd")
    assert warnings["mw"][1:].is_monotonic_decreasing
    # Harbor 1 had sold more than it may supply, so all 250 MW of its offer are cut.
    cut = warnings[warnings["warning"].str.contains("Harbor 1")]
    assert cut[["mw", "start", "end"]].to_numpy().tolist() == [[250, "2003-08", "2003-08"]]


def test_exhibits_have_no_padding_and_no_total_over_months(shipped):
    assert "share" not in shipped.exhibit("statement", holder="Valley Light").columns
    assert "share" in shipped.exhibit("statement", holder="Beacon Retail").columns
    assert not shipped.exhibit("auction_results", kind="monthly").totals
    outcomes = shipped.exhibit("spot_awards").table.groupby("offer")["outcome"].first()
    assert outcomes[["S11", "S09"]].tolist() == ["Cut by derating", "Cut by import limit"]


@without_pictures(pdf=True)
def test_names_stay_text(tmp_path):
    names = {"Up": "=1+1", "Isle": "<script>", "B": "#panic()", "A": "Énergie $_a$"}
    loads = BASE["lse_loads"]
    for old, new in names.items():
        loads = loads.replace(f" {old},", f" {new},")
    market(tmp_path, lse_loads=loads).write(tmp_path / "run")
    stored = checked(open_run(tmp_path / "run"))
    assert paid(stored, "spot_purchase")["=1+1"] == -550_000 * 2.5
    pdf = "".join(page.extract_text() for page in PdfReader(tmp_path / "run" / "report.pdf").pages)
    book = openpyxl.load_workbook(tmp_path / "run" / "exhibits.xlsx")
    texts = {
        c.value for sheet in book for row in sheet.iter_rows() for c in row if c.data_type == "s"
    }
    for name in names.values():
        assert f"Statement for {name}" in pdf
        assert name in texts
        assert name in stored.explain(name)[0].title
    assert "Statement for &lt;script&gt;" in (tmp_path / "run" / "report.html").read_text("utf-8")


@pytest.mark.parametrize(
    "study",
    [
        {"auctions": []},
        {"auctions": [], "lse_loads": None, "resources": None},
        {
            "auctions": [
                {"name": "m", "type": "monthly"},
                {"name": "c", "type": "capability_period"},
                SPOT,
            ]
        },
    ],
    ids=["no auctions", "areas alone", "auctions with no orders"],
)
def test_a_bare_study_has_every_exhibit(tmp_path, study):
    run = market(tmp_path, **study)
    run.write(tmp_path / "run", tables_only=True)
    stored = checked(open_run(tmp_path / "run"))
    # The two have the same tables, of the same types, so one report stands for both.
    for name, table in run.tables.items():
        pd.testing.assert_frame_equal(stored.table(name), table, rtol=0, atol=1e-8)
    assert full_report(stored).chapters[0].title == "Summary"
    for each in (run, stored):
        assert all(shown.title in str(shown) for shown in map(each.exhibit, each.exhibits))
        assert all(each.explain(holder) for holder in each.holders)
        assert total_usd(each.table("settlement")["amount_usd"]) == 0


def test_method_page_names_real_functions_and_tests():
    page = (ROOT / "docs" / "icap.md").read_text("utf-8").split("## Tariff table")[1]
    rows = [
        line.split(" | ")
        for line in page.split("\n## ")[0].splitlines()
        if line[:3] in ("| 5", "| 2")
    ]
    sections = (
        "5.10 5.11.1 5.11.2 5.11.3 5.11.4 5.12 5.13.1 5.13.2 5.13.3 5.13.4 5.14.1(a) 5.14.1(b) "
    )
    sections += "5.14.2 5.14.3 5.14.3(a) 5.14.3(b)(i) 5.14.3(b)(ii) 5.15"
    assert set(sections.split()) <= {row[0][2:] for row in rows}
    tests = "".join(path.read_text("utf-8") for path in (ROOT / "tests" / "icap").glob("test_*.py"))
    for _, _, functions, test_names in rows:
        for room, module, name in re.findall(r"`(?:(\w+)/)?(\w+)\.(\w+)`", functions):
            home = ROOT / "arr_core" / (room if room == "engine" else f"icap/{room or 'rules'}")
            assert f"def {name}(" in (home / f"{module}.py").read_text("utf-8")
        assert all(f"def {name}(" in tests for name in re.findall(r"`(\w+)`", test_names))
        assert "`" in test_names or functions.startswith(("Procedure", "Not in the text"))
