"""Who holds which resource's capacity in each month, and what may still be offered."""

import math
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace

import pandas as pd

from arr_core.engine.demand_curves import TINY_MW, cheapest_first
from arr_core.engine.errors import Unbacked
from arr_core.engine.periods import Term
from arr_core.icap.inputs.backing import shrinks
from arr_core.icap.inputs.settings import Auction
from arr_core.icap.inputs.study import Inputs, sold_twice
from arr_core.icap.rules.tables import Row

# `market` is the outermost area of the phase or spot auction that the row took part in. What one
# leaves unsold has another row in the next.
SALES = (
    "month auction phase:i market offer seller resource area resale:b offered_mw:f barred_mw:f "
    "barred_by offer_price:f price_cap:f awarded_mw:f clearing_price:f paid_price:f"
)
GATE, EXTERNAL_LIMIT, DERATING = "mitigation gate", "external limit", "derating"
OWN_REQUIREMENT = "own requirement"


@dataclass(frozen=True)
class Block:
    """The part of an offer that comes from one resource. `barred_mw` of it may not be sold."""

    offer: str
    seller: str
    resource: str
    area: str
    resale: bool
    mw: float
    price: float
    price_cap: float
    barred_mw: float = 0.0
    barred_by: str = ""

    @property
    def open_mw(self) -> float:
        return max(self.mw - self.barred_mw, 0.0)

    @property
    def mitigated(self) -> bool:
        return math.isfinite(self.price_cap)

    def limited(self, open_mw: float, reason: str) -> "Block":
        if open_mw >= self.open_mw - TINY_MW:
            return self
        return replace(self, barred_mw=self.mw - open_mw, barred_by=reason)

    def sale(self, awarded_mw: float, price: float, capped: bool) -> Row:
        """Its row of the `sales` table, without the auction's own columns."""
        return vars(self) | {
            "offered_mw": self.mw,
            "offer_price": self.price,
            "price_cap": self.price_cap if self.mitigated else math.nan,
            "awarded_mw": awarded_mw,
            "clearing_price": price,
            "paid_price": min(price, self.price_cap) if capped else price,
        }


def gated(inputs: Inputs, blocks: Iterable[Block]) -> list[Block]:
    """5.13.2, 5.13.3, 5.14.1(a): mitigated In-City capacity is barred, whoever now sells it."""
    return [
        block.limited(0.0, GATE) if block.area in inputs.in_city and block.mitigated else block
        for block in blocks
    ]


@dataclass(frozen=True)
class Forward:
    """What two-sided auctions did. Every table has a row for each month sold, a Capability Period
    Auction's too. `unbacked` has the problem of each firm offer that had to shrink."""

    phases: pd.DataFrame
    forward_prices: pd.DataFrame
    sales: pd.DataFrame
    purchases: pd.DataFrame
    deliveries: pd.DataFrame
    warnings: pd.DataFrame
    unbacked: tuple[Unbacked, ...]


class Book:
    """Positions after the bilaterals and the given auction results, by month.

    Capacity is held resource by resource, so a price cap follows it through any resale (5.11.4).
    """

    def __init__(self, inputs: Inputs, certifications: pd.DataFrame, *auctions: Forward) -> None:
        self.inputs, months = inputs, inputs.period.months
        self.held: dict[str, dict[str, dict[str, float]]] = {
            month: defaultdict(lambda: defaultdict(float)) for month in months
        }
        # What each resource's supplier has sold, and the part that nobody certified.
        self.sold: dict[str, dict[str, float]] = {month: defaultdict(float) for month in months}
        self.uncertified: dict[str, dict[str, float]] = {m: defaultdict(float) for m in months}
        # Each firm offer that had to shrink, and its warning.
        self.shrunk: dict[Unbacked, str] = {}
        for row in certifications.itertuples():
            self.sold[row.month][row.resource] += row.mw
            if row.certified:
                self.held[row.month][row.holder][row.resource] += row.mw
            else:
                self.uncertified[row.month][row.resource] += row.mw
        for result in auctions:
            self.record(result.sales.to_dict("records"), result.deliveries.to_dict("records"))

    def record(self, sales: Iterable[Row], deliveries: Iterable[Row] = ()) -> None:
        for row in sales:
            if row["resale"]:
                self.held[row["month"]][row["seller"]][row["resource"]] -= row["awarded_mw"]
            else:
                self.sold[row["month"]][row["resource"]] += row["awarded_mw"]
        for row in deliveries:
            self.held[row["month"]][row["buyer"]][row["resource"]] += row["mw"]

    def committed_mw(self, month: str, resource: str) -> float:
        """What the ISO counts on the resource for."""
        return self.sold[month][resource] - self.uncertified[month][resource]

    def held_mw(self, month: str, holder: str, areas: Sequence[str]) -> float:
        lots = self.held[month][holder].items()
        return sum(mw for resource, mw in lots if self.inputs.units[resource].area in areas)

    def blocks(self, auction: Auction, months: Sequence[str]) -> list[Block]:
        """5.13.1: the auction's offers for these months, resource by resource.

        Firm offers take their capacity first, those that name a resource before those that do not.
        An offer of more than its seller has left shrinks to that.
        """
        table, units = self.inputs.offers[auction.name], self.inputs.units
        rows = table.rows[table.rows["month"] == months[0]].itertuples()
        used: dict[tuple[str, str, bool], float] = defaultdict(float)
        blocks = []
        for row in sorted(rows, key=lambda row: (row.if_unsold, not row.resource, row.price)):
            resale = self.inputs.is_resale(row.resource, row.seller)
            seller = row.seller or units[row.resource].supplier
            lots = [name for name in self.held[months[0]][seller] if units[name].area == row.area]
            names = [row.resource] if row.resource else sorted(lots)
            has = {name: self._free_mw(auction, months, seller, name, resale) for name in names}
            free = {name: max(mw - used[seller, name, resale], 0) for name, mw in has.items()}
            free_mw = sum(free.values())
            if row.mw > free_mw + 10 * TINY_MW and not row.if_unsold:
                cause = sold_twice(row.resource, months[0], row.mw, free_mw)
                if resale:
                    cause = (
                        f"capacity would be sold twice: '{seller}' has only {free_mw:,.2f} MW of "
                        f"'{row.resource or row.area}' left in {months[0]} (5.13.1)"
                    )
                cause = f"in '{auction.name}', {cause}"
                what = (
                    f"In '{auction.name}', the offer {row.offer} for {Term(months[0], months[-1])}"
                )
                why = f"all that {seller} has left of {row.resource or row.area} (5.13.1)"
                problem = Unbacked(table.file, cause, row.Index, "mw")
                self.shrunk[problem] = shrinks(what, row.mw, free_mw, why)
            for name, lot_mw in free.items():
                mw = min(row.mw, free_mw) * (lot_mw / free_mw) if free_mw else 0.0
                if row.resource or mw > TINY_MW:
                    used[seller, name, resale] += mw
                    area, cap = units[name].area, units[name].price_cap
                    blocks.append(Block(row.offer, seller, name, area, resale, mw, row.price, cap))
        return blocks

    def _free_mw(
        self, auction: Auction, months: Sequence[str], seller: str, resource: str, resale: bool
    ) -> float:
        unit = self.inputs.units[resource]
        if resale:
            return min(self.held[month][seller].get(resource, 0.0) for month in months)
        ucap_mw = unit.ucap_mw if unit.qualified_for(auction) else 0.0
        return ucap_mw - max(self.sold[month][resource] for month in months)

    def within_limits(
        self, blocks: list[Block], months: Sequence[str], authorized_mw: Mapping[str, float]
    ) -> list[Block]:
        """5.14.2, 5.10: a derated resource sells no more than it is authorized to supply. Then the
        cheapest external offers take the room that earlier sales have left."""
        units = self.inputs.units
        for name, most_mw in authorized_mw.items():
            blocks = limit(blocks, {name}, most_mw - self.sold[months[0]][name], DERATING)
        freed = authorized_mw if self.inputs.settings.derated_import == "frees_room" else {}
        for sources, limit_mw in self.inputs.external_limits:
            names = [name for name in sorted(units) if units[name].source in sources]
            used_mw = max(
                sum(min(self.sold[month][name], freed.get(name, math.inf)) for name in names)
                for month in months
            )
            blocks = limit(blocks, set(names), limit_mw - used_mw, EXTERNAL_LIMIT)
        return blocks


def limit(blocks: list[Block], resources: set[str], most_mw: float, reason: str) -> list[Block]:
    """Bar the dearest first-hand offers of these resources beyond `most_mw`."""
    under = [i for i, b in enumerate(blocks) if b.resource in resources and not b.resale]
    kept = cheapest_first([(blocks[i].price, blocks[i].open_mw) for i in under], most_mw)
    room = dict(zip(under, kept, strict=True))
    return [b.limited(room[i], reason) if i in room else b for i, b in enumerate(blocks)]
