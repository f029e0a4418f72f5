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
    """The table, and its rows under the common names. The file names no participant or hours."""
    table = reader.table(file, schema)
    rows = table.rows
    if sheet.rows and squash(sheet.rows[-1][1][0]).startswith("reportcreated"):
        # The footer is not a row of the table, so what the reader found wrong with it is void.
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
    """The title lines between the posting's kind and its status. Each period clears at its own
    prices, so a file with several counts as several auctions."""
    kinds = [squash(title).startswith(("summaryofawards", "nodalprice")) for title in titles]
    below = titles[kinds.index(True) + 1 :] if any(kinds) else titles
    status = ("Version", "Current Status", "Posted")
    name = ", ".join(takewhile(lambda title: not title.startswith(status), below))
    periods = rows["Period Name"]
    if periods.nunique() < rows["Period ID"].nunique():
        periods = periods + " (" + rows["Period ID"] + ")"
    if name and periods.nunique() == 1:
        return pd.Series(name, rows.index, dtype=object)
    return f"{name}, " + periods if name else periods
