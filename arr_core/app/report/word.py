"""The report as a Word document that can be edited: real styles, lists and tables."""

import io
import re
import zipfile
from datetime import datetime
from pathlib import Path

import docx
from docx.document import Document
from docx.enum.section import WD_ORIENT
from docx.enum.text import WD_ALIGN_PARAGRAPH
from docx.oxml import parse_xml
from docx.oxml.ns import nsdecls
from docx.oxml.xmlchemy import BaseOxmlElement
from docx.section import Section
from docx.shared import Inches, Pt, RGBColor
from docx.text.paragraph import Paragraph as WordParagraph
from docx.text.run import Run

from arr_core.app.report.contents import ILLUSTRATIVE, Report
from arr_core.app.report.exhibit import WRAPS_AT_EM, Cells, Exhibit
from arr_core.app.report.formulas import formula
from arr_core.app.report.text import Paragraph, Span, Spans

_INK, _MUTED = RGBColor(0x1F, 0x3A, 0x5F), RGBColor(0x46, 0x46, 0x46)
_STYLES = {"quote": "Quote", "code": "Printed", "mark": "Note"}
_NOT_IN_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ufffe\uffff]")


def write_word(report: Report, path: Path) -> None:
    document = _blank(report)
    _add(document, report.title, "Title")
    _add(document, report.subtitle, "Subtitle")
    for line in (*report.labels, *report.notices):
        _add(document, line, "Note")
    wide = False
    for position, (chapter, blocks) in enumerate(report.numbered()):
        if chapter.wide != wide:
            wide = chapter.wide
            _turn(document.add_section() if position else document.sections[0], wide)
        _spans(document.add_paragraph(style="Heading 1"), chapter.heading.spans)
        for label, value in report.headlines if position == 0 else ():
            _spans(document.add_paragraph(), (Span(f"{label}: "), Span(value, bold=True)))
        for number, block in blocks:
            if isinstance(block, Exhibit):
                _exhibit(document, number, block, 9.5 if wide else 7)
            else:
                _paragraph(document, block)
    _save(document, path)


def _blank(report: Report) -> Document:
    document = docx.Document()
    about = document.core_properties
    about.title, about.author, about.comments = _clean(report.title)[:255], "", ""
    about.created = about.modified = datetime(2000, 1, 1)
    styles = document.styles
    for name in ("Note", "Printed", "Cell"):
        styles.add_style(name, 1).base_style = styles["Normal"]
    for name, size, after in (
        ("Normal", 10.5, 6), ("Note", 8.5, 3), ("Printed", 8.5, 6), ("Cell", 8.5, 1),
        ("Caption", 10.5, 4), ("Header", 8.5, 0), ("Footer", 8.5, 0),
    ):  # fmt: skip
        styles[name].font.size, spacing = Pt(size), styles[name].paragraph_format
        spacing.space_after, spacing.line_spacing = Pt(after), 1
    for name in ("Title", "Subtitle", "Caption", "Heading 1", "Heading 2", "Heading 3"):
        styles[name].font.color.rgb = _INK
    styles["Normal"].font.name, styles["Printed"].font.name = "Times New Roman", "Courier New"
    styles["Note"].font.color.rgb, styles["Note"].paragraph_format.space_before = _MUTED, Pt(3)
    styles["Caption"].paragraph_format.keep_with_next = True
    styles["Caption"].paragraph_format.space_before = Pt(14)
    section = document.sections[0]
    section.left_margin = section.right_margin = Inches(0.75)
    section.header.paragraphs[0].text = _clean(" · ".join([report.title, *report.labels]))
    foot = section.footer.paragraphs[0]
    foot.text = f"{ILLUSTRATIVE} · " * report.illustrative + "Page "
    foot._p.append(_xml("fldSimple", 'w:instr="PAGE"', "<w:r><w:t>1</w:t></w:r>"))
    return document


def _turn(section: Section, wide: bool) -> None:
    section.orientation = WD_ORIENT.LANDSCAPE if wide else WD_ORIENT.PORTRAIT
    section.page_width, section.page_height = section.page_height, section.page_width


def _paragraph(document: Document, block: Paragraph) -> None:
    if block.kind == "warnings":
        _spans(document.add_paragraph(), (Span("Warnings", bold=True),))
        for (spans,) in block.rows:
            _spans(document.add_paragraph(style="List Bullet"), spans)
        return
    if block.kind == "table":
        table = document.add_table(len(block.rows), len(block.rows[0]), "Table Grid")
        for row, given in zip(table.rows, block.rows, strict=True):
            for cell, spans in zip(row.cells, given, strict=True):
                _spans(cell.paragraphs[0], spans)
        document.add_paragraph()
        return
    style, spans = _STYLES.get(block.kind, "Normal"), block.spans
    if block.kind == "heading":
        style = f"Heading {block.level}"
    elif block.kind == "item":
        # Word would count on from the list before, so an item's number is typed.
        depth = f" {min(block.level, 3)}" * (block.level > 1)
        style = f"List{depth}" if block.number else f"List Bullet{depth}"
        spans = (Span(f"{block.number}.\t"), *spans) if block.number else spans
    paragraph = document.add_paragraph(style=style)
    if block.analyst:
        rule = '<w:left w:val="single" w:sz="12" w:space="6" w:color="7A5195"/>'
        paragraph._p.get_or_add_pPr().append(_xml("pBdr", inner=rule))
    if block.kind == "formula":
        paragraph.alignment = WD_ALIGN_PARAGRAPH.CENTER
    _spans(paragraph, spans, block.kind == "formula")


def _spans(paragraph: WordParagraph, spans: Spans, display: bool = False) -> None:
    for span in spans:
        run = paragraph.add_run()
        if span.math and (math := formula(span.text, display, "png")):
            _picture(run, math.picture, span.text, height=Pt(math.height_pt))
            run._r.get_or_add_rPr().append(_xml("position", f'w:val="{-round(2 * math.depth_pt)}"'))
            continue
        run.text = _clean(span.text + f" ({span.link})" * (span.link not in span.text))
        run.bold, run.italic = span.bold or None, span.italic or None
        if span.code or span.math:
            run.font.name = "Courier New"


def _exhibit(document: Document, number: int, exhibit: Exhibit, room_inches: float) -> None:
    _add(document, f"Exhibit {number}. {exhibit.heading}", "Caption")
    if picture := exhibit.picture:
        width = Inches(min(picture.inches[0], 7, 5.5 * picture.inches[0] / picture.inches[1]))
        _picture(document.add_paragraph().add_run(), picture.png, exhibit.title, width=width)
    if exhibit.shown:
        _table(document, exhibit.shown, room_inches * 72)
    for line in filter(None, (exhibit.footnote(number), exhibit.caption)):
        _add(document, line, "Note")


def _table(document: Document, cells: Cells, room_pt: float) -> None:
    size = int(2 * min(8.5, room_pt / cells.least_em)) / 2
    # Columns of sentences share what the narrow ones leave.
    extra = [max(0, width - WRAPS_AT_EM) for width in cells.widths_em]
    share = min(1, (room_pt / size - cells.least_em) / (sum(extra) or 1))
    widths = [Pt(size * (w - e + e * share)) for w, e in zip(cells.widths_em, extra, strict=True)]
    table = document.add_table(0, len(widths))
    table.autofit = False
    rules = "".join(
        f'<w:{side} w:val="single" w:sz="4" w:color="{colour}"/>'
        for side, colour in (("bottom", "000000"), ("insideH", "CDCDCD"))
    )
    margins = "".join(f'<w:{side} w:w="50" w:type="dxa"/>' for side in ("left", "right"))
    layout = table._tbl.tblPr.tblLayout
    layout.addprevious(_xml("tblBorders", inner=rules))
    layout.addnext(_xml("tblCellMar", inner=margins))
    for column, width in zip(table.columns, widths, strict=True):
        column.width = width
    for position, values in enumerate(cells.all_rows):
        row = table.add_row()
        row._tr.get_or_add_trPr().append(_xml("cantSplit" if position else "tblHeader"))
        # A short table stays in one piece, and a long one keeps its end with its notes.
        kept = len(cells.rows) <= 20 or position >= len(cells.rows) - 1
        for cell, value, numeric in zip(row.cells, values, cells.numeric, strict=True):
            paragraph = cell.paragraphs[0]
            paragraph._p.style = "Cell"  # by name, python-docx would search the styles each time
            paragraph.alignment = WD_ALIGN_PARAGRAPH.RIGHT if numeric else None
            paragraph.paragraph_format.keep_with_next = kept or None
            run = paragraph.add_run(_clean(value))
            run.font.size, run.bold = Pt(size), not 0 < position <= len(cells.rows) or None


def _picture(run: Run, png: bytes, description: str, **size: int) -> None:
    inline = run.add_picture(io.BytesIO(png), **size)._inline
    inline.docPr.set("descr", _clean(description))
    inline.attrib.update({"distL": "0", "distR": "0"})  # LibreOffice would leave a gap


def _add(document: Document, text: str, style: str) -> None:
    document.add_paragraph(_clean(text), style)


def _clean(text: str) -> str:
    return _NOT_IN_XML.sub("\ufffd", text)


def _xml(tag: str, attributes: str = "", inner: str = "") -> BaseOxmlElement:
    """For what python-docx has no method for. No text of a report goes through here."""
    return parse_xml(f"<w:{tag} {nsdecls('w')} {attributes}>{inner}</w:{tag}>")


def _save(document: Document, path: Path) -> None:
    """Packed again without the time of day, so that the same report gives the same bytes."""
    document.save(stream := io.BytesIO())
    with zipfile.ZipFile(stream) as dated, zipfile.ZipFile(path, "w") as undated:
        for name in dated.namelist():
            undated.writestr(zipfile.ZipInfo(name), dated.read(name), zipfile.ZIP_DEFLATED)
