"""Two runs side by side: who gains, who loses, and what moved."""

import os
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import cached_property, partial
from pathlib import Path

import pandas as pd

from arr_core.app.explore.side_report import write_side_report
from arr_core.app.report import charts
from arr_core.app.report.columns import COMMON, Column, sum_of
from arr_core.app.report.exhibit import Exhibit
from arr_core.app.report.formats import format_of
from arr_core.app.run.market import Measure
from arr_core.app.run.opening import load_study, open_run
from arr_core.app.run.results import Run, Study
from arr_core.app.run.session import unless_provided
from arr_core.app.run.staging import staged
from arr_core.app.run.steps import Tables, known_name, study_of
from arr_core.engine.errors import InputError, Problem
from arr_core.engine.money import round_usd
from arr_core.engine.periods import month_name

Runnable = Run | Study | str | os.PathLike[str]

_EFFECTS = ["revenue_effect_usd", "price_effect_usd", "mw_effect_usd", "load_share_effect_usd"]
_COLUMNS = COMMON.extend(
    change_usd=Column(formula="{after_usd}-{before_usd}"),
    **dict(zip(_EFFECTS, ("Revenue", "Price", "MW", "Load share"), strict=True)),
)


class Comparison:
    """Get one from `compare`. Every change is `after` less `before`."""

    def __init__(self, before: Run, after: Run) -> None:
        self.before, self.after = before, after
        self._market = study_of(before).market

    @cached_property
    def tables(self) -> Tables:
        """`holders`, then the market's prices and constraints; `effects` for ARRs."""
        tables = {"holders": self._by_holder}
        if self._market.effects:
            effects = self._market.effects(self.before, self.after)
            changes = tables["holders"][["holder", "change_usd"]]
            tables["effects"] = changes.join(effects, "holder").fillna(0.0)
        return Tables(tables | {m.table: self._moved(m) for m in self._market.measures})

    @property
    def exhibits(self) -> list[str]:
        """The names that `exhibit` takes."""
        return list(self._makers)

    def exhibit(self, name: str) -> Exhibit:
        return self._makers[known_name(name, self._makers, "exhibit")]()

    @property
    def changes(self) -> list[str]:
        """The scenario changes that only `after` has."""
        before, after = (study_of(run).settings.changes for run in (self.before, self.after))
        return [str(change) for change in after if change not in before]

    def __repr__(self) -> str:
        return f"<Comparison of {_label(self.after)} with {_label(self.before)}>"

    def __reduce__(self) -> tuple[type, tuple[Run, Run]]:
        return Comparison, (self.before, self.after)

    @cached_property
    def _by_holder(self) -> pd.DataFrame:
        return holder_changes(self.before, self.after)

    @cached_property
    def _makers(self) -> dict[str, Callable[[], Exhibit]]:
        makers: dict[str, Callable[[], Exhibit]] = {"holders": self._holders}
        if self._market.effects:
            makers["effects"] = self._effects
        return makers | {m.table: partial(self._measure, m) for m in self._market.measures}

    def _moved(self, measure: Measure) -> pd.DataFrame:
        before, after = (
            run.table(measure.table).groupby(list(measure.keys), sort=False)[measure.value].sum()
            for run in (self.before, self.after)
        )
        table = pd.concat({"before": before, "after": after}, axis=1).astype(float)
        if measure.absent_is_zero:
            table = table.fillna(0.0)
        table["change"] = (table["after"] - table["before"]).round(6)
        moved = table[~(table["change"].abs() < 0.005)].reset_index()
        return moved.sort_values("change", key=abs, ascending=False, kind="stable")

    def _holders(self) -> Exhibit:
        table = self._by_holder
        moved = _largest(table)[["change_usd"]]
        return _COLUMNS.exhibit(
            "Who gains and who loses",
            "settlement, of each run",
            table,
            table,
            units="$ paid to the holder",
            totals=True,
            chart=charts.bars(moved, "Change, $") if len(moved) else None,
            top=40,
            empty="Neither run pays anyone.",
        )

    def _effects(self) -> Exhibit:
        table = self.tables["effects"]
        table = table[table[_EFFECTS].any(axis=1)]
        drawn = _COLUMNS.headed(_largest(table)[_EFFECTS])
        return _COLUMNS.exhibit(
            "Why each holder's amount changed",
            "arrs, load_shares and distribution, of each run",
            table,
            ["holder", *_EFFECTS, "change_usd"],
            redefine={"change_usd": Column(formula=sum_of(_EFFECTS))},
            section="III.C.6",
            units="$ for the month",
            totals=True,
            chart=charts.bars(drawn, "Effect, $") if len(drawn) else None,
            note="Upgrade awards count as revenue.",
            top=40,
            empty="No amount changed.",
        )

    def _measure(self, measure: Measure) -> Exhibit:
        table = self._moved(measure)
        like = Column(format=format_of(measure.value, table["change"]), unit=measure.units)
        change = replace(like, formula="{after}-{before}")
        return _COLUMNS.exhibit(
            measure.title,
            f"{measure.table}, of each run",
            table,
            table,
            redefine={**measure.keys, "before": like, "after": like, "change": change},
            section=measure.section,
            note="The largest changes come first. A row that only one run has comes last."
            * (not measure.absent_is_zero),
            top=15,
            empty="Nothing moved.",
        )


def holder_changes(before: Run, after: Run) -> pd.DataFrame:
    """Each holder's whole settlement in both runs, the largest gain first."""
    paid = (study_of(run).market.dollars(run) for run in (before, after))
    old, new = (t.groupby("holder")["amount_usd"].sum().astype(float) for t in paid)
    holders = pd.DataFrame({"before_usd": old, "after_usd": new}).fillna(0.0)
    holders["change_usd"] = holders["after_usd"] - holders["before_usd"]
    holders[:] = round_usd(holders)
    holders = holders.sort_values("change_usd", ascending=False, kind="stable")
    return holders.rename_axis("holder").reset_index()


def write_comparison(
    comparison: Comparison, sides: Mapping[str, Path], out: Path, force: bool = False
) -> None:
    """`sides` are the paths of `before` and `after`, for the stored notebook."""
    with staged(out, "comparison", force) as folder:
        home = out.resolve() / "notebooks"
        write_side_report(
            folder,
            "explore/compare.ipynb",
            {
                side: Path(os.path.relpath(p.resolve(), home)).as_posix()
                for side, p in sides.items()
            },
            (compare, comparison),
            comparison.tables,
            [comparison.before, comparison.after],
            kind="comparison",
            title=f"{comparison.after.study.title}, compared with {_label(comparison.before)}",
        )


@unless_provided
def compare(before: Runnable, after: Runnable) -> Comparison:
    """Each side is a run, a study, a run's folder or a study file, both of one market."""
    first, second = as_run(before), as_run(after)
    markets = first.study.market, second.study.market
    if markets[0] != markets[1] or not study_of(first).market.measures:
        cause = f"needs two runs of one market, not {markets[0]} and {markets[1]}"
        raise InputError(Problem("compare", cause))
    if study_of(first).market is not study_of(second).market:
        estimate = markets[0] == "isone"
        kind = "an estimate with no network" if estimate else "an outlook from area totals"
        cause = f"needs two runs of one kind, but only one of these is {kind}"
        raise InputError(Problem("compare", cause))
    return Comparison(first, second)


def as_run(given: Runnable) -> Run:
    if isinstance(given, Run):
        return given
    if isinstance(given, Study):
        return given.run()
    return open_run(given) if Path(given).is_dir() else load_study(given).run()


def _label(run: Run) -> str:
    return f"{run.study.title}, {month_name(run.study.month)}"


def _largest(table: pd.DataFrame) -> pd.DataFrame:
    moved = table[table["change_usd"] != 0]
    return moved[moved.index.isin(moved["change_usd"].abs().nlargest(15).index)].set_index("holder")
