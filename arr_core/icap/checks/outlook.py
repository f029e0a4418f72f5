"""Checks of an outlook, worked one area and month at a time from the input rows."""

import math

import numpy as np

from arr_core.app.run.results import Run
from arr_core.icap.checks.audit import HALF_CENT, Audit, check, label, without
from arr_core.icap.checks.tally import Record, Tally, grouped, records
from arr_core.icap.inputs.calendars import capability_period
from arr_core.icap.inputs.model import Inputs
from arr_core.icap.inputs.outlook import area_months, area_months_as_posted

# A month's rows of the `outlook` table, by area.
Areas = dict[str, Record]


def priced_months(run: Run) -> dict[str, Areas]:
    months = grouped(run.table("outlook"), "month")
    return {month: {row.area: row for row in rows} for (month,), rows in months.items()}


@check("Spot prices", "5.14.1(a)")
def spot_prices(run: Run, inputs: Inputs, finding: Audit) -> None:
    """That each price lies on the curve that sets it, and no curve around it gives more."""
    table, months, reported = run.table("outlook"), priced_months(run), run.table("spot_prices")
    for row in records(table):
        own_price = _price(row, row.supply_mw)
        finding.equal(row.own_price, own_price, HALF_CENT, row.area, "off its curve")
        _check_price(inputs, months[row.month], row, row.area, 0.0, finding)
    month = table[table["month"] == inputs.month].rename(columns={"supply_mw": "cleared_mw"})
    finding.same(reported, month[list(reported)], "not the month's")
    for row in records(run.table("price_steps")):
        _check_price(inputs, months[inputs.month], row, row.changed_area, row.change_mw, finding)
    steps = [
        {"changed_area": changed, "area": area, "change_mw": mw}
        for changed, mw in steps_in(inputs, months[inputs.month])
        for area in inputs.tree.parent
    ]
    finding.same(run.table("price_steps"), steps, "wrong steps")


def steps_in(inputs: Inputs, areas: Areas) -> list[tuple[str, float]]:
    """Each area, with each of the MW that are to retire or enter there in a month."""
    sizes = np.multiply([-10, -5, -2, -1, 0, 1, 2, 5, 10], inputs.settings.sensitivity_mw)
    return [
        (area, mw)
        for area, row in areas.items()
        for mw in sizes[sizes >= -_may_retire_mw(inputs, areas, row)].tolist()
    ]


def _may_retire_mw(inputs: Inputs, areas: Areas, row: Record) -> float:
    """An area's supply, less what is stated to be in those inside it."""
    inner = (areas[name] for name in inputs.tree.children(row.area))
    inner_mw = sum(area.supply_mw for area in inner if area.base_from == row.base_from == "stated")
    totals_mw = (areas[name].supply_mw for name in inputs.tree.around[row.area])
    return round(max(min(row.supply_mw - inner_mw, *totals_mw), 0), 6)


def _price(curve: Record, mw: float) -> float:
    return float(_prices(curve, mw))


def _prices(curve: Record, mw: float | np.ndarray) -> np.ndarray:
    corners = [0, curve.zero_mw]
    at_nil = curve.reference_price * curve.zero_mw / (curve.zero_mw - curve.requirement_mw)
    return np.fmin(np.interp(mw, corners, [at_nil, 0]), curve.max_price)


def _curve(given: Record) -> Record:
    factor = given.derating if math.isnan(given.price_derating) else given.price_derating
    requirement_mw = given.peak_mw * (1 - given.derating) * given.requirement_ratio
    return Record(
        **{name: getattr(given, name) for name in ("peak_mw", "requirement_ratio", "derating")},
        price_derating=factor,
        requirement_mw=requirement_mw,
        zero_mw=requirement_mw * given.zero_crossing,
        reference_price=given.reference_price / (1 - factor),
        max_price=given.max_price / (1 - factor),
    )


@check("Curves and supply", "2.38a1, 5.10")
def curves_and_supply(run: Run, inputs: Inputs, finding: Audit) -> None:
    """That each month's curves and supply follow from the inputs."""
    implied = {(r.month, r.area): r for r in records(run.table("implied_supply"))}
    due, unpriced = [], set()
    # By season and area, the posted price that supply last came from.
    latest: dict[object, Record] = {}
    for given in records(area_months(inputs)):
        curve, base_mw, base_from = _curve(given), given.supply_mw, "stated"
        season = (capability_period(given.month, inputs.settings.calendar), given.area)
        if not math.isnan(base_mw):
            latest.pop(season, None)
        elif row := implied.get((given.month, given.area), latest.get(season)):
            base_mw, base_from, latest[season] = row.implied_mw, row.bound, row
        change_mw = sum(
            change.mw
            for change in records(inputs.supply_changes)
            if change.start <= given.month <= change.end
            and given.area in inputs.tree.around[change.area]
        )
        due.append(
            {"month": given.month, "area": given.area, "parent": given.parent, **vars(curve)}
            | {"base_mw": base_mw, "base_from": base_from, "change_mw": change_mw}
            | {"supply_mw": base_mw + change_mw}
        )
        if math.isnan(base_mw):
            unpriced.add(given.month)
    priced = [row for row in due if row["month"] not in unpriced]
    finding.same(run.table("outlook"), priced, "wrong input")


@check("Implied supply", "2.38a1", without("the study has no posted prices", "implied_supply"))
def implied_supply(run: Run, inputs: Inputs, finding: Audit) -> None:
    """That each supply implied gives the posted price back, on the curve before any changes."""
    posted = {(r.month, r.area): r.price for r in records(inputs.posted_prices)}
    worked = {(r.month, r.area): r for r in records(run.table("implied_supply"))}
    months = priced_months(run)
    for given in records(area_months_as_posted(inputs)):
        if (key := (given.month, given.area)) in posted:
            row, priced = worked.pop(key), months.get(given.month, {}).get(given.area)
            outer = posted.get((given.month, given.parent), math.nan)
            floored = bool(given.parent) and inputs.settings.enclosing_price_floor
            _check_implied(row, _curve(given), posted[key], outer if floored else -1, finding)
            beside = [priced.supply_mw, priced.price] if priced else [math.nan] * 2
            agrees = np.allclose([row.supply_mw, row.price], beside, equal_nan=True)
            finding.require(agrees, label(key), "not the outlook's supply and price")
    finding.none(worked, "no such price was posted")


def _check_implied(row: Record, curve: Record, posted: float, outer: float, finding: Audit) -> None:
    """`outer` is the posted price that this one cannot go below: NaN if unknown, −1 if none."""
    may_follow, highest = not posted > outer + HALF_CENT, _price(curve, 0)
    bound = "at most" if posted >= highest - HALF_CENT else "about"
    bound = "at least" if may_follow or not posted else bound
    if posted < outer - HALF_CENT or (posted > highest + HALF_CENT and not may_follow):
        bound = "none"
    at = label(row.month, row.area)
    finding.require((row.posted_price, row.bound) == (round(posted, 8), bound), at, "wrong bound")
    if bound != "none":
        price = _price(curve, row.implied_mw)
        finding.equal(price, min(posted, highest), HALF_CENT, at, "wrong supply")


def own_prices(inputs: Inputs, areas: Areas, area: str, changed: str, mw: float) -> Tally:
    """Of an area and those around it, with `mw` more in the area `changed`."""
    around, moved = [areas[name] for name in inputs.tree.around[area]], inputs.tree.around[changed]
    return {row.area: _price(row, row.supply_mw + mw * (row.area in moved)) for row in around}


def _check_price(
    inputs: Inputs, areas: Areas, row: Record, changed: str, mw: float, finding: Audit
) -> None:
    own = own_prices(inputs, areas, row.area, changed, mw)
    if not inputs.settings.enclosing_price_floor:
        own = {row.area: own[row.area]}
    due = [max(own.values()), own.get(row.set_by, math.nan)]
    at = label(areas[row.area].month, row.area)
    finding.equal([row.price] * 2, due, HALF_CENT, at, "wrong price")


def _without_localities(run: Run) -> str:
    return "" if len(run.inputs.areas) > 1 else "the study has no Locality"


@check("Separation", "5.14.1(a)", _without_localities)
def separation(run: Run, inputs: Inputs, finding: Audit) -> None:
    """That the MW stated turn the price, in whole cents, and no fewer do."""
    for areas in priced_months(run).values():
        for row in areas.values():
            _check_separation(inputs, areas, row, finding)


def _check_separation(inputs: Inputs, areas: Areas, row: Record, finding: Audit) -> None:
    around = [areas[name] for name in inputs.tree.around[row.area]]

    def is_apart(mw: np.ndarray) -> np.ndarray:
        prices = (_prices(area, area.supply_mw + mw) for area in around)
        own, *outer = (np.floor(price * 100 + 0.5 + 5e-5) for price in prices)
        return own > np.max(outer or [own], axis=0)

    apart, at = is_apart(np.zeros(1))[0], label(row.month, row.area)
    mw, other = (row.enter_mw, row.retire_mw) if apart else (row.retire_mw, row.enter_mw)
    reach_mw = row.zero_mw - row.supply_mw + 1 if apart else _may_retire_mw(inputs, areas, row)
    sizes = np.arange(0, int(reach_mw) + 1, 1 + int(reach_mw) // 200_000)
    turning = sizes[is_apart(sizes if apart else -sizes) != apart]
    holds = mw == turning[0] if len(turning) else math.isnan(mw)
    finding.require(holds and math.isnan(other), at, "wrong MW")
