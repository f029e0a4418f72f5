"""Checks that the ledger records what happened, and that what it holds is always feasible."""

from collections import Counter, defaultdict
from types import SimpleNamespace as Row
from typing import NamedTuple

import numpy as np

from arr_core.app.verify.auctions import TOLERANCE_MW
from arr_core.app.verify.check import Check, Finding
from arr_core.app.verify.outages import outage_check
from arr_core.engine.arrays import Bools, Floats
from arr_core.engine.periods import Term
from arr_core.engine.rows import Rows, among
from arr_core.tcc.checks.common import (
    TOLERANCE,
    WHEN,
    has_key_in,
    left_over_mw,
    negated,
    outcome,
    require_same,
    stack_columns,
)
from arr_core.tcc.checks.replay import Grid, Replay
from arr_core.tcc.inputs.schemas import PATH
from arr_core.tcc.inputs.terms import ALL, CLASSES, OFF_PEAK, PEAK, by_period, in_force, term_name

_ENTRY_KEY = ["sequence", "type", "holding", "kind", "beneficiary", *PATH]
_ENTRY = [*_ENTRY_KEY, *WHEN, "mw"]
_LOT = ["holding", "holder", "beneficiary", "kind", *PATH]
# A trade typed to two decimals may exceed the MW held by this much.
_SHORT_MW = 0.0051


def entries(replay: Replay) -> Check:
    """Check that every ledger entry has a cause, every cause an entry, and nobody oversells."""
    finding = Finding(
        "Holdings ledger",
        "6.0, 7.0, 9.1",
        "the ledger's entries are the opening rights, cuts, allocations, trades, sales and awards; "
        "nobody sells more than they hold, and no Grandfathered Right is sold",
    )
    inputs, ledger = replay.inputs, replay.table("ledger")
    traded = among(ledger["type"], ["direct_sale", "secondary"])
    _check_causes(replay, finding, traded)

    oversold_mw, _ = left_over_mw(ledger[:0], ledger, _LOT, inputs.horizon)
    bought = traded & (ledger["mw"] > 0)
    conditions = {
        "more was sold than held": oversold_mw.max(axis=1) <= TOLERANCE,
        "a right was sold": (ledger["sequence"] == 0) | (ledger["kind"] != "grandfathered_right"),
        "the Primary Holder is another": traded | (ledger["holder"] == ledger["beneficiary"]),
        "a buyer has the wrong kind": ~bought | (ledger["kind"] == "purchased"),
        "resold, though only an owner sells it": ~replay.released | (ledger["type"] != "secondary"),
    }
    for fault, holds in conditions.items():
        finding.require(holds, ledger["holding"], fault)

    sold = negated(ledger[traded & ~bought])
    key = ["sequence", "holding", *WHEN]
    require_same(finding, "ledger", ledger[bought], sold, key=key, figures=["mw"])
    in_month = ledger.assign(
        peak_mw=ledger["mw"] * in_force(ledger, inputs.month, PEAK),
        off_peak_mw=ledger["mw"] * in_force(ledger, inputs.month, OFF_PEAK),
    )
    require_same(
        finding,
        "holdings",
        replay.table("holdings"),
        in_month,
        key=_LOT,
        figures=["peak_mw", "off_peak_mw"],
        same_rows=False,
    )
    return outcome(finding, len(ledger), "nobody holds, buys or sells any right")


def _check_causes(replay: Replay, finding: Finding, traded: Bools) -> None:
    ledger, rounds = replay.table("ledger"), replay.rounds
    in_stage_1 = has_key_in(ledger, rounds[rounds["in_stage_1"]], ["sequence"])
    offered = (ledger["type"] == "sale") & ~(replay.released & in_stage_1)
    # The other tables do not say on which holdings a trade or an offer drew.
    entered = ledger.assign(
        holding=np.where(traded | offered, "", ledger["holding"]),
        kind=np.where(traded | offered, "", ledger["kind"]),
    )
    both = stack_columns([_entries_due(replay), negated(entered)], _ENTRY)
    differences_mw, _ = left_over_mw(both[:0], both, _ENTRY_KEY, replay.inputs.horizon)
    fault = "an entry has no cause, or a cause no entry, for"
    finding.require(abs(differences_mw).max(axis=1) <= _SHORT_MW, both["beneficiary"], fault)


def _entries_due(replay: Replay) -> Rows:
    """Return the entries that the inputs and the other tables call for."""
    kept, tccs = replay.table("reduction"), replay.table("residual_tccs")
    awards, sales = replay.table("awards"), replay.table("sales")
    trades = replay.table("trades").assign(holding="", kind="")
    cuts = replay.table("residual_cuts")
    cuts = cuts[cuts["test"] != "computed"]
    is_offer = sales["kind"] == "offer"
    due = [
        replay.given_rights.assign(sequence=0, type="opening"),
        kept.assign(sequence=0, type="reduction", mw=-kept["reduced_mw"]),
        tccs.assign(sequence=0, type="allocation", kind="residual", hours=ALL),
        cuts.assign(sequence=0, type="cut", kind="residual", mw=-cuts["cut_mw"]),
        trades.assign(holder=trades["seller"], mw=-trades["mw"]),
        trades.assign(holder=trades["buyer"]),
        awards.assign(
            type="award",
            holding=awards["auction"] + " " + awards["bid"],
            kind="purchased",
            holder=awards["bidder"],
            mw=awards["awarded_mw"],
        ),
        sales.assign(
            type="sale",
            holding=np.where(is_offer, "", sales["offer"]),
            kind=np.where(is_offer, "", sales["kind"]),
            mw=-sales["sold_mw"],
        ),
    ]
    return stack_columns([rows.rename(holder="beneficiary") for rows in due], _ENTRY)


class _RoundChange(NamedTuple):
    """What one round does to the rights held at one time."""

    name: str
    capacity_share: float
    # The most that rounding the awards can add to a flow.
    rounding_mw: float
    # Four injections: at the auction's opening, before the round, after it, and after its sales
    # alone. The opening differs from "before" only if the round keeps a share for later.
    injections_mw: Floats


def feasibility(replay: Replay) -> Check:
    """Check the true MW held after each round, whichever Power Flows the round itself used."""
    finding = Finding(
        "Holdings feasibility",
        "9.7",
        "after every round, the TCCs and rights outstanding fit every limit in every period, or "
        "exceed it no more than before; buyers get none of what is not on offer",
    )
    ledger = replay.table("ledger")
    terms, _ = ledger.groups("start", "end")
    is_sale = ledger["type"] == "sale"
    order_counts = Counter(replay.orders["sequence"].tolist())
    changes: dict[Grid, dict[bytes, _RoundChange]] = defaultdict(dict)
    for row in replay.held_rounds.values():
        auction = replay.inputs.auctions[row.auction]
        rounding_mw = (auction.award_step_mw or 0.0) * order_counts[row.sequence]
        for stretch, grid in replay.times(Term(row.start, row.end), terms):
            for hours in CLASSES:
                mw = _injections_around(replay, row, grid, stretch.start, hours, is_sale)
                if mw is not None:
                    name = f"{row.name}, in {term_name(stretch)}"
                    change = _RoundChange(name, auction.capacity_share, rounding_mw, mw)
                    changes[grid][mw.tobytes()] = change
    for grid, distinct in changes.items():
        _check_changes_fit(finding, grid, list(distinct.values()))
    return outcome(finding, len(changes), "no round changes the rights that are held")


def _injections_around(
    replay: Replay, row: Row, grid: Grid, month: str, hours: str, is_sale: Bools
) -> Floats | None:
    """Return a `_RoundChange`'s four injections, or None if the round changes nothing then."""
    before_mw = replay.held_mw(grid, row.sequence, month, hours)
    after_mw = replay.held_mw(grid, row.sequence + 1, month, hours)
    if (before_mw == after_mw).all():
        return None
    opening_mw = before_mw
    if row.kept_share:
        opening_mw = replay.held_mw(grid, replay.first_sequences[row.auction], month, hours)
    sales_before_mw = replay.held_mw(grid, row.sequence, month, hours, only=is_sale)
    sales_after_mw = replay.held_mw(grid, row.sequence + 1, month, hours, only=is_sale)
    return np.array([opening_mw, before_mw, after_mw, before_mw + sales_after_mw - sales_before_mw])


def _check_changes_fit(finding: Finding, grid: Grid, changes: list[_RoundChange]) -> None:
    names = [change.name for change in changes]
    shares = np.array([change.capacity_share for change in changes])
    rounding_mw = np.array([change.rounding_mw for change in changes])
    injections_mw = np.vstack([change.injections_mw for change in changes]).T
    for case, flows_mw, limits_mw in grid.resolver.cases(injections_mw):
        opening_mw, before_mw, after_mw, sales_alone_mw = (flows_mw[..., n::4] for n in range(4))
        # Giving up a TCC may fill the real limit, whatever share of it is on offer.
        allowed_mw = np.maximum(limits_mw * shares, np.minimum(limits_mw, sales_alone_mw))
        allowed_mw = np.maximum(allowed_mw, np.maximum(opening_mw, before_mw)) + rounding_mw
        fits = (after_mw <= allowed_mw + TOLERANCE_MW).all(axis=(0, 1))
        finding.require(fits, names, f"overloaded, {case}")


def contingencies(replay: Replay) -> Check:
    """Check which contingencies each period skips, or tests with a branch left closed."""
    inputs = replay.inputs
    terms = [inputs.horizon, *(auction.term for auction in inputs.settings.auctions)]
    periods = dict.fromkeys(period for term in terms for period in by_period(term))
    networks = [
        (term_name(period), grid.resolver) for period in periods for _, grid in replay.times(period)
    ]
    skipped, kept_closed = replay.frame("skipped_contingencies"), replay.frame("kept_closed")
    return outage_check("9.7", dict.fromkeys(networks), skipped, kept_closed)
