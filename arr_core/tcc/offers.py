"""Sections 8.1 and 9.1: what is on sale in a round, and the holdings that back it."""

from dataclasses import dataclass

import numpy as np

from arr_core.arrays import Floats
from arr_core.errors import InputError, Problem
from arr_core.periods import Term
from arr_core.rows import Rows, among
from arr_core.tcc.inputs import Inputs
from arr_core.tcc.ledger import (
    NOTHING_MW,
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

    `backing` has the positions behind them; its `at` is the line's place in `lines`.
    """

    lines: Rows
    backing: Rows

    def sold(self, sold_mw: Floats) -> Rows:
        """The positions that the sellers give up, with negative MW."""
        share = sold_mw / np.maximum(self.lines["mw"], NOTHING_MW)
        return self.backing.assign(mw=-self.backing["mw"] * share[self.backing["at"]])


def supply(inputs: Inputs, round_: Round, hours: str, ledger: Rows, offers: Rows) -> Supply:
    """8.1, 9.1: nobody offers more than they hold as Primary Holder."""
    needed = among(ledger["kind"], RELEASED_KINDS) | among(ledger["holder"], offers["holder"])
    positions = Positions(ledger[needed], round_.term, offers)
    primary, problems = positions.primary, []
    offered_mw, line_of, drawn, taken = [], [], [], [positions.mw[:0]]
    spans = positions.spans(offers)
    for line, (offer, span) in enumerate(zip(offers.records(), spans, strict=True)):
        lots = positions.find(offer.holder, offer, primary, offer.holding)
        held_mw = positions.least_mw(lots, span)
        if held_mw < offer.mw - SHORTFALL_MW and not offer.up_to:
            cause = not_held(inputs.holdings, offer.holder, offer, f"{held_mw:g}", "9.1")
            problems.append(Problem(str(round_.auction.offers), cause, offer.row, "mw"))
        offered_mw.append(min(offer.mw, held_mw))
        taken.append(positions.take(lots, span, offered_mw[-1]))
        drawn += lots
        line_of += [line] * len(lots)
    if problems:
        raise InputError(problems)
    backing = positions.blocks(drawn, np.concatenate(taken))
    backing = backing.assign(at=np.array(line_of, dtype=int)[backing["at"]])

    due = np.flatnonzero(among(positions.lots["kind"], RELEASED_KINDS) & (round_.stage == 1))
    whole = Rows({"start": [round_.term.start], "end": [round_.term.end], "hours": [hours]})
    released = positions.blocks(due.tolist(), positions.mw[due] * positions.spans(whole))
    released = released.assign(at=len(offers) + np.arange(len(released)))
    lines = Rows.stack(
        [
            offers.assign(kind="offer", mw=np.array(offered_mw, dtype=float)),
            released.assign(offer=released["holding"], reserve_price=np.nan),
        ],
        LINE,
    )
    return Supply(lines.assign(mw=lines["mw"].round(8)), Rows.stack([backing, released]))


def carried(offers: Rows, before: Term, after: Term) -> Rows:
    """8.4, 9.1: Stage 1 offers as they pass to a shorter sub-auction, with the share still unsold.

    A reserve shrinks with the number of months.
    """
    shorter = len(after.months) / len(before.months)
    return offers.assign(end=after.end, reserve_price=offers["reserve_price"] * shorter)
