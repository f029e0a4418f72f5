"""Sections 8.4 and 9.1: each offer is bound to its holder's TCCs when it is made."""

from types import SimpleNamespace
from typing import NamedTuple

import numpy as np

from arr_core.engine.arrays import Bools, Floats
from arr_core.engine.errors import Unbacked
from arr_core.engine.periods import overlapping
from arr_core.engine.rows import Rows, among
from arr_core.tcc.inputs.model import SHORTFALL_MW, Inputs
from arr_core.tcc.inputs.schemas import RELEASED_KINDS
from arr_core.tcc.rules.claims import CLAIM, NO_CLAIMS, claimed, sparing
from arr_core.tcc.rules.ledger import LOT, NOTHING_MW, Positions, Shortfall, in_turn
from arr_core.tcc.rules.schedule import Round
from arr_core.tcc.rules.supply import LINE, NO_SUPPLY, Supply, reserves

NOT_THE_OWNERS_CHOICE = "No reserve or Stage 2 round can hold back ETCNL or Residual TCCs (8.1)"


class Offered(NamedTuple):
    """`supply` has what earlier rounds left of their offers, then the round's own offers.

    `record` has the round's own as they were made, with `held_mw`, `status` and `reason`.
    """

    supply: Supply
    record: Rows
    shortfalls: list[Shortfall]


def bind(
    inputs: Inputs,
    round_: Round,
    ledger: Rows,
    opening: Rows,
    offers: Rows,
    left: Supply = NO_SUPPLY,
    claims: Rows = NO_CLAIMS,
) -> Offered:
    """9.1: the offers, as far as their holders have the TCCs as Primary Holders.

    `opening` is what was held when the auction opened, and `left` what remains of earlier offers.
    An offer that names no holding draws last on the MW that the `claims` of later sales name.
    """
    offers = offers.assign(kind="offer")
    parts, held_mw = [NO_SUPPLY], np.zeros(0)
    if len(offers) or len(left.lines):
        sellers = {*offers["holder"], *left.lines["holder"]}
        claims = Rows.stack([claims, offers[offers["holding"] != ""]], CLAIM)
        claims = overlapping(claims[among(claims["holder"], sellers)], round_.term)
        dated = Rows.stack([offers, left.lines, left.backing, claims], ["start", "end"])
        positions = Positions(ledger[among(ledger["holder"], sellers)], round_.term, dated)
        parts = [
            _still_held(positions, left),
            _newly_bound(inputs, round_, positions, offers, claims),
        ]
        held_mw = parts[1].lines["mw"]
    record, shortfalls = _recorded(inputs, round_, opening, offers.assign(held_mw=held_mw))
    return Offered(Supply.joined(parts), record, shortfalls)


def _still_held(positions: Positions, left: Supply) -> Supply:
    """9.1: an earlier offer keeps the MW to which it is bound, unless Stage 2 has sold them."""
    lines, backing = left.lines, left.backing
    place = {key: lot for lot, key in enumerate(positions.lots.keys(*LOT))}
    lot_of = np.array([place.get(key, -1) for key in backing.keys(*LOT)], dtype=int)
    bound_mw, spans = (
        backing["mw"][:, None, None] * positions.spans(backing),
        positions.spans(lines),
    )
    drawn = _Drawn(positions, lines)
    for line in _by_reserve(lines, lines["reserve_price"].astype(float)):
        own = (backing["at"] == line) & (lot_of >= 0)
        lots, row_lot = np.unique(lot_of[own], return_inverse=True)
        most_mw = np.zeros(positions.mw[lots].shape)
        np.add.at(most_mw, row_lot, bound_mw[own])
        most_mw = np.minimum(most_mw, positions.mw[lots].clip(min=0))
        mw = max(min(lines["mw"][line], most_mw.sum(axis=0)[spans[line]].min()), 0.0)
        drawn.add(line, mw, lots.tolist(), in_turn(most_mw, mw * spans[line]))
    return drawn.supply()


def _newly_bound(
    inputs: Inputs, round_: Round, positions: Positions, offers: Rows, claims: Rows
) -> Supply:
    """9.1: firm offers are served first, then those `up_to` a size, from the lowest reserve up.

    ETCNL and Residual TCCs back an offer only after the last Stage 1 round, and then last.
    """
    released = among(positions.lots["kind"], RELEASED_KINDS)
    sources = [positions.primary & ~released]
    if round_.stage == 2 and not round_.kept_share:
        sources.append(positions.primary & released)
    claimed_mw = claimed(positions, claims, positions.primary)

    made, spans, drawn = list(offers.records()), positions.spans(offers), _Drawn(positions, offers)
    by_reserve = _by_reserve(offers, reserves(inputs, offers))
    for line in sorted(by_reserve, key=lambda line: _turn(made[line])):
        offer, span = made[line], spans[line]
        groups = [positions.find(offer.holder, offer, each, offer.holding) for each in sources]
        mw = min(offer.mw, positions.least_mw([lot for lots in groups for lot in lots], span))
        wanted_mw = mw * span
        for lots in groups:
            if offer.holding:
                claimed_mw[lots] -= offer.mw * span
            taken_mw = sparing(positions.mw[lots].clip(min=0), claimed_mw[lots], wanted_mw)
            drawn.add(line, mw, lots, taken_mw)
            wanted_mw = wanted_mw - taken_mw.sum(axis=0)
    return drawn.supply()


def _turn(offer: SimpleNamespace) -> int:
    """A firm offer of a named holding has the least choice, so it goes first."""
    if offer.up_to:
        return 2
    return 0 if offer.holding else 1


def _by_reserve(offers: Rows, reserve_price: Floats) -> list[int]:
    """The offers' places from the lowest reserve up. No name settles a tie between unlike ones."""
    unnamed: Bools = offers["holding"] == "" if "holding" in offers else np.ones(len(offers), bool)
    rows = offers.assign(
        least=np.nan_to_num(reserve_price, nan=-np.inf), unnamed=unnamed, at=np.arange(len(offers))
    )
    return rows.sorted("least", "unnamed", "start", "end", "mw")["at"].tolist()


class _Drawn:
    """Takes MW out of the positions for one line after another, and gives them as a `Supply`."""

    def __init__(self, positions: Positions, lines: Rows) -> None:
        self._positions, self._lines = positions, lines[LINE]
        self._mw = np.zeros(len(lines))
        self._line_of: list[int] = []
        self._lots: list[int] = []
        self._taken_mw = [positions.mw[:0]]

    def add(self, line: int, mw: float, lots: list[int], taken_mw: Floats) -> None:
        self._positions.mw[lots] -= taken_mw
        self._mw[line] = mw
        self._line_of += [line for _ in lots]
        self._lots += lots
        self._taken_mw.append(taken_mw)

    def supply(self) -> Supply:
        backing = self._positions.blocks(self._lots, np.concatenate(self._taken_mw))
        backing = backing.assign(at=np.array(self._line_of, dtype=int)[backing["at"]])
        return Supply(self._lines.assign(mw=self._mw.round(8)), backing.sorted("at"))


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
