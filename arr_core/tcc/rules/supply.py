"""Sections 8.1 and 9.1: the lines on sale in a round, and the holdings behind them."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from arr_core.engine.arrays import Bools, Floats
from arr_core.engine.periods import Term
from arr_core.engine.rows import Rows, among
from arr_core.tcc.inputs.model import Inputs
from arr_core.tcc.inputs.schemas import RELEASED_KINDS
from arr_core.tcc.rules.ledger import NEGLIGIBLE_MW, POSITION, Positions, cut_to_term
from arr_core.tcc.rules.schedule import Round

LINE = ["offer", "holder", "kind", "source", "sink", "hours", "start", "end", "mw", "reserve_price"]
_BACKING = [*POSITION, "mw", "line"]
# As a reserve, this sells at a price of 0 and at nothing lower.
_JUST_BELOW_ZERO = -1e-4


@dataclass(frozen=True)
class Supply:
    """What is on sale in a round.

    `lines` are holders' offers, and the ETCNL and Residual TCCs that 8.1 releases. `backing` has
    the positions to which they are bound. Its column `line` is the line's place in `lines`.
    """

    lines: Rows
    backing: Rows

    @classmethod
    def joined(cls, parts: Sequence["Supply"]) -> "Supply":
        """Return the parts as one supply, with their lines in order."""
        backing = []
        earlier_lines = 0
        for part in parts:
            backing.append(part.backing.assign(line=part.backing["line"] + earlier_lines))
            earlier_lines += len(part.lines)
        lines = Rows.stack([part.lines for part in parts], LINE)
        return cls(lines, Rows.stack(backing, _BACKING))

    def only(self, wanted: Bools) -> "Supply":
        """Return the wanted lines, with their backing."""
        backing = self.backing[wanted[self.backing["line"]]]
        new_place = np.cumsum(wanted) - 1
        return Supply(self.lines[wanted], backing.assign(line=new_place[backing["line"]]))

    def during(self, term: Term) -> "Supply":
        """Return the part of each line that falls within a term."""
        part = self.only((self.lines["start"] <= term.end) & (self.lines["end"] >= term.start))
        return Supply(cut_to_term(part.lines, term), cut_to_term(part.backing, term))

    def given_up(self, sold_mw: Floats) -> Rows:
        """Return the positions that the sellers give up, with negative MW."""
        sold_share = sold_mw / np.maximum(self.lines["mw"], NEGLIGIBLE_MW)
        return self.backing.assign(mw=-self.backing["mw"] * sold_share[self.backing["line"]])

    def unsold_offers(self, sold_mw: Floats) -> "Supply":
        """Return what a Stage 1 round leaves of the offers, bound to the same holdings (9.1)."""
        lines = self.lines.assign(mw=self.lines["mw"] - sold_mw)
        backing = self.backing.assign(mw=self.backing["mw"] + self.given_up(sold_mw)["mw"])
        return Supply(lines, backing).only(lines["kind"] == "offer")

    def carried(self, longer: Term, shorter: Term) -> "Supply":
        """Return Stage 1 offers as they pass to a shorter sub-auction (8.4, 9.1).

        A reserve shrinks with the number of months.
        """
        part = self.during(shorter)
        share_of_months = len(shorter.months) / len(longer.months)
        reserve_price = part.lines["reserve_price"] * share_of_months
        return Supply(part.lines.assign(reserve_price=reserve_price), part.backing)


NO_SUPPLY = Supply(
    Rows.from_tuples([], LINE).assign(mw=0.0, reserve_price=0.0),
    Rows.from_tuples([], _BACKING).assign(mw=0.0, line=0),
)


def is_released(rows: Rows) -> Bools:
    """Return which rows are ETCNL or Residual TCCs."""
    return among(rows["kind"], RELEASED_KINDS)


def released(ledger: Rows, term: Term, hours: str) -> Supply:
    """Return all ETCNL and Residual TCCs held in a term, in the longest possible lines (8.1)."""
    on_sale = Rows({"start": [term.start], "end": [term.end], "hours": [hours]})
    positions = Positions(ledger[is_released(ledger)], term, on_sale)
    every_lot = range(len(positions.lots))
    backing = positions.as_rows(every_lot, positions.mw * positions.spans(on_sale))
    lines = backing.assign(
        offer=backing["holding"], reserve_price=np.nan, mw=backing["mw"].round(8)
    )
    return Supply(lines[LINE], backing.assign(line=np.arange(len(backing))))


def reserve_prices(inputs: Inputs, lines: Rows) -> Floats:
    """Return the reserve at which each line clears, or NaN if it takes any price (8.1, 9.1).

    A line that states no reserve gets one only if the study lets its holder keep it. At a reserve
    of 0, the tie rule sells only what a buyer needs.
    """
    for_offers = 0.0 if inputs.settings.unbought_offers == "kept" else np.nan
    for_releases = _JUST_BELOW_ZERO if inputs.settings.negative_etcnl == "kept" else np.nan
    default = np.where(lines["kind"] == "offer", for_offers, for_releases)
    stated = lines["reserve_price"].astype(float)
    return np.where(np.isnan(stated), default, stated)


def line_factors(inputs: Inputs, round_: Round, lines: Rows) -> Floats:
    """Return each line's own scaling factor. A round is deemed to sell its MW ÷ that (9.1)."""
    sells_in_one_sub_auction = inputs.settings.stage_1_offers == "own_sub_auction"
    is_faster = (lines["kind"] == "offer") & sells_in_one_sub_auction
    return np.where(is_faster, round_.sub_auction_factor, round_.scaling_factor)
