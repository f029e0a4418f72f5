"""A sheet of an XLSX workbook as rows of text.

calamine gives the values. It gives an error or an uncomputed formula as an empty cell and knows no
number formats, so those are looked up in the sheet's XML.
"""

import io
import re
import zipfile
import zlib
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any
from xml.etree import ElementTree

from arr_core.errors import InputError, Problem, did_you_mean
from arr_core.study import limits
from arr_core.study.cells import UNCOMPUTED, squash, tidy

_CELL = re.compile(r"<c\b([^>]*)(?<!/)>(.*?)</c>", re.DOTALL)
_FILLED = re.compile(r'<c [^>]*?\br="([A-Z]+)([0-9]+)"[^>]*(?<!/)>')
_BUILT_IN_FORMATS = {"9": "0%", "10": "0.00%"}


@dataclass(frozen=True)
class Grid:
    """`merged` has the first and last row, and the reference, of each merged range."""

    rows: list[list[str]]
    merged: list[tuple[int, int, str]]
    hidden_rows: list[int]


def read_workbook(content: bytes, label: str, sheet: str | None, table: str) -> Grid:
    """With no `sheet`, the one named after the table, or else the only one that is not blank."""
    from python_calamine import CalamineError, CalamineWorkbook

    try:
        archive = zipfile.ZipFile(io.BytesIO(content))
        if (
            size := sum(part.file_size for part in archive.infolist())
        ) > limits.MOST_UNPACKED_BYTES:
            cause = f"unpacks to {size:,} bytes; the limit is {limits.MOST_UNPACKED_BYTES:,}"
            raise InputError(Problem(label, cause))
        book = ElementTree.fromstring(archive.read("xl/workbook.xml"))
        parts = _parts(archive, book)
        blank = {name for name in parts if not sheet and _is_blank(archive, parts[name])}
        name = _choose(list(parts), blank, label, sheet, table)
        xml = _plain_xml(archive.read(parts[name]).decode())
        _check_extent(xml, label)
        opened = CalamineWorkbook.from_filelike(io.BytesIO(content)).get_sheet_by_name(name)
        rows = [list(map(_text, row)) for row in opened.to_python(skip_empty_area=False)]
        # A program that writes formulas without computing them stores 0 and sets this flag.
        stale = any(c.get("fullCalcOnLoad") in ("1", "true") for c in book.iterfind("{*}calcPr"))
        for row, column, text in _corrections(xml, rows, _formats(archive), stale):
            rows.extend([] for _ in range(row + 1 - len(rows)))
            rows[row].extend([""] * (column + 1 - len(rows[row])))
            rows[row][column] = text
    except InputError:
        raise
    except (
        zipfile.BadZipFile, zlib.error, LookupError, ValueError, SyntaxError, CalamineError,
    ):  # fmt: skip
        raise InputError(Problem(label, "is damaged, or is not an .xlsx workbook")) from None
    merged = re.findall(r'<mergeCell ref="([A-Z]+([0-9]+):[A-Z]+([0-9]+))"', xml)
    hidden = re.findall(r'<row (?=[^>]*hidden="(?:1|true)")[^>]*?\br="([0-9]+)"', xml)
    return Grid(rows, [(int(a), int(b), ref) for ref, a, b in merged], list(map(int, hidden)))


def _parts(archive: zipfile.ZipFile, book: ElementTree.Element) -> dict[str, str]:
    links = ElementTree.fromstring(archive.read("xl/_rels/workbook.xml.rels"))
    targets = {link.attrib["Id"]: link.attrib["Target"] for link in links}
    parts = {}
    for sheet in book.iterfind("{*}sheets/{*}sheet"):
        target = targets[{key.split("}")[-1]: value for key, value in sheet.items()}["id"]]
        parts[sheet.attrib["name"]] = target[1:] if target.startswith("/") else f"xl/{target}"
    return parts


def _is_blank(archive: zipfile.ZipFile, part: str) -> bool:
    small = archive.getinfo(part).file_size < 100_000
    return small and not _CELL.search(_plain_xml(archive.read(part).decode()))


def _choose(names: list[str], blank: set[str], label: str, sheet: str | None, table: str) -> str:
    if sheet in names:
        return str(sheet)
    found = [name for name in names if squash(name) == squash(sheet or table)]
    filled = [name for name in names if name not in blank] or names[:1]
    if len(found) == 1 or (not sheet and len(filled) == 1):
        return (found or filled)[0]
    if sheet:
        cause = f"has no sheet '{sheet}'{did_you_mean(sheet, names)}"
    else:
        cause = f"has no sheet named {table}; say which to read, as in {label}#{names[0]}"
    raise InputError(Problem(label, f"{cause}. Its sheets are {', '.join(names)}"))


def _plain_xml(xml: str) -> str:
    """With the tags and quotes that Excel writes, whichever program wrote it."""
    if prefix := re.search(r"<(\w+:)sheetData", xml):
        xml = xml.replace(f"<{prefix[1]}", "<").replace(f"</{prefix[1]}", "</")
    return xml.replace("'", '"')


def _column(letters: str) -> int:
    return sum((ord(letter) - 64) * 26**place for place, letter in enumerate(letters[::-1])) - 1


def _check_extent(xml: str, label: str) -> None:
    """One stray cell far from the table would make a rectangle that fills the memory."""
    filled = _FILLED.findall(xml)
    width = 1 + max(map(_column, {letters for letters, _ in filled}), default=0)
    height = max(map(int, {row for _, row in filled}), default=0)
    limits.check_size(label, height, width)


def _text(value: Any) -> str:
    if isinstance(value, str):
        return tidy(value)
    return repr(value).removesuffix(".0") if isinstance(value, float) else str(value)


def _formats(archive: zipfile.ZipFile) -> dict[str, str]:
    """The styles that show a number as something else: a percentage, or with leading zeros."""
    if "xl/styles.xml" not in archive.namelist():
        return {}
    styles = ElementTree.fromstring(archive.read("xl/styles.xml"))
    own = {f.get("numFmtId"): f.get("formatCode", "") for f in styles.iterfind("{*}numFmts/*")}
    codes = (
        re.sub(r'"[^"]*"|[\\_*].', "", (_BUILT_IN_FORMATS | own).get(xf.get("numFmtId", ""), ""))
        for xf in styles.iterfind("{*}cellXfs/{*}xf")
    )
    return {str(n): c for n, c in enumerate(codes) if "%" in c or re.fullmatch("00+", c)}


def _corrections(
    xml: str, rows: list[list[str]], formats: dict[str, str], stale: bool
) -> Iterator[tuple[int, int, str]]:
    marks = ['t="e"', "<f>", "<f ", "<f/", *(f' s="{style}"' for style in formats)]
    marks = [mark for mark in marks if mark in xml]
    for cell in _CELL.finditer(xml) if marks else ():
        if not any(mark in cell[0] for mark in marks):
            continue
        keys = dict(re.findall(r'(\w+)="([^"]*)"', cell[1]))
        letters = keys["r"].rstrip("0123456789")
        row, column = int(keys["r"][len(letters) :]) - 1, _column(letters)
        stored = "".join(re.findall("<v[^>]*>([^<]*)</v>", cell[2]))
        kind, code = keys.get("t", "n"), formats.get(keys.get("s", ""), "")
        if kind == "e":
            yield row, column, stored or "#N/A"
        elif "<f" in cell[2] and ((not stored and kind != "str") or (stale and stored in "0")):
            yield row, column, UNCOMPUTED
        elif stored and kind == "n" and "%" in code:
            yield row, column, f"{float(stored) * 100:.15g}%"
        elif stored and kind == "n" and code and rows[row][column].isdecimal():
            yield row, column, rows[row][column].zfill(len(code))
