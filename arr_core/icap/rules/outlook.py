"""Each month's spot prices from area totals, if all supply clears (5.14.1(a))."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np
import pandas as pd

from arr_core.engine.arrays import Bools, Floats, name_a_few, records
from arr_core.engine.demand_curves import Curve, curve_price
from arr_core.engine.errors import InputError, Problem
from arr_core.engine.money import round_usd
from arr_core.engine.run_warnings import RunWarning, warning_table
from arr_core.icap import tables
from arr_core.icap.inputs.calendars import capability_period
from arr_core.icap.inputs.frames import by_month
from arr_core.icap.inputs.model import Inputs
from arr_core.icap.inputs.outlook import area_months_as_posted
from arr_core.icap.rules.outlook_bills import Bills, bill_outlook, holder_warnings
from arr_core.icap.rules.requirements import in_ucap, warn_by_area, with_charges

# The multiples of `sensitivity_mw` that retire or enter.
STEPS = (-10, -5, -2, -1, 0, 1, 2, 5, 10)
_HALF_CENT = 0.005 + 1e-7
_KEYS = ["month", "area"]


@dataclass(frozen=True)
class Outlook:
    """An outlook's prices, and the dollars that `Bills` describes."""

    settlement: pd.DataFrame
    ledger: pd.DataFrame
    positions: pd.DataFrame
    bill_steps: pd.DataFrame
    per_mw: pd.DataFrame
    per_mw_steps: pd.DataFrame
    outlook: pd.DataFrame
    spot_prices: pd.DataFrame
    price_steps: pd.DataFrame
    implied_supply: pd.DataFrame
    awards: pd.DataFrame
    warnings: pd.DataFrame


def price_outlook(inputs: Inputs) -> Outlook:
    """Price every month of the outlook on its Demand Curves, and bill the holders (5.14.1(a))."""
    curves = in_ucap(inputs.area_months)
    as_posted = in_ucap(area_months_as_posted(inputs)) if inputs.base else curves
    curves = curves.join(implied_supply(inputs, as_posted))
    priced = with_prices(inputs, with_supply(inputs, curves), ["month"])
    priced = priced.join(separation(inputs, priced))
    steps, bills = steps_and_bills(inputs, priced)

    posted = curves.assign(supply_mw=priced["supply_mw"], price=priced["price"])
    posted = posted[posted["posted_price"].notna()]
    warnings = [
        *_supply_warnings(priced, posted),
        *_left_out_warnings(inputs, priced),
        *_earlier_curve_warning(inputs, curves, as_posted),
        *holder_warnings(inputs, priced),
    ]
    reported = priced[priced["month"] == inputs.month].rename(columns={"supply_mw": "cleared_mw"})
    return Outlook(
        settlement=bills.settlement,
        ledger=bills.ledger,
        positions=bills.positions,
        bill_steps=bills.bill_steps,
        per_mw=bills.per_mw,
        per_mw_steps=bills.per_mw_steps,
        outlook=tables.OUTLOOK.from_frames(priced),
        spot_prices=tables.OUTLOOK_SPOT_PRICES.from_frames(reported),
        price_steps=tables.PRICE_STEPS.from_frames(steps[steps["month"] == inputs.month]),
        implied_supply=tables.IMPLIED_SUPPLY.from_frames(posted),
        awards=tables.OUTLOOK_AWARDS.empty(),
        warnings=warning_table(warnings),
    )


def steps_and_bills(inputs: Inputs, outlook: pd.DataFrame) -> tuple[pd.DataFrame, Bills]:
    """Return the price steps through the reported season, and the dollars, from `outlook`."""
    given_charges = inputs.area_months[[*_KEYS, "deficiency_charge"]]
    # A stored `outlook` table has no such column, and one just worked out has.
    outlook = outlook.drop(columns="deficiency_charge", errors="ignore").merge(given_charges)
    outlook = with_charges(inputs, outlook)
    steps = price_steps(inputs, outlook[outlook["month"].isin(inputs.period.months)])
    return steps, bill_outlook(inputs, outlook, steps)


def implied_supply(inputs: Inputs, curves: pd.DataFrame) -> pd.DataFrame:
    """Return the supply at which each curve gives its posted price (2.38a1).

    A price at either end of the curve only bounds the supply. So does a Locality's price that may
    be that of the area around it. `bound` says which, and is "none" if no supply gives the price.
    """
    if inputs.posted_prices.empty:
        nothing = {"posted_price": np.nan, "implied_mw": np.nan, "bound": "none"}
        return pd.DataFrame(nothing, curves.index)
    posted = inputs.posted_prices.set_index(_KEYS)["price"]
    rows = curves.join(posted.rename("posted_price"), _KEYS)
    rows = rows.join(posted.rename("outer_price"), ["month", "parent"])
    price = rows["posted_price"]
    highest_price = curve_price(rows, 0.0)

    has_floor = (rows["parent"] != "") & inputs.settings.enclosing_price_floor
    may_be_outer_price = has_floor & ~(price > rows["outer_price"] + _HALF_CENT)
    is_below_floor = has_floor & (price < rows["outer_price"] - _HALF_CENT)
    is_at_top = price >= highest_price - _HALF_CENT
    is_above_top = price > highest_price + _HALF_CENT
    is_impossible = (is_above_top & ~may_be_outer_price) | is_below_floor

    span_mw = rows["zero_mw"] - rows["requirement_mw"]
    implied_mw = (rows["zero_mw"] - span_mw * price / rows["reference_price"]).clip(lower=0)
    bound = np.select(
        [is_impossible, may_be_outer_price | (price == 0), is_at_top],
        ["none", "at least", "at most"],
        default="about",
    )
    return rows[["posted_price"]].assign(
        implied_mw=implied_mw.mask(is_at_top & may_be_outer_price, 0.0).mask(is_impossible),
        bound=bound,
    )


def with_supply(inputs: Inputs, curves: pd.DataFrame) -> pd.DataFrame:
    """Return the curves with each area's supply, for the months in which every area has one.

    Supply is the stated total, or else what a posted price implies, plus what has entered or
    retired. What a posted price implies holds for the rest of its season, until another is given.
    """
    changes = by_month(inputs.in_every_area_around(inputs.supply_changes), inputs.outlook_months)
    change_mw = changes.groupby(_KEYS)["mw"].sum().rename("change_mw")
    rows = curves.join(change_mw, _KEYS).fillna({"change_mw": 0.0})

    # For each row, `latest` is the area's last row of the season that gave a supply or a price.
    is_stated = rows["supply_mw"].notna()
    calendar = inputs.settings.calendar
    season = rows["month"].map(lambda month: capability_period(month, calendar).start)
    giving_row = rows.index.to_series().where(is_stated | rows["posted_price"].notna())
    latest = rows.reindex(giving_row.groupby([season, rows["area"]]).ffill()).set_axis(rows.index)

    implied_mw = latest["implied_mw"].where(latest["supply_mw"].isna())
    rows["base_mw"] = rows["supply_mw"].fillna(implied_mw)
    rows["base_from"] = latest["bound"].mask(is_stated, "stated")
    rows["supply_mw"] = rows["base_mw"] + rows["change_mw"]
    _refuse_impossible_supply(inputs, rows)
    unpriced_months = rows["month"][rows["supply_mw"].isna()]
    return rows[~rows["month"].isin(unpriced_months)]


def _stated_inside_mw(rows: pd.DataFrame) -> pd.Series:
    """Return, for each stated total, the stated totals of the areas just inside it."""
    stated = rows[rows["base_from"] == "stated"]
    inner_mw = stated.groupby(["month", "parent"])["supply_mw"].sum().rename("inner_mw")
    return stated.join(inner_mw, _KEYS)["inner_mw"].reindex(rows.index).fillna(0.0)


def may_retire_mw(inputs: Inputs, rows: pd.DataFrame) -> pd.Series:
    """Return the most that can retire in each area.

    That leaves out the areas inside it, and is never more than any area around it has.
    """
    supply_mw = rows.set_index(_KEYS)["supply_mw"].to_dict()
    least_around_mw = [
        min(supply_mw[month, outer] for outer in inputs.tree.around[area])
        for month, area in zip(rows["month"], rows["area"], strict=True)
    ]
    own_mw = rows["supply_mw"] - _stated_inside_mw(rows)
    return np.minimum(own_mw, least_around_mw).clip(lower=0).round(6)


def _refuse_impossible_supply(inputs: Inputs, rows: pd.DataFrame) -> None:
    assert inputs.outlook_areas is not None
    problems = {}
    # Latest month first, so that each row of the file ends up with its earliest problem.
    for row in reversed(records(rows.assign(inner_mw=_stated_inside_mw(rows)))):
        if np.isnan(row.supply_mw) and row.month == inputs.month:
            cause = (
                f"{row.area} needs one for {row.month}, or a posted price that its curve can give"
            )
        elif row.supply_mw < 0:
            cause = f"more retires in {row.area} by {row.month} than its {row.base_mw:,.1f} MW"
        elif row.base_from == "stated" and row.supply_mw < row.inner_mw - 0.05:
            cause = (
                f"{row.area} has {row.supply_mw:,.1f} MW in {row.month}, less than the "
                f"{row.inner_mw:,.1f} MW of the areas inside it. A total includes those"
            )
        else:
            continue
        problems[row.row] = Problem(inputs.outlook_areas.file, cause, row.row, "supply_mw")
    if problems:
        raise InputError([problems[row] for row in sorted(problems)])


def with_prices(inputs: Inputs, rows: pd.DataFrame, case_keys: list[str]) -> pd.DataFrame:
    """Return the rows with each area's price, and the area that it is `set_by` (5.14.1(a)).

    The price is the highest that the area's own curve, or a curve around it, gives. Of equal prices
    the outermost sets it. Rows that agree in `case_keys` are priced together.
    """
    rows = rows.drop(columns=["price", "set_by"], errors="ignore")
    rows["own_price"] = round_usd(curve_price(rows, rows["supply_mw"]))
    if not inputs.settings.enclosing_price_floor:
        return rows.assign(price=rows["own_price"], set_by=rows["area"])
    around = inputs.in_every_area_around(rows[[*case_keys, "area"]])
    own_price = rows.set_index([*case_keys, "area"])["own_price"].rename("price")
    around = around.join(own_price, [*case_keys, "area"]).sort_values("price", kind="stable")
    highest = around[["price", "area"]].groupby(level=0).last()
    return rows.join(highest.rename(columns={"area": "set_by"}))


def price_steps(inputs: Inputs, months: pd.DataFrame) -> pd.DataFrame:
    """Return every area's price as MW retire or enter in each area in turn."""
    steps = pd.DataFrame({"step_mw": np.multiply(STEPS, inputs.settings.sensitivity_mw)})
    cases = months[_KEYS].assign(may_retire_mw=may_retire_mw(inputs, months))
    cases = cases.merge(steps, how="cross")
    cases = cases[cases["may_retire_mw"] + cases["step_mw"] >= 0]
    rows = cases.rename(columns={"area": "changed_area"}).merge(months, on="month")
    # MW that retire or enter in an area also count in every area around it.
    pairs = zip(rows["area"], rows["changed_area"], strict=True)
    counts_here = np.array([area in inputs.tree.around[changed] for area, changed in pairs], bool)
    rows["supply_mw"] += rows["step_mw"].where(counts_here, 0.0)
    rows["change_mw"] = rows["step_mw"]
    return with_prices(inputs, rows, ["month", "changed_area", "change_mw"])


def separation(inputs: Inputs, priced: pd.DataFrame) -> pd.DataFrame:
    """Return the MW that must retire for each Locality to separate, or enter for it to rejoin.

    A Locality is separate when its own curve gives a higher price than every curve around it. The
    MW that retire or enter move those prices too.
    """
    priced = priced.assign(may_retire_mw=may_retire_mw(inputs, priced))
    rows = {(row.month, row.area): row for row in records(priced)}
    found_mw = np.full((len(priced), 2), np.nan)
    # Most months of a season are alike, so each question is answered once.
    turning_mw = cache(_turning_mw)
    for position, row in enumerate(rows.values()):
        if row.parent:
            around = [rows[row.month, area] for area in inputs.tree.around[row.area]]
            points = tuple((_curve(area), area.supply_mw) for area in around)
            found_mw[position] = turning_mw(points, row.may_retire_mw)
    return pd.DataFrame(found_mw, priced.index, ["retire_mw", "enter_mw"])


def _curve(row: Any) -> Curve:
    max_price = np.inf if np.isnan(row.max_price) else row.max_price
    return Curve(row.requirement_mw, row.zero_mw, row.reference_price, max_price)


def _turning_mw(
    points: tuple[tuple[Curve, float], ...], most_retired_mw: float
) -> tuple[float, float]:
    """Return the fewest whole MW to retire and to enter. The one that does not apply is NaN.

    `points` are the curve and the supply of a Locality, then of each area around it.
    """

    def is_separate(change_mw: Floats) -> Bools:
        own, *outer = [round_usd(curve_price(curve, mw + change_mw)) for curve, mw in points]
        return own > np.max(outer, axis=0)

    if is_separate(np.zeros(1))[0]:
        curve, supply_mw = points[0]
        sizes_mw = _whole_mw_up_to(curve.zero_mw - supply_mw + 1)
        return np.nan, _first(sizes_mw[~is_separate(sizes_mw)])
    sizes_mw = _whole_mw_up_to(most_retired_mw)
    return _first(sizes_mw[is_separate(-sizes_mw)]), np.nan


def _whole_mw_up_to(most_mw: float) -> Floats:
    """Return every MW to try. None is skipped: prices in whole cents can part and meet again."""
    # The step is 1 MW unless the figures are far too large to be New York's.
    step_mw = 1 + int(most_mw) // 200_000
    return np.arange(0, int(most_mw) + 1, step_mw, dtype=float)


def _first(sizes_mw: Floats) -> float:
    return float(sizes_mw[0]) if len(sizes_mw) else np.nan


def _supply_warnings(priced: pd.DataFrame, posted: pd.DataFrame) -> Iterator[RunWarning]:
    """Warn of supply that looks miscounted, and of posted prices that do not fix the supply."""
    yield from warn_by_area(
        "The price of {area} is $0.00 in {months}, as its supply reaches the end of its Demand "
        "Curve. Check that supply_mw in the areas table is UCAP, and counts each inner area once.",
        priced[priced["price"] == 0],
    )
    is_low = priced["supply_mw"] < 0.85 * priced["requirement_mw"]
    yield from warn_by_area(
        "The supply of {area} is more than 15% below its requirement in {months}. Check that "
        "supply_mw in the areas table includes the inner areas.",
        priced[is_low & (priced["base_from"] == "stated")],
        size_mw=priced["requirement_mw"] - priced["supply_mw"],
    )
    yield from warn_by_area(
        "The posted price only bounds the supply of {area} in {months}. The outlook uses that "
        "bound, so its prices after a retirement or entry, and its MW to separate, are bounds too. "
        "For exact figures, give supply_mw in the areas table.",
        priced[priced["base_from"].isin(["at least", "at most"])],
    )
    yield from warn_by_area(
        "No supply gives the posted price of {area} in {months}: it is above the curve's highest "
        "price, or below that of the area around it. Check the price and the curve.",
        posted[posted["bound"] == "none"],
    )


def _left_out_warnings(inputs: Inputs, priced: pd.DataFrame) -> Iterator[RunWarning]:
    """Warn of months that are not priced, and of auctions that are not cleared."""
    unpriced = sorted(set(inputs.outlook_months) - set(priced["month"]))
    if unpriced:
        text = (
            "These months are not priced, as an area has no row, no peak or supply, or another "
            f"parent than in {inputs.month}: {name_a_few(unpriced)}."
        )
        yield RunWarning(text)
    if inputs.settings.auctions:
        yield RunWarning("Prices come from area totals, so the study's auctions are not cleared.")


def _earlier_curve_warning(
    inputs: Inputs, curves: pd.DataFrame, as_posted: pd.DataFrame
) -> Iterator[RunWarning]:
    """Warn if a scenario has moved a curve on which a posted price is read."""
    if inputs.base is None:
        return
    columns = ["requirement_mw", "zero_mw", "reference_price", "max_price"]
    has_moved = (curves[columns].fillna(0) != as_posted[columns].fillna(0)).any(axis=1)
    areas = curves["area"][has_moved & curves["posted_price"].notna()].unique()
    if len(areas):
        yield RunWarning(
            f"The posted prices of {name_a_few(areas)} are read back on the Demand Curves as they "
            "stood before this scenario's changes."
        )
