"""The network without some of its upgrades (III.C.8)."""

import math
from collections.abc import Collection
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from arr_core.engine.network.model import ZERO_REACTANCE_PU, Network

# A row of the `upgrades` table, and whether it is `absent`.
_Upgrade = dict[str, Any]


class _Change(NamedTuple):
    """What one upgrade did to a limit or a reactance. `as_built` is the network's own value."""

    in_service: str
    before: float
    after: float
    as_built: float


def without(network: Network, upgrades: pd.DataFrame, absent: Collection[str]) -> Network:
    """Return the network as it would be if the upgrades `absent` had never been built.

    A new branch is left out. Any other upgrade is taken off the limits that it raised.
    """
    if not absent:
        return network
    rows = [dict(zip(upgrades.columns, values, strict=True)) for values in upgrades.to_numpy()]
    for row in rows:
        row["absent"] = row["upgrade"] in absent

    branches, ratings = network.branches, network.ratings
    for limit in ("normal_mw", "emergency_mw"):
        changes = _changes_to_undo(rows, network.branches, "branch", limit)
        branches = _with_lowered_limits(branches, changes, "branch", limit)
        ratings = _with_lowered_limits(ratings, changes, "branch", limit)

    interfaces, interface_limits = network.interfaces, network.interface_limits
    for limit in ("limit_mw", "reverse_limit_mw"):
        changes = _changes_to_undo(rows, network.interfaces, "interface", limit)
        interfaces = _with_lowered_limits(interfaces, changes, "interface", limit)
        interface_limits = _with_lowered_limits(interface_limits, changes, "interface", limit)

    branches = _with_prior_reactances(
        branches, _changes_to_undo(rows, branches, "branch", "reactance_pu")
    )
    unbuilt = [row["branch"] for row in rows if row["absent"] and _builds_a_branch(row)]
    if unbuilt:
        in_service = branches["in_service"] & ~branches["branch"].isin(unbuilt)
        branches = branches.assign(in_service=in_service)
    return replace(
        network,
        branches=branches,
        ratings=ratings,
        interfaces=interfaces,
        interface_limits=interface_limits,
    )


def _builds_a_branch(upgrade: _Upgrade) -> bool:
    """Return whether the row has a branch with no prior values, or with a prior rating of 0."""
    ratings = [upgrade["prior_normal_mw"], upgrade["prior_emergency_mw"]]
    no_prior_values = all(map(math.isnan, [*ratings, upgrade["prior_reactance_pu"]]))
    return upgrade["branch"] != "" and (no_prior_values or 0 in ratings)


def _changes_to_undo(
    upgrades: list[_Upgrade], elements: pd.DataFrame, key: str, column: str
) -> dict[str, list[_Change]]:
    """Return the changes that the absent upgrades made to `column`, by branch or interface.

    In the order of building, one upgrade ends where the next begins. The last ends at the
    network's own value.
    """
    prior = f"prior_{column}"
    rows = [row for row in upgrades if not math.isnan(row[prior])]
    names = {row[key] for row in rows if row["absent"]}
    if not names:
        return {}
    # On one day, upgrades raise a limit from its lowest value and cut a reactance from its highest.
    sign = -1 if column == "reactance_pu" else 1
    rows.sort(key=lambda row: (row["in_service"], sign * row[prior], row["priority"]))
    as_built = elements.groupby(key)[column].first()
    changes = {}
    for name in names:
        history = [row for row in rows if row[key] == name]
        afters = [*(row[prior] for row in history[1:]), as_built[name]]
        changes[name] = [
            _Change(row["in_service"], row[prior], after, as_built[name])
            for row, after in zip(history, afters, strict=True)
            if row["absent"]
        ]
    return changes


def _with_lowered_limits(
    table: pd.DataFrame, changes: dict[str, list[_Change]], key: str, limit: str
) -> pd.DataFrame:
    """Return the network's own limits, or its dated ones, with the `changes` undone."""
    if not changes or table.empty:
        return table
    limits_mw = table[limit].to_numpy(float, copy=True)
    for row in np.flatnonzero(table[key].isin(changes)):
        applicable = changes[table[key].iloc[row]]
        if "end" in table:
            # A rating that ends before an upgrade is built never had its MW.
            end = table["end"].iloc[row]
            applicable = [change for change in applicable if change.in_service[:7] <= end]
        if applicable:
            limits_mw[row] = _limit_without(limits_mw[row], applicable)
    return table.assign(**{limit: limits_mw})


def _limit_without(limit_mw: float, changes: list[_Change]) -> float:
    """Return a limit less the MW that the upgrades added.

    A limit that is below the network's own, or that would be left with nothing, is scaled by
    prior ÷ built instead.
    """
    as_built_mw = math.inf if math.isnan(changes[0].as_built) else changes[0].as_built
    added_mw = 0.0
    for change in changes:
        if math.isnan(change.after):
            # It removed the limit, and so added no number of MW. Without it, the old limit is back.
            limit_mw = np.fmin(limit_mw, change.before)
            as_built_mw = change.before
        else:
            added_mw += change.after - change.before
    if limit_mw >= as_built_mw and limit_mw > added_mw:
        return limit_mw - added_mw
    rated = [change for change in changes if change.after > 0]
    return limit_mw * math.prod(change.before / change.after for change in rated)


def _with_prior_reactances(
    branches: pd.DataFrame, changes: dict[str, list[_Change]]
) -> pd.DataFrame:
    """Return the branches, with the factor by which upgrades changed each reactance undone."""
    if not changes:
        return branches
    factors = {
        branch: math.prod(
            (change.before or ZERO_REACTANCE_PU) / (change.after or ZERO_REACTANCE_PU)
            for change in history
        )
        for branch, history in changes.items()
    }
    reactance_pu = branches["reactance_pu"]
    undone_pu = reactance_pu.replace(0.0, ZERO_REACTANCE_PU) * branches["branch"].map(factors)
    return branches.assign(reactance_pu=undone_pu.fillna(reactance_pu))
