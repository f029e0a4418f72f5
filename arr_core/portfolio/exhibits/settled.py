"""What the settled months earned."""

from typing import TYPE_CHECKING

import pandas as pd

from arr_core.app.report import charts
from arr_core.app.report.columns import Column
from arr_core.app.report.exhibit import Exhibit
from arr_core.app.run.steps import Results
from arr_core.portfolio.exhibits.common import (
    COLUMNS,
    PER_MWH,
    bars,
    grouped,
    largest_first,
    sums,
    with_rights,
)

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MONEY = "cost_usd congestion_usd profit_usd"
_NONE = "No settled month has day-ahead prices."
_MOST_DOTS = 1_500


def profit(run: Results, by: str = "holder", holder: str | None = None) -> Exhibit:
    """`by` is holder, path, month, class or auction."""
    table, key = grouped(with_rights(run, "valuation", holder=holder), by, _MONEY)
    drawn = "cost_usd congestion_usd" if by == "month" else "profit_usd"
    return COLUMNS.exhibit(
        f"{holder + ': settled' if holder else 'Settled'} profit by {by}",
        "valuation",
        table,
        f"{key} {_MONEY}",
        section="Congestion",
        totals=True,
        chart=None
        if by == "class"
        else bars(table, key, drawn, "$" if by == "month" else "Profit, $"),
        top=60 if by in ("month", "holder") else 15,
        empty=_NONE,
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
        but={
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
        note="The table price_files has each file's name and SHA-256 checksum.",
        empty="No price files were given.",
    )
