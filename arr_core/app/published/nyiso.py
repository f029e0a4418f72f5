"""NYISO's TCC postings: a Summary of Awards, or the Nodal Prices of a round."""

from itertools import takewhile

import pandas as pd

from arr_core.app.files.cell_values import squash
from arr_core.app.files.schema import Column, Schema, mw
from arr_core.app.files.sheets import Sheet
from arr_core.app.files.tables import Reader, Table

_PERIOD = (
    Column("Period ID", "location", "The period's number"),
    Column("Period Name", "text", "The period"),
    Column("Start Date", "text", "Its first day", ""),
    Column("End Date", "text", "Its last day", ""),
    Column("Period Duration (# of months)", "text", "Its length", ""),
)
NYISO_AWARDS = Schema(
    "nyiso_tcc_awards",
    "NYISO's Summary of Awards for a TCC auction round, as published.",
    (
        *_PERIOD,
        Column("POI", "location", "The number of the Point of Injection"),
        Column("POI Name", "text", "The Point of Injection"),
        Column("POI Zone", "text", "Its zone", ""),
        Column("POW", "location", "The number of the Point of Withdrawal"),
        Column("POW Name", "text", "The Point of Withdrawal"),
        Column("POW Zone", "text", "Its zone", ""),
        Column("Award Type", "choice", "A bid bought; an offer sold", choices=("bid", "offer")),
        mw("TCCs Awarded", "MW awarded"),
        Column("MCP ($/TCC-Period Duration)", "number", "Market Clearing Price for the period"),
    ),
)
NYISO_PRICES = Schema(
    "nyiso_tcc_nodal_prices",
    "NYISO's Nodal Prices for a TCC auction round, as published.",
    (
        *_PERIOD,
        Column("PTID", "location", "The location's number"),
        Column("PTID Name", "text", "The location"),
        Column("Zone", "text", "Its zone", ""),
        Column("Nodal Price ($/TCC-Period Duration)", "number", "The price for the period"),
    ),
    ("Period ID", "PTID"),
)
_NAMES = {
    "POI": "source_id",
    "POI Name": "source",
    "POW": "sink_id",
    "POW Name": "sink",
    "TCCs Awarded": "mw",
    "MCP ($/TCC-Period Duration)": "price",
    "PTID": "location_id",
    "PTID Name": "location",
    "Zone": "zone",
    "Nodal Price ($/TCC-Period Duration)": "price",
}


def read_nyiso(
    reader: Reader, file: str, sheet: Sheet, schema: Schema
) -> tuple[Table, pd.DataFrame]:
    """Return a posting's table, and its rows under the column names that both ISOs share.

    NYISO names no participant and no class of hours, so those are blank and `all`.
    """
    table = reader.table(file, schema)
    rows = table.rows
    if sheet.rows and squash(sheet.rows[-1][1][0]).startswith("reportcreated"):
        # The footer is not a row of the table, so drop the problems that the reader found in it.
        footer = sheet.rows[-1][0]
        reader.problems[:] = [problem for problem in reader.problems if problem.row != footer]
        rows = rows.drop(index=footer, errors="ignore")
    else:
        reader.warn(file, "has no 'Report Created' line at its end, so it may be cut short.")
    rows = rows.assign(auction=_auction_names(table.titles, rows), hours="all", participant="")
    if schema is NYISO_AWARDS:
        rows["side"] = rows["Award Type"].map({"bid": "buy", "offer": "sell"})
    return table, rows.rename(columns=_NAMES)


def _auction_names(titles: tuple[str, ...], rows: pd.DataFrame) -> pd.Series:
    """Return each row's auction. Each period clears at its own prices, so it is an auction."""
    name = _auction_title(titles)
    periods = rows["Period Name"]
    if periods.nunique() < rows["Period ID"].nunique():
        periods = periods + " (" + rows["Period ID"] + ")"
    if not name:
        return periods
    if periods.nunique() == 1:
        return pd.Series(name, rows.index, dtype=object)
    return f"{name}, " + periods


def _auction_title(titles: tuple[str, ...]) -> str:
    """Return the title lines between the posting's kind and its status, joined by commas."""
    first = 0
    for position, title in enumerate(titles):
        if squash(title).startswith(("summaryofawards", "nodalprice")):
            first = position + 1
            break
    status = ("Version", "Current Status", "Posted")
    return ", ".join(takewhile(lambda title: not title.startswith(status), titles[first:]))
