from functools import cache

import pytest

from arr_core import InputError, load_study
from tests.support import CASES, copy_case


@pytest.fixture
def base(tmp_path):
    """An editable copy of the five-bus study."""
    return copy_case("isone_five_bus", tmp_path)


@pytest.fixture(scope="session")
def shipped():
    """Loads each study that no test edits only once."""
    return cache(load_study)


@pytest.fixture(scope="session")
def five_bus(shipped):
    """The five-bus study, for tests that do not edit its files."""
    return shipped(CASES / "isone_five_bus" / "study.yaml")


@pytest.fixture(scope="session")
def unchanged_run(five_bus):
    return five_bus.run()


@pytest.fixture
def problems():
    """The lines of the error that loading a study gives."""

    def lines(path, **options):
        with pytest.raises(InputError) as caught:
            load_study(path, **options)
        return str(caught.value).splitlines()

    return lines
