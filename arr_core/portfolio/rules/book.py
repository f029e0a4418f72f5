"""Each right month by month, with that month's part of its cost."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from arr_core.engine.arrays import Ints, name_a_few, stack
from arr_core.engine.money import round_usd, to_cents
from arr_core.engine.periods import Term, add_months, days_in
from arr_core.engine.run_warnings import RunWarning, warning_table
from arr_core.portfolio.inputs.model import Inputs
from arr_core.portfolio.rules.hours import ALL, OFF_PEAK, ON_PEAK, in_class
from arr_core.portfolio.tables import RIGHTS


@dataclass(frozen=True)
class Book:
    """The rights and their costs.

    `positions` has a row for each right and month. Its index is the right's row in `rights`.
    """

    rights: pd.DataFrame
    positions: pd.DataFrame
    warnings: pd.DataFrame


def cost_rights(inputs: Inputs) -> Book:
    """Return each right's cost, MW × price, and each month's part of it in whole cents (Cost)."""
    cost_usd = round_usd(inputs.rights["mw"] * inputs.rights["price"])
    rights = RIGHTS.from_frames(inputs.rights.assign(cost_usd=cost_usd))
    costs = split_among_months(inputs, rights, rights["cost_usd"])
    positions = rights[["right", "holder", "source", "sink", "hours", "mw"]].take(costs["row"])
    positions = positions.assign(month=costs["month"].array, cost_usd=costs["usd"].array)
    return Book(rights, positions, warning_table(_oversold_warnings(rights, positions)))


def split_among_months(inputs: Inputs, terms: pd.DataFrame, amounts_usd: pd.Series) -> pd.DataFrame:
    """Split each amount among the months of its term, in whole cents.

    The result has the amount's `row` in `terms`, the `month` and that month's `usd`.
    """
    cents = to_cents(amounts_usd)
    parts = []
    for (start, end, hours), rows in terms.groupby(["start", "end", "hours"]).indices.items():
        term = Term(start, end)
        monthly_cents = _split_cents(cents[rows], month_weights(inputs, term, hours))
        part = {
            "row": rows.repeat(len(term.months)),
            "month": np.tile(np.array(term.months, dtype=object), len(rows)),
            "usd": monthly_cents.ravel() / 100,
        }
        parts.append(pd.DataFrame(part))
    table = stack(parts, ["row", "month", "usd"]).astype({"row": int, "usd": float})
    return table.sort_values("row", kind="stable")


def month_weights(inputs: Inputs, term: Term, hours: str) -> Ints:
    """Return each month's weight in a term's cost: its hours, its days, or 1 (Cost)."""
    if inputs.settings.cost_split == "hours":
        return np.array([in_class(month, hours, inputs.iso).sum() for month in term.months])
    if inputs.settings.cost_split == "days":
        return np.array([days_in(month) for month in term.months])
    return np.ones(len(term.months), dtype=np.int64)


def _split_cents(cents: Ints, weights: Ints) -> Ints:
    """Do `money.split_cents` for many amounts at once. Return a row of parts for each amount."""
    parts, remainders = np.divmod(np.abs(cents)[:, None] * weights, weights.sum())
    # The cents left over go to the largest remainders, one each.
    left_over = np.abs(cents) - parts.sum(axis=1)
    rank = np.argsort(np.argsort(-remainders, axis=1, kind="stable"), axis=1)
    parts += rank < left_over[:, None]
    return parts * np.sign(cents)[:, None]


def open_terms(rights: pd.DataFrame, last_settled: str) -> pd.DataFrame:
    """Return the rights that have open months, with `start` moved up to the first of those."""
    rows = rights[rights["end"] > last_settled]
    first_open = add_months(last_settled, 1)
    return rows.assign(start=rows["start"].where(rows["start"] > last_settled, first_open))


def todays_month(positions: pd.DataFrame, last_settled: str) -> str:
    """Return the month whose rights are today's book: the first open one, or else the last."""
    months = positions["month"].unique()
    open_months = [month for month in months if month > last_settled]
    return min(open_months) if open_months else max(months, default=last_settled)


def _oversold_warnings(rights: pd.DataFrame, positions: pd.DataFrame) -> list[RunWarning]:
    """Warn of sales of more than is held. The ISOs forbid them, so a right must be missing."""
    path = ["holder", "source", "sink"]
    is_sale = (rights["mw"] < 0) & (rights["auction"] != "")
    if not is_sale.any():
        return []
    sold = rights.loc[is_sale, path].drop_duplicates()
    rows = positions[positions["holder"].isin(sold["holder"])].merge(sold)
    sellers: set[str] = set()
    most_oversold_mw = 0.0
    for hours in (ON_PEAK, OFF_PEAK):
        net_mw = rows[rows["hours"].isin((hours, ALL))].groupby([*path, "month"])["mw"].sum()
        oversold_mw = -net_mw[net_mw < -0.001]
        if len(oversold_mw):
            sellers.update(oversold_mw.index.get_level_values("holder"))
            most_oversold_mw = max(most_oversold_mw, oversold_mw.max())
    if not sellers:
        return []
    text = (
        "On some paths, more MW are sold than the study shows as held, by "
        f"{name_a_few(sorted(sellers))}. The largest excess is {most_oversold_mw:,.1f} MW. Those "
        "sales count as negative MW, and the rights behind them are in no total. Add the files of "
        "the auctions in which those rights were bought."
    )
    return [RunWarning(text, mw=most_oversold_mw)]
