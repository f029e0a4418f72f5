"""Checks of the `areas` table: that it is a tree, and that each row gives a Demand Curve."""

import pandas as pd

from arr_core.app.files.tables import Reader, Table
from arr_core.engine.arrays import name_a_few
from arr_core.engine.errors import Problem, did_you_mean
from arr_core.engine.periods import Term
from arr_core.icap.inputs.settings import IcapSettings


def check_areas(reader: Reader, settings: IcapSettings, areas: Table, period: Term) -> None:
    """Check that the period has a tree of areas, with the Localities that the study file names."""
    if areas.rows.empty:
        reader.problems.append(Problem(areas.file, f"has no area for {period}"))
        return
    check_tree(areas)
    names = list(areas.rows["area"])
    localities = {"new_york_city": settings.new_york_city, "long_island": settings.long_island}
    for key, name in localities.items():
        if name and name not in names:
            reader.refuse((key,), f"unknown area '{name}'{did_you_mean(name, names)}")


def check_tree(areas: Table) -> None:
    """Refuse an unknown parent, a loop of parents, and a second area with no parent."""
    rows = areas.rows
    parents = dict(zip(rows["area"], rows["parent"], strict=True))
    areas.known("parent", parents, "area")

    loops = {}
    for area in parents:
        path = [area]
        while path[-1] in parents and path[-1] not in path[:-1]:
            path.append(parents[path[-1]])
        if len(path) > 1 and path[-1] == area:
            loops[area] = " is in ".join(path)
    areas.refuse(
        rows["area"].isin(loops), "parent", lambda row: f"the areas form a loop: {loops[row.area]}"
    )

    has_no_parent = rows["parent"] == ""
    if has_no_parent.sum() > 1:
        names = name_a_few(rows["area"][has_no_parent])
        cause = f"only the whole state has no parent, but these have none: {names}"
        areas.refuse(has_no_parent, "parent", cause)


def check_curves(areas: Table, has_margin: bool) -> None:
    """Refuse figures that give no Demand Curve (2.38a1).

    With `has_margin`, the study's reserve margin stands in for the state's ratio.
    """
    rows = areas.rows
    why = "must be above 1: the Demand Curve reaches zero beyond the requirement (2.38a1)"
    areas.refuse(
        rows["zero_crossing"] <= 1, "zero_crossing", lambda row: f"{row.zero_crossing:g} {why}"
    )
    for column in ("derating", "price_derating"):
        areas.refuse(rows[column] >= 1, column, "must be a fraction below 1, such as 0.05")
    areas.refuse(
        rows["max_price"] < rows["reference_price"], "max_price", "is below the reference price"
    )
    from_margin = (rows["parent"] == "") & has_margin
    missing = left_empty(areas, "requirement_ratio") & ~from_margin
    areas.refuse(missing, "requirement_ratio", "a value is required")


def left_empty(table: Table, column: str) -> pd.Series:
    """Return which rows have no value, leaving out those whose value was already refused."""
    refused = [problem.row for problem in table.problems if problem.column == column]
    return table.rows[column].isna() & ~table.rows.index.isin(refused)
