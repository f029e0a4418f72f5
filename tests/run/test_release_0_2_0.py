"""tests/fixtures/release_0_2_0 is never regenerated: every later version must read and run it."""

import re
import zipfile

import nbformat
import pandas as pd
import pytest

from arr_core import load_study, open_run
from arr_core.app.run import notebooks
from arr_core.app.run.execution import execute_notebook
from arr_core.app.run.results import loaded
from arr_core.app.run.stored_tables import read_tables
from arr_core.app.run.writing import write_inputs
from tests.support import (
    ROOT,
    arr_here,
    computed_and_checked_once,
    computed_once,
    kernel_kept,
    without_pictures,
)

FIXTURES = ROOT / "tests" / "fixtures" / "release_0_2_0"
MINIMAL = "parameters/isone/minimal/study.yaml"
RUNS = [
    "isone",
    "nyiso_tcc",
    "nyiso_icap",
    "icap_auctions",
    "icap_outlook",
    "portfolio",
    "range/2012-07",
    "range/2012-08",
]


@pytest.mark.parametrize("name", RUNS)
def test_a_folder_opens_whole(name):
    stored, on_disk = open_run(FIXTURES / name), read_tables(FIXTURES / name)
    assert set(on_disk) == {path.stem for path in (FIXTURES / name / "tables").iterdir()}
    for table_name, table in on_disk.items():
        pd.testing.assert_frame_equal(stored.table(table_name)[list(table)], table)
    assert list(stored.table("warnings")) == ["warning", "amount_usd", "mw", "start", "end"]
    assert all(stored.explain(holder) for holder in stored.holders[:2])


@pytest.mark.parametrize("name", ["isone", "nyiso_tcc", "icap_auctions", "portfolio"])
@computed_once()
def test_a_folder_still_serves_as_a_regression_baseline(name):
    """The tables that were added since do not count as figures that moved."""
    study = FIXTURES / name / "inputs" / "study.yaml"
    result = arr_here("compare", FIXTURES / name, study, "--check")
    assert result.returncode == 0, result.stdout


@pytest.mark.parametrize("name", ["isone", "nyiso_tcc", "icap_auctions", "portfolio", "range"])
@computed_once()
def test_a_folder_verifies(name):
    result = arr_here("verify", FIXTURES / name)
    assert result.returncode == 0, result.stdout
    assert not re.search(r"(?mi)^PASS .*documents:", result.stdout)  # they are compared in part


@pytest.mark.parametrize("name", ["nyiso_icap", "icap_outlook"])
@computed_once()
def test_an_outlook_differs_only_in_the_mw_at_which_prices_part(name):
    """That release compared the prices before they were rounded to the cent."""
    lines = arr_here("verify", FIXTURES / name, "--all").stdout.splitlines()
    failed = [line.split(":")[0] for line in lines if line.startswith("FAIL")]
    assert failed == ["FAIL  Computed again", "FAIL  Separation"]
    cells = [line for line in lines if line.startswith(" ")]
    assert cells and all("column retire_mw" in line or "column enter_mw" in line for line in cells)


@pytest.fixture(scope="module")
def copied(tmp_path_factory):
    """The folder that `arr init` of release 0.2.0 wrote."""
    folder = tmp_path_factory.mktemp("copied")
    with zipfile.ZipFile(FIXTURES / "init.zip") as archive:
        archive.extractall(folder)
    return folder


def code_of(path):
    return [cell.source for cell in nbformat.read(path, 4).cells if cell.cell_type == "code"]


@without_pictures()
@computed_and_checked_once()
@kernel_kept()
def test_every_notebook_that_init_copied_out_still_runs(copied, tmp_path):
    """One whose code the package still ships, word for word, is run by nbval and not here too."""
    paths = sorted(copied.rglob("*.ipynb"))
    assert len(paths) == 48
    # These two run their study many times over, so they get a small one.
    studies = dict.fromkeys(("explore/months", "explore/readings"), copied / MINIMAL)
    # Each notebook would read the portfolio's folder again. After the first, they get it as stored.
    write_inputs(loaded(load_study(copied / "parameters/portfolio/study.yaml")), tmp_path)
    for path in sorted(copied.glob("notebooks/portfolio/*.ipynb"))[1:]:
        studies[f"portfolio/{path.stem}"] = tmp_path / "inputs" / "study.yaml"
    with notebooks.report_kernel() as kernel:
        for path in paths:
            shipped = ROOT / path.relative_to(copied)
            if not shipped.exists() or code_of(shipped) != code_of(path):
                study = studies.get(f"{path.parent.name}/{path.stem}")
                given = {"study": str(study)} if study else {}
                executed = execute_notebook(kernel, path, given, folder=path.parent, packaged=False)
                assert any(cell.get("outputs") for cell in executed.cells), path


@without_pictures()
@computed_and_checked_once()
@kernel_kept()
def test_the_copied_notebooks_still_make_a_report(copied, tmp_path):
    options = "--notebooks", copied / "notebooks", "--out", tmp_path / "out"
    result = arr_here("run", copied / MINIMAL, *options)
    assert "overrides" not in result.stderr
    assert result.returncode == 0, result.stdout + result.stderr
    assert "Town Electric" in (tmp_path / "out" / "report.html").read_text(encoding="utf-8")
