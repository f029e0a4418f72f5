"""The procedure that Stages 2, 3 and 4 share: III.C.3.2 Step 3, III.C.4.3 and III.C.5.3 Step 2."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from arr_core.engine.arrays import Floats, name_a_few, stack
from arr_core.engine.cut_search import CutRules
from arr_core.engine.proration import Record, cut_to_fit
from arr_core.isone.inputs.model import Inputs
from arr_core.isone.inputs.settings import Auction
from arr_core.isone.rules.arrs import Arrs
from arr_core.isone.rules.left_out import with_mw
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
    overloads = [vars(overload) for overload in result.overloads.records()]
    if overloads:
        share = _cut_rules(inputs, auction).share
        alone = inputs.limits.overloads(inputs.limits.grid.flows(fixed_mw), share)
        sides = set(zip(alone["element"], alone["direction"], strict=True))
        for overload in overloads:
            overload["by_fixed_arrs"] = (overload["element"], overload["direction"]) in sides
    return arrs.with_mw(result.kept_mw), {
        "cuts": result.cuts,
        "stage_totals": [entering | result.totals],
        "arr_overloads": overloads,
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


def overload_warnings(stage: int, trails: dict[str, Trail]) -> Iterator[str]:
    """Of the overloads that a stage leaves. The settlement reports those that cost ARRs."""
    by_fixed_arrs = []
    for name, trail in trails.items():
        if not trail["arr_overloads"]:
            continue
        rows = pd.DataFrame(trail["arr_overloads"]).assign(auction=name)
        own = rows[~rows["by_fixed_arrs"]].set_index("constraint")
        if len(own):
            yield (
                f"{name}: Stage {stage} leaves {with_mw(own['flow_mw'] - own['limit_mw'])} "
                "overloaded by the MW shown, since the ARRs that cause it have shift factors below "
                "the study's threshold. Step 3(i) asks for a feasible set, which needs a lower "
                "threshold (III.C.3.2)."
            )
        fractions = np.array([cut.get("fraction") for cut in trail["cuts"]], dtype=float)
        if not (fractions > 1 + 1e-6).any():
            by_fixed_arrs.append(rows[rows["by_fixed_arrs"]])
    left = stack(by_fixed_arrs)
    if left.empty:
        return
    worst = left.loc[(left["flow_mw"] - left["limit_mw"]).idxmax()]
    yield (
        f"The ARRs fixed before Stage {stage} overload constraints that no cut can relieve, in "
        f"{name_a_few(left['auction'].unique(), 3)}. The stage cuts nothing for them. The worst is "
        f"{worst['constraint']}, by {worst['flow_mw'] - worst['limit_mw']:,.3f} MW."
    )
