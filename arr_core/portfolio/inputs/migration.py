"""The tables of a folder that release 0.2.0 wrote, with what later releases added."""

import pandas as pd

from arr_core.app.published.nodal_prices import REFERENCE
from arr_core.portfolio.inputs.model import Inputs
from arr_core.portfolio.rules.auction_prices import AuctionPrices
from arr_core.portfolio.rules.book import book
from arr_core.portfolio.rules.congestion import add_up_congestion
from arr_core.portfolio.rules.daily import add_up_days
from arr_core.portfolio.rules.marks import mark


def from_0_2_0(inputs: Inputs, tables: dict[str, pd.DataFrame]) -> dict[str, pd.DataFrame]:
    """It marked at auctions of one month only. What it lacks is found from its stored inputs."""
    prices, quotes = tables["auction_prices"], inputs.quotes[inputs.quotes["source"] == REFERENCE]
    posted = {
        (month, held, node)
        for month, held, sink in quotes[["start", "held", "sink"]].to_numpy()
        for node in (sink, REFERENCE)
    }
    nodes = prices[["month", "held", "node"]].itertuples(index=False)
    prices = prices.assign(
        start=prices["month"],
        end=prices["month"],
        term_price=prices["price"],
        posted=pd.Series([tuple(node) in posted for node in nodes], prices.index, bool),
    )
    held = book(inputs)
    history = mark(inputs, held, AuctionPrices(prices, pd.DataFrame())).mark_history
    keys = ["holder", "month", "hours", "held", "auction"]
    return tables | {
        "auction_prices": prices,
        "mark_history": tables["mark_history"].merge(history[[*keys, "compared_usd"]], how="left"),
        "daily": add_up_days(inputs, held, add_up_congestion(inputs)).daily,
    }
