import os
from contextlib import suppress
from functools import cache

import pytest

from arr_core import load_study
from arr_core.app.report import reading_back
from arr_core.app.run import document_check, notebooks
from tests.support import CASES, computed_and_checked_once, fingerprint

_shown = {}
_pdf_pages = cache(reading_back._pdf_pages)


def written_once(tmp_path_factory, name, case, **options):
    """The folder of a case's run, which the first of xdist's workers to need it writes for all."""
    base = tmp_path_factory.getbasetemp()
    shared = (base.parent if "PYTEST_XDIST_WORKER" in os.environ else base) / f"shared_{name}"
    if not shared.exists():
        own = tmp_path_factory.mktemp(name)
        load_study(CASES / case / "study.yaml").run().write(own / "run", **options)
        with suppress(OSError):  # another worker finished first
            own.rename(shared)
    return shared / "run"


@pytest.fixture(scope="session")
def stored(tmp_path_factory):
    """A run of the five-bus case with tables only. Copy it before changing it."""
    return written_once(tmp_path_factory, "stored", "isone_five_bus", tables_only=True)


@pytest.fixture(scope="session")
def brief(tmp_path_factory):
    """A finished run of the ICAP outlook, which has the shortest of reports."""
    return written_once(tmp_path_factory, "brief", "icap_outlook")


@pytest.fixture
def notebooks_run_once(monkeypatch):
    """Copies of one run that differ only in their documents are held to the same notebooks' cells.

    It is not for use with blank charts, which the next test would be given.
    """

    def show_in_notebooks(run, computed):
        key = fingerprint(run)
        if key not in _shown:
            _shown[key] = notebooks.show_in_notebooks(run, computed)
        return list(_shown[key])

    monkeypatch.setattr(document_check, "show_in_notebooks", show_in_notebooks)
    monkeypatch.setattr(reading_back, "_pdf_pages", _pdf_pages)
    with computed_and_checked_once():
        yield
