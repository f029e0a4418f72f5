"""The few calls to HiGHS that the auction needs."""

import highspy
import numpy as np
from scipy import sparse

from arr_core.arrays import Floats
from arr_core.errors import ComputationError


def new_solver(cost: Floats, low: Floats, high: Floats) -> highspy.Highs:
    """Minimises cost · x over low ≤ x ≤ high."""
    solver = highspy.Highs()
    solver.setOptionValue("output_flag", False)
    solver.addVars(len(cost), low, high)
    solver.changeColsCost(len(cost), np.arange(len(cost), dtype=np.int32), cost)
    return solver


def add_rows(
    solver: highspy.Highs, rows: sparse.csr_array, low: Floats, high: Floats, first_column: int = 0
) -> None:
    starts, columns = rows.indptr[:-1], rows.indices + first_column
    status = solver.addRows(len(low), low, high, rows.nnz, starts, columns, rows.data)
    if status == highspy.HighsStatus.kError:
        raise ComputationError("the auction's limits are too extreme for the solver")


def optimum(solver: highspy.Highs, what: str) -> highspy.HighsSolution:
    """Any ending but an optimum is an error."""
    solver.run()
    if solver.getModelStatus() != highspy.HighsModelStatus.kOptimal:
        status = solver.modelStatusToString(solver.getModelStatus())
        raise ComputationError(f"{what} did not solve: HiGHS ended with '{status}'")
    return solver.getSolution()
