"""Adds the tables and columns that a run folder of release 0.1.0 lacks."""

import pandas as pd

from arr_core.tcc import tables
from arr_core.tcc.inputs.model import Inputs
from arr_core.tcc.inputs.terms import ALL


def migrate(inputs: Inputs, stored: dict[str, pd.DataFrame]) -> dict[str, pd.DataFrame]:
    """Return the tables of a 0.1.0 run in the next release's form.

    That release reduced the reservations only once, cut only the Residual TCCs that it computed,
    and kept no branch closed.
    """
    migrated = dict(stored)
    # It stored every column of an empty table as text.
    for table in tables.ALL_TABLES:
        if table.name in stored and stored[table.name].empty:
            migrated[table.name] = table.empty()

    reduction = migrated["reduction"]
    if "kept_before_sales_mw" not in reduction:
        migrated["reduction"] = reduction.assign(kept_before_sales_mw=reduction["kept_mw"])
    migrated.setdefault("residual_cuts", _residual_cuts(migrated["residual_tccs"]))
    migrated.setdefault("kept_closed", tables.KEPT_CLOSED.empty())
    return migrated


def _residual_cuts(tccs: pd.DataFrame) -> pd.DataFrame:
    """Return the cuts that the feasible shares of these Residual TCCs imply."""
    cut = tccs[tccs["feasible_share"] < 1]
    before_mw = cut["residual_mw"] * cut["owner_share"] * cut["source_share"] * cut["sink_share"]
    return tables.RESIDUAL_CUTS.from_frames(
        cut.assign(hours=ALL, test="computed", before_mw=before_mw, cut_mw=before_mw - cut["mw"])
    )
