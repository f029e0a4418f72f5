"""A sweep's tidy tables, and its report with trend, tornado and distribution charts."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import pandas as pd

from arr_core.errors import did_you_mean
from arr_core.explore.sweep_file import Sweep
from arr_core.money import round_usd, total_usd
from arr_core.periods import month_name
from arr_core.report import charts
from arr_core.report.exhibit import Chapter, Exhibit, Report
from arr_core.report.formats import FACTOR, count, usd
from arr_core.run.results import loaded

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def sweep_tables(sweep: Sweep, results: Mapping[int, dict[str, Any]]) -> dict[str, pd.DataFrame]:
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


def sweep_report(sweep: Sweep, tables: Mapping[str, pd.DataFrame]) -> Report:
    scenarios, holder = tables["scenarios"], sweep.settings.holder
    names = [variable.name for variable in sweep.settings.vary]
    done, failed = (scenarios[scenarios["status"] == status] for status in ("done", "failed"))
    label = f"Paid to {holder}" if holder else "All that is paid out"
    outcomes = done["outcome_usd"]
    warnings = [
        f"Scenario {row.scenario} failed: {row.error}" for row in failed.head(10).itertuples()
    ]
    if len(failed) > 10:
        warnings.append(f"{len(failed):,} scenarios failed in all; the last exhibit lists them.")
    known = set(tables["results"]["holder"])
    if holder and known and holder not in known:
        warnings.append(f"No scenario pays anyone named '{holder}'{did_you_mean(holder, known)}.")
    figures = (("Lowest", outcomes.min()), ("Mean", outcomes.mean()), ("Highest", outcomes.max()))
    varied = [name for name in ("month", *names) if done[name].nunique() > 1]
    drawn = [_trend(done, varied[0], label), _tornado(done, varied, label)] if varied else []
    if outcomes.nunique() > 1:
        drawn.append(_distribution(outcomes, label))
    # The variables' names are the user's, so they are kept apart from the exhibit's own columns.
    own = {name: f"variable_{position}" for position, name in enumerate(names)}
    listing = Exhibit(
        title="Every scenario",
        section="",
        units="$",
        source="scenarios",
        table=pd.concat([failed, done]).rename(columns=own),
        columns={"scenario": "Scenario", "month": "Month", **{own[name]: name for name in names}}
        | {"outcome_usd": label}
        | ({"error": "Error"} if len(failed) else {}),
        formats={own[name]: FACTOR for name in names if scenarios[name].dtype == float},
        top=40,
    )
    return Report(
        title=sweep.settings.title,
        subtitle=f"{count(len(scenarios), 'scenario')} of {sweep.study.title}",
        headlines=tuple((name, usd(value)) for name, value in figures if len(done)),
        chapters=(
            Chapter("Summary", (f"The figure followed is: {label}.",), tuple(drawn)),
            Chapter("Holders and scenarios", (), (_holders(tables["results"]), listing)),
        ),
        warnings=tuple(warnings),
        illustrative=loaded(sweep.study).settings.illustrative,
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
    series = {"low_usd": "Lowest", "mean_usd": "Mean", "high_usd": "Highest"}
    table = groups.agg(["min", "mean", "max"]).set_axis(list(series), axis=1)
    table.index = pd.Index(
        [month_name(v) if name == "month" else v for v in table.index], name="level"
    )
    drawn = table if (table["low_usd"] != table["high_usd"]).any() else table[["mean_usd"]]
    return Exhibit(
        title=f"Trend by {name}",
        section="",
        units="$",
        source="scenarios",
        table=table.reset_index(),
        columns={"level": "Month" if name == "month" else name, **series},
        chart=charts.lines(drawn.rename(columns=series), f"{label}, $"),
        top=24,
    )


def _tornado(done: pd.DataFrame, names: list[str], label: str) -> Exhibit:
    rows, mean = [], done["outcome_usd"].mean()
    for name in names:
        means = done["outcome_usd"].groupby(_levels(done[name]), observed=True).mean() - mean
        shown = "Month" if name == "month" else name
        rows.append((shown, means.idxmin(), means.min(), means.idxmax(), means.max()))
    table = pd.DataFrame(rows, columns=["variable", "low_at", "low_usd", "high_at", "high_usd"])
    table = table.iloc[(table["low_usd"] - table["high_usd"]).argsort(kind="stable")]
    series = {"low_usd": "Least", "high_usd": "Most"}
    return Exhibit(
        title="Tornado: how far each variable moves the result",
        section="",
        units="$ from the mean of all scenarios",
        source="scenarios",
        table=table,
        columns={
            "variable": "Variable",
            "low_at": "Least at",
            "low_usd": "Least",
            "high_at": "Most at",
            "high_usd": "Most",
        },
        chart=charts.bars(
            table.set_index("variable")[list(series)].rename(columns=series),
            f"{label}, $ from the mean",
        ),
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
    return Exhibit(
        title="Distribution over the scenarios",
        section="",
        units="$",
        source="scenarios",
        table=pd.DataFrame({"share": shares, "outcome_usd": round_usd(outcomes.quantile(shares))}),
        columns={"share": "Scenarios at or below", "outcome_usd": label},
        chart=draw,
    )


def _holders(results: pd.DataFrame) -> Exhibit:
    paid = results.groupby(["holder", "scenario"])["amount_usd"].sum().astype(float)
    wide = paid.unstack(fill_value=0.0)
    table = pd.DataFrame(
        {"low_usd": wide.min(axis=1), "mean_usd": wide.mean(axis=1), "high_usd": wide.max(axis=1)}
    )
    return Exhibit(
        title="Each holder's range",
        section="",
        units="$ paid to the holder",
        source="results",
        table=table.sort_values("mean_usd", ascending=False, kind="stable")
        .rename_axis("holder")
        .reset_index(),
        columns={
            "holder": "Holder",
            "low_usd": "Lowest",
            "mean_usd": "Mean",
            "high_usd": "Highest",
        },
        top=40,
        empty="No scenario pays anyone.",
    )
