"""The procedure that Stages 2, 3 and 4 share: III.C.3.2 Step 3, III.C.4.3 and III.C.5.3 Step 2."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from arr_core.engine.arrays import Floats
from arr_core.engine.cut_search import CutRules
from arr_core.engine.proration import Record, cut_to_fit
from arr_core.engine.rows import Rows
from arr_core.engine.run_warnings import RunWarning
from arr_core.isone import tables
from arr_core.isone.inputs.model import Inputs
from arr_core.isone.inputs.settings import Auction
from arr_core.isone.rules.arrs import Arrs
from arr_core.isone.rules.left_out import names_with_mw

# A cut that needs more than this fraction of the ARRs cannot relieve its constraint.
WHOLE_CUT = 1 + 1e-6


@dataclass(frozen=True, eq=False)
class Trail:
    """The record of one stage in one auction."""

    # Each cut and scale-up, in order.
    cuts: list[Record]
    # The MW that entered the stage, were cut and were kept.
    totals: Record
    # What is still overloaded. `by_fixed_arrs` marks what the fixed ARRs overload on their own.
    overloads: Rows


class FixedOverload(NamedTuple):
    """A limit that the fixed ARRs overload alone.

    `excess_mw` is the whole overload at the end of the stage, with the stage's own ARRs.
    """

    auction: str
    constraint: str
    excess_mw: float


def prorate(
    arrs: Arrs, prices: Floats, inputs: Inputs, auction: Auction, fixed_mw: Floats | None = None
) -> tuple[Arrs, Trail]:
    """Keep the ARRs with a positive price (a), cut them until they fit (b to i), and scale up (j).

    `fixed_mw` is the injection of the ARRs that earlier stages fixed.
    """
    if fixed_mw is None:
        fixed_mw = np.zeros(inputs.limits.grid.bus_count)
    valued_mw = np.where(prices > 0, arrs.mw, 0.0)
    rules = _cut_rules(inputs, auction)
    result = cut_to_fit(
        inputs.limits,
        inputs.locations,
        arrs.sources,
        arrs.sinks,
        valued_mw,
        prices,
        fixed_mw,
        rules,
    )
    totals = {
        "entering_mw": arrs.mw.sum(),
        "no_value_mw": arrs.mw.sum() - valued_mw.sum(),
        **result.totals,
    }
    overloads = result.overloads
    if len(overloads):
        by_fixed_arrs = inputs.limits.overloads(inputs.limits.grid.flows(fixed_mw), rules.share)
        fixed_sides = set(by_fixed_arrs.keys("element", "direction"))
        marks = [side in fixed_sides for side in overloads.keys("element", "direction")]
        overloads = overloads.assign(by_fixed_arrs=np.array(marks))
    return arrs.with_mw(result.kept_mw), Trail(result.cuts, totals, overloads)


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


def cuts_table(stage: int, trails: dict[str, Trail]) -> pd.DataFrame:
    """Return a stage's rows of `cuts`, from each auction's trail."""
    rows = []
    for auction, trail in trails.items():
        rows += [{**cut, "auction": auction, "stage": stage} for cut in trail.cuts]
    return tables.CUTS.from_frames(pd.DataFrame(rows))


def totals_table(stage: int, trails: dict[str, Trail]) -> pd.DataFrame:
    """Return a stage's rows of `stage_totals`, from each auction's trail."""
    return tables.STAGE_TOTALS.from_records(
        {**trail.totals, "auction": auction, "stage": stage} for auction, trail in trails.items()
    )


def overloads_table(stage: int, trails: dict[str, Trail]) -> pd.DataFrame:
    """Return a stage's rows of `arr_overloads`, from each auction's trail."""
    parts = [trail.overloads.assign(auction=name, stage=stage) for name, trail in trails.items()]
    return tables.ARR_OVERLOADS.from_rows(*parts)


def overloads_by_fixed_arrs(trails: dict[str, Trail]) -> list[FixedOverload]:
    """Return each limit that the fixed ARRs overload alone, in each auction."""
    return [
        FixedOverload(auction, overload.constraint, overload.flow_mw - overload.limit_mw)
        for auction, trail in trails.items()
        for overload in trail.overloads.records()
        if overload.by_fixed_arrs
    ]


def threshold_warnings(stage: int, trails: dict[str, Trail]) -> Iterator[RunWarning]:
    """Warn of the overloads that are left because the ARRs behind them are below the threshold."""
    for auction, trail in trails.items():
        if not len(trail.overloads):
            continue
        overloads = trail.overloads.frame().set_index("constraint")
        overloads = overloads[~overloads["by_fixed_arrs"]]
        if len(overloads):
            excess_mw = overloads["flow_mw"] - overloads["limit_mw"]
            yield RunWarning(
                f"{auction}: Stage {stage} leaves {names_with_mw(excess_mw)} overloaded by the MW "
                "shown, since the ARRs that cause it have shift factors below the study's "
                "threshold. Step 3(i) asks for a feasible set, so lower the threshold (III.C.3.2).",
                mw=excess_mw.max(),
            )
