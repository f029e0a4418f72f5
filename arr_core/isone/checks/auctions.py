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
from arr_core.isone.checks.same_rows import checked_if, same_rows
from arr_core.isone.inputs.model import Inputs
from arr_core.isone.inputs.settings import Auction


def auction_checks(run: Run, resolvers: dict[str, dict[str, Resolver]]) -> list[Check]:
    """Check each auction. `resolvers` has its network in each month of its term."""
    inputs: Inputs = run.inputs
    cleared = AuctionChecks("III.7")
    published = Finding("Published prices", "III.C.3.2", "the prices used are those in the inputs")
    totals = Finding(
        "Auction totals", "III.7", "each auction's MW and revenue are the sums of its awards"
    )
    rights = inputs.holdings
    summaries = []
    for auction in inputs.needed:
        name = auction.name
        prices = of_auction(run, "prices", name)
        if auction.prices:
            _check_published(inputs, auction, prices, resolvers[name][auction.start], published)
            summaries.append(published_totals(inputs, auction))
        else:
            awards = of_auction(run, "awards", name)
            constraints = of_auction(run, "constraints", name)
            awards = check_auction(
                cleared, name, inputs, auction, rights, resolvers[name], awards, prices, constraints
            )
            rights = with_awards(rights, inputs, auction, awards)
            summaries.append(_cleared_totals(inputs, auction, awards))
    same_rows(totals, run.table("auctions"), summaries, ["auction"])

    every_name = [auction.name for auction in inputs.needed]
    with_bids = [auction.name for auction in inputs.needed if auction.bids]
    for table, names in (("awards", with_bids), ("constraints", with_bids), ("prices", every_name)):
        known = run.table(table)["auction"].isin(names)
        totals.require(known, table, "a row belongs to no auction of the month")

    checks = cleared.checks() if inputs.bids else []
    if inputs.prices or inputs.awarded:
        used = any(auction.prices for auction in inputs.needed)
        checks.append(checked_if(used, published, "no auction of the month has published prices"))
    checks.append(checked_if(inputs.needed, totals, "the month has no auction"))
    return checks


def _cleared_totals(inputs: Inputs, auction: Auction, awards: pd.DataFrame) -> in_force.Row:
    """Return the row due in `auctions`, from awards that are in the order of the bids."""
    mw = awards["awarded_mw"].to_numpy(float)
    is_sale = (inputs.bids[auction.name]["side"] == "sell").to_numpy()
    return {
        **in_force.description(auction),
        "basis": "bids",
        "capacity_share": auction.capacity_share,
        "bids": len(mw),
        "bid_mw": awards["bid_mw"].sum(),
        "bought_mw": mw[~is_sale].sum(),
        "sold_mw": mw[is_sale].sum(),
        "revenue_usd": awards["amount_usd"].sum(),
    }


def check_auction(
    checks: AuctionChecks,
    label: str,
    inputs: Inputs,
    auction: Auction,
    rights: pd.DataFrame,
    resolvers: dict[str, Resolver],
    awards: pd.DataFrame,
    prices: pd.DataFrame,
    constraints: pd.DataFrame,
) -> pd.DataFrame:
    """Test one auction's stored rows, given all the `rights` that stand before it.

    Return the awards in the order of the bids.
    """
    held = rights[rights["hours"] == auction.hours]
    bids = in_force.backed_bids(inputs.bids[auction.name], held, auction)
    awards = checks.match(label, bids, awards)
    periods = _stored_periods(auction, held, resolvers, prices, constraints, checks.priced)
    stranded = [period.resolver.between_islands(bids, auction.start) for period in periods]
    stranded.append(in_force.stranded_bids(inputs, auction, resolvers, bids))
    carried = bids.assign(mw=bids["mw"].mask(np.any(stranded, axis=0), 0.0))
    checks.add(label, carried, awards, periods, None, auction.award_step_mw, auction.price_rule)
    return awards.frame()


def with_awards(
    rights: pd.DataFrame, inputs: Inputs, auction: Auction, awards: pd.DataFrame
) -> pd.DataFrame:
    """Return the rights that stand after an auction, whose awards are in the order of its bids."""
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
    """Return a period for each set of the term's months with the same network and rights held."""
    binds_in = constraints["month"].replace("", auction.start)
    finding.require(binds_in.isin(resolvers), auction.name, "a constraint binds outside the term")
    alike: dict[tuple[Resolver, tuple[bool, ...]], list[str]] = {}
    start, end = held["start"].to_numpy(), held["end"].to_numpy()
    for month, resolver in resolvers.items():
        in_force_then = (start <= month) & (month <= end)
        alike.setdefault((resolver, tuple(in_force_then)), []).append(month)
    periods = []
    for (resolver, in_month), months in alike.items():
        locations = resolver.locations(auction.start)
        rights = held[np.array(in_month, dtype=bool)]
        held_mw = locations.injection(rights[~resolver.between_islands(rights, auction.start)])
        binding = constraints[binds_in.isin(months)]
        periods.append(
            StoredPeriod(resolver, locations, held_mw, auction.capacity_share, prices, binding)
        )
    return periods


def _check_published(
    inputs: Inputs, auction: Auction, prices: pd.DataFrame, resolver: Resolver, finding: Finding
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
    due = model_prices(inputs, auction, resolver.locations(auction.start))["price"]
    rows = pd.DataFrame({"auction": auction.name, "location": due.index, "price": due.to_numpy()})
    same_rows(finding, prices, rows, ["auction", "location"], price=0.00501)
