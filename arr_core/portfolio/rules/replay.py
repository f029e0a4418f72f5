"""Today's book at each past month's prices. It is history, and no forecast."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from arr_core.engine.money import round_usd
from arr_core.engine.run_warnings import warning_table
from arr_core.portfolio.inputs.model import Inputs
from arr_core.portfolio.rules.book import Book, todays_month
from arr_core.portfolio.rules.congestion import Congestion

WHOLE_BOOK = "(all holders)"
PATHS_KEPT = 10
_PATH = ["holder", "source", "sink", "hours"]


@dataclass(frozen=True)
class Replay:
    replay: pd.DataFrame
    risk: pd.DataFrame
    risk_paths: pd.DataFrame
    warnings: pd.DataFrame


def replay(inputs: Inputs, book: Book, congestion: Congestion) -> Replay:
    """A path with no price in a month is left out of it, with its cost, as `unpriced_mw`."""
    held = book.positions[book.positions["month"] == todays_month(book.positions, inputs.month)]
    paths = held.groupby(_PATH, as_index=False)[["mw", "cost_usd"]].sum()
    earned = congestion.per_mw(paths).mul(paths["mw"], axis=0)
    priced = earned.notna()
    by_path = {
        "paths": priced,
        "unpriced_mw": (~priced).mul(paths["mw"].abs(), axis=0),
        "cost_usd": priced.mul(paths["cost_usd"], axis=0),
        "congestion_usd": earned,
    }
    sums = {
        name: part.groupby(paths["holder"]).sum().stack(future_stack=True)
        for name, part in by_path.items()
    }
    months = pd.DataFrame(sums, dtype=float).rename_axis(["holder", "month"]).reset_index()
    months = months[months.groupby("month")["paths"].transform("sum") > 0]
    for name in ("cost_usd", "congestion_usd"):
        months[name] = round_usd(months[name])
    months["profit_usd"] = round_usd(months["congestion_usd"] - months["cost_usd"])
    # A holder with no priced path has no profit for the month, but its MW still count as left out.
    months.loc[months.pop("paths") == 0, ["cost_usd", "congestion_usd", "profit_usd"]] = np.nan

    whole = months.drop(columns="holder").groupby("month", as_index=False).sum()
    risk = _spread(pd.concat([months.dropna(), whole.assign(holder=WHOLE_BOOK)], ignore_index=True))
    short = (~priced).sum()[lambda count: count > 0]
    warnings = []
    if len(short):
        warnings.append(
            f"The replay leaves out paths that lack prices in {len(short)} of {priced.shape[1]} "
            f"months: at most {short.max()} of {len(paths):,} paths."
        )
    profits = earned.sub(paths["cost_usd"], axis=0)[priced.any(axis=1)]
    return Replay(months, risk, _largest(paths, profits), warning_table(warnings))


def _spread(months: pd.DataFrame) -> pd.DataFrame:
    """The spread is the standard deviation of the months themselves, not of a sample."""
    profit = months.groupby("holder")["profit_usd"]
    figures = {
        "worst_usd": profit.min(),
        "mean_usd": profit.mean(),
        "best_usd": profit.max(),
        "spread_usd": profit.std(ddof=0),
    }
    table = profit.size().to_frame("months")
    table["worst_month"] = months.loc[profit.idxmin(), "month"].to_numpy()
    table["unpriced_mw"] = months.groupby("holder")["unpriced_mw"].max()
    return table.assign(**{name: round_usd(v) for name, v in figures.items()}).reset_index()


def _largest(paths: pd.DataFrame, profits: pd.DataFrame) -> pd.DataFrame:
    """Each holder's paths with the widest range from worst month to best."""
    table = paths.loc[profits.index, [*_PATH, "mw"]].assign(
        worst_usd=round_usd(profits.min(axis=1)),
        mean_usd=round_usd(profits.mean(axis=1)),
        best_usd=round_usd(profits.max(axis=1)),
    )
    table["range_usd"] = round_usd(table["best_usd"] - table["worst_usd"])
    ranked = table.sort_values("range_usd", ascending=False, kind="stable")
    return ranked.groupby("holder").head(PATHS_KEPT)
