"""Sections 6.0, 7.0 and 9.1: a sale that names no holding spares those that later sales name."""

import numpy as np

from arr_core.engine.arrays import Bools, Floats
from arr_core.engine.rows import Rows
from arr_core.tcc.inputs.model import Inputs
from arr_core.tcc.rules.ledger import NOTHING_MW, Positions, in_turn

# The columns of a sale still to come that needs one named holding.
CLAIM = ["holding", "holder", "source", "sink", "hours", "start", "end", "mw"]
NO_CLAIMS = Rows.from_tuples([], CLAIM).assign(mw=0.0)


def named_trades(inputs: Inputs) -> Rows:
    """The trades that name a holding. Each comes after `turn` auctions, and has its `place`."""
    trades = Rows.of(inputs.trades).rename(seller="holder")
    turns = [turn_after(inputs, auction) for auction in trades["after"]]
    trades = trades.assign(turn=np.array(turns, dtype=int), place=np.arange(len(trades)))
    return trades[trades["holding"] != ""]


def named_offers(inputs: Inputs) -> Rows:
    """The offers that name a holding. Each comes after `turn` auctions."""
    parts = [
        Rows.of(inputs.offers[name]).assign(turn=turn) for turn, name in enumerate(inputs.auctions)
    ]
    offers = Rows.stack([NO_CLAIMS.assign(turn=0), *parts], [*CLAIM, "turn"])
    return offers[offers["holding"] != ""]


def turn_after(inputs: Inputs, auction: str) -> int:
    """How many auctions have been held once this one has."""
    return ["", *inputs.auctions].index(auction)


def claimed(positions: Positions, claims: Rows, allowed: Bools) -> Floats:
    """The MW that the claims name in the `allowed` lots, in the shape of `positions.mw`."""
    claimed_mw = np.zeros(positions.mw.shape)
    for claim, span in zip(claims.records(), positions.spans(claims), strict=True):
        claimed_mw[positions.find(claim.holder, claim, allowed, claim.holding)] += claim.mw * span
    return claimed_mw


def sparing(held_mw: Floats, claimed_mw: Floats, wanted_mw: Floats) -> Floats:
    """What each lot gives: first its MW that no later sale claims, then the others pro rata."""
    taken_mw = in_turn((held_mw - claimed_mw).clip(0, held_mw), wanted_mw)
    rest_mw = held_mw - taken_mw
    share = (wanted_mw - taken_mw.sum(axis=0)) / np.maximum(rest_mw.sum(axis=0), NOTHING_MW)
    return taken_mw + rest_mw * share.clip(0, 1)
