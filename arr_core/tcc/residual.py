"""Section 5.0: the capacity that grandfathered rights leave becomes the owners' Residual TCCs."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from arr_core.arrays import some, stack, warning_table
from arr_core.periods import LATEST, Term
from arr_core.rows import Rows, among, stacked_frame
from arr_core.tcc.inputs import Inputs, Model
from arr_core.tcc.ledger import entries, netted
from arr_core.tcc.reduction import Reduction
from arr_core.tcc.terms import ALL, CLASSES, by_period, capability_period, season, term_name

GRANDFATHERED_KINDS = ("grandfathered_right", "grandfathered_tcc", "etcnl")
_CAPACITY = ["season", "period", "interface", "from_zone", "to_zone", "study_flow_mw",
             "grandfathered_mw", "residual_mw"]  # fmt: skip
_TCCS = ["period", "start", "end", "season", "holding", "holder", "interface", "source", "sink",
         "residual_mw", "owner_share", "source_share", "sink_share", "feasible_share", "mw",
         "cut_by"]  # fmt: skip


@dataclass(frozen=True)
class Residuals:
    residual_capacity: pd.DataFrame
    residual_tccs: pd.DataFrame
    ledger: pd.DataFrame
    warnings: pd.DataFrame


def allocate_residuals(inputs: Inputs, reduction: Reduction) -> Residuals:
    """5.0: fixed from the first summer and winter, then repeated while the transition lasts."""
    held, capacities, allocated, tccs = netted(Rows.of(reduction.ledger)), [], {}, []
    for period, term in allocation_periods(inputs):
        name = season(period.start)
        if name not in allocated:
            model = inputs.model(period, term.start)
            capacity = residual_capacity(inputs, model, held, term.start)
            capacities.append(capacity.assign(period=term_name(period)))
            allocated[name] = Rows.of(bus_pairs(inputs, model, capacity))
        rows = allocated[name].assign(period=term_name(period), start=term.start, end=term.end)
        share, cut_by = feasible_share(inputs, held, rows, period)
        mw = (rows["mw"] * share).astype(float).round(8)
        tccs.append(rows.assign(feasible_share=share, mw=mw, cut_by=cut_by))
    table = stacked_frame(tccs, _TCCS)
    cut = table.loc[table["feasible_share"] < 1, "period"].unique()
    warning = f"Residual TCCs were cut pro rata to be feasible in {some(cut, 4)} (section 5.0)."
    return Residuals(
        stack(capacities, _CAPACITY),
        table,
        entries(Rows.of(table).assign(kind="residual", hours=ALL), "allocation").frame(),
        warning_table([warning] if len(cut) else []),
    )


def allocation_periods(inputs: Inputs) -> list[tuple[Term, Term]]:
    """Each Capability Period that has Residual TCCs, with the months of it that have them."""
    if inputs.operating_study.empty:
        return []
    end = min(inputs.horizon.end, inputs.settings.lbmp_transition_end or LATEST)
    return [(capability_period(t.start), t) for t in by_period(Term(inputs.first_month, end))]


def residual_capacity(inputs: Inputs, model: Model, held: Rows, month: str) -> pd.DataFrame:
    """5.0: the operating study's flow less that of the grandfathered rights, at least 0."""
    rows = inputs.operating_study[inputs.operating_study["season"] == season(month)]
    dispatch = inputs.operating_dispatch[inputs.operating_dispatch["season"] == season(month)]
    rights = held[among(held["kind"], GRANDFATHERED_KINDS)]
    injections = [
        model.locations.spread(
            dispatch["location"], dispatch["generation_mw"] - dispatch["load_mw"]
        ),
        *(model.injection_mw(rights, month, hours) for hours in CLASSES),
    ]
    dispatched, *by_class = (
        model.limits.element_flows(model.flows_mw(mw))[rows["interface"]].to_numpy()
        for mw in injections
    )
    study_mw, taken_mw = (
        np.where(rows["flow_mw"].isna(), dispatched, rows["flow_mw"]),
        np.max(by_class, axis=0),
    )
    left_mw = (study_mw - taken_mw).round(4).clip(min=0) + 0.0
    return rows.assign(study_flow_mw=study_mw, grandfathered_mw=taken_mw, residual_mw=left_mw)


def bus_pairs(inputs: Inputs, model: Model, capacity: pd.DataFrame) -> pd.DataFrame:
    """5.0: the owner's share by MW-miles × the two buses' shares of their zones' loads."""
    miles, weights = inputs.mw_miles, model.locations.weights.tocoo()
    owners = miles.assign(
        holder=miles["owner"],
        owner_share=miles["mw_miles"] / miles.groupby("interface")["mw_miles"].transform("sum"),
    )
    rows = capacity[capacity["residual_mw"] > 0].merge(owners, on="interface")
    names = model.locations.names
    for end, zone in (("source", "from_zone"), ("sink", "to_zone")):
        buses = {zone: names[weights.col], end: names[weights.row], f"{end}_share": weights.data}
        rows = rows.merge(pd.DataFrame(buses), on=zone)
    return rows.assign(
        holding="Residual " + rows["interface"].astype(str),
        hours=ALL,
        mw=rows["residual_mw"] * rows["owner_share"] * rows["source_share"] * rows["sink_share"],
    )


def feasible_share(inputs: Inputs, held: Rows, tccs: Rows, period: Term) -> tuple[float, str]:
    """5.0: the largest share of all Residual TCCs that fits, and the constraint that sets it."""
    least = (1.0, "")
    for _, stretch, model in inputs.times(period, held, tccs):
        added_mw = model.flows_mw(model.injection_mw(tccs, stretch.start, ALL))
        for hours in CLASSES:
            held_mw = model.flows_mw(model.injection_mw(held, stretch.start, hours))
            over = model.limits.exceeded(held_mw + added_mw, 1.0, 1e-4, held_mw)
            if len(over):
                used_mw, more_mw = (model.limits.flow_mw(over, mw) for mw in (held_mw, added_mw))
                room_mw = (model.limits.limit_mw(over) - used_mw).clip(min=0)
                shares = np.floor(1e8 * room_mw / more_mw + 1e-3) / 1e8
                name = model.limits.describe(over[[shares.argmin()]])["constraint"][0]
                least = min(least, (float(shares.min()), name))
    return least
