"""Sections 9.1 to 9.4: which bids are accepted, and the record of why."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from arr_core.arrays import Floats
from arr_core.money import round_usd
from arr_core.periods import Term
from arr_core.tcc.ledger import Positions

SUBMISSION_COLUMNS = [
    "auction", "term", "round", "bidder", "bids", "bids_usd", "earlier_usd", "exposure_usd",
    "credit_limit_usd", "status", "reason",
]  # fmt: skip


def screen(
    bids: pd.DataFrame,
    opening: pd.DataFrame,
    standing: pd.DataFrame,
    committed_usd: Mapping[str, float],
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """9.1, 9.2, 9.4: a bidder's bids in one round stand or fall together.

    Its exposure is Σ MW × positive Bid Price, without the TCCs that it held when the auction
    opened, plus `committed_usd` from earlier rounds and trades. Returns the bids with `held_mw`,
    `exposure_usd`, `status` and `reason`, and a row for each bidder.
    """
    held_mw = already_held_mw(bids, opening)
    exposure_usd = round_usd((bids["mw"] - held_mw) * bids["price"].clip(lower=0))
    bids = bids.assign(held_mw=held_mw, exposure_usd=exposure_usd)
    rows = bids.groupby("bidder").agg(bids=("bid", "size"), bids_usd=("exposure_usd", "sum"))
    earlier_usd = round_usd([committed_usd.get(name, 0.0) for name in rows.index])
    total_usd = round_usd(rows["bids_usd"] + earlier_usd)
    limit_usd = standing["credit_limit_usd"].reindex(rows.index).to_numpy(float)
    barred = rows.index.isin(standing.index[~standing["eligible"]])
    over = total_usd > limit_usd
    reasons = {
        "The bidder is not eligible (9.3, 9.4)": barred,
        "The bidder's submission exceeds its credit limit (9.2, 9.4)": over,
        "No credit limit applies": np.isnan(limit_usd),
    }
    rows = rows.assign(
        bids_usd=round_usd(rows["bids_usd"]),
        earlier_usd=earlier_usd,
        exposure_usd=total_usd,
        credit_limit_usd=limit_usd,
        status=np.where(barred | over, "rejected", "accepted"),
        reason=np.select(list(reasons.values()), list(reasons), "Within the credit limit"),
    )
    outcome = {name: rows[name].reindex(bids["bidder"]).to_numpy() for name in ("status", "reason")}
    return bids.assign(**outcome), rows.reset_index()


def already_held_mw(bids: pd.DataFrame, opening: pd.DataFrame) -> Floats:
    """9.1: the MW of each bid that the bidder holds on its path throughout its term.

    Each MW held counts once in a round, against the highest Bid Price first.
    """
    held_mw = np.zeros(len(bids))
    owned = opening[opening["holder"].isin(bids["bidder"].unique())]
    if owned.empty:
        return held_mw
    rows = bids.reset_index(drop=True)
    paths = pd.MultiIndex.from_frame(owned[["holder", "source", "sink"]])
    rows = rows[pd.MultiIndex.from_frame(rows[["bidder", "source", "sink"]]).isin(paths)]
    if rows.empty:
        return held_mw
    rows = rows.sort_values("price", ascending=False, kind="stable")
    positions = Positions(owned, Term(rows["start"].min(), rows["end"].max()), rows)
    primary = positions.primary
    for bid, span in zip(rows.itertuples(), positions.spans(rows), strict=True):
        lots = positions.find(bid.bidder, bid, primary)
        held_mw[bid.Index] = round(min(bid.mw, positions.least_mw(lots, span)), 8)
        positions.take(lots, span, held_mw[bid.Index])
    return held_mw
