"""Every limit of one grid, and the simultaneous feasibility test.

An *element* is a branch or an interface. A *side* is an element in one direction, numbered
2 × element, plus 1 in reverse. A *case* is 0 for the base case, then each contingency. A
*constraint* is a side in a case, numbered side × cases + case, so sets of them are plain arrays.
"""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from scipy import sparse

from arr_core.arrays import Bools, Floats, Ints
from arr_core.network.outages import Outages

BASE_CASE = "base case"
CONSTRAINT_COLUMNS = ["constraint", "element", "contingency", "direction"]
_BLOCK = 200


class Limits:
    """Normal ratings and interface limits in the base case; emergency ratings after outages."""

    def __init__(self, outages: Outages, branches: pd.DataFrame, interfaces: pd.DataFrame) -> None:
        self.outages, self.grid = outages, outages.grid
        self.case_count = 1 + len(outages.names)
        self._branch_count = len(branches)
        self._is_line = ~branches["transformer"].to_numpy(bool)
        named = interfaces.drop_duplicates("interface")
        members = sparse.csr_array(
            (
                interfaces["direction"].to_numpy(float),
                (
                    pd.Index(named["interface"]).get_indexer(interfaces["interface"]),
                    pd.Index(branches["branch"]).get_indexer(interfaces["branch"]),
                ),
            ),
            shape=(len(named), len(branches)),
        )
        self.elements = pd.Index([*branches["branch"], *named["interface"]])
        self._members = sparse.vstack([sparse.eye_array(len(branches)), members], format="csr")
        normal = np.repeat(branches["normal_mw"].to_numpy(float), 2)
        emergency = np.repeat(branches["emergency_mw"].to_numpy(float), 2)
        both_ways = named[["limit_mw", "reverse_limit_mw"]].to_numpy(float).ravel()
        self._base_mw = _no_limit_if_empty(np.concatenate([normal, both_ways]))
        self._outage_mw = _no_limit_if_empty(np.concatenate([emergency, both_ways * np.nan]))

    def element_flows(self, flows_mw: Floats) -> pd.Series:
        """Base-case flow on each branch and interface, by name."""
        return pd.Series(self._members @ flows_mw, index=self.elements)

    def suspects(self, flows_mw: Floats, share: float, margin_mw: float) -> tuple[Ints, Floats]:
        """The sides that may exceed limit + margin, worst first, with a bound on flow ÷ limit."""
        base = np.outer(self._members @ flows_mw, [1, -1]).ravel()
        low, high = self.outages.flow_bounds(flows_mw)
        after = np.full(len(base), -np.inf)
        after[: 2 * len(high)] = np.c_[high, -low].ravel()
        flows, limits = np.array([base, after]), share * np.array([self._base_mw, self._outage_mw])
        over = flows > limits + margin_mw
        loading = np.divide(flows, np.maximum(limits, 1e-9), out=np.zeros(flows.shape), where=over)
        sides = np.flatnonzero(over.any(axis=0))
        worst = loading.max(axis=0)[sides]
        order = np.argsort(-worst, kind="stable")
        return sides[order], worst[order]

    def case_flows(self, sides: Ints, flows_mw: Floats) -> Floats:
        """Exact flow in each side's direction in every case: sides × cases."""
        elements = sides // 2
        flows = np.repeat((self._members @ flows_mw)[elements, None], self.case_count, axis=1)
        is_branch = elements < self._branch_count
        moved = self.outages.factors(elements[is_branch]) * flows_mw[self.outages.opened]
        flows[is_branch, 1:] += self.outages.by_contingency(moved)
        return flows * _sign(sides)[:, None]

    def case_limits(self, sides: Ints, share: float) -> Floats:
        """Each side's limit in every case, or infinity where it only repeats the base case."""
        limits = np.repeat(share * self._outage_mw[sides, None], self.case_count, axis=1)
        limits[:, 0] = share * self._base_mw[sides]
        covered = (sides // 2 < self._branch_count) & (
            self._outage_mw[sides] >= self._base_mw[sides]
        )
        effect = self.outages.by_contingency(np.abs(self.outages.factors(sides[covered] // 2)))
        limits[covered, 1:] = np.where(effect > 0, limits[covered, 1:], np.inf)
        return limits

    def excess(
        self, flows_mw: Floats, share: float, margin_mw: float, held_mw: Floats | None = None
    ) -> Iterator[tuple[Ints, Floats]]:
        """Blocks of suspect sides, worst first, with flow less limit in every case.

        Where the flows `held_mw` alone exceed a limit, that limit rises to them.
        """
        suspects = self.suspects(flows_mw, share, margin_mw)[0]
        for first in range(0, len(suspects), _BLOCK):
            sides = suspects[first : first + _BLOCK]
            limits = self.case_limits(sides, share)
            if held_mw is not None and held_mw.any():
                limits = np.maximum(limits, self.case_flows(sides, held_mw))
            yield sides, self.case_flows(sides, flows_mw) - limits

    def exceeded(
        self,
        flows_mw: Floats,
        share: float = 1.0,
        margin_mw: float = 1e-3,
        held_mw: Floats | None = None,
    ) -> Ints:
        """All constraints with flow above limit + margin. A negative margin finds binding ones."""
        found = [np.zeros(0, dtype=np.int64)]
        for sides, excess in self.excess(flows_mw, share, margin_mw, held_mw):
            row, case = np.nonzero(excess > margin_mw)
            found.append(sides[row] * self.case_count + case)
        return np.sort(np.concatenate(found))

    def worst_exceeded(
        self,
        flows_mw: Floats,
        share: float = 1.0,
        margin_mw: float = 1e-3,
        held_mw: Floats | None = None,
    ) -> Iterator[Ints]:
        """Blocks of exceeded constraints, with only the worst case of each side."""
        for sides, excess in self.excess(flows_mw, share, margin_mw, held_mw):
            over = excess.max(axis=1) > margin_mw
            yield sides[over] * self.case_count + excess[over].argmax(axis=1)

    def rows(self, constraints: Ints) -> sparse.csr_array:
        """Each constraint's flow as a weighted sum of base-case flows: constraints × branches."""
        sides, cases = np.divmod(constraints, self.case_count)
        starts, opened = self.outages.starts, self.outages.opened
        members, signs = self._members, _sign(sides)
        branches, weights, counts = [opened[:0]], [np.zeros(0)], [0]
        for first in range(0, len(sides), _BLOCK):
            block = np.arange(first, min(first + _BLOCK, len(sides)))
            factors = iter(self.outages.factors(sides[block][cases[block] > 0] // 2))
            for i in block:
                own = slice(*members.indptr[sides[i] // 2 :][:2])
                lost = slice(starts[cases[i] - 1], starts[cases[i]]) if cases[i] else slice(0, 0)
                moved = next(factors)[lost] if cases[i] else weights[0]
                branches += [members.indices[own], opened[lost]]
                weights += [signs[i] * members.data[own], signs[i] * moved]
                counts.append(len(weights[-2]) + len(moved))
        entries = np.concatenate(weights), np.concatenate(branches), np.cumsum(counts)
        rows = sparse.csr_array(entries, shape=(len(sides), self._branch_count))
        rows.sum_duplicates()
        return rows

    def shift_factors(self, constraints: Ints) -> Floats:
        """MW on each constraint per MW injected at each bus: constraints × buses."""
        return self.grid.shift_factors(self.rows(constraints))

    def limit_mw(self, constraints: Ints, share: float = 1.0) -> Floats:
        sides, cases = np.divmod(constraints, self.case_count)
        return share * np.where(cases == 0, self._base_mw[sides], self._outage_mw[sides])

    def least_limit_mw(self, sides: Ints, share: float) -> Floats:
        """Each side's lowest limit in any case."""
        return share * np.minimum(self._base_mw[sides], self._outage_mw[sides])

    def after_transformer(self, constraints: Ints) -> Bools:
        """Which constraints follow a contingency that opens only transformers."""
        lines = self.outages.by_contingency(1.0 * self._is_line[self.outages.opened])
        return np.r_[False, lines == 0][constraints % self.case_count]

    def describe(self, constraints: Ints) -> pd.DataFrame:
        """Names for constraints: `CONSTRAINT_COLUMNS`."""
        sides, cases = np.divmod(constraints, self.case_count)
        elements = list(self.elements[sides // 2])
        outages = [self.outages.names[case - 1] if case else BASE_CASE for case in cases]
        labels = [
            element + " (reverse)" * int(side % 2) + (f" after {outage}" if case else "")
            for element, side, case, outage in zip(elements, sides, cases, outages, strict=True)
        ]
        directions = ["reverse" if side % 2 else "forward" for side in sides]
        values = (labels, elements, outages, directions)
        return pd.DataFrame(dict(zip(CONSTRAINT_COLUMNS, values, strict=True)), dtype=object)

    def overloads(
        self,
        flows_mw: Floats,
        share: float = 1.0,
        margin_mw: float = 1e-3,
        held_mw: Floats | None = None,
    ) -> pd.DataFrame:
        """The feasibility test as a table: each exceeded side in its worst case."""
        blocks = self.worst_exceeded(flows_mw, share, margin_mw, held_mw)
        constraints = np.sort(np.concatenate([np.zeros(0, dtype=np.int64), *blocks]))
        return self.describe(constraints).assign(
            flow_mw=self.rows(constraints) @ flows_mw, limit_mw=self.limit_mw(constraints, share)
        )


def _sign(sides: Ints) -> Floats:
    return np.where(sides % 2, -1.0, 1.0)


def _no_limit_if_empty(limits_mw: Floats) -> Floats:
    return np.where(np.isnan(limits_mw), np.inf, limits_mw)
