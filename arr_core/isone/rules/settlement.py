"""Distribution (III.C.6) and the monthly settlement (III.C.7), in whole cents."""

from collections.abc import Iterator

import pandas as pd

from arr_core.engine.arrays import name_a_few, sort_by_name, stack
from arr_core.engine.money import round_usd, split_usd, total_usd
from arr_core.isone.inputs.model import Inputs
from arr_core.isone.rules.left_out import all_with_mw
from arr_core.isone.rules.revenue import month_revenue, upgrade_lines
from arr_core.isone.rules.tables import Result, result_table

UNDISTRIBUTED = "(undistributed)"
_LINE = ["auction", "holder", "kind", "area"]


def settle(
    inputs: Inputs, auctions: Result, first: Result, third: Result, fourth: Result, upgrades: Result
) -> Result:
    """Upgrade awards come off first. The proportional adjustment pays out all of the rest.

    `distribution` has a line for each holder, kind and area; `settlement` sums over areas.
    """
    revenue = month_revenue(inputs, auctions.revenue_usd)
    awards = upgrade_lines(inputs, upgrades.upgrade_awards, revenue)
    shares = load_shares(inputs, first.excepted, third.contract_load)
    values = arr_values(fourth.arrs, shares)
    revenue = proportional_adjustment(inputs, revenue, awards, values)
    lines = result_table("distribution", arr_payments(values, revenue), _unpaid(revenue), awards)
    lines = inputs.in_order(sort_by_name(lines, "holder")).reset_index(drop=True)
    totals = lines.groupby(["auction", "holder", "kind"], sort=False)["amount_usd"].sum()
    losses = _overload_losses(stack([third.cuts, fourth.cuts]), revenue)
    return Result(
        [*_warnings(inputs, first.excepted, lines, revenue), *_excess_warnings(shares), *losses],
        settlement=totals.reset_index().assign(amount_usd=round_usd(totals)),
        distribution=lines,
        load_shares=shares,
        monthly_revenue=result_table("monthly_revenue", revenue.reset_index()),
    )


def load_shares(inputs: Inputs, excepted: pd.DataFrame, contracts: pd.DataFrame) -> pd.DataFrame:
    """III.C.6, Step 3: in a Load Zone, peak load less excepted and contract MW, at least 0; at an
    External Node, Reserved Capacity."""
    zones = inputs.peaks.rename(columns={"zone": "area"}).assign(kind="load_share")
    reserved = inputs.reservations.groupby(["holder", "area"], as_index=False)["mw"].sum()
    nodes = reserved.rename(columns={"mw": "peak_mw"}).assign(kind="through_or_out")
    claims = stack([zones, nodes], ["holder", "area", "kind", "peak_mw"])
    names = pd.DataFrame({"auction": [auction.name for auction in inputs.settled]}, dtype=object)
    shares = names.merge(claims.astype({"peak_mw": float}), how="cross")

    place = pd.MultiIndex.from_frame(shares[["auction", "holder", "area"]])
    in_zone = shares["kind"] == "load_share"
    contracts = contracts.assign(area=inputs.settings.nema)
    for column, served_mw in (
        ("excepted_mw", excepted.groupby(["auction", "buyer", "area"])["arr_mw"].sum()),
        ("contract_mw", contracts.groupby(["auction", "lse", "area"])["mw"].sum()),
    ):
        shares[column] = served_mw.reindex(place, fill_value=0.0).to_numpy(float) * in_zone

    left_mw = shares["peak_mw"] - shares["excepted_mw"] - shares["contract_mw"]
    shares["adjusted_mw"] = left_mw.where(left_mw > 1e-9, 0.0)
    shares["area_adjusted_mw"] = shares.groupby(["auction", "area"])["adjusted_mw"].transform("sum")
    shares["share"] = (shares["adjusted_mw"] / shares["area_adjusted_mw"]).fillna(0.0)
    return result_table("load_shares", inputs.in_order(sort_by_name(shares, "area", "holder")))


def arr_values(arrs: pd.DataFrame, shares: pd.DataFrame) -> pd.DataFrame:
    """III.C.6, Steps 1 to 3: value is final MW × price. Excepted and contract ARRs keep their own;
    the rest is pooled by area and shared by load."""
    arr_usd = (arrs["final_mw"] * arrs["price"]).astype(float).rename("value_usd")
    values = arr_usd.groupby([arrs[key] for key in _LINE]).sum().reset_index()
    own = values[values["kind"] != "load_share"]
    pools = values.loc[values["kind"] == "load_share", ["auction", "area", "value_usd"]]

    shared = shares.merge(pools, how="left", on=["auction", "area"])
    shared["value_usd"] = shared["value_usd"].fillna(0.0) * shared["share"]

    pools = pools.join(shares.groupby(["auction", "area"])["share"].sum(), on=["auction", "area"])
    unclaimed = pools[(pools["value_usd"] > 0) & ~(pools["share"] > 0)]
    unclaimed = unclaimed.assign(holder=UNDISTRIBUTED, kind="undistributed")
    return result_table("distribution", shared, own, unclaimed)


def proportional_adjustment(
    inputs: Inputs, revenue: pd.DataFrame, awards: pd.DataFrame, values: pd.DataFrame
) -> pd.DataFrame:
    """III.C.6, Step 3: what each auction's ARRs are paid, and how much that is per $ of value."""

    def by_auction(lines: pd.DataFrame, column: str) -> pd.Series:
        totals = lines.groupby("auction")[column].sum()
        return totals.reindex(revenue.index, fill_value=0.0).astype(float)

    awards_usd, value_usd = by_auction(awards, "amount_usd"), by_auction(values, "value_usd")
    arr_usd = left_usd = round_usd(revenue["month_revenue_usd"] - awards_usd)
    if inputs.settings.adjustment == "whole_month" and value_usd.any():
        arr_usd = split_usd(total_usd(left_usd), value_usd * revenue["month_share"])
    return revenue.assign(
        upgrade_awards_usd=round_usd(awards_usd),
        pooled_usd=round_usd(arr_usd - left_usd),
        arr_revenue_usd=arr_usd,
        arr_value_usd=value_usd,
        adjustment_factor=(arr_usd / value_usd).where(value_usd > 0, 0.0),
    )


def arr_payments(values: pd.DataFrame, revenue: pd.DataFrame) -> pd.DataFrame:
    """III.C.6, Step 3: each auction's ARR revenue goes to its lines in proportion to value."""
    lines = values.assign(amount_usd=0.0)
    for auction, value_usd in lines.groupby("auction")["value_usd"]:
        if value_usd.sum() > 0:
            arr_revenue_usd = revenue.loc[auction, "arr_revenue_usd"]
            lines.loc[value_usd.index, "amount_usd"] = split_usd(arr_revenue_usd, value_usd)
    return lines


def _unpaid(revenue: pd.DataFrame) -> pd.DataFrame:
    """The revenue of an auction in which no ARR has value is undistributed."""
    unpaid = revenue[(revenue["arr_value_usd"] == 0) & (revenue["arr_revenue_usd"] != 0)]
    lines = unpaid["arr_revenue_usd"].rename("amount_usd").reset_index()
    return lines.assign(holder=UNDISTRIBUTED, kind="undistributed", area="", value_usd=0.0)


def _overload_losses(cuts: pd.DataFrame, revenue: pd.DataFrame) -> Iterator[str]:
    """What was cut for constraints that the fixed ARRs overload alone (III.C.4.3, III.C.5.3)."""
    cuts = cuts[cuts["fraction"] > 1 + 1e-6]
    cuts = cuts.assign(usd=cuts["change_usd"] * cuts["auction"].map(revenue["adjustment_factor"]))
    for stage, what in ((3, "NEMA Contract ARRs"), (4, "other NEMA ARRs")):
        if len(rows := cuts[cuts["stage"] == stage]):
            names = rows.groupby("constraint")["change_mw"].sum().sort_values(kind="stable").index
            yield (
                f"The ARRs fixed before Stage {stage} overload {name_a_few(names, 3)} on their own, so "
                f"the {what} that add to the overload are cut to zero. They lose "
                f"{-rows['change_mw'].sum():,.1f} MW over {name_a_few(rows['auction'].unique(), 3)}: "
                f"${-rows['usd'].sum():,.2f} for the month, at the rate paid on the ARRs that "
                "remain. The key fixed_overload chooses this reading. The other choice would "
                "change that rate too, so only a run with it gives the dollars that it moves."
            )


def _excess_warnings(shares: pd.DataFrame) -> Iterator[str]:
    excess_mw = shares["excepted_mw"] + shares["contract_mw"] - shares["peak_mw"]
    excess_mw = excess_mw.groupby(shares["holder"] + " in " + shares["area"]).max()
    if (excess_mw > 1e-6).any():
        yield (
            "Excepted Transactions and NEMA Contracts exceed the peak load of "
            f"{all_with_mw(excess_mw[excess_mw > 1e-6])}, by the MW shown. The rights are paid in "
            "full, and the load share is 0 (III.C.6)."
        )


def _warnings(
    inputs: Inputs, excepted: pd.DataFrame, lines: pd.DataFrame, revenue: pd.DataFrame
) -> Iterator[str]:
    if len(left := lines[(lines["kind"] == "undistributed") & (lines["amount_usd"] != 0)]):
        places = left["area"].replace("", "auctions in which no ARR has value").unique()
        yield (
            f"${total_usd(left['amount_usd']):,.2f} has no eligible holder and is undistributed, "
            f"in {name_a_few(places)} (III.C.6)."
        )
    if len(negative := revenue.index[revenue["month_revenue_usd"] < 0]):
        yield f"Net revenue is negative, so ARR Holders are charged: {name_a_few(negative)}."
    loads = set(zip(inputs.peaks["holder"], inputs.peaks["zone"], strict=True))
    yield from [
        f"Excepted Transaction {row.transaction}: {row.buyer} has no peak load in {row.area} to "
        "adjust. If the holder is the seller, name the buyer (III.C.6)."
        for row in excepted[excepted["arr_mw"] > 0].itertuples()
        if row.kind != "external_sale" and (row.buyer, row.area) not in loads
    ]
