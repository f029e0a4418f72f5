"""Exhibits of an outlook's dollars, and the steps to a holder's."""

from dataclasses import replace

import pandas as pd

from arr_core.app.report import charts
from arr_core.app.report.columns import Column
from arr_core.app.report.exhibit import Exhibit
from arr_core.app.report.formats import COUNT, Format
from arr_core.app.run.results import Run
from arr_core.app.run.steps import holder_named
from arr_core.engine.arrays import name_order
from arr_core.engine.money import round_usd
from arr_core.engine.periods import month_name
from arr_core.icap.exhibits import bills as full
from arr_core.icap.exhibits.columns import COLUMNS, KINDS, short_month, this_month, titled
from arr_core.icap.exhibits.explain import steps_to_amount
from arr_core.icap.exhibits.outlook import price_explained
from arr_core.icap.inputs.calendars import capability_period
from arr_core.icap.inputs.model import KW_PER_MW, OTHER_LSES

_WHOLE = Format(0, "$")
_SIGN = "Positive amounts are paid to the holder."
_GROUPS = {"spot": "Spot auction", "contract": "Contracts", "deficiency": "Charges less rebates"}
# More holders than this do not fit across a page.
_MOST_ACROSS = 5


def _season(run: Run, month: str | None = None) -> tuple[list[str], str]:
    """The priced months of the Capability Period that holds a month, and their name."""
    period = capability_period(month or run.inputs.month, run.inputs.settings.calendar)
    months = [each for each in run.table("outlook")["month"].unique() if each in period]
    ends = dict.fromkeys(map(short_month, months[:1] + months[-1:] or [period.start]))
    gaps = len(months) and months != period.months[period.months.index(months[0]) :][: len(months)]
    return months, " to ".join(ends) + (", with gaps" if gaps else "")


def bills(run: Run) -> Exhibit:
    lines, (months, season) = run.table("ledger"), _season(run)
    lines = lines[lines["month"].isin(months)]
    group = lines["kind"].map(lambda kind: KINDS[kind][1]).replace("rebates", "deficiency")
    now = lines["amount_usd"].where(lines["month"] == run.inputs.month, 0.0)
    parts = {f"{name}_usd": now * (group == name) for name in _GROUPS if now[group == name].any()}
    table = pd.DataFrame({**parts, "total_usd": now, "season_usd": lines["amount_usd"]})
    table = (table.groupby(lines["holder"]).sum().round(2) + 0.0).sort_values("season_usd")
    headings = {name: _GROUPS[name.removesuffix("_usd")] for name in parts}
    unpriced = (
        " Contracts with no price are left out."
        if run.inputs.contracts["price"].isna().any()
        else ""
    )
    return COLUMNS.exhibit(
        titled(run, "Each holder's bill or revenue"),
        "ledger",
        table.reset_index(),
        ["holder", *table],
        redefine={**headings, "total_usd": "The month", "season_usd": season},
        section="5.11.1, 5.14.1",
        note=f"{_SIGN} All but the last column are for the month.{unpriced}",
        top=40,
        private=True,
        empty="The study has no LSE or supplier.",
    )


def bills_by_month(run: Run, month: str | None = None) -> Exhibit:
    """For the season that holds `month`, which is by default the month reported."""
    lines, (months, season) = run.table("ledger"), _season(run, month)
    title = f"Each holder's bill or revenue, {season}"
    exhibit = full.across_months(lines[lines["month"].isin(months)], months, title)
    return replace(exhibit, section="5.11.1, 5.14.1", totals=())


def statement(run: Run, holder: str | None = None) -> Exhibit:
    return full.statement(run, holder)


def positions(run: Run, holder: str | None = None) -> Exhibit:
    rows = this_month(run, "positions").merge(run.table("spot_prices")[["area", "price"]])
    rows = rows[rows["holder"] == holder if holder else rows["holder"] != OTHER_LSES]
    prices = run.table("spot_prices").set_index("area")["price"]
    outer = rows["area"].map(run.inputs.tree.parent).map(prices).astype(float).fillna(0.0)
    above_mw = (rows["obligation_mw"] - rows["requirement_mw"]).clip(lower=0)
    net_mw = rows["bought_mw"] - rows["surplus_mw"]
    rows = rows.assign(
        above_mw=above_mw,
        net_mw=net_mw,
        cost_usd=round_usd(net_mw * KW_PER_MW * rows["price"]),
        above_usd=round_usd(above_mw * KW_PER_MW * (rows["price"] - outer)),
    )
    short = "deficient_mw" if rows["deficient_mw"].any() else ""
    return COLUMNS.exhibit(
        titled(run, f"What {holder} must buy" if holder else "What each LSE must buy"),
        "positions, spot_prices",
        rows,
        f"{'' if holder else 'holder'} area requirement_mw above_mw due_mw held_mw net_mw {short} "
        "price cost_usd above_usd",
        redefine={
            "requirement_mw": Column("Required"),
            "above_mw": Column("Above it"),
            "held_mw": "By contract",
            "net_mw": Column("To buy", formula="{due_mw}-{held_mw}"),
            "cost_usd": Column("Spot cost", _WHOLE),
            "above_usd": Column("Cost of the MW above", _WHOLE),
        },
        section="5.11.1, 5.14.1(a)",
        units="MW of UCAP, $/kW-month and $",
        note="An LSE buys its share of all that clears, above its requirement too. Those two "
        "figures include inner areas, whose capacity counts further out; the rest count each MW "
        "once. A negative purchase is a sale. The last column values the MW above the requirement "
        "at the state's price and, in a Locality, at what its price adds to the one around it.",
        top=40,
        private=holder is None,
        holder=holder,
        empty="The study has no LSE.",
    )


def per_mw(run: Run) -> Exhibit:
    rows = run.table("per_mw")
    spans = {month_name(run.inputs.month): [run.inputs.month]}
    for month in rows["month"].unique():
        months, season = _season(run, month)
        spans[season] = months
    parts = {}
    for name, months in spans.items():
        own = rows[rows["month"].isin(months)]
        parts[name] = own.pivot_table("amount_usd", "area", "kind", "sum", sort=False)
    table = pd.concat(parts, names=["span"]).rename_axis(columns=None).reset_index()
    table = table.assign(cost_usd=round_usd(-table["peak_load"]), ucap_usd=round_usd(table["ucap"]))
    return COLUMNS.exhibit(
        "Dollars per MW",
        "per_mw",
        table,
        "span area cost_usd ucap_usd",
        redefine={
            "span": "For",
            "cost_usd": "1 MW of peak load pays",
            "ucap_usd": "1 MW of UCAP earns",
        },
        section="5.11.1, 5.14.1",
        note="With no contracts. Load pays for its share of every requirement around it, and of "
        "the supply above them. Where an area is short, it pays the deficiency charge less any "
        "rebate; unless the study gives its own, that is the charge of 2003.",
        top=40,
    )


def bill_steps(run: Run, whole_season: bool = True, holder: str | None = None) -> Exhibit:
    """For one holder, or else the largest. With no holders, for 1 MW of load in each area."""
    months, span = _season(run)
    if not whole_season:
        months, span = [run.inputs.month], month_name(run.inputs.month)
    rows, each_mw = run.table("bill_steps"), run.table("per_mw_steps")
    if holder is not None:
        rows = rows if holder in set(rows["holder"]) else each_mw
        rows = rows[rows["holder"] == holder_named(run, holder)]
    elif not run.inputs.has_holders:
        rows = each_mw[each_mw["kind"] == "peak_load"]
    steps = ["changed_area", "change_mw"]
    wide = rows[rows["month"].isin(months)].pivot_table(
        "amount_usd", steps, "holder", "sum", fill_value=0.0, sort=False
    )
    # A retirement counts only if the area has that much to lose in every month.
    counts = each_mw[each_mw["month"].isin(months)].groupby(steps, sort=False)["month"].nunique()
    wide = wide.reindex(counts.index[counts == len(months)], fill_value=0.0).astype(float).round(2)
    largest = wide.abs().max().nlargest(_MOST_ACROSS).index
    shown = wide[[name for name in wide if name in largest]]
    names = {f"holder_{number}_usd": name for number, name in enumerate(shown)}
    as_it_stands = shown.xs(0.0, level="change_mw").iloc[0]
    size_mw = run.inputs.settings.sensitivity_mw
    drawn = (shown - as_it_stands).query("change_mw == -@size_mw").droplevel("change_mw")
    label = f"Change in $ paid to the holder, if {size_mw:,g} MW retire in the area"
    table = shown.set_axis(list(names), axis=1).reset_index()
    more = (
        f" Only the {_MOST_ACROSS} largest holders are shown; bill_steps has all."
        if wide.shape > shown.shape
        else ""
    )
    return COLUMNS.exhibit(
        f"Dollars as MW retire or enter, {span}",
        "bill_steps, per_mw_steps",
        table if names else table[:0],
        table,
        redefine={
            "change_mw": Column("MW that retire (−) or enter", COUNT),
            **{column: Column(name, _WHOLE) for column, name in names.items()},
        },
        section="5.14.1",
        units="$ paid to the holder",
        chart=charts.bars(drawn.T, label, stacked=False) if whole_season and drawn.size else None,
        note="The MW are no listed supplier's. Where they leave an area short, the bills include "
        f"deficiency charges less rebates.{more}",
        top=40,
        private=run.inputs.has_holders and holder is None,
        holder=holder,
        empty="Nothing is due.",
    )


def followed_dollars(run: Run) -> pd.DataFrame:
    """The month's settlement or, if the study has no holder, the amounts for 1 MW."""
    return run.table("settlement") if run.inputs.has_holders else this_month(run, "per_mw")


def _named(run: Run) -> list[str]:
    names = {*run.table("ledger")["holder"], *run.inputs.lse_loads["lse"]}
    return sorted(names.union(run.inputs.supplier_ucap["supplier"]), key=name_order)


def holders(run: Run) -> list[str]:
    """The LSEs and suppliers, the areas, whose prices are explained, and 1 MW in each."""
    others = [*run.table("spot_prices")["area"], *run.table("per_mw")["holder"]]
    return list(dict.fromkeys([*_named(run), *others]))


def explanation(run: Run, holder: str | None = None) -> Exhibit:
    """The steps to a holder's amount or to an area's price, which is by default the state's."""
    return explain(run, holder_named(run, holder or run.inputs.tree.state))[0]


def explain(run: Run, holder: str) -> list[Exhibit]:
    each_mw = this_month(run, "per_mw").set_index("holder")
    if holder in _named(run):
        lines = this_month(run, "ledger")
        lines = lines[lines["holder"] == holder]
        bought = [run.exhibit("positions", holder=holder)]
        exhibits = [steps_to_amount(run, holder, lines), *(e for e in bought if len(e.table))]
        areas = [area for area in run.inputs.tree.outside_in if area in set(lines["area"])]
    elif holder in each_mw.index:
        exhibits, areas = [_one_mw(run, holder, each_mw.loc[holder])], [each_mw.at[holder, "area"]]
    else:
        return [price_explained(run, holder)]
    return [*exhibits, *(price_explained(run, area) for area in areas)]


def _one_mw(run: Run, holder: str, row: pd.Series) -> Exhibit:
    areas = this_month(run, "outlook").set_index("area")
    areas = areas.loc[run.inputs.tree.around[row["area"]]]
    share_mw = areas["supply_mw"] / areas["peak_mw"]
    kind, mw = "spot_purchase", share_mw.shift(fill_value=0.0) - share_mw
    if row["kind"] == "ucap":
        kind, mw = "spot_sale", pd.Series(1.0, areas.index[:1])
    table = pd.DataFrame({"line": KINDS[kind][0], "mw": mw, "price": areas["price"][mw.index]})
    table["amount_usd"] = round_usd(table["mw"] * KW_PER_MW * table["price"])
    table = table.reset_index()
    if rest_usd := round(row["amount_usd"] - table["amount_usd"].sum(), 2):
        line = "Rounding" if abs(rest_usd) < 0.05 else "A shortage: charges less rebates"
        table.loc[len(table)] = {"area": "", "line": line, "amount_usd": rest_usd}
    return COLUMNS.exhibit(
        titled(run, f"{holder}: each step to its amount"),
        "outlook, per_mw",
        table,
        "line area mw price amount_usd",
        redefine={"mw": Column("MW", Format(6))},
        totals="amount_usd",
        section="5.14.1",
        units="MW of UCAP, $/kW-month and $ paid to the holder",
        note="Load buys each area's supply ÷ its peak, less what it bought further in.",
        top=None,
    )
