"""The procedure that Stages 2, 3 and 4 share: III.C.3.2 Step 3, III.C.4.3 and III.C.5.3 Step 2."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from arr_core.engine.arrays import Floats, some
from arr_core.engine.cut_search import CutRules
from arr_core.engine.proration import Record, cut_to_fit
from arr_core.isone.inputs.model import Inputs
from arr_core.isone.inputs.settings import Auction
from arr_core.isone.rules.arrs import Arrs
from arr_core.isone.rules.tables import result_table

# An auction's rows by table: each cut and scale-up, the MW in and out, what stays overloaded.
Trail = dict[str, list[Record]]


def prorate(
    arrs: Arrs, prices: Floats, inputs: Inputs, auction: Auction, fixed_mw: Floats | None = None
) -> tuple[Arrs, Trail]:
    """Keep the ARRs with a positive price (a), cut them until they fit (b to i), scale up (j).

    `fixed_mw` is the injection of ARRs that earlier stages fixed.
    """
    valued_mw = np.where(prices > 0, arrs.mw, 0.0)
    fixed_mw = np.zeros(inputs.limits.grid.bus_count) if fixed_mw is None else fixed_mw
    result = cut_to_fit(
        inputs.limits,
        inputs.locations,
        arrs.sources,
        arrs.sinks,
        valued_mw,
        prices,
        fixed_mw,
        _cut_rules(inputs, auction),
    )
    entering: Record = {
        "entering_mw": arrs.mw.sum(),
        "no_value_mw": arrs.mw.sum() - valued_mw.sum(),
    }
    return arrs.with_mw(result.kept_mw), {
        "cuts": result.cuts,
        "stage_totals": [entering | result.totals],
        "arr_overloads": [vars(overload) for overload in result.overloads.records()],
    }


def _cut_rules(inputs: Inputs, auction: Auction) -> CutRules:
    settings = inputs.settings
    share = settings.arr_capacity_share
    if settings.arr_limits == "auction_share":
        share *= auction.capacity_share
    return CutRules(
        share=share,
        tolerance_mw=settings.overload_tolerance_mw,
        shift_factor_threshold=settings.shift_factor_threshold,
        cut_rule=settings.cut_rule,
        fixed_overload=settings.fixed_overload,
    )


def trail_tables(stage: int, trails: dict[str, Trail]) -> dict[str, pd.DataFrame]:
    """A stage's tables, from the trails of all of the month's auctions."""
    tables = {}
    for table in ("cuts", "stage_totals", "arr_overloads"):
        rows = [row | {"auction": name} for name, trail in trails.items() for row in trail[table]]
        tables[table] = result_table(table, pd.DataFrame(rows).assign(stage=stage))
    return tables


def overload_warnings(stage: int, tables: dict[str, pd.DataFrame]) -> Iterator[str]:
    """From the stage's `trail_tables`. The settlement reports the overloads that cost ARRs."""
    left, cuts = tables["arr_overloads"], tables["cuts"]
    left = left[~left["auction"].isin(cuts.loc[cuts["fraction"] > 1 + 1e-6, "auction"])]
    if left.empty:
        return
    worst = left.loc[(left["flow_mw"] - left["limit_mw"]).idxmax()]
    yield (
        f"The ARRs fixed before Stage {stage} overload constraints that no cut can relieve, in "
        f"{some(left['auction'].unique(), 3)}. The stage cuts nothing for them. The worst is "
        f"{worst['constraint']}, by {worst['flow_mw'] - worst['limit_mw']:,.3f} MW."
    )
