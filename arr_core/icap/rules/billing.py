"""What auctions, deficiencies and load shifts cost each holder (5.11.3, 5.13, 5.14)."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from arr_core.engine.arrays import stack
from arr_core.engine.periods import days_in
from arr_core.icap.inputs.model import ISO, KW_PER_MW, Inputs
from arr_core.icap.inputs.settings import AUCTION_SECTIONS
from arr_core.icap.rules.deficiencies import Deficiencies
from arr_core.icap.rules.ledger import ledger_lines, pool_totals, round_to_totals
from arr_core.icap.rules.requirements import Requirements
from arr_core.icap.rules.spot import Spot

# Trades that agree in these columns make one line, whichever resources their MW came from.
_LINE_KEYS = ["month", "auction", "holder", "kind", "area", "item", "price"]
# `excess_price` and `gap_price` are the $/kW-month by which buyers pay more than the seller gets.
_TRADE_COLUMNS = [*_LINE_KEYS, "mw", "excess_price", "gap_price"]


@dataclass(frozen=True)
class Cleared:
    """The results that settlement bills. The three tables cover every auction of the period."""

    requirements: Requirements
    spot: Spot
    deficiencies: Deficiencies
    sales: pd.DataFrame
    purchases: pd.DataFrame
    deliveries: pd.DataFrame


def auction_bills(inputs: Inputs, cleared: Cleared) -> pd.DataFrame:
    """Return the lines of each auction's bill for each month (5.13.2, 5.13.3, 5.14.1(a)).

    They add up to zero, with two lines for the ISO. Its `excess` is the clearing price less the cap
    on each mitigated MW. Its `phase_2_gap` arises because in the second phase buyers pay no more
    than the cap, while a generator gets the full price.
    """
    parts = [_sale_trades(cleared.sales), spot_trades(inputs, cleared.spot)]
    if len(cleared.deliveries):
        parts.append(_purchase_trades(cleared))
    trades = stack(parts)
    trades = trades[trades["month"].isin(inputs.spot_auctions)]
    orders = trades.groupby(_LINE_KEYS, sort=False, as_index=False)["mw"].sum()

    traded_kw = trades["mw"] * KW_PER_MW
    left_over = trades[["month", "auction"]].assign(
        excess_usd=trades["excess_price"] * traded_kw, gap_usd=trades["gap_price"] * traded_kw
    )
    left_over = left_over.groupby(["month", "auction"], as_index=False).sum()
    gaps = left_over[left_over["gap_usd"] != 0]
    excesses = left_over[left_over["excess_usd"] != 0]
    bills = stack(
        [
            ledger_lines(orders),
            ledger_lines(gaps, holder=ISO, kind="phase_2_gap", base_usd=gaps["gap_usd"]),
            ledger_lines(excesses, holder=ISO, kind="excess", base_usd=excesses["excess_usd"]),
        ]
    )

    sections = {auction.name: AUCTION_SECTIONS[auction.type] for auction in inputs.auctions}
    is_for_supplier = bills["kind"] == "supplier_spot_purchase"
    bills["section"] = bills["auction"].map(sections).astype(object).mask(is_for_supplier, "5.14.2")
    bills = round_to_totals(bills, ["month", "auction"], 0.0)
    return bills.sort_values(
        "auction", key=lambda names: names.map(list(sections).index), kind="stable"
    )


def _with_phase(names: pd.Series, phases: pd.Series) -> pd.Series:
    """Return the name of each offer or bid with its phase, such as "S1, phase 2"."""
    return names.astype(str) + ", phase " + phases.astype(str)


def _sale_trades(sales: pd.DataFrame) -> pd.DataFrame:
    sold = sales[sales["awarded_mw"] > 0]
    is_spot = sold["phase"] == 0
    is_phase_2 = sold["phase"] == 2
    capped_price = np.fmin(sold["clearing_price"], sold["price_cap"])
    trades = sold.assign(
        holder=sold["seller"],
        kind=np.where(is_spot, "spot_sale", "auction_sale"),
        item=sold["offer"].where(is_spot, _with_phase(sold["offer"], sold["phase"])),
        price=sold["paid_price"],
        mw=sold["awarded_mw"],
        excess_price=(sold["clearing_price"] - sold["paid_price"]).mask(is_phase_2, 0.0),
        gap_price=(capped_price - sold["paid_price"]).where(is_phase_2, 0.0),
    )
    return trades[_TRADE_COLUMNS]


def _purchase_trades(cleared: Cleared) -> pd.DataFrame:
    bids = cleared.purchases[["month", "auction", "phase", "bid", "area"]]
    bought = cleared.deliveries.merge(bids, how="left")
    trades = bought.assign(
        holder=bought["buyer"],
        kind="auction_purchase",
        item=_with_phase(bought["bid"], bought["phase"]),
        mw=-bought["mw"],
        excess_price=0.0,
        gap_price=0.0,
    )
    return trades[_TRADE_COLUMNS]


def spot_trades(inputs: Inputs, spot: Spot) -> pd.DataFrame:
    """Return what each holder buys and sells at the spot price (5.14.1(a), 5.14.2).

    It buys what it lacks, starting with what it has oversold as a supplier. It sells any surplus,
    which comes pro rata from the resources that it holds. Each of those keeps its cap.
    """
    prices = spot.period_spot_prices[["month", "auction", "area", "price"]]
    positions = spot.positions.merge(prices, how="left")
    positions = positions.assign(position=positions.index, item="", excess_price=0.0, gap_price=0.0)
    cover_mw = positions["bought_mw"].clip(0, positions["oversold_mw"])
    as_supplier = positions.assign(kind="supplier_spot_purchase", mw=-cover_mw)
    as_lse = positions.assign(kind="spot_purchase", mw=cover_mw - positions["bought_mw"])

    held = spot.holdings.merge(positions[positions["surplus_mw"] > 0])
    price_cap = held["resource"].map(inputs.unit_table["price_cap"]).astype(float)
    paid_price = np.minimum(held["price"], price_cap)
    surplus = held.assign(
        kind="surplus_sale",
        mw=held["surplus_mw"] * held["mw"] / held["held_mw"],
        price=paid_price,
        excess_price=held["price"] - paid_price,
    )
    trades = stack([as_supplier, as_lse, surplus]).sort_values("position", kind="stable")
    return trades.loc[trades["mw"] != 0, _TRADE_COLUMNS]


def charge_lines(charges: pd.DataFrame) -> pd.DataFrame:
    """Return a line for each deficiency charge (5.14.1(b), 5.14.2)."""
    is_retrospective = charges["kind"] == "retrospective_charge"
    for_month = (", " + charges["deficient_month"]).where(is_retrospective, "")
    hours_in_month = charges["month"].map(days_in) * 24.0
    return ledger_lines(
        charges,
        section=np.where(charges["kind"] == "deficiency_charge", "5.14.1(b)", "5.14.2"),
        item=charges["resource"] + for_month,
        mw=-charges["mw"],
        part=charges["hours"].fillna(1.0),
        whole=hours_in_month.where(charges["hours"].notna(), 1.0),
    )


def post_spot_lines(bought: pd.DataFrame, collected_usd: pd.Series) -> pd.DataFrame:
    """Return the purchases that each pool of charges pays for, pro-rated by days (5.14.1(b))."""
    lines = ledger_lines(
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
    spent_usd = np.minimum(pool_totals(lines, collected_usd.index), collected_usd)
    return round_to_totals(lines, ["pool"], lines["pool"].map(spent_usd))


def load_shift_lines(inputs: Inputs, cleared: Cleared, rebated_usd: pd.Series) -> pd.DataFrame:
    """Return what each Load-gaining LSE pays the losing one until the requirement moves (5.11.3).

    It pays by the day, at the month's spot prices, for the load's share of the requirement and of
    the excess that cleared. It deducts the load's share of `rebated_usd`, which is each month's
    rebates under 5.15.
    """
    rows = _shifts_by_area(inputs, cleared)
    share = rows["load_mw"] / rows["area_load_mw"]
    excess_mw = (rows["cleared_mw"] - rows["requirement_mw"]).clip(lower=0)

    parts = []
    for kind, mw in (("load_shift", rows["requirement_mw"]), ("load_shift_excess", excess_mw)):
        share_mw = mw * share
        # What is paid for in an inner area counts in the one around it, so it is not paid again.
        inner_mw = share_mw.groupby(rows["shift_number"]).shift(fill_value=0.0)
        own_mw = share_mw - inner_mw
        parts.append(rows.assign(kind=kind, mw=own_mw, base_usd=np.nan)[own_mw != 0])
    rebate_usd = rows["month"].map(rebated_usd).astype(float) * share
    rebates = rows.assign(kind="load_shift_rebate", mw=np.nan, price=np.nan, base_usd=-rebate_usd)
    parts.append(rebates[(rows["area"] == inputs.city) & (rebate_usd > 0)])
    due = stack(parts)

    received = due.assign(holder=due["from_lse"])
    paid = due.assign(holder=due["to_lse"], mw=-due["mw"], base_usd=-due["base_usd"])
    both = stack([received, paid]).sort_values("shift_number", kind="stable")
    return ledger_lines(
        both,
        item=both["shift"],
        section="5.11.3",
        part=both["days"],
        whole=both["month"].map(days_in).astype(float),
    )


def _shifts_by_area(inputs: Inputs, cleared: Cleared) -> pd.DataFrame:
    """Return each shifted load with the spot results of its area, then of each area around it."""
    shifts = cleared.requirements.shifted_loads
    shifts = shifts[shifts["load_mw"] != 0].reset_index(names="shift_number")
    load_mw = cleared.requirements.lse_requirements.groupby(["month", "area"])["load_mw"].sum()
    spot = cleared.spot.period_spot_prices.join(load_mw.rename("area_load_mw"), ["month", "area"])
    rows = inputs.in_every_area_around(shifts)
    return rows.merge(spot.drop(columns="auction"), on=["month", "area"])
