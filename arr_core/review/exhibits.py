"""A review's exhibits."""

from collections.abc import Callable
from pathlib import Path

import pandas as pd

from arr_core.app.report import charts
from arr_core.app.report.columns import COMMON, Column
from arr_core.app.report.exhibit import Exhibit
from arr_core.app.report.formats import COUNT, Format, worded
from arr_core.app.run.results import Run

_COLUMNS = COMMON.extend(
    hours="Class",
    purchases_usd="Paid by buyers",
    sales_usd="Paid to sellers",
    largest_share=Column("Largest", unit="shares of the MW bought"),
    top_four_share="Largest four",
    hhi=Column(format=COUNT),
    counterflow_share=Column("Share", formula="{counterflow_mw}/{bought_mw}"),
    counterflow_usd="Paid to its buyers",
    loops="Awards that test the fit",
    largest_price_gap=Column("Largest gap", Format(3), "$/MW"),
    fitted_price=Column("Fitted", unit="$/MW"),
    lowest_price="Lowest",
    mean_price="Mean",
    highest_price="Highest",
    location_id="PTID",
)
_TRADED = "awards bought_mw sold_mw"
_UNITS = "MW, and $ for each auction's whole term"
_NO_AWARDS = "The file has no awards."
_NO_PRICES = "The file is not a posting of nodal prices."


def _by_class(table: pd.DataFrame, column: str) -> pd.DataFrame:
    wide = table.pivot_table(column, "auction", "hours", "sum", sort=False)
    return wide.rename(columns=worded).astype(float)


def revenue(run: Run) -> Exhibit:
    table, summed = run.table("revenue"), f"{_TRADED} purchases_usd sales_usd net_revenue_usd"
    return _COLUMNS.exhibit(
        "Revenue by auction and class",
        "revenue",
        table,
        f"auction hours {summed}",
        units=_UNITS,
        totals=summed,
        chart=charts.bars(_by_class(table, "net_revenue_usd"), "Net revenue, $", stacked=False),
        empty=_NO_AWARDS,
    )


def _ranking(table: pd.DataFrame, by: str) -> Exhibit:
    largest = table["net_revenue_usd"].astype(float).abs().nlargest(15).index
    drawn = table.set_index(by)[table.index.isin(largest)][["net_revenue_usd"]]
    return _COLUMNS.exhibit(
        f"Revenue by {by}",
        f"{by}s",
        table,
        f"{by} {_TRADED} net_revenue_usd",
        redefine={"net_revenue_usd": "Net payment"},
        units=_UNITS,
        totals=f"{_TRADED} net_revenue_usd",
        chart=charts.bars(drawn, "Net payment to the auction, $ (largest either way)"),
        note="Each row is rounded to the cent, so the total may differ from the revenue by cents.",
        top=20,
        empty=f"The file names no {by}.",
    )


def paths(run: Run) -> Exhibit:
    table = run.table("paths")
    return _ranking(table.assign(path=table["source"] + " to " + table["sink"]), "path")


def counterflow(run: Run) -> Exhibit:
    table = run.table("counterflow")
    drawn = 100 * _by_class(table, "counterflow_share")
    chart = charts.bars(drawn, "Percent of MW bought", stacked=False)
    return _COLUMNS.exhibit(
        "Counterflow: rights bought at a negative price",
        "counterflow",
        table,
        "auction hours bought_mw counterflow_mw counterflow_share counterflow_usd",
        units=_UNITS,
        totals=True,
        chart=chart if drawn.any(axis=None) else None,
        empty=_NO_AWARDS,
    )


def zone_prices(run: Run) -> Exhibit:
    table = run.table("zone_prices")
    drawn = table.pivot_table("mean_price", "zone", "auction", sort=False)
    return _COLUMNS.exhibit(
        "Nodal prices by zone",
        "zone_prices",
        table,
        "auction zone locations lowest_price mean_price highest_price",
        units="$/MW for the period",
        chart=charts.bars(drawn.iloc[:20, :6], "Mean price, $/MW", stacked=False),
        empty=_NO_PRICES,
    )


def posted_prices(run: Run) -> Exhibit:
    return _COLUMNS.exhibit(
        "Nodal prices, highest first",
        "posted_prices",
        run.table("posted_prices").sort_values("price", ascending=False, kind="stable"),
        "auction location_id location zone price",
        units="$/MW for the period",
        note="A TCC's price is the one at its withdrawal less the one at its injection.",
        empty=_NO_PRICES,
    )


def file(run: Run) -> Exhibit:
    table = pd.DataFrame({"file": [Path(run.inputs.file).name], "iso": [run.inputs.iso]})
    return _COLUMNS.exhibit(
        "The file reviewed", "its headings", table, table, redefine={"iso": "ISO"}
    )


EXHIBITS: dict[str, Callable[[Run], Exhibit]] = {
    "file": file,
    "revenue": revenue,
    "participants": lambda run: _ranking(run.table("participants"), "participant"),
    "paths": paths,
    "concentration": _COLUMNS.listing(
        "Concentration of purchases",
        "concentration",
        "auction hours buyers largest_share top_four_share hhi",
        note="The HHI is the sum of squared percent shares: 10,000 for a single buyer.",
        empty="The file names no buyer.",
    ),
    "counterflow": counterflow,
    "price_fit": _COLUMNS.listing(
        "Do the prices fit one set of nodal prices?",
        "price_fit",
        "auction hours awards locations loops largest_price_gap fits",
        note="An award tests the fit when other awards already join its source to its sink.",
        empty=_NO_AWARDS,
    ),
    "misfits": _COLUMNS.listing(
        "Awards furthest from the fitted prices",
        "misfits",
        "row auction hours source sink price fitted_price",
        top=10,
        empty="Every award's price is its sink's price less its source's.",
    ),
    "zone_prices": zone_prices,
    "posted_prices": posted_prices,
}
