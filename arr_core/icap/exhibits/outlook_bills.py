"""Exhibits of an outlook's dollars, and the steps to a holder's."""

import pandas as pd

from arr_core.app.report import charts
from arr_core.app.report.columns import Column
from arr_core.app.report.exhibit import Exhibit
from arr_core.app.report.formats import COUNT, Format
from arr_core.app.run.results import Run
from arr_core.app.run.steps import holder_named
from arr_core.engine.arrays import name_order
from arr_core.engine.money import round_usd
from arr_core.engine.periods import Term, month_name
from arr_core.icap.exhibits.bills import holders_by_month
from arr_core.icap.exhibits.columns import (
    COLUMNS,
    KINDS,
    SIGN_NOTE,
    WHOLE_USD,
    short_month,
    this_month,
    titled,
)
from arr_core.icap.exhibits.explain import steps_to_amount
from arr_core.icap.exhibits.outlook import price_explained
from arr_core.icap.inputs.calendars import capability_period
from arr_core.icap.inputs.model import KW_PER_MW, OTHER_LSES

_GROUP_HEADINGS = {
    "spot": "Spot auction",
    "contract": "Contracts",
    "deficiency": "Charges less rebates",
}
# More holders than this do not fit across a page.
_MOST_HOLDERS_ACROSS = 5
_STEP_KEYS = ["changed_area", "change_mw"]


def _season(run: Run, month: str | None = None) -> tuple[list[str], str]:
    """Return the priced months of the Capability Period that holds a month, and a name for them."""
    period = capability_period(month or run.inputs.month, run.inputs.settings.calendar)
    months = [each for each in run.table("outlook")["month"].unique() if each in period]
    if len(months) <= 1:
        return months, short_month(months[0] if months else period.start)
    name = f"{short_month(months[0])} to {short_month(months[-1])}"
    if months != Term(months[0], months[-1]).months:
        name += ", with gaps"
    return months, name


def bills(run: Run) -> Exhibit:
    """Show each holder's dollars for the month and for its season (5.11.1, 5.14.1)."""
    months, season = _season(run)
    lines = run.table("ledger")
    lines = lines[lines["month"].isin(months)]
    group = lines["kind"].map(lambda kind: KINDS[kind].group).replace("rebates", "deficiency")
    month_usd = lines["amount_usd"].where(lines["month"] == run.inputs.month, 0.0)
    amounts, headings = {}, {}
    for name, heading in _GROUP_HEADINGS.items():
        if month_usd[group == name].any():
            amounts[f"{name}_usd"] = month_usd.where(group == name, 0.0)
            headings[f"{name}_usd"] = heading
    table = pd.DataFrame({**amounts, "total_usd": month_usd, "season_usd": lines["amount_usd"]})
    # Adding 0.0 turns a negative zero into a plain one.
    table = (table.groupby(lines["holder"]).sum().round(2) + 0.0).sort_values("season_usd")

    note = f"{SIGN_NOTE} All but the last column are for the month."
    if run.inputs.contracts["price"].isna().any():
        note += " Contracts with no price are left out."
    return COLUMNS.exhibit(
        title=titled(run, "Each holder's bill or revenue"),
        source="ledger",
        table=table.reset_index(),
        columns=["holder", *headings, "total_usd", "season_usd"],
        redefine={**headings, "total_usd": "Total for the month", "season_usd": season},
        section="5.11.1, 5.14.1",
        note=note,
        top=40,
        size="total_usd",
        private=True,
        empty="The study has no LSE or supplier.",
    )


def bills_by_month(run: Run, month: str | None = None) -> Exhibit:
    """Show each holder's dollars through the season that holds `month`, or the month reported."""
    months, season = _season(run, month)
    lines = run.table("ledger")
    table, columns = holders_by_month(lines[lines["month"].isin(months)], months)
    return COLUMNS.exhibit(
        title=f"Each holder's bill or revenue by month, {season}",
        source="ledger",
        table=table,
        columns=["holder", *columns],
        redefine=columns,
        section="5.11.1, 5.14.1",
        units="$, shown to the dollar",
        note=SIGN_NOTE,
        top=40,
        size="total_usd",
        private=True,
        empty="No money changes hands.",
    )


def positions(run: Run, holder: str | None = None) -> Exhibit:
    """Show what one LSE, or each, must buy in every area, and at what cost (5.11.1, 5.14.1(a))."""
    prices = run.table("spot_prices")[["area", "price"]]
    rows = this_month(run, "positions").merge(prices)
    rows = rows[rows["holder"] == holder] if holder else rows[rows["holder"] != OTHER_LSES]
    outer_area = rows["area"].map(run.inputs.tree.parent)
    outer_price = outer_area.map(prices.set_index("area")["price"]).astype(float).fillna(0.0)
    above_mw = (rows["obligation_mw"] - rows["requirement_mw"]).clip(lower=0)
    net_mw = rows["bought_mw"] - rows["surplus_mw"]
    rows = rows.assign(
        above_mw=above_mw,
        net_mw=net_mw,
        cost_usd=round_usd(net_mw * KW_PER_MW * rows["price"]),
        above_usd=round_usd(above_mw * KW_PER_MW * (rows["price"] - outer_price)),
    )

    columns = ["area", "requirement_mw", "above_mw", "due_mw", "held_mw", "net_mw"]
    if not holder:
        columns.insert(0, "holder")
    if rows["deficient_mw"].any():
        columns.append("deficient_mw")
    return COLUMNS.exhibit(
        title=titled(run, f"What {holder or 'each LSE'} must buy"),
        source="positions, spot_prices",
        table=rows,
        columns=[*columns, "price", "cost_usd", "above_usd"],
        redefine={
            "requirement_mw": Column("Required"),
            "above_mw": Column("Share of surplus"),
            "held_mw": "Held by contract",
            "net_mw": Column("To buy", formula="{due_mw}-{held_mw}"),
            "cost_usd": Column("Spot cost", WHOLE_USD),
            "above_usd": Column("Cost of the surplus", WHOLE_USD),
        },
        section="5.11.1, 5.14.1(a)",
        units="MW of UCAP, $/kW-month and $",
        note="An LSE buys its requirement and its share of the surplus that clears. Those two "
        "figures include inner areas; the others count each MW once. A negative purchase is a "
        "sale. The surplus is valued at the state's price and, in a Locality, at what the "
        "Locality's price adds to the one around it.",
        top=40,
        size="cost_usd",
        private=holder is None,
        holder=holder,
        empty="The study has no LSE.",
    )


def per_mw(run: Run) -> Exhibit:
    """Show what 1 MW of load pays and 1 MW of UCAP earns, for the month and for each season."""
    rows = run.table("per_mw")
    months_by_span = {month_name(run.inputs.month): [run.inputs.month]}
    for month in rows["month"].unique():
        months, season = _season(run, month)
        months_by_span[season] = months
    parts = {}
    for span, months in months_by_span.items():
        parts[span] = rows[rows["month"].isin(months)].pivot_table(
            values="amount_usd", index="area", columns="kind", aggfunc="sum", sort=False
        )
    table = pd.concat(parts, names=["span"]).rename_axis(columns=None).reset_index()
    table = table.assign(cost_usd=round_usd(-table["peak_load"]), ucap_usd=round_usd(table["ucap"]))
    return COLUMNS.exhibit(
        title="Dollars per MW",
        source="per_mw",
        table=table,
        columns=["span", "area", "cost_usd", "ucap_usd"],
        redefine={
            "span": "For",
            "cost_usd": "1 MW of peak load pays",
            "ucap_usd": "1 MW of UCAP earns",
        },
        section="5.11.1, 5.14.1",
        note="These assume no contracts. Load pays for its share of the requirement and the "
        "surplus in its own area and in each area around it. Where an area is short, load pays the "
        "deficiency charge less any rebate. Unless the study gives its own, that is the charge of "
        "2003.",
        top=40,
    )


def bill_steps(run: Run, whole_season: bool = True, holder: str | None = None) -> Exhibit:
    """Show dollars as MW retire or enter, for one holder or else for the largest (5.14.1).

    A study with no holders shows those of 1 MW of peak load in each area.
    """
    if whole_season:
        months, span = _season(run)
    else:
        months, span = [run.inputs.month], month_name(run.inputs.month)
    every_holder = _dollars_by_step(run, months, holder)
    largest = every_holder.abs().max().nlargest(_MOST_HOLDERS_ACROSS).index
    shown = every_holder[[name for name in every_holder if name in largest]]
    columns = {f"holder_{number}_usd": Column(name, WHOLE_USD) for number, name in enumerate(shown)}
    table = shown.set_axis(list(columns), axis=1).reset_index()

    note = (
        "The MW that retire or enter belong to no listed supplier. Where they leave an area short, "
        "the bills include deficiency charges less rebates."
    )
    if len(every_holder.columns) > len(columns):
        note += (
            f" These are the {len(columns)} largest of {len(every_holder.columns)} holders; the "
            "source table has them all."
        )
    return COLUMNS.exhibit(
        title=f"Dollars as MW retire or enter, {span}",
        source="bill_steps, per_mw_steps",
        table=table if columns else table[:0],
        columns=[*_STEP_KEYS, *columns],
        redefine={"change_mw": Column("MW that retire (−) or enter", COUNT), **columns},
        section="5.14.1",
        units="$ paid to the holder",
        chart=_retirement_chart(run, shown) if whole_season else None,
        note=note,
        top=None,
        private=run.inputs.has_holders and holder is None,
        holder=holder,
        empty="Nothing is due.",
    )


def _dollars_by_step(run: Run, months: list[str], holder: str | None) -> pd.DataFrame:
    """Return these months' dollars, with a row for each step and a column for each holder."""
    rows = run.table("bill_steps")
    per_mw_rows = run.table("per_mw_steps")
    if holder is not None:
        if holder not in set(rows["holder"]):
            rows = per_mw_rows
        rows = rows[rows["holder"] == holder_named(run, holder)]
    elif not run.inputs.has_holders:
        rows = per_mw_rows[per_mw_rows["kind"] == "peak_load"]
    table = rows[rows["month"].isin(months)].pivot_table(
        values="amount_usd",
        index=_STEP_KEYS,
        columns="holder",
        aggfunc="sum",
        fill_value=0.0,
        sort=False,
    )
    # A retirement counts only if the area has that much to lose in every month.
    steps = per_mw_rows[per_mw_rows["month"].isin(months)]
    month_counts = steps.groupby(_STEP_KEYS, sort=False)["month"].nunique()
    in_every_month = month_counts.index[month_counts == len(months)]
    return table.reindex(in_every_month, fill_value=0.0).astype(float).round(2)


def _retirement_chart(run: Run, by_step: pd.DataFrame) -> charts.Chart | None:
    """Return a chart of what the smallest retirement in each area does to each holder."""
    size_mw = run.inputs.settings.sensitivity_mw
    as_it_stands = by_step.xs(0.0, level="change_mw").iloc[0]
    is_smallest_retirement = by_step.index.get_level_values("change_mw") == -size_mw
    changes = (by_step - as_it_stands)[is_smallest_retirement].droplevel("change_mw")
    if not changes.size:
        return None
    label = f"Change in $ paid to the holder, if {size_mw:,g} MW retire in the area"
    return charts.bars(changes.T, label, stacked=False)


def followed_dollars(run: Run) -> pd.DataFrame:
    """Return the amounts that comparisons follow: the holders' or, with none, those for 1 MW."""
    return run.table("settlement") if run.inputs.has_holders else this_month(run, "per_mw")


def _lses_and_suppliers(run: Run) -> list[str]:
    names = {
        *run.table("ledger")["holder"],
        *run.inputs.lse_loads["lse"],
        *run.inputs.supplier_ucap["supplier"],
    }
    return sorted(names, key=name_order)


def holders(run: Run) -> list[str]:
    """Return all that can be explained: the LSEs and suppliers, the areas, and 1 MW in each."""
    areas = run.table("spot_prices")["area"]
    return list(dict.fromkeys([*_lses_and_suppliers(run), *areas, *run.table("per_mw")["holder"]]))


def explanation(run: Run, holder: str | None = None) -> Exhibit:
    """Show the steps to a holder's amount or to an area's price, by default the state's."""
    return explain(run, holder_named(run, holder or run.inputs.tree.state))[0]


def explain(run: Run, holder: str) -> list[Exhibit]:
    """Return the steps to a holder's amount, then those to each price that it rests on."""
    if holder in _lses_and_suppliers(run):
        lines = this_month(run, "ledger")
        lines = lines[lines["holder"] == holder]
        exhibits = [steps_to_amount(run, holder, lines)]
        position = run.exhibit("positions", holder=holder)
        if len(position.table):
            exhibits.append(position)
        for area in run.inputs.tree.outside_in:
            if (lines["area"] == area).any():
                exhibits.append(price_explained(run, area))
        return exhibits
    one_mw = this_month(run, "per_mw").set_index("holder")
    if holder in one_mw.index:
        row = one_mw.loc[holder]
        return [_steps_for_one_mw(run, holder, row), price_explained(run, row["area"])]
    return [price_explained(run, holder)]


def _steps_for_one_mw(run: Run, holder: str, row: pd.Series) -> Exhibit:
    """Show the lines of 1 MW of peak load, or of UCAP. `row` is its row of `per_mw`."""
    areas = this_month(run, "outlook").set_index("area").loc[run.inputs.tree.around[row["area"]]]
    if row["kind"] == "ucap":
        kind = "spot_sale"
        mw = pd.Series(1.0, areas.index[:1])
    else:
        kind = "spot_purchase"
        share_mw = areas["supply_mw"] / areas["peak_mw"]
        mw = share_mw.shift(fill_value=0.0) - share_mw
    table = pd.DataFrame({"line": KINDS[kind].name, "mw": mw, "price": areas["price"][mw.index]})
    table["amount_usd"] = round_usd(table["mw"] * KW_PER_MW * table["price"])
    table = table.reset_index()
    rest_usd = round(row["amount_usd"] - table["amount_usd"].sum(), 2)
    if rest_usd:
        line = "Rounding" if abs(rest_usd) < 0.05 else "A shortage: charges less rebates"
        table.loc[len(table)] = {"area": "", "line": line, "amount_usd": rest_usd}
    return COLUMNS.exhibit(
        title=titled(run, f"{holder}: each step to its amount"),
        source="outlook, per_mw",
        table=table,
        columns=["line", "area", "mw", "price", "amount_usd"],
        redefine={"mw": Column("MW", Format(6))},
        totals=["amount_usd"],
        section="5.14.1",
        units="MW of UCAP, $/kW-month and $ paid to the holder",
        note="In each area, 1 MW of load buys the supply ÷ the peak, less what it has bought in "
        "the areas inside.",
        top=None,
    )
