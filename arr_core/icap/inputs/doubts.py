"""Inputs that are allowed, but do not fit the others."""

from collections.abc import Iterator

import pandas as pd

from arr_core.engine.arrays import some
from arr_core.engine.periods import covering
from arr_core.icap.inputs.outlook import area_months
from arr_core.icap.inputs.study import Inputs

# Loads are reported to a tenth of a MW, so their sum may miss a peak by this.
LOAD_TOLERANCE_MW = 0.05


def area_doubts(inputs: Inputs) -> Iterator[str]:
    """An outlook prices every season's rows, and shares nothing among LSEs."""
    if inputs.outlook_areas is None:
        return curve_doubts(inputs.area_figures)
    months = area_months(inputs).assign(load_mw=0.0).set_index("area").groupby("month")
    seasons = {tuple(areas["row"]): areas for _, areas in months}
    return iter(dict.fromkeys(text for areas in seasons.values() for text in curve_doubts(areas)))


def curve_doubts(areas: pd.DataFrame) -> Iterator[str]:
    """`areas` is indexed by name, and has its LSEs' forecasts as `load_mw`."""
    areas = areas.assign(icap_mw=areas["peak_mw"] * areas["requirement_ratio"])
    for row in areas.itertuples():
        area, inner = row.Index, areas[areas["parent"] == row.Index]
        if row.load_mw and abs(row.peak_mw - row.load_mw) > LOAD_TOLERANCE_MW:
            yield (
                f"The peak of {area} is {row.peak_mw:,.1f} MW, but its LSEs' forecasts add up to "
                f"{row.load_mw:,.1f} MW. They share the whole requirement in proportion (5.11.1)."
            )
        if (inner_mw := inner["peak_mw"].sum()) > row.peak_mw + LOAD_TOLERANCE_MW:
            yield (
                f"The peak_mw of {area} is {row.peak_mw:,.1f}, less than the {inner_mw:,.1f} of "
                f"{some(inner.index)} inside it. A peak includes the inner areas."
            )
        elif (inner_mw := inner["icap_mw"].sum()) > row.icap_mw + LOAD_TOLERANCE_MW:
            yield (
                f"With a requirement_ratio of {row.requirement_ratio:g}, {area} requires "
                f"{row.icap_mw:,.1f} MW of ICAP, less than the {inner_mw:,.1f} MW of "
                f"{some(inner.index)} inside it. A reserve margin of 18% is a ratio of 1.18."
            )
        elif row.requirement_ratio < (0.25 if row.parent else 0.5) or row.requirement_ratio > 2:
            yield (
                f"The requirement_ratio of {area} is {row.requirement_ratio:g}. It is ICAP "
                "required ÷ peak, so a reserve margin of 18% is 1.18."
            )
        if row.derating > 0.5:
            yield f"The derating of {area} is {row.derating:g}. UCAP at 95% of ICAP is 0.05."
        if row.price_derating > 0.5:
            yield (
                f"The price_derating of {area} is {row.price_derating:g}. Prices are divided by 1 "
                "less this, so for a factor of 0.65 write 0.35."
            )
        if row.zero_crossing > 2:
            yield f"The zero_crossing of {area} is {row.zero_crossing:g}. For 112%, write 1.12."


def unknown_localities(inputs: Inputs) -> Iterator[str]:
    tree, charge = inputs.tree, inputs.settings.other_deficiency_charge
    known = {*inputs.in_city, *tree.inside(inputs.island), *tree.around.get(inputs.city, ())}
    for area in inputs.areas["area"][inputs.areas["deficiency_charge"].isna()]:
        if area not in known and area != tree.state:
            yield (
                f"The Locality {area} is not known as New York City or Long Island, so it has "
                f"the upstate charge of ${charge:,.2f} per kW and no rebates (5.14.1(b)). Name "
                "it under new_york_city or long_island, or give it a deficiency_charge."
            )


def contract_gaps(inputs: Inputs) -> Iterator[str]:
    """A buyer with contracts in the months on both sides of one, and none in it."""
    months = inputs.period.months
    buyers = [set(covering(inputs.bilaterals, month)["lse"]) for month in months]
    for at, month in enumerate(months[1:-1], 1):
        if missing := sorted((buyers[at - 1] & buyers[at + 1]) - buyers[at]):
            yield f"The bilaterals leave out {month} for {some(missing)}, though not the next."
