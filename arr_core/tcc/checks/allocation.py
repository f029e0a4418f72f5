"""Checks of the reduction and of the Residual TCCs."""

from collections import defaultdict

import numpy as np
import pandas as pd

from arr_core.arrays import Floats
from arr_core.periods import Term
from arr_core.tcc.inputs import Model
from arr_core.tcc.reduction import tested_rights
from arr_core.tcc.replay import Replay
from arr_core.tcc.residual import GRANDFATHERED_KINDS, allocation_periods
from arr_core.tcc.terms import ALL, CLASSES, capability_period, in_force, season, term_name
from arr_core.verify.auctions import TOLERANCE_MW
from arr_core.verify.check import Check, Finding


def reduction(replay: Replay) -> Check:
    """The objective is strictly concave, so these conditions prove that the answer is the best."""
    finding = Finding(
        "Reduction",
        "3.0",
        "the rights kept are feasible, each keeps the share whose bid covers its path's price, "
        "and only constraints at their limit have a price",
    )
    inputs, rights = replay.inputs, tested_rights(replay.inputs)
    kept, binding = replay.table("reduction"), replay.table("reduction_constraints")
    injections: dict[Model, list[tuple[str, Floats]]] = defaultdict(list)
    for _, stretch, model in inputs.times(inputs.horizon, rights):
        for hours in CLASSES:
            name, rows = term_name(stretch), rights[in_force(rights, stretch.start, hours)]
            own = rows[rows["reducible"]]
            stored = kept[in_force(kept, stretch.start, hours)].set_index("holding")
            finding.require(len(stored) == len(own), name, "other holdings were reduced in")
            stored = stored.reindex(own["holding"])
            kept_mw = stored["kept_mw"].to_numpy(float)
            priced = binding[in_force(binding, stretch.start, hours)]
            factors, limits_mw = replay.resolver(model).constraints(priced)
            shadow, locations = priced["shadow_price"].to_numpy(float), model.locations
            path_prices = (shadow @ factors) @ locations.weights @ locations.paths(own)
            best_mw = own["mw"].to_numpy(float) * np.clip(1 - path_prices, 0, 1)
            finding.equal(kept_mw, best_mw, 1e-3, own["holding"], f"not the best MW in {name}")
            cut_mw = own["mw"].to_numpy(float) - kept_mw
            finding.equal(stored["reduced_mw"], cut_mw, 1e-6, own["holding"], "the cut is wrong")
            injection_mw = locations.injection(rows[~rows["reducible"]])
            injection_mw = injection_mw + locations.injection(own.assign(mw=kept_mw))
            slack = f"a priced constraint is not at its limit in {name}"
            finding.equal(
                factors @ injection_mw, limits_mw, TOLERANCE_MW, priced["constraint"], slack
            )
            finding.require(shadow >= 0, name, "a shadow price is negative in")
            injections[model].append((name, injection_mw))
    for model, tested in injections.items():
        names, columns = zip(*tested, strict=True)
        for case, flows, limits in replay.resolver(model).cases(np.array(columns).T):
            fits = (flows <= limits + TOLERANCE_MW).all(axis=(0, 1))
            finding.require(fits, names, f"overloaded, {case}")
    return finding.check()


def residuals(replay: Replay) -> Check:
    finding = Finding(
        "Residual TCCs",
        "5.0",
        "each is its interface's residual capacity × the MW-mile and load shares, and together "
        "they are feasible and cut no further than they must be",
    )
    inputs, tccs = replay.inputs, replay.table("residual_tccs")
    periods, expected = allocation_periods(inputs), {}
    known = tccs["period"].isin([term_name(period) for period, _ in periods])
    finding.require(known, tccs["period"], "there should be none in")
    for period, term in periods:
        if (name := season(period.start)) not in expected:
            expected[name] = _formula(replay, finding, inputs.model(period, term.start), term.start)
        rows = tccs[tccs["period"] == term_name(period)]
        share = float(rows["feasible_share"].iloc[0]) if len(rows) else 1.0
        stored = rows.groupby(["interface", "holder", "source", "sink"])["mw"].sum().to_dict()
        keys = sorted({*stored, *expected[name]})
        found = [stored.get(key, 0.0) for key in keys]
        formula = [share * expected[name].get(key, 0.0) for key in keys]
        finding.equal(found, formula, 1e-3, map(" ".join, keys), "differs from the formula")
        if len(rows):
            _check_cut(replay, finding, rows.assign(hours=ALL), period, share)
    return finding.check()


def _formula(replay: Replay, finding: Finding, model: Model, month: str) -> dict[tuple, float]:
    inputs, ledger, resolver = replay.inputs, replay.table("ledger"), replay.resolver(model)
    rights = ledger[(ledger["sequence"] == 0) & ledger["kind"].isin(GRANDFATHERED_KINDS)]
    study, dispatch = (
        rows[rows["season"] == season(month)]
        for rows in (inputs.operating_study, inputs.operating_dispatch)
    )
    net_mw = dispatch["generation_mw"] - dispatch["load_mw"]
    injections = [model.injection_mw(rights, month, hours) for hours in CLASSES]
    injections.append(model.locations.spread(dispatch["location"], net_mw))
    flows_mw = next(resolver.cases(np.array(injections).T))[1][0]
    load_mw = pd.Series(
        inputs.network.load_mw(capability_period(month).start), inputs.network.buses["bus"]
    )
    capacity = replay.table("residual_capacity")
    stored_mw = capacity[capacity["season"] == season(month)].set_index("interface")["residual_mw"]

    def load_shares(zone: str) -> pd.Series:
        own = load_mw[(inputs.network.buses["zone"] == zone).to_numpy()]
        return own[own > 0] / own.sum() if own.sum() else own + 1 / len(own)

    expected: dict[tuple, float] = {}
    for row in study.itertuples():
        *by_class, dispatched_mw = flows_mw[resolver.elements.get_loc(row.interface)]
        left_mw = max((dispatched_mw if np.isnan(row.flow_mw) else row.flow_mw) - max(by_class), 0)
        found_mw = stored_mw.get(row.interface, np.nan)
        finding.equal(found_mw, left_mw, 1e-3, row.interface, "the residual capacity differs")
        miles = inputs.mw_miles[inputs.mw_miles["interface"] == row.interface]
        owners = zip(miles["owner"], miles["mw_miles"] / miles["mw_miles"].sum(), strict=True)
        sources, sinks = (load_shares(zone).to_dict() for zone in (row.from_zone, row.to_zone))
        expected |= {
            (row.interface, owner, source, sink): left_mw * share * sources[source] * sinks[sink]
            for owner, share in owners
            for source in sources
            for sink in sinks
        }
    return expected


def _check_cut(
    replay: Replay, finding: Finding, tccs: pd.DataFrame, period: Term, share: float
) -> None:
    ledger, name = replay.table("ledger"), term_name(period)
    others = ledger[ledger["type"].isin(["opening", "reduction"])]
    columns: dict[Model, list[Floats]] = defaultdict(list)
    for _, stretch, model in replay.inputs.times(period, others, tccs):
        added_mw = model.injection_mw(tccs, stretch.start, ALL)
        for hours in CLASSES:
            before_mw = model.injection_mw(others, stretch.start, hours)
            columns[model] += [before_mw, before_mw + added_mw]
    at_limit = False
    for model, injections in columns.items():
        for case, flows, limits in replay.resolver(model).cases(np.array(injections).T):
            before, after = flows[..., 0::2], flows[..., 1::2]
            fits = after <= np.maximum(limits, before) + TOLERANCE_MW
            finding.require(fits.all(), name, f"overloaded, {case}")
            at_limit |= bool((after >= limits - TOLERANCE_MW).any())
    finding.require(share == 1 or (at_limit and share < 1), name, "cut without need in")
