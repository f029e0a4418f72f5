"""Why each holder's amount differs between two runs.

An ARR payment is R × Σ share × MW × price ÷ Σ MW × price (III.C.6). Changing the four one at a time
gives effects that depend on the order, so each effect is its average over all orders: its Shapley
value. They add up to the change, and one that did not change has no effect.
"""

from itertools import product
from math import factorial

import numpy as np
import pandas as pd

from arr_core.app.run.results import Run
from arr_core.engine.arrays import Floats, stack
from arr_core.engine.money import to_cents
from arr_core.isone.checks.replay import of_auction
from arr_core.isone.inputs.settings import Auction
from arr_core.isone.rules.settlement import UNDISTRIBUTED

EFFECTS = ["revenue_effect_usd", "price_effect_usd", "mw_effect_usd", "load_share_effect_usd"]
_ARR = ["kind", "right", "source", "sink", "area"]
# What is shared out as one: a named ARR, or all of an area's load-share ARRs.
_ACCOUNT = ["kind", "right", "area"]


def effects(before: Run, after: Run) -> pd.DataFrame:
    """By holder. An upgrade award, or an auction that one run lacks, is a revenue effect."""
    paid = [run.table("settlement") for run in (before, after)]
    holders = pd.Index(sorted({*paid[0]["holder"], *paid[1]["holder"], UNDISTRIBUTED}))
    totals = [t.groupby("holder")["amount_usd"].sum().reindex(holders, fill_value=0) for t in paid]
    change_cents = to_cents(totals[1]) - to_cents(totals[0])
    parts = np.zeros((len(holders), len(EFFECTS)))
    pairs = _pairs(before.inputs.settled, after.inputs.settled)
    for names in pairs:
        parts += _shapley((before, after), names, holders)
    cents = to_cents(parts)
    rest = change_cents - cents.sum(axis=1)
    # What is left is revenue, unless it is only the rounding of the lines: then the largest has it.
    lines = stack(run.table("distribution") for run in (before, after))["holder"].value_counts()
    rounding = np.abs(rest) <= lines.reindex(holders, fill_value=0).to_numpy() + len(EFFECTS)
    size = np.abs(parts) + 1e-6 * np.abs(parts).sum(axis=0)
    cents[np.arange(len(holders)), size.argmax(axis=1) * rounding] += rest
    return pd.DataFrame(cents / 100, holders, EFFECTS)


def _pairs(before: list[Auction], after: list[Auction]) -> list[tuple[str, str]]:
    """By name; then, as between two months, in order among those of one kind and class."""
    same = {a.name for a in before} & {a.name for a in after}
    pairs = [(a.name, a.name) for a in before if a.name in same]
    waiting = [a for a in after if a.name not in same]
    for auction in (a for a in before if a.name not in same):
        alike = [a for a in waiting if (a.kind, a.hours) == (auction.kind, auction.hours)]
        if alike:
            waiting.remove(alike[0])
            pairs.append((auction.name, alike[0].name))
    return pairs


def _shapley(runs: tuple[Run, Run], names: tuple[str, str], holders: pd.Index) -> Floats:
    sides = list(zip(runs, names, strict=True))
    tables = [of_auction(run, "arrs", name) for run, name in sides]
    by_arr = [t.groupby(_ARR).agg({"final_mw": "sum", "price": "first"}) for t in tables]
    arrs = pd.concat(by_arr, axis=1, keys=[0, 1]).astype(float)
    if arrs.empty:
        return np.zeros((len(holders), len(EFFECTS)))
    account, accounts = pd.factorize(arrs.index.droplevel(["source", "sink"]))
    # An ARR or account that one run lacks has no MW there, and the other's price and shares.
    mw = [arrs[i, "final_mw"].fillna(0.0).to_numpy() for i in (0, 1)]
    price = [arrs[i, "price"].fillna(arrs[1 - i, "price"]).clip(lower=0).to_numpy() for i in (0, 1)]
    own = [
        _shares(*side, table, holders, accounts) for side, table in zip(sides, tables, strict=True)
    ]
    shares = [np.where(own[i].any(axis=0), own[i], own[1 - i]) for i in (0, 1)]
    revenue = [
        of_auction(run, "monthly_revenue", name)["arr_revenue_usd"].sum() for run, name in sides
    ]

    parts = np.zeros((len(holders), len(EFFECTS)))
    for state in product((0, 1), repeat=4):
        value = np.bincount(account, price[state[1]] * mw[state[2]], len(accounts))
        split = shares[state[3]] @ value / value.sum() if value.sum() else holders == UNDISTRIBUTED
        for factor, changed in enumerate(state):
            others = sum(state) - changed
            weight = factorial(others) * factorial(3 - others) / factorial(4)
            parts[:, factor] += (weight if changed else -weight) * revenue[state[0]] * split
    return parts


def _shares(
    run: Run, auction: str, arrs: pd.DataFrame, holders: pd.Index, accounts: pd.Index
) -> Floats:
    """Holders × accounts. An area that nobody claims goes to the undistributed line."""
    loads = of_auction(run, "load_shares", auction).query("share > 0")
    # From the MW, since a stored share has too few digits for the last cent.
    loads = loads.assign(share=loads["adjusted_mw"] / loads["area_adjusted_mw"])
    claims = arrs.drop_duplicates(_ACCOUNT).assign(share=1.0)
    pooled = claims["kind"] == "load_share"
    unclaimed = claims[pooled & ~claims["area"].isin(loads["area"])].assign(holder=UNDISTRIBUTED)
    rows = stack(
        [claims[~pooled], unclaimed, loads.assign(kind="load_share", right="")],
        [*_ACCOUNT, "holder", "share"],
    )
    column = accounts.get_indexer(pd.MultiIndex.from_frame(rows[_ACCOUNT]))
    shares = np.zeros((len(holders), len(accounts)))
    known = column >= 0
    np.add.at(
        shares,
        (holders.get_indexer(rows["holder"])[known], column[known]),
        rows["share"].to_numpy(float)[known],
    )
    return shares
