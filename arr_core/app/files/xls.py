"""A sheet of an Excel 97-2003 workbook."""

import io
import struct
from functools import cache

import xlrd

from arr_core.app.files.cell_values import tidy
from arr_core.app.files.workbooks import (
    BUILT_IN_FORMATS,
    Grid,
    Sought,
    cell_name,
    choose_sheet,
    shown,
)
from arr_core.engine.errors import InputError, Problem

_ENCRYPTED = "EncryptedPackage".encode("utf-16-le")


def read_xls(content: bytes, sought: Sought) -> Grid:
    label = sought.label
    try:
        book = xlrd.open_workbook(
            file_contents=content,
            logfile=io.StringIO(),
            formatting_info=True,
            on_demand=True,
            ragged_rows=True,
        )
        return choose_sheet(book.sheet_names(), lambda name: _read(book, name, label), sought)
    except InputError:
        raise
    except (
        xlrd.XLRDError, xlrd.compdoc.CompDocError, struct.error,
        ArithmeticError, AssertionError, AttributeError, LookupError, RuntimeError, TypeError,
        ValueError,
    ) as error:  # fmt: skip
        if _ENCRYPTED in content or "encrypted" in str(error):
            raise InputError(Problem(label, "has a password; save a copy without one")) from None
        raise InputError(Problem(label, "is damaged, or is not an Excel workbook")) from None


def _read(book: xlrd.Book, name: str, label: str) -> Grid:
    page = book.sheet_by_name(name)
    book.unload_sheet(name)
    codes = {key: entry.format_str or "" for key, entry in book.format_map.items()}
    formats = [(BUILT_IN_FORMATS | codes).get(style.format_key, "") for style in book.xf_list]
    grid = Grid(label, from_1904=book.datemode == 1)
    tidied = cache(tidy)  # cells that share a text go on sharing it

    def text(cell: xlrd.sheet.Cell) -> str:
        if cell.ctype == xlrd.XL_CELL_ERROR:
            return xlrd.error_text_from_code.get(cell.value, "#N/A")
        if cell.ctype == xlrd.XL_CELL_BOOLEAN:
            return str(bool(cell.value))
        if isinstance(cell.value, str):
            return tidied(cell.value)
        return shown(float(cell.value), formats[cell.xf_index], grid.from_1904)

    for row in range(page.nrows):
        given = (at for at, value in enumerate(page.row_values(row)) if value != "")
        grid.add(row + 1, {at: cell for at in given if (cell := text(page.cell(row, at)))})
    grid.hidden_rows = sorted(row + 1 for row, about in page.rowinfo_map.items() if about.hidden)
    grid.merged = [
        (top + 1, bottom, f"{cell_name(top + 1, left)}:{cell_name(bottom, right - 1)}")
        for top, bottom, left, right in page.merged_cells
    ]
    return grid
