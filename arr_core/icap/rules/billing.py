"""Sections 5.11.3, 5.13 and 5.14: what auctions, deficiencies and load shifts cost each holder."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from arr_core.engine.arrays import stack
from arr_core.engine.periods import days_in
from arr_core.icap.inputs.settings import SECTIONS
from arr_core.icap.inputs.study import ISO, KW_PER_MW, Inputs
from arr_core.icap.rules.ledger import add_up, lines, pool_totals
from arr_core.icap.rules.tables import frame, in_order

# The earlier steps' result tables.
Tables = Mapping[str, pd.DataFrame]
# `excess` and `gap` are $/kW-month on the trade's MW.
_TRADES = "month auction holder kind area item price:f mw:f excess:f gap:f"


def auction_bills(inputs: Inputs, tables: Tables) -> pd.DataFrame:
    """5.13.2, 5.13.3, 5.14.1(a): each auction's lines for each month, which add up to zero with
    one for its Excess Amount.

    The Excess Amount is the clearing price less the cap on each mitigated MW. In the second phase
    buyers pay no more than the cap while a generator gets the full price: that gap is the ISO's.
    """
    parts = [_sales(tables["sales"]), spot_trades(inputs, tables)]
    trades = stack([*parts, _purchases(tables)] if len(tables["deliveries"]) else parts)
    trades = trades[trades["month"].isin(inputs.spots)]
    # One line for the MW of an order at one price, whichever resources they came from.
    order = ["month", "auction", "holder", "kind", "area", "item", "price"]
    orders = trades.groupby(order, sort=False, as_index=False)["mw"].sum()
    kept_usd = trades[["excess", "gap"]].mul(trades["mw"] * KW_PER_MW, axis=0)
    kept = kept_usd.groupby([trades["month"], trades["auction"]]).sum().reset_index()
    gaps, excesses = kept[kept["gap"] != 0], kept[kept["excess"] != 0]
    gaps = lines(gaps, holder=ISO, kind="phase_2_gap", base_usd=gaps["gap"])
    excesses = lines(excesses, holder=ISO, kind="excess", base_usd=excesses["excess"])
    bills = stack([lines(orders), gaps, excesses])
    sections = {auction.name: SECTIONS[auction.type] for auction in inputs.auctions}
    for_supplier = bills["kind"] == "supplier_spot_purchase"
    bills["section"] = bills["auction"].map(sections).astype(object).mask(for_supplier, "5.14.2")
    return in_order(add_up(bills, ["month", "auction"], 0.0), "auction", sections)


def _sales(sales: pd.DataFrame) -> pd.DataFrame:
    sold = sales[sales["awarded_mw"] > 0]
    spot, second = sold["phase"] == 0, sold["phase"] == 2
    buyers_pay = np.fmin(sold["clearing_price"], sold["price_cap"])
    trades = sold.assign(
        holder=sold["seller"],
        kind=np.where(spot, "spot_sale", "auction_sale"),
        item=sold["offer"].where(spot, sold["offer"] + ", phase " + sold["phase"].astype(str)),
        price=sold["paid_price"],
        mw=sold["awarded_mw"],
        excess=(sold["clearing_price"] - sold["paid_price"]).mask(second, 0.0),
        gap=(buyers_pay - sold["paid_price"]).where(second, 0.0),
    )
    return frame(trades, _TRADES)


def _purchases(tables: Tables) -> pd.DataFrame:
    bids = tables["purchases"][["month", "auction", "phase", "bid", "area"]]
    bought = tables["deliveries"].merge(bids, how="left").rename(columns={"buyer": "holder"})
    item = bought["bid"] + ", phase " + bought["phase"].astype(str)
    trades = bought.assign(kind="auction_purchase", item=item, mw=-bought["mw"], excess=0, gap=0)
    return frame(trades, _TRADES)


def spot_trades(inputs: Inputs, tables: Tables) -> pd.DataFrame:
    """5.14.1(a), 5.14.2: each holder buys what it lacks and sells what it has over, at the area's
    price. A surplus comes pro rata from the resources held, and each keeps its cap."""
    prices = tables["period_spot_prices"][["month", "auction", "area", "price"]]
    positions = tables["positions"].merge(prices, how="left").assign(item="", excess=0.0, gap=0.0)
    positions["position"] = positions.index
    cover_mw = positions["bought_mw"].clip(0, positions["oversold_mw"])
    cover = positions.assign(kind="supplier_spot_purchase", mw=-cover_mw)
    bought = positions.assign(kind="spot_purchase", mw=cover_mw - positions["bought_mw"])

    lots = tables["holdings"].merge(positions[positions["surplus_mw"] > 0])
    paid = np.minimum(lots["price"], lots["resource"].map(inputs.unit_table["price_cap"]))
    sold_mw = lots["surplus_mw"] * lots["mw"] / lots["held_mw"]
    sold = lots.assign(kind="surplus_sale", mw=sold_mw, price=paid, excess=lots["price"] - paid)
    trades = stack([cover, bought, sold]).sort_values("position", kind="stable")
    return frame(trades[trades["mw"] != 0], _TRADES)


def charge_lines(charges: pd.DataFrame) -> pd.DataFrame:
    """5.14.1(b), 5.14.2: a line for each charge."""
    late, hourly = charges["kind"] == "retrospective_charge", charges["hours"].notna()
    return lines(
        charges,
        section=np.where(charges["kind"] == "deficiency_charge", "5.14.1(b)", "5.14.2"),
        item=charges["resource"] + (", " + charges["deficient_month"]).where(late, ""),
        mw=-charges["mw"],
        part=charges["hours"].fillna(1.0),
        whole=(charges["month"].map(days_in) * 24.0).where(hourly, 1.0),
    )


def post_spot_lines(bought: pd.DataFrame, collected_usd: pd.Series) -> pd.DataFrame:
    """5.14.1(b): the purchases that each pool of charges pays for, pro-rated by days."""
    rows = lines(
        bought,
        holder=bought["supplier"],
        kind="post_spot_sale",
        section="5.14.1(b)",
        item=bought["offer"],
        mw=bought["bought_mw"],
        price=bought["paid_price"],
        part=bought["days"],
        whole=bought["month"].map(days_in),
    )
    # Rounding alone can take the purchases a cent past the charges.
    spent_usd = np.minimum(pool_totals(rows, collected_usd.index), collected_usd)
    return add_up(rows, ["pool"], rows["pool"].map(spent_usd))


def load_shift_lines(inputs: Inputs, tables: Tables, rebated_usd: pd.Series) -> pd.DataFrame:
    """5.11.3: until the requirement moves, the gaining LSE pays the losing one by the day for the
    load's share of the requirement and of the excess that cleared, at the month's spot prices,
    less the load's share of `rebated_usd`, each month's rebates under 5.15."""
    shifts = tables["shifted_loads"]
    shifts = shifts[shifts["load_mw"] != 0].reset_index(names="turn")
    area_mw = tables["lse_requirements"].groupby(["month", "area"])["load_mw"].sum()
    spot = tables["period_spot_prices"].join(area_mw.rename("area_mw"), ["month", "area"])
    # A row for the load's area and for each area around it, from the inside out.
    rows = shifts.assign(area=shifts["area"].map(inputs.tree.around)).explode("area")
    rows = rows.astype({"area": object}).merge(spot.drop(columns="auction"), on=["month", "area"])
    share = rows["load_mw"] / rows["area_mw"]

    owed = []
    excess_mw = (rows["cleared_mw"] - rows["requirement_mw"]).clip(lower=0)
    for kind, mw in (("load_shift", rows["requirement_mw"]), ("load_shift_excess", excess_mw)):
        own_mw = mw * share - (mw * share).groupby(rows["turn"]).shift(fill_value=0.0)
        owed.append(rows.assign(kind=kind, mw=own_mw, base_usd=np.nan)[own_mw != 0])
    rebate_usd = rows["month"].map(rebated_usd).astype(float) * share
    rebates = rows.assign(kind="load_shift_rebate", mw=np.nan, price=np.nan, base_usd=-rebate_usd)
    due = stack([*owed, rebates[(rows["area"] == inputs.city) & (rebate_usd > 0)]])

    received = due.assign(holder=due["from_lse"])
    paid = due.assign(holder=due["to_lse"], mw=-due["mw"], base_usd=-due["base_usd"])
    both = stack([received, paid]).sort_values("turn", kind="stable")
    days = {"part": both["days"], "whole": both["month"].map(days_in)}
    return lines(both, item=both["shift"], section="5.11.3", **days)
