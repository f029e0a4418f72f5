"""Finds what would stop the auctions, as far as the inputs alone show it.

The reader does not refuse these, because a run that an earlier release stored may have them.
"""

from collections import defaultdict
from collections.abc import Iterator
from itertools import product

from arr_core.engine.demand_curves import TINY_MW
from arr_core.engine.errors import InputError, Problem, Unbacked
from arr_core.engine.periods import covering
from arr_core.icap.inputs.calendars import held_on, sells_first
from arr_core.icap.inputs.model import Inputs
from arr_core.icap.inputs.settings import Auction


def preflight(inputs: Inputs) -> None:
    """Raise an `InputError` for auctions held out of turn, and for offers with no backing."""
    problems = dates_out_of_turn(inputs)
    problems += unbacked_offers(inputs)
    if problems:
        raise InputError(problems)


def dates_out_of_turn(inputs: Inputs) -> list[Problem]:
    """Return a problem for each pair of dates that breaks the tariff's order (5.13.2, 5.14.1(a)).

    A month is sold in the Capability Period Auction, then monthly, then in the spot auction.
    """
    with_date = {auction.name for auction in inputs.settings.auctions if auction.held}
    dated = [auction for auction in inputs.auctions if auction.name in with_date]
    problems = []
    for first, then in product(dated, dated):
        must_come_first = sells_first(first, then) and str(first.month) <= str(then.month)
        if must_come_first and held_on(first) > held_on(then):
            cause = (
                f"'{first.name}' is held on {first.held}, after '{then.name}' on {then.held}, but "
                "the tariff has it come first (5.13.2, 5.14.1(a))"
            )
            problems.append(Problem("auctions", cause))
    return problems


def unbacked_offers(inputs: Inputs) -> list[Unbacked]:
    """Return a problem for each firm offer that no outcome of earlier auctions can back."""
    problems: list[Unbacked] = []
    for auction in inputs.auctions:
        problems += _unbacked_in(inputs, auction)
    return problems


def _unbacked_in(inputs: Inputs, auction: Auction) -> Iterator[Unbacked]:
    """Find offers of a resource not yet qualified, and resales of too many MW (5.13.1)."""
    offers = inputs.offers[auction.name]
    rows = inputs.offer_records[auction.name]
    firm = [row for row in rows if not row.if_unsold and row.mw > TINY_MW]
    resold_mw: dict[tuple[str, str, str], float] = defaultdict(float)
    for row in firm:
        cause = ""
        if inputs.is_resale(row.resource, row.seller):
            resource_or_area = row.resource or row.area
            key = (row.month, row.seller, resource_or_area)
            resold_mw[key] += row.mw
            most_mw = _most_held_mw(inputs, auction, row.month, row.seller, resource_or_area)
            if resold_mw[key] > most_mw + 10 * TINY_MW:
                cause = (
                    f"capacity would be sold twice: '{row.seller}' has only {most_mw:,.2f} MW of "
                    f"'{resource_or_area}' left in {row.month}, even if all its earlier bids win"
                )
        elif not inputs.units[row.resource].qualified_for(auction):
            cause = (
                f"'{row.resource}' qualified on {inputs.units[row.resource].qualified}, after the "
                f"auction was held on {held_on(auction)}"
            )
        if cause:
            yield Unbacked(offers.file, f"in '{auction.name}', {cause} (5.13.1)", row.Index, "mw")


def _most_held_mw(
    inputs: Inputs, auction: Auction, month: str, seller: str, resource_or_area: str
) -> float:
    """Return what a reseller would hold at the auction if all its earlier bids won."""
    resources = [
        name for name, unit in inputs.units.items() if resource_or_area in (name, unit.area)
    ]
    contracts = covering(inputs.bilaterals, month)
    is_held = contracts["certified"] & (contracts["lse"] == seller)
    most_mw = contracts["mw"][is_held & contracts["resource"].isin(resources)].sum()
    for earlier in inputs.auctions[: inputs.auctions.index(auction)]:
        bids = inputs.bids[earlier.name].rows
        is_for_month = (bids["month"] == month) | (earlier.type == "capability_period")
        most_mw += bids["mw"][is_for_month & (bids["bidder"] == seller)].sum()
    return float(most_mw)
