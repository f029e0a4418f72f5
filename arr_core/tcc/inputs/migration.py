"""The tables and columns that a folder of release 0.1.0 lacks."""

import pandas as pd

from arr_core.engine.arrays import stack
from arr_core.tcc.inputs.model import Inputs
from arr_core.tcc.inputs.results import RESIDUAL_CUTS, typed
from arr_core.tcc.inputs.terms import ALL


def migrate(inputs: Inputs, tables: dict[str, pd.DataFrame]) -> dict[str, pd.DataFrame]:
    """That release reduced once, cut only computed Residual TCCs, and kept no branch closed."""
    tables = {name: typed(table) for name, table in tables.items()}
    reduction, tccs = tables["reduction"], tables["residual_tccs"]
    cut = tccs[tccs["feasible_share"] < 1]
    before_mw = cut["residual_mw"] * cut["owner_share"] * cut["source_share"] * cut["sink_share"]
    cuts = cut.assign(hours=ALL, test="computed", before_mw=before_mw, cut_mw=before_mw - cut["mw"])
    if "kept_before_sales_mw" not in reduction:
        reduction = reduction.assign(kept_before_sales_mw=reduction["kept_mw"])
    added = {
        "residual_cuts": stack([cuts], RESIDUAL_CUTS),
        "kept_closed": stack([], ["period", "contingency", "branch"]),
    }
    return {name: typed(table) for name, table in added.items()} | tables | {"reduction": reduction}
