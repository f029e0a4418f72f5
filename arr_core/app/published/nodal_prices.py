"""The nodal prices of one auction and class: those posted, and those that its awards imply."""

import numpy as np
import pandas as pd

from arr_core.engine.network.grid import Grid

# The other end of the path whose price is a nodal price.
REFERENCE = "(reference)"
# Prices that were each rounded to the cent can miss the best fit by about this much.
ROUNDING = 0.015


def nodal_prices(
    awards: pd.DataFrame, posted: pd.Series | None = None
) -> tuple[pd.DataFrame, float]:
    """Each node's `group`, `price` and whether it is `posted`; and the most that an award misses.

    `awards` has `source`, `sink` and `price`. `posted` is the ISO's own price by node, which is
    never changed. Least squares finds the rest, as a DC flow on the graph of awards. Nodes share a
    group if a chain of awards links them, and all posted nodes are linked to `REFERENCE`. Prices
    compare only within a group.
    """
    given = {} if posted is None or posted.empty else {REFERENCE: 0.0, **posted.to_dict()}
    ends = pd.concat([awards["sink"], awards["source"]], ignore_index=True)
    # A posted node stands at the reference, and its price comes off the award's.
    at_sink, at_source = np.split(ends.map(given).to_numpy(float), 2)
    rest = awards["price"].to_numpy(float) - np.nan_to_num(at_sink) + np.nan_to_num(at_source)
    ends = ends.where(~ends.isin(list(given)), REFERENCE)
    nodes = pd.Index(sorted({*ends, *([REFERENCE] if given else [])}), dtype=object)
    sinks, sources = np.split(nodes.get_indexer(ends), 2)

    price, group = np.zeros(len(nodes)), np.arange(len(nodes)) + 1
    apart = sinks != sources
    if apart.any():
        graph = Grid(len(nodes), sinks[apart], sources[apart], np.ones(apart.sum()), 0)
        price, group = graph.angles(graph.incidence.T @ rest[apart]), graph.island + 1
    miss = float(np.abs(price[sinks] - price[sources] - rest).max(initial=0))
    table = pd.DataFrame({"group": group, "price": price, "posted": False}, nodes)
    if given:
        linked, level = table.at[REFERENCE, "group"], table.at[REFERENCE, "price"]
        table.loc[table["group"] == linked, "price"] -= level
        own = pd.DataFrame({"group": linked, "price": pd.Series(given), "posted": True})
        table = pd.concat([table.drop(REFERENCE), own]).sort_index()
    return table.assign(price=table["price"].round(8)).rename_axis("node"), miss
