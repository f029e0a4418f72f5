"""From a holder's dollars back to the awards, sales, constraints and shares behind them."""

import numpy as np
import pandas as pd

from arr_core.arrays import name_order, stack
from arr_core.money import total_usd
from arr_core.report.exhibit import Exhibit
from arr_core.run.results import Run
from arr_core.tcc.checks.replay import Posed, Replay
from arr_core.tcc.exhibits.allocation import owned_residuals, residual_cuts
from arr_core.tcc.exhibits.common import HOLDING_KINDS, round_labels
from arr_core.tcc.exhibits.holdings import trades
from arr_core.tcc.exhibits.settlement import owner_allocation, statement
from arr_core.tcc.inputs.terms import capability_period, in_force
from arr_core.verify.pricing import NO_PART, by_constraint

_PARTS = ["auction", "term", "round", "hours", "item", "constraint", "flow_mw", "shadow_price",
          "amount_usd"]  # fmt: skip


def holders(run: Run) -> list[str]:
    ledger = run.table("ledger")
    names = {*run.table("settlement")["holder"], *run.table("awards")["bidder"]}
    return sorted({*names, *ledger["holder"], *ledger["beneficiary"]}, key=name_order)


def explain(run: Run, holder: str) -> list[Exhibit]:
    """The statement, then its purchases, sales and owner's revenue, which add up to it. Then
    where the MW came from."""
    replay, lines = Replay(run), run.table("settlement")
    traded = set(lines["sequence"][(lines["holder"] == holder) & lines["mw"].notna()])
    posed = [replay.posed(row) for row in replay.held_rounds() if row.sequence in traded]
    steps = [
        _priced(posed, holder, "buy"),
        _priced(posed, holder, "sell"),
        owner_allocation(run, holder=holder),
        _cuts(replay, holder),
        _residuals(replay, holder),
        residual_cuts(run, holder=holder),
        trades(run, holder=holder),
        _rejections(replay, holder),
    ]
    return [statement(run, holder, by_round=True), *(step for step in steps if len(step.table))]


def _priced(posed: list[Posed], holder: str, side: str) -> Exhibit:
    table = stack((_price_parts(round_, holder, side) for round_ in posed), _PARTS)
    what = "purchase" if side == "buy" else "sale"
    return Exhibit(
        title=f"{holder}: each {what}, by the constraints that set its price",
        section="9.5, 9.6" if side == "buy" else "8.1, 9.2, 9.5",
        units="MW, $/MW and $ for each TCC's whole term",
        source=f"{'awards' if side == 'buy' else 'sales'}, constraints",
        table=table.assign(label=round_labels(table)),
        columns={
            "auction": "Auction",
            "label": "Round",
            "item": "TCCs",
            "constraint": "Constraint",
            "flow_mw": "MW on it",
            "shadow_price": "Shadow price",
            "amount_usd": "Amount",
        },
        totals=("amount_usd",),
        note="MW on a constraint are the TCCs × their shift factor. A positive amount is paid to "
        "the holder.",
        top=None,
    )


def _price_parts(round_: Posed, holder: str, side: str) -> pd.DataFrame:
    """Each order's MW on a constraint × its shadow price; an order's rows add to its amount."""
    orders = round_.orders
    mine = (
        (orders["holder"] == holder) & (orders["side"] == side) & (orders["true_mw"] > 0)
    ).values
    orders, sign = orders[mine], -1 if side == "buy" else 1
    named, flows = [], []
    for period, covered in zip(round_.periods, round_.covers[:, mine], strict=True):
        factors = period.resolver.constraints(period.constraints)[0] @ period.locations.weights
        flows.append(
            (factors @ period.locations.paths(orders)) * (orders["true_mw"].values * covered)
        )
        when = ", " + period.constraints["period"] if len(round_.periods) > 1 else ""
        named.append(period.constraints.assign(constraint=period.constraints["constraint"] + when))
    constraints, flows_mw, rows = stack(named), np.vstack(flows), []
    key = tuple(getattr(round_.row, name) for name in _PARTS[:4])
    # The many bus pairs of ETCNL and of Residual TCCs are each taken together.
    pooled = orders["kind"].isin(HOLDING_KINDS)
    paths = orders["bid"] + ", " + orders["source"] + " to " + orders["sink"]
    items = paths.mask(pooled, orders["kind"].map(HOLDING_KINDS))
    for item, at in items.groupby(items, sort=False).indices.items():
        about = (*key, f"{item}: {orders['true_mw'].iloc[at].sum():,.2f} MW")
        whole_usd = total_usd(sign * orders["amount_usd"].iloc[at])
        parts = by_constraint(constraints, flows_mw[:, at].sum(axis=1), sign, whole_usd)
        rows += [(*about, *part) for part in parts or [NO_PART]]
    return pd.DataFrame(rows, columns=_PARTS)


def _cuts(replay: Replay, holder: str) -> Exhibit:
    kept, binding, rows = replay.table("reduction"), replay.table("reduction_constraints"), []
    for cut in kept[(kept["holder"] == holder) & (kept["reduced_mw"] > 1e-4)].itertuples():
        grid = replay.grid(capability_period(cut.start), cut.start, opening=True)
        priced = binding[in_force(binding, cut.start, cut.hours)]
        factors = grid.resolver.constraints(priced)[0] @ grid.locations.weights
        on = (factors @ grid.locations.paths(kept.loc[[cut.Index]]))[:, 0]
        parts = list(zip(priced["constraint"], on, priced["shadow_price"], strict=True))
        about = (cut.period, cut.holding, cut.reserved_mw)
        own = [(*about, *part, cut.reserved_mw * part[1] * part[2]) for part in parts]
        rows += [row for row in own if abs(row[-1]) > 1e-4]
        if abs(rest := cut.reduced_mw - sum(row[-1] for row in own)) > 1e-3:
            rows.append((*about, "No more than the whole can be cut", np.nan, np.nan, rest))
    columns = {
        "period": "Period",
        "holding": "Reservation",
        "reserved_mw": "MW reserved",
        "constraint": "Constraint",
        "shift_factor": "Shift factor",
        "shadow_factor": "Shadow price",
        "reduced_mw": "MW cut",
    }
    return Exhibit(
        title=f"{holder}: each reduction, by the constraints that caused it",
        section="3.0",
        units="MW",
        source="reduction, reduction_constraints",
        table=pd.DataFrame(rows, columns=list(columns)),
        columns=columns,
        note="The cut is MW reserved × shift factor × shadow price.",
        top=None,
    )


def _residuals(replay: Replay, holder: str) -> Exhibit:
    rows = replay.table("residual_tccs")
    key = ["period", "interface", "residual_mw", "owner_share", "feasible_share"]
    table = owned_residuals(rows[rows["holder"] == holder], key[:2])
    headings = ("Period", "Interface", "Residual capacity", "Share of MW-miles", "Feasible share")
    return Exhibit(
        title=f"{holder}: Residual TCCs allocated",
        section="5.0",
        units="MW",
        source="residual_tccs",
        table=table,
        columns={**dict(zip(key, headings, strict=True)), "mw": "MW"},
        formulas={"mw": "{residual_mw}*{owner_share}*{feasible_share}"},
        top=None,
    )


def _rejections(replay: Replay, holder: str) -> Exhibit:
    rows = replay.table("audit")
    rows = rows[(rows["bidder"] == holder) & (rows["status"] == "rejected")]
    return Exhibit(
        title=f"{holder}: bids and offers rejected",
        section="9.3",
        units="",
        source="audit",
        table=rows.assign(label=round_labels(rows)),
        columns={"auction": "Auction", "label": "Round", "bid": "Bid or offer", "reason": "Reason"},
        top=None,
    )
