"""What the ICAP exhibits share."""

from collections.abc import Iterable

import pandas as pd

from arr_core.periods import month_name
from arr_core.run.results import Run

PRICES = "MW of UCAP, and $/kW-month"


def this_month(run: Run, name: str) -> pd.DataFrame:
    """A table's rows for the month reported."""
    table = run.table(name)
    return table[table["month"] == run.inputs.month].reset_index(drop=True)


def titled(run: Run, title: str) -> str:
    return f"{title}, {month_name(run.inputs.month)}"


def short_month(month: str) -> str:
    return f"{month_name(month)[:3]} {month[:4]}"


def sum_formula(names: Iterable[str]) -> str:
    return "+".join(f"{{{name}}}" for name in names) or "0"
