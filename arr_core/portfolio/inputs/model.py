"""The keys of a portfolio study, and its checked inputs."""

from dataclasses import dataclass
from functools import cached_property
from typing import Annotated

import pandas as pd
from pydantic import BeforeValidator

from arr_core.app.files.key_types import File, Month, Section, Share, choice_of, one_of
from arr_core.app.files.settings import Settings
from arr_core.app.published.results import ISO_NAMES
from arr_core.portfolio.rules.readings import COST_SPLIT, MARK_AT

# One path, or a list of them.
Paths = Annotated[
    tuple[File, ...], BeforeValidator(lambda given: [given] if isinstance(given, str) else given)
]


class PortfolioTables(Section):
    rights: File | None = None
    """Rights to value, besides those in `results` and `runs`"""
    nodes: File | None = None
    """The ISO's node for each location that goes by another name"""
    congestion: File | None = None
    """Daily or monthly average congestion, in place of `day_ahead`"""
    arr_payments: File | None = None
    """ARR dollars, besides those in `runs`"""
    lse_loads: File | None = None
    """Loads, for the congestion cost that ARR dollars are set against"""


class PortfolioSettings(Settings):
    month: Month = ""
    iso: Annotated[str, one_of(*ISO_NAMES)]
    """`isone` or `nyiso`. In a portfolio, `month` is the last month settled, and only auctions
    held by its end count. By default it is the last whole month of prices. With no prices, it is
    the month before the first that the latest auction sold"""
    tables: PortfolioTables = PortfolioTables()
    """The tables, each a file"""
    results: Paths = ()
    """Award files and nodal auction prices, as published: files, folders or zip files"""
    runs: Paths = ()
    """Folders that `arr run` wrote for ISO-NE or TCC studies"""
    day_ahead: Paths = ()
    """Hourly day-ahead prices, from the ISO or gridstatus: files, folders or zip files"""
    cost_split: str = choice_of(COST_SPLIT)
    mark_at: str = choice_of(MARK_AT)
    load_factor: Share = 1.0
    """Mean load as a share of peak load. It is used for a run's LSEs that `lse_loads` lacks"""
    keep_every_node: bool = False
    """Keep every node's prices in the run's folder, so that sweeps and scenarios can use any"""
    left_out: tuple[str, ...] = ()
    """Written by a run: the files in those folders that are neither awards nor prices"""
    left_out_months: tuple[str, ...] | None = None
    """Written by a run: the months' folders in `runs` that their range does not list"""


@dataclass(frozen=True, eq=False)
class Inputs:
    """A portfolio's checked inputs. Each node has one name throughout.

    `settings` name the files as a run's folder keeps them.
    """

    settings: PortfolioSettings
    rights: pd.DataFrame
    # The price of each awarded path and each posted node in each auction, as `QUOTE_COLUMNS`.
    quotes: pd.DataFrame
    # $/MWh, positive where congestion raises the price: a row for each hour that some file has,
    # and a column for each node in use. A missing price is empty.
    congestion: pd.DataFrame
    # The `congestion` table's rows for the nodes in use.
    averages: pd.DataFrame
    price_files: pd.DataFrame
    arr_payments: pd.DataFrame
    lse_loads: pd.DataFrame
    # The prices at every node, held so that a scenario can use one that this study does not.
    every_node: object = None

    @property
    def month(self) -> str:
        return self.settings.month

    @property
    def iso(self) -> str:
        return self.settings.iso

    @cached_property
    def months_with_prices(self) -> list[str]:
        """The months that have any day-ahead prices, hourly or average."""
        hourly = self.congestion.index.tz_localize(None).to_period("M").unique().astype(str)
        return sorted({*hourly, *(period[:7] for period in self.averages["period"].unique())})

    @property
    def priced_months(self) -> list[str]:
        """The settled months that have any day-ahead prices."""
        return [month for month in self.months_with_prices if month <= self.month]
