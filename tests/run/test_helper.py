"""A second process saves a report's charts and checks its tables, and changes no result."""

import os
import sys
import time
from contextlib import closing
from dataclasses import replace
from types import SimpleNamespace

import pandas as pd
import pytest

from arr_core.app.report import charts
from arr_core.app.run import notebooks, workers
from arr_core.app.run.workers import Helper
from arr_core.app.verify.check import Check
from tests.support import CASES, arr_here, kernel_kept, without_pictures


@pytest.fixture
def forking(monkeypatch):
    if sys.platform != "linux":
        pytest.skip("a helper is forked only on Linux")
    monkeypatch.setattr(workers, "_may_fork_a_helper", lambda: True)


def process_id(seconds):
    time.sleep(seconds)
    return os.getpid()


def test_a_job_that_the_helper_has_not_begun_is_done_here(forking):
    with closing(Helper(process_id)) as helper:
        quick, _endless, last = (helper.submit(process_id, seconds) for seconds in (0, 600, 0))
        helpers_id = quick.answer.result()
        assert quick.result() == helpers_id != os.getpid()
        assert last.result() == os.getpid()
    with pytest.raises(ProcessLookupError):
        os.kill(helpers_id, 0)


def test_a_job_that_fails_in_the_helper_raises_here_and_the_rest_are_done(forking, capfd):
    with closing(Helper(int)) as helper:
        bad, good = helper.submit(int, "ten"), helper.submit(int, "10")
        assert good.answer.exception()  # the helper ended at the job before
        with pytest.raises(ValueError, match="'ten'"):
            bad.result()
        assert good.result() == 10
    assert capfd.readouterr().err == ""


def test_with_one_core_there_is_no_second_process(monkeypatch):
    monkeypatch.setattr(workers, "cores", lambda: 1)
    with closing(Helper(process_id)) as helper:
        job = helper.submit(process_id, 0)
        assert job.answer is None
        assert job.result() == os.getpid()


@pytest.mark.parametrize(
    ("may_fork", "imported", "due"),
    [(True, [], "sketch"), (False, [], "draw"), (True, ["matplotlib"], "draw")],
)
def test_the_kernel_hands_over_charts_only_to_a_fresh_helper(monkeypatch, may_fork, imported, due):
    monkeypatch.setattr(workers, "_may_fork_a_helper", lambda: may_fork)
    monkeypatch.setattr(notebooks, "sys", SimpleNamespace(modules=imported))
    assert notebooks._charts_for(Helper()) == due


@pytest.mark.parametrize("kind", [charts.bars, charts.dots, charts.lines])
def test_a_sketch_gives_the_same_picture_as_its_chart(kind):
    chart = kind(pd.DataFrame({"Paid": [1500.0, -20.0], "Owed": [3.0, 4.0]}, ["A", "$B$"]), "$")
    assert charts.picture_of_sketch(charts.sketch(chart)) == charts.picture(chart)
    assert charts.pixels(chart) == replace(charts.picture(chart), svg=b"")


def test_a_figure_that_cannot_be_pickled_has_no_sketch():
    def chart(figure):
        figure.subplots().xaxis.set_major_formatter(lambda value, _: f"{value} MW")

    assert charts.sketch(chart) is None


@without_pictures()
@kernel_kept()
def test_a_check_that_fails_in_the_helper_stops_the_report(forking, tmp_path, monkeypatch):
    def failing(study, folder):
        assert (folder / "tables.json").exists()
        return [Check("Balance", "", False, "a cent is missing")]

    monkeypatch.setattr(notebooks, "_check_stored_tables", failing)
    result = arr_here("run", CASES / "icap_outlook" / "study.yaml", "--out", tmp_path / "out")
    assert result.returncode == 1
    assert "no report was written, since a check failed" in result.stderr
    assert "a cent is missing" in result.stderr
    assert not (tmp_path / "out").exists()
