"""Section 5.14.1(a) from area totals: where each month's spot prices land if all supply clears."""

from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np
import pandas as pd

from arr_core.engine.arrays import Bools, Floats, name_a_few
from arr_core.engine.demand_curves import Curve, curve_price
from arr_core.engine.errors import InputError, Problem
from arr_core.engine.money import round_usd
from arr_core.engine.run_warnings import warning_table
from arr_core.icap.inputs.calendars import capability_period
from arr_core.icap.inputs.outlook import area_months, area_months_as_posted, outlook_months
from arr_core.icap.inputs.study import Inputs
from arr_core.icap.rules.outlook_bills import Bills, bill_outlook, holder_warnings
from arr_core.icap.rules.requirements import in_ucap, with_charges
from arr_core.icap.rules.tables import frame

# The multiples of `sensitivity_mw` that retire or enter.
STEPS = (-10, -5, -2, -1, 0, 1, 2, 5, 10)
_HALF_CENT = 0.005 + 1e-7


@dataclass(frozen=True)
class Outlook(Bills):
    """`spot_prices` and `price_steps` are for the month reported. No offer is awarded."""

    outlook: pd.DataFrame
    spot_prices: pd.DataFrame
    price_steps: pd.DataFrame
    implied_supply: pd.DataFrame
    awards: pd.DataFrame
    warnings: pd.DataFrame


def price_outlook(inputs: Inputs) -> Outlook:
    curves = in_ucap(area_months(inputs))
    as_posted = in_ucap(area_months_as_posted(inputs)) if inputs.before else curves
    curves = curves.join(implied_supply(inputs, as_posted))
    table = with_prices(inputs, with_supply(inputs, curves), ["month"])
    table = table.join(separation(inputs, table))
    month = table[table["month"] == inputs.month]
    posted = curves[curves["posted_price"].notna()].drop(columns="supply_mw")
    posted = posted.merge(table[["month", "area", "supply_mw", "price"]], how="left")
    warnings = _warnings(inputs, table, posted) + _read_on_earlier_curves(curves, as_posted)
    steps, bills = steps_and_bills(inputs, table)
    return Outlook(
        **vars(bills),
        outlook=frame(
            table,
            "month area parent peak_mw:f requirement_ratio:f derating:f price_derating:f "
            "requirement_mw:f zero_mw:f reference_price:f max_price:f base_mw:f base_from "
            "change_mw:f supply_mw:f own_price:f price:f set_by retire_mw:f enter_mw:f",
        ),
        spot_prices=frame(
            month.assign(cleared_mw=month["supply_mw"]),
            "month area requirement_mw:f cleared_mw:f own_price:f price:f set_by",
        ),
        price_steps=frame(
            steps[steps["month"] == inputs.month], "changed_area change_mw:f area price:f set_by"
        ),
        implied_supply=frame(
            posted, "month area posted_price:f bound implied_mw:f supply_mw:f price:f"
        ),
        awards=frame([], "month auction offer awarded_mw:f paid_price:f"),
        warnings=warning_table([*warnings, *holder_warnings(inputs, table)]),
    )


def steps_and_bills(inputs: Inputs, outlook: pd.DataFrame) -> tuple[pd.DataFrame, Bills]:
    """From the `outlook` table: the price steps through the reported season, and the dollars."""
    given = area_months(inputs)[["month", "area", "deficiency_charge"]]
    table = with_charges(
        inputs, outlook.drop(columns=given.columns[2:], errors="ignore").merge(given)
    )
    steps = price_steps(inputs, table[table["month"].isin(inputs.period.months)])
    return steps, bill_outlook(inputs, table, steps)


def implied_supply(inputs: Inputs, curves: pd.DataFrame) -> pd.DataFrame:
    """The curve read backwards. A price at either end of it only bounds the supply, and so does a
    Locality's price that may be the enclosing area's."""
    posted = inputs.posted_prices.set_index(["month", "area"])["price"].rename("posted_price")
    rows = curves.join(posted, ["month", "area"]).join(posted.rename("outer"), ["month", "parent"])
    price, highest = rows["posted_price"], curve_price(rows, 0.0)
    floored = (rows["parent"] != "") & inputs.settings.enclosing_price_floor
    follows = floored & ~(price > rows["outer"] + _HALF_CENT)
    at_top, too_high = price >= highest - _HALF_CENT, price > highest + _HALF_CENT
    impossible = (too_high & ~follows) | (floored & (price < rows["outer"] - _HALF_CENT))

    span_mw = rows["zero_mw"] - rows["requirement_mw"]
    mw = (rows["zero_mw"] - span_mw * price / rows["reference_price"]).clip(lower=0)
    bounds = {"none": impossible, "at least": follows | (price == 0), "at most": at_top}
    return rows[["posted_price"]].assign(
        implied_mw=mw.mask(at_top & follows, 0.0).mask(impossible),
        bound=np.select(list(bounds.values()), list(bounds), "about"),
    )


def with_supply(inputs: Inputs, curves: pd.DataFrame) -> pd.DataFrame:
    """Supply is the stated total, or else what the posted price implies, plus what has entered or
    retired within the area. Only months in which every area has one are kept.

    What a posted price implies holds for the later months of its season, until another is given.
    """
    changes = inputs.supply_changes
    changes = changes.assign(area=changes["area"].map(inputs.tree.around)).explode("area")
    changes = curves[["month", "area"]].merge(changes.astype({"area": object}))
    changes = changes[(changes["start"] <= changes["month"]) & (changes["month"] <= changes["end"])]
    change_mw = changes.groupby(["month", "area"])["mw"].sum().rename("change_mw")
    rows = curves.join(change_mw, ["month", "area"]).fillna({"change_mw": 0.0})
    calendar, is_stated = inputs.settings.calendar, rows["supply_mw"].notna()
    season = rows["month"].map(lambda month: capability_period(month, calendar).start)
    given = rows.index.to_series().where(is_stated | rows["posted_price"].notna())
    latest = rows.reindex(given.groupby([season, rows["area"]]).ffill()).set_axis(rows.index)
    implied_mw = latest["implied_mw"].where(latest["supply_mw"].isna())
    rows["base_mw"] = rows["supply_mw"].fillna(implied_mw)
    rows["base_from"] = latest["bound"].mask(is_stated, "stated")
    rows["supply_mw"] = rows["base_mw"] + rows["change_mw"]
    _refuse_impossible_supply(inputs, rows)
    return rows[~rows["month"].isin(rows["month"][rows["supply_mw"].isna()])]


def _stated_inside_mw(rows: pd.DataFrame) -> pd.Series:
    """For each stated total, the stated totals of the areas just inside it."""
    stated = rows[rows["base_from"] == "stated"]
    inner_mw = stated.groupby(["month", "parent"])["supply_mw"].sum().rename("inner_mw")
    return stated.join(inner_mw, ["month", "area"])["inner_mw"].reindex(rows.index).fillna(0.0)


def may_retire_mw(inputs: Inputs, rows: pd.DataFrame) -> pd.Series:
    """What retires in an area is not in those inside it, and leaves every area around it too."""
    totals = rows.set_index(["month", "area"])["supply_mw"].to_dict()
    least_mw = [
        min(totals[month, outer] for outer in inputs.tree.around[area])
        for month, area in zip(rows["month"], rows["area"], strict=True)
    ]
    return np.minimum(rows["supply_mw"] - _stated_inside_mw(rows), least_mw).clip(lower=0).round(6)


def _refuse_impossible_supply(inputs: Inputs, rows: pd.DataFrame) -> None:
    assert inputs.outlook_areas is not None
    problems = {}
    for row in rows.assign(inner_mw=_stated_inside_mw(rows))[::-1].itertuples():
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


def with_prices(inputs: Inputs, rows: pd.DataFrame, case: list[str]) -> pd.DataFrame:
    """An area's price is the highest of its own and those of the areas around it, which `set_by`
    names; the outermost, if they are equal. Rows that agree in `case` are priced together."""
    rows = rows.drop(columns=["price", "set_by"], errors="ignore")
    rows["own_price"] = round_usd(curve_price(rows, rows["supply_mw"]))
    if not inputs.settings.enclosing_price_floor:
        return rows.assign(price=rows["own_price"], set_by=rows["area"])
    around = rows.assign(set_by=rows["area"].map(inputs.tree.around)).explode("set_by")
    own = rows.set_index([*case, "area"])["own_price"].rename("price")
    around = around.join(own, [*case, "set_by"]).sort_values("price", kind="stable")
    return rows.join(around[["price", "set_by"]].groupby(level=0).last())


def price_steps(inputs: Inputs, months: pd.DataFrame) -> pd.DataFrame:
    """Every area's price as MW retire or enter in each area in turn, and so in those around it."""
    steps = pd.DataFrame({"step_mw": np.multiply(STEPS, inputs.settings.sensitivity_mw)})
    cases = months[["month", "area"]].assign(may_retire_mw=may_retire_mw(inputs, months))
    cases = cases.merge(steps, how="cross")
    cases = cases[cases["may_retire_mw"] + cases["step_mw"] >= 0]
    rows = cases.rename(columns={"area": "changed_area"}).merge(months, on="month")
    pairs = zip(rows["area"], rows["changed_area"], strict=True)
    counts = [area in inputs.tree.around[changed] for area, changed in pairs]
    rows["supply_mw"] += rows["step_mw"] * counts
    rows["change_mw"] = rows["step_mw"]
    return with_prices(inputs, rows, ["month", "changed_area", "change_mw"])


def separation(inputs: Inputs, table: pd.DataFrame) -> pd.DataFrame:
    """The fewest whole MW that must retire in a Locality to lift its curve's price above those of
    all areas around it or, if it is above them, enter to end that. They move those prices too."""
    found = np.full((len(table), 2), np.nan)
    table = table.assign(may_retire_mw=may_retire_mw(inputs, table))
    rows = {(row.month, row.area): row for row in table.itertuples()}
    # Most months of a season are alike, so each question is answered once.
    turning_mw = cache(_turning_mw)
    for position, row in enumerate(rows.values()):
        if row.parent:
            around = [rows[row.month, area] for area in inputs.tree.around[row.area]]
            points = tuple((_curve(area), area.supply_mw) for area in around)
            found[position] = turning_mw(points, row.may_retire_mw)
    return pd.DataFrame(found, table.index, ["retire_mw", "enter_mw"])


def _curve(row: Any) -> Curve:
    highest = np.inf if np.isnan(row.max_price) else row.max_price
    return Curve(row.requirement_mw, row.zero_mw, row.reference_price, highest)


def _turning_mw(
    points: tuple[tuple[Curve, float], ...], most_lost_mw: float
) -> tuple[float, float]:
    """The MW to retire and to enter. `points` are the curve and supply of a Locality, then of each
    area around it. Every MW is tried, as prices in whole cents can part and meet again."""

    def is_apart(change_mw: Floats) -> Bools:
        own, *outer = (round_usd(curve_price(curve, mw + change_mw)) for curve, mw in points)
        return own > np.max(outer, axis=0)

    (curve, supply_mw), apart = points[0], is_apart(np.zeros(1))[0]
    most_mw = int(curve.zero_mw - supply_mw + 1 if apart else most_lost_mw)
    # Whole MW, unless the figures are far too large to be New York's.
    mw = np.arange(0, most_mw + 1, 1 + most_mw // 200_000, dtype=float)
    turned = is_apart(mw if apart else -mw) != apart
    fewest_mw = mw[turned.argmax()] if turned.any() else np.nan
    return (np.nan, fewest_mw) if apart else (fewest_mw, np.nan)


def _read_on_earlier_curves(curves: pd.DataFrame, as_posted: pd.DataFrame) -> list[str]:
    figures = ["requirement_mw", "zero_mw", "reference_price", "max_price"]
    moved = (curves[figures].fillna(0) != as_posted[figures].fillna(0)).any(axis=1)
    areas = curves["area"][moved & curves["posted_price"].notna()].unique()
    if not len(areas):
        return []
    return [
        f"The posted prices of {name_a_few(areas)} are read back on the Demand Curves as they stood "
        "before this scenario's changes."
    ]


def _warnings(inputs: Inputs, table: pd.DataFrame, posted: pd.DataFrame) -> list[str]:
    low = table["supply_mw"] < 0.85 * table["requirement_mw"]
    bounded = table[table["base_from"].isin(["at least", "at most"])]
    notices = {
        "The price of {} is $0.00 in {}, as its supply reaches the end of its Demand Curve. "
        "supply_mw is UCAP, with each inner area counted once.": table[table["price"] == 0],
        "The supply of {} is more than 15% below its requirement in {}. Check that supply_mw "
        "includes the inner areas.": table[low & (table["base_from"] == "stated")],
        "The posted price only bounds the supply of {} in {}. With no supply_mw the bound is used, "
        "so prices with MW retiring or entering, and the MW to separate, are bounds too.": bounded,
        "No supply gives the posted price of {} in {}: it is above the curve's highest, or below "
        "that of the area around it.": posted[posted["bound"] == "none"],
    }
    warnings = [
        text.format(area, name_a_few(rows["month"]))
        for text, found in notices.items()
        for area, rows in found.groupby("area", sort=False)
    ]
    if absent := sorted(set(outlook_months(inputs)) - set(table["month"])):
        warnings.append(
            "These months are not priced, as an area has no row, no peak or supply, or another "
            f"parent than in {inputs.month}: {name_a_few(absent)}."
        )
    if inputs.settings.auctions:
        warnings.append("Prices come from area totals, so the study's auctions are not cleared.")
    return warnings
