"""Independent checks of the four stages: each ARR is due, each cut has a cause, and all fit."""

import numpy as np
import pandas as pd

from arr_core.app.run.results import Run
from arr_core.app.run.steps import uncopied
from arr_core.app.verify.check import Check, Finding
from arr_core.app.verify.resolve import Resolver
from arr_core.engine.arrays import Floats
from arr_core.isone.checks import in_force
from arr_core.isone.checks.award_files import model_prices
from arr_core.isone.checks.cuts import SUM_TOLERANCES, check_stage
from arr_core.isone.checks.feasibility import StageEnd, feasibility_check
from arr_core.isone.checks.in_force import Row
from arr_core.isone.checks.replay import Replay, of_auction
from arr_core.isone.checks.same_rows import EXACT_MW, checked_if, same_rows
from arr_core.isone.inputs.model import Inputs
from arr_core.isone.inputs.settings import Auction

_CUTS = "each cut has an overload behind it, and repeating the cuts gives the stored MW"


def allocation_checks(
    run: Run, resolver: Resolver, auction_resolvers: dict[str, dict[str, Resolver]]
) -> list[Check]:
    """Return a check of each stage, and one of feasibility.

    `resolver` solves the network of the month's ARR test. `auction_resolvers` has the network of
    each auction in each month of its term.
    """
    inputs: Inputs = run.inputs
    findings = _stage_findings()
    contracts = in_force.contracts(inputs, resolver)
    same_rows(findings[3], run.table("contracts"), contracts, ["right"])
    in_effect = contracts[contracts["status"] == "in_effect"]
    nema_stages_run = inputs.settings.nema_constrained and len(contracts) > 0
    stages_due = [2, 3, 4] if nema_stages_run else [2]

    stage_ends, totals, excepted = [], [], []
    # The MW that contracts serve at each bus, by auction, or under "" if all auctions share them.
    served_mw: dict[str, Floats] = {}
    for auction in inputs.settled:
        name = auction.name
        replay = Replay(run, auction, resolver)
        transactions = in_force.transactions(inputs, auction, resolver)
        excepted += transactions
        _check_first_stage(run, name, replay, transactions, findings[1])
        due_prices = _due_prices(run, auction, replay, auction_resolvers[name])
        findings[2].equal(replay.column("price"), due_prices, 1e-6, name, "an ARR's price is wrong")

        contract_arrs = replay.arrs[replay.where("kind", "nema_contract")]
        due = in_effect[["right", "holder", "source", "sink"]].assign(stage1_mw=0.0, stage2_mw=0.0)
        same_rows(findings[3], contract_arrs, due, ["right"])
        if nema_stages_run and inputs.settings.contract_load == "as_awarded":
            served_mw[name] = replay.locations.spread(
                contract_arrs["sink"], contract_arrs["final_mw"]
            )
        elif nema_stages_run:
            served_mw[""] = replay.locations.spread(in_effect["sink"], in_effect["capped_mw"])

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

    same_rows(findings[1], run.table("excepted"), excepted, ["auction", "transaction"])
    same_rows(
        findings[2], run.table("stage_totals"), totals, ["auction", "stage"], **SUM_TOLERANCES
    )
    same_rows(
        findings[4],
        run.table("nema_nodes"),
        _due_nema_nodes(inputs, served_mw),
        ["auction", "node"],
    )
    _check_no_stray_rows(run, totals, findings)
    stages_entered = {row["stage"] for row in totals if row["entering_mw"]}
    return [
        checked_if(2 in stages_entered, findings[1], "the month has no ARRs"),
        checked_if(2 in stages_entered, findings[2], "the month has no ARRs"),
        checked_if(nema_stages_run and inputs.settled, findings[3], "Stage 3 does not run"),
        checked_if(4 in stages_entered, findings[4], "no ARR enters Stage 4"),
        feasibility_check(run, resolver, stage_ends),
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


def _due_prices(
    run: Run, auction: Auction, replay: Replay, resolvers: dict[str, Resolver]
) -> Floats:
    """Return each ARR's sink price less its source price, or 0 if its path could not be sold."""
    price = replay.by_location(
        of_auction(run, "prices", auction.name).set_index("location")["price"]
    )
    due = price[replay.sink] - price[replay.source]
    if auction.bids:
        for resolver in set(resolvers.values()):
            has_islands = np.ptp(resolver.wiring.island) > 0
            if has_islands:
                due[resolver.between_islands(replay.arrs, auction.start)] = 0
    if auction.awarded:
        group = replay.by_location(model_prices(run.inputs, auction, replay.locations)["group"])
        due[group[replay.sink] != group[replay.source]] = 0
    return due


def _check_no_stray_rows(run: Run, totals: list[Row], findings: dict[int, Finding]) -> None:
    auctions = [auction.name for auction in run.inputs.settled]
    for table in ("arrs", "arr_sources", "arr_sinks"):
        known = uncopied(run, table)["auction"].isin(auctions)
        findings[1].require(known, table, "a row belongs to no auction of the month")
    stages = {(row["auction"], row["stage"]) for row in totals}
    known_cuts = [(cut.auction, cut.stage) in stages for cut in run.table("cuts").itertuples()]
    findings[2].require(known_cuts, "cuts", "a row belongs to no stage")


def _check_first_stage(
    run: Run, name: str, replay: Replay, transactions: list[Row], finding: Finding
) -> None:
    """Check one auction's excepted ARRs, its load-share ARRs, and whose each is (III.C.2)."""
    inputs: Inputs = run.inputs
    arrs = replay.arrs
    elected = pd.DataFrame(
        [row for row in transactions if row["status"] == "elected"],
        columns=["transaction", "holder", "source", "sink", "mw"],
    )
    is_excepted = replay.where("kind", "excepted")
    due = elected.rename(columns={"transaction": "right", "mw": "stage1_mw"})
    same_rows(finding, arrs[is_excepted], due, ["right"])

    sources, sinks = _due_sources_and_sinks(run, name, replay, elected)
    same_rows(finding, of_auction(run, "arr_sources", name), sources, ["source"])
    same_rows(finding, of_auction(run, "arr_sinks", name), sinks, ["sink"])

    capacity_mw = sources.set_index("source")["net_mw"]
    load_mw = sinks.set_index("sink")["net_mw"]
    is_shared = ~is_excepted & ~replay.where("kind", "nema_contract")
    source, sink = replay.source[is_shared], replay.sink[is_shared]
    due_mw = (
        replay.by_location(capacity_mw)[source] * replay.by_location(load_mw / load_mw.sum())[sink]
    )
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

    area = replay.by_location(inputs.areas)
    finding.require(arrs["area"].to_numpy() == area[replay.sink], name, "an ARR is in another zone")
    outsiders = [
        holder for holder in elected["holder"] if not in_force.nema_peak_mw(inputs, holder)
    ]
    of_nema_lse = (area == inputs.settings.nema)[replay.sink]
    of_nema_lse[is_excepted] &= ~arrs["holder"][is_excepted].isin(outsiders).to_numpy()
    finding.require(
        arrs["nema_lse"] == of_nema_lse, name, "an ARR is wrongly marked as a NEMA LSE's or not"
    )


def _separately_priced_nodes(run: Run, name: str, replay: Replay) -> pd.DataFrame:
    """Return the named nodes whose published price in an auction is not that of their bus."""
    inputs: Inputs = run.inputs
    nodes = inputs.network.named_locations.drop_duplicates("location", keep=False)
    if name not in inputs.prices:
        return nodes.iloc[:0]

    def gap_to_bus(values: pd.Series) -> pd.Series:
        at_node = nodes["location"].map(values).astype(float)
        return (at_node - nodes["bus"].map(values).astype(float)).abs()

    differs = gap_to_bus(of_auction(run, "prices", name).set_index("location")["price"]) > 0.005
    for auction in inputs.awarded:
        if auction.name == name:
            # Equal prices in two groups are not one price.
            differs |= gap_to_bus(model_prices(inputs, auction, replay.locations)["group"]) > 0
    return nodes[differs]


def _due_sources_and_sinks(
    run: Run, name: str, replay: Replay, elected: pd.DataFrame
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Return the rows that are due in `arr_sources` and in `arr_sinks` (III.C.2.2)."""
    inputs: Inputs = run.inputs
    buses, units, reservations = inputs.network.buses, inputs.units, inputs.reservations
    separate = _separately_priced_nodes(run, name, replay)
    names = [*buses["bus"], *separate["location"]]
    bus = replay.locations.index([*buses["bus"], *separate["bus"]])
    connected = in_force.connected_buses(inputs, replay.resolver)[bus]

    def at_nodes(locations: pd.Series, mw: pd.Series) -> Floats:
        is_separate = locations.isin(separate["location"])
        bus_mw = replay.locations.spread(locations[~is_separate], mw[~is_separate])
        node_mw = mw[is_separate].groupby(locations[is_separate]).sum()
        return np.r_[bus_mw, node_mw.reindex(separate["location"], fill_value=0).to_numpy(float)]

    def at_buses_only(bus_mw: Floats) -> Floats:
        return np.r_[bus_mw, np.zeros(len(separate))]

    capacity_mw = np.where(connected, at_nodes(units["location"], units["capacity_mw"]), 0.0)
    sent_mw = at_nodes(elected["source"], elected["mw"])
    left_mw = (capacity_mw - sent_mw).clip(min=0)
    # What a node cannot supply comes off the rest of its bus pro rata.
    shortfall_mw = np.bincount(bus, (sent_mw - capacity_mw).clip(min=0))
    share_lost = (shortfall_mw / np.bincount(bus, left_mw).clip(min=1e-12)).clip(max=1)
    nodes = pd.DataFrame({"auction": name, "area": inputs.areas_at(names)})
    sources = nodes.assign(
        source=names,
        kind=np.where(buses["external"].to_numpy()[bus], "tie_line", "generator"),
        capacity_mw=capacity_mw,
        excepted_mw=sent_mw,
        net_mw=left_mw * (1 - share_lost[bus]),
    )

    load_mw = np.where(connected, at_buses_only(inputs.load_mw), 0.0)
    reserved_mw = np.where(connected, at_nodes(reservations["location"], reservations["mw"]), 0.0)
    served_mw = at_buses_only(replay.locations.spread(elected["sink"], elected["mw"]))
    sinks = nodes.assign(
        sink=names,
        load_mw=load_mw,
        through_or_out_mw=reserved_mw,
        excepted_mw=served_mw,
        net_mw=(load_mw - served_mw).clip(min=0) + reserved_mw,
    )
    return sources[capacity_mw > 0], sinks[load_mw + reserved_mw > 0]


def _due_nema_nodes(inputs: Inputs, served_mw: dict[str, Floats]) -> list[Row]:
    """Return the rows that are due in `nema_nodes` (III.C.5.2)."""
    buses = inputs.network.buses["bus"]
    in_nema = np.flatnonzero(inputs.areas_at(buses) == inputs.settings.nema)
    rows = []
    for auction, by_bus in served_mw.items():
        for bus in in_nema:
            load_mw, contract_mw = inputs.load_mw[bus], by_bus[bus]
            if load_mw + contract_mw > 0:
                rows.append(
                    {
                        "auction": auction,
                        "node": buses.iloc[bus],
                        "load_mw": load_mw,
                        "contract_mw": contract_mw,
                        "ratio": max(load_mw - contract_mw, 0) / (load_mw or 1),
                    }
                )
    return rows
