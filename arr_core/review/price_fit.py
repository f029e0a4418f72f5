"""Whether one set of nodal prices gives every award's price as sink less source."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from arr_core.app.published.postings import Posting
from arr_core.app.report.formats import worded
from arr_core.engine.arrays import stack
from arr_core.engine.network.grid import Grid
from arr_core.engine.run_warnings import warning_table
from arr_core.review.analysis import CLASS

# Path prices that were each rounded to the cent can miss the best fit by about this much.
TOLERANCE = 0.015


@dataclass(frozen=True)
class PriceFit:
    price_fit: pd.DataFrame
    nodal_prices: pd.DataFrame
    misfits: pd.DataFrame
    warnings: pd.DataFrame


def fit_prices(posting: Posting) -> PriceFit:
    """Least squares, which is a DC flow on the graph of paths with unit susceptances.

    Only an award that closes a loop of paths can disagree with the others. Locations that no
    chain of awards joins form separate groups, and prices compare only within a group.
    """
    summary, prices, misfits = [], [], []
    for key, awards in posting.awards.groupby(CLASS, sort=False):
        codes, ids = pd.factorize(pd.concat([awards["sink_id"], awards["source_id"]]), sort=True)
        sinks, sources = np.split(codes, 2)
        graph = Grid(len(ids), sinks, sources, np.ones(len(awards)), 0)
        nodal = graph.angles(graph.incidence.T @ awards["price"].to_numpy(float))
        fitted = nodal[sinks] - nodal[sources]
        gap = np.abs(awards["price"] - fitted)
        loops = len(awards) - len(ids) + graph.island_count
        summary.append((*key, len(awards), len(ids), loops, gap.max(), gap.max() <= TOLERANCE))
        names = pd.concat([awards["sink"], awards["source"]]).groupby(codes).first().to_numpy()
        located = {"location_id": ids, "location": names, "group": graph.island + 1, "price": nodal}
        prices.append(pd.DataFrame(dict(zip(CLASS, key, strict=True)) | located))
        misfits.append(awards.assign(fitted_price=fitted, price_gap=gap)[gap > TOLERANCE])
    table = pd.DataFrame(
        summary, columns=[*CLASS, "awards", "locations", "loops", "largest_price_gap", "fits"]
    )
    columns = ["row", *CLASS, "source", "sink", "price", "fitted_price", "price_gap"]
    return PriceFit(
        table,
        stack(prices, [*CLASS, "location_id", "location", "group", "price"]),
        stack(misfits, columns).sort_values("price_gap", ascending=False, kind="stable"),
        warning_table(
            f"{row.auction}, {worded(row.hours).lower()}: no one set of nodal prices gives every "
            f"award's price. The largest gap is {row.largest_price_gap:,.2f} $/MW."
            for row in table.itertuples()
            if not row.fits
        ),
    )
