"""The report as a Word document that can be edited: real styles, lists, tables and contents."""

import io
import re
import zipfile
from datetime import datetime
from pathlib import Path

import docx
from docx.document import Document
from docx.enum.section import WD_ORIENT
from docx.enum.style import WD_STYLE_TYPE
from docx.enum.text import WD_ALIGN_PARAGRAPH, WD_TAB_ALIGNMENT, WD_TAB_LEADER
from docx.oxml import parse_xml
from docx.oxml.ns import nsdecls
from docx.oxml.xmlchemy import BaseOxmlElement
from docx.section import Section as WordSection
from docx.shared import Inches, Length, Pt, RGBColor
from docx.table import Table
from docx.text.paragraph import Paragraph as WordParagraph
from docx.text.run import Run

from arr_core.app.report.contents import ILLUSTRATIVE, Report
from arr_core.app.report.exhibit import WRAPS_AT_EM, Cells
from arr_core.app.report.formulas import formula
from arr_core.app.report.pages import NumberedExhibit, Pages
from arr_core.app.report.text import Paragraph, Span, Spans

_INK, _MUTED = RGBColor(0x1F, 0x3A, 0x5F), RGBColor(0x46, 0x46, 0x46)
_PORTRAIT_INCHES, _LANDSCAPE_INCHES = 7, 9.5
_STYLE_BY_KIND = {"quote": "Quote", "code": "Printed", "mark": "Note"}
_OUR_STYLES = ["Note", "Printed", "Cell", "Warning", "toc 1", "toc 2"]
# Each style's size of type, and the space after it, in points.
_SIZES_PT = {
    "Normal": (10.5, 6),
    "Note": (8.5, 3),
    "Printed": (8.5, 6),
    "Cell": (8.5, 1),
    "Warning": (9, 2),
    "Caption": (10.5, 4),
    "Header": (8.5, 0),
    "Footer": (8.5, 0),
    "toc 1": (9.5, 1),
    "toc 2": (9, 0),
}
# What opens the field of the table of contents: chapters and exhibits' captions, as links.
_CONTENTS_FIELD_START = (
    '<w:fldChar w:fldCharType="begin"/>',
    r'<w:instrText xml:space="preserve"> TOC \o "1-1" \h \z \t "Caption,2" </w:instrText>',
    '<w:fldChar w:fldCharType="separate"/>',
)
_NOT_IN_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ufffe\uffff]")


def write_word(pages: Pages, path: Path) -> None:
    document = _blank_document(pages.report)
    _add_first_page(document, pages)
    contents_heading = document.add_paragraph("Contents", "TOC Heading")
    contents_heading.paragraph_format.page_break_before = True
    headings = _add_sections(document, pages)
    if pages.report.short:
        document.element.body.remove(contents_heading._p)
        headings[0][1].paragraph_format.page_break_before = True
    else:
        _add_contents(document, contents_heading, headings)
    _save(document, path)


def _blank_document(report: Report) -> Document:
    """Return a document with the report's styles, page header and page footer."""
    document = docx.Document()
    about = document.core_properties
    about.title, about.author, about.comments = _clean(report.title)[:255], "", ""
    about.created = about.modified = datetime(2000, 1, 1)
    _define_styles(document)
    section = document.sections[0]
    section.left_margin = section.right_margin = Inches(0.75)
    section.header.paragraphs[0].text = _clean(" · ".join([report.title, *report.labels]))
    footer = section.footer.paragraphs[0]
    footer.text = f"{ILLUSTRATIVE} · Page " if report.illustrative else "Page "
    footer._p.append(_xml("fldSimple", 'w:instr="PAGE"', "<w:r><w:t>1</w:t></w:r>"))
    return document


def _define_styles(document: Document) -> None:
    styles = document.styles
    for name in _OUR_STYLES:
        style = styles.add_style(name, WD_STYLE_TYPE.PARAGRAPH, builtin=name.startswith("toc"))
        style.base_style = styles["List Bullet" if name == "Warning" else "Normal"]
    for name, (size_pt, after_pt) in _SIZES_PT.items():
        styles[name].font.size = Pt(size_pt)
        styles[name].paragraph_format.space_after = Pt(after_pt)
        styles[name].paragraph_format.line_spacing = 1
    for name in ("Title", "Subtitle", "Caption", "Heading 1", "Heading 2", "Heading 3"):
        styles[name].font.color.rgb = _INK
    styles["Normal"].font.name = "Times New Roman"
    styles["Printed"].font.name = "Courier New"
    styles["Note"].font.color.rgb = _MUTED
    styles["Note"].paragraph_format.space_before = Pt(3)
    styles["Caption"].paragraph_format.keep_with_next = True
    styles["Caption"].paragraph_format.space_before = Pt(14)
    styles["toc 1"].font.bold = True
    styles["toc 1"].paragraph_format.space_before = Pt(4)
    styles["toc 2"].paragraph_format.left_indent = Inches(0.2)
    for name in ("toc 1", "toc 2"):
        tabs = styles[name].paragraph_format.tab_stops
        tabs.add_tab_stop(Inches(_PORTRAIT_INCHES), WD_TAB_ALIGNMENT.RIGHT, WD_TAB_LEADER.DOTS)


def _add_first_page(document: Document, pages: Pages) -> None:
    report = pages.report
    _add_text(document, report.title, "Title")
    _add_text(document, report.subtitle, "Subtitle")
    if report.labels:
        _add_text(document, " · ".join(report.labels), "Normal")
    for label, value in report.headlines:
        headline = document.add_paragraph()
        _add_spans(headline, (Span(f"{label}: "), Span(value, bold=True)))
        for run in headline.runs:
            run.font.size = Pt(12)
    for paragraph in pages.first_page:
        _add_paragraph(document, paragraph)
    for notice in report.notices:
        _add_text(document, notice, "Note")


def _add_sections(document: Document, pages: Pages) -> list[tuple[int, WordParagraph]]:
    """Add the chapters. Return each heading and caption, after its level in the contents."""
    headings = []
    wide = False
    for section in pages.sections:
        if section.wide != wide:
            wide = section.wide
            _turn_page(document.add_section(), wide)
        heading = document.add_paragraph(style="Heading 1")
        _add_spans(heading, section.heading.spans)
        headings.append((1, heading))
        for block in section.blocks:
            if isinstance(block, Paragraph):
                _add_paragraph(document, block)
                continue
            headings.append((2, _add_text(document, block.heading, "Caption")))
            _add_exhibit(document, block, _LANDSCAPE_INCHES if wide else _PORTRAIT_INCHES)
    return headings


def _add_contents(
    document: Document, after: WordParagraph, headings: list[tuple[int, WordParagraph]]
) -> None:
    """Insert a table of contents that already has a link to each heading.

    Only a word processor knows where its pages break, so page numbers come when it is updated.
    """
    style_ids = {level: document.styles[f"toc {level}"].style_id for level in (1, 2)}
    entries = []
    for number, (level, heading) in enumerate(headings, 1):
        bookmark = f"_Toc{number:09}"
        start = _xml("bookmarkStart", f'w:id="{number}" w:name="{bookmark}"')
        heading._p.get_or_add_pPr().addnext(start)
        heading._p.append(_xml("bookmarkEnd", f'w:id="{number}"'))
        link = _xml("hyperlink", f'w:anchor="{bookmark}"')
        link.add_r().text = heading.text
        entry = _xml("p", inner=f'<w:pPr><w:pStyle w:val="{style_ids[level]}"/></w:pPr>')
        entry.append(link)
        entries.append(entry)
    # This line is inside the field, so it goes when the table is updated.
    hint = _xml("p", inner='<w:pPr><w:pStyle w:val="Note"/></w:pPr>')
    hint.add_r().text = "Each entry is a link. Update this table to add page numbers."
    entries.append(hint)

    for position, part in enumerate(_CONTENTS_FIELD_START, 1):  # after the paragraph's style
        entries[0].insert(position, _xml("r", inner=part))
    entries[-1].append(_xml("r", inner='<w:fldChar w:fldCharType="end"/>'))

    gallery = '<w:docPartGallery w:val="Table of Contents"/><w:docPartUnique/>'
    control = _xml("sdt", inner=f"<w:sdtPr><w:docPartObj>{gallery}</w:docPartObj></w:sdtPr>")
    content = _xml("sdtContent")
    content.extend(entries)
    control.append(content)
    after._p.addnext(control)


def _turn_page(section: WordSection, wide: bool) -> None:
    section.orientation = WD_ORIENT.LANDSCAPE if wide else WD_ORIENT.PORTRAIT
    section.page_width, section.page_height = section.page_height, section.page_width


def _add_paragraph(document: Document, block: Paragraph) -> None:
    if block.kind == "warnings":
        _add_warnings(document, block)
        return
    if block.kind == "table":
        _add_text_table(document, block)
        return
    paragraph = document.add_paragraph(style=_style_of(block))
    if block.analyst:
        rule = '<w:left w:val="single" w:sz="12" w:space="6" w:color="7A5195"/>'
        paragraph._p.get_or_add_pPr().append(_xml("pBdr", inner=rule))
    if block.kind == "formula":
        paragraph.alignment = WD_ALIGN_PARAGRAPH.CENTER
    if block.kind == "item" and block.number:
        # Word would count on from the list before, so an item's number is typed.
        paragraph.add_run(f"{block.number}.\t")
    _add_spans(paragraph, block.spans, display=block.kind == "formula")


def _style_of(block: Paragraph) -> str:
    if block.kind == "heading":
        return f"Heading {block.level}"
    if block.kind == "item":
        style = "List" if block.number else "List Bullet"
        return f"{style} {min(block.level, 3)}" if block.level > 1 else style
    return _STYLE_BY_KIND.get(block.kind, "Normal")


def _add_warnings(document: Document, block: Paragraph) -> None:
    _add_spans(document.add_paragraph(), (Span("Warnings", bold=True),))
    for (spans,) in block.rows:
        _add_spans(document.add_paragraph(style="Warning"), spans)
    if block.spans:
        _add_spans(document.add_paragraph(style="Note"), block.spans)


def _add_text_table(document: Document, block: Paragraph) -> None:
    table = document.add_table(len(block.rows), len(block.rows[0]), "Table Grid")
    for row, given in zip(table.rows, block.rows, strict=True):
        for cell, spans in zip(row.cells, given, strict=True):
            _add_spans(cell.paragraphs[0], spans)
    document.add_paragraph()


def _add_spans(paragraph: WordParagraph, spans: Spans, display: bool = False) -> None:
    for span in spans:
        run = paragraph.add_run()
        math = formula(span.text, display, "png") if span.math else None
        if math:
            _add_picture(run, math.picture, span.text, height=Pt(math.height_pt))
            half_points_down = round(2 * math.depth_pt)
            run._r.get_or_add_rPr().append(_xml("position", f'w:val="{-half_points_down}"'))
            continue
        text = span.text
        if span.link and span.link not in text:
            text = f"{text} ({span.link})"
        run.text = _clean(text)
        # None leaves it to the paragraph's style, where False would override that.
        run.bold, run.italic = span.bold or None, span.italic or None
        if span.code or span.math:
            run.font.name = "Courier New"


def _add_exhibit(document: Document, numbered: NumberedExhibit, room_inches: float) -> None:
    """Add what stands under an exhibit's caption."""
    exhibit, picture = numbered.exhibit, numbered.exhibit.picture
    if picture:
        width, height = picture.inches
        fitted = Inches(min(width, _PORTRAIT_INCHES, 5.5 * width / height))
        _add_picture(document.add_paragraph().add_run(), picture.png, exhibit.title, width=fitted)
    if numbered.cells:
        _add_table(document, numbered.cells, room_inches * 72)
    # The sentence and the note stay with the line that gives their source.
    if numbered.sentence:
        sentence = document.add_paragraph()
        sentence.paragraph_format.keep_with_next = True
        _add_spans(sentence, numbered.sentence)
    if numbered.footnote:
        note = _add_text(document, numbered.footnote, "Note")
        note.paragraph_format.keep_with_next = bool(exhibit.caption)
    if exhibit.caption:
        _add_text(document, exhibit.caption, "Note")


def _add_table(document: Document, cells: Cells, room_pt: float) -> None:
    size_pt = int(2 * min(8.5, room_pt / cells.least_em)) / 2  # Word counts in half points
    table = _ruled_table(document, _column_widths(cells, size_pt, room_pt))
    last_row = len(cells.rows)
    for position, values in enumerate(cells.all_rows):
        row = table.add_row()
        row._tr.get_or_add_trPr().append(_xml("cantSplit" if position else "tblHeader"))
        # A short table stays in one piece, and a long one keeps its end with its notes.
        stays_with_next = not cells.may_break or position >= last_row - 1
        is_heading_or_total = position == 0 or position > last_row
        for cell, value, numeric in zip(row.cells, values, cells.numeric, strict=True):
            paragraph = cell.paragraphs[0]
            paragraph._p.style = "Cell"  # by name, python-docx would search the styles each time
            paragraph.alignment = WD_ALIGN_PARAGRAPH.RIGHT if numeric else None
            paragraph.paragraph_format.keep_with_next = stays_with_next or None
            run = paragraph.add_run(_clean(value))
            run.font.size, run.bold = Pt(size_pt), is_heading_or_total or None


def _column_widths(cells: Cells, size_pt: float, room_pt: float) -> list[Length]:
    """Return each column's width. Columns of sentences share what the narrow ones leave."""
    wanted_em = [max(0, width - WRAPS_AT_EM) for width in cells.widths_em]
    spare_em = room_pt / size_pt - cells.least_em
    share = min(1, spare_em / (sum(wanted_em) or 1))
    return [
        Pt(size_pt * (width - wanted + wanted * share))
        for width, wanted in zip(cells.widths_em, wanted_em, strict=True)
    ]


def _ruled_table(document: Document, widths: list[Length]) -> Table:
    """Add a table with no rows yet, which will have a thin rule under each."""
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
    return table


def _add_picture(run: Run, png: bytes, description: str, **size: int) -> None:
    inline = run.add_picture(io.BytesIO(png), **size)._inline
    inline.docPr.set("descr", _clean(description))
    inline.attrib.update({"distL": "0", "distR": "0"})  # LibreOffice would leave a gap


def _add_text(document: Document, text: str, style: str) -> WordParagraph:
    return document.add_paragraph(_clean(text), style)


def _clean(text: str) -> str:
    return _NOT_IN_XML.sub("\ufffd", text)


def _xml(tag: str, attributes: str = "", inner: str = "") -> BaseOxmlElement:
    """Return an element that python-docx has no method for. A report's text never comes here."""
    return parse_xml(f"<w:{tag} {nsdecls('w')} {attributes}>{inner}</w:{tag}>")


def _save(document: Document, path: Path) -> None:
    """Save the document without the time of day, so that the same report gives the same bytes."""
    stream = io.BytesIO()
    document.save(stream)
    with zipfile.ZipFile(stream) as dated, zipfile.ZipFile(path, "w") as undated:
        for name in dated.namelist():
            undated.writestr(zipfile.ZipInfo(name), dated.read(name), zipfile.ZIP_DEFLATED)
