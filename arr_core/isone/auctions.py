"""The FTR auctions (III.7), cleared from bids or taken as published."""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from arr_core.arrays import some, warning_table
from arr_core.auction.clearing import Clearing, clear
from arr_core.auction.program import Period
from arr_core.errors import InputError, Problem
from arr_core.isone.inputs import Inputs
from arr_core.isone.settings import Auction
from arr_core.money import round_usd
from arr_core.network.limits import CONSTRAINT_COLUMNS
from arr_core.network.model import Network
from arr_core.periods import covering, overlapping
from arr_core.rows import Rows, stacked_frame

_HELD = ["holder", "source", "sink", "mw", "hours", "start", "end"]
_AUCTIONS = [
    "auction", "kind", "hours", "start", "end", "basis", "capacity_share", "bids", "bid_mw",
    "bought_mw", "sold_mw", "revenue_usd",
]  # fmt: skip
_AWARDS = [
    "auction", "bid", "bidder", "side", "source", "sink", "bid_mw", "bid_price", "awarded_mw",
    "price", "amount_usd",
]  # fmt: skip
_CONSTRAINTS = [
    "auction", *CONSTRAINT_COLUMNS, "limit_mw", "held_mw", "flow_mw", "shadow_price", "rent_usd",
]  # fmt: skip


@dataclass(frozen=True)
class Auctions:
    auctions: pd.DataFrame
    awards: pd.DataFrame
    prices: pd.DataFrame
    constraints: pd.DataFrame
    raised_limits: pd.DataFrame
    warnings: pd.DataFrame

    def prices_in(self, auction: str) -> Rows:
        prices = Rows.of(self.prices)
        return prices[prices["auction"] == auction]

    def revenue_usd(self, auction: str) -> float:
        return float(Rows.of(self.auctions).lookup("revenue_usd", "auction")[auction,])


def hold_auctions(inputs: Inputs) -> Auctions:
    """Each auction in turn, with earlier awards held (III.C.3.2, Step 2)."""
    rows, prices, warnings = [], [], []
    cleared: dict[str, Clearing] = {}
    for auction in inputs.needed:
        about = (auction.name, auction.kind, auction.hours, auction.start, auction.end)
        if auction.prices:
            prices.append(_published_prices(inputs, auction))
            rows.append(
                (*about, "published prices", *[np.nan] * 5, round_usd(auction.revenue_usd or 0))
            )
            continue
        held = rights_held(inputs, auction, {name: c.awards for name, c in cleared.items()})
        bids = Rows.numbered(inputs.bids[auction.name])
        _check_sales(bids, held, auction)
        period = period_of(inputs.network.during(auction.term), auction, held)
        result = clear(bids, [period], None, auction.price_rule, auction.award_step_mw)
        cleared[auction.name] = result
        prices.append(result.prices.assign(auction=auction.name))
        awards = result.awards
        traded = [awards["awarded_mw"][awards["side"] == side].sum() for side in ("buy", "sell")]
        size = (auction.capacity_share, len(awards), awards["bid_mw"].sum(), *traded)
        rows.append((*about, "bids", *size, result.revenue_usd))
        warnings += result.warnings(auction.name) + _held_warnings(inputs, auction, held)
    if not inputs.settled:
        warnings.append(f"No auction's term includes {inputs.month}: there is nothing to settle.")

    def joined(table: str, columns: list[str]) -> pd.DataFrame:
        parts = (getattr(result, table).assign(auction=name) for name, result in cleared.items())
        return stacked_frame(parts, columns)

    return Auctions(
        auctions=pd.DataFrame(rows, columns=_AUCTIONS).astype({"revenue_usd": float}),
        awards=joined("awards", _AWARDS),
        prices=stacked_frame(prices, ["auction", "location", "kind", "price", "unique"]),
        constraints=joined("constraints", _CONSTRAINTS),
        raised_limits=joined(
            "raised_limits", ["auction", *CONSTRAINT_COLUMNS, "limit_mw", "flow_mw"]
        ),
        warnings=warning_table(warnings),
    )


def awards_by_auction(awards: pd.DataFrame) -> dict[str, Rows]:
    rows = Rows.of(awards)
    return {name: rows[rows["auction"] == name] for name in set(rows["auction"])}


def rights_held(inputs: Inputs, auction: Auction, awards: Mapping[str, Rows]) -> Rows:
    """Holdings and earlier awards of the same hours that overlap the term. A sale is negative."""
    parts = [Rows.of(inputs.holdings)]
    for earlier in (a for a in inputs.before(auction) if a.name in awards):
        won = awards[earlier.name][awards[earlier.name]["awarded_mw"] > 0]
        mw = won["awarded_mw"] * np.where(won["side"] == "sell", -1, 1)
        term = {"hours": earlier.hours, "start": earlier.start, "end": earlier.end}
        parts.append(won.assign(holder=won["bidder"], mw=mw, **term))
    held = overlapping(Rows.stack(parts, _HELD), auction.term)
    # In a fixed order, so that the order of a file cannot change the last digit of a sum.
    return held[held["hours"] == auction.hours].sorted(*_HELD)


def period_of(network: Network, auction: Auction, held: Rows) -> Period:
    """Zones are weighted by the term's first month, so every month settles the same result."""
    limits, locations = network.limits(), network.locations(auction.start)
    carried = held[~locations.between_islands(held, limits.grid)]
    return Period(limits, locations, locations.injection(carried), auction.capacity_share)


def _check_sales(bids: Rows, held: Rows, auction: Auction) -> None:
    """Nobody offers more of a path than they hold in every month of the term."""
    offers = bids[bids["side"] == "sell"]
    if not len(offers):
        return
    columns = ("holder", "source", "sink")
    by_month = [
        covering(held, month).totals("mw", *columns).lookup("mw", *columns)
        for month in auction.term.months
    ]
    offered_mw, problems = defaultdict[object, float](float), []
    for offer in offers[np.argsort(offers["row"])].records():
        path = offer.bidder, offer.source, offer.sink
        offered_mw[path] += offer.mw
        if offered_mw[path] > (held_mw := min(mw.get(path, 0.0) for mw in by_month)) + 1e-6:
            cause = (
                f"{offer.bidder} offers {offered_mw[path]:g} MW from {offer.source} to "
                f"{offer.sink} in '{auction.name}' but holds {held_mw:.10g} MW for its term and "
                "hours"
            )
            problems.append(Problem(str(auction.bids), cause, offer.row, "mw"))
    if problems:
        raise InputError(problems)


def _held_warnings(inputs: Inputs, auction: Auction, held: Rows) -> list[str]:
    notes = []
    if len(covering(held, auction.term)) < len(held):
        notes.append("rights held for part of the term count as held for all of it")
    network = inputs.network.during(auction.term)
    stranded = held[network.locations(auction.start).between_islands(held, network.grid())]
    if len(stranded):
        paths = dict.fromkeys(map(" to ".join, stranded.keys("source", "sink")))
        notes.append(f"these rights held lie between islands and load nothing: {some(paths)}")
    unseen = [earlier.name for earlier in inputs.before(auction) if earlier.prices]
    if unseen and inputs.holdings.empty:
        notes.append(f"the FTRs sold in {some(unseen)} are not known; list them as holdings")
    return [f"{auction.name}: {note}." for note in notes]


def _published_prices(inputs: Inputs, auction: Auction) -> Rows:
    """As published; a bus may take its named node's price, and a zone or hub its buses'."""
    locations = inputs.network.locations(auction.start)
    given = inputs.prices[auction.name].set_index("location")["price"]
    prices = given.reindex(locations.names).to_numpy(float).copy()
    weights = locations.weights
    for node in np.flatnonzero(locations.kinds == "node"):
        bus = weights.indices[weights.indptr[node]]
        prices[bus] = prices[node] if np.isnan(prices[bus]) else prices[bus]
    prices = np.where(np.isnan(prices), prices[: weights.shape[0]] @ weights, prices)
    known = ~np.isnan(prices)
    return Rows({"location": locations.names[known], "kind": locations.kinds[known]}).assign(
        auction=auction.name, price=round_usd(prices[known]), unique=True
    )
