"""Two runs side by side: who gains, who loses, and what moved."""

import os
from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from pathlib import Path

import pandas as pd

from arr_core.app.explore.side_report import write_side_report
from arr_core.app.report import charts
from arr_core.app.report.columns import COMMON, Column, sum_of
from arr_core.app.report.exhibit import Exhibit
from arr_core.app.report.formats import format_of
from arr_core.app.run.manifest import write_manifest
from arr_core.app.run.market import Measure
from arr_core.app.run.opening import load_study, open_run
from arr_core.app.run.results import Run, Study
from arr_core.app.run.session import unless_provided
from arr_core.app.run.staging import staged
from arr_core.app.run.steps import Tables, known_name, study_of
from arr_core.engine.errors import InputError, Problem
from arr_core.engine.money import round_usd
from arr_core.engine.periods import month_name

# A run, a study, a run's folder or a study file.
Runnable = Run | Study | str | os.PathLike[str]

_MOST_BARS = 15
# A price or MW that changes by less than this would print as no change.
_LEAST_CHANGE = 0.005
_EFFECTS = ["revenue_effect_usd", "price_effect_usd", "mw_effect_usd", "load_share_effect_usd"]
COLUMNS = COMMON.extend(
    change_usd=Column(formula="{after_usd}-{before_usd}"),
    revenue_effect_usd="From revenue",
    price_effect_usd="From prices",
    mw_effect_usd="From ARR MW",
    load_share_effect_usd="From load share",
)


class Comparison:
    """Two runs of one market. Get one from `compare`. Every change is `after` less `before`."""

    def __init__(self, before: Run, after: Run) -> None:
        self.before = before
        self.after = after
        self._market = study_of(before).market
        self._measures = {measure.table: measure for measure in self._market.measures}

    @cached_property
    def tables(self) -> Tables:
        """Return `holders`, then `effects` for ARRs, then the prices and constraints that moved."""
        tables = {"holders": self._holder_changes}
        if self._market.effects:
            tables["effects"] = self._effects
        for name, measure in self._measures.items():
            tables[name] = _measure_changes(self.before, self.after, measure)
        return Tables(tables)

    @property
    def exhibits(self) -> list[str]:
        """Return the names that `exhibit` takes."""
        names = list(EXHIBITS) if self._market.effects else ["holders"]
        return [*names, *self._measures]

    def exhibit(self, name: str) -> Exhibit:
        """Return one table or chart of the comparison."""
        known_name(name, self.exhibits, "exhibit")
        if name in self._measures:
            return measure_moved(self, self._measures[name])
        return EXHIBITS[name](self)

    @property
    def changes(self) -> list[str]:
        """Return, in words, the scenario changes that only `after` has."""
        made_before = study_of(self.before).settings.changes
        made_after = study_of(self.after).settings.changes
        return [str(change) for change in made_after if change not in made_before]

    def __repr__(self) -> str:
        return f"<Comparison of {_label(self.after)} with {_label(self.before)}>"

    def __reduce__(self) -> tuple[type, tuple[Run, Run]]:
        return Comparison, (self.before, self.after)

    # These parts of `tables` are kept apart, so that an exhibit computes only what it shows.

    @cached_property
    def _holder_changes(self) -> pd.DataFrame:
        return holder_changes(self.before, self.after)

    @cached_property
    def _effects(self) -> pd.DataFrame:
        assert self._market.effects
        effects = self._market.effects(self.before, self.after)
        return self._holder_changes[["holder", "change_usd"]].join(effects, on="holder").fillna(0.0)


@unless_provided
def compare(before: Runnable, after: Runnable) -> Comparison:
    """Compare two runs of one market. Each is a run, a study, a run's folder or a study file."""
    first, second = as_run(before), as_run(after)
    if first.study.market != second.study.market or not study_of(first).market.measures:
        raise not_one_market(first, second)
    if study_of(first).market is not study_of(second).market:
        is_isone = first.study.market == "isone"
        kind = "an estimate with no network" if is_isone else "an outlook from area totals"
        cause = f"needs two runs of one kind, but only one of these is {kind}"
        raise InputError(Problem("compare", cause))
    return Comparison(first, second)


def not_one_market(before: Run, after: Run) -> InputError:
    """Return the error for two runs that cannot be compared."""
    cause = f"needs two runs of one market, not {before.study.market} and {after.study.market}"
    return InputError(Problem("compare", cause))


def as_run(given: Runnable) -> Run:
    """Return the run itself, the run stored in a folder, or a new run of a study."""
    if isinstance(given, Run):
        return given
    if isinstance(given, Study):
        return given.run()
    return open_run(given) if Path(given).is_dir() else load_study(given).run()


def holder_changes(before: Run, after: Run) -> pd.DataFrame:
    """Return each holder's whole settlement in both runs, with the largest gain first."""
    table = pd.DataFrame({"before_usd": _paid_usd(before), "after_usd": _paid_usd(after)})
    table = table.fillna(0.0)
    table["change_usd"] = table["after_usd"] - table["before_usd"]
    table[:] = round_usd(table)
    table = table.sort_values("change_usd", ascending=False, kind="stable")
    return table.rename_axis("holder").reset_index()


def _paid_usd(run: Run) -> pd.Series:
    lines = study_of(run).market.dollars(run)
    return lines.groupby("holder")["amount_usd"].sum().astype(float)


def _measure_changes(before: Run, after: Run, measure: Measure) -> pd.DataFrame:
    """Return the rows whose figure moved, largest first, and then those that one run lacks."""
    sides = {}
    for side, run in (("before", before), ("after", after)):
        groups = run.table(measure.table).groupby(list(measure.keys), sort=False)
        sides[side] = groups[measure.value].sum()
    table = pd.concat(sides, axis=1, sort=False).astype(float)
    if measure.absent_is_zero:
        table = table.fillna(0.0)
    table["change"] = (table["after"] - table["before"]).round(6)
    unchanged = table["change"].abs() < _LEAST_CHANGE
    moved = table[~unchanged].reset_index()
    return moved.sort_values("change", key=abs, ascending=False, kind="stable")


def holders(comparison: Comparison) -> Exhibit:
    """Show each holder's dollars before and after."""
    table = comparison._holder_changes
    drawn = _largest_changes(table)[["change_usd"]]
    return COLUMNS.exhibit(
        title="Who gains and who loses",
        source="settlement, of each run",
        table=table,
        columns=["holder", "before_usd", "after_usd", "change_usd"],
        units="$ paid to the holder",
        totals=["before_usd", "after_usd", "change_usd"],
        chart=charts.bars(drawn, "Change, $") if len(drawn) else None,
        top=40,
        empty="Neither run pays anyone.",
    )


def effects(comparison: Comparison) -> Exhibit:
    """Split each ARR Holder's change among its four causes (III.C.6)."""
    table = comparison._effects
    table = table[table[_EFFECTS].any(axis=1)]
    drawn = COLUMNS.headed(_largest_changes(table)[_EFFECTS])
    return COLUMNS.exhibit(
        title="Why each holder's amount changed",
        source="arrs, load_shares and distribution, of each run",
        table=table,
        columns=["holder", *_EFFECTS, "change_usd"],
        section="III.C.6",
        redefine={"change_usd": Column(formula=sum_of(_EFFECTS))},
        units="$ for the month",
        totals=[*_EFFECTS, "change_usd"],
        chart=charts.bars(drawn, "Change, $") if len(drawn) else None,
        note="A change in an upgrade award counts as a change from revenue.",
        top=40,
        empty="No amount changed.",
    )


def measure_moved(comparison: Comparison, measure: Measure) -> Exhibit:
    """Show the prices, constraints or awards that moved, as the market's `measure` defines them."""
    table = _measure_changes(comparison.before, comparison.after, measure)
    figure = Column(format=format_of(measure.value, table["change"]), unit=measure.units)
    note = "The largest changes come first."
    if table["change"].hasnans:
        note += " A row that only one run has comes last."
    return COLUMNS.exhibit(
        title=measure.title,
        source=f"{measure.table}, of each run",
        table=table,
        columns=[*measure.keys, "before", "after", "change"],
        section=measure.section,
        redefine={
            **measure.keys,
            "before": figure,
            "after": figure,
            "change": replace(figure, formula="{after}-{before}"),
        },
        note=note,
        top=15,
        size="change",
        empty="Nothing moved.",
    )


# A comparison also has an exhibit for each of its market's `measures`.
EXHIBITS = {"holders": holders, "effects": effects}


def _largest_changes(table: pd.DataFrame) -> pd.DataFrame:
    """Return the holders to chart, in the table's order."""
    changed = table[table["change_usd"] != 0]
    largest = changed["change_usd"].abs().nlargest(_MOST_BARS).index
    return changed[changed.index.isin(largest)].set_index("holder")


def write_comparison(
    comparison: Comparison, sides: Mapping[str, Path], out: Path, force: bool = False
) -> None:
    """Write a comparison's folder. `sides` has the paths `before` and `after`, for its notebook."""
    study = comparison.after.study
    notebooks = out.resolve() / "notebooks"
    parameters = {
        side: Path(os.path.relpath(path.resolve(), notebooks)).as_posix()
        for side, path in sides.items()
    }
    with staged(out, "comparison", force) as folder:
        write_side_report(
            folder,
            notebook="explore/compare.ipynb",
            parameters=parameters,
            function=compare,
            result=comparison,
            tables=comparison.tables,
            studies=[comparison.before.study, study],
            title=study.title,
        )
        title = f"{study.title}, compared with {_label(comparison.before)}"
        write_manifest(
            folder,
            {"kind": "comparison", "market": study.market, "title": title, "month": study.month},
        )


def _label(run: Run) -> str:
    return f"{run.study.title}, {month_name(run.study.month)}"
