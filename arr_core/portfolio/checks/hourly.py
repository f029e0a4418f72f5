"""Congestion, from the hourly prices or averages, and a calendar of the check's own."""

import calendar
import math
from datetime import UTC, date, datetime, timedelta
from functools import cache
from zoneinfo import ZoneInfo

import numpy as np

from arr_core.app.run.steps import Results
from arr_core.app.verify.check import Check, Finding
from arr_core.engine.arrays import Bools, Floats, Ints
from arr_core.portfolio.checks.compare import rows_of, same_keys, same_rows, verdict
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


@cache
def _days(month: str, hours: str, iso: str) -> Ints:
    """The day of each of those hours, from 0."""
    return np.array(
        [datetime.fromtimestamp(s, _EASTERN).day - 1 for s in _seconds(month, hours, iso)]
    )


@cache
def dates(month: str) -> list[str]:
    last = calendar.monthrange(int(month[:4]), int(month[5:]))[1]
    return [f"{month}-{day:02d}" for day in range(1, last + 1)]


class Hourly:
    """`months` are the settled months that have any prices, and `days` the days that have any."""

    def __init__(self, inputs: Inputs) -> None:
        self._iso, prices = inputs.iso, inputs.congestion
        self._rows = {int(hour.timestamp()): row for row, hour in enumerate(prices.index)}
        self._columns = {node: column for column, node in enumerate(prices.columns)}
        self._values = prices.to_numpy(float)
        self._blocks: dict[tuple[str, str], Floats] = {}
        rows = rows_of(inputs.averages, "node period hours average_usd_per_mwh")
        self._averages = {(node, period, hours): usd for node, period, hours, usd in rows}
        self.by_day, self.total = cache(self._by_day), cache(self._total)
        self.nodes = list(prices.columns)
        periods = {datetime.fromtimestamp(s, _EASTERN).date().isoformat() for s in self._rows}
        periods |= {period for _, period, _ in self._averages}
        self.days = {period for period in periods if period[7:]}
        self.months = sorted({period[:7] for period in periods if period[:7] <= inputs.month})
        self.how = "from the averages and a count of hours" if self._averages else "hour by hour"

    def count(self, month: str, hours: str) -> int:
        return len(_seconds(month, hours, self._iso))

    def daily_counts(self, month: str, hours: str) -> Ints:
        return np.bincount(_days(month, hours, self._iso), minlength=len(dates(month)))

    def absent(self, month: str) -> Bools:
        """Which of the month's hours no file has at all."""
        absent = np.array([s not in self._rows for s in _seconds(month, "all", self._iso)])
        for node in self.nodes if self._averages else ():
            absent &= ~self._averaged(node, month)
            if not absent.any():
                break
        return absent

    def lacking(self, node: str, month: str) -> Bools:
        return np.isnan(self.prices(node, month, "all")) & ~self._averaged(node, month)

    def prices(self, node: str, month: str, hours: str) -> Floats:
        if (month, hours) not in self._blocks:
            rows = np.array([self._rows.get(s, -1) for s in _seconds(month, hours, self._iso)])
            block = np.full((len(self.nodes), len(rows)), np.nan)
            block[:, rows >= 0] = self._values[rows[rows >= 0]].T
            self._blocks[month, hours] = block
        return self._blocks[month, hours][self._columns[node]]

    def earned(self, source: str, sink: str, month: str, hours: str) -> float:
        """By one MW; NaN if any price is missing."""
        if month not in self.months:
            return math.nan
        return self.total(sink, month, hours) - self.total(source, month, hours)

    def _total(self, node: str, month: str, hours: str) -> float:
        usd = float(self.prices(node, month, hours).sum())
        if math.isnan(usd) and self._averages:
            usd = float(self.by_day(node, month, hours).sum())
        if math.isnan(usd):
            usd = self._averages.get((node, month, hours), math.nan) * self.count(month, hours)
        if math.isnan(usd) and hours == "all":
            usd = self.total(node, month, "on_peak") + self.total(node, month, "off_peak")
        return usd

    def _by_day(self, node: str, month: str, hours: str) -> Floats:
        days = _days(month, hours, self._iso)
        sums = np.bincount(days, self.prices(node, month, hours), len(dates(month))).astype(float)
        if not self._averages:
            return sums
        counts, on_peak = self.daily_counts(month, hours), self.daily_counts(month, "on_peak")
        for day in np.flatnonzero(np.isnan(sums)):
            key = node, dates(month)[day]
            average = self._averages.get((*key, hours), math.nan)
            if math.isnan(average) and hours == "off_peak" and not on_peak[day]:
                average = self._averages.get((*key, "all"), math.nan)
            sums[day] = average * counts[day]
            if math.isnan(average) and hours == "all":
                sums[day] = sum(self.by_day(node, month, c)[day] for c in ("on_peak", "off_peak"))
        return sums

    def _averaged(self, node: str, month: str) -> Bools:
        """Which of the month's hours an average covers."""
        seconds, days = _seconds(month, "all", self._iso), _days(month, "all", self._iso)
        covered = np.zeros(len(seconds), dtype=bool)
        for hours in ("on_peak", "off_peak", "all") if self._averages else ():
            whole_month = (node, month, hours) in self._averages
            given = np.array(
                [whole_month or (node, d, hours) in self._averages for d in dates(month)]
            )
            covered |= given[days] & np.isin(seconds, _seconds(month, hours, self._iso))
        return covered


def check_congestion(run: Results, hourly: Hourly) -> Check:
    claim = f"{hourly.how}, each right earns its stated amount, and only a missing price stops it"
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
        (month, hours, node): (hourly.count(month, hours), hourly.total(node, month, hours))
        for month in hourly.months
        for hours in ("on_peak", "off_peak", "all")
        for node in hourly.nodes
    }
    table, figures = run.table("node_congestion"), "hour_count congestion_price"
    same_rows(finding, "node_congestion", table, "month hours node", figures, sums, 1e-6)

    absent = {month: hourly.absent(month) for month in hourly.months}
    lacking = {(month, "(every node)"): hours.sum() for month, hours in absent.items()}
    for month, node in unpriced:
        lacking[month, node] = (hourly.lacking(node, month) & ~absent[month]).sum()
    gaps = run.table("gaps").groupby(["month", "node"], as_index=False)["hour_count"].sum()
    counts = {key: [count] for key, count in lacking.items() if count}
    same_rows(finding, "gaps", gaps, "month node", "hour_count", counts)
    names = " ".join(run.inputs.price_files)
    files = (rows_of(table, names) for table in (run.table("price_files"), run.inputs.price_files))
    same_keys(finding, "price_files", *files)
    return verdict(finding, expected, "no settled month of any right has all its day-ahead prices")
