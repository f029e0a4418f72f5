"""Sections 9.2 and 9.6: buyers' bills, sellers' payments, and the rest to Transmission Owners."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd

from arr_core.engine.arrays import Floats, name_a_few
from arr_core.engine.money import round_usd, split_usd, total_usd
from arr_core.engine.run_warnings import RunWarning, warning_table
from arr_core.tcc import tables
from arr_core.tcc.inputs.model import Inputs
from arr_core.tcc.rules.book import Auctions
from arr_core.tcc.tables import ROUND_KEY, UNALLOCATED


@dataclass(frozen=True)
class Settlement:
    """Who pays and who is paid in each round."""

    settlement: pd.DataFrame
    round_revenue: pd.DataFrame
    buyer_bills: pd.DataFrame
    seller_payments: pd.DataFrame
    owner_revenue: pd.DataFrame
    warnings: pd.DataFrame


def settle(inputs: Inputs, auctions: Auctions) -> Settlement:
    """Bill the buyers and pay the sellers of each round, and share what remains (9.2, 9.6).

    In `settlement` a positive amount is paid to the holder, and each round adds to zero.
    """
    rounds = auctions.rounds.loc[auctions.rounds["status"] == "held", ROUND_KEY]
    won = auctions.awards[auctions.awards["awarded_mw"] != 0].rename(columns={"bidder": "holder"})
    sold = auctions.sales[auctions.sales["sold_mw"] != 0]
    bills = _sums_by_holder(rounds, won, ["awarded_mw", "amount_usd"])
    payments = _sums_by_holder(rounds, sold, ["sold_mw", "amount_usd"])

    revenue = rounds.assign(
        bills_usd=_usd_by_round(rounds, bills), seller_payments_usd=_usd_by_round(rounds, payments)
    )
    revenue["remaining_usd"] = round_usd(revenue["bills_usd"] - revenue["seller_payments_usd"])
    to_share = revenue[revenue["remaining_usd"] != 0]
    owner_revenue = share_revenue(inputs, to_share, auctions.interface_values)
    to_owners = _sums_by_holder(rounds, owner_revenue, ["amount_usd"])
    unallocated = to_owners["holder"] == UNALLOCATED

    settlement = tables.SETTLEMENT.from_frames(
        # Subtracting from 0 avoids −0.0.
        bills.assign(kind="purchase", mw=bills["awarded_mw"], amount_usd=0 - bills["amount_usd"]),
        payments.assign(kind="sale", mw=payments["sold_mw"]),
        to_owners.assign(kind=np.where(unallocated, "unallocated", "owner_revenue"), mw=np.nan),
    )
    return Settlement(
        settlement=_in_order_of_rounds(settlement),
        round_revenue=tables.ROUND_REVENUE.from_frames(revenue),
        buyer_bills=tables.BUYER_BILLS.from_frames(bills),
        seller_payments=tables.SELLER_PAYMENTS.from_frames(payments),
        owner_revenue=owner_revenue,
        warnings=warning_table(_unallocated_warnings(inputs, to_owners[unallocated])),
    )


def share_revenue(
    inputs: Inputs, revenue: pd.DataFrame, interface_values: pd.DataFrame
) -> pd.DataFrame:
    """Share what remains of each round by the study's own shares, or else by Attachment N (9.2)."""
    if revenue.empty:
        return tables.OWNER_REVENUE.empty()
    if len(inputs.owner_shares):
        owners = inputs.owner_shares.rename(columns={"owner": "holder", "share": "owner_share"})
        rows = _undivided(revenue).merge(owners, how="cross")
        rows["amount_usd"] = _split_usd(rows, "remaining_usd", ["sequence"], weight="owner_share")
        return tables.OWNER_REVENUE.from_frames(rows)

    shared = _share_by_mw_miles(revenue, interface_values, inputs.mw_miles)
    unshared = revenue[~revenue["sequence"].isin(shared["sequence"])]
    parts = [shared]
    if len(unshared):
        amount_usd = unshared["remaining_usd"]
        parts.append(
            _undivided(unshared).assign(holder=UNALLOCATED, owner_share=1.0, amount_usd=amount_usd)
        )
    return _in_order_of_rounds(tables.OWNER_REVENUE.from_frames(*parts))


def _undivided(revenue: pd.DataFrame) -> pd.DataFrame:
    """Return revenue that does not go by interface: one row for each round, with no interface."""
    return revenue.assign(
        interface="",
        congestion_usd=np.nan,
        interface_share=1.0,
        interface_usd=revenue["remaining_usd"],
        mw_miles=np.nan,
    )


def _share_by_mw_miles(
    revenue: pd.DataFrame, values: pd.DataFrame, miles: pd.DataFrame
) -> pd.DataFrame:
    """Share revenue among interfaces by positive congestion value, and then by MW-miles.

    This stands in for Attachment N, which the project does not have.
    """
    values = values[(values["congestion_usd"] > 0) & values["interface"].isin(miles["interface"])]
    if values.empty:
        return tables.OWNER_REVENUE.empty()
    rows = values[["sequence", "interface", "congestion_usd"]].merge(revenue, on="sequence")
    in_round = ["sequence"]
    rows["interface_share"] = _shares(rows, in_round, weight="congestion_usd")
    rows["interface_usd"] = _split_usd(rows, "remaining_usd", in_round, weight="congestion_usd")

    rows = rows.merge(miles.rename(columns={"owner": "holder"}), how="left", on="interface")
    on_interface = ["sequence", "interface"]
    rows["owner_share"] = _shares(rows, on_interface, weight="mw_miles")
    rows["amount_usd"] = _split_usd(rows, "interface_usd", on_interface, weight="mw_miles")
    return rows


def _shares(rows: pd.DataFrame, group_by: list[str], weight: str) -> pd.Series:
    """Return each row's share of its group's weight."""
    return rows[weight] / rows.groupby(group_by)[weight].transform("sum")


def _split_usd(rows: pd.DataFrame, amount: str, group_by: list[str], weight: str) -> Floats:
    """Return each row's part, in whole cents, of the `amount` that its group has."""
    amounts_usd, weights = rows[amount].to_numpy(), rows[weight].to_numpy()
    parts_usd = np.zeros(len(rows))
    for group in rows.groupby(group_by).indices.values():
        parts_usd[group] = split_usd(amounts_usd[group[0]], weights[group])
    return parts_usd


def _sums_by_holder(rounds: pd.DataFrame, rows: pd.DataFrame, columns: list[str]) -> pd.DataFrame:
    if rows.empty:
        return rows[[*ROUND_KEY, "holder", *columns]]
    sums = rows.groupby(["sequence", "holder"], as_index=False)[columns].sum()
    sums["amount_usd"] = round_usd(sums["amount_usd"])
    return rounds.merge(sums, on="sequence")


def _usd_by_round(rounds: pd.DataFrame, rows: pd.DataFrame) -> Floats:
    if rows.empty:
        return np.zeros(len(rounds))
    sums = rows.groupby("sequence")["amount_usd"].sum()
    return round_usd(sums.reindex(rounds["sequence"], fill_value=0))


def _in_order_of_rounds(rows: pd.DataFrame) -> pd.DataFrame:
    return rows.sort_values("sequence", kind="stable", ignore_index=True)


def _unallocated_warnings(inputs: Inputs, unallocated: pd.DataFrame) -> Iterator[RunWarning]:
    if unallocated.empty:
        return
    if inputs.owners:
        cause = "no interface with MW-miles has congestion"
        remedy = "give MW-miles for the congested interfaces, or fixed shares"
    else:
        cause = "the study names no owners"
        remedy = "give the owners' MW-miles or fixed shares"
    amount_usd = total_usd(unallocated["amount_usd"])
    auctions = unallocated["auction"].unique()
    # A report counts an auction's dollars in the first month of its TCCs.
    first_months = [inputs.auctions[name].term.start for name in auctions]
    scope = "Over the whole study, " if len(set(first_months)) > 1 else ""
    yield RunWarning(
        f"{scope}${amount_usd:,.2f} is unallocated, since {cause}: {name_a_few(auctions, 3)} "
        f"(section 9.2). To share it, {remedy}.",
        amount_usd=amount_usd,
        start=min(first_months),
        end=max(first_months),
    )
