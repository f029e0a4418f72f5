"""Whether the figures in a folder's documents are those of its tables.

The documents are made again from the stored tables, by the package's own notebooks, and compared.
What an analyst's cells showed is taken from their stored outputs, and must be marked as theirs.
"""

import json
import re
from collections.abc import Callable, Iterator, Sequence
from importlib.metadata import version
from pathlib import Path, PurePosixPath
from tempfile import TemporaryDirectory

import pandas as pd

from arr_core.app.report import reading_back
from arr_core.app.report.display import Json
from arr_core.app.report.exhibit import Exhibit
from arr_core.app.report.files import write_documents
from arr_core.app.report.formats import USD
from arr_core.app.run import analyst
from arr_core.app.run.documents import full_report, own_cells
from arr_core.app.run.executed import Cell, given_cells, read_cells, source_of
from arr_core.app.run.manifest import files_in, read_manifest, written_by
from arr_core.app.run.notebooks import REPORT_NOTEBOOK, STORED_STUDY, show_in_notebooks
from arr_core.app.run.steps import Results, study_of
from arr_core.app.verify.check import Check, not_checked
from arr_core.engine.arrays import name_a_few
from arr_core.engine.errors import ComputationError

# Lists how files differ from those made again: with their layout (True), or in their text alone.
Faults = Callable[[bool], list[str]]

_NAME = "Documents"
_DOCUMENTS = ("report.html", "report.pdf", "exhibits.xlsx", "report.docx")
_DRAWN_BY = ("matplotlib", "typst", "xlsxwriter", "python-docx")
# The cell that papermill adds to the package's notebooks, and to an analyst's.
_STUDY_GIVEN = f'# Parameters\nstudy = "{STORED_STUDY}"'
_INJECTED_SOURCES = (_STUDY_GIVEN, f"{_STUDY_GIVEN}\nmonth = None\noverrides = {{}}")


def check_documents(run: Results, folder: Path, computed: Results | None = None) -> Check:
    """`run` is the folder as `open_run` gives it. Nothing in the folder is executed.

    `computed` is the same study's run, if its steps have just been computed again.
    """
    manifest = read_manifest(folder)
    files = [
        name
        for name in files_in(folder)
        if name in _DOCUMENTS
        or (name.startswith(("figures/", "notebooks/")) and name in manifest["outputs"])
    ]
    if not files:
        return not_checked(_NAME, "", "the folder has none")
    try:
        if written_by(manifest) == version("arr-workbook"):
            own = show_in_notebooks(run, computed)
            return compared(_NAME, manifest, _made_again(run, own, folder, files), len(files))
        faults: list[str] = []
        in_part = _of_another_version(run, folder, faults)
    except ComputationError as error:
        return Check(_NAME, "", False, f"they cannot be made from the tables: {error}")
    if faults:
        return Check(_NAME, "", False, name_a_few(faults, 8))
    why = f"written by version {written_by(manifest)}, so compared only in part: {in_part}"
    return not_checked(_NAME, "", why)


def compared(name: str, manifest: Json, faults: Faults, files: int) -> Check:
    """Documents pass only if they also look as they should, whatever versions the manifest names.

    A page can hold the right words in white and show others in a picture, so documents that agree
    only in their words have not been checked.
    """
    found = faults(True)
    if not found:
        claim = f"the words, figures and charts in {files} files follow from the tables"
        return Check(name, "", True, claim)
    others = [lib for lib in _DRAWN_BY if manifest["versions"].get(lib) != version(lib)]
    if others:
        found = faults(False)
    if found:
        return Check(name, "", False, name_a_few(found, 8))
    why = (
        f"the manifest names another version of {name_a_few(others)}, and the pages or charts look "
        f"different here. The text held in {files} files follows from the tables, but what they "
        "show is not compared"
    )
    return not_checked(name, "", why)


def _made_again(run: Results, own: Sequence[Cell], folder: Path, files: list[str]) -> Faults:
    market = study_of(run).market
    with TemporaryDirectory() as scratch:
        again = Path(scratch)
        write_documents(full_report(run, own, folder), again, "report.docx" in files)
        due = {name: (again / name).read_bytes() for name in files_in(again)}
    order = [*analyst.in_order(folder, market.notebooks), REPORT_NOTEBOOK]
    notebooks = {f"notebooks/{PurePosixPath(name).name}": name for name in order}

    def fault_in(name: str, layout: bool) -> str | None:
        content = (folder / name).read_bytes()
        if name in due:
            return reading_back.difference(content, due[name], name.rpartition(".")[2], layout)
        if name in notebooks:
            return next(_outputs(folder, json.loads(content), notebooks[name], own, layout), None)
        if name.startswith("figures/") or not (folder / analyst.KEPT).exists():
            return "is no part of this report"
        return None

    def faults(layout: bool) -> list[str]:
        found = [f"{name} is missing" for name in (*due, *notebooks) if name not in files]
        for name in files:
            try:
                fault = fault_in(name, layout)
            except Exception as error:  # each reader has its own errors for a damaged file
                fault = f"cannot be read ({error})"
            if fault:
                found.append(f"{name}, {fault}")
        return found

    return faults


def _outputs(
    folder: Path, notebook: Json, name: str, own: Sequence[Cell], layout: bool
) -> Iterator[str]:
    cells = given_cells(notebook)
    ours: list[Cell | None] = [cell for cell in own if cell.notebook == name]
    injected = [cell for cell in notebook["cells"] if cell not in cells]
    if any(cell.get("outputs", True) for cell in injected):
        yield "its cell of parameters shows something"
    if any(source_of(cell).strip() not in _INJECTED_SOURCES for cell in injected):
        yield "its cell of parameters is not the run's"
    sources = [cell.source for cell in ours if cell]
    if analyst.MARK in notebook["metadata"] and (kept := folder / analyst.KEPT / name).exists():
        ours = [analyst.own_cell(cell, own) for cell in cells]
        sources = list(map(source_of, read_cells(kept)))
    if list(map(source_of, cells)) != sources:
        yield "its cells are not those that were run"
    for number, (cell, due) in enumerate(zip(cells, ours, strict=False), 1):
        if due and (fault := reading_back.output_difference(cell, due.outputs, layout)):
            yield f"cell {number}: {fault}"


def _of_another_version(run: Results, folder: Path, faults: list[str]) -> str:
    """Its report had other words and exhibits. The workbook's dollars are held to those of the
    exhibits that still exist, and the HTML and PDF to the workbook."""
    try:
        sheets = reading_back.sheets((folder / "exhibits.xlsx").read_bytes())
        html = (folder / "report.html").read_text(encoding="utf-8")
        pdf = reading_back.pdf_text((folder / "report.pdf").read_bytes())
    except Exception as error:  # as above
        faults.append(f"a document cannot be read ({error})")
        return ""
    today = full_report(run, own_cells(run, public=True)).exhibits
    named = (run.exhibit(name) for name in run.exhibits if name not in {e.name for e in today})
    today = [*today, *named]
    numbered, held = {name: rows for name, rows in sheets.items() if name.isdigit()}, 0
    for name, rows in numbered.items():
        title, sheet = str(rows[0][0]).partition(". ")[2], pd.DataFrame(rows[5:], columns=rows[4])
        sheet = sheet[sheet.iloc[:, 0] != "Total"]
        alike = [e for e in today if e.title == title and len(e.table) == len(sheet)]
        if found := [wrong for e in alike if (wrong := _dollars_differ(sheet, e)) is not None]:
            held += 1
            if all(found):
                faults.append(f"exhibits.xlsx, sheet {name}: {found[0]}")
        on_page = re.search(
            rf'(?s)<figure id="exhibit-{name}">.*?(<table>.*?</table>|</figure>)', html
        )
        in_sheet = {USD.text(v) for row in rows for v in row if isinstance(v, float)}
        cells = re.findall(r">(−?\$[\d,]+\.\d\d)<", on_page[0]) if on_page else []
        if strays := [text for text in cells if text not in in_sheet]:
            faults.append(f"report.html, Exhibit {name}: {strays[0]} is not in its sheet")
    in_html, in_pdf = (
        {figure for figure in reading_back.figures(text) if re.search(r"\$.*\.\d\d$", figure)}
        for text in (reading_back.html_text(html), pdf)
    )
    if in_pdf ^ in_html:
        faults.append(f"only one of report.pdf and report.html has {min(in_pdf ^ in_html)}")
    return (
        f"the dollars on {held} of the workbook's {len(numbered)} sheets are those of the tables, "
        "and the HTML and PDF have the workbook's; words, other figures, charts and notebooks "
        "are not compared"
    )


def _dollars_differ(sheet: pd.DataFrame, exhibit: Exhibit) -> str | None:
    """Empty if they agree, and None if the two have no column of dollars in common."""
    faults = None
    for name, heading in exhibit.columns.items():
        if name.endswith("_usd") and list(sheet.columns).count(heading) == 1:
            columns = pd.to_numeric(sheet[heading], errors="coerce"), exhibit.table[name]
            # Rows with equal figures may have been in another order.
            found, due = (sorted(column.astype(float).fillna(0)) for column in columns)
            wrong = (
                f"{heading} has {USD.text(one)} where the tables give {USD.text(other)}"
                for one, other in zip(found, due, strict=True)
                if abs(one - other) > 0.005
            )
            faults = faults or next(wrong, "")
    return faults
