"""The network without some of its upgrades (III.C.8)."""

from collections.abc import Collection
from dataclasses import replace

import numpy as np
import pandas as pd

from arr_core.engine.network.model import ZERO_REACTANCE_PU, Network

_PRIOR_RATINGS = ["prior_normal_mw", "prior_emergency_mw"]


def without(network: Network, upgrades: pd.DataFrame, absent: Collection[str]) -> Network:
    """A new branch is left out. Any other upgrade is taken off the limits that it raised."""
    if not absent:
        return network
    rows = upgrades.assign(absent=upgrades["upgrade"].isin(absent))
    no_priors = rows[[*_PRIOR_RATINGS, "prior_reactance_pu"]].isna().all(axis=1)
    is_new = no_priors | (rows[_PRIOR_RATINGS] == 0).any(axis=1)
    new_branches = rows.loc[rows["absent"] & is_new, "branch"]
    branches, ratings = network.branches, network.ratings
    for limit in ("normal_mw", "emergency_mw"):
        steps = _absent_steps(rows, network.branches, "branch", limit)
        branches, ratings = (_lowered(t, steps, "branch", limit) for t in (branches, ratings))
    interfaces, dated = network.interfaces, network.interface_limits
    for limit in ("limit_mw", "reverse_limit_mw"):
        steps = _absent_steps(rows, network.interfaces, "interface", limit)
        interfaces, dated = (_lowered(t, steps, "interface", limit) for t in (interfaces, dated))
    branches = branches.assign(
        in_service=branches["in_service"] & ~branches["branch"].isin(new_branches),
        reactance_pu=_reactance(branches, _absent_steps(rows, branches, "branch", "reactance_pu")),
    )
    return replace(
        network, branches=branches, ratings=ratings, interfaces=interfaces, interface_limits=dated
    )


def _absent_steps(rows: pd.DataFrame, today: pd.DataFrame, key: str, value: str) -> pd.DataFrame:
    """The value `before` and `after` each absent upgrade that changed it. In the order of
    building, one upgrade ends where the next begins, and the last at the network's `own` value."""
    steps = rows[rows[f"prior_{value}"].notna()].rename(columns={f"prior_{value}": "before"})
    if not steps["absent"].any():
        return steps.iloc[:0]
    # On one day, upgrades raise a limit from its lowest value and cut a reactance from its highest.
    rising = value != "reactance_pu"
    steps = steps.sort_values(["in_service", "before", "priority"], ascending=[True, rising, True])
    latest = steps[key].map(today.groupby(key)[value].first()).astype(float)
    steps = steps.assign(own=latest, after=steps.groupby(key)["before"].shift(-1).fillna(latest))
    return steps[steps["absent"]]


def _lowered(table: pd.DataFrame, steps: pd.DataFrame, key: str, limit: str) -> pd.DataFrame:
    """The network's own limits, or its dated ones, without the upgrades in `steps`."""
    if steps.empty or table.empty:
        return table
    limits_mw = table[limit].to_numpy(float, copy=True)
    for row in np.flatnonzero(table[key].isin(steps[key])):
        own = steps[steps[key] == table[key].iloc[row]]
        if "end" in table:  # a rating that ends before an upgrade is built never had its MW
            own = own[own["in_service"].str[:7] <= table["end"].iloc[row]]
        if len(own):
            limits_mw[row] = _limit_without(limits_mw[row], own)
    return table.assign(**{limit: limits_mw})


def _limit_without(limit_mw: float, steps: pd.DataFrame) -> float:
    """The upgrades' MW come off a limit. One that is below the network's own, or that would be
    left with nothing, is scaled by prior ÷ built instead."""
    own_mw = np.nan_to_num(steps["own"].iloc[0], nan=np.inf)
    # An upgrade that left no limit at all added no figure: without it, the old limit is back.
    for old_mw in steps.loc[steps["after"].isna(), "before"]:
        limit_mw, own_mw = np.fmin(limit_mw, old_mw), old_mw
    less_mw = limit_mw - (steps["after"] - steps["before"]).sum()
    if limit_mw >= own_mw and less_mw > 0:
        return less_mw
    rated = steps[steps["after"] > 0]
    return limit_mw * (rated["before"] / rated["after"]).prod()


def _reactance(branches: pd.DataFrame, steps: pd.DataFrame) -> pd.Series:
    """An upgrade multiplied the reactance by a factor, which is undone."""
    if steps.empty:
        return branches["reactance_pu"]
    before, after = (steps[end].replace(0.0, ZERO_REACTANCE_PU) for end in ("before", "after"))
    factor = branches["branch"].map((before / after).groupby(steps["branch"]).prod())
    undone = branches["reactance_pu"].replace(0.0, ZERO_REACTANCE_PU) * factor
    return undone.fillna(branches["reactance_pu"])
