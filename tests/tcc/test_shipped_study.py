"""The illustrative New York study: its contents, its checks, its explanations and its workbook."""

import re
import shutil
from unittest.mock import patch

import numpy as np
import openpyxl
import pandas as pd
import pypdf
import pytest
from openpyxl.utils import get_column_letter
from python_calamine import CalamineWorkbook

from arr_core import Run, load_study, open_run
from arr_core.app.report.pages import laid_out
from arr_core.app.run import writing
from arr_core.app.run.results import loaded
from arr_core.engine.money import total_usd
from arr_core.tcc.checks import bids, ledger, money, reduction, residuals, rounds
from arr_core.tcc.checks.replay import Replay
from arr_core.tcc.inputs.settings import TYPES
from tests.support import CASES, ROOT, without_pictures
from tests.tcc.studies import BIDS, HOLDINGS, monthly, run

# Attachment M, Table 1: the summer MW of rows 1 to 21.
TABLE_1_MW = [
    801, 400, 125, 480, 134, 837, 265, 893, 108, 48, 610, 460, 110, 863, 100, 37, 80, 100, 99, 422,
    178,
]  # fmt: skip


@pytest.fixture(scope="module")
def written(tmp_path_factory):
    """The run's folder, and the report from which its documents were made."""
    computed = load_study(ROOT / "parameters" / "nyiso_tcc" / "study.yaml").run()
    out = tmp_path_factory.mktemp("shipped") / "out"
    with (
        without_pictures(pdf=True),  # nbval draws each chart
        patch.object(writing, "write_documents", wraps=writing.write_documents) as write_documents,
    ):
        computed.write(out)
    return out, write_documents.call_args.args[0]


@pytest.fixture(scope="module")
def folder(written):
    return written[0]


@pytest.fixture(scope="module")
def report(written):
    return written[1]


@pytest.fixture(scope="module")
def stored(folder):
    return open_run(folder)


def test_it_has_table_1_every_zone_and_every_type_of_auction(stored, report):
    summer = stored.table("reduction").query("period == 'Summer 2000'")
    assert list(summer["reserved_mw"]) == TABLE_1_MW
    assert summer["reduced_mw"].sum() > 100
    winter = stored.table("reduction").query("period == 'Winter 2000-01'")
    assert list(winter["reserved_mw"]) == [801, 208, *TABLE_1_MW[2:]]
    assert stored.inputs.zones == list("ABCDEFGHIJK")
    assert stored.inputs.network.interfaces["interface"].nunique() == 10
    assert set(
        stored.table("awards")
        .query("awarded_mw > 0")
        .merge(stored.table("rounds"), on="sequence")["type"]
    ) == set(TYPES)
    assert report.illustrative
    assert not loaded(stored.study).warnings


def test_the_pdf_ends_with_the_last_exhibit(folder, report):
    last = pypdf.PdfReader(folder / "report.pdf").pages[-1].extract_text()
    assert f"Exhibit {len(laid_out(report).exhibits)}" in last


def test_each_exhibit_has_its_own_title(report):
    titles = [exhibit.title for exhibit in report.exhibits]
    assert len(set(titles)) == len(titles)


def test_every_check_passes_from_the_stored_tables(stored):
    assert stored.checks()["passed"].all()


def test_each_holders_steps_add_up_to_its_settlement(stored):
    amounts = stored.table("settlement").groupby("holder")["amount_usd"].agg(total_usd)
    for holder in ("Con Edison", "Hudson Trading", "LIPA", "O&R"):
        statement, *steps = stored.explain(holder)
        parts = [step.total("amount_usd") for step in steps if "amount_usd" in step.totals]
        assert total_usd(parts) == statement.total("net_usd") == amounts[holder] != 0
        for step in (step.table for step in steps if "item" in step.table):
            rounding = step["amount_usd"][step["constraint"].str.startswith("Rounding")]
            assert rounding.abs().sum() < 1e-4 * step["amount_usd"].abs().sum()


def test_explain_follows_section_9_9():
    statement, bought, sold = load_study(CASES / "tcc_section_9_9/study.yaml").run().explain("E")
    columns = ["round", "constraint", "flow_mw", "shadow_price", "amount_usd"]
    assert bought.table[columns].values.tolist() == [["1d", "X-Y", 20, 5, -100]]
    assert sold.table[columns].values.tolist() == [["2a", "X-Y", 20, 5, 100]]
    assert statement.total("net_usd") == 0


MADE_BY = {
    "Auction feasibility": rounds.clearing,
    "Auction optimality": rounds.clearing,
    "Auction prices": rounds.clearing,
    "Auction rounds": rounds.schedule,
    "Balance of money": money.balance,
    "Credit limits and audit record": bids.credit,
    "Holdings feasibility": ledger.feasibility,
    "Holdings ledger": ledger.entries,
    "Owners' revenue": money.owners,
    "Postings": bids.postings,
    "Reduction": reduction.reduction,
    "Residual TCCs": residuals.residual_tccs,
}
# They depend on the inputs alone.
GRIDS = {}


@pytest.mark.parametrize(
    ("table", "rows", "column", "change", "check"),
    [
        ("awards", "0 < awarded_mw < bid_mw - 1", "awarded_mw", 1, "Auction feasibility"),
        ("awards", "awarded_mw > 1", "awarded_mw", -1, "Auction optimality"),
        ("awards", "awarded_mw > 1", "price", 0.01, "Auction prices"),
        ("prices", "location == 'J'", "price", 0.02, "Auction prices"),
        ("settlement", "kind == 'owner_revenue'", "amount_usd", 0.01, "Balance of money"),
        ("seller_payments", "sold_mw > 0", "amount_usd", -0.01, "Balance of money"),
        ("owner_revenue", "amount_usd > 1", "amount_usd", 0.05, "Owners' revenue"),
        ("reduction", "reduced_mw > 1", "kept_mw", -0.1, "Reduction"),
        ("residual_tccs", "mw > 1", "mw", 0.1, "Residual TCCs"),
        ("sales", "kind == 'etcnl'", "sold_mw", 0.1, "Auction rounds"),
        ("ledger", "type == 'award' and sink == 'J'", "mw", 5, "Holdings feasibility"),
        ("ledger", "type == 'secondary'", "mw", 0.1, "Holdings ledger"),
        (
            "submissions",
            "status == 'rejected'",
            "exposure_usd",
            -0.01,
            "Credit limits and audit record",
        ),
        ("posted_awards", "price > 0", "price", 0.01, "Postings"),
    ],
)
def test_an_altered_figure_is_caught(stored, table, rows, column, change, check):
    altered = stored.table(table)
    row = altered.query(rows).index[0]
    altered.loc[row, column] += change
    replay = Replay(Run(stored.study, {**stored.tables, table: altered}))
    replay.grids = GRIDS
    if MADE_BY[check] is rounds.clearing:
        replay.all_rounds = [replay.round(altered.at[row, "sequence"])]
    found = MADE_BY[check](replay)
    assert check in [each.name for each in np.atleast_1d(found) if not each.passed]


def test_a_figure_altered_by_a_cent_in_the_folder_is_caught(folder, tmp_path):
    """Each alteration is in a table that only its own check reads."""
    changes = {
        "Balance of money": ("seller_payments", "sold_mw > 0", "amount_usd", -0.01),
        "Credit limits and audit record": ("submissions", "bids > 0", "exposure_usd", -0.01),
        "Postings": ("posted_awards", "price > 0", "price", 0.01),
        "Auction prices": ("prices", "location == 'J'", "price", 0.02),
        "Residual TCCs": ("residual_capacity", "residual_mw > 1", "residual_mw", 0.01),
    }
    copy = shutil.copytree(folder, tmp_path / "copy")
    for table, rows, column, change in changes.values():
        path = copy / "tables" / f"{table}.csv"
        row = pd.read_csv(path).query(rows).index[0]
        text = pd.read_csv(path, dtype=str, keep_default_na=False)
        text.loc[row, column] = f"{float(text.at[row, column]) + change:.8f}"
        text.to_csv(path, index=False)
    assert set(open_run(copy).checks().query("not passed")["check"]) == set(changes)


def test_the_workbooks_formulas_give_their_stored_values(folder):
    formulas = openpyxl.load_workbook(folder / "exhibits.xlsx", read_only=True)
    values = CalamineWorkbook.from_path(folder / "exhibits.xlsx")
    count = 0
    for sheet in formulas:
        stored = values.get_sheet_by_name(sheet.title).to_python(skip_empty_area=False)
        cells = {
            f"{get_column_letter(column)}{row}": value
            for row, line in enumerate(stored, 1)
            for column, value in enumerate(line, 1)
        }
        for cell in (c for row in sheet.iter_rows() for c in row if c.data_type == "f"):
            if not cell.value.startswith("=SUM"):
                names = {name: cells[name] for name in re.findall(r"[A-Z]+[0-9]+", cell.value)}
                found = eval(cell.value[1:], {"ROUND": np.round, "MAX": max}, names)
                assert found == pytest.approx(cells[cell.coordinate], abs=0.0101), cells["A1"]
                count += 1
    formulas.close()
    assert count > 1000


def test_the_public_edition_keeps_one_statement_and_its_formulas_need_no_hidden_column(report):
    exhibits = [e for c in report.public("LIPA", posted_bids=True).chapters for e in c.exhibits]
    assert [e.holder for e in exhibits if e.holder] == ["LIPA"]
    for exhibit in exhibits:
        assert set(re.findall(r"{(\w+)}", "".join(exhibit.formulas.values()))) <= set(
            exhibit.columns
        )
        assert not {"reserve_price", "exposure_usd"} & set(exhibit.columns)
    (posted,) = (e.table for e in exhibits if "bid_price" in e.columns)
    assert "bidder" not in posted
    assert {"Semi-annual 2001", "November 2001"}.isdisjoint(posted["auction"])


@without_pictures(pdf=True)
def test_users_text_stays_text(tmp_path):
    names = ["=1+1", "<script>", "#panic()", "Société $a_b$"]
    bids = BIDS + "\n".join(f"b{n},,{name},X,Y,40,5,," for n, name in enumerate(names))
    holdings = HOLDINGS + "@E,=1+1,etcnl,X,Y,120,,,yes"
    run(tmp_path / "study", [monthly(name="{x}")], bids=bids, holdings=holdings).write(
        out := tmp_path / "out"
    )
    reopened = open_run(out)
    assert set(reopened.holders) == set(names)
    assert reopened.checks()["passed"].all()
    assert reopened.explain("=1+1")[0].total("net_usd") == 500 - 125
    assert "Statement: &lt;script&gt;" in (out / "report.html").read_text(encoding="utf-8")
    pages = "".join(page.extract_text() for page in pypdf.PdfReader(out / "report.pdf").pages)
    cells = [
        c for sheet in openpyxl.load_workbook(out / "exhibits.xlsx") for row in sheet for c in row
    ]
    for name in names:
        assert f"Statement: {name}" in pages
        assert {c.data_type for c in cells if c.value == name} == {"s"}
