"""What one month's auctions, deficiencies and load shifts cost each holder."""

from collections import defaultdict
from collections.abc import Iterator, Mapping

import pandas as pd

from arr_core.icap.inputs.settings import Auction
from arr_core.icap.inputs.study import ISO, KW_PER_MW, Inputs, Row
from arr_core.icap.rules.ledger import add_up, line
from arr_core.money import total_usd
from arr_core.periods import days_in

SECTIONS = {"capability_period": "5.13.2", "monthly": "5.13.3", "spot": "5.14.1(a)"}
# The rows of each result table for one month.
MonthTables = Mapping[str, pd.DataFrame]


def auction_bill(inputs: Inputs, auction: Auction, tables: MonthTables) -> tuple[list[Row], float]:
    """5.13.2, 5.13.3, 5.14.1(a): an auction's lines for the month, and its Excess Amount.

    The Excess Amount is the clearing price less the cap on each mitigated MW. In the second phase
    buyers pay no more than the cap while a generator gets the full price: that gap is the ISO's.
    """
    section, spot = SECTIONS[auction.type], auction.type == "spot"
    sales = tables["sales"]
    lines, excess_usd, gap_usd = [], 0.0, 0.0
    for sale in sales[(sales["auction"] == auction.name) & (sales["awarded_mw"] > 0)].itertuples():
        parts = {"area": sale.area, "mw": sale.awarded_mw, "price": sale.paid_price}
        item = sale.offer if spot else f"{sale.offer}, phase {sale.phase}"
        kind = "spot_sale" if spot else "auction_sale"
        lines.append(line(sale.seller, kind, section, item=item, **parts))
        cap = inputs.units[sale.resource].price_cap
        if sale.phase == 2:
            gap_usd += (min(sale.clearing_price, cap) - sale.paid_price) * sale.awarded_mw
        else:
            excess_usd += (sale.clearing_price - sale.paid_price) * sale.awarded_mw
    if spot:
        for row, capped_by in spot_lines(inputs, tables):
            lines.append(row)
            excess_usd += capped_by * row["mw"]
    else:
        lines += _purchase_lines(auction, tables)
    lines = _merged(lines)
    if gap_usd:
        lines.append(line(ISO, "phase_2_gap", section, base_usd=gap_usd * KW_PER_MW))
    if excess_usd:
        lines.append(line(ISO, "excess", "5.15", base_usd=excess_usd * KW_PER_MW))
    lines = [row | {"auction": auction.name} for row in add_up(lines, 0)]
    return (lines[:-1], lines[-1]["amount_usd"]) if excess_usd else (lines, 0.0)


def _merged(lines: list[Row]) -> list[Row]:
    """One line for the MW of an order at one price, whichever resources they came from."""
    sums: dict[tuple[str, str, str, str, str, float], float] = defaultdict(float)
    for row in lines:
        key = (row["holder"], row["kind"], row["section"], row["area"], row["item"], row["price"])
        sums[key] += row["mw"]
    return [
        line(holder, kind, section, area=area, item=item, mw=mw, price=price)
        for (holder, kind, section, area, item, price), mw in sums.items()
    ]


def _purchase_lines(auction: Auction, tables: MonthTables) -> Iterator[Row]:
    bids, rows = (
        tables[n][tables[n]["auction"] == auction.name] for n in ("purchases", "deliveries")
    )
    areas = dict(zip(bids["bid"], bids["area"], strict=True))
    totals = rows.groupby(["phase", "bid", "buyer", "price"], sort=False)["mw"].sum()
    for (phase, bid, buyer, price), mw in totals.items():
        parts = {"area": areas[bid], "item": f"{bid}, phase {phase}", "mw": -mw, "price": price}
        yield line(buyer, "auction_purchase", SECTIONS[auction.type], **parts)


def spot_lines(inputs: Inputs, tables: MonthTables) -> Iterator[tuple[Row, float]]:
    """5.14.1(a), 5.14.2: each holder buys what it lacks and sells what it has over, at the area's
    price. Each line comes with the amount by which a cap lowered its price."""
    prices = tables["period_spot_prices"].set_index("area")["price"].to_dict()
    lots: dict[tuple[str, str], dict[float, float]] = defaultdict(lambda: defaultdict(float))
    for lot in tables["holdings"].itertuples():
        paid = min(prices[lot.area], inputs.units[lot.resource].price_cap)
        lots[lot.holder, lot.area][paid] += lot.mw
    for row in tables["positions"].itertuples():
        price = prices[row.area]
        cover_mw = min(max(row.bought_mw, 0.0), row.oversold_mw)
        for kind, section, mw in (
            ("supplier_spot_purchase", "5.14.2", cover_mw),
            ("spot_purchase", "5.14.1(a)", row.bought_mw - cover_mw),
        ):
            if mw:
                yield line(row.holder, kind, section, area=row.area, mw=-mw, price=price), 0.0
        for paid, lot_mw in lots[row.holder, row.area].items() if row.surplus_mw else ():
            parts = {"area": row.area, "mw": row.surplus_mw * lot_mw / row.held_mw, "price": paid}
            yield line(row.holder, "surplus_sale", "5.14.1(a)", **parts), price - paid


def charge_lines(charges: pd.DataFrame) -> list[Row]:
    """5.14.1(b), 5.14.2: a line for each charge."""
    lines = []
    for row in charges.itertuples():
        section = "5.14.1(b)" if row.kind == "deficiency_charge" else "5.14.2"
        item = row.resource + f", {row.deficient_month}" * (row.kind == "retrospective_charge")
        parts = {"area": row.area, "item": item, "mw": -row.mw, "price": row.price}
        if row.kind == "external_charge":
            parts |= {"part": row.hours, "whole": days_in(row.month) * 24}
        lines.append(line(row.holder, row.kind, section, **parts))
    return lines


def post_spot_lines(purchases: pd.DataFrame, collected_usd: float) -> list[Row]:
    """5.14.1(b): the purchases that an area's charges pay for."""
    lines = []
    for row in purchases[purchases["bought_mw"] > 0].itertuples():
        parts = {"area": row.area, "item": row.offer, "mw": row.bought_mw, "price": row.paid_price}
        parts |= {"part": row.days, "whole": days_in(row.month)}
        lines.append(line(row.supplier, "post_spot_sale", "5.14.1(b)", **parts))
    # Rounding alone can take the purchases a cent past the charges.
    return add_up(lines, collected_usd) if amount_usd(lines) > collected_usd else lines


def amount_usd(lines: list[Row]) -> float:
    return total_usd([row["amount_usd"] for row in lines])


def load_shift_lines(
    inputs: Inputs, month: str, tables: MonthTables, rebated_usd: float
) -> Iterator[Row]:
    """5.11.3: until the requirement moves, the gaining LSE pays the losing one by the day for the
    load's share of the requirement and of the excess that cleared, at the month's spot prices,
    less the load's share of `rebated_usd`, the month's rebates under 5.15."""
    spot = tables["period_spot_prices"].set_index("area")
    load_mw = tables["lse_requirements"].groupby("area")["load_mw"].sum()
    quantities = {
        "load_shift": spot["requirement_mw"],
        "load_shift_excess": (spot["cleared_mw"] - spot["requirement_mw"]).clip(lower=0),
    }
    for shift in tables["shifted_loads"].itertuples():
        if not shift.load_mw:
            continue
        owed, days = [], {"part": shift.days, "whole": days_in(month)}
        for kind, area_mw in quantities.items():
            inner_mw = 0.0
            for area in inputs.tree.around[shift.area]:
                mw = area_mw[area] * shift.load_mw / load_mw[area]
                if mw != inner_mw:
                    owed.append((kind, area, "mw", mw - inner_mw, {"price": spot["price"][area]}))
                inner_mw = mw
        if rebated_usd and shift.area in inputs.in_city:
            rebate_usd = rebated_usd * shift.load_mw / load_mw[inputs.city]
            owed.append(("load_shift_rebate", inputs.city, "base_usd", -rebate_usd, {}))
        for holder, sign in ((shift.from_lse, 1), (shift.to_lse, -1)):
            for kind, area, name, size, rest in owed:
                parts = {"area": area, "item": shift.shift, name: sign * size}
                yield line(holder, kind, "5.11.3", **parts, **rest, **days)
