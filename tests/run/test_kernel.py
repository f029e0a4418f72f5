"""The notebooks drive a run, in a real kernel that is never left behind."""

import os
import shutil
import signal
import sys
import time
from collections import Counter
from functools import partial

import nbformat
import psutil
import pytest
from nbformat.v4 import new_code_cell, new_markdown_cell, new_notebook

from arr_core import InputError, load_study, open_run
from arr_core.app.bundled import NOTEBOOKS
from arr_core.app.run.edited_parameters import read_notebooks
from arr_core.app.run.results import loaded
from arr_core.app.run.steps import Results
from arr_core.app.run.workers import cores
from arr_core.notebook import start
from tests.support import (
    CASES,
    ROOT,
    arr_here,
    computed_and_checked_once,
    kernel_kept,
    without_pictures,
)

FIVE_BUS = CASES / "isone_five_bus" / "study.yaml"
MINIMAL = ROOT / "parameters" / "isone" / "minimal" / "study.yaml"
DOCUMENTS = ("report.html", "exhibits.xlsx")
LESSON = [
    new_markdown_cell("## A tiny example", metadata={"tags": ["lesson"]}),
    new_code_cell(
        "import pandas\npandas.Series({'Try it': 6 * 7.07})",
        metadata={"tags": ["lesson", "try-it"]},
    ),
]


def with_cells(path, *cells):
    notebook = nbformat.read(path, 4)
    notebook.cells += cells
    nbformat.write(notebook, path)


def copy_packaged(folder, monkeypatch):
    """A copy of the package's notebooks, which runs take for the package's own."""
    copy = shutil.copytree(NOTEBOOKS, folder / "packaged")
    for module in ("notebooks", "analyst"):
        monkeypatch.setattr(f"arr_core.app.run.{module}.NOTEBOOKS", copy)
    return copy


@pytest.fixture
def packaged(tmp_path, monkeypatch):
    return copy_packaged(tmp_path, monkeypatch)


def write_analysts_notebooks(folder):
    """Three: of the run's study, of a changed study, and one that calls for a step."""
    parameters = new_code_cell(
        'study = month = None\noverrides = {"title": "Mine"}', metadata={"tags": ["parameters"]}
    )
    for name, more in (("a_same", ""), ("b_changed", ', changes=[{"scale_load": 1.05}]')):
        cells = [
            parameters,
            new_code_cell(
                f"from arr_core.notebook import start\nrun = start(study, month, overrides{more})",
                metadata={"tags": ["remove-cell"]},
            ),
            new_code_cell("print(run.study.title, run.study.table('peak_loads')['peak_mw'].max())"),
        ]
        nbformat.write(new_notebook(cells=cells), folder / f"{name}.ipynb")
    step = new_code_cell("from arr_core.notebook import start\nstart(study).step('stage2')")
    nbformat.write(new_notebook(cells=[step]), folder / "c_step.ipynb")


@pytest.fixture(scope="module")
def watched(tmp_path_factory):
    """The folder and the result of a run with an analyst's notebooks.

    From the first cell to the last, the kernel lists each step that it computes in `computed`.
    """
    folder = tmp_path_factory.mktemp("watched")
    watch = f"""
from arr_core.app.run.steps import Results
def noted(run, step, compute=Results._compute):
    with open({str(folder / "computed")!r}, "a") as file:
        print(step.name, file=file)
    return compute(run, step)
Results.unwatched, Results._compute = Results._compute, noted
"""
    stop = "from arr_core.app.run.steps import Results\nResults._compute = Results.unwatched"
    write_analysts_notebooks(folder)
    with_cells(folder / "c_step.ipynb", new_code_cell(stop))
    with pytest.MonkeyPatch.context() as monkeypatch, without_pictures(), kernel_kept():
        summary = copy_packaged(folder, monkeypatch) / "isone" / "00_summary.ipynb"
        notebook = nbformat.read(summary, 4)
        notebook.cells.insert(0, new_code_cell(watch))
        nbformat.write(notebook, summary)
        monkeypatch.setattr(Results, "_compute", None)  # this process must compute nothing
        result = arr_here("run", FIVE_BUS, "--notebooks", folder, "--out", folder / "out")
    assert result.returncode == 0, result.stderr
    return folder, result


def test_the_kernel_computes_each_step_once_as_the_notebooks_call_it(watched):
    """An analyst's notebook shares the steps of the package's."""
    folder, _ = watched
    computed = (folder / "computed").read_text().split()
    assert Counter(computed) == Counter(open_run(folder / "out").steps)


@without_pictures()
@computed_and_checked_once()
@kernel_kept()
def test_a_lesson_is_run_and_stored_but_never_filed(packaged, tmp_path):
    study = CASES / "icap_outlook" / "study.yaml"
    name = "icap_outlook/01_curves_and_supply.ipynb"
    plain, ours, theirs = (tmp_path / name for name in ("plain", "ours", "theirs"))
    load_study(study).run().write(plain)
    with_cells(packaged / name, *LESSON)
    assert arr_here("run", study, "--out", ours).returncode == 0
    copies = shutil.copytree(packaged, tmp_path / "copies")
    (copies / name).write_text(
        (copies / name).read_text("utf-8").replace("6 * 7", "5 * 7"), "utf-8"
    )
    assert arr_here("run", study, "--notebooks", copies, "--out", theirs).returncode == 0
    for folder, figure in ((ours, "42.42"), (theirs, "35.35")):
        assert figure in (folder / "notebooks" / name.partition("/")[2]).read_text("utf-8")
        for document in DOCUMENTS:
            assert (folder / document).read_bytes() == (plain / document).read_bytes()
    assert "PASS  Documents" in arr_here("verify", ours).stdout


@pytest.mark.parametrize(
    ("code", "said"),
    [
        ("run = start(study, month, overrides, 1, 2)", "TypeError"),
        ("replace(run.exhibit('checks'), title=None)", "TypeError"),
    ],
)
@without_pictures()
@computed_and_checked_once()
@kernel_kept()
def test_a_failing_cell_of_ours_is_named(packaged, tmp_path, code, said):
    """The first is a statement that sets `run`. The second fails only as it is displayed."""
    path = packaged / "icap_outlook" / "00_summary.ipynb"
    with_cells(path, new_code_cell("from dataclasses import replace"), new_code_cell(code))
    result = arr_here("run", CASES / "icap_outlook" / "study.yaml", "--out", tmp_path / "out")
    assert result.returncode == 1
    number = len(nbformat.read(path, 4).cells)
    assert result.stderr.startswith(f"error: 00_summary.ipynb, cell {number} ('{code[:12]}")
    assert f"failed: {said}" in result.stderr
    assert not (tmp_path / "out").exists()


def parameters_warned_of(caplog, folder, source, **overrides):
    cell = new_code_cell(source, metadata={"tags": ["parameters"]})
    nbformat.write(new_notebook(cells=[cell]), folder / "mine.ipynb")
    caplog.clear()
    read_notebooks(folder, loaded(load_study(MINIMAL)), MINIMAL, overrides)
    return [message.split()[3] for message in caplog.messages]


@pytest.mark.parametrize(
    ("source", "warned"),
    [
        ('study = "../../parameters/isone/study.yaml"\nmonth = None\noverrides = {}', []),
        (f'study = {str(MINIMAL)!r}\nmonth = "2012-07"\nholder = "Town"', []),
        ('overrides = {"nema_constrained": False}', []),  # the command sets that too
        ('overrides = {"nema_constrained": True}', ["overrides"]),
        ('overrides = {}\noverrides["title"] = "Mine"', ["overrides"]),
        ('overrides = dict(title="Mine")', ["overrides"]),
        ('study = "line_out.yaml"\nmonth = "2012-08"', ["study", "month"]),
    ],
)
def test_only_a_parameter_that_the_run_overrides_is_warned_of(caplog, tmp_path, source, warned):
    assert parameters_warned_of(caplog, tmp_path, source, nema_constrained="false") == warned


def test_an_edited_notebook_never_disagrees_with_the_report_in_silence(watched):
    folder, result = watched
    assert (
        "warning: a_same.ipynb has overrides = {'title': 'Mine'}, which this run" in result.stderr
    )
    assert "a scenario file that has `extends: study.yaml`" in result.stderr
    assert "warning: b_changed.ipynb starts a study that differs" in result.stderr
    assert "a_same.ipynb starts" not in result.stderr
    study, html = load_study(FIVE_BUS), (folder / "out" / "report.html").read_text("utf-8")
    same, changed = html.split("starts a study that differs from the one in the rest of the report")
    peak_mw = study.table("peak_loads")["peak_mw"].max()
    assert f"{study.title} {peak_mw}" in same
    assert f"{study.title} {peak_mw * 1.05:g}" in changed


def test_start_makes_changes_and_shows_the_line_for_a_misplaced_one():
    with pytest.raises(InputError) as refused:
        start(MINIMAL, None, {"scale_load": 1.05})
    (shown,) = refused.value._render_traceback_()
    line = shown.partition("Write: ")[2]
    assert line == "run = start(study, month, {}, changes=[{'scale_load': 1.05}])"
    exec(line, names := {"start": start, "study": MINIMAL, "month": None})
    before, after = (run.study.table("peak_loads") for run in (start(MINIMAL), names["run"]))
    assert list(after["peak_mw"]) == pytest.approx(list(before["peak_mw"] * 1.05))
    with pytest.raises(InputError, match=r"Write: run = start\(study, month, {'title': 'Mine'}\)"):
        start(MINIMAL, changes=[{"title": "Mine"}])


@pytest.mark.skipif(os.name != "posix", reason="sends POSIX signals")
@pytest.mark.parametrize(
    ("sent", "when", "options"),
    [
        ("SIGKILL", "starting", ()),
        ("SIGKILL", "at work", ("--months", "2012-06:2012-07", "--workers", "1")),
        ("SIGKILL", "helped", ()),
        ("SIGINT", "helped", ()),
    ],
)
def test_a_run_that_is_stopped_leaves_no_kernel_or_helper(tmp_path, sent, when, options):
    scratch = tmp_path / "scratch"
    scratch.mkdir()
    command = [
        sys.executable,
        "-m",
        "arr_core",
        "run",
        MINIMAL,
        "--out",
        tmp_path / "out",
        *options,
    ]
    # A shell ignores SIGINT in a background job, and the command would inherit that.
    heed_sigint = partial(signal.signal, signal.SIGINT, signal.SIG_DFL)
    environment = os.environ | {"TMPDIR": str(scratch)}
    with psutil.Popen(command, env=environment, preexec_fn=heed_sigint) as process:

        def has_begun():
            if when == "helped" and sys.platform == "linux" and cores() > 1:
                return len(process.children()) == 2  # the kernel and the helper
            if when != "starting":
                return any(tmp_path.rglob("tables/*.csv"))
            return any("ipykernel_launcher" in child.cmdline() for child in process.children())

        while not has_begun():
            assert process.poll() is None
            time.sleep(0.02 if when == "starting" else 0.1)
        started = process.children(recursive=True)
        assert any("ipykernel_launcher" in child.cmdline() for child in started)
        process.send_signal(getattr(signal, sent))
    deadline = time.monotonic() + 60
    while any(map(is_alive, started)):
        assert time.monotonic() < deadline
        time.sleep(0.1)
    assert not list(scratch.glob("arr-kernel-*"))
    assert not list(tmp_path.rglob("manifest.json"))


def is_alive(process):
    try:
        return process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False
