"""Sections 9.1 to 9.4: which bids are accepted, and the record of why."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from arr_core.engine.arrays import Floats, sums_by
from arr_core.engine.money import round_usd
from arr_core.engine.periods import Term
from arr_core.engine.rows import Rows, among
from arr_core.tcc.inputs.model import Standing
from arr_core.tcc.rules.ledger import Positions


def screen(
    bids: Rows,
    offered: Rows,
    standing: Mapping[str, Standing],
    committed_usd: Mapping[str, float],
    negative_bids: str,
) -> tuple[Rows, Rows]:
    """9.1, 9.2, 9.4: a bidder's bids in one round stand or fall together.

    Its exposure is Σ MW × Bid Price, without what only buys back its part of the lines `offered`
    in the round, plus `committed_usd` from earlier rounds and trades. A `stranded` bid cannot win,
    and needs no credit. Returns the bids with their exempt `held_mw`, `exposure_usd`, `status` and
    `reason`, and a row for each bidder.
    """
    price = np.abs(bids["price"]) if negative_bids == "at_size" else bids["price"].clip(min=0)
    mw = np.where(bids["stranded"], 0.0, bids["mw"])
    held_mw, reserves_usd = bought_back(bids.assign(mw=mw, price=price), offered)
    exposure_usd = round_usd((mw - held_mw) * price + reserves_usd)
    held_mw = np.where(bids["stranded"], bids["mw"], held_mw)
    bidder, names = pd.factorize(bids["bidder"], sort=True)
    bids_usd = round_usd(sums_by(bidder, exposure_usd))
    earlier_usd = round_usd([committed_usd.get(name, 0.0) for name in names])
    total_usd = round_usd(bids_usd + earlier_usd)
    found = [standing.get(name, Standing(True, np.nan)) for name in names]
    limit_usd = np.array([each.credit_limit_usd for each in found], dtype=float)
    barred = np.array([not each.eligible for each in found], dtype=bool)
    # Earlier awards exceed a limit only if they bought back offers, and the bidder may go on so.
    over = (total_usd > limit_usd) & (bids_usd > 0)
    reasons = {
        "The bidder is not eligible (9.3, 9.4)": barred,
        "The bidder's submission exceeds its credit limit (9.2, 9.4)": over,
        "No credit limit applies": np.isnan(limit_usd),
        "The bids need no credit (9.1)": total_usd > limit_usd,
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


def bought_back(bids: Rows, offered: Rows) -> tuple[Floats, Floats]:
    """9.1: the MW of each bid that its bidder offers on that path throughout its term, and what
    they could still cost: below its reserve an offer stays unsold while the bid wins.

    Each MW offered counts once, against the highest Bid Price and from the lowest reserve. A line
    with a `reserve` backs no shorter bid, since its other months' prices could keep it unsold.
    """
    held_mw, reserves_usd = np.zeros(len(bids)), np.zeros(len(bids))
    offered_paths = list(offered.keys("holder", "source", "sink"))
    bid_paths = list(bids.keys("bidder", "source", "sink"))
    both = set(offered_paths).intersection(bid_paths)
    if not both:
        return held_mw, reserves_usd
    at = np.flatnonzero(among(bid_paths, both))
    at = at[np.argsort(-bids["price"][at], kind="stable")]
    rows, lines = bids[at], offered[among(offered_paths, both)]
    lines = lines.assign(least=np.nan_to_num(lines["reserve"]).clip(min=0)).sorted("least")
    # Each line is a lot of its own, named by its place.
    lots = lines.assign(
        holding=np.arange(len(lines)), beneficiary=lines["holder"], kind="purchased"
    )
    positions = Positions(lots, Term(rows["start"].min(), rows["end"].max()), rows)
    lines = lines[positions.lots["holding"]]
    for place, bid, span in zip(at, rows.records(), positions.spans(rows), strict=True):
        within = (lines["start"] >= bid.start) & (lines["end"] <= bid.end)
        own = positions.find(bid.bidder, bid, within | np.isnan(lines["reserve"]))
        if mw := round(min(bid.mw, positions.least_mw(own, span)), 8):
            taken_mw = positions.take(own, span, mw).max(axis=(1, 2))
            cost_usd = np.minimum(lines["least"][own], bid.price) @ taken_mw
            held_mw[place], reserves_usd[place] = mw, min(cost_usd, mw * bid.price)
    return held_mw, reserves_usd
