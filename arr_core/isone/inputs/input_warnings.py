"""Inputs that are allowed, but do not fit the others."""

from collections.abc import Iterator

import pandas as pd

from arr_core.engine.arrays import name_a_few
from arr_core.engine.periods import Term, add_months, month_name
from arr_core.isone.inputs.model import Inputs

# A model's load is not the metered peak, but the two should be within these factors: the first
# if some zone shows that the model is of that month, and otherwise the second.
_NEAR, _FAR = 1.5, 2.0


def zones_unlike_the_model(inputs: Inputs) -> Iterator[str]:
    """The peak loads listed share all of a zone's money (III.C.6), so none may be left out."""
    buses = inputs.network.buses.assign(load_mw=inputs.load_mw * ~inputs.awaiting)
    model_mw = buses[~buses["external"]].groupby("zone")["load_mw"].sum()
    peak_mw = inputs.peaks.groupby("zone")["peak_mw"].sum()
    zones = pd.DataFrame({"model_mw": model_mw, "peak_mw": peak_mw}).astype(float).fillna(0.0)
    calibrated = (zones["peak_mw"] / zones["model_mw"]).between(1 / _NEAR, _NEAR).any()
    factor = _NEAR if calibrated else _FAR
    for zone, model, peak in zones.itertuples():
        found = (
            f"the peak loads in {zone} add up to {peak:,.1f} MW in {inputs.month}, against "
            f"{model:,.1f} MW of load in the network model."
        )
        if model > factor * peak:
            fate = "goes to the LSEs listed" if peak else "is undistributed"
            yield f"{found} Is an LSE left out? All of the zone's money {fate} (III.C.6)."
        elif peak > factor * model:
            yield f"{found} Is a load counted twice, or in the wrong zone or unit?"


def load_at_external_nodes(inputs: Inputs) -> Iterator[str]:
    """III.C.2.2 models only Reserved Capacity at an External Node, so other load there is odd."""
    cut_off = inputs.stranded | inputs.awaiting  # such load has no ARRs, and its own warning
    buses = inputs.network.buses.assign(load_mw=inputs.load_mw * ~cut_off)
    reserved_mw = inputs.reservations.groupby("area")["mw"].sum()
    for node in buses[buses["external"] & (buses["load_mw"] > 0)].itertuples():
        own_mw = reserved_mw.get(node.bus, 0.0)
        fate = "go to the customers with that service" if own_mw else "are undistributed"
        yield (
            f"The network model has {node.load_mw:,.1f} MW of load at the External Node {node.bus} "
            f"in {inputs.month}, beside {own_mw:,.1f} MW of through-or-out service. That load gets "
            f"ARRs too, and their dollars {fate}. If it stands for a neighbouring system, set it "
            "to 0 (III.C.2.2)."
        )


def months_left_out(inputs: Inputs) -> Iterator[str]:
    """An LSE may come or go. A month is in doubt if it leaves a gap, is the only one that the LSE
    lacks, or is the month settled and next to one that it has."""
    every = set(inputs.peak_loads["month"]) - {""}
    for (holder, zone), months in inputs.peak_loads.groupby(["holder", "zone"])["month"]:
        own = set(months)
        lacking = set() if "" in own else every - own
        beside = own & {add_months(inputs.month, step) for step in (-1, 1)} if lacking else ()
        doubted = [
            month
            for month in sorted(lacking)
            if min(own) < month < max(own)
            or len(lacking) == 1 < len(own)
            or (month == inputs.month and beside)
        ]
        if doubted:
            yield (
                f"{holder} has no peak load in {zone} for {name_a_few(doubted)}, and so no share there, "
                "though it has one for other months. If it served no load, enter 0."
            )


def files_left_out(inputs: Inputs) -> Iterator[str]:
    """A month's revenue comes from the annual rounds and from several monthly auctions."""
    if not inputs.settled or not all(auction.awarded for auction in inputs.settled):
        return
    year, lacking = inputs.month[:4], []
    rounds = {a.held for a in inputs.awarded if a.kind == "annual" and inputs.month in a.term}
    if not rounds:
        lacking.append(f"the annual auction for {year}")
    elif len(rounds) == 1 and "(LT)" not in min(rounds):
        lacking.append(f"one of the two annual rounds for {year}")
    monthly = [auction for auction in inputs.awarded if auction.kind == "monthly"]
    sold_ahead = any(auction.held != auction.start for auction in monthly)
    months = Term(f"{year}-01", inputs.month).months if sold_ahead else [inputs.month]
    absent = [month for month in months if month not in {auction.held for auction in monthly}]
    if absent:
        lacking.append(f"the monthly auction of {name_a_few(map(month_name, absent), 12)}")
    if lacking:
        yield (
            f"The result files lack {' and '.join(lacking)}. Any revenue from there is left out, "
            f"so the dollars for {month_name(inputs.month)} may be only a part (III.C.7)."
        )


def nothing_to_settle(inputs: Inputs) -> str:
    months = sorted(month for a in inputs.auctions for month in (a.start, a.end))
    span = f" The auctions run from {months[0]} to {months[-1]}." if months else ""
    return f"No auction's term includes {inputs.month}: there is nothing to settle.{span}"
