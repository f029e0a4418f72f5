"""The few calls to HiGHS that the auction needs."""

import highspy
import numpy as np
from scipy import sparse

from arr_core.engine.arrays import Floats, Ints, sums_by
from arr_core.engine.errors import ComputationError

# The rows, columns and values of a sparse matrix.
Entries = tuple[Ints, Ints, Floats]


def new_solver(cost: Floats, low: Floats, high: Floats) -> highspy.Highs:
    """Return a solver that minimises cost · x over low ≤ x ≤ high."""
    solver = highspy.Highs()
    solver.setOptionValue("output_flag", False)
    solver.addVars(len(cost), low, high)
    solver.changeColsCost(len(cost), np.arange(len(cost), dtype=np.int32), cost)
    return solver


def add_rows(solver: highspy.Highs, rows: sparse.csr_array, low: Floats, high: Floats) -> None:
    """Add the constraints low ≤ rows · x ≤ high."""
    _add(solver, rows.indptr[:-1], rows.indices, rows.data, low, high)


def add_entries(solver: highspy.Highs, entries: Entries, low: Floats, high: Floats) -> None:
    """Add rows that are given as entries, with the new rows numbered from 0.

    Entries in one cell are summed, and those in row or column −1 are left out.
    """
    _add(solver, *_packed(entries, len(low), solver.getNumCol()), low, high)


def add_columns(
    solver: highspy.Highs, entries: Entries, cost: Floats, low: Floats, high: Floats
) -> None:
    """Add columns that are given as entries, as `add_entries` adds rows."""
    row, column, value = entries
    starts, rows, values = _packed((column, row, value), len(cost), solver.getNumRow())
    solver.addCols(len(cost), cost, low, high, len(values), starts, rows, values)


def _packed(entries: Entries, count: int, width: int) -> Entries:
    """Return entries as HiGHS takes them: where each row starts, the columns and the values."""
    row, column, value = entries
    kept = (row >= 0) & (column >= 0)
    cells, cell = np.unique(row[kept] * width + column[kept], return_inverse=True)
    return (
        np.searchsorted(cells, width * np.arange(count)),
        cells % width,
        sums_by(cell, value[kept]),
    )


def _add(
    solver: highspy.Highs, starts: Ints, columns: Ints, values: Floats, low: Floats, high: Floats
) -> None:
    status = solver.addRows(len(low), low, high, len(values), starts, columns, values)
    if status == highspy.HighsStatus.kError:
        raise ComputationError("the auction's limits are too extreme for the solver")


def optimum(solver: highspy.Highs, what: str) -> highspy.HighsSolution:
    """Solve and return the solution. Any ending but an optimum is an error that names `what`."""
    solver.run()
    if solver.getModelStatus() != highspy.HighsModelStatus.kOptimal:
        status = solver.modelStatusToString(solver.getModelStatus())
        raise ComputationError(f"{what} did not solve: HiGHS ended with '{status}'")
    return solver.getSolution()
