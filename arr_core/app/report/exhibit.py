"""An exhibit, defined once for the notebook and every document."""

import base64
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
import pandas as pd

from arr_core.app.report import charts
from arr_core.app.report.charts import Chart, Picture
from arr_core.app.report.display import Bundle, Displayed, fragments
from arr_core.app.report.formats import USD, Format, cell_text, format_of, width_em
from arr_core.engine.money import total_usd

# What an exhibit has unless it says otherwise: the rows on a page, and its words if it has none.
ROWS_SHOWN = 25
NO_ROWS = "None."
# A wider table would need type under 7 points, so its chapter gets landscape pages.
_PORTRAIT_EM = 72
# The cells of a wider column may wrap.
WRAPS_AT_EM = 12.5
# A table of no more rows than this stays on one page.
_ROWS_KEPT_TOGETHER = 20
# A table is cut only if that leaves out this many rows, since the rest take a row themselves.
_FEWEST_LEFT_OUT = 4
# The columns in which the markets' exhibits name a bidder, and those that give what it won.
_BIDDERS = {"bidder", "buyer"}
_AWARDED = ("awarded_mw", "bought_mw", "sold_mw")


@dataclass(frozen=True)
class Cells:
    """A table as text. If it was cut, the last of `rows` stands for the `more` rows left out."""

    headings: list[str]
    numeric: list[bool]
    rows: list[list[str]]
    totals: list[str] | None
    more: int
    # The column to keep in view when the table scrolls sideways.
    pinned: int | None

    @property
    def all_rows(self) -> list[list[str]]:
        rows = [self.headings, *self.rows]
        if self.totals:
            rows.append(self.totals)
        return rows

    @cached_property
    def widths_em(self) -> list[float]:
        """Each column's width with its cells on one line and its bold heading on two."""
        widths = []
        for heading, *values in zip(*self.all_rows, strict=True):
            longest_word = max(map(width_em, heading.split()), default=0)
            for_heading = max(1.12 * longest_word, 0.5 * width_em(heading))
            widths.append(1 + max([for_heading, *map(width_em, values)]))
        return widths

    @cached_property
    def least_em(self) -> float:
        """The least width of the table, with its columns of sentences wrapped."""
        return sum(min(width, WRAPS_AT_EM) for width in self.widths_em)

    @property
    def wide(self) -> bool:
        """Whether it needs a landscape page."""
        return self.least_em > _PORTRAIT_EM

    @property
    def may_break(self) -> bool:
        """Whether it may run over from one page to the next."""
        return len(self.rows) > _ROWS_KEPT_TOGETHER


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Exhibit(Displayed):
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
    top: int | None = ROWS_SHOWN
    # The column of `table` whose absolute value decides which rows those are. By default it is the
    # last of `totals`. With neither, the first rows are shown.
    size: str = ""
    # What is said in place of a table with no rows. Documents say nothing in place of the default.
    empty: str = NO_ROWS
    # What a page says in place of a table of one row: "{lse} claims {claim_usd}." Without it, or
    # if it names a column that is not shown, the page lists each heading with its value.
    sentence: str = ""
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
    # The name that it was asked for by, as `filing.exhibits` gives it.
    name: str = ""
    # Whether it comes from an analyst's own cell, which no check covers.
    analyst: bool = False
    # A chart that is already drawn.
    drawn: Picture | None = None

    @property
    def heading(self) -> str:
        """The title, with a mark if the exhibit is the analyst's."""
        return f"{self.title} (the analyst's own, not checked)" if self.analyst else self.title

    @property
    def picture(self) -> Picture | None:
        """The chart as drawn, or None if there is nothing to draw."""
        return charts.picture(self.chart) if self.chart and len(self.table) else self.drawn

    @cached_property
    def shown(self) -> Cells | None:
        """The table as a notebook shows it, or None if it shows none."""
        if self.table.empty or not self.columns or self.top == 0:
            return None
        return self.cells(self.top)

    def footnote(self, sheet: int = 0) -> str:
        """Return the note under the table, with where to find any rows that were cut."""
        if self.table.empty:
            return self.empty
        if not (self.shown and self.shown.more):
            return self.note
        where = f"exhibits.xlsx, sheet {sheet}" if sheet else "the exhibit's .table"
        which = "largest" if self.size_column else "first"
        cut = f"The {which} {self.top} rows are shown. All {len(self.table):,} are in {where}."
        return f"{cut} {self.note}".strip()

    def without_private_columns(self) -> "Exhibit":
        """Return the exhibit without the columns that a public edition leaves out."""
        hidden = self.private_columns
        columns = {name: text for name, text in self.columns.items() if name not in hidden}
        formulas = {
            name: formula
            for name, formula in self.formulas.items()
            if not any(f"{{{other}}}" in formula for other in hidden)
        }
        # Which rows are kept would otherwise tell how a private column ranks them.
        size = "" if self.size in hidden else self.size
        totals = tuple(name for name in self.totals if name not in hidden)
        return replace(self, columns=columns, formulas=formulas, size=size, totals=totals)

    def without_losing_bidders(self) -> "Exhibit":
        """Return the exhibit without the rows that name a bidder and award it nothing."""
        awarded = [name for name in _AWARDED if name in self.table]
        if _BIDDERS.isdisjoint(self.columns) or not awarded:
            return self
        return replace(self, table=self.table[(self.table[awarded] != 0).any(axis=1)])

    def without_idle_columns(self) -> "Exhibit":
        """Return the exhibit without the columns that are blank or zero in all the rows shown.

        A zero is worth showing in the table's main total, or in its last column of figures if it
        has no other figures.
        """
        cells = self.shown
        if cells is None:
            return self
        rows = cells.rows[:-1] if cells.more else cells.rows
        needed, figures = set(), []
        for position, (name, style) in enumerate(self.styles.items()):
            texts = {row[position] for row in rows} - {""}
            if style and texts:
                figures.append(name)
            if cells.totals and name in self.totals:
                texts.add(cells.totals[position])
            if style:
                texts.discard(style.text(0))
            if texts or position == cells.pinned:
                needed.add(name)
        if figures and needed.isdisjoint(figures):
            needed.add(figures[-1])
        if not needed or len(needed) == len(self.columns):
            return self
        columns = {name: heading for name, heading in self.columns.items() if name in needed}
        return replace(self, columns=columns)

    @cached_property
    def styles(self) -> dict[str, Format | None]:
        """Each column's number format, or None for a column of text."""
        return {
            name: self.formats.get(name) or format_of(name, self.table[name])
            for name in self.columns
        }

    @property
    def size_column(self) -> str:
        """The column that decides which rows a cut table keeps; empty if it keeps the first."""
        if self.size:
            return self.size
        return self.totals[-1] if self.totals else ""

    def total(self, name: str) -> float:
        """Return the sum of a column over all rows, whether a page shows them or not."""
        return self._sum(name, self.table)

    def _sum(self, name: str, rows: pd.DataFrame) -> float:
        values = rows[name].to_numpy(float, na_value=np.nan)
        values = values[~np.isnan(values)]
        return total_usd(values) if self.styles.get(name) == USD else float(values.sum())

    def cells(self, most: int | None) -> Cells:
        """Return the table as text, cut to its `most` largest rows and one row for the rest."""
        kept = self._rows_kept(most)
        more = int((~kept).sum())
        shown = self.table[kept] if more else self.table
        columns = [
            [
                cell_text(name, value) if style is None or pd.isna(value) else style.text(value)
                for value in shown[name].tolist()
            ]
            for name, style in self.styles.items()
        ]
        rows = [list(row) for row in zip(*columns, strict=True)]
        if more:
            rows.append(self._row_of_sums(f"{more:,} others", self.table[~kept]))
        return Cells(
            headings=list(self.columns.values()),
            numeric=[style is not None for style in self.styles.values()],
            rows=rows,
            totals=self._row_of_sums("Total", self.table) if self.totals else None,
            more=more,
            pinned=self._pinned_column(),
        )

    def _rows_kept(self, most: int | None) -> np.ndarray:
        """Return a mask of the rows to show, so that they stay in the table's own order."""
        count = len(self.table)
        if most is None or count - most < _FEWEST_LEFT_OUT:
            return np.ones(count, dtype=bool)
        order = np.arange(count)
        if self.size_column:
            sizes = self.table[self.size_column].astype(float).abs().fillna(0)
            # Rounding keeps a solver's noise from choosing between equal rows.
            order = np.argsort(-sizes.round(6).to_numpy(), kind="stable")
        kept = np.zeros(count, dtype=bool)
        kept[order[:most]] = True
        return kept

    def _row_of_sums(self, label: str, rows: pd.DataFrame) -> list[str]:
        """Return the sums of `rows` under `totals`, with `label` in the first free cell."""
        cells = [
            style.text(self._sum(name, rows)) if style and name in self.totals else ""
            for name, style in self.styles.items()
        ]
        if "" in cells:
            cells[cells.index("")] = label
        return cells

    def _pinned_column(self) -> int | None:
        """Return the position of the last column named total, or else of the last one summed."""
        summed = [name for name in self.columns if name in self.totals]
        if not summed:
            return None
        named_total = [name for name in summed if name.startswith("total")]
        return list(self.columns).index((named_total or summed)[-1])

    @property
    def caption(self) -> str:
        """The line that gives the exhibit's section, units and source."""
        parts = (("Section", self.section), ("Units", self.units), ("Source", self.source))
        return " ".join(f"{label}: {text}." for label, text in parts if text)

    def __repr__(self) -> str:
        if self.table.empty:
            return f"{self.title}\n{self.empty}"
        cells = self.shown or self.cells(10)
        return "\n".join([self.title, *(" | ".join(row) for row in cells.all_rows)])

    def __str__(self) -> str:
        """Return the exhibit for a terminal: aligned columns, then the note and the caption."""
        if self.table.empty:
            body = [self.empty]
        else:
            body = [*_aligned(self.shown or self.cells(10)), self.note]
        return "\n".join(line for line in [self.title, *body, self.caption] if line)

    def _ipython_display_(self) -> None:
        """Show the exhibit in a notebook that is making no report, and so needs no SVG."""
        shown = self
        if self.chart and len(self.table):
            shown = replace(self, chart=None, drawn=charts.pixels(self.chart))
        Displayed._ipython_display_(shown)

    def bundles(self) -> list[Bundle]:
        """Return the outputs that show the exhibit in a notebook."""
        parts = fragments()
        heading, body = parts.heading(self), parts.body(self)
        if not self.picture:
            return [{"text/html": str(parts.in_notebook(heading + body)), "text/plain": repr(self)}]
        png = base64.b64encode(self.picture.png).decode()
        return [
            {"text/html": str(parts.in_notebook(heading)), "text/plain": self.title},
            {"image/png": png, "text/plain": self.picture.text},
            {"text/html": str(parts.in_notebook(body)), "text/plain": repr(self)},
        ]


def _aligned(cells: Cells) -> list[str]:
    widths = [max(map(len, column)) for column in zip(*cells.all_rows, strict=True)]
    lines = []
    for row in cells.all_rows:
        padded = [
            text.rjust(width) if numeric else text.ljust(width)
            for text, width, numeric in zip(row, widths, cells.numeric, strict=True)
        ]
        lines.append("  ".join(padded).rstrip())
    return lines
