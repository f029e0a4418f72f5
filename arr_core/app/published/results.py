"""Read many result files into two tables: the awards, and the ISO's own nodal prices."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from datetime import date
from functools import cached_property, lru_cache

import numpy as np
import pandas as pd

from arr_core.app.files import cell_values
from arr_core.app.files.sources import split_sheet
from arr_core.app.files.tables import Reader
from arr_core.app.published.isone import Timing, latest_names, read_nodal_prices, timing_of
from arr_core.app.published.members import Member
from arr_core.app.published.postings import Posting, read_posting
from arr_core.engine.arrays import Ints, stack
from arr_core.engine.errors import InputError, Problem
from arr_core.engine.periods import add_months, days_in, month_of

ISO_NAMES = {"isone": "ISO-NE", "nyiso": "NYISO"}
# NYISO's postings do not say who won.
UNNAMED = "(not named)"
_FILE_AND_AUCTION = ["file", "row", "auction", "hours", "start", "end", "held", "held_in"]
AWARD_COLUMNS = [
    *_FILE_AND_AUCTION,
    "customer_id",
    "holder",
    "source_id",
    "source",
    "sink_id",
    "sink",
    "mw",
    "price",
]
PRICE_COLUMNS = [*_FILE_AND_AUCTION, "location_id", "location", "price"]
# Two auctions of one name are the same only if their class and term are too.
_AUCTION_KEY = ["auction", "hours", "start", "end"]


@dataclass(frozen=True, eq=False)
class Published:
    """The awards and nodal prices of many files, in the order of the files.

    `awards` has `AWARD_COLUMNS`, and `prices` has `PRICE_COLUMNS`. A sale has negative `mw`. Prices
    are in $/MW for the term. `holder` is the name in the file.
    """

    awards: pd.DataFrame
    prices: pd.DataFrame

    @cached_property
    def nodes(self) -> set[tuple[str, str]]:
        """Every pair of a node's id and name that the files have."""
        nodes: set[tuple[str, str]] = set()
        for rows, end in (
            (self.awards, "source"),
            (self.awards, "sink"),
            (self.prices, "location"),
        ):
            nodes.update(zip(rows[f"{end}_id"].tolist(), rows[end].tolist(), strict=True))
        return nodes

    def by_customer(self) -> tuple["Published", list[str]]:
        """Return the results with each Customer ID under its latest name, and any warnings."""
        holders, warnings = latest_names(self.awards)
        return Published(self.awards.assign(holder=holders), self.prices), warnings


def read_results(reader: Reader, files: Iterable[Member], iso: str) -> Published:
    """Return the awards and nodal prices in these files, with each auction counted once.

    Every file's problems are added to the reader's. The reader also keeps each file's content, so
    that a run's folder can have a copy.
    """
    awards, prices = [], []
    for member in files:
        try:
            reader.files.held[split_sheet(member.path)[0]] = member.read()
            results = _read_file(reader, member, iso)
        except InputError as error:
            reader.problems.extend(error.problems)
            continue
        awards.append((member.path, results.awards))
        prices.append((member.path, results.prices))
    if iso == "isone":
        awards, prices = _with_one_spelling(awards), _with_one_spelling(prices)
    # Names are left out of the comparison, since a later download may have newer ones.
    awarded = once_each(
        reader, awards, _AUCTION_KEY, ["customer_id", "source_id", "sink_id", "mw", "price"]
    )
    posted = once_each(reader, prices, _AUCTION_KEY, ["location_id", "price"])
    every_award = stack(awarded, AWARD_COLUMNS).astype({"row": int, "mw": float, "price": float})
    every_price = stack(posted, PRICE_COLUMNS).astype({"row": int, "price": float})
    return Published(every_award, _named_as_awarded(every_price, every_award, iso))


def first_spellings(names: Iterable[str]) -> dict[str, str]:
    """Return, for each of ISO-NE's auction names, the first name met for the same auction.

    `JUL 2024`, `Jul 2024 Jul` and `JUL 2024 JUL` are all one auction.
    """
    first: dict[object, str] = {}
    return {name: first.setdefault(timing_of(name), name) for name in names}


def _with_one_spelling(files: list[tuple[str, pd.DataFrame]]) -> list[tuple[str, pd.DataFrame]]:
    """Return the ISO-NE files that have rows, with each auction spelt alike in all of them."""
    filled = [(file, rows) for file, rows in files if len(rows)]
    names = first_spellings(name for _, rows in filled for name in rows["auction"].unique())
    if all(name == first for name, first in names.items()):
        return filled
    return [(file, rows.assign(auction=rows["auction"].map(names))) for file, rows in filled]


def _named_as_awarded(prices: pd.DataFrame, awards: pd.DataFrame, iso: str) -> pd.DataFrame:
    """Return the nodal prices, with each auction under the name that its awards have.

    ISO-NE's names can be spelt in several ways. A NYISO name has the period added only if its
    posting has several periods, and the award posting may have just one.
    """
    if prices.empty or awards.empty:
        return prices
    columns = ["auction", "start", "end", "held"]
    priced = prices[columns].drop_duplicates()
    awarded = awards[columns].drop_duplicates()
    names = {}
    for pair in priced.merge(awarded, on=["start", "end"], suffixes=("", "_awarded")).itertuples():
        if iso == "isone":
            is_same_auction = pair.held == pair.held_awarded
        else:
            is_same_auction = pair.auction.startswith(f"{pair.auction_awarded}, ")
        if is_same_auction:
            names[pair.auction] = pair.auction_awarded
    return prices.assign(auction=[names.get(name, name) for name in prices["auction"]])


def once_each(
    reader: Reader, tables: Sequence[tuple[str, pd.DataFrame]], keys: list[str], figures: list[str]
) -> list[pd.DataFrame]:
    """Return each file's rows without the auctions that an earlier file has.

    `keys` are the columns that tell auctions apart, starting with the name. Two copies of an
    auction that differ in `figures` are a problem.
    """
    if len(tables) == 1:
        return [rows for _, rows in tables]
    first_copies: dict[object, tuple[str, pd.DataFrame, Ints]] = {}
    kept = []
    for file, rows in tables:
        is_new = np.ones(len(rows), dtype=bool)
        auctions = rows.groupby(keys).indices if len(rows) else {}
        for key, own in sorted(auctions.items()):
            if key not in first_copies:
                first_copies[key] = file, rows, own
                continue
            is_new[own] = False
            first_file, first_rows, first = first_copies[key]
            if _sorted_rows(rows[figures], own) != _sorted_rows(first_rows[figures], first):
                cause = f"has other results for '{key[0]}' than {first_file}. Keep one of the two"
                reader.problems.append(Problem(file, cause))
        kept.append(rows if is_new.all() else rows[is_new])
    return kept


def _sorted_rows(table: pd.DataFrame, positions: Ints) -> list[tuple[object, ...]]:
    return sorted(table.take(positions).itertuples(index=False))


def _read_file(reader: Reader, member: Member, iso: str) -> Published:
    """Return one file's awards or nodal prices, with each auction's term and date."""
    file = member.path
    earlier_problems = len(reader.problems)
    if member.has_isone_nodal_prices:
        file_iso = "isone"
        awards = pd.DataFrame()
        prices = read_nodal_prices(reader, file)
    else:
        posting = read_posting(reader, file)
        file_iso = "nyiso" if posting.iso == "NYISO" else "isone"
        awards = posting.awards
        prices = posting.prices.assign(hours="all") if awards.empty else posting.prices
    if file_iso != iso:
        cause = f"is {ISO_NAMES[file_iso]}'s, and the study is of {ISO_NAMES[iso]}"
        raise InputError(Problem(file, cause))
    if len(reader.problems) > earlier_problems:
        raise InputError(())  # the reader has the problems already

    rows = awards if len(awards) else prices
    if rows.empty:
        return Published(pd.DataFrame(), pd.DataFrame())
    timings = _isone_timings(file, rows) if iso == "isone" else _nyiso_timings(posting, rows)
    by_auction = pd.DataFrame(list(timings.values()), list(timings), dtype=object)
    rows = rows.join(by_auction, "auction")
    rows["file"] = file
    if awards.empty:
        return Published(awards, rows[PRICE_COLUMNS])
    rows["customer_id"] = rows["row"].map(posting.rows["Customer ID"]) if iso == "isone" else ""
    rows["holder"] = rows["participant"].replace("", UNNAMED)
    rows["mw"] = rows["mw"].where(rows["side"] == "buy", -rows["mw"])
    return Published(rows[AWARD_COLUMNS], prices)


def _isone_timings(file: str, rows: pd.DataFrame) -> dict[str, Timing]:
    timings = {}
    for name in rows["auction"].unique():
        timing = timing_of(name)
        if timing is None:
            cause = f"'{name}' shows no term, as 'LT1 2024' and 'JAN 2024 APR' do"
            first_row = rows.loc[rows["auction"] == name, "row"].iloc[0]
            raise InputError(Problem(file, cause, int(first_row), "Auction Name"))
        timings[name] = timing
    return timings


def _nyiso_timings(posting: Posting, rows: pd.DataFrame) -> dict[str, Timing]:
    periods = rows.join(posting.rows[["Start Date", "End Date"]], "row").set_index("row")
    periods = periods[["auction", "Start Date", "End Date"]].drop_duplicates()
    posted = _posting_date(posting.titles)
    timings: dict[str, Timing] = {}
    for row, name, first_day, last_day in periods.itertuples():
        try:
            timing = _nyiso_timing(first_day, last_day, posted)
            if timings.setdefault(name, timing) != timing:
                raise ValueError("an earlier row gives this period other dates")
        except ValueError as error:
            raise InputError(Problem(posting.file, str(error), row, "Start Date")) from None
    return timings


def _posting_date(titles: Iterable[str]) -> str | None:
    for title in titles:
        posted = re.match(r"Posted:? *(\w+ [0-9]+,? [0-9]{4})", title)
        if posted:
            return posted[1]
    return None


def _nyiso_timing(first_day: str, last_day: str, posted: str | None) -> Timing:
    """Return a period's timing. With no posting date, it was held in the month before its term."""
    start, end = market_day(first_day), market_day(last_day)
    if start.day != 1 or end.day != days_in(month_of(end)) or end < start:
        raise ValueError(f"{first_day} to {last_day} is not a term of whole months")
    if posted:
        held = cell_values.day(posted)
        held_in = month_of(held)
    else:
        held = start
        held_in = add_months(month_of(start), -1)
    return Timing(month_of(start), month_of(end), held.isoformat(), held_in)


@lru_cache(maxsize=64)
def market_day(text: str) -> date:
    """Return the day that a cell of an ISO's file gives, even after a spreadsheet has saved it.

    Excel saves 2024 as 24. Neither market is older than the 1990s, so the century is known.
    """
    short = re.fullmatch(r"(?P<day>[0-9]{1,2}([/.])[0-9]{1,2}\2)(?P<year>[0-9]{2})", text)
    if short:
        century = "19" if short["year"] >= "90" else "20"
        text = short["day"] + century + short["year"]
    day = cell_values.day(text)
    if not 1990 <= day.year < 2200:
        raise ValueError(f"{text} is not in the years 1990 to 2199")
    return day
