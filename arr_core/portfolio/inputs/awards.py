"""Rights, and the prices that mark them, from award files and runs."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import pandas as pd

from arr_core.app.files.tables import Reader
from arr_core.app.published.nodal_prices import REFERENCE
from arr_core.app.published.results import Published, once_each
from arr_core.engine.arrays import stack
from arr_core.portfolio.inputs.schemas import QUOTE_COLUMNS, RIGHTS

# `held_in` is the month in which the auction was held; empty if it has no date.
DATED_RIGHTS, DATED_QUOTES = [*RIGHTS.names, "held_in"], [*QUOTE_COLUMNS, "held_in"]


@dataclass(frozen=True, eq=False)
class Awards:
    """From the award files or one run. The files' `source` and `sink` are ids, which `nodes` names.

    `rights` has the columns `DATED_RIGHTS`, and `quotes` has `DATED_QUOTES`.
    """

    file: str
    rights: pd.DataFrame
    quotes: pd.DataFrame
    nodes: set[tuple[str, str]] = field(default_factory=set)
    arr_payments: pd.DataFrame = field(default_factory=pd.DataFrame)


def from_files(published: Published) -> Awards:
    """A right is named by its auction and its row in the file."""
    awards, prices = published.awards, published.prices
    rights = awards.assign(
        right=awards["auction"] + " row " + awards["row"].astype(str),
        source=awards["source_id"],
        sink=awards["sink_id"],
    )
    nodal = prices.assign(source=REFERENCE, sink=prices["location_id"])
    quotes = stack([rights[DATED_QUOTES], nodal[DATED_QUOTES]])
    return Awards("results", rights[DATED_RIGHTS], quotes, published.nodes)


def without_repeats(reader: Reader, runs: Sequence[Awards]) -> list[Awards]:
    """An auction that two runs both have counts once, and they must agree on it. Its name alone
    does not tell it, since each month's study may call its own `monthly`."""

    def once(table: str, keys: list[str], figures: list[str]) -> list[pd.DataFrame]:
        tables = [(run.file, getattr(run, table)) for run in runs]
        return once_each(reader, tables, ["auction", "hours", *keys], figures)

    rights = once("rights", ["start", "end"], ["holder", "source", "sink", "mw", "price"])
    quotes = once("quotes", ["start", "end"], ["sink", "price"])
    paid = once("arr_payments", ["month"], ["holder", "amount_usd"])
    return [
        replace(run, rights=rights[at], quotes=quotes[at], arr_payments=paid[at])
        for at, run in enumerate(runs)
    ]
