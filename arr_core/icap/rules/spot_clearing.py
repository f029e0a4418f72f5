"""Section 5.14.1(a): a study's offers against the Demand Curves, from the innermost area out."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

from arr_core.engine.arrays import name_order
from arr_core.engine.demand_curves import (
    TINY_MW,
    Clearing,
    Curve,
    Offer,
    cheapest_first,
    clear_areas,
)
from arr_core.icap.inputs.study import Inputs
from arr_core.icap.rules.book import OWN_REQUIREMENT, Block, gated
from arr_core.icap.rules.tables import Row

# MW by holder and innermost area.
ByPlace = dict[tuple[str, str], float]
# Each by its offer and resource.
Resales = set[tuple[str, str]]


@dataclass(frozen=True)
class Outcome:
    """`blocks` are less what resellers kept. `held_mw`, by area, was supply at any price."""

    blocks: list[Block]
    holdings: list[Row]
    held_mw: dict[str, float]
    clearing: Clearing


@dataclass(frozen=True)
class SpotAuction:
    """One month's auction before it clears. `held` is MW by holder and resource."""

    inputs: Inputs
    curves: Mapping[str, Curve]
    required: ByPlace
    held: Mapping[str, Mapping[str, float]]
    oversold: list[Row]
    offered: list[Block]

    def clear(self) -> Outcome:
        """Mitigated capacity leaves New York City only if the City's requirement is met."""
        inputs, unsold = self.inputs, Resales()
        price_floor = inputs.settings.enclosing_price_floor
        not_offered = _net(self._holdings(self.offered), self.oversold)
        # MW that a reseller keeps lower the price, which may leave another resale unsold.
        while True:
            blocks = keep_for_own_requirement(
                inputs, self.offered, unsold, self.required, not_offered
            )
            lots, held_mw = self._holdings(blocks), dict.fromkeys(self.curves, 0.0)
            for (_, area), mw in _net(lots, self.oversold).items():
                held_mw[area] += mw
            offers = [Offer(b.area, b.price, b.open_mw, b.mitigated) for b in blocks]
            result = clear_areas(
                inputs.tree, self.curves, held_mw, offers, price_floor, gate=inputs.city
            )
            left = _unsold_resales(blocks, result)
            if left <= unsold:
                return Outcome(blocks, lots, held_mw, result)
            unsold |= left

    def _holdings(self, blocks: list[Block]) -> list[Row]:
        """What each holder brings to the auction, less what it offers there at a price."""
        offered: dict[tuple[str, str], float] = defaultdict(float)
        for block in blocks:
            if block.resale:
                offered[block.seller, block.resource] += block.open_mw
        return [
            {"holder": holder, "resource": name, "area": self.inputs.units[name].area, "mw": mw}
            for holder in sorted(self.held, key=name_order)
            for name in sorted(self.held[holder], key=name_order)
            if (mw := self.held[holder][name] - offered[holder, name]) > TINY_MW / 100
        ]


def keep_for_own_requirement(
    inputs: Inputs, blocks: list[Block], unsold: Resales, required: ByPlace, not_offered: ByPlace
) -> list[Block]:
    """5.11.2, 5.14.1(b): a resale that does not clear is still its seller's. As much of it as the
    seller's own requirements need is taken out of the auction, dearest first."""
    kept = {i: 0.0 for i, block in enumerate(blocks) if (block.offer, block.resource) in unsold}
    for seller in {blocks[i].seller for i in kept}:
        for area in inputs.tree.inside_out:
            inside = inputs.tree.inside(area)
            own = [i for i in kept if blocks[i].seller == seller and blocks[i].area in inside]
            has_mw = sum(not_offered.get((seller, a), 0.0) for a in inside)
            lacks_mw = required.get((seller, area), 0.0) - has_mw - sum(kept[i] for i in own)
            steps = [(-blocks[i].price, blocks[i].mw - kept[i]) for i in own]
            for i, mw in zip(own, cheapest_first(steps, lacks_mw), strict=True):
                kept[i] += mw
    return [
        block.limited(block.mw - kept[i], OWN_REQUIREMENT) if i in kept else block
        for i, block in enumerate(blocks)
    ]


def _unsold_resales(blocks: list[Block], result: Clearing) -> Resales:
    return {
        (block.offer, block.resource)
        for position, block in enumerate(blocks)
        if block.resale and block.open_mw - result.awarded_mw(position) > TINY_MW
    }


def _net(lots: list[Row], oversold: list[Row]) -> ByPlace:
    net: ByPlace = defaultdict(float)
    for lot in lots:
        net[lot["holder"], lot["area"]] += lot["mw"]
    for row in oversold:
        net[row["holder"], row["area"]] -= row["oversold_mw"]
    return net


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
