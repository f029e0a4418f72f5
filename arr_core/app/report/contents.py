"""A report, as every document sets it: chapters of paragraphs and numbered exhibits."""

import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import count
from textwrap import shorten

from arr_core.app.report.exhibit import Exhibit
from arr_core.app.report.text import Paragraph, Span, plain

Block = Paragraph | Exhibit

# In `filing.exhibits`, all that the analyst added.
ANALYST = "analyst"
ILLUSTRATIVE = "Illustrative: this study uses invented data"

_ABOUT_A_FILE = re.compile(r"[^:]*\.[a-zA-Z]{1,7}(#[^:]*)?: ")
_MARK = "The analyst's own text, not checked"
_ADDED = "What is marked as the analyst's comes from their own notebooks. No check covers it."
_INFERRED = (
    "This public edition leaves out bid and offer prices, bidders who won nothing, and other "
    "holders' statements. Some of that can be inferred from what it keeps. {named} are shown by "
    "name. A winner bid at least the clearing price, a seller asked at most that price, and a bid "
    "or offer that was partly filled was priced at it."
)
_POSTED = (
    " It also has the posted bids, with their prices, under aliases. Matching them with the named "
    "awards gives away nearly every alias, so treat them as named."
)


@dataclass(frozen=True)
class Chapter:
    heading: Paragraph
    blocks: tuple[Block, ...]

    @property
    def title(self) -> str:
        return self.heading.text

    @property
    def exhibits(self) -> tuple[Exhibit, ...]:
        return tuple(block for block in self.blocks if isinstance(block, Exhibit))

    @property
    def wide(self) -> bool:
        """Whether it needs landscape pages."""
        return any(exhibit.shown and exhibit.shown.wide for exhibit in self.exhibits)


@dataclass(frozen=True, kw_only=True)
class Report:
    """The first chapter is the summary, which also has the headline figures and the warnings."""

    title: str
    subtitle: str = ""
    headlines: tuple[tuple[str, str], ...] = ()
    chapters: tuple[Chapter, ...] = ()
    warnings: tuple[str, ...] = ()
    illustrative: bool = False
    docket: str = ""
    exhibit_number: str = ""
    edition: str = ""
    tariff: str = ""
    # Why the figures are only an estimate, if they are.
    caveat: str = ""
    abbreviations: tuple[tuple[str, str], ...] = ()
    # A short filing has no page of contents.
    short: bool = False

    @property
    def labels(self) -> list[str]:
        """What identifies this copy, for the head of each page."""
        named = (("Docket No. ", self.docket), ("Exhibit No. ", self.exhibit_number))
        marks = (("", self.edition), ("", self.caveat and "Estimate, not a settlement"))
        return [prefix + text for prefix, text in (*named, *marks) if text]

    @property
    def notices(self) -> list[str]:
        """What a reader must know, for the first page."""
        posted = any(exhibit.posted_bids for exhibit in self.exhibits)
        has_totals = any(exhibit.name == "holder_totals" for exhibit in self.exhibits)
        named = "Awards and each holder's total" if has_totals else "Awards"
        added = any(b.analyst for c in self.chapters for b in (c.heading, *c.blocks))
        spelled = "; ".join(f"{short}, {meaning}" for short, meaning in self.abbreviations)
        notices = (
            self.caveat,
            self.tariff and f"Tariff text followed: {self.tariff.rstrip('.')}.",
            self.edition and _INFERRED.format(named=named) + _POSTED * posted,
            _ADDED * added,
            spelled and f"Abbreviations: {spelled}.",
        )
        return list(filter(None, notices))

    @property
    def doubts(self) -> list[str]:
        """The first warnings about input files, for a cover that the summary is not on."""
        found = [warning for warning in self.warnings if _ABOUT_A_FILE.match(warning)]
        more = [f"{len(found) - 4:,} more are in the summary."] * (len(found) > 4)
        return [shorten(warning, 300, placeholder="…") for warning in found[:4]] + more

    @property
    def exhibits(self) -> list[Exhibit]:
        return [exhibit for chapter in self.chapters for exhibit in chapter.exhibits]

    def numbered(self) -> Iterator[tuple[Chapter, list[tuple[int, Block]]]]:
        """Each chapter with all that is set in it. A paragraph's number is 0."""
        numbers = count(1)
        for position, chapter in enumerate(self.chapters):
            blocks = list(chapter.blocks)
            if position == 0 and self.warnings:
                rows = tuple(((Span(warning),),) for warning in self.warnings)
                blocks.insert(len(_opening(blocks)), Paragraph("warnings", rows=rows))
            placed: list[tuple[int, Block]] = []
            marked = chapter.heading.analyst
            if marked:
                placed.append((0, replace(plain(_MARK, "mark"), analyst=True)))
            for block in blocks:
                theirs = isinstance(block, Paragraph) and block.analyst
                if theirs and not marked:
                    placed.append((0, replace(plain(_MARK, "mark"), analyst=True)))
                placed.append((next(numbers) if isinstance(block, Exhibit) else 0, block))
                marked = theirs
            yield chapter, placed

    def public(self, holder: str | None = None, posted_bids: bool = False) -> "Report":
        """Without bid prices, losing bidders, or the statement of anyone but `holder`."""
        chapters = []
        for position, chapter in enumerate(self.chapters):
            blocks = _without_idle_headings(
                block
                if isinstance(block, Paragraph)
                else block.without_private_columns().without_losing_bidders()
                for block in chapter.blocks
                if not block.private
                and (
                    isinstance(block, Paragraph)
                    or (block.holder in (None, holder) and (posted_bids or not block.posted_bids))
                )
            )
            heading = chapter.heading
            if heading.private:
                heading = replace(heading, spans=(Span("Further material"),))
            kept = Chapter(heading, blocks)
            # Text that only introduces exhibits goes with them.
            introduces = chapter.exhibits and not any(block.analyst for block in blocks)
            if position == 0 or kept.exhibits or (blocks and not introduces):
                chapters.append(kept)
        edition = "Public edition" + (f", with the statement of {holder}" if holder else "")
        return replace(self, chapters=tuple(chapters), edition=edition)

    def picked(self, name: str) -> list[Block]:
        """What one entry of `filing.exhibits` stands for: `cuts`, `statement:Reading`."""
        if name == ANALYST:
            blocks = (b for c in self.chapters for b in (replace(c.heading, level=2), *c.blocks))
            return [block for block in blocks if block.analyst]
        name, _, holder = name.partition(":")
        return [e for e in self.exhibits if e.name == name and holder.strip() in ("", e.holder)]

    def shortened(self, blocks: Iterable[Block]) -> "Report":
        """The summary's opening words, and then only these."""
        summary = self.chapters[0]
        opening = (block for block in _opening(summary.blocks) if not block.analyst)
        return replace(self, chapters=(Chapter(summary.heading, (*opening, *blocks)),), short=True)


def in_chapters(blocks: Iterable[Block], untitled: Paragraph) -> list[Chapter]:
    """A top-level heading starts a chapter. What comes before the first one is `untitled`."""
    parts: list[tuple[Paragraph, list[Block]]] = [(untitled, [])]
    for block in blocks:
        if _level(block) == 1 and isinstance(block, Paragraph):
            parts.append((block, []))
        else:
            parts[-1][1].append(block)
    return [Chapter(heading, _without_idle_headings(body)) for heading, body in parts if body]


def _level(block: Block) -> int:
    return block.level if isinstance(block, Paragraph) and block.kind == "heading" else 0


def _opening(blocks: Sequence[Block]) -> Sequence[Block]:
    ends = (at for at, block in enumerate(blocks) if isinstance(block, Exhibit) or _level(block))
    return blocks[: next(ends, len(blocks))]


def _without_idle_headings(blocks: Iterable[Block]) -> tuple[Block, ...]:
    kept: list[Block] = []
    for block in reversed(list(blocks)):
        if not _level(block) or (kept and not 0 < _level(kept[-1]) <= _level(block)):
            kept.append(block)
    return tuple(reversed(kept))
