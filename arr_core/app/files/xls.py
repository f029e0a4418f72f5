"""Reads a sheet of an Excel 97-2003 workbook."""

import io
import struct
from functools import cache

import xlrd

from arr_core.app.files.cell_values import tidy
from arr_core.app.files.workbooks import (
    BUILT_IN_FORMATS,
    MergedCells,
    SheetWanted,
    Worksheet,
    cell_name,
    choose_sheet,
    shown,
)
from arr_core.engine.errors import InputError, Problem

# An .xlsx workbook with a password is stored in the old format, under this name.
_ENCRYPTED = "EncryptedPackage".encode("utf-16-le")
# xlrd may raise any of these for a damaged file.
_DAMAGE_ERRORS = (
    xlrd.XLRDError,
    xlrd.compdoc.CompDocError,
    struct.error,
    ArithmeticError,
    AssertionError,
    AttributeError,
    LookupError,
    RuntimeError,
    TypeError,
    ValueError,
)


def read_xls(content: bytes, wanted: SheetWanted) -> Worksheet:
    """Return the wanted sheet of an .xls workbook."""
    label = wanted.label
    try:
        book = xlrd.open_workbook(
            file_contents=content,
            logfile=io.StringIO(),
            formatting_info=True,
            on_demand=True,
            ragged_rows=True,
        )
        return choose_sheet(book.sheet_names(), lambda name: _read(book, name, label), wanted)
    except InputError:
        raise
    except _DAMAGE_ERRORS as error:
        if _ENCRYPTED in content or "encrypted" in str(error):
            raise InputError(Problem(label, "has a password; save a copy without one")) from None
        raise InputError(Problem(label, "is damaged, or is not an Excel workbook")) from None


def _read(book: xlrd.Book, name: str, label: str) -> Worksheet:
    page = book.sheet_by_name(name)
    book.unload_sheet(name)
    codes = dict(BUILT_IN_FORMATS)
    for number, entry in book.format_map.items():
        codes[number] = entry.format_str or ""
    format_of_style = [codes.get(style.format_key, "") for style in book.xf_list]
    worksheet = Worksheet(label, from_1904=book.datemode == 1)
    tidied = cache(tidy)  # cells that share a text go on sharing it

    def text_of(cell: xlrd.sheet.Cell) -> str:
        if cell.ctype == xlrd.XL_CELL_ERROR:
            return xlrd.error_text_from_code.get(cell.value, "#N/A")
        if cell.ctype == xlrd.XL_CELL_BOOLEAN:
            return str(bool(cell.value))
        if isinstance(cell.value, str):
            return tidied(cell.value)
        return shown(float(cell.value), format_of_style[cell.xf_index], worksheet.from_1904)

    # xlrd counts rows and columns from 0, and a range stops before its second bound.
    for row in range(page.nrows):
        filled = {}
        for position, value in enumerate(page.row_values(row)):
            text = "" if value == "" else text_of(page.cell(row, position))
            if text:
                filled[position] = text
        worksheet.add(row + 1, filled)
    worksheet.hidden_rows = sorted(row + 1 for row, info in page.rowinfo_map.items() if info.hidden)
    for top, bottom, left, right in page.merged_cells:
        range_name = f"{cell_name(top + 1, left)}:{cell_name(bottom, right - 1)}"
        worksheet.merged.append(MergedCells(top + 1, bottom, range_name))
    return worksheet
