"""Warnings about inputs that are allowed, but do not fit the others."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from arr_core.engine.arrays import name_a_few
from arr_core.engine.periods import Term, add_months, month_name
from arr_core.isone.inputs.model import Inputs

# A model's load is not the metered peak, but the two should be within a factor of each other.
# The closer factor applies if some zone meets it, which shows that the model is of that month.
_CLOSE_FACTOR = 1.5
_LOOSE_FACTOR = 2.0


def zones_unlike_the_model(inputs: Inputs) -> Iterator[str]:
    """Warn of each zone whose peak loads are far from its load in the model.

    The LSEs that are listed share all of a zone's money (III.C.6), so none may be left out.
    """
    buses = inputs.network.buses.assign(
        load_mw=np.where(inputs.awaiting_upgrade, 0.0, inputs.load_mw)
    )
    zones = pd.DataFrame(
        {
            "model_mw": buses[~buses["external"]].groupby("zone")["load_mw"].sum(),
            "peak_mw": inputs.peaks.groupby("zone")["peak_mw"].sum(),
        }
    )
    zones = zones.astype(float).fillna(0.0)
    is_close = (zones["peak_mw"] / zones["model_mw"]).between(1 / _CLOSE_FACTOR, _CLOSE_FACTOR)
    factor = _CLOSE_FACTOR if is_close.any() else _LOOSE_FACTOR
    for zone, model_mw, peak_mw in zones.itertuples():
        mismatch = (
            f"the peak loads in {zone} add up to {peak_mw:,.1f} MW in {inputs.month}, against "
            f"{model_mw:,.1f} MW of load in the network model."
        )
        if model_mw > factor * peak_mw:
            outcome = "goes to the LSEs listed" if peak_mw else "is undistributed"
            yield f"{mismatch} Is an LSE left out? All of the zone's money {outcome} (III.C.6)."
        elif peak_mw > factor * model_mw:
            yield f"{mismatch} Is a load counted twice, or in the wrong zone or unit?"


def load_at_external_nodes(inputs: Inputs) -> Iterator[str]:
    """Warn of model load at an External Node, where III.C.2.2 counts only Reserved Capacity."""
    # Load that is cut off has no ARRs, and has a warning of its own.
    buses = inputs.network.buses
    has_load = buses["external"].to_numpy() & (inputs.load_mw > 0) & ~inputs.cut_off
    if not has_load.any():
        return
    reserved_mw = inputs.reservations.groupby("area")["mw"].sum()
    for node in buses.assign(load_mw=inputs.load_mw)[has_load].itertuples():
        service_mw = reserved_mw.get(node.bus, 0.0)
        outcome = "go to the customers with that service" if service_mw else "are undistributed"
        yield (
            f"The network model has {node.load_mw:,.1f} MW of load at the External Node {node.bus} "
            f"in {inputs.month}, beside {service_mw:,.1f} MW of through-or-out service. That load "
            f"gets ARRs too, and their dollars {outcome}. If it stands for a neighbouring system, "
            "set it to 0 (III.C.2.2)."
        )


def months_left_out(inputs: Inputs) -> Iterator[str]:
    """Warn of each LSE that seems to lack a month's peak load by mistake.

    An LSE may come or go. So a missing month counts only if it lies between two that the LSE has,
    is the only one that it lacks, or is the month settled and next to one that it has.
    """
    all_months = set(inputs.peak_loads["month"]) - {""}
    neighbours = {add_months(inputs.month, -1), add_months(inputs.month, 1)}
    for (holder, zone), months in inputs.peak_loads.groupby(["holder", "zone"])["month"]:
        listed = set(months)
        if "" in listed:
            continue
        lacking = all_months - listed
        lacks_only_one = len(lacking) == 1 and len(listed) > 1
        suspect = []
        for month in sorted(lacking):
            leaves_a_gap = min(listed) < month < max(listed)
            is_settled_next = month == inputs.month and bool(listed & neighbours)
            if leaves_a_gap or lacks_only_one or is_settled_next:
                suspect.append(month)
        if suspect:
            yield (
                f"{holder} has no peak load in {zone} for {name_a_few(suspect)}, and so no share "
                "there, though it has one for other months. If it served no load, enter 0."
            )


def files_left_out(inputs: Inputs) -> Iterator[str]:
    """Warn if the award files seem to lack one of the auctions that sold the month."""
    if not inputs.settled or not all(auction.awarded for auction in inputs.settled):
        return
    year = inputs.month[:4]
    lacking = []
    rounds = {
        auction.held
        for auction in inputs.awarded
        if auction.kind == "annual" and inputs.month in auction.term
    }
    if not rounds:
        lacking.append(f"the annual auction for {year}")
    elif len(rounds) == 1 and "(LT)" not in min(rounds):
        # An auction named LT, with no number, is the year's only round.
        lacking.append(f"one of the two annual rounds for {year}")

    # Where monthly auctions sell later months too, each one since January has sold this month.
    monthly = [auction for auction in inputs.awarded if auction.kind == "monthly"]
    sells_ahead = any(auction.held != auction.start for auction in monthly)
    expected = Term(f"{year}-01", inputs.month).months if sells_ahead else [inputs.month]
    held = {auction.held for auction in monthly}
    absent = [month_name(month) for month in expected if month not in held]
    if absent:
        lacking.append(f"the monthly auction of {name_a_few(absent, 12)}")
    if lacking:
        yield (
            f"The result files lack {' and '.join(lacking)}. Any revenue from there is left out, "
            f"so the dollars for {month_name(inputs.month)} may be only a part (III.C.7)."
        )


def nothing_to_settle(inputs: Inputs) -> str:
    """Return the warning for a month that no auction sold."""
    text = f"No auction's term includes {inputs.month}: there is nothing to settle."
    if inputs.auctions:
        first = min(auction.start for auction in inputs.auctions)
        last = max(auction.end for auction in inputs.auctions)
        text += f" The auctions run from {first} to {last}."
    return text
