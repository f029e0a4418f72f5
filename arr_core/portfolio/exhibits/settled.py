"""What the settled months earned."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from arr_core.app.report import charts
from arr_core.app.report.columns import Column
from arr_core.app.report.exhibit import Exhibit
from arr_core.app.report.formats import COUNT
from arr_core.app.run.steps import Results, known_name
from arr_core.engine.periods import month_name
from arr_core.portfolio.exhibits.common import (
    COLUMNS,
    GROUPINGS,
    PER_MWH,
    RANKED_FROM,
    UNRANKED,
    bars,
    held_by,
    largest_first,
    sums,
    sums_by,
    title_for,
    with_rights,
)
from arr_core.portfolio.exhibits.coverage import covered_share
from arr_core.portfolio.rules.hours import hour_name, hours_of, in_class

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_NOT_VALUED = "No settled month has day-ahead prices."
_MOST_DOTS = 1_500


def profit(run: Results, by: str = "holder", holder: str | None = None) -> Exhibit:
    """Return the settled profit by holder, path, month, class or auction."""
    rows = with_rights(run, "valuation", holder=holder)
    dollars = ["cost_usd", "congestion_usd", "profit_usd"]
    table = sums_by(rows, by, dollars)
    title = title_for(holder, f"Settled profit by {by}")
    notes = []
    if len(rows) and len(held_by(run, "unvalued", holder)):
        first, last = month_name(rows["month"].min()), month_name(rows["month"].max())
        months = first if first == last else f"{first} to {last}"
        title += f": the valued months only, in {months}"
        notes.append("Other settled months lack prices, and their profit is unknown.")

    compares_holders = by == "holder" and holder is None
    is_unranked = compares_holders and covered_share(run, rows["month"]) < RANKED_FROM
    if is_unranked:
        table = table.sort_values("holder")
        notes.append(UNRANKED)

    if is_unranked or by == "class":
        chart = None
    elif by == "month":
        chart = bars(table, "month", ["cost_usd", "congestion_usd"], "$")
    else:
        chart = bars(table, GROUPINGS[by], ["profit_usd"], "Settled profit, $")
    return COLUMNS.exhibit(
        title=title,
        source="valuation",
        table=table,
        columns=[GROUPINGS[by], *dollars],
        section="Congestion",
        totals=dollars,
        chart=chart,
        note=" ".join(notes),
        top=60 if by in ("month", "holder") else 15,
        size="cost_usd" if is_unranked else "profit_usd",
        empty=_NOT_VALUED,
        holder=holder,
    )


def daily(run: Results, holder: str | None = None) -> Exhibit:
    """Return the congestion earned on each day, latest first."""
    rows = held_by(run, "daily", holder)
    table = sums(rows, ["date"], ["congestion_usd", "partial_usd", "unpriced_mw"])
    table["partial"] = table["date"].isin(rows.loc[rows["partial"], "date"])
    columns = ["date", "congestion_usd"]
    if table["partial"].any():
        columns += ["partial", "partial_usd", "unpriced_mw"]
    note = "Each holder's day is rounded once, so the days may not quite add up to the months."
    if run.inputs.averages["period"].isin(run.inputs.priced_months).any():
        note += " The days do not add up to a month that is valued from its average."
    return COLUMNS.exhibit(
        title=title_for(holder, "Congestion earned day by day"),
        source="daily",
        table=table.sort_values("date", ascending=False),
        columns=columns,
        section="Congestion",
        totals=[name for name in columns if name.endswith("_usd")],
        redefine={"partial_usd": "Outside the settled totals"},
        chart=_daily_chart(table),
        note=note,
        top=10,
        size="congestion_usd",
        empty="No right has hourly or daily prices for a whole day.",
        holder=holder,
    )


def _daily_chart(table: pd.DataFrame) -> charts.Chart:
    def draw(figure: "Figure") -> None:
        from matplotlib.dates import AutoDateLocator, ConciseDateFormatter

        axes = figure.subplots()
        days = pd.to_datetime(table["date"])
        settled_usd = table["congestion_usd"] - table["partial_usd"]
        drawn = [axes.bar(days, settled_usd, color=charts.INK)]
        if table["partial_usd"].any():
            # The two parts stack only where they have the same sign.
            base = settled_usd.where(settled_usd * table["partial_usd"] > 0, 0.0)
            drawn.append(axes.bar(days, table["partial_usd"], bottom=base, color=charts.ACCENT))
            charts.legend(figure, drawn, ["In the settled totals", "Partial: outside them"])
        locator = AutoDateLocator(minticks=3)
        axes.xaxis.set_major_locator(locator)
        axes.xaxis.set_major_formatter(ConciseDateFormatter(locator))
        charts.number_axis(axes, "y", "Congestion earned, $")

    return draw


def month_to_date(run: Results, holder: str | None = None) -> Exhibit:
    """Return each holder's whole days in the months that are not valued, or not yet settled."""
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
        title="Month to date: partial, and outside the settled totals",
        source="daily",
        table=table[outside].astype({"partial_usd": float}).round({"partial_usd": 2}),
        columns=["month", "holder", "first_day", "last_day", "days", "partial_usd", "unpriced_mw"],
        section="Congestion",
        totals=["partial_usd"],
        redefine={
            "partial_usd": "Congestion in whole days",
            "unpriced_mw": "Most MW with no price in a day",
        },
        note="This is before cost. A right counts only on days that have all of its prices.",
        top=60,
        empty="No month is partly priced.",
        holder=holder,
    )


def paid_and_earned(run: Results) -> Exhibit:
    """Return what each path cost and what it earned, in $/MWh, over the valued months."""
    rows = with_rights(run, "valuation")
    hour_counts = run.table("node_congestion").groupby(["month", "hours"])["hour_count"].first()
    rows = rows.join(hour_counts, ["month", "hours"])
    # A sale is a purchase the other way, so each is measured as the buyer would see it.
    side = np.sign(rows["mw"])
    rows = rows.assign(
        mwh=rows["mw"].abs() * rows["hour_count"],
        paid=rows["cost_usd"] * side,
        earned=rows["congestion_usd"] * side,
    )
    table = sums(rows, ["path", "hours"], ["mwh", "paid", "earned"]).query("mwh > 0")
    table = largest_first(table, "paid").assign(
        paid_price=table["paid"] / table["mwh"], earned_price=table["earned"] / table["mwh"]
    )
    note = "Each dot is a path and class, seen from the buyer's side whether it was bought or sold."
    if len(table) > _MOST_DOTS:
        note += f" The chart has the {_MOST_DOTS:,} on which most was spent."
    return COLUMNS.exhibit(
        title="Price paid against congestion earned",
        source="valuation and node_congestion",
        table=table,
        columns=["path", "hours", "mwh", "paid_price", "earned_price"],
        section="Congestion",
        redefine={
            "mwh": Column("MWh traded", COUNT),
            "paid_price": Column("Paid per MWh", PER_MWH, "$/MWh"),
            "earned_price": Column("Earned per MWh", PER_MWH, "$/MWh"),
        },
        chart=_scatter_chart(table.head(_MOST_DOTS)),
        note=f"{note} Paths are in the order of the dollars spent on them.",
        top=10,
        size="paid",
        empty=_NOT_VALUED,
    )


def _scatter_chart(table: pd.DataFrame) -> charts.Chart:
    def draw(figure: "Figure") -> None:
        axes = figure.subplots()
        size = 5 if len(table) < 100 else 2
        axes.plot(table["paid_price"], table["earned_price"], "o", color=charts.INK, ms=size)
        break_even = axes.axline((0, 0), slope=1, color=charts.ACCENT, ls="--", lw=1)
        charts.number_axis(axes, "x", "Price paid, $/MWh")
        charts.number_axis(axes, "y", "Congestion earned, $/MWh")
        charts.legend(figure, [break_even], ["Break-even: a buyer gained above it"])

    return draw


def unvalued(run: Results) -> Exhibit:
    """Return the settled months that lack prices, and the cost of the rights in them."""
    figures = ["rights", "cost_usd"]
    table = sums(run.table("unvalued").assign(rights=1), ["month", "reason"], figures)
    return COLUMNS.exhibit(
        title="Settled months that could not be valued",
        source="unvalued",
        table=table.astype({"rights": int}),
        columns=["month", "reason", *figures],
        section="Congestion",
        totals=figures,
        empty="Every settled month of every right is valued.",
    )


def gaps(run: Results) -> Exhibit:
    """Return each stretch of hours that has no price."""
    return COLUMNS.exhibit(
        title="Missing prices",
        source="gaps",
        table=run.table("gaps"),
        columns=["node", "missing", "hour_count"],
        section="Congestion",
        redefine={"missing": "Days or hours with no price"},
        size="hour_count",
        empty="No price is missing from a month that has any.",
    )


def price_files(run: Results) -> Exhibit:
    """Return how many price files and prices were read for each month."""
    files = run.table("price_files")
    table = files.groupby(files["first_day"].str[:7].rename("month")).agg(
        files=("file", "size"),
        first_day=("first_day", "min"),
        last_day=("last_day", "max"),
        prices=("prices", "sum"),
    )
    return COLUMNS.exhibit(
        title="Price files read",
        source="price_files",
        table=table.reset_index(),
        columns=["month", "files", "first_day", "last_day", "prices"],
        totals=["files", "prices"],
        redefine={"prices": Column("Prices", COUNT)},
        note="The run's folder lists each file's name and SHA-256 checksum.",
        empty="No price files were given.",
    )


def hourly(run: Results, right: str | None = None, month: str | None = None) -> Exhibit:
    """Return one right's hourly prices in a valued month, by default the most congested one."""
    valued = run.table("valuation")
    if right is not None:
        valued = valued[valued["right"] == known_name(right, set(valued["right"]), "valued right")]
    if month is not None:
        valued = valued[valued["month"] == known_name(month, set(valued["month"]), "valued month")]
    title = "Congestion hour by hour"
    columns = ["hour", "source_price", "sink_price"]
    table = pd.DataFrame(columns=columns)
    if len(valued) and len(run.inputs.congestion):
        largest = valued.loc[valued["congestion_usd"].abs().idxmax()]
        table = _hourly_prices(run, largest["right"], largest["month"])
        title += f": {largest['right']} in {largest['month']}"
    return COLUMNS.exhibit(
        title=title,
        source="the day-ahead prices",
        table=table,
        columns=columns,
        section="Congestion",
        redefine={
            "source_price": Column("At the source", PER_MWH, "$/MWh"),
            "sink_price": Column("At the sink", PER_MWH, "$/MWh"),
        },
        empty="No month is valued from hourly prices.",
    )


def _hourly_prices(run: Results, right: str, month: str) -> pd.DataFrame:
    iso, congestion = run.inputs.iso, run.inputs.congestion
    held = run.table("rights").set_index("right").loc[right]
    starts = hours_of(month)[in_class(month, held["hours"], iso)]
    table = pd.DataFrame(
        {
            "hour": [hour_name(start, iso) for start in starts],
            "source_price": congestion[held["source"]].reindex(starts).to_numpy(),
            "sink_price": congestion[held["sink"]].reindex(starts).to_numpy(),
        }
    )
    # A month that is valued from averages may have a few hourly prices, which would not add up.
    return table if table.notna().all(axis=None) else table.head(0)
