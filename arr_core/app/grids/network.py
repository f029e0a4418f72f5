"""A study's `network` section as a checked Network."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from arr_core.app.files import limits
from arr_core.app.files.forms import with_python_strings
from arr_core.app.files.schema import Schema
from arr_core.app.files.settings import NetworkSettings
from arr_core.app.files.tables import Reader, Table
from arr_core.app.grids import network_tables as schemas
from arr_core.app.grids.contingency_files import read_change_table, read_con
from arr_core.app.grids.grid_files import GridFile, devices, read_grid_file
from arr_core.app.grids.monitor_files import Monitored, read_mon
from arr_core.app.grids.raw_text import UNSET_CAPACITY_MW
from arr_core.app.grids.statements import Equipment, read_subsystems
from arr_core.engine.arrays import Ints, name_a_few, sort_by_name
from arr_core.engine.errors import InputError, did_you_mean
from arr_core.engine.network.grid import islands
from arr_core.engine.network.limits import BASE_CASE
from arr_core.engine.network.model import (
    LEAST_REACTANCE_PU,
    ZERO_REACTANCE_PU,
    Network,
    nan_rating_cause,
)
from arr_core.engine.rows import positions

_DATED = {"buses": "loads", "branches": "ratings", "interfaces": "interface_limits"}


@dataclass(frozen=True)
class NetworkInput:
    """`generators` are the grid file's, if there is one. `locations` is every name a path may use.

    The network is fit to compute with only if `sound`: if its own tables had no problems.
    """

    network: Network
    locations: pd.Index
    generators: pd.DataFrame | None
    sound: bool


def read_network(reader: Reader, settings: NetworkSettings) -> NetworkInput:
    earlier_problems = len(reader.problems)
    if settings.file and settings.branches:
        reader.refuse(("network", "branches"), "give either a grid file or a table of branches")
    if not settings.file and not (settings.buses and settings.branches):
        reader.refuse(("network",), "needs a 'file', or both 'buses' and 'branches'")
    if settings.file:
        reader.from_grid |= {"buses", "branches"}
    given_buses = bus_table = reader.table(settings.buses, schemas.BUSES)
    branch_table = reader.table(settings.branches, schemas.BRANCHES)
    grid_file = _grid_file(reader, settings.file) if settings.file else None
    equipment = _equipment(reader, settings, grid_file, bus_table, branch_table)
    monitored = None
    if settings.monitored and not grid_file:
        reader.refuse(
            ("network", "monitored"), "needs a grid 'file'; in a table, empty the ratings"
        )
    elif equipment and settings.monitored:
        monitored = read_mon(reader, settings.monitored, equipment)
    generators = None
    unrated: tuple[str, ...] = ()
    if grid_file and settings.file:
        bus_table = _grid_table(reader, settings.file, _merge(grid_file, bus_table), schemas.BUSES)
        rows = monitored.limit(grid_file.branches) if monitored else grid_file.branches
        branch_table = _grid_table(reader, settings.file, rows, schemas.BRANCHES)
        generators = _generators(reader, settings.file, grid_file, bus_table)
        unrated = _unrated(reader, settings.file, grid_file, branch_table.rows, monitored)
        if equipment:
            _follow_changes(reader, equipment, grid_file, bus_table.rows, branch_table.rows)
    buses = bus_table.rows.fillna({"load_mw": 0.0})
    branches = _zero_as_no_limit(reader, branch_table)
    if len(buses) > limits.MOST_BUSES:
        reader.refuse(("network", "buses"), f"has more than {limits.MOST_BUSES:,} buses")
        reader.stop_on_problems()
    if buses.empty or branches.empty:
        if len(reader.problems) == earlier_problems:
            reader.refuse(("network",), "has no buses or no branches")
        reader.stop_on_problems()

    bus_names, branch_names = pd.Index(buses["bus"]), pd.Index(branches["branch"])
    branch_table.known("from_bus", bus_names, "bus")
    branch_table.known("to_bus", bus_names, "bus")
    loops = (branch_table.rows["from_bus"] == branch_table.rows["to_bus"]) & (
        branch_table.rows["to_bus"] != ""
    )
    if grid_file:
        loops &= branch_table.rows["in_service"]
    branch_table.refuse(loops, "to_bus", "the branch begins and ends at the same bus")
    if len(ties := branches.loc[branches["reactance_pu"].abs() < LEAST_REACTANCE_PU, "branch"]):
        reader.warnings.append(
            f"Zero reactance counts as {ZERO_REACTANCE_PU:g} pu, and so does any nearer to zero "
            f"than {LEAST_REACTANCE_PU:g}: {name_a_few(ties)}."
        )
    shifters = branches.loc[branches["phase_shifter"] & branches["in_service"], "branch"]
    if len(shifters) and settings.phase_shifters == "free":
        reader.warnings.append(
            f"Rights flow freely through these phase shifters in MW control: {name_a_few(shifters)}. "
            "To keep rights off them, set network.phase_shifters to hold."
        )

    zones = _check_zones((given_buses, bus_table), buses)
    named = reader.table(settings.locations, schemas.LOCATIONS)
    taken = named.rows["location"].isin([*bus_names, *zones])
    named.refuse(taken, "location", lambda row: f"'{row.location}' already names a bus or zone")
    loads = reader.table(settings.loads, schemas.LOADS)
    outages = reader.table(settings.planned_outages, schemas.PLANNED_OUTAGES)
    ratings = reader.table(settings.ratings, schemas.RATINGS)
    if monitored and equipment and monitored.definitions:
        if settings.interfaces:
            reader.refuse(("network", "interfaces"), f"{settings.monitored} has interfaces too")
        rows = _not_added(reader, monitored.interfaces(equipment), schemas.INTERFACES)
        interfaces = _grid_table(reader, str(settings.monitored), rows, schemas.INTERFACES)
    else:
        interfaces = reader.table(settings.interfaces, schemas.INTERFACES)
    interface_limits = reader.table(settings.interface_limits, schemas.INTERFACE_LIMITS)
    for table in (named, loads):
        table.known("bus", bus_names, "bus")
    for table in (outages, ratings, interfaces):
        table.known("branch", branch_names, "branch")
    interface_limits.known("interface", set(interfaces.rows["interface"]), "interface")

    for table, name, by in ((bus_table, "buses", loads), (branch_table, "branches", ratings)):
        _warn_of_hidden_changes(reader, table, name, by)
    _warn_of_hidden_changes(reader, interfaces, "interfaces", interface_limits)

    reference = settings.reference_bus or (grid_file and grid_file.slack_bus) or bus_names[0]
    if reference not in bus_names:
        cause = f"unknown bus '{reference}'{did_you_mean(reference, bus_names)}"
        reader.refuse(("network", "reference_bus"), cause)
    network = Network(
        buses=buses.reset_index(drop=True),
        branches=branches.reset_index(drop=True),
        contingencies=_contingencies(reader, settings, branches, grid_file, equipment),
        interfaces=_with_one_limit_each(interfaces, branch_names),
        named_locations=named.rows,
        planned_outages=outages.rows,
        ratings=_zero_as_no_limit(reader, ratings),
        interface_limits=interface_limits.rows,
        loads=loads.rows,
        reference_bus=reference,
        part_term_outages=settings.part_term_outages,
        phase_shifters=settings.phase_shifters,
        file=str(settings.file or ""),
        unrated=unrated,
    )
    if len(reader.problems) == earlier_problems:
        network = replace(network, given_island=_given_islands(reader, network))
    locations = pd.Index([*bus_names, *zones, *named.rows["location"]]).unique()
    return NetworkInput(network, locations, generators, len(reader.problems) == earlier_problems)


def _given_islands(reader: Reader, network: Network) -> Ints:
    """Each bus's island, with those joined again that only the study's changes have parted."""
    editor, buses, branches = reader.editor, network.buses["bus"], network.branches
    taken_out = branches["branch"].isin(editor.taken_out() if editor else [])
    closed = branches[branches["in_service"] | taken_out]
    first, second = positions(closed["from_bus"], buses), positions(closed["to_bus"], buses)
    count, island = islands(len(buses), first, second)
    # A real grid often has islands, and to read its base as well takes twice as long.
    may_differ = "network" in reader.changed_keys or (editor and editor.may_cut_otherwise())
    base = getattr(reader.base(), "network", None) if count > 1 and may_differ else None
    if base is None:
        return island
    at = pd.Series(positions(base.buses["bus"], buses))
    at = at[at >= 0]
    joined_to = at.groupby(base.given_island[at.index]).transform("first")
    return islands(len(buses), np.r_[first, at], np.r_[second, joined_to])[1]


def check_paths(table: Table, locations: pd.Index) -> None:
    """Refuse a `source` or `sink` that is unknown, and a path that goes nowhere."""
    table.known("source", locations, "location")
    table.known("sink", locations, "location")
    source, sink = table.rows["source"].to_numpy(), table.rows["sink"].to_numpy()
    same = (source == sink) & (sink != "")
    table.refuse(same, "sink", lambda row: f"the path begins and ends at '{row.sink}'")


def refuse_between_islands(table: Table, rows: pd.DataFrame, network: Network, month: str) -> None:
    """Refuse those `rows` of a table whose paths lie between islands of the network as given.

    A path that only a change or a planned outage cuts is for the rules to leave out.
    """
    if network.grid().island_count == 1:
        return
    apart = rows.index[network.between_given_islands(rows, month)]
    table.refuse(
        table.rows.index.isin(apart),
        "sink",
        lambda row: f"'{row.source}' and '{row.sink}' are not in one island in {month}",
    )


def _grid_file(reader: Reader, file: str) -> GridFile:
    try:
        grid_file = read_grid_file(reader.files.read(file), file)
    except InputError as error:
        reader.problems[:0] = error.problems
        reader.stop_on_problems()
        raise
    for warning in grid_file.warnings:
        reader.warn(file, warning)
    return grid_file


def _generators(reader: Reader, file: str, grid_file: GridFile, buses: Table) -> pd.DataFrame:
    if "generators" not in reader.from_grid:
        return with_python_strings(grid_file.generators)
    table = _grid_table(reader, file, grid_file.generators, schemas.GRID_GENERATORS)
    table.known("location", set(buses.rows["bus"]), "bus")
    capacity_mw = table.rows["summer_mw"]
    table.refuse(
        ~np.isfinite(capacity_mw), "summer_mw", lambda row: f"{row.generator} has no maximum"
    )
    if len(unset := table.rows.loc[capacity_mw >= UNSET_CAPACITY_MW, "generator"]):
        reader.warn(file, f"a capacity of 9999 MW or more counts in full: {name_a_few(unset)}.")
    return table.rows


def _equipment(
    reader: Reader, settings: NetworkSettings, grid: GridFile | None, buses: Table, branches: Table
) -> Equipment | None:
    """What `.con` and `.mon` files refer to, if the study has either."""
    if not (settings.monitored or settings.contingencies.lower().endswith(".con")):
        if settings.subsystems:
            reader.refuse(("network", "subsystems"), "is used only with a .con or .mon file")
        return None
    if grid:
        equipment = Equipment(grid.branches, grid.circuits, grid.places)
    else:
        rows = branches.rows.sort_index()
        pairs = [
            " ".join(sorted(ends)) for ends in zip(rows["from_bus"], rows["to_bus"], strict=True)
        ]
        circuits = (rows.groupby(np.array(pairs)).cumcount() + 1).astype(str)
        places = pd.DataFrame(index=buses.rows["bus"].unique())
        equipment = Equipment(rows, circuits, places)
        # Circuits are numbered in the file's order, so a frame that is given back must keep it.
        reader.checked["branches"] = schemas.BRANCHES, [replace(branches, rows=rows)]
    if settings.subsystems:
        read_subsystems(reader, settings.subsystems, equipment)
    return equipment


def _unrated(
    reader: Reader, file: str, grid: GridFile, branches: pd.DataFrame, monitored: Monitored | None
) -> tuple[str, ...]:
    """The branches whose rating of NaN matters. A run refuses them; a stored one still opens."""
    names = [name for name in grid.unrated if not monitored or name in monitored.branches]
    lacking = branches["in_service"] & branches[["normal_mw", "emergency_mw"]].isna().any(axis=1)
    if unrated := tuple(branches.loc[lacking & branches["branch"].isin(names), "branch"]):
        reader.warn(file, nan_rating_cause(unrated))
    return unrated


def _follow_changes(
    reader: Reader,
    equipment: Equipment,
    grid: GridFile,
    buses: pd.DataFrame,
    branches: pd.DataFrame,
) -> None:
    """Statements about a bus or a region reach the branches that changes add or close."""
    equipment.add(branches, branches["branch"])
    if len(new := buses.loc[~buses["bus"].isin(grid.buses["bus"]), "bus"]):
        reader.warnings.append(
            f"No region of a .con or .mon file has the added buses {name_a_few(new)}. Add their "
            "branches to the contingencies and interfaces by changes."
        )


def _not_added(reader: Reader, rows: pd.DataFrame, schema: Schema) -> pd.DataFrame:
    """A change may add the very row that a statement makes. The change's is kept."""
    added = reader.editor.added(schema, *schema.key) if reader.editor else ()
    return rows[~pd.MultiIndex.from_frame(rows[list(schema.key)]).isin(added)] if added else rows


def _grid_table(reader: Reader, file: str, rows: pd.DataFrame, schema: Schema) -> Table:
    """Rows that no table gave, numbered in their order and open to the study's changes."""
    rows = with_python_strings(rows).set_axis(pd.RangeIndex(1, len(rows) + 1))
    table = Table(f"{file} ({schema.name})", sort_by_name(rows, *schema.key), reader.problems)
    return reader.changed(table, schema)


def _warn_of_hidden_changes(reader: Reader, table: Table, name: str, dated: Table) -> None:
    """A change does nothing in the months for which a dated table replaces the value."""
    key = dated.rows.columns[0]
    for column in dated.rows.filter(like="_mw") if reader.editor else ():
        assert reader.editor is not None
        if reader.editor.changed(_DATED[name], column):
            continue
        for rows in reader.editor.changed(name, column):
            names = table.rows.loc[table.rows.index.isin(rows), key]
            if len(hidden := names[names.isin(dated.rows[key])]):
                text = f"in its months it replaces the changed {column} of {name_a_few(hidden)}."
                reader.warn(dated.file, text)


def _merge(grid_file: GridFile, table: Table) -> pd.DataFrame:
    table.known("bus", set(grid_file.buses["bus"]), "bus")
    given = table.rows.drop_duplicates("bus").set_index("bus").reindex(grid_file.buses["bus"])
    own = grid_file.buses.set_index("bus")
    zoned = given["zone"].notna() & (given["zone"] != "")
    merged = given.assign(
        zone=given["zone"].where(zoned, own["zone"]),
        external=given["external"].eq(True),
        load_mw=given["load_mw"].fillna(own["load_mw"]),
    )
    return merged.reset_index()


def _zero_as_no_limit(reader: Reader, table: Table) -> pd.DataFrame:
    ratings = table.rows[["normal_mw", "emergency_mw"]]
    if len(zero := table.rows.loc[(ratings == 0).any(axis=1), "branch"]):
        reader.warn(table.file, f"a rating of 0 means no limit: {name_a_few(zero)}.")
    return table.rows.assign(**ratings.replace(0.0, np.nan))


def _check_zones(tables: tuple[Table, ...], buses: pd.DataFrame) -> list[str]:
    zoned = buses[buses["zone"] != ""]
    clashes = set(zoned.loc[zoned["zone"] != zoned["bus"], "zone"]) & set(buses["bus"])
    for table in tables:
        first = table.rows["zone"].isin(clashes) & ~table.rows["zone"].duplicated()
        table.refuse(first, "zone", lambda row: f"'{row.zone}' names both a zone and a bus")
        clashes -= set(table.rows["zone"])
    return list(zoned["zone"].unique())


def _contingencies(
    reader: Reader,
    settings: NetworkSettings,
    branches: pd.DataFrame,
    grid_file: GridFile | None,
    equipment: Equipment | None,
) -> pd.DataFrame:
    setting = settings.contingencies
    if setting == "all":
        closed = branches[branches["in_service"]]
        rows = closed[["branch"]].assign(contingency="loss of " + closed["branch"])
        if grid_file:
            whole = rows.assign(contingency="loss of " + devices(closed))
            # In 0.1.0 each winding went out alone, so a study's changes may name such an outage.
            editor = reader.editor
            named = editor.sought(schemas.CONTINGENCIES, "contingency") if editor else ()
            single = rows[rows["contingency"].isin(named)]
            rows = pd.concat([whole, single], ignore_index=True).drop_duplicates()
        rows = with_python_strings(rows[schemas.CONTINGENCIES.names])
        table = reader.changed(Table("contingencies", rows, reader.problems), schemas.CONTINGENCIES)
    elif equipment and setting.lower().endswith(".con"):
        rows = _not_added(reader, read_con(reader, setting, equipment), schemas.CONTINGENCIES)
        table = _grid_table(reader, setting, rows, schemas.CONTINGENCIES)
    elif setting.lower().endswith(".m"):
        if not (grid_file and str(settings.file).lower().endswith(".m")):
            cause = "a change table counts the rows of a MATPOWER case, so it needs one as 'file'"
            reader.refuse(("network", "contingencies"), cause)
            return reader.table(None, schemas.CONTINGENCIES).rows
        rows = read_change_table(reader, setting, list(grid_file.branches["branch"]))
        table = _grid_table(reader, setting, rows, schemas.CONTINGENCIES)
    else:
        table = reader.table(None if setting == "none" else setting, schemas.CONTINGENCIES)
    table.known("branch", set(branches["branch"]), "branch")
    # Results name a constraint's case, so this one would pass for the grid with nothing out.
    if (taken := table.rows["contingency"] == BASE_CASE).any():
        names = table.rows["contingency"].mask(taken, f"contingency '{BASE_CASE}'")
        return table.rows.assign(contingency=names)
    return table.rows


def _with_one_limit_each(table: Table, branch_names: pd.Index) -> pd.DataFrame:
    rows = table.rows
    clash = rows["interface"].isin(branch_names)
    table.refuse(clash, "interface", lambda row: f"'{row.interface}' already names a branch")
    limits = rows.groupby("interface")[["limit_mw", "reverse_limit_mw"]].transform("first")
    for column in limits:
        differs = rows[column].notna() & (rows[column] != limits[column])
        table.refuse(differs, column, "differs from another row of the same interface")
    return rows.assign(**limits)
