"""What stops the auctions, as far as the inputs alone show it. A stored run may have these."""

from collections.abc import Iterator
from itertools import product

from arr_core.engine.demand_curves import TINY_MW
from arr_core.engine.errors import InputError, Problem, Unbacked
from arr_core.engine.periods import covering
from arr_core.icap.inputs.settings import TYPES, Auction
from arr_core.icap.inputs.study import Inputs, held_on


def preflight(inputs: Inputs) -> None:
    problems = [*dates_out_of_turn(inputs), *unbacked_offers(inputs)]
    if problems:
        raise InputError(problems)


def unbacked_offers(inputs: Inputs) -> list[Unbacked]:
    return [found for auction in inputs.auctions for found in _offers_of_nothing(inputs, auction)]


def dates_out_of_turn(inputs: Inputs) -> Iterator[Problem]:
    """5.13.2, 5.14.1(a): a month is sold for the period, then monthly, then in the spot auction."""
    given = {auction.name for auction in inputs.settings.auctions if auction.held}
    dated = [auction for auction in inputs.auctions if auction.name in given]
    for first, then in product(dated, dated):
        comes_first = TYPES.index(first.type) < TYPES.index(then.type)
        if comes_first and str(first.month) <= str(then.month) and held_on(first) > held_on(then):
            cause = (
                f"'{first.name}' is held on {first.held}, after '{then.name}' on {then.held}, but "
                "the tariff has it come first (5.13.2, 5.14.1(a))"
            )
            yield Problem("auctions", cause)


def _offers_of_nothing(inputs: Inputs, auction: Auction) -> Iterator[Unbacked]:
    """5.13.1: firm offers of a resource that is not yet qualified, or of more than a reseller would
    hold if all its earlier bids won."""
    table, offered = inputs.offers[auction.name], dict[tuple[str, str, str], float]()
    for row in table.rows[~table.rows["if_unsold"] & (table.rows["mw"] > TINY_MW)].itertuples():
        if inputs.is_resale(row.resource, row.seller):
            key = (row.month, row.seller, row.resource or row.area)
            offered[key] = offered.get(key, 0.0) + row.mw
            if offered[key] <= (most_mw := _most_held_mw(inputs, auction, *key)) + 10 * TINY_MW:
                continue
            cause = (
                f"capacity would be sold twice: '{row.seller}' has only {most_mw:,.2f} MW of "
                f"'{key[2]}' left in {row.month}, even if all its earlier bids win (5.13.1)"
            )
        elif not (unit := inputs.units[row.resource]).qualified_for(auction):
            cause = (
                f"'{row.resource}' qualified on {unit.qualified}, after the auction was held on "
                f"{held_on(auction)} (5.13.1)"
            )
        else:
            continue
        yield Unbacked(table.file, f"in '{auction.name}', {cause}", row.Index, "mw")


def _most_held_mw(inputs: Inputs, auction: Auction, month: str, seller: str, what: str) -> float:
    """`what` is a resource or an area."""
    names = [name for name, unit in inputs.units.items() if what in (name, unit.area)]
    contracts = covering(inputs.bilaterals, month)
    own = contracts["certified"] & (contracts["lse"] == seller) & contracts["resource"].isin(names)
    most_mw = contracts["mw"][own].sum()
    for earlier in inputs.auctions[: inputs.auctions.index(auction)]:
        bids = inputs.bids[earlier.name].rows
        in_month = (bids["month"] == month) | (earlier.type == "capability_period")
        most_mw += bids["mw"][in_month & (bids["bidder"] == seller)].sum()
    return float(most_mw)
