"""Sections 8.1 and 9.1: what is on sale in a round, and the holdings that back it."""

from dataclasses import dataclass

import numpy as np

from arr_core.engine.arrays import Floats
from arr_core.engine.errors import Unbacked
from arr_core.engine.periods import Term
from arr_core.engine.rows import Rows, among
from arr_core.tcc.inputs.model import SHORTFALL_MW, Inputs
from arr_core.tcc.inputs.schemas import RELEASED_KINDS
from arr_core.tcc.rules.ledger import NOTHING_MW, Positions, Shortfall
from arr_core.tcc.rules.schedule import Round

LINE = ["offer", "holder", "kind", "source", "sink", "hours", "start", "end", "mw", "reserve_price"]
NOT_THE_OWNERS_CHOICE = "No reserve or Stage 2 round can hold back ETCNL or Residual TCCs (8.1)"


@dataclass(frozen=True)
class Supply:
    """`lines` has the holders' offers first, then the ETCNL and Residual TCCs that 8.1 releases.

    `backing` has the positions behind them; its `at` is the line's place in `lines`. `record` has
    the offers as they were made, with `held_mw`, `status` and `reason`.
    """

    lines: Rows
    backing: Rows
    record: Rows
    shortfalls: list[Shortfall]

    def sold(self, sold_mw: Floats) -> Rows:
        """The positions that the sellers give up, with negative MW."""
        share = sold_mw / np.maximum(self.lines["mw"], NOTHING_MW)
        return self.backing.assign(mw=-self.backing["mw"] * share[self.backing["at"]])


def supply(
    inputs: Inputs, round_: Round, hours: str, ledger: Rows, opening: Rows, offers: Rows
) -> Supply:
    """8.1, 9.1: the offers, as far as their holders have the TCCs, and in Stage 1 all ETCNL and
    Residual TCCs. `opening` is what was held when the auction opened."""
    needed = among(ledger["kind"], RELEASED_KINDS) | among(ledger["holder"], offers["holder"])
    positions = Positions(ledger[needed], round_.term, offers)
    held_mw, backing = _back(positions, round_, offers)
    record, shortfalls = _recorded(inputs, round_, opening, offers.assign(held_mw=held_mw))

    due = np.flatnonzero(among(positions.lots["kind"], RELEASED_KINDS) & (round_.stage == 1))
    whole = Rows({"start": [round_.term.start], "end": [round_.term.end], "hours": [hours]})
    released = positions.blocks(due.tolist(), positions.mw[due] * positions.spans(whole))
    released = released.assign(at=len(offers) + np.arange(len(released)))
    unreserved = released.assign(offer=released["holding"], reserve_price=np.nan)
    lines = Rows.stack([offers.assign(kind="offer", mw=held_mw), unreserved], LINE)
    lines = lines.assign(mw=lines["mw"].round(8))
    return Supply(lines, Rows.stack([backing, released]), record, shortfalls)


def _back(positions: Positions, round_: Round, offers: Rows) -> tuple[Floats, Rows]:
    """9.1: the MW of each offer that its holder has as Primary Holder, and their positions.

    ETCNL and Residual TCCs back an offer only after the last Stage 1 round, and then last.
    """
    released = among(positions.lots["kind"], RELEASED_KINDS)
    left_over = released & (round_.stage == 2 and not round_.kept_share)
    sources = [positions.primary & kinds for kinds in (~released, left_over)]
    held_mw, line_of, drawn, taken = [], [], [], [positions.mw[:0]]
    spans = positions.spans(offers)
    for line, (offer, span) in enumerate(zip(offers.records(), spans, strict=True)):
        lots = [n for s in sources for n in positions.find(offer.holder, offer, s, offer.holding)]
        held_mw.append(min(offer.mw, positions.least_mw(lots, span)))
        taken.append(positions.take(lots, span, held_mw[-1]))
        drawn += lots
        line_of += [line] * len(lots)
    backing = positions.blocks(drawn, np.concatenate(taken))
    at = np.array(line_of, dtype=int)[backing["at"]]
    return np.array(held_mw, dtype=float), backing.assign(at=at)


def _recorded(
    inputs: Inputs, round_: Round, opening: Rows, offers: Rows
) -> tuple[Rows, list[Shortfall]]:
    """8.1, 9.1, 9.3: each offer's outcome. What it lacks may be the holder's ETCNL and Residual
    TCCs, which are on sale anyway. Any other lack is a shortfall, unless the offer says `up_to`."""
    short = offers["held_mw"] < offers["mw"] - SHORTFALL_MW
    released_mw, shortfalls = np.zeros(len(offers)), []
    if short.any():
        positions = Positions(opening[among(opening["kind"], RELEASED_KINDS)], round_.term, offers)
        spans = positions.spans(offers)
        for at, offer in zip(np.flatnonzero(short), offers[short].records(), strict=True):
            lots = positions.find(offer.holder, offer, positions.primary, offer.holding)
            released_mw[at] = min(offer.mw - offer.held_mw, positions.least_mw(lots, spans[at]))
            positions.take(lots, spans[at], released_mw[at])
            most_mw = offer.held_mw + released_mw[at]
            if most_mw < offer.mw - SHORTFALL_MW and not offer.up_to:
                cause = inputs.not_held(offer.holder, offer, f"{most_mw:g}", "9.1")
                problem = Unbacked(inputs.offer_files[round_.auction.name], cause, offer.row, "mw")
                shortfalls.append(Shortfall(offer, most_mw, problem))
    held, released = offers["held_mw"] > NOTHING_MW, released_mw > NOTHING_MW
    same_terms = released & np.isnan(offers["reserve_price"].astype(float)) & (round_.stage == 1)
    reasons = {
        "ETCNL and Residual TCCs are released with or without an offer (8.1)": same_terms,
        NOT_THE_OWNERS_CHOICE: released,
        "The offer has no TCCs behind it (9.1)": ~held,
        "The part that is held is offered": short,
    }
    record = offers.assign(
        status=np.where(held | same_terms, "accepted", "rejected"),
        reason=np.select(list(reasons.values()), list(reasons), "The TCCs are held"),
    )
    return record, shortfalls


def divisors(inputs: Inputs, round_: Round, lines: Rows) -> Floats:
    """9.1: a round is deemed to sell each line's remaining MW ÷ this."""
    own = (lines["kind"] == "offer") & (inputs.settings.stage_1_offers == "own_sub_auction")
    return np.where(own, round_.own_factor, round_.scaling_factor)


def unsold(offers: Rows, sales: Rows) -> Rows:
    """9.1: what a Stage 1 round leaves of its offers, which are the first lines of its `sales`.

    Stage 2 may sell some of that before the next sub-auction does, so it is offered `up_to`.
    """
    own = sales[: len(offers)]
    return offers.assign(mw=own["offered_mw"] - own["sold_mw"], up_to=True)


def carried(offers: Rows, before: Term, after: Term) -> Rows:
    """8.4, 9.1: Stage 1 offers as they pass to a shorter sub-auction, with the share still unsold.

    A reserve shrinks with the number of months.
    """
    shorter = len(after.months) / len(before.months)
    return offers.assign(end=after.end, reserve_price=offers["reserve_price"] * shorter)
