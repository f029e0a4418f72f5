"""Sections 5.13.2 and 5.13.3: the Capability Period Auction and the Monthly Auctions."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import product

from arr_core.engine.demand_curves import SATISFIED_MW, TINY_MW, Tree
from arr_core.engine.errors import InputError
from arr_core.engine.run_warnings import warning_table
from arr_core.icap.inputs.preflight import dates_out_of_turn, unbacked_offers
from arr_core.icap.inputs.settings import Auction
from arr_core.icap.inputs.study import NO_LSE, Inputs, held_on
from arr_core.icap.rules.book import SALES, Block, Book, Forward, gated
from arr_core.icap.rules.requirements import Requirements
from arr_core.icap.rules.shifts import forecast_loads
from arr_core.icap.rules.tables import Row, frame
from arr_core.icap.rules.two_sided import Order, clear

_COLUMNS = {
    "phases": "month auction phased:b short_before_mw:f short_after_mw:f gate_open:b",
    "forward_prices": "month auction phase:i area sold_mw:f bought_mw:f price:f unique:b",
    "sales": SALES,
    "purchases": "month auction phase:i bid buyer area bid_mw:f bid_price:f awarded_mw:f "
    "mitigated_mw:f clearing_price:f",
    "deliveries": "month auction phase:i bid buyer resource mw:f price:f",
}


def capability_period_auction(inputs: Inputs, requirements: Requirements) -> Forward:
    """5.13.2: the same MW, at the same price, for every month of the period."""
    if problems := list(dates_out_of_turn(inputs)):
        raise InputError(problems)
    auctions = ForwardAuctions(inputs, requirements, Book(inputs, requirements.certifications))
    for auction in inputs.of_type("capability_period"):
        auctions.hold(auction, inputs.period.months)
    result = auctions.result()
    # What the inputs alone show to be unbacked, in any auction, is told first.
    return replace(result, unbacked=tuple(unbacked_offers(inputs)) or result.unbacked)


def monthly_auctions(inputs: Inputs, requirements: Requirements, earlier: Forward) -> Forward:
    """5.13.3: each month that an auction has bids or offers for clears on its own."""
    auctions = ForwardAuctions(
        inputs, requirements, Book(inputs, requirements.certifications, earlier)
    )
    for auction in inputs.of_type("monthly"):
        orders = (inputs.offers[auction.name].rows, inputs.bids[auction.name].rows)
        for month in sorted({auction.month, *orders[0]["month"], *orders[1]["month"]}):
            auctions.hold(auction, [month])
    return auctions.result()


@dataclass
class ForwardAuctions:
    """Holds auctions one after another on the same book."""

    inputs: Inputs
    requirements: Requirements
    book: Book
    rows: dict[str, list[Row]] = field(default_factory=lambda: defaultdict(list))

    def result(self) -> Forward:
        tables = {name: frame(self.rows[name], kept) for name, kept in _COLUMNS.items()}
        shrunk = self.book.shrunk
        return Forward(**tables, warnings=warning_table(shrunk.values()), unbacked=tuple(shrunk))

    def hold(self, auction: Auction, months: Sequence[str]) -> None:
        """The In-City phase, then the second phase for all that is left.

        An auction held during the period skips the first once the City's LSEs are satisfied.
        """
        inputs, table = self.inputs, self.inputs.bids[auction.name].rows
        # 5.14.2: a derating comes to light after the Capability Period Auction.
        authorized_mw = inputs.authorized_mw(months[0]) if auction.type == "monthly" else {}
        blocks = self.book.within_limits(self.book.blocks(auction, months), months, authorized_mw)
        required_mw = self.known_city_requirements(auction)
        table = table[table["month"] == months[0]].rename(columns={"bidder": "buyer"})
        bids = table.to_dict("records")
        before_mw = self.city_shortfall_mw(required_mw, months)
        phased = bool(inputs.in_city) and (inputs.before_period(auction) or before_mw > 0)
        if phased:
            blocks, bids = self.phase(auction, months, 1, blocks, bids)
        after_mw = self.city_shortfall_mw(required_mw, months)
        self.phase(auction, months, 2, gated(inputs, blocks) if after_mw else blocks, bids)
        gate = {"short_before_mw": before_mw, "short_after_mw": after_mw, "gate_open": not after_mw}
        self.rows["phases"] += [
            {"month": month, "auction": auction.name, "phased": phased, **gate} for month in months
        ]

    def known_city_requirements(self, auction: Auction) -> dict[str, float]:
        """Each LSE's In-City requirement, given the load shifts up to the day of the auction."""
        shifts, areas = self.requirements.shift_dates, self.requirements.area_requirements
        known = shifts[shifts["date"] <= held_on(auction)]
        loads = forecast_loads(self.inputs, known, str(auction.month))
        load_mw = loads[loads["area"].isin(self.inputs.in_city)].groupby("lse")["load_mw"].sum()
        city_mw = areas["requirement_mw"][areas["area"] == self.inputs.city].sum()
        if load_mw.sum() < TINY_MW:
            return {NO_LSE: city_mw}
        return (load_mw / load_mw.sum() * city_mw).to_dict()

    def city_shortfall_mw(self, required_mw: dict[str, float], months: Sequence[str]) -> float:
        """What the City's LSEs lack of their In-City requirements, in the worst of these months.
        One LSE's surplus does not cover another."""
        totals = []
        for month in months:
            held_mw = partial(self.book.held_mw, month, areas=self.inputs.in_city)
            gaps = (mw - held_mw(lse) for lse, mw in required_mw.items())
            totals.append(sum(gap for gap in gaps if gap > SATISFIED_MW))
        return max(totals)

    def phase(
        self,
        auction: Auction,
        months: Sequence[str],
        number: int,
        blocks: list[Block],
        bids: list[Row],
    ) -> tuple[list[Block], list[Row]]:
        """Clear and record one phase. Returns the offers and bids that remain."""
        inputs = self.inputs
        tree = inputs.tree.below(inputs.city) if number == 1 else inputs.tree
        selling = [block for block in blocks if block.area in tree.parent]
        buying = [bid for bid in bids if bid["area"] in tree.parent]
        cleared = clear(
            tree,
            [Order(block.area, block.price, block.open_mw) for block in selling],
            [Order(bid["area"], bid["price"], bid["mw"]) for bid in buying],
            auction.price_rule,
        )
        sold = list(zip(selling, cleared.sold_mw, strict=True))
        bought = list(zip(buying, cleared.bought_mw, strict=True))
        deliveries = _deliveries(inputs, tree, sold, bought, cleared.prices, capped=number == 2)
        rows = {
            # In phase 2 a mitigated generator gets the full price, but a reseller does not.
            "sales": [
                block.sale(mw, cleared.prices[block.area], capped=number == 1 or block.resale)
                for block, mw in sold
            ],
            "deliveries": deliveries,
            "purchases": _purchases(bought, deliveries, cleared.prices),
            "forward_prices": [
                {
                    "area": area,
                    "sold_mw": sum(mw for block, mw in sold if block.area == area),
                    "bought_mw": sum(mw for bid, mw in bought if bid["area"] == area),
                    "price": price,
                    "unique": cleared.unique[area],
                }
                for area, price in cleared.prices.items()
            ],
        }
        for month in months:
            stamp = {"month": month, "auction": auction.name, "phase": number, "market": tree.state}
            stamped = {name: [row | stamp for row in listed] for name, listed in rows.items()}
            self.book.record(stamped["sales"], stamped["deliveries"])
            for name, listed in stamped.items():
                self.rows[name] += listed
        return (
            [block for block in blocks if block.area not in tree.parent]
            + [replace(block, mw=block.mw - mw) for block, mw in sold if block.mw - mw > TINY_MW],
            [bid for bid in bids if bid["area"] not in tree.parent]
            + [bid | {"mw": bid["mw"] - mw} for bid, mw in bought if bid["mw"] - mw > TINY_MW],
        )


def _deliveries(
    inputs: Inputs,
    tree: Tree,
    sold: list[tuple[Block, float]],
    bought: list[tuple[Row, float]],
    prices: dict[str, float],
    capped: bool,
) -> list[Row]:
    """5.11.4: whose capacity each bid bought, and at what price. An area's bids take a slice of
    everything sold in it, and what they leave passes to the area around."""
    pools: dict[str, dict[str, float]] = defaultdict(lambda: defaultdict(float))
    for block, mw in sold:
        if mw:
            pools[block.area][block.resource] += mw
    rows = []
    for area in tree.inside_out:
        pool, winners = pools[area], [(b, mw) for b, mw in bought if b["area"] == area and mw]
        pool_mw = sum(pool.values())
        for (bid, mw), name in product(winners, sorted(pool)):
            unit = inputs.units[name]
            price = min(prices[area], unit.price_cap) if capped else prices[area]
            lot = {"resource": name, "mw": pool[name] * mw / pool_mw, "price": price}
            rows.append(bid | lot | {"mitigated": unit.mitigated})
        if (left_mw := pool_mw - sum(mw for _, mw in winners)) > 10 * TINY_MW:
            for name, mw in pool.items():
                pools[tree.parent[area]][name] += mw * left_mw / pool_mw
    return rows


def _purchases(
    bought: list[tuple[Row, float]], deliveries: list[Row], prices: dict[str, float]
) -> list[Row]:
    """5.11.4: each bid's award, and how much of it is mitigated."""
    mitigated_mw: dict[str, float] = defaultdict(float)
    for lot in deliveries:
        mitigated_mw[lot["bid"]] += lot["mw"] * lot["mitigated"]
    return [
        bid
        | {"bid_mw": bid["mw"], "bid_price": bid["price"], "awarded_mw": mw}
        | {"mitigated_mw": mitigated_mw[bid["bid"]], "clearing_price": prices[bid["area"]]}
        for bid, mw in bought
    ]
