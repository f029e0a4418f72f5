"""Independent checks of the FTR auctions (III.7)."""

import numpy as np
import pandas as pd

from arr_core.app.run.results import Run
from arr_core.app.verify.auctions import AuctionChecks, StoredPeriod
from arr_core.app.verify.check import Check, Finding
from arr_core.app.verify.resolve import Resolver
from arr_core.engine.arrays import stack
from arr_core.isone.checks import in_force
from arr_core.isone.checks.replay import of_auction
from arr_core.isone.checks.same_rows import same_rows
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
            summary |= {"basis": "published prices", "revenue_usd": auction.revenue_usd}
        else:
            held = rights[rights["hours"] == auction.hours]
            bids = in_force.backed(inputs.bids[name], held, auction)
            awards = found.match(name, bids, of_auction(run, "awards", name))
            periods = _stored_periods(run, auction, held, resolvers[name], found.priced)
            stranded = [p.resolver.between_islands(bids, auction.start) for p in periods]
            carried = bids.assign(mw=bids["mw"].mask(np.any(stranded, axis=0), 0.0))
            found.add(
                name, carried, awards, periods, None, auction.award_step_mw, auction.price_rule
            )

            mw, sold = awards["awarded_mw"].to_numpy(float), (bids["side"] == "sell").to_numpy()
            won = bids.assign(holder=bids["bidder"], mw=np.where(sold, -mw, mw), **summary)
            rights = stack(
                [rights, won], ["holder", "source", "sink", "mw", "hours", "start", "end"]
            )
            summary |= {
                "basis": "bids",
                "capacity_share": auction.capacity_share,
                "bids": len(bids),
                "bid_mw": bids["mw"].sum(),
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
    own = found.checks() * bool(inputs.bids) + [published.check()] * bool(inputs.prices)
    return [*own, totals.check()]


def _stored_periods(
    run: Run, auction: Auction, held: pd.DataFrame, resolvers: dict[str, Resolver], finding: Finding
) -> list[StoredPeriod]:
    """Every month of the term. Those with the same network and rights held are tested once."""
    prices = of_auction(run, "prices", auction.name)
    constraints = of_auction(run, "constraints", auction.name)
    binds_in = constraints["month"].replace("", auction.start)
    finding.require(binds_in.isin(resolvers), auction.name, "a constraint binds outside the term")
    alike: dict[tuple[Resolver, tuple[bool, ...]], list[str]] = {}
    for month, resolver in resolvers.items():
        in_month = (held["start"] <= month) & (month <= held["end"])
        alike.setdefault((resolver, tuple(in_month)), []).append(month)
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
    """A price that was not given is that of a named node at the bus, or the mean of its buses."""
    locations = resolver.locations(auction.start)
    given = dict(inputs.prices[auction.name][["location", "price"]].itertuples(index=False))
    nodes = inputs.network.named_locations.drop_duplicates("location", keep=False)
    for node, bus in nodes.loc[nodes["location"].isin(given), ["location", "bus"]].to_numpy():
        given.setdefault(bus, given[node])
    due = pd.Series(given, dtype=float).reindex(locations.names)
    means = due.to_numpy()[: locations.weights.shape[0]] @ locations.weights
    due = due.fillna(pd.Series(means, locations.names)).dropna()
    rows = pd.DataFrame({"auction": auction.name, "location": due.index, "price": due.to_numpy()})
    same_rows(finding, prices, rows, ["auction", "location"], price=0.00501)
