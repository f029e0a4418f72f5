"""Stage 2 (III.C.3): the Stage 1 ARRs that have value, cut until they are feasible together."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from arr_core.arrays import Bools, warning_table
from arr_core.isone.inputs.model import Inputs
from arr_core.isone.rules.arrs import Arrs, stage_table
from arr_core.isone.rules.auctions import Auctions
from arr_core.isone.rules.prices import not_for_sale, path_prices
from arr_core.isone.rules.proration import Trail, prorate, trail
from arr_core.isone.rules.stage1 import Stage1


@dataclass(frozen=True, kw_only=True)
class Stage2(Trail):
    entering: dict[str, Arrs]
    sets: dict[str, Arrs]
    warnings: pd.DataFrame

    @property
    def arrs(self) -> pd.DataFrame:
        return stage_table(stage1_mw=self.entering, stage2_mw=self.sets)


def second_stage(inputs: Inputs, auctions: Auctions, first: Stage1) -> Stage2:
    """III.C.3.2. The ARRs are tested alone, without the FTRs."""
    results, warnings = {}, []
    for auction in inputs.settled:
        arrs = first.sets[auction.name]
        prices = path_prices(inputs, auction, auctions.prices, arrs)
        results[auction.name] = prorate(arrs, prices, inputs, auction)
        if unpriced_mw := arrs.mw[not_for_sale(inputs, auction, arrs)].sum():
            warnings.append(
                f"{auction.name}: {unpriced_mw:,.1f} MW of ARRs have no price and are eliminated, "
                "since their ends are not connected throughout the auction's term (III.C.3.2)."
            )
    return Stage2(
        entering=first.sets,
        sets={name: result.arrs for name, result in results.items()},
        warnings=warning_table(warnings),
        **trail(2, results),
    )


def into_nema(inputs: Inputs, arrs: Arrs) -> Bools:
    """III.C.3.2, Step 4: which columns of the ARRs belong to NEMA LSEs.

    They sink in NEMA, but a seller's excepted ARR counts only if the seller serves load there.
    """
    lses = inputs.nema_peaks_mw.index[inputs.nema_peaks_mw > 0]
    load_shares = np.ones(len(arrs.sinks) - len(arrs.named), dtype=bool)
    of_an_lse = np.append(load_shares, arrs.named["holder"].isin(lses))
    return (arrs.areas == inputs.settings.nema) & of_an_lse


def outside_nema(inputs: Inputs, arrs: Arrs) -> Arrs:
    """The ARRs that Stages 3 and 4 may not change (III.C.4.1)."""
    return arrs.with_mw(arrs.mw * ~into_nema(inputs, arrs))
