"""A review's exhibits."""

from collections.abc import Callable

import pandas as pd

from arr_core.report import charts
from arr_core.report.exhibit import Exhibit
from arr_core.report.formats import COUNT, Format, worded
from arr_core.run.results import Run

_CLASS = {"auction": "Auction", "hours": "Class"}
_TRADED = {"awards": "Awards", "bought_mw": "MW bought", "sold_mw": "MW sold"}
_UNITS = "MW, and $ for each auction's whole term"
_NO_AWARDS = "The file has no awards."
_NO_PRICES = "The file is not a posting of nodal prices."


def _by_class(table: pd.DataFrame, column: str) -> pd.DataFrame:
    wide = table.pivot_table(column, "auction", "hours", "sum", sort=False)
    return wide.rename(columns=worded).astype(float)


def revenue(run: Run) -> Exhibit:
    table = run.table("revenue")
    money = {"purchases_usd": "Paid by buyers", "sales_usd": "Paid to sellers"}
    return Exhibit(
        title="Revenue by auction and class",
        section="",
        units=_UNITS,
        source="revenue",
        table=table,
        columns={**_CLASS, **_TRADED, **money, "net_revenue_usd": "Net revenue"},
        totals=(*_TRADED, *money, "net_revenue_usd"),
        chart=charts.bars(_by_class(table, "net_revenue_usd"), "Net revenue, $", stacked=False),
        empty=_NO_AWARDS,
    )


def _ranking(title: str, source: str, table: pd.DataFrame, names: dict[str, str]) -> Exhibit:
    """The first of `names` labels the bars."""
    labels = table[next(iter(names))]
    largest = table["net_revenue_usd"].astype(float).abs().nlargest(15).index
    drawn = table.set_index(labels)[table.index.isin(largest)][["net_revenue_usd"]]
    return Exhibit(
        title=title,
        section="",
        units=_UNITS,
        source=source,
        table=table,
        columns={**names, **_TRADED, "net_revenue_usd": "Net payment"},
        totals=(*_TRADED, "net_revenue_usd"),
        chart=charts.bars(drawn, "Net payment to the auction, $ (largest either way)"),
        note="Each row is rounded to the cent, so the total may differ from the revenue by cents.",
        top=20,
        empty=f"The file names no {next(iter(names))}.",
    )


def participants(run: Run) -> Exhibit:
    table = run.table("participants")
    return _ranking("Revenue by participant", "participants", table, {"participant": "Participant"})


def paths(run: Run) -> Exhibit:
    table = run.table("paths")
    table["path"] = table["source"] + " to " + table["sink"]
    return _ranking("Revenue by path", "paths", table, {"path": "Path"})


def concentration(run: Run) -> Exhibit:
    return Exhibit(
        title="Concentration of purchases",
        section="",
        units="shares of the MW bought",
        source="concentration",
        table=run.table("concentration"),
        columns={
            **_CLASS,
            "buyers": "Buyers",
            "largest_share": "Largest",
            "top_four_share": "Largest four",
            "hhi": "HHI",
        },
        formats={"hhi": COUNT},
        note="The HHI is the sum of squared percent shares: 10,000 for a single buyer.",
        empty="The file names no buyer.",
    )


def counterflow(run: Run) -> Exhibit:
    table = run.table("counterflow")
    drawn = 100 * _by_class(table, "counterflow_share")
    return Exhibit(
        title="Counterflow: rights bought at a negative price",
        section="",
        units=_UNITS,
        source="counterflow",
        table=table,
        columns={
            **_CLASS,
            "bought_mw": "MW bought",
            "counterflow_mw": "Counterflow MW",
            "counterflow_share": "Share",
            "counterflow_usd": "Paid to its buyers",
        },
        formulas={"counterflow_share": "{counterflow_mw}/{bought_mw}"},
        totals=("bought_mw", "counterflow_mw", "counterflow_usd"),
        chart=charts.bars(drawn, "Percent of MW bought", stacked=False)
        if drawn.any(axis=None)
        else None,
        empty=_NO_AWARDS,
    )


def price_fit(run: Run) -> Exhibit:
    return Exhibit(
        title="Do the prices fit one set of nodal prices?",
        section="",
        units="$/MW",
        source="price_fit",
        table=run.table("price_fit"),
        columns={
            **_CLASS,
            "awards": "Awards",
            "locations": "Locations",
            "loops": "Awards that test the fit",
            "largest_price_gap": "Largest gap",
            "fits": "Fits",
        },
        formats={"largest_price_gap": Format(3)},
        note="An award tests the fit when other awards already join its source to its sink.",
        empty=_NO_AWARDS,
    )


def misfits(run: Run) -> Exhibit:
    return Exhibit(
        title="Awards furthest from the fitted prices",
        section="",
        units="$/MW",
        source="misfits",
        table=run.table("misfits"),
        columns={
            "row": "Row",
            **_CLASS,
            "source": "Source",
            "sink": "Sink",
            "price": "Price",
            "fitted_price": "Fitted",
        },
        top=10,
        empty="Every award's price is its sink's price less its source's.",
    )


def zone_prices(run: Run) -> Exhibit:
    table = run.table("zone_prices")
    drawn = table.pivot_table("mean_price", "zone", "auction", sort=False)
    return Exhibit(
        title="Nodal prices by zone",
        section="",
        units="$/MW for the period",
        source="zone_prices",
        table=table,
        columns={
            "auction": "Auction",
            "zone": "Zone",
            "locations": "Locations",
            "lowest_price": "Lowest",
            "mean_price": "Mean",
            "highest_price": "Highest",
        },
        chart=charts.bars(drawn.iloc[:20, :6], "Mean price, $/MW", stacked=False),
        empty=_NO_PRICES,
    )


def posted_prices(run: Run) -> Exhibit:
    return Exhibit(
        title="Nodal prices, highest first",
        section="",
        units="$/MW for the period",
        source="posted_prices",
        table=run.table("posted_prices").sort_values("price", ascending=False, kind="stable"),
        columns={
            "auction": "Auction",
            "location_id": "PTID",
            "location": "Location",
            "zone": "Zone",
            "price": "Price",
        },
        note="A TCC's price is the one at its withdrawal less the one at its injection.",
        empty=_NO_PRICES,
    )


_FUNCTIONS: tuple[Callable[..., Exhibit], ...] = (
    revenue, participants, paths, concentration, counterflow, price_fit, misfits, zone_prices,
    posted_prices,
)  # fmt: skip
EXHIBITS = {function.__name__: function for function in _FUNCTIONS}
