"""What a report says: chapters of paragraphs and exhibits. `pages.py` lays them out."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

from arr_core.app.report.exhibit import Exhibit
from arr_core.app.report.text import Paragraph, Span, plain

Block = Paragraph | Exhibit

# In `filing.exhibits`, this name stands for all that the analyst added.
ANALYST = "analyst"
ILLUSTRATIVE = "Illustrative: this study uses invented data"

_ABOUT_THE_ANALYST = (
    "What is marked as the analyst's comes from their own notebooks. No check covers it."
)
_ABOUT_A_PUBLIC_EDITION = (
    "This public edition leaves out bid and offer prices, bidders who won nothing, and other "
    "holders' statements. Some of that can be inferred from what it keeps. {named} are shown by "
    "name. A winner bid at least the clearing price, a seller asked at most that price, and a bid "
    "or offer that was partly filled was priced at it."
)
_ABOUT_POSTED_BIDS = (
    "It also has the posted bids, with their prices, under aliases. Matching them with the named "
    "awards gives away nearly every alias, so treat them as named."
)


@dataclass(frozen=True)
class Chapter:
    """A top-level heading and what follows it."""

    heading: Paragraph
    blocks: tuple[Block, ...]

    @property
    def title(self) -> str:
        return self.heading.text

    @property
    def exhibits(self) -> tuple[Exhibit, ...]:
        return tuple(block for block in self.blocks if isinstance(block, Exhibit))


@dataclass(frozen=True, kw_only=True)
class Report:
    """A report's contents. The first chapter is the summary, whose opening starts the report."""

    title: str
    subtitle: str = ""
    headlines: tuple[tuple[str, str], ...] = ()
    # What the first page says about the change from last month.
    change: tuple[Paragraph, ...] = ()
    chapters: tuple[Chapter, ...] = ()
    # All warnings, the largest first, and those of them that bear only on other months.
    warnings: tuple[str, ...] = ()
    about_other_months: frozenset[str] = frozenset()
    illustrative: bool = False
    docket: str = ""
    exhibit_number: str = ""
    edition: str = ""
    tariff: str = ""
    # Why the figures are only an estimate, if they are.
    caveat: str = ""
    abbreviations: tuple[tuple[str, str], ...] = ()
    # A short filing has no table of contents.
    short: bool = False

    @property
    def exhibits(self) -> list[Exhibit]:
        """All exhibits, with the empty ones that the documents leave out."""
        return [exhibit for chapter in self.chapters for exhibit in chapter.exhibits]

    @property
    def labels(self) -> list[str]:
        """The marks that identify this copy at the head of each page."""
        labels = []
        if self.docket:
            labels.append(f"Docket No. {self.docket}")
        if self.exhibit_number:
            labels.append(f"Exhibit No. {self.exhibit_number}")
        if self.edition:
            labels.append(self.edition)
        if self.caveat:
            labels.append("Estimate, not a settlement")
        return labels

    @property
    def notices(self) -> list[str]:
        """The notes at the foot of the first page: what the report follows and what it omits."""
        notices = []
        if self.illustrative:
            notices.append("Illustrative. The data are invented and describe no real settlement.")
        if self.tariff:
            notices.append(f"Tariff text followed: {self.tariff.rstrip('.')}.")
        if self.edition:
            notices.append(self._public_notice())
        if self._blocks_of_the_analyst():
            notices.append(_ABOUT_THE_ANALYST)
        return notices

    @property
    def abbreviations_in_words(self) -> str:
        listed = "; ".join(f"{short}, {meaning}" for short, meaning in self.abbreviations)
        return f"Abbreviations: {listed}."

    def _public_notice(self) -> str:
        has_totals = any(exhibit.name == "holder_totals" for exhibit in self.exhibits)
        named = "Awards and each holder's total" if has_totals else "Awards"
        notice = _ABOUT_A_PUBLIC_EDITION.format(named=named)
        if any(exhibit.posted_bids for exhibit in self.exhibits):
            return f"{notice} {_ABOUT_POSTED_BIDS}"
        return notice

    def _blocks_of_the_analyst(self) -> list[Block]:
        """Return all that the analyst added, with their chapters' headings as sub-headings."""
        blocks: list[Block] = []
        for chapter in self.chapters:
            blocks += [replace(chapter.heading, level=2), *chapter.blocks]
        return [block for block in blocks if block.analyst]

    def public(self, holder: str | None = None, posted_bids: bool = False) -> "Report":
        """Return the report without bid prices, losing bidders, or any statement but `holder`'s."""
        chapters = []
        for position, chapter in enumerate(self.chapters):
            kept = _public_chapter(chapter, holder, posted_bids)
            if position == 0 or _is_worth_keeping(kept, chapter):
                chapters.append(kept)
        edition = f"Public edition, with the statement of {holder}" if holder else "Public edition"
        change = tuple(paragraph for paragraph in self.change if not paragraph.private)
        return replace(self, chapters=tuple(chapters), change=change, edition=edition)

    def picked(self, entry: str) -> list[Block]:
        """Return what an entry of `filing.exhibits` names: `cuts`, or `statement:Reading`."""
        if entry == ANALYST:
            return self._blocks_of_the_analyst()
        name, _, holder = entry.partition(":")
        return [
            exhibit
            for exhibit in self.exhibits
            if exhibit.name == name and holder.strip() in ("", exhibit.holder)
        ]

    def shortened(self, blocks: Iterable[Block]) -> "Report":
        """Return a short filing: the first page, and then only these blocks."""
        summary = self.chapters[0]
        opening = tuple(block for block in opening_of(summary.blocks) if not block.analyst)
        chapters = (
            Chapter(summary.heading, opening),
            Chapter(plain("Exhibits", "heading", 1), tuple(blocks)),
        )
        return replace(self, chapters=chapters, short=True)


def _public_chapter(chapter: Chapter, holder: str | None, posted_bids: bool) -> Chapter:
    blocks: list[Block] = []
    for block in chapter.blocks:
        if block.private:
            continue
        if isinstance(block, Paragraph):
            blocks.append(block)
        elif block.holder in (None, holder) and (posted_bids or not block.posted_bids):
            blocks.append(block.without_private_columns().without_losing_bidders())
    heading = chapter.heading
    if heading.private:
        heading = replace(heading, spans=(Span("Further material"),))
    return Chapter(heading, without_idle_headings(blocks))


def _is_worth_keeping(public: Chapter, whole: Chapter) -> bool:
    """Return whether a public chapter has more than text that introduced its private exhibits."""
    if public.exhibits or any(block.analyst for block in public.blocks):
        return True
    return bool(public.blocks) and not whole.exhibits


def in_chapters(blocks: Iterable[Block], untitled: Paragraph) -> list[Chapter]:
    """Start a chapter at each top-level heading. What precedes the first is headed `untitled`."""
    parts: list[tuple[Paragraph, list[Block]]] = [(untitled, [])]
    for block in blocks:
        if isinstance(block, Paragraph) and _heading_level(block) == 1:
            parts.append((block, []))
        else:
            parts[-1][1].append(block)
    return [Chapter(heading, without_idle_headings(body)) for heading, body in parts if body]


def opening_of(blocks: Sequence[Block]) -> list[Paragraph]:
    """Return the paragraphs before the first sub-heading or exhibit."""
    opening = []
    for block in blocks:
        if isinstance(block, Exhibit) or _heading_level(block):
            break
        opening.append(block)
    return opening


def without_idle_headings(blocks: Sequence[Block]) -> tuple[Block, ...]:
    """Return the blocks without the headings that have nothing under them."""
    kept: list[Block] = []
    for block in reversed(blocks):
        level = _heading_level(block)
        nothing_under_it = not kept or 0 < _heading_level(kept[-1]) <= level
        if not (level and nothing_under_it):
            kept.append(block)
    return tuple(reversed(kept))


def _heading_level(block: Block) -> int:
    """Return 0 for a block that is no heading."""
    return block.level if isinstance(block, Paragraph) and block.kind == "heading" else 0
