"""Fills in the tables and columns that the run folders of earlier releases lack."""

import numpy as np
import pandas as pd

from arr_core.isone import tables
from arr_core.isone.inputs.model import Inputs


def from_first_release(inputs: Inputs, stored: dict[str, pd.DataFrame]) -> dict[str, pd.DataFrame]:
    """Return the tables of 0.1.0, with the columns and tables that 0.2.0 added.

    That release split months by days, took every ARR into NEMA as a NEMA LSE's, and left no
    upgrade out. It cleared each term on one network, which an empty `month` stands for.
    """
    revenue = stored["monthly_revenue"]
    added_columns = {
        "arrs": {"nema_lse": stored["arrs"]["area"] == inputs.settings.nema},
        "constraints": {"month": ""},
        "cuts": {"change_usd": np.nan},
        "monthly_revenue": {
            "month_share": revenue["days"] / revenue["term_days"],
            "pooled_usd": 0.0,
        },
        "nema_nodes": {"auction": ""},
        "raised_limits": {"month": ""},
        "upgrade_awards": {"support_share": 1.0},
    }
    migrated = dict(stored)
    for name, columns in added_columns.items():
        missing = {column: value for column, value in columns.items() if column not in stored[name]}
        migrated[name] = stored[name].assign(**missing)
    for table in tables.FULL_ALLOCATION:
        if table.name not in stored or stored[table.name].empty:
            migrated[table.name] = table.empty()
    return migrated


def from_second_release(inputs: Inputs, stored: dict[str, pd.DataFrame]) -> dict[str, pd.DataFrame]:
    """Return the tables of 0.2.0, which kept only the revenue of an auction without an upgrade."""
    added = (tables.AWARDS_WITHOUT, tables.PRICES_WITHOUT, tables.CONSTRAINTS_WITHOUT)
    return {table.name: table.empty() for table in added} | stored
