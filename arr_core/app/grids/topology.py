"""Reads a network's buses and branches, from tables or a grid file, with the study's changes."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from arr_core.app.files.forms import with_python_strings
from arr_core.app.files.schema import Schema
from arr_core.app.files.settings import NetworkSettings
from arr_core.app.files.tables import Reader, Table
from arr_core.app.grids.grid_files import GridFile, read_grid_file
from arr_core.app.grids.monitor_files import Monitored, read_mon
from arr_core.app.grids.network_tables import BRANCHES, BUSES, GRID_GENERATORS
from arr_core.app.grids.raw_text import UNSET_CAPACITY_MW
from arr_core.app.grids.statements import Equipment, read_subsystems
from arr_core.engine.arrays import name_a_few, sort_by_name
from arr_core.engine.errors import InputError
from arr_core.engine.network.model import nan_rating_cause


@dataclass(frozen=True)
class Topology:
    """A study's buses and branches after its changes, and what else its grid file gives."""

    buses: Table
    branches: Table
    # The study's own table of buses. With no grid file, this is `buses`.
    own_buses: Table
    # This is None unless the study has a `.con` or `.mon` file.
    equipment: Equipment | None
    # The remaining fields are filled only from a grid file.
    grid_file: GridFile | None = None
    monitored: Monitored | None = None
    generators: pd.DataFrame | None = None
    # The branches in service that have a rating of NaN.
    unrated: tuple[str, ...] = ()


def read_topology(reader: Reader, settings: NetworkSettings) -> Topology:
    """Return the buses and branches of a study's `network` section."""
    if settings.file and settings.branches:
        reader.refuse(("network", "branches"), "give either a grid file or a table of branches")
    if not settings.file and not (settings.buses and settings.branches):
        reader.refuse(("network",), "needs a 'file', or both 'buses' and 'branches'")
    if settings.file:
        return _from_grid_file(reader, settings, settings.file)
    return _from_tables(reader, settings)


def derived_table(reader: Reader, file: str, rows: pd.DataFrame, schema: Schema) -> Table:
    """Return rows that came from no table's file as a table, after the study's changes.

    The rows are numbered in their order, for problems to cite.
    """
    rows = with_python_strings(rows).set_axis(pd.RangeIndex(1, len(rows) + 1))
    table = Table(f"{file} ({schema.name})", sort_by_name(rows, *schema.key), reader.problems)
    return reader.changed(table, schema)


def _has_statement_files(settings: NetworkSettings) -> bool:
    return bool(settings.monitored) or settings.contingencies.lower().endswith(".con")


def _add_subsystems(reader: Reader, settings: NetworkSettings, equipment: Equipment | None) -> None:
    if settings.subsystems and equipment:
        read_subsystems(reader, settings.subsystems, equipment)
    elif settings.subsystems:
        reader.refuse(("network", "subsystems"), "is used only with a .con or .mon file")


def _from_tables(reader: Reader, settings: NetworkSettings) -> Topology:
    buses = reader.table(settings.buses, BUSES)
    branches = reader.table(settings.branches, BRANCHES)
    equipment = None
    if _has_statement_files(settings):
        in_file_order = branches.rows.sort_index()
        no_regions = pd.DataFrame(index=buses.rows["bus"].unique())
        equipment = Equipment(in_file_order, _circuit_numbers(in_file_order), no_regions)
        # Circuits are numbered in the file's order, so a frame that is given back must keep it.
        reader.checked["branches"] = BRANCHES, [replace(branches, rows=in_file_order)]
    _add_subsystems(reader, settings, equipment)
    if settings.monitored:
        cause = "needs a grid 'file'; in a table, empty the ratings"
        reader.refuse(("network", "monitored"), cause)
    return Topology(buses, branches, own_buses=buses, equipment=equipment)


def _circuit_numbers(branches: pd.DataFrame) -> pd.Series:
    """Return each branch's number, from 1, among those that join the same two buses."""
    ends = zip(branches["from_bus"], branches["to_bus"], strict=True)
    pairs = np.array([" ".join(sorted(pair)) for pair in ends])
    return (branches.groupby(pairs).cumcount() + 1).astype(str)


def _from_grid_file(reader: Reader, settings: NetworkSettings, file: str) -> Topology:
    reader.from_grid |= {"buses", "branches"}
    own_buses = reader.table(settings.buses, BUSES)
    # A table of branches has been refused. It is read only so that its own problems are listed too.
    reader.table(settings.branches, BRANCHES)
    grid = _read_or_stop(reader, file)

    equipment = None
    if _has_statement_files(settings):
        equipment = Equipment(grid.branches, grid.circuits, grid.bus_regions)
    _add_subsystems(reader, settings, equipment)
    monitored = None
    branch_rows = grid.branches
    if equipment and settings.monitored:
        monitored = read_mon(reader, settings.monitored, equipment)
        branch_rows = monitored.without_other_ratings(branch_rows)

    buses = derived_table(reader, file, _overridden_buses(grid, own_buses), BUSES)
    branches = derived_table(reader, file, branch_rows, BRANCHES)
    generators = _generators(reader, file, grid, buses)
    # A run refuses these, but a stored one must still open. So here they get only a warning.
    unrated = _unrated_branches(grid, branches.rows, monitored)
    if unrated:
        reader.warn(file, nan_rating_cause(unrated))
    if equipment:
        # Statements about a bus or a region reach the branches that changes add or close.
        equipment.add(branches.rows, circuits=branches.rows["branch"])
        _warn_of_added_buses(reader, grid, buses.rows["bus"])
    return Topology(
        buses=buses,
        branches=branches,
        own_buses=own_buses,
        equipment=equipment,
        grid_file=grid,
        monitored=monitored,
        generators=generators,
        unrated=unrated,
    )


def _read_or_stop(reader: Reader, file: str) -> GridFile:
    """Return the grid file. Nothing can be checked without it, so its faults stop the reader."""
    try:
        grid = read_grid_file(reader.files.read(file), file)
    except InputError as error:
        reader.problems[:0] = error.problems  # they are listed first
        reader.stop_on_problems()
        raise
    for warning in grid.warnings:
        reader.warn(file, warning)
    return grid


def _overridden_buses(grid: GridFile, own_buses: Table) -> pd.DataFrame:
    """Return the grid file's buses, overridden by the filled cells of the study's own table."""
    if own_buses.rows.empty:
        return grid.buses.assign(external=False).reindex(columns=BUSES.names)
    own_buses.known("bus", set(grid.buses["bus"]), "bus")
    from_file = grid.buses.set_index("bus")
    own = own_buses.rows.drop_duplicates("bus").set_index("bus").reindex(grid.buses["bus"])
    has_zone = own["zone"].notna() & (own["zone"] != "")
    buses = own.assign(
        zone=own["zone"].where(has_zone, from_file["zone"]),
        external=own["external"].eq(True),  # a bus that the table lacks has NaN here
        load_mw=own["load_mw"].fillna(from_file["load_mw"]),
    )
    return buses.reset_index()


def _generators(reader: Reader, file: str, grid: GridFile, buses: Table) -> pd.DataFrame:
    """Return the grid file's generators, changed and checked if the study relies on them."""
    if "generators" not in reader.from_grid:
        return grid.generators
    table = derived_table(reader, file, grid.generators, GRID_GENERATORS)
    table.known("location", set(buses.rows["bus"]), "bus")
    capacity_mw = table.rows["summer_mw"]
    table.refuse(
        ~np.isfinite(capacity_mw), "summer_mw", lambda row: f"{row.generator} has no maximum"
    )
    unset = table.rows.loc[capacity_mw >= UNSET_CAPACITY_MW, "generator"]
    if len(unset):
        reader.warn(file, f"a capacity of 9999 MW or more counts in full: {name_a_few(unset)}.")
    return table.rows


def _unrated_branches(
    grid: GridFile, branches: pd.DataFrame, monitored: Monitored | None
) -> tuple[str, ...]:
    """Return the branches whose rating of NaN matters: closed, monitored, and not rated since."""
    with_nan = [name for name in grid.unrated if not monitored or name in monitored.branches]
    if not with_nan:
        return ()
    still_unrated = branches[["normal_mw", "emergency_mw"]].isna().any(axis=1)
    matters = branches["branch"].isin(with_nan) & branches["in_service"] & still_unrated
    return tuple(branches.loc[matters, "branch"])


def _warn_of_added_buses(reader: Reader, grid: GridFile, buses: pd.Series) -> None:
    added = buses[~buses.isin(grid.buses["bus"])]
    if len(added):
        reader.warnings.append(
            f"No region of a .con or .mon file has the added buses {name_a_few(added)}. Add their "
            "branches to the contingencies and interfaces by changes."
        )
