"""The exhibits as a workbook: real numbers, and live formulas with their values stored."""

from collections.abc import Callable
from datetime import datetime
from functools import cache
from io import BytesIO
from pathlib import Path

import pandas as pd
import xlsxwriter
from xlsxwriter.format import Format
from xlsxwriter.utility import xl_col_to_name
from xlsxwriter.worksheet import Worksheet

from arr_core.app.report.contents import ILLUSTRATIVE, Report
from arr_core.app.report.exhibit import Exhibit
from arr_core.app.report.formats import words

# A longer table is left to the run's tables folder, and its sheet says so.
MOST_ROWS = 200_000
# Excel's limit, at which a text is cut.
MOST_CHARACTERS = 32_767
_HEADING_ROW = 4


def write_workbook(report: Report, path: Path) -> None:
    # Text is written with write_string throughout, so "=1+1" never becomes a formula.
    stream = BytesIO()  # xlsxwriter would wrap a full disk in an error of its own
    with xlsxwriter.Workbook(stream, {"in_memory": True, "nan_inf_to_errors": True}) as book:
        book.set_properties({"title": report.title, "created": datetime(2000, 1, 1)})
        style = cache(lambda **properties: book.add_format(properties))
        marks = [ILLUSTRATIVE] * report.illustrative
        banner = " · ".join([report.subtitle, *report.labels, *marks])
        index = book.add_worksheet("Index")
        headings = ["Exhibit", "Title", "Chapter", "Section", "Rows"]
        _top(index, style, [report.title, banner], headings, [False] * 4 + [True])
        if notices := " ".join(report.notices):
            index.merge_range(2, 0, 2, 4, "", style(text_wrap=True, valign="top"))
            index.write_string(2, 0, notices, style(text_wrap=True, valign="top", font_size=10))
            index.set_row(2, 14 * (1 + len(notices) // 160))
        for column, width in enumerate((10, 70, 36, 30, 9)):
            index.set_column(column, column, width)
        for chapter, blocks in report.numbered():
            for number, exhibit in ((n, e) for n, e in blocks if isinstance(e, Exhibit)):
                row = _HEADING_ROW + number
                index.write_url(row, 0, f"internal:'{number}'!A1", string=f"Exhibit {number}")
                for column, text in enumerate((exhibit.heading, chapter.title, exhibit.section), 1):
                    index.write_string(row, column, text)
                index.write_number(row, 4, len(exhibit.table), style(num_format="#,##0"))
                _sheet(book.add_worksheet(str(number)), style, number, exhibit, banner)
        if report.warnings:
            sheet = book.add_worksheet("Warnings")
            _top(sheet, style, ["Warnings", banner], ["Warning"], [False])
            sheet.set_column(0, 0, 140, style(text_wrap=True))
            for row, warning in enumerate(report.warnings, _HEADING_ROW + 1):
                sheet.write_string(row, 0, warning)
    path.write_bytes(stream.getvalue())


def _top(
    sheet: Worksheet,
    style: Callable[..., Format],
    lines: list[str],
    headings: list[str],
    right: list[bool],
) -> None:
    for row, line in enumerate(lines):
        sheet.write_string(row, 0, line, style(bold=row == 0, font_size=13 if row == 0 else 10))
    for column, heading in enumerate(headings):
        align = "right" if right[column] else "left"
        look = style(bold=True, bottom=1, text_wrap=True, bg_color="#EEF2F7", align=align)
        sheet.write_string(_HEADING_ROW, column, heading, look)
    sheet.freeze_panes(_HEADING_ROW + 1, 0)
    sheet.repeat_rows(_HEADING_ROW)
    sheet.set_landscape()
    sheet.fit_to_pages(1, 0)


def _sheet(
    sheet: Worksheet, style: Callable[..., Format], number: int, exhibit: Exhibit, banner: str
) -> None:
    table = exhibit.table.head(MOST_ROWS)
    note = exhibit.note if len(table) else exhibit.empty
    if len(table) < len(exhibit.table):
        note = (
            f"This sheet has the first {len(table):,} of {len(exhibit.table):,} rows. "
            f"All are in the run's tables folder: {exhibit.source}. {note}"
        )
    lines = [f"Exhibit {number}. {exhibit.heading}", banner, exhibit.caption, note]
    numeric = [look is not None for look in exhibit.styles.values()]
    _top(sheet, style, lines, list(exhibit.columns.values()), numeric)
    if exhibit.drawn and not exhibit.columns:
        sheet.insert_image(_HEADING_ROW + 1, 0, "", {"image_data": BytesIO(exhibit.drawn.png)})
    letters = {name: xl_col_to_name(column) for column, name in enumerate(exhibit.columns)}
    first, below = _HEADING_ROW + 1, _HEADING_ROW + 1 + len(table)
    if exhibit.totals and len(table):
        sheet.write_string(below, 0, "Total", style(bold=True, top=1))
    for column, (name, look) in enumerate(exhibit.styles.items()):
        if look is None:
            texts = [words(name, value) for value in table[name]]
            sheet.set_column(column, column, min(70, max([10, *map(len, texts)]) + 2))
            for row, text in enumerate(texts, first):
                if text:
                    sheet.write_string(row, column, text)
            continue
        sheet.set_column(column, column, 16)
        shown, formula = style(num_format=look.excel), exhibit.formulas.get(name)
        for row, value in enumerate(table[name], first):
            if pd.isna(value):
                continue
            if formula:
                cells = {other: f"{letter}{row + 1}" for other, letter in letters.items()}
                sheet.write_formula(row, column, formula.format(**cells), shown, float(value))
            else:
                sheet.write_number(row, column, float(value), shown)
        if name in exhibit.totals and len(table):
            total = f"SUM({letters[name]}{first + 1}:{letters[name]}{below})"
            bold = style(num_format=look.excel, bold=True, top=1)
            sheet.write_formula(below, column, total, bold, round(float(table[name].sum()), 8))
