"""Independent checks of the four stages: each ARR is due, each cut has a cause, and all fit."""

import numpy as np
import pandas as pd

from arr_core.app.run.steps import uncopied
from arr_core.app.verify.check import Check, Finding
from arr_core.app.verify.resolve import Resolver
from arr_core.engine.arrays import Bools, Floats, sums_by
from arr_core.engine.rows import Column, Rows, among, positions
from arr_core.isone.checks import in_force
from arr_core.isone.checks.award_files import model_prices, named_nodes
from arr_core.isone.checks.cuts import SUM_TOLERANCES, check_stage
from arr_core.isone.checks.feasibility import StageEnd, feasibility_check
from arr_core.isone.checks.replay import Replay
from arr_core.isone.checks.same_rows import EXACT_MW, checked_if, same_rows
from arr_core.isone.checks.stored import Row, Stored
from arr_core.isone.inputs.model import Inputs
from arr_core.isone.inputs.settings import Auction

_NAMED_ARR = ["right", "holder", "source", "sink"]
_CUTS = "each cut has an overload behind it, and repeating the cuts gives the stored MW"


def allocation_checks(
    stored: Stored, resolver: Resolver, auction_resolvers: dict[str, dict[str, Resolver]]
) -> list[Check]:
    """Return a check of each stage, and one of feasibility.

    `resolver` solves the network of the month's ARR test. `auction_resolvers` has the network of
    each auction in each month of its term.
    """
    inputs = stored.inputs
    findings = _stage_findings()
    contracts = in_force.contracts(inputs, resolver)
    same_rows(findings[3], stored.table("contracts"), contracts, ["right"])
    in_effect = [row for row in contracts if row["status"] == "in_effect"]
    due_contract_arrs = [
        {column: row[column] for column in _NAMED_ARR} | {"stage1_mw": 0.0, "stage2_mw": 0.0}
        for row in in_effect
    ]
    nema_stages_run = inputs.settings.nema_constrained and len(contracts) > 0
    stages_due = [2, 3, 4] if nema_stages_run else [2]

    stage_ends, totals, excepted = [], [], []
    # The MW that contracts serve at each bus, by auction, or under "" if all auctions share them.
    served_mw: dict[str, Floats] = {}
    for auction in inputs.settled:
        name = auction.name
        replay = Replay(stored, auction, resolver)
        transactions = in_force.transactions(inputs, auction, resolver)
        excepted += transactions
        _check_first_stage(stored, name, replay, transactions, findings[1])
        due_prices = _due_prices(stored, auction, replay, auction_resolvers[name])
        findings[2].equal(replay.price, due_prices, 1e-6, name, "an ARR's price is wrong")

        contract_arrs = _named_arrs(replay, replay.is_contract)
        same_rows(findings[3], contract_arrs, due_contract_arrs, ["right"])
        if nema_stages_run and inputs.settings.contract_load == "as_awarded":
            served_mw[name] = replay.locations.spread(
                contract_arrs["sink"], contract_arrs["final_mw"]
            )
        elif nema_stages_run:
            sinks = [row["sink"] for row in in_effect]
            served_mw[""] = replay.locations.spread(sinks, [row["capped_mw"] for row in in_effect])

        stages_found = []
        final_mw = replay.column("stage2_mw")
        for stage in replay.stages():
            stage_totals = check_stage(name, replay, stage, findings[stage.number])
            totals.append({"auction": name, "stage": stage.number, **stage_totals})
            final_mw = stage.stored_mw
            fixed_mw = replay.injection_mw(np.where(stage.adjustable, 0.0, final_mw))
            all_mw = replay.injection_mw(final_mw)
            stage_ends.append(StageEnd(auction, stage.number, replay.share, fixed_mw, all_mw))
            stages_found.append(stage.number)
        findings[3].require(stages_found == stages_due, name, "stages are missing or not due")
        findings[4].equal(replay.column("final_mw"), final_mw, EXACT_MW, name, "final MW differ")

    same_rows(findings[1], stored.table("excepted"), excepted, ["auction", "transaction"])
    same_rows(
        findings[2], stored.table("stage_totals"), totals, ["auction", "stage"], **SUM_TOLERANCES
    )
    same_rows(
        findings[4],
        stored.table("nema_nodes"),
        _due_nema_nodes(inputs, served_mw),
        ["auction", "node"],
    )
    _check_no_stray_rows(stored, totals, findings)
    stages_entered = {row["stage"] for row in totals if row["entering_mw"]}
    return [
        checked_if(2 in stages_entered, findings[1], "the month has no ARRs"),
        checked_if(2 in stages_entered, findings[2], "the month has no ARRs"),
        checked_if(nema_stages_run and inputs.settled, findings[3], "Stage 3 does not run"),
        checked_if(4 in stages_entered, findings[4], "no ARR enters Stage 4"),
        feasibility_check(stored, resolver, stage_ends),
    ]


def _stage_findings() -> dict[int, Finding]:
    """Return a finding with no faults yet for each stage, by its number."""
    return {
        1: Finding(
            "Stage 1 formula",
            "III.C.2",
            "each ARR is its source's capacity × its sink's share of load, or a transaction's MW",
        ),
        2: Finding("Stage 2 cuts", "III.C.3.2", _CUTS),
        3: Finding("Stage 3 contracts and cuts", "III.C.4", f"each contract is in force, {_CUTS}"),
        4: Finding(
            "Stage 4 formula and cuts",
            "III.C.5",
            f"each ARR enters at its Stage 2 MW × the share of load with no contract, {_CUTS}",
        ),
    }


def _named_arrs(replay: Replay, chosen: Bools) -> Rows:
    """Return some ARRs of transactions or of contracts, with their MW after each stage."""
    columns = [*_NAMED_ARR, "stage1_mw", "stage2_mw", "final_mw"]
    rows = np.flatnonzero(chosen)
    return Rows({name: np.asarray(replay.arrs[name].array[rows]) for name in columns})


def _due_prices(
    stored: Stored, auction: Auction, replay: Replay, resolvers: dict[str, Resolver]
) -> Floats:
    """Return each ARR's sink price less its source price, or 0 if its path could not be sold."""
    prices = stored.of_auction("prices", auction.name)
    price = replay.by_location(dict(prices.keys("location", "price")))
    due = price[replay.sink] - price[replay.source]
    if auction.bids:
        for resolver in set(resolvers.values()):
            has_islands = np.ptp(resolver.wiring.island) > 0
            if has_islands:
                due[resolver.between_islands(replay.arrs, auction.start)] = 0
    if auction.awarded:
        priced = model_prices(stored.inputs, auction, replay.locations)
        group = replay.by_location(dict(priced.keys("location", "group")))
        due[group[replay.sink] != group[replay.source]] = 0
    return due


def _check_no_stray_rows(stored: Stored, totals: list[Row], findings: dict[int, Finding]) -> None:
    auctions = [auction.name for auction in stored.inputs.settled]
    fault = "a row belongs to no auction of the month"
    findings[1].require(uncopied(stored.run, "arrs")["auction"].isin(auctions), "arrs", fault)
    for table in ("arr_sources", "arr_sinks"):
        findings[1].require(among(stored.table(table)["auction"], auctions), table, fault)
    stages = {(row["auction"], row["stage"]) for row in totals}
    known_cuts = [key in stages for key in stored.table("cuts").keys("auction", "stage")]
    findings[2].require(known_cuts, "cuts", "a row belongs to no stage")


def _check_first_stage(
    stored: Stored, name: str, replay: Replay, transactions: list[Row], finding: Finding
) -> None:
    """Check one auction's excepted ARRs, its load-share ARRs, and whose each is (III.C.2)."""
    inputs = stored.inputs
    arrs = replay.arrs
    rows = [row for row in transactions if row["status"] == "elected"]
    elected = Rows({key: [row[key] for row in rows] for key in ("holder", "source", "sink", "mw")})
    due = {column: elected[column] for column in ("holder", "source", "sink")}
    named = {"right": [row["transaction"] for row in rows], "stage1_mw": elected["mw"]}
    is_excepted = replay.where("kind", "excepted")
    excepted_arrs = _named_arrs(replay, is_excepted)
    same_rows(finding, excepted_arrs, due | named, ["right"])

    sources, sinks = _due_sources_and_sinks(stored, name, replay, elected)
    same_rows(finding, stored.of_auction("arr_sources", name), sources, ["source"])
    same_rows(finding, stored.of_auction("arr_sinks", name), sinks, ["sink"])

    capacity_mw, load_mw = sources["net_mw"], sinks["net_mw"]
    capacity_at = replay.by_location(dict(zip(sources["source"], capacity_mw, strict=True)))
    with np.errstate(invalid="ignore"):  # no load is left
        share_at = replay.by_location(
            dict(zip(sinks["sink"], load_mw / load_mw.sum(), strict=True))
        )
    is_shared = ~is_excepted & ~replay.is_contract
    source, sink = replay.source[is_shared], replay.sink[is_shared]
    due_mw = capacity_at[source] * share_at[sink]
    stored_mw = replay.column("stage1_mw")[is_shared]
    finding.equal(stored_mw, due_mw, EXACT_MW, name, "an ARR differs from the formula")

    # Each path gets a number. If there are as many as are due and none repeats, all are there.
    paths = np.sort(source * len(replay.locations.names) + sink)
    paths_due = (capacity_mw > 1e-9).sum() * (load_mw > 1e-9).sum()
    complete = len(paths) == paths_due and np.diff(paths).all()
    finding.require(complete, name, "the ARRs are not one from each source to each load")
    pooled = (
        replay.where("kind", "load_share") & replay.where("holder", "") & replay.where("right", "")
    )
    finding.require(pooled[is_shared], name, "a load-share ARR is given to one holder")

    area = replay.by_location(inputs.areas.to_dict(), object)
    finding.require(arrs["area"].to_numpy() == area[replay.sink], name, "an ARR is in another zone")
    outsiders = [
        holder for holder in elected["holder"] if not in_force.nema_peak_mw(inputs, holder)
    ]
    of_nema_lse = (area == inputs.settings.nema)[replay.sink]
    of_nema_lse[is_excepted] &= ~among(excepted_arrs["holder"], outsiders)
    finding.require(
        arrs["nema_lse"].to_numpy() == of_nema_lse,
        name,
        "an ARR is wrongly marked as a NEMA LSE's or not",
    )


def _separately_priced_nodes(stored: Stored, name: str, replay: Replay) -> Rows:
    """Return the named nodes whose published price in an auction is not that of their bus."""
    inputs = stored.inputs
    if name not in inputs.prices:
        return Rows({"location": [], "bus": []})
    nodes = named_nodes(inputs)
    node, bus = replay.locations.index(nodes["location"]), replay.locations.index(nodes["bus"])

    def gap_to_bus(table: Rows, column: str) -> Floats:
        values = replay.by_location(dict(table.keys("location", column)))
        return np.abs(values[node] - values[bus])

    differs = gap_to_bus(stored.of_auction("prices", name), "price") > 0.005
    for auction in inputs.awarded:
        if auction.name == name:
            # Equal prices in two groups are not one price.
            differs |= gap_to_bus(model_prices(inputs, auction, replay.locations), "group") > 0
    return nodes[differs]


def _due_sources_and_sinks(
    stored: Stored, name: str, replay: Replay, elected: Rows
) -> tuple[dict[str, Column], dict[str, Column]]:
    """Return the columns that are due in `arr_sources` and in `arr_sinks` (III.C.2.2)."""
    inputs = stored.inputs
    buses = inputs.network.buses
    separate = _separately_priced_nodes(stored, name, replay)
    names = np.append(buses["bus"].to_numpy(), separate["location"])
    bus = np.append(np.arange(len(buses)), replay.locations.index(separate["bus"]))
    connected = in_force.connected_buses(inputs, replay.resolver)[bus]

    def at_nodes(table: pd.DataFrame | Rows, place: str, figure: str) -> Floats:
        locations, mw = np.asarray(table[place]), np.asarray(table[figure], float)
        node = positions(locations, separate["location"])
        bus_mw = replay.locations.spread(locations[node < 0], mw[node < 0])
        return np.append(bus_mw, sums_by(node[node >= 0], mw[node >= 0], len(separate)))

    def at_buses_only(bus_mw: Floats) -> Floats:
        return np.append(bus_mw, np.zeros(len(separate)))

    def only(chosen: Bools, **columns: Column) -> dict[str, Column]:
        columns |= {"auction": np.full(len(names), name), "area": inputs.areas_at(names)}
        return {column: values[chosen] for column, values in columns.items()}

    capacity_mw = np.where(connected, at_nodes(inputs.units, "location", "capacity_mw"), 0.0)
    sent_mw = at_nodes(elected, "source", "mw")
    left_mw = (capacity_mw - sent_mw).clip(min=0)
    # What a node cannot supply comes off the rest of its bus pro rata.
    shortfall_mw = np.bincount(bus, (sent_mw - capacity_mw).clip(min=0))
    share_lost = (shortfall_mw / np.bincount(bus, left_mw).clip(min=1e-12)).clip(max=1)
    sources = only(
        capacity_mw > 0,
        source=names,
        kind=np.where(buses["external"].to_numpy()[bus], "tie_line", "generator"),
        capacity_mw=capacity_mw,
        excepted_mw=sent_mw,
        net_mw=left_mw * (1 - share_lost[bus]),
    )

    load_mw = np.where(connected, at_buses_only(inputs.load_mw), 0.0)
    reserved_mw = np.where(connected, at_nodes(inputs.reservations, "location", "mw"), 0.0)
    served_mw = at_buses_only(replay.locations.spread(elected["sink"], elected["mw"]))
    sinks = only(
        load_mw + reserved_mw > 0,
        sink=names,
        load_mw=load_mw,
        through_or_out_mw=reserved_mw,
        excepted_mw=served_mw,
        net_mw=(load_mw - served_mw).clip(min=0) + reserved_mw,
    )
    return sources, sinks


def _due_nema_nodes(inputs: Inputs, served_mw: dict[str, Floats]) -> list[Row]:
    """Return the rows that are due in `nema_nodes` (III.C.5.2)."""
    buses = inputs.network.buses["bus"].tolist()
    in_nema = np.flatnonzero(inputs.areas_at(buses) == inputs.settings.nema)
    rows = []
    for auction, by_bus in served_mw.items():
        for bus in in_nema:
            load_mw, contract_mw = inputs.load_mw[bus], by_bus[bus]
            if load_mw + contract_mw > 0:
                rows.append(
                    {
                        "auction": auction,
                        "node": buses[bus],
                        "load_mw": load_mw,
                        "contract_mw": contract_mw,
                        "ratio": max(load_mw - contract_mw, 0) / (load_mw or 1),
                    }
                )
    return rows
