"""The report as a PDF, set by typst with bundled fonts only."""

import json
import shutil
import tempfile
from dataclasses import asdict
from pathlib import Path

import matplotlib
import typst

from arr_core.app.report.display import Json
from arr_core.app.report.exhibit import WRAPS_AT_EM, Cells
from arr_core.app.report.formulas import formula
from arr_core.app.report.pages import NumberedExhibit, Pages
from arr_core.app.report.text import Paragraph, Spans
from arr_core.engine.errors import ComputationError

_TEMPLATE = Path(__file__).parent / "templates" / "report.typ"


def write_pdf(pages: Pages, path: Path) -> None:
    """Write the PDF. All text reaches typst as JSON strings, which it never reads as markup."""
    inputs = _TypstInputs()
    data = inputs.report(pages)
    fonts = Path(matplotlib.get_data_path()) / "fonts" / "ttf"
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        for content, name in inputs.pictures.items():
            (folder / name).write_bytes(content)
        (folder / "report.json").write_text(json.dumps(data), encoding="utf-8")
        source = str(shutil.copy(_TEMPLATE, folder))
        try:
            pdf = typst.compile(source, font_paths=[str(fonts)], ignore_system_fonts=True)
        except RuntimeError as error:
            raise ComputationError(f"the PDF could not be set: {error}") from None
    path.write_bytes(pdf)


class _TypstInputs:
    """Turns a report into the JSON that report.typ reads, and collects the pictures it names."""

    def __init__(self) -> None:
        self.pictures: dict[bytes, str] = {}

    def report(self, pages: Pages) -> Json:
        report = pages.report
        sections = [
            {
                "heading": self._spans(section.heading.spans),
                "blocks": [self._block(block) for block in section.blocks],
                "wide": section.wide,
            }
            for section in pages.sections
        ]
        return {
            "title": report.title,
            "subtitle": report.subtitle,
            "headlines": report.headlines,
            "illustrative": report.illustrative,
            "labels": report.labels,
            "notices": report.notices,
            "short": report.short,
            "first_page": [self._block(paragraph) for paragraph in pages.first_page],
            "sections": sections,
        }

    def _block(self, block: Paragraph | NumberedExhibit) -> Json:
        if isinstance(block, NumberedExhibit):
            return self._exhibit(block)
        return {
            "kind": block.kind,
            "spans": self._spans(block.spans, display=block.kind == "formula"),
            "level": block.level,
            "number": block.number,
            "rows": [[self._spans(cell) for cell in row] for row in block.rows],
            "analyst": block.analyst,
        }

    def _exhibit(self, numbered: NumberedExhibit) -> Json:
        picture = numbered.exhibit.picture
        chart = None
        if picture:
            file = self._file(picture.svg, "svg") if picture.svg else self._file(picture.png, "png")
            chart = {"file": file, "inches": picture.inches}
        return {
            "kind": "exhibit",
            "number": numbered.number,
            "title": numbered.heading,
            "statement": numbered.exhibit.holder is not None,
            "chart": chart,
            "cells": _table(numbered.cells) if numbered.cells else None,
            "sentence": self._spans(numbered.sentence),
            "note": numbered.footnote,
            "caption": numbered.exhibit.caption,
        }

    def _spans(self, spans: Spans, display: bool = False) -> list[Json]:
        listed = []
        for span in spans:
            data = asdict(span)
            math = formula(span.text, display) if span.math else None
            if math:
                data["file"] = self._file(math.picture, "svg")
                data["depth"] = math.depth_pt
            listed.append(data)
        return listed

    def _file(self, content: bytes, ending: str) -> str:
        return self.pictures.setdefault(content, f"{len(self.pictures)}.{ending}")


def _table(cells: Cells) -> Json:
    return {
        "headings": cells.headings,
        "numeric": cells.numeric,
        "rows": cells.rows,
        "totals": cells.totals,
        "widths": cells.widths_em,
        "least": cells.least_em,
        "wraps_at": WRAPS_AT_EM,
        "may_break": cells.may_break,
    }
