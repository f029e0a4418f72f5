"""Auction Revenue Rights, FTR, TCC and ICAP auctions.

>>> from arr_core import load_study
>>> run = load_study("parameters/isone/study.yaml", month="2004-07").run()
>>> settlement = run.table("settlement")

The names below and `arr_core.notebook` are the public API. Other modules may change.
"""

import sys
from importlib import import_module
from typing import TYPE_CHECKING

from arr_core.errors import ComputationError, InputError

if TYPE_CHECKING:
    from arr_core.explore.comparison import Comparison, compare
    from arr_core.explore.stakes import Stakes, price_readings
    from arr_core.review.market import review_file
    from arr_core.run.folder import open_run
    from arr_core.run.results import Run, Study
    from arr_core.run.study import load_study

__all__ = [
    "Comparison",
    "ComputationError",
    "InputError",
    "Run",
    "Stakes",
    "Study",
    "compare",
    "load_study",
    "open_run",
    "price_readings",
    "review_file",
]

# Imported when first used, so that `arr --help` does not wait for pandas.
_HOMES = {
    "Comparison": "explore.comparison",
    "compare": "explore.comparison",
    "Stakes": "explore.stakes",
    "price_readings": "explore.stakes",
    "review_file": "review.market",
    "open_run": "run.folder",
    "Run": "run.results",
    "Study": "run.results",
    "load_study": "run.study",
}

if "IPython" in sys.modules and (_shell := sys.modules["IPython"].get_ipython()):
    import_module("arr_core.report.marks").describe_in_notebooks(_shell)

if not TYPE_CHECKING:

    def __getattr__(name: str) -> object:
        if name not in _HOMES:
            raise AttributeError(f"module 'arr_core' has no attribute '{name}'")
        return getattr(import_module(f"arr_core.{_HOMES[name]}"), name)

    def __dir__() -> list[str]:
        return sorted({*globals(), *__all__})
