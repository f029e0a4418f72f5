"""What a market supplies so that it can be run, reported, verified and explained."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from importlib import import_module
from typing import Any, Generic, TypeVar

import pandas as pd

from arr_core.app.files.schema import Schema
from arr_core.app.files.settings import Settings
from arr_core.app.files.tables import Reader
from arr_core.app.report.exhibit import Exhibit
from arr_core.app.verify.check import Check
from arr_core.engine.readings import Reading
from arr_core.engine.result_tables import ResultTable

# The run that a market's functions are given.
R = TypeVar("R")
# The checked inputs that it reads.
InputsT = TypeVar("InputsT")
Frames = dict[str, pd.DataFrame]

# Imported on demand, so that one market never pays for another's solver.
MARKETS = {
    "isone": "arr_core.isone.market",
    "nyiso_tcc": "arr_core.tcc.market",
    "nyiso_icap": "arr_core.icap.market",
    "portfolio": "arr_core.portfolio.market",
    "review": "arr_core.review.market",
    "arr_statement": "arr_core.review.statement.market",
}


@dataclass(frozen=True)
class Step:
    """A pure function of the study's inputs and the results of the steps in `needs`.

    Each of `tables` and `views` is a DataFrame of the result, under the same name. Tables go into
    the run's folder; where several steps have the same table, their rows follow in step order.
    Views are not stored, and only `Run.step` gives them.

    A step that shrinks an offer, trade or resale to what is held warns of it, and lists the
    rows' problems in the result's `unbacked`. The run raises them, unless the study is a what-if.

    `reads` returns every input that bears on a slow step and on those it needs. A scenario that
    changes none of them reuses the result. A `large` result is not kept for each scenario.
    """

    name: str
    compute: Callable[..., object]
    needs: tuple[str, ...]
    tables: tuple[ResultTable, ...]
    views: tuple[str, ...] = ()
    reads: Callable[[Any], object] | None = None
    large: bool = False

    @property
    def table_names(self) -> tuple[str, ...]:
        return tuple(table.name for table in self.tables)


@dataclass(frozen=True)
class Measure:
    """A column of a result table that a comparison of two runs follows.

    `keys` are the columns that identify a row, each with its heading. With `absent_is_zero`, a row
    that one run lacks counts as zero there, and not as unknown.
    """

    table: str
    keys: Mapping[str, str]
    value: str
    title: str
    section: str
    units: str
    absent_is_zero: bool = False


@dataclass(frozen=True, kw_only=True)
class Market(Generic[R, InputsT]):
    """All that the application knows of a market.

    `exhibits`, `checks` and `explain` use only `run.inputs` and `run.table`, so they work the same
    on a run that is computed and on one that is read back from its folder.
    """

    # The keys of its study file.
    settings: type[Settings]
    # Its input tables, apart from the network's.
    schemas: tuple[Schema, ...]
    # Reads and checks the tables that the settings name, and returns the inputs.
    read: Callable[[Reader, Any], InputsT]
    steps: tuple[Step, ...]
    # Paths below notebooks/, in name order. The first is the summary.
    notebooks: tuple[str, ...]
    exhibits: Mapping[str, Callable[..., Exhibit]]
    readings: tuple[Reading, ...]
    checks: Callable[[R], list[Check]]
    holders: Callable[[R], list[str]]
    explain: Callable[[R, str], list[Exhibit]]
    # The name and date of the tariff text that the rules follow.
    tariff: str = ""
    # For a run that is only an estimate: what every document says of it on its first page.
    caveat: Callable[[InputsT], str] = lambda inputs: ""
    # What each abbreviation in the report stands for.
    abbreviations: Mapping[str, str] = field(default_factory=dict)
    # The reports' name for each `kind` of the settlement, where that is not its code in words.
    kind_names: Mapping[str, str] = field(default_factory=dict)
    # By release, a function that takes the inputs and the tables as that release stored them, and
    # adds the columns and tables of the next release. It changes no stored figure.
    migrations: Mapping[str, Callable[[InputsT, Frames], Frames]] = field(default_factory=dict)
    # Raises the InputError that a step would, as far as the inputs alone show it. An offer of more
    # than is held is an `Unbacked` problem, since a what-if shrinks it and goes on.
    preflight: Callable[[InputsT], object] = lambda inputs: None
    # Returns the settings to store with a run, if reading replaces large files by extracts.
    resolved: Callable[[InputsT], Settings] | None = None
    # Returns the market that takes over for inputs of another kind, such as an ICAP outlook.
    variant: Callable[[InputsT], "Market[R, InputsT] | None"] = lambda inputs: None
    # The months that the inputs are enough for, which the explorer offers.
    months: Callable[[InputsT], list[str]] = lambda inputs: []
    # The exhibits that the explorer shows for one holder.
    holder_exhibits: tuple[str, ...] = ("statement",)
    # Does the work of `Run.quote`, in a market that has paths to bid on.
    quote: Callable[..., Exhibit] | None = None
    # The month's amounts by holder and kind that comparisons and sweeps follow.
    dollars: Callable[[Any], pd.DataFrame] = lambda run: run.table("settlement")
    measures: tuple[Measure, ...] = ()
    # Splits each holder's change between two runs into its causes.
    effects: Callable[[R, R], pd.DataFrame] | None = None


def market_named(name: str) -> Market[Any, Any]:
    """Return the market that a study's `market` key names."""
    return import_module(MARKETS[name]).MARKET
