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
# What each of these tables is for.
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
    "arr_limits", "cut_rule", "fixed_overload", "contract_load", "excepted_in_stage_4",
    "upgrade_value", "without_upgrade", "arr_capacity_share", "shift_factor_threshold",
    "overload_tolerance_mw",
)  # fmt: skip


def refuse_what_needs_a_network(reader: Reader, settings: IsoneSettings) -> None:
    if not settings.is_whole:
        cause = "this key is required, unless the study gives results to make an estimate from"
        reader.refuse(("network",), cause)
        reader.stop_on_problems()
    for name, use in _TABLES_THAT_NEED_ONE.items():
        if getattr(settings.tables, name):
            reader.refuse(("tables", name), f"{use} needs {_NO_NETWORK}")
    for position, auction in enumerate(settings.auctions):
        if auction.bids:
            reader.refuse(("auctions", position, "bids"), f"clearing bids needs {_NO_NETWORK}")
    for key in _KEYS_THAT_NEED_ONE:
        if getattr(settings, key) != IsoneSettings.model_fields[key].default:
            reader.refuse((key,), f"this key needs {_NO_NETWORK}")
    tables = {"bids", *_TABLES_THAT_NEED_ONE, *(schema.name for schema in NETWORK_SCHEMAS)}
    for position, change in enumerate(settings.changes):
        if change.target in tables:
            what = "an outage (take_out)" if change.take_out else f"a change to {change.table}"
            reader.refuse(("changes", position), f"{what} needs {_NO_NETWORK}")
    reader.stop_on_problems()


def in_load_zones(peak_loads: Table) -> Table:
    """The peak loads, with each zone under its short name."""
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
    """A change chooses rows as they are written, so it must name each spelling of its zones."""
    as_filed = reader.read_from_files.get((peak_loads.file, "peak_loads"), (peak_loads,))[0]
    rows = stack([as_filed.rows, peak_loads.rows], ["holder", "zone", "month"])
    for position, change in enumerate(settings.changes):
        of_loads = change.table == "peak_loads" or change.scale_load is not None
        if not of_loads or "zone" in (change.set or {}):
            continue
        where = change.where or change.remove or {}
        chosen = rows
        for column in where.keys() & {"holder", "month"}:
            chosen = chosen[chosen[column].isin(where[column])]
        named, written = set(where.get("zone", ())), set(chosen["zone"])
        zones = set(map(zone_named, named))
        missed = sorted(text for text in written - named if zone_named(text) in zones)
        if missed:
            listed = ", ".join(sorted({*missed, *(named & written)}))
            cause = (
                f"this would miss the peak loads whose zone is written {name_a_few(missed)}. Write each "
                f"zone one way, or choose zone: [{listed}]"
            )
            reader.refuse(("changes", position), cause)


def at_nodes(prices: Table, nodes: IsoNodes) -> Table:
    """An auction's typed prices, by node."""
    named = with_nodes(prices, "location", nodes)
    respelt = named.rows.duplicated("location") & ~prices.rows.duplicated("location")
    prices.refuse(respelt, "location", "another row has this node, spelt another way")
    return named


def check_month(reader: Reader, inputs: Inputs) -> None:
    """What is missing or in doubt for the month being estimated."""
    if not inputs.settled:
        reader.warnings.append(input_warnings.nothing_to_settle(inputs))
        return
    typed = {node for prices in inputs.prices.values() for node in prices["location"]}
    named = {*inputs.ftr_awards["source"].unique(), *inputs.ftr_awards["sink"].unique(), *typed}
    lacking = [zone for zone in LOAD_ZONES if zone in named and zone not in inputs.zone_load_mw]
    if lacking or inputs.zone_load_mw.empty:
        cause = (
            f"there is no peak load for {inputs.month} in {name_a_few(lacking, 8) or 'any Load Zone'}. "
            "Every zone that the auctions name shares their revenue, so list your own load and "
            "a row for the rest of each zone"
        )
        reader.problems.append(Problem(inputs.file_of("peak_loads"), cause, column="zone"))
    for doubt in input_warnings.months_left_out(inputs):
        reader.warn(inputs.file_of("peak_loads"), doubt)

    file, known = inputs.file_of("generators"), {*inputs.node_names, *typed}
    units = inputs.units[inputs.units["capacity_mw"] > 0]
    unknown = units[~units["location"].isin(known)]
    if units.empty:
        cause = f"the estimate needs generators with capacity in {inputs.month}"
        reader.refuse(("tables", "generators"), cause)
    elif len(unknown) == len(units):
        cause = "no generator is at a node that the auctions name. Give ISO-NE's ids or names"
        reader.problems.append(Problem(file, cause, column="location"))
    elif len(unknown):
        # An id that is near another is no sign of a slip, but a name is.
        names, absent = list(inputs.node_names.values()), unknown["location"].unique()
        hinted = [n if n.isdigit() else n + did_you_mean(n, names) for n in absent[:5]]
        reader.warn(
            file,
            f"no result file names the location of {unknown['capacity_mw'].sum():,.1f} MW: "
            f"{name_a_few([*hinted, *absent[5:]])}.",
        )
