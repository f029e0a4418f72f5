"""Congestion, from the hourly prices and a calendar of the check's own."""

import math
from datetime import UTC, date, datetime, timedelta
from functools import cache
from zoneinfo import ZoneInfo

import numpy as np

from arr_core.app.run.steps import Results
from arr_core.app.verify.check import Check, Finding
from arr_core.engine.arrays import Floats
from arr_core.portfolio.checks.compare import rows_of, same_keys, same_rows
from arr_core.portfolio.inputs.model import Inputs

_EASTERN = ZoneInfo("America/New_York")


def _holiday(day: date) -> bool:
    """For a weekday: one of NERC's six, or the Monday after one that fell on a Sunday."""
    monday, week = day.weekday() == 0, (day.day - 1) // 7 + 1
    fixed = [(1, 1), (7, 4), (12, 25)]
    return (
        (day.month, day.day) in fixed
        or (monday and (day.month, day.day - 1) in fixed)
        or (monday and day.month == 5 and day.day + 7 > 31)
        or (monday and day.month == 9 and week == 1)
        or (day.weekday() == 3 and day.month == 11 and week == 4)
    )


@cache
def _seconds(month: str, hours: str, iso: str) -> list[int]:
    """The class's hours, found by walking through the month in UTC."""
    moment = datetime(int(month[:4]), int(month[5:]), 1, tzinfo=_EASTERN).astimezone(UTC)
    found = []
    while (local := moment.astimezone(_EASTERN)).month == int(month[5:]):
        working = local.isoweekday() <= 5 and not (iso == "isone" and _holiday(local.date()))
        if hours in ("all", "on_peak" if working and 8 <= local.hour + 1 <= 23 else "off_peak"):
            found.append(int(moment.timestamp()))
        moment += timedelta(hours=1)
    return found


class Hourly:
    def __init__(self, inputs: Inputs) -> None:
        self._iso, prices = inputs.iso, inputs.congestion
        self._rows = {int(hour.timestamp()): row for row, hour in enumerate(prices.index)}
        self._columns = {node: column for column, node in enumerate(prices.columns)}
        self._values = prices.to_numpy(float)
        self._blocks: dict[tuple[str, str], Floats] = {}
        self.nodes = list(prices.columns)
        months = {datetime.fromtimestamp(s, _EASTERN).strftime("%Y-%m") for s in self._rows}
        self.months = sorted(month for month in months if month <= inputs.month)

    def count(self, month: str, hours: str) -> int:
        return len(_seconds(month, hours, self._iso))

    def absent(self, month: str) -> int:
        return sum(second not in self._rows for second in _seconds(month, "all", self._iso))

    def prices(self, node: str, month: str, hours: str) -> Floats:
        if (month, hours) not in self._blocks:
            rows = np.array([self._rows.get(s, -1) for s in _seconds(month, hours, self._iso)])
            self._blocks[month, hours] = np.where(rows >= 0, self._values[rows].T, np.nan).copy("C")
        return self._blocks[month, hours][self._columns[node]]

    def earned(self, source: str, sink: str, month: str, hours: str) -> float:
        """By one MW; NaN if any price is missing."""
        if month not in self.months:
            return math.nan
        return float((self.prices(sink, month, hours) - self.prices(source, month, hours)).sum())


def check_congestion(run: Results, hourly: Hourly) -> Check:
    claim = "hour by hour, each right earns its stated amount, and only a missing price stops it"
    finding = Finding("Congestion", "Congestion", claim)
    paths = {r: rest for r, *rest in rows_of(run.inputs.rights, "right source sink hours mw")}
    valuation, expected = run.table("valuation"), {}
    unpriced: set[tuple[str, str]] = set()
    for table in (valuation, run.table("unvalued")):
        for right, month, cost in rows_of(table, "right month cost_usd"):
            source, sink, hours, mw = paths[right]
            if not math.isnan(usd := mw * hourly.earned(source, sink, month, hours)):
                expected[right, month] = usd, usd - cost
            elif month in hourly.months:
                unpriced |= {(month, source), (month, sink)}
    same_rows(finding, "valuation", valuation, "right month", "congestion_usd profit_usd", expected)

    sums = {
        (month, hours, node): (hourly.count(month, hours), hourly.prices(node, month, hours).sum())
        for month in hourly.months
        for hours in ("on_peak", "off_peak", "all")
        for node in hourly.nodes
    }
    table, figures = run.table("node_congestion"), "hour_count congestion_price"
    same_rows(finding, "node_congestion", table, "month hours node", figures, sums, 1e-6)

    absent = {month: hourly.absent(month) for month in hourly.months}
    lacking = {(month, "(every node)"): count for month, count in absent.items()}
    for month, node in unpriced:
        lacking[month, node] = np.isnan(hourly.prices(node, month, "all")).sum() - absent[month]
    gaps = run.table("gaps").groupby(["month", "node"], as_index=False)["hour_count"].sum()
    counts = {key: [count] for key, count in lacking.items() if count}
    same_rows(finding, "gaps", gaps, "month node", "hour_count", counts)
    names = " ".join(run.inputs.price_files)
    files = (rows_of(table, names) for table in (run.table("price_files"), run.inputs.price_files))
    same_keys(finding, "price_files", *files)
    return finding.check()
