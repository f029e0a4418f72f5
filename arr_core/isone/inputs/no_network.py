"""The checks of a study with no network, whose locations are ISO-NE's own nodes."""

from dataclasses import replace

from arr_core.app.files.tables import Reader, Table
from arr_core.app.grids.network_tables import NETWORK_SCHEMAS
from arr_core.engine.arrays import name_a_few, stack
from arr_core.engine.errors import Problem, did_you_mean
from arr_core.isone.inputs import input_warnings
from arr_core.isone.inputs.award_files import with_nodes
from arr_core.isone.inputs.iso_nodes import LOAD_ZONES, IsoNodes, zone_named
from arr_core.isone.inputs.model import Inputs
from arr_core.isone.inputs.settings import IsoneSettings

_NO_NETWORK = "a network, and this study has none"
# The tables that need a network, and what each is for.
_TABLES_THAT_NEED_ONE = {
    "excepted_transactions": "taking Excepted Transactions off their nodes' load (III.C.2.1)",
    "elections": "taking Excepted Transactions off their nodes' load (III.C.2.1)",
    "through_or_out": "through-or-out service, as load at an External Node (III.C.2.2),",
    "nema_contracts": "allocating NEMA Contracts in Stages 3 and 4 (III.C.4, III.C.5)",
    "upgrades": "valuing upgrades (III.C.8), unless upgrade_awards gives the amounts,",
    "upgrade_sponsors": "valuing upgrades (III.C.8), unless upgrade_awards gives the amounts,",
    "holdings": "clearing an auction around the rights held (III.7)",
}
_KEYS_THAT_NEED_ONE = (
    "arr_limits",
    "cut_rule",
    "fixed_overload",
    "contract_load",
    "excepted_in_stage_4",
    "upgrade_value",
    "without_upgrade",
    "arr_capacity_share",
    "shift_factor_threshold",
    "overload_tolerance_mw",
)


def refuse_what_needs_a_network(reader: Reader, settings: IsoneSettings) -> None:
    """Refuse each table, auction, key and change that an estimate cannot use."""
    if not settings.is_whole:
        cause = "this key is required, unless the study gives results to make an estimate from"
        reader.refuse(("network",), cause)
        reader.stop_on_problems()
    files = dict(settings.tables)
    for name, use in _TABLES_THAT_NEED_ONE.items():
        if files[name]:
            reader.refuse(("tables", name), f"{use} needs {_NO_NETWORK}")
    for position, auction in enumerate(settings.auctions):
        if auction.bids:
            reader.refuse(("auctions", position, "bids"), f"clearing bids needs {_NO_NETWORK}")
    values = dict(settings)
    for key in _KEYS_THAT_NEED_ONE:
        if values[key] != IsoneSettings.model_fields[key].default:
            reader.refuse((key,), f"this key needs {_NO_NETWORK}")
    tables = {"bids", *_TABLES_THAT_NEED_ONE, *(schema.name for schema in NETWORK_SCHEMAS)}
    for position, change in enumerate(settings.changes):
        if change.target in tables:
            what = "an outage (take_out)" if change.take_out else f"a change to {change.table}"
            reader.refuse(("changes", position), f"{what} needs {_NO_NETWORK}")
    reader.stop_on_problems()


def in_load_zones(peak_loads: Table) -> Table:
    """Return the peak loads, with each zone under its short name."""
    rows = peak_loads.rows.assign(zone=peak_loads.rows["zone"].map(zone_named).astype(object))
    peak_loads.refuse(
        ~rows["zone"].isin([*LOAD_ZONES, ""]),
        "zone",
        lambda row: (
            f"'{row.zone}' is not a Load Zone. With no network, give one of "
            f"{', '.join(LOAD_ZONES)}, or its id from 4001 to 4008"
        ),
    )
    key = ["holder", "zone", "month"]
    respelt = rows.duplicated(key) & ~peak_loads.rows.duplicated(key)
    peak_loads.refuse(respelt, "zone", "another row has this holder and zone, spelt another way")
    return replace(peak_loads, rows=rows)


def refuse_part_of_a_zone(reader: Reader, settings: IsoneSettings, peak_loads: Table) -> None:
    """Refuse a change that would miss some of a zone's peak loads.

    A change chooses rows as they are written, so it must name each spelling of its zones.
    """
    as_filed = reader.read_from_files.get((peak_loads.file, "peak_loads"), (peak_loads,))[0]
    rows = stack([as_filed.rows, peak_loads.rows], ["holder", "zone", "month"])
    for position, change in enumerate(settings.changes):
        changes_loads = change.table == "peak_loads" or change.scale_load is not None
        if not changes_loads or "zone" in (change.set or {}):
            continue
        where = change.where or change.remove or {}
        chosen = rows
        for column in where.keys() & {"holder", "month"}:
            chosen = chosen[chosen[column].isin(where[column])]
        named = set(where.get("zone", ()))
        written = set(chosen["zone"])
        zones = {zone_named(text) for text in named}
        missed = sorted(text for text in written - named if zone_named(text) in zones)
        if missed:
            listed = ", ".join(sorted({*missed, *(named & written)}))
            cause = (
                f"this would miss the peak loads whose zone is written {name_a_few(missed)}. "
                f"Write each zone one way, or choose zone: [{listed}]"
            )
            reader.refuse(("changes", position), cause)


def at_nodes(prices: Table, nodes: IsoNodes) -> Table:
    """Return an auction's typed prices, with each location replaced by the node that it means."""
    named = with_nodes(prices, "location", nodes)
    respelt = named.rows.duplicated("location") & ~prices.rows.duplicated("location")
    prices.refuse(respelt, "location", "another row has this node, spelt another way")
    return named


def check_month(reader: Reader, inputs: Inputs) -> None:
    """Check that the month being estimated has the peak loads and generators that it needs."""
    if not inputs.settled:
        reader.warnings.append(input_warnings.nothing_to_settle(inputs))
        return
    typed_nodes = {node for prices in inputs.prices.values() for node in prices["location"]}
    _check_peak_loads(reader, inputs, typed_nodes)
    _check_generators(reader, inputs, typed_nodes)


def _check_peak_loads(reader: Reader, inputs: Inputs, typed_nodes: set[str]) -> None:
    file, awards = inputs.file_of("peak_loads"), inputs.ftr_awards
    named = {*awards["source"].unique(), *awards["sink"].unique(), *typed_nodes}
    lacking = [zone for zone in LOAD_ZONES if zone in named and zone not in inputs.zone_load_mw]
    if lacking or inputs.zone_load_mw.empty:
        zones = name_a_few(lacking, 8) or "any Load Zone"
        cause = (
            f"there is no peak load for {inputs.month} in {zones}. Every zone that the auctions "
            "name shares their revenue, so list your own load and a row for the rest of each zone"
        )
        reader.problems.append(Problem(file, cause, column="zone"))
    for warning in input_warnings.months_left_out(inputs):
        reader.warn(file, warning)


def _check_generators(reader: Reader, inputs: Inputs, typed_nodes: set[str]) -> None:
    file = inputs.file_of("generators")
    units = inputs.units[inputs.units["capacity_mw"] > 0]
    unknown = units[~units["location"].isin({*inputs.node_names, *typed_nodes})]
    if units.empty:
        cause = f"the estimate needs generators with capacity in {inputs.month}"
        reader.refuse(("tables", "generators"), cause)
    elif len(unknown) == len(units):
        cause = "no generator is at a node that the auctions name. Give ISO-NE's ids or names"
        reader.problems.append(Problem(file, cause, column="location"))
    elif len(unknown):
        node_names = list(inputs.node_names.values())
        locations = list(unknown["location"].unique())
        # A name that is near another suggests a typing error, but an id does not.
        for position, location in enumerate(locations[:5]):
            if not location.isdigit():
                locations[position] += did_you_mean(location, node_names)
        reader.warn(
            file,
            f"no result file names the location of {unknown['capacity_mw'].sum():,.1f} MW: "
            f"{name_a_few(locations)}.",
            mw=unknown["capacity_mw"].sum(),
        )
