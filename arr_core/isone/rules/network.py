"""The network of the month being settled, and what each use of it leaves out."""

from dataclasses import dataclass

import pandas as pd

from arr_core.engine.arrays import name_a_few
from arr_core.engine.network.model import network_warnings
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

    skipped, kept_closed, unbuilt = [], [], []
    for used_for, start, network in uses:
        skipped.append(network.skipped().assign(used_for=used_for))
        kept_closed.append(network.kept_closed().assign(used_for=used_for))
        for upgrade in sorted(inputs.unbuilt(start)):
            unbuilt.append({"used_for": used_for, "upgrade": upgrade})
    skipped_table = tables.SKIPPED_CONTINGENCIES.from_frames(*skipped)
    kept_closed_table = tables.KEPT_CLOSED.from_frames(*kept_closed)
    unbuilt_table = tables.UNBUILT_UPGRADES.from_records(unbuilt).drop_duplicates(ignore_index=True)

    warnings: list[str | RunWarning] = []
    warnings += network_warnings([(network, start) for _, start, network in uses])
    for upgrade, rows in unbuilt_table.groupby("upgrade"):
        warnings.append(
            f"Upgrade {upgrade} is not yet in service, so it is left out of the network for "
            f"{name_a_few(rows['used_for'], 3)} (III.C.8)."
        )
    return MonthNetwork(
        buses=inputs.network.buses.assign(load_mw=inputs.load_mw),
        branches=inputs.month_network.branches,
        skipped_contingencies=skipped_table.drop_duplicates(ignore_index=True),
        kept_closed=kept_closed_table.drop_duplicates(ignore_index=True),
        unbuilt_upgrades=unbuilt_table,
        warnings=warning_table(warnings),
    )
