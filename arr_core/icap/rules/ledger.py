"""Lines of the ledger: each an amount, with the arithmetic and the section behind it."""

import numpy as np
import pandas as pd

from arr_core.engine.errors import ComputationError
from arr_core.engine.money import round_usd, to_cents
from arr_core.icap.inputs.study import KW_PER_MW

# A line is `mw` × 1,000 × `price`, or else `base_usd`, times `part` ÷ `whole` (days, hours, load or
# dollars), to the cent, plus `rounding_usd`. MW and dollars are positive when the holder is paid.
LEDGER = (
    "month holder kind auction area item section mw:f price:f base_usd:f part:f whole:f "
    "rounding_usd:f amount_usd:f"
)
_UNLESS_GIVEN = {
    **{"month": "", "holder": "", "kind": "", "auction": "", "area": "", "item": "", "section": ""},
    **{"mw": np.nan, "price": np.nan, "base_usd": np.nan, "part": 1.0, "whole": 1.0, "pool": -1},
}


def lines(table: pd.DataFrame, **columns: object) -> pd.DataFrame:
    """A line for each row. Its columns are those given, or else the table's of the same name."""
    given = {name: columns.get(name, table.get(name, v)) for name, v in _UNLESS_GIVEN.items()}
    rows = pd.DataFrame(given, table.index)
    base_usd = rows["base_usd"].fillna(rows["mw"].astype(float) * KW_PER_MW * rows["price"])
    exact_usd = (base_usd * rows["part"] / rows["whole"]).astype(float)
    return rows.assign(exact_usd=exact_usd, rounding_usd=0.0, amount_usd=round_usd(exact_usd))


def add_up(rows: pd.DataFrame, by: list[str], total_usd: pd.Series | float) -> pd.DataFrame:
    """The lines, rounded by largest remainders so that each group adds up to its total exactly.

    Unlike a split by weights, the lines may have either sign, and none moves by a whole cent.
    """
    if rows.empty:
        return rows
    groups = rows.groupby(by).ngroup()
    cents = pd.Series(to_cents(rows["amount_usd"]), rows.index)
    missing = to_cents(total_usd) - cents.groupby(groups).transform("sum")
    if (missing.abs() > groups.map(groups.value_counts())).any():
        raise ComputationError("the lines of a bill miss their total by more than rounding can")
    step, remainder = np.sign(missing), (rows["exact_usd"] * 100 - cents).round(4)
    turn = (-step * remainder).groupby(groups).rank(method="first")
    moved = step * (turn <= missing.abs())
    return rows.assign(amount_usd=(cents + moved) / 100, rounding_usd=moved / 100)


def pool_totals(rows: pd.DataFrame, pools: pd.Index) -> pd.Series:
    """The amounts of these lines, for each pool."""
    return rows.groupby("pool")["amount_usd"].sum().reindex(pools, fill_value=0.0).round(2)
