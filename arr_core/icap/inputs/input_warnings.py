"""Warnings about inputs that are allowed, but do not fit the others."""

from collections import defaultdict
from collections.abc import Iterator
from types import SimpleNamespace as Record

from arr_core.engine.arrays import name_a_few, records
from arr_core.engine.periods import covering, first_day
from arr_core.icap.inputs.calendars import PERIOD_AUCTION_NOTICE_DAYS
from arr_core.icap.inputs.frames import indexed_records
from arr_core.icap.inputs.model import Inputs

# Loads are reported to a tenth of a MW, so their sum may miss a peak by this.
LOAD_TOLERANCE_MW = 0.05
# No one unit, contract or order is this large, though a total for the state is.
_LARGEST_USUAL_MW = 20_000


def area_warnings(inputs: Inputs) -> list[str]:
    """Return the warnings about the areas' figures. An outlook has them for every season."""
    if inputs.outlook_areas is None:
        return list(curve_warnings(indexed_records(inputs.area_figures)))
    # An outlook may list only some of an area's LSEs, so their loads need not add up to its peak.
    months = defaultdict(list)
    for row in records(inputs.area_months):
        months[row.month].append(Record(Index=row.area, load_mw=0.0, **vars(row)))
    seasons = {tuple(area.row for area in areas): areas for areas in months.values()}
    warnings: list[str] = []
    for areas in seasons.values():
        warnings += curve_warnings(areas)
    return list(dict.fromkeys(warnings))


def curve_warnings(areas: list[Record]) -> Iterator[str]:
    """Warn of an area's figure that looks like another quantity, or that its inner areas belie.

    Each of `areas` has its name as `Index`, and its LSEs' forecasts as `load_mw`.
    """
    for row in areas:
        area = row.Index
        if row.load_mw and abs(row.peak_mw - row.load_mw) > LOAD_TOLERANCE_MW:
            yield (
                f"The peak of {area} is {row.peak_mw:,.1f} MW, but its LSEs' forecasts add up to "
                f"{row.load_mw:,.1f} MW. They share the whole requirement in proportion (5.11.1)."
            )
        yield from _requirement_warning(row, [inner for inner in areas if inner.parent == area])
        if row.derating > 0.5:
            yield (
                f"The derating of {area} is {row.derating:g}. If UCAP is 95% of ICAP, write 0.05."
            )
        if row.price_derating > 0.5:
            yield (
                f"The price_derating of {area} is {row.price_derating:g}. Prices are divided by 1 "
                "less this, so for a factor of 0.65 write 0.35."
            )
        if row.zero_crossing > 2:
            yield f"The zero_crossing of {area} is {row.zero_crossing:g}. For 112%, write 1.12."


def _requirement_warning(row: Record, inner: list[Record]) -> Iterator[str]:
    """Give at most one warning about an area's peak or ratio, since one slip can trip all three."""
    area = row.Index
    icap_mw = row.peak_mw * row.requirement_ratio
    inner_names = name_a_few(each.Index for each in inner)
    inner_peak_mw = sum(each.peak_mw for each in inner)
    inner_icap_mw = sum(each.peak_mw * each.requirement_ratio for each in inner)
    least_usual_ratio = 0.25 if row.parent else 0.5
    if inner_peak_mw > row.peak_mw + LOAD_TOLERANCE_MW:
        yield (
            f"The peak_mw of {area} is {row.peak_mw:,.1f}, less than the {inner_peak_mw:,.1f} of "
            f"{inner_names} inside it. A peak includes the inner areas."
        )
    elif inner_icap_mw > icap_mw + LOAD_TOLERANCE_MW:
        yield (
            f"With a requirement_ratio of {row.requirement_ratio:g}, {area} requires "
            f"{icap_mw:,.1f} MW of ICAP, less than the {inner_icap_mw:,.1f} MW of "
            f"{inner_names} inside it. A reserve margin of 18% is a ratio of 1.18."
        )
    elif row.requirement_ratio < least_usual_ratio or row.requirement_ratio > 2:
        yield (
            f"The requirement_ratio of {area} is {row.requirement_ratio:g}. It is ICAP "
            "required ÷ peak, so a reserve margin of 18% is 1.18."
        )


def unknown_locality_warnings(inputs: Inputs) -> Iterator[str]:
    """Warn of a Locality that gets the upstate charge only because its name is not recognised."""
    tree = inputs.tree
    around_city = tree.around.get(inputs.city, ())
    known = {tree.state, *inputs.in_city, *tree.inside(inputs.island), *around_city}
    charge = inputs.settings.other_deficiency_charge
    for area in inputs.areas["area"][inputs.areas["deficiency_charge"].isna()]:
        if area not in known:
            yield (
                f"The Locality {area} is not known as New York City or Long Island, so it has "
                f"the upstate charge of ${charge:,.2f} per kW and no rebates (5.14.1(b)). In the "
                "study file, name it under new_york_city or long_island, or give it a "
                "deficiency_charge in the areas table."
            )


def contract_gap_warnings(inputs: Inputs) -> Iterator[str]:
    """Warn of a buyer that has no contract in a month, but has them in the months on both sides."""
    months = inputs.period.months
    contracts = records(inputs.bilaterals)
    buyers = [{row.lse for row in contracts if row.start <= month <= row.end} for month in months]
    for position in range(1, len(months) - 1):
        on_both_sides = buyers[position - 1] & buyers[position + 1]
        missing = sorted(on_both_sides - buyers[position])
        if missing:
            yield (
                f"The bilaterals leave out {months[position]} for {name_a_few(missing)}, but cover "
                "the months before and after. Check each contract's start and end."
            )


def auction_warnings(inputs: Inputs) -> Iterator[str]:
    """Warn of a missing spot auction, and of a Capability Period Auction that is held too late."""
    listed = {auction.name for auction in inputs.settings.auctions}
    if inputs.spot_auctions[inputs.month].name not in listed:
        yield (
            f"The study lists no spot auction for {inputs.month}, so that month clears with no "
            "offers. An LSE pays the deficiency charge on all that it lacks (5.14.1(b)). List the "
            "auction and its offers, or report another month."
        )
    period_begins = first_day(inputs.period.start)
    for auction in inputs.auctions_of_type("capability_period"):
        if auction.held and (period_begins - auction.held).days < PERIOD_AUCTION_NOTICE_DAYS:
            yield (
                f"'{auction.name}' is held on {auction.held}, but 5.13.2 has it at least "
                f"{PERIOD_AUCTION_NOTICE_DAYS} days before its period. The date is taken as given."
            )


def kilowatt_warnings(inputs: Inputs) -> Iterator[str]:
    """Warn of a table whose MW are so large that they may be kW.

    One row may stand for the whole state's capacity, so each total is also judged against the peak.
    """
    state = inputs.areas[inputs.areas["parent"] == ""]
    sizes_mw = {
        "the areas' supply": state["supply_mw"].dropna(),
        "resources": inputs.resources["ucap_mw"],
        "bilaterals": covering(inputs.bilaterals, inputs.month)["mw"],
        "supply changes": covering(inputs.supply_changes, inputs.month)["mw"].abs(),
        "suppliers": covering(inputs.supplier_ucap, inputs.month)["ucap_mw"],
        "contracts": covering(inputs.contracts, inputs.month)["mw"],
        "UDRs": inputs.udrs["mw"],
    }
    for side, by_auction in (("offers", inputs.offers), ("bids", inputs.bids)):
        for auction, orders in by_auction.items():
            if (orders.rows["mw"].to_numpy() > _LARGEST_USUAL_MW).any():
                largest_month_mw = orders.rows.groupby("month")["mw"].sum().nlargest(1)
                sizes_mw[f"the {side} in '{auction}'"] = largest_month_mw
    peak_mw = inputs.area_figures.at[inputs.tree.state, "peak_mw"]
    for what, mw in sizes_mw.items():
        if mw.max() > _LARGEST_USUAL_MW and mw.sum() > 2 * peak_mw:
            yield (
                f"The UCAP of {what} comes to {mw.sum():,.0f}, against a peak of {peak_mw:,.0f} "
                "MW; is it in kW, not MW?"
            )
