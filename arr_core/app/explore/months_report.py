"""A range of months: its tables, and their totals, trends, statements and warnings."""

import math
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import pandas as pd

from arr_core.app.explore.trends import Frames, Trend, calendar_of
from arr_core.app.report import charts
from arr_core.app.report.columns import COMMON, Column, sum_of
from arr_core.app.report.exhibit import Exhibit
from arr_core.app.report.formats import format_of, worded
from arr_core.app.run.results import Run
from arr_core.app.run.steps import Tables, known_name, study_of
from arr_core.engine.arrays import name_a_few, name_order, stack
from arr_core.engine.periods import month_name
from arr_core.engine.result_tables import ResultTable

# A row is a month of the range: `done`, or `failed` with its cause.
MONTHS = ResultTable("months", month=str, status=str, cause=str)

_MOST_CHART_LINES = 6
_MOST_KIND_COLUMNS = 6
_MOST_MONTHS_NAMED = 12
_OUTSIDE_THE_RANGE = "Outside the range"


@dataclass(frozen=True)
class MonthResult:
    """One month's part of each of the range's tables, or the `cause` of its failure."""

    month: str
    tables: Frames = field(default_factory=dict)
    cause: str = ""
    # Whether the failure was a fault of the inputs.
    bad_input: bool = False
    # The holder of each right, in a market where a holder's name can change.
    owners: Mapping[str, str] = field(default_factory=dict)


def month_result(run: Run) -> MonthResult:
    """Return what a range takes from one month's run."""
    month, calendar = run.study.month, calendar_of(run)
    tables = calendar.tables(run, month)
    tables["warnings"] = run.table("warnings").assign(month=month)
    return MonthResult(month, tables, owners=calendar.owners(run))


class Months:
    """A range of months, with its exhibits.

    `tables` has `settlement`, each trend, `warnings` and `months`. `done` lists the months that
    ran, and `failed` has the cause for each that did not.
    """

    def __init__(self, run: Run, results: Mapping[str, MonthResult]) -> None:
        """Put the months' results together. `run` is that of any one of the months."""
        self._calendar = calendar_of(run)
        self._kind_names = study_of(run).market.kind_names
        months = sorted(results)
        self.done = [month for month in months if not results[month].cause]
        self.failed = {month: results[month].cause for month in months if results[month].cause}

        last = results[self.done[-1]]
        parts = [_with_latest_names(results[month], last) for month in self.done]
        tables = {name: stack(part[name] for part in parts) for name in parts[0]}
        self._warnings = tables["warnings"].sort_values(
            ["amount_usd", "mw"], key=abs, ascending=False, kind="stable", ignore_index=True
        )
        # The sizes stay in each month's own table, so that an earlier release's range verifies.
        tables["warnings"] = self._warnings[["month", "warning"]]
        tables["months"] = MONTHS.from_records(
            {
                "month": month,
                "status": "failed" if month in self.failed else "done",
                "cause": results[month].cause,
            }
            for month in months
        )
        self.tables = Tables(tables)

        self.basis = self._calendar.basis
        self.trends = list(self._calendar.trends)
        self.holders = sorted(set(tables["settlement"]["holder"]), key=name_order)
        self.span = month_name(months[0])
        if len(months) > 1:
            self.span += f" to {month_name(months[-1])}"

    def __repr__(self) -> str:
        return f"<Months, {self.span}: {len(self.done)} done, {len(self.failed)} failed>"

    def totals(self) -> Exhibit:
        """Show what holders are paid and charged in each month."""
        lines = self.tables["settlement"]
        amount_usd = lines["amount_usd"].astype(float)
        amounts = pd.DataFrame(
            {
                "paid_usd": amount_usd.clip(lower=0),
                "charged_usd": -amount_usd.clip(upper=0),
                "net_usd": amount_usd,
            }
        )
        table = amounts.groupby(lines["month"]).sum(min_count=1).round(2) + 0.0  # no minus zero
        table = table.reindex(self.done, fill_value=0.0).rename_axis("month").reset_index()
        figures = ["paid_usd"]
        if (amount_usd < 0).any():
            figures += ["charged_usd", "net_usd"]
        return COMMON.exhibit(
            title="Dollars by month",
            source="settlement",
            table=table,
            columns=["month", *figures],
            section=self._calendar.section,
            redefine={
                "paid_usd": "Paid to holders",
                "charged_usd": "Charged to holders",
                "net_usd": Column("Net", formula="{paid_usd}-{charged_usd}"),
            },
            totals=figures,
            top=None,
            name="months",
        )

    def trend(self, name: str) -> Exhibit:
        """Follow one figure over the months. `name` is `holders`, `kinds` or one of `trends`."""
        trends = self._calendar.all_trends
        trend = trends[known_name(name, trends, "trend")]
        by_month = self._by_month(name, trend)
        suffix = "_usd" if trend.in_dollars else ""
        first, last, total = f"first{suffix}", f"last{suffix}", f"total{suffix}"
        lowest, highest = f"lowest{suffix}", f"highest{suffix}"
        table = pd.DataFrame(
            {
                first: by_month.iloc[:, 0],
                last: by_month.iloc[:, -1],
                lowest: by_month.min(axis=1),
                highest: by_month.max(axis=1),
                total: by_month.sum(axis=1, min_count=1) if trend.add else by_month.mean(axis=1),
            }
        )
        headings = {
            first: month_name(self.done[0]),
            last: month_name(self.done[-1]),
            lowest: "Lowest month",
            highest: "Highest month",
            total: "Total" if trend.add else "Mean",
        }
        # In a short range, some of those columns would only repeat others.
        figures = list(headings)
        if len(self.done) == 1:
            figures = [first]
        elif len(self.done) == 2:
            figures = [first, last, total]
        totals = [column for column in (first, last, total) if trend.add and column in figures]

        label = trend.key
        if trend.key == "kind":
            label = "kind_name"
            by_month = by_month.rename(index=self._kind_name)
            table[label] = by_month.index

        chart, note = None, f"Every month is in tables/{name}.csv."
        # Auctions get no chart, since one seldom lasts from month to month.
        if len(by_month) and len(self.done) > 1 and trend.key != "auction":
            chart = _trend_chart(by_month, trend)
            if len(by_month) > _MOST_CHART_LINES:
                note = f"The chart has the {_MOST_CHART_LINES} largest. {note}"
        figure = Column(format=format_of(trend.value, table[first]), unit=trend.units)
        return COMMON.exhibit(
            title=trend.title,
            source=name,
            table=table.round(2 if trend.in_dollars else 6).reset_index(),
            columns=[label, *figures],
            section=trend.section,
            redefine={
                "kind_name": "Kind",
                **{column: replace(figure, heading=headings[column]) for column in figures},
            },
            totals=totals,
            chart=chart,
            note=note,
            top=40 if name == "holders" else 15,
            size=total,
            name=name,
        )

    def _kind_name(self, kind: str) -> str:
        return self._kind_names.get(kind, worded(kind))

    def _by_month(self, name: str, trend: Trend) -> pd.DataFrame:
        """Return a trend with a column for each month, and its largest rows first."""
        values = self.tables[name].set_index([trend.key, "month"])[trend.value].astype(float)
        absent = 0.0 if trend.absent_is_zero else math.nan
        by_month = values.unstack(fill_value=absent).reindex(columns=self.done, fill_value=absent)
        sizes = by_month.abs().sum(axis=1)
        return by_month.loc[sizes.sort_values(ascending=False, kind="stable").index]

    def statement(self, holder: str) -> Exhibit:
        """Show one holder's dollars by month and kind."""
        lines = self.tables["settlement"]
        lines = lines[lines["holder"] == known_name(holder, self.holders, "holder")]
        sizes = lines["amount_usd"].abs().groupby(lines["kind"]).sum()
        kinds = list(sizes.sort_values(ascending=False, kind="stable").index)
        kind, note = lines["kind"], ""
        if len(kinds) > _MOST_KIND_COLUMNS:
            smallest = kinds[_MOST_KIND_COLUMNS - 1 :]
            kinds = [*kinds[: _MOST_KIND_COLUMNS - 1], "other"]
            kind = kind.mask(kind.isin(smallest), "other")
            note = f"Other: {', '.join(self._kind_name(name) for name in smallest)}."

        parts = [f"{name}_usd" for name in kinds]
        sums = lines["amount_usd"].groupby([lines["month"], kind + "_usd"]).sum(min_count=1)
        table = sums.unstack(fill_value=0.0).reindex(index=self.done, columns=parts, fill_value=0.0)
        table["total_usd"] = table.sum(axis=1, min_count=1)
        # A kind that is zero throughout is left out, and so is the total of a single kind.
        shown = [part for part in parts if (table[part] != 0).any()] or parts[:1]
        figures = [*shown, "total_usd"] if len(shown) > 1 else shown
        return COMMON.exhibit(
            title=f"Statement for {holder}",
            source="settlement",
            table=table.round(2).rename_axis("month").reset_index(),
            columns=["month", *figures],
            section=self._calendar.section,
            redefine={
                **{f"{name}_usd": self._kind_name(name) for name in kinds},
                "total_usd": Column(formula=sum_of(shown)),
            },
            units="$ paid to the holder",
            totals=figures,
            note=note,
            top=None,
            holder=holder,
            name="statement",
        )

    def warnings(self) -> Exhibit:
        """List each warning once, the largest first, with the months that it bears on."""
        rows = []
        for warning, months in self._months_by_warning().items():
            if months == self.done:
                rows.append((warning, "All"))
            else:
                rows.append((warning, name_a_few(months, _MOST_MONTHS_NAMED) or _OUTSIDE_THE_RANGE))
        return COMMON.exhibit(
            title="Warnings",
            source="warnings",
            table=pd.DataFrame(rows, columns=["warning", "months"]),
            columns=["warning", "months"],
            note="They are in order of the dollars that they are about, and then of the MW.",
            top=None,
            name="warnings",
        )

    def warning_lines(self) -> list[str]:
        """Return the warnings as a report prints them. One about some months only names them."""
        lines = []
        for warning, months in self._months_by_warning().items():
            if months and months != self.done:
                lines.append(f"{warning} (Months: {name_a_few(months, _MOST_MONTHS_NAMED)})")
            else:
                lines.append(warning)
        return lines

    def warnings_about_other_months(self) -> list[str]:
        """Return the warnings that bear on no month of the range."""
        return [warning for warning, months in self._months_by_warning().items() if not months]

    def _months_by_warning(self) -> dict[str, list[str]]:
        """Return, for each warning, the months whose runs give it and that lie within its dates."""
        months_by_warning: dict[str, list[str]] = {}
        for row in self._warnings.itertuples():
            months = months_by_warning.setdefault(row.warning, [])
            if (row.start or row.month) <= row.month <= (row.end or row.month):
                months.append(row.month)
        return {warning: sorted(months) for warning, months in months_by_warning.items()}


def _with_latest_names(result: MonthResult, last: MonthResult) -> Frames:
    """Return a month's tables, with each holder named as its rights are in the `last` month."""
    pairs = {(old, last.owners.get(right, old)) for right, old in result.owners.items()}
    successor_count = Counter(old for old, _ in pairs)
    predecessor_count = Counter(new for _, new in pairs)
    new_names = {}
    for old, new in pairs:
        # Holders that were split or joined keep their names, so that no dollars change hands.
        if old != new and successor_count[old] == 1 and predecessor_count[new] == 1:
            new_names[old] = new
    tables = dict(result.tables)
    for name, table in result.tables.items():
        if new_names and "holder" in table:
            tables[name] = table.assign(holder=table["holder"].replace(new_names))
    return tables


def _trend_chart(by_month: pd.DataFrame, trend: Trend) -> charts.Chart:
    drawn = by_month.head(_MOST_CHART_LINES).T
    drawn.index = [f"{month_name(month)[:3]} ’{month[2:4]}" for month in drawn.index]
    return charts.lines(drawn, trend.units, from_zero=drawn.min(axis=None) >= 0)
