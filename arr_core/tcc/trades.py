"""Sections 6.0 and 7.0: secondary trades and Direct Sales."""

from collections.abc import Mapping
from typing import Any

from arr_core.arrays import some
from arr_core.errors import InputError, Problem
from arr_core.money import round_usd
from arr_core.periods import LATEST, Term
from arr_core.rows import Rows, among
from arr_core.tcc.inputs import Inputs, Standing
from arr_core.tcc.ledger import SHORTFALL_MW, Positions, entries, not_held

TRADE_COLUMNS = [
    "sequence", "trade", "type", "after", "seller", "buyer", "source", "sink", "hours", "start",
    "end", "mw", "price", "amount_usd", "exposure_usd", "primary_holder", "reason",
]  # fmt: skip


def make_trade(
    inputs: Inputs,
    ledger: Rows,
    row: Rows,
    sequence: int,
    standing: Mapping[str, Standing],
    committed_usd: Mapping[str, float],
) -> tuple[Rows, Rows]:
    """6.0, 7.0: for one row of the trades, its record and its ledger entries.

    A buyer that does not become Primary Holder still owns the TCCs, so their capacity stays
    taken and the seller cannot offer them again.
    """
    trade = next(row.records())
    sold = _sold_lots(inputs, Positions(ledger, Term(trade.start, trade.end), row), row, trade)
    exposure_usd = float(round_usd(trade.mw * max(trade.price, 0) + trade.obligations_usd))
    refusal = _refusal(trade, standing, committed_usd.get(trade.buyer, 0.0) + exposure_usd)
    bought = sold.assign(
        kind="purchased", beneficiary=trade.buyer, holder=sold["holder"] if refusal else trade.buyer
    )
    record = row.assign(
        sequence=sequence,
        amount_usd=float(round_usd(trade.mw * trade.price)),
        exposure_usd=0.0 if refusal else exposure_usd,
        primary_holder=some(dict.fromkeys(bought["holder"])),
        reason=refusal or "The buyer is eligible",
    )
    moved = Rows.stack([sold.assign(mw=-sold["mw"]), bought])
    return record[TRADE_COLUMNS], entries(moved, trade.type, sequence)


def _sold_lots(inputs: Inputs, positions: Positions, row: Rows, trade: Any) -> Rows:
    kinds, direct = positions.lots["kind"], trade.type == "direct_sale"
    # An owner's ETCNL and Residual TCCs leave it only by Direct Sale or auction (1.0).
    allowed = kinds != "purchased" if direct else among(kinds, ["purchased", "grandfathered_tcc"])
    too_long = direct and trade.end > (inputs.settings.lbmp_transition_end or LATEST)
    allowed &= ~((kinds == "residual") & too_long)
    lots = positions.find(trade.seller, trade, allowed, trade.holding)
    span = positions.spans(row)[0]
    if (held_mw := positions.least_mw(lots, span)) < trade.mw - SHORTFALL_MW:
        section = "7.0" if direct else "6.0"
        cause = not_held(inputs.holdings, trade.seller, trade, f"{held_mw:g}", section)
        cause += "; Residual TCCs are not sold beyond the LBMP Transition Period" * too_long
        raise InputError(Problem(str(inputs.settings.tables.trades), cause, trade.row, "mw"))
    return positions.blocks(lots, positions.take(lots, span, min(trade.mw, held_mw)))


def _refusal(trade: Any, standing: Mapping[str, Standing], exposure_usd: float) -> str:
    """Why the buyer does not become Primary Holder, or nothing if it does."""
    if not trade.elects_primary:
        return "The buyer did not elect to be Primary Holder"
    if trade.buyer not in standing:
        return "The buyer has no credit finding for this time" if len(standing) else ""
    if not standing[trade.buyer].eligible:
        return "The buyer is not eligible"
    over = round(exposure_usd, 2) > standing[trade.buyer].credit_limit_usd
    return "The purchase exceeds the buyer's credit limit" if over else ""
