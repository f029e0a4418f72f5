"""What exhibits, explanations and quotes look up in a run's tables."""

from dataclasses import replace

import pandas as pd

from arr_core.app.run.results import Run
from arr_core.app.run.steps import study_of, uncopied
from arr_core.app.verify.resolve import Resolver
from arr_core.engine.network.locations import Locations
from arr_core.engine.network.model import Network
from arr_core.engine.periods import covering
from arr_core.isone.checks.replay import of_auction
from arr_core.isone.inputs.settings import Auction
from arr_core.isone.rules.revenue import month_weights


def network_used(run: Run, used_for: str) -> Network:
    """Return the study's network, less the upgrades left out for an auction or the ARR test."""
    unbuilt = run.table("unbuilt_upgrades")
    return run.inputs.network_without(
        frozenset(unbuilt.loc[unbuilt["used_for"] == used_for, "upgrade"])
    )


def priced_stretches(run: Run, auction: Auction) -> list[tuple[pd.DataFrame, Resolver, Locations]]:
    """Return an auction's binding constraints, grouped by the network on which they bind."""
    network = network_used(run, auction.name)
    constraints = of_auction(run, "constraints", auction.name)
    months = constraints["month"].unique() if len(constraints) else [auction.start]
    stretches = []
    for month in months:
        if not month:
            # Release 0.1.0 stored no month, and counted an outage only if one row spanned the term.
            outages = covering(network.planned_outages, auction.term)
            network = replace(network, planned_outages=outages)
        resolver = Resolver(network, auction.term, month or auction.start)
        rows = constraints[constraints["month"] == month]
        stretches.append((rows, resolver, resolver.locations(auction.start)))
    return stretches


def awarded_contracts(run: Run) -> pd.DataFrame:
    """Return each contract in effect, once for each auction, with its `awarded_mw` there."""
    contracts = uncopied(run, "contracts")
    in_effect = contracts[contracts["status"] == "in_effect"].rename_axis("contract")
    arrs = uncopied(run, "arrs")
    arrs = arrs[arrs["kind"].to_numpy() == "nema_contract"]
    # An auction's contract ARRs are in the order of the contracts.
    rows = in_effect.iloc[arrs.groupby("auction").cumcount().to_numpy(int)].reset_index()
    return rows.assign(auction=arrs["auction"].to_numpy(), awarded_mw=arrs["final_mw"].to_numpy())


def of_stage(run: Run, table: str, stage: int | None) -> pd.DataFrame:
    """Return one stage's rows of a table, or every stage's, in the order of the auctions."""
    rows = run.inputs.in_order(run.table(table))
    return rows if stage is None else rows[rows["stage"] == stage]


def month_shares(run: Run) -> dict[str, float]:
    """Return the month's share of the term of each auction that it settles (III.C.7)."""
    if study_of(run).other_version:  # its documents were made from the share as stored
        return run.table("monthly_revenue").set_index("auction")["month_share"].to_dict()
    # The stored table has eight decimals, which would put a year's dollars some cents out.
    shares = {}
    for auction in run.inputs.settled:
        weights = month_weights(run.inputs, auction)
        shares[auction.name] = weights[run.inputs.month] / weights.sum()
    return shares


def revenue_for_the_month(run: Run) -> pd.DataFrame:
    """Return `monthly_revenue` with the month's ARR value and the proportional adjustment.

    The adjustment, `paid_ratio`, divides the month's dollars by the month's share of the value.
    Unlike the table's own `adjustment_factor`, it can be compared between long and short terms.
    """
    rows = run.table("monthly_revenue")
    rows["month_share"] = rows["auction"].map(month_shares(run)).astype(float)
    value_usd = rows["arr_value_usd"] * rows["month_share"]
    paid_ratio = (rows["arr_revenue_usd"] / value_usd).where(value_usd > 0, 0.0)
    return rows.assign(month_value_usd=value_usd, paid_ratio=paid_ratio)
