"""Stage 2 (III.C.3): the Stage 1 ARRs that have value, cut until they are feasible together."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from arr_core.engine.arrays import Bools
from arr_core.engine.run_warnings import RunWarning, warning_table
from arr_core.isone.inputs.model import Inputs
from arr_core.isone.rules import proration
from arr_core.isone.rules.arrs import Arrs, stage_view
from arr_core.isone.rules.auctions import AuctionResults
from arr_core.isone.rules.prices import path_prices, unpriced_warnings
from arr_core.isone.rules.stage1 import FirstStage


@dataclass(frozen=True, eq=False)
class SecondStage:
    """Each auction's ARRs before and after Stage 2, and the record of the cuts."""

    stage1_arrs: dict[str, Arrs]
    stage2_arrs: dict[str, Arrs]
    cuts: pd.DataFrame
    stage_totals: pd.DataFrame
    arr_overloads: pd.DataFrame
    warnings: pd.DataFrame

    @property
    def arrs(self) -> pd.DataFrame:
        """Return a row for each ARR. There may be millions, so this is made only on request."""
        return stage_view(stage1_mw=self.stage1_arrs, stage2_mw=self.stage2_arrs)


def second_stage(inputs: Inputs, auctions: AuctionResults, first: FirstStage) -> SecondStage:
    """Cut each auction's ARRs until they fit the network on their own, with no FTRs (III.C.3.2)."""
    kept, trails = {}, {}
    warnings: list[RunWarning] = []
    for auction in inputs.settled:
        arrs = first.stage1_arrs[auction.name]
        prices = path_prices(inputs, auction, auctions.prices, arrs)
        kept[auction.name], trails[auction.name] = proration.prorate(arrs, prices, inputs, auction)
        warnings += unpriced_warnings(inputs, auction, arrs, "ARRs")
    warnings += proration.threshold_warnings(2, trails)
    return SecondStage(
        stage1_arrs=first.stage1_arrs,
        stage2_arrs=kept,
        cuts=proration.cuts_table(2, trails),
        stage_totals=proration.totals_table(2, trails),
        arr_overloads=proration.overloads_table(2, trails),
        warnings=warning_table(warnings),
    )


def into_nema(inputs: Inputs, arrs: Arrs) -> Bools:
    """Mark the columns of `arrs.mw` that belong to NEMA LSEs (III.C.3.2, Step 4).

    They sink in NEMA. A seller's excepted ARR counts only if the seller serves load there.
    """
    nema_lses = inputs.nema_peaks_mw.index[inputs.nema_peaks_mw > 0]
    load_shares = np.ones(len(arrs.sinks) - len(arrs.named), dtype=bool)
    held_by_an_lse = np.append(load_shares, arrs.named["holder"].isin(nema_lses))
    return (arrs.areas == inputs.settings.nema) & held_by_an_lse


def outside_nema(inputs: Inputs, arrs: Arrs) -> Arrs:
    """Return only the ARRs that Stages 3 and 4 may not change (III.C.4.1)."""
    return arrs.with_mw(np.where(into_nema(inputs, arrs), 0.0, arrs.mw))
