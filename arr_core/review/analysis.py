"""Revenue, concentration and counterflow in a posting's awards, and its nodal prices by zone."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from arr_core.app.published.postings import Posting
from arr_core.engine.money import round_usd
from arr_core.review import tables

AUCTION_AND_CLASS = ["auction", "hours"]
_FIGURES = [
    "awards",
    "bought_mw",
    "sold_mw",
    "purchases_usd",
    "sales_usd",
    "net_revenue_usd",
    "counterflow_mw",
    "counterflow_usd",
]


@dataclass(frozen=True)
class Analysis:
    """What a file's awards or nodal prices add up to."""

    awards: pd.DataFrame
    revenue: pd.DataFrame
    participants: pd.DataFrame
    paths: pd.DataFrame
    concentration: pd.DataFrame
    counterflow: pd.DataFrame
    posted_prices: pd.DataFrame
    zone_prices: pd.DataFrame


def analyse(posting: Posting) -> Analysis:
    """Return a posting's totals by auction and class, by participant, by path and by zone.

    Revenue is MW × price, with sales subtracted. Each total is rounded to the cent once.
    """
    awards = _with_figures(posting.awards)
    # NYISO's postings name no participants.
    named = awards[awards["participant"] != ""]
    by_class = _sums(awards, AUCTION_AND_CLASS)
    by_class["counterflow_share"] = by_class["counterflow_mw"] / by_class["bought_mw"]
    return Analysis(
        awards=tables.AWARDS.from_frames(awards.assign(amount_usd=awards["net_revenue_usd"])),
        revenue=tables.REVENUE.from_frames(by_class),
        participants=tables.PARTICIPANTS.from_frames(_ranked(named, ["participant"])),
        paths=tables.PATHS.from_frames(_ranked(awards, ["source_id", "source", "sink_id", "sink"])),
        concentration=_concentration(_sums(named, [*AUCTION_AND_CLASS, "participant"])),
        counterflow=tables.COUNTERFLOW.from_frames(by_class),
        posted_prices=tables.POSTED_PRICES.from_frames(posting.prices),
        zone_prices=_zone_prices(posting.prices),
    )


def _with_figures(awards: pd.DataFrame) -> pd.DataFrame:
    """Return the awards with each one's part of `_FIGURES`."""
    is_bought = awards["side"] == "buy"
    # A right bought at a negative price runs against the congestion that the auction expects.
    is_counterflow = is_bought & (awards["price"] < 0)
    mw = awards["mw"]
    value_usd = mw * awards["price"]
    return awards.assign(
        awards=1,
        bought_mw=mw.where(is_bought, 0.0),
        sold_mw=mw.where(~is_bought, 0.0),
        purchases_usd=value_usd.where(is_bought, 0.0),
        sales_usd=value_usd.where(~is_bought, 0.0),
        net_revenue_usd=value_usd.where(is_bought, -value_usd),
        counterflow_mw=mw.where(is_counterflow, 0.0),
        counterflow_usd=-value_usd.where(is_counterflow, 0.0),
    )


def _sums(awards: pd.DataFrame, keys: list[str]) -> pd.DataFrame:
    table = awards.groupby(keys, sort=False)[_FIGURES].sum().reset_index()
    for name in _FIGURES:
        if name.endswith("_usd"):
            table[name] = round_usd(table[name])
    return table


def _ranked(awards: pd.DataFrame, keys: list[str]) -> pd.DataFrame:
    """Return the sums for each key, highest revenue first and then by name."""
    by_name = _sums(awards, keys).sort_values(keys)
    return by_name.sort_values("net_revenue_usd", ascending=False, kind="stable")


def _zone_prices(prices: pd.DataFrame) -> pd.DataFrame:
    """Return each zone's range and plain mean. The file has no loads to weight the prices by."""
    table = prices.groupby(["auction", "zone"], as_index=False)["price"].agg(
        locations="size", lowest_price="min", mean_price="mean", highest_price="max"
    )
    table = table.sort_values(["auction", "mean_price"], ascending=[True, False], kind="stable")
    return tables.ZONE_PRICES.from_frames(table)


def _concentration(participants: pd.DataFrame) -> pd.DataFrame:
    """Return the buyers' shares of the MW bought, and the sum of their squared percent shares."""
    buyers = participants[participants["bought_mw"] > 0]
    records = []
    for (auction, hours), rows in buyers.groupby(AUCTION_AND_CLASS, sort=False):
        shares = np.sort(rows["bought_mw"] / rows["bought_mw"].sum())[::-1]
        records.append(
            {
                "auction": auction,
                "hours": hours,
                "buyers": len(shares),
                "largest_share": shares[0],
                "top_four_share": shares[:4].sum(),
                "hhi": 10_000 * shares @ shares,
            }
        )
    return tables.CONCENTRATION.from_records(records)
