"""Who holds which resource's capacity in each month, and what may still be offered."""

import math
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import pandas as pd

from arr_core.engine.arrays import records
from arr_core.engine.demand_curves import TINY_MW, cheapest_first
from arr_core.engine.errors import Unbacked
from arr_core.engine.periods import Term
from arr_core.engine.run_warnings import RunWarning
from arr_core.icap.inputs.backing import shrink_warning, sold_twice_cause
from arr_core.icap.inputs.model import Inputs
from arr_core.icap.inputs.settings import Auction

# One row of a result table, while an auction is clearing.
Row = dict[str, Any]

# The reasons for which MW that are offered may not be sold, as `sales.barred_by` gives them.
GATE = "mitigation gate"
EXTERNAL_LIMIT = "external limit"
DERATING = "derating"
OWN_REQUIREMENT = "own requirement"


@dataclass(frozen=True, kw_only=True)
class Block:
    """The part of an offer that comes from one resource. `barred_mw` of it may not be sold."""

    offer: str
    seller: str
    resource: str
    area: str
    mw: float
    price: float
    resale: bool = False
    price_cap: float = math.inf
    barred_mw: float = 0.0
    barred_by: str = ""

    @property
    def open_mw(self) -> float:
        """The MW that may be sold."""
        return max(self.mw - self.barred_mw, 0.0)

    @property
    def mitigated(self) -> bool:
        """Whether the resource has a price cap."""
        return math.isfinite(self.price_cap)

    def limited_to(self, open_mw: float, reason: str) -> "Block":
        """Return the block with all but `open_mw` barred for this reason."""
        if open_mw >= self.open_mw - TINY_MW:
            return self
        return replace(self, barred_mw=self.mw - open_mw, barred_by=reason)

    def sale(self, awarded_mw: float, clearing_price: float, capped: bool) -> Row:
        """Return the block's row of `sales`, without the columns that its auction adds."""
        return {
            "offer": self.offer,
            "seller": self.seller,
            "resource": self.resource,
            "area": self.area,
            "resale": self.resale,
            "offered_mw": self.mw,
            "barred_mw": self.barred_mw,
            "barred_by": self.barred_by,
            "offer_price": self.price,
            "price_cap": self.price_cap if self.mitigated else math.nan,
            "awarded_mw": awarded_mw,
            "clearing_price": clearing_price,
            "paid_price": min(clearing_price, self.price_cap) if capped else clearing_price,
        }


def bar_if_mitigated(inputs: Inputs, block: Block) -> Block:
    """Bar mitigated In-City capacity, whoever now sells it (5.13.2, 5.13.3, 5.14.1(a)).

    This is the gate that keeps such capacity for the City until the City has enough.
    """
    if block.area in inputs.in_city and block.mitigated:
        return block.limited_to(0.0, GATE)
    return block


def bar_dearest(
    blocks: list[Block], resources: set[str], most_mw: float, reason: str
) -> list[Block]:
    """Return the blocks with these resources' dearest first-hand offers barred beyond `most_mw`."""
    positions = [
        position
        for position, block in enumerate(blocks)
        if block.resource in resources and not block.resale
    ]
    offers = [(blocks[position].price, blocks[position].open_mw) for position in positions]
    limited = list(blocks)
    for position, open_mw in zip(positions, cheapest_first(offers, most_mw), strict=True):
        limited[position] = blocks[position].limited_to(open_mw, reason)
    return limited


@dataclass(frozen=True)
class Forward:
    """The results of the Capability Period Auction, or of the Monthly Auctions.

    Every table has rows for each month sold, even where one auction sold the whole period.
    """

    phases: pd.DataFrame
    forward_prices: pd.DataFrame
    sales: pd.DataFrame
    purchases: pd.DataFrame
    deliveries: pd.DataFrame
    warnings: pd.DataFrame
    # The problem of each firm offer that had to shrink.
    unbacked: tuple[Unbacked, ...]


class Book:
    """Everyone's capacity in each month, after the bilaterals and the given auctions.

    Capacity is held resource by resource, so a price cap follows it through any resale (5.11.4).
    """

    def __init__(self, inputs: Inputs, certifications: pd.DataFrame, *auctions: Forward) -> None:
        self.inputs = inputs
        # MW by month, holder and resource.
        self.held: dict[str, dict[str, dict[str, float]]] = {}
        # MW by month and resource: all that its supplier has sold, and the part not certified.
        self.sold: dict[str, dict[str, float]] = {}
        self.uncertified: dict[str, dict[str, float]] = {}
        # The problem of each firm offer that had to shrink, and its warning.
        self.shrunk: dict[Unbacked, RunWarning] = {}
        for month in inputs.period.months:
            self.held[month] = defaultdict(lambda: defaultdict(float))
            self.sold[month] = defaultdict(float)
            self.uncertified[month] = defaultdict(float)

        for row in records(certifications):
            self.sold[row.month][row.resource] += row.mw
            if row.certified:
                self.held[row.month][row.holder][row.resource] += row.mw
            else:
                self.uncertified[row.month][row.resource] += row.mw
        for result in auctions:
            self.record(result.sales.to_dict("records"), result.deliveries.to_dict("records"))

    def record(self, sales: Iterable[Row], deliveries: Iterable[Row] = ()) -> None:
        """Take what an auction sold from the sellers, and give what it delivered to the buyers."""
        for row in sales:
            if row["resale"]:
                self.held[row["month"]][row["seller"]][row["resource"]] -= row["awarded_mw"]
            else:
                self.sold[row["month"]][row["resource"]] += row["awarded_mw"]
        for row in deliveries:
            self.held[row["month"]][row["buyer"]][row["resource"]] += row["mw"]

    def committed_mw(self, month: str, resource: str) -> float:
        """Return the MW that the ISO counts on the resource for."""
        return self.sold[month][resource] - self.uncertified[month][resource]

    def held_mw(self, month: str, holder: str, areas: Sequence[str]) -> float:
        """Return the MW that a holder has in these areas."""
        units = self.inputs.units
        return sum(mw for name, mw in self.held[month][holder].items() if units[name].area in areas)

    def blocks(self, auction: Auction, months: Sequence[str]) -> list[Block]:
        """Return the auction's offers for these months, resource by resource (5.13.1).

        Firm offers take their capacity first, and among them those that name a resource. An offer
        of more than its seller has left shrinks to that.
        """
        units = self.inputs.units
        rows = self.inputs.offer_records[auction.name]
        offers = sorted(
            [offer for offer in rows if offer.month == months[0]],
            key=lambda offer: (offer.if_unsold, not offer.resource, offer.price),
        )
        offered_mw: dict[tuple[str, str, bool], float] = defaultdict(float)
        blocks = []
        for offer in offers:
            resale = self.inputs.is_resale(offer.resource, offer.seller)
            seller = offer.seller or units[offer.resource].supplier
            left_mw = {}
            for name in self._resources_behind(offer, seller, months[0]):
                unsold_mw = self._unsold_mw(auction, months, seller, name, resale)
                left_mw[name] = max(unsold_mw - offered_mw[seller, name, resale], 0)
            total_left_mw = sum(left_mw.values())
            if offer.mw > total_left_mw + 10 * TINY_MW and not offer.if_unsold:
                self._note_shrunk(auction, months, offer, seller, total_left_mw)

            for name in left_mw:
                share = left_mw[name] / total_left_mw if total_left_mw else 0.0
                mw = min(offer.mw, total_left_mw) * share
                if offer.resource or mw > TINY_MW:
                    offered_mw[seller, name, resale] += mw
                    block = Block(
                        offer=offer.offer,
                        seller=seller,
                        resource=name,
                        area=units[name].area,
                        mw=mw,
                        price=offer.price,
                        resale=resale,
                        price_cap=units[name].price_cap,
                    )
                    blocks.append(block)
        return blocks

    def _resources_behind(self, offer: Any, seller: str, month: str) -> list[str]:
        """Return the resource that an offer names, or all that its seller holds in the area."""
        if offer.resource:
            return [offer.resource]
        units = self.inputs.units
        return sorted(name for name in self.held[month][seller] if units[name].area == offer.area)

    def _unsold_mw(
        self, auction: Auction, months: Sequence[str], seller: str, resource: str, resale: bool
    ) -> float:
        """Return the MW of a resource that a seller has in every one of these months."""
        if resale:
            return min(self.held[month][seller].get(resource, 0.0) for month in months)
        unit = self.inputs.units[resource]
        ucap_mw = unit.ucap_mw if unit.qualified_for(auction) else 0.0
        return ucap_mw - max(self.sold[month][resource] for month in months)

    def _note_shrunk(
        self, auction: Auction, months: Sequence[str], offer: Any, seller: str, left_mw: float
    ) -> None:
        """Record a firm offer that had to shrink: a problem in a study, a warning in a what-if."""
        resource_or_area = offer.resource or offer.area
        if self.inputs.is_resale(offer.resource, offer.seller):
            cause = (
                f"capacity would be sold twice: '{seller}' has only {left_mw:,.2f} MW of "
                f"'{resource_or_area}' left in {months[0]} (5.13.1)"
            )
        else:
            cause = sold_twice_cause(offer.resource, months[0], offer.mw, left_mw)
        file = self.inputs.offers[auction.name].file
        problem = Unbacked(file, f"in '{auction.name}', {cause}", offer.Index, "mw")
        term = Term(months[0], months[-1])
        what = f"In '{auction.name}', the offer {offer.offer} for {term}"
        why = f"all that {seller} has left of {resource_or_area} (5.13.1)"
        self.shrunk[problem] = shrink_warning(what, offer.mw, left_mw, why, term.start, term.end)

    def within_limits(
        self, blocks: list[Block], months: Sequence[str], authorized_mw: Mapping[str, float]
    ) -> list[Block]:
        """Return the blocks, barred as far as deratings and external limits require (5.14.2, 5.10).

        A derated resource sells no more than it is authorized to supply. Then the cheapest external
        offers take the room that earlier sales have left.
        """
        for name, most_mw in authorized_mw.items():
            blocks = bar_dearest(blocks, {name}, most_mw - self.sold[months[0]][name], DERATING)

        units = self.inputs.units
        counted_mw = authorized_mw if self.inputs.settings.derated_import == "frees_room" else {}
        for sources, limit_mw in self.inputs.external_limits:
            imports = [name for name in sorted(units) if units[name].source in sources]
            used_mw = []
            for month in months:
                sold = self.sold[month]
                used_mw.append(sum(min(sold[n], counted_mw.get(n, math.inf)) for n in imports))
            blocks = bar_dearest(blocks, set(imports), limit_mw - max(used_mw), EXTERNAL_LIMIT)
        return blocks
