"""The check of documents that another version of arr wrote, which can only be made in part.

That version's report had other words and exhibits. So the workbook's dollars are compared with
those of the exhibits that still exist, the HTML with the workbook, and the PDF with the HTML.
"""

import re
from collections.abc import Iterator, Sequence
from pathlib import Path

import pandas as pd

from arr_core.app.report import reading_back
from arr_core.app.report.exhibit import Exhibit
from arr_core.app.report.formats import USD
from arr_core.app.run.documents import full_report, own_cells
from arr_core.app.run.steps import Results
from arr_core.engine.money import total_usd

Rows = list[list[object]]
# By heading, a column's amounts in a sheet and in today's exhibit, both sorted.
Dollars = dict[str, tuple[list[float], list[float]]]

# Where a sheet has its headings, counting from 0.
_HEADING_ROW = 4
# The row that sums what a cut table leaves out is on the page, and not in the sheet.
_ROW_FOR_THE_REST = re.compile(r'<tr class="rest">.*?</tr>')


def compare_in_part(run: Results, folder: Path) -> tuple[list[str], str]:
    """Return the faults found in the folder's documents, and a sentence on what was compared."""
    try:
        sheets = reading_back.sheets((folder / "exhibits.xlsx").read_bytes())
        html = (folder / "report.html").read_text(encoding="utf-8")
        pdf = reading_back.pdf_text((folder / "report.pdf").read_bytes())
    except Exception as error:  # each reader has its own errors for a damaged file
        return [f"a document cannot be read ({error})"], ""
    exhibits = _todays_exhibits(run)
    by_number = {reading_back.tab_number(name): rows for name, rows in sheets.items()}
    numbered = {number: rows for number, rows in by_number.items() if number.isdigit()}
    faults, compared = [], 0
    for number, rows in numbered.items():
        differences = _differences_from_exhibits(rows, exhibits)
        if differences:
            compared += 1
        # The sheet could be one of several exhibits, and it is enough that one agrees.
        if differences and all(differences):
            faults.append(f"exhibits.xlsx, sheet {number}: {differences[0]}")
        faults += _not_in_sheet(html, number, rows)
    in_only_one = _dollars_in(pdf) ^ _dollars_in(reading_back.html_text(html))
    if in_only_one:
        faults.append(f"only one of report.pdf and report.html has {min(in_only_one)}")
    return faults, (
        f"the dollars on {compared} of the workbook's {len(numbered)} sheets are those of the "
        "tables, and the HTML and PDF have the workbook's; words, other figures, charts and "
        "notebooks are not compared"
    )


def _todays_exhibits(run: Results) -> list[Exhibit]:
    """Return the exhibits that today's report shows, and then the market's others."""
    shown = full_report(run, own_cells(run, public=True)).exhibits
    names = {exhibit.name for exhibit in shown}
    return [*shown, *(run.exhibit(name) for name in run.exhibits if name not in names)]


def _differences_from_exhibits(rows: Rows, exhibits: Sequence[Exhibit]) -> list[str]:
    """Return how a sheet differs from each exhibit that it could be. Agreement is an empty text.

    It could be one with its title. If none has that, it could be one that was given a new title
    since, and that has most of the sheet's dollars.
    """
    title = str(rows[0][0]).partition(". ")[2]
    sheet = pd.DataFrame(rows[_HEADING_ROW + 1 :], columns=rows[_HEADING_ROW])
    sheet = sheet[sheet.iloc[:, 0] != "Total"]
    titled = [exhibit for exhibit in exhibits if exhibit.title == title]
    retitled = [exhibit for exhibit in exhibits if (exhibit.holder or "") in title]
    differences = []
    for exhibit in titled or retitled:
        dollars = _dollars_in_both(sheet, exhibit)
        if dollars and (titled or _mostly_agree(dollars)):
            differences.append(_first_difference(dollars))
    return differences


def _dollars_in_both(sheet: pd.DataFrame, exhibit: Exhibit) -> Dollars:
    """Return the columns of dollars that both have, or none if they differ in length."""
    if len(sheet) != len(exhibit.table):
        return {}
    dollars = {}
    for name, heading in exhibit.columns.items():
        if name.endswith("_usd") and list(sheet.columns).count(heading) == 1:
            found = pd.to_numeric(sheet[heading], errors="coerce").astype(float).fillna(0)
            expected = exhibit.table[name].astype(float).fillna(0)
            # Rows with equal figures may have been in another order.
            dollars[heading] = sorted(found), sorted(expected)
    return dollars


def _mostly_agree(dollars: Dollars) -> bool:
    """Return whether the exhibit has over half of the sheet's amounts, not counting zeros."""
    matches = []
    for found, expected in dollars.values():
        amounts = {USD.text(amount) for amount in expected}
        matches += [USD.text(amount) in amounts for amount in found if abs(amount) > 0.005]
    return sum(matches) > len(matches) / 2


def _first_difference(dollars: Dollars) -> str:
    for heading, (found, expected) in dollars.items():
        for one, other in zip(found, expected, strict=True):
            if abs(one - other) > 0.005:
                return f"{heading} has {USD.text(one)} where the tables give {USD.text(other)}"
    return ""


def _not_in_sheet(html: str, number: str, rows: Rows) -> Iterator[str]:
    """Yield a fault if an exhibit's table in the HTML has dollars that its sheet lacks."""
    figure = re.search(
        rf'(?s)<figure id="exhibit-{number}">.*?(<table>.*?</table>|</figure>)', html
    )
    if figure is None:
        return
    in_sheet = {USD.text(value) for row in rows for value in row if isinstance(value, float)}
    # A page's total adds its rows as rounded to the cent, where the sheet's adds them as they are.
    entries = [row for row in rows[_HEADING_ROW + 1 :] if row[0] != "Total"]
    for column in zip(*entries, strict=True):
        in_sheet.add(USD.text(total_usd([value for value in column if isinstance(value, float)])))
    for text in re.findall(r">(−?\$[\d,]+\.\d\d)<", _ROW_FOR_THE_REST.sub("", figure[0])):
        if text not in in_sheet:
            yield f"report.html, Exhibit {number}: {text} is not in its sheet"
            return


def _dollars_in(text: str) -> set[str]:
    return {figure for figure in reading_back.figures(text) if re.search(r"\$.*\.\d\d$", figure)}
