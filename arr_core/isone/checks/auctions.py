"""Independent checks of the FTR auctions (III.7)."""

import numpy as np
import pandas as pd

from arr_core.app.run.results import Run
from arr_core.app.verify.auctions import AuctionChecks, StoredPeriod
from arr_core.app.verify.check import Check, Finding
from arr_core.app.verify.resolve import Resolver
from arr_core.engine.arrays import stack
from arr_core.isone.checks import in_force
from arr_core.isone.checks.award_files import (
    check_differences,
    fitted_prices,
    model_prices,
    published_totals,
)
from arr_core.isone.checks.replay import of_auction
from arr_core.isone.checks.same_rows import if_any, same_rows
from arr_core.isone.inputs.model import Inputs
from arr_core.isone.inputs.settings import Auction


def auction_checks(run: Run, resolvers: dict[str, dict[str, Resolver]]) -> list[Check]:
    inputs: Inputs = run.inputs
    found = AuctionChecks("III.7")
    published = Finding("Published prices", "III.C.3.2", "the prices used are those in the inputs")
    totals = Finding("Auction totals", "III.7", "each auction's MW and revenue are its awards'")
    rights, summaries = inputs.holdings, []
    for auction in inputs.needed:
        name, prices = auction.name, of_auction(run, "prices", auction.name)
        summary = {key: getattr(auction, key) for key in ("kind", "hours", "start", "end")}
        if auction.prices:
            _check_published(inputs, auction, prices, resolvers[name][auction.start], published)
            summary |= published_totals(inputs, auction)
        else:
            stored = of_auction(run, "awards", name), prices, of_auction(run, "constraints", name)
            awards = prove(found, name, inputs, auction, rights, resolvers[name], *stored)
            rights = with_awards(rights, inputs, auction, awards)
            mw = awards["awarded_mw"].to_numpy(float)
            sold = (inputs.bids[name]["side"] == "sell").to_numpy()
            summary |= {
                "basis": "bids",
                "capacity_share": auction.capacity_share,
                "bids": len(mw),
                "bid_mw": awards["bid_mw"].sum(),
                "bought_mw": mw[~sold].sum(),
                "sold_mw": mw[sold].sum(),
                "revenue_usd": awards["amount_usd"].sum(),
            }
        summaries.append(summary | {"auction": name})
    same_rows(totals, run.table("auctions"), summaries, ["auction"])
    for table in ("awards", "constraints", "prices"):
        names = [auction.name for auction in inputs.needed if auction.bids or table == "prices"]
        known = run.table(table)["auction"].isin(names)
        totals.require(known, table, "a row belongs to no auction of the month")
    checks = found.checks() if inputs.bids else []
    if inputs.prices or inputs.awarded:
        used = any(auction.prices for auction in inputs.needed)
        checks.append(if_any(used, published, "no auction of the month has published prices"))
    return [*checks, if_any(inputs.needed, totals, "the month has no auction")]


def prove(
    found: AuctionChecks,
    label: str,
    inputs: Inputs,
    auction: Auction,
    rights: pd.DataFrame,
    resolvers: dict[str, Resolver],
    awards: pd.DataFrame,
    prices: pd.DataFrame,
    constraints: pd.DataFrame,
) -> pd.DataFrame:
    """Tests one auction's stored rows, given all the `rights` that stand before it.

    It returns the awards in the order of the bids.
    """
    held = rights[rights["hours"] == auction.hours]
    bids = in_force.backed(inputs.bids[auction.name], held, auction)
    awards = found.match(label, bids, awards)
    periods = _stored_periods(auction, held, resolvers, prices, constraints, found.priced)
    stranded = [period.resolver.between_islands(bids, auction.start) for period in periods]
    stranded.append(in_force.stranded(inputs, auction, resolvers, bids))
    carried = bids.assign(mw=bids["mw"].mask(np.any(stranded, axis=0), 0.0))
    found.add(label, carried, awards, periods, None, auction.award_step_mw, auction.price_rule)
    return awards


def with_awards(
    rights: pd.DataFrame, inputs: Inputs, auction: Auction, awards: pd.DataFrame
) -> pd.DataFrame:
    """The rights that stand after an auction, whose awards are in the order of its bids."""
    bids, mw = inputs.bids[auction.name], awards["awarded_mw"].to_numpy(float)
    won = {
        "holder": bids["bidder"],
        "source": bids["source"],
        "sink": bids["sink"],
        "mw": np.where(bids["side"] == "sell", -mw, mw),
        "hours": auction.hours,
        "start": auction.start,
        "end": auction.end,
    }
    return stack([rights, pd.DataFrame(won)], list(won))


def _stored_periods(
    auction: Auction,
    held: pd.DataFrame,
    resolvers: dict[str, Resolver],
    prices: pd.DataFrame,
    constraints: pd.DataFrame,
    finding: Finding,
) -> list[StoredPeriod]:
    """Every month of the term. Those with the same network and rights held are tested once."""
    binds_in = constraints["month"].replace("", auction.start)
    finding.require(binds_in.isin(resolvers), auction.name, "a constraint binds outside the term")
    alike: dict[tuple[Resolver, tuple[bool, ...]], list[str]] = {}
    start, end = held["start"].to_numpy(), held["end"].to_numpy()
    for month, resolver in resolvers.items():
        in_force_then = (start <= month) & (month <= end)
        alike.setdefault((resolver, tuple(in_force_then)), []).append(month)
    periods = []
    for (resolver, in_month), months in alike.items():
        locations, rights = resolver.locations(auction.start), held[np.array(in_month, dtype=bool)]
        held_mw = locations.injection(rights[~resolver.between_islands(rights, auction.start)])
        own = constraints[binds_in.isin(months)]
        periods.append(
            StoredPeriod(resolver, locations, held_mw, auction.capacity_share, prices, own)
        )
    return periods


def _check_published(
    inputs: Inputs, auction: Auction, prices: pd.DataFrame, resolver: Resolver, finding: Finding
) -> None:
    """The stored prices are those that were given, or that follow from an award file."""
    if auction.awarded:
        given, fitted = inputs.prices[auction.name], fitted_prices(inputs, auction)
        check_differences(finding, auction.name, given.set_index("node")["price"], fitted)
        pairs = set(zip(given["group"], given["node"].map(fitted["group"]), strict=True))
        alike = len(pairs) == len({one for one, _ in pairs}) == len({other for _, other in pairs})
        finding.require(alike, auction.name, "the nodes linked are not those that the awards link")
    due = model_prices(inputs, auction, resolver.locations(auction.start))["price"]
    rows = pd.DataFrame({"auction": auction.name, "location": due.index, "price": due.to_numpy()})
    same_rows(finding, prices, rows, ["auction", "location"], price=0.00501)
