"""Checks of who pays and who is paid, that each round balances, and of the owners' shares."""

import numpy as np
import pandas as pd

from arr_core.app.verify.check import Check, Finding
from arr_core.engine.arrays import stack
from arr_core.tcc.checks.common import outcome, same, together
from arr_core.tcc.checks.replay import Posed, Replay
from arr_core.tcc.inputs.model import Inputs
from arr_core.tcc.inputs.results import UNALLOCATED

_SHARES = ["remaining_usd", "congestion_usd", "interface_share", "interface_usd", "mw_miles",
           "owner_share", "amount_usd"]  # fmt: skip


def balance(replay: Replay) -> Check:
    finding = Finding(
        "Balance of money",
        "9.2, 9.6",
        "each party pays or is paid MW × price for its own awards and sales, and in each round the "
        "buyers pay to the cent what the sellers and Transmission Owners receive",
    )
    awards, sales, shares = map(replay.table, ("awards", "sales", "owner_revenue"))
    awards = awards.assign(holder=awards["bidder"])
    sides = (awards, "awarded_mw", "buyer_bills"), (sales, "sold_mw", "seller_payments")
    for rows, mw, name in sides:
        value_usd = np.where(rows[mw] != 0, rows[mw] * rows["price"], 0.0).astype(float)
        # The check of prices says which bill may be rounded the other way.
        right = np.abs(rows["amount_usd"] - value_usd) < 0.01
        finding.require(right, rows["holder"], "an amount is not MW × price for")
        stored, key = replay.table(name), ["sequence", "holder"]
        same(finding, name, stored, rows, key, [mw, "amount_usd"], one_for_one=False)

    kinds = np.where(shares["holder"] == UNALLOCATED, "unallocated", "owner_revenue")
    parts = [
        awards.assign(kind="purchase", mw=awards["awarded_mw"], amount_usd=-awards["amount_usd"]),
        sales.assign(kind="sale", mw=sales["sold_mw"]),
        shares.assign(kind=kinds, mw=0.0),
    ]
    words, figures = ["sequence", "holder", "kind"], ["mw", "amount_usd"]
    lines, stored = together(parts, [*words, *figures]), replay.table("settlement")
    same(finding, "settlement", stored, lines, words, figures, one_for_one=False)
    net_usd = lines.groupby("sequence")["amount_usd"].sum()
    finding.equal(net_usd, 0, 1e-3, net_usd.index, "money is left over in sequence")
    figures = ["bills_usd", "seller_payments_usd", "remaining_usd"]
    stored = replay.table("round_revenue")
    same(finding, "round_revenue", stored, _revenue(replay), ["sequence"], figures)
    return outcome(finding, len(lines[lines["mw"] != 0]), "nothing is bought or sold at auction")


def _revenue(replay: Replay) -> pd.DataFrame:
    rounds = pd.Index(list(replay.held_rounds), int, name="sequence")
    paid, received = (
        replay.table(name).groupby("sequence")["amount_usd"].sum().reindex(rounds, fill_value=0.0)
        for name in ("awards", "sales")
    )
    sums = {"bills_usd": paid, "seller_payments_usd": received, "remaining_usd": paid - received}
    return pd.DataFrame(sums).round(2).reset_index()


def owners(replay: Replay) -> Check:
    finding = Finding(
        "Owners' revenue",
        "9.2, Attachment N",
        "what remains of each round is shared by congestion value and MW-miles, or by the shares "
        "given, to within a cent for each split",
    )
    inputs, values = replay.inputs, replay.table("interface_values")
    key, loose = ["sequence", "interface"], {"congestion_usd": 0.02}
    rounds = replay.all_posed if len(inputs.network.interfaces) else []
    derived = stack((_congestion(inputs, round_) for round_ in rounds), [*key, *loose])
    same(finding, "interface_values", values, derived, key, [], loose)

    miles, given = inputs.mw_miles, inputs.owner_shares
    miles = miles.assign(whole=miles.groupby("interface")["mw_miles"].transform("sum"))
    counts = (values["congestion_usd"] > 0) & values["interface"].isin(miles["interface"])
    values = values.loc[counts & given.empty, [*key, "congestion_usd"]]
    total_usd = values.groupby("sequence")["congestion_usd"].transform("sum")
    values = values.assign(interface_share=values["congestion_usd"] / total_usd)
    left = _revenue(replay).query("remaining_usd != 0")
    shared = left.merge(values, on="sequence").merge(miles, on="interface")
    shared["owner_share"] = shared["part"] = shared["mw_miles"] / shared["whole"]

    takers = given if len(given) else pd.DataFrame({"owner": [UNALLOCATED], "share": [1.0]})
    share = takers["share"]
    takers = takers.assign(owner_share=share, part=share / share.sum())
    rest = left[~left["sequence"].isin(shared["sequence"])].merge(takers, how="cross")
    rest = rest.assign(interface="", congestion_usd=0.0, interface_share=1.0, mw_miles=0.0)
    due = stack([shared, rest]).rename(columns={"owner": "holder"})
    due["interface_usd"] = due["remaining_usd"] * due["interface_share"]
    due["amount_usd"] = due["interface_usd"] * due["part"]
    stored, cents = replay.table("owner_revenue"), {"amount_usd": 0.02, "interface_usd": 0.01}
    same(finding, "owner_revenue", stored, due, [*key, "holder"], _SHARES, cents)
    return outcome(finding, len(due), "no round leaves revenue to share")


def _congestion(inputs: Inputs, round_: Posed) -> pd.DataFrame:
    members, orders = inputs.network.interfaces, round_.orders
    less_sales = inputs.settings.interface_values == "awards_less_sales"
    valued = orders.assign(mw=orders["true_mw"] * np.where(orders["side"] == "buy", 1, -less_sales))
    value_usd = np.zeros(len(members))
    for period, covered in zip(round_.periods, round_.covers, strict=True):
        injection_mw = period.locations.injection(valued[covered])
        flows_mw = next(period.resolver.cases(injection_mw[:, None]))[1][0, :, 0]
        at = period.resolver.elements.get_indexer(members["branch"])
        price = dict(zip(period.prices["location"], period.prices["price"], strict=True))
        ends = (inputs.network.branches[end].to_numpy()[at] for end in ("from_bus", "to_bus"))
        rise = [price[to] - price[start] for start, to in zip(*ends, strict=True)]
        value_usd += flows_mw[at] * rise
    values = members.assign(sequence=round_.row.sequence, congestion_usd=value_usd)
    return values.groupby(["sequence", "interface"], as_index=False)["congestion_usd"].sum()
