"""The check of the Residual TCCs and their cuts."""

from collections import defaultdict
from itertools import product

import numpy as np

from arr_core.app.verify.auctions import TOLERANCE_MW
from arr_core.app.verify.check import Check, Finding
from arr_core.engine.arrays import Bools, Floats
from arr_core.engine.network.limits import BASE_CASE
from arr_core.engine.periods import Term
from arr_core.engine.rows import Rows, among
from arr_core.tcc.checks.common import (
    has_key_in,
    joined,
    left_over_mw,
    negated,
    outcome,
    require_same,
    stack_columns,
)
from arr_core.tcc.checks.reduction import LOT, RIGHT, rights_after_reduction, sold_residuals
from arr_core.tcc.checks.replay import Grid, Replay, base_flows_mw
from arr_core.tcc.inputs.model import Inputs
from arr_core.tcc.inputs.terms import (
    ALL,
    CLASSES,
    by_period,
    capability_period,
    in_force,
    season,
    term_name,
)

# A Residual TCC, before any cut, is the product of these.
_FACTORS = ["residual_mw", "owner_share", "source_share", "sink_share"]
_TCC_KEY = ["period", "start", "end", *LOT]


def residual_tccs(replay: Replay) -> Check:
    """Check each Residual TCC against the formula of section 5.0, and each cut against the grid."""
    finding = Finding(
        "Residual TCCs",
        "5.0",
        "each is its interface's residual capacity × the MW-mile and load shares; together they "
        "are feasible, and only those that load an overloaded constraint are cut",
    )
    given, kept = replay.given_rights, replay.table("reduction")
    tccs, cuts = replay.table("residual_tccs"), replay.table("residual_cuts")
    cuts = cuts.assign(mw=cuts["cut_mw"])
    before_sales = rights_after_reduction(given, kept, "kept_before_sales_mw")
    _check_formula(replay, finding, before_sales[before_sales["kind"] != "purchased"])

    uncut_mw = np.prod([tccs[factor] for factor in _FACTORS], axis=0)
    feasible_mw = uncut_mw * tccs["feasible_share"]
    finding.equal(tccs["mw"], feasible_mw, 1e-5, tccs["holder"], "other MW for")
    lost = tccs.assign(mw=uncut_mw - tccs["mw"], before_mw=uncut_mw)[tccs["feasible_share"] < 1]
    require_same(
        finding,
        "residual_cuts",
        cuts[cuts["test"] == "computed"],
        lost,
        key=[*_TCC_KEY, "cut_by"],
        figures=["mw", "before_mw"],
    )

    typed = given[given["kind"] == "residual"]
    uncut = stack_columns([tccs.assign(mw=uncut_mw, hours=ALL), typed], RIGHT)
    is_after_sales = cuts["test"] == "direct_sale"
    first_cuts, later_cuts = cuts[~is_after_sales], cuts[is_after_sales]
    _check_cuts(replay, finding, before_sales, uncut, first_cuts)

    sold = sold_residuals(replay)
    if not len(sold):
        finding.require(not len(later_cuts), "residual_cuts", "no sale explains a row of")
    else:
        unsold = stack_columns([uncut, negated(first_cuts), negated(sold)], RIGHT)
        fixed = rights_after_reduction(given, kept, "kept_mw", sold)
        _check_cuts_after_sales(replay, finding, fixed, unsold, later_cuts)
    compared = len(replay.inputs.operating_study) + len(typed)
    return outcome(finding, compared, "the study has no operating study and no Residual TCCs")


def _check_formula(replay: Replay, finding: Finding, grandfathered: Rows) -> None:
    """Work out the residual capacity and each TCC's factors again, and compare the tables."""
    inputs = replay.inputs
    transition = Term(inputs.first_month, min(inputs.horizon.end, inputs.residuals_end))
    terms = by_period(transition) if len(inputs.operating_study) else []
    capacities, tccs = [], []
    tccs_by_season = {}
    for term in terms:
        period, own_season = capability_period(term.start), season(term.start)
        if own_season not in tccs_by_season:
            grid = replay.grid(period, term.start, opening=True)
            capacity = _capacity(inputs, grid, grandfathered, term.start)
            capacities.append(capacity.assign(period=term_name(period)))
            with_room = capacity[capacity["residual_mw"] > 0]
            tccs_by_season[own_season] = _bus_pairs(Rows.of(inputs.mw_miles), grid, with_room)
        own_tccs = tccs_by_season[own_season]
        tccs.append(own_tccs.assign(period=term_name(period), start=term.start, end=term.end))

    key = ["period", "season", "interface", "from_zone", "to_zone"]
    figures = ["study_flow_mw", "grandfathered_mw", "residual_mw"]
    require_same(
        finding,
        "residual_capacity",
        replay.table("residual_capacity"),
        stack_columns(capacities, [*key, *figures]),
        key=key,
        within=dict.fromkeys(figures, 1e-3),
    )
    key = [*_TCC_KEY, "season", "interface"]
    require_same(
        finding,
        "residual_tccs",
        replay.table("residual_tccs"),
        stack_columns(tccs, [*key, *_FACTORS]),
        key=key,
        figures=_FACTORS,
        within={"residual_mw": 1e-3},
    )


def _capacity(inputs: Inputs, grid: Grid, grandfathered: Rows, month: str) -> Rows:
    """Return the season's rows of the operating study, with their residual capacity."""
    study, dispatch = Rows.of(inputs.operating_study), Rows.of(inputs.operating_dispatch)
    study = study[study["season"] == season(month)]
    dispatch = dispatch[dispatch["season"] == season(month)]
    injections_mw = [grid.injection_mw(grandfathered, month, hours) for hours in CLASSES]
    injections_mw.append(_dispatch_injection_mw(grid, dispatch))
    flows_mw = base_flows_mw(grid.resolver, np.array(injections_mw).T)
    peak_mw, off_peak_mw, dispatched_mw = flows_mw[
        grid.resolver.elements.get_indexer(study["interface"])
    ].T

    study_flow_mw = np.where(np.isnan(study["flow_mw"]), dispatched_mw, study["flow_mw"])
    grandfathered_mw = np.maximum(peak_mw, off_peak_mw)
    return study.assign(
        study_flow_mw=study_flow_mw,
        grandfathered_mw=grandfathered_mw,
        residual_mw=(study_flow_mw - grandfathered_mw).clip(min=0).round(4),
    )


def _dispatch_injection_mw(grid: Grid, dispatch: Rows) -> Floats:
    """Return the dispatch's net MW at each bus.

    Where buses are cut off, each generator that is left serves its share of the load that is left.
    """
    connected = ~grid.resolver.wiring.stranded
    generation_mw = (
        grid.locations.spread(dispatch["location"], dispatch["generation_mw"]) * connected
    )
    load_mw = grid.locations.spread(dispatch["location"], dispatch["load_mw"]) * connected
    if connected.all():
        return generation_mw - load_mw
    if not generation_mw.any():
        return np.zeros(len(load_mw))
    return generation_mw / generation_mw.sum() * load_mw.sum() - load_mw


def _bus_pairs(miles: Rows, grid: Grid, capacity: Rows) -> Rows:
    """Return the factors of a Residual TCC for each owner and each pair of buses."""

    def load_shares(zone: str) -> list[tuple[str, float]]:
        weights = grid.locations.spread([zone], [1.0])
        buses = np.flatnonzero(weights)
        return list(zip(grid.locations.names[buses], weights[buses], strict=True))

    interface_miles = miles.totals("mw_miles", "interface").lookup("mw_miles", "interface")
    rows = []
    for row in joined(capacity, miles, ["interface"], ["owner", "mw_miles"]).records():
        names = (row.season, row.interface, f"Residual {row.interface}", row.owner)
        owner_share = row.mw_miles / interface_miles[(row.interface,)]
        pairs = product(load_shares(row.from_zone), load_shares(row.to_zone))
        for (source, source_share), (sink, sink_share) in pairs:
            rows.append(
                (*names, source, sink, row.residual_mw, owner_share, source_share, sink_share)
            )
    return Rows.from_tuples(rows, ["season", "interface", *LOT, *_FACTORS])


def _check_cuts_after_sales(
    replay: Replay, finding: Finding, fixed: Rows, unsold: Rows, cuts: Rows
) -> None:
    """Check the test that follows Direct Sales. A negative cut gives back what was oversold."""
    given_back = cuts[cuts["mw"] < 0]
    left_mw, valid = left_over_mw(unsold, given_back, LOT, replay.inputs.horizon)
    no_more_than_oversold = (left_mw * valid <= 1e-3).all(axis=1)
    fault = "more than was sold is given back to"
    finding.require(no_more_than_oversold, given_back["holder"], fault)
    unsold = stack_columns([unsold, negated(given_back)], RIGHT)
    _check_cuts(replay, finding, fixed, unsold, cuts[cuts["mw"] >= 0])


def _check_cuts(replay: Replay, finding: Finding, fixed: Rows, tccs: Rows, cuts: Rows) -> None:
    """Require that each cut has a cause, and that what is left in each period only just fits."""
    if not len(tccs) and not len(cuts):
        return
    for period in by_period(replay.inputs.horizon):
        name = term_name(period)
        own_cuts = cuts[among(cuts["start"], period.months)]
        has_cause = np.zeros(len(own_cuts), dtype=bool)
        # For each grid, the distinct injections of the fixed rights, the TCCs and their cuts.
        states: dict[Grid, dict[bytes, Floats]] = defaultdict(dict)
        for stretch, grid in replay.times(period, fixed, tccs, own_cuts, opening=True):
            month = stretch.start
            for hours in CLASSES:
                state = np.array(
                    [grid.injection_mw(rows, month, hours) for rows in (fixed, tccs, own_cuts)]
                )
                states[grid][state.tobytes()] = state
                for constraint in set(own_cuts["cut_by"][in_force(own_cuts, month, hours)]):
                    carried = tccs[grid.carries(tccs, month, hours)]
                    has_cause |= _caused_by(replay, grid, constraint, state[0], carried, own_cuts)
        finding.require(has_cause, own_cuts["holder"], f"cut without cause, or alone, in {name}")

        ends_at_a_limit = False
        for grid, distinct in states.items():
            ends_at_a_limit |= _check_fit(finding, name, grid, list(distinct.values()))
        finding.require(ends_at_a_limit or not len(own_cuts), name, "cut further than is needed in")


def _check_fit(finding: Finding, period_name: str, grid: Grid, states: list[Floats]) -> bool:
    """Require that the TCCs fit once cut. Return whether a limit that the cuts relieve is full."""
    ends_at_a_limit = False
    for case, flows_mw, limits_mw in grid.resolver.cases(np.vstack(states).T):
        fixed_mw, tccs_mw, cut_mw = flows_mw[..., 0::3], flows_mw[..., 1::3], flows_mw[..., 2::3]
        excess_mw = fixed_mw + tccs_mw - cut_mw - np.maximum(limits_mw, fixed_mw)
        finding.require((excess_mw <= TOLERANCE_MW).all(), period_name, f"overloaded, {case}")
        ends_at_a_limit |= bool(((excess_mw >= -TOLERANCE_MW) & (abs(cut_mw) > 1e-9)).any())
    return ends_at_a_limit


def _caused_by(
    replay: Replay,
    grid: Grid,
    constraint: str,
    fixed_mw: Floats,
    tccs: Rows,
    cuts: Rows,
) -> Bools:
    """Return which cuts a constraint explains: those that name it and load it.

    It explains none unless it would be overloaded, and every TCC that loads it is cut.
    """
    (factors,), (limit_mw,) = grid.resolver.constraints([_parse_name(replay, grid, constraint)])
    lots = tccs.totals("mw", *LOT)
    loading = lots[(grid.on_paths(factors, lots) > 1e-6) & (lots["mw"] > 1e-6)]
    is_overloaded = factors @ (fixed_mw + grid.locations.injection(loading)) > limit_mw
    all_are_cut = has_key_in(loading, cuts, LOT).all()
    names_it = cuts["cut_by"] == constraint
    loads_it = grid.on_paths(factors, cuts) > 1e-6
    return names_it & loads_it & (is_overloaded and all_are_cut)


def _parse_name(replay: Replay, grid: Grid, constraint: str) -> tuple[str, str, str]:
    """Return a constraint's element, contingency and direction, from its name."""
    contingencies = replay.inputs.network.contingencies["contingency"]
    case_endings = {f" after {name}": name for name in contingencies} | {"": BASE_CASE}
    for case_ending, case in case_endings.items():
        for direction_ending, direction in ((" (reverse)", "reverse"), ("", "forward")):
            ending = direction_ending + case_ending
            element = constraint.removesuffix(ending)
            if constraint.endswith(ending) and element in grid.resolver.elements:
                return element, case, direction
    return constraint, BASE_CASE, ""
