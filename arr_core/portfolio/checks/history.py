"""Check the replay, the ARR cover and each holder's totals."""

import math
from collections import defaultdict
from dataclasses import dataclass
from statistics import fmean, pstdev

from arr_core.app.run.steps import Results
from arr_core.app.verify.check import Check, Finding
from arr_core.portfolio.checks.compare import HALF_CENT, Key, rows_of, same_keys, same_rows, verdict
from arr_core.portfolio.checks.costs import MONTH_TABLES
from arr_core.portfolio.checks.hourly import Hourly

_PATHS_KEPT = 10


@dataclass
class _Position:
    """A holder's net MW on one path and class of today's book, and their cost for the month."""

    mw: float = 0.0
    cost_usd: float = 0.0


@dataclass
class _ReplayedMonth:
    """What one holder's book would have made in one past month."""

    has_prices: bool = False
    unpriced_mw: float = 0.0
    cost_usd: float = 0.0
    earned_usd: float = 0.0

    def figures(self) -> tuple[float, ...]:
        if not self.has_prices:
            return self.unpriced_mw, math.nan, math.nan, math.nan
        return self.unpriced_mw, self.cost_usd, self.earned_usd, self.earned_usd - self.cost_usd


def _todays_positions(run: Results, hourly: Hourly) -> dict[Key, _Position]:
    """Return today's book by holder, source, sink and class."""
    rows: list[tuple[str, str, float]] = []
    for table in MONTH_TABLES:
        rows += rows_of(run.table(table), "month", "right", "cost_usd")
    months = {month for month, _, _ in rows}
    open_months = [month for month in months if month > run.inputs.month]
    today = min(open_months) if open_months else max(months, default="")

    positions: dict[Key, _Position] = defaultdict(_Position)
    for month, name, cost_usd in rows:
        if month == today:
            right = hourly.rights[name]
            position = positions[right.holder, right.source, right.sink, right.hours]
            position.mw += right.mw
            position.cost_usd += cost_usd
    return positions


def check_replay(run: Results, hourly: Hourly) -> Check:
    """Check today's book in each past month, and the tables of risk that follow from it."""
    claim = f"{hourly.how}, today's book earns the stated amount in each past month"
    finding = Finding("Replay", "Replay", claim)
    positions = _todays_positions(run, hourly)
    replayed: dict[Key, _ReplayedMonth] = defaultdict(_ReplayedMonth)
    path_profits: dict[Key, list[float]] = defaultdict(list)
    for path, position in positions.items():
        holder, source, sink, hours = path
        for month in hourly.months:
            sums = replayed[holder, month]
            earned_usd = position.mw * hourly.earned(source, sink, month, hours)
            if math.isnan(earned_usd):
                sums.unpriced_mw += abs(position.mw)
                continue
            sums.has_prices = True
            sums.cost_usd += position.cost_usd
            sums.earned_usd += earned_usd
            path_profits[path].append(earned_usd - position.cost_usd)

    priced_months = {month for (_, month), sums in replayed.items() if sums.has_prices}
    expected = {
        (holder, month): sums.figures()
        for (holder, month), sums in replayed.items()
        if month in priced_months
    }
    same_rows(
        finding,
        "replay",
        run.table("replay"),
        keys=["holder", "month"],
        figures=["unpriced_mw", "cost_usd", "congestion_usd", "profit_usd"],
        expected=expected,
    )
    _check_risk(run, finding)
    _check_risk_paths(run, finding, positions, dict(path_profits))
    return verdict(finding, expected, "no past month has prices for today's book")


def _check_risk(run: Results, finding: Finding) -> None:
    profits_usd: dict[str, dict[str, float]] = defaultdict(lambda: defaultdict(float))
    unpriced_mw: dict[Key, float] = defaultdict(float)
    replay = rows_of(run.table("replay"), "holder", "month", "profit_usd", "unpriced_mw")
    for holder, month, profit_usd, mw in replay:
        for name in (holder, "(all holders)"):
            unpriced_mw[name, month] += mw
            if not math.isnan(profit_usd):
                profits_usd[name][month] += profit_usd

    expected: dict[Key, tuple[float, ...]] = {}
    for holder, by_month in profits_usd.items():
        usd = list(by_month.values())
        most_mw = max(unpriced_mw[holder, month] for month in by_month)
        expected[(holder,)] = len(usd), most_mw, min(usd), fmean(usd), max(usd), pstdev(usd)
    risk = run.table("risk")
    same_rows(
        finding,
        "risk",
        risk,
        keys=["holder"],
        figures=["months", "unpriced_mw", "worst_usd", "mean_usd", "best_usd", "spread_usd"],
        expected=expected,
    )
    worst_usd = [
        profits_usd[holder].get(month, math.nan)
        for holder, month in rows_of(risk, "holder", "worst_month")
    ]
    finding.equal(
        worst_usd, risk["worst_usd"], HALF_CENT, risk["holder"], "the worst month is another"
    )


def _check_risk_paths(
    run: Results, finding: Finding, positions: dict[Key, _Position], profits: dict[Key, list[float]]
) -> None:
    """Check each listed path's figures, and that no holder has a wider path than those listed."""
    table = run.table("risk_paths")
    keys = ["holder", "source", "sink", "hours"]
    range_usd = {path: max(usd) - min(usd) for path, usd in profits.items()}
    listed = {}
    for path in rows_of(table, *keys):
        if path in profits:
            usd = profits[path]
            listed[path] = positions[path].mw, min(usd), fmean(usd), max(usd), range_usd[path]
    same_rows(
        finding,
        "risk_paths",
        table,
        keys=keys,
        figures=["mw", "worst_usd", "mean_usd", "best_usd", "range_usd"],
        expected=listed,
        tolerance=2 * HALF_CENT,
    )

    paths_by_holder = defaultdict(list)
    for path in profits:
        paths_by_holder[path[0]].append(path)
    for holder, paths in paths_by_holder.items():
        widest = sorted(range_usd[path] for path in paths)[-_PATHS_KEPT:]
        shown = sorted(range_usd[path] for path in paths if path in listed)
        are_widest = len(shown) == len(widest) and all(
            wide - found < 0.021 for found, wide in zip(shown, widest, strict=True)
        )
        finding.require([are_widest], holder, "these are not the widest paths")


def check_cover(run: Results, hourly: Hourly) -> Check:
    """Check each LSE's congestion cost, its ARR dollars and the share that they cover."""
    claim = f"each LSE's cost is its load times its zone's congestion, {hourly.how}"
    finding = Finding("ARR cover", "ARR cover", claim)
    costs_usd: dict[Key, float] = defaultdict(float)
    estimated = set()
    loads = rows_of(
        run.inputs.lse_loads, "holder", "month", "zone", "hours", "load_mw", "estimated"
    )
    for holder, month, zone, hours, load_mw, is_estimated in loads:
        per_mw = hourly.total(zone, month, hours) if month in hourly.months else math.nan
        costs_usd[holder, month] += load_mw * per_mw
        if is_estimated:
            estimated.add((holder, month))
    paid_usd: dict[Key, float] = defaultdict(float)
    for holder, month, usd in rows_of(run.inputs.arr_payments, "holder", "month", "amount_usd"):
        paid_usd[holder, month] += usd

    table = run.table("arr_cover")
    keys = ["holder", "month"]
    dollars = ["congestion_cost_usd", "arr_usd"]
    expected = {
        key: (cost_usd, paid_usd[key])
        for key, cost_usd in costs_usd.items()
        if key in paid_usd and not math.isnan(cost_usd)
    }
    same_rows(finding, "arr_cover", table, keys=keys, figures=dollars, expected=expected)
    shares = {
        (holder, month): [arr_usd / cost_usd if cost_usd > 0 else math.nan]
        for holder, month, cost_usd, arr_usd in rows_of(table, *keys, *dollars)
    }
    same_rows(
        finding,
        "arr_cover",
        table,
        keys=keys,
        figures=["covered_share"],
        expected=shares,
        tolerance=1e-7,
    )
    flagged = [
        (holder, month) for holder, month, flag in rows_of(table, *keys, "estimated") if flag
    ]
    same_keys(finding, "the list of estimates", flagged, estimated & expected.keys())
    return verdict(finding, expected, "no LSE has ARR dollars, load and prices for the same month")


def check_totals(run: Results) -> Check:
    """Check each holder's settled profit and marked gain against the sums over its rights."""
    finding = Finding("Holders' totals", "", "each holder's totals are the sums over its rights")
    totals_usd: dict[Key, float] = defaultdict(float)
    for holder, profit_usd in rows_of(run.table("valuation"), "holder", "profit_usd"):
        totals_usd[holder, "settled_profit"] += profit_usd
    for holder, gain_usd in rows_of(run.table("marks"), "holder", "gain_usd"):
        totals_usd[holder, "marked_gain"] += gain_usd
    expected = {key: [usd] for key, usd in totals_usd.items()}
    same_rows(
        finding,
        "settlement",
        run.table("settlement"),
        keys=["holder", "kind"],
        figures=["amount_usd"],
        expected=expected,
    )
    return verdict(finding, expected, "no month is valued or marked")
