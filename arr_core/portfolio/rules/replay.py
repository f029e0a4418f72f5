"""Today's book at each past month's prices. This is history, not a forecast."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from arr_core.engine.money import round_usd
from arr_core.engine.run_warnings import RunWarning, warning_table
from arr_core.portfolio.inputs.model import Inputs
from arr_core.portfolio.rules.book import Book, todays_month
from arr_core.portfolio.rules.congestion import Congestion
from arr_core.portfolio.tables import REPLAY, RISK, RISK_PATHS

WHOLE_BOOK = "(all holders)"
PATHS_KEPT = 10
_PATH = ["holder", "source", "sink", "hours"]


@dataclass(frozen=True)
class Replay:
    """What today's book would have made in each past month, and how widely that ranges."""

    replay: pd.DataFrame
    risk: pd.DataFrame
    risk_paths: pd.DataFrame
    warnings: pd.DataFrame


def replay_book(inputs: Inputs, book: Book, congestion: Congestion) -> Replay:
    """Return what one month of today's rights would have made at each past month's prices (Replay).

    A path that has no price in a month is left out of that month, and so is its cost.
    """
    if book.positions.empty or congestion.node_congestion.empty:
        return Replay(REPLAY.empty(), RISK.empty(), RISK_PATHS.empty(), warning_table([]))
    month = todays_month(book.positions, inputs.month)
    held = book.positions[book.positions["month"] == month]
    paths = held.groupby(_PATH, as_index=False)[["mw", "cost_usd"]].sum()
    # A row for each path and a column for each past month.
    earned_usd = congestion.per_mw(paths).mul(paths["mw"], axis=0)
    replay = _by_holder_and_month(paths, earned_usd)
    return Replay(
        replay=replay,
        risk=_risk(replay),
        risk_paths=_widest_paths(paths, earned_usd),
        warnings=warning_table(_unpriced_warnings(paths, earned_usd)),
    )


def _by_holder_and_month(paths: pd.DataFrame, earned_usd: pd.DataFrame) -> pd.DataFrame:
    def add_up(by_path: pd.DataFrame) -> pd.Series:
        return by_path.groupby(paths["holder"]).sum().stack(future_stack=True)

    is_priced = earned_usd.notna()
    sums = {
        "priced_paths": add_up(is_priced),
        "unpriced_mw": add_up((~is_priced).mul(paths["mw"].abs(), axis=0)),
        "cost_usd": add_up(is_priced.mul(paths["cost_usd"], axis=0)),
        "congestion_usd": add_up(earned_usd),
    }
    rows = pd.DataFrame(sums, dtype=float).rename_axis(["holder", "month"]).reset_index()
    rows["cost_usd"] = round_usd(rows["cost_usd"])
    rows["congestion_usd"] = round_usd(rows["congestion_usd"])
    rows["profit_usd"] = round_usd(rows["congestion_usd"] - rows["cost_usd"])
    # A holder with no priced path has no profit for the month, but its MW still count as left out.
    rows.loc[rows["priced_paths"] == 0, ["cost_usd", "congestion_usd", "profit_usd"]] = np.nan
    month_has_prices = rows.groupby("month")["priced_paths"].transform("sum") > 0
    return REPLAY.from_frames(rows[month_has_prices])


def _risk(replay: pd.DataFrame) -> pd.DataFrame:
    """Return the range of each holder's replayed profits, and of the whole book's.

    The spread is the standard deviation of these months themselves, not of a sample.
    """
    whole_book = replay.drop(columns="holder").groupby("month", as_index=False).sum()
    months = pd.concat([replay.dropna(), whole_book.assign(holder=WHOLE_BOOK)], ignore_index=True)
    by_holder = months.groupby("holder")
    profit_usd = by_holder["profit_usd"]
    columns = {
        "months": profit_usd.size(),
        "worst_month": months.loc[profit_usd.idxmin(), "month"].to_numpy(),
        "unpriced_mw": by_holder["unpriced_mw"].max(),
        "worst_usd": round_usd(profit_usd.min()),
        "mean_usd": round_usd(profit_usd.mean()),
        "best_usd": round_usd(profit_usd.max()),
        "spread_usd": round_usd(profit_usd.std(ddof=0)),
    }
    return RISK.from_frames(pd.DataFrame(columns).reset_index())


def _widest_paths(paths: pd.DataFrame, earned_usd: pd.DataFrame) -> pd.DataFrame:
    """Return each holder's paths that have the widest range from worst month to best."""
    profit_usd = earned_usd.sub(paths["cost_usd"], axis=0)[earned_usd.notna().any(axis=1)]
    table = paths.loc[profit_usd.index, [*_PATH, "mw"]].assign(
        worst_usd=round_usd(profit_usd.min(axis=1)),
        mean_usd=round_usd(profit_usd.mean(axis=1)),
        best_usd=round_usd(profit_usd.max(axis=1)),
    )
    table["range_usd"] = round_usd(table["best_usd"] - table["worst_usd"])
    ranked = table.sort_values("range_usd", ascending=False, kind="stable")
    return RISK_PATHS.from_frames(ranked.groupby("holder").head(PATHS_KEPT))


def _unpriced_warnings(paths: pd.DataFrame, earned_usd: pd.DataFrame) -> list[RunWarning]:
    is_unpriced = earned_usd.isna()
    paths_left_out = is_unpriced.sum()
    if not paths_left_out.any():
        return []
    most_mw = is_unpriced.mul(paths["mw"].abs(), axis=0).sum().max()
    text = (
        f"The replay leaves out paths that lack prices in {(paths_left_out > 0).sum()} of "
        f"{len(paths_left_out)} months: at most {paths_left_out.max()} of {len(paths):,} paths, "
        f"and {most_mw:,.1f} MW."
    )
    return [RunWarning(text, mw=most_mw)]
