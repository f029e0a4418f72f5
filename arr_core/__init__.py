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

# The module of each name. It is imported on first use, so that `arr --help` needs no pandas.
_MODULES = {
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

# In a notebook, each figure gets a line of text that describes its data, for nbval to compare.
_shell = sys.modules["IPython"].get_ipython() if "IPython" in sys.modules else None
if _shell:
    import_module("arr_core.app.report.marks").describe_in_notebooks(_shell)

# mypy must not see these, or it would accept any misspelt name.
if not TYPE_CHECKING:

    def __getattr__(name: str) -> object:
        if name not in _MODULES:
            raise AttributeError(f"module 'arr_core' has no attribute '{name}'")
        return getattr(import_module(f"arr_core.{_MODULES[name]}"), name)

    def __dir__() -> list[str]:
        return sorted({*globals(), *__all__})
