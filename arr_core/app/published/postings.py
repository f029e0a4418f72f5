"""Read one published result file into the same columns, whichever ISO wrote it."""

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
    "row",
    "auction",
    "hours",
    "participant",
    "source_id",
    "source",
    "sink_id",
    "sink",
    "side",
    "mw",
    "price",
]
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
    """One result file. It fills either `awards` or `prices`, and the other is empty.

    `awards` has `AWARD_COLUMNS`, and `prices` has `PRICE_COLUMNS`. `titles` are the lines above the
    file's headings. `rows` has the file's own columns, indexed by row number.
    """

    iso: str
    file: str
    titles: tuple[str, ...]
    layout: Schema
    awards: pd.DataFrame
    prices: pd.DataFrame
    rows: pd.DataFrame


def _layout(content: bytes, file: str) -> tuple[Schema, Sheet | None]:
    """Return the layout whose headings the file has, and the sheet if it had to be read.

    ISO-NE's files are long, so they are recognised by their first lines where possible.
    """
    if b'"Award FTR MW","Award FTR Price"' in content[:2000]:
        return ISONE_RESULTS, None
    known_headings = {squash(name) for layout in LAYOUTS for name in layout.names}
    sheet = read_sheet(content, file, known_headings)
    headings = {squash(heading) for heading in sheet.headings[1]}

    def share_found(layout: Schema) -> float:
        return len(headings & {squash(name) for name in layout.names}) / len(layout.names)

    best = max(LAYOUTS, key=share_found)
    if share_found(best) <= 0.5:
        cause = "is not an ISO-NE FTR result file, nor a NYISO TCC award or nodal price posting"
        raise InputError(Problem(file, cause))
    return best, sheet


def read_posting(reader: Reader, file: str) -> Posting:
    """Read ISO-NE's FTR results, or NYISO's Summary of Awards or Nodal Prices."""
    layout, sheet = _layout(reader.files.read(split_sheet(file)[0]), file)
    if layout is ISONE_RESULTS or sheet is None:
        iso = "ISO New England"
        table = reader.table(file, layout)
        rows = table.rows.rename(columns=_ISONE_NAMES)
    else:
        iso = "NYISO"
        table, rows = read_nyiso(reader, file, sheet, layout)
    rows = rows.rename_axis("row").reset_index()
    has_prices = layout is NYISO_PRICES
    return Posting(
        iso=iso,
        file=file,
        titles=table.titles,
        layout=layout,
        awards=_with_columns(rows.head(0) if has_prices else rows, AWARD_COLUMNS),
        prices=_with_columns(rows if has_prices else rows.head(0), PRICE_COLUMNS),
        rows=table.rows,
    )


def _with_columns(rows: pd.DataFrame, columns: list[str]) -> pd.DataFrame:
    """Return just these columns. Text columns stay text even if the table is empty."""
    table = rows.reindex(columns=columns)
    for name, kind in table.dtypes.items():
        if name not in ("row", "mw", "price") and kind != "object":
            table[name] = table[name].astype(object)
    return table
