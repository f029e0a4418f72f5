"""A sweep's tidy tables, and its trend, tornado and distribution exhibits."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import pandas as pd

from arr_core.app.explore.sweep_file import Sweep
from arr_core.app.report import charts
from arr_core.app.report.columns import COMMON, Column
from arr_core.app.report.exhibit import Exhibit
from arr_core.app.report.formats import COUNT, FACTOR, Format
from arr_core.engine.errors import did_you_mean
from arr_core.engine.money import round_usd, total_usd
from arr_core.engine.periods import month_name

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from pandas.api.typing import SeriesGroupBy

# One scenario's `rows` of holder, kind and dollars, or its `error`.
Result = dict[str, Any]

_MOST_FAILURES_NAMED = 10
# A variable with more numbers than this is charted in groups.
_MOST_LEVELS = 15
_GROUP_COUNT = 5
_RANGE = ["low_usd", "mean_usd", "high_usd"]
COLUMNS = COMMON.extend(
    low_usd="Lowest",
    high_usd="Highest",
    least_at="Value that gives the least",
    least_usd="Fall from the mean",
    most_at="Value that gives the most",
    most_usd="Rise from the mean",
)


def sweep_tables(sweep: Sweep, results: Mapping[int, Result]) -> dict[str, pd.DataFrame]:
    """Return `results`, by scenario, holder and kind, and `scenarios`, with a row for each."""
    names = [variable.name for variable in sweep.settings.vary]
    scenario_rows, result_rows = [], []
    for scenario in sweep.scenarios:
        result = results[scenario.number]
        about = [scenario.number, scenario.month, *(scenario.values[name] for name in names)]
        if "error" in result:
            scenario_rows.append([*about, "failed", None, result["error"]])
            continue
        outcome_usd = _outcome_usd(result["rows"], sweep.settings.holder)
        scenario_rows.append([*about, "done", outcome_usd, ""])
        result_rows += [about + row for row in result["rows"]]

    keys = ["scenario", "month", *names]
    scenarios = pd.DataFrame(scenario_rows, columns=[*keys, "status", "outcome_usd", "error"])
    amounts = pd.DataFrame(result_rows, columns=[*keys, "holder", "kind", "amount_usd"])
    # A variable is stored as numbers if all of its values are numbers.
    types = {}
    for name in names:
        if pd.to_numeric(scenarios[name], errors="coerce").notna().all():
            types[name] = float
    return {
        "results": amounts.astype(types),
        "scenarios": scenarios.astype({**types, "outcome_usd": float}),
    }


def _outcome_usd(rows: list[list[Any]], holder: str | None) -> float:
    """Return the figure that the sweep follows: the holder's dollars, or all that is paid out."""
    if holder:
        return total_usd([amount_usd for name, _, amount_usd in rows if name == holder])
    return total_usd([amount_usd for _, _, amount_usd in rows if amount_usd > 0])


@dataclass(frozen=True, repr=False)
class SweepResults:
    """A sweep with its tables, as its notebook shows it."""

    sweep: Sweep
    tables: Mapping[str, pd.DataFrame]

    @property
    def label(self) -> str:
        """Return the name of the figure that the sweep follows."""
        holder = self.sweep.settings.holder
        return f"Paid to {holder}" if holder else "Paid to holders"

    @property
    def warnings(self) -> list[str]:
        """Return a line for each of the first failures, and for a holder that nothing pays."""
        warnings = []
        for row in self.failed.head(_MOST_FAILURES_NAMED).itertuples():
            warnings.append(f"Scenario {row.scenario} failed: {row.error}")
        if len(self.failed) > _MOST_FAILURES_NAMED:
            warnings.append(
                f"{len(self.failed):,} scenarios failed in all; the last exhibit lists them."
            )
        holder, paid = self.sweep.settings.holder, set(self.tables["results"]["holder"])
        if holder and paid and holder not in paid:
            hint = did_you_mean(holder, paid)
            warnings.append(f"No scenario pays anyone named '{holder}'{hint}.")
        return warnings

    @cached_property
    def exhibits(self) -> dict[str, Exhibit | None]:
        """Return the exhibits by name. A chart that has nothing to vary over is None."""
        return {name: build(self) for name, build in EXHIBITS.items()}

    @property
    def done(self) -> pd.DataFrame:
        """Return the rows of `scenarios` that ran."""
        return self.tables["scenarios"].query("status == 'done'")

    @property
    def failed(self) -> pd.DataFrame:
        """Return the rows of `scenarios` that failed."""
        return self.tables["scenarios"].query("status == 'failed'")

    @property
    def varied(self) -> list[str]:
        """Return those of `month` and the variables that differ among the scenarios that ran."""
        names = ["month", *(variable.name for variable in self.sweep.settings.vary)]
        return [name for name in names if self.done[name].nunique() > 1]


def trend(results: SweepResults) -> Exhibit | None:
    """Follow the figure over the first thing that varies."""
    if not results.varied:
        return None
    name = results.varied[0]
    table = _outcomes_by_level(results.done, name).agg(["min", "mean", "max"])
    table.columns = _RANGE
    table.index = pd.Index(list(table.index), name="level")
    redefine = {"level": _variable_heading(name)}
    figures = _RANGE
    if (table["low_usd"] == table["high_usd"]).all():  # nothing else moves the figure
        figures = ["mean_usd"]
        redefine["mean_usd"] = results.label
    drawn = COLUMNS.extend(**redefine).headed(table[figures])
    return COLUMNS.exhibit(
        title=f"Trend by {name}",
        source="scenarios",
        table=table.reset_index(),
        columns=["level", *figures],
        redefine=redefine,
        chart=charts.lines(drawn, f"{results.label}, $"),
        top=24,
    )


def tornado(results: SweepResults) -> Exhibit | None:
    """Show how far each variable moves the figure from its mean, the widest swing first."""
    if not results.varied:
        return None
    done = results.done
    rows = []
    for name in results.varied:
        from_mean_usd = _outcomes_by_level(done, name).mean() - done["outcome_usd"].mean()
        rows.append(
            {
                "variable": _variable_heading(name),
                "least_at": from_mean_usd.idxmin(),
                "least_usd": from_mean_usd.min(),
                "most_at": from_mean_usd.idxmax(),
                "most_usd": from_mean_usd.max(),
            }
        )
    rows.sort(key=lambda row: row["most_usd"] - row["least_usd"], reverse=True)
    table = pd.DataFrame(rows)
    drawn = COLUMNS.headed(table.set_index("variable")[["least_usd", "most_usd"]])
    return COLUMNS.exhibit(
        title="Tornado: how far each variable moves the result",
        source="scenarios",
        table=table,
        columns=["variable", "least_at", "least_usd", "most_at", "most_usd"],
        units="$ from the mean of all scenarios",
        chart=charts.bars(drawn, f"{results.label}, $ from the mean"),
        note="Each figure is the mean of the scenarios that have that value. A variable with over "
        f"{_MOST_LEVELS} values is taken in {_GROUP_COUNT} groups, each named by its mean value.",
    )


def distribution(results: SweepResults) -> Exhibit | None:
    """Show the figure's histogram and percentiles."""
    outcomes_usd = results.done["outcome_usd"]
    if outcomes_usd.nunique() < 2:
        return None

    def draw(figure: "Figure") -> None:
        axes = figure.subplots()
        bin_count = min(30, max(5, round(2 * len(outcomes_usd) ** 0.5)))
        axes.hist(outcomes_usd, bin_count, color=charts.FILLS[1], edgecolor=charts.INK)
        axes.locator_params(axis="x", nbins=6)
        axes.locator_params(axis="y", integer=True)
        charts.number_axis(axes, "x", f"{results.label}, $")
        charts.number_axis(axes, "y", "Scenarios")

    shares = [0.05, 0.25, 0.5, 0.75, 0.95]
    table = pd.DataFrame({"share": shares, "outcome_usd": round_usd(outcomes_usd.quantile(shares))})
    return COLUMNS.exhibit(
        title="Distribution over the scenarios",
        source="scenarios",
        table=table,
        columns=["share", "outcome_usd"],
        redefine={"share": "Scenarios at or below", "outcome_usd": results.label},
        chart=draw,
    )


def holders(results: SweepResults) -> Exhibit:
    """Show each holder's lowest, mean and highest dollars."""
    amounts = results.tables["results"]
    paid_usd = amounts.groupby(["holder", "scenario"])["amount_usd"].sum().astype(float)
    by_scenario = paid_usd.unstack(fill_value=0.0)
    table = pd.DataFrame(
        {
            "low_usd": by_scenario.min(axis=1),
            "mean_usd": by_scenario.mean(axis=1),
            "high_usd": by_scenario.max(axis=1),
        }
    )
    table = table.sort_values("mean_usd", ascending=False, kind="stable")
    return COLUMNS.exhibit(
        title="Each holder's range",
        source="results",
        table=table.rename_axis("holder").reset_index(),
        columns=["holder", *_RANGE],
        units="$ paid to the holder",
        top=40,
        size="mean_usd",
        empty="No scenario pays anyone.",
    )


def scenarios(results: SweepResults) -> Exhibit:
    """List the scenarios, with those that failed first."""
    table = pd.concat([results.failed, results.done])
    # The user names the variables. A name such as `bid_price` must not pick up that column's rules.
    new_names, variable_columns = {}, {}
    for position, variable in enumerate(results.sweep.settings.vary):
        new_names[variable.name] = f"variable_{position}"
        style = _variable_format(table[variable.name])
        variable_columns[f"variable_{position}"] = Column(variable.name, style)
    columns = ["scenario", "month", *variable_columns, "outcome_usd"]
    if len(results.failed):
        columns.append("error")
    return COLUMNS.exhibit(
        title="Every scenario",
        source="scenarios",
        table=table.rename(columns=new_names),
        columns=columns,
        redefine={**variable_columns, "outcome_usd": results.label},
        top=40,
    )


EXHIBITS: dict[str, Callable[[SweepResults], Exhibit | None]] = {
    "trend": trend,
    "tornado": tornado,
    "distribution": distribution,
    "holders": holders,
    "scenarios": scenarios,
}


def _variable_format(values: pd.Series) -> Format | None:
    """Return the format for a variable's values, or None if they are text."""
    if values.dtype != float:
        return None
    return COUNT if (values % 1 == 0).all() else FACTOR


def _variable_heading(name: str) -> str:
    return "Month" if name == "month" else name


def _outcomes_by_level(done: pd.DataFrame, name: str) -> "SeriesGroupBy":
    """Group the outcomes by one variable's values, as labels in their natural order."""
    values = done[name]
    if name == "month":
        labels = values.map(month_name)
    elif values.dtype == float:
        if values.nunique() > _MOST_LEVELS:
            group = pd.qcut(values, _GROUP_COUNT, labels=False, duplicates="drop")
            values = values.groupby(group).transform("mean")
        labels = values.sort_values().map("{:.4g}".format)
    else:
        labels = values
    levels = labels.astype(pd.CategoricalDtype(labels.unique()))
    return done["outcome_usd"].groupby(levels, observed=True)
