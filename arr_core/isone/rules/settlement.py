"""Distribution (III.C.6) and the monthly settlement (III.C.7), in whole cents."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd

from arr_core.engine.arrays import name_a_few, sort_by_name, stack
from arr_core.engine.money import round_usd, split_usd, total_usd
from arr_core.engine.run_warnings import RunWarning, warning_table
from arr_core.isone import tables
from arr_core.isone.inputs.model import Inputs
from arr_core.isone.rules.auctions import AuctionResults
from arr_core.isone.rules.left_out import all_names_with_mw
from arr_core.isone.rules.proration import WHOLE_CUT
from arr_core.isone.rules.revenue import month_revenue, upgrade_payments
from arr_core.isone.rules.stage1 import FirstStage
from arr_core.isone.rules.stage3 import ThirdStage
from arr_core.isone.rules.stage4 import FourthStage
from arr_core.isone.rules.upgrades import UpgradeAwards

# The holder of the money that nobody is eligible for.
UNDISTRIBUTED = "(undistributed)"


@dataclass(frozen=True, eq=False)
class Settlement:
    """The month's payments. `settlement` is `distribution` summed over zones and nodes."""

    settlement: pd.DataFrame
    distribution: pd.DataFrame
    load_shares: pd.DataFrame
    monthly_revenue: pd.DataFrame
    warnings: pd.DataFrame


def settle(
    inputs: Inputs,
    auctions: AuctionResults,
    first: FirstStage,
    third: ThirdStage,
    fourth: FourthStage,
    upgrades: UpgradeAwards,
) -> Settlement:
    """Return each holder's dollars for the month, from the final allocation (III.C.6, III.C.7)."""
    return distribute(
        inputs,
        term_revenue_usd=auctions.revenue_usd,
        upgrade_awards=upgrades.upgrade_awards,
        arrs=fourth.arrs,
        excepted=first.excepted,
        contract_load=third.contract_load,
        nema_cuts=stack([third.cuts, fourth.cuts]),
    )


def distribute(
    inputs: Inputs,
    *,
    term_revenue_usd: pd.Series,
    upgrade_awards: pd.DataFrame,
    arrs: pd.DataFrame,
    excepted: pd.DataFrame,
    contract_load: pd.DataFrame,
    nema_cuts: pd.DataFrame,
) -> Settlement:
    """Pay the upgrade awards first, then all the rest in proportion to ARR value (III.C.6)."""
    revenue = month_revenue(inputs, term_revenue_usd)
    awards = upgrade_payments(inputs, upgrade_awards, revenue)
    shares = load_shares(inputs, excepted, contract_load)
    values = arr_values(arrs, shares)
    revenue = proportional_adjustment(inputs, revenue, awards, values)

    payments = tables.DISTRIBUTION.from_frames(
        arr_payments(values, revenue), _unpaid_revenue(revenue), awards
    )
    payments = inputs.in_order(sort_by_name(payments, "holder")).reset_index(drop=True)
    totals = payments.groupby(["auction", "holder", "kind"], sort=False)["amount_usd"].sum()
    warnings = [
        *_revenue_warnings(payments, revenue),
        *_buyer_warnings(inputs, excepted),
        *_excess_warnings(shares),
        *_cut_to_zero_warnings(nema_cuts, revenue),
    ]
    return Settlement(
        settlement=tables.SETTLEMENT.from_frames(
            totals.reset_index().assign(amount_usd=round_usd(totals))
        ),
        distribution=payments,
        load_shares=shares,
        monthly_revenue=tables.MONTHLY_REVENUE.from_frames(revenue.reset_index()),
        warnings=warning_table(warnings),
    )


def load_shares(inputs: Inputs, excepted: pd.DataFrame, contracts: pd.DataFrame) -> pd.DataFrame:
    """Return each holder's share of each Load Zone and External Node (III.C.6, Step 3).

    A Load Zone is shared by peak load, less excepted and contract MW, and at least 0. An External
    Node is shared by Reserved Capacity.
    """
    in_zones = inputs.peaks.rename(columns={"zone": "area"}).assign(kind="load_share")
    reserved = inputs.reservations.groupby(["holder", "area"], as_index=False)["mw"].sum()
    at_nodes = reserved.rename(columns={"mw": "peak_mw"}).assign(kind="through_or_out")
    claims = stack([in_zones, at_nodes], ["holder", "area", "kind", "peak_mw"])
    auctions = pd.DataFrame({"auction": [auction.name for auction in inputs.settled]}, dtype=object)
    shares = auctions.merge(claims.astype({"peak_mw": float}), how="cross")

    keys = pd.MultiIndex.from_frame(shares[["auction", "holder", "area"]])
    contracts = contracts.assign(area=inputs.settings.nema)
    for column, served_mw in (
        ("excepted_mw", excepted.groupby(["auction", "buyer", "area"])["arr_mw"].sum()),
        ("contract_mw", contracts.groupby(["auction", "lse", "area"])["mw"].sum()),
    ):
        holder_mw = served_mw.reindex(keys, fill_value=0.0).to_numpy(float)
        shares[column] = np.where(shares["kind"] == "load_share", holder_mw, 0.0)

    left_mw = shares["peak_mw"] - shares["excepted_mw"] - shares["contract_mw"]
    shares["adjusted_mw"] = left_mw.where(left_mw > 1e-9, 0.0)
    shares["area_adjusted_mw"] = shares.groupby(["auction", "area"])["adjusted_mw"].transform("sum")
    shares["share"] = (shares["adjusted_mw"] / shares["area_adjusted_mw"]).fillna(0.0)
    return tables.LOAD_SHARES.from_frames(inputs.in_order(sort_by_name(shares, "area", "holder")))


def arr_values(arrs: pd.DataFrame, shares: pd.DataFrame) -> pd.DataFrame:
    """Return the ARR value, final MW × price, that is due to each holder (III.C.6, Steps 1 to 3).

    The value of an excepted or contract ARR goes to its holder. The rest is pooled by Load Zone
    or External Node, and shared by load.
    """
    value_usd = (arrs["final_mw"] * arrs["price"]).astype(float).rename("value_usd")
    keys = [arrs["auction"], arrs["holder"], arrs["kind"], arrs["area"]]
    values = value_usd.groupby(keys).sum().reset_index()
    named = values[values["kind"] != "load_share"]
    pools = values.loc[values["kind"] == "load_share", ["auction", "area", "value_usd"]]

    shared = shares.merge(pools, how="left", on=["auction", "area"])
    shared["value_usd"] = shared["value_usd"].fillna(0.0) * shared["share"]

    pools = pools.join(shares.groupby(["auction", "area"])["share"].sum(), on=["auction", "area"])
    unclaimed = pools[(pools["value_usd"] > 0) & ~(pools["share"] > 0)]
    unclaimed = unclaimed.assign(holder=UNDISTRIBUTED, kind="undistributed")
    return tables.DISTRIBUTION.from_frames(shared, named, unclaimed)


def proportional_adjustment(
    inputs: Inputs, revenue: pd.DataFrame, awards: pd.DataFrame, values: pd.DataFrame
) -> pd.DataFrame:
    """Return `revenue` with each auction's ARR dollars, in all and per $ (III.C.6, Step 3)."""

    def sum_by_auction(rows: pd.DataFrame, column: str) -> pd.Series:
        totals = rows.groupby("auction")[column].sum()
        return totals.reindex(revenue.index, fill_value=0.0).astype(float)

    awards_usd = sum_by_auction(awards, "amount_usd")
    value_usd = sum_by_auction(values, "value_usd")
    after_awards_usd = round_usd(revenue["month_revenue_usd"] - awards_usd)
    if inputs.settings.adjustment == "whole_month" and value_usd.any():
        arr_usd = split_usd(total_usd(after_awards_usd), value_usd * revenue["month_share"])
    else:
        arr_usd = after_awards_usd
    return revenue.assign(
        upgrade_awards_usd=round_usd(awards_usd),
        pooled_usd=round_usd(arr_usd - after_awards_usd),
        arr_revenue_usd=arr_usd,
        arr_value_usd=value_usd,
        adjustment_factor=(arr_usd / value_usd).where(value_usd > 0, 0.0),
    )


def arr_payments(values: pd.DataFrame, revenue: pd.DataFrame) -> pd.DataFrame:
    """Split each auction's ARR revenue among its rows of `values`, by value (III.C.6, Step 3)."""
    payments = values.assign(amount_usd=0.0)
    for auction, value_usd in payments.groupby("auction")["value_usd"]:
        if value_usd.sum() > 0:
            arr_revenue_usd = revenue.loc[auction, "arr_revenue_usd"]
            payments.loc[value_usd.index, "amount_usd"] = split_usd(arr_revenue_usd, value_usd)
    return payments


def _unpaid_revenue(revenue: pd.DataFrame) -> pd.DataFrame:
    """Return the revenue of the auctions in which no ARR has value, as undistributed."""
    unpaid = revenue[(revenue["arr_value_usd"] == 0) & (revenue["arr_revenue_usd"] != 0)]
    rows = unpaid["arr_revenue_usd"].rename("amount_usd").reset_index()
    return rows.assign(holder=UNDISTRIBUTED, kind="undistributed", area="", value_usd=0.0)


def _cut_to_zero_warnings(cuts: pd.DataFrame, revenue: pd.DataFrame) -> Iterator[RunWarning]:
    """Warn of the cuts for limits that fixed ARRs overload alone (III.C.4.3, III.C.5.3)."""
    cuts = cuts[cuts["fraction"] > WHOLE_CUT]
    if cuts.empty:
        return
    for stage, kind, section in (
        (3, "NEMA Contract ARRs", "III.C.4.3"),
        (4, "other NEMA ARRs", "III.C.5.3"),
    ):
        rows = cuts[cuts["stage"] == stage]
        if rows.empty:
            continue
        lost_mw = -rows["change_mw"].sum()
        lost_usd = -(rows["change_usd"] * rows["auction"].map(revenue["adjustment_factor"])).sum()
        deepest_first = rows.groupby("constraint")["change_mw"].sum().sort_values(kind="stable")
        yield RunWarning(
            f"The ARRs fixed before Stage {stage} overload {name_a_few(deepest_first.index, 3)} on "
            f"their own, so the {kind} that add to the overload are cut to zero ({section}). They "
            f"lose {lost_mw:,.1f} MW in {name_a_few(rows['auction'].unique(), 3)}, worth "
            f"${lost_usd:,.2f} for the month at the rate paid on the other ARRs. The tariff can "
            "also be read to make no such cut, which would change that rate too. Run the study "
            "under that reading to see the dollars that it moves.",
            amount_usd=float(round_usd(lost_usd)),
            mw=lost_mw,
        )


def _excess_warnings(shares: pd.DataFrame) -> Iterator[RunWarning]:
    excess_mw = shares["excepted_mw"] + shares["contract_mw"] - shares["peak_mw"]
    if not (excess_mw > 1e-6).any():
        return
    excess_mw = excess_mw.groupby(shares["holder"] + " in " + shares["area"]).max()
    excess_mw = excess_mw[excess_mw > 1e-6]
    yield RunWarning(
        "Excepted Transactions and NEMA Contracts exceed the peak load of "
        f"{all_names_with_mw(excess_mw)}, by the MW shown. The rights are paid in full, and the "
        "load share is 0 (III.C.6).",
        mw=excess_mw.sum(),
    )


def _revenue_warnings(payments: pd.DataFrame, revenue: pd.DataFrame) -> Iterator[RunWarning]:
    unpaid = payments[(payments["kind"] == "undistributed") & (payments["amount_usd"] != 0)]
    if len(unpaid):
        unpaid_usd = total_usd(unpaid["amount_usd"])
        places = unpaid["area"].replace("", "auctions in which no ARR has value").unique()
        yield RunWarning(
            f"${unpaid_usd:,.2f} has no eligible holder and is undistributed, in "
            f"{name_a_few(places)} (III.C.6).",
            amount_usd=unpaid_usd,
        )
    negative = revenue[revenue["month_revenue_usd"] < 0]
    if len(negative):
        yield RunWarning(
            f"Net revenue is negative, so ARR Holders are charged: {name_a_few(negative.index)}.",
            amount_usd=total_usd(negative["month_revenue_usd"]),
        )


def _buyer_warnings(inputs: Inputs, excepted: pd.DataFrame) -> Iterator[RunWarning]:
    if excepted.empty:
        return
    loads = set(zip(inputs.peaks["holder"], inputs.peaks["zone"], strict=True))
    for row in excepted[excepted["arr_mw"] > 0].itertuples():
        if row.kind != "external_sale" and (row.buyer, row.area) not in loads:
            yield RunWarning(
                f"Excepted Transaction {row.transaction}: {row.buyer} has no peak load in "
                f"{row.area} to adjust. If the holder is the seller, name the buyer (III.C.6).",
                mw=row.arr_mw,
            )
