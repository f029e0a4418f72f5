"""The same auction as PyPSA's security-constrained optimisation."""

import logging
import time
import warnings

import numpy as np
import pandas as pd

from arr_core.engine.network.model import Network


def pypsa_optimum(network: Network, bids: pd.DataFrame) -> tuple[float, float]:
    """The greatest bid value and the seconds taken. A bid is a link from its sink to its source."""
    import pypsa

    logging.disable(logging.WARNING)
    warnings.simplefilter("ignore", FutureWarning)
    branches = network.branches.set_index("branch")
    outages = [name.removeprefix("loss of ") for name in network.limits().outages.names]
    began = time.perf_counter()
    model = pypsa.Network()
    model.add("Bus", network.buses["bus"])
    model.add(
        "Line",
        branches.index,
        bus0=branches["from_bus"],
        bus1=branches["to_bus"],
        x=1 / network.susceptance(),
        s_nom=np.nan_to_num(branches["normal_mw"], nan=1e7),
    )
    rows = bids.set_index("bid")
    model.add(
        "Link",
        rows.index,
        bus0=rows["sink"],
        bus1=rows["source"],
        p_nom=rows["mw"],
        marginal_cost=-rows["price"],
    )
    model.optimize.optimize_security_constrained(
        branch_outages=pd.Index(outages), solver_name="highs", io_api="direct", output_flag=False
    )
    return -model.objective, time.perf_counter() - began
