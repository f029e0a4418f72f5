"""One transmission auction, from DataFrames."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from arr_core.app.core.arguments import BIDS, FIRST_ROW, HELD, Frames, left_out, options
from arr_core.app.core.display import ShownAsTables, table_view
from arr_core.app.core.network import Network, engine_parts
from arr_core.app.files.tables import Table
from arr_core.app.grids.network import check_paths
from arr_core.app.report.exhibit import Exhibit
from arr_core.app.report.formats import usd
from arr_core.engine.arrays import name_a_few
from arr_core.engine.auction.clearing import clear
from arr_core.engine.auction.program import Period
from arr_core.engine.network.limits import CONSTRAINT_COLUMNS
from arr_core.engine.rows import Rows
from arr_core.engine.threads import one_thread

_BID = ["bid", "bidder", "side", "source", "sink"]
_AWARD = ["bid_mw", "bid_price", "awarded_mw", "price", "amount_usd"]
_LIMIT = ["limit_mw", "held_mw", "flow_mw", "shadow_price", "rent_usd"]


@dataclass(frozen=True, eq=False, repr=False)
class AuctionResult(ShownAsTables):
    """An auction's tables, as a run has them but for the column `auction`.

    `revenue_usd` is net of payments to sellers.
    """

    awards: pd.DataFrame
    prices: pd.DataFrame
    constraints: pd.DataFrame
    revenue_usd: float
    warnings: tuple[str, ...]

    def _views(self) -> list[Exhibit]:
        awards, constraints = self.awards, self.constraints[["constraint", *_LIMIT]]
        if (awards["bidder"] == "").all():
            awards = awards.drop(columns="bidder")
        if (awards["side"] == "buy").all():
            awards = awards.drop(columns="side")
        return [
            table_view(f"Awards: revenue of {usd(self.revenue_usd)}", awards, ".awards"),
            table_view("Prices, $/MW", self.prices[["location", "price"]], ".prices"),
            table_view("Binding constraints", constraints, ".constraints"),
        ]


@one_thread()
def clear_auction(
    network: Network,
    bids: pd.DataFrame,
    held: pd.DataFrame | None = None,
    capacity_share: float = 1,
    *,
    price_rule: str = "most_revenue",
) -> AuctionResult:
    """Award the bids of most value that fit the network, on top of the rights already `held`.

    `bids` has `source`, `sink`, `mw` and `price`, and may have `bid`, `bidder` and `side`. `held`
    has `source`, `sink` and `mw`, and may have `holder`. An offer to sell needs that very path in
    `held`, under the seller's name if both tables have names. `capacity_share` scales every limit.
    """
    chosen = options(capacity_share=capacity_share, price_rule=price_rule)
    model, month, limits, locations = engine_parts(network)
    frames = Frames()
    bid_table = frames.table("bids", bids, BIDS)
    held_table = frames.table("held", pd.DataFrame() if held is None else held, HELD)
    check_paths(bid_table, locations.names)
    check_paths(held_table, locations.names)
    _check_bids(bid_table)
    frames.stop_on_problems()
    _check_offers(bid_table, held_table)
    _, idle_bids = left_out(bid_table, model, month, "of bids win nothing")
    stranded, idle_held = left_out(held_table, model, month, "of rights held load nothing")
    frames.stop_on_problems()

    rows = bid_table.rows
    if "bid" not in bid_table.given:
        rows = rows.assign(bid=_names_from_index(bids, rows))
    # In a fixed order, so that the order of the rows cannot change the last digit of a sum.
    rights = Rows.of(held_table.rows[~stranded]).sorted(*HELD.names)
    period = Period(limits, locations, locations.injection(rights), chosen.capacity_share, month)
    result = clear(Rows.of(rows), [period], price_rule=chosen.price_rule)
    constraints = result.constraints.rename(period="month")
    return AuctionResult(
        awards=result.awards[[*_BID, *_AWARD]].frame(),
        prices=result.prices[["location", "kind", "price", "unique"]].frame(),
        constraints=constraints[[*CONSTRAINT_COLUMNS, *_LIMIT, "month"]].frame(),
        revenue_usd=result.revenue_usd,
        warnings=(*frames.warnings, *idle_bids, *idle_held, *result.warnings("Auction")),
    )


def _check_bids(bids: Table) -> None:
    """Refuse a blank name among named bids, and bids that belong to several auctions."""
    rows = bids.rows
    if "bid" in bids.given:
        bids.refuse(rows["bid"] == "", "bid", "a value is required")
    auctions = rows["auction"].sort_index().unique()
    if len(auctions) > 1:
        first_other = rows.index[rows["auction"] != auctions[0]].min()
        cause = f"has the bids of several auctions; choose one of {name_a_few(auctions)}"
        bids.refuse(rows.index == first_other, "auction", cause)


def _check_offers(bids: Table, held: Table) -> None:
    """Refuse offers that come to more of a path than is held."""
    offers = bids.rows[bids.rows["side"] == "sell"].sort_index()
    if offers.empty:
        return
    by_name = (offers["bidder"] != "").any() and (held.rows["holder"] != "").any()
    keys = ["bidder", "source", "sink"] if by_name else ["source", "sink"]
    owned_mw = held.rows.rename(columns={"holder": "bidder"}).groupby(keys)["mw"].sum()
    offers = offers.assign(
        so_far_mw=offers.groupby(keys)["mw"].cumsum(),
        held_mw=owned_mw.reindex(pd.MultiIndex.from_frame(offers[keys]), fill_value=0).to_numpy(),
    )
    causes = {}
    for offer in offers[offers["so_far_mw"] > offers["held_mw"] + 1e-6].itertuples():
        whose = f" for '{offer.bidder}'" if by_name else ""
        causes[offer.Index] = (
            f"{offer.so_far_mw:g} MW from {offer.source} to {offer.sink} are offered, but `held` "
            f"has {offer.held_mw:.10g} MW{whose}"
        )
    bids.refuse(bids.rows.index.isin(list(causes)), "mw", lambda row: causes[row.Index])


def _names_from_index(bids: pd.DataFrame, rows: pd.DataFrame) -> list[str]:
    """Return names for bids that have none: their labels, or positions if labels repeat."""
    labels = bids.index if bids.index.is_unique else pd.RangeIndex(len(bids))
    return [str(label) for label in labels[np.asarray(rows.index, int) - FIRST_ROW]]
