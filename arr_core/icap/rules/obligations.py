"""How much of what clears each LSE buys, and who is left deficient (5.14.1(a), 5.14.1(b)).

Areas are worked from the inside out. Each gives a table by month and holder, with the columns of
`positions` and three more for the area around it. Those three include inner areas:

- `brought_mw` is what the holder came to the auction with, net of what it had oversold.
- `charged_mw` is what it is deficient by.
- `covered_mw` is what it may count toward the area around: the greater of what it holds and what
  it has paid for, by purchase or by charge.
"""

import pandas as pd

from arr_core.engine.arrays import sort_by_name, stack
from arr_core.engine.demand_curves import TINY_MW, Tree
from arr_core.icap.tables import POSITIONS

GIVEN_MW = ["requirement_mw", "held_mw", "oversold_mw"]
_STORED_MW = [*GIVEN_MW, "obligation_mw", "due_mw", "bought_mw", "surplus_mw", "deficient_mw"]


def positions(tree: Tree, given: pd.DataFrame, prices: pd.DataFrame) -> pd.DataFrame:
    """Return what each holder owes, buys, sells and lacks, by month and area (5.14.1).

    `given` has each holder's `requirement_mw`, `held_mw` and `oversold_mw`, and `prices` has each
    area's `cleared_mw`.
    """
    by_area = given.groupby(["month", "holder", "area"])[GIVEN_MW].sum().unstack(fill_value=0.0)
    cleared_mw = prices.pivot(index="month", columns="area", values="cleared_mw")
    cleared_mw = cleared_mw.reindex(by_area.index, level="month")
    worked: dict[str, pd.DataFrame] = {}
    for area in tree.inside_out:
        own = by_area.xs(area, axis=1, level="area")
        inner = [worked[child] for child in tree.children(area)]
        worked[area] = _area_positions(own, inner, cleared_mw[area])

    table = stack(worked[area].reset_index().assign(area=area) for area in tree.outside_in)
    table[_STORED_MW] = table[_STORED_MW].where(table[_STORED_MW].abs() > TINY_MW / 100, 0.0)
    table = table[table[_STORED_MW].any(axis=1)]
    return POSITIONS.from_frames(sort_by_name(table, "month", "holder"))


def _area_positions(
    own: pd.DataFrame, inner: list[pd.DataFrame], cleared_mw: pd.Series
) -> pd.DataFrame:
    """Return one area's positions, given those of the areas just inside it.

    An LSE's obligation is its share of all that clears, even above the requirement. If less than
    the requirement clears, the shortage falls on those who lack capacity, including a supplier that
    has oversold (5.14.2). A MW that is already deficient in an inner area is not charged again.
    """

    def inner_total(column: str) -> pd.Series:
        return sum((area[column] for area in inner), pd.Series(0.0, own.index))

    required_mw = own["requirement_mw"]
    net_held_mw = own["held_mw"] - own["oversold_mw"]
    covered_mw = net_held_mw + inner_total("covered_mw")
    charged_inside_mw = inner_total("charged_mw")

    all_required_mw = _months_total(required_mw)
    shortage_mw = all_required_mw - cleared_mw
    is_short = shortage_mw > TINY_MW
    already_charged_mw = deficient_mw = 0.0 * required_mw
    if is_short.any():
        already_charged_mw = _share_out(shortage_mw, charged_inside_mw)
        new_shortage_mw = shortage_mw - _months_total(already_charged_mw)
        deficient_mw = _deficient_mw(new_shortage_mw, required_mw - covered_mw, inner)

    share_of_cleared_mw = required_mw * cleared_mw / all_required_mw
    obligation_mw = share_of_cleared_mw.mask(
        is_short, required_mw - already_charged_mw - deficient_mw
    )
    due_mw = obligation_mw - inner_total("obligation_mw")
    surplus_mw = (net_held_mw - due_mw).clip(0, own["held_mw"])
    paid_for_mw = obligation_mw + charged_inside_mw + deficient_mw
    return own.assign(
        obligation_mw=obligation_mw,
        due_mw=due_mw,
        bought_mw=due_mw - net_held_mw + surplus_mw,
        surplus_mw=surplus_mw,
        deficient_mw=deficient_mw,
        brought_mw=net_held_mw + inner_total("brought_mw"),
        charged_mw=charged_inside_mw + deficient_mw,
        covered_mw=covered_mw.clip(lower=paid_for_mw),
    )


def _deficient_mw(
    shortage_mw: pd.Series, lacking_mw: pd.Series, inner: list[pd.DataFrame]
) -> pd.Series:
    """Return each holder's part of an area's shortage (5.14.1(b)).

    It falls first on what each holder lacks, in proportion. That can be too little, because City
    capacity that a holder sells but needs statewide counts both for it and for the buyer. The rest
    then falls on the buyers, by what they would lack without those MW.
    """
    first_mw = _share_out(shortage_mw, lacking_mw.clip(lower=0))
    rest_mw = shortage_mw - _months_total(first_mw)
    if not (rest_mw > TINY_MW).any():
        return first_mw

    # For each inner area, what each holder sold there and what it bought there.
    sold_mw = [area["covered_mw"] - area["obligation_mw"] - area["charged_mw"] for area in inner]
    bought_mw = [area["covered_mw"] - area["brought_mw"] - area["charged_mw"] for area in inner]
    # A holder needs what it sold, beyond the MW that it had to spare.
    spare_mw = (-lacking_mw - sum(bought_mw)).clip(lower=0)
    all_sold_mw = sum(sold_mw, 0.0 * shortage_mw)
    needed_share = (1 - spare_mw / all_sold_mw).clip(lower=0).where(all_sold_mw > TINY_MW, 0.0)

    lacking_without_mw = lacking_mw
    for sold, bought in zip(sold_mw, bought_mw, strict=True):
        counted_twice_mw = _months_total(sold * needed_share)
        lacking_without_mw = lacking_without_mw + _share_out(counted_twice_mw, bought.clip(lower=0))
    also_lacking_mw = lacking_without_mw.clip(lower=0) - lacking_mw.clip(lower=0)
    return first_mw + _share_out(rest_mw, also_lacking_mw)


def _months_total(mw: pd.Series) -> pd.Series:
    """Return, in each row, the MW of all holders in that row's month."""
    return mw.groupby(level="month").transform("sum")


def _share_out(total_mw: pd.Series, most_mw: pd.Series) -> pd.Series:
    """Share each month's total among holders in proportion to `most_mw`, and never beyond it."""
    fraction = (total_mw / _months_total(most_mw)).clip(upper=1)
    return (most_mw * fraction).where(total_mw > TINY_MW, 0.0)
