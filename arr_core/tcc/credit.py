"""Sections 9.1 to 9.4: which bids are accepted, and the record of why."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from arr_core.arrays import Floats, sums_by
from arr_core.money import round_usd
from arr_core.periods import Term
from arr_core.rows import Rows, among
from arr_core.tcc.inputs import Standing
from arr_core.tcc.ledger import Positions

SUBMISSION_COLUMNS = [
    "auction", "term", "round", "bidder", "bids", "bids_usd", "earlier_usd", "exposure_usd",
    "credit_limit_usd", "status", "reason",
]  # fmt: skip


def screen(
    bids: Rows,
    opening: Rows,
    standing: Mapping[str, Standing],
    committed_usd: Mapping[str, float],
) -> tuple[Rows, Rows]:
    """9.1, 9.2, 9.4: a bidder's bids in one round stand or fall together.

    Its exposure is Σ MW × positive Bid Price, without the TCCs that it held when the auction
    opened, plus `committed_usd` from earlier rounds and trades. Returns the bids with `held_mw`,
    `exposure_usd`, `status` and `reason`, and a row for each bidder.
    """
    held_mw = already_held_mw(bids, opening)
    exposure_usd = round_usd((bids["mw"] - held_mw) * bids["price"].clip(min=0))
    bidder, names = pd.factorize(bids["bidder"], sort=True)
    bids_usd = round_usd(sums_by(bidder, exposure_usd))
    earlier_usd = round_usd([committed_usd.get(name, 0.0) for name in names])
    total_usd = round_usd(bids_usd + earlier_usd)
    found = [standing.get(name, Standing(True, np.nan)) for name in names]
    limit_usd = np.array([each.credit_limit_usd for each in found], dtype=float)
    barred = np.array([not each.eligible for each in found], dtype=bool)
    over = total_usd > limit_usd
    reasons = {
        "The bidder is not eligible (9.3, 9.4)": barred,
        "The bidder's submission exceeds its credit limit (9.2, 9.4)": over,
        "No credit limit applies": np.isnan(limit_usd),
    }
    rows = Rows({"bidder": names}).assign(
        bids=np.bincount(bidder),
        bids_usd=bids_usd,
        earlier_usd=earlier_usd,
        exposure_usd=total_usd,
        credit_limit_usd=limit_usd,
        status=np.where(barred | over, "rejected", "accepted"),
        reason=np.select(list(reasons.values()), list(reasons), "Within the credit limit"),
    )
    outcome = {name: rows[name][bidder] for name in ("status", "reason")}
    return bids.assign(held_mw=held_mw, exposure_usd=exposure_usd, **outcome), rows


def already_held_mw(bids: Rows, opening: Rows) -> Floats:
    """9.1: the MW of each bid that the bidder holds on its path throughout its term.

    Each MW held counts once in a round, against the highest Bid Price first.
    """
    held_mw = np.zeros(len(bids))
    owned_paths = list(opening.keys("holder", "source", "sink"))
    bid_paths = list(bids.keys("bidder", "source", "sink"))
    both = set(owned_paths).intersection(bid_paths)
    if not both:
        return held_mw
    at = np.flatnonzero(among(bid_paths, both))
    at = at[np.argsort(-bids["price"][at], kind="stable")]
    rows, owned = bids[at], opening[among(owned_paths, both)]
    positions = Positions(owned, Term(rows["start"].min(), rows["end"].max()), rows)
    primary = positions.primary
    for place, bid, span in zip(at, rows.records(), positions.spans(rows), strict=True):
        lots = positions.find(bid.bidder, bid, primary)
        if mw := round(min(bid.mw, positions.least_mw(lots, span)), 8):
            held_mw[place] = mw
            positions.take(lots, span, mw)
    return held_mw
