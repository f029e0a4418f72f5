"""Workbooks as other programs write them. openpyxl and xlwt are the independent writers."""

import io
import re
import zipfile
from datetime import date

import pytest
import xlwt
from openpyxl.utils.datetime import CALENDAR_MAC_1904

from tests.files.sample import read, refusal
from tests.files.test_workbooks import HEAD, ROW, workbook

SHEET = "xl/worksheets/sheet1.xml"


def rewritten(content, change, part=SHEET):
    stream = io.BytesIO()
    with zipfile.ZipFile(io.BytesIO(content)) as old, zipfile.ZipFile(stream, "w", 8) as new:
        for name in old.namelist():
            text = old.read(name).decode()
            new.writestr(name, change(text) if name == part else text)
    return stream.getvalue()


def percent(sheet):
    sheet["E2"].number_format = "0.0%"
    sheet.row_dimensions[2].hidden = True


@pytest.mark.parametrize(
    "change",
    [
        lambda xml: re.sub(r' r="\w+"', "", xml),
        lambda xml: re.sub(r'<row r="\w+"', "<row", xml),
        lambda xml: xml.replace('="', ' = "'),
        lambda xml: xml.replace('"', "'").replace("<c ", "<c\n").replace("><", ">\n <"),
        lambda xml: re.sub("<(/?)(?=[a-z])", r"<\1x:", xml).replace("xmlns=", "xmlns:x="),
        lambda xml: xml.replace("</row>", '<!-- <c r="A2" t="e"><v>#N/A</v></c> --></row>'),
        lambda xml: xml.replace("<v>0.045</v>", "<v><![CDATA[0.04]]>&#53;</v>"),
        lambda xml: xml.replace("</sheetData>", '<row r="9"><c r="XFD9" s="1"/></row></sheetData>'),
    ],
)
def test_any_well_formed_xml(tmp_path, change):
    content = rewritten(workbook([*HEAD, "percent"], [*ROW, 0.045], prepare=percent), change)
    rows, warnings = read(tmp_path, content, "b.xlsx")
    assert rows[[*HEAD, "percent"]].to_numpy().tolist() == [[*ROW, 4.5]]
    assert warnings == ["b.xlsx: hidden rows are read too: 2."]


@pytest.mark.parametrize("error", ["#SPILL!", "#CALC!", "#GETTING_DATA"])
def test_newer_errors(tmp_path, error):
    content = rewritten(workbook(HEAD, ["a", "#N/A", 1, 2]), lambda x: x.replace("#N/A", error))
    message = refusal(tmp_path, content, "b.xlsx")
    assert message == f"b.xlsx, row 2, column source: {error} is a spreadsheet's error, not a value"


def old_workbook(rows, from_1904=False, prepare=lambda sheet: None):
    book, stream = xlwt.Workbook(), io.BytesIO()
    book.dates_1904 = from_1904
    book.add_sheet("Blank")
    sheet = book.add_sheet("July")
    for line, row in enumerate(rows):
        for at, cell in enumerate(row):
            value, shown = cell if isinstance(cell, tuple) else (cell, "General")
            sheet.write(line, at, value, xlwt.easyxf(num_format_str=shown))
    prepare(sheet)
    book.save(stream)
    return stream.getvalue()


def test_the_1904_date_system(tmp_path):
    # 1 July 2004 is 100 × 365 + 25 leap days + 182 = 36,707 days after 1 January 1904.
    head, day = [*HEAD, "signed", "end"], date(2004, 7, 2)
    new = workbook(
        head, [*ROW, day, 36707], prepare=lambda s: setattr(s.parent, "epoch", CALENDAR_MAC_1904)
    )
    for content in (new, old_workbook([head, [*ROW, (36708, "m/d/yy"), 36707]], True)):
        rows, _ = read(tmp_path, content, "b.xlsx")
        assert rows.loc[0, ["signed", "end"]].tolist() == ["2004-07-02", "2004-07"]


@pytest.mark.parametrize("name", ["b.xls", "b.xls#July"])
def test_an_old_workbook(tmp_path, name):
    head = [*HEAD, "percent", "firm", "end"]
    row = ["Café", (10, "000"), 1.5, -2, (0.045, "0.0%"), True, (date(2004, 7, 1), "mmm-yy")]
    content = old_workbook([head, row], prepare=lambda s: s.write_merge(2, 2, 0, 3, "Draft"))
    rows, warnings = read(tmp_path, content, name)
    assert rows[head].to_numpy().tolist() == [["Café", "010", 1.5, -2, 4.5, True, "2004-07"]]
    assert warnings == [f"{name}: row 3 is taken for a note and is not used: 'Draft'."]


def test_a_bad_old_workbook(tmp_path):
    rows = [[*HEAD, "share"], ROW]
    content = old_workbook(rows, prepare=lambda s: s.row(1).set_cell_error(4, "#DIV/0!"))
    assert refusal(tmp_path, content, "b.xls").startswith("b.xls, row 2, column share: #DIV/0! is")
    assert refusal(tmp_path, content[:900], "b.xls").startswith("b.xls: is damaged")
