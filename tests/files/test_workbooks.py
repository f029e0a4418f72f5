"""Workbooks: what a cell shows is what is read. openpyxl is the independent writer."""

import io
from datetime import date, datetime

import openpyxl
import pandas as pd
import pytest
import xlsxwriter

from arr_core import InputError, load_study, open_run
from arr_core.app.run.results import loaded
from arr_core.app.run.workbook_study import write_workbook_study
from tests.files.grids import RAW, grid_study
from tests.files.sample import read, refusal
from tests.support import CASES, ROOT

HEAD = ["bid", "source", "mw", "price"]
ROW = ["a", "A", 1, 2]


def workbook(*rows, sheets=("Sheet1",), prepare=None):
    """The rows go on the last sheet."""
    book, stream = openpyxl.Workbook(), io.BytesIO()
    book.remove(book.active)
    sheet = [book.create_sheet(name) for name in sheets][-1]
    for row in rows:
        sheet.append(row)
    if prepare:
        prepare(sheet)
    book.save(stream)
    return stream.getvalue()


def test_cells_are_read_as_they_are_shown(tmp_path):
    def prepare(sheet):
        sheet.merge_cells("B1:F1")
        for cell, shown in {"C4": "000", "F4": "0.0%", "G4": "0%", "F5": '0.0"%"'}.items():
            sheet[cell].number_format = shown

    content = workbook(
        [None, "July bids"],
        [],
        [None, *HEAD, "percent", "share", "firm", "end", "signed"],
        [None, 1, 10, 1.234, -2, 0.045, 0.07, True, datetime(2004, 7, 1), date(2004, 7, 2)],
        [None, "b ", 10.0, "7", "$1,234.50", 4.5, 0.07, "no", "Jul 2004", 38170],
        prepare=prepare,
    )
    rows, warnings = read(tmp_path, content, "b.xlsx")
    assert rows.drop(columns="hours").to_numpy().tolist() == [
        ["1", "010", 1.234, -2, True, 4.5, 0.07, "2004-07-02", "2004-07"],
        ["b", "10", 7, 1234.5, False, 4.5, 0.07, "2004-07-02", "2004-07"],
    ]
    assert warnings == []


@pytest.mark.parametrize(
    ("name", "sheets"),
    [
        ("b.xlsx", ["Notes", "BIDS"]),
        ("b.xlsx#July #2", ["bids", "July #2"]),
        ("b.csv", ["blank", "x"]),
    ],
)
def test_which_sheet(tmp_path, name, sheets):
    assert read(tmp_path, workbook(HEAD, ROW, sheets=sheets), name)[0]["price"].tolist() == [2]


def test_the_only_sheet_with_the_headings(tmp_path):
    content = workbook(
        HEAD, ROW, sheets=["Read me", "July"], prepare=lambda s: s.parent["Read me"].append(["Hi"])
    )
    assert read(tmp_path, content, "b.xlsx")[0]["price"].tolist() == [2]


def formula(value):
    stream = io.BytesIO()
    with xlsxwriter.Workbook(stream) as book:
        sheet = book.add_worksheet()
        sheet.write_row(0, 0, HEAD)
        sheet.write_row(1, 0, ROW[:3])
        sheet.write_formula(1, 3, "=C2*3", value=value)
    return stream.getvalue()


def test_a_formula_gives_its_stored_value_and_hidden_rows_are_told(tmp_path):
    assert read(tmp_path, formula(3), "b.xlsx")[0]["price"].tolist() == [3]
    content = workbook(HEAD, ROW, prepare=lambda s: setattr(s.row_dimensions[2], "hidden", True))
    rows, warnings = read(tmp_path, content, "b.xlsx")
    assert (len(rows), warnings) == (1, ["b.xlsx: hidden rows are read too: 2."])


@pytest.mark.parametrize(
    ("content", "sheet", "message"),
    [
        (workbook([*HEAD, "share"], [*ROW, "#DIV/0!"]), "", ", row 2, column share: #DIV/0! is a"),
        (workbook([*HEAD, "share"], [*ROW, "=1/2"]), "", ", row 2, column share: the formula has"),
        (workbook(HEAD, ROW, ["=A2"] * 4), "", ", row 3, column bid: the formula has no stored"),
        (formula(0), "", ", row 2, column price: the formula has no stored value"),
        (workbook(HEAD, ["a", "A", date(2004, 1, 5), 1]), "", ", row 2, column mw: '2004-01-05"),
        (
            workbook(HEAD, ROW, ["b", None, 1, 2], prepare=lambda s: s.merge_cells("B2:B3")),
            "",
            ", row 2: the cells B2:B3 are merged; give each its own value",
        ),
        (
            workbook(HEAD, ROW, prepare=lambda sheet: sheet.cell(1_000_000, 900, "x")),
            "",
            ": spans 900,000,000 cells; the limit is 30,000,000",
        ),
        (
            workbook(
                HEAD, sheets=["June", "July"], prepare=lambda s: s.parent["June"].append(HEAD)
            ),
            "",
            ": has no sheet named bids; say which to read, as in b.xlsx#June. Its sheets are June,",
        ),
        (workbook(sheets=["July"]), "#Jul", ": has no sheet 'Jul' (did you mean July?)"),
        (workbook(), "", ": is empty"),
        (workbook(HEAD)[:-300], "", ": is damaged, or is not an .xlsx workbook"),
        (b"bid,source", "#July", ": is damaged, or is not an .xlsx workbook"),
    ],
    ids=lambda value: value[:40] if isinstance(value, str) else "",
)
def test_one_mistake(tmp_path, content, sheet, message):
    assert refusal(tmp_path, content, f"b.xlsx{sheet}").startswith(f"b.xlsx{sheet}{message}")


@pytest.mark.parametrize(
    "path",
    [ROOT / "parameters/isone/scenarios/load_up.yaml", *sorted(CASES.glob("*/study.yaml"))],
    ids=lambda path: path.parent.name,
)
def test_a_study_as_a_workbook_gives_the_same_results(shipped, tmp_path, path):
    study = shipped(path)
    again = load_study(write_workbook_study(loaded(study), tmp_path))
    # A portfolio's prices have too many rows for a sheet.
    prices = ["day_ahead.parquet"] if study.market == "portfolio" else []
    assert sorted(file.name for file in tmp_path.iterdir()) == [*prices, "study.xlsx", "study.yaml"]
    assert again.warnings == study.warnings
    before, after = study.run().tables, again.run().tables
    assert list(before) == list(after)
    for name, table in before.items():
        pd.testing.assert_frame_equal(after[name], table)


def test_the_workbook_has_notes_and_overwrites_nothing(base, tmp_path):
    study = load_study(base)
    path = write_workbook_study(loaded(study), tmp_path, "mine")
    sheet = openpyxl.load_workbook(tmp_path / "mine.xlsx")["monthly_bids"]
    assert sheet["D1"].comment.text == "Buy or sell.\nOne of buy, sell.\nEmpty means buy."
    assert [cell.value for cell in sheet[2]] == [None, "M1", "Trader 1", "buy", "E", "B", 180, 20]
    load_study(path).run().write(tmp_path / "run", tables_only=True)
    assert list(open_run(tmp_path / "run").study._loaded.files) == ["study.yaml", "mine.xlsx"]
    with pytest.raises(InputError, match=r"study\.yaml: already exists"):
        write_workbook_study(loaded(study), base.parent)
    assert not base.with_name("study.xlsx").exists()


def test_a_grid_file_is_copied_beside_the_workbook(tmp_path):
    study = grid_study(tmp_path, raw=RAW, con="SINGLE BRANCH IN AREA 1")
    again = load_study(write_workbook_study(loaded(study), tmp_path / "new"))
    assert again.run().inputs.network.contingencies["branch"].tolist() == ["1-2-1", "1-2-B2"]
