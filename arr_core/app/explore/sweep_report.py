"""A sweep's tidy tables, and its trend, tornado and distribution exhibits."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import pandas as pd

from arr_core.app.explore.sweep_file import Sweep
from arr_core.app.report import charts
from arr_core.app.report.columns import COMMON, Column
from arr_core.app.report.exhibit import Exhibit
from arr_core.app.report.formats import FACTOR
from arr_core.engine.errors import did_you_mean
from arr_core.engine.money import round_usd, total_usd
from arr_core.engine.periods import month_name

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# One scenario's `rows` of holder, kind and dollars, or its `error`.
Result = dict[str, Any]

_RANGE = ["low_usd", "mean_usd", "high_usd"]
_COLUMNS = COMMON.extend(low_usd="Lowest", high_usd="Highest")


def sweep_tables(sweep: Sweep, results: Mapping[int, Result]) -> dict[str, pd.DataFrame]:
    """`results` has a row for each scenario, holder and kind; `scenarios` one for each scenario."""
    holder, names = sweep.settings.holder, [variable.name for variable in sweep.settings.vary]
    scenarios, rows = [], []
    for scenario in sweep.scenarios:
        result = results[scenario.number]
        about = [scenario.number, scenario.month, *(scenario.values[name] for name in names)]
        paid = result.get("rows", [])
        rows += [about + row for row in paid]
        counted = [amount for who, _, amount in paid if (who == holder if holder else amount > 0)]
        done = "error" not in result
        outcome = ["done", total_usd(counted), ""] if done else ["failed", None, result["error"]]
        scenarios.append(about + outcome)
    keys = ["scenario", "month", *names]
    table = pd.DataFrame(scenarios, columns=[*keys, "status", "outcome_usd", "error"])
    numbers = [name for name in names if pd.to_numeric(table[name], errors="coerce").notna().all()]
    types = dict.fromkeys(numbers, float)
    tidy = pd.DataFrame(rows, columns=[*keys, "holder", "kind", "amount_usd"])
    return {
        "results": tidy.astype(types),
        "scenarios": table.astype(types | {"outcome_usd": float}),
    }


@dataclass(frozen=True, repr=False)
class SweepResults:
    """What the sweep's notebook shows. `label` names the figure that is followed."""

    sweep: Sweep
    tables: Mapping[str, pd.DataFrame]

    @property
    def label(self) -> str:
        holder = self.sweep.settings.holder
        return f"Paid to {holder}" if holder else "All that is paid out"

    @property
    def warnings(self) -> list[str]:
        failed, holder = self._with_status("failed"), self.sweep.settings.holder
        said = [f"Scenario {r.scenario} failed: {r.error}" for r in failed.head(10).itertuples()]
        if len(failed) > 10:
            said.append(f"{len(failed):,} scenarios failed in all; the last exhibit lists them.")
        known = set(self.tables["results"]["holder"])
        if holder and known and holder not in known:
            said.append(f"No scenario pays anyone named '{holder}'{did_you_mean(holder, known)}.")
        return said

    @cached_property
    def exhibits(self) -> dict[str, Exhibit | None]:
        """None for a chart that has nothing to vary over."""
        done, label = self._with_status("done"), self.label
        names = [variable.name for variable in self.sweep.settings.vary]
        varied = [name for name in ("month", *names) if done[name].nunique() > 1]
        outcomes = done["outcome_usd"]
        return {
            "trend": _trend(done, varied[0], label) if varied else None,
            "tornado": _tornado(done, varied, label) if varied else None,
            "distribution": _distribution(outcomes, label) if outcomes.nunique() > 1 else None,
            "holders": _holders(self.tables["results"]),
            "scenarios": _scenarios(self._with_status("failed"), done, names, label),
        }

    def _with_status(self, status: str) -> pd.DataFrame:
        return self.tables["scenarios"][self.tables["scenarios"]["status"] == status]


def _scenarios(failed: pd.DataFrame, done: pd.DataFrame, names: list[str], label: str) -> Exhibit:
    # The variables' names are the user's, so they are kept apart from the exhibit's own columns.
    own = {name: f"variable_{position}" for position, name in enumerate(names)}
    variables = {own[n]: Column(n, FACTOR if done[n].dtype == float else None) for n in names}
    return _COLUMNS.exhibit(
        "Every scenario",
        "scenarios",
        pd.concat([failed, done]).rename(columns=own),
        ["scenario", "month", *variables, "outcome_usd", *["error"] * (len(failed) > 0)],
        redefine={**variables, "outcome_usd": label},
        top=40,
    )


def _levels(values: pd.Series) -> pd.Series:
    """The values as ordered groups: each its own, or many numbers in five groups by their mean."""
    if values.dtype != float:
        return pd.Series(pd.Categorical(values, values.unique()), values.index)
    if values.nunique() > 15:
        values = values.groupby(pd.qcut(values, 5, labels=False, duplicates="drop")).transform(
            "mean"
        )
    ordered = values.sort_values().map("{:.4g}".format)
    return pd.Series(pd.Categorical(ordered, ordered.unique()), ordered.index)


def _trend(done: pd.DataFrame, name: str, label: str) -> Exhibit:
    groups = done["outcome_usd"].groupby(_levels(done[name]), observed=True)
    table = groups.agg(["min", "mean", "max"]).set_axis(_RANGE, axis=1)
    table.index = pd.Index(
        [month_name(v) if name == "month" else v for v in table.index], name="level"
    )
    drawn = table if (table["low_usd"] != table["high_usd"]).any() else table[["mean_usd"]]
    return _COLUMNS.exhibit(
        f"Trend by {name}",
        "scenarios",
        table.reset_index(),
        ["level", *_RANGE],
        redefine={"level": "Month" if name == "month" else name},
        chart=charts.lines(_COLUMNS.headed(drawn), f"{label}, $"),
        top=24,
    )


def _tornado(done: pd.DataFrame, names: list[str], label: str) -> Exhibit:
    rows, mean = [], done["outcome_usd"].mean()
    for name in names:
        means = done["outcome_usd"].groupby(_levels(done[name]), observed=True).mean() - mean
        shown = "Month" if name == "month" else name
        rows.append((shown, means.idxmin(), means.min(), means.idxmax(), means.max()))
    table = pd.DataFrame(rows, columns=["variable", "least_at", "least_usd", "most_at", "most_usd"])
    table = table.iloc[(table["least_usd"] - table["most_usd"]).argsort(kind="stable")]
    drawn = _COLUMNS.headed(table.set_index("variable")[["least_usd", "most_usd"]])
    return _COLUMNS.exhibit(
        "Tornado: how far each variable moves the result",
        "scenarios",
        table,
        table,
        units="$ from the mean of all scenarios",
        chart=charts.bars(drawn, f"{label}, $ from the mean"),
        note="Each figure is a mean over the other variables. Many draws are taken in five groups.",
    )


def _distribution(outcomes: pd.Series, label: str) -> Exhibit:
    def draw(figure: "Figure") -> None:
        axes = figure.subplots()
        bins = min(30, max(5, round(2 * len(outcomes) ** 0.5)))
        axes.hist(outcomes, bins, color=charts.FILLS[1], edgecolor=charts.INK)
        axes.locator_params(axis="x", nbins=6)
        axes.locator_params(axis="y", integer=True)
        charts.number_axis(axes, "x", f"{label}, $")
        charts.number_axis(axes, "y", "Scenarios")

    shares = [0.05, 0.25, 0.5, 0.75, 0.95]
    return _COLUMNS.exhibit(
        "Distribution over the scenarios",
        "scenarios",
        pd.DataFrame({"share": shares, "outcome_usd": round_usd(outcomes.quantile(shares))}),
        "share outcome_usd",
        redefine={"share": "Scenarios at or below", "outcome_usd": label},
        chart=draw,
    )


def _holders(results: pd.DataFrame) -> Exhibit:
    paid = results.groupby(["holder", "scenario"])["amount_usd"].sum().astype(float)
    wide = paid.unstack(fill_value=0.0)
    table = pd.DataFrame(
        {"low_usd": wide.min(axis=1), "mean_usd": wide.mean(axis=1), "high_usd": wide.max(axis=1)}
    ).sort_values("mean_usd", ascending=False, kind="stable")
    return _COLUMNS.exhibit(
        "Each holder's range",
        "results",
        table.rename_axis("holder").reset_index(),
        ["holder", *_RANGE],
        units="$ paid to the holder",
        top=40,
        empty="No scenario pays anyone.",
    )
