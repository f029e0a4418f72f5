"""Sections 6.0, 7.0 and 9.1: a sale that names no holding spares those that later sales name.

A claim is an offer or trade, still to come, that names the holding from which it will sell.
"""

import numpy as np

from arr_core.engine.arrays import Bools, Floats
from arr_core.engine.rows import Rows
from arr_core.tcc.inputs.model import Inputs
from arr_core.tcc.rules.ledger import NEGLIGIBLE_MW, Positions, draw_in_order

CLAIM = ["holding", "holder", "source", "sink", "hours", "start", "end", "mw"]
NO_CLAIMS = Rows.from_tuples([], CLAIM).assign(mw=0.0)


def trade_claims(inputs: Inputs) -> Rows:
    """Return the trades that name a holding.

    `auctions_before` counts the auctions held before each, and `place` is its place among all
    the trades.
    """
    trades = Rows.of(inputs.trades).rename(seller="holder")
    counts = [auctions_held(inputs, after) for after in trades["after"]]
    trades = trades.assign(auctions_before=np.array(counts, int), place=np.arange(len(trades)))
    return trades[trades["holding"] != ""]


def offer_claims(inputs: Inputs) -> Rows:
    """Return the offers that name a holding. `auctions_before` counts the auctions before each."""
    parts = [NO_CLAIMS.assign(auctions_before=0)]
    for position, auction in enumerate(inputs.auctions):
        parts.append(Rows.of(inputs.offers[auction]).assign(auctions_before=position))
    offers = Rows.stack(parts, [*CLAIM, "auctions_before"])
    return offers[offers["holding"] != ""]


def auctions_held(inputs: Inputs, after: str) -> int:
    """Return the number of auctions up to and including `after`, or 0 if it is empty."""
    if not after:
        return 0
    return list(inputs.auctions).index(after) + 1


def claimed_by(claims: Rows, positions: Positions, allowed: Bools) -> Floats:
    """Return the MW that the claims name in the allowed lots, in the shape of `positions.mw`."""
    claimed_mw = np.zeros(positions.mw.shape)
    for claim, span in zip(claims.records(), positions.spans(claims), strict=True):
        lots = positions.find(claim.holder, claim, allowed, claim.holding)
        claimed_mw[lots] += claim.mw * span
    return claimed_mw


def draw_unclaimed_first(held_mw: Floats, claimed_mw: Floats, wanted_mw: Floats) -> Floats:
    """Return what each lot gives: first its unclaimed MW in order, then its other MW pro rata."""
    unclaimed_mw = (held_mw - claimed_mw).clip(0, held_mw)
    taken_mw = draw_in_order(unclaimed_mw, wanted_mw)
    rest_mw = held_mw - taken_mw
    still_wanted_mw = wanted_mw - taken_mw.sum(axis=0)
    share = still_wanted_mw / np.maximum(rest_mw.sum(axis=0), NEGLIGIBLE_MW)
    return taken_mw + rest_mw * share.clip(0, 1)
