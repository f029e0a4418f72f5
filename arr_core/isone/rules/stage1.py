"""Stage 1 (III.C.2): Excepted Transactions, then every source shared among all load."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd

from arr_core.engine.arrays import Floats, name_a_few
from arr_core.engine.errors import InputError, Problem
from arr_core.engine.periods import add_months, month_of
from arr_core.engine.run_warnings import RunWarning, warning_table
from arr_core.isone import tables
from arr_core.isone.inputs.model import Inputs
from arr_core.isone.inputs.settings import Auction
from arr_core.isone.rules import left_out
from arr_core.isone.rules.arrs import Arrs, stage_view
from arr_core.isone.rules.nodes import Nodes, mean_price_warnings


@dataclass(frozen=True, eq=False)
class FirstStage:
    """Each auction's Stage 1 ARRs, and the transactions, capacity and load behind them."""

    stage1_arrs: dict[str, Arrs]
    excepted: pd.DataFrame
    arr_sources: pd.DataFrame
    arr_sinks: pd.DataFrame
    warnings: pd.DataFrame

    @property
    def arrs(self) -> pd.DataFrame:
        """Return a row for each ARR. There may be millions, so this is made only on request."""
        return stage_view(stage1_mw=self.stage1_arrs)


def first_stage(inputs: Inputs) -> FirstStage:
    """Allocate the Stage 1 ARRs (III.C.2.2). Each auction has its own, as it has its elections."""
    quantities = list(left_out.BUS_QUANTITIES)
    arrs, transactions, sources, sinks = {}, [], [], []
    warnings: list[RunWarning] = []
    for auction in inputs.settled:
        nodes = Nodes(inputs, auction)
        given = capacity_and_load(inputs, nodes)
        if inputs.cut_off.any():
            warnings += left_out.bus_warnings(inputs, given.groupby(nodes.bus)[quantities].sum())
            given.loc[inputs.cut_off[nodes.bus], quantities] = 0.0
        given_capacity_mw = given["capacity_mw"].to_numpy()
        given_load_mw = given["load_mw"].to_numpy()

        # Elected transactions come off their source's capacity and their sink's load.
        excepted = excepted_transactions(inputs, auction)
        elected = excepted[excepted["status"] == "elected"]
        sent_mw = nodes.spread(elected["source"], elected["mw"])
        served_mw = nodes.from_buses(inputs.locations.spread(elected["sink"], elected["mw"]))
        capacity_mw = nodes.subtract(given_capacity_mw, sent_mw)
        load_mw = nodes.subtract(given_load_mw, served_mw)
        # Reservations are added last, so that an external sale takes nothing from them.
        load_mw += given["through_or_out_mw"].to_numpy()

        _require_one_island(inputs, nodes.by_bus(capacity_mw + load_mw))
        named = elected.assign(kind="excepted", right=elected["transaction"])
        arrs[auction.name] = Arrs.of(
            inputs, named, nodes.by_location(capacity_mw), nodes.by_location(load_mw)
        )
        transactions.append(excepted)
        sources.append(given.assign(auction=auction.name, excepted_mw=sent_mw, net_mw=capacity_mw))
        sinks.append(given.assign(auction=auction.name, excepted_mw=served_mw, net_mw=load_mw))

        stranded_mw = excepted[excepted["status"] == "stranded"].set_index("transaction")["mw"]
        warnings += left_out.rights_warnings(
            inputs, "Excepted Transactions", stranded_mw, "III.C.2.1"
        )
        by_name = elected.set_index("transaction")
        over_capacity_mw = nodes.by_bus(sent_mw - given_capacity_mw)
        over_load_mw = nodes.by_bus(served_mw - given_load_mw)
        warnings += _excess_warnings(inputs, "capacity", over_capacity_mw, by_name["source"])
        warnings += _excess_warnings(inputs, "load", over_load_mw, by_name["sink"])
        used_mw = pd.Series(capacity_mw + load_mw + sent_mw + served_mw, nodes.names)
        warnings += mean_price_warnings(inputs, auction, used_mw)

    arr_sources = tables.ARR_SOURCES.from_frames(*sources)
    arr_sinks = tables.ARR_SINKS.from_frames(*sinks)
    has_load = arr_sinks["load_mw"] + arr_sinks["through_or_out_mw"] > 0
    return FirstStage(
        stage1_arrs=arrs,
        excepted=tables.EXCEPTED.from_frames(*transactions),
        arr_sources=arr_sources[arr_sources["capacity_mw"] > 0].reset_index(drop=True),
        arr_sinks=arr_sinks[has_load].reset_index(drop=True),
        warnings=warning_table(warnings),
    )


def capacity_and_load(inputs: Inputs, nodes: Nodes) -> pd.DataFrame:
    """Return each Node's capacity, load and reservations, before any transaction (III.C.2.2)."""
    units, reservations = inputs.units, inputs.reservations
    external = inputs.network.buses["external"].to_numpy()[nodes.bus]
    return pd.DataFrame(
        {
            "source": nodes.names,
            "sink": nodes.names,
            "kind": np.where(external, "tie_line", "generator"),
            "area": inputs.areas_at(nodes.names),
            "capacity_mw": nodes.spread(units["location"], units["capacity_mw"]),
            "load_mw": nodes.from_buses(inputs.load_mw),
            "through_or_out_mw": nodes.spread(reservations["location"], reservations["mw"]),
        }
    )


def excepted_transactions(inputs: Inputs, auction: Auction) -> pd.DataFrame:
    """Return each transaction with its status: `elected`, or why it has no ARR (III.C.2.1).

    The right ends with the transaction, or ten years after the SMD Effective Date (III.C.2.1.2).
    An External Transaction has no ARR while it keeps its physical scheduling rights. Load that no
    ARR serves here takes its share under III.C.2.2. An external sale has no such load.
    """
    rows, settings, month = inputs.excepted_transactions, inputs.settings, inputs.month
    if rows.empty:
        return tables.EXCEPTED.empty()
    elections = inputs.elections[inputs.elections["auction"] == auction.name]
    in_this_auction = dict(zip(elections["transaction"], elections["elected"], strict=True))
    elected = [in_this_auction.get(row.transaction, row.elected) for row in rows.itertuples()]
    first_month = month_of(settings.smd_effective_date)
    last_month = add_months(first_month, 12 * settings.excepted_transaction_years - 1)
    # The first reason that applies is the status.
    reasons = {
        "not_begun": rows["start"] > month,
        "terminated": rows["end"] < month,
        "right_expired": np.full(len(rows), month > last_month),
        "physical_scheduling": rows["irrevocable_from"] > month,
        "not_elected": ~np.array(elected, dtype=bool),
        "stranded": left_out.is_cut_off(inputs, rows),
    }
    status = np.select(list(reasons.values()), list(reasons), "elected")

    source_area = inputs.areas_at(rows["source"])
    sink_area = inputs.areas_at(rows["sink"])
    kinds = {
        "external_sale": np.isin(sink_area, inputs.external_nodes),
        "external_purchase": np.isin(source_area, inputs.external_nodes),
    }
    return rows.assign(
        auction=auction.name,
        kind=np.select(list(kinds.values()), list(kinds), "internal"),
        buyer=np.where(rows["buyer"] != "", rows["buyer"], rows["holder"]),
        area=sink_area,
        status=status,
        arr_mw=np.where(status == "elected", rows["mw"], 0.0),
    )


def _require_one_island(inputs: Inputs, used_mw: Floats) -> None:
    """Refuse capacity or load in two islands, since every source has an ARR to every load."""
    island = inputs.month_network.grid().island
    main_island = np.bincount(island, used_mw).argmax()
    apart = (used_mw > 0) & (island != main_island)
    if apart.any():
        buses = name_a_few(inputs.network.buses["bus"][apart])
        cause = (
            f"no ARR can reach {buses}, cut off from the rest of the network in {inputs.month} but "
            "with capacity or load (III.C.2.2)"
        )
        file = inputs.network_keys.file or inputs.network_keys.branches
        raise InputError(Problem(str(file), cause))


def _excess_warnings(
    inputs: Inputs, quantity: str, excess_mw: Floats, ends: pd.Series
) -> Iterator[RunWarning]:
    """Warn of the buses at which transactions exceed a `quantity`, which is capacity or load.

    `excess_mw` is by bus. `ends` has each transaction's source for capacity, or its sink for load.
    """
    buses = inputs.network.buses
    over = (excess_mw > 1e-6) & ~inputs.cut_off
    if quantity == "load":
        # An external sale serves no load of the model.
        over &= ~buses["external"].to_numpy()
    if over.any():
        listed = left_out.all_names_with_mw(pd.Series(excess_mw, buses["bus"])[over])
        yield RunWarning(
            f"Excepted Transactions exceed the {quantity} at {listed}, by the MW shown. Such a bus "
            f"counts as having no other {quantity} (III.C.2.2). The transactions there are "
            f"{left_out.rights_ending_at(inputs, over, ends)}.",
            mw=excess_mw[over].sum(),
        )
