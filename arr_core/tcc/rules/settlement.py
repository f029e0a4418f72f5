"""Sections 9.2 and 9.6: buyers' bills, sellers' payments, and the rest to Transmission Owners."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from arr_core.arrays import some, stack, warning_table
from arr_core.money import round_usd, split_usd
from arr_core.report.formats import usd
from arr_core.rows import Rows, among
from arr_core.tcc.inputs.model import Inputs
from arr_core.tcc.rules.auctions import Auctions
from arr_core.tcc.rules.schedule import ROUND_KEY

UNALLOCATED = "(unallocated)"
_SHARES = ["interface", "congestion_usd", "interface_share", "interface_usd", "holder", "mw_miles",
           "owner_share", "amount_usd"]  # fmt: skip
_Row = tuple[str, float, float, float, str, float, float, float]


@dataclass(frozen=True)
class Settlement:
    """In `settlement` a positive amount is paid to the holder, and each round adds to zero."""

    settlement: pd.DataFrame
    round_revenue: pd.DataFrame
    buyer_bills: pd.DataFrame
    seller_payments: pd.DataFrame
    owner_revenue: pd.DataFrame
    warnings: pd.DataFrame


def settle(inputs: Inputs, auctions: Auctions) -> Settlement:
    """9.2: everyone pays or is paid the round's price, and each round's rest is shared apart."""
    rounds = auctions.rounds.loc[auctions.rounds["status"] == "held", ROUND_KEY]
    bills = _by_holder(rounds, auctions.awards.rename(columns={"bidder": "holder"}), "awarded_mw")
    payments = _by_holder(rounds, auctions.sales, "sold_mw")
    paid, received = (
        round_usd(
            rows.groupby("sequence")["amount_usd"].sum().reindex(rounds["sequence"], fill_value=0)
        )
        for rows in (bills, payments)
    )
    revenue = rounds.assign(
        bills_usd=paid, seller_payments_usd=received, remaining_usd=round_usd(paid - received)
    )
    values, shares = Rows.of(auctions.interface_values), []
    given, miles = Rows.of(inputs.owner_shares), Rows.of(inputs.mw_miles)
    for row in revenue[revenue["remaining_usd"] != 0].itertuples():
        own = values[values["sequence"] == row.sequence]
        key = tuple(getattr(row, name) for name in ROUND_KEY)
        parts = share_revenue(row.remaining_usd, own, given, miles)
        shares += [(*key, row.remaining_usd, *part) for part in parts]
    owners = pd.DataFrame(shares, columns=[*ROUND_KEY, "remaining_usd", *_SHARES])

    allocated = _by_holder(rounds, owners.assign(mw=np.nan), "mw").assign(mw=np.nan)
    left = (allocated["holder"] == UNALLOCATED).to_numpy(bool)
    lines = stack(
        [
            bills.assign(
                kind="purchase", mw=bills["awarded_mw"], amount_usd=0 - bills["amount_usd"]
            ),
            payments.assign(kind="sale", mw=payments["sold_mw"]),
            allocated.assign(kind=np.where(left, "unallocated", "owner_revenue")),
        ],
        [*ROUND_KEY, "holder", "kind", "mw", "amount_usd"],
    )
    lines = lines.sort_values("sequence", kind="stable", ignore_index=True)
    why = (
        "no interface with MW-miles has congestion"
        if inputs.owners
        else "the study names no owners"
    )
    warning = (
        f"{usd(allocated['amount_usd'][left].sum())} is unallocated, since {why}: "
        f"{some(allocated['auction'][left].unique(), 3)} (section 9.2)."
    )
    return Settlement(
        lines, revenue, bills, payments, owners, warning_table([warning] * int(left.any()))
    )


def share_revenue(remaining_usd: float, values: Rows, given: Rows, miles: Rows) -> list[_Row]:
    """9.2 and Attachment N (outside): among interfaces by congestion value, then by MW-miles.

    An interface with a negative value gets nothing. Shares `given` in the study come first.
    """
    if len(given):
        amounts = split_usd(remaining_usd, given["share"])
        return [
            ("", np.nan, 1.0, remaining_usd, owner, np.nan, share, amount)
            for owner, share, amount in zip(given["owner"], given["share"], amounts, strict=True)
        ]
    values = values[(values["congestion_usd"] > 0) & among(values["interface"], miles["interface"])]
    if not len(weights := values["congestion_usd"]):
        return [("", np.nan, 1.0, remaining_usd, UNALLOCATED, np.nan, 1.0, remaining_usd)]
    rows = []
    for name, value, amount in zip(
        values["interface"], weights, split_usd(remaining_usd, weights), strict=True
    ):
        own = miles[miles["interface"] == name]
        parts = zip(own["owner"], own["mw_miles"], split_usd(amount, own["mw_miles"]), strict=True)
        about, whole = (name, value, value / weights.sum(), amount), own["mw_miles"].sum()
        rows += [(*about, owner, size, size / whole, part) for owner, size, part in parts]
    return rows


def _by_holder(rounds: pd.DataFrame, rows: pd.DataFrame, size: str) -> pd.DataFrame:
    rows = rows[rows[size] != 0].astype({"sequence": int, size: float, "amount_usd": float})
    sums = rows.groupby(["sequence", "holder"], as_index=False)[[size, "amount_usd"]].sum()
    sums = sums.assign(amount_usd=round_usd(sums["amount_usd"]))
    return rounds.astype({"sequence": int}).merge(sums, on="sequence")
