"""Stage 2 (III.C.3): the Stage 1 ARRs that have value, cut until they are feasible together."""

import numpy as np

from arr_core.engine.arrays import Bools
from arr_core.isone.inputs.model import Inputs
from arr_core.isone.rules.arrs import Allocation, Arrs
from arr_core.isone.rules.prices import path_prices, unpriced_warnings
from arr_core.isone.rules.proration import overload_warnings, prorate, trail_tables
from arr_core.isone.rules.tables import Result


def second_stage(inputs: Inputs, auctions: Result, first: Allocation) -> Allocation:
    """III.C.3.2. The ARRs are tested alone, without the FTRs."""
    kept, trails, warnings = {}, {}, list[str]()
    for auction in inputs.settled:
        arrs = first.after[1][auction.name]
        prices = path_prices(inputs, auction, auctions.prices, arrs)
        kept[auction.name], trails[auction.name] = prorate(arrs, prices, inputs, auction)
        warnings += unpriced_warnings(inputs, auction, arrs, "ARRs")
    warnings += overload_warnings(2, trails)
    return Allocation(warnings, after=first.after | {2: kept}, **trail_tables(2, trails))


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
