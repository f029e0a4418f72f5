"""What passes from one trade or round to the next, and the tables that record them."""

from collections import defaultdict
from dataclasses import dataclass

import pandas as pd

from arr_core.engine.errors import Problem
from arr_core.engine.result_tables import ResultTable
from arr_core.engine.rows import Rows, stacked_frame
from arr_core.engine.run_warnings import RunWarning, warning_table
from arr_core.tcc import tables
from arr_core.tcc.inputs.model import Inputs
from arr_core.tcc.rules.ledger import Shortfall, net_positions
from arr_core.tcc.rules.round_warnings import round_warnings


@dataclass(frozen=True)
class Auctions:
    """The result tables of every trade and auction."""

    rounds: pd.DataFrame
    awards: pd.DataFrame
    sales: pd.DataFrame
    prices: pd.DataFrame
    constraints: pd.DataFrame
    power_flows: pd.DataFrame
    raised_limits: pd.DataFrame
    overloads: pd.DataFrame
    interface_values: pd.DataFrame
    audit: pd.DataFrame
    submissions: pd.DataFrame
    trades: pd.DataFrame
    ledger: pd.DataFrame
    warnings: pd.DataFrame
    # A problem for each offer or trade that shrank to what its seller held.
    unbacked: tuple[Problem, ...]


class Book:
    """The open positions, the credit used since the last auction, and the rows written so far."""

    def __init__(self, *opening_ledgers: pd.DataFrame) -> None:
        self.held = net_positions(*map(Rows.of, opening_ledgers))
        # This numbers the trades and rounds in the order in which they change the ledger.
        self.sequence = 0
        self.committed_usd: dict[str, float] = defaultdict(float)
        self.warnings: list[RunWarning] = []
        # The sequence numbers of the rounds in which some limit did not settle.
        self.unsettled: list[int] = []
        self._unbacked: list[Problem] = []
        self._rows: dict[ResultTable, list[Rows]] = defaultdict(list)

    def write(self, table: ResultTable, rows: Rows) -> None:
        """Add rows to a result table."""
        self._rows[table].append(rows)

    def post(self, *entries: Rows) -> None:
        """Add entries to the ledger, and update the open positions."""
        self._rows[tables.LEDGER] += entries
        self.held = net_positions(self.held, *entries)

    def record_shortfall(self, subject: str, shortfall: Shortfall) -> None:
        """Record an offer or trade of more than is held, which only a what-if may have."""
        sale = shortfall.sale
        self._unbacked.append(shortfall.problem)
        warning = RunWarning(
            f"{subject}, from {sale.source} to {sale.sink}, shrinks from {sale.mw:,.2f} MW to the "
            f"{shortfall.held_mw:,.2f} MW that its seller then holds.",
            mw=sale.mw - shortfall.held_mw,
            start=sale.start,
            end=sale.end,
        )
        self.warnings.append(warning)

    def close(self, inputs: Inputs) -> Auctions:
        """Return everything that was written, as the step's result tables."""
        rounds = self._table(tables.ROUNDS)
        sales = self._table(tables.SALES)
        prices = self._table(tables.PRICES)
        raised_limits = self._table(tables.RAISED_LIMITS)
        overloads = self._table(tables.OVERLOADS)
        audit = self._table(tables.AUDIT)
        unsold = stacked_frame(self._rows[tables.SALES], ["unsold_mw"])
        warnings = round_warnings(
            inputs,
            prices=prices,
            raised_limits=raised_limits,
            overloads=overloads,
            sales=sales.assign(unsold_mw=unsold["unsold_mw"]),
            audit=audit,
            unsettled=rounds[rounds["sequence"].isin(self.unsettled)],
        )
        return Auctions(
            rounds=rounds,
            awards=self._table(tables.AWARDS),
            sales=sales,
            prices=prices,
            constraints=self._table(tables.CONSTRAINTS),
            power_flows=self._table(tables.POWER_FLOWS),
            raised_limits=raised_limits,
            overloads=overloads,
            interface_values=self._table(tables.INTERFACE_VALUES),
            audit=audit,
            submissions=self._table(tables.SUBMISSIONS),
            trades=self._table(tables.TRADES),
            ledger=self._table(tables.LEDGER),
            warnings=warning_table([*self.warnings, *warnings]),
            unbacked=tuple(self._unbacked),
        )

    def _table(self, table: ResultTable) -> pd.DataFrame:
        return table.from_rows(*self._rows[table])
