"""What the ICAP exhibits share."""

from collections.abc import Iterable

import pandas as pd

from arr_core.periods import month_name
from arr_core.report.formats import mw
from arr_core.run.results import Run

PRICES = "MW of UCAP, and $/kW-month"


def this_month(run: Run, name: str) -> pd.DataFrame:
    """A table's rows for the month reported."""
    table = run.table(name)
    return table[table["month"] == run.inputs.month].reset_index(drop=True)


def deficient_mw_note(run: Run) -> str:
    """Why the month's deficient MW differ between the LSEs' summary, positions and charges."""
    positions, charges = this_month(run, "positions"), this_month(run, "charges")
    is_lse = positions["holder"].isin(this_month(run, "lse_requirements")["lse"])
    lse_mw, other_mw = (positions["deficient_mw"][rows].sum() for rows in (is_lse, ~is_lse))
    late_mw = charges["mw"][charges["resource"] != ""].sum()
    if not (other_mw or late_mw):
        return ""
    return (
        f"The spot auction leaves LSEs {mw(lse_mw)} deficient, and other holders {mw(other_mw)}. "
        f"The charges also cover {mw(late_mw)} found later or not delivered."
    )


def titled(run: Run, title: str) -> str:
    return f"{title}, {month_name(run.inputs.month)}"


def short_month(month: str) -> str:
    return f"{month_name(month)[:3]} {month[:4]}"


def sum_formula(names: Iterable[str]) -> str:
    return "+".join(f"{{{name}}}" for name in names) or "0"
