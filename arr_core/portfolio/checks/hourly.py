"""Check congestion against the hourly prices or averages, with a calendar of the checks' own."""

import calendar
import math
from datetime import UTC, date, datetime, timedelta
from functools import cache
from itertools import product
from typing import NamedTuple
from zoneinfo import ZoneInfo

import numpy as np

from arr_core.app.run.steps import Results
from arr_core.app.verify.check import Check, Finding
from arr_core.engine.arrays import Bools, Floats, Ints
from arr_core.portfolio.checks.compare import rows_of, same_keys, same_rows, sums_of, verdict
from arr_core.portfolio.inputs.model import Inputs

_EASTERN = ZoneInfo("America/New_York")
_CLASSES = ("on_peak", "off_peak", "all")


class Right(NamedTuple):
    """A right as the inputs give it."""

    holder: str
    source: str
    sink: str
    hours: str
    start: str
    end: str
    mw: float


def _is_holiday(day: date) -> bool:
    """Return whether a weekday is one of NERC's six holidays, or the Monday after a Sunday one."""
    is_monday, is_thursday = day.weekday() == 0, day.weekday() == 3
    week = (day.day - 1) // 7 + 1
    fixed = [(1, 1), (7, 4), (12, 25)]
    return (
        (day.month, day.day) in fixed
        or (is_monday and (day.month, day.day - 1) in fixed)
        or (is_monday and day.month == 5 and day.day + 7 > 31)  # Memorial Day
        or (is_monday and day.month == 9 and week == 1)  # Labor Day
        or (is_thursday and day.month == 11 and week == 4)  # Thanksgiving
    )


@cache
def _seconds(month: str, hours: str, iso: str) -> list[int]:
    """Return the start of each hour of a class, in seconds, by walking through the month in UTC."""
    year, number = int(month[:4]), int(month[5:])
    moment = datetime(year, number, 1, tzinfo=_EASTERN).astimezone(UTC)
    found = []
    while moment.astimezone(_EASTERN).month == number:
        local = moment.astimezone(_EASTERN)
        is_day_off = local.isoweekday() > 5 or (iso == "isone" and _is_holiday(local.date()))
        hour_ending = local.hour + 1
        its_class = "on_peak" if not is_day_off and 8 <= hour_ending <= 23 else "off_peak"
        if hours in ("all", its_class):
            found.append(int(moment.timestamp()))
        moment += timedelta(hours=1)
    return found


@cache
def _days(month: str, hours: str, iso: str) -> Ints:
    """Return the day of the month, counted from 0, of each hour of a class."""
    return np.array(
        [datetime.fromtimestamp(s, _EASTERN).day - 1 for s in _seconds(month, hours, iso)]
    )


@cache
def dates(month: str) -> list[str]:
    """Return the date of each day of a month."""
    last = calendar.monthrange(int(month[:4]), int(month[5:]))[1]
    return [f"{month}-{day:02d}" for day in range(1, last + 1)]


class Hourly:
    """The inputs as the checks read them: rights by name, and congestion in $/MW.

    `months` are the settled months that have any prices, and `days` are the days that have any.
    `how` says, for a check's claim, whether the prices are hourly or averages.
    """

    def __init__(self, inputs: Inputs) -> None:
        self._iso = inputs.iso
        self._cost_split = inputs.settings.cost_split
        year, number = int(inputs.month[:4]), int(inputs.month[5:])
        self.first_open = f"{year + number // 12}-{number % 12 + 1:02d}"
        self.rights = {
            name: Right(*fields)
            for name, *fields in rows_of(inputs.rights, "right", *Right._fields)
        }

        prices = inputs.congestion
        self.nodes = list(prices.columns)
        seconds = prices.index.as_unit("s").astype("int64").tolist()
        self._rows = {second: row for row, second in enumerate(seconds)}
        self._columns = {node: column for column, node in enumerate(prices.columns)}
        self._values = prices.to_numpy(float)
        self._blocks: dict[tuple[str, str], Floats] = {}
        rows = rows_of(inputs.averages, "node", "period", "hours", "average_usd_per_mwh")
        self._averages = {(node, period, hours): usd for node, period, hours, usd in rows}

        days = {datetime.fromtimestamp(second, _EASTERN).date() for second in seconds}
        periods = {day.isoformat() for day in days}
        periods |= {period for _, period, _ in self._averages}
        self.days = {period for period in periods if len(period) > len("2022-03")}
        self.months = sorted({period[:7] for period in periods if period[:7] <= inputs.month})
        self.how = "from the averages and a count of hours" if self._averages else "hour by hour"

        # Many rights share each node and term, so these remember their answers.
        self.by_day = cache(self._by_day)
        self.total = cache(self._total)
        self.month_shares = cache(self._month_shares)

    def _month_shares(self, start: str, end: str, hours: str) -> dict[str, float]:
        """Return each month's share of a term's cost."""
        weights = {}
        for year in range(int(start[:4]), int(end[:4]) + 1):
            for number in range(1, 13):
                month = f"{year}-{number:02d}"
                if start <= month <= end:
                    weights[month] = self._weight(month, hours)
        return {month: weight / sum(weights.values()) for month, weight in weights.items()}

    def _weight(self, month: str, hours: str) -> int:
        if self._cost_split == "hours":
            return self.count(month, hours)
        if self._cost_split == "days":
            return len(dates(month))
        return 1

    def count(self, month: str, hours: str) -> int:
        """Return how many hours of a class the month has."""
        return len(_seconds(month, hours, self._iso))

    def daily_counts(self, month: str, hours: str) -> Ints:
        """Return how many hours of a class each day of the month has."""
        return np.bincount(_days(month, hours, self._iso), minlength=len(dates(month)))

    def absent(self, month: str) -> Bools:
        """Return whether each hour of the month is one that no file has at all."""
        absent = np.array(
            [second not in self._rows for second in _seconds(month, "all", self._iso)]
        )
        if self._averages:
            for node in self.nodes:
                absent &= ~self._averaged(node, month)
                if not absent.any():
                    break
        return absent

    def lacking(self, node: str, month: str) -> Bools:
        """Return whether a node lacks both a price and an average in each hour of the month."""
        return np.isnan(self.prices(node, month, "all")) & ~self._averaged(node, month)

    def prices(self, node: str, month: str, hours: str) -> Floats:
        """Return a node's price in each hour of a class, or NaN where it has none."""
        if (month, hours) not in self._blocks:
            rows = np.array([self._rows.get(s, -1) for s in _seconds(month, hours, self._iso)])
            block = np.full((len(self.nodes), len(rows)), np.nan)
            block[:, rows >= 0] = self._values[rows[rows >= 0]].T
            self._blocks[month, hours] = block
        return self._blocks[month, hours][self._columns[node]]

    def earned(self, source: str, sink: str, month: str, hours: str) -> float:
        """Return what one MW earned on a path in a month, or NaN if any price is missing."""
        if month not in self.months:
            return math.nan
        return self.total(sink, month, hours) - self.total(source, month, hours)

    def _total(self, node: str, month: str, hours: str) -> float:
        """Return a node's sum for a month: from its hours, its days or the month's average."""
        usd = float(self.prices(node, month, hours).sum())
        if math.isnan(usd) and self._averages:
            usd = float(self.by_day(node, month, hours).sum())
        if math.isnan(usd):
            usd = self._averages.get((node, month, hours), math.nan) * self.count(month, hours)
        if math.isnan(usd) and hours == "all":
            usd = self.total(node, month, "on_peak") + self.total(node, month, "off_peak")
        return usd

    def _by_day(self, node: str, month: str, hours: str) -> Floats:
        """Return a node's sum for each day: from its hours, or else from that day's average."""
        days = _days(month, hours, self._iso)
        sums = np.bincount(days, self.prices(node, month, hours), len(dates(month))).astype(float)
        if not self._averages:
            return sums
        hour_counts = self.daily_counts(month, hours)
        on_peak_counts = self.daily_counts(month, "on_peak")
        for day in np.flatnonzero(np.isnan(sums)):
            period = dates(month)[day]
            average = self._averages.get((node, period, hours), math.nan)
            if math.isnan(average) and hours == "off_peak" and not on_peak_counts[day]:
                average = self._averages.get((node, period, "all"), math.nan)
            sums[day] = average * hour_counts[day]
            if math.isnan(average) and hours == "all":
                on_peak = self.by_day(node, month, "on_peak")
                off_peak = self.by_day(node, month, "off_peak")
                sums[day] = on_peak[day] + off_peak[day]
        return sums

    def _averaged(self, node: str, month: str) -> Bools:
        """Return whether an average covers each hour of the month at a node."""
        seconds, days = _seconds(month, "all", self._iso), _days(month, "all", self._iso)
        covered = np.zeros(len(seconds), dtype=bool)
        if not self._averages:
            return covered
        for hours in _CLASSES:
            has_average = np.array([(node, day, hours) in self._averages for day in dates(month)])
            has_average |= (node, month, hours) in self._averages
            covered |= has_average[days] & np.isin(seconds, _seconds(month, hours, self._iso))
        return covered


def check_congestion(run: Results, hourly: Hourly) -> Check:
    """Check what each right earned, each node's sums, the missing prices and the list of files."""
    claim = f"{hourly.how}, each right earns its stated amount, and only a missing price stops it"
    finding = Finding("Congestion", "Congestion", claim)
    valuation = run.table("valuation")
    expected = {}
    unvalued_ends: set[tuple[str, str]] = set()
    for table in (valuation, run.table("unvalued")):
        for name, month, cost_usd in rows_of(table, "right", "month", "cost_usd"):
            right = hourly.rights[name]
            earned_usd = right.mw * hourly.earned(right.source, right.sink, month, right.hours)
            if not math.isnan(earned_usd):
                expected[name, month] = earned_usd, earned_usd - cost_usd
            elif month in hourly.months:
                unvalued_ends |= {(month, right.source), (month, right.sink)}
    same_rows(
        finding,
        "valuation",
        valuation,
        keys=["right", "month"],
        figures=["congestion_usd", "profit_usd"],
        expected=expected,
    )
    _check_node_sums(run, hourly, finding)
    _check_gaps(run, hourly, finding, unvalued_ends)

    files = run.inputs.price_files
    listed = rows_of(run.table("price_files"), *files.columns)
    same_keys(finding, "price_files", listed, rows_of(files, *files.columns))
    return verdict(finding, expected, "no settled month of any right has all its day-ahead prices")


def _check_node_sums(run: Results, hourly: Hourly, finding: Finding) -> None:
    expected = {
        (month, hours, node): (hourly.count(month, hours), hourly.total(node, month, hours))
        for month, hours, node in product(hourly.months, _CLASSES, hourly.nodes)
    }
    same_rows(
        finding,
        "node_congestion",
        run.table("node_congestion"),
        keys=["month", "hours", "node"],
        figures=["hour_count", "congestion_price"],
        expected=expected,
        tolerance=1e-6,
    )


def _check_gaps(
    run: Results, hourly: Hourly, finding: Finding, unvalued_ends: set[tuple[str, str]]
) -> None:
    """Check the count of missing hours, at every node and at each end of an unvalued right."""
    absent = {month: hourly.absent(month) for month in hourly.months}
    counts = {(month, "(every node)"): hours.sum() for month, hours in absent.items()}
    for month, node in unvalued_ends:
        counts[month, node] = (hourly.lacking(node, month) & ~absent[month]).sum()
    expected = {key: [count] for key, count in counts.items() if count}
    keys = ["month", "node"]
    gaps = sums_of(run.table("gaps"), keys, "hour_count")
    same_rows(finding, "gaps", gaps, keys=keys, figures=["hour_count"], expected=expected)
