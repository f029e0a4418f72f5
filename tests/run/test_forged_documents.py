"""Documents that were altered with their checksums put right, and what a public edition omits."""

import io
import json
import shutil
import zipfile

import pypdf
import pytest
from pypdf.annotations import FreeText

from arr_core import InputError, load_study
from arr_core.app.report.reading_back import difference, text_difference
from arr_core.app.run.cells import Cell
from arr_core.app.run.document_check import _outputs
from arr_core.app.run.manifest import write_manifest
from arr_core.app.run.results import loaded
from arr_core.app.run.verification import _contents, verify_run
from arr_core.app.run.writing import _public_warnings
from tests.run.test_recomputing import reseal
from tests.support import CASES, copy_case, edit

PRINTED = {"output_type": "stream", "name": "stdout", "text": "$5"}


def test_zeros_are_figures_too():
    assert text_difference("paid $2,000000.00", "paid $2,000.00")
    assert text_difference("paid $1,5.00", "paid $1,005.00")
    assert not text_difference("0.30000000000000004 of 010", "0.3 of 010")


@pytest.mark.parametrize("layout", [True, False])
def test_a_picture_cannot_bring_a_script(finished, layout):
    page = (finished / "report.html").read_bytes()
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


def test_a_hidden_sheet(finished):
    with (
        zipfile.ZipFile(finished / "exhibits.xlsx") as real,
        zipfile.ZipFile(forged := io.BytesIO(), "w") as fake,
    ):
        for name in real.namelist():
            part = real.read(name).replace(b'<sheet name="1"', b'<sheet state="hidden" name="1"')
            fake.writestr(name, part)
    found = difference(forged.getvalue(), (finished / "exhibits.xlsx").read_bytes(), "xlsx", True)
    assert found.startswith("xl/workbook.xml")


def test_a_notebook_cannot_excuse_itself(tmp_path):
    def faults(cells, **metadata):
        own = [Cell("n.ipynb", "total", frozenset(), [], [])]
        notebook = {"cells": cells, "metadata": metadata}
        return list(filter(None, _outputs(tmp_path, notebook, "n.ipynb", own, True)))

    true = {"source": "total", "metadata": {}, "outputs": []}
    false = true | {"outputs": [{"text": "$999.00"}]}
    assert not faults([true])
    assert faults([false], arr="analyst")
    assert faults([true, false | {"metadata": {"tags": ["injected-parameters"]}}])


@pytest.mark.parametrize("claimed", ["0.1.0", "unknown"])
def test_a_false_version_does_not_buy_a_lighter_check(finished, tmp_path, claimed):
    folder = shutil.copytree(finished, tmp_path / "run")
    reseal(folder, written_by=claimed)
    check = _contents(folder, load_study(CASES / "isone_five_bus" / "study.yaml"))
    assert f"did not write this folder: {claimed}" in check.detail


def test_a_warning_does_not_publish_a_bids_price(tmp_path):
    study = copy_case("isone_five_bus", tmp_path)
    edit(study.parent / "annual_bids.csv", "100,500", "100,51723456")
    found = loaded(load_study(study))
    assert "51,723,456" in " ".join(found.warnings)
    kept = _public_warnings(found, ("peak_loads.csv: has no value.", *found.warnings))
    assert kept[0] == "peak_loads.csv: has no value."
    assert kept[1:] == (f"Left out, as they may show prices: {len(found.warnings)} warnings.",)


def test_a_sound_public_edition_neither_passes_nor_fails(tmp_path):
    write_manifest(tmp_path, {"kind": "public edition"})
    with pytest.raises(InputError, match=r"is no run \(public edition\)\. Its checksums match"):
        verify_run(tmp_path)


@pytest.mark.parametrize(
    "forged",
    [
        {"cell_type": "raw"},
        {"outputs": [PRINTED, {"output_type": "error", "traceback": ["Revised to $9"]}]},
        {"outputs": [PRINTED | {"text": "$9", "data": {"text/plain": "$5"}}]},
    ],
)
def test_a_notebook_shows_nothing_that_is_not_compared(forged):
    cell = {"cell_type": "code", "source": "print(total)", "outputs": [PRINTED]}
    found, due = (json.dumps({"cells": [own]}).encode() for own in (cell | forged, cell))
    assert difference(found, due, "ipynb", layout=False).startswith("cell 1")
