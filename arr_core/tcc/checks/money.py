"""Checks that every bill is MW × price, that each round balances, and of the owners' shares."""

from collections import Counter

import numpy as np
import pandas as pd

from arr_core.money import to_cents
from arr_core.tcc.replay import Posed, Replay, round_name
from arr_core.tcc.settlement import UNALLOCATED
from arr_core.verify.check import Check, Finding


def balance(replay: Replay) -> Check:
    finding = Finding(
        "Balance of money",
        "9.2, 9.6",
        "each bill and payment is MW × price, and in each round the buyers pay to the cent what "
        "the sellers and Transmission Owners receive",
    )
    awards, sales, lines = (replay.table(name) for name in ("awards", "sales", "settlement"))
    names = {row.sequence: round_name(row) for row in replay.table("rounds").itertuples()}
    for rows, mw, name in ((awards, "awarded_mw", "bid"), (sales, "sold_mw", "offer")):
        value_usd = (rows[mw] * rows["price"]).where(rows[mw] != 0, 0.0)
        right = to_cents(rows["amount_usd"]) == to_cents(value_usd)
        finding.require(right, rows[name], "an amount is not MW × price")

    bills, payments = _cents(awards, "bidder"), _cents(sales, "holder")
    shares = _cents(replay.table("owner_revenue"), "holder")
    for name, stored, expected in (
        ("buyer_bills", _cents(replay.table("buyer_bills"), "holder"), bills),
        ("seller_payments", _cents(replay.table("seller_payments"), "holder"), payments),
        ("settlement", _cents(lines[lines["kind"] == "purchase"], "holder", -1), bills),
        ("settlement", _cents(lines[lines["kind"] == "sale"], "holder"), payments),
        ("settlement", _cents(lines[~lines["kind"].isin(["purchase", "sale"])], "holder"), shares),
    ):
        keys = sorted({*stored, *expected})
        labels = (f"{holder} in {names.get(sequence)}" for sequence, holder in keys)
        finding.require([stored[k] == expected[k] for k in keys], labels, f"{name} is wrong for")
    sold_mw = sales.groupby(["sequence", "holder"])["sold_mw"].sum().to_dict()
    paid = replay.table("seller_payments")
    expected_mw = [sold_mw.get(tuple(key), 0.0) for key in paid[["sequence", "holder"]].values]
    finding.equal(paid["sold_mw"], expected_mw, 1e-4, paid["holder"], "other MW were sold by")

    revenue = replay.table("round_revenue").set_index("sequence")
    for row in replay.held_rounds():
        bill, payment, net = (
            int(to_cents(replay.rows(table, row.sequence)["amount_usd"]).sum())
            for table in ("awards", "sales", "settlement")
        )
        finding.require(net == 0, names[row.sequence], "the money does not balance in")
        summed = revenue.loc[row.sequence, ["bills_usd", "seller_payments_usd", "remaining_usd"]]
        same = to_cents(summed) == [bill, payment, bill - payment]
        finding.require(same.all(), names[row.sequence], "the revenue is wrong in")
    return finding.check()


def _cents(rows: pd.DataFrame, holder: str, sign: int = 1) -> Counter[tuple[int, str]]:
    sums: Counter[tuple[int, str]] = Counter()
    cents = to_cents(rows["amount_usd"]).tolist()
    for sequence, name, amount in zip(rows["sequence"], rows[holder], cents, strict=True):
        sums[sequence, name] += sign * amount
    return sums


def owners(replay: Replay, posed: list[Posed]) -> Check:
    finding = Finding(
        "Owners' revenue",
        "9.2, Attachment N",
        "what remains of each round is shared by congestion value and MW-miles, or by the shares "
        "given, to within a cent for each split",
    )
    inputs = replay.inputs
    miles = inputs.mw_miles.set_index(["interface", "owner"])["mw_miles"]
    by_miles = (miles / miles.groupby("interface").transform("sum")).to_dict()
    for round_ in posed:
        sequence, orders = round_.row.sequence, round_.orders
        signs = np.where(orders["side"] == "buy", 1, -1)
        remaining_usd = (signs @ to_cents(orders["amount_usd"].fillna(0))) / 100
        values = replay.rows("interface_values", sequence).set_index("interface")["congestion_usd"]
        derived = _congestion_usd(round_)
        fault = f"{round_.name} has other congestion across"
        finding.equal(values.reindex(derived.index), derived, 0.02, derived.index, fault)
        weights = values[(values > 0) & values.index.isin(inputs.mw_miles["interface"])].to_dict()
        shares = {("", row.owner): row.share for row in inputs.owner_shares.itertuples()} or {
            key: share * weights[key[0]] for key, share in by_miles.items() if key[0] in weights
        }
        shares = shares or {("", UNALLOCATED): 1.0}
        rows = replay.rows("owner_revenue", sequence)
        stored = rows.groupby(["interface", "holder"])["amount_usd"].sum().to_dict()
        keys, whole = sorted({*shares, *stored}), sum(shares.values())
        expected = [remaining_usd * shares.get(key, 0.0) / whole for key in keys]
        found, fault = (
            [stored.get(key, 0.0) for key in keys],
            f"{round_.name} pays another share to",
        )
        finding.equal(found, expected, 0.02, (owner for _, owner in keys), fault)
    return finding.check()


def _congestion_usd(round_: Posed) -> pd.Series:
    members, orders = round_.models[0].network.interfaces, round_.orders
    value_usd = np.zeros(len(members))
    for model, period, covered in zip(round_.models, round_.periods, round_.covers, strict=True):
        if members.empty:
            break
        bought = orders[covered & (orders["side"] == "buy")]
        injection_mw = period.locations.injection(bought, "true_mw")
        flows_mw = next(period.resolver.cases(injection_mw[:, None]))[1][0, :, 0]
        at = period.resolver.elements.get_indexer(members["branch"])
        price = dict(zip(period.prices["location"], period.prices["price"], strict=True))
        ends = model.network.branches[["from_bus", "to_bus"]].to_numpy()[at]
        value_usd += flows_mw[at] * [price[end] - price[start] for start, end in ends]
    return pd.Series(value_usd).groupby(members["interface"].to_numpy()).sum()
