"""Stage 4 (III.C.5): the other ARRs into NEMA take the room that is left."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd

from arr_core.engine.arrays import Floats, name_a_few
from arr_core.engine.run_warnings import RunWarning, warning_table
from arr_core.isone import tables
from arr_core.isone.inputs.model import Inputs
from arr_core.isone.rules import left_out, proration
from arr_core.isone.rules.arrs import Arrs, arr_table
from arr_core.isone.rules.auctions import AuctionResults
from arr_core.isone.rules.prices import path_prices
from arr_core.isone.rules.stage2 import SecondStage, into_nema, outside_nema
from arr_core.isone.rules.stage3 import ThirdStage


@dataclass(frozen=True, eq=False)
class FourthStage:
    """The final allocation. `arrs` has every ARR of every stage."""

    arrs: pd.DataFrame
    nema_nodes: pd.DataFrame
    cuts: pd.DataFrame
    stage_totals: pd.DataFrame
    arr_overloads: pd.DataFrame
    warnings: pd.DataFrame


def fourth_stage(
    inputs: Inputs, auctions: AuctionResults, second: SecondStage, third: ThirdStage
) -> FourthStage:
    """Cut the NEMA LSEs' other ARRs to fit on top of all the ARRs now fixed (III.C.5.3)."""
    trails, final_arrs, nodes_by_auction = {}, [], []
    warnings: list[RunWarning] = []
    for auction in inputs.settled:
        name = auction.name
        arrs = second.stage2_arrs[name]
        prices = path_prices(inputs, auction, auctions.prices, arrs)
        contracts = third.stage3_arrs.get(name)
        if contracts is None:
            # The allocation ends at Stage 2.
            final_mw = arrs.mw
        else:
            nodes = nema_nodes(inputs, third.contract_load[third.contract_load["auction"] == name])
            entering = entering_arrs(inputs, arrs, nodes["ratio"].to_numpy())
            fixed = outside_nema(inputs, arrs)
            fixed_mw = fixed.injection_mw() + contracts.injection_mw()
            kept, trails[name] = proration.prorate(entering, prices, inputs, auction, fixed_mw)
            final_mw = fixed.mw + kept.mw
            nodes_by_auction.append(nodes.assign(auction=name))
            warnings += _excess_warnings(inputs, arrs.named, contracts.named)

        final_arrs.append(
            arrs.as_columns(
                name,
                stage1_mw=second.stage1_arrs[name].mw,
                stage2_mw=arrs.mw,
                final_mw=final_mw,
                price=prices,
                nema_lse=into_nema(inputs, arrs),
            )
        )
        if contracts is not None:
            final_arrs.append(
                contracts.as_columns(
                    name,
                    stage1_mw=0.0,
                    stage2_mw=0.0,
                    final_mw=contracts.mw,
                    price=path_prices(inputs, auction, auctions.prices, contracts),
                    nema_lse=True,
                )
            )
    warnings += proration.threshold_warnings(4, trails)
    remaining = proration.overloads_by_fixed_arrs(trails)
    warnings += _fixed_overload_warnings(third.fixed_overloads, remaining)
    return FourthStage(
        arrs=arr_table(final_arrs, tables.ARRS.columns),
        nema_nodes=_nema_nodes_table(inputs, nodes_by_auction),
        cuts=proration.cuts_table(4, trails),
        stage_totals=proration.totals_table(4, trails),
        arr_overloads=proration.overloads_table(4, trails),
        warnings=warning_table(warnings),
    )


def nema_nodes(inputs: Inputs, contracts: pd.DataFrame) -> pd.DataFrame:
    """Return each bus's `ratio` X: the share of its load that no contract serves (III.C.5.2)."""
    load_mw = inputs.load_mw
    contract_mw = inputs.locations.spread(contracts["sink"], contracts["mw"])
    # A bus with a contract and no load counts as wholly served.
    served = np.where(contract_mw > 0, 1.0, 0.0)
    np.divide(contract_mw, load_mw, out=served, where=load_mw > 0)
    return pd.DataFrame(
        {
            "node": inputs.network.buses["bus"],
            "load_mw": load_mw,
            "contract_mw": contract_mw,
            "ratio": np.maximum(1 - served, 0),
        }
    )


def entering_arrs(inputs: Inputs, stage2: Arrs, bus_ratio: Floats) -> Arrs:
    """Return N(i, j) = A(i, j) × X(j) for the NEMA LSEs' ARRs, and 0 for others (III.C.5.2)."""
    ratio = inputs.locations.average(bus_ratio)[stage2.sinks]
    if inputs.settings.excepted_in_stage_4 == "whole":
        first_excepted = len(ratio) - len(stage2.named)
        ratio[first_excepted:] = 1.0
    return stage2.with_mw(stage2.mw * np.where(into_nema(inputs, stage2), ratio, 0.0))


def _nema_nodes_table(inputs: Inputs, by_auction: list[pd.DataFrame]) -> pd.DataFrame:
    """Return the NEMA nodes with load or contracts. A row names an auction if X depends on it."""
    if not by_auction:
        return tables.NEMA_NODES.empty()
    if inputs.settings.contract_load == "before_cuts":
        by_auction = [by_auction[0].assign(auction="")]
    nodes = tables.NEMA_NODES.from_frames(*by_auction)
    in_nema = inputs.areas_at(nodes["node"]) == inputs.settings.nema
    return nodes[in_nema & (nodes["load_mw"] + nodes["contract_mw"] > 0)].reset_index(drop=True)


def _excess_warnings(
    inputs: Inputs, excepted: pd.DataFrame, contracts: pd.DataFrame
) -> Iterator[RunWarning]:
    """Warn of load that the two kinds of right exceed together. Stages 1 and 3 test each alone."""
    excepted_mw = inputs.locations.spread(excepted["sink"], excepted["mw"])
    contract_mw = inputs.locations.spread(contracts["sink"], contracts["mw"])
    excess_mw = excepted_mw + contract_mw - inputs.load_mw
    over = (excess_mw > 1e-6) & (excepted_mw > 0) & (contract_mw > 0)
    if over.any():
        buses = left_out.all_names_with_mw(pd.Series(excess_mw, inputs.network.buses["bus"])[over])
        sinks = pd.concat([rights.set_index("right")["sink"] for rights in (excepted, contracts)])
        yield RunWarning(
            f"Excepted Transactions and NEMA Contracts together exceed the load at {buses}, by "
            "the MW shown. Stage 4 takes only the contracts off that load (III.C.5.2). The rights "
            f"there are {left_out.rights_ending_at(inputs, over, sinks)}.",
            mw=excess_mw[over].sum(),
        )


def _fixed_overload_warnings(
    at_stage3: list[proration.FixedOverload], remaining: list[proration.FixedOverload]
) -> Iterator[RunWarning]:
    """Warn of what the fixed ARRs overload on their own, starting with what remains in the end.

    Stage 3 sets the other NEMA ARRs aside, and their counterflow with them. Stage 4 brings them
    back, so an overload at Stage 3 often does not last. The MW are those at the end of a stage,
    and so include the flow of any of the stage's own ARRs that were not cut.
    """
    if not at_stage3 and not remaining:
        return
    if not remaining:
        remaining_mw = 0.0
        text = "The fixed ARRs leave no overload after Stage 4, the last stage."
    else:
        worst = max(remaining, key=lambda overload: overload.excess_mw)
        remaining_mw = worst.excess_mw
        text = (
            f"After the last stage, {worst.constraint} remains overloaded by "
            f"{remaining_mw:,.3f} MW in {worst.auction}."
        )
        if len(remaining) > 1:
            auctions = name_a_few(dict.fromkeys(overload.auction for overload in remaining), 3)
            text += f" That is the worst of {len(remaining)} overloads, in {auctions}."
        text += (
            " The ARRs fixed before Stage 4 exceed that limit on their own, so no cut can remove "
            "the whole overload (III.C.5.3)."
        )
    if at_stage3:
        worst = max(at_stage3, key=lambda overload: overload.excess_mw)
        text += (
            " Along the way, with the other NEMA ARRs set aside, the ARRs fixed before Stage 3 "
            "exceeded a limit on their own. With the contract ARRs, they overloaded "
            f"{worst.constraint} by as much as {worst.excess_mw:,.3f} MW (III.C.4.3)."
        )
    yield RunWarning(text, mw=remaining_mw)
