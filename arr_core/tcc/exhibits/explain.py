"""From a holder's dollars back to the awards, sales, constraints and shares behind them."""

import numpy as np
import pandas as pd

from arr_core.app.report.columns import Column
from arr_core.app.report.exhibit import Exhibit
from arr_core.app.run.results import Run
from arr_core.app.verify.price_parts import NO_PART, by_constraint
from arr_core.engine.arrays import name_order, stack
from arr_core.engine.money import total_usd
from arr_core.tcc.checks.replay import Posed, Replay
from arr_core.tcc.exhibits.allocation import OWNED_MW, owned_residuals, residual_cuts
from arr_core.tcc.exhibits.columns import COLUMNS, HOLDING_KINDS, TERM_UNITS
from arr_core.tcc.exhibits.holdings import trades
from arr_core.tcc.exhibits.labels import paths, round_labels
from arr_core.tcc.exhibits.settlement import owner_allocation, statement
from arr_core.tcc.inputs.terms import capability_period, in_force

_ROUND = ["auction", "term", "round", "hours"]
_PARTS = [*_ROUND, "item", "constraint", "flow_mw", "shadow_price", "amount_usd"]


def holders(run: Run) -> list[str]:
    ledger = run.table("ledger")
    names = {*run.table("settlement")["holder"], *run.table("awards")["bidder"]}
    return sorted({*names, *ledger["holder"], *ledger["beneficiary"]}, key=name_order)


def explain(run: Run, holder: str) -> list[Exhibit]:
    """The statement, then its purchases, sales and owner's revenue, which add up to it. Then
    where the MW came from."""
    replay, lines = Replay(run), run.table("settlement")
    traded = set(lines["sequence"][(lines["holder"] == holder) & lines["mw"].notna()])
    posed = [replay.posed(sequence) for sequence in sorted(traded)]
    steps = [
        _priced(posed, holder, "buy"),
        _priced(posed, holder, "sell"),
        owner_allocation(run, holder=holder),
        reduction_causes(run, holder),
        _residuals(run, holder),
        residual_cuts(run, holder=holder),
        trades(run, holder=holder),
        _rejections(run, holder),
    ]
    return [statement(run, holder, by_round=True), *(step for step in steps if len(step.table))]


def _priced(posed: list[Posed], holder: str, side: str) -> Exhibit:
    table = stack((_price_parts(round_, holder, side) for round_ in posed), _PARTS)
    what, source = ("purchase", "awards") if side == "buy" else ("sale", "sales")
    return COLUMNS.exhibit(
        f"{holder}: each {what}, by the constraints that set its price",
        f"{source}, constraints",
        table.assign(label=round_labels(table)),
        "auction label item constraint flow_mw shadow_price amount_usd",
        section="9.5, 9.6" if side == "buy" else "8.1, 9.2, 9.5",
        units=TERM_UNITS,
        redefine={"item": "TCCs", "flow_mw": "MW on it"},
        totals="amount_usd",
        note="MW on a constraint are the TCCs × their shift factor. A positive amount is paid to "
        "the holder.",
        top=None,
    )


def _price_parts(round_: Posed, holder: str, side: str) -> pd.DataFrame:
    """Each order's MW on a constraint × its shadow price; an order's rows add to its amount."""
    orders = round_.orders
    own = (orders["holder"] == holder) & (orders["side"] == side)
    mine = (own & (orders["true_mw"] > 0)).to_numpy()
    orders, sign = orders[mine], -1 if side == "buy" else 1
    named, flows, true_mw = [], [], orders["true_mw"].to_numpy()
    for period, covered in zip(round_.periods, round_.covers[:, mine], strict=True):
        factors = period.resolver.constraints(period.constraints)[0] @ period.locations.weights
        flows.append(factors @ period.locations.paths(orders) * (true_mw * covered))
        when = ", " + period.constraints["period"] if len(round_.periods) > 1 else ""
        named.append(period.constraints.assign(constraint=period.constraints["constraint"] + when))
    constraints, flows_mw, rows = stack(named), np.vstack(flows), []
    key = [getattr(round_.row, name) for name in _ROUND]
    # The many bus pairs of ETCNL and of Residual TCCs are each taken together.
    pooled = orders["kind"].isin(HOLDING_KINDS)
    items = (orders["bid"] + ", " + paths(orders)).mask(pooled, orders["kind"].map(HOLDING_KINDS))
    for item, at in items.groupby(items, sort=False).indices.items():
        about = (*key, f"{item}: {orders['true_mw'].iloc[at].sum():,.2f} MW")
        whole_usd = total_usd(sign * orders["amount_usd"].iloc[at])
        parts = by_constraint(constraints, flows_mw[:, at].sum(axis=1), sign, whole_usd)
        rows += [(*about, *part) for part in parts or [NO_PART]]
    return pd.DataFrame(rows, columns=_PARTS)


def reduction_causes(run: Run, holder: str | None = None) -> Exhibit:
    """The table's index is each reservation's row of `reduction`.

    The notebooks of release 0.2.0 import this.
    """
    replay, kept, binding = Replay(run), run.table("reduction"), run.table("reduction_constraints")
    cuts, rows = kept[kept["reduced_mw"] > 1e-4], []
    whose = "Each reduction"
    if holder is not None:
        cuts, whose = cuts[cuts["holder"] == holder], f"{holder}: each reduction"
    for cut in cuts.itertuples():
        grid = replay.grid(capability_period(cut.start), cut.start, opening=True)
        priced = binding[in_force(binding, cut.start, cut.hours)]
        on = grid.on_paths(grid.resolver.constraints(priced)[0], kept.loc[[cut.Index]])[:, 0]
        parts = zip(priced["constraint"], on, priced["shadow_price"], strict=True)
        about = (cut.Index, cut.period, cut.holding, cut.reserved_mw)
        own = [(*about, name, s, shadow, cut.reserved_mw * s * shadow) for name, s, shadow in parts]
        rows += [row for row in own if abs(row[-1]) > 1e-4]
        if abs(rest := cut.reduced_mw - sum(row[-1] for row in own)) > 1e-3:
            rows.append((*about, "No more than the whole can be cut", np.nan, np.nan, rest))
    shown = "period holding reserved_mw constraint shift_factor shadow_factor reduced_mw"
    sizes = {"reserved_mw": "MW reserved", "shadow_factor": "Shadow price", "reduced_mw": "MW cut"}
    return COLUMNS.exhibit(
        f"{whose}, by the constraints that caused it",
        "reduction, reduction_constraints",
        pd.DataFrame(rows, columns=["row", *shown.split()]).set_index("row"),
        shown,
        section="3.0",
        redefine={"holding": "Reservation", **sizes},
        note="The cut is MW reserved × shift factor × shadow price.",
        top=None,
    )


def _residuals(run: Run, holder: str) -> Exhibit:
    rows = run.table("residual_tccs")
    table = owned_residuals(rows[rows["holder"] == holder], ["period", "interface"])
    title, but = f"{holder}: Residual TCCs allocated", {"mw": Column(formula=OWNED_MW)}
    return COLUMNS.exhibit(
        title, "residual_tccs", table, table, section="5.0", redefine=but, top=None
    )


def _rejections(run: Run, holder: str) -> Exhibit:
    rows = run.table("audit").query("bidder == @holder and status == 'rejected'")
    rows, shown = rows.assign(label=round_labels(rows)), "auction label bid reason"
    title, but = f"{holder}: bids and offers rejected", {"bid": "Bid or offer"}
    return COLUMNS.exhibit(title, "audit", rows, shown, section="9.3", redefine=but, top=None)
