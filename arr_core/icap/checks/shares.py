"""Each holder's share of what cleared and of a shortage, worked one area at a time."""

from collections.abc import Mapping

import numpy as np

from arr_core.engine.arrays import Floats
from arr_core.engine.demand_curves import Tree

# By area, a figure for each holder.
ByArea = Mapping[str, Floats]


def shares(
    tree: Tree, required: ByArea, net: ByArea, cleared_mw: Mapping[str, float]
) -> tuple[ByArea, ByArea]:
    """5.14.1: the obligations, which include inner areas, and the deficient MW, which do not.

    `required` includes inner areas too. `net` is what each holds in that very area.
    """
    obligation: dict[str, Floats] = {}
    short: dict[str, Floats] = {}
    # Each holder's own MW in an area, and in each inner one the more of those held and paid for.
    covered: dict[str, Floats] = {}

    def within(mw: ByArea, areas: list[str]) -> Floats:
        return sum((mw[area] for area in areas), np.zeros(len(required[tree.state])))

    for area in tree.inside_out:
        children, total_mw = tree.children(area), required[area].sum()
        paid = {c: obligation[c] + within(short, tree.inside(c)) for c in children}
        counted = {c: np.maximum(covered[c], paid[c]) for c in children}
        covered[area] = net[area] + within(counted, children)
        short[area] = np.zeros(len(net[area]))
        obligation[area] = required[area] * max(cleared_mw[area] / max(total_mw, 1e-9), 1)
        gap_mw = total_mw - cleared_mw[area]
        if gap_mw <= 0:
            continue
        lacks = required[area] - covered[area]
        sold = {c: counted[c] - paid[c] for c in children}
        came = {c: within(net, tree.inside(c)) + within(short, tree.inside(c)) for c in children}
        bought = {c: np.maximum(counted[c] - came[c], 0) for c in children}
        # The MW that each bought in inner areas from holders who need them in this one.
        all_sold = within(sold, children)
        spare = np.clip(-lacks - within(bought, children), 0, all_sold)
        needed = 1 - spare / np.maximum(all_sold, 1e-9)
        borrowed = {
            c: bought[c] * (needed @ sold[c]) / max(bought[c].sum(), 1e-9) for c in children
        }
        without = np.maximum(lacks + within(borrowed, children), 0) - np.maximum(lacks, 0)

        short_inside = within(short, tree.inside(area)[1:])
        new_mw = max(gap_mw - short_inside.sum(), 0)
        for weights in (np.maximum(lacks, 0), without):
            if weights.any():
                short[area] += weights * min((new_mw - short[area].sum()) / weights.sum(), 1)
        repeated = min(gap_mw / short_inside.sum(), 1) if short_inside.any() else 0
        obligation[area] -= short[area] + repeated * short_inside
    return obligation, short
