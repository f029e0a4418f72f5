"""The network of the month being settled, and what each use of it leaves out."""

from collections.abc import Callable
from dataclasses import dataclass

import pandas as pd

from arr_core.engine.arrays import name_a_few
from arr_core.engine.network.model import Network, network_warnings
from arr_core.engine.result_tables import ResultTable
from arr_core.engine.run_warnings import RunWarning, warning_table
from arr_core.isone import tables
from arr_core.isone.inputs.model import Inputs


@dataclass(frozen=True, eq=False)
class MonthNetwork:
    """The month's buses and branches, and the contingencies and upgrades that are left out."""

    buses: pd.DataFrame
    branches: pd.DataFrame
    skipped_contingencies: pd.DataFrame
    kept_closed: pd.DataFrame
    unbuilt_upgrades: pd.DataFrame
    warnings: pd.DataFrame


def month_network(inputs: Inputs) -> MonthNetwork:
    """Describe the networks that the month's ARR test and each auction use (III.7, III.C.3.2)."""
    # What a network is used for, the first month of that use, and the network.
    uses = [(inputs.arr_test, inputs.month, inputs.month_network)]
    for auction in inputs.needed:
        if auction.bids:
            for network in inputs.term_networks(auction):
                uses.append((auction.name, auction.start, network))

    unbuilt = dict.fromkeys(
        (used_for, upgrade)
        for used_for, start, _ in uses
        for upgrade in sorted(inputs.unbuilt(start))
    )
    warnings: list[str | RunWarning] = []
    warnings += network_warnings([(network, start) for _, start, network in uses])
    for name in sorted({upgrade for _, upgrade in unbuilt}):
        left_out_of = [used_for for used_for, upgrade in unbuilt if upgrade == name]
        warnings.append(
            f"Upgrade {name} is not yet in service, so it is left out of the network for "
            f"{name_a_few(left_out_of, 3)} (III.C.8)."
        )
    return MonthNetwork(
        buses=inputs.network.buses.assign(load_mw=inputs.load_mw),
        branches=inputs.month_network.branches,
        skipped_contingencies=_by_use(tables.SKIPPED_CONTINGENCIES, Network.skipped, uses),
        kept_closed=_by_use(tables.KEPT_CLOSED, Network.kept_closed, uses),
        unbuilt_upgrades=tables.UNBUILT_UPGRADES.from_records(
            {"used_for": used_for, "upgrade": upgrade} for used_for, upgrade in unbuilt
        ),
        warnings=warning_table(warnings),
    )


def _by_use(
    table: ResultTable,
    rows_of: Callable[[Network], pd.DataFrame],
    uses: list[tuple[str, str, Network]],
) -> pd.DataFrame:
    """Return the rows of the networks, once for each use."""
    networks = {network for _, _, network in uses}
    rows = {network: rows_of(network) for network in networks}
    parts = [rows[network].assign(used_for=use) for use, _, network in uses if len(rows[network])]
    return table.from_frames(*parts).drop_duplicates(ignore_index=True)
