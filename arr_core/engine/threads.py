"""The limit on BLAS threads under which every result is computed."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache

import scipy.linalg  # noqa: F401  # scipy has its own BLAS, which must be loaded to be limited
from threadpoolctl import ThreadpoolController


@cache
def _blas() -> ThreadpoolController:
    return ThreadpoolController()


@contextmanager
def one_thread() -> Iterator[None]:
    """Run a block or a function on one BLAS thread.

    Sparse solves are slower on several threads, and their last digits depend on how many there are.
    """
    with _blas().limit(limits=1):
        yield
