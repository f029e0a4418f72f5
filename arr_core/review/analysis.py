"""Revenue, concentration and counterflow in a posting's awards; its nodal prices by zone."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from arr_core.app.published.postings import Posting
from arr_core.engine.money import round_usd

CLASS = ["auction", "hours"]


@dataclass(frozen=True)
class Analysis:
    awards: pd.DataFrame
    revenue: pd.DataFrame
    participants: pd.DataFrame
    paths: pd.DataFrame
    concentration: pd.DataFrame
    counterflow: pd.DataFrame
    posted_prices: pd.DataFrame
    zone_prices: pd.DataFrame


def analyse(posting: Posting) -> Analysis:
    """Revenue is MW × price with sales subtracted. Each total is rounded to the cent once."""
    awards = posting.awards
    bought = awards["side"] == "buy"
    # A right bought at a negative price runs against the congestion that the auction expects.
    against = bought & (awards["price"] < 0)
    amount = awards["mw"] * awards["price"] * np.where(bought, 1, -1)
    rows = awards.assign(
        awards=1,
        bought_mw=awards["mw"] * bought,
        sold_mw=awards["mw"] * ~bought,
        purchases_usd=amount * bought,
        sales_usd=-amount * ~bought,
        net_revenue_usd=amount,
        counterflow_mw=awards["mw"] * against,
        counterflow_usd=-amount * against,
    )

    def sums(keys: list[str], *columns: str) -> pd.DataFrame:
        table = rows.groupby(keys, sort=False)[list(columns)].sum().reset_index()
        return table.assign(**{c: round_usd(table[c]) for c in columns if c.endswith("_usd")})

    def ranked(keys: list[str], *more: str) -> pd.DataFrame:
        table = sums(keys, "awards", "bought_mw", "sold_mw", *more, "net_revenue_usd")
        return table.sort_values(keys).sort_values(
            "net_revenue_usd", ascending=False, kind="stable"
        )

    counterflow = sums(CLASS, "bought_mw", "counterflow_mw", "counterflow_usd")
    share = counterflow["counterflow_mw"] / counterflow["bought_mw"]
    return Analysis(
        awards=awards.assign(amount_usd=amount),
        revenue=sums(
            CLASS, "awards", "bought_mw", "sold_mw", "purchases_usd", "sales_usd", "net_revenue_usd"
        ),
        participants=ranked(["participant"], "counterflow_mw").query("participant != ''"),
        paths=ranked(["source_id", "source", "sink_id", "sink"]),
        concentration=_concentration(
            sums([*CLASS, "participant"], "bought_mw").query("participant != ''")
        ),
        counterflow=counterflow.assign(counterflow_share=share),
        posted_prices=posting.prices,
        zone_prices=_zone_prices(posting.prices),
    )


def _zone_prices(prices: pd.DataFrame) -> pd.DataFrame:
    """A plain mean of the locations posted: the file has no loads to weight them by."""
    table = prices.groupby(["auction", "zone"], as_index=False)["price"].agg(
        locations="size", lowest_price="min", mean_price="mean", highest_price="max"
    )
    return table.sort_values(["auction", "mean_price"], ascending=[True, False], kind="stable")


def _concentration(bought: pd.DataFrame) -> pd.DataFrame:
    """By MW bought. The Herfindahl-Hirschman index is the sum of squared percent shares."""
    rows = []
    for key, group in bought[bought["bought_mw"] > 0].groupby(CLASS, sort=False):
        shares = np.sort(group["bought_mw"] / group["bought_mw"].sum())[::-1]
        rows.append((*key, len(shares), shares[0], shares[:4].sum(), 10_000 * shares @ shares))
    return pd.DataFrame(rows, columns=[*CLASS, "buyers", "largest_share", "top_four_share", "hhi"])
