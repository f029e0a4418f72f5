"""Stage 4 (III.C.5): the other ARRs into NEMA take the room that is left."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from arr_core.isone.inputs.model import Inputs
from arr_core.isone.rules import left_out
from arr_core.isone.rules.arrs import Allocation, arr_table
from arr_core.isone.rules.prices import path_prices
from arr_core.isone.rules.proration import overload_warnings, prorate, trail_tables
from arr_core.isone.rules.stage2 import into_nema, outside_nema
from arr_core.isone.rules.tables import Result, result_table


def fourth_stage(inputs: Inputs, auctions: Result, second: Allocation, third: Allocation) -> Result:
    """III.C.5.2: N(i, j) = A(i, j) × X(j). Then III.C.5.3, on top of all the ARRs now fixed.

    `arrs` is the final allocation, with every ARR of every stage.
    """
    trails, listed, all_nodes, warnings = {}, [], [], list[str]()
    for auction in inputs.settled:
        name = auction.name
        arrs, contracts = second.after[2][name], third.after[3].get(name)
        prices, nema = path_prices(inputs, auction, auctions.prices, arrs), into_nema(inputs, arrs)
        final_mw = arrs.mw
        if contracts is not None:
            nodes = nema_nodes(inputs, third.contract_load[third.contract_load["auction"] == name])
            ratio = inputs.locations.average(nodes["ratio"].to_numpy())[arrs.sinks]
            if inputs.settings.excepted_in_stage_4 == "whole":
                ratio[len(ratio) - len(arrs.named) :] = 1.0
            entering, fixed = arrs.with_mw(arrs.mw * (nema * ratio)), outside_nema(inputs, arrs)
            fixed_mw = fixed.injection_mw() + contracts.injection_mw()
            kept, trails[name] = prorate(entering, prices, inputs, auction, fixed_mw)
            final_mw = fixed.mw + kept.mw
            all_nodes.append(nodes.assign(auction=name))
            warnings += _excess_warnings(inputs, arrs.named, contracts.named)

        before = {"stage1_mw": second.after[1][name].mw, "stage2_mw": arrs.mw}
        listed.append(arrs.listed(name, **before, final_mw=final_mw, price=prices, nema_lse=nema))
        if contracts is not None:
            prices = path_prices(inputs, auction, auctions.prices, contracts)
            unlisted, mw = dict.fromkeys(before, 0.0), contracts.mw
            own = contracts.listed(name, **unlisted, final_mw=mw, price=prices, nema_lse=True)
            listed.append(own)
    tables = trail_tables(4, trails)
    return Result(
        [*warnings, *overload_warnings(4, trails)],
        arrs=arr_table(listed, "stage1_mw stage2_mw final_mw price nema_lse"),
        nema_nodes=_nodes_shown(inputs, all_nodes),
        **tables,
    )


def nema_nodes(inputs: Inputs, contracts: pd.DataFrame) -> pd.DataFrame:
    """III.C.5.2: X(j) is the share of a node's model load that no NEMA Contract serves."""
    load_mw = inputs.load_mw
    contract_mw = inputs.locations.spread(contracts["sink"], contracts["mw"])
    served = np.divide(contract_mw, load_mw, out=1.0 * (contract_mw > 0), where=load_mw > 0)
    figures = {"load_mw": load_mw, "contract_mw": contract_mw, "ratio": np.maximum(1 - served, 0)}
    return pd.DataFrame({"node": inputs.network.buses["bus"], **figures})


def _excess_warnings(
    inputs: Inputs, excepted: pd.DataFrame, contracts: pd.DataFrame
) -> Iterator[str]:
    """Of nodes whose load both kinds of right exceed together. Stages 1 and 3 test each alone."""
    excepted_mw = inputs.locations.spread(excepted["sink"], excepted["mw"])
    contract_mw = inputs.locations.spread(contracts["sink"], contracts["mw"])
    excess_mw = excepted_mw + contract_mw - inputs.load_mw
    over = (excess_mw > 1e-6) & (excepted_mw > 0) & (contract_mw > 0)
    if over.any():
        listed = left_out.all_with_mw(pd.Series(excess_mw, inputs.network.buses["bus"])[over])
        sinks = pd.concat([rights.set_index("right")["sink"] for rights in (excepted, contracts)])
        yield (
            f"Excepted Transactions and NEMA Contracts together exceed the load at {listed}, by "
            "the MW shown. X counts only the contracts (III.C.5.2). The rights there are "
            f"{left_out.ending_at(inputs, over, sinks)}."
        )


def _nodes_shown(inputs: Inputs, by_auction: list[pd.DataFrame]) -> pd.DataFrame:
    """A row names an auction only where X depends on it."""
    if by_auction and inputs.settings.contract_load == "before_cuts":
        by_auction = [by_auction[0].assign(auction="")]
    nodes = result_table("nema_nodes", *by_auction)
    in_nema = inputs.areas_at(nodes["node"]) == inputs.settings.nema
    return nodes[in_nema & (nodes["load_mw"] + nodes["contract_mw"] > 0)].reset_index(drop=True)
