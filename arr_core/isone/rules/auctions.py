"""The FTR auctions (III.7), cleared from bids or taken as published."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd

from arr_core.app.reuse import reused_part
from arr_core.engine.arrays import name_a_few
from arr_core.engine.auction.clearing import clear
from arr_core.engine.errors import Unbacked
from arr_core.engine.money import round_usd
from arr_core.engine.periods import covering
from arr_core.engine.rows import Rows
from arr_core.engine.run_warnings import RunWarning, warning_table
from arr_core.isone import tables
from arr_core.isone.inputs.model import Inputs
from arr_core.isone.inputs.settings import Auction
from arr_core.isone.rules import left_out, terms
from arr_core.isone.rules.prices import published_prices

# Published MW and prices are rounded, so a full list of awards may be worth a little less than
# the auction's revenue.
_NEARLY_ALL = 0.99


@dataclass(frozen=True, eq=False)
class ClearedAuction:
    """The result of one auction with bids. `rights_won` has its awards as rights."""

    awards: Rows
    prices: Rows
    constraints: Rows
    raised_limits: Rows
    rights_won: pd.DataFrame
    revenue_usd: float
    warnings: tuple[str | RunWarning, ...]


@dataclass(frozen=True, eq=False)
class AuctionResults:
    """The results of all the auctions that the month needs."""

    auctions: pd.DataFrame
    awards: pd.DataFrame
    prices: pd.DataFrame
    constraints: pd.DataFrame
    raised_limits: pd.DataFrame
    warnings: pd.DataFrame
    # The result of each auction with bids, by its name.
    cleared: dict[str, ClearedAuction]
    # The offers that were shrunk to what their sellers hold.
    unbacked: tuple[Unbacked, ...]

    @property
    def revenue_usd(self) -> pd.Series:
        """Return each auction's net revenue for its whole term."""
        return self.auctions.set_index("auction")["revenue_usd"]


def hold_auctions(inputs: Inputs) -> AuctionResults:
    """Hold each auction in turn, with the awards of earlier ones held (III.C.3.2, Step 2)."""
    summaries, prices, results = [], [], {}
    rights_won: dict[str, pd.DataFrame] = {}
    unbacked: list[Unbacked] = []
    warnings: list[str | RunWarning] = []
    for auction in inputs.needed:
        if auction.prices:
            prices.append(Rows.of(published_prices(inputs, auction)))
            summaries.append(published_summary(inputs, auction))
            continue
        held = terms.rights_held(inputs, auction, rights_won)
        unbacked += terms.unbacked_offers(inputs, auction, held)
        cleared = clear_or_reuse(inputs, auction, inputs.unbuilt(auction.start), held)
        results[auction.name] = cleared
        rights_won[auction.name] = cleared.rights_won
        prices.append(cleared.prices)
        summaries.append(_cleared_summary(auction, cleared))
        warnings += cleared.warnings
        warnings += left_out.auction_warnings(inputs, auction, held, cleared.awards["bid_mw"])
        warnings += _missing_holdings_warnings(inputs, auction)
    return AuctionResults(
        auctions=tables.AUCTIONS.from_frames(pd.DataFrame(summaries)),
        awards=tables.AWARDS.from_rows(*(each.awards for each in results.values())),
        prices=tables.PRICES.from_rows(*prices),
        constraints=tables.CONSTRAINTS.from_rows(*(each.constraints for each in results.values())),
        raised_limits=tables.RAISED_LIMITS.from_rows(
            *(each.raised_limits for each in results.values())
        ),
        warnings=warning_table(warnings),
        cleared=results,
        unbacked=tuple(unbacked),
    )


def clear_auction(
    inputs: Inputs, auction: Auction, absent: frozenset[str], held: pd.DataFrame
) -> ClearedAuction:
    """Clear one auction around the rights `held`, without the upgrades `absent` (III.7)."""
    bids = terms.with_offers_backed(inputs.bids[auction.name], held, auction)
    periods = terms.periods_of(inputs.network_without(absent), auction, held)
    carried_mw = np.where(terms.is_stranded(inputs, auction, bids), 0.0, bids["mw"])
    result = clear(
        Rows.of(bids).assign(mw=carried_mw),
        periods,
        price_rule=auction.price_rule,
        award_step_mw=auction.award_step_mw,
    )

    def labelled(rows: Rows) -> Rows:
        return rows.assign(auction=auction.name).rename(period="month")

    awards = labelled(result.awards).assign(bid_mw=bids["mw"].to_numpy(float))
    return ClearedAuction(
        awards=awards,
        prices=labelled(result.prices),
        constraints=labelled(result.constraints),
        raised_limits=labelled(result.raised_limits),
        rights_won=terms.awards_as_rights(awards, auction),
        revenue_usd=result.revenue_usd,
        warnings=tuple(result.warnings(auction.name)),
    )


def clear_or_reuse(
    inputs: Inputs, auction: Auction, absent: frozenset[str], held: pd.DataFrame
) -> ClearedAuction:
    """Clear one auction, unless another month or scenario has cleared the very same one."""
    network = inputs.network_without_load[auction.start]
    depends_on = (auction, held, inputs.bids[auction.name], inputs.upgrades, network)
    compute = partial(clear_auction, inputs, auction, absent, held)
    return reused_part(("isone", auction.name, absent), depends_on, compute)


def published_summary(inputs: Inputs, auction: Auction) -> dict[str, object]:
    """Return the row of the `auctions` table for an auction with no bids."""
    row = _description(auction)
    row["revenue_usd"] = float(round_usd(auction.revenue_usd or 0))
    if auction.awarded:
        mw = inputs.awards_of(auction)["mw"]
        row["basis"] = "published awards"
        row["bought_mw"] = mw[mw > 0].sum()
        row["sold_mw"] = mw[mw < 0].abs().sum()
    else:
        row["basis"] = "published prices"
    return row


def _cleared_summary(auction: Auction, cleared: ClearedAuction) -> dict[str, object]:
    """Return the row of the `auctions` table for an auction with bids."""
    awards = cleared.awards
    return {
        **_description(auction),
        "basis": "bids",
        "capacity_share": auction.capacity_share,
        "bids": len(awards),
        "bid_mw": awards["bid_mw"].sum(),
        "bought_mw": awards["awarded_mw"][awards["side"] == "buy"].sum(),
        "sold_mw": awards["awarded_mw"][awards["side"] == "sell"].sum(),
        "revenue_usd": cleared.revenue_usd,
    }


def _description(auction: Auction) -> dict[str, object]:
    return {
        "auction": auction.name,
        "kind": auction.kind,
        "hours": auction.hours,
        "start": auction.start,
        "end": auction.end,
    }


def _missing_holdings_warnings(inputs: Inputs, auction: Auction) -> Iterator[RunWarning]:
    """Warn if the holdings cannot be all the FTRs that earlier published auctions sold (III.7).

    An auction given by its prices has no awards, so the holdings must stand for them. Some are
    missing if, at that auction's prices, the holdings are worth less than it raised.
    """
    published = [each for each in inputs.before(auction) if not (each.bids or each.awarded)]
    if not published:
        return
    holdings = inputs.holdings[inputs.holdings["hours"] == auction.hours]
    prices_if_covered = {}
    for earlier in published:
        revenue_usd = earlier.revenue_usd or 0
        months = [month for month in auction.term.months if month in earlier.term]
        empty_months = [month for month in months if not covering(holdings, month)["mw"].any()]
        if empty_months:
            yield RunWarning(
                f"{auction.name}: the FTRs sold in {earlier.name} are not known, since 0 MW of its "
                f"hours are held in {name_a_few(empty_months, 3)}, and so their capacity is sold "
                "again. List them as holdings (III.7).",
                amount_usd=revenue_usd,
            )
            continue
        price = published_prices(inputs, earlier).set_index("location")["price"]
        path_price = holdings["sink"].map(price) - holdings["source"].map(price)
        valued = holdings.assign(value_usd=holdings["mw"] * path_price)
        by_month = [covering(valued, month) for month in months]
        least = min(by_month, key=lambda rows: rows["value_usd"].sum())
        value_usd = least["value_usd"].sum()
        if value_usd < _NEARLY_ALL * revenue_usd:
            yield RunWarning(
                f"{auction.name}: the {least['mw'].sum():,.1f} MW listed as held are worth "
                f"${value_usd:,.2f} at the prices of {earlier.name}, which raised "
                f"${revenue_usd:,.2f}. The capacity of any FTRs that are not listed is sold again, "
                "so add them to the holdings (III.7).",
                amount_usd=revenue_usd - value_usd,
            )
        else:
            prices_if_covered[earlier] = path_price
    yield from _several_rounds_warnings(auction, holdings, prices_if_covered)


def _several_rounds_warnings(
    auction: Auction, holdings: pd.DataFrame, path_prices: dict[Auction, pd.Series]
) -> Iterator[RunWarning]:
    """Warn if holdings that are enough for any one earlier auction are too few for all of them.

    `path_prices` has each holding's price in each of those auctions.
    """
    for month in auction.term.months:
        rounds = [earlier for earlier in path_prices if month in earlier.term]
        if len(rounds) < 2:
            continue
        # A holding was sold in only one of them, so it counts once, at its best price.
        best_price = pd.concat([path_prices[earlier] for earlier in rounds], axis=1).max(axis=1)
        rows = covering(holdings.assign(value_usd=holdings["mw"] * best_price), month)
        value_usd = rows["value_usd"].sum()
        revenue_usd = sum(earlier.revenue_usd or 0 for earlier in rounds)
        if value_usd < _NEARLY_ALL * revenue_usd:
            names = name_a_few(earlier.name for earlier in rounds)
            yield RunWarning(
                f"{auction.name}: the {rows['mw'].sum():,.1f} MW listed as held are worth at most "
                f"${value_usd:,.2f} at the prices of {names}, which together raised "
                f"${revenue_usd:,.2f}. The FTRs that are not listed are not known, and their "
                "capacity is sold again. Add them to the holdings (III.7).",
                amount_usd=revenue_usd - value_usd,
            )
            return
