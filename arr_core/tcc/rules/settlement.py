"""Sections 9.2 and 9.6: buyers' bills, sellers' payments, and the rest to Transmission Owners."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from arr_core.engine.arrays import Floats, name_a_few, stack
from arr_core.engine.money import round_usd, split_usd, total_usd
from arr_core.engine.run_warnings import warning_table
from arr_core.tcc.inputs.model import Inputs
from arr_core.tcc.inputs.results import ROUND_KEY, UNALLOCATED, Result

_LINE = [*ROUND_KEY, "holder", "kind", "mw", "amount_usd"]
_SHARE = [*ROUND_KEY, "remaining_usd", "interface", "congestion_usd", "interface_share",
          "interface_usd", "holder", "mw_miles", "owner_share", "amount_usd"]  # fmt: skip


def settle(inputs: Inputs, auctions: Result) -> Result:
    """9.2: everyone pays or is paid the round's price, and each round's rest is shared apart.

    In `settlement` a positive amount is paid to the holder, and each round adds to zero.
    """
    rounds = auctions.rounds.loc[auctions.rounds["status"] == "held", ROUND_KEY]
    awards = auctions.awards.rename(columns={"bidder": "holder"})
    bills = _by_holder(rounds, awards[awards["awarded_mw"] != 0], "awarded_mw")
    payments = _by_holder(rounds, auctions.sales[auctions.sales["sold_mw"] != 0], "sold_mw")

    revenue = rounds.assign(
        bills_usd=_by_round(rounds, bills), seller_payments_usd=_by_round(rounds, payments)
    )
    revenue["remaining_usd"] = round_usd(revenue["bills_usd"] - revenue["seller_payments_usd"])
    shares = share_revenue(inputs, revenue.query("remaining_usd != 0"), auctions.interface_values)

    to_owners = _by_holder(rounds, shares)
    unallocated = to_owners["holder"] == UNALLOCATED
    parts = [
        bills.assign(kind="purchase", mw=bills["awarded_mw"], amount_usd=0 - bills["amount_usd"]),
        payments.assign(kind="sale", mw=payments["sold_mw"]),
        to_owners.assign(kind=np.where(unallocated, "unallocated", "owner_revenue"), mw=np.nan),
    ]
    lines = stack(parts, _LINE).sort_values("sequence", kind="stable", ignore_index=True)
    warnings = warning_table(_warnings(inputs, to_owners[unallocated]))
    by_party = {"buyer_bills": bills, "seller_payments": payments, "owner_revenue": shares}
    return Result(settlement=lines, round_revenue=revenue, **by_party, warnings=warnings)


def share_revenue(inputs: Inputs, revenue: pd.DataFrame, values: pd.DataFrame) -> pd.DataFrame:
    """9.2: what remains of each round goes by the study's own shares, or else by Attachment N."""
    whole = revenue.assign(
        interface="",
        congestion_usd=np.nan,
        interface_share=1.0,
        interface_usd=revenue["remaining_usd"],
        mw_miles=np.nan,
    )
    if len(inputs.owner_shares):
        given = inputs.owner_shares.rename(columns={"owner": "holder", "share": "owner_share"})
        rows = whole.merge(given, how="cross")
        rows["amount_usd"] = _split(rows, "remaining_usd", ["sequence"], "owner_share")
        return rows[_SHARE]
    shared = by_mw_miles(revenue, values, inputs.mw_miles)
    left = whole[~whole["sequence"].isin(shared["sequence"])]
    left = left.assign(holder=UNALLOCATED, owner_share=1.0, amount_usd=left["remaining_usd"])
    return stack([shared, left], _SHARE).sort_values("sequence", kind="stable", ignore_index=True)


def by_mw_miles(revenue: pd.DataFrame, values: pd.DataFrame, miles: pd.DataFrame) -> pd.DataFrame:
    """Attachment N (outside): among interfaces by positive congestion value, then by MW-miles."""
    values = values[(values["congestion_usd"] > 0) & values["interface"].isin(miles["interface"])]
    rows = values[["sequence", "interface", "congestion_usd"]].merge(revenue, on="sequence")
    rows["interface_share"] = _share(rows, ["sequence"], "congestion_usd")
    rows["interface_usd"] = _split(rows, "remaining_usd", ["sequence"], "congestion_usd")

    rows = rows.merge(miles.rename(columns={"owner": "holder"}), "left", on="interface")
    rows["owner_share"] = _share(rows, ["sequence", "interface"], "mw_miles")
    rows["amount_usd"] = _split(rows, "interface_usd", ["sequence", "interface"], "mw_miles")
    return rows


def _share(rows: pd.DataFrame, within: list[str], weight: str) -> pd.Series:
    return rows[weight] / rows.groupby(within)[weight].transform("sum")


def _split(rows: pd.DataFrame, amount: str, within: list[str], weight: str) -> Floats:
    """Each group's `amount`, shared among its rows in whole cents."""
    amounts_usd, weights = rows[amount].to_numpy(), rows[weight].to_numpy()
    parts_usd = np.zeros(len(rows))
    for group in rows.groupby(within).indices.values():
        parts_usd[group] = split_usd(amounts_usd[group[0]], weights[group])
    return parts_usd


def _by_holder(rounds: pd.DataFrame, rows: pd.DataFrame, *sizes: str) -> pd.DataFrame:
    sums = rows.groupby(["sequence", "holder"], as_index=False)[[*sizes, "amount_usd"]].sum()
    return rounds.merge(sums.assign(amount_usd=round_usd(sums["amount_usd"])), on="sequence")


def _by_round(rounds: pd.DataFrame, rows: pd.DataFrame) -> Floats:
    sums = rows.groupby("sequence")["amount_usd"].sum()
    return round_usd(sums.reindex(rounds["sequence"], fill_value=0))


def _warnings(inputs: Inputs, unallocated: pd.DataFrame) -> Iterator[str]:
    if len(unallocated):
        why = "no interface with MW-miles has congestion"
        why = why if inputs.owners else "the study names no owners"
        yield (
            f"${total_usd(unallocated['amount_usd']):,.2f} is unallocated, since {why}: "
            f"{name_a_few(unallocated['auction'].unique(), 3)} (section 9.2)."
        )
