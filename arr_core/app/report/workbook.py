"""The exhibits as a workbook: real numbers, and live formulas with their values stored.

Text is written with `write_string` throughout, so "=1+1" never becomes a formula.
"""

import re
from collections import Counter
from collections.abc import Callable, Sequence
from datetime import datetime
from functools import cache
from io import BytesIO
from pathlib import Path
from textwrap import wrap

import pandas as pd
import xlsxwriter
from xlsxwriter.format import Format as CellFormat
from xlsxwriter.utility import xl_col_to_name
from xlsxwriter.worksheet import Worksheet

from arr_core.app.report.contents import ILLUSTRATIVE, Report
from arr_core.app.report.exhibit import Exhibit
from arr_core.app.report.formats import Format, cell_text, heading_of
from arr_core.app.report.pages import NumberedExhibit, Pages, Section

# A longer table is left to the run's tables folder, and its sheet says so.
MOST_ROWS = 200_000
# Excel's limits: it cuts a longer text, and refuses a longer name for a sheet.
MOST_CHARACTERS = 32_767
_LONGEST_TAB = 31
# Rows count from 0, as xlsxwriter's do.
HEADING_ROW = 4
_FIRST_ROW = HEADING_ROW + 1
# Excel forbids some of the other characters in a sheet's name, and some would spoil a link to it.
_NOT_IN_A_TAB = re.compile(r"[^\w&.,() -]|[^\x00-\uffff]")
# The height of a line of text, and how many characters fit on one in the sheets of text.
_LINE_PT, _LINE_LENGTH = 15, 125
# In characters. No column of an exhibit is narrower.
_NUMBERS_WIDTH = 16

# Returns the workbook's one format with the given properties.
Style = Callable[..., CellFormat]


def write_workbook(pages: Pages, path: Path) -> None:
    """Write the index, the first page, a sheet for each exhibit, and the warnings."""
    report = pages.report
    tabs = {number: tab for section in pages.sections for number, tab in _tabs(section).items()}
    stream = BytesIO()  # xlsxwriter would wrap a full disk in an error of its own
    with xlsxwriter.Workbook(stream, {"in_memory": True, "nan_inf_to_errors": True}) as book:
        book.set_properties({"title": report.title, "created": datetime(2000, 1, 1)})
        style = cache(lambda **properties: book.add_format(properties))
        _write_index(book.add_worksheet("Index"), style, pages, tabs)
        _write_summary(book.add_worksheet("Summary"), style, pages)
        for numbered in pages.exhibits:
            _write_exhibit(book.add_worksheet(tabs[numbered.number]), style, numbered, report)
        if report.warnings:
            _write_warnings(book.add_worksheet("Warnings"), style, report)
    path.write_bytes(stream.getvalue())


def _tabs(section: Section) -> dict[int, str]:
    """Return the name of each exhibit's sheet by its number, such as "12 Bidders"."""
    uses = Counter(numbered.exhibit.name for numbered in section.exhibits)
    tabs = {}
    for numbered in section.exhibits:
        exhibit = numbered.exhibit
        if exhibit.holder:
            words = exhibit.holder
        elif exhibit.name and uses[exhibit.name] == 1:
            words = heading_of(exhibit.name)
        else:
            words = exhibit.title
        tab = " ".join([str(numbered.number), *_NOT_IN_A_TAB.sub(" ", words).split()])
        if len(tab) > _LONGEST_TAB:
            whole_words = tab[: _LONGEST_TAB + 1].rpartition(" ")[0]
            tab = whole_words if " " in whole_words else tab[:_LONGEST_TAB]
        tabs[numbered.number] = tab.rstrip(",")
    return tabs


def _banner(report: Report) -> str:
    marks = [report.subtitle, *report.labels]
    if report.illustrative:
        marks.append(ILLUSTRATIVE)
    return " · ".join(marks)


def _write_index(sheet: Worksheet, style: Style, pages: Pages, tabs: dict[int, str]) -> None:
    report = pages.report
    sheet.write_string(0, 0, report.title, style(bold=True, font_size=13))
    sheet.write_string(1, 0, _banner(report), style(font_size=10))
    sheet.write_url(2, 0, "internal:Summary!A1", string="Summary")
    if report.warnings:
        sheet.write_url(3, 0, "internal:Warnings!A1", string="Warnings")
    headings = ["Exhibit", "Title", "Chapter", "Section", "Rows"]
    _write_headings(sheet, style, headings, [heading == "Rows" for heading in headings])
    for column, width in enumerate([12, 70, 44, 30, 9]):
        sheet.set_column(column, column, width)
    for section in pages.sections:
        for numbered in section.exhibits:
            number, exhibit = numbered.number, numbered.exhibit
            row = HEADING_ROW + number
            sheet.write_url(row, 0, f"internal:'{tabs[number]}'!A1", string=f"Exhibit {number}")
            for column, text in enumerate([exhibit.heading, section.title, exhibit.section], 1):
                sheet.write_string(row, column, text)
            sheet.write_number(row, 4, len(exhibit.table), style(num_format="#,##0"))


def _write_summary(sheet: Worksheet, style: Style, pages: Pages) -> None:
    """Write the report's first page, on which the workbook opens."""
    report = pages.report
    sheet.activate()
    sheet.hide_gridlines(2)
    sheet.set_landscape()
    sheet.fit_to_pages(1, 0)
    sheet.set_column(0, 0, 48)
    sheet.set_column(1, 1, _LINE_LENGTH - 48)
    _write_title(sheet, style, report.title, report)
    row = 3
    for label, value in report.headlines:
        sheet.write_string(row, 0, label, style(bg_color="#EEF2F7"))
        sheet.write_string(row, 1, value, style(bg_color="#EEF2F7", bold=True))
        row += 1

    body = style(text_wrap=True, valign="vcenter")
    lines = []
    for paragraph in pages.first_page:
        if paragraph.kind == "warnings":
            lines.append(("Warnings", style(bold=True)))
            lines += [(f"• {cell[0].text}", body) for (cell,) in paragraph.rows]
            lines += [(span.text, body) for span in paragraph.spans]
        else:
            lines.append((paragraph.text, body))
    notices = list(report.notices)
    if report.abbreviations:
        notices.append(report.abbreviations_in_words)
    lines += [(text, style(text_wrap=True, valign="vcenter", font_size=9)) for text in notices]
    for text, look in lines:
        sheet.merge_range(row, 0, row, 1, "", look)
        sheet.write_string(row, 0, text, look)
        # Excel does not fit a row to the text in merged cells.
        line_count = 1 + len(text) // _LINE_LENGTH + text.count("\n")
        sheet.set_row(row, _LINE_PT * line_count + 8)
        row += 1


def _write_warnings(sheet: Worksheet, style: Style, report: Report) -> None:
    _write_title(sheet, style, "Warnings", report)
    _write_headings(sheet, style, ["Warning", "About"], [False, False])
    sheet.set_column(0, 0, _LINE_LENGTH, style(text_wrap=True, valign="top"))
    sheet.set_column(1, 1, 16, style(valign="top"))
    this_month_first = sorted(report.warnings, key=lambda text: text in report.about_other_months)
    for row, warning in enumerate(this_month_first, _FIRST_ROW):
        sheet.write_string(row, 0, warning)
        if warning in report.about_other_months:
            sheet.write_string(row, 1, "Other months")


def _write_title(sheet: Worksheet, style: Style, title: str, report: Report) -> None:
    """Write the title, and below it a link back to the index beside the report's marks."""
    sheet.write_string(0, 0, title, style(bold=True, font_size=13))
    sheet.write_url(1, 0, "internal:Index!A1", string="Back to index")
    sheet.write_string(1, 1, _banner(report), style(font_size=10))


def _write_headings(
    sheet: Worksheet, style: Style, headings: Sequence[str], numeric: Sequence[bool]
) -> None:
    for column, heading in enumerate(headings):
        align = "right" if numeric[column] else "left"
        look = style(bold=True, bottom=1, text_wrap=True, bg_color="#EEF2F7", align=align)
        sheet.write_string(HEADING_ROW, column, heading, look)
    # LibreOffice does not fit this row to its text by itself.
    most_lines = max([1, *(len(wrap(heading, _NUMBERS_WIDTH - 1)) for heading in headings)])
    sheet.set_row(HEADING_ROW, _LINE_PT * most_lines + 1)
    sheet.freeze_panes(_FIRST_ROW, 0)
    sheet.repeat_rows(HEADING_ROW)
    sheet.set_landscape()
    sheet.fit_to_pages(1, 0)


def _write_exhibit(
    sheet: Worksheet, style: Style, numbered: NumberedExhibit, report: Report
) -> None:
    exhibit = numbered.exhibit
    table = exhibit.table.head(MOST_ROWS)
    note = exhibit.note
    if len(table) < len(exhibit.table):
        note = (
            f"This sheet has the first {len(table):,} of {len(exhibit.table):,} rows. "
            f"All are in the run's tables folder: {exhibit.source}. {note}"
        )
    _write_title(sheet, style, numbered.heading, report)
    sheet.write_string(2, 0, exhibit.caption, style(font_size=10))
    sheet.write_string(3, 0, note, style(font_size=10))
    numeric = [number_format is not None for number_format in exhibit.styles.values()]
    _write_headings(sheet, style, list(exhibit.columns.values()), numeric)
    sheet.set_column(0, 0, _NUMBERS_WIDTH)
    if exhibit.drawn and not exhibit.columns:
        sheet.insert_image(_FIRST_ROW, 0, "", {"image_data": BytesIO(exhibit.drawn.png)})
    if exhibit.totals and len(table):
        sheet.write_string(_FIRST_ROW + len(table), 0, "Total", style(bold=True, top=1))
    for column, (name, number_format) in enumerate(exhibit.styles.items()):
        if number_format is None:
            _write_texts(sheet, column, [cell_text(name, value) for value in table[name].tolist()])
        else:
            _write_numbers(sheet, style, exhibit, name, table[name], number_format)


def _write_texts(sheet: Worksheet, column: int, texts: list[str]) -> None:
    longest = max([_NUMBERS_WIDTH - 2, *map(len, texts)])
    sheet.set_column(column, column, min(70, longest + 2))
    for row, text in enumerate(texts, _FIRST_ROW):
        if text:
            sheet.write_string(row, column, text)


def _write_numbers(
    sheet: Worksheet,
    style: Style,
    exhibit: Exhibit,
    name: str,
    values: pd.Series,
    number_format: Format,
) -> None:
    """Write a column of numbers, as formulas if it has one, and its total if it is summed."""
    letters = {other: xl_col_to_name(at) for at, other in enumerate(exhibit.columns)}
    column = list(exhibit.columns).index(name)
    sheet.set_column(column, column, _NUMBERS_WIDTH)
    look, formula = style(num_format=number_format.excel), exhibit.formulas.get(name)
    for row, value in enumerate(values.tolist(), _FIRST_ROW):
        if pd.isna(value):
            continue
        if formula:
            cells = {other: f"{letter}{row + 1}" for other, letter in letters.items()}
            sheet.write_formula(row, column, formula.format(**cells), look, float(value))
        else:
            sheet.write_number(row, column, float(value), look)
    if name in exhibit.totals and len(values):
        below = _FIRST_ROW + len(values)
        total = f"SUM({letters[name]}{_FIRST_ROW + 1}:{letters[name]}{below})"
        bold = style(num_format=number_format.excel, bold=True, top=1)
        sheet.write_formula(below, column, total, bold, round(float(values.sum()), 8))
