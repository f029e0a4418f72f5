"""Open months: what each right would fetch at auction, and how that has moved."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from arr_core.engine.arrays import warning_table
from arr_core.engine.money import round_usd
from arr_core.portfolio.inputs.model import Inputs
from arr_core.portfolio.rules.auction_prices import SALE, AuctionPrices
from arr_core.portfolio.rules.book import Book

_KEYS = ["right", "holder", "month", "cost_usd"]


@dataclass(frozen=True)
class Marks:
    marks: pd.DataFrame
    unmarked: pd.DataFrame
    mark_history: pd.DataFrame
    warnings: pd.DataFrame


def mark(inputs: Inputs, book: Book, implied: AuctionPrices) -> Marks:
    """A mark is MW × the path's price at the last auction of that one month and class."""
    positions = book.positions[book.positions["month"] > inputs.month].reset_index(drop=True)
    priced = _at_every_auction(positions, implied.auction_prices)
    usable = priced.dropna(subset="price") if inputs.settings.mark_at == "latest_linked" else priced
    marks = usable.drop_duplicates("position", keep="last").dropna(subset="price")
    marks = marks.assign(gain_usd=round_usd(marks["marked_usd"] - marks["cost_usd"]))

    rest = positions.drop(marks["position"])
    reason = np.where(
        rest.index.isin(priced["position"]),
        "The auction's awards do not link its nodes",
        "No auction sold this month and class alone",
    )
    warning = (
        f"{len(rest):,} of the {len(positions):,} open months of rights could not be marked, and "
        "are in no total. The table unmarked lists them."
    )
    return Marks(
        marks[[*_KEYS, "auction", "price", "marked_usd", "gain_usd"]],
        rest[_KEYS].assign(reason=reason),
        _history(priced),
        warning_table([warning] * bool(len(rest))),
    )


def _at_every_auction(positions: pd.DataFrame, prices: pd.DataFrame) -> pd.DataFrame:
    """A row for each position and auction, earliest first. Unlinked nodes give no price."""
    rows = positions.reset_index(names="position").merge(prices[SALE].drop_duplicates())
    rows = rows.sort_values(["position", "held", "auction"], ignore_index=True)
    sink, source = (
        rows[[*SALE, end]].rename(columns={end: "node"}).merge(prices, how="left")
        for end in ("sink", "source")
    )
    linked = sink["group"] == source["group"]
    rows.loc[:, ["price", "marked_usd"]] = np.nan
    rows.loc[linked, "price"] = round_usd((sink["price"] - source["price"])[linked])
    rows.loc[linked, "marked_usd"] = round_usd((rows["mw"] * rows["price"])[linked])
    return rows


def _history(priced: pd.DataFrame) -> pd.DataFrame:
    """A change counts only the rights that this auction and the one before it both mark."""
    change = priced.groupby("position")["marked_usd"].diff()
    rows = priced.assign(
        marked_mw=priced["mw"].abs() * priced["price"].notna(),
        compared_mw=priced["mw"].abs() * change.notna(),
        change_usd=change,
    )
    figures = ["marked_mw", "marked_usd", "compared_mw", "change_usd"]
    table = rows.groupby(["holder", *SALE], as_index=False)[figures].sum()
    return table.assign(**{name: round_usd(table[name]) for name in ("marked_usd", "change_usd")})
