"""Sections 8.1 and 9.1: what is on sale in a round, and the holdings that back it."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from arr_core.arrays import Floats, stack
from arr_core.errors import InputError, Problem
from arr_core.periods import Term
from arr_core.tcc.inputs import Inputs
from arr_core.tcc.ledger import (
    NOTHING_MW,
    POSITION,
    RELEASED_KINDS,
    SHORTFALL_MW,
    Positions,
    not_held,
)
from arr_core.tcc.schedule import Round

LINE = ["offer", "holder", "kind", "source", "sink", "hours", "start", "end", "mw", "reserve_price"]


@dataclass(frozen=True)
class Supply:
    """`lines` has the holders' offers first, then the ETCNL and Residual TCCs that 8.1 releases.

    `backing` has the positions behind them; its index is the line's place in `lines`.
    """

    lines: pd.DataFrame
    backing: pd.DataFrame

    def sold(self, sold_mw: Floats) -> pd.DataFrame:
        """The positions that the sellers give up, with negative MW."""
        offered_mw = self.lines["mw"].to_numpy(float)
        share = sold_mw / np.maximum(offered_mw, NOTHING_MW)
        return self.backing.assign(mw=-self.backing["mw"] * share[self.backing.index.to_numpy(int)])


def supply(
    inputs: Inputs, round_: Round, hours: str, ledger: pd.DataFrame, offers: pd.DataFrame
) -> Supply:
    """8.1, 9.1: nobody offers more than they hold as Primary Holder."""
    needed = ledger["kind"].isin(RELEASED_KINDS) | ledger["holder"].isin(offers["holder"])
    positions = Positions(ledger[needed], round_.term, offers)
    primary, problems = positions.primary, []
    offered_mw, line_of, drawn, taken = [], [], [], [positions.mw[:0]]
    spans = positions.spans(offers)
    for line, (offer, span) in enumerate(zip(offers.itertuples(), spans, strict=True)):
        lots = positions.find(offer.holder, offer, primary, offer.holding)
        held_mw = positions.least_mw(lots, span)
        if held_mw < offer.mw - SHORTFALL_MW and not offer.up_to:
            cause = not_held(inputs.holdings, offer.holder, offer, f"{held_mw:g}", "9.1")
            problems.append(Problem(str(round_.auction.offers), cause, offer.Index, "mw"))
        offered_mw.append(min(offer.mw, held_mw))
        taken.append(positions.take(lots, span, offered_mw[-1]))
        drawn += lots
        line_of += [line] * len(lots)
    if problems:
        raise InputError(problems)
    backing = positions.blocks(drawn, np.concatenate(taken))
    backing.index = np.array(line_of, dtype=int)[backing.index]

    due = np.flatnonzero(positions.lots["kind"].isin(RELEASED_KINDS) & (round_.stage == 1))
    whole = pd.DataFrame({"start": [round_.term.start], "end": round_.term.end, "hours": hours})
    released = positions.blocks(due.tolist(), positions.mw[due] * positions.spans(whole))
    released.index = len(offers) + np.arange(len(released))
    lines = stack(
        [
            offers.assign(kind="offer", mw=offered_mw)[LINE],
            released.assign(offer=released["holding"], reserve_price=np.nan)[LINE],
        ]
    ).astype({"mw": float, "reserve_price": float})
    return Supply(
        lines.assign(mw=lines["mw"].round(8)), pd.concat([backing, released])[[*POSITION, "mw"]]
    )


def carried(offers: pd.DataFrame, before: Term, after: Term) -> pd.DataFrame:
    """8.4, 9.1: Stage 1 offers as they pass to a shorter sub-auction, with the share still unsold.

    A reserve shrinks with the number of months.
    """
    shorter = len(after.months) / len(before.months)
    return offers.assign(end=after.end, reserve_price=offers["reserve_price"] * shorter)
