"""Section 5.0: the capacity that grandfathered rights leave becomes the owners' Residual TCCs."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from arr_core.arrays import Floats, stack
from arr_core.errors import ComputationError
from arr_core.periods import LATEST, Term
from arr_core.rows import Column, Rows, among, stacked_frame
from arr_core.tcc.inputs.model import Inputs, Model
from arr_core.tcc.inputs.terms import (
    ALL,
    CLASSES,
    by_period,
    capability_period,
    in_force,
    season,
    term_name,
)
from arr_core.tcc.rules.ledger import NOTHING_MW, netted, within

GRANDFATHERED_KINDS = ("grandfathered_right", "grandfathered_tcc", "etcnl")
_CAPACITY = ["season", "period", "interface", "from_zone", "to_zone", "study_flow_mw",
             "grandfathered_mw", "residual_mw"]  # fmt: skip
_TCCS = ["period", "start", "end", "season", "holding", "holder", "interface", "source", "sink",
         "residual_mw", "owner_share", "source_share", "sink_share", "feasible_share", "mw",
         "cut_by"]  # fmt: skip
_LOT = ["holding", "holder", "source", "sink"]
_TESTED = [*_LOT, "hours", "start", "end", "mw", "test"]
# `test` is `computed` or `typed` for the allocation, and `direct_sale` for the test after it.
CUT_COLUMNS = ["period", "start", "end", "hours", "test", *_LOT, "before_mw", "cut_mw", "cut_by"]
_OVERLOAD_MW, _LEAST_FACTOR, _MOST_CUTS = 1e-5, 1e-6, 100_000


class _PowerFlow(NamedTuple):
    """The flows of the rights that stay fixed, and each Residual TCC's injections per MW."""

    model: Model
    fixed_flows_mw: Floats
    paths: sparse.csc_array


def allocate(inputs: Inputs, ledger: Rows) -> tuple[pd.DataFrame, pd.DataFrame, pd.DataFrame]:
    """5.0: the residual capacity, the Residual TCCs computed from it, and every cut.

    The Residual TCCs typed in the holdings are tested together with the computed ones.
    """
    held = netted(ledger)
    fixed, typed = held[held["kind"] != "residual"], held[held["kind"] == "residual"]
    capacity, computed = entitlements(inputs, fixed)
    tccs, cuts = [], []
    for period in by_period(inputs.horizon):
        own = within(computed, period).assign(test="computed")
        rows = Rows.stack([own, within(typed, period).assign(test="typed")], _TESTED)
        if not len(rows):
            continue
        flows = [
            _power_flow(model, fixed, rows, stretch.start, hours)
            for _, stretch, model in inputs.times(period, fixed, rows)
            for hours in CLASSES
        ]
        shares, cut_by = feasible_shares(flows, rows["mw"])
        kept_mw, first = (rows["mw"] * shares).round(8), slice(len(own))
        tccs.append(
            own.assign(feasible_share=shares[first], mw=kept_mw[first], cut_by=cut_by[first])
        )
        sizes = {"before_mw": rows["mw"], "cut_mw": rows["mw"] - kept_mw, "cut_by": cut_by}
        cuts.append(rows.assign(period=term_name(period), **sizes)[shares < 1])
    return capacity, stacked_frame(tccs, _TCCS), stacked_frame(cuts, CUT_COLUMNS)


def entitlements(inputs: Inputs, held: Rows) -> tuple[pd.DataFrame, Rows]:
    """5.0: fixed from the first summer and winter, then repeated while the transition lasts."""
    capacities, by_season, tccs = [], {}, []
    for period, term in allocation_periods(inputs):
        if (name := season(period.start)) not in by_season:
            model = inputs.model(period, term.start)
            capacity = residual_capacity(inputs, model, held, term.start)
            capacities.append(capacity.assign(period=term_name(period)))
            by_season[name] = bus_pairs(inputs, model, capacity)
        when = {"period": term_name(period), "start": term.start, "end": term.end}
        tccs.append(by_season[name].assign(**when))
    columns = [name for name in _TCCS if name not in ("feasible_share", "cut_by")]
    rows = stack(tccs, [*columns, "hours"]).astype({"mw": float})
    return stack(capacities, _CAPACITY), Rows.of(rows)


def cuts_after_sales(inputs: Inputs, held: Rows, sold: Rows) -> pd.DataFrame:
    """1.0, 5.0: with the `sold` Residual TCCs fixed, the unsold ones must still fit.

    What an owner sold beyond its feasible allocation is given back to it, as a negative cut.
    """
    owned, cuts = held[held["kind"] == "residual"], []
    fixed = Rows.stack([held[held["kind"] != "residual"], sold], _TESTED[:-1])
    for period, stretch, model in inputs.times(inputs.horizon, held, sold) if len(sold) else ():
        for hours in CLASSES:
            if not len(gone := sold[in_force(sold, stretch.start, hours)]):
                continue
            parts = [owned[in_force(owned, stretch.start, hours)], gone.assign(mw=-gone["mw"])]
            unsold = Rows.stack(parts, [*_LOT, "mw"]).totals("mw", *_LOT)
            unsold = unsold.assign(hours=hours, start=stretch.start, end=stretch.end)
            mw = unsold["mw"].clip(min=0)
            shares, cut_by = feasible_shares(
                [_power_flow(model, fixed, unsold, stretch.start, hours)], mw
            )
            cut_mw = (unsold["mw"] - mw * shares).round(8)
            about = {"period": term_name(period), "test": "direct_sale", "cut_by": cut_by}
            rows = unsold.assign(**about, before_mw=unsold["mw"], cut_mw=cut_mw)
            cuts.append(rows[abs(cut_mw) > NOTHING_MW])
    return stacked_frame(cuts, CUT_COLUMNS)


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


def feasible_shares(flows: Sequence[_PowerFlow], mw: Floats) -> tuple[Floats, Column]:
    """5.0: the share of each Residual TCC that fits, and the first constraint that cut it.

    The constraint that needs the deepest cut goes first. Every TCC that adds to it loses the same
    fraction, the others lose nothing, and all are tested again.
    """
    shares, cut_by = np.ones(len(mw)), np.full(len(mw), "", dtype=object)
    for _ in range(_MOST_CUTS):
        needed = [cut for flow in flows for cut in _deepest_cuts(flow, mw * shares)]
        if not needed:
            return shares.round(12), cut_by
        deepest, adding = max(fraction for fraction, _, _ in needed), np.zeros(len(mw), dtype=bool)
        # Constraints that tie are relieved together, so that their order cannot matter.
        for fraction, name, adds in needed:
            if fraction >= deepest - 1e-12:
                adding |= adds
                cut_by[adds & (cut_by == "")] = name
        shares[adding] *= 1 - deepest
    raise ComputationError("the cuts of the Residual TCCs did not settle (section 5.0)")


def _deepest_cuts(flow: _PowerFlow, mw: Floats) -> list[tuple[float, str, Column]]:
    """Overload ÷ the flow of the TCCs that add to it, with the constraint's name and those TCCs."""
    limits, found = flow.model.limits, []
    flows_mw = flow.fixed_flows_mw + flow.model.flows_mw(flow.paths @ mw)
    for over in filter(
        len, limits.worst_exceeded(flows_mw, 1.0, _OVERLOAD_MW, flow.fixed_flows_mw)
    ):
        factors = limits.shift_factors(over) @ flow.paths
        adds = (factors > _LEAST_FACTOR) & (mw > 0)
        limit_mw = np.maximum(limits.limit_mw(over), limits.flow_mw(over, flow.fixed_flows_mw))
        overload_mw, added_mw = limits.flow_mw(over, flows_mw) - limit_mw, (factors * adds) @ mw
        fractions = np.minimum(overload_mw / np.maximum(added_mw, 1e-300), 1.0) * (added_mw > 0)
        names = limits.describe(over)["constraint"]
        deepest = np.flatnonzero((fractions >= fractions.max() - 1e-12) & (fractions > 0))
        found += [(fractions[at], names[at], adds[at]) for at in deepest]
    return found


def _power_flow(model: Model, fixed: Rows, tccs: Rows, month: str, hours: str) -> _PowerFlow:
    valid = sparse.diags_array(model.carries(tccs, month, hours).astype(float))
    paths = model.locations.weights @ model.locations.paths(tccs) @ valid
    return _PowerFlow(model, model.flows_mw(model.injection_mw(fixed, month, hours)), paths)
