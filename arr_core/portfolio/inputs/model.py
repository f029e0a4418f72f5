"""A portfolio's checked inputs."""

from dataclasses import dataclass
from functools import cached_property

import pandas as pd

from arr_core.portfolio.inputs.settings import PortfolioSettings


@dataclass(frozen=True, eq=False)
class Inputs:
    """A node has one name throughout. `settings` name the files as a run's folder keeps them."""

    settings: PortfolioSettings
    rights: pd.DataFrame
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
        """Those of them that are settled."""
        return [month for month in self.months_with_prices if month <= self.month]
