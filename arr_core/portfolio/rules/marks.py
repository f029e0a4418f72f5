"""Open months: what each right would fetch at auction, and how that has moved."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from arr_core.engine.arrays import stack
from arr_core.engine.money import round_usd
from arr_core.engine.run_warnings import warning_table
from arr_core.portfolio.inputs.model import Inputs
from arr_core.portfolio.rules.auction_prices import AuctionPrices
from arr_core.portfolio.rules.book import Book, among_months, open_terms

_KEYS = ["right", "holder", "month", "cost_usd"]
_MARK = ["auction", "price", "marked_usd"]
_AUCTION = ["hours", "held", "auction"]


@dataclass(frozen=True)
class Marks:
    marks: pd.DataFrame
    unmarked: pd.DataFrame
    mark_history: pd.DataFrame
    warnings: pd.DataFrame


def mark(inputs: Inputs, book: Book, implied: AuctionPrices) -> Marks:
    """A mark is MW × the path's price at the last auction of that one month and class. A right
    with no such mark is marked at the last auction whose term is exactly its open months."""
    positions = book.positions[book.positions["month"] > inputs.month].reset_index(drop=True)
    prices = implied.auction_prices
    monthly = _at_every_auction(positions, prices[prices["start"] == prices["end"]], ["month"])
    by_month = _latest(inputs, monthly)

    rights = open_terms(book.rights[~book.rights["right"].isin(by_month["right"])], inputs.month)
    longer = prices[(prices["month"] == prices["start"]) & (prices["start"] < prices["end"])]
    whole = _at_every_auction(
        rights[["right", "source", "sink", "hours", "mw", "start", "end"]],
        longer.assign(price=longer["term_price"]),
        ["start", "end"],
    )
    by_term = _month_by_month(inputs, _latest(inputs, whole))
    by_term = positions.reset_index(names="position").merge(by_term, on=["right", "month"])

    columns = ["position", *_KEYS, *_MARK]
    marks = stack([by_month[columns], by_term[columns]]).sort_values("position")
    marks = marks.assign(gain_usd=round_usd(marks["marked_usd"] - marks["cost_usd"]))
    rest = positions.drop(marks["position"])
    reason = np.where(
        rest.index.isin(monthly["position"]) | rest["right"].isin(whole["right"]),
        "The auction's awards do not link its nodes",
        "No auction sold this month and class alone",
    )
    warnings = []
    if len(rest):
        warnings.append(
            f"{len(rest):,} of the {len(positions):,} open months of rights could not be marked, "
            "and are in no total. The table unmarked lists them."
        )
    return Marks(
        marks.drop(columns="position"),
        rest[_KEYS].assign(reason=reason),
        _history(monthly),
        warning_table(warnings),
    )


def _at_every_auction(paths: pd.DataFrame, prices: pd.DataFrame, term: list[str]) -> pd.DataFrame:
    """A row for each path and auction of its `term`, earliest first. A path whose nodes are not
    linked has no price."""
    sale = [*term, *_AUCTION]
    rows = paths.reset_index(names="position").merge(prices[sale].drop_duplicates())
    rows = rows.sort_values(["position", "held", "auction"], ignore_index=True)
    prices = prices[[*sale, "node", "group", "price"]]
    sink, source = (
        rows[[*sale, end]].rename(columns={end: "node"}).merge(prices, how="left")
        for end in ("sink", "source")
    )
    linked = sink["group"] == source["group"]
    rows.loc[:, ["price", "marked_usd"]] = np.nan
    rows.loc[linked, "price"] = round_usd((sink["price"] - source["price"])[linked])
    rows.loc[linked, "marked_usd"] = round_usd((rows["mw"] * rows["price"])[linked])
    return rows


def _latest(inputs: Inputs, priced: pd.DataFrame) -> pd.DataFrame:
    usable = priced.dropna(subset="price") if inputs.settings.mark_at == "latest_linked" else priced
    return usable.drop_duplicates("position", keep="last").dropna(subset="price")


def _month_by_month(inputs: Inputs, terms: pd.DataFrame) -> pd.DataFrame:
    """A term's mark is shared among its months as its cost is. `price` is the month's part."""
    parts = among_months(inputs, terms, terms["marked_usd"])
    rows = terms.take(parts["row"]).assign(
        month=parts["month"].to_numpy(), marked_usd=parts["usd"].to_numpy()
    )
    rows["price"] = (rows["marked_usd"] / rows["mw"]).fillna(0.0).round(8)
    return rows[["right", "month", *_MARK]]


def _history(priced: pd.DataFrame) -> pd.DataFrame:
    """`compared_usd` and its change are of the rights that this auction and the one before it
    both mark."""
    change = priced.groupby("position")["marked_usd"].diff()
    rows = priced.assign(
        marked_mw=priced["mw"].abs() * priced["price"].notna(),
        compared_mw=priced["mw"].abs() * change.notna(),
        change_usd=change,
        compared_usd=priced["marked_usd"].where(change.notna()),
    )
    dollars = ["marked_usd", "change_usd", "compared_usd"]
    figures = ["marked_mw", "marked_usd", "compared_mw", "change_usd", "compared_usd"]
    table = rows.groupby(["holder", "month", *_AUCTION], as_index=False)[figures].sum()
    return table.assign(**{name: round_usd(table[name]) for name in dollars})
