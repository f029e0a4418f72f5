"""Why each holder's amount differs between two runs.

An ARR payment is revenue × Σ share × MW × price ÷ Σ MW × price (III.C.6). Changing those four one
at a time gives effects that depend on the order. So each effect is its average over all orders,
which is its Shapley value. The effects add up to the change, and what did not change has none.
"""

from dataclasses import dataclass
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
_ARR_KEYS = ["kind", "right", "source", "sink", "area"]
# An account is what is shared out as one: a named ARR, or all of an area's load-share ARRs.
_ACCOUNT_KEYS = ["kind", "right", "area"]


@dataclass(frozen=True)
class _Factors:
    """The four things that set an auction's ARR payments in one run, in the order of `EFFECTS`."""

    revenue_usd: float
    # For each ARR.
    price: Floats
    mw: Floats
    # Holders × accounts.
    shares: Floats


def effects(before: Run, after: Run) -> pd.DataFrame:
    """Return each holder's change, split into `EFFECTS`.

    An upgrade award, or an auction that one run lacks, counts as an effect of revenue.
    """
    paid_before, paid_after = before.table("settlement"), after.table("settlement")
    holders = pd.Index(sorted({*paid_before["holder"], *paid_after["holder"], UNDISTRIBUTED}))
    change_cents = _cents_paid(paid_after, holders) - _cents_paid(paid_before, holders)
    effects_usd = np.zeros((len(holders), len(EFFECTS)))
    for old_name, new_name in _matched_auctions(before.inputs.settled, after.inputs.settled):
        effects_usd += _auction_effects(before, old_name, after, new_name, holders)

    # What is left over goes to revenue. If it is only the rounding of the holder's payments, it
    # goes to the largest effect, so that no cent appears under something that did not change.
    cents = to_cents(effects_usd)
    left_cents = change_cents - cents.sum(axis=1)
    payments = stack([before.table("distribution"), after.table("distribution")])
    payment_counts = payments["holder"].value_counts().reindex(holders, fill_value=0).to_numpy()
    is_rounding = np.abs(left_cents) <= payment_counts + len(EFFECTS)
    sizes = np.abs(effects_usd) + 1e-6 * np.abs(effects_usd).sum(axis=0)
    receiver = np.where(is_rounding, sizes.argmax(axis=1), EFFECTS.index("revenue_effect_usd"))
    cents[np.arange(len(holders)), receiver] += left_cents
    return pd.DataFrame(cents / 100, holders, EFFECTS)


def _cents_paid(settlement: pd.DataFrame, holders: pd.Index) -> np.ndarray:
    return to_cents(settlement.groupby("holder")["amount_usd"].sum().reindex(holders, fill_value=0))


def _matched_auctions(before: list[Auction], after: list[Auction]) -> list[tuple[str, str]]:
    """Pair auctions by name. The rest, as between two months, pair in order by kind and class."""
    in_both = {auction.name for auction in before} & {auction.name for auction in after}
    pairs = [(auction.name, auction.name) for auction in before if auction.name in in_both]
    unmatched = [auction for auction in after if auction.name not in in_both]
    for old in before:
        if old.name in in_both:
            continue
        alike = [new for new in unmatched if (new.kind, new.hours) == (old.kind, old.hours)]
        if alike:
            unmatched.remove(alike[0])
            pairs.append((old.name, alike[0].name))
    return pairs


def _auction_effects(
    before: Run, old_name: str, after: Run, new_name: str, holders: pd.Index
) -> Floats:
    """Return holders × effects, in dollars, for one pair of auctions."""
    old_arrs = of_auction(before, "arrs", old_name)
    new_arrs = of_auction(after, "arrs", new_name)
    figures = {"final_mw": "sum", "price": "first"}
    by_run = {
        "old": old_arrs.groupby(_ARR_KEYS).agg(figures),
        "new": new_arrs.groupby(_ARR_KEYS).agg(figures),
    }
    arrs = pd.concat(by_run, axis=1).astype(float)
    if arrs.empty:
        return np.zeros((len(holders), len(EFFECTS)))
    account_of_arr, accounts = pd.factorize(arrs.index.droplevel(["source", "sink"]))
    old_shares = _account_shares(before, old_name, old_arrs, holders, accounts)
    new_shares = _account_shares(after, new_name, new_arrs, holders, accounts)

    # An ARR or account that one run lacks has no MW there, and the other run's price and shares.
    old = _Factors(
        revenue_usd=of_auction(before, "monthly_revenue", old_name)["arr_revenue_usd"].sum(),
        price=arrs["old", "price"].fillna(arrs["new", "price"]).clip(lower=0).to_numpy(),
        mw=arrs["old", "final_mw"].fillna(0.0).to_numpy(),
        shares=np.where(old_shares.any(axis=0), old_shares, new_shares),
    )
    new = _Factors(
        revenue_usd=of_auction(after, "monthly_revenue", new_name)["arr_revenue_usd"].sum(),
        price=arrs["new", "price"].fillna(arrs["old", "price"]).clip(lower=0).to_numpy(),
        mw=arrs["new", "final_mw"].fillna(0.0).to_numpy(),
        shares=np.where(new_shares.any(axis=0), new_shares, old_shares),
    )
    return _shapley_values(old, new, account_of_arr, holders)


def _shapley_values(
    old: _Factors, new: _Factors, account_of_arr: np.ndarray, holders: pd.Index
) -> Floats:
    """Return holders × effects, from the payments under every mix of old and new factors."""
    effects_usd = np.zeros((len(holders), len(EFFECTS)))
    for changed in product((False, True), repeat=4):
        revenue_from, price_from, mw_from, shares_from = (
            new if is_new else old for is_new in changed
        )
        value_usd = np.bincount(account_of_arr, price_from.price * mw_from.mw, old.shares.shape[1])
        if value_usd.sum():
            split = shares_from.shares @ value_usd / value_usd.sum()
        else:
            split = np.where(holders == UNDISTRIBUTED, 1.0, 0.0)
        for effect, is_new in enumerate(changed):
            others_changed = sum(changed) - is_new
            weight = factorial(others_changed) * factorial(3 - others_changed) / factorial(4)
            signed_weight = weight if is_new else -weight
            effects_usd[:, effect] += signed_weight * revenue_from.revenue_usd * split
    return effects_usd


def _account_shares(
    run: Run, auction: str, arrs: pd.DataFrame, holders: pd.Index, accounts: pd.Index
) -> Floats:
    """Return each holder's share of each account. An area that nobody claims is undistributed."""
    loads = of_auction(run, "load_shares", auction)
    loads = loads[loads["share"] > 0]
    # Worked out from the MW, since a stored share has too few digits for the last cent.
    load_shares = loads["adjusted_mw"] / loads["area_adjusted_mw"]
    claims = [
        (holder, ("load_share", "", area), share)
        for holder, area, share in zip(loads["holder"], loads["area"], load_shares, strict=True)
    ]
    claimed_areas = set(loads["area"])
    one_per_account = arrs.drop_duplicates(_ACCOUNT_KEYS)[["holder", *_ACCOUNT_KEYS]]
    for holder, kind, right, area in one_per_account.to_numpy():
        if kind != "load_share":
            claims.append((holder, (kind, right, area), 1.0))
        elif area not in claimed_areas:
            claims.append((UNDISTRIBUTED, (kind, right, area), 1.0))

    column_of = {account: column for column, account in enumerate(accounts)}
    rows = holders.get_indexer([holder for holder, _, _ in claims])
    shares = np.zeros((len(holders), len(accounts)))
    for row, (_, account, share) in zip(rows, claims, strict=True):
        if account in column_of:
            shares[row, column_of[account]] += share
    return shares
