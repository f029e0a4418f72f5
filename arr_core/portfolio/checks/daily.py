"""Check each holder's days against each path's prices on that day."""

from collections import defaultdict

import numpy as np

from arr_core.app.run.steps import Results
from arr_core.app.verify.check import Check, Finding
from arr_core.portfolio.checks.compare import Key, same_rows, verdict
from arr_core.portfolio.checks.hourly import Hourly, Right, dates


def check_daily(run: Results, hourly: Hourly) -> Check:
    """Check what each holder earned on each day, and which of its days are partial."""
    claim = f"{hourly.how}, each holder's days earn their amounts, and partial days are marked"
    finding = Finding("Daily congestion", "Congestion", claim)
    by_term = defaultdict(list)
    for right in hourly.rights.values():
        by_term[right.start, right.end].append(right)

    expected: dict[Key, tuple[float, ...]] = {}
    for month in {day[:7] for day in hourly.days if day[:7] <= hourly.first_open}:
        by_holder = defaultdict(list)
        for (start, end), rights in by_term.items():
            if start <= month <= end:
                for right in rights:
                    by_holder[right.holder].append(right)
        for holder, rights in by_holder.items():
            expected |= _days_of(hourly, holder, month, rights)
    same_rows(
        finding,
        "daily",
        run.table("daily"),
        keys=["holder", "date"],
        figures=["congestion_usd", "partial", "partial_usd", "unpriced_mw"],
        expected=expected,
    )
    return verdict(finding, expected, "no right has hourly or daily prices for a whole day")


def _days_of(
    hourly: Hourly, holder: str, month: str, rights: list[Right]
) -> dict[Key, tuple[float, ...]]:
    """Return the rows that one holder should have in one month."""
    classes = {right.hours for right in rights}
    class_has_hours = {hours: hourly.daily_counts(month, hours) > 0 for hours in classes}
    is_unvalued = np.isnan(
        [hourly.earned(right.source, right.sink, month, right.hours) for right in rights]
    )

    # These arrays have a row for each right and a column for each day.
    has_hours = np.array([class_has_hours[right.hours] for right in rights])
    at_sink = np.array([hourly.by_day(right.sink, month, right.hours) for right in rights])
    at_source = np.array([hourly.by_day(right.source, month, right.hours) for right in rights])
    mw = np.array([[right.mw] for right in rights])
    earned_usd = mw * (at_sink - at_source)
    is_unpriced = np.isnan(earned_usd)

    congestion_usd = np.nansum(earned_usd, axis=0)
    is_partial = is_unpriced.any(axis=0) | is_unvalued.any()
    partial_usd = np.nansum(earned_usd[is_unvalued], axis=0)
    unpriced_mw = (np.abs(mw) * is_unpriced).sum(axis=0)
    is_shown = (has_hours & ~is_unpriced).any(axis=0) | ~is_unpriced.any(axis=0)
    return {
        (holder, date): (congestion_usd[day], is_partial[day], partial_usd[day], unpriced_mw[day])
        for day, date in enumerate(dates(month))
        if is_shown[day] and date in hourly.days
    }
