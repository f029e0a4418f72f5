"""Sections 6.0 and 7.0: secondary trades and Direct Sales."""

from collections.abc import Mapping
from types import SimpleNamespace

import numpy as np
import pandas as pd

from arr_core.engine.arrays import name_a_few
from arr_core.engine.errors import Unbacked
from arr_core.engine.money import round_usd
from arr_core.engine.periods import Term, overlapping
from arr_core.engine.rows import Rows, among
from arr_core.tcc.inputs.model import SHORTFALL_MW, Inputs, Standing
from arr_core.tcc.inputs.schemas import RELEASED_KINDS
from arr_core.tcc.inputs.terms import stretches
from arr_core.tcc.rules.book import Book
from arr_core.tcc.rules.claims import NO_CLAIMS, claimed, named_trades, sparing, turn_after
from arr_core.tcc.rules.ledger import POSITION, Positions, Shortfall, entries, netted, within


def trades_after(inputs: Inputs, auction: str) -> list[Rows]:
    """Each trade that follows an auction, as a table of one row."""
    trades = Rows.numbered(inputs.trades)
    return [trades[at : at + 1] for at in np.flatnonzero(trades["after"] == auction)]


def make_trade(
    inputs: Inputs, book: Book, row: Rows, before: str, offers: Rows = NO_CLAIMS
) -> None:
    """6.0, 7.0: enters one trade, which uses the credit limits of the auction it comes `before`.

    A buyer that does not become Primary Holder still owns the TCCs, so their capacity stays
    taken and the seller cannot offer them again. `offers` are the later ones that name a holding.
    """
    trade = next(row.records())
    sold, shortfall = sold_lots(inputs, book.held, row, offers)
    if shortfall:
        book.shrink(f"Trade {trade.trade}", shortfall)
        held_mw = round(shortfall.held_mw, 8)
        row = row.assign(mw=held_mw, obligations_usd=trade.obligations_usd * held_mw / trade.mw)
        trade = next(row.records())
    book.sequence += 1
    exposure_usd = float(round_usd(trade.mw * max(trade.price, 0) + trade.obligations_usd))
    committed_usd = book.committed_usd[trade.buyer] + exposure_usd
    refusal = _refusal(trade, inputs.standing(before), committed_usd)
    bought = sold.assign(
        kind="purchased", beneficiary=trade.buyer, holder=sold["holder"] if refusal else trade.buyer
    )
    record = row.assign(
        sequence=book.sequence,
        amount_usd=float(round_usd(trade.mw * trade.price)),
        exposure_usd=0.0 if refusal else exposure_usd,
        primary_holder=name_a_few(dict.fromkeys(bought["holder"])),
        reason=refusal or "The buyer is eligible",
    )
    book.tables["trades"].append(record)
    book.committed_usd[trade.buyer] += record["exposure_usd"][0]
    book.post(entries(Rows.stack([sold.assign(mw=-sold["mw"]), bought]), trade.type, book.sequence))
    by_owner = trade.type == "secondary" and trade.seller in inputs.owners
    if by_owner and "grandfathered_tcc" in sold["kind"]:
        book.warnings.append(
            f"Trade {trade.trade}: a Transmission Owner sells Grandfathered TCCs only by "
            "Direct Sale or at auction (section 1.0). This secondary trade stands."
        )


def sold_lots(
    inputs: Inputs, ledger: Rows, row: Rows, offers: Rows = NO_CLAIMS
) -> tuple[Rows, Shortfall | None]:
    """The positions that a trade takes from its seller, and the shortfall if it has too few."""
    trade, trades = next(row.records()), inputs.trades
    lots, held_mw = _drawn(inputs, ledger, row, offers)
    if held_mw >= trade.mw - SHORTFALL_MW:
        return lots, None
    section = "7.0" if trade.type == "direct_sale" else "6.0"
    cause = inputs.not_held(trade.seller, trade, f"{held_mw:g}", section)
    if _outlasts_residuals(inputs, trade):
        cause += "; Residual TCCs are not sold beyond the LBMP Transition Period"
    if ((trades["after"] == trade.after) & (trades["buyer"] == trade.seller)).any():
        cause += "; trades that follow one auction are made in the order of their names"
    return lots, Shortfall(trade, held_mw, Unbacked(inputs.files["trades"], cause, trade.row, "mw"))


def sold_residuals(inputs: Inputs, ledger: pd.DataFrame, cut: pd.DataFrame) -> pd.DataFrame:
    """1.0: the Residual TCCs that Direct Sales draw on, for months that no earlier auction sold.

    An auction has tested its own months already. A sale of more than is held draws on the MW
    that were `cut` from the allocation too.
    """
    held = Rows.of(ledger)
    sold = [held[:0].assign(row=0)]
    auctioned: list[Term] = []
    for after in ("", *inputs.auctions):
        auctioned += [inputs.auctions[after].term] if after else []
        dated = Rows.from_tuples([(term.start, term.end) for term in auctioned], ["start", "end"])
        for row in (row for row in trades_after(inputs, after) if row["type"][0] == "direct_sale"):
            lots, held_mw = _drawn(inputs, held, row)
            if held_mw < row["mw"][0] - SHORTFALL_MW:
                lots, _ = _drawn(inputs, netted(held, Rows.of(cut)), row)
            held = netted(held, lots.assign(mw=-lots["mw"]))
            residual = lots[lots["kind"] == "residual"].assign(row=row["row"][0])
            for stretch in stretches(Term(row["start"][0], row["end"][0]), dated):
                if not any(map(stretch.overlaps, auctioned)):
                    sold.append(within(residual, stretch))
    return Rows.stack(sold, [*POSITION, "mw", "row"]).frame()


def _drawn(inputs: Inputs, ledger: Rows, row: Rows, offers: Rows = NO_CLAIMS) -> tuple[Rows, float]:
    """The positions that a trade takes from its seller, and the most MW that it could take.

    It takes ETCNL, then Residual TCCs, then the rest. Of each it takes last what later trades
    and the `offers` name.
    """
    trade = next(row.records())
    trades, term = _named_after(inputs, trade), Term(trade.start, trade.end)
    dated = Rows.stack([row, trades, offers], ["start", "end"])
    positions = Positions(ledger, term, overlapping(dated, term))
    kinds, direct = positions.lots["kind"], trade.type == "direct_sale"
    # An owner's ETCNL and Residual TCCs leave it only by Direct Sale or auction (1.0).
    allowed = kinds != "purchased" if direct else among(kinds, ["purchased", "grandfathered_tcc"])
    allowed &= ~((kinds == "residual") & _outlasts_residuals(inputs, trade))
    lots = positions.find(trade.seller, trade, allowed, trade.holding)
    span = positions.spans(row)[0]
    held_mw = positions.least_mw(lots, span)
    # No offer holds back ETCNL or Residual TCCs (8.1).
    others = ~among(kinds, RELEASED_KINDS)
    claimed_mw = claimed(positions, trades, allowed) + claimed(positions, offers, others)
    taken_mw, wanted_mw = np.zeros(positions.mw.shape), min(trade.mw, held_mw) * span
    for in_group in (*(kinds == kind for kind in RELEASED_KINDS), others):
        group = [lot for lot in lots if in_group[lot]]
        taken_mw[group] = sparing(positions.mw[group].clip(min=0), claimed_mw[group], wanted_mw)
        wanted_mw = wanted_mw - taken_mw[group].sum(axis=0)
    return positions.blocks(lots, taken_mw[lots]), held_mw


def _named_after(inputs: Inputs, trade: SimpleNamespace) -> Rows:
    """The later trades that name a holding."""
    named, turn = named_trades(inputs), turn_after(inputs, trade.after)
    place = inputs.trades["trade"].tolist().index(trade.trade)
    return named[(named["turn"] > turn) | ((named["turn"] == turn) & (named["place"] > place))]


def _outlasts_residuals(inputs: Inputs, trade: SimpleNamespace) -> bool:
    return bool(trade.type == "direct_sale" and trade.end > inputs.residuals_end)


def _refusal(trade: SimpleNamespace, standing: Mapping[str, Standing], exposure_usd: float) -> str:
    """Why the buyer does not become Primary Holder, or nothing if it does."""
    if not trade.elects_primary:
        return "The buyer did not elect to be Primary Holder"
    if trade.buyer not in standing:
        return "The buyer has no credit finding for this time" if len(standing) else ""
    if not standing[trade.buyer].eligible:
        return "The buyer is not eligible"
    over = round(exposure_usd, 2) > standing[trade.buyer].credit_limit_usd
    return "The purchase exceeds the buyer's credit limit" if over else ""
