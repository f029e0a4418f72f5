"""Auction Revenue Rights, FTR, TCC and ICAP auctions.

>>> from arr_core import load_study
>>> run = load_study("parameters/isone/study.yaml", month="2004-07").run()
>>> settlement = run.table("settlement")

The names below and `arr_core.notebook` are the public API. Other modules may change.
"""

from arr_core.errors import ComputationError, InputError
from arr_core.explore.comparison import Comparison, compare
from arr_core.review.market import review_file
from arr_core.run.folder import open_run
from arr_core.run.results import Run
from arr_core.run.study import Study, load_study

__all__ = [
    "Comparison",
    "ComputationError",
    "InputError",
    "Run",
    "Study",
    "compare",
    "load_study",
    "open_run",
    "review_file",
]
