"""An auction's term, month by month: its hours, the rights already held and the limits (III.7)."""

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
)
from arr_core.engine.rows import Rows
from arr_core.isone.inputs.model import RIGHT_COLUMNS, Inputs
from arr_core.isone.inputs.settings import Auction

_SELLER_AND_PATH = ["bidder", "source", "sink"]


def hours_in(term: Term, hours: str) -> int:
    """Return the number of `on_peak` or `off_peak` hours in a term.

    On-peak is hours ending 8 to 23 on weekdays other than NERC holidays. Off-peak gains or loses
    an hour when the clocks change.
    """
    begin = first_day(term.start)
    end = first_day(add_months(term.end, 1))
    holidays = [day for year in range(begin.year, end.year + 1) for day in nerc_holidays(year)]
    on_peak = 16 * int(np.busday_count(begin, end, holidays=holidays))
    if hours == "on_peak":
        return on_peak
    length = pd.Timestamp(end, tz="America/New_York") - pd.Timestamp(begin, tz="America/New_York")
    return length // pd.Timedelta(hours=1) - on_peak


def awards_as_rights(awards: pd.DataFrame | Rows, auction: Auction) -> pd.DataFrame:
    """Return an auction's awards as rights. A sale has negative MW."""
    won = awards[awards["awarded_mw"] > 0]
    return pd.DataFrame(
        {
            "holder": won["bidder"],
            "source": won["source"],
            "sink": won["sink"],
            "mw": np.where(won["side"] == "buy", won["awarded_mw"], -won["awarded_mw"]),
            "start": auction.start,
            "end": auction.end,
        }
    )


def rights_held(inputs: Inputs, auction: Auction, won: Mapping[str, pd.DataFrame]) -> pd.DataFrame:
    """Return the holdings, and the rights `won` earlier, in an auction's hours and term."""
    won_earlier = [won[earlier.name] for earlier in inputs.before(auction) if earlier.bids]
    return stack([inputs.holdings_by_auction[auction.name], *won_earlier])


def periods_of(network: Network, auction: Auction, held: pd.DataFrame) -> list[Period]:
    """Return one period for each set of months that have the same limits and held flows.

    A period is named by its first month. Zones are weighted by the term's first month, so the
    auction has the same result whichever month is settled.
    """
    # Sorted, so that the order of a file cannot change the last digit of a sum.
    all_rights = Rows.of(held).sorted(*RIGHT_COLUMNS)
    alike_months: dict[object, list[str]] = {}
    for month in auction.term.months:
        month_network = network.during(auction.term, month)
        held_mw = month_network.locations(auction.start).injection(covering(all_rights, month))
        # Adding 0.0 turns −0.0 into 0.0, whose bytes differ.
        key = (month_network, (held_mw.round(9) + 0.0).tobytes())
        alike_months.setdefault(key, []).append(month)

    periods = []
    for months in alike_months.values():
        month_network = network.during(auction.term, months[0])
        limits = month_network.limits()
        locations = month_network.locations(auction.start)
        rights = covering(all_rights, months[0])
        held_mw = locations.injection(rights[~locations.between_islands(rights, limits.grid)])
        periods.append(
            Period(limits, locations, held_mw, auction.capacity_share, months[0], len(months))
        )
    return periods


def with_offers_backed(bids: pd.DataFrame, held: pd.DataFrame, auction: Auction) -> pd.DataFrame:
    """Return the bids, with each seller's offers of a path cut to what it holds in every month.

    The cheapest offers are backed first, and offers at one price pro rata.
    """
    if not (bids["side"] == "sell").any():
        return bids
    offers = _offers_with_holdings(bids, held, auction).sort_values("price", kind="stable")
    offers["running_mw"] = offers.groupby(_SELLER_AND_PATH)["mw"].cumsum()
    if (offers["running_mw"] <= offers["held_mw"] + 1e-6).all():
        return bids
    at_price = offers.groupby([*_SELLER_AND_PATH, "price"])
    offered_mw = at_price["mw"].transform("sum")
    cheaper_mw = at_price["running_mw"].transform("max") - offered_mw
    left_mw = (offers["held_mw"] - cheaper_mw).clip(lower=0)
    share_backed = (left_mw / offered_mw).where(offered_mw > left_mw + 1e-6, 1.0)
    return bids.assign(mw=bids["mw"] * share_backed.reindex(bids.index, fill_value=1.0))


def unbacked_offers(
    inputs: Inputs, auction: Auction, held: pd.DataFrame, holds: str = "holds"
) -> list[Unbacked]:
    """Return a problem for each offer of more than its seller holds in every month of the term.

    An offer on a path that is cut off is left out of the auction, and so needs no backing.
    `holds` is the message's verb.
    """
    bids = inputs.bids[auction.name]
    if not (bids["side"] == "sell").any():
        return []
    offers = _offers_with_holdings(bids, held, auction).sort_index()
    offers["running_mw"] = offers.groupby(_SELLER_AND_PATH)["mw"].cumsum()
    too_large = offers[offers["running_mw"] > offers["held_mw"] + 1e-6]
    if too_large.empty:
        return []
    problems = []
    for offer in too_large[~is_cut_off(inputs, auction, too_large)].itertuples():
        cause = (
            f"{offer.bidder} offers {offer.running_mw:g} MW from {offer.source} to {offer.sink} "
            f"in '{auction.name}' but {holds} {offer.held_mw:.10g} MW for its term and hours"
        )
        problems.append(
            Unbacked(inputs.file_of("bids", auction.name), cause, line_of(offer.Index), "mw")
        )
    return problems


def is_cut_off(inputs: Inputs, auction: Auction, paths: pd.DataFrame) -> Bools:
    """Mark the paths that the auction's network cannot carry in some month of its term."""
    cut_off = is_stranded(inputs, auction, paths)
    for network in inputs.term_networks(auction):
        cut_off |= network.locations(auction.start).between_islands(paths, network.grid())
    return cut_off


def is_stranded(inputs: Inputs, auction: Auction, paths: pd.DataFrame) -> Bools:
    """Mark the paths that begin in a piece that an outage cuts off in some month of the term.

    They are left out even if they end in the same piece.
    """
    stranded = np.zeros(len(paths), dtype=bool)
    networks = {inputs.network.during(auction.term, month) for month in auction.term.months}
    for network in networks:
        if network.stranded.any():
            stranded |= network.locations(auction.start).begins_among(paths, network.stranded)
    return stranded


def _offers_with_holdings(bids: pd.DataFrame, held: pd.DataFrame, auction: Auction) -> pd.DataFrame:
    """Return the offers to sell. `held_mw` is the least that the seller holds in any month."""
    offers = bids[bids["side"] == "sell"]
    by_month = held[["holder", "source", "sink"]].copy()
    for month in auction.term.months:
        in_force = (held["start"] <= month) & (month <= held["end"])
        by_month[month] = held["mw"].astype(float).where(in_force, 0.0)
    least_mw = by_month.groupby(["holder", "source", "sink"]).sum().min(axis=1).clip(lower=0)
    paths = pd.MultiIndex.from_frame(offers[_SELLER_AND_PATH])
    return offers.assign(held_mw=least_mw.reindex(paths, fill_value=0.0).to_numpy())
