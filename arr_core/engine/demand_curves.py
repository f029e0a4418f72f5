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
    """The areas, as a mapping from each to its parent. The whole state's parent is ""."""

    parent: Mapping[str, str]

    @cached_property
    def around(self) -> dict[str, list[str]]:
        """Return, for each area, a list of itself and the areas around it from the nearest out."""
        paths = {area: [area] for area in self.parent}
        for path in paths.values():
            while self.parent[path[-1]]:
                path.append(self.parent[path[-1]])
        return paths

    @cached_property
    def outside_in(self) -> list[str]:
        """Return the areas from the state inwards, each followed by those within it."""

        def path_from_state(area: str) -> list[str]:
            return [name_order(outer) for outer in reversed(self.around[area])]

        return sorted(self.parent, key=path_from_state)

    @property
    def inside_out(self) -> list[str]:
        return self.outside_in[::-1]

    @property
    def state(self) -> str:
        return self.outside_in[0]

    def children(self, area: str) -> list[str]:
        return [inner for inner in self.outside_in if self.parent[inner] == area]

    def inside(self, area: str) -> list[str]:
        """Return the area and all those within it, or nothing for a name that is no area."""
        return [inner for inner in self.outside_in if area in self.around[inner]]

    def below(self, area: str) -> "Tree":
        """Return the tree that has this area at its top."""
        return Tree({a: "" if a == area else self.parent[a] for a in self.inside(area)})


@dataclass(frozen=True)
class Curve:
    """An area's Demand Curve (2.38a1).

    The price is `reference_price` at the requirement, and falls in a straight line to 0 at
    `zero_mw`. It is never above `max_price`.
    """

    requirement_mw: float
    zero_mw: float
    reference_price: float
    max_price: float

    def price(self, mw: float) -> float:
        return float(curve_price(self, mw))

    def demand_mw(self, price: float) -> float:
        """Return the most that the curve buys at a price."""
        if price > self.max_price + 1e-9:
            return float("-inf")
        return self.zero_mw - (self.zero_mw - self.requirement_mw) * price / self.reference_price


def curve_price(curve: Curve | pd.DataFrame, mw: ArrayLike) -> Floats:
    """Return the price at `mw`, unrounded (2.38a1). A DataFrame has a curve in each row."""
    height = (curve.zero_mw - np.asarray(mw)) / (curve.zero_mw - curve.requirement_mw)
    return np.fmin(np.maximum(curve.reference_price * height, 0.0), curve.max_price)


def demand_curves(areas: pd.DataFrame) -> dict[str, Curve]:
    """Return each area's curve, from rows like those of `area_requirements` (2.38a1)."""
    return {
        row.area: Curve(row.requirement_mw, row.zero_mw, row.reference_price, row.max_price)
        for row in areas.fillna({"max_price": float("inf")}).itertuples()
    }


@dataclass(frozen=True)
class Offer:
    """An offer of capacity, in the innermost `area` that it lies in.

    A `mitigated` offer may be kept from selling outside its area: see `clear_areas`.
    """

    area: str
    price: float
    mw: float
    mitigated: bool = False


@dataclass(frozen=True)
class Clearing:
    """The result of `clear_areas`.

    `sold_mw` has, for each area's auction, the MW that it took from each offer by position.
    `own_mw` is what an area had once its own auction cleared, and `own_prices` its curve's price
    there. `prices` are those paid. `gate_open` says whether mitigated offers could sell outside
    their area.
    """

    sold_mw: dict[str, dict[int, float]]
    own_mw: dict[str, float]
    own_prices: dict[str, float]
    prices: dict[str, float]
    gate_open: bool

    def awarded_mw(self, position: int) -> float:
        """Return what an offer sold in all the areas' auctions."""
        return sum(taken.get(position, 0.0) for taken in self.sold_mw.values())


def clear_areas(
    tree: Tree,
    curves: Mapping[str, Curve],
    held_mw: Mapping[str, float],
    offers: Sequence[Offer],
    price_floor: bool = True,
    gate: str = "",
) -> Clearing:
    """Clear each area on its own curve, from the innermost out (5.14.1(a)).

    `held_mw`, by innermost area, is supply at any price. What an area leaves unsold is offered to
    the area around it, where what it sold also counts. Mitigated offers can sell outside the area
    named by `gate` only if its requirement is met. With a `price_floor`, no price is below that of
    the area around it.
    """
    left_mw = [offer.mw for offer in offers]
    sold_mw: dict[str, dict[int, float]] = {}
    own_mw: dict[str, float] = {}
    gate_open = True
    for area in tree.inside_out:
        within = [i for i, offer in enumerate(offers) if area in tree.around[offer.area]]
        steps = [(offers[i].price, left_mw[i]) for i in within]
        fixed_mw = held_mw.get(area, 0.0) + sum(own_mw[inner] for inner in tree.children(area))
        wanted_mw = _crossing_mw(curves[area], fixed_mw, steps) - fixed_mw
        taken = cheapest_first(steps, wanted_mw)
        sold_mw[area] = dict(zip(within, taken, strict=True))
        own_mw[area] = fixed_mw + sum(taken)
        shut = area == gate and own_mw[area] < curves[area].requirement_mw - SATISFIED_MW
        if shut:
            gate_open = False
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
    """Return the MW at which the supply stack meets the curve."""
    total_mw = fixed_mw
    for price, level in groupby(sorted(steps), key=lambda step: step[0]):
        supplied_mw = total_mw + sum(mw for _, mw in level)
        total_mw = max(total_mw, min(supplied_mw, curve.demand_mw(price)))
    return total_mw


def cheapest_first(offers: Sequence[tuple[float, float]], wanted_mw: float) -> list[float]:
    """Return the MW taken from each (price, MW) offer. Equal prices share pro rata."""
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
