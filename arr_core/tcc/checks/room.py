"""Checks of a round that does not offer the whole of each limit.

They cover what each line had room to sell, and the limits within which the round cleared.
"""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd

from arr_core.app.verify.auctions import TOLERANCE_MW, StoredPeriod
from arr_core.app.verify.check import Finding
from arr_core.app.verify.resolve import Constraint, Resolver, constraint_keys
from arr_core.engine.arrays import Floats
from arr_core.tcc.checks.replay import ReplayedRound

_OVERLOAD_MW = 1e-3
# A limit that only a sale filled need not have a price, so it is left this far from full.
_NOT_FULL_MW = 2e-5
_DIRECTIONS = ("forward", "reverse")


def withholds_capacity(round_: ReplayedRound) -> bool:
    """Return whether a limit is not all on offer, or an offer sells faster than the round."""
    is_scaled = any(period.share < 1 for period in round_.periods)
    return is_scaled or bool((round_.orders["pace"] > 1 + 1e-9).any())


def _on_offer_mw(real_mw: Floats, share: float, kept_share: float, kept_mw: Floats) -> Floats:
    """Return the auction's limit less the kept share of its opening room, net of the kept flow."""
    auctioned_mw = real_mw * share / (1 - kept_share)
    finite_mw = np.where(np.isfinite(real_mw), auctioned_mw, 0)
    left_for_later_mw = (kept_share * finite_mw - kept_mw).clip(min=0)
    return auctioned_mw - left_for_later_mw - kept_mw


def check_room(finding: Finding, round_: ReplayedRound) -> None:
    """Require that each line holds back just its share of the worst overload that it adds to."""
    selling = round_.orders["offered_mw"] > 0
    if not selling.any():
        return
    lines = round_.orders[selling]
    offered_mw = lines["offered_mw"] / lines["pace"]
    entered_mw = lines["mw"] / lines["pace"]

    held_back_share = np.zeros(len(lines))
    covers = round_.covers[:, selling]
    for period, covered, kept in zip(round_.periods, covers, round_.kept, strict=True):
        paths = period.locations.weights @ period.locations.paths(lines)
        # An overload counts only if it is there both with and without the releases that lie idle.
        held_mw = np.c_[period.held_mw, period.held_mw - period.idle_mw]
        kept_mw = np.c_[kept.all_rights_mw, kept.without_releases_mw]
        for case, flows_mw, real_mw in period.resolver.cases(np.c_[held_mw, kept_mw]):
            held_flows_mw, kept_flows_mw = flows_mw[..., :2], flows_mw[..., 2:]
            limits_mw = _on_offer_mw(real_mw, period.share, round_.row.kept_share, kept_flows_mw)
            excess_mw = (held_flows_mw - limits_mw).min(axis=2)
            for direction, element in np.argwhere(excess_mw > _OVERLOAD_MW):
                constraint = (period.resolver.elements[element], case, _DIRECTIONS[direction])
                (by_bus,), _ = period.resolver.constraints([constraint])
                factors = by_bus @ paths
                loading = covered & (factors > 1e-6)
                overload_mw = excess_mw[direction, element]
                share = overload_mw / max(overload_mw, factors[loading] @ offered_mw[loading])
                held_back_share[loading] = np.maximum(held_back_share[loading], share)

    labels = (f"{round_.row.name}: {bid}" for bid in lines["bid"])
    due_mw = offered_mw * (1 - held_back_share)
    tolerance_mw = TOLERANCE_MW + 1e-5 * offered_mw
    finding.equal(entered_mw, due_mw, tolerance_mw, labels, "an offer is not cut to the room")


def with_limits_on_offer(round_: ReplayedRound, award_step_mw: float) -> list[StoredPeriod]:
    """Return the round's periods, each with the limits that follow from the sales on record."""
    orders, row = round_.orders, round_.row
    sales = orders.assign(mw=orders["true_mw"] * row.factor * (orders["side"] == "sell"))
    periods = []
    for period, covered, kept in zip(round_.periods, round_.covers, round_.kept, strict=True):
        after_sales_mw = period.held_mw - period.locations.injection(sales[covered])
        resolver = _ResolverOnOffer(
            period,
            injections_mw=np.c_[kept.all_rights_mw, period.held_mw, after_sales_mw],
            kept_share=row.kept_share,
            pace=max(orders["pace"], default=1.0),
            rounding_mw=award_step_mw * row.factor * len(orders),
        )
        periods.append(replace(period, resolver=resolver, share=1.0))
    return periods


class _ResolverOnOffer(Resolver):
    """The same flows, against the limits on offer.

    A limit is what is on offer, or the flow of the rights held if that is more. It rises to the
    flow that the sales alone leave, but not above the real limit.
    """

    def __init__(
        self,
        period: StoredPeriod,
        injections_mw: Floats,
        kept_share: float,
        pace: float,
        rounding_mw: float,
    ) -> None:
        """`injections_mw` has three columns: kept for later, held, and held after the sales."""
        # Share the real resolver's network and what it has already solved.
        self.__dict__.update(period.resolver.__dict__)
        self._real = period.resolver
        self._share = period.share
        self._injections_mw = injections_mw
        self._kept_share = kept_share
        self._pace = pace
        self._rounding_mw = rounding_mw
        priced = period.constraints
        self._stored_limits_mw = dict(zip(constraint_keys(priced), priced["limit_mw"], strict=True))

    def _bounds_mw(self, real_mw: Floats, flows_mw: Floats) -> tuple[Floats, Floats]:
        """Return the least and the most that each limit may be, given those three flows."""
        kept_mw, held_mw, after_sales_mw = np.moveaxis(flows_mw, -1, 0)
        on_offer_mw = _on_offer_mw(real_mw, self._share, self._kept_share, kept_mw)
        least_mw = np.maximum(on_offer_mw, held_mw)
        real_room_mw = (real_mw - kept_mw - held_mw).clip(min=0)
        risen_mw = np.minimum(after_sales_mw, held_mw + self._pace * real_room_mw)
        return least_mw, np.where(risen_mw > least_mw + 1e-6, risen_mw + _NOT_FULL_MW, least_mw)

    def _priced_limit_mw(self, constraint: Constraint, least_mw: float, most_mw: float) -> float:
        """Return a priced constraint's limit on record, held to what the sales give it.

        Sales that were rounded afterwards only bound the limit.
        """
        if not self._rounding_mw:
            least_mw = max(least_mw, most_mw - _OVERLOAD_MW)
        return min(max(self._stored_limits_mw[constraint], least_mw), most_mw + self._rounding_mw)

    def cases(self, injections_mw: Floats) -> Iterator[tuple[str, Floats, Floats]]:
        priced_by_case = defaultdict(list)
        for element, case, direction in self._stored_limits_mw:
            priced_by_case[case].append((element, direction))
        for case, flows_mw, real_mw in self._real.cases(np.c_[injections_mw, self._injections_mw]):
            least_mw, limits_mw = self._bounds_mw(real_mw[..., 0], flows_mw[..., -3:])
            for element, direction in priced_by_case[case]:
                place = int(direction == "reverse"), self.elements.get_loc(element)
                constraint = (element, case, direction)
                limits_mw[place] = self._priced_limit_mw(
                    constraint, least_mw[place], limits_mw[place]
                )
            yield case, flows_mw[..., :-3], limits_mw[..., None]

    def constraints(self, rows: pd.DataFrame | list[Constraint]) -> tuple[Floats, Floats]:
        constraints = rows if isinstance(rows, list) else constraint_keys(rows)
        factors, real_mw = self._real.constraints(constraints)
        least_mw, limits_mw = self._bounds_mw(real_mw, factors @ self._injections_mw)
        for place, constraint in enumerate(constraints):
            if constraint in self._stored_limits_mw:
                limits_mw[place] = self._priced_limit_mw(
                    constraint, least_mw[place], limits_mw[place]
                )
        return factors, limits_mw
