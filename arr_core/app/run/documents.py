"""From notebooks that have run to a report."""

import re
from collections.abc import Sequence
from dataclasses import replace
from itertools import groupby
from pathlib import Path

from arr_core.app.report.contents import Block, Chapter, Report, in_chapters
from arr_core.app.report.exhibit import Exhibit
from arr_core.app.report.shown import Cover
from arr_core.app.report.text import Paragraph, plain
from arr_core.app.run.analyst import as_arranged
from arr_core.app.run.executed import LESSON, PRIVATE, Cell
from arr_core.app.run.notebooks import show_in_notebooks
from arr_core.app.run.steps import Results, study_of
from arr_core.engine.errors import InputError, Problem


def own_cells(run: Results, public: bool = False, charts: bool = False) -> list[Cell]:
    """The package's notebooks, run on these results for a report that does not store them.

    Only private cells call a step, so a `public` one computes none.
    """
    if public:
        return show_in_notebooks(run, None, without=PRIVATE, charts=charts)
    return show_in_notebooks(run, run, without={LESSON}, charts=charts)


def full_report(
    run: Results, own: Sequence[Cell] | None = None, folder: Path | None = None
) -> Report:
    """`folder` is the run's, which keeps the analyst's notebooks if it was run with any.

    Without the package's `own` cells, it has the text and tables and no charts.
    """
    market, settings = study_of(run).market, study_of(run).settings
    own = own_cells(run) if own is None else own
    cells = as_arranged(own, folder, market.notebooks) if folder else own
    report = report_of(cells, settings.title, own)
    report = replace(
        report,
        warnings=tuple(run.table("warnings")["warning"]),
        illustrative=settings.illustrative,
        docket=settings.filing.docket,
        exhibit_number=settings.filing.exhibit,
        tariff=market.tariff,
        caveat=market.caveat(run.inputs),
        abbreviations=tuple(sorted(market.abbreviations.items())),
    )
    if names := settings.filing.exhibits:
        return report.shortened(block for name in names for block in _picked(run, report, name))
    return report


def report_of(cells: Sequence[Cell], title: str, own: Sequence[Cell] | None = None) -> Report:
    """The headline figures come from the package's `own` cells alone."""
    covers = (thing for cell in own or cells for thing in cell.shown if isinstance(thing, Cover))
    cover = next(covers, Cover(()))
    chapters: list[Chapter] = []
    for name, part in groupby(cells, lambda cell: cell.notebook):
        blocks = [block for cell in part for block in cell.reported]
        words = re.sub(r"^[\d_ -]+", "", Path(name).stem).replace("_", " ").capitalize()
        theirs = all(block.analyst for block in blocks)
        untitled = replace(plain(words or Path(name).stem, "heading", 1), analyst=theirs)
        chapters += in_chapters(_titled(blocks, untitled.text), untitled)
    return Report(
        title=title, subtitle=cover.subtitle, headlines=cover.headlines, chapters=tuple(chapters)
    )


def _titled(blocks: list[Block], heading: str) -> list[Block]:
    """A table or chart with no title takes the heading above it, unless that is more private."""
    titled, hidden = [], False
    for block in blocks:
        if isinstance(block, Exhibit) and not block.title:
            plainly = "Chart" if block.picture else "Table"
            block = replace(block, title=plainly if hidden and not block.private else heading)
        elif isinstance(block, Paragraph) and block.kind == "heading":
            heading, hidden = block.text, block.private
        titled.append(block)
    return titled


def _picked(run: Results, report: Report, entry: str) -> list[Block]:
    """An exhibit that no notebook shows can be asked for too."""
    name, _, holder = entry.partition(":")
    if (blocks := report.picked(entry)) or name not in run.exhibits:
        return blocks
    if holder:
        cause = f"the report has no exhibit '{name}' for a holder named '{holder.strip()}'"
        raise InputError(Problem("study.yaml", cause, column="filing.exhibits"))
    return [run.exhibit(name)]
