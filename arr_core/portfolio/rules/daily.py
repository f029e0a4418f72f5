"""Each holder's congestion day by day, with the whole days of months that are not valued."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from arr_core.engine.arrays import Bools, Floats, stack
from arr_core.engine.money import round_usd
from arr_core.portfolio.inputs.model import Inputs
from arr_core.portfolio.rules.book import Book
from arr_core.portfolio.rules.congestion import Congestion
from arr_core.portfolio.rules.hours import ALL, CLASSES, hours_by_day, hours_of

_TYPES = {
    "holder": object,
    "date": object,
    "congestion_usd": float,
    "partial": bool,
    "partial_usd": float,
    "unpriced_mw": float,
}


@dataclass(frozen=True)
class Daily:
    """A day is `partial` unless all of the holder's rights are in it and in the settled totals.

    `partial_usd` is the part of `congestion_usd` that is outside those totals. `unpriced_mw` is
    left out for want of a price that day.
    """

    daily: pd.DataFrame


def add_up_days(inputs: Inputs, book: Book, congestion: Congestion) -> Daily:
    """A right counts on each day that has all its prices. A holder's day is rounded once."""
    rights, nodes = book.rights, inputs.congestion.columns
    holder, holders = pd.factorize(rights["holder"], sort=True)
    classes = pd.Index(CLASSES).get_indexer(rights["hours"])
    sinks, sources = nodes.get_indexer(rights["sink"]), nodes.get_indexer(rights["source"])
    terms = rights.groupby(["start", "end"]).indices
    month_prices = congestion.node_congestion.groupby("month")["congestion_price"]
    parts = []
    for month, by_class in congestion.by_day.items():
        in_force = [rows for (start, end), rows in terms.items() if start <= month <= end]
        if not in_force:
            continue
        held = np.concatenate(in_force)
        held = held[np.argsort(holder[held], kind="stable")]
        own, mw = classes[held], rights["mw"].to_numpy()[held, None]
        # Each of these has a row for each right and a column for each day.
        prices = np.array([by_class[hours].T for hours in CLASSES])
        earned = mw * (prices[own, sinks[held]] - prices[own, sources[held]])
        lacking = np.isnan(earned)
        counts = np.array([hours_by_day(month, hours, inputs.iso) for hours in CLASSES])
        counted = ~lacking & (counts[own] > 0)
        earned[lacking] = 0.0

        valued = np.zeros((len(held), 1), dtype=bool)
        if month <= inputs.month:
            whole = month_prices.get_group(month).notna().to_numpy().reshape(len(CLASSES), -1)
            valued[:, 0] = whole[own, sinks[held]] & whole[own, sources[held]]

        present, firsts = np.unique(holder[held], return_index=True)
        incomplete = _any_by_holder(lacking, firsts)
        shown = _days_with_prices(inputs, month) & (_any_by_holder(counted, firsts) | ~incomplete)
        rows, days = np.nonzero(shown)
        columns = {
            "holder": holders[present[rows]],
            "date": hours_by_day(month, ALL, inputs.iso).index[days],
            "congestion_usd": round_usd(_by_holder(earned, firsts)[shown]),
            "partial": (incomplete | _any_by_holder(~valued, firsts))[shown],
            "partial_usd": round_usd(_by_holder(earned * ~valued, firsts)[shown]),
            "unpriced_mw": _by_holder(np.abs(mw) * lacking, firsts)[shown],
        }
        parts.append(pd.DataFrame(columns))
    table = stack(parts, list(_TYPES)).astype(_TYPES)
    return Daily(table.sort_values("holder", kind="stable", ignore_index=True))


def _by_holder(values: Floats, firsts: np.ndarray) -> Floats:
    return np.add.reduceat(values, firsts)


def _any_by_holder(flags: Bools, firsts: np.ndarray) -> Bools:
    return np.logical_or.reduceat(flags, firsts)


def _days_with_prices(inputs: Inputs, month: str) -> Bools:
    """A month's average says nothing of any one day."""
    dates, starts = hours_by_day(month, ALL, inputs.iso).index, hours_of(month)
    given = dates.isin(inputs.averages["period"])
    given[starts.day[starts.isin(inputs.congestion.index)] - 1] = True
    return given
