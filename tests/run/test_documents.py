"""The HTML, PDF and workbook, with holders whose names are markup in one format or another."""

import base64
import csv
import io
import json
import re
import shutil
from dataclasses import replace
from functools import cache
from importlib import import_module

import numpy as np
import openpyxl
import pandas as pd
import pypdf
import pytest
from matplotlib.figure import Figure

from arr_core import load_study, open_run
from arr_core.app.report import workbook
from arr_core.app.report.contents import Chapter, Report
from arr_core.app.report.pages import laid_out
from arr_core.app.report.pdf import write_pdf
from arr_core.app.report.text import plain
from arr_core.app.run.manifest import files_in
from arr_core.app.run.public_edition import write_public_edition
from arr_core.notebook import titled
from tests.support import ROOT, arr, arr_here, copy_case, edit, without_pictures

NAMES = {
    "East LSE 1": "=1+1",
    "East LSE 2": "<script>alert(1)</script>",
    "Nema LSE": "#panic()",
    "Town": "_Hydro $x_1$ Québec",
    "Sponsor": "NA",
}


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """The run of a study that has a file outside its folder. The study is then deleted."""
    import_module("pandapower")  # it changes how matplotlib ends lines, which must not show
    given = tmp_path_factory.mktemp("given")
    study, out = copy_case("isone_five_bus", given), tmp_path_factory.mktemp("documents") / "run"
    for path in study.parent.glob("*.csv"):
        text = re.sub("|".join(NAMES), lambda old: NAMES[old[0]], path.read_text())
        path.write_text(text.replace("100,500", "100,517.23"), encoding="utf-8")
    shutil.move(study.parent / "branches.csv", given)
    edit(study, "branches.csv", (given / "branches.csv").as_posix())
    keys = {"illustrative": True, "filing.docket": "ER04-1", "filing.exhibit": "ABC-7"}
    load_study(study, overrides=keys).run().write(out)
    shutil.rmtree(given)
    return out


@cache
def pages(folder):
    return [
        " ".join(page.extract_text().split())
        for page in pypdf.PdfReader(folder / "report.pdf").pages
    ]


@cache
def cells(folder, **options):
    book = openpyxl.load_workbook(folder / "exhibits.xlsx", **options)
    return {
        (sheet.title, c.coordinate): c for sheet in book for row in sheet.iter_rows() for c in row
    }


def test_the_folder_alone_gives_the_same_bytes_elsewhere(folder, tmp_path, tmp_path_factory):
    out, elsewhere = tmp_path / "some where" / "run", {"TZ": "Asia/Tokyo", "PYTHONHASHSEED": "2"}
    again = arr("run", "study.yaml", "--out", out, cwd=folder / "inputs", **elsewhere)
    assert again.returncode == 0, again.stderr
    assert files_in(out) == files_in(folder)
    for name in files_in(folder):
        content = (folder / name).read_bytes()
        assert (out / name).read_bytes() == content, name
        assert str(tmp_path_factory.getbasetemp()).encode() not in content
        assert str(ROOT).encode() not in content
    manifest = json.loads((folder / "manifest.json").read_bytes())
    assert {*manifest["inputs"], *manifest["outputs"], "manifest.json"} == set(files_in(folder))


def test_every_pdf_page_is_marked_and_numbered(folder):
    texts = pages(folder)
    for number, text in enumerate(texts, 1):
        for mark in ("ILLUSTRATIVE", "Docket No. ER04-1", "Exhibit No. ABC-7"):
            assert mark in text
        assert f"Page {number} of {len(texts)}" in text
    assert not any(page.images for page in pypdf.PdfReader(folder / "report.pdf").pages)


def test_a_page_names_the_exhibit_that_it_continues(tmp_path):
    rows = pd.DataFrame({"line": [f"Line {number}" for number in range(90)]})
    shown = [replace(titled(rows.head(count), "Lines"), top=None) for count in (3, 90, 3)]
    chapters = (Chapter(plain("Tables", "heading", 1), tuple(shown)),)
    write_pdf(laid_out(Report(title="Long", chapters=chapters)), tmp_path / "report.pdf")
    continued = [re.findall(r"Exhibit \d+, continued", page) for page in pages(tmp_path)]
    begun = [
        bool(re.search(r"Line \d", page)) and "Exhibit 2." not in page for page in pages(tmp_path)
    ]
    assert any(begun)
    assert continued == [["Exhibit 2, continued"] * later for later in begun]


def test_names_stay_as_typed(folder):
    html, pdf = (folder / "report.html").read_text(encoding="utf-8"), " ".join(pages(folder))
    chart = base64.b64decode(re.search(r'class="chart".*?base64,([^"]+)', html)[1]).decode()
    texts = {cell.value for cell in cells(folder).values() if cell.data_type == "s"}
    for name in NAMES.values():
        assert f"Statement for {name}" in pdf
        assert name in texts
        assert f"<!-- {name.replace('<', '&lt;').replace('>', '&gt;')} -->" in chart
    assert "<script" not in html
    assert set(open_run(folder).table("settlement")["holder"]) == set(NAMES.values())


def test_no_csv_cell_is_a_formula(folder):
    for path in (folder / "tables").iterdir():
        for row in csv.reader(io.StringIO(path.read_text(encoding="utf-8"))):
            assert not any(re.match(r"[=+@]|-\D", cell) for cell in row)


def test_workbook_formulas_give_their_stored_values(folder):
    values = {key: cell.value or 0 for key, cell in cells(folder, data_only=True).items()}
    formulas = {key: cell.value for key, cell in cells(folder).items() if cell.data_type == "f"}
    assert len(formulas) > 100
    for (sheet, place), formula in formulas.items():

        def total(column, first, last, sheet=sheet):
            return sum(values[sheet, f"{column}{row}"] for row in range(first, last + 1))

        code = re.sub(r"SUM\(([A-Z])(\d+):[A-Z](\d+)\)", r"total('\1', \2, \3)", formula[1:])
        code = re.sub(r"\b[A-Z]\d+\b", lambda at, sheet=sheet: f"({values[sheet, at[0]]})", code)
        functions = {
            "total": total,
            "ROUND": round,
            "MAX": max,
            "MIN": min,
            "IF": lambda c, a, b: a if c else b,
        }
        assert eval(code.replace("=", "=="), functions) == pytest.approx(
            values[sheet, place], abs=1e-6
        )


def test_the_workbook_has_an_index_named_tabs_and_frozen_headings(folder):
    index, summary, *sheets = openpyxl.load_workbook(folder / "exhibits.xlsx")
    count = (folder / "report.html").read_text(encoding="utf-8").count("<figure id=")
    assert (index.title, summary.title, len(sheets)) == ("Index", "Summary", count)
    assert sheets[0].title == "1 Holder totals"
    assert any(sheet.title.endswith(" _Hydro x_1 Québec") for sheet in sheets)
    for number, sheet in enumerate(sheets, 1):
        assert re.fullmatch(rf"{number} \S.*", sheet.title) and len(sheet.title) <= 31
        assert index.cell(5 + number, 1).hyperlink.location == f"'{sheet.title}'!A1"
    assert {sheet["A2"].hyperlink.location for sheet in (summary, *sheets)} == {"Index!A1"}
    assert {sheet.freeze_panes for sheet in (index, *sheets)} == {"A6"}
    assert sheets[0]["B6"].number_format == "$#,##0.00"


def test_a_table_too_long_for_a_sheet_says_so(tmp_path, monkeypatch):
    monkeypatch.setattr(workbook, "MOST_ROWS", 2)
    five = titled(pd.DataFrame({"line": list("abcde")}), "Lines")
    report = Report(title="T", chapters=(Chapter(plain("Tables", "heading", 1), (five,)),))
    workbook.write_workbook(laid_out(report), tmp_path / "exhibits.xlsx")
    assert "the first 2 of 5 rows" in cells(tmp_path)["1 Lines", "A4"].value


def test_the_first_page_can_be_forwarded_alone(folder):
    revenue = f"${open_run(folder).table('settlement')['amount_usd'].sum():,.2f}"
    first, second, *_ = pages(folder)
    html = (folder / "report.html").read_text(encoding="utf-8").partition("</header>")[0]
    sheet = " ".join(str(c.value) for (tab, _), c in cells(folder).items() if tab == "Summary")
    for text in (first, html, sheet):
        for words in (revenue, "no figures for the month before", "Tariff text"):
            assert words in text
        assert "Docket No. ER04-1" in text
    assert "Contents" in second


@without_pictures(pdf=True)
def test_the_public_edition(folder, tmp_path):
    write_public_edition(open_run(folder), tmp_path / "public", "#panic()")
    for edition, private in ((folder, True), (tmp_path / "public", False)):
        sheets = " ".join(str(cell.value) for cell in cells(edition).values())
        for text in (
            " ".join(pages(edition)),
            (edition / "report.html").read_text(encoding="utf-8"),
            sheets,
        ):
            assert ("517.23" in text, "Statement for =1+1" in text) == (private, private)
            assert "Statement for #panic()" in text
    written = {"report.html", "report.pdf", "exhibits.xlsx", "figures", "manifest.json"}
    assert {path.name for path in (tmp_path / "public").iterdir()} == written


def test_a_charts_bars_are_its_tables_figures(folder):
    exhibit, figure = open_run(folder).exhibit("holder_totals"), Figure()
    exhibit.chart(figure)
    widths = np.array([[bar.get_width() for bar in bars] for bars in figure.axes[0].containers])
    expected = pd.read_csv(ROOT / "tests/cases/isone_five_bus/expected/settlement.csv")
    totals = expected.groupby("holder")["amount_usd"].sum().sort_values(ascending=False)
    assert widths.sum(axis=0) == pytest.approx(totals.to_numpy(), abs=0.05)
    labels = [label.get_text() for label in figure.axes[0].get_yticklabels()]
    assert labels == [NAMES[name] for name in totals.index]


def test_the_html_in_a_browser_with_no_network(folder):
    from playwright.sync_api import sync_playwright

    browser_path = next(
        filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None
    )
    if not browser_path:
        pytest.skip("no Chromium is on the PATH")
    assert arr_here("index", folder.parent).returncode == 0
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=browser_path)
        page, events = browser.new_context(offline=True).new_page(), []
        page.on("request", lambda r: r.url.startswith(("file:", "data:")) or events.append(r.url))
        page.on("dialog", lambda dialog: (events.append(dialog.message), dialog.dismiss()))
        page.on("pageerror", events.append)
        page.goto((folder.parent / "index.html").as_uri())
        page.get_by_role("link", name="Five-bus month").click()
        page.wait_for_load_state("load")
        sizes = "images => images.map(image => image.naturalWidth)"
        widths, inline = (
            page.locator(f"img{kind}").evaluate_all(sizes) for kind in (":not(.math)", ".math")
        )
        text = page.inner_text("body")
        overflows = page.evaluate("document.documentElement.scrollWidth > innerWidth")
        formulas = page.locator("img.formula").count()
        contents = page.get_by_role("navigation")
        targets = contents.locator("a").evaluate_all("links => links.map(link => link.hash)")
        exhibits = page.locator("figure").evaluate_all("all => all.map(one => '#' + one.id)")
        contents.get_by_role("link", name="Statement for #panic()").click()
        scrolled, contents_top = page.evaluate("scrollY"), contents.bounding_box()["y"]
        page.set_viewport_size({"width": 400, "height": 700})
        overflows_a_phone = page.evaluate("document.documentElement.scrollWidth > innerWidth")
        link_top = page.get_by_role("link", name="Contents").bounding_box()["y"]
        browser.close()
    assert set(exhibits) < set(targets)
    assert scrolled > 1000 and contents_top == 0
    assert 0 < link_top < 700 and not overflows_a_phone
    assert events == []
    assert len(widths) > 10
    assert min(widths) > 50
    assert min(inline) > 0
    assert formulas == 8  # one in each notebook but the summary and the monthly auction
    assert not overflows
    assert all(f"Statement for {name}" in text for name in NAMES.values())
    text = text.replace(". None ", ". Not one ")  # the English word, at the start of a sentence
    assert not re.search(r"\b(nan|None|inf)\b(?!\.)|\w_(usd|mw)\b|\d\.\d{7}", text)
