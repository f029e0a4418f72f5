"""A report, written in every form."""

import logging
import re
from collections.abc import Iterable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from importlib import import_module
from pathlib import Path

from arr_core.app.report.contents import Report
from arr_core.app.report.formulas import formula
from arr_core.app.report.text import paragraphs


def prepare_documents(texts: Iterable[str]) -> None:
    """Do ahead what needs no results: import the writers, and set the formulas in this Markdown."""
    for writer in ("fit", "pdf", "workbook"):
        import_module(f"arr_core.app.report.{writer}")
    for paragraph in (paragraph for text in texts for paragraph in paragraphs(text)):
        for span in paragraph.spans:
            if span.math:
                formula(span.text, paragraph.kind == "formula")


def write_documents(report: Report, folder: Path, word: bool = False) -> None:
    from arr_core.app.report.fit import misfits
    from arr_core.app.report.html import write_html
    from arr_core.app.report.pdf import write_pdf
    from arr_core.app.report.workbook import write_workbook

    report = replace(report, warnings=(*report.warnings, *(found := list(misfits(report)))))
    for warning in found:
        logging.getLogger(__name__).warning("warning: %s", warning)
    # This sets every formula, so the PDF's thread has no need of matplotlib.
    write_html(report, folder / "report.html")
    with ThreadPoolExecutor(1) as aside:
        pdf = aside.submit(write_pdf, report, folder / "report.pdf")
        write_workbook(report, folder / "exhibits.xlsx")
        _write_figures(report, folder / "figures")
        pdf.result()
    if word:
        from arr_core.app.report.word import write_word

        write_word(report, folder / "report.docx")


def _write_figures(report: Report, folder: Path) -> None:
    for number, exhibit in enumerate(report.exhibits, 1):
        if picture := exhibit.picture:
            folder.mkdir(exist_ok=True)
            name = "analyst_" * exhibit.analyst + (exhibit.name or exhibit.title)
            stem = f"{number:02}_{re.sub('[^a-z0-9]+', '_', name.lower())[:50]}".rstrip("_")
            for kind, content in (("svg", picture.svg), ("png", picture.png)):
                if content:
                    (folder / f"{stem}.{kind}").write_bytes(content)
