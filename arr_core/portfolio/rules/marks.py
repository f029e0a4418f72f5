"""Open months: what each right would fetch at auction, and how that has moved."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from arr_core.engine.arrays import stack
from arr_core.engine.money import round_usd
from arr_core.engine.run_warnings import warning_table
from arr_core.portfolio.inputs.model import Inputs
from arr_core.portfolio.rules.auction_prices import AuctionPrices
from arr_core.portfolio.rules.book import Book, open_terms, split_among_months
from arr_core.portfolio.rules.gaps import unknown_worth_warning
from arr_core.portfolio.tables import MARK_HISTORY, MARKS, UNMARKED

_RIGHT_MONTH = ["right", "holder", "month", "cost_usd"]
_MARK = ["auction", "price", "marked_usd"]
_AUCTION = ["hours", "held", "auction"]


@dataclass(frozen=True)
class Marks:
    """The open months of rights. Each is in either `marks` or `unmarked`."""

    marks: pd.DataFrame
    unmarked: pd.DataFrame
    mark_history: pd.DataFrame
    warnings: pd.DataFrame


def mark_open_months(inputs: Inputs, book: Book, auctions: AuctionPrices) -> Marks:
    """Return what each open month of each right would fetch at auction (Marks).

    A mark is MW × the path's price at the last auction of that one month and class. A right with
    no such mark is marked at the last auction whose term is exactly its open months.
    """
    positions = book.positions[book.positions["month"] > inputs.month].reset_index(drop=True)
    if positions.empty:
        return Marks(MARKS.empty(), UNMARKED.empty(), MARK_HISTORY.empty(), warning_table([]))
    prices = auctions.auction_prices

    monthly_prices = prices[prices["start"] == prices["end"]]
    at_monthly_auctions = _at_every_auction(positions, monthly_prices, ["month"])
    monthly_marks = _at_latest_auction(inputs, at_monthly_auctions)

    other_rights = book.rights[~book.rights["right"].isin(monthly_marks["right"])]
    at_term_auctions = _at_term_auctions(open_terms(other_rights, inputs.month), prices)
    term_marks = _month_by_month(inputs, _at_latest_auction(inputs, at_term_auctions))
    term_marks = positions.reset_index(names="position").merge(term_marks, on=["right", "month"])

    columns = ["position", *_RIGHT_MONTH, *_MARK]
    marks = stack([monthly_marks[columns], term_marks[columns]]).sort_values("position")
    marks["gain_usd"] = round_usd(marks["marked_usd"] - marks["cost_usd"])

    unmarked = positions.drop(marks["position"])
    month_was_sold = unmarked.index.isin(at_monthly_auctions["position"])
    term_was_sold = unmarked["right"].isin(at_term_auctions["right"])
    reason = np.where(
        month_was_sold | term_was_sold,
        "The auction's awards do not link its nodes",
        "No auction sold this month and class alone",
    )
    warnings = []
    if len(unmarked):
        what = f"{len(unmarked):,} of the {len(positions):,} open months of rights"
        advice = "Later auctions, or the ISO's own nodal prices, may mark them."
        warnings.append(unknown_worth_warning(f"{what} could not be marked.", unmarked, advice))
    return Marks(
        marks=MARKS.from_frames(marks),
        unmarked=UNMARKED.from_frames(unmarked[_RIGHT_MONTH].assign(reason=reason)),
        mark_history=_history(at_monthly_auctions),
        warnings=warning_table(warnings),
    )


def _at_every_auction(paths: pd.DataFrame, prices: pd.DataFrame, term: list[str]) -> pd.DataFrame:
    """Return each path's price and mark at every auction of its term, earliest first.

    `term` names the columns that must match. A path whose nodes an auction does not link has no
    price there. `position` is the path's index in `paths`.
    """
    auction = [*term, *_AUCTION]
    rows = paths.reset_index(names="position").merge(prices[auction].drop_duplicates())
    rows = rows.assign(price=np.nan, marked_usd=np.nan)
    if rows.empty:
        return rows
    rows = rows.sort_values(["position", "held", "auction"], ignore_index=True)
    prices = prices[[*auction, "node", "group", "price"]]

    def prices_at(end: str) -> pd.DataFrame:
        return rows[[*auction, end]].rename(columns={end: "node"}).merge(prices, how="left")

    sink, source = prices_at("sink"), prices_at("source")
    linked = sink["group"] == source["group"]
    rows.loc[linked, "price"] = round_usd((sink["price"] - source["price"])[linked])
    rows.loc[linked, "marked_usd"] = round_usd((rows["mw"] * rows["price"])[linked])
    return rows


def _at_term_auctions(rights: pd.DataFrame, prices: pd.DataFrame) -> pd.DataFrame:
    """Return each right's mark at every auction of several months that has exactly its term."""
    # A term's price is repeated in each of its months, so the first month's row is enough.
    terms = prices[(prices["month"] == prices["start"]) & (prices["start"] < prices["end"])]
    return _at_every_auction(
        rights[["right", "source", "sink", "hours", "mw", "start", "end"]],
        terms.assign(price=terms["term_price"]),
        ["start", "end"],
    )


def _at_latest_auction(inputs: Inputs, priced: pd.DataFrame) -> pd.DataFrame:
    """Return each path's row for the auction that marks it, if any does."""
    if inputs.settings.mark_at == "latest_linked":
        priced = priced.dropna(subset="price")
    return priced.drop_duplicates("position", keep="last").dropna(subset="price")


def _month_by_month(inputs: Inputs, terms: pd.DataFrame) -> pd.DataFrame:
    """Split each term's mark among its months as its cost is. `price` becomes the month's part."""
    parts = split_among_months(inputs, terms, terms["marked_usd"])
    rows = terms.take(parts["row"]).assign(
        month=parts["month"].to_numpy(), marked_usd=parts["usd"].to_numpy()
    )
    rows["price"] = (rows["marked_usd"] / rows["mw"]).fillna(0.0).round(8)
    return rows[["right", "month", *_MARK]]


def _history(priced: pd.DataFrame) -> pd.DataFrame:
    """Return each holder's marks at each auction, and their change from the auction before.

    The change counts only the rights that both auctions mark.
    """
    if priced.empty:
        return MARK_HISTORY.empty()
    change_usd = priced.groupby("position")["marked_usd"].diff()
    is_compared = change_usd.notna()
    rows = priced.assign(
        marked_mw=priced["mw"].abs().where(priced["price"].notna(), 0.0),
        compared_mw=priced["mw"].abs().where(is_compared, 0.0),
        change_usd=change_usd,
        compared_usd=priced["marked_usd"].where(is_compared),
    )
    figures = ["marked_mw", "marked_usd", "compared_mw", "change_usd", "compared_usd"]
    table = rows.groupby(["holder", "month", *_AUCTION], as_index=False)[figures].sum()
    for name in ("marked_usd", "change_usd", "compared_usd"):
        table[name] = round_usd(table[name])
    return MARK_HISTORY.from_frames(table)
