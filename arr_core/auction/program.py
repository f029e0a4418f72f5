"""The auction's linear program, with limit rows added only once they are violated."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import highspy
import numpy as np
import pandas as pd
from scipy import sparse

from arr_core.arrays import Bools, Floats, Ints
from arr_core.auction.highs import add_rows, new_solver, optimum
from arr_core.network.limits import Limits
from arr_core.network.locations import Locations

# The program treats a flow this close to its limit as at the limit.
TOLERANCE_MW = 1e-6
# Fewer rows a pass mean more passes; more mean rows that never bind.
_ROWS_A_PASS = 800

# Constraint numbers, one array for each period.
Constraints = list[Ints]


@dataclass(frozen=True, eq=False)
class Period:
    """A stretch of time with one set of limits and one set of rights already held.

    `held_mw` is their net injection at each bus. `share` scales every limit.
    """

    limits: Limits
    locations: Locations
    held_mw: Floats
    share: float = 1.0
    name: str = ""

    @cached_property
    def held_flows_mw(self) -> Floats:
        return self.limits.grid.flows(self.held_mw)

    def headroom_mw(self, constraints: Ints) -> Floats:
        """What is left to sell: none where the rights held already exceed the scaled limit."""
        held = self.limits.rows(constraints) @ self.held_flows_mw
        return np.maximum(self.limits.limit_mw(constraints, self.share) - held, 0)


class Program:
    """Maximise Σ value × award over 0 ≤ award ≤ MW, within every period's limits.

    A sale is a purchase of the reverse path, valued at minus its reservation price.
    """

    def __init__(self, bids: pd.DataFrame, periods: Sequence[Period], covers: Bools) -> None:
        self.periods = periods
        self.sign: Floats = np.where(bids["side"] == "sell", -1.0, 1.0)
        self.value: Floats = self.sign * bids["price"].to_numpy(float)
        self.most_mw: Floats = bids["mw"].to_numpy(float)
        self.paths = [
            sparse.csc_array(period.locations.paths(bids).multiply(self.sign * covered))
            for period, covered in zip(periods, covers, strict=True)
        ]
        # Every period's locations, one period below another, by bids.
        self.all_paths = sparse.vstack(self.paths, format="csc")

    def flows_mw(self, awards_mw: Floats) -> list[Floats]:
        """Base-case branch flows in each period, held rights included."""
        return [
            period.held_flows_mw
            + period.limits.grid.flows(period.locations.weights @ (paths @ awards_mw))
            for period, paths in zip(self.periods, self.paths, strict=True)
        ]

    def violated(self, awards_mw: Floats, known: Constraints) -> Constraints:
        """Some of the worst violations beyond those known; none only if there are none."""
        found = []
        for period, flows, old in zip(self.periods, self.flows_mw(awards_mw), known, strict=True):
            blocks = period.limits.worst_exceeded(
                flows, period.share, TOLERANCE_MW, period.held_flows_mw
            )
            new = old[:0]
            for block in blocks:
                new = np.r_[new, np.setdiff1d(block, old)]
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
        for period, paths, chosen in zip(self.periods, self.paths, constraints, strict=True):
            injections = period.locations.weights @ paths[:, bids]
            for first in range(0, len(chosen), 256):
                blocks.append(period.limits.shift_factors(chosen[first : first + 256]) @ injections)
        return np.vstack(blocks)

    def location_prices(self, constraints: Constraints, shadow_prices: Floats) -> Floats:
        """For shadow prices (constraints, or constraints × k), prices by `all_paths`' rows."""
        parts = np.split(shadow_prices, np.cumsum([len(chosen) for chosen in constraints])[:-1])
        prices = []
        for period, chosen, part in zip(self.periods, constraints, parts, strict=True):
            grid = period.limits.grid
            at_bus = grid.angles((period.limits.rows(chosen) @ grid.flow_matrix).T @ part)
            prices.append(-(period.locations.weights.T @ at_bus))
        return np.concatenate(prices)

    def surplus(self, constraints: Constraints, shadow_prices: Floats) -> Floats:
        """Each bid's value less its path's price."""
        return self.value + self.location_prices(constraints, shadow_prices) @ self.all_paths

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
    solver, first_angle = _balance_model(program)
    positions = list(rows)
    awards_mw = np.where(program.value > 0, program.most_mw, 0.0)
    duals = np.zeros(0)
    while any(map(len, found := program.violated(awards_mw, rows))):
        for p, (period, new) in enumerate(zip(program.periods, found, strict=True)):
            grid = period.limits.grid
            matrix = sparse.csr_array((period.limits.rows(new) @ grid.flow_matrix)[:, grid.free])
            rows[p] = np.r_[rows[p], new]
            positions[p] = np.r_[positions[p], solver.getNumRow() + np.arange(len(new))]
            no_floor = np.full(len(new), -np.inf)
            add_rows(solver, matrix, no_floor, period.headroom_mw(new), first_angle[p])
        solution = optimum(solver, "the auction")
        awards_mw = np.clip(solution.col_value[: len(awards_mw)], 0, program.most_mw)
        duals = -np.array(solution.row_dual)
    priced = [duals[position] > 1e-9 for position in positions]
    return Vertex(
        awards_mw,
        [chosen[keep] for chosen, keep in zip(rows, priced, strict=True)],
        np.concatenate([duals[at[keep]] for at, keep in zip(positions, priced, strict=True)]),
    )


def _balance_model(program: Program) -> tuple[highspy.Highs, list[int]]:
    """Columns for bids, bus angles and the MW of each zone or hub; a balance row for each.

    A zone's own column keeps a bid on it to two entries, however many buses the zone has.
    """
    blocks, paths = [], []
    for period, period_paths in zip(program.periods, program.paths, strict=True):
        grid, weights = period.limits.grid, period.locations.weights
        grouped = np.arange(grid.bus_count, weights.shape[1])
        network = [grid.bus_matrix[grid.free][:, grid.free], -weights[grid.free][:, grouped]]
        blocks.append(sparse.block_array([network, [None, sparse.eye_array(len(grouped))]]))
        paths.append(-period_paths[np.r_[grid.free, grouped]])
    matrix = sparse.hstack([sparse.vstack(paths), sparse.block_diag(blocks)], format="csr")
    bid_count, free_count = len(program.value), matrix.shape[0]

    zero, unbounded = np.zeros(free_count), np.full(free_count, np.inf)
    low, high = np.r_[np.zeros(bid_count), -unbounded], np.r_[program.most_mw, unbounded]
    solver = new_solver(np.r_[-program.value, zero], low, high)
    solver.setOptionValue("simplex_dual_edge_weight_strategy", 1)  # Devex: cheap after new rows
    add_rows(solver, matrix, zero, zero)

    # With no limits the optimum is known: every bid with a positive value wins.
    status, basis = highspy.HighsBasisStatus, highspy.HighsBasis()
    at_bound = [status.kUpper if value > 0 else status.kLower for value in program.value]
    basis.col_status = at_bound + [status.kBasic] * free_count
    basis.row_status = [status.kLower] * free_count
    solver.setBasis(basis)
    return solver, np.cumsum([bid_count] + [block.shape[1] for block in blocks]).tolist()
