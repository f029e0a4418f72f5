"""What one more bid would get: the MW, the path's price, and the constraints behind that price."""

from collections.abc import Iterable
from typing import Protocol

import pandas as pd

from arr_core.app.report.exhibit import Exhibit
from arr_core.app.report.formats import PRICE, mw
from arr_core.app.verify.pricing import by_constraint
from arr_core.app.verify.resolve import Resolver
from arr_core.engine.arrays import stack
from arr_core.engine.network.locations import Locations

# The name of the added bid, and of its bidder.
QUOTE = "(quote)"


class Award(Protocol):
    """A row of the `awards` table."""

    auction: str
    source: str
    sink: str
    bid_mw: float
    awarded_mw: float
    price: float


def quote_exhibit(
    award: Award, periods: Iterable[tuple[pd.DataFrame, Resolver, Locations]], section: str
) -> Exhibit:
    """`award` is the added bid's row. Each period that it spans gives its priced constraints."""
    path, parts = pd.DataFrame({"source": [award.source], "sink": [award.sink]}), []
    for constraints, resolver, locations in periods:
        factors = resolver.constraints(constraints)[0] @ locations.weights @ locations.paths(path)
        parts.append(constraints.assign(shift_factor=factors[:, 0]))
    table = stack(parts, ["constraint", "shift_factor", "shadow_price"])
    rows = by_constraint(table, table["shift_factor"].to_numpy(float), 1, award.price)
    table = pd.DataFrame(rows, columns=[*table, "price"])
    return Exhibit(
        title=f"{award.source} to {award.sink} in {award.auction}: {mw(award.awarded_mw)} of "
        f"{mw(award.bid_mw)} would clear, at {PRICE.text(award.price)} $/MW",
        section=section,
        units="$/MW for the term",
        source="the auction, cleared again with the bid added",
        table=table.assign(awarded_mw=award.awarded_mw),
        columns={
            "constraint": "Constraint",
            "shift_factor": "Shift factor",
            "shadow_price": "Shadow price",
            "price": "Part of the price",
        },
        totals=("price",),
        top=12,
        empty="No binding constraint bears on the path.",
    )
