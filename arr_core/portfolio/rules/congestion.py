"""Each node's day-ahead congestion, added up by day, month and class of hours."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from arr_core.engine.arrays import Floats, name_a_few, stack
from arr_core.engine.periods import add_months
from arr_core.engine.run_warnings import warning_table
from arr_core.portfolio.inputs.model import Inputs
from arr_core.portfolio.rules.hours import (
    ALL,
    CLASSES,
    OFF_PEAK,
    ON_PEAK,
    hours_by_day,
    hours_of,
    in_class,
)

_COLUMNS = ["month", "hours", "node", "hour_count", "congestion_price"]
# An average that was rounded to the cent is this close to that of the prices behind it.
_ROUNDING_USD_PER_MWH = 0.0051


@dataclass(frozen=True)
class Congestion:
    """`congestion_price` is $/MW for the month. It is empty if any of the hours has no price.

    `by_day` has $/MW for each day and node, by month and class. It goes on into the first open
    month, and is NaN for a day that lacks a price.
    """

    node_congestion: pd.DataFrame
    price_files: pd.DataFrame
    warnings: pd.DataFrame
    by_day: Mapping[str, Mapping[str, Floats]]

    def per_mw(self, paths: pd.DataFrame) -> pd.DataFrame:
        """What a MW earned on each path, sink less source: a column for each month."""
        wide = self.node_congestion.pivot(
            index=["hours", "node"], columns="month", values="congestion_price"
        )
        sink, source = (
            wide.reindex(pd.MultiIndex.from_frame(paths[["hours", end]])).to_numpy(float)
            for end in ("sink", "source")
        )
        return pd.DataFrame(sink - source, paths.index, wide.columns)


def add_up_congestion(inputs: Inputs) -> Congestion:
    """Hourly prices come first, then a day's average, then a month's."""
    nodes, first_open = inputs.congestion.columns, add_months(inputs.month, 1)
    parts, by_day = [], {}
    differing: list[str] = []
    for month in (month for month in inputs.months_with_prices if month <= first_open):
        by_day[month] = _days(inputs, month, differing)
        if month == first_open:
            continue
        counts = {hours: int(in_class(month, hours, inputs.iso).sum()) for hours in CLASSES}
        sums = {}
        for hours in CLASSES:
            whole = by_day[month][hours].sum(axis=0, keepdims=True)
            periods = pd.Series({month: counts[hours]})
            sums[hours] = _or_averages(inputs, whole, periods, hours, differing)[0]
        sums[ALL] = _or(sums[ALL], sums[ON_PEAK] + sums[OFF_PEAK])
        for hours in CLASSES:
            values = month, hours, nodes, counts[hours], sums[hours].round(8)
            parts.append(pd.DataFrame(dict(zip(_COLUMNS, values, strict=True))))
    table = stack(parts, _COLUMNS).astype({"hour_count": int, "congestion_price": float})
    warnings = []
    if differing:
        warnings.append(
            "These averages differ from the hourly or daily prices, which are used in their place: "
            f"{name_a_few(differing)}."
        )
    return Congestion(table, inputs.price_files, warning_table(warnings), by_day)


def _days(inputs: Inputs, month: str, differing: list[str]) -> dict[str, Floats]:
    """By class, a row for each day and a column for each node."""
    starts = hours_of(month)
    hourly = inputs.congestion.reindex(starts).to_numpy(float)
    lacking = np.isnan(hourly)
    incomplete = np.flatnonzero(lacking.any(axis=0))
    known = np.where(lacking, 0.0, hourly) if len(incomplete) else hourly
    in_day = starts.day.to_numpy() == np.unique(starts.day)[:, None]
    sums = {}
    for hours in (ON_PEAK, OFF_PEAK):
        # A row for each day, with 1 at each of its hours of the class.
        chosen = (in_day & in_class(month, hours, inputs.iso)).astype(float)
        sums[hours] = chosen @ known
        sums[hours][:, incomplete] += np.where(chosen @ lacking[:, incomplete], np.nan, 0.0)
    sums[ALL] = sums[ON_PEAK] + sums[OFF_PEAK]
    days = {}
    for hours in CLASSES:
        counts = hours_by_day(month, hours, inputs.iso)
        days[hours] = _or_averages(inputs, sums[hours], counts, hours, differing)
    days[ALL] = _or(days[ALL], days[ON_PEAK] + days[OFF_PEAK])
    day_off = hours_by_day(month, ON_PEAK, inputs.iso).to_numpy()[:, None] == 0
    days[OFF_PEAK] = _or(days[OFF_PEAK], np.where(day_off, days[ALL], np.nan))
    return days


def _or_averages(
    inputs: Inputs, sums: Floats, hour_counts: pd.Series, hours: str, differing: list[str]
) -> Floats:
    """Where a period has no sum, it takes its average × its hours of the class.

    `differing` gains the names of the averages that disagree with a sum.
    """
    rows = inputs.averages
    if rows.empty:
        return sums
    rows = rows[(rows["hours"] == hours) & rows["period"].isin(hour_counts.index)]
    wide = rows.pivot(index="period", columns="node", values="average_usd_per_mwh")
    wide = wide.reindex(index=hour_counts.index, columns=inputs.congestion.columns)
    counts = hour_counts.to_numpy()[:, None]
    given = wide.to_numpy(float) * counts
    for period, node in np.argwhere(np.abs(given - sums) > _ROUNDING_USD_PER_MWH * counts):
        differing.append(f"{wide.columns[node]} in {wide.index[period]}")
    return _or(sums, given)


def _or(values: Floats, otherwise: Floats) -> Floats:
    return np.where(np.isnan(values), otherwise, values)
