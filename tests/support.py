"""What many tests share: where the studies are, and comparison with a case's expected tables."""

import io
import logging
import os
import shutil
import subprocess
import sys
from contextlib import contextmanager, nullcontext, redirect_stderr, redirect_stdout, suppress
from pathlib import Path
from unittest.mock import patch

import numpy as np
import pandas as pd
import pytest

ROOT = Path(__file__).parent.parent
CASES = ROOT / "tests" / "cases"
SHARED = ROOT.parent / "shared"
# For a pytest that a test starts, which would spend seconds loading plugins that it does not use.
NBVAL_ALONE = {"PYTEST_DISABLE_PLUGIN_AUTOLOAD": "1", "PYTEST_PLUGINS": "nbval.plugin"}


def public(path):
    """A public file that the project may not hold, or a skip."""
    if not (SHARED / path).exists():
        pytest.skip(f"../shared/{path} is absent; it is not ours to distribute")
    return SHARED / path


def arr(*arguments, cwd=None, **environment):
    """The command as a user runs it."""
    return subprocess.run(
        [sys.executable, "-m", "arr_core", *map(str, arguments)],
        capture_output=True,
        encoding="utf-8",
        cwd=cwd,
        env=os.environ | {"PYTHONUTF8": "1"} | environment,
    )


def copy_case(name, folder):
    """An editable copy of a case; returns its study file."""
    shutil.copytree(CASES / name, folder / name)
    return folder / name / "study.yaml"


def edit(path, old, new):
    text = path.read_text(encoding="utf-8")
    assert old in text
    path.write_text(text.replace(old, new, 1), encoding="utf-8")


def write_study(folder, study, **tables):
    """A study file and its CSV tables, from text in which spaces at line starts are ignored."""
    folder.mkdir(parents=True, exist_ok=True)
    for name, text in tables.items():
        lines = [line.strip() for line in text.strip().splitlines()]
        (folder / f"{name}.csv").write_text("\n".join(lines) + "\n", encoding="utf-8")
    (folder / "study.yaml").write_text(study, encoding="utf-8")
    return folder / "study.yaml"


def read_tables(run_folder):
    paths = (run_folder / "tables").glob("*.csv")
    return {path.stem: pd.read_csv(path, dtype=str, keep_default_na=False) for path in paths}


def assert_matches_case(tables, case_folder):
    """Sum over the expected table's keys; a missing row is zero; extra price locations are free."""
    paths = sorted((case_folder / "expected").glob("*.csv"))
    assert paths
    for path in paths:
        expected = pd.read_csv(path, dtype=str, keep_default_na=False)
        values = [name for name in expected if name.endswith(("_mw", "_usd", "price"))]
        keys = [name for name in expected if name not in values]
        types = dict.fromkeys(keys, str) | dict.fromkeys(values, float)
        want, got = (
            table[keys + values].astype(types).groupby(keys).sum()
            for table in (expected, tables[path.stem])
        )
        want, got = want.align(got, "left" if path.stem == "prices" else "outer", fill_value=0)
        for name in values:
            allowed = np.maximum(0.05, 1e-4 * want[name].abs()) if name.endswith("_usd") else 0.01
            wrong = (got[name] - want[name]).abs() > allowed + 1e-9
            shown = pd.DataFrame({"expected": want[name], "found": got[name]})[wrong]
            assert not wrong.any(), f"{path.stem}.{name}\n{shown}"


def arr_here(*arguments):
    """The command in this process, which saves the seconds that a new one spends on imports."""
    from arr_core import cli

    streams = [io.TextIOWrapper(io.BytesIO(), "utf-8", write_through=True) for _ in range(2)]
    with (
        redirect_stdout(streams[0]),
        redirect_stderr(streams[1]),
        patch("sys.argv", ["arr", *map(str, arguments)]),
        patch("signal.signal"),
        # As in the command's own process, where nothing else takes the log's warnings.
        patch.object(logging.getLogger("arr_core"), "propagate", False),
        pytest.raises(SystemExit) as stopped,
    ):
        cli.main()
    texts = (stream.buffer.getvalue().decode() for stream in streams)
    return subprocess.CompletedProcess(arguments, stopped.value.code or 0, *texts)


_BLANK_CHARTS = """
from matplotlib.figure import Figure
from arr_core.app.report import charts
charts.real = getattr(charts, "real", (charts.picture, charts.pixels, charts.sketch))
charts.picture = charts.pixels = lambda chart, blank=charts.picture_of(Figure((1, 1))): blank
charts.sketch = lambda chart: None
"""
_REAL_CHARTS = """
from arr_core.app.report import charts
charts.picture, charts.pixels, charts.sketch = charts.real
"""


@contextmanager
def _in_each_kernel(before, after):
    """Run some code in a report's kernel before the report, and some after, even if it fails."""
    from arr_core import ComputationError
    from arr_core.app.run import notebooks

    @contextmanager
    def prepared_kernel(report_kernel=notebooks.report_kernel):
        with report_kernel() as kernel:
            kernel.run(before)
            try:
                yield kernel
            except Exception:
                with suppress(ComputationError):  # the kernel died
                    kernel.run(after)
                raise
            kernel.run(after)

    with patch.object(notebooks, "report_kernel", prepared_kernel):
        yield


@contextmanager
def without_pictures(pdf=False):
    """A blank for each chart and by default no PDF, which halves the time that a report takes."""

    def no_pdf(report, path):
        path.write_bytes(b"%PDF")

    with (
        _in_each_kernel(_BLANK_CHARTS, _REAL_CHARTS),
        nullcontext() if pdf else patch("arr_core.app.report.pdf.write_pdf", no_pdf),
    ):
        yield


@contextmanager
def kernel_kept():
    """The shared kernel outlasts an analyst's notebook or an error, which saves starting another.

    Use it only where the notebooks leave the kernel alive, and change nothing that it imported.
    """
    from arr_core import ComputationError, InputError
    from arr_core.app.run import notebooks

    @contextmanager
    def kept_kernel(report_kernel=notebooks.report_kernel):
        failure = None
        with report_kernel() as kernel:
            try:
                yield kernel
            except (ComputationError, InputError) as error:
                failure = error
            kernel.run(f"import os; os.chdir({str(kernel.scratch)!r})")  # out of the run's folder
            kernel.reusable = True
        if failure:
            raise failure

    with patch.object(notebooks, "report_kernel", kept_kernel):
        yield


_computed = {}
_checked = {}
_SHARE_STEPS = "import tests.support as t; t.sharing = t.computed_once(); t.sharing.__enter__()"
_STOP_SHARING = "import tests.support as t; t.sharing.__exit__(None, None, None)"


@contextmanager
def computed_once():
    """Runs of one study share their steps, for tests of what is done with the results."""
    from arr_core.app.run.steps import Results, study_of

    def compute(run, step, afresh=Results._compute):
        for name in step.needs:  # so that the run has the earlier steps, as it otherwise would
            run._result(name)
        if (key := (step.name, *study_of(run).files.items())) not in _computed:
            _computed[key] = afresh(run, step)
        return _computed[key]

    with patch.object(Results, "_compute", compute):
        yield


def fingerprint(run):
    """A key that two runs share only if they have the same inputs and hold the same tables."""
    from arr_core.app.run.steps import study_of

    study = study_of(run)
    tables = [
        (name, *table.columns, pd.util.hash_pandas_object(table).to_numpy().tobytes())
        for name, table in sorted(run._tables.items())
    ]
    return study.other_version, *sorted(study.files.items()), *tables


@contextmanager
def computed_and_checked_once():
    """As `computed_once`, in the reports' kernel too, and the same tables are checked only once."""
    from arr_core.app.run import notebooks, steps, verification, workers, writing

    def checks_of(run):
        key = fingerprint(run)
        if key not in _checked:
            _checked[key] = steps.checks_of(run)
        run._checks = list(_checked[key])
        return run._checks

    with (
        computed_once(),
        _in_each_kernel(_SHARE_STEPS, _STOP_SHARING),
        # A helper process would take its checks with it when it ended.
        patch.object(workers, "_may_fork_a_helper", lambda: False),
        patch.object(notebooks, "checks_of", checks_of),
        patch.object(verification, "checks_of", checks_of),
        patch.object(writing, "checks_of", checks_of),
    ):
        yield
