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
from arr_core.report.exhibit import Exhibit, Report

# A table that needs more characters across than this gets its chapter a landscape page.
_PORTRAIT_CHARACTERS = 125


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
        shared = ("title", "subtitle", "headlines", "warnings", "illustrative", "labels")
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
    width = 0
    if cells:
        columns = zip(*cells.rows, cells.totals or cells.rows[0], strict=True)
        width = sum(3 + min(28, max(7, *map(len, column))) for column in columns)
        if cells.more:
            shown = f"The first {len(cells.rows)} rows are shown."
            notes.insert(
                0, f"{shown} All {len(exhibit.table):,} are in exhibits.xlsx, sheet {number}."
            )
    return {
        "title": f"Exhibit {number}. {exhibit.title}",
        "chart": chart,
        "cells": cells and asdict(cells),
        "note": " ".join(notes).strip(),
        "caption": exhibit.caption,
        "wide": width > _PORTRAIT_CHARACTERS,
    }
