"""The network of the month being settled, and the contingencies that cannot be tested on it."""

from dataclasses import dataclass

import pandas as pd

from arr_core.arrays import some, warning_table
from arr_core.isone.inputs import Inputs


@dataclass(frozen=True)
class MonthNetwork:
    buses: pd.DataFrame
    branches: pd.DataFrame
    skipped_contingencies: pd.DataFrame
    warnings: pd.DataFrame


def month_network(inputs: Inputs) -> MonthNetwork:
    """Skipped contingencies are listed for the month's ARR test and for each auction's term."""
    terms = {f"ARRs, {inputs.month}": inputs.limits}
    for auction in inputs.needed:
        if auction.bids:
            terms[auction.name] = inputs.network.during(auction.term).limits()
    skipped = pd.DataFrame(
        [(use, *item) for use, limits in terms.items() for item in limits.outages.skipped.items()],
        columns=["used_for", "contingency", "reason"],
    )
    splitting = skipped.loc[skipped["reason"] == "splits the network", "contingency"].unique()
    warning = f"Contingencies that would split the network are not tested: {some(splitting, 3)}."
    return MonthNetwork(
        inputs.network.buses.assign(load_mw=inputs.load_mw),
        inputs.network.during(inputs.month).branches,
        skipped,
        warning_table([warning] if len(splitting) else []),
    )
