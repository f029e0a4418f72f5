"""The report as a PDF, set by typst with bundled fonts only."""

import json
import shutil
import tempfile
from dataclasses import asdict
from pathlib import Path
from typing import Any

import matplotlib
import typst

from arr_core.errors import ComputationError
from arr_core.report import charts
from arr_core.report.exhibit import Cells, Exhibit, Report

# A wider table would need type under 7 points, so its chapter gets landscape pages.
_PORTRAIT_EM = 72
_WRAPS_AT_EM = 12.5


def write_pdf(report: Report, path: Path) -> None:
    """All text reaches typst as JSON strings, which it never reads as markup."""
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        chapters = []
        for position, (chapter, numbered) in enumerate(report.numbered()):
            formula = chapter.formula and f"formula-{position}.svg"
            if formula:
                (folder / formula).write_bytes(charts.formula(chapter.formula))
            exhibits = [_exhibit(number, exhibit, folder) for number, exhibit in numbered]
            chapters.append(
                {
                    "title": chapter.title,
                    "text": chapter.text,
                    "formula": formula,
                    "exhibits": exhibits,
                    "wide": any(exhibit["wide"] for exhibit in exhibits),
                }
            )
        shared = ("title", "subtitle", "headlines", "warnings", "illustrative", "labels", "notices")
        data = {name: getattr(report, name) for name in shared} | {"chapters": chapters}
        (folder / "report.json").write_text(json.dumps(data), encoding="utf-8")
        source = str(shutil.copy(Path(__file__).parent / "templates" / "report.typ", folder))
        fonts = Path(matplotlib.get_data_path()) / "fonts" / "ttf"
        try:
            pdf = typst.compile(source, font_paths=[str(fonts)], ignore_system_fonts=True)
        except RuntimeError as error:
            raise ComputationError(f"the PDF could not be set: {error}") from None
    path.write_bytes(pdf)


def _exhibit(number: int, exhibit: Exhibit, folder: Path) -> dict[str, Any]:
    filled = len(exhibit.table) > 0
    chart = ""
    if filled and exhibit.chart:
        chart = f"chart-{number}.svg"
        (folder / chart).write_bytes(charts.render(exhibit.chart))
    cells = exhibit.cells(exhibit.top) if filled and exhibit.top != 0 else None
    notes = [exhibit.note if filled else exhibit.empty]
    widths = _widths_em(cells) if cells else []
    if cells and cells.more:
        rest = f"All {len(exhibit.table):,} are in exhibits.xlsx, sheet {number}."
        notes.insert(0, f"The first {len(cells.rows)} rows are shown. {rest}")
    # A column of sentences can wrap, so it asks only for a readable share of the page.
    least_em = sum(min(width, _WRAPS_AT_EM) for width in widths)
    return {
        "title": f"Exhibit {number}. {exhibit.title}",
        "chart": chart,
        "cells": cells and asdict(cells),
        "note": " ".join(notes).strip(),
        "caption": exhibit.caption,
        "widths": widths,
        "least": least_em,
        "wide": least_em > _PORTRAIT_EM,
    }


def _widths_em(cells: Cells) -> list[float]:
    """Each column's width with its cells on one line; only its heading wraps."""
    widths = []
    for heading, *values in zip(*cells.all_rows, strict=True):
        longest_word = max(map(_em, heading.split()), default=0)
        widths.append(1 + max(*map(_em, values), 1.12 * longest_word, 0.5 * _em(heading)))
    return widths


def _em(text: str) -> float:
    """A little over the width of the text in the report's typeface."""
    return sum(
        0.92
        if c in "MW@%"
        else 0.7
        if c.isupper() or c in "mw&"
        else 0.3
        if c in " .,:;'il()"
        else 0.53
        for c in text
    )
