"""Each holder's congestion day by day, with the whole days of months that are not valued."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from arr_core.engine.arrays import Bools, Floats, Ints
from arr_core.engine.money import round_usd
from arr_core.portfolio.inputs.model import Inputs
from arr_core.portfolio.rules.book import Book
from arr_core.portfolio.rules.congestion import Congestion
from arr_core.portfolio.rules.hours import ALL, CLASSES, hours_by_day, hours_of
from arr_core.portfolio.tables import DAILY


@dataclass(frozen=True)
class Daily:
    """Each holder's congestion by day."""

    daily: pd.DataFrame


@dataclass(frozen=True)
class _Rights:
    """Rights as arrays. All but `mw` are positions among the holders, `CLASSES` or the nodes."""

    holder: Ints
    hours: Ints
    source: Ints
    sink: Ints
    mw: Floats

    def take(self, rows: Ints) -> "_Rights":
        return _Rights(
            self.holder[rows], self.hours[rows], self.source[rows], self.sink[rows], self.mw[rows]
        )


def add_up_days(inputs: Inputs, book: Book, congestion: Congestion) -> Daily:
    """Return what each holder earned on each day, rounded once for the day (Congestion).

    A right counts on every day that has all its prices, even if its month is not valued.
    """
    nodes = inputs.congestion.columns
    holder, holders = pd.factorize(book.rights["holder"], sort=True)
    rights = _Rights(
        holder=holder,
        hours=pd.Index(CLASSES).get_indexer(book.rights["hours"]),
        source=nodes.get_indexer(book.rights["source"]),
        sink=nodes.get_indexer(book.rights["sink"]),
        mw=book.rights["mw"].to_numpy(),
    )
    rows_by_term = book.rights.groupby(["start", "end"]).indices
    parts = []
    for month in congestion.by_day:
        in_force = [rows for (start, end), rows in rows_by_term.items() if start <= month <= end]
        if in_force:
            rows = np.concatenate(in_force)
            by_holder = rows[np.argsort(holder[rows], kind="stable")]
            parts.append(_days_of(inputs, congestion, month, rights.take(by_holder), holders))
    table = DAILY.from_frames(*parts)
    return Daily(table.sort_values("holder", kind="stable", ignore_index=True))


def _days_of(
    inputs: Inputs, congestion: Congestion, month: str, rights: _Rights, holders: pd.Index
) -> pd.DataFrame:
    """Return one month's rows of the table. `rights` must be in the order of their holders."""
    # These arrays have a row for each right and a column for each day.
    prices = np.array([congestion.by_day[month][hours].T for hours in CLASSES])
    mw = rights.mw[:, None]
    earned_usd = mw * (prices[rights.hours, rights.sink] - prices[rights.hours, rights.source])
    is_unpriced = np.isnan(earned_usd)
    earned_usd[is_unpriced] = 0.0
    hour_counts = np.array([hours_by_day(month, hours, inputs.iso) for hours in CLASSES])
    is_counted = ~is_unpriced & (hour_counts[rights.hours] > 0)
    is_unvalued = ~_is_valued(inputs, congestion, month, rights)[:, None]

    # These have a row for each holder.
    present, first_rows = np.unique(rights.holder, return_index=True)
    any_unpriced = np.logical_or.reduceat(is_unpriced, first_rows)
    any_counted = np.logical_or.reduceat(is_counted, first_rows)
    any_unvalued = np.logical_or.reduceat(is_unvalued, first_rows)
    congestion_usd = np.add.reduceat(earned_usd, first_rows)
    partial_usd = np.add.reduceat(earned_usd * is_unvalued, first_rows)
    unpriced_mw = np.add.reduceat(np.abs(mw) * is_unpriced, first_rows)

    shown = _days_with_prices(inputs, month) & (any_counted | ~any_unpriced)
    rows, days = np.nonzero(shown)
    return pd.DataFrame(
        {
            "holder": holders[present[rows]],
            "date": hours_by_day(month, ALL, inputs.iso).index[days],
            "congestion_usd": round_usd(congestion_usd[shown]),
            "partial": (any_unpriced | any_unvalued)[shown],
            "partial_usd": round_usd(partial_usd[shown]),
            "unpriced_mw": unpriced_mw[shown],
        }
    )


def _is_valued(inputs: Inputs, congestion: Congestion, month: str, rights: _Rights) -> Bools:
    """Return whether each right's month is in the settled totals."""
    if month > inputs.month:
        return np.zeros(len(rights.mw), dtype=bool)
    sums = congestion.node_congestion
    is_whole = sums.loc[sums["month"] == month, "congestion_price"].notna().to_numpy()
    is_whole = is_whole.reshape(len(CLASSES), -1)
    return is_whole[rights.hours, rights.sink] & is_whole[rights.hours, rights.source]


def _days_with_prices(inputs: Inputs, month: str) -> Bools:
    """Return whether each day has hourly prices or its own average. A month's average won't do."""
    dates = hours_by_day(month, ALL, inputs.iso).index
    has_prices = dates.isin(inputs.averages["period"])
    starts = hours_of(month)
    has_prices[starts.day[starts.isin(inputs.congestion.index)] - 1] = True
    return has_prices
