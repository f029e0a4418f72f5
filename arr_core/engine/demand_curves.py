"""Capacity offered against Demand Curves, in areas that lie one inside another.

Section numbers are those of NYISO's Services Tariff. MW are Unforced Capacity (UCAP), and prices
are $/kW-month of UCAP.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import groupby

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from arr_core.engine.arrays import Floats, name_order
from arr_core.engine.money import round_usd

# MW below this are arithmetic noise.
TINY_MW = 1e-7
# Capacity this close to a requirement has satisfied it.
SATISFIED_MW = 1e-3


@dataclass(frozen=True)
class Tree:
    """Each area's parent. The whole state's is the empty name."""

    parent: Mapping[str, str]

    @cached_property
    def around(self) -> dict[str, list[str]]:
        """Each area, followed by the areas around it from the nearest out."""
        paths = {area: [area] for area in self.parent}
        for path in paths.values():
            while self.parent[path[-1]]:
                path.append(self.parent[path[-1]])
        return paths

    @cached_property
    def outside_in(self) -> list[str]:
        """Every area after its parent, and next to it."""
        return sorted(self.parent, key=lambda a: [*map(name_order, reversed(self.around[a]))])

    @property
    def inside_out(self) -> list[str]:
        return self.outside_in[::-1]

    @property
    def state(self) -> str:
        return self.outside_in[0]

    def children(self, area: str) -> list[str]:
        return [inner for inner in self.outside_in if self.parent[inner] == area]

    def inside(self, area: str) -> list[str]:
        """The area and all those within it; none for a name that is no area."""
        return [inner for inner in self.outside_in if area in self.around[inner]]

    def below(self, area: str) -> "Tree":
        """The tree that has this area at its top."""
        return Tree({a: "" if a == area else self.parent[a] for a in self.inside(area)})


@dataclass(frozen=True)
class Curve:
    """2.38a1: the reference price at the requirement, falling in a straight line to 0 at
    `zero_mw`, and never above `max_price`."""

    requirement_mw: float
    zero_mw: float
    reference_price: float
    max_price: float

    def price(self, mw: float) -> float:
        return float(curve_price(self, mw))

    def demand_mw(self, price: float) -> float:
        """The most that the curve buys at a price."""
        if price > self.max_price + 1e-9:
            return float("-inf")
        return self.zero_mw - (self.zero_mw - self.requirement_mw) * price / self.reference_price


def curve_price(curve: Curve | pd.DataFrame, mw: ArrayLike) -> Floats:
    """2.38a1: the price at `mw`, before rounding. A DataFrame has a curve in each row."""
    height = (curve.zero_mw - np.asarray(mw)) / (curve.zero_mw - curve.requirement_mw)
    return np.fmin(np.maximum(curve.reference_price * height, 0.0), curve.max_price)


def demand_curves(areas: pd.DataFrame) -> dict[str, Curve]:
    """2.38a1: each area's curve, from rows like those of the `area_requirements` table."""
    return {
        row.area: Curve(row.requirement_mw, row.zero_mw, row.reference_price, row.max_price)
        for row in areas.fillna({"max_price": float("inf")}).itertuples()
    }


@dataclass(frozen=True)
class Offer:
    """`area` is the innermost that it is in. A `mitigated` offer may be held back at a gate."""

    area: str
    price: float
    mw: float
    mitigated: bool = False


@dataclass(frozen=True)
class Clearing:
    """`sold_mw` has, for each area's auction, the MW that it took from each offer by position.

    `own_mw` is what an area had once its own auction cleared, and `own_prices` its curve's price
    there. `prices` are those paid.
    """

    sold_mw: dict[str, dict[int, float]]
    own_mw: dict[str, float]
    own_prices: dict[str, float]
    prices: dict[str, float]
    gate_open: bool

    def awarded_mw(self, position: int) -> float:
        """What an offer sold in all the areas' auctions."""
        return sum(taken.get(position, 0.0) for taken in self.sold_mw.values())


def clear_areas(
    tree: Tree,
    curves: Mapping[str, Curve],
    held_mw: Mapping[str, float],
    offers: Sequence[Offer],
    price_floor: bool = True,
    gate: str = "",
) -> Clearing:
    """5.14.1(a): each area clears on its own curve, from the innermost out.

    `held_mw`, by innermost area, is supply at any price. What an area leaves unsold is offered to
    the area around it, where what it sold also counts. Mitigated offers leave the area `gate` only
    if its requirement is met. With a `price_floor`, no price is below that of the area around it.
    """
    left_mw = [offer.mw for offer in offers]
    sold_mw: dict[str, dict[int, float]] = {}
    own_mw: dict[str, float] = {}
    gate_open = True
    for area in tree.inside_out:
        within = [i for i, offer in enumerate(offers) if area in tree.around[offer.area]]
        steps = [(offers[i].price, left_mw[i]) for i in within]
        fixed_mw = held_mw.get(area, 0.0) + sum(own_mw[inner] for inner in tree.children(area))
        taken = cheapest_first(steps, _crossing_mw(curves[area], fixed_mw, steps) - fixed_mw)
        sold_mw[area] = dict(zip(within, taken, strict=True))
        own_mw[area] = fixed_mw + sum(taken)
        shut = area == gate and own_mw[area] < curves[area].requirement_mw - SATISFIED_MW
        gate_open = gate_open and not shut
        for i, mw in sold_mw[area].items():
            left_mw[i] -= mw
            if left_mw[i] <= TINY_MW or (shut and offers[i].mitigated):
                left_mw[i] = 0.0
    own = {area: float(round_usd(curves[area].price(own_mw[area]))) for area in tree.outside_in}
    prices = own
    if price_floor:
        prices = {area: max(own[outer] for outer in tree.around[area]) for area in own}
    return Clearing(sold_mw, own_mw, own, prices, gate_open)


def _crossing_mw(curve: Curve, fixed_mw: float, steps: Sequence[tuple[float, float]]) -> float:
    """Where the supply stack meets the curve."""
    total_mw = fixed_mw
    for price, level in groupby(sorted(steps), key=lambda step: step[0]):
        total_mw = max(total_mw, min(total_mw + sum(mw for _, mw in level), curve.demand_mw(price)))
    return total_mw


def cheapest_first(offers: Sequence[tuple[float, float]], wanted_mw: float) -> list[float]:
    """The MW taken from each (price, MW). Equal prices share pro rata."""
    taken = [0.0] * len(offers)
    order = sorted(range(len(offers)), key=lambda i: offers[i][0])
    for _, group in groupby(order, key=lambda i: offers[i][0]):
        tied = list(group)
        level_mw = sum(offers[i][1] for i in tied)
        if level_mw > 0 and wanted_mw > TINY_MW:
            for i in tied:
                taken[i] = offers[i][1] * min(wanted_mw / level_mw, 1.0)
        wanted_mw -= level_mw
    return taken
