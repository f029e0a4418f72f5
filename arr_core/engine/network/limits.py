"""Every limit of one grid, and the simultaneous feasibility test.

An *element* is a branch or an interface. A *side* is an element in one direction, numbered
2 × element, plus 1 in reverse. A *case* is 0 for the base case, then each contingency. A
*constraint* is a side in a case, numbered side × cases + case, so sets of them are plain arrays.
"""

from collections.abc import Iterator
from functools import cached_property

import numpy as np
import pandas as pd
from scipy import sparse

from arr_core.engine.arrays import Floats, Ints, sums_by
from arr_core.engine.errors import InputError, Problem
from arr_core.engine.network.grid import Grid
from arr_core.engine.network.outages import Outages
from arr_core.engine.rows import Rows, positions

BASE_CASE = "base case"
CONSTRAINT_COLUMNS = ["constraint", "element", "contingency", "direction"]
_BLOCK = 200
# An outage is shortlisted if its factor × the ratio of the two branches' ratings is above this.
_MATTERS = 0.02
_MOST_RATIO = 4


class Limits:
    """Normal ratings and interface limits in the base case; emergency ratings after outages.

    `grid` gives the base-case flows, and `outages` moves them. A phase shifter that holds its flow
    is open in the first and closed in the second. Given a `refusal`, every test raises that
    problem.

    In the methods, `flows_mw` is the base-case flow on each branch, and `share` scales every limit.
    """

    def __init__(
        self,
        grid: Grid,
        outages: Outages,
        branches: pd.DataFrame,
        interfaces: pd.DataFrame,
        refusal: Problem | None = None,
    ) -> None:
        self.grid, self.outages, self._refusal = grid, outages, refusal
        self.cases = [BASE_CASE, *outages.names]
        self.case_count = len(self.cases)
        self._branch_count = len(branches)
        named, member_of = Rows({"interface": interfaces["interface"]}).groups("interface")
        self.elements = pd.Index([*branches["branch"].tolist(), *named["interface"]], dtype=object)
        own = np.arange(len(branches))
        # For each row of the interfaces, the position of its branch.
        members = self.member_branches = positions(interfaces["branch"], branches["branch"])
        self._members = sparse.csr_array(
            (
                np.concatenate([np.ones(len(own)), interfaces["direction"].to_numpy(float)]),
                (np.concatenate([own, len(own) + member_of]), np.concatenate([own, members])),
            ),
            shape=(len(self.elements), len(own)),
        )
        normal = np.repeat(branches["normal_mw"].to_numpy(float), 2)
        emergency = np.repeat(branches["emergency_mw"].to_numpy(float), 2)
        both_ways = np.zeros((len(named), 2))
        for direction, name in enumerate(("limit_mw", "reverse_limit_mw")):
            both_ways[member_of, direction] = interfaces[name].to_numpy(float)
        self._base_mw = _no_limit_if_empty(np.append(normal, both_ways))
        self._outage_mw = _no_limit_if_empty(np.append(emergency, both_ways * np.nan))
        # The base case opens nothing.
        self._case_starts = np.append(0, outages.starts)
        self._last_terms: tuple[bytes, tuple[Ints, Ints, Floats]] | None = None

    def element_flows(self, flows_mw: Floats) -> pd.Series:
        """Return the base-case flow on each branch and interface, by name."""
        return pd.Series(self._members @ flows_mw, index=self.elements)

    def suspects(self, flows_mw: Floats, share: float, margin_mw: float) -> tuple[Ints, Floats]:
        """Return the sides that may exceed limit + margin, and a bound on their flow ÷ limit.

        The worst come first.
        """
        if self._refusal:
            raise InputError(self._refusal)
        base = self._members @ flows_mw
        low, high = self.outages.flow_bounds(flows_mw)
        flows = np.full((2, 2 * len(base)), -np.inf)
        flows[0, 0::2], flows[0, 1::2] = base, -base
        flows[1, 0 : 2 * len(low) : 2], flows[1, 1 : 2 * len(low) : 2] = high, -low
        limits = share * np.array([self._base_mw, self._outage_mw])
        over = flows > limits + margin_mw
        loading = np.divide(flows, np.maximum(limits, 1e-9), out=np.zeros(flows.shape), where=over)
        sides = np.flatnonzero(over.any(axis=0))
        worst = loading.max(axis=0)[sides]
        # Rounded, so that rounding error does not order sides that are equal.
        order = np.argsort(-worst.round(10), kind="stable")
        return sides[order], worst[order]

    def case_flows(self, sides: Ints, flows_mw: Floats) -> Floats:
        """Return the exact flow in each side's direction in every case: sides × cases."""
        return self._case_flows(sides, self._factors(sides), flows_mw)

    def case_limits(self, sides: Ints, share: float) -> Floats:
        """Return each side's limit in every case, or infinity where it repeats the base case."""
        return self._case_limits(sides, self._factors(sides), share)

    def _factors(self, sides: Ints) -> Floats:
        """Return the outage factors in each side's direction.

        An interface's are zero, since it is tested only in the base case.
        """
        is_branch = sides < 2 * self._branch_count
        branches = np.where(is_branch, sides // 2, 0)
        signs = np.where(is_branch, _sign(sides), 0.0)
        return self.outages.factors(branches) * signs[:, None]

    def _case_flows(self, sides: Ints, factors: Floats, flows_mw: Floats) -> Floats:
        flows = np.empty((len(sides), self.case_count))
        flows[:, 0] = (self._members @ flows_mw)[sides // 2] * _sign(sides)
        moved_mw = self.outages.by_contingency(factors * flows_mw[self.outages.opened])
        np.add(flows[:, :1], moved_mw, out=flows[:, 1:])
        return flows

    def _case_limits(self, sides: Ints, factors: Floats, share: float) -> Floats:
        base_mw, outage_mw = self._base_mw[sides, None], self._outage_mw[sides, None]
        tested = self.outages.by_contingency(np.abs(factors)).astype(bool) | (outage_mw < base_mw)
        return np.hstack([share * base_mw, np.where(tested, share * outage_mw, np.inf)])

    def excess(
        self, flows_mw: Floats, share: float, margin_mw: float, held_mw: Floats | None = None
    ) -> Iterator[tuple[Ints, Floats]]:
        """Yield blocks of suspect sides, worst first, with flow less limit in every case.

        Where the flows `held_mw` alone exceed a limit, that limit rises to them.
        """
        suspects = self.suspects(flows_mw, share, margin_mw)[0]
        for first in range(0, len(suspects), _BLOCK):
            sides = suspects[first : first + _BLOCK]
            factors = self._factors(sides)
            limits = self._case_limits(sides, factors, share)
            if held_mw is not None and held_mw.any():
                limits = np.maximum(limits, self._case_flows(sides, factors, held_mw))
            yield sides, self._case_flows(sides, factors, flows_mw) - limits

    def exceeded(
        self,
        flows_mw: Floats,
        share: float = 1.0,
        margin_mw: float = 1e-3,
        held_mw: Floats | None = None,
    ) -> Ints:
        """Return the constraints with flow above limit + margin.

        A negative margin finds those that bind as well.
        """
        found = [np.zeros(0, dtype=np.int64)]
        for sides, excess in self.excess(flows_mw, share, margin_mw, held_mw):
            row, case = np.divmod(np.flatnonzero(excess > margin_mw), self.case_count)
            found.append(sides[row] * self.case_count + case)
        return np.sort(np.concatenate(found))

    def worst_exceeded(
        self,
        flows_mw: Floats,
        share: float = 1.0,
        margin_mw: float = 1e-3,
        held_mw: Floats | None = None,
    ) -> Iterator[Ints]:
        """Yield blocks of exceeded constraints, with only the worst case of each side."""
        for sides, excess in self.excess(flows_mw, share, margin_mw, held_mw):
            over = excess.max(axis=1) > margin_mw
            yield sides[over] * self.case_count + excess[over].argmax(axis=1)

    @cached_property
    def shortlist(self) -> tuple[Ints, sparse.csr_array]:
        """Return the forward constraints that are likely to matter, and rough `rows` for them.

        These are the base case, and the outages that can move a real share of a branch's rating.
        """
        screen, outages = self.outages.screen, self.outages
        rating_mw = self._outage_mw[: 2 * self._branch_count : 2].clip(1e-6, 1e6)
        at = np.flatnonzero(np.abs(screen.data) > _MATTERS / _MOST_RATIO)
        branch = np.repeat(
            np.arange(self._branch_count), np.diff(np.searchsorted(at, screen.indptr))
        )
        column, factor = screen.indices[at], screen.data[at]
        ratio = rating_mw[outages.opened][column] / rating_mw[branch]
        kept = np.flatnonzero(np.abs(factor) * ratio.clip(0.5, _MOST_RATIO) > _MATTERS)
        cases = np.repeat(np.arange(1, self.case_count), np.diff(outages.starts))[column[kept]]
        # The screen is in order, so the entries of one constraint are together.
        numbers = 2 * branch[kept] * self.case_count + cases
        first = np.flatnonzero(np.diff(numbers, prepend=-1))
        elements = np.arange(len(self.elements))
        starts = np.r_[np.zeros_like(elements), first, len(kept)]
        entries = factor[kept], outages.opened[column[kept]], starts
        moved = sparse.csr_array(entries, (len(starts) - 1, self._branch_count))
        own = self._members[np.r_[elements, branch[kept[first]]]]
        return np.r_[2 * self.case_count * elements, numbers[first]], own + moved

    def _terms(self, constraints: Ints) -> tuple[Ints, Ints, Floats]:
        """Return each constraint's flow as the terms of a weighted sum of base-case flows.

        The three arrays give each term's place in `constraints`, its branch and its weight.
        """
        # Clearing asks several questions of one set in a row.
        key, last = constraints.tobytes(), self._last_terms
        if last is None or last[0] != key:
            last = key, self._find_terms(constraints)
            self._last_terms = last
        return last[1]

    def _find_terms(self, constraints: Ints) -> tuple[Ints, Ints, Floats]:
        sides, cases = np.divmod(constraints, self.case_count)
        own, member = _spans(self._members.indptr, sides // 2)
        lost, column = _spans(self._case_starts, cases)
        place = np.concatenate([own, lost])
        branch = np.concatenate([self._members.indices[member], self.outages.opened[column]])
        moved = self.outages.factors_at(sides[lost] // 2, column)
        return place, branch, np.append(self._members.data[member], moved) * _sign(sides)[place]

    def rows(self, constraints: Ints) -> sparse.csr_array:
        """Return the weights of `_terms` as a matrix of constraints × branches."""
        place, branch, weight = self._terms(constraints)
        return sparse.csr_array((weight, (place, branch)), (len(constraints), self._branch_count))

    def flow_mw(self, constraints: Ints, flows_mw: Floats) -> Floats:
        """Return the flow on each constraint."""
        if not len(constraints):
            return np.zeros(0)
        place, branch, weight = self._terms(constraints)
        return sums_by(place, weight * flows_mw[branch], len(constraints))

    def angle_terms(self, constraints: Ints) -> tuple[Ints, Ints, Floats]:
        """Return the sums of `_terms` in bus angles: each term's constraint, bus and weight."""
        place, branch, weight = self._terms(constraints)
        weight = weight * self.grid.susceptance[branch]
        buses = np.concatenate([self.grid.from_bus[branch], self.grid.to_bus[branch]])
        return np.concatenate([place, place]), buses, np.concatenate([weight, -weight])

    def shift_factors(self, constraints: Ints) -> Floats:
        """Return the MW on each constraint per MW injected at each bus: constraints × buses."""
        place, bus, weight = self.angle_terms(constraints)
        return self.grid.many_angles(bus, place, weight, len(constraints)).T

    def weighted_shift_factors(self, constraints: Ints, weights: Floats) -> Floats:
        """Return `shift_factors`ᵀ · `weights` without forming the shift factors.

        `weights` has a value or a row for each constraint.
        """
        place, bus, weight = self.angle_terms(constraints)
        by_angle = np.zeros((self.grid.bus_count, *weights.shape[1:]))
        np.add.at(by_angle, bus, (weights[place].T * weight).T)
        return self.grid.angles(by_angle)

    def limit_mw(self, constraints: Ints, share: float = 1.0) -> Floats:
        """Return each constraint's limit."""
        sides, cases = np.divmod(constraints, self.case_count)
        return share * np.where(cases == 0, self._base_mw[sides], self._outage_mw[sides])

    def least_limit_mw(self, sides: Ints, share: float) -> Floats:
        """Return each side's lowest limit in any case."""
        return share * np.minimum(self._base_mw[sides], self._outage_mw[sides])

    def describe(self, constraints: Ints) -> Rows:
        """Return the constraints' names, in the columns `CONSTRAINT_COLUMNS`."""
        sides, cases = np.divmod(constraints, self.case_count)
        elements = self.elements.to_numpy()[sides // 2].tolist()
        outages = [self.cases[case] for case in cases]
        labels = []
        for element, side, case in zip(elements, sides.tolist(), cases.tolist(), strict=True):
            label = f"{element} (reverse)" if side % 2 else element
            labels.append(f"{label} after {self.cases[case]}" if case else label)
        directions = ["reverse" if side % 2 else "forward" for side in sides]
        values = (labels, elements, outages, directions)
        return Rows(dict(zip(CONSTRAINT_COLUMNS, values, strict=True)))

    def overloads(
        self,
        flows_mw: Floats,
        share: float = 1.0,
        margin_mw: float = 1e-3,
        held_mw: Floats | None = None,
    ) -> Rows:
        """Run the feasibility test, and return a row for each exceeded side in its worst case."""
        blocks = self.worst_exceeded(flows_mw, share, margin_mw, held_mw)
        constraints = np.sort(np.concatenate([np.zeros(0, dtype=np.int64), *blocks]))
        return self.with_flows(constraints, flows_mw, share)

    def with_flows(self, constraints: Ints, flows_mw: Floats, share: float) -> Rows:
        """Return the constraints' names, with `flow_mw` and `limit_mw`."""
        return self.describe(constraints).assign(
            flow_mw=self.flow_mw(constraints, flows_mw), limit_mw=self.limit_mw(constraints, share)
        )


def _spans(starts: Ints, chosen: Ints) -> tuple[Ints, Ints]:
    """List the positions from `starts[c]` up to `starts[c + 1]`, for each c in `chosen`.

    Return two arrays: the place in `chosen` that each position comes from, and the position.
    """
    counts = starts[chosen + 1] - starts[chosen]
    place = np.repeat(np.arange(len(chosen)), counts)
    return place, np.arange(len(place)) + (starts[chosen] + counts - counts.cumsum())[place]


def _sign(sides: Ints) -> Floats:
    return np.where(sides & 1, -1.0, 1.0)


def _no_limit_if_empty(limits_mw: Floats) -> Floats:
    return np.where(np.isnan(limits_mw), np.inf, limits_mw)
