"""The auction's linear program, with limit rows added only once they are violated."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import highspy
import numpy as np
import pandas as pd
from scipy import sparse

from arr_core.arrays import Bools, Floats, Ints
from arr_core.auction.highs import Entries, add_entries, new_solver, optimum
from arr_core.network.limits import Limits
from arr_core.network.locations import Locations
from arr_core.rows import Rows

# The program treats a flow this close to its limit as at the limit.
TOLERANCE_MW = 1e-6
# Fewer rows a pass mean more passes; more mean rows that never bind.
_ROWS_A_PASS = 800
# A seller that takes the price pays at most this multiple of the largest stated price for
# bidders to take over counterflow that other rights need.
FLOOR_MULTIPLE = 10

# Constraint numbers, one array for each period.
Constraints = list[Ints]


@dataclass(frozen=True, eq=False)
class Period:
    """A stretch of time with one set of limits and one set of rights already held.

    `held_mw` is their net injection at each bus. `share` scales every limit. `months` is the
    time that it stands for, so that cutting it in two changes no price.
    """

    limits: Limits
    locations: Locations
    held_mw: Floats
    share: float = 1.0
    name: str = ""
    months: float = 1.0

    @cached_property
    def held_flows_mw(self) -> Floats:
        return self.limits.grid.flows(self.held_mw)

    def headroom_mw(self, constraints: Ints) -> Floats:
        """What is left to sell: none where the rights held already exceed the scaled limit."""
        held = self.limits.flow_mw(constraints, self.held_flows_mw)
        return np.maximum(self.limits.limit_mw(constraints, self.share) - held, 0)


class Program:
    """Maximise Σ value × award over least ≤ award ≤ most MW, within every period's limits.

    A sale is a purchase of the reverse path, valued at minus its reservation price. One whose
    price is missing takes the price, and is valued at a floor.
    """

    def __init__(self, bids: pd.DataFrame | Rows, periods: Sequence[Period], covers: Bools) -> None:
        self.periods = periods
        self.sign: Floats = np.where(bids["side"] == "sell", -1.0, 1.0)
        self.most_mw: Floats = np.asarray(bids["mw"], dtype=float)
        self.least_mw: Floats = np.zeros(len(self.most_mw))
        price = np.asarray(bids["price"], dtype=float)
        self.takes_price: Bools = np.isnan(price)
        stated = np.abs(price[~self.takes_price & (self.most_mw > 0)]).max(initial=1.0)
        self.value: Floats = np.where(self.takes_price, FLOOR_MULTIPLE * stated, self.sign * price)
        # In each period: each bid's source, its sink, and the MW that an award of 1 MW sends.
        self.paths = [
            (
                p.locations.index(bids["source"]),
                p.locations.index(bids["sink"]),
                self.sign * covered,
            )
            for p, covered in zip(periods, covers, strict=True)
        ]

    def release(self, awards_mw: Floats) -> None:
        """Fix the offers that take the price at these MW, so that the floor bears on no price."""
        self.least_mw = np.where(self.takes_price, awards_mw, 0.0)
        self.most_mw = np.where(self.takes_price, awards_mw, self.most_mw)

    def fits(self, awards_mw: Floats) -> bool:
        """To fewer MW than the solver allows, so that it can start from these awards."""
        return not any(
            len(block)
            for period, flows in zip(self.periods, self.flows_mw(awards_mw), strict=True)
            for block in period.limits.worst_exceeded(
                flows, period.share, 1e-8, period.held_flows_mw
            )
        )

    def used_mw(self, constraints: Constraints, awards_mw: Floats) -> Floats:
        """The flow that awards add to each constraint."""
        if not awards_mw.any():
            return np.zeros(sum(map(len, constraints)))
        each = zip(self.periods, constraints, self.flows_mw(awards_mw), strict=True)
        return np.concatenate([p.limits.flow_mw(c, mw - p.held_flows_mw) for p, c, mw in each])

    def flows_mw(self, awards_mw: Floats) -> list[Floats]:
        """Base-case branch flows in each period, held rights included."""
        flows = []
        for period, (source, sink, sent) in zip(self.periods, self.paths, strict=True):
            mw = sent * awards_mw
            injection_mw = period.locations.net_mw(source, mw, sink, mw)
            flows.append(period.held_flows_mw + period.limits.grid.flows(injection_mw))
        return flows

    def violated(self, awards_mw: Floats, known: Constraints) -> Constraints:
        """Some of the worst violations beyond those known; none only if there are none."""
        found = []
        for period, flows, old in zip(self.periods, self.flows_mw(awards_mw), known, strict=True):
            blocks = period.limits.worst_exceeded(
                flows, period.share, TOLERANCE_MW, period.held_flows_mw
            )
            new = old[:0]
            for block in blocks:
                new = np.append(new, np.setdiff1d(block, old, assume_unique=True))
                if len(new) >= _ROWS_A_PASS:
                    break
            found.append(new)
        return found

    def binding(self, awards_mw: Floats) -> Constraints:
        """Every constraint at its limit, whether or not the solver needed its row."""
        return [
            period.limits.exceeded(flows, period.share, -TOLERANCE_MW, period.held_flows_mw)
            for period, flows in zip(self.periods, self.flows_mw(awards_mw), strict=True)
        ]

    def path_factors(self, constraints: Constraints, bids: Ints) -> Floats:
        """MW on each constraint per MW awarded to each of some bids: constraints × bids."""
        blocks = [np.zeros((0, len(bids)))]
        for period, path, chosen in zip(self.periods, self.paths, constraints, strict=True):
            source, sink, sent = (values[bids] for values in path)
            for first in range(0, len(chosen), 256):
                by_bus = period.limits.shift_factors(chosen[first : first + 256])
                factors = period.locations.average(by_bus.T)
                blocks.append((factors[source] - factors[sink]).T * sent)
        return np.vstack(blocks)

    def location_prices(self, constraints: Constraints, shadow_prices: Floats) -> Floats:
        """For shadow prices (constraints, or constraints × k), each period's locations in turn."""
        prices, first = [], 0
        for period, chosen in zip(self.periods, constraints, strict=True):
            part, first = shadow_prices[first : first + len(chosen)], first + len(chosen)
            at_bus = period.limits.weighted_shift_factors(chosen, part)
            prices.append(-period.locations.average(at_bus))
        return np.concatenate(prices)

    @cached_property
    def charges(self) -> sparse.csr_array:
        """Bids × the rows of `location_prices`: times those, what each bid pays for 1 MW."""
        columns, values, first = [], [], 0
        for period, (source, sink, sent) in zip(self.periods, self.paths, strict=True):
            columns += [first + source, first + sink]
            values += [-sent, sent]
            first += len(period.locations.names)
        starts = len(columns) * np.arange(len(self.value) + 1)
        entries = np.transpose(values).ravel(), np.transpose(columns).ravel(), starts
        return sparse.csr_array(entries, shape=(len(self.value), first))

    def surplus(self, constraints: Constraints, shadow_prices: Floats) -> Floats:
        """Each bid's value less its path's price."""
        return self.value - self.charges @ self.location_prices(constraints, shadow_prices)

    def headroom_mw(self, constraints: Constraints) -> Floats:
        pairs = zip(self.periods, constraints, strict=True)
        return np.concatenate([period.headroom_mw(chosen) for period, chosen in pairs])


@dataclass(frozen=True)
class Vertex:
    """One optimum as the solver found it, before the tie and price rules."""

    awards_mw: Floats
    constraints: Constraints
    shadow_prices: Floats


def solve(program: Program) -> Vertex:
    """Solve, add the rows that the answer violates, and solve again from the last basis."""
    rows: Constraints = [np.zeros(0, dtype=np.int64) for _ in program.periods]
    if not len(program.value):
        return Vertex(np.zeros(0), rows, np.zeros(0))
    solver, columns = _balance_model(program)
    positions = list(rows)
    awards_mw = np.where(program.value > 0, program.most_mw, 0.0)
    duals = np.zeros(0)
    while any(map(len, found := program.violated(awards_mw, rows))):
        for p, (period, new) in enumerate(zip(program.periods, found, strict=True)):
            if len(new):
                place, bus, weight = period.limits.angle_terms(new)
                rows[p] = np.append(rows[p], new)
                positions[p] = np.append(positions[p], solver.getNumRow() + np.arange(len(new)))
                entries, no_floor = (place, columns[p][bus], weight), np.full(len(new), -np.inf)
                add_entries(solver, entries, no_floor, period.headroom_mw(new))
        solution = optimum(solver, "the auction")
        awards_mw = np.clip(solution.col_value[: len(awards_mw)], program.least_mw, program.most_mw)
        duals = -np.array(solution.row_dual)
    priced = [duals[position] > 1e-9 for position in positions]
    return Vertex(
        awards_mw,
        [chosen[keep] for chosen, keep in zip(rows, priced, strict=True)],
        np.concatenate([duals[at[keep]] for at, keep in zip(positions, priced, strict=True)]),
    )


def _balance_model(program: Program) -> tuple[highspy.Highs, list[Ints]]:
    """Columns for bids, bus angles and the MW of each zone or hub; a balance row for each.

    A zone's own column keeps a bid on it to two entries, however many buses the zone has.
    Also gives each period's column for each location: −1 for a slack bus, which has none.
    """
    bid_count, free_count = len(program.value), 0
    bids, columns = np.arange(bid_count), []
    entries: list[Entries] = []
    for period, (source, sink, sent) in zip(program.periods, program.paths, strict=True):
        grid, weights = period.limits.grid, period.locations.weights
        grouped = np.arange(grid.bus_count, weights.shape[1])
        free = np.append(grid.free, grouped)
        row = np.full(weights.shape[1], -1)
        row[free] = free_count + np.arange(len(free))
        column = np.where(row < 0, -1, bid_count + row)
        bus, other, susceptance = _entries(grid.bus_matrix)
        member, group, share = _entries(weights)
        shared = group >= grid.bus_count
        spans = sent != 0
        entries += [
            (row[source[spans]], bids[spans], -sent[spans]),
            (row[sink[spans]], bids[spans], sent[spans]),
            (row[bus], column[other], susceptance),
            (row[member[shared]], column[group[shared]], -share[shared]),
            (row[grouped], column[grouped], np.ones(len(grouped))),
        ]
        columns.append(column)
        free_count += len(free)

    zero, unbounded = np.zeros(free_count), np.full(free_count, np.inf)
    low, high = np.append(program.least_mw, -unbounded), np.append(program.most_mw, unbounded)
    solver = new_solver(np.append(-program.value, zero), low, high)
    solver.setOptionValue("simplex_dual_edge_weight_strategy", 1)  # Devex: cheap after new rows
    rows, cells, values = map(np.concatenate, zip(*entries, strict=True))
    add_entries(solver, (rows, cells, values), zero, zero)

    # With no limits the optimum is known: every bid with a positive value wins.
    status, basis = highspy.HighsBasisStatus, highspy.HighsBasis()
    at_bound = list(map((status.kLower, status.kUpper).__getitem__, (program.value > 0).tolist()))
    basis.col_status = at_bound + [status.kBasic] * free_count
    basis.row_status = [status.kLower] * free_count
    solver.setBasis(basis)
    return solver, columns


def _entries(matrix: sparse.csc_array) -> Entries:
    columns = np.repeat(np.arange(matrix.shape[1]), np.diff(matrix.indptr))
    return matrix.indices, columns, matrix.data
