"""Checks of the reduction and of the Residual TCCs."""

from collections import defaultdict
from itertools import product

import numpy as np
import pandas as pd

from arr_core.app.verify.auctions import TOLERANCE_MW
from arr_core.app.verify.check import Check, Finding
from arr_core.engine.arrays import Bools, Floats, stack
from arr_core.engine.network.limits import BASE_CASE
from arr_core.engine.periods import Term
from arr_core.tcc.checks.common import (
    WHEN,
    given_rights,
    keys,
    less,
    net_mw,
    outcome,
    same,
    together,
)
from arr_core.tcc.checks.replay import Grid, Replay
from arr_core.tcc.inputs.schemas import PATH
from arr_core.tcc.inputs.terms import (
    ALL,
    CLASSES,
    by_period,
    capability_period,
    in_force,
    season,
    term_name,
)

_LOT = ["holding", "holder", *PATH]
_RIGHT = [*_LOT, *WHEN, "mw"]
_SHARES = ["residual_mw", "owner_share", "source_share", "sink_share"]


def reduction(replay: Replay) -> Check:
    """The objective is strictly concave, so these conditions prove that the answer is the best."""
    finding = Finding(
        "Reduction",
        "1.0, 3.0",
        "the rights kept are feasible, each keeps the share whose bid covers its path's price, "
        "and only constraints at their limit have a price",
    )
    given, sold = given_rights(replay.inputs), _sold_residuals(replay)
    kept, binding = replay.table("reduction"), replay.table("reduction_constraints")
    terms = kept[["start", "end"]].values
    dated = [end in Term(start, capability_period(start).end) for start, end in terms]
    finding.require(dated, kept["holding"], "reduced beyond a Capability Period")
    reservations, fixed = given[given["reducible"]], _grandfathered(given, kept, "kept_mw", sold)
    unreduced = _grandfathered(given, kept[:0], "kept_mw")
    injections: dict[Grid, dict[str, Floats]] = defaultdict(dict)
    # In a time that is not sold, a limit may rise to the flow of the rights that are not reduced.
    floors: dict[Grid, dict[str, Floats]] = defaultdict(dict)
    stored, due = [], []
    for stretch, grid in replay.times(replay.inputs.horizon, given, sold, kept, opening=True):
        for when in ((stretch.start, hours) for hours in CLASSES):
            name, priced = f"{term_name(stretch)} {when[1]}", binding[in_force(binding, *when)]
            factors, limits_mw = grid.resolver.constraints(priced)
            shadow = priced["shadow_price"].to_numpy(float)
            injections[grid][name] = injection_mw = grid.injection_mw(fixed, *when)
            slack = f"a priced constraint is not at its limit in {name}"
            flows_mw = factors @ injection_mw
            if not replay.inputs.is_auctioned(stretch) and not in_force(sold, *when).any():
                floors[grid][name] = floor_mw = grid.injection_mw(unreduced, *when)
                limits_mw = flows_mw.clip(limits_mw, np.maximum(limits_mw, factors @ floor_mw))
            finding.equal(flows_mw, limits_mw, TOLERANCE_MW, priced["constraint"], slack)
            finding.require(shadow >= 0, name, "a shadow price is negative in")
            if len(own := reservations[in_force(reservations, *when)]):
                prices = grid.on_paths(shadow @ factors, own) * grid.carries(own, *when)
                period = term_name(capability_period(stretch.start))
                own = own.assign(time=name, period=period)
                due.append(own.assign(kept_share=np.clip(1 - prices, 0, 1)))
            if len(own := kept[in_force(kept, *when)]):
                # Where nothing is sold directly, the first reduction is the only one.
                moved_mw = (own["kept_before_sales_mw"] - own["kept_mw"]).abs()
                agree = (moved_mw <= 1e-3) | in_force(sold, *when).any()
                finding.require(agree, own["holding"], "another first reduction for")
                stored.append(own.assign(time=name))
    words = ["time", "period", *_LOT, "kind"]
    best = stack(due, [*words, "mw", "kept_share"]).rename(columns={"mw": "reserved_mw"})
    best["kept_mw"] = best["reserved_mw"] * best["kept_share"]
    best["reduced_mw"] = best["reserved_mw"] - best["kept_mw"]
    loose = dict.fromkeys(["reserved_mw", "kept_share", "kept_mw", "reduced_mw"], 1e-3)
    same(finding, "reduction", stack(stored, list(best)), best, words, [], loose)
    for grid, tested in injections.items():
        may_rise = np.array([name in floors[grid] for name in tested])
        states = np.array(list(tested.values())).T
        cases = grid.resolver.cases(states)
        # The floors double the work, and matter only if something is over its limit.
        if all((flows <= limits + TOLERANCE_MW).all() for _, flows, limits in cases):
            continue
        states = np.array([*tested.values(), *floors[grid].values()]).T
        for case, flows, limits in grid.resolver.cases(states):
            after, floor = np.split(flows, [len(tested)], axis=2)
            fits = after <= limits + TOLERANCE_MW
            fits[..., may_rise] |= after[..., may_rise] <= floor + TOLERANCE_MW
            finding.require(fits.all(axis=(0, 1)), list(tested), f"overloaded, {case}")
    return outcome(finding, len(fixed), "there are no opening rights to test or reduce")


def _grandfathered(
    given: pd.DataFrame, kept: pd.DataFrame, column: str, *sold: pd.DataFrame
) -> pd.DataFrame:
    """The opening rights after a reduction, with no Residual TCCs but those `sold`."""
    others = given[~given["reducible"] & (given["kind"] != "residual")]
    return together([others, kept.assign(mw=kept[column]), *sold], [*_RIGHT, "kind"])


def _sold_residuals(replay: Replay) -> pd.DataFrame:
    """The ledger's Direct Sales of Residual TCCs, in each month that no earlier auction sold."""
    ledger, auctions = replay.table("ledger"), replay.inputs.auctions
    sold = ledger[(ledger["type"] == "direct_sale") & (ledger["kind"] == "residual")]
    months = []
    for sale in sold.itertuples():
        earlier = [auctions[a].term for a, first in replay.opened.items() if first < sale.sequence]
        term = Term(sale.start, sale.end)
        months.append([month for month in term.months if not any(month in t for t in earlier)])
    rows = sold.assign(start=months).explode("start", ignore_index=True).dropna(subset="start")
    return less(rows.assign(end=rows["start"]))


def residuals(replay: Replay) -> Check:
    finding = Finding(
        "Residual TCCs",
        "5.0",
        "each is its interface's residual capacity × the MW-mile and load shares; together they "
        "are feasible, and only those that load an overloaded constraint are cut",
    )
    inputs, given, kept = replay.inputs, given_rights(replay.inputs), replay.table("reduction")
    tccs, cuts = replay.table("residual_tccs"), replay.table("residual_cuts")
    cuts = cuts.assign(mw=cuts["cut_mw"])
    before_sales = _grandfathered(given, kept, "kept_before_sales_mw")
    computed = _formula(replay, finding, before_sales[before_sales["kind"] != "purchased"])
    key = ["period", "start", "end", *_LOT]
    words, loose = [*key, "season", "interface"], {"residual_mw": 1e-3}
    same(finding, "residual_tccs", tccs, computed, words, _SHARES, loose)
    whole_mw = tccs[_SHARES].prod(axis=1)
    fitting_mw = whole_mw * tccs["feasible_share"]
    finding.equal(tccs["mw"], fitting_mw, 1e-5, tccs["holder"], "other MW for")
    lost = tccs.assign(mw=whole_mw - tccs["mw"], before_mw=whole_mw)[tccs["feasible_share"] < 1]
    stored = cuts[cuts["test"] == "computed"]
    same(finding, "residual_cuts", stored, lost, [*key, "cut_by"], ["mw", "before_mw"])

    sold, later = _sold_residuals(replay), cuts["test"] == "direct_sale"
    typed = given[given["kind"] == "residual"]
    uncut = together([tccs.assign(mw=whole_mw, hours=ALL), typed], _RIGHT)
    _check_cuts(replay, finding, before_sales, uncut, cuts[~later])
    finding.require(len(sold) or not later.any(), "residual_cuts", "no sale explains a row of")
    if len(sold):
        unsold = together([uncut, less(cuts[~later]), less(sold)], _RIGHT)
        given_back = cuts[later & (cuts["mw"] < 0)]
        left_mw, valid = net_mw(unsold, given_back, _LOT, inputs.horizon)
        fault = "more than was sold is given back to"
        finding.require((left_mw * valid <= 1e-3).all(axis=1), given_back["holder"], fault)
        unsold = together([unsold, less(given_back)], _RIGHT)
        fixed = _grandfathered(given, kept, "kept_mw", sold)
        _check_cuts(replay, finding, fixed, unsold, cuts[later & (cuts["mw"] >= 0)])
    compared = len(inputs.operating_study) + len(typed)
    return outcome(finding, compared, "the study has no operating study and no Residual TCCs")


def _formula(replay: Replay, finding: Finding, grandfathered: pd.DataFrame) -> pd.DataFrame:
    inputs, by_season, tccs, capacities = replay.inputs, {}, [], []
    end = min(inputs.horizon.end, inputs.residuals_end)
    for term in by_period(Term(inputs.first_month, end)) if len(inputs.operating_study) else ():
        period, month = capability_period(term.start), term.start
        if season(month) not in by_season:
            grid = replay.grid(period, month, opening=True)
            study, dispatch = (
                rows[rows["season"] == season(month)]
                for rows in (inputs.operating_study, inputs.operating_dispatch)
            )
            injections = [grid.injection_mw(grandfathered, month, hours) for hours in CLASSES]
            injections.append(_dispatch_mw(grid, dispatch))
            flows_mw = next(grid.resolver.cases(np.array(injections).T))[1][0]
            flows_mw = flows_mw[grid.resolver.elements.get_indexer(study["interface"])]
            study = study.assign(
                study_flow_mw=np.where(study["flow_mw"].isna(), flows_mw[:, 2], study["flow_mw"]),
                grandfathered_mw=flows_mw[:, :2].max(axis=1),
            )
            left_mw = (study["study_flow_mw"] - study["grandfathered_mw"]).clip(lower=0).round(4)
            capacities.append(study := study.assign(residual_mw=left_mw, period=term_name(period)))
            by_season[season(month)] = _bus_pairs(inputs.mw_miles, grid, study[left_mw > 0])
        when = {"period": term_name(period), "start": term.start, "end": term.end}
        tccs.append(by_season[season(month)].assign(**when))
    words = ["period", "season", "interface", "from_zone", "to_zone"]
    sizes = ["study_flow_mw", "grandfathered_mw", "residual_mw"]
    stored, expected = replay.table("residual_capacity"), stack(capacities, [*words, *sizes])
    same(finding, "residual_capacity", stored, expected, words, [], dict.fromkeys(sizes, 1e-3))
    return stack(tccs, ["period", "start", "end", "season", "interface", *_LOT, *_SHARES])


def _dispatch_mw(grid: Grid, dispatch: pd.DataFrame) -> Floats:
    """Where buses are cut off, each generator that is left serves its share of the load left."""
    cut_off = grid.resolver.wiring.stranded
    made_mw = grid.locations.spread(dispatch["location"], dispatch["generation_mw"]) * ~cut_off
    used_mw = grid.locations.spread(dispatch["location"], dispatch["load_mw"]) * ~cut_off
    if cut_off.any():
        served_mw = used_mw if made_mw.any() else np.zeros(len(used_mw))
        return made_mw / max(made_mw.sum(), 1e-12) * served_mw.sum() - served_mw
    return made_mw - used_mw


def _bus_pairs(miles: pd.DataFrame, grid: Grid, capacity: pd.DataFrame) -> pd.DataFrame:
    def buses(zone: str) -> list[tuple[str, float]]:
        column = grid.locations.weights[:, grid.locations.index([zone])].tocoo()
        return list(zip(grid.locations.names[column.row], column.data, strict=True))

    whole = miles.groupby("interface")["mw_miles"].sum()
    rows = [
        (row.season, row.interface, f"Residual {row.interface}", row.owner, source, sink,
         row.residual_mw, row.mw_miles / whole[row.interface], sent, taken)
        for row in capacity.merge(miles, on="interface").itertuples()
        for (source, sent), (sink, taken) in product(buses(row.from_zone), buses(row.to_zone))
    ]  # fmt: skip
    return pd.DataFrame(rows, columns=["season", "interface", *_LOT, *_SHARES])


def _check_cuts(
    replay: Replay, finding: Finding, fixed: pd.DataFrame, tccs: pd.DataFrame, cuts: pd.DataFrame
) -> None:
    """In each period, what is left fits, and just."""
    for period in by_period(replay.inputs.horizon) if len(tccs) or len(cuts) else ():
        own, name = cuts[cuts["start"].isin(period.months)], term_name(period)
        states: dict[Grid, dict[bytes, Floats]] = defaultdict(dict)
        has_cause, at_limit = np.zeros(len(own), dtype=bool), False
        for stretch, grid in replay.times(period, fixed, tccs, own, opening=True):
            for when in ((stretch.start, hours) for hours in CLASSES):
                mw = np.array([grid.injection_mw(rows, *when) for rows in (fixed, tccs, own)])
                states[grid][mw.tobytes()] = mw
                for label in set(own["cut_by"][in_force(own, *when)]):
                    carried = tccs[grid.carries(tccs, *when)]
                    has_cause |= _caused_by(replay, grid, label, mw[0], carried, own)
        finding.require(has_cause, own["holder"], f"cut without cause, or alone, in {name}")
        for grid, columns in states.items():
            for case, flows, limits in grid.resolver.cases(np.vstack(list(columns.values())).T):
                before, added, taken = (flows[..., at::3] for at in range(3))
                over_mw = before + added - taken - np.maximum(limits, before)
                finding.require((over_mw <= TOLERANCE_MW).all(), name, f"overloaded, {case}")
                at_limit |= bool(((over_mw >= -TOLERANCE_MW) & (abs(taken) > 1e-9)).any())
        finding.require(at_limit or own.empty, name, "cut further than is needed in")


def _caused_by(
    replay: Replay, grid: Grid, label: str, fixed_mw: Floats, tccs: pd.DataFrame, cuts: pd.DataFrame
) -> Bools:
    """The cuts that name a constraint and load it, if it would be overloaded and whatever else
    loads it is cut too."""
    (factors,), (limit_mw,) = grid.resolver.constraints(_constraint(replay, grid, label))
    lots = tccs.groupby(_LOT, as_index=False)["mw"].sum()
    loaders = lots[(grid.on_paths(factors, lots) > 1e-6) & (lots["mw"] > 1e-6)]
    overloaded = factors @ (fixed_mw + grid.locations.injection(loaders)) > limit_mw
    all_cut = set(keys(cuts, _LOT)).issuperset(keys(loaders, _LOT))
    loads = grid.on_paths(factors, cuts) > 1e-6
    return (cuts["cut_by"] == label).to_numpy() & loads & (overloaded and all_cut)


def _constraint(replay: Replay, grid: Grid, label: str) -> pd.DataFrame:
    """A constraint's element, contingency and direction, from its name."""
    cases = {f" after {name}": name for name in replay.inputs.network.contingencies["contingency"]}
    found = [
        (label.removesuffix(way + after), case, direction)
        for after, case in (cases | {"": BASE_CASE}).items()
        for way, direction in ((" (reverse)", "reverse"), ("", "forward"))
        if label.endswith(way + after) and label.removesuffix(way + after) in grid.resolver.elements
    ]
    first = found[0] if found else (label, BASE_CASE, "")
    return pd.DataFrame([first], columns=["element", "contingency", "direction"])
