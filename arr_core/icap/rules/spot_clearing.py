"""Section 5.14.1(a): offers against the Demand Curves, from the innermost area out."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import groupby

from arr_core.engine.money import round_usd
from arr_core.icap.inputs.areas import Curve
from arr_core.icap.inputs.study import SATISFIED_MW, TINY_MW, Inputs
from arr_core.icap.rules.book import Block, cheapest_first, gated


@dataclass(frozen=True)
class SpotClearing:
    """`awards` has each block in each area's auction that it took part in, with the MW sold."""

    awards: list[tuple[str, Block, float]]
    own_mw: dict[str, float]
    own_prices: dict[str, float]
    prices: dict[str, float]
    gate_open: bool


def clear_spot(
    inputs: Inputs,
    curves: Mapping[str, Curve],
    held_mw: Mapping[str, float],
    blocks: Sequence[Block],
) -> SpotClearing:
    """`held_mw`, by innermost area, is supply at any price.

    What an area leaves unsold is offered to the area around it, where what it sold also counts.
    Mitigated capacity leaves New York City only if the City's requirement is met.
    """
    tree = inputs.tree
    offered = {area: [block for block in blocks if block.area == area] for area in tree.parent}
    awards, own_mw, gate_open = [], dict[str, float](), True
    for area in tree.inside_out:
        fixed_mw = held_mw.get(area, 0.0) + sum(own_mw[inner] for inner in tree.children(area))
        steps = [(block.price, block.open_mw) for block in offered[area]]
        taken = cheapest_first(steps, _crossing_mw(curves[area], fixed_mw, steps) - fixed_mw)
        own_mw[area] = fixed_mw + sum(taken)
        sold = list(zip(offered[area], taken, strict=True))
        awards += [(area, block, mw) for block, mw in sold]
        left = [replace(block, mw=block.mw - mw) for block, mw in sold if block.mw - mw > TINY_MW]
        if area == inputs.city and own_mw[area] < curves[area].requirement_mw - SATISFIED_MW:
            gate_open, left = False, gated(inputs, left)
        offered.setdefault(tree.parent[area], []).extend(left)
    own = {area: float(round_usd(curves[area].price(own_mw[area]))) for area in tree.outside_in}
    prices = own
    if inputs.settings.enclosing_price_floor:
        prices = {area: max(own[outer] for outer in tree.around[area]) for area in own}
    return SpotClearing(awards, own_mw, own, prices, gate_open)


def _crossing_mw(curve: Curve, fixed_mw: float, steps: Sequence[tuple[float, float]]) -> float:
    """Where the supply stack meets the curve."""
    total_mw = fixed_mw
    for price, level in groupby(sorted(steps), key=lambda step: step[0]):
        total_mw = max(total_mw, min(total_mw + sum(mw for _, mw in level), curve.demand_mw(price)))
    return total_mw
