"""The FTR auctions (III.7), cleared from bids or taken as published."""

from collections.abc import Iterator
from functools import partial

import pandas as pd

from arr_core.app.reuse import reused_part
from arr_core.engine.arrays import name_a_few
from arr_core.engine.auction.clearing import clear
from arr_core.engine.errors import Unbacked
from arr_core.engine.money import round_usd
from arr_core.engine.periods import covering
from arr_core.engine.rows import Rows
from arr_core.isone.inputs.model import Inputs
from arr_core.isone.inputs.settings import Auction
from arr_core.isone.rules import left_out, terms
from arr_core.isone.rules.prices import published_prices
from arr_core.isone.rules.tables import Result, result_table

_TABLES = ("awards", "prices", "constraints", "raised_limits")


def hold_auctions(inputs: Inputs) -> Result:
    """Each auction in turn, with earlier awards held (III.C.3.2, Step 2).

    A constraint's `month` is the first of the term with those limits and rights held. `rights`
    are those won in each auction with bids. An offer shrinks to what its seller holds, and is
    listed in `unbacked`.
    """
    results, summaries, warnings = [], [], []
    won: dict[str, pd.DataFrame] = {}
    unbacked: list[Unbacked] = []
    for auction in inputs.needed:
        if auction.prices:
            results.append({"prices": published_prices(inputs, auction)})
            summaries.append(published_summary(inputs, auction))
            continue
        held = terms.rights_held(inputs, auction, won)
        unbacked += terms.unbacked_offers(inputs, auction, held)
        cleared = clear_once(inputs, auction, inputs.unbuilt(auction.start), held)
        won[auction.name] = cleared.rights
        results.append(cleared.tables)
        summaries.append(_about(auction) | _totals(auction, cleared))
        warnings += list(cleared.warnings["warning"])
        warnings += left_out.of_an_auction(inputs, auction, held, cleared.tables["awards"])
        warnings += _unlisted_awards(inputs, auction)
    tables = {t: result_table(t, *(own[t] for own in results if t in own)) for t in _TABLES}
    auctions = result_table("auctions", pd.DataFrame(summaries))
    revenues_usd = auctions.set_index("auction")["revenue_usd"]
    return Result(
        warnings,
        auctions=auctions,
        revenue_usd=revenues_usd,
        rights=won,
        unbacked=tuple(unbacked),
        **tables,
    )


def clear_auction(
    inputs: Inputs, auction: Auction, absent: frozenset[str], held: pd.DataFrame
) -> Result:
    """One auction, on the network without the upgrades `absent` and with these rights held."""
    bids = terms.offers_backed(inputs.bids[auction.name], held, auction)
    periods = terms.periods_of(inputs.network_without(absent), auction, held)
    carried = bids.assign(mw=bids["mw"].mask(terms.stranded(inputs, auction, bids), 0.0))
    result = clear(Rows.of(carried), periods, None, auction.price_rule, auction.award_step_mw)
    tables = {
        name: getattr(result, name).assign(auction=auction.name).rename(period="month").frame()
        for name in _TABLES
    }
    tables["awards"]["bid_mw"] = bids["mw"].to_numpy(float)
    warnings = result.warnings(auction.name)
    rights = terms.rights_won(tables["awards"], auction)
    return Result(warnings, tables=tables, rights=rights, revenue_usd=result.revenue_usd)


def clear_once(
    inputs: Inputs, auction: Auction, absent: frozenset[str], held: pd.DataFrame
) -> Result:
    """Other months and scenarios share the auctions that they have in common, one by one."""
    network = inputs.network.without_load([auction.start])
    read = auction, held, inputs.bids[auction.name], inputs.upgrades, network
    compute = partial(clear_auction, inputs, auction, absent, held)
    return reused_part(("isone", auction.name, absent), read, compute)


def published_summary(inputs: Inputs, auction: Auction) -> dict[str, object]:
    """What the `auctions` table says of an auction with no bids."""
    row = _about(auction) | {"revenue_usd": float(round_usd(auction.revenue_usd or 0))}
    if not auction.awarded:
        return row | {"basis": "published prices"}
    mw = inputs.awards_of(auction)["mw"]
    bought_mw, sold_mw = mw[mw > 0].sum(), mw[mw < 0].abs().sum()
    return row | {"basis": "published awards", "bought_mw": bought_mw, "sold_mw": sold_mw}


def _about(auction: Auction) -> dict[str, object]:
    row = auction.model_dump(include={"hours", "start", "end"})
    return row | {"auction": auction.name, "kind": auction.kind}


def _totals(auction: Auction, cleared: Result) -> dict[str, object]:
    """What the `auctions` table says of an auction with bids."""
    awards = cleared.tables["awards"]
    return {
        "basis": "bids",
        "capacity_share": auction.capacity_share,
        "bids": len(awards),
        "bid_mw": awards["bid_mw"].sum(),
        "bought_mw": awards.loc[awards["side"] == "buy", "awarded_mw"].sum(),
        "sold_mw": awards.loc[awards["side"] == "sell", "awarded_mw"].sum(),
        "revenue_usd": cleared.revenue_usd,
    }


def _unlisted_awards(inputs: Inputs, auction: Auction) -> Iterator[str]:
    """An earlier auction with published prices has no awards, so the holdings must stand for them.

    They cannot be all of its FTRs if, at its prices, they are worth less than it raised.
    """
    covered = {}
    holdings = inputs.holdings[inputs.holdings["hours"] == auction.hours]
    for earlier in (
        other for other in inputs.before(auction) if other.prices and not other.awarded
    ):
        price = published_prices(inputs, earlier).set_index("location")["price"]
        months = [month for month in auction.term.months if month in earlier.term]
        bare = [month for month in months if not covering(holdings, month)["mw"].any()]
        if bare:
            yield (
                f"{auction.name}: the FTRs sold in {earlier.name} are not known, since 0 MW of its "
                f"hours are held in {name_a_few(bare, 3)}, and so their capacity is sold again. List "
                "them as holdings (III.7)."
            )
            continue
        path_price = holdings["sink"].map(price) - holdings["source"].map(price)
        valued = holdings.assign(value_usd=holdings["mw"] * path_price)
        by_month = (covering(valued, month) for month in months)
        least = min(by_month, key=lambda rows: rows["value_usd"].sum())
        value_usd, revenue_usd = least["value_usd"].sum(), earlier.revenue_usd or 0
        if value_usd < left_out.NEARLY_ALL * revenue_usd:
            yield (
                f"{auction.name}: the {least['mw'].sum():,.1f} MW listed as held are worth "
                f"${value_usd:,.2f} at the prices of {earlier.name}, which raised "
                f"${revenue_usd:,.2f}. The capacity of any FTRs that are not listed is sold again "
                "(III.7)."
            )
        else:
            covered[earlier] = path_price
    yield from left_out.of_several_rounds(auction, holdings, covered)
