"""The notebooks are the report: an analyst's own, short filings, and the check on the documents."""

import json
import re
import shutil
import subprocess
import sys
import zipfile

import docx
import nbformat
import openpyxl
import pandas as pd
import papermill
import pypdf
import pytest
from nbformat.v4 import new_code_cell, new_markdown_cell, new_notebook

from arr_core import InputError, load_study, notebook, open_run
from arr_core.app.report import reading_back
from arr_core.app.report.columns import COMMON, Column
from arr_core.app.report.formulas import formula
from arr_core.app.report.text import paragraphs
from arr_core.app.run.document_check import check_documents
from arr_core.app.run.manifest import files_in
from arr_core.app.run.public_edition import write_public_edition
from tests.run.test_recomputing import reseal
from tests.support import (
    CASES,
    ROOT,
    arr_here,
    computed_and_checked_once,
    edit,
    kernel_kept,
    without_pictures,
)

STUDY = CASES / "isone_five_bus" / "study.yaml"
OUTLOOK = CASES / "icap_outlook" / "study.yaml"
NAME = "*Town* <b>$x_1$ #panic() =1+1"
MINE = [
    new_markdown_cell(
        "# Our view\nIt costs $5 or $6, *at most*, where $a_i \\le 2$.\n\n"
        "1. First **point**\n2. Second point\n\n$$z = \\frac{a}{b}$$\n\n"
        "| Who | Says |\n|-|-|\n| We | so |"
    ),
    new_code_cell(
        "import matplotlib.pyplot as plt\nimport pandas as pd\n"
        "from arr_core.notebook import start, text, titled\n"
        f"run, name = start(study), {NAME!r}\n"
        "text('A word on **{name}**.', name=name)"
    ),
    new_code_cell("pd.read_csv('mine.csv').assign(who=name)"),
    new_code_cell("plt.bar([name], [2])\nplt.title('Our bars')"),
    new_code_cell("print('Printed words')"),
    new_code_cell("print('Hidden output')", metadata={"tags": ["remove-output"]}),
    new_markdown_cell("Hidden text", metadata={"tags": ["remove-cell"]}),
    new_code_cell("titled(pd.Series({'x': 8642.5}), 'For all')", metadata={"tags": ["public"]}),
]  # fmt: skip


def texts(folder):
    word = docx.Document(folder / "report.docx")
    cells = [cell.text for table in word.tables for row in table.rows for cell in row.cells]
    html = (folder / "report.html").read_text(encoding="utf-8")
    found = (
        re.sub("<[^>]*>", "", html).replace("&lt;", "<").replace("&gt;", ">").replace("&#39;", "'"),
        " ".join(page.extract_text() for page in pypdf.PdfReader(folder / "report.pdf").pages),
        " ".join([*(paragraph.text for paragraph in word.paragraphs), *cells]),
    )
    return [" ".join(text.split()) for text in found]


def contents(folder):
    return {name: (folder / name).read_bytes() for name in files_in(folder)}


def with_notebooks(given, out, *options):
    result = arr_here("run", OUTLOOK, "--notebooks", given, "--out", out, *options)
    assert result.returncode == 0, result.stderr
    return out


@pytest.fixture(scope="module")
def theirs(tmp_path_factory):
    """An added notebook, and a copy in which one cell doubles what a later cell shows.

    Beside the run is `again`, made from the notebooks that the run has kept.
    """
    given = tmp_path_factory.mktemp("theirs") / "icap_outlook"
    given.mkdir()
    (given / "mine.csv").write_text("claim_usd\n97531.25\n")
    nbformat.write(new_notebook(cells=MINE), given / "50_mine.ipynb")
    copy = nbformat.read(ROOT / "notebooks" / "icap_outlook" / "00_summary.ipynb", 4)
    started = next(at for at, cell in enumerate(copy.cells) if "start(" in cell.source)
    doubled = "run._tables['per_mw']['amount_usd'] *= 2"
    copy.cells.insert(started + 1, new_code_cell(doubled))
    nbformat.write(copy, given / "00_summary.ipynb")
    with computed_and_checked_once():
        with kernel_kept():  # only for the second run, which ends it
            run = with_notebooks(given.parent, given.parent / "run", "--word")
        with_notebooks(run / "inputs" / "notebooks", given.parent / "again", "--word")
    return run


def test_an_added_notebook_is_in_every_document(theirs):
    for text in texts(theirs):
        for words in (
            "Our view",
            "It costs $5 or $6",
            "Second point",
            "Printed words",
            "$97,531.25",
        ):
            assert words in text
        assert f"A word on {NAME}" in text
        assert "Our bars (the analyst's own, not checked)" in text
        assert not re.search("Hidden|import |Text\\(", text)
    book = openpyxl.load_workbook(theirs / "exhibits.xlsx")
    assert [97531.25, NAME] in [[c.value for c in row[:2]] for s in book for row in s.iter_rows()]
    assert {path.suffix for path in theirs.glob("figures/*_our_bars.*")} == {".svg", ".png"}
    assert f"<!-- {NAME[:6]}" in next(theirs.glob("figures/*_our_bars.svg")).read_text("utf-8")
    assert 'alt="z = \\frac{a}{b}"' in (theirs / "report.html").read_text("utf-8")


def test_an_altered_table_is_not_passed_off_as_ours(theirs, brief):
    headings = re.findall("<h3>.*?</span> (.*?)</h3>", (theirs / "report.html").read_text("utf-8"))
    assert "Dollars per MW (the analyst&#39;s own, not checked)" in headings
    assert "Independent checks" in headings
    assert contents(theirs / "tables") == contents(brief / "tables")


def test_the_folder_keeps_them_and_gives_the_same_bytes(theirs):
    assert contents(theirs.parent / "again") == contents(theirs)


@pytest.mark.usefixtures("notebooks_run_once")
def test_only_what_is_tagged_is_public_and_nothing_is_run(theirs, tmp_path):
    folder = shutil.copytree(theirs, tmp_path / "run")
    trap = f"open({str(tmp_path / 'ran')!r}, 'w')".replace("\\", "\\\\")
    for path in folder.rglob("50_mine.ipynb"):
        edit(path, "print('Printed words')", trap)
    reseal(folder)
    with without_pictures(pdf=True):
        write_public_edition(open_run(folder), tmp_path / "public", None, source=folder, word=True)
    for text in texts(tmp_path / "public"):
        assert "For all (the analyst's own, not checked)" in text
        assert "8,642.50" in text
        assert "can be inferred" in text
        assert not re.search("Our view|97,531|Printed words|Our bars", text)
    assert check_documents(open_run(folder), folder).passed
    assert not (tmp_path / "ran").exists()


@computed_and_checked_once()
def test_unchanged_copies_are_ours(brief, tmp_path):
    with_notebooks(ROOT / "notebooks", tmp_path / "run")
    for name in ("report.html", "report.pdf", "exhibits.xlsx"):
        assert (tmp_path / "run" / name).read_bytes() == (brief / name).read_bytes()


@pytest.mark.usefixtures("notebooks_run_once")
def test_each_altered_document_is_named(theirs, tmp_path):
    folder = shutil.copytree(theirs, tmp_path / "run")
    run = open_run(folder)
    edit(folder / "report.html", " (the analyst&#39;s own, not checked)", "")
    edit(folder / "notebooks" / "report.ipynb", ">Pass<", ">Pas<")
    for name, part, old in (
        ("exhibits.xlsx", "xl/worksheets/sheet3.xml", rb"(\.\d+</v>)"),
        ("report.docx", "word/document.xml", rb"(\.\d\d</w:t>)"),
    ):
        with zipfile.ZipFile(theirs / name) as real, zipfile.ZipFile(folder / name, "w") as fake:
            for member in real.namelist():
                content = real.read(member)
                fake.writestr(
                    member, re.sub(old, rb"9\1", content, count=1) if member == part else content
                )
    pdf = pypdf.PdfWriter(clone_from=theirs / "report.pdf")
    pdf.remove_page(2)
    pdf.write(folder / "report.pdf")
    first, second, *_ = sorted(folder.glob("figures/*.png"))
    shutil.copy(second, first)
    shutil.copy(second.with_suffix(".svg"), first.with_suffix(".svg"))
    check = check_documents(run, folder)
    assert not check.passed
    for place in ("report.html, Exhibit", "report.ipynb, cell", "exhibits.xlsx, sheet 1, row"):
        assert place in check.detail
    for place in ("report.docx", "report.pdf, page 3", first.name, first.with_suffix(".svg").name):
        assert place in check.detail


@pytest.mark.usefixtures("notebooks_run_once")
def test_other_bytes_with_the_same_figures_pass(brief, tmp_path):
    folder = shutil.copytree(brief, tmp_path / "run")
    assert list(folder.glob("figures/*.svg"))
    page = folder / "report.html"
    page.write_bytes(page.read_bytes().replace(b"\n", b"\r\n"))
    pypdf.PdfWriter(clone_from=brief / "report.pdf").write(folder / "report.pdf")
    assert check_documents(open_run(folder), folder).result == "Pass"


@pytest.mark.usefixtures("notebooks_run_once")
def test_another_versions_dollars_are_held_to_the_tables(brief, tmp_path):
    folder = shutil.copytree(brief, tmp_path / "run")
    manifest = json.loads((folder / "manifest.json").read_bytes())
    manifest["versions"]["arr-workbook"] = "0.1.9"
    (folder / "manifest.json").write_text(json.dumps(manifest))
    check = check_documents(open_run(folder), folder)
    assert check.result == "Not checked"
    assert "only in part" in check.detail
    table = pd.read_csv(folder / "tables" / "per_mw.csv")
    table.loc[0, "amount_usd"] += 1
    table.to_csv(folder / "tables" / "per_mw.csv", index=False)
    assert "exhibits.xlsx, sheet 1" in check_documents(open_run(folder), folder).detail


@without_pictures(pdf=True)
@computed_and_checked_once()
def test_a_short_filing(tmp_path):
    short, wanted = tmp_path / "run", "filing.exhibits=['statement:Town', holder_totals, checks]"
    assert arr_here("run", STUDY, "--set", wanted, "--out", short).returncode == 0
    tabs = reading_back.sheets((short / "exhibits.xlsx").read_bytes())
    assert [tab for tab in tabs if tab[0].isdigit()] == ["1 Town", "2 Holder totals", "3 Checks"]
    assert tabs["1 Town"][0][0] == "Exhibit 1. Statement for Town"
    assert len(pypdf.PdfReader(short / "report.pdf").pages) <= 5
    assert check_documents(open_run(short), short).passed
    with pytest.raises(InputError, match=r"named 'holder_total' \(did you mean holder_totals"):
        load_study(STUDY, overrides={"filing.exhibits": ["holder_total"]})


def test_plain_papermill_writes_a_run_from_any_folder(tmp_path):
    shutil.copytree(OUTLOOK.parent, tmp_path / "case")
    parameters = {"study": "case/study.yaml", "out": "new/run"}
    papermill.execute_notebook(
        ROOT / "notebooks" / "report.ipynb", None, parameters, progress_bar=False, cwd=tmp_path
    )
    assert open_run(tmp_path / "new" / "run").checks()["passed"].all()
    assert (tmp_path / "new" / "run" / "report.pdf").exists()


def test_values_in_a_sentence_are_never_markup():
    (sentence,) = notebook.text(
        "*{name}* owes {sum:,} at $p_{ij}$.", name=NAME, sum=1234
    ).paragraphs
    assert [(s.text, s.italic, s.math) for s in sentence.spans if s.text] == [
        (NAME, True, False), (" owes 1,234 at ", False, False), ("p_{ij}", False, True),
        (".", False, False),
    ]  # fmt: skip


def test_a_column_is_declared_once():
    columns = COMMON.extend(bill_usd=Column(formula="{awarded_mw}*{bid_price}"))
    table = pd.DataFrame({"lse": ["A"], "awarded_mw": [2.0], "bid_price": [3.0], "bill_usd": [6.0]})
    exhibit = columns.exhibit("Bills", "bills", table, table, totals=True)
    assert list(exhibit.columns.values()) == ["LSE", "MW awarded", "Bid price", "Bill"]
    assert (exhibit.units, exhibit.totals) == ("MW; $", ("awarded_mw", "bill_usd"))
    assert list(exhibit.formulas) == ["bill_usd"]
    public = exhibit.without_private_columns()
    assert (list(public.columns), public.formulas) == (["lse", "awarded_mw", "bill_usd"], {})


@pytest.mark.parametrize(
    "path", sorted((ROOT / "notebooks").glob("**/[!.]*.ipynb")), ids=lambda path: path.stem
)
def test_a_packaged_notebook_sets_its_formulas_and_hides_its_workings(path):
    for cell in nbformat.read(path, 4).cells:
        if cell.cell_type == "code" and re.search(r"^\s*assert ", cell.source, re.M):
            hidden = {"teaching", "lesson"}.intersection(cell.metadata.get("tags", []))
            assert hidden or path.stem == "section_9_9"
        for block in (
            paragraphs(cell.source.replace(r"\\$", "")) if cell.cell_type == "markdown" else ()
        ):
            assert all(formula(s.text, False) for s in block.spans if s.math), block.text
            # JupyterLab would take an unescaped sign for the start of a formula.
            assert not any("$" in s.text for s in block.spans if not s.code), block.text


@pytest.mark.parametrize(
    "path",
    sorted(p for p in (ROOT / "notebooks").glob("*/0[1-9]_*.ipynb") if "statements" not in p.stem),
    ids=lambda path: path.stem,
)
def test_a_steps_notebook_shows_its_warnings_and_works_a_row(path):
    code = "\n".join(c.source for c in nbformat.read(path, 4).cells if c.cell_type == "code")
    assert "step_warnings(run, " in code
    only_lists = path.stem.endswith(("inputs_and_network", "postings"))
    assert only_lists or re.search(r"^\s*assert ", code, re.M)


def test_help_does_not_wait_for_pandas():
    code = "import sys, arr_core.cli; sys.exit('pandas' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], cwd=ROOT).returncode == 0
