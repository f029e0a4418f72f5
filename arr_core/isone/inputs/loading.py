"""Reads an ISO-NE study's tables and checks them against one another."""

from collections.abc import Collection
from dataclasses import replace

import pandas as pd

from arr_core.app.files.settings import NetworkSettings
from arr_core.app.files.tables import Reader, Table
from arr_core.app.grids.network import check_paths, read_network, refuse_between_islands
from arr_core.app.grids.network_tables import BUSES
from arr_core.engine.arrays import name_a_few
from arr_core.engine.errors import Problem, did_you_mean
from arr_core.engine.network.model import Network
from arr_core.engine.periods import EARLIEST, LATEST, covering
from arr_core.isone.inputs import input_warnings, no_network, schemas
from arr_core.isone.inputs.award_files import AwardFiles, read_award_files, with_nodes
from arr_core.isone.inputs.awards_on_network import with_awards
from arr_core.isone.inputs.model import Inputs, areas_of
from arr_core.isone.inputs.settings import IsoneSettings

_LONGEST_TERM_MONTHS = 240


def read_inputs(reader: Reader, settings: IsoneSettings) -> Inputs:
    """Read and check a study's tables. The reader gathers the problems and warnings."""
    if settings.network is None:
        no_network.refuse_what_needs_a_network(reader, settings)
    results = read_award_files(reader, settings)
    files = dict(settings.tables)
    tables = {schema.name: reader.table(files[schema.name], schema) for schema in schemas.TABLES}
    if settings.network is None:
        inputs = _without_network(reader, results, tables)
    else:
        inputs = _with_network(reader, settings.network, results, tables)
    reader.warnings.extend(input_warnings.files_left_out(inputs))
    return inputs


def _without_network(reader: Reader, results: AwardFiles, tables: dict[str, Table]) -> Inputs:
    settings, nodes = results.settings, results.nodes
    _check_auctions(reader, settings)
    typed = _read_prices(reader, settings)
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
    settings = results.settings
    given = read_network(reader, keys)
    network, names = given.network, given.locations
    _check_auctions(reader, settings)
    bids = _read_bids(reader, settings)
    prices = _read_prices(reader, settings)
    for table in (*bids.values(), tables["holdings"], tables["excepted_transactions"]):
        check_paths(table, names)
    prices = {name: _modelled_prices(reader, table, names) for name, table in prices.items()}
    _check_names(results, tables, network, names)

    if settings.tables.generators is None and given.generators is not None:
        units = given.generators.assign(start=EARLIEST, end=LATEST)
        tables["generators"] = replace(tables["generators"], rows=units)
    _check_contracts(tables, tables["generators"].rows, names)
    _check_lses(tables)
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


def _check_names(
    results: AwardFiles, tables: dict[str, Table], network: Network, locations: Collection[str]
) -> None:
    """Refuse each location, zone, auction and transaction that the study does not have."""
    tables["generators"].known("location", locations, "location")
    tables["through_or_out"].known("location", locations, "location")
    tables["peak_loads"].known("zone", set(network.buses["zone"]), "zone")
    auctions = [auction.name for auction in (*results.auctions, *results.settings.auctions)]
    tables["elections"].known("auction", auctions, "auction")
    transactions = set(tables["excepted_transactions"].rows["transaction"])
    tables["elections"].known("transaction", transactions, "transaction")
    tables["upgrade_awards"].known("auction", _published(results), "auction with published prices")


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
        bids=_rows_of(bids),
        prices=_rows_of(prices),
        **_rows_of(tables),
        awarded=results.auctions,
        ftr_awards=results.awards,
        posted_prices=results.posted_prices,
        node_names=results.nodes.names,
        _files=files,
    )


def _published(results: AwardFiles) -> list[str]:
    """Return the names of the auctions that have published prices in place of bids."""
    auctions = (*results.auctions, *results.settings.auctions)
    return [auction.name for auction in auctions if auction.prices]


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


def _read_bids(reader: Reader, settings: IsoneSettings) -> dict[str, Table]:
    files = {auction.name: auction.bids for auction in settings.auctions if auction.bids}
    return reader.auction_tables(schemas.BIDS, files)


def _read_prices(reader: Reader, settings: IsoneSettings) -> dict[str, Table]:
    files = {auction.name: auction.prices for auction in settings.auctions if auction.prices}
    return reader.auction_tables(schemas.PRICES, files)


def _modelled_prices(reader: Reader, table: Table, names: Collection[str]) -> Table:
    """Return the prices of the model's locations. A published list has every node of the market."""
    known = table.rows["location"].isin([*names, ""])
    if known.all() or not known.any():
        table.known("location", names, "location")
        return table
    absent = table.rows.loc[~known, "location"].unique()
    hinted = [name + did_you_mean(name, names) for name in absent[:5]]
    listed = name_a_few([*hinted, *absent[5:]])
    reader.warn(table.file, f"a price is not used where the model has no such node: {listed}.")
    return replace(table, rows=table.rows[known])


def _rows_of(tables: dict[str, Table]) -> dict[str, pd.DataFrame]:
    return {name: table.rows for name, table in tables.items()}


def _check_contracts(tables: dict[str, Table], generators: pd.DataFrame, names: pd.Index) -> None:
    table = tables["nema_contracts"]
    rows, units = table.rows, set(generators["generator"])
    if rows.empty:
        return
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


def _check_lses(tables: dict[str, Table]) -> None:
    """Refuse each contract's holder and transaction's buyer that has no peak load."""
    if tables["peak_loads"].readable:
        lses = set(tables["peak_loads"].rows["holder"])
        tables["nema_contracts"].known("holder", lses, "LSE in the peak loads")
        tables["excepted_transactions"].known("buyer", lses, "LSE in the peak loads")


def _check_upgrades(table: Table, network: Network) -> None:
    rows = table.rows
    if rows.empty:
        return
    table.known("branch", set(network.branches["branch"]), "branch")
    table.known("interface", set(network.interfaces["interface"]), "interface")
    on_branch, on_interface = rows["branch"] != "", rows["interface"] != ""
    table.refuse(~on_branch & ~on_interface, "branch", "give a branch or an interface")
    branch_values = rows[["prior_normal_mw", "prior_emergency_mw", "prior_reactance_pu"]]
    table.refuse(~on_branch & branch_values.notna().any(axis=1), "branch", "a value is required")
    has_limit = rows[["prior_limit_mw", "prior_reverse_limit_mw"]].notna().any(axis=1)
    table.refuse(on_interface != has_limit, "interface", "goes together with a prior limit")
    # These describe the whole upgrade, so all of its rows must agree.
    alike = rows[["holder", "priority", "funding", "in_service", "support_end", "life_end"]]
    differs = alike.notna() & (alike != alike.groupby(rows["upgrade"]).transform("first"))
    for column in alike:
        table.refuse(differs[column], column, "differs from another row of the same upgrade")
    shared = ~rows["upgrade"].duplicated() & rows["priority"].duplicated()
    table.refuse(shared, "priority", "another upgrade has this priority (III.C.8 needs an order)")


def _warn_of_downgrades(reader: Reader, table: Table, network: Network) -> None:
    """Warn of each upgrade whose prior limit is higher than the limit now."""
    rows = table.rows
    if rows.empty:
        return
    for key, elements, limit in (
        ("branch", network.branches, "normal_mw"),
        ("branch", network.branches, "emergency_mw"),
        ("interface", network.interfaces, "limit_mw"),
        ("interface", network.interfaces, "reverse_limit_mw"),
    ):
        if rows[f"prior_{limit}"].isna().all():
            continue
        now_mw = rows[key].map(elements.groupby(key)[limit].first()).astype(float)
        lowered = rows.loc[rows[f"prior_{limit}"] > now_mw, "upgrade"].unique()
        if len(lowered):
            reader.warn(
                table.file,
                f"prior_{limit} is above the network's own {limit} for {name_a_few(lowered)}, so "
                "the limit counts as lowered (III.C.8)",
            )


def _check_sponsors(table: Table, upgrades: Table) -> None:
    if table.rows.empty:
        return
    if upgrades.readable:
        table.known("upgrade", set(upgrades.rows["upgrade"]), "upgrade")
    shares = table.rows["support_share"].astype(float)
    total = shares.groupby(table.rows["upgrade"]).transform("sum")
    table.refuse(total > 1 + 1e-9, "support_share", "the upgrade's shares add up to more than 1")


def _check_areas(
    reader: Reader, settings: IsoneSettings, tables: dict[str, Table], network: Network
) -> None:
    """Refuse each transaction, reservation and contract that ends in the wrong kind of place."""
    areas = areas_of(network, network.locations(settings.month))
    external = network.buses.loc[network.buses["external"], "bus"]
    excepted, reservations = tables["excepted_transactions"], tables["through_or_out"]
    source = excepted.rows["source"].map(areas)
    sink = excepted.rows["sink"].map(areas)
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
    _check_nema(reader, settings, tables["nema_contracts"], network, areas)


def _check_nema(
    reader: Reader, settings: IsoneSettings, contracts: Table, network: Network, areas: pd.Series
) -> None:
    """Check that the model has a NEMA zone, and that every contract sinks in it."""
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
    """Check that the month being settled has its generators and loads, and that they fit."""
    if not inputs.settled:
        reader.warnings.append(input_warnings.nothing_to_settle(inputs))
        return
    for warning in input_warnings.zones_unlike_the_model(inputs):
        reader.warn(inputs.file_of("peak_loads"), warning)
    for warning in input_warnings.months_left_out(inputs):
        reader.warn(inputs.file_of("peak_loads"), warning)
    reader.warnings.extend(input_warnings.load_at_external_nodes(inputs))
    needs_rows = f"the allocation needs rows for {inputs.month}"
    if inputs.units.empty:
        reader.refuse(("tables", "generators"), needs_rows)
    if inputs.peaks.empty and len(inputs.peak_loads):
        reader.refuse(("tables", "peak_loads"), needs_rows)
    buses = inputs.network.buses
    unzoned = buses["bus"][(inputs.load_mw > 0) & (buses["zone"] == "") & ~buses["external"]]
    table = reader.table(inputs.network_keys.buses, BUSES)
    cause = "a bus with load needs a Load Zone (III.C.6)"
    table.refuse(table.rows["bus"].isin(unzoned), "zone", cause)


def _check_islands(inputs: Inputs, tables: dict[str, Table], bids: dict[str, Table]) -> None:
    """Refuse each bid, holding and transaction between two islands of the network as given."""
    for auction in inputs.needed:
        if auction.bids:
            network = inputs.network.during(auction.term)
            held = inputs.holdings_by_auction[auction.name]
            auction_bids = inputs.bids[auction.name]
            refuse_between_islands(bids[auction.name], auction_bids, network, auction.start)
            refuse_between_islands(tables["holdings"], held, network, auction.start)
    excepted = covering(inputs.excepted_transactions, inputs.month)
    network = inputs.network.during(inputs.month)
    refuse_between_islands(tables["excepted_transactions"], excepted, network, inputs.month)
