"""Stage 2 (III.C.3): the Stage 1 ARRs that have value, cut until they are feasible together."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from arr_core.arrays import Bools
from arr_core.isone.inputs.model import Inputs
from arr_core.isone.rules.arrs import ARR_COLUMNS, Arrs
from arr_core.isone.rules.auctions import Auctions
from arr_core.isone.rules.proration import prorate, trail
from arr_core.isone.rules.stage1 import Stage1
from arr_core.rows import among, stacked_frame


@dataclass(frozen=True)
class Stage2:
    first: Stage1
    sets: dict[str, Arrs]
    cuts: pd.DataFrame
    stage_totals: pd.DataFrame
    arr_overloads: pd.DataFrame

    @cached_property
    def arrs(self) -> pd.DataFrame:
        tables = (
            a.table(self.first.inputs, name, stage1_mw=self.first.sets[name].mw, stage2_mw=a.mw)
            for name, a in self.sets.items()
        )
        return stacked_frame(tables, [*ARR_COLUMNS, "stage1_mw", "stage2_mw"])


def second_stage(inputs: Inputs, auctions: Auctions, first: Stage1) -> Stage2:
    """III.C.3.2. The ARRs are tested alone, without the FTRs."""
    results = {}
    for auction in inputs.settled:
        arrs = first.sets[auction.name]
        prices = arrs.path_prices(auctions.prices_in(auction.name), auction)
        results[auction.name] = prorate(arrs, prices, inputs, auction)
    return Stage2(first, {name: r.arrs for name, r in results.items()}, **trail(2, results))


def into_nema(inputs: Inputs, arrs: Arrs) -> Bools:
    """III.C.3.2, Step 4: which columns of the ARRs belong to NEMA LSEs.

    They sink in NEMA, but a seller's excepted ARR counts only if the seller serves load there.
    """
    lses = inputs.nema_peaks_mw.index[inputs.nema_peaks_mw > 0]
    of_an_lse = np.ones(len(arrs.sinks), dtype=bool)
    of_an_lse[len(arrs.sinks) - len(arrs.named) :] = among(arrs.named["holder"], lses)
    return (inputs.areas.to_numpy()[arrs.sinks] == inputs.settings.nema) & of_an_lse


def outside_nema(inputs: Inputs, arrs: Arrs) -> Arrs:
    """The ARRs that Stages 3 and 4 may not change (III.C.4.1)."""
    return arrs.with_mw(arrs.mw * ~into_nema(inputs, arrs))
