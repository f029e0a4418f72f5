import pytest

from arr_core import load_study
from tests.icap.studies import SHIPPED


@pytest.fixture(scope="session")
def shipped():
    return load_study(SHIPPED).run()


@pytest.fixture(scope="session")
def shipped_outlook():
    return load_study(SHIPPED.with_name("outlook.yaml")).run()
