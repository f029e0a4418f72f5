"""Stage 3 (III.C.4): ARRs for NEMA Contracts, ahead of all other ARRs into NEMA."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from arr_core.arrays import some, stack, warning_table
from arr_core.isone.inputs.model import Inputs
from arr_core.isone.rules.arrs import ARR_COLUMNS, Arrs
from arr_core.isone.rules.auctions import Auctions
from arr_core.isone.rules.proration import overload_warnings, prorate, trail
from arr_core.isone.rules.stage1 import check_connected
from arr_core.isone.rules.stage2 import Stage2, outside_nema
from arr_core.rows import Rows, stacked_frame

_CONTRACTS = [
    "right", "lse", "holder", "resource", "source", "sink", "percent", "capacity_mw", "status",
    "entitled_mw", "peak_mw", "capped_mw",
]  # fmt: skip


@dataclass(frozen=True)
class Stage3:
    """`sets` is empty when the allocation ends at Stage 2. `contract_load` is the load that each
    contract counts as serving in each auction (III.C.5.2)."""

    inputs: Inputs
    sets: dict[str, Arrs]
    contracts: pd.DataFrame
    contract_load: pd.DataFrame
    cuts: pd.DataFrame
    stage_totals: pd.DataFrame
    arr_overloads: pd.DataFrame
    warnings: pd.DataFrame

    @cached_property
    def arrs(self) -> pd.DataFrame:
        tables = (a.table(self.inputs, name, stage3_mw=a.mw) for name, a in self.sets.items())
        return stacked_frame(tables, [*ARR_COLUMNS, "stage3_mw"])


def third_stage(inputs: Inputs, auctions: Auctions, second: Stage2) -> Stage3:
    """III.C.4.3. The contracts are tested on top of the ARRs of all but the NEMA LSEs."""
    contracts = entitlements(inputs)
    live = contracts[contracts["status"] == "in_effect"]
    named = Rows.numbered(live).assign(kind="nema_contract", mw=live["capped_mw"])
    check_connected(inputs, named, "nema_contracts")
    none = np.zeros(inputs.limits.grid.bus_count)
    arrs = Arrs.of(inputs.locations, none, none, named)
    results = {}
    if inputs.settings.nema_constrained and len(contracts):
        for auction in inputs.settled:
            prices = arrs.path_prices(auctions.prices_in(auction.name), auction)
            fixed_mw = outside_nema(inputs, second.sets[auction.name]).injection_mw()
            results[auction.name] = prorate(arrs, prices, inputs, auction, fixed_mw)
    as_awarded = inputs.settings.contract_load == "as_awarded"
    served = (
        live.assign(auction=name, mw=result.arrs.mw.diagonal() if as_awarded else live["capped_mw"])
        for name, result in results.items()
    )
    tables = trail(3, results)
    return Stage3(
        inputs,
        {name: result.arrs for name, result in results.items()},
        contracts[_CONTRACTS].reset_index(drop=True),
        stack(served, ["auction", "lse", "sink", "mw"]),
        **tables,
        warnings=stack([_contract_warnings(inputs, live), overload_warnings(3, tables)]),
    )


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
    reasons = {
        "not_begun": rows["start"] > month,
        "expired": rows["end"] < month,
        "unconstrained": np.full(len(rows), not settings.nema_constrained),
        "out_of_season": ~rows["season"].isin(["all", settings.season]),
    }
    status = np.select(list(reasons.values()), list(reasons), "in_effect")
    entitled_mw = rows["mw"].fillna(rows["percent"] / 100 * capacity_mw) * (status == "in_effect")
    peak_mw = rows["holder"].map(inputs.nema_peaks_mw).astype(float).fillna(0.0)
    total_mw = entitled_mw.groupby(rows["holder"]).transform("sum")
    transferred = (rows["transferred_to"] != "") & (rows["transferred_from"] <= month)
    return rows.assign(
        right=rows["holder"] + ": " + rows["resource"],
        lse=rows["holder"],
        holder=rows["transferred_to"].where(transferred, rows["holder"]),
        source=rows["source"].where(rows["source"] != "", rows["resource"].map(location)),
        capacity_mw=capacity_mw.where(rows["percent"].notna()),
        status=status,
        entitled_mw=entitled_mw,
        peak_mw=peak_mw,
        capped_mw=entitled_mw * (peak_mw / total_mw).where(total_mw > peak_mw, 1.0),
    )


def _contract_warnings(inputs: Inputs, live: pd.DataFrame) -> pd.DataFrame:
    warnings = []
    if len(unloaded := live.loc[live["peak_mw"] == 0, "lse"].unique()):
        warnings.append(
            f"With no NEMA peak load in {inputs.month}, {some(unloaded)} can have no Stage 3 ARRs "
            "(III.C.4.2.2)."
        )
    if ((live["right"] == "Middleton: Vermont Yankee") & live["percent"].notna()).any():
        warnings.append(
            "Exhibit 1 of Appendix C gives Middleton's Vermont Yankee entitlement in percent and "
            "every other LSE's in MW. It is used as printed."
        )
    return warning_table(warnings)
