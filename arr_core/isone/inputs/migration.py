"""Run folders of earlier releases: the tables and columns added since, filled as each worked."""

import numpy as np
import pandas as pd

from arr_core.isone.inputs.model import Inputs
from arr_core.isone.rules.tables import COLUMNS, WITHOUT_UPGRADES, result_table


def from_first_release(inputs: Inputs, stored: dict[str, pd.DataFrame]) -> dict[str, pd.DataFrame]:
    """0.1.0 split months by days, took every ARR into NEMA as a NEMA LSE's, left no upgrade out,
    and cleared each term on one network, which an empty `month` stands for."""
    revenue = stored["monthly_revenue"]
    added = {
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
    # What a table has already is kept.
    filled = {
        name: stored[name].assign(**{c: v for c, v in columns.items() if c not in stored[name]})
        for name, columns in added.items()
    }
    empty = {name: result_table(name) for name in COLUMNS if not len(stored.get(name, ()))}
    return stored | filled | empty


def from_second_release(inputs: Inputs, stored: dict[str, pd.DataFrame]) -> dict[str, pd.DataFrame]:
    """0.2.0 kept only the revenue of each auction without an upgrade."""
    return {name: result_table(name) for name in WITHOUT_UPGRADES} | stored
