"""Reads a study's `network` section as a checked Network."""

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
from arr_core.app.grids.grid_files import devices
from arr_core.app.grids.topology import Topology, derived_table, read_topology
from arr_core.engine.arrays import Ints, name_a_few
from arr_core.engine.errors import did_you_mean
from arr_core.engine.network.grid import islands
from arr_core.engine.network.limits import BASE_CASE
from arr_core.engine.network.model import LEAST_REACTANCE_PU, ZERO_REACTANCE_PU, Network
from arr_core.engine.rows import Rows, among, positions


@dataclass(frozen=True)
class NetworkInput:
    """A study's network, and what a market needs to check its own tables against it."""

    network: Network
    # Every name that a path may use: buses, zones, hubs and named nodes.
    locations: pd.Index
    # The grid file's generators, if there is a grid file.
    generators: pd.DataFrame | None
    # Whether the network's own tables had no problems. Only then is it fit to compute with.
    sound: bool


def read_network(reader: Reader, settings: NetworkSettings) -> NetworkInput:
    """Return the study's network after its changes. Problems and warnings go to the reader."""
    earlier_problems = len(reader.problems)
    topology = read_topology(reader, settings)
    buses = topology.buses.rows.reset_index(drop=True)
    if buses["load_mw"].hasnans:
        buses["load_mw"] = buses["load_mw"].fillna(0.0)
    branches = _zero_as_no_limit(reader, topology.branches)
    if len(buses) > limits.MOST_BUSES:
        reader.refuse(("network", "buses"), f"has more than {limits.MOST_BUSES:,} buses")
        reader.stop_on_problems()
    if buses.empty or branches.empty:
        if len(reader.problems) == earlier_problems:
            reader.refuse(("network",), "has no buses or no branches")
        reader.stop_on_problems()

    bus_names = pd.Index(buses["bus"])
    branch_names = pd.Index(branches["branch"])
    _check_branch_ends(topology, bus_names)
    _warn_of_unusual_branches(reader, Rows.of(branches), settings)
    zones = _checked_zones(topology)

    named = reader.table(settings.locations, schemas.LOCATIONS)
    taken = among(named.rows["location"], [*bus_names, *zones])
    named.refuse(taken, "location", lambda row: f"'{row.location}' already names a bus or zone")
    loads = reader.table(settings.loads, schemas.LOADS)
    outages = reader.table(settings.planned_outages, schemas.PLANNED_OUTAGES)
    ratings = reader.table(settings.ratings, schemas.RATINGS)
    interfaces = _read_interfaces(reader, settings, topology)
    interface_limits = reader.table(settings.interface_limits, schemas.INTERFACE_LIMITS)
    for table in (named, loads):
        table.known("bus", bus_names, "bus")
    for table in (outages, ratings, interfaces):
        table.known("branch", branch_names, "branch")
    interface_limits.known("interface", set(interfaces.rows["interface"]), "interface")

    _warn_of_hidden_changes(reader, topology.buses, "buses", loads, schemas.LOADS)
    _warn_of_hidden_changes(reader, topology.branches, "branches", ratings, schemas.RATINGS)
    _warn_of_hidden_changes(
        reader, interfaces, "interfaces", interface_limits, schemas.INTERFACE_LIMITS
    )

    reference_bus = _reference_bus(reader, settings, topology, bus_names)
    network = Network(
        buses=buses,
        branches=branches.reset_index(drop=True),
        contingencies=_checked_contingencies(reader, settings, topology),
        interfaces=_with_limits_on_every_row(interfaces, branch_names),
        named_locations=named.rows,
        planned_outages=outages.rows,
        ratings=_zero_as_no_limit(reader, ratings),
        interface_limits=interface_limits.rows,
        loads=loads.rows,
        reference_bus=reference_bus,
        part_term_outages=settings.part_term_outages,
        phase_shifters=settings.phase_shifters,
        file=str(settings.file or ""),
        unrated=topology.unrated,
    )
    sound = len(reader.problems) == earlier_problems
    if sound:
        network = replace(network, given_island=_given_islands(reader, network))
    locations = pd.Index([*bus_names, *zones, *named.rows["location"]], dtype=object).unique()
    return NetworkInput(network, locations, topology.generators, sound)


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


def _zero_as_no_limit(reader: Reader, table: Table) -> pd.DataFrame:
    """Return the table's rows with each rating of 0 emptied, and warn of those."""
    has_zero = (table.rows["normal_mw"].to_numpy() == 0) | (
        table.rows["emergency_mw"].to_numpy() == 0
    )
    if not has_zero.any():
        return table.rows
    branches = name_a_few(table.rows.loc[has_zero, "branch"])
    reader.warn(table.file, f"a rating of 0 means no limit: {branches}.")
    ratings = table.rows[["normal_mw", "emergency_mw"]]
    return table.rows.assign(**ratings.replace(0.0, np.nan))


def _check_branch_ends(topology: Topology, bus_names: pd.Index) -> None:
    table = topology.branches
    table.known("from_bus", bus_names, "bus")
    table.known("to_bus", bus_names, "bus")
    rows = Rows.of(table.rows)
    loops = (rows["from_bus"] == rows["to_bus"]) & (rows["to_bus"] != "")
    if topology.grid_file:
        loops &= rows["in_service"]  # the file's own loops have been opened, with a warning
    table.refuse(loops, "to_bus", "the branch begins and ends at the same bus")


def _warn_of_unusual_branches(reader: Reader, branches: Rows, settings: NetworkSettings) -> None:
    near_zero = branches["branch"][np.abs(branches["reactance_pu"]) < LEAST_REACTANCE_PU]
    if len(near_zero):
        reader.warnings.append(
            f"Zero reactance counts as {ZERO_REACTANCE_PU:g} pu, and so does any nearer to zero "
            f"than {LEAST_REACTANCE_PU:g}: {name_a_few(near_zero)}."
        )
    shifters = branches["branch"][branches["phase_shifter"] & branches["in_service"]]
    if len(shifters) and settings.phase_shifters == "free":
        reader.warnings.append(
            "Rights flow freely through these phase shifters in MW control: "
            f"{name_a_few(shifters)}. To keep rights off them, have the study's network settings "
            "hold the phase shifters."
        )


def _checked_zones(topology: Topology) -> list[str]:
    """Return the zones, and refuse one that has the name of a bus, unless that bus is all of it."""
    buses = Rows.of(topology.buses.rows)
    zoned = buses[buses["zone"] != ""]
    clashes = set(zoned["zone"][zoned["zone"] != zoned["bus"]]) & set(buses["bus"])
    # Each is refused once, in the study's own table if it is there.
    for table in (topology.own_buses, topology.buses):
        if not clashes:
            break
        zones = table.rows["zone"]
        first_rows = zones.isin(clashes) & ~zones.duplicated()
        table.refuse(first_rows, "zone", lambda row: f"'{row.zone}' names both a zone and a bus")
        clashes -= set(zones)
    return list(dict.fromkeys(zoned["zone"]))


def _reference_bus(
    reader: Reader, settings: NetworkSettings, topology: Topology, bus_names: pd.Index
) -> str:
    slack_bus = topology.grid_file.slack_bus if topology.grid_file else None
    reference = settings.reference_bus or slack_bus or bus_names[0]
    if reference not in bus_names:
        cause = f"unknown bus '{reference}'{did_you_mean(reference, bus_names)}"
        reader.refuse(("network", "reference_bus"), cause)
    return reference


def _read_interfaces(reader: Reader, settings: NetworkSettings, topology: Topology) -> Table:
    """Return the interfaces of the `.mon` file if it has any, and otherwise those of the table."""
    monitored, equipment = topology.monitored, topology.equipment
    if not (monitored and equipment and monitored.interfaces):
        return reader.table(settings.interfaces, schemas.INTERFACES)
    if settings.interfaces:
        reader.refuse(("network", "interfaces"), f"{settings.monitored} has interfaces too")
    rows = _without_added_rows(reader, monitored.interface_rows(equipment), schemas.INTERFACES)
    return derived_table(reader, str(settings.monitored), rows, schemas.INTERFACES)


def _with_limits_on_every_row(interfaces: Table, branch_names: pd.Index) -> pd.DataFrame:
    """Return the interfaces' rows, each with its interface's limits. A file may give them once."""
    rows = interfaces.rows
    if rows.empty:
        return rows
    taken = among(rows["interface"], branch_names)
    interfaces.refuse(taken, "interface", lambda row: f"'{row.interface}' already names a branch")
    if rows["interface"].is_unique:
        return rows
    first_limits = rows.groupby("interface")[["limit_mw", "reverse_limit_mw"]].transform("first")
    for column in first_limits:
        differs = rows[column].notna() & (rows[column] != first_limits[column])
        interfaces.refuse(differs, column, "differs from another row of the same interface")
    return rows.assign(**first_limits)


def _without_added_rows(reader: Reader, rows: pd.DataFrame, schema: Schema) -> pd.DataFrame:
    """Return the rows that statements made, without any that a change adds too."""
    added = reader.editor.added(schema, *schema.key) if reader.editor else set()
    if not added:
        return rows
    return rows[~pd.MultiIndex.from_frame(rows[list(schema.key)]).isin(added)]


def _warn_of_hidden_changes(
    reader: Reader, table: Table, table_name: str, dated: Table, dated_schema: Schema
) -> None:
    """Warn of a change that does nothing in the months when a dated table replaces the value."""
    if not reader.editor or dated.rows.empty:
        return
    log = reader.editor.log
    key = dated_schema.key[0]
    for column in dated_schema.names:
        if not column.endswith("_mw") or log.edited_lines(dated_schema.name, column):
            continue
        for lines in log.edited_lines(table_name, column):
            changed = table.rows.loc[table.rows.index.isin(lines), key]
            hidden = changed[changed.isin(dated.rows[key])]
            if len(hidden):
                text = f"in its months it replaces the changed {column} of {name_a_few(hidden)}."
                reader.warn(dated.file, text)


def _checked_contingencies(
    reader: Reader, settings: NetworkSettings, topology: Topology
) -> pd.DataFrame:
    """Return a row for each branch that each contingency opens."""
    table = _read_contingencies(reader, settings, topology)
    table.known("branch", set(topology.branches.rows["branch"]), "branch")
    # Results name a constraint's case, so this name would pass for the grid with nothing out.
    names = table.rows["contingency"]
    is_base_case = names.to_numpy() == BASE_CASE
    if is_base_case.any():
        return table.rows.assign(contingency=names.mask(is_base_case, f"contingency '{BASE_CASE}'"))
    return table.rows


def _read_contingencies(reader: Reader, settings: NetworkSettings, topology: Topology) -> Table:
    schema = schemas.CONTINGENCIES
    if settings.contingencies == "all":
        rows = with_python_strings(_each_device_alone(reader, topology))
        return reader.changed(Table(schema.name, rows, reader.problems), schema)
    if settings.contingencies == "none":
        return reader.table(None, schema)
    file = settings.contingencies
    if topology.equipment and file.lower().endswith(".con"):
        rows = _without_added_rows(reader, read_con(reader, file, topology.equipment), schema)
        return derived_table(reader, file, rows, schema)
    if file.lower().endswith(".m"):
        if not (topology.grid_file and str(settings.file).lower().endswith(".m")):
            cause = "a change table counts the rows of a MATPOWER case, so it needs one as 'file'"
            reader.refuse(("network", "contingencies"), cause)
            return reader.table(None, schema)
        rows = read_change_table(reader, file, list(topology.grid_file.branches["branch"]))
        return derived_table(reader, file, rows, schema)
    return reader.table(file, schema)


def _each_device_alone(reader: Reader, topology: Topology) -> pd.DataFrame:
    """Return a contingency for each closed line and each whole transformer."""
    branches = topology.branches.rows
    closed = branches[branches["in_service"]]
    by_branch = pd.DataFrame(
        {"contingency": "loss of " + closed["branch"], "branch": closed["branch"]}
    )
    if not topology.grid_file:
        return by_branch
    by_device = by_branch.assign(contingency="loss of " + devices(closed))
    # In 0.1.0 each winding went out alone, so a study's changes may name such an outage.
    named = reader.editor.sought(schemas.CONTINGENCIES, "contingency") if reader.editor else set()
    windings = by_branch[by_branch["contingency"].isin(named)]
    return pd.concat([by_device, windings], ignore_index=True).drop_duplicates()


def _given_islands(reader: Reader, network: Network) -> Ints:
    """Return each bus's island. Buses that only the study's changes have parted share one."""
    changes = reader.editor.changes if reader.editor else ()
    buses, branches = network.buses["bus"], Rows.of(network.branches)
    taken_out = [branch for change in changes for branch in change.take_out or ()]
    closed = branches[branches["in_service"] | among(branches["branch"], taken_out)]
    from_buses = positions(closed["from_bus"], buses)
    to_buses = positions(closed["to_bus"], buses)
    island_count, island = islands(len(buses), from_buses, to_buses)

    # Any other edit that could part buses shows only beside the base study. A real grid often has
    # islands, and to read its base takes as long again, so it is read only after such an edit.
    edits_branches = any(change.table == "branches" and not change.add for change in changes)
    if island_count == 1 or not (edits_branches or "network" in reader.changed_keys):
        return island
    base = getattr(reader.base(), "network", None)
    if base is None:
        return island
    # Join each of the base's buses to the first that shares its island there.
    base_buses = pd.Series(positions(base.buses["bus"], buses))
    base_buses = base_buses[base_buses >= 0]
    first_of_island = base_buses.groupby(base.given_island[base_buses.index]).transform("first")
    from_buses = np.concatenate([from_buses, base_buses])
    to_buses = np.concatenate([to_buses, first_of_island])
    _, island = islands(len(buses), from_buses, to_buses)
    return island
