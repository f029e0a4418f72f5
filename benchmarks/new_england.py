"""Build a full-size New England study: `python -m benchmarks.new_england FOLDER`.

The network is the part of ACTIVSg25k (Texas A&M, CC BY 4.0; synthetic) in the areas that appear to
be New England. The zones' names are a guess from that model; bids, LSEs and contracts are invented.
"""

import sys
import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np
import powerio

from benchmarks.studies import MONTH, grid_file, isone_tables, random_bids, write_study

AREAS = {
    17: "Area 17",
    23: "Area 23",
    35: "Area 35",
    47: "Area 47",
    57: "NEMA",
    65: "Area 65",
    71: "Area 71",
}


def new_england_study(folder: Path, bid_count: int = 10_000) -> Path:
    """A bus outside those areas with a branch into them becomes an External Node and tie line."""
    with tempfile.TemporaryDirectory() as scratch:
        whole = grid_file("ACTIVSg25k", Path(scratch))
        areas = {
            str(b["id"]): b["area"] for b in powerio.parse(Path(scratch) / "grid.m").value.buses
        }
    buses = whole.network.buses.assign(zone=lambda rows: rows["bus"].map(areas).map(AREAS))
    inside = set(buses["bus"][buses["zone"].notna()])
    branches = whole.network.branches.query(
        "in_service and (from_bus in @inside or to_bus in @inside)"
    )
    buses = buses[buses["bus"].isin({*branches["from_bus"], *branches["to_bus"]})]
    # The cut can leave a few buses joined only through the rest of the model.
    island = (
        replace(whole.network, buses=buses, branches=branches, reference_bus=min(inside))
        .grid()
        .island
    )
    buses = buses[island == np.bincount(island).argmax()]
    branches = branches[branches["from_bus"].isin(buses["bus"])]
    external = buses["zone"].isna()
    buses = buses.assign(
        external=external,
        zone=buses["zone"].fillna("EXTERNAL"),
        load_mw=buses["load_mw"] * ~external,
    )

    units = whole.generators[whole.generators["location"].isin(buses["bus"][~external])]
    units = units[["generator", "location", "summer_mw", "winter_mw"]].reset_index(drop=True)
    for node in buses["bus"][external]:
        tie_mw = branches["normal_mw"][
            (branches["from_bus"] == node) | (branches["to_bus"] == node)
        ].sum()
        units.loc[len(units)] = [f"Tie {node}", node, tie_mw / 2, tie_mw / 2]
    part = replace(whole, generators=units, network=replace(whole.network, buses=buses))
    tables = isone_tables(part, buses, "NEMA") | {"generators": units}
    auction = {
        "name": "monthly",
        "start": MONTH,
        "end": MONTH,
        "hours": "on_peak",
        "bids": "bids.csv",
    }
    settings = {
        "market": "isone",
        "title": "Illustrative full-size New England",
        "month": MONTH,
        "network": {"buses": "buses.csv", "branches": "branches.csv"},
        "tables": {name: f"{name}.csv" for name in tables},
        "auctions": [auction | {"capacity_share": 0.95}],
    }
    folder.mkdir(parents=True, exist_ok=True)
    return write_study(
        folder,
        settings,
        buses=buses,
        branches=branches,
        bids=random_bids(part, bid_count),
        **tables,
    )


if __name__ == "__main__":
    print(f"Wrote {new_england_study(Path(sys.argv[1]))}")
