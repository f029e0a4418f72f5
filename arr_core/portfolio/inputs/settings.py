"""The keys of a portfolio study."""

from typing import Annotated

from pydantic import BeforeValidator

from arr_core.app.files.key_types import File, Month, Section, Share, choice_of, one_of
from arr_core.app.files.settings import Settings
from arr_core.app.published.results import ISO_NAMES
from arr_core.portfolio.rules.readings import COST_SPLIT, MARK_AT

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
    """`isone` or `nyiso`. In a portfolio, `month` is the last one settled; left out, it is the
    last whole month of prices, or else the month before the latest auction's first. Only
    auctions held by its end count"""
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
    """Mean load as a share of the peak load in a run, for an LSE that `lse_loads` lacks"""
    keep_every_node: bool = False
    """Keep the prices of nodes that are not in use too, for sweeps and scenarios on the folder"""
    left_out: tuple[str, ...] = ()
    """Written by a run: the files in those folders that are neither awards nor prices"""
    left_out_months: tuple[str, ...] | None = None
    """Written by a run: the folders in `runs` of months that their range does not list"""
