"""Sections 8.4 and 9.1: each offer is bound to its holder's TCCs when it is made."""

from types import SimpleNamespace
from typing import NamedTuple

import numpy as np

from arr_core.engine.arrays import Floats
from arr_core.engine.errors import Unbacked
from arr_core.engine.periods import overlapping
from arr_core.engine.rows import Rows, among
from arr_core.tcc.inputs.model import SHORTFALL_MW, Inputs
from arr_core.tcc.rules.claims import CLAIM, NO_CLAIMS, claimed_by, draw_unclaimed_first
from arr_core.tcc.rules.ledger import LOT, NEGLIGIBLE_MW, Positions, Shortfall, draw_in_order
from arr_core.tcc.rules.schedule import Round
from arr_core.tcc.rules.supply import LINE, NO_SUPPLY, Supply, is_released, reserve_prices

CANNOT_BE_HELD_BACK = "No reserve or Stage 2 round can hold back ETCNL or Residual TCCs (8.1)"


class BoundOffers(NamedTuple):
    """A round's offers in one class of hours, once they are bound to holdings."""

    # What earlier rounds left of their offers, and then the round's own.
    supply: Supply
    # The round's own offers as they were made, with `held_mw`, `status` and `reason`.
    audit: Rows
    shortfalls: list[Shortfall]


def bind_offers(
    inputs: Inputs,
    round_: Round,
    held: Rows,
    opening: Rows,
    offers: Rows,
    unsold: Supply = NO_SUPPLY,
    claims: Rows = NO_CLAIMS,
) -> BoundOffers:
    """Bind each offer to the TCCs that its holder has as Primary Holder (9.1).

    `opening` is what was held when the auction opened, and `unsold` is what remains of earlier
    offers. An offer that names no holding draws last on the MW that `claims` name.
    """
    offers = offers.assign(kind="offer")
    earlier = new = NO_SUPPLY
    if len(offers) or len(unsold.lines):
        sellers = {*offers["holder"], *unsold.lines["holder"]}
        claims = Rows.stack([claims, offers[offers["holding"] != ""]], CLAIM)
        claims = overlapping(claims[among(claims["holder"], sellers)], round_.term)
        terms = Rows.stack([offers, unsold.lines, unsold.backing, claims], ["start", "end"])
        positions = Positions(held[among(held["holder"], sellers)], round_.term, terms)
        # Earlier offers take their MW out of the positions before the new ones draw on them.
        earlier = _bind_again(positions, unsold)
        new = _bind_new(inputs, round_, positions, offers, claims)

    offers = offers.assign(held_mw=new.lines["mw"])
    released_mw, shortfalls = _find_shortfalls(inputs, round_, opening, offers)
    audit = _with_outcomes(round_, offers, released_mw)
    return BoundOffers(Supply.joined([earlier, new]), audit, shortfalls)


def _bind_again(positions: Positions, unsold: Supply) -> Supply:
    """Bind earlier offers to the same MW as before, unless Stage 2 has sold those (9.1)."""
    lines, backing = unsold.lines, unsold.backing
    lot_by_key = {key: lot for lot, key in enumerate(positions.lots.keys(*LOT))}
    # A lot that has been sold out is no longer among the positions, and gets −1.
    backing_lot = np.array([lot_by_key.get(key, -1) for key in backing.keys(*LOT)], dtype=int)
    backing_mw = positions.mw_over_time(backing)
    spans = positions.spans(lines)

    builder = _SupplyBuilder(positions, lines)
    for line in _lowest_reserve_first(lines, lines["reserve_price"].astype(float)):
        own_rows = (backing["line"] == line) & (backing_lot >= 0)
        lots, place_of_row = np.unique(backing_lot[own_rows], return_inverse=True)
        bound_mw = np.zeros(positions.mw[lots].shape)
        np.add.at(bound_mw, place_of_row, backing_mw[own_rows])
        still_held_mw = np.minimum(bound_mw, positions.mw[lots].clip(min=0))
        throughout_mw = still_held_mw.sum(axis=0)[spans[line]].min()
        mw = max(min(lines["mw"][line], throughout_mw), 0.0)
        builder.bind(line, mw, lots.tolist(), draw_in_order(still_held_mw, mw * spans[line]))
    return builder.supply()


def _bind_new(
    inputs: Inputs, round_: Round, positions: Positions, offers: Rows, claims: Rows
) -> Supply:
    """Bind the round's own offers: firm ones first, and each group from the lowest reserve (9.1).

    ETCNL and Residual TCCs back an offer only after the last Stage 1 round, and then only once
    the holder's other TCCs are used up.
    """
    released = is_released(positions.lots)
    pools = [positions.primary & ~released]
    if round_.stage == 2 and not round_.kept_share:
        pools.append(positions.primary & released)
    claimed_mw = claimed_by(claims, positions, positions.primary)

    records = list(offers.records())
    spans = positions.spans(offers)
    by_reserve = _lowest_reserve_first(offers, reserve_prices(inputs, offers))
    builder = _SupplyBuilder(positions, offers)
    for line in sorted(by_reserve, key=lambda line: _priority(records[line])):
        offer, span = records[line], spans[line]
        lots_by_pool = [positions.find(offer.holder, offer, pool, offer.holding) for pool in pools]
        all_lots = [lot for lots in lots_by_pool for lot in lots]
        mw = min(offer.mw, positions.least_mw(all_lots, span))
        wanted_mw = mw * span
        for lots in lots_by_pool:
            if offer.holding:
                # The offer need not spare what it claimed itself.
                claimed_mw[lots] -= offer.mw * span
            held_mw = positions.mw[lots].clip(min=0)
            taken_mw = draw_unclaimed_first(held_mw, claimed_mw[lots], wanted_mw)
            builder.bind(line, mw, lots, taken_mw)
            wanted_mw = wanted_mw - taken_mw.sum(axis=0)
    return builder.supply()


def _priority(offer: SimpleNamespace) -> int:
    """Rank a firm offer of a named holding first, since it has the least choice."""
    if offer.up_to:
        return 2
    return 0 if offer.holding else 1


def _lowest_reserve_first(offers: Rows, reserve_price: Floats) -> list[int]:
    """Return the offers' places from the lowest reserve up.

    A tie is settled by term and size, so that renaming an offer cannot change the result.
    """
    ranked = offers.assign(
        reserve=np.nan_to_num(reserve_price, nan=-np.inf),
        names_no_holding=offers["holding"] == "" if "holding" in offers else True,
        place=np.arange(len(offers)),
    )
    return ranked.sorted("reserve", "names_no_holding", "start", "end", "mw")["place"].tolist()


class _SupplyBuilder:
    """Takes MW out of the positions for one line after another, and collects them as a `Supply`."""

    def __init__(self, positions: Positions, lines: Rows) -> None:
        self._positions = positions
        self._lines = lines[LINE]
        self._line_mw = np.zeros(len(lines))
        # These three have an item for each time that a line draws on a lot.
        self._drawing_lines: list[int] = []
        self._drawn_lots: list[int] = []
        self._drawn_mw = [positions.mw[:0]]

    def bind(self, line: int, mw: float, lots: list[int], taken_mw: Floats) -> None:
        """Give a line its size, and move `taken_mw` from the lots to its backing."""
        self._positions.mw[lots] -= taken_mw
        self._line_mw[line] = mw
        self._drawing_lines += [line for _ in lots]
        self._drawn_lots += lots
        self._drawn_mw.append(taken_mw)

    def supply(self) -> Supply:
        backing = self._positions.as_rows(self._drawn_lots, np.concatenate(self._drawn_mw))
        backing = backing.assign(line=np.array(self._drawing_lines, dtype=int)[backing["place"]])
        return Supply(self._lines.assign(mw=self._line_mw.round(8)), backing.sorted("line"))


def _find_shortfalls(
    inputs: Inputs, round_: Round, opening: Rows, offers: Rows
) -> tuple[Floats, list[Shortfall]]:
    """Return the MW of each offer that are ETCNL or Residual TCCs, and the shortfalls (8.1, 9.1).

    What an offer lacks may be its holder's ETCNL and Residual TCCs, which are on sale anyway. Any
    other lack is a shortfall, unless the offer says `up_to`.
    """
    released_mw = np.zeros(len(offers))
    shortfalls: list[Shortfall] = []
    short = offers["held_mw"] < offers["mw"] - SHORTFALL_MW
    if not short.any():
        return released_mw, shortfalls

    positions = Positions(opening[is_released(opening)], round_.term, offers)
    spans = positions.spans(offers)
    for line, offer in zip(np.flatnonzero(short), offers[short].records(), strict=True):
        lots = positions.find(offer.holder, offer, positions.primary, offer.holding)
        released_mw[line] = min(offer.mw - offer.held_mw, positions.least_mw(lots, spans[line]))
        positions.take(lots, spans[line], released_mw[line])
        most_mw = offer.held_mw + released_mw[line]
        if most_mw < offer.mw - SHORTFALL_MW and not offer.up_to:
            cause = inputs.not_held(offer.holder, offer, f"{most_mw:g}", "9.1")
            problem = Unbacked(inputs.offer_files[round_.auction.name], cause, offer.row, "mw")
            shortfalls.append(Shortfall(offer, most_mw, problem))
    return released_mw, shortfalls


def _with_outcomes(round_: Round, offers: Rows, released_mw: Floats) -> Rows:
    """Add each offer's `status` and `reason` for the audit record (9.3)."""
    is_held = offers["held_mw"] > NEGLIGIBLE_MW
    is_short = offers["held_mw"] < offers["mw"] - SHORTFALL_MW
    offers_releases = released_mw > NEGLIGIBLE_MW
    has_no_reserve = np.isnan(offers["reserve_price"].astype(float))
    released_as_offered = offers_releases & has_no_reserve & (round_.stage == 1)
    # The first reason that applies is recorded.
    reasons = {
        "ETCNL and Residual TCCs are released with or without an offer (8.1)": released_as_offered,
        CANNOT_BE_HELD_BACK: offers_releases,
        "The offer has no TCCs behind it (9.1)": ~is_held,
        "The part that is held is offered": is_short,
    }
    return offers.assign(
        status=np.where(is_held | released_as_offered, "accepted", "rejected"),
        reason=np.select(list(reasons.values()), list(reasons), "The TCCs are held"),
    )
