"""Distribution (III.C.6) and the monthly settlement (III.C.7), in whole cents."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from arr_core.arrays import some, sums_by, warning_table
from arr_core.isone.auctions import Auctions
from arr_core.isone.inputs import Inputs
from arr_core.isone.settings import Auction
from arr_core.isone.stage1 import Stage1
from arr_core.isone.stage3 import Stage3
from arr_core.isone.stage4 import Stage4
from arr_core.isone.upgrades import Upgrades
from arr_core.money import round_usd, split_usd, total_usd
from arr_core.periods import days_in
from arr_core.report.formats import usd
from arr_core.rows import Rows, stacked_frame

UNDISTRIBUTED = "(undistributed)"

_REVENUE = [
    "auction", "hours", "term_revenue_usd", "days", "term_days", "month_revenue_usd",
    "upgrade_awards_usd", "arr_revenue_usd", "arr_value_usd", "adjustment_factor",
]  # fmt: skip
_SHARES = [
    "auction", "area", "holder", "kind", "peak_mw", "excepted_mw", "contract_mw", "adjusted_mw",
    "area_adjusted_mw", "share",
]  # fmt: skip
_VALUED = ["holder", "kind", "area", "final_mw", "price"]
_LINES = ["auction", "holder", "kind", "area", "value_usd", "amount_usd"]


@dataclass(frozen=True)
class Settlement:
    """`distribution` has a line for each holder, kind and area; `settlement` sums over areas."""

    settlement: pd.DataFrame
    distribution: pd.DataFrame
    load_shares: pd.DataFrame
    monthly_revenue: pd.DataFrame
    warnings: pd.DataFrame


def settle(
    inputs: Inputs,
    auctions: Auctions,
    first: Stage1,
    third: Stage3,
    fourth: Stage4,
    upgrades: Upgrades,
) -> Settlement:
    """Upgrade awards come off first. One proportional adjustment pays out all of the rest."""
    revenue, all_shares, all_lines = [], [], []
    arrs, excepted, contracts = map(Rows.of, (fourth.arrs, first.excepted, third.contracts))
    upgrade_awards = Rows.of(upgrades.upgrade_awards)
    for auction in inputs.settled:
        name, term_usd = auction.name, auctions.revenue_usd(auction.name)
        month_usd = months_part(term_usd, auction, inputs.month)
        awards = _upgrade_lines(upgrade_awards, auction, inputs.month, month_usd)
        awards_usd = total_usd(awards["amount_usd"])
        arr_usd = total_usd([month_usd, -awards_usd])
        shares = load_shares(inputs, excepted[excepted["auction"] == name], contracts)
        lines = _arr_lines(arrs[_VALUED][arrs["auction"] == name], shares, arr_usd)
        value_usd = lines["value_usd"].sum()
        days = days_in(inputs.month), sum(map(days_in, auction.term.months))
        money = month_usd, awards_usd, arr_usd, value_usd, arr_usd / value_usd if value_usd else 0.0
        revenue.append((name, auction.hours, term_usd, *days, *money))
        all_shares.append(shares.assign(auction=name))
        all_lines.append(
            Rows.stack([lines, awards], _LINES[1:]).sorted_by_name("holder").assign(auction=name)
        )
    distribution = stacked_frame(all_lines, _LINES).astype(
        {"value_usd": float, "amount_usd": float}
    )
    amounts = distribution.groupby(["auction", "holder", "kind"], sort=False)["amount_usd"].sum()
    monthly_revenue = pd.DataFrame(revenue, columns=_REVENUE)
    return Settlement(
        settlement=amounts.reset_index().assign(amount_usd=round_usd(amounts)),
        distribution=distribution,
        load_shares=stacked_frame(all_shares, _SHARES),
        monthly_revenue=monthly_revenue,
        warnings=_warnings(inputs, first.excepted, distribution, monthly_revenue),
    )


def months_part(term_usd: float, auction: Auction, month: str) -> float:
    """III.C.7: one month's share of an amount for the term, by days. The months add up exactly."""
    months = auction.term.months
    return float(split_usd(term_usd, map(days_in, months))[months.index(month)])


def load_shares(inputs: Inputs, excepted: Rows, contracts: Rows) -> Rows:
    """III.C.6, Step 3: in a Load Zone, peak load less excepted and contract MW, at least 0; at an
    External Node, Reserved Capacity."""
    zones = Rows.of(inputs.peaks).rename(zone="area").assign(kind="load_share")
    places = list(zones.keys("holder", "area"))
    in_nema = contracts.assign(area=inputs.settings.nema)
    for name, rows, mw, lse in (
        ("excepted_mw", excepted, "arr_mw", "buyer"),
        ("contract_mw", in_nema, "capped_mw", "lse"),
    ):
        taken_mw = rows.totals(mw, lse, "area").lookup(mw, lse, "area")
        zones = zones.assign(**{name: np.array([taken_mw.get(place, 0.0) for place in places])})
    reserved = Rows.of(inputs.reservations).totals("mw", "holder", "area").rename(mw="peak_mw")
    nodes = reserved.assign(kind="through_or_out", excepted_mw=0.0, contract_mw=0.0)
    shares = Rows.stack([zones, nodes], _SHARES[1:7]).sorted_by_name("area", "holder")
    left_mw = shares["peak_mw"] - shares["excepted_mw"] - shares["contract_mw"]
    adjusted_mw, area = np.where(left_mw > 1e-9, left_mw, 0.0), shares.groups("area")[1]
    area_mw = sums_by(area, adjusted_mw)[area]
    share = np.divide(adjusted_mw, area_mw, out=np.zeros(len(shares)), where=area_mw > 0)
    return shares.assign(adjusted_mw=adjusted_mw, area_adjusted_mw=area_mw, share=share)


def _arr_lines(arrs: Rows, shares: Rows, arr_usd: float) -> Rows:
    """III.C.6, Steps 1 to 3: value is final MW × price; load-share value is pooled by area."""
    arrs = arrs.assign(value_usd=(arrs["final_mw"] * arrs["price"]).astype(float))
    pooled = arrs["kind"] == "load_share"
    pools = pd.Series(arrs["value_usd"][pooled]).groupby(arrs["area"][pooled]).sum().to_dict()
    pool_usd = np.array([pools.get(area, 0.0) for area in shares["area"]])
    own = arrs[~pooled].totals("value_usd", "holder", "kind", "area")
    claimed = set(shares["area"][shares["share"] > 0])
    unclaimed = [
        (area, value) for area, value in pools.items() if value > 0 and area not in claimed
    ]
    nobody = {"holder": UNDISTRIBUTED, "kind": "undistributed"}
    parts = [
        shares.assign(value_usd=pool_usd * shares["share"]),
        own.sorted("holder", "kind", "area"),
        Rows.from_tuples(unclaimed, ["area", "value_usd"]).assign(**nobody),
    ]
    lines = Rows.stack(parts, _LINES[1:-1])
    if lines["value_usd"].sum() > 0:
        return lines.assign(amount_usd=split_usd(arr_usd, lines["value_usd"]))
    kept_back = Rows({"amount_usd": [arr_usd]}).assign(**nobody, area="", value_usd=0.0)
    return Rows.stack([lines.assign(amount_usd=0.0), kept_back[kept_back["amount_usd"] != 0]])


def _upgrade_lines(awards: Rows, auction: Auction, month: str, month_usd: float) -> Rows:
    earned = awards[(awards["auction"] == auction.name) & (awards["award_usd"] > 0)]
    earned = earned.totals("award_usd", "holder").sorted("holder")
    amounts = np.array([months_part(amount, auction, month) for amount in earned["award_usd"]])
    if len(amounts) and total_usd(amounts) > month_usd:
        amounts = split_usd(month_usd, amounts)  # each may have been rounded up
    return earned.assign(kind="upgrade_award", area="", value_usd=np.nan, amount_usd=amounts)


def _warnings(
    inputs: Inputs, excepted: pd.DataFrame, lines: pd.DataFrame, revenue: pd.DataFrame
) -> pd.DataFrame:
    warnings = []
    if len(left := lines[(lines["kind"] == "undistributed") & (lines["amount_usd"] != 0)]):
        places = left["area"].replace("", "auctions in which no ARR has value").unique()
        warnings.append(
            f"{usd(total_usd(left['amount_usd']))} has no eligible holder and is undistributed, "
            f"in {some(places)} (III.C.6)."
        )
    if len(negative := revenue.loc[revenue["month_revenue_usd"] < 0, "auction"]):
        warnings.append(f"Net revenue is negative, so ARR Holders are charged: {some(negative)}.")
    loads = set(zip(inputs.peaks["holder"], inputs.peaks["zone"], strict=True))
    warnings += [
        f"Excepted Transaction {row.transaction}: {row.buyer} has no peak load in {row.area} to "
        "adjust. If the holder is the seller, name the buyer (III.C.6)."
        for row in excepted[excepted["arr_mw"] > 0].itertuples()
        if row.kind != "external_sale" and (row.buyer, row.area) not in loads
    ]
    return warning_table(warnings)
