"""Making a report from notebooks that have run."""

import re
from collections.abc import Sequence
from dataclasses import replace
from itertools import groupby
from pathlib import Path

import pandas as pd

from arr_core.app.report.contents import Block, Chapter, Report, in_chapters
from arr_core.app.report.exhibit import Exhibit
from arr_core.app.report.shown import Cover
from arr_core.app.report.text import Paragraph, plain
from arr_core.app.run.analyst import as_arranged
from arr_core.app.run.executed import LESSON, PRIVATE, Cell
from arr_core.app.run.notebooks import REPORT_NOTEBOOK, show_in_notebooks
from arr_core.app.run.steps import Results, study_of
from arr_core.engine.errors import InputError, Problem

# The tag of the cell in report.ipynb whose text goes on the first page, and in no chapter.
_FIRST_PAGE = "first-page"


def own_cells(run: Results, public: bool = False, charts: bool = False) -> list[Cell]:
    """Run the package's notebooks on these results, without storing them, and return their cells.

    Only private cells call a step, so nothing is computed for a `public` report.
    """
    if public:
        return show_in_notebooks(run, None, without=PRIVATE, charts=charts)
    return show_in_notebooks(run, run, without={LESSON}, charts=charts)


def full_report(
    run: Results, own: Sequence[Cell] | None = None, folder: Path | None = None
) -> Report:
    """Return a run's report, or the short filing that its study asks for.

    `own` has the cells of the package's notebooks. Without it they are run here, with no charts.
    `folder` is the run's, which keeps the analyst's notebooks if it was run with any.
    """
    market, settings = study_of(run).market, study_of(run).settings
    if own is None:
        own = own_cells(run)
    cells = as_arranged(own, folder, market.notebooks) if folder else own
    warnings = run.table("warnings")
    report = replace(
        report_of(cells, settings.title, own),
        warnings=tuple(warnings["warning"]),
        about_other_months=_about_other_months(warnings, settings.month),
        illustrative=settings.illustrative,
        docket=settings.filing.docket,
        exhibit_number=settings.filing.exhibit,
        tariff=market.tariff,
        caveat=market.caveat(run.inputs),
        abbreviations=tuple(sorted(market.abbreviations.items())),
    )
    if not settings.filing.exhibits:
        return report
    blocks: list[Block] = []
    for entry in settings.filing.exhibits:
        blocks += _picked(run, report, entry)
    return report.shortened(blocks)


def report_of(cells: Sequence[Cell], title: str, own: Sequence[Cell] | None = None) -> Report:
    """Return the report that these cells make.

    Its headline figures and its change from last month come from the package's `own` cells alone.
    """
    own = own or cells
    covers = [thing for cell in own for thing in cell.shown if isinstance(thing, Cover)]
    cover = covers[0] if covers else Cover(())
    change = [block for cell in own if _is_for_the_first_page(cell) for block in cell.reported]
    chapters: list[Chapter] = []
    for notebook, its_cells in groupby(cells, lambda cell: cell.notebook):
        in_the_body = [cell for cell in its_cells if not _is_for_the_first_page(cell)]
        chapters += _chapters_of(notebook, in_the_body)
    return Report(
        title=title,
        subtitle=cover.subtitle,
        headlines=cover.headlines,
        change=tuple(block for block in change if isinstance(block, Paragraph)),
        chapters=tuple(chapters),
    )


def _is_for_the_first_page(cell: Cell) -> bool:
    return cell.notebook == REPORT_NOTEBOOK and _FIRST_PAGE in cell.tags


def _about_other_months(warnings: pd.DataFrame, month: str) -> frozenset[str]:
    """Return the warnings that end before the month or start after it. A blank date is no limit."""
    ended = (warnings["end"] != "") & (warnings["end"] < month)
    not_started = warnings["start"] > month
    return frozenset(warnings.loc[ended | not_started, "warning"])


def _chapters_of(notebook: str, cells: Sequence[Cell]) -> list[Chapter]:
    """Return a notebook's chapters. Until its first heading, its file's name is the heading."""
    blocks = [block for cell in cells for block in cell.reported]
    stem = Path(notebook).stem
    words = re.sub(r"^[\d_ -]+", "", stem).replace("_", " ").capitalize() or stem
    only_the_analysts = all(block.analyst for block in blocks)
    untitled = replace(plain(words, "heading", 1), analyst=only_the_analysts)
    return in_chapters(_with_titles(blocks, words), untitled)


def _with_titles(blocks: list[Block], heading: str) -> list[Block]:
    """Give each table or chart that has no title the heading above it."""
    titled = []
    heading_is_private = False
    for block in blocks:
        if isinstance(block, Exhibit) and not block.title:
            title = heading
            if heading_is_private and not block.private:
                title = "Chart" if block.picture else "Table"
            block = replace(block, title=title)
        elif isinstance(block, Paragraph) and block.kind == "heading":
            heading, heading_is_private = block.text, block.private
        titled.append(block)
    return titled


def _picked(run: Results, report: Report, entry: str) -> list[Block]:
    """Return what an entry of `filing.exhibits` names, even an exhibit that no notebook shows."""
    blocks = report.picked(entry)
    name, _, holder = entry.partition(":")
    if blocks or name not in run.exhibits:
        return blocks
    if holder:
        cause = f"the report has no exhibit '{name}' for a holder named '{holder.strip()}'"
        raise InputError(Problem("study.yaml", cause, column="filing.exhibits"))
    return [run.exhibit(name)]
