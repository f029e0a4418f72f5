"""Add to an older run's tables the columns and tables that later releases have."""

import pandas as pd

from arr_core.app.published.nodal_prices import REFERENCE
from arr_core.portfolio.inputs.model import Inputs
from arr_core.portfolio.rules.auction_prices import AuctionPrices
from arr_core.portfolio.rules.book import cost_rights
from arr_core.portfolio.rules.congestion import add_up_congestion
from arr_core.portfolio.rules.daily import add_up_days
from arr_core.portfolio.rules.marks import mark_open_months


def from_0_2_0(inputs: Inputs, tables: dict[str, pd.DataFrame]) -> dict[str, pd.DataFrame]:
    """Return a 0.2.0 run's tables, with what they lack worked out from its stored inputs."""
    prices = _with_terms(inputs, tables["auction_prices"])
    book = cost_rights(inputs)
    history = mark_open_months(inputs, book, AuctionPrices(prices, pd.DataFrame())).mark_history
    compared = history[["holder", "month", "hours", "held", "auction", "compared_usd"]]
    return tables | {
        "auction_prices": prices,
        "mark_history": tables["mark_history"].merge(compared, how="left"),
        "daily": add_up_days(inputs, book, add_up_congestion(inputs)).daily,
    }


def _with_terms(inputs: Inputs, prices: pd.DataFrame) -> pd.DataFrame:
    """Add each price's term and whether it was posted. 0.2.0 kept only auctions of one month."""
    quotes = inputs.quotes[inputs.quotes["source"] == REFERENCE]
    posted = set()
    for month, held, node in quotes[["start", "held", "sink"]].to_numpy():
        posted.add((month, held, node))
        posted.add((month, held, REFERENCE))
    keys = zip(prices["month"], prices["held"], prices["node"], strict=True)
    return prices.assign(
        start=prices["month"],
        end=prices["month"],
        term_price=prices["price"],
        posted=pd.Series([key in posted for key in keys], prices.index, bool),
    )
