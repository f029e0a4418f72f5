"""Sections 5.14.1(a) and (b): how much of what clears each LSE buys, and who is left deficient."""

from collections import defaultdict
from collections.abc import Mapping

import pandas as pd

from arr_core.arrays import name_order
from arr_core.icap.areas import Tree
from arr_core.icap.inputs import TINY_MW, Row

# MW by holder and innermost area.
ByPlace = Mapping[tuple[str, str], float]

# `requirement_mw` and `obligation_mw` include inner areas. The columns after them do not, so each
# MW is in one row and has one price.
POSITIONS = (
    "month holder area requirement_mw:f obligation_mw:f due_mw:f held_mw:f oversold_mw:f "
    "bought_mw:f surplus_mw:f deficient_mw:f"
)


def positions(
    tree: Tree,
    shares: pd.DataFrame,
    cleared_mw: Mapping[str, float],
    held: ByPlace,
    oversold: ByPlace,
) -> list[Row]:
    """An LSE's obligation is its share of all that clears, above the requirement too.

    Where less clears, the gap falls on those who came to the auction uncovered, in proportion to
    what they lacked. A supplier that has oversold is one of them (5.14.2). A MW already deficient
    in an inner area is not deficient again.
    """
    required = {(row.lse, row.area): row.requirement_mw for row in shares.itertuples()}
    holders = sorted({holder for holder, _ in (*required, *held, *oversold)}, key=name_order)
    obligation: dict[tuple[str, str], float] = {}
    charged: dict[tuple[str, str], float] = {}
    rows: dict[str, list[Row]] = defaultdict(list)
    for area in tree.inside_out:
        children = tree.children(area)
        needs = {h: required.get((h, area), 0.0) for h in holders}
        inner = {h: sum(obligation[h, child] for child in children) for h in holders}
        inner_short = {h: sum(charged[h, child] for child in children) for h in holders}
        net = {h: held.get((h, area), 0.0) - oversold.get((h, area), 0.0) for h in holders}
        lacks = {h: max(needs[h] - inner[h] - inner_short[h] - net[h], 0.0) for h in holders}
        requirement_mw = sum(needs.values())
        gap_mw = requirement_mw - cleared_mw[area]
        repeated = _pro_rata(min(gap_mw, sum(inner_short.values())), inner_short)
        deficient = _pro_rata(gap_mw - sum(repeated.values()), lacks)
        for h in holders:
            obligation[h, area] = needs[h] * cleared_mw[area] / requirement_mw
            if gap_mw > TINY_MW:
                obligation[h, area] = needs[h] - repeated[h] - deficient[h]
            charged[h, area] = inner_short[h] + deficient[h]
            due_mw = obligation[h, area] - inner[h]
            surplus_mw = min(max(net[h] - due_mw, 0.0), held.get((h, area), 0.0))
            row = {
                "requirement_mw": needs[h],
                "obligation_mw": obligation[h, area],
                "due_mw": due_mw,
                "held_mw": held.get((h, area), 0.0),
                "oversold_mw": oversold.get((h, area), 0.0),
                "bought_mw": due_mw - net[h] + surplus_mw,
                "surplus_mw": surplus_mw,
                "deficient_mw": deficient[h],
            }
            row = {name: mw if abs(mw) > TINY_MW / 100 else 0.0 for name, mw in row.items()}
            if any(row.values()):
                rows[h].insert(0, {"holder": h, "area": area, **row})
    return [row for holder in holders for row in rows[holder]]


def _pro_rata(mw: float, weights: Mapping[str, float]) -> dict[str, float]:
    total = sum(weights.values())
    return {h: mw * w / total if mw > TINY_MW and total else 0.0 for h, w in weights.items()}
