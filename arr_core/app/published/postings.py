"""A published result file, in one layout whichever ISO wrote it."""

from dataclasses import dataclass

import pandas as pd

from arr_core.app.files.cell_values import squash
from arr_core.app.files.schema import Column, Schema, mw
from arr_core.app.files.sheets import Sheet, read_sheet
from arr_core.app.files.sources import split_sheet
from arr_core.app.files.tables import Reader
from arr_core.app.published.nyiso import NYISO_AWARDS, NYISO_PRICES, read_nyiso
from arr_core.engine.errors import InputError, Problem

AWARD_COLUMNS = [
    "row", "auction", "hours", "participant", "source_id", "source", "sink_id", "sink", "side",
    "mw", "price",
]  # fmt: skip
PRICE_COLUMNS = ["row", "auction", "location_id", "location", "zone", "price"]

ISONE_RESULTS = Schema(
    "isone_ftr_results",
    "ISO-NE's FTR auction results, as published.",
    (
        Column("Auction Name", "text", "The auction"),
        Column("Customer ID", "location", "The participant's number", ""),
        Column("Customer Name", "text", "The participant"),
        Column("Source Location ID", "location", "The source's number"),
        Column("Source Location Name", "text", "The source"),
        Column("Source Location Type", "text", "Node, zone or hub", ""),
        Column("Sink Location ID", "location", "The sink's number"),
        Column("Sink Location Name", "text", "The sink"),
        Column("Sink Location Type", "text", "Node, zone or hub", ""),
        Column("Buy/Sell", "choice", "The side", choices=("buy", "sell")),
        Column("ClassType", "choice", "The hours", choices=("on_peak", "off_peak")),
        mw("Award FTR MW", "MW awarded"),
        Column("Award FTR Price", "number", "$/MW for the term"),
    ),
)
_ISONE_NAMES = {
    "Auction Name": "auction",
    "ClassType": "hours",
    "Customer Name": "participant",
    "Source Location ID": "source_id",
    "Source Location Name": "source",
    "Sink Location ID": "sink_id",
    "Sink Location Name": "sink",
    "Buy/Sell": "side",
    "Award FTR MW": "mw",
    "Award FTR Price": "price",
}


LAYOUTS = (ISONE_RESULTS, NYISO_AWARDS, NYISO_PRICES)


@dataclass(frozen=True, eq=False)
class Posting:
    """`awards` has `AWARD_COLUMNS` and `prices` has `PRICE_COLUMNS`; a file fills one of them.

    `titles` are the lines above the file's headings, and `rows` has its own columns, by row.
    """

    iso: str
    file: str
    titles: tuple[str, ...]
    layout: Schema
    awards: pd.DataFrame
    prices: pd.DataFrame
    rows: pd.DataFrame


def _layout(content: bytes, file: str) -> tuple[Schema, Sheet | None]:
    """The one whose headings the file has. ISO-NE's long files are known by their first lines."""
    if b'"Award FTR MW","Award FTR Price"' in content[:2000]:
        return ISONE_RESULTS, None
    sheet = read_sheet(content, file, {squash(name) for s in LAYOUTS for name in s.names})
    headings = set(map(squash, sheet.headings[1]))
    shares = [len(headings & set(map(squash, s.names))) / len(s.names) for s in LAYOUTS]
    if max(shares) <= 0.5:
        cause = "is not an ISO-NE FTR result file, nor a NYISO TCC award or nodal price posting"
        raise InputError(Problem(file, cause))
    return LAYOUTS[shares.index(max(shares))], sheet


def read_posting(reader: Reader, file: str) -> Posting:
    layout, sheet = _layout(reader.files.read(split_sheet(file)[0]), file)
    if layout is ISONE_RESULTS or sheet is None:
        table = reader.table(file, layout)
        iso, rows = "ISO New England", table.rows.rename(columns=_ISONE_NAMES)
    else:
        iso, (table, rows) = "NYISO", read_nyiso(reader, file, sheet, layout)
    rows = rows.rename_axis("row").reset_index()
    awards, prices = (rows[:0], rows) if layout is NYISO_PRICES else (rows, rows[:0])
    tables = awards.reindex(columns=AWARD_COLUMNS), prices.reindex(columns=PRICE_COLUMNS)
    return Posting(
        iso, file, table.titles, layout, _typed(tables[0]), _typed(tables[1]), table.rows
    )


def _typed(rows: pd.DataFrame) -> pd.DataFrame:
    """An empty table's text columns would otherwise count as numbers."""
    return rows.astype({name: object for name in rows if name not in ("row", "mw", "price")})
