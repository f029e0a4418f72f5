"""Warnings of what is left out: all that is cut off from the network, and unbacked offers."""

from collections.abc import Iterator

import pandas as pd

from arr_core.engine.arrays import some
from arr_core.isone.inputs.model import Inputs
from arr_core.isone.inputs.settings import Auction
from arr_core.isone.rules.terms import cut_off

_BUS_FIGURES = {
    "capacity_mw": "generation and tie line capacity",
    "load_mw": "load",
    "through_or_out_mw": "through-or-out service",
}


def of_an_auction(
    inputs: Inputs, auction: Auction, held: pd.DataFrame, awards: pd.DataFrame
) -> Iterator[str]:
    """III.7. `awards` has a row for each of the auction's bids, in their order."""
    bids = inputs.bids[auction.name]
    stranded = cut_off(inputs, auction, bids)
    for rows, text in (
        (held[cut_off(inputs, auction, held)], "rights held lie between islands and load nothing"),
        (bids[stranded], "bids and offers lie between islands and win nothing"),
    ):
        if len(rows):
            by_path = rows["mw"].groupby(rows["source"] + " to " + rows["sink"]).sum()
            yield f"{auction.name}: {rows['mw'].sum():,.1f} MW of {text}: {with_mw(by_path)}."
    offers = bids.assign(backed_mw=awards["bid_mw"].to_numpy())
    for offer in offers[(offers["backed_mw"] < offers["mw"]) & ~stranded].itertuples():
        yield (
            f"{auction.name}: {offer.bidder}'s offer {offer.bid}, from {offer.source} to "
            f"{offer.sink}, shrinks from {mw_text(offer.mw)} to the {mw_text(offer.backed_mw)} "
            "that it then holds."
        )


def of_buses(inputs: Inputs, buses: pd.DataFrame) -> Iterator[str]:
    """III.C.2.2. `buses` has each bus's capacity, load and reservations, connected or not."""
    used = buses[list(_BUS_FIGURES)].any(axis=1)
    for absent, cause in (
        (inputs.awaiting, "Only an upgrade that is not yet in service reaches"),
        (inputs.stranded, f"In {inputs.month} an outage cuts off"),
    ):
        rows = buses[absent & used]
        if len(rows):
            names = inputs.network.buses["bus"][rows.index]
            lost = [
                f"{rows[column].sum():,.1f} MW of {what}"
                for column, what in _BUS_FIGURES.items()
                if rows[column].any()
            ]
            yield (
                f"{cause} {some(names)}, so these have no ARRs: {'; '.join(lost)} "
                "(III.C.2.2). The ARRs that remain share all of the revenue (III.C.6)."
            )


def of_rights(inputs: Inputs, what: str, mw: pd.Series, section: str) -> Iterator[str]:
    """`mw` has, by name, the Excepted Transactions or NEMA Contracts that are cut off."""
    if len(mw):
        yield (
            f"{mw.sum():,.1f} MW of {what} lie between islands in {inputs.month}, so they have no "
            f"ARRs and take nothing off any load: {with_mw(mw)} ({section})."
        )


def with_mw(mw: pd.Series) -> str:
    """The first few names of a Series, the largest first, each with its MW."""
    largest = mw.sort_values(ascending=False, kind="stable")
    return some(f"{name} ({mw_text(own_mw)})" for name, own_mw in largest.items())


def mw_text(mw: float) -> str:
    """Less than 1 MW gets three decimals, so that it never reads as nothing."""
    return f"{mw:,.3f} MW" if 0 < abs(mw) < 1 else f"{mw:,.1f} MW"
