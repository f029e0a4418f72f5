"""Section 5.0: the capacity that grandfathered rights leave becomes the owners' Residual TCCs."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from arr_core.engine.arrays import Bools, Floats, stack
from arr_core.engine.errors import ComputationError
from arr_core.engine.periods import Term
from arr_core.tcc import tables
from arr_core.tcc.inputs.model import Inputs, NetworkModel
from arr_core.tcc.inputs.terms import (
    ALL,
    CLASSES,
    by_period,
    capability_period,
    distinct_classes,
    in_force,
    season,
    term_name,
)
from arr_core.tcc.rules.ledger import NEGLIGIBLE_MW, cut_to_term, negated, open_positions

GRANDFATHERED_KINDS = ("grandfathered_right", "grandfathered_tcc", "etcnl")
_OVERLOAD_MW = 1e-5
# A TCC with a smaller shift factor does not count as loading a constraint.
_LEAST_FACTOR = 1e-6
# Cuts whose fractions differ by less are equally deep.
_TIE = 1e-12
_MOST_CUTS = 100_000


class Allocation(NamedTuple):
    """The tables `residual_capacity`, `residual_tccs` and `residual_cuts`, before any sale."""

    capacity: pd.DataFrame
    tccs: pd.DataFrame
    cuts: pd.DataFrame


class _PowerFlow:
    """The flows of the fixed rights at one time, and each Residual TCC's injections per MW."""

    def __init__(
        self, model: NetworkModel, fixed: pd.DataFrame, tccs: pd.DataFrame, month: str, hours: str
    ) -> None:
        self.model = model
        self.paths = model.paths(tccs, month, hours)
        self.fixed_flows_mw = model.flows_mw(model.injection_mw(fixed, month, hours))


class _Cut(NamedTuple):
    """The fraction that one constraint needs cut from the TCCs that load it."""

    fraction: float
    constraint: str
    loading: Bools


def allocate(inputs: Inputs, ledger: pd.DataFrame) -> Allocation:
    """Return the residual capacity, the Residual TCCs computed from it, and their cuts (5.0).

    The Residual TCCs typed in the holdings are tested together with the computed ones.
    """
    if inputs.operating_study.empty and not (ledger["kind"] == "residual").any():
        return Allocation(
            tables.RESIDUAL_CAPACITY.empty(),
            tables.RESIDUAL_TCCS.empty(),
            tables.RESIDUAL_CUTS.empty(),
        )
    held = open_positions(ledger)
    fixed, typed = held[held["kind"] != "residual"], held[held["kind"] == "residual"]
    capacity, computed = _entitlements(inputs, fixed)
    residuals = stack([computed.assign(test="computed"), typed.assign(test="typed")])
    if residuals.empty:
        return Allocation(capacity, tables.RESIDUAL_TCCS.empty(), tables.RESIDUAL_CUTS.empty())

    classes = distinct_classes(fixed, residuals)
    tested = []
    for period in by_period(inputs.horizon):
        in_period = cut_to_term(residuals, period)
        if in_period.empty:
            continue
        flows = [
            _PowerFlow(model, fixed, in_period, stretch.start, hours)
            for _, stretch, model in inputs.times(period, fixed, in_period)
            for hours in classes
        ]
        tested.append(_cut_to_fit(in_period.assign(period=term_name(period)), flows))
    rows = stack(tested)
    tccs, cuts = rows[rows["test"] == "computed"], rows[rows["feasible_share"] < 1]
    return Allocation(
        capacity, tables.RESIDUAL_TCCS.from_frames(tccs), tables.RESIDUAL_CUTS.from_frames(cuts)
    )


def _entitlements(inputs: Inputs, held: pd.DataFrame) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Return the residual capacity, and the Residual TCCs before any cut (5.0).

    They are fixed in the first summer and the first winter, and repeat while the LBMP Transition
    Period lasts.
    """
    if inputs.operating_study.empty:
        return tables.RESIDUAL_CAPACITY.empty(), pd.DataFrame()
    capacities, tccs = [], []
    tccs_by_season: dict[str, pd.DataFrame] = {}
    transition = Term(inputs.first_month, min(inputs.horizon.end, inputs.residuals_end))
    for term in by_period(transition):
        own_season = season(term.start)
        if own_season not in tccs_by_season:
            period = capability_period(term.start)
            model = inputs.model(period, term.start)
            capacity = _residual_capacity(inputs, model, held, term.start)
            capacities.append(capacity.assign(period=term_name(period)))
            tccs_by_season[own_season] = _by_bus_pair(inputs, model, capacity)
        tccs.append(tccs_by_season[own_season].assign(start=term.start, end=term.end))
    return tables.RESIDUAL_CAPACITY.from_frames(*capacities), stack(tccs)


def cuts_after_sales(inputs: Inputs, held: pd.DataFrame, sold: pd.DataFrame) -> pd.DataFrame:
    """Return the cuts that the unsold Residual TCCs need once the `sold` ones are fixed (1.0, 5.0).

    What an owner sold beyond its feasible allocation is given back to it, as a negative cut.
    """
    fixed = stack([held[held["kind"] != "residual"], sold])
    owned = stack([held[held["kind"] == "residual"], negated(sold)])
    lot = ["holding", "holder", "source", "sink"]
    cuts = []
    for period, stretch, model in inputs.times(inputs.horizon, held, sold):
        for hours in CLASSES:
            if not in_force(sold, stretch.start, hours).any():
                continue
            valid = owned[in_force(owned, stretch.start, hours)]
            unsold = valid.groupby(lot, sort=False, as_index=False)["mw"].sum()
            unsold = unsold.assign(
                period=term_name(period), start=stretch.start, end=stretch.end, hours=hours
            )
            tested = _cut_to_fit(unsold, [_PowerFlow(model, fixed, unsold, stretch.start, hours)])
            cuts.append(tested[tested["cut_mw"].abs() > NEGLIGIBLE_MW].assign(test="direct_sale"))
    return tables.RESIDUAL_CUTS.from_frames(*cuts)


def _residual_capacity(
    inputs: Inputs, model: NetworkModel, held: pd.DataFrame, month: str
) -> pd.DataFrame:
    """Return the operating study's flow less the grandfathered rights', and at least 0 (5.0)."""
    study = inputs.operating_study[inputs.operating_study["season"] == season(month)]
    dispatch = inputs.operating_dispatch[inputs.operating_dispatch["season"] == season(month)]

    def interface_flows_mw(injection_mw: Floats) -> Floats:
        return model.element_flows_mw(injection_mw, study["interface"])

    dispatched_mw = interface_flows_mw(_dispatch_injection_mw(model, dispatch))
    study_mw = np.where(study["flow_mw"].isna(), dispatched_mw, study["flow_mw"])

    rights = held[held["kind"].isin(GRANDFATHERED_KINDS)]
    by_class = [interface_flows_mw(model.injection_mw(rights, month, hours)) for hours in CLASSES]
    grandfathered_mw = np.max(by_class, axis=0)
    # Adding 0.0 turns −0.0 into 0.0.
    residual_mw = (study_mw - grandfathered_mw).round(4).clip(min=0) + 0.0
    return study.assign(
        study_flow_mw=study_mw, grandfathered_mw=grandfathered_mw, residual_mw=residual_mw
    )


def _dispatch_injection_mw(model: NetworkModel, dispatch: pd.DataFrame) -> Floats:
    """Return the net MW that the operating study's dispatch puts into each bus (5.0).

    Buses that are cut off are left out, and the generation that remains is scaled to the load that
    remains.
    """
    generation_mw = model.locations.spread(dispatch["location"], dispatch["generation_mw"])
    load_mw = model.locations.spread(dispatch["location"], dispatch["load_mw"])
    stranded = model.network.stranded
    if not stranded.any():
        return generation_mw - load_mw

    generation_mw = np.where(stranded, 0.0, generation_mw)
    load_mw = np.where(stranded, 0.0, load_mw)
    if not generation_mw.any():
        return np.zeros(len(stranded))
    return generation_mw * load_mw.sum() / generation_mw.sum() - load_mw


def _by_bus_pair(inputs: Inputs, model: NetworkModel, capacity: pd.DataFrame) -> pd.DataFrame:
    """Share each interface's capacity by MW-miles, and then by the buses' shares of load (5.0)."""
    miles = inputs.mw_miles
    interface_miles = miles.groupby("interface")["mw_miles"].transform("sum")
    owners = miles.assign(holder=miles["owner"], owner_share=miles["mw_miles"] / interface_miles)

    names, weights = model.locations.names, model.locations.weights.tocoo()
    zones, buses, load_shares = names[weights.col], names[weights.row], weights.data
    sources = pd.DataFrame({"from_zone": zones, "source": buses, "source_share": load_shares})
    sinks = pd.DataFrame({"to_zone": zones, "sink": buses, "sink_share": load_shares})

    rows = capacity[capacity["residual_mw"] > 0].merge(owners, on="interface")
    rows = rows.merge(sources, on="from_zone").merge(sinks, on="to_zone")
    return rows.assign(
        holding="Residual " + rows["interface"].astype(str),
        hours=ALL,
        mw=rows["residual_mw"] * rows["owner_share"] * rows["source_share"] * rows["sink_share"],
    )


def _cut_to_fit(tccs: pd.DataFrame, flows: Sequence[_PowerFlow]) -> pd.DataFrame:
    """Return the Residual TCCs with the `mw` that fit, and the first constraint to cut each (5.0).

    The constraint that needs the deepest cut goes first. Every TCC that loads it loses the same
    fraction, the others lose nothing, and all are tested again.
    """
    mw = tccs["mw"].to_numpy(float).clip(min=0)
    shares = np.ones(len(mw))
    cut_by = np.full(len(mw), "", dtype=object)
    for _ in range(_MOST_CUTS):
        needed = [cut for flow in flows for cut in _deepest_cuts(flow, mw * shares)]
        if not needed:
            break
        deepest = max(cut.fraction for cut in needed)
        to_cut = np.zeros(len(mw), dtype=bool)
        # Constraints that tie are relieved together, so that their order cannot matter.
        for cut in needed:
            if cut.fraction >= deepest - _TIE:
                to_cut |= cut.loading
                cut_by[cut.loading & (cut_by == "")] = cut.constraint
        shares[to_cut] *= 1 - deepest
    else:
        raise ComputationError("the cuts of the Residual TCCs did not settle (section 5.0)")

    shares = shares.round(12)
    kept_mw = (mw * shares).round(8)
    return tccs.assign(
        before_mw=tccs["mw"],
        feasible_share=shares,
        cut_by=cut_by,
        mw=kept_mw,
        cut_mw=(tccs["mw"] - kept_mw).round(8),
    )


def _deepest_cuts(flow: _PowerFlow, mw: Floats) -> list[_Cut]:
    """Return the deepest cuts that one Power Flow needs.

    A cut's fraction is the overload ÷ the flow of the TCCs that add to it.
    """
    limits = flow.model.limits
    flows_mw = flow.fixed_flows_mw + flow.model.flows_mw(flow.paths @ mw)
    cuts = []
    for overloaded in limits.worst_exceeded(flows_mw, 1.0, _OVERLOAD_MW, flow.fixed_flows_mw):
        if not len(overloaded):
            continue
        factors = limits.shift_factors(overloaded) @ flow.paths
        loading = (factors > _LEAST_FACTOR) & (mw > 0)
        added_mw = (factors * loading) @ mw
        # A limit that the fixed rights already exceed counts as being at their flow.
        fixed_flow_mw = limits.flow_mw(overloaded, flow.fixed_flows_mw)
        limit_mw = np.maximum(limits.limit_mw(overloaded), fixed_flow_mw)
        overload_mw = limits.flow_mw(overloaded, flows_mw) - limit_mw
        fractions = np.divide(
            overload_mw, added_mw, out=np.zeros(len(added_mw)), where=added_mw > 0
        )
        fractions = fractions.clip(max=1.0)

        names = limits.describe(overloaded)["constraint"]
        for row in np.flatnonzero((fractions >= fractions.max() - _TIE) & (fractions > 0)):
            cuts.append(_Cut(fractions[row], names[row], loading[row]))
    return cuts
