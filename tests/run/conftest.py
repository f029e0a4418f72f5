import pytest

from arr_core import load_study
from tests.support import CASES


@pytest.fixture(scope="session")
def finished(tmp_path_factory):
    """A finished run of the five-bus case. Copy it before changing it."""
    folder = tmp_path_factory.mktemp("finished") / "run"
    load_study(CASES / "isone_five_bus" / "study.yaml").run().write(folder)
    return folder


@pytest.fixture(scope="session")
def stored(tmp_path_factory):
    """The same with tables only, which `arr verify` gets through without drawing charts."""
    folder = tmp_path_factory.mktemp("stored") / "run"
    load_study(CASES / "isone_five_bus" / "study.yaml").run().write(folder, tables_only=True)
    return folder


@pytest.fixture(scope="session")
def brief(tmp_path_factory):
    """A finished run of the ICAP outlook, which has the shortest of reports."""
    folder = tmp_path_factory.mktemp("brief") / "run"
    load_study(CASES / "icap_outlook" / "study.yaml").run().write(folder)
    return folder
