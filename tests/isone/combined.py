"""Seeded studies that combine upgrades, rounds, sales, seasons and NEMA."""

import numpy as np
import pandas as pd

from arr_core import load_study
from tests import reference

YEAR = {"start": "2004-01", "end": "2004-12", "hours": "on_peak"}
JULY = YEAR | {"start": "2004-07", "end": "2004-07"}
AUCTIONS = [
    YEAR | {"name": "round 1", "capacity_share": 0.3, "bids": "a.csv"},
    YEAR | {"name": "round 2", "capacity_share": 0.6, "bids": "a.csv"},
    JULY | {"name": "monthly", "capacity_share": 0.9, "bids": "m.csv"},
]
LIMITS = ["normal_mw", "emergency_mw"]


def tables_for(seed):
    """Two uprates of one branch, out of priority order, a new branch, and one not yet built."""
    tables, rng = reference.random_tables(seed), np.random.default_rng([seed, 1])
    branches = tables["branches"].set_index("branch")
    one, two, three = rng.choice(branches.index[:9], 3, replace=False)

    def prior(branch, part):
        return (branch, *(branches.loc[branch, LIMITS] * part))

    tables["upgrades"] = pd.DataFrame(
        [
            ("First", "Ann", 2, "participant", "2000-01-01", *prior(one, 0.4)),
            ("Second", "Bob", 1, "participant", "2004-04-01", *prior(one, 0.7)),
            ("Line", "Pool", 3, "pool", "2001-01-01", "L9", None, None),
            ("Later", "Cy", 4, "participant", "2006-01-01", *prior(two, 0.8)),
        ],
        columns=[
            "upgrade",
            "holder",
            "priority",
            "funding",
            "in_service",
            "branch",
            *(f"prior_{c}" for c in LIMITS),
        ],
    )
    tables["upgrade_sponsors"] = pd.DataFrame(
        {"upgrade": "First", "holder": ["Ann", "Al"], "support_share": [0.6, 0.4]}
    )
    tables["ratings"] = pd.DataFrame(
        [(*prior(one, 1.2), "2004-06", "2004-09"), (*prior(three, 0.5), "2004-10", "2004-12")],
        columns=["branch", *LIMITS, "start", "end"],
    )
    tables["planned_outages"] = pd.DataFrame(
        {"branch": ["L10"], "start": "2004-01", "end": "2004-12"}
    )
    paths = tables["m"].nlargest(2, "price")[["source", "sink"]]
    tables["holdings"] = paths.assign(
        holding=["H1", "H2"],
        holder="Owner",
        mw=20.0,
        hours="on_peak",
        start="2004-05",
        end=["2004-08", "2004-12"],
    )
    offers = paths.assign(bid=["S1", "S2"], bidder="Owner", side="sell", mw=20.0, price=-5.0)
    tables["m"] = pd.concat([tables["m"].assign(side="buy"), offers], ignore_index=True)
    sold = tables["excepted"].assign(transaction="Sold", holder="Seller", buyer="City", mw=15)
    tables["excepted"] = pd.concat([tables["excepted"], sold], ignore_index=True)
    return tables


def run_of(folder, tables, **keys):
    named = {
        f"tables.{name}": f"{name}.csv"
        for name in ("upgrades", "upgrade_sponsors", "holdings")
        if name in tables
    }
    named |= {f"network.{name}": f"{name}.csv" for name in ("ratings", "planned_outages")}
    study = reference.write_tables(folder, tables)
    return load_study(study, overrides=named | {"auctions": AUCTIONS} | keys).run()
