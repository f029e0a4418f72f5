"""Auction Revenue Rights, FTR, TCC and ICAP auctions.

>>> from arr_core import load_study
>>> run = load_study("parameters/isone/study.yaml", month="2004-07").run()
>>> settlement = run.table("settlement")

`Network`, `clear_auction`, `prorate` and `clear_spot` take DataFrames and need no study.

The names below and `arr_core.notebook` are the public API. Other modules may change.
"""

import sys
from importlib import import_module
from typing import TYPE_CHECKING

from arr_core.engine.errors import ComputationError, InputError

if TYPE_CHECKING:
    from arr_core.app.core.auction import clear_auction
    from arr_core.app.core.network import Network
    from arr_core.app.core.proration import prorate
    from arr_core.app.explore.comparison import Comparison, compare
    from arr_core.app.explore.stakes import Stakes, price_readings
    from arr_core.app.run.opening import load_study, open_run
    from arr_core.app.run.results import Run, Study
    from arr_core.icap.core import clear_spot
    from arr_core.review.market import review_file

__all__ = [
    "Comparison",
    "ComputationError",
    "InputError",
    "Network",
    "Run",
    "Stakes",
    "Study",
    "clear_auction",
    "clear_spot",
    "compare",
    "load_study",
    "open_run",
    "price_readings",
    "prorate",
    "review_file",
]

# Imported when first used, so that `arr --help` does not wait for pandas.
_HOMES = {
    "Network": "app.core.network",
    "clear_auction": "app.core.auction",
    "clear_spot": "icap.core",
    "prorate": "app.core.proration",
    "Comparison": "app.explore.comparison",
    "compare": "app.explore.comparison",
    "Stakes": "app.explore.stakes",
    "price_readings": "app.explore.stakes",
    "review_file": "review.market",
    "open_run": "app.run.opening",
    "Run": "app.run.results",
    "Study": "app.run.results",
    "load_study": "app.run.opening",
}

if "IPython" in sys.modules and (_shell := sys.modules["IPython"].get_ipython()):
    import_module("arr_core.app.report.marks").describe_in_notebooks(_shell)

if not TYPE_CHECKING:

    def __getattr__(name: str) -> object:
        if name not in _HOMES:
            raise AttributeError(f"module 'arr_core' has no attribute '{name}'")
        return getattr(import_module(f"arr_core.{_HOMES[name]}"), name)

    def __dir__() -> list[str]:
        return sorted({*globals(), *__all__})
