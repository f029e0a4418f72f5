"""ISO-NE's auction names, its nodal auction prices, and its customers."""

import re
from typing import NamedTuple

import pandas as pd

from arr_core.app.files.headings import Naming
from arr_core.app.files.parsing import parse_sheet
from arr_core.app.files.schema import Column, Schema
from arr_core.app.files.sources import split_sheet
from arr_core.app.files.tables import Reader
from arr_core.app.published.web_service import is_json, read_records
from arr_core.engine.errors import Problem
from arr_core.engine.periods import MONTH_NAMES, add_months

ISONE_PRICES = Schema(
    "isone_ftr_clearing_prices",
    "ISO-NE's nodal prices in an FTR auction, as its web service gives them or as a table.",
    (
        Column("AuctionName", "text", "The auction"),
        Column("ClassType", "choice", "The hours", choices=("on_peak", "off_peak")),
        Column("LocationID", "location", "The node's number"),
        Column("LocationName", "text", "The node", ""),
        Column("LocationType", "text", "Node, zone or hub", ""),
        Column("ClearingPrice", "number", "$/MW for the term"),
    ),
)
_PRICE_NAMES = {
    "AuctionName": "auction",
    "ClassType": "hours",
    "LocationID": "location_id",
    "LocationName": "location",
    "ClearingPrice": "price",
}
_MONTHS = {name[:3].upper(): number for number, name in enumerate(MONTH_NAMES, 1)}
_MONTH = "|".join(_MONTHS)


class Timing(NamedTuple):
    """An auction's term and the month that it is `held_in`. `held` sorts auctions in order."""

    start: str
    end: str
    held: str
    held_in: str


def timing_of(auction: str) -> Timing | None:
    """What an auction's name shows, if it is one of ISO-NE's.

    `LT1 2024` is for that year, and counts as held in the December before. `JAN 2024 APR` is for
    April, as sold in January's auction, which is held in December.
    """
    name = " ".join(auction.upper().split())
    if annual := re.fullmatch(r"LT ?([0-9]?) ([12][0-9]{3})", name):
        year = int(annual[2])
        december = f"{year - 1}-12"
        return Timing(f"{year}-01", f"{year}-12", f"{december} (LT{annual[1]})", december)
    if monthly := re.fullmatch(rf"({_MONTH}) ([12][0-9]{{3}})(?: ({_MONTH}))?", name):
        year, first, sold = int(monthly[2]), _MONTHS[monthly[1]], _MONTHS[monthly[3] or monthly[1]]
        month = f"{year + 1 if sold < first else year}-{sold:02d}"
        held = f"{year}-{first:02d}"
        return Timing(month, month, held, add_months(held, -1))
    return None


def read_nodal_prices(reader: Reader, file: str) -> pd.DataFrame:
    """The file's `row`, `auction`, `hours`, `location_id`, `location` and `price`."""
    content = reader.files.read(split_sheet(file)[0])
    if is_json(content):
        sheet = read_records(content, file, ["ClearingPrice"])
        parsed = parse_sheet(sheet, file, ISONE_PRICES, Naming((), True))
        reader.problems.extend(parsed.problems)
        rows = parsed.rows
    else:
        rows = reader.table(file, ISONE_PRICES).rows
    rows = rows[list(_PRICE_NAMES)].rename(columns=_PRICE_NAMES)
    key = ["auction", "hours", "location_id"]
    rows = rows.drop_duplicates([*key, "price"])
    for row in rows[rows.duplicated(key)].itertuples():
        cause = f"an earlier row gives node {row.location_id} another price in '{row.auction}'"
        reader.problems.append(Problem(file, cause, row.Index, "ClearingPrice"))
    names = rows["location"].where(rows["location"] != "", rows["location_id"])
    return rows.assign(location=names).rename_axis("row").reset_index()


def latest_names(awards: pd.DataFrame) -> tuple[pd.Series, list[str]]:
    """Each award's holder, which is its Customer ID under the latest name; and any warnings.

    Two IDs of one name are told apart by their numbers. An ID that has several names in one
    auction identifies nobody, so its awards stay under their own names.
    """
    named = awards[awards["customer_id"] != ""]
    named = named.drop_duplicates(["auction", "customer_id", "holder"])
    named = named.sort_values(["held", "auction"], kind="stable")
    shared = sorted(set(named.loc[named.duplicated(["auction", "customer_id"]), "customer_id"]))
    warnings = [
        f"Customer ID {number} has several names in one auction, so each name is its own holder."
        for number in shared
    ]
    named = named[~named["customer_id"].isin(shared)]
    latest = named.groupby("customer_id")["holder"].last()
    latest = latest.where(~latest.duplicated(keep=False), latest + " (" + latest.index + ")")
    for number, names in named.groupby("customer_id")["holder"].unique().items():
        if len(names) > 1:
            warnings.append(
                f"Customer {number} has been named {' and '.join(names)}. It is one holder, "
                f"{latest[number]}."
            )
    holders = awards["customer_id"].map(latest).astype(object)
    return holders.where(holders.notna(), awards["holder"]), warnings
