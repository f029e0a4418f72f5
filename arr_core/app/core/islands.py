"""Paths whose ends a network does not connect."""

from arr_core.app.core.network import not_connected
from arr_core.app.files.tables import Table
from arr_core.engine.arrays import Bools, name_a_few
from arr_core.engine.network.model import Network


def left_out(table: Table, network: Network, month: str, outcome: str) -> tuple[Bools, list[str]]:
    """The rows whose paths a study's outage has cut, and a warning of their MW if there are any.

    A path between islands of the network as given is refused, as it is in a study.
    """
    rows = table.rows
    apart = network.locations(month).between_islands(rows, network.grid())
    if not apart.any():
        return apart, []
    with_mw = rows["mw"].to_numpy() > 0
    never = network.between_given_islands(rows, month) & with_mw
    table.refuse(never, "sink", lambda row: not_connected(row.source, row.sink))
    cut = rows[apart & with_mw]
    if cut.empty:
        return apart, []
    paths = name_a_few((cut["source"] + " to " + cut["sink"]).unique())
    return apart, [
        f"{cut['mw'].sum():,.1f} MW {outcome}, since an outage cuts their paths: {paths}."
    ]
