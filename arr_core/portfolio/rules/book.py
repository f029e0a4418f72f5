"""Each right month by month, with that month's part of its cost."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from arr_core.engine.arrays import Ints, name_a_few, stack
from arr_core.engine.money import round_usd, to_cents
from arr_core.engine.periods import Term, add_months, days_in
from arr_core.engine.run_warnings import warning_table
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
    costs = among_months(inputs, rights, rights["cost_usd"])
    positions = rights[["right", "holder", "source", "sink", "hours", "mw"]].take(costs["row"])
    positions = positions.assign(month=costs["month"].array, cost_usd=costs["usd"].array)
    return Book(rights, positions, warning_table(_oversold(rights, positions)))


def among_months(inputs: Inputs, terms: pd.DataFrame, amounts_usd: pd.Series) -> pd.DataFrame:
    """Each amount in whole cents for each month of its term: `row` of `terms`, `month`, `usd`."""
    cents, parts = to_cents(amounts_usd), []
    for (start, end, hours), rows in terms.groupby(["start", "end", "hours"]).indices.items():
        months = Term(start, end).months
        shares = _split(cents[rows], month_weights(inputs, Term(start, end), hours))
        part = {
            "row": rows.repeat(len(months)),
            "month": np.tile(np.array(months, dtype=object), len(rows)),
            "usd": shares.ravel() / 100,
        }
        parts.append(pd.DataFrame(part))
    table = stack(parts, ["row", "month", "usd"]).astype({"row": int, "usd": float})
    return table.sort_values("row", kind="stable")


def open_terms(rights: pd.DataFrame, settled: str) -> pd.DataFrame:
    """The rights that have open months, with `start` moved up to the first of those."""
    rows = rights[rights["end"] > settled]
    return rows.assign(start=rows["start"].where(rows["start"] > settled, add_months(settled, 1)))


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
        f"On some paths, more MW are sold than the study shows as held, by {name_a_few(sorted(short))}. "
        "Those sales count as negative MW, and the rights behind them are in no total."
    )
    return [warning] if short else []


def todays_month(positions: pd.DataFrame, settled: str) -> str:
    """The month whose rights are today's book: the first open one, or else the last of all."""
    months = sorted(positions["month"].unique()) or [settled]
    return next((month for month in months if month > settled), months[-1])


def month_weights(inputs: Inputs, term: Term, hours: str) -> Ints:
    if inputs.settings.cost_split == "hours":
        return np.array([in_class(month, hours, inputs.iso).sum() for month in term.months])
    if inputs.settings.cost_split == "days":
        return np.array([days_in(month) for month in term.months])
    return np.ones(len(term.months), dtype=np.int64)


def _split(cents: Ints, weights: Ints) -> Ints:
    """`money.split_cents` for many amounts at once: a row for each, a column for each weight."""
    parts, remainders = np.divmod(np.abs(cents)[:, None] * weights, weights.sum())
    rank = np.argsort(np.argsort(-remainders, axis=1, kind="stable"), axis=1)
    parts += rank < (np.abs(cents) - parts.sum(axis=1))[:, None]
    return parts * np.sign(cents)[:, None]
