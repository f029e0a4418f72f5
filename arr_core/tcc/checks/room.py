"""Checks of a round that does not offer the whole of each limit: what each line had room to sell,
and the limits within which it cleared."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd

from arr_core.app.verify.auctions import TOLERANCE_MW, StoredPeriod
from arr_core.app.verify.check import Finding
from arr_core.app.verify.resolve import Constraint, Resolver, constraint_keys
from arr_core.engine.arrays import Floats
from arr_core.tcc.checks.replay import Posed

_OVERLOAD_MW = 1e-3
# A limit that only a sale filled need not have a price, so it is left this far from full.
_NOT_FULL_MW = 2e-5


def withholds(round_: Posed) -> bool:
    """Whether a limit is not all on offer, or an offer sells faster than the round's share."""
    scaled = any(period.share < 1 for period in round_.periods)
    return scaled or bool((round_.orders["pace"] > 1 + 1e-9).any())


def _on_offer_mw(real_mw: Floats, share: float, kept_share: float, kept_mw: Floats) -> Floats:
    """The auction's limit less the kept share of its opening room, net of the kept flow."""
    auctioned_mw = real_mw * share / (1 - kept_share)
    limited = np.isfinite(real_mw)
    left_for_later_mw = (kept_share * np.where(limited, auctioned_mw, 0) - kept_mw).clip(min=0)
    return auctioned_mw - left_for_later_mw - kept_mw


def check_cuts(finding: Finding, round_: Posed) -> None:
    """Each line, at its true MW, keeps just its share of the worst overload that it adds to."""
    selling = (round_.orders["offered_mw"] > 0).to_numpy()
    lines = round_.orders[selling]
    offered_mw, entered_mw = ((lines[c] / lines["pace"]).to_numpy() for c in ("offered_mw", "mw"))
    kept = np.zeros(len(lines))
    each = zip(round_.periods, round_.covers[:, selling], round_.kept_mw, strict=True)
    for period, covered, kept_mw in each if len(lines) else ():
        # With all the rights held, and without the ETCNL and Residual TCCs that lie idle.
        states = np.c_[period.held_mw, period.held_mw - period.idle_mw, *kept_mw]
        paths = period.locations.weights @ period.locations.paths(lines)
        for case, flows, real in period.resolver.cases(states):
            limits = _on_offer_mw(real, period.share, round_.row.kept, flows[..., 2:])
            excess_mw = (flows[..., :2] - limits).min(axis=2)
            for way, at in np.argwhere(excess_mw > _OVERLOAD_MW):
                key = period.resolver.elements[at], case, ("forward", "reverse")[way]
                factors = period.resolver.constraints([key])[0][0] @ paths
                adds, mw = covered & (factors > 1e-6), excess_mw[way, at]
                share = mw / max(mw, factors[adds] @ offered_mw[adds])
                kept[adds] = np.maximum(kept[adds], share)
    allowed_mw, fault = TOLERANCE_MW + 1e-5 * offered_mw, "an offer is not cut to the room"
    labels = f"{round_.row.name}: " + lines["bid"].astype(str)
    finding.equal(entered_mw, offered_mw * (1 - kept), allowed_mw, labels, fault)


def with_limits_on_offer(round_: Posed, award_step_mw: float) -> list[StoredPeriod]:
    """The round's periods, each with the limits that follow from the sales on record."""
    orders, periods = round_.orders, []
    sales = orders.assign(mw=orders["true_mw"] * round_.row.factor * (orders["side"] == "sell"))
    rounding_mw = award_step_mw * round_.row.factor * len(orders)
    for period, covered, kept in zip(round_.periods, round_.covers, round_.kept_mw, strict=True):
        sold_mw = period.held_mw - period.locations.injection(sales[covered])
        states = np.c_[kept[0], period.held_mw, sold_mw]
        about = round_.row.kept, max(orders["pace"], default=1.0), rounding_mw
        periods.append(replace(period, resolver=_OnOffer(period, states, *about), share=1.0))
    return periods


class _OnOffer(Resolver):
    """The same flows, against other limits. A limit is what is on offer, or the flow of the rights
    held. It rises to the flow that the sales alone leave, but not above the real limit."""

    def __init__(
        self,
        period: StoredPeriod,
        states: Floats,
        kept_share: float,
        pace: float,
        rounding_mw: float,
    ) -> None:
        vars(self).update(vars(period.resolver))
        self._real, self._share, self._states = period.resolver, period.share, states
        self._kept_share, self._pace, self._rounding_mw = kept_share, pace, rounding_mw
        rows = period.constraints
        self._stored = dict(zip(constraint_keys(rows), rows["limit_mw"], strict=True))

    def _bounds(self, real_mw: Floats, flows: Floats) -> tuple[Floats, Floats]:
        """The least and the most that each limit may be."""
        kept_mw, held_mw, sold_mw = np.moveaxis(flows, -1, 0)
        least_mw = np.maximum(
            _on_offer_mw(real_mw, self._share, self._kept_share, kept_mw), held_mw
        )
        real_room_mw = (real_mw - kept_mw - held_mw).clip(min=0)
        risen_mw = np.minimum(sold_mw, held_mw + self._pace * real_room_mw)
        return least_mw, np.where(risen_mw > least_mw + 1e-6, risen_mw + _NOT_FULL_MW, least_mw)

    def _priced_mw(self, key: Constraint, least_mw: float, most_mw: float) -> float:
        """A constraint with a price has the limit on record, if the sales give it that limit.
        Sales that were rounded afterwards only bound it."""
        if not self._rounding_mw:
            least_mw = max(least_mw, most_mw - _OVERLOAD_MW)
        return min(max(self._stored[key], least_mw), most_mw + self._rounding_mw)

    def cases(self, injections_mw: Floats) -> Iterator[tuple[str, Floats, Floats]]:
        priced = defaultdict(list)
        for key in self._stored:
            priced[key[1]].append(key)
        for case, flows, real in self._real.cases(np.c_[injections_mw, self._states]):
            least_mw, limits = self._bounds(real[..., 0], flows[..., -3:])
            for key in priced[case]:
                at = int(key[2] == "reverse"), self.elements.get_loc(key[0])
                limits[at] = self._priced_mw(key, least_mw[at], limits[at])
            yield case, flows[..., :-3], limits[..., None]

    def constraints(self, rows: pd.DataFrame | list[Constraint]) -> tuple[Floats, Floats]:
        keys = rows if isinstance(rows, list) else constraint_keys(rows)
        factors, real_mw = self._real.constraints(keys)
        least_mw, limits = self._bounds(real_mw, factors @ self._states)
        for at, key in enumerate(keys):
            if key in self._stored:
                limits[at] = self._priced_mw(key, least_mw[at], limits[at])
        return factors, limits
