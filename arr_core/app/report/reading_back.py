"""Reading a written document back, to compare it with another. Nothing in it is executed.

Where a function takes `layout`, True compares how the documents look as well. False compares only
their words and figures, for documents that other versions of the drawing libraries made.
"""

import base64
import html
import io
import json
import re
import zipfile
from collections.abc import Iterator
from itertools import chain, zip_longest
from typing import Any

import numpy as np

from arr_core.app.report.display import Json

_NUMBER = re.compile(r"(\d+(?:\.\d+)?(?:e[-+]?\d+)?)")
_EMBEDDED_PICTURE = re.compile(r"data:image/(?:svg\+xml|png);base64,([\w+/=]*)")
# Ids in an SVG are hashes of its coordinates, down to their last bits.
_SVG_ID = re.compile(r"\b[a-zA-Z_]+[0-9a-f]{10}\b")
_FIGURE = re.compile(r"−?\$?\d[\d,]*\.\d+|−?\$\d[\d,]*")
# The text of a Word document, or a formula of a workbook, in their XML.
_TEXT_OR_FORMULA = re.compile(r"<(?:w:t|f)(?: [^>]*)?>([^<]*)")
# So many words at the end of a page reach past its footer, and show where the page breaks.
_WORDS_AT_PAGE_END = 30
# The parts of a PDF's catalogue that only order or describe its pages.
_PDF_STRUCTURE = ("/Pages", "/Outlines", "/StructTreeRoot", "/Metadata")
# The keys of a PDF's objects that point back or across, or that give a stream's packed length.
_PDF_POINTERS = ("/Parent", "/P", "/Dest", "/D", "/Length")

# Each part of a document: its place, for a message, and then its text or its picture.
_Parts = Iterator[tuple[str, str | bytes]]


def difference(found: bytes, expected: bytes, kind: str, layout: bool) -> str | None:
    """Return the first thing in which two files differ, beyond the last bits of a number.

    `kind` is the ending of their name, such as "pdf".
    """
    if found == expected:
        return None
    if kind == "png":
        return "the picture differs" if layout and not _same_pixels(found, expected) else None
    if kind == "pdf" and not layout:
        return _wording_difference(_pdf_pages(found), _pdf_pages(expected))
    return _first_difference(_parts(found, kind, layout), _parts(expected, kind, layout), layout)


def output_difference(cell: Json, expected: list[Json], layout: bool) -> str | None:
    """Return the first thing in which a notebook cell's outputs differ from those expected."""
    found = _output_parts("", cell.get("outputs", []), layout)
    return _first_difference(found, _output_parts("", expected, layout), layout)


def text_difference(found: str, expected: str) -> str | None:
    """Return the first word in which two texts differ, with the words around it."""
    if found == expected:
        return None
    found_words, expected_words = found.split(), expected.split()
    for at, (one, other) in enumerate(zip_longest(found_words, expected_words, fillvalue="")):
        if one != other and not _nearly_equal(one, other):
            has, should_have = _around(found_words, at), _around(expected_words, at)
            return f"has '{has}' where the tables give '{should_have}'"
    return None


def figures(text: str) -> set[str]:
    """Return the dollar amounts and the numbers with decimals in a text."""
    return set(_FIGURE.findall(text))


def pdf_text(content: bytes) -> str:
    return "\n".join(_pdf_pages(content))


def html_text(markup: str) -> str:
    return html.unescape(re.sub(r"<[^>]*>", " ", markup))


def sheets(content: bytes) -> dict[str, list[list[object]]]:
    """Return the rows of each of a workbook's sheets, by the sheet's name."""
    from python_calamine import CalamineWorkbook

    book = CalamineWorkbook.from_filelike(io.BytesIO(content))
    return {
        name: [list(row) for row in book.get_sheet_by_name(name).to_python(skip_empty_area=False)]
        for name in book.sheet_names
    }


def tab_number(name: str) -> str:
    """Return "12" for the sheet "12 Bidders", and the whole name of a sheet with no number."""
    first_word = name.partition(" ")[0]
    return first_word if first_word.isdigit() else name


def _first_difference(found: _Parts, expected: _Parts, layout: bool) -> str | None:
    for (_, one), (place, other) in zip_longest(found, expected, fillvalue=("", "")):
        if isinstance(one, bytes) and isinstance(other, bytes):
            kind = "png" if other.startswith(b"\x89PNG") else "svg"
            fault = "a picture differs" if difference(one, other, kind, layout) else None
        else:
            fault = text_difference(str(one), str(other))
        if fault:
            return f"{place}: {fault}" if place else fault
    return None


def _around(words: list[str], at: int) -> str:
    return " ".join(words[max(at - 2, 0) : at + 2])[:80]


def _nearly_equal(one: str, other: str) -> bool:
    """Return whether two words differ only in the last bits of the numbers in them."""
    one_parts, other_parts = _NUMBER.split(one), _NUMBER.split(other)
    if one_parts[::2] != other_parts[::2]:  # the text between the numbers
        return False
    one_numbers, other_numbers = one_parts[1::2], other_parts[1::2]
    # Leading zeros count: $1,005 is not $1,5.
    if any(re.match(r"0\d", number) for number in set(one_numbers) ^ set(other_numbers)):
        return False
    found, expected = np.array(one_numbers, dtype=float), np.array(other_numbers, dtype=float)
    return bool(np.allclose(found, expected, rtol=1e-13, atol=2e-6))


def _same_pixels(found: bytes, expected: bytes) -> bool:
    """Return whether two pictures are alike.

    Another processor can shade an edge a little differently, but it cannot mark a blank area.
    """
    from matplotlib.image import imread
    from scipy.ndimage import maximum_filter, minimum_filter

    one, other = imread(io.BytesIO(found)), imread(io.BytesIO(expected))
    if one.shape != other.shape:
        return False
    contrast = maximum_filter(other, 3, axes=(0, 1)) - minimum_filter(other, 3, axes=(0, 1))
    return bool((np.abs(one - other) < np.clip(contrast, 0.01, 0.25)).all())


def _wording_difference(found: list[str], expected: list[str]) -> str | None:
    """Return the first word or figure in which two PDFs' pages differ, however lines are broken."""
    found_pages = [_unhyphenated_words(page) for page in found]
    expected_pages = [_unhyphenated_words(page) for page in expected]
    found_words, expected_words = list(chain(*found_pages)), list(chain(*expected_pages))
    if _page_ends(found_pages) == _page_ends(expected_pages):
        return text_difference(" ".join(found_words), " ".join(expected_words))

    # Pages that break elsewhere repeat other headings and have other page numbers. They still have
    # the same words, and the same figures in the order in which each first appears.
    allowed = set(expected_words)
    for word in found_words:
        if word not in allowed and not word.isdigit():
            return f"has the word '{word}', which the report does not"
    lacking = [word for word in allowed - set(found_words) if not word.isdigit()]
    if lacking:
        return f"lacks the word '{min(lacking)}'"
    return text_difference(_figures_in_order(found), _figures_in_order(expected))


def _unhyphenated_words(page: str) -> list[str]:
    """Return a page's words without hyphens, since a line may or may not end on one."""
    return re.sub(r"[-\xad]\s*", "", page).split()


def _page_ends(pages: list[list[str]]) -> list[list[str]]:
    return [words[-_WORDS_AT_PAGE_END:] for words in pages]


def _figures_in_order(pages: list[str]) -> str:
    return " ".join(dict.fromkeys(_FIGURE.findall(" ".join(pages))))


def _pdf_pages(content: bytes) -> list[str]:
    import pypdf

    return [page.extract_text() for page in pypdf.PdfReader(io.BytesIO(content)).pages]


def _parts(content: bytes, kind: str, layout: bool) -> _Parts:
    """Yield first what a reader of the file sees, and then the markup that could hide it."""
    if kind == "svg":
        yield from _svg_parts(content.decode(), layout)
    elif kind == "html":
        yield from _html_parts(content.decode(), layout)
    elif kind == "ipynb":
        yield from _notebook_parts(json.loads(content), layout)
    elif kind == "pdf":
        yield from _pdf_parts(content)
    else:
        if kind == "xlsx":
            yield from _sheet_parts(content)
        yield from _zipped_parts(content, layout)


def _svg_parts(markup: str, layout: bool) -> _Parts:
    if layout:
        without_ids = _SVG_ID.sub("", markup)
        # matplotlib draws each text as paths, and keeps its words in a comment.
        yield "", " ".join(re.findall("<!--(.*?)-->", without_ids))
        yield "", without_ids


def _html_parts(markup: str, layout: bool) -> _Parts:
    for part in re.split('(?=<figure id=")', markup):
        exhibit = re.match(r'<figure id="exhibit-(\d+)', part)
        place = f"Exhibit {exhibit[1]}" if exhibit else "its opening"
        yield place, html_text(part)
        for picture in _EMBEDDED_PICTURE.findall(part):
            yield place, base64.b64decode(picture)
    yield "its markup", _without_pictures(markup, layout)


def _without_pictures(markup: str, layout: bool) -> str:
    """Return HTML without its pictures' contents, and unless `layout` without their sizes."""
    bare = _EMBEDDED_PICTURE.sub("", markup)
    return bare if layout else re.sub("<img [^>]*", lambda tag: _NUMBER.sub("", tag[0]), bare)


def _notebook_parts(notebook: Json, layout: bool) -> _Parts:
    for number, cell in enumerate(notebook["cells"], 1):
        yield f"cell {number}", f"{cell['cell_type']} {''.join(cell['source'])}"
        yield from _output_parts(f"cell {number}", cell.get("outputs", []), layout)


def _output_parts(place: str, outputs: list[Json], layout: bool) -> _Parts:
    texts, pictures = [], []
    for output in outputs:
        forms = output.get("data", {}) | {
            "": output.get("output_type", ""),
            "text": output.get("text", ""),
        }
        for media_type in sorted(forms):
            content = "".join(forms[media_type])
            if media_type == "image/png":
                pictures.append(content)
            else:  # each with its type, since Jupyter shows only one of them
                texts.append(f"{media_type} {content}")
    yield place, _without_pictures(" ".join(texts), layout).replace("><", "> <")
    for picture in pictures:
        yield place, base64.b64decode(picture)


def _sheet_parts(content: bytes) -> _Parts:
    for name, rows in sheets(content).items():
        for number, row in enumerate(rows, 1):
            yield f"sheet {tab_number(name)}, row {number}", " | ".join(map(str, row))
        yield f"sheet {tab_number(name)}", name


def _zipped_parts(content: bytes, layout: bool) -> _Parts:
    """Yield the files inside a workbook or a Word document."""
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        for name in sorted(archive.namelist()):
            part = archive.read(name)
            if name.endswith(".png"):
                yield name, part
                continue
            markup = part.decode("latin-1")
            if layout or name.startswith(("word/", "xl/worksheets/")):
                yield name, " ".join(_TEXT_OR_FORMULA.findall(markup))
            if layout:
                yield name, markup.replace("><", "> <")


def _pdf_parts(content: bytes) -> _Parts:
    import pypdf

    seen: set[int] = set()
    pdf = pypdf.PdfReader(io.BytesIO(content))
    for number, page in enumerate(pdf.pages, 1):
        yield f"page {number}", page.extract_text()
        yield f"the drawing of page {number}", " ".join(_pdf_contents(page, seen))
    yield "its bookmarks", " ".join(_bookmarks(pdf.outline))
    # Attachments, scripts, forms and layers are outside the pages, and a viewer shows them too.
    rest = {key: part for key, part in sorted(pdf.root_object.items()) if key not in _PDF_STRUCTURE}
    yield "outside its pages", " ".join(_pdf_contents(rest, seen))


def _bookmarks(outline: list[Any]) -> Iterator[str]:
    for entry in outline:
        if isinstance(entry, list):
            yield from _bookmarks(entry)
        else:
            yield str(entry.title)


def _pdf_contents(part: object, seen: set[int]) -> Iterator[str]:
    """Yield all that a part of a PDF holds or refers to: strokes, charts, fonts and notes."""
    from pypdf.generic import IndirectObject, StreamObject

    if isinstance(part, IndirectObject):
        if part.idnum in seen:
            return
        seen.add(part.idnum)
        part = part.get_object()
    if isinstance(part, StreamObject):
        yield part.get_data().decode("latin-1")
    if isinstance(part, dict):
        for key, value in part.items():
            if key not in _PDF_POINTERS:
                yield key
                yield from _pdf_contents(value, seen)
    elif isinstance(part, list):
        for value in part:
            yield from _pdf_contents(value, seen)
    else:
        yield str(part)
