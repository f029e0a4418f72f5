"""`--out` never destroys work, and trouble while writing gets a plain message."""

import errno
import json
import os
import shutil
import signal
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import nbformat
import pandas as pd
import pypdf
import pytest
from papermill.clientwrap import PapermillNotebookClient
from typer.testing import CliRunner

from arr_core import ComputationError, InputError, cli, load_study
from arr_core.app.report.columns import COMMON
from arr_core.app.report.contents import Chapter, Report
from arr_core.app.report.files import write_documents
from arr_core.app.report.pages import laid_out
from arr_core.app.report.text import plain
from arr_core.app.report.workbook import write_workbook
from arr_core.app.run import kernel, staging, steps
from arr_core.app.run.execution import execute_notebook
from arr_core.app.run.manifest import changed_files, files_in, write_manifest
from arr_core.app.run.stored_tables import read_tables, write_tables
from tests.support import CASES, ROOT

STUDY = CASES / "isone_five_bus" / "study.yaml"
POSTING = ROOT / "parameters/review/illustrative_ftr_results.csv"


def command(*arguments):
    return CliRunner().invoke(cli.app, list(map(str, arguments)), catch_exceptions=False)


def contents(folder):
    return {name: (folder / name).read_bytes() for name in files_in(folder)}


def write(out, text, **options):
    with staging.staged(out, "run", **options) as folder:
        for name in ("exhibits.xlsx", "report.pdf", f"tables/{text}.csv"):
            (folder / name).parent.mkdir(exist_ok=True)
            (folder / name).write_text(text)
        write_manifest(folder, {"kind": "run"})


@pytest.fixture
def filed(brief, tmp_path):
    return shutil.copytree(brief, tmp_path / "filed")


@pytest.fixture
def no_computing(monkeypatch):
    monkeypatch.setattr(steps.Results, "_result", lambda *_: pytest.fail("a step was computed"))


@pytest.fixture
def mount_point(tmp_path, monkeypatch):
    """As the system treats one: it cannot be renamed, and nothing moves across its edge."""
    (mount := tmp_path / "volume").mkdir()
    for name, real in (("rename", os.rename), ("replace", os.replace), ("link", os.link)):

        def within(source, destination, call=real):
            if (mount in Path(source).parents) != (mount in Path(destination).parents):
                raise OSError(errno.EXDEV, "Invalid cross-device link")
            return call(source, destination)

        monkeypatch.setattr(os, name, within)
    return mount


@pytest.mark.parametrize("kind", ["public", "compare", "readings", "sweep", "review"])
def test_no_other_command_replaces_a_run(kind, brief, filed, tmp_path, request):
    sweep = tmp_path / "sweep.yaml"
    sweep.write_text(json.dumps({"format": 1, "title": "T", "study": str(STUDY)}))
    given = {"public": [brief], "compare": [STUDY, STUDY], "readings": [STUDY]}
    given |= {"sweep": [sweep], "review": [POSTING]}
    request.getfixturevalue("no_computing")
    with pytest.raises(InputError, match=r"holds another kind of result: run, not .*--force"):
        command(kind, *given[kind], "--out", filed)
    assert contents(filed) == contents(brief)
    assert sorted(path.name for path in tmp_path.iterdir()) == ["filed", "sweep.yaml"]


def test_an_edited_file_stops_a_rerun_before_it_computes(filed, no_computing):
    (filed / "exhibits.xlsx").write_text("my edits")
    with pytest.raises(InputError, match=r"changed since arr wrote them: exhibits\.xlsx"):
        load_study(STUDY).run().write(filed, tables_only=True)
    assert (filed / "exhibits.xlsx").read_text() == "my edits"


def test_force_replaces_it_and_keeps_the_users_own_files(filed):
    (filed / "exhibits.xlsx").write_text("my edits")
    (filed / "notes.txt").write_text("mine")
    assert command("run", STUDY, "--out", filed, "--tables-only", "--force").exit_code == 0
    assert not (filed / "exhibits.xlsx").exists()
    assert (filed / "notes.txt").read_text() == "mine"
    assert not changed_files(filed)


def test_every_command_with_out_takes_force():
    import typer

    for name, listed in typer.main.get_command(cli.app).commands.items():
        flags = {flag for parameter in listed.params for flag in parameter.opts}
        assert ("--out" in flags) == ("--force" in flags), name


def test_a_folder_of_the_first_release_is_replaced(tmp_path):
    folder = shutil.copytree(ROOT / "tests/fixtures/format_1/isone", tmp_path / "run")
    (folder / "tables/awards.csv").unlink()  # a missing file is nobody's loss
    write(folder, "new")
    assert files_in(folder) == ["exhibits.xlsx", "manifest.json", "report.pdf", "tables/new.csv"]


def test_an_edit_made_while_the_run_computes_is_kept(tmp_path):
    write(out := tmp_path / "run", "old")
    with pytest.raises(InputError, match="changed since"), staging.staged(out, "run"):
        (out / "report.pdf").write_text("signed")
    assert (out / "report.pdf").read_text() == "signed"


def test_a_mount_point(mount_point):
    for text in ("old", "new"):
        write(mount_point, text)
    assert set(contents(mount_point)) == {
        "exhibits.xlsx", "manifest.json", "report.pdf", "tables/new.csv",
    }  # fmt: skip
    assert not list(mount_point.parent.rglob(".*"))
    with staging.progress_folder(mount_point) as saved:
        assert saved.parent == mount_point


@pytest.mark.parametrize("stuck", ["report.pdf", "tables/new.csv"])
def test_a_file_that_cannot_be_replaced_leaves_the_old_folder_whole(tmp_path, monkeypatch, stuck):
    write(out := tmp_path / "run", "old")
    before = contents(out)

    def replace(source, destination, call=os.replace):
        if out / stuck in (Path(source), Path(destination)):
            raise PermissionError(errno.EACCES, "The file is in use")
        call(source, destination)

    monkeypatch.setitem(sys.modules, "fcntl", None)  # as on Windows
    monkeypatch.setattr(staging, "_swap_in_one_step", lambda *_: False)
    monkeypatch.setattr(os, "replace", replace)
    with pytest.raises(PermissionError):
        write(out, "new")
    assert contents(out) == before
    assert list(tmp_path.iterdir()) == [out]


def test_runs_with_other_homes_and_tmpdirs_see_each_other(tmp_path, monkeypatch):
    out = tmp_path / "reports" / "run"
    with staging.staged(out, "run") as first:
        (first / "report.pdf").write_text("first")
        (tmp_path / "other").mkdir()
        monkeypatch.setenv("HOME", str(tmp_path / "other"))
        monkeypatch.setattr("tempfile.tempdir", str(tmp_path / "other"))
        with ThreadPoolExecutor(6) as pool:
            list(pool.map(lambda text: write(out, text), "abcdef"))
        write_manifest(first, {"kind": "run"})
    assert files_in(tmp_path) == ["reports/run/manifest.json", "reports/run/report.pdf"]
    assert (out / "report.pdf").read_text() == "first"


def test_a_looping_link(brief, tmp_path):
    (loop := tmp_path / "loop").symlink_to(loop)
    for arguments in (("run", STUDY), ("public", brief), ("compare", STUDY, STUDY)):
        with pytest.raises(InputError, match=r"loop: cannot be a folder"):
            command(*arguments, "--out", loop)


@pytest.mark.skipif(sys.platform == "win32", reason="needs process groups")
def test_ctrl_c_in_a_notebook_is_quiet(tmp_path):
    code = f"import time; open({str(tmp_path / 'started')!r}, 'w').close(); time.sleep(600)"
    cells = [nbformat.v4.new_code_cell(code)]
    nbformat.write(nbformat.v4.new_notebook(cells=cells), tmp_path / "mine.ipynb")
    # The notebook alone, under the command's own handling of signals and errors.
    script = (
        "import signal, sys; from pathlib import Path; from arr_core import cli\n"
        "from arr_core.app.run import notebooks, staging\n"
        "def app():\n"
        "    with staging.staged(Path('out'), 'run'):\n"
        "        notebooks.store_outputs(Path())\n"
        "signal.signal(signal.SIGINT, signal.default_int_handler); cli.app = app; cli.main()"
    )
    options = {"cwd": tmp_path, "stderr": subprocess.PIPE, "start_new_session": True}
    with subprocess.Popen([sys.executable, "-c", script], **options) as process:
        while not (tmp_path / "started").exists():
            assert process.poll() is None
            time.sleep(0.05)
        os.killpg(process.pid, signal.SIGINT)
        assert (process.stderr.read(), process.wait()) == (b"", 130)
    assert sorted(path.name for path in tmp_path.iterdir()) == ["mine.ipynb", "started"]


def test_a_kernel_ignores_the_users_profile_and_waits_for_output(tmp_path, monkeypatch):
    (startup := tmp_path / "profile_default" / "startup").mkdir(parents=True)
    (startup / "mine.py").write_text("import sys; sys.mine = True")
    monkeypatch.setenv("IPYTHONDIR", str(tmp_path))
    monkeypatch.setenv("PYTHONSTARTUP", str(startup / "mine.py"))
    cells = [nbformat.v4.new_code_cell("import sys; print(hasattr(sys, 'mine'))")]
    nbformat.write(nbformat.v4.new_notebook(cells=cells), tmp_path / "mine.ipynb")

    async def late(client, *arguments, poll=PapermillNotebookClient._async_poll_output_msg):
        import asyncio

        await asyncio.sleep(4.5)
        await poll(client, *arguments)

    def printed_in(one):
        done = execute_notebook(one, tmp_path / "mine.ipynb", {}, folder=one.scratch, packaged=True)
        return "".join(output.text for output in done.cells[-1].outputs)

    fresh = kernel.Kernel()  # the one that tests share started before this profile was named
    try:
        # The fresh kernel starts during the wait.
        with kernel.report_kernel() as shared, monkeypatch.context() as patch:
            patch.setattr(PapermillNotebookClient, "_async_poll_output_msg", late)
            assert printed_in(shared) == "False\n"
        assert printed_in(fresh) == "False\n"
    finally:
        fresh.stop()


@pytest.mark.skipif(not Path("/dev/full").exists(), reason="needs /dev/full")
def test_a_full_disk_under_the_workbook_is_an_ordinary_error():
    with pytest.raises(OSError, match="No space left"):
        write_workbook(laid_out(Report(title="T")), Path("/dev/full"))


def test_a_solver_that_raises(monkeypatch):
    import cvxpy

    def fail(*_, **__):
        raise cvxpy.SolverError("Solver 'HIGHS' failed")

    monkeypatch.setattr(cvxpy.Problem, "solve", fail)
    with pytest.raises(ComputationError, match="did not solve"):
        load_study(ROOT / "parameters/nyiso_icap/study.yaml").run().table("awards")


def test_a_heading_stays_text(tmp_path):
    table = pd.DataFrame({"=1+1": [0.5], "'@a": ["x"], "mw": [1.0]})
    write_tables({"results": table}, tmp_path)
    assert (tmp_path / "tables/results.csv").read_text().startswith("'=1+1,''@a,mw\n")
    pd.testing.assert_frame_equal(read_tables(tmp_path)["results"], table, check_dtype=False)


def test_text_that_a_document_cannot_show_gets_a_warning(tmp_path, caplog):
    table = pd.DataFrame({"holder": ["Énergie Ω", "東京", "x" * 40_000]})
    exhibit = COMMON.exhibit("Holders", "holders", table, table, top=2)
    chapter = Chapter(plain("Summary", "heading", 1), (exhibit,))
    slip = "peaks.csv: row 5, '#NEMA *Total*', is named like a total."
    write_documents(Report(title="T", chapters=(chapter,), warnings=(slip,)), tmp_path)
    assert slip in pypdf.PdfReader(tmp_path / "report.pdf").pages[0].extract_text()
    for said in (caplog.text, (tmp_path / "report.html").read_text(encoding="utf-8")):
        assert "cannot draw some characters (U+4EAC, U+6771)" in said
        assert "cut short in exhibits.xlsx, sheet 1" in said
