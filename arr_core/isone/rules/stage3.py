"""Stage 3 (III.C.4): ARRs for NEMA Contracts, ahead of all other ARRs into NEMA."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd

from arr_core.app.files.layout import line_of
from arr_core.engine.arrays import name_a_few
from arr_core.engine.errors import InputError, Problem
from arr_core.engine.result_tables import ResultTable
from arr_core.engine.run_warnings import RunWarning, warning_table
from arr_core.isone import tables
from arr_core.isone.inputs.model import Inputs
from arr_core.isone.rules import left_out, proration
from arr_core.isone.rules.arrs import Arrs, stage_view
from arr_core.isone.rules.auctions import AuctionResults
from arr_core.isone.rules.prices import path_prices, unpriced_warnings
from arr_core.isone.rules.stage2 import SecondStage, outside_nema

# The load that a contract counts as serving in an auction (III.C.5.2).
CONTRACT_LOAD = ResultTable("contract_load", auction=str, lse=str, sink=str, mw=float)


@dataclass(frozen=True, eq=False)
class ThirdStage:
    """Each auction's contract ARRs. There are none if the allocation ends at Stage 2."""

    stage3_arrs: dict[str, Arrs]
    contracts: pd.DataFrame
    cuts: pd.DataFrame
    stage_totals: pd.DataFrame
    arr_overloads: pd.DataFrame
    warnings: pd.DataFrame
    contract_load: pd.DataFrame
    # What the fixed ARRs overload alone. Stage 4 warns of it, since it knows how much remains.
    fixed_overloads: list[proration.FixedOverload]

    @property
    def arrs(self) -> pd.DataFrame:
        """Return a row for each contract's ARR in each auction."""
        return stage_view(stage3_mw=self.stage3_arrs)


def third_stage(inputs: Inputs, auctions: AuctionResults, second: SecondStage) -> ThirdStage:
    """Cut the contracts to fit on top of the ARRs of everyone but the NEMA LSEs (III.C.4.3)."""
    contracts = entitlements(inputs)
    claimed = contract_arrs(inputs, contracts)
    warnings = list(_contract_warnings(inputs, contracts))
    awarded, trails, served = {}, {}, []
    if inputs.settings.nema_constrained and len(contracts):
        for auction in inputs.settled:
            name = auction.name
            prices = path_prices(inputs, auction, auctions.prices, claimed)
            fixed_mw = outside_nema(inputs, second.stage2_arrs[name]).injection_mw()
            awarded[name], trails[name] = proration.prorate(
                claimed, prices, inputs, auction, fixed_mw
            )
            warnings += unpriced_warnings(inputs, auction, claimed, "NEMA Contract ARRs")
            serving = awarded[name] if inputs.settings.contract_load == "as_awarded" else claimed
            served.append(claimed.named.assign(auction=name, mw=serving.mw.diagonal()))
    warnings += proration.threshold_warnings(3, trails)
    return ThirdStage(
        stage3_arrs=awarded,
        contracts=tables.CONTRACTS.from_frames(contracts),
        cuts=proration.cuts_table(3, trails),
        stage_totals=proration.totals_table(3, trails),
        arr_overloads=proration.overloads_table(3, trails),
        warnings=warning_table(warnings),
        contract_load=CONTRACT_LOAD.from_frames(*served),
        fixed_overloads=proration.overloads_by_fixed_arrs(trails),
    )


def contract_arrs(inputs: Inputs, contracts: pd.DataFrame) -> Arrs:
    """Return an ARR for each contract in effect (III.C.4.3, Step 1).

    A contract between two islands of the network as given, before any outage, is refused.
    """
    stranded = contracts[contracts["status"] == "stranded"]
    apart = stranded.index[inputs.month_network.between_given_islands(stranded, inputs.month)]
    if len(apart):
        file = inputs.file_of("nema_contracts")
        cause = f"the source and sink are not in one island in {inputs.month}"
        raise InputError(Problem(file, cause, line_of(row), "sink") for row in apart)
    in_effect = contracts[contracts["status"] == "in_effect"]
    return Arrs.of(inputs, in_effect.assign(kind="nema_contract", mw=in_effect["capped_mw"]))


def entitlements(inputs: Inputs) -> pd.DataFrame:
    """Return each contract's MW for the season, capped at its LSE's NEMA peak load (III.C.4.2.2).

    The right lasts until the contract expires or NEMA is no longer constrained. It passes to
    whoever takes over the Congestion Cost (III.C.4.2.3).
    """
    rows, settings, month = inputs.nema_contracts, inputs.settings, inputs.month
    if rows.empty:
        return tables.CONTRACTS.empty()
    units = inputs.units.set_index("generator")
    # A unit that is not in service in the month has no capacity, but still has a location.
    units_of_any_month = inputs.generators.drop_duplicates("generator").set_index("generator")
    unit_location = units["location"].combine_first(units_of_any_month["location"])
    capacity_mw = rows["resource"].map(units["capacity_mw"]).astype(float).fillna(0.0)
    source = rows["source"].where(rows["source"] != "", rows["resource"].map(unit_location))
    # The first reason that applies is the status.
    reasons = {
        "not_begun": rows["start"] > month,
        "expired": rows["end"] < month,
        "unconstrained": np.full(len(rows), not settings.nema_constrained),
        "out_of_season": ~rows["season"].isin(["all", settings.season]),
        "stranded": left_out.is_cut_off(inputs, rows.assign(source=source)),
    }
    status = np.select(list(reasons.values()), list(reasons), "in_effect")

    season_mw = rows["mw"].fillna(rows["percent"] / 100 * capacity_mw)
    entitled_mw = season_mw.where(status == "in_effect", 0.0)
    peak_mw = rows["holder"].map(inputs.nema_peaks_mw).astype(float).fillna(0.0)
    lse_total_mw = entitled_mw.groupby(rows["holder"]).transform("sum")
    share_allowed = (peak_mw / lse_total_mw).where(lse_total_mw > peak_mw, 1.0)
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
        capped_mw=entitled_mw * share_allowed,
    )


def _contract_warnings(inputs: Inputs, contracts: pd.DataFrame) -> Iterator[str | RunWarning]:
    if contracts.empty:
        return
    stranded_mw = contracts[contracts["status"] == "stranded"].set_index("right")["season_mw"]
    yield from left_out.rights_warnings(inputs, "NEMA Contracts", stranded_mw, "III.C.4.2")

    in_effect = contracts[contracts["status"] == "in_effect"]
    excess_mw = inputs.locations.spread(in_effect["sink"], in_effect["capped_mw"]) - inputs.load_mw
    over = excess_mw > 1e-6
    if over.any():
        buses = left_out.all_names_with_mw(pd.Series(excess_mw, inputs.network.buses["bus"])[over])
        rights = left_out.rights_ending_at(inputs, over, in_effect.set_index("right")["sink"])
        yield RunWarning(
            f"NEMA Contracts exceed the model's load at {buses}, by the MW shown. They keep their "
            "claims, and Stage 4 counts no load there as free of contracts (III.C.5.2). The "
            f"contracts there are {rights}.",
            mw=excess_mw[over].sum(),
        )

    without_load = in_effect[in_effect["peak_mw"] == 0]
    if len(without_load):
        yield RunWarning(
            f"With no NEMA peak load in {inputs.month}, {name_a_few(without_load['lse'].unique())} "
            "can have no Stage 3 ARRs (III.C.4.2.2).",
            mw=without_load["entitled_mw"].sum(),
        )

    in_percent = in_effect[in_effect["percent"].notna()]
    if (in_percent["right"] == "Middleton: Vermont Yankee").any():
        yield (
            "The tariff's list of NEMA Contracts (III.C.4.2) gives Middleton's Vermont Yankee "
            "entitlement in percent, and every other LSE's in MW. It is used as printed."
        )
