"""One name for each of ISO-NE's customers, whichever name or ID a file or a change gives it."""

from collections.abc import Collection
from dataclasses import dataclass

import pandas as pd

from arr_core.app.files.tables import Reader
from arr_core.app.published.results import Published


@dataclass(frozen=True)
class Holders:
    """`latest` has the holder that each Customer ID and each name stands for."""

    latest: dict[str, str]

    def named(self, given: pd.Series) -> pd.Series:
        return _renamed(given, self.latest)

    def as_sought(self, given: pd.Series, sought: Collection[str]) -> pd.Series:
        """Under the names by which changes choose rows, so that any name reaches all of them."""
        wanted = {self.latest[name]: name for name in sorted(sought) if name in self.latest}
        return given.where(given.isin(sought), _renamed(self.named(given), wanted))


def find_holders(reader: Reader, published: Published, month: str) -> tuple[Published, Holders]:
    """The Customer ID is the holder, under its latest name in the auctions held by `month`.

    An award keeps the name in its file, unless that name could be another holder's too.
    """
    awards = published.awards
    if awards.empty:
        return published, Holders({})
    counted = awards["held_in"] <= month
    named, warnings = Published(awards[counted], published.prices).by_customer()
    reader.warnings += warnings
    by_id = _only_holders(named.awards["customer_id"], named.awards["holder"])
    holders = awards["customer_id"].map(by_id).astype(object)
    holders = holders.where(holders.notna(), awards["holder"])
    by_name = _only_holders(awards["holder"], holders)
    plain = awards["holder"].where(awards["holder"].isin(list(by_name)), holders)
    return Published(awards.assign(holder=plain), published.prices), Holders(by_name | by_id)


def _only_holders(keys: pd.Series, holders: pd.Series) -> dict[str, str]:
    """The holder of each key that has just one."""
    found = holders.groupby(keys).unique()
    return {key: names[0] for key, names in found.items() if key and len(names) == 1}


def _renamed(names: pd.Series, new: dict[str, str]) -> pd.Series:
    if not new:
        return names
    return names.map({name: new.get(name, name) for name in names.unique()}).astype(object)
