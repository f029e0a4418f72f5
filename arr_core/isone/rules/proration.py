"""The procedure that Stages 2, 3 and 4 share: III.C.3.2 Step 3, III.C.4.3 and III.C.5.3 Step 2."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from arr_core.engine.arrays import Bools, Floats, Ints, some
from arr_core.engine.network.limits import CONSTRAINT_COLUMNS
from arr_core.isone.inputs.model import Inputs
from arr_core.isone.inputs.settings import Auction
from arr_core.isone.rules.arrs import Arrs
from arr_core.isone.rules.cut_search import CutSearch
from arr_core.isone.rules.tables import result_table

# A row of a result table.
Record = dict[str, object]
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
    test = _Test(arrs.with_mw(valued_mw), prices, inputs, auction, fixed_mw)
    steps, used = [], []
    while test.mw.any() and (constraint := test.search.largest(test.mw)) is not None:
        used.append(constraint)
        steps.append(test.cut(constraint))
    after_cuts_mw = test.mw.sum()
    if growth := test.scale_up(np.unique(used).astype(np.int64)):
        steps.append(growth)
    kept_mw = np.zeros(arrs.mw.shape)
    kept_mw[test.cells] = test.mw
    totals: Record = {
        "entering_mw": arrs.mw.sum(),
        "no_value_mw": arrs.mw.sum() - valued_mw.sum(),
        "cut_mw": test.entering_mw.sum() - after_cuts_mw,
        "restored_mw": test.mw.sum() - after_cuts_mw,
        "kept_mw": test.mw.sum(),
    }
    overloads = inputs.limits.overloads(test.flows(), test.share, test.tolerance_mw)
    return arrs.with_mw(kept_mw), {
        "cuts": [step | {"order": order} for order, step in enumerate(steps, 1)],
        "stage_totals": [totals],
        "arr_overloads": [vars(overload) for overload in overloads.records()],
    }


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


def cuts_by_impact(mw: Floats, factors: Floats, overload_mw: float) -> Floats:
    """The MW that each ARR loses, in proportion to MW × shift factor, to remove an overload.

    An ARR that would lose more than it has goes to zero, and the others make up the rest.
    """
    emptied = np.zeros(len(mw), dtype=bool)
    while not emptied.all():
        rest_mw = overload_mw - (mw * factors)[emptied].sum()
        fractions = factors * rest_mw / (mw * factors**2)[~emptied].sum()
        if (fractions[~emptied] <= 1).all():
            return mw * np.where(emptied, 1, fractions)
        emptied |= fractions > 1
    return mw


class _Test:
    """The ARRs under adjustment, without their empty rows and columns."""

    def __init__(
        self, arrs: Arrs, prices: Floats, inputs: Inputs, auction: Auction, fixed_mw: Floats
    ) -> None:
        mw, settings = arrs.mw, inputs.settings
        rows, columns = np.flatnonzero(mw.any(axis=1)), np.flatnonzero(mw.any(axis=0))
        self.cells = np.ix_(rows, columns)
        self.entering_mw, self.prices = mw[self.cells], prices[self.cells]
        self.mw = self.entering_mw.copy()
        self.limits, self.share = inputs.limits, settings.arr_capacity_share
        if settings.arr_limits == "auction_share":
            self.share *= auction.capacity_share
        self.tolerance_mw, self.cut_rule = settings.overload_tolerance_mw, settings.cut_rule
        ends = arrs.sources[rows], arrs.sinks[columns]
        self.search = CutSearch(inputs, *ends, fixed_mw, self.share)

    def flows(self, mw: Floats | None = None) -> Floats:
        return self.search.background + self.search.flows_of(self.mw if mw is None else mw)

    def cut(self, constraint: int) -> Record:
        """Step (e): cut the ARRs that add to the constraint until it is relieved, or to zero."""
        record, one = self._describe(constraint), np.array([constraint])
        adding = self.mw * self.search.adds(constraint)
        adding_mw = self.limits.flow_mw(one, self.search.flows_of(adding))[0]
        overload_mw = -self._room_mw(one, self.flows())[0]
        cut_mw = min(overload_mw / adding_mw, 1) * adding
        if self.cut_rule == "by_impact" and overload_mw < adding_mw:
            at_source, at_sink = self.search.end_factors(one)
            cells, factors = adding > 0, at_source.T - at_sink
            cut_mw[cells] = cuts_by_impact(adding[cells], factors[cells], overload_mw)
        self.mw -= cut_mw
        return record | {
            "kind": "cut",
            "adding_mw": adding_mw,
            "fraction": overload_mw / adding_mw,
            "factor": 1 - cut_mw.sum() / adding.sum(),
            "arr_count": np.count_nonzero(adding),
            "change_mw": -cut_mw.sum(),
            "change_usd": -np.vdot(cut_mw, self.prices),
        }

    def scale_up(self, used: Ints) -> Record | None:
        """Step (j): if a cut proved too deep, grow the cut ARRs that add to nothing binding."""
        flows = self.flows()
        if not (self._room_mw(used, flows) > self.tolerance_mw).any():
            return None
        binding = self.limits.exceeded(flows, self.share, -self.tolerance_mw)
        growing = (self.mw > 0) & (self.mw < self.entering_mw)
        growing &= ~self.search.adds_to_any(self.mw * growing, binding)
        if not growing.any():
            return None
        factor, stop = self._largest_factor(growing, binding)
        before_mw, self.mw = self.mw, self._grown(growing, factor)
        record = dict.fromkeys(CONSTRAINT_COLUMNS, "") if stop is None else self._describe(stop)
        return {
            **record,
            "kind": "scale_up",
            "factor": factor,
            "arr_count": np.count_nonzero(growing),
            "change_mw": self.mw.sum() - before_mw.sum(),
            "change_usd": np.vdot(self.mw - before_mw, self.prices),
        }

    def _largest_factor(self, growing: Bools, binding: Ints) -> tuple[float, int | None]:
        """How far the ARRs can grow, and the constraint that stops them unless all become whole.

        Flows are linear in the factor between the points at which an ARR is whole again.
        """
        factor, flows = 1.0, self.flows()
        for end in np.unique(np.round(self.entering_mw[growing] / self.mw[growing], 12)):
            end_flows = self.flows(self._grown(growing, end))
            passed = np.setdiff1d(self.limits.exceeded(end_flows, self.share, 0.0), binding)
            if len(passed):
                added_mw = np.maximum(self.limits.flow_mw(passed, end_flows - flows), 1e-12)
                part = self._room_mw(passed, flows) / added_mw
                return factor + part.min() * (end - factor), int(passed[part.round(10).argmin()])
            factor, flows = end, end_flows
        return factor, None

    def _grown(self, growing: Bools, factor: float) -> Floats:
        return np.where(growing, np.minimum(self.mw * factor, self.entering_mw), self.mw)

    def _room_mw(self, constraints: Ints, flows: Floats) -> Floats:
        limit_mw = self.limits.limit_mw(constraints, self.share)
        return limit_mw - self.limits.flow_mw(constraints, flows)

    def _describe(self, constraint: int) -> Record:
        one = np.array([constraint])
        names = self.limits.describe(one)
        return {column: names[column][0] for column in CONSTRAINT_COLUMNS} | {
            "flow_mw": self.limits.flow_mw(one, self.flows())[0],
            "limit_mw": self.limits.limit_mw(one, self.share)[0],
        }
