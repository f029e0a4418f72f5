"""Sections 5.14.1(a) and (b): how much of what clears each LSE buys, and who is left deficient.

An area's positions are a table by month and holder. `requirement_mw` and `obligation_mw` include
inner areas. The other stored columns do not, so each MW is in one row and has one price.
"""

import pandas as pd

from arr_core.engine.arrays import sort_by_name, stack
from arr_core.engine.demand_curves import TINY_MW, Tree
from arr_core.icap.rules.tables import frame

POSITIONS = (
    "month holder area requirement_mw:f obligation_mw:f due_mw:f held_mw:f oversold_mw:f "
    "bought_mw:f surplus_mw:f deficient_mw:f"
)
_BROUGHT = ["requirement_mw", "held_mw", "oversold_mw"]
_STORED = [*_BROUGHT, "obligation_mw", "due_mw", "bought_mw", "surplus_mw", "deficient_mw"]


def positions(tree: Tree, brought: pd.DataFrame, prices: pd.DataFrame) -> pd.DataFrame:
    """`brought` has each holder's requirement, holding and oversold MW by month and area."""
    wide = brought.groupby(["month", "holder", "area"])[_BROUGHT].sum().unstack(fill_value=0.0)
    cleared_mw = prices.pivot(index="month", columns="area", values="cleared_mw")
    cleared_mw = cleared_mw.reindex(wide.index, level="month")
    places: dict[str, pd.DataFrame] = {}
    for area in tree.inside_out:
        inner = [places[child] for child in tree.children(area)]
        places[area] = _position(wide.xs(area, axis=1, level="area"), inner, cleared_mw[area])
    table = stack(places[area].reset_index().assign(area=area) for area in tree.outside_in)
    table[_STORED] = table[_STORED].where(table[_STORED].abs() > TINY_MW / 100, 0.0)
    return frame(sort_by_name(table[table[_STORED].any(axis=1)], "month", "holder"), POSITIONS)


def _position(own: pd.DataFrame, inner: list[pd.DataFrame], cleared_mw: pd.Series) -> pd.DataFrame:
    """An LSE's obligation is its share of all that clears, above the requirement too.

    Where less clears, the gap falls on those who lack capacity, in proportion. A supplier that has
    oversold is one of them (5.14.2). Capacity in an inner area counts for those around it, and a
    MW already deficient there is not deficient again.
    """

    def within(column: str) -> pd.Series:
        return sum((place[column] for place in inner), pd.Series(0.0, own.index))

    needs_mw, net_mw = own["requirement_mw"], own["held_mw"] - own["oversold_mw"]
    covered_mw, charged_mw = net_mw + within("covered_mw"), within("charged_mw")
    gap_mw = _total(needs_mw) - cleared_mw
    short = gap_mw > TINY_MW
    repeated_mw = deficient_mw = 0.0 * needs_mw
    if short.any():
        repeated_mw = _share(gap_mw, charged_mw)
        deficient_mw = _shortage(gap_mw - _total(repeated_mw), needs_mw - covered_mw, inner)
    obligation_mw = (needs_mw * cleared_mw / _total(needs_mw)).mask(
        short, needs_mw - repeated_mw - deficient_mw
    )
    due_mw = obligation_mw - within("obligation_mw")
    surplus_mw = (net_mw - due_mw).clip(0, own["held_mw"])
    paid_for_mw = obligation_mw + charged_mw + deficient_mw
    return own.assign(
        obligation_mw=obligation_mw,
        due_mw=due_mw,
        bought_mw=due_mw - net_mw + surplus_mw,
        surplus_mw=surplus_mw,
        deficient_mw=deficient_mw,
        # For the area around this one: what each came with, was charged on, and may count.
        came_with_mw=net_mw + within("came_with_mw"),
        charged_mw=charged_mw + deficient_mw,
        covered_mw=covered_mw.clip(lower=paid_for_mw),
    )


def _shortage(mw: pd.Series, lacks_mw: pd.Series, inner: list[pd.DataFrame]) -> pd.Series:
    """First on what each holder still lacks. That is too little where an inner area's buyers took
    capacity that its holder needs out here, so the rest falls on what those lack without it."""
    first_mw = _share(mw, lacks_mw.clip(lower=0))
    sold_mw = [p["covered_mw"] - p["obligation_mw"] - p["charged_mw"] for p in inner]
    bought_mw = [p["covered_mw"] - p["came_with_mw"] - p["charged_mw"] for p in inner]
    # A holder needs what it sold, beyond the MW that it came with to spare.
    spare_mw = (-lacks_mw - sum(bought_mw)).clip(lower=0)
    all_sold_mw = sum(sold_mw, 0.0 * mw)
    needed = (1 - spare_mw / all_sold_mw).clip(lower=0).where(all_sold_mw > TINY_MW, 0.0)
    without_mw = lacks_mw
    for sold, bought in zip(sold_mw, bought_mw, strict=True):
        without_mw = without_mw + _share(_total(sold * needed), bought.clip(lower=0))
    return first_mw + _share(
        mw - _total(first_mw), without_mw.clip(lower=0) - lacks_mw.clip(lower=0)
    )


def _total(mw: pd.Series) -> pd.Series:
    """All holders' MW in each row's month."""
    return mw.groupby(level="month").transform("sum")


def _share(mw: pd.Series, most_mw: pd.Series) -> pd.Series:
    """Each month's `mw` in proportion to `most_mw`, and never beyond it."""
    part = (mw / _total(most_mw)).clip(upper=1)
    return (most_mw * part).where(mw > TINY_MW, 0.0)
