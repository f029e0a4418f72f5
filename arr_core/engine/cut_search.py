"""Step 3(e)'s search for the constraint that needs the largest cut, among millions."""

from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np
from scipy import sparse

from arr_core.engine.arrays import Bools, Floats, Ints
from arr_core.engine.network.limits import Limits

CutRule = Literal["one_fraction", "by_impact"]
FixedOverload = Literal["cut_to_zero", "no_cut"]

# These bound the memory that one block of work takes.
_SIDES_AT_ONCE = 100
_MOST_CELLS = 2_000_000


@dataclass(frozen=True, kw_only=True)
class CutRules:
    """How the test and the cuts are read. The defaults are those of a study."""

    # The part of each limit that the ARRs may use.
    share: float = 1.0
    # A smaller overload causes no cut.
    tolerance_mw: float = 1e-3
    # An ARR adds to a constraint if its shift factor is above this.
    shift_factor_threshold: float = 1e-6
    cut_rule: str = "one_fraction"
    fixed_overload: str = "cut_to_zero"


class CutSearch:
    """The search, for ARRs that are held as a source × sink array of MW.

    `ends` has the bus weights of the `source_count` sources and then of the sinks. `fixed_mw` is
    what the ARRs that cannot be cut inject at each bus. `limits.py` defines a side and a case.

    A constraint needs a cut of its overload ÷ the flow of the ARRs that add to it. That flow is
    costly to work out, but no other set of ARRs has a larger one. So the net flow of all the ARRs
    gives an upper bound on the cut, and so does each set already worked out for the same side. The
    bounds rule out nearly every constraint, and the answer is exact.
    """

    def __init__(
        self,
        limits: Limits,
        ends: sparse.csc_array,
        source_count: int,
        fixed_mw: Floats,
        rules: CutRules,
    ) -> None:
        self.limits = limits
        self.fixed_flows_mw = limits.grid.flows(fixed_mw)
        self._ends = ends
        self._ends_by_bus = ends.T
        self._source_count = source_count
        self._share = rules.share
        self._threshold = rules.shift_factor_threshold
        self._tolerance_mw = rules.tolerance_mw
        self._only_if_relieved = rules.fixed_overload == "no_cut" and self.fixed_flows_mw.any()
        # For a side, the cases for which nothing more will be cut. Cuts cannot change that.
        self._beyond_relief: dict[int, Bools] = {}

    def flows_of(self, mw: Floats) -> Floats:
        """Return the base-case flow that these ARRs put on each branch."""
        return self.limits.grid.flows(self._ends @ np.r_[mw.sum(axis=1), -mw.sum(axis=0)])

    def end_factors(self, constraints: Ints) -> tuple[Floats, Floats]:
        """Return the shift factors at the sources and at the sinks, a row for each constraint."""
        factors = (self._ends_by_bus @ self.limits.shift_factors(constraints).T).T
        return factors[:, : self._source_count], factors[:, self._source_count :]

    def adds(self, constraint: int) -> Bools:
        """Return, for each source and sink, whether an ARR between them adds to a constraint."""
        at_source, at_sink = self.end_factors(np.array([constraint]))
        return at_source.T - self._threshold > at_sink

    def adds_to_any(self, mw: Floats, constraints: Ints) -> Bools:
        """Return which of the ARRs that have MW add to at least one of the constraints."""
        source, sink = np.nonzero(mw)
        sides = constraints // self.limits.case_count
        # Cases of one side are much alike, so one of each side first leaves few ARRs to test.
        first = np.isin(np.arange(len(sides)), np.unique(sides, return_index=True)[1])
        queue = np.r_[constraints[first], constraints[~first]]
        while len(queue) and len(source):
            block, queue = np.split(queue, [min(256, 1 + _MOST_CELLS // len(source))])
            at_source, at_sink = self.end_factors(block)
            clear = (at_source[:, source] - self._threshold <= at_sink[:, sink]).all(axis=0)
            source, sink = source[clear], sink[clear]
        adds = mw > 0
        adds[source, sink] = False
        return adds

    def needing_largest_cut(self, mw: Floats) -> int | None:
        """Return the constraint that needs the largest cut, or None if no cut relieves any."""
        limits, arr_flows_mw = self.limits, self.flows_of(mw)
        flows = self.fixed_flows_mw + arr_flows_mw
        # The most that ARRs below the threshold could add to a set's flow.
        unseen_mw = self._threshold * mw.sum()
        suspects, loading = limits.suspects(flows, self._share, self._tolerance_mw)
        nothing_fixed = not self.fixed_flows_mw.any()
        worst, largest = None, 0.0
        for first in range(0, len(suspects), _SIDES_AT_ONCE):
            sides = suspects[first : first + _SIDES_AT_ONCE]
            if nothing_fixed:
                # With no fixed ARRs, a side's loading alone bounds its cut.
                least_mw = limits.least_limit_mw(sides, self._share)
                top = loading[first : first + _SIDES_AT_ONCE]
                sides = sides[(top - 1) * least_mw > largest * (top * least_mw - unseen_mw) - 1e-9]
            side_flows = limits.case_flows(sides, flows)
            overload = side_flows - limits.case_limits(sides, self._share)
            overload[overload <= self._tolerance_mw] = 0
            for row, side in enumerate(sides.tolist()):
                if side in self._beyond_relief:
                    overload[row, self._beyond_relief[side]] = 0
            net_mw = side_flows if nothing_fixed else limits.case_flows(sides, arr_flows_mw)
            bounds = overload / np.maximum(net_mw - unseen_mw, 1e-12)
            side_bounds = bounds.max(axis=1)
            for row in np.argsort(-side_bounds.round(10), kind="stable"):
                if side_bounds[row] <= largest:
                    break
                case, needed = self._worst_case_of_side(
                    mw, sides[row], overload[row], bounds[row], largest, unseen_mw
                )
                if needed > largest * (1 + 1e-9):
                    worst, largest = int(sides[row]) * limits.case_count + case, needed
        return worst

    def _worst_case_of_side(
        self,
        mw: Floats,
        side: int,
        overload: Floats,
        bound: Floats,
        to_beat: float,
        unseen_mw: float,
    ) -> tuple[int, float]:
        """Return the side's case that needs the largest cut, and that cut as a fraction.

        A case whose `bound` is not above `to_beat` is passed over.
        """
        needed, tries = np.zeros(len(bound)), 0
        while True:
            cases = np.flatnonzero(bound > max(to_beat, needed.max() * (1 + 1e-9)))
            if not len(cases):
                break
            tries += 1
            if tries > 2 and len(cases) > 4 and self.fixed_flows_mw.any():
                # The fixed ARRs overload this side, and few ARRs add: too few to give bounds.
                adding_mw = self._adding_mw(mw, side, cases)
            else:
                cases = cases[[bound[cases].argmax()]]
                adding = mw * self.adds(side * self.limits.case_count + cases[0])
                carried = self.limits.case_flows(np.array([side]), self.flows_of(adding))[0]
                bound = np.minimum(bound, overload / np.maximum(carried - unseen_mw, 1e-12))
                adding_mw = carried[cases]
            beyond_relief = adding_mw <= 0
            if self._only_if_relieved:
                beyond_relief |= overload[cases] > adding_mw + self._tolerance_mw
            if beyond_relief.any():
                known = self._beyond_relief.setdefault(side, np.zeros(len(bound), dtype=bool))
                known[cases[beyond_relief]] = True
            needed[cases[~beyond_relief]] = (
                overload[cases[~beyond_relief]] / adding_mw[~beyond_relief]
            )
            bound[cases] = 0
        return int(np.argmax(needed >= needed.max() * (1 - 1e-9))), float(needed.max())

    def _adding_mw(self, mw: Floats, side: int, cases: Ints) -> Floats:
        """Return the flow of the ARRs that add, in many cases of one side at once.

        An outage moves an ARR's shift factor by no more than its `reach`, so each case needs only
        the ARRs whose base-case factor is within that of the threshold.
        """
        unit_flows, spread = self._unit_flows
        constraints = side * self.limits.case_count + np.r_[0, cases]
        rows = self.limits.rows(constraints)
        base = (rows[[0]] @ unit_flows)[0]
        moved = rows[1:] - rows[np.zeros(len(cases), dtype=int)]
        reach = abs(moved) @ spread
        source, sink = np.nonzero(mw)
        factor = base[source] - base[self._source_count + sink]
        near = np.flatnonzero(factor > self._threshold - reach.max())
        near = near[np.argsort(-factor[near], kind="stable")]
        counts = np.searchsorted(-factor[near], reach - self._threshold)
        adding_mw = np.zeros(len(cases))
        # Cases that need about as many ARRs are worked out together.
        sizes = np.ceil(np.log2(counts + 1))
        for size in np.unique(sizes[counts > 0]):
            group = np.flatnonzero(sizes == size)
            arrs = near[: counts[group].max()]
            ends, at = np.unique(
                np.r_[source[arrs], self._source_count + sink[arrs]], return_inverse=True
            )
            part_count = min(len(group), 1 + len(group) * len(arrs) // _MOST_CELLS)
            for part in np.array_split(group, part_count):
                opened = np.unique(moved[part].indices)
                shift = moved[part][:, opened] @ unit_flows[np.ix_(opened, ends)]
                after = factor[arrs] + shift[:, at[: len(arrs)]] - shift[:, at[len(arrs) :]]
                adding_mw[part] = (after * (after > self._threshold)) @ mw[source[arrs], sink[arrs]]
        return adding_mw

    @cached_property
    def _unit_flows(self) -> tuple[Floats, Floats]:
        """Return each branch's flow per MW at each source and sink, and their range by branch."""
        flows = np.empty((len(self.fixed_flows_mw), self._ends.shape[1]))
        for first in range(0, flows.shape[1], 256):
            block = slice(first, first + 256)
            flows[:, block] = self.limits.grid.flows(self._ends[:, block].toarray())
        return flows, np.ptp(flows, axis=1)
