"""The network without some of its upgrades (III.C.8)."""

from collections.abc import Collection
from dataclasses import replace

import numpy as np
import pandas as pd

from arr_core.engine.network.model import ZERO_REACTANCE_PU, Network

_PRIOR_RATINGS = ["prior_normal_mw", "prior_emergency_mw"]


def without(network: Network, upgrades: pd.DataFrame, absent: Collection[str]) -> Network:
    """Return the network as it would be if the upgrades `absent` had never been built.

    A new branch is left out. Any other upgrade is taken off the limits that it raised.
    """
    if not absent:
        return network
    upgrades = upgrades.assign(absent=upgrades["upgrade"].isin(absent))

    branches, ratings = network.branches, network.ratings
    for limit in ("normal_mw", "emergency_mw"):
        changes = _changes_to_undo(upgrades, network.branches, "branch", limit)
        branches = _with_lowered_limits(branches, changes, "branch", limit)
        ratings = _with_lowered_limits(ratings, changes, "branch", limit)

    interfaces, interface_limits = network.interfaces, network.interface_limits
    for limit in ("limit_mw", "reverse_limit_mw"):
        changes = _changes_to_undo(upgrades, network.interfaces, "interface", limit)
        interfaces = _with_lowered_limits(interfaces, changes, "interface", limit)
        interface_limits = _with_lowered_limits(interface_limits, changes, "interface", limit)

    no_prior_values = upgrades[[*_PRIOR_RATINGS, "prior_reactance_pu"]].isna().all(axis=1)
    is_new = no_prior_values | (upgrades[_PRIOR_RATINGS] == 0).any(axis=1)
    unbuilt_branches = upgrades.loc[upgrades["absent"] & is_new, "branch"]
    reactance_changes = _changes_to_undo(upgrades, branches, "branch", "reactance_pu")
    branches = branches.assign(
        in_service=branches["in_service"] & ~branches["branch"].isin(unbuilt_branches),
        reactance_pu=_reactance_without(branches, reactance_changes),
    )
    return replace(
        network,
        branches=branches,
        ratings=ratings,
        interfaces=interfaces,
        interface_limits=interface_limits,
    )


def _changes_to_undo(
    upgrades: pd.DataFrame, elements: pd.DataFrame, key: str, column: str
) -> pd.DataFrame:
    """Return the value of `column` `before` and `after` each absent upgrade that changed it.

    In the order of building, one upgrade ends where the next begins. The last ends at the
    network's own value, which is `as_built`.
    """
    prior = f"prior_{column}"
    changed_it = upgrades[prior].notna()
    if not (changed_it & upgrades["absent"]).any():
        return upgrades.iloc[:0]
    changes = upgrades[changed_it].rename(columns={prior: "before"})
    # On one day, upgrades raise a limit from its lowest value and cut a reactance from its highest.
    rising = column != "reactance_pu"
    changes = changes.sort_values(
        ["in_service", "before", "priority"], ascending=[True, rising, True]
    )
    as_built = changes[key].map(elements.groupby(key)[column].first()).astype(float)
    after = changes.groupby(key)["before"].shift(-1).fillna(as_built)
    changes = changes.assign(as_built=as_built, after=after)
    return changes[changes["absent"]]


def _with_lowered_limits(
    table: pd.DataFrame, changes: pd.DataFrame, key: str, limit: str
) -> pd.DataFrame:
    """Return the network's own limits, or its dated ones, with the `changes` undone."""
    if changes.empty or table.empty:
        return table
    limits_mw = table[limit].to_numpy(float, copy=True)
    for row in np.flatnonzero(table[key].isin(changes[key])):
        applicable = changes[changes[key] == table[key].iloc[row]]
        if "end" in table:
            # A rating that ends before an upgrade is built never had its MW.
            applicable = applicable[applicable["in_service"].str[:7] <= table["end"].iloc[row]]
        if len(applicable):
            limits_mw[row] = _limit_without(limits_mw[row], applicable)
    return table.assign(**{limit: limits_mw})


def _limit_without(limit_mw: float, changes: pd.DataFrame) -> float:
    """Return a limit less the MW that the upgrades added.

    A limit that is below the network's own, or that would be left with nothing, is scaled by
    prior ÷ built instead.
    """
    as_built_mw = np.nan_to_num(changes["as_built"].iloc[0], nan=np.inf)
    # An upgrade that removed a limit added no number of MW. Without it, the old limit is back.
    for old_mw in changes.loc[changes["after"].isna(), "before"]:
        limit_mw = np.fmin(limit_mw, old_mw)
        as_built_mw = old_mw
    lowered_mw = limit_mw - (changes["after"] - changes["before"]).sum()
    if limit_mw >= as_built_mw and lowered_mw > 0:
        return lowered_mw
    rated = changes[changes["after"] > 0]
    return limit_mw * (rated["before"] / rated["after"]).prod()


def _reactance_without(branches: pd.DataFrame, changes: pd.DataFrame) -> pd.Series:
    """Return each branch's reactance, with the factor by which upgrades changed it undone."""
    if changes.empty:
        return branches["reactance_pu"]
    before = changes["before"].replace(0.0, ZERO_REACTANCE_PU)
    after = changes["after"].replace(0.0, ZERO_REACTANCE_PU)
    factor = branches["branch"].map((before / after).groupby(changes["branch"]).prod())
    undone = branches["reactance_pu"].replace(0.0, ZERO_REACTANCE_PU) * factor
    return undone.fillna(branches["reactance_pu"])
