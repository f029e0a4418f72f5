"""A range of months: its tables, and their totals, trends and statements."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import pandas as pd

from arr_core.app.explore.trends import Frames, calendar_of
from arr_core.app.report import charts
from arr_core.app.report.columns import COMMON, Column, sum_of
from arr_core.app.report.exhibit import Exhibit
from arr_core.app.report.formats import format_of, worded
from arr_core.app.run.results import Run
from arr_core.app.run.steps import Tables, known_name
from arr_core.engine.arrays import name_a_few, name_order, stack
from arr_core.engine.periods import month_name

_MOST_LINES, _MOST_KINDS = 6, 6


@dataclass(frozen=True)
class Outcome:
    """One month's part of each table, or the `cause` of its failure."""

    month: str
    tables: Frames
    cause: str = ""
    bad_input: bool = False
    owners: Mapping[str, str] = field(default_factory=dict)


def outcome_of(run: Run) -> Outcome:
    month, warnings = run.study.month, run.table("warnings")
    calendar = calendar_of(run)
    tables = calendar.tables(run, month)
    tables["warnings"] = warnings.assign(month=month)[["month", "warning"]]
    return Outcome(month, tables, owners=calendar.owners(run))


def _as_named_in(last: Outcome, outcome: Outcome) -> Frames:
    """A month's tables, with each holder under the name that its rights have in the `last`."""
    pairs = {(old, last.owners.get(right, old)) for right, old in outcome.owners.items()}
    olds, news = Counter(old for old, _ in pairs), Counter(new for _, new in pairs)
    # Holders that were split or joined keep their names, so that no dollars change hands.
    names = {old: new for old, new in pairs if old != new and olds[old] == news[new] == 1}
    if not names:
        return outcome.tables
    return {
        name: table.assign(holder=table["holder"].replace(names)) if "holder" in table else table
        for name, table in outcome.tables.items()
    }


class Months:
    """`tables` has `settlement`, `warnings`, `months` and each trend."""

    def __init__(self, run: Run, outcomes: Mapping[str, Outcome]) -> None:
        """`run` is that of any of the months."""
        calendar, listed = calendar_of(run), [outcomes[month] for month in sorted(outcomes)]
        self.basis, self._section = calendar.basis, calendar.section
        self._trends = calendar.all_trends
        self.done = [outcome.month for outcome in listed if not outcome.cause]
        self.failed = {outcome.month: outcome.cause for outcome in listed if outcome.cause}
        parts = [_as_named_in(outcomes[self.done[-1]], outcomes[month]) for month in self.done]
        tables = {name: stack(part[name] for part in parts) for name in parts[0]}
        rows = [(o.month, "failed" if o.cause else "done", o.cause) for o in listed]
        tables["months"] = pd.DataFrame(rows, columns=["month", "status", "cause"])
        self.tables = Tables(tables)
        self.span = " to ".join(dict.fromkeys(month_name(listed[at].month) for at in (0, -1)))
        self.trends = list(calendar.trends)
        self.holders = sorted(set(tables["settlement"]["holder"]), key=name_order)

    def __repr__(self) -> str:
        return f"<Months, {self.span}: {len(self.done)} done, {len(self.failed)} failed>"

    def totals(self) -> Exhibit:
        """What holders are paid and charged in each month."""
        lines = self.tables["settlement"]
        usd = lines["amount_usd"].astype(float)
        parts = {"paid_usd": usd.clip(lower=0), "charged_usd": -usd.clip(upper=0), "net_usd": usd}
        table = pd.DataFrame(parts).groupby(lines["month"]).sum(min_count=1).round(2) + 0.0
        table = table.reindex(self.done, fill_value=0.0).rename_axis("month").reset_index()
        net = Column("Net", formula="{paid_usd}-{charged_usd}")
        but: dict[str, str | Column] = {"paid_usd": "Paid to holders", "net_usd": net}
        return COMMON.exhibit(
            "Dollars by month", "settlement", table, table if usd.min() < 0 else "month paid_usd",
            redefine=but, section=self._section, totals=True, top=None, name="months",
        )  # fmt: skip

    def trend(self, name: str) -> Exhibit:
        """`holders`, `kinds` or one of `trends`."""
        trend = self._trends[known_name(name, self._trends, "trend")]
        values = self.tables[name].set_index([trend.key, "month"])[trend.value].astype(float)
        absent = 0.0 if trend.absent_is_zero else float("nan")
        wide = values.unstack(fill_value=absent).reindex(columns=self.done, fill_value=absent)
        wide = wide.loc[wide.abs().sum(axis=1).sort_values(ascending=False, kind="stable").index]
        suffix = "_usd" * trend.value.endswith("_usd")
        total = wide.sum(axis=1, min_count=1)
        figures = {
            "first": (month_name(self.done[0]), wide.iloc[:, 0]),
            "last": (month_name(self.done[-1]), wide.iloc[:, -1]),
            "lowest": ("Lowest month", wide.min(axis=1)),
            "highest": ("Highest month", wide.max(axis=1)),
            "total": ("Total", total) if trend.add else ("Mean", wide.mean(axis=1)),
        }
        table = pd.DataFrame({key + suffix: values for key, (_, values) in figures.items()})
        like = Column(format=format_of(trend.value, wide.iloc[:, 0]), unit=trend.units)
        charted = len(self.done) > 1 and trend.key != "auction"  # an auction seldom lasts
        drawn = wide.head(_MOST_LINES).rename(index=worded if name == "kinds" else str)
        drawn.columns = [f"{month_name(month)[:3]} ’{month[2:4]}" for month in self.done]
        return COMMON.exhibit(
            trend.title,
            name,
            table.round(2 if suffix else 6).reset_index(),
            [trend.key, *table],
            redefine={
                key + suffix: replace(like, heading=text) for key, (text, _) in figures.items()
            },
            name=name,
            section=trend.section,
            totals="first_usd last_usd total_usd" * trend.add,
            chart=charts.lines(drawn.T, trend.units, drawn.min(axis=None) >= 0)
            if charted
            else None,
            note=f"The chart has the {_MOST_LINES} largest. "
            * (charted and len(wide) > _MOST_LINES)
            + f"Every month is in tables/{name}.csv.",
            top=40 if name == "holders" else 15,
        )

    def statement(self, holder: str) -> Exhibit:
        lines = self.tables["settlement"]
        lines = lines[lines["holder"] == known_name(holder, self.holders, "holder")]
        sizes = lines["amount_usd"].abs().groupby(lines["kind"]).sum()
        kinds = list(sizes.sort_values(ascending=False, kind="stable").index)
        merged = kinds[_MOST_KINDS - 1 :] if len(kinds) > _MOST_KINDS else []
        column = lines["kind"].mask(lines["kind"].isin(merged), "other") + "_usd"
        shown = [
            f"{kind}_usd" for kind in [*kinds, *["other"] * bool(merged)] if kind not in merged
        ]
        sums = lines["amount_usd"].groupby([lines["month"], column]).sum(min_count=1)
        table = sums.unstack(fill_value=0.0).reindex(index=self.done, columns=shown, fill_value=0.0)
        table = table.assign(total_usd=table.sum(axis=1, min_count=1)).round(2).rename_axis("month")
        return COMMON.exhibit(
            f"Statement for {holder}",
            "settlement",
            table.reset_index(),
            ["month", *table],
            redefine={"total_usd": Column(formula=sum_of(shown))},
            name="statement",
            section=self._section,
            units="$ paid to the holder",
            totals=True,
            note=f"Other: {', '.join(map(worded, merged))}." * bool(merged),
            top=None,
            holder=holder,
        )

    def warnings(self) -> Exhibit:
        by_text = self.tables["warnings"].groupby("warning", sort=False)["month"]
        rows = [(text, "All" if list(m) == self.done else name_a_few(m, 12)) for text, m in by_text]
        table = pd.DataFrame(rows, columns=["warning", "months"])
        return COMMON.exhibit("Warnings", "warnings", table, table, name="warnings", top=None)
