"""Exhibits of an outlook's curves, supply and prices."""

import pandas as pd

from arr_core.app.report import charts
from arr_core.app.report.columns import Column
from arr_core.app.report.exhibit import Exhibit
from arr_core.app.report.formats import COUNT, SHARE, mw, usd
from arr_core.app.run.results import Run
from arr_core.app.run.steps import known_name
from arr_core.engine.arrays import name_a_few
from arr_core.engine.demand_curves import demand_curves as curves_of
from arr_core.icap.exhibits import columns as full_study
from arr_core.icap.exhibits.columns import MW_AND_PRICES, sentences, short_month, this_month, titled
from arr_core.icap.exhibits.spot_charts import stacks_chart, steps_chart

COLUMNS = full_study.COLUMNS.extend(
    base_from="Taken from",
    base_mw="Before changes",
    bound="Supply is",
    change_mw="Entered less retired",
    enter_mw=Column("MW that must enter to rejoin", COUNT),
    excess_share=Column("Above requirement", SHARE, formula="{supply_mw}/{requirement_mw}-1"),
    gap_mw="Implied less outlook",
    implied_mw="Implied supply",
    requirement_mw=Column("Requirement", formula="{peak_mw}*{requirement_ratio}*(1-{derating})"),
    retire_mw=Column("MW that must retire to separate", COUNT),
    set_by="Set by the curve of",
    supply_mw=Column("Supply", formula="{base_mw}+{change_mw}"),
)
_SUPPLY_SOURCES = {
    "stated": "The stated total",
    "about": "A posted price",
    "at least": "A posted price, as a lower bound",
    "at most": "A posted price, as an upper bound",
}


def spot_results(run: Run) -> Exhibit:
    """Show each area's supply and price in the month, on its Demand Curve (5.14.1(a))."""
    table = this_month(run, "outlook")
    table["excess_share"] = table["supply_mw"] / table["requirement_mw"] - 1
    points = table.assign(own_mw=table["supply_mw"], cleared_mw=table["supply_mw"])
    stacks = table.assign(from_mw=0.0, to_mw=table["supply_mw"], offer_price=0.0)
    return COLUMNS.exhibit(
        title=titled(run, "Spot prices from area totals"),
        source="outlook",
        table=table,
        columns=[
            "area",
            "requirement_mw",
            "supply_mw",
            "excess_share",
            "own_price",
            "price",
            "set_by",
        ],
        section="5.14.1(a)",
        units=MW_AND_PRICES,
        chart=stacks_chart(curves_of(table), points, stacks),
        note="An area's MW include the areas within it. A point above its own curve has the price "
        f"of an area around it. {_derating_note(run)}",
        top=None,
    )


def _derating_note(run: Run) -> str:
    """Return which derating translated each curve's prices from ICAP to UCAP."""
    areas = run.inputs.every_area
    with_factor = name_a_few(areas["area"][areas["price_derating"].notna()].unique(), 8)
    without_factor = name_a_few(areas["area"][areas["price_derating"].isna()].unique(), 8)
    notes = []
    if with_factor:
        notes.append(
            f"For {with_factor}, the curve's prices are translated to UCAP by the derating of "
            "prices that the study gives."
        )
    if without_factor:
        notes.append(
            f"For {without_factor}, the curve's prices are translated to UCAP by the area's own "
            "derating, since the study gives no other."
        )
    return sentences(*notes, "NYISO now uses the reference plant's derating (179 FERC ¶ 61,102).")


def monthly_prices(run: Run) -> Exhibit:
    """Show every month's price in each area, and whose curve sets a Locality's (5.14.1(a))."""
    rows = run.table("outlook")
    areas = list(rows["area"].unique())
    prices = rows.pivot(index="month", columns="area", values="price")[areas]
    set_by = rows.pivot(index="month", columns="area", values="set_by")
    table = pd.DataFrame({"month_name": prices.index.map(short_month)}, prices.index)
    headings = {}
    for number, area in enumerate(areas):
        table[f"price_{number}"] = prices[area]
        headings[f"price_{number}"] = area
        if area != run.inputs.tree.state:
            table[f"set_by_{number}"] = set_by[area]
            headings[f"set_by_{number}"] = f"{area} set by"
    return COLUMNS.exhibit(
        title="Each month's prices, and the area that sets each",
        source="outlook",
        table=table.reset_index(drop=True),
        columns=["month_name", *headings],
        redefine=headings,
        section="5.14.1(a)",
        units="$/kW-month of UCAP",
        chart=charts.lines(prices, "$/kW-month of UCAP", from_zero=True),
        note="Lines coincide where a Locality has the price of an area around it.",
        top=36,
    )


def _when_changed(rows: pd.DataFrame, columns: list[str]) -> pd.DataFrame:
    """Return each area's first month, and the months in which one of these columns changes."""
    now = rows[columns]
    before = now.groupby(rows["area"]).shift()
    is_same = (now == before) | (now.isna() & before.isna())
    is_first_month = ~rows["area"].duplicated()
    return rows[is_first_month | ~is_same.all(axis=1)]


def demand_curves(run: Run) -> Exhibit:
    """Show each area's Demand Curve, from each month in which it changes (2.38a1, 5.10)."""
    figures = [
        "peak_mw",
        "requirement_ratio",
        "derating",
        "requirement_mw",
        "zero_mw",
        "price_derating",
        "reference_price",
        "max_price",
    ]
    return COLUMNS.exhibit(
        title="Each area's Demand Curve",
        source="outlook",
        table=_when_changed(run.table("outlook"), figures),
        columns=["month", "area", *figures],
        redefine={"month": "From"},
        section="2.38a1, 5.10, 5.11.4",
        units="MW, and $/kW-month",
        note=_derating_note(run),
        top=40,
    )


def supply(run: Run) -> Exhibit:
    """Show each area's supply, from each month in which it changes (5.14.1(a))."""
    figures = ["base_mw", "base_from", "change_mw", "supply_mw"]
    table = _when_changed(run.table("outlook"), figures)
    return COLUMNS.exhibit(
        title="Each area's supply",
        source="outlook",
        table=table.assign(base_from=table["base_from"].map(_SUPPLY_SOURCES)),
        columns=["month", "area", *figures],
        redefine={"month": "From"},
        section="5.14.1(a)",
        units="MW of UCAP",
        note="What enters or retires in a Locality also counts in the areas around it.",
        top=40,
    )


def price_steps(run: Run) -> Exhibit:
    """Show each area's price in the month as MW retire or enter there (5.14.1(a))."""
    steps = run.table("price_steps")
    own = steps[steps["changed_area"] == steps["area"]]
    areas = list(own["area"].unique())
    headings = {f"price_{number}": area for number, area in enumerate(areas)}
    table = own.pivot(index="change_mw", columns="area", values="price")[areas]
    return COLUMNS.exhibit(
        title=titled(run, "The price as MW retire or enter"),
        source="price_steps",
        table=table.set_axis(list(headings), axis=1).reset_index(),
        columns=["change_mw", *headings],
        redefine={
            "change_mw": Column("MW that retire (−) or enter in the area", COUNT),
            **headings,
        },
        section="5.14.1(a)",
        units=MW_AND_PRICES,
        chart=steps_chart(steps),
        note="Each column is an area's price when the MW change in that area. The charts also show "
        "what that does to the other areas. Only the marked points are worked out. A point is "
        "missing where the area has less than that to lose.",
        top=None,
    )


def separation(run: Run) -> Exhibit:
    """Show how far each Locality is from setting its own price, or from ceasing to (5.14.1(a))."""
    rows = run.table("outlook")
    outer_price = rows.set_index(["month", "area"])["price"].rename("outer_price")
    localities = rows[rows["parent"] != ""].join(outer_price, ["month", "parent"])
    figures = ["own_price", "outer_price", "retire_mw", "enter_mw"]
    return COLUMNS.exhibit(
        title="What it takes for a Locality to separate",
        source="outlook",
        table=_when_changed(localities, figures),
        columns=["month", "area", "parent", *figures],
        redefine={"month": "From", "outer_price": "Price around it"},
        section="5.14.1(a)",
        units=MW_AND_PRICES,
        note="A Locality that is already separate has the MW that must enter for it to rejoin the "
        "area around it. One with neither figure cannot separate.",
        top=40,
        empty="The study has no Locality.",
    )


def implied_supply(run: Run) -> Exhibit:
    """Show the supply that each posted price implies, beside the outlook's own (2.38a1)."""
    rows = run.table("implied_supply")
    gap_mw = (rows["implied_mw"] - rows["supply_mw"]).where(rows["bound"] == "about")
    note = (
        "A posted price is rounded to the cent, so it fixes the supply only to the MW that a cent "
        "is worth. It gives the MW that cleared, not those that went unsold."
    )
    if (rows["bound"] == "none").any():
        note += ' Where the supply is "none", no supply gives the posted price.'
    return COLUMNS.exhibit(
        title="The supply that posted prices imply",
        source="implied_supply",
        table=rows.assign(gap_mw=gap_mw),
        columns=[
            "month",
            "area",
            "posted_price",
            "bound",
            "implied_mw",
            "supply_mw",
            "gap_mw",
            "price",
        ],
        redefine={"supply_mw": "Outlook's supply", "price": "Outlook's price"},
        section="2.38a1, 5.14.1(a)",
        units=MW_AND_PRICES,
        note=note,
        top=40,
        empty="The study has no posted prices.",
    )


def price_explained(run: Run, holder: str | None = None) -> Exhibit:
    """Show each step to an area's price. `holder` names the area, and is by default the state."""
    tree = run.inputs.tree
    area = known_name(holder or tree.state, tree.parent, "area")
    by_area = this_month(run, "outlook").set_index("area")
    if run.inputs.settings.enclosing_price_floor:
        bearing_on_it = tree.around[area]
        why = f"The highest of these, that of {by_area.at[area, 'set_by']}"
    else:
        bearing_on_it = [area]
        why = "Its own"
    rows = []
    for name in bearing_on_it:
        rows += _steps_to_own_price(name, by_area.loc[name])
    rows.append((area, "Price", "5.14.1(a)", why, usd(by_area.at[area, "price"])))
    columns = ["area", "step", "section", "arithmetic", "result"]
    return COLUMNS.exhibit(
        title=titled(run, f"{area}: each step to its price"),
        source="outlook",
        table=pd.DataFrame(rows, columns=columns),
        columns=columns,
        section="as listed",
        units=MW_AND_PRICES,
        top=None,
    )


def _steps_to_own_price(area: str, row: pd.Series) -> list[tuple[str, str, str, str, str]]:
    requirement = f"{mw(row.peak_mw)} × {row.requirement_ratio:g} × (1 − {row.derating:g})"
    crossing = f"{row.zero_mw / row.requirement_mw:g} × the requirement"
    icap_price = row.reference_price * (1 - row.price_derating)
    reference = f"{usd(icap_price)} ÷ (1 − {row.price_derating:g})"
    basis = "stated" if row.base_from == "stated" else f"from the posted price ({row.base_from})"
    supplied = f"{mw(row.base_mw)} {basis}, changed by {mw(row.change_mw)}"
    on_curve = (
        f"{row.reference_price:.4f} × ({row.zero_mw:,.2f} − {row.supply_mw:,.2f}) ÷ "
        f"({row.zero_mw:,.2f} − {row.requirement_mw:,.2f}), at least 0"
    )
    if pd.notna(row.max_price):
        on_curve += f" and at most {usd(row.max_price)}"
    return [
        (area, "Requirement", "5.10, 5.11.4", requirement, mw(row.requirement_mw)),
        (area, "MW at which the price is 0", "2.38a1", crossing, mw(row.zero_mw)),
        (area, "Reference price", "2.38a1", reference, usd(row.reference_price)),
        (area, "Supply", "5.14.1(a)", supplied, mw(row.supply_mw)),
        (area, "Price on its own curve", "2.38a1", on_curve, usd(row.own_price)),
    ]
