"""Reads a sheet of an .xlsx workbook from its XML, as a stream.

Libraries either give an error or an uncomputed formula as an empty cell, or build the whole sheet
before it can be measured.
"""

import io
import posixpath
import re
import zipfile
import zlib
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property, lru_cache
from xml.parsers import expat

from arr_core.app.files import limits
from arr_core.app.files.cell_values import UNCOMPUTED, tidy
from arr_core.app.files.workbooks import (
    BUILT_IN_FORMATS,
    MergedCells,
    SheetWanted,
    Worksheet,
    choose_sheet,
    shown,
)
from arr_core.engine.errors import InputError, Problem

# An element's parent's tag, then its own tag, attributes and text.
_Element = tuple[str, str, dict[str, str], str]
_TRUE = ("1", "true")
_DIGITS = "0123456789"
_CHUNK_BYTES = 65_536
# This is far beyond what a spreadsheet writes: Excel's longest cell has 32,767 characters.
_MOST_ELEMENT_BYTES = 4_000_000
_MOST_DEPTH = 100
_MOST_ROW_CELLS = 16_384
# A damaged file may raise any of these.
_DAMAGE_ERRORS = (
    zipfile.BadZipFile,
    zlib.error,
    expat.ExpatError,
    EOFError,
    LookupError,
    RuntimeError,
    ValueError,
)


def read_xlsx(content: bytes, wanted: SheetWanted) -> Worksheet:
    """Return the wanted sheet of an .xlsx workbook."""
    label = wanted.label
    try:
        archive = zipfile.ZipFile(io.BytesIO(content))
        limits.check_unpacked(label, sum(part.file_size for part in archive.infolist()))
        if {"xl/workbook.bin", "content.xml"} & set(archive.namelist()):
            raise InputError(Problem(label, "is an .xlsb or .ods workbook; save it as .xlsx"))
        return _Workbook(archive, label).read(wanted)
    except InputError:
        raise
    except _DAMAGE_ERRORS:
        raise InputError(Problem(label, "is damaged, or is not an .xlsx workbook")) from None


@dataclass
class _Workbook:
    """An open .xlsx file, which is a zip archive of XML parts."""

    archive: zipfile.ZipFile
    label: str
    from_1904: bool = False
    # A program that writes formulas without computing them stores 0 for each, and sets this flag.
    needs_computing: bool = False

    def read(self, wanted: SheetWanted) -> Worksheet:
        part_of_link = {}
        for _, tag, attributes, _ in self._elements("xl/_rels/workbook.xml.rels"):
            if tag == "Relationship":
                path = posixpath.normpath(posixpath.join("/xl", attributes["Target"]))
                part_of_link[attributes["Id"]] = path.removeprefix("/")
        part_of_sheet = {}
        for parent, tag, attributes, _ in self._elements("xl/workbook.xml"):
            if (parent, tag) == ("sheets", "sheet"):
                unprefixed = {name.rpartition(":")[2]: value for name, value in attributes.items()}
                part_of_sheet[attributes["name"]] = part_of_link.get(unprefixed["id"], "")
            if attributes.get("date1904") in _TRUE:
                self.from_1904 = True
            if attributes.get("fullCalcOnLoad") in _TRUE:
                self.needs_computing = True
        return choose_sheet(
            list(part_of_sheet), lambda name: self._worksheet(part_of_sheet[name]), wanted
        )

    def _worksheet(self, part: str) -> Worksheet:
        """Return the sheet in one part. A row or cell with no reference follows the one before it.

        In the XML, a `row` holds cells `c`. Each has a value `v` or text `t`, and perhaps a formula
        `f`. A cell's attributes are its reference `r`, its type `t` and its style `s`.
        """
        worksheet = Worksheet(self.label, self.from_1904)
        shared_texts, formats = self._shared_texts, self._formats
        line = 0
        # These describe the row that is being read.
        filled: dict[int, str] = {}
        position = -1
        reference = ""
        # These describe the cell that is being read.
        stored = ""
        has_formula = False
        for parent, tag, attributes, text in self._elements(part):
            if tag == "v" or (tag == "t" and parent != "rPh"):
                stored = self._joined(stored, text) if stored else text
            elif tag == "c":
                if "r" in attributes:
                    reference = attributes["r"] or reference
                    position = _column_position(reference.rstrip(_DIGITS))
                else:
                    position += 1
                kind = attributes.get("t", "n")
                if kind == "e":
                    text = stored or "#N/A"
                elif has_formula and self._is_uncomputed(stored, kind):
                    text = UNCOMPUTED
                elif not stored.strip():
                    text = ""
                elif kind == "s":
                    text = shared_texts[int(stored)]
                elif kind == "n":
                    number_format = formats.get(attributes.get("s", "0"), "")
                    text = _number(stored, number_format, self.from_1904)
                elif kind == "b":
                    text = str(stored in _TRUE)
                else:
                    text = _unescaped(stored)
                if text:
                    filled[position] = text
                if position >= _MOST_ROW_CELLS:
                    limits.check_size(self.label, rows=1, columns=position + 1)
                stored, has_formula = "", False
            elif tag == "f":
                has_formula = True
            elif tag == "row":
                line = int(attributes.get("r") or re.sub(r"\D", "", reference) or line + 1)
                if filled:
                    worksheet.add(line, filled)
                    if attributes.get("hidden") in _TRUE:
                        worksheet.hidden_rows.append(line)
                else:
                    limits.check_size(self.label, rows=line, columns=0)
                filled, position, reference = {}, -1, ""
            elif tag == "mergeCell":
                self._note_merged(worksheet, attributes["ref"])
        return worksheet

    def _is_uncomputed(self, stored: str, kind: str) -> bool:
        """Return whether a formula lacks its value. One that gives text may truly be empty."""
        if self.needs_computing and stored in ("", "0"):
            return True
        return not stored and kind != "str"

    def _note_merged(self, worksheet: Worksheet, range_name: str) -> None:
        lines = re.findall("[0-9]+", range_name)
        if len(lines) == 2:
            worksheet.merged.append(MergedCells(int(lines[0]), int(lines[1]), range_name))
            limits.check_size(self.label, rows=len(worksheet.merged), columns=0)

    @cached_property
    def _shared_texts(self) -> list[str]:
        """Return the texts that cells share, without any phonetic guide (`rPh`)."""
        texts = []
        whole = ""
        for parent, tag, _, text in self._elements("xl/sharedStrings.xml", optional=True):
            if tag == "t" and parent != "rPh":
                whole = self._joined(whole, text)
            elif tag == "si":
                texts.append(_unescaped(whole))
                whole = ""
                if len(texts) > limits.MOST_CELLS:
                    raise InputError(Problem(self.label, f"has over {limits.MOST_CELLS:,} texts"))
        return texts

    @cached_property
    def _formats(self) -> dict[str, str]:
        """Return the number format of each style that has one, by the style's number."""
        codes = dict(BUILT_IN_FORMATS)
        formats = {}
        style_count = 0
        for parent, tag, attributes, _ in self._elements("xl/styles.xml", optional=True):
            if (parent, tag) == ("numFmts", "numFmt"):
                codes[int(attributes["numFmtId"])] = attributes.get("formatCode", "")[:255]
            elif (parent, tag) == ("cellXfs", "xf"):
                code = codes.get(int(attributes.get("numFmtId", 0)))
                if code:
                    formats[str(style_count)] = code
                style_count += 1
                limits.check_size(self.label, rows=style_count, columns=0)
        return formats

    def _joined(self, first: str, second: str) -> str:
        if len(first) + len(second) > limits.MOST_CELL_CHARACTERS:
            raise self._too_long()
        return first + second

    def _too_long(self) -> InputError:
        cause = f"has a cell of more than {limits.MOST_CELL_CHARACTERS:,} characters"
        return InputError(Problem(self.label, cause))

    def _elements(self, part: str, optional: bool = False) -> Iterator[_Element]:
        """Yield each element of a part as it ends, so children come before their parent."""
        stored_names = {name.lower(): name for name in self.archive.namelist()}
        name = stored_names.get(part.lower())
        if name is None and optional:
            return
        ended: list[_Element] = []
        texts: list[str] = []
        opened: list[tuple[str, dict[str, str]]] = [("", {})]

        def start(tag: str, attributes: dict[str, str]) -> None:
            opened.append((tag.rpartition(":")[2] if ":" in tag else tag, attributes))
            texts.clear()

        def end(_: str) -> None:
            tag, attributes = opened.pop()
            ended.append((opened[-1][0], tag, attributes, "".join(texts)))
            texts.clear()

        def refuse_doctype(*_: object) -> None:
            raise ValueError("a document type could declare entities that expand without end")

        parser = expat.ParserCreate()
        parser.buffer_text = True
        parser.StartElementHandler = start
        parser.EndElementHandler = end
        parser.CharacterDataHandler = texts.append
        parser.StartDoctypeDeclHandler = refuse_doctype
        unfinished_bytes = 0
        with self.archive.open(name or part) as stream:
            while True:
                chunk = stream.read(_CHUNK_BYTES)
                parser.Parse(chunk, not chunk)
                unfinished_bytes = 0 if ended else unfinished_bytes + len(chunk)
                if len(opened) > _MOST_DEPTH:
                    raise ValueError("nested too deep")
                if unfinished_bytes > _MOST_ELEMENT_BYTES:
                    raise self._too_long()
                yield from ended
                ended.clear()
                if not chunk:
                    return


@lru_cache(maxsize=1024)
def _column_position(letters: str) -> int:
    """Return 0 for the column A, and 26 for AA."""
    letters = letters.replace("$", "")
    if not re.fullmatch("[A-Za-z]{1,3}", letters):
        raise ValueError(f"{letters} is no column")
    number = 0
    for letter in letters.upper():
        number = 26 * number + ord(letter) - ord("A") + 1
    return number - 1


def _number(stored: str, number_format: str, from_1904: bool) -> str:
    try:
        return shown(float(stored), number_format, from_1904)
    except ValueError:  # some programs do not mark a text as one
        return _unescaped(stored)


def _unescaped(text: str) -> str:
    """Return tidy text with its control characters, which a workbook writes as `_x000D_`."""
    if "_x" in text:
        text = re.sub("_x(00[0-9A-Fa-f]{2})_", lambda code: chr(int(code[1], 16)), text)
    return tidy(text)
