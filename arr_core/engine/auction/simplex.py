"""The program in HiGHS, which gets a limit or a bid only once the answer needs it."""

import highspy
import numpy as np
from scipy import linalg, sparse

from arr_core.engine.arrays import Bools, Floats, Ints
from arr_core.engine.auction.highs import Entries, add_columns, add_entries, new_solver, optimum
from arr_core.engine.auction.program import Constraints, Program, Vertex, chosen_among
from arr_core.engine.auction.start import Guess
from arr_core.engine.errors import ComputationError

# HiGHS first gets the bids that a guess fills in part, so many for each row that it prices, and
# some to spare.
_BIDS_A_ROW = 2
_SPARE_BIDS = 50
# A bid that is left out must be on the right side of its price to this many $/MW.
_SURPLUS = 1e-8
# More bids join once the value has fallen below the guess's by this share.
_MOST_LOSS = 0.02


def solve(program: Program) -> Vertex:
    """Solve, add the rows that the answer violates, and solve again from the last basis."""
    if not len(program.value):
        return Vertex(np.zeros(0), [np.zeros(0, np.int64) for _ in program.periods], np.zeros(0))
    # With no limits the optimum is known: every bid with a positive value wins.
    wins = program.value > 0
    model = _Model(program, np.arange(len(wins)), np.zeros(len(wins)))
    model.set_basis(wins, np.zeros(len(wins), dtype=bool), np.zeros(0, dtype=bool))
    vertex = Vertex(np.where(wins, program.most_mw, 0.0), list(model.rows), np.zeros(0))
    while model.add_limits(program.violated(vertex.awards_mw, model.rows)):
        vertex = model.optimum()
    return vertex


def finish(program: Program, guess: Guess) -> Vertex:
    """Return the exact optimum, from a guess at it. Only bids near the margin go to HiGHS.

    The others stay at a bound, and join when the prices turn against that. It ends as `solve` does,
    with no limit violated and every bid on the right side of its price.
    """
    least_mw, most_mw = program.least_mw, program.most_mw
    surplus = program.surplus(guess.constraints, guess.shadow_prices)
    inside = np.minimum(guess.awards_mw - least_mw, most_mw - guess.awards_mw) > 0
    movable = np.flatnonzero(most_mw > least_mw)
    nearest = movable[np.lexsort((np.abs(surplus[movable]), ~inside[movable]))]
    count = inside.sum() + _BIDS_A_ROW * np.count_nonzero(guess.shadow_prices) + _SPARE_BIDS
    wins = np.where(inside, surplus > 0, guess.awards_mw > least_mw)
    fixed_mw = np.where(wins, most_mw, least_mw)
    bids = nearest[:count]
    model = _Model(program, bids, fixed_mw)
    model.add_limits(guess.constraints)
    model.set_basis(wins[bids], *_first_basis(program, guess, bids, np.abs(surplus)))
    least_usd = float((program.value - _MOST_LOSS * np.abs(program.value)) @ guess.awards_mw)
    while True:
        try:
            vertex = model.optimum(least_usd if count < len(nearest) else -np.inf)
        except ComputationError:
            # The bids that are left out may overload a limit on their own.
            if count >= len(nearest):
                raise
            count *= 2
            model.add_bids(np.setdiff1d(nearest[:count], model.bids))
            continue
        surplus = program.surplus(vertex.constraints, vertex.shadow_prices)
        wrong = np.where(wins, -surplus, surplus)[movable] > _SURPLUS
        if model.add_bids(np.setdiff1d(movable[wrong], model.bids)):
            continue
        if not model.add_limits(program.violated(vertex.awards_mw, model.rows)):
            return vertex


def _first_basis(program: Program, guess: Guess, bids: Ints, gap: Floats) -> tuple[Bools, Bools]:
    """Return which bids are marginal and which of the guess's rows bind, as many of each.

    Pivoting picks independent ones, and the weights make it prefer rows with a high shadow price
    and bids that are far from both bounds or have a small `gap` to their price.
    """
    marginal, tight = np.zeros(len(bids), dtype=bool), guess.shadow_prices > 0
    if not tight.any() or not len(bids):
        return marginal, np.zeros_like(tight)
    candidates = bids[: 2 * tight.sum() + _SPARE_BIDS]
    mw, gap = guess.awards_mw[candidates], gap[candidates]
    room_mw = np.minimum(mw - program.least_mw[candidates], program.most_mw[candidates] - mw).clip(
        min=0
    )
    weight = np.sqrt(room_mw) + 0.1 / (1 + 10 * gap / (np.median(gap) + 1e-9))
    factors = program.path_factors(chosen_among(guess.constraints, tight), candidates)
    factors *= weight * guess.shadow_prices[tight, None]
    gram = factors @ factors.T
    _, order, rank, _ = linalg.lapack.dpstrf(gram, tol=1e-5 * np.median(gram.diagonal()))
    rows = order[: min(rank, len(candidates))] - 1
    tight[np.delete(np.flatnonzero(tight), rows)] = False
    if len(rows):
        marginal[: len(candidates)] = linalg.lu(factors[rows].T, p_indices=True)[0] < len(rows)
    return marginal, tight


class _Model:
    """The program as HiGHS holds it.

    It has columns for bids, bus angles and the MW of each zone or hub, and a balance row for each
    bus, zone and hub. A zone's own column keeps a bid on it to two entries, however many buses the
    zone has. All columns measure the change from `fixed_mw`, so a bid that is left out stays there.
    """

    def __init__(self, program: Program, bids: Ints, fixed_mw: Floats) -> None:
        self._program, self._fixed_mw, self.bids = program, fixed_mw, bids
        self.rows: Constraints = [np.zeros(0, dtype=np.int64) for _ in program.periods]
        self._row_positions, self._bid_positions = list(self.rows), np.arange(len(bids))
        # In each period, each location's balance row and its column: −1 for a slack bus.
        self._balances: list[Ints] = []
        self._columns: list[Ints] = []
        self._free_count = 0
        entries: list[Entries] = []
        for period in program.periods:
            grid, weights = period.limits.grid, period.locations.weights
            grouped = np.arange(grid.bus_count, weights.shape[1])
            free = np.append(grid.free, grouped)
            row = np.full(weights.shape[1], -1)
            row[free] = self._free_count + np.arange(len(free))
            column = np.where(row < 0, -1, len(bids) + row)
            bus, other, susceptance = _entries(grid.bus_matrix)
            member, group, share = _entries(weights)
            shared = group >= grid.bus_count
            entries += [
                (row[bus], column[other], susceptance),
                (row[member[shared]], column[group[shared]], -share[shared]),
                (row[grouped], column[grouped], np.ones(len(grouped))),
            ]
            self._balances.append(row)
            self._columns.append(column)
            self._free_count += len(free)

        zero, unbounded = np.zeros(self._free_count), np.full(self._free_count, np.inf)
        cost, low, high = self._costs_and_bounds(bids)
        self._solver = new_solver(
            np.append(cost, zero), np.append(low, -unbounded), np.append(high, unbounded)
        )
        # Devex pricing, which is cheap to restart after rows are added.
        self._solver.setOptionValue("simplex_dual_edge_weight_strategy", 1)
        add_entries(self._solver, _joined([self._paths(bids), *entries]), zero, zero)

    def _costs_and_bounds(self, bids: Ints) -> tuple[Floats, Floats, Floats]:
        program, fixed_mw = self._program, self._fixed_mw[bids]
        low, high = program.least_mw[bids] - fixed_mw, program.most_mw[bids] - fixed_mw
        return -program.value[bids], low, high

    def _paths(self, bids: Ints) -> Entries:
        """Return the bids' entries in the balance rows, in columns numbered from 0."""
        entries: list[Entries] = []
        for row, (source, sink, sent) in zip(self._balances, self._program.paths, strict=True):
            columns = np.flatnonzero(sent[bids])
            in_period = bids[columns]
            entries.append((row[source[in_period]], columns, -sent[in_period]))
            entries.append((row[sink[in_period]], columns, sent[in_period]))
        return _joined(entries)

    def add_bids(self, bids: Ints) -> bool:
        """Give the solver these bids, and return whether there were any."""
        if len(bids):
            added = self._solver.getNumCol() + np.arange(len(bids))
            self.bids = np.r_[self.bids, bids]
            self._bid_positions = np.r_[self._bid_positions, added]
            add_columns(self._solver, self._paths(bids), *self._costs_and_bounds(bids))
        return bool(len(bids))

    def add_limits(self, found: Constraints) -> bool:
        """Give the solver a row for each constraint, and return whether there were any."""
        room_mw = self._program.headroom_mw(found) - self._program.used_mw(found, self._fixed_mw)
        for p, (period, new) in enumerate(zip(self._program.periods, found, strict=True)):
            if len(new):
                place, bus, weight = period.limits.angle_terms(new)
                added = self._solver.getNumRow() + np.arange(len(new))
                self.rows[p] = np.append(self.rows[p], new)
                self._row_positions[p] = np.append(self._row_positions[p], added)
                most_mw, room_mw = np.split(room_mw, [len(new)])
                entries = place, self._columns[p][bus], weight
                add_entries(self._solver, entries, np.full(len(new), -np.inf), most_mw)
        return any(map(len, found))

    def set_basis(self, wins: Bools, marginal: Bools, tight: Bools) -> None:
        """Tell the solver where to start. Call this before `add_bids`.

        `wins` and `marginal` have a value for each bid, and `tight` has one for each limit row.
        """
        status, basis = highspy.HighsBasisStatus, highspy.HighsBasis()
        statuses = [status.kLower, status.kUpper, status.kBasic]
        bids = [statuses[at] for at in np.select([marginal, wins], [2, 1], 0).tolist()]
        limits = [status.kUpper if binds else status.kBasic for binds in tight.tolist()]
        basis.col_status = bids + [status.kBasic] * self._free_count
        basis.row_status = [status.kLower] * self._free_count + limits
        self._solver.setBasis(basis)

    def optimum(self, least_usd: float = -np.inf) -> Vertex:
        """Solve and return the optimum, or raise once the value falls below `least_usd`.

        Giving up early saves time, since HiGHS is slow to prove that nothing fits.
        """
        most_lost_usd = float(self._program.value @ self._fixed_mw) - least_usd
        self._solver.setOptionValue("objective_bound", most_lost_usd)
        solution, program = optimum(self._solver, "the auction"), self._program
        awards_mw, duals = self._fixed_mw.copy(), -np.array(solution.row_dual)
        awards_mw[self.bids] += np.array(solution.col_value)[self._bid_positions]
        surplus = np.full(len(awards_mw), np.nan)
        surplus[self.bids] = -np.array(solution.col_dual)[self._bid_positions]
        priced = [duals[at] > 1e-9 for at in self._row_positions]
        each = zip(self._row_positions, priced, strict=True)
        return Vertex(
            np.clip(awards_mw, program.least_mw, program.most_mw),
            [chosen[keep] for chosen, keep in zip(self.rows, priced, strict=True)],
            np.concatenate([duals[at[keep]] for at, keep in each]),
            surplus,
        )


def _entries(matrix: sparse.csc_array) -> Entries:
    columns = np.repeat(np.arange(matrix.shape[1]), np.diff(matrix.indptr))
    return matrix.indices, columns, matrix.data


def _joined(entries: list[Entries]) -> Entries:
    rows, columns, values = map(np.concatenate, zip(*entries, strict=True))
    return rows, columns, values
