"""The check of the reduction."""

from collections import defaultdict

import numpy as np

from arr_core.app.verify.auctions import TOLERANCE_MW
from arr_core.app.verify.check import Check, Finding
from arr_core.app.verify.resolve import constraint_keys
from arr_core.engine.arrays import Floats
from arr_core.engine.periods import Term
from arr_core.engine.rows import Rows
from arr_core.tcc.checks.common import (
    WHEN,
    negated,
    outcome,
    require_same,
    stack_columns,
)
from arr_core.tcc.checks.replay import Grid, Replay
from arr_core.tcc.inputs.schemas import PATH
from arr_core.tcc.inputs.terms import CLASSES, capability_period, in_force, term_name

LOT = ["holding", "holder", *PATH]
RIGHT = [*LOT, *WHEN, "mw"]
# Injections at each bus, by the name of the time at which they apply.
InjectionsByTime = dict[str, Floats]


def reduction(replay: Replay) -> Check:
    """Check the conditions that prove a reduction best, as its objective is strictly concave."""
    finding = Finding(
        "Reduction",
        "1.0, 3.0",
        "the rights kept are feasible, each reservation keeps the share whose bid covers its "
        "path's price, and only constraints at their limit have a price",
    )
    inputs = replay.inputs
    kept, binding = replay.table("reduction"), replay.table("reduction_constraints")
    terms = kept.keys("start", "end")
    in_one_period = [end in Term(start, capability_period(start).end) for start, end in terms]
    finding.require(in_one_period, kept["holding"], "reduced beyond a Capability Period")

    given, sold = replay.given_rights, sold_residuals(replay)
    reservations = given[given["reducible"]]
    after_reduction = rights_after_reduction(given, kept, "kept_mw", sold)
    never_reduced = rights_after_reduction(given, kept[:0], "kept_mw")
    injections: dict[Grid, InjectionsByTime] = defaultdict(dict)
    floors: dict[Grid, InjectionsByTime] = defaultdict(dict)
    stored, expected = [], []
    for stretch, grid in replay.times(inputs.horizon, given, sold, kept, opening=True):
        month = stretch.start
        for hours in CLASSES:
            time = f"{term_name(stretch)} {hours}"
            has_sales = in_force(sold, month, hours).any()
            injections[grid][time] = grid.injection_mw(after_reduction, month, hours)
            # In a time that is not sold, a limit may rise to the flow of the rights never reduced.
            if not inputs.is_auctioned(stretch) and not has_sales:
                floors[grid][time] = grid.injection_mw(never_reduced, month, hours)
            priced = binding[in_force(binding, month, hours)]
            bus_prices = _checked_bus_prices(
                finding, grid, priced, time, injections[grid][time], floors[grid].get(time)
            )

            valid = reservations[in_force(reservations, month, hours)]
            if len(valid):
                prices = grid.on_paths(bus_prices, valid) * grid.carries(valid, month, hours)
                period = term_name(capability_period(month))
                kept_share = np.clip(1 - prices, 0, 1)
                expected.append(valid.assign(time=time, period=period, kept_share=kept_share))
            valid = kept[in_force(kept, month, hours)]
            if len(valid):
                # Where nothing is sold directly, the first reduction is the only one.
                moved_mw = abs(valid["kept_before_sales_mw"] - valid["kept_mw"])
                agrees = (moved_mw <= 1e-3) | has_sales
                finding.require(agrees, valid["holding"], "another first reduction for")
                stored.append(valid.assign(time=time))

    _check_shares_kept(finding, stored, expected)
    for grid in injections:
        _check_feasible(finding, grid, injections[grid], floors[grid])
    return outcome(finding, len(after_reduction), "there are no opening rights to test or reduce")


def _checked_bus_prices(
    finding: Finding,
    grid: Grid,
    priced: Rows,
    time: str,
    injection_mw: Floats,
    floor_injection_mw: Floats | None,
) -> Floats:
    """Require that each priced constraint is at its limit, and return the price at each bus."""
    factors, limits_mw = grid.resolver.constraints(constraint_keys(priced))
    flows_mw = factors @ injection_mw
    if floor_injection_mw is not None:
        highest_mw = np.maximum(limits_mw, factors @ floor_injection_mw)
        limits_mw = flows_mw.clip(limits_mw, highest_mw)
    fault = f"a priced constraint is not at its limit in {time}"
    finding.equal(flows_mw, limits_mw, TOLERANCE_MW, priced["constraint"], fault)
    shadow_prices = priced["shadow_price"]
    finding.require(shadow_prices >= 0, time, "a shadow price is negative in")
    return shadow_prices @ factors


def _check_shares_kept(finding: Finding, stored: list[Rows], expected: list[Rows]) -> None:
    key = ["time", "period", *LOT, "kind"]
    best = stack_columns(expected, [*key, "mw", "kept_share"])
    kept_mw = best["mw"] * best["kept_share"]
    best = best.assign(reserved_mw=best["mw"], kept_mw=kept_mw, reduced_mw=best["mw"] - kept_mw)
    within = dict.fromkeys(["reserved_mw", "kept_share", "kept_mw", "reduced_mw"], 1e-3)
    found = stack_columns(stored, [*key, *within])
    require_same(finding, "reduction", found, best, key=key, within=within)


def _check_feasible(
    finding: Finding, grid: Grid, injections: InjectionsByTime, floors: InjectionsByTime
) -> None:
    """Require that the rights fit at each time, or stay within its floor where it has one."""
    cases = grid.resolver.cases(np.array(list(injections.values())).T)
    # The floors double the work, and matter only if something is over its limit.
    if all((flows_mw <= limits_mw + TOLERANCE_MW).all() for _, flows_mw, limits_mw in cases):
        return
    has_floor = np.array([time in floors for time in injections])
    with_floors = np.array([*injections.values(), *floors.values()]).T
    for case, flows_mw, limits_mw in grid.resolver.cases(with_floors):
        after_mw, floor_mw = np.split(flows_mw, [len(injections)], axis=2)
        fits = after_mw <= limits_mw + TOLERANCE_MW
        fits[..., has_floor] |= after_mw[..., has_floor] <= floor_mw + TOLERANCE_MW
        finding.require(fits.all(axis=(0, 1)), list(injections), f"overloaded, {case}")


def rights_after_reduction(given: Rows, kept: Rows, kept_column: str, *sold: Rows) -> Rows:
    """Return the opening rights after a reduction, with no Residual TCCs but those `sold`."""
    never_reduced = given[~given["reducible"] & (given["kind"] != "residual")]
    reduced = kept.assign(mw=kept[kept_column])
    return stack_columns([never_reduced, reduced, *sold], [*RIGHT, "kind"])


def sold_residuals(replay: Replay) -> Rows:
    """Return the Residual TCCs sold directly, with a row for each month no earlier auction sold."""
    ledger, auctions = replay.table("ledger"), replay.inputs.auctions
    sales = ledger[(ledger["type"] == "direct_sale") & (ledger["kind"] == "residual")]
    places, months = [], []
    for place, sale in enumerate(sales.records()):
        auctioned = [
            auctions[name].term
            for name, first_sequence in replay.first_sequences.items()
            if first_sequence < sale.sequence
        ]
        for month in Term(sale.start, sale.end).months:
            if not any(month in term for term in auctioned):
                places.append(place)
                months.append(month)
    return negated(sales[np.array(places, dtype=int)].assign(start=months, end=months))
