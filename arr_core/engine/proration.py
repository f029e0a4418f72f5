"""Cutting rights until they are feasible together: III.C.3.2, Steps 3(b) to (j)."""

from dataclasses import dataclass

import numpy as np

from arr_core.engine.arrays import Bools, Floats, Ints
from arr_core.engine.cut_search import CutRules, CutSearch
from arr_core.engine.network.limits import CONSTRAINT_COLUMNS, Limits
from arr_core.engine.network.locations import Locations
from arr_core.engine.rows import Rows

# A row of a result table.
Record = dict[str, object]


@dataclass(frozen=True, eq=False)
class Prorated:
    """The MW that each ARR keeps, each cut and scale-up in order, and what stays overloaded.

    `totals` has the `cut_mw`, `restored_mw` and `kept_mw` of all the ARRs together.
    """

    kept_mw: Floats
    cuts: list[Record]
    totals: Record
    overloads: Rows


def cut_to_fit(
    limits: Limits,
    locations: Locations,
    sources: Ints,
    sinks: Ints,
    mw: Floats,
    prices: Floats,
    fixed_mw: Floats,
    rules: CutRules,
) -> Prorated:
    """Cut the ARRs until they fit (Steps 3(b) to (i)), then scale them up (Step 3(j)).

    `mw[i, j]` runs from location `sources[i]` to location `sinks[j]`. `prices` has the same shape,
    and only values the trail. `fixed_mw` is what ARRs that cannot be cut inject at each bus.
    """
    rows, columns = np.flatnonzero(mw.any(axis=1)), np.flatnonzero(mw.any(axis=0))
    cells = np.ix_(rows, columns)
    ends = locations.weights[:, np.r_[sources[rows], sinks[columns]]]
    search = CutSearch(limits, ends, len(rows), fixed_mw, rules)
    arrs = Proration(search, mw[cells], prices[cells], rules)
    steps, cut_for = [], []
    while arrs.mw.any():
        constraint = search.needing_largest_cut(arrs.mw)
        if constraint is None:
            break
        cut_for.append(constraint)
        steps.append(arrs.cut(constraint))
    after_cuts_mw = arrs.mw.sum()
    scale_up = arrs.scale_up(np.unique(cut_for).astype(np.int64))
    if scale_up:
        steps.append(scale_up)
    kept_mw = np.zeros(mw.shape)
    kept_mw[cells] = arrs.mw
    return Prorated(
        kept_mw,
        cuts=[step | {"order": order} for order, step in enumerate(steps, 1)],
        totals={
            "cut_mw": arrs.entering_mw.sum() - after_cuts_mw,
            "restored_mw": arrs.mw.sum() - after_cuts_mw,
            "kept_mw": arrs.mw.sum(),
        },
        overloads=limits.overloads(arrs.flows(), rules.share, rules.tolerance_mw),
    )


def cuts_by_impact(mw: Floats, factors: Floats, overload_mw: float) -> Floats:
    """Return the MW that each ARR loses to remove an overload, by MW × shift factor.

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


class Proration:
    """The ARRs under adjustment, as a source × sink array."""

    def __init__(self, search: CutSearch, mw: Floats, prices: Floats, rules: CutRules) -> None:
        self.search = search
        self.limits = search.limits
        self.prices = prices
        self.entering_mw = mw
        self.mw = mw.copy()
        self.share = rules.share
        self.tolerance_mw = rules.tolerance_mw
        self.cut_rule = rules.cut_rule

    def flows(self, mw: Floats | None = None) -> Floats:
        """Return the base-case flows of the fixed ARRs and these, by default as they now stand."""
        return self.search.fixed_flows_mw + self.search.flows_of(self.mw if mw is None else mw)

    def cut(self, constraint: int) -> Record:
        """Step (e): cut the ARRs that add to the constraint until it is relieved, or to zero.

        Return the cut's row of the trail.
        """
        record = self._describe(constraint)
        one = np.array([constraint])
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

    def scale_up(self, cut_for: Ints) -> Record | None:
        """Step (j): if a cut proved too deep, grow the cut ARRs that add to nothing binding.

        `cut_for` has the constraints that caused cuts. Return a row of the trail, or None if
        nothing grows.
        """
        flows = self.flows()
        if not (self._room_mw(cut_for, flows) > self.tolerance_mw).any():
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
        """Return the factor by which the ARRs can grow, and the constraint that stops them.

        No constraint stops them if all become whole. Flows are linear in the factor between the
        points at which an ARR is whole again.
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
        """Return the MW with the growing ARRs scaled up, none above what it entered with."""
        return np.where(growing, np.minimum(self.mw * factor, self.entering_mw), self.mw)

    def _room_mw(self, constraints: Ints, flows: Floats) -> Floats:
        limit_mw = self.limits.limit_mw(constraints, self.share)
        return limit_mw - self.limits.flow_mw(constraints, flows)

    def _describe(self, constraint: int) -> Record:
        """Return a constraint's names, flow and limit, for the trail."""
        one = np.array([constraint])
        names = self.limits.describe(one)
        return {column: names[column][0] for column in CONSTRAINT_COLUMNS} | {
            "flow_mw": self.limits.flow_mw(one, self.flows())[0],
            "limit_mw": self.limits.limit_mw(one, self.share)[0],
        }
