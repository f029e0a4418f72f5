"""Each right month by month, with that month's part of its cost."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from arr_core.engine.arrays import Ints, some, stack, warning_table
from arr_core.engine.money import round_usd, to_cents
from arr_core.engine.periods import Term, days_in
from arr_core.portfolio.inputs.model import Inputs
from arr_core.portfolio.rules.hours import ALL, OFF_PEAK, ON_PEAK, in_class


@dataclass(frozen=True)
class Book:
    """`positions` has a row for each right and month, indexed by the right's row in `rights`."""

    rights: pd.DataFrame
    positions: pd.DataFrame
    warnings: pd.DataFrame


def book(inputs: Inputs) -> Book:
    """A right costs MW × price, which its months share in whole cents."""
    rights = inputs.rights.assign(cost_usd=lambda rows: round_usd(rows["mw"] * rows["price"]))
    cents, parts = to_cents(rights["cost_usd"]), []
    for (start, end, hours), rows in rights.groupby(["start", "end", "hours"]).indices.items():
        months = Term(start, end).months
        shares = _split(cents[rows], np.array([_weight(inputs, m, hours) for m in months]))
        part = {
            "row": rows.repeat(len(months)),
            "month": np.tile(np.array(months, dtype=object), len(rows)),
            "cost_usd": shares.ravel() / 100,
        }
        parts.append(pd.DataFrame(part))
    costs = stack(parts, ["row", "month", "cost_usd"]).astype({"row": int, "cost_usd": float})
    costs = costs.sort_values("row", kind="stable")
    positions = rights[["right", "holder", "source", "sink", "hours", "mw"]].take(costs["row"])
    positions = positions.assign(month=costs["month"].array, cost_usd=costs["cost_usd"].array)
    return Book(rights, positions, warning_table(_oversold(rights, positions)))


def _oversold(rights: pd.DataFrame, positions: pd.DataFrame) -> list[str]:
    """Nobody may sell at auction what they do not hold, so such a sale shows a missing right."""
    path = ["holder", "source", "sink"]
    sold = rights.loc[(rights["mw"] < 0) & (rights["auction"] != ""), path].drop_duplicates()
    rows = positions[positions["holder"].isin(sold["holder"])].merge(sold)
    short: set[str] = set()
    for hours in (ON_PEAK, OFF_PEAK):
        net_mw = rows[rows["hours"].isin((hours, ALL))].groupby([*path, "month"])["mw"].sum()
        short.update(net_mw[net_mw < -0.001].index.get_level_values("holder"))
    warning = (
        f"On some paths, more MW are sold than the study shows as held, by {some(sorted(short))}. "
        "Those sales count as negative MW, and the rights behind them are in no total."
    )
    return [warning] * bool(short)


def todays_month(positions: pd.DataFrame, settled: str) -> str:
    """The month whose rights are today's book: the first open one, or else the last of all."""
    months = sorted(positions["month"].unique()) or [settled]
    return next((month for month in months if month > settled), months[-1])


def _weight(inputs: Inputs, month: str, hours: str) -> int:
    if inputs.settings.cost_split == "hours":
        return int(in_class(month, hours, inputs.iso).sum())
    return days_in(month) if inputs.settings.cost_split == "days" else 1


def _split(cents: Ints, weights: Ints) -> Ints:
    """`money.split_cents` for many amounts at once: a row for each, a column for each weight."""
    parts, remainders = np.divmod(np.abs(cents)[:, None] * weights, weights.sum())
    rank = np.argsort(np.argsort(-remainders, axis=1, kind="stable"), axis=1)
    parts += rank < (np.abs(cents) - parts.sum(axis=1))[:, None]
    return parts * np.sign(cents)[:, None]
