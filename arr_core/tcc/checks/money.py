"""Checks of who pays and who is paid, that each round balances, and of the owners' shares."""

import numpy as np
import pandas as pd

from arr_core.app.verify.check import Check, Finding
from arr_core.engine.arrays import stack
from arr_core.tcc.checks.common import outcome, require_same, stack_columns
from arr_core.tcc.checks.replay import Replay, ReplayedRound, base_flows_mw
from arr_core.tcc.inputs.model import Inputs
from arr_core.tcc.tables import UNALLOCATED

_INTERFACE_KEY = ["sequence", "interface"]


def balance(replay: Replay) -> Check:
    """Check each party's dollars against its awards and sales, and that each round adds to zero."""
    finding = Finding(
        "Balance of money",
        "9.2, 9.6",
        "each party pays or is paid MW × price for its own awards and sales, and in each round the "
        "buyers pay to the cent what the sellers and Transmission Owners receive",
    )
    awards = replay.table("awards").rename(columns={"bidder": "holder"})
    sales, shares = replay.table("sales"), replay.table("owner_revenue")
    _check_amounts(replay, finding, awards, "awarded_mw", totals_table="buyer_bills")
    _check_amounts(replay, finding, sales, "sold_mw", totals_table="seller_payments")

    share_kinds = np.where(shares["holder"] == UNALLOCATED, "unallocated", "owner_revenue")
    parts = [
        awards.assign(kind="purchase", mw=awards["awarded_mw"], amount_usd=-awards["amount_usd"]),
        sales.assign(kind="sale", mw=sales["sold_mw"]),
        shares.assign(kind=share_kinds, mw=0.0),
    ]
    key, figures = ["sequence", "holder", "kind"], ["mw", "amount_usd"]
    due = stack_columns(parts, [*key, *figures])
    stored = replay.table("settlement")
    require_same(finding, "settlement", stored, due, key=key, figures=figures, same_rows=False)
    net_usd = due.groupby("sequence")["amount_usd"].sum()
    finding.equal(net_usd, 0, 1e-3, net_usd.index, "money is left over in sequence")
    require_same(
        finding,
        "round_revenue",
        replay.table("round_revenue"),
        _round_revenue(replay),
        key=["sequence"],
        figures=["bills_usd", "seller_payments_usd", "remaining_usd"],
    )
    return outcome(finding, len(due[due["mw"] != 0]), "nothing is bought or sold at auction")


def _check_amounts(
    replay: Replay, finding: Finding, rows: pd.DataFrame, mw_column: str, totals_table: str
) -> None:
    """Require that each amount is MW × price, and that each holder's add up to its total."""
    mw = rows[mw_column]
    value_usd = np.where(mw != 0, mw * rows["price"], 0.0).astype(float)
    # The check of prices says which bill may be rounded the other way.
    within_a_cent = np.abs(rows["amount_usd"] - value_usd) < 0.01
    finding.require(within_a_cent, rows["holder"], "an amount is not MW × price for")
    require_same(
        finding,
        totals_table,
        replay.table(totals_table),
        rows,
        key=["sequence", "holder"],
        figures=[mw_column, "amount_usd"],
        same_rows=False,
    )


def _round_revenue(replay: Replay) -> pd.DataFrame:
    """Return what buyers pay, what sellers get and what remains in each round that was held."""
    rounds = pd.Index(list(replay.held_rounds), int, name="sequence")

    def usd_by_round(table: str) -> pd.Series:
        sums_usd = replay.table(table).groupby("sequence")["amount_usd"].sum()
        return sums_usd.reindex(rounds, fill_value=0.0)

    bills_usd, payments_usd = usd_by_round("awards"), usd_by_round("sales")
    revenue = {
        "bills_usd": bills_usd,
        "seller_payments_usd": payments_usd,
        "remaining_usd": bills_usd - payments_usd,
    }
    return pd.DataFrame(revenue).round(2).reset_index()


def owners(replay: Replay) -> Check:
    """Check each interface's congestion value, and each owner's part of the remaining revenue."""
    finding = Finding(
        "Owners' revenue",
        "9.2, Attachment N",
        "each round's remaining revenue is shared by congestion value and MW-miles, or by the "
        "shares given, to within a cent for each split",
    )
    inputs = replay.inputs
    rounds = replay.all_rounds if len(inputs.network.interfaces) else []
    values = [_congestion_values(inputs, round_) for round_ in rounds]
    require_same(
        finding,
        "interface_values",
        replay.table("interface_values"),
        stack(values, [*_INTERFACE_KEY, "congestion_usd"]),
        key=_INTERFACE_KEY,
        within={"congestion_usd": 0.02},
    )

    due = _owner_revenue_due(replay)
    require_same(
        finding,
        "owner_revenue",
        replay.table("owner_revenue"),
        due,
        key=[*_INTERFACE_KEY, "holder"],
        figures=["remaining_usd", "congestion_usd", "interface_share", "mw_miles", "owner_share"],
        within={"interface_usd": 0.01, "amount_usd": 0.02},
    )
    return outcome(finding, len(due), "no round leaves revenue to share")


def _owner_revenue_due(replay: Replay) -> pd.DataFrame:
    """Return the rows that `owner_revenue` should have, with their dollars unrounded."""
    miles, fixed_shares = replay.inputs.mw_miles, replay.inputs.owner_shares
    revenue = _round_revenue(replay)
    revenue = revenue[revenue["remaining_usd"] != 0]

    values = replay.table("interface_values")
    earns = (values["congestion_usd"] > 0) & values["interface"].isin(miles["interface"])
    values = values.loc[earns & fixed_shares.empty, [*_INTERFACE_KEY, "congestion_usd"]]
    round_usd = values.groupby("sequence")["congestion_usd"].transform("sum")
    values = values.assign(interface_share=values["congestion_usd"] / round_usd)
    share_of_miles = miles["mw_miles"] / miles.groupby("interface")["mw_miles"].transform("sum")
    miles = miles.assign(owner_share=share_of_miles, paid_share=share_of_miles)
    by_interface = revenue.merge(values, on="sequence").merge(miles, on="interface")

    # Every other round goes by the study's fixed shares, or is unallocated.
    payees = fixed_shares
    if payees.empty:
        payees = pd.DataFrame({"owner": [UNALLOCATED], "share": [1.0]})
    payees = payees.assign(
        owner_share=payees["share"], paid_share=payees["share"] / payees["share"].sum()
    )
    others = revenue[~revenue["sequence"].isin(by_interface["sequence"])].merge(payees, how="cross")
    others = others.assign(interface="", congestion_usd=0.0, interface_share=1.0, mw_miles=0.0)

    due = stack([by_interface, others]).rename(columns={"owner": "holder"})
    due["interface_usd"] = due["remaining_usd"] * due["interface_share"]
    due["amount_usd"] = due["interface_usd"] * due["paid_share"]
    return due


def _congestion_values(inputs: Inputs, round_: ReplayedRound) -> pd.DataFrame:
    """Return flow × the rise in price, summed over each interface's branches and the periods."""
    members, branches, orders = inputs.network.interfaces, inputs.network.branches, round_.orders
    sale_sign = -1 if inputs.settings.interface_values == "awards_less_sales" else 0
    valued = orders.assign(mw=orders["true_mw"] * np.where(orders["side"] == "buy", 1, sale_sign))
    value_usd = np.zeros(len(members))
    for period, covered in zip(round_.periods, round_.covers, strict=True):
        injection_mw = period.locations.injection(valued[covered])
        flows_mw = base_flows_mw(period.resolver, injection_mw[:, None])[:, 0]
        places = period.resolver.elements.get_indexer(members["branch"])
        price = dict(zip(period.prices["location"], period.prices["price"], strict=True))
        from_prices = np.array([price[bus] for bus in branches["from_bus"].to_numpy()[places]])
        to_prices = np.array([price[bus] for bus in branches["to_bus"].to_numpy()[places]])
        value_usd += flows_mw[places] * (to_prices - from_prices)
    values = members.assign(sequence=round_.row.sequence, congestion_usd=value_usd)
    return values.groupby(_INTERFACE_KEY, as_index=False)["congestion_usd"].sum()
