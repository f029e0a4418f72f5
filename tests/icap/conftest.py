import pytest

from arr_core import load_study
from tests.icap.studies import SHIPPED
from tests.support import without_pictures


@pytest.fixture(scope="session")
def shipped():
    return load_study(SHIPPED).run()


@pytest.fixture(scope="session")
def shipped_outlook():
    return load_study(SHIPPED.with_name("outlook.yaml")).run()


@pytest.fixture(scope="session")
def shipped_folder(shipped, tmp_path_factory):
    """The shipped study's tables and documents. Tests that change it work on a copy."""
    folder = tmp_path_factory.mktemp("icap") / "run"
    with without_pictures(pdf=True):  # nbval draws each chart
        shipped.write(folder)
    return folder
