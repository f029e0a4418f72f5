"""Checks of an outlook's prices, worked one area and month at a time from the input rows."""

import math
from functools import cache
from typing import NamedTuple

import numpy as np

from arr_core.app.run.results import Run
from arr_core.app.verify.check import Check
from arr_core.engine.arrays import records
from arr_core.icap.checks.audit import (
    HALF_CENT,
    Audit,
    Record,
    Tally,
    grouped,
    has_rows,
    label,
    once_per_run,
    or_else,
    stored,
)
from arr_core.icap.inputs.calendars import capability_period
from arr_core.icap.inputs.model import Inputs
from arr_core.icap.inputs.outlook import area_months_as_posted
from arr_core.icap.tables import OUTLOOK_SPOT_PRICES

# One month's rows of the `outlook` table, by area.
Areas = dict[str, Record]


class _Point(NamedTuple):
    """An area's supply, with the figures of its curve."""

    supply_mw: float
    requirement_mw: float
    zero_mw: float
    reference_price: float
    max_price: float


@once_per_run
def priced_months(run: Run) -> dict[str, Areas]:
    """Return the rows of the `outlook` table by month and area."""
    months = {}
    for month, rows in grouped(stored(run, "outlook"), "month").items():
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
        name: curve_price(areas[name], supply_after(inputs, areas[name], changed_area, change_mw))
        for name in names
    }


def _at_no_supply(curve: Record | _Point) -> float:
    return curve.reference_price * curve.zero_mw / (curve.zero_mw - curve.requirement_mw)


def curve_price(curve: Record, mw: float) -> float:
    """Return the curve's price, by interpolating between no supply and the zero crossing."""
    price = _at_no_supply(curve) * min(max(1 - mw / curve.zero_mw, 0), 1)
    return min(price, or_else(curve.max_price, math.inf))


def _prices_after(point: _Point, changes_mw: np.ndarray) -> np.ndarray:
    """Return the `curve_price` after each of many changes to an area's supply."""
    prices = np.interp(point.supply_mw + changes_mw, [0, point.zero_mw], [_at_no_supply(point), 0])
    return np.minimum(prices, point.max_price)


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
    implied = {(row.month, row.area): row for row in stored(run, "implied_supply")}
    changes = records(inputs.supply_changes)
    expected, unpriced_months = [], set()
    # By season and area, the posted price that the supply last came from.
    latest_posted: dict[object, Record | None] = {}
    for given in records(inputs.area_months):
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
    audit.same_rows(stored(run, "outlook"), priced, "wrong input")
    return audit.check()


def spot_prices(run: Run) -> Check:
    """Check every month's prices, and the reported month's at each step."""
    claim = "each price lies on the curve that sets it, and no curve around it gives more"
    audit = Audit("Spot prices", "5.14.1(a)", claim)
    inputs: Inputs = run.inputs
    outlook = stored(run, "outlook")
    months = priced_months(run)
    for row in outlook:
        audit.equal(
            row.own_price, curve_price(row, row.supply_mw), HALF_CENT, row.area, "off its curve"
        )
        _check_price(inputs, months[row.month], row, row.area, 0.0, audit)
    reported = [
        vars(row) | {"cleared_mw": row.supply_mw} for row in outlook if row.month == inputs.month
    ]
    expected = [{name: row[name] for name in OUTLOOK_SPOT_PRICES.columns} for row in reported]
    audit.same_rows(stored(run, "spot_prices"), expected, "not the month's")

    steps = stored(run, "price_steps")
    for row in steps:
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
    unmatched = {(row.month, row.area): row for row in stored(run, "implied_supply")}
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
    highest_price = curve_price(curve, 0)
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
        on_curve = curve_price(curve, row.implied_mw)
        audit.equal(on_curve, min(price, highest_price), HALF_CENT, where, "wrong supply")


def separation(run: Run) -> Check:
    """Check the MW that must retire for each Locality to separate, or enter for it to rejoin."""
    claim = "the MW stated make a Locality's price separate or rejoin, and no fewer do"
    audit = Audit("Separation", "5.14.1(a)", claim)
    # Most months of a season are alike, so each question is answered once.
    fewest_mw = cache(_fewest_mw)
    for areas in priced_months(run).values():
        for row in areas.values():
            around = tuple(_point(areas[name]) for name in run.inputs.tree.around[row.area])
            expected = fewest_mw(around, _may_retire_mw(run.inputs, areas, row))
            is_right = np.array_equal([row.retire_mw, row.enter_mw], expected, equal_nan=True)
            audit.require(is_right, label(row.month, row.area), "wrong MW")
    return audit.check_if(len(run.inputs.areas) > 1, "the study has no Locality")


def in_cents(price: float | np.ndarray) -> np.ndarray:
    """Return a price in whole cents. A half goes up, even if binary noise leaves it just under."""
    return np.floor(price * 100 + 0.5 + 5e-5)


def _point(row: Record) -> _Point:
    max_price = or_else(row.max_price, math.inf)
    return _Point(row.supply_mw, row.requirement_mw, row.zero_mw, row.reference_price, max_price)


def _fewest_mw(around: tuple[_Point, ...], may_retire_mw: float) -> tuple[float, float]:
    """Return the MW that must retire, and those that must enter. NaN is where no MW will do.

    `around` has an area and then each area around it.
    """
    if len(around) == 1:
        # The state has no area around it, so it is never separate.
        return math.nan, math.nan

    def is_separate(changes_mw: np.ndarray) -> np.ndarray:
        own, *outer = [in_cents(_prices_after(point, changes_mw)) for point in around]
        return own > np.max(outer, axis=0)

    def sizes_up_to(most_mw: float) -> np.ndarray:
        return np.arange(0, int(most_mw) + 1, 1 + int(most_mw) // 200_000)

    if is_separate(np.zeros(1))[0]:
        sizes_mw = sizes_up_to(around[0].zero_mw - around[0].supply_mw + 1)
        return math.nan, next(iter(sizes_mw[~is_separate(sizes_mw)]), math.nan)
    sizes_mw = sizes_up_to(may_retire_mw)
    return next(iter(sizes_mw[is_separate(-sizes_mw)]), math.nan), math.nan
