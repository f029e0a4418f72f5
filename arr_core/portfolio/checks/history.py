"""The replay, the ARR cover and each holder's totals."""

import math
from collections import defaultdict
from statistics import fmean, pstdev

from arr_core.app.run.steps import Results
from arr_core.app.verify.check import Check, Finding
from arr_core.portfolio.checks.compare import HALF_CENT, Key, rows_of, same_keys, same_rows, verdict
from arr_core.portfolio.checks.costs import MONTH_TABLES
from arr_core.portfolio.checks.hourly import Hourly

_PATHS_KEPT = 10


def _todays_paths(run: Results) -> dict[Key, list[float]]:
    """MW and the month's cost, by holder, source, sink and class."""
    rows = [
        row for name in MONTH_TABLES for row in rows_of(run.table(name), "month right cost_usd")
    ]
    months = {row[0] for row in rows}
    today = min((m for m in months if m > run.inputs.month), default=max(months, default=""))
    rights = {
        r: rest for r, *rest in rows_of(run.inputs.rights, "right holder source sink hours mw")
    }
    paths: dict[Key, list[float]] = defaultdict(lambda: [0.0, 0.0])
    for month, right, cost in rows:
        if month == today:
            *path, mw = rights[right]
            paths[tuple(path)][0] += mw
            paths[tuple(path)][1] += cost
    return paths


def check_replay(run: Results, hourly: Hourly) -> Check:
    claim = f"{hourly.how}, today's book earns the stated amount in each past month"
    finding = Finding("Replay", "Replay", claim)
    sums: dict[Key, list[float]] = defaultdict(lambda: [0.0] * 4)
    priced, paths = set(), {}
    for (holder, source, sink, hours), (mw, cost) in _todays_paths(run).items():
        profits = []
        for month in hourly.months:
            row = sums[holder, month]
            if math.isnan(usd := mw * hourly.earned(source, sink, month, hours)):
                row[0] += abs(mw)
                continue
            priced.add((holder, month))
            profits.append(usd - cost)
            row[1:] = row[1] + cost, row[2] + usd, row[3] + usd - cost
        if profits:
            low, high = min(profits), max(profits)
            paths[holder, source, sink, hours] = mw, low, fmean(profits), high, high - low
    replay, figures = run.table("replay"), "unpriced_mw cost_usd congestion_usd profit_usd"
    expected = {
        key: row if key in priced else [row[0], *[math.nan] * 3]
        for key, row in sums.items()
        if any(month == key[1] for _, month in priced)
    }
    same_rows(finding, "replay", replay, "holder month", figures, expected)
    _check_risk(run, finding)

    table, keys = run.table("risk_paths"), "holder source sink hours"
    listed = {key: paths[key] for key in rows_of(table, keys) if key in paths}
    figures = "mw worst_usd mean_usd best_usd range_usd"
    same_rows(finding, "risk_paths", table, keys, figures, listed, 2 * HALF_CENT)
    ranges = defaultdict(list)
    for key, row_figures in paths.items():
        ranges[key[0]].append(row_figures[-1])
    for holder, every in ranges.items():
        shown = sorted(row[-1] for key, row in listed.items() if key[0] == holder)
        widest = sorted(every)[-_PATHS_KEPT:]
        right = len(shown) == len(widest) and all(
            b - a < 0.021 for a, b in zip(shown, widest, strict=True)
        )
        finding.require([right], holder, "these are not the widest paths")
    return verdict(finding, expected, "no past month has prices for today's book")


def _check_risk(run: Results, finding: Finding) -> None:
    profits: dict[str, dict[str, float]] = defaultdict(lambda: defaultdict(float))
    unpriced: dict[str, dict[str, float]] = defaultdict(lambda: defaultdict(float))
    for holder, month, usd, mw in rows_of(
        run.table("replay"), "holder month profit_usd unpriced_mw"
    ):
        for name in (holder, "(all holders)"):
            unpriced[name][month] += mw
            if not math.isnan(usd):
                profits[name][month] += usd
    expected: dict[Key, tuple[float, ...]] = {}
    for holder, by_month in profits.items():
        each = list(by_month.values())
        spread = min(each), fmean(each), max(each), pstdev(each)
        expected[holder,] = len(each), max(unpriced[holder][m] for m in by_month), *spread
    risk, figures = run.table("risk"), "months unpriced_mw worst_usd mean_usd best_usd spread_usd"
    same_rows(finding, "risk", risk, "holder", figures, expected)
    worst = [profits[h].get(month, math.nan) for h, month in rows_of(risk, "holder worst_month")]
    finding.equal(worst, risk["worst_usd"], HALF_CENT, risk["holder"], "the worst month is another")


def check_cover(run: Results, hourly: Hourly) -> Check:
    claim = f"each LSE's cost is its load times its zone's congestion, {hourly.how}"
    finding, inputs = Finding("ARR cover", "ARR cover", claim), run.inputs
    costs: dict[Key, float] = defaultdict(float)
    paid: dict[Key, float] = defaultdict(float)
    estimated = set()
    names = "holder month zone hours load_mw estimated"
    for holder, month, zone, hours, mw, guessed in rows_of(inputs.lse_loads, names):
        per_mw = hourly.total(zone, month, hours) if month in hourly.months else math.nan
        costs[holder, month] += mw * per_mw
        if guessed:
            estimated.add((holder, month))
    for holder, month, usd in rows_of(inputs.arr_payments, "holder month amount_usd"):
        paid[holder, month] += usd
    expected = {k: (usd, paid[k]) for k, usd in costs.items() if k in paid and not math.isnan(usd)}
    table = run.table("arr_cover")
    same_rows(finding, "arr_cover", table, "holder month", "congestion_cost_usd arr_usd", expected)
    shares = {
        (holder, month): [usd / cost if cost > 0 else math.nan]
        for holder, month, cost, usd in rows_of(table, "holder month congestion_cost_usd arr_usd")
    }
    same_rows(finding, "arr_cover", table, "holder month", "covered_share", shares, 1e-7)
    flagged = [row[:2] for row in rows_of(table, "holder month estimated") if row[2]]
    same_keys(finding, "the list of estimates", flagged, estimated & expected.keys())
    return verdict(finding, expected, "no LSE has ARR dollars, load and prices for the same month")


def check_totals(run: Results) -> Check:
    finding = Finding("Holders' totals", "", "each holder's totals are the sums of its rights'")
    sums: dict[Key, list[float]] = defaultdict(lambda: [0.0])
    parts = ("valuation", "profit_usd", "settled_profit"), ("marks", "gain_usd", "marked_gain")
    for name, column, kind in parts:
        for holder, usd in rows_of(run.table(name), f"holder {column}"):
            sums[holder, kind][0] += usd
    same_rows(finding, "settlement", run.table("settlement"), "holder kind", "amount_usd", sums)
    return verdict(finding, sums, "no month is valued or marked")
