"""An auction's term, month by month: the rights already held, and the limits to fit (III.7)."""

from collections.abc import Mapping

import numpy as np

from arr_core.arrays import Ints
from arr_core.auction.program import Period
from arr_core.errors import InputError, Problem
from arr_core.isone.inputs.model import Inputs
from arr_core.isone.inputs.settings import Auction
from arr_core.network.model import Network
from arr_core.periods import covering, overlapping
from arr_core.rows import Rows

_HELD = ["holder", "source", "sink", "mw", "hours", "start", "end"]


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


def periods_of(network: Network, auction: Auction, held: Rows) -> list[Period]:
    """One period for all the months with the same limits and held flows, named by the first.

    Zones are weighted by the term's first month, so every month settles the same result.
    """
    alike: dict[object, list[str]] = {}
    for month in auction.term.months:
        in_month = network.during(auction.term, month)
        held_mw = in_month.locations(auction.start).injection(covering(held, month))
        alike.setdefault((in_month, (held_mw.round(9) + 0.0).tobytes()), []).append(month)
    periods = []
    for months in alike.values():
        in_month, rights = network.during(auction.term, months[0]), covering(held, months[0])
        limits, locations = in_month.limits(), in_month.locations(auction.start)
        held_mw = locations.injection(rights[~locations.between_islands(rights, limits.grid)])
        periods.append(
            Period(limits, locations, held_mw, auction.capacity_share, months[0], len(months))
        )
    return periods


def offers_backed(bids: Rows, held: Rows, auction: Auction) -> Rows:
    """The bids, with each seller's offers of a path cut to what it holds in every month.

    The cheapest offers are filled first, and equal ones pro rata.
    """
    mw = bids["mw"].astype(float)
    for offers, held_mw in _sellers(bids, held, auction):
        for price in np.unique(bids["price"][offers]):
            equal = offers[bids["price"][offers] == price]
            if (offered_mw := mw[equal].sum()) > held_mw + 1e-6:
                mw[equal] *= held_mw / offered_mw
            held_mw = max(held_mw - offered_mw, 0)
    return bids.assign(mw=mw)


def check_sales(bids: Rows, held: Rows, auction: Auction) -> None:
    """Nobody offers more of a path than they hold in every month of the term."""
    problems = []
    for offers, held_mw in _sellers(bids, held, auction):
        rows = bids[offers[np.argsort(bids["row"][offers])]]
        for offer, offered_mw in zip(rows.records(), rows["mw"].cumsum(), strict=True):
            if offered_mw > held_mw + 1e-6:
                cause = (
                    f"{offer.bidder} offers {offered_mw:g} MW from {offer.source} to {offer.sink} "
                    f"in '{auction.name}' but holds {held_mw:.10g} MW for its term and hours"
                )
                problems.append(Problem(str(auction.bids), cause, offer.row, "mw"))
    if problems:
        raise InputError(sorted(problems, key=lambda problem: problem.row or 0))


def _sellers(bids: Rows, held: Rows, auction: Auction) -> list[tuple[Ints, float]]:
    """For each seller and path: its offers' places among the bids, and the least MW it holds."""
    at = np.flatnonzero(bids["side"] == "sell")
    if not len(at):
        return []
    columns = ("holder", "source", "sink")
    by_month = [
        covering(held, month).totals("mw", *columns).lookup("mw", *columns)
        for month in auction.term.months
    ]
    places: dict[tuple[str, ...], list[int]] = {}
    for place, path in zip(at.tolist(), bids[at].keys("bidder", "source", "sink"), strict=True):
        places.setdefault(path, []).append(place)
    return [
        (np.array(offers), max(min(mw.get(path, 0.0) for mw in by_month), 0.0))
        for path, offers in places.items()
    ]
