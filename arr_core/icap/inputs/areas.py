"""Checks of the `areas` table on its own: that it is a tree, and each row a Demand Curve."""

from arr_core.app.files.tables import Table
from arr_core.engine.arrays import name_a_few


def check_tree(table: Table) -> None:
    rows = table.rows
    parent = dict(zip(rows["area"], rows["parent"], strict=True))
    table.known("parent", parent, "area")
    loops = {}
    for area in parent:
        path = [area]
        while path[-1] in parent and path[-1] not in path[:-1]:
            path.append(parent[path[-1]])
        if len(path) > 1 and path[-1] == area:
            loops[area] = " is in ".join(path)
    table.refuse(
        rows["area"].isin(loops), "parent", lambda row: f"the areas form a loop: {loops[row.area]}"
    )
    top = rows["parent"] == ""
    cause = (
        f"only the whole state has no parent, but these have none: {name_a_few(rows['area'][top])}"
    )
    table.refuse(top & (top.sum() > 1), "parent", cause)


def check_curves(table: Table, has_margin: bool) -> None:
    """`has_margin` says that a reserve margin stands in for the state's ratio."""
    rows, top = table.rows, table.rows["parent"] == ""
    why = "must be above 1: the Demand Curve reaches zero beyond the requirement (2.38a1)"
    too_soon = rows["zero_crossing"] <= 1
    table.refuse(too_soon, "zero_crossing", lambda row: f"{row.zero_crossing:g} {why}")
    for name in ("derating", "price_derating"):
        table.refuse(rows[name] >= 1, name, "must be a fraction below 1, such as 0.05")
    table.refuse(
        rows["max_price"] < rows["reference_price"], "max_price", "is below the reference price"
    )
    from_margin = top & has_margin
    refused = [problem.row for problem in table.problems if problem.column == "requirement_ratio"]
    missing = rows["requirement_ratio"].isna() & ~from_margin & ~rows.index.isin(refused)
    table.refuse(missing, "requirement_ratio", "a value is required")
