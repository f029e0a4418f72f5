"""Sections 1.0, 3.0 and 5.0 in their order: the rights with which the first auction opens.

The reservations are reduced, and the Residual TCCs are allocated from what that leaves. Those
that are then sold directly join the test, which may reduce the reservations further.
"""

from collections.abc import Callable, Iterator
from functools import cache

import pandas as pd

from arr_core.engine.arrays import name_a_few, stack
from arr_core.engine.errors import InputError, Problem
from arr_core.engine.network.model import Network, network_warnings
from arr_core.engine.run_warnings import warning_table
from arr_core.tcc.inputs.model import SHORTFALL_MW, Inputs
from arr_core.tcc.inputs.results import RESIDUAL_CUTS, Result, typed
from arr_core.tcc.inputs.terms import ALL, term_name
from arr_core.tcc.rules import left_out
from arr_core.tcc.rules.ledger import NOTHING_MW, POSITION, entries, open_positions, opening_rights
from arr_core.tcc.rules.reduction import Solved, reduce_rights
from arr_core.tcc.rules.residual import allocate, cuts_after_sales
from arr_core.tcc.rules.trades import sold_residuals

_MOST_PASSES = 200


def reduce_holdings(inputs: Inputs) -> Result:
    """1.0, 3.0: the test covers the grandfathered rights and the Residual TCCs that are sold.

    A sale beyond the feasible allocation stands if the reduction can make room for it. Otherwise
    it is unbacked, and takes only what was allocated.
    """
    untested, warnings = _contingencies(inputs)
    inputs, solved = inputs.at_opening, Solved()
    sold = typed(stack([], [*POSITION, "mw", "row"]))
    kept, binding, overloaded = reduce_rights(inputs, sold, solved)
    unbacked: tuple[Problem, ...] = ()
    if (inputs.trades["type"] == "direct_sale").any():
        _, tccs, cuts = allocate(inputs, _reduced(inputs, kept))
        allocated = _residual_entries(tccs, cuts)
        uncut = entries(cuts.assign(mw=cuts["cut_mw"], kind="residual"), "cut")
        try:
            sold = _sold_directly(inputs, kept, allocated, uncut, solved)
        except InputError as error:
            unbacked = tuple(error.problems)
            sold = _sold_directly(inputs, kept, allocated, uncut[:0], solved)
        if len(sold):
            kept, binding, overloaded = reduce_rights(inputs, sold, solved)
    tables = {"reduction": kept, "reduction_constraints": binding, "sold_residuals": sold}
    warned = warning_table([*warnings, *overloaded])
    result = Result(**tables, ledger=_reduced(inputs, kept), **untested, warnings=warned)
    result.unbacked = unbacked
    return result


def _sold_directly(
    inputs: Inputs, kept: pd.DataFrame, allocated: pd.DataFrame, uncut: pd.DataFrame, solved: Solved
) -> pd.DataFrame:
    """1.0, 7.0: the Residual TCCs that are sold, once the reduction has made room for them.

    A sale draws on ETCNL first, so a deeper cut of that puts more Residual TCCs into it.
    """
    sold = typed(stack([], [*POSITION, "mw", "row"]))
    for _ in range(_MOST_PASSES):
        found = sold_residuals(inputs, stack([_reduced(inputs, kept), allocated]), uncut)
        moved_mw = open_positions(found, sold.assign(mw=-sold["mw"]))["mw"]
        if (moved_mw.abs() <= NOTHING_MW).all():
            return sold
        sold = found
        kept = reduce_rights(inputs, sold, solved)[0]
    cause = "no reduction makes room for all that is sold directly (sections 1.0 and 7.0)"
    raise InputError(Problem(inputs.files["trades"], cause, int(sold["row"].iloc[-1]), "mw"))


def allocate_residuals(inputs: Inputs, reduction: Result) -> Result:
    """5.0: the allocation precedes every sale, so it rests on the reduction without them."""
    inputs = inputs.at_opening
    before_sales = _reduced(inputs, reduction.reduction, "kept_before_sales_mw")
    capacity, tccs, cuts = allocate(inputs, before_sales)
    held = open_positions(reduction.ledger, _residual_entries(tccs, cuts))
    cuts = stack([cuts, cuts_after_sales(inputs, held, reduction.sold_residuals)], RESIDUAL_CUTS)
    tables = {"residual_capacity": capacity, "residual_tccs": tccs, "residual_cuts": cuts}
    said = [*_warnings(inputs, capacity, cuts), *left_out.of_opening_rights(inputs, held)]
    warnings = warning_table(said)
    return Result(**tables, ledger=_residual_entries(tccs, cuts), warnings=warnings)


def _reduced(inputs: Inputs, reduction: pd.DataFrame, kept: str = "kept_mw") -> pd.DataFrame:
    """The ledger's first entries: the opening rights, and what the reduction takes from them."""
    cuts = reduction.assign(mw=reduction[kept] - reduction["reserved_mw"])
    return stack([entries(opening_rights(inputs), "opening"), entries(cuts, "reduction")])


def _residual_entries(tccs: pd.DataFrame, cuts: pd.DataFrame) -> pd.DataFrame:
    """A computed Residual TCC enters the ledger with its first cut already made."""
    cuts = cuts[cuts["test"] != "computed"]
    allocated = entries(tccs.assign(kind="residual", hours=ALL), "allocation")
    return stack([allocated, entries(cuts.assign(kind="residual", mw=-cuts["cut_mw"]), "cut")])


def _contingencies(inputs: Inputs) -> tuple[dict[str, pd.DataFrame], list[str]]:
    """9.7: those that some period or auction cannot test, or not whole, and the warnings."""
    terms = [inputs.horizon, *(auction.term for auction in inputs.settings.auctions)]
    used = dict.fromkeys((p, model.network) for term in terms for p, _, model in inputs.times(term))

    def by_period(rows_of: Callable[[Network], pd.DataFrame], column: str) -> pd.DataFrame:
        tables = (rows_of(network).assign(period=term_name(period)) for period, network in used)
        return stack(tables, ["period", "contingency", column]).drop_duplicates(ignore_index=True)

    skipped = by_period(cache(Network.skipped), "reason")
    kept_closed = by_period(cache(Network.kept_closed), "branch")
    warnings = network_warnings((network, p.start) for p, network in used)
    warnings += left_out.of_buses(inputs, terms)
    return {"skipped_contingencies": skipped, "kept_closed": kept_closed}, warnings


def _warnings(inputs: Inputs, capacity: pd.DataFrame, cuts: pd.DataFrame) -> Iterator[str]:
    rows = capacity.assign(over_mw=capacity["grandfathered_mw"] - capacity["study_flow_mw"])
    if len(rows := rows[rows["over_mw"] > SHORTFALL_MW]):
        listed = (f"{r.interface} in {r.season} ({r.over_mw:,.2f} MW)" for r in rows.itertuples())
        yield (
            "Grandfathered rights and ETCNL exceed the operating study's flow, which leaves no "
            f"Residual TCCs, on {name_a_few(listed)} (section 5.0)."
        )
    if len(cut := cuts[cuts["cut_mw"] > 0]):
        yield (
            f"Residual TCCs that load {name_a_few(cut['cut_by'].unique(), 3)} were cut pro rata to be "
            f"feasible in {name_a_few(cut['period'].unique(), 4)} (section 5.0)."
        )
    if len(oversold := cuts[cuts["cut_mw"] < 0]):
        yield (
            f"{name_a_few(oversold['holder'].unique())} sold more Residual TCCs directly than were "
            "feasible when they were allocated. The sale stands, and the reduction makes room for "
            "it (sections 1.0 and 7.0)."
        )
    residuals = inputs.holdings[inputs.holdings["kind"] == "residual"]
    if len(ended := residuals[residuals["end"] > inputs.residuals_end]):
        yield (
            f"These Residual TCCs end with the LBMP Transition Period, in {inputs.residuals_end}: "
            f"{name_a_few(ended['holding'])} (section 5.0)."
        )
