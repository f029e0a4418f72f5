"""Sections 1.0, 3.0 and 5.0 in their order: the rights with which the first auction opens.

The reservations are reduced, and the Residual TCCs are allocated from what that leaves. Those
that are then sold directly join the test, which may reduce the reservations further.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import pandas as pd

from arr_core.engine.arrays import name_a_few, stack
from arr_core.engine.errors import InputError, Problem
from arr_core.engine.network.model import Network, network_warnings
from arr_core.engine.periods import Term
from arr_core.engine.run_warnings import RunWarning, warning_table
from arr_core.tcc import tables
from arr_core.tcc.inputs.model import SHORTFALL_MW, Inputs
from arr_core.tcc.inputs.terms import ALL, most_at_one_time_mw, term_name
from arr_core.tcc.rules.ledger import (
    NEGLIGIBLE_MW,
    ledger_entries,
    negated,
    open_positions,
    opening_rights,
)
from arr_core.tcc.rules.outage_warnings import cut_off_bus_warnings, cut_off_right_warnings
from arr_core.tcc.rules.reduction import Reducer
from arr_core.tcc.rules.residual import allocate, cuts_after_sales
from arr_core.tcc.rules.trades import sold_residuals

_MOST_PASSES = 200


@dataclass(frozen=True)
class Reduction:
    """The result of the reduction. `ledger` has the opening rights and their cuts."""

    reduction: pd.DataFrame
    reduction_constraints: pd.DataFrame
    ledger: pd.DataFrame
    skipped_contingencies: pd.DataFrame
    kept_closed: pd.DataFrame
    warnings: pd.DataFrame
    # The ledger as it would be if no Residual TCC were sold directly.
    ledger_before_sales: pd.DataFrame
    # The Residual TCCs that are sold directly, for which the reduction has made room.
    sold_residuals: pd.DataFrame
    # The problem of a Direct Sale for which no reduction can make room.
    unbacked: tuple[Problem, ...]


@dataclass(frozen=True)
class Residuals:
    """The Residual TCCs. `ledger` has their allocation and their cuts."""

    residual_capacity: pd.DataFrame
    residual_tccs: pd.DataFrame
    residual_cuts: pd.DataFrame
    ledger: pd.DataFrame
    warnings: pd.DataFrame


def reduce_holdings(inputs: Inputs) -> Reduction:
    """Reduce the reservations until the grandfathered rights and sold Residual TCCs fit (1.0, 3.0).

    A sale beyond the feasible allocation stands if the reduction can make room for it. Otherwise
    it is unbacked, and takes only what was allocated.
    """
    networks = _networks_used(inputs)
    warnings: list[str | RunWarning] = [
        *network_warnings((network, period.start) for period, network in networks),
        *cut_off_bus_warnings(inputs),
    ]

    inputs = inputs.at_opening
    rights = opening_rights(inputs)
    given = ledger_entries(rights, "opening")
    reducer = Reducer(inputs, rights)
    sold = tables.LEDGER.empty()
    reduced = reducer.reduce(sold)
    unbacked: tuple[Problem, ...] = ()
    if (inputs.trades["type"] == "direct_sale").any():
        _, tccs, cuts = allocate(inputs, _after_reduction(given, reduced.kept))
        allocated = _residual_entries(tccs, cuts)
        cut_away = ledger_entries(cuts.assign(mw=cuts["cut_mw"], kind="residual"), "cut")
        try:
            sold = _sold_directly(inputs, reducer, given, reduced.kept, allocated, cut_away)
        except InputError as error:
            unbacked = tuple(error.problems)
            sold = _sold_directly(inputs, reducer, given, reduced.kept, allocated, cut_away[:0])
        if len(sold):
            reduced = reducer.reduce(sold)

    skipped, kept_closed = _contingencies_not_tested_whole(networks)
    return Reduction(
        reduction=reduced.kept,
        reduction_constraints=reduced.binding,
        ledger=_after_reduction(given, reduced.kept),
        skipped_contingencies=skipped,
        kept_closed=kept_closed,
        warnings=warning_table([*warnings, *reduced.warnings]),
        ledger_before_sales=_after_reduction(given, reduced.kept, "kept_before_sales_mw"),
        sold_residuals=sold,
        unbacked=unbacked,
    )


def _sold_directly(
    inputs: Inputs,
    reducer: Reducer,
    given: pd.DataFrame,
    kept: pd.DataFrame,
    allocated: pd.DataFrame,
    cut_away: pd.DataFrame,
) -> pd.DataFrame:
    """Return the Residual TCCs that are sold, once the reduction has made room for them (1.0, 7.0).

    A sale draws on ETCNL first, so a deeper cut of ETCNL puts more Residual TCCs into the sale.
    The two are worked out in turn until the sales stop changing.
    """
    sold = tables.LEDGER.empty()
    for _ in range(_MOST_PASSES):
        ledger = stack([_after_reduction(given, kept), allocated])
        now_sold = sold_residuals(inputs, ledger, cut_away)
        change_mw = open_positions(now_sold, negated(sold))["mw"]
        if (change_mw.abs() <= NEGLIGIBLE_MW).all():
            return sold
        sold = now_sold
        kept = reducer.reduce(sold).kept
    cause = "no reduction makes room for all that is sold directly (sections 1.0 and 7.0)"
    raise InputError(Problem(inputs.files["trades"], cause, int(sold["row"].iloc[-1]), "mw"))


def allocate_residuals(inputs: Inputs, reduction: Reduction) -> Residuals:
    """Allocate the Residual TCCs, and cut those that do not fit (5.0).

    The allocation precedes every sale, so it rests on the reduction without the sales.
    """
    inputs = inputs.at_opening
    capacity, tccs, cuts = allocate(inputs, reduction.ledger_before_sales)
    ledger = _residual_entries(tccs, cuts)
    held = open_positions(reduction.ledger, ledger)
    if len(reduction.sold_residuals):
        later_cuts = cuts_after_sales(inputs, held, reduction.sold_residuals)
        cuts = tables.RESIDUAL_CUTS.from_frames(cuts, later_cuts)
        ledger = _residual_entries(tccs, cuts)
    warnings = [
        *_no_capacity_warnings(inputs, capacity),
        *_cut_warnings(cuts),
        *_early_end_warnings(inputs),
        *cut_off_right_warnings(inputs, held),
    ]
    return Residuals(
        residual_capacity=capacity,
        residual_tccs=tccs,
        residual_cuts=cuts,
        ledger=ledger,
        warnings=warning_table(warnings),
    )


def _after_reduction(
    given: pd.DataFrame, reduction: pd.DataFrame, kept_column: str = "kept_mw"
) -> pd.DataFrame:
    """Return the ledger's first entries: those `given`, and what the reduction takes."""
    change_mw = reduction[kept_column] - reduction["reserved_mw"]
    if not change_mw.any():
        return tables.LEDGER.from_frames(given)
    cuts = ledger_entries(reduction.assign(mw=change_mw), "reduction")
    return tables.LEDGER.from_frames(given, cuts)


def _residual_entries(tccs: pd.DataFrame, cuts: pd.DataFrame) -> pd.DataFrame:
    """Return the ledger's entries for the Residual TCCs.

    A computed one enters the ledger with its first cut already made.
    """
    entries = []
    if len(tccs):
        entries.append(ledger_entries(tccs.assign(kind="residual", hours=ALL), "allocation"))
    later_cuts = cuts[cuts["test"] != "computed"]
    if len(later_cuts):
        taken = later_cuts.assign(kind="residual", mw=-later_cuts["cut_mw"])
        entries.append(ledger_entries(taken, "cut"))
    return tables.LEDGER.from_frames(*entries)


def _networks_used(inputs: Inputs) -> list[tuple[Term, Network]]:
    """Return each network that some period or auction uses, with its period."""
    used = [
        (period, model.network)
        for term in inputs.modelled_terms
        for period, _, model in inputs.times(term)
    ]
    return list(dict.fromkeys(used))


def _contingencies_not_tested_whole(
    networks: list[tuple[Term, Network]],
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Return the tables `skipped_contingencies` and `kept_closed` (9.7)."""
    skipped, kept_closed = [], []
    for period, network in networks:
        outages = network.limits().outages
        if outages.skipped:
            skipped.append(network.skipped().assign(period=term_name(period)))
        if outages.kept_closed:
            kept_closed.append(network.kept_closed().assign(period=term_name(period)))
    return (
        tables.SKIPPED_CONTINGENCIES.from_frames(*skipped).drop_duplicates(ignore_index=True),
        tables.KEPT_CLOSED.from_frames(*kept_closed).drop_duplicates(ignore_index=True),
    )


def _no_capacity_warnings(inputs: Inputs, capacity: pd.DataFrame) -> Iterator[RunWarning]:
    if capacity.empty:
        return
    capacity = capacity.assign(excess_mw=capacity["grandfathered_mw"] - capacity["study_flow_mw"])
    exceeded = capacity[capacity["excess_mw"] > SHORTFALL_MW]
    if len(exceeded):
        listed = [
            f"{row.interface} in {row.season} ({row.excess_mw:,.2f} MW)"
            for row in exceeded.itertuples()
        ]
        yield RunWarning(
            "Grandfathered rights and ETCNL exceed the operating study's flow on "
            f"{name_a_few(listed)}. That leaves no Residual TCCs there, and cuts no right. Check "
            "the operating study if you expected some (section 5.0).",
            mw=exceeded["excess_mw"].max(),
            start=inputs.first_month,
            end=min(inputs.horizon.end, inputs.residuals_end),
        )


def _cut_warnings(cuts: pd.DataFrame) -> Iterator[RunWarning]:
    if cuts.empty:
        return
    cut = cuts[cuts["cut_mw"] > 0]
    if len(cut):
        cut_mw = most_at_one_time_mw(cut, cut["cut_mw"])
        yield RunWarning(
            f"Residual TCCs that load {name_a_few(cut['cut_by'].unique(), 3)} were cut pro rata "
            f"to be feasible in {name_a_few(cut['period'].unique(), 4)}. Their owners lose up to "
            f"{cut_mw:,.2f} MW in all (section 5.0).",
            mw=cut_mw,
            start=cut["start"].min(),
            end=cut["end"].max(),
        )

    oversold = cuts[cuts["cut_mw"] < 0]
    if len(oversold):
        oversold_mw = most_at_one_time_mw(oversold, -oversold["cut_mw"])
        yield RunWarning(
            f"{name_a_few(oversold['holder'].unique())} sold more Residual TCCs directly than were "
            f"feasible when they were allocated, by up to {oversold_mw:,.2f} MW. The sale stands, "
            "and the reduction makes room for it (sections 1.0 and 7.0).",
            mw=oversold_mw,
            start=oversold["start"].min(),
            end=oversold["end"].max(),
        )


def _early_end_warnings(inputs: Inputs) -> Iterator[RunWarning]:
    if not inputs.settings.lbmp_transition_end:
        return
    typed = inputs.holdings[inputs.holdings["kind"] == "residual"]
    ended_early = typed[typed["end"] > inputs.residuals_end]
    if len(ended_early):
        yield RunWarning(
            f"These Residual TCCs end with the LBMP Transition Period, in {inputs.residuals_end}, "
            f"though the holdings give them a later end: {name_a_few(ended_early['holding'])} "
            "(section 5.0).",
            mw=ended_early["mw"].sum(),
            start=inputs.residuals_end,
            end=inputs.horizon.end,
        )
