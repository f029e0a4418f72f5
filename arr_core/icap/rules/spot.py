"""Each month's Spot Market Auction, from the holders' positions to the awards (5.14.1(a))."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import pandas as pd

from arr_core.engine.arrays import name_a_few, records, sort_by_name, stack
from arr_core.engine.demand_curves import SATISFIED_MW, Curve, cheapest_first, demand_curves
from arr_core.engine.errors import Unbacked
from arr_core.engine.run_warnings import RunWarning, warning_table
from arr_core.icap import tables
from arr_core.icap.inputs.model import Inputs
from arr_core.icap.rules.book import DERATING, OWN_REQUIREMENT, Block, Book, Forward, Row
from arr_core.icap.rules.obligations import GIVEN_MW, positions
from arr_core.icap.rules.requirements import Requirements, warn_by_area
from arr_core.icap.rules.spot_clearing import HoldersMW, Outcome, SpotAuction, awards_by_area


@dataclass(frozen=True)
class Spot:
    """The results of the period's spot auctions.

    `spot_prices`, `awards` and `price_sensitivity` are for the month reported.
    """

    spot_prices: pd.DataFrame
    awards: pd.DataFrame
    period_spot_prices: pd.DataFrame
    sales: pd.DataFrame
    holdings: pd.DataFrame
    positions: pd.DataFrame
    must_offer: pd.DataFrame
    price_sensitivity: pd.DataFrame
    warnings: pd.DataFrame
    # The problem of each firm offer that had to shrink.
    unbacked: tuple[Unbacked, ...]


def spot_auctions(inputs: Inputs, requirements: Requirements, *forward: Forward) -> Spot:
    """Clear each month's spot auction, and work out what every holder buys in it (5.14.1(a))."""
    book = Book(inputs, requirements.certifications, *forward)
    curves = demand_curves(requirements.area_requirements)
    shares = records(requirements.lse_requirements)
    price_rows, sale_rows, holding_rows, given_rows, must_offer_rows = [], [], [], [], []
    sensitivity_rows = []
    for month, listed in inputs.spot_auctions.items():
        blocks = book.blocks(listed, [month])
        mitigated_units, entered = must_offer(inputs, book, month, blocks)
        required_mw = {
            (row.lse, row.area): row.requirement_mw for row in shares if row.month == month
        }
        auction = _spot_auction(book, month, curves, required_mw, blocks + entered)
        outcome = auction.clear()
        sales, prices = _sales_and_prices(auction, outcome)

        keys = {"month": month, "auction": listed.name}
        price_rows += [row | keys for row in prices]
        sale_rows += [row | keys for row in sales]
        holding_rows += [row | keys for row in outcome.holdings]
        given_rows += [row | keys for row in _holders_mw(auction, outcome)]
        must_offer_rows += [row | keys for row in mitigated_units]
        if month == inputs.month:
            sensitivity_rows = sensitivity(auction, outcome)

    period_prices = tables.PERIOD_SPOT_PRICES.from_records(price_rows)
    spot_sales = tables.SALES.from_records(sale_rows)
    holdings = tables.HOLDINGS.from_records(holding_rows)
    must_offers = tables.MUST_OFFER.from_records(must_offer_rows)
    all_sales = stack([*(result.sales for result in forward), spot_sales])
    warnings = [
        *book.shrunk.values(),
        *_must_offer_warnings(must_offers),
        *_offer_warnings(all_sales),
        *_zero_price_warnings(period_prices),
    ]
    given = pd.DataFrame(given_rows, columns=["month", "holder", "area", *GIVEN_MW])
    reported_prices = [row for row in price_rows if row["month"] == inputs.month]
    return Spot(
        spot_prices=tables.SPOT_PRICES.from_records(reported_prices),
        awards=_awards(inputs, all_sales[all_sales["month"] == inputs.month]),
        period_spot_prices=period_prices,
        sales=spot_sales,
        holdings=holdings,
        positions=positions(inputs.tree, given, period_prices),
        must_offer=must_offers,
        price_sensitivity=tables.PRICE_SENSITIVITY.from_records(sensitivity_rows),
        warnings=warning_table(warnings),
        unbacked=tuple(book.shrunk),
    )


def _spot_auction(
    book: Book, month: str, curves: dict[str, Curve], required_mw: HoldersMW, blocks: list[Block]
) -> SpotAuction:
    """Return one month's auction, ready to clear."""
    inputs = book.inputs
    authorized_mw = inputs.authorized_mw(month)
    # Oversold MW leave the supply, so the Demand Curve bids to replace them (5.14.2).
    oversold = []
    for resource, most_mw in authorized_mw.items():
        unit = inputs.units[resource]
        oversold_mw = max(book.committed_mw(month, resource) - most_mw, 0.0)
        oversold.append({"holder": unit.supplier, "area": unit.area, "oversold_mw": oversold_mw})
    return SpotAuction(
        inputs=inputs,
        curves=curves,
        required_mw=required_mw,
        held_mw=book.held[month],
        oversold=oversold,
        offered=book.within_limits(blocks, [month], authorized_mw),
    )


def _holders_mw(auction: SpotAuction, outcome: Outcome) -> list[Row]:
    """Return a row for each requirement, holding and oversale, to work the positions from."""
    required = [
        {"holder": lse, "area": area, "requirement_mw": mw}
        for (lse, area), mw in auction.required_mw.items()
    ]
    held = [row | {"held_mw": row["mw"]} for row in outcome.holdings]
    return required + held + auction.oversold


def _sales_and_prices(auction: SpotAuction, outcome: Outcome) -> tuple[list[Row], list[Row]]:
    """Return an auction's rows of `sales`, and its row of `period_spot_prices` for each area."""
    inputs, clearing = auction.inputs, outcome.clearing
    sales = []
    sold_by_area = dict.fromkeys(auction.curves, 0.0)
    for market, block, mw in awards_by_area(inputs, outcome.blocks, clearing):
        priced_in = block.area if inputs.settings.enclosing_price_floor else market
        sold_by_area[priced_in] += mw
        sale = block.sale(mw, clearing.prices[priced_in], is_capped(inputs, block, market))
        sales.append(sale | {"phase": 0, "market": market})

    prices: list[Row] = []
    for area, curve in auction.curves.items():
        inside = inputs.tree.inside(area)
        held_mw = sum(outcome.held_mw[inner] for inner in inside)
        sold_mw = sum(sold_by_area[inner] for inner in inside)
        prices.append(
            {
                "area": area,
                "requirement_mw": curve.requirement_mw,
                "held_mw": held_mw,
                "sold_mw": sold_mw,
                "cleared_mw": held_mw + sold_mw,
                "own_mw": clearing.own_mw[area],
                "own_price": clearing.own_prices[area],
                "price": clearing.prices[area],
                "gate_open": clearing.gate_open,
            }
        )
    return sales, prices


def is_capped(inputs: Inputs, block: Block, market: str) -> bool:
    """Return whether a block's cap limits what it is paid in this area's auction (5.14.1(a)).

    A cap binds a generator in the City's auction, and a reseller in every area's.
    """
    left_the_city = block.area in inputs.in_city and market not in inputs.in_city
    return block.resale or not left_the_city or inputs.settings.mitigated_outside_city == "cap"


def must_offer(
    inputs: Inputs, book: Book, month: str, blocks: list[Block]
) -> tuple[list[Row], list[Block]]:
    """Return what each mitigated In-City unit failed to offer, and any offers entered for it.

    It must offer all that it has not sold (5.13.1), and the spot auction is its last chance.
    """
    auction = inputs.spot_auctions[month]
    authorized_mw = inputs.authorized_mw(month)
    rows, entered = [], []
    for name, unit in inputs.units.items():
        if not (unit.mitigated and unit.area in inputs.in_city and unit.qualified_for(auction)):
            continue
        unsold_mw = max(authorized_mw.get(name, unit.ucap_mw) - book.sold[month][name], 0.0)
        offered_mw = sum(
            block.mw for block in blocks if block.resource == name and not block.resale
        )
        missing_mw = unsold_mw - offered_mw
        if missing_mw <= SATISFIED_MW:
            missing_mw = 0.0
        is_entered = missing_mw > 0 and inputs.settings.must_offer == "enter"
        if is_entered:
            block = Block(
                offer=f"(must offer) {name}",
                seller=unit.supplier,
                resource=name,
                area=unit.area,
                mw=missing_mw,
                price=0.0,
                price_cap=unit.price_cap,
            )
            entered.append(block)
        rows.append(
            {
                "resource": name,
                "supplier": unit.supplier,
                "unsold_mw": unsold_mw,
                "offered_mw": offered_mw,
                "missing_mw": missing_mw,
                "entered": is_entered,
            }
        )
    return rows, entered


def sensitivity(auction: SpotAuction, outcome: Outcome) -> list[Row]:
    """Return every area's price if the auction is held again with less, then more, in each area.

    An area that has less than `sensitivity_mw` to lose has no rows for the loss.
    """
    size_mw = auction.inputs.settings.sensitivity_mw
    rows = []
    for changed_area in auction.inputs.tree.outside_in:
        changed_auctions = {
            -size_mw: _with_less(auction, changed_area, size_mw),
            size_mw: _with_more(auction, changed_area, size_mw),
        }
        for change_mw, changed in changed_auctions.items():
            if changed is None:
                continue
            for area, price in changed.clear().clearing.prices.items():
                rows.append(
                    {
                        "changed_area": changed_area,
                        "change_mw": change_mw,
                        "area": area,
                        "base_price": outcome.clearing.prices[area],
                        "price": price,
                    }
                )
    return rows


def _with_more(auction: SpotAuction, area: str, mw: float) -> SpotAuction:
    """Return the auction with a new supplier that offers these MW at a price of 0."""
    new = Block(offer="", seller="", resource="", area=area, mw=mw, price=0.0)
    return replace(auction, offered=[*auction.offered, new])


def _with_less(auction: SpotAuction, area: str, mw: float) -> SpotAuction | None:
    """Return the auction with these MW lost, or None if the area has fewer.

    Capacity that is already sold is lost first, as by a derating, and then the cheapest offers.
    """
    units = auction.inputs.units
    sold_mw = 0.0
    for by_resource in auction.held_mw.values():
        sold_mw += sum(held for name, held in by_resource.items() if units[name].area == area)
    sold_mw -= sum(row["oversold_mw"] for row in auction.oversold if row["area"] == area)
    derated_mw = min(mw, sold_mw)

    offered = list(auction.offered)
    own = [at for at, block in enumerate(offered) if block.area == area and not block.resale]
    steps = [(offered[at].price, offered[at].open_mw) for at in own]
    withdrawn_mw = cheapest_first(steps, mw - derated_mw)
    if derated_mw + sum(withdrawn_mw) < mw - SATISFIED_MW:
        return None
    for at, lost_mw in zip(own, withdrawn_mw, strict=True):
        offered[at] = replace(offered[at], mw=offered[at].mw - lost_mw)
    derated = {"holder": "", "area": area, "oversold_mw": derated_mw}
    return replace(auction, offered=offered, oversold=[*auction.oversold, derated])


def _awards(inputs: Inputs, sales: pd.DataFrame) -> pd.DataFrame:
    """Return one row for each offer in a month's `sales`.

    A price is the average over the MW sold. For an offer that sold nothing, it is what the offer
    would have been paid in its first phase or area.
    """
    if sales.empty:
        return tables.AWARDS.empty()
    keys = ["auction", "offer"]
    by_offer = sales.groupby(keys, sort=False)
    # An offer's first phase or area has all its MW, in a row for each resource.
    stage = ["phase", "market"]
    is_first_stage = (sales[stage] == by_offer[stage].transform("first")).all(axis=1)
    first_stage = sales[is_first_stage].groupby(keys)

    awards = sales.drop_duplicates(keys).set_index(keys)
    awards["offered_mw"] = first_stage["offered_mw"].sum()
    awards["awarded_mw"] = by_offer["awarded_mw"].sum()
    awards["resource"] = awards["resource"].where(first_stage.size() == 1, "")
    for price in ("clearing_price", "paid_price"):
        value = sales.assign(value=sales[price] * sales["awarded_mw"]).groupby(keys)["value"].sum()
        awards[price] = (value / awards["awarded_mw"]).round(10).fillna(awards[price])

    awards = sort_by_name(awards.reset_index(), "offer")
    awards["submitted_mw"] = inputs.submitted_mw(awards)
    order = [auction.name for auction in inputs.auctions]
    awards = awards.sort_values("auction", key=lambda names: names.map(order.index), kind="stable")
    return tables.AWARDS.from_frames(awards)


def _zero_price_warnings(prices: pd.DataFrame) -> Iterator[RunWarning]:
    return warn_by_area(
        "The spot price of {area} is $0.00 in {months}, as supply reaches the end of its Demand "
        "Curve. An inner area's MW count in the areas around it, so resources that stand for area "
        "totals count twice; give such totals as supply_mw in the areas table.",
        prices[prices["price"] == 0],
    )


def _must_offer_warnings(must_offers: pd.DataFrame) -> Iterator[RunWarning]:
    missing = must_offers[must_offers["missing_mw"] > 0]
    if missing.empty:
        return
    for (month, entered), rows in missing.groupby(["month", "entered"]):
        missing_mw = rows["missing_mw"].sum()
        outcome = "was entered at a price of 0" if entered else "is left out of the spot auction"
        text = (
            f"In {month}, {missing_mw:,.1f} MW of mitigated capacity was not offered as 5.13.1 "
            f"requires, and {outcome}: {name_a_few(rows['resource'])}."
        )
        yield RunWarning(text, mw=missing_mw, start=month, end=month)


def _offer_warnings(sales: pd.DataFrame) -> Iterator[RunWarning]:
    """Warn of offers above their caps, offers cut by a derating, and resales that were kept."""
    yield from _warn_by_resource(
        "mitigated capacity is offered above its cap. It competes at that price, and the cap "
        "still applies to what it is paid (5.11.4)",
        sales[sales["offer_price"] > sales["price_cap"]],
        mw_column="offered_mw",
    )
    yield from _warn_by_resource(
        "offers were cut to what a derated resource may supply (5.14.2)",
        sales[sales["barred_by"] == DERATING],
        mw_column="barred_mw",
    )
    yield from _warn_by_resource(
        "resales that did not clear were kept for the seller's own requirement (5.14.1(b))",
        sales[sales["barred_by"] == OWN_REQUIREMENT],
        mw_column="barred_mw",
    )


def _warn_by_resource(what: str, sales: pd.DataFrame, mw_column: str) -> Iterator[RunWarning]:
    """Give one warning for all the months in which `what` happened to the same resources."""
    if sales.empty:
        return
    # An offer has a row in each phase or area that it reaches, but its MW count once.
    offers = sales.drop_duplicates(["month", "auction", "offer", "resource"])
    monthly_mw: dict[str, dict[str, float]] = {}
    for month, rows in offers.groupby("month"):
        resources = name_a_few(sorted(set(rows["resource"])))
        # The same MW may be offered again in a later auction, so the largest auction's count.
        largest_mw = rows.groupby("auction")[mw_column].sum().max()
        monthly_mw.setdefault(resources, {})[month] = largest_mw
    for resources, by_month in monthly_mw.items():
        months, most_mw = list(by_month), max(by_month.values())
        text = (
            f"In {', '.join(months)}, {what}: {resources}. "
            f"This affects up to {most_mw:,.1f} MW in one auction."
        )
        yield RunWarning(text, mw=most_mw, start=months[0], end=months[-1])
