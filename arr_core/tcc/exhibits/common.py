"""What the TCC exhibits share: the choice of auctions to show, and labels for their rows."""

from collections.abc import Iterable

import pandas as pd

from arr_core.app.run.results import Run
from arr_core.engine.errors import did_you_mean
from arr_core.tcc.inputs.model import Inputs
from arr_core.tcc.inputs.schemas import RELEASED_KINDS
from arr_core.tcc.inputs.settings import TYPES, Auction

# One type of auction or several; None for all.
Types = str | Iterable[str] | None


def chosen(run: Run, types: Types = None, auction: str | None = None) -> list[Auction]:
    inputs: Inputs = run.inputs
    wanted = [types] if isinstance(types, str) else list(types or TYPES)
    if unknown := [name for name in wanted if name not in TYPES]:
        raise ValueError(f"'{unknown[0]}' is not one of {', '.join(TYPES)}")
    if auction is not None and auction not in inputs.auctions:
        raise ValueError(f"no auction is named '{auction}'{did_you_mean(auction, inputs.auctions)}")
    return [a for a in inputs.settings.auctions if a.type in wanted and auction in (None, a.name)]


def rows_of(run: Run, table: str, types: Types = None, auction: str | None = None) -> pd.DataFrame:
    rows = run.table(table)
    return rows[rows["auction"].isin([a.name for a in chosen(run, types, auction)])]


def featured(run: Run, types: Types = None, auction: str | None = None) -> Auction | None:
    """For an exhibit of one auction: the last that sells the month reported, or else the last."""
    auctions = chosen(run, types, auction)
    current = [a for a in auctions if run.inputs.month in a.term]
    return (current or auctions)[-1] if auctions else None


def featured_round(
    run: Run, types: Types = None, auction: str | None = None, **which: str | None
) -> pd.DataFrame:
    """The featured auction's rounds that were held, and have the `term`, `round` and `hours`."""
    if unknown := which.keys() - {"term", "round", "hours"}:
        raise TypeError(f"the exhibit has no option '{min(unknown)}'")
    one, rounds = featured(run, types, auction), run.table("rounds")
    for column, value in {"auction": one.name if one else "", "status": "held", **which}.items():
        rounds = rounds if value is None else rounds[rounds[column] == value]
    return rounds


def owners(run: Run) -> list[str]:
    """The Transmission Owners: those that share revenue, or hold ETCNL or Residual TCCs."""
    holdings = run.inputs.holdings
    return [*run.inputs.owners, *holdings["holder"][holdings["kind"].isin(RELEASED_KINDS)]]


def zones_only(inputs: Inputs, by_location: pd.DataFrame) -> pd.DataFrame:
    """The rows to draw: the Load Zones if there are any, and no more than an axis can label."""
    zoned = by_location[by_location.index.isin(inputs.zones)]
    return (zoned if len(zoned) else by_location).head(12)


def sums(rows: pd.DataFrame, key: str | list[str], *columns: str) -> pd.DataFrame:
    """Column sums by key, in order of first appearance, with dollars in whole cents."""
    numbers = rows.astype(dict.fromkeys(columns, float))
    table = numbers.groupby(key, sort=False, as_index=False)[list(columns)].sum()
    return table.round({name: 2 for name in columns if name.endswith("_usd")})
