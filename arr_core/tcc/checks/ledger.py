"""Checks that the ledger records what happened, and that what it holds is always feasible."""

from collections import defaultdict

import numpy as np
import pandas as pd

from arr_core.arrays import Floats, stack
from arr_core.periods import add_months
from arr_core.tcc.inputs import Model
from arr_core.tcc.ledger import LOT, SHORTFALL_MW, opening_rights
from arr_core.tcc.replay import Posed, Replay
from arr_core.tcc.terms import ALL, CLASSES, in_force, term_name
from arr_core.verify.auctions import TOLERANCE_MW
from arr_core.verify.check import Check, Finding

_MOVE = ["sequence", "beneficiary", "source", "sink"]
_WHEN = ["hours", "start", "end"]


def entries(replay: Replay) -> Check:
    finding = Finding(
        "Holdings ledger",
        "6.0, 7.0, 9.1",
        "its entries are the opening rights, cuts, allocations, trades, sales and awards; nobody "
        "sells more than they hold, and no Grandfathered Right is sold",
    )
    inputs, ledger = replay.inputs, replay.table("ledger")
    awards, sales, cuts = (replay.table(name) for name in ("awards", "sales", "reduction"))
    numbered = replay.table("trades").set_index("trade")["sequence"]
    trades = inputs.trades.assign(sequence=numbered.reindex(inputs.trades["trade"]).to_numpy())
    moves = [
        opening_rights(inputs.holdings, inputs.horizon).frame().assign(sequence=0),
        cuts.assign(sequence=0, beneficiary=cuts["holder"], mw=-cuts["reduced_mw"]),
        replay.table("residual_tccs")
        .rename(columns={"holder": "beneficiary"})
        .assign(sequence=0, hours=ALL),
        trades.assign(beneficiary=trades["seller"], mw=-trades["mw"]),
        trades.assign(beneficiary=trades["buyer"]),
        awards.assign(beneficiary=awards["bidder"], mw=awards["awarded_mw"]),
        sales.assign(beneficiary=sales["holder"], mw=-sales["sold_mw"]),
        ledger.assign(mw=-ledger["mw"]),
    ]
    columns = [*_MOVE, *_WHEN, "mw"]
    gaps = _steps(stack((rows[columns] for rows in moves), columns), _MOVE)
    labels = (f"{row.beneficiary}, {row.source} to {row.sink}" for row in gaps.itertuples())
    finding.equal(gaps["mw"], 0, SHORTFALL_MW + 1e-4, labels, "an entry has no cause")

    steps = _steps(ledger, LOT)
    held_mw = steps.groupby([*LOT, "hours"], sort=False)["mw"].cumsum()
    finding.require(held_mw >= -1e-4, steps["holding"], "more was sold than held")
    sold = ledger[ledger["sequence"] > 0]
    finding.require(sold["kind"] != "grandfathered_right", sold["holding"], "a right was sold")
    offered = sold[sold["type"] == "sale"]
    primary = offered["holder"] == offered["beneficiary"]
    finding.require(primary, offered["holding"], "offered by a seller that had sold it on")
    holdings = replay.table("holdings")
    for hours in CLASSES:
        valid = ledger[in_force(ledger, inputs.month, hours)].groupby(LOT)["mw"].sum()
        stored = holdings.groupby(LOT)[f"{hours}_mw"].sum().to_dict()
        found = [stored.pop(key, 0.0) for key in valid.index]
        same = np.allclose(found, valid.to_numpy(float), 0, 1e-4) and not any(stored.values())
        finding.require(same, inputs.month, "the month's holdings are not the ledger's")
    return finding.check()


def _steps(rows: pd.DataFrame, key: list[str]) -> pd.DataFrame:
    """For each key and class of hours, the change in MW at each month, in time order."""
    after = {month: add_months(month, 1) for month in rows["end"].unique()}
    parts = []
    for hours in CLASSES:
        own = rows[rows["hours"].isin([ALL, hours])].assign(hours=hours)
        parts += [
            own.assign(month=own["start"]),
            own.assign(month=own["end"].map(after), mw=-own["mw"]),
        ]
    key = [*key, "hours", "month"]
    changes = stack(parts, [*key, "mw"]).astype({"mw": float})
    return changes.groupby(key, as_index=False, dropna=False)["mw"].sum()


def feasibility(replay: Replay, posed: list[Posed]) -> Check:
    """Unscaled, and in every stretch of time, whichever Power Flows the round itself used."""
    finding = Finding(
        "Holdings feasibility",
        "9.7",
        "after every round, the TCCs and rights outstanding fit every limit in every period, or "
        "exceed it no more than before",
    )
    ledger = replay.table("ledger")
    tested: dict[Model, dict[bytes, tuple[str, float, float, Floats]]] = defaultdict(dict)
    for round_ in posed:
        row, auction = round_.row, round_.auction
        earlier = replay.opened[row.auction] if round_.kept_share else row.sequence
        rounding_mw = (auction.award_step_mw or 0.0) * len(round_.orders)
        dated = ledger.loc[ledger["sequence"] <= row.sequence, ["start", "end"]]
        for _, stretch, model in replay.inputs.times(round_.term, dated):
            for hours in CLASSES:
                moments = (earlier, row.sequence, row.sequence + 1)
                mw = np.array([replay.held_mw(model, at, stretch.start, hours) for at in moments])
                if (mw[1] != mw[2]).any():
                    name = f"{round_.name}, in {term_name(stretch)}"
                    tested[model][mw.tobytes()] = (name, auction.capacity_share, rounding_mw, mw)
    for model, states in tested.items():
        names, shares, rounding, columns = zip(*states.values(), strict=True)
        for case, flows, limits in replay.resolver(model).cases(np.vstack(columns).T):
            before = np.maximum(flows[..., 0::3], flows[..., 1::3])
            allowed = np.maximum(limits * np.array(shares), before) + np.array(rounding)
            fits = (flows[..., 2::3] <= allowed + TOLERANCE_MW).all(axis=(0, 1))
            finding.require(fits, names, f"overloaded, {case}")
    return finding.check()
