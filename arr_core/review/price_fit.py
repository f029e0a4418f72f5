"""Test whether one set of nodal prices gives every award's price as sink less source."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from arr_core.app.published.nodal_prices import ROUNDING
from arr_core.app.published.postings import Posting
from arr_core.app.report.formats import worded
from arr_core.engine.arrays import Floats
from arr_core.engine.network.grid import Grid
from arr_core.engine.run_warnings import warning_table
from arr_core.review.analysis import AUCTION_AND_CLASS
from arr_core.review.tables import MISFITS, NODAL_PRICES, PRICE_FIT


@dataclass(frozen=True)
class PriceFit:
    """The nodal prices that best fit the awards, and the awards that they do not fit."""

    price_fit: pd.DataFrame
    nodal_prices: pd.DataFrame
    misfits: pd.DataFrame
    warnings: pd.DataFrame


def fit_prices(posting: Posting) -> PriceFit:
    """Fit nodal prices to the awards of each auction and class, and list the awards that miss.

    Only an award that closes a loop of paths can disagree with the others.
    """
    summary, prices, misfits, warnings = [], [], [], []
    for (auction, hours), awards in posting.awards.groupby(AUCTION_AND_CLASS, sort=False):
        locations, fitted_price = _least_squares(awards)
        prices.append(locations.assign(auction=auction, hours=hours))
        gap = np.abs(awards["price"] - fitted_price)
        misfits.append(awards.assign(fitted_price=fitted_price, price_gap=gap)[gap > ROUNDING])
        fits = gap.max() <= ROUNDING
        summary.append(
            {
                "auction": auction,
                "hours": hours,
                "awards": len(awards),
                "locations": len(locations),
                "loops": len(awards) - len(locations) + locations["group"].nunique(),
                "largest_price_gap": gap.max(),
                "fits": fits,
            }
        )
        if not fits:
            warnings.append(
                f"{auction}, {worded(hours).lower()}: no one set of nodal prices gives every "
                f"award's price. The largest gap is {gap.max():,.2f} $/MW. Check the file against "
                "the ISO's."
            )
    return PriceFit(
        price_fit=PRICE_FIT.from_records(summary),
        nodal_prices=NODAL_PRICES.from_frames(*prices),
        misfits=MISFITS.from_frames(*misfits).sort_values(
            "price_gap", ascending=False, kind="stable"
        ),
        warnings=warning_table(warnings),
    )


def _least_squares(awards: pd.DataFrame) -> tuple[pd.DataFrame, Floats]:
    """Return each location's fitted price and group, and each award's price from those.

    The fit is a DC flow on the graph of paths, with unit susceptances. Locations that no chain of
    awards joins are in separate groups.
    """
    codes, ids = pd.factorize(pd.concat([awards["sink_id"], awards["source_id"]]), sort=True)
    sinks, sources = np.split(codes, 2)
    graph = Grid(len(ids), sinks, sources, np.ones(len(awards)), 0)
    price = graph.angles(graph.incidence.T @ awards["price"].to_numpy(float))
    names = pd.concat([awards["sink"], awards["source"]]).groupby(codes).first().to_numpy()
    locations = pd.DataFrame(
        {"location_id": ids, "location": names, "group": graph.island + 1, "price": price}
    )
    return locations, price[sinks] - price[sources]
