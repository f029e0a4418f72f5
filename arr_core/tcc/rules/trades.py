"""Sections 6.0 and 7.0: secondary trades and Direct Sales.

A trade is passed around as a table of one row, since its columns go straight into result tables.
"""

from collections.abc import Mapping
from types import SimpleNamespace

import numpy as np
import pandas as pd

from arr_core.engine.arrays import Bools, name_a_few
from arr_core.engine.errors import Unbacked
from arr_core.engine.money import round_usd
from arr_core.engine.periods import Term, overlapping
from arr_core.engine.rows import Rows, among
from arr_core.engine.run_warnings import RunWarning
from arr_core.tcc import tables
from arr_core.tcc.inputs.model import SHORTFALL_MW, Inputs, Standing
from arr_core.tcc.inputs.terms import stretches
from arr_core.tcc.rules.book import Book
from arr_core.tcc.rules.claims import (
    NO_CLAIMS,
    auctions_held,
    claimed_by,
    draw_unclaimed_first,
    trade_claims,
)
from arr_core.tcc.rules.ledger import (
    POSITION,
    Positions,
    Shortfall,
    cut_to_term,
    ledger_entries,
    negated,
    net_positions,
)
from arr_core.tcc.rules.supply import is_released


def trades_after(inputs: Inputs, auction: str) -> list[Rows]:
    """Return each trade that follows an auction. Those before the first follow ""."""
    trades = Rows.numbered(inputs.trades)
    return [trades[place : place + 1] for place in np.flatnonzero(trades["after"] == auction)]


def as_record(row: Rows) -> SimpleNamespace:
    """Return a trade with its columns as attributes."""
    (trade,) = row.records()
    return trade


def make_trade(
    inputs: Inputs, book: Book, row: Rows, next_auction: str, later_offers: Rows = NO_CLAIMS
) -> None:
    """Enter one trade in the book. It counts against the next auction's credit limit (6.0, 7.0).

    A buyer that does not become Primary Holder still owns the TCCs, so their capacity stays
    taken and the seller cannot offer them again. `later_offers` are those that name a holding.
    """
    trade = as_record(row)
    sold, shortfall = sold_positions(inputs, book.held, row, later_offers)
    if shortfall:
        book.record_shortfall(f"Trade {trade.trade}", shortfall)
        held_mw = round(shortfall.held_mw, 8)
        row = row.assign(mw=held_mw, obligations_usd=trade.obligations_usd * held_mw / trade.mw)
        trade = as_record(row)

    exposure_usd = float(round_usd(trade.mw * max(trade.price, 0) + trade.obligations_usd))
    total_exposure_usd = book.committed_usd[trade.buyer] + exposure_usd
    refusal = _why_not_primary(trade, inputs.standing(next_auction), total_exposure_usd)
    bought = sold.assign(kind="purchased", beneficiary=trade.buyer)
    if refusal:
        exposure_usd = 0.0
    else:
        bought = bought.assign(holder=trade.buyer)

    book.sequence += 1
    book.committed_usd[trade.buyer] += exposure_usd
    book.post(ledger_entries(Rows.stack([negated(sold), bought]), trade.type, book.sequence))
    record = row.assign(
        sequence=book.sequence,
        amount_usd=float(round_usd(trade.mw * trade.price)),
        exposure_usd=exposure_usd,
        primary_holder=name_a_few(dict.fromkeys(bought["holder"])),
        reason=refusal or "The buyer is eligible",
    )
    book.write(tables.TRADES, record)

    is_secondary_by_owner = trade.type == "secondary" and trade.seller in inputs.owners
    if is_secondary_by_owner and "grandfathered_tcc" in sold["kind"]:
        warning = RunWarning(
            f"Trade {trade.trade}: a Transmission Owner sells Grandfathered TCCs only by Direct "
            "Sale or at auction (section 1.0). This secondary trade stands. If it was a Direct "
            "Sale, change its type.",
            mw=trade.mw,
            start=trade.start,
            end=trade.end,
        )
        book.warnings.append(warning)


def sold_positions(
    inputs: Inputs, held: Rows, row: Rows, later_offers: Rows = NO_CLAIMS
) -> tuple[Rows, Shortfall | None]:
    """Return the positions that a trade takes from its seller, and any shortfall (6.0, 7.0)."""
    trade = as_record(row)
    sold, held_mw = _draw_from_seller(inputs, held, row, later_offers)
    if held_mw >= trade.mw - SHORTFALL_MW:
        return sold, None

    section = "7.0" if trade.type == "direct_sale" else "6.0"
    cause = inputs.not_held(trade.seller, trade, f"{held_mw:g}", section)
    if _outlasts_residuals(inputs, trade):
        cause += "; Residual TCCs are not sold beyond the LBMP Transition Period"
    at_same_time = inputs.trades[inputs.trades["after"] == trade.after]
    if (at_same_time["buyer"] == trade.seller).any():
        cause += "; trades that follow one auction are made in the order of their names"
    problem = Unbacked(inputs.files["trades"], cause, trade.row, "mw")
    return sold, Shortfall(trade, held_mw, problem)


def sold_residuals(inputs: Inputs, ledger: pd.DataFrame, cut: pd.DataFrame) -> pd.DataFrame:
    """Return the Residual TCCs sold directly, in the months that no earlier auction sold (1.0).

    An auction has tested its own months already. A sale of more than is held also draws on the MW
    that were `cut` from the allocation. `row` is the sale's row in the trades file.
    """
    held = Rows.of(ledger)
    sold = [held[:0].assign(row=0)]
    auctioned: list[Term] = []
    for after in ("", *inputs.auctions):
        if after:
            auctioned.append(inputs.auctions[after].term)
        for row in trades_after(inputs, after):
            trade = as_record(row)
            if trade.type != "direct_sale":
                continue
            positions, held_mw = _draw_from_seller(inputs, held, row)
            if held_mw < trade.mw - SHORTFALL_MW:
                positions, _ = _draw_from_seller(inputs, net_positions(held, Rows.of(cut)), row)
            held = net_positions(held, negated(positions))

            residual = positions[positions["kind"] == "residual"].assign(row=trade.row)
            for stretch in _outside(Term(trade.start, trade.end), auctioned):
                sold.append(cut_to_term(residual, stretch))
    return Rows.stack(sold, [*POSITION, "mw", "row"]).frame()


def _outside(term: Term, others: list[Term]) -> list[Term]:
    """Return the stretches of a term that none of the others overlaps."""
    dated = Rows.from_tuples([(other.start, other.end) for other in others], ["start", "end"])
    return [part for part in stretches(term, dated) if not any(map(part.overlaps, others))]


def _draw_from_seller(
    inputs: Inputs, held: Rows, row: Rows, later_offers: Rows = NO_CLAIMS
) -> tuple[Rows, float]:
    """Return the positions that a trade takes from its seller, and the most MW that it could take.

    It takes ETCNL, then Residual TCCs, then the rest. Of each, it takes last what later trades
    and offers name.
    """
    trade = as_record(row)
    term = Term(trade.start, trade.end)
    later_trades = _later_trade_claims(inputs, trade)
    sale_terms = Rows.stack([row, later_trades, later_offers], ["start", "end"])
    positions = Positions(held, term, overlapping(sale_terms, term))
    kinds = positions.lots["kind"]
    allowed = _may_be_traded(inputs, trade, positions.lots)
    lots = positions.find(trade.seller, trade, allowed, trade.holding)
    (span,) = positions.spans(row)
    held_mw = positions.least_mw(lots, span)

    # No offer holds back ETCNL or Residual TCCs (8.1).
    other_kinds = ~is_released(positions.lots)
    claimed_mw = claimed_by(later_trades, positions, allowed)
    claimed_mw += claimed_by(later_offers, positions, other_kinds)

    taken_mw = np.zeros(positions.mw.shape)
    wanted_mw = min(trade.mw, held_mw) * span
    for in_pool in (kinds == "etcnl", kinds == "residual", other_kinds):
        pool = [lot for lot in lots if in_pool[lot]]
        pool_mw = positions.mw[pool].clip(min=0)
        taken_mw[pool] = draw_unclaimed_first(pool_mw, claimed_mw[pool], wanted_mw)
        wanted_mw = wanted_mw - taken_mw[pool].sum(axis=0)
    return positions.as_rows(lots, taken_mw[lots]), held_mw


def _may_be_traded(inputs: Inputs, trade: SimpleNamespace, lots: Rows) -> Bools:
    """Return which lots this type of trade may sell.

    An owner's ETCNL and Residual TCCs leave it only by Direct Sale or at auction (1.0).
    """
    if trade.type == "secondary":
        kinds = ["purchased", "grandfathered_tcc"]
    elif _outlasts_residuals(inputs, trade):
        kinds = ["etcnl", "grandfathered_tcc"]
    else:
        kinds = ["etcnl", "residual", "grandfathered_tcc"]
    return among(lots["kind"], kinds)


def _later_trade_claims(inputs: Inputs, trade: SimpleNamespace) -> Rows:
    """Return the trades after this one that name a holding."""
    claims = trade_claims(inputs)
    auctions_before = auctions_held(inputs, trade.after)
    place = inputs.trades["trade"].tolist().index(trade.trade)
    after_later_auction = claims["auctions_before"] > auctions_before
    later_in_same_gap = (claims["auctions_before"] == auctions_before) & (claims["place"] > place)
    return claims[after_later_auction | later_in_same_gap]


def _outlasts_residuals(inputs: Inputs, trade: SimpleNamespace) -> bool:
    return trade.type == "direct_sale" and trade.end > inputs.residuals_end


def _why_not_primary(
    trade: SimpleNamespace, standing: Mapping[str, Standing], exposure_usd: float
) -> str:
    """Return why the buyer does not become Primary Holder, or "" if it does (6.0, 7.0)."""
    if not trade.elects_primary:
        return "The buyer did not elect to be Primary Holder"
    if not standing:
        return ""
    if trade.buyer not in standing:
        return "The buyer has no credit finding for this time"
    if not standing[trade.buyer].eligible:
        return "The buyer is not eligible"
    if round(exposure_usd, 2) > standing[trade.buyer].credit_limit_usd:
        return "The purchase exceeds the buyer's credit limit"
    return ""
