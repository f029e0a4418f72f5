"""Each holder's days, from each path's prices on that day."""

from collections import defaultdict

import numpy as np

from arr_core.app.run.steps import Results
from arr_core.app.verify.check import Check, Finding
from arr_core.portfolio.checks.compare import Key, rows_of, same_rows, verdict
from arr_core.portfolio.checks.hourly import Hourly, dates


def check_daily(run: Results, hourly: Hourly) -> Check:
    claim = f"{hourly.how}, each holder's days earn their amounts, and partial days are marked"
    finding, settled = Finding("Daily congestion", "Congestion", claim), run.inputs.month
    year, number = map(int, settled.split("-"))
    first_open = f"{year + number // 12}-{number % 12 + 1:02d}"
    terms = defaultdict(list)
    for start, end, *right in rows_of(run.inputs.rights, "start end holder hours source sink mw"):
        terms[start, end].append(right)
    expected: dict[Key, tuple[float, ...]] = {}
    for month in {day[:7] for day in hourly.days if day[:7] <= first_open}:
        held = defaultdict(list)
        for (start, end), rights in terms.items():
            for holder, *right in rights if start <= month <= end else ():
                held[holder].append(right)
        for holder, rights in held.items():
            expected |= _days_of(hourly, holder, month, rights)
    figures = "congestion_usd partial partial_usd unpriced_mw"
    same_rows(finding, "daily", run.table("daily"), "holder date", figures, expected)
    return verdict(finding, expected, "no right has hourly or daily prices for a whole day")


def _days_of(
    hourly: Hourly, holder: str, month: str, rights: list[list]
) -> dict[Key, tuple[float, ...]]:
    """The arrays have a row for each right and a column for each day."""
    counts = {hours: hourly.daily_counts(month, hours) for hours in {right[0] for right in rights}}
    has_hours = np.array([counts[hours] > 0 for hours, *_ in rights])
    at_sink = np.array([hourly.by_day(sink, month, hours) for hours, _, sink, _ in rights])
    at_source = np.array([hourly.by_day(source, month, hours) for hours, source, _, _ in rights])
    mw = np.array([[right[3]] for right in rights])
    outside = np.isnan([hourly.earned(a, b, month, hours) for hours, a, b, _ in rights])
    earned = mw * (at_sink - at_source)
    lacking = np.isnan(earned)
    figures = zip(
        np.nansum(earned, axis=0),
        lacking.any(axis=0) | outside.any(),
        np.nansum(earned[outside], axis=0),
        (np.abs(mw) * lacking).sum(axis=0),
        strict=True,
    )
    shown = (has_hours & ~lacking).any(axis=0) | ~lacking.any(axis=0)
    return {
        (holder, date): row
        for date, row, is_shown in zip(dates(month), figures, shown, strict=True)
        if is_shown and date in hourly.days
    }
