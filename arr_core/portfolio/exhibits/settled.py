"""What the settled months earned."""

from typing import TYPE_CHECKING

import pandas as pd

from arr_core.app.report import charts
from arr_core.app.report.columns import Column
from arr_core.app.report.exhibit import Exhibit
from arr_core.app.report.formats import COUNT
from arr_core.app.run.steps import Results
from arr_core.engine.periods import month_name
from arr_core.portfolio.exhibits.common import (
    COLUMNS,
    PER_MWH,
    RANKED_FROM,
    UNRANKED,
    bars,
    grouped,
    held_by,
    largest_first,
    sums,
    with_rights,
)
from arr_core.portfolio.exhibits.coverage import covered_share

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MONEY = "cost_usd congestion_usd profit_usd"
_NONE = "No settled month has day-ahead prices."
_MOST_DOTS = 1_500


def profit(run: Results, by: str = "holder", holder: str | None = None) -> Exhibit:
    """`by` is holder, path, month, class or auction."""
    rows = with_rights(run, "valuation", holder=holder)
    table, key = grouped(rows, by, _MONEY)
    title = f"{holder + ': settled' if holder else 'Settled'} profit by {by}"
    charted, note = by != "class", ""
    if len(rows) and len(held_by(run, "unvalued", holder)):
        ends = rows["month"].min(), rows["month"].max()
        span = " to ".join(dict.fromkeys(map(month_name, ends)))
        title += f": the valued months only, in {span}"
        note = "Other settled months lack prices, and their profit is unknown."
    if by == "holder" and holder is None and covered_share(run, rows["month"]) < RANKED_FROM:
        table, charted, note = table.sort_values("holder"), False, f"{note} {UNRANKED}".strip()
    drawn = "cost_usd congestion_usd" if by == "month" else "profit_usd"
    return COLUMNS.exhibit(
        title,
        "valuation",
        table,
        f"{key} {_MONEY}",
        section="Congestion",
        totals=True,
        chart=bars(table, key, drawn, "$" if by == "month" else "Profit, $") if charted else None,
        note=note,
        top=60 if by in ("month", "holder") else 15,
        empty=_NONE,
        holder=holder,
    )


def daily(run: Results, holder: str | None = None) -> Exhibit:
    rows = held_by(run, "daily", holder)
    table = sums(rows, "date", "congestion_usd partial_usd unpriced_mw")
    table["partial"] = table["date"].isin(rows.loc[rows["partial"], "date"])
    names = ["date", "congestion_usd"]
    if table["partial"].any():
        names += ["partial", "partial_usd", "unpriced_mw"]
    note = (
        "The latest days come first. Each holder's day is rounded once, so the days can differ "
        "from the months by a few dollars."
    )
    if run.inputs.averages["period"].isin(run.inputs.priced_months).any():
        note += " The days do not add up to a month that is valued from its average."
    return COLUMNS.exhibit(
        f"{holder + ': congestion' if holder else 'Congestion'} earned day by day",
        "daily",
        table.sort_values("date", ascending=False),
        names,
        section="Congestion",
        totals=[name for name in names if name.endswith("_usd")],
        redefine={"partial_usd": "Outside the settled totals"},
        chart=_by_day(table),
        note=note,
        top=10,
        empty="No right has hourly or daily prices for a whole day.",
        holder=holder,
    )


def _by_day(table: pd.DataFrame) -> charts.Chart:
    def draw(figure: "Figure") -> None:
        from matplotlib.dates import AutoDateLocator, ConciseDateFormatter

        axes, days = figure.subplots(), pd.to_datetime(table["date"])
        settled_usd = table["congestion_usd"] - table["partial_usd"]
        drawn = [axes.bar(days, settled_usd, color=charts.INK)]
        if table["partial_usd"].any():
            # The two parts stack only where they have the same sign.
            base = settled_usd.where(settled_usd * table["partial_usd"] > 0, 0.0)
            drawn.append(axes.bar(days, table["partial_usd"], bottom=base, color=charts.ACCENT))
            charts.legend(figure, drawn, ["In the settled totals", "Partial: outside them"])
        axes.xaxis.set_major_locator(locator := AutoDateLocator(minticks=3))
        axes.xaxis.set_major_formatter(ConciseDateFormatter(locator))
        charts.number_axis(axes, "y", "Congestion earned, $")

    return draw


def month_to_date(run: Results, holder: str | None = None) -> Exhibit:
    """The months in which a holder has whole days but no valued month for some of its rights."""
    rows = held_by(run, "daily", holder)
    rows = rows.assign(month=rows["date"].str[:7])
    table = rows.groupby(["month", "holder"], as_index=False).agg(
        first_day=("date", "min"),
        last_day=("date", "max"),
        days=("date", "size"),
        partial_usd=("partial_usd", "sum"),
        unpriced_mw=("unpriced_mw", "max"),
    )
    outside = (table["partial_usd"] != 0) | (table["month"] > run.inputs.month)
    return COLUMNS.exhibit(
        "Month to date: partial, and outside the settled totals",
        "daily",
        table[outside].astype({"partial_usd": float}).round({"partial_usd": 2}),
        "month holder first_day last_day days partial_usd unpriced_mw",
        section="Congestion",
        totals="partial_usd",
        redefine={
            "partial_usd": "Congestion in whole days",
            "unpriced_mw": "Most MW left out in a day",
        },
        note="This is before cost. A right counts only on days that have all of its prices.",
        top=60,
        empty="No month is partly priced.",
        holder=holder,
    )


def paid_and_earned(run: Results) -> Exhibit:
    rows = with_rights(run, "valuation")
    counts = run.table("node_congestion").groupby(["month", "hours"])["hour_count"].first()
    rows = rows.join(counts, ["month", "hours"])
    # A sale is a purchase the other way, so each is measured as the buyer would see it.
    side = rows["mw"].where(rows["mw"] == 0, rows["mw"] / rows["mw"].abs())
    rows = rows.assign(
        mwh=rows["mw"].abs() * rows["hour_count"],
        paid=rows["cost_usd"] * side,
        earned=rows["congestion_usd"] * side,
    )
    table = sums(rows, "path hours", "mwh paid earned").query("mwh > 0")
    table = largest_first(table, "paid").assign(
        paid_price=table["paid"] / table["mwh"], earned_price=table["earned"] / table["mwh"]
    )
    return COLUMNS.exhibit(
        "Price paid against congestion earned",
        "valuation and node_congestion",
        table,
        "path hours mwh paid_price earned_price",
        section="Congestion",
        redefine={
            "mwh": "MWh traded",
            "paid_price": Column("Paid", PER_MWH, "$/MWh"),
            "earned_price": Column("Earned", PER_MWH, "$/MWh"),
        },
        chart=_against(table.head(_MOST_DOTS)),
        note="Each dot is a path and class, seen from the buyer's side whether it was bought or "
        f"sold. The chart has at most {_MOST_DOTS:,}, those on which most was spent.",
        top=10,
        empty=_NONE,
    )


def _against(table: pd.DataFrame) -> charts.Chart:
    def draw(figure: "Figure") -> None:
        axes, size = figure.subplots(), 5 if len(table) < 100 else 2
        axes.plot(table["paid_price"], table["earned_price"], "o", color=charts.INK, ms=size)
        even = axes.axline((0, 0), slope=1, color=charts.ACCENT, ls="--", lw=1)
        charts.number_axis(axes, "x", "Price paid, $/MWh")
        charts.number_axis(axes, "y", "Congestion earned, $/MWh")
        charts.legend(figure, [even], ["Break-even: a buyer gained above it"])

    return draw


def unvalued(run: Results) -> Exhibit:
    table = sums(run.table("unvalued").assign(rights=1), "month reason", "rights cost_usd")
    return COLUMNS.exhibit(
        "Settled months that could not be valued",
        "unvalued",
        table.astype({"rights": int}),
        table,
        section="Congestion",
        totals="rights cost_usd",
        empty="Every settled month of every right is valued.",
    )


def gaps(run: Results) -> Exhibit:
    return COLUMNS.exhibit(
        "Missing prices",
        "gaps",
        run.table("gaps"),
        "node missing hour_count",
        section="Congestion",
        empty="No price is missing from a month that has any.",
    )


def price_files(run: Results) -> Exhibit:
    files = run.table("price_files")
    table = files.groupby(files["first_day"].str[:7].rename("month")).agg(
        files=("file", "size"),
        first_day=("first_day", "min"),
        last_day=("last_day", "max"),
        prices=("prices", "sum"),
    )
    return COLUMNS.exhibit(
        "Price files read",
        "price_files",
        table.reset_index(),
        "month files first_day last_day prices",
        totals="files prices",
        redefine={"prices": Column("Prices", COUNT)},
        note="The table price_files has each file's name and SHA-256 checksum.",
        empty="No price files were given.",
    )
