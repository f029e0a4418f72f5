"""The run's folder: reproducible, self-contained, and safe from failures."""

import errno
import json
import shutil
from concurrent.futures import ProcessPoolExecutor
from contextlib import nullcontext
from functools import partial
from multiprocessing import Process

import nbformat
import pandas as pd
import psutil
import pytest

from arr_core import ComputationError, InputError, load_study, open_run
from arr_core.app.run import stored_tables, writing
from arr_core.app.run.kernel import report_kernel
from arr_core.app.run.manifest import changed_files, files_in
from arr_core.app.run.verification import verify_run
from arr_core.engine.auction import simplex
from tests.support import (
    CASES,
    arr_here,
    computed_and_checked_once,
    copy_case,
    edit,
    kernel_kept,
    without_pictures,
)

STUDY = CASES / "isone_five_bus" / "study.yaml"
OUTLOOK = CASES / "icap_outlook" / "study.yaml"  # the shortest of reports


def contents(folder):
    return {name: (folder / name).read_bytes() for name in files_in(folder)}


@pytest.fixture
def earlier(brief, tmp_path):
    """An earlier report, which must be just as it was when the test ends."""
    folder = shutil.copytree(brief, tmp_path / "reports" / "run")
    yield folder
    assert contents(folder) == contents(brief)
    assert [path.parent for path in folder.parent.rglob("manifest.json")] == [folder]


def test_the_folder_keeps_a_key_that_the_command_set(tmp_path):
    first, second = tmp_path / "first", tmp_path / "second"
    share = "auctions.monthly.capacity_share=0.9"
    assert arr_here("run", STUDY, "--set", share, "--tables-only", "--out", first).returncode == 0
    manifest = json.loads((first / "manifest.json").read_bytes())
    assert manifest["parameters"]["auctions"][1]["capacity_share"] == 0.9
    load_study(first / "inputs" / "study.yaml").run().write(second, tables_only=True)
    assert contents(first) == contents(second)


def test_bad_input_found_in_a_notebook_exits_2(earlier, tmp_path):
    study = copy_case("isone_five_bus", tmp_path)
    edit(study.parent / "monthly_bids.csv", "sell,C,D,10", "sell,C,D,101")
    with report_kernel() as before:
        pass
    result = arr_here("run", study, "--out", earlier)
    with report_kernel() as after:
        assert after is before  # bad input costs no kernel
    assert result.returncode == 2
    assert result.stderr.startswith(
        "error: monthly_bids.csv, row 5, column mw: Trader 2 offers 101"
    )
    assert "Traceback" not in result.stderr


def run_until_killed(out):
    """In a process of its own, a run that is killed with all but its manifest written."""
    writing.write_manifest = lambda *_: psutil.Process().kill()
    arr_here("run", STUDY, "--month", "2004-08", "--tables-only", "--out", out)


def test_a_killed_run_leaves_nothing_that_looks_finished(stored, tmp_path):
    earlier = shutil.copytree(stored, tmp_path / "reports" / "run")
    process = Process(target=run_until_killed, args=[earlier])
    process.start()
    process.join()
    assert list(earlier.parent.glob(".*/tables/*.csv"))
    assert len(list(earlier.parent.iterdir())) == 2
    assert contents(earlier) == contents(stored)
    assert [path.parent for path in earlier.parent.rglob("manifest.json")] == [earlier]
    load_study(STUDY).run().write(earlier, tables_only=True)
    assert list(earlier.parent.iterdir()) == [earlier]
    assert contents(earlier) == contents(stored)


@computed_and_checked_once()
def test_a_full_disk(earlier, monkeypatch):
    def full(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(writing, "write_documents", full)
    with without_pictures(), pytest.raises(OSError, match="No space"):
        load_study(OUTLOOK).run().write(earlier)


def test_a_failed_solve(earlier, monkeypatch):
    def hurried(*arguments, new_solver=simplex.new_solver):
        solver = new_solver(*arguments)
        solver.setOptionValue("simplex_iteration_limit", 0)
        return solver

    monkeypatch.setattr(simplex, "new_solver", hurried)
    with pytest.raises(ComputationError, match="the auction did not solve"):
        load_study(STUDY).run().write(earlier)


@pytest.mark.parametrize(
    ("code", "message"),
    [
        (
            "import os; os._exit(1)",
            "mine.ipynb, cell 1 ('import os; os._exit(1)'): the kernel died",
        ),
        ("import sys; sys.exit(0)", "cell 1 ('import sys; sys.exit(0)'): it stopped before"),
        ("1 / 0", "mine.ipynb, cell 1 ('1 / 0') failed: ZeroDivisionError"),
        ("open('../tables/warnings.csv', 'w').close()", "changed tables/warnings.csv"),
    ],
)
@computed_and_checked_once()
def test_a_notebook_that_does_not_finish(earlier, tmp_path, code, message):
    cells = [nbformat.v4.new_code_cell(source) for source in (code, "1")]
    nbformat.write(nbformat.v4.new_notebook(cells=cells), tmp_path / "mine.ipynb")
    with without_pictures(), nullcontext() if "kernel died" in message else kernel_kept():
        result = arr_here("run", OUTLOOK, "--notebooks", tmp_path, "--out", earlier)
    assert result.returncode == 1
    assert message in result.stderr


def test_runs_at_once_leave_one_whole_result(tmp_path):
    run = partial(arr_here, "run", STUDY, "--out", tmp_path / "run", "--tables-only", "--month")
    with ProcessPoolExecutor(3) as pool:
        assert [r.returncode for r in pool.map(run, ["2004-06", "2004-07", "2004-08"])] == [0] * 3
    assert all(check.passed for check in verify_run(tmp_path / "run"))
    assert [path.name for path in tmp_path.iterdir()] == ["run"]


@pytest.mark.parametrize("inside", [False, True])
def test_files_that_arr_did_not_write_stay(brief, tmp_path, monkeypatch, inside):
    folder = shutil.copytree(brief, tmp_path / "run")
    (folder / "tables" / "mine.csv").write_text("mine")
    monkeypatch.chdir(folder if inside else tmp_path)
    load_study(STUDY, month="2004-08").run().write(folder, tables_only=True)
    assert (folder / "tables" / "mine.csv").read_text() == "mine"
    assert not (folder / "report.html").exists()
    assert not changed_files(folder)
    (folder / "report.pdf").write_text("mine")
    with pytest.raises(InputError, match=r"did not write and would overwrite: report\.pdf"):
        load_study(STUDY).run().write(folder)
    assert (folder / "report.pdf").read_text() == "mine"


def test_a_long_table_is_parquet_and_reads_back(tmp_path, monkeypatch):
    monkeypatch.setattr(stored_tables, "MOST_CSV_ROWS", 20)
    run = load_study(STUDY).run()
    run.write(tmp_path / "run", tables_only=True)
    assert (tmp_path / "run/tables/arrs.parquet").exists()
    assert not (tmp_path / "run/tables/arrs.csv").exists()
    stored = open_run(tmp_path / "run")
    pd.testing.assert_frame_equal(stored.table("arrs"), run.table("arrs"), check_dtype=False)
    assert stored.checks()["passed"].all()


def test_a_newer_folder_is_refused_by_name(brief, tmp_path):
    folder = shutil.copytree(brief, tmp_path / "run")
    edit(folder / "manifest.json", '"format": 1', '"format": 2')
    with pytest.raises(InputError, match="this is format 2"):
        open_run(folder)
