"""A run's tables as the checks read them: as plain arrays, each converted only once."""

from functools import cached_property
from typing import Any

from arr_core.app.run.results import Run
from arr_core.app.run.steps import uncopied
from arr_core.engine.rows import Rows
from arr_core.isone.inputs.model import Inputs

# A row of a table, by column.
Row = dict[str, Any]


class Stored:
    """A run's inputs and result tables.

    On a network `arrs` may have millions of rows, so read those through `replay.of_auction`.
    """

    def __init__(self, run: Run) -> None:
        self.run = run
        self.inputs: Inputs = run.inputs
        self._tables: dict[str, Rows] = {}

    def table(self, name: str) -> Rows:
        """Return a result table."""
        if name not in self._tables:
            self._tables[name] = Rows.of(uncopied(self.run, name))
        return self._tables[name]

    def of_auction(self, name: str, auction: str) -> Rows:
        """Return one auction's rows of a result table."""
        rows = self.table(name)
        return rows[rows["auction"] == auction]

    @cached_property
    def bids(self) -> dict[str, Rows]:
        """Return the bids of each auction that the month needs, if it has any."""
        names = [auction.name for auction in self.inputs.needed if auction.bids]
        return {name: Rows.of(self.inputs.bids[name]) for name in names}

    @cached_property
    def holdings(self) -> Rows:
        """Return the rights that are held before the first auction."""
        return Rows.of(self.inputs.holdings)
