"""Inputs that are allowed, but do not fit the others."""

from collections.abc import Iterator

import pandas as pd

from arr_core.engine.arrays import name_a_few
from arr_core.engine.periods import covering, first_day
from arr_core.icap.inputs.outlook import area_months
from arr_core.icap.inputs.study import STRIP_NOTICE_DAYS, Inputs

# Loads are reported to a tenth of a MW, so their sum may miss a peak by this.
LOAD_TOLERANCE_MW = 0.05
# Above any one unit, contract or order, though not above a total for the state.
_MOST_USUAL_MW = 20_000


def area_doubts(inputs: Inputs) -> Iterator[str]:
    """An outlook prices every season's rows, and its LSEs may be only some of an area's."""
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
                f"{name_a_few(inner.index)} inside it. A peak includes the inner areas."
            )
        elif (inner_mw := inner["icap_mw"].sum()) > row.icap_mw + LOAD_TOLERANCE_MW:
            yield (
                f"With a requirement_ratio of {row.requirement_ratio:g}, {area} requires "
                f"{row.icap_mw:,.1f} MW of ICAP, less than the {inner_mw:,.1f} MW of "
                f"{name_a_few(inner.index)} inside it. A reserve margin of 18% is a ratio of 1.18."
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
            yield f"The bilaterals leave out {month} for {name_a_few(missing)}, though not the next."


def auction_doubts(inputs: Inputs) -> Iterator[str]:
    if inputs.spots[inputs.month].name not in {a.name for a in inputs.settings.auctions}:
        yield (
            f"The study lists no spot auction for {inputs.month}, so that month clears with no "
            "offers. An LSE pays the deficiency charge on all that it lacks (5.14.1(b)). List the "
            "auction and its offers, or report another month."
        )
    for auction in inputs.of_type("capability_period"):
        if (
            auction.held
            and (first_day(inputs.period.start) - auction.held).days < STRIP_NOTICE_DAYS
        ):
            yield (
                f"'{auction.name}' is held on {auction.held}, but 5.13.2 has it at least "
                f"{STRIP_NOTICE_DAYS} days before its period. The date is taken as given."
            )


def kw_doubts(inputs: Inputs) -> Iterator[str]:
    """One row may stand for the whole state's capacity, so UCAP is judged against its peak."""
    sizes = {
        "the areas' supply": inputs.areas["supply_mw"][inputs.areas["parent"] == ""].dropna(),
        "resources": inputs.resources["ucap_mw"],
        "bilaterals": covering(inputs.bilaterals, inputs.month)["mw"],
        "supply changes": covering(inputs.supply_changes, inputs.month)["mw"].abs(),
        "suppliers": covering(inputs.supplier_ucap, inputs.month)["ucap_mw"],
        "contracts": covering(inputs.contracts, inputs.month)["mw"],
        "UDRs": inputs.udrs["mw"],
    }
    for kind, tables in (("offers", inputs.offers), ("bids", inputs.bids)):
        for name, table in tables.items():
            if (table.rows["mw"].to_numpy() > _MOST_USUAL_MW).any():
                sizes[f"the {kind} in '{name}'"] = (
                    table.rows.groupby("month")["mw"].sum().nlargest(1)
                )
    peak_mw = inputs.area_figures.at[inputs.tree.state, "peak_mw"]
    for what, mw in sizes.items():
        if mw.max() > _MOST_USUAL_MW and mw.sum() > 2 * peak_mw:
            yield (
                f"The UCAP of {what} comes to {mw.sum():,.0f}, against a peak of {peak_mw:,.0f} "
                "MW; is it in kW, not MW?"
            )
