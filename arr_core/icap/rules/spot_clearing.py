"""Section 5.14.1(a): a study's offers against the Demand Curves, from the innermost area out."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

from arr_core.engine.demand_curves import TINY_MW, Clearing, Curve, Offer, clear_areas
from arr_core.icap.inputs.study import Inputs
from arr_core.icap.rules.book import Block, gated


def clear_blocks(
    inputs: Inputs,
    curves: Mapping[str, Curve],
    held_mw: Mapping[str, float],
    blocks: Sequence[Block],
) -> Clearing:
    """Mitigated capacity leaves New York City only if the City's requirement is met."""
    offers = [Offer(b.area, b.price, b.open_mw, b.mitigated) for b in blocks]
    price_floor = inputs.settings.enclosing_price_floor
    return clear_areas(inputs.tree, curves, held_mw, offers, price_floor, gate=inputs.city)


def awards_by_area(
    inputs: Inputs, blocks: Sequence[Block], result: Clearing
) -> list[tuple[str, Block, float]]:
    """Each area's auction, with what was left of each block that took part, and the MW sold."""
    tree, awards = inputs.tree, []
    offered: dict[str, dict[int, Block]] = {area: {} for area in ("", *tree.parent)}
    for position, block in enumerate(blocks):
        offered[block.area][position] = block
    for area in tree.inside_out:
        for position, block in offered[area].items():
            mw = result.sold_mw[area][position]
            awards.append((area, block, mw))
            if block.mw - mw > TINY_MW:
                left = replace(block, mw=block.mw - mw)
                if area == inputs.city and not result.gate_open:
                    (left,) = gated(inputs, [left])
                offered[tree.parent[area]][position] = left
    return awards
