"""ISO-NE's auction names, its nodal auction prices, and its customers."""

import re
from collections import Counter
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
    """An auction's term, from the month `start` to the month `end`, and when it was held.

    `held` is text that sorts auctions in the order in which they were held. `held_in` is the month.
    """

    start: str
    end: str
    held: str
    held_in: str


def timing_of(auction: str) -> Timing | None:
    """Return the term and date that an auction's name shows, or None if it is not ISO-NE's.

    `LT1 2024` sells that year, and counts as held in the December before. `JAN 2024 APR` sells
    April in January's auction, which is held in December.
    """
    name = " ".join(auction.upper().split())
    annual = re.fullmatch(r"LT ?(?P<round>[0-9]?) (?P<year>[12][0-9]{3})", name)
    if annual:
        year = int(annual["year"])
        december = f"{year - 1}-12"
        held = f"{december} (LT{annual['round']})"
        return Timing(start=f"{year}-01", end=f"{year}-12", held=held, held_in=december)

    monthly = re.fullmatch(
        rf"(?P<auction>{_MONTH}) (?P<year>[12][0-9]{{3}})(?: (?P<sold>{_MONTH}))?", name
    )
    if not monthly:
        return None
    year = int(monthly["year"])
    auction_month = _MONTHS[monthly["auction"]]
    month_sold = _MONTHS[monthly["sold"] or monthly["auction"]]
    year_sold = year + 1 if month_sold < auction_month else year
    term = f"{year_sold}-{month_sold:02d}"
    held = f"{year}-{auction_month:02d}"
    return Timing(start=term, end=term, held=held, held_in=add_months(held, -1))


def read_nodal_prices(reader: Reader, file: str) -> pd.DataFrame:
    """Return a file of ISO-NE's nodal auction prices, given as JSON or as a table.

    The columns are `row`, `auction`, `hours`, `location_id`, `location` and `price`.
    """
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
    """Return each award's holder, and warnings about customers that have several names.

    The holder is the award's Customer ID, under its latest name. Two IDs that share a name are
    told apart by their numbers. An ID that has several names in one auction identifies nobody, so
    its awards stay under their own names.
    """
    customers = awards.drop_duplicates(["auction", "customer_id", "holder"])
    customers = customers[customers["customer_id"] != ""]
    customers = customers.sort_values(["held", "auction"], kind="stable")
    has_second_name = customers.duplicated(["auction", "customer_id"])
    shared_ids = sorted(set(customers.loc[has_second_name, "customer_id"]))
    warnings = [
        f"Customer ID {number} has several names in one auction, so each name is its own holder."
        for number in shared_ids
    ]

    names_by_id: dict[str, list[str]] = {}
    for number, name in zip(customers["customer_id"], customers["holder"], strict=True):
        if number not in shared_ids:
            names_by_id.setdefault(number, []).append(name)
    ids_with_name = Counter(names[-1] for names in names_by_id.values())
    latest = {}
    for number, names in sorted(names_by_id.items()):
        latest[number] = f"{names[-1]} ({number})" if ids_with_name[names[-1]] > 1 else names[-1]
        if len(set(names)) > 1:
            warnings.append(
                f"Customer {number} has been named {' and '.join(dict.fromkeys(names))}. It is one "
                f"holder, {latest[number]}."
            )
    holders = awards["customer_id"].map(latest).astype(object)
    return holders.where(holders.notna(), awards["holder"]), warnings
