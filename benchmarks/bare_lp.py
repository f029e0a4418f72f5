"""The yardstick: the auction's LP alone, with dense outage factors and no tie or price rule.

It reads no file and builds no table. Each pass adds the worst violation of every line.
"""

import highspy
import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse.linalg import splu

from arr_core.engine.network.model import Network


def bare_optimum(network: Network, bids: pd.DataFrame) -> float:
    """The greatest total bid value, with every single outage that keeps the network whole."""
    buses, branches = pd.Index(network.buses["bus"]), network.branches

    def incidence(first: pd.Series, second: pd.Series) -> sparse.csr_array:
        rows = np.tile(np.arange(len(first)), 2)
        columns = np.r_[buses.get_indexer(first), buses.get_indexer(second)]
        signs = np.repeat([1.0, -1.0], len(first))
        return sparse.csr_array((signs, (rows, columns)), (len(first), len(buses)))[:, 1:]

    lines = incidence(branches["from_bus"], branches["to_bus"])
    flow = sparse.csr_array(lines.multiply(network.susceptance()[:, None]))
    balance = sparse.csc_array(lines.T @ flow)
    factors = flow @ splu(balance).solve(lines.T.toarray())
    remainder = 1 - factors.diagonal()
    factors *= np.divide(1, remainder, out=np.zeros(len(remainder)), where=abs(remainder) > 1e-6)
    np.fill_diagonal(factors, -1.0 * (abs(remainder) > 1e-6))
    # On these networks the two ratings are equal, so an islanding column stands for the base case.
    limit = branches["normal_mw"].fillna(np.inf).to_numpy()
    assert branches["normal_mw"].equals(branches["emergency_mw"]) and (abs(remainder) < 1e-6).any()

    solver, count, free = highspy.Highs(), len(bids), np.full(len(buses) - 1, np.inf)
    solver.setOptionValue("output_flag", False)
    solver.setOptionValue("simplex_dual_edge_weight_strategy", 1)
    solver.addVars(count + len(free), np.r_[np.zeros(count), -free], np.r_[bids["mw"], free])
    solver.changeColsCost(count, np.arange(count), -bids["price"].to_numpy())

    def add(rows: sparse.csr_array, bound: np.ndarray, shift: int) -> None:
        starts, columns = rows.indptr[:-1], rows.indices + shift
        solver.addRows(len(bound), -bound, bound, rows.nnz, starts, columns, rows.data)

    paths = incidence(bids["source"], bids["sink"]).T
    add(sparse.hstack([-paths, balance], format="csr"), np.zeros(len(free)), 0)
    while True:
        solver.run()
        assert solver.getModelStatus() == highspy.HighsModelStatus.kOptimal
        flows = flow @ np.array(solver.getSolution().col_value[count:])
        worst, loading = np.zeros(len(flows), dtype=int), np.zeros(len(flows))
        for first in range(0, len(flows), 256):
            block = slice(first, first + 256)
            after = np.abs(flows[block, None] + factors[block] * flows)
            worst[block], loading[block] = after.argmax(axis=1), after.max(axis=1)
        over = np.flatnonzero(loading > limit + 1e-5)
        if not len(over):
            return -solver.getObjectiveValue()
        moved = flow[worst[over]].multiply(factors[over, worst[over]][:, None])
        add(sparse.csr_array(flow[over] + moved), limit[over], count)
