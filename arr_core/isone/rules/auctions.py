"""The FTR auctions (III.7), cleared from bids or taken as published."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd

from arr_core.arrays import some, warning_table
from arr_core.auction.clearing import clear
from arr_core.auction.program import Period
from arr_core.isone.inputs.model import Inputs
from arr_core.isone.inputs.settings import Auction
from arr_core.isone.rules.prices import published_prices
from arr_core.isone.rules.tables import result_table
from arr_core.isone.rules.terms import (
    check_sales,
    offers_backed,
    periods_of,
    rights_held,
    rights_won,
)
from arr_core.money import round_usd
from arr_core.rows import Rows


@dataclass(frozen=True)
class Cleared:
    """One auction's result. `tables` has its awards, prices, constraints and raised limits."""

    tables: dict[str, pd.DataFrame]
    rights: pd.DataFrame
    revenue_usd: float
    warnings: list[str]


@dataclass(frozen=True)
class Auctions:
    """A constraint's `month` is the first of the term with those limits and rights held.
    `rights` are those won in each auction with bids."""

    auctions: pd.DataFrame
    awards: pd.DataFrame
    prices: pd.DataFrame
    constraints: pd.DataFrame
    raised_limits: pd.DataFrame
    warnings: pd.DataFrame
    rights: dict[str, pd.DataFrame]

    @property
    def revenue_usd(self) -> pd.Series:
        return self.auctions.set_index("auction")["revenue_usd"]


# `clear_auction`, or something that gives the same result.
ClearAuction = Callable[[Inputs, Auction, frozenset[str], pd.DataFrame], Cleared]


def clear_auction(
    inputs: Inputs, auction: Auction, absent: frozenset[str], held: pd.DataFrame
) -> Cleared:
    """One auction, on the network without the upgrades `absent` and with these rights held."""
    bids = offers_backed(inputs.bids[auction.name], held, auction)
    periods = periods_of(inputs.network_without(absent), auction, held)
    result = clear(Rows.of(bids), periods, None, auction.price_rule, auction.award_step_mw)
    tables = {
        name: getattr(result, name).assign(auction=auction.name).rename(period="month").frame()
        for name in ("awards", "prices", "constraints", "raised_limits")
    }
    warnings = [*result.warnings(auction.name), *_island_warnings(auction, bids, held, periods)]
    return Cleared(tables, rights_won(tables["awards"], auction), result.revenue_usd, warnings)


def hold_auctions(inputs: Inputs, clear_one: ClearAuction = clear_auction) -> Auctions:
    """Each auction in turn, with earlier awards held (III.C.3.2, Step 2)."""
    results, summaries, warnings = [], [], []
    won: dict[str, pd.DataFrame] = {}
    for auction in inputs.needed:
        if auction.prices:
            results.append({"prices": published_prices(inputs, auction)})
            summaries.append(_summary(auction, None))
            continue
        held = rights_held(inputs, auction, won)
        check_sales(inputs.bids[auction.name], held, auction)
        cleared = clear_one(inputs, auction, inputs.unbuilt(auction.start), held)
        won[auction.name] = cleared.rights
        results.append(cleared.tables)
        summaries.append(_summary(auction, cleared))
        warnings += cleared.warnings
        unseen = [earlier.name for earlier in inputs.before(auction) if earlier.prices]
        if unseen and inputs.holdings.empty:
            warnings.append(
                f"{auction.name}: the FTRs sold in {some(unseen)} are not known; list them as "
                "holdings."
            )

    def joined(name: str) -> pd.DataFrame:
        return result_table(name, *(tables[name] for tables in results if name in tables))

    return Auctions(
        auctions=result_table("auctions", pd.DataFrame(summaries)),
        awards=joined("awards"),
        prices=joined("prices"),
        constraints=joined("constraints"),
        raised_limits=joined("raised_limits"),
        warnings=warning_table(warnings),
        rights=won,
    )


def _summary(auction: Auction, cleared: Cleared | None) -> dict[str, object]:
    """The auction's row of the `auctions` table."""
    row = auction.model_dump(include={"hours", "start", "end"})
    row |= {"auction": auction.name, "kind": auction.kind}
    if cleared is None:
        revenue_usd = float(round_usd(auction.revenue_usd or 0))
        return row | {"basis": "published prices", "revenue_usd": revenue_usd}
    awards = cleared.tables["awards"]
    return row | {
        "basis": "bids",
        "capacity_share": auction.capacity_share,
        "bids": len(awards),
        "bid_mw": awards["bid_mw"].sum(),
        "bought_mw": awards.loc[awards["side"] == "buy", "awarded_mw"].sum(),
        "sold_mw": awards.loc[awards["side"] == "sell", "awarded_mw"].sum(),
        "revenue_usd": cleared.revenue_usd,
    }


def _island_warnings(
    auction: Auction, bids: pd.DataFrame, held: pd.DataFrame, periods: list[Period]
) -> Iterator[str]:
    for rows, text in (
        (held, "these rights held lie between islands and load nothing"),
        (bids, "bids between islands win nothing"),
    ):
        apart = np.any([p.locations.between_islands(rows, p.limits.grid) for p in periods], axis=0)
        if apart.any():
            paths = (rows["source"] + " to " + rows["sink"])[apart].unique()
            yield f"{auction.name}: {text}: {some(paths)}."
