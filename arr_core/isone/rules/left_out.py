"""What is left out, and the warnings of it: all that is cut off, and unbacked offers."""

from collections.abc import Iterator

import pandas as pd

from arr_core.engine.arrays import Bools, name_a_few
from arr_core.engine.periods import covering
from arr_core.isone.inputs.model import Inputs
from arr_core.isone.inputs.settings import Auction
from arr_core.isone.rules.terms import cut_off

# Published MW and prices are rounded, so a full list of awards may fall a little short.
NEARLY_ALL = 0.99
_BUS_FIGURES = {
    "capacity_mw": "generation and tie line capacity",
    "load_mw": "load",
    "through_or_out_mw": "through-or-out service",
}


def is_cut_off(inputs: Inputs, rights: pd.DataFrame) -> Bools:
    """III.C.2.2: no ARR joins two islands, or lies among buses that are cut off in the month."""
    absent = inputs.locations.begins_among(rights, inputs.stranded | inputs.awaiting)
    return inputs.between_islands(rights) | absent


def of_an_auction(
    inputs: Inputs, auction: Auction, held: pd.DataFrame, awards: pd.DataFrame
) -> Iterator[str]:
    """III.7. `awards` has a row for each of the auction's bids, in their order."""
    bids = inputs.bids[auction.name]
    stranded = cut_off(inputs, auction, bids)
    for rows, text in (
        (_idle(inputs, auction, held), "rights held lie between islands and load nothing"),
        (bids[stranded], "bids and offers are cut off from the network and win nothing"),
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


def _idle(inputs: Inputs, auction: Auction, held: pd.DataFrame) -> pd.DataFrame:
    """The rights held between islands, in the month of the term that has the most MW of them."""
    held = held[cut_off(inputs, auction, held)]
    if held.empty:
        return held
    built, by_month = inputs.network_without(inputs.unbuilt(auction.start)), []
    for month in auction.term.months:
        network, rows = built.during(auction.term, month), covering(held, month)
        locations = network.locations(auction.start)
        by_month.append(rows[locations.between_islands(rows, network.grid())])
    return max(by_month, key=lambda rows: rows["mw"].sum())


def of_several_rounds(
    auction: Auction, holdings: pd.DataFrame, path_prices: dict[Auction, pd.Series]
) -> Iterator[str]:
    """III.7. Holdings that could be all the FTRs of any one published auction may be too few for
    all of them. `path_prices` has each holding's price in each such auction."""
    for month in auction.term.months:
        earlier = [other for other in path_prices if month in other.term]
        if len(earlier) < 2:
            continue
        # A holding was sold in only one of them, so it counts once, at its best price.
        best_price = pd.concat([path_prices[other] for other in earlier], axis=1).max(axis=1)
        rows = covering(holdings.assign(value_usd=holdings["mw"] * best_price), month)
        value_usd = rows["value_usd"].sum()
        revenue_usd = sum(other.revenue_usd or 0 for other in earlier)
        if value_usd < NEARLY_ALL * revenue_usd:
            yield (
                f"{auction.name}: the {rows['mw'].sum():,.1f} MW listed as held are worth at most "
                f"${value_usd:,.2f} at the prices of {name_a_few(other.name for other in earlier)}, "
                f"which together raised ${revenue_usd:,.2f}. The FTRs that are not listed are not "
                "known, and their capacity is sold again (III.7)."
            )
            return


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
                f"{cause} {name_a_few(names)}, so these have no ARRs: {'; '.join(lost)} "
                "(III.C.2.2). The ARRs that remain share all of the revenue (III.C.6)."
            )


def of_rights(inputs: Inputs, what: str, mw: pd.Series, section: str) -> Iterator[str]:
    """`mw` has, by name, the Excepted Transactions or NEMA Contracts that are cut off."""
    if len(mw):
        yield (
            f"{mw.sum():,.1f} MW of {what} are cut off in {inputs.month}, so they have no "
            f"ARRs and take nothing off any load: {with_mw(mw)} ({section})."
        )


def with_mw(mw: pd.Series, most: int = 5) -> str:
    """The first few names of a Series, the largest first, each with its MW."""
    largest = mw.sort_values(ascending=False, kind="stable")
    return name_a_few((f"{name} ({mw_text(own_mw)})" for name, own_mw in largest.items()), most)


def all_with_mw(mw: pd.Series) -> str:
    """The same for a mismatch that no table lists, so that no name may be left off."""
    return with_mw(mw, len(mw))


def ending_at(inputs: Inputs, buses: Bools, ends: pd.Series) -> str:
    """The rights, named by the index of `ends`, whose location there takes in any of the buses."""
    touched = inputs.locations.average(buses.astype(float)) > 0
    return ", ".join(ends.index[touched[inputs.locations.index(ends)]].unique())


def mw_text(mw: float) -> str:
    """Less than 1 MW gets three decimals, so that it never reads as nothing."""
    return f"{mw:,.3f} MW" if 0 < abs(mw) < 1 else f"{mw:,.1f} MW"
