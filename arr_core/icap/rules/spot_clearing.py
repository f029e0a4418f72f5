"""Clears a study's offers against the Demand Curves, from the innermost area out (5.14.1(a))."""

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
from arr_core.icap.inputs.model import Inputs
from arr_core.icap.rules.book import OWN_REQUIREMENT, Block, Row, bar_if_mitigated

# MW by holder and area.
HoldersMW = dict[tuple[str, str], float]
# Resales, each known by its offer and its resource.
Resales = set[tuple[str, str]]


@dataclass(frozen=True)
class Outcome:
    """One month's auction after it has cleared."""

    # The offers, with the MW that resellers kept barred.
    blocks: list[Block]
    holdings: list[Row]
    # By innermost area, the MW that were supply at any price.
    held_mw: dict[str, float]
    clearing: Clearing


@dataclass(frozen=True)
class SpotAuction:
    """One month's auction before it clears."""

    inputs: Inputs
    curves: Mapping[str, Curve]
    required_mw: HoldersMW
    # MW by holder and resource.
    held_mw: Mapping[str, Mapping[str, float]]
    oversold: list[Row]
    offered: list[Block]

    def clear(self) -> Outcome:
        """Clear every area. Mitigated capacity leaves the City only if its requirement is met."""
        inputs = self.inputs
        not_offered_mw = self._net_mw(self._holdings(self.offered))
        unsold: Resales = set()
        # MW that a reseller keeps lower the price, which may leave another resale unsold.
        while True:
            blocks = keep_for_own_requirement(
                inputs, self.offered, unsold, self.required_mw, not_offered_mw
            )
            holdings = self._holdings(blocks)
            held_mw = dict.fromkeys(self.curves, 0.0)
            for (_, area), mw in self._net_mw(holdings).items():
                held_mw[area] += mw
            offers = [
                Offer(block.area, block.price, block.open_mw, block.mitigated) for block in blocks
            ]
            has_floor = inputs.settings.enclosing_price_floor
            clearing = clear_areas(
                inputs.tree, self.curves, held_mw, offers, has_floor, gate=inputs.city
            )
            now_unsold = _unsold_resales(blocks, clearing)
            if now_unsold <= unsold:
                return Outcome(blocks, holdings, held_mw, clearing)
            unsold |= now_unsold

    def _holdings(self, blocks: list[Block]) -> list[Row]:
        """Return what each holder brings to the auction, less what it offers there at a price."""
        resold_mw: dict[tuple[str, str], float] = defaultdict(float)
        for block in blocks:
            if block.resale:
                resold_mw[block.seller, block.resource] += block.open_mw
        holdings = []
        for holder in sorted(self.held_mw, key=name_order):
            for name in sorted(self.held_mw[holder], key=name_order):
                mw = self.held_mw[holder][name] - resold_mw[holder, name]
                if mw > TINY_MW / 100:
                    area = self.inputs.units[name].area
                    holdings.append({"holder": holder, "resource": name, "area": area, "mw": mw})
        return holdings

    def _net_mw(self, holdings: list[Row]) -> HoldersMW:
        """Return each holder's MW in each innermost area, less what it has oversold there."""
        net_mw: HoldersMW = defaultdict(float)
        for row in holdings:
            net_mw[row["holder"], row["area"]] += row["mw"]
        for row in self.oversold:
            net_mw[row["holder"], row["area"]] -= row["oversold_mw"]
        return net_mw


def keep_for_own_requirement(
    inputs: Inputs,
    blocks: list[Block],
    unsold: Resales,
    required_mw: HoldersMW,
    not_offered_mw: HoldersMW,
) -> list[Block]:
    """Return the blocks, with the MW barred that resellers keep (5.11.2, 5.14.1(b)).

    A resale that does not clear is still its seller's. The seller takes out of the auction as much
    as its own requirements need, dearest first.
    """
    # By each unsold resale's position in `blocks`.
    kept_mw = {
        at: 0.0 for at, block in enumerate(blocks) if (block.offer, block.resource) in unsold
    }
    for seller in {blocks[at].seller for at in kept_mw}:
        for area in inputs.tree.inside_out:
            inside = inputs.tree.inside(area)
            own = [
                at for at in kept_mw if blocks[at].seller == seller and blocks[at].area in inside
            ]
            has_mw = sum(not_offered_mw.get((seller, inner), 0.0) for inner in inside)
            kept_so_far_mw = sum(kept_mw[at] for at in own)
            lacking_mw = required_mw.get((seller, area), 0.0) - has_mw - kept_so_far_mw
            dearest_first = [(-blocks[at].price, blocks[at].mw - kept_mw[at]) for at in own]
            for at, mw in zip(own, cheapest_first(dearest_first, lacking_mw), strict=True):
                kept_mw[at] += mw
    limited = list(blocks)
    for at, mw in kept_mw.items():
        limited[at] = blocks[at].limited_to(blocks[at].mw - mw, OWN_REQUIREMENT)
    return limited


def _unsold_resales(blocks: list[Block], clearing: Clearing) -> Resales:
    return {
        (block.offer, block.resource)
        for position, block in enumerate(blocks)
        if block.resale and block.open_mw - clearing.awarded_mw(position) > TINY_MW
    }


def awards_by_area(
    inputs: Inputs, blocks: Sequence[Block], clearing: Clearing
) -> list[tuple[str, Block, float]]:
    """Return each area, with each block as it came to that area's auction and the MW sold there.

    What an area leaves unsold goes on to the area around it.
    """
    offered: dict[str, dict[int, Block]] = defaultdict(dict)
    for position, block in enumerate(blocks):
        offered[block.area][position] = block
    awards = []
    for area in inputs.tree.inside_out:
        for position, block in offered[area].items():
            sold_mw = clearing.sold_mw[area][position]
            awards.append((area, block, sold_mw))
            if block.mw - sold_mw > TINY_MW:
                left = replace(block, mw=block.mw - sold_mw)
                if area == inputs.city and not clearing.gate_open:
                    left = bar_if_mitigated(inputs, left)
                offered[inputs.tree.parent[area]][position] = left
    return awards
