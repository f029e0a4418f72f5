"""The tree of areas, and an area's Demand Curve."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import pandas as pd

from arr_core.engine.arrays import name_order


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
    `zero_mw`, and never above `max_price`. Prices are $/kW-month of UCAP."""

    requirement_mw: float
    zero_mw: float
    reference_price: float
    max_price: float

    def price(self, mw: float) -> float:
        line = self.reference_price * (self.zero_mw - mw) / (self.zero_mw - self.requirement_mw)
        return min(max(line, 0.0), self.max_price)

    def demand_mw(self, price: float) -> float:
        """The most that the curve buys at a price."""
        if price > self.max_price + 1e-9:
            return float("-inf")
        return self.zero_mw - (self.zero_mw - self.requirement_mw) * price / self.reference_price


def demand_curves(areas: pd.DataFrame) -> dict[str, Curve]:
    """2.38a1: each area's curve, from rows like those of the `area_requirements` table."""
    return {
        row.area: Curve(row.requirement_mw, row.zero_mw, row.reference_price, row.max_price)
        for row in areas.fillna({"max_price": float("inf")}).itertuples()
    }
