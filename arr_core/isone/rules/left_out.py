"""Warnings of the rights, bids, capacity and load that a run leaves out."""

from collections.abc import Iterator

import pandas as pd

from arr_core.engine.arrays import Bools, Floats, name_a_few
from arr_core.engine.periods import covering
from arr_core.engine.run_warnings import RunWarning
from arr_core.isone.inputs.model import Inputs
from arr_core.isone.inputs.settings import Auction
from arr_core.isone.rules import terms

# The MW at a bus that have ARRs, by column, and what a warning calls them.
BUS_QUANTITIES = {
    "capacity_mw": "generation and tie line capacity",
    "load_mw": "load",
    "through_or_out_mw": "through-or-out service",
}


def is_cut_off(inputs: Inputs, rights: pd.DataFrame) -> Bools:
    """Mark the rights that join two islands, or lie among cut-off buses (III.C.2.2)."""
    begins_cut_off = inputs.locations.begins_among(rights, inputs.cut_off)
    return inputs.between_islands(rights) | begins_cut_off


def auction_warnings(
    inputs: Inputs, auction: Auction, held: pd.DataFrame, backed_mw: Floats
) -> Iterator[RunWarning]:
    """Warn of the rights and bids that are cut off, and of the offers that were shrunk (III.7).

    `backed_mw` has what is left of each of the auction's bids, in their order.
    """
    idle = _held_between_islands(inputs, auction, held)
    if len(idle):
        yield _paths_warning(auction, idle, "rights held lie between islands and load nothing")

    bids = inputs.bids[auction.name]
    cut_off = terms.is_cut_off(inputs, auction, bids)
    if cut_off.any():
        outcome = "bids and offers are cut off from the network and win nothing"
        yield _paths_warning(auction, bids[cut_off], outcome)

    shrunk = (bids["mw"] > backed_mw) & ~cut_off
    if not shrunk.any():
        return
    for offer in bids.assign(backed_mw=backed_mw)[shrunk].itertuples():
        yield RunWarning(
            f"{auction.name}: {offer.bidder}'s offer {offer.bid}, from {offer.source} to "
            f"{offer.sink}, shrinks from {mw_text(offer.mw)} to the {mw_text(offer.backed_mw)} "
            "that it then holds.",
            mw=offer.mw - offer.backed_mw,
        )


def _paths_warning(auction: Auction, paths: pd.DataFrame, outcome: str) -> RunWarning:
    by_path_mw = paths["mw"].groupby(paths["source"] + " to " + paths["sink"]).sum()
    total_mw = paths["mw"].sum()
    text = f"{auction.name}: {total_mw:,.1f} MW of {outcome}: {names_with_mw(by_path_mw)}."
    return RunWarning(text, mw=total_mw)


def _held_between_islands(inputs: Inputs, auction: Auction, held: pd.DataFrame) -> pd.DataFrame:
    """Return the rights held between islands, in the month of the term with most MW of them."""
    held = held[terms.is_cut_off(inputs, auction, held)]
    if held.empty:
        return held
    as_built = inputs.network_without(inputs.unbuilt(auction.start))
    by_month = []
    for month in auction.term.months:
        network = as_built.during(auction.term, month)
        rights = covering(held, month)
        apart = network.locations(auction.start).between_islands(rights, network.grid())
        by_month.append(rights[apart])
    return max(by_month, key=lambda rights: rights["mw"].sum())


def bus_warnings(inputs: Inputs, buses: pd.DataFrame) -> Iterator[RunWarning]:
    """Warn of the capacity, load and reservations that are cut off, and so have no ARRs.

    `buses` has the `BUS_QUANTITIES` of every bus, connected or not.
    """
    has_mw = buses[list(BUS_QUANTITIES)].any(axis=1)
    for cut_off, cause in (
        (inputs.awaiting_upgrade, "Only an upgrade that is not yet in service reaches"),
        (inputs.stranded, f"In {inputs.month} an outage cuts off"),
    ):
        rows = buses[cut_off & has_mw]
        if rows.empty:
            continue
        names = inputs.network.buses["bus"][rows.index]
        lost = [
            f"{rows[column].sum():,.1f} MW of {quantity}"
            for column, quantity in BUS_QUANTITIES.items()
            if rows[column].any()
        ]
        yield RunWarning(
            f"{cause} {name_a_few(names)}, so these have no ARRs: {'; '.join(lost)} "
            "(III.C.2.2). The ARRs that remain share all of the revenue (III.C.6).",
            mw=rows[list(BUS_QUANTITIES)].to_numpy().sum(),
        )


def rights_warnings(inputs: Inputs, kind: str, mw: pd.Series, section: str) -> Iterator[RunWarning]:
    """Warn of the Excepted Transactions or NEMA Contracts that are cut off. `mw` is by name."""
    if len(mw):
        yield RunWarning(
            f"{mw.sum():,.1f} MW of {kind} are cut off in {inputs.month}, so they have no "
            f"ARRs and take nothing off any load: {names_with_mw(mw)} ({section}).",
            mw=mw.sum(),
        )


def names_with_mw(mw: pd.Series, most: int = 5) -> str:
    """List the largest few entries of a Series by name, each with its MW."""
    largest = mw.sort_values(ascending=False, kind="stable")
    return name_a_few((f"{name} ({mw_text(size_mw)})" for name, size_mw in largest.items()), most)


def all_names_with_mw(mw: pd.Series) -> str:
    """List every entry with its MW, for a mismatch that no result table records."""
    return names_with_mw(mw, len(mw))


def rights_ending_at(inputs: Inputs, buses: Bools, ends: pd.Series) -> str:
    """List the rights that have an end at any of these buses. `ends` has that end by right."""
    touches = inputs.locations.average(buses.astype(float)) > 0
    return ", ".join(ends.index[touches[inputs.locations.index(ends)]].unique())


def mw_text(mw: float) -> str:
    """Format MW. Less than 1 MW gets three decimals, so that it never reads as nothing."""
    return f"{mw:,.3f} MW" if 0 < abs(mw) < 1 else f"{mw:,.1f} MW"
