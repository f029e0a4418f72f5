"""Writing a report as every kind of document.

The writers are imported when they are needed, since their libraries are slow to load.
"""

import logging
import re
from collections.abc import Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from functools import cache
from importlib import import_module
from pathlib import Path
from unicodedata import category

from arr_core.app.report.contents import Report
from arr_core.app.report.exhibit import Exhibit
from arr_core.app.report.formulas import formula
from arr_core.app.report.pages import Pages, laid_out
from arr_core.app.report.text import Paragraph, paragraphs
from arr_core.engine.arrays import name_a_few

# Unicode's categories of control and formatting characters, which no font has to draw.
_INVISIBLE = ("Cc", "Cf")


def prepare_documents(texts: Iterable[str]) -> None:
    """Do ahead what needs no results: import the writers, and set the formulas in this Markdown."""
    import_module("arr_core.app.report.pdf")
    import_module("arr_core.app.report.workbook")
    for text in texts:
        for paragraph in paragraphs(text):
            for span in paragraph.spans:
                if span.math:
                    formula(span.text, paragraph.kind == "formula")


def write_documents(report: Report, folder: Path, word: bool = False) -> None:
    """Write the HTML, the PDF, the workbook and the figures, and with `word` the Word document."""
    from arr_core.app.report.html import write_html
    from arr_core.app.report.pdf import write_pdf
    from arr_core.app.report.workbook import write_workbook

    pages = laid_out(report)
    warnings = [*_missing_characters(pages), *_overlong_cells(pages)]
    if warnings:
        pages = laid_out(replace(report, warnings=(*report.warnings, *warnings)))
    for warning in warnings:
        logging.getLogger(__name__).warning("warning: %s", warning)
    # This sets every formula, so the PDF's thread has no need of matplotlib.
    write_html(pages, folder / "report.html")
    with ThreadPoolExecutor(1) as aside:
        pdf = aside.submit(write_pdf, pages, folder / "report.pdf")
        write_workbook(pages, folder / "exhibits.xlsx")
        _write_figures(pages, folder / "figures")
        pdf.result()
    if word:
        from arr_core.app.report.word import write_word

        write_word(pages, folder / "report.docx")


def _write_figures(pages: Pages, folder: Path) -> None:
    for numbered in pages.exhibits:
        exhibit, picture = numbered.exhibit, numbered.exhibit.picture
        if picture is None:
            continue
        name = exhibit.name or exhibit.title
        if exhibit.analyst:
            name = f"analyst_{name}"
        safe_name = re.sub("[^a-z0-9]+", "_", name.lower())[:50]
        stem = f"{numbered.number:02}_{safe_name}".rstrip("_")
        folder.mkdir(exist_ok=True)
        for ending, content in (("svg", picture.svg), ("png", picture.png)):
            if content:
                (folder / f"{stem}.{ending}").write_bytes(content)


def _missing_characters(pages: Pages) -> Iterator[str]:
    """Yield a warning if the report has characters that the PDF's fonts lack."""
    letters = {letter for text in _all_texts(pages) if not text.isascii() for letter in text}
    missing = [
        f"U+{ord(letter):04X}"
        for letter in sorted(letters)
        if category(letter) not in _INVISIBLE and ord(letter) not in _drawable_characters()
    ]
    if missing:
        yield (
            f"The PDF and the charts cannot draw some characters ({name_a_few(missing, 5)}), and "
            "may show boxes. The HTML's tables and the workbook have them."
        )


def _overlong_cells(pages: Pages) -> Iterator[str]:
    """Yield a warning if a text is too long for a cell of the workbook."""
    from arr_core.app.report.workbook import MOST_CHARACTERS

    sheets = [
        numbered.number
        for numbered in pages.exhibits
        if any(len(text) > MOST_CHARACTERS for text in _texts_in_table(numbered.exhibit))
    ]
    if sheets:
        yield (
            f"A workbook's cell holds {MOST_CHARACTERS:,} characters, so a text is cut short in "
            f"exhibits.xlsx, sheet {name_a_few(sheets)}."
        )


def _all_texts(pages: Pages) -> Iterator[str]:
    report = pages.report
    yield from (report.title, report.subtitle, *report.labels)
    yield from (" ".join(headline) for headline in report.headlines)
    yield from (paragraph.text for paragraph in pages.first_page)
    for section in pages.sections:
        yield section.title
        for block in section.blocks:
            if isinstance(block, Paragraph):
                yield block.text
            else:
                exhibit = block.exhibit
                yield from (exhibit.title, exhibit.note, *exhibit.columns.values())
                yield from _texts_in_table(exhibit)


def _texts_in_table(exhibit: Exhibit) -> Iterator[str]:
    for name, style in exhibit.styles.items():
        if style is None:
            yield from set(map(str, exhibit.table[name].tolist()))


@cache
def _drawable_characters() -> frozenset[int]:
    """Return the code points of DejaVu Sans, which sets the charts and backs the PDF's own font."""
    import matplotlib
    from matplotlib.ft2font import FT2Font

    font = FT2Font(f"{matplotlib.get_data_path()}/fonts/ttf/DejaVuSans.ttf")
    return frozenset(font.get_charmap())
