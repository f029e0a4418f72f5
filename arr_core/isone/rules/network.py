"""The network of the month being settled, and what each use of it leaves out."""

import pandas as pd

from arr_core.engine.arrays import name_a_few
from arr_core.engine.network.model import network_warnings
from arr_core.isone.inputs.model import Inputs
from arr_core.isone.rules.tables import Result, result_table


def month_network(inputs: Inputs) -> Result:
    """`used_for` is an auction, or the month's ARR test."""
    uses = [(inputs.arr_test, inputs.month, inputs.month_network)]
    for auction in (a for a in inputs.needed if a.bids):
        uses += [(auction.name, auction.start, n) for n in inputs.term_networks(auction)]
    skipped = result_table(
        "skipped_contingencies", *(n.skipped().assign(used_for=use) for use, _, n in uses)
    )
    closed = result_table("kept_closed", *(n.kept_closed().assign(used_for=u) for u, _, n in uses))
    unbuilt = pd.DataFrame(
        [(use, name) for use, start, _ in uses for name in sorted(inputs.unbuilt(start))],
        columns=["used_for", "upgrade"],
    ).drop_duplicates(ignore_index=True)
    warnings = list(network_warnings([(network, start) for _, start, network in uses]))
    warnings += [
        f"Upgrade {name} is not yet in service, so it is left out of the network for "
        f"{name_a_few(rows['used_for'], 3)} (III.C.8)."
        for name, rows in unbuilt.groupby("upgrade")
    ]
    return Result(
        warnings,
        buses=inputs.network.buses.assign(load_mw=inputs.load_mw),
        branches=inputs.month_network.branches,
        skipped_contingencies=skipped.drop_duplicates(ignore_index=True),
        kept_closed=closed.drop_duplicates(ignore_index=True),
        unbuilt_upgrades=result_table("unbuilt_upgrades", unbuilt),
    )
