"""From a holder's dollars back to the awards, sales, constraints and shares behind them."""

import numpy as np
import pandas as pd

from arr_core.app.report.columns import Column
from arr_core.app.report.exhibit import Exhibit
from arr_core.app.run.results import Run
from arr_core.app.verify.orders import as_rows
from arr_core.app.verify.price_parts import NO_PART, by_constraint
from arr_core.app.verify.resolve import constraint_keys
from arr_core.engine.arrays import Bools, Floats, name_order
from arr_core.engine.money import total_usd
from arr_core.engine.rows import Rows
from arr_core.tcc.checks.replay import Replay, ReplayedRound
from arr_core.tcc.exhibits.allocation import OWNED_MW, owned_residuals, residual_cuts
from arr_core.tcc.exhibits.columns import COLUMNS, HOLDING_KINDS, TERM_UNITS
from arr_core.tcc.exhibits.common import round_labels
from arr_core.tcc.exhibits.holdings import trades
from arr_core.tcc.exhibits.settlement import owner_allocation, statement
from arr_core.tcc.inputs.terms import capability_period, in_force

_ROUND = ["auction", "term", "round", "hours"]
_PRICE_PART = [*_ROUND, "item", "constraint", "flow_mw", "shadow_price", "amount_usd"]
_REDUCTION_CAUSE = [
    "period",
    "holding",
    "reserved_mw",
    "constraint",
    "shift_factor",
    "shadow_factor",
    "reduced_mw",
]


def holders(run: Run) -> list[str]:
    """Return every party that bids, holds a right or is settled with."""
    ledger = run.table("ledger")
    names = {*run.table("settlement")["holder"], *run.table("awards")["bidder"]}
    return sorted({*names, *ledger["holder"], *ledger["beneficiary"]}, key=name_order)


def explain(run: Run, holder: str) -> list[Exhibit]:
    """Return the holder's statement, the three exhibits that add up to it, and its MW's origins."""
    settlement = run.table("settlement")
    bought_or_sold = settlement[(settlement["holder"] == holder) & settlement["mw"].notna()]
    replay = Replay(run)
    rounds = [replay.round(sequence) for sequence in sorted(set(bought_or_sold["sequence"]))]
    details = [
        _orders_by_constraint(rounds, holder, "buy"),
        _orders_by_constraint(rounds, holder, "sell"),
        owner_allocation(run, holder=holder),
        reduction_causes(run, holder),
        _residuals_allocated(run, holder),
        residual_cuts(run, holder=holder),
        trades(run, holder=holder),
        _rejections(run, holder),
    ]
    with_rows = [exhibit for exhibit in details if len(exhibit.table)]
    return [statement(run, holder, by_round=True), *with_rows]


def _orders_by_constraint(rounds: list[ReplayedRound], holder: str, side: str) -> Exhibit:
    rows = [row for round_ in rounds for row in _price_parts(round_, holder, side)]
    table = pd.DataFrame(rows, columns=_PRICE_PART)
    if side == "buy":
        noun, source, section = "purchase", "awards", "9.5, 9.6"
    else:
        noun, source, section = "sale", "sales", "8.1, 9.2, 9.5"
    return COLUMNS.exhibit(
        title=f"{holder}: each {noun}, by the constraints that set its price",
        source=f"{source}, constraints",
        table=table.assign(label=round_labels(table)),
        columns=["auction", "label", "item", "constraint", "flow_mw", "shadow_price", "amount_usd"],
        section=section,
        units=TERM_UNITS,
        redefine={"item": "TCCs", "flow_mw": "MW on the constraint"},
        totals=["amount_usd"],
        note="The MW on a constraint are the TCCs × their shift factor. A positive amount is paid "
        "to the holder.",
        top=None,
    )


def _price_parts(round_: ReplayedRound, holder: str, side: str) -> list[tuple[object, ...]]:
    """Split each of the holder's orders into MW on a constraint × its shadow price.

    An order's rows add up to its amount.
    """
    orders = round_.orders
    is_own = (orders["holder"] == holder) & (orders["side"] == side) & (orders["true_mw"] > 0)
    if not is_own.any():
        return []
    constraints, flows_mw = _flows_on_constraints(round_, is_own)
    orders = orders[is_own]

    places_by_item: dict[str, list[int]] = {}
    for place, order in enumerate(orders.records()):
        # The many bus pairs of ETCNL, and of Residual TCCs, are each taken together.
        item = HOLDING_KINDS.get(order.kind, f"{order.bid}, {order.source} to {order.sink}")
        places_by_item.setdefault(item, []).append(place)

    sign = -1 if side == "buy" else 1
    key = (round_.row.auction, round_.row.term, round_.row.round, round_.row.hours)
    rows: list[tuple[object, ...]] = []
    for item, places in places_by_item.items():
        own = orders[np.array(places)]
        label = f"{item}: {own['true_mw'].sum():,.2f} MW"
        amount_usd = total_usd(sign * own["amount_usd"])
        parts = by_constraint(constraints, flows_mw[:, places].sum(axis=1), sign, amount_usd)
        for part in parts or [NO_PART]:
            rows.append((*key, label, *part))
    return rows


def _flows_on_constraints(round_: ReplayedRound, wanted: Bools) -> tuple[pd.DataFrame, Floats]:
    """Return the round's priced constraints, and the MW that each wanted order puts on each."""
    orders = round_.orders[wanted]
    true_mw = orders["true_mw"]
    constraints, flows_mw = [], []
    for period, covered in zip(round_.periods, round_.covers[:, wanted], strict=True):
        priced = as_rows(period.constraints)
        by_bus, _ = period.resolver.constraints(constraint_keys(priced))
        by_path = by_bus @ period.locations.weights @ period.locations.paths(orders)
        flows_mw.append(by_path * (true_mw * covered))
        if len(round_.periods) > 1:
            priced = priced.assign(constraint=priced["constraint"] + ", " + priced["period"])
        constraints.append(priced)
    return Rows.stack(constraints, ["constraint", "shadow_price"]).frame(), np.vstack(flows_mw)


def reduction_causes(run: Run, holder: str | None = None) -> Exhibit:
    """Split each reduction among the constraints that caused it.

    The table's index is the reservation's row of `reduction`. The notebooks of release 0.2.0
    import this function.
    """
    reductions = run.table("reduction")
    reduced = reductions[reductions["reduced_mw"] > 1e-4]
    subject = "Each reduction"
    if holder is not None:
        reduced = reduced[reduced["holder"] == holder]
        subject = f"{holder}: each reduction"

    replay = Replay(run)
    binding = replay.table("reduction_constraints")
    rows = []
    for (month, hours), cuts in reduced.groupby(["start", "hours"], sort=False):
        grid = replay.grid(capability_period(month), month, opening=True)
        priced = binding[in_force(binding, month, hours)]
        by_bus, _ = grid.resolver.constraints(constraint_keys(priced))
        factors = grid.on_paths(by_bus, Rows.of(cuts))
        for cut, own_factors in zip(cuts.itertuples(), factors.T, strict=True):
            reservation = (cut.Index, cut.period, cut.holding, cut.reserved_mw)
            unexplained_mw = cut.reduced_mw
            causes = zip(priced["constraint"], own_factors, priced["shadow_price"], strict=True)
            for constraint, factor, shadow_price in causes:
                part_mw = cut.reserved_mw * factor * shadow_price
                unexplained_mw -= part_mw
                if abs(part_mw) > 1e-4:
                    rows.append((*reservation, constraint, factor, shadow_price, part_mw))
            if abs(unexplained_mw) > 1e-3:
                cause = "No more than the whole can be cut"
                rows.append((*reservation, cause, np.nan, np.nan, unexplained_mw))
    return COLUMNS.exhibit(
        title=f"{subject}, by the constraints that caused it",
        source="reduction, reduction_constraints",
        table=pd.DataFrame(rows, columns=["row", *_REDUCTION_CAUSE]).set_index("row"),
        columns=_REDUCTION_CAUSE,
        section="3.0",
        redefine={"holding": "Reservation", "shadow_factor": "Shadow price"},
        note="The MW reduced are the MW reserved × shift factor × shadow price.",
        top=None,
    )


def _residuals_allocated(run: Run, holder: str) -> Exhibit:
    tccs = run.table("residual_tccs")
    return COLUMNS.exhibit(
        title=f"{holder}: Residual TCCs allocated",
        source="residual_tccs",
        table=owned_residuals(tccs[tccs["holder"] == holder], ["period", "interface"]),
        columns=["period", "interface", "residual_mw", "owner_share", "feasible_share", "mw"],
        section="5.0",
        redefine={"mw": Column("Residual TCCs", formula=OWNED_MW)},
        top=None,
    )


def _rejections(run: Run, holder: str) -> Exhibit:
    audit = run.table("audit")
    rows = audit[(audit["bidder"] == holder) & (audit["status"] == "rejected")]
    return COLUMNS.exhibit(
        title=f"{holder}: bids and offers rejected",
        source="audit",
        table=rows.assign(label=round_labels(rows)),
        columns=["auction", "label", "bid", "reason"],
        section="9.3",
        redefine={"bid": "Bid or offer"},
        top=None,
    )
