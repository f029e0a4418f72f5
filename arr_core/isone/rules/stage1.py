"""Stage 1 (III.C.2): Excepted Transactions, then every source shared among all load."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from arr_core.arrays import Floats, some, warning_table
from arr_core.errors import InputError, Problem
from arr_core.isone.inputs.model import Inputs
from arr_core.isone.inputs.settings import Auction
from arr_core.isone.rules.arrs import ARR_COLUMNS, Arrs
from arr_core.periods import add_months, month_of
from arr_core.rows import Rows, among, stacked_frame

_EXCEPTED = [
    "auction", "transaction", "kind", "holder", "buyer", "source", "sink", "area", "mw", "status",
    "arr_mw",
]  # fmt: skip
_SOURCES = ["auction", "source", "kind", "area", "capacity_mw", "excepted_mw", "net_mw"]
_SINKS = ["auction", "sink", "area", "load_mw", "through_or_out_mw", "excepted_mw", "net_mw"]


@dataclass(frozen=True)
class Stage1:
    inputs: Inputs
    sets: dict[str, Arrs]
    excepted: pd.DataFrame
    arr_sources: pd.DataFrame
    arr_sinks: pd.DataFrame
    warnings: pd.DataFrame

    @cached_property
    def arrs(self) -> pd.DataFrame:
        tables = (a.table(self.inputs, name, stage1_mw=a.mw) for name, a in self.sets.items())
        return stacked_frame(tables, [*ARR_COLUMNS, "stage1_mw"])


def first_stage(inputs: Inputs) -> Stage1:
    """III.C.2.2. Elections are made for each auction, so each has its own Stage 1."""
    locations, buses = inputs.locations, Rows.of(inputs.network.buses)
    capacity_mw = locations.spread(inputs.units["location"], inputs.units["capacity_mw"])
    reserved_mw = locations.spread(inputs.reservations["location"], inputs.reservations["mw"])
    load_mw, warnings = inputs.load_mw, []
    if (waiting := inputs.awaiting & (capacity_mw + load_mw + reserved_mw > 0)).any():
        capacity_mw, load_mw, reserved_mw = np.array([capacity_mw, load_mw, reserved_mw]) * ~waiting
        warnings.append(
            f"Only an upgrade that is not yet in service reaches {some(buses['bus'][waiting])}, "
            "so the capacity and load there have no ARRs (III.C.2.2)."
        )
    nodes = Rows(
        {
            "source": buses["bus"],
            "sink": buses["bus"],
            "kind": np.where(buses["external"], "tie_line", "generator"),
            "area": inputs.areas_at(buses["bus"]),
            "capacity_mw": capacity_mw,
            "load_mw": load_mw,
            "through_or_out_mw": reserved_mw,
        }
    )
    sets, transactions, sources, sinks = {}, [], [], []
    for auction in inputs.settled:
        excepted = excepted_transactions(inputs, auction)
        elected = excepted[excepted["status"] == "elected"]
        check_connected(inputs, elected, "excepted_transactions")
        sent_mw = locations.spread(elected["source"], elected["mw"])
        served_mw = locations.spread(elected["sink"], elected["mw"])
        net_capacity_mw = _less(capacity_mw, sent_mw)
        # An external sale takes nothing from other customers' reservations at its node.
        net_load_mw = _less(load_mw, served_mw) + reserved_mw
        _check_one_island(inputs, net_capacity_mw, net_load_mw)
        for what, over in (
            ("capacity", sent_mw > capacity_mw + 1e-6),
            ("load", (served_mw > load_mw + 1e-6) & ~buses["external"]),
        ):
            if over.any():
                warnings.append(
                    f"Excepted Transactions exceed the {what} at {some(buses['bus'][over])}, "
                    f"which counts as having no other {what} (III.C.2.2)."
                )
        named = elected.assign(kind="excepted", right=elected["transaction"])
        sets[auction.name] = Arrs.of(locations, net_capacity_mw, net_load_mw, named)
        transactions.append(excepted)
        here = nodes.assign(auction=auction.name)
        sources.append(here.assign(excepted_mw=sent_mw, net_mw=net_capacity_mw)[capacity_mw > 0])
        loaded = load_mw + reserved_mw > 0
        sinks.append(here.assign(excepted_mw=served_mw, net_mw=net_load_mw)[loaded])
    return Stage1(
        inputs,
        sets,
        stacked_frame(transactions, _EXCEPTED),
        stacked_frame(sources, _SOURCES),
        stacked_frame(sinks, _SINKS),
        warning_table(warnings),
    )


def excepted_transactions(inputs: Inputs, auction: Auction) -> Rows:
    """III.C.2.1: which transactions get their own ARR in this auction, and why the others do not.

    The right ends with the transaction or ten years after the SMD Effective Date (III.C.2.1.2).
    An External Transaction has none while it keeps its physical scheduling rights. Load that is
    not served by an ARR here takes its share under III.C.2.2; an external sale has no such load.
    """
    rows, settings, month = (
        Rows.numbered(inputs.excepted_transactions),
        inputs.settings,
        inputs.month,
    )
    chosen = Rows.of(inputs.elections).lookup("elected", "auction", "transaction")
    elected = [chosen.get((auction.name, row.transaction), row.elected) for row in rows.records()]
    last_month = add_months(
        month_of(settings.smd_effective_date), 12 * settings.excepted_transaction_years - 1
    )
    source_area, area = (inputs.areas_at(rows[end]) for end in ("source", "sink"))
    kind = np.select(
        [among(ends, inputs.external_nodes) for ends in (area, source_area)],
        ["external_sale", "external_purchase"],
        "internal",
    )
    reasons = {
        "not_begun": rows["start"] > month,
        "terminated": rows["end"] < month,
        "right_expired": np.full(len(rows), month > last_month),
        "physical_scheduling": rows["irrevocable_from"] > month,
        "not_elected": ~np.array(elected, dtype=bool),
    }
    status = np.select(list(reasons.values()), list(reasons), "elected")
    return rows.assign(
        auction=auction.name,
        kind=kind,
        buyer=np.where(rows["buyer"] != "", rows["buyer"], rows["holder"]),
        area=area,
        status=status,
        arr_mw=np.where(status == "elected", rows["mw"], 0.0),
    )


def check_connected(inputs: Inputs, rights: Rows, table: str) -> None:
    """Refuses the rows of an input table whose paths the month's network cannot carry."""
    stranded = rights[inputs.locations.between_islands(rights, inputs.limits.grid)]
    if len(stranded):
        file = str(getattr(inputs.settings.tables, table))
        cause = f"the source and sink are not in one island in {inputs.month}"
        raise InputError(Problem(file, cause, int(row), "sink") for row in stranded["row"])


def _less(whole_mw: Floats, taken_mw: Floats) -> Floats:
    return np.where(whole_mw - taken_mw > 1e-9, whole_mw - taken_mw, 0.0)


def _check_one_island(inputs: Inputs, capacity_mw: Floats, load_mw: Floats) -> None:
    """Every source has an ARR to every load, so all of them must be connected."""
    island, used = inputs.limits.grid.island, capacity_mw + load_mw > 0
    apart = used & (island != np.bincount(island, capacity_mw + load_mw).argmax())
    if apart.any():
        network = inputs.settings.network
        cause = (
            f"no ARR can reach {some(inputs.network.buses['bus'][apart])}, cut off from the rest "
            f"of the network in {inputs.month} but with capacity or load (III.C.2.2)"
        )
        raise InputError(Problem(str(network.file or network.branches), cause))
