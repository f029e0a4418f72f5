"""Checks of an outlook's prices, worked one area and month at a time from the input rows."""

import math

import numpy as np

from arr_core.app.run.results import Run
from arr_core.app.verify.check import Check
from arr_core.icap.checks.audit import (
    HALF_CENT,
    Audit,
    Record,
    Tally,
    grouped,
    has_rows,
    label,
    records,
)
from arr_core.icap.inputs.calendars import capability_period
from arr_core.icap.inputs.model import Inputs
from arr_core.icap.inputs.outlook import area_months, area_months_as_posted

# One month's rows of the `outlook` table, by area.
Areas = dict[str, Record]


def priced_months(run: Run) -> dict[str, Areas]:
    """Return the rows of the `outlook` table by month and area."""
    months = {}
    for month, rows in grouped(run.table("outlook"), "month").items():
        months[month] = {row.area: row for row in rows}
    return months


def steps_in(inputs: Inputs, areas: Areas) -> list[tuple[str, float]]:
    """Return each area with each of the MW that are to retire or enter there in a month."""
    sizes_mw = np.multiply([-10, -5, -2, -1, 0, 1, 2, 5, 10], inputs.settings.sensitivity_mw)
    steps = []
    for area, row in areas.items():
        possible_mw = sizes_mw[sizes_mw >= -_may_retire_mw(inputs, areas, row)]
        steps += [(area, mw) for mw in possible_mw.tolist()]
    return steps


def _may_retire_mw(inputs: Inputs, areas: Areas, row: Record) -> float:
    """Return an area's supply less what is stated to be inside it, up to any total around it."""
    own_mw = row.supply_mw
    for name in inputs.tree.children(row.area):
        if row.base_from == "stated" and areas[name].base_from == "stated":
            own_mw -= areas[name].supply_mw
    totals_mw = [areas[name].supply_mw for name in inputs.tree.around[row.area]]
    return round(max(min(own_mw, *totals_mw), 0), 6)


def supply_after(inputs: Inputs, row: Record, changed_area: str, change_mw: float) -> float:
    """Return an area's supply once `change_mw` enter in `changed_area`."""
    if row.area in inputs.tree.around[changed_area]:
        return row.supply_mw + change_mw
    return row.supply_mw


def candidate_prices(
    inputs: Inputs, areas: Areas, area: str, changed_area: str, change_mw: float
) -> Tally:
    """Return the unrounded price on each curve that may set an area's price, after a change."""
    names = inputs.tree.around[area] if inputs.settings.enclosing_price_floor else [area]
    return {
        name: _price(areas[name], supply_after(inputs, areas[name], changed_area, change_mw))
        for name in names
    }


def _price(curve: Record, mw: float) -> float:
    return float(_prices(curve, mw))


def _prices(curve: Record, mw: float | np.ndarray) -> np.ndarray:
    """Return the curve's prices, by interpolating between no supply and the zero crossing."""
    at_no_supply = curve.reference_price * curve.zero_mw / (curve.zero_mw - curve.requirement_mw)
    return np.fmin(np.interp(mw, [0, curve.zero_mw], [at_no_supply, 0]), curve.max_price)


def _curve_figures(given: Record) -> dict[str, float]:
    """Return the curve, in UCAP terms, that a row of the study's `areas` gives."""
    price_derating = given.derating if math.isnan(given.price_derating) else given.price_derating
    requirement_mw = given.peak_mw * (1 - given.derating) * given.requirement_ratio
    return {
        "peak_mw": given.peak_mw,
        "requirement_ratio": given.requirement_ratio,
        "derating": given.derating,
        "price_derating": price_derating,
        "requirement_mw": requirement_mw,
        "zero_mw": requirement_mw * given.zero_crossing,
        "reference_price": given.reference_price / (1 - price_derating),
        "max_price": given.max_price / (1 - price_derating),
    }


def curves_and_supply(run: Run) -> Check:
    """Check each row of `outlook` against the study's areas, posted prices and supply changes."""
    claim = "each month's curves and supply follow from the inputs"
    audit = Audit("Curves and supply", "2.38a1, 5.10", claim)
    inputs: Inputs = run.inputs
    implied = {(row.month, row.area): row for row in records(run.table("implied_supply"))}
    changes = records(inputs.supply_changes)
    expected, unpriced_months = [], set()
    # By season and area, the posted price that the supply last came from.
    latest_posted: dict[object, Record | None] = {}
    for given in records(area_months(inputs)):
        season = (capability_period(given.month, inputs.settings.calendar), given.area)
        posted = None
        if math.isnan(given.supply_mw):
            posted = implied.get((given.month, given.area), latest_posted.get(season))
        latest_posted[season] = posted
        base_mw = posted.implied_mw if posted else given.supply_mw
        if math.isnan(base_mw):
            unpriced_months.add(given.month)
        change_mw = sum(
            change.mw
            for change in changes
            if change.start <= given.month <= change.end
            and given.area in inputs.tree.around[change.area]
        )
        expected.append(
            {
                "month": given.month,
                "area": given.area,
                "parent": given.parent,
                **_curve_figures(given),
                "base_mw": base_mw,
                "base_from": posted.bound if posted else "stated",
                "change_mw": change_mw,
                "supply_mw": base_mw + change_mw,
            }
        )
    priced = [row for row in expected if row["month"] not in unpriced_months]
    audit.same_rows(run.table("outlook"), priced, "wrong input")
    return audit.check()


def spot_prices(run: Run) -> Check:
    """Check every month's prices, and the reported month's at each step."""
    claim = "each price lies on the curve that sets it, and no curve around it gives more"
    audit = Audit("Spot prices", "5.14.1(a)", claim)
    inputs: Inputs = run.inputs
    outlook = run.table("outlook")
    months = priced_months(run)
    for row in records(outlook):
        audit.equal(row.own_price, _price(row, row.supply_mw), HALF_CENT, row.area, "off its curve")
        _check_price(inputs, months[row.month], row, row.area, 0.0, audit)
    reported = run.table("spot_prices")
    month = outlook[outlook["month"] == inputs.month].rename(columns={"supply_mw": "cleared_mw"})
    audit.same_rows(reported, month[list(reported)], "not the month's")

    steps = run.table("price_steps")
    for row in records(steps):
        _check_price(inputs, months[inputs.month], row, row.changed_area, row.change_mw, audit)
    expected_steps = [
        {"changed_area": changed_area, "area": area, "change_mw": mw}
        for changed_area, mw in steps_in(inputs, months[inputs.month])
        for area in inputs.tree.parent
    ]
    audit.same_rows(steps, expected_steps, "wrong steps")
    return audit.check()


def _check_price(
    inputs: Inputs, areas: Areas, row: Record, changed_area: str, change_mw: float, audit: Audit
) -> None:
    """Check that a row's price is the highest candidate, and that of the area said to set it."""
    prices = candidate_prices(inputs, areas, row.area, changed_area, change_mw)
    expected = [max(prices.values()), prices.get(row.set_by, math.nan)]
    where = label(areas[row.area].month, row.area)
    audit.equal([row.price, row.price], expected, HALF_CENT, where, "wrong price")


def implied_supply(run: Run) -> Check:
    """Check each posted price against the supply that it is said to imply."""
    claim = "each supply implied gives the posted price back, on the curve before any changes"
    audit = Audit("Implied supply", "2.38a1", claim)
    inputs: Inputs = run.inputs
    posted = {(row.month, row.area): row.price for row in records(inputs.posted_prices)}
    unmatched = {(row.month, row.area): row for row in records(run.table("implied_supply"))}
    months = priced_months(run)
    for given in records(area_months_as_posted(inputs)):
        key = (given.month, given.area)
        if key not in posted:
            continue
        row = unmatched.pop(key)
        floor_price = -math.inf
        if given.parent and inputs.settings.enclosing_price_floor:
            floor_price = posted.get((given.month, given.parent), math.nan)
        _check_implied(row, Record(**_curve_figures(given)), posted[key], floor_price, audit)

        priced = months.get(given.month, {}).get(given.area)
        expected = [priced.supply_mw, priced.price] if priced else [math.nan, math.nan]
        agrees = np.allclose([row.supply_mw, row.price], expected, equal_nan=True)
        audit.require(agrees, label(key), "not the outlook's supply and price")
    audit.fail_each(unmatched, "no such price was posted")
    return audit.check_if(has_rows(run, "implied_supply"), "the study has no posted prices")


def _check_implied(
    row: Record, curve: Record, price: float, floor_price: float, audit: Audit
) -> None:
    """Check one posted price. `floor_price` is that of the area around it, or NaN if unknown."""
    may_be_floor = math.isnan(floor_price) or price <= floor_price + HALF_CENT
    highest_price = _price(curve, 0)
    is_too_high = price > highest_price + HALF_CENT and not may_be_floor
    if is_too_high or price < floor_price - HALF_CENT:
        bound = "none"
    elif may_be_floor or price == 0:
        bound = "at least"
    elif price >= highest_price - HALF_CENT:
        bound = "at most"
    else:
        bound = "about"
    where = label(row.month, row.area)
    audit.require((row.posted_price, row.bound) == (round(price, 8), bound), where, "wrong bound")
    if bound != "none":
        on_curve = _price(curve, row.implied_mw)
        audit.equal(on_curve, min(price, highest_price), HALF_CENT, where, "wrong supply")


def separation(run: Run) -> Check:
    """Check the MW that must retire for each Locality to separate, or enter for it to rejoin."""
    claim = "the MW stated make a Locality's price separate or rejoin, and no fewer do"
    audit = Audit("Separation", "5.14.1(a)", claim)
    for areas in priced_months(run).values():
        for row in areas.values():
            _check_separation(run.inputs, areas, row, audit)
    return audit.check_if(len(run.inputs.areas) > 1, "the study has no Locality")


def in_cents(price: float | np.ndarray) -> np.ndarray:
    """Return a price in whole cents. A half goes up, even if binary noise leaves it just under."""
    return np.floor(np.asarray(price) * 100 + 0.5 + 5e-5)


def _check_separation(inputs: Inputs, areas: Areas, row: Record, audit: Audit) -> None:
    around = [areas[name] for name in inputs.tree.around[row.area]]

    def is_separate(change_mw: np.ndarray) -> np.ndarray:
        own, *outer = [in_cents(_prices(area, area.supply_mw + change_mw)) for area in around]
        # The state has no area around it, so it is never separate.
        return own > np.max(outer or [own], axis=0)

    def sizes_up_to(most_mw: float) -> np.ndarray:
        return np.arange(0, int(most_mw) + 1, 1 + int(most_mw) // 200_000)

    if is_separate(np.zeros(1))[0]:
        stated_mw, other_mw = row.enter_mw, row.retire_mw
        sizes_mw = sizes_up_to(row.zero_mw - row.supply_mw + 1)
        enough_mw = sizes_mw[~is_separate(sizes_mw)]
    else:
        stated_mw, other_mw = row.retire_mw, row.enter_mw
        sizes_mw = sizes_up_to(_may_retire_mw(inputs, areas, row))
        enough_mw = sizes_mw[is_separate(-sizes_mw)]
    is_fewest = stated_mw == enough_mw[0] if len(enough_mw) else math.isnan(stated_mw)
    audit.require(is_fewest and math.isnan(other_mw), label(row.month, row.area), "wrong MW")
