"""What exhibits, explanations and quotes look up in a run's tables."""

from dataclasses import replace

import pandas as pd

from arr_core.app.run.results import Run
from arr_core.app.run.steps import uncopied
from arr_core.app.verify.resolve import Resolver
from arr_core.engine.network.locations import Locations
from arr_core.engine.network.model import Network
from arr_core.engine.periods import covering
from arr_core.isone.checks.replay import of_auction
from arr_core.isone.inputs.settings import Auction


def network_used(run: Run, use: str) -> Network:
    """The study's network, less the upgrades that the run left out for an auction or the ARRs."""
    unbuilt = run.table("unbuilt_upgrades")
    return run.inputs.network_without(frozenset(unbuilt.loc[unbuilt["used_for"] == use, "upgrade"]))


def priced_stretches(run: Run, auction: Auction) -> list[tuple[pd.DataFrame, Resolver, Locations]]:
    """An auction's binding constraints, grouped by the network on which they bind."""
    network = network_used(run, auction.name)
    constraints = of_auction(run, "constraints", auction.name)
    stretches = []
    for month in constraints["month"].unique() if len(constraints) else [auction.start]:
        if not month:  # release 0.1.0 counted an outage only if one row spanned the term
            outages = covering(network.planned_outages, auction.term)
            network = replace(network, planned_outages=outages)
        resolver = Resolver(network, auction.term, month or auction.start)
        rows = constraints[constraints["month"] == month]
        stretches.append((rows, resolver, resolver.locations(auction.start)))
    return stretches


def awarded_contracts(run: Run) -> pd.DataFrame:
    """Each contract in effect, once for each auction, with its `awarded_mw` there."""
    live, arrs = uncopied(run, "contracts"), uncopied(run, "arrs")
    live = live[live["status"] == "in_effect"].rename_axis("contract")
    arrs = arrs[arrs["kind"].to_numpy() == "nema_contract"]
    # An auction's contract ARRs are in the order of the contracts.
    rows = live.iloc[arrs.groupby("auction").cumcount().to_numpy(int)].reset_index()
    return rows.assign(auction=arrs["auction"].to_numpy(), awarded_mw=arrs["final_mw"].to_numpy())


def of_stage(run: Run, table: str, stage: int | None) -> pd.DataFrame:
    """In the order of the auctions; with no stage, every stage's rows."""
    rows = run.inputs.in_order(run.table(table))
    return rows if stage is None else rows[rows["stage"] == stage]
