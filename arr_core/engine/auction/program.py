"""The auction's linear program: its bids, its periods' limits, and the flows between them."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from scipy import sparse

from arr_core.engine.arrays import Bools, Floats, Ints
from arr_core.engine.network.limits import Limits
from arr_core.engine.network.locations import Locations
from arr_core.engine.rows import Rows

# The program treats a flow this close to its limit as at the limit.
TOLERANCE_MW = 1e-6
# Fewer rows a pass mean more passes; more mean rows that never bind.
_ROWS_A_PASS = 800
# A seller that takes the price pays at most this multiple of the largest stated price for
# bidders to take over counterflow that other rights need.
FLOOR_MULTIPLE = 10

# Constraint numbers, one array for each period.
Constraints = list[Ints]


def chosen_among(constraints: Constraints, kept: Bools) -> Constraints:
    """Return the constraints that a mask keeps. It runs over each period's in turn."""
    parts = np.split(kept, np.cumsum([len(rows) for rows in constraints])[:-1])
    return [rows[part] for rows, part in zip(constraints, parts, strict=True)]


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
        """Return the base-case flow that the rights held put on each branch."""
        return self.limits.grid.flows(self.held_mw)

    def headroom_mw(self, constraints: Ints) -> Floats:
        """Return what is left to sell on each constraint, which is never below zero."""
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
        """Return whether these awards are feasible.

        The margin is finer than the solver's, so that it can start from them.
        """
        for period, flows in zip(self.periods, self.flows_mw(awards_mw), strict=True):
            blocks = period.limits.worst_exceeded(flows, period.share, 1e-8, period.held_flows_mw)
            if any(len(block) for block in blocks):
                return False
        return True

    def used_mw(self, constraints: Constraints, awards_mw: Floats) -> Floats:
        """Return the flow that awards add to each constraint."""
        if not awards_mw.any():
            return np.zeros(sum(map(len, constraints)))
        each = zip(self.periods, constraints, self.flows_mw(awards_mw), strict=True)
        return np.concatenate([p.limits.flow_mw(c, mw - p.held_flows_mw) for p, c, mw in each])

    def flows_mw(self, awards_mw: Floats) -> list[Floats]:
        """Return the base-case branch flows in each period, held rights included."""
        flows = []
        for period, (source, sink, sent) in zip(self.periods, self.paths, strict=True):
            mw = sent * awards_mw
            injection_mw = period.locations.net_mw(source, mw, sink, mw)
            flows.append(period.held_flows_mw + period.limits.grid.flows(injection_mw))
        return flows

    def violated(self, awards_mw: Floats, known: Constraints) -> Constraints:
        """Return the worst violated constraints that are not yet `known`, up to a pass's worth.

        The result is empty only if there are none.
        """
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
        """Return every constraint at its limit, whether or not the solver needed its row."""
        return [
            period.limits.exceeded(flows, period.share, -TOLERANCE_MW, period.held_flows_mw)
            for period, flows in zip(self.periods, self.flows_mw(awards_mw), strict=True)
        ]

    def path_factors(self, constraints: Constraints, bids: Ints) -> Floats:
        """Return the MW on each constraint per MW awarded to some bids: constraints × bids."""
        blocks = [np.zeros((0, len(bids)))]
        for period, path, chosen in zip(self.periods, self.paths, constraints, strict=True):
            source, sink, sent = (values[bids] for values in path)
            for first in range(0, len(chosen), 256):
                by_bus = period.limits.shift_factors(chosen[first : first + 256])
                factors = period.locations.average(by_bus.T)
                blocks.append((factors[source] - factors[sink]).T * sent)
        return np.vstack(blocks)

    def location_prices(self, constraints: Constraints, shadow_prices: Floats) -> Floats:
        """Return the prices that shadow prices give, for each period's locations in turn.

        `shadow_prices` has a value or a row for each constraint.
        """
        prices, first = [], 0
        for period, chosen in zip(self.periods, constraints, strict=True):
            part = shadow_prices[first : first + len(chosen)]
            first += len(chosen)
            at_bus = period.limits.weighted_shift_factors(chosen, part)
            prices.append(-period.locations.average(at_bus))
        return np.concatenate(prices)

    @cached_property
    def charges(self) -> sparse.csr_array:
        """Return the matrix that turns `location_prices` into what each bid pays for 1 MW."""
        columns, values, first = [], [], 0
        for period, (source, sink, sent) in zip(self.periods, self.paths, strict=True):
            columns += [first + source, first + sink]
            values += [-sent, sent]
            first += len(period.locations.names)
        starts = len(columns) * np.arange(len(self.value) + 1)
        entries = np.transpose(values).ravel(), np.transpose(columns).ravel(), starts
        return sparse.csr_array(entries, shape=(len(self.value), first))

    def surplus(self, constraints: Constraints, shadow_prices: Floats) -> Floats:
        """Return each bid's value less its path's price."""
        return self.value - self.charges @ self.location_prices(constraints, shadow_prices)

    def headroom_mw(self, constraints: Constraints) -> Floats:
        """Return what is left to sell on each period's constraints in turn."""
        pairs = zip(self.periods, constraints, strict=True)
        return np.concatenate([period.headroom_mw(chosen) for period, chosen in pairs])


@dataclass(frozen=True)
class Vertex:
    """One optimum as the solver found it, before the tie and price rules.

    `solver_surplus` is the solver's own figure for each bid, and NaN for one that it did not get.
    """

    awards_mw: Floats
    constraints: Constraints
    shadow_prices: Floats
    solver_surplus: Floats | float = np.nan
