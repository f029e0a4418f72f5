"""A sheet of an .xlsx workbook, read from its XML as a stream.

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
from arr_core.app.files.workbooks import BUILT_IN_FORMATS, Grid, Sought, choose_sheet, shown
from arr_core.engine.errors import InputError, Problem

# An element's parent's tag, then its own tag, attributes and text.
_Element = tuple[str, str, dict[str, str], str]
_TRUE = ("1", "true")
_DIGITS = "0123456789"
_CHUNK_BYTES = 1 << 16
# Far beyond what a spreadsheet writes: Excel's longest cell has 32,767 characters.
_MOST_ELEMENT_BYTES, _MOST_DEPTH, _MOST_ROW_CELLS = 4_000_000, 100, 16_384


def read_xlsx(content: bytes, sought: Sought) -> Grid:
    label = sought.label
    try:
        archive = zipfile.ZipFile(io.BytesIO(content))
        limits.check_unpacked(label, sum(part.file_size for part in archive.infolist()))
        if {"xl/workbook.bin", "content.xml"} & set(archive.namelist()):
            raise InputError(Problem(label, "is an .xlsb or .ods workbook; save it as .xlsx"))
        return _Workbook(archive, label).read(sought)
    except InputError:
        raise
    except (
        zipfile.BadZipFile, zlib.error, expat.ExpatError,
        EOFError, LookupError, RuntimeError, ValueError,
    ):  # fmt: skip
        raise InputError(Problem(label, "is damaged, or is not an .xlsx workbook")) from None


@dataclass
class _Workbook:
    archive: zipfile.ZipFile
    label: str

    def read(self, sought: Sought) -> Grid:
        targets = {
            keys["Id"]: posixpath.normpath(posixpath.join("/xl", keys["Target"]))[1:]
            for _, tag, keys, _ in self._elements("xl/_rels/workbook.xml.rels")
            if tag == "Relationship"
        }
        parts, from_1904, stale = {}, False, False
        for parent, tag, keys, _ in self._elements("xl/workbook.xml"):
            if (parent, tag) == ("sheets", "sheet"):
                link = {name.rpartition(":")[2]: value for name, value in keys.items()}["id"]
                parts[keys["name"]] = targets.get(link, "")
            from_1904 |= keys.get("date1904") in _TRUE
            # A program that writes formulas without computing them stores 0 and sets this flag.
            stale |= keys.get("fullCalcOnLoad") in _TRUE

        def read(name: str) -> Grid:
            return self._fill(Grid(self.label, from_1904), parts[name], stale)

        return choose_sheet(list(parts), read, sought)

    def _fill(self, grid: Grid, part: str, stale: bool) -> Grid:
        """A row or cell with no reference follows the one before it."""
        strings, formats = self._strings, self._formats
        line, position, reference = 0, -1, ""
        filled: dict[int, str] = {}
        stored, formula = "", False
        for parent, tag, keys, text in self._elements(part):
            if tag == "v" or (tag == "t" and parent != "rPh"):
                stored = self._joined(stored, text) if stored else text
            elif tag == "c":
                reference = keys.get("r", "") or reference
                position = _position(reference.rstrip(_DIGITS)) if "r" in keys else position + 1
                kind = keys.get("t", "n")
                if kind == "e":
                    text = stored or "#N/A"
                elif formula and ((not stored and kind != "str") or (stale and stored in "0")):
                    text = UNCOMPUTED
                elif not stored.strip():
                    text = ""
                elif kind == "s":
                    text = strings[int(stored)]
                elif kind == "n":
                    text = _number(stored, formats.get(keys.get("s", "0"), ""), grid.from_1904)
                else:
                    text = str(stored in _TRUE) if kind == "b" else _unescaped(stored)
                if text:
                    filled[position] = text
                if position >= _MOST_ROW_CELLS:
                    limits.check_size(self.label, 1, position + 1)
                stored, formula = "", False
            elif tag == "f":
                formula = True
            elif tag == "row":
                line = int(keys.get("r") or re.sub(r"\D", "", reference) or line + 1)
                limits.check_size(self.label, 0 if filled else line, 0)
                grid.add(line, filled)
                if filled and keys.get("hidden") in _TRUE:
                    grid.hidden_rows.append(line)
                position, reference, filled = -1, "", {}
            elif tag == "mergeCell" and len(ends := re.findall("[0-9]+", keys["ref"])) == 2:
                grid.merged.append((int(ends[0]), int(ends[1]), keys["ref"]))
                limits.check_size(self.label, len(grid.merged), 0)
        return grid

    @cached_property
    def _strings(self) -> list[str]:
        """The texts that cells share. Those of a phonetic guide are no part of them."""
        strings, whole = [], ""
        for parent, tag, _, text in self._elements("xl/sharedStrings.xml", optional=True):
            if tag == "t" and parent != "rPh":
                whole = self._joined(whole, text)
            elif tag == "si":
                strings.append(_unescaped(whole))
                whole = ""
                if len(strings) > limits.MOST_CELLS:
                    raise InputError(Problem(self.label, f"has over {limits.MOST_CELLS:,} texts"))
        return strings

    @cached_property
    def _formats(self) -> dict[str, str]:
        """The number format of each style that has one."""
        codes, styles, count = dict(BUILT_IN_FORMATS), {}, 0
        for parent, tag, keys, _ in self._elements("xl/styles.xml", optional=True):
            if (parent, tag) == ("numFmts", "numFmt"):
                codes[int(keys["numFmtId"])] = keys.get("formatCode", "")[:255]
            elif (parent, tag) == ("cellXfs", "xf"):
                if code := codes.get(int(keys.get("numFmtId", 0))):
                    styles[str(count)] = code
                count += 1
                limits.check_size(self.label, count, 0)
        return styles

    def _joined(self, first: str, second: str) -> str:
        if len(first) + len(second) > limits.MOST_CELL_CHARACTERS:
            raise self._too_long()
        return first + second

    def _too_long(self) -> InputError:
        cause = f"has a cell of more than {limits.MOST_CELL_CHARACTERS:,} characters"
        return InputError(Problem(self.label, cause))

    def _elements(self, part: str, optional: bool = False) -> Iterator[_Element]:
        """Each element as it ends, so children come before their parent."""
        name = {name.lower(): name for name in self.archive.namelist()}.get(part.lower())
        if name is None and optional:
            return
        ended: list[_Element] = []
        texts: list[str] = []
        opened: list[tuple[str, dict[str, str]]] = [("", {})]

        def start(tag: str, keys: dict[str, str]) -> None:
            opened.append((tag.rpartition(":")[2] if ":" in tag else tag, keys))
            texts.clear()

        def end(_: str) -> None:
            tag, keys = opened.pop()
            ended.append((opened[-1][0], tag, keys, "".join(texts)))
            texts.clear()

        def refuse(*_: object) -> None:
            raise ValueError("a document type could declare entities that expand without end")

        parser = expat.ParserCreate()
        parser.buffer_text = True
        parser.StartElementHandler, parser.EndElementHandler = start, end
        parser.CharacterDataHandler, parser.StartDoctypeDeclHandler = texts.append, refuse
        unfinished = 0
        with self.archive.open(name or part) as stream:
            while True:
                chunk = stream.read(_CHUNK_BYTES)
                parser.Parse(chunk, not chunk)
                unfinished = 0 if ended else unfinished + len(chunk)
                if len(opened) > _MOST_DEPTH:
                    raise ValueError("nested too deep")
                if unfinished > _MOST_ELEMENT_BYTES:
                    raise self._too_long()
                yield from ended
                ended.clear()
                if not chunk:
                    return


@lru_cache(maxsize=1024)
def _position(letters: str) -> int:
    if not re.fullmatch("[A-Za-z]{1,3}", letters := letters.replace("$", "")):
        raise ValueError(f"{letters} is no column")
    return sum((ord(c) - 64) * 26**place for place, c in enumerate(letters.upper()[::-1])) - 1


def _number(stored: str, number_format: str, from_1904: bool) -> str:
    try:
        return shown(float(stored), number_format, from_1904)
    except ValueError:  # some programs do not mark a text as one
        return _unescaped(stored)


def _unescaped(text: str) -> str:
    """A workbook writes a control character as `_x000D_`."""
    if "_x" in text:
        text = re.sub("_x(00[0-9A-Fa-f]{2})_", lambda code: chr(int(code[1], 16)), text)
    return tidy(text)
