"""The nodal prices of one auction and class: those posted, and those that its awards imply."""

import numpy as np
import pandas as pd

from arr_core.engine.network.grid import Grid

# A posted nodal price is treated as the price of a path from this node.
REFERENCE = "(reference)"
# Prices that were each rounded to the cent can miss the best fit by about this much, in $/MW.
ROUNDING = 0.015


def nodal_prices(
    awards: pd.DataFrame, posted: pd.Series | None = None
) -> tuple[pd.DataFrame, float]:
    """Return a table of nodal prices, and the most by which they miss any award's price.

    `awards` has `source`, `sink` and `price`. `posted` is the ISO's own price by node, which is
    never changed. Least squares finds the other prices, as a DC flow on the graph of awards.

    The table has each node's `group`, its `price` and whether that is `posted`. Nodes share a group
    if a chain of awards links them, and all posted nodes are linked to `REFERENCE`. Prices can be
    compared only within a group.
    """
    known_prices = {}
    if posted is not None and len(posted):
        known_prices = {REFERENCE: 0.0, **posted.to_dict()}

    # Merge the posted nodes into the reference, and take their prices off the awards' prices.
    ends = pd.concat([awards["sink"], awards["source"]], ignore_index=True)
    at_sink, at_source = np.split(np.nan_to_num(ends.map(known_prices).to_numpy(float)), 2)
    to_fit = awards["price"].to_numpy(float) - at_sink + at_source
    ends = ends.where(~ends.isin(list(known_prices)), REFERENCE)
    names = set(ends)
    if known_prices:
        names.add(REFERENCE)
    nodes = pd.Index(sorted(names), dtype=object)
    sinks, sources = np.split(nodes.get_indexer(ends), 2)

    price = np.zeros(len(nodes))
    group = np.arange(len(nodes)) + 1
    links = sinks != sources
    if links.any():
        graph = Grid(len(nodes), sinks[links], sources[links], np.ones(links.sum()), 0)
        price = graph.angles(graph.incidence.T @ to_fit[links])
        group = graph.island + 1
    largest_miss = float(np.abs(price[sinks] - price[sources] - to_fit).max(initial=0))

    table = pd.DataFrame({"group": group, "price": price, "posted": False}, nodes)
    if known_prices:
        table = _with_posted_nodes(table, known_prices)
    return table.assign(price=table["price"].round(8)).rename_axis("node"), largest_miss


def _with_posted_nodes(fitted: pd.DataFrame, posted: dict[str, float]) -> pd.DataFrame:
    """Return the fitted prices with the reference at 0, and the posted nodes in its group."""
    group = fitted.at[REFERENCE, "group"]
    fitted.loc[fitted["group"] == group, "price"] -= fitted.at[REFERENCE, "price"]
    posted_rows = pd.DataFrame({"group": group, "price": pd.Series(posted), "posted": True})
    return pd.concat([fitted.drop(REFERENCE), posted_rows]).sort_index()
