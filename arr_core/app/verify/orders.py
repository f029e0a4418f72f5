"""An auction's bids and offers as the checks see them, and the flows that they cause."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from arr_core.engine.arrays import Bools, Floats, Ints, sums_by
from arr_core.engine.network.locations import Locations
from arr_core.engine.rows import Rows, positions


@dataclass(frozen=True)
class Orders:
    """Bids and offers at the scale at which they cleared. A sale is a bid for the reverse path."""

    table: Rows
    labels: list[str]
    # 1 for a bid to buy, and -1 for an offer to sell.
    sign: Floats
    # An offer's whole size, if it may have been cut before it entered the auction; otherwise NaN.
    offered_mw: Floats
    # The size with which each order entered the auction.
    entered_mw: Floats
    awarded_mw: Floats
    # The order's price times its sign. An offer with no price has NaN.
    value: Floats
    # How far rounding to an award step may have cut each award.
    rounding_mw: Floats

    @property
    def takes_price(self) -> Bools:
        """Mark the offers that have no price, and so sell at any."""
        return np.isnan(self.value)

    @property
    def unfilled(self) -> Bools:
        """Mark the orders that were awarded less than their size, by more than rounding."""
        return self.awarded_mw < self.entered_mw - self.rounding_mw - 1e-5


def as_rows(table: pd.DataFrame | Rows) -> Rows:
    """Return either kind of table as `Rows`."""
    return table if isinstance(table, Rows) else Rows.of(table)


def awards_by_bid(bids: Rows, awards: Rows) -> Rows:
    """Return each bid's first row of the awards, or a row of blanks if it has none."""
    last_first = awards[::-1]
    found = positions(bids["bid"], last_first["bid"])
    if (found < 0).any():
        return Rows.of(last_first.frame().reindex(found))
    return last_first[found]


def orders_as_cleared(
    auction: str, bids: Rows, awards: Rows, step_mw: float, scale: float
) -> Orders:
    """Return the bids with their awards, which are multiplied by `scale` to match the bids."""
    sign = np.where(bids["side"] == "sell", -1.0, 1.0)
    entered_mw = bids["mw"].astype(float)
    stored_mw = awards["awarded_mw"].astype(float)
    price = awards["price"].astype(float)

    # Rounding may take one step from each award. If that could leave the auction with no revenue,
    # the orders that the auction pays may be cut further.
    steps_usd = step_mw * np.abs(price).sum()
    revenue_is_thin = (sign * price) @ stored_mw <= steps_usd + 0.01 * stored_mw.sum()
    cut_further = (sign * price < 0) & revenue_is_thin
    further_mw = np.where(cut_further, steps_usd / np.maximum(np.abs(price), 0.01), 0)
    most_lost_mw = scale * (step_mw + further_mw)

    # Stored MW have eight decimals, and the scale multiplies their rounding.
    is_filled = np.abs(stored_mw * scale - entered_mw) < 1e-8 * scale
    awarded_mw = np.where(is_filled, entered_mw, stored_mw * scale)
    offered_mw = np.full(len(bids), np.nan)
    if "offered_mw" in bids:
        offered_mw = bids["offered_mw"].astype(float)
    return Orders(
        table=bids,
        labels=[f"{auction} {bid}" for bid in bids["bid"]],
        sign=sign,
        offered_mw=offered_mw,
        entered_mw=entered_mw,
        awarded_mw=awarded_mw,
        value=sign * bids["price"].astype(float),
        rounding_mw=np.minimum(most_lost_mw, entered_mw - awarded_mw).clip(min=0),
    )


@dataclass(frozen=True)
class Paths:
    """The orders' ends in one period, by position among its locations."""

    locations: Locations
    source: Ints
    sink: Ints
    # The order's sign, or 0 if it is not for this period.
    sign: Floats

    def __getitem__(self, chosen: Bools | Ints) -> "Paths":
        return Paths(self.locations, self.source[chosen], self.sink[chosen], self.sign[chosen])

    def sent_mw(self, mw: Floats) -> Floats:
        """Return the net MW that the orders put into each location, given their MW."""
        count, signed_mw = len(self.locations.names), self.sign * mw
        return sums_by(self.source, signed_mw, count) - sums_by(self.sink, signed_mw, count)

    def across(self, by_location: Floats) -> Floats:
        """Return what 1 MW of each order counts for, given a row or rows of values by location."""
        return self.sign * (by_location[..., self.source] - by_location[..., self.sink])

    def injections(self) -> Floats:
        """Return what 1 MW of each order puts into each bus: buses × orders."""
        per_mw = self.locations.weights @ self.locations.between(self.source, self.sink)
        return self.sign * per_mw.toarray()


def paths_in_period(orders: Orders, locations: Locations, covered: Bools) -> Paths:
    """Return the orders' paths in a period. `covered` marks the orders that are for it."""
    source, sink = locations.index(orders.table["source"]), locations.index(orders.table["sink"])
    return Paths(locations, source, sink, orders.sign * covered)


@dataclass(frozen=True)
class OrderFactors:
    """The flow on each constraint for 1 MW of each order.

    On a large grid that matrix would not fit in memory. So each period keeps its `factors`, which
    are constraints × locations, and its `paths`.
    """

    factors: list[Floats]
    paths: list[Paths]

    def flows_mw(self, mw: Floats) -> Floats:
        """Return each constraint's flow, given MW by order."""
        periods = zip(self.factors, self.paths, strict=True)
        return np.concatenate([factors @ paths.sent_mw(mw) for factors, paths in periods])

    def columns(self, chosen: Bools) -> Floats:
        """Return the matrix for the chosen orders alone: constraints × those orders."""
        periods = zip(self.factors, self.paths, strict=True)
        return np.concatenate([paths[chosen].across(factors) for factors, paths in periods])

    def prices(self, shadow_prices: Floats) -> Floats:
        """Return what each order pays for 1 MW at these shadow prices."""
        period_ends = np.cumsum([len(factors) for factors in self.factors])
        by_period = np.split(shadow_prices, period_ends[:-1])
        periods = zip(by_period, self.factors, self.paths, strict=True)
        return np.sum([paths.across(shadow @ factors) for shadow, factors, paths in periods], 0)
