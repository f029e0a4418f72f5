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

_UNLIMITED = Standing(eligible=True, credit_limit_usd=np.nan)


def screen_bids(
    bids: Rows,
    on_sale: Rows,
    standing: Mapping[str, Standing],
    committed_usd: Mapping[str, float],
    negative_bids: str,
) -> tuple[Rows, Rows]:
    """Accept or reject each bidder's bids in one round, all together (9.1, 9.2, 9.4).

    A bidder's exposure is Σ MW × Bid Price, plus its `committed_usd` from earlier rounds and
    trades. MW that only buy back the bidder's own lines `on_sale` are exempt. So is a stranded
    bid, which cannot win.

    Return the bids with their exempt `held_mw`, `exposure_usd`, `status` and `reason`, and a row
    of the `submissions` table for each bidder.
    """
    price = np.abs(bids["price"]) if negative_bids == "at_size" else bids["price"].clip(min=0)
    mw = np.where(bids["stranded"], 0.0, bids["mw"])
    bought_back_mw, buy_back_usd = _bought_back(bids.assign(mw=mw, price=price), on_sale)
    exposure_usd = round_usd((mw - bought_back_mw) * price + buy_back_usd)

    bidder_of_bid, bidders = pd.factorize(bids["bidder"], sort=True)
    submissions = Rows({"bidder": bidders}).assign(
        bids=np.bincount(bidder_of_bid),
        bids_usd=round_usd(sums_by(bidder_of_bid, exposure_usd)),
        earlier_usd=round_usd([committed_usd.get(bidder, 0.0) for bidder in bidders]),
    )
    submissions = _with_outcomes(submissions, standing)
    bids = bids.assign(
        held_mw=np.where(bids["stranded"], bids["mw"], bought_back_mw),
        exposure_usd=exposure_usd,
        status=submissions["status"][bidder_of_bid],
        reason=submissions["reason"][bidder_of_bid],
    )
    return bids, submissions


def _with_outcomes(submissions: Rows, standing: Mapping[str, Standing]) -> Rows:
    """Add each submission's exposure and credit limit, and whether it is accepted and why."""
    standings = [standing.get(bidder, _UNLIMITED) for bidder in submissions["bidder"]]
    limit_usd = np.array([each.credit_limit_usd for each in standings], dtype=float)
    ineligible = np.array([not each.eligible for each in standings], dtype=bool)
    exposure_usd = round_usd(submissions["bids_usd"] + submissions["earlier_usd"])
    # Earlier awards can exceed a limit only if they bought back offers. Such a bidder may go on
    # making bids that add no exposure.
    over_limit = (exposure_usd > limit_usd) & (submissions["bids_usd"] > 0)
    # The first reason that applies is recorded.
    reasons = {
        "The bidder is not eligible (9.3, 9.4)": ineligible,
        "The bidder's submission exceeds its credit limit (9.2, 9.4)": over_limit,
        "No credit limit applies": np.isnan(limit_usd),
        "The bids need no credit (9.1)": exposure_usd > limit_usd,
    }
    return submissions.assign(
        exposure_usd=exposure_usd,
        credit_limit_usd=limit_usd,
        status=np.where(ineligible | over_limit, "rejected", "accepted"),
        reason=np.select(list(reasons.values()), list(reasons), "Within the credit limit"),
    )


def _bought_back(bids: Rows, on_sale: Rows) -> tuple[Floats, Floats]:
    """Return the MW of each bid that buy back its bidder's own lines, and their cost (9.1).

    The lines must be on the bid's path throughout its term. Those MW can still cost up to the
    line's reserve, because below it the offer stays unsold while the bid wins.

    Each MW on sale counts once, against the highest Bid Price and from the lowest reserve. A line
    with a reserve backs no shorter bid, since its other months' prices could keep it unsold.
    """
    bought_back_mw, cost_usd = np.zeros(len(bids)), np.zeros(len(bids))
    sale_paths = list(on_sale.keys("holder", "source", "sink"))
    bid_paths = list(bids.keys("bidder", "source", "sink"))
    shared_paths = set(sale_paths).intersection(bid_paths)
    if not shared_paths:
        return bought_back_mw, cost_usd

    places = np.flatnonzero(among(bid_paths, shared_paths))
    places = places[np.argsort(-bids["price"][places], kind="stable")]
    candidates = bids[places]
    lines = on_sale[among(sale_paths, shared_paths)]
    lines = lines.assign(cost_per_mw=np.nan_to_num(lines["reserve"]).clip(min=0))
    lines = lines.sorted("cost_per_mw")

    # Each line becomes a lot of its own, whose holding is named by the line's place.
    as_lots = lines.assign(
        holding=np.arange(len(lines)), beneficiary=lines["holder"], kind="purchased"
    )
    whole_term = Term(candidates["start"].min(), candidates["end"].max())
    positions = Positions(as_lots, whole_term, candidates)
    lines = lines[positions.lots["holding"]]

    spans = positions.spans(candidates)
    for place, bid, span in zip(places, candidates.records(), spans, strict=True):
        within_bids_term = (lines["start"] >= bid.start) & (lines["end"] <= bid.end)
        lots = positions.find(bid.bidder, bid, within_bids_term | np.isnan(lines["reserve"]))
        mw = round(min(bid.mw, positions.least_mw(lots, span)), 8)
        if mw:
            most_from_each_mw = positions.take(lots, span, mw).max(axis=(1, 2))
            at_reserves_usd = np.minimum(lines["cost_per_mw"][lots], bid.price) @ most_from_each_mw
            bought_back_mw[place] = mw
            cost_usd[place] = min(at_reserves_usd, mw * bid.price)
    return bought_back_mw, cost_usd
