"""An award's bill, split among the constraints that set its price."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from arr_core.app.report.columns import COMMON
from arr_core.app.report.exhibit import Exhibit
from arr_core.app.verify.resolve import Resolver
from arr_core.engine.arrays import Floats, stack
from arr_core.engine.money import round_usd, total_usd
from arr_core.engine.network.locations import Locations

_PART_COLUMNS = [
    "auction",
    "bid",
    "path",
    "mw",
    "constraint",
    "shift_factor",
    "shadow_price",
    "amount_usd",
]
_ROUNDING = "Rounding of prices to the cent"
# The row for an award on whose path no constraint binds.
NO_PART = ("None", np.nan, np.nan, 0.0)


def by_constraint(
    constraints: pd.DataFrame, loads: Floats, scale: float, whole_usd: float
) -> list[tuple[str, float, float, float]]:
    """Return each constraint's name, load, shadow price and part of `whole_usd`, largest first.

    A load is a shift factor or a flow, and a part is `scale` × load × shadow price. If rounding
    keeps the parts from adding up to the whole, a last row has the difference.
    """
    names = constraints["constraint"].tolist()
    shadow_prices = constraints["shadow_price"].to_numpy(float)
    parts_usd = round_usd(scale * loads * shadow_prices)
    largest_first = np.argsort(-np.abs(parts_usd), kind="stable")
    rows = [
        (names[i], loads[i], shadow_prices[i], parts_usd[i]) for i in largest_first if parts_usd[i]
    ]
    rounding_usd = total_usd([whole_usd, *-parts_usd])
    if rounding_usd:
        rows.append((_ROUNDING, np.nan, np.nan, rounding_usd))
    return rows


def stretch_parts(
    awards: pd.DataFrame, stretches: Sequence[tuple[pd.DataFrame, Resolver, Locations]]
) -> pd.DataFrame:
    """Return MW × shift factor × shadow price for each award and constraint.

    A stretch is a part of the auction's term with one network: its rows of `constraints`, that
    network and its locations. An award's rows add up to its bill.
    """
    constraints = stack((rows for rows, _, _ in stretches), ["constraint", "shadow_price"])
    factors = np.vstack(
        [
            resolver.constraints(rows)[0] @ locations.weights @ locations.paths(awards)
            for rows, resolver, locations in stretches
        ]
    )
    rows = []
    for award, shift_factors in zip(awards.itertuples(), factors.T, strict=True):
        mw = -award.awarded_mw if award.side == "sell" else award.awarded_mw
        path = f"{award.source} to {award.sink}"
        parts = by_constraint(constraints, shift_factors, mw, award.amount_usd)
        for part in parts or [NO_PART]:
            rows.append((award.auction, award.bid, path, mw, *part))
    return pd.DataFrame(rows, columns=_PART_COLUMNS)


def price_parts_exhibit(parts: pd.DataFrame, holder: str, section: str) -> Exhibit:
    """Show one bidder's rows of `stretch_parts`."""
    return COMMON.exhibit(
        title=f"{holder}: each award's bill, by the constraints that set its price",
        source="awards, constraints",
        table=parts,
        columns=_PART_COLUMNS,
        section=section,
        units="MW, $/MW and $ for each auction's whole term",
        totals=["amount_usd"],
        note="A positive amount is paid to the auction. A sale has negative MW.",
        top=None,
        empty="The bidder won nothing.",
    )
