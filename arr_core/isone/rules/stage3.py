"""Stage 3 (III.C.4): ARRs for NEMA Contracts, ahead of all other ARRs into NEMA."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from arr_core.app.files.layout import line_of
from arr_core.engine.arrays import name_a_few, stack
from arr_core.engine.errors import InputError, Problem
from arr_core.isone.inputs.model import Inputs
from arr_core.isone.rules import left_out
from arr_core.isone.rules.arrs import Allocation, Arrs
from arr_core.isone.rules.prices import path_prices, unpriced_warnings
from arr_core.isone.rules.proration import overload_warnings, prorate, trail_tables
from arr_core.isone.rules.stage2 import outside_nema
from arr_core.isone.rules.tables import Result, result_table


def third_stage(inputs: Inputs, auctions: Result, second: Allocation) -> Allocation:
    """III.C.4.3. The contracts are tested on top of the ARRs of all but the NEMA LSEs.

    There are no ARRs when the allocation ends at Stage 2. `contract_load` is the load that each
    contract counts as serving in each auction (III.C.5.2).
    """
    contracts = entitlements(inputs)
    claimed = contract_arrs(inputs, contracts)
    kept, trails, served, unpriced = {}, {}, [], list[str]()
    for auction in inputs.settled if inputs.settings.nema_constrained and len(contracts) else ():
        name, prices = auction.name, path_prices(inputs, auction, auctions.prices, claimed)
        fixed_mw = outside_nema(inputs, second.after[2][name]).injection_mw()
        kept[name], trails[name] = prorate(claimed, prices, inputs, auction, fixed_mw)
        unpriced += unpriced_warnings(inputs, auction, claimed, "NEMA Contract ARRs")
        serving = kept[name] if inputs.settings.contract_load == "as_awarded" else claimed
        served.append(claimed.named.assign(auction=name, mw=serving.mw.diagonal()))
    tables = trail_tables(3, trails)
    return Allocation(
        [*_contract_warnings(inputs, contracts), *unpriced, *overload_warnings(3, trails)],
        after={3: kept},
        contracts=result_table("contracts", contracts),
        contract_load=stack(served, ["auction", "lse", "sink", "mw"]).astype({"mw": float}),
        **tables,
    )


def contract_arrs(inputs: Inputs, contracts: pd.DataFrame) -> Arrs:
    """III.C.4.3, Step 1: an ARR for each contract in effect.

    A contract between islands of the network as given is refused.
    """
    stranded = contracts[contracts["status"] == "stranded"]
    apart = stranded.index[inputs.month_network.between_given_islands(stranded, inputs.month)]
    if len(apart):
        file = inputs.file_of("nema_contracts")
        cause = f"the source and sink are not in one island in {inputs.month}"
        raise InputError(Problem(file, cause, line_of(row), "sink") for row in apart)
    live = contracts[contracts["status"] == "in_effect"]
    return Arrs.of(inputs, live.assign(kind="nema_contract", mw=live["capped_mw"]))


def entitlements(inputs: Inputs) -> pd.DataFrame:
    """III.C.4.2.2: the season's MW of each contract, scaled down to its LSE's NEMA peak load.

    III.C.4.2.3: the right lasts until the contract expires or NEMA is no longer constrained, and
    passes to whoever takes over the Congestion Cost.
    """
    rows, settings, month = inputs.nema_contracts, inputs.settings, inputs.month
    units = inputs.units.set_index("generator")
    everywhere = inputs.generators.drop_duplicates("generator").set_index("generator")
    location = units["location"].combine_first(everywhere["location"])
    capacity_mw = rows["resource"].map(units["capacity_mw"]).astype(float).fillna(0.0)
    source = rows["source"].where(rows["source"] != "", rows["resource"].map(location))
    reasons = {
        "not_begun": rows["start"] > month,
        "expired": rows["end"] < month,
        "unconstrained": np.full(len(rows), not settings.nema_constrained),
        "out_of_season": ~rows["season"].isin(["all", settings.season]),
        "stranded": left_out.is_cut_off(inputs, rows.assign(source=source)),
    }
    status = np.select(list(reasons.values()), list(reasons), "in_effect")
    season_mw = rows["mw"].fillna(rows["percent"] / 100 * capacity_mw)
    entitled_mw = season_mw * (status == "in_effect")
    peak_mw = rows["holder"].map(inputs.nema_peaks_mw).astype(float).fillna(0.0)
    total_mw = entitled_mw.groupby(rows["holder"]).transform("sum")
    transferred = (rows["transferred_to"] != "") & (rows["transferred_from"] <= month)
    return rows.assign(
        right=rows["holder"] + ": " + rows["resource"],
        lse=rows["holder"],
        holder=rows["transferred_to"].where(transferred, rows["holder"]),
        source=source,
        capacity_mw=capacity_mw.where(rows["percent"].notna()),
        status=status,
        season_mw=season_mw,
        entitled_mw=entitled_mw,
        peak_mw=peak_mw,
        capped_mw=entitled_mw * (peak_mw / total_mw).where(total_mw > peak_mw, 1.0),
    )


def _contract_warnings(inputs: Inputs, contracts: pd.DataFrame) -> Iterator[str]:
    stranded = contracts[contracts["status"] == "stranded"].set_index("right")
    yield from left_out.of_rights(inputs, "NEMA Contracts", stranded["season_mw"], "III.C.4.2")
    live = contracts[contracts["status"] == "in_effect"]
    excess_mw = inputs.locations.spread(live["sink"], live["capped_mw"]) - inputs.load_mw
    over = excess_mw > 1e-6
    if over.any():
        listed = left_out.all_with_mw(pd.Series(excess_mw, inputs.network.buses["bus"])[over])
        yield (
            f"NEMA Contracts exceed the model's load at {listed}, by the MW shown. They keep their "
            "claims, and X is never below 0 (III.C.5.2). The contracts there are "
            f"{left_out.ending_at(inputs, over, live.set_index('right')['sink'])}."
        )
    if len(unloaded := live.loc[live["peak_mw"] == 0, "lse"].unique()):
        yield (
            f"With no NEMA peak load in {inputs.month}, {name_a_few(unloaded)} can have no Stage 3 ARRs "
            "(III.C.4.2.2)."
        )
    if ((live["right"] == "Middleton: Vermont Yankee") & live["percent"].notna()).any():
        yield (
            "Exhibit 1 of Appendix C gives Middleton's Vermont Yankee entitlement in percent and "
            "every other LSE's in MW. It is used as printed."
        )
