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

_SIDES = 100
_CELLS = 2_000_000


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
    """For ARRs in a source × sink array. `ends` has the bus weights of its `source_count` sources
    and then of its sinks, and `fixed_mw` is what the ARRs already fixed inject at each bus.

    A constraint needs a cut of its overload ÷ the flow of the ARRs that add to it. Those ARRs
    carry at least what any other set does. So the net flow, and then each set already worked out
    for the same side, bounds the cut and spares nearly every evaluation. The answer is exact.
    """

    def __init__(
        self,
        limits: Limits,
        ends: sparse.csc_array,
        source_count: int,
        fixed_mw: Floats,
        rules: CutRules,
    ) -> None:
        self.limits, self.background = limits, limits.grid.flows(fixed_mw)
        self._ends, self._ends_by_bus, self._rows = ends, ends.T, source_count
        self._share, self._threshold = rules.share, rules.shift_factor_threshold
        self._tolerance_mw = rules.tolerance_mw
        self._only_if_relieved = rules.fixed_overload == "no_cut" and self.background.any()
        # For a side, the cases for which nothing more will be cut. Cuts cannot change that.
        self._spent: dict[int, Bools] = {}

    def flows_of(self, mw: Floats) -> Floats:
        return self.limits.grid.flows(self._ends @ np.r_[mw.sum(axis=1), -mw.sum(axis=0)])

    def end_factors(self, constraints: Ints) -> tuple[Floats, Floats]:
        """Shift factors at the sources and at the sinks, a row for each constraint."""
        factors = (self._ends_by_bus @ self.limits.shift_factors(constraints).T).T
        return factors[:, : self._rows], factors[:, self._rows :]

    def adds(self, constraint: int) -> Bools:
        at_source, at_sink = self.end_factors(np.array([constraint]))
        return at_source.T - self._threshold > at_sink

    def adds_to_any(self, mw: Floats, constraints: Ints) -> Bools:
        """Which of the ARRs that have MW add to at least one of the constraints."""
        source, sink = np.nonzero(mw)
        sides = constraints // self.limits.case_count
        # Cases of one side are much alike, so one of each side first leaves few ARRs to test.
        first = np.isin(np.arange(len(sides)), np.unique(sides, return_index=True)[1])
        queue = np.r_[constraints[first], constraints[~first]]
        while len(queue) and len(source):
            block, queue = np.split(queue, [min(256, 1 + _CELLS // len(source))])
            at_source, at_sink = self.end_factors(block)
            clear = (at_source[:, source] - self._threshold <= at_sink[:, sink]).all(axis=0)
            source, sink = source[clear], sink[clear]
        adds = mw > 0
        adds[source, sink] = False
        return adds

    def largest(self, mw: Floats) -> int | None:
        """The constraint that needs the largest cut, or None if no cut would relieve any."""
        limits, own = self.limits, self.flows_of(mw)
        flows = self.background + own
        # The most that ARRs below the threshold could add to a set's flow.
        unseen_mw = self._threshold * mw.sum()
        suspects, loading = limits.suspects(flows, self._share, self._tolerance_mw)
        worst, largest = None, 0.0
        for first in range(0, len(suspects), _SIDES):
            sides, alone = suspects[first : first + _SIDES], not self.background.any()
            if alone:
                # With no background, a side's loading alone bounds its cut.
                least_mw = limits.least_limit_mw(sides, self._share)
                top = loading[first : first + _SIDES]
                sides = sides[(top - 1) * least_mw > largest * (top * least_mw - unseen_mw) - 1e-9]
            side_flows = limits.case_flows(sides, flows)
            overload = side_flows - limits.case_limits(sides, self._share)
            overload[overload <= self._tolerance_mw] = 0
            for row, side in enumerate(sides.tolist()):
                if side in self._spent:
                    overload[row, self._spent[side]] = 0
            net_mw = side_flows if alone else limits.case_flows(sides, own)
            bounds = overload / np.maximum(net_mw - unseen_mw, 1e-12)
            tops = bounds.max(axis=1)
            for row in np.argsort(-tops.round(10), kind="stable"):
                if tops[row] <= largest:
                    break
                case, needed = self._of_side(
                    mw, sides[row], overload[row], bounds[row], largest, unseen_mw
                )
                if needed > largest * (1 + 1e-9):
                    worst, largest = int(sides[row]) * limits.case_count + case, needed
        return worst

    def _of_side(
        self,
        mw: Floats,
        side: int,
        overload: Floats,
        bound: Floats,
        to_beat: float,
        unseen_mw: float,
    ) -> tuple[int, float]:
        """The side's case that needs the largest cut, if that is above `to_beat`."""
        needed, tries = np.zeros(len(bound)), 0
        while len(cases := np.flatnonzero(bound > max(to_beat, needed.max() * (1 + 1e-9)))):
            tries += 1
            if tries > 2 and len(cases) > 4 and self.background.any():
                # The background overloads this side, and few ARRs add: too few to give bounds.
                adding_mw = self._adding_mw(mw, side, cases)
            else:
                cases = cases[[bound[cases].argmax()]]
                adding = mw * self.adds(side * self.limits.case_count + cases[0])
                carried = self.limits.case_flows(np.array([side]), self.flows_of(adding))[0]
                bound = np.minimum(bound, overload / np.maximum(carried - unseen_mw, 1e-12))
                adding_mw = carried[cases]
            spent = adding_mw <= 0
            if self._only_if_relieved:
                spent |= overload[cases] > adding_mw + self._tolerance_mw
            if spent.any():
                self._spent.setdefault(side, np.zeros(len(bound), dtype=bool))[cases[spent]] = True
            needed[cases[~spent]] = overload[cases[~spent]] / adding_mw[~spent]
            bound[cases] = 0
        return int(np.argmax(needed >= needed.max() * (1 - 1e-9))), float(needed.max())

    def _adding_mw(self, mw: Floats, side: int, cases: Ints) -> Floats:
        """The flow of the ARRs that add, in many cases of one side at once.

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
        factor = base[source] - base[self._rows + sink]
        near = np.flatnonzero(factor > self._threshold - reach.max())
        near = near[np.argsort(-factor[near], kind="stable")]
        counts = np.searchsorted(-factor[near], reach - self._threshold)
        adding_mw, sizes = np.zeros(len(cases)), np.ceil(np.log2(counts + 1))
        for size in np.unique(sizes[counts > 0]):
            group = np.flatnonzero(sizes == size)
            arrs = near[: counts[group].max()]
            ends, at = np.unique(np.r_[source[arrs], self._rows + sink[arrs]], return_inverse=True)
            for part in np.array_split(
                group, min(len(group), 1 + len(group) * len(arrs) // _CELLS)
            ):
                opened = np.unique(moved[part].indices)
                shift = moved[part][:, opened] @ unit_flows[np.ix_(opened, ends)]
                after = factor[arrs] + shift[:, at[: len(arrs)]] - shift[:, at[len(arrs) :]]
                adding_mw[part] = (after * (after > self._threshold)) @ mw[source[arrs], sink[arrs]]
        return adding_mw

    @cached_property
    def _unit_flows(self) -> tuple[Floats, Floats]:
        """Each branch's flow per MW at each source and sink, and the most by which those differ."""
        flows = np.empty((len(self.background), self._ends.shape[1]))
        for first in range(0, flows.shape[1], 256):
            block = slice(first, first + 256)
            flows[:, block] = self.limits.grid.flows(self._ends[:, block].toarray())
        return flows, np.ptp(flows, axis=1)
