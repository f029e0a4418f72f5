"""The network of each auction and month, with some upgrades undone, as the checks see it."""

from dataclasses import replace
from math import inf, isnan
from typing import NamedTuple

import numpy as np
import pandas as pd

from arr_core.app.verify.resolve import Resolver
from arr_core.engine.arrays import row_dicts
from arr_core.engine.network.model import ZERO_REACTANCE_PU, Network
from arr_core.engine.periods import Term
from arr_core.engine.rows import among
from arr_core.isone.checks.in_force import is_built
from arr_core.isone.checks.stored import Row
from arr_core.isone.inputs.model import Inputs
from arr_core.isone.inputs.settings import Auction

# The values that an upgrade can change.
_VALUES = {
    "branch": ("normal_mw", "emergency_mw", "reactance_pu"),
    "interface": ("limit_mw", "reverse_limit_mw"),
}


class _Change(NamedTuple):
    """The month of an upgrade, and an undated value before and after it."""

    month: str
    before: float
    after: float


class Networks:
    """Hands out a `Resolver` for each network that a run used.

    Equal networks are solved once, and those that differ only in limits share their flows.
    """

    def __init__(self, inputs: Inputs) -> None:
        self._inputs = inputs
        self._upgrades = row_dicts(inputs.upgrades)
        self._networks: dict[frozenset[str], Network] = {frozenset(): inputs.network}
        self._by_month: dict[object, Resolver] = {}
        self._by_state: dict[object, Resolver] = {}
        self._by_wiring: dict[object, Resolver] = {}
        network = inputs.network
        self._spans = [
            (table["start"].to_numpy(), table["end"].to_numpy())
            for table in (network.planned_outages, network.ratings, network.interface_limits)
        ]
        month = inputs.month
        self.for_arrs = self._resolver(self._unbuilt(month), Term(month, month), month)

    def of(self, auction: Auction, absent: frozenset[str] = frozenset()) -> dict[str, Resolver]:
        """Return each month's network, without the upgrades `absent` or not yet built."""
        absent, term = absent | self._unbuilt(auction.start), auction.term
        return {month: self._resolver(absent, term, month) for month in term.months}

    def _unbuilt(self, month: str) -> frozenset[str]:
        return frozenset(
            row["upgrade"] for row in self._upgrades if not is_built(row["in_service"], month)
        )

    def _resolver(self, absent: frozenset[str], term: Term, month: str) -> Resolver:
        if absent not in self._networks:
            self._networks[absent] = _undone(self._inputs.network, self._upgrades, absent)
        network = self._networks[absent]
        key = absent, self._dated_rows(term, month)
        if key not in self._by_month:
            new = Resolver(network, term, month)
            new.share_flows(self._by_wiring.setdefault(new.state[0], new))
            self._by_month[key] = self._by_state.setdefault(new.state, new)
        return self._by_month[key]

    def _dated_rows(self, term: Term, month: str) -> tuple[object, ...]:
        """Return which dated rows bear on a month. Months that agree in these have one network."""
        outages, *limits = (tuple((start <= month) & (month <= end)) for start, end in self._spans)
        # Whether an outage counts depends on the term too.
        return term if any(outages) else None, outages, *limits


def _undone(now: Network, upgrades: list[Row], absent: frozenset[str]) -> Network:
    """Return the network as it would be without the upgrades `absent` (III.C.8)."""
    branches, ratings = _without("branch", now.branches, now.ratings, upgrades, absent)
    interfaces, limits = _without(
        "interface", now.interfaces, now.interface_limits, upgrades, absent
    )
    new = [row["branch"] for row in upgrades if row["upgrade"] in absent and _is_new_branch(row)]
    if new:
        is_new = among(branches["branch"], new)
        branches = branches.assign(in_service=branches["in_service"].to_numpy() & ~is_new)
    return replace(
        now, branches=branches, ratings=ratings, interfaces=interfaces, interface_limits=limits
    )


def _without(
    key: str,
    undated: pd.DataFrame,
    dated: pd.DataFrame,
    upgrades: list[Row],
    absent: frozenset[str],
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Return the two tables of branches, or of interfaces, with what absent upgrades did undone."""
    names = {row[key] for row in upgrades if row["upgrade"] in absent} - {""}
    if not names:
        return undated, dated
    undated, dated = undated.copy(), dated.copy()
    for name in names:
        of_element = [row for row in upgrades if row[key] == name]
        for column in _VALUES[key]:
            _undo(of_element, absent, key, column, undated, dated)
    return undated, dated


def _is_new_branch(upgrade: Row) -> bool:
    ratings = [upgrade["prior_normal_mw"], upgrade["prior_emergency_mw"]]
    return 0 in ratings or all(isnan(value) for value in [*ratings, upgrade["prior_reactance_pu"]])


def _undo(
    upgrades: list[Row],
    absent: frozenset[str],
    key: str,
    column: str,
    undated: pd.DataFrame,
    dated: pd.DataFrame,
) -> None:
    """Undo, in both tables, what absent upgrades did to one column of one branch or interface."""
    name = upgrades[0][key]
    is_element = undated[key].to_numpy() == name
    values = undated[column].to_numpy(float)
    as_built = float(values[is_element][0])
    changes = _absent_changes(upgrades, absent, column, as_built)
    if not changes:
        return
    if column == "reactance_pu":
        reactance = as_built or ZERO_REACTANCE_PU
        for change in changes:
            reactance *= (change.before or ZERO_REACTANCE_PU) / (change.after or ZERO_REACTANCE_PU)
        undated[column] = np.where(is_element, reactance, values)
        return
    undated[column] = np.where(is_element, _limit_before(as_built, as_built, changes), values)
    for row in dated.index[dated[key].to_numpy() == name]:
        built_by_then = [change for change in changes if change.month <= dated.at[row, "end"]]
        dated.at[row, column] = _limit_before(dated.at[row, column], as_built, built_by_then)


def _absent_changes(
    upgrades: list[Row], absent: frozenset[str], column: str, as_built: float
) -> list[_Change]:
    """Return what each absent upgrade did to one value, going back from the latest."""
    prior = f"prior_{column}"
    # On one day, a limit rises from its lowest value, and a reactance falls from its highest.
    sign = -1 if column == "reactance_pu" else 1
    changed = [row for row in upgrades if not isnan(row[prior])]
    changed.sort(key=lambda row: (row["in_service"], sign * row[prior], row["priority"]))
    changes = []
    after = as_built
    for row in reversed(changed):
        if row["upgrade"] in absent:
            changes.append(_Change(row["in_service"][:7], row[prior], after))
        after = row[prior]
    return changes


def _limit_before(limit_mw: float, as_built_mw: float, changes: list[_Change]) -> float:
    """Return a limit less the MW that the changes added, or else scaled by prior ÷ built."""
    if isnan(as_built_mw):
        as_built_mw = inf
    added_mw, ratio = 0.0, 1.0
    for change in changes:
        if isnan(change.after):
            # The upgrade removed the limit, so without it the old one is back.
            limit_mw = change.before if isnan(limit_mw) else min(limit_mw, change.before)
            as_built_mw = change.before
        else:
            added_mw += change.after - change.before
            if change.after:
                ratio *= change.before / change.after
    if limit_mw < as_built_mw or limit_mw <= added_mw:
        return limit_mw * ratio
    return limit_mw - added_mw
