"""Checks that the ledger records what happened, and that what it holds is always feasible."""

from collections import defaultdict

import numpy as np
import pandas as pd

from arr_core.app.verify.auctions import TOLERANCE_MW
from arr_core.app.verify.check import Check, Finding
from arr_core.app.verify.outages import outage_check
from arr_core.engine.arrays import Floats
from arr_core.engine.periods import Term
from arr_core.tcc.checks.common import (
    TOLERANCE,
    WHEN,
    given_rights,
    less,
    net_mw,
    outcome,
    same,
    together,
)
from arr_core.tcc.checks.replay import Grid, Replay
from arr_core.tcc.inputs.schemas import PATH
from arr_core.tcc.inputs.terms import ALL, CLASSES, by_period, in_force, term_name

_MOVE = ["sequence", "type", "holding", "kind", "beneficiary", *PATH]
_LOT = ["holding", "holder", "beneficiary", "kind", *PATH]
_TRADES = ("direct_sale", "secondary")
# A trade typed to two decimals may exceed the MW held by this much.
_SHORT_MW = 0.0051


def entries(replay: Replay) -> Check:
    finding = Finding(
        "Holdings ledger",
        "6.0, 7.0, 9.1",
        "its entries are the opening rights, cuts, allocations, trades, sales and awards; nobody "
        "sells more than they hold, and no Grandfathered Right is sold",
    )
    inputs, ledger, released = replay.inputs, replay.table("ledger"), replay.released
    traded = ledger["type"].isin(_TRADES)
    in_stage_1 = ledger["sequence"].isin(replay.rounds["sequence"][replay.rounds["first_stage"]])
    offered = (ledger["type"] == "sale") & ~(released & in_stage_1)
    # The tables do not say on which holdings a trade or an offer drew.
    unnamed = {name: ledger[name].mask(traded | offered, "") for name in ("holding", "kind")}
    moves = together([_causes(replay), less(ledger.assign(**unnamed))], [*_MOVE, *WHEN, "mw"])
    gaps_mw, _ = net_mw(moves[:0], moves, _MOVE, inputs.horizon)
    fault = "an entry has no cause, or a cause no entry, for"
    finding.require(abs(gaps_mw).max(axis=1) <= _SHORT_MW, moves["beneficiary"], fault)

    owed_mw, _ = net_mw(ledger[:0], ledger, _LOT, inputs.horizon)
    finding.require(owed_mw.max(axis=1) <= TOLERANCE, ledger["holding"], "more was sold than held")
    bought = traded & (ledger["mw"] > 0)
    rules = {
        "a right was sold": (ledger["sequence"] == 0) | (ledger["kind"] != "grandfathered_right"),
        "the Primary Holder is another": traded | (ledger["holder"] == ledger["beneficiary"]),
        "a buyer has the wrong kind": ~bought | (ledger["kind"] == "purchased"),
        "resold, though only an owner sells it": ~released | (ledger["type"] != "secondary"),
    }
    for fault, holds in rules.items():
        finding.require(holds, ledger["holding"], fault)
    sold = less(ledger[traded & ~bought])
    same(finding, "ledger", ledger[bought], sold, ["sequence", "holding", *WHEN], ["mw"])
    sizes = {f"{c}_mw": ledger["mw"] * in_force(ledger, inputs.month, c) for c in CLASSES}
    same(finding, "holdings", replay.table("holdings"), ledger.assign(**sizes), _LOT, list(sizes),
         one_for_one=False)  # fmt: skip
    return outcome(finding, len(ledger), "nobody holds, buys or sells any right")


def _causes(replay: Replay) -> pd.DataFrame:
    """The entries that the inputs and the other tables call for."""
    names = ("reduction", "residual_tccs", "residual_cuts", "trades", "awards", "sales")
    kept, tccs, cuts, trades, awards, sales = map(replay.table, names)
    cuts, offer = cuts[cuts["test"] != "computed"], sales["kind"] == "offer"
    trades = trades.assign(holding="", kind="")
    moves = [
        given_rights(replay.inputs).assign(sequence=0, type="opening"),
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
            holding=np.where(offer, "", sales["offer"]),
            kind=np.where(offer, "", sales["kind"]),
            mw=-sales["sold_mw"],
        ),
    ]
    renamed = (rows.rename(columns={"holder": "beneficiary"}) for rows in moves)
    return together(renamed, [*_MOVE, *WHEN, "mw"])


def feasibility(replay: Replay) -> Check:
    """Unscaled, and in every stretch of time, whichever Power Flows the round itself used."""
    finding = Finding(
        "Holdings feasibility",
        "9.7",
        "after every round, the TCCs and rights outstanding fit every limit in every period, or "
        "exceed it no more than before; buyers get none of what is not on offer",
    )
    dated = replay.table("ledger").drop_duplicates(["start", "end"])
    sales = (replay.table("ledger")["type"] == "sale").to_numpy()
    order_count = replay.orders["sequence"].value_counts().to_dict()
    tested: dict[Grid, dict[bytes, tuple[str, float, float, Floats]]] = defaultdict(dict)
    for row in replay.held_rounds.values():
        auction = replay.inputs.auctions[row.auction]
        earlier = replay.opened[row.auction] if row.kept else row.sequence
        rounding_mw = (auction.award_step_mw or 0.0) * order_count.get(row.sequence, 0)
        for stretch, grid in replay.times(Term(row.start, row.end), dated):
            for hours in CLASSES:
                moments = (earlier, row.sequence, row.sequence + 1)
                mw = np.array([replay.held_mw(grid, at, stretch.start, hours) for at in moments])
                if (mw[1] != mw[2]).any():
                    sold_mw = [
                        replay.held_mw(grid, at, stretch.start, hours, sales) for at in moments[1:]
                    ]
                    mw = np.vstack([mw, mw[1] + sold_mw[1] - sold_mw[0]])
                    name = f"{row.name}, in {term_name(stretch)}"
                    tested[grid][mw.tobytes()] = (name, auction.capacity_share, rounding_mw, mw)
    for grid, states in tested.items():
        names, shares, rounding, columns = zip(*states.values(), strict=True)
        for case, flows, limits in grid.resolver.cases(np.vstack(columns).T):
            opening, before, after, given_up = (flows[..., at::4] for at in range(4))
            # Giving up a TCC may fill the real limit, whatever share of it is on offer.
            allowed = np.maximum(limits * np.array(shares), np.minimum(limits, given_up))
            allowed = np.maximum(allowed, np.maximum(opening, before)) + np.array(rounding)
            fits = (after <= allowed + TOLERANCE_MW).all(axis=(0, 1))
            finding.require(fits, names, f"overloaded, {case}")
    return outcome(finding, len(tested), "no round changes the rights that are held")


def contingencies(replay: Replay) -> Check:
    terms: list[Term] = [replay.inputs.horizon, *(a.term for a in replay.inputs.auctions.values())]
    uses = [
        (term_name(period), grid.resolver)
        for period in dict.fromkeys(period for term in terms for period in by_period(term))
        for _, grid in replay.times(period)
    ]
    tables = (replay.table(name) for name in ("skipped_contingencies", "kept_closed"))
    return outage_check("9.7", dict.fromkeys(uses), *tables)
