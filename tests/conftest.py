import gc
import re

import pytest

from arr_core.app.run.kernel import spare_kernel

# As in the `arr` command, which gives the reason.
gc.set_threshold(100_000)

# What `--quick` leaves out: the file readers, reports, commands, and random or altered studies.
_SLOW = re.compile(
    r"tests/(files|run|explore)/|test_lessons|test_report|shipped_study"
    r"|properties|tampering|combined|together"
)


def pytest_addoption(parser):
    parser.addoption("--quick", action="store_true", help="Leave out reports and random studies.")


def pytest_ignore_collect(collection_path, config):
    if config.getoption("--quick") and collection_path.is_relative_to(config.rootpath):
        name = collection_path.relative_to(config.rootpath).as_posix()
        return True if _SLOW.search(name) else None
    return None


@pytest.fixture(scope="session", autouse=True)
def one_kernel(pytestconfig):
    """The reports that tests write share a kernel, as the months of a range do."""
    gc.freeze()  # the tests and the libraries that they import are never garbage
    with pytest.MonkeyPatch.context() as patch, spare_kernel(keep=True):
        if pytestconfig.getoption("--quick"):
            patch.setattr("arr_core.app.run.kernel.Kernel", lambda: pytest.skip("makes a report"))
        yield
