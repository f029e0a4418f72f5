"""The months of an outlook, and each area's row for each of them."""

import pandas as pd

from arr_core.engine.periods import EARLIEST, LATEST, Term
from arr_core.icap.inputs.calendars import capability_period
from arr_core.icap.inputs.study import Inputs

_CURVE = [
    "peak_mw", "requirement_ratio", "derating", "price_derating", "reference_price", "max_price",
    "zero_crossing",
]  # fmt: skip


def outlook_months(inputs: Inputs) -> list[str]:
    """From the first to the last month that the Capability Period or a table names."""
    areas = inputs.every_area
    named = {inputs.period.start, inputs.period.end, *areas["start"], *areas["end"]}
    named |= {*inputs.supply_changes["start"], *inputs.posted_prices["month"]}
    named -= {EARLIEST, LATEST}
    # A posted price speaks for the rest of its season.
    calendar = inputs.settings.calendar
    named |= {capability_period(month, calendar).end for month in inputs.posted_prices["month"]}
    return Term(min(named), max(named)).months


def area_months(inputs: Inputs, months: list[str] | None = None) -> pd.DataFrame:
    """`areas` by month, from the state inwards, with each one's `row` in the file. Only months with
    the same areas as the month reported are kept."""
    listed = pd.DataFrame({"month": months or outlook_months(inputs)})
    rows = listed.merge(inputs.every_area.reset_index(names="row"), how="cross")
    rows = rows[(rows["start"] <= rows["month"]) & (rows["month"] <= rows["end"])].copy()
    load_mw = rows["area"].map(inputs.area_figures["load_mw"])
    rows["peak_mw"] = rows["peak_mw"].fillna(load_mw.where(load_mw > 0))
    if (margin := inputs.settings.installed_reserve_margin) is not None:
        rows.loc[rows["parent"] == "", "requirement_ratio"] = 1 + margin
    fits = (rows["parent"] == rows["area"].map(inputs.tree.parent)) & rows["peak_mw"].notna()
    by_month = fits.groupby(rows["month"])
    rows = rows[by_month.transform("all") & (by_month.transform("size") == len(inputs.areas))]
    rows = rows.assign(place=rows["area"].map(inputs.tree.outside_in.index))
    return rows.sort_values(["month", "place"], ignore_index=True)


def area_months_as_posted(inputs: Inputs) -> pd.DataFrame:
    """`area_months`, with each curve as it stood before a scenario's changes, if it did."""
    rows = area_months(inputs)
    if inputs.before is None:
        return rows
    keys = ["month", "area"]
    before = area_months(inputs.before, outlook_months(inputs))
    before = rows[keys].merge(before[[*keys, *_CURVE]], how="left")
    is_new = before["peak_mw"].isna()
    return rows.assign(**{name: before[name].mask(is_new, rows[name]) for name in _CURVE})
