"""Each node's day-ahead congestion, added up by day, month and class of hours."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from arr_core.engine.arrays import Floats, name_a_few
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
from arr_core.portfolio.tables import NODE_CONGESTION

# An average that was rounded to the cent is this close to that of the prices behind it.
_ROUNDING_USD_PER_MWH = 0.0051


@dataclass(frozen=True)
class Congestion:
    """Each node's congestion in $/MW, by month and by day.

    `by_day[month][hours]` has a row for each day and a column for each node. It goes on into the
    first open month, and is NaN for a day that lacks a price.
    """

    node_congestion: pd.DataFrame
    price_files: pd.DataFrame
    warnings: pd.DataFrame
    by_day: Mapping[str, Mapping[str, Floats]]

    def per_mw(self, paths: pd.DataFrame) -> pd.DataFrame:
        """Return what one MW earned on each path, sink less source, in a column for each month."""
        if self.node_congestion.empty:
            return pd.DataFrame(index=paths.index, dtype=float)
        by_node = self.node_congestion.pivot(
            index=["hours", "node"], columns="month", values="congestion_price"
        )
        at_sink = by_node.reindex(pd.MultiIndex.from_frame(paths[["hours", "sink"]]))
        at_source = by_node.reindex(pd.MultiIndex.from_frame(paths[["hours", "source"]]))
        earned = at_sink.to_numpy(float) - at_source.to_numpy(float)
        return pd.DataFrame(earned, paths.index, by_node.columns)


def add_up_congestion(inputs: Inputs) -> Congestion:
    """Return each node's congestion for each day and month that has prices (Congestion).

    Hourly prices come first, then a day's average, then a month's.
    """
    first_open = add_months(inputs.month, 1)
    parts, by_day = [], {}
    differing: list[str] = []
    for month in inputs.months_with_prices:
        if month <= first_open:
            by_day[month] = _daily_sums(inputs, month, differing)
        if month <= inputs.month:
            parts += _monthly_sums(inputs, month, by_day[month], differing)
    warnings = []
    if differing:
        warnings.append(
            "These averages differ from the hourly or daily prices, which are used in their place: "
            f"{name_a_few(differing)}."
        )
    return Congestion(
        node_congestion=NODE_CONGESTION.from_frames(*parts),
        price_files=inputs.price_files,
        warnings=warning_table(warnings),
        by_day=by_day,
    )


def _monthly_sums(
    inputs: Inputs, month: str, by_day: Mapping[str, Floats], differing: list[str]
) -> list[pd.DataFrame]:
    """Return the month's rows of `node_congestion`, in a table for each class."""
    hour_counts = {hours: int(in_class(month, hours, inputs.iso).sum()) for hours in CLASSES}
    sums = {}
    for hours in CLASSES:
        of_days = by_day[hours].sum(axis=0, keepdims=True)
        period = pd.Series({month: hour_counts[hours]})
        sums[hours] = _filled_from_averages(inputs, of_days, period, hours, differing)[0]
    sums[ALL] = _filled(sums[ALL], sums[ON_PEAK] + sums[OFF_PEAK])
    tables = []
    for hours in CLASSES:
        columns = {
            "month": month,
            "hours": hours,
            "node": inputs.congestion.columns,
            "hour_count": hour_counts[hours],
            "congestion_price": sums[hours].round(8),
        }
        tables.append(pd.DataFrame(columns))
    return tables


def _daily_sums(inputs: Inputs, month: str, differing: list[str]) -> dict[str, Floats]:
    """Return, for each class, a row for each day and a column for each node."""
    from_hours = _sums_of_hourly_prices(inputs, month)
    days = {}
    for hours in CLASSES:
        hour_counts = hours_by_day(month, hours, inputs.iso)
        days[hours] = _filled_from_averages(
            inputs, from_hours[hours], hour_counts, hours, differing
        )
    days[ALL] = _filled(days[ALL], days[ON_PEAK] + days[OFF_PEAK])
    # On a weekend or holiday, an average over all hours is an off-peak average too.
    is_day_off = hours_by_day(month, ON_PEAK, inputs.iso).to_numpy()[:, None] == 0
    days[OFF_PEAK] = _filled(days[OFF_PEAK], np.where(is_day_off, days[ALL], np.nan))
    return days


def _sums_of_hourly_prices(inputs: Inputs, month: str) -> dict[str, Floats]:
    """Return the daily sums by class. A day that lacks any hour of the class is NaN."""
    starts = hours_of(month)
    hourly = inputs.congestion.reindex(starts).to_numpy(float)
    is_missing = np.isnan(hourly)
    nodes_with_gaps = np.flatnonzero(is_missing.any(axis=0))
    known = np.where(is_missing, 0.0, hourly) if len(nodes_with_gaps) else hourly
    in_day = starts.day.to_numpy() == np.unique(starts.day)[:, None]
    sums = {}
    for hours in (ON_PEAK, OFF_PEAK):
        # A row for each day, with 1 at each of its hours of the class.
        chosen = (in_day & in_class(month, hours, inputs.iso)).astype(float)
        sums[hours] = chosen @ known
        hours_missing = chosen @ is_missing[:, nodes_with_gaps]
        sums[hours][:, nodes_with_gaps] += np.where(hours_missing, np.nan, 0.0)
    sums[ALL] = sums[ON_PEAK] + sums[OFF_PEAK]
    return sums


def _filled_from_averages(
    inputs: Inputs, sums: Floats, hour_counts: pd.Series, hours: str, differing: list[str]
) -> Floats:
    """Return the sums, with each gap filled by the period's average × its hours of the class.

    An average that disagrees with a sum is not used, and its name is added to `differing`.
    """
    rows = inputs.averages
    if rows.empty:
        return sums
    rows = rows[(rows["hours"] == hours) & rows["period"].isin(hour_counts.index)]
    averages = rows.pivot(index="period", columns="node", values="average_usd_per_mwh")
    averages = averages.reindex(index=hour_counts.index, columns=inputs.congestion.columns)
    counts = hour_counts.to_numpy()[:, None]
    from_averages = averages.to_numpy(float) * counts
    disagrees = np.abs(from_averages - sums) > _ROUNDING_USD_PER_MWH * counts
    for period, node in np.argwhere(disagrees):
        differing.append(f"{averages.columns[node]} in {averages.index[period]}")
    return _filled(sums, from_averages)


def _filled(values: Floats, otherwise: Floats) -> Floats:
    """Return the values, with each NaN taken from `otherwise`."""
    return np.where(np.isnan(values), otherwise, values)
