"""What the result tables of all steps have in common."""

import re
from types import SimpleNamespace

import numpy as np
import pandas as pd

from arr_core.engine.errors import Problem

# The columns that say in which round, and for which hours, something happened.
ROUND_KEY = ["sequence", "auction", "term", "round", "hours"]
# The holder of revenue that no Transmission Owner has a share of.
UNALLOCATED = "(unallocated)"
# `test` is `computed` or `typed` for the allocation, and `direct_sale` for the test after it.
RESIDUAL_CUTS = ["period", "start", "end", "hours", "test", "holding", "holder", "source", "sink",
                 "before_mw", "cut_mw", "cut_by"]  # fmt: skip
_TYPES = {
    r"(.*_)?(mw|usd|price|share|factor|miles)|constrained_hours": float,
    r"sequence|stage|bids|months|hour_count": int,
    r"unique": bool,
    r".*": object,
}


def typed(table: pd.DataFrame) -> pd.DataFrame:
    """A table with no rows takes its columns' types from their names."""
    if len(table):
        return table
    types = (next(t for ends, t in _TYPES.items() if re.fullmatch(ends, name)) for name in table)
    return pd.DataFrame({name: np.empty(0, t) for name, t in zip(table, types, strict=True)})


class Result(SimpleNamespace):
    """A step's tables, by the names that `market` lists.

    `unbacked` has a problem for each offer or trade that shrank to what its seller held.
    """

    unbacked: tuple[Problem, ...] = ()

    def __init__(self, **tables: pd.DataFrame) -> None:
        super().__init__(**{name: typed(table) for name, table in tables.items()})
