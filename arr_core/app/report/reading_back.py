"""What a written document says, as lines of text that can be compared. Nothing is executed."""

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
_EMBEDDED = re.compile(r"data:image/(?:svg\+xml|png);base64,([\w+/=]*)")
# Ids in an SVG are hashes of its coordinates, down to their last bits.
_SVG_ID = re.compile(r"\b[a-zA-Z_]+[0-9a-f]{10}\b")
_FIGURE = re.compile(r"−?\$?\d[\d,]*\.\d+|−?\$\d[\d,]*")
# So many words at the end of a page reach past its foot, and show where the page breaks.
_PAGE_END = 30
# The parts of a PDF's catalogue that only order or describe its pages.
_STRUCTURE = ("/Pages", "/Outlines", "/StructTreeRoot", "/Metadata")

# Each part of a document, as text or a picture, after its place.
_Parts = Iterator[tuple[str, str | bytes]]


def difference(found: bytes, expected: bytes, kind: str, layout: bool) -> str | None:
    """The first thing in which two files differ, beyond the last bits of a number.

    Without `layout` only their words and figures count, as other libraries drew them.
    """
    if found == expected:
        return None
    if kind == "png":
        return "the picture differs" if layout and not _same_pixels(found, expected) else None
    if kind == "pdf" and not layout:
        return _wording_difference(_pdf_pages(found), _pdf_pages(expected))
    return _first_difference(_lines(found, kind, layout), _lines(expected, kind, layout), layout)


def _wording_difference(found: list[str], expected: list[str]) -> str | None:
    """The first word or figure in which two PDFs differ, however their lines are broken."""
    ones, others = ([_words(page) for page in pages] for pages in (found, expected))
    if [page[-_PAGE_END:] for page in ones] == [page[-_PAGE_END:] for page in others]:
        return text_difference(" ".join(chain(*ones)), " ".join(chain(*others)))
    # Pages that break elsewhere repeat other headings and have other numbers. They still have the
    # same words, and each figure comes for the first time in its turn.
    one, other = ({word for word in chain(*side) if not word.isdigit()} for side in (ones, others))
    if one - other:
        stray = next(word for word in chain(*ones) if word in one and word not in other)
        return f"has the word '{stray}', which the report does not"
    if other - one:
        return f"lacks the word '{min(other - one)}'"
    turns = (dict.fromkeys(_FIGURE.findall(" ".join(pages))) for pages in (found, expected))
    return text_difference(*map(" ".join, turns))


def _words(page: str) -> list[str]:
    """Without hyphens, which a line may or may not end on."""
    return re.sub(r"[-\xad]\s*", "", page).split()


def output_difference(cell: Json, expected: list[Json], layout: bool) -> str | None:
    """The same for what a notebook's cell shows."""
    sides = (_shown("", outputs, layout) for outputs in (cell.get("outputs", []), expected))
    return _first_difference(next(sides), next(sides), layout)


def _first_difference(found: _Parts, expected: _Parts, layout: bool) -> str | None:
    for (_, one), (place, other) in zip_longest(found, expected, fillvalue=("", "")):
        if isinstance(one, bytes) and isinstance(other, bytes):
            inner = "png" if other.startswith(b"\x89PNG") else "svg"
            if difference(one, other, inner, layout):
                return f"{place}: a picture differs".removeprefix(": ")
        elif fault := text_difference(str(one), str(other)):
            return f"{place}: {fault}".removeprefix(": ")
    return None


def text_difference(found: str, expected: str) -> str | None:
    if found == expected:
        return None
    ones, others = found.split(), expected.split()
    for at, (one, other) in enumerate(zip_longest(ones, others, fillvalue="")):
        if one != other and not _close(one, other):
            there, due = (" ".join(words[max(at - 2, 0) : at + 2])[:80] for words in (ones, others))
            return f"has '{there}' where the tables give '{due}'"
    return None


def _without_pictures(markup: str, layout: bool) -> str:
    """Without `layout`, their sizes go too."""
    bare = _EMBEDDED.sub("", markup)
    return bare if layout else re.sub("<img [^>]*", lambda tag: _NUMBER.sub("", tag[0]), bare)


def figures(text: str) -> set[str]:
    return set(_FIGURE.findall(text))


def pdf_text(content: bytes) -> str:
    return "\n".join(_pdf_pages(content))


def _pdf_pages(content: bytes) -> list[str]:
    import pypdf

    return [page.extract_text() for page in pypdf.PdfReader(io.BytesIO(content)).pages]


def html_text(markup: str) -> str:
    return html.unescape(re.sub(r"<[^>]*>", " ", markup))


def sheets(content: bytes) -> dict[str, list[list[object]]]:
    from python_calamine import CalamineWorkbook

    book = CalamineWorkbook.from_filelike(io.BytesIO(content))
    rows = (book.get_sheet_by_name(name).to_python(False) for name in book.sheet_names)
    return {name: list(map(list, part)) for name, part in zip(book.sheet_names, rows, strict=True)}


def _lines(content: bytes, kind: str, layout: bool) -> _Parts:
    """First what a reader sees, then the markup that could hide it."""
    if kind == "svg":
        text = _SVG_ID.sub("", content.decode())
        yield "", " ".join(re.findall("<!--(.*?)-->", text)) if layout else ""
        yield "", text * layout
    elif kind == "html":
        text = content.decode()
        for part in re.split('(?=<figure id=")', text):
            exhibit = re.match(r'<figure id="exhibit-(\d+)', part)
            place = f"Exhibit {exhibit[1]}" if exhibit else "its opening"
            yield place, html_text(part)
            yield from ((place, base64.b64decode(picture)) for picture in _EMBEDDED.findall(part))
        yield "its markup", _without_pictures(text, layout)
    elif kind == "ipynb":
        for number, cell in enumerate(json.loads(content)["cells"], 1):
            yield f"cell {number}", f"{cell['cell_type']} {''.join(cell['source'])}"
            yield from _shown(f"cell {number}", cell.get("outputs", []), layout)
    elif kind == "pdf":
        import pypdf

        seen: set[int] = set()
        pdf = pypdf.PdfReader(io.BytesIO(content))
        for number, page in enumerate(pdf.pages, 1):
            yield f"page {number}", page.extract_text()
            yield f"the drawing of page {number}", " ".join(_drawn(page, seen))
        yield "its bookmarks", " ".join(_bookmarks(pdf.outline))
        # Attachments, scripts, forms and layers are outside the pages, and a viewer shows them too.
        rest = {key: part for key, part in sorted(pdf.root_object.items()) if key not in _STRUCTURE}
        yield "outside its pages", " ".join(_drawn(rest, seen))
    else:
        for name, rows in sheets(content).items() if kind == "xlsx" else ():
            for number, row in enumerate(rows, 1):
                yield f"sheet {name}, row {number}", " | ".join(map(str, row))
        with zipfile.ZipFile(io.BytesIO(content)) as parts:
            for name in sorted(parts.namelist()):
                part = parts.read(name)
                if name.endswith(".png"):
                    yield name, part
                elif layout or name.startswith(("word/", "xl/worksheets/")):
                    text = part.decode("latin-1")
                    yield name, " ".join(re.findall(r"<(?:w:t|f)(?: [^>]*)?>([^<]*)", text))
                    yield name, text.replace("><", "> <") * layout


def _shown(place: str, outputs: list[Json], layout: bool) -> _Parts:
    parts = [
        output.get("data", {}) | {"": output.get("output_type", ""), "text": output.get("text", "")}
        for output in outputs
    ]
    # Each with its type, since Jupyter shows only one of them.
    texts = (
        f"{kind} {''.join(part[kind])}"
        for part in parts
        for kind in sorted(part)
        if kind != "image/png"
    )
    yield place, _without_pictures(" ".join(texts), layout).replace("><", "> <")
    pictures = ("".join(part["image/png"]) for part in parts if "image/png" in part)
    yield from ((place, base64.b64decode(picture)) for picture in pictures)


def _bookmarks(outline: list[Any]) -> Iterator[str]:
    for entry in outline:
        yield from _bookmarks(entry) if isinstance(entry, list) else [str(entry.title)]


def _drawn(part: object, seen: set[int]) -> Iterator[str]:
    """All that a part of a PDF holds or refers to: strokes, charts, fonts and notes on top."""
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
            if key not in ("/Parent", "/P", "/Dest", "/D", "/Length"):
                yield key
                yield from _drawn(value, seen)
    elif isinstance(part, list):
        for value in part:
            yield from _drawn(value, seen)
    else:
        yield str(part)


def _close(one: str, other: str) -> bool:
    ones, others = _NUMBER.split(one), _NUMBER.split(other)
    # Leading zeros count: $1,005 is not $1,5.
    padded = (re.match(r"0\d", n) for n in {*ones[1::2]} ^ {*others[1::2]})
    if ones[::2] != others[::2] or any(padded):
        return False
    found, due = (np.array(parts[1::2], dtype=float) for parts in (ones, others))
    return bool(np.allclose(found, due, rtol=1e-13, atol=2e-6))


def _same_pixels(found: bytes, expected: bytes) -> bool:
    """Another processor can shade an edge a little differently, but cannot mark a blank area."""
    from matplotlib.image import imread
    from scipy.ndimage import maximum_filter, minimum_filter

    one, other = (imread(io.BytesIO(content)) for content in (found, expected))
    if one.shape != other.shape:
        return False
    contrast = maximum_filter(other, 3, axes=(0, 1)) - minimum_filter(other, 3, axes=(0, 1))
    return bool((np.abs(one - other) < np.clip(contrast, 0.01, 0.25)).all())
