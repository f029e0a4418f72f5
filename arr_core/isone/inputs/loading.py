"""Reads an ISO-NE study's tables and checks them against one another."""

from collections.abc import Collection
from dataclasses import replace

import pandas as pd

from arr_core.app.files.schema import Schema
from arr_core.app.files.settings import NetworkSettings
from arr_core.app.files.tables import Reader, Table
from arr_core.app.grids.network import check_paths, read_network, refuse_between_islands
from arr_core.app.grids.network_tables import BUSES
from arr_core.engine.arrays import name_a_few
from arr_core.engine.errors import Problem, did_you_mean
from arr_core.engine.network.model import Network
from arr_core.engine.periods import EARLIEST, LATEST, covering, overlapping
from arr_core.isone.inputs import input_warnings, no_network, schemas
from arr_core.isone.inputs.award_files import AwardFiles, read_award_files, with_nodes
from arr_core.isone.inputs.awards_on_network import with_awards
from arr_core.isone.inputs.model import Inputs, areas_of
from arr_core.isone.inputs.settings import IsoneSettings

_LONGEST_TERM_MONTHS = 240


def read_inputs(reader: Reader, settings: IsoneSettings) -> Inputs:
    if settings.network is None:
        no_network.refuse_what_needs_a_network(reader, settings)
    results = read_award_files(reader, settings)
    tables = {s.name: reader.table(getattr(settings.tables, s.name), s) for s in schemas.TABLES}
    if settings.network is None:
        inputs = _without_network(reader, results, tables)
    else:
        inputs = _with_network(reader, settings.network, results, tables)
    reader.warnings.extend(input_warnings.files_left_out(inputs))
    return inputs


def _without_network(reader: Reader, results: AwardFiles, tables: dict[str, Table]) -> Inputs:
    settings, nodes = results.settings, results.nodes
    _check_auctions(reader, settings)
    typed = _by_auction(reader, settings, schemas.PRICES)
    prices = {name: no_network.at_nodes(table, nodes) for name, table in typed.items()}
    tables["generators"] = with_nodes(tables["generators"], "location", nodes)
    no_network.refuse_part_of_a_zone(reader, settings, tables["peak_loads"])
    tables["peak_loads"] = no_network.in_load_zones(tables["peak_loads"])
    tables["upgrade_awards"].known("auction", _published(results), "auction")
    inputs = _inputs(results, None, tables, {}, prices)
    if not reader.problems:
        no_network.check_month(reader, inputs)
    return inputs


def _with_network(
    reader: Reader, keys: NetworkSettings, results: AwardFiles, tables: dict[str, Table]
) -> Inputs:
    settings, given = results.settings, read_network(reader, keys)
    network, names = given.network, given.locations
    _check_auctions(reader, settings)
    bids = _by_auction(reader, settings, schemas.BIDS)
    prices = _by_auction(reader, settings, schemas.PRICES)
    for table in (*bids.values(), tables["holdings"], tables["excepted_transactions"]):
        check_paths(table, names)
    prices = {name: _modelled_prices(reader, table, names) for name, table in prices.items()}
    for table in (tables["generators"], tables["through_or_out"]):
        table.known("location", names, "location")
    tables["peak_loads"].known("zone", set(network.buses["zone"]), "zone")
    auctions = [auction.name for auction in (*results.auctions, *settings.auctions)]
    tables["elections"].known("auction", auctions, "auction")
    transactions = set(tables["excepted_transactions"].rows["transaction"])
    tables["elections"].known("transaction", transactions, "transaction")
    tables["upgrade_awards"].known("auction", _published(results), "auction with published prices")

    if settings.tables.generators is None and given.generators is not None:
        units = given.generators.assign(start=EARLIEST, end=LATEST)
        tables["generators"] = replace(tables["generators"], rows=units)
    _check_contracts(tables, tables["generators"].rows, names)
    _check_upgrades(tables["upgrades"], network)
    _warn_of_downgrades(reader, tables["upgrades"], network)
    _check_sponsors(tables["upgrade_sponsors"], tables["upgrades"])
    if given.sound:
        _check_areas(reader, settings, tables, network)
    inputs = _inputs(results, network, tables, bids, prices)
    if not reader.problems:
        _check_month(reader, inputs)
        _check_islands(inputs, tables, bids)
    if results.auctions and not reader.problems:
        return with_awards(reader, inputs, names, results.nodes)
    return inputs


def _inputs(
    results: AwardFiles,
    network: Network | None,
    tables: dict[str, Table],
    bids: dict[str, Table],
    prices: dict[str, Table],
) -> Inputs:
    files = {(name, ""): table.file for name, table in tables.items()}
    files |= {("bids", name): table.file for name, table in bids.items()}
    files |= {("prices", name): table.file for name, table in prices.items()}
    return Inputs(
        settings=results.settings,
        model=network,
        bids=_own_rows(bids),
        prices=_own_rows(prices),
        **_own_rows(tables),
        awarded=results.auctions,
        ftr_awards=results.awards,
        posted_prices=results.posted_prices,
        node_names=results.nodes.names,
        _files=files,
    )


def _published(results: AwardFiles) -> list[str]:
    return [a.name for a in (*results.auctions, *results.settings.auctions) if a.prices]


def _check_auctions(reader: Reader, settings: IsoneSettings) -> None:
    names = [auction.name for auction in settings.auctions]
    for position, auction in enumerate(settings.auctions):
        too_long = len(auction.term.months) > _LONGEST_TERM_MONTHS
        faults = (
            ("name", auction.name in names[:position], f"duplicate auction '{auction.name}'"),
            ("end", auction.end < auction.start, f"{auction.end} is before the start"),
            ("end", too_long, f"a term may have at most {_LONGEST_TERM_MONTHS} months"),
            ("bids", bool(auction.bids) == bool(auction.prices), "give either bids or prices"),
            ("revenue_usd", auction.prices and auction.revenue_usd is None, "prices need this key"),
            ("revenue_usd", auction.bids and auction.revenue_usd is not None, "the bids set this"),
        )
        for key, wrong, cause in faults:
            if wrong:
                reader.refuse(("auctions", position, key), cause)


def _by_auction(reader: Reader, settings: IsoneSettings, schema: Schema) -> dict[str, Table]:
    files = {a.name: getattr(a, schema.name) for a in settings.auctions if getattr(a, schema.name)}
    return reader.auction_tables(schema, files)


def _modelled_prices(reader: Reader, table: Table, names: Collection[str]) -> Table:
    """A published list prices every node of the market, and a model may have fewer."""
    known = table.rows["location"].isin([*names, ""])
    if known.all() or not known.any():
        table.known("location", names, "location")
        return table
    absent = table.rows.loc[~known, "location"].unique()
    hinted = [name + did_you_mean(name, names) for name in absent[:5]]
    listed = name_a_few([*hinted, *absent[5:]])
    reader.warn(table.file, f"a price is not used where the model has no such node: {listed}.")
    return replace(table, rows=table.rows[known])


def _own_rows(tables: dict[str, Table]) -> dict[str, pd.DataFrame]:
    return {name: table.rows for name, table in tables.items()}


def _check_contracts(tables: dict[str, Table], generators: pd.DataFrame, names: pd.Index) -> None:
    table = tables["nema_contracts"]
    rows, units = table.rows, set(generators["generator"])
    table.known("sink", names, "location")
    table.known("source", names, "location")
    one_of_two = rows["percent"].isna() != rows["mw"].isna()
    table.refuse(~one_of_two, "mw", "give either percent or mw (III.C.4.2.2)")
    if tables["generators"].readable:
        table.refuse(
            ~rows["resource"].isin(units) & ((rows["source"] == "") | rows["percent"].notna()),
            "resource",
            lambda row: f"unknown generator '{row.resource}'{did_you_mean(row.resource, units)}",
        )
    orphaned = (rows["transferred_to"] == "") & (rows["transferred_from"] != EARLIEST)
    table.refuse(orphaned, "transferred_to", "a transfer needs someone to receive it")
    if tables["peak_loads"].readable:
        lses = set(tables["peak_loads"].rows["holder"])
        table.known("holder", lses, "LSE in the peak loads")
        tables["excepted_transactions"].known("buyer", lses, "LSE in the peak loads")


def _check_upgrades(table: Table, network: Network) -> None:
    if (rows := table.rows).empty:
        return
    table.known("branch", set(network.branches["branch"]), "branch")
    table.known("interface", set(network.interfaces["interface"]), "interface")
    on_branch, on_interface = rows["branch"] != "", rows["interface"] != ""
    table.refuse(~on_branch & ~on_interface, "branch", "give a branch or an interface")
    branch_values = rows[["prior_normal_mw", "prior_emergency_mw", "prior_reactance_pu"]]
    table.refuse(~on_branch & branch_values.notna().any(axis=1), "branch", "a value is required")
    has_limit = rows[["prior_limit_mw", "prior_reverse_limit_mw"]].notna().any(axis=1)
    table.refuse(on_interface != has_limit, "interface", "goes together with a prior limit")
    alike = rows[["holder", "priority", "funding", "in_service", "support_end", "life_end"]]
    differs = alike.notna() & (alike != alike.groupby(rows["upgrade"]).transform("first"))
    for column in alike:
        table.refuse(differs[column], column, "differs from another row of the same upgrade")
    shared = ~rows["upgrade"].duplicated() & rows["priority"].duplicated()
    table.refuse(shared, "priority", "another upgrade has this priority (III.C.8 needs an order)")


def _warn_of_downgrades(reader: Reader, table: Table, network: Network) -> None:
    rows = table.rows
    for key, today, limits in (
        ("branch", network.branches, ("normal_mw", "emergency_mw")),
        ("interface", network.interfaces, ("limit_mw", "reverse_limit_mw")),
    ):
        for limit in limits if len(rows) else ():
            today_mw = rows[key].map(today.groupby(key)[limit].first()).astype(float)
            if len(lowered := rows["upgrade"][rows[f"prior_{limit}"] > today_mw].unique()):
                cause = (
                    f"prior_{limit} is above the network's own {limit} for {name_a_few(lowered)}"
                )
                reader.warn(table.file, f"{cause}, so the limit counts as lowered (III.C.8)")


def _check_sponsors(table: Table, upgrades: Table) -> None:
    if upgrades.readable:
        table.known("upgrade", set(upgrades.rows["upgrade"]), "upgrade")
    shares = table.rows["support_share"].astype(float)
    total = shares.groupby(table.rows["upgrade"]).transform("sum")
    table.refuse(total > 1 + 1e-9, "support_share", "the upgrade's shares add up to more than 1")


def _check_areas(
    reader: Reader, settings: IsoneSettings, tables: dict[str, Table], network: Network
) -> None:
    areas = areas_of(network, network.locations(settings.month))
    external = network.buses.loc[network.buses["external"], "bus"]
    excepted, reservations, contracts = (
        tables[name] for name in ("excepted_transactions", "through_or_out", "nema_contracts")
    )
    source, sink = (excepted.rows[end].map(areas) for end in ("source", "sink"))
    excepted.refuse(sink == "", "sink", "must lie in one Load Zone or be an External Node")
    internal = ~source.isin(external) & ~sink.isin(external) & source.notna() & sink.notna()
    excepted.refuse(
        internal & (excepted.rows["irrevocable_from"] != EARLIEST),
        "irrevocable_from",
        "applies only to an External Transaction (III.C.2.1)",
    )
    delivery = reservations.rows["location"].map(areas)
    reservations.refuse(
        delivery.notna() & ~delivery.isin(external),
        "location",
        lambda row: f"'{row.location}' is not an External Node (III.C.2.2)",
    )
    zones = set(network.buses["zone"])
    served = contracts.rows["sink"].map(areas)
    if settings.nema_zone and settings.nema not in zones:
        cause = f"unknown zone '{settings.nema}'{did_you_mean(settings.nema, zones)}"
        reader.refuse(("nema_zone",), cause)
        return
    if len(contracts.rows) and settings.nema not in zones:
        likely = served[served.isin(zones - {""})].mode()
        cause = (
            "these contracts serve NEMA, but no Load Zone has that name. Name it in the study, "
            f"with the line 'nema_zone: {likely.iloc[0] if len(likely) else 'ITS NAME'}'"
        )
        reader.problems.append(Problem(contracts.file, cause, column="sink"))
        return
    contracts.refuse(
        served.notna() & (served != settings.nema),
        "sink",
        lambda row: f"'{row.sink}' is not in the zone {settings.nema} (III.C.4.2)",
    )


def _check_month(reader: Reader, inputs: Inputs) -> None:
    """What is missing or in doubt for the month being settled."""
    if not inputs.settled:
        reader.warnings.append(input_warnings.nothing_to_settle(inputs))
        return
    for doubt in (*input_warnings.zones_unlike_the_model(inputs), *input_warnings.months_left_out(inputs)):
        reader.warn(inputs.file_of("peak_loads"), doubt)
    reader.warnings.extend(input_warnings.load_at_external_nodes(inputs))
    for name, rows in (("generators", inputs.units), ("peak_loads", inputs.peaks)):
        if rows.empty and (name == "generators" or len(inputs.peak_loads)):
            reader.refuse(("tables", name), f"the allocation needs rows for {inputs.month}")
    buses = inputs.network.buses
    unzoned = buses["bus"][(inputs.load_mw > 0) & (buses["zone"] == "") & ~buses["external"]]
    table = reader.table(inputs.network_keys.buses, BUSES)
    cause = "a bus with load needs a Load Zone (III.C.6)"
    table.refuse(table.rows["bus"].isin(unzoned), "zone", cause)


def _check_islands(inputs: Inputs, tables: dict[str, Table], bids: dict[str, Table]) -> None:
    for auction in inputs.needed:
        if auction.bids:
            network = inputs.network.during(auction.term)
            held = overlapping(inputs.holdings, auction.term)
            held = held[held["hours"] == auction.hours]
            paths = ((bids[auction.name], inputs.bids[auction.name]), (tables["holdings"], held))
            for table, rows in paths:
                refuse_between_islands(table, rows, network, auction.start)
    excepted = covering(inputs.excepted_transactions, inputs.month)
    network = inputs.network.during(inputs.month)
    refuse_between_islands(tables["excepted_transactions"], excepted, network, inputs.month)
