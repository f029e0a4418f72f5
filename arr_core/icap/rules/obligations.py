"""Sections 5.14.1(a) and (b): how much of what clears each LSE buys, and who is left deficient."""

from collections import defaultdict
from collections.abc import Mapping
from itertools import product

import pandas as pd

from arr_core.arrays import name_order
from arr_core.icap.inputs.areas import Tree
from arr_core.icap.inputs.study import TINY_MW, Row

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

    Where less clears, the gap falls on those who lack capacity, in proportion. A supplier that has
    oversold is one of them (5.14.2). Capacity in an inner area counts for those around it, and a
    MW already deficient there is not deficient again.
    """
    required = {(row.lse, row.area): row.requirement_mw for row in shares.itertuples()}
    holders = sorted({holder for holder, _ in (*required, *held, *oversold)}, key=name_order)
    obligation: dict[tuple[str, str], float] = {}
    charged: dict[tuple[str, str], float] = {}
    # What a holder came with in an area and those within it; and the same, raised to what it has
    # since had to buy or pay a charge on.
    brought: dict[tuple[str, str], float] = {}
    covered: dict[tuple[str, str], float] = {}
    rows: dict[str, list[Row]] = defaultdict(list)
    for area in tree.inside_out:
        children = tree.children(area)
        needs = {h: required.get((h, area), 0.0) for h in holders}
        inner = {h: sum(obligation[h, child] for child in children) for h in holders}
        inner_short = {h: sum(charged[h, child] for child in children) for h in holders}
        net = {h: held.get((h, area), 0.0) - oversold.get((h, area), 0.0) for h in holders}
        for h in holders:
            brought[h, area] = net[h] + sum(brought[h, child] for child in children)
            covered[h, area] = net[h] + sum(covered[h, child] for child in children)
        lacks = {h: max(needs[h] - covered[h, area], 0.0) for h in holders}
        sold = {k: covered[k] - obligation[k] - charged[k] for k in product(holders, children)}
        borrowed = dict.fromkeys(holders, 0.0)
        for child in children:
            needed_mw = 0.0
            for h in holders:
                if (all_mw := sum(sold[h, c] for c in children)) > TINY_MW:
                    spare_mw = max(covered[h, area] - needs[h], 0.0)
                    needed_mw += max(all_mw - spare_mw, 0.0) * sold[h, child] / all_mw
            gains = {
                h: max(covered[h, child] - brought[h, child] - charged[h, child], 0.0)
                for h in holders
            }
            for h, mw in _pro_rata(needed_mw, gains).items():
                borrowed[h] += mw
        lacked = {h: max(needs[h] - covered[h, area] + borrowed[h], 0.0) for h in holders}
        requirement_mw = sum(needs.values())
        gap_mw = requirement_mw - cleared_mw[area]
        repeated = _pro_rata(min(gap_mw, sum(inner_short.values())), inner_short)
        deficient = _share_shortage(gap_mw - sum(repeated.values()), lacks, lacked)
        for h in holders:
            obligation[h, area] = needs[h] * cleared_mw[area] / requirement_mw
            if gap_mw > TINY_MW:
                obligation[h, area] = needs[h] - repeated[h] - deficient[h]
            charged[h, area] = inner_short[h] + deficient[h]
            covered[h, area] = max(covered[h, area], obligation[h, area] + charged[h, area])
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


def _share_shortage(
    mw: float, lacks: Mapping[str, float], lacked: Mapping[str, float]
) -> dict[str, float]:
    """First on what each holder still lacks. That is too little where an inner area's buyers took
    capacity that its holder needs out here, so the rest falls on what those lack without it."""
    first = _pro_rata(min(mw, sum(lacks.values())), lacks)
    rest = _pro_rata(mw - sum(first.values()), {h: max(lacked[h] - lacks[h], 0.0) for h in lacks})
    return {h: first[h] + rest[h] for h in lacks}


def _pro_rata(mw: float, weights: Mapping[str, float]) -> dict[str, float]:
    total = sum(weights.values())
    return {h: mw * w / total if mw > TINY_MW and total else 0.0 for h, w in weights.items()}
