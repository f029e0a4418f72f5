"""An auction's term, month by month: the rights already held, and the limits to fit (III.7)."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from arr_core.app.files.layout import line_of
from arr_core.engine.arrays import Bools, stack
from arr_core.engine.auction.program import Period
from arr_core.engine.errors import Unbacked
from arr_core.engine.network.model import Network
from arr_core.engine.periods import (
    Term,
    add_months,
    covering,
    first_day,
    nerc_holidays,
    overlapping,
)
from arr_core.engine.rows import Rows
from arr_core.isone.inputs.model import Inputs
from arr_core.isone.inputs.settings import Auction

_RIGHT = ["holder", "source", "sink", "mw", "start", "end"]
_SELLERS_PATH = ["bidder", "source", "sink"]


def rights_won(awards: pd.DataFrame, auction: Auction) -> pd.DataFrame:
    """An auction's awards as rights. A sale is negative."""
    won = awards[awards["awarded_mw"] > 0]
    mw = won["awarded_mw"].where(won["side"] == "buy", -won["awarded_mw"])
    paths = {"holder": won["bidder"], "source": won["source"], "sink": won["sink"]}
    return pd.DataFrame(paths | {"mw": mw, "start": auction.start, "end": auction.end})


def rights_held(inputs: Inputs, auction: Auction, won: Mapping[str, pd.DataFrame]) -> pd.DataFrame:
    """The holdings, and the rights `won` in earlier auctions, with its hours and in its term."""
    holdings = overlapping(inputs.holdings, auction.term)
    holdings = holdings.loc[holdings["hours"] == auction.hours, _RIGHT]
    earlier = [won[other.name] for other in inputs.before(auction) if other.bids]
    return stack([holdings, *earlier])


def periods_of(network: Network, auction: Auction, held: pd.DataFrame) -> list[Period]:
    """One period for all the months with the same limits and held flows, named by the first.

    Zones are weighted by the term's first month, so every month settles the same result.
    """
    # In a fixed order, so that the order of a file cannot change the last digit of a sum.
    every = Rows.of(held).sorted(*_RIGHT)
    alike: dict[object, list[str]] = {}
    for month in auction.term.months:
        in_month = network.during(auction.term, month)
        held_mw = in_month.locations(auction.start).injection(covering(every, month))
        alike.setdefault((in_month, (held_mw.round(9) + 0.0).tobytes()), []).append(month)
    periods = []
    for months in alike.values():
        in_month, rights = network.during(auction.term, months[0]), covering(every, months[0])
        limits, locations = in_month.limits(), in_month.locations(auction.start)
        held_mw = locations.injection(rights[~locations.between_islands(rights, limits.grid)])
        periods.append(
            Period(limits, locations, held_mw, auction.capacity_share, months[0], len(months))
        )
    return periods


def offers_backed(bids: pd.DataFrame, held: pd.DataFrame, auction: Auction) -> pd.DataFrame:
    """The bids, with each seller's offers of a path cut to what it holds in every month.

    The cheapest offers are filled first, and equal ones pro rata.
    """
    if not (bids["side"] == "sell").any():
        return bids
    offers = _offers(bids, held, auction).sort_values("price", kind="stable")
    offers["so_far_mw"] = offers.groupby(_SELLERS_PATH)["mw"].cumsum()
    if (offers["so_far_mw"] <= offers["held_mw"] + 1e-6).all():
        return bids
    at_price = offers.groupby([*_SELLERS_PATH, "price"])
    offered_mw = at_price["mw"].transform("sum")
    cheaper_mw = at_price["so_far_mw"].transform("max") - offered_mw
    left_mw = (offers["held_mw"] - cheaper_mw).clip(lower=0)
    backed = (left_mw / offered_mw).where(offered_mw > left_mw + 1e-6, 1.0)
    return bids.assign(mw=bids["mw"] * backed.reindex(bids.index, fill_value=1.0))


def unbacked_offers(
    inputs: Inputs, auction: Auction, held: pd.DataFrame, holds: str = "holds"
) -> list[Unbacked]:
    """The offers of more of a path than the seller holds in every month of the term.

    An offer on a path that is cut off is left out of the auction, and so needs no backing.
    """
    bids = inputs.bids[auction.name]
    if not (bids["side"] == "sell").any():
        return []
    offers = _offers(bids, held, auction).sort_index()
    offers["so_far_mw"] = offers.groupby(_SELLERS_PATH)["mw"].cumsum()
    excess = offers[offers["so_far_mw"] > offers["held_mw"] + 1e-6]
    if excess.empty:
        return []
    return [
        Unbacked(
            inputs.file_of("bids", auction.name),
            f"{offer.bidder} offers {offer.so_far_mw:g} MW from {offer.source} to {offer.sink} "
            f"in '{auction.name}' but {holds} {offer.held_mw:.10g} MW for its term and hours",
            line_of(offer.Index),
            "mw",
        )
        for offer in excess[~cut_off(inputs, auction, excess)].itertuples()
    ]


def cut_off(inputs: Inputs, auction: Auction, paths: pd.DataFrame) -> Bools:
    """The paths that the auction's network does not carry in every month of its term."""
    apart = stranded(inputs, auction, paths)
    for network in inputs.term_networks(auction):
        apart |= network.locations(auction.start).between_islands(paths, network.grid())
    return apart


def stranded(inputs: Inputs, auction: Auction, paths: pd.DataFrame) -> Bools:
    """The paths that begin where an outage cuts the network off, in some month of the term.

    They are left out even if they end in the same piece.
    """
    found = np.zeros(len(paths), dtype=bool)
    for network in {inputs.network.during(auction.term, month) for month in auction.term.months}:
        if network.stranded.any():
            found |= network.locations(auction.start).begins_among(paths, network.stranded)
    return found


def _offers(bids: pd.DataFrame, held: pd.DataFrame, auction: Auction) -> pd.DataFrame:
    """The offers to sell, each with the least `held_mw` that its seller has of its path."""
    offers = bids[bids["side"] == "sell"]
    if offers.empty:
        return offers.assign(held_mw=0.0)
    paths = pd.MultiIndex.from_frame(offers[_SELLERS_PATH])
    by_month = held[["holder", "source", "sink"]].copy()
    for month in auction.term.months:
        in_force = (held["start"] <= month) & (month <= held["end"])
        by_month[month] = held["mw"].astype(float) * in_force
    least_mw = by_month.groupby(["holder", "source", "sink"]).sum().min(axis=1).clip(lower=0)
    return offers.assign(held_mw=least_mw.reindex(paths, fill_value=0.0).to_numpy())


def hours_in(term: Term, hours: str) -> int:
    """On-peak is hours ending 8 to 23 on weekdays other than NERC holidays.

    Off-peak gains or loses the hour of a change of the clocks.
    """
    begin, end = first_day(term.start), first_day(add_months(term.end, 1))
    holidays = [day for year in range(begin.year, end.year + 1) for day in nerc_holidays(year)]
    on_peak = 16 * int(np.busday_count(begin, end, holidays=holidays))
    opens, closes = (pd.Timestamp(day, tz="America/New_York") for day in (begin, end))
    return on_peak if hours == "on_peak" else (closes - opens) // pd.Timedelta(hours=1) - on_peak
