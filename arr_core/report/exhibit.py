"""An exhibit and a report, each defined once for the notebook, HTML, PDF and workbook."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING

import pandas as pd

from arr_core.money import total_usd
from arr_core.report.formats import USD, Format, format_of, words

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Chart = Callable[["Figure"], None]

_INFERRED = (
    "This public edition leaves out bid and offer prices and other holders' statements. Some of "
    "that can be inferred from what it keeps. Awards and each holder's total are shown by name. A "
    "winner bid at least the clearing price, a seller asked at most that price, and a bid or "
    "offer that was partly filled was priced at it."
)
_POSTED = (
    " It also has the posted bids, with their prices, under aliases. Matching them with the named "
    "awards gives away nearly every alias, so treat them as named."
)


@dataclass(frozen=True)
class Cells:
    """A table as text. `more` counts the rows beyond those shown."""

    headings: list[str]
    numeric: list[bool]
    rows: list[list[str]]
    totals: list[str] | None
    more: int

    @property
    def all_rows(self) -> list[list[str]]:
        return [self.headings, *self.rows, *([self.totals] if self.totals else [])]


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Exhibit:
    """A titled table, with or without a chart of it. In a notebook it displays itself."""

    title: str
    section: str
    units: str
    source: str
    table: pd.DataFrame
    # Column name to heading, in order. A name's ending gives its format, unless `formats` does.
    columns: Mapping[str, str]
    formats: Mapping[str, Format] = field(default_factory=dict)
    note: str = ""
    chart: Chart | None = None
    # How many rows the documents show: 0 for the chart alone, None for all. The workbook has all.
    top: int | None = 25
    empty: str = "None."
    totals: tuple[str, ...] = ()
    # Workbook formulas that reproduce a column from others in its row: "ROUND({mw}*{price},2)".
    formulas: Mapping[str, str] = field(default_factory=dict)
    # What a public edition leaves out: these columns, or the whole of a private exhibit
    # unless it is the statement of the holder for whom the edition is made.
    private_columns: tuple[str, ...] = ()
    private: bool = False
    holder: str | None = None
    # Bids posted under aliases, which a public edition has only on request.
    posted_bids: bool = False

    @cached_property
    def styles(self) -> dict[str, Format | None]:
        return {
            name: self.formats.get(name) or format_of(name, self.table[name])
            for name in self.columns
        }

    def total(self, name: str) -> float:
        values = self.table[name].dropna().astype(float)
        return total_usd(values) if self.styles[name] == USD else float(values.sum())

    def cells(self, most: int | None) -> Cells:
        shown = self.table if most is None else self.table.head(most)
        columns = [
            [
                words(name, value) if style is None or pd.isna(value) else style.text(value)
                for value in shown[name]
            ]
            for name, style in self.styles.items()
        ]
        totals = [
            style.text(self.total(name)) if style and name in self.totals else ""
            for name, style in self.styles.items()
        ]
        more = len(self.table) - len(shown)
        totals[0] = totals[0] or ("Total, all rows" if more else "Total")
        return Cells(
            list(self.columns.values()),
            [style is not None for style in self.styles.values()],
            [list(row) for row in zip(*columns, strict=True)],
            totals if self.totals else None,
            more,
        )

    @property
    def caption(self) -> str:
        parts = (("Section", self.section), ("Units", self.units), ("Source", self.source))
        return " ".join(f"{label}: {text}." for label, text in parts if text)

    def __repr__(self) -> str:
        if self.table.empty:
            return f"{self.title}\n{self.empty}"
        cells = self.cells(10 if self.top == 0 else self.top)
        more = [f"({cells.more:,} more rows)"] if cells.more else []
        return "\n".join([self.title, *(" | ".join(row) for row in cells.all_rows), *more])

    def __str__(self) -> str:
        """For a terminal: aligned columns, with the note and caption."""
        lines = [self.empty]
        if len(self.table):
            cells = self.cells(10 if self.top == 0 else self.top)
            widths = [max(map(len, column)) for column in zip(*cells.all_rows, strict=True)]
            lines = [
                "  ".join(
                    text.rjust(width) if numeric else text.ljust(width)
                    for text, width, numeric in zip(row, widths, cells.numeric, strict=True)
                ).rstrip()
                for row in cells.all_rows
            ]
            lines += [f"({cells.more:,} more rows)" if cells.more else "", self.note]
        return "\n".join(filter(None, [self.title, *lines, self.caption]))

    def _ipython_display_(self) -> None:
        from arr_core.report.html import display_exhibit

        display_exhibit(self)


@dataclass(frozen=True)
class Chapter:
    """Paragraphs, an optional formula in TeX, then exhibits."""

    title: str
    text: tuple[str, ...]
    exhibits: tuple[Exhibit, ...]
    formula: str = ""


@dataclass(frozen=True, kw_only=True)
class Report:
    """The first chapter is the summary: it follows the headline figures and the warnings."""

    title: str
    subtitle: str
    headlines: tuple[tuple[str, str], ...]
    chapters: tuple[Chapter, ...]
    warnings: tuple[str, ...] = ()
    illustrative: bool = False
    docket: str = ""
    exhibit_number: str = ""
    edition: str = ""
    # For the first page: the tariff text followed, and what a public edition gives away.
    notices: tuple[str, ...] = ()

    @property
    def labels(self) -> list[str]:
        """What identifies this copy, for the head of each page."""
        named = (("Docket No. ", self.docket), ("Exhibit No. ", self.exhibit_number))
        return [prefix + text for prefix, text in (*named, ("", self.edition)) if text]

    def numbered(self) -> Iterator[tuple[Chapter, list[tuple[int, Exhibit]]]]:
        """Each chapter with its exhibits, numbered through the whole report."""
        first = 1
        for chapter in self.chapters:
            yield chapter, list(enumerate(chapter.exhibits, first))
            first += len(chapter.exhibits)

    def public(self, holder: str | None = None, posted_bids: bool = False) -> "Report":
        """Without bid prices, and without the statement of anyone but `holder`."""
        chapters = []
        for chapter in self.chapters:
            kept = tuple(
                replace(
                    e, columns={k: v for k, v in e.columns.items() if k not in e.private_columns}
                )
                for e in chapter.exhibits
                if not e.private
                and e.holder in (None, holder)
                and (posted_bids or not e.posted_bids)
            )
            if kept or not chapter.exhibits:
                chapters.append(replace(chapter, exhibits=kept))
        edition = "Public edition" + (f", with the statement of {holder}" if holder else "")
        posted = any(e.posted_bids for chapter in chapters for e in chapter.exhibits)
        notices = (*self.notices, _INFERRED + _POSTED * posted)
        return replace(self, chapters=tuple(chapters), edition=edition, notices=notices)
