"""Rights, and the prices that mark them, from published award files."""

import re
from dataclasses import dataclass, field, replace

import pandas as pd

from arr_core.app.files import cells
from arr_core.app.files.tables import Reader
from arr_core.app.published.postings import Posting, read_posting
from arr_core.engine.arrays import Bools
from arr_core.engine.errors import InputError, Problem
from arr_core.engine.periods import MONTH_NAMES, days_in, month_of
from arr_core.portfolio.inputs.schemas import QUOTE_COLUMNS, REFERENCE, RIGHTS
from arr_core.portfolio.inputs.settings import ISO_NAMES
from arr_core.portfolio.rules.hours import ALL

# NYISO's postings do not say who won.
UNNAMED = "(not named)"
_MONTHS = {name[:3].upper(): number for number, name in enumerate(MONTH_NAMES, 1)}
_MONTH = "|".join(_MONTHS)


@dataclass(frozen=True, eq=False)
class Awards:
    """From one file or run. A file's `source` and `sink` are ids, which `nodes` names."""

    file: str
    rights: pd.DataFrame
    quotes: pd.DataFrame
    nodes: set[tuple[str, str]] = field(default_factory=set)
    arr_payments: pd.DataFrame = field(default_factory=pd.DataFrame)


def read_awards(reader: Reader, file: str, iso: str) -> Awards:
    before = len(reader.problems)
    posting = read_posting(reader, file)
    whose = "nyiso" if posting.iso == "NYISO" else "isone"
    if whose != iso:
        raise InputError(Problem(file, f"is {ISO_NAMES[whose]}'s, and the study's iso is {iso}"))
    if len(reader.problems) > before:
        raise InputError(())
    awards, prices = posting.awards, posting.prices
    terms = _isone_terms(posting) if iso == "isone" else _nyiso_terms(reader, posting)
    nodes = {
        pair
        for rows, end in ((awards, "source"), (awards, "sink"), (prices, "location"))
        for pair in zip(rows[f"{end}_id"], rows[end], strict=True)
    }
    rights = awards.join(terms, "auction").assign(
        right=awards["auction"] + " row " + awards["row"].astype(str),
        holder=awards["participant"].replace("", UNNAMED),
        source=awards["source_id"],
        sink=awards["sink_id"],
        mw=awards["mw"].where(awards["side"] == "buy", -awards["mw"]),
    )
    nodal = prices.join(terms, "auction").assign(
        hours=ALL, source=REFERENCE, sink=prices["location_id"]
    )
    return Awards(file, rights[RIGHTS.names], single_months(nodal if len(nodal) else rights), nodes)


def single_months(paths: pd.DataFrame) -> pd.DataFrame:
    alone = paths[paths["start"] == paths["end"]]
    return alone.assign(month=alone["start"])[QUOTE_COLUMNS]


def _isone_terms(posting: Posting) -> pd.DataFrame:
    """`LT1 2024` is for that year. `JAN 2024 APR` is for April, as sold in January's auction."""
    terms = {}
    for row in posting.awards.drop_duplicates("auction").itertuples():
        name = " ".join(row.auction.upper().split())
        if annual := re.fullmatch(r"LT ?[0-9]? ([0-9]{4})", name):
            terms[row.auction] = f"{annual[1]}-01", f"{annual[1]}-12", ""
        elif monthly := re.fullmatch(rf"({_MONTH}) ([0-9]{{4}})(?: ({_MONTH}))?", name):
            year, held, sold = (
                int(monthly[2]),
                _MONTHS[monthly[1]],
                _MONTHS[monthly[3] or monthly[1]],
            )
            month = f"{year + (sold < held)}-{sold:02d}"
            terms[row.auction] = month, month, f"{year}-{held:02d}"
        else:
            cause = f"'{row.auction}' shows no term, as 'LT1 2024' and 'JAN 2024 APR' do"
            raise InputError(Problem(posting.file, cause, row.row, "Auction Name"))
    return _terms(terms)


def _nyiso_terms(reader: Reader, posting: Posting) -> pd.DataFrame:
    """Auctions are in the order of the dates on which they were posted."""
    dates = reader.table(posting.file, posting.layout).rows
    rows = posting.awards if len(posting.awards) else posting.prices
    periods = rows.join(dates[["Start Date", "End Date"]], "row").set_index("row")
    posted = [re.match(r"Posted:? *(\w+ [0-9]+,? [0-9]{4})", title) for title in posting.titles]
    terms: dict[str, tuple[str, str, str]] = {}
    for row, name, *ends in (
        periods[["auction", "Start Date", "End Date"]].drop_duplicates().itertuples()
    ):
        try:
            start, end = map(cells.day, ends)
            held = next((cells.day(found[1]) for found in posted if found), start)
            if start.day != 1 or end.day != days_in(month_of(end)) or end < start:
                raise ValueError(f"{' to '.join(ends)} is not a term of whole months")
            term = month_of(start), month_of(end), held.isoformat()
            if terms.setdefault(name, term) != term:
                raise ValueError("an earlier row gives this period other dates")
        except ValueError as error:
            raise InputError(Problem(posting.file, str(error), row, "Start Date")) from None
    return _terms(terms)


def _terms(terms: dict[str, tuple[str, str, str]]) -> pd.DataFrame:
    index = pd.Index(list(terms), dtype=object)
    return pd.DataFrame(list(terms.values()), index, ["start", "end", "held"], dtype=object)


def once_each(reader: Reader, sources: list[Awards]) -> list[Awards]:
    """An auction that two files or runs both have counts once, and they must agree on it. Its
    name alone does not tell it, since each month's study may call its own `monthly`."""
    first: dict[object, tuple[str, pd.DataFrame]] = {}

    def new(file: str, rows: pd.DataFrame, *keys: str | Bools) -> pd.DataFrame:
        rows = rows.reset_index(drop=True)
        fresh = pd.Series(True, rows.index)
        figures = rows.drop(columns=["right", "held"], errors="ignore")
        for key, own in figures.groupby(["auction", "hours", *keys]) if len(rows) else ():
            other, earlier = first.setdefault((*figures, *key), (file, own))
            if earlier is not own:
                fresh[own.index] = False
                if sorted(earlier.itertuples(index=False)) != sorted(own.itertuples(index=False)):
                    cause = f"has other results for '{key[0]}' than {other}. Keep one of the two"
                    reader.problems.append(Problem(file, cause))
        return rows[fresh]

    return [
        replace(
            s,
            rights=new(s.file, s.rights, "start", "end"),
            quotes=new(s.file, s.quotes, "month", (s.quotes["source"] == REFERENCE).to_numpy()),
            arr_payments=new(s.file, s.arr_payments, "month"),
        )
        for s in sources
    ]
