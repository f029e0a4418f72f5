"""Sections 8.1 and 9.1: the lines on sale in a round, and the holdings behind them."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from arr_core.engine.arrays import Bools, Floats
from arr_core.engine.periods import Term
from arr_core.engine.rows import Rows, among
from arr_core.tcc.inputs.model import Inputs
from arr_core.tcc.inputs.schemas import RELEASED_KINDS
from arr_core.tcc.rules.ledger import NOTHING_MW, POSITION, Positions, within
from arr_core.tcc.rules.schedule import Round

LINE = ["offer", "holder", "kind", "source", "sink", "hours", "start", "end", "mw", "reserve_price"]
_BACKING = [*POSITION, "mw", "at"]
# As a reserve, this sells at a price of 0 and at nothing lower.
_JUST_BELOW_ZERO = -1e-4


@dataclass(frozen=True)
class Supply:
    """`lines` are holders' offers, or ETCNL and Residual TCCs that 8.1 releases.

    `backing` has the positions to which they are bound; its `at` is the line's place in `lines`.
    """

    lines: Rows
    backing: Rows

    @classmethod
    def joined(cls, parts: Sequence["Supply"]) -> "Supply":
        backing, first = [], 0
        for part in parts:
            backing.append(part.backing.assign(at=part.backing["at"] + first))
            first += len(part.lines)
        return cls(Rows.stack((part.lines for part in parts), LINE), Rows.stack(backing, _BACKING))

    def chosen(self, wanted: Bools) -> "Supply":
        backing = self.backing[wanted[self.backing["at"]]]
        place = np.cumsum(wanted) - 1
        return Supply(self.lines[wanted], backing.assign(at=place[backing["at"]]))

    def during(self, term: Term) -> "Supply":
        """The part of each line that falls within a term."""
        part = self.chosen((self.lines["start"] <= term.end) & (self.lines["end"] >= term.start))
        return Supply(within(part.lines, term), within(part.backing, term))

    def sold(self, sold_mw: Floats) -> Rows:
        """The positions that the sellers give up, with negative MW."""
        share = sold_mw / np.maximum(self.lines["mw"], NOTHING_MW)
        return self.backing.assign(mw=-self.backing["mw"] * share[self.backing["at"]])

    def unsold(self, sold_mw: Floats) -> "Supply":
        """9.1: what a Stage 1 round leaves of the offers, still bound to the same holdings."""
        lines = self.lines.assign(mw=self.lines["mw"] - sold_mw)
        backing = self.backing.assign(mw=self.backing["mw"] + self.sold(sold_mw)["mw"])
        return Supply(lines, backing).chosen(lines["kind"] == "offer")

    def carried(self, before: Term, after: Term) -> "Supply":
        """8.4, 9.1: Stage 1 offers as they pass to a shorter sub-auction.

        A reserve shrinks with the number of months.
        """
        part, shorter = self.during(after), len(after.months) / len(before.months)
        reserve_price = part.lines["reserve_price"] * shorter
        return Supply(part.lines.assign(reserve_price=reserve_price), part.backing)


NO_SUPPLY = Supply(
    Rows.from_tuples([], LINE).assign(mw=0.0, reserve_price=0.0),
    Rows.from_tuples([], _BACKING).assign(mw=0.0, at=0),
)


def released(ledger: Rows, term: Term, hours: str) -> Supply:
    """8.1: all the ETCNL and Residual TCCs held in a term, in lines that are as long as can be."""
    whole = Rows({"start": [term.start], "end": [term.end], "hours": [hours]})
    positions = Positions(ledger[among(ledger["kind"], RELEASED_KINDS)], term, whole)
    lots = positions.blocks(range(len(positions.lots)), positions.mw * positions.spans(whole))
    lines = lots.assign(offer=lots["holding"], reserve_price=np.nan, mw=lots["mw"].round(8))
    return Supply(lines[LINE], lots.assign(at=np.arange(len(lots))))


def reserves(inputs: Inputs, lines: Rows) -> Floats:
    """8.1, 9.1: a line without a reserve takes any price, unless the study lets its holder keep it.

    At a reserve of 0, the tie rule sells only what a buyer needs.
    """
    unbought = 0.0 if inputs.settings.unbought_offers == "kept" else np.nan
    negative = _JUST_BELOW_ZERO if inputs.settings.negative_etcnl == "kept" else np.nan
    stated = lines["reserve_price"].astype(float)
    unstated = np.where(lines["kind"] == "offer", unbought, negative)
    return np.where(np.isnan(stated), unstated, stated)


def divisors(inputs: Inputs, round_: Round, lines: Rows) -> Floats:
    """9.1: a round is deemed to sell each line's remaining MW ÷ this."""
    own = (lines["kind"] == "offer") & (inputs.settings.stage_1_offers == "own_sub_auction")
    return np.where(own, round_.own_factor, round_.scaling_factor)
