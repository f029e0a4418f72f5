"""A review's exhibits."""

from collections.abc import Callable
from pathlib import Path

import pandas as pd

from arr_core.app.report import charts
from arr_core.app.report.columns import COMMON, Column
from arr_core.app.report.exhibit import Exhibit
from arr_core.app.report.formats import COUNT, Format, worded
from arr_core.app.run.results import Run

COLUMNS = COMMON.extend(
    counterflow_share=Column("Share of MW bought", formula="{counterflow_mw}/{bought_mw}"),
    counterflow_usd="Paid to its buyers",
    fits="Prices fit",
    fitted_price=Column("Fitted price", unit="$/MW"),
    hhi=Column(format=COUNT),
    highest_price="Highest",
    hours="Class",
    iso="ISO",
    largest_price_gap=Column("Largest gap", Format(3), "$/MW"),
    largest_share=Column("Largest buyer's share", unit="shares of the MW bought"),
    location_id="PTID",
    loops="Awards that test the fit",
    lowest_price="Lowest",
    mean_price="Mean",
    purchases_usd="Paid by buyers",
    row="Row of the file",
    sales_usd="Paid to sellers",
    top_four_share="Largest four's share",
)
_TRADED = ["awards", "bought_mw", "sold_mw"]
_MOST_BARS = 15
_UNITS = "MW, and $ for each auction's whole term"
_ROUNDED = (
    "Each row is rounded to the cent, so the total may be a few cents from the auctions' own."
)
_NO_AWARDS = "The file has no awards."
_NO_PRICES = "The file is not a posting of nodal prices."


def file(run: Run) -> Exhibit:
    """Return the name of the file reviewed, and the ISO that published it."""
    return COLUMNS.exhibit(
        title="The file reviewed",
        source="its headings",
        table=pd.DataFrame({"file": [Path(run.inputs.file).name], "iso": [run.inputs.iso]}),
        columns=["file", "iso"],
    )


def revenue(run: Run) -> Exhibit:
    """Return the revenue of each auction and class."""
    table = run.table("revenue")
    figures = [*_TRADED, "purchases_usd", "sales_usd", "net_revenue_usd"]
    chart = charts.bars(_by_class(table, "net_revenue_usd"), "Net revenue, $", stacked=False)
    return COLUMNS.exhibit(
        title="Revenue by auction and class",
        source="revenue",
        table=table,
        columns=["auction", "hours", *figures],
        units=_UNITS,
        totals=figures,
        chart=chart if len(table) > 1 else None,
        empty=_NO_AWARDS,
    )


def _by_class(table: pd.DataFrame, column: str) -> pd.DataFrame:
    """Return one figure with a row for each auction and a column for each class."""
    wide = table.pivot_table(column, index="auction", columns="hours", aggfunc="sum", sort=False)
    return wide.rename(columns=worded).astype(float)


def participants(run: Run) -> Exhibit:
    """Return what each participant paid the auctions, net of what it was paid."""
    table = run.table("participants")
    return COLUMNS.exhibit(
        title="Revenue by participant",
        source="participants",
        table=table,
        columns=["participant", *_TRADED, "net_revenue_usd"],
        units=_UNITS,
        totals=[*_TRADED, "net_revenue_usd"],
        chart=_largest_chart(table, "participant"),
        note=f"A participant with negative revenue was paid by the auctions. {_ROUNDED}",
        top=20,
        empty="The file names no participant.",
    )


def paths(run: Run) -> Exhibit:
    """Return the net revenue from each path."""
    table = run.table("paths")
    table["path"] = table["source"] + " to " + table["sink"]
    return COLUMNS.exhibit(
        title="Revenue by path",
        source="paths",
        table=table,
        columns=["path", *_TRADED, "net_revenue_usd"],
        units=_UNITS,
        totals=[*_TRADED, "net_revenue_usd"],
        chart=_largest_chart(table, "path"),
        note=_ROUNDED,
        top=20,
        empty="The file names no path.",
    )


def _largest_chart(table: pd.DataFrame, label: str) -> charts.Chart:
    """Return a chart of the rows that have the largest revenue, positive or negative."""
    largest = table["net_revenue_usd"].astype(float).abs().nlargest(_MOST_BARS).index
    drawn = table[table.index.isin(largest)].set_index(label)[["net_revenue_usd"]]
    axis = "Net revenue, $"
    if len(drawn) < len(table):
        axis += f" (the {len(drawn)} largest, either way)"
    return charts.bars(drawn, axis)


def concentration(run: Run) -> Exhibit:
    """Return how much of each auction and class the largest buyers took."""
    return COLUMNS.exhibit(
        title="Concentration of purchases",
        source="concentration",
        table=run.table("concentration"),
        columns=["auction", "hours", "buyers", "largest_share", "top_four_share", "hhi"],
        note="The Herfindahl-Hirschman index (HHI) is the sum of the buyers' squared percent "
        "shares. It is 10,000 for a single buyer.",
        top=None,
        empty="The file names no buyer.",
    )


def counterflow(run: Run) -> Exhibit:
    """Return the MW bought at a negative price, and what their buyers were paid."""
    table = run.table("counterflow")
    percent = 100 * _by_class(table, "counterflow_share")
    chart = None
    if len(table) > 1 and percent.any(axis=None):
        chart = charts.bars(percent, "Percent of MW bought", stacked=False)
    return COLUMNS.exhibit(
        title="Counterflow: rights bought at a negative price",
        source="counterflow",
        table=table,
        columns=[
            "auction",
            "hours",
            "bought_mw",
            "counterflow_mw",
            "counterflow_share",
            "counterflow_usd",
        ],
        units=_UNITS,
        totals=["bought_mw", "counterflow_mw", "counterflow_usd"],
        chart=chart,
        empty=_NO_AWARDS,
    )


def price_fit(run: Run) -> Exhibit:
    """Return whether each auction's awards fit one set of nodal prices."""
    return COLUMNS.exhibit(
        title="Do the prices fit one set of nodal prices?",
        source="price_fit",
        table=run.table("price_fit"),
        columns=["auction", "hours", "awards", "locations", "loops", "largest_price_gap", "fits"],
        note="An award tests the fit when other awards already join its source to its sink.",
        size="largest_price_gap",
        empty=_NO_AWARDS,
    )


def misfits(run: Run) -> Exhibit:
    """Return the awards whose prices the fitted nodal prices do not give."""
    return COLUMNS.exhibit(
        title="Awards furthest from the fitted prices",
        source="misfits",
        table=run.table("misfits"),
        columns=["row", "auction", "hours", "source", "sink", "price", "fitted_price"],
        top=10,
        size="price_gap",
        empty="Every award's price is its sink's price less its source's.",
    )


def zone_prices(run: Run) -> Exhibit:
    """Return the lowest, mean and highest nodal price in each zone."""
    table = run.table("zone_prices")
    means = table.pivot_table("mean_price", index="zone", columns="auction", sort=False)
    return COLUMNS.exhibit(
        title="Nodal prices by zone",
        source="zone_prices",
        table=table,
        columns=["auction", "zone", "locations", "lowest_price", "mean_price", "highest_price"],
        units="$/MW for the period",
        chart=charts.bars(means.iloc[:20, :6], "Mean price, $/MW", stacked=False),
        size="mean_price",
        empty=_NO_PRICES,
    )


def posted_prices(run: Run) -> Exhibit:
    """Return every posted nodal price."""
    return COLUMNS.exhibit(
        title="Nodal prices, highest first",
        source="posted_prices",
        table=run.table("posted_prices").sort_values("price", ascending=False, kind="stable"),
        columns=["auction", "location_id", "location", "zone", "price"],
        units="$/MW for the period",
        note="A TCC's price is the price at its Point of Withdrawal less that at its Point of "
        "Injection.",
        size="price",
        empty=_NO_PRICES,
    )


EXHIBITS: dict[str, Callable[[Run], Exhibit]] = {
    "file": file,
    "revenue": revenue,
    "participants": participants,
    "paths": paths,
    "concentration": concentration,
    "counterflow": counterflow,
    "price_fit": price_fit,
    "misfits": misfits,
    "zone_prices": zone_prices,
    "posted_prices": posted_prices,
}
