"""Checks of any transmission auction, from its bids and its stored result tables."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from arr_core.arrays import Bools, Floats
from arr_core.money import to_cents
from arr_core.network.locations import Locations
from arr_core.verify.check import Check, Finding
from arr_core.verify.resolve import Resolver

TOLERANCE_MW = 2e-3
# Each of a path's two prices is rounded by up to half a cent.
_CENT = 0.0101


@dataclass(frozen=True)
class StoredPeriod:
    """One period of an auction: its inputs, and its rows of `prices` and `constraints`."""

    resolver: Resolver
    locations: Locations
    held_mw: Floats
    share: float
    prices: pd.DataFrame
    constraints: pd.DataFrame


class AuctionChecks:
    """Call `add` for each auction, then `checks`."""

    def __init__(self, section: str) -> None:
        self.feasible = Finding(
            "Auction feasibility",
            section,
            "awards and held rights fit every limit, with each outage solved afresh",
        )
        self.priced = Finding(
            "Auction prices",
            section,
            "each price follows from the shadow prices, and each bill is MW × price",
        )
        self.optimal = Finding(
            "Auction optimality",
            section,
            "the duality gap is nil, no losing bid is in the money and no winner overpays",
        )

    def add(
        self,
        auction: str,
        bids: pd.DataFrame,
        awards: pd.DataFrame,
        periods: Sequence[StoredPeriod],
        covers: Bools | None = None,
        award_step_mw: float | None = None,
    ) -> None:
        """`bids` is as the engine got it. `awards` has the same rows, in the same order."""
        spans = np.ones((len(periods), len(bids)), dtype=bool) if covers is None else covers
        labels = [f"{auction} {bid}" for bid in bids["bid"]]
        sign = np.where(bids["side"] == "sell", -1.0, 1.0)
        most_mw, awarded_mw = bids["mw"].to_numpy(float), awards["awarded_mw"].to_numpy(float)
        within = (awarded_mw >= 0) & (awarded_mw <= most_mw + 1e-6)
        self.feasible.require(within, labels, "an award is outside its bid")
        # Rounding down may cost each award one step, with its counterflow and its value.
        step = award_step_mw or 0.0
        rounding_mw = step * np.count_nonzero(np.abs(awarded_mw - most_mw) > 1e-6)

        posted, exact, capacity_value = np.zeros(len(bids)), np.zeros(len(bids)), 0.0
        shadow_sum = 0.0
        for period, covered in zip(periods, spans, strict=True):
            paths, weights = period.locations.paths(bids), period.locations.weights
            awarded = period.held_mw + weights @ (paths @ (sign * awarded_mw * covered))
            for case, flows, limits in period.resolver.cases(np.c_[period.held_mw, awarded]):
                allowed = np.maximum(period.share * limits[..., 0], flows[..., 0]) + rounding_mw
                fits = (flows[..., 1] <= allowed + TOLERANCE_MW).all(axis=0)
                self.feasible.require(
                    fits, period.resolver.elements, f"{auction} overloads, {case}"
                )

            factors, limits = period.resolver.constraints(period.constraints)
            shadow = period.constraints["shadow_price"].to_numpy(float)
            self.optimal.require(shadow >= 0, auction, "a shadow price is negative")
            capacity_value += shadow @ np.maximum(
                period.share * limits - factors @ period.held_mw, 0
            )
            shadow_sum += shadow.sum()
            derived = -(shadow @ factors) @ weights
            stored = period.prices.set_index("location")["price"].reindex(period.locations.names)
            fault = f"{auction} prices differ from the shadow prices"
            self.priced.equal(stored, derived, 0.0052, period.locations.names, fault)
            posted -= covered * (stored.to_numpy(float) @ paths)
            exact -= covered * (derived @ paths)

        self.priced.equal(awards["price"], posted, 1e-6, labels, "a price is not sink less source")
        if "amount_usd" in awards:
            bills = to_cents(awards["amount_usd"]) == to_cents(sign * awarded_mw * posted)
            self.priced.require(bills, labels, "a bill is not MW × price")

        value = sign * bids["price"].to_numpy(float)
        margin, slack = value - sign * posted, _CENT * spans.sum(axis=0)
        short = awarded_mw < most_mw - step - 1e-5
        self.optimal.require(~short | (margin <= slack), labels, "a losing bid is in the money")
        won = awarded_mw > 1e-5
        self.optimal.require(~won | (margin >= -slack), labels, "a winner is out of the money")
        bound = capacity_value + np.maximum(value - sign * exact, 0) @ most_mw
        tolerance = (
            0.01
            + 1e-6 * (most_mw.sum() + shadow_sum)
            + 1e-9 * abs(bound)
            + step * np.abs(value).sum()
        )
        self.optimal.equal(value @ awarded_mw, bound, tolerance, auction, "there is a duality gap")

    def checks(self) -> list[Check]:
        return [self.feasible.check(), self.priced.check(), self.optimal.check()]
