"""Checks of the reduction and of the Residual TCCs."""

from collections import defaultdict

import numpy as np
import pandas as pd

from arr_core.arrays import Floats, stack
from arr_core.network.limits import BASE_CASE
from arr_core.periods import LATEST, Term
from arr_core.rows import Rows, among
from arr_core.tcc.checks.common import PATH, WHEN, given_rights, net_mw, same
from arr_core.tcc.checks.replay import Grid, Replay
from arr_core.tcc.inputs.terms import (
    ALL,
    CLASSES,
    by_period,
    capability_period,
    in_force,
    season,
    term_name,
)
from arr_core.verify.auctions import TOLERANCE_MW
from arr_core.verify.check import Check, Finding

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
    given, sold = Rows.of(given_rights(replay.inputs)), _sold_residuals(replay)
    reservations = given[given["reducible"]]
    fixed = Rows.stack([given[~given["reducible"] & (given["kind"] != "residual")], sold], _RIGHT)
    kept, binding = Rows.of(replay.table("reduction")), replay.table("reduction_constraints")
    dated = [end in Term(at, capability_period(at).end) for at, end in kept.keys("start", "end")]
    finding.require(dated, kept["holding"], "reduced beyond a Capability Period")
    injections: dict[Grid, list[tuple[str, Floats]]] = defaultdict(list)
    for stretch, grid in replay.times(replay.inputs.horizon, given, sold, kept, opening=True):
        for hours in CLASSES:
            name, when = term_name(stretch), (stretch.start, hours)
            own, stored = (rows[in_force(rows, *when)] for rows in (reservations, kept))
            priced = Rows.of(binding)[in_force(binding, *when)]
            factors, limits_mw = grid.resolver.constraints(priced.frame())
            shadow, locations = priced["shadow_price"].astype(float), grid.locations
            path_prices = (shadow @ factors) @ locations.weights @ locations.paths(own)
            share = np.where(grid.carries(own, *when), np.clip(1 - path_prices, 0, 1), 1)
            best = {"reserved_mw": own["mw"], "kept_share": share, "kept_mw": own["mw"] * share}
            best["reduced_mw"] = own["mw"] - best["kept_mw"]
            if not in_force(sold, *when).any():
                best["kept_before_sales_mw"] = best["kept_mw"]
            expected = own.assign(**best, period=term_name(capability_period(stretch.start)))
            words, loose = ["period", *_LOT, "kind"], dict.fromkeys(best, 1e-3)
            same(finding, "reduction", stored, expected, words, list(best), tolerances=loose)
            injection_mw = grid.injection_mw(fixed, *when)
            injection_mw += grid.injection_mw(stored.assign(mw=stored["kept_mw"]), *when)
            slack = f"a priced constraint is not at its limit in {name}"
            flows_mw = factors @ injection_mw
            finding.equal(flows_mw, limits_mw, TOLERANCE_MW, priced["constraint"], slack)
            finding.require(shadow >= 0, name, "a shadow price is negative in")
            injections[grid].append((name, injection_mw))
    for grid, tested in injections.items():
        names, columns = zip(*tested, strict=True)
        for case, flows, limits in grid.resolver.cases(np.array(columns).T):
            fits = (flows <= limits + TOLERANCE_MW).all(axis=(0, 1))
            finding.require(fits, names, f"overloaded, {case}")
    return finding.check()


def _sold_residuals(replay: Replay) -> Rows:
    """The ledger's Direct Sales of Residual TCCs, in each month that no earlier auction sold."""
    ledger, auctions = Rows.of(replay.table("ledger")), replay.inputs.auctions
    sold = ledger[(ledger["type"] == "direct_sale") & (ledger["kind"] == "residual")]
    months = [
        (at, month)
        for at, (sequence, start, end) in enumerate(sold.keys("sequence", "start", "end"))
        for month in Term(start, end).months
        if not any(
            month in auctions[a].term for a, first in replay.opened.items() if first < sequence
        )
    ]
    rows, month = sold[np.array([at for at, _ in months], dtype=int)], [m for _, m in months]
    return rows.assign(start=month, end=month, mw=-rows["mw"].astype(float))


def residuals(replay: Replay) -> Check:
    finding = Finding(
        "Residual TCCs",
        "5.0",
        "each is its interface's residual capacity × the MW-mile and load shares; together they "
        "are feasible, and only those that load an overloaded constraint are cut",
    )
    inputs, given = replay.inputs, Rows.of(given_rights(replay.inputs))
    kept, tccs, cuts = (
        Rows.of(replay.table(n)) for n in ("reduction", "residual_tccs", "residual_cuts")
    )
    cuts = cuts.assign(mw=cuts["cut_mw"].astype(float))
    others = given[~given["reducible"] & (given["kind"] != "residual")]
    before_sales, after_sales = (
        Rows.stack([others, kept.assign(mw=kept[column].astype(float))], [*_RIGHT, "kind"])
        for column in ("kept_before_sales_mw", "kept_mw")
    )
    computed = _formula(replay, finding, before_sales[before_sales["kind"] != "purchased"])
    key = ["period", "start", "end", *_LOT]
    same(finding, "residual_tccs", tccs, computed, [*key, "season", "interface"], _SHARES,
         tolerances={"residual_mw": 1e-3})  # fmt: skip
    whole_mw = np.prod([tccs[name].astype(float) for name in _SHARES], axis=0)
    finding.equal(
        tccs["mw"], whole_mw * tccs["feasible_share"], 1e-5, tccs["holder"], "other MW for"
    )
    lost = tccs.assign(mw=whole_mw - tccs["mw"], before_mw=whole_mw)[tccs["feasible_share"] < 1]
    same(finding, "residual_cuts", cuts[cuts["test"] == "computed"], lost, [*key, "cut_by"],
         ["mw", "before_mw"])  # fmt: skip

    sold, later = _sold_residuals(replay), cuts["test"] == "direct_sale"
    first, given_back = cuts[~later], cuts[later & (cuts["mw"] < 0)]
    typed = given[given["kind"] == "residual"]
    uncut = Rows.stack([tccs.assign(mw=whole_mw, hours=ALL), typed], _RIGHT)
    allocated = Rows.stack([uncut, first.assign(mw=-first["mw"])], _RIGHT)
    unsold = Rows.stack([allocated, sold.assign(mw=-sold["mw"])], _RIGHT)
    left_mw, lot, valid = net_mw(unsold, given_back, _LOT, inputs.horizon)
    fault = "more than was sold is given back to"
    finding.require((left_mw[lot] * valid <= 1e-3).all(axis=1), given_back["holder"], fault)
    unsold = Rows.stack([unsold, given_back.assign(mw=-given_back["mw"])], _RIGHT)
    for period in by_period(inputs.horizon):
        _check_cuts(replay, finding, period, before_sales, uncut, first)
        if len(sold):
            fixed = Rows.stack([after_sales, sold], _RIGHT)
            _check_cuts(replay, finding, period, fixed, unsold, cuts[later & (cuts["mw"] >= 0)])
    finding.require(len(sold) or not later.any(), "residual_cuts", "no sale explains a row of")
    return finding.check()


def _formula(replay: Replay, finding: Finding, grandfathered: Rows) -> pd.DataFrame:
    inputs, by_season, tccs, capacities = replay.inputs, {}, [], []
    end = min(inputs.horizon.end, inputs.settings.lbmp_transition_end or LATEST)
    for term in by_period(Term(inputs.first_month, end)) if len(inputs.operating_study) else ():
        period, month = capability_period(term.start), term.start
        if season(month) not in by_season:
            grid = replay.grid(period, month, opening=True)
            study, dispatch = (
                rows[rows["season"] == season(month)]
                for rows in (inputs.operating_study, inputs.operating_dispatch)
            )
            sent_mw = dispatch["generation_mw"] - dispatch["load_mw"]
            injections = [grid.injection_mw(grandfathered, month, hours) for hours in CLASSES]
            injections.append(grid.locations.spread(dispatch["location"], sent_mw))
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
    same(finding, "residual_capacity", stored, expected, words, sizes,
         tolerances=dict.fromkeys(sizes, 1e-3))  # fmt: skip
    return stack(tccs, ["period", "start", "end", "season", "interface", *_LOT, *_SHARES])


def _bus_pairs(miles: pd.DataFrame, grid: Grid, capacity: pd.DataFrame) -> pd.DataFrame:
    def buses(zone: str) -> list[tuple[str, float]]:
        column = grid.locations.weights[:, grid.locations.index([zone])].tocoo()
        return list(zip(grid.locations.names[column.row], column.data, strict=True))

    rows = [
        (row.season, row.interface, f"Residual {row.interface}", owner, source, sink,
         row.residual_mw, size / own["mw_miles"].sum(), sent, taken)
        for row in capacity.itertuples()
        for own in [miles[miles["interface"] == row.interface]]
        for owner, size in own[["owner", "mw_miles"]].values
        for source, sent in buses(row.from_zone)
        for sink, taken in buses(row.to_zone)
    ]  # fmt: skip
    return pd.DataFrame(rows, columns=["season", "interface", *_LOT, *_SHARES])


def _check_cuts(
    replay: Replay, finding: Finding, period: Term, fixed: Rows, tccs: Rows, cuts: Rows
) -> None:
    """What is left fits, and just. Each cut names a constraint that it loads and that would be
    overloaded, and whatever else loads that constraint is cut too."""
    cuts, name = cuts[among(cuts["start"], period.months)], term_name(period)
    columns: dict[Grid, dict[bytes, Floats]] = defaultdict(dict)
    has_cause, cut_lots = np.zeros(len(cuts), dtype=bool), set(cuts.keys(*_LOT))
    for stretch, grid in replay.times(period, fixed, tccs, cuts, opening=True):
        for when in ((stretch.start, hours) for hours in CLASSES):
            mw = np.array([grid.injection_mw(rows, *when) for rows in (fixed, tccs, cuts)])
            columns[grid][mw.tobytes()] = mw
            lots = tccs[grid.carries(tccs, *when)].totals("mw", *_LOT)
            for label in set(cuts["cut_by"][in_force(cuts, *when)]):
                factors, limit_mw = grid.resolver.constraints(_constraint(replay, grid, label))
                loads, cut_loads = (
                    factors[0] @ grid.locations.weights @ grid.locations.paths(rows) > 1e-6
                    for rows in (lots, cuts)
                )
                loaders = lots[loads & (lots["mw"] > 1e-6)]
                if factors[0] @ (mw[0] + grid.locations.injection(loaders)) > limit_mw[0]:
                    all_cut = cut_lots.issuperset(loaders.keys(*_LOT))
                    has_cause |= (cuts["cut_by"] == label) & cut_loads & all_cut
    finding.require(has_cause, cuts["holder"], f"cut without cause, or alone, in {name}")
    at_limit = False
    for grid, states in columns.items():
        for case, flows, limits in grid.resolver.cases(np.vstack(list(states.values())).T):
            before, added, taken = (flows[..., at::3] for at in range(3))
            after, allowed = before + added - taken, np.maximum(limits, before)
            finding.require((after <= allowed + TOLERANCE_MW).all(), name, f"overloaded, {case}")
            at_limit |= bool(((after >= allowed - TOLERANCE_MW) & (abs(taken) > 1e-9)).any())
    finding.require(at_limit or not len(cuts), name, "cut further than is needed in")


def _constraint(replay: Replay, grid: Grid, label: str) -> pd.DataFrame:
    """A constraint's element, contingency and direction, from its name."""
    cases = {f" after {name}": name for name in replay.inputs.network.contingencies["contingency"]}
    found = [
        (label.removesuffix(way + after), case, direction)
        for after, case in (cases | {"": BASE_CASE}).items()
        for way, direction in ((" (reverse)", "reverse"), ("", "forward"))
        if label.endswith(way + after) and label.removesuffix(way + after) in grid.resolver.elements
    ]
    return pd.DataFrame(
        found[:1] or [(label, BASE_CASE, "")], columns=["element", "contingency", "direction"]
    )
