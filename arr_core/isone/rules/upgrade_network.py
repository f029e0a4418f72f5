"""The network without some of its upgrades (III.C.8)."""

from collections.abc import Collection
from dataclasses import replace

import numpy as np
import pandas as pd

from arr_core.engine.network.model import ZERO_REACTANCE_PU, Network

_BRANCH_PRIORS = ["prior_normal_mw", "prior_emergency_mw", "prior_reactance_pu"]


def without(network: Network, upgrades: pd.DataFrame, absent: Collection[str]) -> Network:
    """A new branch is left out. Any other upgrade's MW come off its limit in every season."""
    if not absent:
        return network
    rows = upgrades.assign(absent=upgrades["upgrade"].isin(absent))
    new_branches = rows.loc[rows["absent"] & rows[_BRANCH_PRIORS].isna().all(axis=1), "branch"]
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
    building, one upgrade ends where the next begins, and the last at the study's own value."""
    steps = rows[rows[f"prior_{value}"].notna()].rename(columns={f"prior_{value}": "before"})
    if not steps["absent"].any():
        return steps.iloc[:0]
    # On one day, upgrades raise a limit from its lowest value and cut a reactance from its highest.
    rising = value != "reactance_pu"
    steps = steps.sort_values(["in_service", "before", "priority"], ascending=[True, rising, True])
    latest = steps[key].map(today.groupby(key)[value].first()).astype(float)
    steps = steps.assign(after=steps.groupby(key)["before"].shift(-1).fillna(latest))
    return steps[steps["absent"]]


def _lowered(table: pd.DataFrame, steps: pd.DataFrame, key: str, limit: str) -> pd.DataFrame:
    if steps.empty or table.empty:
        return table
    added_mw = (steps["after"] - steps["before"]).groupby(steps[key]).sum()
    # An upgrade that left no limit at all added no figure: without it, the old limit is back.
    lifted_mw = steps[steps["after"].isna()].set_index(key)["before"]
    limit_mw = np.fmin(table[limit].astype(float), table[key].map(lifted_mw).astype(float))
    return table.assign(**{limit: (limit_mw - table[key].map(added_mw).fillna(0.0)).clip(lower=0)})


def _reactance(branches: pd.DataFrame, steps: pd.DataFrame) -> pd.Series:
    """An upgrade multiplied the reactance by a factor, which is undone."""
    if steps.empty:
        return branches["reactance_pu"]
    before, after = (steps[end].replace(0.0, ZERO_REACTANCE_PU) for end in ("before", "after"))
    factor = branches["branch"].map((before / after).groupby(steps["branch"]).prod())
    undone = branches["reactance_pu"].replace(0.0, ZERO_REACTANCE_PU) * factor
    return undone.fillna(branches["reactance_pu"])
