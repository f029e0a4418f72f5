"""Documents that were altered with their checksums put right, and what a public edition omits."""

import io
import json
import re
import shutil
import zipfile

import numpy as np
import pandas as pd
import pypdf
import pytest
import typst
from matplotlib.image import imsave
from pypdf.annotations import FreeText
from pypdf.generic import DictionaryObject, NameObject, TextStringObject

from arr_core import InputError, load_study, open_run
from arr_core.app.report.columns import COMMON
from arr_core.app.report.reading_back import difference, pdf_text, text_difference
from arr_core.app.run.document_check import _notebook_faults, check_documents
from arr_core.app.run.executed import Cell
from arr_core.app.run.manifest import files_in, write_manifest
from arr_core.app.run.other_version_check import _differences_from_exhibits
from arr_core.app.run.public_edition import public_warnings, write_public_edition
from arr_core.app.run.verification import _check_contents, verify_run
from tests.run.test_recomputing import reseal
from tests.support import CASES, arr_here, copy_case, edit

SCRIPT = DictionaryObject({NameObject("/JS"): TextStringObject("app.alert(999)")})
PRINTED = {"output_type": "stream", "name": "stdout", "text": "$5"}


def test_zeros_are_figures_too():
    assert text_difference("paid $2,000000.00", "paid $2,000.00")
    assert text_difference("paid $1,5.00", "paid $1,005.00")
    assert not text_difference("0.30000000000000004 of 010", "0.3 of 010")


@pytest.mark.parametrize("layout", [True, False])
def test_a_picture_cannot_bring_a_script(brief, layout):
    page = (brief / "report.html").read_bytes()
    forged = page.replace(b"<img ", b'<img onload="rewrite()" ', 1)
    assert "its markup" in difference(forged, page, "html", layout)


def test_a_note_on_top_of_a_page():
    pdf = pypdf.PdfWriter()
    pdf.add_blank_page(612, 792)
    pdf.write(true := io.BytesIO())
    pdf.add_annotation(0, FreeText(text="$999.00", rect=(50, 550, 200, 650)))
    pdf.write(forged := io.BytesIO())
    found = difference(forged.getvalue(), true.getvalue(), "pdf", True)
    assert found.startswith("the drawing of page 1")


@pytest.mark.parametrize(
    "add",
    [
        lambda pdf: pdf.root_object.update({NameObject("/OpenAction"): SCRIPT}),
        lambda pdf: pdf.add_attachment("errata.txt", b"Revised to $999.00"),
        lambda pdf: pdf.add_outline_item(title="Revised to $999.00", page_number=0),
    ],
)
def test_words_outside_a_pdfs_pages(add):
    true = typst.compile(b"Ash is paid 5.00.")
    pdf = pypdf.PdfWriter(clone_from=io.BytesIO(true))
    pdf.write(copy := io.BytesIO())
    add(pdf)
    pdf.write(forged := io.BytesIO())
    assert not difference(copy.getvalue(), true, "pdf", True)
    assert difference(forged.getvalue(), true, "pdf", True)


def test_grey_marks_on_a_chart_are_no_shading_of_an_edge():
    def png(column=0, shade=1.0):
        pixels = np.ones((9, 9, 3))
        pixels[:, 6:] = 0
        pixels[:, column] = shade
        imsave(file := io.BytesIO(), pixels, format="png")
        return file.getvalue()

    assert not difference(png(5, 0.8), png(), "png", True)
    assert difference(png(2, 0.8), png(), "png", True)


@pytest.mark.usefixtures("notebooks_run_once")
def test_a_notebook_that_was_taken_out_is_missed(brief, tmp_path):
    folder = shutil.copytree(brief, tmp_path / "run")
    (folder / "notebooks" / "report.ipynb").unlink()
    reseal(folder)
    assert check_documents(open_run(folder), folder).detail == "notebooks/report.ipynb is missing"


def test_no_public_edition_is_made_from_an_edited_table(stored, tmp_path):
    folder = shutil.copytree(stored, tmp_path / "run")
    edit(folder / "tables" / "settlement.csv", "Town", "Stranger")
    with pytest.raises(InputError, match=r"has changed since it was written: tables/settlement"):
        write_public_edition(open_run(folder), tmp_path / "public", None, source=folder)


def test_a_steps_list_of_tables_is_in_the_notebook_and_not_in_the_report(brief):
    listed = re.compile(r"outlook: [\d,]+ rows")
    assert listed.search((brief / "notebooks/01_curves_and_supply.ipynb").read_text("utf-8"))
    assert not listed.search((brief / "report.html").read_text("utf-8"))


def test_a_hidden_sheet(brief):
    with (
        zipfile.ZipFile(brief / "exhibits.xlsx") as real,
        zipfile.ZipFile(forged := io.BytesIO(), "w") as fake,
    ):
        for name in real.namelist():
            part = real.read(name).replace(b'<sheet name="1 ', b'<sheet state="hidden" name="1 ')
            fake.writestr(name, part)
    found = difference(forged.getvalue(), (brief / "exhibits.xlsx").read_bytes(), "xlsx", True)
    assert found.startswith("xl/workbook.xml")


def test_a_notebook_cannot_excuse_itself(tmp_path):
    def faults(cells, **metadata):
        own = [Cell("n.ipynb", "total", frozenset(), [], [])]
        notebook = {"cells": cells, "metadata": metadata}
        return list(filter(None, _notebook_faults(tmp_path, notebook, "n.ipynb", own, True)))

    true = {"source": "total", "metadata": {}, "outputs": []}
    false = true | {"outputs": [{"text": "$999.00"}]}
    assert not faults([true])
    assert faults([false], arr="analyst")
    assert faults([true, false | {"metadata": {"tags": ["injected-parameters"]}}])
    injected = true | {"metadata": {"tags": ["injected-parameters"]}}
    assert not faults([true, injected | {"source": '# Parameters\nstudy = "../inputs/study.yaml"'}])
    assert faults([true, injected | {"source": "# Revised: the total is $999.00"}])


@pytest.mark.parametrize("claimed", ["0.1.0", "unknown"])
def test_a_false_version_does_not_buy_a_lighter_check(brief, tmp_path, claimed):
    folder = shutil.copytree(brief, tmp_path / "run")
    reseal(folder, written_by=claimed)
    check = _check_contents(folder, load_study(CASES / "icap_outlook" / "study.yaml"))
    assert f"did not write this folder: {claimed}" in check.detail


def test_a_warning_does_not_publish_a_bids_price(tmp_path):
    study = copy_case("isone_five_bus", tmp_path)
    edit(study.parent / "annual_bids.csv", "100,500", "100,51723456")
    found = load_study(study)
    assert "51,723,456" in " ".join(found.warnings)
    kept = public_warnings(found.run(), ("peak_loads.csv: has no value.", *found.warnings))
    assert kept[0] == "peak_loads.csv: has no value."
    assert [text.rpartition(": ")[2] for text in kept[1:]] == [f"{len(found.warnings)} warnings."]


def test_no_file_of_a_public_edition_names_a_bidder_who_won_nothing(tmp_path):
    study, out = copy_case("tcc_ties", tmp_path), tmp_path / "public"
    edit(study.parent / "july_bids.csv", "R-1a,1a,R,", "R-1a,1a,Quillfeather,")
    run = load_study(study).run()
    assert "Quillfeather" in list(run.exhibit("bidders").table["bidder"])
    assert "Quillfeather" not in str(public_warnings(run, ("Quillfeather has no credit limit.",)))
    run.write(tmp_path / "run", tables_only=True)
    assert arr_here("public", tmp_path / "run", "--word", "--out", out).returncode == 0
    for name in files_in(out):
        content = (out / name).read_bytes()
        if name.endswith(".pdf"):
            content = pdf_text(content).encode()
        elif name.endswith((".xlsx", ".docx")):
            with zipfile.ZipFile(out / name) as parts:
                content = b"".join(map(parts.read, parts.namelist()))
        assert b"Quillfeather" not in content, name
    assert any("<!-- P -->" in path.read_text("utf-8") for path in out.glob("figures/*bidders.svg"))
    # P's total stays: 30 MW at $5 in June, and 60 MW at $6 in July.
    totals = (out / "report.html").read_text("utf-8").split("Who pays and who is paid")[-1]
    assert "each holder&#39;s total are shown" in (out / "report.html").read_text("utf-8")
    assert "−$510.00" in totals.partition("</figure>")[0]


def test_iso_nes_public_edition_names_no_loser_either(tmp_path):
    study = copy_case("isone_five_bus", tmp_path)
    bids = pd.read_csv(study.parent / "annual_bids.csv")
    loser = bids.head(1).assign(bid="lost", bidder="Quillfeather", price=0.01)
    pd.concat([bids, loser]).to_csv(study.parent / "annual_bids.csv", index=False)
    exhibit = load_study(study).run().exhibit("bidders")
    kept = exhibit.without_losing_bidders().table["bidder"]
    assert "Quillfeather" in set(exhibit.table["bidder"]) - set(kept)
    assert len(kept)


def verified_with(pdf, brief, folder):
    """What `arr verify` says of the documents, with this PDF and another matplotlib named."""
    shutil.copytree(brief, folder)
    (folder / "report.pdf").write_bytes(pdf)
    edit(folder / "manifest.json", '"matplotlib": "', '"matplotlib": "1')
    reseal(folder)
    result = arr_here("verify", folder)
    (line,) = (line for line in result.stdout.splitlines() if "  Documents: " in line)
    return result.returncode, line


@pytest.mark.usefixtures("notebooks_run_once")
def test_other_words_over_the_same_figures_in_white_fail(brief, tmp_path):
    text = pdf_text((brief / "report.pdf").read_bytes())
    hidden = " ".join(re.findall(r"−?\$?\d[\d,]*\.\d+|−?\$\d[\d,]*", text))
    source = f"Capacity is free. #text(fill: white, {json.dumps(hidden, ensure_ascii=False)})"
    status, line = verified_with(typst.compile(source.encode()), brief, tmp_path / "run")
    assert status == 1
    assert line.startswith("FAIL  Documents: report.pdf, has the word 'free.'")


@pytest.mark.usefixtures("notebooks_run_once")
def test_the_right_words_under_a_note_are_not_checked_and_never_pass(brief, tmp_path):
    pdf = pypdf.PdfWriter(clone_from=brief / "report.pdf")
    pdf.add_annotation(0, FreeText(text="Capacity is free.", rect=(50, 50, 550, 750)))
    pdf.write(forged := io.BytesIO())
    status, line = verified_with(forged.getvalue(), brief, tmp_path / "run")
    assert status == 0
    assert line.startswith("NOT CHECKED  Documents: ")


def test_a_pdfs_words_count_wherever_its_pages_break():
    def pdf(*pages):
        return typst.compile(" #pagebreak() ".join(pages).encode())

    true = pdf("Ash is not paid 5.00.", "Birch is not.")
    assert not difference(pdf("Ash is not", "paid 5.00. Birch is not."), true, "pdf", False)
    assert difference(pdf("Ash is now", "paid 5.00. Birch is not."), true, "pdf", False)


def test_a_sound_public_edition_neither_passes_nor_fails(tmp_path):
    write_manifest(tmp_path, {"kind": "public edition"})
    with pytest.raises(InputError, match=r"is no run \(public edition\)\. Its checksums match"):
        verify_run(tmp_path)


@pytest.mark.parametrize(
    "forged",
    [
        {"cell_type": "raw"},
        {"outputs": [PRINTED | {"text": "", "data": {"text/unseen": "$5"}}]},
        {"outputs": [PRINTED, {"output_type": "error", "traceback": ["Revised to $9"]}]},
        {"outputs": [PRINTED | {"text": "$9", "data": {"text/plain": "$5"}}]},
    ],
)
def test_a_notebook_shows_nothing_that_is_not_compared(forged):
    cell = {"cell_type": "code", "source": "print(total)", "outputs": [PRINTED]}
    found, due = (json.dumps({"cells": [own]}).encode() for own in (cell | forged, cell))
    assert difference(found, due, "ipynb", layout=False).startswith("cell 1")


@pytest.mark.parametrize(
    ("paid", "differences"),
    [
        ([3.0, 1.0, 2.0], [""]),
        ([1.0, 2.0, 9.0], ["Paid has $9.00 where the tables give $3.00"]),
        ([7.0, 8.0, 9.0], []),  # another exhibit altogether
    ],
)
def test_an_older_sheet_is_compared_though_its_exhibit_has_a_new_title(paid, differences):
    table = pd.DataFrame({"holder": ["A", "B", "C"], "paid_usd": [1.0, 2.0, 3.0]})
    today = COMMON.exhibit("A new title", "settlement", table, ["holder", "paid_usd"])
    rows = [["Exhibit 1. The old title"], [], [], [], ["Holder", "Paid"]]
    rows += [list(row) for row in zip("ABC", paid, strict=True)]
    assert _differences_from_exhibits(rows, [today]) == differences
