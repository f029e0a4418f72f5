"""The months of an outlook, and each area's row for each of them."""

import pandas as pd

from arr_core.engine.periods import EARLIEST, LATEST, Term
from arr_core.icap.inputs.study import Inputs


def outlook_months(inputs: Inputs) -> list[str]:
    """From the first to the last month that the Capability Period or a table names."""
    assert inputs.outlook_areas is not None
    areas = inputs.outlook_areas.rows
    named = {inputs.period.start, inputs.period.end, *areas["start"], *areas["end"]}
    named |= {*inputs.supply_changes["start"], *inputs.posted_prices["month"]}
    named -= {EARLIEST, LATEST}
    return Term(min(named), max(named)).months


def area_months(inputs: Inputs) -> pd.DataFrame:
    """`areas` by month, from the state inwards, with each one's `row` in the file. Only months with
    the same areas as the month reported are kept."""
    assert inputs.outlook_areas is not None
    months = pd.DataFrame({"month": outlook_months(inputs)})
    rows = months.merge(inputs.outlook_areas.rows.reset_index(names="row"), how="cross")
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
