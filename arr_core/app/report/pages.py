"""A report laid out for its documents: a first page, then chapters with numbered exhibits.

The HTML, PDF, Word and workbook writers all set the same `Pages`, so they agree on what is shown
and on each exhibit's number.
"""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import count
from textwrap import shorten

from arr_core.app.report import formats
from arr_core.app.report.contents import (
    Block,
    Chapter,
    Report,
    opening_of,
    without_idle_headings,
)
from arr_core.app.report.exhibit import NO_ROWS, Cells, Exhibit
from arr_core.app.report.text import Paragraph, Span, Spans, plain, warning_box

# The first page has this many of the largest warnings, and as many about input files. It has one
# more where that is the last.
_WARNINGS_OF_EACH_KIND = 3
_LONGEST_WARNING = 600  # characters, on the first page
_ABOUT_A_FILE = re.compile(r"[^:]*\.[a-zA-Z]{1,7}(#[^:]*)?: ")
_COLUMN_IN_BRACES = re.compile(r"\{(\w+)\}")

_ANALYSTS_MARK = replace(plain("The analyst's own text, not checked", "mark"), analyst=True)
_CONVENTIONS = (
    "A table leaves out a column that is blank or zero in all the rows shown, and a table of one "
    "row is set as a sentence. Where a long table shows only its largest rows, size is taken "
    "without regard to sign. The workbook, exhibits.xlsx, has the other rows and columns, on the "
    "sheet with the exhibit's number."
)


@dataclass(frozen=True)
class NumberedExhibit:
    """An exhibit as a page has it. The workbook has the whole of `exhibit`."""

    number: int
    exhibit: Exhibit
    # Its table, or the sentence that stands for a table of one row. A chart may have neither.
    cells: Cells | None = None
    sentence: Spans = ()

    @property
    def heading(self) -> str:
        return f"Exhibit {self.number}. {self.exhibit.heading}"

    @property
    def footnote(self) -> str:
        return self.exhibit.footnote(self.number)

    @property
    def analyst(self) -> bool:
        return self.exhibit.analyst


@dataclass(frozen=True)
class Section:
    """A chapter as the pages have it."""

    heading: Paragraph
    blocks: tuple[Paragraph | NumberedExhibit, ...]

    @property
    def title(self) -> str:
        return self.heading.text

    @property
    def exhibits(self) -> list[NumberedExhibit]:
        return [block for block in self.blocks if isinstance(block, NumberedExhibit)]

    @property
    def wide(self) -> bool:
        """Whether it needs landscape pages."""
        return any(exhibit.cells and exhibit.cells.wide for exhibit in self.exhibits)


@dataclass(frozen=True)
class Pages:
    """What the documents set. `report` gives the title, the headlines and the marks."""

    report: Report
    # The first page's text, between its headline figures and its notices.
    first_page: tuple[Paragraph, ...]
    sections: tuple[Section, ...]

    @property
    def exhibits(self) -> list[NumberedExhibit]:
        return [exhibit for section in self.sections for exhibit in section.exhibits]


def laid_out(report: Report) -> Pages:
    """Return the report's pages, without empty exhibits and with the others numbered."""
    chapters = list(report.chapters)
    opening: list[Paragraph] = []
    if chapters:
        summary = chapters[0]
        opening = opening_of(summary.blocks)
        chapters[0] = replace(summary, blocks=summary.blocks[len(opening) :])

    numbers = count(1)
    sections = []
    for chapter in [_conventions(report), _all_warnings(report), *chapters]:
        blocks = _without_empty_exhibits(chapter.blocks, asked_for=report.short)
        if blocks:
            sections.append(_section(chapter.heading, blocks, numbers))
    return Pages(report, tuple(_first_page(report, opening)), tuple(sections))


def _first_page(report: Report, opening: Sequence[Paragraph]) -> Iterator[Paragraph]:
    if report.caveat:
        yield Paragraph("text", (Span(report.caveat, italic=True),))
    in_analysts_text = False
    for paragraph in opening:
        if paragraph.analyst and not in_analysts_text:
            yield _ANALYSTS_MARK
        in_analysts_text = paragraph.analyst
        yield paragraph
    yield from report.change
    if report.warnings:
        yield warning_box(_leading_warnings(report), _where_the_rest_are(report))


def _leading_warnings(report: Report) -> list[str]:
    """Return the month's largest warnings, and then its first ones about input files."""
    about_results, about_files = [], []
    for warning in _this_months_warnings(report):
        if _ABOUT_A_FILE.match(warning):
            about_files.append(warning)
        else:
            about_results.append(warning)
    leading = []
    for warnings in (about_results, about_files):
        only_one_more = len(warnings) == _WARNINGS_OF_EACH_KIND + 1
        leading += warnings if only_one_more else warnings[:_WARNINGS_OF_EACH_KIND]
    return [
        shorten(text, _LONGEST_WARNING, placeholder="…") if len(text) > _LONGEST_WARNING else text
        for text in leading
    ]


def _this_months_warnings(report: Report) -> list[str]:
    return [warning for warning in report.warnings if warning not in report.about_other_months]


def _first_page_has_every_warning(report: Report) -> bool:
    return set(report.warnings) <= set(_leading_warnings(report))


def _where_the_rest_are(report: Report) -> str:
    if _first_page_has_every_warning(report):
        return ""
    in_all, this_months = len(report.warnings), len(_this_months_warnings(report))
    where = f"The full report lists {formats.count(in_all, 'warning')}, under “Warnings”"
    if this_months == 0:
        return f"No warning is about this month. {where}."
    if this_months < in_all:
        return f"{where}, {in_all - this_months:,} of them about other months."
    return f"{where}."


def _all_warnings(report: Report) -> Chapter:
    """Return the chapter of warnings. It is empty where it would only repeat the first page."""
    blocks: list[Block] = []
    if not _first_page_has_every_warning(report):
        blocks += [plain(warning, "item", 1) for warning in _this_months_warnings(report)]
        blocks.append(plain("Warnings about other months", "heading", 2))
        others = [warning for warning in report.warnings if warning in report.about_other_months]
        blocks += [plain(warning, "item", 1) for warning in others]
    return Chapter(plain("Warnings", "heading", 1), tuple(blocks))


def _conventions(report: Report) -> Chapter:
    blocks = [plain(_CONVENTIONS)]
    if report.abbreviations:
        blocks.insert(0, plain(report.abbreviations_in_words))
    return Chapter(plain("How to read this report", "heading", 1), tuple(blocks))


def _without_empty_exhibits(blocks: Sequence[Block], asked_for: bool) -> tuple[Block, ...]:
    """Drop each empty exhibit, or put a sentence in its place where its absence is news.

    It is news if the exhibit has its own words for it, or if the analyst asked for the exhibit.
    """
    kept: list[Block] = []
    for block in blocks:
        if isinstance(block, Paragraph) or block.picture or not block.table.empty:
            kept.append(block)
        elif asked_for or block.analyst or block.empty not in ("", NO_ROWS):
            spans = (Span(f"{block.title}. ", bold=True), Span(block.empty or NO_ROWS))
            kept.append(Paragraph("text", spans, analyst=block.analyst))
    return without_idle_headings(kept)


def _section(heading: Paragraph, blocks: Sequence[Block], numbers: Iterator[int]) -> Section:
    """Number the exhibits, and put a mark before each stretch of the analyst's text."""
    placed: list[Paragraph | NumberedExhibit] = []
    in_analysts_text = heading.analyst
    if in_analysts_text:
        placed.append(_ANALYSTS_MARK)
    for block in blocks:
        if isinstance(block, Exhibit):
            placed.append(_numbered(next(numbers), block))
            in_analysts_text = False
            continue
        if block.analyst and not in_analysts_text:
            placed.append(_ANALYSTS_MARK)
        placed.append(block)
        in_analysts_text = block.analyst
    return Section(heading, tuple(placed))


def _numbered(number: int, exhibit: Exhibit) -> NumberedExhibit:
    # An analyst's table is set as they made it.
    if exhibit.shown is None or exhibit.analyst:
        return NumberedExhibit(number, exhibit, exhibit.shown)
    trimmed = exhibit.without_idle_columns()
    if len(exhibit.table) == 1:
        sentence = _own_sentence(exhibit) or _as_sentence(trimmed)
        return NumberedExhibit(number, exhibit, sentence=sentence)
    return NumberedExhibit(number, exhibit, trimmed.shown)


def _own_sentence(exhibit: Exhibit) -> Spans:
    """Return the exhibit's `sentence` with its one row filled in, or nothing if a cell is blank."""
    row = dict(zip(exhibit.columns, exhibit.cells(None).rows[0], strict=True))
    spans = []
    # Splitting leaves the words at even positions, and the columns' names at odd ones.
    for position, part in enumerate(_COLUMN_IN_BRACES.split(exhibit.sentence)):
        if position % 2 == 0:
            spans.append(Span(part))
        elif row.get(part):
            spans.append(Span(row[part], bold=True))
        else:
            return ()
    return tuple(span for span in spans if span.text)


def _as_sentence(exhibit: Exhibit) -> Spans:
    """Return a table of one row as "For area NYC: Spot sale (kind), price 7.50 and MW 80.00"."""
    cells = exhibit.cells(None)
    labels = [_in_mid_sentence(name, heading) for name, heading in exhibit.columns.items()]
    values = [Span(text, bold=True) for text in cells.rows[0]]
    if len(values) == 1:
        return (Span(f"{cells.headings[0]}: "), values[0])

    entries = list(zip(labels, values, cells.numeric, strict=True))
    if cells.numeric[0] or labels[0] == "from":
        spans = [Span("One entry: ")]
    else:
        spans = [Span(f"For {labels[0]} "), values[0], Span(": ")]
        entries = entries[1:]
    for position, (label, value, numeric) in enumerate(entries):
        if position > 0 and label == "to":  # as in "from 2012-07 to 2012-12"
            spans.append(Span(" "))
        elif position > 0:
            spans.append(Span(" and " if position == len(entries) - 1 else ", "))
        if numeric or _leads_into_its_value(label):
            spans += [Span(f"{label} "), value]
        elif value.text in ("Yes", "No"):
            spans += [Span(f"{label} ("), replace(value, text=value.text.lower()), Span(")")]
        else:
            spans += [value, Span(f" ({label})")]
    return (*spans, Span("."))


def _leads_into_its_value(label: str) -> bool:
    """Return whether a heading leads into its value, as "set by" and "section" do."""
    return label.rpartition(" ")[2] in ("from", "to", "by", "section", "round", "month")


def _in_mid_sentence(column: str, heading: str) -> str:
    """Return a heading in lower case, unless it is a name or one of the tariff's terms."""
    first_word, _, other_words = heading.partition(" ")
    is_a_name = first_word in column or not first_word.istitle()
    is_a_term = any(not word[0].islower() and word != "MW" for word in other_words.split())
    if is_a_name or is_a_term:
        return heading
    return heading[:1].lower() + heading[1:]
