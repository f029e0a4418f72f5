"""Checks that every MW sold was offered, existed, and was paid no more than its cap."""

import math
from collections import defaultdict

import numpy as np
import pandas as pd

from arr_core.icap.book import DERATING, EXTERNAL_LIMIT, GATE
from arr_core.icap.checks.tally import MW, Tally, agree, grouped, label, none, tally
from arr_core.icap.inputs import Inputs
from arr_core.periods import covering
from arr_core.run.results import Run
from arr_core.verify.check import Check, Finding


def capacity_checks(run: Run) -> list[Check]:
    orders = Finding(
        "Offers and awards",
        "5.13.1",
        "each order is as submitted, no award exceeds it, and the must-offer record is right",
    )
    once = Finding(
        "Capacity sold once",
        "5.10, 5.11.2",
        "nobody sells more than they have, and external capacity is within its limits",
    )
    caps = Finding(
        "Price caps", "5.11.4", "mitigated capacity is paid as its cap requires, resold or not"
    )
    _check_orders(run, orders)
    _check_summary(run, orders)
    _check_must_offer(run, orders)
    _check_once(run, once)
    _check_caps(run, caps)
    return [orders.check(), once.check(), caps.check()]


def holdings(run: Run, auctions: list[str], then: tuple[str, int] = ("", 0)) -> Tally:
    """MW by month, holder and resource after these auctions and, if given, one more phase."""

    def so_far(table: pd.DataFrame) -> pd.DataFrame:
        last = (table["auction"] == then[0]) & (table["phase"] == then[1])
        return table[table["auction"].isin(auctions) | last]

    contracts, sales = run.table("certifications"), so_far(run.table("sales"))
    held = tally(contracts, "month holder resource", contracts["mw"] * contracts["certified"])
    for key, mw in tally(so_far(run.table("deliveries")), "month buyer resource", "mw").items():
        held[key] += mw
    for key, mw in tally(sales.loc[sales["resale"]], "month seller resource", "awarded_mw").items():
        held[key] -= mw
    return held


def first_hand(run: Run, spot: bool, uncertified: bool) -> Tally:
    """What each resource's supplier has sold, by month and resource."""
    contracts, sales = run.table("certifications"), run.table("sales")
    sold = tally(contracts[contracts["certified"] | uncertified], "month resource", "mw")
    own = sales[~sales["resale"] & ((sales["phase"] > 0) | spot)]
    for key, mw in tally(own, "month resource", "awarded_mw").items():
        sold[key] += mw
    return sold


def _check_orders(run: Run, finding: Finding) -> None:
    inputs: Inputs = run.inputs
    sides = (
        ("sales", inputs.offers, "offer", "offered_mw", "offer_price", "seller"),
        ("purchases", inputs.bids, "bid", "bid_mw", "bid_price", "buyer"),
    )
    for name, submitted, key, size, price, party in sides:
        table, wrong = run.table(name), []
        most = table[size] - table.get("barred_mw", 0)
        fits = (table["awarded_mw"] >= 0) & (table["awarded_mw"] <= most + MW)
        finding.require(fits, table[key], "an award exceeds its order")
        found = grouped(table, f"month auction {key}")
        for auction in inputs.auctions:
            for order in submitted[auction.name].rows.itertuples():
                whole_period = auction.type == "capability_period"
                who = order.bidder if key == "bid" else order.seller
                who = who or inputs.units[order.resource].supplier
                for month in inputs.period.months if whole_period else [order.month]:
                    at = (month, auction.name, getattr(order, key))
                    stages, left_mw = defaultdict(list), order.mw
                    for row in found.pop(at, []):
                        stages[row.phase, getattr(row, "market", "")].append(row)
                        place = "resource" if getattr(order, "resource", "") else "area"
                        if (getattr(row, party), getattr(row, place)) != (
                            who,
                            getattr(order, place),
                        ):
                            wrong.append(at)
                        wrong += [at] * (abs(getattr(row, price) - order.price) > 1e-7)
                    for number, rows in enumerate(stages.values() or [[]]):
                        mw = sum(getattr(row, size) for row in rows)
                        may_shrink = number == 0 and getattr(order, "if_unsold", False)
                        wrong += [at] * (
                            mw > left_mw + MW or (mw < left_mw - MW and not may_shrink)
                        )
                        left_mw = mw - sum(row.awarded_mw for row in rows)
        entered = inputs.settings.must_offer == "enter"
        wrong += [at for at in found if not (entered and at[2].startswith("(must offer) "))]
        none(finding, dict.fromkeys(wrong), f"differs from the {key} submitted")


def _check_summary(run: Run, finding: Finding) -> None:
    """The `awards` table against the reported month's sales."""
    awards, sales = run.table("awards"), run.table("sales")
    sales, keys = sales[sales["month"] == run.inputs.month], "auction offer"
    sold = tally(sales, keys, "awarded_mw")
    agree(finding, tally(awards, keys, "awarded_mw"), sold, "an award differs from its sales")
    first = sales.drop_duplicates(keys.split())
    for name in ("clearing_price", "paid_price"):
        value = tally(sales, keys, sales["awarded_mw"] * sales[name])
        prices = tally(first, keys, name) | {k: value[k] / mw for k, mw in sold.items() if mw}
        agree(finding, tally(awards, keys, name), prices, f"wrong {name}", 1e-3)


def _check_must_offer(run: Run, finding: Finding) -> None:
    inputs: Inputs = run.inputs
    sales, sold = run.table("sales"), first_hand(run, spot=False, uncertified=True)
    own = sales[(sales["phase"] == 0) & ~sales["resale"] & (sales["market"] == sales["area"])]
    offered, missing = tally(own, "month resource", "offered_mw"), {}
    for month in inputs.spots:
        authorized = inputs.authorized_mw(month)
        for name, unit in inputs.units.items():
            if unit.mitigated and unit.area in inputs.in_city and unit.qualified_for(month):
                left_mw = authorized.get(name, unit.ucap_mw) - sold[month, name]
                missing[month, name] = max(left_mw - offered[month, name], 0)
    record = run.table("must_offer")
    found = tally(record, "month resource", record["missing_mw"] * ~record["entered"])
    agree(finding, found, missing, "wrong MW not offered", 2e-3)


def _check_once(run: Run, finding: Finding) -> None:
    inputs: Inputs = run.inputs
    units, contracts = inputs.units, run.table("certifications")
    expected: Tally = {}
    for month in inputs.period.months:
        rows = covering(inputs.bilaterals, month).assign(month=month)
        expected |= tally(rows, "month lse resource certified", "mw")
    found = tally(contracts, "month holder resource certified", "mw")
    agree(finding, found, expected, "a bilateral differs from its input")
    sold = first_hand(run, spot=True, uncertified=True)
    for key, mw in tally(run.table("post_spot_purchases"), "month resource", "bought_mw").items():
        sold[key] += mw
    none(finding, [key for key, mw in sold.items() if mw > units[key[1]].ucap_mw + MW], "oversold")
    held = holdings(run, [auction.name for auction in inputs.auctions])
    none(finding, [key for key, mw in held.items() if mw < -MW], "resold but not held")
    sales = run.table("sales")
    for sources, limit_mw in inputs.external_limits:
        for month in inputs.period.months:
            mw = sum(
                mw for k, mw in sold.items() if k[0] == month and units[k[1]].source in sources
            )
            finding.require(mw <= limit_mw + MW, label(month, *sorted(sources)), "over the limit")
    limited = {name for sources, _ in inputs.external_limits for name in sources}
    wrong = [
        (row.month, row.offer)
        for row in sales[sales["barred_mw"] > 0].itertuples()
        if not {
            GATE: units[row.resource].mitigated and row.area in inputs.in_city,
            EXTERNAL_LIMIT: units[row.resource].source in limited,
            DERATING: row.resource in inputs.authorized_mw(row.month),
        }.get(row.barred_by)
    ]
    none(finding, wrong, "barred without cause")


def _check_caps(run: Run, finding: Finding) -> None:
    inputs: Inputs = run.inputs
    sales, deliveries = run.table("sales"), run.table("deliveries")
    given = inputs.resources.set_index("resource")
    twelfth = np.floor((given["annual_price_cap"] / 12 * 100).round(7)) / 100
    caps = np.fmin(given["price_cap"], twelfth).fillna(math.inf)
    cap = sales["resource"].map(caps).astype(float)
    cap = cap.where((sales["phase"] != 2) | sales["resale"], math.inf)
    due = np.minimum(sales["clearing_price"], cap)
    finding.equal(sales["paid_price"], due, 1e-7, sales["offer"], "wrong price paid to a seller")
    keys = ["month", "auction", "phase", "bid"]
    rows = deliveries.merge(run.table("purchases")[[*keys, "clearing_price"]], on=keys, how="left")
    cap = rows["resource"].map(caps).astype(float).where(rows["phase"] == 2, math.inf)
    due = np.minimum(rows["clearing_price"], cap)
    finding.equal(rows["price"], due, 1e-7, rows["bid"], "wrong price paid by a buyer")
