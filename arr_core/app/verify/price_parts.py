"""An award's bill, split among the constraints that set its price."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from arr_core.app.report.exhibit import Exhibit
from arr_core.app.verify.resolve import Resolver
from arr_core.engine.arrays import Floats, stack
from arr_core.engine.money import round_usd, total_usd
from arr_core.engine.network.locations import Locations

_HEADINGS = {
    "auction": "Auction",
    "bid": "Bid",
    "path": "Path",
    "mw": "MW",
    "constraint": "Constraint",
    "shift_factor": "Shift factor",
    "shadow_price": "Shadow price",
    "amount_usd": "Amount",
}
_ROUNDING = "Rounding of prices to the cent"
# Stands for an award on whose path nothing binds.
NO_PART = ("None", np.nan, np.nan, 0.0)


def by_constraint(
    constraints: pd.DataFrame, loads: Floats, scale: float, whole_usd: float
) -> list[tuple[str, float, float, float]]:
    """Each constraint's name, load, shadow price and part, which is scale × load × shadow price.

    The largest parts come first. A last row has whatever rounding keeps them from the whole.
    """
    names, shadow = constraints["constraint"].tolist(), constraints["shadow_price"].to_numpy(float)
    parts = round_usd(scale * loads * shadow)
    order = [i for i in np.argsort(-np.abs(parts), kind="stable") if parts[i]]
    rest = total_usd([whole_usd, *-parts])
    rounding = [(_ROUNDING, np.nan, np.nan, rest)] * bool(rest)
    return [(names[i], loads[i], shadow[i], parts[i]) for i in order] + rounding


def stretch_parts(
    awards: pd.DataFrame, stretches: Sequence[tuple[pd.DataFrame, Resolver, Locations]]
) -> pd.DataFrame:
    """MW × shift factor × shadow price for each constraint; an award's rows add to its bill."""
    constraints = stack((rows for rows, _, _ in stretches), ["constraint", "shadow_price"])
    factors = np.vstack(
        [
            resolver.constraints(rows)[0] @ locations.weights @ locations.paths(awards)
            for rows, resolver, locations in stretches
        ]
    )
    rows = []
    for award, column in zip(awards.itertuples(), factors.T, strict=True):
        mw = -award.awarded_mw if award.side == "sell" else award.awarded_mw
        about = (award.auction, award.bid, f"{award.source} to {award.sink}", mw)
        parts = by_constraint(constraints, column, mw, award.amount_usd)
        rows += [(*about, *part) for part in parts or [NO_PART]]
    return pd.DataFrame(rows, columns=list(_HEADINGS))


def price_parts_exhibit(parts: pd.DataFrame, holder: str, section: str) -> Exhibit:
    return Exhibit(
        title=f"{holder}: each award's bill, by the constraints that set its price",
        section=section,
        units="MW, $/MW and $ for each auction's whole term",
        source="awards, constraints",
        table=parts,
        columns=_HEADINGS,
        totals=("amount_usd",),
        note="A positive amount is paid to the auction. A sale has negative MW.",
        top=None,
        empty="The bidder won nothing.",
    )
