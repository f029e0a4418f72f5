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
    def priced_months(self) -> list[str]:
        """The settled months that have any day-ahead prices."""
        months = self.congestion.index.tz_localize(None).to_period("M").unique().astype(str)
        return sorted(month for month in months if month <= self.month)
