"""Stage 1 (III.C.2): Excepted Transactions, then every source shared among all load."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from arr_core.engine.arrays import Floats, name_a_few
from arr_core.engine.errors import InputError, Problem
from arr_core.engine.periods import add_months, month_of
from arr_core.isone.inputs.model import Inputs
from arr_core.isone.inputs.settings import Auction
from arr_core.isone.rules import left_out
from arr_core.isone.rules.arrs import Allocation, Arrs
from arr_core.isone.rules.nodes import Nodes, unpriced_bus_warnings
from arr_core.isone.rules.tables import result_table

_FIGURES = ["capacity_mw", "load_mw", "through_or_out_mw"]


def first_stage(inputs: Inputs) -> Allocation:
    """III.C.2.2. Elections are made for each auction, so each has its own Stage 1."""
    sets, transactions, sources, sinks = {}, [], [], []
    warnings: list[str] = []
    for auction in inputs.settled:
        nodes = Nodes(inputs, auction)
        given = capacity_and_load(inputs, nodes)
        warnings += left_out.of_buses(inputs, given.groupby(nodes.bus)[_FIGURES].sum())
        given.loc[(inputs.awaiting | inputs.stranded)[nodes.bus], _FIGURES] = 0.0

        excepted = excepted_transactions(inputs, auction)
        elected = excepted[excepted["status"] == "elected"]
        stranded = excepted[excepted["status"] == "stranded"].set_index("transaction")
        warnings += left_out.of_rights(inputs, "Excepted Transactions", stranded["mw"], "III.C.2.1")
        sent_mw = nodes.spread(elected["source"], elected["mw"])
        served_mw = nodes.at_buses(inputs.locations.spread(elected["sink"], elected["mw"]))
        capacity_mw = nodes.less(given["capacity_mw"].to_numpy(), sent_mw)
        load_mw = nodes.less(given["load_mw"].to_numpy(), served_mw)
        # An external sale takes nothing from other customers' reservations at its node.
        load_mw += given["through_or_out_mw"].to_numpy()
        _check_one_island(inputs, nodes.by_bus(capacity_mw + load_mw))
        named = elected.assign(kind="excepted", right=elected["transaction"])
        sets[auction.name] = Arrs.of(
            inputs, named, nodes.by_location(capacity_mw), nodes.by_location(load_mw)
        )

        transactions.append(excepted)
        sources.append(given.assign(auction=auction.name, excepted_mw=sent_mw, net_mw=capacity_mw))
        sinks.append(given.assign(auction=auction.name, excepted_mw=served_mw, net_mw=load_mw))
        for what, end, taken_mw in (("capacity", "source", sent_mw), ("load", "sink", served_mw)):
            excess_mw = nodes.by_bus(taken_mw - given[f"{what}_mw"].to_numpy())
            ends = elected.set_index("transaction")[end]
            warnings += _excess_warnings(inputs, what, excess_mw, ends)
        used_mw = pd.Series(capacity_mw + load_mw + sent_mw + served_mw, nodes.names)
        warnings += unpriced_bus_warnings(inputs, auction, used_mw)
    arr_sources = result_table("arr_sources", *sources)
    arr_sinks = result_table("arr_sinks", *sinks)
    loaded = arr_sinks["load_mw"] + arr_sinks["through_or_out_mw"] > 0
    return Allocation(
        warnings,
        after={1: sets},
        excepted=result_table("excepted", *transactions),
        arr_sources=arr_sources[arr_sources["capacity_mw"] > 0].reset_index(drop=True),
        arr_sinks=arr_sinks[loaded].reset_index(drop=True),
    )


def capacity_and_load(inputs: Inputs, nodes: Nodes) -> pd.DataFrame:
    """III.C.2.2: each Node's MW before Excepted Transactions."""
    units, reserved = inputs.units, inputs.reservations
    external = inputs.network.buses["external"].to_numpy()[nodes.bus]
    return pd.DataFrame(
        {
            "source": nodes.names,
            "sink": nodes.names,
            "kind": np.where(external, "tie_line", "generator"),
            "area": inputs.areas_at(nodes.names),
            "capacity_mw": nodes.spread(units["location"], units["capacity_mw"]),
            "load_mw": nodes.at_buses(inputs.load_mw),
            "through_or_out_mw": nodes.spread(reserved["location"], reserved["mw"]),
        }
    )


def excepted_transactions(inputs: Inputs, auction: Auction) -> pd.DataFrame:
    """III.C.2.1: which transactions get their own ARR in this auction, and why the others do not.

    The right ends with the transaction or ten years after the SMD Effective Date (III.C.2.1.2).
    An External Transaction has none while it keeps its physical scheduling rights. Load that is
    not served by an ARR here takes its share under III.C.2.2; an external sale has no such load.
    """
    rows, settings, month = inputs.excepted_transactions, inputs.settings, inputs.month
    own = {(e.transaction, e.auction): e.elected for e in inputs.elections.itertuples()}
    elected = [own.get((row.transaction, auction.name), row.elected) for row in rows.itertuples()]
    last_month = add_months(
        month_of(settings.smd_effective_date), 12 * settings.excepted_transaction_years - 1
    )
    reasons = {
        "not_begun": rows["start"] > month,
        "terminated": rows["end"] < month,
        "right_expired": np.full(len(rows), month > last_month),
        "physical_scheduling": rows["irrevocable_from"] > month,
        "not_elected": ~np.array(elected, dtype=bool),
        "stranded": left_out.is_cut_off(inputs, rows),
    }
    status = np.select(list(reasons.values()), list(reasons), "elected")
    source_area, area = inputs.areas_at(rows["source"]), inputs.areas_at(rows["sink"])
    kinds = {
        "external_sale": np.isin(area, inputs.external_nodes),
        "external_purchase": np.isin(source_area, inputs.external_nodes),
    }
    return rows.assign(
        auction=auction.name,
        kind=np.select(list(kinds.values()), list(kinds), "internal"),
        buyer=np.where(rows["buyer"] != "", rows["buyer"], rows["holder"]),
        area=area,
        status=status,
        arr_mw=np.where(status == "elected", rows["mw"], 0.0),
    )


def _check_one_island(inputs: Inputs, used_mw: Floats) -> None:
    """Every source has an ARR to every load, so all of them must be connected."""
    island = inputs.month_network.grid().island
    apart = (used_mw > 0) & (island != np.bincount(island, used_mw).argmax())
    if apart.any():
        network = inputs.network_keys
        cause = (
            f"no ARR can reach {name_a_few(inputs.network.buses['bus'][apart])}, cut off from the rest "
            f"of the network in {inputs.month} but with capacity or load (III.C.2.2)"
        )
        raise InputError(Problem(str(network.file or network.branches), cause))


def _excess_warnings(
    inputs: Inputs, what: str, excess_mw: Floats, ends: pd.Series
) -> Iterator[str]:
    """`excess_mw` is how far the transactions at each bus exceed its capacity, or its load.

    `ends` has each transaction's source, or its sink.
    """
    buses = inputs.network.buses
    over = (excess_mw > 1e-6) & ~(inputs.awaiting | inputs.stranded)
    if what == "load":  # an external sale serves no load of the model
        over &= ~buses["external"].to_numpy()
    if over.any():
        listed = left_out.all_with_mw(pd.Series(excess_mw, buses["bus"])[over])
        yield (
            f"Excepted Transactions exceed the {what} at {listed}, by the MW shown. Such a bus "
            f"counts as having no other {what} (III.C.2.2). The transactions there are "
            f"{left_out.ending_at(inputs, over, ends)}."
        )
