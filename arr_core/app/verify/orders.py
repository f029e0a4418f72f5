"""An auction's bids and offers as the checks see them, and the flows that they cause."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import sparse

from arr_core.engine.arrays import Bools, Floats


@dataclass(frozen=True)
class Orders:
    """Bids and offers at the scale at which they cleared. A sale is a bid for the reverse path."""

    table: pd.DataFrame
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


def orders_as_cleared(
    auction: str, bids: pd.DataFrame, awards: pd.DataFrame, step_mw: float, scale: float
) -> Orders:
    """Return the bids with their awards, which are multiplied by `scale` to match the bids."""
    sign = np.where(bids["side"] == "sell", -1.0, 1.0)
    entered_mw = bids["mw"].to_numpy(float)
    stored_mw = awards["awarded_mw"].to_numpy(float)
    price = awards["price"].to_numpy(float)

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
        offered_mw = bids["offered_mw"].to_numpy(float)
    return Orders(
        table=bids,
        labels=[f"{auction} {bid}" for bid in bids["bid"]],
        sign=sign,
        offered_mw=offered_mw,
        entered_mw=entered_mw,
        awarded_mw=awarded_mw,
        value=sign * bids["price"].to_numpy(float),
        rounding_mw=np.minimum(most_lost_mw, entered_mw - awarded_mw).clip(min=0),
    )


@dataclass(frozen=True)
class OrderFactors:
    """The flow on each constraint for 1 MW of each order.

    On a large grid that matrix would not fit in memory, so it is kept as a product. For each
    period, `factors` is constraints × locations and `paths` is locations × orders.
    """

    factors: list[Floats]
    paths: list[sparse.csc_array]

    def flows_mw(self, mw: Floats | sparse.csc_array) -> Floats:
        """Return each constraint's flow, given MW by order (orders, or orders × k)."""
        periods = zip(self.factors, self.paths, strict=True)
        return np.concatenate([factors @ (paths @ mw) for factors, paths in periods])

    def columns(self, chosen: Bools) -> Floats:
        """Return the matrix for the chosen orders alone: constraints × those orders."""
        return self.flows_mw(sparse.eye_array(len(chosen), format="csc")[:, chosen])

    def prices(self, shadow_prices: Floats) -> Floats:
        """Return what each order pays for 1 MW at these shadow prices."""
        period_ends = np.cumsum([len(factors) for factors in self.factors])
        by_period = np.split(shadow_prices, period_ends[:-1])
        periods = zip(by_period, self.factors, self.paths, strict=True)
        return np.sum([shadow @ factors @ paths for shadow, factors, paths in periods], axis=0)
