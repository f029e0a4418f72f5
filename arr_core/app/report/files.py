"""A report, written in every form."""

import logging
import re
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from pathlib import Path

from arr_core.app.report.contents import Report


def write_documents(report: Report, folder: Path, word: bool = False) -> None:
    from arr_core.app.report.fit import misfits
    from arr_core.app.report.html import write_html
    from arr_core.app.report.pdf import write_pdf
    from arr_core.app.report.workbook import write_workbook

    report = replace(report, warnings=(*report.warnings, *(found := list(misfits(report)))))
    for warning in found:
        logging.getLogger(__name__).warning("warning: %s", warning)
    # This draws every chart and formula, so the PDF's thread has no need of matplotlib.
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
