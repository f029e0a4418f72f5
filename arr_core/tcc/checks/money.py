"""Checks of who pays and who is paid, that each round balances, and of the owners' shares."""

import numpy as np

from arr_core.app.verify.check import Check, Finding
from arr_core.engine.arrays import Floats, sums_by
from arr_core.engine.rows import Rows
from arr_core.tcc.checks.common import has_key_in, joined, outcome, require_same, stack_columns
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
    awards = replay.table("awards").rename(bidder="holder")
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
    net = due.totals("amount_usd", "sequence")
    finding.equal(net["amount_usd"], 0, 1e-3, net["sequence"], "money is left over in sequence")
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
    replay: Replay, finding: Finding, rows: Rows, mw_column: str, totals_table: str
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


def _round_revenue(replay: Replay) -> Rows:
    """Return what buyers pay, what sellers get and what remains in each round that was held."""

    def usd_by_round(table: str) -> Floats:
        sums_usd = [replay.rows(table, each)["amount_usd"].sum() for each in replay.held_rounds]
        return np.array(sums_usd, dtype=float)

    bills_usd, payments_usd = usd_by_round("awards"), usd_by_round("sales")
    return Rows({"sequence": list(replay.held_rounds)}).assign(
        bills_usd=bills_usd.round(2),
        seller_payments_usd=payments_usd.round(2),
        remaining_usd=(bills_usd - payments_usd).round(2),
    )


def owners(replay: Replay) -> Check:
    """Check each interface's congestion value, and each owner's part of the remaining revenue."""
    finding = Finding(
        "Owners' revenue",
        "9.2, Attachment N",
        "each round's remaining revenue is shared by congestion value and MW-miles, or by the "
        "shares given, to within a cent for each split",
    )
    inputs = replay.inputs
    values = []
    if len(inputs.network.interfaces):
        members, branches = Rows.of(inputs.network.interfaces), Rows.of(inputs.network.branches)
        members = joined(members, branches, ["branch"], ["from_bus", "to_bus"])
        values = [_congestion_values(inputs, members, round_) for round_ in replay.all_rounds]
    require_same(
        finding,
        "interface_values",
        replay.table("interface_values"),
        stack_columns(values, [*_INTERFACE_KEY, "congestion_usd"]),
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


def _owner_revenue_due(replay: Replay) -> Rows:
    """Return the rows that `owner_revenue` should have, with their dollars unrounded."""
    miles, fixed_shares = Rows.of(replay.inputs.mw_miles), Rows.of(replay.inputs.owner_shares)
    revenue = _round_revenue(replay)
    revenue = revenue[revenue["remaining_usd"] != 0]

    values = replay.table("interface_values")
    earns = (values["congestion_usd"] > 0) & has_key_in(values, miles, ["interface"])
    values = values[:0] if len(fixed_shares) else values[earns]
    values = values.assign(interface_share=_shares(values, "congestion_usd", among="sequence"))
    share_of_miles = _shares(miles, "mw_miles", among="interface")
    miles = miles.assign(owner_share=share_of_miles, paid_share=share_of_miles)
    of_interface = ["interface", "congestion_usd", "interface_share"]
    of_owner = ["owner", "mw_miles", "owner_share", "paid_share"]
    by_interface = joined(revenue, values, ["sequence"], of_interface)
    by_interface = joined(by_interface, miles, ["interface"], of_owner)

    # Every other round goes by the study's fixed shares, or is unallocated.
    payees = fixed_shares if len(fixed_shares) else Rows({"owner": [UNALLOCATED], "share": [1.0]})
    payees = payees.assign(
        interface="",
        mw_miles=0.0,
        owner_share=payees["share"],
        paid_share=payees["share"] / payees["share"].sum(),
    )
    others = revenue[~has_key_in(revenue, by_interface, ["sequence"])]
    others = others.assign(interface="", congestion_usd=0.0, interface_share=1.0)
    others = joined(others, payees, ["interface"], of_owner)

    due = Rows.stack([by_interface, others]).rename(owner="holder")
    interface_usd = due["remaining_usd"] * due["interface_share"]
    return due.assign(interface_usd=interface_usd, amount_usd=interface_usd * due["paid_share"])


def _shares(rows: Rows, column: str, among: str) -> Floats:
    """Return each row's share of a column's total over the rows that have the same `among`."""
    _, group = rows.groups(among)
    return rows[column] / sums_by(group, rows[column].astype(float))[group]


def _congestion_values(inputs: Inputs, members: Rows, round_: ReplayedRound) -> Rows:
    """Return flow × the rise in price, summed over each interface's branches and the periods."""
    orders = round_.orders
    sale_sign = -1 if inputs.settings.interface_values == "awards_less_sales" else 0
    valued = orders.assign(mw=orders["true_mw"] * np.where(orders["side"] == "buy", 1, sale_sign))
    value_usd = np.zeros(len(members))
    for period, covered in zip(round_.periods, round_.covers, strict=True):
        injection_mw = period.locations.injection(valued[covered])
        flows_mw = base_flows_mw(period.resolver, injection_mw[:, None])[:, 0]
        places = [period.resolver.elements.get_loc(branch) for branch in members["branch"]]
        price = dict(zip(period.prices["location"], period.prices["price"], strict=True))
        from_prices = np.array([price[bus] for bus in members["from_bus"]])
        to_prices = np.array([price[bus] for bus in members["to_bus"]])
        value_usd += flows_mw[places] * (to_prices - from_prices)
    values = members.assign(sequence=round_.row.sequence, congestion_usd=value_usd)
    return values.totals("congestion_usd", *_INTERFACE_KEY)
