"""A published result file, in the one layout that a review works on."""

from dataclasses import dataclass

import pandas as pd

from arr_core.errors import Problem
from arr_core.study.schema import Column, Schema, mw
from arr_core.study.tables import Reader

AWARD_COLUMNS = [
    "row", "auction", "hours", "participant", "source_id", "source", "sink_id", "sink", "side",
    "mw", "price",
]  # fmt: skip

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


@dataclass(frozen=True, eq=False)
class Posting:
    """`awards` has `AWARD_COLUMNS`. `titles` are the lines above the file's headings."""

    iso: str
    file: str
    titles: tuple[str, ...]
    awards: pd.DataFrame


def read_posting(reader: Reader, file: str) -> Posting:
    table = reader.table(file, ISONE_RESULTS)
    if not table.readable and len(reader.problems) > len(_ISONE_NAMES) // 2:
        reader.problems[:] = [Problem(file, "is not an ISO-NE FTR auction result file")]
    awards = table.rows.rename(columns=_ISONE_NAMES).rename_axis("row").reset_index()
    return Posting("ISO New England", file, table.titles, awards[AWARD_COLUMNS])
