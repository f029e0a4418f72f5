"""The FTR auctions (III.7), cleared from bids or taken as published."""

from collections.abc import Collection
from dataclasses import dataclass
from functools import cache

import numpy as np
import pandas as pd

from arr_core.arrays import some, warning_table
from arr_core.auction import clearing
from arr_core.auction.clearing import Clearing, clear
from arr_core.auction.program import Period
from arr_core.isone.inputs.model import Inputs
from arr_core.isone.inputs.settings import Auction
from arr_core.isone.rules.terms import check_sales, offers_backed, periods_of, rights_held
from arr_core.isone.rules.upgrade_network import without
from arr_core.money import round_usd
from arr_core.network.limits import CONSTRAINT_COLUMNS
from arr_core.rows import Rows, stacked_frame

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
    "month",
]  # fmt: skip
_RAISED = ["auction", *CONSTRAINT_COLUMNS, "limit_mw", "flow_mw", "month"]  # fmt: skip


@dataclass(frozen=True)
class Auctions:
    """A constraint's `month` is the first of the term with those limits and rights held."""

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
        check_sales(bids, held, auction)
        periods = periods_of(inputs.built_by(auction.start), auction, held)
        result = clear(bids, periods, None, auction.price_rule, auction.award_step_mw)
        cleared[auction.name] = result
        prices.append(result.prices.assign(auction=auction.name))
        awards = result.awards
        traded = [awards["awarded_mw"][awards["side"] == side].sum() for side in ("buy", "sell")]
        size = (auction.capacity_share, len(awards), awards["bid_mw"].sum(), *traded)
        rows.append((*about, "bids", *size, result.revenue_usd))
        warnings += result.warnings(auction.name) + _warnings(inputs, auction, held, periods)
    if not inputs.settled:
        warnings.append(f"No auction's term includes {inputs.month}: there is nothing to settle.")

    def joined(table: str, columns: list[str]) -> pd.DataFrame:
        parts = (getattr(result, table).assign(auction=name) for name, result in cleared.items())
        return stacked_frame((part.rename(period="month") for part in parts), columns)

    return Auctions(
        auctions=pd.DataFrame(rows, columns=_AUCTIONS).astype({"revenue_usd": float}),
        awards=joined("awards", _AWARDS),
        prices=stacked_frame(prices, ["auction", "location", "kind", "price", "unique"]),
        constraints=joined("constraints", _CONSTRAINTS),
        raised_limits=joined("raised_limits", _RAISED),
        warnings=warning_table(warnings),
    )


def revenues_without(inputs: Inputs, absent: Collection[str], real: Auctions) -> dict[str, float]:
    """III.C.8: what each auction with bids would raise if some upgrades had never been built."""
    network = cache(lambda left_out: without(inputs.network, inputs.upgrades, left_out))
    whole_sequence = inputs.settings.without_upgrade == "whole_sequence"
    sold = Rows.of(real.awards)
    awards = {name: sold[sold["auction"] == name] for name in inputs.bids}
    revenues = {}
    for auction in (a for a in inputs.needed if a.bids):
        held = rights_held(inputs, auction, awards)
        bids = offers_backed(Rows.of(inputs.bids[auction.name]), held, auction)
        periods = periods_of(network(inputs.unbuilt(auction.start).union(absent)), auction, held)
        rules = auction.price_rule, auction.award_step_mw
        if whole_sequence:
            result = clear(bids, periods, None, *rules)
            awards[auction.name], revenues[auction.name] = result.awards, result.revenue_usd
        elif auction in inputs.settled:
            revenues[auction.name] = clearing.revenue_usd(bids, periods, *rules)
    return {a.name: revenues[a.name] for a in inputs.settled if a.bids}


def _warnings(inputs: Inputs, auction: Auction, held: Rows, periods: list[Period]) -> list[str]:
    notes = []
    for rows, text in (
        (held, "these rights held lie between islands and load nothing"),
        (Rows.of(inputs.bids[auction.name]), "bids between islands win nothing"),
    ):
        each = [p.locations.between_islands(rows, p.limits.grid) for p in periods]
        apart = np.array(each).sum(axis=0) > 0
        if apart.any():
            paths = dict.fromkeys(
                map(" to ".join, rows[np.flatnonzero(apart)].keys("source", "sink"))
            )
            notes.append(f"{text}: {some(paths)}")
    unseen = [earlier.name for earlier in inputs.before(auction) if earlier.prices]
    if unseen and inputs.holdings.empty:
        notes.append(f"the FTRs sold in {some(unseen)} are not known; list them as holdings")
    return [f"{auction.name}: {note}." for note in notes]


def _published_prices(inputs: Inputs, auction: Auction) -> Rows:
    """As published; a bus may take its named node's price, and a zone or hub its buses'."""
    network = inputs.built_by(auction.start).during(auction.term, auction.start)
    locations = network.locations(auction.start)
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
