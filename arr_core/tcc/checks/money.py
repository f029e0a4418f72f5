"""Checks of who pays and who is paid, that each round balances, and of the owners' shares."""

import numpy as np
import pandas as pd

from arr_core.money import to_cents
from arr_core.rows import Rows
from arr_core.tcc.checks.common import same
from arr_core.tcc.checks.replay import Posed, Replay
from arr_core.verify.check import Check, Finding

_NOBODY = "(unallocated)"
_SHARES = ["remaining_usd", "congestion_usd", "interface_share", "interface_usd", "mw_miles",
           "owner_share", "amount_usd"]  # fmt: skip


def balance(replay: Replay) -> Check:
    finding = Finding(
        "Balance of money",
        "9.2, 9.6",
        "each party pays or is paid MW × price for its own awards and sales, and in each round the "
        "buyers pay to the cent what the sellers and Transmission Owners receive",
    )
    awards, sales, shares = (Rows.of(replay.table(n)) for n in ("awards", "sales", "owner_revenue"))
    awards = awards.assign(holder=awards["bidder"])
    for rows, mw, name in (
        (awards, "awarded_mw", "buyer_bills"),
        (sales, "sold_mw", "seller_payments"),
    ):
        value_usd = np.where(rows[mw] != 0, rows[mw] * rows["price"], 0.0).astype(float)
        # The check of prices says which bill may be rounded the other way.
        right = np.abs(rows["amount_usd"] - value_usd) < 0.01
        finding.require(right, rows["holder"], "an amount is not MW × price for")
        stored, key = replay.table(name), ["sequence", "holder"]
        same(finding, name, stored, rows, key, [mw, "amount_usd"], one_for_one=False)

    kinds = np.where(shares["holder"] == _NOBODY, "unallocated", "owner_revenue")
    parts = [
        awards.assign(kind="purchase", mw=awards["awarded_mw"], amount_usd=-awards["amount_usd"]),
        sales.assign(kind="sale", mw=sales["sold_mw"]),
        shares.assign(kind=kinds, mw=0.0),
    ]
    words, figures = ["sequence", "holder", "kind"], ["mw", "amount_usd"]
    lines = Rows.stack(parts, [*words, *figures])
    same(
        finding, "settlement", replay.table("settlement"), lines, words, figures, one_for_one=False
    )
    net = lines.totals("amount_usd", "sequence")
    finding.equal(net["amount_usd"], 0, 1e-3, net["sequence"], "money is left over in sequence")

    paid, received = (
        rows.totals("amount_usd", "sequence").lookup("amount_usd", "sequence")
        for rows in (awards, sales)
    )
    sums = [
        (row.sequence, bill, payment, bill - payment)
        for row in replay.held_rounds()
        for bill, payment in [(paid.get((row.sequence,), 0), received.get((row.sequence,), 0))]
    ]
    figures = ["bills_usd", "seller_payments_usd", "remaining_usd"]
    expected = Rows.from_tuples(sums, ["sequence", *figures])
    same(finding, "round_revenue", replay.table("round_revenue"), expected, ["sequence"], figures)
    return finding.check()


def owners(replay: Replay) -> Check:
    finding = Finding(
        "Owners' revenue",
        "9.2, Attachment N",
        "what remains of each round is shared by congestion value and MW-miles, or by the shares "
        "given, to within a cent for each split",
    )
    inputs, values, shares = replay.inputs, [], []
    miles = list(inputs.mw_miles[["interface", "owner", "mw_miles"]].values)
    whole = inputs.mw_miles.groupby("interface")["mw_miles"].sum().to_dict()
    given = inputs.owner_shares[["owner", "share"]].values.tolist()
    for round_ in replay.all_posed:
        sequence, orders = round_.row.sequence, round_.orders
        derived = _congestion_usd(round_, inputs.settings.interface_values == "awards_less_sales")
        values += [(sequence, *value) for value in derived.items()]
        signs = np.where(orders["side"] == "buy", 1, -1)
        if not (left_usd := (signs @ to_cents(orders["amount_usd"].fillna(0))) / 100):
            continue
        stored = replay.rows("interface_values", sequence)[["interface", "congestion_usd"]].values
        weights = {name: usd for name, usd in stored if usd > 0 and name in whole}
        if given or not weights:
            total = sum(share for _, share in given) or 1.0
            shares += [
                (sequence, "", owner, left_usd, 0, 1, left_usd, 0, share, left_usd * share / total)
                for owner, share in given or [(_NOBODY, 1.0)]
            ]
            continue
        for name, owner, size in (row for row in miles if row[0] in weights):
            part, own = weights[name] / sum(weights.values()), size / whole[name]
            about = (left_usd, weights[name], part, left_usd * part, size, own)
            shares.append((sequence, name, owner, *about, left_usd * part * own))
    cents = {"amount_usd": 0.02, "interface_usd": 0.01}
    words = ["sequence", "interface", "holder"]
    expected = Rows.from_tuples(shares, [*words, *_SHARES])
    same(finding, "owner_revenue", replay.table("owner_revenue"), expected, words, _SHARES,
         tolerances=cents)  # fmt: skip
    expected = Rows.from_tuples(values, [*words[:2], "congestion_usd"])
    same(finding, "interface_values", replay.table("interface_values"), expected, words[:2],
         ["congestion_usd"], tolerances={"congestion_usd": 0.02})  # fmt: skip
    return finding.check()


def _congestion_usd(round_: Posed, less_sales: bool) -> pd.Series:
    network, orders = round_.models[0].network, round_.orders
    members = network.interfaces
    value_usd = np.zeros(len(members))
    valued = orders.assign(mw=orders["true_mw"] * np.where(orders["side"] == "buy", 1, -less_sales))
    for period, covered in zip(round_.periods, round_.covers, strict=True) if len(members) else ():
        injection_mw = period.locations.injection(valued[covered])
        flows_mw = next(period.resolver.cases(injection_mw[:, None]))[1][0, :, 0]
        at = period.resolver.elements.get_indexer(members["branch"])
        price = dict(zip(period.prices["location"], period.prices["price"], strict=True))
        ends = network.branches[["from_bus", "to_bus"]].to_numpy()[at]
        value_usd += flows_mw[at] * [price[end] - price[start] for start, end in ends]
    return pd.Series(value_usd).groupby(members["interface"].to_numpy()).sum()
