"""Stage 4 (III.C.5): the other ARRs into NEMA take the room that is left."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from arr_core.arrays import warning_table
from arr_core.isone.inputs.model import Inputs
from arr_core.isone.rules.arrs import arr_table
from arr_core.isone.rules.auctions import Auctions
from arr_core.isone.rules.prices import path_prices
from arr_core.isone.rules.proration import Trail, overload_warnings, prorate, trail
from arr_core.isone.rules.stage2 import Stage2, into_nema, outside_nema
from arr_core.isone.rules.stage3 import Stage3
from arr_core.isone.rules.tables import result_table


@dataclass(frozen=True, kw_only=True)
class Stage4(Trail):
    """`arrs` is the final allocation, with every ARR of every stage. `nema_nodes` names an auction
    only where X depends on it."""

    arrs: pd.DataFrame
    nema_nodes: pd.DataFrame
    warnings: pd.DataFrame


def fourth_stage(inputs: Inputs, auctions: Auctions, second: Stage2, third: Stage3) -> Stage4:
    """III.C.5.2: N(i, j) = A(i, j) × X(j). Then III.C.5.3, on top of all the ARRs now fixed."""
    results, listed, all_nodes = {}, [], []
    for auction in inputs.settled:
        name = auction.name
        arrs, contracts = second.sets[name], third.sets.get(name)
        prices, nema = path_prices(inputs, auction, auctions.prices, arrs), into_nema(inputs, arrs)
        final_mw = arrs.mw
        if contracts is not None:
            nodes = nema_nodes(inputs, third.contract_load[third.contract_load["auction"] == name])
            ratio = inputs.locations.average(nodes["ratio"].to_numpy())[arrs.sinks]
            entering, fixed = arrs.with_mw(arrs.mw * (nema * ratio)), outside_nema(inputs, arrs)
            fixed_mw = fixed.injection_mw() + contracts.injection_mw()
            results[name] = prorate(entering, prices, inputs, auction, fixed_mw)
            final_mw = fixed.mw + results[name].arrs.mw
            all_nodes.append(nodes.assign(auction=name))

        before = {"stage1_mw": second.entering[name].mw, "stage2_mw": arrs.mw}
        listed.append(arrs.listed(name, **before, final_mw=final_mw, price=prices, nema_lse=nema))
        if contracts is not None:
            prices = path_prices(inputs, auction, auctions.prices, contracts)
            unlisted = dict.fromkeys(before, 0.0)
            listed.append(
                contracts.listed(
                    name, **unlisted, final_mw=contracts.mw, price=prices, nema_lse=True
                )
            )
    tables = trail(4, results)
    return Stage4(
        arrs=arr_table(listed, "stage1_mw stage2_mw final_mw price nema_lse"),
        nema_nodes=_nodes_shown(inputs, all_nodes),
        warnings=warning_table(overload_warnings(4, tables)),
        **tables,
    )


def nema_nodes(inputs: Inputs, contracts: pd.DataFrame) -> pd.DataFrame:
    """III.C.5.2: X(j) is the share of a node's model load that no NEMA Contract serves."""
    load_mw = inputs.load_mw
    contract_mw = inputs.locations.spread(contracts["sink"], contracts["mw"])
    served = np.divide(contract_mw, load_mw, out=1.0 * (contract_mw > 0), where=load_mw > 0)
    figures = {"load_mw": load_mw, "contract_mw": contract_mw, "ratio": np.maximum(1 - served, 0)}
    return pd.DataFrame({"node": inputs.network.buses["bus"], **figures})


def _nodes_shown(inputs: Inputs, by_auction: list[pd.DataFrame]) -> pd.DataFrame:
    if by_auction and inputs.settings.contract_load == "before_cuts":
        by_auction = [by_auction[0].assign(auction="")]
    nodes = result_table("nema_nodes", *by_auction)
    in_nema = inputs.areas_at(nodes["node"]) == inputs.settings.nema
    return nodes[in_nema & (nodes["load_mw"] + nodes["contract_mw"] > 0)].reset_index(drop=True)
