"""The folder that `arr init` gives, and its regression check."""

import json
import os
import subprocess
import sys

import nbformat
import openpyxl
import pytest
from matplotlib.figure import Figure
from nbformat.v4 import new_code_cell, new_notebook

from arr_core import load_study
from arr_core.app.bundled import NOTEBOOKS
from arr_core.app.report.marks import described
from arr_core.app.run import notebooks
from arr_core.app.run.execution import execute_notebook
from tests.support import (
    CASES,
    NBVAL_ALONE,
    arr_here,
    computed_and_checked_once,
    computed_once,
    edit,
    without_pictures,
)


def parameters(path):
    cells = json.loads(path.read_bytes())["cells"]
    names = {}
    for cell in (cell for cell in cells if "parameters" in cell["metadata"].get("tags", ())):
        exec("".join(cell["source"]), names)
    return names


@pytest.mark.parametrize(
    ("market", "own"), [("isone", "isone"), ("nyiso_tcc", "tcc"), ("nyiso_icap", "icap")]
)
@computed_once()
def test_the_example_workbook_runs_as_it_is_and_the_notebooks_read_it(tmp_path, market, own):
    assert arr_here("init", tmp_path, "--excel", market).returncode == 0
    book, csv = tmp_path / f"{market}.yaml", tmp_path / f"parameters/{market}/study.yaml"
    paid = (load_study(study).run().table("settlement") for study in (book, csv))
    assert next(paid).equals(next(paid))
    general = ("report", "explain", "explore/explorer", "explore/months", "explore/readings")
    notebooks = [tmp_path / "notebooks" / f"{name}.ipynb" for name in general]
    for path in (*notebooks, *tmp_path.glob(f"notebooks/{own}/0*.ipynb")):
        assert (path.parent / parameters(path)["study"]).resolve() == book
    if market == "isone":
        scenario = (tmp_path / "parameters/isone/scenarios/line_out.yaml").read_text()
        assert "extends: ../../../isone.yaml" in scenario


def test_init_never_overwrites_an_edit(tmp_path):
    assert arr_here("init", tmp_path).returncode == 0
    assert arr_here("init", tmp_path, "--minimal").returncode == 0
    edit(tmp_path / "parameters/isone/study.yaml", "month: 2012-07", "month: 2012-08")
    result = arr_here("init", tmp_path, "--minimal")
    assert result.returncode == 2
    assert "would replace parameters/isone/study.yaml" in result.stderr


@pytest.mark.parametrize(
    "case",
    ["isone_published_prices", "tcc_ties", "icap_spot", "icap_outlook", "portfolio_isone_november"],
)
@computed_and_checked_once()
def test_the_general_notebooks_run_on_any_study(case, tmp_path):
    parameters = {"study": str(CASES / case / "study.yaml")}
    with without_pictures(), notebooks.report_kernel() as kernel:
        for name in ("explain.ipynb", "explore/explorer.ipynb", "explore/months.ipynb"):
            path = NOTEBOOKS / name
            executed = execute_notebook(kernel, path, parameters, folder=tmp_path, packaged=True)
            assert any(cell.get("outputs") for cell in executed.cells), name


def test_a_charts_text_follows_its_data_and_not_its_looks():
    def text(values, labels="ab", **looks):
        figure = Figure(**looks)
        figure.subplots().bar(list(labels), values)
        return described(figure)

    assert text([1, 2]) == text([1, 2 + 1e-9], figsize=(3, 9), dpi=50)
    assert len({text([1, 2]), text([1, 2.01]), text([1, 2], "ba"), described(Figure())}) == 4


@pytest.mark.skipif(os.name == "nt", reason="needs sh")
def test_the_ci_script_fails_on_one_mw_and_on_a_chart(tmp_path):
    def ci(*options):
        environment = os.environ | NBVAL_ALONE | {"PYTHON": sys.executable}
        command = [tmp_path / "ci.sh", *options]
        return subprocess.run(command, env=environment, capture_output=True, text=True)

    assert arr_here("init", tmp_path, "--minimal", "--excel", "isone").returncode == 0
    edit(tmp_path / "test_study.py", '"all"', '"2012-07:2012-07"')
    for path in tmp_path.glob("notebooks/isone/*"):
        path.unlink()
    cells = (
        "from arr_core.notebook import start\nrun = start('../../isone.yaml')",
        "import matplotlib.pyplot as plt\nplt.plot(run.table('settlement')['amount_usd'])",
        "from dataclasses import replace\nshown = run.exhibit('holder_totals')",
        "replace(shown, table=shown.table[['holder']].assign(holder=''), columns={'holder': ''},"
        " totals=())",
    )
    notebook = new_notebook(cells=list(map(new_code_cell, cells)))
    nbformat.write(notebook, tmp_path / "notebooks/isone/mine.ipynb")
    assert ci("--accept").returncode == 0
    assert (passed := ci()).returncode == 0, passed.stdout
    book = openpyxl.load_workbook(tmp_path / "isone.xlsx")
    for row in book["peak_loads"].iter_rows(min_row=3):
        row[2].value += (row[0].value, row[3].value) == ("Town Electric", "2012-07")
    book.save(tmp_path / "isone.xlsx")
    failed = ci()
    assert failed.returncode == 1
    assert "Town Electric, load_share: peak_mw was 220.00, is 221.00" in failed.stdout
    # Neither cell shows a figure but in its chart.
    assert "3 failed" in failed.stdout
