"""Lines of the ledger: each an amount, with the arithmetic and the section behind it.

    amount_usd = (mw × 1,000 × price, or else base_usd) × part ÷ whole, to the cent, + rounding_usd

`part` and `whole` are days, hours, load or dollars. MW and dollars are positive when the holder is
paid.
"""

import numpy as np
import pandas as pd

from arr_core.engine.errors import ComputationError
from arr_core.engine.money import round_usd, to_cents
from arr_core.icap.inputs.model import KW_PER_MW

# `pool` numbers the pool of money that a line pays into or out of. It is not stored.
_DEFAULTS = {
    "month": "",
    "holder": "",
    "kind": "",
    "auction": "",
    "area": "",
    "item": "",
    "section": "",
    "mw": np.nan,
    "price": np.nan,
    "base_usd": np.nan,
    "part": 1.0,
    "whole": 1.0,
    "pool": -1,
}


def ledger_lines(table: pd.DataFrame, **columns: object) -> pd.DataFrame:
    """Return a line for each row of the table.

    Each column is the one given, or else the table's column of that name, or else its default.
    """
    values = {}
    for name, default in _DEFAULTS.items():
        values[name] = columns[name] if name in columns else table.get(name, default)
    lines = pd.DataFrame(values, table.index)
    base_usd = lines["base_usd"].fillna(lines["mw"].astype(float) * KW_PER_MW * lines["price"])
    exact_usd = (base_usd * lines["part"] / lines["whole"]).astype(float)
    return lines.assign(exact_usd=exact_usd, rounding_usd=0.0, amount_usd=round_usd(exact_usd))


def round_to_totals(
    lines: pd.DataFrame, by: list[str], total_usd: pd.Series | float
) -> pd.DataFrame:
    """Return the lines, rounded by largest remainders so that each group adds up to its total.

    Unlike a split by weights, the lines may have either sign, and none moves by more than a cent.
    """
    if lines.empty:
        return lines
    group = lines.groupby(by).ngroup()
    cents = pd.Series(to_cents(lines["amount_usd"]), lines.index)
    cents_by_group = cents.groupby(group)
    missing_cents = to_cents(total_usd) - cents_by_group.transform("sum")
    if not missing_cents.any():
        return lines
    if (missing_cents.abs() > cents_by_group.transform("size")).any():
        raise ComputationError("the lines of a bill miss their total by more than rounding can")
    direction = np.sign(missing_cents)
    remainder = (lines["exact_usd"] * 100 - cents).round(4)
    rank = (-direction * remainder).groupby(group).rank(method="first")
    moved_cents = direction * (rank <= missing_cents.abs()).astype(int)
    return lines.assign(amount_usd=(cents + moved_cents) / 100, rounding_usd=moved_cents / 100)


def pool_totals(lines: pd.DataFrame, pools: pd.Index) -> pd.Series:
    """Return the sum of the lines' amounts for each pool."""
    return lines.groupby("pool")["amount_usd"].sum().reindex(pools, fill_value=0.0).round(2)
