"""For the checks: the network of each auction and month, with some upgrades undone."""

from dataclasses import replace
from math import inf, isnan

import pandas as pd

from arr_core.app.verify.resolve import Resolver
from arr_core.engine.network.model import ZERO_REACTANCE_PU, Network
from arr_core.engine.periods import Term
from arr_core.isone.checks.in_force import Row, is_built
from arr_core.isone.inputs.model import Inputs
from arr_core.isone.inputs.settings import Auction

_VALUES = {
    "branch": ("normal_mw", "emergency_mw", "reactance_pu"),
    "interface": ("limit_mw", "reverse_limit_mw"),
}


class Networks:
    """Equal networks are solved once, and those that differ only in limits share their flows."""

    def __init__(self, inputs: Inputs) -> None:
        self._inputs, self._upgrades = inputs, inputs.upgrades.to_dict("records")
        self._networks = {frozenset[str](): inputs.network}
        self._by_month: dict[object, Resolver] = {}
        self._by_state: dict[object, Resolver] = {}
        self._by_wiring: dict[object, Resolver] = {}
        self.for_arrs = self._resolver(frozenset(), Term(inputs.month, inputs.month), inputs.month)

    def of(self, auction: Auction, absent: frozenset[str] = frozenset()) -> dict[str, Resolver]:
        """By month of the term, without the upgrades that are `absent` or not yet built."""
        return {month: self._resolver(absent, auction.term, month) for month in auction.term.months}

    def _resolver(self, absent: frozenset[str], term: Term, month: str) -> Resolver:
        absent |= {
            u["upgrade"] for u in self._upgrades if not is_built(u["in_service"], term.start)
        }
        if absent not in self._networks:
            self._networks[absent] = _undone(self._inputs.network, self._upgrades, absent)
        network = self._networks[absent]
        key = absent, _dated_rows(network, term, month)
        if key not in self._by_month:
            new = Resolver(network, term, month)
            new.share_flows(self._by_wiring.setdefault(new.state[0], new))
            self._by_month[key] = self._by_state.setdefault(new.state, new)
        return self._by_month[key]


def _dated_rows(network: Network, term: Term, month: str) -> tuple[object, ...]:
    """Which dated rows bear on a month of a term. Months that agree in these have one network."""
    outages = network.planned_outages
    in_month = [
        tuple((table["start"].to_numpy() <= month) & (month <= table["end"].to_numpy()))
        for table in (outages, network.ratings, network.interface_limits)
    ]
    return term if any(in_month[0]) else None, *in_month


def _undone(now: Network, upgrades: list[Row], absent: frozenset[str]) -> Network:
    """III.C.8: the network as it would be without some upgrades."""
    branches, ratings = now.branches.copy(), now.ratings.copy()
    interfaces, limits = now.interfaces.copy(), now.interface_limits.copy()
    for key, base, dated in (("branch", branches, ratings), ("interface", interfaces, limits)):
        for name in {row[key] for row in upgrades if row["upgrade"] in absent} - {""}:
            own = [row for row in upgrades if row[key] == name]
            for column in _VALUES[key]:
                _undo(own, absent, column, base, base[key] == name, dated, dated[key] == name)
    for row in upgrades:
        normal, emergency, reactance = (row[f"prior_{value}"] for value in _VALUES["branch"])
        new = 0 in (normal, emergency) or all(map(isnan, (normal, emergency, reactance)))
        if new and row["upgrade"] in absent:
            branches.loc[branches["branch"] == row["branch"], "in_service"] = False
    return replace(
        now, branches=branches, ratings=ratings, interfaces=interfaces, interface_limits=limits
    )


def _undo(
    upgrades: list[Row],
    absent: frozenset[str],
    column: str,
    base: pd.DataFrame,
    in_base: pd.Series,
    dated: pd.DataFrame,
    in_dated: pd.Series,
) -> None:
    """Goes back through the upgrades of one branch or interface, from the latest."""
    prior, way = f"prior_{column}", -1 if column == "reactance_pu" else 1
    changed = [row for row in upgrades if not isnan(row[prior])]
    changed.sort(key=lambda row: (row["in_service"], way * row[prior], row["priority"]))
    own = after = float(base.loc[in_base, column].iloc[0])
    steps = []
    for row in reversed(changed):
        if row["upgrade"] in absent:
            steps.append((row["in_service"][:7], row[prior], after))
        after = row[prior]
    if not steps:
        return
    if column == "reactance_pu":
        reactance = own or ZERO_REACTANCE_PU
        for _, before, after in steps:
            reactance *= (before or ZERO_REACTANCE_PU) / (after or ZERO_REACTANCE_PU)
        base.loc[in_base, column] = reactance
        return
    base.loc[in_base, column] = _limit_before(own, own, steps)
    for at in dated.index[in_dated]:
        since = [step for step in steps if step[0] <= dated.at[at, "end"]]
        dated.at[at, column] = _limit_before(dated.at[at, column], own, since)


def _limit_before(limit: float, own: float, steps: list[tuple[str, float, float]]) -> float:
    """`steps` has each absent upgrade's month, and the undated limit before and after it."""
    own = inf if isnan(own) else own
    added, ratio = 0.0, 1.0
    for _, before, after in steps:
        if isnan(after):
            limit, own = before if isnan(limit) else min(limit, before), before
        else:
            added += after - before
            ratio *= before / after if after else 1
    return limit * ratio if limit < own or limit <= added else limit - added
