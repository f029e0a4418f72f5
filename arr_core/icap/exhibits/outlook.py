"""Exhibits of an outlook, and the steps to an area's price."""

import pandas as pd

from arr_core.app.report import charts
from arr_core.app.report.columns import Column
from arr_core.app.report.exhibit import Exhibit
from arr_core.app.report.formats import COUNT, SHARE, mw, usd
from arr_core.app.run.results import Run
from arr_core.app.run.steps import known_name
from arr_core.engine.arrays import name_a_few
from arr_core.engine.demand_curves import demand_curves as curves_of
from arr_core.icap.exhibits.columns import COLUMNS, PRICES, short_month, this_month, titled
from arr_core.icap.exhibits.spot_charts import stacks_chart, steps_chart

_COLUMNS = COLUMNS.extend(
    base_from="Basis",
    base_mw="Before changes",
    bound="Supply is",
    change_mw="Entered less retired",
    enter_mw=Column("MW to enter, to rejoin", COUNT),
    excess_share=Column("Above requirement", SHARE, formula="{supply_mw}/{requirement_mw}-1"),
    gap_mw="Implied less outlook",
    implied_mw="Implied supply",
    requirement_mw=Column("Requirement", formula="{peak_mw}*{requirement_ratio}*(1-{derating})"),
    retire_mw=Column("MW to retire, to separate", COUNT),
    supply_mw=Column("Supply", formula="{base_mw}+{change_mw}"),
)


def spot_results(run: Run) -> Exhibit:
    table = this_month(run, "outlook")
    table["excess_share"] = table["supply_mw"] / table["requirement_mw"] - 1
    points = table.assign(own_mw=table["supply_mw"], cleared_mw=table["supply_mw"])
    supply = table.assign(from_mw=0.0, to_mw=table["supply_mw"], offer_price=0.0)
    return _COLUMNS.exhibit(
        titled(run, "Spot prices from area totals"),
        "outlook",
        table,
        "area requirement_mw supply_mw excess_share own_price price set_by",
        section="5.14.1(a)",
        units=PRICES,
        chart=stacks_chart(curves_of(table), points, supply),
        note="An area's MW include the areas within it. A point above its own curve has the price "
        "of an area around it. " + _derating_note(run),
        top=None,
    )


def _derating_note(run: Run) -> str:
    """Which derating translated each curve's prices from ICAP to UCAP."""
    rows = run.inputs.every_area
    by_area = rows["price_derating"].isna()
    own, given = (name_a_few(rows["area"][chosen].unique(), 8) for chosen in (by_area, ~by_area))
    parts = []
    if given:
        parts.append(
            f"For {given}, the curve's prices are translated to UCAP by the derating of "
            "prices that the study gives."
        )
    if own:
        parts.append(
            f"For {own}, the curve's prices are translated to UCAP by the area's own "
            "derating, since the study gives no other."
        )
    return " ".join([*parts, "NYISO now uses the reference plant's (179 FERC ¶ 61,102)."])


def monthly_prices(run: Run) -> Exhibit:
    rows = run.table("outlook")
    areas, wide = list(rows["area"].unique()), rows.pivot(index="month", columns="area")
    prices = wide["price"][areas]
    table, columns = pd.DataFrame({"month_name": wide.index.map(short_month)}, wide.index), {}
    for number, area in enumerate(areas):
        table[f"price_{number}"], columns[f"price_{number}"] = prices[area], area
        if number:
            table[f"set_by_{number}"], columns[f"set_by_{number}"] = wide["set_by", area], "Set by"
    return _COLUMNS.exhibit(
        "Each month's prices, and the area that sets each",
        "outlook",
        table.reset_index(drop=True),
        table,
        redefine=columns,
        section="5.14.1(a)",
        units="$/kW-month of UCAP",
        chart=charts.lines(prices, "$/kW-month of UCAP", from_zero=True),
        note="Lines coincide where a Locality has the price of an area around it.",
        top=36,
    )


def demand_curves(run: Run) -> Exhibit:
    names = "peak_mw requirement_ratio derating requirement_mw zero_mw "
    names += "price_derating reference_price max_price"
    return _COLUMNS.exhibit(
        "Demand Curves",
        "outlook",
        _when_changed(run.table("outlook"), names),
        f"month area {names}",
        redefine={"month": "From"},
        section="2.38a1, 5.10, 5.11.4",
        units="MW, and $/kW-month",
        note=_derating_note(run),
        top=40,
    )


def supply(run: Run) -> Exhibit:
    names = "base_mw base_from change_mw supply_mw"
    table = _when_changed(run.table("outlook"), names)
    basis = ("Posted price: " + table["base_from"]).where(table["base_from"] != "stated", "Stated")
    return _COLUMNS.exhibit(
        "Supply",
        "outlook",
        table.assign(base_from=basis),
        f"month area {names}",
        redefine={"month": "From"},
        section="5.14.1(a)",
        units="MW of UCAP",
        note="What enters or retires in a Locality also counts in the areas around it.",
        top=40,
    )


def _when_changed(rows: pd.DataFrame, names: str) -> pd.DataFrame:
    """Each area's first month, and those in which one of these columns changes."""
    figures = rows[names.split()].fillna(-1)
    return rows[(figures != figures.groupby(rows["area"]).shift()).any(axis=1)]


def price_steps(run: Run) -> Exhibit:
    steps = run.table("price_steps")
    own = steps[steps["changed_area"] == steps["area"]]
    areas = {f"price_{number}": area for number, area in enumerate(own["area"].unique())}
    table = own.pivot(index="change_mw", columns="area", values="price")[list(areas.values())]
    return _COLUMNS.exhibit(
        titled(run, "The price as MW retire or enter"),
        "price_steps",
        table.set_axis(list(areas), axis=1).reset_index(),
        ["change_mw", *areas],
        redefine={"change_mw": Column("MW that retire (−) or enter in the area", COUNT), **areas},
        section="5.14.1(a)",
        units=PRICES,
        chart=steps_chart(steps),
        note="Each column is an area's price when the MW change in that area. The charts also show "
        "what that does to the others. Only the points are worked out, and none "
        "where the area has less than that to lose.",
        top=None,
    )


def separation(run: Run) -> Exhibit:
    rows = run.table("outlook")
    outer = rows.set_index(["month", "area"])["price"].rename("outer_price")
    rows = rows[rows["parent"] != ""].join(outer, ["month", "parent"])
    names = "own_price outer_price retire_mw enter_mw"
    return _COLUMNS.exhibit(
        "What it takes for a Locality to separate",
        "outlook",
        _when_changed(rows, names),
        f"month area parent {names}",
        redefine={"month": "From", "outer_price": "Price around it"},
        section="5.14.1(a)",
        units=PRICES,
        note="For a Locality that is separate already, the last column gives the way back. With "
        "neither figure, it cannot separate.",
        top=40,
        empty="The study has no Locality.",
    )


def implied_supply(run: Run) -> Exhibit:
    rows = run.table("implied_supply")
    gap_mw = (rows["implied_mw"] - rows["supply_mw"]).where(rows["bound"] == "about")
    return _COLUMNS.exhibit(
        "The supply that posted prices imply",
        "implied_supply",
        rows.assign(gap_mw=gap_mw),
        "month area posted_price bound implied_mw supply_mw gap_mw price",
        redefine={"supply_mw": "Outlook's supply", "price": "Outlook's price"},
        section="2.38a1, 5.14.1(a)",
        units=PRICES,
        note="A posted price is rounded to the cent, so it fixes the supply only to the MW that a "
        "cent is worth. It gives the MW that cleared, not those that went unsold.",
        top=40,
        empty="The study has no posted prices.",
    )


def price_explained(run: Run, holder: str | None = None) -> Exhibit:
    """`holder` is an area, and by default the state."""
    area = known_name(holder or run.inputs.tree.state, run.inputs.tree.parent, "area")
    areas, rows = this_month(run, "outlook").set_index("area"), []
    floored = run.inputs.settings.enclosing_price_floor
    for name in run.inputs.tree.around[area][: None if floored else 1]:
        row = areas.loc[name]
        posted = f"from the posted price ({row.base_from})"
        basis = "stated" if row.base_from == "stated" else posted
        supplied = f"{mw(row.base_mw)} {basis}, changed by {mw(row.change_mw)}"
        crossing = f"{row.zero_mw / row.requirement_mw:g} × the requirement"
        limit = "" if pd.isna(row.max_price) else f" and at most {usd(row.max_price)}"
        required = f"{mw(row.peak_mw)} × {row.requirement_ratio:g} × (1 − {row.derating:g})"
        icap_price = row.reference_price * (1 - row.price_derating)
        reference = f"{usd(icap_price)} ÷ (1 − {row.price_derating:g})"
        line = (
            f"{row.reference_price:.4f} × ({row.zero_mw:,.2f} − {row.supply_mw:,.2f}) ÷ "
            f"({row.zero_mw:,.2f} − {row.requirement_mw:,.2f}), at least 0{limit}"
        )
        rows += [
            (name, "Requirement", "5.10, 5.11.4", required, mw(row.requirement_mw)),
            (name, "Zero crossing", "2.38a1", crossing, mw(row.zero_mw)),
            (name, "Reference price", "2.38a1", reference, usd(row.reference_price)),
            (name, "Supply", "5.14.1(a)", supplied, mw(row.supply_mw)),
            (name, "Own curve's price", "2.38a1", line, usd(row.own_price)),
        ]
    row = areas.loc[area]
    why = f"The highest of these, that of {row.set_by}" if floored else "Its own"
    rows.append((area, "Price", "5.14.1(a)", why, usd(row.price)))
    table = pd.DataFrame(rows, columns=["area", "step", "section", "arithmetic", "result"])
    title = titled(run, f"{area}: each step to its price")
    return _COLUMNS.exhibit(title, "outlook", table, table, units=PRICES, top=None)
