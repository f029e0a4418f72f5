"""Stage 4 (III.C.5): the other ARRs into NEMA take the room that is left."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from arr_core.arrays import Bools, Floats, stack
from arr_core.isone.inputs.model import Inputs
from arr_core.isone.rules.arrs import ARR_COLUMNS
from arr_core.isone.rules.auctions import Auctions
from arr_core.isone.rules.proration import overload_warnings, prorate, trail
from arr_core.isone.rules.stage2 import Stage2, into_nema, outside_nema
from arr_core.isone.rules.stage3 import Stage3
from arr_core.rows import Rows

_FINAL = [*ARR_COLUMNS, "stage1_mw", "stage2_mw", "final_mw", "price", "nema_lse"]
_NODES = ["node", "load_mw", "contract_mw", "ratio", "auction"]


@dataclass(frozen=True)
class Stage4:
    """`arrs` is the final allocation, with every ARR of every stage. `nema_nodes` names an auction
    only where X depends on it."""

    arrs: pd.DataFrame
    nema_nodes: pd.DataFrame
    cuts: pd.DataFrame
    stage_totals: pd.DataFrame
    arr_overloads: pd.DataFrame
    warnings: pd.DataFrame


def fourth_stage(inputs: Inputs, auctions: Auctions, second: Stage2, third: Stage3) -> Stage4:
    """III.C.5.2: N(i, j) = A(i, j) × X(j). Then III.C.5.3, on top of all the ARRs now fixed."""
    results, tables, all_nodes = {}, [], []
    for auction in inputs.settled:
        name, location_prices = auction.name, auctions.prices_in(auction.name)
        arrs, contracts = second.sets[name], third.sets.get(name)
        prices, final_mw = arrs.path_prices(location_prices, auction), arrs.mw
        nema = into_nema(inputs, arrs)
        if contracts is not None:
            nodes = nema_nodes(inputs, third.contract_load[third.contract_load["auction"] == name])
            all_nodes.append(nodes.assign(auction=name))
            ratio = nodes["ratio"].to_numpy() @ inputs.locations.weights
            fixed = outside_nema(inputs, arrs)
            scaled = arrs.with_mw(arrs.mw * (nema * ratio[arrs.sinks]))
            fixed_mw = fixed.injection_mw() + contracts.injection_mw()
            results[name] = prorate(scaled, prices, inputs, auction, fixed_mw)
            final_mw = fixed.mw + results[name].arrs.mw
        columns: dict[str, Floats | Bools] = {
            "stage1_mw": second.first.sets[name].mw,
            "stage2_mw": arrs.mw,
            "final_mw": final_mw,
            "price": prices,
            "nema_lse": np.broadcast_to(nema, arrs.mw.shape),
        }
        tables.append(arrs.table(inputs, name, **columns))
        if contracts is not None:
            prices = contracts.path_prices(location_prices, auction)
            table = contracts.table(inputs, name, final_mw=contracts.mw, price=prices)
            tables.append(table.assign(stage1_mw=0.0, stage2_mw=0.0, nema_lse=True))
    if all_nodes and inputs.settings.contract_load == "before_cuts":
        all_nodes = [all_nodes[0].assign(auction="")]
    shown = (
        nodes[
            (nodes["area"] == inputs.settings.nema) & (nodes["load_mw"] + nodes["contract_mw"] > 0)
        ]
        for nodes in all_nodes
    )
    cuts = trail(4, results)
    return Stage4(
        _joined(tables), stack(shown, _NODES), **cuts, warnings=overload_warnings(4, cuts)
    )


def _joined(tables: list[Rows]) -> pd.DataFrame:
    """Empties the tables a column at a time, so that millions of ARRs are never held twice."""
    if not tables:
        return stack([], _FINAL)
    columns = {name: np.concatenate([table.pop(name) for table in tables]) for name in _FINAL}
    return pd.DataFrame(columns, copy=False)


def nema_nodes(inputs: Inputs, contracts: pd.DataFrame) -> pd.DataFrame:
    """III.C.5.2: X(j) is the share of a node's model load that no NEMA Contract serves."""
    buses, load_mw = inputs.network.buses["bus"], inputs.load_mw
    contract_mw = inputs.locations.spread(contracts["sink"], contracts["mw"])
    served = np.divide(contract_mw, load_mw, out=1.0 * (contract_mw > 0), where=load_mw > 0)
    return pd.DataFrame(
        {
            "node": buses,
            "area": inputs.areas_at(buses),
            "load_mw": load_mw,
            "contract_mw": contract_mw,
            "ratio": np.maximum(1 - served, 0),
        }
    )
