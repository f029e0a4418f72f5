"""The report as a PDF, set by typst with bundled fonts only."""

import json
import shutil
import tempfile
from dataclasses import asdict
from pathlib import Path

import matplotlib
import typst

from arr_core.app.report.contents import Block, Report
from arr_core.app.report.exhibit import Exhibit
from arr_core.app.report.formulas import formula
from arr_core.app.report.text import Spans
from arr_core.engine.errors import ComputationError

_SHARED = ("title", "subtitle", "headlines", "illustrative", "labels", "notices", "doubts", "short")


def write_pdf(report: Report, path: Path) -> None:
    """All text reaches typst as JSON strings, which it never reads as markup."""
    pictures: dict[bytes, str] = {}
    data = {name: getattr(report, name) for name in _SHARED}
    data["chapters"] = [
        {
            "heading": _block(0, chapter.heading, pictures),
            "blocks": [_block(number, block, pictures) for number, block in blocks],
            "wide": chapter.wide,
        }
        for chapter, blocks in report.numbered()
    ]
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        for content, name in pictures.items():
            (folder / name).write_bytes(content)
        (folder / "report.json").write_text(json.dumps(data), encoding="utf-8")
        source = str(shutil.copy(Path(__file__).parent / "templates" / "report.typ", folder))
        fonts = Path(matplotlib.get_data_path()) / "fonts" / "ttf"
        try:
            pdf = typst.compile(source, font_paths=[str(fonts)], ignore_system_fonts=True)
        except RuntimeError as error:
            raise ComputationError(f"the PDF could not be set: {error}") from None
    path.write_bytes(pdf)


def _block(number: int, block: Block, pictures: dict[bytes, str]) -> dict[str, object]:
    def file(content: bytes, kind: str = "svg") -> str:
        return pictures.setdefault(content, f"{len(pictures)}.{kind}")

    if isinstance(block, Exhibit):
        cells, picture = block.shown, block.picture
        return {
            "kind": "exhibit",
            "title": f"Exhibit {number}. {block.heading}",
            "chart": picture and (file(picture.svg) if picture.svg else file(picture.png, "png")),
            "inches": picture and picture.inches,
            "cells": cells and vars(cells) | {"widths": cells.widths_em, "least": cells.least_em},
            "note": block.footnote(number),
            "caption": block.caption,
        }

    def spans(listed: Spans) -> list[dict[str, object]]:
        maths = (span.math and formula(span.text, block.kind == "formula") for span in listed)
        return [
            asdict(span) | ({"file": file(math.picture), "depth": math.depth_pt} if math else {})
            for span, math in zip(listed, maths, strict=True)
        ]

    rows = [list(map(spans, row)) for row in block.rows]
    return vars(block) | {"spans": spans(block.spans), "rows": rows}
