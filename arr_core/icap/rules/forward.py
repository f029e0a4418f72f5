"""The Capability Period Auction and the Monthly Auctions (5.13.2, 5.13.3)."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from itertools import product

from arr_core.engine.arrays import records
from arr_core.engine.demand_curves import SATISFIED_MW, TINY_MW, Tree
from arr_core.engine.errors import InputError
from arr_core.engine.run_warnings import warning_table
from arr_core.icap import tables
from arr_core.icap.inputs.calendars import held_on
from arr_core.icap.inputs.model import NO_LSE, Inputs
from arr_core.icap.inputs.preflight import dates_out_of_turn, unbacked_offers
from arr_core.icap.inputs.settings import Auction
from arr_core.icap.rules.book import Block, Book, Forward, Row, bar_if_mitigated
from arr_core.icap.rules.requirements import Requirements
from arr_core.icap.rules.shifts import forecast_loads
from arr_core.icap.rules.two_sided import Order, PhaseAwards, clear

# Each offer's block, or each bid, with the MW that it was awarded.
Sold = list[tuple[Block, float]]
Bought = list[tuple[Row, float]]


def capability_period_auction(inputs: Inputs, requirements: Requirements) -> Forward:
    """Clear the auction that sells the same MW, at one price, for every month (5.13.2)."""
    problems = dates_out_of_turn(inputs)
    if problems:
        raise InputError(problems)
    auctions = ForwardAuctions(inputs, requirements)
    for auction in inputs.auctions_of_type("capability_period"):
        auctions.hold(auction, inputs.period.months)
    result = auctions.result()
    # Offers that the inputs alone show to be unbacked, in any auction, are reported first.
    return replace(result, unbacked=tuple(unbacked_offers(inputs)) or result.unbacked)


def monthly_auctions(inputs: Inputs, requirements: Requirements, period: Forward) -> Forward:
    """Clear each Monthly Auction, once for each month that it has bids or offers for (5.13.3)."""
    auctions = ForwardAuctions(inputs, requirements, period)
    for auction in inputs.auctions_of_type("monthly"):
        offers = inputs.offers[auction.name].rows
        bids = inputs.bids[auction.name].rows
        for month in sorted({auction.month, *offers["month"], *bids["month"]}):
            auctions.hold(auction, [month])
    return auctions.result()


class ForwardAuctions:
    """Holds auctions one after another, each from the positions that the last one left."""

    def __init__(self, inputs: Inputs, requirements: Requirements, *earlier: Forward) -> None:
        self.inputs = inputs
        self.requirements = requirements
        self.book = Book(inputs, requirements.certifications, *earlier)
        self.phases: list[Row] = []
        self.prices: list[Row] = []
        self.sales: list[Row] = []
        self.purchases: list[Row] = []
        self.deliveries: list[Row] = []

    def result(self) -> Forward:
        """Return the results of the auctions held so far."""
        return Forward(
            phases=tables.PHASES.from_records(self.phases),
            forward_prices=tables.FORWARD_PRICES.from_records(self.prices),
            sales=tables.SALES.from_records(self.sales),
            purchases=tables.PURCHASES.from_records(self.purchases),
            deliveries=tables.DELIVERIES.from_records(self.deliveries),
            warnings=warning_table(self.book.shrunk.values()),
            unbacked=tuple(self.book.shrunk),
        )

    def hold(self, auction: Auction, months: Sequence[str]) -> None:
        """Clear the In-City phase, then the second phase for all that is left (5.13.2, 5.13.3).

        An auction held during the period skips the first phase if the City's LSEs lack nothing.
        Mitigated capacity joins the second phase only if they lack nothing by then.
        """
        inputs = self.inputs
        # A derating comes to light only after the Capability Period Auction (5.14.2).
        authorized_mw = inputs.authorized_mw(months[0]) if auction.type == "monthly" else {}
        blocks = self.book.within_limits(self.book.blocks(auction, months), months, authorized_mw)
        rows = inputs.bids[auction.name].rows
        rows = rows[rows["month"] == months[0]].rename(columns={"bidder": "buyer"})
        bids = rows.to_dict("records")

        required_mw = self._city_requirements_mw(auction)
        short_before_mw = self._city_shortfall_mw(required_mw, months)
        phased = bool(inputs.in_city) and (inputs.before_period(auction) or short_before_mw > 0)
        if phased:
            blocks, bids = self._clear_phase(auction, months, 1, blocks, bids)
        short_after_mw = self._city_shortfall_mw(required_mw, months)
        gate_open = short_after_mw == 0
        if not gate_open:
            blocks = [bar_if_mitigated(inputs, block) for block in blocks]
        self._clear_phase(auction, months, 2, blocks, bids)

        for month in months:
            self.phases.append(
                {
                    "month": month,
                    "auction": auction.name,
                    "phased": phased,
                    "short_before_mw": short_before_mw,
                    "short_after_mw": short_after_mw,
                    "gate_open": gate_open,
                }
            )

    def _city_requirements_mw(self, auction: Auction) -> dict[str, float]:
        """Return each LSE's In-City requirement, given the load shifts up to the auction's day."""
        shifts = self.requirements.shift_dates
        known_shifts = records(shifts[shifts["date"] <= held_on(auction)])
        loads = forecast_loads(self.inputs, known_shifts, str(auction.month))
        load_mw = loads[loads["area"].isin(self.inputs.in_city)].groupby("lse")["load_mw"].sum()
        areas = self.requirements.area_requirements
        city_mw = areas["requirement_mw"][areas["area"] == self.inputs.city].sum()
        if load_mw.sum() < TINY_MW:
            return {NO_LSE: city_mw}
        return (load_mw / load_mw.sum() * city_mw).to_dict()

    def _city_shortfall_mw(self, required_mw: dict[str, float], months: Sequence[str]) -> float:
        """Return what the City's LSEs lack in the worst of these months.

        One LSE's surplus does not cover another's shortfall.
        """
        shortfalls_mw = []
        for month in months:
            lacking_mw = [
                mw - self.book.held_mw(month, lse, self.inputs.in_city)
                for lse, mw in required_mw.items()
            ]
            shortfalls_mw.append(sum(mw for mw in lacking_mw if mw > SATISFIED_MW))
        return max(shortfalls_mw)

    def _clear_phase(
        self,
        auction: Auction,
        months: Sequence[str],
        phase: int,
        blocks: list[Block],
        bids: list[Row],
    ) -> tuple[list[Block], list[Row]]:
        """Clear and record one phase, and return the offers and bids that remain."""
        inputs = self.inputs
        tree = inputs.tree.below(inputs.city) if phase == 1 else inputs.tree
        selling = [block for block in blocks if block.area in tree.parent]
        buying = [bid for bid in bids if bid["area"] in tree.parent]
        awards = clear(
            tree,
            [Order(block.area, block.price, block.open_mw) for block in selling],
            [Order(bid["area"], bid["price"], bid["mw"]) for bid in buying],
            auction.price_rule,
        )
        sold = list(zip(selling, awards.sold_mw, strict=True))
        bought = list(zip(buying, awards.bought_mw, strict=True))

        # In phase 2 a mitigated generator gets the full price, but a reseller does not.
        sales = [
            block.sale(mw, awards.prices[block.area], capped=phase == 1 or block.resale)
            for block, mw in sold
        ]
        deliveries = _deliveries(inputs, tree, sold, bought, awards.prices, capped=phase == 2)
        purchases = _purchases(bought, deliveries, awards.prices)
        prices = _area_prices(sold, bought, awards)
        for month in months:
            keys = {"month": month, "auction": auction.name, "phase": phase, "market": tree.state}
            months_sales = [row | keys for row in sales]
            months_deliveries = [row | keys for row in deliveries]
            self.book.record(months_sales, months_deliveries)
            self.sales += months_sales
            self.deliveries += months_deliveries
            self.purchases += [row | keys for row in purchases]
            self.prices += [row | keys for row in prices]

        blocks_left = [block for block in blocks if block.area not in tree.parent]
        for block, mw in sold:
            if block.mw - mw > TINY_MW:
                blocks_left.append(replace(block, mw=block.mw - mw))
        bids_left = [bid for bid in bids if bid["area"] not in tree.parent]
        for bid, mw in bought:
            if bid["mw"] - mw > TINY_MW:
                bids_left.append(bid | {"mw": bid["mw"] - mw})
        return blocks_left, bids_left


def _deliveries(
    inputs: Inputs, tree: Tree, sold: Sold, bought: Bought, prices: dict[str, float], capped: bool
) -> list[Row]:
    """Return whose capacity each bid bought, and at what price (5.11.4).

    An area's bids take a pro rata slice of everything sold in it. What they leave passes to the
    area around it.
    """
    # MW by area and resource.
    unclaimed: dict[str, dict[str, float]] = defaultdict(lambda: defaultdict(float))
    for block, mw in sold:
        if mw:
            unclaimed[block.area][block.resource] += mw
    deliveries = []
    for area in tree.inside_out:
        supply = unclaimed[area]
        supply_mw = sum(supply.values())
        winners = [(bid, mw) for bid, mw in bought if bid["area"] == area and mw]
        for (bid, mw), resource in product(winners, sorted(supply)):
            unit = inputs.units[resource]
            deliveries.append(
                {
                    "bid": bid["bid"],
                    "buyer": bid["buyer"],
                    "resource": resource,
                    "mw": supply[resource] * mw / supply_mw,
                    "price": min(prices[area], unit.price_cap) if capped else prices[area],
                    "mitigated": unit.mitigated,
                }
            )
        left_mw = supply_mw - sum(mw for _, mw in winners)
        if left_mw > 10 * TINY_MW:
            for resource, mw in supply.items():
                unclaimed[tree.parent[area]][resource] += mw * left_mw / supply_mw
    return deliveries


def _purchases(bought: Bought, deliveries: list[Row], prices: dict[str, float]) -> list[Row]:
    """Return each bid's award, and how much of it is mitigated (5.11.4)."""
    mitigated_mw: dict[str, float] = defaultdict(float)
    for delivery in deliveries:
        if delivery["mitigated"]:
            mitigated_mw[delivery["bid"]] += delivery["mw"]
    return [
        {
            "bid": bid["bid"],
            "buyer": bid["buyer"],
            "area": bid["area"],
            "bid_mw": bid["mw"],
            "bid_price": bid["price"],
            "awarded_mw": mw,
            "mitigated_mw": mitigated_mw[bid["bid"]],
            "clearing_price": prices[bid["area"]],
        }
        for bid, mw in bought
    ]


def _area_prices(sold: Sold, bought: Bought, awards: PhaseAwards) -> list[Row]:
    return [
        {
            "area": area,
            "sold_mw": sum(mw for block, mw in sold if block.area == area),
            "bought_mw": sum(mw for bid, mw in bought if bid["area"] == area),
            "price": price,
            "unique": awards.unique[area],
        }
        for area, price in awards.prices.items()
    ]
