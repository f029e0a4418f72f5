"""A run's warnings, each with its size, so that the largest can be read first."""

import math
from collections.abc import Iterable
from dataclasses import asdict, dataclass

import pandas as pd

from arr_core.engine.result_tables import ResultTable

WARNINGS = ResultTable("warnings", warning=str, amount_usd=float, mw=float, start=str, end=str)


@dataclass(frozen=True)
class RunWarning:
    """A warning about some dollars or MW. One that has no size or dates can be a plain string.

    `start` and `end` are the first and last month that it bears on, such as "2001-11". Left
    blank, it bears on every month.
    """

    warning: str
    amount_usd: float = math.nan
    mw: float = math.nan
    start: str = ""
    end: str = ""

    def __str__(self) -> str:
        return self.warning


def warning_table(warnings: Iterable[str | RunWarning]) -> pd.DataFrame:
    """Return a step's `warnings` table, in the order given and without repeats."""
    by_text: dict[str, RunWarning] = {}
    for given in warnings:
        warning = RunWarning(given) if isinstance(given, str) else given
        by_text.setdefault(warning.warning, warning)
    return WARNINGS.from_records(asdict(warning) for warning in by_text.values())


def largest_first(*tables: pd.DataFrame) -> pd.DataFrame:
    """Return the warnings of all these tables without repeats, by dollars and then by MW.

    Those with no size come last, in the order given.
    """
    table = WARNINGS.from_frames(*tables)
    if len(table) < 2:
        return table
    return table.drop_duplicates("warning").sort_values(
        ["amount_usd", "mw"], key=abs, ascending=False, kind="stable", ignore_index=True
    )
