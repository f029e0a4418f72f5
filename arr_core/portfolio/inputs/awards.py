"""The rights that award files and runs give, their holders, and the prices that mark them."""

from collections import Counter
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field, replace

import pandas as pd

from arr_core.app.files.tables import Reader
from arr_core.app.published.nodal_prices import REFERENCE
from arr_core.app.published.results import Published, once_each
from arr_core.engine.arrays import stack
from arr_core.portfolio.inputs.schemas import QUOTE_COLUMNS, RIGHTS

# `held_in` is the month in which the auction was held; empty if it has no date.
DATED_RIGHTS = [*RIGHTS.names, "held_in"]
DATED_QUOTES = [*QUOTE_COLUMNS, "held_in"]


@dataclass(frozen=True, eq=False)
class Awards:
    """What all the award files give, or what one run gives.

    `rights` has the columns `DATED_RIGHTS`, and `quotes` has `DATED_QUOTES`. From award files,
    `source` and `sink` are ids, and `nodes` pairs each id with its name.
    """

    file: str
    rights: pd.DataFrame
    quotes: pd.DataFrame
    nodes: set[tuple[str, str]] = field(default_factory=set)
    arr_payments: pd.DataFrame = field(default_factory=pd.DataFrame)


def from_files(published: Published) -> Awards:
    """Return the files' awards as rights, each named by its auction and its row in the file."""
    awards, prices = published.awards, published.prices
    if awards.empty and prices.empty:
        return Awards("results", stack([], DATED_RIGHTS), stack([], DATED_QUOTES))
    rights = awards.assign(
        right=awards["auction"] + " row " + awards["row"].astype(str),
        source=awards["source_id"],
        sink=awards["sink_id"],
    )
    quotes = rights[DATED_QUOTES]
    if len(prices):
        nodal = prices.assign(source=REFERENCE, sink=prices["location_id"])
        quotes = stack([quotes, nodal[DATED_QUOTES]])
    return Awards("results", rights[DATED_RIGHTS], quotes, published.nodes)


def without_repeats(reader: Reader, runs: Sequence[Awards]) -> list[Awards]:
    """Return the runs with each auction counted once. Two runs that have it must agree on it.

    A name alone does not identify an auction, since each month's study may call its own `monthly`.
    """
    auction = ["auction", "hours", "start", "end"]
    rights = once_each(
        reader,
        [(run.file, run.rights) for run in runs],
        keys=auction,
        figures=["holder", "source", "sink", "mw", "price"],
    )
    quotes = once_each(
        reader, [(run.file, run.quotes) for run in runs], keys=auction, figures=["sink", "price"]
    )
    payments = once_each(
        reader,
        [(run.file, run.arr_payments) for run in runs],
        keys=["auction", "hours", "month"],
        figures=["holder", "amount_usd"],
    )
    return [
        replace(run, rights=rights[at], quotes=quotes[at], arr_payments=payments[at])
        for at, run in enumerate(runs)
    ]


@dataclass(frozen=True)
class Holders:
    """ISO-NE's customers. `latest` gives the holder for each Customer ID and each of its names."""

    latest: dict[str, str]

    def under_latest_names(self, given: pd.Series) -> pd.Series:
        """Return the holder that each ID or name stands for."""
        return _renamed(given, self.latest)

    def under_names_sought(self, given: pd.Series, sought: Collection[str]) -> pd.Series:
        """Return each holder under the name by which a scenario's changes choose its rows.

        That lets a change reach all of a customer's rights by any one of its names.
        """
        if not self.latest:
            return given
        wanted = {self.latest[name]: name for name in sorted(sought) if name in self.latest}
        return given.where(given.isin(sought), _renamed(self.under_latest_names(given), wanted))


def find_holders(reader: Reader, published: Published, month: str) -> tuple[Published, Holders]:
    """Return the awards, and the holder that each Customer ID and name stands for.

    A customer goes by its latest name in the auctions held by `month`. An award keeps the name in
    its file for now, unless that name could be another holder's too.
    """
    awards = published.awards
    if awards.empty:
        return published, Holders({})
    held_so_far = Published(awards[awards["held_in"] <= month], published.prices)
    by_customer, warnings = held_so_far.by_customer()
    reader.warnings += warnings
    by_id = _sole_holders(by_customer.awards["customer_id"], by_customer.awards["holder"])
    holders = awards["customer_id"].map(by_id).astype(object)
    holders = holders.where(holders.notna(), awards["holder"])
    by_name = _sole_holders(awards["holder"], holders)
    names = awards["holder"].where(awards["holder"].isin(list(by_name)), holders)
    return Published(awards.assign(holder=names), published.prices), Holders(by_name | by_id)


def _sole_holders(keys: pd.Series, holders: pd.Series) -> dict[str, str]:
    """Return the holder of each key that has just one."""
    pairs = set(zip(keys.tolist(), holders.tolist(), strict=True))
    holder_counts = Counter(key for key, _ in pairs)
    return {key: holder for key, holder in sorted(pairs) if key and holder_counts[key] == 1}


def _renamed(names: pd.Series, new: dict[str, str]) -> pd.Series:
    if not new:
        return names
    return names.map({name: new.get(name, name) for name in names.unique()}).astype(object)
