"""`arr init --results`: an estimate's study for a user's own award files, with tables to fill."""

import os
from collections.abc import Sequence
from pathlib import Path

import pandas as pd
import yaml

from arr_core.app.files.settings import FORMAT
from arr_core.app.files.tables import Reader
from arr_core.app.published.kinds import AWARDS
from arr_core.app.published.members import members
from arr_core.app.published.results import Published, read_results
from arr_core.engine.arrays import name_a_few, sort_by_name, stack
from arr_core.engine.errors import InputError, Problem
from arr_core.isone.inputs.iso_nodes import LOAD_ZONES, IsoNodes, node_of_id

# ISO-NE's names for generators' nodes and External Nodes start so.
_SOURCES = ("UN.", ".I.")


def starter_files(results: Sequence[Path], folder: Path) -> dict[Path, str]:
    """Return the text of each file to write in `folder`. Refuse if any is there already."""
    published = _read(results)
    nodes = priced_nodes(published)
    sources = nodes[nodes["name"].str.startswith(_SOURCES)]
    generators = pd.DataFrame({"generator": sources["name"], "location": sources["location"]})
    zones = [zone for zone in LOAD_ZONES if zone in set(nodes["location"])]
    peak_loads = pd.DataFrame({"holder": [f"Rest of {zone}" for zone in zones], "zone": zones})
    awards = published.awards
    # A month has all of its revenue only once its own auction has been held.
    complete_months = awards["start"][awards["start"] == awards["held"]]
    study = {
        "format": FORMAT,
        "market": "isone",
        "title": "Estimated ARRs",
        "month": complete_months.max() if len(complete_months) else awards["start"].min(),
        "results": [_as_named_in(folder, path) for path in results],
        "tables": {"generators": "generators.csv", "peak_loads": "peak_loads.csv"},
    }
    tables = {
        "nodes": nodes,
        "generators": generators.assign(summer_mw=0, winter_mw=0),
        "peak_loads": peak_loads.assign(peak_mw=""),
    }
    files = {folder / "study.yaml": yaml.safe_dump(study, sort_keys=False, allow_unicode=True)}
    for name, table in tables.items():
        files[folder / f"{name}.csv"] = table.to_csv(index=False, lineterminator="\n")
    existing = [path.name for path in files if path.exists()]
    if existing:
        cause = f"nothing was copied, since it would replace {name_a_few(existing)}"
        raise InputError(Problem(str(folder), cause))
    return files


def priced_nodes(published: Published) -> pd.DataFrame:
    """Return each node's `location` and `name`, and the number of `auctions` that name it."""
    ends = (published.awards, "source"), (published.awards, "sink"), (published.prices, "location")
    named = stack(
        rows[["auction", "hours"]].assign(location=rows[f"{end}_id"].map(node_of_id))
        for rows, end in ends
    )
    nodes = named.drop_duplicates().groupby("location").size().rename("auctions").reset_index()
    names = nodes["location"].map(IsoNodes(published.nodes).names)
    # A spreadsheet would run a name that starts like a formula.
    nodes.insert(1, "name", names.str.lstrip("=+-@"))
    return sort_by_name(nodes, "name")


def _read(results: Sequence[Path]) -> Published:
    reader = Reader(Path())
    found = [member for path in results for member in members(reader.files, path.as_posix())]
    to_read = [member for member in found if member.named or member.kind[0] == AWARDS]
    published = read_results(reader, to_read, "isone")
    reader.stop_on_problems()
    if published.awards.empty:
        raise InputError(Problem("--results", "holds no FTR awards of ISO-NE's"))
    return published


def _as_named_in(folder: Path, path: Path) -> str:
    """Return a path as a study file in `folder` must write it."""
    if path.is_absolute():
        return path.as_posix()
    return Path(os.path.relpath(path.resolve(), folder.resolve())).as_posix()
