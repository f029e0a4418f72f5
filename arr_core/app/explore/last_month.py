"""A month against the one before it, for the month's report."""

from dataclasses import dataclass, replace

import pandas as pd

from arr_core.app.explore.comparison import Comparison
from arr_core.app.explore.trends import CALENDARS, Frames, Trend, calendar_of
from arr_core.app.report.columns import COMMON, Column
from arr_core.app.report.exhibit import Exhibit
from arr_core.app.report.formats import format_of
from arr_core.app.run.results import Run
from arr_core.app.run.steps import study_of
from arr_core.engine.periods import add_months, month_name


@dataclass(frozen=True)
class LastMonth:
    """`exhibits` has `holders`, the trends and often `why`; or else `failure` has the cause."""

    month: str
    basis: str
    exhibits: dict[str, Exhibit]
    failure: str = ""


def last_month(run: Run) -> LastMonth | None:
    """None if the study lacks the month before. That month is computed, unless the run has it."""
    if run.study.market not in CALENDARS:
        return None
    calendar = calendar_of(run)
    if not calendar.has(run, earlier := add_months(run.study.month, -1)):
        return None
    covered = calendar.covers(run, earlier)
    if study_of(run).other_version and not covered:
        return None  # the differences between the versions would pass for the month's
    try:
        before = run if covered else run.study.change(month=earlier).run()
        return LastMonth(earlier, calendar.basis, _exhibits(before, run, earlier))
    except Exception as error:  # whatever stops that month must not stop this one
        return LastMonth(earlier, calendar.basis, {}, str(error).partition("\n")[0] or repr(error))


def _exhibits(before: Run, run: Run, earlier: str) -> dict[str, Exhibit]:
    calendar = calendar_of(run)
    trends = calendar.all_trends
    sides = calendar.tables(before, earlier), calendar.tables(run, run.study.month)
    exhibits = {name: _moved(sides, name, trend, earlier) for name, trend in trends.items()}
    if study_of(run).market.effects:
        why = Comparison(before, run).exhibit("effects")
        largest = why.table.sort_values("change_usd", key=abs, ascending=False, kind="stable")
        why = replace(why, table=largest, chart=None, top=15)
        del exhibits["kinds"]
    elif len(exhibits["kinds"].table) < 2:  # they would only repeat each holder's total
        del exhibits["kinds"]
        return exhibits
    else:
        lines = replace(trends["holders"], title="Each holder's dollars by kind")
        why = _moved(sides, "settlement", lines, earlier, "kind")
    return {"why": replace(why, name="last_month", private=True), **exhibits}


def _moved(
    sides: tuple[Frames, Frames], name: str, trend: Trend, earlier: str, *more: str
) -> Exhibit:
    suffix = "_usd" * trend.value.endswith("_usd")
    old, new, change = (word + suffix for word in ("before", "after", "change"))
    sums = [side[name].groupby([trend.key, *more])[trend.value].sum(min_count=1) for side in sides]
    if trend.absent_is_zero:
        keys = sums[0].index.union(sums[1].index)
        sums = [part.reindex(keys, fill_value=0.0) for part in sums]
    table = pd.concat(sums, axis=1, keys=[old, new]).astype(float)
    table[change] = table[new] - table[old]
    table = table.round(2 if suffix else 6).sort_index().reset_index()
    table = table.sort_values(change, key=abs, ascending=False, kind="stable", ignore_index=True)
    like = Column(format=format_of(trend.value, table[change]), unit=trend.units)
    return COMMON.exhibit(
        f"{trend.title}, against last month",
        "the result tables of both months",
        table,
        table,
        redefine={
            old: replace(like, heading=month_name(earlier)),
            new: replace(like, heading=month_name(add_months(earlier, 1))),
            change: replace(like, heading="Change", formula=f"{{{new}}}-{{{old}}}"),
        },
        name="last_month",
        # A public edition has each holder's total, and no more of its affairs.
        private=trend.key == "holder" and name != "holders",
        section=trend.section,
        totals=trend.add,
        note="The largest changes come first.",
        top=15 if trend.key == "holder" and trend.add else 10,
        empty="Neither month has any.",
    )
