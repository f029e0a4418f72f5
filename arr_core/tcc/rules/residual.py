"""Section 5.0: the capacity that grandfathered rights leave becomes the owners' Residual TCCs."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from arr_core.engine.arrays import Bools, Floats, stack
from arr_core.engine.errors import ComputationError
from arr_core.engine.periods import Term
from arr_core.tcc.inputs.model import Inputs, Model
from arr_core.tcc.inputs.results import RESIDUAL_CUTS
from arr_core.tcc.inputs.terms import (
    ALL,
    CLASSES,
    by_period,
    capability_period,
    in_force,
    season,
    term_name,
)
from arr_core.tcc.rules.ledger import NOTHING_MW, open_positions, within

GRANDFATHERED_KINDS = ("grandfathered_right", "grandfathered_tcc", "etcnl")
_CAPACITY = ["season", "period", "interface", "from_zone", "to_zone", "study_flow_mw",
             "grandfathered_mw", "residual_mw"]  # fmt: skip
_TCCS = ["period", "start", "end", "season", "holding", "holder", "interface", "source", "sink",
         "residual_mw", "owner_share", "source_share", "sink_share", "feasible_share", "mw",
         "cut_by"]  # fmt: skip
_LOT = ["holding", "holder", "source", "sink"]
_OVERLOAD_MW, _LEAST_FACTOR, _MOST_CUTS = 1e-5, 1e-6, 100_000


class _PowerFlow:
    """The flows of the rights that stay fixed, and each Residual TCC's injections per MW."""

    def __init__(self, model: Model, fixed: pd.DataFrame, tccs: pd.DataFrame, *when: str) -> None:
        self.model, self.paths = model, model.paths(tccs, *when)
        self.fixed_flows_mw = model.flows_mw(model.injection_mw(fixed, *when))


def allocate(inputs: Inputs, ledger: pd.DataFrame) -> tuple[pd.DataFrame, ...]:
    """5.0: the residual capacity, the Residual TCCs computed from it, and every cut.

    The Residual TCCs typed in the holdings are tested together with the computed ones.
    """
    held = open_positions(ledger)
    fixed, typed = held[held["kind"] != "residual"], held[held["kind"] == "residual"]
    capacity, computed = entitlements(inputs, fixed)
    residuals, tested = stack([computed.assign(test="computed"), typed.assign(test="typed")]), []
    for period in by_period(inputs.horizon) if len(residuals) else ():
        if len(rows := within(residuals, period)):
            flows = [
                _PowerFlow(model, fixed, rows, stretch.start, hours)
                for _, stretch, model in inputs.times(period, fixed, rows)
                for hours in CLASSES
            ]
            tested.append(cut_to_fit(rows.assign(period=term_name(period)), flows))
    rows = stack(tested).reindex(columns=list(dict.fromkeys([*_TCCS, *RESIDUAL_CUTS])))
    tccs, cuts = rows[rows["test"] == "computed"], rows[rows["feasible_share"] < 1]
    return capacity, stack([tccs], _TCCS), stack([cuts], RESIDUAL_CUTS)


def entitlements(inputs: Inputs, held: pd.DataFrame) -> tuple[pd.DataFrame, pd.DataFrame]:
    """5.0: fixed from the first summer and winter, then repeated while the transition lasts."""
    capacities, by_season, tccs = [], {}, []
    transition = Term(inputs.first_month, min(inputs.horizon.end, inputs.residuals_end))
    for term in by_period(transition) if len(inputs.operating_study) else ():
        period = capability_period(term.start)
        if (name := season(period.start)) not in by_season:
            model = inputs.model(period, term.start)
            capacity = residual_capacity(inputs, model, held, term.start)
            capacities.append(capacity.assign(period=term_name(period)))
            by_season[name] = bus_pairs(inputs, model, capacity)
        tccs.append(by_season[name].assign(start=term.start, end=term.end))
    return stack(capacities, _CAPACITY), stack(tccs)


def cuts_after_sales(inputs: Inputs, held: pd.DataFrame, sold: pd.DataFrame) -> pd.DataFrame:
    """1.0, 5.0: with the `sold` Residual TCCs fixed, the unsold ones must still fit.

    What an owner sold beyond its feasible allocation is given back to it, as a negative cut.
    """
    fixed = stack([held[held["kind"] != "residual"], sold])
    owned = stack([held[held["kind"] == "residual"], sold.assign(mw=-sold["mw"])])
    cuts = []
    for period, stretch, model in inputs.times(inputs.horizon, held, sold) if len(sold) else ():
        for hours in (hours for hours in CLASSES if in_force(sold, stretch.start, hours).any()):
            unsold = owned[in_force(owned, stretch.start, hours)]
            unsold = unsold.groupby(_LOT, sort=False, as_index=False)["mw"].sum()
            unsold = unsold.assign(period=term_name(period), hours=hours, **vars(stretch))
            rows = cut_to_fit(unsold, [_PowerFlow(model, fixed, unsold, stretch.start, hours)])
            cuts.append(rows[rows["cut_mw"].abs() > NOTHING_MW].assign(test="direct_sale"))
    return stack(cuts, RESIDUAL_CUTS)


def residual_capacity(inputs: Inputs, model: Model, held: pd.DataFrame, month: str) -> pd.DataFrame:
    """5.0: the operating study's flow less that of the grandfathered rights, at least 0."""
    rows = inputs.operating_study[inputs.operating_study["season"] == season(month)]

    def across_interfaces(injection_mw: Floats) -> Floats:
        flows_mw = model.limits.element_flows(model.flows_mw(injection_mw))
        return flows_mw[rows["interface"]].to_numpy()

    dispatch = inputs.operating_dispatch[inputs.operating_dispatch["season"] == season(month)]
    dispatched_mw = across_interfaces(_dispatched_mw(model, dispatch))
    study_mw = np.where(rows["flow_mw"].isna(), dispatched_mw, rows["flow_mw"])

    rights = held[held["kind"].isin(GRANDFATHERED_KINDS)]
    by_class = [across_interfaces(model.injection_mw(rights, month, hours)) for hours in CLASSES]
    taken_mw = np.max(by_class, axis=0)
    left_mw = (study_mw - taken_mw).round(4).clip(min=0) + 0.0
    return rows.assign(study_flow_mw=study_mw, grandfathered_mw=taken_mw, residual_mw=left_mw)


def _dispatched_mw(model: Model, dispatch: pd.DataFrame) -> Floats:
    """5.0: net MW into each bus. What is cut off is left out, and the generation that remains is
    scaled to the load that remains."""
    stranded = model.network.stranded
    generation_mw, load_mw = (
        np.where(stranded, 0.0, model.locations.spread(dispatch["location"], dispatch[column]))
        for column in ("generation_mw", "load_mw")
    )
    if not stranded.any():
        return generation_mw - load_mw
    if not generation_mw.any():
        return np.zeros(len(stranded))
    return generation_mw * load_mw.sum() / generation_mw.sum() - load_mw


def bus_pairs(inputs: Inputs, model: Model, capacity: pd.DataFrame) -> pd.DataFrame:
    """5.0: the owner's share by MW-miles × the two buses' shares of their zones' loads."""
    miles, weights = inputs.mw_miles, model.locations.weights.tocoo()
    whole = miles.groupby("interface")["mw_miles"].transform("sum")
    owners = miles.assign(holder=miles["owner"], owner_share=miles["mw_miles"] / whole)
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


def cut_to_fit(tccs: pd.DataFrame, flows: Sequence[_PowerFlow]) -> pd.DataFrame:
    """5.0: the Residual TCCs with the `mw` that fit, and the first constraint that cut each.

    The constraint that needs the deepest cut goes first. Every TCC that adds to it loses the same
    fraction, the others lose nothing, and all are tested again.
    """
    mw = tccs["mw"].to_numpy(float).clip(min=0)
    shares, cut_by = np.ones(len(mw)), np.full(len(mw), "", dtype=object)
    for _ in range(_MOST_CUTS):
        needed = [cut for flow in flows for cut in _deepest_cuts(flow, mw * shares)]
        if not needed:
            break
        deepest, adding = max(fraction for fraction, _, _ in needed), np.zeros(len(mw), dtype=bool)
        # Constraints that tie are relieved together, so that their order cannot matter.
        for fraction, name, adds in needed:
            if fraction >= deepest - 1e-12:
                adding |= adds
                cut_by[adds & (cut_by == "")] = name
        shares[adding] *= 1 - deepest
    else:
        raise ComputationError("the cuts of the Residual TCCs did not settle (section 5.0)")
    tccs = tccs.assign(before_mw=tccs["mw"], feasible_share=shares.round(12), cut_by=cut_by)
    tccs["mw"] = (mw * tccs["feasible_share"]).round(8)
    return tccs.assign(cut_mw=(tccs["before_mw"] - tccs["mw"]).round(8))


def _deepest_cuts(flow: _PowerFlow, mw: Floats) -> list[tuple[float, str, Bools]]:
    """Overload ÷ the flow of the TCCs that add to it, with the constraint's name and those TCCs."""
    limits, found = flow.model.limits, []
    flows_mw = flow.fixed_flows_mw + flow.model.flows_mw(flow.paths @ mw)
    exceeded = limits.worst_exceeded(flows_mw, 1.0, _OVERLOAD_MW, flow.fixed_flows_mw)
    for over in filter(len, exceeded):
        factors = limits.shift_factors(over) @ flow.paths
        adds = (factors > _LEAST_FACTOR) & (mw > 0)
        limit_mw = np.maximum(limits.limit_mw(over), limits.flow_mw(over, flow.fixed_flows_mw))
        overload_mw, added_mw = limits.flow_mw(over, flows_mw) - limit_mw, (factors * adds) @ mw
        fractions = np.minimum(overload_mw / np.maximum(added_mw, 1e-300), 1.0) * (added_mw > 0)
        names = limits.describe(over)["constraint"]
        deepest = np.flatnonzero((fractions >= fractions.max() - 1e-12) & (fractions > 0))
        found += [(fractions[at], names[at], adds[at]) for at in deepest]
    return found
