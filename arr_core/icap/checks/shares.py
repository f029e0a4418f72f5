"""Each holder's share of what cleared and of a shortage, worked one area at a time."""

from collections.abc import Mapping

import numpy as np

from arr_core.engine.arrays import Floats
from arr_core.engine.demand_curves import Tree

# By area, the MW of each holder.
ByArea = Mapping[str, Floats]


def shares(
    tree: Tree, required: ByArea, held: ByArea, cleared_mw: Mapping[str, float]
) -> tuple[ByArea, ByArea]:
    """Return each holder's obligation and its deficient MW, by area (5.14.1).

    `required` and the obligations include inner areas. `held`, which is net of what is oversold,
    and the deficient MW do not.
    """
    nothing = np.zeros(len(required[tree.state]))
    obligation: dict[str, Floats] = {}
    deficient: dict[str, Floats] = {}
    # What a holder has in an area, plus what counts from each area just inside it.
    covered: dict[str, Floats] = {}

    def total(mw: ByArea, areas: list[str]) -> Floats:
        return sum((mw[area] for area in areas), nothing)

    for area in tree.inside_out:
        children = tree.children(area)
        paid_for = {
            child: obligation[child] + total(deficient, tree.inside(child)) for child in children
        }
        counted = {child: np.maximum(covered[child], paid_for[child]) for child in children}
        covered[area] = held[area] + total(counted, children)
        required_mw = required[area].sum()
        obligation[area] = required[area] * max(cleared_mw[area] / max(required_mw, 1e-9), 1)
        deficient[area] = nothing.copy()
        shortage_mw = required_mw - cleared_mw[area]
        if shortage_mw <= 0:
            continue

        sold, bought = [], []
        for child in children:
            inside = tree.inside(child)
            brought_or_charged = total(held, inside) + total(deficient, inside)
            sold.append(counted[child] - paid_for[child])
            bought.append(np.maximum(counted[child] - brought_or_charged, 0))
        lacking = required[area] - covered[area]
        lacking_now = np.maximum(lacking, 0)
        lacking_too = np.maximum(lacking + _counted_twice(lacking, sold, bought), 0) - lacking_now

        charged_inside = total(deficient, tree.inside(area)[1:])
        uncharged_mw = max(shortage_mw - charged_inside.sum(), 0)
        for weights in (lacking_now, lacking_too):
            if weights.any():
                left_mw = uncharged_mw - deficient[area].sum()
                deficient[area] += weights * min(left_mw / weights.sum(), 1)
        fraction = min(shortage_mw / charged_inside.sum(), 1) if charged_inside.any() else 0
        obligation[area] -= deficient[area] + fraction * charged_inside
    return obligation, deficient


def _counted_twice(lacking: Floats, sold: list[Floats], bought: list[Floats]) -> Floats:
    """Return the MW that each holder bought in inner areas from holders who need them in this one.

    `sold` and `bought` have each holder's MW for each of the inner areas.
    """
    nothing = np.zeros(len(lacking))
    all_sold = sum(sold, nothing)
    spare = np.clip(-lacking - sum(bought, nothing), 0, all_sold)
    needed_share = 1 - spare / np.maximum(all_sold, 1e-9)
    twice = nothing.copy()
    for sold_there, bought_there in zip(sold, bought, strict=True):
        twice += bought_there * (needed_share @ sold_there) / max(bought_there.sum(), 1e-9)
    return twice
