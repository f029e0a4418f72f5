"""Independent checks of the FTR auctions (III.7)."""

import numpy as np

from arr_core.app.verify.auctions import AuctionChecks, StoredPeriod
from arr_core.app.verify.check import Check, Finding
from arr_core.app.verify.resolve import Resolver
from arr_core.engine.rows import Rows, among
from arr_core.isone.checks import in_force
from arr_core.isone.checks.award_files import (
    check_differences,
    fitted_prices,
    model_prices,
    published_totals,
)
from arr_core.isone.checks.same_rows import checked_if, same_rows
from arr_core.isone.checks.stored import Row, Stored
from arr_core.isone.inputs.model import Inputs
from arr_core.isone.inputs.settings import Auction


def auction_checks(stored: Stored, resolvers: dict[str, dict[str, Resolver]]) -> list[Check]:
    """Check each auction. `resolvers` has its network in each month of its term."""
    inputs = stored.inputs
    cleared = AuctionChecks("III.7")
    published = Finding("Published prices", "III.C.3.2", "the prices used are those in the inputs")
    totals = Finding(
        "Auction totals", "III.7", "each auction's MW and revenue are the sums of its awards"
    )
    rights = stored.holdings
    summaries = []
    for auction in inputs.needed:
        name = auction.name
        prices = stored.of_auction("prices", name)
        if auction.prices:
            _check_published(inputs, auction, prices, resolvers[name][auction.start], published)
            summaries.append(published_totals(inputs, auction))
        else:
            bids, awards = stored.bids[name], stored.of_auction("awards", name)
            constraints = stored.of_auction("constraints", name)
            awards = check_auction(
                cleared, name, stored, auction, rights, resolvers[name], awards, prices, constraints
            )
            rights = with_awards(rights, auction, bids, awards)
            summaries.append(_cleared_totals(auction, bids, awards))
    same_rows(totals, stored.table("auctions"), summaries, ["auction"])

    every_name = [auction.name for auction in inputs.needed]
    with_bids = [auction.name for auction in inputs.needed if auction.bids]
    for table, names in (("awards", with_bids), ("constraints", with_bids), ("prices", every_name)):
        known = among(stored.table(table)["auction"], names)
        totals.require(known, table, "a row belongs to no auction of the month")

    checks = cleared.checks() if inputs.bids else []
    if inputs.prices or inputs.awarded:
        used = any(auction.prices for auction in inputs.needed)
        checks.append(checked_if(used, published, "no auction of the month has published prices"))
    checks.append(checked_if(inputs.needed, totals, "the month has no auction"))
    return checks


def _cleared_totals(auction: Auction, bids: Rows, awards: Rows) -> Row:
    """Return the row due in `auctions`, from awards that are in the order of the bids."""
    mw = awards["awarded_mw"].astype(float)
    is_sale = bids["side"] == "sell"
    return {
        **in_force.description(auction),
        "basis": "bids",
        "capacity_share": auction.capacity_share,
        "bids": len(mw),
        "bid_mw": np.nansum(awards["bid_mw"]),
        "bought_mw": mw[~is_sale].sum(),
        "sold_mw": mw[is_sale].sum(),
        "revenue_usd": np.nansum(awards["amount_usd"]),
    }


def check_auction(
    checks: AuctionChecks,
    label: str,
    stored: Stored,
    auction: Auction,
    rights: Rows,
    resolvers: dict[str, Resolver],
    awards: Rows,
    prices: Rows,
    constraints: Rows,
) -> Rows:
    """Test one auction's stored rows, given all the `rights` that stand before it.

    Return the awards in the order of the bids.
    """
    held = rights[rights["hours"] == auction.hours]
    bids = in_force.backed_bids(stored.bids[auction.name], held, auction)
    awards = checks.match(label, bids, awards)
    periods = _stored_periods(auction, held, resolvers, prices, constraints, checks.priced)
    stranded = [period.resolver.between_islands(bids, auction.start) for period in periods]
    stranded.append(in_force.stranded_bids(stored.inputs, auction, resolvers, bids))
    carried = bids.assign(mw=np.where(np.any(stranded, axis=0), 0.0, bids["mw"]))
    checks.add(label, carried, awards, periods, None, auction.award_step_mw, auction.price_rule)
    return awards


def with_awards(rights: Rows, auction: Auction, bids: Rows, awards: Rows) -> Rows:
    """Return the rights that stand after an auction, whose awards are in the order of its bids."""
    mw = awards["awarded_mw"].astype(float)
    won = bids.assign(
        holder=bids["bidder"],
        mw=np.where(bids["side"] == "sell", -mw, mw),
        hours=auction.hours,
        start=auction.start,
        end=auction.end,
    )
    return Rows.stack([rights, won], ["holder", "source", "sink", "mw", "hours", "start", "end"])


def _stored_periods(
    auction: Auction,
    held: Rows,
    resolvers: dict[str, Resolver],
    prices: Rows,
    constraints: Rows,
    finding: Finding,
) -> list[StoredPeriod]:
    """Return a period for each set of the term's months with the same network and rights held."""
    binds_in = np.where(constraints["month"] == "", auction.start, constraints["month"])
    finding.require(among(binds_in, resolvers), auction.name, "a constraint binds outside the term")
    alike: dict[tuple[Resolver, tuple[bool, ...]], list[str]] = {}
    for month, resolver in resolvers.items():
        in_force_then = (held["start"] <= month) & (month <= held["end"])
        alike.setdefault((resolver, tuple(in_force_then)), []).append(month)
    periods = []
    for (resolver, in_month), months in alike.items():
        locations = resolver.locations(auction.start)
        rights = held[np.array(in_month, dtype=bool)]
        held_mw = locations.injection(rights[~resolver.between_islands(rights, auction.start)])
        binding = constraints[among(binds_in, months)]
        periods.append(
            StoredPeriod(resolver, locations, held_mw, auction.capacity_share, prices, binding)
        )
    return periods


def _check_published(
    inputs: Inputs, auction: Auction, prices: Rows, resolver: Resolver, finding: Finding
) -> None:
    """Check that the stored prices were given, or follow from an award file."""
    if auction.awarded:
        given, fitted = inputs.prices[auction.name], fitted_prices(inputs, auction)
        check_differences(finding, auction.name, given.set_index("node")["price"], fitted)
        # The groups may be numbered differently, but must match one to one.
        pairs = set(zip(given["group"], given["node"].map(fitted["group"]), strict=True))
        given_groups = {group for group, _ in pairs}
        fitted_groups = {group for _, group in pairs}
        alike = len(pairs) == len(given_groups) == len(fitted_groups)
        finding.require(alike, auction.name, "the nodes linked are not those that the awards link")
    due = model_prices(inputs, auction, resolver.locations(auction.start))
    rows = {
        "auction": [auction.name] * len(due),
        "location": due["location"],
        "price": due["price"],
    }
    same_rows(finding, prices, rows, ["auction", "location"], price=0.00501)
