"""Many published result files as two tables: the awards, and the ISO's own nodal prices."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import pandas as pd

from arr_core.app.files import cell_values
from arr_core.app.files.sources import split_sheet
from arr_core.app.files.tables import Reader
from arr_core.app.published.days import market_day
from arr_core.app.published.isone import Timing, latest_names, read_nodal_prices, timing_of
from arr_core.app.published.members import Member
from arr_core.app.published.postings import Posting, read_posting
from arr_core.engine.arrays import stack
from arr_core.engine.errors import InputError, Problem
from arr_core.engine.periods import add_months, days_in, month_of

ISO_NAMES = {"isone": "ISO-NE", "nyiso": "NYISO"}
# NYISO's postings do not say who won.
UNNAMED = "(not named)"
_AUCTION = ["file", "row", "auction", "hours", "start", "end", "held", "held_in"]
AWARD_COLUMNS = [
    *_AUCTION, "customer_id", "holder", "source_id", "source", "sink_id", "sink", "mw", "price"
]  # fmt: skip
PRICE_COLUMNS = [*_AUCTION, "location_id", "location", "price"]
# What tells one auction from another of its name.
_SALE = ["auction", "hours", "start", "end"]


@dataclass(frozen=True, eq=False)
class Published:
    """`awards` has `AWARD_COLUMNS` and `prices` has `PRICE_COLUMNS`, in the order of the files.

    A sale has negative `mw`. Prices are $/MW for the term. `holder` is as the file names it.
    """

    awards: pd.DataFrame
    prices: pd.DataFrame

    @property
    def nodes(self) -> set[tuple[str, str]]:
        """Every id and name."""
        ends = (self.awards, "source"), (self.awards, "sink"), (self.prices, "location")
        return {
            pair for rows, end in ends for pair in zip(rows[f"{end}_id"], rows[end], strict=True)
        }

    def by_customer(self) -> tuple["Published", list[str]]:
        """With each Customer ID under its latest name, and the warnings that say so."""
        holders, warnings = latest_names(self.awards)
        return Published(self.awards.assign(holder=holders), self.prices), warnings


def read_results(reader: Reader, files: Iterable[Member], iso: str) -> Published:
    """The reader gains every file's problems, and holds each file under its member's path."""
    awards, prices = [], []
    for member in files:
        try:
            reader.files.held[split_sheet(member.path)[0]] = member.read()
            own = _read_file(reader, member, iso)
        except InputError as error:
            reader.problems.extend(error.problems)
            continue
        awards.append((member.path, own.awards))
        prices.append((member.path, own.prices))
    if iso == "isone":
        awards, prices = _with_one_spelling(awards), _with_one_spelling(prices)
    # Names are left out of the comparison, since a later download may have newer ones.
    awarded = once_each(
        reader, awards, _SALE, ["customer_id", "source_id", "sink_id", "mw", "price"]
    )
    posted = once_each(reader, prices, _SALE, ["location_id", "price"])
    every_award = stack(awarded, AWARD_COLUMNS).astype({"row": int, "mw": float, "price": float})
    every_price = stack(posted, PRICE_COLUMNS).astype({"row": int, "price": float})
    return Published(every_award, _named_as_awarded(every_price, every_award, iso))


def first_spellings(names: Iterable[str]) -> dict[str, str]:
    """`JUL 2024`, `Jul 2024 Jul` and `JUL 2024 JUL` are one auction, under the first name met."""
    first: dict[object, str] = {}
    return {name: first.setdefault(timing_of(name), name) for name in names}


def _with_one_spelling(files: list[tuple[str, pd.DataFrame]]) -> list[tuple[str, pd.DataFrame]]:
    """The ISO-NE files that have rows, with each auction named alike in all of them."""
    filled = [(file, rows) for file, rows in files if len(rows)]
    names = first_spellings(name for _, rows in filled for name in rows["auction"].unique())
    return [(file, rows.assign(auction=rows["auction"].map(names))) for file, rows in filled]


def _named_as_awarded(prices: pd.DataFrame, awards: pd.DataFrame, iso: str) -> pd.DataFrame:
    """An auction's nodal prices take the name that its awards have.

    ISO-NE's names can be spelt in several ways. NYISO's have the period added only in a posting
    of several periods, and its awards may be of one alone.
    """
    if prices.empty or awards.empty:
        return prices
    sales = (
        rows[["auction", "start", "end", "held"]].drop_duplicates() for rows in (prices, awards)
    )
    names = {}
    for pair in pd.merge(*sales, on=["start", "end"], suffixes=("", "_awarded")).itertuples():
        if iso == "isone":
            same = pair.held == pair.held_awarded
        else:
            same = pair.auction.startswith(f"{pair.auction_awarded}, ")
        if same:
            names[pair.auction] = pair.auction_awarded
    return prices.assign(auction=[names.get(name, name) for name in prices["auction"]])


def once_each(
    reader: Reader, tables: Sequence[tuple[str, pd.DataFrame]], keys: list[str], figures: list[str]
) -> list[pd.DataFrame]:
    """Each file's rows, less the auctions that an earlier file has. They must agree on `figures`.

    `keys` tell the auctions apart, and start with the name.
    """
    first: dict[object, tuple[str, pd.DataFrame]] = {}
    kept = []
    for file, given in tables:
        rows = given.reset_index(drop=True)
        fresh = pd.Series(True, rows.index)
        for key, own in rows.groupby(keys) if len(rows) else ():
            other, earlier = first.setdefault(key, (file, own))
            if earlier is not own:
                fresh[own.index] = False
                ours, theirs = (part[figures].itertuples(index=False) for part in (own, earlier))
                if sorted(ours) != sorted(theirs):
                    cause = f"has other results for '{key[0]}' than {other}. Keep one of the two"
                    reader.problems.append(Problem(file, cause))
        kept.append(rows[fresh])
    return kept


def _read_file(reader: Reader, member: Member, iso: str) -> Published:
    file, before = member.path, len(reader.problems)
    if member.has_isone_nodal_prices:
        whose, awards, prices = "isone", pd.DataFrame(), read_nodal_prices(reader, file)
    else:
        posting = read_posting(reader, file)
        whose = "nyiso" if posting.iso == "NYISO" else "isone"
        awards, prices = posting.awards, posting.prices.assign(hours="all")
    if whose != iso:
        cause = f"is {ISO_NAMES[whose]}'s, and the study is of {ISO_NAMES[iso]}"
        raise InputError(Problem(file, cause))
    if len(reader.problems) > before:
        raise InputError(())
    rows = awards if len(awards) else prices
    if rows.empty:
        return Published(pd.DataFrame(), pd.DataFrame())
    timings = _isone_timings(file, rows) if iso == "isone" else _nyiso_timings(posting, rows)
    by_auction = pd.DataFrame(list(timings.values()), list(timings), dtype=object)
    rows = rows.join(by_auction, "auction").assign(file=file)
    if awards.empty:
        return Published(awards, rows[PRICE_COLUMNS])
    rows = rows.assign(
        customer_id=rows["row"].map(posting.rows["Customer ID"]) if iso == "isone" else "",
        holder=rows["participant"].replace("", UNNAMED),
        mw=rows["mw"].where(rows["side"] == "buy", -rows["mw"]),
    )
    return Published(rows[AWARD_COLUMNS], prices)


def _isone_timings(file: str, rows: pd.DataFrame) -> dict[str, Timing]:
    timings = {}
    for row in rows.drop_duplicates("auction").itertuples():
        timing = timing_of(row.auction)
        if timing is None:
            cause = f"'{row.auction}' shows no term, as 'LT1 2024' and 'JAN 2024 APR' do"
            raise InputError(Problem(file, cause, row.row, "Auction Name"))
        timings[row.auction] = timing
    return timings


def _nyiso_timings(posting: Posting, rows: pd.DataFrame) -> dict[str, Timing]:
    """An auction is held on its posting date or, with none, in the month before its term."""
    periods = rows.join(posting.rows[["Start Date", "End Date"]], "row").set_index("row")
    periods = periods[["auction", "Start Date", "End Date"]].drop_duplicates()
    titles = [re.match(r"Posted:? *(\w+ [0-9]+,? [0-9]{4})", title) for title in posting.titles]
    posted = [found[1] for found in titles if found]
    timings: dict[str, Timing] = {}
    for row, name, *ends in periods.itertuples():
        try:
            start, end = map(market_day, ends)
            if start.day != 1 or end.day != days_in(month_of(end)) or end < start:
                raise ValueError(f"{' to '.join(ends)} is not a term of whole months")
            held = cell_values.day(posted[0]) if posted else start
            held_in = month_of(held) if posted else add_months(month_of(start), -1)
            timing = Timing(month_of(start), month_of(end), held.isoformat(), held_in)
            if timings.setdefault(name, timing) != timing:
                raise ValueError("an earlier row gives this period other dates")
        except ValueError as error:
            raise InputError(Problem(posting.file, str(error), row, "Start Date")) from None
    return timings
