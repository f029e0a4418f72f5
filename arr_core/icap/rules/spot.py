"""Section 5.14.1(a): each month's Spot Market Auction, from positions to awards."""

import math
from collections import defaultdict
from dataclasses import dataclass, replace

import pandas as pd

from arr_core.engine.arrays import name_a_few, sort_by_name, stack
from arr_core.engine.demand_curves import (
    SATISFIED_MW,
    Curve,
    cheapest_first,
    demand_curves,
)
from arr_core.engine.errors import Unbacked
from arr_core.engine.run_warnings import warning_table
from arr_core.icap.inputs.study import Inputs
from arr_core.icap.rules.book import (
    DERATING,
    OWN_REQUIREMENT,
    SALES,
    Block,
    Book,
    Forward,
)
from arr_core.icap.rules.obligations import positions
from arr_core.icap.rules.requirements import Requirements
from arr_core.icap.rules.spot_clearing import Outcome, SpotAuction, awards_by_area
from arr_core.icap.rules.tables import Row, frame, in_order

_COLUMNS = {
    "period_spot_prices": "month auction area requirement_mw:f held_mw:f sold_mw:f cleared_mw:f "
    "own_mw:f own_price:f price:f gate_open:b",
    "sales": SALES,
    "holdings": "month holder resource area mw:f",
    "oversold": "month holder area oversold_mw:f",
    "must_offer": "month resource supplier unsold_mw:f offered_mw:f missing_mw:f entered:b",
    "price_sensitivity": "changed_area change_mw:f area base_price:f price:f",
}


@dataclass(frozen=True)
class Spot:
    """`spot_prices`, `awards` and `price_sensitivity` are for the month reported."""

    spot_prices: pd.DataFrame
    awards: pd.DataFrame
    period_spot_prices: pd.DataFrame
    sales: pd.DataFrame
    holdings: pd.DataFrame
    positions: pd.DataFrame
    must_offer: pd.DataFrame
    price_sensitivity: pd.DataFrame
    warnings: pd.DataFrame
    unbacked: tuple[Unbacked, ...]


def spot_auctions(inputs: Inputs, requirements: Requirements, *forward: Forward) -> Spot:
    book = Book(inputs, requirements.certifications, *forward)
    rows: dict[str, list[Row]] = defaultdict(list)
    for month, auction in inputs.spots.items():
        for name, listed in _hold(inputs, requirements, book, month).items():
            rows[name] += [{"month": month, "auction": auction.name, **row} for row in listed]
    tables = {name: frame(rows[name], columns) for name, columns in _COLUMNS.items()}
    prices = tables["period_spot_prices"]
    shares = requirements.lse_requirements.rename(columns={"lse": "holder"})
    held = tables["holdings"].rename(columns={"mw": "held_mw"})
    brought = pd.concat([shares[shares["month"].isin(inputs.spots)], held, tables.pop("oversold")])
    tables["positions"] = positions(inputs.tree, brought, prices)
    sales = stack([*(result.sales for result in forward), tables["sales"]])
    warnings = _warnings(sales, tables["must_offer"]) + _zero_prices(prices)
    return Spot(
        prices[prices["month"] == inputs.month].reset_index(drop=True),
        _awards(inputs, sales[sales["month"] == inputs.month]),
        warnings=warning_table([*book.shrunk.values(), *warnings]),
        unbacked=tuple(book.shrunk),
        **tables,
    )


def _hold(
    inputs: Inputs, requirements: Requirements, book: Book, month: str
) -> dict[str, list[Row]]:
    blocks = book.blocks(inputs.spots[month], [month])
    duties, entered = must_offer(inputs, book, month, blocks)
    offered = book.within_limits(blocks + entered, [month], inputs.authorized_mw(month))
    curves = demand_curves(requirements.area_requirements)
    shares = requirements.lse_requirements
    required = {(r.lse, r.area): r.requirement_mw for r in shares.itertuples() if r.month == month}
    oversold = _oversold(inputs, book, month)
    auction = SpotAuction(inputs, curves, required, book.held[month], oversold, offered)
    outcome = auction.clear()
    sales, prices = _sales_and_prices(inputs, curves, outcome)
    return {
        "period_spot_prices": prices,
        "sales": sales,
        "holdings": outcome.holdings,
        "oversold": oversold,
        "must_offer": duties,
        "price_sensitivity": sensitivity(auction, outcome) if month == inputs.month else [],
    }


def _oversold(inputs: Inputs, book: Book, month: str) -> list[Row]:
    """5.14.2: these MW leave the supply, so the Demand Curve bids to replace them."""
    return [
        {"holder": inputs.units[name].supplier, "area": inputs.units[name].area}
        | {"oversold_mw": max(book.committed_mw(month, name) - authorized_mw, 0.0)}
        for name, authorized_mw in inputs.authorized_mw(month).items()
    ]


def _sales_and_prices(
    inputs: Inputs, curves: dict[str, Curve], outcome: Outcome
) -> tuple[list[Row], list[Row]]:
    result, blocks, fixed = outcome.clearing, outcome.blocks, outcome.held_mw
    sales, sold = [], dict.fromkeys(curves, 0.0)
    for market, block, mw in awards_by_area(inputs, blocks, result):
        priced_in = block.area if inputs.settings.enclosing_price_floor else market
        sold[priced_in] += mw
        sale = block.sale(mw, result.prices[priced_in], is_capped(inputs, block, market))
        sales.append(sale | {"phase": 0, "market": market})
    prices: list[Row] = []
    for area, curve in curves.items():
        inside = inputs.tree.inside(area)
        held_mw, sold_mw = (sum(part[a] for a in inside) for part in (fixed, sold))
        prices.append(
            {"area": area, "requirement_mw": curve.requirement_mw}
            | {"held_mw": held_mw, "sold_mw": sold_mw, "cleared_mw": held_mw + sold_mw}
            | {"own_mw": result.own_mw[area], "own_price": result.own_prices[area]}
            | {"price": result.prices[area], "gate_open": result.gate_open}
        )
    return sales, prices


def is_capped(inputs: Inputs, block: Block, market: str) -> bool:
    """5.14.1(a): a cap binds a generator in the City's auction, and a reseller in every area's."""
    left_the_city = block.area in inputs.in_city and market not in inputs.in_city
    return block.resale or not left_the_city or inputs.settings.mitigated_outside_city == "cap"


def must_offer(
    inputs: Inputs, book: Book, month: str, blocks: list[Block]
) -> tuple[list[Row], list[Block]]:
    """5.13.1: a mitigated In-City generator must offer all that it has not sold. The spot auction
    is its last chance. Returns each one's record, and any offers entered for them."""
    authorized, enter = inputs.authorized_mw(month), inputs.settings.must_offer == "enter"
    auction, rows, entered = inputs.spots[month], [], []
    for name, unit in inputs.units.items():
        if not (unit.mitigated and unit.area in inputs.in_city and unit.qualified_for(auction)):
            continue
        unsold_mw = max(authorized.get(name, unit.ucap_mw) - book.sold[month][name], 0.0)
        offered_mw = sum(b.mw for b in blocks if b.resource == name and not b.resale)
        missing_mw = unsold_mw - offered_mw if unsold_mw - offered_mw > SATISFIED_MW else 0.0
        if enter and missing_mw:
            offer = f"(must offer) {name}"
            entered.append(
                Block(offer, unit.supplier, name, unit.area, False, missing_mw, 0.0, unit.price_cap)
            )
        rows.append(
            {"resource": name, "supplier": unit.supplier, "unsold_mw": unsold_mw}
            | {"offered_mw": offered_mw, "missing_mw": missing_mw}
            | {"entered": enter and missing_mw > 0}
        )
    return rows, entered


def sensitivity(auction: SpotAuction, outcome: Outcome) -> list[Row]:
    """Every area's price when the whole auction is held again, with less and with more supply in
    each area in turn. An area that has less than that to lose has no row for the loss."""
    size_mw, rows = auction.inputs.settings.sensitivity_mw, []
    for changed in auction.inputs.tree.outside_in:
        others = {
            -size_mw: _with_less(auction, changed, size_mw),
            size_mw: _with_more(auction, changed, size_mw),
        }
        for change_mw, other in others.items():
            prices = other.clear().clearing.prices if other else {}
            rows += [
                {"changed_area": changed, "change_mw": change_mw, "area": area}
                | {"base_price": outcome.clearing.prices[area], "price": price}
                for area, price in prices.items()
            ]
    return rows


def _with_more(auction: SpotAuction, area: str, mw: float) -> SpotAuction:
    """A new supplier offers the MW at a price of 0."""
    new = Block("", "", "", area, resale=False, mw=mw, price=0.0, price_cap=math.inf)
    return replace(auction, offered=[*auction.offered, new])


def _with_less(auction: SpotAuction, area: str, mw: float) -> SpotAuction | None:
    """Capacity that is already sold is lost first, as by a derating, then the cheapest offers."""
    units, offered = auction.inputs.units, list(auction.offered)
    lots = (lot for held in auction.held.values() for lot in held.items())
    sold_mw = sum(lot_mw for resource, lot_mw in lots if units[resource].area == area)
    sold_mw -= sum(row["oversold_mw"] for row in auction.oversold if row["area"] == area)
    derated_mw = min(mw, sold_mw)
    own = [i for i, block in enumerate(offered) if block.area == area and not block.resale]
    taken = cheapest_first([(offered[i].price, offered[i].open_mw) for i in own], mw - derated_mw)
    if derated_mw + sum(taken) < mw - SATISFIED_MW:
        return None
    for i, lost_mw in zip(own, taken, strict=True):
        offered[i] = replace(offered[i], mw=offered[i].mw - lost_mw)
    lost = {"holder": "", "area": area, "oversold_mw": derated_mw}
    return replace(auction, offered=offered, oversold=[*auction.oversold, lost])


def _awards(inputs: Inputs, sales: pd.DataFrame) -> pd.DataFrame:
    """One row for each offer. A price is the average over the MW sold or, for an offer that sold
    nothing, what it would first have been paid."""
    keys = ["auction", "offer"]
    offers = sales.groupby(keys, sort=False)
    # An offer's first phase or area has all its MW, in a row for each resource.
    stage = ["phase", "market"]
    first = sales[(sales[stage] == offers[stage].transform("first")).all(axis=1)].groupby(keys)
    table = sales.drop_duplicates(keys).set_index(keys)
    table["offered_mw"], table["awarded_mw"] = first["offered_mw"].sum(), offers["awarded_mw"].sum()
    table["resource"] = table["resource"].where(first.size() == 1, "")
    for price in ("clearing_price", "paid_price"):
        value = sales.assign(value=sales[price] * sales["awarded_mw"]).groupby(keys)["value"].sum()
        table[price] = (value / table["awarded_mw"]).round(10).fillna(table[price])
    table = sort_by_name(table.reset_index(), "offer")
    table["submitted_mw"] = inputs.submitted_mw(table)
    return frame(
        in_order(table, "auction", (auction.name for auction in inputs.auctions)),
        "month auction offer seller resource area resale:b offered_mw:f offer_price:f "
        "awarded_mw:f clearing_price:f paid_price:f submitted_mw:f",
    )


def _zero_prices(prices: pd.DataFrame) -> list[str]:
    return [
        f"The spot price of {area} is $0.00 in {name_a_few(rows['month'])}, as supply reaches the end "
        "of its Demand Curve. An inner area's MW count in the areas around it, so resources that "
        "stand for area totals count twice; give such totals as supply_mw."
        for area, rows in prices[prices["price"] == 0].groupby("area", sort=False)
    ]


def _warnings(sales: pd.DataFrame, duties: pd.DataFrame) -> list[str]:
    warnings = []
    for (month, entered), rows in duties[duties["missing_mw"] > 0].groupby(["month", "entered"]):
        outcome = "was entered at a price of 0" if entered else "is left out of the spot auction"
        warnings.append(
            f"In {month}, {rows['missing_mw'].sum():,.1f} MW of mitigated capacity was not offered "
            f"as 5.13.1 requires, and {outcome}: {name_a_few(rows['resource'])}."
        )
    above_cap, cause = sales["offer_price"] > sales["price_cap"], sales["barred_by"]
    notices = {
        "mitigated capacity is offered above its cap. It competes at that price, and the cap "
        "still applies to what it is paid (5.11.4)": above_cap,
        "offers were cut to what a derated resource may supply (5.14.2)": cause == DERATING,
        "resales that did not clear were kept for the seller's own requirement (5.14.1(b))": cause
        == OWN_REQUIREMENT,
    }
    for text, found in notices.items():
        months = sales[found].groupby("month")["resource"].agg(lambda r: name_a_few(sorted(set(r))))
        for names, alike in months.groupby(months, sort=False):
            warnings.append(f"In {', '.join(alike.index)}, {text}: {names}.")
    return warnings
