import gc

import pytest

from arr_core.app.run.kernel import spare_kernel

# As in the `arr` command, which gives the reason.
gc.set_threshold(100_000)


@pytest.fixture(scope="session", autouse=True)
def one_kernel():
    """The reports that tests write share a kernel, as the months of a range do."""
    gc.freeze()  # the tests and the libraries that they import are never garbage
    with spare_kernel(keep=True):
        yield
